(* From JSON to the claim of GuardStatement.v and the code of GuardCodeStatement.v. Not proved: the theorem is about what `claim` and
   `code` return. A certificate has no tables of code, so `code` rounds them from its rows as docs/format.md says. *)
open Json
open Reader

let is_noisy (r : Reader.t) = r.problem.measurement <> None

let claim (r : Reader.t) problem node =
  let require what holds = if not holds then raise (Other_claim what) and m = r.sizes.m in
  let asked key holds = default problem "tube" (fun tube -> default tube key holds true) true in
  if not (flag (since 3 (node / "control_invariant"))) then fail node "control_invariant is true, or left out";
  if m = 0 || r.problem.matrix_C <> identity r.sizes.n || r.claim.contracts <> None
     || List.exists (has problem) [ "controller"; "reference"; "scenario"; "start"; "lyapunov" ]
     || default problem "design" (fun design -> has design "decay") false then fail problem "does not go with a control-invariant set";
  let the_set = facets r.size (node / "tube") in
  if r.claim.tube <> Some (V.Facets the_set) then fail node "has a set that is not given by its facets";
  let is_any_input = has_goal problem "control-invariant" in
  require "a control-invariant set" (is_any_input || r.problem.given_tube <> None);
  let names_signal = default problem "tube" (fun tube -> has tube "signal") false in
  require "the signal" (signal (node / "signal") = is_noisy r && asked "signal" (fun each -> signal each = is_noisy r));
  require "the signal" (is_any_input || names_signal || r.problem.given_tube = None || not (is_noisy r));
  require "the shape" (asked "shape" (choice [ ("polytope", true); ("ellipsoid", false); ("implicit", false) ]));
  require "the number of facets" (Option.fold r.most_facets ~none:true ~some:(fun most -> List.length the_set <= most));
  let stages guard = List.mapi (fun k -> facets (r.size + k + 1)) (exactly m Fun.id (guard / "stages")) in
  { V.the_set; readings = nat (present r.sizes r.outputs); set_gamma = r.claim.gamma;
    guard_stages = (if has node "counterexample" || not (has node "guard" || r.is_code) then None else Some (stages (node / "guard"))) }

(* The theorem holds for any witnesses. *)
let witnesses (r : Reader.t) (sets : V.witnesses) (sc : V.set_claim) claim proof =
  let m = r.sizes.m and control = proof / "control" and into key size set = Witnesses.image size 0 set (proof / key) in
  ignore (members (proof / "invariance"));
  if r.problem.actuator <> None then ignore (members (proof / "actuator_constraint"));
  let backup node = let backup_low, backup_high = (vector m (node / "lower"), vector m (node / "upper")) in
    if List.exists2 (fun low high -> Q.gt (to_q low) (to_q high)) backup_low backup_high then fail node "has a lower end above its upper end";
    { V.backup_gain = matrix m r.size (node / "gain"); backup_offset = vector m (node / "offset"); backup_low; backup_high } in
  let stage k node = Witnesses.description (r.size + k + 1) (V.Facets []) node and is_guarded = sc.guard_stages <> None in
  let stages_are = if is_guarded then List.mapi stage (exactly m Fun.id (control / "stages")) else [] in
  (* Bounds in listed directions fit only the finest enclosure of a sampled plant, so a rough one is not tried first. *)
  let plant_by = match (Witnesses.plant r proof, List.rev stages_are) with
    | V.ForContinuous (_, gain), V.ByPoint (_, None, _) :: _ -> V.ForContinuous (nat finest_bits, gain)
    | plant, _ -> plant in
  { V.common = { sets with plant_by;
                           limits_by = List.map2 (fun (key, size, (_, set)) (is, _) -> (is, into (key ^ "_constraint") size set)) r.limited sets.limits_by };
    stages_are;
    its_backup = (if is_guarded then backup (claim / "guard" / "backup")
                  else { V.backup_gain = []; backup_offset = []; backup_low = []; backup_high = [] });
    vertex_pairs = (if is_guarded then [] else rows_of (r.size + m) (control / "pairs"));
    steady_noises = List.map (fun (point, member) -> Some (List.map of_q point, member)) (Points.steady_noises r sets) }

