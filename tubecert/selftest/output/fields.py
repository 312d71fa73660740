"""What each field of `--json` should hold."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from fractions import Fraction
from typing import Any

from tubecert.oracle import algebra as la
from tubecert.oracle.algebra import Vector
from tubecert.oracle.convex import Polyhedron
from tubecert.oracle.figures import Figures, Range, exactly
from tubecert.selftest.output import estimates, specification
from tubecert.selftest.output.checks import (
    IN_JSON,
    Check,
    Review,
    Shown,
    about,
    between,
    each_equal,
    holding,
    inwards,
    numbers_of,
    outwards,
    rounded_down,
    rounded_up,
)
from tubecert.selftest.output.sentences import is_judged, review_sentence

# Remarks on reading the files, on the search and on the design's wisdom. No statement holds them, so
# the oracle has no opinion of them.
UNJUDGED = ("notes", "not_repaired", "cautions", "findings")
SHORTENED = Fraction(1, 10**6)  # The share of its excess that a step may lose when it is written down.


def _ends(spans: Iterable[Range], rounding: Callable[[Range, Fraction], list[Check]]) -> list[Check]:
    return [check for span in spans for check in rounding(span, IN_JSON)]


def _excess(figures: Figures) -> list[Check]:
    """A proof's is the margin of invariance, negated, and a refutation's is that of its step.

    An audit gives that of the worst step, which it may then shorten or pull inside an ellipsoid to write it down.
    """
    if figures.is_refutation:
        return [between(Fraction(figures.claim["excess"]) * (1 - IN_JSON), figures.excess * (1 + SHORTENED))]
    if "tube" not in figures.claim or not isinstance(figures.tube, Polyhedron):
        return [lambda shown: None if shown.value is not None and shown.value <= 0 else "not positive"]
    margin = estimates.invariance_margin(figures, IN_JSON, rounded=False)
    return [lambda shown: margin(Shown(shown.text, None if shown.value is None else -shown.value))]


def _half_widths(figures: Figures, side: int) -> list[Check]:
    return [about(pair[side], IN_JSON) for pair in figures.half_width_changes]


def _largest_change(figures: Figures) -> list[Check]:
    changes = figures.half_width_changes
    widest = max(before.low for before, _ in changes)
    largest = max(abs(after.low - before.low) / (before.low or widest) for before, after in changes)
    return [about(exactly(largest), estimates.FROM_FLOATS)]


def _operating_point(figures: Figures, signal: str) -> list[Check]:
    return each_equal(figures.operating_point[signal] if figures.operating_point else [], IN_JSON)


def _law(figures: Figures, key: str) -> Vector:
    """The controller as a system on the present outputs. It stores the past values itself, if it responds to any."""
    setting, controller = figures.setting, figures.loop.controller
    count, copied, every = len(setting.C), setting.past_values, setting.option("data", "every")

    tracked = figures.loop.tracked if setting.has_set_point else []

    def respond(state: Vector, seen: Vector, r: Vector, clip: Vector) -> Vector:
        set_points = dict(zip(tracked, r, strict=False))
        padded = (
            (seen + [la.ZERO] * count)[: controller.reads],
            [set_points.get(k, la.ZERO) for k in range(controller.reads)],
        )
        demand, following = controller.law(state, *padded, clip)
        return demand + following

    present, order = count - len(copied), controller.order
    if not any(any(respond([la.ZERO] * order, axis, [], [])) for axis in la.identity(count)[present:]):
        copied = []
    elif any(output >= present for output in tracked):
        present, copied = count, []
    tracked = [output for output in tracked if output < present]

    def step(point: Vector) -> Vector:
        """From the state, the present errors, the set point and the clip, to the demand and the next state."""
        state, past, errors, r, clip = la.split(point, order, len(copied), present, len(tracked), setting.m)
        outcome, set_points = respond(state, errors + past, r, clip), dict(zip(tracked, r, strict=True))
        outputs = [error + set_points.get(k, la.ZERO) for k, error in enumerate(errors)]
        return outcome + [(outputs + past + la.total(outcome[: setting.m], clip))[source] for source in copied]

    sizes = order + len(copied), present, len(tracked), setting.m
    system = [la.split(row, *sizes) for row in la.affine(step, sum(sizes))[0]]
    inputs, following = system[: setting.m], system[setting.m :]
    blocks = {"A": (following, 0), "B": (following, 1), "C": (inputs, 0), "D": (inputs, 1)}
    blocks |= {"Br": (following, 2), "Dr": (inputs, 2), "anti_windup": (following, 3)}
    d, y = setting.set_from_outside, [k for k in range(present) if k not in setting.set_from_outside]
    if key in ("B", "D", "Bd", "Dd"):
        return [row[1][k] for row in blocks[key[0]][0] for k in (d if key.endswith("d") else y)]
    point = la.apply(setting.C, figures.origin("state") or [la.ZERO] * setting.n)
    if key in blocks:
        return [entry for row in blocks[key][0] for entry in row[blocks[key][1]]]
    u0 = figures.origin("input") or [la.ZERO] * setting.m
    return {
        "tracked": la.vector(tracked),
        "u_min": [low + zero for (low, _), zero in zip(setting.actuator_ends, u0, strict=False)],
        "u_max": [high + zero for (_, high), zero in zip(setting.actuator_ends, u0, strict=False)],
        "y0": [point[k] for k in y],
        "d0": [point[k] for k in d],
        "u0": u0,
        "every": [Fraction(every if type(every) is int and every > 0 else 1)],
    }[key]


# By the path of the field. A path that ends in a dot stands for each key beneath it, which the function is given.
FIELDS: dict[str, Callable[..., list[Check]]] = {
    "half_widths": lambda figures: [rounded_up(span.half_width, IN_JSON) for span in figures.tube_ranges],
    "ranges.": lambda figures, signal: _ends(
        figures.signal_ranges(signal), holding if figures.has_slack_bounds else outwards
    ),
    "law.": lambda figures, key: each_equal(_law(figures, key), IN_JSON),
    "mpc_ranges.": lambda figures, name: _ends(figures.planning_ranges(name), inwards),
    "margins.": lambda figures, signal: [
        between(la.ZERO, margin.high) if figures.has_slack_bounds else rounded_down(margin, IN_JSON)
        for margin in figures.margins(signal)
    ],
    "tracking.": specification.tracking_field,
    "sample_time": lambda figures: each_equal([specification.step_time(figures)], IN_JSON),
    "operating_point.": lambda figures, signals: _operating_point(figures, signals.removesuffix("s")),
    "figures.": lambda figures, name: estimates.METHOD_FIGURES[name][1](figures),
    "excess": _excess,
    "relative_excess": lambda figures: [estimates.relative_excess(figures, IN_JSON)],
    "repair.scale": lambda figures: [about(exactly(estimates.scale_of_repair(figures)), IN_JSON)],
    "repair.exact_scale": lambda figures: [about(exactly(estimates.scale_of_repair(figures)), IN_JSON)],
    "repair.centre": estimates.centre_of_scaling,
    "repair.half_widths_before": lambda figures: _half_widths(figures, 0),
    "repair.half_widths_after": lambda figures: _half_widths(figures, 1),
    "repair.largest_change": _largest_change,
}


def _leaves(fields: Mapping[str, Any], parent: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in fields.items():
        if isinstance(value, Mapping):
            yield from _leaves(value, f"{parent}{key}.")
        elif value is not None:
            yield f"{parent}{key}", value


def _review_field(review: Review, figures: Figures, path: str, value: Any) -> None:
    parent, dot, key = path.rpartition(".")
    place = f"JSON, {path}"
    if path in FIELDS:
        review.compare(place, numbers_of(value), FIELDS[path](figures))
    elif parent + dot in FIELDS:
        review.compare(place, numbers_of(value), FIELDS[parent + dot](figures, key))
    elif path == "scenarios":
        for number, entry in enumerate(value):
            review.require(entry["name"] == figures.setting.scenarios[number]["name"], f"{place}: a name is wrong")
            for name in entry.keys() - {"name"}:
                checks = specification.scenario_field(figures, number, name)
                review.compare(f"{place}.{name}", numbers_of(entry[name]), checks)
    elif path.startswith("repair.original.") and figures.original is not None:
        _review_field(review, figures.original, path.removeprefix("repair.original."), value)
    else:
        for part in value if isinstance(value, list) else [value]:
            if isinstance(part, str):
                review_sentence(review, figures, place, part)
            else:
                review.compare(place, numbers_of(part), [])


def review_fields(figures: Figures, fields: Mapping[str, Any]) -> Review:
    review, claim = Review(), figures.claim
    copies = {"claim": claim, "counterexample": claim.get("counterexample", claim.get("run"))}
    copies["states"] = figures.names("state")
    copies["loop_states"] = (
        figures.names("loop") if figures.loop.size > figures.setting.n and not figures.is_specification else None
    )
    copies["tracked"] = figures.names("tracked") if claim.keys() & {"scenarios", "tracking"} else None
    copies["explained"] = None if figures.setting.models else figures.explained
    for key, right in copies.items():
        review.require(fields.get(key) == right, f"JSON, {key}: it is not what the certificate shows")
    quoted = {finding["text"] for finding in fields.get("findings", [])} if figures.is_forged else set()
    for caution in (each for each in fields.get("cautions", []) if is_judged(each) and each not in quoted):
        review_sentence(review, figures, "JSON, cautions", caution)
    for path, value in _leaves({key: value for key, value in fields.items() if key not in (*copies, *UNJUDGED)}):
        # These are what `figures.original` is made from.
        if not path.startswith(("repair.original.counterexample.", "repair.original.run.")):
            _review_field(review, figures, path, value)
    return review
