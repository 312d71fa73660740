"""The `claim` of a statement. A key that the problem gives no meaning is left unread, and so refused."""

from dataclasses import replace

from certify.arithmetic.exact import Matrix, identity
from certify.claim import Claim, Counterexample, Origin, Run, Violation
from certify.errors import Rejected
from certify.format.continuous import NOT_INTEGRATED
from certify.format.controller import read_controller, require_fit
from certify.format.document import Node
from certify.format.guard import read_control_claim
from certify.format.problem import read_lyapunov
from certify.format.program import read_program
from certify.format.scenario import read_envelope, read_tracking
from certify.format.sets import read_model, read_set
from certify.limits import MAX_LOOP_STATES, MAX_ROWS
from certify.loop.closed_loop import Loop, Part, Signal
from certify.loop.controller import Controller, StateFeedback, SteadyState, TubeMpc
from certify.loop.plant import is_integrated
from certify.loop.program import Program
from certify.problem import Problem
from certify.rules.invariance.counterexample import refuted_inclusion
from certify.rules.invariance.run import first_terms, run_loop
from certify.rules.invariance.tube_mpc import plan_sizes
from certify.sets import ConvexSet, ImplicitTube, origin

EXACT_STEP_CLAIMS = ("gamma", "P", "inner")
LINEAR_ONLY_CLAIMS = ("counterexample", "gamma", "P", "inner")


def example_sets(problem: Problem, claim: Claim, kind: Violation) -> dict[str, ConvexSet]:
    """The points that a counterexample gives, each with the set that it must lie in."""
    if kind is Violation.CONTRACTION:
        return {"state": origin(problem.n)}  # Any state will do: only its size matters here.
    if kind is Violation.NOISE_GAIN:
        return {"noise": problem.V}
    loop, tube = problem.loop(claim.controller, claim.signal), problem.request.tube
    inclusion = None if tube is None else refuted_inclusion(loop, tube, kind)
    if inclusion is None:
        raise Rejected("claim.counterexample: rule counterexample: the problem has no such tube or constraint")
    return {term.name: term.region for term in inclusion.terms}


def _read_counterexample(node: Node, problem: Problem, claim: Claim) -> Counterexample:
    example = node["counterexample"]
    kind = example["kind"].member(Violation)
    points = {name: example[name].vector(each.size) for name, each in example_sets(problem, claim, kind).items()}
    sizes = {limit.name: limit.region.size for limit in problem.limits}
    size = sizes.get(kind, problem.loop(claim.controller).size)
    return Counterexample(
        kind=kind,
        points=points,
        model=read_model(example["model"], problem.regressor) if kind.involves_plant else Matrix(size, 0),
        outcome=example["next"].vector(size),
        excess=node["excess"].number(),
    )


def _read_run(node: Node, problem: Problem, claim: Claim) -> Run:
    run = node["run"]
    scenario = run["scenario"].index(len(problem.scenarios)) if "scenario" in run else None
    loop = run_loop(problem, claim.controller, scenario)
    begins, steps = run["from"].member(Origin), run["steps"].index(MAX_ROWS)
    has_model = "data" in problem.keys and (scenario is not None or (steps > 0 and not problem.is_linear))
    return Run(
        kind=run["kind"].member(Violation),
        origin=begins,
        first={
            term.name: run["first"][term.name].vector(term.region.size) for term in first_terms(problem, loop, begins)
        },
        signals={
            each.name: run["signals"][each.name].matrix(steps + 1, each.region.size).tolist() for each in loop.channels
        },
        steps=steps,
        vertex=run["vertex"].index(MAX_ROWS) if "vertex" in run else 0,
        excess=node["excess"].number(),
        scenario=scenario,
        model=read_model(run["model"], problem.regressor) if has_model else None,
        parameters={name: run["parameters"][name].number() for name in problem.plant.nonlinearity.parameters},
        rest=run["rest"].vector(problem.n + problem.m) if begins is Origin.REST and not problem.is_linear else None,
    )


def _read_tube_mpc(node: Node, problem: Problem, feedback: Controller) -> TubeMpc:
    n, m, (_, _, held) = problem.n, problem.m, plan_sizes(problem)
    sizes = {"mismatch": n} | {limit.quantity.value: limit.region.size for limit in problem.limits}
    steady = None
    if "steady" in node:
        steady = SteadyState(node["steady"]["state"].matrix(n, held or 1), node["steady"]["input"].matrix(m, held or 1))
    return TubeMpc(
        ancillary=feedback,
        sets={
            name: read_set(node[name], size) for name, size in (sizes | {"terminal": sum(plan_sizes(problem))}).items()
        },
        A=node["A"].matrix(n, n),
        B=node["B"].matrix(n, m),
        terminal_K=node["terminal_K"].matrix(m, n),
        terminal_cost=node["terminal_cost"].matrix(n, n),
        steady=steady,
    )


