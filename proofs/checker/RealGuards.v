(* A guard's code on IEEE 754 floats is a case of the standard model: its words are in range before any sum, so no sum overflows. *)
From Coq Require Import Rdefinitions RIneq Rbasic_fun FunctionalExtensionality Lia.
From Flocq Require Import Core BinarySingleNaN.
From mathcomp Require Import all_ssreflect all_algebra Rstruct.
From Tubecert Require Export GuardCode RealRounding RealGuardStatement.
Local Open Scope ring_scope.

Section Comparisons.
Context {fp : float_program}.
Local Notation float := (float fp).
Local Notation Ω := (real Real (float_limit (is_float64 fp))).
Implicit Types (a b f : float) (x y : Real).

Lemma counted_float f x : is_float f x -> counted_as f = x. Proof. by rewrite /counted_as => -[->]. Qed.
Lemma float_opp f x : is_float f x -> is_float (Bopp f) (- x). Proof. by case=> ? <-; split; rewrite ?is_finite_Bopp ?B2R_Bopp. Qed.
Lemma float_lt a b x y : is_float a x -> is_float b y -> Bltb a b = (x < y).
Proof. by move=> [fa <-] [fb <-]; apply: comparison_is_exact. Qed.
Lemma float_le a b x y : is_float a x -> is_float b y -> Bleb a b = (x <= y).
Proof. by move=> [fa <-] [fb <-]; rewrite Bleb_correct //; case: Rle_bool_spec => [/RleP //|/RltP/lt_geF]. Qed.
Lemma overflow_is_beyond f : ~~ is_finite f -> Ω < `|counted_as f|.
Proof. by rewrite /counted_as => /negbTE->; apply: lt_le_trans (ler_norm _); rewrite ltr_addl ltr01. Qed.
Lemma small_is_float f : `|counted_as f| <= Ω -> is_float f (counted_as f).
Proof. by case: (boolP (is_finite f)) => [finite _|/overflow_is_beyond/lt_geF-> //]; rewrite /counted_as finite. Qed.
Lemma float_range top f x : is_float top x -> x <= Ω -> Bleb (Bopp top) f && Bleb f top = (`|counted_as f| <= x).
Proof.
move=> ht small; case: (boolP (is_finite f)) => [finite|overflowed].
  by have hf : is_float f (B2R f) by []; rewrite (float_le (float_opp ht) hf) (float_le hf ht) (counted_float hf) ler_norml.
rewrite (lt_geF (le_lt_trans small (overflow_is_beyond overflowed))); case: ht => + _.
by case: f overflowed => // [[]|] _; case: top => // -[].
Qed.
End Comparisons.

Section Soundness.
Context {pr : problem} {sc : set_claim} {gc : guard_code} {is_double : bool}.
Local Notation fp := (floats_of is_double).
Local Notation float := (float fp).
Local Notation Ω := (real Real (float_limit is_double)).
Local Notation m := (inputs pr).
Local Notation N := (states pr + remembered pr * m)%N.
Local Notation counted := (@counted_as fp).
Local Notation in_range := (@words_in_range Real gc (N + m)).
Implicit Types (z : nat -> float) (f : float).
Hypothesis in_floats : word_type gc = InFloats is_double.

(* Beyond the limit, the nearest float is at the limit or beyond too. *)
Lemma is_convertedP (a : Real) f : is_converted a f -> `|counted f - a| <= conversion_loss gc a \/ Ω <= `|counted f| /\ Ω <= `|a|.
Proof.
rewrite /conversion_loss in_floats => converted; case: (lerP `|a| Ω) => [small|/ltW large]; [left | right; split=> //].
  have [|finite error] := @nearest_meets_model fp a f _ small; last by rewrite /counted_as finite.
  by move: converted; rewrite /is_converted /is_nearest; cbv zeta; case: ifP.
move: converted; rewrite /is_converted; cbv zeta; case: ifP => _; last by move/overflow_is_beyond/ltW.
move/counted_float->; move: large; rewrite (limit_is_power fp) => /RleP large; apply/RleP.
exact: (@beyond_stays_beyond (significant_bits fp) (top_exponent fp) a _ _ large).
Qed.
Lemma is_ieee_wordP j (a word : Real) : is_ieee_word sc gc is_double j a word -> is_word_for sc gc j a word.
Proof.
case=> f ->; rewrite /is_word_for /end_of_type /counts_steps in_floats; cbv zeta; case: ifP => _.
  by case=> reported near /is_convertedP; exists reported.
by move=> near /ltW/small_is_float[/near + <-].
Qed.

Variable most : nat -> float.
Hypothesis largest : forall k, (k < N + m)%N -> is_float (most k) (cell Real (largest_words gc) k).
Hypothesis short : forall k, (k < N + m)%N -> 0 <= cell Real (largest_words gc) k <= Ω.
Hypothesis summable : forall k t, (k <= m)%N -> t ∈ table_at gc k -> summing_error gc (N + m) t /\ (bounded_word t < N + m)%N.

Lemma ieee_in_rangeP count z : (count <= N + m)%N -> reflect (words_in_range gc count (counted \o z)) (ieee_in_range most count z).
Proof.
move=> le; have each k : (k < count)%N -> Bleb (Bopp (most k)) (z k) && Bleb (z k) (most k) = (`|counted (z k)| <= cell Real (largest_words gc) k).
  by move/leq_trans/(_ le) => lt; apply: float_range (largest lt) _; case/andP: (short lt).
apply: (iffP allP) => [h k lt|h k]; first by rewrite /= -each //; apply: h; rewrite mem_iota.
by rewrite mem_iota add0n => /andP[_ lt]; rewrite each //; apply: h.
Qed.
Lemma words_are_floats z k : in_range (counted \o z) -> (k < N + m)%N -> is_float (z k) (counted (z k)).
Proof. by move=> small lt; apply/small_is_float/(le_trans (small _ lt)); case/andP: (short lt). Qed.

Lemma ieee_sums_toP t z x : summing_error gc (N + m) t -> in_range (counted \o z) -> ieee_sums_to pr t z x ->
  is_float x (counted x) /\ sums_to pr gc t (counted \o z) (counted x).
Proof.
rewrite /summing_error /sums_to /ieee_sums_to in_floats; case: (has_no_weights t) => [_ _ hx|]; first by rewrite (counted_float hx).
cbv zeta; case fits: (row_fits _ _ _ _) => // _ small computed.
have valuesE : values (\col_(k < N + m) z k) = \col_(k < N + m) counted (z k).
  by apply/colP => k; rewrite !mxE; case: (words_are_floats small (ltn_ord k)).
have [|k|k|/(_ ord0)] := ieee_computesP (bound := nth zero (largest_words gc)) _ computed.
- by rewrite /rows_fit /= fits.
- by rewrite mxE; case: (words_are_floats small (ltn_ord k)).
- by rewrite valuesE mxE; apply: small.
by rewrite mxE valuesE /values map_const_mx /counted_as => finite; rewrite finite.
Qed.
Lemma ieee_testedP k t z outcome : (k <= m)%N -> t ∈ table_at gc k -> in_range (counted \o z) -> ieee_tested pr t z outcome ->
  tested pr gc t (counted \o z) outcome.
Proof.
move=> le /(summable le)[fits lt] small [x /(ieee_sums_toP fits small)[hx sum] ->]; exists (counted x) => //.
have hz := words_are_floats small lt.
by case: (is_upper t); rewrite leNgt; [rewrite (float_lt hx hz) | rewrite (float_lt hx (float_opp hz))].
Qed.

Lemma ieee_clipP f (u : Real) side x : is_float f u -> is_float x (counted x) ->
  is_float (ieee_clip f (side, x)) (if side then Num.min u (counted x) else Num.max u (- counted x)).
Proof.
move=> hf hx; have hn := float_opp hx; rewrite /ieee_clip [(_, _).1]/fst [(_, _).2]/snd.
by case: side; [rewrite (float_lt hx hf); case: ltP | rewrite (float_lt hf hn); case: ltP].
Qed.
Lemma ieee_betweenP f top (u L : Real) : is_float f u -> is_float top L -> 0 <= L -> is_float (ieee_between f top) (Num.max (- L) (Num.min L u)).
Proof.
move=> hf ht L0; have hn := float_opp ht; rewrite /ieee_between (float_lt ht hf) (float_le hn hf).
by case: (ltP L u) => _; [rewrite max_r // (le_trans _ L0) // oppr_le0 | case: leP].
Qed.
Lemma ieee_clipsP k z z' : (k < m)%N -> in_range (counted \o z) -> ieee_clips pr gc most k z z' ->
  clips_input pr gc k (counted \o z) (counted \o z') /\ in_range (counted \o z').
Proof.
move=> lt small [bounds summed ->]; have wide : (N + k < N + m)%N by rewrite ltn_add2l.
pose bounds' := [seq (b.1, counted b.2) | b <- bounds]; set own := filter _ _ in summed.
have [modelled clipped] : List.Forall2 (fun t b => b.1 = is_upper t /\ sums_to pr gc t (counted \o z) b.2) own bounds' /\
    forall f u, is_float f u -> is_float (foldl (@ieee_clip is_double) f bounds) (clip_by bounds' u).
  have : forall t, t ∈ own -> summing_error gc (N + m) t by move=> t /filter_in[/(summable lt)[]].
  rewrite {}/bounds'; elim: summed => [_|t [side x] l l' [e sum] _ IH fits]; first by split; first constructor.
  have [hx sum'] := ieee_sums_toP (fits t (or_introl erefl)) small sum; have [later fold] := IH (fun t h => fits t (or_intror h)).
  by split=> [|f u hf]; [constructor; [split|] | apply: fold (ieee_clipP side hf hx)].
case/andP: (short wide) => L0 _.
have /counted_float chosen := ieee_betweenP (clipped _ _ (words_are_floats small wide)) (largest wide) L0.
split=> [|j within]; first by exists bounds' => //; apply: functional_extensionality => j; rewrite /with_entry /comp; case: eqP.
rewrite /comp; case: eqP => [->|_]; last exact: small.
by rewrite chosen ler_norml le_maxr lexx le_maxl le_minl lexx andbT /= (le_trans _ L0) // oppr_le0.
Qed.

Lemma ieee_respondsP words outside : ieee_responds pr gc most words outside -> code_responds pr gc words outside.
Proof.
case=> z ->; rewrite /ieee_answers /code_responds; cbv zeta; set known := fun k => if (k < N)%N then z k else _.
have -> : (fun k => if (k < N)%N then (counted \o z) k else 0) = counted \o known.
  by apply: functional_extensionality => k; rewrite /comp /known; case: ifP.
have known_range : ieee_in_range most N z -> in_range (counted \o known).
  move/(ieee_in_rangeP _ (leq_addr m N)) => small k /short/andP[L0 _]; rewrite /comp /known.
  by case: ifP => [/small //|_]; rewrite (_ : counted _ = 0) // normr0.
case: outside.
  case: (boolP (ieee_in_range most N z)) => [/known_range small [//|[t listed tried]]|/(ieee_in_rangeP _ (leq_addr m N)) out _]; last by left.
  by right; exists t => //; apply: ieee_testedP (leq0n m) listed small tried.
case=> /known_range small passed [Z [/(ieee_in_rangeP _ (leqnn _)) first same how]].
split=> [t listed|]; first exact: ieee_testedP (leq0n m) listed small (passed _ listed).
exists (fun k => counted \o Z k); split=> // [k /same /= -> //|]; case: how => -[h ->]; [left | right]; split=> //.
  by move=> t listed; apply: ieee_testedP (leqnn m) listed first (h _ listed).
have ranged k : (k <= m)%N -> in_range (counted \o Z k) by elim: k => // k IH lt; case: (ieee_clipsP lt (IH (ltnW lt)) (h _ lt)).
by move=> k lt; case: (ieee_clipsP lt (ranged _ (ltnW lt)) (h _ lt)).
Qed.
End Soundness.

Lemma reached_wider (R : realFieldType) pr sc (stands stands' : nat -> R -> R -> Prop) (responds responds' : (nat -> R) -> bool -> Prop) plants t i :
  (forall j a word, stands j a word -> stands' j a word) -> (forall z outside, responds z outside -> responds' z outside) ->
  @reached R pr sc stands responds plants t i -> reached sc stands' responds' plants t i.
Proof.
move=> on_words on_answers; have guarded (j : moment R pr) : is_guarded sc stands responds j -> is_guarded sc stands' responds' j.
  by case=> ? now /on_answers ?; split=> // k ? ?; apply/on_words/now.
elim=> [j /guarded ? ? past|k Θ j j' _ before allowed next /guarded]; last exact: OneStep before allowed next.
by apply: AtFirst => // k /past/on_words.
Qed.

(* If the checker answers "proved", the claim holds of the guard's run on IEEE 754 floats, around a plant in the real numbers. *)
Theorem ieee_guard_sound pr sc gc sw margins slack verdict is_double (most : nat -> float (floats_of is_double)) :
  decide_guard_code pr sc gc sw margins slack = Gives verdict -> word_type gc = InFloats is_double -> ieee_code_holds pr sc gc most.
Proof.
move=> decided in_floats largest t i run; have [safe _ _] := @guard_code_sound Real _ _ _ _ _ _ _ decided.
suff /safe[] : reached sc (@is_word_for Real sc gc) (code_responds pr gc) (@possible Real pr) t i by [].
case/showP: decided => stages _ /testP[/and4P[_ covered set_table tables] _].
apply: reached_wider run; first exact: is_ieee_wordP.
apply: (ieee_respondsP in_floats largest) => [k /(each_below covered)/and5P[_ + + + _]|k row].
  rewrite !(@real_le Real) (@real_lt Real) realD real0 /end_of_type in_floats => -> half0 /ltW; apply: le_trans.
  by rewrite ler_addl.
have fits chosen rows : check_table pr sc gc margins chosen rows k -> row ∈ table_at gc k ->
    summing_error gc (states pr + remembered pr * inputs pr + inputs pr) row /\ (bounded_word row < states pr + remembered pr * inputs pr + inputs pr)%N.
  by move=> /stand_for_rowsP[_ each] /each[r [margin [_ /passesP[error -> /andP[/andP[]]]]]].
by case: k fits => [|k] fits lt; [apply: fits set_table | apply: fits (each_below tables lt)].
Qed.
