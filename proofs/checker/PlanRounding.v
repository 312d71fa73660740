(* Rounding the plan's output and input adds to the slip of a program, and takes some room from its domain. *)
From Tubecert Require Export Verdicts MpcStatement.

Section Drive.
Variables (pr : problem) (cl : claim) (pl : planner) (dr : drive pr cl).
Local Notation m := (inputs pr).
Local Notation k := (outputs pr + m)%N.

Definition half_steps : vec k := inv two ⊙ stack (column (reading_step pl)) (column (input_step pl)).
Definition on_reading : mat (reads cl) k := window 0 ⊠ upper eye.
Definition on_slip : mat (reads cl + (order cl + m)) k := stack on_reading (stack zeros (lower eye)).
Definition on_monitored : mat (reads cl + (size (tracked pr) + (reads cl + (order cl + (m + m))))) k :=
  stack on_reading (stack zeros (stack zeros (stack zeros (stack (oppm (lower eye)) zeros)))).
Definition room_taken (g : vec (reads cl + (size (tracked pr) + (reads cl + (order cl + (m + m)))))) := dotm (absm (tr on_monitored ⊠ g)) half_steps.
Definition planned_drive : option (drive pr cl) := require ~~ isSome (ends dr);
  let slack := carried (slip_centre dr, slip_radius dr) on_slip (zeros, half_steps) in
  Some (Drive None slack.1 slack.2 [seq (a.1, a.2 -' room_taken a.1) | a <- domain dr]).
End Drive.

Lemma with_room (R : realFieldType) (x y room h : R) : y <= h - room -> x <= y + room -> x <= h.
Proof. by rewrite ler_subr_addr => below /le_trans; apply. Qed.
Lemma planned_driveP (R : realFieldType) pr cl pl (dr wider : drive pr cl) (code : instant R pr cl -> Prop) :
  planned_drive pl dr = Some wider -> realises dr code -> realises wider (with_rounded_plan pl code).
Proof.
case/requireP=> unclipped /someP <- realised i [a [b [small_a small_b /realised]]]; case: (ends dr) unclipped => // _.
set j := Build_instant _ _ _ _ _ _ _ _ _; pose δ := col_mx a b.
have small : near zeros (half_steps pr pl) δ.
  move=> l; rewrite realm0 subr0 realmZ realm_stack realV real2 !realm_column mxE [X in _ <= X]mxE mulrC mxE.
  by case: splitP => l' _; rewrite mxE; [apply: small_a | apply: small_b].
have readE : realm R (on_reading pr cl) *m δ = from 0 a by rewrite realmM -mulmxA realm_window realm_upper realm1 mul_usub_mx mul1mx col_mxKu.
have inputE : realm R (lower eye) *m δ = b by rewrite realm_lower realm1 mul_dsub_mx mul1mx col_mxKd.
pose wide slip := slip + realm R (on_slip pr cl) *m δ.
have wideE slip : wide slip = col_mx (usubmx slip + from 0 a) (col_mx (usubmx (dsubmx slip)) (dsubmx (dsubmx slip) + b)).
  by rewrite /wide -{1}[slip]vsubmxK -{1}[dsubmx slip]vsubmxK !realm_stack !mul_col_mx readE inputE realm0 mul0mx !add_col_mx addr0.
have readingE : reading cl (x_ j) (v_ j) = reading cl (x_ i) (v_ i) + from 0 a by rewrite /reading /from /= addrA mulmxDr.
have seenE slip : seen_with slip j = seen_with (wide slip) i.
  by rewrite /seen_with wideE col_mxKu readingE /=; move: (reading _ _ _) (set_point _ _) (from _ _) (usubmx _) => *; linear_identity.
have demandE slip : demand_with (wide slip) i = demand_with slip j + b by rewrite /demand_with seenE wideE !col_mxKd addrA.
have wideP slip : slips dr slip -> near (carried (slip_centre dr, slip_radius dr) (on_slip pr cl) (zeros, half_steps pr pl)).1
  (carried (slip_centre dr, slip_radius dr) (on_slip pr cl) (zeros, half_steps pr pl)).2 (wide slip) by move=> ?; apply: carriedP.
move=> follows in_domain; case: follows => [slip /wideP/in_domain rows g listed|slip /wideP slight [eu eξ]].
  have : dot (realm R g.1) (monitored None (wide slip) i) <= real R (g.2 -' room_taken pl g.1).
    exact: rows _ (in_map (fun a => (a.1, a.2 -' room_taken pl a.1)) listed).
  rewrite (realD g.2) (realN (room_taken _ _)); move/with_room; apply.
  rewrite /room_taken (real_dot (absm _)) realm_abs.
  have -> : monitored None slip j = monitored None (wide slip) i + realm R (on_monitored pr cl) *m δ.
    rewrite /monitored /excess_with /clipped !subrr demandE seenE readingE /on_monitored 5!realm_stack 5!mul_col_mx realmN mulNmx readE inputE.
    by rewrite !realm0 !mul0mx !add_col_mx !addr0 addrK.
  rewrite dotDr ler_add2l dot_mul realmM realmT; apply: le_trans (near_reach _ small) _.
  by rewrite realm0 dot0r add0r.
exists (wide slip); first exact: slight.
split; first by rewrite /= demandE -[demand_with slip j]eu subrK.
by move: eξ; rewrite /excess_with /clipped; cbn [ends]; rewrite !subrr seenE wideE col_mxKd col_mxKu.
Qed.
