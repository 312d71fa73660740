"""The response of dx/dt = A x + v over a span, by the formulas of proofs/flow.md."""

from math import floor, log2

import numpy as np
import pytest
from scipy.linalg import expm

from certify.arithmetic.flows import response
from tests.certify.build import EPS, expect_call, mat, number


def as_floats(matrix):
    return np.array(matrix.tolist(), dtype=float)


def by_doubling(A):
    """Γ, S, R and D over one unit of time. The first span is an eighth to a quarter of 1/‖|A|⁸‖^(1/8), or all of it."""
    n, largest = len(A), np.linalg.matrix_power(abs(A), 8).max()
    doublings = max(0, (floor(log2(largest)) + 1) // 8 + 3) if largest else 0
    A, one = A / 2**doublings, np.eye(n)
    transition, gain = np.hsplit(expm(np.block([[A, one], [0 * A, 0 * A]]))[:n], 2)
    P = expm(abs(A))
    K = P @ abs(A @ A) / 12
    S, R, D = (one + abs(transition)) / 2 + K, abs(transition - one) / 4 + 2 * K, P @ abs(A) / 8
    for _ in range(doublings):
        b, size = abs(gain - transition @ gain), abs(transition)
        gain, S, transition = gain + transition @ gain, S + size @ S, transition @ transition
        R, D = np.minimum(R + size @ R + b, S + abs(gain)), np.minimum(np.maximum(D, size @ D) + b / 2, S)
    return [part / 2**doublings for part in (gain, S, R, D)]


@pytest.mark.parametrize(
    "A",
    [
        [[0]],
        [[0, 3], [0, 0]],
        [[-0.01]],
        [[-0.3]],
        [[0.49]],
        [[0.95]],
        [[-1.3]],
        [[3]],
        [[-900]],
        [[-0.5, 3.1], [-3.2, -0.5]],
        [[-100, 0], [1, -0.1]],
        [[-20, 90], [-90, -20]],
    ],
)
@pytest.mark.parametrize("span", [0.25, 1])
def test_each_bound_is_that_of_the_formulas(A, span):
    gain, gain_error, *bounds = map(as_floats, response(mat(A) / number(span), number(span)))
    for found, wanted in zip([gain, *bounds], by_doubling(np.array(A, dtype=float)), strict=True):
        np.testing.assert_allclose(found, wanted * span, rtol=1e-9, atol=1e-15)
    assert gain_error.max() <= span * 2.0**-64


def test_the_rounding_is_outwards():
    """exp(A s) has the entries 1 and s/3, so Γ, S, R and D have 1/6, 1/6, 1/12 and 1/24 there, times the span."""
    span, unit = number(8), number(8) / 2**64
    gain, gain_error, *bounds = (part[0, 1] for part in response(mat([[0, "1/24"], [0, 0]]), span))
    assert abs(gain - span / 6) <= gain_error == unit / 2
    for bound, share in zip(bounds, (6, 12, 24), strict=True):
        assert span / share <= bound < span / share + unit


@pytest.mark.parametrize(("more", "pattern"), [(0, None), (EPS, "times the sample time")])
def test_the_limit_is_on_the_largest_rate_times_the_span(more, pattern):
    expect_call(pattern, response, mat([[-(2**38) - more, 0], [0, 0]]), number(4))


def test_a_gain_that_cannot_be_told_from_a_multiple_of_the_unit_has_an_error_on_both_sides():
    """Its last entry is −1/6 + 1/6."""
    gain, gain_error, *_ = response(mat([[0, 1, "-1/3"], [0, 0, 1], [0, 0, 0]]), number(1))
    assert (gain[0, 2], gain_error[0, 2] * 2**64) == (0, 1)
