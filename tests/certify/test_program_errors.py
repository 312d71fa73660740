"""The errors and the ranges of programs with several signals, each by its formula in proofs/rounding.md."""

from fractions import Fraction

import pytest

from certify.arithmetic.exact import Matrix, identity
from certify.arithmetic.words import TINY, float_above
from certify.loop.controller import Pid, StateFeedback, StateSpace
from certify.loop.implementation import BITS, Implementation, NumberType
from certify.loop.limits import Wire
from certify.loop.memory import Realisation
from certify.loop.program import FloatProgram, IntegerProgram
from certify.sets import box
from tests.certify.build import expect_call, fraction, mat, number, vector
from tests.certify.test_rounding import intervals

ETA = fraction(TINY)
UNIT = Fraction(1, 2**24)
LARGEST = 2**127


def law(**blocks):
    """One state. By default it reads one output, drives one input, and does nothing."""
    m, reads = len(blocks.get("D", [[0]])), len(blocks.get("D", [[0]])[0])
    idle = {"A": [[0]], "B": [[0] * reads], "C": [[0]] * m, "D": [[0]]}
    return StateSpace(**{key: mat(rows) for key, rows in (idle | blocks).items()})


def computer(kind, source, sensor=None, actuator=None, y0=None, u0=None, tracked=(), ends=None):
    reads, m, step = source.reads, source.law.D.nrows(), int(kind.is_integer)
    numbers = (sensor or [step] * reads, actuator or [step] * m, y0 or [0] * reads, u0 or [0] * m)
    limits = ends and box(*map(vector, zip(*ends, strict=True)))
    return Implementation(kind, BITS[kind], *map(vector, numbers), tracked, False, [], limits)


def in_counts(source, shifts, input_bound=(), **fields):
    implementation = computer(NumberType.INT16, source, **fields)
    return IntegerProgram(source, implementation, vector([1] * source.order), shifts, input_bound=vector(input_bound))


def in_floats(source, seen, reading=(4,), input_bound=(), **fields):
    implementation = computer(NumberType.FLOAT32, source, **fields)
    return FloatProgram(source, implementation, *map(vector, (reading, seen, [1])), input_bound=vector(input_bound))


def above(value):
    return fraction(float_above(number(value), 16))


def conversion(size, difference):
    """A signal of this size becomes a float, and then takes part in a subtraction."""
    return above(UNIT * (size + difference) + 3 * ETA)


@pytest.mark.parametrize(("ends", "idle"), [(None, 13), ([(-1, 1)], 13), ([(1, 2)], 17), ([(-2, -1)], 9)])
def test_the_input_before_the_first_is_the_operating_point_within_the_clamp(ends, idle):
    assert in_counts(law(), [0], actuator=[0.25], u0=[3.25], ends=ends).idle == [idle]


def test_a_program_without_a_state_has_nothing_to_take_over_with():
    assert in_counts(StateFeedback(mat([[1, 1]])), [0, 0]).takeover(identity(2)) == (Matrix(0, 3), [], None)


def test_without_an_actuator_nothing_unwinds_and_the_input_must_fit_its_word():
    free, clamped = (in_counts(law(Aw=[[1]]), [0] * count, ends=ends) for count, ends in ((1, None), (2, [(-1, 1)])))
    assert (free.unwinds, free.ranges[Wire.INPUT]) == (False, intervals((-32768, 32767)))
    assert (clamped.unwinds, clamped.ranges[Wire.INPUT]) == (True, [])
    assert clamped.channels[0].domain[-1].weights == {Wire.INPUT: mat([[1]]), Wire.DEMAND: mat([[-1]])}
    assert not in_counts(law(), [0], ends=[(-1, 1)]).unwinds


def test_a_program_is_handed_a_reference_only_if_it_tracks_an_output():
    assert [computer(NumberType.INT16, law(), tracked=each).has_reference for each in ((), (0,))] == [False, True]


def test_a_clamp_in_counts_may_hold_just_one():
    assert in_counts(law(), [0], actuator=[0.5], ends=[(1.25, 1.75)]).clamp.h == vector([1.5, -1.5])


