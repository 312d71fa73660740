"""The corners and the lines that stand for equations on a box, worked by hand. They are part of the format tubecert/3.

A change that makes these tests fail may be sound, but it can reject stored certificates, and so needs a new format.
"""

from fractions import Fraction
from itertools import product

import pytest

from certify.expressions import intervals
from certify.expressions.bounds import remainder
from certify.expressions.parser import parse_expression
from certify.loop.nonlinearity import Nonlinearity
from certify.loop.rates import EquationField
from tests.certify.build import expect_call, fraction, mat, vector

AXES = {"x": [1, 0], "y": [0, 1]}


def rates(terms, x=(1, 3), y=(2, 6), cuts=0, weights=None, linear=None, arguments=AXES, **parameters):
    """The corners, as rows over (x, y, 1), and the errors. By default there is one equation, the sum of the terms."""
    ranges = {name: tuple(vector(ends)) for name, ends in parameters.items()}
    trees = tuple(parse_expression(term, [*arguments, *ranges]) for term in terms)
    nonlinearity = Nonlinearity(trees, {name: vector(row) for name, row in arguments.items()}, ranges)
    weights = weights or [[1] * len(terms)]
    field = EquationField(mat(linear or [[0, 0, 0]] * len(weights)), mat(weights), nonlinearity, ranges, cuts)
    corners, errors = field([tuple(vector(x)), tuple(vector(y))])
    assert field.count == len(corners)
    return [[list(map(fraction, row)) for row in each.tolist()] for each in corners], list(map(fraction, errors))


def line(term, **others):
    """The slopes along x and y, and the least and the greatest that they leave."""
    [[[*slopes, middle]]], [error] = rates([term], **others)
    return slopes, [middle - error, middle + error]


@pytest.mark.parametrize(
    ("term", "x", "slopes", "left"),
    [
        # A product has the middle of each factor as the slope of the other.
        ("x*y", (1, 3), [4, 2], [-10, -6]),
        ("(x + y)*(x - y)", (1, 3), [4, -8], [3, 21]),
        ("pi - pi + 3*x*y", (2, 2), [12, 6], [-24, -24]),
        # A function has its secant.
        ("x^2", (1, 3), [4, 0], [-4, -3]),
        ("x^2", (3, 3), [0, 0], [9, 9]),
        ("abs(x)", (-1, 3), [0.5, 0], [0, 1.5]),
        ("sign(x)", (-1, 3), [0, 0], [-1, 1]),
        # Its argument lies both on its own line and in its plain enclosure. These are in [−6, 10] and in [−4, −3].
        ("abs(x*y - 8)", (1, 3), [1, 0.5], [-4.5, 4]),
        ("abs(8 - x*y)", (1, 3), [1, 0.5], [-4.5, 4]),
        ("abs(x^2 - 4*x)", (1, 3), [0, 0], [3, 4]),
        ("abs(x^2 - 3)", (-1, 3), [2 / 3, 0], [-4 / 3, 4]),
        # An extreme has its secants through the middle of the box.
        ("max(x, 0)", (-1, 3), [0.75, 0], [0, 0.75]),
        ("min(x, 1)", (-1, 3), [0.5, 0], [-0.5, 0.5]),
        ("min(x, y)", (3, 3), [0, 0.25], [1.5, 2.25]),
        ("max(x, 5)", (3, 3), [0, 0], [5, 5]),
    ],
)
def test_each_operation_has_its_line(term, x, slopes, left):
    found = line(term, x=x)
    assert found == (pytest.approx(slopes, abs=1e-9), pytest.approx(left, abs=1e-8))


def short(value, bits):
    """The nearest multiple of 2^-bits."""
    return Fraction(round(value * 2**bits), 2**bits)


@pytest.mark.parametrize(
    ("slope", "bits"), [(Fraction(1, 3), 33), (Fraction(-1, 3), 33), (Fraction(1, 5), 34), (Fraction(100, 7), 28)]
)
def test_a_slope_is_rounded_to_32_bits_and_what_that_loses_is_an_error(slope, bits):
    """The bits are counted from the difference of the lengths of its numerator and its denominator."""
    lost = slope - short(slope, bits)
    assert line(f"({slope})*x") == ([short(slope, bits), 0], sorted([lost, 3 * lost]))


def test_cuts_narrow_what_a_line_leaves_and_never_widen_it():
    """x² − 4 x is in [−4, −3] and y² − 8 y in [−16, −12]. As products, they get [−5, −3] and [−20, −12]."""
    assert line("x*abs(x) - y*abs(y)") == ([4, -8], [7, 17])
    assert line("x*abs(x) - y*abs(y)", cuts=16) == ([4, -8], [8, 13])
    assert line("x*y", cuts=1) == line("x*y")


@pytest.mark.parametrize(("term", "cuts", "made"), [("min(x*abs(x), 3*x)", 0, 2), ("x*abs(x) - y*abs(y)", 1, 1)])
def test_an_extreme_gets_two_cuts_and_a_whole_term_those_of_the_witness(term, cuts, made):
    slopes, left = line(term, cuts=cuts)
    box = {"x": tuple(vector([1, 3])), "y": tuple(vector([2, 6]))}
    wanted = remainder(parse_expression(term, box), box, dict(zip(box, vector(slopes), strict=True)), made)
    assert left[1] == fraction(wanted[1]) > line(term, cuts=24)[1][1]


def test_without_cuts_a_term_has_only_the_bounds_of_affine_arithmetic():
    """Each factor is 1/2 ± 1/2, so the product is 1/4 ± 3/4, though it is plainly not negative."""
    assert line("abs(x)*abs(-x)", x=(-1, 1)) == ([0, 0], [-0.5, 1])


