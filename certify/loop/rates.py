"""The right side of dx/dt = f(x, u, w, parameters) on a box, as a mix of linear models and an error.

A parameter most often multiplies something, as 1/mass does a force. Such a *factor* is constant within its range, so
each end of the range gives a corner, and nothing is lost. What the factors multiply is a line plus a bounded error.
Sound by proofs/flow.md.

A certificate holds neither the factors nor the slopes of the lines: this module chooses them. Any choice would be
sound, but a stored tube fits only the one that it was designed for. So the numbers found here are part of the format
`tubecert/3`, and a change to any of them needs a new format. tests/certify/test_rates.py pins them.
"""

from collections.abc import Mapping
from functools import partial, reduce
from math import prod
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
    every_choice,
    matrix,
    multiple,
    spend_on,
)
from certify.expressions.bounds import Ranges, Undefined, enclose, outermost, remainder, value_at, value_range
from certify.expressions.elementary import function_errors
from certify.expressions.intervals import Interval, OutOfDomain, plus, point, product
from certify.expressions.tree import Expression, Operation, number, product_of, sum_of
from certify.loop.nonlinearity import Nonlinearity
from certify.loop.passage import Rates

MOST_FACTORS = 5  # Each doubles the corners. Any others stay in what they multiply, and so go to the error.
MOST_SUMMANDS = 64  # Into which one product is multiplied out.
CUTS_AT_KINKS = 2  # Of the box, for a minimum or a maximum.
SLOPE_BITS = 32  # Significant bits.

Summand = tuple[tuple[Expression, ...], Expression]  # The product of some factors and the rest.


def _summands(tree: Expression, parameters: Ranges) -> list[Summand]:
    spend_on(4 * tree.size, [ZERO])
    if tree.names.isdisjoint(parameters):
        return [((), tree)]
    if tree.names <= parameters.keys() and tree.operation is not Operation.PRODUCT:
        return [((tree,), number(ONE))]
    if tree.operation not in (Operation.SUM, Operation.PRODUCT):
        return [((), tree)]
    options = [_summands(operand, parameters) for operand in tree.operands]
    if tree.operation is Operation.SUM:
        return [each for option in options for each in option]
    if prod(map(len, options)) > MOST_SUMMANDS:
        return [((), tree)]
    return [
        (tuple(factor for factors, _ in choice for factor in factors), product_of(*(rest for _, rest in choice)))
        for choice in every_choice(options)
    ]


def _short(value: Rational) -> Rational:
    unit = Rational(2) ** (value.p.bit_length() - value.q.bit_length() - SLOPE_BITS)
    return unit * (value / unit + ONE / 2).floor()


class _Line(NamedTuple):
    """On a box, an expression is Σ slope · name plus a number in `offset`, and lies in `values`."""

    slopes: dict[str, Rational]
    offset: Interval
    values: Interval


def _within(box: Ranges, slopes: Mapping[str, Rational], offset: Interval) -> Interval:
    spend_on(12 * len(slopes), [*offset, *slopes.values()])
    return reduce(plus, (product(point(slope), box[name]) for name, slope in slopes.items()), offset)


def _combined(box: Ranges, parts: list[tuple[Rational, _Line]], offset: Interval, values: Interval) -> _Line:
    """Σ factor · part + offset, which is known to lie in `values` too."""
    slopes: dict[str, Rational] = {}
    for factor, part in parts:
        spend_on(16 + 4 * len(part.slopes), [factor, *part.offset, *part.slopes.values()])
        slopes |= {name: slopes.get(name, ZERO) + factor * slope for name, slope in part.slopes.items()}
        offset = plus(offset, product(point(factor), part.offset))
    low, high = _within(box, slopes, offset)
    return _Line(slopes, offset, (max(low, values[0]), min(high, values[1])))


def _times(box: Ranges, left: _Line, right: _Line) -> _Line:
    """a b = b₀ a + a₀ b − a₀ b₀ + (a − a₀)(b − b₀), for any a₀ and b₀."""
    spend_on(48, [*left.values, *right.values])
    a0, b0 = (_short(sum(each.values, ZERO) / 2) for each in (left, right))
    offset = plus(point(-a0 * b0), product(plus(left.values, point(-a0)), plus(right.values, point(-b0))))
    return _combined(box, [(b0, left), (a0, right)], offset, product(left.values, right.values))


def _in_one_pass(tree: Expression, box: Ranges) -> _Line:
    """By affine arithmetic, in which each function is its secant plus an error. On a small box little is lost."""
    if tree.operation is Operation.NAME:
        return _Line({tree.name: ONE}, (ZERO, ZERO), box[tree.name])
    if not tree.operands or tree.operation in (Operation.MIN, Operation.MAX):
        return _by_secants(tree, box)
    operands = [_in_one_pass(operand, box) for operand in tree.operands]
    if tree.operation is Operation.PRODUCT:
        return reduce(partial(_times, box), operands)
    if tree.operation is Operation.SUM:
        values = reduce(plus, (each.values for each in operands))
        return _combined(box, [(ONE, each) for each in operands], (ZERO, ZERO), values)
    (argument,), slope = operands, ZERO
    (low, high), values = argument.values, function_errors(tree, argument.values, ZERO)
    if low < high and tree.operation is not Operation.SIGN:
        first, last = (outermost(tree, (end, end))[0][0] for end in (low, high))
        slope = _short((last - first) / (high - low))
    return _combined(box, [(slope, argument)], function_errors(tree, argument.values, slope), values)


