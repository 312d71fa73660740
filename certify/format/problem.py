"""The `problem` of a statement."""

import re
from dataclasses import replace
from typing import Any

from certify.arithmetic.exact import Matrix, identity
from certify.format.continuous import NOT_INTEGRATED, read_delay
from certify.format.controller import read_controller, require_fit
from certify.format.disturbances import with_disturbance_channel
from certify.format.document import Node
from certify.format.equations import read_equation_plant
from certify.format.plant import (
    EXTENDED_MODEL_KEYS,
    MODEL_NOTE_KEYS,
    READING_KEYS,
    read_given_plant,
    read_logged_plant,
    read_names,
    read_process_port,
)
from certify.format.program import read_implementation
from certify.format.scenario import can_rest, read_scenarios
from certify.format.sets import SET_KEYS, read_set, read_symmetric
from certify.format.version import Format
from certify.limits import MAX_LOOP_STATES, MAX_ROWS, MAX_STATES
from certify.loop.channels import Channel, Port, Source, entering, on_sensor
from certify.loop.closed_loop import Signal
from certify.loop.controller import Controller, Observer, StateFeedback
from certify.loop.limits import Limit, OutputLimit, Quantity
from certify.loop.plant import LoggedPlant, Plant, is_integrated
from certify.problem import Convention, Lyapunov, Problem, Request, Shape, StageCost
from certify.sets import Box, origin

SECTIONS = (
    "data",
    "model",
    "prior",
    "noise",
    "controller",
    "tube",
    "lyapunov",
    "constraints",
    "design",
    "mpc",
    "reference",
    "start",
    "implementation",
    "actuator",
    "load",
    "scenario",
)
# Tube MPC has only the last. Any other problem that has one may be answered by tracking, in place of a tube.
SET_POINT_KEYS = frozenset({"actuator", "load", "scenario", "reference.outputs"})
LINEAR_ONLY_KEYS = frozenset({"mpc", "lyapunov", "design.decay"})
TUBE_OPTIONS = ("shape", "signal", "max_facets", "accuracy", "goal")
CONTROL_INVARIANT = "control-invariant"
LARGEST_GOALS = ("maximal", CONTROL_INVARIANT)
DESIGN_OPTIONS = ("decay", "state_weights", "input_weights", "gamma_rule")
NOTE_KEYS = {
    "data": READING_KEYS,
    "model": MODEL_NOTE_KEYS,
    "noise": ("assumed_from_data",),
    "tube": ("accuracy", "goal"),
    "design": ("state_weights", "input_weights", "gamma_rule"),
}


def read_lyapunov(node: Node, n: int) -> Lyapunov:
    convention = node["convention"].member(Convention) if "convention" in node else Convention.SHAPE
    return Lyapunov(node["P"].matrix(n, n), node["beta"].number(), convention)


def _read_notes(node: Node) -> dict[str, Any]:
    notes: dict[str, Any] = {}
    for section in (section for section in NOTE_KEYS if section in node):
        notes |= {f"{section}.{key}": node[section][key].value for key in NOTE_KEYS[section] if key in node[section]}
    if "sources" in node:
        notes["sources"] = node["sources"].table()
        for name, digest in notes["sources"].items():
            if type(digest) is not str or not re.fullmatch("[0-9a-f]{64}", digest):
                node["sources"].fail(f"the SHA-256 of {name[:40]!r} must be 64 lower-case hexadecimal digits")
    return notes


