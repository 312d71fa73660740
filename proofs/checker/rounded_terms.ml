(* The rounding of a log's terms, as docs/format.md has it, and the inequalities that bound its effect. These are witnesses. *)
open Reader

let digits = 20
let value_bits = Z.of_int 112
let ten = Q.of_int 10
let sum = List.fold_left Q.add Q.zero
let largest = List.fold_left (fun most a -> Q.max most (Q.abs a)) Q.zero
let dot a b = sum (List.map2 Q.mul a b)
let ends (low, high) = [ to_q low; to_q high ]

let unit_for values =
  let span = Q.of_bigint (Z.pow (Z.of_int 10) digits) and top = largest values in
  let rec fitted unit = if Q.geq top (Q.mul unit span) then fitted (Q.mul unit ten)
    else if Q.sign top > 0 && Q.lt (Q.mul top ten) (Q.mul unit span) then fitted (Q.div unit ten) else unit in
  fitted (Q.inv span)
let nearest unit range = Q.mul (Q.of_bigint (floor (Q.div_2exp (Q.add (Q.div (sum (ends range)) unit) Q.one) 1))) unit
let power_above a = if Q.sign a = 0 then a else to_q (V.power_of_two (Z.of_int (Z.numbits (Q.num a) - Z.numbits (Q.den a) + 1)))

let rounding (r : Reader.t) (sets : V.witnesses) prior steps =
  let { n; m; moves = count; offset; _ } = r.sizes and p = columns r.sizes and transitions = List.length steps in
  let of_term k = List.map (fun (_, ranges) -> List.nth ranges k) steps in
  let units = List.init count (fun k -> unit_for (List.concat_map ends (of_term k))) in
  let errors = List.mapi (fun k unit ->
      if List.for_all (fun range -> List.for_all (Q.equal (nearest unit range)) (ends range)) (of_term k) then Q.zero else unit) units in
  let regressors = List.map (fun (((now : V.sample), _), ranges) ->
      Array.of_list (List.map to_q (now.logged_y @ now.logged_u) @ List.map2 nearest units ranges @ if offset then [ Q.one ] else [])) steps in
  let column = Array.get (Array.init p (fun k -> List.map (fun z -> z.(k)) regressors)) in
  let error k = if n + m <= k && k < n + m + count then List.nth errors (k - n - m) else Q.zero and all = List.init p Fun.id in
  let prior = List.mapi (fun place (((row, k), sign), limit) -> ((of_nat row, of_nat k, Q.sign (to_q sign)), (place, to_q limit))) prior in
  let reach = match V.describe (nat n) r.problem.process sets.process_is with
    | Some body -> fun row sign ->
      Option.fold (body.V.outer.V.reach (List.init n (fun j -> [ of_int (if j = row then sign else 0) ]))) ~none:Q.zero ~some:to_q
    | None -> fun _ _ -> Q.zero in
  let by_row row =
    let bounded, free = List.partition (fun k -> List.for_all (fun sign -> List.mem_assoc (row, k, sign) prior) [ -1; 1 ]) all in
    let gram = List.map (fun j -> List.map (fun k -> of_q (dot (column j) (column k))) free) free in
    let needed = List.exists (fun k -> Q.sign (error k) > 0) free in
    let inverse = match if needed then V.inverse (nat (List.length free)) gram else None with Some rows -> List.combine free (exact rows) | None -> [] in
    let sensitivity (k, entries) =
      Q.mul (error k) (to_q (V.root_candidate (of_q (Q.mul (Q.of_int transitions) (List.assoc k (List.combine free entries)))))) in
    let kappa = sum (List.map sensitivity inverse) and size k = largest (List.map (fun sign -> snd (List.assoc (row, k, sign) prior)) [ -1; 1 ]) in
    let known weight = sum (List.map (fun k -> Q.mul (size k) (weight k)) bounded) in
    let most = sum [ largest (List.map (fun ((_, (next : V.sample)), _) -> to_q (List.nth next.logged_y row)) steps);
                     Q.max (reach row 1) (reach row (-1)); known (fun k -> largest (column k)) ] in
    (* Row k of the least-squares solution, and the prior's bounds for what that leaves in the other columns. *)
    let rows k sign =
      let from_prior j a = match List.assoc_opt (row, j, Q.sign a) prior with
        | Some (place, _) -> [ (Z.of_int ((2 * transitions) + place), of_q (Q.abs a)) ]
        | None -> [] in
      match List.assoc_opt k inverse with
      | None -> from_prior k sign
      | Some entries ->
        let weights = List.map (fun z -> Q.mul sign (dot entries (List.map (Array.get z) free))) regressors in
        List.mapi (fun t a -> (Z.of_int ((2 * t) + Bool.to_int (Q.sign a < 0)), of_q (Q.abs a))) weights
        @ List.concat_map (fun j -> from_prior j (Q.neg (dot weights (column j)))) bounded in
    (* The format refuses a sensitivity above a half. An empty box makes the checker do so too. *)
    ((if Q.gt kappa (Q.of_ints 1 2) then Q.minus_one else power_above (Q.mul_2exp (Q.add (Q.mul kappa most) (known error)) 1)), rows) in
  let each_row = Array.init n by_row in
  { V.rounded_to = (fun k range -> of_q (nearest (List.nth units (of_nat k)) range)); value_errors = List.map of_q errors;
    added_box = Array.to_list (Array.map (fun (bound, _) -> of_q bound) each_row);
    size_rows = (fun row k up -> snd each_row.(of_nat row) (of_nat k) (if up then Q.one else Q.minus_one)) }

let witness (r : Reader.t) (others : V.witnesses) = match (r.problem.the_plant, others.plant_by) with
  | V.Log (_, prior, _), V.ForLog { fitted; enclosure_by; narrowed_by = []; _ } ->
    { V.value_bits; rounding_for = rounding r others prior; fitted_model = fitted; models_by = enclosure_by }
  | _ -> raise (Json.Not_covered "narrowing, for a log with terms")
