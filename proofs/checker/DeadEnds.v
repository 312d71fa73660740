(* At one state of a set, no input is safe for every plant and noise: proofs/dead_end.md. *)
From Tubecert Require Export Guards Refutations.

(* A bound normal · outcome ≤ height of the set or of a limit, under one plant and noise. Without a height, it is the support.
   The limit after the problem's last is the actuator's range. Of `its_case`, only the model, its history and the noises count. *)
Record reason := Reason { on_limit : option nat; its_normal : numbers; its_height : option number; its_weight : number; its_case : counterexample }.
(* A continuous plant is enclosed to so many bits, and `input_reasons` are limits that bound each input on both sides. *)
Record dead_end := DeadEnd { dead_state : numbers; reasons : seq reason; dead_excess : number; enclosure_bits : nat; input_reasons : seq reason }.

Section Checker.
Variables (pr : problem) (sc : set_claim) (pf : witnesses) (de : dead_end).
Local Notation n := (states pr).
Local Notation m := (inputs pr).
Local Notation p := (n + (m + (moves pr + offset pr)))%N.
Local Notation N := (n + remembered pr * m)%N.
Variables (W : body (disturbances pr)) (V : body n) (Ls : body m).

Definition height_of d (faces : option (seq (vec d * number))) (support : vec d -> option number) a := let c := column (its_normal a) in
  if its_height a is Some h then do faces <- faces; do b <- tightest faces c; require b <=' h; Some h else support c.
