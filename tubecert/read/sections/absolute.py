"""Sets with `absolute = true`, which are in a signal's own values, moved to deviations from the operating point."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from certify.arithmetic.exact import ZERO, Rational, Vector
from certify.format.numbers import parse_number, to_text
from tubecert.read.fields import Keys, ProblemField, Row
from tubecert.read.numbers import negated
from tubecert.read.sections.sets import KEYS, axis_ends, dimension, read_region
from tubecert.read.sections.signals import product
from tubecert.trusted.rounding import nearest

# Limits lie nearer to the operating point's value than to zero if their distance from it is below this share of that.
NEARER = Rational(3, 4)


def split_set(field: ProblemField, *others: str) -> tuple[ProblemField, Keys]:
    """A set, and the other keys that stand in its table."""
    if not isinstance(field.value, Mapping):
        return field, {}
    keys = field.table(*KEYS, "file", "variable", "absolute", *others)
    rest = {key: keys.pop(key) for key in others if key in keys}
    return field.holding({key: entry.value for key, entry in keys.items()}), rest


def _less(point: Row, origin: Vector) -> Row:
    return [to_text(parse_number(entry) - value) for entry, value in zip(point, origin, strict=True)]


def moved(field: ProblemField, region: dict[str, Any], origin: Vector) -> dict[str, Any]:
    """The set of x − origin, for x in the region."""
    if not any(origin):
        return region
    if "box" in region or "lower" in region:
        upper = region.get("upper") or region["box"]
        lower = region.get("lower") or [negated(end) for end in upper]
        return {"lower": _less(lower, origin), "upper": _less(upper, origin)}
    if "G" in region:
        return {"G": region["G"], "h": _less(region["h"], product(region["G"], origin))}
    if "vertices" in region:
        return {"vertices": [_less(vertex, origin) for vertex in region["vertices"]]}
    if "generators" in region:
        return region | {"center": _less(region.get("center", ["0"] * len(origin)), origin)}
    field.fail(
        "an ellipsoid is centred on the operating point, so it cannot be `absolute`. Give it in deviations, or give "
        "a set with `lower` and `upper`"
    )


def _looks_absolute(lower: Rational | None, upper: Rational | None, value: Rational) -> bool:
    """Whether the limits hold the operating point's value, and either shut out zero or lie nearer to that value."""
    ends = [end for end in (lower, upper) if end is not None]
    if not ends or not value or (lower is not None and value < lower) or (upper is not None and upper < value):
        return False
    middle = sum(ends, ZERO) / len(ends)
    shuts_out_zero = (lower is not None and lower >= 0) or (upper is not None and upper <= 0)
    return shuts_out_zero or bool(abs(middle - value) < NEARER * abs(middle))


class WrittenSet(NamedTuple):
    """A set as it was written. `absolute` is None where the user did not say."""

    field: ProblemField
    region: dict[str, Any]
    absolute: bool | None

    def deviations(self, origin: Vector, *, may_warn: bool = True) -> dict[str, Any]:
        """`origin` is the signal at the operating point. With lags, the set may have only its first entries."""
        origin = origin[: dimension(self.region)]
        if self.absolute:
            return moved(self.field, self.region, origin)
        if self.absolute is None and may_warn:
            self._warn_of_own_values(origin)
        return self.region

    def _warn_of_own_values(self, origin: Vector) -> None:
        for axis, value in enumerate(origin):
            lower, upper = axis_ends(self.region, axis)
            if _looks_absolute(lower, upper, value):
                limits = " to ".join(dict.fromkeys(nearest(end) for end in (lower, upper) if end is not None))
                self.field.warn(
                    f"{limits} is taken as a deviation from the operating point, {nearest(value)}. "
                    "If you meant the plant's own values, add `absolute = true`"
                )
                return


def read_written_set(field: ProblemField, *sizes: int, open_ended: bool = False) -> WrittenSet:
    given, keys = split_set(field, "absolute")
    absolute = keys["absolute"].flag() if "absolute" in keys else None
    return WrittenSet(field, read_region(given, *sizes, open_ended=open_ended), absolute)


def read_difference(field: ProblemField, *sizes: int) -> dict[str, Any]:
    """A set of errors, changes or loads. The operating point cancels in those, so `absolute` changes nothing."""
    return read_written_set(field, *sizes).region
