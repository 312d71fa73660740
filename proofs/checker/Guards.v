(* The verdict on a control-invariant set, and the theorem about it. *)
From Tubecert Require Export GuardStages Verdicts.

(* Of `common`, only the descriptions and the witnesses for the plant and the limits count. A steady noise may stay for ever. *)
Record set_witnesses := SetWitnesses { common : witnesses; stages_are : seq description; its_backup : backup; vertex_pairs : table;
  steady_noises : seq given_point }.
(* What is left for the rounding of code: margins for the rows of the set and then of each stage, a bound on the error of each
   word, and the range of each. *)
Record allowance := Allowance { row_margins : seq numbers; word_slack : option numbers; word_extent : option (numbers * numbers) }.
Definition no_allowance := Allowance [::] None None.

Section Checker.
Variables (pr : problem) (sc : set_claim) (sw : set_witnesses) (al : allowance).
Local Notation n := (states pr).
Local Notation m := (inputs pr).
Local Notation N := (n + remembered pr * m)%N.
Local Notation S := (the_set sc).
Local Notation pf := (common sw).

Definition describe_set (sets : witnesses) : option (body N) := require fit_in N S;
  if given_tube pr is Some G then do B <- describe G (tube_is sets); require same_border (exact B) (Facets S); Some B
  else describe (Facets S) (tube_is sets).
Definition passed_stage stages k := drawn_in (stage_at stages k) (nth [::] (row_margins al) k).
Definition passed_set := drawn_in S (nth [::] (row_margins al) 0).
(* With the row 0 ≤ 0 it is never taken for a box, which would have no description. *)
Definition stage_outline stages k : option (outline (N + k)) := require fit_in (N + k) (stage_at stages k);
  omap (@outer _) (describe (Facets ((S ++ stage_at stages k) ++ [:: ([::], zero)])) (nth Plain (stages_are sw) k.-1)).
Definition check_next stages k d (o : outline d) :=
  [&& fit_in (N + k.+1) (stage_at stages k.+1), check_extent o (word_extent al) & check_stage o (its_backup sw) k (passed_stage stages k.+1)].
(* An outline of the safe pairs. *)
Definition safe_pairs (o : outline N) : option (outline (N + m)) := if guard_stages sc is Some stages then
    require all (fun k => if k is 0%N then check_next stages k o else passes (stage_outline stages k) (@check_next stages k _)) (iota 0 m);
    do P <- stage_outline stages m; require check_extent P (word_extent al); Some P
  else let pairs := map column (vertex_pairs sw) in require lists_inputs o pairs; Some (general_outline (farthest pairs) (Some pairs)).
Definition is_steady (V : body n) point := passes (contribution (measurement pr) V point eye) (fun v =>
  let d := sensing_noise pr sc ⊠ v in same ((picker (is_past sc) id : mat N (N + m)) ⊠ d) (copying pr sc ⊠ d)).

Definition decide_set : outcome proved :=
  show Sets, W <- describe (process pr) (process_is pf); show Sets, V <- describe_bound (measurement pr) (measurement_is pf);
  show Sets, Ls <- describe_bound (load pr) (load_is pf); show Sets, B <- describe_set pf; let slack := word_slack al in
  match check_plant pr (set_gamma sc) (process_is pf) (measurement_is pf) (plant_by pf) with Fails why => Fails why | Gives plants =>
  test Bounded, all (fun a => isSome (reach (outer B) a.1)) (box_faces N [::]);
  show Start, P <- safe_pairs (outer B);
  test Invariance, check_free_step sc P (outer W) (outer V) (outer Ls) slack plants.1 passed_set;
  test Limits, check_free_limits sc P (outer V) slack (limits_by pf);
  test Vacuous, [&& signals_fit pr sc, past_is_copied sc (outer W) & all (leb zero) (odflt [::] slack)];
  Gives (Proved plants.2 (has (is_steady V) (steady_noises sw))) end.
