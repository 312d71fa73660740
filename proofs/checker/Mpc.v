(* The verdict "proved" for tube MPC, and the theorem about it. *)
From Tubecert Require Export Plans PlanRounding.

Record mpc_witnesses := MpcWitnesses { mismatch_set : region; mismatch_is : description; mismatch_by : image_witness;
  terminal_is : description; invariant_by : image_witness; aims_is : description; tightenings : seq tightening; rests_at_origin : bool }.

Section Checker.
Variables (pr : problem) (cl : claim) (pl : planner) (dr : drive pr cl) (pf : witnesses) (pw : mpc_witnesses).
Local Notation n := (states pr).
Local Notation m := (inputs pr).
Local Notation p := (n + (m + (moves pr + offset pr)))%N.

Definition with_witnesses := zip (map fst (limits_by pf)) (tightenings pw).
(* The limit of this kind, which must hold its tightened set. Without one, the plan may be anywhere. *)
Fixpoint plan_domain k (is_it : limit -> bool) (l : seq (limit * region * region)) (ws : seq (description * tightening)) : option (outline k) :=
  if (l, ws) is (a :: l, w :: ws) then
    if ~~ is_it a.1.1 then plan_domain k is_it l ws else
    do B <- describe a.1.2 w.1; do T <- describe a.2 (tightened_is w.2);
    require check_plain [:: itself T] (exact B) (in_limit_by w.2); Some (outer B)
  else Some (general_outline (fun=> None) None).
Definition on_state l := if l is OnState then true else false.
Definition on_input l := if l is OnInput then true else false.
Definition state_mismatch : mat (n + p) n := stack (oppm (matrix_of (plan_A pl))) (stack eye zeros).
Definition input_mismatch : mat (n + p) m := stack (oppm (matrix_of (plan_B pl))) (stack zeros (stack eye zeros)).
Definition check_mismatch cases (M : body n) := let domain k is_it := plan_domain k is_it (zip (limits pr) (tightened pl)) with_witnesses in
  passes (domain n on_state) (fun X => passes (domain m on_input) (fun U =>
  check_image cases [:: Summand X state_mismatch zeros; Summand U input_mismatch zeros] (exact M) (mismatch_by pw))).

Definition check_tightened o sets (a : limit * region * region) (w : description * tightening) :=
  let moved := match a.1.1 with OnState => measured cl | OnInput => ~~ measured cl | _ => true end in
  passes (describe a.1.2 w.1) (fun B => passes (describe a.2 (tightened_is w.2)) (fun T =>
  check_plain (itself T :: terms o sets [:: false; moved && noisy pr] (to_limit (joint pr cl) a.1.1) zeros) (exact B) (tightened_by w.2))).

(* The theorem needs neither the limits of the tube by itself, nor the inner bound. *)
Definition check_mpc (st : setting pr) : outcome unit := let sets := sets_of dr st in
  test Answer, [&& delay pr == 0%N, size (tightened pl) == size (limits pr), ~~ saturated pf & ~~ isSome (cut_is pf)];
  test Contraction, (if contracts cl is Some L then check_lyapunov cl pf (families st) L else true);
  show Answer, X <- tube cl; show Sets, M <- describe (mismatch_set pw) (mismatch_is pw);
  test Invariance, check_mismatch (families st) M;
  test Limits, check_plans pr pl (terminal_is pw) (invariant_by pw) (aims_is pw) (tightenings pw);
  match check_tube dr pf (Some (outer M)) (families st) sets (exact (body_r st)) X with Fails why => Fails why | Gives o =>
  test Limits, all2 (check_tightened o sets) (zip (limits pr) (tightened pl)) with_witnesses;
  test Limits, ~~ rests_at_origin pw || all2 (check_limit dr pf o sets) (limits pr) (limits_by pf);
  test Inner, check_claimed_inner cl pf (body_w st) (body_v st) (body_r st); Gives tt end.
End Checker.

