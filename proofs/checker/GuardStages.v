(* Each state of a set has an input, and clipping finds one: the second half of proofs/control_invariant.md. *)
From Tubecert Require Export GuardSteps.

(* u = clip(gain · s + offset), as a witness that an input exists. *)
Record backup := Backup { backup_gain : table; backup_offset : numbers; backup_low : numbers; backup_high : numbers }.
Definition most_generators := 12%N.

Section Stages.
Variables (d : nat) (o : outline d).
Definition reach_of (c : vec d) := if vanishes c then Some zero else reach o c.
(* A row as a · t + g u ≤ h. *)
Definition row_parts (r : numbers * number) : vec d * number * number := (column r.1, nth zero r.1 d, r.2).
(* The greatest lower bound on u, or else the least upper one. *)
Definition end_of (rooms : seq (number * number)) :=
  if largest (fun a => Some (a.2 /' a.1)) [seq a <- rooms | a.1 <' zero] is Some u then Some u
  else omap opp (largest (fun a => Some (opp a.2 /' a.1)) [seq a <- rooms | zero <' a.1]).
Definition has_input_at parts (t : vec d) := let rooms := [seq (r.1.2, r.2 -' dotm r.1.1 t) | r <- parts] in
  passes (omap lowest (end_of rooms)) (fun u => all (fun a => a.1 *' u <=' a.2) rooms).
Definition backup_meets (gain : vec d) shift low high (r : vec d * number * number) := let: (a, g, h) := r in
  let: (near_end, far_end) := if zero <=' g then (low, high) else (high, low) in
  passes (reach_of a) (fun flat => passes (reach_of (a ⊞ g ⊙ gain)) (fun steep =>
    (flat +' g *' near_end <=' h) && ((steep +' g *' shift <=' h) || (flat +' g *' far_end <=' h)))).
Definition check_stage (b : backup) k (rows : polyhedral) := let parts := map row_parts rows in
  if points o most_generators is Some listed then all (has_input_at parts) listed else
  let: (low, high) := (nth zero (backup_low b) k, nth zero (backup_high b) k) in
  (low <=' high) && all (backup_meets (column (nth [::] (backup_gain b) k)) (nth zero (backup_offset b) k) low high) parts.

(* Each entry is between its ends, if there are any. *)
Definition check_extent (extent : option (numbers * numbers)) := if extent is Some (low, high) then
  all (fun j => passes (reach_of (axis j)) (leb^~ (nth zero high j)) && passes (reach_of (oppm (axis j))) (leb^~ (opp (nth zero low j)))) (iota 0 d)
  else true.
End Stages.

(* Without a guard: each vertex of the set is the state of a listed pair. *)
Definition lists_inputs d m (o : outline d) (pairs : seq (vec (d + m))) := let at_key := keyed (fun z => digest (upper z)) pairs in
  passes (points o most_generators) (all (fun s => has (fun z => same (upper z) s) (at_key (digest s)))).
(* The rows, each drawn in by its margin. *)
Fixpoint drawn_in (rows : polyhedral) (margins : numbers) : polyhedral :=
  if rows is r :: rows then (r.1, r.2 -' abs (head zero margins)) :: drawn_in rows (behead margins) else [::].

Section Meaning.
Context {R : realFieldType}.
Local Notation real := (real R).
Local Notation "⟦ M ⟧" := (realm R M).
Implicit Types (z : nat -> R) (rows : polyhedral).

Lemma fit_drawn d rows margins : fit_in d (drawn_in rows margins) = fit_in d rows.
Proof. by elim: rows margins => //= r rows IH margins; rewrite IH. Qed.
Lemma drawn_inP rows margins z : meets_all (drawn_in rows margins) z -> meets_all rows z.
Proof.
elim: rows margins => //= r rows IH margins /andP[le /IH->]; rewrite andbT; apply: le_trans le _.
by rewrite realD realN real_abs ger_addl oppr_le0.
Qed.
Lemma meets_both rows others z : meets_all (rows ++ others) z = meets_all rows z && meets_all others z.
Proof. exact: all_cat. Qed.
Lemma weighed_with g z e u : weighed g (with_entry z e u) = weighed g (with_entry z e 0) + cell R g e * u.
Proof.
have le : (size g <= (size g + e).+1)%N by rewrite ltnW // ltnS leq_addr.
have lt : (e < (size g + e).+1)%N by rewrite ltnS leq_addl.
rewrite !(weighed_wide _ le) (bigD1 (Ordinal lt)) // [in RHS](bigD1 (Ordinal lt)) //= /with_entry eqxx mulr0 add0r addrC.
by congr (_ + _); apply: eq_bigr => j; rewrite -val_eqE /= => /negbTE->.
Qed.
Lemma weighed_last d g z u : (size g <= d.+1)%N -> weighed g (with_entry z d u) = dot ⟦column g⟧ (leading d z) + cell R g d * u.
Proof.
move/weighed_wide->; rewrite big_ord_recr dot_leading /= /with_entry eqxx; congr (_ + _).
by apply: eq_bigr => j _; rewrite (ltn_eqF (ltn_ord j)).
Qed.
Lemma with_later z e u k : (k < e)%N -> with_entry z e u k = z k. Proof. by rewrite /with_entry => /ltn_eqF->. Qed.

Lemma reach_ofP d (o : outline d) c b (t : 'cV[R]_d) : reach_of o c = Some b -> within o t -> dot ⟦c⟧ t <= real b.
Proof. by rewrite /reach_of; case: ifP => [/(@vanishesP R) -> [<-] _|_ e /reachP/(_ _ _ e) //]; rewrite dot0l real0. Qed.
Definition leaves_input d (parts : seq (vec d * number * number)) (t : 'cV[R]_d) :=
  exists u, forall r, r ∈ parts -> dot ⟦r.1.1⟧ t + real r.1.2 * u <= real r.2.
Lemma at_verticesP d parts (listed : seq (vec d)) t : all (has_input_at parts) listed -> spans listed t -> leaves_input parts t.
Proof.
move=> ok; apply=> [λ x y λ01 [u hu] [v hv]|a /(all_in ok)/passesP[u _ meets]].
  exists (λ * u + (1 - λ) * v) => r listed'; have := mix_le λ01 (hu _ listed') (hv _ listed').
  by congr (_ <= _); rewrite !dotE; algebra.
exists (real u) => r /(in_map (fun r => (r.1.2, r.2 -' dotm r.1.1 a)))/(all_in meets).
by rewrite /= (@real_le R) realM realD realN real_dot ler_subr_addl.
Qed.
Lemma under_backupP d (o : outline d) gain shift low high parts t : low <=' high -> all (backup_meets o gain shift low high) parts ->
  within o t -> leaves_input parts t.
Proof.
rewrite (@real_le R) => ordered ok ht; pose v := dot ⟦gain⟧ t + real shift.
pose u := if v <= real low then real low else if real high <= v then real high else v.
have above : u <= real low \/ u <= v /\ u <= real high.
  by rewrite /u; case: (lerP v (real low)) => _; [left | right; case: (lerP (real high) v) => [|/ltW]].
have below : real high <= u \/ v <= u /\ real low <= u.
  by rewrite /u; case: (lerP v (real low)) => [|/ltW] ?; [right | case: (lerP (real high) v) => _; [left | right]].
exists u => -[[a g] h] /(all_in ok); rewrite /backup_meets (@real_le R) real0 /=.
have ends near far : real g * u <= real g * real near \/ real g * u <= real g * v /\ real g * u <= real g * real far ->
    passes (reach_of o a) (fun flat => passes (reach_of o (a ⊞ g ⊙ gain)) (fun steep =>
    (flat +' g *' near <=' h) && ((steep +' g *' shift <=' h) || (flat +' g *' far <=' h)))) -> dot ⟦a⟧ t + real g * u <= real h.
  move=> cases /passesP[flat /reach_ofP/(_ ht) hf /passesP[steep /reach_ofP/(_ ht) hs]].
  rewrite !(@real_le R) !realD !realM; case: cases => [le /andP[+ _]|[le le'] /andP[_ /orP[]]]; apply: le_trans; try exact: ler_add.
  apply: le_trans (ler_add hs (lexx _)); rewrite realmD realmZ dotDl dotZl -addrA ler_add2l -mulrDr; exact: le.
case: (lerP 0 (real g)) => [g0|/ltW g0]; apply: ends.
  by case: above => [?|[? ?]]; [left | right; split]; apply: ler_wpmul2l.
by case: below => [?|[? ?]]; [left | right; split]; apply: ler_wnmul2l.
Qed.
Theorem check_stageP d (o : outline d) b k rows z : check_stage o b k rows -> fit_in d.+1 rows -> within o (leading d z) ->
  exists u, meets_all rows (with_entry z d u).
Proof.
move=> ok fit ht; suff [u h] : leaves_input (map (row_parts d) rows) (leading d z).
  by exists u; apply: in_all => r listed; rewrite (weighed_last _ _ (all_in fit listed)); apply: (h _ (in_map _ listed)).
move: ok; rewrite /check_stage; case e: (points _ _) => [listed|]; first by move/at_verticesP; apply; apply: (pointsP ht e).
by case/andP=> /under_backupP h /h; apply.
Qed.

Definition in_extent (extent : option (numbers * numbers)) j (a : R) := if extent is Some (low, high) then cell R low j <= a <= cell R high j else true.
Lemma check_extentP d (o : outline d) extent z j : check_extent o extent -> within o (leading d z) -> (j < d)%N -> in_extent extent j (z j).
Proof.
case: extent => [[low high]|] // ok hz lt; case/andP: (each_below ok lt).
move=> /passesP[a /reach_ofP/(_ hz) up +] /passesP[b /reach_ofP/(_ hz) down]; rewrite !(@real_le R) => /(le_trans up) + /(le_trans down).
by rewrite realmN realN (realm_axis (Ordinal lt)) dotNl dot_delta mxE ler_opp2 /= !cellE => -> ->.
Qed.

Lemma lists_inputsP d m (o : outline d) (pairs : seq (vec (d + m))) (s : 'cV[R]_d) : lists_inputs o pairs -> within o s ->
  exists u, spans pairs (col_mx s u).
Proof.
case/passesP=> listed e ok hs; have h := pointsP hs e; apply: (h (fun s => exists u, spans pairs (col_mx s u))) => [t x y t01 [u hu] [v hv]|a].
  by exists (t *: u + (1 - t) *: v); rewrite -add_col_mx -!scale_col_mx; apply: spans_convex.
case/(all_in ok)/has_in=> z /(@keyed_in (vec (d + m))) listed' /(@sameP R) <-.
by exists (dsubmx ⟦z⟧); rewrite realm_upper vsubmxK; apply: spans_point.
Qed.

(* If no lower bound is above an upper one, the clip meets them all. *)
Definition obeys_bound (u : R) (b : bool * R) := (if b.1 then u else - u) <= b.2.
Lemma clip_byP (bounds : seq (bool * R)) u : (forall x y, (true, x) ∈ bounds -> (false, y) ∈ bounds -> - y <= x) ->
  forall b, b ∈ bounds -> obeys_bound (clip_by bounds u) b.
Proof.
elim/last_ind: bounds => // bounds [side x] IH apart b; rewrite /clip_by foldl_rcons -/(clip_by bounds u) -cats1 /= in apart *.
have earlier c : c ∈ bounds -> c ∈ bounds ++ [:: (side, x)] by move=> ?; apply/cat_in; left.
have last : (side, x) ∈ bounds ++ [:: (side, x)] by apply/cat_in; right; left.
have {}IH := IH (fun x y hx hy => apart x y (earlier _ hx) (earlier _ hy)); rewrite /obeys_bound in IH *.
case/cat_in=> [listed|[<-|//]]; last by case: (side); rewrite /= ?le_minl 1?ler_oppl ?le_maxr lexx orbT.
move: (IH _ listed) (earlier _ listed); case: b {listed} => -[] y; case: side apart last {earlier} => apart last /= le listed.
- by rewrite le_minl le.
- by rewrite le_maxl le; apply: apart.
- by rewrite ler_oppl le_minr ler_oppl le; apply: apart.
by rewrite ler_oppl le_maxr ler_oppl le.
Qed.
Lemma left_byP e z u (r : numbers * number) : cell R r.1 e != 0 ->
  obeys_bound u (0 < cell R r.1 e, (real r.2 - weighed r.1 (with_entry z e 0)) / `|cell R r.1 e|) = (weighed r.1 (with_entry z e u) <= real r.2).
Proof.
move=> g0; rewrite /obeys_bound /= ler_pdivl_mulr ?normr_gt0 // ler_subr_addl [in RHS]weighed_with mulrC.
by case: ltrgt0P g0 => // _ _; rewrite mulrNN.
Qed.
Theorem exact_clipP rows e z u wanted : meets_all rows (with_entry z e u) -> meets_all rows (with_entry z e (clip_by (left_by rows e z) wanted)).
Proof.
move=> some; have met b : b ∈ left_by rows e z -> obeys_bound u b.
  by case/map_in=> r /filter_in[/(all_in some) ? ?] ->; rewrite left_byP.
apply: in_all => r listed; have [g0|g0] := eqVneq (cell R r.1 e) 0.
  by have := all_in some listed; rewrite weighed_with [in X in _ -> X]weighed_with g0 !mul0r.
rewrite -left_byP //; apply: clip_byP => [x y /met up /met|]; first by rewrite /obeys_bound /= ler_oppl => /le_trans; apply.
by apply: (in_map (fun r : numbers * number => (_, _))); apply/filter_in.
Qed.
End Meaning.
