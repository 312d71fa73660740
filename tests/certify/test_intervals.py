"""Interval arithmetic, and the quick bounds on one function, against values that are known exactly."""

import mpmath
import pytest
from flint import fmpq

from certify.expressions import intervals
from certify.expressions.bounds import Undefined
from certify.expressions.elementary import function_errors
from certify.expressions.intervals import PI, OutOfDomain, outward
from certify.expressions.parser import parse_expression
from tests.certify.build import number, vector

TWO = fmpq(2)
TINY = fmpq(1, 10**30)
FINEST = TWO**-320
MANY_DIGITS = mpmath.mp.clone()
MANY_DIGITS.dps = 60


def span(low, high):
    return number(low), number(high)


def true(name, argument):
    """A function's value, to 60 digits."""
    argument = number(argument)
    value = getattr(MANY_DIGITS, name)(MANY_DIGITS.mpf(int(argument.p)) / int(argument.q))
    return fmpq(*map(int, mpmath.libmp.to_rational(value._mpf_)))


def assert_just_holds(found, low, high):
    assert low - TINY < found[0] <= low and high <= found[1] < high + TINY


@pytest.mark.parametrize(
    ("value", "low", "high"),
    [
        (1 + TWO**-319, 1 + TWO**-319, 1 + TWO**-319),
        (1 + TWO**-320, 1, 1 + TWO**-128),
        (TWO**320 - 1, TWO**320 - 1, TWO**320 - 1),
        (TWO**319 + fmpq(1, 3), TWO**319, TWO**319 + TWO**191),
        (TWO**-400, 0, FINEST),
    ],
)
def test_an_end_of_over_320_bits_moves_outwards_and_keeps_128(value, low, high):
    assert outward(value, value) == (low, high)
    assert outward(-value, -value) == (-high, -low)


def test_no_value_reaches_two_to_the_320():
    assert intervals.exp(span(221.5, 221.5))[0][0] > TWO**319
    for function, argument in ((intervals.point, TWO**320), *((intervals.exp, span(0, x)) for x in (222, 1e15, 1e90))):
        with pytest.raises(OutOfDomain, match="over the limit"):
            function(argument)


def test_a_value_that_is_all_but_zero_keeps_its_sign():
    assert intervals.exp(span(-1e15, -300))[0] == (0, FINEST)
    assert intervals.tanh((TWO**-400, TWO**-400))[0] == (0, FINEST)
    assert intervals.tanh((-(TWO**-400), -(TWO**-400)))[0] == (-FINEST, 0)
    assert intervals.tanh((TWO**-300, TWO**-300))[0][0] > 0


@pytest.mark.parametrize("first", range(-7, 7))
@pytest.mark.parametrize("width", [0, 1, 2])
def test_a_wave_is_extreme_at_an_end_or_a_quarter_turn(first, width):
    turns = [k for k in range(-5, 6) if first <= k * 1.5708 <= first + width]
    sines, cosines = (
        [true(name, first), true(name, first + width), *(values[k % 4] for k in turns)]
        for name, values in (("sin", (0, 1, 0, -1)), ("cos", (1, 0, -1, 0)))
    )
    domain = span(first, first + width)
    found = [*intervals.sin(domain), *intervals.cos(domain)]
    for ends, values in zip(found, (sines, cosines, cosines, [-value for value in sines]), strict=True):
        assert_just_holds(ends, min(values), max(values))


@pytest.mark.parametrize("quarter", [-3, -1, 1, 3])
def test_a_right_angle_counts_wherever_the_bounds_on_pi_allow_it(quarter):
    angle, closer = quarter * true("acos", 0), TINY**2 * 10**10
    for around in ((angle - closer, angle + fmpq(1, 2)), (angle - fmpq(1, 2), angle + closer)):
        with pytest.raises(OutOfDomain, match="right angle"):
            intervals.tan(around)
    assert intervals.tan((angle + TINY, angle + 3))[0][0] < -(10**29)
    assert intervals.tan((angle - 3, angle - TINY))[0][1] > 10**29
    for near in ((angle, angle), (angle + TINY, angle + 1), (angle - 1, angle - TINY)):
        assert max(map(abs, intervals.sin(near)[0])) == 1


def test_a_wave_at_one_point_needs_no_bound_on_pi():
    assert_just_holds(intervals.sin((TWO**150, TWO**150))[0], true("sin", 2**150), true("sin", 2**150))


def test_the_monotone_functions_and_their_slopes():
    domain, (low, high) = span(-0.5, 1), vector([-0.5, 1])
    assert_just_holds(PI, 2 * true("acos", 0), 2 * true("acos", 0))
    for name, slopes in (
        ("tan", (1, 1 + true("tan", 1) ** 2)),
        ("tanh", (1 - true("tanh", 1) ** 2, 1)),
        ("exp", (true("exp", low), true("exp", high))),
    ):
        found = getattr(intervals, name)(domain)
        assert_just_holds(found[0], true(name, low), true(name, high))
        assert_just_holds(found[1], *slopes)
    assert intervals.tanh(span(-1000, 1000)) == ((-1, 1), (0, 1))
    values, slopes = intervals.log(span(0.5, 4))
    assert_just_holds(values, true("log", 0.5), true("log", 4))
    assert slopes == span(0.25, 2)


