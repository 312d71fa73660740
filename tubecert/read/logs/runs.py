"""From the rows of one table to runs of samples.

A *stretch* is a series of rows with no jump in time and no start of an experiment. A *run* is an unbroken series of
transitions at the model's rate: missing values cut a stretch into several.
"""

from collections.abc import Container
from dataclasses import dataclass, field
from itertools import pairwise

from certify.errors import Invalid
from certify.format.numbers import parse_number
from certify.loop.lags import LagStructure
from tubecert.read.fields import Row
from tubecert.read.logs.clock import Clock, find_clock, read_clock, steady_clock
from tubecert.read.logs.recipe import MovedInputs, Recipe
from tubecert.read.logs.thinning import StepInput, Stretch, holding_shift, step_inputs, treatment
from tubecert.read.numbers import counted, is_number, listed, rough
from tubecert.read.tables.table import Cells, DataTable, Label
from tubecert.trusted.terminal import Detail, WarningNote

# Jitter below this share of a step is the rounding of the time stamps, and not worth a remark.
_NOTABLE_JITTER = 0.001
# The line that says what was read shows this many columns, and rounds a number of this many characters.
_SHOWN_COLUMNS = 12
_LONG_NUMBER = 10


@dataclass
class LoggedExperiment:
    """What one table gave. `states` and `inputs` are its columns, and `stretches` their values at the logged rate.

    For each transition of `runs`, `starts` has its row number, `positions` that row's place along the stretches of all
    experiments, and `acting` (in the exact form alone) the inputs of the steps that act on it. `moved` has the first
    row of each step within which the input was not held, and `marked` the rows with a value of the recipe's `missing`.
    `unnamed_clock` is that of a column which behaves like a time and jumps, but was not taken for one.
    """

    table: DataTable
    states: list[int]
    inputs: list[int]
    lags: LagStructure
    is_interleaved: bool = False  # A step of several rows starts at every row, so one stretch gives several runs.
    clock: Clock | None = None
    unnamed_clock: Clock | None = None
    stretches: list[Stretch] = field(default_factory=list)
    runs: list[list[Row]] = field(default_factory=list)
    starts: list[int] = field(default_factory=list)
    positions: list[int] = field(default_factory=list)
    acting: list[list[StepInput]] = field(default_factory=list)
    moved: set[int] = field(default_factory=set)
    marked: set[int] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)

    def warn(self, warning: str) -> None:
        self.notes.append(WarningNote.of(warning))

    def numbered(self, rows: list[int]) -> str:
        """The rows as their source numbers them."""
        noun = "rows" if len(rows) > 1 else "row"
        return f"{noun} {listed([self.table.row_numbers[row] for row in rows])}"

    def _columns(self, indices: list[int]) -> str:
        titles = self.table.headers[0] if self.table.headers else [""] * len(self.table.columns)
        names = [f"{titles[k][:40]!r} (column {k + 1})" if titles[k] else f"column {k + 1}" for k in indices]
        if not self.table.has_positions:
            names = [repr(titles[k][:40]) for k in indices]
        return listed(names, _SHOWN_COLUMNS) or "none"

    def report(self) -> list[str]:
        """A line that says which columns and rows were taken, and then the notes."""
        own, measured = self.states[: self.lags.responses], self.states[self.lags.responses :]
        read = f"{self.table.described()}: states {self._columns(own)}; "
        read += f"disturbances {self._columns(measured)}; " if measured else ""
        read += f"inputs {self._columns(self.inputs)}"
        if self.runs:
            first = [text if len(text) < _LONG_NUMBER and "/" not in text else rough(text) for text in self.runs[0][0]]
            runs = counted(len(self.runs), "interleaved run" if self.is_interleaved else "run")
            steps = (
                f"{counted(len(self.starts), 'transition')} in {runs}, "
                f"the first from row {self.starts[0]} with ({listed(first, _SHOWN_COLUMNS)})"
            )
            if self.is_interleaved:  # These are steps of a model, and no rows that the user would recognise.
                return [read, Detail(f"{self.table.name}: {steps}"), *self.notes]
            read += f"; {steps}"
        return [read, *self.notes]


