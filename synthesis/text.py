"""Exact numbers as the strings of a certificate. No NumPy here: the front door uses it too."""

from collections.abc import Iterable

from flint import fmpz

from certify.exact import Matrix, Rational


def to_text(value: Rational) -> str:
    """A decimal where that is exact and not much the longer form, else p/q."""
    if value.q == 1:
        return str(value.p)
    fraction = str(value)
    places = value.q.bit_length()
    scaled, remainder = divmod(abs(value.p) * fmpz(10) ** places, value.q)
    if remainder:
        return fraction
    digits = str(scaled).rjust(places + 1, "0")
    decimal = f"{'-' if value < 0 else ''}{digits[:-places]}.{digits[-places:].rstrip('0')}"
    return decimal if len(decimal) <= len(fraction) + 16 else fraction


def vector_text(vector: Iterable[Rational]) -> list[str]:
    return [to_text(entry) for entry in vector]


def matrix_text(source: Matrix) -> list[list[str]]:
    return [vector_text(row) for row in source.tolist()]