def _by_secants(tree: Expression, box: Ranges) -> _Line:
    """For a constant, a minimum or a maximum: its secants through the middle of the box."""
    middle, slopes = {name: sum(box[name], ZERO) / 2 for name in tree.names}, {}
    values = enclose(tree, box).values
    for name in sorted(name for name in tree.names if box[name][0] < box[name][1]):
        first, last = (value_at(tree, middle | {name: end})[0] for end in box[name])
        slopes[name] = _short((last - first) / (box[name][1] - box[name][0]))
    return _Line(slopes, remainder(tree, box, slopes, CUTS_AT_KINKS) if slopes else values, values)


def _line(tree: Expression, box: Ranges, names: list[str], cuts: int) -> tuple[Vector, Interval]:
    """Short slopes along the names, and bounds on what they leave. On a wide box, `cuts` of it narrow those."""
    try:
        line = _in_one_pass(tree, box)
        slopes = {name: _short(line.slopes.get(name, ZERO)) for name in names}
        low, high = _within(box, {name: s - slopes.get(name, ZERO) for name, s in line.slopes.items()}, line.offset)
    except OutOfDomain as reason:
        raise Undefined(f"problem: a nonlinear term {reason}") from None
    least, most = remainder(tree, box, slopes, cuts) if cuts else (low, high)
    return list(slopes.values()), (max(low, least), min(high, most))


class EquationField:
    """dx/dt = linear · (x, u, w, 1) + weights · terms, for parameters in these ranges.

    The bounds on a term are narrowed by at most `cuts` cuts of the box.
    """

    def __init__(
        self, linear: Matrix, weights: Matrix, nonlinearity: Nonlinearity, parameters: Ranges, cuts: int
    ) -> None:
        self._linear, self._parameters, self._cuts = linear, parameters, cuts
        self._names, self._rows = list(nonlinearity.arguments), nonlinearity.rows(linear.ncols() - 1)
        split = [_summands(term, parameters) for term in nonlinearity.terms]
        found = (factor for summands in split for factors, _ in summands for factor in factors)
        factors = list(dict.fromkeys(found))[:MOST_FACTORS]
        self._ends = list(every_choice([value_range(factor, parameters) for factor in factors]))
        # For each equation and each set of factors, all that they multiply. Its parts may cancel.
        groups: dict[tuple[int, tuple[int, ...]], list[Expression]] = {}
        for row, entries in enumerate(weights.tolist()):
            for weight, summands in zip(entries, split, strict=True):
                for own, rest in summands if weight else ():
                    spend_on(16 + 4 * sum(factor.size for factor in own), [ZERO])
                    taken = [k for k, factor in enumerate(factors) if factor in own]
                    left = [each for k, each in enumerate(own) if each not in factors or each in own[:k]]
                    groups.setdefault((row, tuple(taken)), []).append(product_of(number(weight), *left, rest))
        # A term that cancels adds nothing. It joins the first equation all the same, since it must have a value.
        for term, column in zip(nonlinearity.terms, weights.transpose().tolist(), strict=True):
            if not any(column):
                groups.setdefault((0, ()), []).append(product_of(number(ZERO), term))
        self._groups = {key: sum_of(*parts) for key, parts in groups.items()}

    @property
    def count(self) -> int:
        """Of the corners."""
        return len(self._ends)

    def _ranges(self, box: list[Interval]) -> Mapping[str, Interval]:
        centres = apply(self._rows, [(low + high) / 2 for low, high in box])
        radii = apply(absolute(self._rows), [(high - low) / 2 for low, high in box])
        spans = zip(self._names, centres, radii, strict=True)
        return {**self._parameters, **{name: (centre - radius, centre + radius) for name, centre, radius in spans}}

    def __call__(self, box: list[Interval]) -> Rates:
        ranges, width = self._ranges(box), self._linear.ncols()
        corners: list[list[Vector]] = [self._linear.tolist() for _ in self._ends]
        error = [ZERO] * self._linear.nrows()
        for (row, taken), tree in self._groups.items():
            along, (low, high) = _line(tree, ranges, self._names, self._cuts)
            line = [*apply(self._rows.transpose(), along), (low + high) / 2]
            sizes = [prod((ends[k] for k in taken), start=ONE) for ends in self._ends]
            for corner, size in zip(corners, sizes, strict=True):
                corner[row] = add(corner[row], multiple(size, line))
            error[row] += max(map(abs, sizes)) * (high - low) / 2
        return Rates([matrix(corner, width) for corner in corners], error)
