(* Logs and witnesses that meet the hypotheses of the two end-to-end theorems.
   The plant is x⁺ = x + u + w, the gain is K = −1, and the log is one run of two transitions. *)
From Tubecert Require Import Tables EndToEnd.

Definition number (a : rat) := table 1 1 (fun _ _ => a).
Definition pair_of (a b : rat) := table 2 1 (entries [:: [:: a]; [:: b]]).
Definition Θ : 'M[rat]_(1, 1 + (1 + 0)) := table 1 2 (fun _ _ => 1).
Definition K := number (-1).

(* (x, u) is (0, size), then (size, 0); the state ends at size. *)
Definition data size : @log _ 1 (1 + (1 + 0)) bool :=
  Log (fun second => if second then pair_of size 0 else pair_of 0 size) (fun=> number size).

Lemma logged size (W V : 'cV_1 -> Prop) : W 0 -> V 0 -> made_by (data size) Θ W V.
Proof.
move=> W0 V0 second; exists (number (if second then size else 0)), (number (if second then 0 else size)), 0, 0, 0.
rewrite /plant /z !addr0 /Θ /number; split=> //; case: second; rewrite /= /pair_of /number; apply/eqP; tabulate.
all: by rewrite /same_entries /add_up /entries /= ?mul1r ?addr0 ?add0r !eqxx.
Qed.

(* |w| ≤ 1 gives A and B within 1/4 of 1, and the tube |x| ≤ 2. *)
Definition side (negative : bool) := number ((-1) ^+ negative).
Definition no_prior (q : void) : @bound [realFieldType of rat] 1 2 := match q with end.
Definition models := Box Θ 1%:M (table 1 2 (fun _ _ => 4%:R^-1)).
Definition W := zonotope (number 0) (fun _ : 'I_1 => number 1).

Example polytope_instance :
  made_by (data 4%:R) Θ W origin /\ meets no_prior Θ /\
  check_polytope_tube (data 4%:R) K (number 0) (fun _ : 'I_1 => number 1) side no_prior models
    side (fun=> 2%:R) (fun b _ => b).
Proof.
have rows b : basis_rows side (fun (b : bool) _ => b) b = side b by apply/matrixP => i j; rewrite !mxE.
have inverse b : side b \in unitmx /\ invmx (side b) = side b.
  by apply: inverse_is; case: b; rewrite /side /number; calculate.
split; last split; last split.
- apply: logged => //; exists (fun=> 0) => //; rewrite big_ord1 /number; calculate.
- by case.
- split=> [|r k negative /=]; first exact: unitmx1.
  set system := consistency _ _ _ _ _; pose row : bool * bool + void := inl (k == 0, ~~ negative).
  exists (4%:R^-1 * intercept system row), 0; split.
    exists [:: (row, 4%:R^-1)]; rewrite !big_seq1 mulr0; split=> //; rewrite {}/system {}/row /= (ord1 r).
    by case: k negative => -[|[|//]] ? []; rewrite /= /side /number /pair_of; calculate.
  rewrite {}/system /row /= /zonotope_support big_ord1 (ord1 r) {row}.
  by case: negative; rewrite /= /side /number /Θ mulmx1; calculate.
- split=> [|b|b k]; rewrite ?card_bool ?rows ?(inverse b).1 //; exists (~~ b), k; split.
    by rewrite /ridge (_ : [set~ k] = set0) ?imset0 //; apply/setP => l; rewrite !inE !ord1.
  by left; rewrite /ridge_normal rows (inverse b).2; case: b; rewrite /side /number; calculate.
- move=> f b; rewrite /box_step /basis_point rows (inverse b).2 /zonotope_support big_ord1 /= invmx1.
  rewrite (_ : \col__ _ = number 2%:R) // /closed_loop /regressor /offset /z /side /K /Θ /number.
  by case: f; case: b; calculate.
Qed.

(* |w| ≤ 1 and |v| ≤ 1 give γ = 2, and the tube x² ≤ 26. *)
Example ellipsoid_instance :
  made_by (data 16%:R) Θ (ellipsoid (number 1)) (ellipsoid (number 1)) /\
  check_ellipsoid_tube (data 16%:R) K (number 1) (number 1) (number 26%:R) 2%:R 1 2%:R
    [:: (true, 128%:R^-1)] [:: (false, 7%:R / 16%:R); (true, 7%:R / 16%:R)]
    [:: 1] [:: 4%:R^-1; 3%:R / 4%:R] [:: 2%:R^-1; 4%:R^-1; 4%:R^-1].
Proof.
split.
  suff : ellipsoid (number 1) 0 by move=> ?; apply: logged.
  apply/ellipsoidP => c; rewrite dot0r expr0n; move: c; apply: (@check_semidefinite_sound _ false).
  exact: table_definite.
rewrite /check_ellipsoid_tube /check_gain_ellipsoid /check_samples.
rewrite /step_shapes /residual_shapes /process_shapes /ellipsoid_pieces /s_procedure_matrix /weighted_samples /total.
rewrite /closed_loop /open_loop /regressor /added /offset /z /sample /K [flatten _]/= [flatten _]/=.
rewrite !big_cons !big_nil [regressors _ _]/= [regressors _ _]/= [successors _ _]/= [successors _ _]/= /pair_of /number.
split; [| | split | | split]; tabulate; rewrite /check_weights /enclosure /nonzero ?filter_tables.
all: repeat match goal with |- context [same_entries ?m ?n ?f ?g] =>
  let zero := eval vm_compute in (same_entries m n f g) in
  rewrite (_ : same_entries m n f g = zero); last by vm_compute end.
all: cbn [filter zip size]; rewrite ?big_cons ?big_nil; cbn [fst snd]; tabulate.
all: by first [apply: table_definite | idtac]; vm_compute.
Qed.

(* A cover with real ridges: the three corners of a triangle. *)
Definition triangle (i : 'I_3) := table 2 1 (fun j _ => entries [:: [:: 1; 0]; [:: 0; 1]; [:: -1; -1]] i j).
Definition corners (b : 'I_3) (k : 'I_2) : 'I_3 := inZp (b + k).

Example cone_cover_instance : check_cone_cover triangle corners.
Proof.
pose rows b := table 2 2 (fun k => entries [:: [:: 1; 0]; [:: 0; 1]; [:: -1; -1]] ((b + k) %% 3)).
have rowsE b : basis_rows triangle corners b = rows b by apply/matrixP => k j; rewrite !mxE.
have inverse (b : 'I_3) : rows b \in unitmx /\ invmx (rows b) = rows ((2 * b) %% 3)%N.
  by apply: inverse_is; case: b => -[|[|[|//]]] ?; rewrite /rows; calculate.
have other (k : 'I_2) : [set~ k] = [set rev_ord k].
  by apply/setP => l; rewrite !inE; case: k l => -[|[|//]] ? [[|[|//]] ?].
split=> [|b|b k]; rewrite ?card_ord ?rowsE ?(inverse b).1 //; exists (inZp (b + k).+1), (rev_ord k); split.
  by rewrite /ridge !other !imset_set1; congr [set _]; apply: val_inj; case: b k => -[|[|[|//]]] ? [[|[|//]] ?].
left; rewrite /ridge_normal rowsE (inverse b).2 /rows /triangle.
by case: b k => -[|[|[|//]]] ? [[|[|//]] ?]; calculate.
Qed.
