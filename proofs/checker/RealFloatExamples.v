(* The theorem about IEEE 754 is not empty: the float32 code of Examples.v, which returns −y/2, does run on Flocq's floats. *)
From Coq Require Import Reals Lra.
From Flocq Require Import Core BinarySingleNaN.
From mathcomp Require Import all_ssreflect all_algebra Rstruct.
From Tubecert Require Import RealFloats Examples.
Local Open Scope ring_scope.

Local Notation fp := halving_floats.
Local Notation radius := (two +' inv (count_of 1000)).

Example ieee_proved : claim_holds Real integrator (code_claim radius) (ieee_runs fp).
Proof. by move: floats_proved; rewrite /float_verdict => /ieee_sound[]. Qed.

Definition minus_half : float fp := @B754_finite (significant_bits fp) (top_exponent fp) true (Pos.pow 2 23) (Zneg 24) erefl.
Lemma minus_halfE : is_float minus_half (real Real (opp (inv two))).
Proof.
split=> //; rewrite realN realV real2 -RinvE ?pnatr_eq0 //.
by change (Rmult (IZR (Zneg 8388608)) (Rinv (IZR (Zpos 16777216))) = Ropp (Rinv (Rplus R1 R1))); lra.
Qed.
Lemma already_nearest (f : float fp) x : is_float f x -> is_nearest x f.
Proof. by case=> finite <-; rewrite /is_nearest; cbv zeta; move=> _; split=> //; rewrite round_generic //; apply: generic_format_B2R. Qed.

Definition one_float : float fp := Bone.
Definition e : float fp := Bminus mode_NE Bone (B754_zero false).

(* It reads 1, and then subtracts and multiplies bit by bit. *)
Example ieee_halves : ieee_runs fp (@Build_instant Real integrator (code_claim radius) 1%:M 0 0 0 0 0 0 (real Real (opp (inv two)))%:M 0).
Proof.
have zeroE k : cell Real [::] k = 0 by rewrite /cell nth_nil; apply: real0.
have oneE : is_float one_float 1 by split; [apply: is_finite_Bone | apply: Bone_correct].
have productE : Bmult mode_NE minus_half e = minus_half by apply: B2SF_inj; vm_compute.
move=> _; exists (fun=> one_float), (fun=> one_float), (const_mx e), (const_mx e), (const_mx e), (const_mx minus_half), (const_mx minus_half).
exists (const_mx e), (const_mx e), (real Real (opp (inv two)))%:M; split.
- move=> k; rewrite ord1; cbv zeta; split; last by exists (B754_zero false); rewrite ?zeroE ?mxE.
  exists 1; last exact: already_nearest.
  rewrite !zeroE add0r mul0r /reading (@leading integrator _ _ _ ord0) // addr0 mulmx1 !mxE.
  by rewrite [real _ _]real1 subrr normr0.
- by case.
- split=> [[] //|k|[] //]; rewrite ord1; right; exists (fun j : 'I_2 => if j == ord0 then B754_zero false else minus_half), [:: ord_max]; split.
  + by case=> -[|[|]] // ?; [split; last exact: esym (@real0 Real) | exact: minus_halfE].
  + by rewrite !enum_ordSr enum_ord0 /= /cell /= -!(@real_zero Real) (_ : is_zero zero) //.
  rewrite [const_mx _ _ _]mxE -{2}productE; set a := fun j => _; set z := fun j => _.
  have -> : e = z ord_max by rewrite /z (_ : ord_max = rshift 1 (lshift 0 (rshift 0 (ord0 : 'I_1)))) ?col_mxEd ?col_mxEu ?col_mxEd ?mxE //; apply: val_inj.
  exact: (Product a z ord_max).
- move=> k; rewrite ord1; split; [by [] | by case |]; rewrite /actuates !zeroE add0r mul0r eqxx !mxE minus_halfE.2 mulr1n subrr normr0.
  by split.
by move=> _ _ _; split; last by apply/colP; case.
Qed.