def _read_noise(node: Node, section: Node, plant: Plant, C: Matrix) -> tuple[Channel, ...]:
    port, E = read_process_port(section, plant)
    lyapunov_claim_alone = "lyapunov" in node and "tube" not in node
    moved_otherwise = any(key in node for key in ("reference", "start", "scenario", "load"))
    is_maximal = "tube" in node and "goal" in node["tube"] and node["tube"]["goal"].value in LARGEST_GOALS
    is_region = is_maximal or ("actuator" in node and "tube" in node and any(key in node["tube"] for key in SET_KEYS))
    if "noise" not in node and "data" not in node and (lyapunov_claim_alone or moved_otherwise or is_region):
        return (entering(Source.PROCESS, origin(E.ncols()), port, E),)
    noise = node["noise"].only("process", "measurement", "disturbance", "assumed_from_data")
    if "process" not in noise and "measurement" not in noise:
        noise.fail("give `process`, `measurement` or both")
    if "assumed_from_data" in noise:
        noise["assumed_from_data"].flag()
    W = read_set(noise["process"], E.ncols()) if "process" in noise else origin(E.ncols())
    process = entering(Source.PROCESS, W, port, E)
    if "measurement" not in noise:
        return (process,)
    V = read_set(noise["measurement"], C.nrows())
    if isinstance(plant, LoggedPlant):
        return process, on_sensor(V, plant.past_outputs)
    if not plant.regressor.m:
        node["model"].fail("measurement noise acts through B K: give A, B and K, not the closed loop alone")
    return process, on_sensor(V, {})


def _read_output_limit(node: Node, n: int, m: int) -> OutputLimit:
    C = node["C"].matrix(len(node["C"].items(most=MAX_LOOP_STATES)), n)
    D = node["D"].matrix(C.nrows(), m) if "D" in node and m else Matrix(C.nrows(), m)
    return OutputLimit(Quantity.OUTPUT, read_set(node, C.nrows(), "C", *(["D"] if m else [])), C, D)


def _read_limits(node: Node, n: int, m: int) -> tuple[Limit, ...]:
    node.only(*(quantity.value for quantity in Quantity if quantity is not Quantity.ACTUATOR))
    limits: list[Limit] = []
    for quantity in (quantity for quantity in Quantity if quantity in node):
        entry = node[quantity.value]
        if quantity is Quantity.OUTPUT:
            limits.append(_read_output_limit(entry, n, m))
        elif quantity is Quantity.STATE:
            limits.append(Limit(quantity, read_set(entry, n)))
        else:
            limits.append(Limit(quantity, read_set(entry, m)) if m else entry.fail("the plant has no inputs"))
    return tuple(limits)


def _with_reference(problem: Problem, node: Node, tracked_by_a_plan: bool) -> Problem:
    controller = problem.request.controller
    if not problem.m or (isinstance(controller, Observer) and not tracked_by_a_plan):
        node.fail("needs a controller that reads y − r: a gain, a state-space controller or a PID")
    reads = problem.C.nrows() if controller is None else controller.reads
    tracked = (
        [output.index(reads) for output in node["outputs"].items(most=reads)] if "outputs" in node else range(reads)
    )
    if len(set(tracked)) < len(tracked):
        node["outputs"].fail("names an output twice")
    problem = replace(problem, tracked=tuple(tracked))
    if "scenario" in problem.keys and node.table().keys() == {"outputs"}:
        return problem
    region = read_set(node, len(tracked), "held", "outputs")
    if "held" in node and node["held"].flag():
        return replace(problem, held_reference=region)
    return replace(problem, channels=(*problem.channels, entering(Source.REFERENCE, region, Port.REFERENCE)))


def _with_scenarios(problem: Problem, node: Node) -> Problem:
    """Unless `reference` names the tracked outputs, they are the present ones that the controller reads."""
    plant, controller, count = problem.plant, problem.request.controller, problem.C.nrows()
    present = count - len(plant.past_values) - len(plant.disturbances) if isinstance(plant, LoggedPlant) else count
    tracked = problem.tracked or tuple(range(present if controller is None else min(present, controller.reads)))
    problem = replace(problem, tracked=tracked)
    return replace(problem, scenarios=read_scenarios(node, problem))


