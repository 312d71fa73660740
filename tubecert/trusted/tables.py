"""The claim in numbers, as tables of text. The page and `--verbose` print the same ones."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from certify import Verdict
from certify.arithmetic.exact import Rational, add, apply, beside, column, dot
from certify.claim import Counterexample, Origin, Run, Violation
from certify.loop.limits import Quantity, Wire
from certify.loop.program import IntegerProgram, Program
from certify.sets import ConvexSet, Ellipsoid, ImplicitTube, Polyhedron, Zonotope
from tubecert.trusted.controllers import NamedMatrix, PlanningSet
from tubecert.trusted.law import equations
from tubecert.trusted.limit_words import limit_label
from tubecert.trusted.measures import Measures
from tubecert.trusted.rounding import count_of, inwards, nearest, outwards, point_text, rounded, stated
from tubecert.trusted.ruler import Interval
from tubecert.trusted.sentences import has_log, held_signal, lyapunov_inequality, noise_gain_matrix, starts_at_zero
from tubecert.trusted.signals import Axes, words
from tubecert.trusted.specification import Figure, is_specification, scenario_figures, tracked_axes, tracking_figures
from tubecert.trusted.terminal import one_line

MOST_ROWS = 24
MOST_COLUMNS = 6  # What fits across a printed page.
MOST_ENTRIES = 1024  # Of a matrix that is worth printing: 32 × 32.
EXAMPLE_DIGITS = 20  # A counterexample may turn on the last bit of a float.
FROM_THE_PROOF = "These are the proof's own bounds, which may be slack: the exact values take too long to compute."
MAY_BE_SLACK = "These are the proof's own bounds, which may be slack."
BETWEEN_SAMPLES = "These hold between the samples too. They are the proof's own bounds, which may be slack."
OUTER_BOUNDS = "These are outer bounds on the tube. A state within them need not be in the tube."
LEAVES_NO_CHOICE = "is a single point: it leaves the plan no choice."
POINTS = {
    "start": "start",
    "reference": "reference",
    "state": "state",
    "load": "load",
    "disturbance": "process noise",
    "noise": "measurement noise",
    "next_noise": "next measurement noise",
}


@dataclass(frozen=True)
class Table:
    """The first cell of a row names it. Without a header, the other cell is prose."""

    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""


def _note(*sentences: str) -> str:
    return " ".join(filter(None, sentences))


def _provenance(measures: Measures, figure: str) -> str:
    if figure not in measures.proof_dependent:
        return ""
    if measures.checked.ledger.between is not None and figure in ("ranges", "margins"):
        return BETWEEN_SAMPLES
    return MAY_BE_SLACK if measures.loop.saturates else FROM_THE_PROOF


def matrix_tables(named: NamedMatrix, width: int = MOST_COLUMNS) -> Iterator[Table]:
    """In pieces of a few columns."""
    if len(named.rows) * len(named.columns) > MOST_ENTRIES:
        size = f"{len(named.rows)} × {len(named.columns)}"
        yield Table(named.title, [], [], f"It is {size}, which is too large to print. The certificate has it.")
        return
    rows = list(zip(named.rows, named.matrix.tolist(), strict=True))
    for start in range(0, len(named.columns), width):
        part = slice(start, start + width)
        title = f"{named.title}, continued" if start else named.title
        yield Table(title, ["", *named.columns[part]], [[name, *map(nearest, row[part])] for name, row in rows])


def equation_tables(measures: Measures) -> Iterator[Table]:
    """For a log, whose signals have names and units of their own."""
    checked, controller = measures.checked, measures.controller
    if not has_log(checked) or controller.follows_plan:
        return
    if sides := equations(checked.problem, checked.claim.controller, controller.states, measures.notes):
        every = measures.notes.every
        timing = f"One step is {every:,} logged samples." if every > 1 else ""
        yield Table("Control law, in the log's units", [], list(map(list, sides)), timing)


def _saturation(measures: Measures) -> Iterator[Table]:
    """An integer program is scaled to its tube, so it may saturate long before a reading fills its word."""
    program = measures.checked.claim.controller.feedback
    if not isinstance(program, IntegerProgram):
        return
    is_scaled = any(program.input_shift[: program.reads])
    errors = zip(measures.checked.problem.outputs, program.ranges[Wire.SEEN], strict=False)
    rows = [[name, f"±{nearest(-lowest)}"] for name, (lowest, _) in errors]
    note = _note(
        "The loop is proved to stay within this. Beyond it the code does not follow the law, and the code's states "
        "may saturate sooner.",
        "A wider start set can give the code more room." if is_scaled and not measures.controller.follows_plan else "",
    )
    yield Table("Where the code saturates", ["error in", "at"], rows, note)


def _shape(region: ConvexSet, polyhedron: str) -> str:
    if isinstance(region, ImplicitTube):
        return "implicit, the least invariant set that holds the start"
    if isinstance(region, Polyhedron):
        return f"{polyhedron}, listed as {count_of(len(region.h), 'facet')}"
    if isinstance(region, Zonotope):
        return f"a zonotope, listed as {count_of(region.generators.nrows(), 'generator')}"
    return "an ellipsoid" if isinstance(region, Ellipsoid) else "a polytope"


def shifted(interval: Interval, origin: Rational) -> Interval:
    low, high = interval
    return None if low is None else low + origin, None if high is None else high + origin


def span_rows(axes: Axes, spans: Sequence[Interval], *, proved: bool) -> list[list[str]]:
    """A header and rows. Under an operating point each span is given twice: as a deviation, and as the plant has it."""
    ends, origin = outwards if proved else inwards, axes.origin
    rows = [[name, *ends(*span)] for name, span in zip(axes.names, spans, strict=True)]
    if origin is None:
        return [[axes.noun, "from", "to"], *rows]
    for row, span, value in zip(rows, spans, origin, strict=True):
        row += [nearest(value), *ends(*shifted(span, value))]
    return [[axes.noun, "deviation from", "to", "operating point", "value from", "to"], *rows]


def tube_title(tube: ConvexSet) -> str:
    return f"Tube: {_shape(tube, 'a polytope')}"


def _tube(measures: Measures, tube: ConvexSet) -> Table:
    header, *rows = span_rows(measures.axes, measures.tube, proved=True)
    header.insert(1, "half-width")
    for row, (low, high) in zip(rows, measures.tube, strict=True):
        row.insert(1, rounded((high - low) / 2, True))
    inner, inner_note = measures.checked.claim.inner, ""
    if inner is not None:
        header.append("no tube is below")
        for row, least in zip(rows, inner, strict=True):
            row.append(rounded(least, False))
        inner_note = "The last column bounds the half-width of any invariant tube for this closed loop."
    outer_note = OUTER_BOUNDS if isinstance(tube, ImplicitTube) else ""
    note = _note(outer_note, measures.controller.scope, inner_note, _provenance(measures, "half_widths"))
    return Table(tube_title(tube), header, rows, note)


def start_tables(measures: Measures, tube: ImplicitTube) -> Iterator[Table]:
    """Where an implicit tube begins, if the problem has no start set."""
    if starts_at_zero(tube):
        return
    names, references = measures.axes.names[: len(tube.rest)], tracked_axes(measures).names[: tube.tracking.ncols()]
    title = "Start, as a deviation" if measures.notes.operating_point else "Start"
    columns = ["at r = 0", *(f"per unit r({name})" for name in references)] if references else ["value"]
    yield from matrix_tables(NamedMatrix(title, beside(column(tube.rest), tube.tracking), names, columns))


def _ranges(measures: Measures) -> Iterator[Table]:
    """The true state is left out where the tube's own table shows it, and the demand where it is the input."""
    for name, spans in measures.ranges.items():
        same = {
            Quantity.STATE.value: measures.tube[: len(spans)],
            Quantity.ACTUATOR: measures.ranges.get(Quantity.INPUT),
        }
        if spans != same.get(name):
            reading = measures.readings[name]
            header, *rows = span_rows(reading.axes, spans, proved=True)
            note = _note(measures.controller.scope, _provenance(measures, "ranges"))
            yield Table(f"Range of the {reading.title}", header, rows, note)


