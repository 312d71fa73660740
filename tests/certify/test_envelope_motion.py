"""The lines of a circuit, and one stretch in continuous time, by the formulas of proofs/envelope.md."""

from dataclasses import dataclass, field

import pytest
from flint import fmpq

from certify.arithmetic.affine import form_of
from certify.arithmetic.exact import ONE, Matrix
from certify.arithmetic.flows import response
from certify.expressions.parser import parse_expression
from certify.loop.circuit import Circuit
from certify.loop.functions import Clip, Elementary, Function, Product
from certify.rules.envelope.lines import Lines, guessed_lines, lines_of, lines_on
from certify.rules.envelope.motion import Integrator, MotionNotEnclosed, hull, with_room
from tests.certify.build import EPS, HERE, mat, number, vector
from tests.certify.envelope_parts import BITS, assert_near, ranges_of, spans

CLIP = Clip(number(-1), number(1))


@dataclass(frozen=True)
class Told(Function):
    """A function with these slopes. It gives these errors in turn, and the last from then on."""

    own_slopes: list
    errors: list
    asked: list = field(default_factory=list)

    def slopes(self, domains):
        return vector(self.own_slopes)

    def remainder(self, domains, slopes):
        self.asked.append(list(domains))
        return spans(*self.errors)[min(len(self.asked), len(self.errors)) - 1]


@pytest.mark.parametrize(
    ("last", "holds"),
    [((EPS, 1 - EPS), True), ((0, 0.5), False), ((0.5, 1), False), ((-1, 0.5), False), ((0.5, 2), False)],
)
def test_every_range_must_be_strictly_inside_its_domain(last, holds):
    assert Lines(spans((0, 1), (0, 1)), None, None).holds_for(spans((0.5, 0.5), last)) is holds


# Over (x, 1): a = clip(x), and then b = a (x + 1). The result is 3 + b.
CIRCUIT = Circuit(1, [(CLIP, mat([[1, 0, 0, 0]])), (Product(), mat([[0, 0, 1, 0], [1, 1, 0, 0]]))], mat([[0, 3, 0, 1]]))


def test_each_function_is_its_line_plus_a_symbol():
    """On [0, 2], a = x/2 + (1 + ε₁)/4, in [0, 3/2]. About (3/4, 2), b = 2 a + 3 (x + 1)/4 − 3/2 + 3 ε₂/4."""
    domains = spans((0, 2), (0, 1.5), (1, 3))
    lines = guessed_lines(CIRCUIT, domains, BITS)
    assert lines.domains == domains
    assert lines.arguments == mat([[1, 0, 0, 0], [0.5, 0.25, 0.25, 0], [1, 1, 0, 0]])
    assert lines.results == mat([[1.75, 2.75, 0.5, 0.75]])
    signals = form_of(mat([[1, 1], [1, 0]]), BITS).with_symbols(2)
    assert_near(lines_on(CIRCUIT, signals).domains, domains)


def test_the_errors_of_a_line_are_rounded_outwards():
    circuit = Circuit(0, [(Told([], [("1/3", "2/3")]), Matrix(0, 2))], mat([[0, 1]]))
    assert guessed_lines(circuit, [], 3).results == mat([[0.5, 0.25]])


@pytest.mark.parametrize(
    ("row", "given", "own"),
    [
        ([0, 1, -2, 3], (-99, 99), (-7, 2)),
        ([0, 1, -2, 3], (-1, 1), (-1, 1)),
        ([0, 1, -2, 3], (-99, -50), (-7, -7)),
        ([0, 1, -2, 3], (50, 99), (2, 2)),
        ([1, 1, -2, 3], (-99, 99), (-99, 99)),
        ([0, 0, 0, 0], (-99, 99), (0, 0)),
    ],
)
def test_an_argument_of_known_signals_is_cut_down_to_their_ranges(row, given, own):
    """Over (x, 1, p, clip(x)), with p in [1, 4] and x in [0, 2]."""
    last, domains = Told([0], [(0, 0)]), spans((0, 2), given)
    circuit = Circuit(1, [(CLIP, mat([[1, 0, 0, 0, 0]])), (last, mat([[*row, 0]]))], Matrix(1, 5))
    assert lines_of(circuit, lambda k, _: [domains[k]], BITS, spans((1, 4))).domains == domains
    assert last.asked[0] == spans(own) and all(isinstance(end, fmpq) for end in last.asked[0][0])


def test_an_argument_that_reads_nothing_is_zero():
    cosine = Elementary(parse_expression("cos(x - x)", ["x"]))
    circuit = Circuit(0, [(cosine, Matrix(1, 2))], mat([[0, 1]]))
    assert guessed_lines(circuit, spans((-1, 1)), BITS).results == mat([[1, 0]])


def test_the_hull_of_two_lists_of_ranges():
    assert hull(spans((0, 1), (-3, 5)), spans((-1, 4), (2, 2))) == spans((-1, 4), (-3, 5))


def test_a_domain_has_room_for_its_overhang_its_width_and_the_rounding():
    room = fmpq(3 + 5, 4) + fmpq(7 - 1, 4096) + fmpq(1, 2**10)
    assert with_room(*spans((1, 7)), 21, *spans((3, 5))) == (1 - 3 - room, 7 + 5 + room)
    assert with_room(*spans((1, 1)), 8) == (fmpq(15, 16), fmpq(17, 16))


