"""A controller in any of its forms, as a problem or a claim writes it."""

from dataclasses import replace

from certify.arithmetic.exact import ONE, ZERO, Matrix, stack
from certify.format.document import Node
from certify.format.plant import read_sample_time
from certify.limits import MAX_LOOP_STATES, MAX_STATES
from certify.loop.controller import Controller, Observer, Pid, StateFeedback, StateSpace
from certify.loop.plant import EquationPlant, KnownPlant, LoggedPlant, Plant, SampledPlant
from certify.loop.regressor import Block
from certify.problem import Problem

# The keys that each form must have, and those that it may have as well.
CONTROLLER_FORMS = (("K",), ("A", "B", "C", "D"), ("K", "L"), ("kp", "ki", "kd", "sample_time"))
OPTIONAL_KEYS = ((), ("anti_windup", "Br", "Dr"), (), ("tf", "b", "c", "tt"))


def _measurements_read(gain: Node, plant: Plant, C: Matrix) -> int:
    """All of a model's. From a log, the first so many: with lags, those are the present outputs."""
    if isinstance(plant, LoggedPlant):
        return len(gain.items(plant.regressor.m)[0].items(most=C.nrows()))
    return C.nrows()


def _read_observer(node: Node, plant: Plant, C: Matrix) -> Observer:
    if isinstance(plant, SampledPlant) and len(plant.continuous) == 1:
        model = plant.rounded
    elif isinstance(plant, KnownPlant) and len(plant.models) == 1:
        model = plant.models[0]
    else:
        node.fail("an observer runs one known model; write its own A, B, C and D instead of K and L")
    regressor = plant.regressor
    K, L = node["K"].matrix(regressor.m, regressor.n), node["L"].matrix(regressor.n, C.nrows())
    return Observer(K, L, regressor.part(model, Block.STATE), regressor.part(model, Block.INPUT), C)


def _read_pid(node: Node, plant: Plant, C: Matrix) -> Pid:
    m, reads = plant.regressor.m, _measurements_read(node["kp"], plant, C)
    kp, ki, kd = (node[key].matrix(m, reads) for key in ("kp", "ki", "kd"))
    sample_time = read_sample_time(node["sample_time"])
    if isinstance(plant, SampledPlant | EquationPlant) and plant.sample_time not in (None, sample_time):
        node["sample_time"].fail("is not the model's")
    given = {key: node[key].vector(m) for key in ("tf", "b", "c", "tt") if key in node}
    if "tf" in given and min(given["tf"]) < 0:
        node["tf"].fail("is negative")
    if "tt" in given and min(given["tt"]) <= 0:
        node["tt"].fail("is not positive")
    defaults = {"tf": [ZERO] * m, "b": [ONE] * m, "c": [ONE] * m}
    return Pid(kp, ki, kd, sample_time, **{key: value for key, value in given.items() if value != defaults.get(key)})


def _read_state_space(node: Node, plant: Plant, C: Matrix) -> StateSpace:
    m, order = plant.regressor.m, len(node["A"].items(most=MAX_LOOP_STATES))
    reads = _measurements_read(node["D"], plant, C)
    controller = StateSpace(
        node["A"].matrix(order, order),
        node["B"].matrix(order, reads),
        node["C"].matrix(m, order),
        node["D"].matrix(m, reads),
        Aw=node["anti_windup"].matrix(order, m) if "anti_windup" in node else None,
    )
    if "Br" not in node and "Dr" not in node:
        return controller
    width = len(node["Br" if "Br" in node else "Dr"].items()[0].items(most=MAX_STATES))
    Br, Dr = (
        node[key].matrix(rows, width) if key in node else Matrix(rows, width)
        for key, rows in (("Br", order), ("Dr", m))
    )
    return replace(controller, from_reference=stack(Br, Dr))


def read_controller(node: Node, plant: Plant, C: Matrix) -> Controller:
    keys = node.only(*dict.fromkeys(key for form in CONTROLLER_FORMS + OPTIONAL_KEYS for key in form)).table().keys()
    extras = {key for optional in OPTIONAL_KEYS for key in optional}
    forms = {frozenset(form): optional for form, optional in zip(CONTROLLER_FORMS, OPTIONAL_KEYS, strict=True)}
    if (optional := forms.get(frozenset(keys - extras))) is None:
        node.fail("write it in exactly one form: " + "; ".join(", ".join(form) for form in CONTROLLER_FORMS))
    for key in sorted(keys & (extras - set(optional))):
        node[key].fail("does not go with this form of controller")
    if "L" in node:
        return _read_observer(node, plant, C)
    if "K" in node:
        return StateFeedback(node["K"].matrix(plant.regressor.m, C.nrows()))
    return _read_pid(node, plant, C) if "kp" in node else _read_state_space(node, plant, C)


def require_fit(node: Node, controller: Controller, problem: Problem) -> None:
    """Refuse a controller, written at `node`, that needs a signal that the problem lacks, or cannot read its own."""
    for key in ("anti_windup", "tt"):
        if key in node and problem.actuator is None:
            node[key].fail("acts on what the actuator clips, and the problem has no `actuator`")
    tracked = problem.tracked if problem.has_set_point else ()
    from_reference = controller.from_reference if isinstance(controller, StateSpace) else None
    if from_reference is not None and from_reference.ncols() != len(tracked):
        node.fail(f"`Br` and `Dr` have a column for each entry of the reference, of which there are {len(tracked)}")
    ignores_the_reference = isinstance(controller, Observer) and "mpc" not in problem.keys
    if tracked and (max(tracked) >= controller.reads or ignores_the_reference):
        node.fail("the controller does not read y − r")
