"""The constants, one step and the tail of an envelope, on forms that were worked out on paper."""

from dataclasses import replace

import pytest
from flint import fmpq, fmpz

from certify.arithmetic.affine import linear_map
from certify.arithmetic.exact import identity
from certify.rules.envelope.following import Cell, Tail, all_parts, cells, follow, whole_tail
from certify.rules.envelope.lines import guessed_lines
from certify.rules.envelope.mismatch import Frame
from certify.rules.envelope.motion import MotionNotEnclosed
from certify.rules.envelope.stepping import Guess, Piece, Step, columns_of, narrowed
from tests.certify.build import EPS, expect_call, mat, number, region, vector
from tests.certify.envelope_parts import (
    BITS,
    assert_form,
    assert_near,
    equations,
    form,
    gain,
    parts_of,
    ranges_of,
    spans,
    within,
)

HALVING = {"A": [[0.5]], "B": [[1]]}
HAIR = number(EPS)


def step_from(stepper, state, guess=None):
    return Step(stepper, state, stepper.constants, guess)


def guess_of(stepper, pieces=(), mismatch=(), domains=(), anchor=None):
    pieces = [Piece((low, high), slope) for low, high, slope in spans(*pieces)]
    return Guess(pieces, vector(mismatch), guessed_lines(stepper.circuit, spans(*domains), BITS), anchor)


def test_each_set_has_its_own_symbols_and_one_that_is_no_zonotope_has_its_box():
    slanted = region({"center": [1, 2], "generators": [[3, 4]]}, 2)
    columns = columns_of(slanted, region({"vertices": [[1], [5], [2]]}, 1), region(within(0, 2), 1))
    assert columns == mat([[1, 3, 0, 0], [2, 4, 0, 0], [3, 0, 2, 0], [1, 0, 0, 1]])


def test_the_parts_name_only_the_symbols_that_are_split():
    assert list(all_parts([2, 1, 2])) == [[(0, first, 2), (2, last, 2)] for first in (0, 1) for last in (0, 1)]
    assert_form(narrowed(form([0, 2, 4, 8]), [(1, 0, 2), (2, 3, 4)]), [4, 2, 2, 2])


@pytest.mark.parametrize("parts", [[], *([(symbol, 1, 2)] for symbol in range(5)), [(k, 0, 2) for k in range(5)]])
def test_a_region_narrows_the_parameters_before_their_functions_are_enclosed(parts):
    """The symbols are those of r, the load, a, b and the error of a·b."""
    model = equations("a*x + b*u + a*b", parameters={"a": [1, 3], "b": [2, 6]})
    _, stepper = parts_of(model, {"start": {"box": [0]}, "to": within(0, 4)}, load=within(10, 20))
    shifts = {symbol: fmpq(2 * part - 1, 2) for symbol, part, _ in parts}
    (r, dr), (load, dload), (a, da), (b, db), (error, derror) = (
        (centre + radius * shifts.get(symbol, 0), fmpq(radius, 2 if symbol in shifts else 1))
        for symbol, (centre, radius) in enumerate([(2, 2), (15, 5), (2, 1), (4, 2), (0, 1)])
    )
    rows = [
        [1, 0, 0, 0, 0, 0],
        [r, dr, 0, 0, 0, 0],
        [load, 0, dload, 0, 0, 0],
        [a, 0, 0, da, 0, 0],
        [b, 0, 0, 0, db, 0],
    ]
    product = [a * b + error * da * db, 0, 0, b * da, a * db, derror * da * db]
    assert_form(stepper.within(parts).constants, *rows, product)


def test_the_rounding_does_not_take_a_parameter_out_of_its_range():
    _, stepper = parts_of(equations("sqrt(a)*x", parameters={"a": [0, 4]}))
    assert_near(ranges_of(stepper.constants)[-1:], [(0, 2)], HAIR)


@pytest.mark.parametrize(
    ("grid", "message"), [({"bits": 8}, None), ({"bits": 7}, "at least 8 bits"), ({"stretches": 0}, "a stretch")]
)
def test_the_least_grid(grid, message):
    expect_call(message, lambda: parts_of(HALVING, grid=grid))


