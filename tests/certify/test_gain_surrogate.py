from fractions import Fraction

import pytest

from tests.certify.build import EPS, GAIN, data
from tests.certify.gain_cases import expect_gain

# In Ω = [−2, 2], A ≤ (7 + 2 g)/10 gives a gain of 7/8.
CASE = {
    "problem": {"data": data([[10], [5]]), "noise": {"measurement": {"Q": [[1]]}}},
    "gamma": 1.75,
    "gain": {
        "rule": "gain_surrogate",
        "set": {"box": [2]},
        "description": {},
        "kappa": 2,
        "inner": {},
        "outer": {"parts": [{"weights": [1]}]},
        "gain": GAIN,
    },
}
ROUND = {
    "problem.noise.measurement": {"box": [1]},
    "gain.set": {"Q": [[1]]},
    "gain.kappa": 1,
    "gain.inner": {"parts": [{"weights": [1]}]},
    "gain.outer": {},
    "gain.gain": {
        "alpha": "1/3",
        "omega": 0,
        "process": {"parts": [{"weights": []}]},
        "samples": {"rows": [0], "weights": [0.04]},
    },
}


@pytest.mark.parametrize(
    ("edits", "pattern"),
    [
        ({}, None),
        ({"gamma": Fraction(7, 4) - EPS}, "gain_polytope"),
        ({"gain.kappa": 2 - EPS}, "proof.outer"),
        ({"gain.kappa": 1 - EPS}, "below 1"),
        ({"gain.set.box": [1 - EPS]}, "proof.inner"),
        ({**ROUND, "gamma": "2/3"}, None),
        ({**ROUND, "gamma": Fraction(2, 3) - EPS}, "gain_ellipsoid"),
    ],
)
def test_table(edits, pattern):
    expect_gain(CASE, edits, pattern)
