(* CoqInterval's plain integer mantissas. Its own shifts, lengths, quotients and roots go a bit at a time, which is slow in Zarith. *)
From Coq Require Import ZArith Reals Lia.
From Flocq Require Zaux Digits.
From Interval Require Import Generic Generic_proof Specific_sig Specific_stdz.
From Tubecert Require Numbers.
Local Open Scope Z_scope.

Module Slow := StdZRadix2.
Module Mantissas <: FloatCarrier.
Definition radix := Slow.radix.  Definition smantissa_type := Slow.smantissa_type.  Definition mantissa_type := Slow.mantissa_type.
Definition exponent_type := Slow.exponent_type.  Definition MtoP := Slow.MtoP.  Definition PtoM := Slow.PtoM.
Definition MtoZ := Slow.MtoZ.  Definition ZtoM := Slow.ZtoM.  Definition EtoZ := Slow.EtoZ.  Definition ZtoE := Slow.ZtoE.
Definition valid_mantissa := Slow.valid_mantissa.  Definition exponent_zero := Slow.exponent_zero.
Definition exponent_one := Slow.exponent_one.  Definition mantissa_zero := Slow.mantissa_zero.
Definition mantissa_one := Slow.mantissa_one.  Definition mantissa_pos := Slow.mantissa_pos.
Definition mantissa_neg := Slow.mantissa_neg.  Definition exponent_neg := Slow.exponent_neg.
Definition exponent_add := Slow.exponent_add.  Definition exponent_sub := Slow.exponent_sub.
Definition exponent_cmp := Slow.exponent_cmp.  Definition exponent_div2_floor := Slow.exponent_div2_floor.
Definition mantissa_sign := Slow.mantissa_sign.  Definition mantissa_add := Slow.mantissa_add.
Definition mantissa_sub := Slow.mantissa_sub.  Definition mantissa_mul := Slow.mantissa_mul.
Definition mantissa_cmp := Slow.mantissa_cmp.  Definition mantissa_even := Slow.mantissa_even.
Definition mantissa_scale2 := Slow.mantissa_scale2.
Definition PtoM_correct := Slow.PtoM_correct.  Definition ZtoM_correct := Slow.ZtoM_correct.
Definition ZtoE_correct := Slow.ZtoE_correct.  Definition exponent_zero_correct := Slow.exponent_zero_correct.
Definition exponent_one_correct := Slow.exponent_one_correct.  Definition exponent_neg_correct := Slow.exponent_neg_correct.
Definition exponent_add_correct := Slow.exponent_add_correct.  Definition exponent_sub_correct := Slow.exponent_sub_correct.
Definition exponent_cmp_correct := Slow.exponent_cmp_correct.
Definition exponent_div2_floor_correct := Slow.exponent_div2_floor_correct.
Definition mantissa_zero_correct := Slow.mantissa_zero_correct.  Definition mantissa_pos_correct := Slow.mantissa_pos_correct.
Definition mantissa_neg_correct := Slow.mantissa_neg_correct.  Definition mantissa_sign_correct := Slow.mantissa_sign_correct.
Definition mantissa_even_correct := Slow.mantissa_even_correct.  Definition mantissa_one_correct := Slow.mantissa_one_correct.
Definition mantissa_add_correct := Slow.mantissa_add_correct.  Definition mantissa_sub_correct := Slow.mantissa_sub_correct.
Definition mantissa_mul_correct := Slow.mantissa_mul_correct.  Definition mantissa_cmp_correct := Slow.mantissa_cmp_correct.
Definition mantissa_scale2_correct := Slow.mantissa_scale2_correct.

Definition mantissa_shl (m : positive) (d : Z) := Z.to_pos (Z.shiftl (Zpos m) d).
Definition mantissa_digits (m : positive) := let d := Numbers.length_hint (Zpos m) in
  if ((1 <=? d) && (Z.shiftl 1 (d - 1) <=? Zpos m) && (Z.succ (Zpos m) <=? Z.shiftl 1 d))%bool then d else Slow.mantissa_digits m.
Definition divided (m d : positive) place := let (q, r) := Z.div_eucl (Zpos m) (Zpos d) in
  match q with Zpos q => (q, adjust_pos r d place) | _ => (xH, pos_Eq) end.
Definition mantissa_div m d := divided m d pos_Eq.
Definition mantissa_shr m d place := divided m (mantissa_shl xH d) place.
Definition mantissa_shrp (m : positive) d place := adjust_pos (Zpos m) (mantissa_shl xH d) place.
Definition root_and_rest m := let s := Numbers.root_hint m in let r := m - s * s in
  if ((0 <=? r) && (r <=? s + s))%bool then (s, r) else Z.sqrtrem m.
Definition mantissa_sqrt (m : positive) := let (z, r) := root_and_rest (Zpos m) in match z with
  | Zpos s => (s, match r with Zpos r => match Pos.compare r s with Gt => pos_Up | _ => pos_Lo end | _ => pos_Eq end)
  | _ => (xH, pos_Eq) end.

Lemma shifted m d : mantissa_shl m (Zpos d) = shift radix m d.
Proof. unfold mantissa_shl; rewrite Z.shiftl_mul_pow2 by lia; exact (eq_sym (f_equal Z.to_pos (shift_correct radix m d))). Qed.
Lemma mantissa_shl_correct x y z : valid_mantissa y -> EtoZ z = Zpos x ->
  MtoP (mantissa_shl y z) = shift radix (MtoP y) x /\ valid_mantissa (mantissa_shl y z).
Proof. intros _ e; change (z = Zpos x) in e; subst z; split; [apply shifted | exact I]. Qed.
Lemma mantissa_digits_correct x : valid_mantissa x -> EtoZ (mantissa_digits x) = Zpos (Basic.count_digits radix (MtoP x)).
Proof.
unfold mantissa_digits; generalize (Numbers.length_hint (Zpos x)); intros d.
destruct (_ && _)%bool eqn:tested; [intros _ | apply Slow.mantissa_digits_correct].
rewrite !Bool.andb_true_iff, !Z.leb_le, !Z.shiftl_1_l in tested; rewrite <- digits_conversion; symmetry; apply Digits.Zdigits_unique.
change (2 ^ (d - 1) <= Zpos x < 2 ^ d); lia.
Qed.
Lemma mantissa_div_correct x y : valid_mantissa x -> valid_mantissa y -> Zpos (MtoP y) <= Zpos (MtoP x) ->
  let (q, l) := mantissa_div x y in Zpos (MtoP q) = Zpos (MtoP x) / Zpos (MtoP y) /\
  Bracket.inbetween_int (Zpos (MtoP q)) (IZR (Zpos (MtoP x)) / IZR (Zpos (MtoP y))) (convert_location_inv l) /\ valid_mantissa q.
Proof. unfold mantissa_div, divided; rewrite <- Zaux.Zfast_div_eucl_correct; exact (Slow.mantissa_div_correct x y). Qed.
Lemma mantissa_shr_correct x y z k : valid_mantissa y -> EtoZ z = Zpos x -> Zpos (shift radix 1 x) <= Zpos (MtoP y) ->
  let (sq, l) := mantissa_shr y z k in let (q, r) := Z.div_eucl (Zpos (MtoP y)) (Zpos (shift radix 1 x)) in
  Zpos (MtoP sq) = q /\ l = adjust_pos r (shift radix 1 x) k /\ valid_mantissa sq.
Proof.
intros _ e; change (z = Zpos x) in e; subst z; unfold mantissa_shr, divided; rewrite shifted; change (MtoP y) with y; intros large.
generalize (Z.div_str_pos (Zpos y) (Zpos (shift radix 1 x))); unfold Z.div.
destruct (Z.div_eucl _ _) as [[|q|q] r]; [lia | repeat split | lia].
Qed.
Lemma mantissa_shrp_correct x y z k : valid_mantissa y -> EtoZ z = Zpos x ->
  Zaux.radix_val radix ^ (Zpos x - 1) <= Zpos (MtoP y) < Zpos (shift radix 1 x) ->
  let l := mantissa_shrp y z k in l = adjust_pos (Zpos (MtoP y)) (shift radix 1 x) k.
Proof. intros _ e _; change (z = Zpos x) in e; subst z; unfold mantissa_shrp; rewrite shifted; reflexivity. Qed.
Lemma root_and_restE m : root_and_rest (Zpos m) = Z.sqrtrem (Zpos m).
Proof.
unfold root_and_rest; generalize (Numbers.root_hint (Zpos m)); intros s; destruct (_ && _)%bool eqn:tested; [|reflexivity].
rewrite Bool.andb_true_iff, !Z.leb_le in tested; generalize (Z.sqrtrem_spec (Zpos m)), (Z.sqrtrem_sqrt (Zpos m)).
rewrite (Z.sqrt_unique (Zpos m) s) by lia; destruct (Z.sqrtrem _) as [z r]; cbn [fst]; intros spec ->; f_equal; lia.
Qed.
Lemma mantissa_sqrt_correct x : valid_mantissa x -> let (q, l) := mantissa_sqrt x in let (s, r) := Z.sqrtrem (Zpos (MtoP x)) in
  Zpos (MtoP q) = s /\ match l with pos_Eq => r = 0 | pos_Lo => 0 < r <= s | pos_Mi => False | pos_Up => s < r end /\ valid_mantissa q.
Proof. unfold mantissa_sqrt; rewrite root_and_restE; exact (Slow.mantissa_sqrt_correct x). Qed.
End Mantissas.
