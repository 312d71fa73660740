(* On the domain of a linearisation, the equations make the step of a linear model with one more bounded signal, and that
   model is in the hull of a few: proofs/linearisation.md. *)
From Coq Require Import Reals Lra Psatz.
From mathcomp Require Import Rstruct.
From Tubecert Require Export Images RealEnclosures RealIdentities.
Delimit Scope R_scope with Re.
Local Open Scope ring_scope.

(* The n equations are `split_model` · (z, terms, 1), for z = (x, u, w). The names in a term are the arguments, which are
   `argument_rows` · z, and then the parameters. *)
Record splitting := Splitting { split_terms : seq expression; argument_rows : table; split_model : table }.
Record linearisation := Linearisation { argument_ranges : seq range; term_slopes : table; term_spread : table; term_centre : numbers;
  term_errors : seq range }.

Definition weighted_sum a b (M : mat a b) (with_zeros : bool) (item : nat -> expression) r :=
  foldr (fun j rest => if with_zeros || ~~ is_zero (entry M r j) then Plus (Times (Literal (entry M r j)) (item j)) rest else rest)
    (Literal zero) (iota 0 b).
Definition tilt_at a b (spread : mat a b) (ij : nat * nat) : mat a b := entry spread ij.1 ij.2 ⊙ unit_at ij.1 ij.2.
Definition tilts a b (spread : mat a b) := foldr (fun ij rest => if is_zero (entry spread ij.1 ij.2) then rest else
    let G := tilt_at spread ij in [seq s ⊞ r | s <- [:: oppm G; G], r <- rest]) [:: zeros] [seq (i, j) | i <- iota 0 a, j <- iota 0 b].
Definition upper_ends k (ranges : seq range) : vec k := build (fun i _ => (side ranges i).2).
Definition lower_ends k (ranges : seq range) : vec k := build (fun i _ => (side ranges i).1).
Fixpoint first_doubt A (f : A -> option doubt) l := if l is a :: l then if f a is Some why then Some why else first_doubt f l else None.
(* A rough precision is tried first, since it is quicker and most often enough. *)
Definition rough_bits := Z.of_nat 48.
Definition fine_bits := Z.of_nat 192.
Definition doubt_about effort e limit ranges := let with_bits bits := search bits e limit ranges effort [:: ranges] in
  match with_bits rough_bits with Some (Valueless | Undecided) => with_bits fine_bits | found => found end.

Section Terms.
Variables (pr : problem) (n : nat) (f : equations) (sp : splitting).
Local Notation nz := (states pr + (inputs pr + disturbances pr))%nat.
Local Notation nt := (size (split_terms sp)).
Local Notation na := (size (argument_rows sp)).
Local Notation np := (nz + (nt + 1))%nat.
Definition whole_model : mat n np := matrix_of (split_model sp).
Definition of_signals := left_part whole_model.
Definition of_terms := left_part (right_part whole_model).
Definition of_constant := right_part (right_part whole_model).
Definition to_arguments : mat na nz := matrix_of (argument_rows sp).
Definition term_at i := nth (Literal zero) (split_terms sp) i.

