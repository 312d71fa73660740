#!/usr/bin/env bash
# Installs pycddlib, the tests' exact oracle, and pytope, which needs it, for the given Python.
# pycddlib has no Linux wheel, so cddlib's headers are fetched where that needs no password.
# Without them the tests that use it skip; in CI that is an error.
set -u
python=$1

ready() { "$python" -c 'import cdd.gmp, importlib.util as u; raise SystemExit(not u.find_spec("pytope"))' 2>/dev/null; }
build() { "$python" -m pip install -q "pycddlib>=3.0" pytope >/dev/null 2>&1 && ready; }

headers() {
    local root=(env)
    ((EUID == 0)) || root=(sudo -n env)
    if command -v apt-get >/dev/null; then
        "${root[@]}" apt-get update -q &&
            "${root[@]}" DEBIAN_FRONTEND=noninteractive apt-get install -y -q libcdd-dev libgmp-dev gcc
    elif command -v brew >/dev/null; then
        brew install cddlib gmp && export CFLAGS="-I$(brew --prefix)/include" LDFLAGS="-L$(brew --prefix)/lib"
    else
        return 1
    fi
}

ready || build || { headers && build; } || {
    echo "pycddlib could not be built (it needs libcdd-dev and libgmp-dev): the tests that use it will be skipped." >&2
    [ -z "${CI:-}" ]
}
