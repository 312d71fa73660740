"""A controller for a problem with set points: the best that is proved, and what the alternatives would give."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np

from certify.errors import required
from certify.loop.controller import Controller
from certify.loop.plant import LoggedPlant
from certify.problem import Problem
from synthesis.draft import Draft, progress
from synthesis.errors import Cause, Undecided
from synthesis.findings import Finding, PassedOver, PidAsGood, PidChosen, TighterBand
from synthesis.loop.closed_loop import Conditions
from synthesis.numerics.floating import Array, floats
from synthesis.options import Effort
from synthesis.set_points.choice import (
    BAND_PRICE,
    NEAR_BAND,
    NEGLIGIBLE_BAND,
    Judged,
    allowed_band,
    best_first,
    compared,
    cost_of,
    least_rate_for,
    tuned_pid,
    tuned_regulator,
)
from synthesis.set_points.holding import Names, require_holdable, require_moved
from synthesis.set_points.laws import as_pid, as_state_space
from synthesis.set_points.nonlinear import NonlinearTask, nonlinear_task
from synthesis.set_points.task import Task, task_of

# The proof of a controller's envelopes.
Prove = Callable[[Controller], Draft]

# A proved band is about this many times its estimate.
PROOF_FACTOR = 1.2
# One that is over this many times the estimate is a loose proof, and other laws are tried,
LOOSE = 1.8
# up to this many.
MOST_PROOFS = 5
# For a nonlinear plant fewer are, whose inputs weigh so many times more.
GENTLER = (3, 30)
# From a log, it is the integral time that grows, by these factors.
SLOWER = (2, 4)
# From a log, a band is worth having up to this share of the logged range.
WIDEST = 0.5
# A PID does about as well if its expected error is within this factor.
ABOUT_AS_WELL = 1.25
# Bands or errors differ markedly by this factor. The estimates are too rough to tell less.
MARKEDLY = 1.1


def _names(conditions: Conditions) -> Names:
    problem, (outputs, inputs) = conditions.problem, conditions.options.setting.origin(conditions.problem)
    tracked = list(problem.tracked)
    return Names([problem.outputs[k] for k in tracked], problem.inputs, outputs[tracked], inputs)


def _allowed_band(problem: Problem, task: Task, laws: list[Judged]) -> float:
    widest = np.inf
    if isinstance(problem.plant, LoggedPlant):
        logged = np.ptp(floats(problem.plant.log.successors)[:, task.tracked], axis=0) / 2
        widest = WIDEST / PROOF_FACTOR * (logged / task.output_sizes).min()
    return allowed_band(min(each.band for each in laws), widest)


def _gentler(task: Task, ranked: list[Judged]) -> Iterator[Judged]:
    """The best with ever more weight on the inputs. A slower loop bends a plant's terms less, and clips less.

    From a log they integrate ever more slowly instead, since a quick integral also magnifies the mismatch.
    """
    setting, factors = (1, SLOWER) if task.mismatch.rows else (0, GENTLER)
    for least in (factor * ranked[0].law.settings[0, setting] for factor in factors):
        yield from islice((each for each in ranked if each.law.settings[0, setting] >= least), 1)


def _asked_band(problem: Problem, task: Task) -> float:
    """The estimate that leaves a proof room for the least `within` of the scenarios."""
    asked = [(floats(each.within) / task.output_sizes).min() for each in problem.scenarios if each.within]
    return float(min(asked, default=np.inf)) / PROOF_FACTOR


def _in_turn(task: Task, laws: list[Judged], allowed: float, asked: float) -> Iterator[Judged]:
    """The best; the best for the `asked` band, if that is narrower; the last with the strongest anti-windup, which
    keeps an envelope narrowest; and then the next best.
    """
    ranked = best_first(laws, allowed)
    yield (best := tuned_regulator(task, ranked[0], allowed, least_rate_for(task)))
    if isinstance(task, NonlinearTask):
        yield from _gentler(task, ranked)
        return
    if asked < best.band:
        allowed = min(allowed, asked)
        ranked = best_first(laws, allowed)
        yield tuned_regulator(task, ranked[0], allowed)
    if task.actuator is not None:
        yield tuned_regulator(task, ranked[0], allowed, least_rate=1)
    yield from ranked


def _proved_band(draft: Draft, sizes: Array | float = 1.0) -> float | None:
    if (tracking := draft.claim.tracking) is None:
        return None
    return float((np.maximum(-floats(tracking.error.lower), floats(tracking.error.upper)) / sizes).max())


def _is_about_as_good(pid: Judged, chosen: Judged) -> bool:
    """A PID has no feedforward, which shows in its band."""
    return pid.error <= ABOUT_AS_WELL * chosen.error and pid.band <= NEAR_BAND * max(chosen.band, NEGLIGIBLE_BAND)


def _is_tighter(band: float, other: float) -> bool:
    return MARKEDLY * max(band, NEGLIGIBLE_BAND) < other


class _Proved(NamedTuple):
    """The `band` is the proved one, in the units of the law's estimate; that estimate, if only scenarios are proved."""

    law: Judged
    band: float
    draft: Draft