def _read_implicit_tube(node: Node, loop: Loop) -> ImplicitTube:
    size, held = loop.size, len(loop.parts[Part.REFERENCE])
    directions = node["directions"].matrix(None, size) if "directions" in node else Matrix(0, size)
    lower, upper = (
        [entry.number() for entry in node[key].items(size + directions.nrows())] for key in ("lower", "upper")
    )
    if any(low > high for low, high in zip(lower, upper, strict=True)):
        node.fail("a lower bound is above its upper bound")
    if loop.start is not None:
        return ImplicitTube(directions, lower, upper, [], Matrix(size - held, 0))
    tracking = node["tracking"].matrix(size - held, held) if held else Matrix(size, 0)
    return ImplicitTube(directions, lower, upper, node["rest"].vector(size - held), tracking)


def _read_feedback(node: Node, problem: Problem) -> Controller:
    if "controller" not in node:
        controller: Controller = StateFeedback(node["K"].matrix(problem.m, problem.C.nrows()))
        require_fit(node, controller, problem)
    else:
        controller = read_controller(node["controller"], problem.plant, problem.C)
        if isinstance(controller, StateFeedback):
            node["controller"].fail("is a plain gain, which the claim writes as `K`")
        require_fit(node["controller"], controller, problem)
    if problem.request.implementation is not None:
        controller = read_program(node["program"], controller, problem.request.implementation)
    if problem.loop(controller).size > MAX_LOOP_STATES:
        node.fail(f"the controller takes the loop over the limit of {MAX_LOOP_STATES} states")
    return controller


def takes_over(problem: Problem, claim: Claim) -> bool:
    """Whether the claim is about a controller with a state that takes over from a plant at rest."""
    from_rest = claim.tracking is not None or any(scenario.at_rest for scenario in problem.scenarios)
    return from_rest and claim.controller.ideal.order > 0 and not claim.refutes


def _with_envelopes(node: Node, problem: Problem, claim: Claim) -> Claim:
    if problem.scenarios:
        written = node["scenarios"].items(len(problem.scenarios))
        pairs = zip(written, problem.scenarios, strict=True)
        claim = replace(claim, scenarios=tuple(read_envelope(each, problem, own) for each, own in pairs))
    if "tracking" in node:
        claim = replace(claim, tracking=read_tracking(node["tracking"], problem))
    if takes_over(problem, claim):
        ideal = claim.controller.ideal
        gain = ideal.takeover(problem.loop(ideal).selector).gain
        if node["takeover"].matrix(gain.nrows(), gain.ncols()) != gain:
            raise Rejected("claim.takeover: it is not the state with which this controller takes over")
    return claim


def read_claim(node: Node, problem: Problem) -> Claim:
    if "control_invariant" in node:
        return read_control_claim(node, problem)
    controller = _read_feedback(node, problem)
    if problem.disturbances and ("run" in node or "counterexample" in node):
        node.fail("no rule refutes a problem with a measured disturbance")
    for key in (key for key in LINEAR_ONLY_CLAIMS if key in node and not problem.is_linear):
        node[key].fail("is for linear plants, and does not go with `model.equations` or `data.terms`")
    for key in (key for key in EXACT_STEP_CLAIMS if key in node and is_integrated(problem.plant)):
        node[key].fail(NOT_INTEGRATED)
    if "run" in node:
        return Claim(controller, run=_read_run(node, problem, Claim(controller)))
    if "tube" in node and problem.request.mpc is not None and "counterexample" not in node:
        controller = _read_tube_mpc(node["mpc"], problem, controller)
    loop = problem.loop(controller)
    claim = Claim(
        controller=controller,
        gamma=node["gamma"].number() if "gamma" in node else None,
        lyapunov=read_lyapunov(node, loop.size) if "P" in node else None,
    )
    if "tube" in node:
        written = node["tube"].only("G", "h", "Q", "implicit", "generators", "center")
        tube = _read_implicit_tube(written["implicit"], loop) if "implicit" in written else read_set(written, loop.size)
        claim = replace(claim, tube=tube, signal=node["signal"].member(Signal))
    static = problem.is_linear and problem.is_state_feedback and isinstance(controller.feedback, StateFeedback)
    if claim.signal is Signal.MEASUREMENT and (not static or {"start", "reference"} & problem.sets.keys()):
        node["signal"].fail("the measured state is a signal only under u = K (x + v), with no start or reference")
    if claim.signal is Signal.MEASUREMENT and is_integrated(problem.plant):
        node["signal"].fail(NOT_INTEGRATED)
    if "counterexample" in node:
        return replace(claim, counterexample=_read_counterexample(node, problem, claim))
    if "gamma" in node and not (problem.has_measurement_noise and identity(problem.n) == problem.C):
        node["gamma"].fail("γ is a gain in the measurement noise's gauge, and there is no such noise on the state")
    if "P" in node and "decay" in node:
        claim = replace(claim, decay=node["decay"].number())
    has_program_state = isinstance(controller.feedback, Program) and controller.order > 0
    has_listed_tube = claim.tube is not None and not isinstance(claim.tube, ImplicitTube)
    if "rest" in node and has_program_state and has_listed_tube and loop.start is None:
        claim = replace(claim, rest=node["rest"].vector(loop.size))
    if "tube" in node and "inner" in node and static:
        claim = replace(claim, inner=node["inner"].vector(problem.n))
    return _with_envelopes(node, problem, claim)
