# What a proof may assume; check.sh and ../checker/build.sh read this file.
# A file named Real*.v is about the real numbers, and may rest on these axioms of Coq's standard library.
# Any other file rests on no axiom at all.
library_axioms=(
    ClassicalDedekindReals.sig_forall_dec
    ClassicalDedekindReals.sig_not_dec
    Classical_Prop.classic
    Epsilon.epsilon_statement
    FunctionalExtensionality.functional_extensionality_dep
)

# assumes_only FILE [AXIOM...] succeeds if FILE, the output of Print Assumptions, names no other axiom.
assumes_only() {
    local verdict name
    verdict=$(<"$1") || return 1
    shift
    [[ $verdict == 'Closed under the global context' ]] && return 0
    [[ $verdict == $'Axioms:\n'[![:space:]]* ]] || return 1
    # Each assumption begins a line with its name. The lines that continue it are indented.
    while IFS=' ' read -r name _; do
        [[ " $* " == *" $name "* ]] || return 1
    done < <(tail -n +2 <<<"$verdict" | grep '^[^[:space:]]')
}
