"""A problem's limits as a person would write them, in the plant's own values."""

from certify.arithmetic.exact import ONE, Rational, Vector, dot
from certify.loop.limits import Limit
from certify.sets import Polyhedron
from tubecert.trusted.measures import Measures
from tubecert.trusted.rounding import NEAREST_DIGITS, extra_digits, joined, nearest, stated
from tubecert.trusted.signals import Axes, words

MOST_FACETS = 12  # That are listed within a sentence.


def combination(row: Vector, names: list[str]) -> str:
    terms = (
        name if entry == 1 else f"{nearest(entry)} {name}" for entry, name in zip(row, names, strict=True) if entry
    )
    return " + ".join(terms).replace("+ -", "- ") or "0"


def _facet(row: Vector, limit: Rational, names: list[str], origin: Vector | None) -> tuple[str, bool, str, Rational]:
    """What is limited, whether from above, to which value, and to which deviation. A long value is rounded outwards."""
    used = [entry for entry in row if entry]
    scale = used[0] if len(used) == 1 else ONE
    row, limit, is_upper = [entry / scale for entry in row], limit / scale, scale > 0
    if origin is None:
        return combination(row, names), is_upper, stated(limit, is_upper), limit
    at_origin = dot(row, origin)
    value = stated(at_origin + limit, is_upper, NEAREST_DIGITS + extra_digits(abs(at_origin), abs(limit)))
    return combination(row, names), is_upper, value, limit


def limit_label(row: Vector, limit: Rational, names: list[str], origin: Vector | None) -> str:
    """One row of G s ≤ h."""
    signal, is_upper, value, deviation = _facet(row, limit, names, origin)
    label = f"{signal} {'≤' if is_upper else '≥'} {value}"
    return label if origin is None else f"{label} (a deviation of {nearest(deviation)})"


def limits_by_signal(region: Polyhedron, axes: Axes) -> list[str]:
    """What the facets on one signal leave it, as in "0 to 100" or "at most 1". It is empty for a signal with none."""
    tightest: dict[tuple[int, bool], tuple[Rational, str]] = {}
    for row, most in zip(region.G.tolist(), region.h, strict=True):
        if len(used := [k for k, entry in enumerate(row) if entry]) == 1:
            _, is_upper, value, deviation = _facet(row, most, axes.names, axes.origin)
            end = deviation if is_upper else -deviation, value
            tightest[used[0], is_upper] = min(end, tightest.get((used[0], is_upper), end))
    texts = []
    for k in range(len(axes.names)):
        low, high = (tightest[k, side][1] if (k, side) in tightest else "" for side in (False, True))
        texts.append(f"{low} to {high}" if low and high else f"at least {low}" if low else high and f"at most {high}")
    return texts


def limit_text(measures: Measures, limit: Limit) -> str:
    """As in "2.5 ≤ pressure ≤ 5.5 and flow ≥ 0"."""
    region, axes = limit.region, measures.readings[limit.quantity].axes
    if not isinstance(region, Polyhedron) or not 0 < len(region.h) <= MOST_FACETS:
        return f"the {words(limit.quantity)} within the given set"
    ends: dict[str, list[tuple[bool, str]]] = {}
    for row, most in zip(region.G.tolist(), region.h, strict=True):
        signal, is_upper, value, _ = _facet(row, most, axes.names, axes.origin)
        ends.setdefault(signal, []).append((is_upper, value))
    texts = []
    for signal, own in ends.items():
        match sorted(own):
            case [(False, low), (True, high)]:
                texts.append(f"{low} ≤ {signal} ≤ {high}")
            case _:
                texts += [f"{signal} {'≤' if is_upper else '≥'} {value}" for is_upper, value in own]
    return joined(texts) + ("" if axes.origin is None else " (absolute)")


def limit_clauses(measures: Measures) -> list[str]:
    """For a text that says that the constraints hold, and has no table of them."""
    return [
        f"where the {words(limit.quantity)} constraint is {limit_text(measures, limit)}"
        for limit in measures.checked.problem.limits
    ]
