(* From the text of a model's equations to the `equations` of RealEquationStatement.v, and likewise for the terms of a log.
   Not proved: the theorem is about what this returns. docs/format.md has the grammar. Nothing is simplified here. *)
open Json
open Reader

type tree = Number of Q.t | Pi | Name of int | Sum of tree list | Product of tree list | Power of tree * Q.t
          | Call of V.function0 * tree | Least of tree list | Greatest of tree list | Table of tree * (Q.t * Q.t) list

let longest_text = 10_000
let deepest_nesting = 32
let largest_power = 128
let longest_power = 1 lsl 20
let is_whole q = Z.equal (Q.den q) Z.one
let height q = max (Z.numbits (Q.num q)) (Z.numbits (Q.den q))
let rec neighbours = function a :: (b :: _ as rest) -> (a, b) :: neighbours rest | _ -> []

(* The value of a rational constant. *)
let rec constant tree =
  let folded join first = List.fold_left (fun sum part -> Option.bind sum (fun s -> Option.map (join s) (constant part))) (Some first) in
  match tree with
  | Number q -> Some q
  | Sum parts -> folded Q.add Q.zero parts
  | Product parts -> folded Q.mul Q.one parts
  | Power (base, k) when is_whole k ->
    let raised q = let q = if Q.sign k < 0 then Q.inv q else q and k = abs (Q.to_int k) in
      if height q * k > longest_power then raise (Not_covered "a power with so many digits");
      Q.make (Z.pow (Q.num q) k) (Z.pow (Q.den q) k) in
    Option.map raised (constant base)
  | _ -> None

