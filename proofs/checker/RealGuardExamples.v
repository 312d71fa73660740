(* The theorem on a guard in IEEE 754 arithmetic is not empty: code that the checker accepts does answer on Flocq's floats. *)
From Coq Require Import Rdefinitions.
From Flocq Require Import Core BinarySingleNaN.
From mathcomp Require Import all_ssreflect all_algebra Rstruct.
From Tubecert Require Import RealGuards GuardExamples.
Local Open Scope ring_scope.

(* x⁺ = u/2 + w with |w| ≤ 1/4. The set is |x| ≤ 1, and the guard keeps |u| ≤ 1, in float32. *)
Definition halved := {| states := 1; inputs := 1; outputs := 1; disturbances := 1; moves := 0; offset := false;
  the_plant := Models [:: [:: [:: zero; ratio 1 2]]]; matrix_E := [:: [:: one]]; matrix_C := [:: [:: one]]; delay := 0;
  process := Facets (up_to (ratio 1 4)); measurement := None; output_lags := 1; input_lags := 1; reference := None; held := false;
  tracked := [::]; actuator := None; load := None; start := None; limits := [:: (OnInput, Facets (up_to one))];
  given_controller := None; given_tube := None |}.
Definition clamping := Build_set_claim (up_to one) (Some [:: [:: ([:: zero; one], one); ([:: zero; opp one], one)]]) 1 None.
Definition in_float32 := let both e := [:: Build_row_test e true one [::] 0; Build_row_test e false one [::] 0] in
  Build_guard_code (InFloats false) [::] [::] [:: one; one] [:: both 0; both 1]%N.
Definition by_four_rows := SetWitnesses plainly [:: ByPoint [::] None (Some [seq [:: (Z.of_nat k, one)] | k <- iota 0 4])]
  (Backup [::] [::] [::] [::]) [::] [:: None].
Local Notation float := (float (floats_of false)).
Definition ones (k : nat) : float := Bone.

Example ieee_guard_proved : ieee_code_holds halved clamping in_float32 ones.
Proof. by apply: (@ieee_guard_sound _ _ _ by_four_rows [::] [:: ratio 1 1000] (Proved true true)); vm_compute. Qed.
Lemma onesE k : is_float (ones k) (real Real one).
Proof. by split; rewrite ?is_finite_Bone // Bone_correct real1. Qed.

(* At the reading 1 it passes the input 1. *)
Example reads_one : is_ieee_word clamping in_float32 false 0 1 (counted_as (ones 0)).
Proof.
exists (ones 0) => //; cbv zeta; exists 1.
  by rewrite /in_words /half_step /cell /= (@real0 Real) add0r divr1 mul0r subrr normr0.
rewrite /is_converted; cbv zeta; have [finite] := onesE 0; rewrite real1 => e.
rewrite -e round_generic; last exact: generic_format_B2R.
by rewrite (introT (RltP _ _) (abs_B2R_lt_emax _ _ (ones 0))).
Qed.
Example passes_one : ieee_answers halved in_float32 ones ones false.
Proof.
have passed k z : (k <= 1)%N -> z k = Bone :> float -> ieee_passes halved in_float32 k z.
  by case: k => [|[|//]] _ e t [<-|[<-|//]]; (exists (ones 0); [exact: onesE | rewrite [is_upper _]/= [bounded_word _]/= e; vm_compute]).
split; [by vm_compute | exact: passed | exists (fun=> ones); split=> //].
by left; split; first exact: passed.
Qed.
Example alarm_at_nan : ieee_answers halved in_float32 ones (fun=> B754_nan) true.
Proof. by left; vm_compute. Qed.