@dataclass
class _Contest:
    """The laws whose proofs were tried. The `allowed` band is for estimates.

    The `failures` are those of the laws that were preferred to all that had been proved.
    """

    task: Task
    allowed: float
    proved: list[_Proved] = field(default_factory=list)
    failures: list[Undecided] = field(default_factory=list)

    def estimate(self, law: Judged) -> float:
        return cost_of(law.error, law.band, self.allowed)

    def cost(self, entry: _Proved) -> float:
        return cost_of(entry.law.error, entry.band, PROOF_FACTOR * self.allowed)

    @property
    def best(self) -> _Proved:
        return min(self.proved, key=self.cost)

    def attempt(self, law: Judged, controller: Controller, prove: Prove) -> _Proved | None:
        try:
            draft = prove(controller)
        except Undecided as failure:
            if not self.proved or self.estimate(law) < self.estimate(self.best.law):
                self.failures.append(failure)
            return None
        return _Proved(law, _proved_band(draft, self.task.output_sizes) or law.band, draft)

    def enter(self, law: Judged, controller: Controller, prove: Prove) -> _Proved | None:
        if entry := self.attempt(law, controller, prove):
            self.proved.append(entry)
        return entry

    def is_beaten_by(self, rival: _Proved) -> bool:
        """Simulated errors are too rough to trade a little of one for a little of the band."""
        best = self.best
        is_no_worse = rival.law.error <= best.law.error and rival.band <= best.band
        return self.cost(rival) < self.cost(best) and (is_no_worse or _is_tighter(rival.band, best.band))


def _with_tightest(contest: _Contest, laws: list[Judged], prove: Prove) -> Judged | None:
    """Enter the regulator with the least band, if it promises markedly better than the best. Otherwise return it."""
    least = min(laws, key=lambda each: each.band)
    tightest, best = tuned_regulator(contest.task, least, least.band), contest.best.law
    is_ahead = _is_tighter(tightest.band, best.band) or MARKEDLY * tightest.error < best.error
    if not is_ahead or contest.estimate(tightest) >= contest.estimate(best):
        return tightest
    contest.enter(tightest, as_state_space(contest.task, tightest.law), prove)
    return None


def _with_pid(contest: _Contest, conditions: Conditions, prove: Prove, try_out: Prove) -> Iterator[Finding]:
    """Enter a PID, if its quick proof beats the best. It is named only if it is proved."""
    task, regulator = contest.task, contest.best.law
    pid = tuned_pid(task, regulator) if task.m == len(task.tracked) == 1 else None
    if pid is None or not _is_about_as_good(pid, regulator):
        return
    controller = as_pid(task, pid.law, conditions.options.setting.sample_time)
    if (quick := contest.attempt(pid, controller, try_out)) is None:
        return
    if contest.is_beaten_by(quick):
        if contest.enter(pid, controller, prove) is None:
            return
        quick = contest.proved[-1]
    kind = PidChosen if contest.best.law is pid else PidAsGood
    yield kind(controller, task.tracked[0], pid.error / regulator.error, _proved_band(quick.draft))


def _price_of(tightest: Judged, chosen: Judged) -> Iterator[TighterBand]:
    band, error = max(tightest.band, NEGLIGIBLE_BAND) / chosen.band, tightest.error / chosen.error
    if not _is_tighter(tightest.band, chosen.band):
        yield TighterBand(None, error)
    elif error >= MARKEDLY**BAND_PRICE:  # Less is no price: its estimate then lost to a band that was proved.
        yield TighterBand(band, error)


def _passed_over(contest: _Contest, problem: Problem) -> Iterator[PassedOver]:
    """So that a user who adds a scenario or a limit learns why the gains have changed."""
    for failure in contest.failures[:1]:
        if problem.scenarios or failure.cause is Cause.CONSTRAINTS:
            yield PassedOver(failure.cause)


def _task(conditions: Conditions) -> Task:
    """Raises `Undecided` if the set points cannot be held."""
    problem, family, names = conditions.problem, required(conditions.family.enclosed, "models"), _names(conditions)
    if problem.is_linear:
        task = task_of(problem, family, conditions.options.setting.richer)
        require_holdable(task, names)
    else:
        task = nonlinear_task(problem, family, list(conditions.options.setting.richer), names)
        require_moved(task, names)
    return task


def following_design(conditions: Conditions, prove: Prove, try_out: Prove) -> Draft:
    """`try_out` is a quick proof, for a PID that may be only mentioned. Raises the best law's failure."""
    problem, family, task = conditions.problem, conditions.family, _task(conditions)
    progress.info("comparing controllers with integral action")
    laws = compared(task)
    if not laws:
        raise Undecided(
            "no controller with integral action was found that is stable on the central model and on the others",
            Cause.NO_GAIN,
        )
    contest = _Contest(task, _allowed_band(problem, task, laws))
    for law in islice(_in_turn(task, laws, contest.allowed, _asked_band(problem, task)), MOST_PROOFS):
        if (entry := contest.enter(law, as_state_space(task, law.law), prove)) is None:
            continue
        if entry.band <= LOOSE * max(law.band, NEGLIGIBLE_BAND) or not (problem.is_linear or family.from_log):
            break
    if not contest.proved:
        raise contest.failures[0]
    findings: list[Finding] = []
    if conditions.options.effort is Effort.FULL and problem.is_linear:  # Otherwise a second proof takes too long.
        tightest = _with_tightest(contest, laws, prove)
        findings += _with_pid(contest, conditions, prove, try_out)
        if tightest is not None and problem.reference is not None:
            findings[:0] = _price_of(tightest, contest.best.law)
    contest.best.draft.findings.extend([*_passed_over(contest, problem), *findings])
    return contest.best.draft
