"""The few tables that a screen has room for. One of them holds every range, in the signals' own values."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from certify.arithmetic.exact import ZERO
from certify.loop.closed_loop import Part
from certify.loop.limits import Quantity
from certify.sets import ImplicitTube, Polyhedron
from tubecert.trusted.limit_words import limits_by_signal
from tubecert.trusted.measures import Measures
from tubecert.trusted.rounding import NEAREST_DIGITS, rounded, shortly_inwards, shortly_outwards
from tubecert.trusted.ruler import Interval
from tubecert.trusted.signals import Axes
from tubecert.trusted.specification import is_specification
from tubecert.trusted.tables import (
    LEAVES_NO_CHOICE,
    MAY_BE_SLACK,
    OUTER_BOUNDS,
    Table,
    envelope_tables,
    equation_tables,
    figure_tables,
    is_point,
    matrix_tables,
    refutation_tables,
    shifted,
    start_tables,
    tube_title,
)

MOST_LAW_ROWS = 4  # A longer law is left to the report.
MOST_LAW_CHARACTERS = 300
FEW_STATES = 6  # With more, the inputs and outputs come first, since the table may be cut.
NO_ENTRY = "–"
LAW_ELSEWHERE = "The controller's matrices are in the certificate, and in --json."
OTHER_LIMITS = "The report has the limits that are not on one signal."
Rounding = Callable[..., tuple[str, str]]


@dataclass
class _Grid:
    """Cells by the signal's name and the column's. A past value only repeats what its signal did, and is `hidden`."""

    hidden: set[str]
    rows: dict[str, dict[str, str]] = field(default_factory=dict)

    def enter(self, column: str, names: Sequence[str], cells: Sequence[str]) -> None:
        for name, cell in zip(names, cells, strict=False):
            if cell and name not in self.hidden:
                self.rows.setdefault(name, {})[column] = cell


def _spans(axes: Axes, spans: Sequence[Interval], ends: Rounding = shortly_outwards) -> list[str]:
    origin = axes.origin or [ZERO] * len(spans)
    return [" to ".join(ends(*shifted(span, value))) for span, value in zip(spans, origin, strict=False)]


def _half_widths(spans: Sequence[Interval]) -> list[str]:
    return ["" if low is None or high is None else rounded((high - low) / 2, True) for low, high in spans]


def _past_values(measures: Measures) -> set[str]:
    n, names = measures.checked.problem.n, measures.axes.names
    places = [*range(n - len(measures.notes.past_values), n), *measures.loop.parts[Part.PAST_INPUTS]]
    return {names[k] for k in places}


def _labels(measures: Measures) -> dict[str, list[str]]:
    """The rows of each reading. Signals share a row only if they have the same name and the same range."""
    taken: dict[str, Interval] = {}
    labels: dict[str, list[str]] = {}
    for key, spans in measures.ranges.items():
        reading, own = measures.readings[key], labels.setdefault(key, [])
        for name, span in zip(reading.axes.names, spans, strict=True):
            own.append(name if taken.setdefault(name, span) == span else f"{name}, as {reading.title}")
    return labels


def _enter_limits(grid: _Grid, measures: Measures, labels: dict[str, list[str]]) -> bool:
    """Returns whether they are all in the table. The actuator's range is among the conditions."""
    is_whole = True
    for limit in measures.checked.problem.limits:
        region, axes, names = limit.region, measures.readings[limit.quantity].axes, labels.get(limit.quantity, [])
        if isinstance(region, Polyhedron) and names:
            cells = limits_by_signal(region, axes)
            is_whole &= all(sum(map(bool, row)) <= 1 for row in region.G.tolist())
            earlier = (grid.rows.get(name, {}).get("limit", "") for name in names)
            grid.enter("limit", names, [" and ".join(filter(None, pair)) for pair in zip(earlier, cells, strict=True)])
        else:
            is_whole = False
    return is_whole


