(* The checks of tube MPC that are about the plan alone: its terminal set, its steady state and its cost. proofs/tube_mpc.md. *)
From Tubecert Require Export Checker MpcStatement.

Record tightening := Tightening { tightened_is : description; in_limit_by : image_witness; tightened_by : image_witness;
  terminal_by : image_witness }.

Section Plans.
Variables (pr : problem) (pl : planner).
Local Notation n := (states pr).
Local Notation m := (inputs pr).
Local Notation h := (size (aimed pl)).
Local Notation T := (n + remembered pr * m + h)%N.

(* Under the terminal law, each signal of the plan is a matrix on (s, r, 1). *)
Definition plan_z : mat n (T + 1) := upper (upper (upper eye)).
Definition plan_past : mat (remembered pr * m) (T + 1) := lower (upper (upper eye)).
Definition plan_r : mat h (T + 1) := lower (upper eye).
Definition plan_aim : mat (h + 1) (T + 1) := stack plan_r (lower eye).
Definition plan_u : mat m (T + 1) :=
  matrix_of (steady_u pl) ⊠ plan_aim ⊞ matrix_of (terminal_K pl) ⊠ (plan_z ⊟ matrix_of (steady_x pl) ⊠ plan_aim).
Definition plan_input ago : mat m (T + 1) := window (ago * m) ⊠ stack plan_u plan_past.
Definition plan_quantity l : mat (limit_size pr l) (T + 1) := match l with
  | OnState => plan_z | OnInput => plan_input 0 | OnRate => plan_input 0 ⊟ plan_input 1
  | OnOutput _ C D => matrix_of C ⊠ plan_z ⊞ matrix_of D ⊠ plan_input (delay pr) end.
Definition plan_next : mat T (T + 1) :=
  stack (stack (matrix_of (plan_A pl) ⊠ plan_z ⊞ matrix_of (plan_B pl) ⊠ plan_u) (window 0 ⊠ stack plan_u plan_past)) plan_r.
Definition check_affine d k (o : outline k) (L : mat d (k + 1)) := check_plain [:: Summand o (left_part L) (right_part L)].

Definition check_terminal_limit (terminal : body T) (a : limit * region * region) w :=
  passes (describe a.2 (tightened_is w)) (fun B => check_affine (outer terminal) (plan_quantity a.1.1) (exact B) (terminal_by w)).

Definition check_cost :=
  let P : mat n n := matrix_of (cost_P pl) in let K : mat m n := matrix_of (terminal_K pl) in
  let F : mat n n := matrix_of (plan_A pl) ⊞ matrix_of (plan_B pl) ⊠ K in
  [&& is_definite false (matrix_of (cost_Q pl) : mat n n), is_definite false (matrix_of (cost_R pl) : mat m m), is_definite false P &
      is_definite false (P ⊟ (congruent (tr F) P ⊞ (matrix_of (cost_Q pl) ⊞ congruent (tr K) (matrix_of (cost_R pl)))))].

