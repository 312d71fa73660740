(* A floating-point program follows a linear law but for a slip in a box, as long as its signals are in range: proofs/rounding.md. *)
From Tubecert Require Export Starts FloatStatement.

(* Witnesses: bounds on |y₀ + y| and |y₀ + r|, on |u₀ + u| at a takeover, and on the state, e, w and c. *)
Record float_bounds := FloatBounds { reading_bound : numbers; input_bound : numbers; operand_bound : numbers }.
Local Notation at_ l k := (nth zero l k).

Section Arithmetic.
Variable fp : float_program.
Local Notation Ω := (float_limit (is_float64 fp)).
Definition loss size := roundoff (is_float64 fp) *' size +' tiny.
Definition conversion step size := step /' two +' loss (size +' step).
Definition can_convert step size := (zero <=' step) && (size +' step <=' Ω).

(* The error of a row is γ_N Σ|terms|, and underflow. The proof needs only what `row_fits` tests of it. *)
Definition term_places k (row : numbers) := [seq j <- iota 0 (1 + k) | ~~ is_zero (at_ row j)].
Definition term_bound (row : numbers) (bound : nat -> number) j := abs (at_ row j) *' if j is j.+1 then bound j else one.
Definition row_error k row bound := let places := term_places k row in let N := count_of (size places) in let u := roundoff (is_float64 fp) in
  lowest (N *' (u *' sum (term_bound row bound) places +' two *' tiny) /' (one -' N *' u)).
Definition row_fits k row bound := let places := term_places k row in let error := row_error k row bound in
  let B := sum (term_bound row bound) places +' error in
  [&& zero <=' error, zero <=' B, B <=' Ω & sum (fun j => loss (term_bound row bound j) +' loss B) places <=' error +' loss B].
Definition gains d k (rows : table) : mat d k := right_part (matrix_of rows : mat d (1 + k)).
Definition row_errors d k (rows : table) bound : vec d * vec d :=
  (left_part (matrix_of rows : mat d (1 + k)), build (fun i _ => row_error k (nth [::] rows i) bound)).
Definition rows_fit d k (rows : table) bound := all (fun i => row_fits k (nth [::] rows i) bound) (iota 0 d).

(* The multiple of the step that the actuator makes of an end of the clamp. *)
Definition nearest_count step a := let q := a /' step +' inv two in Z.div (numerator q) (Zpos (denominator q)).
Definition landing step a := if is_zero step then a else whole (nearest_count step a) *' step.
Definition lands step a := is_zero step || (abs (a -' landing step a) <' step /' two).
End Arithmetic.

Section Drive.
Variables (pr : problem) (cl : claim) (fp : float_program) (fb : float_bounds).
Local Notation Ω := (float_limit (is_float64 fp)).
Local Notation m := (inputs pr).
Local Notation t := (size (tracked pr)).
Local Notation nw := (count_w pr fp).
Local Notation nc := (count_c pr fp).
Local Notation K := (order cl + reads cl + nw)%N.
Local Notation bound := (nth zero (operand_bound fb)).
Definition sensing k := conversion fp (at_ (sensor_grid fp) k) (at_ (reading_bound fb) k).
Definition box_of d (centre radius : nat -> number) : vec d * vec d := (build (fun k _ => centre k), build (fun k _ => lowest (radius k))).
Definition centre_e k := if k \in tracked pr then zero else at_ (base_y fp) k -' at_ (subtracted fp) k.
Definition radius_e k := (if k \in tracked pr then sensing k +' sensing k else sensing k) +' loss fp (bound (order cl + k)).
Definition centre_w j := at_ (base_y fp) (nth 0%N (tracked pr) j) -' at_ (subtracted fp) (reads cl + j).
Definition radius_w j := sensing (nth 0%N (tracked pr) j) +' loss fp (bound (order cl + reads cl + j)).
(* The proof does not need the half step. It is there because tubecert's checker has it. *)
Definition radius_c k := abs (at_ (actuator_grid fp) k /' two) +' loss fp (bound (K + k)).
Definition next_law := gains (order cl) (K + nc) (next_rows fp).
Definition output_law := gains m K (output_rows fp).
Definition slack_e := box_of (reads cl) centre_e radius_e.
Definition slack_w := box_of nw centre_w radius_w.
Definition slack_v := carried (carried (row_errors fp m K (output_rows fp) bound) (right_part output_law) slack_w) eye
  (box_of m (fun k => opp (at_ (base_u fp) k)) (fun k => at_ (actuator_grid fp) k /' two)).
Definition slack_state := carried (carried (row_errors fp (order cl) (K + nc) (next_rows fp) bound) (right_part (left_part next_law)) slack_w)
  (right_part next_law) (box_of nc (fun=> zero) radius_c).

(* |signal + centre| + radius ≤ size *)
Definition size_faces d k (L : mat d k) (centre radius size : nat -> number) := faces_through L (range_faces
  (mkseq (fun j => lowest (opp (size j -' radius j) -' centre j)) d, mkseq (fun j => lowest (size j -' radius j -' centre j)) d)).
Definition pick_w : mat nw (reads cl) := build (fun j k => indicator (eqn k (nth 0%N (tracked pr) j))).
Definition float_domain :=
  let E : mat (reads cl + (t + (reads cl + (order cl + (m + m))))) _ := eye in let ρ := set_point_of cl (upper (lower E)) in
  let later := lower (lower (lower E)) in let none _ := zero in
  size_faces (upper E) (nth zero (base_y fp)) none (nth zero (reading_bound fb)) ++
  size_faces ρ (fun k => if k \in tracked pr then at_ (base_y fp) k else zero) none (fun k => if k \in tracked pr then at_ (reading_bound fb) k else zero) ++
  size_faces (upper later) none none bound ++
  size_faces (upper E ⊟ ρ) centre_e radius_e (fun k => bound (order cl + k)) ++
  size_faces (pick_w ⊠ ρ) centre_w radius_w (fun j => bound (order cl + reads cl + j)) ++
  size_faces ((window 0 : mat nc m) ⊠ lower (lower later)) none radius_c (fun k => bound (K + k)).
Definition landed_ends := let side l := mkseq (fun k => lowest (landing (at_ (actuator_grid fp) k) (at_ l k) -' at_ (base_u fp) k)) m in
  omap (fun c => (side c.1, side c.2)) (float_clamp fp).
Definition float_drive : drive pr cl :=
  Drive landed_ends (stack slack_e.1 (stack slack_state.1 slack_v.1)) (stack slack_e.2 (stack slack_state.2 slack_v.2)) float_domain.

Definition is_float_law := let E : mat (order cl + reads cl + t) _ := eye in let c := control_of (upper (upper E)) (lower (upper E)) (lower E) in
  let operands := stack (upper E) (pick_w ⊠ set_point_of cl (lower E)) in
  [&& same c.1 (output_law ⊠ operands), same c.2 (left_part next_law ⊠ operands) & same (unwinding pr cl) (right_part next_law ⊠ window 0)].
Definition floats_sound := [&& is_float_law,
  all (fun j => (zero <=' bound j) && (bound j <=' Ω)) (iota 0 (K + nc)) && all (fun k => can_convert fp (at_ (sensor_grid fp) k) (at_ (reading_bound fb) k)) (iota 0 (reads cl)),
  all (fun k => (k < reads cl)%N) (tracked pr) && (rows_fit fp m K (output_rows fp) bound && rows_fit fp (order cl) (K + nc) (next_rows fp) bound),
  [&& everywhere leb zeros slack_e.2, everywhere leb zeros slack_state.2 & everywhere leb zeros slack_v.2] &
  if float_clamp fp is Some (low, high) then all (fun k => let step := at_ (actuator_grid fp) k in
    [&& at_ low k <=' at_ high k, lands step (at_ low k) & lands step (at_ high k)]) (iota 0 m) else true].

(* Taking over. Twice the sizes of a signal and of its origin is more than their difference, however that is rounded. *)
Local Notation J := (reads cl + m)%N.
Definition first_step j := at_ (by_signal cl (sensor_grid fp) (actuator_grid fp)) j.
Definition first_base j := at_ (by_signal cl (base_y fp) (base_u fp)) j.
Definition first_size j := at_ (by_signal cl (reading_bound fb) (input_bound fb)) j.
Definition first_bound j := two *' (first_size j +' first_step j +' abs (at_ (first_subtracted fp) j)) +' count_of 3 *' tiny.
Definition first_radius j := conversion fp (first_step j) (first_size j) +' loss fp (first_bound j).
Definition first_centre j := first_base j -' at_ (first_subtracted fp) j.
Definition float_handover := let S := gains (order cl) J (first_rows fp) in
  @Handover pr cl S (carried (row_errors fp (order cl) J (first_rows fp) first_bound) S (box_of J first_centre first_radius))
    [:: fun j => (opp (first_size j) -' first_base j, first_size j -' first_base j)].
Definition floats_start_soundly := rows_fit fp (order cl) J (first_rows fp) first_bound &&
  all (fun j => [&& can_convert fp (first_step j) (first_size j), zero <=' first_bound j, first_bound j <=' Ω &
    first_size j +' abs (at_ (first_subtracted fp) j) +' first_radius j <=' first_bound j]) (iota 0 J).
End Drive.

Section Rounding.
Context {R : realFieldType} {fp : float_program}.
Local Notation real := (real R).
Local Notation "⟦ M ⟧" := (realm R M).
Local Notation Ω := (real (float_limit (is_float64 fp))).
Local Notation u := (real (roundoff (is_float64 fp))).
Local Notation rounds := (@rounds R fp).

Lemma unit_fraction d : 0 <= real (Fraction (Zpos xH) d). Proof. by rewrite -(@real0 R) -real_le. Qed.
Lemma roundoff0 : 0 <= u. Proof. exact: unit_fraction. Qed.
Definition lost (size : R) := u * size + real tiny.
Lemma lossE a : real (loss fp a) = lost (real a). Proof. by rewrite /loss realD realM. Qed.
Lemma lost0 a : 0 <= a -> 0 <= lost a. Proof. by move=> a0; apply: addr_ge0 (mulr_ge0 roundoff0 a0) (unit_fraction _). Qed.
Lemma lost_le a b : a <= b -> lost a <= lost b. Proof. by move=> le; rewrite /lost ler_add2r (ler_wpmul2l roundoff0 le). Qed.
Lemma roundsP z x size : rounds z x -> `|z| <= size -> size <= Ω -> `|x - z| <= lost size.
Proof. by move=> h le top; apply: le_trans (h (le_trans le top)) (lost_le le). Qed.
Lemma nearby (a b r size : R) : `|a - b| <= r -> `|b| <= size -> `|a| <= r + size.
Proof. by move=> h h'; rewrite -[a](subrK b); apply: le_trans (ler_norm_add _ _) (ler_add h h'). Qed.
Lemma chained (a b c r s : R) : `|a - b| <= r -> `|b - c| <= s -> `|a - c| <= s + r.
Proof. by move=> h h'; rewrite [s + r]addrC; apply: le_trans (ler_dist_add b _ _) (ler_add h h'). Qed.
Lemma convertsP step size value x : can_convert fp step size -> converts fp (real step) value x -> `|value| <= real size ->
  `|x - value| <= real (conversion fp step size).
Proof.
case/andP; rewrite !(@real_le R) real0 realD => s0 top [y close rounded] small; rewrite /conversion realD lossE realM realV real2 realD.
apply: (chained _ close); apply: (roundsP rounded _ top); apply: le_trans (nearby close small) _.
by rewrite addrC ler_add2l ler_pdivr_mulr ?ltr0n // ler_pemulr // ler1n.
Qed.
(* A subtraction whose exact result d is within r of a. *)
Lemma subtractsP d x a r size : rounds d x -> `|d - a| <= r -> `|a| <= size - (r + lost size) -> size <= Ω -> 0 <= size ->
  `|x - a| <= r + lost size /\ `|x| <= size.
Proof.
move=> rounded close room top s0; suff h : `|x - a| <= r + lost size by split=> //; have := nearby h room; rewrite addrC subrK.
apply: (chained _ close); apply: (roundsP rounded _ top); apply: le_trans (nearby close room) _.
by apply: le_by (lost0 s0); ring.
Qed.

(* No exact result on the way exceeds B, so each sum loses at most `lost B`. *)
Lemma addsP B l x : 0 <= B -> B <= Ω -> adds fp l x -> let error := \sum_(t <- l) (lost `|t| + lost B) - lost B in
  \sum_(t <- l) `|t| + error <= B -> `|x - \sum_(t <- l) t| <= error.
Proof.
move=> B0 top; have d0 := lost0 B0; have cost0 (a : seq R) : 0 <= \sum_(t <- a) `|t| + \sum_(t <- a) (lost `|t| + lost B).
  by rewrite addr_ge0 // sumr_ge0 // => t _; rewrite addr_ge0 // lost0.
cbv zeta; elim=> [t y h|a b y z s _ IHa _ IHb rounded].
  rewrite !big_seq1 addrK => room; case: h => [->|h]; first by rewrite subrr normr0 lost0.
  by apply: h; apply: le_trans top; apply: le_trans room; rewrite ler_addl lost0.
rewrite !big_cat /=; move: (cost0 a) (cost0 b) (ler_norm_sum a id xpredT) (ler_norm_sum b id xpredT) IHa IHb; cbv beta.
move: (\sum_(t <- a) `|t|) (\sum_(t <- b) `|t|) (\sum_(t <- a) (_ + _)) (\sum_(t <- b) (_ + _)) (\sum_(t <- a) t) (\sum_(t <- b) t).
move=> Ta Tb Ca Cb Sa Sb a0 b0 sa sb IHa IHb; rewrite -subr_ge0 => room.
have /IHa ea : Ta + (Ca - lost B) <= B by apply: le_by (addr_ge0 room b0); ring.
have /IHb eb : Tb + (Cb - lost B) <= B by apply: le_by (addr_ge0 room a0); ring.
have close : `|y + z - (Sa + Sb)| <= Ca - lost B + (Cb - lost B).
  by rewrite opprD addrACA; apply: le_trans (ler_norm_add _ _) (ler_add ea eb).
have /(roundsP rounded)/(_ top)/chained/(_ close) : `|y + z| <= B.
  by apply: le_trans (nearby close (le_trans (ler_norm_add _ _) (ler_add sa sb))) _; apply: le_by (addr_ge0 room d0); ring.
by congr (_ <= _); ring.
Qed.

Lemma computesP d k rows bound (z : 'cV[R]_k) (x : 'cV_d) : rows_fit fp d k rows bound -> computes fp rows z x ->
  (forall j : 'I_k, `|z j 0| <= real (bound j)) -> near (row_errors fp d k rows bound).1 (row_errors fp d k rows bound).2 (x - ⟦gains d k rows⟧ *m z).
Proof.
move=> fit computed small i; move: (all_in fit (iota_in i)) (computed i); rewrite /row_fits /row_errors [(_, _).1]/fst [(_, _).2]/snd built.
have -> : x - ⟦gains d k rows⟧ *m z - ⟦left_part (matrix_of rows : mat d (1 + k))⟧ = x - mx R rows *m col_mx 1%:M z.
  by rewrite -realm_table by_columns mulmx1 opprD addrA addrAC.
set row := nth [::] rows i; move: (row_error _ _ _ _) => error; cbv zeta; set terms := map _ _; set B := _ +' error.
case/and4P; rewrite !(@real_le R) real0 => e0 B0 top; rewrite realD lossE => enough.
have overE (f : R -> R) : \sum_(t <- terms) f t = \sum_(j < 1 + k | cell R row j != 0) f (cell R row j * col_mx 1%:M z j 0).
  by rewrite big_map big_filter big_enum_cond.
have placesE f : real (sum f (term_places k row)) = \sum_(j < 1 + k | cell R row j != 0) real (f j).
  rewrite real_sum big_filter -[X in iota 0 X]subn0 -/(index_iota 0 (1 + k)) big_mkord.
  by apply: eq_bigl => j; rewrite (@real_zero R).
have each (j : 'I_(1 + k)) : `|cell R row j * col_mx 1%:M z j 0| <= real (term_bound row bound j).
  rewrite /term_bound realM real_abs normrM; apply: ler_wpmul2l => //; rewrite mxE; case: splitP => l ->; last exact: small.
  by rewrite ord1 mxE normr1 /= real1.
have -> : (x - mx R rows *m col_mx 1%:M z) i 0 = x i 0 - \sum_(t <- terms) t.
  rewrite (overE id) 3!mxE [X in _ = _ - X]big_mkcond; congr (_ - _); apply: eq_bigr => j _.
  by rewrite [mx _ _ _ _]mxE [vector _ _ _ _]mxE -/row -/(cell R row j); case: eqVneq => [->|]; rewrite ?mul0r.
case=> [[-> ->]|[l same /(addsP B0 top)]]; first by rewrite big_nil subrr normr0.
cbv zeta; rewrite !(perm_big _ same) => h.
have le : \sum_(t <- terms) (lost `|t| + lost (real B)) - lost (real B) <= real error.
  rewrite ler_subl_addr overE; apply: le_trans enough; rewrite placesE; apply: ler_sum => j _.
  by rewrite (realD (loss _ _)) !lossE ler_add2r lost_le.
apply: le_trans (h _) (le); rewrite [X in _ <= X]realD; apply: ler_add le.
by rewrite overE placesE; apply: ler_sum => j _.
Qed.

Lemma landsP step a x A : lands step a -> actuates (real step) x A ->
  (real a <= x -> real (landing step a) <= A) /\ (x <= real a -> A <= real (landing step a)).
Proof.
rewrite /lands /landing (@real_zero R) => + [close multiple]; case: eqVneq multiple => [s0 _ _|_ /(_ isT)[z eA]].
  by move: close; rewrite s0 mul0r normr_le0 subr_eq0 => /eqP->.
move: (nearest_count _ _) => q; rewrite orFb (@real_lt R) real_abs realD realN !realM realV real2 real_whole => near_end.
have s0 : 0 < real step by have := le_lt_trans (normr_ge0 _) near_end; rewrite pmulr_lgt0 // invr_gt0 ltr0n.
have apart b c : of_Z b * real step < of_Z c * real step + real step -> of_Z b * real step <= of_Z c * real step.
  by rewrite -[X in _ + X]mul1r -mulrDl -(@of1 R) -ofD ltr_pmul2r // ler_pmul2r // of_lt of_le Z.add_1_r => /Z.ltb_lt/Z.lt_succ_r/Z.leb_le.
move: close near_end; rewrite eA -[Fraction z xH]/(whole z) real_whole ler_distl ltr_distl => /andP[p1 p2] /andP[q1 q2].
move: p1 p2 q1 q2; rewrite -subr_ge0 => p1; rewrite -subr_ge0 => p2; rewrite -subr_gt0 => q1; rewrite -subr_gt0 => q2.
split; rewrite -subr_ge0 => side; apply: apart; rewrite -subr_gt0.
  by have := ltr_paddl (addr_ge0 p1 side) q1; congr (_ < _); field.
by have := ltr_paddl (addr_ge0 p2 side) q2; congr (_ < _); field.
Qed.
(* With the actuator's own rounding added to the demand, the applied input is its clip to the ends that the clamp stands for. *)
Lemma landed_clip (V l h L H A base : R) : l <= h -> let U := if V <= l then l else if h <= V then h else V in
  (l <= U -> L <= A) /\ (U <= l -> A <= L) -> (h <= U -> H <= A) /\ (U <= h -> A <= H) ->
  let v := V + (A - U) - base in A - base = if v <= L - base then L - base else if H - base <= v then H - base else v.
Proof.
move=> lh; cbv zeta; rewrite !ler_add2r; case: (lerP V l) => [low|/ltW lV].
  case=> /(_ (lexx _)) a /(_ (lexx _)) b _; have -> : A = L by apply/le_anti/andP.
  by rewrite addrCA ger_addl subr_le0 low.
case: (lerP h V) => [high|/ltW Vh].
  case=> /(_ lh) LA _ [/(_ (lexx _)) a /(_ (lexx _)) b]; have e : A = H by apply/le_anti/andP.
  have up : A <= V + (A - h) by rewrite addrCA ler_addl subr_ge0.
  by rewrite -e up; case: ifP => // le; congr (_ - _); apply/le_anti; rewrite LA (le_trans up le).
case=> /(_ lV) LA _ [_ /(_ Vh) AH]; rewrite [V + _]addrC subrK.
by do 2?case: ifP => [?|_] //; congr (_ - _); apply/le_anti/andP.
Qed.

Lemma box_ofP d (c r : nat -> number) (x : 'cV[R]_d) : (forall j : 'I_d, `|x j 0 - real (c j)| <= real (r j)) -> near (box_of d c r).1 (box_of d c r).2 x.
Proof. by move=> h j; rewrite [(_ + _ : 'cV_d) j _]mxE [(- _ : 'cV_d) j _]mxE !built real_lowest. Qed.
Lemma size_facesP d k (L : mat d k) c r size (s : 'cV[R]_k) : meets_rows (size_faces L c r size) s ->
  forall j : 'I_d, `|(⟦L⟧ *m s) j 0 + real (c j)| <= real (size j) - real (r j).
Proof.
move=> + j => /faces_throughP/range_facesP/(_ j); rewrite /cell /= !nth_mkseq // !real_lowest !(realD, realN).
by rewrite ler_norml ler_subl_addr ler_subr_addr.
Qed.
End Rounding.

Section Soundness.
Context {R : realFieldType} {pr : problem} {cl : claim} {fp : float_program} {fb : float_bounds}.
Local Notation real := (real R).
Local Notation "⟦ M ⟧" := (realm R M).
Local Notation m := (inputs pr).
Local Notation nw := (count_w pr fp).
Local Notation nc := (count_c pr fp).
Local Notation K := (order cl + reads cl + nw)%N.
Local Notation bound j := (real (nth zero (operand_bound fb) j)).
Local Notation Ω := (real (float_limit (is_float64 fp))).

Lemma cellE l k : cell R l k = real (nth zero l k). Proof. by []. Qed.
Lemma less_at d (a b : 'cV[R]_d) j : (a - b) j 0 = a j 0 - b j 0. Proof. by rewrite !mxE. Qed.
Lemma both_bounded a b (x : 'cV[R]_a) (y : 'cV[R]_b) (f : nat -> R) : (forall j : 'I_a, `|x j 0| <= f j) ->
  (forall j : 'I_b, `|y j 0| <= f (a + j)%N) -> forall j : 'I_(a + b), `|col_mx x y j 0| <= f j.
Proof. by move=> hx hy j; rewrite mxE; case: splitP => k ->. Qed.

Lemma first_operandP (z : 'cV[R]_(reads cl + m)) (j : 'I_(reads cl + m)) y x : floats_start_soundly pr cl fp fb ->
  `|real (first_base cl fp j) + z j 0| <= real (first_size cl fb j) ->
  converts fp (real (first_step cl fp j)) (real (first_base cl fp j) + z j 0) y -> rounds fp (y - cell R (first_subtracted fp) j) x ->
  `|x - (z j 0 + real (first_centre cl fp j))| <= real (first_radius cl fp fb j) /\ `|x| <= real (first_bound cl fp fb j).
Proof.
case/andP=> _ /all_in/(_ (iota_in j))/and4P[can]; rewrite !(@real_le R) real0 /first_radius; move: (first_bound _ _ _ _) => E.
rewrite 2!realD real_abs (realD (conversion _ _ _)) lossE => E0 top room small sensed rounded.
apply: (subtractsP rounded _ _ top E0); rewrite /first_centre realD realN.
  by have := convertsP can sensed small; rewrite !cellE /first_base; same_distance.
rewrite ler_subr_addr; apply: le_trans room; rewrite ler_add2r addrA [z j 0 + _]addrC.
by apply: le_trans (ler_norm_sub _ _) _; rewrite ler_add2r.
Qed.

Theorem float_handoverP : floats_start_soundly pr cl fp fb -> hands_over (float_handover pr cl fp fb) (@float_starts R pr cl fp).
Proof.
move=> sound z ξ [x computed converted] /(_ _ (or_introl erefl)) ranged; have /andP[fit _] := sound.
have each (j : 'I_(reads cl + m)) : `|x j 0 - (z j 0 + real (first_centre cl fp j))| <= real (first_radius cl fp fb j) /\ `|x j 0| <= real (first_bound cl fp fb j).
  have [y sensed rounded] := converted j; apply: (first_operandP sound _ sensed rounded).
  by move: (ranged j); rewrite /= !(realD, realN) ler_norml ler_subl_addl ler_subr_addl.
rewrite /float_handover; cbn [first_gain first_errors]; set S := gains _ _ _.
have -> : ξ - ⟦S⟧ *m z = ξ - ⟦S⟧ *m x + ⟦S⟧ *m (x - z) by rewrite mulmxBr addrA subrK.
apply: carriedP; first exact: computesP fit computed (fun j => (each j).2).
by apply: box_ofP => j; rewrite less_at -addrA -opprD; case: (each j).
Qed.

Section Step.
Local Notation dr := (float_drive pr cl fp fb).
Variable i : instant R pr cl.
Local Notation y := (reading cl (x_ i) (v_ i)).
Local Notation ρ := (set_point cl (r_ i)).
Hypotheses (sound : floats_sound pr cl fp fb) (domain : forall slip, slips dr slip -> meets_rows (domain dr) (monitored (ends dr) slip i)).

Lemma bound_in_range j : (j < K + nc)%N -> 0 <= bound j <= real (float_limit (is_float64 fp)).
Proof. by case/and5P: sound => _ /andP[bounds _] _ _ _ lt; move: (all_in bounds (iota_in (Ordinal lt))); rewrite !(@real_le R) real0. Qed.

(* In its domain each operand keeps its bound, and then the slip keeps its box. Each stage uses only what the program has computed
   so far, which is how RealFloats.v shows that nothing overflows. *)
Theorem in_stages : [/\
  forall k : 'I_(reads cl), let fits x := `|cell R (base_y fp) k + x| <= cell R (reading_bound fb) k in fits (y k 0) /\ (val k \in tracked pr -> fits (ρ k 0)),
  forall k : 'I_(order cl), `|ξ_ i k 0| <= bound k &
  forall (Y S : nat -> R) (e : 'cV_(reads cl)) (w : 'cV_nw), let operands := col_mx (col_mx (ξ_ i) e) w in
  (forall k : 'I_(reads cl), let sensor x := converts fp (cell R (sensor_grid fp) k) (cell R (base_y fp) k + x) in
    [/\ sensor (y k 0) (Y k), val k \in tracked pr -> sensor (ρ k 0) (S k) &
        rounds fp (Y k - if val k \in tracked pr then S k else cell R (subtracted fp) k) (e k 0)]) ->
  (forall j : 'I_nw, rounds fp (S (nth 0%N (tracked pr) j) - cell R (subtracted fp) (reads cl + j)) (w j 0)) ->
  (forall j : 'I_K, `|operands j 0| <= bound j) /\ forall V (u : 'cV_m) (c : 'cV_nc), let U := @clipped R pr (float_clamp fp) V in
  computes fp (output_rows fp) operands V ->
  (forall k : 'I_m, actuates (cell R (actuator_grid fp) k) (U k 0) (cell R (base_u fp) k + u k 0)) ->
  (forall k, rounds fp ((from 0 (U - V) : 'cV_nc) k 0) (c k 0)) -> (forall k : 'I_nc, `|c k 0| <= bound (K + k)) /\
  (u_ i = u -> computes fp (next_rows fp) (col_mx operands c) (ξ'_ i) -> exists2 slip, slips dr slip & slipping (ends dr) slip i)].
Proof.
case/and5P: sound => law /andP[bounds sensors] /and3P[named fit_v fit_ξ] /and3P[e0 ξ0 v0] ordered.
have subtraction j d x a r : (j < K + nc)%N -> rounds fp d x -> `|d - a| <= real r ->
    `|a| <= bound j - real (r +' loss fp (nth zero (operand_bound fb) j)) ->
    `|x - a| <= real (r +' loss fp (nth zero (operand_bound fb) j)) /\ `|x| <= bound j.
  move=> lt rounded close; case/andP: (all_in bounds (iota_in (Ordinal lt))); rewrite !(@real_le R) real0 realD lossE => b0 top room.
  exact: subtractsP rounded close room top b0.
set y := reading cl _ _; set ρ := set_point cl _.
pose slip_of (a : 'cV[R]_(reads cl)) (b : 'cV[R]_m) := col_mx a (col_mx ⟦(slack_state pr cl fp fb).1⟧ b).
have kept a b : near (slack_e pr cl fp fb).1 (slack_e pr cl fp fb).2 a -> near (slack_v pr cl fp fb).1 (slack_v pr cl fp fb).2 b ->
    meets_rows (float_domain pr cl fp fb) (monitored (landed_ends pr fp) (slip_of a b) i).
  by move=> ha hb; apply: domain; apply: near_stack ha (near_stack (near_centre _ ξ0) hb).
have := kept _ _ (near_centre _ e0) (near_centre _ v0); set σ := monitored _ _ _; have eσ := eyeE σ.
have eρ : ⟦set_point_of cl (upper (lower eye))⟧ *m σ = ρ by rewrite set_point_ofP (upperE (lowerE eσ)).
case/meets_cat=> /size_facesP dy /meets_cat[/size_facesP dρ /meets_cat[/size_facesP dξ /meets_cat[/size_facesP de /meets_cat[/size_facesP dw _]]]].
rewrite (upperE eσ) -/y in dy; rewrite eρ in dρ; rewrite (upperE (lowerE (lowerE (lowerE eσ)))) in dξ.
rewrite [⟦_ ⊟ _⟧]realmD realmN mulmxBl eρ (upperE eσ) -/y in de; rewrite [⟦pick_w _ _ _ ⊠ _⟧]realmM -mulmxA eρ in dw.
split=> [k|k|Y S e w operands on_e on_w].
- by split=> [|yes]; [have := dy k | have := dρ k; rewrite yes]; rewrite real0 subr0 addrC.
- by have := dξ k; rewrite real0 subr0 addr0.
have Y_close (k : 'I_(reads cl)) : `|Y k - (real (nth zero (base_y fp) k) + y k 0)| <= real (sensing fp fb k).
  by have [h _ _] := on_e k; apply: (convertsP (all_in sensors (iota_in k)) h); have := dy k; rewrite real0 subr0 addrC.
have S_close (k : 'I_(reads cl)) : val k \in tracked pr -> `|S k - (real (nth zero (base_y fp) k) + ρ k 0)| <= real (sensing fp fb k).
  move=> yes; have [_ /(_ yes) h _] := on_e k; apply: (convertsP (all_in sensors (iota_in k)) h).
  by have := dρ k; rewrite yes real0 subr0 addrC.
have each_e (k : 'I_(reads cl)) : `|e k 0 - ((y - ρ) k 0 + real (centre_e pr fp k))| <= real (radius_e pr cl fp fb k) /\ `|e k 0| <= bound (order cl + k).
  have [_ _ rounded] := on_e k; apply: (subtraction _ _ _ _ _ _ rounded _ (de k)); first by rewrite 2?ltn_addr // ltn_add2l.
  rewrite less_at /centre_e; move: (dρ k) (S_close k); rewrite -[val k]/(nat_of_ord k); case: ifP => _.
    move=> _ /(_ isT)/(ler_add (Y_close k))/(le_trans (ler_norm_sub _ _)); rewrite real0 (realD (sensing _ _ _)).
    by same_distance.
  rewrite real0 subr0 addr0 normr_le0 => /eqP-> _; move: (Y_close k); rewrite cellE (realD (nth _ _ _)) realN.
  by same_distance.
pose w0 := ⟦pick_w pr cl fp⟧ *m ρ.
have each_w (j : 'I_nw) : `|w j 0 - (w0 j 0 + real (centre_w pr cl fp j))| <= real (radius_w pr cl fp fb j) /\ `|w j 0| <= bound (order cl + reads cl + j).
  apply: (subtraction _ _ _ _ _ _ (on_w j) _ (dw j)); first by rewrite ltn_addr // ltn_add2l.
  have yes : nth 0%N (tracked pr) j \in tracked pr by apply: mem_nth; apply: leq_trans (ltn_ord j) _; rewrite /count_w; case: ifP.
  pose k := Ordinal (allP named _ yes); have ek : nth 0%N (tracked pr) j = k by [].
  rewrite [(_ *m ρ) _ _]mxE (@sum_only _ _ k) => [|l other]; last by rewrite built ek -[eqn _ _]/(l == k) (negbTE other) real0 mul0r.
  move: (S_close k yes); rewrite built /centre_w ek -[eqn _ _]/(k == k) eqxx real1 cellE (realD (nth _ _ _)) realN.
  by same_distance.
pose slip_e := e - (y - ρ); pose slip_w := w - w0.
have small_e : near (slack_e pr cl fp fb).1 (slack_e pr cl fp fb).2 slip_e.
  by apply: box_ofP => k; rewrite less_at -addrA -opprD; case: (each_e k).
have small_w : near (slack_w pr cl fp fb).1 (slack_w pr cl fp fb).2 slip_w.
  by apply: box_ofP => k; rewrite less_at -addrA -opprD; case: (each_w k).
have first_bounded : forall j : 'I_K, `|col_mx (col_mx (ξ_ i) e) w j 0| <= bound j.
  apply: (both_bounded (f := fun j => bound j)) (fun j => (each_w j).2); apply: (both_bounded (f := fun j => bound j)) (fun j => (each_e j).2) => k.
  by have := dξ k; rewrite real0 subr0 addr0.
split; first exact: first_bounded.
move=> V u c U on_V on_u on_c.
case/and3P: law => /(@sameP R) law_v /(@sameP R) law_ξ /(@sameP R); rewrite unwindingE realmM => law_c.
have controlE : control (ξ_ i) e (r_ i) = let z := col_mx (col_mx (ξ_ i) e) w0 in (⟦output_law pr cl fp⟧ *m z, ⟦left_part (next_law pr cl fp)⟧ *m z).
  have eE := eyeE (col_mx (col_mx (ξ_ i) e) (r_ i)); rewrite -{1}(upperE (upperE eE)) -{2}(lowerE (upperE eE)) -{3}(lowerE eE) control_ofP law_v law_ξ.
  by rewrite (realmM (output_law _ _ _)) (realmM (left_part _)) -2!mulmxA realm_stack mul_col_mx (upperE eE) realmM -mulmxA set_point_ofP (lowerE eE).
have with_error d (H : mat d K) z : ⟦H⟧ *m col_mx z w = ⟦H⟧ *m col_mx z w0 + ⟦right_part H⟧ *m slip_w.
  by rewrite !by_columns -addrA -mulmxDr [w0 + _]addrC subrK.
pose v := V + (u - U); pose slip_v := v - (control (ξ_ i) e (r_ i)).1.
have small_v : near (slack_v pr cl fp fb).1 (slack_v pr cl fp fb).2 slip_v.
  have -> : slip_v = V - ⟦output_law pr cl fp⟧ *m col_mx (col_mx (ξ_ i) e) w + ⟦right_part (output_law pr cl fp)⟧ *m slip_w + ⟦eye⟧ *m (u - U).
    by rewrite /slip_v controlE with_error opprD [V + (- _ - _)]addrA subrK eyeE addrAC.
  apply: carriedP; first exact: carriedP (computesP fit_v on_V first_bounded) small_w.
  apply: box_ofP => k; have [+ _] := on_u k; rewrite less_at realN realM realV real2 !cellE.
  by same_distance.
have seenE b : seen_with (col_mx slip_e b) i = e by rewrite /seen_with col_mxKu addrC subrK.
have demandE b : demand_with (col_mx slip_e (col_mx b slip_v)) i = v by rewrite /demand_with seenE !col_mxKd addrC subrK.
have eu : u = clipped (landed_ends pr fp) v.
  move: ordered on_u; rewrite /v /U /landed_ends; case: (float_clamp fp) => [[low high] ordered applied|_ _]; last by rewrite /= addrC subrK.
  apply/colP => k; case/and3P: (all_in ordered (iota_in k)); rewrite (@real_le R) => lh /landsP/(_ (applied k)) + /landsP/(_ (applied k)).
  rewrite /= !mxE !cellE !nth_mkseq // !real_lowest !realD !realN => a b; have := landed_clip (real (nth zero (base_u fp) k)) lh a b.
  cbv zeta; move: (if V k 0 <= _ then _ else _) (real (nth zero (base_u fp) k)) => Uk base.
  have -> : V k 0 + (base + u k 0 - Uk) - base = V k 0 + (u k 0 - Uk) by ring.
  by rewrite [base + _]addrC addrK.
have eδ : u - v = U - V by rewrite /v; move: (U) => *; linear_identity.
case/meets_cat: (kept _ _ small_e small_v) => _; do 4!case/meets_cat=> _; move/size_facesP.
rewrite /monitored /excess_with demandE -eu eδ realmM -mulmxA (lowerE (lowerE (lowerE (lowerE (lowerE (eyeE _)))))) => dc.
pose c0 := ⟦window 0 : mat nc m⟧ *m (U - V); pose slip_c := c - c0.
have each_c (k : 'I_nc) : `|c k 0 - (c0 k 0 + real zero)| <= real (radius_c pr cl fp fb k) /\ `|c k 0| <= bound (K + k).
  by apply: (subtraction _ _ _ _ _ _ (on_c k) _ (dc k)); rewrite ?ltn_add2l // realm_window real0 addr0 subrr normr0 real_abs.
split=> [k|applied on_ξ]; first by case: (each_c k).
pose slip_ξ := ξ'_ i - ((control (ξ_ i) e (r_ i)).2 + anti_windup R pr cl *m (U - V)).
have small_ξ : near (slack_state pr cl fp fb).1 (slack_state pr cl fp fb).2 slip_ξ.
  have -> : slip_ξ = ξ'_ i - ⟦next_law pr cl fp⟧ *m col_mx (col_mx (col_mx (ξ_ i) e) w) c
      + ⟦right_part (left_part (next_law pr cl fp))⟧ *m slip_w + ⟦right_part (next_law pr cl fp)⟧ *m slip_c.
    rewrite /slip_ξ controlE law_c [⟦next_law _ _ _⟧ *m _]by_columns with_error -mulmxA -/c0 [_ *m slip_c]mulmxBr.
    by cbn [snd]; move: (_ *m col_mx _ _) (_ *m slip_w) (_ *m c) (_ *m c0) (ξ'_ i); clear => *; linear_identity.
  apply: carriedP; last by apply: box_ofP => k; rewrite less_at -addrA -opprD; case: (each_c k).
  apply: carriedP small_w; apply: (computesP fit_ξ on_ξ).
  exact: (both_bounded (f := fun j => bound j) first_bounded (fun k => (each_c k).2)).
exists (col_mx slip_e (col_mx slip_ξ slip_v)); first exact: near_stack small_e (near_stack small_ξ small_v).
rewrite /slipping /excess_with demandE [ends _]/= applied -eu eδ seenE col_mxKd col_mxKu; split; first reflexivity.
by rewrite addrC subrK.
Qed.
End Step.

Theorem float_driveP : floats_sound pr cl fp fb -> realises (float_drive pr cl fp fb) (@float_runs R pr cl fp).
Proof.
move=> sound i [Y [S [e [w [c [V [on_e on_w [on_V on_ξ] on_u on_c]]]]]]] /(in_stages sound)[_ _ /(_ _ _ _ _ on_e on_w)[_]].
by case/(_ _ _ _ on_V on_u on_c) => _; apply.
Qed.
End Soundness.
