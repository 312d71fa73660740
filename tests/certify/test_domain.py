"""A program's rounding, proved with a listed tube; and a domain of any other channel."""

from dataclasses import replace
from fractions import Fraction

import pytest

from certify.loop.channels import Range, Source, on_state
from certify.loop.controller import StateFeedback
from certify.loop.limits import Wire
from certify.loop.regressor import Block, Regressor
from certify.rules.invariance.domain import check_domains, wire_ranges
from tests.certify.build import (
    AXES,
    DROP,
    EPS,
    KNOWN,
    SECOND,
    THIRD,
    changed,
    expect,
    expect_call,
    expect_tight,
    interval,
    mat,
    problem_of,
    region,
    vector,
)
from tests.certify.test_rounding import INTEGER, WITH_STATE

AS_LISTED = {"format": THIRD, "proof.implicit": DROP, "proof.sets.tube": {}, "proof.invariance": {}}
LISTED = changed(INTEGER, AS_LISTED | {"claim.tube": interval(-2.5, 3.5)})
# The noise in [9, 11] keeps x, and the program's copy of it, near 20/3.
AWAY = changed(
    WITH_STATE,
    AS_LISTED
    | {"problem.noise.process": {"lower": [9], "upper": [11]}, "claim.tube": {"G": AXES, "h": [11, -3, 12, -2]}},
)


def test_a_polytope_must_hold_the_rounding_too():
    expect_tight(LISTED, "claim.tube", -2.5, 3.5, "proof.invariance: rule polytope_image")


def test_code_with_a_listed_tube_is_of_the_third_format():
    expect(LISTED, {"format": SECOND}, "expected one of tubecert/3")
    expect(INTEGER, {"format": THIRD}, "expected one of tubecert/2")


def test_an_invariant_polytope_in_which_the_program_overflows_is_rejected():
    expect(LISTED, {"claim.tube": interval(-9, 32766.5)})
    expect(LISTED, {"claim.tube": interval(-9, Fraction(65533, 2) + EPS)}, r"rule rounding: e\[0\] may go")


def test_an_ellipsoid_serves_too():
    ellipsoid = {"proof.invariance": {"split": [1, 2], "parts": [{"weights": [0.5, 0.5]}] * 8}}
    expect(LISTED, ellipsoid | {"claim.tube": {"Q": [[16]]}})
    expect(LISTED, ellipsoid | {"claim.tube": {"Q": [[12]]}}, "Rejected: proof.invariance")
    expect(LISTED, ellipsoid | {"claim.tube": {"Q": [[40000**2]]}}, r"rule rounding: y\[0\] may go")


@pytest.mark.parametrize("edits", [{}, {"claim.rest": [7, 6.5]}, {"claim.rest": [7, 13]}])
def test_a_listed_tube_holds_a_state_that_the_program_can_be_in(edits):
    expect(AWAY, {"claim.rest": [6.5, 7]})
    expect(AWAY, edits, "claim.rest: rule rounding")


def test_rest_is_refused_where_no_rule_reads_it():
    expect(LISTED, {"claim.rest": [0]}, "'rest' is not used")
    expect(WITH_STATE, {"claim.rest": [0, 0]}, "'rest' is not used")


@pytest.mark.parametrize(
    ("ends", "pattern"),
    [((-1, 2), None), ((EPS - 1, 2), "rule mismatch: a.0. may go"), ((-1, 2 - EPS), "rule mismatch: a.0. may go")],
)
def test_any_channel_may_have_a_domain(ends, pattern):
    """Under u = −x/2, the quantity x + u is x/2."""
    argument = Range("a", {Wire.STATE: mat([[1]]), Wire.INPUT: mat([[1]])}, [tuple(vector(ends))])
    channel = replace(on_state(Source.MISMATCH, region({"box": [1]}, 1)), domain=(argument,))
    loop = problem_of(KNOWN["problem"]).loop(StateFeedback(mat([[-0.5]])))
    for channels in ((*loop.channels, channel), (channel, *loop.channels)):
        expect_call(pattern, check_domains, replace(loop, channels=channels), region(interval(-2, 4), 1))


def test_the_range_of_a_wire_follows_from_the_tube():
    loop = problem_of(KNOWN["problem"]).loop(StateFeedback(mat([[-0.5]])))
    assert wire_ranges(loop, region(interval(-2, 4), 1), Wire.INPUT, 1) == [(-2, 1)]


@pytest.mark.parametrize("forgotten", Block)
def test_no_block_of_the_regressor_is_zero_unless_it_is_said_to_be(forgotten):
    with pytest.raises(KeyError):
        Regressor(1, 1).rows({block: None for block in Block if block is not forgotten}, 1)
