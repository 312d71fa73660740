"""Examine a proved design against its own log. Floating point and statistics: nothing here is proved.

The proof assumes a plant of one order, linear but for any known terms, and a bound on its noise. Each test looks in
the log for evidence against that. The test of the ranges needs no floating point, and is in `trusted.cautions`.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from certify.errors import Invalid
from certify.loop.plant import LoggedPlant
from certify.problem import Problem
from synthesis.estimation.defects import defects_of, without_false_readings
from synthesis.estimation.excitation import closed_loops
from synthesis.estimation.float_log import FloatLog, float_log
from synthesis.estimation.held_back import CONFIDENCE, ROOM, BoundTest, Shortfall, hold_back, with_room
from synthesis.estimation.merit import Yardstick
from synthesis.estimation.missing_dynamics import BEYOND_FLOATS
from synthesis.estimation.other_rows import contradiction
from synthesis.estimation.regression import least_squares, unit_columns
from synthesis.estimation.rows import Rows
from synthesis.sets.bodies import body_of
from synthesis.sets.describe import describe
from tubecert.examination import Examination
from tubecert.examination.log_faults import closed_loop_finding, defect_cautions
from tubecert.examination.recorded import in_deviations, named_rows, origin_of, rows_of
from tubecert.examination.usefulness import float_law, merit_of, percent, why_not_useful
from tubecert.read import load_problem
from tubecert.read.logs.thinning import NativeLog
from tubecert.trusted.answer import Answer, with_cautions
from tubecert.trusted.findings import Caution, Concern
from tubecert.trusted.notes import notes_of
from tubecert.trusted.text_files import ProblemSource

# A correlation is plain if it is at least this,
PLAIN_CORRELATION = 0.3
# and this many times its standard error of 1/√N.
STANDARD_ERRORS = 4.0
# Residuals are compared with the residuals and inputs of up to so many steps before.
MOST_STEPS_APART = 5
# A residual below this share of its signal's range is rounding, which may have any pattern.
ROUNDING = 1e-6
# A model of the earlier transitions has an error of its own. So a bound that the user gave may fail this often.
TOLERATED_FAILURES = 0.02
NO_OFFSET = (
    "The operating point is taken to be an exact equilibrium, since data.offset is not set. A point that is estimated "
    "from a log is not one, and the plant may then settle outside the proved ranges."
)


def _unstable_richer_model(yardstick: Yardstick, law: Mapping[str, Any], every: int) -> Iterator[Caution]:
    radii = yardstick.radii(yardstick.in_ranges(float_law(law)), every)
    worst = max(radii, key=lambda order: radii[order], default=None)
    if worst is not None and radii[worst] >= 1:
        yield Caution(
            Concern.RICHER_MODEL_UNSTABLE,
            f"The loop is unstable on a richer model of the same log: on an ARX model of order {worst}, its spectral "
            f"radius is about {radii[worst]:.4g}. The real plant may have lags that the proof knows nothing of.",
        )


def _correlated_residuals(problem: Problem, plant: LoggedPlant, log: FloatLog, overlap: int) -> Iterator[Caution]:
    residuals = log.Y - log.Z @ least_squares(log.Z, log.Y)
    residuals *= np.abs(residuals).max(axis=0) > ROUNDING * np.ptp(log.Y, axis=0)
    q, inputs = log.lags.responses, log.steps.u[log.steps.starts(0, 1)]
    signals = unit_columns(np.hstack([residuals, inputs - inputs.mean(axis=0)]))[0]
    run = np.repeat(np.arange(len(plant.log.runs)), plant.log.runs)[:, None]
    correlations = np.array(
        [(signals[k:, :q] * (run[k:] == run[:-k])).T @ signals[:-k] for k in range(1, MOST_STEPS_APART + 1)]
    )
    apart, output, source = np.unravel_index(np.abs(correlations).argmax(), correlations.shape)
    strongest = correlations[apart, output, source]
    if abs(strongest) >= max(PLAIN_CORRELATION, STANDARD_ERRORS / np.sqrt(len(residuals) / overlap)):
        earlier = [*(f"residuals of {y}" for y in problem.states[:q]), *(f"values of {u}" for u in problem.inputs)]
        earlier[output] = "ones"
        yield Caution(
            Concern.CORRELATED_RESIDUALS,
            f"The residuals of {problem.states[output]} are correlated with earlier {earlier[source]}: about "
            f"{strongest:.2f} at lag {apart + 1}. The noise may be dynamics, or a load that drifts and may go farther.",
        )


def supported_rate(test: BoundTest | None) -> str:
    """What the held-back rows say of how often such a bound fails."""
    if test is None:
        return "The log is too short, or its inputs move too late, for a part to be held back."
    worth = f"are worth about {test.independent_steps:,} independent ones"
    if test.failure_rate is None:
        cause = "too short" if test.shortfall is Shortfall.SHORT else "too correlated"
        return f"The held-back stretch is {cause} to support any failure rate: its {test.steps:,} steps {worth}."
    return (
        f"The {test.steps:,} held-back steps {worth}, which support a failure rate of at most "
        f"{percent(1.005 * test.failure_rate)} of the steps, with {CONFIDENCE:.0%} confidence."
    )


def _bound_test(problem: Problem, log: FloatLog, native: NativeLog | None) -> BoundTest | None:
    """A bound from the log is taken afresh from the earlier transitions, by the same rule."""
    if native is None:
        held = hold_back(log.Z, log.Y, np.arange(len(log.Z)) + 1, len(log.Z) + 1)
    else:
        rows = sum(len(stretch.numbers) for stretch in native.stretches)
        held = hold_back(log.Z, log.Y, np.array(native.starts) + native.recipe.every, rows, native.overlap)
    if held is None:
        return None
    bound = np.array(with_room(held.least, ROUNDING * np.ptp(log.Y, axis=0)))
    if not notes_of(problem).bound_is_from_log:
        W = body_of(describe(problem.W, "problem.noise.process", facets=False)[0])
        bound = np.maximum(bound, (W.half_widths() + np.abs(W.centre))[: len(bound)])
    return held.test(bound)


def _doubtful_bound(problem: Problem, test: BoundTest | None) -> Iterator[Caution]:
    is_from_log = notes_of(problem).bound_is_from_log
    if test is not None and test.failures > (0 if is_from_log else TOLERATED_FAILURES * test.steps):
        whose = f"{ROOM} times the least bound of that part" if is_from_log else "the noise bound"
        yield Caution(
            Concern.BOUND_FAILED,
            f"The noise bound failed on held-back data: a model of the earlier transitions misses {test.failures:,} "
            f"of the other {test.steps:,} by more than {whose}. Later noise may pass the bound too.",
        )
    elif is_from_log and (test is None or test.shortfall):
        text = f"The noise bound may fail. {supported_rate(test)}"
        yield Caution(Concern.BOUND_UNTESTED, text)


def _other_rows(problem: Problem, native: NativeLog, rows: Rows) -> Iterator[Caution]:
    if found := contradiction(problem, in_deviations(native, rows), native.lags, native.is_averaged):
        yield Caution(
            Concern.OTHER_ROWS,
            f"The steps from other starting rows contradict the noise bound. This problem takes a step from one row in "
            f"{native.recipe.every}. With a step from every row (data.overlap = true), no model keeps the error in "
            f"{problem.states[found.output]} below about {found.needed:.3g}, and the bound allows {found.allowed:.3g}. "
            f"The worst step ends in {named_rows(native, found.worst)}.",
        )


def _is_judged_by_its_log(problem: Problem, native: NativeLog) -> bool:
    """Whether the problem was made from the log, and asks for no more than to hold its operating point."""
    asks_more = problem.sets.keys() & {"start", "reference"} or problem.notes.get("tube.goal") == "maximal"
    is_from_log = native.recipe.overlap or notes_of(problem).bound_is_from_log
    return is_from_log and not asks_more and problem.request.mpc is None


def _examination(problem: Problem, plant: LoggedPlant, answer: Answer, native: NativeLog | None) -> Examination:
    """Without the log as it was recorded, the certificate's samples serve, at the controller's rate."""
    log, cautions, merit, test = float_log(problem, plant), list[Caution](), None, None
    rows, every, details = log.steps, 1, answer.details
    if native is not None:
        recorded, every = rows_of(native), native.recipe.every
        defects = defects_of(recorded)
        rows = without_false_readings(recorded, defects)
        cautions += defect_cautions(native, [*problem.states[: rows.outputs], *problem.inputs], defects)
        if loops := closed_loops(rows):
            cautions.append(Caution(Concern.CLOSED_LOOP, f"The log {closed_loop_finding(loops, problem.inputs)}."))
        cautions += _other_rows(problem, native, recorded) if every > native.overlap else []
    if "law" in details and np.shape(details["law"]["D"])[1] == rows.responses:
        yardstick = Yardstick.of(rows, log.point + (0 if native is None else origin_of(native)))
        cautions += _unstable_richer_model(yardstick, details["law"], every)
        merit = merit_of(answer, problem, log, yardstick, every)
    if (
        merit
        and not merit.is_useful
        and native is not None
        and (merit.follows or _is_judged_by_its_log(problem, native))
    ):
        cautions.insert(0, Caution(Concern.NOT_USEFUL, f"This design is NOT USEFUL: {why_not_useful(merit)}."))
    if native is not None and native.recipe.overlap and notes_of(problem).bound_is_from_log and not log.has_offset:
        cautions.append(Caution(Concern.ESTIMATED_POINT, NO_OFFSET))
    # Measurement noise enters two residuals running, and biases the fit. So these tests are for process noise alone.
    if not problem.has_measurement_noise:
        overlap = notes_of(problem).overlap
        cautions += _correlated_residuals(problem, plant, log, overlap)
        # A certificate does not say which of its overlapping steps are the later ones.
        if native is not None or overlap == 1:
            test = _bound_test(problem, log, native)
            cautions += _doubtful_bound(problem, test)
    return Examination(tuple(cautions), merit, test)


def examine(answer: Answer, problem: Problem, native: NativeLog | None) -> Examination:
    """Numbers that the checker accepts may be beyond floating point. The examination then says that it stopped."""
    if not answer or not isinstance(problem.plant, LoggedPlant):
        return Examination()
    try:
        with np.errstate(all="ignore"):
            return _examination(problem, problem.plant, answer, native)
    except BEYOND_FLOATS:
        text = "The log is beyond floating point, so the design was not examined against it. Choose other units."
        return Examination((Caution(Concern.NOT_EXAMINED, text),))


def examined_again(verified: Answer, problem: ProblemSource | None) -> Answer:
    """From the certificate's samples; and from the log as it was recorded, if the problem that names it is given."""
    if verified.checked is None:
        return verified
    native = None
    if problem is not None:
        with suppress(Invalid):  # A pipe can be read only once.
            native = load_problem(problem).native
    cautions = examine(verified, verified.checked.problem, native).cautions
    return with_cautions(replace(verified, body=replace(verified.body, log_is_untested=False)), cautions)
