"""A program in floating point: its rows, their errors and its ranges. Sound by proofs/rounding.md, "Floats"."""

from dataclasses import dataclass
from functools import cached_property

from certify.arithmetic.exact import ZERO, Matrix, Rational, Vector, dot, matrix, negated
from certify.arithmetic.words import TINY, TWO, float_above, nearest_float
from certify.loop.channels import Interval
from certify.loop.controller import Takeover
from certify.loop.implementation import NumberType
from certify.loop.limits import Wire
from certify.loop.program.base import DoesNotFit, Program, Row
from certify.loop.program.intervals import around, carried, common

# Nothing within these overflows.
FLOAT_LIMITS = {NumberType.FLOAT32: TWO**127, NumberType.FLOAT64: TWO**1023}
# A bound on a float's error is rounded up to this many bits, which keeps the checker's numbers short.
ERROR_BITS = 16


@dataclass(frozen=True)
class FloatProgram(Program):
    """Signals are in the plant's units, and a row is summed from left to right, with or without fused operations.

    The bounds are on the magnitudes of y0 + y and y0 + r, of the operands e, w and c, and of the state.
    """

    reading_bound: Vector
    seen_bound: Vector
    state_bound: Vector

    @property
    def _roundoff(self) -> Rational:
        """One operation with the exact result z is off by at most roundoff · |z| + TINY."""
        return TWO**-self.implementation.bits

    @property
    def _largest(self) -> Rational:
        return FLOAT_LIMITS[self.implementation.type]

    def _nearest(self, value: Rational) -> Rational:
        return nearest_float(value, self.implementation.bits)

    def stored(self, index: int, value: Rational) -> Rational:
        return self._nearest(value)

    def _storing_error(self, index: int) -> Rational:
        return float_above(self._roundoff * self.state_bound[index] + TINY, ERROR_BITS)

    def point(self, wire: Wire, index: int) -> Rational:
        point = self._nearest((self.implementation.u0 if wire is Wire.INPUT else self.y0)[index])
        if abs(point) > self._largest:
            raise DoesNotFit(wire, index)
        return point

    def _rounded(self, exact: Matrix, constants: Vector) -> list[Row]:
        both = zip(exact.tolist(), constants, strict=True)
        return [Row(list(map(self._nearest, values)), self._nearest(constant)) for values, constant in both]

    @cached_property
    def rows(self) -> list[Row]:
        return self._rounded(self.exact_rows, self.constants)

    @cached_property
    def held_rows(self) -> Matrix:
        return matrix([row.coefficients for row in self.rows], self.exact_rows.ncols())

    @cached_property
    def start_rows(self) -> list[Row]:
        rows = self._rounded(self.realisation.takeover, [ZERO] * self.order)
        for index, row in enumerate(rows):
            if max(map(abs, row.coefficients)) > self._largest:
                raise self.does_not_fit(index)
        return rows

    @cached_property
    def clamp_words(self) -> list[Interval]:
        """An actuator with a step must round each of them back to the multiple that it stands for."""
        bits, words = self.implementation.bits, []
        for index, ends in enumerate(self._clamp_ranges):
            low, high = common(ends, around(ZERO, self._largest))
            least, most, step = (
                float_above(low, bits),
                -float_above(-high, bits),
                self.implementation.actuator_step[index],
            )
            if least > most or (step and max(least - ends[0], ends[1] - most) >= step / 2):
                raise DoesNotFit(Wire.INPUT, index)
            words.append((least, most))
        return words

    @property
    def _applied_ends(self) -> list[Interval]:
        each = zip(self.clamp_words, self._clamp_ranges, self.implementation.actuator_step, strict=True)
        return [multiples if step else words for words, multiples, step in each]

    def _difference_error(self, wire: Wire, index: int, converted: list[Rational], difference: Rational) -> Rational:
        """Signals of the `converted` sizes become floats, and then a subtraction gives at most `difference`."""
        if max([difference, *converted]) > self._largest:
            raise DoesNotFit(wire, index)
        return float_above(self._roundoff * sum(converted, difference) + 3 * TINY, ERROR_BITS)

    def _seen_error(self, output: int) -> Interval:
        readings = [self.reading_bound[output] + self.sensor_step[output]] * (2 if output in self.tracked else 1)
        radius = self._difference_error(Wire.MEASURED, output, readings, self.seen_bound[output])
        return self._counting_error(output, self.y0[output] - self.origin[output], radius)

    def _deviation_error(self, wire: Wire, index: int, difference: Rational) -> Interval:
        """Of one signal that is counted and converted, less its operating point."""
        implementation = self.implementation
        bounds, steps, points = (
            (self.input_bound, implementation.actuator_step, implementation.u0)
            if wire is Wire.INPUT
            else (self.reading_bound, self.sensor_step, self.y0)
        )
        radius = self._difference_error(wire, index, [bounds[index] + steps[index]], difference)
        return around(points[index] - self.point(wire, index), steps[index] / 2 + radius)

    def _excess_error(self, index: int) -> Interval:
        """The loop's demand and its clamp are on the actuator's steps, and the program's are not."""
        (least, most), (low, high) = self.clamp_words[index], self._applied_ends[index]
        radius = self._difference_error(Wire.INPUT, index, [], self.seen_bound[self.first_excess + index])
        return around(ZERO, self.implementation.actuator_step[index] / 2 + max(least - low, high - most) + radius)

    @cached_property
    def _operand_errors(self) -> list[Interval]:
        bounds = self.seen_bound[self.reads : self.first_excess]
        return [
            *map(self._seen_error, range(self.reads)),
            *(self._deviation_error(Wire.REFERENCE, k, bound) for k, bound in zip(self.weighted, bounds, strict=True)),
            *map(self._excess_error, range(self.m if self.unwinds else 0)),
        ]

    def _sum_error(self, index: int, row: Row, bounds: Vector) -> Rational:
        """γ_N Σ|terms| (Higham, Accuracy and Stability of Numerical Algorithms, section 3.1), and underflow."""
        sizes = [abs(value) for value in row.coefficients]
        count = sum(map(bool, [*sizes, row.bias]))
        total = dot(sizes, bounds) + abs(row.bias)
        growth = 1 / (1 - count * self._roundoff)
        error = (growth - 1) * total + 2 * count * growth * TINY
        if max(total + error, *sizes) > self._largest:
            raise self.does_not_fit(index)
        return float_above(error, ERROR_BITS)

    @cached_property
    def _row_errors(self) -> list[Interval]:
        steps, bounds = [ZERO] * self.order + self.implementation.actuator_step, self.state_bound + self.seen_bound
        return [
            around(row.bias - constant, self._sum_error(index, row, bounds) + step / 2)
            for index, (row, step, constant) in enumerate(zip(self.rows, steps, self.constants, strict=True))
        ]

    @cached_property
    def _operand_ranges(self) -> list[Interval]:
        return [around(ZERO, bound) for bound in self.seen_bound]

    @cached_property
    def _reading_ranges(self) -> list[Interval]:
        return [around(-y0, bound) for y0, bound in zip(self.y0, self.reading_bound, strict=True)]

    @cached_property
    def _result_ranges(self) -> dict[Wire, list[Interval]]:
        return {Wire.CONTROLLER: [around(ZERO, bound) for bound in self.state_bound]}

    def _takeover(self) -> Takeover:
        steps = self.sensor_step + self.implementation.actuator_step
        signals = [*((Wire.MEASURED, k) for k in range(self.reads)), *((Wire.INPUT, k) for k in range(self.m))]
        # Twice the sizes of a signal and its origin is more than their difference, however that is rounded.
        sizes = zip(self.reading_bound + self.input_bound, steps, self.start_origin, strict=True)
        bounds = [2 * (size + step + abs(origin)) + 3 * TINY for size, step, origin in sizes]
        converted = [self._deviation_error(*signal, bound) for signal, bound in zip(signals, bounds, strict=True)]
        own = [around(ZERO, self._sum_error(index, row, bounds)) for index, row in enumerate(self.start_rows)]
        gain = matrix([row.coefficients for row in self.start_rows], len(signals))
        inputs = list(map(around, negated(self.implementation.u0), self.input_bound))
        return Takeover(gain, carried(own, gain, converted), inputs)
