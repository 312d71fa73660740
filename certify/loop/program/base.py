"""What a program is in any number type: a linear law, a clamp, and a channel of errors. Sound by proofs/rounding.md.

The package's docstring names the operands e, w and c.
"""

from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from certify.arithmetic.exact import (
    ZERO,
    Matrix,
    Rational,
    Vector,
    beside,
    column_range,
    identity,
    row_range,
    rows_of,
    stack,
    times,
)
from certify.errors import Rejected
from certify.loop.channels import Channel, Interval, Port, Range, Source
from certify.loop.controller import Controller, Law, StateSpace, Takeover
from certify.loop.implementation import Implementation
from certify.loop.limits import Wire
from certify.loop.memory import Realisation
from certify.loop.program.intervals import around, carried, common, leaving_room
from certify.sets import Box, box

# As the generated code names its signals.
LETTERS = {Wire.MEASURED: "y", Wire.REFERENCE: "r", Wire.SEEN: "e", Wire.CONTROLLER: "x", Wire.INPUT: "u"}


class Row(NamedTuple):
    """(coefficients · operands + bias) / 2^shift."""

    coefficients: Vector
    bias: Rational
    shift: int = 0


class DoesNotFit(Rejected):
    """The type cannot hold entry `index` of `wire`, or the row that computes it."""

    def __init__(self, wire: Wire, index: int) -> None:
        super().__init__(f"claim.program: rule rounding: {LETTERS[wire]}[{index}] does not fit the number type")
        self.wire, self.index = wire, index


