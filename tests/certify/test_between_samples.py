"""Rule `flow`: by how much a limit is tightened, so that it holds between the samples too."""

from dataclasses import dataclass
from fractions import Fraction

import pytest

from certify.arithmetic.exact import Rational, apply
from certify.loop.limits import Limit, OutputLimit, Quantity
from certify.loop.passage import Baseline, Setting
from certify.rules.invariance.flow import Between
from certify.sets import Ellipsoid
from tests.certify.build import EPS, expect_call, mat, region, vector


@dataclass
class Course:
    """A passage that is known exactly. The state goes straight from the first point to the middle one, and on."""

    points: list
    inputs: tuple = ((0, 0),)
    next_inputs: tuple = ()

    @property
    def setting(self):
        older, newer = ([tuple(vector(ends)) for ends in each] for each in (self.inputs, self.next_inputs))
        return Setting([], older, [], newer)

    def _heights(self, rows):
        return [apply(mat(self.points), row) for row in rows.tolist()]

    def peaks(self, rows):
        return list(map(max, self._heights(rows)))

    def rises(self, rows, above):
        def rise(first, middle, last):
            ends = {Baseline.START: (first, first), Baseline.CHORD: (first, last), Baseline.END: (last, last)}
            lines = [(a, (a + b) / 2, b) for a, b in (ends[each] for each in above)]
            return max(min(x - line[k] for line in lines) for k, x in enumerate((first, middle, last)))

        return [rise(*each) for each in self._heights(rows)]


# It peaks at 5, which is 5 above its first sample and 1 above its second.
HUMP = Course([[0], [5], [4]])
X_AND_ITS_SUM_WITH_U = mat([[1], [1]]), mat([[0], [-2]])


def upper_limit(bound):
    return region({"G": [[1]], "h": [bound]}, 1)


@pytest.mark.parametrize(("bound", "left"), [(5, 5), (5 - EPS, 4 - EPS)])
def test_a_limit_loses_the_rise_only_if_the_peak_passes_it(bound, left):
    assert Between([HUMP]).tightened(Limit(Quantity.STATE, upper_limit(bound))).region.h == vector([left])


def test_a_limit_on_the_input_stands():
    limit = Limit(Quantity.INPUT, upper_limit(1))
    assert Between([HUMP]).tightened(limit) == limit


def test_an_output_that_reads_the_input_is_compared_with_its_first_sample_alone():
    limit = OutputLimit(Quantity.OUTPUT, region({"box": [9, 9]}, 2), *X_AND_ITS_SUM_WITH_U)
    assert Between([HUMP]).tightened(limit).region.h == vector([9, 4, 9, 9])
    assert Between([HUMP]).highest(*X_AND_ITS_SUM_WITH_U, vector([3, 20])) == vector([4, 25])
    assert Between([HUMP]).highest(*X_AND_ITS_SUM_WITH_U, vector([4.5, 20])) == vector([5, 25])


@pytest.mark.parametrize(("newer", "move"), [((2, 7), 6), ((-5, 2), 8)])
def test_an_input_that_changes_within_the_step_adds_its_largest_move(newer, move):
    between = Between([Course(HUMP.points, inputs=[(1, 3)], next_inputs=[newer])])
    assert between.highest(*X_AND_ITS_SUM_WITH_U, vector([3, 20])) == vector([4, 25 + 2 * move])


# Off their chords, these go 1 up along the first axis, and 2 down along the second.
BULGES = Between([Course([[0, 0], [3, 0], [4, 0]]), Course([[0, 0], [0, -2], [0, 0]])])


def round_limit(radius):
    """For Q⁻¹ = [3 −1; −1 1/2] · 1/radius², the corner (1, −2) of the box has the gauge 3/radius."""
    return Limit(Quantity.STATE, Ellipsoid(mat([[1, 2], [2, 6]]) * vector([radius])[0] ** 2))


def test_an_ellipsoid_shrinks_by_the_share_that_holds_the_box_about_the_chord():
    assert BULGES.tightened(round_limit(12)) == round_limit(9)
    assert BULGES.tightened(round_limit(4)) == round_limit(1)
    expect_call("more than its limit's size", BULGES.tightened, round_limit(3))
    expect_call("more than its limit's size", BULGES.tightened, round_limit(0))


def test_each_axis_of_that_box_has_its_own_width():
    bulge = Between([Course([[0, 0, 0], [1, -2, 2], [0, 0, 0]])])
    sphere = mat([[36, 0, 0], [0, 36, 0], [0, 0, 36]])
    assert sphere * Rational(1, 4) == bulge.tightened(Limit(Quantity.STATE, Ellipsoid(sphere))).region.Q


@pytest.mark.parametrize(("form", "D"), [({"Q": [[99]]}, Fraction(1, 9)), ({"vertices": [[-9], [9]]}, 0)])
def test_any_other_limit_needs_facets(form, D):
    limit = OutputLimit(Quantity.OUTPUT, region(form, 1), mat([[1]]), mat([[D]]))
    expect_call("needs facets", Between([HUMP]).tightened, limit)
