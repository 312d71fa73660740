"""The table in which a screen has all its ranges: what each of its cells should hold, by its row and its column."""

from collections.abc import Iterator
from fractions import Fraction

from tubecert.oracle.figures import Figures, Range, exactly
from tubecert.selftest.output.checks import (
    Check,
    Review,
    faults_of,
    holding,
    inwards,
    outwards,
    rounded_down,
    rounded_up,
    such_that,
)
from tubecert.selftest.output.sentences import figures_in
from tubecert.selftest.output.tables import LIMITS, RANGES

CORNER = "signal"


def _place(figures: Figures, signal: str, name: str) -> Iterator[tuple[int, Fraction]]:
    """Of the entry with that name, if there is one; and its value at the operating point."""
    if name in figures.names(signal):
        k, origin = figures.names(signal).index(name), figures.origin(signal)
        yield k, Fraction(0) if origin is None else origin[k]


def _in_tube(figures: Figures, name: str) -> Iterator[Range]:
    return (figures.tube_ranges[k].shifted(zero) for k, zero in _place(figures, "loop", name))


def _reached(figures: Figures, name: str, title: str) -> Range | None:
    """A row is the first signal of its name, unless its label has the title of another."""
    for signal in [RANGES[title]] if title else RANGES.values():
        for k, zero in _place(figures, signal, name):
            return figures.signal_ranges(signal)[k].shifted(zero)
    return next(_in_tube(figures, name), None)


def _half_width(figures: Figures, span: Range) -> Check:
    half = span.half_width
    if figures.has_slack_bounds and half is not None:
        return such_that(lambda value: value >= half.low, "not below the true half-width")
    return rounded_up(half)


def _limits(figures: Figures, name: str) -> Iterator[list[Check]]:
    """For each constraint on a signal of this name, its tightest facet on each side."""
    for signal in (each for each in LIMITS.values() if each in figures.loop.linear_limits):
        for k, zero in _place(figures, signal, name):
            own = [
                (row[k], most / row[k]) for row, most in figures.limits(signal) if row[k] and sum(map(bool, row)) == 1
            ]
            lows, highs = [end for a, end in own if a < 0], [end for a, end in own if a > 0]
            checks = [rounded_down(exactly(max(lows) + zero))] if lows else []
            yield checks + ([rounded_up(exactly(min(highs) + zero))] if highs else [])


def _candidates(figures: Figures, label: str, column: str) -> list[list[Check]]:
    """The checks of each thing that the cell may stand for."""
    name, _, title = label.partition(", as ")
    span = _reached(figures, name, title)
    if column == "range" and span is not None:
        return [(holding if figures.has_slack_bounds else outwards)(span)]
    if column == "half-width" and span is not None:
        return [[_half_width(figures, span)]]
    if column == "tube":
        return list(map(outwards, _in_tube(figures, name)))
    if column == "no tube is below":
        return [[rounded_down(exactly(figures.claim["inner"][k]))] for k, _ in _place(figures, "loop", name)]
    if column == "limit":
        each = list(_limits(figures, name))
        return [*each, [check for checks in each for check in checks]]
    sets = {"terminal set": ["terminal"], "tightened set": list(LIMITS.values())}.get(column, [])
    return [
        inwards(figures.planning_ranges(signal)[k].shifted(zero))
        for signal in sets
        if signal in figures.claim["mpc"]
        for k, zero in _place(figures, signal, name)
    ]


def review_ranges(review: Review, figures: Figures, place: str, rows: list[list[str]]) -> None:
    """The first row is the header."""
    (_, *columns), *body = rows
    for label, *cells in body:
        for column, cell in zip(columns, cells, strict=True):
            if numbers := figures_in(figures, cell):
                candidates = _candidates(figures, label, column)
                best = min(candidates, key=lambda checks: len(faults_of(numbers, checks)), default=[])
                review.compare(f"{place}, the {column} of {label!r}", numbers, best)
