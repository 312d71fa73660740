"""The law with the least expected error, among those with sound margins and a band near the least.

The band alone would choose badly: it is for the worst noise, and prefers a law that hardly integrates. So would the
error alone: it is flat near its least, where the last 4% can cost a band that is half as wide again. So both count.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from synthesis.numerics.floating import TINY, Array, Indices
from synthesis.set_points.laws import Laws, integral_regulators, pids
from synthesis.set_points.nonlinear import NonlinearTask
from synthesis.set_points.performance import bands, integrated_errors, peak_sensitivities, radii
from synthesis.set_points.setting import Plant
from synthesis.set_points.task import Task

# The weights on the squared inputs, beside 1 on the squared errors, each in units of its size.
EFFORTS = np.logspace(-4.5, 2, 14)
# In steps: the summed error is weighed as the error would be after this long.
INTEGRAL_TIMES = np.geomspace(1, 200, 8)
# The weight on the set point and the rate of the anti-windup, with which those are compared.
FIRST_WEIGHT = 0.7
FIRST_RATE = 0.5
# The best is then tuned in so many rounds of so many random settings, each round closer to the best so far.
ROUNDS = 4
TRIES = 48
SHRINKING = 0.55
# At first its gains vary by about the exponential of this, and its weight on the set point by a third of it.
SPREAD = 0.9
HIGHEST_WEIGHT = 1.2
# A weaker anti-windup than this lets an envelope grow through the clip.
LEAST_RATE = 0.08
# The peak sensitivity may be this: a gain margin of 2, and a phase margin of 29°.
SOUND_PEAK = 2.0
# An unstable plant may not allow that. The peak may then be this many times the least.
PEAK_ROOM = 1.3
# A band is near the least within this factor.
NEAR_BAND = 1.5
# Bands below this share of the set points' range count as equal.
NEGLIGIBLE_BAND = 0.02
# The error counts more by this power of the band: one that is half as wide again must save 6% of the error.
BAND_PRICE = 0.15
# A band that is too wide by some factor counts as this power of it besides.
BAND_EXPONENT = 3
# A proof needs room. So a law's error counts more once its runs use over this share of what a scenario allows,
AMPLE = 0.6
# by this power of the excess.
SHARE_EXPONENT = 12
HOPELESS = 1e9  # No share or excess counts as more.
# On a nonlinear plant, it also counts this share more for each half-range by which it overdrives the actuator.
EXCESS_PRICE = 1.0
# And by this power of its slowest time constant, since a cell is followed until that has died away.
SLOWNESS_EXPONENT = 0.5
# Where they use this share, the peak sensitivity at the corners of the parameters may be higher:
TIGHT = 0.9
# a gain margin of 1.5, and a phase margin of 19°.
TIGHT_PEAK = 3.0
# The gains are then freed for so many rounds. At first they vary by about the exponential of this,
FREE_ROUNDS = 14
FREE_SPREAD = 0.4
# and later as so many of the best do, times this.
ELITE = 12
WIDENING = 1.4


@dataclass(frozen=True)
class Judged:
    """One law. Its `band` is the largest over the tracked outputs, in half-ranges of the set points. Estimates all."""

    law: Laws
    band: float
    error: float
    peak: float
    share: float = 0.0  # Of the room that the scenarios leave.
    excess: float = 0.0  # Of its demand over the actuator's range, in half-ranges.


def _stable(plants: list[Plant], laws: Laws, among: Indices) -> Indices:
    for plant in plants:
        among = among[radii(plant, laws.take(among)) < 1]
    return among


def judged(task: Task, laws: Laws, peak_limit: float | None = None) -> list[Judged]:
    """Those whose margins are sound, with the least error first. Their peak may be `peak_limit`, if given."""
    is_finite = np.isfinite(np.concatenate([laws.A, laws.C], axis=1)).all(axis=(1, 2))
    laws = laws.take(np.flatnonzero(is_finite))
    plants = [task.plant, *task.others]
    peaks = peak_sensitivities(task, plants, laws)
    # Stability takes longest to test, so the laws are taken in two groups, of which the second is seldom needed.
    sound = _stable(plants, laws, np.flatnonzero(peaks <= (peak_limit or SOUND_PEAK)))
    if not peak_limit and (not len(sound) or PEAK_ROOM * peaks[sound].min() > SOUND_PEAK):
        sound = _stable(plants, laws, np.flatnonzero(np.isfinite(peaks)))
        sound = sound[peaks[sound] <= PEAK_ROOM * peaks[sound].min(initial=np.inf)]
    if not len(sound):
        return []
    laws = laws.take(sound)
    widths, deviations = bands(task, laws)
    errors = integrated_errors(task, laws, deviations)
    shares, excesses = np.zeros_like(errors), np.zeros_like(errors)
    if isinstance(task, NonlinearTask):
        widths = widths + task.added_bands(laws, widths)
        shares, excesses = task.trials(laws, widths)
        # Where the demand may be on either side of a limit, an envelope needs many cells, and here each is dear.
        errors *= 1 + np.minimum(excesses, HOPELESS) * EXCESS_PRICE
        errors /= (1 - radii(task.plant, laws)) ** SLOWNESS_EXPONENT
        errors *= np.clip(shares / AMPLE, 1, HOPELESS) ** SHARE_EXPONENT
    widths = (widths / task.output_sizes).max(axis=1)
    order = np.argsort(errors, kind="stable")
    return [Judged(laws.take([k]), widths[k], errors[k], peaks[sound[k]], shares[k], excesses[k]) for k in order]


def least_rate_for(task: Task) -> float:
    """Of the anti-windup. From a log with terms it is full, since their errors feed on whatever the clip adds."""
    return 1.0 if isinstance(task, NonlinearTask) and task.mismatch.rows else LEAST_RATE


def compared(task: Task) -> list[Judged]:
    """The regulators, before their weight on the set point and their anti-windup are tuned."""
    weights = [0, FIRST_WEIGHT] if isinstance(task, NonlinearTask) else [FIRST_WEIGHT]
    settings = np.array(list(product(EFFORTS, INTEGRAL_TIMES, weights, [max(FIRST_RATE, least_rate_for(task))])))
    return judged(task, integral_regulators(task, settings))


def cost_of(error: float, band: float, allowed: float) -> float:
    """It grows with the error and with the band, so the cheapest law is never worse than another in both."""
    band = max(band, NEGLIGIBLE_BAND)
    return float(error * band**BAND_PRICE * max(band / max(allowed, NEGLIGIBLE_BAND), 1) ** BAND_EXPONENT)


def allowed_band(least: float, widest: float) -> float:
    """Near the `least`; but no more than the `widest` that is worth having, unless all are."""
    least = max(least, NEGLIGIBLE_BAND)
    return min(NEAR_BAND * least, max(widest, least))


def best_first(laws: list[Judged], allowed: float) -> list[Judged]:
    return sorted(laws, key=lambda each: cost_of(each.error, each.band, allowed))


def _tuned(
    tries: Callable[[Array, Array], list[Judged]], start: Array, best: list[Judged], allowed: float
) -> list[Judged]:
    """A seeded random search. `tries` judges laws that differ from some settings by each row of some steps."""
    random, spread = np.random.default_rng(0), SPREAD
    for _ in range(ROUNDS):
        steps = spread * random.normal(size=(TRIES, len(start)))
        best = best_first([*best, *tries(best[0].law.settings[0] if best else start, steps)], allowed)[:1]
        spread *= SHRINKING if best else 1
    return best


def tuned_regulator(task: Task, start: Judged, allowed: float, least_rate: float = LEAST_RATE) -> Judged:
    def tries(centre: Array, steps: Array) -> list[Judged]:
        settings = centre * np.exp(steps * [1, 0.5, 0, 1])
        settings[:, 2] = np.clip(centre[2] + steps[:, 2] / 3, 0, HIGHEST_WEIGHT)
        settings[:, 3] = np.clip(settings[:, 3], least_rate, 1)
        return judged(task, integral_regulators(task, settings), max(SOUND_PEAK, start.peak))

    settings = start.law.settings[0]
    best = next(iter(_tuned(tries, settings, [start] if settings[3] >= least_rate else [], allowed)), start)
    return best if best.share <= AMPLE else _freed(task, best, allowed)


def _freed(task: Task, start: Judged, allowed: float) -> Judged:
    """For tight scenarios: with a factor on each gain too, since the best are seldom in a regulator's proportions.

    Each round is drawn from the covariance of the best so far, as in the cross-entropy method (Rubinstein, 1999).
    """
    random, first = np.random.default_rng(0), np.append(start.law.settings[0], np.ones(len(task.plant.A)))
    peak, best = max(SOUND_PEAK if start.share < TIGHT else TIGHT_PEAK, start.peak), list[Judged]()
    logarithmic, spread = np.arange(len(first)) != 2, np.diag(np.where(np.arange(len(first)) == 3, 0, FREE_SPREAD))
    centre = np.where(logarithmic, np.log(first + TINY), first)
    for _ in range(FREE_ROUNDS):
        drawn = np.vstack([centre, centre + random.normal(size=(TRIES, len(spread))) @ spread])
        settings = np.where(logarithmic, np.exp(drawn), np.clip(drawn, 0, HIGHEST_WEIGHT))
        best = best_first([*best, *judged(task, integral_regulators(task, settings), peak)], allowed)[:ELITE]
        if len(best) == ELITE:
            places = np.array([each.law.settings[0] for each in best])
            places = np.where(logarithmic, np.log(places + TINY), places)
            centre, spread = places[0], WIDENING * (places - places.mean(axis=0)) / np.sqrt(ELITE)
    return best_first([start, *best], allowed)[0]


def tuned_pid(task: Task, rival: Judged) -> Judged | None:
    """A PI or PID for one input, with margins and a band like those of the `rival`, whose gains it starts from.

    Each kind has its own search, since an early PI would otherwise shut out the PIDs that need finer tuning.
    """

    def tries(centre: Array, steps: Array) -> list[Judged]:
        settings = centre * np.exp(steps)
        settings[:, 3] = np.clip(centre[3] + steps[:, 3] / 3, 0, 1)
        return judged(task, pids(task, settings), max(SOUND_PEAK, rival.peak))

    (_, integral_time, b, *_), allowed = rival.law.settings[0], NEAR_BAND * rival.band
    starts = [np.array([-rival.law.D[0, 0, task.tracked[0]] / 2, 2 * integral_time, Td, b]) for Td in (0, 1)]
    found = [law for start in starts for law in _tuned(tries, start, [], allowed)]
    return next(iter(best_first(found, allowed)), None)
