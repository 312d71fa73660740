(* What a guard's code does. It uses the other statements, and nothing of the checker. Integer sums are those of
   ProgramStatement.v, in 64 bits, and sums of floats are those of FloatStatement.v. Either may give anything if it overflows. *)
From Coq Require Import BinInt.
From mathcomp Require Import all_ssreflect all_algebra.
From Tubecert Require Import Statement ProgramStatement FloatStatement GuardStatement.
Set Implicit Arguments. Unset Strict Implicit. Local Open Scope ring_scope.

Inductive number_type := InFloats (is_double : bool) | InIntegers (bits : nat).
(* It tests ±z[bounded_word] ≤ (bias + weights · z) / 2^shift, with + if it `is_upper`. Floats have no shift. *)
Record row_test := { bounded_word : nat; is_upper : bool; test_bias : number; test_weights : numbers; test_shift : nat }.
(* Each signal of (y, u) has a step and an operating point. Table 0 is that of the set, and table k that of stage k. *)
Record guard_code := { word_type : number_type; signal_steps : numbers; signal_origins : numbers; largest_words : numbers;
  test_tables : seq (seq row_test) }.
Definition floats_of is_double := Build_float_program is_double [::] [::] [::] [::] [::] false false [::] [::] None [::] [::].
Definition double_of_32_bits := Build_program 32 [::] [::] [::] [::] [::] [::] [::] false false [::] [::] None.
Definition as_integers t := Build_program_row (map numerator (test_weights t)) (numerator (test_bias t)) (test_shift t).
Definition has_no_weights t := all (fun a => Z.eqb (numerator a) Z0) (test_weights t).
Definition counts_steps gc := if word_type gc is InIntegers _ then true else false.
Definition end_of_type gc := match word_type gc with
  InFloats b => float_limit b | InIntegers bits => Fraction (Z.pred (two_to bits.-1)) xH end.

Section Meaning.
Variables (R : realFieldType) (pr : problem) (sc : set_claim) (gc : guard_code).
Notation m := (inputs pr).  Notation N := (states pr + remembered pr * m)%N.

(** 1. Words. A float is the plant's own value, and an integer counts steps. A sensor rounds to its step, and its report is
    converted, unless both that and the word are at the end of the type or beyond. An actuator may round a float to its step. *)
Definition in_words j (deviation : R) := (cell R (signal_origins gc) j + deviation) / if counts_steps gc then cell R (signal_steps gc) j else 1.
Definition half_step j : R := (if counts_steps gc then 1 else cell R (signal_steps gc) j) / 2%:R.
Definition conversion_loss (a : R) := if word_type gc is InFloats b then real R (roundoff b) * `|a| + real R tiny else 0.
Definition is_word_for j deviation (word : R) := let top := real R (end_of_type gc) in
  if (j < readings sc)%N then exists2 reported, `|reported - in_words j deviation| <= half_step j &
    `|word - reported| <= conversion_loss reported \/ top <= `|word| /\ top <= `|reported|
  else `|word| < top -> `|word - in_words j deviation| <= if counts_steps gc then 0 else half_step j.

(** 2. Tests. Adding zeros to a float leaves it as it is. *)
Definition sums_to t (z : nat -> R) (x : R) := if word_type gc is InFloats b then
    if has_no_weights t then x = real R (test_bias t)
    else computes (floats_of b) [:: test_bias t :: test_weights t] (\col_(k < N + m) z k) (const_mx x : 'cV_1)
  else exists W result, [/\ forall k, (k < N + m)%N -> z k = real R (Fraction (W k) xH),
    evaluates double_of_32_bits [:: as_integers t] 0 (N + m) W result & x = real R (Fraction result xH)].
Definition tested t z (outcome : bool) := exists2 x, sums_to t z x & outcome = ((if is_upper t then z (bounded_word t) else - z (bounded_word t)) <= x).
Definition table_at k := nth [::] (test_tables gc) k.
Definition passes_table k z := forall t, List.In t (table_at k) -> tested t z true.
Definition words_in_range count (z : nat -> R) := forall k, (k < count)%N -> `|z k| <= cell R (largest_words gc) k.

(** 3. One call. The alarm is raised if what the guard knows is out of range or fails a test of the set. Otherwise any inputs
    within range are proposed. They are kept if they pass the last table, or else each in turn is clipped by its own. *)
Definition clips_input k z z' := let e := (N + k)%N in let most := cell R (largest_words gc) e in exists2 bounds,
  List.Forall2 (fun t b => b.1 = is_upper t /\ sums_to t z b.2) [seq t <- table_at k.+1 | bounded_word t == e] bounds &
  z' = with_entry z e (Num.max (- most) (Num.min most (clip_by bounds (z e)))).
Definition code_responds z (outside : bool) := let known k := if (k < N)%N then z k else 0 in
  if outside then ~ words_in_range N z \/ exists2 t, List.In t (table_at 0) & tested t known false
  else passes_table 0 known /\ exists Z : nat -> nat -> R, [/\ words_in_range (N + m) (Z 0%N), forall k, (k < N)%N -> Z 0%N k = z k &
    passes_table m (Z 0%N) /\ z = Z 0%N \/ (forall k, (k < m)%N -> clips_input k (Z k) (Z k.+1)) /\ z = Z m].

(* Once the code has answered without the alarm, it never raises it, and the limits hold for ever. *)
Definition code_holds := stays_safe pr sc is_word_for code_responds.
Definition code_can_go_on := can_go_on pr sc is_word_for code_responds.
End Meaning.
