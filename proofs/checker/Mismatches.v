(* The distance from a plan moves as the loop of Checker.v does, with the nominal model's error added to the plant's next state.
   So the checks of a tube are those of Checker.v, each with the set M of that error as one more term. *)
From Tubecert Require Export Plans.

Section Tube.
Variables (pr : problem) (cl : claim) (dr : drive pr cl) (pf : witnesses).
Local Notation n := (states pr).
Local Notation p := (n + (inputs pr + (moves pr + offset pr)))%N.
Local Notation N := (n + (order cl + remembered pr * inputs pr) + kept pr)%N.
Local Notation J := (on_plant pr cl).
Variables (cases : seq (family n p)) (sets : noise_sets pr cl) (M : outline n).
Local Notation listed := (step_listed pr cl pf).

Definition check_pushed_series o faces ranges L first (w : series_witness) :=
  let Θ : mat n p := matrix_of (nominal w) in
  let: (off, nominal_step) := (stack (oppm Θ) eye ⊠ lower (eye : mat (N + p) _), with_identity (J ⊠ Θ)) in
  let: (Ft, added) := (tr (left_part (nominal_step ⊠ L)),
    Summand M J zeros :: Summand (box_outline zeros (column (mismatch w))) J (nominal_step ⊠ constant pr cl) ::
    noise_terms sets listed (right_part (nominal_step ⊠ L))) in
  [&& (0 < steps w)%N, Z.ltb Z0 (precision w),
      check_image cases (terms o sets listed (off ⊠ L) (off ⊠ constant pr cl)) (Faces (box_faces n (mismatch w))) InPolytope &
      all (fun r => (~~ r.1.2 || exact_row ranges (precision w) r.1.1 r.2) &&
                    check_row Ft ranges first added (steps w) (precision w) r.1.1 r.2) (marked faces)].

Definition check_pushed_tube (X : region) : outcome (outline N) :=
  test Answer, ~~ saturated pf && ~~ isSome (cut_is pf);
  show Sets, first <- start_terms pf sets; show Invariance, L <- lift_of_step pr cl pf;
  if implicit cl then
    show Answer, faces <- (if (X, given_tube pr) is (Facets rows, None) then Some (map face_of rows) else None);
    show Bounded, ranges <- bounding_box (axis_faces faces); let o := stated_outline faces ranges in
    test Limits, check_drive dr pf o sets;
    test Invariance, passes first (fun first => passes (series_by pf) (check_pushed_series o faces ranges L first)); Gives o
  else
    show Sets, B <- describe_tube pr cl pf X; test Bounded, is_bounded (outer B); test Answer, few_facets pf (exact B);
    test Invariance, check_image (map (padded J) cases)
      (terms (outer B) sets listed L (constant pr cl) ++ [:: Summand M (stack J zeros) zeros]) (exact B) (invariance_by pf);
    test Limits, check_drive dr pf (outer B) sets;
    test Start, (if first is Some ts then check_plain ts (exact B) (start_by pf) else true); Gives (outer B).
End Tube.

Section Soundness.
Context {R : realFieldType} {pr : problem} {cl : claim} {dr : drive pr cl} {pf : witnesses}.
Local Notation real := (real R).
Local Notation "⟦ M ⟧" := (realm R M).
Local Notation n := (states pr).
Local Notation N := (n + (order cl + remembered pr * inputs pr) + kept pr)%N.
Local Notation J := (on_plant pr cl).
Local Notation instant := (instant R pr cl).
Implicit Types (o : outline N) (i : instant).