@pytest.mark.parametrize(
    ("u0", "ends", "pattern"),
    [(-32766, [(0, 1)], None), (-32767, [(0, 1)], r"u\[0\] does not fit"), (-32767, None, None)],
)
def test_the_bias_counts_towards_the_double_word_of_the_excess(u0, ends, pattern):
    """The products reach 65533 half words, and u and the rounding two more. So |bias| + 1 must be less than one."""
    source = law(C=[[32767]], D=[[32766]], Aw=[[1]])
    expect_call(pattern, lambda: in_counts(source, [0, 0] if ends else [0], u0=[u0], ends=ends).rows)


def test_the_excess_is_rounded_to_its_shift_and_is_then_any_whole_number():
    """c is u − v in eights of counts of 1/2, so it is off by −3 to 4 counts. ξ⁺ = c/2 is rounded up by 0 or 1/2."""
    program = in_counts(law(Aw=[[0.125]]), [0, 3], actuator=[0.5], ends=[(-1, 1)])
    assert program.excess_ranges == intervals((-4 * 32768 + 1.5, 4 * 32767 - 2))
    assert program.errors[1] == intervals((-1.5 / 8, 0.5 + 2 / 8))[0]


def test_an_operand_that_was_shifted_left_loses_less_to_the_shift_right():
    assert in_counts(law(D=[[0.5]]), [3]).errors[2] == intervals((0, 0.5))[0]


def test_each_set_point_has_the_residue_of_its_own_output():
    source = law(D=[[0, 0]], from_reference=[[0, 1], [0, 0]])
    program = in_counts(source, [0] * 4, y0=[0.125, 10.25], tracked=(0, 1))
    assert program.errors[2] == intervals((-0.25, 0.75))[0]
    expect_call(r"y\[1\] does not fit", lambda: in_counts(source, [0] * 4, y0=[0, 40000], tracked=(0, 1)).origin)


def test_a_takeover_in_counts_rounds_its_own_row():
    """ξ = u/2, where the count of u is off by 1/2, and the shift adds 0 or 1/2."""
    assert in_counts(law(A=[[1]], C=[[2]]), [0], [9]).takeover(Matrix(1, 0)).errors == intervals((-0.25, 0.75))


WHOLE = 2**23 + 1  # From here on, the floats are the whole numbers.


@pytest.mark.parametrize("sign", [1, -1])
def test_an_end_of_a_float_clamp_must_be_rounded_back_to_its_multiple(sign):
    def program(step, end):
        source = law(D=[[0], [0]], Aw=[[1, 1]])
        return in_floats(source, [1, 2, 8], actuator=[0, step], ends=[(0, 1), sorted([0, sign * end])])

    near = program(Fraction(5, 7), WHOLE + Fraction(2, 7))
    assert near.clamp_words[1] == tuple(sorted([0, sign * WHOLE]))
    assert near.clamp.axis_ranges()[1] == tuple(vector(sorted([0, sign * (WHOLE + Fraction(2, 7))])))
    room = 8 - Fraction(5, 14) - Fraction(2, 7) - conversion(0, 8)
    assert near.excess_ranges[1] == tuple(vector([-room, room]))
    expect_call(r"u\[1\] does not fit", lambda: program(Fraction(2, 3), WHOLE + Fraction(1, 3)).clamp_words)


def test_without_a_step_a_float_clamp_is_its_floats_and_must_hold_one():
    assert in_floats(law(), [1], ends=[(WHOLE - 0.25, WHOLE + 0.25)]).clamp.h == [WHOLE, -WHOLE]
    expect_call(r"u\[0\] does not fit", lambda: in_floats(law(), [1], ends=[(WHOLE + 0.25, WHOLE + 0.75)]).clamp)


@pytest.mark.parametrize(("seen", "name"), [([1, 2 * LARGEST, 1], "r"), ([1, 1, 2 * LARGEST], "u")])
def test_the_operand_that_does_not_fit_a_float_is_named(seen, name):
    source = law(Aw=[[1]], from_reference=[[1], [0]])
    expect_call(rf"{name}\[0\] does not fit", lambda: in_floats(source, seen, tracked=(0,), ends=[(0, 1)]).errors)


