"""A refuted control-invariant set, in words and numbers."""

from collections.abc import Iterator
from typing import Any

from certify import Checked
from certify.claim import DeadEnd, Reason
from certify.control_invariance import free_loop
from certify.errors import required
from certify.loop.limits import Quantity
from certify.loop.plant import KnownPlant
from certify.rules.invariance.dead_end import ESCAPE, bound_of
from tubecert.trusted.body import Body
from tubecert.trusted.guard_words import claimed_set, set_measures
from tubecert.trusted.limit_words import limit_label
from tubecert.trusted.measures import Measures
from tubecert.trusted.rounding import NEAREST_DIGITS, float_below, nearest, point_text, rounded
from tubecert.trusted.sentences import assumption_topics, coverage, has_log, noted_assumptions
from tubecert.trusted.signals import words
from tubecert.trusted.summary import fields_of
from tubecert.trusted.tables import EXAMPLE_DIGITS, POINTS, Table


def _dead_end(measures: Measures) -> DeadEnd:
    return required(measures.checked.claim.dead_end, "counterexample")


def _escapes(example: DeadEnd) -> list[Reason]:
    return [reason for reason in example.reasons if reason.kind == ESCAPE]


def dead_end_measures(checked: Checked) -> Measures:
    return set_measures(checked, is_measured=False)


def dead_end_headline(measures: Measures) -> str:
    if not _escapes(_dead_end(measures)):
        return "the set does not keep the constraints: at one of its states, no input is sure to meet them"
    inputs = "input that meets the constraints" if free_loop(measures.checked.problem).limits else "input"
    return f"the set is not control invariant: from one of its states, no {inputs} is sure to keep the next state in it"


def dead_end_conditions(measures: Measures) -> list[str]:
    """One input has to serve every plant. So the example does not say that the set fails for any one of them."""
    checked, escapes = measures.checked, _escapes(_dead_end(measures))
    clauses = coverage(measures)
    if len({str(reason.model) for reason in escapes}) > 1:
        plants = "plants that explain the log within the noise bounds" if has_log(checked) else "given models"
        clauses[: has_log(checked)] = [f"under one or another of the {plants}, since one input has to serve them all"]
    return [*clauses, *(["where the set holds the measured state"] if checked.problem.has_measurement_noise else [])]


def _bound_text(measures: Measures, reason: Reason) -> str:
    """As an inequality, in the same deviations as the state."""
    checked = measures.checked
    if reason.kind == ESCAPE:
        bound = bound_of(claimed_set(checked).region, reason.side)
        return f"the set's {limit_label(*bound, measures.axes.names, None)} at the next step"
    limit = free_loop(checked.problem).limits[reason.kind]
    names = measures.readings[limit.quantity].axes.names
    whose = "actuator" if limit.quantity is Quantity.ACTUATOR else f"{words(limit.quantity)} constraint"
    return f"the {whose}'s {limit_label(*bound_of(limit.region, reason.side), names, None)}"


def _reason_text(measures: Measures, reason: Reason) -> str:
    problem, parts = measures.checked.problem, [_bound_text(measures, reason)]
    if reason.kind == ESCAPE and isinstance(problem.plant, KnownPlant) and len(problem.plant.models) > 1:
        parts.append(f"model {problem.plant.models.index(reason.model) + 1}")
    noises = {name: point for name, point in reason.points.items() if any(point)}
    return "; ".join([*parts, *(f"{POINTS.get(name, name)} {point_text(point)}" for name, point in noises.items())])


def dead_end_tables(measures: Measures, digits: int = EXAMPLE_DIGITS) -> Iterator[Table]:
    example = _dead_end(measures)
    values = zip(measures.axes.names, example.state, strict=True)
    rows = [["state", ", ".join(f"{name} = {nearest(value, digits)}" for name, value in values)]]
    rows += [[f"bound {k}", _reason_text(measures, reason)] for k, reason in enumerate(example.reasons, 1)]
    rows.append(["excess", f"at least {rounded(example.excess, False)}: the distance past a bound, over its 1-norm"])
    note = "No input keeps all of these bounds."
    note += " These are deviations from the operating point." if measures.notes.operating_point else ""
    yield Table("Counterexample", [], rows, f"{note} The certificate and --json have it exactly.")


def dead_end_body(measures: Measures) -> Body:
    return Body(
        conditions=tuple(dead_end_conditions(measures)),
        tables=tuple(dead_end_tables(measures)),
        screen_tables=tuple(dead_end_tables(measures, NEAREST_DIGITS)),
        topics=assumption_topics(measures),
        noted=tuple(noted_assumptions(measures)),
    )


def dead_end_fields(measures: Measures) -> dict[str, Any]:
    fields = {key: value for key, value in fields_of(measures, {}).items() if key != "law"}
    return fields | {"conditions": dead_end_conditions(measures), "excess": float_below(_dead_end(measures).excess)}
