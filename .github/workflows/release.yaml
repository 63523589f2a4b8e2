# For a tag such as v1.2.3, pushes the images and the chart to a registry, and creates a GitHub release with the
# plugin's binaries, their checksums and a krew manifest.
# Set the repository variable REGISTRY to a host and path, such as registry.example.com/platform, and the secrets
# REGISTRY_USERNAME and REGISTRY_PASSWORD. GitHub's own registry needs no secrets.
name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

env:
  REGISTRY: ${{ vars.REGISTRY }}
  IMAGE: ${{ vars.REGISTRY }}/osb-operator
  BROKER_IMAGE: ${{ vars.REGISTRY }}/osb-example-broker

defaults:
  run:
    shell: bash

jobs:
  check:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - name: The registry is set, and the tag is the version of the code and the chart
        run: |
          : "${REGISTRY:?set the repository variable REGISTRY}"
          grep -Fx "version = \"${GITHUB_REF_NAME#v}\"" Cargo.toml
          grep -Fx "version: ${GITHUB_REF_NAME#v}" charts/osb-operator/Chart.yaml
          grep -Fx "appVersion: ${GITHUB_REF_NAME#v}" charts/osb-operator/Chart.yaml

  test:
    needs: check
    uses: ./.github/workflows/test.yaml

  image:
    needs: test
    strategy:
      matrix:
        # Native runners: compiling Rust under emulation is too slow.
        include:
          - {arch: amd64, runner: ubuntu-24.04}
          - {arch: arm64, runner: ubuntu-24.04-arm}
    runs-on: ${{ matrix.runner }}
    permissions:
      contents: read
      packages: write
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - name: Build, try and push
        env:
          ARCH: ${{ matrix.arch }}
          USERNAME: ${{ secrets.REGISTRY_USERNAME || github.actor }}
          PASSWORD: ${{ secrets.REGISTRY_PASSWORD || github.token }}
        run: |
          tag=$IMAGE:${GITHUB_REF_NAME#v}-$ARCH
          docker build --tag "$tag" .
          docker run --rm "$tag" --version
          broker=$BROKER_IMAGE:${GITHUB_REF_NAME#v}-$ARCH
          docker build --tag "$broker" examples/postgres-broker
          docker run --rm --entrypoint python3 "$broker" -c 'import broker'
          docker login "${REGISTRY%%/*}" --username "$USERNAME" --password-stdin <<<"$PASSWORD"
          docker push "$tag"
          docker push "$broker"

  plugin:
    needs: test
    strategy:
      matrix:
        # The platforms of hack/package_plugin.py, each on a native runner so that its binary can be tried.
        include:
          - {platform: linux-amd64, runner: ubuntu-24.04, target: x86_64-unknown-linux-musl}
          - {platform: linux-arm64, runner: ubuntu-24.04-arm, target: aarch64-unknown-linux-musl}
          - {platform: darwin-amd64, runner: macos-15-intel, target: x86_64-apple-darwin}
          - {platform: darwin-arm64, runner: macos-15, target: aarch64-apple-darwin}
          - {platform: windows-amd64, runner: windows-2025, target: x86_64-pc-windows-msvc}
          - {platform: windows-arm64, runner: windows-11-arm, target: aarch64-pc-windows-msvc}
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 60
    env:
      TARGET: ${{ matrix.target }}
      BINARY: target/${{ matrix.target }}/release/kubectl-osb${{ startsWith(matrix.platform, 'windows') && '.exe' || '' }}
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - name: Link statically, so that the binary runs on any Linux distribution
        if: runner.os == 'Linux'
        run: |
          sudo apt-get update
          sudo apt-get install --yes musl-tools
          echo "TARGET_CC=musl-gcc" >>"$GITHUB_ENV"
      - name: Link the C runtime statically, and give the main thread as much stack as it has on Linux
        if: runner.os == 'Windows'
        run: |
          echo "RUSTFLAGS=-C target-feature=+crt-static -C link-arg=-STACK:8388608" >>"$GITHUB_ENV"
          echo "AWS_LC_SYS_PREBUILT_NASM=1" >>"$GITHUB_ENV"
      - name: Build and try
        run: |
          version=$(grep '^rust-version' Cargo.toml | cut -d '"' -f 2)
          rustup toolchain install "$version" --profile minimal --target "$TARGET" --no-self-update
          cargo "+$version" build --locked --release --target "$TARGET" --bin kubectl-osb
          "$BINARY" --help
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.platform }}
          path: ${{ env.BINARY }}
          if-no-files-found: error

  publish:
    needs: [image, plugin]
    runs-on: ubuntu-24.04
    permissions:
      contents: read
      packages: write
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: azure/setup-helm@v4
      - name: Join the images and push the chart
        env:
          USERNAME: ${{ secrets.REGISTRY_USERNAME || github.actor }}
          PASSWORD: ${{ secrets.REGISTRY_PASSWORD || github.token }}
        run: |
          version=${GITHUB_REF_NAME#v}
          docker login "${REGISTRY%%/*}" --username "$USERNAME" --password-stdin <<<"$PASSWORD"
          for image in "$IMAGE" "$BROKER_IMAGE"; do
            docker buildx imagetools create --tag "$image:$version" "$image:$version-amd64" "$image:$version-arm64"
          done
          sed -i "s|^  repository: osb-operator$|  repository: $IMAGE|" charts/osb-operator/values.yaml
          helm package charts/osb-operator
          helm registry login "${REGISTRY%%/*}" --username "$USERNAME" --password-stdin <<<"$PASSWORD"
          helm push "osb-operator-$version.tgz" "oci://$REGISTRY/charts"

  release:
    needs: publish
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/download-artifact@v4
        with:
          path: binaries
      - name: Pack the plugin and create the release
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          python3 hack/package_plugin.py binaries release \
            --tag "$GITHUB_REF_NAME" --repository "$GITHUB_SERVER_URL/$GITHUB_REPOSITORY"
          flags=(--verify-tag --generate-notes)
          if [[ $GITHUB_REF_NAME == *-* ]]; then flags+=(--prerelease); fi
          gh release create "$GITHUB_REF_NAME" "${flags[@]}" release/*
