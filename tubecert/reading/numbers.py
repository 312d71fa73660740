"""Numbers of every accepted kind, as the exact strings of a certificate."""

import re
from decimal import Decimal
from numbers import Rational as AnyRational
from typing import Any

from flint import fmpq, fmpz

from certify.errors import Invalid
from certify.exact import parse_number
from certify.limits import MAX_DIGITS
from synthesis.text import to_text

# Short enough to be within the checker's limits without asking it.
_PLAIN = re.compile(r"-?[0-9]{1,99}(?:\.[0-9]{1,99})?(?:[eE][+-]?[0-9]{1,2})?")
_LOOSE = re.compile(r"([+-]?)(?=\.?[0-9])([0-9]*)\.?([0-9]*)(?:[eEdD]([+-]?[0-9]+))?")
_FRACTION = re.compile(r"\+?(-?[0-9]+) ?/ ?([0-9]+)")


def respell(text: str) -> str | None:
    """The checker's spelling of a number such as `+.5` or `1D3`; None if the text is no number."""
    if _PLAIN.fullmatch(text):
        return text
    text = text.strip().replace("−", "-")
    if match := _LOOSE.fullmatch(text[: MAX_DIGITS + 2]):
        sign, whole, decimals, exponent = match.groups("")
        text = sign.strip("+") + (whole or "0") + f".{decimals}" * bool(decimals) + f"e{exponent}" * bool(exponent)
    elif match := _FRACTION.fullmatch(text):
        text = "/".join(match.groups())
    else:
        return None
    parse_number(text)
    return text


def number_text(value: Any) -> str:
    """Text keeps the decimal it has; a binary float keeps its binary value."""
    if isinstance(value, str | Decimal):
        text = respell(str(value))
        if text is None:
            raise Invalid(f"{str(value)[:40]!r} is not a number: write a finite decimal or a fraction p/q")
        return text
    if getattr(value, "shape", None) == () and hasattr(value, "dtype") and not hasattr(value, "as_integer_ratio"):
        return number_text(value.item())
    if isinstance(value, fmpq | fmpz):
        exact = fmpq(value)
    elif isinstance(value, AnyRational) and not isinstance(value, bool):
        exact = fmpq(int(value.numerator), int(value.denominator))
    elif hasattr(value, "as_integer_ratio") and not isinstance(value, bool):
        try:
            exact = fmpq(*value.as_integer_ratio())
        except (ValueError, OverflowError):
            raise Invalid(f"{value} is not a finite number") from None
    else:
        raise Invalid(f"expected a real number, not {'true or false' if isinstance(value, bool) else kind(value)}")
    if exact.height_bits() > 4 * MAX_DIGITS or len(text := to_text(exact)) > MAX_DIGITS:
        raise Invalid(f"a number is over the limit of {MAX_DIGITS} characters")
    return text


def to_exact(value: Any) -> fmpq:
    """One number of any accepted kind, with nothing rounded."""
    return parse_number(number_text(value))


def kind(value: Any) -> str:
    """What a value is, in a user's words."""
    names = {dict: "a table", list: "a list", tuple: "a list", str: "text", type(None): "an empty value"}
    return names.get(type(value), f"a {type(value).__name__}")
