(* The verdict "proved" for a plant that is given by equations: under the controller's law, or under its code. *)
From mathcomp Require Import Rstruct.
From Tubecert Require Export Floats Residents RealEquations.

Definition decide_equations pr cl f := decide_driven f (exactly pr cl).
Definition decide_equations_program pr cl f pg pf ew :=
  if is_sound pr cl pg then decide_driven f (program_drive pr cl pg) pf ew else TubeFails Invariance.
Definition decide_equations_floats pr cl f fp fb pf ew :=
  if floats_sound pr cl fp fb then decide_driven f (float_drive pr cl fp fb) pf ew else TubeFails Invariance.

Theorem equations_sound pr cl f pf ew : decide_equations pr cl f pf ew = TubeProved ->
  answers pr cl /\ equations_claim_holds f (@lawful R_realFieldType pr cl).
Proof. exact: (decide_drivenP exactly_lawful). Qed.
Theorem equations_program_sound pr cl f pg pf ew : decide_equations_program pr cl f pg pf ew = TubeProved ->
  equations_claim_holds f (@runs R_realFieldType pr cl pg).
Proof. by rewrite /decide_equations_program; case: ifP => // /(@program_driveP R_realFieldType)/decide_drivenP h /h[]. Qed.
Theorem equations_float_sound pr cl f fp fb pf ew : decide_equations_floats pr cl f fp fb pf ew = TubeProved ->
  equations_claim_holds f (@float_runs R_realFieldType pr cl fp).
Proof. by rewrite /decide_equations_floats; case: ifP => // /(@float_driveP R_realFieldType)/decide_drivenP h /h[]. Qed.

(* A point of the tube begins a trajectory. The problem's linear model serves only to borrow its first instant. *)
Definition equations_inhabited pr cl f pf candidates := [&& if the_plant pr is Models (_ :: _) then true else false,
  all (fun X : range => X.1 <=' X.2) (parameters f) & has (is_resident pr cl pf) candidates].
Theorem equations_inhabitedP pr cl f pf candidates : equations_inhabited pr cl f pf candidates ->
  equations_can_run f (@lawful R_realFieldType pr cl).
Proof.
case/and3P=> model ordered /has_in[a _ /(@is_residentP R_realFieldType) resides] X /resides{}resides.
have [Θ /resides[linear [/(_ 0%nat)[_ acted noise allowed _] entered _]]] : exists Θ, @possible R_realFieldType pr Θ.
  by rewrite /possible; case: (the_plant pr) model => // -[//|Θ ?] _; exists (mx _ Θ) => ? _; apply; left.
pose p j := literal (side (parameters f) j).1.
pose next (i : instant R_realFieldType pr cl) := let x := next_by_equations f i p in
  let c := control (ξ'_ i) (reading cl x (v_ i) - set_point cl (r_ i)) (r_ i) in let u := clipped (actuator pr) c.1 in
  Build_instant x (ξ'_ i) (from 0 (commands i)) (w_ i) (v_ i) (r_ i) (load_ i) u (c.2 + anti_windup _ pr cl *m (u - c.1)).
exists (fun k => iter k next (linear 0%nat)), (fun=> p); split=> [k|]; last exact: entered.
have [lawful_at disturbed_at allowed_at] : let i := iter k next (linear 0%nat) in [/\ lawful i, disturbed i & bounded_by (reference pr) (r_ i)].
  elim: k => [|k]; first exact: And3 acted noise allowed.
  by rewrite iterS; move: (iter _ _ _) => i [_ same_noise same_r]; split; [split; reflexivity | exact: same_noise | exact: same_r].
rewrite iterS; split; [reflexivity | | exact: lawful_at | exact: disturbed_at | exact: allowed_at].
move=> j; rewrite /p /side -[just zero]/(nought, nought).
have : let X := nth (nought, nought) (parameters f) j in X.1 <=' X.2.
  case: (ltnP j (size (parameters f))) => [listed|beyond]; last by rewrite nth_default.
  exact: all_in ordered (nth_in _ listed).
by case: (nth _ _ _) => low high; rewrite /= lexx (@real_le R_realFieldType); apply.
Qed.
