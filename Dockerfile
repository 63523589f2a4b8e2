# Builds for the platform it runs on: amd64 or arm64.
ARG BUILDER_IMAGE=rust:1.95-bookworm
# Any other base must bring glibc, at least as new as the builder's, and libgcc.
ARG RUNTIME_IMAGE=scratch

FROM ${BUILDER_IMAGE} AS build
WORKDIR /src
COPY . .
RUN cargo build --locked --release --bins

ARG RUNTIME_IMAGE
# An empty base also gets the few shared libraries that the binaries load.
RUN install -D -t /image/usr/local/bin target/release/osb-operator target/release/kubectl-osb \
    && install -D -m 644 -t /image/etc/ssl/certs /etc/ssl/certs/ca-certificates.crt \
    && install -D -m 644 -t /image/usr/share/doc/osb-operator LICENSE \
    && if [ "$RUNTIME_IMAGE" = scratch ]; then \
         ldd /image/usr/local/bin/* >libraries \
         && grep -oP '/\S+(?= \(0x)' libraries >paths \
         && xargs -a paths -I {} install -D {} /image{}; \
       fi

FROM ${RUNTIME_IMAGE}
LABEL org.opencontainers.image.title=osb-operator org.opencontainers.image.licenses=Apache-2.0
COPY --from=build /image/ /
ENV PATH=/usr/local/bin:/usr/bin:/bin
USER 65532:65532
ENTRYPOINT ["/usr/local/bin/osb-operator"]
CMD ["run"]
