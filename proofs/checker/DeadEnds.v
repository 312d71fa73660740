(* At one state of a set, no input is safe for every plant and noise: proofs/dead_end.md. *)
From Tubecert Require Export Guards Refutations.

(* A bound normal · outcome ≤ height of the set or of a limit, under one plant and noise. Without a height, it is the support.
   The limit after the problem's last is the actuator's range. Of `its_case`, only the model, its history and the noises count. *)
Record reason := Reason { on_limit : option nat; its_normal : numbers; its_height : option number; its_weight : number; its_case : counterexample }.
Record dead_end := DeadEnd { dead_state : numbers; reasons : seq reason; dead_excess : number }.

Section Checker.
Variables (pr : problem) (sc : set_claim) (pf : witnesses) (de : dead_end).
Local Notation n := (states pr).
Local Notation m := (inputs pr).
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
Definition escape_demand a := let ex := its_case a in let Θ := matrix_of (example_model ex) in let noise := mulm (sensing_noise pr sc) in
  do h <- height_of (Some (map face_of (the_set sc))) (fun _ : vec N => None) a;
  do w <- contribution (Some (process pr)) W (at_disturbance ex) eye; do l <- contribution (load pr) Ls (at_load ex) eye;
  do v <- contribution (measurement pr) V (at_noise ex) eye; do v' <- contribution (measurement pr) V (at_next_noise ex) eye;
  require check_possible pf ex Θ && same ((picker (is_past sc) id : mat N (N + m)) ⊠ noise v') (copying pr sc ⊠ noise v);
  let Λ := with_identity (free_plant pr ⊠ Θ) in
  Some (on_input (Λ ⊠ left_part (free_lift pr)) (Λ ⊠ (free_lift pr ⊠ stack (oppm (noise v)) (stack w l) ⊞ free_constant pr) ⊞ upper (noise v')) a h).
Definition demand_of a := if on_limit a is Some k then
    if List.nth_error (limits pr) k is Some l then do B <- describe l.2 (nth (Plain, InPolytope) (limits_by pf) k).1;
      limit_demand (free_limit eye l.1) (if exact B is Faces faces then Some faces else None) (reach (outer B)) a
    else do ends <- actuator pr; limit_demand (lower eye) (Some (between pr ends.1 ends.2)) (fun=> None) a
  else escape_demand a.
Fixpoint weighted_demand (l : seq reason) := if l is a :: l then
    require zero <' its_weight a; do d <- demand_of a; do s <- weighted_demand l; Some (its_weight a ⊙ d.1 ⊞ s.1, its_weight a *' d.2 +' s.2)
  else Some (zeros, zero).
(* The theorem does not need the excess. *)
Definition states_its_excess room := let escapes := has (fun a => ~~ on_limit a) (reasons de) in
  let length := sum (fun a => its_weight a *' sum abs (its_normal a)) [seq a <- reasons de | ~~ on_limit a == escapes] in
  [&& zero <' length, zero <=' dead_excess de & dead_excess de *' length <=' opp room].
Definition leaves_no_input := [&& signals_fit pr sc, past_is_copied sc (outer W) &
  passes (weighted_demand (reasons de)) (fun d => [&& vanishes d.1, d.2 <' zero & states_its_excess d.2])].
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
Lemma on_inputP d (L : mat d _) rest a h : dot ⟦column (its_normal a)⟧ (⟦L⟧ *m leading (N + m) z + ⟦rest⟧) <= real h ->
  dot ⟦(on_input de L rest a h).1⟧ u <= real (on_input de L rest a h).2.
Proof.
rewrite /= realD realN real_dot realmD !realmM realmT -dot_mul realm_stack realm0 -at_state -[X in _ *m X + _]vsubmxK -/u !by_columns mulmx0 addr0.
by rewrite ler_subr_addl -dotDr addrAC.
Qed.

Lemma limit_demandP d (L : mat d _) faces support a r : limit_demand sc de V L faces support a = Some r ->
  (forall i : moment R pr, within_limits i -> (forall l, faces = Some l -> meets_rows l (⟦L⟧ *m true_pair i)) /\
     forall c b, support c = Some b -> dot ⟦c⟧ (⟦L⟧ *m true_pair i) <= real b) -> dot ⟦r.1⟧ u <= real r.2.
Proof.
case/bindP=> h eh /bindP[rest /(@contributionP R)/(_ hV)[v hv e] [<-]] limited; have [[w hw] [l hl]] := (inhabitedP hW, inhabitedP hL).
have [_ /limited[hf hs] _] := safe (@first_reached w v l (And3 hw hv hl)); apply: on_inputP.
by rewrite -e realmM realmN -mulmxA mulNmx -mulmxBr -(pairE w v l); apply: (height_ofP eh).
Qed.
Lemma escape_demandP a r : escape_demand sc pf de W V Ls a = Some r -> dot ⟦r.1⟧ u <= real r.2.
Proof.
case/bindP=> h eh /bindP[w /(@pointP R)/(_ hW) hw /bindP[l /(@pointP R)/(_ hL) hl /bindP[v /(@pointP R)/(_ hV) hv]]].
case/bindP=> v' /(@pointP R)/(_ hV) hv' /requireP[/andP[/(@check_possibleP R) allowed /(@sameP R) kept] /someP <-]; apply: on_inputP.
move: (matrix_of _) allowed => Θ allowed; pose i := first ⟦w⟧ ⟦v⟧ ⟦l⟧; pose at_ := Moment (state_after ⟦Θ⟧ i) 0 ⟦w⟧ ⟦v'⟧ ⟦l⟧.
pose y := measurable sc (at_ z true); have met : meets_all S y.
  apply: contraT => out; suff /safe[] : reached sc (@is_exact R) (under_rule sc rule) (@possible R pr) 1 (at_ y true) by [].
  have begun := @first_reached ⟦w⟧ ⟦v⟧ ⟦l⟧ (And3 hw hv hl); apply: (OneStep begun allowed); last first.
    by split; [exact: (And3 hw hv' hl) | move=> k _ _; reflexivity | split; first exact: (esym out)].
  split; first reflexivity.
  move=> k /andP[past lt]; move/colP/(_ (Ordinal lt)): kept; move: (each_below fitting lt).
  rewrite (realmM (picker _ _)) (realmM (copying _ _)) !pickerE /is_past /= past => /andP[early _].
  rewrite (at_ord _ (Ordinal early)) (at_ord _ (lshift m (Ordinal lt))) !realmM !pickerE => same; split; last exact: same.
  rewrite (truth ⟦w⟧ ⟦v⟧ ⟦l⟧ early) /y /measurable (at_top _ _ (Ordinal lt)) (past_is_copiedP (i := i) (k := Ordinal lt) copied allowed (outerP hW hw) past).
  exact: (congr1 (+%R _) same).
set x := _ *m leading _ _ + _; suff -> : x = leading N y by apply: (height_ofP eh) => [_ /someP <-|? ?]; [apply/(meets_allP _ fit) | discriminate].
symmetry; rewrite {}/x; have -> : leading N y = state_after ⟦Θ⟧ i + usubmx (noise ⟦v'⟧).
  by apply/colP => k; rewrite plus_at [LHS]mxE /y /measurable at_top [usubmx _ _ _]mxE pickerE.
rewrite -free_liftP pairE [true_w i]/= [true_load i]/=; move: (free_lift pr) (free_constant pr) (free_plant pr) (sensing_noise pr sc) => L c J D.
rewrite realmD realm_upper (realmM D) 2!(realmM (with_identity _)) realm_lifted (realmM J) realmD (realmM L) 2!realm_stack realmN (realmM D).
rewrite 2!(by_columns L) -[_ *m ⟦left_part L⟧ *m _]mulmxA (mulmxDr ⟦left_part L⟧); move: (lifted _) => Λ; rewrite !(mulmxDr Λ).
by rewrite !addrA.
Qed.
Lemma demand_ofP a r : demand_of sc pf de W V Ls a = Some r -> dot ⟦r.1⟧ u <= real r.2.
Proof.
rewrite /demand_of; case: (on_limit a) => [k|/escape_demandP //]; case e: (List.nth_error _ _) => [[l X]|].
  case/bindP=> B /(@describeP R) hB /limit_demandP; apply=> i [/(_ _ _ (List.nth_error_In _ _ e))/(free_limitP (eyeE _)) kept _].
  by split=> [faces|]; [have := borderP hB kept; case: (exact B) => // ? + [<-] | apply: reachP; apply: (outerP hB)].
case/bindP=> -[low high] ends /limit_demandP; apply=> i [_ /(_ _ _ ends) range]; split=> // _ [<-]; rewrite (lowerE (eyeE _)).
by move=> _ /cat_in[]/map_in[_ /in_iota[j ->] ->]; case/andP: (range j); rewrite /= ?realmN ?realN realm_axis ?dotNl dot_delta ?ler_opp2.
Qed.
Lemma weighted_demandP l r : weighted_demand sc pf de W V Ls l = Some r -> dot ⟦r.1⟧ u <= real r.2.
Proof.
elim: l r => [_ [<-]|a l IH _ /requireP[+ /bindP[d /demand_ofP hd /bindP[s /IH hs [<-]]]]]; first by rewrite /= realm0 real0 dot0l.
by rewrite (@real_lt R) real0 /= realmD realmZ realD realM dotDl dotZl => pos; rewrite ler_add // ler_pmul2l.
Qed.
End Pair.

Theorem dead_end_sound pf de : is_dead_end pr sc pf de -> set_fails R pr sc.
Proof.
case/passesP=> W /(@describeP R) hW /passesP[V /(@describe_boundP R) hV /passesP[Ls /(@describe_boundP R) hL /passesP[B]]].
case/(@describe_setP R)=> fit hB given /and4P[_ _ /(@holds_pointP R)/(insideP hB) inside /and3P[fitting copied /passesP[d ed]]].
have setE (z : nat -> R) : lies (Facets S) (leading N z) <-> meets_all S z by rewrite lies_facets -meets_allP.
case/and3P=> /(@vanishesP R) cancels + _; rewrite (@real_lt R) real0 => negative; split=> [X z e|rule total safe].
  exact: iff_trans (given _ _ e) (setE z).
pose s := at_place ⟦column (dead_state de) : vec N⟧; have met : meets_all S s.
  by apply/setE; congr lies: inside; apply/colP => k; rewrite [RHS]mxE /s at_ord.
have [z ruled same] := total _ met; have at_state : usubmx (leading (N + m) z) = ⟦column (dead_state de)⟧.
  by apply/colP => k; rewrite 2![LHS]mxE same //= /s at_ord.
have := weighted_demandP hW hV hL fit fitting copied safe ruled (meets_alike fit same met) at_state ed.
by rewrite cancels dot0l leNgt negative.
Qed.
End Soundness.