let dead_end (r : Reader.t) (sets : V.witnesses) (sc : V.set_claim) problem claim proof =
  let node = claim / "counterexample" and pr = r.problem and t = r.sizes in
  if r.claim.gamma <> None then fail claim "has gamma beside a counterexample";
  choice [ ("dead_end", ()) ] (node / "kind");
  let actuator = optional problem "actuator" (fun set -> ("actuator", t.m, (V.OnInput, region t.m set))) in
  let limit k (key, size, (limit, set)) = (key ^ "_constraint", (Some (nat k, limit), size, set)) in
  let kinds = ("escape", (None, r.size, V.Facets sc.the_set)) :: List.mapi limit (r.limited @ Option.to_list actuator) in
  let without_noise = { V.violated = V.Escape; example_model = []; example_history = Witnesses.noiseless []; at_state = None; at_disturbance = None;
                        at_noise = None; at_next_noise = None; at_reference = None; at_load = None; outcome_is = []; excess = of_int 0 } in
  let reason each witness =
    let limit, size, set = choice kinds (each / "kind") in
    let its_normal, its_height = match set with
      | V.Facets rows -> let g, h = List.nth rows (up_to (List.length rows - 1) (each / "facet")) in (g, Some h)
      | _ -> (vector size (each / "normal"), None) in
    let point wanted name size set is = Witnesses.given_point each witness name size (if wanted then set else None) is in
    let escapes = limit = None in
    let is_sensed = match limit with None | Some (_, V.OnState) -> true | Some (_, V.OnOutput (_, c, _)) -> is_used (exact c) | _ -> false in
    let example_model, example_history = if escapes && not (V.is_continuous pr) then Witnesses.named_plant r each witness else ([], Witnesses.noiseless []) in
    ignore (members witness);
    { V.on_limit = Option.map fst limit; its_normal; its_height; its_weight = number (each / "weight");
      its_case = { without_noise with example_model; example_history;
                   at_disturbance = point escapes "disturbance" r.disturbances (Some pr.process) sets.process_is;
                   at_load = point escapes "load" t.m pr.load sets.load_is;
                   at_noise = point is_sensed "noise" t.n pr.measurement sets.measurement_is;
                   at_next_noise = point escapes "next_noise" t.n pr.measurement sets.measurement_is } } in
  let bounding limit (its_normal, its_height) = { V.on_limit = Option.map fst limit; its_normal; its_height; its_weight = of_int 1; its_case = without_noise } in
  let input_reasons = match (List.assoc_opt "actuator_constraint" kinds, List.assoc_opt "input_constraint" kinds) with
    | Some (limit, _, V.Facets rows), _ -> List.map (fun (g, h) -> bounding limit (g, Some h)) rows
    | _, Some (limit, _, _) -> List.concat_map (fun axis -> List.map (fun g -> bounding limit (g, None)) [ axis; List.map negated axis ]) (identity t.m)
    | _ -> [] in
  let listed = several Fun.id (node / "reasons") in
  if List.length listed > t.m + 1 then fail node "has too many reasons";
  { V.dead_state = vector r.size (node / "state"); dead_excess = number (claim / "excess"); enclosure_bits = nat finest_bits; input_reasons;
    reasons = List.map2 reason listed (exactly (List.length listed) Fun.id (proof / "reasons")) }

