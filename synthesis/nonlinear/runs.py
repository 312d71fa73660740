"""A run in which a given nonlinear loop leaves its tube, or breaks a limit or a requirement.

Random runs give the leads. Each then climbs by the conditional gradient method (Frank and Wolfe, 1956): the adjoint of
the run gives the slope in each choice, and the choices move towards the corners of their sets that are uphill.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from certify.arithmetic.exact import ZERO, Matrix, Vector, add
from certify.claim import Claim, Origin, Run, Violation
from certify.errors import Invalid, Rejected
from certify.loop.channels import Source
from certify.loop.closed_loop import Signal
from certify.loop.plant import LoggedPlant, is_integrated
from certify.proof import Proof
from certify.rules.data.fit import Fit
from certify.rules.data.history import ExactHistory
from certify.rules.invariance.run import RunProof, check_run, run_excess
from certify.sets import ConvexSet, Ellipsoid, Hull, Polyhedron, Zonotope
from synthesis.draft import Draft, progress
from synthesis.errors import Undecided
from synthesis.loop.closed_loop import Conditions
from synthesis.nonlinear.explaining import ExplainingModels
from synthesis.nonlinear.paths import CONSTANTS, Choices, Paths
from synthesis.nonlinear.stand_ins import dynamics_of
from synthesis.numerics.floating import TINY, Array, below, floats, short_vector
from synthesis.sets.bodies import Body, body_of
from synthesis.sets.describe import describe

if TYPE_CHECKING:
    from synthesis.methods.models import Models

TUBE_RUNS = 3_000  # Each is one step.
LONG_RUNS = 24
STEPS = 150  # That a long run goes beyond the step from which a requirement applies.
MOST_STEPS = 2_000
LEADS = 3
CLIMBS = 6
STRIDES = np.array([0, 1, 0.5, 0.2, 0.05, 0.01, 0.002, 0.0004])  # Shares of the way to the corners that are uphill.
NEARLY = 0.1  # A run ends at the first step whose excess is within this share of the greatest.
DIFFERENCE = 1e-7  # Of a choice's size, in a difference quotient.
ON_THE_EDGE = 1e-13  # A run that stays inside by less than this share may yet be outside in exact numbers.
INWARD_STEPS = (0, 1e-9, 1e-6, 1e-3)  # Shares of the way to its set's centre, by which a point is moved to be inside.
POINT_DIGITS = 10
REST_DIGITS = 14
EXCESS_DIGITS = 6
PARTS = (4, 16, 64)  # Of a step in continuous time, tried in turn. The enclosure narrows by their square.


@dataclass(frozen=True)
class _Target:
    """`lifts` take the loop's state, the clip and the noises to a quantity. From step `first` it must keep G and h."""

    kind: Violation
    lifts: Mapping[str, Array]
    G: Array
    h: Array
    region: ConvexSet | None = None
    first: int = 0

    def excesses(self, paths: Paths, states: Array, signals: Mapping[str, Array]) -> Array:
        """A row for each state, and a column for each facet. An ellipsoid has one, of its gauge less 1."""
        values = paths.quantity(self.lifts, states, signals)
        if isinstance(self.region, Ellipsoid):
            return np.asarray(np.sqrt(((values @ self.G) * values).sum(axis=1, keepdims=True)) - 1)
        return np.asarray(values @ self.G.T - self.h)


def _target(kind: Violation, lifts: Mapping[str, Array], region: ConvexSet, first: int = 0) -> Iterator[_Target]:
    if isinstance(region, Polyhedron):
        sizes = np.abs(floats(region.G)).sum(axis=1) + TINY
        yield _Target(kind, lifts, floats(region.G) / sizes[:, None], floats(region.h) / sizes, region, first)
    elif isinstance(region, Ellipsoid):
        yield _Target(kind, lifts, np.linalg.pinv(floats(region.Q)), np.ones(1), region, first)


