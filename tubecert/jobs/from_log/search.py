"""Screen all the candidates, try the best few, and prove the best of those on the whole log.

Only the earlier rows have a part in the choice, so that the later ones can test it. Which candidates are tried is
settled round by round, and never by the clock or by which process ends first. So the result is the same on any number
of cores.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

from synthesis.errors import Cause, Undecided
from synthesis.estimation.held_back import first_held_back
from tubecert.examination.usefulness import percent
from tubecert.jobs.concluding import searching
from tubecert.jobs.from_log.account import (
    Choice,
    comments_for,
    described,
    explained,
    outcome,
    with_faults,
    with_suggestion,
)
from tubecert.jobs.from_log.problem_file import problem_text, write_problem
from tubecert.jobs.from_log.request import LogRequest
from tubecert.jobs.from_log.screening import Candidate, screen
from tubecert.jobs.from_log.set_points import cost_of_prospect, wishes_of, with_prospect, worth_a_look
from tubecert.jobs.from_log.structures import FEWEST_TRANSITIONS, rates
from tubecert.jobs.from_log.suggestion import Suggestion, lead_for, tried
from tubecert.jobs.from_log.survey import Recording, Survey, can_hold_back, given_bound, recording_of, survey_of
from tubecert.jobs.from_log.trial import Attempt, Trial, final_design, may_keep_screened_gain, run_trial
from tubecert.processes import Pool, usable_cores
from tubecert.read.numbers import counted
from tubecert.result import Result
from tubecert.trusted.answer import Status
from tubecert.trusted.text_files import PathLike

# A round tries this many candidates.
ROUND = 2
# The search ends after the first round that gives a useful design, or after this many.
MOST_ROUNDS = 3
# A search for a gain is quick if the rows of the outputs in A have at most this many entries.
SMALL = 3
# With more states and inputs than this, a guard's set is seldom near the largest.
MOST_FOR_A_GUARD = 5
# A band that is estimated at this many times the logged range is not worth the long search for its proof.
HOPELESS_BAND = 4.0
# A process takes up to 250 MB on a long log, and the whole search should stay under 1 GB.
MOST_PROCESSES = 2

progress = logging.getLogger("tubecert")


def _is_small(candidate: Candidate) -> bool:
    return candidate.structure.lags.n * candidate.structure.lags.responses <= SMALL


def _best_prospects(looked_at: list[Candidate | None]) -> list[Candidate]:
    found = [(each, each.prospect) for each in looked_at if each and each.prospect]
    least = min((prospect.band for _, prospect in found), default=0)
    if least > HOPELESS_BAND:
        raise Undecided(
            f"no controller that was compared would hold a useful band: by estimate, the narrowest spans {least:.2g} "
            "times the logged range of the output. The log leaves the plant too uncertain for these set points, or the "
            "actuator too little room. A longer log with larger steps of each input may help, which is untried",
            Cause.ENVELOPE,
        )
    found = [(each, prospect) for each, prospect in found if prospect.band <= HOPELESS_BAND]
    return [each for each, _ in sorted(found, key=lambda pair: cost_of_prospect(pair[1], least))]


def _rounds(request: LogRequest, candidates: list[Candidate], follows: bool) -> Iterator[list[Attempt]]:
    """The best with their screened gains, and at last the small ones among them with gains that `design` finds."""
    if follows:
        yield from ([Attempt(each, False) for each in candidates[k * ROUND :][:ROUND]] for k in range(MOST_ROUNDS))
        return
    hopeful = [each for each in candidates if not each.is_hopeless]
    if request.is_for_a_guard:
        hopeful.sort(key=lambda each: max(each.structure.lags.n + each.structure.lags.m, MOST_FOR_A_GUARD))
    best = hopeful[: ROUND * MOST_ROUNDS] or candidates[:ROUND]
    may_screen = may_keep_screened_gain(request)
    for start in range(0, len(best), ROUND):
        yield [Attempt(candidate, may_screen) for candidate in best[start : start + ROUND]]
    if may_screen:
        yield [Attempt(candidate, screened_gain=False) for candidate in islice(filter(_is_small, best), ROUND)]


def _no_candidate(request: LogRequest, log: Recording, structures: int) -> Undecided:
    if not structures:
        return Undecided(
            f"the log's {counted(len(log.rows), 'row')} determine no model that was tried: each needs at least "
            f"{FEWEST_TRANSITIONS} transitions, three for each unknown, and signals that do not move in step. Log for "
            "longer while varying each input by itself, leave out a redundant column, or fix fewer settings",
            Cause.EXCITATION,
        )
    reason = "fits the log within the given noise bound and " if "noise" in request.given else ""
    return Undecided(f"none of the {structures} models that were tried {reason}can be stabilised", Cause.NO_GAIN)


def _surveys(log: Recording) -> Iterator[Survey]:
    """The earlier rows; and the whole log, in case they give no candidate."""
    for seen in (first_held_back(len(log.rows)), len(log.rows)):
        with searching():
            survey = survey_of(log, seen) if seen == len(log.rows) or can_hold_back(log) else None
        yield from filter(None, [survey])


def _search(
    request: LogRequest, log: Recording, key: PathLike | None, jobs: int
) -> tuple[Choice, Trial, Suggestion | None]:
    """The choice, its design from the whole log, and any term that would give a better one."""
    with ExitStack() as stack:
        pool = stack.enter_context(Pool())
        for survey in _surveys(log):
            tried_rates, wishes = rates(survey), wishes_of(request, survey)
            progress.info("screening lags, delays and gains at %s", counted(len(tried_rates), "rate"))
            work = partial(screen, survey, given_bound(request, survey), wishes is not None)
            screened = [future.result() for future in stack.enter_context(pool.mapping(jobs, None, work, tried_rates))]
            structures = sum(count for count, _ in screened)
            if candidates := sorted((each for _, found in screened for each in found), key=lambda each: each.cost):
                break
        else:
            raise _no_candidate(request, log, structures)
        if wishes is not None:
            progress.info("comparing controllers with integral action at the best rates")
            looks = pool.mapping(jobs, None, partial(with_prospect, survey, wishes), worth_a_look(candidates))
            candidates = _best_prospects([future.result() for future in stack.enter_context(looks)]) or candidates
        trials: list[Trial] = []
        for attempts in filter(None, _rounds(request, candidates, wishes is not None)):
            progress.info("trying %d of the %d ways to read the log", len(attempts), structures)
            for future in stack.enter_context(pool.mapping(jobs, None, partial(run_trial, request, survey), attempts)):
                trials.append(future.result())
                progress.info("%s: %s", described(trials[-1].attempt.candidate.structure), outcome(trials[-1]))
            if any(trial.is_useful for trial in trials):
                break
        tried_structures = {trial.attempt.candidate.structure for trial in trials}
        untried = [candidate for candidate in candidates if candidate.structure not in tried_structures]
        best = (trials := _ranked(trials))[0]
        progress.info(
            "designing on the whole log: %s%s", described(best.attempt.candidate.structure), why_first(trials)
        )
        # The processes that made the trials have the solvers loaded already. A term is tried beside the last design.
        leads = filter(None, [lead_for(request, survey, best)])
        with pool.mapping(1, None, partial(tried, request, best), leads) as suggestions:
            final = _on_the_whole_log(best, partial(pool.call, None, final_design, request, survey, key))
            suggestion = next((future.result() for future in suggestions), None)
        return Choice(survey, structures, trials, untried), final, suggestion


def _ranked(trials: list[Trial]) -> list[Trial]:
    """For set points, the band that was proved takes the place of its estimate."""
    least = min((trial.merit.tube for trial in trials if trial.merit), default=0)

    def rank(trial: Trial) -> tuple[bool, bool, float]:
        found, cost = trial.attempt.candidate.prospect, trial.cost
        if found and trial.merit:
            cost = cost_of_prospect(replace(found, band=trial.merit.tube), least)
        return not trial.is_useful, trial.result.verdict == Status.INVALID, cost

    return sorted(trials, key=rank)


def why_first(ranked: list[Trial]) -> str:
    """What decided for the first trial, where one that was proved narrower would seem the better."""
    best = ranked[0]
    if not best.result:
        return " (no trial was proved)"
    narrower = [each for each in ranked if best.merit and each.merit and each.merit.tube < best.merit.tube]
    if not narrower:
        return ""
    rival = narrower[0]
    own, other = (each.attempt.candidate.prospect for each in (best, rival))
    if best.is_useful and not rival.is_useful:
        return " (wider, but without the narrower one's fault)"
    if not (own and other):
        return " (wider, but the inputs' range, the rate and the model's simplicity count too)"
    if own.error >= other.error:
        return " (about as good as the narrower one)"
    return f" (a wider band, but {percent(1 - own.error / other.error)} less integrated error, by estimate)"


def _on_the_whole_log(best: Trial, design: Callable[[Attempt], Trial]) -> Trial:
    """The later rows may widen the bound past what the screened gain can bear. The reading stays, and the gain goes."""
    final = design(best.attempt)
    if best.result and not final.result and best.attempt.screened_gain:
        return design(replace(best.attempt, screened_gain=False))
    return final


def _with_any_term(request: LogRequest, result: Result, log: Recording) -> Result:
    """No linear model was worth a trial, as when a given noise bound is too small for any."""
    survey = next(_surveys(log))
    if (lead := lead_for(request, survey, None)) is None:
        return result
    with Pool() as pool:
        return with_suggestion(result, survey, pool.call(None, tried, request, None, lead))


def design_from_log(request: LogRequest, key: PathLike | None, path: Path | None, jobs: int | None = None) -> Result:
    """The design that was chosen, with the account of the search. Its problem goes to `path`, if that is given."""
    log = None
    try:
        progress.info("reading the log")
        with searching():
            log = recording_of(request.given["data"])
        choice, final, suggestion = _search(request, log, key, jobs or min(usable_cores(), MOST_PROCESSES))
    except Undecided as failure:
        result = Result(Status.UNDECIDED, str(failure), details={"cause": failure.cause})
        return result if log is None else _with_any_term(request, with_faults(result, log), log)
    result = with_suggestion(explained(request, choice, final), choice.survey, suggestion)
    if path is None:
        return result
    write_problem(path, problem_text(final.sections, comments_for(request, choice.survey, final)))
    return replace(result, details=result.details | {"problem_file": str(path)})