def _one_column(table: DataTable, label: Label) -> int:
    found = table.find(label)
    if len(found) != 1:
        raise Invalid(f"{table.name}: {label!r} has {len(found)} columns, expected one")
    return found[0]


def _length(table: DataTable, states: list[int], inputs: list[int]) -> int:
    """The number of samples, on which the columns must agree."""
    count = len(table.columns[states[0]])
    for column in states + inputs:
        if (states + inputs).count(column) > 1:
            raise Invalid(f"{table.name}: the column {table.names[column][:40]!r} is used twice")
        lengths = (count, count - 1) if column in inputs else (count,)
        if len(table.columns[column]) not in lengths:
            raise Invalid(
                f"{table.name}: {table.names[states[0]]!r} has {counted(count, 'sample')}, but {table.names[column]!r} "
                f"has {len(table.columns[column])}. Each row is a sample, and only the inputs may be one row shorter"
            )
    return count


def _stretches(experiment: LoggedExperiment, recipe: Recipe, rows: list[int]) -> list[list[int]]:
    """The rows, cut wherever time jumps or an experiment ends."""
    table, clock = experiment.table, None
    blank = set(rows)
    for cells in table.columns:
        blank = {row for row in blank if row < len(cells) and isinstance(cells[row], str) and not cells[row]}
    # A clock tells an empty row that stands for a lost sample from one that does not.
    timed = [row for row in rows if row not in blank]
    if len(timed) > 1 and recipe.time is True:
        clock = find_clock(table, experiment.states + experiment.inputs, timed, experiment.warn)
        if clock is None:
            _note_unnamed_clock(experiment, timed)
    elif len(timed) > 1 and recipe.time is not False:
        clock = read_clock(table, _one_column(table, recipe.time), timed)
    rows = timed if clock else rows
    cuts = {k for k in range(1, len(rows)) if not table.breaks.isdisjoint(range(rows[k - 1] + 1, rows[k] + 1))}
    if recipe.experiment is not None:
        labels = [None] * recipe.skip + table.cells(_one_column(table, recipe.experiment), recipe.skip)
        if len(labels) <= rows[-1]:
            raise Invalid(f"{table.name}: the column {recipe.experiment!r} is shorter than the states")
        cuts |= {k for k in range(1, len(rows)) if labels[rows[k]] != labels[rows[k - 1]]}
    if cuts:
        experiment.notes.append(
            f"{table.name}: a new experiment starts at {experiment.numbered([rows[k] for k in sorted(cuts)])}"
        )
    if clock:
        _note_clock(experiment, clock, recipe.every, [rows[k] for k in sorted(clock.breaks - cuts)])
        cuts |= clock.breaks
    elif table.passed_over:
        experiment.warn(
            f"{table.name}: blank or comment row {listed(table.passed_over)} amid the data was passed over. If an "
            "experiment ends there, give a `time` or an `experiment` column, or use one file for each"
        )
    stretches = [rows[start:stop] for start, stop in pairwise([0, *sorted(cuts), len(rows)])]
    return [stretch[::-1] for stretch in reversed(stretches)] if clock and clock.backwards else stretches


def _note_unnamed_clock(experiment: LoggedExperiment, rows: list[int]) -> None:
    """Only a warning, since taking the column would change what an existing problem file means."""
    table = experiment.table
    unused = (k for k in range(len(table.columns)) if k not in experiment.states + experiment.inputs)
    clock = next(filter(None, (steady_clock(table, k, rows) for k in unused)), None)
    if clock is not None and clock.breaks:
        experiment.unnamed_clock, label = clock, table.label_of(clock.column)
        experiment.warn(
            f"{table.name}: column {label!r} looks like a time, and jumps at "
            f"{experiment.numbered([rows[k] for k in sorted(clock.breaks)])}, but the rows are read as one run. "
            f"Set time = {label!r} to cut the log there, or time = false"
        )


