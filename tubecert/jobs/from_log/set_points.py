"""How well a way of reading the log would follow the set points. The estimate is that of `synthesis.set_points`."""

from dataclasses import dataclass, replace

import numpy as np

from certify.errors import Invalid
from certify.format.numbers import parse_number
from synthesis.errors import require_enough_inputs
from synthesis.numerics.floating import Array, floats
from synthesis.set_points.choice import allowed_band, best_first, compared, cost_of
from synthesis.set_points.setting import Plant
from synthesis.set_points.task import Span, Task
from tubecert.jobs.concluding import searching
from tubecert.jobs.from_log.request import LogRequest
from tubecert.jobs.from_log.screening import Candidate, Models, Prospect
from tubecert.jobs.from_log.survey import Recording, Survey
from tubecert.read.problem import open_problem
from tubecert.read.sections.set_points import as_set_points, asks_for_set_points
from tubecert.read.sections.sets import read_region

# A rate is looked at if its cost for holding a point is within this factor of the least,
COST_ROOM = 3
# and it is among so many of the fastest.
MOST_RATES = 8
# A band below this share of the logged range is narrow enough, however much narrower another is.
NARROW = 0.15
# An estimate beyond this share would give a proved band of over half that range.
WIDEST = 0.4
# The bend of the known terms is fed back into the band so many times.
BEND_ROUNDS = 4


@dataclass(frozen=True)
class Wishes:
    """The outputs to track and their set points, the actuator and the load, in the log's own values."""

    tracked: list[int]
    set_points: Span
    actuator: Span | None
    load: Span


def _span(request: LogRequest, name: str, size: int, origin: Array) -> Span | None:
    """Only a box is read here. A problem with any other set is screened for a tube."""
    section = dict(request.given.get(name, {}))
    shift = 0 if section.pop("absolute", False) else origin
    written = {key: value for key, value in section.items() if key not in ("outputs", "held")}
    if not written or not written.keys() <= {"box", "lower", "upper"}:
        return None
    region = {
        key: floats(list(map(parse_number, ends)))
        for key, ends in read_region(open_problem({}).holding(written, f".{name}"), size).items()
    }
    return Span(
        *(
            shift + end
            for end in ((-region["box"], region["box"]) if "box" in region else (region["lower"], region["upper"]))
        )
    )


def _position(log: Recording, label: str | int) -> int:
    if label in log.outputs:
        return log.outputs.index(str(label))
    if isinstance(label, int) and 0 <= label < len(log.outputs):
        return label
    raise Invalid(f"{label!r} is to be tracked, but is not among the states: {', '.join(map(repr, log.outputs))}")


def wishes_of(request: LogRequest, survey: Survey) -> Wishes | None:
    """None unless a controller is to be designed for set points."""
    if not asks_for_set_points(request.given):
        return None
    log, labels = survey.log, as_set_points(request.given["reference"], survey.log.rows.responses)["outputs"]
    tracked = [_position(log, label) for label in (labels if isinstance(labels, list | tuple) else [labels])]
    require_enough_inputs([log.outputs[k] for k in tracked], m := len(log.inputs))
    set_points = _span(request, "reference", len(tracked), survey.origin[tracked])
    load = _span(request, "load", m, np.zeros(m)) or Span(np.zeros(m), np.zeros(m))
    return set_points and Wishes(tracked, set_points, _span(request, "actuator", m, survey.origin[-m:]), load)


def worth_a_look(candidates: list[Candidate]) -> list[Candidate]:
    """The best at each of the fastest rates that hold a point nearly as well as any. `candidates` are best first.

    With known terms, so is the best whose models have corners. A box of models often cannot bear the terms' bend too.
    """
    fastest: dict[int, dict[bool, Candidate]] = {}
    for candidate in (each for each in candidates if each.cost <= COST_ROOM * candidates[0].cost):
        has_corners = bool(candidate.models.bend.terms) and candidate.models.has_corners
        fastest.setdefault(candidate.structure.every, {}).setdefault(has_corners, candidate)
    return [each for every in sorted(fastest)[:MOST_RATES] for each in fastest[every].values()]


def _with_bend(models: Models, task: Task, band: float) -> float:
    """A band grows in proportion to the noise, to which the known terms add their bend over that band."""
    points, wider = np.zeros((2, models.bend.lags.outputs + task.m)), band
    points[:, task.tracked] = task.set_points
    for _ in range(BEND_ROUNDS if models.bend.terms else 0):
        shares = [models.bend.noise(point, min(wider, 1)) / models.bound for point in points]
        wider = band * (1 + np.max(shares))
    return float(wider)


def with_prospect(survey: Survey, wishes: Wishes, candidate: Candidate) -> Candidate | None:
    """None if no controller has sound margins. All is in the units of the survey."""
    every, lags, models = candidate.structure.every, candidate.structure.lags, candidate.models
    n, q, origin, units, centre = lags.n, lags.outputs, survey.origin, survey.half_ranges, models.centre
    richer = [Plant(*model.held(every).reduced(q)) for model in survey.yardstick.richer]
    nominal, tracked = Plant(centre[:, :n], centre[:, n:-1], np.eye(q, n)), wishes.tracked
    task = Task(
        plant=nominal,
        offset=centre[:, -1],
        estimated=0,
        process=np.eye(n, q) * np.append(models.bound, np.ones(lags.disturbances)),
        sensor=np.zeros(q),
        mismatch=models.mismatch,
        tracked=tracked,
        set_points=Span(*((end - origin[tracked]) / units[tracked] for end in wishes.set_points)),
        actuator=wishes.actuator and Span(*((end - origin[q:]) / units[q:] for end in wishes.actuator)),
        load=Span(*(end / units[q:] for end in wishes.load)),
        others=richer,
        likeliest=richer[-1] if richer else nominal,
        lags=lags,
    )
    with searching():
        laws = compared(task)
    if not laws:
        return None
    best = best_first(laws, allowed_band(min(each.band for each in laws), WIDEST / task.output_sizes.max()))[0]
    band = _with_bend(models, task, best.band * task.output_sizes.max())
    return replace(candidate, prospect=Prospect(band, best.error * every))


def cost_of_prospect(found: Prospect, least_band: float) -> float:
    """Of the error and the band, which is dear if it is not near the least, or spans much of the logged range."""
    return cost_of(found.error, max(found.band, NARROW), allowed_band(max(least_band, NARROW), WIDEST))