@pytest.mark.parametrize("term", ["exp(x)", "max(exp(x), 0)"])
def test_a_secant_joins_the_lower_ends_of_two_enclosures(term):
    """That shows only on a box as narrow as they are."""
    width = Fraction(1, 2**200)
    low, _ = intervals.exp(tuple(vector([-width, -width])))[0]
    assert line(term, x=(-width, 0))[0][0] == pytest.approx((1 - fraction(low)) / width, rel=1e-9)


def test_a_term_that_is_too_large_is_refused():
    expect_call(
        "Rejected: problem: a nonlinear term may be over the limit", lambda: line("x*y", x=(0, 2**200), y=(0, 2**200))
    )


def test_a_factor_needs_a_value_only_on_the_pieces_of_its_range():
    """The divisor is at least 1/2, but affine arithmetic on all of the range gives it −1/2."""
    corners, errors = rates(["x/(p*abs(p) - 4*p + 4.5)"], p=(1, 3), weights=[[0], [1]])
    assert ([corner[1][0] for corner in corners], errors) == (pytest.approx([2 / 3, 2], rel=0.01), [0, 0])


def test_a_term_without_a_value_is_refused_with_its_text():
    expect_call("Rejected: .*divides by a range that holds zero", lambda: line("1/x", x=(0, 1)))


def test_each_end_of_a_factor_is_a_corner_and_the_largest_scales_the_error():
    corners, errors = rates(["p*x*y"], p=(-3, 2), linear=[[1, 10, 100]])
    assert (corners, errors) == ([[[-11, 4, 124]], [[9, 14, 84]]], [6])


@pytest.mark.parametrize(
    ("term", "corners"),
    [
        ("x/p", [[0.25, 0, 0], [0.5, 0, 0]]),
        ("(p + 1)*x", [[3, 0, 0], [5, 0, 0]]),
        ("(p + y)*2", [[0, 2, 4], [0, 2, 8]]),
        ("p*(x + q*y)", [[2, 2, 0], [2, 6, 0], [4, 4, 0], [4, 12, 0]]),
        ("p*q", [[0, 0, 2], [0, 0, 6], [0, 0, 4], [0, 0, 12]]),
        ("p*x + p*y", [[2, 2, 0], [4, 4, 0]]),
    ],
)
def test_a_term_is_multiplied_out_and_loses_nothing_to_its_factors(term, corners):
    assert rates([term], p=(2, 4), q=(1, 3)) == ([[row] for row in corners], [0])


def test_a_parameter_within_a_function_or_met_twice_goes_to_the_error():
    assert rates(["abs(p + x)"], p=(2, 4)) == ([[[1, 0, 3]]], [1])
    # The second p is left in p x, which is 3 x ± 3.
    assert rates(["p*(p*x + y)"], p=(2, 4)) == ([[[6, 2, 0]], [[12, 4, 0]]], [12])


def test_only_the_first_five_factors_make_corners():
    names = "abcdef"
    corners, errors = rates([f"{name}*x" for name in names], **dict.fromkeys(names, (2, 4)))
    assert corners == [[[sum(ends) + 3, 0, 0]] for ends in product((2, 4), repeat=5)]
    assert errors == [3]


@pytest.mark.parametrize(("lengths", "count"), [((8, 8), 2), ((5, 13), 1)])
def test_a_product_is_multiplied_out_into_at_most_64_summands(lengths, count):
    first, second = (" + ".join(["p*x", *(f"abs(y + {k})" for k in range(1, length))]) for length in lengths)
    assert len(rates([f"({first})*({second})"], p=(2, 4))[0]) == count


def test_each_equation_weighs_its_own_terms_and_what_they_share_cancels():
    corners, errors = rates(["x*y", "p*x", "p*(x - y)"], p=(2, 4), weights=[[-2, 0, 0], [1, 3, -3]])
    assert corners == [[[-8, -4, 16], [4, 2 + 3 * p, -8]] for p in (2, 4)]
    assert errors == [4, 2]


def test_a_term_of_no_weight_changes_nothing_and_must_have_a_value():
    idle = {"weights": [[1, 0]], "p": (2, 4)}
    assert rates(["p*x", "y^2"], **idle) == rates(["p*x"], p=(2, 4))
    expect_call("takes a root", lambda: rates(["p*x", "sqrt(-y)"], **idle))
    expect_call("takes a root", lambda: rates(["sqrt(-y)", "x"], weights=[[0, 1]]))


def test_no_cut_is_spent_on_the_kink_of_another_equation_s_term():
    own = "x*abs(x) - y*abs(y)"
    [[alone]], [error] = rates([own], cuts=1)
    [[beside, _]], [same, _] = rates([own, "abs(x - 1.01)"], weights=[[1, 0], [0, 1]], cuts=1)
    assert (beside, same) == (alone, error)


def test_an_argument_ranges_over_its_row_times_the_box():
    """x − y/2 is in [−2, 2], where its square is 2 ± 2. x + y is in [3, 9], where it is 12 times that, less 31.5."""
    assert rates(["a^2"], arguments={"a": [1, -0.5]}) == ([[[0, 0, 2]]], [2])
    assert rates(["a^2"], arguments={"a": [1, 1]}) == ([[[12, 12, -31.5]]], [4.5])


def test_terms_may_read_no_signal_at_all():
    assert rates(["1/p"], arguments={}, p=(2, 4), linear=[[1, 2, 3]]) == ([[[1, 2, 3.25]], [[1, 2, 3.5]]], [0])
