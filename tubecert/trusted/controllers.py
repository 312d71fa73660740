"""What is said about each kind of controller. Sentences, tables, pictures and exports know it only from here.

To add a kind, write a function that returns its `Description`, and a case in `describe`.
"""

from dataclasses import dataclass, field, replace

from certify.arithmetic.exact import ZERO, Matrix, Vector, is_zero, matrix, row_range
from certify.format.problem import SET_POINT_KEYS
from certify.loop.controller import Controller, Observer, Pid, StateSpace, TubeMpc
from certify.loop.limits import Quantity
from certify.loop.plant import SampledPlant
from certify.loop.program import Program
from certify.problem import Problem
from certify.rules.invariance.tube_mpc import plan_sizes
from certify.sets import ConvexSet
from tubecert.trusted.notes import Notes
from tubecert.trusted.rounding import joined, nearest, point_text, rounded
from tubecert.trusted.signals import Axes, measures_whole_state, readings, state_axes, words
from tubecert.trusted.terminal import Detail

DEPLOYMENT = "The arithmetic of the deployed controller: rounding, saturation, and any delay that the model lacks."
DEPLOYMENT_IF_CLIPPED = "The rounding of the deployed controller, and any delay or limit that the problem lacks."
IN_BRIEF = "under the certificate's controller"


@dataclass(frozen=True)
class NamedMatrix:
    title: str
    matrix: Matrix
    rows: list[str]
    columns: list[str]


@dataclass(frozen=True)
class PlanningSet:
    """A set within which the controller plans. It lies in the space of `quantity`, unless that is None."""

    name: str
    title: str
    quantity: Quantity | None
    axes: Axes
    region: ConvexSet


@dataclass(frozen=True)
class Description:
    """A controller, and what the tube means under it.

    Attributes
    ----------
    law
        The formula, in the plant's own units.
    conditions
        Clauses that complete the claim, such as "under u = K x".
    formulas, in_brief
        Those of the clauses that spell out the law, and the one that a specification has in their place.
    tuning
        A PID's settings, a row for each loop. A specification shows these, and no other matrix.
    gains, details
        The matrices of the law, and those that only the page lists.
    states, memory
        The names of the entries of its state, and what the whole is called.
    follows_plan
        Whether the tube holds the distance from a plan, so that the law is only a part of the input.
    scope
        A sentence on when the ranges and margins apply, if not always.
    deployment, not_covered
        What a reader might think is proved about this controller, and is not.
    assumptions
        What it needs of its surroundings.
    """

    law: str
    conditions: list[str]
    gains: list[NamedMatrix] = field(default_factory=list)
    formulas: list[str] = field(default_factory=list)
    in_brief: str = ""
    tuning: NamedMatrix | None = None
    details: list[NamedMatrix] = field(default_factory=list)
    states: list[str] = field(default_factory=list)
    memory: str = "the controller's state"
    follows_plan: bool = False
    planning: list[PlanningSet] = field(default_factory=list)
    scope: str = ""
    deployment: str = DEPLOYMENT
    not_covered: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Wiring:
    """How a law is connected: u = `added` + its response to `measured` less each of `subtracted`.

    If it `is_clipped`, that sum is the demand v, and the actuator makes u of it.
    """

    measured: str
    subtracted: list[str]
    added: list[str]
    legend: str
    is_clipped: bool = False

    @property
    def seen(self) -> str:
        return f"({' − '.join([self.measured, *self.subtracted])})" if self.subtracted else self.measured

    def input(self, response: str) -> str:
        return f"u = {'clip(v), v = ' if self.is_clipped else ''}{' + '.join([*self.added, response])}"

    def description(self, law: str, gains: list[NamedMatrix]) -> Description:
        clause, deployment = f"under {law}{self.legend}", DEPLOYMENT_IF_CLIPPED if self.is_clipped else DEPLOYMENT
        return Description(law, [clause], gains, [clause], IN_BRIEF, deployment=deployment)


def _wiring(problem: Problem, notes: Notes, controller: Controller, follows_plan: bool) -> _Wiring:
    is_whole_state = measures_whole_state(problem) and controller.reads == problem.n
    if is_whole_state:
        measured, legend = ("y", ", with y the measured state") if problem.has_measurement_noise else ("x", "")
    elif measures_whole_state(problem):
        measured, legend = "y", f", with y the measured {', '.join(problem.outputs[: controller.reads])}"
    else:
        measured, legend = "y", ", with y the measured output"
    subtracted, added = [], []
    if notes.operating_point is not None:
        subtracted, added = ["x₀" if is_whole_state else "y₀"], ["u₀"]
        if not is_whole_state:
            legend += ", and y₀ the same entries of x₀" if measures_whole_state(problem) else ", and y₀ = C x₀"
    if follows_plan:
        planned = "z" if is_whole_state else "C z"
        return _Wiring(measured, [*subtracted, planned], [*added, "ū"], legend)
    if problem.has_set_point and problem.tracked != tuple(range(controller.reads)):
        legend += f", and r for {joined([problem.outputs[k] for k in problem.tracked])} alone"
    if problem.has_set_point and subtracted and not problem.keys.isdisjoint(SET_POINT_KEYS):
        legend += ", where r is the set point's deviation from the operating point"
    subtracted += ["r"] if problem.has_set_point else []
    return _Wiring(measured, subtracted, added, legend, problem.actuator is not None)


