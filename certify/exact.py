"""Rational numbers, vectors and matrices, on FLINT."""

import re
from collections.abc import Iterable, Sequence
from decimal import MAX_EMAX, MIN_EMIN, Context

from flint import fmpq, fmpq_mat, fmpz

from certify.errors import Invalid
from certify.limits import MAX_DENOMINATOR_BITS, MAX_DIGITS, MAX_EXPONENT, MAX_PRODUCT_BITS, spend

Rational = fmpq
Matrix = fmpq_mat
Vector = list[fmpq]

ZERO, ONE = fmpq(0), fmpq(1)
ROOT_BITS = 128

# FLINT's own parser reads "1 2/3" as 4 and stops at a NUL, so it only ever sees matched digits.
_NUMBER = re.compile(r"(-?[0-9]+)(?:/([0-9]+)|(?:\.([0-9]+))?(?:[eE]([+-]?[0-9]{1,9}))?)")


def parse_number(text: str) -> Rational:
    """Read a decimal or `p/q`, exactly."""
    if len(text) > MAX_DIGITS:
        raise Invalid(f"a number of {len(text)} characters is over the limit of {MAX_DIGITS}")
    match = _NUMBER.fullmatch(text)
    if match is None:
        raise Invalid(f"{text[:40]!r} is not a decimal or a fraction p/q")
    whole, denominator, decimals, exponent = match.groups("")
    if denominator:
        if fmpz(denominator) == 0:
            raise Invalid(f"{text[:40]!r} divides by zero")
        return fmpq(fmpz(whole), fmpz(denominator))
    power = int(exponent or 0)
    if abs(power) > MAX_EXPONENT:
        raise Invalid(f"the exponent {power} is over the limit of {MAX_EXPONENT}")
    return fmpq(fmpz(whole + decimals)) * fmpq(10) ** (power - len(decimals))


def roughly(value: Rational) -> str:
    """Four significant digits, for messages only."""
    context = Context(prec=4, Emax=MAX_EMAX, Emin=MIN_EMIN)
    return f"{context.divide(int(value.p), int(value.q)):g}"


def common_denominator(values: Iterable[Rational]) -> fmpz:
    """The least common denominator. Bounding it keeps sums of the values short."""
    denominator = fmpz(1)
    for value in values:
        denominator = denominator.lcm(value.q)
        if denominator.bit_length() > MAX_DENOMINATOR_BITS:
            raise Invalid(f"the common denominator is over the limit of {MAX_DENOMINATOR_BITS} bits")
    return denominator


def bits(values: Iterable[Rational]) -> int:
    return max(map(fmpq.height_bits, values), default=0)


def root_above(value: Rational) -> Rational:
    """A bound on √value from above: exact for a square, else within 2^-ROOT_BITS of it, relatively."""
    root, remainder = (value.p * value.q << 2 * ROOT_BITS).sqrtrem()
    return fmpq(root + 1 if remainder else root, value.q << ROOT_BITS)


def dot(left: Sequence[Rational], right: Sequence[Rational]) -> Rational:
    return sum((a * b for a, b in zip(left, right, strict=True)), ZERO)


def add(left: Vector, right: Vector) -> Vector:
    return [a + b for a, b in zip(left, right, strict=True)]


def matrix(rows: Sequence[Vector], columns: int) -> Matrix:
    return Matrix(len(rows), columns, [entry for row in rows for entry in row])


def column(vector: Vector) -> Matrix:
    return Matrix(len(vector), 1, vector)


def diagonal(vector: Vector) -> Matrix:
    size = len(vector)
    return matrix([[vector[i] if i == j else ZERO for j in range(size)] for i in range(size)], size)


def identity(size: int) -> Matrix:
    return diagonal([ONE] * size)


def stack(*parts: Matrix) -> Matrix:
    """The parts, one above the other."""
    return matrix([row for part in parts for row in part.tolist()], parts[0].ncols())


def beside(*parts: Matrix) -> Matrix:
    return stack(*(part.transpose() for part in parts)).transpose()


def row_range(source: Matrix, start: int, stop: int) -> Matrix:
    return matrix(source.tolist()[start:stop], source.ncols())


def column_range(source: Matrix, start: int, stop: int) -> Matrix:
    return matrix([row[start:stop] for row in source.tolist()], stop - start)


def absolute(source: Matrix) -> Matrix:
    return Matrix(source.nrows(), source.ncols(), [abs(entry) for entry in source.entries()])


def is_zero(source: Matrix) -> bool:
    return not any(source.entries())


def times(left: Matrix, right: Matrix) -> Matrix:
    """The product, paid for."""
    entries, length = left.nrows() * right.ncols(), bits(left.entries()) + bits(right.entries())
    if entries * (1024 + length) > MAX_PRODUCT_BITS:  # An entry takes about 1024 bits beside its digits.
        raise Invalid(f"a product of {left.nrows()} by {right.ncols()} entries is over the limit on memory")
    spend(entries * (1 + left.ncols() // 4), length)
    return left * right


def apply(source: Matrix, vector: Vector) -> Vector:
    return times(source, column(vector)).entries()


def congruence(outer: Matrix, inner: Matrix) -> Matrix:
    """outer · inner · outerᵀ."""
    return times(times(outer, inner), outer.transpose())


def outer_square(vector: Vector) -> Matrix:
    """vector · vectorᵀ."""
    return times(column(vector), column(vector).transpose())


def row_maxima(left: Matrix, right: Matrix) -> Vector:
    """The largest entry in each row of left · right, without holding the whole product."""
    spend(left.nrows() * (1 + left.ncols() // 4) * right.ncols(), bits(left.entries()) + bits(right.entries()))
    rows = left.tolist()
    maxima: Vector = []
    for start in range(0, len(rows), 64):
        maxima += map(max, (matrix(rows[start : start + 64], left.ncols()) * right).tolist())
    return maxima


def inverse(source: Matrix) -> Matrix | None:
    """The inverse, or None for a singular matrix."""
    growth = sum(bits(row) + common_denominator(row).bit_length() for row in source.tolist())
    spend(source.nrows() ** 3, growth)
    try:
        return source.inv()
    except ZeroDivisionError:
        return None
