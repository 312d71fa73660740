"""`design` and `audit`, for Python and for the command line."""

import time
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from certify import Invalid
from synthesis.errors import Cause
from tubecert.jobs.deadline import run_within
from tubecert.jobs.designing import full_design, require_method
from tubecert.jobs.from_log.request import (
    Columns,
    columns_wanted,
    is_log_file,
    is_named,
    request_for,
    with_disturbances,
)
from tubecert.jobs.signing import signing_key_file
from tubecert.read import Loaded, load_problem
from tubecert.result import Result
from tubecert.trusted.terminal import log_notes
from tubecert.trusted.text_files import PathLike, ProblemSource, file_name

# The failures that a change to the problem may mend.
ADVISED_CAUSES = (Cause.NO_GAIN, Cause.NO_TUBE, Cause.GAMMA, Cause.CONSTRAINTS, Cause.REQUIREMENT)


def _is_advised(cause: Cause, loaded: Loaded) -> bool:
    """The search for a tube says by itself how long a word would do."""
    return cause in ADVISED_CAUSES or (cause is Cause.WORD_LENGTH and bool(loaded.problem.scenarios))


def _load(problem: ProblemSource) -> Loaded:
    loaded = load_problem(problem)
    log_notes(loaded.notes)
    return loaded


def _load_unless_a_log(problem: ProblemSource) -> Loaded:
    try:
        return _load(problem)
    except Invalid:
        if is_log_file(problem):
            raise columns_wanted(problem, None, None, {}) from None
        raise


def _with_notes(result: Result, loaded: Loaded) -> Result:
    log_notes(result.notes)
    time = None if loaded.model_time is None else float(Fraction(loaded.model_time))
    return replace(result, notes=tuple(map(str, (*loaded.notes, *result.notes))), _sample_time=time)


def design(
    problem: ProblemSource,
    *,
    method: str = "tight",
    key: PathLike | None = None,
    sign: bool = True,
    time_limit: float | None = None,
    advice: bool = False,
    states: Columns | None = None,
    inputs: Columns | None = None,
    disturbances: Columns | None = None,
    fixed: Mapping[str, Any] | None = None,
    problem_file: PathLike | None = None,
) -> Result:
    """Find a controller, unless the problem gives one, and a robust positively invariant tube, and prove them.

    Parameters
    ----------
    problem : path or mapping
        A problem file, or a mapping with its keys whose values may be NumPy arrays. With `states` and `inputs` it is
        a log instead: a file, a list of files, a frame, or a mapping of columns.
    method : {"tight", "wang-angeli"}
        The smallest tube that tubecert can find, or the construction of Wang and Angeli's paper.
    key : path, optional
        The private key to sign with. By default the per-user key, which is made on first use.
    sign : bool
        False leaves the certificate unsigned.
    time_limit : float, optional
        Seconds after which the search is stopped.
    advice : bool
        If nothing is proved, try other noise bounds, limits and ways to read the log, and say which would work. The
        command line does; it takes several more designs.
    states, inputs : column or list of columns, optional
        The log's measured outputs and its inputs, by name or by position from 1. The rest of the problem is then
        chosen from the log, and ``details["chosen"]`` says how.
    disturbances : column or list of columns, optional
        With a log, the columns that the controller reads and does not set. They are fed forward.
    fixed : mapping, optional
        With a log, what is not to be chosen: keys of [data], such as ``{"every": 5}``, and whole other sections, such
        as ``{"noise": {"process": {"box": [0.3]}}}``.
    problem_file : path, optional
        With a log in a file, where to write the problem that was chosen. It must not exist.

    Returns
    -------
    Result
        "proved"; "undecided" with the reason and what would help; or "refuted", if a given controller breaks a limit
        on a given model.

    Raises
    ------
    Invalid
        If the problem is unreadable, ill-formed, self-contradictory or over a limit.
    """
    require_method(method)
    fixed = with_disturbances(fixed, disturbances)
    if is_named(states) and is_named(inputs):
        from tubecert.jobs.from_log.search import design_from_log

        path = None if problem_file is None else Path(file_name(problem_file))
        request = request_for(problem, states, inputs, fixed or {}, method, path)
        result = run_within(time_limit, design_from_log, request, signing_key_file(key, sign), path)
        log_notes(result.notes)
        return replace(result, notes=tuple(map(str, result.notes)))
    if states is not None or inputs is not None or fixed or problem_file is not None:
        raise columns_wanted(problem, states, inputs, fixed or {})
    loaded = _load_unless_a_log(problem)
    start = time.monotonic()
    try:
        outcome = run_within(time_limit, full_design, loaded, method, signing_key_file(key, sign))
    except Invalid as refusal:
        from synthesis.estimation.missing_dynamics import with_likely_cause

        raise with_likely_cause(refusal, loaded.problem) from None
    if isinstance(outcome, Result):
        return _with_notes(outcome, loaded)  # The time ran out.
    result, failure = outcome.result, outcome.failure
    left = None if time_limit is None else time_limit - (time.monotonic() - start)
    if advice and failure is not None and _is_advised(failure.cause, loaded) and (left is None or left > 0):
        from tubecert.jobs.advice import advise

        advised = run_within(left, advise, problem, loaded, method, failure)
        result = advised if "advice" in advised.details else result
    return _with_notes(result, loaded)


def audit(
    problem: ProblemSource,
    *,
    repair: bool = False,
    key: PathLike | None = None,
    sign: bool = True,
    time_limit: float | None = None,
) -> Result:
    """Prove a given tube or Lyapunov claim, or refute it with an exact counterexample.

    Parameters
    ----------
    problem : path or mapping
        As for `design`, with a set as `tube` or with `lyapunov`.
    repair : bool
        If the tube is not proved, prove a nearby one instead. ``details["repair"]`` then says what changed.
    key, sign, time_limit
        As for `design`.

    Returns
    -------
    Result
        "proved", "refuted" or "undecided".

    Raises
    ------
    Invalid
        As for `design`; also if the tube is empty or unbounded.
    """
    from tubecert.jobs.auditing import audit_loaded

    loaded = _load(problem)
    return _with_notes(run_within(time_limit, audit_loaded, loaded, repair, signing_key_file(key, sign)), loaded)
