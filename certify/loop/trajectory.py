"""One run of a loop whose plant has equations or terms, enclosed in an affine form. Sound by proofs/run.md.

The run's numbers are exact, so its form is tiny, and on so small a box the plant is all but linear.
"""

from collections.abc import Mapping
from dataclasses import replace

from certify.arithmetic.affine import Form, form_of, linear_map, stacked
from certify.arithmetic.balls import Clipping, Enclosure, Pushes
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
    column,
    column_range,
    diagonal,
    identity,
    inverse,
    negated,
    row_range,
    stack,
    times,
)
from certify.expressions.bounds import enclose
from certify.expressions.intervals import Interval
from certify.expressions.tree import number
from certify.loop.passage import FORM_BITS, Setting, Timing, passage
from certify.loop.plant import EquationPlant, LoggedPlant
from certify.loop.rates import EquationField
from certify.loop.regressor import Block

KEPT_SYMBOLS = 16  # Besides those of a box.
NEAR_REST = ONE / 2**30  # A rest is sought within this share of 1 + |the stated one| of it.


def _ranges(form: Form) -> list[Interval]:
    return form.ranges(linear_map(identity(len(form.rows))))


def _around(centre: Vector, radius: Vector) -> list[Interval]:
    return [(middle - reach, middle + reach) for middle, reach in zip(centre, radius, strict=True)]


def _affine(form: Form, rows: Matrix, constant: Matrix) -> Form:
    return form.mapped(linear_map(rows)).plus(form_of(constant, FORM_BITS))


def _clip_cut(state: Form, clipping: Clipping, step: int) -> Form:
    """δ = clip(v) − v, which falls as v rises. Beyond an end of the range it is that end less v."""
    demand = _affine(state, clipping.rows, clipping.pushes.at(step))
    slopes, centres, radii = [], [], []
    for (low, high), least, most in zip(_ranges(demand), clipping.lower, clipping.upper, strict=True):
        first, last = (min(max(v, least), most) - v for v in (low, high))
        is_beyond = high <= least or low >= most
        slopes.append(-ONE if is_beyond else ZERO)
        centres.append(low + first if is_beyond else (first + last) / 2)
        radii.append(ZERO if is_beyond else (first - last) / 2)
    return _affine(demand, diagonal(slopes), column(centres)).widened(radii)


class OnePlant:
    """The plant with this `model` Θ and these values of its parameters. A step in continuous time has so many parts."""

    def __init__(
        self, plant: EquationPlant | LoggedPlant, model: Matrix, parameters: Mapping[str, Rational], parts: int
    ) -> None:
        regressor = self._regressor = plant.regressor
        values = {name: number(value) for name, value in parameters.items()}
        terms = tuple(term.substituted(values) for term in plant.nonlinearity.terms)
        self._nonlinearity, self._parts = replace(plant.nonlinearity, terms=terms, parameters={}), parts
        constant = regressor.part(model, Block.CONSTANT) if regressor.constant else Matrix(regressor.n, 1)
        self._signals = regressor.columns[Block.DISTURBANCE].stop
        linear = beside(column_range(model, 0, self._signals), constant)
        self._field = EquationField(linear, regressor.part(model, Block.TERMS), self._nonlinearity, {}, cuts=0)
        self._timing = None
        if isinstance(plant, EquationPlant) and plant.sample_time is not None:
            self._timing = Timing(plant.sample_time, plant.lag, varies=False)

    def _following(self, z: Form) -> Form:
        """The next state, from a regressor of which only (x, u, w, moves) is read."""
        columns, box = self._regressor.columns, _ranges(z)
        if self._timing is None:
            [model], error = self._field(box[: self._signals])
        else:
            x, u, w, moves = (
                [box[k] for k in columns[block]] for block in (Block.STATE, Block.INPUT, Block.DISTURBANCE, Block.MOVES)
            )
            newer = [(a + c, b + d) for (a, b), (c, d) in zip(u[: len(moves)], moves, strict=True)]
            found = passage(self._field, 1, self._timing, Setting(x, u, w, newer), self._parts)
            [model], error = found.models, found.errors(found.models)
        read = model.ncols() - 1
        return _affine(z.parted(read)[0], column_range(model, 0, read), column_range(model, read, read + 1)).widened(
            error
        )

    def last_state(self, lift: Matrix, first: Enclosure, pushes: Pushes, clipping: Clipping) -> Enclosure:
        """The loop's state at the last step that `pushes` has a row for, and below it what any clip then adds."""
        size, steps = first.center.nrows(), pushes.signals.nrows() - 1
        state = form_of(first.center, FORM_BITS).widened(first.radius.entries())
        through, into_plant = (
            beside(lift, clipping.lift),
            linear_map(column_range(identity(size), 0, self._regressor.n)),
        )

        def with_clip(step: int) -> Form:
            return stacked(state, _clip_cut(state, clipping, step)) if clipping.lower else state

        for step in range(steps):
            state = state.reduced(1, KEPT_SYMBOLS)
            added, z = _affine(with_clip(step), through, pushes.at(step)).parted(size)
            state = added.plus(self._following(z).mapped(into_plant))
        ranges = _ranges(with_clip(steps))
        return Enclosure(column([(a + b) / 2 for a, b in ranges]), column([(b - a) / 2 for a, b in ranges]))

    def _is_continuous(self, box: list[Interval]) -> bool:
        rows, nonlinearity = self._nonlinearity.rows(self._signals), self._nonlinearity
        centres, radii = [(low + high) / 2 for low, high in box], [(high - low) / 2 for low, high in box]
        ranges = _around(apply(rows, centres), apply(absolute(rows), radii))
        arguments = dict(zip(nonlinearity.arguments, ranges, strict=True))
        return all(None not in enclose(term, arguments).slopes.values() for term in nonlinearity.terms)

    def rest(self, lift: Matrix, outputs: Matrix, values: Vector, near: Vector) -> Enclosure | None:
        """An enclosure of some (x, u₀) at which the plant rests with `outputs` · x = `values`; or None.

        `lift` takes (x, u₀, 1) to what is added to the next state, and then to the regressor. On a small box about
        `near`, the equations of rest are J y + c + e(y) = 0. If y ↦ −J⁻¹ (c + e(y)) is continuous and takes the box
        into itself, then by Brouwer's theorem it has a fixed point.
        """
        n, size = self._regressor.n, len(near)
        room, signals = [NEAR_REST * (1 + abs(entry)) for entry in near], row_range(lift, n, n + self._signals)
        box = _around(apply(signals, [*near, ONE]), apply(absolute(signals), [*room, ZERO]))
        [model], error = self._field(box)
        sides = row_range(lift, 0, n) + times(model, stack(signals, row_range(identity(size + 1), size, size + 1)))
        if self._timing is None:
            sides -= row_range(identity(size + 1), 0, n)
        equations = stack(sides, beside(outputs, Matrix(len(values), size - n), column(negated(values))))
        solving = inverse(column_range(equations, 0, size))
        if solving is None or not self._is_continuous(box):
            return None
        centre = negated(apply(solving, column_range(equations, size, size + 1).entries()))
        radius = apply(absolute(solving), [*error, *[ZERO] * len(values)])
        offsets = zip(add(centre, negated(near)), radius, room, strict=True)
        if any(abs(offset) + reach > allowed for offset, reach, allowed in offsets):
            return None
        return Enclosure(column(centre), column(radius))