def _margins(measures: Measures, quantity: Quantity, limit: Polyhedron) -> Table:
    normals, h, margins = limit.G.tolist(), limit.h, measures.margins[quantity]
    axes = measures.readings[quantity].axes
    tightest = sorted(range(len(h)), key=margins.__getitem__)[:MOST_ROWS]
    tightest.sort(key=lambda i: ([not entry for entry in normals[i]], i))  # The limits of one signal stand together.
    rows = [[limit_label(normals[i], h[i], axes.names, axes.origin), rounded(margins[i], False)] for i in tightest]
    is_slanted = any(sum(map(bool, normals[i])) > 1 for i in tightest)
    note = _note(
        measures.controller.scope,
        "A margin is how far every signal could move at once before the limit is met." if is_slanted else "",
        f"These are the {MOST_ROWS} tightest of {len(h):,}." if len(h) > MOST_ROWS else "",
        _provenance(measures, "margins"),
    )
    title = "before the actuator clips" if quantity is Quantity.ACTUATOR else f"of the {words(quantity)} constraint"
    return Table(f"Margins {title}", ["limit", "margin"], rows, note)


def is_point(spans: Sequence[Interval]) -> bool:
    return bool(spans) and all(low is not None and low == high for low, high in spans)


def _planning_set(measures: Measures, planning: PlanningSet) -> Table:
    title, spans = f"{planning.title}: {_shape(planning.region, 'a polyhedron')}", measures.planning.get(planning.name)
    if spans is None:
        return Table(title, [], [], "It is too large to measure here. The certificate has it.")
    header, *rows = span_rows(planning.axes, spans, proved=False)
    return Table(title, header, rows, f"This set {LEAVES_NO_CHOICE}" if is_point(spans) else "")


