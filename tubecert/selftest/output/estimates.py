"""Checks of figures that a proof or a search reports, and that the problem and the claim do not fix by a formula."""

import math
from collections.abc import Callable
from fractions import Fraction

from tubecert.oracle import algebra as la
from tubecert.oracle.algebra import ONE, ZERO
from tubecert.oracle.convex import Ellipsoid, Polyhedron, Unjudged
from tubecert.oracle.figures import Figures, exactly
from tubecert.oracle.inclusion import within
from tubecert.selftest.output.checks import Check, about, any_of, between, rounded_down, such_that

# A bound that is attained is told from one that is not by moving it this far, relative to its size.
HAIR = Fraction(1, 10**20)
# An audit finds its relative excess in floats, from differences of nearly equal numbers.
FROM_FLOATS = Fraction(1, 10**6)
MOST_SIDES = 4096  # Of the polygon that stands for a disc in the method of Wang and Angeli.


def invariance_margin(figures: Figures, tolerance: Fraction, rounded: bool = True) -> Check:
    """Exact for known models, and `rounded` down or to the nearest. Otherwise it is a bound over many plants."""
    margin = figures.invariance_margin
    if margin is None:
        return such_that(lambda value: value >= 0, "not negative")
    if figures.setting.is_sampled or not figures.setting.models or figures.saturates:
        return between(ZERO, margin.high * (1 + tolerance))
    return rounded_down(margin, tolerance) if rounded else about(margin, tolerance)


def headroom(figures: Figures, signal: str) -> Check:
    """The percentage by which an ellipsoidal constraint could shrink."""

    def still_met(percent: Fraction) -> bool:
        shrunk = figures.setting.constraints[signal].scaled(1 - percent / 100)
        try:
            return 0 <= percent <= 100 and within(figures.reached(signal), shrunk)
        except Unjudged:
            return True

    return such_that(still_met, "a share by which the constraint can shrink")


def _enclosure(is_upper_bound: Callable[[Fraction], bool], name: str) -> list[Check]:
    below = such_that(lambda value: not value or not is_upper_bound(value * (1 - HAIR)), f"at most {name}")
    return [below, such_that(is_upper_bound, f"at least {name}")]


def _contraction_factor(figures: Figures) -> list[Check]:
    """c = √(1 − β/λmax(P)), so t ≥ c exactly if (1 − t²) P ⪯ β I. A claimed decay takes its place."""
    claim, unit = figures.claim, la.identity(figures.setting.n)
    if "decay" in claim:
        return _enclosure(lambda t: t >= Fraction(claim["decay"]), "the decay")
    P, beta = la.matrix(claim["P"]), Fraction(claim["beta"])
    return _enclosure(lambda t: la.semidefinite(la.minus(la.scaled(beta, unit), la.scaled(1 - t**2, P))), "c")


def _residual_radius(figures: Figures) -> list[Check]:
    """d̄ is the least t for which the ellipsoid of t² P holds W, or with measurement noise (1 + γ) V."""
    setting, claim = figures.setting, figures.claim
    residuals = setting.V.scaled(1 + Fraction(claim["gamma"])) if "gamma" in claim else setting.W
    return _enclosure(lambda t: within([residuals], Ellipsoid(la.matrix(claim["P"])).scaled(t)), "d̄")


def _polygon_ratio(_: Figures) -> list[Check]:
    """κ = 1/cos(π/s) for a polygon of s sides."""
    ratios = [1 / math.cos(math.pi / sides) for sides in range(3, MOST_SIDES + 1)]
    is_ratio = such_that(lambda t: any(abs(t - ratio) < FROM_FLOATS * ratio for ratio in ratios), "1/cos(π/s)")
    return [is_ratio, is_ratio]


# By their names in JSON: the symbol, and the checks of the two ends.
METHOD_FIGURES: dict[str, tuple[str, Callable[[Figures], list[Check]]]] = {
    "c": ("c", _contraction_factor),
    "d_bar": ("d̄", _residual_radius),
    "kappa": ("κ", _polygon_ratio),
}


def relative_excess(figures: Figures, tolerance: Fraction) -> Check:
    """An escape's overshoot over the tube's size in that direction. Of the other kinds only the sign is checked."""
    if not figures.is_refutation:
        return such_that(lambda value: value <= FROM_FLOATS, "not positive")
    if figures.claim.get("counterexample", {}).get("kind") != "escape":
        return such_that(lambda value: value >= 0, "not negative")
    tolerance = max(tolerance, FROM_FLOATS)
    if isinstance(figures.tube, Polyhedron):
        return any_of([about(share, tolerance) for share in figures.relative_overshoots()])
    # √(1 + e) − 1 for the excess e, written so that a tiny e keeps its digits.
    excess = figures.excess
    return about(exactly(excess / (1 + la.root_between(ONE + excess)[0])), tolerance)


def scale_of_repair(figures: Figures) -> Fraction:
    before, after = max(figures.half_width_changes, key=lambda pair: pair[0].low)
    return after.low / before.low


def centre_of_scaling(figures: Figures, tolerance: Fraction = FROM_FLOATS) -> list[Check]:
    """The point c with E′ = c + s (E − c), from where the upper end of each axis went."""
    scale, ends = scale_of_repair(figures), []
    for before, after in zip(figures.given_tube_ranges, figures.tube_ranges, strict=True):
        if before.high is not None and after.high is not None:
            ends.append(after.high.plus(before.high.times(-scale)).times(1 / (1 - scale)))
    # The scale of an ellipsoid is known only from rounded roots, so a centre of zero comes out a hair off.
    hair = HAIR * max(before.low for before, _ in figures.half_width_changes)
    return [any_of([about(end, tolerance), between(end.low - hair, end.high + hair)]) for end in ends]
