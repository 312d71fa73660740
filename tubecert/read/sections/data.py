"""The section `data`: logs in files or in memory, as the samples of a certificate."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from certify.format.plant import READING_KEYS
from certify.format.rows import Move
from certify.format.samples import with_samples
from certify.limits import MAX_INPUTS, MAX_MOVES, MAX_STATES
from certify.loop.lags import LagStructure
from tubecert.read.fields import Keys, ProblemField, Row, is_path, plain
from tubecert.read.logs.clock import unit_of_time
from tubecert.read.logs.moves import are_tied, independent_moves, with_moves
from tubecert.read.logs.operating_point import in_deviations, read_operating_point
from tubecert.read.logs.origins import experiment_tables
from tubecert.read.logs.recipe import MovedInputs, Recipe, read_texts, record_of
from tubecert.read.logs.runs import LoggedExperiment, read_experiment
from tubecert.read.logs.thinning import NativeLog
from tubecert.read.numbers import counted, kind, rough
from tubecert.read.tables.table import DataTable, Label
from tubecert.trusted.notes import noted_step
from tubecert.trusted.terminal import WarningNote

# A certificate keeps these in its record `read_as`, since its format has no key of their own for them.
_DETAILS = (
    *("variable", "decimal", "experiment", "coarse_time", "align", "resample", "next_states"),
    *("overlap", "missing", "moved_inputs", "delay"),
)
_SAMPLE_KEYS = ("states", "inputs", "disturbances", "terms", "offset", "samples", "moves")
_KEYS = ("file", "table", *_SAMPLE_KEYS, *READING_KEYS, *_DETAILS)

# Experiments whose sample times differ by more than this share are not logs of one discrete-time plant.
_SAMPLE_TIME_TOLERANCE = 0.05
# A whole number in a record stays a JSON number only while every reader of JSON holds it exactly.
_LARGEST_RECORDED = 10**15


@dataclass(frozen=True)
class DataSection:
    """`section` goes in the certificate. `lags` are those still to be applied to the rest of the problem.

    `rows` says where each transition starts, and `sample_time` is that of the model, in the unit of the time column.
    `native` is there unless the samples were inline. `unnamed_time` is the label of a column that was not taken
    for the time, but behaves like one and jumps. With `has_false_gaps`, `coarse_time = true` would keep more rows.
    `time_unit` is that of the clock, where the log shows it.
    """

    section: dict[str, Any]
    lags: LagStructure
    rows: Sequence[str]
    sample_time: float | None = None
    native: NativeLog | None = None
    unnamed_time: Label | None = None
    has_false_gaps: bool = False
    time_unit: str | None = None


def _signal_names(table: DataTable, labels: list[Label]) -> list[str]:
    """The user's own spelling, so that the certificate does not depend on how a heading was typed."""
    names = []
    for label in labels:
        is_own = isinstance(label, str) and label not in table.groups and len(table.find(label)) == 1
        names += [str(label)] if is_own else [table.names[column] for column in table.find(label)]
    return names


def _common_lags(data: ProblemField, experiments: list[LoggedExperiment]) -> LagStructure:
    lags = experiments[0].lags
    if any(experiment.lags != lags for experiment in experiments):
        data.fail("the experiments differ in their numbers of states or inputs")
    if lags.n > MAX_STATES or lags.m > MAX_INPUTS:
        data.fail(f"{lags.n} states and {lags.m} inputs are over the limits of {MAX_STATES} and {MAX_INPUTS}")
    return lags


def _common_row_time(data: ProblemField, experiments: list[LoggedExperiment]) -> float | None:
    """The time from one row to the next, if a log shows it."""
    steps = [experiment.clock.step for experiment in experiments if experiment.clock]
    if steps and max(steps) > (1 + _SAMPLE_TIME_TOLERANCE) * min(steps):
        data.fail(f"the experiments have different sample times, from {min(steps):.4g} to {max(steps):.4g}")
    return steps[0] if steps else None


def _all_runs(data: ProblemField, experiments: list[LoggedExperiment]) -> list[list[Row]]:
    """The runs of all experiments. What was read goes in the notes, or in the refusal if there is no run."""
    notes = [note for experiment in experiments for note in experiment.report()]
    runs = [run for experiment in experiments for run in experiment.runs]
    if not runs:
        remarks = (note.remark if isinstance(note, WarningNote) else note for note in notes[:5])
        data.fail("no transition is left. " + ". ".join(remarks))
    data.sources.notes += notes
    return runs


