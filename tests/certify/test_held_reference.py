"""x⁺ = x/4 + r/4 + w, with |w| ≤ 1/2 and a held |r| ≤ 1. So |x| ≤ 1 is just invariant."""

import json
from fractions import Fraction
from math import isqrt
from pathlib import Path

import pytest

from certify.rules.invariance.held_reference import allows, check_holds_a_reference, cut_to
from tests.certify.build import AXES, DROP, EPS, HERE, SECOND, THIRD, changed, expect, expect_call, region, vector


def rectangle(x, low, high):
    return {"G": AXES, "h": [x, x, high, -low]}


PROVED = {
    "format": SECOND,
    "problem": {
        "model": {"A": [[0.5]], "B": [[1]]},
        "controller": {"K": [[-0.25]]},
        "noise": {"process": {"box": [0.5]}},
        "reference": {"box": [1], "held": True},
    },
    "claim": {"K": [[-0.25]], "tube": rectangle(1, -1, 1), "signal": "state"},
    "proof": {"sets": {"process": {}, "reference": {}, "tube": {}}, "invariance": {}},
}
CUT = changed(PROVED, {"format": THIRD, "claim.tube": rectangle(1, -3, 3), "proof.cut": {}})
REFERENCES = [{"box": [1]}, {"vertices": [[-1], [1]]}, {"generators": [[1]]}, {"Q": [[1]]}]
NARROW = rectangle(0.5, -3, 3)
GIVEN = changed(PROVED, {"problem.tube": NARROW, "claim.tube": NARROW, "claim.excess": 0, "proof.invariance": DROP})


def escape(r):
    step = {"state": [0, r], "disturbance": [0.5], "next": [Fraction(r + 2, 4), r]}
    return changed(GIVEN, {"claim.counterexample": {"kind": "escape", "model": {"A": [[0.5]], "B": [[1]]}} | step})


def over_limit(r):
    example = {"kind": "input_constraint", "state": [0, r], "next": [Fraction(r, 4)]}
    limit = {"problem.constraints": {"input": {"box": [0.1]}}, "proof.sets.input": {}}
    return changed(GIVEN, limit | {"claim.counterexample": example})


def run(r):
    steps = {"steps": 1, "first": {"state": [0, r]}, "signals": {"disturbance": [[0.5], [0.5]]}}
    claim = {"K": [[-0.25]], "run": {"kind": "escape", "from": "tube"} | steps, "excess": 0}
    return changed(GIVEN, {"claim": claim, "proof.run": {"bits": 200}})


@pytest.mark.parametrize("refutation", [escape, over_limit, run])
@pytest.mark.parametrize("reference", REFERENCES)
def test_a_refutation_keeps_the_reference_in_its_set(refutation, reference):
    edits = {"problem.reference": reference | {"held": True}}
    expect(refutation(1), edits)
    expect(refutation(1 + EPS), edits, "its reference lies outside the problem's set")


@pytest.mark.parametrize("reference", REFERENCES)
def test_a_tube_that_holds_none_of_the_references_is_not_proved(reference):
    edits = {"problem.reference": reference | {"held": True}}
    for touching, apart in (((1, 2), (1 + EPS, 2)), ((-2, -1), (-2, -1 - EPS))):
        expect(PROVED, edits | {"claim.tube": rectangle(9, *touching)})
        expect(PROVED, edits | {"claim.tube": rectangle(9, *apart)}, "claim.tube: rule held_reference: it holds none")


def test_only_the_problem_s_references_need_to_keep_the_tube():
    expect(CUT, {})
    expect(CUT, {"format": SECOND, "proof.cut": DROP}, "may be crossed")
    expect(CUT, {"problem.reference.box": [1 + EPS]}, "may be crossed")
    expect(CUT, {"format": SECOND}, "expected one of tubecert/3")


def test_only_the_problem_s_references_need_to_keep_a_limit():
    limited = changed(CUT, {"proof.sets.input": {}, "proof.input_constraint": {}})
    expect(limited, {"problem.constraints": {"input": {"box": [0.5]}}})
    expect(limited, {"problem.constraints": {"input": {"box": [(1 - EPS) / 2]}}}, "proof.input_constraint")


def test_a_cut_needs_a_held_reference_with_facets():
    expect(CUT, {"problem.reference": {"Q": [[1]], "held": True}}, "proof.cut: rule held_reference")
    expect(CUT, {"problem.reference.held": False, "claim.tube": {"G": [[1], [-1]], "h": [1, 1]}}, "proof.cut: rule")


def test_a_terminal_set_must_hold_one_of_the_references_too():
    path = Path(__file__).parents[1] / "corpus" / "proved" / "mpc_tracking.json"
    statement = json.loads(path.read_text("utf-8"))["statement"]  # Its terminal set holds those up to 1.
    expect(statement, {"problem.reference": {"lower": [1], "upper": [2], "held": True}})
    apart = {"problem.reference": {"lower": [1 + EPS], "upper": [2], "held": True}}
    expect(statement, apart, "claim.mpc.terminal: rule held_reference")


def test_a_reference_of_two_entries_is_judged_by_its_set_and_not_by_its_ranges():
    disc = region({"Q": [[25, 0], [0, 25]]}, 2)
    assert allows(disc, vector([9, 3, 4])) and not allows(disc, vector([0, 3, 4 + EPS]))
    expect_call("needs its `facets`", allows, region({"vertices": [[0, 0], [1, 1]]}, 2), vector([0, 0, 1]))


def test_the_rounding_of_a_root_allows_no_further_reference():
    above_root_of_two = Fraction(isqrt(2 * 10**120) + 1, 10**60)
    assert not allows(region({"Q": [[2]]}, 1), vector([0, above_root_of_two]))


def test_a_tube_beyond_a_slanting_facet_holds_no_reference():
    triangle = region({"G": [[-1, 0], [0, -1], [1, 1]], "h": [0, 0, 2]}, 2)
    for corner, pattern in ((1, None), (1 + EPS, "holds none")):
        tube = region({"lower": [-9, 1, corner], "upper": [9, 2, 2]}, 3)
        expect_call(pattern, check_holds_a_reference, tube, triangle, "claim.tube")


def test_an_ellipsoid_is_not_cut():
    expect_call("both have facets", cut_to, region({"box": [1]}, 1), region({"Q": [[1, 0], [0, 1]]}, 2), HERE)
