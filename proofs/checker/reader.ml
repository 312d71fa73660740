(* From JSON to the `problem` and the `claim` of Statement.v. Not proved: the theorem is about what this returns. *)
open Json
module V = Verified

exception Other_claim of string

(* The earliest format that has every key and value read so far. *)
let least_format = ref 1
let since format meaning = least_format := max !least_format format; meaning
let second meaning = since 2 meaning
let largest_size = 1024
let most_samples = 1_000_000
let nat k = let rec more a k = if k <= 0 then a else more (V.S a) (k - 1) in more V.O k
let of_nat a = let rec more k = function V.O -> k | V.S a -> more (k + 1) a in more 0 a
let of_q q = { V.numerator = Q.num q; denominator = Q.den q }
let to_q (a : V.number) = Q.make a.numerator a.denominator
let of_int k = of_q (Q.of_int k)
let negated a = of_q (Q.neg (to_q a))
let number node = of_q (rational node)
let vector size = exactly size number
let matrix rows columns = exactly rows (vector columns)
let rows_of columns = several (vector columns)
let length node = let count = List.length (several ignore node) in
  if count > largest_size then fail node "is too long" else count
let width node = length (List.hd (several Fun.id node))
let pattern rows columns f = List.init rows (fun i -> List.init columns (fun j -> of_int (f i j)))
let identity n = pattern n n (fun i j -> Bool.to_int (i = j))
let facets size node = let g = rows_of size (node / "G") in List.combine g (vector (List.length g) (node / "h"))
let box lower upper = let axes = identity (List.length upper) in
  V.Facets (List.combine (axes @ List.map (List.map negated) axes) (upper @ List.map negated lower))
let set_keys = [ "box"; "lower"; "upper"; "G"; "h"; "vertices"; "generators"; "center"; "Q"; "P"; "level" ]

let region size node =
  if has node "box" then let upper = vector size (node / "box") in box (List.map negated upper) upper
  else if has node "lower" then box (vector size (node / "lower")) (vector size (node / "upper"))
  else if has node "G" then V.Facets (facets size node)
  else if has node "vertices" then V.Vertices (rows_of size (node / "vertices"))
  else if has node "generators" then
    V.Generators (default node "center" (vector size) [], rows_of size (node / "generators"))
  else if has node "Q" then V.Shape (matrix size size (node / "Q"))
  else if has node "P" then V.Level (matrix size size (node / "P"), number (node / "level"))
  else raise (Not_covered ("the form of the set " ^ Lazy.force node.place))

(* A plant with n states and m inputs. `model` is [A] and [B], if there is one known model. *)
type plant = { n : int; m : int; moves : int; offset : bool; plant : V.plant; lags : int * int;
               model : (V.number list list * V.number list list) Lazy.t option }
let columns t = t.n + t.m + t.moves + Bool.to_int t.offset
let names node key = List.length (default node key (list text) [])
let operating_point n m node =
  (vector n (node / "states"), if m > 0 || has node "inputs" then vector m (node / "inputs") else [])
let part first count = List.filteri (fun k _ -> first <= k && k < first + count)

