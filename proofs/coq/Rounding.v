(* certify/loop/program/: the error of one row. Domain.v assumes that a whole program keeps such bounds. *)
From Tubecert Require Export Matrices.

Lemma spread (R : comRingType) (a g k q : R) : q * k * g - (a * g - k * g + g) = ((q + 1) * k - (a + 1)) * g.
Proof. by ring. Qed.

(* `_shift_error`. The products add up to a multiple of the grain g, and the shift divides by k g, rounding down. *)
Theorem shift_error (g k products bias : int) : 0 < g -> 0 < k ->
  let result := ((products * g + bias) %/ (k * g))%Z in
  let highest := products * g + (bias %/ g)%Z * g in
  highest - k * g + g <= result * (k * g) <= highest.
Proof.
move=> g0 k0 /=; have gn := lt0r_neq0 g0; have kn := lt0r_neq0 k0.
have -> : ((products * g + bias) %/ (k * g) = (products + (bias %/ g)%Z) %/ k)%Z.
  by rewrite [k * g]mulrC divzMA_ge0 ?ltW // divzMDl.
rewrite -mulrDl; move: (products + _) => a; rewrite mulrA ler_pmul2r // lez_floor // andbT.
have := ltz_ceil a k0; rewrite -lez_addr1 -subr_ge0; move: (a %/ k)%Z => q h.
rewrite -subr_ge0 spread; exact: mulr_ge0 h (ltW g0).
Qed.

Section Floats.
(* The standard model of floating point is a hypothesis: it is not derived from IEEE 754 here. *)
Context {R : realFieldType} (u tiny : R).
Hypotheses (u0 : 0 <= u) (tiny0 : 0 <= tiny).
Definition rounds (exact result : R) := `|result - exact| <= u * `|exact| + tiny.

(* A sum of n terms, with that exact value and sum of magnitudes. A fused product rounds to itself. *)
Inductive summed : nat -> R -> R -> R -> Prop :=
| first_term t p : rounds t p -> summed 1 t `|t| p
| next_term n exact size s t p s' :
    summed n exact size s -> rounds t p -> rounds (s + p) s' -> summed n.+1 (exact + t) (size + `|t|) s'.

Lemma summed_error n exact size s : summed n exact size s -> let g := (1 + u) ^+ n in
  [/\ 1 + u <= g, `|exact| <= size & `|s - exact| <= (g - 1) * size + 2%:R * n%:R * g * tiny].
Proof.
have u1 : 0 <= 1 + u by rewrite addr_ge0 ?ler01.
elim=> {n exact size s} [t p h|n x T s t p s' _ [hg hT hs] hp hs'] /=.
  rewrite expr1; split=> //; apply: le_trans h _.
  by apply: le_by (mulr_ge0 (addr_ge0 u1 u0) tiny0); ring.
rewrite exprS; move: ((1 + u) ^+ n) hg hs => g; rewrite -subr_ge0 => hg hs.
set E := _ + _ * tiny in hs; set d := u * `|t| + tiny.
have hxt : `|x + t| <= T + `|t| by apply: le_trans (ler_norm_add _ _) _; rewrite ler_add2r.
have before : `|s + p - (x + t)| <= E + d.
  by rewrite opprD addrACA; apply: le_trans (ler_norm_add _ _) (ler_add hs hp).
have large : `|s + p| <= E + d + (T + `|t|).
  by rewrite -(subrK (x + t) (s + p)); apply: le_trans (ler_norm_add _ _) (ler_add before hxt).
split=> //; first by apply: le_by (mulr_ge0 u1 (addr_ge0 hg u0)); ring.
apply: le_trans (ler_dist_add (s + p) _ _) _; apply: le_trans (ler_add hs' before) _.
apply: le_trans (ler_add (ler_add (ler_wpmul2l u0 large) (lexx tiny)) (lexx _)) _.
have a := mulr_ge0 u1 hg; have b := mulr_ge0 u1 u0.
have rest := mulr_ge0 (addr_ge0 (addr_ge0 (addr_ge0 a b) (addr_ge0 a b)) u0) tiny0.
apply: le_by (addr_ge0 (mulr_ge0 a (normr_ge0 t)) rest).
by rewrite /E /d -[n.+1]addn1 natrD; move: `|t| (n%:R) => m k; ring.
Qed.

Lemma growth n : (1 + u) ^+ n * (1 - n%:R * u) <= 1.
Proof.
elim: n => [|n IH]; first by rewrite expr0 mul0r subr0 mulr1.
apply: le_trans IH; have g : 0 <= (1 + u) ^+ n by rewrite exprn_ge0 // addr_ge0 ?ler01.
apply: le_by (mulr_ge0 g (mulr_ge0 (addr_ge0 (ler0n R n) ler01) (mulr_ge0 u0 u0))).
by rewrite exprS -[n.+1]addn1 natrD; move: (_ ^+ n) (n%:R) => a k; ring.
Qed.

(* `_sum_error`, where `total` bounds the sum of the terms' magnitudes. *)
Theorem sum_error n exact size s total : summed n exact size s -> size <= total -> n%:R * u < 1 ->
  let G := 1 / (1 - n%:R * u) in `|s - exact| <= (G - 1) * total + 2%:R * n%:R * G * tiny.
Proof.
move=> /summed_error [hg hT hs] within small /=; set G := 1 / _; apply: le_trans hs _.
have gG : (1 + u) ^+ n <= G by rewrite /G ler_pdivl_mulr ?subr_gt0 // growth.
apply: ler_add; last by rewrite ler_wpmul2r // ler_wpmul2l // mulr_ge0 // ler0n.
apply: ler_pmul => //; [|exact: le_trans hT|by rewrite ler_add2r].
by rewrite subr_ge0; apply: le_trans hg; rewrite ler_addl.
Qed.
End Floats.
