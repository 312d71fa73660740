"""A control-invariant set and its guard, in words and numbers. The terminal, the page and the C header share these."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from certify import Checked
from certify.arithmetic.exact import Vector
from certify.control_invariance import free_loop, guard_code
from certify.errors import required
from certify.loop.guard import ControlInvariance, FreeLoop, within
from certify.loop.limits import Quantity
from certify.sets import ConvexSet, Hull
from tubecert.trusted.body import Body
from tubecert.trusted.cautions import cautions_of
from tubecert.trusted.controllers import Description
from tubecert.trusted.limit_words import limit_clauses
from tubecert.trusted.measures import Measures, described, measure
from tubecert.trusted.rounding import count_of, joined, nearest_float, point_text
from tubecert.trusted.ruler import Interval, Ruler
from tubecert.trusted.screen_tables import range_table
from tubecert.trusted.sentences import (
    NEVER_CLIPS,
    UNEXPLAINED,
    all_assumptions,
    assumption_topics,
    coverage,
    may_be_vacuous,
    noted_assumptions,
)
from tubecert.trusted.signals import ends_of, past_inputs
from tubecert.trusted.summary import fields_of
from tubecert.trusted.tables import Table, span_rows

ENDS_ROUNDED = "The ends are rounded outwards."
WITHIN_RANGES = "A state within these ranges need not be in the set."
ASKS_NO_MORE = "and no safe input is beyond that"
IN_REAL_NUMBERS = "The guard computes without rounding. With [implementation], its rounding is inside the proof."


def claimed_set(checked: Checked) -> ControlInvariance:
    return required(checked.claim.control, "control_invariant")


def _running_loop(checked: Checked) -> FreeLoop:
    """With the rounding of any code."""
    free, guard = free_loop(checked.problem), claimed_set(checked).guard
    code = None if guard is None else guard_code(checked.problem, guard)
    return free if code is None else replace(free, rounding=code.rounding)


def _safe_pairs(checked: Checked) -> ConvexSet:
    claimed = claimed_set(checked)
    if claimed.guard is None:
        return Hull(required(required(checked.proof.control, "control").pairs, "pairs"))
    return within(claimed.region, claimed.guard.stages[-1])


def _first_memory(free: FreeLoop) -> Iterator[str]:
    """What the guard takes its past values for, when it starts."""
    past = free.signals[free.reads : free.size]
    if any(signal < free.reads for signal in past):
        yield "the readings before had the value of its first"
    if any(signal >= free.reads for signal in past):
        yield "the inputs before had the value that it is started with, by default the operating point's"


def _guard_assumptions(checked: Checked) -> list[str]:
    problem, found = checked.problem, ["The guard is called at every step, and its answer is the input for that step."]
    if claimed_set(checked).guard is None:
        return []
    if memory := list(_first_memory(free_loop(problem))):
        found.append(f"When the guard starts, {', and '.join(memory)}.")
    if (implementation := problem.request.implementation) is None:
        return [*found, IN_REAL_NUMBERS]
    if implementation.type.is_integer:
        counts = "The sensor gives the nearest count, or the word's end. The actuator applies exactly its count"
        steps = f"{point_text(implementation.sensor_step)} of y, and {point_text(implementation.actuator_step)} of u"
        return [*found, f"{counts}. One count is {steps}."]
    if any(implementation.sensor_step):
        found.append(f"The sensor rounds to steps of {point_text(implementation.sensor_step)}.")
    if any(implementation.actuator_step):
        found.append(f"The actuator may round to steps of {point_text(implementation.actuator_step)}.")
    return [*found, "The computer's floats are those of IEEE 754, and round to nearest."]


def set_measures(checked: Checked, is_measured: bool = True) -> Measures:
    """As for a tube, with the set in its place. The ranges are over the safe pairs."""
    ruler, region = Ruler(), claimed_set(checked).region
    measures = described(checked, ruler)
    measures = replace(measures, controller=Description("", [], assumptions=_guard_assumptions(checked)))
    if not is_measured or checked.claim.refutes:
        return measures
    extent = ruler.attempt(partial(ruler.extent, region))
    free, pairs, ranges = _running_loop(checked), _safe_pairs(checked), dict[str, list[Interval]]()
    for name, reading in measures.readings.items():
        spanning = partial(ruler.spans, free.quantity_terms(pairs, reading.weights))
        if name != Quantity.ACTUATOR and (spans := ruler.attempt(spanning)) is not None:
            ranges[name] = spans
    ends: tuple[Vector, Vector] = extent or ends_of(region)
    dependent = [] if extent else ["half_widths"]
    return replace(measures, tube=list(zip(*ends, strict=True)), ranges=ranges, proof_dependent=dependent)


def measures_of(checked: Checked) -> Measures:
    """Of any claim."""
    return measure(checked) if checked.claim.control is None else set_measures(checked)


def _as_of_a_tube(measures: Measures) -> Measures:
    """For the sentences that a set shares with a tube. The record inside is a copy, and no certificate."""
    checked = measures.checked
    return replace(measures, checked=replace(checked, claim=replace(checked.claim, tube=claimed_set(checked).region)))


def set_assumptions(measures: Measures) -> list[str]:
    """In one list, with the designer's notes."""
    return all_assumptions(_as_of_a_tube(measures))


