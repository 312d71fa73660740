"""The signals that are shown: their names, their values at the operating point, and what they are made of."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from certify.arithmetic.exact import ZERO, Matrix, Vector, add, apply, identity, is_zero, negated
from certify.claim import Bounds
from certify.loop.closed_loop import Loop, Part
from certify.loop.limits import Limit, OutputLimit, Quantity, Wire
from certify.problem import Problem
from certify.sets import ConvexSet, origin
from tubecert.trusted.notes import OperatingPoint
from tubecert.trusted.rounding import nearest

MEASURED_OUTPUT = "measured_output"


@dataclass(frozen=True)
class Axes:
    """The entries of a vector. They are deviations from `origin`, if there is one."""

    noun: str
    names: list[str]
    origin: Vector | None


@dataclass(frozen=True)
class Reading:
    """A vector that is the sum of each of `weights` times its wire of the loop."""

    title: str
    axes: Axes
    weights: Mapping[Wire, Matrix]


def words(quantity: Quantity) -> str:
    return quantity.replace("_", " ")


def measures_whole_state(problem: Problem) -> bool:
    return identity(problem.n) == problem.C


def _limited_output(problem: Problem, limit: OutputLimit, point: OperatingPoint | None) -> Reading:
    if limit.C == problem.C and is_zero(limit.D):
        title, names = "true output C x", problem.outputs
    else:
        title, names = "limited output", [f"output {k + 1}" for k in range(limit.region.size)]
    at_origin = None if point is None else add(apply(limit.C, point.states), apply(limit.D, point.inputs))
    return Reading(title, Axes("output", names, at_origin), limit.weights)


def readings(problem: Problem, point: OperatingPoint | None) -> dict[str, Reading]:
    """By their keys in the JSON field `ranges`.

    "output" is what [constraints.output] limits, and else the model's C x. Where there are both and they differ, C x
    is "measured_output".
    """
    state = Axes("state", problem.states, None if point is None else point.states)
    found: dict[str, Reading] = {Quantity.STATE: Reading("true state", state, {Wire.STATE: identity(problem.n)})}
    if problem.m:
        inputs = Axes("input", problem.inputs, None if point is None else point.inputs)
        found[Quantity.INPUT] = Reading("applied input", inputs, {Wire.INPUT: identity(problem.m)})
    if problem.actuator is not None:
        demand = {Wire.DEMAND: identity(problem.m)}
        found[Quantity.ACTUATOR] = Reading("demand on the actuator", found[Quantity.INPUT].axes, demand)
    for limit in problem.limits:
        if isinstance(limit, OutputLimit):
            found[limit.quantity] = _limited_output(problem, limit, point)
        elif limit.quantity is Quantity.INPUT_RATE:
            changes = Axes("change", [f"Δ{name}" for name in problem.inputs], None)
            found[limit.quantity] = Reading("input's change in one step", changes, limit.weights)
    if not measures_whole_state(problem):
        count = problem.C.nrows()
        own = OutputLimit(Quantity.OUTPUT, origin(count), problem.C, Matrix(count, problem.m))
        reading = _limited_output(problem, own, point)
        if found.setdefault(Quantity.OUTPUT, reading) != reading:
            found[MEASURED_OUTPUT] = reading
    return found


def ends_of(region: ConvexSet) -> Bounds:
    axes = identity(region.size)
    return Bounds(negated(region.support(-axes)), region.support(axes))


def limit_named(limits: Sequence[Limit], name: str) -> Limit | None:
    return next((limit for limit in limits if limit.name == name), None)


def state_axes(problem: Problem, point: OperatingPoint | None, controller: list[str], lags: int, held: int) -> Axes:
    """The plant's state, the controller's, so many past inputs, and a held reference of so many entries."""
    past = [f"{name}[k-{lag}]" for lag in range(1, lags + 1) for name in problem.inputs]
    past = [f"{name}, for the rate" if name in problem.states else name for name in past]
    tracked = problem.tracked[:held]
    names = [*problem.states, *controller, *past, *(f"reference of {problem.outputs[k]}" for k in tracked)]
    if point is None:
        return Axes("state", names, None)
    set_points = [apply(problem.C, point.states)[k] for k in tracked]
    return Axes("state", names, [*point.states, *[ZERO] * len(controller), *point.inputs * lags, *set_points])


def operating_point_text(problem: Problem, point: OperatingPoint, past_values: Sequence[int]) -> str:
    """As in "x₀ = (level 5) and u₀ = (inflow 0.42)". A past value that has its signal's point is left out."""
    values, first = [*point.states, *point.inputs], problem.n - len(past_values)
    repeated = {k for k, source in enumerate(past_values, first) if values[k] == values[source]}
    entries = [f"{name} {nearest(value)}" for name, value in zip(problem.states + problem.inputs, values, strict=True)]
    states = ", ".join(entries[k] for k in range(problem.n) if k not in repeated)
    return f"x₀ = ({states})" + (f" and u₀ = ({', '.join(entries[problem.n :])})" if problem.m else "")


def past_inputs(loop: Loop) -> int:
    """How many the loop's state holds."""
    return len(loop.parts[Part.PAST_INPUTS]) // max(loop.plant.regressor.m, 1)
