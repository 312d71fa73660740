"""Rule `flow`: while a plant in continuous time starts each step in a box, it is a discrete one with a bounded error.

The same enclosure bounds how far the state goes between two samples. A limit then holds at all times if one that is
tighter by so much holds at the samples. Sound by proofs/flow.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from certify.arithmetic.exact import (
    ONE,
    ZERO,
    Matrix,
    Rational,
    Vector,
    absolute,
    add,
    apply,
    beside,
    column_range,
    dot,
    identity,
    inverse,
    is_zero,
    negated,
    root_above,
    stack,
    times,
)
from certify.arithmetic.flows import response
from certify.errors import Rejected
from certify.expressions.bounds import Ranges
from certify.loop.channels import Channel, Interval, Port, Range, Source
from certify.loop.closed_loop import Loop
from certify.loop.limits import Limit, Wire
from certify.loop.passage import Baseline, Passage, Rates, Setting, Timing, passage
from certify.loop.plant import EquationPlant, KnownPlant, Plant, SampledPlant
from certify.loop.rates import EquationField
from certify.loop.regressor import Block, Regressor
from certify.rules.invariance.domain import check_domain
from certify.rules.witness import Witness
from certify.sets import ConvexSet, Ellipsoid, Polyhedron, box, origin


@dataclass(frozen=True)
class Flow(Witness):
    """`domain` has the range of each state at a sample, and then of each input that acts, with any load.

    Where a second input takes over within the step, its ranges follow. The step is taken in about so many `parts`,
    and each bound on a term comes from at most so many `cuts` of a box. If it `rests`, the sampled mixes of
    several linear models are to rest wherever the continuous ones do.
    """

    domain: list[Interval]
    parts: int
    cuts: int = 0
    rests: bool = False


class SampledStep(NamedTuple):
    """Within its domain, each step of the continuous plant is one of `plant`, plus a value of `remainder`."""

    plant: KnownPlant | SampledPlant
    remainder: Channel
    passage: Passage

    def of(self, loop: Loop) -> Loop:
        return replace(loop, plant=self.plant, channels=(*loop.channels, self.remainder))


def _ranges_of(channels: Sequence[Channel], source: Source, size: int) -> list[Interval]:
    region = next((channel.region for channel in channels if channel.source is source), origin(size))
    return list(zip(negated(region.support(-identity(size))), region.support(identity(size)), strict=True))


def _passage(plant: SampledPlant | EquationPlant, setting: Setting, parameters: Ranges, witness: Flow) -> Passage:
    regressor = plant.regressor
    if isinstance(plant, SampledPlant):
        rates = Rates([beside(model, Matrix(regressor.n, 1)) for model in plant.continuous], [ZERO] * regressor.n)
        timing = Timing(plant.sample_time, plant.lag, plant.between_samples)
        return passage(lambda _: rates, len(rates.corners), timing, setting, witness.parts)
    if plant.sample_time is None:
        witness.reject("flow", "the plant is not in continuous time")
    blocks = Block.STATE, Block.INPUT, Block.DISTURBANCE, Block.CONSTANT
    linear = beside(*(regressor.part(plant.model, block) for block in blocks))
    weights = regressor.part(plant.model, Block.TERMS)
    field = EquationField(linear, weights, plant.nonlinearity, parameters, witness.cuts)
    return passage(field, field.count, Timing(plant.sample_time, plant.lag, varies=True), setting, witness.parts)


def _resting_alike(plant: SampledPlant, model: Matrix, continuous: Matrix) -> Matrix:
    """The model with [I 0] + Γ [A B] for its first columns. For one Γ, every mix then rests wherever the plant does."""
    n, driven = plant.regressor.n, plant.regressor.n + plant.regressor.m
    mean = sum(plant.continuous[1:], plant.continuous[0]) / len(plant.continuous)
    moved = times(response(column_range(mean, 0, n), plant.sample_time).gain, column_range(continuous, 0, driven))
    return beside(beside(identity(n), Matrix(n, driven - n)) + moved, column_range(model, driven, model.ncols()))


def _discrete(
    plant: SampledPlant | EquationPlant, found: Passage, rests: bool
) -> tuple[KnownPlant | SampledPlant, Vector]:
    """A discrete plant, and the most by which a step departs from it."""
    regressor, n = plant.regressor, plant.regressor.n
    signals = regressor.columns[Block.MOVES].stop
    models = [column_range(model, 0, signals) for model in found.models]
    if isinstance(plant, EquationPlant):
        constants = (column_range(model, signals, signals + 1) for model in found.models)
        padded = [beside(a, Matrix(n, regressor.terms), c) for a, c in zip(models, constants, strict=True)]
        return KnownPlant(regressor, padded), found.errors(found.models)
    if len(models) == 1:
        center, radius = (beside(part, Matrix(n, 1)) for part in plant.enclosure)
        errors = add(found.errors([center]), apply(radius, found.regressor.magnitudes()))
        return replace(plant, between_samples=False), errors
    if rests:
        models = [_resting_alike(plant, *pair) for pair in zip(models, plant.continuous, strict=True)]
    return KnownPlant(regressor, models), found.errors([beside(model, Matrix(n, 1)) for model in models])


def _domain(regressor: Regressor, setting: Setting, load: list[Interval]) -> tuple[Range, ...]:
    found = [Range("the state", {Wire.STATE: identity(regressor.n)}, setting.state)]
    for wire, felt in ((Wire.ACTING_INPUT, setting.input), (Wire.ARRIVING_INPUT, setting.next_input)):
        if felt:
            ends = [(low - least, high - most) for (low, high), (least, most) in zip(felt, load, strict=True)]
            found.append(Range("the input", {wire: identity(regressor.m)}, ends))
    return tuple(found)


def sampled_step(plant: Plant, channels: Sequence[Channel], parameters: Ranges, witness: Flow) -> SampledStep:
    """For these ranges of the parameters."""
    if not isinstance(plant, SampledPlant | EquationPlant):
        witness.reject("flow", "the plant is not in continuous time")
    regressor, domain, n, m = plant.regressor, witness.domain, plant.regressor.n, plant.regressor.m
    witness.at("domain").require_length(domain, n + m + regressor.moves)
    if witness.parts < 1 or any(low > high for low, high in domain):
        witness.reject("flow", "the step has no parts, or a range is empty")
    noise = _ranges_of(channels, Source.PROCESS, regressor.disturbances)
    setting = Setting(domain[:n], domain[n : n + m], noise, domain[n + m :])
    found = _passage(plant, setting, parameters, witness)
    discrete, errors = _discrete(plant, found, witness.rests)
    enters = {Port.STATE: identity(n), Port.TERMS: Matrix(regressor.terms, n)}
    ranges = _domain(regressor, setting, _ranges_of(channels, Source.LOAD, m))
    return SampledStep(
        discrete, Channel(Source.REMAINDER, box(negated(errors), errors), enters, Matrix(n, n), ranges), found
    )


def check_flow(loop: Loop, states: ConvexSet, parameters: Ranges, witness: Flow) -> SampledStep:
    """Prove that each step from `states` begins in the domain."""
    step = sampled_step(loop.plant, loop.channels, parameters, witness)
    check_domain(step.of(loop), states, step.remainder.domain, "flow")
    return step


@dataclass(frozen=True)
class Between:
    """Each step of the loop is covered by one of the `passages`.

    A quantity is a row of `on_state` times x, plus that row of `on_input` times the input that acts.
    """

    passages: list[Passage]

    def _excursions(self, on_state: Matrix, on_input: Matrix) -> list[list[tuple[Rational | None, Rational]]]:
        """For each row and each passage: any bound on it, and the most by which it passes its values at samples.

        The input jumps at the next sample. So a row that reads it is compared with its first value alone.
        """
        found, reads = [], [any(row) for row in on_input.tolist()]
        for each in self.passages:
            peaks, rises = each.peaks(on_state), each.rises(on_state, list(Baseline))
            direct = each.rises(on_state, [Baseline.START]) if any(reads) else rises
            if each.setting.next_input:
                both = zip(each.setting.input, each.setting.next_input, strict=True)
                direct = add(direct, apply(absolute(on_input), [max(d - a, b - c) for (a, b), (c, d) in both]))
            found.append([(None, direct[k]) if read else (peaks[k], rises[k]) for k, read in enumerate(reads)])
        return list(map(list, zip(*found, strict=True)))

    def highest(self, on_state: Matrix, on_input: Matrix, at_samples: Vector) -> Vector:
        """Bounds at all times, from bounds at the samples."""
        return [
            max(bound, *(bound + rise if peak is None else min(peak, bound + rise) for peak, rise in row))
            for bound, row in zip(at_samples, self._excursions(on_state, on_input), strict=True)
        ]

    def _within_ellipsoid(self, on_state: Matrix, Q: Matrix) -> Ellipsoid:
        """A chord between two points of the smaller ellipsoid stays in it, and the state is within a box of that."""
        rows, count = stack(on_state, -on_state), on_state.nrows()
        rises = [each.rises(rows, [Baseline.CHORD]) for each in self.passages]
        radii = [max(each[k + side] for each in rises for side in (0, count)) for k in range(count)]
        P = inverse(Q)
        if P is None or (share := root_above(dot(radii, apply(absolute(P), radii)))) >= ONE:
            raise Rejected("claim: rule flow: between the samples the state may move by more than its limit's size")
        return Ellipsoid(Q * (ONE - share) ** 2)

    def tightened(self, limit: Limit) -> Limit:
        """If this holds at every sample, the limit holds at all times. An input is held, so its limits stand."""
        region, on_state = limit.region, limit.weights.get(Wire.STATE)
        if on_state is None:
            return limit
        m = len(self.passages[0].setting.input)
        on_input = limit.weights.get(Wire.ACTING_INPUT, Matrix(region.size, m))
        if isinstance(region, Ellipsoid) and is_zero(on_input):
            return replace(limit, region=self._within_ellipsoid(on_state, region.Q))
        if not isinstance(region, Polyhedron):
            raise Rejected(f"claim: rule flow: to hold between the samples, the set of {limit.name} needs facets")
        excursions = self._excursions(times(region.G, on_state), times(region.G, on_input))
        bounds = [
            bound - max(ZERO, *(rise if peak is None or peak > bound else ZERO for peak, rise in row))
            for bound, row in zip(region.h, excursions, strict=True)
        ]
        return replace(limit, region=Polyhedron(region.G, bounds))
