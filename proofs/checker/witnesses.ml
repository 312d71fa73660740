(* From JSON to the checker's `witnesses`. The theorem holds for any witnesses, so a fault here can only reject. *)
open Json
open Reader

let most_steps = 1_000_000
let big node = Z.of_int (index node)
let small node = nat (up_to most_steps node)
let combination node = let rows = several big (node / "rows") in
  List.combine rows (vector (List.length rows) (node / "weights"))
let cover size = several (exactly size big)
let is_oval = function V.Shape _ | V.Level _ -> true | _ -> false

let member set node = { V.member_rows = (match set with V.Vertices _ -> several big (node / "rows") | _ -> []);
                        member_weights = several number (node / "weights") }

let description size set node = match set with
  | V.Vertices _ when has node "polar" -> raise (Not_covered "the facets of a hull from its polar")
  | V.Facets _ when has node "point" ->
    V.ByPoint (vector size (node / "point"), optional node "cover" (cover size),
      optional node "bounds" (several combination))
  | (V.Shape _ | V.Level _) when has node "outer" ->
    V.ByOuter (rows_of size (node / "outer" / "G"), cover size (node / "outer" / "cover"))
  | (V.Vertices _ | V.Generators _) when has node "facets" ->
    V.ByFacets (facets size (node / "facets"), cover size (node / "facets" / "cover"),
      several (member set) (node / "facets" / "members"))
  | _ -> ignore (members node); V.Plain

let quadratic p node =
  if has node "probes" then
    V.ByProbes (vector p (node / "probes" / "weights"), exactly p (list number) (node / "probes" / "shares"))
  else if has node "samples" then V.BySamples (combination (node / "samples"), list number (node / "residual"))
  else V.AtVertices

let image size p target node =
  if not (is_oval target) then (ignore (members node); V.InPolytope)
  else if has node "outer" then
    second (V.ThroughPolytope (rows_of size (node / "outer" / "G"), cover size (node / "outer" / "cover")))
  else V.InEllipsoid (default node "split" (several small) [], several (fun part ->
    (list number (part / "weights"), quadratic p part)) (node / "parts"))

let facets_of set description = match (set, description) with V.Facets rows, _ | _, V.ByFacets (rows, _, _) -> Some rows | _ -> None

(* The slopes of some pieces of a saturated image. All others are 1. *)
let most_saturated = 8
let pieces m cases facets node =
  let entry each = ((up_to (cases - 1) (each / "case"), up_to (facets - 1) (each / "facet"), up_to ((1 lsl m) - 1) (each / "piece")),
                    vector m (each / "slopes")) in
  let listed = several entry node and slopes = Hashtbl.create 16 and steep = List.init m (fun _ -> of_int 1) in
  List.iter (fun (place, each) -> if Hashtbl.mem slopes place then fail node "has a piece twice" else Hashtbl.add slopes place each) listed;
  V.OnPieces (fun case facet piece -> [ Option.value (Hashtbl.find_opt slopes (of_nat case, of_nat facet, of_nat piece)) ~default:steep ])

let direct_gain n set node =
  if is_oval set then V.ByEllipsoid (number (node / "alpha"), number (node / "omega"), image n 0 set (node / "process"),
    combination (node / "samples"))
  else V.ByPolytope (rows_of n (node / "normals"), several combination (node / "bounds"))

let gain n set node =
  let surrogate () = let other = region n (node / "set") in
    V.BySurrogate (other, description n other (node / "description"), number (node / "kappa"),
      image n 0 other (node / "inner"),
                   image n 0 set (node / "outer"), direct_gain n other (node / "gain")) in
  let direct oval () =
    if oval = is_oval set then V.Directly (direct_gain n set node) else fail node "the rule is for another shape" in
  choice [ ("prior", fun () -> V.ByPrior); ("gain_surrogate", surrogate); ("gain_ellipsoid", direct true);
    ("gain_polytope", direct false) ] (node / "rule") ()

let enclosure n p node =
  let normals = rows_of n (node / "normals") in
  let block each = let rows = several small (each / "rows") in (rows, cover (List.length rows * p) (each / "cover")) in
  if has node "hull" then V.ByHull (normals, several block (node / "hull"))
  else if has node "box" then let box = node / "box" in
    V.ByBox (normals, matrix n p (box / "center"), matrix n p (box / "radius"), matrix p p (box / "probes"),
      several combination (box / "bounds"))
  else raise (Not_covered "the form of proof.models")

let samples_in = function V.Samples listed -> List.length listed | V.Rows (_, _, _, transitions) -> of_nat transitions + 1

let digit_bits = 4000
let history n runs node =
  let fixed_point e = { V.carry = matrix n n (e / "carry"); error_shape = matrix n n (e / "Q");
    bits = Z.of_int (up_to most_steps (e / "bits"));
                        growth = number (e / "growth"); margin = number (e / "margin");
                          process_centre = vector n (e / "centres" / "process");
                        measurement_centre = vector n (e / "centres" / "measurement") } in
  let whole digit = if Z.equal (Q.den (rational digit)) Z.one then rational digit else fail digit "is not whole" in
  let finer bits run = let digits = list (exactly n whole) run in
    if List.length digits * digit_bits > bits then fail run "has too many digits";
    List.map of_q (List.fold_right (List.map2 (fun t rest -> Q.div_2exp (Q.add t rest) digit_bits)) digits
      (List.init n (fun _ -> Q.zero))) in
  let none = List.map (fun _ -> []) runs and count = List.length runs in
  let digits = default node "enclosure" (fun e ->
    default e "digits" (exactly count (finer (index (e / "bits")))) none) none in
  let sequence (run, finer) listed =
    if List.length listed > samples_in run then fail node "lists too much noise"
    else ((List.hd listed, finer), List.tl listed) in
  { V.sequences = List.map2 sequence (List.combine runs digits) (exactly count (rows_of n) (node / "noise"));
    rounding_of = optional node "enclosure" (fun e -> second (fixed_point e)) }

let noiseless runs = { V.sequences = List.map (fun _ -> (([], []), [])) runs; rounding_of = None }

let from_log (r : Reader.t) runs proof =
  let n = r.sizes.n and p = columns r.sizes and noise = r.problem.measurement in
  let explained = noise <> None && has proof "explanation" in
  let fit = proof / if explained then second "explanation" else "fit" in
  let transitions = List.fold_left (fun count run -> count + samples_in run - 1) 0 runs in
  let excepted each = (Z.of_int (up_to (transitions - 1) (each / "row")), vector n (each / "process")) in
  let fit_by =
    if explained then V.Explanation (history n runs (fit / "history"))
    else if noise = None then V.Explanation (noiseless runs)
    else V.Relaxed { own_gain = number (fit / "gain"); probe = vector n (fit / "probe");
      share = matrix n (n + 1) (fit / "share");
                     exceptions = default fit "exceptions" (several excepted) [] } in
  let widening node = let wider = region n (node / "set") in
    { V.wider; wider_is = description n wider (node / "description"); wider_holds = image n 0 wider (node / "inner");
      wider_gamma = number (node / "gamma") } in
  let widened = if noise <> None && r.claim.gamma = None then Some (widening (proof / "widened")) else None in
  let gain_by = match (widened, noise) with Some { wider = set; _ }, _ | None, Some set ->
    gain n set (proof / "gain") | None, None -> V.ByPrior in
  let round node = { V.filters = several (rows_of n) (node / "filters");
    filter_bounds = several combination (node / "bounds");
                     new_centre = matrix n p (node / "center"); new_radius = matrix n p (node / "radius") } in
  let narrowed_by = default proof "narrowing" (fun node -> second (several round node)) [] in
  V.ForLog { narrowed_by; fitted = matrix n p (fit / "model"); fit_by; widened; gain_by;
    enclosure_by = default proof "models" (enclosure n p) V.NoEnclosure }

(* The part of a proof that a refutation has too. *)
let descriptions (r : Reader.t) proof =
  let pr = r.problem and cl = r.claim in
  let described key size = Option.fold ~none:V.Plain ~some:(fun set -> description size set (proof / "sets" / key)) in
  { V.process_is = described "process" r.disturbances (Some pr.process);
    measurement_is = described "measurement" r.outputs pr.measurement;
    reference_is = described "reference" r.references pr.reference; start_is = described "start" r.sizes.n pr.start;
    tube_is = described "tube" r.size (if pr.given_tube = None && not cl.implicit then cl.tube else pr.given_tube);
    limits_by = List.map (fun (key, size, (_, set)) -> (described key size (Some set), V.InPolytope)) r.limited;
    most_facets = Option.map nat r.most_facets;
    plant_by = V.ForModels V.InPolytope; contraction_by = []; residual_by = V.Independent; invariance_by = V.InPolytope;
    start_by = V.InPolytope; series_by = None; inner_by = None; cut_is = None; saturated = false;
    load_is = described "load" r.sizes.m pr.load }

let first_bits = 96

let plant (r : Reader.t) proof =
  let gain () = match (r.claim.gamma, r.problem.measurement) with
    | Some _, Some set -> image r.sizes.n (columns r.sizes) set (proof / "gain")
    | _ -> V.InPolytope in
  match r.problem.the_plant with
  | V.Log (runs, _, _) -> from_log r runs proof
  | V.Models _ -> V.ForModels (gain ())
  | V.Continuous _ -> V.ForContinuous (nat first_bits, gain ())

let series n p node = { V.nominal = matrix n p (node / "nominal"); mismatch = default node "mismatch" (vector n) [];
                        steps = small (node / "steps"); precision = Z.of_int (up_to most_steps (node / "bits")) }

let obligations ?(has_step = true) (r : Reader.t) (sets : V.witnesses) claim proof =
  let n = r.sizes.n and p = columns r.sizes and pr = r.problem and cl = r.claim in
  let listed_tube = if cl.implicit then None else cl.tube in
  let into target key size p =
    Option.fold target ~none:V.InPolytope ~some:(fun set -> image size p set (proof / key)) in
  let saturated = cl.tube <> None && pr.actuator <> None && default proof "saturated" flag false in
  if saturated && r.sizes.m > most_saturated then raise (Not_covered "a saturated tube with so many inputs");
  if cl.tube <> None && pr.actuator <> None && not saturated then ignore (members (proof / "actuator_constraint"));
  let clipped_into target is key size p cases = match Option.bind target (fun set -> facets_of set is) with
    | Some rows when saturated && has (proof / key) "pieces" -> pieces r.sizes.m cases (List.length rows) (proof / key / "pieces")
    | _ -> into target key size p in
  let cases = match pr.the_plant with V.Models listed -> List.length listed | _ -> 1 in
  let residual node = choice [ ("gain", fun () -> V.ByGain); ("lagged", fun () -> second V.Lagged) ] node () in
  let has_inner = cl.tube <> None && has claim "inner" && r.is_state_feedback in
  let keeps_limits_alone = cl.tube <> None && not (default claim "mpc" (fun node -> has node "steady") false) in
  { sets with saturated;
    cut_is = Option.bind cl.tube (fun _ -> optional proof "cut" (fun node -> since 3 (description r.size (V.Facets []) node)));
    plant_by = plant r proof;
    contraction_by = (if cl.contracts = None then [] else several (quadratic p) (proof / "contraction"));
    residual_by = (if cl.tube = None then V.Independent else default proof "residual" residual V.Independent);
    invariance_by = (if has_step then clipped_into listed_tube V.Plain "invariance" r.size p cases else V.InPolytope);
      start_by = into (Option.bind pr.start (fun _ -> listed_tube)) "start" r.size 0;
    series_by = (if cl.implicit && has_step then Some (series n p (proof / "implicit")) else None);
    limits_by = List.map2 (fun (key, size, (_, set)) (is, _) ->
      if not keeps_limits_alone then (is, V.InPolytope) else (is, clipped_into (Some set) is (key ^ "_constraint") size 0 1)) r.limited sets.limits_by;
    inner_by = (if has_inner then Some (vector n (claim / "inner"), nat (up_to 20_000 (proof / "inner" / "steps")))
      else None) }

(* In continuous time a rough enclosure of the plant is tried first, since it is quicker and most often enough. *)
let finer (w : V.witnesses) = match w.plant_by with
  | V.ForContinuous (_, gain) ->
    let w = { w with plant_by = V.ForContinuous (nat finest_bits, gain) } in
    (* tubecert may know an entry exactly, and then leave no mismatch for it. *)
    let wider (series : V.series_witness) = { w with series_by = Some { series with mismatch = List.mapi (fun k _ ->
      of_q (Q.add (Option.fold (List.nth_opt series.mismatch k) ~none:Q.zero ~some:to_q) (Q.div_2exp Q.one 192))) series.nominal } } in
    w :: List.map wider (Option.to_list w.series_by)
  | _ -> []

let no_member = { V.member_rows = []; member_weights = [] }

let lacks_facets set description = match (set, description) with Some (V.Vertices _ | V.Generators _), V.Plain -> true | _ -> false

(* The held reference of a state, as a point of its set. *)
let held_in (r : Reader.t) (sets : V.witnesses) state =
  if lacks_facets r.problem.reference sets.reference_is then raise (Not_covered "a refutation whose held references have no facets")
  else Some (part (r.size - r.references) r.references (vector r.size state), no_member)

(* The model that a counterexample names, and under a log the noise with which it made that. *)
let named_plant (r : Reader.t) node proof =
  let t = r.sizes and model = node / "model" in
  let block key count = if count = 0 then pattern t.n 0 ( + ) else matrix t.n count (model / key) in
  (List.fold_right (List.map2 ( @ )) [ block "A" t.n; block "B" t.m; block "moves" t.moves ]
     (if t.offset then List.map (fun c -> [ c ]) (vector t.n (model / "offset")) else pattern t.n 0 ( + )),
   match r.problem.the_plant with
   | V.Log (runs, _, assumed) ->
     if assumed <> None then second ();
     if r.problem.measurement = None then (ignore (members (proof / "history")); noiseless runs) else history t.n runs (proof / "history")
   | _ -> noiseless [])

let given_point node proof name size set is = match set with
  | Some ((V.Vertices _ | V.Generators _) as set) when is = V.Plain -> Some (vector size (node / name), member set (proof / "members" / name))
  | Some _ -> Some (vector size (node / name), no_member)
  | None -> None

let counterexample (r : Reader.t) (sets : V.witnesses) claim proof =
  let node = claim / "counterexample" and t = r.sizes and pr = r.problem in
  let limit_kinds = List.mapi (fun k (key, size, _) ->
    (key ^ "_constraint", (V.BreaksLimit (nat k), size))) r.limited in
  let violated, size = choice ([ ("escape", (V.Escape, r.size)); ("gain", (V.GainAbove, t.n));
    ("contraction", (V.NoContraction, r.size)) ] @ limit_kinds) (node / "kind") in
  let kind = text (node / "kind") and measured = r.claim.measured in
  let in_tube = violated <> V.GainAbove && violated <> V.NoContraction and on_limit = List.mem_assoc kind limit_kinds in
  if in_tube && fst t.lags > 1 then raise (Not_covered "a counterexample to a tube with lags");
  let example_model, example_history = match pr.the_plant with
    | V.Continuous _ -> raise (Not_covered "a refutation in continuous time")
    | V.Models listed when on_limit -> (List.hd listed, noiseless [])
    | V.Log _ when on_limit -> raise (Not_covered "a broken limit under a log, which names no plant")
    | _ -> named_plant r node proof in
  let point wanted name size set = given_point node proof name size (if wanted then set else None) in
  let moved = in_tube && kind <> (if measured then "input_constraint" else "state_constraint") in
  { V.violated; example_model; example_history; outcome_is = vector size (node / "next");
    excess = number (claim / "excess");
    at_state = (if violated = V.NoContraction then Some (vector r.size (node / "state"), no_member)
      else point in_tube "state" r.size r.claim.tube sets.tube_is);
    at_disturbance = point (violated = V.Escape) "disturbance" r.disturbances (Some pr.process) sets.process_is;
    at_noise = point (moved || violated = V.GainAbove) "noise" r.outputs pr.measurement sets.measurement_is;
    at_next_noise = point (violated = V.Escape && measured) "next_noise" r.outputs pr.measurement sets.measurement_is;
    at_load = point (violated = V.Escape) "load" t.m pr.load sets.load_is;
    at_reference = (if not pr.held then point moved "reference" r.references pr.reference sets.reference_is
      else if in_tube then held_in r sets (node / "state") else None) }

let most_rows = 100_000

let run (r : Reader.t) (sets : V.witnesses) problem claim proof =
  let node = second (claim / "run") and pr = r.problem and witness = proof / "run" in
  (match pr.the_plant with
   | V.Log _ -> raise (Not_covered "a run under a log, which names no plant")
   | V.Continuous _ -> raise (Not_covered "a refutation in continuous time")
   | V.Models _ -> ());
  let begun = choice [ ("start", V.AtStart); ("tube", V.InTube); ("steady", V.AtSteadyState) ] (node / "from") in
  let count = 1 + up_to (most_rows - 1) (node / "steps") in
  ignore (up_to most_rows (witness / "bits"));
  let placed name set is points = match set with
    | Some ((V.Vertices _ | V.Generators _) as set) when is = V.Plain ->
      List.map2 (fun point member -> Some (point, member)) points
        (exactly (List.length points) (member set) (witness / "members" / name))
    | _ -> List.map (fun point -> Some (point, no_member)) points in
  let first name size set is = List.hd (placed name set is [ vector size (node / "first" / name) ]) in
  let always point = List.init count (fun _ -> point) in
  let signal name size set is =
    if set = None then always None else placed name set is (matrix count size (node / "signals" / name)) in
  let w = if default problem "noise" (fun noise -> has noise "process") false
    then signal "disturbance" r.disturbances (Some pr.process) sets.process_is else always (Some ([], no_member)) in
  let v = signal "noise" r.outputs pr.measurement sets.measurement_is in
  let references = if pr.held && begun = V.InTube then always (held_in r sets (node / "first" / "state"))
    else if pr.held then always (first "reference" r.references pr.reference sets.reference_is)
    else signal "reference" r.references pr.reference sets.reference_is in
  let loads = signal "load" r.sizes.m pr.load sets.load_is in
  if List.exists (fun each -> Option.map fst each <> Option.map fst (List.hd loads)) loads then fail node "has a load that changes";
  let signals = List.map2 (fun (given_w, given_v) (given_r, given_load) -> { V.given_w; given_v; given_r; given_load })
    (List.combine w v) (List.combine references loads) in
  let limit_kinds = List.mapi (fun k (key, _, _) -> (key ^ "_constraint", V.OverLimit (nat k))) r.limited in
  { V.begun; first_signals = List.hd signals; later_signals = List.tl signals; run_excess = number (claim / "excess");
    run_vertex = nat (default node "vertex" (up_to most_rows) 0);
    run_fault = choice (("escape", V.OutOfTube) :: limit_kinds) (node / "kind");
    first_point = (match begun with
        | V.AtStart -> first "start" r.sizes.n pr.start sets.start_is
        | V.InTube -> first "state" r.size pr.given_tube sets.tube_is
        | V.AtSteadyState -> None) }