Definition deviation j := Plus (Name j) (Literal (opp (nth zero (origin f) j))).
Definition in_signals j := if (j < na)%nat then weighted_sum to_arguments false deviation j else Name (nz + (j - na)).
Definition as_split r := Plus (Literal (nth zero (origin f) r +' entry of_constant r 0))
  (Plus (weighted_sum of_signals false deviation r) (weighted_sum of_terms true (substituted in_signals \o term_at) r)).
Definition is_split := (size (right_sides f) == n) && all (fun r => stands_for (as_split r) (nth (Literal zero) (right_sides f) r)) (iota 0 n).

Variable w : linearisation.
Definition slope_matrix : mat nt na := matrix_of (term_slopes w).
Definition spread_matrix : mat nt na := matrix_of (term_spread w).
(* ±(term − S a) − spread · |a − c| *)
Definition term_excess sign i :=
  Plus (Times (Literal sign) (Plus (term_at i) (Times minus_one (weighted_sum slope_matrix false Name i))))
    (Times minus_one (weighted_sum spread_matrix false (fun j => Apply Magnitude (Plus (Name j) (Literal (opp (nth zero (term_centre w) j))))) i)).
Definition term_doubt effort (ranges : seq range) := let box := mkseq (side (argument_ranges w)) na ++ ranges in
  first_doubt (fun i => first_doubt (fun s => doubt_about effort (term_excess s.1 i) s.2 box)
    [:: (opp one, opp (side (term_errors w) i).1); (one, (side (term_errors w) i).2)]) (iota 0 nt).
(* The theorem does not need the centre to be in the domain, but the format does. *)
Definition is_well_formed := let spread := spread_matrix in
  [&& everywhere leb zeros spread, everywhere leb (lower_ends nt (term_errors w)) (upper_ends nt (term_errors w)) &
      all (fun j => let: (X, c) := (side (argument_ranges w) j, nth zero (term_centre w) j) in
        (X.1 <=' X.2) && (vanishes (column_of spread j) || (X.1 <=' c) && (c <=' X.2))) (iota 0 na)].
Definition error_outline := let: (high, low) := (upper_ends nt (term_errors w), oppm (lower_ends nt (term_errors w))) in
  box_outline (inv two ⊙ (high ⊟ low)) (inv two ⊙ (high ⊞ low)).
Definition domain_faces : seq (vec na * number) := let ranges := argument_ranges w in
  [seq (axis j, (side ranges j).2) | j <- iota 0 na] ++ [seq (oppm (axis j), opp (side ranges j).1) | j <- iota 0 na].
(* They multiply (z, errors, 1). *)
Definition linear_models : seq (mat n np) := let W := of_terms in
  let central := beside (of_signals ⊞ W ⊠ (slope_matrix ⊠ to_arguments)) (beside W of_constant) in
  let off_centre := beside to_arguments (beside (zeros : mat na nt) (oppm (column (term_centre w)))) in
  [seq central ⊞ W ⊠ (Δ ⊠ off_centre) | Δ <- tilts spread_matrix].
End Terms.

Local Notation "⟦ M ⟧" := (realm R_realFieldType M).
Lemma first_doubt_in A (f : A -> option doubt) l a : first_doubt f l = None -> a ∈ l -> f a = None.
Proof. by elim: l => //= b l IH; case e: (f b) => // /IH ? [<-|]. Qed.
Lemma doubt_aboutP effort e limit ranges : doubt_about effort e limit ranges = None -> is_kept e limit ranges.
Proof.
have shown bits : search bits e limit ranges effort [:: ranges] = None -> is_kept e limit ranges by move/searchP; apply; left.
rewrite /doubt_about; case e1: (search rough_bits _ _ _ _ _) => [why|]; last by move=> _; apply: shown e1.
by case: why {e1} => //; apply: shown.
Qed.
Lemma literal_entry a b (M : mat a b) i j : ⟦M⟧ i j = literal (entry M i j). Proof. exact: realm_entry. Qed.
Lemma weighted_sumP a b (M : mat a b) with_zeros (item : nat -> expression) (r : 'I_a) x (v : 'cV[R]_b) :
  (forall j : 'I_b, value x (item j) = v j 0 /\ has_value x (item j)) ->
  value x (weighted_sum M with_zeros item r) = (⟦M⟧ *m v) r 0 /\ has_value x (weighted_sum M with_zeros item r).
Proof.
move=> h; rewrite /weighted_sum mxE -val_enum_ord enumT [index_enum _]unlock; elim: (Finite.enum _) => [|j l [IH ?]].
  by rewrite big_nil /= literal0.
rewrite big_cons -IH literal_entry /=; have [<- ?] := h j; case: ifPn => [//|/norP[_ /negPn/nil_number->]].
by rewrite mul0r add0r.
Qed.

Lemma tiltsP a b (spread : mat a b) (Δ : 'M[R]_(a, b)) : (forall i j, `|Δ i j| <= ⟦spread⟧ i j) -> spans (tilts spread) Δ.
Proof.
move=> small; rewrite /tilts -!val_enum_ord allpairs_mapl allpairs_mapr.
have -> : Δ = \sum_(ij <- [seq (i, j) | i <- enum 'I_a, j <- enum 'I_b]) Δ ij.1 ij.2 *: delta_mx ij.1 ij.2.
  by rewrite big_allpairs big_enum {1}[Δ]matrix_sum_delta; apply: eq_bigr => i _; rewrite big_enum.
rewrite -(map_allpairs (fun ij : 'I_a * 'I_b => (val ij.1, val ij.2)) pair).
elim: [seq (i, j) | i <- _, j <- _] => [|[i j] l IH]; first by rewrite big_nil; apply: spans_zero.
rewrite big_cons; cbn [map foldr fst snd]; have := small i j; rewrite realm_entry (@real_zero R_realFieldType) -/(val i) -/(val j).
set r := real _ _; have [->|r0] := eqVneq r 0; first by rewrite normr_le0 => /eqP->; rewrite scale0r add0r.
move=> le; have positive : 0 < r by rewrite lt_def r0 (le_trans _ le).
set G := tilt_at _ _; apply: (spans_add (l := [:: oppm G; G])) IH; pose t := (r + Δ i j) / (r + r).
have -> : Δ i j *: delta_mx i j = t *: ⟦G⟧ + (1 - t) *: ⟦oppm G⟧.
  rewrite realmN realmZ realm_unit -/r scalerN !scalerA -scalerBl; congr (_ *: _).
  by rewrite /t; field; rewrite gt_eqF ?addr_gt0.
apply: spans_convex; try by apply: spans_point => /=; tauto.
move: le; rewrite ler_norml => /andP[low high].
by rewrite ler_pdivl_mulr ?ler_pdivr_mulr ?addr_gt0 // mul0r mul1r -ler_subl_addl sub0r low ler_add2l.
Qed.
(* A number within ρ of a range is one of that range, plus a share of ρ. *)
Lemma share_of_spread (low high ρ d : R) : Rle low high -> Rle 0 ρ -> Rle (Rminus low ρ) d -> Rle d (Rplus high ρ) ->
  exists2 κ : R, `|κ| <= 1 & low <= d - κ * ρ <= high.
Proof.
move=> ? ρ0 ? ?; suff [κ [? /RleP above /RleP below]] : exists κ, [/\ (Rabs κ <= 1)%Re, (low <= d - κ * ρ)%Re & (d - κ * ρ <= high)%Re].
  by exists κ; [apply/RleP | apply/andP].
case: (Rle_dec low (Rminus d ρ)) => ?; first by exists R1; split; extremes; lra.
case: ρ0 => [ρ0|]; last lra.
have [κ e] : exists κ, (d - low = κ * ρ)%Re by exists ((d - low) / ρ)%Re; real_field; lra.
by exists κ; split; extremes; nra.
Qed.

Section Meaning.
Variables (pr : problem) (n : nat) (f : equations) (sp : splitting).
Local Notation nz := (states pr + (inputs pr + disturbances pr))%nat.
Local Notation nt := (size (split_terms sp)).
Local Notation na := (size (argument_rows sp)).
Variables (z : 'cV[R]_nz) (p : nat -> R).
Let a := ⟦to_arguments pr sp⟧ *m z.
Let inside j : R := if insub j is Some k then a k 0 else p (j - na)%nat.
Let t : 'cV[R]_nt := \col_i value inside (term_at sp i).
Local Notation x := (names_at f z p).

Lemma deviationP (j : 'I_nz) : value x (deviation f j) = z j 0 /\ has_value x (deviation f j).
Proof. by split=> //=; rewrite /names_at valK literalN RplusE addrAC [_ + Ropp _]subrr add0r. Qed.
Lemma is_splitP : is_split pr n f sp -> (forall i : 'I_nt, has_value inside (term_at sp i)) ->
  (forall e, e ∈ right_sides f -> has_value x e) /\
  \col_k (value x (nth (Literal nought) (right_sides f) k) - cell _ (origin f) k) =
    ⟦of_signals pr n sp⟧ *m z + ⟦of_terms pr n sp⟧ *m t + ⟦of_constant pr n sp⟧.
Proof.
case/andP=> /eqP sized ok defined.
have named j : value x (in_signals pr f sp j) = inside j /\ has_value x (in_signals pr f sp j).
  rewrite /in_signals /inside; case: insubP => [k -> <-|/negbTE->]; first exact: weighted_sumP deviationP.
  by rewrite /= /names_at insubN ?addKn // -leqNgt leq_addr.
have row (r : 'I_n) : let e := nth (Literal zero) (right_sides f) r in has_value x e /\
    value x e = cell _ (origin f) r + ⟦of_constant pr n sp⟧ r 0 + ((⟦of_signals pr n sp⟧ *m z) r 0 + (⟦of_terms pr n sp⟧ *m t) r 0).
  have [<- ?] := weighted_sumP (of_signals pr n sp) false r deviationP.
  have [j|<- ?] := @weighted_sumP _ _ (of_terms pr n sp) true (substituted (in_signals pr f sp) \o term_at sp) r x t.
    by rewrite mxE; have [? [? _]] := substitutedP (term_at sp j) named; split; auto.
  have [//|? e] := @stands_forP x _ _ (all_in ok (iota_in r)).
  by split=> //; rewrite e literal_entry /= literalD.
split=> [e /(in_nth (Literal zero))[[r]]|]; first by rewrite /= sized => listed <-; have [] := row (Ordinal listed).
apply/colP => r; rewrite [LHS]mxE (proj2 (row r)) [RHS]mxE [X in _ = X + _]mxE.
by move: (_ r 0) (_ r 0) (_ r 0) (cell _ _ _) => *; ring.
Qed.

Variables (w : linearisation) (effort : nat) (ranges : seq range).
Hypotheses (bounded : term_doubt sp w effort ranges = None) (in_domain : meets_rows (domain_faces sp w) a) (allowed : in_box ranges p).
Let off := a - vector _ (term_centre w).

Lemma inside_box : in_box (mkseq (side (argument_ranges w)) na ++ ranges) inside.
Proof.
move=> j; rewrite /inside {1}/side nth_cat size_mkseq; case: insubP => [k -> <-|/negbTE->]; last exact: allowed.
have /in_domain : (axis k, (side (argument_ranges w) k).2) ∈ domain_faces sp w by apply/cat_in; left; apply: (in_map _ (iota_in k)).
have /in_domain : (oppm (axis k), opp (side (argument_ranges w) k).1) ∈ domain_faces sp w by apply/cat_in; right; apply: (in_map _ (iota_in k)).
by rewrite nth_mkseq ?ltn_ord //= realmN realN realm_axis dotNl dot_delta ler_opp2 => /RleP ? /RleP.
Qed.
Lemma term_bounds (i : 'I_nt) : let: (X, ρ) := (side (term_errors w) i, (⟦spread_matrix sp w⟧ *m absolute off) i 0) in
  let d := Rminus (t i 0) ((⟦slope_matrix sp w⟧ *m a) i 0) in
  [/\ has_value inside (term_at sp i), Rle (Rminus (literal X.1) ρ) d & Rle d (Rplus (literal X.2) ρ)].
Proof.
have sides s (listed : s ∈ _) := doubt_aboutP (first_doubt_in (first_doubt_in bounded (iota_in i)) listed) inside_box.
move: (sides _ (or_introl erefl)) (sides _ (or_intror (or_introl erefl))); rewrite /term_excess; cbn [value has_value fst snd minus_one].
have [j|-> _] := @weighted_sumP _ _ (slope_matrix sp w) false Name i inside a; first by rewrite /= /inside valK.
set item := fun j => Apply _ _; have [j|-> _] := @weighted_sumP _ _ (spread_matrix sp w) false item i inside (absolute off).
  by rewrite /= /inside valK literalN /off; move: (a) => v; rewrite !mxE.
by rewrite [t i 0]mxE !literalE => -[[[_ [? _]] _] ?] [_ ?]; split=> //; lra.
Qed.

Theorem linearisationP : is_split pr n f sp -> is_well_formed sp w ->
  (forall e, e ∈ right_sides f -> has_value x e) /\ exists Θ e, [/\ spans (linear_models pr n sp w) Θ, within (error_outline sp w) e &
    \col_k (value x (nth (Literal nought) (right_sides f) k) - cell _ (origin f) k) = Θ *m col_mx z (col_mx e (const_mx 1))].
Proof.
case/is_splitP=> [i|defined ->]; first by have [] := term_bounds i.
case/and3P=> /everywhereP wide /everywhereP ordered _; split=> //; set S := ⟦slope_matrix sp w⟧; set r := ⟦spread_matrix sp w⟧.
have r0 i j : 0 <= r i j.
  by have := wide i j; rewrite (@real_le R_realFieldType) -!realm_entry realm0 [X in X <= _]mxE.
have /fin_all_exists2[κ small between] (i : 'I_nt) : exists2 κ : R, `|κ| <= 1 &
    ⟦lower_ends nt (term_errors w)⟧ i 0 <= t i 0 - (S *m a) i 0 - κ * (r *m absolute off) i 0 <= ⟦upper_ends nt (term_errors w)⟧ i 0.
  have [_ ? ?] := term_bounds i; have /at_most := ordered i 0; rewrite -!literal_entry !built => ?; apply: share_of_spread => //.
  by apply/RleP; rewrite mxE sumr_ge0 // => j _; rewrite mulr_ge0 // mxE.
pose Δ := \matrix_(i, j) (κ i * Num.sg (off j 0) * r i j).
have tilted i : (Δ *m off) i 0 = κ i * (r *m absolute off) i 0.
  by rewrite !mxE mulr_sumr; apply: eq_bigr => j _; rewrite [Δ _ _]mxE [absolute _ _ _]mxE normrEsg -!mulrA (mulrCA (Num.sg _)).
rewrite /linear_models; set central := beside _ _; set off_centre := beside _ _; set W := of_terms pr n sp.
exists (⟦central⟧ + ⟦W⟧ *m (Δ *m ⟦off_centre⟧)), (t - S *m a - Δ *m off); split.
- apply: (spans_image (f := fun Δ => ⟦central⟧ + ⟦W⟧ *m (Δ *m ⟦off_centre⟧)) (@tiltsP _ _ (spread_matrix sp w) Δ _)) => [i j|s u v|G listed].
  + rewrite [Δ _ _]mxE normrM (ger0_norm (r0 i j)) ler_pimull // normrM mulr_ile1 // normr_sg.
    by case: (_ != _); rewrite ?ler01.
  + by rewrite mulmxDl mulmxDr -!scalemxAl -!scalemxAr; move: (⟦W⟧ *m _) (⟦W⟧ *m _) ⟦central⟧ => *; linear_identity.
  by rewrite -!realmM -realmD; apply: spans_point; apply: (in_map (fun G => central ⊞ W ⊠ (G ⊠ off_centre))).
- apply/box_within/near_between => i; have /andP[] := between i; rewrite -tilted; move: (t) (S *m a) (Δ *m off) => u v y.
    by rewrite ![(_ + _ : 'cV_nt) _ _]mxE ![(- _ : 'cV_nt) _ _]mxE.
  by rewrite realmN ![(_ + _ : 'cV_nt) _ _]mxE ![(- _ : 'cV_nt) _ _]mxE ler_opp2.
have one_column k (c : 'cV[R]_k) : c *m const_mx 1 = c by apply/colP => i; rewrite mxE big_ord1 mxE mulr1.
rewrite mulmxDl -!mulmxA /central /off_centre !realm_beside !mul_row_col !one_column realm0 mul0mx add0r realmN realm_column -/a -/off.
rewrite realmD !realmM mulmxDl -!mulmxA -/a -/S -/W !(mulmxBr ⟦W⟧).
by move: (⟦W⟧ *m _) (⟦W⟧ *m _) (⟦W⟧ *m _) (_ *m z) ⟦of_constant pr n sp⟧ => *; linear_identity.
Qed.
End Meaning.
#[global] Opaque is_split term_doubt is_well_formed linear_models error_outline.