@pytest.mark.parametrize(
    ("domain", "size", "size_slopes", "sign", "sign_slopes"),
    [
        ((0, 2), (0, 2), (1, 1), (0, 1), None),
        ((-2, 0), (0, 2), (-1, -1), (-1, 0), None),
        ((0.25, 0.5), (0.25, 0.5), (1, 1), (1, 1), (0, 0)),
        ((-0.5, -0.25), (0.25, 0.5), (-1, -1), (-1, -1), (0, 0)),
        ((-3, 0.5), (0, 3), (-1, 1), (-1, 1), None),
        ((-0.5, 3), (0, 3), (-1, 1), (-1, 1), None),
    ],
)
def test_abs_and_sign(domain, size, size_slopes, sign, sign_slopes):
    assert intervals.magnitude(span(*domain)) == (span(*size), size_slopes)
    assert intervals.sign(span(*domain)) == (sign, sign_slopes)


@pytest.mark.parametrize(
    ("domain", "exponent", "values", "slopes"),
    [
        ((-2, 3), 0, (1, 1), (0, 0)),
        ((-2, 2**400), 0, (1, 1), (0, 0)),
        ((-2, 3), 1, (-2, 3), (1, 1)),
        ((-2, 3), 2, (0, 9), (-4, 6)),
        ((-2, 3), 3, (-8, 27), (0, 27)),
        ((0.5, 2), -1, (0.5, 2), (-4, -0.25)),
        ((-2, -0.5), -2, (0.25, 4), (0.25, 16)),
        ((0.25, 4), 0.5, (0.5, 2), (0.25, 1)),
        ((0.25, 4), -0.5, (0.5, 2), (-4, -0.0625)),
        ((0, 4), 0.5, (0, 2), None),
        ((0, 4), 1.5, (0, 8), (0, 3)),
        ((4, 4), 1.5, (8, 8), (3, 3)),
    ],
)
def test_powers(domain, exponent, values, slopes):
    found = intervals.power(span(*domain), number(exponent))
    assert_just_holds(found[0], *span(*values))
    if slopes is None:
        assert found[1] is None
    else:
        assert_just_holds(found[1], *span(*slopes))


@pytest.mark.parametrize(
    ("text", "domain", "message"),
    [
        ("1/x", (0, 1), "divides by a range that holds zero"),
        ("1/x", (-1, 0), "divides by a range that holds zero"),
        ("1/x", (TWO**-110, 1), r"may be over the limit of 2\^320 in size"),  # Its second derivative is.
        ("x^-0.5", (0, 1), "divides by a range that holds zero"),
        ("x^1.5", (-TINY, 1), "takes a root of a range that may be negative"),
        ("log(x)", (0, 1), "takes the logarithm of a range that may be zero or negative"),
        ("tan(x)", (1, 2), "takes the tangent of a range that holds a right angle"),
    ],
)
def test_the_edge_of_a_domain(text, domain, message):
    with pytest.raises(Undefined, match=rf"' {message} \("):
        function_errors(parse_expression(text, ["x"]), span(*domain), fmpq(0))


@pytest.mark.parametrize(
    ("domain", "values", "slopes"),
    [
        ((1, 2), (3, 5), (2, 2)),
        ((2, 4), (5, 7), (1, 1)),
        ((1.5, 3), (4, 6), (1, 2)),
        ((0, 1.5), (3, 4), (0, 2)),
        ((3, 5), (6, 7), (0, 1)),
        ((-1, 0), (3, 3), (0, 0)),
        ((5, 6), (7, 7), (0, 0)),
        ((3, 3), (6, 6), (0, 0)),
        ((4.5, 4.5), (7, 7), (0, 0)),
    ],
)
def test_a_table_has_the_slopes_of_the_segments_that_it_enters(domain, values, slopes):
    points = [span(1, 3), span(2, 5), span(4, 7)]
    assert intervals.table(span(*domain), points) == (values, slopes)


