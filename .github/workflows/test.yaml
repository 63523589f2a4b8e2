name: Test

on:
  pull_request:
  push:
    branches: [main]
  workflow_call:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-go@v5
        with:
          go-version-file: hack/tools/go.mod
          cache: false
      - name: Install Rust
        run: |
          version=$(sed -n 's/^rust-version = "\(.*\)"$/\1/p' Cargo.toml)
          rustup toolchain install "$version" --profile minimal --component clippy,rustfmt
          rustup default "$version"
      - name: Cache the control plane and the Python packages
        uses: actions/cache@v4
        with:
          path: ~/.cache/osb-operator
          key: tools-${{ hashFiles('hack/tools/go.*', '**/requirements.txt') }}
      - name: Cache the Rust build
        uses: actions/cache@v4
        with:
          path: |
            ~/.cargo/registry
            target
          key: cargo-${{ hashFiles('Cargo.lock') }}
          restore-keys: cargo-
      - run: .ci/run

  image:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - name: Build the image and try both programs
        run: |
          docker build --tag osb-operator .
          docker run --rm osb-operator --version
          docker run --rm --entrypoint kubectl-osb osb-operator --help
      - name: Build the example broker's image and try it
        run: |
          docker build --tag osb-example-broker examples/postgres-broker
          docker run --rm --entrypoint python3 osb-example-broker -c 'import broker'

  # A release builds the plugin for Windows, so code that only compiles on Unix must be found before that.
  windows:
    runs-on: windows-2025
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - name: Check that the plugin compiles
        shell: bash
        env:
          AWS_LC_SYS_PREBUILT_NASM: "1"
        run: |
          version=$(grep '^rust-version' Cargo.toml | cut -d '"' -f 2)
          rustup toolchain install "$version" --profile minimal --no-self-update
          cargo "+$version" check --locked --bin kubectl-osb