(* The rounding of a sum: its test, and the most by which that comes out below constant + exact · words. *)
let sum_bits = 60
let error_bits = 16
let unfit what = raise (Other_claim ("code with " ^ what ^ " that does not fit the number type"))
let weighed values largest = Points.dot (List.map Q.abs values) (part 0 (List.length values) largest)
let whole to_whole a = Q.of_bigint (to_whole a)
let power, nearest_float, float_above = Code.(power, nearest_float, float_above)
let float_below bits a = Q.neg (float_above bits (Q.neg a))
let summing bias weights shift =
  { V.bounded_word = V.O; is_upper = true; test_bias = of_q bias; test_weights = List.map of_q weights; test_shift = nat shift }

let in_floats bits top largest exact constant =
  let weights = List.map (nearest_float bits) exact in
  let changed = weighed (List.map2 Q.sub exact weights) largest and products = weighed weights largest in
  let count = Q.of_int (1 + List.length (List.filter (fun a -> Q.sign a <> 0) weights)) in
  let size = Q.(((products + abs constant + changed) * of_ints 17 16) + (of_int 8 * count * Code.tiny)) in
  let lost = if Q.equal count Q.one then Q.zero else Q.((size * count / (power bits - count)) + (of_int 4 * count * Code.tiny)) in
  let error = float_above error_bits (Q.add changed lost) in
  let bias = float_below bits (Q.sub constant error) in
  if Q.gt (Q.add products (Q.abs bias)) size || List.exists (fun a -> Q.gt (Q.abs a) top) (Q.mul_2exp size 1 :: weights) then unfit "a row";
  (summing bias weights 0, Q.(constant - bias + error))

let in_integers largest exact constant =
  let size = Q.(weighed exact largest + abs constant + one) in
  let k = Z.numbits (Q.num size) - Z.numbits (Q.den size) in
  let shift = sum_bits - if Q.leq size (power k) then k else k + 1 in
  if shift < 0 then unfit "a row";
  let scaled = List.map (fun a -> Q.mul_2exp a shift) exact in
  let weights = List.map (whole Code.nearest) scaled in
  let changed = weighed (List.map2 Q.sub scaled weights) largest in
  let bias = whole floor (Q.sub (Q.mul_2exp constant shift) changed) in
  (summing bias weights shift, Q.sub constant (Q.div_2exp (Q.sub bias changed) shift))

