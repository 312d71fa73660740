(* One expression can stand in for another. Both are multiplied out into sums of products, whose factors keep their order.
   So the checker need not trust the way in which an equation was split into terms. *)
From Coq Require Import Reals Lra.
From Tubecert Require Export RealRanges.
Local Open Scope R_scope.

Notation monomial := (number * seq expression)%type.
Definition same_function f g := match f, g with
  | Sine, Sine | Cosine, Cosine | Tangent, Tangent | Exponential, Exponential | Logarithm, Logarithm | SquareRoot, SquareRoot
  | Tanh, Tanh | Magnitude, Magnitude | Sign, Sign | Reciprocal, Reciprocal => true
  | WholePower k, WholePower l => k == l | FractionalPower p, FractionalPower q => p ==' q | _, _ => false end.
Definition constant_of (l : seq monomial) := match l with [::] => Some zero | [:: (q, [::])] => Some q | _ => None end.
Definition minus_one := Literal (opp one).

Section Expansion.
Variable equal : expression -> expression -> bool.                                 (* for the operands of a factor *)
Definition same_factor a b := match a, b with
  | Pi, Pi => true | Name j, Name k => j == k | Apply f a, Apply g b => same_function f g && equal a b
  | Greater a a', Greater b b' | Lesser a a', Lesser b b' => equal a b && equal a' b' | _, _ => false end.
