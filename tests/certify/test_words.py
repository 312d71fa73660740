"""Rounding to a word, against the specification in docs/format.md."""

from fractions import Fraction
from itertools import product
from math import floor

from certify.arithmetic.words import TINY, fixed_point, float_above, nearest_float
from tests.certify.build import EPS, number

BITS, WORD = 4, 8


def specified(values, constant):
    """The greatest shift that fits, with its common factors of 2 cancelled."""
    if max(map(abs, [*values, constant])) > WORD + 1:
        return None
    for shift in reversed(range(2 * BITS - 1)):
        *whole, offset = (floor(value * 2**shift + Fraction(1, 2)) for value in [*values, constant])
        greatest_sum = sum(map(abs, whole)) * WORD + abs(offset) + 2**shift // 2
        if max(map(abs, whole)) < WORD and greatest_sum < 2 ** (2 * BITS - 1):
            while shift and not any(entry % 2 for entry in [*whole, offset]):
                whole, offset, shift = [entry // 2 for entry in whole], offset // 2, shift - 1
            return whole, offset + 2**shift // 2, shift
    return None


def test_fixed_point_is_as_specified_for_a_short_word():
    sizes = [
        0,
        Fraction(1, 128),
        Fraction(1, 64),
        Fraction(3, 64),
        Fraction(7, 16),
        Fraction(7, 8),
        3,
        7,
        Fraction(15, 2),
    ]
    constants = [Fraction(k, 16) for k in (*range(-50, 50, 3), 16, 17, 128, 144, 145, -145, 160)]
    for first, second, constant in product(sizes, sizes, constants):
        for values in ([first, -second], [first, second, -first]):
            assert fixed_point(list(map(number, values)), number(constant), BITS) == specified(values, constant)


def test_what_is_below_the_least_normal_float_is_zero():
    assert nearest_float(-TINY, 24) == -TINY
    assert nearest_float(-TINY * number(1 - EPS), 24) == 0


def test_what_is_below_the_least_normal_float_rounds_up_to_it_or_to_zero():
    values = (TINY / 8, TINY * 0, -TINY / 8, -TINY)
    assert [float_above(value, 24) for value in values] == [TINY, 0, 0, -TINY]


def test_a_power_of_two_is_a_float():
    assert nearest_float(number(4), 2) == float_above(number(4), 2) == 4


def test_the_greatest_sum_of_a_long_word_is_exact_to_the_last_bit():
    """With a shift of 40 it is 2⁶³ − 1."""
    whole, offset = [2**31 - 1, 2**31 - 2**9 + 1], 2**39 - 1
    *values, constant = (number(Fraction(entry, 2**40)) for entry in [*whole, offset])
    assert fixed_point(values, constant, 32) == (whole, offset + 2**39, 40)