(* The ends of each entry of a sampled plant, times 2^places. They are far closer than those of tubecert's checker. *)
let finest_bits = 256
let sampled_ends t places = match t.plant with
  | V.Continuous (rates, period) ->
    let ends centre radius = List.map (fun op -> Q.mul_2exp (op (to_q centre) (to_q radius)) places) [ Q.sub; Q.add ] in
    Option.fold (V.sampled_box (nat t.n) (nat (t.m + t.moves)) rates period (nat finest_bits)) ~none:[]
      ~some:(fun box -> List.map2 (List.map2 ends) box.V.box_centre box.V.box_radius)
  | _ -> []
let floor a = Z.fdiv (Q.num a) (Q.den a)

(* An observer runs the sampled A and B, rounded to the nearest multiples of 2^-64. *)
let observed_model t =
  let nearest ends = match List.sort_uniq Z.compare (List.map (fun a -> floor (Q.add a (Q.of_ints 1 2))) ends) with
    | [ only ] -> of_q (Q.div_2exp (Q.of_bigint only) 64)
    | _ -> raise (Not_covered "an observer whose sampled model is too near a tie to be rounded") in
  let rows = List.map (List.map nearest) (sampled_ends t 64) in
  (List.map (part 0 t.n) rows, List.map (part t.n t.m) rows)

let known_plant node =
  let continuous = default node "continuous" flag false in
  if continuous && has node "vertices" then raise (Not_covered "vertices in continuous time");
  let listed = default node "vertices" (several Fun.id) [ node ] in
  let n = length (List.hd listed / "A") and m = default (List.hd listed) "B" width 0 in
  let blocks each = (matrix n n (each / "A"), if m = 0 then pattern n 0 ( + ) else matrix n m (each / "B")) in
  let models = List.map blocks listed in
  List.iter (fun (key, count) ->
    if has node key && names node key <> count then fail node ("has the wrong number of " ^ key))
    [ ("states", n); ("inputs", m) ];
  default node "read_as" (fun note -> since 3 (skip note)) ();
  default node "operating_point" (fun point -> since 3 (ignore (operating_point n m point))) ();
  let joined = List.map (fun (a, b) -> List.map2 ( @ ) a b) models in
  let t = { n; m; moves = 0; offset = false; lags = (1, 1); plant = V.Models joined;
            model = (match models with [ only ] -> Some (lazy only) | _ -> None) } in
  if not continuous then t
  else
    let e = default node "E" (fun e -> matrix n (width e) e) (identity n) and period = number (node / "sample_time") in
    let t = { t with moves = List.length (List.hd e); plant = V.Continuous (List.map2 ( @ ) (List.hd joined) e, period) } in
    { t with model = Some (lazy (observed_model t)) }

let refuse_for_nonlinear problem claim =
  List.iter (fun (applies, feature) -> if applies then raise (Not_covered feature))
    [ (has claim "run" || has claim "counterexample", "a refutation for a nonlinear plant");
      (has problem "scenario" || has claim "tracking", "an envelope for a nonlinear plant") ];
  List.iter (fun (part, key) -> if has part key then fail part (key ^ " is for linear plants"))
    [ (problem, "lyapunov"); (problem, "mpc"); (claim, "control_invariant"); (claim, "P"); (claim, "gamma"); (claim, "inner") ]

(* Only the sizes. The equations themselves are for equations.ml, and their theorem does not read this model of zeros. *)
let plant_of_equations node =
  if default node "continuous" flag false then raise (Not_covered "equations in continuous time");
  if has node "E" then fail node "has both equations and E";
  default node "read_as" skip ();
  since 3 { n = length (node / "equations"); m = names node "inputs"; moves = 0; offset = false; lags = (1, 1); plant = V.Models [ [] ]; model = None }

let prior_bounds n blocks node =
  let side bounds key first count (name, sign) =
    let entries row = if key = "offset" then [ row ] else exactly count Fun.id row in
    let bound r k entry = if entry.value = Text "?" then []
      else [ (((nat r, nat (first + k)), of_int sign), of_q (Q.mul (Q.of_int sign) (rational entry))) ] in
    List.concat (List.concat (List.mapi (fun r -> List.mapi (bound r)) (default bounds name (exactly n entries) []))) in
  List.concat_map (fun (key, first, count) ->
      default node key (fun bounds -> List.concat_map (side bounds key first count) [ ("lower", -1); ("upper", 1) ]) [])
    blocks

(* How many samples of the outputs and of the inputs the state has, if `data.lags` fits its size. *)
let fitting_lags n m node =
  let count node = match node.value with Integer k -> k | _ -> 0 in
  let a, b = match node.value with
    | Table _ -> (default node "states" count 1, default node "inputs" count 1)
    | _ -> (count node, 1) in
  let outputs = n - (m * (b - 1)) in
  if a >= 1 && b >= 1 && outputs >= 1 && outputs mod a = 0 then Some (a, b) else None

let listed_samples n m moves node =
  let sample row = { V.logged_y = part 0 n row; logged_u = part n m row; logged_moves = part (n + m) moves row } in
  match List.rev (list Fun.id node) with
  | last :: (_ :: _ as rows) ->
    V.Samples (List.rev_map sample (vector n last :: List.rev (List.rev_map (vector (n + m + moves)) rows)))
  | _ -> fail node "a run needs two samples"

let recorded_runs n m moves (a, b) node =
  let q = Int.div (n - (m * (b - 1))) a and table = since 3 (node / "rows") in
  let every = default node "every" (up_to most_samples) 1 in
  if every = 0 then fail node "every is not positive";
  let point_y, point_u = default node "operating_point" (operating_point q m) ([], []) in
  let three node = match exactly 3 index node with [ i; j; k ] -> (i, j, k) | _ -> assert false in
  let move node = let ago, j, i = three node in
    if ago < max a b && j < every && i < m then ((nat ago, nat j), nat i) else fail node "is out of range" in
  let how = { V.point_y; point_u; every = nat every;
              listed_moves = (if moves > 0 then exactly moves move (table / "moves") else []) } in
  let values cells = if List.for_all (fun cell -> cell.value = Text "?") cells then [] else List.map number cells in
  let row node = let cells = exactly (q + m) Fun.id node in
    { V.logged_y = values (part 0 q cells); logged_u = values (part q m cells); logged_moves = [] } in
  let stretches = Array.of_list (several (several row) (table / "stretches")) in
  several (fun node -> let which, oldest, transitions = three node in
      if which < Array.length stretches && transitions >= 1 && max oldest transitions <= most_samples
         && List.compare_length_with stretches.(which) (oldest + ((max a b - 1 + transitions) * every)) > 0
      then V.Rows (how, stretches.(which), nat oldest, nat transitions)
      else fail node "is no run within a stretch") (table / "runs")

let logged_plant problem node =
  let n = length (node / "states") and m = names node "inputs" and offset = default node "offset" flag false in
  let moves = default node "moves" (fun k -> second (up_to largest_size k)) 0 in
  let terms = default node "terms" (fun listed -> since 3 (length listed)) 0 in
  if terms > 0 && default problem "noise" (fun noise -> has noise "measurement") false then fail node "has terms, and measurement noise";
  let blocks = [ ("A", 0, n); ("B", n, m) ] @ List.filter (fun (_, _, count) -> count > 0)
      [ ("moves", n + m, moves); ("terms", n + m + moves, terms); ("offset", n + m + moves + terms, Bool.to_int offset) ] in
  let bounds = default problem "prior" (prior_bounds n blocks) [] in
  let gamma = default problem "prior" (fun prior -> optional prior "gamma" number) None in
  if Option.fold gamma ~none:false ~some:(fun g -> Q.sign (to_q g) < 0) then
    fail problem "the prior's gamma is negative";
  ignore (names node "states");
  let lags = default node "lags" (fitting_lags n m) (Some (1, 1)) in
  let runs = match lags with
    | _ when not (has node "rows") ->
      skip_keys node [ "every"; "lags"; "operating_point" ]; several (listed_samples n m moves) (node / "samples")
    | _ when has node "samples" -> fail node "has both samples and rows"
    | Some (a, b) when m > 0 || b = 1 -> recorded_runs n m moves (a, b) node
    | _ -> fail node "has lags that do not fit" in
  skip_keys node [ "file"; "columns"; "skip"; "time"; "read_as" ];
  let a, b = Option.value lags ~default:(1, 1) in
  if terms > 0 && (moves > 0 || (a, b) <> (1, 1)) then raise (Not_covered "terms in a log with moves or lags");
  { n; m; moves = moves + terms; offset; model = None; lags = (a, if m = 0 then 1 else b); plant = V.Log (runs, bounds, gamma) }

(* A controller, with the number of measurements that it reads. `later` is called if it has keys of tubecert/3. *)
let gain t outputs node = (V.Linear ([], [], [], matrix t.m outputs node, [], [], []), outputs)

let pid t reads later node =
  let kp, ki, kd = (matrix t.m reads (node / "kp"), matrix t.m reads (node / "ki"), matrix t.m reads (node / "kd")) in
  let period = number (node / "sample_time") and all k = List.init t.m (fun _ -> of_int k) in
  let setting key usual = default node key (fun node -> later (); vector t.m node) (all usual) in
  let tf, b, c, tt = (setting "tf" 0, setting "b" 1, setting "c" 1, optional node "tt" (vector t.m)) in
  let is_below least = List.exists (fun a -> Q.sign (to_q a) < least) in
  if is_below 1 (period :: Option.value tt ~default:[]) || is_below 0 tf then fail node "has a time that is too small";
  (match t.plant with V.Continuous (_, own) when own <> period -> fail node "has another sample time" | _ -> ());
  if (tf, b, c, tt) = (all 0, all 1, all 1, None) then V.Pid (kp, ki, kd, period)
  else since 3 (V.FullPid (kp, ki, kd, period, tf, b, c, tt))

let state_space t reads node =
  let order = length (node / "A") and block key rows columns = matrix rows columns (node / key) in
  let weights = List.fold_left (fun found key -> default node key (fun node -> since 3 (width node)) found) 0 [ "Br"; "Dr" ] in
  let weighing key rows = if weights = 0 then [] else default node key (matrix rows weights) (pattern rows weights (fun _ _ -> 0)) in
  V.Linear (block "A" order order, block "B" order reads, block "C" t.m order, block "D" t.m reads,
            weighing "Br" order, weighing "Dr" t.m, default node "anti_windup" (matrix order t.m) [])

let controller t outputs later node =
  let reads key = match t.plant with V.Log _ -> min outputs (width (node / key)) | _ -> outputs in
  if has node "L" then match t.model with
    | Some (lazy (a, b)) -> second (V.Observer (matrix t.m t.n (node / "K"), matrix t.n outputs (node / "L"), a, b), outputs)
    | None -> fail node "an observer needs one known model"
  else if has node "K" then gain t outputs (node / "K")
  else if has node "kp" then second (pid t (reads "kp") later node, reads "kp")
  else second (state_space t (reads "D") node, reads "D")

(* With lags, the entry of (x, u) that the state r copies at each step. *)
let source t r =
  let first = t.n - (t.m * (snd t.lags - 1)) in
  if r < first then r - Int.div first (fst t.lags) else if r < first + t.m then t.n + r - first else r - t.m

(* Whether the prior makes every past value an exact copy, as the lags say. *)
let is_lagged t = match t.plant with
  | V.Log (_, prior, _) ->
    let first = t.n - (t.m * (snd t.lags - 1)) in let q = Int.div first (fst t.lags) in
    List.for_all (fun r -> List.for_all (fun k -> V.pins prior (nat r) (nat k) (of_int (Bool.to_int (k = source t r))))
      (List.init (columns t) Fun.id)) (List.init (t.n - q) (( + ) q))
  | _ -> false
let present t outputs = if is_lagged t then Int.div (t.n - (t.m * (snd t.lags - 1))) (fst t.lags) else outputs

let exact = List.map (List.map to_q)
let is_used = List.exists (List.exists (fun a -> Q.sign a <> 0))

(* The controller as code runs it: it reads the `sensed` outputs, and any past values that it responds to join the end of its
   state. The theorem takes only the size of that state from here, and the rest serves to test the program's rows. *)
let with_memory t (pr : V.problem) (ideal : V.claim) sensed =
  let order = of_nat (V.order ideal) and reads = of_nat ideal.reads and tracked = List.map of_nat pr.tracked in
  if List.exists (( <= ) sensed) tracked then raise (Not_covered "code whose reference has entries for past values");
  let picks count width place = pattern count width (fun i j -> Bool.to_int (j = place i)) in
  let v, next = V.control_of pr ideal (nat reads) [] (picks reads reads (fun i -> if i < sensed then -1 else i)) [] in
  let stored = if is_used (exact (v @ next)) then t.n - sensed else 0 and references = List.length tracked in
  (* The columns are (state, past values, e, r, u - v). *)
  let e = order + stored in let r = e + sensed in let c = r + references in let width = c + t.m in
  let seen i = if i < sensed then e + i else if stored > 0 then order + i - sensed else -1 in
  let v, next = V.control_of pr ideal (nat width) (picks order width Fun.id) (picks reads width seen) (picks references width (( + ) r)) in
  let copy k = match source t (sensed + k) with
    | from when from >= t.n -> part 0 c (List.nth v (from - t.n)) @ List.nth (identity t.m) (from - t.n)
    | from -> List.init width (fun j -> of_int (Bool.to_int (j = seen from || (r <= j && j < c && List.nth tracked (j - r) = from)))) in
  let next = List.map2 (fun row more -> part 0 c row @ more) next (V.unwinding pr ideal) @ List.init stored copy in
  let block from count = List.map (part from count) in
  V.Linear (block 0 e next, block e sensed next, block 0 e v, block e sensed v, block r references next, block r references v, block c t.m next)

let actuator t node =
  let faces = match region t.m node with V.Facets rows -> rows | _ -> fail node "is no box" in
  let along (g, h) = match List.filter (fun (_, a) -> a <> of_int 0) (List.mapi (fun k a -> (k, a)) g) with
    | [ (k, a) ] -> ((k, Q.sign (to_q a)), Q.div (to_q h) (to_q a))
    | _ -> fail node "is no box" in
  let side sign tighter = List.init t.m (fun k -> match List.filter (fun (way, _) -> way = (k, sign)) (List.map along faces) with
      | (_, first) :: others -> of_q (List.fold_left tighter first (List.map snd others))
      | [] -> fail node "is not bounded") in
  let lower, upper = (side (-1) Q.max, side 1 Q.min) in
  if List.exists2 (fun low high -> Q.gt (to_q low) (to_q high)) lower upper then fail node "is empty" else (lower, upper)

(* Each limit with the name of its set, and its size. *)
let limits t node =
  let plain key limit size = optional node key (fun set ->
    if size = 0 then fail set "there are no inputs" else (key, size, (limit, region size set))) in
  let output set = let size = length (set / "C") in
    let d = if t.m > 0 then default set "D" (matrix size t.m) [] else [] in
    second ("output", size, (V.OnOutput (nat size, matrix size t.n (set / "C"), d), region size set)) in
  List.filter_map Fun.id [ plain "state" V.OnState t.n; plain "input" V.OnInput t.m; optional node "output" output;
                           Option.map second (plain "input_rate" V.OnRate t.m) ]

let lyapunov size node =
  { V.matrix_P = matrix size size (node / "P"); beta = number (node / "beta"); decay = None;
    transposed = default node "convention" (choice [ ("APA'", true); ("A'PA", false) ]) true }
let symmetric rows = List.mapi (fun i ->
  List.mapi (fun j a -> of_q (Q.div (Q.add (to_q a) (to_q (List.nth (List.nth rows j) i))) (Q.of_int 2)))) rows
let signal = choice [ ("state", false); ("measurement", true) ]

let implicit_tube size kept has_start node =
  let rows = identity size @ default node "directions" (rows_of size) [] in
  let bounds key = vector (List.length rows) (node / key) in
  let rest () = (V.Generators (vector (size - kept) (node / "rest"), []),
    if kept > 0 then matrix (size - kept) kept (node / "tracking") else []) in
  second (V.Facets (List.combine (rows @ List.map (List.map negated) rows)
    (bounds "upper" @ List.map negated (bounds "lower"))),
          if has_start then None else Some (rest ()))

let has_goal problem goal = default problem "tube" (fun node -> default node "goal" (fun given -> given.value = Text goal) false) false

(* The claim repeats what the problem gives, and has what it asks for. The given controller and tube are left to the checker. *)
let require_answer problem claim t size (cl : V.claim) =
  let require what holds = if not holds then raise (Other_claim what) in
  let given section key = default problem section (fun node -> has node key) false in
  let asked section key holds = not (given section key) || holds (problem / section / key) in
  let gives_tube = List.exists (given "tube") set_keys and by_run = has claim "run" in
  let refutes = by_run || has claim "counterexample" in
  let has_any = List.exists (has problem) in
  let is_held = asked "reference" "held" flag && given "reference" "held" in
  let has_set = List.exists (given "reference") set_keys in
  let only_a_tube = has_any [ "tube"; "start" ] || given "design" "decay" || (has_set && not is_held) in
  let tracking_suffices = has claim "tracking" && (has_any [ "actuator"; "load"; "scenario" ] || given "reference" "outputs") in
  let needs_tube = if has problem "lyapunov" then has_any [ "tube"; "constraints"; "design"; "reference"; "start" ]
    else only_a_tube || if is_held then not tracking_suffices else not (has problem "scenario") in
  let is_oval = match cl.tube with Some (V.Shape _) -> true | _ -> false in
  let shapes = [ ("polytope", not (is_oval || cl.implicit)); ("ellipsoid", is_oval); ("implicit", cl.implicit) ] in
  let same_lyapunov node =
    let wanted = lyapunov size node and claimed = Option.map (fun l -> { l with V.decay = None }) cl.contracts in
    claimed = Some { wanted with matrix_P = symmetric wanted.matrix_P } in
  let fast_enough most = refutes || (has claim "decay" && Q.leq (rational (claim / "decay")) most) in
  require "a controller, in place of a control-invariant set," (not (has_goal problem "control-invariant"));
  require "P, beta or the convention" (default problem "lyapunov" same_lyapunov true);
  require "gamma" (asked "lyapunov" "gamma" (fun node -> Some (number node) = cl.gamma));
  require "the lack of a tube" (by_run || cl.tube <> None || not needs_tube);
  require "the signal" (asked "tube" "signal" (fun node -> signal node = cl.measured));
  require "the signal" (given "tube" "signal" || not (gives_tube && cl.measured));
  require "the shape" (asked "tube" "shape" (fun node -> choice shapes node || by_run));
  require "the decay rate" (asked "design" "decay" (fun node -> fast_enough (rational node)));
  require "what is refuted" (not refutes || List.for_all (fun (claimed, given) -> given || not claimed)
    [ (t.m > 0, has problem "controller"); (cl.tube <> None, gives_tube);
      (cl.contracts <> None, has problem "lyapunov"); (cl.gamma <> None, given "lyapunov" "gamma") ])

(* `ideal` has the claim's controller as it is written. That of `claim` differs only for code that reads past values. *)
type t = { sizes : plant; problem : V.problem; claim : V.claim; ideal : V.claim; outputs : int; disturbances : int; reads : int;
           size : int; most_facets : int option; references : int; is_state_feedback : bool; has_set_point : bool; is_code : bool;
           is_nonlinear : bool; limited : (string * int * (V.limit * V.region)) list }

let refuse_by_name problem claim =
  if has problem "implementation" && (has claim "run" || has claim "counterexample") then raise (Other_claim "a refutation of code");
  if has problem "mpc" && (has claim "run" || has claim "counterexample") then raise (Other_claim "a refutation of tube MPC");
  if has problem "scenario" && (has claim "run" || has claim "counterexample") then raise (Not_covered "a refutation under scenarios");
  List.iter (fun (section, key, feature) ->
      if default problem section (fun part -> has part key) false then raise (Not_covered feature))
    [ ("model", "between_samples", "limits between the samples");
      ("data", "disturbances", "measured disturbances") ]

(* The outputs that follow a set point, for a problem whose controller reads so many. *)
let tracked_outputs t outputs problem reads =
  let named node = let listed = since 3 (several (up_to (reads - 1)) node) in
    if List.compare_lengths (List.sort_uniq compare listed) listed < 0 then fail node "names an output twice" else listed in
  default problem "reference" (fun node -> default node "outputs" named (List.init reads Fun.id))
    (List.init (if has problem "scenario" then min reads (present t outputs) else 0) Fun.id)

(* A controller may not need a signal that the problem lacks. *)
let require_fit problem node (law, reads) tracked has_set_point =
  let named = default problem "reference" (fun node -> has node "outputs") true in
  let weights, unwinds = match law with
    | V.Linear (_, _, _, _, _, dr, windup) -> (List.length (List.concat (part 0 1 dr)), windup <> [])
    | V.FullPid (_, _, _, _, _, _, _, tt) -> (0, tt <> None)
    | V.Observer _ when has_set_point && not (has problem "mpc") -> fail node "an observer does not read y - r"
    | _ -> (0, false) in
  if unwinds && not (has problem "actuator") then fail node "has anti-windup, and there is no actuator";
  if weights > 0 && not (has_set_point && weights = List.length tracked) then fail node "weighs another reference";
  if has_set_point && not (if named then List.for_all (( > ) reads) tracked else List.length tracked = reads) then
    fail node "does not read y - r"

let read problem claim =
  refuse_by_name problem claim;
  let logged = has problem "data" in
  let section = problem / if logged then "data" else "model" in
  let by_equations = not logged && has section "equations" in
  let is_nonlinear = by_equations || (logged && has section "terms") in
  if is_nonlinear then refuse_for_nonlinear problem claim;
  let t = if logged then logged_plant problem section else if by_equations then plant_of_equations section else known_plant section in
  let named_noise = if by_equations then optional section "disturbances" length else None in
  let later key f absent = if logged then absent else default section key (fun node -> second (f node)) absent in
  let outputs = later "C" length t.n and disturbances = later "E" width (Option.value named_noise ~default:t.n) in
  let delay = later "delay" (fun node -> match node.value with
      | Text _ -> raise (Not_covered "a delay that is no whole number of steps")
      | _ -> up_to largest_size node) 0 in
  let c = later "C" (matrix outputs t.n) (identity t.n) in
  later "outputs" (fun node -> ignore (exactly outputs text node)) ();
  later "continuous" ignore ();
  later "sample_time" (fun node -> if Q.sign (rational node) <= 0 then fail node "is not positive") ();
  let noise key size = default problem "noise" (fun node -> optional node key (region size)) None in
  let process = noise "process" disturbances and measurement = noise "measurement" outputs in
  let gives_tube = default problem "tube" (fun node -> List.exists (has node) set_keys) false in
  let is_maximal = List.exists (has_goal problem) [ "maximal"; "control-invariant" ] in
  let may_be_quiet = (has problem "lyapunov" && not (has problem "tube")) || is_maximal || (has problem "actuator" && gives_tube)
    || List.exists (has problem) [ "reference"; "start"; "load"; "scenario" ] in
  if has problem "tube" && not (List.exists (has problem) [ "noise"; "reference"; "start" ]) then since 3 ();
  if process = None && measurement = None && (logged || has problem "noise" || not may_be_quiet) then
    fail problem "states no noise";
  if measurement <> None && t.m = 0 && not logged then fail problem "has measurement noise but no input";
  (* A control-invariant set has no controller. The gain zero then only fixes the size of the loop, and guards.ml reads the rest. *)
  let is_free = has claim "control_invariant" in
  let law, reads =
    if is_free then (V.Linear ([], [], [], [], [], [], []), outputs)
    else if has claim "controller" then controller t outputs ignore (claim / "controller") else gain t outputs (claim / "K") in
  let needing_inputs key f = optional problem key (fun node -> if t.m = 0 then fail node "there are no inputs" else f node) in
  let given = needing_inputs "controller" (controller t outputs (since 3)) in
  let given_controller = Option.map fst given in
  let tracked = tracked_outputs t outputs problem (Option.fold given ~none:outputs ~some:snd) in
  let references = List.length tracked in
  let names_outputs_alone node = has problem "scenario" && List.map fst (members node) = [ "outputs" ] in
  let reference = Option.join (needing_inputs "reference" (fun node ->
    if names_outputs_alone node then None else second (Some (region references node)))) in
  let scenario_has_set_point = needing_inputs "scenario" (fun node -> since 3 (List.exists (fun each -> has each "to") (list Fun.id node))) in
  let has_set_point = reference <> None || scenario_has_set_point = Some true in
  let actuator = needing_inputs "actuator" (fun node -> since 3 (actuator t node)) in
  let load = needing_inputs "load" (fun node -> since 3 (region t.m node)) in
  if load <> None && snd t.lags > 1 && not (is_lagged t) then raise (Not_covered "a load, under lags that the prior does not fix");
  List.iter (fun each -> require_fit problem claim each tracked has_set_point) ((law, reads) :: Option.to_list given);
  (* Under tube MPC the reference is the plan's affair, and the feedback does not see it. *)
  let is_planned = has problem "mpc" && reference <> None in
  let tracked, references, reference, has_set_point = if is_planned then ([], 0, None, false) else (tracked, references, reference, has_set_point) in
  let order = of_nat (V.order_of law) in
  if has claim "controller" && has (claim / "controller") "K" && order = 0 then
    fail claim "a plain gain is written as K";
  let static = not (has claim "controller") and limited = default problem "constraints" (limits t) [] in
  let held = not is_planned && default problem "reference" (fun node -> default node "held" flag false) false in
  let kept = if held then references else 0 and has_rate = List.exists (fun (key, _, _) -> key = "input_rate") limited in
  let start = optional problem "start" (fun node -> second (region t.n node)) in
  let origin = List.init disturbances (fun _ -> of_int 0) in
  let pr = { V.states = nat t.n; inputs = nat t.m; outputs = nat outputs; disturbances = nat disturbances; moves = nat t.moves;
             offset = t.offset; the_plant = t.plant; matrix_C = c;
             matrix_E = later "E" (matrix t.n disturbances) (if named_noise = None then identity t.n else []);
             delay = nat delay; process = Option.value process ~default:(box origin origin); measurement;
             output_lags = nat (fst t.lags); input_lags = nat (snd t.lags); given_controller; reference;
             tracked = List.map nat tracked; actuator; load; held; start; limits = List.map (fun (_, _, limit) -> limit) limited;
             given_tube = None } in
  let ideal = { V.controller = law; reads = nat reads; tube = None; measured = false; implicit = false; rest = None; gamma = None;
                contracts = None } in
  let sensed = present t outputs in
  let law, reads = if has problem "implementation" && reads > sensed then (with_memory t pr ideal sensed, sensed) else (law, reads) in
  let size = t.n + of_nat (V.order_of law) + (t.m * max delay (Bool.to_int has_rate)) + kept in
  if size > largest_size then fail problem "the loop is too large";
  let implicit = default claim "tube" (fun node -> has node "implicit") false in
  let listed node =
    if has node "G" || has node "Q" then region size node else raise (Not_covered "the form of the claim's tube") in
  let tube = optional claim "tube" (fun node ->
    if implicit then implicit_tube size kept (start <> None) (node / "implicit") else (listed node, None)) in
  let measured = tube <> None && not is_free && signal (claim / "signal") and whole_state = c = identity t.n in
  let is_state_feedback = static && whole_state && size = t.n && not is_planned && actuator = None && load = None && not (has problem "scenario") in
  if has problem "lyapunov" && not is_state_feedback then fail problem "has lyapunov, and its loop is no state feedback";
  if measured && is_nonlinear then fail claim "the tube of a nonlinear plant holds the true state";
  if measured && (implicit || not (is_state_feedback && start = None && reference = None)) then
    raise (Not_covered "the measured state as the signal of this loop");
  if has claim "gamma" && not (measurement <> None && whole_state) then
    fail claim "has gamma, but the state has no measurement noise";
  let contracts = if has claim "P" then Some { (lyapunov size claim) with decay =
    (if has claim "counterexample" then None else optional claim "decay" number) } else None in
  let cl = { V.controller = law; reads = nat reads; tube = Option.map fst tube; measured; implicit;
             rest = Option.bind tube snd; gamma = optional claim "gamma" number; contracts } in
  if not is_free then require_answer problem claim t size cl;
  List.iter (fun (key, notes) -> default problem key (fun node -> skip_keys node notes) ())
    [ ("tube", [ "accuracy"; "goal" ]); ("design", [ "state_weights"; "input_weights"; "gamma_rule" ]) ];
  default problem "noise" (fun node -> ignore (optional node "assumed_from_data" flag)) ();
  default problem "sources" (fun node -> skip node; List.iter (fun (_, digest) ->
      if String.length (text digest) <> 64 || not (String.for_all (String.contains "0123456789abcdef")
        (text digest)) then fail digest "is no SHA-256") (members node)) ();
  let most_facets = default problem "tube" (fun node -> optional node "max_facets" (up_to most_samples)) None in
  { sizes = t; claim = cl; ideal; is_nonlinear; most_facets; references; has_set_point; is_code = has problem "implementation";
    is_state_feedback = is_state_feedback && not (has problem "implementation"); outputs; disturbances; reads; size; limited;
    problem = { pr with given_tube = default problem "tube" (fun node ->
        if List.exists (has node) set_keys then Some (region size node) else None) None } }