def set_headline(measures: Measures) -> str:
    checked = measures.checked
    kept = "the state in it and the constraints" if checked.problem.limits else "the state in it"
    sentence = f"from anywhere in the set, some input keeps {kept} for ever"
    if claimed_set(checked).guard is not None:
        sentence += "; the guard gives such an input, whatever input is wanted"
    return f"{sentence}; but {UNEXPLAINED}, so the claim may be vacuous" if may_be_vacuous(checked) else sentence


def set_conditions(measures: Measures) -> list[str]:
    checked, count = measures.checked, past_inputs(measures.loop)
    implementation = checked.problem.request.implementation
    shared = (each.replace(NEVER_CLIPS, ASKS_NO_MORE) for each in coverage(_as_of_a_tube(measures)))
    clauses = [*limit_clauses(measures), *shared]
    is_measured = checked.problem.has_measurement_noise or implementation is not None
    if is_measured or count:
        past = [] if not count else ["the last input" if count == 1 else f"the last {count} inputs"]
        parts = joined(["the measured state" if is_measured else "the state", *past])
        is_on_true_signals = is_measured and bool(checked.problem.limits)
        clauses.append(
            f"where the set holds {parts}{', and the constraints are on the true signals' * is_on_true_signals}"
        )
    if implementation is not None:
        clauses.append(
            f"with the guard as {implementation.type} code, its rounding included, from any step at which it does not "
            "answer “outside”. It may answer so at the set's very edge"
        )
    return clauses


def _title(claimed: ControlInvariance) -> str:
    return f"Control-invariant set: a polytope, listed as {count_of(len(claimed.region.h), 'facet')}"


def _whose_inputs(claimed: ControlInvariance) -> str:
    return "the proof's inputs" if claimed.guard is None else "the guard"


def _screen_table(measures: Measures) -> Table:
    claimed = claimed_set(measures.checked)
    title = f"{_title(claimed)}. Ranges under {_whose_inputs(claimed)}"
    return range_table(measures, title, "set", WITHIN_RANGES if claimed.region.size > 1 else ENDS_ROUNDED)


def set_tables(measures: Measures) -> list[Table]:
    """Past values only repeat what the present signals did, so they are left out."""
    claimed, reads = claimed_set(measures.checked), free_loop(measures.checked.problem).reads
    header, *own = span_rows(measures.axes, measures.tube, proved=True)[: 1 + reads]
    past = f"The set also holds {joined(measures.axes.names[reads:])}. " if claimed.region.size > reads else ""
    tables = [Table(_title(claimed), header, own, past + WITHIN_RANGES if claimed.region.size > 1 else ENDS_ROUNDED)]
    for name, spans in measures.ranges.items():
        header, *rows = span_rows(measures.readings[name].axes, spans, proved=True)
        rows = rows[:reads] if name == Quantity.STATE else rows
        if name != Quantity.STATE or rows != own:
            whose = _whose_inputs(claimed)
            tables.append(Table(f"Range of the {measures.readings[name].title}, under {whose}", header, rows))
    return tables


def set_body(measures: Measures) -> Body:
    return Body(
        conditions=tuple(set_conditions(measures)),
        cautions=cautions_of(measures),
        tables=tuple(set_tables(measures)),
        screen_tables=(_screen_table(measures),),
        topics=assumption_topics(_as_of_a_tube(measures)),
        noted=tuple(noted_assumptions(measures)),
    )


def set_fields(measures: Measures) -> dict[str, Any]:
    """Those of a tube, but for its law."""
    fields = {key: value for key, value in fields_of(measures, {}).items() if key != "law"}
    fields |= {
        "conditions": set_conditions(measures),
        "assumptions": set_assumptions(measures),
        "control_invariant": True,
    }
    if (guard := claimed_set(measures.checked).guard) is not None:
        backup = {key: list(map(nearest_float, getattr(guard.backup, key))) for key in ("offset", "lower", "upper")}
        gain = [list(map(nearest_float, row)) for row in guard.backup.gain.tolist()]
        fields["guard"] = {"rows": [len(stage.h) for stage in guard.stages], "backup": backup | {"gain": gain}}
    return fields
