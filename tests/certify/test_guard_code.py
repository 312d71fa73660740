"""The words of a guard, by the table in docs/format.md, and the loop whose input is free."""

from dataclasses import replace
from fractions import Fraction

import pytest

from certify.arithmetic.words import TINY
from certify.control_invariance import check_guard, free_loop, guard_code
from certify.loop.guard import Backup, Guard
from certify.loop.limits import Wire
from certify.sets import Polyhedron
from tests.certify.build import EPS, changed, expect_call, fraction, mat, number, problem_of, region, vector
from tests.certify.test_realisation import lagged

ETA = fraction(TINY)
UNIT = Fraction(1, 2**24)
LARGEST = 2**127
HAIR = ETA / 2**40
IDLE = {"gain": [[0, 0], [0, 0]], "offset": [0, 0], "lower": [-4, -4], "upper": [4, 4]}


def problem_in(kind):
    """A pair is (y₁, y₂, u₁, u₂). Its operating point is (1, 2, 4, 8), and its steps are (1/2, 1/4, 2, 4)."""
    model = {"A": [[0, 0], [0, 0]], "B": [[1, 0], [0, 1]], "operating_point": {"states": [1, 2], "inputs": [4, 8]}}
    implementation = {"type": kind, "sensor_step": [0.5, 0.25], "actuator_step": [2, 4]}
    return problem_of({"model": model, "noise": {"process": {"box": [0, 0]}}, "implementation": implementation})


def guard_of(bound, stages=(), **backup):
    gain, *others = (IDLE | backup).values()
    return Guard(stages, Backup(mat(gain), *map(vector, others)), vector(bound))


def code_in(kind, bound=(3, 5, 20, 24), **backup):
    return guard_code(problem_in(kind), guard_of(bound, **backup))


@pytest.mark.parametrize(
    ("kind", "bound", "word"),
    [
        ("int16", 0.5, 1),
        ("int16", Fraction(1, 2) - EPS, None),
        ("int16", Fraction(32767, 2) - EPS, 32766),
        ("int16", Fraction(32767, 2), None),
        ("int32", Fraction(2**31 - 1, 2) - EPS, 2**31 - 2),
        ("float32", 1 - EPS, 1 - UNIT),
        ("float32", LARGEST, LARGEST),
        ("float32", LARGEST * (1 + 2 * UNIT), None),
    ],
)
def test_a_bound_is_rounded_down_to_a_word_that_is_positive_and_short_of_the_ends(kind, bound, word):
    found = expect_call(None if word else "does not fit", lambda: code_in(kind, [bound, 5, 20, 24]).largest[0])
    assert word is None or found == number(word)


def test_a_reading_is_counted_and_converted_and_only_a_float_input_is_rounded():
    assert code_in("int16").rounding.h == vector([0.25, 0.125, 0, 0] * 2)
    # Both conversions lose at most 2ε · 4, and η takes that up by one of its 16 bits.
    converted = 8 * UNIT * (1 + Fraction(1, 2**15))
    radii = [Fraction(1, 4) + converted, Fraction(1, 8) + converted, 1, 2]
    assert code_in("float32", [3.5, 3.75, 20, 24]).rounding.h == vector(radii * 2)


# A third is rounded up to a float. With L = (3, 5, 20), that changes the sum by D. It has three terms, with its bias.
THIRDS, THIRD = [Fraction(1, 3), Fraction(-1, 3), 0], Fraction(11184811, 2**25)
D, TERMS = 8 * (THIRD - Fraction(1, 3)), 3


def constant_for(T):
    """The |c| for which T = 17/16 (Σ |â| L + |c| + D) + 8 n η."""
    return (T - 8 * TERMS * ETA) * Fraction(16, 17) - 8 * THIRD - D


