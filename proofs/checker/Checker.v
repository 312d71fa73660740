(* The checks of a claim, and what they show. *)
From Tubecert Require Export Controllers Plants.

Inductive residual_choice := Independent | Lagged | ByGain.
Record series_witness := SeriesWitness { nominal : table; mismatch : numbers; steps : nat; precision : Z }.
Record witnesses := Witnesses {
  process_is : description; measurement_is : description; reference_is : description; start_is : description;
  tube_is : description; plant_by : plant_witness; contraction_by : seq quadratic_witness; residual_by : residual_choice;
  invariance_by : image_witness; start_by : image_witness; series_by : option series_witness;
  limits_by : seq (description * image_witness); inner_by : option (numbers * nat); most_facets : option nat;
  cut_is : option description; load_is : description; saturated : bool }.

Definition same_border n (b : border n) (X : region) := match b, X with
  | Faces faces, Facets rows => all2 (fun a c => same a.1 c.1 && (a.2 ==' c.2)) faces (map face_of rows)
  | Oval Q, Shape Q' => same Q (matrix_of Q') | _, _ => false end.
Definition box_faces n (ρ : numbers) := [seq (s ⊙ axis i : vec n, nth zero ρ i) | i <- iota 0 n, s <- [:: one; opp one]].

Section Checker.
Variables (pr : problem) (cl : claim) (dr : drive pr cl) (pf : witnesses).
Local Notation nr := (size (tracked pr)).
Local Notation m := (inputs pr).
Local Notation n := (states pr).
Local Notation p := (n + (inputs pr + (moves pr + offset pr)))%N.
Local Notation N := (n + (order cl + remembered pr * inputs pr) + kept pr)%N.
Local Notation J := (on_plant pr cl).
Implicit Types (cases : seq (family n p)) (sets : noise_sets pr cl) (o : outline N).

Definition check_lyapunov cases (L : lyapunov) :=
  let P : mat N N := matrix_of (matrix_P L) in let bound := P ⊟ beta L ⊙ eye in
  [&& is_definite true P, zero <=' beta L &
      passes (if decay L is Some ρ then
                require [&& zero <=' ρ, ρ <' one & is_definite false (bound ⊟ ρ *' ρ ⊙ P)]; Some (ρ *' ρ ⊙ P)
              else Some bound)
        (fun bound => all2 (check_contraction (closed_lift pr cl) P bound (transposed L)) (map (padded J) cases) (contraction_by pf))].

Definition jumps := isSome (reference pr) && ~~ held pr.
Definition by_gain := if residual_by pf is ByGain then [&& measured cl, isSome (gamma cl) & ~~ saturated pf] else false.
Definition lift_of_step := let L := step_lift pr cl (if residual_by pf is Lagged then true else false) in
  if by_gain then do γ <- gamma cl; by_noise_gain γ L else Some L.
Definition step_listed := [:: true; noisy pr; noisy pr && measured cl && ~~ by_gain; jumps; isSome (load pr)].
(* An image of the joint vector. Unless the loop is `saturated`, δ is zero. Without a witness, a piece tries the λ of `usual`. *)
Definition check_lifted d q (cases : seq (family d q)) o sets listed L shift (target : border d) w usual :=
  if saturated pf && ~~ vanishes (by_δ L) then match target, ends dr with
    | Faces faces, Some (low, high) => check_pieces (terms o sets listed) L shift (by_δ L) (to_demand (joint pr cl)) low high
        cases faces (if w is OnPieces slopes then slopes else fun _ _ _ => usual)
    | _, _ => false end
  else check_image cases (terms o sets listed L shift) target w.
Definition check_signal d o sets listed (L : mat d _) := check_lifted [:: known (zeros : mat d 0)] o sets listed (stack L zeros) zeros.
Definition steep := [:: nseq m one].
Definition check_limit o sets (lX : limit * region) (w : description * image_witness) :=
  let moved := match lX.1 with OnState => measured cl | OnInput => ~~ measured cl | _ => true end in
  passes (describe lX.2 w.1) (fun B => check_signal o sets [:: false; moved && noisy pr; false; moved && jumps]
    (to_limit (joint pr cl) lX.1) (exact B) w.2 steep).
Definition between (low high : numbers) : seq (vec m * number) :=
  [seq (axis j, nth zero high j) | j <- iota 0 m] ++ [seq (oppm (axis j), opp (nth zero low j)) | j <- iota 0 m].
(* Nothing is clipped unless the proof allows for it, and the monitored signals keep their domain. *)
Definition check_drive o sets :=
  (if (saturated pf, ends dr) is (false, Some (low, high)) then
     check_plain (terms o sets [::] (to_demand (joint pr cl)) zeros) (Faces (between low high)) InPolytope else true) &&
  (nilp (domain dr) || check_signal o sets [::] (to_monitored (joint pr cl)) (Faces (domain dr)) InPolytope ([::] :: steep)).

(* The terms of the first signal, if the loop has a start. *)
Definition unslipped sets := NoiseSets (set_w sets) (set_v sets) (set_r sets) (set_load sets) (outer (origin_body : body (reads cl + (order cl + m)))).
Definition start_terms sets : option (option (seq (summand N))) := 
  let: (sets, listed) := (unslipped sets, [:: false; false; false; held pr]) in
  if start pr is Some X then do B <- describe X (start_is pf);
    Some (Some (terms (outer B) sets listed (start_lift (stack (eye : mat n n) zeros) zeros) zeros))
  else optional (fun XT => do B <- describe XT.1 Plain; Some (terms (outer B) sets listed (start_lift eye (matrix_of XT.2)) zeros)) (rest cl).

Definition describe_tube (X : region) : option (body N) :=
  if given_tube pr is Some G then do B <- describe G (tube_is pf); require same_border (exact B) X; Some B
  else describe X (tube_is pf).
Definition few_facets (b : border N) := if (b, most_facets pf) is (Faces faces, Some most) then (size faces <= most)%N else true.
Definition is_bounded o := all (fun a => isSome (reach o a.1)) (box_faces N [::]).

(* An implicit tube lists its rows, the axes first, and then their negatives. Each is marked (negative, axis). *)
Definition marked (faces : seq (vec N * number)) := let half := (size faces)./2 in
  [seq ((half <= i)%N, (i %% half < N)%N, nth (zeros, zero) faces i) | i <- iota 0 (size faces)].
Definition axis_faces faces := [seq r.2 | r <- marked faces & r.1.2].
Definition stated_outline faces (ranges : vec N * vec N) := let limit := limits_of (map as_inequality faces) in
  general_outline (fun c => let b := range_reach ranges c in Some (if limit c is Some a then min b (at_parameter zero a) else b)) None.
(* The distance from a plan moves as this loop does, but for a push on the plant's next state: the nominal model's error, in a set M. *)
Definition push_terms (push : option (outline n)) : seq (summand N) := if push is Some M then [:: Summand M J zeros] else [::].
Definition check_series push cases sets o faces ranges L first (w : series_witness) :=
  let Θ : mat n p := matrix_of (nominal w) in
  let: (off, nominal_step) := (stack (oppm Θ) eye ⊠ lower (eye : mat (N + p) _), with_identity (J ⊠ Θ)) in
  let: (Ft, added) := (tr (left_part (nominal_step ⊠ L)),
    push_terms push ++ Summand (box_outline zeros (column (mismatch w))) J (nominal_step ⊠ constant pr cl) ::
    noise_terms sets step_listed (right_part (nominal_step ⊠ L))) in
  [&& (0 < steps w)%N, Z.ltb Z0 (precision w),
      check_image cases (terms o sets step_listed (off ⊠ L) (off ⊠ constant pr cl)) (Faces (box_faces n (mismatch w))) InPolytope &
      all (fun r => (~~ r.1.2 || exact_row ranges (precision w) r.1.1 r.2) &&
                    check_row Ft ranges first added (steps w) (precision w) r.1.1 r.2) (marked faces)].

(* The states of a listed tube that the loop may be in. With a `cut`, those are the ones whose held reference is allowed. *)
Definition on_reference (a : vec nr * number) : vec N * number := (stack zeros (keep pr ⊠ a.1), a.2).
Definition occupied (B : body N) (references : border nr) := match cut_is pf, exact B, references with
  | None, _, _ => Some (outer B)
  | Some d, Faces own, Faces others => require held pr && ~~ measured cl; describe_faces (own ++ map on_reference others) d
  | _, _, _ => None end.

Definition check_next_signal push cases o sets L (target : border N) := if push is Some M then ~~ saturated pf &&
    check_image (map (padded J) cases) (terms o sets step_listed L (constant pr cl) ++ [:: Summand M (stack J zeros) zeros]) target (invariance_by pf)
  else check_lifted (map (padded J) cases) o sets step_listed L (constant pr cl) target (invariance_by pf) steep.

(* It gives an outline that the signal never leaves. *)
Definition check_tube push cases sets references (X : region) : outcome (outline N) :=
  show Sets, first <- start_terms sets; show Invariance, L <- lift_of_step;
  if implicit cl then
    show Answer, faces <- (if (X, given_tube pr, cut_is pf) is (Facets rows, None, None) then Some (map face_of rows) else None);
    show Bounded, ranges <- bounding_box (axis_faces faces); let o := stated_outline faces ranges in
    test Limits, check_drive o sets; test Invariance, ~~ saturated pf && passes first (fun first => passes (series_by pf) (check_series push cases sets o faces ranges L first)); Gives o
  else
    show Sets, B <- describe_tube X; test Bounded, is_bounded (outer B);
    test Answer, few_facets (exact B) && (~~ saturated pf || if exact B is Faces _ then true else false);
    show Sets, o <- occupied B references;
    test Invariance, check_next_signal push cases o sets L (exact B);
    test Limits, check_drive o sets;
    test Start, (if first is Some ts then check_plain ts (exact B) (start_by pf) else true); Gives o.

Definition check_claimed_inner W V Rs := if inner_by pf is Some (claimed, count) then
  if the_plant pr is Models [:: Θ] then
    let L := with_identity (J ⊠ matrix_of Θ) ⊠ step_lift pr cl false in let Lt := right_part L in
    let width k X (B : body k) (M : mat N k) := let f := least_width (odflt (Vertices [::]) X) B in fun c => f (tr M ⊠ c) in
    check_inner (tr (left_part L))
      [:: width _ (Some (process pr)) W (left_part Lt); width _ (measurement pr) V (left_part (right_part Lt));
          width _ (measurement pr) V (left_part (right_part (right_part Lt)));
          width _ (reference pr) Rs (left_part (right_part (right_part (right_part Lt))))] claimed count
  else false else true.

(* A precaution that the theorem does not need: the tube's ranges of r lie beyond no facet, or range, of the problem's set. *)
Definition holds_a_reference o (Rs : body nr) := let axes := box_faces nr [::] in
  let ranges (f : vec nr -> option number) := [seq (a.1, odflt zero (f a.1)) | a <- axes] in
  let own := ranges (fun c => reach o (stack zeros (keep pr ⊠ c))) in
  let faces := if exact Rs is Faces faces then faces else ranges (reach (outer Rs)) in
  ~~ held pr || isSome (cut_is pf) || passes (bounding_box own) (fun b => all (fun f => opp (range_reach b (oppm f.1)) <=' f.2) faces).

(* The problem's sets, the families that hold its plants, and whether a possible plant was shown. *)
Record setting := Setting { body_w : body (disturbances pr); body_v : body (outputs pr); body_r : body nr; body_load : body m;
  families : seq (family n p); plant_shown : bool }.
Definition set_up : outcome setting :=
  test Answer, is_the_given_controller pr cl;
  show Sets, W <- describe (process pr) (process_is pf);
  show Sets, V <- describe_bound (measurement pr) (measurement_is pf);
  show Sets, Rs <- describe_bound (reference pr) (reference_is pf);
  show Sets, Ls <- describe_bound (load pr) (load_is pf);
  match check_plant pr (gamma cl) (process_is pf) (measurement_is pf) (plant_by pf) with Fails why => Fails why | Gives plants =>
  Gives (Setting W V Rs Ls plants.1 plants.2) end.
Definition sets_of st := NoiseSets (outer (body_w st)) (outer (body_v st)) (outer (body_r st)) (outer (body_load st))
  (box_outline (slip_centre dr) (slip_radius dr)).

Definition check st : outcome unit :=
  test Contraction, (if contracts cl is Some L then check_lyapunov (families st) L else true);
  if tube cl is Some X then let sets := sets_of st in
    match check_tube None (families st) sets (exact (body_r st)) X with Fails why => Fails why | Gives o =>
    test Limits, all2 (check_limit o sets) (limits pr) (limits_by pf);
    test Vacuous, holds_a_reference o (body_r st);
    test Inner, check_claimed_inner (body_w st) (body_v st) (body_r st); Gives tt end
  else test Answer, ~~ isSome (given_tube pr); Gives tt.
End Checker.

Section Soundness.
Context {R : realFieldType} {pr : problem} {cl : claim} {dr : drive pr cl} {pf : witnesses}.
Local Notation real := (real R).
Local Notation "⟦ M ⟧" := (realm R M).
Local Notation E := (realE R).
Local Notation n := (states pr).
Local Notation p := (n + (inputs pr + (moves pr + offset pr)))%N.
Local Notation N := (n + (order cl + remembered pr * inputs pr) + kept pr)%N.
Local Notation J := (on_plant pr cl).
Local Notation instant := (instant R pr cl).
Implicit Types (Θ : 'M[R]_(n, p)) (o : outline N) (i : instant) (run : nat -> instant).

Lemma check_lyapunovP (cases : seq (family n p)) L Θ : check_lyapunov cl pf cases L -> among cases Θ -> contracting cl Θ L.
Proof.
case/and3P=> dP; rewrite (@real_le R) real0 => β0 /passesP[bound eb /(@check_contractionP R)/(_ dP) h] /(@among_padded R _ _ _ J _ _)/h{h}.
move: (@closed_liftP R pr cl Θ) => /=; move: (_ *m ⟦closed_lift pr cl⟧) => F affine le; exists F; eexists; split; first exact: affine.
split=> // s; have /(@is_definiteP R)/check_definite_sound := dP; have := le s; rewrite realm_table quad_congruence.
have -> : (if transposed L then F else F^T)^T = if transposed L then F^T else F by case: ifP; rewrite ?trmxK.
have shifted : quad ⟦matrix_of (matrix_P L) ⊟ beta L ⊙ eye⟧ s = quad (mx R (matrix_P L)) s - real (beta L) * dot s s.
  by rewrite realmD realmN realmZ realm_table realm1 quadD quadN quadZ /quad mul1mx.
move=> {}le /(_ s) pos; move: eb le; case: (decay L) => [ρ /requireP[/and3P[ρ0 ρ1 /(@is_semidefinite R)]]|[<-]]; last by rewrite shifted.
rewrite realmD realmN => /belowP/(_ s) + [<-]; rewrite shifted realmZ realm_table quadZ realM -expr2 => slow le.
by rewrite !E in ρ0 ρ1; split=> //; [apply: le_trans slow | rewrite ρ0].
Qed.

Lemma unslippedP (sets : noise_sets pr cl) i next : noise_within sets i next -> noise_within (unslipped sets) i next.
Proof. by []. Qed.

Lemma sums_cat d (l r : seq (summand d)) (y z : 'cV[R]_d) : sums l y -> sums r z -> sums (l ++ r) (y + z).
Proof.
elim: l y => [_ ->|T l IH _ [a [b [? /IH hb ->]]] /hb ?]; first by rewrite add0r.
by exists a, (b + z); rewrite addrA.
Qed.
Definition set_back i (d : 'cV_n) := Build_instant (x_ i - d) (ξ_ i) (past_ i) (w_ i) (v_ i) (r_ i) (load_ i) (u_ i) (ξ'_ i).
Lemma signal_set_back i d : signal i = signal (set_back i d) + ⟦J⟧ *m d.
Proof.
rewrite !signalE addrAC; congr (_ + _).
by rewrite !realm_stack realm1 !realm0 !mul_col_mx mul1mx !mul0mx !add_col_mx !addr0 subrK.
Qed.

(* What the plant and the sets have been shown to meet. *)
Record is_set_up (st : setting pr) : Prop := IsSetUp {
  plantsP : forall Θ, possible Θ -> among (families st) Θ /\ forall g, gamma cl = Some g -> 0 <= real g /\ noise_gain Θ g;
  body_wP : describes (body_w st) (@lies R _ (process pr)); body_vP : describes (body_v st) (@bounded_by R _ (measurement pr));
  body_rP : describes (body_r st) (@bounded_by R _ (reference pr)); body_loadP : describes (body_load st) (@bounded_by R _ (load pr)) }.
Lemma set_upP st : set_up pr cl pf = Gives st -> [/\ answers pr cl, is_set_up st & plant_shown st -> exists Θ, possible Θ].
Proof.
case/testP=> /is_the_given_controllerP own /showP[W /(@describeP R) hW /showP[V /(@describe_boundP R) hV]].
case/showP=> Rs /(@describe_boundP R) hR /showP[Ls /(@describe_boundP R) hL].
by case e: (check_plant _ _ _ _ _) => [//|plants] [<-]; have [? ?] := @check_plantP R _ _ _ _ _ _ e.
Qed.

Variables (acts : instant -> Prop) (st : setting pr).
Hypotheses (real_drive : realises dr acts) (prepared : is_set_up st).
Local Notation sets := (sets_of dr st).
Local Notation cases := (families st).

(* A trajectory, but that each next state of the plant is pushed. *)
Definition is_push (push : option (outline n)) (d : 'cV[R]_n) := if push is Some M then within M d else d = 0.
Definition is_pushed push run := forall k, let: (i, j) := (run k, run k.+1) in
  [/\ exists Θ d, [/\ possible Θ, is_push push d & state (set_back j d) = successor Θ i],
      acts i, disturbed i, bounded_by (reference pr) (r_ i) & keeps_noise pr (v_ i) (v_ j)].
Lemma unpushed run : trajectory acts run -> is_pushed None run.
Proof.
move=> h k; have [[Θ hΘ step] ? ? ? ?] := h k; split; try assumption.
by exists Θ, 0; split; [exact: hΘ | reflexivity | rewrite -step /set_back subr0].
Qed.
Lemma push_termsP push d : is_push push d -> sums (push_terms cl push) (⟦J⟧ *m d).
Proof. by case: push => [M|->]; [apply: sums_single | rewrite mulmx0]. Qed.

Lemma noise_of push run t u : is_pushed push run -> noise_within sets (run t) (v_ (run u)).
Proof.
move=> h; have [_ _ [/(outerP (body_wP prepared)) ? /(outerP (body_vP prepared)) ? /(outerP (body_loadP prepared)) ?] /(outerP (body_rP prepared)) ? _] := h t.
by have [_ _ [_ /(outerP (body_vP prepared)) ? _] _ _] := h u.
Qed.

(* The δ that the checks take. *)
Definition taken s i next slip := if saturated pf then
  let v := ⟦to_demand (joint pr cl)⟧ *m joined s i next slip 0 in clipped (ends dr) v - v else 0.
Lemma check_liftedP d q (cases' : seq (family d q)) o listed L shift target w usual (Θ : 'M[R]_(d, q)) s i next slip :
  check_lifted dr pf cases' o sets listed L shift target w usual -> among cases' Θ -> within o s -> noise_within sets i next ->
  slips dr slip -> inside target (lifted Θ *m (⟦L⟧ *m joined s i next slip (taken s i next slip) + ⟦shift⟧)).
Proof.
move=> + hΘ hs noise /box_within small; have summed L' shift' := @termsP R pr cl (d + q) _ o sets listed L' shift' _ _ _ _ hs noise small.
rewrite by_δP /check_lifted /taken; case: (saturated pf) => [|/check_imageP/(_ hΘ (summed _ _))]; last by rewrite mulmx0 addr0.
case: ifPn => [_|/negPn/(@vanishesP R) -> /check_imageP/(_ hΘ (summed _ _))]; last by rewrite mul0mx addr0.
by case: target => // faces; case: (ends dr) => // -[low high] /check_piecesP; apply.
Qed.
Lemma check_signalP d o listed (L : mat d _) target w usual s i next slip :
  check_signal dr pf o sets listed L target w usual -> within o s -> noise_within sets i next -> slips dr slip ->
  inside target (⟦L⟧ *m joined s i next slip (taken s i next slip)).
Proof.
move=> /check_liftedP/(_ (among_one (knownP zeros))) h /h{}h /h{}h /h.
by rewrite realm_stack !realm0 addr0 mul_col_mx lifted_stack mul0mx addr0.
Qed.

Lemma takenP o i next slip : check_drive dr pf o sets -> within o (signal i) -> noise_within sets i next -> slips dr slip ->
  taken (signal i) i next slip = excess_with (ends dr) slip i.
Proof.
case/andP=> + _ hs noise /box_within small; rewrite /taken /excess_with.
have e : ⟦to_demand (joint pr cl)⟧ *m joined (signal i) i next slip 0 = demand_with slip i.
  by rewrite (to_demandP (joint_senses _ _ _ _)) partsP.
case: (saturated pf); first by rewrite e.
case: (ends dr) => [[low high]|_]; last by rewrite subrr.
move/(@check_plainP R)/(_ (termsP _ _ _ hs noise small)); rewrite realm0 addr0 e; move: (demand_with _ _) => v h.
apply/esym/eqP; rewrite subr_eq0; apply/eqP/colP => j; rewrite mxE.
have /h : (axis j, nth zero high j) ∈ between pr low high by apply/cat_in; left; apply: (in_map _ (iota_in j)).
have /h : (oppm (axis j), opp (nth zero low j)) ∈ between pr low high by apply/cat_in; right; apply: (in_map _ (iota_in j)).
rewrite /= realmN realN realm_axis dotNl dot_delta ler_opp2 => above below.
exact: (Clip.clip_between above below).
Qed.
(* In the outline the controller follows its law, but for a slip within the box. *)
Lemma check_driveP o i next : check_drive dr pf o sets -> within o (signal i) -> noise_within sets i next -> acts i ->
  exists slip, [/\ slips dr slip, slipping (ends dr) slip i & taken (signal i) i next slip = excess_with (ends dr) slip i].
Proof.
move=> ok hs noise /real_drive[slip small|slip small law]; last by exists slip; split=> //; apply: takenP ok _ _ _.
case/andP: (ok) => _ /orP[|/check_signalP/(_ hs noise small)]; first by move/nilP=> -> ? [].
by rewrite (takenP ok) // (@to_monitoredP _ _ _ _ _ _ _ (ends dr) (joint_senses _ _ _ _)) !partsP.
Qed.

Lemma lift_of_stepP push o L run t : lift_of_step pr cl pf = Some L -> check_drive dr pf o sets -> is_pushed push run ->
  within o (signal (run t)) -> exists Θ i next slip d, [/\ among cases Θ, noise_within sets i next, slips dr slip, is_push push d &
    let s := signal (run t) in
    signal (run t.+1) = lifted (⟦J⟧ *m Θ) *m (⟦L⟧ *m joined s i next slip (taken s i next slip) + ⟦constant pr cl⟧) + ⟦J⟧ *m d].
Proof.
move=> + ok h hs; have noise := noise_of t t.+1 h.
have [[Θ [d [/(plantsP prepared)[hΘ gains] hd step]]] acted [_ hv _] _ kept] := h t; have [_ _ [_ hv' _] _ _] := h t.+1.
have [slip [small law eδ]] := check_driveP ok hs noise acted.
rewrite /lift_of_step; move: (if residual_by pf is Lagged then _ else _) => lagged.
rewrite (signal_set_back (run t.+1) d) -(step_liftP (lagged := lagged) law step (fun=> kept)) /whole_of -eδ; move: (step_lift _ _ _) => L0.
case: ifP => [gained|_]; last by case=> <-; exists Θ, (run t), (v_ (run t.+1)), slip, d.
have linear : saturated pf = false by move: gained; rewrite /by_gain; case: (residual_by pf) => // /and3P[_ _ /negbTE].
case/bindP=> γ /gains[γ0 gain] /(by_noise_gainP (signal (run t)) slip 0)/(_ (convexP (body_vP prepared)) γ0 gain hv hv').
case=> u /(outerP (body_vP prepared)) hu /= e; exists Θ, (with_noise (run t) u), (v_ (run t.+1)), slip, d.
by split; [exact: hΘ | by case: noise | exact: small | exact: hd | rewrite /taken linear /=; congr (_ + _); rewrite [LHS]mulmxDr [RHS]mulmxDr e].
Qed.

Lemma start_termsP push first run : start_terms pf sets = Some first -> is_pushed push run ->
  starts (run 0%N) -> exists2 ts, first = Some ts & sums ts (signal (run 0%N)).
Proof.
move=> + /(noise_of 0 0) noise; rewrite /start_terms /starts.
have summed k (B : body k) X listed L T s : describes B X -> X s -> own (run 0%N) = ⟦L⟧ *m s + ⟦T⟧ *m r_ (run 0%N) ->
    sums (terms (outer B) (unslipped sets) listed (start_lift L T) zeros) (signal (run 0%N)).
  move=> hB /(outerP hB) hs /(start_liftP (v_ (run 0%N)) 0 0) <-.
  have := termsP listed (start_lift L T) zeros hs (unslippedP noise) (outerP (@describe_boundP R _ None Plain _ erefl) erefl).
  by rewrite realm0 addr0.
case: (start pr) => [X|].
  case/bindP=> B /(@describeP R) hB /someP <- [x hx e]; eexists; first by [].
  by apply: summed hB hx _; rewrite e realm_stack realm1 !realm0 mul_col_mx mul1mx !mul0mx addr0.
case: (rest cl) => // -[X T] /=; case eB: (describe X Plain) => [B|//] /someP <- [s hs e]; eexists; first by [].
by apply: summed (describeP eB) hs _; rewrite e realm1 mul1mx realm_table.
Qed.

Lemma same_borderP k (b : border k) X (x : 'cV[R]_k) : same_border b X -> inside b x <-> lies X x.
Proof.
case: b X => [faces|Q|] [rows|?|? ?|Q'|? ?] //; last by move/(@sameP R) => /= ->; rewrite realm_table ellipsoidP.
rewrite lies_facets /=; elim: faces (map _ _) => [|a l IH] [|c r] // /andP[/andP[/(@sameP R) e1]].
by rewrite (@real_eq R) => /eqP e2 /IH[to from]; split=> h f [<-|]; [rewrite -e1 -e2 | apply: to => ? ? | rewrite e1 e2 | apply: from => ? ?];
  apply: h => /=; tauto.
Qed.
Lemma describe_tubeP X B : describe_tube pr cl pf X = Some B ->
  describes B (@lies R N X) /\ forall G, given_tube pr = Some G -> forall s : 'cV[R]_N, lies G s <-> lies X s.
Proof.
rewrite /describe_tube; case: (given_tube pr) => [G|/(@describeP R) //] /bindP[B' /(@describeP R) hB /requireP[same [<-]]].
suff e (s : 'cV[R]_N) : lies G s <-> lies X s by split=> [|_ [<-] //]; apply: (describes_same hB) => s; rewrite e.
by rewrite -(same_borderP _ same); split=> [/(borderP hB)|/(insideP hB)] //; case: (exact B') same.
Qed.

Lemma box_facesP k ρ (x : 'cV[R]_k) : meets_rows (box_faces k ρ) x -> near zeros (column ρ) x.
Proof.
move=> h i; have side s : s ∈ [:: one; opp one] -> real s * x i 0 <= real (nth zero ρ i).
  by move/(pairs_in (fun a s => (s ⊙ axis a : vec k, nth zero ρ a)) (iota_in i))/h; rewrite /= realmZ realm_axis dotZl dot_delta.
move: (side _ (or_introl erefl)) (side _ (or_intror (or_introl erefl))).
by rewrite realm0 subr0 realm_column [vector _ _ _ _]mxE ler_norml ler_oppl realN real1 mul1r mulN1r => -> ->.
Qed.
Lemma markedP faces (s : 'cV[R]_N) : meets_rows faces s <-> forall r, r ∈ marked faces -> dot ⟦r.2.1⟧ s <= real r.2.2.
Proof.
split=> [h _ /map_in[_ /in_iota[k ->] ->]|h a /(in_nth (zeros, zero))[k <-]]; first by apply: h; apply: nth_in.
exact: h (in_map _ (iota_in k)).
Qed.
Lemma stated_outlineP faces ranges (s : 'cV[R]_N) : bounding_box (axis_faces faces) = Some ranges -> meets_rows faces s ->
  near ranges.1 ranges.2 s /\ within (stated_outline faces ranges) s.
Proof.
move=> e h; have hn : near ranges.1 ranges.2 s.
  by apply: (bounding_boxP e) => _ /map_in[r /filter_in[? _] ->]; move/markedP: h; apply.
split=> //; split=> // c _ [<-]; case el: (limits_of _ _) => [a|]; last exact: range_reachP.
rewrite real_min le_minr range_reachP //= realD realM; apply: (limits_ofP _ el) => _ /map_in[f /h ? ->].
by rewrite /satisfies /= real0 mulr0 addr0.
Qed.

Lemma check_seriesP push faces ranges L first w run :
  check_series pf push cases sets (stated_outline faces ranges) faces ranges L first w ->
  bounding_box (axis_faces faces) = Some ranges -> lift_of_step pr cl pf = Some L -> ~~ saturated pf ->
  check_drive dr pf (stated_outline faces ranges) sets -> is_pushed push run -> sums first (signal (run 0%N)) -> forall t, meets_rows faces (signal (run t)).
Proof.
rewrite /check_series; move: (matrix_of (nominal w)) => Θ0; set added := _ ++ _ :: noise_terms _ _ _; set Ft := tr _.
case/and4P=> some _ /(@check_imageP R) small ok er eL /negbTE linear driven h begun; elim/ltn_ind => T IH.
have earlier u : (u < T)%N -> near ranges.1 ranges.2 (signal (run u)) /\
    sums added (signal (run u.+1) - ⟦Ft⟧^T *m signal (run u)).
  move/IH/(stated_outlineP er) => [? hs]; split=> //; have [Θ [i [next [slip [d [hΘ noise /box_within slight hd]]]]]] := lift_of_stepP eL driven h hs.
  rewrite /taken linear /= => ->; rewrite addrAC addrC; apply: (sums_cat (push_termsP hd)) => {d hd}.
  move: (signal (run u)) hs => s hs; rewrite /Ft realmT trmxK; move: (constant pr cl) J small => d J0 small.
  have /box_facesP/box_within := small _ _ hΘ (termsP (step_listed pr cl pf) _ _ hs noise slight).
  rewrite (realmM _ L) (realmM _ d) -mulmxA -mulmxDr; set y := ⟦L⟧ *m _ + _.
  rewrite realmM realm_stack realmN realm_lower !realm1 -mulmxA mul_dsub_mx mul1mx mul_col_mx lifted_stack mul1mx mulNmx.
  set e := _ + Θ *m _ => he; have := noise_termsP (step_listed pr cl pf) (right_part (with_identity (J0 ⊠ Θ0) ⊠ L)) noise slight.
  have split_step : ⟦with_identity (J0 ⊠ Θ0) ⊠ L⟧ *m joined s i next slip 0 + ⟦with_identity (J0 ⊠ Θ0) ⊠ d⟧ =
      usubmx y + ⟦J0⟧ *m (⟦Θ0⟧ *m dsubmx y).
    by rewrite (realmM _ L) (realmM _ d) realm_lifted realmM -mulmxA -mulmxDr lifted_parts mulmxA.
  move: (_ ⊠ L) (_ ⊠ d) split_step => P d'; rewrite [⟦P⟧ *m _]by_columns; move: (⟦right_part P⟧ *m _) => z sum hz.
  exists (⟦J0⟧ *m e + ⟦d'⟧), z; split=> //; first by exists e.
  rewrite lifted_parts -mulmxA (canRL (addrK _) (esym sum)) /e mulmxDr mulmxN.
  by move: (⟦J0⟧ *m _) (⟦J0⟧ *m _) (_ *m s) ⟦d'⟧ => *; linear_identity.
have bounded r : r ∈ marked faces -> r.1.2 \/ near ranges.1 ranges.2 (signal (run T)) -> dot ⟦r.2.1⟧ (signal (run T)) <= real r.2.2.
  move/(all_in ok)/andP => [exact /passesP[r' e /(chainP (s := fun t => signal (run t)))/(_ begun earlier) le]] how.
  apply: (roundedP e); last by apply: le; rewrite some addn1.
  by case: how => [axis|]; [left; rewrite axis in exact | right].
apply/markedP => r /bounded; apply; right; apply: (bounding_boxP er) => _ /map_in[r' /filter_in[/bounded le ?] ->].
by apply: le; left.
Qed.

Lemma occupiedP B Rs X o i : occupied pf B (exact Rs) = Some o -> describes B (@lies R N X) ->
  describes Rs (@bounded_by R _ (reference pr)) -> bounded_by (reference pr) (r_ i) -> lies X (signal i) -> within o (signal i).
Proof.
move=> + hB hR /(borderP hR) + inside; rewrite /occupied; case: (cut_is pf) => [d|[<-] _]; last exact: (outerP hB).
move: (borderP hB inside); case: (exact B) => // own ho; case: (exact Rs) => // others.
case/requireP=> /andP[is_held /negbTE plain] /(@describe_facesP R)/outerP h hr; apply: h => a /cat_in[/ho //|/map_in[b /hr + ->]].
rewrite /signal plain /= realm_stack dot_stack realm0 dot0l add0r realmM realm_window /kept is_held.
by rewrite -!realm_window (@realm1 R (size (tracked pr))) !mul1mx.
Qed.

Lemma check_next_signalP push o L target run t : check_next_signal dr pf push cases o sets L target -> lift_of_step pr cl pf = Some L ->
  check_drive dr pf o sets -> is_pushed push run -> within o (signal (run t)) -> inside target (signal (run t.+1)).
Proof.
move=> + eL driven h hs; have [Θ [i [next [slip [d [/(@among_padded R _ _ _ J _ _) hΘ noise small + ->]]]]]] := lift_of_stepP eL driven h hs.
case: push {h} => [M hd /andP[/negbTE linear /(@check_imageP R) invariant]|-> /check_liftedP invariant]; last by rewrite mulmx0 addr0; apply: invariant.
have := invariant _ _ hΘ (sums_cat (termsP (step_listed pr cl pf) L (constant pr cl) hs noise (box_within small)) (sums_single (stack J zeros) hd)).
rewrite /taken linear; move: (_ + ⟦constant pr cl⟧) => y; rewrite mulmxDr (realm_stack J); move: ⟦J⟧ => J0.
by rewrite realm0 mul_col_mx mul0mx lifted_stack mulmx0 addr0.
Qed.

Lemma check_tubeP push X o : check_tube dr pf push cases sets (exact (body_r st)) X = Gives o ->
  [/\ forall i, bounded_by (reference pr) (r_ i) -> lies X (signal i) -> within o (signal i), check_drive dr pf o sets,
      forall G, given_tube pr = Some G -> forall s : 'cV[R]_N, lies G s <-> lies X s &
      forall run, is_pushed push run -> enters X (run 0%N) ->
      forall t, lies X (signal (run t))].
Proof.
case/showP=> first ef /showP[L eL]; have hR := body_rP prepared; rewrite /enters; case: (implicit cl).
  case: X (given_tube pr) (cut_is pf) => // rows [//|] [//|] /showP[_ /someP <- /showP[ranges er /testP[driven]]].
  case/testP=> /andP[linear /passesP[ts e /passesP[w _ ok]]] [<-].
  split=> // [i _ /lies_facets/(stated_outlineP er)[] //|run h [|[] //] /(start_termsP ef h)[ts' e' begun] t].
  by apply/lies_facets; apply: (check_seriesP ok er eL linear driven h); move: e; rewrite e' => -[<-].
case/showP=> B /describe_tubeP[hB given] /testP[_ /testP[_ /showP[o' eo]]]; have outlined i := @occupiedP _ _ _ _ i eo hB hR.
case/testP=> /check_next_signalP invariant /testP[driven /testP[holds [<-]]]; split=> // run h begins; elim=> [|t inside].
  case: begins => [/(start_termsP ef h)[ts e begun]|[] //]; rewrite e in holds.
  exact: (insideP hB (check_plainP holds begun)).
have hs : within o' (signal (run t)) by apply: outlined inside; have [] := h t.
exact: (insideP hB (invariant _ _ eL driven h hs)).
Qed.

Lemma check_limitP o l X w i next : check_limit dr pf o sets (l, X) w -> check_drive dr pf o sets -> within o (signal i) ->
  noise_within sets i next -> acts i -> keeps i l X.
Proof.
case/passesP=> B /(@describeP R) hB /check_signalP h ok hs noise /(check_driveP ok hs noise)[slip [small law eδ]].
by apply/(to_limitP _ _ (jointP next law)); apply: (insideP hB); rewrite /whole_of -eδ; apply: h.
Qed.

Theorem checkP : check dr pf st = Gives tt -> claim_holds R pr cl acts.
Proof.
case/testP=> contracts'.
have gains γ Θ : gamma cl = Some γ -> possible Θ -> noise_gain Θ γ by move=> eγ /(plantsP prepared)[_ /(_ _ eγ)[]].
have decays L Θ : contracts cl = Some L -> possible Θ -> contracting cl Θ L.
  by move=> eL /(plantsP prepared)[hΘ _]; rewrite eL in contracts'; apply: check_lyapunovP contracts' hΘ.
rewrite /claim_holds; case: (tube cl) => [X|/testP[none _]]; last by split=> //; case: (given_tube pr) none.
cbv zeta; case et: (check_tube _ _ _ _ _ _ _) => [//|o] /testP[limited _]; have [outlined driven given stays] := check_tubeP et.
split=> // [_ [<-] run /unpushed h /(stays _ h) inside t|G /given same]; last by exists X.
have [_ acted _ hr _] := h t; split=> // l Y /(all2_in limited)[w /check_limitP].
by apply; [exact: driven | exact: outlined (inside t) | exact: (noise_of t t h) |].
Qed.
End Soundness.
