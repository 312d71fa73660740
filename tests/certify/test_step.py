import pytest

from tests.certify.build import DROP, EPS, KNOWN, LOGGED, MEASURED, NOISY, changed, data, expect, expect_tight, interval

SEEN = changed(NOISY, {"claim.signal": "measurement", "claim.tube": interval(-16, 14)})
WIDE = changed(SEEN, {"claim.gamma": 6, "proof.gain": {}, "proof.residual": "gain", "claim.tube": interval(-16, 46)})

# The log gives A = 1/2 and c = 3, to within the noise: c in [2.9, 3.1] and A + c in [3.4, 3.6].
OFFSET = changed(
    LOGGED,
    {
        "problem": {"data": {**data([[0], [3]], [[1], [3.5]]), "offset": True}, "noise": {"process": {"box": [0.1]}}},
        "claim.K": [],
        "proof.fit.model": [[0.5, 3]],
        "claim.tube": interval(0, 10),
    },
)


@pytest.mark.parametrize(
    ("statement", "low", "high"),
    [
        (KNOWN, -2, 4),
        (changed(KNOWN, {"claim.signal": "measurement"}), -2, 4),
        (changed(KNOWN, {"problem.noise.process": {"lower": [1], "upper": [2]}}), 2, 4),
        (NOISY, -11, 7),
        (changed(NOISY, {"problem.model.A": [[0.5]], "claim.K": [[0]]}), -2, 4),
        (changed(NOISY, {"problem.noise.process": DROP}), -9, 3),
        (changed(NOISY, {"problem.noise.measurement": {"lower": [2], "upper": [2]}}), -8, -2),
        (SEEN, -16, 14),
        (WIDE, -16, 46),
        (changed(WIDE, {"proof.residual": DROP}), -16, 14),
        (MEASURED, -5, 5),
        (changed(MEASURED, {"proof.residual": "gain"}), -5, 5),
        (OFFSET, "30/7", 10),
    ],
)
def test_the_least_tube(statement, low, high):
    expect_tight(statement, "claim.tube", low, high, "proof.invariance: rule polytope_image")


@pytest.mark.parametrize(
    ("statement", "limit", "low", "high"),
    [
        (KNOWN, "state", -2, 4),
        (KNOWN, "input", -2, 1),
        (changed(KNOWN, {"claim.signal": "measurement"}), "state", -2, 4),
        (NOISY, "state", -11, 7),
        (NOISY, "input", -5, 6),
        (SEEN, "state", -19, 15),
        (SEEN, "input", -7, 8),
    ],
)
def test_the_least_constraint(statement, limit, low, high):
    edits = {"problem.constraints": {}, f"proof.sets.{limit}": {}, f"proof.{limit}_constraint": {}}
    expect_tight(changed(statement, edits), f"problem.constraints.{limit}", low, high, f"proof.{limit}_constraint")


@pytest.mark.parametrize(
    ("edits", "pattern"),
    [
        ({"claim.gamma": 6 - EPS}, "proof.gain: rule polytope_image"),
        ({"claim.gamma": 2}, "proof.gain"),  # The gain of A, not of −A.
        ({"claim.gamma": -EPS}, "negative"),
        ({"proof.residual": "none"}, "expected one of gain"),
        ({"problem.noise.measurement": DROP}, "Invalid: claim.gamma: .*no such noise"),
    ],
)
def test_the_gain_of_a_known_model(edits, pattern):
    expect(WIDE, edits, pattern)
