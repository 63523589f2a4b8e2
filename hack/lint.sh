#!/usr/bin/env bash
# Lints everything that is not Rust.
set -euo pipefail
cd "$(dirname "$0")/.."
PATH=$(hack/python.sh):$PATH

set -x
shellcheck hack/*.sh .ci/run
ruff check
ruff format --check
mypy
hadolint Dockerfile
