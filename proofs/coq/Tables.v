(* Matrices in a form that Coq can compute with, so that the checks can be run on the instances. *)
From Tubecert Require Export Definite.

Definition table m n (f : nat -> nat -> rat) : 'M[rat]_(m, n) := \matrix_(i, j) f i j.
Definition entries (rows : seq (seq rat)) i j := nth 0 (nth [::] rows i) j.
Definition add_up n (f : nat -> rat) := foldr (fun i => +%R (f i)) 0 (iota 0 n).

Lemma add_upE n (f : nat -> rat) : \sum_(i < n) f i = add_up n f.
Proof. by rewrite -(big_mkord xpredT) /index_iota subn0 unlock. Qed.

Section Tables.
Variables (m n k : nat) (f g : nat -> nat -> rat).
Local Ltac entrywise := by apply/matrixP => i j; rewrite !mxE.

Lemma table_const a : const_mx a = table m n (fun _ _ => a). Proof. entrywise. Qed.
Lemma table_scalar a : a%:M = table n n (fun i j => a *+ (i == j)). Proof. entrywise. Qed.
Lemma table_delta r c : delta_mx r c = table m n (fun i j => ((i == r) && (j == c))%:R). Proof. entrywise. Qed.
Lemma table_add : table m n f + table m n g = table m n (fun i j => f i j + g i j). Proof. entrywise. Qed.
Lemma table_opp : - table m n f = table m n (fun i j => - f i j). Proof. entrywise. Qed.
Lemma table_scale a : a *: table m n f = table m n (fun i j => a * f i j). Proof. entrywise. Qed.
Lemma table_absolute : absolute (table m n f) = table m n (fun i j => `|f i j|). Proof. entrywise. Qed.
Lemma table_transpose : (table m n f)^T = table n m (fun i j => f j i). Proof. entrywise. Qed.
Lemma table_col c : col c (table m n f) = table m 1 (fun i _ => f i c). Proof. entrywise. Qed.
Lemma table_up : usubmx (table (m + k) n f) = table m n f. Proof. entrywise. Qed.
Lemma table_down : dsubmx (table (m + k) n f) = table k n (fun i => f (m + i)%N). Proof. entrywise. Qed.
Lemma table_left : lsubmx (table m (n + k) f) = table m n f. Proof. entrywise. Qed.
Lemma table_right : rsubmx (table m (n + k) f) = table m k (fun i j => f i (n + j)%N). Proof. entrywise. Qed.

Lemma table_stack :
  col_mx (table m n f) (table k n g) = table (m + k) n (fun i => if (i < m)%N then f i else g (i - m)%N).
Proof. by apply/matrixP => i j; rewrite !mxE; case: splitP => r ->; rewrite mxE ?addKn. Qed.

Lemma table_beside :
  row_mx (table m n f) (table m k g) = table m (n + k) (fun i j => if (j < n)%N then f i j else g i (j - n)%N).
Proof. by apply/matrixP => i j; rewrite !mxE; case: splitP => r ->; rewrite mxE ?addKn. Qed.

Lemma table_mul : table m k f *m table k n g = table m n (fun i j => add_up k (fun l => f i l * g l j)).
Proof. by apply/matrixP => i j; rewrite !mxE -add_upE; apply: eq_bigr => l _; rewrite !mxE. Qed.

Lemma table_dot : dot (table m n f) (table m n g) = add_up m (fun i => add_up n (fun j => f i j * g i j)).
Proof. by do 2!(rewrite -add_upE; apply: eq_bigr => ? _); rewrite !mxE. Qed.

Definition same_entries := all (fun i => all (fun j => f i j == g i j) (iota 0 n)) (iota 0 m).

Lemma table_eq : (table m n f == table m n g) = same_entries.
Proof.
apply/eqP/allP => [/matrixP h i|h]; last first.
  by apply/matrixP => i j; rewrite !mxE; apply/eqP/(allP (h i _)); rewrite mem_iota ltn_ord.
rewrite mem_iota => hi; apply/allP => j; rewrite mem_iota => hj.
by have := h (Ordinal hi) (Ordinal hj); rewrite !mxE => ->.
Qed.
End Tables.

(* Rewrites every matrix in the goal as a table. *)
Ltac tabulate := rewrite /congruence /outer_square /block_mx; repeat match goal with
  | |- context [@const_mx _ ?m ?n ?a] => rewrite (table_const m n a)
  | |- context [@scalar_mx _ ?n ?a] => rewrite (table_scalar n a)
  | |- context [@delta_mx _ ?m ?n ?r ?c] => rewrite (table_delta r c)
  | |- context [GRing.zero ?V] =>
      lazymatch eval hnf in (GRing.Zmodule.sort V) with matrix _ ?m ?n =>
        rewrite -[GRing.zero V]/(const_mx 0 : 'M[rat]_(m, n)) end
  | |- context [table ?m ?n ?f + table _ _ ?g] => rewrite (table_add m n f g)
  | |- context [- table ?m ?n ?f] => rewrite (table_opp m n f)
  | |- context [?a *: table ?m ?n ?f] => rewrite (table_scale m n f a)
  | |- context [absolute (table ?m ?n ?f)] => rewrite (table_absolute m n f)
  | |- context [(table ?m ?n ?f)^T] => rewrite (table_transpose m n f)
  | |- context [col ?c (table ?m ?n ?f)] => rewrite (table_col m f c)
  | |- context [@usubmx _ ?m ?k ?n (table _ _ ?f)] => rewrite (table_up m n k f)
  | |- context [@dsubmx _ ?m ?k ?n (table _ _ ?f)] => rewrite (table_down m n k f)
  | |- context [@lsubmx _ ?m ?n ?k (table _ _ ?f)] => rewrite (table_left m n k f)
  | |- context [@rsubmx _ ?m ?n ?k (table _ _ ?f)] => rewrite (table_right m n k f)
  | |- context [col_mx (table ?m ?n ?f) (table ?k _ ?g)] => rewrite (table_stack m n k f g)
  | |- context [row_mx (table ?m ?n ?f) (table _ ?k ?g)] => rewrite (table_beside m n k f g)
  | |- context [table ?m ?k ?f *m table _ ?n ?g] => rewrite (table_mul m n k f g)
  | |- context [dot (table ?m ?n ?f) (table _ _ ?g)] => rewrite (table_dot m n f g)
  | |- context [table ?m ?n ?f == table _ _ ?g] => rewrite (table_eq m n f g)
  end.

Fixpoint run_elimination n (f : nat -> nat -> rat) :=
  if n is k.+1 then let pivot := f 0%N 0%N in
    if (pivot < 0) || (pivot == 0) && ~~ same_entries 1 k (fun i j => f i j.+1) (fun _ _ => 0) then false
    else run_elimination k (fun i j => f i.+1 j.+1 - pivot^-1 * (f 0%N i.+1 * f 0%N j.+1 + 0))
  else true.

Lemma table_definite n f :
  same_entries n n (fun i j => f j i) f && run_elimination n f -> check_definite false (table n n f).
Proof.
rewrite -table_eq -table_transpose => /andP[/eqP sym ok]; split=> //; elim: n f {sym} ok => // k IH f /=.
rewrite /ulsubmx /ursubmx /drsubmx; tabulate; rewrite mxE.
by case: ifP => // _ /IH.
Qed.

Lemma filter_tables n f (s : seq 'M[rat]_n) : [seq Q <- table n n f :: s | Q != 0] =
  if same_entries n n f (fun _ _ => 0) then [seq Q <- s | Q != 0] else table n n f :: [seq Q <- s | Q != 0].
Proof. by rewrite -table_eq -table_const /= if_neg. Qed.

Lemma inverse_is n (M N : 'M[rat]_n) : M *m N == 1%:M -> M \in unitmx /\ invmx M = N.
Proof. by move=> /eqP e; have [inv _] := mulmx1_unit e; rewrite -[invmx M]mulmx1 -e mulKmx. Qed.

Ltac calculate := try (lazymatch goal with |- _ = _ => apply/eqP end); tabulate; rewrite ?mxE; vm_compute; reflexivity.