Section Soundness.
Context {R : realFieldType} {pr : problem} {cl : claim} {pl : planner} {dr : drive pr cl} {pf : witnesses} {pw : mpc_witnesses}.
Local Notation "⟦ M ⟧" := (realm R M).
Local Notation n := (states pr).
Local Notation m := (inputs pr).
Local Notation p := (n + (m + (moves pr + offset pr)))%N.
Local Notation instant := (instant R pr cl).
Implicit Types (i j : instant) (s : 'cV[R]_(n + remembered pr * m)) (ū : 'cV[R]_m) (Θ : 'M[R]_(n, p)).

Lemma present_input i : input i 0 = u_ i.
Proof.
apply/colP => k; rewrite mxE (bigD1 (lshift _ k)) //= big1 => [|l other]; first by rewrite col_mxEu mxE eqxx mul1r addr0.
by rewrite mxE -[_ == _]/(l == lshift _ k) (negbTE other) mul0r.
Qed.
Lemma commands_distance k a i s ū :
  from a (commands (distance i s ū)) = from a (commands i) - from a (commands (planned cl s ū)) :> 'cV_k.
Proof. by rewrite /from -mulmxBr opp_col_mx add_col_mx. Qed.
Lemma quantity_distance i s ū l : quantity i l = quantity (planned cl s ū) l + quantity (distance i s ū) l.
Proof.
by case: l => [||k C D|] /=; rewrite /input ?commands_distance ?(mulmxBr (mx R C)) ?(mulmxBr (mx R D)); linear_identity.
Qed.

Definition model_error Θ s ū := lifted Θ *m (⟦state_mismatch pr pl⟧ *m usubmx s + ⟦input_mismatch pr pl⟧ *m ū).
Lemma distance_step Θ i j s ū ū' : delay pr = 0%N -> state j = successor Θ i ->
  state (set_back (distance j (next_s pl s ū) ū') (model_error Θ s ū)) = successor Θ (distance i s ū).
Proof.
move=> undelayed; rewrite /state /successor /own /Statement.next_own undelayed => /eq_col_mx[/eq_col_mx[+ /eq_col_mx[]]] /= => -> -> -> ->.
rewrite /next_s col_mxKu col_mxKd commands_distance !present_input /=; congr (col_mx (col_mx _ _) _).
rewrite /model_error !(realE R) !mul_col_mx !mul0mx !mul1mx add_col_mx lifted_stack !mulNmx /next_x /Statement.regressor.
move: (_ *m load_ i) (mx R (plan_A pl) *m _) (mx R (plan_B pl) *m _) => felt a b.
rewrite -[Θ]hsubmxK -[rsubmx Θ]hsubmxK; move: (lsubmx Θ) (lsubmx (rsubmx Θ)) (rsubmx (rsubmx Θ)) => A B C.
by case: ifP => _; rewrite !(mulmxDr (row_mx _ _)) !mul_row_col !mulmx0 !mulmxDr !mulmxN; linear_identity.
Qed.

Lemma plan_domainP k is_it l ws (o : outline k) (x : 'cV[R]_k) : plan_domain k is_it l ws = Some o ->
  (forall a, a ∈ l -> is_it a.1.1 -> lies a.2 x) -> within o x.
Proof.
elim: l ws => [|a l IH] [|w ws] /=; [by case=> <- ..|].
case: ifPn => [_ /IH{}IH h|/negPn it]; first by apply: IH => b ?; apply: h; right.
case/bindP=> B /(@describeP R) hB /bindP[T /(@describeP R) hT /requireP[/(@check_plainP R) ok [<-]]] /(_ a (or_introl erefl) it).
by move/(outerP hT)/(sums_single eye)/ok; rewrite realm1 mul1mx => /(insideP hB)/(outerP hB).
Qed.
Lemma check_mismatchP cases M Θ s ū : check_mismatch pl pf pw cases M -> among cases Θ -> is_tight cl pl s ū ->
  inside (exact M) (model_error Θ s ū).
Proof.
case/passesP=> X eX /passesP[U eU ok] hΘ tight; apply: (check_imageP ok hΘ); apply: (sums_cat (sums_single _ _) (sums_single _ _)).
  by apply: (plan_domainP eX) => -[[[] ?] ?] // /tight.
by apply: (plan_domainP eU) => -[[[] ?] ?] // /tight; rewrite /= present_input.
Qed.

Lemma zip_in A B (l : seq A) (r : seq B) a : size r = size l -> a ∈ l -> exists b, (a, b) ∈ zip l r.
Proof. by elim: l r => // c l IH [//|b r] [/IH{}IH] [<-|/IH[b' ?]]; [exists b; left | exists b'; right]. Qed.

Theorem check_mpcP (acts : instant -> Prop) st : realises dr acts -> @is_set_up R pr cl st -> check_mpc pl dr pf pw st = Gives tt ->
  mpc_holds R pr cl pl acts.
Proof.
move=> realised prepared /testP[/and4P[/eqP undelayed /eqP sized /negbTE linear _] /testP[contracts' /showP[X eX /showP[M /(@describeP R) hM]]]].
case/testP=> small /testP[/(@check_plansP R _ cl)[go_on steady _]]; case et: (check_tube _ _ _ _ _ _ _) => [//|o] /testP[limited _].
have [outlines driven given stays] := check_tubeP realised prepared et.
split=> // [|γ Θ eγ /(plantsP prepared)[_ /(_ _ eγ)[]] //|L Θ eL /(plantsP prepared)[hΘ _]]; last first.
  by rewrite eL in contracts'; apply: check_lyapunovP contracts' hΘ.
exists X => //; split=> [run s ū [moves follows] begins k|G /given same i]; last exact: same.
pose e t := distance (run t) (s t) (ū t).
have pushed : is_pushed acts (Some (outer M)) e.
  move=> t; have [[Θ hΘ step] _ ? ? ?] := moves t; have [[_ [_ [tight _]]] next ?] := follows t; split; try assumption.
  exists Θ, (model_error Θ (s t) (ū t)); split; [exact: hΘ | | by rewrite /e next; apply: distance_step].
  exact: (outerP hM (insideP hM (check_mismatchP small (plantsP prepared hΘ).1 tight))).
have inside := stays _ pushed begins k; have [_ _ _ /outlines/(_ inside) outlined _] := pushed k.
split=> // l S /(zip_in sized)[T listed]; have [[_ [_ [/(_ _ _ _ listed) + _]]] _ acted] := follows k.
have [w /passesP[B /(@describeP R) hB /passesP[BT /(@describeP R) hT /(@check_plainP R) ok]]] := all2_in limited listed.
have noise := noise_of (dr := dr) prepared k k pushed.
have [slip [/box_within slight law]] := check_driveP realised driven outlined noise acted; rewrite /taken linear => eδ.
rewrite !keepsE (quantity_distance (run k) (s k) (ū k)) => /(outerP hT)/(sums_single eye); rewrite realm1 mul1mx => plan.
apply/(insideP hB)/ok/(sums_cat plan); move: (termsP [:: false; (match l with OnState => measured cl | OnInput => ~~ measured cl | _ => true end) && noisy pr]
  (to_limit (joint pr cl) l) zeros outlined noise slight).
rewrite realm0 addr0 eδ; congr sums; have wired := jointP (v_ (e k)) law; have [/to_xP ex _ _] := wired.
case: l {listed B hB BT hT ok plan} => [||size C D|] /=; rewrite ?ex ?(to_inputP _ wired) //.
  by rewrite realmD mulmxDl (realmM (matrix_of C)) (realmM (matrix_of D)) -!mulmxA ex (to_inputP _ wired) !realm_table.
by rewrite realmD realmN mulmxBl !(to_inputP _ wired).
Qed.

(* A plan that stays in the terminal set, and the plant around it, under the signals of a trajectory that needs no plan. *)
Lemma can_followP d w d' ws : check_plans pr pl d w d' ws -> can_run R pr cl lawful -> can_follow R pr cl pl lawful.
Proof.
case/(@check_plansP R _ cl) => -[[s0 [r [ū0 [_ ended]]]] _] _ stays runs X Θ eX hΘ; have [free [moves begins _]] := runs _ _ eX hΘ.
pose s k := iter k (fun s => next_s pl s (terminal_law s r)) (next_s pl s0 ū0); pose ū k := terminal_law (s k) r.
have ends k : feasible cl (s k) r [::] by elim: k => // k /stays[].
pose placed k : 'cV_(own_size pr cl) := col_mx (usubmx (s k)) (col_mx 0 (dsubmx (s k))).
pose off k x : instant := let i := free k in instant_with (actuator pr) (x - placed k) (w_ i) (v_ i) (r_ i) (load_ i).
pose at_ k x := let i := off k x in
  Build_instant (x_ i + usubmx (s k)) (ξ_ i) (past_ i + dsubmx (s k)) (w_ i) (v_ i) (r_ i) (load_ i) (u_ i + ū k) (ξ'_ i).
have distanceE k x : distance (at_ k x) (s k) (ū k) = off k x by rewrite /distance /= !addrK.
have ownE k x : own (at_ k x) = x.
  by rewrite -[RHS](subrK (placed k)) -[x - _](own_with (actuator pr) _ (w_ (free k)) (v_ (free k)) (r_ (free k)) (load_ (free k))) !add_col_mx addr0.
have signalsE k x : (w_ (at_ k x) = w_ (free k)) * (v_ (at_ k x) = v_ (free k)) * (r_ (at_ k x) = r_ (free k)) * (load_ (at_ k x) = load_ (free k)).
  by do !split.
clearbody at_; pose x := fix x k := if k is k.+1 then Statement.next_own Θ (at_ k (x k)) else own (free 0%N) + placed 0%N.
have step k : state (at_ k.+1 (x k.+1)) = successor Θ (at_ k (x k)).
  by have [[? _ /eq_col_mx[_ e]] _ _ _ _] := moves k; rewrite /state /successor ownE !signalsE e.
exists (fun k => at_ k (x k)), s, ū; split; last exact: step.
  split=> k; first by have [_ _ ? ? ?] := moves k; split; rewrite /disturbed ?signalsE; [exists Θ; [exact: hΘ | exact: step] | exact: I | assumption ..].
  by split; [exists r, [::]; exact: stays (ends k) | reflexivity | rewrite distanceE; exact: obeys_with].
by move: begins; rewrite distanceE /enters /starts /signal /state /off addrK own_with; apply.
Qed.
End Soundness.

(* What computes the feedback. For a program, the claim's `controller` is only a witness. *)
Inductive feedback := ByLaw | ByIntegers of program | ByFloats of float_program & float_bounds.
Definition feeds_back R pr cl pl how : instant R pr cl -> Prop := match how with
  ByLaw => lawful | ByIntegers pg => with_rounded_plan pl (runs pg) | ByFloats fp _ => with_rounded_plan pl (float_runs fp) end.
Definition feedback_drive pr cl pl how : option (drive pr cl) := match how with
  | ByLaw => Some (exactly pr cl) | ByIntegers pg => require is_sound pr cl pg; planned_drive pl (program_drive pr cl pg)
  | ByFloats fp fb => require floats_sound pr cl fp fb; planned_drive pl (float_drive pr cl fp fb) end.

Definition decide_mpc pr cl pl how pf pw (candidates : seq resident) : outcome proved :=
  show Invariance, dr <- feedback_drive pr cl pl how;
  match set_up pr cl pf with Fails why => Fails why | Gives st =>
  match check_mpc pl dr pf pw st with Fails why => Fails why | Gives tt =>
  Gives (Proved (plant_shown st) (if how is ByLaw then has (is_resident pr cl pf) candidates else false)) end end.

Theorem mpc_sound (R : realFieldType) pr cl pl how pf pw candidates verdict : decide_mpc pr cl pl how pf pw candidates = Gives verdict ->
  [/\ answers pr cl, mpc_holds R pr cl pl (feeds_back pl how), explained verdict -> exists Θ, @possible R pr Θ &
      inhabited verdict -> can_follow R pr cl pl (feeds_back pl how)].
Proof.
case/showP=> dr edr; case e: (set_up _ _ _) => [//|st]; have [own prepared shown] := @set_upP R _ _ _ _ e.
case ec: (check_mpc _ _ _ _ _) => [//|[]] [<-]; split; [exact: own | apply: (check_mpcP _ prepared ec) | exact: shown |].
  case: how edr => [[<-]|pg /requireP[/(@program_driveP R) + edr]|fp fb /requireP[/(@float_driveP R) + edr]]; first exact: exactly_lawful.
  1-2: exact: planned_driveP edr.
case: how {edr} => // /has_in[a _ /(@is_residentP R)].
by case/testP: ec => _ /testP[_ /showP[? _ /showP[? _ /testP[_ /testP[/(@can_followP R _ cl) h _]]]]].
Qed.
