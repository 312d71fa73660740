(* What a floating-point program does in IEEE 754 arithmetic, rounding to nearest with ties to even. The floats and their operations
   are Flocq's, with subnormal numbers, infinities and NaN. It uses the other statements, and nothing of the checker. *)
From Coq Require Import BinInt Rdefinitions.
From Flocq Require Import Zaux Raux FLX Generic_fmt BinarySingleNaN.
From mathcomp Require Import all_ssreflect all_algebra Rstruct.
From Tubecert Require Import Statement ProgramStatement FloatStatement.
Set Implicit Arguments. Unset Strict Implicit. Local Open Scope ring_scope.

(* binary32 or binary64 *)
Definition significant_bits fp := Z.of_nat (if is_float64 fp then 53 else 24)%nat.
Definition top_exponent fp := Z.of_nat (if is_float64 fp then 1024 else 128)%nat.
#[export] Instance has_bits fp : Prec_gt_0 (significant_bits fp).
Proof. by rewrite /significant_bits; case: is_float64. Qed.
#[export] Instance has_exponents fp : Prec_lt_emax (significant_bits fp) (top_exponent fp).
Proof. by rewrite /significant_bits /top_exponent; case: is_float64. Qed.
Notation float fp := (binary_float (significant_bits fp) (top_exponent fp)).
Notation Real := R_realFieldType.

Section Meaning.
Variables (pr : problem) (cl : claim) (fp : float_program).
Notation float := (float fp).
Definition is_float (f : float) (x : Real) := is_finite f /\ B2R f = x.
Definition all_finite k (f : 'cV[float]_k) := forall j, is_finite (f j 0).
Definition values k (f : 'cV[float]_k) : 'cV[Real]_k := map_mx B2R f.
(* An infinity or NaN is counted as a number beyond the limit. *)
Definition counted_as (f : float) : Real := if is_finite f then B2R f else real Real (float_limit (is_float64 fp)) + 1.

(** 1. Operations. A conversion gives the nearest float, unless that overflows. *)
Definition is_nearest (z : Real) (f : float) := let x := round radix2 (SpecFloat.fexp (significant_bits fp) (top_exponent fp)) (round_mode mode_NE) z in
  `|x| < bpow radix2 (top_exponent fp) -> is_float f x.
Definition is_read (step value : Real) f := exists2 reported, `|reported - value| <= step / 2%:R & is_nearest reported f.
Definition less_constant (a : float) (constant : Real) d := exists2 b, is_float b constant & d = Bminus mode_NE a b.
Definition is_clamped k (V U : float) := if float_clamp fp is Some (low, high) then exists l h,
  [/\ is_float l (cell Real low k), is_float h (cell Real high k) & U = if Bltb V l then l else if Bltb h V then h else V] else U = V.
(* The sum of a_j z_j over a list of j, bracketed in any way, with or without fused operations. *)
Inductive sums_up I (a z : I -> float) : seq I -> float -> Prop :=
  | Product j : sums_up a z [:: j] (Bmult mode_NE (a j) (z j))
  | Fused j l x : sums_up a z l x -> sums_up a z (j :: l) (Bfma mode_NE (a j) (z j) x)
  | Sum l r x y : sums_up a z l x -> sums_up a z r y -> sums_up a z (l ++ r) (Bplus mode_NE x y).
(* Each row adds, in any order, the terms whose coefficient is not zero. Its bias multiplies 1. *)
Definition ieee_computes d k (rows : table) (operands : 'cV[float]_k) (x : 'cV[float]_d) := forall i : 'I_d, let row := nth [::] rows i in
  let places := [seq j : 'I_(1 + k) <- enum 'I_(1 + k) | cell Real row j != 0] in (places = [::] /\ is_float (x i 0) 0) \/
  exists a l, [/\ forall j : 'I_(1 + k), is_float (a j) (cell Real row j), perm_eq l places &
                  sums_up a (fun j => col_mx (const_mx Bone) operands j 0) l (x i 0)].

(** 2. One step. If any result is infinite or NaN, anything at all may follow. So it may if the state is beyond the limit, which
    is how a state that is not finite is counted. *)
Definition ieee_runs (i : instant Real pr cl) := (forall k, `|ξ_ i k 0| <= real Real (float_limit (is_float64 fp))) ->
  exists (Y S : nat -> float) state (e : 'cV_(reads cl)) (w : 'cV_(count_w pr fp)) (V U : 'cV_(inputs pr)) (c : 'cV_(count_c pr fp)) next (u : 'cV_(inputs pr)),
  let operands := col_mx (col_mx state e) w in [/\
  forall k : 'I_(reads cl), let sensor x := is_read (cell Real (sensor_grid fp) k) (cell Real (base_y fp) k + x) in
    sensor (reading cl (x_ i) (v_ i) k 0) (Y k) /\
    if val k \in tracked pr then sensor (set_point cl (r_ i) k 0) (S k) /\ e k 0 = Bminus mode_NE (Y k) (S k)
    else less_constant (Y k) (cell Real (subtracted fp) k) (e k 0),
  forall j : 'I_(count_w pr fp), less_constant (S (nth 0%nat (tracked pr) j)) (cell Real (subtracted fp) (reads cl + j)) (w j 0),
  [/\ forall k, is_float (state k 0) (ξ_ i k 0), ieee_computes (output_rows fp) operands V & ieee_computes (next_rows fp) (col_mx operands c) next],
  forall k : 'I_(inputs pr), [/\ is_clamped k (V k 0) (U k 0), forall j : 'I_(count_c pr fp), val j = k -> c j 0 = Bminus mode_NE (U k 0) (V k 0) &
    actuates (cell Real (actuator_grid fp) k) (values U k 0) (cell Real (base_u fp) k + u k 0)] &
  all_finite (col_mx operands c) -> all_finite V -> all_finite next -> u_ i = u /\ ξ'_ i = values next].

(* It takes over from z = (y, u) with the state ξ. *)
Definition ieee_starts (z : 'cV[Real]_(reads cl + inputs pr)) (ξ : 'cV[Real]_(order cl)) := exists (operands : 'cV_(reads cl + inputs pr)) state, [/\
  forall j : 'I_(reads cl + inputs pr), exists2 x,
    is_read (cell Real (by_signal cl (sensor_grid fp) (actuator_grid fp)) j) (cell Real (by_signal cl (base_y fp) (base_u fp)) j + z j 0) x &
    less_constant x (cell Real (first_subtracted fp) j) (operands j 0),
  ieee_computes (first_rows fp) operands state & all_finite operands -> all_finite state -> ξ = values state].
End Meaning.
