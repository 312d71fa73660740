#!/usr/bin/env bash
# Checks every proof in this folder and in ../checker, in a temporary copy. Fails on any unfinished proof,
# and on any axiom but those that axioms.sh allows in files about the reals.
set -euo pipefail

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
source "$here/axioms.sh"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

fail() {
    echo "proofs: $*" >&2
    exit 1
}

compile() {
    coqc -q -w -notation-overridden,-ambiguous-paths -Q . Tubecert "$1"
}

# Writes Assumptions.v, which prints to everything.out what the given modules assume. Coq itself lists the names, so
# that a lemma or an axiom that no theorem uses is covered too. Modules go by their full names: Coquelicot has a Series too.
ask_about() {
    echo "From Tubecert Require $*. Set Search Output Name Only. Search _ inside ${*/#/Tubecert.}." >Names.v
    compile Names.v >names && [[ -s names ]] || fail "Coq cannot list the theorems"
    {
        echo "From Tubecert Require $*."
        echo "Definition everything := $(sed 's/.*/let _ := @& in/' names) tt."
        echo 'Redirect "everything" Print Assumptions everything.'
    } >Assumptions.v
}

require_only() {
    compile Assumptions.v || fail "Coq cannot print the assumptions"
    assumes_only everything.out "$@" || fail "something is assumed without proof. $(<everything.out)"
}

theorems_in() {
    grep -oE '^(Theorem|Example) [[:alnum:]_]+' -H "${@/%/.v}" | sed -E 's|^(.*)\.v:[A-Za-z]+ |\1.|'
}

# Builds the files in the current folder and prints what they assume.
audit() {
    local files file module theorem general=() real=()
    read -ra files <<<"$(coqdep -Q . Tubecert -sort ./*.v)"
    for file in "${files[@]}"; do
        compile "$file" || fail "$file does not check with Coq $(coqc --print-version); it is written for 8.16"
        module=$(basename -s .v "$file")
        if [[ $module == Real* ]]; then real+=("$module"); else general+=("$module"); fi
    done

    theorems_in "${general[@]}" >theorems || fail "no theorem was found"
    ask_about "${general[@]}"
    sed 's/.*/Redirect "&" Print Assumptions &./' theorems >>Assumptions.v
    require_only
    while read -r theorem; do
        printf '%-44s %s\n' "$theorem" "$(<"$theorem.out")"
    done <theorems
    echo "proofs: $(wc -l <theorems) theorems and examples, with their lemmas, rest on no axiom"

    # One question for them all, since each walks through the libraries of the reals again.
    ask_about "${real[@]}"
    require_only "${library_axioms[@]}"
    theorems_in "${real[@]}" || true
    echo "proofs: the files about the reals (${real[*]}) rest only on Coq's standard library. $(<everything.out)"
}

# The audit must refuse a flaw in the given file, and name it.
refuses() {
    local report
    cd "$(mktemp -d -p "$work")"
    echo 'Theorem fine : True. Proof. exact I. Qed.' >General.v
    echo 'Require Classical_Prop. Definition allowed := Classical_Prop.classic.' >Real.v
    echo "$2" >>"$1"
    if report=$(audit 2>&1) || [[ $report != *'assumed without proof'*"$3"* ]]; then
        fail "the audit did not catch, in $1: $2"
    fi
    echo "proofs: the audit refuses, in $1, \"$2\""
}

bash "$here/install.sh"
for file in General.v Real.v; do
    refuses "$file" 'Lemma flaw : False. Admitted.' flaw
    refuses "$file" 'Axiom flaw : False.' flaw
done
refuses General.v 'Require Classical_Prop. Definition flaw := Classical_Prop.classic.' classic
refuses Real.v 'Module Classical_Prop. Axiom classic : False. End Classical_Prop.' Real.Classical_Prop.classic
mkdir "$work/proofs"
cp "$here"/*.v "$here"/../checker/*.v "$work/proofs"
cd "$work/proofs"
audit