def _with_set_point_keys(problem: Problem, root: Node) -> Problem:
    for key in sorted(problem.keys & SET_POINT_KEYS):
        if not problem.m:
            root.fail(f"`{key}` needs a plant with inputs")
        if "mpc" in root and key != "reference.outputs":
            root["mpc"].fail(f"does not go with `{key}`. A plan keeps its inputs within `constraints.input`")
    if "actuator" in root:
        actuator = read_set(root["actuator"], problem.m)
        if not isinstance(actuator, Box):
            root["actuator"].fail("clips each input by itself, so it is a box: give `lower` and `upper`, or `box`")
        problem = replace(problem, actuator=actuator)
    if "load" in root:
        load = entering(Source.LOAD, read_set(root["load"], problem.m), Port.LOAD)
        problem = replace(problem, channels=(*problem.channels, load))
    return _with_scenarios(problem, root["scenario"]) if "scenario" in root else problem


def _read_given_controller(node: Node, plant: Plant, C: Matrix) -> Controller | None:
    if plant.regressor.m:
        return read_controller(node["controller"], plant, C) if "controller" in node else None
    if "controller" in node:
        node["controller"].fail("the plant has no inputs (A alone is a closed loop): give B too, or no K")
    return StateFeedback(Matrix(0, C.nrows()))


def _tube_size(problem: Problem) -> int:
    """A tube that is given without a controller is for one with no state."""
    return problem.loop(problem.request.controller or StateFeedback(Matrix(problem.m, problem.C.nrows()))).size


def _what_is_needed(problem: Problem) -> Request:
    """Envelopes answer scenarios, and tracking can answer a held reference. All else takes a tube."""
    keys, held = problem.keys, problem.held_reference is not None
    if "lyapunov" in keys:
        about_a_tube = {"tube", "constraints", "mpc", "design", "reference", "start"}
        return replace(problem.request, needs_tube=not keys.isdisjoint(about_a_tube))
    only_a_tube = not keys.isdisjoint({"tube", "start", "design.decay", "mpc"}) or (
        problem.reference is not None and not held
    )
    return replace(
        problem.request,
        needs_tube=only_a_tube or held or not problem.scenarios,
        tracking_suffices=held and not only_a_tube and not keys.isdisjoint(SET_POINT_KEYS) and can_rest(problem),
    )


def _read_request(node: Node, problem: Problem) -> Request:
    n, m, request = problem.n, problem.m, _what_is_needed(problem)
    if "tube" in node:
        tube = node["tube"].only(*SET_KEYS, *TUBE_OPTIONS)
        request = replace(
            request,
            tube=read_set(tube, _tube_size(problem), *TUBE_OPTIONS) if any(key in tube for key in SET_KEYS) else None,
            signal=tube["signal"].member(Signal) if "signal" in tube else None,
            shape=tube["shape"].member(Shape) if "shape" in tube else None,
            max_facets=tube["max_facets"].index(MAX_ROWS + 1) if "max_facets" in tube else None,
            any_input="goal" in tube and tube["goal"].value == CONTROL_INVARIANT,
        )
    if problem.disturbances and (request.tube is not None or request.signal is Signal.MEASUREMENT):
        node["tube"].fail("with a measured disturbance the tube is designed, for the true state: give no set or signal")
    if "lyapunov" in node:
        if not problem.is_state_feedback:
            node["lyapunov"].fail(
                "can be given only for u = K x, with the whole state measured and no delay, actuator, load or scenario"
            )
        section = node["lyapunov"].only("P", "beta", "gamma", "convention")
        given = read_lyapunov(section, n)
        symmetric = replace(given, P=(given.P + given.P.transpose()) / 2)
        request = replace(request, lyapunov=symmetric, gamma=section["gamma"].number() if "gamma" in section else None)
    if "design" in node and "decay" in node["design"].only(*DESIGN_OPTIONS):
        request = replace(request, decay=node["design"]["decay"].number())
    if "mpc" in node:
        if not m:
            node["mpc"].fail("the plant has no inputs, so there is nothing to plan")
        if problem.delay or problem.start is not None or Source.REFERENCE in {each.source for each in problem.channels}:
            node["mpc"].fail("does not go with a delay, a start set or a reference that is not held")
        costs = node["mpc"].only("Q", "R")
        request = replace(request, mpc=StageCost(read_symmetric(costs["Q"], n), read_symmetric(costs["R"], m)))
    if "implementation" in node:
        if request.tube is not None or request.lyapunov is not None or request.signal is Signal.MEASUREMENT:
            node["implementation"].fail(
                "is proved with a designed tube of the true state: it does not go with a given tube, [lyapunov], "
                "or another tube.signal, so remove those"
            )
        request = replace(request, implementation=read_implementation(node, problem))
    return request