def figure_tables(measures: Measures) -> Iterator[Table]:
    claim, rows = measures.checked.claim, []
    is_proved = measures.checked.verdict is Verdict.PROVED
    if claim.gamma is not None:
        meaning = f"a bound on the gain of {noise_gain_matrix(measures.checked)} on the measurement noise"
        rows.append(["γ", f"{stated(claim.gamma, True)}, {meaning}"])
    if claim.lyapunov is not None:
        rows.append(["β", f"{stated(claim.lyapunov.beta, False)}, in {lyapunov_inequality(claim.lyapunov)}"])
    if claim.decay is not None:
        # With an offset, or a plan to follow, the state itself does not tend to zero. Differences always do.
        left_out = "noise or rounding" if isinstance(claim.controller.feedback, Program) else "noise"
        meaning = f"without {left_out}, a step leaves at most this share of the difference between two trajectories"
        meaning = f"between the actuator's limits and {meaning}" if measures.actuator else meaning
        rows.append(["decay", f"{stated(claim.decay, True)}: {meaning}, in the Lyapunov norm"])
    if rows:
        yield Table("Figures" if is_proved else "Figures that were claimed", [], rows)


def _meaning_of_excess(measures: Measures, example: Counterexample) -> str:
    kind, lyapunov = example.kind, measures.checked.claim.lyapunov
    if kind is Violation.CONTRACTION and lyapunov is not None:
        x = example.points["state"]
        if dot(x, apply(lyapunov.P, x)) <= 0:
            return "−xᵀP x over xᵀx at the state x, which shows that P is not definite"
        return "by how much the inequality fails at the state x, over xᵀx"
    if kind is Violation.NOISE_GAIN:
        return "the square of the gain at this noise, less γ²"
    limits = {limit.name: limit.region for limit in measures.checked.problem.limits}
    if isinstance(limits.get(kind, measures.checked.claim.tube), Ellipsoid):
        return "xᵀQ⁻¹x − 1 at the outcome x, or 0 if the ellipsoid is flat"
    return "the distance past the worst facet, over that facet's 1-norm"


def _counterexample(measures: Measures, example: Counterexample, digits: int) -> Table:
    titles = dict(POINTS)
    if example.kind is not Violation.CONTRACTION:
        titles["state"] = held_signal(measures)
    points = {titles[name]: point for name, point in example.points.items()} | {"outcome": example.outcome}
    rows = [[title, point_text(point, digits)] for title, point in points.items()]
    rows.append(["excess", f"at least {rounded(example.excess, False)}: {_meaning_of_excess(measures, example)}"])
    deviations = "These are deviations from the operating point." if measures.notes.operating_point else ""
    note = _note(deviations, "The certificate and --json have it exactly.")
    return Table("Counterexample", [], rows, note)


