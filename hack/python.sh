#!/usr/bin/env bash
# Installs PostgreSQL, the example broker's packages and the linters once, and prints their bin folder.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=hack/cache.sh
. "$here/cache.sh"

target=$cache/python-$(digest "$here/requirements.txt" "$here/../examples/postgres-broker/requirements.txt")
# Tests that start together must not clear each other's half-made environment.
if command -v flock >/dev/null; then
  exec 9>"$cache/python.lock"
  flock 9
fi
# A virtual environment cannot be moved, so a marker says that it is whole.
if [ ! -f "$target/whole" ]; then
  say "Installing Python packages into $target (once; about a minute)"
  python3 -m venv --clear "$target"
  "$target/bin/pip" install --quiet --disable-pip-version-check -r "$here/requirements.txt" >&2
  touch "$target/whole"
fi
echo "$target/bin"
