"""The first state of an envelope that starts from rest, by the paragraphs "At rest" of proofs/envelope.md."""

from dataclasses import replace

import pytest
from flint import fmpq

from certify.rules.envelope.equilibria import first_round, start_at_equilibrium
from certify.rules.envelope.motion import with_room
from certify.rules.envelope.starts import AtRest, given_start, guessed_rest, start_at_rest
from certify.sets import box
from tests.certify.build import EPS, expect_call, mat, number, vector
from tests.certify.envelope_parts import (
    BITS,
    Stored,
    assert_form,
    assert_near,
    equations,
    parts_of,
    ranges_of,
    spans,
    within,
)

HAIR = number(EPS)
HALVING = {"A": [[0.5]], "B": [[1]]}
FROM = {"from": within(4, 8)}


def at_rest(rows=(0, 1), mismatch=(), rounds=0):
    return AtRest(list(rows), vector(mismatch), rounds, place="rest")


def stored(inputs, allowed=None):
    return Stored(mat([[1]]), mat([[0]]), mat([[0]] * inputs), mat([[0]] * inputs), allowed=allowed)


def test_the_symbols_of_a_start_come_after_the_lasting_ones():
    course, stepper = parts_of(HALVING, {"start": within(4, 8), "to": within(0, 2)})
    whole = given_start(stepper, course.scenario.start)
    assert (whole.inputs, whole.mismatch) == ([], [])
    for start, centre in zip(course.starts(stepper, None, [2]), (5, 7), strict=True):
        assert_form(start.state, [centre, 0, 1])


def test_the_input_at_rest_makes_up_for_the_load_and_the_controller_stores_it():
    """u₀ = x/2 − load. The symbols are those of the load, y and the storing error."""
    course, stepper = parts_of(HALVING, FROM, stored(1), load=within(10, 20))
    start = start_at_rest(stepper, course.resting, at_rest())
    assert_form(start.state, [6, 0, 2, 0], [3 - 15 + 2, -5, 1, 1])
    assert_near(start.inputs, [(-18, -6)])
    expect_call("grid: 'rest' is missing", course.starts, stepper, None, [1])


@pytest.mark.parametrize(
    ("tracked", "actuator", "is_assumed"), [(1, True, True), (2, True, False), (1, False, False), (2, False, False)]
)
def test_the_input_is_assumed_within_the_actuator_only_if_the_outputs_leave_it_free(tracked, actuator, is_assumed):
    model, more = {"A": [[0, 0], [0, 0]], "B": [[1, 0], [0, 1]]}, {"actuator": {"box": [1, 2]}} if actuator else {}
    course, _ = parts_of(model, {"from": {"box": [1] * tracked}}, reference={"outputs": list(range(tracked))}, **more)
    assert [each.axis_ranges() for each in course.resting.inputs] == [spans((-1, 1), (-2, 2))] * is_assumed


@pytest.mark.parametrize(("low", "high", "fits"), [(0, 0, True), (HAIR, 0, False), (0, HAIR, False)])
def test_each_input_at_rest_must_fit_the_program(low, high, fits):
    def start(allowed):
        course, stepper = parts_of({"A": [[0.5]], "B": [[1, 1]]}, FROM, stored(2, allowed), actuator={"box": [9, 1]})
        return start_at_rest(stepper, course.resting, at_rest([0, 1, 3]))

    first, second = start(None).inputs
    assert_near([first, second], [(1, 5), (-1, 1)])
    expect_call(None if fits else "may not fit", start, [first, (second[0] + low, second[1] - high)])


def test_the_mismatch_at_rest_must_be_strictly_below_its_guess():
    """It is x/16, at most 1/2, whatever is guessed."""
    course, stepper = parts_of(HALVING, FROM, radius=[[0.0625, 0]])
    assert_near([guessed_rest(stepper, course.resting, at_rest(mismatch=[0])).mismatch], [[0.5]])
    (found,) = guessed_rest(stepper, course.resting, at_rest(mismatch=[1])).mismatch
    for witness, message in (
        (at_rest(mismatch=[found + HAIR]), None),
        (at_rest(mismatch=[found]), "not shown to be below"),
        (at_rest(mismatch=[-HAIR]), "a bound is negative"),
        (at_rest(), "has 0 entries, expected 1"),
        (at_rest([0], [1]), "has 1 entries, expected 2"),
    ):
        expect_call(message, start_at_rest, stepper, course.resting, witness)


