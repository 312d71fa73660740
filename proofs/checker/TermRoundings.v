(* A log whose regressors are rounded, and a family of models after a change of its regressor. See proofs/term_rounding.md and
   proofs/linearisation.md. Here a combination of the log's inequalities bounds each coefficient of a term. *)
From Tubecert Require Export Logs.

Section Rounded.
Context {n p : nat}.
(* Each exact regressor is within ε of the log's. *)
Variables (log : seq (vec n * vec p)) (prior : seq (inequality n p)) (W : body n) (ε : vec p).

(* Two inequalities for each transition, and then the prior's. Their parameter is what the rounding adds to row r. *)
Definition row_system r : option (Z -> option (inequality n p)) :=
  do sides <- each (fun s => let c : vec n := s ⊙ axis r in omap (pair c) (reach (outer W) (oppm c))) [:: one; opp one];
  Some (indexed ([seq Inequality (a.1 ⊠ tr t.2) (dotm a.1 t.1 +' a.2) one | t <- log, a <- sides] ++ prior)).
Definition size_bound (system : Z -> option (inequality n p)) r k (rows : bool -> combination) :=
  if is_zero (entry ε k 0) then Some (zero, zero) else
  do a <- combined system (rows true); do b <- combined system (rows false);
  require same (normal a) (unit_at r k) && same (normal b) (oppm (unit_at r k));
  Some (max (intercept a) (intercept b), max (slope a) (slope b)).
(* The rounding adds at most b to any possible model's residuals. *)
Definition check_rounding (b : vec n) (rows : nat -> nat -> bool -> combination) := everywhere leb zeros ε &&
  all (fun r => passes (row_system r) (fun system => let sizes := mkseq (fun k => size_bound system r k (rows r k)) p in
    let weighed (part : number * number -> number) := sum (fun k => part (odflt (zero, zero) (nth None sizes k)) *' entry ε k 0) (iota 0 p) in
    [&& all isSome sizes, weighed snd <' one & weighed fst +' weighed snd *' entry b r 0 <=' entry b r 0])) (iota 0 n).
(* Whatever the exact regressors are, this model leaves residuals in W. *)
Definition check_rounded_fit (Θ : mat n p) := let added := absm Θ ⊠ ε in
  all (fun t => passes (points (box_outline (t.1 ⊟ Θ ⊠ t.2) added) 16) (all (holds_point (exact W)))) log.
End Rounded.

(* From Θ to Θ T. *)
Definition with_regressor n p (T : mat p p) (M : family n p) : option (family n p) := do U <- inverse T; Some (Family
  (omap (fun f (_ : unit) => [seq Θ ⊠ T | Θ <- f tt]) (vertices M)) (omap (fun f z => f (T ⊠ z)) (interval M))
  (omap (fun b => ModelBox (box_centre b ⊠ T) (box_radius b) (U ⊠ probes b) (whitening b ⊠ T)) (box M))
  (fun i => omap (fun t => (t.1, U ⊠ t.2)) (transition M i)) (residual_shapes M)).

Section Meaning.
Context {R : realFieldType} {n q : nat}.
Local Notation p := (n + q)%N.
Local Notation real := (real R).
Local Notation "⟦ M ⟧" := (realm R M).
Local Notation E := (realE R).
Implicit Types (Θ : 'M[R]_(n, p)) (log : seq (vec n * vec p)) (X : 'cV[R]_n -> Prop).

Lemma with_regressorP T M M' Θ : with_regressor T M = Some M' -> belongs M Θ -> belongs M' (Θ *m ⟦T⟧).
Proof.
case/bindP=> U /(@inverseP R)[unit eU] /someP <- [hv hi hb ht]; split=> /=.
- case: (vertices M) hv => // f /(_ f erefl) h _ [<-]; apply: (spans_image (f := mulmx^~ ⟦T⟧) h) => [*|a listed].
    by rewrite mulmxDl -!scalemxAl.
  by rewrite -realmM; apply: spans_point; apply: (in_map (fun a : mat n p => a ⊠ T) listed).
- by case: (interval M) hi => // f h _ z [<-]; rewrite -mulmxA -realmM; apply: h.
- case: (box M) hb => // b /(_ b erefl)[inverts h] _ [<-]; split=> [|r k]; rewrite /= !realmM eU.
    by rewrite mulmxA -(mulmxA _ ⟦probes b⟧) inverts mulmx1 mulVmx.
  by rewrite -mulmxBl mulmxA mulmxK.
move=> i; move: (ht i); case: (transition M i) => // t h _ l [<-] /(h _ _ erefl).
by rewrite /= realmM eU mulmxA mulmxK.
Qed.

Lemma rounding_adds Θ (t ε : vec p) z r : near t ε z -> `|(Θ *m (z - ⟦t⟧)) r 0| <= (absolute Θ *m ⟦ε⟧) r 0.
Proof. exact: product_bound. Qed.
Definition explains_rounded Θ log ε X := forall t, t ∈ log -> exists2 z, near t.2 ε z & X (⟦t.1⟧ - Θ *m z).
Lemma residual_parts Θ (y : 'cV[R]_n) (t z : 'cV[R]_p) : y - Θ *m t = y - Θ *m z + Θ *m (z - t).
Proof. by rewrite mulmxBr addrA subrK. Qed.

Lemma row_systemP log prior W ε X Θ (r : 'I_n) system : row_system log prior W r = Some system -> describes W X ->
  within_prior Θ prior -> explains_rounded Θ log ε X -> solves ((absolute Θ *m ⟦ε⟧) r 0) Θ system.
Proof.
case/bindP=> sides e /someP <- hW known made i a /(@indexed_in (inequality n p))/cat_in[|/known //].
case/flatten_in=> _ /map_in[t /made[z /(rounding_adds Θ r) small /(outerP hW) hw] ->] /map_in[c /(in_each e)[s sign] + ->].
cbv zeta; case eb: (reach _ _) => [bound|//] [<-]; have := reachP hw eb; rewrite /satisfies /=; move: ((absolute Θ *m _) r 0) small => ℓ small.
rewrite realmM realmT dot_outer realD real_dot real1 mul1r realmN dotNl.
have -> : Θ *m ⟦t.2⟧ = ⟦t.1⟧ - (⟦t.1⟧ - Θ *m z) - Θ *m (z - ⟦t.2⟧) by rewrite -addrA -opprD -residual_parts subKr.
move: (⟦t.1⟧ - Θ *m z) (Θ *m (z - _)) small => w d small le; rewrite !dotDr !dotNr ler_add ?ler_add2l //.
rewrite realmZ realm_axis dotZl dot_delta (le_trans (ler_norm _)) // normrN normrM.
by case: sign => [<-|[<-|//]]; rewrite ?realN ?normrN real1 normr1 mul1r.
Qed.
Lemma size_boundP ε system (r : 'I_n) (k : 'I_p) rows s ℓ Θ : size_bound ε system r k rows = Some s -> solves ℓ Θ system ->
  0 <= ℓ -> 0 <= ⟦ε⟧ k 0 -> `|Θ r k| * ⟦ε⟧ k 0 <= (real s.1 + real s.2 * ℓ) * ⟦ε⟧ k 0.
Proof.
move=> + solved ℓ0 ε0; rewrite /size_bound (@real_zero R) -(realm_entry ε k 0); case: eqP => [->|_]; first by rewrite !mulr0.
case/bindP=> a /(combinedP solved) + /bindP[b /(combinedP solved) + /requireP[/andP[/(@sameP R) ea /(@sameP R) eb] [<-]]].
rewrite /satisfies ea eb realmN realm_unit dotNl dot_delta /= !real_max => up down; apply: ler_wpmul2r => //.
by case: ger0P => _; [apply: le_trans up _ | apply: le_trans down _]; rewrite ler_add ?ler_wpmul2r // le_maxr lexx ?orbT.
Qed.

Definition rounding_box (b : vec n) := Body (box_outline zeros b) Unknown.
Theorem check_roundingP log prior W ε b rows X Θ : check_rounding log prior W ε b rows -> describes W X ->
  within_prior Θ prior -> explains_rounded Θ log ε X ->
  describes (rounding_box b) (@near R n zeros b) /\ forall t, t ∈ log -> (X ⊕ scaled 1 (near zeros b)) (⟦t.1⟧ - Θ *m ⟦t.2⟧).
Proof.
case/andP=> /everywhereP positive ok hW known made; pose ℓ r := (absolute Θ *m ⟦ε⟧) r 0.
have ε0 k : 0 <= ⟦ε⟧ k 0 by have := positive k 0; rewrite (@real_le R) -!realm_entry realm0 [X in X <= _]mxE.
have ℓ0 r : 0 <= ℓ r by rewrite /ℓ mxE sumr_ge0 // => k _; rewrite mulr_ge0 // mxE.
have small r : ℓ r <= ⟦b⟧ r 0.
  have /passesP[system /row_systemP/(_ hW known made) solved] := all_in ok (iota_in r); cbv zeta; set sizes := mkseq _ _.
  case/and3P=> /(all_nthP None) found; rewrite (@real_lt R) (@real_le R) real1 realD realM -(realm_entry b r 0).
  set σ := real (sum _ _); set A := real (sum _ _) => σ1 fixed; have : ℓ r <= A + σ * ℓ r.
    rewrite /A /σ !sum_iota mulr_suml -big_split {1}/ℓ mxE; apply: ler_sum => k _.
    have := found k; rewrite size_mkseq nth_mkseq // => /(_ (ltn_ord k)); case e: (size_bound _ _ _ _ _) => [s|//] _.
    rewrite [absolute _ _ _]mxE; apply: le_trans (size_boundP e solved (ℓ0 r) (ε0 k)) _.
    rewrite /= !realM.
    by rewrite (realm_entry ε k 0) mulrDl (mulrAC (real s.2)).
  rewrite -subr_gt0 in σ1; rewrite -ler_subl_addr => le; rewrite -(ler_pmul2l σ1) !mulrBl !mul1r.
  by rewrite (le_trans le) // ler_subr_addr.
split=> [|t /made[z /rounding_adds added hw]]; last first.
  exists (⟦t.1⟧ - Θ *m z), (Θ *m (z - ⟦t.2⟧)); split=> //; last exact: residual_parts.
  by exists (Θ *m (z - ⟦t.2⟧)); rewrite ?scale1r // => r; rewrite realm0 subr0; apply: le_trans (added _ _) (small r).
split=> // [x /box_within //|t x y /andP[t0 t1] hx hy r|]; last by exists 0 => r; rewrite realm0 subr0 mxE normr0 (le_trans (ℓ0 r)).
move: (hx r) (hy r); rewrite realm0 !subr0; move: (⟦b⟧ r 0) => ρ {}hx {}hy; rewrite !mxE (le_trans (ler_norm_add _ _)) //.
rewrite -subr_ge0 in t1; rewrite !normrM (ger0_norm t0) (ger0_norm t1) -[ρ]mul1r -{2}(subrK t 1) [X in _ <= X]mulrDl addrC.
by rewrite ler_add ?ler_wpmul2l.
Qed.

Lemma check_rounded_fitP log W ε (Θ : mat n p) X t z : check_rounded_fit log W ε Θ -> describes W X -> t ∈ log -> near t.2 ε z ->
  X (⟦t.1⟧ - ⟦Θ⟧ *m z).
Proof.
move=> ok hW /(all_in ok)/passesP[corners e inside] /rounding_adds added.
have /box_within/pointsP/(_ _ _ e) : near (t.1 ⊟ Θ ⊠ t.2) (absm Θ ⊠ ε) (⟦t.1⟧ - ⟦Θ⟧ *m z).
  move=> r; rewrite realmD realmN !realmM realm_abs (residual_parts _ _ ⟦t.2⟧ z).
  by move: (⟦t.1⟧ - ⟦Θ⟧ *m z) => w; rewrite opprD addNKr [(- _ : 'cV_n) r 0]mxE normrN; apply: added.
by apply; [apply: convexP hW | move=> a /(all_in inside)/(@holds_pointP R)/(insideP hW)].
Qed.
End Meaning.
#[global] Opaque check_rounding check_rounded_fit with_regressor.