def _note_clock(experiment: LoggedExperiment, clock: Clock, every: int, gaps: list[int]) -> None:
    experiment.clock = clock
    name, unit = experiment.table.name, " s" if clock.in_seconds else ""
    note = f"{name}: {experiment.table.names[clock.column][:40]!r} advances by {clock.step:.4g}{unit} a row"
    if clock.jitter >= _NOTABLE_JITTER:
        note += f", give or take {clock.jitter:.1%}"
    if every > 1:
        note += f"; one step of the model is {clock.step * every:.4g}{unit}"
    if clock.backwards:
        note += "; the newest row comes first, so the log is read from its end"
    experiment.notes.append(note)
    if gaps and clock.has_false_gaps:
        experiment.warn(
            f"{name}: no transition is formed at {experiment.numbered(gaps)}, where time seems to jump. But the stamps "
            "fit evenly spaced samples on a clock that ticks coarsely or jitters: `coarse_time = true` reads them so"
        )
    elif gaps:
        experiment.warn(f"{name}: time jumps at {experiment.numbered(gaps)}; no transition is formed across a jump")


def _samples(columns: list[Cells], count: int) -> list[Row | None]:
    """Each row, or None where a cell is missing."""
    if not columns:
        return [[]] * count
    rows = zip(*(cells + [None] * (count - len(cells)) for cells in columns), strict=True)
    return [None if None in row else list(row) for row in rows]


def _note_rate(experiment: LoggedExperiment, recipe: Recipe) -> None:
    """Say that the log was thinned, and what became of inputs that moved within a step."""
    how = (
        f"a step of {recipe.every} rows starts at every row"
        if recipe.overlap
        else f"one sample in {recipe.every} is used"
    )
    note, moved = f"{experiment.table.name}: {how}", experiment.moved
    if not moved:
        experiment.notes.append(f"{note}; the inputs were held in between" if experiment.inputs else note)
        return
    note += (
        f", but the inputs were not held in {counted(len(moved), 'step')}, "
        f"from {experiment.numbered(sorted(moved))}. {treatment(recipe)}"
    )
    inputs = [stretch.inputs for stretch in experiment.stretches]
    if len(moved) > 2 and not recipe.overlap and (shift := holding_shift(inputs, recipe.every)):
        note += f". With skip = {recipe.skip + shift} the steps would start where the inputs most often change"
    if recipe.moved_inputs is MovedInputs.EXACT:
        experiment.notes.append(note)
    else:
        experiment.warn(note)


def _add_runs(
    experiment: LoggedExperiment,
    recipe: Recipe,
    rows: list[int],
    outputs: list[Row | None],
    steps: list[StepInput | None],
    positions: list[int | None],
) -> None:
    """Add the transitions from one starting row of a stretch. The lists have one entry for each of its steps.

    A step with no position is not wanted.
    """
    is_dropping = recipe.moved_inputs is MovedInputs.DROP
    is_exact = recipe.moved_inputs is MovedInputs.EXACT and recipe.every > 1
    inputs = [None if step is None or (step.has_moved and is_dropping) else step.mean for step in steps]
    states, memory = experiment.lags.states(outputs, inputs), experiment.lags.memory
    run: list[Row] = []
    for k, (x, u, following) in enumerate(zip(states, inputs, states[1:], strict=False)):
        acting = [step for step in steps[k - memory : k + 1] if step is not None] if is_exact else []
        lacks_moves = is_exact and len(acting) <= memory
        if x is None or u is None or following is None or lacks_moves or (position := positions[k]) is None:
            run = []
            continue
        if not run:
            experiment.runs.append(run)
        run[-1:] = [x + u, following]
        experiment.starts.append(experiment.table.row_numbers[rows[k]])
        experiment.positions.append(position)
        if is_exact:
            experiment.acting.append(acting)


