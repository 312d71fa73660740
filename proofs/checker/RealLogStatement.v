(* What "proved" means for a log with known terms. It adds to Statement.v and to the expressions of RealEquationStatement.v,
   and uses nothing of the checker. The terms take the place of the `moves` in the regressor. No value is rounded here. *)
From Coq Require Import Rdefinitions.
From mathcomp Require Import all_ssreflect all_algebra Rstruct.
From Tubecert Require Import Statement RealEquationStatement.
Set Implicit Arguments. Unset Strict Implicit. Local Open Scope ring_scope.

(* A term names the states and then the inputs. With an operating point (x₀, u₀), its regressor is φ(x₀ + x, u₀ + u) − φ(x₀, u₀). *)
Record known_terms := KnownTerms { term_functions : seq expression; term_point : option numbers }.

Section Meaning.
Variables (pr : problem) (cl : claim) (φ : known_terms).
Local Notation n := (states pr).  Local Notation m := (inputs pr).
Local Notation model := 'M[R]_(n, n + (m + (moves pr + offset pr))).
Local Notation instant := (instant R_realFieldType pr cl).
Definition own_values (xu : 'cV[R]_(n + m)) (j : nat) : R := if insub j is Some k then cell _ (odflt [::] (term_point φ)) j + xu k 0 else 0.
Definition term_values xu : 'cV[R]_(moves pr) := \col_k let e := nth (Literal nought) (term_functions φ) k in
  value (own_values xu) e - if term_point φ is Some _ then value (own_values 0) e else 0.
Definition terms_have_values xu := forall e, List.In e (term_functions φ) ->
  has_value (own_values xu) e /\ if term_point φ is Some _ then has_value (own_values 0) e else True.
Definition predicted (Θ : model) x u := Θ *m regressor x u (term_values (col_mx x u)).

(* The readings are exact. A model is possible if it meets the prior, and the process noise accounts for each transition. *)
Local Notation blank := (Build_sample [::] [::] [::]).
Definition fits_with_terms Θ (count : nat) y u := forall t, (t.+1 < count)%N ->
  terms_have_values (col_mx (y t) (u t)) /\ lies (process pr) (y t.+1 - predicted Θ (y t) (u t)).
Definition made_with_terms Θ (run : recording) := match run with
  | Samples l => fits_with_terms Θ (size l) (fun t => vector _ (logged_y (nth blank l t))) (fun t => vector _ (logged_u (nth blank l t)))
  | Rows how l oldest T => fits_with_terms Θ T.+1 (sampled_y _ pr how l oldest) (sampled_u _ pr how l oldest) end.
Definition possible_with_terms Θ := if the_plant pr is Log runs prior _ then
  meets prior Θ /\ forall run, List.In run runs -> made_with_terms Θ run else False.

(* The plant may be another possible one at every step. *)
Variable acts : instant -> Prop.
Definition felt_input (i : instant) := input i (delay pr) + load_ i.
Definition follows_terms (run : nat -> instant) (Θ : nat -> model) := forall k, let: (i, j) := (run k, run k.+1) in
  [/\ state j = col_mx (col_mx (predicted (Θ k) (x_ i) (felt_input i) + mx _ (matrix_E pr) *m w_ i) (col_mx (ξ'_ i) (from 0 (commands i))))
        (from 0 (r_ i)), possible_with_terms (Θ k), acts i, disturbed i & bounded_by (reference pr) (r_ i)].
Definition safe_with_terms (E : region) := forall run Θ, follows_terms run Θ -> enters E (run 0%N) -> forall k,
  [/\ lies E (signal (run k)), keeps_limits (run k) & terms_have_values (col_mx (x_ (run k)) (felt_input (run k)))].
Definition terms_claim_holds := exists2 E, tube cl = Some E &
  safe_with_terms E /\ forall X, given_tube pr = Some X -> forall i : instant, lies X (signal i) <-> lies E (signal i).
End Meaning.