def _gain(problem: Problem, K: Matrix, wiring: _Wiring) -> Description:
    gain = NamedMatrix("Gain K", K, problem.inputs, problem.outputs)
    return wiring.description(wiring.input(f"K {wiring.seen}"), [gain])


def _state_space(problem: Problem, controller: StateSpace, wiring: _Wiring) -> Description:
    states, read = [f"ξ{k + 1}" for k in range(controller.order)], problem.outputs[: controller.reads]
    answer, following = f"Cc ξ + Dc {wiring.seen}", f"Ac ξ + Bc {wiring.seen}"
    gains = [
        NamedMatrix("Controller: Ac", controller.A, states, states),
        NamedMatrix("Controller: Bc", controller.B, states, read),
        NamedMatrix("Controller: Cc", controller.C, problem.inputs, states),
        NamedMatrix("Controller: Dc", controller.D, problem.inputs, read),
    ]
    if (from_r := controller.from_reference) is not None:
        answer, following, order = f"{answer} + Dr r", f"{following} + Br r", controller.order
        set_points = [f"r({problem.outputs[k]})" for k in problem.tracked]
        gains.append(NamedMatrix("Controller: Br", row_range(from_r, 0, order), states, set_points))
        gains.append(
            NamedMatrix("Controller: Dr", row_range(from_r, order, from_r.nrows()), problem.inputs, set_points)
        )
    if wiring.is_clipped and controller.Aw is not None:
        following += " + Aw (u − v)"
        gains.append(NamedMatrix("Anti-windup: Aw", controller.Aw, states, problem.inputs))
    law = f"{wiring.input(answer)} and ξ⁺ = {following}"
    return replace(wiring.description(law, gains), states=states, memory="the controller's state ξ")


def _observer(problem: Problem, observer: Observer, wiring: _Wiring) -> Description:
    states = [f"estimate of {name}" for name in problem.states]
    output = "x̂" if measures_whole_state(problem) else "C x̂"
    innovation = " − ".join([wiring.measured, *wiring.subtracted, output])
    applied = " + B (u − v)" if wiring.is_clipped else ""
    law = f"{wiring.input('K x̂')} and x̂⁺ = (A + B K) x̂ + L ({innovation}){applied}"
    if isinstance(problem.plant, SampledPlant):
        wiring = replace(wiring, legend=f"{wiring.legend}, and here the A and B of the sampled model")
    gains = [
        NamedMatrix("Gain K", observer.K, problem.inputs, problem.states),
        NamedMatrix("Observer gain L", observer.L, problem.states, problem.outputs),
    ]
    details = [
        NamedMatrix("The observer's model: A", observer.A, problem.states, problem.states),
        NamedMatrix("The observer's model: B", observer.B, problem.states, problem.inputs),
    ]
    return replace(wiring.description(law, gains), details=details, states=states, memory="the observer's estimate x̂")


def _settings(pid: Pid) -> dict[str, Vector]:
    """Those that are not at their defaults. Each has an entry for each input."""
    settings = {"tf": pid.tf, "b": pid.b, "c": pid.c, "tt": pid.tt}
    return {name: values for name, values in settings.items() if values is not None}


def _tuning(problem: Problem, pid: Pid) -> NamedMatrix:
    gains, settings = {"kp": pid.kp, "ki": pid.ki, "kd": pid.kd}, _settings(pid)
    gains = {name: gain for name, gain in gains.items() if name == "kp" or not is_zero(gain)}
    loops = [(j, k) for j in range(problem.m) for k in range(pid.reads) if any(each[j, k] for each in gains.values())]
    rows = [[*(gain[j, k] for gain in gains.values()), *(each[j] for each in settings.values())] for j, k in loops]
    names = [f"{problem.outputs[k]} to {problem.inputs[j]}" for j, k in loops]
    title, columns = f"PID, with Ts = {nearest(pid.sample_time)}" if pid.order else "PID", [*gains, *settings]
    return NamedMatrix(title, matrix(rows, len(columns)), names, columns)


