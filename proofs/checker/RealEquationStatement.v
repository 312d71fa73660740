(* What "proved" means for a plant that is given by equations. It adds to Statement.v, and uses nothing of the checker.
   R is the standard library's field of real numbers, and sin, cos, tan, exp, ln, sqrt, tanh and Rpower are its own. *)
From Coq Require Import Reals.
From mathcomp Require Import all_ssreflect all_algebra Rstruct.
From Tubecert Require Import Statement.
Set Implicit Arguments. Unset Strict Implicit.

(** 1. Expressions. a − b is a + (−1) · b, a / b is a · Reciprocal b, and a ^ b is exp (b · log a) unless b is a fraction. *)
Inductive function := Sine | Cosine | Tangent | Exponential | Logarithm | SquareRoot | Tanh | Magnitude | Sign | Reciprocal
  | WholePower (k : nat) | FractionalPower (q : number).
Inductive expression := Literal (q : number) | Pi | Name (j : nat) | Plus (a b : expression) | Times (a b : expression)
  | Greater (a b : expression) | Lesser (a b : expression) | Apply (f : function) (a : expression).

Section Values.
Local Open Scope R_scope.
Definition literal : number -> R := real R_realFieldType.
Definition applied f x := match f with
  | Sine => sin x | Cosine => cos x | Tangent => tan x | Exponential => exp x | Logarithm => ln x | SquareRoot => sqrt x
  | Tanh => tanh x | Magnitude => Rabs x | Sign => if Rlt_dec 0 x then 1 else if Rlt_dec x 0 then -1 else 0
  | Reciprocal => / x | WholePower k => x ^ k | FractionalPower q => if Rlt_dec 0 x then Rpower x (literal q) else 0 end.
(* Coq gives a function some result at every x. It is the function's value only here. *)
Definition is_defined f x := match f with
  | Tangent => cos x <> 0 | Logarithm => 0 < x | SquareRoot => 0 <= x | Reciprocal => x <> 0
  | FractionalPower q => 0 < x \/ x = 0 /\ 0 < literal q | _ => True end.
Variable named : nat -> R.
Fixpoint value e := match e with
  | Literal q => literal q | Pi => PI | Name j => named j | Plus a b => value a + value b | Times a b => value a * value b
  | Greater a b => Rmax (value a) (value b) | Lesser a b => Rmin (value a) (value b) | Apply f a => applied f (value a) end.
Fixpoint has_value e := match e with
  | Plus a b | Times a b | Greater a b | Lesser a b => has_value a /\ has_value b
  | Apply f a => has_value a /\ is_defined f (value a) | _ => True end.
End Values.

(** 2. The plant is x⁺ = f(x₀ + x, u₀ + u + load, w, p) − x₀ + E w, in the place of the problem's `the_plant`.
    The names are numbered in that order: states, inputs, the entries of w, and parameters. `origin` is (x₀, u₀). *)
Record equations := Equations { right_sides : seq expression; origin : numbers; parameters : seq (number * number) }.

Section Meaning.
Local Open Scope ring_scope.
Variables (pr : problem) (cl : claim) (f : equations).
Local Notation instant := (instant R_realFieldType pr cl).
Local Notation signal_count := (states pr + (inputs pr + disturbances pr))%N.
Definition plant_signals (i : instant) : 'cV[R]_signal_count := col_mx (x_ i) (col_mx (input i (delay pr) + load_ i) (w_ i)).
Definition names_at (z : 'cV[R]_signal_count) (p : nat -> R) (j : nat) : R :=
  if insub j is Some k then cell _ (origin f) j + z k 0 else p (j - signal_count)%N.
Definition in_ranges (ranges : seq (number * number)) (p : nat -> R) :=
  forall j, let: (low, high) := nth (nought, nought) ranges j in literal low <= p j <= literal high.
Definition next_by_equations (i : instant) p : 'cV[R]_(states pr) :=
  \col_k (value (names_at (plant_signals i) p) (nth (Literal nought) (right_sides f) k) - cell _ (origin f) k)
  + mx _ (matrix_E pr) *m w_ i.

(** 3. What is promised. The parameters may change at every step, so constant ones are covered too. *)
Variable acts : instant -> Prop.
Definition follows_equations (run : nat -> instant) (p : nat -> nat -> R) := forall k, let: (i, j) := (run k, run k.+1) in
  [/\ state j = col_mx (col_mx (next_by_equations i (p k)) (col_mx (ξ'_ i) (from 0 (commands i)))) (from 0 (r_ i)),
      in_ranges (parameters f) (p k), acts i, disturbed i & bounded_by (reference pr) (r_ i)].
Definition safe_by_equations (E : region) := forall run p, follows_equations run p -> enters E (run 0%N) -> forall k,
  [/\ lies E (signal (run k)), keeps_limits (run k) &
      forall e, List.In e (right_sides f) -> has_value (names_at (plant_signals (run k)) (p k)) e].
Definition equations_claim_holds := exists2 E, tube cl = Some E &
  safe_by_equations E /\ forall X, given_tube pr = Some X -> forall i : instant, lies X (signal i) <-> lies E (signal i).
(* The promise is not empty. *)
Definition equations_can_run := forall E, tube cl = Some E -> exists run p, follows_equations run p /\ enters E (run 0%N).
End Meaning.
