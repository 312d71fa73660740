(* IEEE 754 binary32 and binary64, as Flocq defines them, meet the standard model of FloatStatement.v. *)
From Coq Require Import Reals Lia Lra.
From Flocq Require Import Core Relative BinarySingleNaN.
From mathcomp Require Import all_ssreflect all_algebra Rstruct.
From Tubecert Require Export Floats RealFloatStatement.

Section InCoqsReals.
Variables (prec emax : Z) (z : R).
Context {positive_prec : Prec_gt_0 prec} {has_room : Prec_lt_emax prec emax}.
Local Open Scope R_scope.
Local Notation x := (round radix2 (SpecFloat.fexp prec emax) (round_mode mode_NE) z).

Lemma nearest_is_close : Rabs (x - z) <= bpow radix2 (Z.opp prec) * Rabs z + bpow radix2 (SpecFloat.emin prec emax).
Proof.
have [ε [η [relative [absolute [_ e]]]]] := error_N_FLT radix2 (SpecFloat.emin prec emax) prec positive_prec (fun k => negb (Z.even k)) z.
have -> : x - z = ε * z + η by rewrite [x]e; lra.
apply: Rle_trans (Rabs_triang _ _) (Rplus_le_compat _ _ _ _ _ _); last by have := bpow_ge_0 radix2 (SpecFloat.emin prec emax); lra.
by rewrite Rabs_mult; apply: Rmult_le_compat_r (Rabs_pos _) _; move: relative; rewrite bpow_plus_1 /=; lra.
Qed.
Lemma limit_is_float : generic_format radix2 (SpecFloat.fexp prec emax) (bpow radix2 (Z.pred emax)).
Proof. by apply: generic_format_bpow; move: positive_prec has_room; rewrite /Prec_gt_0 /Prec_lt_emax /SpecFloat.fexp /SpecFloat.emin; lia. Qed.
Lemma nearest_is_finite : Rabs z <= bpow radix2 (Z.pred emax) -> Rabs x < bpow radix2 emax.
Proof. by move=> small; apply: Rle_lt_trans (bpow_lt _ _ _ (Z.lt_pred_l emax)); apply: abs_round_le_generic limit_is_float small. Qed.
Lemma beyond_stays_beyond : bpow radix2 (Z.pred emax) <= Rabs z -> bpow radix2 (Z.pred emax) <= Rabs x.
Proof. by move=> large; apply: abs_round_ge_generic limit_is_float large. Qed.
End InCoqsReals.

Local Open Scope ring_scope.
Lemma of_IZR z : of_Z z = IZR z :> Real.
Proof.
have positive p : of_Z (Zpos p) = IZR (Zpos p) :> Real.
  by elim/Pos.peano_ind: p => [|p IH]; rewrite ?of1 // Pos2Z.inj_succ /Z.succ ofD plus_IZR IH of1.
by case: z => [|p|p]; rewrite ?of0 // -Pos2Z.opp_pos ofN opp_IZR positive.
Qed.
Lemma real_power p : real Real (Fraction (Zpos (Pos.pow 2 p)) xH) = bpow radix2 (Zpos p).
Proof. by rewrite real_fraction [denominator _]/= of1 divr1 of_IZR [numerator _]/= Pos2Z.inj_pow_pos. Qed.
Lemma real_inverse_power p : real Real (Fraction (Zpos xH) (Pos.pow 2 p)) = bpow radix2 (Zneg p).
Proof. by rewrite real_fraction [numerator _]/= [denominator _]/= of1 mul1r -RinvE ?of_nonzero // of_IZR Pos2Z.inj_pow_pos. Qed.

Section Operations.
Variable fp : float_program.
Local Notation float := (float fp).
Local Notation Ω := (real Real (float_limit (is_float64 fp))).
Local Notation rounds := (@rounds Real fp).
Implicit Types (a b c f : float) (z : Real).

(** 1. Each operation on finite floats gives the float nearest to its exact result. *)
Lemma nearest_unless z f (more otherwise : Prop) : let x := round radix2 (SpecFloat.fexp (significant_bits fp) (top_exponent fp)) (round_mode mode_NE) z in
  (if Rlt_bool (Rabs x) (bpow radix2 (top_exponent fp)) then B2R f = x /\ is_finite f = true /\ more else otherwise) -> is_nearest z f.
