from fractions import Fraction

import pytest

from tests.certify.build import EPS, data
from tests.certify.gain_cases import expect_gain

# A = 1/2 − η/20, so 4 A² ≤ 4/3 + η²/25, with equality at A = 2/3.
CASE = {
    "problem": {"data": data([[20], [10]]), "noise": {"measurement": {"Q": [[4]]}}},
    "gamma": "2/3",
    "gain": {
        "rule": "gain_ellipsoid",
        "alpha": "1/3",
        "omega": 0,
        "process": {"parts": [{"weights": []}]},
        "samples": {"rows": [0], "weights": [0.04]},
    },
}
BOTH = {
    "problem.noise.process": {"box": [2]},
    "gamma": "7/9",
    "gain.alpha": "7/18",
    "gain.omega": 1,
    "gain.process.parts.0.weights": [1],
    "gain.samples.weights": [0.028],
}
# Samples that disagree allow a negative α. Then only the slope keeps larger gains out.
STEEP = {
    "problem.data": data([[20], [10]], [[20], [-10]]),
    "gain.alpha": -12,
    "gain.samples": {"rows": [0, 1], "weights": [0.25, 0.25]},
}
ABOVE = "rule gain_ellipsoid: .* allow a gain above γ"


@pytest.mark.parametrize(
    ("edits", "pattern"),
    [
        ({}, None),
        ({"gamma": Fraction(2, 3) - EPS}, ABOVE),
        ({"gain.alpha": Fraction(1, 3) - EPS}, "rule definite"),
        ({"gain.samples.weights": [-0.04]}, "negative"),
        ({"gain.samples": {"rows": [], "weights": []}}, "at least one"),
        ({"gain.omega": -EPS}, "negative"),
        (BOTH, None),
        ({**BOTH, "gamma": Fraction(7, 9) - EPS}, ABOVE),
        ({**BOTH, "gain.omega": 1 - EPS}, "proof.process"),
        ({**STEEP, "gamma": 1}, ABOVE),
        ({**STEEP, "gamma": 1 + EPS}, None),
        ({"problem.noise.measurement": {"Q": [[0]]}}, "flat"),
        ({"problem.noise.measurement": {"box": [2]}}, "not an ellipsoid"),
    ],
)
def test_table(edits, pattern):
    expect_gain(CASE, edits, pattern)
