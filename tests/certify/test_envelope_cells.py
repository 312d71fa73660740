"""Which cells an envelope follows, how their ranges are joined, and what is then required of them."""

from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import product

import pytest

from certify.arithmetic.exact import Matrix, identity
from certify.loop.channels import Channel, Port, Range, Source
from certify.loop.controller import StateFeedback
from certify.loop.limits import Wire
from certify.loop.models import KnownModel, given_models
from certify.rules.envelope.envelope import (
    EnvelopeProof,
    Reach,
    all_cells,
    check_scenario,
    check_tracking,
    course_of,
    prove_reach,
    tracking_course,
)
from certify.rules.envelope.following import Seen, Tail, all_parts, prove_tail
from certify.rules.envelope.starts import AtRest
from certify.rules.envelope.stepping import Grid
from certify.sets import origin
from tests.certify.build import EPS, expect, expect_call, mat, problem_of, region, vector
from tests.certify.envelope_parts import BITS, assert_near, equations, gain, parts_of, ranges_of, spans, within
from tests.certify.test_envelope import CLAIM, PROOF, RAMP, TRACKING, moved


def test_the_steps_of_all_cells_are_joined_and_a_short_cell_counts_as_settled():
    def steps(*ranges):
        return [Seen(spans(each, each), spans(each)) for each in ranges]

    reach = Reach(spans((-1, 1), (-1, 1)), spans((-1, 1), (-1, 1)), spans((0, 0)), vector([0]))
    for cell in (steps((5, 6)), steps((7, 8), (2, 3)), steps((4, 5))):
        reach.add(cell)
    assert reach.steps == [spans((4, 8), (4, 8)), spans((-1, 3), (-1, 3))]
    assert (reach.always, reach.arguments) == (spans((-1, 8), (-1, 8)), spans((0, 8)))


@pytest.mark.parametrize(
    ("first", "later", "overshoot"),
    [
        ((-9, -EPS), (-7, 3), 3),
        ((-2, 0), (-7, -3), 7),
        ((EPS, 9), (-3, 7), 3),
        ((0, 2), (3, 7), 7),
        ((0.25, 0.5), (-3, -2), 3),
        ((5, 6), (2, 3), 1),
    ],
)
def test_each_output_overshoots_to_the_side_that_it_does_not_start_on(first, later, overshoot):
    """The first output has reached 50 in an earlier cell. Both settle within ±1."""
    outputs, near = [(-99, 99)] * 2, (-1, 1)
    settled = spans(*outputs, near, near)
    reach = Reach(settled, settled, [], vector([50, 0]))
    reach.add([Seen(spans(*outputs, near, each), []) for each in (first, later)])
    assert reach.overshoot == [50, overshoot]


def test_a_loop_has_settled_after_its_longest_cell_and_its_longest_tail():
    tails = [Tail(steps, None, [], [], []) for steps in (2, 4)]
    assert EnvelopeProof(None, None, [], [3, 7, 5], tails).settled_after == 11
    assert EnvelopeProof(None, None, [], [], []).settled_after == 0


def test_only_a_row_of_nothing_but_clips_is_bounded_by_their_ranges():
    """The rows are y, y − r and u, and then ±x. The one output reads nothing."""
    model = {"A": [[0, 0], [0, 0]], "B": [[1], [1]], "C": [[0, 0]]}
    more = {"actuator": within(-1, 2), "constraints": {"state": {"box": [9, 9]}}}
    course, _ = parts_of(model, {"start": {"box": [0, 0]}}, **more)
    for seen, bounded in (((-5, 5), (-1, 1.5)), ((-0.5, 0.5), (-0.5, 0.5))):
        reach = Reach([], spans(*[seen] * 7), spans((-7, 1.5)), [])
        assert course.ranges(reach) == spans((0, 0), (0, 0), bounded, *[seen] * 4)


def test_a_limit_needs_facets():
    limit = {"state": {"Q": [[1]]}}
    expect_call("state_constraint needs facets", lambda: parts_of({"A": [[0]], "B": [[1]]}, constraints=limit))


@dataclass(frozen=True)
class WithDomain(StateFeedback):
    """Like a program, it has a channel whose bound holds only while some signals keep their ranges."""

    domain: tuple = ()

    @property
    def channels(self):
        return (Channel(Source.ROUNDING, origin(1), {Port.INPUT: identity(1)}, Matrix(1, 1), self.domain),)


