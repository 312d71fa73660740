"""The list `scenario`: where the loop starts, its set point, and what is required of the way between them."""

from collections.abc import Mapping
from typing import Any

from certify.arithmetic.exact import Rational
from certify.format.numbers import parse_number
from certify.limits import MAX_SETTLING_STEPS
from tubecert.read.fields import Keys, ProblemField, Row, plain, sized
from tubecert.read.numbers import counted, is_number, listed
from tubecert.read.sections import lagged_sets
from tubecert.read.sections.absolute import WrittenSet, read_written_set
from tubecert.read.sections.signals import Signals
from tubecert.read.sections.systems import shown_time

_KEYS = ("name", "from", "start", "to", "within", "after", "after_time", "overshoot", "absolute")
# A time that passes a sample by less than this share of itself means that sample: a log's step has six digits.
_ROUNDING_OF_TIME = Rational(1, 100_000)


def _is_value(field: ProblemField) -> bool:
    """Whether numbers stand where a set could."""
    with field.blamed():
        value = plain(field.value)
    is_text_of_number = isinstance(value, str) and is_number(value.strip())
    return isinstance(value, list) or is_text_of_number or hasattr(value, "as_integer_ratio")


def _outputs(field: ProblemField, count: int) -> WrittenSet:
    """A set of the tracked outputs, or one value for each."""
    if not _is_value(field):
        return read_written_set(field, count)
    values = field.vector(count, spread=True)
    return WrittenSet(field, {"lower": values, "upper": values}, None)


def _sets(keys: Keys, count: int, signals: Signals) -> dict[str, WrittenSet]:
    """A bare value cannot say that it is absolute, so it is as the scenario says, or else as the other set is."""
    sets: dict[str, WrittenSet] = {key: _outputs(keys[key], count) for key in ("from", "to") if key in keys}
    if "absolute" in keys:
        shared: bool | None = keys["absolute"].flag()
    else:
        shared = next((each.absolute for each in sets.values() if each.absolute is not None), None)
    if "start" in keys:
        sets["start"] = read_written_set(keys["start"], signals.lags.outputs, signals.n)
        shared = sets["start"].absolute if shared is None else shared
    return {
        key: each._replace(absolute=shared)
        if each.absolute is None and ("absolute" in keys or _is_value(keys[key]))
        else each
        for key, each in sets.items()
    }


def _sizes(field: ProblemField, count: int) -> Row:
    sizes = field.vector(count, spread=True)
    return sizes if all(parse_number(size) >= 0 for size in sizes) else field.fail("is negative")


def _after(keys: Keys, step: str | None) -> dict[str, Any]:
    """The first step at or after that time. Beside `after_time`, as in a certificate, it is in steps already."""
    field = keys["after"]
    if "after_time" in keys:
        return {"after": field.whole(0, MAX_SETTLING_STEPS), "after_time": keys["after_time"].number()}
    time = field.number()
    if parse_number(time) < 0:
        field.fail("is negative")
    exact = parse_number(time) / parse_number(step or "1")
    steps = int(exact.floor() if exact - exact.floor() <= _ROUNDING_OF_TIME * exact else exact.ceil())
    if steps > MAX_SETTLING_STEPS:
        field.fail(f"is over the limit of {MAX_SETTLING_STEPS} steps")
    if step is None:
        field.note(f"no sample time is known, so it counts steps: {steps}")
    else:
        field.detail(f"{shown_time(time)} is {counted(steps, 'step')} of {shown_time(step)}")
    return {"after": steps, "after_time": time}


def _scenario(field: ProblemField, number: int, signals: Signals, tracked: list[int], step: str | None) -> Any:
    keys = field.table(*_KEYS)
    if ("from" in keys) == ("start" in keys):
        field.fail("give either `from`, the outputs at which the plant rests, or `start`, its states")
    if "after" in keys and "within" not in keys:
        keys["after"].fail("says from when `within` holds, and there is none")
    if "after_time" in keys and "after" not in keys:
        keys["after_time"].fail("is written by tubecert: give the time as `after`")
    scenario: dict[str, Any] = {"name": keys["name"].text() if "name" in keys else str(number)}
    names = listed([repr(signals.output_names[k]) for k in tracked])
    with sized(f"the tracked outputs are {names}, which reference.outputs chooses; `start` is a set of the states"):
        sets = _sets(keys, len(tracked), signals)
        requirements = {key: _sizes(keys[key], len(tracked)) for key in ("within", "overshoot") if key in keys}
    for key, written in sets.items():
        if key == "start":
            scenario[key] = lagged_sets.start(written.field, written.deviations(signals.point.states), signals.lags)
        else:
            scenario[key] = written.deviations([signals.outputs_at_point[k] for k in tracked])
    return scenario | requirements | (_after(keys, step) if "after" in keys else {})


def has_set_point(field: ProblemField) -> bool:
    """A first look at whether some scenario hands the controller an r."""
    return any(isinstance(each.value, Mapping) and each.value.get("to") is not None for each in field.items())


def read_scenarios(field: ProblemField, signals: Signals, tracked: list[int], step: str | None) -> list[Any]:
    """`step` is the time from one sample to the next. One table alone is a list of one."""
    if not field.items():
        field.fail("is empty")
    return [_scenario(each, number, signals, tracked, step) for number, each in enumerate(field.items(), 1)]