(* The code, with two witnesses: the margin of each row, and the error of each word. *)
let code (r : Reader.t) (sc : V.set_claim) (backup : V.backup) problem claim =
  let node = problem / "implementation" and m = r.sizes.m and size = r.size and reads = of_nat sc.readings in
  let is_integer, bits = Code.number_type node and y0, u0 = Code.point_of r problem reads in
  if r.problem.given_tube <> None || default problem "tube" (fun tube -> default tube "signal" signal false) false then
    fail node "does not go with this problem";
  let steps key count = if is_integer || has node key then List.map to_q (Code.steps node key count) else List.init count (fun _ -> Q.zero) in
  let steps = steps "sensor_step" reads @ steps "actuator_step" m and origins = List.init reads (Code.at y0) @ List.init m (Code.at u0) in
  let signals = List.init (size + m) (fun k -> of_nat (V.signal_of r.problem sc (nat k))) in
  let units = List.map (fun j -> if is_integer then List.nth steps j else Q.one) signals and origin = List.map (List.nth origins) signals in
  let word_below = if is_integer then whole floor else float_below bits in
  let largest = List.map2 (fun bound unit -> word_below (Q.div (to_q bound) unit)) (vector (size + m) (claim / "guard" / "bound")) units in
  let top = if is_integer then Q.sub (power (bits - 1)) (Q.of_int 2) else to_q (V.float_limit (bits = 53)) in
  if List.exists (fun word -> Q.sign word <= 0 || Q.gt word top) largest then unfit "a bound";
  let rounded = if is_integer then in_integers largest else in_floats bits top largest in
  let in_words row = List.map2 Q.mul row (part 0 (List.length row) units) and at_origin row = Points.dot row (part 0 (List.length row) origin) in
  (* A row bounds the stage's input if it can, and else its word of greatest weight. *)
  let test (row, limit) =
    let weights = in_words row and last = List.length row - 1 in
    let weight k = Q.abs (List.nth weights k) in
    let is_chosen = last >= size && Q.sign (weight last) <> 0 in
    let entry = if is_chosen then last else List.fold_left (fun best k -> if Q.gt (weight k) (weight best) then k else best) 0 (List.init last succ) in
    let scale = weight entry in
    if Q.sign scale = 0 then unfit "a row of zeros";
    let others = List.mapi (fun k a -> if k = entry then Q.zero else Q.div (Q.neg a) scale) weights in
    let sum, lost = rounded others (Q.div (Q.add limit (at_origin row)) scale) in
    ({ sum with bounded_word = nat entry; is_upper = Q.sign (List.nth weights entry) > 0 },
     of_q (Q.mul scale (if is_chosen && is_integer then Q.add lost (Q.of_ints 1 2) else lost))) in
  let tables = List.map (fun rows -> List.map test (Points.rational_rows rows)) (sc.the_set :: Option.get sc.guard_stages) in
  (* The backup only proposes. The format asks that the type holds it too. *)
  List.iteri (fun k row ->
      let row = List.map to_q row and unit = List.nth units (size + k) and most = List.nth largest (size + k) in
      let counted listed = Q.div (Q.add (List.nth origin (size + k)) (Code.at listed k)) unit in
      ignore (rounded (List.map (fun a -> Q.div a unit) (in_words row)) (Q.sub (counted backup.backup_offset) (Q.div (at_origin row) unit)));
      let inwards a = Q.min (word_below a) most in
      if Q.gt (Q.neg (inwards (Q.neg (counted backup.backup_low)))) (inwards (counted backup.backup_high)) then unfit "a backup") backup.backup_gain;
  let slack j word = let step = List.nth steps j in let half = Q.div_2exp step 1 in
    if is_integer then if j < reads then half else Q.zero
    else if j < reads then Q.add half (float_above error_bits (Q.add (Q.div_2exp (Q.add word step) (bits - 1)) Code.tiny)) else half in
  ({ V.word_type = (if is_integer then V.InIntegers (nat bits) else V.InFloats (bits = 53)); signal_steps = List.map of_q steps;
     signal_origins = List.map of_q origins; largest_words = List.map of_q largest; test_tables = List.map (List.map fst) tables },
   List.map (List.map snd) tables, List.map of_q (List.map2 slack signals largest))

(* Words for points of the set, which may raise no alarm. A fault here can only lose a remark. *)
let first_words (r : Reader.t) (sets : V.witnesses) (sc : V.set_claim) (code : V.guard_code) =
  let in_words point = List.init r.size (fun k ->
      let at listed = Code.at (listed r.problem sc code) k in
      let word = Q.div (Q.add (Code.at point k) (at V.word_origins)) (at V.word_units) in
      of_q (match code.word_type with V.InIntegers _ -> whole Code.nearest word | V.InFloats _ -> nearest_float 24 word)) in
  let centre = V.bounding_box (nat r.size) (List.map (V.face_of (nat r.size)) sc.the_set) in
  List.map in_words (([] :: List.map (fun (middle, _) -> List.concat middle) (Option.to_list centre))
                     @ match sets.tube_is with V.ByPoint (point, _, _) -> [ point ] | _ -> [])

(* The largest words, and then each test as its table, word, side, shift, bias and weights. *)
let shown (code : V.guard_code) =
  let line whole numbers = String.concat " " (List.map string_of_int whole @ List.map (fun a -> Q.to_string (to_q a)) numbers) in
  let test table (t : V.row_test) =
    line [ table; of_nat t.bounded_word; (if t.is_upper then 1 else -1); of_nat t.test_shift ] (t.test_bias :: t.test_weights) in
  line [] code.largest_words :: List.concat (List.mapi (fun table -> List.map (test table)) code.test_tables)
