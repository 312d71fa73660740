"""The exact operations on intervals by which a program's errors and ranges are found."""

from certify.arithmetic.exact import Matrix, Rational, absolute, apply
from certify.loop.channels import Interval


def around(center: Rational, radius: Rational) -> Interval:
    return center - radius, center + radius


def common(first: Interval, second: Interval) -> Interval:
    """The intersection. If it is empty, its ends are in the wrong order."""
    return max(first[0], second[0]), min(first[1], second[1])


def leaving_room(allowed: list[Interval], errors: list[Interval]) -> list[Interval]:
    """Where signals must stay, if they are to be in `allowed` with their errors added."""
    return [(low - least, high - most) for (low, high), (least, most) in zip(allowed, errors, strict=True)]


def carried(own: list[Interval], gain: Matrix, errors: list[Interval]) -> list[Interval]:
    """Each row's own error, and what it makes of the errors of its operands."""
    centres = apply(gain, [(low + high) / 2 for low, high in errors])
    radii = apply(absolute(gain), [(high - low) / 2 for low, high in errors])
    return [(low + c - radius, high + c + radius) for (low, high), c, radius in zip(own, centres, radii, strict=True)]