def test_in_continuous_time_the_rate_is_zero_at_rest():
    course, stepper = parts_of(equations("u - 3*x", continuous=True, sample_time=1), FROM)
    assert_near(start_at_rest(stepper, course.resting, at_rest()).inputs, [(12, 24)])


def round_of(model, rest, rows=(0, 1), scenario=FROM, **more):
    course, stepper = parts_of(model, scenario, rest=rest, **more)
    return first_round(stepper, course.resting, at_rest(rows), [])


@pytest.mark.parametrize(
    ("earlier", "domains"),
    [(None, [(0, 9), (-1, 4)]), ([(2, 99), (-9, 3)], [(2, 9), (-1, 3)]), ([(20, 30), (-9, -5)], [(20, 20), (-5, -5)])],
)
def test_a_round_keeps_to_the_domains_of_the_last_and_a_root_to_its_own(earlier, domains):
    first = round_of(equations("x^2 + sqrt(u)"), ([0, -1], [9, 4]))
    found = replace(first, earlier=earlier and (spans(*earlier), [])).lines.domains
    squared, (low, high) = (with_room(domain, BITS) for domain in spans(*domains))
    assert_near(found, [squared, (max(low, 0), max(high, 0))])


# x⁺ = (1/2 ± 1/16) x + u + abs(x) − x, where abs(x) is x. So u₀ = x/2 ± 1/2.
def uncertain_round(**more):
    return round_of(equations("u - x/2 + abs(x)"), ([2, 0], [16, 9]), radius=[[0.0625]], **more)


def widened(bound):
    return bound * (1 + fmpq(1, 2048)) + fmpq(1, 2**128)


def test_a_round_bounds_the_mismatch_on_what_the_last_one_left():
    first = uncertain_round(controller=stored(1))
    assert_near([first.mismatch, first.next.mismatch], [[widened(1)], [widened(fmpq(1, 2))]])
    assert first.next.earlier == (first.lines.domains, first.mismatch)
    start, mismatch = first.next.start, widened(fmpq(1, 2))
    assert_near([*start.inputs, start.mismatch], [(2 - mismatch, 4 + mismatch), [mismatch]])
    assert_near(ranges_of(start.state), [(4, 8), (3 - mismatch, 7 + mismatch)])


def test_a_round_shows_a_rest_only_if_it_keeps_the_box_the_domains_and_the_mismatch():
    first = uncertain_round()
    lower, upper = map(list, zip(*first.ranges, strict=True))
    assert replace(first, resting=replace(first.resting, within=box(lower, upper))).shows_a_rest
    (needed,) = first._mismatch_on(first._after)
    enough = (needed - fmpq(1, 2**128)) / (1 + fmpq(1, 2048))
    for domain, mismatch, shows in (((4, 8), enough, True), ((4, 8), enough - HAIR, False), ((4, 7.9), 1, False)):
        assert replace(first, earlier=(spans(domain), vector([mismatch]))).shows_a_rest is shows


@pytest.mark.parametrize(("y", "may_exist"), [((-9, -5), False), ((-5, -3), True), ((3, 5), True), ((5, 9), False)])
def test_a_rest_with_terms_is_refused_where_no_input_in_range_holds_it(y, may_exist):
    """x⁺ = x/2 + u + v, with both inputs within ±1."""
    model, rest = equations("x/2 + u + v + 0.5*sign(x + 99) - 0.5", inputs="uv"), ([-20] * 3, [20] * 3)
    course, stepper = parts_of(model, {"from": within(*y)}, rest=rest, actuator={"box": [1, 1]})
    message = None if may_exist else "^Rejected: rest: .*cannot rest there"
    expect_call(message, start_at_equilibrium, stepper, course.resting, at_rest([0, 1, 3], rounds=1), [])


@pytest.mark.parametrize("rounds", [1, 2, 3])
def test_the_witness_says_how_many_rounds_there_are(rounds):
    course, stepper = parts_of(equations("u^2"), {"from": within(1, 1)}, rest=([0.5, 0.5], [1.5, 1.5]))
    latest = first_round(stepper, course.resting, at_rest(), [])
    for _ in range(rounds - 1):
        latest = latest.next
    assert start_at_equilibrium(stepper, course.resting, at_rest(rounds=rounds), []).inputs == latest.start.inputs
    assert latest.next.start.inputs != latest.start.inputs