def test_a_clip_is_its_secant_and_a_new_symbol_and_so_is_each_noise():
    """The demand x is in [0, 2], where clip(x) = x/2 + (1 + ε)/4."""
    _, stepper = parts_of(HALVING, controller=gain([[1]]), actuator={"box": [1]}, noise={"process": within(0, 6)})
    step = step_from(stepper, form([1, 1]))
    assert_form(step.following, [4.25, 1, 3, 0.25])
    assert_near(step.arguments, [(0, 2)])
    ((low, high),) = step.arguments
    for piece, is_kept in (((low, high, 0), True), ((low + HAIR, high, 0), False), ((low, high - HAIR, 0), False)):
        assert step.keeps(guess_of(stepper, [piece])) is is_kept


def test_a_cell_takes_the_guessed_pieces_after_its_free_steps():
    """From x = 1/2 the clip is idle. The piece says only that u is within ±1."""
    _, stepper = parts_of(HALVING, controller=gain([[-1]]), actuator={"box": [1]})
    cell = Cell(form([0.5]), stepper.constants, form([0]), guess_of(stepper, [(-9, 9, 0)]))
    seen = list(follow(stepper, cell, 1, Tail(2, mat([[0]]), vector([9]), [], [])))
    assert_near([each.watched[2] for each in seen], [(-0.5, -0.5), (-1, 1), (-1, 1)])
    assert_near([each.watched[0] for each in seen], [(0.5, 0.5), (-0.25, -0.25), (-1.125, 0.875)])


def test_the_mismatch_of_a_log_at_the_anchor_goes_to_a_lasting_symbol():
    """x⁺ = (1/2 + θ/8) x from x = 4 + ε. The columns are 1, θ and ε."""
    _, stepper = parts_of(HALVING, radius=[[0.125, 0]])
    state = form([4, 0, 1])
    free = step_from(stepper, state)
    assert_form(free.following, [2, 0.5, 0.5, 0.125])
    assert_form(step_from(stepper, state, guess_of(stepper, mismatch=[3])).following, [2, 0.5, 0.5, 3])
    guessed = step_from(stepper, state, guess_of(stepper, mismatch=[3], anchor=form([1], [0])))
    assert_form(guessed.following, [2, 0.125, 0.5, 3])
    assert_near([guessed.mismatch], [[0.5]])
    (needed,) = guessed.mismatch
    assert guessed.keeps(guess_of(stepper, mismatch=[needed]))
    assert not guessed.keeps(guess_of(stepper, mismatch=[needed - HAIR]))


def test_the_mismatch_of_vertices_is_one_new_symbol():
    """The slack is one unit from the load, and two each from the noise, the map of two columns and the mismatch."""
    model = {"vertices": [{"A": [[a]], "B": [[1]]} for a in (0.25, 0.75)]}
    _, stepper = parts_of(model, grid={"frame": Frame(mat([[0.5, 1]]), identity(2))})
    following = step_from(stepper, form([4, 1]), guess_of(stepper, mismatch=[3])).following
    assert (following.rows, following.slack) == (form([2, 0.5, 3]).rows, [7])


def test_the_anchor_of_a_tail_is_that_of_its_centre_and_is_narrowed_with_each_cell():
    """The columns are 1, r and the load, and then θ times each. The guessed piece takes u as 0 ± 1."""
    scenario = {"start": {"box": [0]}, "to": within(-8, 8)}
    more = {"controller": gain([[1]]), "actuator": {"box": [1]}, "load": within(-4, 4), "radius": [[0.125, 0]]}
    _, stepper = parts_of(HALVING, scenario, **more)
    centre = [1, 8, 16, 32, 64, 128]
    whole = whole_tail(stepper, Tail(1, mat([centre]), vector([3]), [Piece(*spans((-99, 99)), fmpq(0))], vector([0])))
    assert_form(whole.state, [*centre, 3])
    assert_form(whole.guess.anchor, [1, 8, 16], [0, 0, 4])
    *_, last = cells(stepper, whole, form([0, 2, 4, 0, 0, 0, 5]), [2, 2])
    assert_form(last.state, [3, 1, 2, 0, 0, 0, 5])
    assert_form(last.constants, [1, 0, 0], [4, 4, 0], [2, 0, 2])
    assert_form(last.centre, [13, 4, 8, 128, 32, 64])
    assert_form(last.guess.anchor, [13, 4, 8], [2, 0, 2])


STILL = {"A": [[1, 0], [0, 1]], "B": [[0], [0]]}
PLANE = {"start": {"box": [0, 0]}}