def integrator(function, rate=(-0.25, 2, -3, 5, 7, 0.5)):
    """Over (x, u, w, 1, c, φ(x + u)), with w = 1 ± 1/2 ± 1/4."""
    circuit = Circuit(3, [(function, mat([[1, 1, 0, 0, 0, 0]]))], mat([[0, 0, 0, 0, 0, 1]]))
    return circuit, Integrator(circuit, mat([rate]), mat([[1, 0.5, -0.25]]), BITS)


FIRST = form_of(mat([[2, 1]]), BITS)  # x₀ = 2 + ε.
HELD = form_of(mat([[1, -1], [9, 9], [1, 0], [-1, 0]]), BITS)  # u = 1 − ε and c = −1. The w of the sample is not used.


@pytest.mark.parametrize("slope", [-1.5, 0.5, 1])
def test_a_stretch_stays_near_the_chord_of_its_linear_part(slope):
    """With φ(a) = slope · a + 2 ± 1, the first rate is f₀ = −5/2 + 3 slope/2 − 9 ε/4, and ē = 9/4 + 1/2."""
    circuit, plant = integrator(Told([slope], [(1, 3)]))
    other = Lines(spans((0, 1)), Matrix(1, 6), Matrix(1, 6))
    plant.guessed(FIRST, HELD, other)
    stretch = plant.guessed(FIRST, HELD, guessed_lines(circuit, spans((-99, 99)), BITS))
    gain, gain_error, spread, _, bulge = (part[0, 0] for part in response(mat([[slope / 2 - 0.25]]), ONE))
    centre, moving = fmpq(-5, 2) + 3 * number(slope) / 2, fmpq(-9, 4)
    speed, end, by_symbol = abs(centre) + abs(moving), 2 + gain * centre, 1 + gain * moving
    at_end = gain_error * speed + spread * fmpq(11, 4)
    assert_near(ranges_of(stretch.last), [(end - abs(by_symbol) - at_end, end + abs(by_symbol) + at_end)])
    off, sums = at_end + bulge * speed, [3, end + 1 - abs(by_symbol - 1), end + 1 + abs(by_symbol - 1)]
    assert_near(stretch.arguments, [(min(sums) - off, max(sums) + off)])
    assert stretch.last.width == 3


def test_an_argument_that_reads_a_function_has_its_error_at_any_time():
    functions = [(Told([], [(-2, 2)]), Matrix(0, 4)), (Told([0], [(0, 0)]), mat([[0, 0, 1, 0]]))]
    circuit = Circuit(1, functions, Matrix(0, 4))
    plant, lines = Integrator(circuit, Matrix(1, 2), Matrix(0, 1), BITS), guessed_lines(circuit, spans((-9, 9)), BITS)
    reach = 2 * (1 + fmpq(1, 2**BITS))  # The form of the error has one unit of slack.
    assert plant.guessed(FIRST, form_of(mat([[1]]), BITS), lines).arguments == [(-reach, reach)]


@pytest.mark.parametrize(("speed", "overhang"), [(2, (0, 2)), (-2, (2, 0))])
def test_a_free_stretch_widens_its_domain_by_what_it_overshot(speed, overhang):
    """The argument x + u starts at 3, and moves by `speed`."""
    function = Told([0], [(0, 0)])
    _, plant = integrator(function, (0, 0, 0, speed, 0, 1))
    stretch, found = plant.free(FIRST, HELD, (), HERE)
    least = fmpq(1, 2**128)
    assert_near(function.asked[0], [(3 - least, 3 + least)])
    wider = [(3 - overhang[0] - fmpq(1, 2) - least, 3 + overhang[1] + fmpq(1, 2) + least)]
    assert_near(found, [overhang])
    assert_near(stretch.rates.lines.domains, wider)
    plant.free(FIRST, HELD, found, HERE)
    assert len(function.asked) == 3


def test_the_responses_of_up_to_64_matrices_are_kept_and_so_are_the_rates_of_a_guess():
    _, plant = integrator(Told([0], [(0, 0)]))
    lines = [Lines([], Matrix(0, 6), mat([[f"{k}/64", 0, 0, 0, 0, 0]])) for k in range(65)]
    first, again, *_ = (plant.guessed(FIRST, HELD, each).rates for each in [lines[0], *lines[:64]])
    assert again is first and plant.guessed(FIRST, HELD, lines[0]).rates.response is first.response
    plant.guessed(FIRST, HELD, lines[64])
    assert plant.guessed(FIRST, HELD, lines[0]).rates.response is not first.response


def test_a_stretch_is_tried_six_times():
    def after_failing(count):
        """Each of the first tries finds errors ten times those before."""
        function = Told([0], [(0, 10**k) for k in range(count)])
        return integrator(function, (0, 0, 0, 0, 0, 1))[1].free(FIRST, HELD, (), HERE)

    after_failing(5)
    with pytest.raises(MotionNotEnclosed, match="proof: rule envelope: the motion"):
        after_failing(6)
