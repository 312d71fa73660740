"""A checked statement in words: the claim, its conditions, and what it rests on. Every output shares these."""

from collections.abc import Iterable, Iterator

from certify import Checked, Verdict
from certify.arithmetic.exact import ZERO, identity, is_zero
from certify.claim import Origin, Run, Violation
from certify.loop.channels import Channel, Port, Source
from certify.loop.closed_loop import Part, Signal
from certify.loop.limits import Quantity
from certify.loop.plant import EquationPlant, KnownPlant, LoggedPlant, Plant, SampledPlant, holds_between_samples
from certify.loop.program import Program
from certify.loop.regressor import Block
from certify.problem import Convention, Lyapunov, Problem
from certify.sets import Box, Ellipsoid, Hull, ImplicitTube, Zonotope
from tubecert.trusted.disturbances import disturbance_assumptions, disturbance_clauses
from tubecert.trusted.equations import equation_assumptions, equation_plants
from tubecert.trusted.known_terms import form_of_plant, logged_plants
from tubecert.trusted.limit_words import limit_clauses
from tubecert.trusted.measures import Measures
from tubecert.trusted.notes import MovedInputs, Notes
from tubecert.trusted.rounding import count_of, inwards, joined, nearest, stated
from tubecert.trusted.ruler import Interval
from tubecert.trusted.signals import limit_named, measures_whole_state, operating_point_text, past_inputs, words
from tubecert.trusted.specification import (
    broken_requirement,
    clock_of,
    envelope_sentences,
    has_envelopes,
    input_axes,
    is_specification,
    named,
    placed,
    rest_assumptions,
    scenario_clause,
    tracked_axes,
    tracking_clauses,
)
from tubecert.trusted.terminal import Detail
from tubecert.trusted.timing import continuous_timing, delay_in_steps, sample_time, sampled_assumptions

REFUTATIONS = {
    Violation.ESCAPE: "the tube is not invariant: a point of it leaves it in one step",
    Violation.STATE_CONSTRAINT: "the tube does not keep the state within its constraint",
    Violation.INPUT_CONSTRAINT: "the tube does not keep the input within its constraint",
    Violation.OUTPUT_CONSTRAINT: "the tube does not keep the output within its constraint",
    Violation.INPUT_RATE_CONSTRAINT: "the tube does not keep the input rate within its constraint",
    Violation.CONTRACTION: "the Lyapunov claim is false: P is not definite, or falls by less than β in one direction",
    Violation.NOISE_GAIN: "the claimed γ is below the gain of {minus_A} on the measurement noise",
}
ORIGINS = {
    Origin.START: "a point of the start set",
    Origin.TUBE: "a point of the tube",
    Origin.STEADY: "a steady state",
}
NOISES = (Source.PROCESS, Source.MEASUREMENT)
MOST_SPANS = 12  # That are listed within a sentence.
KINDS = ((Box, "box"), (Ellipsoid, "ellipsoid"), (Zonotope, "zonotope"), (Hull, "polytope"))
NEVER_CLIPS = "which within the tube never has to clip the demand"
UNEXPLAINED = "no plant was shown to explain the log within the noise bounds"


def has_log(checked: Checked) -> bool:
    return isinstance(checked.problem.plant, LoggedPlant)


def noise_gain_matrix(checked: Checked) -> str:
    """What γ is the gain of: one step's matrix, which a continuous plant's A is not."""
    return "−exp(A Ts)" if isinstance(checked.problem.plant, SampledPlant) else "−A"


def may_be_vacuous(checked: Checked) -> bool:
    """Whether "every plant that explains the log" might be no plant."""
    return checked.verdict is Verdict.PROVED and has_log(checked) and not checked.explained


def lyapunov_inequality(lyapunov: Lyapunov) -> str:
    return "F P Fᵀ ⪯ P − β I" if lyapunov.convention is Convention.SHAPE else "Fᵀ P F ⪯ P − β I"


def held_signal(measures: Measures) -> str:
    """What stays in the tube, without its article."""
    problem = measures.checked.problem
    if measures.loop.size > problem.n:
        signal = "loop" if measures.controller.follows_plan else "loop's state"
    elif not problem.has_measurement_noise:
        signal = "state"
    else:
        signal = "true state" if measures.checked.claim.signal is Signal.STATE else "measured state"
    return f"{signal}'s distance from the plan" if measures.controller.follows_plan else signal


