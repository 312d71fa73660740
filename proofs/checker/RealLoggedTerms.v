(* The checks of a tube for a log with known terms, and the theorem about them. *)
From Coq Require Import Reals Lra.
From mathcomp Require Import Rstruct.
From Tubecert Require Export TermRoundings RealSteps RealLogStatement.
Local Open Scope ring_scope.

(* How the terms' values are rounded, their errors, a box for what that adds to a residual, and the rows that show it. *)
Record term_rounding := TermRounding { rounded_to : nat -> range -> number; value_errors : numbers; added_box : numbers;
  size_rows : nat -> nat -> bool -> combination }.
(* `rounding_for` is given each transition, with the ranges that hold its terms. *)
Record terms_witness := TermsWitness { value_bits : Z; rounding_for : seq (sample * sample * seq range) -> term_rounding;
  fitted_model : table; models_by : enclosure_witness }.

Section Checker.
Variables (pr : problem) (φ : known_terms).
Local Notation n := (states pr).
Local Notation m := (inputs pr).
Local Notation p := (n + (m + (moves pr + offset pr)))%nat.
Local Notation nz := (n + (m + disturbances pr))%nat.

Definition point_at j := nth zero (odflt [::] (term_point φ)) j.
Definition only_signals (name : nat -> expression) := substituted (fun j => if (j < n + m)%nat then name j else Literal zero).
Definition relative k := let e := nth (Literal zero) (term_functions φ) k in
  if term_point φ is Some _ then Plus e (Times minus_one (only_signals (Literal \o point_at) e)) else e.
Definition sample_box s := let xu : vec (n + m) := stack (column (logged_y s)) (column (logged_u s)) in
  mkseq (fun j => just (point_at j +' entry xu j 0)) (n + m).
Definition term_ranges bits s := let box := sample_box s in
  each (fun k => omap values_in (enclosure_of bits box (relative k))) (iota 0 (moves pr)).
Definition steps_of (runs : seq recording) := flatten [seq let l := samples_of pr run in zip l (behead l) | run <- runs].
Definition rounded_step how (a : sample * sample * seq range) : vec n * vec p := (column (logged_y a.1.2),
  stack (column (logged_y a.1.1)) (stack (column (logged_u a.1.1)) (stack (build (fun k _ => rounded_to how k (side a.2 k))) ones))).
Definition is_rounded how (a : sample * sample * seq range) := all (fun k => let: (X, ε) := (side a.2 k, nth zero (value_errors how) k) in
  let value := rounded_to how k X in (value -' ε <=' X.1) && (X.2 <=' value +' ε)) (iota 0 (moves pr)).
Definition regressor_errors how : vec p := stack zeros (stack zeros (stack (column (value_errors how)) zeros)).

(* A family that holds every possible model. There is none if a term is not shown to have a value in each transition. *)
Definition identify_with_terms process_is tw : option (outcome (Images.family n p)) :=
  if the_plant pr is Log runs bounds _ then
    do steps <- each (fun a => omap (pair a) (term_ranges (value_bits tw) a.1)) (steps_of runs); let how := rounding_for tw steps in
    require all (is_rounded how) steps;
    let: (log, prior, ε, b) := (map (rounded_step how) steps, prior_of pr bounds, regressor_errors how, column (added_box how)) in
    Some (show Sets, W <- describe (process pr) process_is;
      test Rank, check_rank log prior && check_rounding log prior W ε b (size_rows how);
      test Fit, meets_prior prior (matrix_of (fitted_model tw)) && check_rounded_fit log W ε (matrix_of (fitted_model tw));
      show Enclosure, M <- identify log prior W (rounding_box b) zero (models_by tw); Gives M)
  else Some (Fails Answer).

(* The terms as equations of their own, so that they are split and linearised like any others. *)
Definition as_equations := Equations (mkseq (fun k => Plus (Literal (point_at k)) (only_signals Name (relative k))) (moves pr))
  (odflt [::] (term_point φ)) [::].
Variable sp : splitting.
Local Notation np := (nz + (size (split_terms sp) + 1))%nat.
(* The regressor from (x, u, w, errors, 1), if these rows give its terms. *)
Definition regressor_with (Λ : mat (moves pr) np) : mat p np := let I : mat np np := eye in
  stack (upper (upper I)) (stack (upper (lower (upper I))) (stack Λ (ones ⊠ lower (lower I)))).
Definition log_linearised (M : Images.family n p) := let pick := regressor_with (window nz) in
  @Linearised pr sp p pick (fun w => each (fun Λ => let G := regressor_with Λ in let T := G ⊠ tr pick in
    require same (T ⊠ pick) G; with_regressor T M) (linear_models pr (moves pr) sp w)) [::].
End Checker.

Definition decide_terms_driven pr cl φ (dr : drive pr cl) pf ew tw :=
  if (size (term_functions φ) == moves pr) && is_split pr (moves pr) (as_equations pr φ) (split_by ew) then
    match identify_with_terms pr φ (process_is pf) tw with
    | Some (Gives M) => decide_steps dr pf (log_linearised (split_by ew) M)
    | Some (Fails why) => TubeFails why
    | None => TermInDoubt Valueless end
  else SplitInDoubt.

Local Notation "⟦ M ⟧" := (realm R_realFieldType M).
Local Notation reals := R_realFieldType.

Lemma each_side (f : nat -> option range) count l k : each f (iota 0 count) = Some l -> (k < count)%nat -> f k = Some (side l k).
Proof.
rewrite -[in f k](add0n k); elim: count 0%nat l k => // count IH a l [|k] /=.
  by case/bindP=> b e /bindP[r _ [<-]]; rewrite addn0.
by case/bindP=> b _ /bindP[r /IH e [<-]] /e; rewrite addSnnS.
Qed.
Lemma neighbours_in A (d : A) (l : seq A) a : a ∈ zip l (behead l) <-> exists2 t, (t.+1 < size l)%nat & a = (nth d l t, nth d l t.+1).
Proof.
elim: l => [|b [|c l] IH]; try by split=> // -[].
split=> [[<-|/IH[t]]|[[|t] early e]]; [by exists 0%nat | by exists t.+1 | by left | by right; apply/IH; exists t].
Qed.

Section Soundness.
Variables (pr : problem) (φ : known_terms).
Local Notation n := (states pr).
Local Notation m := (inputs pr).
Local Notation p := (n + (m + (moves pr + offset pr)))%nat.
Local Notation own_values := (@own_values pr φ).
Implicit Types (Θ : 'M[R]_(n, p)) (xu : 'cV[R]_(n + m)).

Lemma only_signalsP x (name : nat -> expression) xu e : (forall j : 'I_(n + m), value x (name j) = literal (point_at φ j) + xu j 0 /\ has_value x (name j)) ->
  value x (only_signals pr name e) = value (own_values xu) e /\ (has_value (own_values xu) e <-> has_value x (only_signals pr name e)).
Proof.
move=> h; apply: substitutedP => j; rewrite /RealLogStatement.own_values; case: insubP => [k -> <-|/negbTE->]; first exact: h.
by rewrite /= literal0.
Qed.
Lemma relativeP xu (k : 'I_(moves pr)) : value (own_values xu) (relative pr φ k) = term_values φ xu k 0.
Proof.
rewrite mxE /relative; case: (term_point φ) => [_|]; last by rewrite subr0.
cbn [value minus_one]; have [j|-> _] := @only_signalsP (own_values xu) (Literal \o point_at φ) 0 (nth (Literal zero) (term_functions φ) k).
  by rewrite mxE addr0.
by rewrite !literalE RmultE mulN1r.
Qed.
Lemma relative_values xu : size (term_functions φ) = moves pr ->
  (forall k : 'I_(moves pr), has_value (own_values xu) (relative pr φ k)) -> terms_have_values φ xu.
Proof.
move=> sized h e /(in_nth (Literal zero))[[k listed] <-]; have early : (k < moves pr)%nat by rewrite -sized.
move: (h (Ordinal early)); rewrite /relative; cbn [nat_of_ord]; move: (nth _ _ k) => f; case: (term_point φ) => [_ [here [_]]|//].
have [j|_ [_ back] /back //] := @only_signalsP (own_values xu) (Literal \o point_at φ) 0 f.
by rewrite mxE addr0.
Qed.

Local Notation y s := (vector reals (logged_y s) : 'cV_n).
Local Notation u s := (vector reals (logged_u s) : 'cV_m).
Lemma sampledE how stretch oldest T t : (t < T.+1)%nat -> let s := nth blank (samples_of pr (Rows how stretch oldest T)) t in
  sampled_y reals pr how stretch oldest t = y s /\ sampled_u reals pr how stretch oldest t = u s.
Proof.
move=> early; rewrite /samples_of (nth_map [::]) ?size_traject // nth_windows //; set window := drop _ stretch.
have rowE ago j : nth blank (step_in pr how window ago) j = row_at pr how stretch oldest t ago j by rewrite !nth_drop /row_at mulnDl !addnA.
have meanE ago i : real reals (sum (fun r => nth zero (logged_u r) i) (take (every how) (step_in pr how window ago)) *'
    inv (count_of (every how))) = mean reals pr how stretch oldest t ago i.
  rewrite realM realV real_count sum_take; last by rewrite /= nth_nil real0.
  by congr (_ / _); apply: eq_bigr => j _; rewrite rowE.
split; apply/colP => i; rewrite !mxE /=; last by rewrite nth_mkseq ?ltn_ord // real_lowest realD realN meanE.
rewrite -map_comp (nth_map 0%nat) ?size_iota ?ltn_ord // nth_iota ?ltn_ord //= add0n real_lowest.
by case: ifP => _ /=; rewrite realD realN ?meanE -?nth0 ?rowE.
Qed.
Definition makes_step Θ (a : sample * sample) :=
  terms_have_values φ (col_mx (y a.1) (u a.1)) /\ lies (process pr) (y a.2 - predicted φ Θ (y a.1) (u a.1)).
Lemma made_with_termsP Θ run : let l := samples_of pr run in made_with_terms φ Θ run <-> forall a, a ∈ zip l (behead l) -> makes_step Θ a.
Proof.
move=> l; suff -> : made_with_terms φ Θ run <-> forall t, (t.+1 < size l)%nat -> makes_step Θ (nth blank l t, nth blank l t.+1).
  by split=> [h _ /(neighbours_in blank)[t /h ? ->]|h t early]; [assumption | apply/h/(neighbours_in blank); exists t].
rewrite {}/l; case: run => [l|how stretch oldest T]; first reflexivity.
rewrite size_map size_traject /makes_step; cbn [fst snd]; split=> h t /[dup] early /h;
  by have [-> _] := sampledE how stretch oldest early; have [-> ->] := sampledE how stretch oldest (ltnW early); apply.
Qed.

Lemma sample_boxP s : in_box (sample_box pr φ s) (own_values (col_mx (y s) (u s))).
Proof.
move=> j; rewrite /side /sample_box /RealLogStatement.own_values; case: insubP => [i listed <-|].
  rewrite nth_mkseq ?ltn_ord //; set v := _ +' _; have := justP v.
  by rewrite {2}/v literalD -(literal_entry _ i 0) realm_stack !realm_column; apply.
by rewrite -leqNgt => ?; rewrite nth_default ?size_mkseq //; apply: just0.
Qed.
Lemma term_rangesP bits s ranges : size (term_functions φ) = moves pr -> term_ranges pr φ bits s = Some ranges ->
  terms_have_values φ (col_mx (y s) (u s)).
Proof.
move=> sized e; apply: (relative_values sized) => k; move: (each_side e (ltn_ord k)).
by case found: (enclosure_of _ _ _) => [A|//] _; apply: (proj1 (enclosure_ofP found)); apply: sample_boxP.
Qed.
Lemma rounded_stepP bits how a ranges : term_ranges pr φ bits a.1 = Some ranges -> is_rounded pr how (a, ranges) ->
  near (rounded_step pr how (a, ranges)).2 (regressor_errors pr how) (Statement.regressor (y a.1) (u a.1) (term_values φ (col_mx (y a.1) (u a.1)))).
Proof.
move=> e ok; rewrite /near /regressor_errors; cbn [rounded_step fst snd]; rewrite !realm_stack !realm_column realm_ones !realm0.
rewrite /Statement.regressor !opp_col_mx !add_col_mx !subrr; set xu := col_mx (y a.1) _.
have parts k l (d ε : 'cV[R]_k) (d' ε' : 'cV[R]_l) : (forall i, `|d i 0| <= ε i 0) -> (forall i, `|d' i 0| <= ε' i 0) ->
  forall i, `|col_mx d d' i 0| <= col_mx ε ε' i 0 by move=> h h' i; rewrite !mxE; case: (split i).
have none k (i : 'I_k) : `|(0 : 'cV[R]_k) i 0| <= (0 : 'cV[R]_k) i 0 by rewrite mxE normr0.
apply: (parts _ _ _ _ _ _ (none _)); apply: (parts _ _ _ _ _ _ (none _)); apply: (parts _ _ _ _ _ _ _ (none _)) => k.
rewrite [X in `|X|]mxE [(- _ : 'cV_(moves pr)) _ _]mxE built -relativeP [X in _ <= X]mxE.
move: (each_side e (ltn_ord k)) (all_in ok (iota_in k)); cbn [snd]; case found: (enclosure_of _ _ _) => [A|//] /someP <-.
have [[low high] _] := proj2 (enclosure_ofP found) (own_values xu) (sample_boxP a.1).
case/andP=> /at_most + /at_most; rewrite !literalE => above below; apply/RleP.
change (Rle (Rabs (Rminus (value (own_values xu) (relative pr φ k)) (literal (rounded_to how k (values_in A))))) (literal (nth zero (value_errors how) k))).
by apply: Rabs_le; lra.
Qed.

Theorem identify_with_termsP d tw M : size (term_functions φ) = moves pr -> identify_with_terms pr φ d tw = Some (Gives M) ->
  (forall Θ, possible_with_terms φ Θ -> belongs M Θ) /\ exists Θ, possible_with_terms φ Θ.
Proof.
move=> sized; rewrite /identify_with_terms /possible_with_terms; case: (the_plant pr) => // runs bounds _ /bindP[steps e /requireP[rounded /someP]].
case/showP=> W /(@describeP reals) hW /testP[/andP[_ /(@check_roundingP reals) small] /testP[/andP[allowed /(@check_rounded_fitP reals) fit]]].
case/showP=> M' /(@identifyP reals) holds [<-]; split=> [Θ [/prior_ofP known made]|].
  have [|hV res] := small _ Θ hW known; last by apply: (holds _ _ _ hW hV known); rewrite real0 // /consistent addr0.
  move=> _ /map_in[b listed ->]; have [a /flatten_in[_ /map_in[run /made/made_with_termsP h ->] /h[_ step]]] := in_each e listed.
  case found: (term_ranges _ _ _ _) => [ranges|//] /someP same; move: (all_in rounded listed); rewrite -same => /(rounded_stepP found) close.
  by eexists; [exact: close | cbn [rounded_step fst snd]; rewrite realm_column; exact: step].
exists ⟦matrix_of (fitted_model tw)⟧; split=> [r k sign b /(in_map (bound_of pr))/(all_in allowed)|run listed].
  rewrite /bound_of !ltn_ord; cbn [andb normal intercept].
  by rewrite (@real_le reals) real_dot realmZ realm_unit dotZl dot_delta.
apply/made_with_termsP => a step; have [|b] := @each_in _ _ _ _ _ a e.
  by apply/flatten_in; eexists; [apply: (in_map (fun run => let l := samples_of pr run in zip l (behead l)) listed) | ].
case found: (term_ranges _ _ _ _) => [ranges|//] /someP <- here; split; first exact: term_rangesP sized found.
have := fit _ _ _ hW (in_map _ here) (rounded_stepP found (all_in rounded here)).
by cbn [rounded_step fst snd]; rewrite realm_column; apply.
Qed.

Lemma regressor_withP sp Λ (x : 'cV[R]_n) (v : 'cV_m) (w : 'cV_(disturbances pr)) (e : 'cV_(size (split_terms sp))) :
  let ζ := col_mx (col_mx x (col_mx v w)) (col_mx e (const_mx 1)) in ⟦@regressor_with pr sp Λ⟧ *m ζ = Statement.regressor x v (⟦Λ⟧ *m ζ).
Proof.
rewrite /regressor_with /Statement.regressor; cbv zeta; rewrite 3!realm_stack 3!mul_col_mx realmM realm_ones -mulmxA.
rewrite !(realm_upper, realm_lower) realm1 !(mul_usub_mx, mul_dsub_mx) mul1mx !(col_mxKu, col_mxKd).
by congr (col_mx _ (col_mx _ (col_mx _ _))); apply/colP => i; rewrite !mxE big_ord1 !mxE mulr1.
Qed.

Variables (cl : claim) (dr : drive pr cl) (acts : instant reals pr cl -> Prop).
Theorem decide_terms_drivenP pf ew tw : realises dr acts -> decide_terms_driven φ dr pf ew tw = TubeProved ->
  [/\ answers pr cl, terms_claim_holds φ acts & exists Θ, possible_with_terms φ Θ].
Proof.
rewrite /decide_terms_driven; case: andP => // -[/eqP sized splits]; case eM: (identify_with_terms _ _ _ _) => [[//|M]|//].
have [identified some] := identify_with_termsP sized eM; move=> /decide_stepsP h /h[own [X eX [safe given]]].
split; [exact: own | exists X => // | exact: some]; split=> [run Θ follows|]; last exact: given.
pose xu t := col_mx (x_ (run t)) (felt_input (run t)).
apply: (safe run (fun _ _ => R0) (fun t => predicted φ (Θ t) (x_ (run t)) (felt_input (run t)))
  (fun t => terms_have_values φ (xu t))) => [t|w ranges t z [formed bounded] in_domain allowed].
  have [step _ acted noise kept] := follows t; split; [exact: step | | exact: acted | exact: noise | exact: kept].
  by move=> j; rewrite [parameter_ranges _]/= nth_nil -[nought]/zero literal0 lexx.
have [defined [Λ [errors [hΛ he terms]]]] := linearisationP bounded in_domain allowed splits formed.
set x := names_at _ _ _ in defined terms.
have named e : value x (only_signals pr Name e) = value (own_values (xu t)) e /\ (has_value (own_values (xu t)) e <-> has_value x (only_signals pr Name e)).
  apply: only_signalsP => j; split=> //; rewrite /= /x /names_at /xu -(splitK j); case: (split j) => i.
    by rewrite -[nat_of_ord _]/(val (lshift (m + disturbances pr) i)) valK /z !col_mxEu.
  by rewrite -[nat_of_ord _]/(val (rshift n (lshift (disturbances pr) i))) valK /z !col_mxEd col_mxEu.
split=> [|cases listed].
  apply: (relative_values sized) => k; apply/(proj2 (named _)).
  by have /defined[] := in_map (fun k => Plus (Literal (point_at φ k)) (only_signals pr Name (relative pr φ k))) (iota_in k).
have exact_terms : term_values φ (xu t) = Λ *m col_mx z (col_mx errors (const_mx 1)).
  rewrite -terms; apply/colP => k; rewrite [RHS]mxE nth_mkseq ?ltn_ord //; cbn [value].
  by rewrite (proj1 (named _)) relativeP RplusE addrAC subrr add0r.
have [_ /identified hM _ _ _] := follows t; rewrite /predicted -/(xu t) {}exact_terms.
set ζ := col_mx z _; pose target := ⟦regressor_from (log_linearised (split_by ew) M)⟧ *m ζ.
suff [Θ' ? ?] : exists2 Θ', among cases Θ' & Θ t *m Statement.regressor (x_ (run t)) (felt_input (run t)) (Λ *m ζ) = Θ' *m target.
  by exists Θ', errors; split; assumption.
pattern Λ; apply: hΛ => [s A B s01 [ΘA hA eA] [ΘB hB eB]|G /(each_in listed)[M' /requireP[/(@sameP reals) fixed /(@with_regressorP reals)/(_ hM) hM'] here]].
  exists (s *: ΘA + (1 - s) *: ΘB); first by move=> S cS pS; apply: (cS) s01 _ _; [apply: hA | apply: hB].
  rewrite [RHS]mulmxDl -!scalemxAl -eA -eB !scalemxAr -mulmxDr /Statement.regressor !scale_col_mx !add_col_mx -!scalerDl (addrC s) subrK !scale1r.
  by rewrite mulmxDl -!scalemxAl.
eexists; first by move=> S _ pS; apply: pS here hM'.
by rewrite -mulmxA (mulmxA _ _ ζ) -realmM fixed regressor_withP.
Qed.
End Soundness.
