"""Exact numbers as text and as floats. A bound is rounded in a stated direction, so that it is still a bound."""

import math
from collections.abc import Iterable
from decimal import MAX_EMAX, MIN_EMIN, ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from fractions import Fraction

from certify.arithmetic.exact import Rational

DIGITS = 5  # Of a computed bound: more than any noise bound deserves.
STATED_DIGITS = 12  # A number that somebody typed has no more, and is shown as it is.
NEAREST_DIGITS = 7
SHORT_DIGITS = 3  # Of a figure in a specification.
MOST_DIGITS = 40  # For an interval that is very narrow beside its distance from zero.
FEW_EXTRA_DIGITS = 3  # The same on a screen, where more would be a long tail.
PLAIN_EXPONENTS = range(-5, STATED_DIGITS)  # Beyond these, zeros are hard to count, and an exponent is written.


def _decimal(value: Rational, digits: int, rounding: str) -> Decimal:
    context = Context(prec=digits, rounding=rounding, Emax=MAX_EMAX, Emin=MIN_EMIN)
    # Converting a long integer takes quadratic time, so the division is made in whole numbers first. The last digit
    # records whether it left a remainder, which is all that rounding needs to know of the rest.
    places = digits + 3 - math.floor((value.p.bit_length() - value.q.bit_length()) * math.log10(2))
    scaled = value * Rational(10) ** places
    sticky = 0 if scaled.q == 1 else 1
    return context.normalize(Decimal(f"{10 * scaled.floor() + sticky}e{-places - 1}"))


def _text(number: Decimal) -> str:
    return f"{number:f}" if number.adjusted() in PLAIN_EXPONENTS else f"{number:e}"


def rounded(value: Rational, up: bool, digits: int = DIGITS) -> str:
    """To so many significant digits, towards +∞ if `up` and else towards −∞."""
    return _text(_decimal(value, digits, ROUND_CEILING if up else ROUND_FLOOR))


def _exactly(value: Rational, digits: int) -> str | None:
    below = rounded(value, False, digits)
    return below if below == rounded(value, True, digits) else None


def _rounded_to_nearest(value: Rational, digits: int) -> str:
    return _text(_decimal(value, digits, ROUND_HALF_EVEN))


def nearest(value: Rational, exact_digits: int = STATED_DIGITS, digits: int = NEAREST_DIGITS) -> str:
    """A number that is no bound: exact if it is short, and otherwise marked with ≈."""
    return _exactly(value, exact_digits) or f"≈{_rounded_to_nearest(value, digits)}"


def unmarked(value: Rational) -> str:
    """The same without the mark, for an equation that carries it."""
    return _exactly(value, STATED_DIGITS) or _rounded_to_nearest(value, NEAREST_DIGITS)


def is_short(value: Rational) -> bool:
    return _exactly(value, STATED_DIGITS) is not None


def point_text(values: Iterable[Rational], exact_digits: int = STATED_DIGITS) -> str:
    return f"({', '.join(nearest(value, exact_digits) for value in values)})"


def stated(value: Rational, up: bool, digits: int = NEAREST_DIGITS) -> str:
    """A bound from the problem or the claim: exact if it is short, and otherwise `rounded`."""
    return _exactly(value, STATED_DIGITS) or rounded(value, up, digits)


def extra_digits(size: Rational, detail: Rational) -> int:
    """How many more digits a number of this size needs, so that the detail is not lost in it."""
    if not size or not detail:
        return 0
    return max(0, min(_decimal(size / detail, 1, ROUND_FLOOR).adjusted(), MOST_DIGITS))


def outwards(low: Rational | None, high: Rational | None, most_extra: int = MOST_DIGITS) -> tuple[str, str]:
    """An interval that holds [low, high]: for what is proved. None is an open end."""
    if low is None or high is None:
        return "-∞" if low is None else rounded(low, False), "∞" if high is None else rounded(high, True)
    digits = DIGITS + min(extra_digits(max(abs(low), abs(high)), high - low), most_extra)
    return rounded(low, False, digits), rounded(high, True, digits)


def inwards(low: Rational | None, high: Rational | None) -> tuple[str, str]:
    """An interval within [low, high]: for what is assumed or allowed. None is an open end."""
    if low is None or high is None:
        return "-∞" if low is None else stated(low, True), "∞" if high is None else stated(high, False)
    extra = extra_digits(max(abs(low), abs(high)), high - low)
    if low == high or extra == MOST_DIGITS:
        return nearest(low), nearest(high)  # No short decimal need lie between them.
    return stated(low, True, NEAREST_DIGITS + extra), stated(high, False, NEAREST_DIGITS + extra)


def shortly_outwards(low: Rational | None, high: Rational | None) -> tuple[str, str]:
    return outwards(low, high, FEW_EXTRA_DIGITS)


def centre_and_radius(low: Rational, high: Rational) -> tuple[str, str] | None:
    """Of an interval within [low, high], if that is so narrow that its ends would have long tails."""
    if extra_digits(max(abs(low), abs(high)), high - low) <= FEW_EXTRA_DIGITS:
        return None
    middle, room = (low + high) / 2, (high - low) / 4
    centres = (_decimal(middle, digits, ROUND_HALF_EVEN) for digits in range(1, MOST_DIGITS))
    for centre in centres:
        if (off := abs(Rational(*centre.as_integer_ratio()) - middle)) <= room:
            return _text(centre), rounded(2 * room - off, False, SHORT_DIGITS)
    return None


def shortly_inwards(low: Rational | None, high: Rational | None) -> tuple[str, str]:
    """As `inwards`, for ends that were computed, and so have no digits that somebody typed."""
    if low is None or high is None:
        return "-∞" if low is None else rounded(low, True), "∞" if high is None else rounded(high, False)
    extra = extra_digits(max(abs(low), abs(high)), high - low)
    if low == high or extra == MOST_DIGITS:
        return nearest(low, NEAREST_DIGITS), nearest(high, NEAREST_DIGITS)
    return rounded(low, True, DIGITS + extra), rounded(high, False, DIGITS + extra)


def _last_place(size: Rational, digits: int) -> Rational:
    return Rational(10) ** (_decimal(size, 1, ROUND_FLOOR).adjusted() + 1 - digits)


def short_above(value: Rational, digits: int = SHORT_DIGITS) -> Rational:
    """The least number of so many digits that is not below the value."""
    return (value / (unit := _last_place(abs(value), digits))).ceil() * unit if value else value


def short_span(low: Rational, high: Rational) -> tuple[Rational, Rational]:
    """An interval that holds [low, high], with no more decimal places than show three digits of its width."""
    if low == high:
        return low, high
    unit = _last_place(high - low, SHORT_DIGITS)
    return (low / unit).floor() * unit, (high / unit).ceil() * unit


def nearest_float(value: Rational) -> float:
    """Infinite beyond the range of floats."""
    try:
        return int(value.p) / int(value.q)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def _is_below(number: float, value: Rational) -> bool:
    """Whether it is, read either as its bits or as the decimal that JSON holds."""
    if math.isinf(number):
        return number < 0
    lesser = min(Fraction(number), Fraction(repr(number)))
    return Rational(lesser.numerator, lesser.denominator) < value


def float_above(value: Rational) -> float:
    """The least float that is not below `value`."""
    number = nearest_float(value)
    while _is_below(number, value):
        number = math.nextafter(number, math.inf)
    return number


def float_below(value: Rational) -> float:
    return 0.0 - float_above(-value)  # Subtracting never gives −0.0.


def joined(items: list[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"


def count_of(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