def starts_at_zero(tube: ImplicitTube) -> bool:
    return not any(tube.rest) and is_zero(tube.tracking)


def _zero(measures: Measures) -> str:
    """What a start with no deviation is called. "Zero" would be read as a value of the plant's own."""
    is_shifted = measures.notes.operating_point is not None and not measures.controller.follows_plan
    return "the operating point" if is_shifted else "zero"


def _what_the_tube_proves(measures: Measures) -> str:
    claim, problem, signal = measures.checked.claim, measures.checked.problem, f"the {held_signal(measures)}"
    if claim.tube is None and claim.lyapunov is not None:
        return f"P ≻ 0 and {lyapunov_inequality(claim.lyapunov)} hold for the closed loop F"
    if problem.start is not None:
        sentence, then = f"from anywhere in the start set, {signal} never leaves the tube", ""
    elif isinstance(claim.tube, ImplicitTube):
        start = _zero(measures) if starts_at_zero(claim.tube) else "the listed start"
        sentence, then = f"from {start}, {signal} never leaves the tube", ""
    else:
        sentence, then = f"{signal} never leaves the tube once it is inside", "then "
    if len(problem.limits) == 1:
        return f"{sentence}, and the {words(problem.limits[0].quantity)} constraint {then}holds"
    return f"{sentence}, and the constraints {then}hold" if problem.limits else sentence


def _what_is_proved(measures: Measures) -> str:
    claim = measures.checked.claim
    of_tube = [] if claim.tube is None and claim.lyapunov is None else [_what_the_tube_proves(measures)]
    return "; ".join([*envelope_sentences(measures), *of_tube])


def _what_a_run_breaks(measures: Measures, run: Run) -> str:
    problem = measures.checked.problem
    limit = limit_named(problem.limits, run.kind)
    if run.scenario is not None:
        scenario, when = problem.scenarios[run.scenario], clock_of(measures).moment_and_step(run.steps)
        if limit is None:
            return broken_requirement(measures, run, scenario)
        return f"in the {named(scenario)}, the {words(limit.quantity)} constraint can be broken at {when}"
    if limit is None and run.origin is Origin.START and not run.steps:
        return "the tube does not hold the start set"
    failure = "the loop is outside the tube" if limit is None else f"the {words(limit.quantity)} constraint is broken"
    when = f"after {count_of(run.steps, 'step')} from" if run.steps else "at"
    return f"{failure} {when} {ORIGINS[run.origin]}"


def headline(measures: Measures) -> str:
    """What follows the verdict on its line."""
    if example := measures.checked.claim.counterexample:
        return REFUTATIONS[example.kind].format(minus_A=noise_gain_matrix(measures.checked))
    if run := measures.checked.claim.run:
        return _what_a_run_breaks(measures, run)
    if may_be_vacuous(measures.checked):
        return f"{_what_is_proved(measures)}; but {UNEXPLAINED}, so the claim may be vacuous"
    return _what_is_proved(measures)


def _given_models(plant: Plant) -> int:
    if isinstance(plant, SampledPlant):
        return len(plant.continuous)
    return len(plant.models) if isinstance(plant, KnownPlant) else 0


def _plants(plant: Plant) -> str:
    if isinstance(plant, EquationPlant):
        return equation_plants(plant)
    if isinstance(plant, LoggedPlant):
        transitions = count_of(plant.log.transitions, "logged transition")
        return f"every {logged_plants(plant)} that explains the {transitions} within the noise bounds"
    if _given_models(plant) > 1:
        return f"every mix of the {_given_models(plant)} given models"
    return "the given model"


def _whose_verdict(checked: Checked) -> list[str]:
    plant, run = checked.problem.plant, checked.claim.run
    if checked.verdict is Verdict.PROVED:
        return [f"for {_plants(plant)}"]
    if run is not None and _given_models(plant) > 1:
        return [f"for number {run.vertex + 1} of the {_given_models(plant)} given models"]
    if run is not None and isinstance(plant, EquationPlant):
        return ["for the given equations" + (", with the values of the parameters below" if run.parameters else "")]
    if not has_log(checked):
        return []
    if checked.explained:
        return ["for a plant that explains the log within the noise bounds"]
    return [f"whatever the plant ({UNEXPLAINED})"]