def _full_pid(problem: Problem, pid: Pid, wiring: _Wiring) -> Description:
    """One with a filter, a weight on the set point, or back-calculation."""

    def inputs_with(gain: Matrix) -> list[str]:
        return [name for name, row in zip(problem.inputs, gain.tolist(), strict=True) if any(row)]

    def error(weight: str) -> str:
        r = f"{weight} r " if weight in _settings(pid) else "r "
        y = " + ".join([wiring.measured, *(each for each in wiring.subtracted if each != "r")])
        return f"({r if 'r' in wiring.subtracted else ''}− {y})"

    integrated, filtered = inputs_with(pid.ki) if pid.tt is None else problem.inputs, inputs_with(pid.kd)
    terms = [f"kp {error('b')}", *(["i"] if integrated else []), *(["d"] if filtered else [])]
    steps = [f"i = previous i + ki Ts {error('')}"] if integrated else []
    if filtered:
        change = f"kd · the change of {error('c')}"
        steps.append(f"d = {change} / Ts" if pid.tf is None else f"d = (tf · previous d + {change}) / (tf + Ts)")
    timing = f"with {joined([f'Ts = {nearest(pid.sample_time)}', *steps])}"
    timing += "" if pid.tt is None else ", after which i gains (Ts / tt) (u − v)"
    described = wiring.description(wiring.input(" + ".join(terms)), [_tuning(problem, pid)])
    clauses = [*described.conditions, timing] if steps else described.conditions
    states = [*(f"i({name})" for name in integrated), *(f"past of d({name})" for name in filtered)]
    return replace(described, conditions=clauses, states=states)


def _pid(problem: Problem, pid: Pid, wiring: _Wiring) -> Description:
    described = _plain_pid(problem, pid, wiring) if pid.is_plain else _full_pid(problem, pid, wiring)
    in_brief = "under the PID below"
    if wiring.is_clipped and not is_zero(pid.ki):
        in_brief += ", which has no anti-windup" if pid.tt is None else ", with anti-windup by back-calculation"
    tuning, formulas = _tuning(problem, pid), described.conditions
    return replace(described, formulas=formulas, in_brief=in_brief, tuning=tuning, memory="the PID's state")


def _plain_pid(problem: Problem, pid: Pid, wiring: _Wiring) -> Description:
    read = problem.outputs[: pid.reads]

    def used_by(gain: Matrix) -> list[str]:
        return [name for name, responses in zip(read, gain.transpose().tolist(), strict=True) if any(responses)]

    summed, stored = used_by(pid.ki), used_by(pid.kd)
    parts = [("kp", "kp e", pid.kp)]
    parts += [("ki", "ki Ts Σe", pid.ki)] if summed else []
    parts += [("kd", "kd (e − previous e)/Ts", pid.kd)] if stored else []
    error = f"{' + '.join(wiring.subtracted)} − {wiring.measured}" if wiring.subtracted else f"−{wiring.measured}"
    law = f"{wiring.input(' + '.join(formula for _, formula, _ in parts))} and e = {error}"
    gains = [NamedMatrix(f"PID gain {name}", gain, problem.inputs, read) for name, _, gain in parts]
    timing = f"with Ts = {nearest(pid.sample_time)}{', and the present e in the sum' if summed else ''}"
    described = wiring.description(law, gains)
    return replace(
        described,
        conditions=[*described.conditions, timing] if pid.order else described.conditions,
        states=[*(f"Σe({name})" for name in summed), *(f"previous e({name})" for name in stored)],
    )


def _planning_sets(problem: Problem, notes: Notes, mpc: TubeMpc) -> list[PlanningSet]:
    shown, (_, remembered, held) = readings(problem, notes.operating_point), plan_sizes(problem)
    tightened = [
        PlanningSet(each.value, f"Tightened {words(each)} set", each, shown[each].axes, mpc.sets[each])
        for each in (limit.quantity for limit in problem.limits)
    ]
    axes = state_axes(problem, notes.operating_point, [], 1 if remembered else 0, held)
    space = None if remembered or held else Quantity.STATE
    return [*tightened, PlanningSet("terminal", "Terminal set", space, axes, mpc.sets["terminal"])]


def _tube_mpc(problem: Problem, notes: Notes, mpc: TubeMpc) -> Description:
    ancillary = describe(problem, mpc.ancillary, notes, follows_plan=True)
    states, inputs = problem.states, problem.inputs
    details = [
        NamedMatrix("Nominal model: A", mpc.A, states, states),
        NamedMatrix("Nominal model: B", mpc.B, states, inputs),
        NamedMatrix("Terminal gain", mpc.terminal_K, inputs, states),
        NamedMatrix("Terminal cost", mpc.terminal_cost, states, states),
    ]
    scope = "This is for the plan z = 0, ū = 0. Another plan adds its own values."
    if mpc.steady is not None:
        per = [f"per unit r({problem.outputs[k]})" for k in problem.tracked] or ["value"]
        details += [
            NamedMatrix("The plan's steady state", mpc.steady.state, states, per),
            NamedMatrix("The plan's steady input", mpc.steady.input, inputs, per),
        ]
        scope = "The plan's own values are to be added to these."
    plan = "for any plan (z, ū) that follows the nominal model within the tightened sets"
    is_observer = isinstance(mpc.ancillary, Observer)
    return replace(
        ancillary,
        conditions=[*ancillary.conditions, plan],
        details=[*ancillary.details, *details],
        memory="the observer's estimate x̂ of x − z" if is_observer else ancillary.memory,
        follows_plan=True,
        planning=_planning_sets(problem, notes, mpc),
        scope=scope,
        not_covered=[*ancillary.not_covered, "The solver that finds each plan, and that a first plan exists."],
    )