def _exact_form(
    data: ProblemField, experiments: list[LoggedExperiment], recipe: Recipe, runs: list[list[Row]], offset: bool
) -> tuple[list[list[Row]], list[Move]]:
    """The runs with the moves of the inputs as more regressors, and which those are. All experiments share them."""
    with data.blamed():
        moves = independent_moves([steps for experiment in experiments for steps in experiment.acting], recipe.every)
    if not moves.kept:
        return runs, []
    runs = with_moves(runs, moves)
    data.detail(
        f"the moves of the inputs within a step add {counted(len(moves.kept), 'unknown')} for each logged state"
    )
    if are_tied(runs, len(moves.kept), offset):
        data.warn(
            "the inputs move within a step in a fixed pattern, so the thinned log cannot tell the effect of a held "
            "input from that of the moves. Set every = 1, or a skip that starts the steps where the inputs change; or "
            "log again with the inputs held over each step"
        )
    return runs, moves.kept


def _read_logs(data: ProblemField, keys: Keys, offset: bool, wanted: Container[int] | None) -> DataSection:
    """Logs that are still to be read, by the recipe that `keys` give."""
    for key in sorted(keys.keys() & {"read_as", "moves"}):
        keys[key].fail("is the record that goes with `samples`; leave it out")
    tables = experiment_tables(data, keys)
    experiments: list[LoggedExperiment] = []
    with data.blamed():
        for table, recipe in tables:
            before = sum(len(stretch.numbers) for experiment in experiments for stretch in experiment.stretches)
            experiments.append(read_experiment(table, recipe, wanted, before))
    table, recipe = tables[0]
    lags, row_time = _common_lags(data, experiments), _common_row_time(data, experiments)
    runs = _all_runs(data, experiments)
    moved_steps = sum(len(experiment.moved) for experiment in experiments)

    names = {"states": _signal_names(table, recipe.states), "inputs": _signal_names(table, recipe.inputs)}
    section: dict[str, Any] = {"states": lags.names(names["states"], names["inputs"]), "inputs": names["inputs"]}
    if lags.disturbances:
        section["disturbances"] = names["states"][lags.responses :]
    if lags.n > lags.outputs:
        data.detail(f"the state is ({', '.join(map(repr, section['states']))}); its past values are shifted exactly")
    if recipe.delay and not lags.m:
        keys["delay"].fail("the plant has no inputs")
    if recipe.input_lags > lags.input_lags:
        keys["lags"].warn("the lags of the inputs are not used, since there are no inputs")
    section |= record_of(keys, recipe, lags, moved_steps)

    origin = ["0"] * (lags.outputs + lags.m)
    if "operating_point" in keys:
        point = section["operating_point"] = read_operating_point(keys["operating_point"], names, runs, lags)
        runs, origin = in_deviations(runs, point, lags), point["states"] + point["inputs"]
        values = [f"{name!r} = {rough(x)}" for key in names for name, x in zip(names[key], point[key], strict=True)]
        data.detail(f"the gain, the tube and the constraints are in deviations from {', '.join(values)}")

    moves: list[Move] = []
    if moved_steps and recipe.moved_inputs is MovedInputs.EXACT:
        runs, moves = _exact_form(data, experiments, recipe, runs, offset)
        if moves:
            section["moves"] = len(moves)
    stretches = [stretch for experiment in experiments for stretch in experiment.stretches]
    is_averaged = moved_steps > 0 and recipe.moved_inputs is MovedInputs.AVERAGE
    marked = [(each.table.name, each.table.row_numbers[row]) for each in experiments for row in sorted(each.marked)]
    starts = [position for experiment in experiments for position in experiment.positions]
    native = NativeLog(stretches, recipe, lags, origin, is_averaged, marked, starts, moves)

    rows = [f"{experiment.table.name} row {start}" for experiment in experiments for start in experiment.starts]
    sample_time = None if row_time is None else row_time * recipe.every
    unnamed = next((each.table.label_of(each.unnamed_clock.column) for each in experiments if each.unnamed_clock), None)
    has_false_gaps = any(each.clock.has_false_gaps for each in experiments if each.clock)
    unit = next((unit_of_time(each.table, each.clock) for each in experiments if each.clock), None)
    return DataSection(section | {"samples": runs}, lags, rows, sample_time, native, unnamed, has_false_gaps, unit)


def _as_record(entry: ProblemField, depth: int = 0) -> Any:
    """A record of how a log was read, as JSON: names, whole numbers and truth values, two levels deep at most."""
    value = plain(entry.value)
    if isinstance(value, Mapping) and depth < 2:
        return {entry.holding(key).text(): _as_record(entry.holding(value[key]), depth + 1) for key in value}
    if isinstance(value, list) and depth < 2:
        return [_as_record(item, depth + 1) for item in entry.items()]
    return value if type(value) is bool or (type(value) is int and abs(value) < _LARGEST_RECORDED) else entry.text()