@pytest.mark.parametrize(
    ("radius", "piece", "message"),
    [([0, 0], (1, 1), None), ([1, -EPS], (0, 1), "not negative"), ([1, 1], (1, 1 - EPS), "not empty")],
)
def test_a_tail_may_be_a_point(radius, piece, message):
    _, stepper = parts_of(STILL, PLANE, actuator={"box": [1]})
    tail = Tail(1, mat([[0], [0]]), vector(radius), [Piece(*spans(piece), fmpq(0))], [])
    expect_call(message, whole_tail, stepper, tail)


@pytest.mark.parametrize(("radius", "is_settled"), [([3, 2], True), ([3 - EPS, 2], False), ([3, 2 - EPS], False)])
def test_a_settled_form_is_within_the_box_on_every_axis(radius, is_settled):
    _, stepper = parts_of(STILL, PLANE)
    cell = Cell(form([4, 1], [1, 1]), stepper.constants, form([2], [2]), guess_of(stepper))
    assert cell.is_settled(step_from(stepper, cell.state, cell.guess), vector(radius)) is is_settled


@pytest.mark.parametrize("boxes_only", [False, True])
@pytest.mark.parametrize(
    ("symbols", "slack", "is_reduced"), [(6, 0, False), (7, 0, True), (6, 2**127, False), (6, 2**128, True)]
)
def test_a_form_is_reduced_at_over_twice_the_kept_symbols_or_half_its_bits_of_slack(
    symbols, slack, is_reduced, boxes_only
):
    _, stepper = parts_of(STILL, PLANE, grid={"kept": 3, "boxes_only": boxes_only})
    state = form([1] * (symbols + 1), list(range(symbols + 1)))
    state = replace(state, slack=[fmpz(0), fmpz(slack)])
    # The noise is zero, but for the two units of slack that rounding it takes.
    wanted = state.widened([fmpq(2, 2**BITS)] * 2).mapped(linear_map(identity(2)))
    wanted = wanted.reduced(1, 3, boxes_only) if is_reduced else wanted
    found = step_from(stepper, state).following
    assert (found.rows, found.slack) == (wanted.rows, wanted.slack)


def test_a_delay_of_part_of_a_step_makes_two_phases():
    """dx/dt = u + w from x = 1. The past input 4 acts for a quarter of the step, and then u = 2 (1 ± 1/2).

    With w from 0 to 2, x is from 2 to 5/2 at the switch. A stretch allows at its start for all that w can add in it.
    """
    model = equations("u + w", disturbances=["w"], continuous=True, sample_time=1, delay="0.25")
    noise = {"process": within(0, 2), "measurement": {"box": [0.5]}}
    limit = {"output": {"C": [[1]], "D": [[10]], "lower": [-99], "upper": [99]}}
    _, stepper = parts_of(model, controller=gain([[2]]), noise=noise, constraints=limit)
    step = step_from(stepper, form([1], [4]))
    assert_near(ranges_of(step.following), [(2.75, 6.25), (1, 3)], number(1e-15))
    watched = [(0.75, 6.25), (0.75, 6.25), (1, 3), (11.25, 42.5), (-42.5, -11.25)]
    assert_near(step.watched, watched, number(1e-15))


def test_the_arguments_of_the_terms_are_watched_throughout_a_step():
    """x moves at the rate 1, as long as it is below 5."""
    _, stepper = parts_of(equations("6 - max(x, 5)", continuous=True, sample_time=1), grid={"stretches": 2})
    free, room = step_from(stepper, form([0])), number(1e-15)
    assert_near(free.term_arguments, [(-5, -4)], room)
    assert_near(free.next.overhang, [(0, 0.5)], room)
    assert free.keeps(guess_of(stepper, domains=[(-5.1, -3.9)]))
    assert not free.keeps(guess_of(stepper, domains=[(-5.1, -4.1)]))
    # On a domain that holds the kink, the rate is no longer known to be 1.
    ((low, high),) = ranges_of(step_from(stepper, form([0]), guess_of(stepper, domains=[(-6, 6)])).following)
    assert low < number(0.9) and high > 1
    ((low, high),) = ranges_of(replace(free, overhang=spans((0, 6))).following)
    assert low < number(0.9) and high > 1


def test_a_motion_that_is_not_enclosed_is_refused_at_the_grid():
    _, stepper = parts_of(equations("x*y", "x*y", continuous=True, sample_time=0.5), PLANE)
    with pytest.raises(MotionNotEnclosed, match=r"^grid: "):
        assert step_from(stepper, form([1], [1])).following