def _is_silent_between_samples(checked: Checked) -> bool:
    """Whether bounds are proved for a plant that is known to move between its steps."""
    is_sampled = has_log(checked) or "model.sample_time" in checked.problem.keys
    is_code = isinstance(checked.claim.controller.feedback, Program)
    has_bounds = checked.claim.tube is not None or has_envelopes(checked)
    return checked.verdict is Verdict.PROVED and has_bounds and (is_sampled or is_code)


def _timing(checked: Checked) -> Iterator[str]:
    problem = checked.problem
    if sample_time(problem.plant) is not None:
        yield from continuous_timing(checked)
    elif _is_silent_between_samples(checked):
        samples = "the controller's samples" if problem.m else "the samples"
        yield f"at {samples} only: between them the plant may go farther"
    if problem.delay:
        yield f"with each input acting {delay_in_steps(problem)} late"


def _memories(measures: Measures) -> list[str]:
    """The parts of the loop's state that lie between the plant's and a held reference."""
    count = past_inputs(measures.loop)
    parts = [measures.controller.memory] if measures.controller.states else []
    return [*parts, "the last input" if count == 1 else f"the last {count} inputs"] if count else parts


def _reference(measures: Measures) -> Iterator[str]:
    problem, tube = measures.checked.problem, measures.checked.claim.tube
    if "reference" not in problem.sets or measures.checked.verdict is Verdict.REFUTED or tube is None:
        return
    bound = _given_set(measures, "reference")
    if problem.held_reference is None:
        yield f"for a reference r that may jump at every step within {bound}"
    elif measures.controller.follows_plan:
        yield f"with a steady state of the plan for each constant reference r in {bound}"
        yield "of which a plan can end only at those in the terminal set; it is not proved to hold them all"
    elif problem.start is not None or isinstance(tube, ImplicitTube):
        yield f"for any constant reference r in {bound}"
        yield "as long as r never changes: a change of set point is not covered"
    else:
        allowed = "" if measures.checked.proof.cut is None else f" in {bound}"
        yield f"for a constant reference r{allowed}, which has to lie in the tube together with the state"
        yield "though the tube is not proved to hold every reference of the given set"
        yield "and a change of set point is not covered, unless the state lies in the tube with the new r too"


def _has_another_previous_input(measures: Measures) -> bool:
    """With input lags the plant's state has a previous input too. A limit on the rate does not read that one."""
    problem, past_values = measures.checked.problem, measures.notes.past_values
    if not {"start", Quantity.INPUT_RATE} <= problem.sets.keys() or problem.n not in past_values:
        return False
    first = problem.n - len(past_values) + past_values.index(problem.n)
    return measures.given.get("start", [])[first : first + problem.m] != [(ZERO, ZERO)] * problem.m


def _start(measures: Measures) -> Iterator[str]:
    tube, memories = measures.checked.claim.tube, _memories(measures)
    run, is_shifted = measures.checked.claim.run, measures.notes.operating_point is not None
    at_zero = f"with {joined(memories)} at zero{' deviation' if is_shifted else ''}" if memories else ""
    if measures.checked.verdict is Verdict.REFUTED:
        if at_zero and run is not None and run.origin is Origin.START:
            yield f"{at_zero} at the start"
    elif measures.loop.start is not None:
        frame = " of deviations from x₀" if is_shifted else ""
        yield ", ".join(
            filter(None, [f"from any state of the plant in {_given_set(measures, 'start')}{frame}", at_zero])
        )
    elif isinstance(tube, ImplicitTube):
        start = _zero(measures) if starts_at_zero(tube) else "the start that is listed below"
        yield f"from {start}, or from any state that the loop can reach from there"
        feedback = measures.checked.claim.controller.feedback
        if isinstance(feedback, Program) and feedback.order and not starts_at_zero(tube):
            yield "with the code's state set at that start to the nearest values that it can hold"
    if _has_another_previous_input(measures):
        yield "with the input's first change counted from zero, whatever past inputs the start set gives the plant"


def _actuator(measures: Measures) -> Iterator[str]:
    checked, ends = measures.checked, measures.actuator
    if ends is not None:
        clause = f"with the actuator keeping {placed(input_axes(measures), list(zip(*ends, strict=True)))}"
        if checked.claim.tube is None or checked.verdict is Verdict.REFUTED:
            yield f"{clause}, saturation included"
        elif measures.loop.saturates:
            yield f"{clause}, which may saturate within the tube"
            yield "though the tube does not show that the loop comes out of saturation, or settles"
        else:
            yield f"{clause}, {NEVER_CLIPS}"
    if checked.problem.load is not None and checked.verdict is Verdict.PROVED:
        yield f"under any constant load on the input in {_given_set(measures, Source.LOAD)}"


