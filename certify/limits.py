"""Bounds on size and work. FLINT aborts when memory runs out, so they are checked beforehand."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import isqrt

from certify.errors import Invalid

MAX_BYTES = 200_000_000
MAX_SAMPLES = 1_000_000
MAX_STATES = 32
MAX_INPUTS = 32
MAX_ROWS = 100_000
MAX_DIGITS = 4_000
MAX_EXPONENT = 400
MAX_DENOMINATOR_BITS = 40_000
MAX_PRODUCT_BITS = 2**33
MAX_DEPTH = 16
MAX_WORK = 300_000_000

_work_left: ContextVar[int | None] = ContextVar("work_left", default=None)


@contextmanager
def work_budget() -> Iterator[None]:
    """Meter the arithmetic inside the block."""
    token = _work_left.set(MAX_WORK)
    try:
        yield
    finally:
        _work_left.reset(token)


def spend(operations: int, bits: int) -> None:
    """Pay in advance for `operations` steps on numbers `bits` long."""
    left = _work_left.get()
    if left is not None:
        words = 1 + bits // 512
        left -= operations * words * isqrt(words)
        if left < 0:
            raise Invalid("the proof is over the limit on arithmetic: too many steps, or numbers too long")
        _work_left.set(left)
