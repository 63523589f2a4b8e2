#!/usr/bin/env bash
# Prints the folder that holds promtool. If it is not installed, unpacks it from the distribution's package, once.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=hack/cache.sh
. "$here/cache.sh"

if command -v promtool >/dev/null; then
  dirname "$(command -v promtool)"
  exit
fi
target=$cache/promtool
if [ ! -d "$target" ]; then
  say "Unpacking promtool into $target (once; a few seconds)"
  partial=$(mktemp -d "$target.XXXXXX")
  trap 'rm -rf "$partial"' EXIT
  cd "$partial"
  # Package lists of our own, so that no root is needed.
  mkdir -p lists/partial bin
  apt=(apt-get -qq -o "Dir::State::Lists=$partial/lists" -o "Dir::Cache=$partial" -o "APT::Sandbox::User=$(id -un)")
  "${apt[@]}" update >&2
  # Newer distributions give it a package of its own.
  "${apt[@]}" download promtool 2>/dev/null || "${apt[@]}" download prometheus >&2
  dpkg-deb --extract ./*.deb package
  mv package/usr/bin/promtool bin/
  mv bin "$target"
fi
echo "$target"
