(* The theorems of the checker that are about the real numbers. build.sh holds them to the list in ../coq/axioms.sh. *)
From mathcomp Require Rstruct.
From Tubecert Require RealFloats RealGuards Verdicts RealEquationVerdicts.

Definition real_soundness := (@Verdicts.checker_sound Rstruct.R_realFieldType,
  RealFloats.ieee_sound, RealFloats.ieee_mpc_sound, RealFloats.ieee_equations_sound, RealFloats.ieee_terms_sound, RealGuards.ieee_guard_sound,
  RealEquationVerdicts.equations_sound, RealEquationVerdicts.terms_sound, RealEquationVerdicts.equations_inhabitedP).
Redirect "real_assumptions" Print Assumptions real_soundness.