let rec expression tree =
  let literal q = V.Literal (of_q q) in
  let joined join parts = match List.map expression parts with first :: others -> List.fold_left join first others | [] -> assert false in
  match tree with
  | Number q -> literal q
  | Pi -> V.Pi
  | Name j -> V.Name (nat j)
  | Sum parts -> joined (fun a b -> V.Plus (a, b)) parts
  | Product parts -> joined (fun a b -> V.Times (a, b)) parts
  | Least parts -> joined (fun a b -> V.Lesser (a, b)) parts
  | Greatest parts -> joined (fun a b -> V.Greater (a, b)) parts
  | Call (f, a) -> V.Apply (f, expression a)
  | Power (a, q) when Q.equal q (Q.of_ints 1 2) -> V.Apply (V.SquareRoot, expression a)
  | Power (a, q) when Z.equal (Q.den q) (Z.of_int 2) -> expression (Power (Power (a, Q.of_ints 1 2), Q.of_bigint (Q.num q)))
  | Power (a, q) when not (is_whole q) -> V.Apply (V.FractionalPower (of_q q), expression a)
  | Power (a, q) ->
    let base = if Q.sign q < 0 then V.Apply (V.Reciprocal, expression a) else expression a and k = abs (Q.to_int q) in
    if k = 1 then base else V.Apply (V.WholePower (nat k), base)
  | Table (a, points) ->
    (* The first height, plus what each segment has risen by at a. *)
    let risen ((x, y), (x', y')) =
      Product [ Number (Q.div (Q.sub y' y) (Q.sub x' x)); Sum [ Least [ Greatest [ a; Number x ]; Number x' ]; Number (Q.neg x) ] ] in
    expression (Sum (Number (snd (List.hd points)) :: List.map risen (neighbours points)))

let is_letter c = c = '_' || c >= '\128' || ('a' <= Char.lowercase_ascii c && Char.lowercase_ascii c <= 'z')

let tokens source =
  let at k = if k < String.length source then source.[k] else '\000' in
  let rec past wanted k = if wanted (at k) then past wanted (k + 1) else k in
  let past_number k =
    let k = past is_digit k in let k = if at k = '.' then past is_digit (k + 1) else k in
    let digit = if String.contains "+-" (at (k + 1)) then k + 2 else k + 1 in
    if Char.lowercase_ascii (at k) = 'e' && is_digit (at digit) then past is_digit digit else k in
  let rec from k =
    let k = past (String.contains " \t\n\r\011\012\028\029\030\031") k in
    if k >= String.length source then [] else
      let next = match at k, String.index_from_opt source (k + 1) '`' with
        | c, _ when is_digit c || (c = '.' && is_digit (at (k + 1))) -> past_number k
        | c, _ when is_letter c -> past (fun c -> is_letter c || is_digit c) k
        | '`', Some close when close > k + 1 -> close + 1
        | _ -> k + 1 in
      String.sub source k (next - k) :: from next in
  from 0

let of_one_argument = [ ("sin", V.Sine); ("cos", V.Cosine); ("tan", V.Tangent); ("exp", V.Exponential); ("log", V.Logarithm);
                        ("tanh", V.Tanh); ("abs", V.Magnitude); ("sign", V.Sign) ]

(* `known` has the tree for each name. *)
let parse known node =
  let source = text node and bad why = fail node why in
  if String.length source > 4 * longest_text then bad "is too long";
  let rest = ref (tokens source) in
  let next () = match !rest with token :: others -> rest := others; token | [] -> bad "ends too soon" in
  let take token = match !rest with first :: others when first = token -> rest := others; true | _ -> false in
  let expect token = if not (take token) then bad ("expected " ^ token) in
  let negative tree = Product [ Number Q.minus_one; tree ] in
  let raised base q =
    if Q.gt (Q.abs q) (Q.of_int largest_power) || height q > largest_power then bad "has an exponent over the limit";
    if is_whole q && Q.sign q < 0 && constant base = Some Q.zero then bad "divides by zero";
    Power (base, q) in
  let rec series make item (plain, other, turned) =
    let rec more parts =
      if take plain then more (item () :: parts) else if take other then more (turned (item ()) :: parts) else List.rev parts in
    match more [ item () ] with [ only ] -> only | parts -> make parts
  and sum depth = series (fun parts -> Sum parts) (fun () -> product depth) ("+", "-", negative)
  and product depth = series (fun parts -> Product parts) (fun () -> signed (depth + 1)) ("*", "/", fun a -> raised a Q.minus_one)
  and signed depth =
    if depth > deepest_nesting then bad "is nested too deeply"
    else if take "+" then signed (depth + 1)
    else if take "-" then negative (signed (depth + 1))
    else let base = atom depth in
      if not (take "^") then base else
        let exponent = signed (depth + 1) in
        match constant exponent with Some q -> raised base q | None -> Call (V.Exponential, Product [ exponent; Call (V.Logarithm, base) ])
  and listed depth close = let first = sum depth in if take "," then first :: listed depth close else (expect close; [ first ])
  and numbers depth = expect ","; expect "[";
    List.map (fun entry -> match constant entry with Some q -> q | None -> bad "has a table of other things than numbers") (listed depth "]")
  and table argument points =
    if List.exists (fun ((x, _), (x', _)) -> Q.geq x x') (neighbours points) then bad "has ends that do not increase" else Table (argument, points)
  and call depth name =
    if name = "table" then
      let argument = sum depth in let xs = numbers depth in let ys = numbers depth in
      expect ")";
      if List.compare_lengths xs ys <> 0 || List.length xs < 2 then bad "has a table of the wrong size" else table argument (List.combine xs ys)
    else match (name, listed depth ")") with
      | "sqrt", [ a ] -> Power (a, Q.of_ints 1 2)
      | "min", (_ :: _ :: _ as parts) -> Least parts
      | "max", (_ :: _ :: _ as parts) -> Greatest parts
      | "clip", [ a; low; high ] -> (match (constant low, constant high) with
          | Some low, Some high -> table a [ (low, low); (high, high) ]
          | _ -> Least [ Greatest [ a; low ]; high ])
      | _, [ a ] when List.mem_assoc name of_one_argument -> Call (List.assoc name of_one_argument, a)
      | _ -> bad "has an unknown function, or one with the wrong number of arguments"
  and atom depth = match next () with
    | "(" -> let inner = sum depth in expect ")"; inner
    | token when is_digit token.[0] || (token.[0] = '.' && token <> ".") ->
      let written = match String.split_on_char '.' ("0" ^ token) with
        | [ whole; places ] when places = "" || not (is_digit places.[0]) -> whole ^ places
        | _ -> "0" ^ token in
      Number (rational { node with value = Text written })
    | token when is_letter token.[0] || (token.[0] = '`' && token <> "`") ->
      let name = if token.[0] = '`' then String.sub token 1 (String.length token - 2) else token in
      let is_ascii = String.for_all (( > ) '\128') token in
      if not (is_ascii || List.mem_assoc name known) then raise (Not_covered "a character beyond ASCII that is in no name");
      if take "(" then call depth token
      else (match List.assoc_opt name known with Some tree -> tree | None when token = "pi" -> Pi | None -> bad ("has the unknown name " ^ name))
    | token -> bad ("has " ^ token ^ " in the place of a number, a name or a bracket") in
  let whole = sum 0 in
  if !rest <> [] then bad "lacks an operator" else whole

type plant = Equations of V.equations | Terms of V.known_terms
(* `ranged` names the parameters that have a range. `trees` are the expressions as they were written. *)
type t = { plant : plant; trees : tree list; ranged : string list; has_named_noise : bool }

let require_distinct node known =
  if List.compare_lengths (List.sort_uniq compare (List.map fst known)) known < 0 then fail node "has a name for two things"
let point_of (r : Reader.t) node = optional node "operating_point" (fun point -> let x0, u0 = operating_point r.sizes.n r.sizes.m point in x0 @ u0)

let of_log (r : Reader.t) node =
  let known = List.mapi (fun j name -> (name, Name j)) (list text (node / "states") @ default node "inputs" (list text) []) in
  require_distinct node known;
  let trees = several (parse known) (node / "terms") in
  { plant = Terms { V.term_functions = List.map expression trees; term_point = point_of r node }; trees; ranged = []; has_named_noise = false }

let of_model (r : Reader.t) node =
  let { n; m; _ } = r.sizes and listed key = default node key (list text) [] in
  let states = default node "states" (exactly n text) (List.init n (fun k -> "x" ^ string_of_int (k + 1))) in
  let range parameter = match parameter.value with
    | List _ -> (match exactly 2 rational parameter with
        | [ low; high ] when Q.leq low high -> (low, high)
        | _ -> fail parameter "is empty")
    | _ -> (rational parameter, rational parameter) in
  let parameters = default node "parameters" (fun all -> List.map (fun (name, _) -> (name, range (all / name))) (members all)) [] in
  let fixed, ranged = List.partition (fun (_, (low, high)) -> Q.equal low high) parameters in
  let known = List.mapi (fun j name -> (name, Name j)) (states @ listed "inputs" @ listed "disturbances")
              @ List.mapi (fun j (name, _) -> (name, Name (n + m + r.disturbances + j))) ranged
              @ List.map (fun (name, (value, _)) -> (name, Number value)) fixed in
  require_distinct node known;
  let trees = list (parse known) (node / "equations") in
  { plant = Equations { V.right_sides = List.map expression trees; origin = Option.value (point_of r node) ~default:[];
                        parameters = List.map (fun (_, (low, high)) -> (of_q low, of_q high)) ranged };
    trees; ranged = List.map fst ranged; has_named_noise = listed "disturbances" <> [] }

let read r problem = if has problem "data" then of_log r (problem / "data") else of_model r (problem / "model")
