(* What "proved" means for a control-invariant set and its guard. It uses Statement.v, and nothing of the checker. *)
From mathcomp Require Import all_ssreflect all_algebra.
From Tubecert Require Import Statement.
Set Implicit Arguments. Unset Strict Implicit. Local Open Scope ring_scope.

(* A guard reads the first `readings` states of the plant. It has one stage for each input. *)
Notation polyhedral := (seq (numbers * number)).
Record set_claim := { the_set : polyhedral; guard_stages : option (seq polyhedral); readings : nat; set_gamma : option number }.

Section Meaning.
Variables (R : realFieldType) (pr : problem) (sc : set_claim).
Notation n := (states pr).  Notation m := (inputs pr).  Notation p := (n + (m + (moves pr + offset pr)))%N.
Notation N := (n + remembered pr * m)%N.  Notation q := (readings sc).

(** 1. A pair is the loop's state, which is x and the past inputs, and then the m inputs. Each entry is a present or a past
    value of one signal in (y, u). At each step a past value takes over the entry `source_of` it. *)
Definition outputs_end := if (q < n)%N then (output_lags pr * q)%N else n.
Definition signal_of k := (if k < outputs_end then k %% q else q + (k - outputs_end) %% m)%N.
Definition source_of k := (if k < outputs_end then k - q
  else if (k < outputs_end + m) || (n <= k < n + m) then N + (k - outputs_end) %% m else k - m)%N.
