#!/usr/bin/env bash
# Checks the proof of the verified checker, extracts it, and builds build/verified-checker. A second run redoes only
# what has changed.
set -euo pipefail

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
build=$here/../../build
source "$here/../coq/axioms.sh"
bash "$here/../coq/install.sh"
mkdir -p "$build/checker"
cd "$build/checker"
rm -f ../verified-checker

for source in "$here"/../coq/*.v "$here"/*.v "$here"/*.ml; do
    cmp -s "$source" "$(basename "$source")" || cp "$source" .
done
coq_makefile -Q . Tubecert -arg -w -arg -notation-overridden,-ambiguous-paths ./*.v -o Makefile.coq
make --no-print-directory -f Makefile.coq -j 2 Extract.vo RealSoundness.vo
require_only() {
    assumes_only "$@" && return
    echo "verified-checker: a theorem assumes something without proof: $(<"$1")" >&2
    exit 1
}
require_only assumptions.out
require_only real_assumptions.out "${library_axioms[@]}"
ocamlfind ocamlopt -w -a -package zarith -c hints.ml verified.mli verified.ml
ocamlfind ocamlopt -package zarith -linkpkg hints.cmx verified.cmx json.ml reader.ml promises.ml witnesses.ml points.ml following.ml code.ml guards.ml planning.ml equations.ml terms.ml rounded_terms.ml main.ml -o ../verified-checker
echo "built build/verified-checker"
