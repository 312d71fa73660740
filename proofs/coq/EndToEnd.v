(* From a log to every trajectory. The hypotheses named check_* are the checker's tests, on finitely many numbers;
   the others say what the plant is. Nothing is assumed about Θ but that it made the log and meets the prior. *)
From Tubecert Require Export Gain PolytopeImage EllipsoidImage.

Section EndToEnd.
Context {R : realFieldType} {n m o : nat} {I : Type}.
Local Notation p := (n + (m + o))%N.
Variables (data : @log R n p I) (K : 'M[R]_(m, n)).

(* Process noise in a zonotope, a box of models, and a polytopic tube. *)
Section Polytope.
Variables (count : nat) (middle : 'cV[R]_n) (generator : 'I_count -> 'cV[R]_n).
Variables (N P : Type) (normal : N -> 'cV[R]_n) (prior : P -> @bound R n p) (models : @box R n p).
Variables (F B : finType) (G : F -> 'cV[R]_n) (h : F -> R) (basis : B -> 'I_n -> F).
Let W := zonotope middle generator.
Let along := zonotope_support middle generator.

Definition check_polytope_tube :=
  [/\ check_model_box (consistency data normal (along \o normal) (fun=> 0) prior) 0 models,
      check_cone_cover G basis
    & forall f b, box_step models (G f) (closed_loop K *m basis_point G h basis b + offset) + along (G f) <= h f].

Theorem polytope_tube Θ x v : check_polytope_tube -> made_by data Θ W origin -> meets prior Θ ->
  trajectory Θ K W origin x v -> polyhedron G h (x 0%N) -> forall t, polyhedron G h (x t).
Proof.
case=> /model_box enclosed /(cone_cover (h := h)) cover slack made pr; apply: process_stays.
have inside : in_box models Θ.
  apply/enclosed/(@consistency_sound _ _ _ _ _ _ _ _ _ _ _ W origin) => // [j|j _ ->|]; rewrite ?dot0r //.
    exact: support_zonotope.
  apply: residual_bound => // [t _ _ _ -> ->|_ ->]; first by rewrite !scaler0 addr0.
  by exists 0; rewrite // mulmx0 oppr0 scaler0.
apply: polytope_image => f; exists [:: h f - along (G f); along (G f)]; last by rewrite !big_cons big_nil addr0 subrK.
constructor; last constructor => //.
  by apply: reach_box_points inside (term_points cover) _ => b; rewrite ler_subr_addr.
by move=> _ [w hw ->]; rewrite -dot_mul addr0 mulmxA lifted_added mul1mx; apply: support_zonotope.
Qed.
End Polytope.

(* Both noises in ellipsoids, a bound γ from the log, the S-procedure, and an ellipsoidal tube for the true state. *)
Section Ellipsoid.
Variables (QW QV Q : 'M[R]_n) (α ω γ : R) (gain_τ τ : seq (I * R)) (process_weights residual_weights weights : seq R).

Definition process_shapes := ellipsoid_pieces QW 1%:M 0.
Definition residual_shapes := flatten [:: process_shapes; ellipsoid_pieces QV (1 + γ)%:M 0].
Definition step_shapes : seq 'M_(n + p) := flatten
  [:: ellipsoid_pieces Q (closed_loop K) offset; ellipsoid_pieces QW (added 1) 0;
      ellipsoid_pieces QV (regressor 0 K) 0].

Definition check_ellipsoid_tube :=
  [/\ check_weights process_shapes process_weights,
      check_definite false (ω ^+ 2 *: QV - enclosure process_shapes process_weights),
      check_gain_ellipsoid data QV gain_τ α ω γ,
      check_weights step_shapes weights
    & check_samples data τ residual_shapes residual_weights (enclosure step_shapes weights) Q].

Theorem ellipsoid_tube Θ x v : check_ellipsoid_tube -> made_by data Θ (ellipsoid QW) (ellipsoid QV) ->
  trajectory Θ K (ellipsoid QW) (ellipsoid QV) x v -> ellipsoid Q (x 0%N) -> forall t, ellipsoid Q (x t).
Proof.
case=> /sum_of_ellipsoids enclosed /check_semidefinite_sound/belowP small gain ok lmi made; apply: state_stays.
have pieces (S : 'M[R]_n) a s : ellipsoid S s -> made_of (ellipsoid_pieces S a%:M 0) (a *: s).
  by move=> hs; apply: pieces_of_ellipsoid; exists s; rewrite // addr0 mul_scalar_mx.
have bounded : gain_at_most (ellipsoid QV) (lsubmx Θ) γ.
  apply: gain_ellipsoid gain _ made => w /(pieces _ 1)/enclosed; rewrite scale1r => le c.
  exact: le_trans (le c) (small c).
apply: ellipsoid_image ok (s_procedure_samples lmi _).
  by apply: pieces_of_sum; do !constructor; apply: pieces_of_ellipsoid.
have [[γ0 _] _ _ _ _] := gain => i.
have [w [_ [hw [s hs ->] ->]]] := residual_bound made (@ellipsoid_convex _ _ _) γ0 bounded i.
by rewrite -[w]scale1r; apply: made_of_cat (pieces _ _ _ hw) (pieces _ _ _ hs).
Qed.
End Ellipsoid.
End EndToEnd.
