"""Inputs that moved within a step: more unknowns in the log, which multiply zero in operation."""

from fractions import Fraction
from itertools import product

import pytest

from certify.loop.regressor import Regressor
from tests.certify.build import DROP, EPS, FORMAT, LOGGED, SECOND, changed, expect, expect_tight, mat, vector
from tests.certify.test_counterexample import FROM_LOG

# As LOGGED, and a third transition puts the move's coefficient in [6.6, 7.2].
WITH_MOVES = {
    "format": SECOND,
    "problem.data.moves": 1,
    "problem.data.samples": [[[2, 0, 0], [3]], [[0, 1, 0], [2]], [[0, 0, 1], [7]]],
}
CUBE = [list(basis) for basis in product((0, 1), (2, 3), (4, 5))]
MOVES = changed(LOGGED, {**WITH_MOVES, "proof.fit.model": [[1.5, 2, 7]], "proof.models.hull.0.cover": CUBE})
REFUTED = changed(FROM_LOG, {**WITH_MOVES, "claim.counterexample.model.moves": [[7.2]]})
# The input and its move cannot be told apart.
TIED = {"problem.data.samples": [[[2, 0, 0], [3]], [[0, 1, 1], [9]], [[0, 2, 2], [18]]]}


def test_the_moves_play_no_part_in_the_tube():
    expect_tight(MOVES, "claim.tube", -1, 2, "proof.invariance: rule polytope_image")


@pytest.mark.parametrize(
    ("statement", "edits", "pattern"),
    [
        (MOVES, {"proof.fit.model.0.2": 7.2}, None),
        (MOVES, {"proof.fit.model.0.2": Fraction("7.2") + EPS}, "process noise of sample 2"),
        (MOVES, {"problem.prior": {"moves": {"lower": [[7]], "upper": [["?"]]}}}, None),
        (MOVES, {"problem.prior": {"moves": {"lower": [[7 + EPS]]}}}, r"entry \[0\]\[2\] .*outside the prior"),
        (MOVES, TIED, "rule rank"),
        (MOVES, {"format": FORMAT}, "Invalid: problem.data: unknown key 'moves'"),
        (MOVES, {"problem.data.moves": 1024}, "Invalid: .*expected 1026"),
        (MOVES, {"problem.data.moves": 1025}, "Invalid: .*not between 0 and 1024"),
        (MOVES, {"problem.data.samples.2.1": [7, 0]}, "Invalid: .*expected 1"),
        (LOGGED, {"problem.prior": {"moves": {}}}, "Invalid: .*unknown key 'moves'"),
        (LOGGED, {"format": SECOND, "problem.data.moves": 0}, None),
        (LOGGED, {"problem.data.moves": 0}, "Invalid: problem.data: unknown key 'moves'"),
        (REFUTED, {}, None),
        (REFUTED, {"claim.counterexample.model.moves": [[Fraction("7.2") + EPS]]}, "rule history"),
        (REFUTED, {"claim.counterexample.model.moves": DROP}, "'moves' is missing"),
    ],
)
def test_table(statement, edits, pattern):
    expect(statement, edits, pattern)


def test_the_moves_stand_between_the_input_and_the_constant():
    regressor, model = Regressor(n=1, m=1, moves=2, constant=True), mat([[1, 2, 3, 4, 5]])
    parts = {block: regressor.part(model, block) for block in regressor.blocks}
    assert list(parts.values()) == [mat([[1]]), mat([[2]]), mat([[3, 4]]), mat([[5]])]
    assert regressor.model(parts) == model
    assert regressor.lift(added=mat([[6]]), state=mat([[7]]), input=mat([[8]])).entries() == vector([6, 7, 8, 0, 0, 0])
    assert regressor.at_zero == vector([0, 0, 0, 0, 1])