@pytest.mark.parametrize(
    ("state", "demand", "message"),
    [
        ((-EPS, Fraction(15, 4) + EPS), (Fraction(-1, 8) - EPS, Fraction(7, 4) + EPS), None),
        ((EPS, 4), (-1, 2), "entry 0 of the reading may go"),
        ((-1, 4), (-1, Fraction(7, 4) - EPS), "entry 0 of the answer may go"),
    ],
)
def test_the_domains_of_the_channels_are_kept_throughout(state, demand, message):
    checked = expect(RAMP, {})
    wires = {"the reading": (Wire.STATE, state), "the answer": (Wire.DEMAND, demand)}
    domain = tuple(Range(name, {wire: identity(1)}, spans(ends)) for name, (wire, ends) in wires.items())
    course = course_of(checked.problem, WithDomain(mat([[-0.5]]), domain), checked.problem.scenarios[0])
    cases = given_models(checked.problem.plant)
    expect_call(message, check_scenario, cases, course, checked.claim.scenarios[0], checked.proof.scenarios[0])


@pytest.mark.parametrize(
    ("statement", "edits", "what"),
    [
        (RAMP, moved(RAMP, CLAIM + "inputs.upper.0", -EPS), "the input"),
        (RAMP, moved(RAMP, CLAIM + "overshoot.0", -EPS), "the overshoot"),
        (RAMP, {"problem.scenario.0.overshoot": [0]}, "the claimed overshoot"),
        (RAMP, {"problem.scenario.0.within": [0]}, "y − r, once `within` applies,"),
        (
            RAMP,
            {
                CLAIM + f"{key}.{side}": [[end]]
                for key in ("outputs", "errors")
                for side, end in (("lower", -4), ("upper", 1))
            },
            "y at step 1",
        ),
        (TRACKING, moved(TRACKING, "claim.tracking.error.upper.0", -EPS), "y − r"),
    ],
)
def test_a_refusal_names_the_bound(statement, edits, what):
    expect(statement, edits, f"entry 0 of {what} may go")


@pytest.mark.parametrize(
    ("splits", "message"), [([2] * 32 + [1], "steps: has 1 entries"), ([2] * 33, "over 32 symbols")]
)
def test_at_most_32_symbols_are_split(splits, message):
    start = {"center": [0], "generators": [[1]] * 33}
    expect(RAMP, {"problem.scenario.0.start": start, PROOF + "splits": splits}, message)


def test_tracking_needs_the_changes_of_set_point():
    checked = expect(TRACKING, {})
    course = tracking_course(checked.problem, checked.claim.controller, checked.claim.tracking.start)
    witness = replace(checked.proof.tracking, changes=None, steps=[1])
    cases = given_models(checked.problem.plant)
    expect_call("may change again", check_tracking, cases, course, checked.claim.tracking, witness)
    expect(TRACKING, {"proof.tracking.changes": [0], "proof.tracking.steps": [1]}, "no parts")


def deadbeat(splits, steps=()):
    """x⁺ = r + p, with r from 0 to 8 in two regions, and p from 0 to 60 in three. It takes over at 100 to 104."""
    model = equations("x + u + p", parameters={"p": [0, 60]})
    problem = problem_of({"model": model, "reference": within(0, 8) | {"held": True}})
    rest = vector([0, -99]), vector([200, 99])
    course = tracking_course(problem, gain([[-1]]), region(within(100, 104), 1), rest)
    grid, tail = Grid(BITS, identity(1), 8, None), Tail(1, mat([[0, 0, 0]]), vector([200]), [], [])
    witness = EnvelopeProof(grid, AtRest([0, 1], [], 1), splits, list(steps), [tail] * 6, [2], [2, 3])
    return [KnownModel(problem.plant.model)], course, witness


def test_a_change_begins_at_the_settled_states_of_every_old_set_point_with_the_same_parameters():
    cases, course, witness = deadbeat([1, 2, 2])
    stepper = course.stepper(cases, witness.grid)
    settlings = [prove_tail(stepper.within(parts), witness.tails[0]) for parts in all_parts(witness.regions)]
    wanted = []
    for r, region_of_p in product((0, 4), (0, 20, 40)):
        halves = region_of_p, region_of_p + 10
        firsts = [((y, y + 2), p) for y in (100, 102) for p in halves]
        firsts += [((old + p, old + p + 12), p) for old in (0, 2, 4, 6) for p in halves]
        wanted += [[state, (r, r + 4), (p, p + 10)] for state, p in firsts]
    assert course.is_tracking and course.resting.within.axis_ranges() == spans((0, 200), (-99, 99))
    for (cell, _), ranges in zip(all_cells(course, witness, settlings), wanted, strict=True):
        _, r, _, p = ranges_of(cell.constants)
        assert_near([*ranges_of(cell.state), r, p], ranges)


def test_there_is_a_number_of_steps_for_each_cell():
    """Each of six regions has one start, and two parts of each of two old regions."""
    expect_call("steps: has 1 entries, expected 30$", prove_reach, *deadbeat([1, 1, 1], [0]))
