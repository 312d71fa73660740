"""What would help when `design` gives no certificate. Each suggestion has been proved as a trial."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

import numpy as np

from certify import Invalid
from certify.arithmetic.exact import Rational
from certify.format.numbers import parse_number, to_text
from certify.loop.plant import KnownPlant, LoggedPlant
from synthesis.errors import Cause, Undecided
from synthesis.estimation.float_log import float_log
from synthesis.estimation.missing_dynamics import remedy_for, settings
from synthesis.options import has_one_model
from tubecert.jobs.changed_sets import narrowings, scaled_limits, stated_noise
from tubecert.jobs.designing import Outcome
from tubecert.jobs.inspection.fitting import analyse
from tubecert.jobs.inspection.starter import roomy_bound
from tubecert.jobs.noise_scaling import scaled_noise
from tubecert.jobs.scenario_advice import exact_refutation, finer_code, looser_requirements
from tubecert.jobs.trials import Trials, is_remedy
from tubecert.read import Loaded
from tubecert.read.fields import ProblemField
from tubecert.read.problem import open_problem, read_document
from tubecert.read.sections.data import read_data
from tubecert.result import Result
from tubecert.trusted.answer import Status
from tubecert.trusted.text_files import ProblemSource

# The factors on the sample time that are tried, in order.
SLOWER = (2, 3, 5, 10, 20, 50)
# These many halvings find a factor on the noise bound to within 1%.
BISECTIONS = 7
# The factors that widen a limit. The widest comes first, since if that fails the others would too.
WIDER = ("20", "4", "1.5")
# The factors that narrow one.
NARROWER = ("0.5", "0.2")
# The shares of their distance from the mean that vertex models keep, the least first.
SPREADS = ("0.1", "0.5")
# A thinned log with fewer transitions than this for each regressor bounds the model too loosely to be worth a trial.
TRANSITIONS_A_REGRESSOR = 3
ABOUT_ENVELOPES = (Cause.REQUIREMENT, Cause.WORD_LENGTH)
GUESS = "perhaps a longer log with larger input moves. That is a guess: no change that was tried gave a proof"


def _is_unexplained(trial: Outcome) -> bool:
    """Whether it was proved without a plant that explains the log. Then the bound may be too small to mean anything."""
    return trial.result.details.get("explained") is False


def _smaller_noise(trials: Trials) -> str | None:
    """Bisect between bounds that the log contradicts, or that are proved, and bounds that are too wide."""
    loaded, low, high, best = trials.loaded, Decimal(0), Decimal(1), None
    if "noise" not in loaded.document:
        return None
    least = scaled_noise(loaded.document["noise"], Rational(1, 2**BISECTIONS))
    if "data" not in loaded.document and not trials.proves({"noise": least}):
        return None
    for _ in range(BISECTIONS):
        if trials.is_over:
            break
        scale = Decimal(f"{(low + high) / 2:.3g}")
        noise = scaled_noise(loaded.document["noise"], parse_number(str(scale)))
        try:
            trial = trials.design(loaded.with_sections({"noise": noise}))
        except Invalid:
            low = scale
            continue
        if not is_remedy(trial):
            high = scale
        elif _is_unexplained(trial):
            low = scale
        else:
            low, best = scale, f"{scale} times the given one ({stated_noise(noise)})"
    return best and f"a smaller noise bound, if you can defend it: a tube is proved with {best}"


def _wider_limits(trials: Trials) -> str | None:
    """One limit if that is enough, and else all."""
    if (given := trials.loaded.given_limits) is None:
        return None
    limits = given.limits
    for names in [*([name] for name in limits), *([list(limits)] if len(limits) > 1 else [])]:
        if found := trials.mildest(scaled_limits(given, names, factor) for factor in WIDER):
            return f"wider limits: {found}"
    return None


def _narrower_limits(trials: Trials) -> str | None:
    """Tube MPC covers the nominal model's error anywhere within the limits, so wide limits make a wide tube."""
    if (given := trials.loaded.given_limits) is None or "state" not in given.limits:
        return None
    changes = (change for factor in NARROWER for change in narrowings(given, factor))
    found = next((words for sections, words in changes if trials.proves(sections)), None)
    return found and f"narrower limits, since the model's error grows with them: {found}"