@pytest.mark.parametrize(
    ("text", "domain", "slope", "errors"),
    [
        ("sign(x)", (0, 2), 1, (-1, 1)),
        ("sign(x)", (-2, 0), 1, (-1, 1)),
        ("sign(x)", (0, 0.5), 1, (0, 1)),
        ("sign(x)", (-0.5, 0), 1, (-1, 0)),
        ("sign(x)", (0.25, 0.5), 1, (0.5, 0.75)),
        ("sign(x)", (-0.5, -0.25), 1, (-0.75, -0.5)),
        ("abs(x)", (-0.5, 0.5), 0.5, (0, 0.75)),
        ("abs(x)", (0.5, 2), 0.5, (0.25, 1)),
        ("abs(x)", (-2, -0.5), 0.5, (0.75, 3)),
        ("table(x, [0, 1, 2, 3], [-9, 1, 3, 9])", (0.9, 2.5), 2, (-1.8, 1)),
        ("table(x, [0, 1, 2], [0, 3, 0])", (0.5, 2), 1, (-2, 2)),
        ("x^2", (3, 3), 2, (3, 3)),
        ("x^2", (1, 5), 6, (-9, -5)),
        ("x^2", (-1, 3), 2, (-1, 3)),
        ("x^3", (0, 0), 1, (0, 0)),
        ("x^2", (0, 1 + TWO**-159), 1 + TWO**-159, (-((1 + TWO**-159) ** 2) / 4, 0)),
        ("1/x", (TWO**-110, TWO**-110), 0, (TWO**110, TWO**110)),
        ("x^0", (-1, 0), 1, (1, 2)),
        ("x^0", (-1, 1), 1, (0, 2)),
    ],
)
def test_the_errors_of_straight_pieces_and_of_a_parabola_are_exact(text, domain, slope, errors):
    assert function_errors(parse_expression(text, ["x"]), span(*domain), number(slope)) == span(*errors)


def root(x):
    return true("sqrt", x)


TAN_BEND = 2 * true("tan", 0.5) * true("sec", 0.5) ** 2
TANH_BENDS = -2 * true("tanh", 0.5), 2 * true("tanh", 0.25)
# Each has its value, its derivative, and the bounds on its second derivative that interval arithmetic gives.
SMOOTH = [
    ("x^3", (-1, 2), lambda x: x**3, lambda x: 3 * x**2, (-6, 12)),
    ("x^3", (2, 3), lambda x: x**3, lambda x: 3 * x**2, (12, 18)),
    ("1/x", (0.5, 1), lambda x: 1 / x, lambda x: -1 / x**2, (2, 16)),
    ("1/x", (-1, -0.5), lambda x: 1 / x, lambda x: -1 / x**2, (-16, -2)),
    ("x^2", (0, 4), lambda x: x**2, lambda x: 2 * x, (2, 2)),
    ("x^1.5", (0, 0.25), lambda x: x * root(x), lambda x: 3 * root(x) / 2, (0, None)),
    ("x^1.5", (0, 4), lambda x: x * root(x), lambda x: 3 * root(x) / 2, (0, None)),
    ("x^2.5", (0, 4), lambda x: x**2 * root(x), lambda x: 5 * x * root(x) / 2, (0, fmpq(15, 2))),
    ("sqrt(x)", (0, 4), root, lambda x: 1 / root(x) / 2, (None, 0)),
    ("sqrt(x)", (0.25, 1), root, lambda x: 1 / root(x) / 2, (-2, fmpq(-1, 4))),
    ("log(x)", (0.5, 1), lambda x: true("log", x), lambda x: 1 / x, (-4, -1)),
    ("exp(x)", (0, 1), lambda x: true("exp", x), lambda x: true("exp", x), (1, true("exp", 1))),
    ("sin(x)", (-0.5, 1), lambda x: true("sin", x), lambda x: true("cos", x), (-true("sin", 1), true("sin", 0.5))),
    ("cos(x)", (1, 2), lambda x: true("cos", x), lambda x: -true("sin", x), (-true("cos", 1), -true("cos", 2))),
    ("tan(x)", (-0.5, 0.5), lambda x: true("tan", x), lambda x: true("sec", x) ** 2, (-TAN_BEND, TAN_BEND)),
    ("tanh(x)", (-0.25, 0.5), lambda x: true("tanh", x), lambda x: true("sech", x) ** 2, TANH_BENDS),
]


@pytest.mark.parametrize(("text", "domain", "f", "derivative", "bends"), SMOOTH, ids=[each[0] for each in SMOOTH])
def test_a_smooth_function_has_the_best_of_its_range_its_chord_and_its_tangent(text, domain, f, derivative, bends):
    """By the last paragraph of proofs/linearisation.md. Each function is monotone on its domain."""
    tree, (a, b), (least, most) = parse_expression(text, ["x"]), span(*domain), bends
    middle, half, secant = (a + b) / 2, (b - a) / 2, (f(b) - f(a)) / (b - a)
    for share in (-1, 0, fmpq(1, 8), fmpq(7, 8), 1, fmpq(9, 8), 3):
        slope = fmpq((secant * share * 1000).floor(), 1000)
        plain = [f(x) - slope * y for x in (a, b) for y in (a, b)]
        chord = [f(x) - slope * x for x in (a, b)]
        tangent = [f(middle) + derivative(middle) * (x - middle) - slope * x for x in (a, b)]
        lows, highs = [min(plain)], [max(plain)]
        if least is not None:
            lows.append(min(tangent) + min(least, 0) * half**2 / 2)
            highs.append(max(chord) - min(least, 0) * half**2 / 2)
        if most is not None:
            lows.append(min(chord) - max(most, 0) * half**2 / 2)
            highs.append(max(tangent) + max(most, 0) * half**2 / 2)
        low, high = function_errors(tree, (a, b), slope)
        assert abs(low - max(lows)) < TINY and abs(high - min(highs)) < TINY
