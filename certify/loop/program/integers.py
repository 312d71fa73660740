"""A program in fixed point: its rows, their errors and its ranges. Sound by proofs/rounding.md, "Integers"."""

from dataclasses import dataclass
from functools import cached_property
from math import gcd

from certify.arithmetic.exact import ONE, ZERO, Matrix, Rational, Vector, diagonal, matrix, negated, times
from certify.arithmetic.words import TWO, fixed_point, nearest_whole
from certify.loop.channels import Interval
from certify.loop.controller import Takeover
from certify.loop.limits import Wire
from certify.loop.program.base import DoesNotFit, Program, Row
from certify.loop.program.intervals import around, carried, common


@dataclass(frozen=True)
class IntegerProgram(Program):
    """Signals are counts, and one count of each state is worth `state_step`.

    Each e and w is shifted left by its `input_shift`. Each c is shifted right by its own, to nearest. A row is summed
    exactly in a double word and shifted right, which rounds down. A demand is then clamped, if there is an actuator.
    Every other result is saturated to a word.
    """

    state_step: Vector
    input_shift: list[int]

    @cached_property
    def operand_steps(self) -> Vector:
        counted = self.sensor_step + [self.sensor_step[k] for k in self.weighted]
        left = [step / 2**shift for step, shift in zip(counted, self.input_shift[: self.first_excess], strict=True)]
        return self.state_step + left + [step * 2**shift for step, shift in self._excess_scales]

    @property
    def _excess_scales(self) -> list[tuple[Rational, int]]:
        steps = self.implementation.actuator_step if self.unwinds else []
        return list(zip(steps, self.input_shift[self.first_excess :], strict=True))

    @property
    def result_steps(self) -> Vector:
        return self.state_step + self.implementation.actuator_step

    @property
    def word(self) -> Interval:
        half = TWO ** (self.implementation.bits - 1)
        return -half, half - 1

    def stored(self, index: int, value: Rational) -> Rational:
        return nearest_whole(value / self.state_step[index]) * self.state_step[index]

    def _storing_error(self, index: int) -> Rational:
        return self.state_step[index] / 2

    def point(self, wire: Wire, index: int) -> Rational:
        is_input, implementation = wire is Wire.INPUT, self.implementation
        values, steps = (implementation.u0, implementation.actuator_step) if is_input else (self.y0, self.sensor_step)
        count = nearest_whole(values[index] / steps[index])
        if not self.word[0] <= count <= self.word[1]:
            raise DoesNotFit(wire, index)
        return count

    def _rounded(self, exact: Matrix, constants: Vector, operand_steps: Vector) -> list[Row]:
        """The first so many of the results, as rows over operands with these steps."""
        steps = self.result_steps[: exact.nrows()]
        scaled = times(times(diagonal([1 / step for step in steps]), exact), diagonal(operand_steps)).tolist()
        rows = []
        for index, (values, constant, step) in enumerate(zip(scaled, constants, steps, strict=True)):
            rounded = fixed_point(values, constant / step, self.implementation.bits)
            if rounded is None:
                raise self.does_not_fit(index)
            whole, bias, shift = rounded
            rows.append(Row(list(map(Rational, whole)), Rational(bias), shift))
        return rows

    def _worth(self, rows: list[Row], operand_steps: Vector) -> Matrix:
        """The inverse of `_rounded`, but for its rounding."""
        worth = diagonal([step / 2**row.shift for step, row in zip(self.result_steps[: len(rows)], rows, strict=True)])
        whole = matrix([row.coefficients for row in rows], len(operand_steps))
        return times(times(worth, whole), diagonal([1 / step for step in operand_steps]))

    @cached_property
    def rows(self) -> list[Row]:
        rows, half = self._rounded(self.exact_rows, self.constants, self.operand_steps), -self.word[0]
        # u − v is formed in a double word. With the half that rounds it, it is below |v| plus two half words.
        for index, row in enumerate(rows[self.order :] if self.unwinds else []):
            greatest = (sum(map(abs, row.coefficients), ZERO) * half + abs(row.bias)) / 2**row.shift + 1
            if greatest + 2 * half >= 2 * half**2:
                raise DoesNotFit(Wire.INPUT, index)
        return rows

    @cached_property
    def held_rows(self) -> Matrix:
        return self._worth(self.rows, self.operand_steps)

    @property
    def _start_steps(self) -> Vector:
        return self.sensor_step + self.implementation.actuator_step

    @cached_property
    def start_rows(self) -> list[Row]:
        return self._rounded(self.realisation.takeover, [ZERO] * self.order, self._start_steps)

    @cached_property
    def clamp_words(self) -> list[Interval]:
        words = []
        for index, (low, high) in enumerate(self._clamp_ranges):
            step = self.implementation.actuator_step[index]
            words.append(common((low / step, high / step), self.word))
            if words[-1][0] > words[-1][1]:
                raise DoesNotFit(Wire.INPUT, index)
        return words

    @property
    def _applied_ends(self) -> list[Interval]:
        counted = zip(self.clamp_words, self.implementation.actuator_step, strict=True)
        return [(low * step, high * step) for (low, high), step in counted]

    @staticmethod
    def _shift_error(row: Row, factors: list[int]) -> Interval:
        """The range of ⌊(P + bias)/2^shift⌋ − P/2^shift, in counts, where P is the row's sum of products.

        Each operand is a multiple of its factor. So P is a multiple of `grain`, and rounding down loses at most
        2^shift − grain of it.
        """
        grain = gcd(2**row.shift, *(int(c.p) * factor for c, factor in zip(row.coefficients, factors, strict=True)))
        highest = Rational(int(row.bias.p) // grain * grain, 2**row.shift)
        return highest - 1 + Rational(grain, 2**row.shift), highest

    @cached_property
    def _operand_errors(self) -> list[Interval]:
        outputs = [*range(self.reads), *self.weighted]
        residues = [self.y0[k] - origin * self.sensor_step[k] for k, origin in zip(outputs, self.origin, strict=True)]
        errors = [self._counting_error(k, residues[k], ZERO) for k in range(self.reads)]
        errors += [around(residues[self.reads + j], self.sensor_step[k] / 2) for j, k in enumerate(self.weighted)]
        return errors + [((2**k // 2 + 1 - 2**k) * step, 2**k // 2 * step) for step, k in self._excess_scales]

    @cached_property
    def _row_errors(self) -> list[Interval]:
        shifted = [2**shift for shift in self.input_shift[: self.first_excess]]
        factors, errors = [1] * self.order + shifted + [1] * len(self._excess_scales), []
        for index, (row, step, constant) in enumerate(zip(self.rows, self.result_steps, self.constants, strict=True)):
            low, high = self._shift_error(row, factors)
            # The plan's input is rounded to a count before the program's output is added to it.
            of_plan = ONE / 2 if self.implementation.follows_plan and index >= self.order else ZERO
            errors.append(((low - of_plan) * step - constant, (high + of_plan) * step - constant))
        return errors

    def _held(self, steps: Vector, offsets: Vector | None = None) -> list[Interval]:
        """The values, less their offsets, that words with these steps stand for."""
        (low, high), pairs = self.word, zip(steps, offsets or [ZERO] * len(steps), strict=True)
        return [(low * step - offset, high * step - offset) for step, offset in pairs]

    @cached_property
    def _operand_ranges(self) -> list[Interval]:
        return self._held(self.operand_steps[self.order :])

    @cached_property
    def _start_residues(self) -> Vector:
        points = zip(self.y0 + self.implementation.u0, self.start_origin, self._start_steps, strict=True)
        return [exact - count * step for exact, count, step in points]

    @cached_property
    def _start_ranges(self) -> list[Interval]:
        """Of y and then u. Each count fits a word, and so does its distance from `start_origin`."""
        counts = self._held(self._start_steps, self.y0 + self.implementation.u0)
        return list(map(common, counts, self._held(self._start_steps, self._start_residues)))

    @cached_property
    def _reading_ranges(self) -> list[Interval]:
        return self._start_ranges[: self.reads] if self.input_bound else self._held(self.sensor_step, self.y0)

    @cached_property
    def _result_ranges(self) -> dict[Wire, list[Interval]]:
        inputs = self._held(self.implementation.actuator_step, self.implementation.u0)
        return {Wire.CONTROLLER: self._held(self.state_step), Wire.INPUT: [] if self.clamp_words else inputs}

    def _takeover(self) -> Takeover:
        steps, own = self._start_steps, []
        for row, step in zip(self.start_rows, self.state_step, strict=True):
            low, high = self._shift_error(row, [1] * len(steps))
            own.append((low * step, high * step))
        counted = [around(residue, step / 2) for residue, step in zip(self._start_residues, steps, strict=True)]
        bounded = map(around, negated(self.implementation.u0), self.input_bound)
        gain = self._worth(self.start_rows, steps)
        inputs = list(map(common, self._start_ranges[self.reads :], bounded))
        return Takeover(gain, carried(own, gain, counted), inputs)
