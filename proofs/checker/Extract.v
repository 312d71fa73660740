(* The checker as OCaml, on Zarith's integers. Sizes stay unary numbers, so that nothing can overflow. *)
From Coq Require Import Extraction ExtrOcamlBasic ExtrOcamlZBigInt.
From Tubecert Require Import Verdicts GuardCodeRuns DeadEnds Mpc RealEquationVerdicts.

(* The one addition to Coq's own mapping of integers that the theorem depends on. *)
Extract Constant BinInt.Z.leb => "Big_int_Z.le_big_int".

(* Hints. A wrong one can only cause a rejection. *)
Extract Constant gcd_hint => "Hints.gcd".
Extract Constant quotient_hint => "Hints.quotient".
Extract Constant root_hint => "Hints.root".
Extract Constant length_hint => "Hints.length".

(* CoqInterval's modules are extracted whole, with their specifications in the real numbers. The checker calls none of those.
   If one ever reached this axiom, the program would stop without a verdict. *)
Extract Constant ClassicalDedekindReals.sig_forall_dec => "fun _ -> assert false".

Definition soundness := (@checker_sound, @program_sound, @float_sound, @refutation_sound, @run_sound,
  @set_sound, @guard_code_sound, @guard_code_runs, @dead_end_sound, @mpc_sound).
Redirect "assumptions" Print Assumptions soundness.
Set Warnings "-extraction-opaque-accessed,-extraction-reserved-identifier".
Extraction "verified.ml" decide decide_program decide_floats refutes run_refutes is_complete
  decide_set no_allowance decide_guard_code raises_no_alarm is_dead_end decide_mpc
  decide_equations decide_terms equations_inhabited.