Definition dead_pair : vec (N + m) := stack (column (dead_state de)) zeros.
(* The outcome is L (s, u) + rest. The bound is then an inequality on u. *)
Definition on_input d (L : mat d (N + m)) (rest : vec d) a h : vec m * number := let c := column (its_normal a) in
  (tr (right_part L) ⊠ c, h -' dotm c (L ⊠ dead_pair ⊞ rest)).
Definition limit_demand d (L : mat d (N + m)) faces (support : vec d -> option number) a := do h <- height_of faces support a;
  do rest <- contribution (measurement pr) V (at_noise (its_case a)) (oppm L ⊠ sensing_noise pr sc); Some (on_input L rest a h).
Definition limit_reason a := do k <- on_limit a;
  if List.nth_error (limits pr) k is Some l then do B <- describe l.2 (nth (Plain, InPolytope) (limits_by pf) k).1;
    limit_demand (free_limit eye l.1) (if exact B is Faces faces then Some faces else None) (reach (outer B)) a
  else do ends <- actuator pr; limit_demand (lower eye) (Some (between pr ends.1 ends.2)) (fun=> None) a.
(* The plant of a reason. For a continuous one it is a centre, with a bound on how far the true plant may take Θ (Z u + z) from it. *)
Definition plant_for : option (counterexample -> option (mat n p * (mat p m -> vec p -> vec n))) :=
  if the_plant pr is Continuous rates Ts then
    do b <- sampled_box _ _ rates Ts (enclosure_bits de); do faces <- each limit_reason (input_reasons de); do u <- bounding_box faces;
    Some (fun=> Some (box_centre b, fun Z z => let: (Z, z) := (whitening b ⊠ Z, whitening b ⊠ z) in
      box_radius b ⊠ (absm z ⊞ absm Z ⊠ (absm u.1 ⊞ u.2))))
  else Some (fun ex => let Θ := matrix_of (example_model ex) in require check_possible pf ex Θ; Some (Θ, fun _ _ => zeros)).
Definition escape_demand (plant : mat n p * (mat p m -> vec p -> vec n)) a := let ex := its_case a in let noise := mulm (sensing_noise pr sc) in
  do h <- height_of (Some (map face_of (the_set sc))) (fun _ : vec N => None) a;
  do w <- contribution (Some (process pr)) W (at_disturbance ex) eye; do l <- contribution (load pr) Ls (at_load ex) eye;
  do v <- contribution (measurement pr) V (at_noise ex) eye; do v' <- contribution (measurement pr) V (at_next_noise ex) eye;
  require same ((picker (is_past sc) id : mat N (N + m)) ⊠ noise v') (copying pr sc ⊠ noise v);
  let: (Λ, L) := (with_identity (free_plant pr ⊠ plant.1), left_part (free_lift pr)) in
  let rest := free_lift pr ⊠ stack (oppm (noise v)) (stack w l) ⊞ free_constant pr in
  let doubt := dotm (absm (tr (free_plant pr) ⊠ column (its_normal a))) (plant.2 (lower (right_part L)) (lower (L ⊠ dead_pair ⊞ rest))) in
  Some (on_input (Λ ⊠ L) (Λ ⊠ rest ⊞ upper (noise v')) a (h +' doubt)).
Definition demand_of plants a := if on_limit a is Some _ then limit_reason a else do plant <- plants (its_case a); escape_demand plant a.
Fixpoint weighted_demand plants (l : seq reason) := if l is a :: l then
    require zero <' its_weight a; do d <- demand_of plants a; do s <- weighted_demand plants l; Some (its_weight a ⊙ d.1 ⊞ s.1, its_weight a *' d.2 +' s.2)
  else Some (zeros, zero).
(* The theorem does not need the excess. *)
Definition states_its_excess room := let escapes := has (fun a => ~~ on_limit a) (reasons de) in
  let length := sum (fun a => its_weight a *' sum abs (its_normal a)) [seq a <- reasons de | ~~ on_limit a == escapes] in
  [&& zero <' length, zero <=' dead_excess de & dead_excess de *' length <=' opp room].
Definition leaves_no_input := [&& signals_fit pr sc, past_is_copied sc (outer W) &
  passes (do plants <- plant_for; weighted_demand plants (reasons de)) (fun d => [&& vanishes d.1, d.2 <' zero & states_its_excess d.2])].
End Checker.

Definition is_dead_end pr sc pf de :=
  passes (describe (process pr) (process_is pf)) (fun W => passes (describe_bound (measurement pr) (measurement_is pf)) (fun V =>
  passes (describe_bound (load pr) (load_is pf)) (fun Ls => passes (describe_set pr sc pf) (fun B =>
  [&& isSome (given_tube pr), all2 (fun l w => isSome (describe l.2 w.1 : option (body (limit_size pr l.1)))) (limits pr) (limits_by pf),
      holds_point (exact B) (column (dead_state de)) & @leaves_no_input pr sc pf de W V Ls])))).

Section Soundness.
Context {R : realFieldType} {pr : problem} {sc : set_claim}.
Local Notation real := (real R).
Local Notation "⟦ M ⟧" := (realm R M).
Local Notation n := (states pr).
Local Notation m := (inputs pr).
Local Notation p := (n + (m + (moves pr + offset pr)))%N.
Local Notation N := (n + remembered pr * m)%N.
Local Notation S := (the_set sc).
Local Notation noise v := (⟦sensing_noise pr sc⟧ *m v).

Lemma height_ofP d faces support a h (x : 'cV[R]_d) : height_of faces support a = Some h -> (forall l, faces = Some l -> meets_rows l x) ->
  (forall c b, support c = Some b -> dot ⟦c⟧ x <= real b) -> dot ⟦column (its_normal a)⟧ x <= real h.
Proof.
rewrite /height_of => + hf hs; case: (its_height a) => [h'|/hs //] /bindP[l /hf hl /bindP[b /tightestP/(_ hl) le /requireP[+ [<-]]]].
by rewrite (@real_le R); apply: le_trans.
Qed.

Section Pair.
Variables (pf : witnesses) (de : dead_end) (W : body (disturbances pr)) (V : body n) (Ls : body m) (rule : (nat -> R) -> Prop) (z : nat -> R).
Hypotheses (hW : describes W (@bounded_by R _ (Some (process pr)))) (hV : describes V (@bounded_by R _ (measurement pr))).
Hypotheses (hL : describes Ls (@bounded_by R _ (load pr))) (fit : fit_in N S) (fitting : signals_fit pr sc) (copied : past_is_copied sc (outer W)).
Hypotheses (safe : stays_safe pr sc (@is_exact R) (under_rule sc rule)) (ruled : rule z) (in_set : meets_all S z).
Hypothesis at_state : usubmx (leading (N + m) z) = ⟦column (dead_state de)⟧.
Let u := dsubmx (leading (N + m) z).
Let first w v l := let x := leading (N + m) z - noise v in Moment (usubmx x) (dsubmx x) w v l z false.
Let pairE w v l : true_pair (first w v l) = leading (N + m) z - noise v. Proof. exact: vsubmxK. Qed.
Let truth w v l k : (k < N + m)%N -> z k = measurable sc (first w v l) k.
Proof. by move=> lt; rewrite (measurableE _ (Ordinal lt)) pairE subrK mxE. Qed.
Lemma first_reached w v l : in_bounds (first w v l) -> reached sc (@is_exact R) (under_rule sc rule) (@possible R pr) 0 (first w v l).
Proof.
move=> bounded; apply: AtFirst => // [|k /(ltn_addr m)]; last exact: truth.
by split=> // [k lt _|]; [apply: truth | split; rewrite //= in_set].
Qed.
Lemma at_pair d (L : mat d (N + m)) rest : ⟦L⟧ *m leading (N + m) z + ⟦rest⟧ = ⟦right_part L⟧ *m u + ⟦L ⊠ dead_pair pr de ⊞ rest⟧.
Proof. by rewrite realmD realmM realm_stack realm0 -at_state -{1}[leading _ _]vsubmxK !by_columns mulmx0 addr0 addrCA addrA. Qed.
Lemma on_inputP d (L : mat d _) rest a h : dot ⟦column (its_normal a)⟧ (⟦L⟧ *m leading (N + m) z + ⟦rest⟧) <= real h ->
  dot ⟦(on_input de L rest a h).1⟧ u <= real (on_input de L rest a h).2.
Proof. by rewrite at_pair /= realD realN real_dot (realmM (tr _)) realmT -dot_mul ler_subr_addr -dotDr. Qed.

Lemma limit_demandP d (L : mat d _) faces support a r : limit_demand sc de V L faces support a = Some r ->
  (forall i : moment R pr, within_limits i -> (forall l, faces = Some l -> meets_rows l (⟦L⟧ *m true_pair i)) /\
     forall c b, support c = Some b -> dot ⟦c⟧ (⟦L⟧ *m true_pair i) <= real b) -> dot ⟦r.1⟧ u <= real r.2.
Proof.
case/bindP=> h eh /bindP[rest /(@contributionP R)/(_ hV)[v hv e] [<-]] limited; have [[w hw] [l hl]] := (inhabitedP hW, inhabitedP hL).
have [_ /limited[hf hs] _] := safe (@first_reached w v l (And3 hw hv hl)); apply: on_inputP.
by rewrite -e realmM realmN -mulmxA mulNmx -mulmxBr -(pairE w v l); apply: (height_ofP eh).
Qed.
Lemma limit_reasonP a r : limit_reason sc pf de V a = Some r -> dot ⟦r.1⟧ u <= real r.2.
Proof.
case/bindP=> k _; case e: (List.nth_error _ _) => [[l X]|].
  case/bindP=> B /(@describeP R) hB /limit_demandP; apply=> i [/(_ _ _ (List.nth_error_In _ _ e))/(free_limitP (eyeE _)) kept _].
  by split=> [faces|]; [have := borderP hB kept; case: (exact B) => // ? + [<-] | apply: reachP; apply: (outerP hB)].
case/bindP=> -[low high] ends /limit_demandP; apply=> i [_ /(_ _ _ ends) range]; split=> // _ [<-]; rewrite (lowerE (eyeE _)).
by move=> _ /cat_in[]/map_in[_ /in_iota[j ->] ->]; case/andP: (range j); rewrite /= ?realmN ?realN realm_axis ?dotNl dot_delta ?ler_opp2.
Qed.
Definition encloses (plant : mat n p * (mat p m -> vec p -> vec n)) := exists2 Θ, possible Θ &
  forall Z y, near zeros (plant.2 Z y) ((⟦plant.1⟧ - Θ) *m (⟦Z⟧ *m u + ⟦y⟧)).
Lemma plant_forP plants ex plant : (is_continuous pr -> exists Θ, @possible R pr Θ) -> plant_for sc pf de V = Some plants ->
  plants ex = Some plant -> encloses plant.
Proof.
have named (Θ : mat n p) : (require check_possible pf ex Θ; Some (Θ, fun _ _ => zeros)) = Some plant -> encloses plant.
  case/requireP=> /(@check_possibleP R) allowed /someP <-; exists ⟦Θ⟧ => // Z y k.
  by rewrite /= realm0 subrr mul0mx subr0 mxE normr0.
rewrite /plant_for /is_continuous; case e: (the_plant pr) => [listed|rates Ts|runs prior γ] sampled; try by move/someP<-; apply: named.
have [Θ allowed] := sampled isT; case/bindP=> b /(@sampled_boxP R) hb /bindP[faces ef /bindP[range /(@bounding_boxP R) hu /someP <-]] /someP <-.
have {}hu : near range.1 range.2 u by apply: hu => r /(in_each ef)[a _ /limit_reasonP].
exists Θ => // Z y k; move: allowed; rewrite /possible e => /hb/boxP/(_ b erefl)[inverse small].
rewrite realm0 subr0 -opprB mulNmx [(- _ : 'cV_n) _ _]mxE normrN -[Θ - _]mulmx1 -inverse mulmxA -mulmxA; cbn [fst snd].
rewrite (mulmxDr ⟦whitening b⟧) mulmxA -2!realmM; move: (whitening b ⊠ Z) (whitening b ⊠ y) (_ *m ⟦probes b⟧) small => Z' y' Δ small.
rewrite realmM [X in `|X|]mxE [X in _ <= X]mxE; apply: le_trans (ler_norm_sum _ _ _) _; apply: ler_sum => j _; rewrite normrM; apply: ler_pmul => //.
rewrite realmD realmM 2!realm_abs 2!plus_at addrC [absolute _ j _]mxE; apply: le_trans (ler_norm_add _ _) _; rewrite ler_add2l.
apply: product_bound => l; rewrite realmD plus_at realm_abs [absolute _ _ _]mxE addrC.
by have := hu l; rewrite less_at => /nearby; apply.
Qed.
Lemma escape_demandP plant a r : encloses plant -> escape_demand sc de W V Ls plant a = Some r -> dot ⟦r.1⟧ u <= real r.2.
Proof.
case=> Θ allowed enclosed /bindP[h eh /bindP[w /(@pointP R)/(_ hW) hw /bindP[l /(@pointP R)/(_ hL) hl /bindP[v /(@pointP R)/(_ hV) hv]]]].
case/bindP=> v' /(@pointP R)/(_ hV) hv' /requireP[/(@sameP R) kept /someP <-]; apply: on_inputP.
pose i := first ⟦w⟧ ⟦v⟧ ⟦l⟧; pose at_ := Moment (state_after Θ i) 0 ⟦w⟧ ⟦v'⟧ ⟦l⟧.
pose y := measurable sc (at_ z true); have met : meets_all S y.
  apply: contraT => out; suff /safe[] : reached sc (@is_exact R) (under_rule sc rule) (@possible R pr) 1 (at_ y true) by [].
  have begun := @first_reached ⟦w⟧ ⟦v⟧ ⟦l⟧ (And3 hw hv hl); apply: (OneStep begun allowed); last first.
    by split; [exact: (And3 hw hv' hl) | move=> k _ _; reflexivity | split; first exact: (esym out)].
  split; first reflexivity.
  move=> k /andP[past lt]; have [early same] := keeps_its_noise fitting kept past lt; split; last exact: same.
  rewrite -[LHS]/(y k) -[RHS]/(z (source_of pr sc k)) (truth ⟦w⟧ ⟦v⟧ ⟦l⟧ early) /y /measurable (at_top _ _ (Ordinal lt)) (past_is_copiedP (i := i) (k := Ordinal lt) copied allowed (outerP hW hw) past).
  exact: (congr1 (+%R _) same).
have : dot ⟦column (its_normal a)⟧ (leading N y) <= real h.
  by apply: (height_ofP eh) => [_ /someP <-|? ?]; [apply/(meets_allP _ fit) | discriminate].
have -> : leading N y = state_after Θ i + usubmx (noise ⟦v'⟧).
  by apply/colP => k; rewrite plus_at [LHS]mxE /y /measurable at_top [usubmx _ _ _]mxE pickerE.
rewrite -free_liftP pairE [true_w i]/= [true_load i]/=; clear kept met y at_ i.
move: (free_lift pr) (free_constant pr) (free_plant pr) (sensing_noise pr sc) (column (its_normal a)) => L shift J D c.
set rest := L ⊠ _ ⊞ shift; pose x := ⟦left_part L⟧ *m leading (N + m) z + ⟦rest⟧.
have -> : ⟦L⟧ *m col_mx (leading (N + m) z - ⟦D⟧ *m ⟦v⟧) (col_mx ⟦w⟧ ⟦l⟧) + ⟦shift⟧ = x.
  by rewrite /x realmD (realmM L) 2!realm_stack realmN (realmM D) 2!(by_columns L) (mulmxDr ⟦left_part L⟧) !addrA.
have := enclosed (lower (right_part (left_part L))) (lower (left_part L ⊠ dead_pair pr de ⊞ rest)); move: (plant.2 _ _) => doubt.
rewrite 2!realm_lower mul_dsub_mx -linearD /= -(at_pair (left_part L) rest) -/x => /(near_reach (⟦J⟧^T *m ⟦c⟧)) small le.
rewrite realmD realm_upper (realmM D) 2!(realmM (with_identity _)) realm_lifted (realmM J) -mulmxA addrA -mulmxDr -/x.
rewrite realD real_dot realm_abs realmM realmT; move: (ler_add le small); rewrite realm0 dot0r add0r -dot_mul -dotDr; congr (dot _ _ <= _).
rewrite 2!lifted_parts mulmxBl mulmxBr -2!mulmxA; move: (⟦J⟧ *m _) (⟦J⟧ *m _) (usubmx x) (usubmx (_ *m _)); clear=> *.
by linear_identity.
Qed.
Lemma weighted_demandP plants l r : (is_continuous pr -> exists Θ, @possible R pr Θ) -> plant_for sc pf de V = Some plants ->
  weighted_demand sc pf de W V Ls plants l = Some r -> dot ⟦r.1⟧ u <= real r.2.
Proof.
move=> sampled ep; elim: l r => [_ [<-]|a l IH _ /requireP[+ /bindP[d ed /bindP[s /IH hs [<-]]]]]; first by rewrite /= realm0 real0 dot0l.
have hd : dot ⟦d.1⟧ u <= real d.2.
  move: ed; rewrite /demand_of; case: (on_limit a) => [_|/bindP[plant /(plant_forP sampled ep)]]; [exact: limit_reasonP | exact: escape_demandP].
by rewrite (@real_lt R) real0 /= realmD realmZ realD realM dotDl dotZl => pos; rewrite ler_add // ler_pmul2l.
Qed.
End Pair.

(* The sampled plant is a limit, which need not exist in every ordered field. *)
Theorem dead_end_sound pf de : (is_continuous pr -> exists Θ, @possible R pr Θ) -> is_dead_end pr sc pf de -> set_fails R pr sc.
Proof.
move=> sampled; case/passesP=> W /(@describeP R) hW /passesP[V /(@describe_boundP R) hV /passesP[Ls /(@describe_boundP R) hL /passesP[B]]].
case/(@describe_setP R)=> fit hB given /and4P[_ _ /(@holds_pointP R)/(insideP hB) inside /and3P[fitting copied /passesP[d /bindP[plants ep ed]]]].
have setE (z : nat -> R) : lies (Facets S) (leading N z) <-> meets_all S z by rewrite lies_facets -meets_allP.
case/and3P=> /(@vanishesP R) cancels + _; rewrite (@real_lt R) real0 => negative; split=> [X z e|rule total safe].
  exact: iff_trans (given _ _ e) (setE z).
pose s := at_place ⟦column (dead_state de) : vec N⟧; have met : meets_all S s.
  by apply/setE; congr lies: inside; apply/colP => k; rewrite [RHS]mxE /s at_ord.
have [z ruled same] := total _ met; have at_state : usubmx (leading (N + m) z) = ⟦column (dead_state de)⟧.
  by apply/colP => k; rewrite 2![LHS]mxE same //= /s at_ord.
have := weighted_demandP hW hV hL fit fitting copied safe ruled (meets_alike fit same met) at_state sampled ep ed.
by rewrite cancels dot0l leNgt negative.
Qed.
End Soundness.