@dataclass(frozen=True)
class Program(Controller):
    """`input_bound` is on the magnitude of u0 + u at a takeover. It is empty if the claim has none."""

    source: Controller
    implementation: Implementation
    input_bound: Vector = field(default_factory=list, kw_only=True)

    @property
    def ideal(self) -> Controller:
        return self.source

    @cached_property
    def realisation(self) -> Realisation:
        return self.implementation.realisation(self.source)

    @cached_property
    def realised(self) -> StateSpace:
        return self.implementation.realised(self.source)

    @property
    def unrounded(self) -> Law:
        return self.realised.law

    @property
    def order(self) -> int:
        return self.realised.order

    @property
    def reads(self) -> int:
        return self.realised.reads

    @property
    def m(self) -> int:
        return len(self.implementation.u0)

    @property
    def tracked(self) -> list[int]:
        """The output that each entry of its r is for."""
        return self.realisation.set_points

    @property
    def weighted(self) -> list[int]:
        """The output that each operand w is for."""
        return [] if self.realised.from_reference is None else self.tracked

    @property
    def unwinds(self) -> bool:
        """Whether it has the operands c."""
        return self.realised.Aw is not None

    @property
    def first_excess(self) -> int:
        """Where c begins among the operands."""
        return self.reads + len(self.weighted)

    @property
    def sensor_step(self) -> Vector:
        return self.implementation.sensor_step[: self.reads]

    @property
    def y0(self) -> Vector:
        return self.implementation.y0[: self.reads]

    @property
    def constants(self) -> Vector:
        """What each row should add to its sum."""
        return [ZERO] * self.order + self.implementation.u0

    def does_not_fit(self, row: int) -> DoesNotFit:
        return DoesNotFit(Wire.CONTROLLER, row) if row < self.order else DoesNotFit(Wire.INPUT, row - self.order)

    @cached_property
    def exact_rows(self) -> Matrix:
        """[A B B_r Aw; C D D_r 0] before rounding, without the blocks whose operands it does not have."""
        realised = self.realised
        unwinding = [] if realised.Aw is None else [stack(realised.Aw, Matrix(self.m, self.m))]
        return beside(
            realised.law.rows, *([] if realised.from_reference is None else [realised.from_reference]), *unwinding
        )

    @abstractmethod
    def point(self, wire: Wire, index: int) -> Rational:
        """The operating point of a reading or an input, as the type holds it."""

    @cached_property
    def origin(self) -> Vector:
        """What e and then w subtract from their signals. The e of a tracked output subtracts r, and has 0 here."""
        own = [ZERO if k in self.tracked else self.point(Wire.MEASURED, k) for k in range(self.reads)]
        return own + [self.point(Wire.MEASURED, k) for k in self.weighted]

    @cached_property
    def start_origin(self) -> Vector:
        """What a takeover subtracts from y and then from u."""
        sizes = ((Wire.MEASURED, self.reads), (Wire.INPUT, self.m))
        return [self.point(wire, k) for wire, size in sizes for k in range(size)]

    @property
    @abstractmethod
    def rows(self) -> list[Row]:
        """Those of the next states, and then those of the demands."""

    @property
    @abstractmethod
    def start_rows(self) -> list[Row]:
        """The state after a takeover, over (y, u) less `start_origin`."""

    @property
    @abstractmethod
    def clamp_words(self) -> list[Interval]:
        """The least and the greatest word that it returns for each input. There are none without an actuator."""

    @property
    def idle(self) -> Vector:
        """The words that stand for the last u before there is one: the operating point, within the clamp."""
        point = [self.point(Wire.INPUT, k) for k in range(self.m)]
        return [min(max(point[k], low), high) for k, (low, high) in enumerate(self.clamp_words)] or point

    @property
    @abstractmethod
    def held_rows(self) -> Matrix:
        """What `exact_rows` have become, in the loop's units."""

    @property
    @abstractmethod
    def _operand_errors(self) -> list[Interval]:
        """By how much e, w and c may differ from y − R r, r and u − v."""

    @property
    @abstractmethod
    def _operand_ranges(self) -> list[Interval]:
        """Where e, w and c must stay."""

    @property
    @abstractmethod
    def _row_errors(self) -> list[Interval]:
        """By how much each row may differ from that of `held_rows`, on the same operands."""

    @property
    @abstractmethod
    def _reading_ranges(self) -> list[Interval]:
        """Where y must stay, and r likewise."""

    @property
    @abstractmethod
    def _result_ranges(self) -> dict[Wire, list[Interval]]: ...

    @abstractmethod
    def _takeover(self) -> Takeover: ...

    @abstractmethod
    def stored(self, index: int, value: Rational) -> Rational:
        """The nearest value that this entry of the state can hold."""

    @abstractmethod
    def _storing_error(self, index: int) -> Rational:
        """The most by which `stored` changes a value within `ranges`."""

    def storing_errors(self, state: list[Rational | None]) -> Vector:
        return [
            ZERO if value is not None and self.stored(index, value) == value else self._storing_error(index)
            for index, value in enumerate(state)
        ]

    @cached_property
    def law(self) -> Law:
        return Law.of_rows(column_range(self.held_rows, 0, self.order + self.reads), self.order)

    def feedforward(self, R: Matrix) -> Matrix:
        weights = column_range(self.held_rows, self.order + self.reads, self.order + self.first_excess)
        return times(weights, rows_of(R, self.weighted))

    @property
    def anti_windup(self) -> Matrix:
        first, rows = self.order + self.first_excess, row_range(self.held_rows, 0, self.order)
        return column_range(rows, first, first + self.m) if self.unwinds else Matrix(self.order, self.m)

    def takeover(self, R: Matrix) -> Takeover:
        if not self.order:
            return Takeover(Matrix(0, self.reads + self.m), [])
        if not self.input_bound:
            raise Rejected("claim.program: rule rounding: it takes over from a plant at rest, and has no `start`")
        return self._takeover()

    @cached_property
    def _clamp_ranges(self) -> list[Interval]:
        """The actuator's range of u0 + u, with each end moved inwards to a multiple of its step."""
        if (actuator := self.implementation.actuator) is None:
            return []
        steps, ranges = self.implementation.actuator_step, []
        for (low, high), u0, step in zip(actuator.axis_ranges(), self.implementation.u0, steps, strict=True):
            inwards = (((low + u0) / step).ceil() * step, ((high + u0) / step).floor() * step) if step else None
            ranges.append(inwards or (low + u0, high + u0))
        return ranges

    @property
    @abstractmethod
    def _applied_ends(self) -> list[Interval]:
        """The u0 + u that the actuator applies for each of `clamp_words`."""

    @cached_property
    def clamp(self) -> Box | None:
        if self.implementation.actuator is None:
            return None
        ends = list(zip(self._applied_ends, self.implementation.u0, strict=True))
        return box([low - u0 for (low, _), u0 in ends], [high - u0 for (_, high), u0 in ends])

    @cached_property
    def errors(self) -> list[Interval]:
        """By how much e, the next state and v may differ from the law, while the signals are within their ranges."""
        later = column_range(self.held_rows, self.order + self.reads, self.held_rows.ncols())
        seen, others = self._operand_errors[: self.reads], self._operand_errors[self.reads :]
        return seen + carried(self._row_errors, later, others)

    @cached_property
    def ranges(self) -> dict[Wire, list[Interval]]:
        """Where each signal must stay, in the loop's units."""
        reference, own = list(self._reading_ranges) if self.tracked else [], slice(self.reads, self.first_excess)
        for k, allowed in zip(
            self.weighted, leaving_room(self._operand_ranges[own], self._operand_errors[own]), strict=True
        ):
            reference[k] = common(reference[k], allowed)
        seen = self._operand_ranges[: self.reads]
        return {Wire.MEASURED: self._reading_ranges, Wire.REFERENCE: reference, Wire.SEEN: seen} | self._result_ranges

    @cached_property
    def excess_ranges(self) -> list[Interval]:
        """Where u − v must stay, if it has the operands c."""
        return leaving_room(self._operand_ranges[self.first_excess :], self._operand_errors[self.first_excess :])

    @cached_property
    def channels(self) -> tuple[Channel, ...]:
        lower, upper = (list(side) for side in zip(*self.errors, strict=True))
        every, first_input = identity(len(lower)), self.reads + self.order
        enters = {
            Port.SEEN: row_range(every, 0, self.reads),
            Port.CONTROLLER: row_range(every, self.reads, first_input),
            Port.INPUT: row_range(every, first_input, len(lower)),
        }
        domain = [Range(LETTERS[wire], {wire: identity(len(each))}, each) for wire, each in self.ranges.items() if each]
        if self.unwinds:
            excess = {Wire.INPUT: identity(self.m), Wire.DEMAND: -identity(self.m)}
            domain.append(Range("(u − v)", excess, self.excess_ranges))
        return (Channel(Source.ROUNDING, box(lower, upper), enters, every * 0, tuple(domain)),)

    def _counting_error(self, output: int, residue: Rational, radius: Rational) -> Interval:
        """The error of e from counting, widened by `radius`. Each counted signal is off by up to half a step.

        With a reference or a plan, e is the difference of two such signals. Otherwise it is one of them less the
        origin, which falls short of y0 by `residue`.
        """
        if output in self.tracked or self.implementation.follows_plan:
            return around(ZERO, self.sensor_step[output] + radius)
        return around(residue, self.sensor_step[output] / 2 + radius)