def _enter_plan(grid: _Grid, measures: Measures, labels: dict[str, list[str]]) -> None:
    for planning in measures.controller.planning:
        is_terminal = planning.name == "terminal"
        names = planning.axes.names if is_terminal else labels.get(planning.name, planning.axes.names)
        cells = _spans(planning.axes, measures.planning.get(planning.name, []), shortly_inwards)
        grid.enter("terminal set" if is_terminal else "tightened set", names, cells)


def range_table(measures: Measures, title: str, region: str, note: str) -> Table:
    """`region` is what the claim's set is called. It has a column of its own if it is not the true state's range."""
    grid, labels, axes = _Grid(_past_values(measures)), _labels(measures), measures.axes
    keys, states = list(measures.ranges), measures.ranges.get(Quantity.STATE, [])
    if measures.checked.problem.n - len(measures.notes.past_values) > FEW_STATES:
        keys.sort(key=lambda key: key == Quantity.STATE)
    for key in keys:
        grid.enter("range", labels[key], _spans(measures.readings[key].axes, measures.ranges[key]))
        grid.enter("half-width", labels[key], _half_widths(measures.ranges[key]))
    in_region, count = _spans(axes, measures.tube), len(states)
    pairs = zip(axes.names, states, measures.tube, strict=False)
    if all(span == own or name in grid.hidden for name, span, own in pairs):
        grid.enter("range", axes.names[count:], in_region[count:])
        grid.enter("half-width", axes.names[count:], _half_widths(measures.tube[count:]))
    else:
        grid.enter(region, axes.names, in_region)
    grid.enter("no tube is below", axes.names, [rounded(least, False) for least in measures.checked.claim.inner or []])
    may_be_slack = {"ranges", "half_widths"} & set(measures.proof_dependent)
    notes = [note, measures.controller.scope, MAY_BE_SLACK if may_be_slack else ""]
    if measures.controller.follows_plan:
        _enter_plan(grid, measures, labels)
        points = (each for each in measures.controller.planning if is_point(measures.planning.get(each.name, [])))
        notes += [f"The {each.title.lower()} {LEAVES_NO_CHOICE}" for each in points]
    elif measures.checked.claim.control is None and not _enter_limits(grid, measures, labels):
        notes.append(OTHER_LIMITS)
    columns = list(dict.fromkeys(column for cells in grid.rows.values() for column in cells))
    rows = [[name, *(cells.get(column, NO_ENTRY) for column in columns)] for name, cells in grid.rows.items()]
    return Table(title, ["signal", *columns], rows, " ".join(filter(None, notes)))


def _law(measures: Measures) -> list[Table]:
    """A PID's settings, a short equation, or a small gain. A specification says itself where the matrices are."""
    controller = measures.controller
    if controller.tuning is not None:
        return list(matrix_tables(controller.tuning, len(controller.tuning.columns)))
    if is_specification(measures.checked):
        return []
    equations = [replace(each, note="") for each in equation_tables(measures)]  # The step is among the assumptions.
    gains = [each for gain in controller.gains for each in matrix_tables(gain)]
    for tables in (equations, gains):
        rows = [row for each in tables for row in each.rows]
        is_short = len(rows) <= MOST_LAW_ROWS and sum(len(cell) for row in rows for cell in row) <= MOST_LAW_CHARACTERS
        if rows and is_short and len(tables) <= 2:
            return tables
    return [Table(LAW_ELSEWHERE, [], [])] if gains else []


def screen_tables(measures: Measures) -> Iterator[Table]:
    """The most important come first, since a screen cuts from the end."""
    claim = measures.checked.claim
    yield from envelope_tables(measures)
    yield from refutation_tables(measures, NEAREST_DIGITS)
    if claim.tube is not None and not claim.refutes:
        note = OUTER_BOUNDS if isinstance(claim.tube, ImplicitTube) else ""
        yield range_table(measures, tube_title(claim.tube), "tube", note)
        if isinstance(claim.tube, ImplicitTube):
            yield from start_tables(measures, claim.tube)
    yield from _law(measures)
    if claim.tube is None and not is_specification(measures.checked):
        yield from figure_tables(measures)
