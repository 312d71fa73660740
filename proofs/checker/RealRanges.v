(* Ranges with rational ends, and the values and slopes of each function on one. Sums, products and quotients are exact.
   π, sin, cos, exp, ln and the square root come from CoqInterval, on plain integers. *)
From Coq Require Import Reals Lra Psatz.
From Interval Require Xreal Basic Specific_ops Float_full Interval.Interval.
(* Mathematical Components has tactics of the same names. *)
Ltac real_ring := ring.
Ltac real_field := field.
From mathcomp Require Import Rstruct zify.
From Tubecert Require RealMantissas.
From Tubecert Require Export Linear RealEquationStatement.
Local Open Scope R_scope.

Module Binary := Specific_ops.SpecificFloat RealMantissas.Mantissas.
Module Library := Float_full.FloatIntervalFull Binary.

Lemma literal0 : literal zero = 0. Proof. exact: real0. Qed.
Lemma literal1 : literal one = 1. Proof. exact: real1. Qed.
Lemma literalD a b : literal (a +' b) = literal a + literal b. Proof. exact: realD. Qed.
Lemma literalM a b : literal (a *' b) = literal a * literal b. Proof. exact: realM. Qed.
Lemma literalN a : literal (opp a) = - literal a. Proof. exact: realN. Qed.
Lemma literal_lowest a : literal (lowest a) = literal a. Proof. exact: real_lowest. Qed.
Lemma literal_max a b : literal (max a b) = Rmax (literal a) (literal b). Proof. by rewrite RmaxE; apply: real_max. Qed.
Lemma literal_min a b : literal (min a b) = Rmin (literal a) (literal b). Proof. by rewrite RminE; apply: real_min. Qed.
Lemma literalV a : literal (inv a) = / literal a.
Proof.
rewrite /literal realV; have [->|/RinvE-> //] := eqVneq (real R_realFieldType a) (GRing.zero _).
by rewrite invr0 Rinv_0.
Qed.
Lemma literal2 : literal two = 2. Proof. by rewrite /literal real2 -INRE /=; lra. Qed.
Lemma at_most a b : reflect (literal a <= literal b) (a <=' b). Proof. by rewrite (@real_le R_realFieldType); apply: RleP. Qed.
Lemma less a b : reflect (literal a < literal b) (a <' b). Proof. by rewrite (@real_lt R_realFieldType); apply: RltP. Qed.
Lemma nil_number a : reflect (literal a = 0) (is_zero a). Proof. by rewrite (@real_zero R_realFieldType); apply: eqP. Qed.
Lemma literal_fraction x d : literal (Fraction x d) = IZR x / IZR (Zpos d).
Proof.
have e z : intmul (GRing.one R_ringType) (int_of_Z z) = IZR z.
  have positive p : GRing.natmul (GRing.one R_ringType) (Pos.to_nat p) = IZR (Zpos p) by rewrite -INRE INR_IZR_INZ positive_nat_Z.
  case: z => [//|p|p]; first exact: positive.
  have -> : int_of_Z (Zneg p) = GRing.opp (Posz (Pos.to_nat p)) by lia.
  by rewrite mulrNz -pmulrn positive.
Transparent real. rewrite /literal /real !e RdivE //. Opaque real.
by apply/eqP; apply: not_0_IZR.
Qed.
Lemma literal_whole z : literal (whole z) = IZR z. Proof. by rewrite literal_fraction; real_field. Qed.
Definition literalE := (literal_lowest, literalD, literalM, literalN, literalV, literal_max, literal_min, literal0, literal1, literal2).
#[global] Opaque literal.

(** Arithmetic. *)
Notation range := (number * number)%type.
Definition holds (X : range) x := literal X.1 <= x <= literal X.2.
Definition just q : range := (q, q).
Definition range_sum (X Y : range) : range := (X.1 +' Y.1, X.2 +' Y.2).
Definition range_opposite (X : range) : range := (opp X.2, opp X.1).
Definition range_hull (X Y : range) : range := (min X.1 Y.1, max X.2 Y.2).
Definition range_times t (X : range) : range := let: (a, b) := (lowest (t *' X.1), lowest (t *' X.2)) in (min a b, max a b).
Definition range_product (X Y : range) := range_hull (range_times X.1 Y) (range_times X.2 Y).
Definition range_reciprocal (X : range) : option range := require (zero <' X.1) || (X.2 <' zero); Some (inv X.2, inv X.1).
Definition range_magnitude (X : range) : range := (max zero (max X.1 (opp X.2)), max X.2 (opp X.1)).
Definition raised q k := iter k (mul q) one.
Definition range_power (X : range) k : range := let Y := if odd k then X else range_magnitude X in (raised Y.1 k, raised Y.2 k).

Ltac extremes := rewrite /Rmax /Rmin /Rabs; repeat (case: Rle_dec || case: Rcase_abs); cbn; intros.
Lemma justP q : holds (just q) (literal q). Proof. by split; apply: Rle_refl. Qed.
Lemma just0 : holds (just zero) 0. Proof. by rewrite -literal0; apply: justP. Qed.
Lemma just1 : holds (just one) 1. Proof. by rewrite -literal1; apply: justP. Qed.
Lemma just2 : holds (just two) 2. Proof. by rewrite -literal2; apply: justP. Qed.
Lemma range_sumP X Y x y : holds X x -> holds Y y -> holds (range_sum X Y) (x + y).
Proof. by rewrite /holds /= !literalE; lra. Qed.
Lemma range_oppositeP X x : holds X x -> holds (range_opposite X) (- x).
Proof. by rewrite /holds /= !literalE; lra. Qed.
Lemma range_hullP X Y x y z : holds X x -> holds Y y -> x <= z <= y \/ y <= z <= x -> holds (range_hull X Y) z.
Proof. by rewrite /holds /= !literalE; extremes; lra. Qed.
Lemma range_timesP t X x : holds X x -> holds (range_times t X) (literal t * x).
Proof. by rewrite /holds /= !literalE; case: (Rle_dec 0 (literal t)); extremes; nra. Qed.
Lemma range_productP X Y x y : holds X x -> holds Y y -> holds (range_product X Y) (x * y).
Proof.
move=> [low high] hy; apply: range_hullP (range_timesP _ hy) (range_timesP _ hy) _.
by case: (Rle_dec 0 y); [left | right]; nra.
Qed.
Lemma range_reciprocalP X Y x : range_reciprocal X = Some Y -> holds X x -> x <> 0 /\ holds Y (/ x).
Proof.
case/requireP=> /orP[] /less + [<-]; rewrite /holds /= !literalE => side [low high]; (split; first lra).
  by split; apply: Rinv_le_contravar; lra.
by split; apply: Ropp_le_cancel; rewrite -!Rinv_opp; apply: Rinv_le_contravar; lra.
Qed.
Lemma range_magnitudeP X x : holds X x -> holds (range_magnitude X) (Rabs x).
Proof. by rewrite /holds /= !literalE; move: (literal X.1) (literal X.2) => a b; rewrite [Rmax a _]/Rmax; case: Rle_dec; extremes; lra. Qed.
Lemma raisedE q k : literal (raised q k) = literal q ^ k.
Proof. by elim: k => [|k IH]; rewrite /= !literalE // -IH. Qed.
Lemma opposite_power x k : (- x) ^ k = if odd k then - x ^ k else x ^ k.
Proof. by elim: k => //= k ->; case: (odd k) => /=; real_ring. Qed.
Lemma range_powerP X k x : holds X x -> holds (range_power X k) (x ^ k).
Proof.
rewrite /range_power {2}/holds /= !raisedE; case parity: (odd k).
  suff rising a b : a <= b -> a ^ k <= b ^ k by case=> /rising ? /rising.
  have mirror c : c ^ k = - (- c) ^ k by rewrite opposite_power parity; real_ring.
  move=> ab; case: (Rle_dec 0 a) => [a0|a0]; first exact: pow_incr.
  rewrite (mirror a); case: (Rle_dec 0 b) => [/(pow_le _ k)|b0]; first by have := pow_le (- a) k; lra.
  by rewrite (mirror b); apply/Ropp_le_contravar/pow_incr; lra.
have -> : x ^ k = Rabs x ^ k by rewrite /Rabs; case: Rcase_abs => //= _; rewrite opposite_power parity.
case/range_magnitudeP=> low high; split; apply: pow_incr; split=> //; last exact: Rabs_pos.
by rewrite /= literal_max literal0; apply: Rmax_l.
Qed.

(** To CoqInterval and back. An end with a vast exponent is refused. *)
Definition to_library bits q := Library.div bits (Library.fromZ bits (numerator q)) (Library.fromZ bits (Zpos (denominator q))).
Definition largest_exponent := Z.shiftl 1 16.
Definition from_binary (x : Binary.type) := match Binary.toF x with
  | Basic.Fnan => None | Basic.Fzero => Some zero
  | Basic.Float s m e => require Z.leb (Z.abs e) largest_exponent; let m := if s then Zneg m else Zpos m in
    Some (if e is Zneg k then whole m /' whole (Z.shiftl 1 (Zpos k)) else whole (Z.mul m (Z.shiftl 1 e))) end.
Definition from_library (X : Library.type) : option range :=
  if X is Float.Ibnd l u then do a <- from_binary l; do b <- from_binary u; Some (a, b) else None.
Definition by_library bits (f : Z -> Library.type -> Library.type) (X : range) :=
  from_library (f bits (Library.join (to_library bits X.1) (to_library bits X.2))).

Local Notation contains X x := (Interval.contains (Library.convert X) x).
Lemma to_libraryP bits q : contains (to_library bits q) (Xreal.Xreal (literal q)).
Proof.
case: q => x d; have := Library.div_correct bits _ _ _ _ (Library.fromZ_correct bits x) (Library.fromZ_correct bits (Zpos d)).
by rewrite literal_fraction /Xreal.Xbind2 /Xreal.Xdiv' Xreal.is_zero_false //; apply: not_0_IZR.
Qed.
Lemma from_binaryP x q : from_binary x = Some q -> Binary.toX x = Xreal.Xreal (literal q).
Proof.
rewrite /from_binary /Binary.toX; case: (Binary.toF x) => [//|[<-]|s m e /requireP[_ /someP <-]]; first by rewrite literal0.
congr Xreal.Xreal; case: e => [|k|k]; rewrite ?literalE !literal_whole ?Z.shiftl_1_l //.
by rewrite Z.mul_1_r.
Qed.
Lemma from_libraryP X Y x : from_library X = Some Y -> contains X x -> exists2 y, x = Xreal.Xreal y & holds Y y.
Proof.
case: X => // l u /bindP[a /from_binaryP ea /bindP[b /from_binaryP eb [<-]]].
rewrite -[Library.convert _]/(Interval.Ibnd (Binary.toX l) (Binary.toX u)) ea eb.
by case: x => // y; exists y.
Qed.
Lemma by_libraryP bits F f X Y x : Library.extension f (F bits) -> by_library bits F X = Some Y -> holds X x ->
  exists2 y, f (Xreal.Xreal x) = Xreal.Xreal y & holds Y y.
Proof.
move=> extends /from_libraryP h hx; apply/h/extends; apply: Interval.contains_connected hx; apply: Library.join_correct.
  by left; apply: to_libraryP.
by right; apply: to_libraryP.
Qed.

Section Functions.
Variable bits : Z.
Definition range_pi := from_library (Library.pi bits).
Definition range_sin := by_library bits Library.sin.
Definition range_cos := by_library bits Library.cos.
Definition range_exp := by_library bits Library.exp.
Definition range_log (X : range) := require zero <' X.1; by_library bits Library.ln X.
Definition range_fractional q X := do L <- range_log X; range_exp (range_times q L).
Definition sign_of_number q := if zero <' q then one else if q <' zero then opp one else zero.

(* The values of f on X, and its slopes (f b − f a)/(b − a) if they have a bound. Those are found only if they are asked for. *)
Definition on_range f (X : range) : option (range * (unit -> option range)) := match f with
  | Sine => do V <- range_sin X; Some (V, fun=> range_cos X)
  | Cosine => do V <- range_cos X; Some (V, fun=> omap range_opposite (range_sin X))
  | Tangent => do D <- range_sin X; do C <- range_cos X; do C' <- range_reciprocal C; let V := range_product D C' in
    Some (V, fun=> Some (range_sum (just one) (range_power V 2)))
  | Exponential => do V <- range_exp X; Some (V, fun=> Some V)
  | Logarithm => do V <- range_log X; Some (V, fun=> range_reciprocal X)
  | SquareRoot => require zero <=' X.1; do V <- by_library bits Library.sqrt X; Some (V, fun=> range_reciprocal (range_times two V))
  | Tanh => do G <- range_exp (range_times two X); do H <- range_reciprocal (range_sum G (just one));
    let V := range_sum (just one) (range_opposite (range_times two H)) in
    Some (V, fun=> Some (range_sum (just one) (range_opposite (range_power V 2))))
  | Magnitude => Some (range_magnitude X,
    fun=> Some (if zero <=' X.1 then just one else if X.2 <=' zero then just (opp one) else (opp one, one)))
  | Sign => let V := (sign_of_number X.1, sign_of_number X.2) in Some (V, fun=> require V.2 <=' V.1; Some (just zero))
  | Reciprocal => do V <- range_reciprocal X; Some (V, fun=> Some (range_opposite (range_power V 2)))
  | WholePower k => Some (range_power X k, fun=> Some (range_times (whole (Z.of_nat k)) (range_power X k.-1)))
  | FractionalPower q =>
    if zero <' X.1 then do V <- range_fractional q X; Some (V, fun=> omap (range_times q) (range_fractional (q -' one) X))
    else require (zero <=' X.1) && (zero <' q);
      do V <- (if X.2 <=' zero then Some (just zero) else range_fractional q (just X.2)); Some ((zero, V.2), fun=> None) end.

Lemma range_piP V : range_pi = Some V -> holds V PI.
Proof. by case/from_libraryP/(_ (Library.pi_correct bits)) => _ [<-]. Qed.
Lemma range_sinP X V x : range_sin X = Some V -> holds X x -> holds V (sin x).
Proof. by move=> /(by_libraryP (Library.sin_correct bits)) h /h[_ [<-]]. Qed.
Lemma range_cosP X V x : range_cos X = Some V -> holds X x -> holds V (cos x).
Proof. by move=> /(by_libraryP (Library.cos_correct bits)) h /h[_ [<-]]. Qed.
Lemma range_expP X V x : range_exp X = Some V -> holds X x -> holds V (exp x).
Proof. by move=> /(by_libraryP (Library.exp_correct bits)) h /h[_ [<-]]. Qed.
Lemma range_logP X V x : range_log X = Some V -> holds X x -> 0 < x /\ holds V (ln x).
Proof.
case/requireP=> _ /(by_libraryP (Library.ln_correct bits)) h /h[y]; rewrite /= /Xreal.Xln'.
by case: Xreal.is_positive_spec => // ? [<-].
Qed.
Lemma range_fractionalP q X V x : range_fractional q X = Some V -> holds X x -> 0 < x /\ holds V (Rpower x (literal q)).
Proof. by case/bindP=> L /range_logP h e /h[? /(range_timesP q)/(range_expP e)]. Qed.

Definition has_slopes g X D := forall a b, holds X a -> holds X b -> exists2 k, holds D k & g b - g a = k * (b - a).
Lemma ordered_slopes g X D : (exists k, holds D k) ->
  (forall a b, holds X a -> holds X b -> a < b -> exists2 k, holds D k & g b - g a = k * (b - a)) -> has_slopes g X D.
Proof.
move=> [k0 some] h a b ha hb; case: (Rtotal_order a b) => [/(h _ _ ha hb) //|[->|/(h _ _ hb ha)[k ? e]]].
  by exists k0 => //; real_ring.
by exists k => //; lra.
Qed.
Lemma mean_value g g' X D : (forall x, holds X x -> derivable_pt_lim g x (g' x) /\ holds D (g' x)) -> has_slopes g X D.
Proof.
move=> h a0 b0 ha0; move: (ha0); apply: ordered_slopes => [|a b ha hb ab]; first by have [_ ?] := h _ ha0; exists (g' a0).
have between c : a <= c <= b -> holds X c by move: ha hb; rewrite /holds; lra.
have [c /between/h[] //|c [e inside]] := MVT_cor2 g g' a b ab; exists (g' c) => //.
by apply: (proj2 (h _ (between _ _))); lra.
Qed.
Lemma tanhE x : tanh x = 1 - 2 * / (exp (2 * x) + 1).
Proof.
have -> : 2 * x = x + x by real_ring.
by rewrite /tanh /sinh /cosh exp_plus exp_Ropp; have := exp_pos x => ?; real_field; nra.
Qed.
Lemma quotient_rule g h g' h' x : derivable_pt_lim g x g' -> derivable_pt_lim h x h' -> h x <> 0 ->
  forall k, k = (g' * h x - h' * g x) / (h x * h x) -> derivable_pt_lim (fun x => g x / h x) x k.
Proof. by move=> ? ? ? _ ->; apply: derivable_pt_lim_div. Qed.
Lemma sign_of_numberE q : literal (sign_of_number q) = applied Sign (literal q).
Proof.
by rewrite /sign_of_number /=; case: less; [|case: less]; rewrite !literalE; do 2?case: Rlt_dec => //=.
Qed.
Lemma sign_rises a b : a <= b -> applied Sign a <= applied Sign b.
Proof. by rewrite /=; do !case: Rlt_dec => /= ?; lra. Qed.

Theorem on_range_values f X r x : on_range f X = Some r -> holds X x -> is_defined f x /\ holds r.1 (applied f x).
Proof.
move=> + hx; case: f => [||||||||||k|q]; rewrite /on_range.
- by case/bindP=> V /range_sinP/(_ hx) ? [<-].
- by case/bindP=> V /range_cosP/(_ hx) ? [<-].
- case/bindP=> D /range_sinP/(_ hx) hs /bindP[C /range_cosP/(_ hx) hc /bindP[C' /range_reciprocalP/(_ hc)[? ?] [<-]]].
  by split=> //; apply: range_productP.
- by case/bindP=> V /range_expP/(_ hx) ? [<-].
- by case/bindP=> V /range_logP/(_ hx) ? [<-].
- case/requireP=> /at_most + /bindP[V /(by_libraryP (Library.sqrt_correct bits))/(_ hx)[_ [<-] ?] [<-]].
  by rewrite literal0; split=> //=; case: hx; lra.
- case/bindP=> G /range_expP/(_ (range_timesP two hx))/range_sumP/(_ just1) hg /bindP[H /range_reciprocalP/(_ hg)[_]].
  by move=> /(range_timesP two)/range_oppositeP/(range_sumP just1) + [<-]; rewrite literal2 /= tanhE.
- by case=> <-; split=> //; apply: range_magnitudeP.
- by case=> <-; case: hx => /sign_rises ? /sign_rises ?; rewrite /holds [_.1]/= [_.2]/= !sign_of_numberE.
- by case/bindP=> V /range_reciprocalP/(_ hx) ? [<-].
- by case=> <-; split=> //; apply: range_powerP.
case: ifP => _.
  by case/bindP=> V /range_fractionalP/(_ hx)[? ?] [<-] /=; split; [left | case: Rlt_dec].
case/requireP=> /andP[/at_most + /less] + /bindP[V + [<-]]; case: hx; rewrite /holds /= literal0 => low high x0 q0 e.
split; first lra.
case: at_most e => [+ [<-]|_ /range_fractionalP/(_ (justP _))[_ [_ top]]]; first by rewrite /= literal0; case: Rlt_dec => /=; lra.
have positive a : 0 < Rpower a (literal q) by apply: exp_pos.
have := positive x; have := positive (literal X.2); have := Rle_Rpower_l x (literal X.2) (literal q).
by case: Rlt_dec => /=; lra.
Qed.

Theorem on_range_slopes f X r D : on_range f X = Some r -> r.2 tt = Some D -> has_slopes (applied f) X D.
Proof.
move=> e; have := @on_range_values _ _ _ ^~ e; move: e; case: f => [||||||||||k|q]; rewrite /on_range.
- case/bindP=> V _ [<-] _ /range_cosP h; apply: (mean_value (g' := cos)) => x /h.
  by split=> //; apply: derivable_pt_lim_sin.
- case/bindP=> V _ [<-] _ /=; case e: (range_sin X) => [W|//] [<-].
  apply: (mean_value (g' := fun x => - sin x)) => x /(range_sinP e)/range_oppositeP.
  by split=> //; apply: derivable_pt_lim_cos.
- case/bindP=> ? _ /bindP[? _ /bindP[? _ [<-]]] h [<-]; apply: (mean_value (g' := fun x => 1 + tan x ^ 2)) => x /h[/= c0 hv].
  split; last exact: range_sumP just1 (range_powerP 2 hv).
  by apply: (quotient_rule (derivable_pt_lim_sin x) (derivable_pt_lim_cos x) c0); rewrite /tan; real_field.
- case/bindP=> V _ [<-] h [<-]; apply: (mean_value (g' := exp)) => x /h[_ ?].
  by split=> //; apply: derivable_pt_lim_exp.
- case/bindP=> V _ [<-] h /range_reciprocalP e; apply: (mean_value (g' := Rinv)) => x /[dup] /h[? _] /e[_ ?].
  by split=> //; apply: derivable_pt_lim_ln.
- case/requireP=> _ /bindP[V _ [<-]] h /range_reciprocalP e; apply: (mean_value (g' := fun x => / (2 * sqrt x))) => x /h[/= x0].
  move/(range_timesP two)/e; rewrite literal2 => -[root ?]; split=> //; apply: derivable_pt_lim_sqrt.
  by case: x0 root => // <-; rewrite sqrt_0; lra.
- case/bindP=> ? _ /bindP[? _ [<-]] h [<-]; apply: (mean_value (g' := fun x => 1 - tanh x ^ 2)) => x /h[_ hv].
  split; last exact: range_sumP just1 (range_oppositeP (range_powerP 2 hv)).
  have c0 : cosh x <> 0 by have := exp_pos x; have := exp_pos (- x); rewrite /cosh; lra.
  by apply: (quotient_rule (derivable_pt_lim_sinh x) (derivable_pt_lim_cosh x) c0); rewrite /tanh; real_field.
- case=> <- _ [<-]; case: at_most => [|_]; last case: at_most => [|_].
  + by rewrite literal0 => ? a b [? _] [? _]; exists 1; [apply: just1 | rewrite /=; extremes; lra].
  + rewrite literal0 => ? a b [_ ?] [_ ?]; exists (literal (opp one)); first exact: justP.
    by rewrite !literalE /=; extremes; lra.
  apply: ordered_slopes => [|a b _ _ ab]; first by exists 0; rewrite /holds /= !literalE; lra.
  have [k e] : exists k, Rabs b - Rabs a = k * (b - a) by exists ((Rabs b - Rabs a) / (b - a)); real_field; lra.
  by exists k => //; move: e; rewrite /holds /= !literalE; extremes; nra.
- case=> <- h /requireP[/at_most level [<-]] a b /h[_ [? ?]] /h[_ [? ?]]; exists 0; first exact: just0.
  by cbn [fst snd] in *; lra.
- case/bindP=> V _ [<-] h [<-]; apply: (mean_value (g' := fun x => - (/ x) ^ 2)) => x /h[/= x0 hv].
  split; last exact: range_oppositeP (range_powerP 2 hv).
  apply: (derivable_pt_lim_ext (fun x => 1 / x)) => [y|]; first by rewrite /Rdiv Rmult_1_l.
  by apply: (quotient_rule (derivable_pt_lim_const 1 x) (derivable_pt_lim_id x) x0); rewrite /Ranalysis1.id /fct_cte; real_field.
- case=> <- _ [<-]; apply: (mean_value (g' := fun x => INR k * x ^ k.-1)) => x hx; split; first exact: derivable_pt_lim_pow.
  by rewrite INR_IZR_INZ -literal_whole; apply/range_timesP/range_powerP.
case: ifP => _; last by case/requireP=> _ /bindP[V _ [<-]].
case/bindP=> V _ [<-] _ /=; case e: (range_fractional _ _) => [W|//] [<-] a b ha hb.
have [[a0 _] [b0 _]] := (range_fractionalP e ha, range_fractionalP e hb).
rewrite /=; case: (Rlt_dec 0 a) => // {}a0; case: (Rlt_dec 0 b) => //= {}b0.
apply: (@mean_value (Rpower^~ (literal q)) (fun x => literal q * Rpower x (literal q - 1)) X _ _ a b ha hb) => x /(range_fractionalP e)[x0].
by move/(range_timesP q); rewrite !literalE; split=> //; apply: derivable_pt_lim_power.
Qed.
End Functions.
#[global] Opaque on_range range_pi.