Lemma sums_cat d (l r : seq (summand d)) (y z : 'cV[R]_d) : sums l y -> sums r z -> sums (l ++ r) (y + z).
Proof.
elim: l y => [_ ->|T l IH _ [a [b [? /IH hb ->]]] /hb ?]; first by rewrite add0r.
by exists a, (b + z); rewrite addrA.
Qed.
Definition less i (d : 'cV_n) := Build_instant (x_ i - d) (ξ_ i) (past_ i) (w_ i) (v_ i) (r_ i) (load_ i) (u_ i) (ξ'_ i).
Lemma signal_less i d : signal i = signal (less i d) + ⟦J⟧ *m d.
Proof.
rewrite !signalE addrAC; congr (_ + _).
by rewrite !realm_stack realm1 !realm0 !mul_col_mx mul1mx !mul0mx !add_col_mx !addr0 subrK.
Qed.

Variables (acts : instant -> Prop) (st : setting pr) (M : outline n) (run : nat -> instant).
Hypotheses (real_drive : realises dr acts) (prepared : @is_set_up R pr cl st).
Local Notation sets := (sets_of dr st).
Local Notation cases := (families st).
Definition is_pushed := forall k, let: (i, j) := (run k, run k.+1) in
  [/\ exists Θ d, [/\ possible Θ, within M d & state (less j d) = successor Θ i],
      acts i, disturbed i, bounded_by (reference pr) (r_ i) & keeps_noise pr (v_ i) (v_ j)].
Hypothesis pushed : is_pushed.

Lemma pushed_noise t u : noise_within sets (run t) (v_ (run u)).
Proof.
have [_ _ [/(outerP (body_wP prepared)) ? /(outerP (body_vP prepared)) ? /(outerP (body_loadP prepared)) ?] /(outerP (body_rP prepared)) ? _] := pushed t.
by have [_ _ [_ /(outerP (body_vP prepared)) ? _] _ _] := pushed u.
Qed.

Lemma pushed_step o L t : lift_of_step pr cl pf = Some L -> saturated pf = false -> check_drive dr pf o sets -> within o (signal (run t)) ->
  exists Θ i next slip d, [/\ among cases Θ, noise_within sets i next, slips dr slip, within M d &
    signal (run t.+1) = lifted (⟦J⟧ *m Θ) *m (⟦L⟧ *m joined (signal (run t)) i next slip 0 + ⟦constant pr cl⟧) + ⟦J⟧ *m d].
Proof.
move=> + linear ok hs; have noise := pushed_noise t t.+1.
have [[Θ [d [/(plantsP prepared)[hΘ gains] hd step]]] acted [_ hv _] _ kept] := pushed t; have [_ _ [_ hv' _] _ _] := pushed t.+1.
have [slip [small law]] := check_driveP real_drive ok hs noise acted; rewrite /taken linear => eδ.
rewrite /lift_of_step; move: (if residual_by pf is Lagged then _ else _) => lagged.
rewrite (signal_less (run t.+1) d) -(step_liftP (lagged := lagged) law step (fun=> kept)) /whole_of -eδ; move: (step_lift _ _ _) => L0.
case: ifP => _; last by case=> <-; exists Θ, (run t), (v_ (run t.+1)), slip, d.
case/bindP=> γ /gains[γ0 gain] /(by_noise_gainP (signal (run t)) slip 0)/(_ (convexP (body_vP prepared)) γ0 gain hv hv').
case=> u /(outerP (body_vP prepared)) hu /= e; exists Θ, (with_noise (run t) u), (v_ (run t.+1)), slip, d.
by split; [exact: hΘ | by case: noise | exact: small | exact: hd | congr (_ + _); rewrite [LHS]mulmxDr [RHS]mulmxDr e].
Qed.

Lemma pushed_start first : start_terms pf sets = Some first -> starts (run 0%N) -> exists2 ts, first = Some ts & sums ts (signal (run 0%N)).
Proof.
have summed k (B : body k) X listed L T s : describes B X -> X s -> own (run 0%N) = ⟦L⟧ *m s + ⟦T⟧ *m r_ (run 0%N) ->
    sums (terms (outer B) (unslipped sets) listed (start_lift L T) zeros) (signal (run 0%N)).
  move=> hB /(outerP hB) hs /(start_liftP (v_ (run 0%N)) 0 0) <-.
  have := termsP listed (start_lift L T) zeros hs (unslippedP (pushed_noise 0 0)) (outerP (@describe_boundP R _ None Plain _ erefl) erefl).
  by rewrite realm0 addr0.
rewrite /start_terms /starts; case: (start pr) => [X|].
  case/bindP=> B /(@describeP R) hB /someP <- [x hx e]; eexists; first by [].
  by apply: summed hB hx _; rewrite e realm_stack realm1 !realm0 mul_col_mx mul1mx !mul0mx addr0.
case: (rest cl) => // -[X T] /=; case eB: (describe X Plain) => [B|//] /someP <- [s hs e]; eexists; first by [].
by apply: summed (describeP eB) hs _; rewrite e realm1 mul1mx realm_table.
Qed.

Lemma check_pushed_seriesP faces ranges L first w :
  check_pushed_series pf cases sets M (stated_outline faces ranges) faces ranges L first w ->
  bounding_box (axis_faces faces) = Some ranges -> lift_of_step pr cl pf = Some L -> saturated pf = false ->
  check_drive dr pf (stated_outline faces ranges) sets -> sums first (signal (run 0%N)) -> forall t, meets_rows faces (signal (run t)).
Proof.
rewrite /check_pushed_series; move: (matrix_of (nominal w)) => Θ0; set added := _ :: _ :: noise_terms _ _ _; set Ft := tr _.
case/and4P=> some _ /(@check_imageP R) small ok er eL linear driven begun; elim/ltn_ind => T IH.
have earlier u : (u < T)%N -> near ranges.1 ranges.2 (signal (run u)) /\ sums added (signal (run u.+1) - ⟦Ft⟧^T *m signal (run u)).
  move/IH/(stated_outlineP er) => [? hs]; split=> //.
  have [Θ [i [next [slip [d [hΘ noise /box_within slight hd ->]]]]]] := pushed_step eL linear driven hs.
  rewrite addrAC addrC; apply: (sums_cat (sums_single J hd)).
  move: (signal (run u)) hs => s hs; rewrite /Ft realmT trmxK; move: (constant pr cl) J small => c J0 small.
  have /box_facesP/box_within := small _ _ hΘ (termsP (step_listed pr cl pf) _ _ hs noise slight).
  rewrite (realmM _ L) (realmM _ c) -mulmxA -mulmxDr; set y := ⟦L⟧ *m _ + _.
  rewrite realmM realm_stack realmN realm_lower !realm1 -mulmxA mul_dsub_mx mul1mx mul_col_mx lifted_stack mul1mx mulNmx.
  set e := _ + Θ *m _ => he; have := noise_termsP (step_listed pr cl pf) (right_part (with_identity (J0 ⊠ Θ0) ⊠ L)) noise slight.
  have split_step : ⟦with_identity (J0 ⊠ Θ0) ⊠ L⟧ *m joined s i next slip 0 + ⟦with_identity (J0 ⊠ Θ0) ⊠ c⟧ =
      usubmx y + ⟦J0⟧ *m (⟦Θ0⟧ *m dsubmx y).
    by rewrite (realmM _ L) (realmM _ c) realm_lifted realmM -mulmxA -mulmxDr lifted_parts mulmxA.
  move: (_ ⊠ L) (_ ⊠ c) split_step => P c'; rewrite [⟦P⟧ *m _]by_columns; move: (⟦right_part P⟧ *m _) => z sum hz.
  exists (⟦J0⟧ *m e + ⟦c'⟧), z; split=> //; first by exists e.
  rewrite lifted_parts -mulmxA (canRL (addrK _) (esym sum)) /e mulmxDr mulmxN.
  by move: (⟦J0⟧ *m _) (⟦J0⟧ *m _) (_ *m s) ⟦c'⟧ => *; linear_identity.
have bounded r : r ∈ marked faces -> r.1.2 \/ near ranges.1 ranges.2 (signal (run T)) -> dot ⟦r.2.1⟧ (signal (run T)) <= real r.2.2.
  move/(all_in ok)/andP => [exact /passesP[r' e /(chainP (s := fun t => signal (run t)))/(_ begun earlier) le]] how.
  apply: (roundedP e); last by apply: le; rewrite some addn1.
  by case: how => [axis|]; [left; rewrite axis in exact | right].
apply/markedP => r /bounded; apply; right; apply: (bounding_boxP er) => _ /map_in[r' /filter_in[/bounded le ?] ->].
by apply: le; left.
Qed.

Lemma check_pushed_tubeP X o : check_pushed_tube dr pf cases sets M X = Gives o -> enters X (run 0%N) ->
  [/\ saturated pf = false, check_drive dr pf o sets & forall t, lies X (signal (run t)) /\ within o (signal (run t))].
Proof.
case/testP=> /andP[/negbTE linear _] /showP[first /pushed_start started /showP[L eL]]; rewrite /enters; case: (implicit cl).
  case: X (given_tube pr) => // rows [//|] /showP[_ /someP <- /showP[ranges er /testP[driven]]].
  case/testP=> /passesP[ts e /passesP[w _ ok]] [<-] [|[] //] /started[ts']; rewrite e => -[<-] begun; split=> // t.
  by have h := check_pushed_seriesP ok er eL linear driven begun t; split; [apply/lies_facets | case: (stated_outlineP er h)].
case/showP=> B /(@describe_tubeP R)[hB _] /testP[_ /testP[_ /testP[/(@check_imageP R) invariant /testP[driven /testP[holds [<-]]]]]] begins.
split=> // t; suff h : lies X (signal (run t)) by split; last exact: (outerP hB).
elim: t => [|t /(outerP hB) hs].
  by case: begins => [/started[ts e begun]|[] //]; rewrite e in holds; apply: (insideP hB (check_plainP holds begun)).
have [Θ [i [next [slip [d [/(@among_padded R _ _ _ J _ _) hΘ noise /box_within small hd ->]]]]]] := pushed_step eL linear driven hs.
have := invariant _ _ hΘ (sums_cat (termsP (step_listed pr cl pf) L (constant pr cl) hs noise small) (sums_single (stack J zeros) hd)).
move: (_ + ⟦constant pr cl⟧) => y; rewrite mulmxDr (realm_stack J); move: ⟦J⟧ => J0.
by rewrite realm0 mul_col_mx mul0mx lifted_stack mulmx0 addr0 => /(insideP hB).
Qed.
End Soundness.

Lemma pushed_tube_is_given (R : realFieldType) pr cl dr pf cases sets M X o G : @check_pushed_tube pr cl dr pf cases sets M X = Gives o ->
  given_tube pr = Some G -> forall i : instant R pr cl, lies G (signal i) <-> lies X (signal i).
Proof.
case/testP=> _ /showP[? _ /showP[? _]] + given; case: (implicit cl); first by rewrite given; case: X.
by case/showP=> B /(@describe_tubeP R)[_ /(_ _ given) same] _ i.
Qed.