Definition at_place d (x : 'cV[R]_d) (k : nat) := if insub k is Some j then x j 0 else 0.

(** 2. The loop at one moment. The `words` are the pair as the guard holds it, and `alarm` is its answer "outside". *)
Record moment := Moment { true_state : 'cV[R]_N; true_u : 'cV[R]_m; true_w : 'cV[R]_(disturbances pr); true_v : 'cV[R]_n;
  true_load : 'cV[R]_m; words : nat -> R; alarm : bool }.
Definition true_x i := usubmx (true_state i).
Definition input_history i := col_mx (true_u i) (dsubmx (true_state i)).
Definition input_ago i steps : 'cV_m := from (steps * m) (input_history i).
Definition noise_on (v : 'cV[R]_n) k := if (k < outputs_end)%N then at_place v k else 0.
Definition measurable i k := at_place (col_mx (true_state i) (true_u i)) k + noise_on (true_v i) k.
Definition state_after Θ i : 'cV_N :=
  col_mx (next_x Θ (true_x i) (input_ago i (delay pr)) (true_w i) (true_load i)) (from 0 (input_history i)).
Definition in_bounds i := [/\ lies (process pr) (true_w i), bounded_by (measurement pr) (true_v i) & bounded_by (load pr) (true_load i)].
Definition keeps_limit i (l : limit) (S : region) := match l with
  | OnState => lies S (true_x i) | OnInput => lies S (input_ago i 0) | OnRate => lies S (input_ago i 0 - input_ago i 1)
  | OnOutput k C D => @lies R k S (mx R C *m true_x i + mx R D *m input_ago i (delay pr)) end.
Definition within_limits i := (forall l S, List.In (l, S) (limits pr) -> keeps_limit i l S) /\
  forall low high, actuator pr = Some (low, high) -> forall k : 'I_m, cell R low k <= true_u i k 0 <= cell R high k.

(** 3. Runs. `stands j a word` says that the word stands for the value a of signal j. Each step may have another of the `plants`.
    A past reading keeps the noise that it was taken with. At the start there is no alarm, and the guard's past values are true. *)
Section Runs.
Variables (stands : nat -> R -> R -> Prop) (responds : (nat -> R) -> bool -> Prop).
Definition is_true_word i k := stands (signal_of k) (measurable i k) (words i k).
Definition is_guarded i := [/\ in_bounds i, forall k, (k < N + m)%N -> ~~ (q <= k < N)%N -> is_true_word i k & responds (words i) (alarm i)].
Definition comes_after Θ i j := true_state j = state_after Θ i /\ forall k, (q <= k < N)%N ->
  words j k = words i (source_of k) /\ noise_on (true_v j) k = noise_on (true_v i) (source_of k).
Inductive reached (plants : 'M[R]_(n, p) -> Prop) : nat -> moment -> Prop :=
  | AtFirst i : is_guarded i -> ~~ alarm i -> (forall k, (k < N)%N -> is_true_word i k) -> reached plants 0 i
  | OneStep t Θ i j : reached plants t i -> plants Θ -> comes_after Θ i j -> is_guarded j -> reached plants t.+1 j.
Definition stays_safe := forall t i, reached (@possible R pr) t i ->
  [/\ ~~ alarm i, within_limits i & forall k, (k < N + m)%N -> is_true_word i k].
(* That is not about nothing: each possible plant has runs of any length. *)
Definition can_go_on := forall Θ t, possible Θ -> exists i, reached (eq^~ Θ) t i.
End Runs.

(** 4. In exact numbers. The alarm is raised just outside the set, and within it the pair obeys a `rule`. *)
Definition weighed (g : numbers) (z : nat -> R) := \sum_(j < size g) cell R g j * z j.
Definition meets_all (rows : polyhedral) z := all (fun r => weighed r.1 z <= real R r.2) rows.
Definition under_rule (rule : (nat -> R) -> Prop) z (outside : bool) := outside = ~~ meets_all (the_set sc) z /\ (~~ outside -> rule z).
Definition is_exact (j : nat) (a word : R) := word = a.
Definition has_an_input (rule : (nat -> R) -> Prop) :=
  forall z, meets_all (the_set sc) z -> exists2 z', rule z' & forall k, (k < N)%N -> z' k = z k.

(* The guard is handed a pair z with any wanted inputs. It returns z if that meets the last stage. Otherwise it clips each input
   in turn, by the rows of its stage: (true, b) says u ≤ b, and (false, b) says −u ≤ b. Stage 0 has no rows. *)
Definition with_entry (z : nat -> R) (e : nat) a (k : nat) := if k == e then a else z k.
Definition clip_by (bounds : seq (bool * R)) u := foldl (fun u b => if b.1 then Num.min u b.2 else Num.max u (- b.2)) u bounds.
Definition left_by (rows : polyhedral) (e : nat) z :=
  [seq (0 < cell R r.1 e, (real R r.2 - weighed r.1 (with_entry z e 0)) / `|cell R r.1 e|) | r <- rows & cell R r.1 e != 0].
Definition stage_at (stages : seq polyhedral) k := nth [::] ([::] :: stages) k.
Definition guard_of stages z := if meets_all (stage_at stages m) z then z else
  iteri m (fun k z => with_entry z (N + k) (clip_by (left_by (stage_at stages k.+1) (N + k) z) (z (N + k)%N))) z.
Definition by_guard stages z := exists wanted, z = guard_of stages wanted.
Definition no_empty_interval stages := forall k z, (k < m)%N -> meets_all (the_set sc ++ stage_at stages k) z ->
  exists u, meets_all (stage_at stages k.+1) (with_entry z (N + k) u).

(** 5. The claim. If there is a guard, the rule is that guard. *)
Definition is_the_given_set := forall X (z : nat -> R), given_tube pr = Some X -> lies X (\col_(k < N) z k) <-> meets_all (the_set sc) z.
Definition set_holds (inhabited : bool) := [/\
  exists rule, [/\ has_an_input rule, stays_safe is_exact (under_rule rule), inhabited -> can_go_on is_exact (under_rule rule) &
    forall stages, guard_stages sc = Some stages -> rule = by_guard stages /\ no_empty_interval stages],
  is_the_given_set & forall γ Θ, set_gamma sc = Some γ -> possible Θ -> @noise_gain R pr Θ γ].
(* What a dead end shows: no rule at all keeps the problem's set. *)
Definition set_fails := is_the_given_set /\ forall rule, has_an_input rule -> ~ stays_safe is_exact (under_rule rule).
End Meaning.
