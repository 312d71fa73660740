#!/usr/bin/env bash
# Installs Coq, its libraries and OCaml with Zarith from Debian's packages, unless they are there.
set -euo pipefail

packages=(coq libcoq-mathcomp-algebra libcoq-mathcomp-algebra-tactics libcoq-mathcomp-zify
    libcoq-mathcomp-analysis libcoq-flocq libcoq-interval make ocaml-findlib libzarith-ocaml-dev libgmp-dev)
advice="install the Debian 12 packages ${packages[*]}, then run this again"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

fail() {
    echo "proofs: $*" >&2
    exit 1
}

installed() {
    echo 'From mathcomp Require all_algebra ring zify Rstruct.' >Probe.v
    echo 'Require Flocq.IEEE754.BinarySingleNaN Interval.Interval.Float_full.' >>Probe.v
    echo 'let () = Z.print Z.one' >probe.ml
    { coqc -q Probe.v && ocamlfind ocamlopt -package zarith -linkpkg probe.ml && make --version; } >/dev/null 2>&1
}

installed && exit
root=(env)
command -v apt-get >/dev/null || fail "Coq or a library is missing, and there is no apt-get: $advice"
if ((EUID != 0)); then
    command -v sudo >/dev/null || fail "Coq or a library is missing, and there is no sudo: as root, $advice"
    root=(sudo env)
fi
"${root[@]}" apt-get update || fail "apt-get update failed: $advice"
"${root[@]}" DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends "${packages[@]}" ||
    fail "apt-get install failed: $advice"
installed || fail "the coqc and ocamlfind on PATH do not find Mathematical Components, its tactics, Flocq, Interval and Zarith"
