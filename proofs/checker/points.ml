(* Points of the tube and of the problem's sets, for the checker to test. A fault here can only lose a remark. *)
open Reader

let axis size k = List.init size (fun j -> if j = k then Q.one else Q.zero)
let dot a b = List.fold_left2 (fun sum x y -> Q.(sum + (x * y))) Q.zero a b
let both_ways (g, h) = [ (g, h); (List.map Q.neg g, Q.neg h) ]
let rational_rows = List.map (fun (g, h) -> (List.map to_q g, to_q h))

(* An x with g·x ≤ h for each row, by the dual simplex method under Bland's rule. Each x and each slack is kept as a
   constant, in place 0, plus multiples of `size` variables. `owner` says which of them each of those variables is. *)
let solve size rows =
  let slack (g, h) = h :: List.map Q.neg g in
  let table = List.init size (fun k -> Q.zero :: axis size k) @ List.map slack rows |> List.map Array.of_list |> Array.of_list in
  let owner = Array.init (size + 1) pred and slacks = List.init (List.length rows) (( + ) size) in
  let rec improve () = match List.find_opt (fun i -> Q.sign table.(i).(0) < 0) slacks with
    | None -> Some (List.init size (fun k -> table.(k).(0)))
    | Some i ->
      let row = Array.copy table.(i) in
      let helps j = Q.sign row.(j) > 0 || (owner.(j) < size && Q.sign row.(j) < 0) in
      match List.sort (fun j k -> compare owner.(j) owner.(k)) (List.filter helps (List.init size succ)) with
      | [] -> None
      | j :: _ ->
        Array.iter (fun other -> let share = Q.div other.(j) row.(j) in
                     Array.iteri (fun k a -> other.(k) <- if k = j then share else Q.sub other.(k) (Q.mul share a)) row) table;
        owner.(j) <- i;
        improve () in
  improve ()

let plainly = { V.member_rows = []; member_weights = [] }
let facets_of set description = Option.map rational_rows (Witnesses.facets_of set description)

(* Some points of a set that has no facets, each with the witness that it is one. *)
let landmarks size = function
  | V.Vertices listed ->
    List.mapi (fun k v -> (List.map to_q v, { V.member_rows = [ Z.of_int k ]; member_weights = [ of_int 1 ] })) listed
  | V.Generators (centre, generators) ->
    let centre = if centre = [] then axis size size else List.map to_q centre in
    List.map (fun t -> (List.fold_left (List.map2 (fun c g -> Q.add c (Q.mul (Q.of_int t) (to_q g)))) centre generators,
                        { plainly with member_weights = List.map (fun _ -> of_int t) generators })) [ 0; 1; -1 ]
  | V.Shape shape ->
    let ends k row = let root = to_q (V.root_candidate (List.nth row k)) in
      if Q.sign root = 0 then [] else List.map (fun by -> List.map (fun a -> Q.div (to_q a) by) row) [ root; Q.neg root ] in
    List.map (fun x -> (x, plainly)) (axis size size :: List.concat (List.mapi ends shape))
  | _ -> [ (axis size size, plainly) ]

(* Points of a set that meet some more rows too, if it has facets. *)
let points_of size set description more = match Option.map (fun set -> (set, facets_of set description)) set with
  | None -> [ (axis size size, plainly) ]
  | Some (_, Some rows) -> List.map (fun x -> (x, plainly)) (Option.to_list (solve size (rows @ more)))
  | Some (set, None) -> landmarks size set

(* Measurement noises that may stay for ever. *)
let steady_noises (r : Reader.t) (sets : V.witnesses) =
  let q = of_nat (V.present r.problem) in
  let as_before k = both_ways (List.map2 Q.sub (axis r.outputs k) (axis r.outputs (k + q)), Q.zero) in
  let steady = List.concat (List.init (q * (fst r.sizes.lags - 1)) as_before) in
  points_of r.outputs r.problem.measurement sets.measurement_is steady

let residents (r : Reader.t) (sets : V.witnesses) =
  let pr = r.problem and kept = if r.problem.held then r.references else 0 and noises = steady_noises r sets in
  let references = points_of r.references pr.reference sets.reference_is [] in
  let held_part signal = part (r.size - kept) kept signal in
  (* A signal in the tube whose held reference meets these rows. In an ellipsoid, the least for its reference. *)
  let signal rows = match r.claim.tube with
    | Some (V.Facets own) ->
      solve r.size (rational_rows own @ List.map (fun (g, h) -> (List.init (r.size - kept) (fun _ -> Q.zero) @ g, h)) rows)
    | Some (V.Shape shape) ->
      let columns = List.map (fun row -> held_part (List.map to_q row)) shape in
      let through g = List.map (dot g) (held_part columns) in
      Option.map (fun t -> List.map (dot t) columns) (solve kept (List.map (fun (g, h) -> (through g, h)) rows))
    | _ -> None in
  let at point = List.concat (List.mapi (fun k a -> both_ways (axis kept k, a)) (part 0 kept point)) in
  let found = match Option.bind pr.reference (fun set -> facets_of set sets.reference_is) with
    | _ when pr.start <> None || r.claim.implicit -> List.map (fun reference -> ([], reference)) references
    | Some rows when pr.held -> List.map (fun s -> (s, (held_part s, plainly))) (Option.to_list (signal rows))
    | _ -> List.filter_map (fun reference -> Option.map (fun s -> (s, reference)) (signal (at (fst reference)))) references in
  let given (point, member) = Some (List.map of_q point, member) in
  List.concat_map (fun (s, reference) -> List.map (fun noise ->
      { V.its_signal = List.map of_q s; its_noise = given noise; its_reference = given reference }) (part 0 3 noises)) found
