"""The sets that a remedy changes, stated as the user would write them in the problem."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from certify.format.numbers import parse_number, to_text
from tubecert.jobs.noise_scaling import scaled_noise
from tubecert.read.problem import open_problem
from tubecert.read.sections.constraints import GivenLimit, GivenLimits
from tubecert.read.sections.sets import axis_ends, dimension

# The sections of a changed problem, and the change in words.
Change = tuple[dict[str, Any], str]

# A set of more numbers than this is not written out.
MOST_NUMBERS = 40
# Up to this many states, the limit on each is narrowed alone, and beyond it all together.
MOST_NARROWED_ALONE = 4


def _value(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return f'"{value}"' if "/" in str(value) else str(value)


def _with_open_ends(region: dict[str, Any]) -> dict[str, Any]:
    """The reader makes facets of a box that is open on some side. This makes a box of them again."""
    if "G" not in region or any([entry for entry in row if entry != "0"] not in (["1"], ["-1"]) for row in region["G"]):
        return region
    lower, upper = zip(*(axis_ends(region, axis) for axis in range(dimension(region))), strict=True)
    return {
        key: [infinite if end is None else to_text(end) for end in ends]
        for key, ends, infinite in (("lower", lower, "-inf"), ("upper", upper, "inf"))
        if any(end is not None for end in ends)
    }


def _stated(name: str, region: dict[str, Any], is_absolute: bool = False) -> str:
    keys = _with_open_ends(region)
    if sum(map(np.size, keys.values())) > MOST_NUMBERS:
        return f"{name} has too many numbers to list"
    entries = [f"{key} = {_value(value)}" for key, value in keys.items()]
    return f"{name} {', '.join([*entries, *(['absolute = true'] if is_absolute else [])])}"


def stated_noise(noise: Mapping[str, Any]) -> str:
    return "; ".join(_stated(name, noise[name]) for name in ("process", "measurement") if name in noise)


def _changed(given: GivenLimits, regions: dict[str, Any], how: str) -> Change:
    """The `regions` are in deviations. The trial is of just what the stated limits would be read as."""
    field = open_problem({})
    limits: dict[str, GivenLimit] = {name: given.limits[name]._replace(region=regions[name]) for name in regions}
    stated = "; ".join(_stated(name, limit.as_written(field), bool(limit.origin)) for name, limit in limits.items())
    about = " about the operating point" if any(set(limit.origin) - {"0"} for limit in limits.values()) else ""
    sections = {"constraints": given._replace(limits=given.limits | limits).normal_form(field)}
    return sections, f"a tube is proved with {how}{about} ({stated})"


def scaled_limits(given: GivenLimits, names: list[str], factor: str) -> Change:
    regions = scaled_noise({name: given.limits[name].region for name in names}, parse_number(factor))
    return _changed(given, regions, f"{' and '.join(f'constraints.{name}' for name in names)} scaled by {factor}")


def narrowings(given: GivenLimits, factor: str) -> Iterator[Change]:
    """Of the limit on the state."""
    region = given.limits["state"].region
    if not region.keys() & {"box", "lower"} or not 1 < dimension(region) <= MOST_NARROWED_ALONE:
        yield scaled_limits(given, ["state"], factor)
        return
    narrow = scaled_noise({"state": region}, parse_number(factor))["state"]
    for k in range(dimension(region)):
        state = {key: [*ends[:k], narrow[key][k], *ends[k + 1 :]] for key, ends in region.items()}
        yield _changed(given, {"state": state}, "one narrower limit")
