(* From JSON to the `planner` of MpcStatement.v. Not proved: the theorem is about what `read` returns. *)
open Json
open Reader

let terminal_size (r : Reader.t) aimed =
  r.sizes.n + (if List.exists (fun (key, _, _) -> key = "input_rate") r.limited then r.sizes.m else 0) + List.length aimed

let read (r : Reader.t) problem claim =
  let costs = problem / "mpc" and n = r.sizes.n and m = r.sizes.m in
  let is_held = default problem "reference" (fun node -> default node "held" flag false) true in
  if m = 0 || r.problem.delay <> V.O || not is_held || List.exists (has problem) [ "start"; "actuator"; "load"; "scenario" ] then
    fail costs "does not go with this problem";
  let node = claim / "mpc" and reads = if r.problem.given_controller = None then r.outputs else of_nat r.ideal.reads in
  let aimed = tracked_outputs r.sizes r.outputs problem reads in
  let steady key rows = default node "steady" (fun point -> second (matrix rows (max 1 (List.length aimed)) (point / key))) [] in
  let steps key = default problem "implementation" (fun code -> default code key (several number) []) [] in
  if not (List.for_all (fun key -> List.exists (fun (name, _, _) -> name = key) r.limited) [ "state"; "input" ]) then second ();
  { V.plan_A = matrix n n (node / "A"); plan_B = matrix n m (node / "B");
    tightened = List.map (fun (key, size, _) -> region size (node / key)) r.limited;
    terminal_set = region (terminal_size r aimed) (node / "terminal"); terminal_K = matrix m n (node / "terminal_K");
    steady_x = steady "state" n; steady_u = steady "input" m;
    cost_Q = matrix n n (costs / "Q"); cost_R = matrix m m (costs / "R"); cost_P = matrix n n (node / "terminal_cost");
    reading_step = steps "sensor_step"; input_step = steps "actuator_step"; aimed = List.map nat aimed; aims = optional problem "reference" (region (List.length aimed)) }

(* The actuator rounds the sum of a float and the plan's input, which is the `input_step` of the planner. *)
let feedback = function
  | None -> V.ByLaw
  | Some (Code.Integers (program, _, _)) -> V.ByIntegers program
  | Some (Code.Floats (program, bounds)) -> V.ByFloats ({ program with actuator_grid = [] }, bounds)

(* The theorem holds for any witnesses, so a fault here can only reject. *)
let witnesses (r : Reader.t) (planner : V.planner) claim proof =
  let node = proof / "mpc" and n = r.sizes.n and size = terminal_size r planner.aimed in
  let described key size set = Witnesses.description size set (node / "sets" / key) in
  let into key size set = Witnesses.image size 0 set (node / key) and mismatch_set = region n (claim / "mpc" / "mismatch") in
  let tightening (key, size, (_, limit)) set =
    { V.tightened_is = described key size set; tightened_by = into ("tightened_" ^ key) size limit;
      in_limit_by = (if key = "state" || key = "input" then into ("nominal_" ^ key) size limit else V.InPolytope);
      terminal_by = into ("terminal_" ^ key) size set } in
  { V.mismatch_set; mismatch_is = described "mismatch" n mismatch_set;
    mismatch_by = Witnesses.image n (columns r.sizes) mismatch_set (node / "mismatch");
    terminal_is = described "terminal" size planner.terminal_set; invariant_by = into "terminal_invariance" size planner.terminal_set;
    aims_is = Option.fold planner.aims ~none:V.Plain
        ~some:(fun set -> Witnesses.description (List.length planner.aimed) set (proof / "sets" / "reference"));
    tightenings = List.map2 tightening r.limited planner.tightened; rests_at_origin = not (has (claim / "mpc") "steady") }

(* tubecert may know a sampled plant exactly, and then leave no mismatch for it. The set is only a witness, so it may be widened. *)
let with_room (w : V.mpc_witnesses) = match w.mismatch_set with
  | V.Facets rows ->
    { w with mismatch_set = V.Facets (List.map (fun (g, h) -> (g, of_q (Q.add (to_q h) (Q.div_2exp Q.one 192)))) rows) }
  | _ -> w