(* A precaution that the theorem does not need: the terminal set's ranges of r lie beyond no facet, or range, of the problem's set. *)
Definition ends_at_a_reference (terminal : body T) (Rs : body h) :=
  let ranges (f : vec h -> option number) := each (fun a => omap (pair a.1) (f a.1)) (box_faces h [::]) in
  if (do own <- ranges (fun c => reach (outer terminal) (stack zeros c)); bounding_box own) is Some b then
    passes (if exact Rs is Faces faces then Some faces else ranges (reach (outer Rs))) (all (fun f => opp (range_reach b (oppm f.1)) <=' f.2))
  else true.
Definition check_steady (terminal : body T) (aims_is : description) :=
  let Z : mat n (h + 1) := matrix_of (steady_x pl) in let U : mat m (h + 1) := matrix_of (steady_u pl) in
  same (matrix_of (plan_A pl) ⊠ Z ⊞ matrix_of (plan_B pl) ⊠ U) Z &&
  if aims pl is Some X then passes (describe X aims_is) (fun Rs => ends_at_a_reference terminal Rs &&
    check_affine (outer Rs) (matrix_of (picking (aimed pl)) ⊠ ((matrix_of (matrix_C pr) : mat (outputs pr) n) ⊠ Z) ⊟ upper eye)
      (Faces (box_faces h [::])) InPolytope)
  else let constant := stack zeros (eye : mat 1 1) in
    holds_point (exact terminal) (stack (stack (Z ⊠ constant) (window 0 ⊠ (U ⊠ constant))) zeros).

Definition check_plans terminal_is invariant_by aims_is (ws : seq tightening) :=
  passes (describe (terminal_set pl) terminal_is) (fun terminal =>
  [&& check_affine (outer terminal) plan_next (exact terminal) invariant_by,
      all2 (check_terminal_limit terminal) (zip (limits pr) (tightened pl)) ws, check_cost & check_steady terminal aims_is]).
End Plans.

Section Soundness.
Context {R : realFieldType} {pr : problem} {cl : claim} {pl : planner}.
Local Notation "⟦ M ⟧" := (realm R M).
Local Notation E := (realE R).
Local Notation n := (states pr).
Local Notation m := (inputs pr).
Local Notation h := (size (aimed pl)).
Implicit Types (s : 'cV[R]_(n + remembered pr * m)) (r : 'cV[R]_h) (i : instant R pr cl).

Definition quantity i l : 'cV_(limit_size pr l) := match l with
  | OnState => x_ i | OnInput => input i 0 | OnRate => input i 0 - input i 1
  | OnOutput _ C D => mx R C *m x_ i + mx R D *m input i (delay pr) end.
Lemma keepsE i l X : keeps i l X = lies X (quantity i l). Proof. by case: l. Qed.

Lemma check_affineP d k o (L : mat d (k + 1)) target w (x : 'cV[R]_k) :
  check_affine o L target w -> within o x -> inside target (⟦L⟧ *m col_mx x 1%:M).
Proof.
move=> /(@check_plainP R) ok hx; apply: ok; rewrite by_columns mulmx1.
by eexists; exists 0; split; [exists x | | rewrite addr0].
Qed.

Section Signals.
Variables (s : 'cV[R]_(n + remembered pr * m)) (r : 'cV[R]_h).
Local Notation σ := (col_mx (col_mx s r) 1%:M).
Local Notation ū := (terminal_law s r).
Lemma plan_partsP : (⟦plan_z pr pl⟧ *m σ = usubmx s) * (⟦plan_past pr pl⟧ *m σ = dsubmx s) * (⟦plan_r pr pl⟧ *m σ = r) *
  (⟦plan_aim pr pl⟧ *m σ = col_mx r 1%:M).
Proof.
by rewrite realm_stack mul_col_mx !(realm_upper, realm_lower) realm1 !(mul_usub_mx, mul_dsub_mx) mul1mx !(col_mxKu, col_mxKd).
Qed.
Lemma plan_uP : ⟦plan_u pr pl⟧ *m σ = ū.
Proof. by rewrite !(realmD, realmN, realmM, realm_table) mulmxDl -!mulmxA mulmxBl -mulmxA !plan_partsP. Qed.
Lemma plan_commandsP k a : ⟦(window a : mat k _) ⊠ stack (plan_u pr pl) (plan_past pr pl)⟧ *m σ = from a (col_mx ū (dsubmx s)).
Proof. by rewrite realmM -mulmxA realm_window realm_stack mul_col_mx plan_uP plan_partsP. Qed.
Lemma plan_quantityP l : ⟦plan_quantity pr pl l⟧ *m σ = quantity (planned cl s ū) l.
Proof.
case: l => [||size C D|] /=; rewrite ?plan_partsP ?plan_commandsP //.
  by rewrite realmD mulmxDl (realmM (matrix_of C)) (realmM (matrix_of D)) -!mulmxA plan_partsP plan_commandsP !realm_table.
by rewrite realmD realmN mulmxBl !plan_commandsP.
Qed.
Lemma plan_nextP : ⟦plan_next pr pl⟧ *m σ = col_mx (next_s pl s ū) r.
Proof.
rewrite /plan_next 2!realm_stack 2!mul_col_mx plan_commandsP realmD mulmxDl.
by rewrite (realmM (matrix_of (plan_A pl))) (realmM (matrix_of (plan_B pl))) -!mulmxA plan_uP !plan_partsP !realm_table.
Qed.
End Signals.

Lemma check_steadyP terminal d : check_steady terminal d -> describes terminal (@lies R (n + remembered pr * m + h) (terminal_set pl)) ->
  is_steady R pr cl pl.
Proof.
case/andP=> /(@sameP R); rewrite !E => rests ok hT; split=> [r|]; first by rewrite /z_s /ū_s !mulmxA -mulmxDl rests.
case: (aims pl) ok => [X /passesP[Rs /(@describeP R) hR /andP[_ ok]] r /(outerP hR)/(check_affineP ok)/box_facesP small|].
  apply/subr0_eq/colP => j; move: (small j); rewrite !E [vector _ _ _ _]mxE nth_nil real0 normr_le0 subr0 => /eqP.
  by rewrite mulmxBl -!mulmxA mul_usub_mx mul1mx col_mxKu => ->; rewrite mxE.
by move/(@holds_pointP R)/(insideP hT); rewrite !E realm_window.
Qed.

Lemma check_costP : check_cost pr pl -> is_steady R pr cl pl -> (forall s r plan, 0 <= cost s r plan) /\
  forall s r, cost s r [:: terminal_law s r] <= cost s r [::].
Proof.
case/and4P; do 3!(move/(@is_semidefinite R); rewrite realm_table => ?); move/(@is_semidefinite R); rewrite !E => /belowP falls [rests _].
split=> [s r plan|s r]; first by elim: plan s => [|ū later IH] s /=; rewrite ?addr_ge0 //; apply: (_ : semidefinite _).
apply: le_trans (falls (usubmx s - z_s pr r)); rewrite !quadE !trmxK /= addrC /stage_cost /terminal_law [ū_s _ _ + _ - _]addrC addKr.
rewrite /next_s col_mxKu -[X in form _ (_ + _ - X) + _ <= _]rests le_eqVlt; apply/predU1P; left; congr (quad _ _ + _).
by rewrite mulmxDl -mulmxA (mulmxBr (mx R (plan_A pl))) (mulmxDr (mx R (plan_B pl))); linear_identity.
Qed.

Theorem check_plansP terminal_is invariant_by aims_is ws : check_plans pr pl terminal_is invariant_by aims_is ws ->
  [/\ plans_go_on R pr cl pl, is_steady R pr cl pl & forall s r, feasible cl s r [::] -> feasible cl s r [:: terminal_law s r]].
Proof.
case/passesP=> terminal /(@describeP R) hT /and4P[invariant limited costs /check_steadyP/(_ hT) steady].
have [positive falls] := check_costP costs steady.
have stays s r : feasible cl s r [::] -> feasible cl s r [:: terminal_law s r].
  move/(outerP hT) => inside; split; last by apply: (insideP hT); rewrite -plan_nextP; apply: check_affineP invariant _.
  move=> l X Y /(all2_in limited)[w /passesP[B /(@describeP R) hB /check_affineP/(_ inside)/(insideP hB)]].
  by rewrite keepsE plan_quantityP.
split=> //; split=> [|s r ū later [_]].
  by have [σ] := inhabitedP hT; rewrite -[σ]vsubmxK => /stays; do 3!eexists; eassumption.
rewrite /= positive [stage_cost _ _ _ + _]addrC addrK; elim: later (next_s pl s ū) => [|u later IH] s' /=.
  by move/stays; split=> //; apply: falls.
by case=> ? /IH[? ?]; rewrite ler_add2l.
Qed.
End Soundness.
