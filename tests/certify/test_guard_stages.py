"""Rule `control_invariant`: a stage of a guard leaves an input at each vertex, or under the backup."""

from fractions import Fraction

import pytest

from certify.loop.guard import Backup
from certify.rules.invariance.control_invariant import check_stage, check_vertex_inputs
from certify.sets import Polyhedron, Zonotope
from tests.certify.build import EPS, HERE, expect_call, mat, region, vector

ENDS = region({"vertices": [[-1], [1]]}, 1)
# |s| ≤ 1 and |u₁| ≤ 3, with too many generators for its corners to be tried.
UNLISTED = Zonotope(vector([0, 0]), mat([["1/12", 0]] * 12 + [[0, 3]]))
# u₂ = 2 s + 1, clipped to [0, 5/2].
BACKUP = Backup(mat([[9], [2]]), vector([9, 1]), vector([-9, 0]), vector([9, 2.5]))


def stage(*rows):
    """Each row ends in its limit."""
    return Polyhedron(mat([row[:-1] for row in rows]), vector([row[-1] for row in rows]))


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("scale", [4, Fraction(1, 4)])
def test_a_stage_that_bounds_its_input_on_one_side_always_leaves_one(side, scale):
    """The row without the input must hold by itself."""
    rows = [scale, side * scale, -scale], [1, 0, 1]
    expect_call(None, check_stage, ENDS, stage(*rows), BACKUP, HERE)
    expect_call("at vertex 1", check_stage, ENDS, stage(rows[0], [1, 0, 1 - EPS]), BACKUP, HERE)


@pytest.mark.parametrize("scale", [4, Fraction(1, 4)])
def test_the_bounds_on_the_input_may_meet_but_not_cross(scale):
    """s ≤ u ≤ 1."""
    expect_call(None, check_stage, ENDS, stage([scale, -scale, 0], [0, 1, 1]), BACKUP, HERE)
    expect_call("at vertex 1", check_stage, ENDS, stage([scale, -scale, 0], [0, 1, 1 - EPS]), BACKUP, HERE)


@pytest.mark.parametrize("moved", range(4))
def test_the_clipped_backup_must_meet_every_row(moved):
    rows = [[0, 0, 1, Fraction(5, 2)], [0, 0, -1, 0], [-2, 0, 1, 2], [2, 0, -1, Fraction(-1, 2)]]
    expect_call(None, check_stage, UNLISTED, stage(*rows), BACKUP, HERE)
    rows[moved][-1] -= EPS
    expect_call(f"may cross row {moved}", check_stage, UNLISTED, stage(*rows), BACKUP, HERE)


def test_without_a_guard_every_vertex_is_listed_with_an_input():
    expect_call("vertex 0 of the set has no input", check_vertex_inputs, ENDS, mat([[1, 0]]), HERE)
    expect_call("vertex 1 of the set has no input", check_vertex_inputs, ENDS, mat([[-1, 0]]), HERE)
    expect_call("needs its vertices", check_vertex_inputs, UNLISTED, mat([[0, 0, 0]]), HERE)
