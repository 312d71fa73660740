(* A point that no half-space separates from finitely many points lies in their hull. *)
From Tubecert Require Export Sets.

Section Separation.
Context {R : realFieldType}.

(* Induction on the number of vectors, projecting along the first. *)
Lemma alternative m n (I : eqType) (s : seq I) : uniq s -> forall (a : I -> 'M[R]_(m, n)) b,
  (exists2 y, (forall i, 0 <= y i) & b = \sum_(i <- s) y i *: a i) \/
  (exists2 c, {in s, forall i, dot c (a i) <= 0} & 0 < dot c b).
Proof.
elim: s => [_ a b|k s IH /= /andP[ks /IH{}IH] a b].
  have [->|/dot_gt0 b0] := eqVneq b 0; last by right; exists b.
  by left; exists (fun=> 0); rewrite ?big_nil.
have extend t y : 0 <= t -> (forall i, 0 <= y i) -> b = t *: a k + \sum_(i <- s) y i *: a i ->
    exists2 y, (forall i, 0 <= y i) & b = \sum_(i <- k :: s) y i *: a i.
  move=> t0 y0 ->; exists (fun i => if i == k then t else y i) => [i|]; first by case: ifP.
  by rewrite big_cons eqxx; congr (_ + _); apply: eq_big_seq => i; case: eqP ks => // -> /negbTE->.
have [[y y0 e]|[c ca cb]] := IH a b; first by left; apply: (extend 0 y); rewrite // scale0r add0r.
have [ck|ck] := lerP (dot c (a k)) 0; first by right; exists c => // i /predU1P[->|/ca].
pose r x := dot c x / dot c (a k); pose flat x := x - r x *: a k.
have [[y y0 e]|[d da db]] := IH (fun i => flat (a i)) (flat b).
  left; apply: (extend (r b - \sum_(i <- s) y i * r (a i)) y) => //.
    rewrite addr_ge0 ?divr_ge0 ?(ltW cb) ?(ltW ck) // -sumrN big_seq sumr_ge0 // => i /ca h.
    by rewrite oppr_ge0 mulr_ge0_le0 // mulr_le0_ge0 // invr_ge0 ltW.
  move: e; rewrite /flat; under eq_bigr do rewrite scalerBr scalerA.
  by rewrite sumrB -scaler_suml => /(canRL (subrK _)) {1}->; linear_identity.
have swap x : dot (d - dot d (a k) / dot c (a k) *: c) x = dot d (flat x) by rewrite /flat /r !dotE; ring.
right; exists (d - dot d (a k) / dot c (a k) *: c) => [i /predU1P[->|/da]|]; rewrite swap //.
by rewrite /flat /r divff ?gt_eqF // scale1r subrr dot0r.
Qed.

Theorem hull_of_support m n (I : finType) (p : I -> 'M[R]_(m, n)) x :
  (forall c, exists i, dot c x <= dot c (p i)) -> hull p x.
Proof.
move=> h; pose one : 'M[R]_1 := 1%:M; pose up (y : 'M[R]_(m, n)) := col_mx (mxvec y)^T one.
have linear_up c : exists d e, forall y, dot c (up y) = dot d y + e.
  exists (vec_mx (usubmx c)^T), (dot (dsubmx c) one) => y; rewrite -{1}[c]vsubmxK dot_stack; congr (_ + _).
  rewrite dot_vector (reindex _ (curry_mxvec_bij _ _)) /dot pair_bigA; apply: eq_bigr => -[i j] _ /=.
  by rewrite !mxE mxvecE.
have [[y y0 e]|[c ca]] := alternative (index_enum_uniq I) (fun i => up (p i)) (up x); last first.
  have [d [e de]] := linear_up c; have [i hi] := h d.
  by rewrite ltNge (le_trans _ (ca i (mem_index_enum i))) // !de ler_add2r.
have -> : x = \sum_i y i *: p i.
  apply/matrixP => i j; move/colP/(_ (lshift 1 (mxvec_index i j))): e; rewrite col_mxEu mxE mxvecE !summxE => ->.
  by apply: eq_bigr => k _; rewrite mxE col_mxEu !mxE mxvecE.
apply: member => //; move/colP/(_ (rshift _ 0)): e; rewrite col_mxEd mxE summxE /= mulr1n => ->.
by apply: eq_bigr => k _; rewrite mxE col_mxEd mxE mulr1.
Qed.

(* `Region.points`: a zonotope lies in the hull of its points with every choice of signs. *)
Theorem zonotope_points m n k center (g : 'I_k -> 'M[R]_(m, n)) :
  zonotope center g ⊆ hull (fun sign : {ffun 'I_k -> bool} => center + \sum_j (-1) ^+ sign j *: g j).
Proof.
move=> x hx; apply: hull_of_support => c; exists [ffun j => dot c (g j) < 0].
apply: le_trans (support_zonotope c hx) _; rewrite dotDr dot_sumr ler_add2l; apply: ler_sum => j _.
by rewrite ffunE dotZr -normrEsign.
Qed.
End Separation.
