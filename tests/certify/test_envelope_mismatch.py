"""The bound μ on what the models' deviations add to a step: item 3 of a step in proofs/envelope.md."""

from itertools import product

import pytest
from flint import fmpq

from certify.arithmetic.affine import form_of
from certify.arithmetic.exact import identity
from certify.loop.models import ConsistentBox, KnownModel, ModelBox, ModelHull, RowHull
from certify.rules.envelope.mismatch import Frame, mismatch_of
from tests.certify.build import HERE, expect_call, log_of, mat, vector

ZETA = [[1, 2, 0], [3, -1, 1], [-2, 1, 4]]  # The whitened regressor, whose entries are at most 3, 5 and 7 in size.


def bounds(mismatch, columns):
    return mismatch.bounds(form_of(mat(columns), 8).leading(len(columns[0])))


def over_corners(corners, unit, columns):
    """Each corner is rounded down to a multiple of the unit, and one unit for each entry makes up for that."""
    rounded = mat([[(entry / unit).floor() * unit for entry in vector(corner)] for corner in corners])
    greatest = max(sum(map(abs, row)) for row in (rounded * mat(columns)).tolist())
    return greatest + unit * sum(map(abs, mat(columns).entries()))


def logged_box(radius):
    axes, size = identity(len(radius[0])), (len(radius), len(radius[0]))
    parts = {"center": mat(radius) * 0, "probes": axes, "whitening": axes, "radius": mat(radius)}
    return mismatch_of([ConsistentBox(log=log_of(*size), residual=[], **parts)], None, HERE)


def test_one_known_model_has_no_mismatch():
    found = mismatch_of([KnownModel(mat([[2, 3]]))], None, HERE)
    assert (found.nominal, found.whitening, found.rows, found.is_constant) == (mat([[2, 3]]), identity(2), [], False)


def test_a_box_that_is_given_has_the_radii_times_the_magnitudes():
    box = ModelBox(mat([[1, 2, 3]] * 2), identity(3) / 2, identity(3) * 2, mat([[0, 0, 0], [1, 0, "1/3"]]))
    found = mismatch_of([box], None, HERE)
    assert (found.nominal, found.whitening, found.is_constant) == (box.center, box.whitening, False)
    assert ([row.index for row in found.rows], bounds(found, ZETA)) == ([1], [3 + fmpq(7, 3)])


def test_the_box_of_a_log_has_its_corners():
    """The largest radius, 13/3, has two bits more above than below. So the unit is 2^(2 − 16)."""
    found = logged_box([["1/7", "1/100", "13/3"], [0, 0, 0], [0, "1/3", 0], [0, "13/3", "1/5"]])
    signs, unit = list(product((-1, 1), repeat=3)), fmpq(1, 2**14)

    def bound(radius):
        sizes = [(size / unit).floor() * unit for size in vector(radius)]
        return over_corners([[a * b for a, b in zip(each, sizes, strict=True)] for each in signs], unit, ZETA)

    assert found.is_constant and [row.index for row in found.rows] == [0, 2, 3]
    assert bounds(found, ZETA) == [bound(["1/7", "1/100", "13/3"]), fmpq(5, 3), bound([0, "13/3", "1/5"])]


@pytest.mark.parametrize(("count", "bound"), [(13, 24 + fmpq(26, 2**16)), (14, 28)])
def test_corners_are_tried_for_up_to_13_radii(count, bound):
    """No choice of signs gets all of both (1, 1) and (1, −1)."""
    assert bounds(logged_box([[1] * count]), [[1, -1]] + [[1, 1]] * (count - 1)) == [bound]


POINTS = [[[1, 2, 3], [1, "7/3", 2], ["1/7", 2, 3]], [[4, 5, 6]] * 3, [[0, 0, 0], [0, 0, 1], [0, 0, 1]]]
FRAME = Frame(mat([[1, 2, 3], [4, 5, 6], [0, 0, 0]]), mat([[1, 0, 0], [1, 2, 0], [0, 0, 4]]))
SIDE_BY_SIDE = mat([POINTS[2][k] + POINTS[1][k] + POINTS[0][k] for k in range(3)])


@pytest.mark.parametrize(
    ("cases", "is_constant"),
    [
        ([KnownModel(mat([row[k] for row in POINTS])) for k in range(3)], False),
        ([ModelHull(log_of(3, 3), [], [RowHull([2, 1, 0], SIDE_BY_SIDE)])], True),
    ],
)
def test_corners_are_taken_from_the_nominal_model_along_the_probes(cases, is_constant):
    found, unit = mismatch_of(cases, FRAME, HERE), fmpq(1, 2**14)
    assert (found.nominal, found.whitening, found.is_constant) == (FRAME.nominal, FRAME.probes.inv(), is_constant)
    radius = [(size / unit).ceil() * unit for size in vector(["6/7", "2/3", 4])]
    assert [(row.index, row.radius) for row in found.rows] == [(0, radius), (2, [0, 0, 4])]
    first, last = [[0, 0, 0], ["1/3", "2/3", -4], ["-6/7", 0, 0]], [[0, 0, 0], [0, 0, 4]]
    assert bounds(found, ZETA) == [over_corners(first, unit, ZETA), over_corners(last, unit, ZETA)]
    expect_call("needs a nominal model", mismatch_of, cases, None, HERE)


def test_a_radius_of_zero_makes_no_corners():
    assert bounds(logged_box([[1, 1] + [0] * 40]), [[1]] * 42) == [2 + fmpq(42, 2**16)]