Proof. by rewrite /is_nearest; cbv zeta; move=> h small; move: h; rewrite (Rlt_bool_true _ _ (elimT (RltP _ _) small)) => -[? []]. Qed.
Theorem sum_is_nearest a b : is_finite a -> is_finite b -> is_nearest (B2R a + B2R b) (Bplus mode_NE a b).
Proof. by move=> fa fb; apply: nearest_unless (Bplus_correct _ _ _ _ mode_NE a b fa fb). Qed.
Theorem difference_is_nearest a b : is_finite a -> is_finite b -> is_nearest (B2R a - B2R b) (Bminus mode_NE a b).
Proof. by move=> fa fb; apply: nearest_unless (Bminus_correct _ _ _ _ mode_NE a b fa fb). Qed.
Theorem product_is_nearest a b : is_finite a -> is_finite b -> is_nearest (B2R a * B2R b) (Bmult mode_NE a b).
Proof. by move=> fa fb; have := Bmult_correct _ _ (has_bits fp) (has_exponents fp) mode_NE a b; rewrite fa fb; apply: nearest_unless. Qed.
Theorem fused_is_nearest a b c : is_finite a -> is_finite b -> is_finite c -> is_nearest (B2R a * B2R b + B2R c) (Bfma mode_NE a b c).
Proof. by move=> fa fb fc; apply: nearest_unless (Bfma_correct _ _ _ _ mode_NE a b c fa fb fc). Qed.
(* From m · 2^e, so from an integer or from a float of another type. *)
Theorem conversion_is_nearest m e sign : is_nearest (F2R (Float radix2 m e)) (binary_normalize _ _ _ _ mode_NE m e sign : float).
Proof. exact: nearest_unless (binary_normalize_correct _ _ _ _ mode_NE m e sign). Qed.
Theorem comparison_is_exact a b : is_finite a -> is_finite b -> Bltb a b = (B2R a < B2R b).
Proof. by move=> fa fb; rewrite Bltb_correct //; case: Rlt_bool_spec => [/RltP //|/RleP/le_gtF]. Qed.

(** 2. Up to the limit the nearest float is finite, and within the model's error, also where it is subnormal. *)
Lemma limit_is_power : Ω = bpow radix2 (Z.pred (top_exponent fp)).
Proof. by rewrite /float_limit /top_exponent; case: is_float64; apply: real_power. Qed.
Theorem nearest_meets_model z f : is_nearest z f -> `|z| <= Ω ->
  is_finite f /\ `|B2R f - z| <= real Real (roundoff (is_float64 fp)) * `|z| + real Real tiny.
Proof.
rewrite limit_is_power.
have -> : real Real (roundoff (is_float64 fp)) = bpow radix2 (Z.opp (significant_bits fp)).
  by rewrite /roundoff /significant_bits; case: is_float64; apply: real_inverse_power.
move=> nearest /RleP small; have [finite ->] := nearest (introT (RltP _ _) (@nearest_is_finite (significant_bits fp) (top_exponent fp) z _ _ small)).
split=> //; rewrite real_inverse_power.
apply/RleP; apply: Rle_trans (@nearest_is_close (significant_bits fp) (top_exponent fp) z _) (Rplus_le_compat_l _ _ _ (bpow_le _ _ _ _)).
by rewrite /significant_bits /top_exponent; case: is_float64.
Qed.

(** 3. So a row of finite operands is a sum of the model, or else has overflowed, and then the model allows any result. *)
Lemma rounds_exactly z : rounds z z. Proof. by move=> _; rewrite subrr normr0; apply: lost0. Qed.
Definition result_is (P : Real -> Prop) f := (is_finite f /\ P (B2R f)) \/ forall x, P x.
Lemma nearest_rounds z f : is_nearest z f -> result_is (rounds z) f.
Proof. by move/nearest_meets_model; rewrite /rounds; case: (`|z| <= Ω) => [/(_ isT)[]|_]; [left | right]. Qed.

