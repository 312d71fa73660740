(* The theorems on control-invariant sets are not empty. The checker, run inside Coq, accepts a guard, its code and a dead end, and
   rejects a wrong variant of each. *)
From Tubecert Require Import GuardCodeRuns DeadEnds.

Definition ratio (a b : nat) := lowest (count_of a /' count_of b).
Definition up_to (radius : number) : polyhedral := [:: ([:: one], radius); ([:: opp one], radius)].
(* x⁺ = 3/2 x + u + w with |u| ≤ 1. The set is |x| ≤ 1. *)
Definition unstable noise given := {| states := 1; inputs := 1; outputs := 1; disturbances := 1; moves := 0; offset := false;
  the_plant := Models [:: [:: [:: ratio 3 2; one]]]; matrix_E := [:: [:: one]]; matrix_C := [:: [:: one]]; delay := 0;
  process := Facets (up_to noise); measurement := None; output_lags := 1; input_lags := 1; reference := None; held := false;
  tracked := [::]; actuator := None; load := None; start := None; limits := [:: (OnInput, Facets (up_to one))];
  given_controller := None; given_tube := given |}.
(* The guard keeps |3/2 x + u| ≤ room, and |u| ≤ 1. *)
Definition keeping room := Build_set_claim (up_to one) (Some [:: [:: ([:: ratio 3 2; one], room); ([:: opp (ratio 3 2); opp one], room);
  ([:: zero; one], one); ([:: zero; opp one], one)]]) 1 None.
Definition plainly := Witnesses Plain Plain Plain Plain Plain (ForModels InPolytope) [::] Independent InPolytope InPolytope None
  [:: (Plain, InPolytope)] None None None Plain false.
Definition by_rows := SetWitnesses plainly [:: ByPoint [::] None (Some [seq [:: (Z.of_nat k, one)] | k <- iota 0 6])]
  (Backup [::] [::] [::] [::]) [::] [:: None].
Definition accepted := Gives (Proved true true).

Example guard_proved : decide_set (unstable (ratio 1 2) None) (keeping (ratio 1 2)) by_rows no_allowance = accepted.
Proof. by vm_compute. Qed.
Example guard_lets_it_escape : decide_set (unstable (ratio 1 2) None) (keeping (ratio 51 100)) by_rows no_allowance = Fails Invariance.
Proof. by vm_compute. Qed.
Example guard_has_no_input : decide_set (unstable (ratio 1 2) None) (keeping (ratio 49 100)) by_rows no_allowance = Fails Start.
Proof. by vm_compute. Qed.
Example guard_runs_for_ever (R : realFieldType) t : exists i : moment R (unstable (ratio 1 2) None),
  let sc := keeping (ratio 1 2) in exists2 rule, reached sc (@is_exact R) (under_rule sc rule) (@possible R _) t i & ~~ alarm i /\ within_limits i.
Proof.
have [[[rule [_ safe /(_ isT) onward _]] _ _] /(_ isT)[Θ allowed]] := @set_sound R _ _ _ _ _ guard_proved.
have [i run] := onward Θ t allowed; exists i, rule.
all: have {}run : reached (keeping (ratio 1 2)) (@is_exact R) (under_rule (keeping (ratio 1 2)) rule) (@possible R _) t i
  by elim: run => [j|k Θ' j j' _ before e]; [exact: AtFirst | rewrite e; exact: OneStep before allowed].
  exact: run.
by have [] := safe _ _ run.
Qed.

(* In 16 bits, with steps of 1/100. The guard keeps |3 Y + 2 U| ≤ 124 in counts, which stands for room = 5/8. *)
Definition counting bias := let row e up b (w : numbers) shift := Build_row_test e up (count_of b) w shift in
  Build_guard_code (InIntegers 16) [:: ratio 1 100; ratio 1 100] [::] [:: count_of 200; count_of 200]
  [:: [:: row 0 true 100 [::] 0; row 0 false 100 [::] 0];
      [:: row 1 true bias [:: opp (count_of 3)] 1; row 1 false bias [:: count_of 3] 1; row 1 true 100 [::] 0; row 1 false 100 [::] 0]]%N.
Definition judged bias := decide_guard_code (unstable (ratio 1 4) None) (keeping (ratio 5 8)) (counting bias) by_rows
  [:: [::]; nseq 4 (ratio 1 100)] [:: ratio 1 200].
Example code_proved : judged 124 = accepted.
Proof. by vm_compute. Qed.
Example code_runs_for_ever (R : realFieldType) : code_can_go_on R (unstable (ratio 1 4) None) (keeping (ratio 5 8)) (counting 124).
Proof. by apply: (@guard_code_runs R _ _ _ _ _ _ [:: count_of 100] _ code_proved); vm_compute. Qed.
Example code_passes_too_much : judged 126 = Fails Inner.
Proof. by vm_compute. Qed.

(* At x = 1, even u = −1 does not help if w may be above 1/2. *)
Definition stuck noise := let case_of w := Counterexample Escape [:: [:: ratio 3 2; one]] (History [::] None) None w None None None None [::] zero in
  is_dead_end (unstable noise (Some (Facets (up_to one)))) (Build_set_claim (up_to one) None 1 None) plainly
  (DeadEnd [:: one] [:: Reason (Some 0%N) [:: opp one] (Some one) one (case_of None);
                        Reason None [:: one] (Some one) one (case_of (Some ([:: noise], Build_member_witness [::] [::])))] zero 0 [::]).
Example dead_end_confirmed : stuck (ratio 51 100).
Proof. by vm_compute. Qed.
Example no_dead_end : ~~ stuck (ratio 1 2).
Proof. by vm_compute. Qed.
