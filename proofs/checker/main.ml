(* verified-checker CERT. Exit 0 proved, 1 rejected or refuted, 2 unreadable, 3 not covered. Not proved. *)
open Json
module V = Verified

let obligation = function
  | V.Sets -> "the description of a set" | V.Answer -> "the claim's answer to the problem" | V.Rank ->
    "the rank of the log"
  | V.NoiseGain -> "the noise gain" | V.Fit -> "the fit to the log" | V.Enclosure -> "the enclosure of the models"
  | V.Contraction -> "the contraction" | V.Bounded -> "the bound on the tube" | V.Invariance ->
    "the invariance of the tube"
  | V.Start -> "the start" | V.Limits -> "a limit" | V.Inner -> "the inner bound"
  | V.Envelopes -> "an envelope" | V.Vacuous -> "that the tube holds any of the references"

let finish code lines = List.iter print_endline lines; exit code
let rejected why = finish 1 [ "REJECTED: " ^ String.escaped why ]
let those parts = String.concat "; " (List.filter_map (fun (applies, part) ->
  if applies then Some part else None) parts)

let proved (r : Reader.t) code planner (promises : V.promises) claim { V.explained; inhabited } =
  let is_code = code <> None and is_float = match code with Some (Code.Floats _) -> true | _ -> false in
  let plans = planner <> None and cl = r.claim and logged = match r.problem.the_plant with V.Log _ -> true | _ -> false in
  finish 0
    [ "PROVED";
      "The theorem covers: " ^ those
        [ (plans, "after the first move of a feasible plan there is another, cheaper by the stage cost");
          (plans && not cl.implicit, "whichever feasible plans are taken, the distance from them never leaves the tube once it is inside");
          (plans && cl.implicit, "whichever feasible plans are taken, from its start the distance from them stays within the tube's bounds");
          (cl.tube <> None && not cl.implicit && not plans, "the loop never leaves the tube once it is inside");
          (cl.implicit && not plans, "from its start the loop stays within the tube's bounds");
          (r.problem.start <> None && not cl.implicit, "the tube holds the start");
          (promises.scenarios <> [], "each scenario keeps its envelope and its requirements");
          (promises.tracks <> None, "the bounds on tracking");
          (r.limited <> [], if plans then "the true plant keeps the limits" else "it keeps the limits");
          (r.is_nonlinear, (if logged then "the terms" else "the equations") ^ " have a value at every step, in the real numbers");
          (is_code && not is_float, "all this under the integer program itself, with its words and shifts");
          (is_float, "all this under the floating-point program itself, in IEEE 754 arithmetic with rounding to nearest");
          (cl.gamma <> None, "gamma bounds the noise gain");
          (cl.contracts <> None, if has claim "decay" then "P, beta and the decay rate" else "P and beta");
          (logged && explained, "some plant can have made the log");
          (cl.tube <> None && inhabited,
           (if r.is_nonlinear then "the loop" else "each possible plant") ^ " has a trajectory that starts in the tube") ] ^ ".";
      "It does not cover: " ^ those
        [ (V.is_continuous r.problem, "that the matrix exponential exists, as it does in the real numbers");
          (r.is_nonlinear, "the parsing of the " ^ (if logged then "terms" else "equations") ^ " from their text");
          (logged && not explained, "that any plant can have made the log, so the claim may be about none");
          (cl.tube <> None && not inhabited, "that any trajectory starts in the tube, so the claim may be about none");
          (promises.tracks <> None || List.exists (fun (each, _) -> each.V.at_rest) promises.scenarios,
           "that the plant can rest where it is taken over");
          (plans, "that there is a first plan, with the distance from it " ^ (if cl.implicit then "at the tube's start" else "in the tube") ^
                  "; the solver, and rounding in the plan");
          (is_code, "that the program is the controller rounded, which was tested by code without a proof");
          (is_float, "that the processor and the compiler keep to that arithmetic");
          (is_code, "that any C file performs this program");
          (has claim "inner", "the inner bound, which was tested by code without a proof");
          (true, "signatures, which were not checked") ] ^ "." ]

let refuted covered left_out =
  finish 1
    [ "REFUTED"; "The theorem covers: " ^ covered ^ ".";
      "It does not cover: " ^ String.concat "; " (left_out @
        [ "the size of the excess, which was tested by code without a proof"; "signatures, which were not checked" ]) ^ "." ]

