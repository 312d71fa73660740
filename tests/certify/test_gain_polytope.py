from fractions import Fraction

import pytest

from tests.certify.build import AXES, DROP, EPS, GAIN, MEASURED, data, expect, farkas
from tests.certify.gain_cases import expect_gain

# x⁺ = x + u. The least fixed point of the paper's bound is below the true gain, 1; the greatest is 4/3.
TRAP = {
    "problem": {"data": data([[-2, 2], [-2, 1], [1, 3], [3]], inputs=1), "noise": {"measurement": {"box": [1]}}},
    "gamma": "4/3",
    "gain": {**GAIN, "bounds": [{"rows": [2, 5], "weights": [3, 1]}, {"rows": [4, 3], "weights": [1, 3]}]},
}
SIMPLE = {"problem.data": data([[10], [5]]), "gain": GAIN}
SKEW = {**SIMPLE, "problem.noise.measurement": {"lower": [-1], "upper": [2]}}
BOTH = {**SIMPLE, "problem.noise.process": {"box": [1]}}
# |A₁₂| ≤ (1 + g)/10 and the like, but only a sum over a row bounds the gain: g ≤ (1 + g)/5.
PLANAR = {
    "problem": {"data": data([[10, 0], [0, 0]], [[0, 10], [0, 0]]), "noise": {"measurement": {"box": [1, 1]}}},
    "gain.normals": AXES,
    "gain.bounds": [{"rows": [r + i, r + 4 + j], "weights": [1, 1]} for r in (0, 2) for i in (0, 1) for j in (0, 1)],
}
REACH = "rule gain_polytope: .* may reach"


@pytest.mark.parametrize(
    ("edits", "pattern"),
    [
        ({}, None),
        ({"gamma": 100}, None),
        ({"gamma": Fraction(4, 3) - EPS}, "may reach 1.333"),
        (
            {"gamma": 0.75, "gain.bounds": [{"rows": [2, 1], "weights": [2, 1]}, {"rows": [0, 3], "weights": [1, 2]}]},
            "as fast",
        ),
        ({"problem.data": data([[1], [-1]], [[10], [0]]), "gain.bounds": farkas(1, 2)}, "as fast"),
        ({"gain.bounds.0": DROP}, "no witness bounds"),
        ({"gain.bounds.1": DROP}, "no witness bounds"),
        ({"gamma": -EPS}, "γ is negative"),
        ({"gain.rule": "other"}, "expected one of"),
        # A ≤ (6 + g)/10, and the gain of −A is 2 A.
        ({**SKEW, "gamma": 1.5}, None),
        ({**SKEW, "gamma": Fraction(3, 2) - EPS}, REACH),
        ({**BOTH, "gamma": "7/9"}, None),
        ({**BOTH, "gamma": Fraction(7, 9) - EPS}, REACH),
        ({**PLANAR, "gamma": 0.25}, None),
        ({**PLANAR, "gamma": Fraction(1, 4) - EPS}, REACH),
        ({**PLANAR, "gain.bounds.7": DROP}, "no witness bounds"),
        ({"problem.noise.measurement": {"box": [0]}}, "not strictly inside"),
        ({"problem.noise.measurement": {"lower": [1], "upper": [2]}}, "not strictly inside"),
        ({"problem.noise.measurement": {"G": [[0]], "h": [1]}}, "not strictly inside"),
        ({"problem.noise.measurement": {"G": [[1]], "h": [1]}}, "no list of points"),
        ({"problem.noise.measurement": {"Q": [[1]]}}, "no `facets`"),
        ({"gain": {"rule": "prior"}}, "does not assume"),
        ({"gain": {"rule": "prior"}, "problem.prior": {"gamma": "4/3"}}, None),
        ({"gain": {"rule": "prior"}, "problem.prior": {"gamma": 0}, "gamma": 0}, None),
        ({"gain": {"rule": "prior"}, "problem.prior": {"gamma": Fraction(4, 3) + EPS}}, "does not assume"),
    ],
)
def test_table(edits, pattern):
    expect_gain(TRAP, edits, pattern)


def test_the_claims_gamma_is_the_one_proved():
    expect(MEASURED, {"claim.gamma": Fraction(2, 3) - EPS}, REACH)
    expect(MEASURED, {"claim.gamma": DROP}, "'widened' is missing")


@pytest.mark.parametrize(("lower", "upper"), [(-2, 1), (-1, 2)])
def test_the_first_point_counts_as_much_as_the_last(lower, upper):
    """The prior gives A ≤ 1, so the gain is 2, at the longer end of V."""
    noise = {"measurement": {"lower": [lower], "upper": [upper]}}
    problem = {"data": data([[10], [5]]), "prior": {"A": {"lower": [[0]], "upper": [[1]]}}, "noise": noise}
    case = {"problem": problem, "gamma": 2, "gain": {**GAIN, "bounds": farkas(2, 3)}}
    expect_gain(case, {}, None)
    expect_gain(case, {"gamma": 2 - EPS}, "may reach 2")
