(* Inner products, quadratic forms and the order of symmetric matrices. *)
From mathcomp Require Export all_ssreflect all_algebra ring.
Export Order.TTheory GRing.Theory Num.Theory.
#[export] Set Implicit Arguments.
#[export] Unset Strict Implicit.
#[global] Open Scope ring_scope.

Section Definitions.
Context {R : realFieldType}.

(* The sum of the products of the entries: for vectors, and for Θ taken as a vector. *)
Definition dot m n (x y : 'M[R]_(m, n)) := \sum_i \sum_j x i j * y i j.
Definition quad n (M : 'M[R]_n) (x : 'cV_n) := dot x (M *m x).
Definition congruence m n (L : 'M[R]_(m, n)) (M : 'M_n) := L *m M *m L^T.
Definition outer_square n (x : 'cV[R]_n) := x *m x^T.
Definition absolute m n (M : 'M[R]_(m, n)) := \matrix_(i, j) `|M i j|.
Definition semidefinite n (M : 'M[R]_n) := forall x, 0 <= quad M x.
Definition definite n (M : 'M[R]_n) := forall x, x != 0 -> 0 < quad M x.
Definition below n (M N : 'M[R]_n) := forall x, quad M x <= quad N x.

(* [I Θ] *)
Definition lifted n p (Θ : 'M[R]_(n, p)) : 'M_(n, n + p) := row_mx 1%:M Θ.
End Definitions.

Infix "⪯" := below (at level 70).

Section Numbers.
Context {R : realFieldType}.
Implicit Types a b e : R.

Lemma le_by e a b : b - a = e -> 0 <= e -> a <= b.
Proof. by move<-; rewrite subr_ge0. Qed.

Lemma lt_by e a b : b - a = e -> 0 < e -> a < b.
Proof. by move<-; rewrite subr_gt0. Qed.

Lemma sqr_le0 a : a ^+ 2 <= 0 -> a = 0.
Proof. by move=> h; apply/eqP; rewrite -sqrf_eq0 eq_le h sqr_ge0. Qed.

Lemma sqr_split a b l k : 0 < l -> 0 < k -> (a + b) ^+ 2 <= (l + k) * (a ^+ 2 / l + b ^+ 2 / k).
Proof.
move=> l0 k0; apply: (@le_by ((a * k - b * l) ^+ 2 / (l * k))); first by field; rewrite !gt_eqF.
by rewrite divr_ge0 ?sqr_ge0 // ltW // mulr_gt0.
Qed.

Lemma greatest (I : finType) (P : pred I) (f : I -> R) i : P i -> exists2 j, P j & forall k, P k -> f k <= f j.
Proof. by move=> Pi; case: (arg_maxP f Pi) => j; exists j. Qed.

Lemma sum_only (I : finType) (i : I) (f : I -> R) : (forall j, j != i -> f j = 0) -> \sum_j f j = f i.
Proof. by move=> h; rewrite (bigD1 i) //= big1 ?addr0. Qed.
End Numbers.

Section Dot.
Context {R : realFieldType} {m n : nat}.
Implicit Types x y z : 'M[R]_(m, n).

Lemma dotC x y : dot x y = dot y x.
Proof. by do 2!apply: eq_bigr => ? _; rewrite mulrC. Qed.
Lemma dotDr x y z : dot x (y + z) = dot x y + dot x z.
Proof. by do 2!(rewrite -big_split; apply: eq_bigr => ? _); rewrite mxE mulrDr. Qed.
Lemma dotZr a x y : dot x (a *: y) = a * dot x y.
Proof. by do 2!(rewrite mulr_sumr; apply: eq_bigr => ? _); rewrite mxE mulrCA. Qed.
Lemma dotNr x y : dot x (- y) = - dot x y.
Proof. by rewrite -scaleN1r dotZr mulN1r. Qed.
Lemma dot0r x : dot x 0 = 0.
Proof. by rewrite -(scale0r 0) dotZr mul0r. Qed.
Lemma dotDl x y z : dot (y + z) x = dot y x + dot z x.
Proof. by rewrite !(dotC _ x) dotDr. Qed.
Lemma dotZl a x y : dot (a *: y) x = a * dot y x.
Proof. by rewrite !(dotC _ x) dotZr. Qed.
Lemma dotNl x y : dot (- y) x = - dot y x.
Proof. by rewrite !(dotC _ x) dotNr. Qed.
Lemma dot0l x : dot 0 x = 0.
Proof. by rewrite dotC dot0r. Qed.
Lemma dot_sumr I (s : seq I) (P : pred I) x f : dot x (\sum_(i <- s | P i) f i) = \sum_(i <- s | P i) dot x (f i).
Proof. exact: (big_morph _ (dotDr x) (dot0r x)). Qed.
Lemma dot_suml I (s : seq I) (P : pred I) x f : dot (\sum_(i <- s | P i) f i) x = \sum_(i <- s | P i) dot (f i) x.
Proof. exact: (big_morph (fun y => dot y x) (dotDl x) (dot0l x)). Qed.

Lemma dot_delta i j x : dot (delta_mx i j) x = x i j.
Proof.
rewrite /dot (@sum_only _ _ i) => [|k /negbTE ki]; last by apply: big1 => l _; rewrite mxE ki mul0r.
by rewrite (@sum_only _ _ j) => [|l /negbTE lj]; rewrite mxE ?lj !eqxx ?mul1r ?mul0r.
Qed.

Lemma dot_ext x y : (forall c, dot c x = dot c y) -> x = y.
Proof. by move=> h; apply/matrixP => i j; rewrite -!dot_delta. Qed.

Lemma dot_ge0 x : 0 <= dot x x.
Proof. by do 2!apply: sumr_ge0 => ? _; rewrite -expr2 sqr_ge0. Qed.

Lemma dot_gt0 x : x != 0 -> 0 < dot x x.
Proof.
have pos i j : true -> 0 <= x i j * x i j by rewrite -expr2 sqr_ge0.
rewrite lt_def dot_ge0 andbT; apply: contraNN => /eqP h; apply/eqP/matrixP => i j; rewrite mxE.
have hi := psumr_eq0P (fun i _ => sumr_ge0 _ (pos i)) h (isT : xpredT i).
by apply: sqr_le0; rewrite expr2 (psumr_eq0P (pos i) (hi i)).
Qed.

Lemma dot_trace x y : dot x y = \tr (x^T *m y).
Proof. by rewrite /dot exchange_big; apply: eq_bigr => j _; rewrite mxE; apply: eq_bigr => i _; rewrite mxE. Qed.
End Dot.

Definition dotE := (@dotDr, @dotZr, @dotNr, @dot0r, @dotDl, @dotZl, @dotNl, @dot0l).

(* `ring` tells products apart by their hidden arguments, so they are named first. *)
Ltac name_products := repeat match goal with |- context [@dot ?R ?m ?n ?x ?y] => move: (@dot R m n x y) => ? end.
Ltac algebra := name_products; ring.

(* Proves an identity between linear combinations of matrices. *)
Ltac linear_identity := apply: dot_ext => ?; rewrite ?dotE; algebra.

Section Forms.
Context {R : realFieldType}.

Lemma dot_vector n (x y : 'cV[R]_n) : dot x y = \sum_i x i 0 * y i 0.
Proof. by apply: eq_bigr => i _; rewrite big_ord1. Qed.
Lemma dot_mul m n k (L : 'M[R]_(m, n)) c (x : 'M_(n, k)) : dot c (L *m x) = dot (L^T *m c) x.
Proof. by rewrite !dot_trace trmx_mul trmxK mulmxA. Qed.
Lemma dot_outer m n (c : 'cV[R]_m) (z : 'cV_n) Θ : dot (c *m z^T) Θ = dot c (Θ *m z).
Proof. by rewrite !dot_trace trmx_mul trmxK -mulmxA mxtrace_mulC mulmxA. Qed.
Lemma dot_stack m n k (a c : 'M[R]_(m, k)) (b d : 'M_(n, k)) : dot (col_mx a b) (col_mx c d) = dot a c + dot b d.
Proof. by rewrite !dot_trace tr_col_mx mul_row_col mxtraceD. Qed.
Lemma dot_scalar n (x y : 'cV[R]_n) : x^T *m y = (dot x y)%:M.
Proof. by rewrite dot_trace /mxtrace big_ord1 -mx11_scalar. Qed.
Lemma dot_scalars (a b : R) : dot (a%:M : 'M_1) b%:M = a * b.
Proof. by rewrite dot_vector big_ord1 !mxE. Qed.
Lemma mul_vector m n (L : 'M[R]_(m, n)) (x : 'cV_n) : L *m x = \sum_k x k 0 *: col k L.
Proof. by apply/colP => i; rewrite summxE mxE; apply: eq_bigr => k _; rewrite !mxE mulrC. Qed.

Lemma quadD n (M N : 'M[R]_n) x : quad (M + N) x = quad M x + quad N x.
Proof. by rewrite /quad mulmxDl dotDr. Qed.
Lemma quadZ n a (M : 'M[R]_n) x : quad (a *: M) x = a * quad M x.
Proof. by rewrite /quad -scalemxAl dotZr. Qed.
Lemma quadN n (M : 'M[R]_n) x : quad (- M) x = - quad M x.
Proof. by rewrite /quad mulNmx dotNr. Qed.
Lemma quad0 n (x : 'cV[R]_n) : quad 0 x = 0.
Proof. by rewrite /quad mul0mx dot0r. Qed.
Lemma quad_sum n I (s : seq I) (M : I -> 'M[R]_n) x : quad (\sum_(i <- s) M i) x = \sum_(i <- s) quad (M i) x.
Proof. by rewrite /quad mulmx_suml dot_sumr. Qed.
Lemma quad_congruence m n (L : 'M[R]_(m, n)) M x : quad (congruence L M) x = quad M (L^T *m x).
Proof. by rewrite /quad /congruence -!mulmxA dot_mul. Qed.
Lemma quad_outer n (y x : 'cV[R]_n) : quad (outer_square y) x = dot x y ^+ 2.
Proof. by rewrite /quad /outer_square -mulmxA dot_scalar mul_mx_scalar dotZr dotC. Qed.
Lemma quad_scale n (M : 'M[R]_n) a x : quad M (a *: x) = a ^+ 2 * quad M x.
Proof. by rewrite /quad -scalemxAr !dotE mulrA. Qed.

Lemma belowP n (M N : 'M[R]_n) : semidefinite (N - M) <-> M ⪯ N.
Proof. by split=> h x; have := h x; rewrite quadD quadN subr_ge0. Qed.

Lemma definite_semidefinite n (M : 'M[R]_n) : definite M -> semidefinite M.
Proof. by move=> h x; have [->|/h/ltW //] := eqVneq x 0; rewrite /quad dot0l. Qed.

Lemma quad_convex n (M : 'M[R]_n) t x y b : semidefinite M -> 0 <= t <= 1 ->
  quad M x <= b -> quad M y <= b -> quad M (t *: x + (1 - t) *: y) <= b.
Proof.
move=> hM /andP[t0 t1] hx hy.
apply: (@le_by _ (t * (b - quad M x) + (1 - t) * (b - quad M y) + t * (1 - t) * quad M (x - y))).
  by rewrite /quad !mulmxDr mulmxN -!scalemxAr !dotE; algebra.
by apply: addr_ge0; first apply: addr_ge0; rewrite !mulr_ge0 ?subr_ge0.
Qed.

Lemma lifted_stack n p (Θ : 'M[R]_(n, p)) k (x : 'M_(n, k)) z : lifted Θ *m col_mx x z = x + Θ *m z.
Proof. by rewrite mul_row_col mul1mx. Qed.

Lemma lifted_mix n p (A B : 'M[R]_(n, p)) t : lifted (t *: A + (1 - t) *: B) = t *: lifted A + (1 - t) *: lifted B.
Proof. by rewrite /lifted !scale_row_mx add_row_mx -scalerDl (addrC t) subrK scale1r. Qed.
End Forms.

Definition quadE := (@quadD, @quadZ, @quadN, @quad0, @quad_outer, @quad_congruence).