def _read_samples(data: ProblemField, keys: Keys) -> DataSection:
    """Samples that are inline already. Whatever says how to read a log has been applied to them."""
    for key in keys.keys() - {*_SAMPLE_KEYS, "file"}:
        if key not in READING_KEYS or "read_as" not in keys:
            keys[key].fail("cannot be applied to `samples`, which are taken as they are: give a file or arrays")
    if "states" not in keys:
        data.fail("'states' is missing: `samples` needs the names of the states")
    section = {key: read_texts(keys, key) for key in ("states", "inputs")}
    if not 1 <= len(section["states"]) <= MAX_STATES or len(section["inputs"]) > MAX_INPUTS:
        data.fail(f"name 1 to {MAX_STATES} states, and at most {MAX_INPUTS} inputs")
    if measured := read_texts(keys, "disturbances"):
        if not set(measured) <= set(section["states"]):
            keys["disturbances"].fail("with `samples`, each is one of the `states` too")
        section["disturbances"] = measured
    samples, runs = keys["samples"], []
    for k, run in enumerate(_as_list(samples.value, samples)):
        rows = (_as_list(row, samples) for row in _as_list(run, samples))
        runs.append([samples.numbers(row, f"[{k}][{i}]") for i, row in enumerate(rows)])
    record = {key: _as_record(keys[key]) for key in READING_KEYS if key in keys}
    if "moves" in keys:
        record["moves"] = keys["moves"].whole(1, MAX_MOVES)
    places = [f"run {k} sample {i}" for k, run in enumerate(runs, 1) for i in range(1, len(run))]
    lags, step = LagStructure(len(section["states"]), len(section["inputs"])), noted_step(record.get("read_as"))
    return DataSection(section | record | {"samples": runs}, lags, places, None if step is None else float(step))


def _as_list(value: Any, samples: ProblemField) -> list[Any]:
    entries = plain(value)
    if not isinstance(entries, list):
        samples.fail(f"expected a list of runs, each a list of rows, each a list of numbers; found {kind(entries)}")
    return entries


def _with_terms(field: ProblemField, read: DataSection) -> DataSection:
    """Inline samples have had their lags applied, and so have their terms."""
    from tubecert.read.logs import terms  # `verify --problem` starts sooner without NumPy.

    section, lags, native = read.section, read.lags, read.native
    outputs, inputs = section["states"][: lags.outputs], section["inputs"]
    known = terms.read_terms(field, outputs, inputs)
    section = section | {"terms": terms.with_lags(field, known, outputs + inputs, lags)}
    terms.require_values(field, section, read.rows)
    if native is not None:
        terms.note_reading(field, known, section, native)
        native = replace(native, terms=replace(known, centred="operating_point" in section))
    return replace(read, section=section, native=native)


def read_data(data: ProblemField, wanted: Container[int] | None = None) -> DataSection:
    """A file's name, a frame or a time response alone stands for a table with that one key.

    A trial design may take only the transitions from the `wanted` rows, which are counted along all the stretches.
    """
    if not isinstance(data.value, Mapping):
        data = data.holding({"file" if is_path(data.value) else "table": data.value})
    if "rows" in data.value:  # The problem of a certificate. Its record says that the recipe has now been applied.
        applied: dict[str, Any] = {"read_as": {}} if data.value.keys() & {"every", "lags", "operating_point"} else {}
        data = data.holding(applied | with_samples(data.value, data.path))
    keys = data.table(*dict.fromkeys(_KEYS))
    offset = "offset" in keys and keys["offset"].flag()
    read = _read_samples(data, keys) if "samples" in keys else _read_logs(data, keys, offset, wanted)
    if "terms" in keys and keys["terms"].items():
        read = _with_terms(keys["terms"], read)
    if "offset" in keys:
        read.section["offset"] = offset
    # The samples go last, so that a person who opens a certificate sees the short keys first.
    read.section["samples"] = read.section.pop("samples")
    return read


def read_as_found(data: ProblemField) -> tuple[DataSection, dict[str, Any]]:
    """For a log that no problem describes yet: the section, and the further keys that it plainly needed.

    A problem file is never read so, since its meaning must not change from one release to the next.
    """
    found: dict[str, Any] = {}
    while True:
        sources = replace(data.sources, notes=[], found=found)
        read = read_data(ProblemField({**data.value, **found}, data.path, sources))
        if read.unnamed_time is not None:
            found["time"] = read.unnamed_time
        elif read.has_false_gaps and "coarse_time" not in {**found, **data.value}:
            found["coarse_time"] = True
        else:
            data.sources.notes += sources.notes
            return read, found
