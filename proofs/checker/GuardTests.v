(* A test of a guard's code stands for a row: what passes meets the row, and what meets it with a margin passes. *)
From Coq Require Import Lia.
From mathcomp Require Import zify.
From Tubecert Require Export GuardStages GuardCodeStatement.

Section Tests.
Variables (gc : guard_code) (K : nat) (units origins : numbers).                        (* of each entry of a pair *)
Local Notation most := (nth zero (largest_words gc)).
Definition as_summed t (a : number) := if counts_steps gc then whole (numerator a) /' whole (two_to (test_shift t)) else a.
(* The most by which the sum may differ from the exact one of its terms, but for the shift. None if it may overflow. *)
Definition summing_error t := if word_type gc is InFloats b then let row := test_bias t :: test_weights t in
    if has_no_weights t then Some zero else require row_fits (floats_of b) K row most; Some (row_error (floats_of b) K row most)
  else require sum (fun j => abs (whole (numerator (nth zero (test_weights t) j))) *' most j) (iota 0 K) +' abs (whole (numerator (test_bias t)))
    <' whole (two_to 63); Some zero.
Definition side_of t := if is_upper t then one else opp one.
(* The row is scale · (side · z_e − constant − exact · z) ≤ 0. *)
Definition scale_of_row (g : numbers) t := side_of t *' (nth zero g (bounded_word t) *' nth zero units (bounded_word t)).
Definition exact_weight g t j := if eqn j (bounded_word t) then zero else opp (nth zero g j *' nth zero units j) /' scale_of_row g t.
Definition exact_constant (r : numbers * number) t := (r.2 +' sum (fun j => nth zero r.1 j *' nth zero origins j) (iota 0 K)) /' scale_of_row r.1 t.
Definition changed_by g t := sum (fun j => abs (exact_weight g t j -' as_summed t (nth zero (test_weights t) j)) *' most j) (iota 0 K).
(* A count that the code has to choose is up to half a count from the best one. *)
Definition choice_play (chosen : nat) t := if counts_steps gc && eqn (bounded_word t) chosen then inv two else zero.
Definition stands_for_row chosen (r : numbers * number) margin t := passes (summing_error t) (fun error =>
  let: (b, c, error) := (as_summed t (test_bias t), exact_constant r t, changed_by r.1 t +' error) in
  [&& (size r.1 <= K)%N && (bounded_word t < K)%N, eqn (bounded_word t) chosen || is_zero (nth zero r.1 chosen), zero <' scale_of_row r.1 t,
      b +' error <=' c & scale_of_row r.1 t *' (c -' b +' error +' choice_play chosen t) <=' abs margin]).
Fixpoint stand_for_rows chosen (rows : polyhedral) margins tests := match rows, tests with
  | r :: rows, t :: tests => stands_for_row chosen r (head zero margins) t && stand_for_rows chosen rows (behead margins) tests
  | [::], [::] => true | _, _ => false end.
End Tests.

Section Meaning.
Context {R : realFieldType} {pr : problem} {gc : guard_code}.
Local Notation real := (real R).
Local Notation of_Z := (@of_Z R).
Local Notation K := (states pr + remembered pr * inputs pr + inputs pr)%N.
Local Notation words_in_range := (@words_in_range R gc K).
Local Notation sums_to := (sums_to pr gc).
Implicit Types (z y : nat -> R) (t : row_test).

Lemma gap (a b : R) : a <= b -> 0 <= b - a. Proof. by rewrite subr_ge0. Qed.
(* x is at least a, or for integers at least a rounded down. *)
Definition is_count (a : R) := counts_steps gc -> exists k, a = of_Z k.
Definition nearly_above (a x : R) := is_count x /\ if counts_steps gc then a < x + 1 else a <= x.
Lemma nearly_less a b x : nearly_above b x -> a <= b -> nearly_above a x.
Proof. by case=> whole h le; split=> //; case: (counts_steps gc) h; [apply: le_lt_trans | apply: le_trans]. Qed.
Lemma count_le (a b : Z) : of_Z a < of_Z b + 1 -> of_Z a <= of_Z b.
Proof. by rewrite -(@of1 R) -ofD of_lt of_le; lia. Qed.
Lemma is_countN a : is_count a -> is_count (- a). Proof. by move=> h /h[k ->]; exists (Z.opp k); rewrite ofN. Qed.
Lemma nearly_count a x : is_count a -> nearly_above a x -> a <= x.
Proof. by rewrite /nearly_above /is_count; case: (counts_steps gc) => [/(_ isT)[j ->] [/(_ isT)[k ->] /count_le]|_ []]. Qed.
Lemma nearly_apart a x x' : let play := if counts_steps gc then 2%:R^-1 else 0 in
  nearly_above (a + play) x -> nearly_above (- a + play) x' -> - x' <= x.
Proof.
move=> play [whole up] [/is_countN whole' down]; apply: (nearly_count whole'); split=> //; move: up down; rewrite /play.
case: (counts_steps gc); last by rewrite !addr0 ler_oppl => /le_trans h /le_trans; apply; apply: h.
rewrite -subr_gt0 => up; rewrite -subr_gt0 => down; rewrite -subr_gt0.
by have := addr_gt0 up down; congr (_ < _); field.
Qed.

Definition exact_sum t z := real (as_summed gc t (test_bias t)) + \sum_(j < K) real (as_summed gc t (nth zero (test_weights t) j)) * z j.
Lemma numerator_at (l : numbers) j : nth Z0 (map numerator l) j = numerator (nth zero l j).
Proof. by case: (ltnP j (size l)) => h; [rewrite (nth_map zero) | rewrite !nth_default ?size_map]. Qed.
Lemma sums_toP t z x error : summing_error gc K t = Some error -> words_in_range z -> sums_to t z x ->
  [/\ x <= exact_sum t z + real error, nearly_above (exact_sum t z - real error) x & forall k, (k < K)%N -> is_count (z k)].
Proof.
rewrite /summing_error /GuardCodeStatement.sums_to /exact_sum /as_summed /nearly_above /is_count /counts_steps => + small.
case: (word_type gc) => [b|bits].
  case: ifP => [constant [<-] ->|_ /requireP[fits [<-]] /computesP-/(_ (nth zero (largest_words gc)))].
    rewrite real0 big1 ?subr0 ?addr0 // => j _; case: (ltnP j (size (test_weights t))) => [/(nth_in zero)/(all_in constant)|?].
      by move/Z.eqb_eq=> e; rewrite real_fraction e of0 !mul0r.
    by rewrite nth_default // real0 mul0r.
  move=> h; have {h} := h _ _ ord0; rewrite /rows_fit /= fits => /(_ isT) h; have {h} := h (fun j => eq_ind_r (fun a => `|a| <= _) (small _ (ltn_ord j)) (mxE _ _ _ _)).
  rewrite 2!less_at built /gains realm_left realm_right realm_table !mxE /= -addrA -opprD [_ + real _]addrC.
  under eq_bigr do rewrite !mxE /=.
  by rewrite ler_distl => /andP[? ?].
case/requireP=> room /someP <- [W [result [whole exact ->]]]; rewrite real0 subr0 addr0.
rewrite (@real_lt R) realD sum_iota real_abs !real_whole in room.
have ez (j : 'I_K) : z j = of_Z (W j) by rewrite whole // -real_whole.
set P := Z.add (sum_to K (fun j => Z.mul (nth Z0 (coefficients (as_integers t)) j) (W j))) (bias (as_integers t)).
have -> : result = Z.div P (two_to (test_shift t)).
  apply: exact; rewrite /is_double; set total := Z.add _ _; suff : of_Z Z0 <= of_Z total < of_Z (two_to 63).
    by rewrite of_le of_lt -[Z.mul (Z.mul _ _) _]/(two_to 63); lia.
  rewrite of0 ofD of_sum of_abs addr_ge0 ?sumr_ge0 //=; last by move=> j _; rewrite of_abs.
  apply: le_lt_trans room; rewrite ler_add2r; apply: ler_sum => j _.
  by rewrite of_abs ofM normrM realM real_abs real_whole numerator_at -ez ler_wpmul2l //; apply: small.
have -> : real (Numbers.whole (numerator (test_bias t)) /' Numbers.whole (two_to (test_shift t))) +
    \sum_(j < K) real (Numbers.whole (numerator (nth zero (test_weights t) j)) /' Numbers.whole (two_to (test_shift t))) * z j = of_Z P / of_Z (two_to (test_shift t)).
  rewrite ofD of_sum mulrDl addrC mulr_suml realM realV !real_whole; congr (_ + _); apply: eq_bigr => j _.
  by rewrite realM realV !real_whole ofM /= numerator_at ez mulrAC.
move: (two_to _) (two_to_positive (test_shift t)) P => D D0 P; rewrite -[Fraction _ xH]/(Numbers.whole _) real_whole.
have pos : 0 < of_Z D by rewrite -(@of0 R) of_lt; lia.
split=> [||k lt _]; last by exists (W k); rewrite (ez (Ordinal lt)).
  by rewrite ler_pdivl_mulr // -ofM of_le Z.mul_comm; apply/Z.leb_le/Z.mul_div_le.
split; first by eexists.
by rewrite ltr_pdivr_mulr // -(@of1 R) -ofD -ofM of_lt Z.mul_comm Z.add_1_r; apply/Z.ltb_lt/Z.mul_succ_div_gt.
Qed.

Variables (units origins : numbers).
Hypothesis units0 : forall k, (k < K)%N -> 0 < cell R units k.
Definition in_deviations z k := z k * cell R units k - cell R origins k.
Definition signed t (a : R) := if is_upper t then a else - a.
(* y is the pair z in deviations, but that its bounded word is u. *)
Lemma stands_for_rowP chosen r margin t z x u y : stands_for_row gc K units origins chosen r margin t -> words_in_range z -> sums_to t z x ->
  (forall k, (k < K)%N -> y k = in_deviations (with_entry z (bounded_word t) u) k) ->
  [/\ signed t u <= x -> weighed r.1 y <= real r.2, is_count (z (bounded_word t)) &
      weighed r.1 y <= real (r.2 -' abs margin) -> nearly_above (signed t u + real (choice_play gc chosen t)) x].
Proof.
case/passesP=> error /sums_toP h + small /(h _ _ small){h}[up down whole] ey; case/and5P=> /andP[fit lt] _.
rewrite (@real_lt R) !(@real_le R) real0 (realM (scale_of_row _ _ _)) !realD !realN; set scale := real (scale_of_row _ _ _) => pos.
pose X := real (exact_constant K units origins r t) + \sum_(j < K) real (exact_weight units r.1 t j) * z j.
have rowE : weighed r.1 y = real r.2 - scale * (X - signed t u).
  have own : scale * signed t u = cell R r.1 (bounded_word t) * cell R units (bounded_word t) * u.
    by rewrite /scale /scale_of_row /side_of /signed !realM -!cellE; case: ifP => _; rewrite ?realN real1; ring.
  have others : scale * (\sum_(j < K) real (exact_weight units r.1 t j) * z j) = - \sum_(j < K | j != Ordinal lt) cell R r.1 j * cell R units j * z j.
    rewrite (bigD1 (Ordinal lt)) //= {1}/exact_weight -[eqn _ _]/(bounded_word t == _) eqxx real0 mul0r add0r mulr_sumr -sumrN.
    apply: eq_bigr => j /negbTE other; rewrite /exact_weight -[eqn _ _]/(j == Ordinal lt) other realM realV realN realM -/scale -!cellE.
    by field; rewrite gt_eqF.
  rewrite mulrBr own /X mulrDr others /exact_constant realM realV -/scale [scale * _]mulrC divfK ?gt_eqF // realD sum_iota (weighed_wide _ fit).
  under eq_bigr do rewrite ey // /in_deviations mulrBr.
  rewrite sumrB (bigD1 (Ordinal lt)) //= {1}/with_entry eqxx.
  have -> : \sum_(j < K | j != Ordinal lt) cell R r.1 j * (with_entry z (bounded_word t) u j * cell R units j) = \sum_(j < K | j != Ordinal lt) cell R r.1 j * cell R units j * z j.
    by apply: eq_bigr => j; rewrite /with_entry -val_eqE /= => /negbTE->; rewrite mulrA mulrAC.
  under [X in _ = _ - (_ + X - _ - _)]eq_bigr do rewrite realM -!cellE.
  by move: (\sum_(j < K | _) _) (\sum_(j < K) _) => a b; ring.
have : `|\sum_(j < K) real (exact_weight units r.1 t j) * z j - \sum_(j < K) real (as_summed gc t (nth zero (test_weights t) j)) * z j| <= real (changed_by gc K units r.1 t).
  rewrite -sumrB sum_iota; apply: le_trans (ler_norm_sum _ _ _) _; apply: ler_sum => j _.
  by rewrite -mulrBl normrM realM real_abs realD realN ler_wpmul2l //; apply: small.
move: up down; rewrite rowE /X /exact_sum ler_distl; move: (\sum_(j < K) _) (\sum_(j < K) _) (real (changed_by _ _ _ _ _)) => Se Sc changed.
move: (real (exact_constant _ _ _ _ _)) (real (as_summed _ _ _)) (real (choice_play _ _ _)) (signed t u) => c b play a.
move=> /gap up down /andP[/gap low /gap high] /gap drawn enough.
split=> [||]; [|exact: whole|].
  move=> /gap passed; rewrite ger_addl oppr_le0 pmulr_rge0 //.
  by have := addr_ge0 (addr_ge0 up low) (addr_ge0 drawn passed); congr (_ <= _); ring.
rewrite ler_add2l ler_opp2 => /(le_trans enough); rewrite ler_pmul2l // -subr_ge0 => room; apply: (nearly_less down).
by apply: le_by (addr_ge0 room high); ring.
Qed.

Lemma stand_for_rowsP chosen rows margins tests : stand_for_rows gc K units origins chosen rows margins tests ->
  (forall r, r ∈ rows -> exists t margin, t ∈ tests /\ stands_for_row gc K units origins chosen r margin t) /\
  forall t, t ∈ tests -> exists r margin, (r.1, r.2 -' abs margin) ∈ drawn_in rows margins /\ stands_for_row gc K units origins chosen r margin t.
Proof.
elim: rows margins tests => [|r rows IH] margins [|t tests] //= /andP[ok /IH[to from]].
split=> [r' [<-|/to[t' [μ []]]]|t' [<-|/from[r' [μ []]]]]; [exists t, (head zero margins) | exists t', μ | exists r, (head zero margins) | exists r', μ]; tauto.
Qed.

Section Table.
Variables (chosen : nat) (rows : polyhedral) (margins : numbers) (tests : seq row_test) (z : nat -> R).
Hypotheses (table : stand_for_rows gc K units origins chosen rows margins tests) (small : words_in_range z).
Let unchanged e k : (k < K)%N -> in_deviations z k = in_deviations (with_entry z e (z e)) k.
Proof. by rewrite /in_deviations /with_entry; case: eqP => [->|]. Qed.

Lemma passing_meets : (forall t, t ∈ tests -> tested pr gc t z true) -> meets_all rows (in_deviations z).
Proof.
move=> passed; apply: in_all => r /(stand_for_rowsP table).1[t [μ [/passed[x sum /esym le] ok]]].
by have [+ _ _] := stands_for_rowP ok small sum (unchanged _); apply.
Qed.
Lemma meeting_passes t : meets_all (drawn_in rows margins) (in_deviations z) -> t ∈ tests -> ~ tested pr gc t z false.
Proof.
move=> met /(stand_for_rowsP table).2[r [μ [/(all_in met) le ok]]] [x sum /esym/negP]; apply.
have [_ whole /(_ le) above] := stands_for_rowP ok small sum (unchanged _).
apply: nearly_count; first by case: ifP => // _; apply: is_countN.
by apply: (nearly_less above); rewrite ler_addl /choice_play; case: ifP; rewrite ?real0 // realV real2 invr_ge0 ler0n.
Qed.
Lemma clipping_meets bounds best wanted : (chosen < K)%N -> meets_all (drawn_in rows margins) (with_entry (in_deviations z) chosen best) ->
  List.Forall2 (fun t b => b.1 = is_upper t /\ sums_to t z b.2) [seq t <- tests | bounded_word t == chosen] bounds ->
  meets_all rows (in_deviations (with_entry z chosen (clip_by bounds wanted))).
Proof.
move=> lt met; set own := filter _ _ => summed; pose u := (best + cell R origins chosen) / cell R units chosen.
have [to from] : (forall t, t ∈ own -> exists2 x, (is_upper t, x) ∈ bounds & sums_to t z x) /\
    forall b, b ∈ bounds -> exists t, [/\ t ∈ own, b.1 = is_upper t & sums_to t z b.2].
  elim: summed => // t [side x] l l' /= [-> ?] _ [to from].
  by split=> [t' [<-|/to[x']]|b [<-|/from[t' []]]]; [exists x | exists x' | exists t; split | exists t'; split]; tauto.
have bestE k : with_entry (in_deviations z) chosen best k = in_deviations (with_entry z chosen u) k.
  by rewrite /in_deviations /with_entry; case: eqP => // ->; rewrite divfK ?addrK // gt_eqF ?units0.
have near b : b ∈ bounds -> nearly_above ((if b.1 then u else - u) + if counts_steps gc then 2%:R^-1 else 0) b.2.
  case/from=> t [/filter_in[/(stand_for_rowsP table).2[r [μ [/(all_in met) le ok]]] /eqP e] -> sum].
  have [k _|_ _ /(_ le)] := @stands_for_rowP _ _ _ _ _ _ u (with_entry (in_deviations z) chosen best) ok small sum; first by rewrite e.
  by rewrite /choice_play e -[eqn _ _]/(chosen == _) eqxx andbT (fun_if real) realV real2 real0.
apply: in_all => r listed; have [t [μ [tabled ok]]] := (stand_for_rowsP table).1 _ listed.
case: (eqVneq (bounded_word t) chosen) => [e|other].
  have /to[x bound sum] : t ∈ own by apply/filter_in; rewrite e.
  rewrite -e; have [+ _ _] := @stands_for_rowP _ _ _ _ _ _ (clip_by bounds wanted) _ ok small sum (fun _ _ => erefl); apply.
  by apply: (clip_byP wanted _ bound) => a b /near up /near; apply: (nearly_apart up).
case/passesP: ok => ? _ /and3P[_ + _]; rewrite -[eqn _ _]/(_ == chosen) (negbTE other) /= (@real_zero R) -cellE => /eqP g0.
have := all_in (drawn_inP met) listed; congr (_ <= _); apply: eq_bigr => j _.
by rewrite /in_deviations /with_entry; case: eqP => // ->; rewrite g0 !mul0r.
Qed.
End Table.
End Meaning.