def _drawn_together(model: Mapping[str, Any], share: str) -> tuple[dict[str, Any], str]:
    vertices = [dict(vertex) for vertex in model["vertices"]]
    for key in set.intersection(*map(set, vertices)):
        entries = np.vectorize(parse_number, otypes=[object])([vertex[key] for vertex in vertices])
        mean = entries.sum(axis=0) / len(vertices)
        moved = np.vectorize(to_text, otypes=[object])(mean + (entries - mean) * parse_number(share))
        for vertex, rows in zip(vertices, moved.tolist(), strict=True):
            vertex[key] = rows
    words = f"a tube is proved with each vertex model at {share} of its distance from their mean"
    return {"model": dict(model) | {"vertices": vertices}}, words


def _closer_models(trials: Trials) -> str | None:
    found = trials.mildest(_drawn_together(trials.loaded.document["model"], share) for share in SPREADS)
    return found and f"a better known plant: {found}"


def _free_controller(trials: Trials) -> str | None:
    return (
        "a controller that design chooses: a tube is proved without [controller]"
        if trials.proves({"controller": None})
        else None
    )


def _reread(root: ProblemField, keys: Mapping[str, Any]) -> tuple[Loaded, str]:
    """The problem with these keys in [data], and all its changes in words.

    The process noise is whatever the model leaves unexplained in one step, so its bound is taken afresh.
    """
    data, noise = dict(root.value["data"]) | dict(keys), dict(root.value["noise"])
    changes = settings(dict(keys))
    if "process" in noise:
        box = roomy_bound(analyse(read_data(root.holding(data, ".data"))))
        noise |= {"process": {"box": box}, "assumed_from_data": True}
        changes += f" and noise.process box = [{', '.join(box)}] (taken from the log, so an assumption)"
    return read_document(root.holding(dict(root.value) | {"data": data, "noise": noise})), changes


def _costs(given: Loaded, changed: Loaded, trial: Outcome) -> str:
    """What a proof of the changed problem assumes or leaves out, beyond one of the given problem."""
    costs, before, after = "", given.document["data"], changed.document["data"]
    if changed.averages_inputs:
        costs += ', assuming that an input which moved within a step acted as its mean (see moved_inputs = "exact")'
    if "constraints" in changed.document and before.get("every") != after.get("every"):
        costs += ", and the constraints are then proved at those samples only"
    if "constraints" in changed.document and "operating_point" in after.keys() - before.keys():
        costs += ", and the constraints are then deviations from that point"
    if trial.result.details["cautions"]:
        costs += ", though it goes beyond the logged ranges"
    return costs


def _first_reading(trials: Trials, root: ProblemField, readings: Iterable[tuple[str, dict[str, Any]]]) -> str | None:
    """The first that gives a proof. Each is a title, and keys of [data]."""
    for title, keys in readings:
        if trials.is_over:
            break
        try:
            changed, changes = _reread(root, keys)
            if len(changed.rows) < TRANSITIONS_A_REGRESSOR * changed.problem.regressor.p:
                continue
            trial = trials.design(changed)
        except Invalid:
            continue
        if is_remedy(trial) and not _is_unexplained(trial):
            return f"{title}: a tube is proved with {changes}{_costs(trials.loaded, changed, trial)}"
    return None