def _courses(measures: Measures) -> Iterator[str]:
    """Where the scenarios and the changes of set point start and go. A run is about one scenario."""
    claim = measures.checked.claim
    if claim.tracking is not None:
        yield from tracking_clauses(measures, claim.tracking)
    refuted = [] if claim.run is None or claim.run.scenario is None else [claim.run.scenario]
    yield from (scenario_clause(measures, index) for index in [*range(len(claim.scenarios)), *refuted])


def _of_the_tube(measures: Measures, clauses: Iterable[str]) -> list[str]:
    """Beside envelopes, these must not be read as conditions of those."""
    return [type(each)(f"for the tube alone: {each}") if has_envelopes(measures.checked) else each for each in clauses]


def coverage(measures: Measures) -> list[str]:
    """Those of the conditions that say for which plants, at which times and for which set points the claim holds.

    The C header has its own words for where scenarios and changes of set point start.
    """
    clauses = [*_whose_verdict(measures.checked), *_timing(measures.checked), *_actuator(measures)]
    clauses += disturbance_clauses(measures)
    return [*clauses, *_of_the_tube(measures, _reference(measures))]


def conditions(measures: Measures) -> list[str]:
    """The clauses that go beneath the headline."""
    checked, point, controller = measures.checked, measures.notes.operating_point, measures.controller
    clauses = [*_whose_verdict(checked), *_timing(checked)]
    if is_specification(checked):
        clauses += [controller.in_brief, *(each for each in controller.conditions if each not in controller.formulas)]
        clauses += [*_actuator(measures), *disturbance_clauses(measures)]
        return [*clauses, *_courses(measures), *limit_clauses(measures)]
    clauses += [*controller.conditions, *_actuator(measures), *disturbance_clauses(measures)]
    if point is not None:
        whose = "" if isinstance(checked.problem.plant, EquationPlant) else " that the designer notes"
        values = operating_point_text(checked.problem, point, measures.notes.past_values)
        clauses.append(Detail(f"about the operating point{whose}: {values}"))  # An assumption gives it too.
    clauses += [*_courses(measures), *_of_the_tube(measures, [*_reference(measures), *_start(measures)])]
    if measures.loop.size > checked.problem.n:
        held = ["the reference"] if measures.loop.parts[Part.REFERENCE] else []
        parts = ["the plant's true state", *_memories(measures), *held]
        clauses.append(f"where the loop's state is {joined(parts)}")
    return clauses


def _span(interval: Interval) -> str:
    low, high = inwards(*interval)
    if interval[0] is not None and interval[0] == interval[1]:
        return high
    return f"±{high}" if low == f"-{high}" else f"{low} to {high}"


def _entry_names(measures: Measures, name: str, size: int) -> list[str]:
    """The signals that a given set bounds. Process noise that enters by a matrix E has numbers for names."""
    problem, plant = measures.checked.problem, measures.checked.problem.plant
    names = {Source.MEASUREMENT: problem.outputs, Source.LOAD: problem.inputs, "start": problem.states}.get(name, [])
    if name == "reference":
        names = tracked_axes(measures).names
    elif name == Source.PROCESS and isinstance(plant, EquationPlant):
        names = list(plant.written.disturbances) or problem.states
    elif name == Source.PROCESS:
        channel = next(each for each in problem.channels if each.source is Source.PROCESS)
        names = problem.states if channel.enters.get(Port.STATE) == identity(problem.n) else []
    return names if len(names) == size else [""] if size == 1 else [f"w{k + 1}" for k in range(size)]


def _given_set(measures: Measures, name: str) -> str:
    """Process noise that does not move the past values, as it cannot, is not listed for them."""
    problem, given = measures.checked.problem, measures.given.get(name, [])
    names, present = _entry_names(measures, name, len(given)), problem.n - len(measures.notes.past_values)
    if name == Source.PROCESS and measures.notes.past_values and all(span == (ZERO, ZERO) for span in given[present:]):
        given = given[:present]
    region, spans = problem.sets[name], list(map(_span, given))
    kind = next((word for kind, word in KINDS if isinstance(region, kind)), "polyhedron")
    is_long = len(spans) > MOST_SPANS
    if not spans or (is_long and len(set(spans)) > 1):
        return f"the given {kind}"
    listed = f"{spans[0]} in every entry" if is_long else ", ".join(map("{} {}".format, names, spans)).strip()
    return f"the given box ({listed})" if isinstance(region, Box) else f"the given {kind} (which spans {listed})"