let refuted_by (run : V.given_run) =
  let from, left_out = match run.begun with
    | V.AtStart -> ("the start set", []) | V.InTube -> ("a point of the given tube", [])
    | V.AtSteadyState -> ("a steady state", [ "that every tube holds that steady state" ]) in
  let fault = if run.run_fault = V.OutOfTube then "leaves the given tube" else "breaks a limit" in
  refuted ("from " ^ from ^ ", under signals that the problem allows, the loop " ^ fault) left_out

(* Whether tubecert's enclosure of a sampled plant, whose ends are multiples of 2^-192, may be the tighter one. *)
let may_be_known_better (r : Reader.t) =
  let straddles ends = List.length (List.sort_uniq Z.compare (List.map Reader.floor ends)) > 1 in
  List.exists (List.exists straddles) (Reader.sampled_ends r.sizes 192)

let no_room_for_rounding = "a claim that may hold for the exact matrix exponential, but has no room for rounding"

let judge_nonlinear (r : Reader.t) code promises claim residents plant (witnesses, of_terms) =
  let pr, cl = Option.fold code ~none:(r.problem, r.claim) ~some:(Code.as_checked r) in
  let actor = match code with
    | None -> V.TheLaw
    | Some (Code.Integers (program, _, _)) -> V.AnIntegerProgram program
    | Some (Code.Floats (program, bounds)) -> V.AFloatProgram (program, bounds) in
  let verdict, inhabited = match plant with
    | Equations.Equations f -> (V.decide_equations pr cl f actor witnesses of_terms, code = None && V.equations_inhabited pr cl f witnesses residents)
    | Equations.Terms known -> (V.decide_terms pr cl known actor witnesses of_terms (Rounded_terms.witness r witnesses), false) in
  match verdict with
  | V.TubeProved -> proved r code None promises claim { V.explained = true; inhabited }
  | V.TubeFails V.Enclosure -> rejected "the domain of a linearisation, or the enclosure of a log's models, is not shown"
  | V.TubeFails what -> rejected (obligation what ^ " is not shown")
  | V.TermInDoubt V.Exceeded -> rejected "a nonlinear term goes beyond its errors"
  | V.TermInDoubt V.Undecided -> raise (Not_covered "a bound on a nonlinear term that is too tight for this checker to confirm or refute")
  | V.TermInDoubt V.Valueless -> raise (Not_covered "a nonlinear term that may have no value, or a vast one, on its domain or in the log")
  | V.SplitInDoubt -> raise (Not_covered "a split into terms and arguments that this checker cannot confirm")

(* Reductions here differ a little from tubecert's. An envelope that fails is tried again with so many times the generators. *)
let more_room = 3

let shows_tables = Array.length Sys.argv = 3 && Sys.argv.(2) = "--tables"

let proved_set (r : Reader.t) (sc : V.set_claim) (code : V.guard_code option) code_runs { V.explained; inhabited } =
  let is_float = match code with Some { word_type = V.InFloats _; _ } -> true | _ -> false
  and logged = match r.problem.the_plant with V.Log _ -> true | _ -> false in
  let under_code = ", under the code too" ^ if is_float then " in the standard model of rounding" else "" in
  finish 0 @@
    [ "PROVED";
      "The theorem covers: " ^ those
        [ (true, "from anywhere in the set, some input keeps the " ^ (if Guards.is_noisy r then "readings" else "loop") ^ " in it and keeps the limits");
          (sc.guard_stages <> None, "the exact guard gives such an input, whatever is wanted");
          (code <> None, "once its code has answered without the alarm, it never raises it, and the limits hold, " ^
                         if is_float then "in IEEE 754 arithmetic with rounding to nearest" else "with its words and shifts");
          (sc.set_gamma <> None, "gamma bounds the noise gain");
          (logged && explained, "some plant can have made the log");
          (inhabited, "each possible plant has runs of any length from the set" ^ if code_runs then under_code else "") ] ^ ".";
      "It does not cover: " ^ those
        [ (V.is_continuous r.problem, "that the matrix exponential exists, as it does in the real numbers");
          (logged && not explained, "that any plant can have made the log, so the claim may be about none");
          (not inhabited, "that any run goes on from the set, so the claim may be about none");
          (code <> None && not code_runs, "that the code ever answers without the alarm");
          (sc.guard_stages <> None && r.size > Reader.of_nat sc.readings, "that the guard's past values are true when it starts");
          (is_float, "that the processor and the compiler keep to that arithmetic");
          (code <> None, "that any C file has this code's tables, which were rounded from the claim by code without a proof");
          (true, "signatures, which were not checked") ] ^ "." ]
    @ match code with Some code when shows_tables -> Guards.shown code | _ -> []

let or_rejected read = try read () with Unreadable why -> rejected why

let judge_set (r : Reader.t) problem claim proof require_all_known =
  let sc = Guards.claim r problem claim in
  default problem "implementation" (fun node -> skip_keys node [ "type"; "sensor_step"; "actuator_step"; "sample_time" ]) ();
  require_all_read problem;
  let sets = or_rejected (fun () -> Witnesses.descriptions r proof) in
  if has claim "counterexample" then begin
    let example = or_rejected (fun () -> Guards.dead_end r sets sc problem claim proof) in
    require_all_known ();
    if V.is_dead_end r.problem sc sets example then
      refuted "no choice of inputs keeps the given set and the limits, for all that the problem allows"
        (if V.is_continuous r.problem then [ "that the matrix exponential exists, as it does in the real numbers" ] else [])
    else if may_be_known_better r then raise (Not_covered no_room_for_rounding)
    else rejected "the dead end is not confirmed"
  end else begin
    let witnesses = or_rejected (fun () -> Guards.witnesses r sets sc claim proof) in
    let code = if r.is_code then Some (Guards.code r sc witnesses.its_backup problem claim) else None in
    require_all_known ();
    let decide common = match code with
      | None -> V.decide_set r.problem sc { witnesses with common } V.no_allowance
      | Some (code, margins, slack) -> V.decide_guard_code r.problem sc code { witnesses with common } margins slack in
    let rec attempt first others = match (decide first, others) with
      | V.Gives verdict, _ ->
        let runs (code, margins, _) = List.exists (V.raises_no_alarm r.problem sc code margins) (Guards.first_words r sets sc code) in
        proved_set r sc (Option.map (fun (code, _, _) -> code) code) (verdict.inhabited && Option.fold code ~none:false ~some:runs) verdict
      | V.Fails (V.NoiseGain | V.Invariance), next :: others -> attempt next others
      | V.Fails (V.NoiseGain | V.Invariance), [] when may_be_known_better r -> raise (Not_covered no_room_for_rounding)
      | V.Fails V.Vacuous, _ -> raise (Not_covered "a control-invariant set with process noise on past values")
      | V.Fails V.Start, _ -> rejected "an input for each state of the set is not shown"
      | V.Fails V.Inner, _ -> rejected "the rounding of the guard's code is not shown"
      | V.Fails what, _ -> rejected (obligation what ^ " is not shown") in
    attempt witnesses.common (Witnesses.finer witnesses.common)
  end

let judge source =
  let certificate = parse source in
  let statement = certificate / "statement" in
  ignore (list skip (certificate / "signatures"));
  let format = choice [ ("tubecert/1", 1); ("tubecert/2", 2); ("tubecert/3", 3) ] (statement / "format") in
  let problem, claim, proof = (statement / "problem", statement / "claim", statement / "proof") in
  let r = Reader.read problem claim in
  let require_all_known () =
    require_all_read certificate;
    if format <> !Reader.least_format then fail statement "names the wrong format for what it uses" in
  if not (V.is_complete r.problem) then fail problem "a run needs a value that is missing";
  if has claim "control_invariant" then judge_set r problem claim proof require_all_known;
  let code = if has problem "implementation" then Some (Code.read r problem claim) else None in
  let equations = if r.is_nonlinear then Some (Equations.read r problem) else None in
  let scenarios = Promises.scenarios r problem in
  let planner = if has problem "mpc" then Some (Planning.read r problem claim) else None in
  require_all_read problem;
  let sets = or_rejected (fun () -> Witnesses.descriptions r proof) in
  if has claim "run" then begin
    let run = or_rejected (fun () -> Witnesses.run r sets problem claim proof) in
    require_all_known ();
    if V.run_refutes r.problem r.claim sets run then refuted_by run else rejected "the run is not confirmed"
  end else if has claim "counterexample" then begin
    let example = or_rejected (fun () -> Witnesses.counterexample r sets claim proof) in
    require_all_known ();
    if V.refutes r.problem r.claim sets example then refuted "what the problem gives fails for a plant that it allows" []
    else rejected "the counterexample is not confirmed"
  end else begin
    let promises = Promises.read r scenarios claim in
    let witnesses = or_rejected (fun () -> Witnesses.obligations ~has_step:(equations = None) r sets claim proof) in
    let nonlinear = Option.map (fun given -> (given.Equations.plant, or_rejected (fun () -> Terms.witnesses r given witnesses proof))) equations in
    let envelopes = or_rejected (fun () -> Following.witnesses r witnesses promises proof) in
    let planned = Option.map (fun each -> (each, or_rejected (fun () -> Planning.witnesses r each claim proof))) planner in
    let is_as_asked code = V.is_the_given_controller r.problem r.ideal && Code.is_rounded r code in
    let is_startable = Option.fold code ~none:true ~some:(fun code -> Code.holds_its_rest r code sets claim) in
    require_all_known ();
    if not (Option.fold code ~none:true ~some:is_as_asked) then rejected "the program is not the problem's controller, rounded";
    if V.is_needed r.claim promises && not (Option.fold code ~none:true ~some:Code.has_start) then
      rejected "the program takes over from a plant at rest, and has no start";
    if not is_startable then rejected "the tube is not shown to hold a state that the program can be in";
    if not (List.for_all Following.claims_enough promises.scenarios) then rejected "an envelope breaks its scenario's requirements";
    if not (Following.takes_over_as_defined r promises.takeover) then rejected "the takeover is not the controller's";
    let residents = Points.residents r sets in
    Option.iter (fun (plant, all) -> judge_nonlinear r code promises claim residents plant all) nonlinear;
    let decide witnesses room = match (planned, code) with
      | Some (planner, more), _ ->
        let pr, cl = Option.fold code ~none:(r.problem, r.claim) ~some:(Code.as_checked r) in
        V.decide_mpc pr cl planner (Planning.feedback code) witnesses (if may_be_known_better r then Planning.with_room more else more) residents
      | None, None -> V.decide r.problem r.claim promises witnesses residents (envelopes room)
      | None, Some code -> let pr, cl = Code.as_checked r code in
        let decide = match code with
          | Code.Integers (program, first, input_bound) -> V.decide_program pr cl program first input_bound
          | Code.Floats (program, bounds) -> V.decide_floats pr cl program bounds in
        match decide promises witnesses (envelopes room) with
        | V.Gives explained -> V.Gives { V.explained; inhabited = false }
        | V.Fails why -> V.Fails why in
    let rec attempt room first others = match (decide first room, others) with
      | V.Gives verdict, _ -> proved r code planner promises claim verdict
      | V.Fails V.Envelopes, _ when room = 1 -> attempt more_room first others
      | V.Fails (V.NoiseGain | V.Contraction | V.Invariance), next :: others -> attempt room next others
      | V.Fails (V.NoiseGain | V.Contraction | V.Invariance), [] when may_be_known_better r ->
        raise (Not_covered no_room_for_rounding)
      | V.Fails V.Limits, _ when planner <> None -> rejected "a tightened limit, or the terminal set with its cost, is not shown"
      | V.Fails what, _ -> rejected (obligation what ^ " is not shown") in
    attempt 1 witnesses (Witnesses.finer witnesses)
  end

let contents path = let file = open_in_bin path in really_input_string file (in_channel_length file)

let () =
  Gc.set { (Gc.get ()) with minor_heap_size = 1 lsl 20; space_overhead = 200 };  (* Nearly all its numbers are short-lived. *)
  if Array.length Sys.argv <> 2 && not shows_tables then finish 2 [ "usage: verified-checker CERT [--tables]" ];
  try judge (contents Sys.argv.(1)) with
  | Reader.Other_claim what -> rejected (what ^ " is not what the problem gives or asks for")
  | Unreadable why | Sys_error why -> finish 2 [ "UNREADABLE: " ^ String.escaped why ]
  | End_of_file -> finish 2 [ "UNREADABLE: the file changed while it was read" ]
  | Not_covered feature -> finish 3 [ "NOT COVERED: " ^ String.escaped feature ]
  | Stack_overflow | Out_of_memory -> finish 3 [ "NOT COVERED: a certificate of this size" ]
