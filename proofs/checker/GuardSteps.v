(* Each pair of a convex set keeps the limits and leads into a target: the first half of proofs/control_invariant.md. *)
From Tubecert Require Export Floats Runs GuardStatement.

(* Entry i of the result is entry `place i`, if it is `taken`, and else zero. *)
Definition picker {d k} (taken : nat -> bool) (place : nat -> nat) : mat d k := build (fun i j => indicator (taken i && eqn j (place i))).
Definition fit_in d (rows : polyhedral) := all (fun r => size r.1 <= d)%N rows.

Section Steps.
Variables (pr : problem) (sc : set_claim).
Local Notation n := (states pr).
Local Notation m := (inputs pr).
Local Notation nw := (disturbances pr).
Local Notation p := (n + (m + (moves pr + offset pr)))%N.
Local Notation N := (n + remembered pr * m)%N.
Local Notation q := (readings sc).

(* Each of these matrices acts on the same vector as X, which gives the true pair. *)
Definition free_x k (X : mat (N + m) k) := upper (upper X).
Definition free_input k (X : mat (N + m) k) ago : mat m k := window (ago * m) ⊠ stack (lower X) (lower (upper X)).
Definition free_limit k (X : mat (N + m) k) l : mat (limit_size pr l) k := match l with
  | OnState => free_x X | OnInput => free_input X 0 | OnRate => free_input X 0 ⊟ free_input X 1
  | OnOutput _ C D => matrix_of C ⊠ free_x X ⊞ matrix_of D ⊠ free_input X (delay pr) end.
(* The step, from (pair, w, load). *)
Definition free_lift : mat (N + p) (N + m + (nw + m)) := let X := upper eye in
  let plant := plant_lift (free_x X) (free_input X (delay pr)) (upper (lower eye)) (lower (lower eye)) in
  stack (stack plant.1 (window 0 ⊠ stack (lower X) (lower (upper X)))) plant.2.
Definition free_plant : mat N n := stack eye zeros.
Definition free_constant : vec (N + p) := stack zeros (constant_part pr).
Definition is_past k := (q <= k)%N.
Definition copying : mat N (N + m) := picker is_past (source_of pr sc).
Definition renewing : mat N (N + m) := picker (fun k => k < q)%N id.
Definition sensing_noise : mat (N + m) n := picker (fun k => k < outputs_end pr sc)%N id.

(* The true past values are copies too: the prior pins those rows of Θ, and no noise enters them. *)
Definition copied_entry r k := indicator (is_past r && eqn k (let l := source_of pr sc r in if (l < N)%N then l else n + (l - N))%N).
Definition pins_the_past := all (fun r => ~~ is_past r || if the_plant pr is Log _ prior _ then
  all (fun k => pins prior r k (copied_entry r k)) (iota 0 p) else false) (iota 0 n).
Definition past_is_copied (W : outline nw) := let Λ := (picker is_past id : mat N N) ⊠ with_identity (free_plant ⊠ build copied_entry) in
  let D := Λ ⊠ free_lift in
  [&& pins_the_past, same (left_part D) copying, vanishes (right_part (right_part D)), vanishes (Λ ⊠ free_constant) &
      check_plain [:: Summand W (left_part (right_part D)) zeros] (Faces (box_faces N [::])) InPolytope].
Definition signals_fit := all (fun k => if is_past k then (source_of pr sc k < N + m)%N && (signal_of pr sc (source_of pr sc k) == signal_of pr sc k)
  else (signal_of pr sc k < q)%N) (iota 0 N).

