(* The verdict "proved" for a plant that is given by equations, or by a log with known terms: under the controller's law, or under its code. *)
From mathcomp Require Import Rstruct.
From Tubecert Require Export Floats Residents RealLoggedTerms.

Definition equations_linearised pr f sp := @Linearised pr sp _ eye
  (fun w => Some [seq known Θ | Θ <- linear_models pr (states pr) sp w]) (parameters f).
Definition decide_driven pr cl f (dr : drive pr cl) pf ew :=
  if is_split pr (states pr) f (split_by ew) then decide_steps dr pf (equations_linearised pr f (split_by ew)) else SplitInDoubt.
Lemma decide_drivenP pr cl f (dr : drive pr cl) pf ew acts : realises dr acts -> decide_driven f dr pf ew = TubeProved ->
  answers pr cl /\ equations_claim_holds f acts.
Proof.
rewrite /decide_driven; case: ifP => // splits /decide_stepsP h /h[own [X eX [safe given]]]; split=> //; exists X => //.
split=> [run p follows|]; last exact: given.
apply: (safe run p _ (fun t => forall e, e ∈ right_sides f -> has_value (names_at f (plant_signals (run t)) (p t)) e) follows).
move=> w ranges t z [formed bounded] in_domain allowed.
have [defined [Θ [e [hΘ he next]]]] := linearisationP bounded in_domain allowed splits formed.
split=> [|_ /someP <-]; first exact: defined.
exists Θ, e; split; [|exact: he | by rewrite [regressor_from _]/= realm1 mul1mx; apply: next].
by move=> S cS pS; apply: hΘ => // M listed; apply: pS (knownP M); apply: in_map.
Qed.

(* What acts in the loop, and how the checks take it. *)
Inductive actor := TheLaw | AnIntegerProgram of program | AFloatProgram of float_program & float_bounds.
Definition acting pr cl a : instant R_realFieldType pr cl -> Prop :=
  match a with TheLaw => lawful | AnIntegerProgram pg => runs pg | AFloatProgram fp _ => float_runs fp end.
Definition with_drive pr cl a (decide : drive pr cl -> equations_verdict) := match a with
  | TheLaw => decide (exactly pr cl)
  | AnIntegerProgram pg => if is_sound pr cl pg then decide (program_drive pr cl pg) else TubeFails Invariance
  | AFloatProgram fp fb => if floats_sound pr cl fp fb then decide (float_drive pr cl fp fb) else TubeFails Invariance end.
Lemma with_driveP pr cl a decide : @with_drive pr cl a decide = TubeProved -> exists2 dr, realises dr (@acting pr cl a) & decide dr = TubeProved.
Proof.
case: a => [|pg|fp fb]; rewrite /with_drive; first by move=> e; eexists; [apply: exactly_lawful | apply: e].
  by case: ifP => // /(@program_driveP R_realFieldType) h e; eexists; [apply: h | apply: e].
by case: ifP => // /(@float_driveP R_realFieldType) h e; eexists; [apply: h | apply: e].
Qed.

Definition decide_equations pr cl f a pf ew := with_drive a (fun dr : drive pr cl => decide_driven f dr pf ew).
Definition decide_terms pr cl φ a pf ew tw := with_drive a (fun dr : drive pr cl => decide_terms_driven φ dr pf ew tw).

Theorem equations_sound pr cl f a pf ew : decide_equations pr cl f a pf ew = TubeProved ->
  answers pr cl /\ equations_claim_holds f (@acting pr cl a).
Proof. by case/with_driveP=> dr; apply: decide_drivenP. Qed.
Theorem terms_sound pr cl φ a pf ew tw : decide_terms pr cl φ a pf ew tw = TubeProved ->
  [/\ answers pr cl, terms_claim_holds φ (@acting pr cl a) & exists Θ, @possible_with_terms pr φ Θ].
Proof. by case/with_driveP=> dr; apply: decide_terms_drivenP. Qed.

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
