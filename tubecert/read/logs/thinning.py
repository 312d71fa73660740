"""A log at a slower rate: one step of the model spans N rows, within which the input may have moved."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING

from certify.arithmetic.exact import ZERO
from certify.format.numbers import parse_number, to_text
from certify.format.rows import Move
from certify.loop.lags import LagStructure
from tubecert.read.fields import Row
from tubecert.read.logs.recipe import MovedInputs, Recipe

if TYPE_CHECKING:
    from synthesis.estimation.known_terms import KnownTerms

# A few changes may fall elsewhere, as when the rig is switched on or off by hand.
MOST_CHANGES = 0.75


@dataclass(frozen=True, slots=True)
class StepInput:
    """The input during one step: its exact mean, and whether it moved. The step starts at row `start` of `logged`."""

    mean: Row
    has_moved: bool
    logged: Sequence[Row | None]
    start: int


@dataclass(frozen=True)
class Stretch:
    """Rows with no jump in time, with None for a row that lacks a value. `numbers` are those of the rows in `file`."""

    outputs: list[Row | None]
    inputs: list[Row | None]
    file: str
    numbers: list[int]


@dataclass(frozen=True)
class NativeLog:
    """A log at the rate at which it was recorded, kept so that a design at a slower rate can be tested on it.

    `origin` is the operating point, outputs first, and has not been subtracted. `is_averaged` if some step took a mean
    input. `marked` has the file and the number of each row in which a value of `missing` stood. `starts` has the
    row from which each transition leads on, counted along all the stretches. `moves` are those that end each sample.
    Any `terms` read the rows as they were recorded.
    """

    stretches: list[Stretch]
    recipe: Recipe
    lags: LagStructure
    origin: Row
    is_averaged: bool
    marked: list[tuple[str, int]]
    starts: list[int]
    moves: Sequence[Move] = ()
    terms: "KnownTerms | None" = None

    @property
    def overlap(self) -> int:
        """How many steps are under way at once."""
        return self.recipe.every if self.recipe.overlap else 1


def column_means(rows: list[Row]) -> Row:
    """The exact mean of each column."""
    return [to_text(sum(map(parse_number, values), ZERO) / len(rows)) for values in zip(*rows, strict=True)]


def step_inputs(inputs: list[Row | None], every: int, stride: int) -> list[StepInput | None]:
    """The input of the whole steps of one stretch that start `stride` rows apart; None where a value is missing.

    Running totals make the work independent of the length of a step.
    """
    gaps = list(accumulate((row is None for row in inputs), initial=0))
    changes = list(accumulate((row != later for row, later in pairwise(inputs)), initial=0))
    number, totals = cache(parse_number), []
    if every > 1:
        blank = ["0"] * max((len(row or ()) for row in inputs), default=0)
        columns = zip(*(row or blank for row in inputs), strict=True)
        totals = [list(accumulate(map(number, column), initial=ZERO)) for column in columns]
    steps: list[StepInput | None] = []
    for start in range(0, len(inputs) - every, stride):
        first, stop = inputs[start], start + every
        if first is None or gaps[stop] > gaps[start]:
            steps.append(None)
        elif changes[stop - 1] == changes[start]:
            steps.append(StepInput(first, False, inputs, start))
        else:
            mean = [to_text((total[stop] - total[start]) / every) for total in totals]
            steps.append(StepInput(mean, True, inputs, start))
    return steps


def holding_shift(stretches: list[list[Row | None]], every: int) -> int | None:
    """By how many rows the steps would have to start later for most changes of the inputs to fall between them.

    Skipping rows shifts only the first stretch, since steps are counted afresh in each.
    """
    first, *later = (
        [row % every for row, pair in enumerate(pairwise(inputs[:-1]), 1) if None not in pair and pair[0] != pair[1]]
        for inputs in stretches
    )
    if not first or any(map(any, later)):
        return None
    ((phase, count),) = Counter(first).most_common(1)
    return phase if count >= MOST_CHANGES * len(first) else None


def treatment(recipe: Recipe) -> str:
    """What became of the steps within which the input moved."""
    if recipe.moved_inputs is MovedInputs.EXACT:
        return "The effect of those moves is taken as unknown, so nothing is assumed about it"
    if recipe.moved_inputs is MovedInputs.AVERAGE:
        return "Such steps use the mean input, which is an assumption"
    if recipe.output_lags > recipe.delay + recipe.input_lags:
        return (
            "Such steps are left out, but those that follow are kept, though with lags the moves may still act on "
            'them; moved_inputs = "exact" allows for that'
        )
    return "Such steps are left out"
