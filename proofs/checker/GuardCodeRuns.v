(* The theorem on a guard's code is about some runs: the code always has an answer, and some words raise no alarm. *)
From Coq Require Import Lia.
From mathcomp Require Import zify.
From Tubecert Require Export GuardCode.

Section Checker.
Variables (pr : problem) (sc : set_claim) (gc : guard_code) (margins : seq numbers) (first : numbers).
Local Notation N := (states pr + remembered pr * inputs pr)%N.
Definition fits_a_word a := ~~ counts_steps gc || (a ==' whole (numerator a)).
Definition raises_no_alarm := let s : vec N := build (fun k _ => nth zero first k *' nth zero (word_units pr sc gc) k -' nth zero (word_origins pr sc gc) k) in
  [&& all (fun k => fits_a_word (nth zero first k) && (abs (nth zero first k) <=' nth zero (largest_words gc) k)) (iota 0 N),
      all (fun k => fits_a_word (nth zero (largest_words gc) k)) (iota 0 (N + inputs pr)) &
      within_faces (map face_of (drawn_in (the_set sc) (nth [::] margins 0))) s].
End Checker.

Section Soundness.
Context {R : realFieldType} {pr : problem} {sc : set_claim} {gc : guard_code}.
Local Notation real := (real R).
Local Notation of_Z := (@of_Z R).
Local Notation m := (inputs pr).
Local Notation N := (states pr + remembered pr * m)%N.
Local Notation most := (cell R (largest_words gc)).
Local Notation is_count := (@is_count R gc).
Implicit Types z y : nat -> R.
Let counts d z := forall k, (k < d)%N -> is_count (z k).

Lemma fits_a_wordP a : fits_a_word gc a -> is_count (real a).
Proof. by move=> + yes; rewrite /fits_a_word yes (@real_eq R) real_whole => /eqP->; eexists. Qed.
Lemma nearest_exists (top : Z) (a : R) : `|a| <= of_Z top -> exists k, `|of_Z k - a| <= 1 / 2%:R.
Proof.
have half0 : 0 <= 1 / 2%:R :> R by rewrite mul1r invr_ge0 ler0n.
have search (count : nat) low : of_Z low - 1 / 2%:R <= a -> a <= of_Z low + count%:R -> exists k, `|of_Z k - a| <= 1 / 2%:R.
  elim: count low => [|c IH] low above below.
    by exists low; rewrite distrC ler_distl above (le_trans below) // ler_add2l.
  case: (lerP a (of_Z low + 1 / 2%:R)) => [near|/ltW far]; first by exists low; rewrite distrC ler_distl above.
  by apply: (IH (Z.add low (Zpos xH))); rewrite ofD of1; [move: far | move: below; rewrite mulrS]; congr (_ <= _); field.
move=> small; have := le_trans (normr_ge0 _) small; rewrite -(@of0 R) of_le => top0; move: small; rewrite ler_norml -ofN => /andP[above below].
apply: (search (Z.to_nat (Z.add top top)) (Z.opp top)); first by apply: le_trans above; rewrite ger_addl oppr_le0.
have -> c : c%:R = of_Z (Z.of_nat c) by elim: c => [|c IH]; rewrite ?of0 // mulrSr IH -(@of1 R) -ofD; congr of_Z; lia.
have -> : Z.of_nat (Z.to_nat (Z.add top top)) = Z.add top top by lia.
by rewrite ofD ofN addKr.
Qed.

Lemma adds_exactly fp (l : seq R) : l <> [::] -> exists x, adds fp l x.
Proof.
elim: l => // t [|t' l] IH _; first by exists t; apply: OneTerm; left.
have [//|x h] := IH; exists (t + x); apply: (@TwoParts _ _ [:: t] _ t x _ _ h); first by apply: OneTerm; left.
by move=> _; rewrite subrr normr0; apply: (@lost0 R fp).
Qed.
Lemma has_a_sum t z : counts (N + m) z -> exists2 x, is_count x & sums_to pr gc t z x.
Proof.
rewrite /counts /GuardTests.is_count /sums_to /counts_steps; case: (word_type gc) => [b _|bits whole].
  case: (has_no_weights t); first by eexists.
  pose row := test_bias t :: test_weights t.
  pose terms := [seq cell R row j * col_mx 1%:M (\col_(k < N + m) z k) j 0 | j : 'I_(1 + (N + m)) <- enum 'I_(1 + (N + m)) & cell R row j != 0].
  have [e|/eqP/(adds_exactly (floats_of b))[x h]] := eqVneq terms [::].
    by exists 0 => // i; rewrite ord1; left; split; [exact: e | rewrite mxE].
  by exists x => // i; rewrite ord1; right; exists terms; [exact: perm_refl | rewrite mxE].
have [W hW] := @choose_each Z Z0 (N + m) (fun k w => z k = of_Z w) (fun k lt => whole k lt isT).
eexists; last by exists W; eexists; split; [move=> k /hW->; rewrite -real_whole | move=> _; reflexivity | reflexivity].
by move=> _; eexists; apply: real_whole.
Qed.

Hypotheses (most0 : forall k, (k < N + m)%N -> 0 <= most k) (most_held : counts (N + m) most).
Lemma has_a_clip k z : (k < m)%N -> counts (N + m) z -> exists z', [/\ clips_input pr gc k z z', counts (N + m) z' & forall j, (j < N)%N -> z' j = z j].
Proof.
move=> lt held; have wide : (N + k < N + m)%N by rewrite ltn_add2l.
have either (a b : R) : is_count a -> is_count b -> is_count (Num.min a b) /\ is_count (Num.max a b) by case: leP.
have [bounds summed clipped] : exists2 bounds, List.Forall2 (fun t b => b.1 = is_upper t /\ sums_to pr gc t z b.2)
    [seq t <- table_at gc k.+1 | bounded_word t == (N + k)%N] bounds & forall u, is_count u -> is_count (clip_by bounds u).
  elim: (filter _ _) => [|t l [bounds ? IH]]; first by exists [::].
  have [x whole ?] := has_a_sum t held; exists ((is_upper t, x) :: bounds) => [|u hu]; first by constructor.
  by apply: IH => /=; case: ifP => _; [case: (either _ _ hu whole) | case: (either _ _ hu (is_countN whole))].
eexists; split; [by exists bounds | move=> j ?; rewrite /with_entry; case: eqP => _ | by move=> j ?; apply/with_later/ltn_addr]; last exact: held.
exact: (either _ _ (is_countN (most_held wide)) (either _ _ (most_held wide) (clipped _ (held _ wide))).1).2.
Qed.
Lemma has_an_answer y : counts N y -> exists z outside, [/\ forall k, (k < N)%N -> z k = y k, counts (N + m) z & code_responds pr gc z outside].
Proof.
move=> held; pose known z k := if (k < N)%N then z k else 0; pose y0 := known y.
have same k : (k < N)%N -> y0 k = y k by rewrite /y0 /known => ->.
have known_held z : counts N z -> counts (N + m) (known z) by move=> h k _; rewrite /known; case: ifP => [/h|_ _] //; exists Z0.
have [small|/allPn[k]] := boolP (all (fun k => `|y k| <= most k) (iota 0 N)); last first.
  rewrite mem_iota add0n => /andP[_ lt] /negP out; exists y0, true; split; [exact: same | exact: known_held | left].
  by move/(_ k lt); rewrite same.
have [Z [first clips heldZ kept]] : exists Z : nat -> nat -> R, [/\ Z 0%N = y0, forall k, (k < m)%N -> clips_input pr gc k (Z k) (Z k.+1),
    counts (N + m) (Z m) & forall j, (j < N)%N -> Z m j = y j].
  suff h c : (c <= m)%N -> exists Z : nat -> nat -> R, [/\ Z 0%N = y0, forall k, (k < c)%N -> clips_input pr gc k (Z k) (Z k.+1),
    counts (N + m) (Z c) & forall j, (j < N)%N -> Z c j = y j] by apply: h.
  elim: c => [_|c IH lt]; first by exists (fun=> y0); split=> //; apply: known_held.
  have [Z [first clips /(has_a_clip lt)[z' [last held' e]] kept]] := IH (ltnW lt).
  exists (fun k => if k == c.+1 then z' else Z k); rewrite eqxx; split=> // [k early|j ?]; last by rewrite e ?kept.
  by rewrite (ltn_eqF early) eqSS; move: early; rewrite ltnS leq_eqVlt; case: eqP => [->|_ /clips].
have : (exists2 t, t ∈ table_at gc 0 & tested pr gc t (known (Z m)) false) \/ forall t, t ∈ table_at gc 0 -> tested pr gc t (known (Z m)) true.
  elim: (table_at gc 0) => [|t l [[t' ? ?]|IH]]; [by right | by left; exists t' => //; right |].
  have [x _ sum] := has_a_sum t (known_held _ (fun k lt => heldZ k (ltn_addr m lt))).
  case e: (signed t (known (Z m) (bounded_word t)) <= x); last by left; exists t; [left | exists x].
  by right=> t' [<-|/IH //]; exists x.
case=> h; [exists (Z m), true | exists (Z m), false]; split=> //; first by right.
split=> //; exists Z; rewrite first; split=> [k lt|k lt|]; [|by rewrite same ?kept|by right].
by rewrite /y0 /known; case: ifP => [/(each_below small) //|_]; rewrite normr0 most0.
Qed.
End Soundness.

Theorem guard_code_runs (R : realFieldType) pr sc gc sw margins slack first verdict : decide_guard_code pr sc gc sw margins slack = Gives verdict ->
  inhabited verdict -> raises_no_alarm pr sc gc margins first -> code_can_go_on R pr sc gc.
Proof.
case/showP=> stages _ /testP[/and4P[_ covered table _] /(@decide_setP R)[P decided]] /(steadyP decided) steady /and3P[begun whole met].
set N := (states pr + remembered pr * inputs pr)%N in covered table begun whole met; have fit := set_fitP decided.
have signs k : (k < N + inputs pr)%N -> let j := signal_of pr sc k in
    [/\ 0 < real R (signal_unit gc j), 0 <= cell R (largest_words gc) k & 0 <= half_step R gc j].
  by case/(each_below covered)/and4P; rewrite (@real_lt R) !(@real_le R) real0 realM realV real2 (fun_if (real R)) real1.
have most0 k lt := let: And3 _ h _ := signs k lt in h.
have loss0 (a : R) : 0 <= conversion_loss gc a by rewrite /conversion_loss; case: (word_type gc) => // b; apply: (@lost0 R (floats_of b)).
have first_fine k : (k < N)%N -> is_count (gc := gc) (cell R first k) /\ `|cell R first k| <= cell R (largest_words gc) k.
  by case/(each_below begun)/andP => /(@fits_a_wordP R); rewrite (@real_le R) real_abs.
apply: (@goes_on R pr sc _ _ (fun k word => let j := signal_of pr sc k in word * real R (signal_unit gc j) - cell R (signal_origins gc) j)
  (is_count (gc := gc)) (cell R first) steady (signals_fitP decided)).
- move=> k word /signs[pos _ half0]; rewrite /is_word_for in_wordsE [cell _ _ _ + _]addrC subrK mulfK ?gt_eqF //.
  by case: ifP => _; [exists word; [|left] | case: ifP]; rewrite subrr normr0.
- move=> k a lt /negbTE now; have [_ _ half0] := signs k (ltn_addr _ lt).
  move: (each_below (signals_fitP decided) lt) half0; rewrite now /is_word_for /is_count /half_step /end_of_type /counts_steps => ->.
  move: (in_words _ _ _) loss0 => A; case: (word_type gc) => [b|bits] loss0 half0.
    by exists A; split=> //; exists A; [|left]; rewrite subrr normr0.
  rewrite -[Fraction _ xH]/(Numbers.whole _) real_whole; move: (Z.pred _) => top; case: (lerP `|A| (of_Z top)) => [/nearest_exists[c near]|/ltW far].
    by exists (of_Z c); split; [exists c | exists (of_Z c) => //; left; rewrite subrr normr0].
  by exists (of_Z top); split; [exists top | exists A; [rewrite subrr normr0 | right; rewrite ler_norm]].
- by apply: has_an_answer most0 _ => k /(each_below whole)/(@fits_a_wordP R).
- by move=> k /first_fine[].
move=> z same; have small : words_in_range gc N z by move=> k lt; rewrite same //; case: (first_fine _ lt).
case=> // -[t listed]; apply: (meeting_passes table _ _ listed) => [k lt|]; first by case: ifP => [/small|_] //; rewrite normr0 most0.
apply/(@meets_allP R N); first by rewrite fit_drawn.
have := @within_facesP R _ _ _ met; congr meets_rows; apply/colP => k.
by rewrite built mxE /in_deviations ltn_ord same // realD realM realN.
Qed.