def _require_linear_where_needed(node: Node, problem: Problem) -> None:
    if problem.is_linear and is_integrated(problem.plant):
        for key in sorted(problem.keys & LINEAR_ONLY_KEYS):
            node.fail(f"`{key}` {NOT_INTEGRATED}")
        if problem.request.signal is Signal.MEASUREMENT:
            node["tube"]["signal"].fail(f'"measurement" {NOT_INTEGRATED}')
    if problem.is_linear:
        return
    for key in sorted(problem.keys & LINEAR_ONLY_KEYS):
        node.fail(f"`{key}` is for linear plants, and does not go with `model.equations` or `data.terms`")
    if problem.request.signal is Signal.MEASUREMENT:
        node["tube"]["signal"].fail("with `model.equations` or `data.terms`, the tube holds the true state")


def _names(section: Node, key: str, letter: str, count: int) -> list[str]:
    return list(section[key].value) if key in section else [f"{letter}{k + 1}" for k in range(count)]


def _is_extended(problem: Problem) -> bool:
    later_keys = {"reference", "start", "implementation", "data.moves", "constraints.output"}
    return (
        not problem.keys.isdisjoint(later_keys | {f"model.{key}" for key in EXTENDED_MODEL_KEYS})
        or not problem.is_state_feedback
        or problem.request.shape is Shape.IMPLICIT
    )


def _keys(node: Node) -> frozenset[str]:
    tables = [name for name in node.table() if name != "scenario"]
    return frozenset(node.table()) | {f"{name}.{key}" for name in tables for key in node[name].table()}


def read_problem(document: Any, version: Format = Format.THIRD) -> Problem:
    node = Node(document, "problem").only(*SECTIONS, "sources")
    if ("data" in node) == ("model" in node):
        node.fail("give either `data` or `model`")
    plant: Plant
    if "data" in node:
        section, plant = node["data"], read_logged_plant(node, version)
    else:
        section = node["model"]
        plant = read_equation_plant(section) if "equations" in section else read_given_plant(section)
        if "prior" in node:
            node["prior"].fail("goes with `data`; a model is known already")
    n, m, notes = plant.regressor.n, plant.regressor.m, _read_notes(node)
    C = section["C"].matrix(len(section["C"].items(most=MAX_STATES)), n) if "C" in section else identity(n)
    if "outputs" in section and len(read_names(section, "outputs", MAX_STATES)) != C.nrows():
        section["outputs"].fail(f"expected {C.nrows()} names")
    states = _names(section, "states", "x", n)
    problem = Problem(
        plant=plant,
        C=C,
        delay=read_delay(section, m)[0],
        channels=_read_noise(node, section, plant, C),
        held_reference=None,
        start=read_set(node["start"], n) if "start" in node else None,
        limits=_read_limits(node["constraints"], n, m) if "constraints" in node else (),
        request=Request(_read_given_controller(node, plant, C)),
        states=states,
        inputs=_names(section, "inputs", "u", m),
        outputs=_names(section, "outputs", "y", C.nrows()) if "C" in section or "outputs" in section else states,
        keys=_keys(node),
        extended=False,
        notes=notes,
    )
    if "reference" in node:
        problem = _with_reference(problem, node["reference"], "mpc" in node)
    problem = with_disturbance_channel(_with_set_point_keys(problem, node), node)
    if "controller" in node and problem.request.controller is not None:
        require_fit(node["controller"], problem.request.controller, problem)
    if _tube_size(problem) > MAX_LOOP_STATES:
        node.fail(f"the loop has {_tube_size(problem)} states in all, which is over the limit of {MAX_LOOP_STATES}")
    problem = replace(problem, request=_read_request(node, problem))
    _require_linear_where_needed(node, problem)
    return replace(problem, extended=_is_extended(problem))