def _first_points(measures: Measures, run: Run) -> Iterator[list[str]]:
    """Of a scenario's run, in the plant's own values."""
    outputs = tracked_axes(measures)
    start = (
        ("at rest with", outputs) if run.origin is Origin.REST else ("start", measures.readings[Quantity.STATE].axes)
    )
    for name, point in run.first.items():
        title, axes = start if name == "start" else ("set point", outputs)
        values = point if axes.origin is None else add(point, axes.origin)
        yield [title, ", ".join(f"{each} = {nearest(value)}" for each, value in zip(axes.names, values, strict=True))]


def _run(measures: Measures, run: Run, digits: int) -> Table:
    rows = [[POINTS[name], point_text(point, digits)] for name, point in run.first.items()]
    if run.scenario is not None:
        rows = list(_first_points(measures, run))
    if run.origin is Origin.STEADY:
        rows.append(
            ["start", "the steady state under the first value of each signal, which every bounded invariant tube holds"]
        )
    rows += [[f"parameter {one_line(name)}", point_text([value], digits)] for name, value in run.parameters.items()]
    for name, values in run.signals.items():
        if any(map(any, values)):
            is_constant = all(value == values[0] for value in values)
            course = "throughout" if is_constant else "at first, and then other values within its set"
            rows.append([POINTS[name], f"{point_text(values[0], digits)} {course}"])
    meaning = "the distance past a facet or a tangent of the set, over its normal's 1-norm"
    meaning = "beyond what is required" if run.kind in (Violation.WITHIN, Violation.OVERSHOOT) else meaning
    rows.append(["excess", f"at least {rounded(run.excess, False)}: {meaning}"])
    is_shifted = measures.notes.operating_point is not None and run.scenario is None
    deviations = "These are deviations from the operating point." if is_shifted else ""
    return Table("Counterexample: a run", [], rows, _note(deviations, "The certificate has every value exactly."))


def refutation_tables(measures: Measures, digits: int) -> Iterator[Table]:
    """A number of more than so many digits is rounded, and marked."""
    claim = measures.checked.claim
    if claim.run is not None:
        yield _run(measures, claim.run, digits)
    elif claim.counterexample is not None:
        yield _counterexample(measures, claim.counterexample, digits)


def law_tables(measures: Measures) -> Iterator[Table]:
    yield from equation_tables(measures)
    for gain in measures.controller.gains:
        yield from matrix_tables(gain)


def _specified(title: str, figures: list[Figure]) -> Table:
    columns = 3 if any(figure.required for figure in figures) else 2
    rows = [[figure.subject, figure.proved, figure.required][:columns] for figure in figures]
    return Table(title, ["", "proved", "required"][:columns], rows)


def envelope_tables(measures: Measures) -> Iterator[Table]:
    claim = measures.checked.claim
    if claim.tracking is not None:
        yield _specified("Changes of set point", list(tracking_figures(measures, claim.tracking)))
    for index, scenario in enumerate(measures.checked.problem.scenarios[: len(claim.scenarios)]):
        yield _specified(f"Scenario “{one_line(scenario.name)}”", list(scenario_figures(measures, index)))


def claim_tables(measures: Measures) -> Iterator[Table]:
    """A specification leaves the matrices to the page."""
    claim, tuning = measures.checked.claim, measures.controller.tuning
    yield from envelope_tables(measures)
    if not is_specification(measures.checked):
        yield from law_tables(measures)
    elif tuning is not None:
        yield from matrix_tables(tuning, len(tuning.columns))
    yield from refutation_tables(measures, EXAMPLE_DIGITS)
    if claim.tube is not None and not claim.refutes:
        yield _tube(measures, claim.tube)
        if isinstance(claim.tube, ImplicitTube):
            yield from start_tables(measures, claim.tube)
        yield from _ranges(measures)
        yield from _saturation(measures)
        for limit in measures.loop.tube_limits:
            if isinstance(limit.region, Polyhedron):
                yield _margins(measures, limit.quantity, limit.region)
        yield from (_planning_set(measures, planning) for planning in measures.controller.planning)
    yield from figure_tables(measures)
