(* The verdict on a guard's code, and the theorem about it. *)
From Tubecert Require Export Guards GuardTests.

Section Checker.
Variables (pr : problem) (sc : set_claim) (gc : guard_code) (sw : set_witnesses) (margins : seq numbers) (slack : numbers).
Local Notation m := (inputs pr).
Local Notation N := (states pr + remembered pr * m)%N.
Local Notation most := (nth zero (largest_words gc)).
Definition signal_unit j := if counts_steps gc then nth zero (signal_steps gc) j else one.
Definition word_units := mkseq (fun k => signal_unit (signal_of pr sc k)) (N + m).
Definition word_origins := mkseq (fun k => nth zero (signal_origins gc) (signal_of pr sc k)) (N + m).
Definition code_allowance := let ends sign := mkseq (fun k => lowest (sign (most k) *' nth zero word_units k -' nth zero word_origins k)) (N + m) in
  Allowance margins (Some slack) (Some (ends opp, ends id)).
Definition conversion_rates := if word_type gc is InFloats b then (roundoff b, tiny) else (zero, zero).
(* The slack of word k covers its rounding, and a signal in range is short of the end of the type. *)
Definition covers_word k := let j := signal_of pr sc k in let r := nth zero slack k /' signal_unit j in
  let half := (if counts_steps gc then one else nth zero (signal_steps gc) j) /' two in
  [&& zero <' signal_unit j, zero <=' most k, zero <=' half, most k +' half <' end_of_type gc & if (j < readings sc)%N then
    [&& half <=' r, conversion_rates.1 <' one & half +' (conversion_rates.1 *' (most k +' r) +' conversion_rates.2) <=' r]
    else (if counts_steps gc then zero else half) <=' r].
Definition check_table chosen rows k := stand_for_rows gc (N + m) word_units word_origins chosen rows (nth [::] margins k) (table_at gc k).
Definition decide_guard_code : outcome proved := show Answer, stages <- guard_stages sc;
  test Inner, [&& (0 < m)%N, all covers_word (iota 0 (N + m)), check_table (N + m) (the_set sc) 0 &
    all (fun k => check_table (N + k) (stage_at stages k.+1) k.+1) (iota 0 m)];
  decide_set pr sc sw code_allowance.
End Checker.

Section Soundness.
Context {R : realFieldType} {pr : problem} {sc : set_claim} {gc : guard_code} {sw : set_witnesses} {margins : seq numbers} {slack : numbers}.
Local Notation real := (real R).
Local Notation m := (inputs pr).
Local Notation N := (states pr + remembered pr * m)%N.
Local Notation S := (the_set sc).
Local Notation most := (cell R (largest_words gc)).
Local Notation al := (code_allowance pr sc gc margins slack).
Local Notation values := (in_deviations (R := R) (word_units pr sc gc) (word_origins pr sc gc)).
Let value j (word : R) := word * real (signal_unit gc j) - cell R (signal_origins gc) j.
Let ranged k (a : R) := `|in_words gc (signal_of pr sc k) a| <= most k.

Lemma in_wordsE j a : in_words gc j a = (cell R (signal_origins gc) j + a) / real (signal_unit gc j).
Proof. by rewrite /in_words /signal_unit (fun_if real) real1. Qed.
Lemma valuesE z k : (k < N + m)%N -> values z k = value (signal_of pr sc k) (z k).
Proof. by move=> lt; rewrite /in_deviations !cellE !nth_mkseq. Qed.

Lemma covers_wordP k a word : covers_word pr sc gc slack k -> let j := signal_of pr sc k in is_word_for sc gc j a word ->
  `|word| <= most k \/ (j < readings sc)%N /\ ranged k a -> `|value j word - a| <= cell R slack k.
Proof.
rewrite /covers_word /is_word_for /ranged; cbv zeta; move: (signal_of _ _ _) => j; set half := _ /' two; case/and5P.
have -> : half_step R gc j = real half by rewrite /half realM realV real2 (fun_if real) real1.
move=> pos L0 h0 short; rewrite ?(@real_lt R) ?(@real_le R) ?real0 ?realD -?cellE in pos L0 h0 short.
have -> : value j word - a = (word - in_words gc j a) * real (signal_unit gc j) by rewrite in_wordsE /value; field; rewrite gt_eqF.
move=> covered stands within; rewrite normrM (gtr0_norm pos) -ler_pdivl_mulr // cellE -realV -realM.
move: (nth zero slack k /' signal_unit gc j) (in_words gc j a) covered stands within => r A.
have below : most k < real (end_of_type gc) by apply: le_lt_trans short; rewrite ler_addl.
case: ifP => _; last first.
  by rewrite (@real_le R) (fun_if real) real0 => le close [/le_lt_trans/(_ below)/close/le_trans|[] //]; apply.
have [u0 lossE] : 0 <= real (conversion_rates gc).1 /\ forall x, conversion_loss gc x = real (conversion_rates gc).1 * `|x| + real (conversion_rates gc).2.
  by rewrite /conversion_loss /conversion_rates; case: (word_type gc) => b; split=> *; rewrite ?unit_fraction //= real0 ?mul0r ?addr0.
case/and3P=> hr u1 enough [x close]; rewrite lossE; rewrite (@real_le R) in hr; rewrite (@real_lt R) real1 in u1.
rewrite (@real_le R) 2!realD realM realD -cellE in enough.
move: (real (conversion_rates gc).1) (real (conversion_rates gc).2) u0 u1 enough => u η u0 u1 enough.
move=> converted within; suff : `|word - x| <= real r - real half by move/chained/(_ close); rewrite [real half + _]addrC subrK.
case: within => [small|[_ /(nearby close) small]]; case: converted => [d|[far far']].
- have near : `|x - word| <= `|word - x| by rewrite distrC.
  have /gap{}d := le_trans d (ler_add (ler_wpmul2l u0 (nearby near small)) (lexx η)).
  rewrite -(@ler_pmul2l _ (1 - u)) ?subr_gt0 //; move/gap in enough.
  by apply: le_by (addr_ge0 (addr_ge0 d enough) (mulr_ge0 u0 h0)); ring.
- by have := le_lt_trans (le_trans far small) below; rewrite ltxx.
- rewrite ler_subr_addl; apply: le_trans enough; rewrite ler_add2l; apply: le_trans d _; rewrite ler_add2r ler_wpmul2l //.
  by apply: le_trans small _; rewrite addrC ler_add2l.
by rewrite addrC in small; have := le_lt_trans (le_trans far' small) short; rewrite ltxx.
Qed.

(* If the checker answers "proved", the claim holds of the exact guard, and of the code. *)
Theorem guard_code_sound verdict : decide_guard_code pr sc gc sw margins slack = Gives verdict ->
  [/\ code_holds R pr sc gc, set_holds R pr sc (inhabited verdict) & explained verdict -> exists Θ, @possible R pr Θ].
Proof.
case/showP=> stages guarded /testP[/and4P[some covered set_table tables] decided]; have [? ?] := @set_sound R _ _ _ _ _ decided; split=> //.
have [P [fit fitting copied slack0 leads + _ _ _ _ _]] := @decide_setP R _ _ _ _ _ decided; rewrite guarded => staged.
have signs k : (k < N + m)%N -> 0 < real (signal_unit gc (signal_of pr sc k)) /\ 0 <= most k.
  by case/(each_below covered)/and3P; rewrite (@real_lt R) (@real_le R) real0.
have units0 k : (k < N + m)%N -> 0 < cell R (word_units pr sc gc) k by move=> lt; rewrite cellE nth_mkseq //; case: (signs _ lt).
have rangedE k word : (k < N + m)%N -> ranged k (value (signal_of pr sc k) word) = (`|word| <= most k).
  by case/signs=> pos _; rewrite /ranged in_wordsE /value addrC subrK mulfK // gt_eqF.
have extent k y j : (k <= m)%N -> meets_all (S ++ stage_at stages k) y -> (j < N + k)%N -> ranged j (y j).
  move=> le met lt; have wide : (j < N + m)%N by apply: leq_trans lt _; rewrite leq_add2l.
  have [pos _] := signs _ wide; have := stage_extentP staged le met lt.
  rewrite /= !cellE !nth_mkseq // !real_lowest !realD !realM !realN /ranged in_wordsE ler_norml ler_pdivl_mulr // ler_pdivr_mulr //.
  by rewrite ler_subl_addl ler_subr_addl.
have in_set y k : meets_all (passed_set sc al) y -> (k < N)%N -> ranged k (y k).
  by move=> /drawn_inP met lt; apply: (extent 0%N); rewrite ?cats0 ?addn0.
pose worth z k := value (signal_of pr sc k) (z k); pose known (z : nat -> R) k := if (k < N)%N then z k else 0.
have alike rows z z' : fit_in N rows -> (forall k, (k < N)%N -> z' k = z k) -> meets_all rows (values z) -> meets_all rows (values z').
  by move=> fits e; apply: (meets_alike fits) => k /e; rewrite /in_deviations => ->.
have known_range z : words_in_range gc N z -> words_in_range gc (N + m) (known z).
  by move=> small k /signs[_ L0]; rewrite /known; case: ifP => [/small|]; rewrite ?normr0.
apply: (runs_safely (value := value) (ranged := ranged) leads copied fitting slack0 _ _ in_set); last 1 first.
- by move=> k a word lt /=; rewrite rangedE //; apply: covers_wordP; apply: (each_below covered).
- move=> z [passed [Z [small same how]]]; suff met : meets_all (S ++ stage_at stages m) (values z).
    have {}met : meets_all (S ++ stage_at stages m) (worth z).
      apply: (@meets_alike R (N + m)) met => [|k /valuesE-> //]; rewrite /fit_in all_cat; apply/andP; split; first exact: fit_wider (leq_addr _ _) fit.
      by have := @stage_fitP _ _ _ _ _ _ staged m.-1; rewrite prednK //; apply.
    by split=> [|k]; [apply: (last_stageP staged) | exact: (extent m (worth z))].
  have inside : meets_all S (values (Z 0%N)).
    apply: (alike _ (known z)) (passing_meets set_table (known_range _ _) passed) => // k lt; first by rewrite /known lt same.
    by rewrite -same //; apply/small/ltn_addr.
  case: how => -[h ->].
    rewrite meets_both inside; have last : (m.-1 < m)%N by rewrite prednK.
    by have := each_below tables last; rewrite prednK // => /(@passing_meets R); apply.
  have bounded k : (k <= m)%N -> words_in_range gc (N + m) (Z k).
    elim: k => // k IH lt j wide; have [bounds _ ->] := h _ lt; rewrite /with_entry; case: eqP => [<-|_]; last exact: (IH (ltnW lt)).
    have [_ L0] := signs _ wide; rewrite ler_norml le_maxr lexx le_maxl le_minl lexx andbT /=.
    by apply: le_trans (L0); rewrite oppr_le0.
  have [k lt met|//] := @in_turn R pr sc stages (fun k => values (Z k)) fit inside _ m (leqnn _).
  have [bounds summed ->] := h _ lt; split=> [j early|]; first by rewrite /in_deviations with_later 1?ltn_addr.
  have wide : (N + k < N + m)%N by rewrite ltn_add2l.
  have [best room] := next_stageP staged lt met.
  have := clipping_meets units0 (each_below tables lt) (bounded _ (ltnW lt)) (Z k (N + k)%N) wide room summed.
  move: (clip_by _ _) => u clipped; suff : `|u| <= most (N + k) by rewrite ler_norml => /andP[? ?]; rewrite min_r // max_r.
  have /(extent k.+1 _ (N + k)%N lt) : meets_all (S ++ stage_at stages k.+1) (values (with_entry (Z k) (N + k) u)).
    rewrite meets_both clipped andbT; move: met; rewrite meets_both => /andP[+ _]; apply: alike => // j early.
    by rewrite with_later 1?ltn_addr.
  by rewrite valuesE // rangedE // /with_entry eqxx ltn_add2l; apply.
move=> z met; have small : words_in_range gc N z by move=> k lt; rewrite -rangedE 1?ltn_addr //; apply: (in_set _ _ met).
case=> // -[t listed]; apply: (meeting_passes set_table (known_range _ small) _ listed).
by apply: (@meets_alike R N) met => [|k lt]; rewrite ?fit_drawn // valuesE 1?ltn_addr // /known lt.
Qed.
End Soundness.