(* The guard's pair is the true one, plus the noise, plus a rounding error of at most `slack`. *)
Variables (pairs : outline (N + m)) (W : outline nw) (V : outline n) (loads : outline m) (slack : option numbers).
Definition slack_box : outline (N + m) := box_outline zeros (column (odflt [::] slack)).
Definition error_terms d (L : mat d (N + m)) others := let Lv := L ⊠ sensing_noise in
  listed_if (noisy pr && ~~ vanishes Lv) V Lv (listed_if (isSome slack && ~~ vanishes L) slack_box L others).
Definition free_terms := let: (L, others) := (left_part free_lift, right_part free_lift) in
  Summand pairs L free_constant :: listed_if false W (left_part others) (listed_if false loads (right_part others)
    (error_terms (stack copying zeros ⊟ L) (error_terms (stack renewing zeros) [::]))).
Definition check_free_step (cases : seq (family n p)) (target : polyhedral) :=
  fit_in N target && check_image (map (padded free_plant) cases) free_terms (Faces (map face_of target)) InPolytope.
Definition check_quantity d (L : mat d (N + m)) := check_plain (Summand pairs L zeros :: error_terms (oppm L) [::]).
Definition check_free_limits (ws : seq (description * image_witness)) :=
  all2 (fun l w => passes (describe l.2 w.1) (fun B => check_quantity (free_limit eye l.1) (exact B) w.2)) (limits pr) ws &&
  if actuator pr is Some (low, high) then check_quantity (lower eye) (Faces (between pr low high)) InPolytope else true.
End Steps.

Section Entries.
Context {R : realFieldType}.
Local Notation real := (real R).
Local Notation "⟦ M ⟧" := (realm R M).
Implicit Types (z : nat -> R) (rows : polyhedral).

Definition leading d z : 'cV[R]_d := \col_k z k.
Lemma at_ord d (x : 'cV[R]_d) (k : 'I_d) : at_place x k = x k 0. Proof. by rewrite /at_place valK. Qed.
Lemma pickerE d k taken place (x : 'cV[R]_k) (i : 'I_d) : (⟦picker taken place⟧ *m x) i 0 = if taken i then at_place x (place i) else 0.
Proof.
rewrite mxE; under eq_bigr do rewrite built real_indicator; case: (taken i); last by rewrite big1 // => j _; rewrite mul0r.
rewrite /at_place; case: insubP => [j _ <-|out].
  by rewrite (@sum_only _ _ j) => [|l other]; rewrite /= -[eqn _ _]/(_ == j) ?eqxx ?mul1r // (negbTE other) mul0r.
by rewrite big1 // => j _; rewrite /=; case: eqnP out => [<-|]; rewrite ?ltn_ord ?mul0r.
Qed.
Lemma at_top a b (x : 'cV[R]_a) (y : 'cV_b) (k : 'I_a) : at_place (col_mx x y) k = x k 0.
Proof. by rewrite (at_ord _ (lshift b k)) col_mxEu. Qed.
Lemma plus_at d (a b : 'cV[R]_d) j : (a + b) j 0 = a j 0 + b j 0. Proof. by rewrite mxE. Qed.

Lemma weighed_wide d g z : (size g <= d)%N -> weighed g z = \sum_(j < d) cell R g j * z j.
Proof.
move=> le; rewrite /weighed (big_ord_widen d (fun j => cell R g j * z j) le) big_mkcond; apply: eq_bigr => j _.
by case: ltnP => // out; rewrite cellE nth_default // real0 mul0r.
Qed.
Lemma dot_leading d g z : dot ⟦column g⟧ (leading d z) = \sum_(j < d) cell R g j * z j.
Proof. by rewrite dot_vector realm_column; apply: eq_bigr => j _; rewrite !mxE. Qed.
Lemma in_all A (f : A -> bool) l : (forall a, a ∈ l -> f a) -> all f l.
Proof. by elim: l => //= a l IH h; rewrite h ?IH //; [move=> *; apply: h; right | left]. Qed.
Lemma meets_allP d rows z : fit_in d rows -> meets_all rows z <-> meets_rows (map face_of rows) (leading d z).
Proof.
move=> fit; have e r : r ∈ rows -> weighed r.1 z = dot ⟦column r.1⟧ (leading d z) by move/(all_in fit)/weighed_wide->; rewrite dot_leading.
split=> [h _ /map_in[r listed ->]|h]; first by rewrite /= -e //; apply: (all_in h).
by apply: in_all => r listed; rewrite e //; apply: (h _ (in_map face_of listed)).
Qed.
Lemma meets_alike d rows z z' : fit_in d rows -> (forall k, (k < d)%N -> z' k = z k) -> meets_all rows z -> meets_all rows z'.
Proof.
move=> fit e /(meets_allP _ fit) h; apply/(meets_allP _ fit); suff -> : leading d z' = leading d z by [].
by apply/colP => k; rewrite !mxE e.
Qed.
Lemma fit_wider d d' rows : (d <= d')%N -> fit_in d rows -> fit_in d' rows.
Proof. by move=> le; apply: sub_all => r /leq_trans; apply. Qed.
Lemma each_below d (f : nat -> bool) k : all f (iota 0 d) -> (k < d)%N -> f k.
Proof. by move=> /allP h lt; apply: h; rewrite mem_iota. Qed.
End Entries.

Section Meaning.
Context {R : realFieldType} {pr : problem} {sc : set_claim}.
Local Notation real := (real R).
Local Notation "⟦ M ⟧" := (realm R M).
Local Notation n := (states pr).
Local Notation m := (inputs pr).
Local Notation nw := (disturbances pr).
Local Notation p := (n + (m + (moves pr + offset pr)))%N.
Local Notation N := (n + remembered pr * m)%N.
Local Notation q := (readings sc).
Local Notation J := ⟦free_plant pr⟧.
Implicit Types (i j : moment R pr) (Θ : 'M[R]_(n, p)) (z y : nat -> R).

Definition true_pair i := col_mx (true_state i) (true_u i).
Section Wires.
Variables (k : nat) (X : mat (N + m) k) (s : 'cV[R]_k) (i : moment R pr).
Hypothesis wired : ⟦X⟧ *m s = true_pair i.
Lemma free_xP : ⟦free_x X⟧ *m s = true_x i. Proof. by rewrite realm_upper mul_usub_mx (upperE wired). Qed.
Lemma input_historyP : ⟦stack (lower X) (lower (upper X))⟧ *m s = input_history i.
Proof. by rewrite realm_stack mul_col_mx (lowerE wired) realm_lower mul_dsub_mx (upperE wired). Qed.
Lemma free_inputP ago : ⟦free_input X ago⟧ *m s = input_ago i ago. Proof. by rewrite realmM -mulmxA input_historyP realm_window. Qed.
Lemma free_limitP l S : lies S (⟦free_limit X l⟧ *m s) <-> keeps_limit i l S.
Proof.
case: l => [||size C D|] /=; rewrite ?free_xP ?free_inputP //.
  by rewrite realmD mulmxDl (realmM (matrix_of C)) (realmM (matrix_of D)) -!mulmxA free_xP free_inputP !realm_table.
by rewrite realmD realmN mulmxBl !free_inputP.
Qed.
End Wires.
Lemma free_liftP Θ i : lifted (J *m Θ) *m (⟦free_lift pr⟧ *m col_mx (true_pair i) (col_mx (true_w i) (true_load i)) + ⟦free_constant pr⟧) = state_after Θ i.
Proof.
set s := col_mx _ _; have e := eyeE s; have eX := upperE e.
rewrite /state_after -(free_xP eX) -(free_inputP eX) -(input_historyP eX) -(upperE (lowerE e)) -[in RHS](lowerE (lowerE e)) -plant_liftP.
rewrite /free_lift /free_constant /free_plant; move: (plant_lift _ _ _ _) (stack (lower _) _) (constant_part pr) => L C c.
rewrite !realm_stack !realm0 realmM realm1 !mul_col_mx mul0mx mul1mx add_col_mx lifted_stack addr0.
by rewrite mul_col_mx mul0mx -mulmxA realm_window add_col_mx addr0.
Qed.

Lemma pins_the_pastP Θ : pins_the_past pr sc -> possible Θ -> forall (r : 'I_n) k, is_past sc r -> Θ r k = real (copied_entry pr sc r k).
Proof.
move=> + + r k past => /all_in/(_ (iota_in r)); rewrite past /possible; case: (the_plant pr) => // runs prior γ /all_in/(_ (iota_in k)).
move: (copied_entry _ _ _ _) => a pinned [_ met _]; have side s : s ∈ [:: one; opp one] -> real s * Θ r k <= real s * real a.
  case/(all_in pinned)/has_in=> -[[[r' k'] sign] h] /filter_in[/= + /andP[/eqnP er /eqnP ek]] /andP[].
  by rewrite er ek !(@real_eq R) realM => /met + /eqP e1 /eqP e2; rewrite e1 e2.
move: (side _ (or_introl erefl)) (side _ (or_intror (or_introl erefl))); rewrite realN real1 !mul1r !mulN1r ler_opp2 => le ge.
exact/le_anti/andP.
Qed.
Lemma past_is_copiedP W Θ i (k : 'I_N) : past_is_copied sc W -> possible Θ -> within W (true_w i) -> is_past sc k ->
  state_after Θ i k 0 = at_place (true_pair i) (source_of pr sc k).
Proof.
rewrite /past_is_copied; set P := picker _ _; set Λ := P ⊠ _.
case/and5P=> /pins_the_pastP pinned /(@sameP R) eM /(@vanishesP R) eL /(@vanishesP R) eC /(@check_plainP R) quiet /pinned{}pinned hw past.
have eΛ : ⟦P⟧ *m lifted (J *m Θ) = ⟦Λ⟧.
  rewrite realmM realm_lifted realmM /lifted !mul_mx_row; congr row_mx; apply/matrixP => a b.
  have column_at (M : 'M[R]_(N, p)) : (⟦P⟧ *m M) a b = (⟦P⟧ *m col b M) a 0 by rewrite !mxE; apply: eq_bigr => l _; rewrite [col _ _ _ _]mxE.
  rewrite !column_at !pickerE; case: ifP => // later; rewrite !at_ord ![col _ _ _ _]mxE realm_stack realm1 realm0 !mul_col_mx !mul1mx !mul0mx.
  by rewrite ![col_mx _ _ _ _]mxE; case: splitP => // r e; rewrite built pinned // -e.
have w0 : ⟦left_part (right_part (Λ ⊠ free_lift pr))⟧ *m true_w i = 0.
  have /box_facesP h := quiet _ (sums_single _ hw); apply/colP => l; have := h l.
  by rewrite realm0 subr0 realm_column [vector _ _ _ _]mxE nth_nil (@real0 R) normr_le0 => /eqP->; rewrite mxE.
have : ⟦P⟧ *m state_after Θ i = ⟦copying pr sc⟧ *m true_pair i.
  rewrite -free_liftP mulmxA eΛ mulmxDr -realmM eC addr0 mulmxA -realmM by_columns (by_columns (right_part _)) eM eL w0.
  by rewrite mul0mx !addr0.
by move/colP/(_ k); rewrite !pickerE past at_ord.
Qed.

Variables (pairs : outline (N + m)) (W : outline nw) (V : outline n) (loads : outline m) (slack : option numbers).
Definition slack_at k := cell R (odflt [::] slack) k.
Local Notation noise v := (⟦sensing_noise pr sc⟧ *m v).
Definition is_slight (e : 'cV[R]_(N + m)) := forall k, `|e k 0| <= slack_at k.
Lemma measurableE i (k : 'I_(N + m)) : measurable sc i k = (true_pair i + noise (true_v i)) k 0.
Proof. by rewrite plus_at pickerE /measurable at_ord. Qed.
Lemma error_termsP d (L : mat d _) others v e (x : 'cV[R]_d) : within V v -> is_slight e -> sums others x ->
  sums (error_terms sc V slack L others) (⟦L⟧ *m (noise v + e) + x).
Proof.
move=> hv he hx; rewrite mulmxDr mulmxA -realmM -addrA; apply: (listed_ifP _ _ hv); apply: (listed_ifP _ _ _ hx).
by apply: box_within => k; rewrite realm0 subr0 realm_column [vector _ _ _ _]mxE; apply: he.
Qed.

Variables (i : moment R pr) (z : nat -> R).
Hypotheses (safe_pair : within pairs (leading (N + m) z)) (hv : within V (true_v i)).
Hypothesis close : forall k, (k < N + m)%N -> `|z k - measurable sc i k| <= slack_at k.
Let error := leading (N + m) z - (true_pair i + noise (true_v i)).
Let slight : is_slight error. Proof. by move=> k; rewrite less_at -measurableE mxE; apply: close. Qed.
Let errorE : noise (true_v i) + error = leading (N + m) z - true_pair i.
Proof. by rewrite /error; move: (noise _) (leading _ _) (true_pair i) => *; linear_identity. Qed.

Lemma check_quantityP d (L : mat d _) target w : check_quantity sc pairs V slack L target w -> inside target (⟦L⟧ *m true_pair i).
Proof.
move/(@check_plainP R); apply; exists (⟦L⟧ *m leading _ z + ⟦zeros⟧), (⟦oppm L⟧ *m (noise (true_v i) + error) + 0).
split; [by exists (leading _ z) | exact: (error_termsP _ hv slight) |].
by rewrite errorE realm0 realmN mulNmx mulmxBr !addr0 subKr.
Qed.
Theorem check_free_limitsP ws : check_free_limits sc pairs V slack ws -> within_limits i.
Proof.
case/andP=> limited actuated; split=> [l S /(all2_in limited)[w /passesP[B /(@describeP R) hB /check_quantityP/(insideP hB)]]|low high e k].
  by move/(free_limitP (eyeE _)).
move: actuated; rewrite e => /check_quantityP; rewrite (lowerE (eyeE _)) => h.
have /h : (axis k, nth zero high k) ∈ between pr low high by apply/cat_in; left; apply: (in_map _ (iota_in k)).
have /h : (oppm (axis k), opp (nth zero low k)) ∈ between pr low high by apply/cat_in; right; apply: (in_map _ (iota_in k)).
by rewrite /= realmN realN realm_axis dotNl dot_delta ler_opp2 !cellE => -> ->.
Qed.

(* y is what the guard knows at the next moment j. *)
Theorem check_free_stepP cases target Θ j y : check_free_step sc pairs W V loads slack cases target -> past_is_copied sc W ->
  signals_fit pr sc -> among cases Θ -> possible Θ -> within W (true_w i) -> within loads (true_load i) -> within V (true_v j) ->
  true_state j = state_after Θ i ->
  (forall k, (k < N)%N -> if is_past sc k then y k = z (source_of pr sc k) else `|y k - measurable sc j k| <= slack_at k) ->
  meets_all target y.
Proof.
case/andP=> fit /(@check_imageP R) image copied fitting /(@among_padded R _ _ _ (free_plant pr) _ _) hΘ allowed hw hl hv' step hy.
apply/(meets_allP _ fit); pose e : 'cV_(N + m) := \col_k (if (k < N)%N && ~~ is_past sc k then y k - measurable sc j k else 0).
have slight' : is_slight e.
  move=> k; rewrite mxE; case: ifP => [/andP[/hy + /negbTE now]|_]; first by rewrite now.
  by rewrite normr0; apply: le_trans (slight k).
have -> : leading N y = state_after Θ i + (⟦copying pr sc⟧ *m (leading _ z - true_pair i) + ⟦renewing pr sc⟧ *m (noise (true_v j) + e)).
  apply/colP => k; rewrite 2!plus_at !pickerE [LHS]mxE ltnNge -/(is_past sc k); move: (hy k (ltn_ord k)) (each_below fitting (ltn_ord k)).
  case past: (is_past sc k) => /=.
    move=> -> /andP[lt _]; rewrite (past_is_copiedP copied allowed hw past) -[source_of _ _ _]/(nat_of_ord (Ordinal lt)) !at_ord less_at.
    by rewrite [leading _ _ _ _]mxE addr0 addrC subrK.
  move=> _ _; rewrite (at_ord _ (lshift m k)) plus_at [e _ _]mxE /= ltn_ord past /= pickerE /measurable at_top step /noise_on /=.
  by move: (state_after _ _ _ _) (if _ then _ else _) => a b; ring.
rewrite -free_liftP by_columns (by_columns (right_part _)); move: image; rewrite /free_terms.
move: (left_part (free_lift pr)) (right_part (free_lift pr)) => L others; move: (left_part others) (right_part others) => Lw Ll /(_ _ _ hΘ) image.
have rest := error_termsP (stack (copying pr sc) zeros ⊟ L) hv slight (error_termsP (stack (renewing pr sc) zeros) (others := [::]) hv' slight' erefl).
have {}rest := listed_ifP false Lw hw (listed_ifP false Ll hl rest).
have first : in_term (Summand pairs L (free_constant pr)) (⟦L⟧ *m leading _ z + ⟦free_constant pr⟧) by exists (leading _ z).
have := image _ (ex_intro _ _ (ex_intro _ _ (And3 first rest erefl))); congr meets_rows.
have added (x : 'cV[R]_N) : x = lifted (J *m Θ) *m col_mx x 0 by rewrite lifted_stack mulmx0 addr0.
rewrite [⟦copying _ _⟧ *m _]added [⟦renewing _ _⟧ *m _]added -!(mulmxDr (lifted _)); congr (_ *m _).
rewrite errorE realmD realmN mulmxBl (realm_stack (copying _ _)) (realm_stack (renewing _ _)) realm0 2!mul_col_mx !mul0mx (mulmxBr ⟦L⟧).
move: (col_mx (⟦copying _ _⟧ *m _) _) (col_mx (⟦renewing _ _⟧ *m _) _) (⟦L⟧ *m _) (⟦L⟧ *m _) (⟦Lw⟧ *m _) (⟦Ll⟧ *m _) ⟦free_constant pr⟧.
by clear=> *; linear_identity.
Qed.
End Meaning.