End Checker.

Section Runs.
Context {R : realFieldType} {pr : problem} {sc : set_claim}.
Local Notation m := (inputs pr).
Local Notation N := (states pr + remembered pr * m)%N.
Local Notation q := (readings sc).
Local Notation S := (the_set sc).
Implicit Types (i : moment R pr) (z y : nat -> R).

(* From each pair of P, with errors within the slack, the limits hold and what the guard knows next is in the target. *)
Definition leads_back (P : (nat -> R) -> Prop) (slack : nat -> R) target := forall i z, in_bounds i -> P z ->
  (forall k, (k < N + m)%N -> `|z k - measurable sc i k| <= slack k) -> within_limits i /\
  forall Θ j y, possible Θ -> in_bounds j -> true_state j = state_after Θ i ->
  (forall k, (k < N)%N -> if is_past sc k then y k = z (source_of pr sc k) else `|y k - measurable sc j k| <= slack k) -> meets_all target y.
Definition copies_past := forall Θ i (k : 'I_N), possible Θ -> in_bounds i -> is_past sc k ->
  state_after Θ i k 0 = at_place (true_pair i) (source_of pr sc k).

(* `value` is what a word is worth. A word is close to what it stands for as soon as one of the two is `ranged`. *)
Theorem runs_safely (stands : nat -> R -> R -> Prop) (responds : (nat -> R) -> bool -> Prop) (value : nat -> R -> R) (ranged : nat -> R -> Prop) (P : (nat -> R) -> Prop) slack target :
  leads_back P slack target -> copies_past -> signals_fit pr sc -> (forall k, 0 <= slack k) ->
  let values z k := value (signal_of pr sc k) (z k) in
  (forall z, responds z false -> P (values z) /\ forall k, (k < N + m)%N -> ranged k (values z k)) ->
  (forall z, meets_all target (values z) -> ~ responds z true) ->
  (forall y k, meets_all target y -> (k < N)%N -> ranged k (y k)) ->
  (forall k a word, (k < N + m)%N -> let j := signal_of pr sc k in stands j a word -> ranged k (value j word) \/ (j < q)%N /\ ranged k a ->
     `|value j word - a| <= slack k) ->
  stays_safe pr sc stands responds.
Proof.
move=> leads copied fitting slack0 values chosen calm small close.
have all_true i : is_guarded sc stands responds i -> (forall k, (q <= k < N)%N -> is_true_word sc stands i k) ->
    forall k, (k < N + m)%N -> is_true_word sc stands i k.
  by case=> _ now _ past k lt; case: (boolP (q <= k < N)%N) => [/past|/(now _ lt)].
have step i : is_guarded sc stands responds i -> ~~ alarm i -> (forall k, (k < N + m)%N -> is_true_word sc stands i k) ->
    in_bounds i /\ P (values (words i)) /\ forall k, (k < N + m)%N -> `|values (words i) k - measurable sc i k| <= slack k.
  case=> ? _ + /negbTE quiet truth; rewrite quiet => /chosen[? range]; do 2!split=> //.
  by move=> k lt; apply: (close _ _ _ lt (truth _ lt)); left; apply: range.
suff h t i : reached sc stands responds (@possible R pr) t i ->
    [/\ is_guarded sc stands responds i, ~~ alarm i & forall k, (k < N + m)%N -> is_true_word sc stands i k].
  by move=> t i /h[guarded quiet truth]; have [a [b /(leads _ _ a b)[]]] := step _ guarded quiet truth.
elim=> {t i} [i guarded quiet past|t Θ i j _ [guarded quiet truth] allowed [moved kept] next].
  by split=> //; apply: all_true => // k /andP[_ /past].
have [bounded [safe /(leads _ _ bounded safe)[_ /(_ Θ j _ allowed) onward]]] := step _ guarded quiet truth.
have copy k : (k < N)%N -> is_past sc k -> (source_of pr sc k < N + m)%N /\ signal_of pr sc (source_of pr sc k) = signal_of pr sc k.
  by move=> /(each_below fitting) + past; rewrite past => /andP[? /eqP].
have truth' : forall k, (k < N + m)%N -> is_true_word sc stands j k.
  apply: all_true => // k within; have [ew ev] := kept _ within; case/andP: within => past lt; have [/truth + e] := copy _ lt past.
  by rewrite /is_true_word e ew /measurable ev moved (at_top _ _ (Ordinal lt)) (copied _ _ (Ordinal lt)).
have [bounded' _ responded] := next; have {}onward := onward _ bounded' moved.
have remembered k : (k < N)%N -> is_past sc k -> values (words j) k = values (words i) (source_of pr sc k).
  by move=> lt past; have [_ e] := copy _ lt past; rewrite /values e; case: (kept k) => [|-> //]; rewrite lt andbT.
(* First the true reading is in the target, and so in range. Then its word is close to it. *)
have true_reading : meets_all target (fun k => if is_past sc k then values (words j) k else measurable sc j k).
  by apply: onward => k lt; case past: (is_past sc k); [apply: remembered | rewrite subrr normr0].
split=> //; apply/negP => raised; rewrite raised in responded; apply: calm responded; apply: onward => k lt.
case: ifP => [/(remembered _ lt) //|now]; have wide := ltn_addr m lt; apply: (close _ _ _ wide (truth' _ wide)); right.
by move: (each_below fitting lt) (small _ _ true_reading lt); rewrite now.
Qed.

Lemma choose_each A (d : A) count (P : nat -> A -> Prop) : (forall k, (k < count)%N -> exists a, P k a) ->
  exists f, forall k, (k < count)%N -> P k (f k).
Proof.
elim: count => [_|c IH h]; first by exists (fun=> d).
have [a pa] := h c (ltnSn c); have [f pf] := IH (fun k lt => h k (ltnW lt)).
by exists (fun k => if k == c then a else f k) => k; rewrite ltnS leq_eqVlt; case: eqP => [->|_ /pf].
Qed.
Lemma keeps_its_noise (v v' : vec (states pr)) k : signals_fit pr sc -> let D := sensing_noise pr sc in
  realm R ((picker (is_past sc) id : mat N (N + m)) ⊠ (D ⊠ v')) = realm R (copying pr sc ⊠ (D ⊠ v)) -> (q <= k)%N -> (k < N)%N ->
  (source_of pr sc k < N + m)%N /\ noise_on sc (realm R v') k = noise_on sc (realm R v) (source_of pr sc k).
Proof.
move=> fitting D /colP kept past lt; move: (each_below fitting lt); rewrite /is_past past => /andP[early _]; split=> //.
have noiseE (x : vec (states pr)) (j : 'I_(N + m)) : at_place (realm R (D ⊠ x)) j = noise_on sc (realm R x) j by rewrite at_ord realmM pickerE.
have pickedE place (x : vec (N + m)) : realm R ((picker (is_past sc) place : mat N _) ⊠ x) (Ordinal lt) 0 = at_place (realm R x) (place k).
  by rewrite realmM pickerE /is_past /= past.
rewrite -(noiseE v' (lshift m (Ordinal lt))) -(noiseE v (Ordinal early)).
exact: etrans (esym (pickedE id _)) (etrans (kept _) (pickedE (source_of pr sc) _)).
Qed.
Definition has_steady_noise := exists i, in_bounds i /\ forall k, (q <= k < N)%N -> noise_on sc (true_v i) k = noise_on sc (true_v i) (source_of pr sc k).
(* The noises stay the same. `is_held` says that a word can hold a number, and z0 raises no alarm. *)
Lemma goes_on (stands : nat -> R -> R -> Prop) (responds : (nat -> R) -> bool -> Prop) (value : nat -> R -> R) (is_held : R -> Prop) z0 :
  has_steady_noise -> signals_fit pr sc ->
  (forall k word, (k < N + m)%N -> stands (signal_of pr sc k) (value k word) word) ->
  (forall k a, (k < N)%N -> ~~ is_past sc k -> exists word, is_held word /\ stands (signal_of pr sc k) a word) ->
  (forall y, (forall k, (k < N)%N -> is_held (y k)) ->
     exists z outside, [/\ forall k, (k < N)%N -> z k = y k, forall k, (k < N + m)%N -> is_held (z k) & responds z outside]) ->
  (forall k, (k < N)%N -> is_held (z0 k)) -> (forall z, (forall k, (k < N)%N -> z k = z0 k) -> ~ responds z true) ->
  can_go_on pr sc stands responds.
Proof.
move=> [i0 [bounded steady]] fitting worth read total held0 calm Θ t _; pose v := true_v i0.
pose is_fine i := [/\ is_guarded sc stands responds i, true_v i = v & forall k, (k < N + m)%N -> is_held (words i k)].
have settle (s : 'cV[R]_N) y : (forall k, (k < N)%N -> is_held (y k)) ->
    (forall k : 'I_N, ~~ is_past sc k -> stands (signal_of pr sc k) (s k 0 + noise_on sc v k) (y k)) ->
    exists i, [/\ is_fine i, true_state i = s & forall k, (k < N)%N -> words i k = y k].
  case/total=> z [outside [same held responded]] truth.
  exists (Moment s (\col_k (value (N + k)%N (z (N + k)%N) - noise_on sc v (N + k))) (true_w i0) v (true_load i0) z outside); do 3!split=> //.
  move=> k lt; rewrite /is_true_word /measurable (at_ord _ (Ordinal lt)) mxE; case: (splitP (Ordinal lt)) => /= j e.
    by rewrite andbT e same // => /truth.
  by rewrite mxE -e subrK => _; apply: worth.
suff [i ? _] : exists2 i, reached sc stands responds (eq^~ Θ) t i & is_fine i by exists i.
elim: t => [|t [i run [_ ev held]]].
  have [k _|i [[guarded ev held] e same]] := settle (\col_k (value k (z0 k) - noise_on sc v k)) z0 held0.
    by rewrite mxE subrK; apply/worth/ltn_addr.
  exists i => //; apply: AtFirst => // [|k lt]; first by have [_ _] := guarded; case: (alarm i) => // /(calm _ same).
  by rewrite /is_true_word /measurable (at_top _ _ (Ordinal lt)) e ev mxE subrK same //; apply/worth/ltn_addr.
have [k lt|y hy] := @choose_each R 0 N (fun k word => is_held word /\ if is_past sc k then word = words i (source_of pr sc k)
    else stands (signal_of pr sc k) (at_place (state_after Θ i) k + noise_on sc v k) word).
  move: (each_below fitting lt) (read k (at_place (state_after Θ i) k + noise_on sc v k) lt).
  by case: (is_past sc k) => [/andP[/held ? _] _|_ /(_ isT) //]; exists (words i (source_of pr sc k)).
have [k /hy[] //|k /negbTE now|j [fine e same]] := settle (state_after Θ i) y; first by have [_] := hy k (ltn_ord k); rewrite now at_ord.
exists j => //; have [guarded ev' _] := fine; apply: (OneStep run erefl _ guarded); split=> // k within; rewrite ev ev' -steady //.
by case/andP: within => past lt; have [_] := hy k lt; rewrite /is_past past same.
Qed.
Lemma goes_on_exactly (rule : (nat -> R) -> Prop) z0 : has_steady_noise -> signals_fit pr sc -> fit_in N S -> has_an_input pr sc rule ->
  meets_all S z0 -> can_go_on pr sc (@is_exact R) (under_rule sc rule).
Proof.
move=> steady fitting fit total inside; apply: (@goes_on _ _ (fun _ a => a) (fun=> True) z0) => // [k a _ _|y _|z same []]; first by exists a.
  have [z ruled same] : exists2 z, meets_all S z -> rule z & forall k, (k < N)%N -> z k = y k.
    by case: (boolP (meets_all S y)) => [/total[z]|/negP out]; [exists z | exists y].
  by exists z, (~~ meets_all S z); do 2!split=> //; move/negPn.
by rewrite (meets_alike fit same).
Qed.

(* Clipping in turn. Z k is the pair once k inputs are settled. *)
Lemma in_turn stages (Z : nat -> nat -> R) : fit_in N S -> meets_all S (Z 0%N) ->
  (forall k, (k < m)%N -> meets_all (S ++ stage_at stages k) (Z k) ->
     (forall j, (j < N)%N -> Z k.+1 j = Z k j) /\ meets_all (stage_at stages k.+1) (Z k.+1)) ->
  forall k, (k <= m)%N -> meets_all (S ++ stage_at stages k) (Z k) /\ forall j, (j < N)%N -> Z k j = Z 0%N j.
Proof.
move=> fit inside next; elim=> [_|k IH lt]; first by rewrite meets_both inside.
have [/(next _ lt)[e met] same] := IH (ltnW lt); have {}same j : (j < N)%N -> Z k.+1 j = Z 0%N j.
  by move=> early; rewrite e // same.
by rewrite meets_both met (meets_alike fit same).
Qed.
End Runs.

Section Soundness.
Context {R : realFieldType} {pr : problem} {sc : set_claim} {sw : set_witnesses} {al : allowance}.
Local Notation m := (inputs pr).
Local Notation N := (states pr + remembered pr * m)%N.
Local Notation S := (the_set sc).
Implicit Types (z y : nat -> R).

(* What is shown of the stages, and so of the pairs P. *)
Record are_staged stages (P : (nat -> R) -> Prop) : Prop := AreStaged {
  last_stageP : forall z, meets_all (S ++ stage_at stages m) z -> P z;
  next_stageP : forall k z, (k < m)%N -> meets_all (S ++ stage_at stages k) z -> exists u, meets_all (passed_stage al stages k.+1) (with_entry z (N + k) u);
  stage_extentP : forall k z j, (k <= m)%N -> meets_all (S ++ stage_at stages k) z -> (j < N + k)%N -> in_extent (word_extent al) j (z j);
  stage_fitP : forall k, (k < m)%N -> fit_in (N + k.+1) (stage_at stages k.+1) }.
Lemma safe_pairsP o P : safe_pairs sc sw al o = Some P -> fit_in N S -> (forall z, meets_all S z -> within o (leading N z)) ->
  let pairs z := within P (leading (N + m) z) in if guard_stages sc is Some stages then are_staged stages pairs else has_an_input pr sc pairs.
Proof.
rewrite /safe_pairs => + fit ho; case: (guard_stages sc) => [stages|/requireP[/(@lists_inputsP R) listed [<-]] z /ho/listed[u h]]; last first.
  exists (at_place (col_mx (leading N z) u)) => [|k lt]; last by rewrite (at_top _ _ (Ordinal lt)) mxE.
  have -> x : leading (N + m) (@at_place R (N + m) x) = x by apply/colP => k; rewrite mxE at_ord.
  by split=> // [c b|k _ [<-] //]; apply: spans_largest.
have outlined k Q z : stage_outline pr sc sw stages k = Some Q -> meets_all (S ++ stage_at stages k) z -> within Q (leading (N + k) z).
  case/requireP=> fits; case e: (describe _ _) => [B|//] [<-] h; apply: (outerP (@describeP R _ _ _ _ e)).
  apply/lies_facets/meets_allP; last by rewrite meets_both h /= /weighed big_ord0 real0 lexx.
  by move: (fit_wider (leq_addr k N) fit) fits; rewrite /fit_in !all_cat => -> ->.
case/requireP=> ok /bindP[Q /outlined last /requireP[ranged [<-]]].
have each k : (k < m)%N -> exists d (Q : outline d), [/\ d = (N + k)%N, check_next pr sw al stages k Q &
    forall z, meets_all (S ++ stage_at stages k) z -> within Q (leading d z)].
  move/(each_below ok); case: k => [?|k /passesP[Q' /outlined ? ?]]; last by exists (N + k.+1)%N, Q'.
  by exists N, o; split; rewrite ?addn0 // => z; rewrite cats0; apply: ho.
split=> [//|k z /each[d [Q' [e /and3P[fits _ /(@check_stageP R) h] hQ]]] /hQ|k z j|k /each[? [? [_ /andP[]]]] //].
  by rewrite -e; apply: h; rewrite fit_drawn e -addnS.
rewrite leq_eqVlt => /predU1P[-> /last|/each[d [Q' [<- /and3P[_ bounded _] hQ]]] /hQ]; first exact: check_extentP ranged.
exact: check_extentP bounded.
Qed.

Lemma describe_setP sets B : describe_set pr sc sets = Some B -> [/\ fit_in N S, describes B (@lies R N (Facets S)) &
  forall G (s : 'cV[R]_N), given_tube pr = Some G -> lies G s <-> lies (Facets S) s].
Proof.
case/requireP=> fit; case: (given_tube pr) => [G|/(@describeP R) //] /bindP[B' /(@describeP R) hB /requireP[same [<-]]].
suff e (s : 'cV[R]_N) : lies G s <-> lies (Facets S) s by split=> [//||_ s [<-] //]; apply: (describes_same hB) => s; rewrite e.
by rewrite -(same_borderP _ same); split=> [/(borderP hB)|/(insideP hB)] //; case: (exact B') same.
Qed.

Record is_decided (verdict : proved) (P : (nat -> R) -> Prop) (slack : nat -> R) : Prop := IsDecided {
  set_fitP : fit_in N S; signals_fitP : signals_fit pr sc; copies_pastP : @copies_past R pr sc; slackP : forall k, 0 <= slack k;
  leads_backP : @leads_back R pr sc P slack (passed_set sc al);
  pairsP : if guard_stages sc is Some stages then are_staged stages P else has_an_input pr sc P;
  set_pointP : exists z, meets_all S z; steadyP : inhabited verdict -> @has_steady_noise R pr sc;
  given_setP : is_the_given_set R pr sc;
  set_gammaP : forall γ Θ, set_gamma sc = Some γ -> possible Θ -> @noise_gain R pr Θ γ;
  explainedP : explained verdict -> exists Θ, @possible R pr Θ }.
Lemma decide_setP verdict : decide_set pr sc sw al = Gives verdict -> exists P, is_decided verdict P (slack_at (word_slack al)).
Proof.
case/showP=> W /(@describeP R) hW /showP[V /(@describe_boundP R) hV /showP[Ls /(@describe_boundP R) hL /showP[B /describe_setP[fit hB given]]]].
cbv zeta; case e: (check_plant _ _ _ _ _) => [//|plants]; have [cases shown] := @check_plantP R _ _ _ _ _ _ e.
case/testP=> _ /showP[P eP /testP[stepped /testP[limited /testP[/and3P[fitting copied slack0] [<-]]]]].
have setE z : lies (Facets S) (leading N z) <-> meets_all S z by rewrite lies_facets -meets_allP.
have copies : @copies_past R pr sc by move=> Θ i k allowed [/(outerP hW) hw _ _]; apply: (past_is_copiedP copied).
exists (fun z => within P (leading (N + m) z)); split=> //.
- move=> k; rewrite /slack_at cellE -(@real0 R) -real_le; case: (ltnP k (size (odflt [::] (word_slack al)))) => [/(nth_in zero)/(all_in slack0) //|out].
  by rewrite nth_default // (@real_le R).
- move=> i z [/(outerP hW) hw /(outerP hV) hv /(outerP hL) hl] safe close; split; first exact: (check_free_limitsP safe hv close limited).
  move=> Θ j y allowed [_ /(outerP hV) hv' _].
  exact: (check_free_stepP safe hv close stepped copied fitting (cases _ allowed).1 allowed hw hl hv').
- by apply: (safe_pairsP eP fit) => z /setE/(outerP hB).
- have [s hs] := inhabitedP hB; exists (at_place s); apply/setE; congr lies: hs.
  by apply/colP => k; rewrite mxE at_ord.
- case/has_in=> point _ /passesP[v /(@pointP R)/(_ hV) hv /(@sameP R) steady].
  have [[w hw] [l hl]] := (inhabitedP hW, inhabitedP hL); exists (Moment 0 0 w (realm R v) l (fun=> 0) false); split=> //=.
  by move=> k /andP[past lt]; case: (keeps_its_noise fitting steady past lt).
- by move=> X z eX; apply: iff_trans (given _ _ eX) (setE z).
by move=> γ Θ eγ /cases[_ /(_ _ eγ)[]].
Qed.

Lemma guard_ofP stages P z : are_staged stages P -> fit_in N S -> meets_all S z ->
  meets_all (S ++ stage_at stages m) (guard_of pr stages z).
Proof.
move=> staged fit inside; rewrite /guard_of; case: ifP => [|_]; first by rewrite meets_both inside.
set f := fun k _ => _; have [k lt|//] := @in_turn R pr sc stages (fun k => iteri k f z) fit inside _ m (leqnn _).
by case/(next_stageP staged lt)=> u /drawn_inP/exact_clipP h; split=> [j early|]; [apply/with_later/ltn_addr | apply: h].
Qed.
Lemma guard_keeps stages z k : (k < N)%N -> guard_of pr stages z k = z k.
Proof.
move=> lt; rewrite /guard_of; case: ifP => // _; set f := fun k _ => _.
by elim: m => // j IH; rewrite iteriS {1}/f with_later 1?ltn_addr.
Qed.

(* If the checker answers "proved", the claim holds in every ordered field, whatever allowance was made for code. *)
Theorem set_sound verdict : decide_set pr sc sw al = Gives verdict ->
  set_holds R pr sc (inhabited verdict) /\ (explained verdict -> exists Θ, @possible R pr Θ).
Proof.
case/decide_setP=> P [fit fitting copied slack0 leads pairs [z0 inside0] steady given gains shown]; split=> //; split=> //.
have onward rule total yes := @goes_on_exactly R pr sc rule z0 (steady yes) fitting fit total inside0.
have safe (rule : (nat -> R) -> Prop) : (forall z, meets_all S z -> rule z -> P z) -> stays_safe pr sc (@is_exact R) (under_rule sc rule).
  move=> ruled; apply: (runs_safely (value := fun _ a => a) (ranged := fun _ _ => True) leads) => // [z [/esym/negbFE ? /(_ isT) ?]|z /drawn_inP inside []|k a _ _ /= -> _].
  - by split=> //; apply: ruled.
  - by rewrite inside.
  by rewrite subrr normr0.
case: (guard_stages sc) pairs => [stages staged|total]; last by exists P; split=> //; [apply: safe | apply: onward].
have total : has_an_input pr sc (@by_guard R pr stages) by move=> z _; exists (guard_of pr stages z); [exists z | apply: guard_keeps].
exists (by_guard pr stages); split=> // [||_ [<-]]; [|exact: onward|]; last first.
  by split=> // k z lt /(next_stageP staged lt)[u /drawn_inP]; exists u.
apply: safe => z + [wanted e]; rewrite e => inside; apply/(last_stageP staged)/(guard_ofP staged fit).
by apply: (meets_alike fit) inside => k /guard_keeps->.
Qed.
End Soundness.
