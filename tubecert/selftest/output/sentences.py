"""The numbers in running text, each known by the words around it."""

import re
from collections.abc import Callable
from fractions import Fraction
from hashlib import sha256
from json import dumps

from tubecert.oracle.convex import convex, single
from tubecert.oracle.figures import Figures, Range, exactly, ranges
from tubecert.selftest.output import estimates, specification
from tubecert.selftest.output.checks import (
    IN_JSON,
    ROUGHLY,
    Check,
    Review,
    Shown,
    about,
    any_of,
    between,
    each_equal,
    equal,
    inwards,
    numbers_in,
    rounded_down,
)
from tubecert.selftest.output.tables import PLANNING_SETS, stated_limit

MOST_ROWS = 24  # A longer table is cut, and says so.
DIGEST = re.compile("[0-9a-f]{64}")
MOST_DRAWN = 12  # Of the signals in a picture.
# Digits that are part of a formula or a name, and the same for every certificate.
FIXED = re.compile(
    r"1-norm|P ≻ 0|z = 0, ū = 0|xᵀQ⁻¹x − 1|or 0 if|xᵀQ⁻¹x ≤ 1|level = 1|xᵀ \S+ x ≤ 1|move \d+|\bw\d+"
    r"|so d = 0|at r = 0|SHA-256|RFC 8785|tubecert \d+\.\d+\S*|“[^”]*”"
)


def _given_set(figures: Figures, name: str) -> list[Check]:
    """An axis on which the set has one value shows it once. Process noise is not shown for past values."""
    checks, spans = [], figures.given_ranges(name)
    present = figures.setting.n - len(figures.setting.past_values)
    is_silent = all(span == Range(exactly(0), exactly(0)) for span in spans[present:])
    for span in spans[:present] if name == "process" and figures.setting.past_values and is_silent else spans:
        checks += inwards(span)[:1] if span.is_point else inwards(span)
    return checks


def _disturbances(figures: Figures) -> list[Check]:
    """In the log's own values."""
    origin, places = figures.origin("state"), figures.setting.set_from_outside
    parts = [
        convex(figures.problem["noise"]["disturbance"]),
        single([origin[k] if origin else Fraction(0) for k in places]),
    ]
    return [check for span in ranges(parts, len(places)) for check in inwards(span)]


def _operating_point(figures: Figures) -> list[Check]:
    """A past value is not shown, unless its point differs from its signal's."""
    point, sources = figures.operating_point, figures.setting.past_values
    if point is None:
        return []
    values = point["state"] + point["input"]
    past = dict(enumerate(sources, figures.setting.n - len(sources)))
    return each_equal(value for k, value in enumerate(values) if k not in past or values[past[k]] != value)


def _noted_count(value: object) -> list[Check]:
    return [equal(value)] if type(value) is int else []


def _averaged_steps(figures: Figures) -> list[Check]:
    return _noted_count(figures.how_read.get("averaged_steps"))


def _refuted(figures: Figures) -> Figures:
    """After a repair, the excess that is quoted is that of the tube that was given."""
    return figures.original or figures


def _excess(figures: Figures) -> list[Check]:
    """A run may pass an ellipsoid's tangent by less than the oracle's bound."""
    refuted = _refuted(figures)
    least = Fraction(refuted.claim["excess"]) if "run" in refuted.claim else refuted.excess
    return [between(least * (1 - ROUGHLY), refuted.excess * (1 + ROUGHLY))]


def _facets_of_planning_set(figures: Figures, title: str) -> list[Check]:
    name = PLANNING_SETS[title]
    written = figures.claim["mpc"][name]
    return [equal(len(written["h"]) if "h" in written else 2 * len(figures.planning_ranges(name)))]


def _rows_of_margins(figures: Figures) -> list[Check]:
    return [equal(MOST_ROWS), any_of(each_equal(len(figures.limits(signal)) for signal in figures.setting.constraints))]


def _dimensions(figures: Figures) -> list[Check]:
    return [any_of(each_equal(map(figures.size, ("loop", *figures.setting.constraints))))]


def _beside_the_log(figures: Figures, figure: Callable[..., Fraction]) -> Check:
    """`figure` of the ends of some signal's proved range, and of its samples. A caution shows it to three digits."""
    spans = [*figures.signal_ranges("state"), *(figures.signal_ranges("input") if figures.size("input") else [])]
    columns = [[row[k] for run in figures.setting.runs for row in run if k < len(row)] for k in range(len(spans))]
    return any_of(
        [
            about(exactly(figure(span.low.low, span.high.high, min(column), max(column))), ROUGHLY)
            for span, column in zip(spans, columns, strict=True)
            if span.low is not None and span.high is not None
        ]
    )


def _spans_beside_the_log(figures: Figures) -> list[Check]:
    proved = _beside_the_log(figures, lambda low, high, least, most: high - low)
    return [proved, _beside_the_log(figures, lambda low, high, least, most: most - least)]


def _beyond_the_log(figures: Figures) -> list[Check]:
    return [_beside_the_log(figures, lambda low, high, least, most: max(least - low, high - most))]


