(* The theorems about equations and about a log with terms are not empty. The checker runs here inside Coq, with CoqInterval's sine. *)
From mathcomp Require Import Rstruct.
From Tubecert Require Import RealEquationVerdicts.

Definition tenths (k : nat) := whole (Z.of_nat k) /' whole (Z.of_nat 10).
Definition up_to radius := Facets [:: ([:: one], radius); ([:: opp one], radius)].
(* x⁺ = a sin x + u + w, with 0.9 ≤ a ≤ 1 and |w| ≤ 0.1. The input is −x, clipped to ±0.5. *)
Definition plant_with g := Equations [:: Plus (Times (Name 3) (Apply g (Name 0))) (Name 1)] [::] [:: (tenths 9, one)].
Definition minus_x := Linear [::] [::] [::] [:: [:: opp one]] [::] [::] [::].
Definition pendulum := {| states := 1; inputs := 1; outputs := 1; disturbances := 1; moves := 0; offset := false;
  the_plant := Models [:: [::]]; matrix_E := [:: [:: one]]; matrix_C := [:: [:: one]]; delay := 0; process := up_to (tenths 1);
  measurement := None; output_lags := 1; input_lags := 1; reference := None; held := false; tracked := [::];
  actuator := Some ([:: opp (tenths 5)], [:: tenths 5]); load := None; start := None; limits := [::];
  given_controller := Some minus_x; given_tube := None |}.
Definition stays_within radius := {| controller := minus_x; reads := 1; tube := Some (up_to radius); measured := false;
  implicit := false; rest := None; gamma := None; contracts := None |}.
Definition plainly saturated := Witnesses Plain Plain Plain Plain Plain (ForModels InPolytope) [::] Independent InPolytope InPolytope None
  [::] None None None Plain saturated.
Definition clipping := plainly true.
(* For |x| ≤ 1, the term a g(x) is said to be 0.8 x to within this error. *)
Definition line_for g error := EquationWitnesses
  (Splitting [:: Times (Name 1) (Apply g (Name 0))] [:: [:: one]] [:: [:: zero; one; zero; one]]) false [::]
  [:: CellProof Plain (Linearisation [:: (opp one, one)] [:: [:: tenths 8]] [::] [::] [:: (opp error, error)]) InPolytope] 50.
Definition verdict g radius := decide_equations pendulum (stays_within radius) (plant_with g) TheLaw clipping.

Example pendulum_proved : verdict Sine one (line_for Sine (tenths 1)) = TubeProved.
Proof. by vm_compute. Qed.
Example small_error_rejected : verdict Sine one (line_for Sine (tenths 1 /' two)) = TermInDoubt Exceeded.
Proof. by vm_compute. Qed.
Example small_tube_rejected : verdict Sine (tenths 2) (line_for Sine (tenths 1)) = TubeFails Invariance.
Proof. by vm_compute. Qed.
Example tube_beyond_the_domain_rejected : verdict Sine two (line_for Sine (tenths 1)) = TubeFails Enclosure.
Proof. by vm_compute. Qed.
Example other_term_not_taken : verdict Tangent one (line_for Sine (tenths 1)) = SplitInDoubt.
Proof. by vm_compute. Qed.
Example root_of_a_negative_not_taken : verdict SquareRoot one (line_for SquareRoot (tenths 1)) = TermInDoubt Valueless.
Proof. by vm_compute. Qed.

Example pendulum_runs_and_is_safe : let law := @lawful R_realFieldType pendulum (stays_within one) in
  equations_can_run (plant_with Sine) law /\ equations_claim_holds (plant_with Sine) law.
Proof.
split; last exact: (proj2 (equations_sound pendulum_proved)).
pose point := Some ([::] : numbers, Build_member_witness [::] [::]).
by apply: (@equations_inhabitedP _ _ _ clipping [:: Resident [::] point point]); vm_compute.
Qed.

(* x⁺ = a x + b u + c sin x + w, where the prior has a = b = 0. One transition, from 1 to 0.4, has 0.35 < c < 0.6. *)
Definition fixed_at_zero (k : nat) := [:: (0%nat, k, one, zero); (0%nat, k, opp one, zero)].
Definition logged := {| states := 1; inputs := 1; outputs := 1; disturbances := 1; moves := 1; offset := false;
  the_plant := Log [:: Samples [:: Build_sample [:: one] [::] [::]; Build_sample [:: tenths 4] [::] [::]]] (fixed_at_zero 0 ++ fixed_at_zero 1) None;
  matrix_E := [:: [:: one]]; matrix_C := [:: [:: one]]; delay := 0; process := up_to (tenths 1);
  measurement := None; output_lags := 1; input_lags := 1; reference := None; held := false; tracked := [::];
  actuator := None; load := None; start := None; limits := [::]; given_controller := Some minus_x; given_tube := None |}.
Definition sine_term := KnownTerms [:: Apply Sine (Name 0)] None.
Definition hundredths k := tenths k *' tenths 1.
(* sin 1 is taken as 0.84. The log's inequality, less the prior's for a, bounds c. *)
Definition rounding_within error := TermRounding (fun _ _ => hundredths 84) [:: error] [:: hundredths 1]
  (fun _ _ up => [:: (Z.of_nat (~~ up), inv (hundredths 84)); (Z.of_nat (2 + up), inv (hundredths 84))]).
Definition logged_verdict radius error := decide_terms logged (stays_within radius) sine_term TheLaw (plainly false)
  (EquationWitnesses (Splitting [:: Apply Sine (Name 0)] [:: [:: one]] [:: [:: zero; zero; zero; one]]) false [::]
    [:: CellProof Plain (Linearisation [:: (opp one, one)] [:: [:: tenths 9]] [::] [::] [:: (opp (tenths 1), tenths 1)]) InPolytope] 50)
  (TermsWitness (Z.of_nat 30) (fun=> rounding_within error) [:: [:: zero; zero; tenths 5]]
    (ByHull [:: [:: one]; [:: opp one]] [:: ([:: 0], [seq map Z.of_nat [:: i; j.1; j.2] | i <- [:: 0; 1], j <- [:: (2, 4); (2, 5); (3, 4); (3, 5)]])]%nat)).

Example logged_proved : logged_verdict one (hundredths 1) = TubeProved.
Proof. by vm_compute. Qed.
Example logged_small_tube_rejected : logged_verdict (tenths 3) (hundredths 1) = TubeFails Invariance.
Proof. by vm_compute. Qed.
Example rounding_error_counts : logged_verdict one zero = TermInDoubt Valueless.
Proof. by vm_compute. Qed.
