# shellcheck shell=bash
# Shared by the set-up scripts: where built tools live, outside the checkout.
cache=${OSB_OPERATOR_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/osb-operator}
mkdir -p "$cache"

say() { echo "==> $*" >&2; }

digest() { cat "$@" | python3 -c 'import hashlib, sys; print(hashlib.sha256(sys.stdin.buffer.read()).hexdigest()[:12])'; }