Lemma adds_anything l r : (forall x : Real, adds fp l x) /\ (exists y, adds fp r y) \/ (exists y, adds fp l y) /\ (forall x, adds fp r x) ->
  forall x, adds fp (l ++ r) x.
Proof.
case=> [[any [y some]]|[[y some] any]] x; [apply: (TwoParts (any (x - y)) some) | apply: (TwoParts some (any (x - y)))];
  by rewrite ?[y + _]addrC subrK; apply: rounds_exactly.
Qed.
Lemma sums_upP I (a z : I -> float) l f : (forall j, is_finite (a j)) -> (forall j, is_finite (z j)) -> sums_up a z l f ->
  result_is (adds fp [seq B2R (a j) * B2R (z j) | j <- l]) f.
Proof.
move=> fa fz; have some P g : result_is P g -> exists y, P y by case=> [[_ ?]|/(_ 0) ?]; eexists; eassumption.
have wider (P Q : Real -> Prop) g : (forall x, P x -> Q x) -> result_is P g -> result_is Q g by move=> h [[? /h ?]|?]; [left | right; auto].
elim=> [j|j {}l x _ IH|{}l r x y _ IHl _ IHr].
- by apply: wider (nearest_rounds (product_is_nearest (fa j) (fz j))) => x ?; apply: OneTerm; right.
- have term : adds fp [:: B2R (a j) * B2R (z j)] (B2R (a j) * B2R (z j)) by apply: OneTerm; left.
  case: IH => [[fx hx]|any]; first exact: wider (fun s => TwoParts term hx) (nearest_rounds (fused_is_nearest (fa j) (fz j) fx)).
  by right; apply: (@adds_anything [:: _]); right; split; first (eexists; exact: term).
rewrite map_cat; case: (IHl) => [[fx hx]|any]; last by right; apply: adds_anything; left; split; last exact: some IHr.
case: IHr => [[fy hy]|any]; last by right; apply: adds_anything; right; split; first exact: some IHl.
exact: wider (fun s => TwoParts hx hy) (nearest_rounds (sum_is_nearest fx fy)).
Qed.

(* A row that fits has bounded results in the model. So it has not overflowed. *)
Theorem ieee_computesP d k rows bound (z : 'cV[float]_k) (f : 'cV[float]_d) : rows_fit fp d k rows bound -> ieee_computes rows z f ->
  all_finite z -> (forall j : 'I_k, `|values z j 0| <= real Real (bound j)) -> all_finite f /\ computes fp rows (values z) (values f).
Proof.
move=> fit computed fz small; pose errors := row_errors fp d k rows bound.
pose beyond : 'cV[Real]_d := realm Real (gains d k rows) *m values z + realm Real errors.1 + (realm Real errors.2 + const_mx 1).
pose x := \col_i (if is_finite (f i 0) then B2R (f i 0) else beyond i 0).
have modelled : computes fp rows (values z) x.
  move=> i; cbv zeta; rewrite [x i 0]mxE; case: (computed i) => [[-> [-> ->]]|[a [l [constants same]]]]; first by left.
  have operandP (j : 'I_(1 + k)) : is_float (col_mx (const_mx Bone) z j 0) (col_mx 1%:M (values z) j 0).
    by rewrite !mxE; case: split => j'; rewrite ?ord1 !mxE; split; rewrite ?is_finite_Bone ?Bone_correct ?fz.
  move/(sums_upP (fun j => (constants j).1) (fun j => (operandP j).1)).
  rewrite (eq_map (fun j => f_equal2 *%R (constants j).2 (operandP j).2)) => result; right; eexists; first exact: perm_map same.
  by case: result => [[->]|].
suff finite : all_finite f by split=> //; congr computes: modelled; apply/colP => i; rewrite [LHS]mxE finite mxE.
move=> i; apply: contraTT (computesP fit modelled small i) => /negbTE overflowed; rewrite -/errors -ltNge; apply: lt_le_trans (ler_norm _).
rewrite -addrA -opprD less_at [x i 0]mxE overflowed -less_at /beyond [_ + (_ + const_mx 1)]addrC addrK.
by rewrite [X in _ < X]mxE [const_mx _ _ _]mxE ltr_addl ltr01.
Qed.
End Operations.