def _values(experiment: LoggedExperiment, recipe: Recipe, column: int) -> Cells:
    """The whole column, with None in the skipped rows and for each missing value."""
    cells: Cells = [None] * recipe.skip
    cells += experiment.table.numbers(column, recipe.skip)
    if recipe.missing:
        markers = set(map(parse_number, filter(is_number, recipe.missing)))
        spellings = {text for text in set(cells) if text is not None and parse_number(text) in markers}
        experiment.marked |= {row for row, text in enumerate(cells) if text in spellings}
        written = enumerate(experiment.table.cells(column, recipe.skip), recipe.skip)
        experiment.marked |= {row for row, cell in written if str(cell).casefold() in experiment.table.missing_words}
        cells = [None if text in spellings else text for text in cells]
    return cells


def _add_stretch(
    experiment: LoggedExperiment, recipe: Recipe, rows: list[int], positions: list[int | None]
) -> list[int]:
    """Add the transitions of the last of the stretches, and return the rows in which they lack a value."""
    stretch, every = experiment.stretches[-1], recipe.every
    stride = 1 if recipe.overlap else every
    steps = step_inputs(stretch.inputs, every, stride)
    experiment.moved |= {rows[step.start] for step in steps if step and step.has_moved}
    for first in range(0, min(every, len(rows)), stride):
        kept = slice(first, None, every)
        own_steps = steps[kept] if recipe.overlap else steps
        _add_runs(experiment, recipe, rows[kept], stretch.outputs[kept], own_steps, positions[kept])
    missing = [row for row, y in zip(rows[::stride], stretch.outputs[::stride], strict=True) if y is None]
    acting = stretch.inputs[: (len(steps) - 1) * stride + every] if steps else []
    return missing + [row for row, u in zip(rows, acting, strict=False) if u is None]


def read_experiment(table: DataTable, recipe: Recipe, wanted: Container[int] | None, before: int) -> LoggedExperiment:
    """The runs of one table. Each row of a run is the state and then the input, and its last row the state alone.

    If `wanted` is given, transitions start only at those rows. They are counted along the stretches of all the
    experiments, of which the earlier ones have `before` rows.
    """
    states, inputs = ([k for label in labels for k in table.find(label)] for labels in (recipe.states, recipe.inputs))
    if not states:
        raise Invalid(f"{table.name}: there are no states")
    count = _length(table, states, inputs)
    if count - recipe.skip < 2:
        after = f", and {recipe.skip} are skipped" if recipe.skip else ""
        raise Invalid(f"{table.described()} has {counted(count, 'row')} of data{after}; a transition needs two")
    input_lags, delay = (recipe.delay + recipe.input_lags, recipe.delay) if inputs else (1, 0)
    measured = sum(len(table.find(label)) for label in recipe.disturbances)
    idle = recipe.output_lags - recipe.disturbance_lags if measured else 0
    counts = recipe.output_lags, input_lags, delay, measured, idle, recipe.term_lags
    lags = LagStructure(len(states), len(inputs), *counts)
    experiment = LoggedExperiment(table, states, inputs, lags, is_interleaved=recipe.overlap and recipe.every > 1)
    Y, U = (_samples([_values(experiment, recipe, k) for k in part], count) for part in (states, inputs))
    missing = []
    for rows in _stretches(experiment, recipe, list(range(recipe.skip, count))):
        numbers = [table.row_numbers[row] for row in rows]
        experiment.stretches.append(Stretch([Y[row] for row in rows], [U[row] for row in rows], table.name, numbers))
        positions = [k if wanted is None or k in wanted else None for k in range(before, before + len(rows))]
        missing += _add_stretch(experiment, recipe, rows, positions)
        before += len(rows)
    if recipe.every > 1:
        _note_rate(experiment, recipe)
    if missing:
        where = experiment.numbered(sorted(set(missing)))
        experiment.warn(f"{table.name}: a value is missing in {where}; the transitions that need one are left out")
    return experiment
