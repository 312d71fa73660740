"""What is said about measured disturbances: the clause of the claim, its assumptions, and their range."""

from certify.arithmetic.exact import ZERO
from certify.loop.channels import Source
from certify.sets import Box
from tubecert.trusted.measures import Measures
from tubecert.trusted.rounding import inwards
from tubecert.trusted.terminal import Detail


def _names(measures: Measures) -> list[str]:
    problem = measures.checked.problem
    return [problem.states[k] for k in problem.disturbances]


def _covered_values(measures: Measures) -> str:
    """In the log's own values. They are rounded inwards, so that each value that is shown is covered."""
    problem, point = measures.checked.problem, measures.notes.operating_point
    origins = [ZERO if point is None else point.states[k] for k in problem.disturbances]
    spans = []
    for name, origin, ends in zip(_names(measures), origins, measures.given.get(Source.DISTURBANCE, []), strict=False):
        low, high = inwards(*(None if end is None else origin + end for end in ends))
        spans.append(f"{name} from {low} to {high}")
    if spans and isinstance(problem.sets[Source.DISTURBANCE], Box):
        return ", ".join(spans)
    return f"{', '.join(_names(measures))} within the given set" + (f", which spans {', '.join(spans)}" * bool(spans))


def disturbance_clauses(measures: Measures) -> list[str]:
    if not measures.checked.problem.disturbances:
        return []
    return [f"for any measured disturbance, which may jump at every step: {_covered_values(measures)}"]


def disturbance_assumptions(measures: Measures) -> list[str]:
    if not measures.checked.problem.disturbances:
        return []
    return [
        f"The measured disturbance d ({', '.join(_names(measures))}) counts among the states, but that equation does "
        "not move it.",
        Detail(f"In operation d keeps to its set at every step: {_covered_values(measures)}."),
        "d is read at the start of each step, and the model takes that reading. The bound on w must cover what an "
        "error of the reading, or a move of d within the step, does to the plant. So faster moves than the log's may "
        "break that bound.",
    ]