@pytest.mark.parametrize("sign", [1, -1])
def test_a_float_row_is_drawn_in_by_its_error_rounded_up_to_16_bits(sign):
    """The constant is chosen so that E = D + T n ε/(1 − n ε) + 4 n η is just 2⁻¹⁰, or a hair more."""
    edge = constant_for((Fraction(1, 2**10) - D - 4 * TERMS * ETA) * (1 - TERMS * UNIT) / (TERMS * UNIT))
    for c, E in ((sign * edge, Fraction(1, 2**10)), (sign * (edge + HAIR), Fraction(2**15 + 1, 2**25))):
        (coefficients, bias, shift), lost = code_in("float32").rounded(vector(THIRDS), number(c))
        b = Fraction((c - E) * 2**11 // 1, 2**11)  # c is about 5,000, where a float has 11 bits after the point.
        assert (coefficients, bias, shift, lost) == (vector([THIRD, -THIRD, 0]), number(b), 0, number(c - b + E))


@pytest.mark.parametrize(
    ("exact", "constant", "pattern"),
    [
        (THIRDS, -constant_for(Fraction(LARGEST, 2)), None),
        (THIRDS, -constant_for(Fraction(LARGEST, 2)) - HAIR, "a row does not fit"),
        ([0, 0, 0, -LARGEST], 0, None),
        ([0, 0, 0, -LARGEST * (1 + 2 * UNIT)], 0, "a coefficient does not fit"),
    ],
)
def test_a_float_row_cannot_overflow(exact, constant, pattern):
    expect_call(pattern, code_in("float32", [3, 5, 20, 0.25]).rounded, vector(exact), number(constant))


@pytest.mark.parametrize(
    ("size", "shift"),
    [(7, 57), (8, 57), (8 + EPS, 56), (Fraction(31, 3), 56), (2**59 + 1, 0), (2**60, 0), (2**60 + EPS, None)],
)
def test_a_row_of_integers_is_scaled_to_60_bits(size, shift):
    """`size` is Σ |a| L + |c| + 1, and the first word reaches 6."""
    pattern = "a row does not fit" if shift is None else None
    found = expect_call(pattern, code_in("int16").rounded, vector([-1]), number(7 - size))
    assert shift is None or found[0] == ([-(2**shift)], (7 - size) * 2**shift // 1, shift)


def in_words(row):
    return [[each / 2**row.shift for each in row.coefficients], row.bias / 2**row.shift]


@pytest.mark.parametrize(
    ("row", "entry", "side", "others", "constant", "spare"),
    [
        # A row of the set bounds the first of its heaviest words.
        ([1, -4], 1, -1, [-0.5, 0], -4, 0),
        ([4, 1], 0, 1, [0, -0.125], 4.5, 0),
        ([1, 2], 0, 1, [0, -1], 16, 0),
        # A row of a stage bounds its input if it reads it, and then leaves half a count for the choice.
        ([8, 0, -0.5], 2, -1, [-4, 0, 0], 9, 0.5),
        ([8, 4, 0.5], 2, 1, [-4, -1, 0], 21, 0.5),
        ([0, 0, 0, 1], 3, 1, [0, 0, 0, 0], 2.75, 2),
        ([8, 4, 0], 0, 1, [0, -0.25, 0], 4.75, 0),
    ],
)
def test_each_row_becomes_a_bound_on_one_word(row, entry, side, others, constant, spare):
    [test], passed = code_in("int16").table(Polyhedron(mat([row]), vector([3])))
    assert (test.entry, test.side, in_words(test.sum)) == (entry, side, [vector(others), number(constant)])
    assert (passed.G, passed.h) == (mat([row]), vector([3 - spare]))


def test_a_float_needs_no_room_for_the_choice_and_no_row_may_be_zero():
    assert code_in("float32").table(Polyhedron(mat([[0, 0, 2]]), vector([3]))).passed.h == [3]
    expect_call("a row is zero", code_in("float32").table, Polyhedron(mat([[0, 0, 0]]), vector([3])))


@pytest.mark.parametrize(
    ("lower", "upper", "words"),
    [(-13, 7, (-1, 3)), (-99, 99, (-6, 6)), (4, 4, (3, 3)), (4 + EPS, 8 - EPS, None), (20, 99, None)],
)
def test_the_backup_is_in_counts_with_its_ends_moved_inwards(lower, upper, words):
    """8 + u₂ = 8 + 6 + 2 (Y₁/2 − 1) − 4 (Y₂/4 − 2), and its count is a quarter of that."""
    code = code_in("int16", gain=[[0, 0], [2, -4]], offset=[0, 6], lower=[0, lower], upper=[0, upper])
    found = expect_call(None if words else "holds no word", code.backup_input, 1)
    assert words is None or (in_words(found.demand), found.low, found.high) == ([vector([0.25, -0.25]), 5], *words)


@pytest.mark.parametrize(
    ("wide", "backup", "pattern"),
    [
        (None, {}, None),
        *((k, {}, "claim.guard.bound") for k in range(3)),
        (None, {"lower": [1, -4], "upper": [1, 4]}, "holds no word"),
        (None, {"lower": [-4, 1], "upper": [4, 1]}, "holds no word"),
    ],
)
def test_the_set_each_stage_and_each_input_of_the_backup_must_fit_the_words(wide, backup, pattern):
    """The first reading is in range from −4 to 2. One of the three sets may pass that by a hair."""
    first, *stages = (region({"box": [2 + EPS * (k == wide), 1, *[4] * k]}, 2 + k) for k in range(3))
    rows = [Polyhedron(mat([[0] * k + [1], [0] * k + [-1]]), vector([4, 4])) for k in (2, 3)]
    expect_call(pattern, check_guard, problem_in("int16"), first, guard_of([3, 5, 20, 24], rows, **backup), stages)


def test_each_past_value_of_a_pair_is_traced_to_its_signal():
    """s has two readings, their last values, two past values of two inputs, and the last inputs for the rate."""
    free = free_loop(problem_of(lagged(2, 2, 2, 3) | {"constraints": {"input_rate": {"box": [1, 1]}}}))
    assert (free.size, free.reads, free.copies) == (10, 2, [0, 1, 10, 11, 4, 5, 10, 11])
    assert free.signals == [0, 1, 0, 1, 2, 3, 2, 3, 2, 3, 2, 3]
    late = free_loop(problem_of({"model": {"A": [[1]], "B": [[1]], "delay": 2}, "noise": {"process": {"box": [1]}}}))
    assert (late.copies, late.signals) == ([3, 1], [0, 1, 1, 1])


def test_a_past_value_keeps_its_error_and_only_a_present_reading_gets_a_new_one():
    """A pair is (y, y[k−1], u[k−1], u). Each lift has the three rows added to the next s, and then the regressor."""
    problem = problem_of(changed(lagged(1, 1, 2, 2), {"noise.measurement": {"box": [1, 1, 1]}}))
    pairs = region({"box": [1] * 4}, 4)
    free = replace(free_loop(problem), rounding=pairs)
    terms = free.step_terms(pairs)
    lifts = {term.name: term.lift.tolist() for term in terms}
    assert [term.name for term in terms] == ["state", "disturbance", "noise", "next_noise", "rounding", "next_rounding"]
    less = [[-int(j == k) for k in range(4)] for j in range(4)]
    assert lifts["rounding"] == [[0, 0, 0, 0], [1, 0, 0, 0], [0, 0, 0, 1], *less]
    assert lifts["noise"] == [[0, 0, 0], [1, 0, 0], [0, 0, 0], [-1, 0, 0], [0, -1, 0], [0, 0, 0], [0, 0, 0]]
    assert lifts["next_rounding"] == [[1, 0, 0, 0]] + [[0] * 4] * 6
    assert lifts["next_noise"] == [[1, 0, 0]] + [[0] * 3] * 6
    on_input = {term.name: term.lift.tolist() for term in free.quantity_terms(pairs, {Wire.INPUT: mat([[1]])})}
    assert on_input == {"state": [[0, 0, 0, 1]], "rounding": [[0, 0, 0, -1]]}