def _other_readings(source: ProblemSource, loaded: Loaded, plant: LoggedPlant, method: str) -> Iterator[str | None]:
    """An operating point, if the log lies off the origin; the dynamics that the model lacks; and a slower rate.

    Over a longer step the inputs do more, and the model's uncertainty matters less.
    """
    try:
        root = open_problem(source)
    except Invalid:
        return  # A pipe can be read only once.
    written = root.value.get("data")
    is_tied_to_its_reading = "prior" in root.value or "controller" in root.value or "noise" not in root.value
    if not isinstance(written, Mapping) or "samples" in written or is_tied_to_its_reading:
        return
    steps = float_log(loaded.problem, plant).steps
    signals = steps.values[steps.starts(0, 1)]
    is_off_centre = "operating_point" not in written and (np.abs(signals.mean(axis=0)) > signals.std(axis=0)).any()
    centred: dict[str, Any] = {"operating_point": "mean", "offset": True} if is_off_centre else {}
    readings = [("an operating point", centred)] if centred else []
    if remedy := remedy_for(loaded.problem):
        readings += [("a richer model", remedy.keys), *([("a richer model", remedy.keys | centred)] if centred else [])]
    yield _first_reading(Trials(loaded, method), root, readings)
    every = loaded.document["data"].get("every", 1)
    extras = [{}, centred] if centred else [{}]
    rates = (("sample more slowly", {"every": factor * every} | extra) for extra in extras for factor in SLOWER)
    yield _first_reading(Trials(loaded, method), root, rates)


def _suggestions(source: ProblemSource, loaded: Loaded, method: str, cause: Cause) -> Iterator[str | None]:
    if cause in ABOUT_ENVELOPES:
        yield looser_requirements(Trials(loaded, method))
        yield finer_code(Trials(loaded, method)) if cause is Cause.WORD_LENGTH else None
        return
    problem, plant, breaks_limit = loaded.problem, loaded.problem.plant, cause == Cause.CONSTRAINTS
    has_mismatch = problem.request.mpc is not None and not has_one_model(problem)
    if breaks_limit and has_mismatch:
        yield _narrower_limits(Trials(loaded, method))
    smaller = _smaller_noise(Trials(loaded, method))
    wider = _wider_limits(Trials(loaded, method)) if breaks_limit else None
    # For one model these are the same advice, since only the ratio of the noise to the limits counts.
    yield from ["; or ".join(filter(None, (smaller, wider)))] if has_one_model(problem) else (smaller, wider)
    if problem.m and problem.request.controller is not None:
        yield _free_controller(Trials(loaded, method))
    if isinstance(plant, KnownPlant) and len(plant.models) > 1:
        yield _closer_models(Trials(loaded, method))
    if isinstance(plant, LoggedPlant):
        yield from _other_readings(source, loaded, plant, method)


@contextmanager
def _quietly() -> Iterator[None]:
    logger = logging.getLogger("tubecert")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        logger.setLevel(level)


def advise(source: ProblemSource, loaded: Loaded, method: str, failure: Undecided) -> Result:
    """The undecided result, with what the trials have shown to work."""
    logging.getLogger("tubecert").info("no certificate; trying what would help")
    with _quietly():
        advice = list(filter(None, _suggestions(source, loaded, method, failure.cause)))
        refutation = exact_refutation(loaded, method) if failure.cause is Cause.REQUIREMENT else None
    if refutation is not None:
        failure = Undecided(refutation, failure.cause, failure.remedies)
    if loaded.problem.request.any_input:
        advice = [each.replace("a tube is", "a set is") for each in advice]
    elif loaded.problem.scenarios:
        advice = [each.replace("a tube is", "the problem is") for each in advice]
    counted = "" if loaded.problem.request.mpc is None else " that leaves the plan room to move"  # See `is_remedy`.
    if not advice and "data" in loaded.document and failure.cause == Cause.NO_GAIN:
        advice = [GUESS + counted]
    if advice:
        message = f"{failure.finding}. What would help: {'; or '.join(advice)}"
    elif failure.remedies and failure.cause not in (Cause.NO_TUBE, *ABOUT_ENVELOPES):
        message = f"{failure.finding}. No change to the problem that was tried gave a proof{counted}"
    else:
        message = str(failure)  # Such remedies are not all among the trials.
    return Result(Status.UNDECIDED, message, details={"cause": failure.cause, "advice": advice})
