(* The checks of a tube for a plant with nonlinear terms, whether it is given by equations or by a log, and what they show. *)
From Coq Require Import Rdefinitions.
From mathcomp Require Import Rstruct.
From Tubecert Require Export Checker RealTerms.
Local Open Scope ring_scope.

(* A cut of proofs/cells.md, across the loop's state or across the range of one parameter. *)
Record cell_cut := CellCut { cut_cell : nat; cut_across : numbers + nat; cut_level : number }.
Record cell_proof := CellProof { cell_is : description; cell_lines : linearisation; cell_by : image_witness }.
(* Without `has_cells` there is one linearisation, for the whole tube. `most_boxes` limits the search for one bound. *)
Record equation_witnesses := EquationWitnesses { split_by : splitting; has_cells : bool; cell_cuts : seq cell_cut;
  cell_proofs : seq cell_proof; most_boxes : nat }.
Inductive equations_verdict := TubeProved | TubeFails of obligation | TermInDoubt of doubt | SplitInDoubt.

(* The ranges of a plant's parameters, and its cases under a linearisation. Their regressor is `regressor_from` · (x, u, w, errors, 1). *)
Record linearised pr sp := Linearised { regressor_size : nat;
  regressor_from : mat regressor_size (states pr + (inputs pr + disturbances pr) + (size (split_terms sp) + 1));
  cases_of : linearisation -> option (seq (Images.family (states pr) regressor_size)); parameter_ranges : seq range }.

Section Cells.
Context {N : nat}.
Local Notation cell := (seq (vec N * number) * seq range)%type.
Definition parts_of (c : cell) cut : option (cell * cell) := let level := cut_level cut in match cut_across cut with
  | inl g => Some ((rcons c.1 (column g, level), c.2), (rcons c.1 (oppm (column g), opp level), c.2))
  | inr j => let X := side c.2 j in require (X.1 <=' level) && (level <=' X.2);
    Some ((c.1, with_side c.2 j (X.1, level)), (c.1, with_side c.2 j (level, X.2))) end.
Fixpoint cut_up (cells : seq cell) cuts := if cuts is cut :: cuts then
  if drop (cut_cell cut) cells is c :: later then
    do parts <- parts_of c cut; cut_up (take (cut_cell cut) cells ++ parts.1 :: later ++ [:: parts.2]) cuts
  else None else Some cells.
End Cells.

Section Checker.
Variables (pr : problem) (cl : claim) (dr : drive pr cl) (pf : witnesses) (ew : equation_witnesses) (li : linearised pr (split_by ew)).
Local Notation sp := (split_by ew).
Local Notation n := (states pr).
Local Notation N := (n + (order cl + remembered pr * inputs pr) + kept pr)%nat.
Local Notation K := (N + (disturbances pr + (outputs pr + (outputs pr + (size (tracked pr) + (inputs pr +
  (reads cl + (order cl + inputs pr) + inputs pr)))))))%nat.
Local Notation nz := (n + (inputs pr + disturbances pr))%nat.
Local Notation nt := (size (split_terms sp)).
Local Notation np := (regressor_size li).
Local Notation J := (on_plant pr cl).
Local Notation c := (joint pr cl).
Local Notation listed := (step_listed pr cl pf).
Implicit Types (o : outline N) (sets : noise_sets pr cl) (w : linearisation).

(* From the joint vector of Loops.v: z = (x, u, w), and all of the next signal but what the equations give. *)
Definition to_signals : mat nz K := stack (to_x c) (stack (to_input c (delay pr) ⊞ to_load c) (to_w c)).
Definition to_added : mat N K := stack (stack (matrix_of (matrix_E pr) ⊠ to_w c) (stack (to_ξ' c) (window 0 ⊠ to_commands c)))
  (lower (to_state c)) ⊞ sensed pr cl ⊠ part_next pr cl.
Definition signals_lift : mat (N + np) K := stack to_added (regressor_from li ⊠ stack to_signals zeros).
Definition errors_lift : mat (N + np) nt := stack zeros (regressor_from li ⊠ stack zeros (stack eye zeros)).
Definition unit_shift : vec (N + np) := stack zeros (regressor_from li ⊠ stack zeros (stack zeros ones)).
(* The format lists the errors after the problem's channels, and before a program's. *)
Definition with_errors d (errors : outline nt) (Le : mat d nt) (ts : seq (summand d)) :=
  let place := (size ts - ~~ vanishes (slip_radius dr))%nat in take place ts ++ Summand errors Le zeros :: drop place ts.
Definition step_terms d o sets errors (L : mat d (K + nt)) shift :=
  with_errors errors (right_part L) (terms o sets listed (left_part L) shift).

Definition check_arguments sets := let L := to_arguments pr sp ⊠ to_signals in
  fun o w => check_signal dr pf o sets [::] L (Faces (domain_faces sp w)) InPolytope ([::] :: steep pr).
Definition check_step sets (target : border N) :=
  let: (L, Lδ, D) := (beside signals_lift errors_lift, by_δ signals_lift, beside (to_demand c) (zeros : mat _ nt)) in
  fun o w image => passes (cases_of li w) (fun cases =>
  let: (cases, terms_of) := (map (padded J) cases, step_terms o sets (error_outline sp w)) in
  if saturated pf && ~~ vanishes Lδ then match target, ends dr with
    | Faces faces, Some (low, high) => check_pieces terms_of L unit_shift Lδ D low high cases faces
        (if image is OnPieces slopes then slopes else fun _ _ _ => steep pr)
    | _, _ => false end
  else check_image cases (terms_of L unit_shift) target image).
(* The last face says nothing. With it, a cell that is a box is described like any other. *)
Definition cell_outline o (tube : border N) more d := if has_cells ew then
  if tube is Faces own then describe_faces (own ++ rcons more (zeros, zero)) d else None else Some o.

Definition check_term_series sets o faces ranges first w (s : series_witness) :=
  let: (Θ, L, errors) := (matrix_of (nominal s) : mat n np, beside signals_lift errors_lift, error_outline sp w) in
  let: (off, nominal_step) := (stack (oppm Θ) eye ⊠ lower (eye : mat (N + np) _), with_identity (J ⊠ Θ)) in
  let: (Ft, added) := (tr (left_part (nominal_step ⊠ signals_lift)),
    Summand (box_outline zeros (column (mismatch s))) J (nominal_step ⊠ unit_shift) :: Summand errors (nominal_step ⊠ errors_lift) zeros ::
    noise_terms sets listed (right_part (nominal_step ⊠ signals_lift))) in
  [&& (0 < steps s)%nat, Z.ltb Z0 (precision s), all (leb zero) (mismatch s),
      passes (cases_of li w) (fun cases =>
        check_image cases (step_terms o sets errors (off ⊠ L) (off ⊠ unit_shift)) (Faces (box_faces n (mismatch s))) InPolytope) &
      all (fun r => (~~ r.1.2 || exact_row ranges (precision s) r.1.1 r.2) &&
                    check_row Ft ranges first added (steps s) (precision s) r.1.1 r.2) (marked faces)].

(* It gives an outline that the signal never leaves, if the terms keep their bounds. *)
Definition check_linear_loop sets references (X : region) (cells : seq ((seq (vec N * number) * seq range) * cell_proof)) :=
  show Sets, first <- start_terms pf sets; let in_domain := check_arguments sets in
  if implicit cl then
    show Answer, faces <- (if (X, given_tube pr, cut_is pf) is (Facets rows, None, None) then Some (map face_of rows) else None);
    show Bounded, ranges <- bounding_box (axis_faces faces); let o := stated_outline faces ranges in
    show Answer, w <- (if (has_cells ew, cells) is (false, [:: only]) then Some (cell_lines only.2) else None);
    test Limits, check_drive dr pf o sets; test Enclosure, in_domain o w;
    test Invariance, ~~ saturated pf && passes first (fun first => passes (series_by pf) (check_term_series sets o faces ranges first w));
    Gives o
  else
    show Sets, B <- describe_tube pr cl pf X; test Bounded, is_bounded (outer B);
    test Answer, few_facets pf (exact B) && (~~ saturated pf || if exact B is Faces _ then true else false);
    show Sets, o <- occupied pf B references;
    show Sets, outlined <- each (fun a => omap (pair a.2) (cell_outline o (exact B) a.1.1 (cell_is a.2))) cells;
    test Enclosure, all (fun a => in_domain a.2 (cell_lines a.1)) outlined; let steps_in := check_step sets (exact B) in
    test Invariance, all (fun a => steps_in a.2 (cell_lines a.1) (cell_by a.1)) outlined;
    test Limits, check_drive dr pf o sets;
    test Start, (if first is Some ts then check_plain ts (exact B) (start_by pf) else true); Gives o.

Definition described_sets : option (setting pr) := do W <- describe (process pr) (process_is pf);
  do V <- describe_bound (measurement pr) (measurement_is pf); do Rs <- describe_bound (reference pr) (reference_is pf);
  do Ls <- describe_bound (load pr) (load_is pf); Some (Setting W V Rs Ls [::] false).
(* It gives the cells, on which the terms are still to be bounded. *)
Definition check_but_terms := test Answer, is_the_given_controller pr cl; show Sets, st <- described_sets; let sets := sets_of dr st in
  show Answer, X <- tube cl; show Sets, cells <- cut_up [:: ([::], parameter_ranges li)] (cell_cuts ew);
  test Sets, size cells == size (cell_proofs ew); let cells := zip cells (cell_proofs ew) in
  test Enclosure, all (fun a => is_well_formed sp (cell_lines a.2)) cells;
  match check_linear_loop sets (exact (body_r st)) X cells with Fails why => Fails why | Gives o =>
  test Limits, all2 (check_limit dr pf o sets) (limits pr) (limits_by pf);
  test Vacuous, holds_a_reference pf o (body_r st); Gives cells end.
Definition decide_steps := match check_but_terms with
  | Fails why => TubeFails why
  | Gives cells => if first_doubt (fun a => term_doubt sp (cell_lines a.2) (most_boxes ew) a.1.2) cells is Some why then TermInDoubt why
    else TubeProved end.
End Checker.

Local Notation "⟦ M ⟧" := (realm R_realFieldType M).
Local Notation E := (realE R_realFieldType).

Lemma cut_upP N (cells found : seq (seq (vec N * number) * seq range)) cuts (s : 'cV[R]_N) p : cut_up cells cuts = Some found ->
  let covers l := exists2 c, c ∈ l & meets_rows c.1 s /\ in_box c.2 p in covers cells -> covers found.
Proof.
elim: cuts cells => [_ [->] //|cut cuts IH cells] /=; case e: (drop _ _) => [//|c later] /bindP[parts ep /IH{}IH] [a + ha]; move=> listed.
apply: IH; move: listed; rewrite -{1}(cat_take_drop (cut_cell cut) cells) e => /cat_in[?|[same|?]]; first by exists a => //; apply/cat_in; left.
  suff [] : (meets_rows parts.1.1 s /\ in_box parts.1.2 p) \/ (meets_rows parts.2.1 s /\ in_box parts.2.2 p).
  - by exists parts.1 => //; apply/cat_in; right; left.
  - by exists parts.2 => //; apply/cat_in; right; right; apply/cat_in; right; left.
  move: ep ha; rewrite -{}same /parts_of; case: (cut_across cut) => [g|j /requireP[_]] [<-] [hs hp] /=.
    have [below|/ltW above] := leP (dot ⟦column g⟧ s) (real _ (cut_level cut)); [left | right];
      split=> // b; rewrite -cats1 => /cat_in[/hs //|[<-|//]] //=.
    by rewrite realmN realN dotNl ler_opp2.
  by have [_ [<-|[<-|//]]] := halvesP (j, cut_level cut) hp; [left | right].
by exists a => //; apply/cat_in; right; right; apply/cat_in; left.
Qed.
Lemma zip_in A B (l : seq A) (r : seq B) a : size l = size r -> a ∈ l -> exists b, (a, b) ∈ zip l r.
Proof. by elim: l r => // c l IH [//|b r] [/IH{}IH] [<-|/IH[d]]; [exists b; left | exists d; right]. Qed.
Lemma sums_inserted d (ts : seq (summand d)) place T (y z : 'cV[R]_d) :
  sums ts y -> in_term T z -> sums (take place ts ++ T :: drop place ts) (y + z).
Proof.
move=> + hz; elim: ts place y => [|U ts IH] [|k] y hy; try by exists z, y; rewrite addrC.
by case: hy => a [b [ha /(IH k) hb ->]]; exists a, (b + z); rewrite addrA.
Qed.

Section Soundness.
Variables (pr : problem) (cl : claim) (dr : drive pr cl) (pf : witnesses) (ew : equation_witnesses) (li : linearised pr (split_by ew)).
Local Notation sp := (split_by ew).
Local Notation n := (states pr).
Local Notation N := (n + (order cl + remembered pr * inputs pr) + kept pr)%nat.
Local Notation nt := (size (split_terms sp)).
Local Notation J := (on_plant pr cl).
Local Notation instant := (instant R_realFieldType pr cl).
Local Notation Ls := (signals_lift cl li).
Local Notation Le := (errors_lift cl li).
Local Notation shift := (unit_shift cl li).
Local Notation taken := (@taken _ pr cl dr pf).
Implicit Types (o : outline N) (i : instant) (w : linearisation).
Variables (acts : instant -> Prop).
Hypothesis real_drive : realises dr acts.

Definition is_bounded_on w ranges := is_well_formed sp w /\ term_doubt sp w (most_boxes ew) ranges = None.
(* At time t the plant's next state is `moved_to` t + E w. *)
Definition steps_to (run : nat -> instant) p (moved_to : nat -> 'cV[R]_n) := forall k, let: (i, j) := (run k, run k.+1) in
  [/\ state j = col_mx (col_mx (moved_to k + mx _ (matrix_E pr) *m w_ i) (col_mx (ξ'_ i) (from 0 (commands i)))) (from 0 (r_ i)),
      in_ranges (parameter_ranges li) (p k), acts i, disturbed i & bounded_by (reference pr) (r_ i)].
(* On the domain of any linearisation, the plant has values and is among its cases. *)
Definition is_linearised (run : nat -> instant) p (moved_to : nat -> 'cV[R]_n) (has_values : nat -> Prop) := forall w ranges t,
  let z := plant_signals (run t) in is_bounded_on w ranges -> meets_rows (domain_faces sp w) (⟦to_arguments pr sp⟧ *m z) -> in_box ranges (p t) ->
  has_values t /\ forall cases, cases_of li w = Some cases -> exists Θ e, [/\ among cases Θ, within (error_outline sp w) e &
    moved_to t = Θ *m (⟦regressor_from li⟧ *m col_mx z (col_mx e (const_mx 1)))].

Section Run.
Variables (st : setting pr) (run : nat -> instant) (p : nat -> nat -> R) (moved_to : nat -> 'cV[R]_n) (has_values : nat -> Prop).
Local Notation sets := (sets_of dr st).
Hypotheses (prepared : described_sets pr pf = Some st) (follows : steps_to run p moved_to) (lined : is_linearised run p moved_to has_values).

Lemma sets_described : [/\ describes (body_w st) (@lies R_realFieldType _ (process pr)), describes (body_v st) (@bounded_by R_realFieldType _ (measurement pr)),
  describes (body_r st) (@bounded_by R_realFieldType _ (reference pr)) & describes (body_load st) (@bounded_by R_realFieldType _ (load pr))].
Proof.
case/bindP: prepared => W eW /bindP[V eV /bindP[Rs eR /bindP[Ls eL /someP <-]]].
by split; [apply: describeP eW | apply: describe_boundP eV | apply: describe_boundP eR | apply: describe_boundP eL].
Qed.
Lemma noise_at t u : noise_within sets (run t) (v_ (run u)).
Proof.
have [hW hV hR hL] := sets_described; have [_ _ _ [/(outerP hW) ? /(outerP hV) ? /(outerP hL) ?] /(outerP hR) ?] := follows t.
by have [_ _ _ [_ /(outerP hV) ? _] _] := follows u.
Qed.
Lemma step_termsP d o errors (L : mat d _) shift' s i next slip (e : 'cV[R]_nt) :
  within o s -> noise_within sets i next -> slips dr slip -> within errors e ->
  sums (step_terms dr pf o sets errors L shift') (⟦L⟧ *m col_mx (joined s i next slip 0) e + ⟦shift'⟧).
Proof.
move=> hs noise /box_within small he; rewrite by_columns addrAC; apply: sums_inserted; first exact: termsP.
by exists e; rewrite //= realm0 addr0.
Qed.

(* The linear loop makes the step from time t. *)
Definition is_linear_step w t := let: (i, next) := (run t, v_ (run t.+1)) in forall cases, cases_of li w = Some cases -> exists Θ e slip,
  [/\ among cases Θ, within (error_outline sp w) e, slips dr slip & signal (run t.+1) =
      lifted (⟦J⟧ *m Θ) *m (⟦Ls⟧ *m joined (signal i) i next slip (taken (signal i) i next slip) + ⟦Le⟧ *m e + ⟦shift⟧)].

Lemma linear_stepP o o' w ranges t : check_drive dr pf o sets -> check_arguments dr pf ew sets o' w -> is_bounded_on w ranges ->
  within o (signal (run t)) -> within o' (signal (run t)) -> in_box ranges (p t) -> has_values t /\ is_linear_step w t.
Proof.
move=> driven /(@check_signalP R_realFieldType) in_domain bounded hs hs' hp; have noise := noise_at t t.+1.
have [step _ acted _ _] := follows t; have [slip [small law eδ]] := check_driveP real_drive driven hs noise acted.
have wires := jointP (v_ (run t.+1)) law; have [senses' _ eξ] := wires; have [es ew' _ _ el] := senses'.
have ez : ⟦to_signals pr cl⟧ *m whole_of (ends dr) (run t) (v_ (run t.+1)) slip = plant_signals (run t).
  by rewrite /to_signals 2!realm_stack realmD 2!mul_col_mx mulmxDl (to_xP senses') (to_inputP _ wires) el ew'.
have := in_domain _ _ _ _ hs' noise small; rewrite eδ realmM -mulmxA ez => {}in_domain.
have [defined linear] := lined bounded in_domain hp; split=> [|cases /linear[Θ [e [hΘ he next]]]]; first exact: defined.
exists Θ, e, slip; split; [exact: hΘ | exact: he | exact: small |].
rewrite eδ -/(whole_of _ _ _ _) signalE step next /signals_lift /errors_lift /unit_shift.
have ea : ⟦to_added pr cl⟧ *m whole_of (ends dr) (run t) (v_ (run t.+1)) slip = col_mx (col_mx (mx _ (matrix_E pr) *m w_ (run t))
    (col_mx (ξ'_ (run t)) (from 0 (commands (run t))))) (from 0 (r_ (run t))) + ⟦sensed pr cl⟧ *m v_ (run t.+1).
  rewrite /to_added realmD mulmxDl; congr (_ + _); last by rewrite realmM -mulmxA partsP.
  rewrite 3!realm_stack 3!mul_col_mx eξ (realmM (matrix_of _)) (realmM (window 0)) -2!mulmxA ew' (to_commandsP wires) realm_window.
  by rewrite realm_table realm_lower mul_dsub_mx es col_mxKd.
move: (to_added pr cl) (to_signals pr cl) (whole_of _ _ _ _) ea ez => A Z s ea ez.
rewrite /on_plant !(realm_stack, realmM) realm_ones !realm0 !realm1 !mul_col_mx -!mulmxA !mul_col_mx !mul0mx !mul1mx ea ez.
move: (_ *m v_ _) ⟦regressor_from li⟧ => noisy F; rewrite [X in _ = _ *m (X + _)]add_col_mx [X in _ = _ *m X]add_col_mx -2!(mulmxDr F).
rewrite lifted_stack !addr0 [RHS]addrAC; congr (_ + _).
by rewrite -[X in col_mx (plant_signals _) X + _]col_mx0 !add_col_mx !addr0 !add0r !mul_col_mx !mul0mx !add_col_mx !addr0 addrC.
Qed.

Lemma check_stepP target o w image t : check_step dr pf li sets target o w image -> within o (signal (run t)) -> is_linear_step w t ->
  inside target (signal (run t.+1)).
Proof.
case/passesP=> cases listed + hs /(_ _ listed)[Θ [e [slip [/(@among_padded R_realFieldType _ _ _ J _ _) hΘ he small ->]]]].
have summed (L : mat (N + regressor_size li) _) shift' := @step_termsP _ o _ L shift' _ _ _ _ _ hs (noise_at t t.+1) small he.
rewrite by_δP /Checker.taken; move: (joined _ _ _ _ 0) Ls Le shift (to_demand _) summed => s L L' d D summed.
have joint_lift δ : ⟦L⟧ *m s + δ + ⟦L'⟧ *m e = ⟦beside L L'⟧ *m col_mx s e + δ by rewrite realm_beside mul_row_col addrAC.
rewrite joint_lift; case: (saturated pf) => [|/check_imageP/(_ hΘ (summed _ _))]; last by rewrite mulmx0 addr0.
case: ifPn => [_|/negPn/(@vanishesP R_realFieldType) -> /check_imageP/(_ hΘ (summed _ _))]; last by rewrite mul0mx addr0.
case: target => // faces; case: (ends dr) => // -[low high] /check_piecesP/(_ hΘ summed).
by rewrite (realm_beside D) mul_row_col realm0 mul0mx addr0.
Qed.

Lemma begins first : start_terms pf sets = Some first -> starts (run 0%nat) -> exists2 ts, first = Some ts & sums ts (signal (run 0%nat)).
Proof.
rewrite /start_terms /starts; have summed k (B : body k) X listed L T s : describes B X -> X s ->
    own (run 0%nat) = ⟦L⟧ *m s + ⟦T⟧ *m r_ (run 0%nat) -> sums (terms (outer B) (unslipped sets) listed (start_lift L T) zeros) (signal (run 0%nat)).
  move=> hB /(outerP hB) hs /(start_liftP (v_ (run 0%nat)) 0 0) <-.
  have := termsP listed (start_lift L T) zeros hs (unslippedP (noise_at 0 0)) (outerP (@describe_boundP _ _ None Plain _ erefl) erefl).
  by rewrite realm0 addr0.
case: (start pr) => [X|].
  case/bindP=> B /(@describeP R_realFieldType) hB /someP <- [x hx e]; eexists; first by [].
  by apply: summed hB hx _; rewrite e realm_stack realm1 !realm0 mul_col_mx mul1mx !mul0mx addr0.
case: (rest cl) => // -[X T] /=; case eB: (describe X Plain) => [B|//] /someP <- [s hs e]; eexists; first by [].
by apply: summed (describeP eB) hs _; rewrite e realm1 mul1mx realm_table.
Qed.

Lemma check_term_seriesP faces ranges first w s : let o := stated_outline faces ranges in
  check_term_series dr pf li sets o faces ranges first w s -> bounding_box (axis_faces faces) = Some ranges -> ~~ saturated pf ->
  (forall t, within o (signal (run t)) -> is_linear_step w t) -> sums first (signal (run 0%nat)) -> forall t, meets_rows faces (signal (run t)).
Proof.
rewrite /check_term_series; move: (matrix_of (nominal s)) => Θ0; cbv zeta; set added := _ :: _ :: noise_terms _ _ _; set Ft := tr _.
case/and5P=> some _ _ /passesP[cases listed /(@check_imageP R_realFieldType) small] ok er /negbTE linear stepped begun; elim/ltn_ind => T IH.
have earlier u : (u < T)%nat -> near ranges.1 ranges.2 (signal (run u)) /\ sums added (signal (run u.+1) - ⟦Ft⟧^T *m signal (run u)).
  move/IH/(stated_outlineP er) => [? hs]; split=> //; have [Θ [e [slip [hΘ he slight]]]] := stepped _ hs _ listed.
  rewrite /Checker.taken linear => ->; have noise := noise_at u u.+1.
  move: (signal (run u)) hs => x hs; rewrite /added /Ft realmT trmxK; move: Ls Le shift J small => L L' d J0 small.
  have /box_facesP/box_within := small _ _ hΘ (step_termsP _ _ hs noise slight he).
  rewrite (realmM _ (beside L L')) (realmM _ d) -mulmxA -mulmxDr (realm_beside L) mul_row_col; set y := ⟦L⟧ *m _ + _ + _.
  rewrite realmM realm_stack realmN realm_lower !realm1 -mulmxA mul_dsub_mx mul1mx mul_col_mx lifted_stack mul1mx mulNmx.
  set off := _ + Θ *m _ => hoff; set M := with_identity _.
  have := noise_termsP (step_listed pr cl pf) (right_part (M ⊠ L)) noise (box_within slight).
  have split_step : ⟦M ⊠ L⟧ *m joined x (run u) (v_ (run u.+1)) slip 0 + ⟦M ⊠ L'⟧ *m e + ⟦M ⊠ d⟧ = usubmx y + ⟦J0⟧ *m (⟦Θ0⟧ *m dsubmx y).
    by rewrite (realmM _ L) (realmM _ L') (realmM _ d) realm_lifted realmM -2!mulmxA -2!mulmxDr lifted_parts mulmxA.
  move: (M ⊠ L) (M ⊠ L') (M ⊠ d) split_step => P P' d'; rewrite [⟦P⟧ *m _]by_columns; move: (⟦right_part P⟧ *m _) => z sum hz.
  exists (⟦J0⟧ *m off + ⟦d'⟧), (⟦P'⟧ *m e + z); split; first by exists off.
    by exists (⟦P'⟧ *m e), z; split=> //; exists e; rewrite //= realm0 addr0.
  rewrite lifted_parts -mulmxA (canRL (addrK _) (esym sum)) /off mulmxDr mulmxN.
  by move: (⟦J0⟧ *m _) (⟦J0⟧ *m _) (_ *m x) (_ *m e) ⟦d'⟧ => *; linear_identity.
have bounded r : r ∈ marked faces -> r.1.2 \/ near ranges.1 ranges.2 (signal (run T)) -> dot ⟦r.2.1⟧ (signal (run T)) <= real _ r.2.2.
  move/(all_in ok)/andP => [exact /passesP[r' e /(chainP (s := fun t => signal (run t)))/(_ begun earlier) le]] how.
  apply: (roundedP e); last by apply: le; rewrite some addn1.
  by case: how => [axis|]; [left; rewrite axis in exact | right].
apply/markedP => r /bounded; apply; right; apply: (bounding_boxP er) => _ /map_in[r' /filter_in[/bounded le ?] ->].
by apply: le; left.
Qed.

Lemma check_linear_loopP X cells o : check_linear_loop dr pf li sets (exact (body_r st)) X cells = Gives o ->
  (forall t, exists2 a, a ∈ cells & meets_rows a.1.1 (signal (run t)) /\ in_box a.1.2 (p t)) ->
  (forall a, a ∈ cells -> is_bounded_on (cell_lines a.2) a.1.2) -> enters X (run 0%nat) ->
  check_drive dr pf o sets /\ forall t, [/\ lies X (signal (run t)), within o (signal (run t)) & has_values t].
Proof.
case/showP=> first ef + covered bounded; rewrite /enters; case: (implicit cl).
  case: X (given_tube pr) (cut_is pf) => // rows [//|] [//|] /showP[_ /someP <- /showP[ranges er]].
  case: (has_cells ew) cells covered bounded => // -[//|only [|//]] covered /(_ only (or_introl erefl)) bounded.
  case/showP=> _ /someP <- /testP[driven /testP[in_domain /testP[/andP[linear /passesP[ts e /passesP[s _ ok]]] [<-]]]].
  have stepped t : within (stated_outline (map face_of rows) ranges) (signal (run t)) -> has_values t /\ is_linear_step (cell_lines only.2) t.
    by move=> hs; have [_ [<-|//] [_]] := covered t; apply: (linear_stepP driven in_domain bounded hs hs).
  case=> [|[] //] /(begins ef)[ts']; rewrite e => -[<-] /(check_term_seriesP ok er linear (fun t hs => proj2 (stepped t hs))) stays.
  split=> // t; have [_ hs] := stated_outlineP er (stays t).
  by split=> //; [apply/lies_facets | case: (stepped t hs)].
case/showP=> B /(@describe_tubeP R_realFieldType)[hB _] /testP[_ /testP[_ /showP[o' eo /showP[outlined each_cell]]]].
case/testP=> in_domain /testP[invariant /testP[driven /testP[started [<-]]]] entered; split=> //.
have stepped t : lies X (signal (run t)) -> [/\ lies X (signal (run t.+1)), within o' (signal (run t)) & has_values t].
  move=> here; have hs : within o' (signal (run t)) by have [_ _ hR _] := sets_described; apply: occupiedP eo hB hR _ here; have [] := follows t.
  have [a listed [faces hp]] := covered t; have [b] := each_in each_cell listed; case ec: (cell_outline _ _ _ _ _) => [oc|//] [<-] found.
  have hs' : within oc (signal (run t)).
    move: ec (borderP hB here); rewrite /cell_outline; case: (has_cells ew) => [|[<-] //]; case: (exact B) => // own.
    move=> /(@describe_facesP R_realFieldType)/outerP h ho; apply: h => g; rewrite -cats1 => /cat_in[/ho //|/cat_in[/faces //|[<-|//]]].
    by rewrite /= realm0 real0 dot0l.
  have [? /(check_stepP (all_in invariant found) hs')/(insideP hB)] := linear_stepP driven (all_in in_domain found) (bounded _ listed) hs hs' hp.
  by split.
suff stays t : lies X (signal (run t)) by move=> t; have [] := stepped t (stays t).
elim: t => [|t /stepped[] //]; case: entered => [/(begins ef)[ts e begun]|[] //]; rewrite e in started.
exact: (insideP hB (check_plainP started begun)).
Qed.
End Run.

Lemma given_tubeP sets references X cells o G : check_linear_loop dr pf li sets references X cells = Gives o ->
  given_tube pr = Some G -> forall s : 'cV[R]_N, lies G s <-> lies X s.
Proof.
case/showP=> first _; case: (implicit cl); first by case: X => // rows + given; rewrite given.
by case/showP=> B /(@describe_tubeP R_realFieldType)[_ h] _ /h.
Qed.

Theorem decide_stepsP : decide_steps dr pf li = TubeProved -> answers pr cl /\ exists2 X, tube cl = Some X &
  (forall run p moved_to has_values, steps_to run p moved_to -> is_linearised run p moved_to has_values -> enters X (run 0%nat) ->
     forall t, [/\ lies X (signal (run t)), keeps_limits (run t) & has_values t]) /\
  forall G, given_tube pr = Some G -> forall i, lies G (signal i) <-> lies X (signal i).
Proof.
rewrite /decide_steps; case ec: (check_but_terms _ _ _) => [//|cells]; case sure: (first_doubt _ _) => // _.
case/testP: ec => /is_the_given_controllerP own /showP[st prepared]; case/showP=> X eX /showP[parts cut /testP[/eqP sized /testP[formed]]].
case el: (check_linear_loop _ _ _ _ _ _ _) => [//|o] /testP[limited /testP[_ [same]]]; rewrite same in el formed.
split=> //; exists X => //; split=> [run p moved_to has_values follows lined entered t|G given i]; last exact: (given_tubeP el).
have [u|a listed|driven /(_ t)[here hs defined]] := check_linear_loopP prepared follows lined el _ _ entered.
- have [|c /(zip_in sized)[b listed] ?] := @cut_upP _ _ _ _ (signal (run u)) (p u) cut; last by exists (c, b); rewrite -?same.
  exists ([::], parameter_ranges li); first by left.
  split=> [? []|j]; have [_ /(_ j) + _ _ _] := follows u; rewrite /side -[just zero]/(nought, nought).
  by case: (nth _ _ _) => low high /andP[/RleP ? /RleP].
- by split; [apply: all_in formed listed | apply: first_doubt_in sure listed].
have [_ _ acted _ _] := follows t; split=> // l Y /(all2_in limited)[w /(check_limitP real_drive)].
by apply; [exact: driven | exact: hs | exact: (noise_at prepared follows t t) |].
Qed.
End Soundness.
