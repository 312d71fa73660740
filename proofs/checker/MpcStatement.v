(* What "proved" means for tube MPC. It uses Statement.v, and nothing of the checker. The `problem` here has no reference, since
   that is the plan's affair. The `claim` has the feedback around the plan, and the tube of the distance from the plan. *)
From mathcomp Require Import all_ssreflect all_algebra.
From Tubecert Require Import Statement.
Set Implicit Arguments. Unset Strict Implicit. Local Open Scope ring_scope.

(* The nominal model; a tightened set for each limit, in their order; the held references, for the outputs `aimed`;
   and the steps in which code counts its signals. *)
Record planner := { plan_A : table; plan_B : table; tightened : seq region; terminal_set : region; terminal_K : table;
  steady_x : table; steady_u : table; cost_Q : table; cost_R : table; cost_P : table; aimed : seq nat; aims : option region;
  reading_step : numbers; input_step : numbers }.

Section Meaning.
Variables (R : realFieldType) (pr : problem) (cl : claim) (pl : planner).
Notation n := (states pr).  Notation m := (inputs pr).  Notation instant := (instant R pr cl).

(** 1. Plans. Their state s is z, and the previous ū if the rate is limited. A plan may aim at any reference r. *)
Notation plan_state := 'cV[R]_(n + remembered pr * m).  Notation aim := 'cV[R]_(size (aimed pl)).
Definition planned (s : plan_state) (ū : 'cV_m) : instant := Build_instant (usubmx s) 0 (dsubmx s) 0 0 0 0 ū 0.
Definition next_s (s : plan_state) (ū : 'cV_m) : plan_state :=
  col_mx (mx R (plan_A pl) *m usubmx s + mx R (plan_B pl) *m ū) (from 0 (col_mx ū (dsubmx s))).
Definition is_tight s ū := forall l S T, List.In (l, S, T) (zip (limits pr) (tightened pl)) -> keeps (planned s ū) l T.
Fixpoint feasible s (r : aim) (plan : seq 'cV_m) :=
  if plan is ū :: later then is_tight s ū /\ feasible (next_s s ū) r later else lies (terminal_set pl) (col_mx s r).

(* The steady state is linear in r, or constant if there is no r. The cost is on the distance from it. *)
Definition z_s (r : aim) : 'cV_n := mx R (steady_x pl) *m col_mx r 1%:M.
Definition ū_s (r : aim) : 'cV_m := mx R (steady_u pl) *m col_mx r 1%:M.
Definition terminal_law (s : plan_state) r := ū_s r + mx R (terminal_K pl) *m (usubmx s - z_s r).
Definition stage_cost (s : plan_state) r ū := form (mx R (cost_Q pl)) (usubmx s - z_s r) + form (mx R (cost_R pl)) (ū - ū_s r).
Fixpoint cost s r plan :=
  if plan is ū :: later then stage_cost s r ū + cost (next_s s ū) r later else form (mx R (cost_P pl)) (usubmx s - z_s r).

(* Some state has a feasible plan. After its first move the rest of a plan, with one move of the terminal law added, is feasible
   again, and cheaper by the stage cost. *)
Definition plans_go_on := (exists s r ū, feasible s r [:: ū]) /\ forall s r ū later, feasible s r (ū :: later) ->
  let next := rcons later (terminal_law (foldl next_s s (ū :: later)) r) in
  feasible (next_s s ū) r next /\ 0 <= cost (next_s s ū) r next <= cost s r (ū :: later) - stage_cost s r ū.
Definition is_steady := (forall r, mx R (plan_A pl) *m z_s r + mx R (plan_B pl) *m ū_s r = z_s r) /\
  if aims pl is Some X then forall r, lies X r -> mx R (picking (aimed pl)) *m (mx R (matrix_C pr) *m z_s r : 'cV_(outputs pr)) = r
  else feasible (col_mx (z_s 0) (from 0 (ū_s 0))) 0 [::].

(** 2. The true plant. The feedback `acts` on its distance from the plan: it reads y − C z, and its result is u − ū. *)
Definition distance (i : instant) (s : plan_state) (ū : 'cV_m) : instant :=
  Build_instant (x_ i - usubmx s) (ξ_ i) (past_ i - dsubmx s) (w_ i) (v_ i) (r_ i) (load_ i) (u_ i - ū) (ξ'_ i).
(* Code is handed the plan's output, and its result is added to the plan's input, each rounded by up to half a step. *)
Definition with_rounded_plan (code : instant -> Prop) (i : instant) := exists (a : 'cV_(outputs pr)) (b : 'cV_m), [/\
  forall k, `|a k 0| <= cell R (reading_step pl) k / 2%:R, forall k, `|b k 0| <= cell R (input_step pl) k / 2%:R &
  code (Build_instant (x_ i) (ξ_ i) (past_ i) (w_ i) (v_ i + a) (r_ i) (load_ i) (u_ i - b) (ξ'_ i))].
Variable acts : instant -> Prop.
(* Any possible plant and any noise at each step, and the first move of any feasible plan, of any length and for any r. *)
Definition follows_plans (run : nat -> instant) s ū := trajectory (fun=> True) run /\ forall k,
  [/\ exists r later, feasible (s k) r (ū k :: later), s k.+1 = next_s (s k) (ū k) & acts (distance (run k) (s k) (ū k))].
Definition safe_under_plans (E : region) := forall run s ū, follows_plans run s ū -> enters E (distance (run 0%N) (s 0%N) (ū 0%N)) ->
  forall k, lies E (signal (distance (run k) (s k) (ū k))) /\ keeps_limits (run k).

Definition mpc_holds := [/\ plans_go_on, is_steady, exists2 E, tube cl = Some E &
    safe_under_plans E /\ forall X, given_tube pr = Some X -> forall i : instant, lies X (signal i) <-> lies E (signal i),
  forall γ Θ, gamma cl = Some γ -> @possible R pr Θ -> noise_gain Θ γ &
  forall L Θ, contracts cl = Some L -> @possible R pr Θ -> contracting cl Θ L].
(* The promise is not empty: each possible plant can follow plans from within the tube. *)
Definition can_follow := forall E Θ, tube cl = Some E -> possible Θ -> exists run s ū,
  [/\ follows_plans run s ū, enters E (distance (run 0%N) (s 0%N) (ū 0%N)) & forall k, state (run k.+1) = successor Θ (run k)].
End Meaning.
Arguments mpc_holds : clear implicits.  Arguments can_follow : clear implicits.