def _targets(paths: Paths) -> Iterator[_Target]:
    problem, loop = paths.problem, paths.exact
    if problem.request.tube is not None and paths.scenario is None:
        first = int(paths.begins is Origin.TUBE)
        yield from _target(Violation.ESCAPE, {"state": np.eye(loop.size)}, problem.request.tube, first)
    for limit in loop.limits:
        yield from _target(Violation(limit.name), paths.lifts(limit.weights), limit.region)
    if paths.scenario is not None:
        scenario, count = problem.scenarios[paths.scenario], len(problem.tracked)
        errors, sides = np.zeros((count, loop.size)), np.vstack([np.eye(count), -np.eye(count)])
        errors[:, : problem.n] = floats(problem.C)[list(problem.tracked)]
        errors[:, paths.loop.moving :] = -np.eye(count, loop.size - paths.loop.moving)
        for kind, most in ((Violation.WITHIN, scenario.within), (Violation.OVERSHOOT, scenario.overshoot)):
            if most is not None:
                first = scenario.after if kind is Violation.WITHIN else 0
                yield _Target(kind, {"state": errors}, sides, np.tile(floats(most), 2), None, first)


class Lead(NamedTuple):
    """One run, which ends at `step`. There it passes a `facet` of its target by `relative` of the `yardstick`."""

    relative: float
    choices: Choices
    target: _Target
    facet: int
    step: int
    yardstick: float


def _along(paths: Paths, target: _Target, choices: Choices, states: Array, step: int) -> Array:
    """By run and facet. An overshoot counts only on the side that the error does not start from."""
    found = target.excesses(paths, states[step], paths.signals(choices, step))
    if target.kind is Violation.OVERSHOOT:
        at_first = target.excesses(paths, states[0], paths.signals(choices, 0)) + target.h
        found = np.where(at_first <= 0, found, -np.inf)
    return np.asarray(np.nan_to_num(found, nan=-np.inf, neginf=-np.inf))


def _slopes(paths: Paths, lead: Lead) -> Choices:
    """Of the lead's excess in each of its choices."""
    choices, last, bodies = lead.choices, lead.step, paths.held | paths.varies
    states = paths.states(choices, last)[:, 0]
    at = {name: np.repeat(value, last + 1, axis=0) for name, value in choices.held.items()}
    at |= {name: values[0] for name, values in choices.varies.items()} | {"now": states}
    steps = {name: DIFFERENCE * (body.half_widths() + DIFFERENCE) for name, body in bodies.items() if len(body.centre)}
    steps["now"] = DIFFERENCE * (np.abs(states).max(axis=0) + DIFFERENCE)
    nudges = [(name, k) for name, sizes in steps.items() for k in range(len(sizes))]
    moved = {name: np.tile(values, (len(nudges) + 1, 1, 1)) for name, values in at.items()}
    for row, (name, k) in enumerate(nudges, 1):
        moved[name][row, :, k] += steps[name][k]
    sizes, is_state = np.array([steps[name][k] for name, k in nudges]), np.array([name == "now" for name, _ in nudges])

    def quotients(values: Array) -> Array:
        return np.asarray(np.nan_to_num(((values[1:] - values[0]).T / sizes).T, posinf=0, neginf=0))

    flat = {
        name: values.reshape(values.shape[0] * values.shape[1], -1 if values.size else 0)
        for name, values in moved.items()
    }
    by_step = quotients(paths.following(flat["now"], flat).reshape(len(nudges) + 1, last + 1, -1))
    ending, slopes = {name: values[:, last] for name, values in moved.items()}, np.zeros((last + 1, len(nudges)))
    slopes[last] = quotients(lead.target.excesses(paths, ending["now"], ending)[:, lead.facet])
    for step in reversed(range(last)):
        slopes[step] = by_step[:, step] @ slopes[step + 1, is_state]
    slopes[0] += (
        quotients(paths.first_states({name: values[:, 0] for name, values in moved.items()})) @ slopes[0, is_state]
    )
    of = {name: slopes[:, [own == name for own, _ in nudges]] for name in bodies}
    return Choices(
        {name: of[name].sum(axis=0)[None] for name in paths.held}, {name: of[name][None] for name in paths.varies}
    )


