"""The sections that bound the loop's signals: `noise`, `reference`, `actuator`, `load` and `start`."""

from collections.abc import Mapping
from typing import Any

from tubecert.read.fields import ProblemField, sized
from tubecert.read.numbers import listed
from tubecert.read.sections import lagged_sets
from tubecert.read.sections.absolute import read_difference, read_written_set, split_set
from tubecert.read.sections.controller import measurements_read
from tubecert.read.sections.disturbances import read_disturbance_set, with_any_disturbance
from tubecert.read.sections.sets import dimension
from tubecert.read.sections.signals import Signals


def _process_noise(field: ProblemField, signals: Signals) -> dict[str, Any]:
    if "equations" in signals.section and "disturbances" in signals.section:
        with sized("the process noise has one entry for each of model.disturbances"):
            return read_difference(field, len(signals.section["disturbances"]))
    if "E" in signals.section:
        with sized("the process noise has one entry for each column of E"):
            return read_difference(field, len(signals.section["E"][0]))
    return lagged_sets.process_noise(field, read_difference(field, signals.lags.responses, signals.n), signals.lags)


def _measurement_noise(field: ProblemField, signals: Signals) -> dict[str, Any]:
    if "C" in signals.section:
        with sized("the measurement noise has one entry for each row of C"):
            return read_difference(field, signals.measurements)
    return lagged_sets.measurement_noise(field, read_difference(field, signals.lags.outputs, signals.n), signals.lags)


def read_noise(field: ProblemField, signals: Signals) -> dict[str, Any]:
    readers = {"process": _process_noise, "measurement": _measurement_noise, "disturbance": read_disturbance_set}
    keys = field.table(*readers, "assumed_from_data")
    noise = {key: readers[key](entry, signals) if key in readers else entry.flag() for key, entry in keys.items()}
    if noise.get("assumed_from_data"):
        field.detail("the bound was taken from data, so it is an assumption and not a fact")
    return noise


def _output_position(field: ProblemField, signals: Signals) -> int:
    names = signals.output_names[: len(signals.C)]
    if not isinstance(field.value, str):
        position = field.whole(0, signals.measurements - 1)
        field.note(f"positions count from 0, so this is {signals.output_names[position]!r}")
        return position
    if field.value not in names:
        field.fail(f"there is no output {field.value[:80]!r}. The outputs are {listed([repr(name) for name in names])}")
    return names.index(field.value)


def read_tracked(field: ProblemField, signals: Signals) -> tuple[int, ...]:
    """The positions in y of `reference.outputs`, which holds names, or positions as a certificate does."""
    tracked = tuple(_output_position(entry, signals) for entry in field.items())
    if not tracked or len(set(tracked)) < len(tracked):
        field.fail("names an output twice" if tracked else "is empty")
    return tracked


def read_reference(
    field: ProblemField, signals: Signals, controller: dict[str, Any] | None, has_scenarios: bool
) -> dict[str, Any]:
    """Scenarios bring their own set points, so beside them it may have `outputs` alone."""
    given, others = split_set(field, "held", "outputs")
    held = {"held": True} if "held" in others and others["held"].flag() else {}
    if not signals.tracked:
        return _reference_of_all(given, signals, controller) | held
    outputs = {"outputs": list(signals.tracked)}
    if isinstance(given.value, Mapping) and not given.value.keys() - {"absolute"}:
        return outputs if has_scenarios else field.fail("give the set points as a set, such as `lower` and `upper`")
    with sized("the reference has one entry for each of its `outputs`"):
        written = read_written_set(given, len(signals.tracked))
    return written.deviations([signals.outputs_at_point[k] for k in signals.tracked]) | held | outputs


def _reference_of_all(field: ProblemField, signals: Signals, controller: dict[str, Any] | None) -> dict[str, Any]:
    """One entry for each measurement that the controller reads; under lags, the present outputs may do.

    For a gain that reads past values, such a set is left as it is, and `with_own_memory` restates the gain.
    """
    reads = signals.measurements if controller is None else measurements_read(controller)
    present = min(reads, len(signals.C))
    with sized("the reference has one entry for each measurement that the controller reads, or for each of `outputs`"):
        region = read_written_set(field, present, reads).deviations(signals.outputs_at_point)
    if dimension(region) < reads:
        gain = (controller or {}).get("K")
        if gain is None:
            reader = "a controller that is still to be designed" if controller is None else "the controller"
            field.fail(
                f"{reader} reads past values too, so the reference needs all {reads} entries. A given gain K, a PID, "
                "or a controller that reads the present outputs alone, takes one for each output; "
                "and so does any controller once `outputs` names those that track"
            )
        if gain == signals.widened([row[:present] for row in gain]):
            region = lagged_sets.process_noise(field, region, signals.lags)
    return region


def read_actuator(field: ProblemField, signals: Signals) -> dict[str, Any]:
    if not signals.m:
        field.fail("the plant has no inputs")
    with sized("the actuator has a range for each input"):
        written = read_written_set(field, signals.m)
    if not written.region.keys() & {"box", "lower"}:
        field.fail("clips each input by itself, so it is a box: give `lower` and `upper`, or `box`")
    return written.deviations(signals.point.inputs)


def read_load(field: ProblemField, signals: Signals) -> dict[str, Any]:
    with sized("the load has one entry for each input"):
        return read_difference(field, signals.m) if signals.m else field.fail("the plant has no inputs")


def read_start(
    field: ProblemField, signals: Signals, limits_rate: bool, disturbances: dict[str, Any] | None
) -> dict[str, Any]:
    with sized("the start is a set of the plant's states; the controller's state and the delay start at zero"):
        written = read_written_set(field, signals.lags.responses, signals.lags.outputs, signals.n)
    region = written.deviations(signals.point.states)
    if dimension(region) < signals.lags.outputs:
        region = with_any_disturbance(field, region, disturbances)
    start = lagged_sets.start(field, region, signals.lags)
    if limits_rate and signals.lags.input_lags > 1:
        lagged_sets.require_previous_input_at_zero(field, start, signals.lags)
    return start
