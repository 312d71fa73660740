(* An expression has a value on a whole box, and stays below a limit there: proofs/linearisation.md.
   Where to cut a box, and which names to pin, have no proof. Any choice is sound. *)
From Coq Require Import Reals Lra Psatz.
From Tubecert Require Export RealRanges.
Local Open Scope R_scope.

(* Where only the name j moves, the value moves by that times a number in `slopes_in` j. *)
Record enclosure := Enclosed { values_in : range; slopes_in : nat -> option range; kinks : seq (nat * number) }.
Definition side (ranges : seq range) j := nth (just zero) ranges j.
Definition is_nil (X : range) := is_zero X.1 && is_zero X.2.
Definition chained (inner : option range) (outer : option range) :=
  do D <- inner; if is_nil D then inner else omap (range_product D) outer.
Definition both (f : range -> range -> range) a b := do X <- a; do Y <- b; Some (f X Y).

Section Enclose.
Variables (bits : Z) (ranges : seq range).
Definition moving := [seq j <- iota 0 (size ranges) | (side ranges j).1 <' (side ranges j).2].
Definition worked_out (f : nat -> option range) := let free := moving in
  nth None (mkseq (fun j => require j \in free; f j) (size ranges)).
Definition fixed V := Enclosed V (fun=> Some (just zero)) [::].
Definition enclosed_sum a b :=
  Enclosed (range_sum (values_in a) (values_in b)) (worked_out (fun j => both range_sum (slopes_in a j) (slopes_in b j))) (kinks a ++ kinks b).
Definition enclosed_opposite a := Enclosed (range_opposite (values_in a)) (fun j => omap range_opposite (slopes_in a j)) (kinks a).
Definition enclosed_product a b := Enclosed (range_product (values_in a) (values_in b))
  (worked_out (fun j => both range_sum (chained (slopes_in a j) (Some (values_in b))) (chained (slopes_in b j) (Some (values_in a)))))
  (kinks a ++ kinks b).
(* Where a straight line in one name crosses zero. Its values may be too wide, but their middle is its value at the box's. *)
Definition crossing a := if [seq j <- moving | ~~ passes (slopes_in a j) is_nil] is [:: j] then
  if slopes_in a j is Some (k, k') then let: (low, high) := side ranges j in
    let place := lowest ((low +' high -' ((values_in a).1 +' (values_in a).2) /' k) /' two) in
    if [&& k ==' k', low <' place & place <' high] then [:: (j, place)] else [::]
  else [::] else [::].
Definition enclosed_greater a b := let: (A, B) := (values_in a, values_in b) in
  if B.2 <=' A.1 then a else if A.2 <=' B.1 then b else
  Enclosed (max A.1 B.1, max A.2 B.2) (worked_out (fun j => both range_hull (slopes_in a j) (slopes_in b j)))
    (kinks a ++ crossing (enclosed_sum a (enclosed_opposite b)) ++ kinks b).
Definition enclosed_by f a := do r <- on_range bits f (values_in a);
  let outer := require has (fun j => passes (slopes_in a j) (negb \o is_nil)) moving; r.2 tt in
  Some (Enclosed r.1 (worked_out (fun j => chained (slopes_in a j) outer))
    (if f is (Magnitude | Sign) then kinks a ++ crossing a else kinks a)).

Fixpoint enclosure_of e := let joined f a b := do A <- enclosure_of a; do B <- enclosure_of b; Some (f A B) in match e with
  | Literal q => Some (fixed (just q)) | Pi => omap fixed (range_pi bits)
  | Name k => Some (Enclosed (side ranges k) (fun j => Some (just (indicator (j == k)))) [::])
  | Plus a b => joined enclosed_sum a b | Times a b => joined enclosed_product a b | Greater a b => joined enclosed_greater a b
  | Lesser a b => joined (fun A B => enclosed_opposite (enclosed_greater (enclosed_opposite A) (enclosed_opposite B))) a b
  | Apply f a => do A <- enclosure_of a; enclosed_by f A end.

(* The box with some names pinned to one number, and the most by which the expression can be greater away from there. *)
Definition pinned (pins : nat -> option number) := mkseq (fun j => if pins j is Some c then just c else side ranges j) (size ranges).
Definition rise a pins j := if pins j is Some c then let X := side ranges j in
  require (X.1 <=' c) && (c <=' X.2); do D <- slopes_in a j; Some (range_product D (range_sum X (just (opp c)))).2 else Some zero.
Fixpoint total_rise a pins k := if k is j.+1 then do s <- total_rise a pins j; do r <- rise a pins j; Some (s +' r) else Some zero.
Definition middle j := lowest (((side ranges j).1 +' (side ranges j).2) /' two).
Definition at_middle j := require j \in moving; Some (middle j).
Definition at_top a j := require j \in moving; do D <- slopes_in a j;
  if zero <=' D.1 then Some (side ranges j).2 else require D.2 <=' zero; Some (side ranges j).1.
Definition with_side j X := set_nth (just zero) ranges j X.
Definition halves (cut : nat * number) := let X := side ranges cut.1 in [:: with_side cut.1 (X.1, cut.2); with_side cut.1 (cut.2, X.2)].
End Enclose.

(* `Exceeded` means that the limit is broken at some point, though no theorem needs that. *)
Inductive doubt := Exceeded | Valueless | Undecided.
Definition best (score : nat -> number) (names : seq nat) :=
  if names is j :: others then Some (foldl (fun j k => if score j <' score k then k else j) j others) else None.
Definition extent_of ranges j := (side ranges j).2 -' (side ranges j).1.

Section Search.
Variables (bits : Z) (e : expression) (limit : number) (whole_box : seq range).
Definition share_of ranges j := extent_of ranges j /' extent_of whole_box j.
(* No side is halved more than 64 times. *)
Definition least_share := power_of_two (Z.opp (Z.of_nat 64)).
Definition cut_along why ranges score names : seq (seq range) + doubt :=
  if best score [seq j <- names | least_share <' share_of ranges j] is Some j then inl (halves ranges (j, middle ranges j)) else inr why.
(* Where a value or a slope has no bound, the fault is most often at an end, which no middle ever reaches. *)
Definition fault_at (corner : seq range) :=
  if enclosure_of bits corner e is Some a then require limit <' (values_in a).1; Some Exceeded else Some Valueless.
Definition cut_widest why ranges names :=
  if pmap fault_at [:: [seq just X.1 | X <- ranges]; [seq just X.2 | X <- ranges]] is fault :: _ then inr fault
  else cut_along why ranges (share_of ranges) names.
Definition cut_steepest ranges a := let free := moving ranges in
  if ohead (drop (size (kinks a))./2 (kinks a)) is Some cut then inl (halves ranges cut)
  else if all (fun j => isSome (slopes_in a j)) free then cut_along Undecided ranges (fun j => odflt zero (rise ranges a (at_middle ranges) j)) free
  else cut_widest Undecided ranges [seq j <- free | ~~ passes (slopes_in a j) is_nil].
(* Boxes on which the claim is still to be shown: none, a face of this one, or its two halves. *)
Definition examine ranges : seq (seq range) + doubt :=
  let central (_ : unit) := enclosure_of bits (pinned ranges (at_middle ranges)) e in
  if enclosure_of bits ranges e is Some a then
    if (values_in a).2 <=' limit then inl [::]
    else if limit <' (values_in a).1 then inr Exceeded
    else if has (fun j => isSome (at_top ranges a j)) (moving ranges) &&
            passes (total_rise ranges a (at_top ranges a) (size ranges)) (leb^~ zero) then inl [:: pinned ranges (at_top ranges a)]
    else if central tt is Some c then
      if passes (total_rise ranges a (at_middle ranges) (size ranges)) (fun r => (values_in c).2 +' r <=' limit) then inl [::]
      else if limit <' (values_in c).1 then inr Exceeded else cut_steepest ranges a
    else inr Valueless
  else if central tt is Some _ then cut_widest Valueless ranges (moving ranges) else inr Valueless.
Fixpoint search (effort : nat) (boxes : seq (seq range)) : option doubt :=
  if boxes is ranges :: others then
    if effort is k.+1 then match examine ranges with inl more => search k (others ++ more) | inr why => Some why end
    else Some Undecided
  else None.
End Search.

Definition in_box ranges (x : nat -> R) := forall j, holds (side ranges j) (x j).
Definition moved (x : nat -> R) j t l := if l == j then t else x l.
Definition encloses ranges a (g : (nat -> R) -> R) := forall x, in_box ranges x -> holds (values_in a) (g x) /\
  forall j t D, holds (side ranges j) t -> slopes_in a j = Some D -> exists2 k, holds D k & g (moved x j t) - g x = k * (t - x j).

Section Meaning.
Variables (bits : Z) (ranges : seq range).
Lemma moved_in x j t : in_box ranges x -> holds (side ranges j) t -> in_box ranges (moved x j t).
Proof. by move=> hx ht l; rewrite /moved; case: eqP => [->|]. Qed.
Lemma worked_outP f j D : worked_out ranges f j = Some D -> f j = Some D.
Proof.
rewrite /worked_out; case: (ltnP j (size ranges)) => [/(nth_mkseq None)-> /requireP[] //|?].
by rewrite nth_default ?size_mkseq.
Qed.
Lemma bothP f a b D : both f a b = Some D -> exists X Y, [/\ a = Some X, b = Some Y & D = f X Y].
Proof. by case: a b => [X|//] [Y|//] [<-]; exists X, Y. Qed.
Lemma is_nilP X x : is_nil X -> holds X x -> x = 0.
Proof. by case/andP=> /nil_number ? /nil_number ? []; lra. Qed.
Lemma scaledP inner V D : chained inner (Some V) = Some D -> exists2 X, inner = Some X & forall k v, holds X k -> holds V v -> holds D (k * v).
Proof.
case: inner => //= X; case: ifP => [level|_] [<-]; exists X => // k v hk; last exact: range_productP.
by move: (hk); rewrite (is_nilP level hk) Rmult_0_l.
Qed.
Lemma fixedP V v : holds V v -> encloses ranges (fixed V) (fun=> v).
Proof. by move=> h x _; split=> // j t _ _ [<-]; exists 0; [apply: just0 | real_ring]. Qed.
Lemma enclosed_sumP a b g h : encloses ranges a g -> encloses ranges b h -> encloses ranges (enclosed_sum ranges a b) (fun x => g x + h x).
Proof.
move=> ha hb x /[dup] /ha[va sa] /hb[vb sb]; split; first exact: range_sumP.
move=> j t _ ht /worked_outP/bothP[X [Y [/(sa _ _ _ ht)[k ? ?] /(sb _ _ _ ht)[l ? ?] ->]]].
by exists (k + l); [apply: range_sumP | lra].
Qed.
Lemma enclosed_oppositeP a g : encloses ranges a g -> encloses ranges (enclosed_opposite a) (fun x => - g x).
Proof.
move=> ha x /ha[va sa]; split; first exact: range_oppositeP.
move=> j t D /sa /=; case: (slopes_in a j) => // X /(_ X erefl)[k ? ?] [<-].
by exists (- k); [apply: range_oppositeP | lra].
Qed.
Lemma enclosed_productP a b g h : encloses ranges a g -> encloses ranges b h ->
  encloses ranges (enclosed_product ranges a b) (fun x => g x * h x).
Proof.
move=> ha hb x hx; have [[va sa] [vb sb]] := (ha _ hx, hb _ hx); split; first exact: range_productP.
move=> j t _ ht /worked_outP/bothP[X [Y [/scaledP[X' /(sa _ _ _ ht)[k hk ek] hX] /scaledP[Y' /(sb _ _ _ ht)[l hl el] hY] ->]]].
have [vb' _] := hb _ (moved_in hx ht); exists (k * h (moved x j t) + l * g x); first by apply: range_sumP; auto.
have -> : g (moved x j t) = g x + k * (t - x j) by lra.
have -> : h (moved x j t) = h x + l * (t - x j) by lra.
by real_ring.
Qed.
Lemma encloses_same a g h : encloses ranges a g -> (forall x, in_box ranges x -> h x = g x) -> encloses ranges a h.
Proof.
move=> ha same x hx; have [va sa] := ha _ hx; rewrite same //; split=> // j t D ht.
by rewrite same; [apply: sa | apply: moved_in].
Qed.
Lemma enclosed_greaterP a b g h : encloses ranges a g -> encloses ranges b h ->
  encloses ranges (enclosed_greater ranges a b) (fun x => Rmax (g x) (h x)).
Proof.
move=> ha hb; rewrite /enclosed_greater; case: at_most => [?|_].
  by apply: (encloses_same ha) => x /[dup] /ha[[? _] _] /hb[[_ ?] _]; apply: Rmax_left; lra.
case: at_most => [?|_].
  by apply: (encloses_same hb) => x /[dup] /ha[[_ ?] _] /hb[[? _] _]; apply: Rmax_right; lra.
move=> x /[dup] /ha[va sa] /hb[vb sb]; split; first by move: va vb; rewrite /holds /= !literalE; extremes; lra.
move=> j t _ ht /worked_outP/bothP[X [Y [/(sa _ _ _ ht)[k hk ek] /(sb _ _ _ ht)[l hl el] ->]]].
move: (t - x j) (g x) (h x) (g (moved x j t)) (h (moved x j t)) ek el => d u v u' v' ek el.
case: (Req_dec d 0) => [d0|d0].
  by exists k; [apply: range_hullP hk hl _; lra | subst d; extremes; lra].
have [s es] : exists s, Rmax u' v' - Rmax u v = s * d by exists ((Rmax u' v' - Rmax u v) / d); real_field.
exists s => //; apply: range_hullP hk hl _.
have : k * d <= s * d <= l * d \/ l * d <= s * d <= k * d by rewrite -es -ek -el; extremes; lra.
by case: (Rdichotomy _ _ d0) => ? [] ?; [right | left | left | right]; nra.
Qed.
Lemma enclosed_byP f a b g : enclosed_by bits ranges f a = Some b -> encloses ranges a g ->
  (forall x, in_box ranges x -> is_defined f (g x)) /\ encloses ranges b (fun x => applied f (g x)).
Proof.
case/bindP=> r e /someP <- ha; split=> [x /ha[/(on_range_values e)[]] //|x hx]; have [va sa] := ha _ hx.
split=> [|j t D ht /worked_outP/bindP[X eX]]; first by case: (on_range_values e va).
have [k hk ek] := sa _ _ _ ht eX; have [va' _] := ha _ (moved_in hx ht); rewrite eX; case: ifP => [/is_nilP/(_ hk) k0 [<-]|_].
  by exists k => //; rewrite (_ : g (moved x j t) = g x); subst k; lra.
case: ifP => // _; case eD: (r.2 tt) => [Y|//] [<-]; have [l hl ->] := on_range_slopes e eD va va'.
by exists (k * l); [apply: range_productP | rewrite ek; real_ring].
Qed.

Theorem enclosure_ofP e a : enclosure_of bits ranges e = Some a ->
  (forall x, in_box ranges x -> has_value x e) /\ encloses ranges a (value^~ e).
Proof.
elim: e a => [q _ [<-]|a|k _ [<-]|u hu v hv a|u hu v hv a|u hu v hv a|u hu v hv a|f u hu a];
  try (case/bindP=> A /hu[? ?] /bindP[B /hv[? ?] /someP <-]; split; first by split; auto).
- by split=> //; apply: (fixedP (justP q)).
- by rewrite /=; case e: (range_pi bits) => [V|//] [<-]; split=> //; apply: fixedP (range_piP e).
- split=> // x hx; split=> [|j t _ _ [<-]]; first exact: hx.
  by rewrite /= /moved eq_sym; case: eqP => [->|_]; [exists 1; first exact: just1 | exists 0; first exact: just0]; real_ring.
- exact: enclosed_sumP.
- exact: enclosed_productP.
- exact: enclosed_greaterP.
- apply: (@encloses_same _ (fun x => - Rmax (- value x u) (- value x v))) => [|x _]; last by rewrite /=; extremes; lra.
  by apply/enclosed_oppositeP/enclosed_greaterP; apply: enclosed_oppositeP.
by case/bindP=> A /hu[? ha] /enclosed_byP/(_ ha)[? ?]; split=> // x hx; split; auto.
Qed.

(* One name at a time goes to its pin. *)
Lemma total_riseP a g pins r x : encloses ranges a g -> total_rise ranges a pins (size ranges) = Some r -> in_box ranges x ->
  exists2 c, in_box (pinned ranges pins) c & g x <= g c + literal r.
Proof.
move=> ha + hx; suff h k s : total_rise ranges a pins k = Some s -> exists c, [/\ in_box ranges c, g x <= g c + literal s &
    forall j q, (j < k)%nat -> pins j = Some q -> c j = literal q].
  case/h=> c [hc le at_pin]; exists c => // j; rewrite /side /pinned; case: (ltnP j (size ranges)) => [listed|?].
    by rewrite nth_mkseq //; case e: (pins j) => [q|]; [rewrite (at_pin j q) //; apply: justP | apply: hc].
  by have := hc j; rewrite /side !nth_default ?size_mkseq.
elim: k s => [_ [<-]|k IH _ /bindP[s /IH[c [hc le at_pin]] /bindP[t + [<-]]]]; first by exists x; split=> //; rewrite literal0; lra.
rewrite /rise literalD; case e: (pins k) => [q|]; last first.
  case=> <-; exists c; split=> // [|j q]; first by rewrite literal0; lra.
  by rewrite ltnS leq_eqVlt => /predU1P[->|/at_pin h /h //]; rewrite e.
case/requireP=> /andP[/at_most ? /at_most ?] /bindP[D eD /someP <-]; have hq : holds (side ranges k) (literal q) by [].
exists (moved c k (literal q)); split=> [||j q']; first exact: moved_in.
  have [_ /(_ _ _ _ hq eD)[l hl el]] := ha _ hc; have [_] := range_productP hl (range_sumP (hc k) (justP (opp q))).
  by rewrite literalN; lra.
rewrite ltnS leq_eqVlt /moved; case: eqP => [-> _|_ /at_pin h /h //].
by rewrite e => -[->].
Qed.
Lemma halvesP cut x : in_box ranges x -> exists2 part, part ∈ halves ranges cut & in_box part x.
Proof.
case: cut => j c hx; have [low high] := hx j; case: (Rle_dec (x j) (literal c)) => ?; eexists; [by left | | by right; left |];
  by move=> l; rewrite /side nth_set_nth /=; case: eqP => [->|_]; [split=> //=; lra | apply: hx].
Qed.
End Meaning.

Section Searching.
Variables (bits : Z) (e : expression) (limit : number) (whole_box : seq range).
Definition is_kept ranges := forall x, in_box ranges x -> has_value x e /\ value x e <= literal limit.

Lemma examineP ranges more : examine bits e limit whole_box ranges = inl more -> (forall part, part ∈ more -> is_kept part) -> is_kept ranges.
Proof.
move=> + kept; have halved cut : @inl _ doubt (halves ranges cut) = inl more -> is_kept ranges.
  by case=> same x /(halvesP cut)[part listed]; apply: kept; rewrite -same.
have along why score names : cut_along whole_box why ranges score names = inl more -> is_kept ranges.
  by rewrite /cut_along; case: (best _ _) => // j /halved.
have widest why names : cut_widest bits e limit whole_box why ranges names = inl more -> is_kept ranges.
  by rewrite /cut_widest; case: (pmap _ _) => // /along.
rewrite /examine; case ea: (enclosure_of bits ranges e) => [a|]; last by case: (enclosure_of _ _ _) => // _ /widest.
have [defined ha] := enclosure_ofP ea; case: at_most => [? _ x hx|_].
  by split; [auto | have [[_ ?] _] := ha _ hx; lra].
case: ifP => // _; case: ifP => [/andP[_ /passesP[r /(total_riseP ha) h /at_most]] + [same] x hx|_].
  have [c hc ?] := h _ hx; have [|_ ?] := kept _ _ _ hc; first by rewrite -same; left.
  by rewrite literal0; split; [auto | lra].
case ec: (enclosure_of _ _ _) => [c|//]; case: ifP => [/passesP[r /(total_riseP ha) h /at_most] + _ x hx|_].
  have [m /(proj2 (enclosure_ofP ec))[[_ ?] _] ?] := h _ hx.
  by rewrite literalD; split; [auto | lra].
by case: ifP => // _; rewrite /cut_steepest; case: (ohead _) => [cut /halved //|]; case: ifP => _ => [/along|/widest].
Qed.
Theorem searchP effort boxes ranges : search bits e limit whole_box effort boxes = None -> ranges ∈ boxes -> is_kept ranges.
Proof.
elim: effort boxes ranges => [|k IH] [|first others] // ranges /=; case ex: (examine _ _ _ _ _) => [more|//] /IH{}IH [<-|?].
  by apply: (examineP ex) => part ?; apply/IH/cat_in; right.
by apply/IH/cat_in; left.
Qed.
End Searching.
#[global] Opaque search.
