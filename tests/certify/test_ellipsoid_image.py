import pytest

from tests.certify.build import DROP, EPS, KNOWN, LOGGED, NOISY, SECOND, changed, data, expect

# |x/2| ≤ 2, and the noise is 1/2 ± 3/2.
WHOLE = changed(KNOWN, {"claim.tube": {"Q": [[16]]}, "proof.invariance": {"parts": [{"weights": [0.5, 0.375, 0.125]}]}})
SPLIT = changed(WHOLE, {"proof.invariance": {"split": [1], "parts": [{"weights": [0.5, 0.5]}] * 2}})
ALL_SPLIT = changed(
    NOISY,
    {
        "claim.tube": {"Q": [[121]]},
        "proof.sets.tube": {"outer": {"G": [[1], [-1]], "cover": [[0], [1]]}},
        "proof.invariance": {"split": [0, 1, 2], "parts": [{"weights": [1]}] * 8},
    },
)
FROM_LOG = changed(
    LOGGED, {"claim.tube": {"Q": [[4]]}, "proof.invariance": {"parts": [{"weights": [0.8, 0.15, 0.05]}]}}
)
# A = 1/2 and c = 3, with no noise: |x| ≤ 6.
OFFSET = changed(
    LOGGED,
    {
        "problem": {"data": {**data([[0], [3]], [[1], [3.5]]), "offset": True}, "noise": {"process": {"box": [0]}}},
        "claim.K": [],
        "claim.tube": {"Q": [[36]]},
        "proof.fit.model": [[0.5, 3]],
        "proof.invariance": {"parts": [{"weights": [0.5, 0.5]}]},
    },
)
OFFSET_SPLIT = changed(
    OFFSET,
    {
        "proof.sets.tube": ALL_SPLIT["proof"]["sets"]["tube"],
        "proof.invariance": {"split": [0], "parts": [{"weights": [1]}] * 2},
    },
)


@pytest.mark.parametrize("statement", [WHOLE, SPLIT, ALL_SPLIT, FROM_LOG, OFFSET, OFFSET_SPLIT])
def test_boundary(statement):
    assert expect(statement, {}).ledger.obligations[-1].margins == [0]
    expect(statement, {"claim.tube.Q.0.0": statement["claim"]["tube"]["Q"][0][0] - EPS}, "rule definite")


TWO = {"problem.model": {"vertices": [{"A": [[2]], "B": [[3]]}, {"A": [[2 + EPS]], "B": [[3]]}]}}


@pytest.mark.parametrize(
    ("statement", "edits", "pattern"),
    [
        (SPLIT, {"proof.invariance.parts.1": DROP}, "too few"),
        (SPLIT, {"proof.invariance.parts": [{"weights": [0.5, 0.5]}] * 3}, "too many"),
        (SPLIT, {"proof.invariance.parts": []}, "at least one"),
        (SPLIT, {"proof.invariance.split": [0]}, "no list of points"),
        (SPLIT, {"proof.invariance.split": [2]}, "not between 0 and 1"),
        (SPLIT, TWO, "too few"),
        (SPLIT, {**TWO, "proof.invariance.parts": [{"weights": [0.5, 0.5]}] * 4}, r"parts\[3\]: rule definite"),
        (WHOLE, {"proof.invariance.parts.0.weights": [1, 1, 1]}, "sum_of_ellipsoids"),
        (WHOLE, {"claim.tube.Q": [[-16]]}, "Invalid: .*not positive semidefinite"),
    ],
)
def test_rejected(statement, edits, pattern):
    expect(statement, edits, pattern)


def test_an_outer_polytope_needs_an_enclosure_of_the_models_of_a_log():
    outer = changed(LOGGED, {"format": SECOND, "claim.tube": {"Q": [[4]]}})
    outer = changed(outer, {"proof.invariance": {"outer": {"G": [[1], [-1]], "cover": [[0], [1]]}}})
    expect(outer, {})
    expect(outer, {"proof.models": DROP}, "Rejected: proof.invariance.outer: .*no enclosure")
