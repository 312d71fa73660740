(* From JSON to the programs of ProgramStatement.v and FloatStatement.v. Not proved: the theorem is about what `read` returns. The
   rest of this file tests what the format asks beyond that, which is that the program is the claim's controller, rounded. *)
open Json
open Reader

let whole node = let a = rational node in if Z.equal (Q.den a) Z.one then Q.num a else raise (Other_claim "a number of the program")
let steps node key count = if count = 0 then [] else
    let listed = vector count (node / key) in
    if List.for_all (fun a -> Q.sign (to_q a) > 0) listed then listed else fail node (key ^ " is not positive")
let ceiling a = Z.neg (floor (Q.neg a))
let nearest a = floor (Q.add a (Q.of_ints 1 2))

(* [A B Br Aw; C D Dr 0] of the claim's controller, without the blocks that are zero, and whether it has the last two. *)
let law_rows (r : Reader.t) order =
  let first = order + r.reads and width = order + r.reads + r.references in
  let picks count from = pattern count width (fun i j -> Bool.to_int (j = from + i)) in
  let v, next = V.control_of r.problem r.claim (nat width) (picks order 0) (picks r.reads order) (picks r.references first) in
  let rows = exact (next @ v) and windup = exact (V.unwinding r.problem r.claim @ pattern r.sizes.m r.sizes.m (fun _ _ -> 0)) in
  let weighs = is_used (List.map (part first r.references) rows) and unwinds = r.problem.actuator <> None && is_used windup in
  (List.map2 (fun row more -> part 0 (if weighs then width else first) row @ if unwinds then more else []) rows windup, weighs, unwinds)

(* An integer program comes with how it takes over, and with the bound on u there. *)
type t = Integers of V.program * V.program_start * V.number list | Floats of V.float_program * V.float_bounds

(* Whether the type is one of integers, and its bits; of a float, the significant ones. *)
let number_type node =
  default node "sample_time" (fun time -> if Q.sign (rational time) <= 0 then fail time "is not positive") ();
  match text (node / "type") with
  | "int16" -> (true, 16) | "int32" -> (true, 32) | "float32" -> (false, 24) | "float64" -> (false, 53)
  | _ -> fail node "has no such type"

(* The operating point of the `sensed` outputs, and of the inputs. *)
let point_of (r : Reader.t) problem sensed = match (has problem "data", problem / if has problem "data" then "data" else "model") with
  | _, section when has problem "mpc" || not (has section "operating_point") -> ([], [])
  | true, section -> let point = section / "operating_point" in
    if List.length (members point) > 2 then fail point "has an unknown key" else operating_point sensed r.sizes.m point
  | false, section -> let x0, u0 = operating_point r.sizes.n r.sizes.m (section / "operating_point") in
    (List.map (fun row -> of_q (List.fold_left2 (fun sum c x -> Q.(sum + (c * to_q x))) Q.zero row x0)) (exact r.problem.matrix_C), u0)

let read (r : Reader.t) problem claim =
  let node = second (problem / "implementation") and code = claim / "program" and m = r.sizes.m in
  let is_integer, bits = number_type node in
  let order = of_nat (V.order r.claim) and sensed = present r.sizes r.outputs in
  if m = 0 || r.problem.given_tube <> None || has problem "lyapunov" || r.claim.measured then fail node "does not go with this problem";
  List.iter (fun (applies, feature) -> if applies then raise (Not_covered feature))
    [ (r.claim.contracts <> None, "a decay rate of code"); (r.references > 0 && not r.has_set_point, "code for a scenario without a set point") ];
  if has code "start" || not r.claim.implicit then since 3 ();
  let y0, u0 = point_of r problem sensed in
  let _, weighs, unwinds = law_rows r order in
  let differences = r.reads + if weighs then r.references else 0 in
  let operands = differences + if unwinds then m else 0 in
  let of_start read = if order > 0 && has code "start" then read (code / "start") else [] and signals = r.reads + m in
  let input_bound = of_start (fun start -> steps start "input_bound" m) in
  let rows row = exactly (order + m) (row (order + operands)) (code / "rows") in
  let first_rows row = of_start (fun start -> exactly order (row signals) (start / "rows")) in
  let origins entry = exactly differences entry (code / "origin") in
  let first_origins entry = of_start (fun start -> exactly signals entry (start / "origin")) in
  let clamp entry = let side key = exactly m entry (code / "clamp" / key) in
    Option.map (fun _ -> (side "lower", side "upper")) r.problem.actuator in
  let grid key count = if is_integer || has node key then steps node key count else [] in
  let sensor_step = grid "sensor_step" sensed and actuator_step = grid "actuator_step" m in
  if is_integer then
    let row count each = { V.coefficients = exactly count whole (each / "coefficients"); bias = whole (each / "bias");
                           right_shift = nat (up_to (2 * bits) (each / "shift")) } in
    let rows = rows row in
    Integers ({ V.word_bits = nat bits; sensor_step; actuator_step; state_step = steps code "state_step" order; y0; u0;
                origins = origins whole; input_shift = exactly operands (fun k -> nat (up_to (bits - 1) k)) (code / "input_shift");
                weighs; unwinds; state_rows = part 0 order rows; demand_rows = part order m rows; clamp = clamp whole },
              { V.start_origins = first_origins whole; start_rows = first_rows row }, input_bound)
  else
    let row count each = number (each / "bias") :: vector count (each / "coefficients") in
    let rows = rows row in
    Floats ({ V.is_float64 = bits = 53; sensor_grid = sensor_step; actuator_grid = actuator_step; base_y = y0; base_u = u0;
              subtracted = origins number; has_w = weighs; has_c = unwinds; next_rows = part 0 order rows; output_rows = part order m rows;
              float_clamp = clamp number; first_subtracted = first_origins number; first_rows = first_rows row },
            { V.reading_bound = steps code "reading_bound" r.reads; input_bound;
              operand_bound = steps code "state_bound" order @ steps code "seen_bound" operands })

let has_start = function Integers (_, first, _) -> first.start_rows <> [] | Floats (code, _) -> code.first_rows <> []
let at listed k = Option.fold (List.nth_opt listed k) ~none:Q.zero ~some:to_q

(* The first state as a map of (y, u): that of the claim's controller, with each past value equal to the present one. *)
let takeover_rows (r : Reader.t) =
  let t = r.sizes and axis = Points.axis (r.reads + r.sizes.m) in
  let rec state k = if k < r.reads then axis k else if k >= t.n then axis (r.reads + k - t.n) else state (source t k) in
  let signals = List.init (of_nat r.ideal.reads) state @ List.init t.m (fun k -> axis (r.reads + k)) in
  let stored = of_nat (V.order r.claim) - of_nat (V.order r.ideal) in
  Following.(takeover_of r *@ signals) @ List.init stored (fun k -> state (r.reads + k))

(* The row of docs/format.md for these coefficients and this constant, in counts. *)
let rec rounded_row bits values constant shift =
  let half = Z.shift_left Z.one (bits - 1) and tie shift = Z.shift_right (Z.shift_left Z.one shift) 1 in
  if shift < 0 || Q.gt (Q.abs constant) (Q.of_bigint (Z.succ half)) then None
  else
    let listed = List.map (fun a -> nearest (Q.mul_2exp a shift)) values and offset = nearest (Q.mul_2exp constant shift) in
    let greatest = List.fold_left (fun sum a -> Z.(sum + (abs a * half))) (Z.add (Z.abs offset) (tie shift)) listed in
    if List.exists (fun a -> Z.geq (Z.abs a) half) listed || Z.geq greatest (Z.shift_left half bits) then rounded_row bits values constant (shift - 1)
    else
      let spare = List.fold_left (fun least a -> min least (Z.trailing_zeros a)) shift (offset :: listed) in
      Some { V.coefficients = List.map (fun a -> Z.shift_right a spare) listed; right_shift = nat (shift - spare);
             bias = Z.add (Z.shift_right offset spare) (tie (shift - spare)) }

let are_integers_rounded (r : Reader.t) (code : V.program) (first : V.program_start) =
  let bits = of_nat code.word_bits and order = List.length code.state_rows and tracked = List.map of_nat r.problem.tracked in
  let half = Z.shift_left Z.one (bits - 1) in
  let rows, _, _ = law_rows r order and point k = let y0 = at code.y0 k in nearest (Q.div y0 (at code.sensor_step k)) in
  let rounded k row = let step = at (code.state_step @ code.actuator_step) k in
    let in_counts j a = Q.div (Q.mul a (to_q (V.operand_step r.problem r.claim code (nat j)))) step in
    rounded_row bits (List.mapi in_counts row) (if k < order then Q.zero else Q.div (at code.u0 (k - order)) step) ((2 * bits) - 2) in
  let has_room (row : V.program_row) = let greatest = List.fold_left (fun sum a -> Z.(sum + (abs a * half))) (Z.abs row.bias) row.coefficients in
    Q.lt (Q.div_2exp (Q.of_bigint greatest) (of_nat row.right_shift)) (Q.of_bigint Z.((~$2 * half * (half - one)) - one)) in
  let counts inwards = List.mapi (fun k a -> inwards (Q.div (Q.add (to_q a) (at code.u0 k)) (at code.actuator_step k))) in
  let inwards (low, high) = (counts (fun a -> Z.max (ceiling a) (Z.neg half)) low, counts (fun a -> Z.min (floor a) (Z.pred half)) high) in
  List.mapi rounded rows = List.map Option.some (code.state_rows @ code.demand_rows)
  && code.origins = List.init r.reads (fun k -> if List.mem k tracked then Z.zero else point k) @ (if code.weighs then List.map point tracked else [])
  && code.clamp = Option.map inwards r.problem.actuator && ((not code.unwinds) || List.for_all has_room code.demand_rows)
  && (first.start_rows = [] ||
      let steps = V.by_signal r.claim code.sensor_step code.actuator_step and points = V.by_signal r.claim code.y0 code.u0 in
      let rounded k row = rounded_row bits (List.mapi (fun j a -> Q.div (Q.mul a (at steps j)) (at code.state_step k)) row) Q.zero ((2 * bits) - 2) in
      List.mapi rounded (takeover_rows r) = List.map Option.some first.start_rows
      && first.start_origins = List.mapi (fun j step -> nearest (Q.div (at points j) (to_q step))) steps)

let power k = if k >= 0 then Q.mul_2exp Q.one k else Q.div_2exp Q.one (-k)
let bits_of (code : V.float_program) = if code.is_float64 then 53 else 24

(* A number that is not tiny, taken to so many significant bits by this way of rounding to a whole number. *)
let to_float bits to_whole a =
  let k = Z.numbits (Q.num a) - Z.numbits (Q.den a) in
  let unit = power ((if Q.geq (Q.abs a) (power k) then k + 1 else k) - bits) in
  Q.mul (Q.of_bigint (to_whole (Q.div a unit))) unit
let tiny = to_q V.tiny
let nearest_float bits a = if Q.lt (Q.abs a) tiny then Q.zero else to_float bits nearest a
let float_above bits a = if Q.geq (Q.abs a) tiny then to_float bits ceiling a else if Q.sign a > 0 then tiny else Q.zero

let are_floats_rounded (r : Reader.t) (code : V.float_program) =
  let order = List.length code.next_rows and tracked = List.map of_nat r.problem.tracked and limit = to_q (V.float_limit code.is_float64) in
  let are_nearest listed values = List.compare_lengths listed values = 0 &&
    List.for_all2 (fun a value -> Q.equal (to_q a) (nearest_float (bits_of code) value) && Q.leq (Q.abs (to_q a)) limit) listed values in
  let rows, _, _ = law_rows r order and point = at code.base_y in
  let is_inwards (least, most) (low, high) k =
    let step = at code.actuator_grid k in
    let inwards to_whole ends = let a = Q.add (at ends k) (at code.base_u k) in
      if Q.sign step = 0 then a else Q.mul (Q.of_bigint (to_whole (Q.div a step))) step in
    let low = inwards ceiling low and high = inwards floor high and least = at least k and most = at most k in
    Q.equal least (float_above (bits_of code) (Q.max low (Q.neg limit))) && Q.equal (Q.neg most) (float_above (bits_of code) (Q.neg (Q.min high limit)))
    && (Q.sign step = 0 || Q.lt (Q.max (Q.sub least low) (Q.sub high most)) (Q.div_2exp step 1)) in
  List.for_all2 are_nearest (code.next_rows @ code.output_rows)
    (List.mapi (fun k row -> (if k < order then Q.zero else at code.base_u (k - order)) :: row) rows)
  && are_nearest code.subtracted (List.init r.reads (fun k -> if List.mem k tracked then Q.zero else point k) @ if code.has_w then List.map point tracked else [])
  && (match (code.float_clamp, r.problem.actuator) with
      | Some words, Some ends -> List.for_all (is_inwards words ends) (List.init r.sizes.m Fun.id)
      | _ -> true)
  && (code.first_rows = [] ||
      List.for_all2 are_nearest code.first_rows (List.map (List.cons Q.zero) (takeover_rows r))
      && are_nearest code.first_subtracted (List.init r.reads point @ List.init r.sizes.m (at code.base_u)))

let is_rounded r = function Integers (code, first, _) -> are_integers_rounded r code first | Floats (code, _) -> are_floats_rounded r code

(* Whether entry k of the state can hold a value exactly, and the most by which storing changes one that is in range. *)
let is_stored code k a = match code with
  | Integers (code, _, _) -> Z.equal (Q.den (Q.div (to_q a) (at code.state_step k))) Z.one
  | Floats (code, _) -> Q.equal (nearest_float (bits_of code) (to_q a)) (to_q a)
let storing_error code k = match code with
  | Integers (code, _, _) -> Q.div_2exp (at code.state_step k) 1
  | Floats (code, bounds) -> Q.add (Q.mul (to_q (V.roundoff code.is_float64)) (at bounds.operand_bound k)) tiny

(* The problem and the claim that the checker is given. The law of the rows is a witness. A program starts from the nearest state
   that it can hold, so an implicit tube's start is widened to that. *)
let as_checked (r : Reader.t) code =
  let next, v, weighs = match code with
    | Integers (code, _, _) -> (V.state_law r.problem r.claim code, V.demand_law r.problem r.claim code, code.weighs)
    | Floats (code, _) -> (V.next_law r.problem r.claim code, V.output_law r.problem r.claim code, code.has_w) in
  let order = of_nat (V.order r.claim) and n = r.sizes.n and weights = if weighs then r.references else 0 in
  let first = order + r.reads in
  let block from count = List.map (part from count) in
  let controller = V.Linear (block 0 order next, block order r.reads next, block 0 order v, block order r.reads v,
                             block first weights next, block first weights v, block (first + weights) r.sizes.m next) in
  let widened = function
    | V.Generators (centre, _), tracking ->
      let by_storing k = let moves = List.exists (( <> ) (of_int 0)) (List.concat (part (n + k) 1 tracking)) in
        if is_stored code k (List.nth centre (n + k)) && not moves then []
        else [ List.init (n + k) (fun _ -> of_int 0) @ [ of_q (storing_error code k) ] ] in
      (V.Generators (centre, List.concat (List.init order by_storing)), tracking)
    | other -> other in
  ({ r.problem with given_controller = None }, { r.claim with controller; rest = Option.map widened r.claim.rest })

(* A listed tube without a start must hold a state that the program can be in. *)
let holds_its_rest (r : Reader.t) code sets claim =
  let order = of_nat (V.order r.claim) in
  order = 0 || r.claim.implicit || r.claim.tube = None || r.problem.start <> None ||
  let rest = default claim "rest" (vector r.size) (List.init r.size (fun _ -> of_int 0)) in
  let at (each : V.resident) = { each with its_signal = rest; its_reference =
      if r.problem.held then Some (part (r.size - r.references) r.references rest, Witnesses.no_member) else each.its_reference } in
  if r.problem.held && Witnesses.lacks_facets r.problem.reference sets.V.reference_is then
    raise (Not_covered "code whose held references have no facets");
  List.for_all Fun.id (List.mapi (is_stored code) (part r.sizes.n order rest))
  && List.exists (fun each -> V.is_resident r.problem r.claim sets (at each)) (Points.residents r sets)
