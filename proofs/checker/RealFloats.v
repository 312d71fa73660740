(* The theorems about floating-point programs, for their runs in IEEE 754 arithmetic. *)
From Flocq Require Import BinarySingleNaN.
From mathcomp Require Import all_ssreflect all_algebra Rstruct.
From Tubecert Require Export Mpc RealRounding.
From Tubecert Require RealEquationVerdicts.

Section Soundness.
Context {pr : problem} {cl : claim} {fp : float_program} {fb : float_bounds}.
Local Notation float := (float fp).
Local Notation real := (real Real).
Local Notation Ω := (real (float_limit (is_float64 fp))).
Local Notation counted_as := (@counted_as fp).
Local Notation m := (inputs pr).
Local Notation K := (order cl + reads cl + count_w pr fp)%N.
Implicit Types a b f : float.

(* A bound on the number that a float is counted as shows that there was no overflow. *)
Lemma differenceP a b : is_finite a -> is_finite b -> rounds fp (B2R a - B2R b : Real) (counted_as (Bminus mode_NE a b)).
Proof. by move=> fa fb'; rewrite /counted_as; case: (nearest_rounds (difference_is_nearest fa fb')) => [[->]|]. Qed.
Lemma less_constantP a constant f : is_finite a -> less_constant a constant f -> rounds fp (B2R a - constant : Real) (counted_as f).
Proof. by move=> fa [b [fb' <-] ->]; apply: differenceP. Qed.
Lemma bounded_is_finite k (z : 'cV[float]_k) : (forall j, `|map_mx counted_as z j 0| <= Ω) -> all_finite z /\ map_mx counted_as z = values z.
Proof.
move=> small; suff finite : all_finite z by split=> //; apply/colP => j; rewrite !mxE /counted_as finite.
move=> j; apply: contraTT (small j) => /negbTE overflowed; rewrite mxE /counted_as overflowed -ltNge.
by apply: lt_le_trans (ler_norm _); rewrite ltr_addl ltr01.
Qed.

Lemma is_readP step size (value : Real) f : can_convert fp step size -> `|value| <= real size -> is_read (real step) value f ->
  is_finite f /\ converts fp (real step) value (B2R f).
Proof.
case/andP; rewrite !(@real_le Real) real0 realD => s0 top small [reported close /nearest_meets_model[|finite error]]; last by split=> //; exists reported.
apply: le_trans top; apply: le_trans (nearby close small) _.
by rewrite addrC ler_add2l ler_pdivr_mulr ?ltr0n // ler_pemulr // ler1n.
Qed.

Lemma is_clampedP (V U : 'cV[float]_m) : floats_sound pr cl fp fb -> all_finite V -> (forall k : 'I_m, is_clamped k (V k 0) (U k 0)) ->
  all_finite U /\ values U = @clipped Real pr (float_clamp fp) (values V).
Proof.
case/and5P=> _ _ _ _ + fV; rewrite /is_clamped; case: (float_clamp fp) => [[low high] ordered clamped|_ /colP-> //].
suff each (k : 'I_m) : is_float (U k 0) (@clipped Real pr (Some (low, high)) (values V) k 0).
  by split=> [k|]; [case: (each k) | apply/colP => k; rewrite [LHS]mxE; case: (each k)].
have [l [h [[fl el] [fh eh] ->]]] := clamped k; case/and3P: (all_in ordered (iota_in k)); rewrite (@real_le Real) -!cellE => + _ _.
rewrite !mxE -el -eh !comparison_is_exact //; case: (ltgtP (B2R (V k 0) : Real) (B2R l)) => [//|_ _|e lh].
  by case: (ltgtP (B2R h : Real) (B2R (V k 0))).
by rewrite (_ : B2R h < _ = false) ?e; [split; rewrite ?fV | apply: le_gtF].
Qed.

Lemma leading (k : nat) (x : 'cV[Real]_m) (j : 'I_k) (l : 'I_m) : val j = l -> (from 0 x : 'cV_k) j 0 = x l 0.
Proof.
move=> e; rewrite mxE (bigD1 l) //= big1 => [|l' other]; first by rewrite mxE add0n e eqxx mul1r addr0.
by rewrite mxE add0n e -[_ == _]/(l' == l) (negbTE other) mul0r.
Qed.

Theorem ieee_driveP : floats_sound pr cl fp fb -> realises (float_drive pr cl fp fb) (@ieee_runs pr cl fp).
Proof.
move=> sound i run domain; apply: (float_driveP sound _ domain); have [signals stored staged] := in_stages sound domain.
have in_range j (x : Real) : (j < K + count_c pr fp)%N -> `|x| <= real (nth zero (operand_bound fb) j) -> `|x| <= Ω.
  by move/(@bound_in_range Real _ _ _ _ sound)/andP => [_ top] /le_trans; apply.
case/and5P: (sound) => _ /andP[_ sensors] /and3P[named fit_v fit_ξ] _ _.
case: run => [k|Y [S [state [e [w [V [U [c [next [u [on_e on_w [on_state on_V on_next] on_u ends]]]]]]]]]]].
  by apply: in_range (stored k); rewrite 3?ltn_addr.
have read (k : 'I_(reads cl)) := is_readP (all_in sensors (iota_in k)).
have set_points (k : 'I_(reads cl)) : val k \in tracked pr -> is_finite (S k) /\
    converts fp (cell Real (sensor_grid fp) k) (cell Real (base_y fp) k + set_point cl (r_ i) k 0) (B2R (S k)).
  by move=> yes; have [_] := on_e k; rewrite yes => -[/(read _ _ _ ((signals k).2 yes))].
pose sensed (e' : 'cV[Real]_(reads cl)) := forall k : 'I_(reads cl),
  let sensor x := converts fp (cell Real (sensor_grid fp) k) (cell Real (base_y fp) k + x) in
  [/\ sensor (reading cl (x_ i) (v_ i) k 0) (B2R (Y k)), val k \in tracked pr -> sensor (set_point cl (r_ i) k 0) (B2R (S k)) &
      rounds fp (B2R (Y k) - if val k \in tracked pr then B2R (S k) else cell Real (subtracted fp) k : Real) (e' k 0)].
have model_e : sensed (map_mx counted_as e).
  move=> k; have [/(read _ _ _ (signals k).1)[fY converted] subtracts] := on_e k; split; [exact: converted | by case/set_points |].
  by rewrite mxE; case: ifP subtracts => [/set_points[fS _] [_ ->]|_]; [apply: differenceP | apply: less_constantP].
have model_w (j : 'I_(count_w pr fp)) :
    rounds fp (B2R (S (nth 0%N (tracked pr) j)) - cell Real (subtracted fp) (reads cl + j) : Real) (map_mx counted_as w j 0).
  have yes : nth 0%N (tracked pr) j \in tracked pr by apply: mem_nth; apply: leq_trans (ltn_ord j) _; rewrite /count_w; case: ifP.
  by rewrite mxE; apply: less_constantP (on_w j); case: (set_points (Ordinal (allP named _ yes)) yes).
have stateE : ξ_ i = map_mx counted_as state by apply/colP => k; rewrite mxE /counted_as; case: (on_state k) => -> ->.
have [] := staged (fun k => B2R (Y k)) (fun k => B2R (S k)) _ _ model_e model_w.
have operandsE : col_mx (col_mx (ξ_ i) (map_mx counted_as e)) (map_mx counted_as w) = map_mx counted_as (col_mx (col_mx state e) w).
  by rewrite !map_col_mx stateE.
move: (col_mx (col_mx state e) w) operandsE on_V on_next ends => z operandsE on_V on_next ends; rewrite operandsE => small excess.
have [fz zE] := bounded_is_finite (fun j : 'I_K => in_range _ _ (ltn_addr _ (ltn_ord j)) (small j)).
have [|fV model_V] := ieee_computesP fit_v on_V fz; first by rewrite -zE.
have [|fU UE] := is_clampedP (U := U) sound fV; first by move=> k; case: (on_u k).
have model_u (k : 'I_m) : actuates (cell Real (actuator_grid fp) k) (clipped (float_clamp fp) (values V) k 0) (cell Real (base_u fp) k + u k 0).
  by rewrite -UE; case: (on_u k).
have model_c (j : 'I_(count_c pr fp)) :
    rounds fp ((from 0 (@clipped Real pr (float_clamp fp) (values V) - values V) : 'cV_(count_c pr fp)) j 0) (map_mx counted_as c j 0).
  have lt : (j < m)%N by apply: leq_trans (ltn_ord j) _; rewrite /count_c; case: ifP.
  have [_ /(_ j erefl) cE _] := on_u (Ordinal lt); rewrite -UE (@leading _ _ j (Ordinal lt)) // !mxE cE.
  exact: differenceP.
rewrite -zE in model_V; have := both_bounded (f := fun j => real (nth zero (operand_bound fb) j)) small (excess _ _ _ model_V model_u model_c).1.
rewrite -map_col_mx => all_small; have [fzc zcE] := bounded_is_finite (fun j : 'I_(K + count_c pr fp) => in_range _ _ (ltn_ord j) (all_small j)).
have [|fnext] := ieee_computesP fit_ξ on_next fzc; first by rewrite -zcE.
rewrite -zcE map_col_mx => model_next; have [uE ξE] := ends fzc fV fnext.
exists (fun k => B2R (Y k)), (fun k => B2R (S k)), (map_mx counted_as e), (map_mx counted_as w), (map_mx counted_as c), (values V).
by cbv zeta; rewrite operandsE uE ξE; split; [exact: model_e | exact: model_w | split; assumption | exact: model_u | exact: model_c].
Qed.

Theorem ieee_handoverP : floats_start_soundly pr cl fp fb -> hands_over (float_handover pr cl fp fb) (@ieee_starts pr cl fp).
Proof.
move=> sound z ξ [operands [state [signals computed ends]]] ranged; apply: (float_handoverP sound _ ranged); case/andP: (sound) => fit fits.
have each (j : 'I_(reads cl + m)) : `|map_mx counted_as operands j 0| <= real (first_bound cl fp fb j) /\ exists2 x,
    converts fp (real (first_step cl fp j)) (real (first_base cl fp j) + z j 0) x & rounds fp (x - cell Real (first_subtracted fp) j) (map_mx counted_as operands j 0).
  have small : `|real (first_base cl fp j) + z j 0| <= real (first_size cl fb j).
    by move: (ranged _ (or_introl erefl) j); rewrite /= !(realD, realN) ler_norml ler_subl_addl ler_subr_addl.
  case/and4P: (all_in fits (iota_in j)) => can _ _ _; have [x /(is_readP can small)[fx converted] /(less_constantP fx) rounded] := signals j.
  by rewrite mxE; split; [exact: (first_operandP sound small converted rounded).2 | exists (B2R x)].
have [j|finite same] := @bounded_is_finite _ operands.
  by apply: le_trans (each j).1 _; case/and4P: (all_in fits (iota_in j)) => _ _; rewrite (@real_le Real).
have [j|fstate modelled] := ieee_computesP fit computed finite; first by rewrite -same; case: (each j).
by exists (values operands) => [|j]; [rewrite (ends finite fstate) | rewrite -same; case: (each j)].
Qed.
End Soundness.

(* If the checker answers "proved", the claim holds of the program's run on IEEE 754 floats, around a plant in the real numbers. *)
Theorem ieee_sound pr cl fp fb ps pf ws explained : decide_floats pr cl fp fb ps pf ws = Gives explained ->
  [/\ claim_holds Real pr cl (ieee_runs fp), promises_hold ps (@ieee_runs pr cl fp) (ieee_starts fp) & explained -> exists Θ, @possible Real pr Θ].
Proof.
case/testP=> /ieee_driveP realised /testP[]; case needed: (is_needed cl ps); first by move/ieee_handoverP; apply: code_sound.
by move=> _ /(code_sound realised (@exact_handoverP Real pr cl ps))[? /(not_needed (ieee_starts fp) needed)].
Qed.

Theorem ieee_mpc_sound pr cl pl fp fb pf pw candidates verdict : decide_mpc pr cl pl (ByFloats fp fb) pf pw candidates = Gives verdict ->
  mpc_holds Real pr cl pl (with_rounded_plan pl (ieee_runs fp)).
Proof.
case/showP=> dr /requireP[/ieee_driveP realised /planned_driveP/(_ realised) planned].
case e: (set_up _ _ _) => [//|st]; have [_ prepared _] := @set_upP Real _ _ _ _ e.
by case ec: (check_mpc _ _ _ _ _) => [//|[]] _; apply: check_mpcP planned prepared ec.
Qed.

Import RealEquationVerdicts.
Theorem ieee_equations_sound pr cl f fp fb pf ew : decide_equations pr cl f (AFloatProgram fp fb) pf ew = TubeProved ->
  equations_claim_holds f (@ieee_runs pr cl fp).
Proof. by rewrite /decide_equations /with_drive; case: ifP => // /ieee_driveP/decide_drivenP h /h[]. Qed.
Theorem ieee_terms_sound pr cl φ fp fb pf ew tw : decide_terms pr cl φ (AFloatProgram fp fb) pf ew tw = TubeProved ->
  terms_claim_holds φ (@ieee_runs pr cl fp).
Proof. by rewrite /decide_terms /with_drive; case: ifP => // /ieee_driveP/decide_terms_drivenP h /h[]. Qed.