def _climbed(paths: Paths, lead: Lead) -> Lead:
    """The noises go all the way to their corners, or none of it. The held choices take each of the strides."""
    slopes, choices = _slopes(paths, lead), lead.choices.taken([0] * 2 * len(STRIDES))
    held, varies = dict(choices.held), {name: values.copy() for name, values in choices.varies.items()}
    for name, body in paths.held.items():
        if len(body.centre) and slopes.held[name].any():
            held[name] = held[name] + np.tile(STRIDES, 2)[:, None] * (body.maximisers(slopes.held[name]) - held[name])
    for name, body in paths.varies.items():
        matters = slopes.varies[name][0].any(axis=1, keepdims=True)
        varies[name][len(STRIDES) :] = np.where(matters, body.maximisers(slopes.varies[name][0]), varies[name][0])
    trials = Choices(held, varies)
    found = _along(paths, lead.target, trials, paths.states(trials, lead.step), lead.step)[:, lead.facet]
    return lead._replace(relative=float(found.max() / lead.yardstick), choices=trials.taken([int(found.argmax())]))


def _yardstick(target: _Target, facet: int, excesses: Array, is_one_step: bool) -> float:
    """The tube's half-width across the facet; or else that of what the runs reach, or a long run's bound."""
    if isinstance(target.region, Ellipsoid):
        return 1.0
    if target.kind is Violation.ESCAPE and target.region is not None:
        size = body_of(target.region).half_widths(target.G[[facet]])[0]
    else:
        size = max(np.ptp(excesses[np.isfinite(excesses)]) / 2, 0 if is_one_step else abs(target.h[facet]))
    return float(size or abs(target.h[facet]) or 1)


def worst_runs(
    paths: Paths, kinds: Sequence[Violation] = tuple(Violation), suspects: Sequence[Array] = ()
) -> list[Lead]:
    """The few that come nearest to breaking something of these kinds, the worst first.

    Runs from a tube begin at the `suspects`, if there are any.
    """
    targets = [target for target in _targets(paths) if target.kind in kinds and target.first <= MOST_STEPS]
    if not targets:
        return []
    is_one_step = paths.begins is Origin.TUBE
    steps = 1 if is_one_step else 0 if paths.problem.request.tube else max(each.first for each in targets) + STEPS
    choices = paths.drawn(TUBE_RUNS if steps < 2 else LONG_RUNS, steps, np.random.default_rng(0))
    if suspects:
        choices = replace(choices, held={**choices.held, "state": np.resize(suspects, choices.held["state"].shape)})
    states, leads = paths.states(choices, steps), []
    for target in targets:
        applies = range(target.first, (target.first if is_one_step else steps) + 1)
        found = np.array([_along(paths, target, choices, states, step) for step in applies])
        for facet, column in enumerate(found.transpose(2, 0, 1)):
            if np.isfinite(worst := column.max()):
                # A run that diverges is cut short where it is plainly outside.
                enough = min(worst - NEARLY * abs(worst), abs(target.h[facet]) or np.inf)
                step = int(np.argmax(column.max(axis=1) >= enough))
                size = _yardstick(target, facet, column[: step + 1], is_one_step)
                run = choices.taken([int(column[step].argmax())], applies[step])
                leads.append(Lead(float(column[step].max() / size), run, target, facet, applies[step], size))
    leads = sorted(leads, key=lambda lead: -lead.relative)[:LEADS]
    for k in range(len(leads)):
        for _ in range(CLIMBS):
            if (climbed := _climbed(paths, leads[k])).relative <= leads[k].relative:
                break
            leads[k] = climbed
    return sorted(leads, key=lambda lead: -lead.relative)


def _exact_point(body: Body, point: Array) -> Vector:
    """The corner that the floats stand for, or else short numbers just inside the set."""
    corners, scale = body.region.points(len(point)), body.half_widths() + np.abs(point)
    if corners is not None and len(
        near := np.flatnonzero((np.abs(floats(corners) - point) <= 1e-14 * scale).all(axis=1))
    ):
        candidates = [corners.tolist()[near[0]]]
    else:
        candidates = []
    ends = body.region.axis_ranges()
    for share in INWARD_STEPS:
        rounded = short_vector(point + share * (body.centre - point), POINT_DIGITS, scale)
        candidates.append([min(max(entry, low), high) for entry, (low, high) in zip(rounded, ends, strict=True)])
    return next(filter(body.region.contains, candidates), candidates[-1])