Fixpoint gathered (a : monomial) (l : seq monomial) :=
  if l is b :: l then
    if all2 same_factor a.2 b.2 then let q := lowest (a.1 +' b.1) in if is_zero q then l else (q, b.2) :: l else b :: gathered a l
  else if is_zero a.1 then [::] else [:: a].
Fixpoint expanded e : seq monomial := let alone := [:: (one, [:: e])] in match e with
  | Literal q => gathered (q, [::]) [::]
  | Plus a b => foldr gathered (expanded a) (expanded b)
  | Times a b => let right := expanded b in foldr gathered [::] [seq (lowest (s.1 *' t.1), s.2 ++ t.2) | s <- expanded a, t <- right]
  | Apply Reciprocal a => if constant_of (expanded a) is Some q then gathered (inv q, [::]) [::] else alone
  | Apply (WholePower k) a => if constant_of (expanded a) is Some q then gathered (raised q k, [::]) [::] else alone
  | _ => alone end.
End Expansion.
Fixpoint identical (depth : nat) a b := if depth is k.+1 then nilp (expanded (identical k) (Plus a (Times minus_one b))) else false.

Fixpoint calls e : seq (function * expression) := match e with
  | Plus a b | Times a b | Greater a b | Lesser a b => calls a ++ calls b | Apply f a => (f, a) :: calls a | _ => [::] end.
Fixpoint height e := match e with
  | Plus a b | Times a b => maxn (height a) (height b) | Greater a b | Lesser a b => (maxn (height a) (height b)).+1
  | Apply _ a => (height a).+1 | _ => 1%nat end.
(* Wherever b has a value, a has the same one. *)
Definition stands_for b a := let equal := identical (height a) in
  equal a b && all (fun c => match c.1 with
    | Sine | Cosine | Exponential | Tanh | Magnitude | Sign | WholePower _ => true
    | f => same_function f Reciprocal && passes (constant_of (expanded equal c.2)) (negb \o is_zero) ||
           has (fun d => same_function f d.1 && equal c.2 d.2) (calls b) end) (calls a).

Fixpoint substituted (by_name : nat -> expression) e := match e with
  | Name j => by_name j | Apply f a => Apply f (substituted by_name a)
  | Plus a b => Plus (substituted by_name a) (substituted by_name b) | Times a b => Times (substituted by_name a) (substituted by_name b)
  | Greater a b => Greater (substituted by_name a) (substituted by_name b)
  | Lesser a b => Lesser (substituted by_name a) (substituted by_name b) | _ => e end.

Lemma same_functionP f g x : same_function f g -> applied f x = applied g x /\ (is_defined g x -> is_defined f x).
Proof.
case: f g => [||||||||||k|p] [||||||||||l|q] //= => [/eqP-> //|].
Transparent eqb. case/andP=> /at_most ? /at_most ?. Opaque eqb.
by have -> : literal p = literal q by lra.
Qed.
Lemma substitutedP x y by_name e : (forall j, value x (by_name j) = y j /\ has_value x (by_name j)) ->
  value x (substituted by_name e) = value y e /\ (has_value y e <-> has_value x (substituted by_name e)).
Proof.
move=> h; elim: e => //= [j|a [-> ?] b [-> ?]|a [-> ?] b [-> ?]|a [-> ?] b [-> ?]|a [-> ?] b [-> ?]|f a [-> ?]]; try tauto.
by have := h j; tauto.
Qed.

Section Meaning.
Variable x : nat -> R.
Definition product_value (l : seq expression) := foldr (fun a s => value x a * s) 1 l.
Definition sum_value (l : seq monomial) := foldr (fun a s => literal a.1 * product_value a.2 + s) 0 l.
Lemma constant_ofP l q : constant_of l = Some q -> sum_value l = literal q.
Proof. by case: l => [[<-]|[p [|//]] [|//] [<-]] /=; rewrite ?literal0; lra. Qed.

Section Expansion.
Variables (equal : expression -> expression -> bool) (equalP : forall a b, equal a b -> value x a = value x b).
Lemma same_factorP a b : same_factor equal a b -> value x a = value x b.
Proof.
case: a b => [?||?|? ?|? ?|? ?|? ?|f a] [?||?|? ?|? ?|? ?|? ?|g b] //=; first (by move/eqP->); try by case/andP=> /equalP-> /equalP->.
by case/andP=> /(same_functionP (value x b))[<- _] /equalP->.
Qed.
Lemma gatheredP a l : sum_value (gathered equal a l) = literal a.1 * product_value a.2 + sum_value l.
Proof.
elim: l => [|b l IH] /=; first by case: nil_number => [->|_] /=; lra.
case: ifP => [same|_]; last by rewrite /= IH; lra.
have -> : product_value a.2 = product_value b.2.
  by elim: a.2 b.2 same => [|s r IHr] [|t r'] //= /andP[/same_factorP-> /IHr->].
case: nil_number => [|_] /=; rewrite !literalE; last lra.
by move=> ?; rewrite (_ : literal a.1 = - literal b.1); lra.
Qed.
Lemma all_gatheredP l r : sum_value (foldr (gathered equal) r l) = sum_value r + sum_value l.
Proof. by elim: l => [|a l IH] /=; rewrite ?gatheredP ?IH; lra. Qed.
Lemma expandedP e : sum_value (expanded equal e) = value x e.
Proof.
have alone a : sum_value [:: (one, [:: a])] = value x a by rewrite /= literal1; lra.
have single q : sum_value (gathered equal (q, [::]) [::]) = literal q by rewrite gatheredP /=; lra.
elim: e => [q||j|a ha b hb|a ha b hb|a _ b _|a _ b _|f a ha]; try exact: alone; first exact: single.
- by rewrite /= all_gatheredP ha hb.
- rewrite /= all_gatheredP -{}ha -{}hb; move: (expanded equal b) => r; elim: (expanded equal a) => [|s l] /=; first lra.
  move: (flatten _) => later IH; rewrite Rmult_plus_distr_r -{}IH; elim: r => [|t r IH] /=; first lra.
  have -> : product_value (s.2 ++ t.2) = product_value s.2 * product_value t.2 by elim: s.2 => [|c w /= ->] /=; real_ring.
  by rewrite !literalE; lra.
case: f => [||||||||||k|q]; try exact: alone; cbn [expanded];
  by case e: (constant_of _) => [q|]; [rewrite single ?literalV ?raisedE -(constant_ofP e) ha | apply: alone].
Qed.
End Expansion.

Lemma identicalP depth a b : identical depth a b -> value x a = value x b.
Proof.
elim: depth a b => // k IH a b /nilP e; have := expandedP IH (Plus a (Times minus_one b)).
by rewrite [expanded _ _]e /= !literalE; lra.
Qed.
Lemma has_valueE e : has_value x e <-> forall c, c ∈ calls e -> is_defined c.1 (value x c.2).
Proof.
elim: e => //= [a ha b hb|a ha b hb|a ha b hb|a ha b hb|f a ha];
  try by rewrite ha hb; split=> [[? ?] c /cat_in[]|h]; auto; split=> c ?; apply/h/cat_in; tauto.
by rewrite ha; split=> [[? ?] c [<-|]|h]; auto; split; [auto | apply: (h (f, a)); left].
Qed.
Theorem stands_forP b a : stands_for b a -> has_value x b -> has_value x a /\ value x a = value x b.
Proof.
case/andP=> /identicalP same ok /has_valueE known; split=> //; apply/has_valueE => -[f c] /(all_in ok); cbn [fst snd].
have found : same_function f Reciprocal && passes (constant_of (expanded (identical (height a)) c)) (negb \o is_zero) ||
    has (fun d => same_function f d.1 && identical (height a) c d.2) (calls b) -> is_defined f (value x c).
  case/orP=> [/andP[/same_functionP h /passesP[q /constant_ofP + /nil_number]]|/has_in[d /known + /andP[/same_functionP h /identicalP->]]].
    by rewrite (expandedP (@identicalP _)) => <- ?; apply: (proj2 (h _)).
  exact: (proj2 (h _)).
by case: f found.
Qed.
End Meaning.
#[global] Opaque stands_for.
