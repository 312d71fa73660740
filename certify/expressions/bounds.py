"""Bounds on an expression, less a linear function, while each of its names is in an interval.

On one box the bound is the better of the plain enclosure and the mean value form, whose excess falls with the square
of the box's width. Along a name in which the function is monotone, the box shrinks to a face. The box with the worst
bound is cut in two, at a kink if it has one (Hansen and Walster, "Global Optimization Using Interval Analysis", 2004).
So a piecewise-linear function of one name gets its exact range.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from heapq import heappop, heappush
from typing import NamedTuple

from certify.arithmetic.exact import ONE, ZERO, Rational, roughly
from certify.arithmetic.meter import spend
from certify.errors import Rejected
from certify.expressions import intervals
from certify.expressions.intervals import Enclosed, Interval, OutOfDomain, hull, opposite, outward, plus, point, product
from certify.expressions.parser import SHOWN_CHARACTERS
from certify.expressions.tree import Expression, Operation, number, product_of, sum_of, variable

Ranges = Mapping[str, Interval]
Slopes = dict[str, Interval | None]
Cut = tuple[str, Rational]

CUTS = 24  # Of the box, for each end of a range, unless the caller asks for another number.
TOLERANCE = ONE / 512  # The cutting stops once each end is known to this share of the range.
FLAT = ZERO, ZERO

_FUNCTIONS: dict[Operation, Callable[[Interval], Enclosed]] = {
    Operation.SIN: intervals.sin,
    Operation.COS: intervals.cos,
    Operation.TAN: intervals.tan,
    Operation.EXP: intervals.exp,
    Operation.LOG: intervals.log,
    Operation.TANH: intervals.tanh,
    Operation.ABS: intervals.magnitude,
    Operation.SIGN: intervals.sign,
}


class Undefined(Rejected):
    """An expression was not shown to have a value everywhere in a box. The message says where, and why."""


def undefined(tree: Expression, reason: OutOfDomain, operands: list[Interval]) -> Undefined:
    shown = ", ".join(f"{roughly(low)} to {roughly(high)}" for low, high in operands[:2])
    where = f"{tree.place or 'expression'}: {tree.text[:SHOWN_CHARACTERS]!r}"
    return Undefined(f"{where} {reason}" + (f" ({shown})" if shown else ""))


def outermost(tree: Expression, argument: Interval) -> Enclosed:
    """The values and the slopes of the function of one argument that is at the top of the tree."""
    if tree.operation is Operation.POWER:
        return intervals.power(argument, tree.number)
    if tree.operation is Operation.TABLE:
        return intervals.table(argument, tree.points)
    return _FUNCTIONS[tree.operation](argument)


def kinks_of(tree: Expression) -> list[Rational]:
    """The arguments at which that function has a corner or a jump."""
    return [ZERO] if tree.operation in (Operation.ABS, Operation.SIGN) else [x for x, _ in tree.points]


class Enclosure(NamedTuple):
    """Of an expression f on a box. Where only one name moves, f moves by that times a number in the name's `slopes`.

    A name that f does not follow is left out. None stands for a slope that has no bound.
    """

    values: Interval
    slopes: Slopes


def _scaled(slopes: Slopes, factor: Interval | None) -> Slopes:
    if factor == FLAT:
        return {}
    return {name: None if slope is None or factor is None else product(slope, factor) for name, slope in slopes.items()}


def _merged(left: Slopes, right: Slopes, join: Callable[[Interval, Interval], Interval]) -> Slopes:
    pairs = ((name, left.get(name, FLAT), right.get(name, FLAT)) for name in left | right)
    return {name: None if a is None or b is None else join(a, b) for name, a, b in pairs}


def _sum(left: Enclosure, right: Enclosure) -> Enclosure:
    return Enclosure(plus(left.values, right.values), _merged(left.slopes, right.slopes, plus))


def _product(left: Enclosure, right: Enclosure) -> Enclosure:
    slopes = _merged(_scaled(left.slopes, right.values), _scaled(right.slopes, left.values), plus)
    return Enclosure(product(left.values, right.values), slopes)


def _opposite(of: Enclosure) -> Enclosure:
    return Enclosure(opposite(of.values), {name: slope and opposite(slope) for name, slope in of.slopes.items()})


class _Walk:
    """One evaluation on a box. `kinks` gathers places at which to cut it: advice, on which no bound rests."""

    def __init__(self, box: Ranges) -> None:
        self.box = box
        self.kinks: list[Cut] = []

    def _note(self, argument: Enclosure, kinks: list[Rational]) -> None:
        moving = [(name, slope) for name, slope in argument.slopes.items() if slope != FLAT]
        if kinks and len(moving) == 1 and (slope := moving[0][1]) is not None and slope[0] == slope[1]:
            name, (first, last) = moving[0][0], self.box[moving[0][0]]
            places = ((first if slope[0] > 0 else last) + (kink - argument.values[0]) / slope[0] for kink in kinks)
            self.kinks += [(name, place) for place in places if first < place < last]

    def _greater(self, left: Enclosure, right: Enclosure) -> Enclosure:
        (a, b), (c, d) = left.values, right.values
        if a >= d or c >= b:
            return left if a >= d else right
        self._note(_sum(left, _opposite(right)), [ZERO])
        return Enclosure((max(a, c), max(b, d)), _merged(left.slopes, right.slopes, lambda *both: hull(both)))

    def _applied(self, tree: Expression, operands: list[Enclosure]) -> Enclosure:
        match tree.operation:
            case Operation.NUMBER:
                return Enclosure(point(tree.number), {})
            case Operation.PI:
                return Enclosure(intervals.PI, {})
            case Operation.NAME:
                low, high = self.box[tree.name]
                return Enclosure(outward(low, high), {tree.name: (ONE, ONE)} if low < high else {})
            case Operation.SUM:
                return reduce(_sum, operands)
            case Operation.PRODUCT:
                return reduce(_product, operands)
            case Operation.MAX:
                return reduce(self._greater, operands)
            case Operation.MIN:
                return _opposite(reduce(self._greater, map(_opposite, operands)))
        (argument,) = operands
        self._note(argument, kinks_of(tree))
        values, slopes = outermost(tree, argument.values)
        return Enclosure(values, _scaled(argument.slopes, slopes))

    def enclose(self, tree: Expression) -> Enclosure:
        operands = [self.enclose(operand) for operand in tree.operands]
        try:
            return self._applied(tree, operands)
        except OutOfDomain as reason:
            raise undefined(tree, reason, [each.values for each in operands]) from None


def _enclosed(tree: Expression, box: Ranges) -> tuple[Enclosure, list[Cut]]:
    if any(box[name][0] > box[name][1] for name in tree.names):
        raise Rejected(f"{tree.place or 'expression'}: the range of a name is empty")
    longest = max((end.height_bits() for name in tree.names for end in box[name]), default=0)
    spend(tree.size * (20 + 8 * len(tree.names)), max(longest, tree.longest))
    walk = _Walk(box)
    return walk.enclose(tree), walk.kinks


def enclose(tree: Expression, box: Ranges) -> Enclosure:
    """Bounds on the values and the slopes, from one pass. Raises `Undefined`."""
    return _enclosed(tree, box)[0]


def value_at(tree: Expression, values: Mapping[str, Rational]) -> Interval:
    """Bounds on the value at one point. They are equal if it is rational and short. Raises `Undefined`."""
    return enclose(tree, {name: (values[name], values[name]) for name in tree.names}).values


@dataclass(frozen=True, order=True)
class _Piece:
    """A box on which the function is at most `bound`, unless it has a `fault`. The worst piece sorts first."""

    rank: tuple[bool, Rational]
    box: Ranges = field(compare=False)
    cut: Cut | None = field(compare=False)
    reached: Rational | None = field(default=None, compare=False)  # Nearly its value at the middle.
    fault: Undefined | None = field(default=None, compare=False)

    @property
    def bound(self) -> Rational:
        return -self.rank[1]


def _middle(box: Ranges) -> dict[str, Rational]:
    return {name: (low + high) / 2 for name, (low, high) in box.items()}


def _widest(box: Ranges, whole: Ranges, among: Iterable[str]) -> Cut:
    shares = [((box[k][1] - box[k][0]) / (whole[k][1] - whole[k][0]), k) for k in among if box[k][0] < box[k][1]]
    _, name = max(shares)
    return name, _middle(box)[name]


def _faulty_piece(tree: Expression, box: Ranges, whole: Ranges, fault: Undefined) -> _Piece:
    """The fault may be that of a coarse enclosure. Where even the middle has no value, cutting cannot help."""
    try:
        value_at(tree, _middle(box))
    except Undefined:
        return _Piece((False, -ONE), box, None, fault=fault)
    return _Piece((False, ZERO), box, _widest(box, whole, box), fault=fault)


def _piece(tree: Expression, box: Ranges, whole: Ranges) -> _Piece:
    try:
        while True:
            (values, slopes), kinks = _enclosed(tree, box)
            moving = {name: slopes.get(name, FLAT) for name, (low, high) in box.items() if low < high}
            ends = {name: box[name][s[0] >= 0] for name, s in moving.items() if s and (s[0] >= 0 or s[1] <= 0)}
            if not ends:
                break
            box = {**box, **{name: (end, end) for name, end in ends.items()}}
    except Undefined as fault:
        return _faulty_piece(tree, box, whole, fault)
    if not slopes:
        return _Piece((True, -values[1]), box, None, values[1])
    middle = _middle(box)
    central = value_at(tree, middle)[1]
    rises = [(max(-s[0], s[1]) * (box[name][1] - middle[name]), name) for name, s in slopes.items() if s is not None]
    if len(rises) < len(slopes):
        bound, cut = values[1], _widest(box, whole, slopes)
    else:
        steepest = max(rises)[1]
        bound, cut = min(values[1], sum((rise for rise, _ in rises), central)), (steepest, middle[steepest])
    return _Piece((True, -bound), box, kinks[len(kinks) // 2] if kinks else cut, central)


class _Maximum:
    """An upper bound on a function over a box, which each cut may lower. The pieces always hold its supremum."""

    def __init__(self, tree: Expression, box: Ranges) -> None:
        self._tree, self._whole = tree, {name: box[name] for name in sorted(tree.names)}
        self._pieces = [_piece(tree, self._whole, self._whole)]
        self.reached = self._pieces[0].reached

    @property
    def gap(self) -> Interval | None:
        """From the greatest value that was met to the bound. There is none while a piece has a fault."""
        return None if self._pieces[0].fault or self.reached is None else (self.reached, self._pieces[0].bound)

    def is_within(self, slack: Rational) -> bool:
        return self.gap is not None and bool(self.gap[1] - self.gap[0] <= slack)

    def result(self) -> Rational:
        if self._pieces[0].fault:
            raise self._pieces[0].fault
        return self._pieces[0].bound

    def cut(self) -> bool:
        """Cut the worst piece in two, unless nothing is to be gained."""
        worst = self._pieces[0]
        if worst.cut is None:
            return False
        heappop(self._pieces)
        name, place = worst.cut
        for part in ((worst.box[name][0], place), (place, worst.box[name][1])):
            piece = _piece(self._tree, {**worst.box, name: part}, self._whole)
            heappush(self._pieces, piece)
            if piece.reached is not None and (self.reached is None or piece.reached > self.reached):
                self.reached = piece.reached
        return True


def _less_line(tree: Expression, slopes: Mapping[str, Rational]) -> Expression:
    return sum_of(tree, *(product_of(number(-slope), variable(name)) for name, slope in slopes.items() if slope))


def _both_ways(tree: Expression, box: Ranges, slopes: Mapping[str, Rational]) -> tuple[_Maximum, _Maximum]:
    """The maxima of −r and of r, for r = the expression − Σ slope · name."""
    rest = _less_line(tree, slopes)
    return _Maximum(product_of(number(-ONE), rest), box), _Maximum(rest, box)


def remainder(tree: Expression, box: Ranges, slopes: Mapping[str, Rational], cuts: int = CUTS) -> Interval:
    """Bounds on the expression − Σ slope · name, for every point of the box. Raises `Undefined`."""
    below, above = _both_ways(tree, box, slopes)

    def is_settled(side: _Maximum) -> bool:
        return side.is_within(TOLERANCE * sum(filter(None, (below.reached, above.reached))))

    for _ in range(cuts):
        if not [side for side in (below, above) if not is_settled(side) and side.cut()]:
            break
    return -below.result(), above.result()


def value_range(tree: Expression, box: Ranges, cuts: int = CUTS) -> Interval:
    """Bounds on the expression, for every point of the box. Raises `Undefined`."""
    return remainder(tree, box, {}, cuts)


def upper_bound(tree: Expression, box: Ranges, slopes: Mapping[str, Rational], slack: Rational, cuts: int) -> Rational:
    """On the expression − Σ slope · name, to within `slack` if so many cuts suffice. Raises `Undefined`."""
    side = _Maximum(_less_line(tree, slopes), box)
    for _ in range(cuts):
        if side.is_within(slack) or not side.cut():
            break
    return side.result()


def is_at_most(tree: Expression, box: Ranges, slopes: Mapping[str, Rational], limit: Rational, cuts: int) -> bool:
    """Whether the expression − Σ slope · name is shown to be at most `limit` on the box. Raises `Undefined`.

    It cuts in the order that `remainder` and `upper_bound` do, so with as many cuts it confirms what they returned.
    """
    side = _Maximum(_less_line(tree, slopes), box)
    for _ in range(cuts):
        is_decided = side.gap is not None and not side.gap[0] <= limit < side.gap[1]
        if is_decided or not side.cut():
            break
    return bool(side.result() <= limit)
