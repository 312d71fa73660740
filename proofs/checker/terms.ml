(* The witnesses for a plant that is given by equations, or by a log with terms. It is split into terms and arguments as docs/format.md says, so that
   they have the certificate's numbers. The checker tests the split, so a fault here cannot give a proof. *)
open Json
open Reader
open Equations

let combined make operands_of join neutral operands =
  let numbers, others = List.partition_map (function Number q -> Left q | part -> Right part) (List.concat_map operands_of operands) in
  let number = List.fold_left join neutral numbers in
  match if others <> [] && Q.equal number neutral then others else Number number :: others with [ only ] -> only | kept -> make kept
let sum_of = combined (fun parts -> Sum parts) (function Sum parts -> parts | part -> [ part ]) Q.add Q.zero
let product_of = combined (fun parts -> Product parts) (function Product parts -> parts | part -> [ part ]) Q.mul Q.one

let with_operands f = function
  | Sum parts -> Sum (List.map f parts) | Product parts -> Product (List.map f parts)
  | Least parts -> Least (List.map f parts) | Greatest parts -> Greatest (List.map f parts)
  | Power (a, q) -> Power (f a, q) | Call (g, a) -> Call (g, f a) | Table (a, points) -> Table (f a, points)
  | (Number _ | Pi | Name _) as leaf -> leaf
let rec has_name wanted = function
  | Sum parts | Product parts | Least parts | Greatest parts -> List.exists (has_name wanted) parts
  | Power (a, _) | Call (_, a) | Table (a, _) -> has_name wanted a
  | Name j -> wanted j
  | Number _ | Pi -> false

let rec simplified tree = match with_operands simplified tree with
  | Sum parts -> sum_of parts
  | Product parts -> product_of parts
  | Power (Number _, q) as power when is_whole q -> Number (Option.get (constant power))
  | Power (a, q) when Q.equal q Q.one -> a
  | other -> other

let rec summands factor = function
  | Sum parts -> List.concat_map (summands factor) parts
  | Number q -> [ (Q.mul factor q, Number Q.one) ]
  | Product [ Number q; only ] -> summands (Q.mul factor q) only
  | Product (Number q :: others) -> [ (Q.mul factor q, Product others) ]
  | tree -> [ (factor, tree) ]

(* The place of an item in a list that grows as new ones appear. *)
let place_in seen item =
  let rec find k = function [] -> seen := !seen @ [ item ]; k | first :: others -> if first = item then k else find (k + 1) others in
  find 0 !seen

let splitting (r : Reader.t) (given : Equations.t) =
  let driven = r.sizes.n + r.sizes.m in let signals = driven + r.disturbances in
  let point = match given.plant with Equations f -> f.origin | Terms known -> Option.value known.term_point ~default:[] in
  let origin k = Option.fold (List.nth_opt point k) ~none:Q.zero ~some:to_q in
  let arguments = ref [] and terms = ref [] in
  let affine tree =
    let row = Array.make signals Q.zero and constant = ref Q.zero in
    let is_other (factor, part) = match part with
      | Number _ -> constant := Q.add !constant factor; false
      | Name k when k < signals -> row.(k) <- Q.add row.(k) factor; constant := Q.add !constant (Q.mul factor (origin k)); false
      | _ -> true in
    let others = List.filter is_other (summands Q.one tree) in
    (Array.to_list row, !constant, others) in
  (* Until all are known, argument k is the name −1 − k. *)
  let multiple row = Option.map (fun lead -> product_of [ Number lead; Name (-1 - place_in arguments (List.map (fun a -> Q.div a lead) row)) ])
      (List.find_opt (fun a -> Q.sign a <> 0) row) in
  let rec inside tree = match tree with
    | _ when not (has_name (( > ) signals) tree) -> tree
    | Sum _ | Name _ ->
      let row, constant, others = affine tree in
      let only wanted = List.mapi (fun k a -> if wanted k then a else Q.zero) row in
      let linear = List.filter_map multiple (only (( > ) driven) :: List.init r.disturbances (fun k -> only (( = ) (driven + k)))) in
      sum_of ((Number constant :: linear) @ List.map (fun (factor, part) -> product_of [ Number factor; inside part ]) others)
    | _ -> with_operands inside tree in
  let split tree = let row, constant, others = affine (simplified tree) in
    (row, List.map (fun (factor, part) -> (place_in terms (inside part), factor)) others, constant) in
  (* A term of a log is never split. It is its own equation, less its value at any operating point. *)
  let rec at_point = function Name k -> Number (origin k) | tree -> with_operands at_point tree in
  let whole k tree =
    let relative = if point = [] then tree else Sum [ tree; Product [ Number Q.minus_one; at_point tree ] ] in
    if not (has_name (fun _ -> true) tree) || place_in terms (inside (simplified relative)) <> k then
      raise (Unreadable "a term reads no signal, or is the same as an earlier one");
    (List.init signals (fun _ -> Q.zero), [ (k, Q.one) ], origin k) in
  let parts = match given.plant with Equations _ -> List.map split given.trees | Terms _ -> List.mapi whole given.trees in
  let weight weights j = List.fold_left (fun sum (k, factor) -> if k = j then Q.add sum factor else sum) Q.zero weights in
  let model k (row, weights, constant) = row @ List.init (List.length !terms) (weight weights) @ [ Q.sub constant (origin k) ] in
  let rec renamed = function
    | Name j -> Name (if j < 0 then -1 - j else List.length !arguments + j - signals)
    | tree -> with_operands renamed tree in
  { V.split_terms = List.map (fun term -> expression (renamed term)) !terms; argument_rows = List.map (List.map of_q) !arguments;
    split_model = List.map (List.map of_q) (List.mapi model parts) }

let most_spreads = 8
let most_cells = 20_000
let most_boxes = 8_000

let linearisation (split : V.splitting) parent =
  let terms = List.length split.split_terms and arguments = List.length split.argument_rows in
  let ranges count = exactly count (fun node -> match vector 2 node with [ low; high ] -> (low, high) | _ -> assert false) in
  let node = parent / "linearisation" in
  { V.argument_ranges = ranges arguments (node / "domain"); term_slopes = matrix terms arguments (node / "slopes");
    term_spread = default node "spread" (matrix terms arguments) []; term_errors = ranges terms (node / "errors");
    term_centre = (if has node "spread" then vector arguments (node / "centre") else []) }
let no_lines = { V.argument_ranges = []; term_slopes = []; term_spread = []; term_centre = []; term_errors = [] }

(* The witnesses of the step, which `Witnesses.obligations` leaves out. *)
let witnesses (r : Reader.t) (given : Equations.t) (others : V.witnesses) proof =
  let split = splitting r given and { n; m; _ } = r.sizes in
  let terms = List.length split.split_terms and noises = if given.has_named_noise then r.disturbances else 0 in
  let is_logged = match given.plant with Terms _ -> true | Equations _ -> false in
  let p = if is_logged then columns r.sizes else n + m + noises + terms + 1 in
  let cell cell_is parent =
    let cell_lines = if terms = 0 && parent == proof then no_lines else linearisation split parent in
    let spreads = List.length (List.filter (fun a -> Q.sign (to_q a) <> 0) (List.concat cell_lines.term_spread)) in
    if spreads > most_spreads then fail parent "has too many slopes with a spread";
    let cell_by = match r.claim.tube with
      | Some (V.Facets rows) when others.saturated && not r.claim.implicit && has (parent / "invariance") "pieces" ->
        Witnesses.pieces m (1 lsl spreads) (List.length rows) (parent / "invariance" / "pieces")
      | Some tube when not r.claim.implicit -> Witnesses.image r.size p tube (parent / "invariance")
      | _ -> V.InPolytope in
    { V.cell_is; cell_lines; cell_by } in
  let parameter node = match List.assoc_opt (text node) (List.mapi (fun j name -> (name, j)) given.ranged) with
    | Some j -> V.Inr (nat j)
    | None -> fail node "is no parameter with a range" in
  let cut node = { V.cut_cell = nat (up_to most_cells (node / "cell")); cut_level = number (node / "level");
                   cut_across = (if has node "parameter" then parameter (node / "parameter") else V.Inl (vector r.size (node / "normal"))) } in
  let has_cells = has proof "partition" in
  let described node = cell (Witnesses.description r.size (V.Facets []) (node / "description")) node in
  (* For equations the checker's models have columns for the noise, whether or not it has names. *)
  let nominal_row row = part 0 (n + m + noises) row @ List.init (r.disturbances - noises) (fun _ -> of_int 0) @ part (n + m + noises) (terms + 1) row in
  let series () = let series = Witnesses.series n p (proof / "implicit") in
    if is_logged then series else { series with V.nominal = List.map nominal_row series.V.nominal } in
  ({ others with series_by = (if r.claim.implicit then Some (series ()) else None) },
   { V.split_by = split; has_cells; most_boxes = nat most_boxes;
     cell_cuts = (if has_cells then list cut (proof / "partition" / "cuts") else []);
     cell_proofs = (if has_cells then list described (proof / "partition" / "cells") else [ cell V.Plain proof ]) })