def _coefficient_change(program: Program) -> str:
    pairs = zip(program.unrounded.rows.entries(), program.law.rows.entries(), strict=True)
    changes = [abs(held / exact - 1) for exact, held in pairs if exact]
    kept, lost = [change for change in changes if change < 1], sum(change >= 1 for change in changes)
    if not any(changes):
        return Detail("which holds its coefficients exactly")
    moved = f"which rounds its coefficients by at most {rounded(100 * max(kept, default=ZERO), True, 2)}%"
    return f"{moved}, but for {lost:,} too small for their rows' words" if lost else Detail(moved)


def _signal_assumption(program: Program) -> str:
    """With floats, the sensor and the actuator may each be counted or not."""
    sensor, actuator = program.sensor_step, program.implementation.actuator_step
    follows_plan = program.implementation.follows_plan
    if program.implementation.type.is_integer:
        counts = f"One count of y is {point_text(sensor)}, and of u {point_text(actuator)}."
        if follows_plan:
            return (
                "Readings and the plan's output and input are rounded to the nearest count. The caller subtracts and "
                f"adds them without overflow, which may take a longer word than the code's. {counts}"
            )
        return f"Readings, any reference and inputs are rounded to the nearest count. {counts}"
    passed, applied = "the nearest float", "the float returned"
    if follows_plan:
        reading = f"the reading, to the nearest multiple of {point_text(sensor)}," if any(sensor) else "the reading"
        passed = f"the float nearest to the exact difference between {reading} and the plan's output"
        applied = f"the exact sum of the plan's input and {applied}"
    elif any(sensor):
        passed = f"the float nearest to the nearest multiple of {point_text(sensor)}"
    if any(actuator):
        applied = f"the multiple of {point_text(actuator)} nearest to {applied}"
    return f"Each signal passed to the code is {passed}, and the actuator applies {applied}."


def _program(problem: Problem, program: Program, notes: Notes, follows_plan: bool) -> Description:
    ideal, implementation = describe(problem, program.ideal, notes, follows_plan), program.implementation
    stored = problem.outputs[program.reads :] if program.order > program.ideal.order else []
    clauses = [f"as {implementation.type} code, with every rounding and no overflow", _coefficient_change(program)]
    compiler = "The code is compiled as C99"
    compiler += "." if implementation.type.is_integer else ", for IEEE 754 rounding to nearest and without fast-math."
    outside = "The code's surroundings: the compiler, the drivers, timing, and a delay that the model lacks."
    solver = (
        "where that code is the feedback term alone: the online solver, subtracting the plan's output and adding its "
        "input are outside it, and outside the proof"
    )
    with_plan = ["Subtracting the plan's output and adding its input, which the code leaves to its caller."]
    return replace(
        ideal,
        conditions=[*ideal.conditions, *clauses, *([solver] if follows_plan else [])],
        gains=[replace(gain, title=f"{gain.title}, before rounding") for gain in ideal.gains],
        tuning=ideal.tuning and replace(ideal.tuning, title=f"{ideal.tuning.title}, before rounding"),
        states=[*ideal.states, *(f"stored {name}" for name in stored)],
        memory="the code's state" if stored else ideal.memory,
        deployment=outside,
        not_covered=with_plan if follows_plan else [],
        assumptions=[_signal_assumption(program), compiler],
    )


def describe(problem: Problem, controller: Controller, notes: Notes, follows_plan: bool = False) -> Description:
    if not problem.m:
        return Description("no input", [])
    if isinstance(controller, TubeMpc):
        return _tube_mpc(problem, notes, controller)
    if isinstance(controller, Program):
        return _program(problem, controller, notes, follows_plan)
    wiring = _wiring(problem, notes, controller, follows_plan)
    if isinstance(controller, StateSpace):
        return _state_space(problem, controller, wiring)
    if isinstance(controller, Observer):
        return _observer(problem, controller, wiring)
    if isinstance(controller, Pid):
        return _pid(problem, controller, wiring)
    return _gain(problem, controller.law.D, wiring)
