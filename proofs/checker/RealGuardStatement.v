(* What a guard's code does in IEEE 754 arithmetic. It follows GuardCodeStatement.v on the floats of RealFloatStatement.v, and uses
   nothing of the checker. A reading may be infinite or NaN. *)
From Coq Require Import Rdefinitions.
From Flocq Require Import Zaux Raux Generic_fmt BinarySingleNaN.
From mathcomp Require Import all_ssreflect all_algebra Rstruct.
From Tubecert Require Import Statement FloatStatement RealFloatStatement GuardStatement GuardCodeStatement.
Set Implicit Arguments. Unset Strict Implicit. Local Open Scope ring_scope.

Section Meaning.
Variables (pr : problem) (sc : set_claim) (gc : guard_code) (is_double : bool).
Notation fp := (floats_of is_double).  Notation float := (float fp).
Notation m := (inputs pr).  Notation N := (states pr + remembered pr * m)%N.

(** 1. Words. A sensor rounds to its step, and its report becomes the nearest float, or else overflows. An actuator may round to its step. *)
Definition is_converted (reported : Real) (f : float) :=
  let x := round radix2 (SpecFloat.fexp (significant_bits fp) (top_exponent fp)) (round_mode mode_NE) reported in
  if `|x| < bpow radix2 (top_exponent fp) then is_float f x else ~~ is_finite f.
Definition is_ieee_word j (deviation word : Real) := exists2 f : float, word = counted_as f &
  let is_near a := `|a - in_words gc j deviation| <= half_step Real gc j in
  if (j < readings sc)%N then exists2 reported, is_near reported & is_converted reported f else is_finite f -> is_near (B2R f).

(** 2. Tests and clips. Adding zeros to a float leaves it as it is. `most` has the largest words. *)
Variable most : nat -> float.
Definition ieee_sums_to t (z : nat -> float) (x : float) := if has_no_weights t then is_float x (real Real (test_bias t))
  else ieee_computes [:: test_bias t :: test_weights t] (\col_(k < N + m) z k) (const_mx x : 'cV_1).
Definition ieee_tested t z (outcome : bool) := exists2 x, ieee_sums_to t z x &
  outcome = ~~ Bltb x (if is_upper t then z (bounded_word t) else Bopp (z (bounded_word t))).
Definition ieee_passes k z := forall t, List.In t (table_at gc k) -> ieee_tested t z true.
Definition ieee_in_range count (z : nat -> float) := all (fun k => Bleb (Bopp (most k)) (z k) && Bleb (z k) (most k)) (iota 0 count).
Definition ieee_clip (u : float) (b : bool * float) := if b.1 then (if Bltb b.2 u then b.2 else u) else if Bltb u (Bopp b.2) then Bopp b.2 else u.
Definition ieee_between (u top : float) := if Bltb top u then top else if Bleb (Bopp top) u then u else Bopp top.
Definition ieee_clips k (z z' : nat -> float) := let e := (N + k)%N in exists2 bounds,
  List.Forall2 (fun t b => b.1 = is_upper t /\ ieee_sums_to t z b.2) [seq t <- table_at gc k.+1 | bounded_word t == e] bounds &
  z' = fun j => if j == e then ieee_between (foldl ieee_clip (z e) bounds) (most e) else z j.

(** 3. One call, as in `code_responds`. *)
Definition ieee_answers (z : nat -> float) (outside : bool) := let known k := if (k < N)%N then z k else B754_zero false in
  if outside then ~~ ieee_in_range N z \/ exists2 t, List.In t (table_at gc 0) & ieee_tested t known false
  else [/\ ieee_in_range N z, ieee_passes 0 known & exists Z : nat -> nat -> float, [/\ ieee_in_range (N + m) (Z 0%N),
    forall k, (k < N)%N -> Z 0%N k = z k & ieee_passes m (Z 0%N) /\ z = Z 0%N \/ (forall k, (k < m)%N -> ieee_clips k (Z k) (Z k.+1)) /\ z = Z m]].
Definition ieee_responds (words : nat -> Real) outside := exists2 z, words = @counted_as fp \o z & ieee_answers z outside.

(* Once the code has answered without the alarm, it never raises it, and the limits hold for ever. *)
Definition ieee_code_holds := (forall k, (k < N + m)%N -> is_float (most k) (cell Real (largest_words gc) k)) ->
  forall t i, reached sc is_ieee_word ieee_responds (@possible Real pr) t i -> ~~ alarm i /\ within_limits i.
End Meaning.