def _exact_run(paths: Paths, lead: Lead) -> Run:
    problem, constants, choices = paths.problem, paths.held[CONSTANTS], lead.choices
    held = {name: _exact_point(body, choices.held[name][0]) for name, body in paths.held.items() if name != CONSTANTS}
    signals = {Source.LOAD.value: [held.pop(Source.LOAD)] * (lead.step + 1)} if Source.LOAD in held else {}
    for name, body in paths.varies.items():
        rows, order = np.unique(choices.varies[name][0], axis=0, return_inverse=True)
        points = [_exact_point(body, row) for row in rows]
        signals[name] = [points[k] for k in order.ravel()]
    run = Run(lead.target.kind, paths.begins, held, signals, lead.step, 0, ZERO, paths.scenario)
    if isinstance(constants, ExplainingModels) and (lead.step or paths.scenario is not None):
        fit, change = constants.fit, short_vector(choices.held[CONSTANTS][0] - constants.centre, POINT_DIGITS)
        run = replace(run, model=Matrix(fit.nrows(), fit.ncols(), add(fit.entries(), change)))
    parameters = {name: low for name, (low, _) in problem.plant.nonlinearity.parameters.items()}
    if names := paths.loop.dynamics.parameters:
        parameters |= dict(zip(names, _exact_point(constants, choices.held[CONSTANTS][0]), strict=True))
    if paths.begins is Origin.REST:
        run = replace(run, rest=short_vector(paths.rests(paths.signals(choices, 0))[0], REST_DIGITS))
    return replace(run, parameters=parameters)


def claimed_run(draft: Draft, paths: Paths, lead: Lead) -> Draft | None:
    """A copy of the draft that claims the run in exact numbers, if the checker's rule confirms it."""
    if lead.relative < -ON_THE_EDGE:
        return None
    problem, run = draft.problem, _exact_run(paths, lead)
    for parts in PARTS if is_integrated(problem.plant) and lead.step else (int(is_integrated(problem.plant)),):
        with suppress(Rejected, Invalid):
            excess = run_excess(problem, paths.exact, run, 0, parts)
            if excess > 0:
                refuted, run = draft.fork(), replace(run, excess=below(excess, EXCESS_DIGITS))
                witness = RunProof(0, {}, None if run.model is None else ExactHistory([]), parts)
                refuted.claim, refuted.proof = (
                    Claim(paths.exact.controller, run=run),
                    Proof(refuted.proof.sets, run=witness),
                )
                check_run(problem, refuted.claim, run, witness)
                return refuted
    return None


def with_facets(draft: Draft) -> Draft:
    """A copy in which each set has facets if that can be, so that a point of it needs no witness."""
    draft = draft.fork()
    for name, region in draft.problem.sets.items():
        if isinstance(region, Hull | Zonotope) and not isinstance(region, Polyhedron):
            with suppress(Undecided):
                faceted, draft.proof.sets[name] = describe(region, f"problem.{name}")
                draft.problem = draft.problem.with_sets({name: faceted})
    return draft


def explaining_models(draft: Draft) -> ExplainingModels | None:
    """For a log, whose fit the draft must have."""
    plant, identification = draft.problem.plant, draft.proof.identification
    if not isinstance(plant, LoggedPlant) or identification is None or not isinstance(identification.fit, Fit):
        return None
    return ExplainingModels(draft.problem, plant, identification.fit.model)


def refuted_by_a_run(draft: Draft, models: "Models", scenario: int | None = None) -> Draft | None:
    """From the start of that scenario, or else of the problem. No run speaks of a program."""
    problem, controller = draft.problem, draft.problem.request.controller
    own = None if scenario is None else problem.scenarios[scenario]
    if controller is None or problem.request.implementation is not None or problem.disturbances:
        return None
    if (own is None and problem.start is None) or (
        own is not None and own.at_rest and len(problem.tracked) != problem.m
    ):
        return None
    if not problem.limits and (own is None or (own.within is None and own.overshoot is None)):
        return None
    progress.info("searching for a run that breaks a limit or a requirement")
    draft, begins = with_facets(draft), Origin.REST if own is not None and own.at_rest else Origin.START
    dynamics = dynamics_of(Conditions(draft.problem, next(models.families(draft))[1], Signal.STATE, draft.options))
    paths = Paths(dynamics, controller, begins, scenario, explaining_models(draft))
    return next(filter(None, (claimed_run(draft, paths, lead) for lead in worst_runs(paths))), None)
