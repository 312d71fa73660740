(* The theorem about tube MPC is not empty: the certificate tests/corpus/proved/tube_mpc.json, in units of 1/10. *)
From Tubecert Require Import Mpc.

Local Coercion count_of : nat >-> number.
Definition tenths (k : nat) := k /' 10%N.
Definition from_to (below above : nat) := Facets [:: ([:: one], above : number); ([:: opp one], below : number)].

(* x⁺ = a x + u + w, with 0.9 ≤ a ≤ 1.1 and |w| ≤ 1. The plan takes a = 1, and has the gain of u wrong too. *)
Definition uncertain := {| states := 1; inputs := 1; outputs := 1; disturbances := 1; moves := 0; offset := false;
  the_plant := Models [:: [:: [:: tenths 9; one]]; [:: [:: tenths 11; one]]]; matrix_E := [:: [:: one]]; matrix_C := [:: [:: one]];
  delay := 0; process := from_to 1 1; measurement := None; output_lags := 1; input_lags := 1; reference := None; held := false;
  tracked := [::]; actuator := None; load := None; start := None; limits := [:: (OnState, from_to 40 50); (OnInput, from_to 30 30)];
  given_controller := None; given_tube := None |}.
Definition around radius := {| controller := Linear [::] [::] [::] [:: [:: opp one]] [::] [::] [::]; reads := 1;
  tube := Some (from_to radius radius); measured := false; implicit := false; rest := None; gamma := None; contracts := None |}.
Definition planning (highest : nat) (last_cost : number) := {| plan_A := [:: [:: one]]; plan_B := [:: [:: tenths 11]];
  tightened := [:: from_to 30 highest; from_to 20 20]; terminal_set := from_to 10 20; terminal_K := [:: [:: opp (tenths 5)]];
  steady_x := [::]; steady_u := [::]; cost_Q := [:: [:: one]]; cost_R := [:: [:: two]]; cost_P := [:: [:: last_cost]];
  aimed := [::]; aims := None; reading_step := [::]; input_step := [::] |}.
Definition zero_point : given_point := Some ([::], Build_member_witness [::] [::]).
Notation verdict_on cl pl := (decide_mpc uncertain cl pl ByLaw
  (Witnesses Plain Plain Plain Plain Plain (ForModels InPolytope) [::] Independent InPolytope InPolytope None
     (nseq 2 (Plain, InPolytope)) None None None Plain false)
  (MpcWitnesses (from_to 8 8) Plain InPolytope Plain InPolytope Plain (nseq 2 (Tightening Plain InPolytope InPolytope InPolytope)) true)
  [:: Resident [::] zero_point zero_point]).

Example mpc_proved : verdict_on (around 10) (planning 40 two) = Gives (Proved true true).
Proof. by vm_compute. Qed.
(* This tube would do if the plan's model were right. *)
Example mpc_small_tube_rejected : verdict_on (around 9) (planning 40 two) = Fails Invariance.
Proof. by vm_compute. Qed.
Example mpc_loose_limit_rejected : verdict_on (around 10) (planning 41 two) = Fails Limits.
Proof. by vm_compute. Qed.
Example mpc_small_cost_rejected : verdict_on (around 10) (planning 40 (tenths 18)) = Fails Limits.
Proof. by vm_compute. Qed.

Lemma fully_follows (R : realFieldType) pr cl pl pf pw candidates : decide_mpc pr cl pl ByLaw pf pw candidates = Gives (Proved true true) ->
  exists (run : nat -> instant R pr cl) s ū, follows_plans pl lawful run s ū /\ forall k, keeps_limits (run k).
Proof.
case/(mpc_sound R)=> _ [_ _ [E eE [safe _]] _ _] /(_ isT)[Θ hΘ] /(_ isT)/(_ E Θ eE hΘ)[run [s [ū [follows begins _]]]].
by exists run, s, ū; split=> [|k]; [exact: follows | exact: (safe run s ū follows begins k).2].
Qed.
Example mpc_runs (R : realFieldType) : exists (run : nat -> instant R uncertain (around 10)) s ū,
  follows_plans (planning 40 two) lawful run s ū /\ forall k, keeps_limits (run k).
Proof. exact: (fully_follows R mpc_proved). Qed.
