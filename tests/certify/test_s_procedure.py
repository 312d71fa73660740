from fractions import Fraction

import pytest

from tests.certify.build import BOXED, DROP, EPS, KNOWN, LOGGED, MEASURED, contracting, expect

# The closed loop is 1/2 − η₀/2 + η₁/2, and these weights bound each |η| by 0.4.
SAMPLES = {"samples": {"rows": [0, 1], "weights": ["9/8", "9/8"]}, "residual": [0.75, 0.25]}
PROBES = {"probes": {"weights": ["16/3", "4/3"], "shares": [[1], [1]]}}
MEASUREMENT = {"samples": {"rows": [0], "weights": [0.04]}, "residual": [1]}


@pytest.mark.parametrize(
    ("statement", "beta", "part"),
    [(LOGGED, "0.19", SAMPLES), (BOXED, "0.19", SAMPLES), (BOXED, "0.36", PROBES), (MEASURED, "5/9", MEASUREMENT)],
)
def test_boundary(statement, beta, part):
    expect(contracting(statement, beta, part), {})
    expect(contracting(statement, Fraction(beta) + EPS, part), {}, "rule definite")


@pytest.mark.parametrize(
    ("statement", "part", "edits", "pattern"),
    [
        (LOGGED, SAMPLES, {"samples.weights.1": -EPS}, "rule s_procedure: .* negative"),
        (LOGGED, SAMPLES, {"samples.weights.1": 0}, "rule definite"),
        (LOGGED, SAMPLES, {"samples": {"rows": [], "weights": []}}, "at least one"),
        (LOGGED, SAMPLES, {"samples.rows.1": 2}, "not between 0 and 1"),
        (LOGGED, SAMPLES, {"residual": [1, 1]}, "sum_of_ellipsoids"),
        (LOGGED, SAMPLES, {"residual": DROP}, "missing"),
        (BOXED, PROBES, {"probes.weights.1": -EPS}, "rule s_procedure: .* negative"),
        (BOXED, PROBES, {"probes.weights.1": 0}, "rule definite"),
        (BOXED, PROBES, {"probes.shares.1": [2]}, "sum_of_ellipsoids"),
        (LOGGED, PROBES, {}, "'samples' is missing"),
        (KNOWN, SAMPLES, {}, "there is no log"),
    ],
)
def test_rejected(statement, part, edits, pattern):
    expect(
        contracting(statement, 0.1, part),
        {f"proof.contraction.0.{path}": value for path, value in edits.items()},
        pattern,
    )