def is_judged(caution: str) -> bool:
    """The oracle knows the ranges. The other cautions come from statistics, and are about no statement."""
    return "the logged range: " in caution


# Each function takes the figures and the groups of its pattern, and gives the checks of the numbers in the match.
PHRASES: dict[str, Callable[..., list[Check]]] = specification.PHRASES | {
    r"any constant (load) on the input in the given \w+ \(.*\)": _given_set,
    r"The (process|measurement) noise .* stays in the given \w+ \(.*\)": _given_set,
    r"(?:jump|keeps to its set) at every step: .* from \S+ to \S+": _disturbances,
    r"(reference) r .*?in the given \w+ \(.*\)": _given_set,
    r"any state of the plant in the given \w+ \([^)]*\)": lambda figures: _given_set(figures, "start"),
    r"^where the ([a-z ]+) constraint is .*[≤≥].*": stated_limit,
    r"\S+ apart": lambda figures: [equal(figures.problem["model"]["sample_time"])],
    r"with Ts = [^\s,]+": lambda figures: [equal(figures.controller["sample_time"])],
    r"(?:acting|acts) [\d,.]+ steps? (?:late|after)": lambda figures: [equal(figures.setting.exact_delay)],
    r"(?:(?<=B u\[k-)|(?<=B \(u\[k-))\d+": lambda figures: [equal(figures.setting.delay)],
    r"the last \d+ inputs": lambda figures: [equal(figures.loop.past_inputs)],
    r"after [\d,]+ steps? from": lambda figures: [equal(_refuted(figures).claim["run"]["steps"])],
    r"for number \d+": lambda figures: [equal(figures.claim["run"].get("vertex", 0) + 1)],
    r"the [\d,]+ (?:logged )?transition": lambda figures: [equal(figures.transitions)],
    r"(?:the|first of) [\d,]+ (?:given )?models": lambda figures: [equal(len(figures.setting.models))],
    r"x₀ = \([^)]*\)(?:(?:,| and) u₀ = \([^)]*\))?": _operating_point,
    r"measurement noise is at most \S+": lambda figures: [rounded_down(exactly(figures.problem["prior"]["gamma"]))],
    r"One step is \S+ logged samples": lambda figures: _noted_count(figures.setting.option("data", "every")),
    r"In [\d,]+ steps? the logged input moved": _averaged_steps,
    r"^Tube: .* facets?": lambda figures: [equal(len(figures.claim["tube"]["h"]))],
    r"^Tube: .* generators?": lambda figures: [equal(len(figures.claim["tube"]["generators"]))],
    rf"^({'|'.join(PLANNING_SETS)}): .* facets?": _facets_of_planning_set,
    r"These are the \d+ tightest of [\d,]+": _rows_of_margins,
    r"These are the first \d+ of [\d,]+": lambda figures: each_equal([MOST_ROWS, len(figures.prior_ranges)]),
    r"spans about \S+ and its samples \S+": _spans_beside_the_log,
    r"goes about \S+ beyond its samples": _beyond_the_log,
    r"in all \d+ dimensions": _dimensions,
    r"of the first \d+ signals": lambda figures: [equal(MOST_DRAWN)],
    r"The excess is (?:about )?\S+": _excess,
    r"the relative excess (?:about )?\S+": lambda figures: [estimates.relative_excess(_refuted(figures), ROUGHLY)],
    r"scaled by roughly 1 [+−] \S+": lambda figures: [
        equal(1),
        about(exactly(estimates.scale_of_repair(figures) - 1), ROUGHLY),
    ],
    r"scaled by roughly \S+": lambda figures: [about(exactly(estimates.scale_of_repair(figures)), ROUGHLY)],
    r"scaled by \S+": lambda figures: [about(exactly(estimates.scale_of_repair(figures)), IN_JSON)],
    r"(?<=about )\([^)]*roughly [^)]*\)": lambda figures: estimates.centre_of_scaling(figures, ROUGHLY),
    r"(?<=about )\([^)]*\)": estimates.centre_of_scaling,
}


def _statement_hash(figures: Figures) -> str:
    """For keys in ASCII and no bare reals, this is the canonical form of RFC 8785."""
    text = dumps(figures.statement, sort_keys=True, separators=(",", ":"), ensure_ascii=False, default=str)
    return sha256(text.encode()).hexdigest()


def figures_in(figures: Figures, text: str) -> list[Shown]:
    """The numbers of a text, less the digits in names and formulas."""
    return numbers_in(FIXED.sub("", figures.without_names(text)))


def review_sentence(review: Review, figures: Figures, place: str, text: str) -> None:
    rest = text
    if DIGEST.search(text):
        for digest in (_statement_hash(figures), *figures.problem.get("sources", {}).values()):
            rest = rest.replace(digest, "")
    for pattern, checks in PHRASES.items():
        for match in re.finditer(pattern, rest):
            review.compare(f"{place}, {match[0]!r}", figures_in(figures, match[0]), checks(figures, *match.groups()))
        rest = re.sub(pattern, "…", rest)
    review.compare(f"{place}, {text[:80]!r}", figures_in(figures, rest), [])