def noisy_channels(measures: Measures) -> dict[Source, Channel]:
    """The noises whose set is more than the origin."""
    silent = [name for name, spans in measures.given.items() if all(low == high == 0 for low, high in spans)]
    channels = measures.checked.problem.channels
    return {each.source: each for each in channels if each.source in NOISES and each.source not in silent}


def _sensor_noise(problem: Problem) -> str:
    """Its letter. With an actuator, v is the demand."""
    return "v" if problem.actuator is None else "n"


def _moves(problem: Problem) -> str:
    """The letter for the input's moves within a step, where d may stand for a measured disturbance."""
    return "μ" if problem.disturbances else "d"


def _plant_equation(problem: Problem, process: Channel | None) -> str:
    has_lag = isinstance(problem.plant, SampledPlant) and problem.plant.lag > 0
    acting = "u(t − delay)" if has_lag else f"u[k-{problem.delay}]" if problem.delay else "u"
    delayed = f"B {acting}" if problem.load is None else f"B ({acting} + load)"
    symbols = {Block.STATE: "A x", Block.INPUT: delayed, Block.MOVES: f"D {_moves(problem)}", Block.CONSTANT: "c"}
    symbols[Block.TERMS] = "N φ"
    blocks = [block for block in problem.regressor.blocks if not (has_lag and block is Block.MOVES)]
    summands = [symbols[block] for block in blocks if block in symbols]
    if process is not None:
        summands.append("w" if process.enters.get(Port.STATE) == identity(problem.n) else "E w")
    equation = f"{'dx/dt' if isinstance(problem.plant, SampledPlant) else 'x⁺'} = {' + '.join(summands)}"
    if measures_whole_state(problem):
        return equation
    return f"{equation} and y = C x{f' + {_sensor_noise(problem)}' if problem.has_measurement_noise else ''}"


def _plant_assumptions(problem: Problem, notes: Notes, process: Channel | None, is_proved: bool) -> list[str]:
    plant, equation = problem.plant, _plant_equation(problem, process)
    if isinstance(plant, EquationPlant):
        return equation_assumptions(problem, plant, notes, process is not None, _sensor_noise(problem), is_proved)
    if isinstance(plant, SampledPlant):
        return sampled_assumptions(problem, plant, equation, process is not None)
    if isinstance(plant, KnownPlant):
        models = "the given model" if len(plant.models) == 1 else "the given models or any mix of them"
        return [f"The plant is {equation}, with {models}."]
    if plant.regressor.moves:
        d = _moves(problem)
        equation += f", where {d} is how the input moves within a step. In operation the input is held, so {d} is zero"
    found = [*form_of_plant(plant, equation, notes.operating_point is not None), "The log came from that plant."]
    if notes.past_values:
        found.append("It depends on no samples older than the lags.")
    if any(bound.row < problem.n - len(notes.past_values) - len(problem.disturbances) for bound in plant.prior.entries):
        found.append("It meets the problem's prior.")
    if plant.prior.gamma is not None:
        found.append(f"The gain of −A on the measurement noise is at most {stated(plant.prior.gamma, False)}.")
    return found


def _first_steps(measures: Measures) -> Iterator[str]:
    """How the scenarios and the changes of set point begin."""
    problem, claim = measures.checked.problem, measures.checked.claim
    if claim.run is not None and claim.run.scenario is not None:
        scenarios = [problem.scenarios[claim.run.scenario]]
    else:
        scenarios = list(problem.scenarios[: len(claim.scenarios)])
    if claim.tracking is not None or any(each.at_rest for each in scenarios):
        is_bounded = problem.actuator is not None and len(problem.tracked) < problem.m
        rest = f"At rest means under a constant input{' within the range of the actuator' if is_bounded else ''}"
        if Source.PROCESS in noisy_channels(measures) and not has_log(measures.checked):
            rest += ", and with w at zero before the start"  # The rest of a log may have any w.
        takeover = ". The controller starts from that input and its reading"
        yield f"{rest}{takeover if measures.controller.states else ''}."
        yield from rest_assumptions(measures)
    if any(not each.at_rest for each in scenarios) and (memories := _memories(measures)):
        zero = "zero" if measures.notes.operating_point is None else "zero deviation"
        yield f"A scenario that does not start from rest starts with {joined(memories)} at {zero}."


