(* Within its domain, each operand of a floating-point program keeps its bound. So nothing overflows, which RealFloats.v needs.
   The estimates are those by which Floats.v bounds the slip, in stages: each uses only what the program has computed so far. *)
From Tubecert Require Export Floats.

Section Ranges.
Context {R : realFieldType} {pr : problem} {cl : claim} {fp : float_program} {fb : float_bounds}.
Local Notation real := (real R).
Local Notation "⟦ M ⟧" := (realm R M).
Local Notation m := (inputs pr).
Local Notation nw := (count_w pr fp).
Local Notation nc := (count_c pr fp).
Local Notation K := (order cl + reads cl + nw)%N.
Local Notation bound j := (real (nth zero (operand_bound fb) j)).
Local Notation dr := (float_drive pr cl fp fb).

Lemma first_operand_in_range (z : 'cV[R]_(reads cl + m)) (j : 'I_(reads cl + m)) y x : floats_start_soundly pr cl fp fb ->
  `|real (first_base cl fp j) + z j 0| <= real (first_size cl fb j) ->
  converts fp (real (first_step cl fp j)) (real (first_base cl fp j) + z j 0) y -> rounds fp (y - cell R (first_subtracted fp) j) x ->
  `|x| <= real (first_bound cl fp fb j).
Proof.
case/andP=> _ /all_in/(_ (iota_in j))/and4P[can]; rewrite !(@real_le R) real0 /first_radius; move: (first_bound _ _ _ _) => E.
rewrite 2!realD real_abs (realD (conversion _ _ _)) lossE => E0 top room small sensed rounded.
apply: (proj2 (subtractsP (a := z j 0 + real (first_centre cl fp j)) (r := real (conversion fp (first_step cl fp j) (first_size cl fb j))) rounded _ _ top E0)); rewrite /first_centre realD realN.
  by have := convertsP can sensed small; rewrite !cellE /first_base; same_distance.
rewrite ler_subr_addr; apply: le_trans room; rewrite ler_add2r addrA [z j 0 + _]addrC.
by apply: le_trans (ler_norm_sub _ _) _; rewrite ler_add2r.
Qed.

Variable i : instant R pr cl.
Local Notation y := (reading cl (x_ i) (v_ i)).
Local Notation ρ := (set_point cl (r_ i)).
Hypotheses (sound : floats_sound pr cl fp fb) (domain : forall slip, slips dr slip -> meets_rows (domain dr) (monitored (ends dr) slip i)).

Lemma bound_in_range j : (j < K + nc)%N -> 0 <= bound j <= real (float_limit (is_float64 fp)).
Proof. by case/and5P: sound => _ /andP[bounds _] _ _ _ lt; move: (all_in bounds (iota_in (Ordinal lt))); rewrite !(@real_le R) real0. Qed.

Theorem operands_in_range : [/\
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
  (forall k, rounds fp ((from 0 (U - V) : 'cV_nc) k 0) (c k 0)) -> forall k : 'I_nc, `|c k 0| <= bound (K + k)].
Proof.
case/and5P: sound => law /andP[bounds sensors] /and3P[named fit_v _] /and3P[e0 ξ0 v0] ordered.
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
move=> V u c U on_V on_u on_c; case/and3P: law => /(@sameP R) law_v _ _.
have controlE : (control (ξ_ i) e (r_ i)).1 = ⟦output_law pr cl fp⟧ *m col_mx (col_mx (ξ_ i) e) w0.
  have eE := eyeE (col_mx (col_mx (ξ_ i) e) (r_ i)); rewrite -{1}(upperE (upperE eE)) -{2}(lowerE (upperE eE)) -{3}(lowerE eE) control_ofP law_v; cbn [fst].
  by rewrite (realmM (output_law _ _ _)) -mulmxA realm_stack mul_col_mx (upperE eE) realmM -mulmxA set_point_ofP (lowerE eE).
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
move=> k; apply: (proj2 (subtraction _ _ _ _ _ _ (on_c k) _ (dc k))); first by rewrite ltn_add2l.
by rewrite realm_window real0 addr0 subrr normr0 real_abs.
Qed.
End Ranges.
