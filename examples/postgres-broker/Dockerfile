ARG PYTHON_IMAGE=python:3.13-slim

FROM ${PYTHON_IMAGE}
LABEL org.opencontainers.image.title=osb-example-broker org.opencontainers.image.licenses=Apache-2.0
WORKDIR /app
COPY requirements.txt broker.py databases.py ./
RUN python3 -m pip install --no-cache-dir --disable-pip-version-check --requirement requirements.txt \
    && chmod a+r ./*.py
ENV BROKER_LISTEN=0.0.0.0:8081
EXPOSE 8081
USER 65532:65532
ENTRYPOINT ["python3", "broker.py"]