def _noise_assumptions(measures: Measures) -> list[str]:
    checked, noisy, found = measures.checked, noisy_channels(measures), []
    true_output = "x" if measures_whole_state(checked.problem) else "C x"
    symbols = {Source.PROCESS: "w", Source.MEASUREMENT: f"{_sensor_noise(checked.problem)} = y − {true_output}"}
    when = "in the log and in operation" if has_log(checked) else "at every step"
    for source, channel in noisy.items():
        times = "at all times" if source is Source.PROCESS and holds_between_samples(checked.problem.plant) else when
        found.append(f"The {source} noise {symbols[source]} stays in {_given_set(measures, source)}, {times}.")
        if not is_zero(channel.memory):
            found.append("A past output in the state keeps the noise that it was measured with.")
    has_bounds = checked.claim.tube is not None or has_envelopes(checked)
    noise_matters = has_log(checked) or has_bounds or checked.claim.run is not None
    if noise_matters:
        found += [f"There is no {source} noise." for source in NOISES if source not in noisy]
    if has_log(checked) and set(noisy) == {Source.PROCESS}:
        found[-1] += " So w must cover the sensors' errors too."
    return found


def assumption_topics(measures: Measures) -> tuple[tuple[str, ...], ...]:
    """What the verdict takes on trust, as the checker read it: of the plant, the noise, the start and the code."""
    checked, process = measures.checked, noisy_channels(measures).get(Source.PROCESS)
    plant = _plant_assumptions(checked.problem, measures.notes, process, checked.verdict is Verdict.PROVED)
    topics = plant, disturbance_assumptions(measures), _noise_assumptions(measures), _first_steps(measures)
    return tuple(map(tuple, (*topics, measures.controller.assumptions)))


def assumptions(measures: Measures) -> list[str]:
    return [text for topic in assumption_topics(measures) for text in topic]


def _is_in_own_values(checked: Checked) -> bool:
    """Whether a screen has nothing in deviations: of a guard, or of scenarios that go from rest to set points."""
    if checked.claim.control is not None:
        return checked.verdict is Verdict.PROVED
    return is_specification(checked) and all(each.at_rest and each.to is not None for each in checked.problem.scenarios)


def noted_assumptions(measures: Measures) -> list[str]:
    """What it takes on trust besides, if the designer's notes are right."""
    notes, found = measures.notes, []
    has_no_tube = is_specification(measures.checked) or measures.checked.claim.control is not None
    if notes.bound_is_from_log:
        found.append("The noise bound was taken from the log: later noise may exceed it.")
    if notes.step is not None and has_no_tube:
        samples = f"{notes.every:,} logged samples, or " if notes.every > 1 else ""
        time = f"{nearest(notes.step)} {notes.time_unit or 'on the clock of the log'}"
        found.append(f"One step is {samples}{time}, and the controller holds any input over it.")
    elif notes.every > 1:
        found.append(f"One step is {notes.every:,} logged samples, and the controller holds any input over it.")
    if notes.moved_inputs is MovedInputs.AVERAGED:
        steps = "some steps" if notes.averaged_steps is None else count_of(notes.averaged_steps, "step")
        found.append(
            f"In {steps} the logged input moved, and was averaged. The plant is assumed to respond as to a held input, "
            "which can be far from true."
        )
    elif notes.moved_inputs is MovedInputs.UNRECORDED:
        found.append("The logged input was held over each step, or acted as its average does. No note says which.")
    if (point := notes.operating_point) and not isinstance(measures.loop.plant, EquationPlant):
        values = operating_point_text(measures.checked.problem, point, notes.past_values)
        found.append(f"The model and the certificate's sets are in deviations from the operating point {values}.")
        if Block.CONSTANT not in measures.checked.problem.regressor.blocks:
            found.append("That point is an exact equilibrium: without noise, the plant rests there.")
        elif _is_in_own_values(measures.checked):
            found[-1] = Detail(found[-1])  # With an offset, the point is then no more than an origin.
    return found


def all_assumptions(measures: Measures) -> list[str]:
    """One list for JSON and exports, which have no headings to tell the two kinds apart."""
    return [*assumptions(measures), *(f"Designer's note: {text}" for text in noted_assumptions(measures))]