def test_a_takeover_in_floats_has_the_errors_of_its_input_and_of_its_row():
    """ξ = u/4, for |u₀ + u| ≤ 5 in steps of 1 about u₀ = −2. The difference is below 2 (5 + 1 + 2) + 3η."""
    bound, growth = 16 + 3 * ETA, 1 / (1 - UNIT)
    error = above((growth - 1) * bound / 4 + 2 * growth * ETA) + (Fraction(1, 2) + conversion(6, bound)) / 4
    program = in_floats(law(A=[[1]], C=[[4]]), [1], input_bound=[5], actuator=[1], u0=[-2])
    assert program.takeover(Matrix(1, 0)) == (mat([[0, 0.25]]), intervals((-error, error)), intervals((-3, 7)))


@pytest.mark.parametrize(
    ("C", "bound", "pattern"),
    [
        (4, (LARGEST - 3 * ETA) / 2 - 3, None),
        (4, (LARGEST - 3 * ETA) / 2 - 3 + ETA / 8, r"u\[0\] does not fit"),
        (1, (LARGEST - 3 * ETA) / 2 - 3, r"x\[0\] does not fit"),
    ],
)
def test_a_takeover_in_floats_cannot_overflow(C, bound, pattern):
    program = in_floats(law(A=[[1]], C=[[C]]), [1], input_bound=[bound], actuator=[1], u0=[-2])
    expect_call(pattern, program.takeover, Matrix(1, 0))


@pytest.mark.parametrize(("gain", "pattern"), [(-LARGEST, None), (-2 * LARGEST, r"x\[0\] does not fit")])
def test_the_gain_of_a_takeover_must_be_a_float(gain, pattern):
    expect_call(pattern, lambda: in_floats(law(A=[[1]], C=[[Fraction(1, gain)]]), [1]).start_rows)


def test_an_exact_controller_takes_over_without_an_error():
    assert law(A=[[1]], C=[[4]]).takeover(Matrix(1, 0)) == (mat([[0, 0.25]]), [(0, 0)], None)


@pytest.mark.parametrize(
    ("D", "weights", "tracked", "lacks"),
    [
        ([[1, 1]], [0], (0,), False),
        ([[1, 1]], [0, 0], (0, 1), True),
        ([[1, 0]], [1, 0], (0, 1), False),
        ([[1, 0]], [0, 1], (0, 1), True),
    ],
)
def test_a_law_that_weighs_or_subtracts_the_reference_of_a_past_value_is_no_program(D, weights, tracked, lacks):
    source = law(D=D, from_reference=[[0] * len(weights), weights])
    assert Realisation(source, 1, [0], tracked).lacks_a_reference is lacks


def test_a_pid_on_one_present_output_ignores_the_other_outputs_and_their_references():
    """At rest with r = y, v = ξ + 2 (y/2 − y). The plant has two outputs, and a past value of each."""
    source = Pid(mat([[2]]), mat([[1]]), mat([[0]]), number(1), b=vector([0.5]))
    found = Realisation(source, 2, [0, 1], (0, 1, 2, 3))
    assert (found.controller.from_reference, found.takeover) == (mat([[0], [-1]]), mat([[1, 1]]))


@pytest.mark.parametrize(("D", "gain"), [([[1, 2]], [[-3, 1], [1, 0], [0, 1]]), ([[1, 0, 0]], [[-1, 1]])])
def test_a_takeover_sets_just_the_past_values_that_are_stored(D, gain):
    """The plant's state is (y, y[k−1], u[k−1])."""
    assert Realisation(law(A=[[1]], C=[[1]], D=D), 1, [0, 3], ()).takeover == mat(gain)


def test_a_law_on_fewer_outputs_than_are_measured_takes_over_without_the_past_inputs():
    """The plant's state is (y₁, y₂, u[k−1], u[k−2])."""
    assert Realisation(law(A=[[1]], C=[[1]], D=[[3]]), 2, [4, 2], ()).takeover == mat([[-3, 1]])


def test_a_pid_s_settings_default_to_no_filter_and_weights_of_one():
    """Without ki, only back-calculation needs an integral. With kd = 3 and Ts = 1/2, d is 6 times the change."""
    gains = mat([[2]]), mat([[0]]), mat([[3]]), number(0.5)
    weighted, unwinding = Pid(*gains, b=vector([0.5])), Pid(*gains, tt=vector([1]))
    assert (weighted.law.rows, weighted.feedforward(identity(1))) == (mat([[0, 6], [1, -8]]), mat([[0], [-1]]))
    assert (unwinding.order, unwinding.feedforward(identity(1))) == (2, Matrix(3, 1))
