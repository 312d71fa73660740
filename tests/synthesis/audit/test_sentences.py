"""What an audit says beside its verdict claims no more than was found."""

import re
from fractions import Fraction

import pytest

from tests.synthesis.audit.support import audit, loop
from tests.synthesis.audit.test_hints import SCALAR
from tests.synthesis.audit.test_polytopes import HALF, UNIT


def test_a_hint_names_the_property_that_it_mends_and_no_other():
    # With −K the tube is invariant, but it breaks the constraint as before.
    problem = SCALAR | {"controller": {"K": [["0.5"]]}, "tube": {"box": [2]}, "constraints": {"state": {"box": [1]}}}
    assert audit(problem).details["hints"][0].startswith("the invariance holds with −K")


def test_an_excess_over_a_round_constraint_is_compared_with_that_constraint():
    result = audit(loop([["0.5"]], {"box": [1]}, {"box": [3]}, constraints={"state": {"Q": [[4]]}}))
    assert "about 0.5 of the size of the constraint" in result.message


def test_an_indefinite_function_is_not_compared_with_its_own_value():
    result = audit({"model": {"A": HALF}, "lyapunov": {"P": [[4, 0], [0, -1]], "beta": 0}})
    assert "about 0.25 of the largest entry of P" in result.message


def test_the_scale_in_the_sentence_gives_a_tube_that_holds():
    problem = loop([["0.3"]], {"box": [1]}, {"box": [1]})
    scale = Fraction(re.search(r"scaled by (\S+) about", audit(problem, repair=True).message)[1])
    assert audit(problem | {"tube": {"box": [scale]}}).verdict == "proved"


@pytest.mark.parametrize(("noise", "words"), [("1.00000001", "roughly 1.429 "), ("0.70000000001", "roughly 1 + 1.4")])
def test_a_long_scale_is_marked_as_rounded_and_the_fields_have_it_exactly(noise, words):
    problem = loop([["0.3"]], {"box": [noise]}, {"box": [1]})
    result = audit(problem, repair=True)
    assert f"scaled by {words}" in result.message
    assert audit(problem | {"tube": {"box": [result.details["repair"]["exact_scale"]]}}).verdict == "proved"


def test_repaired_half_widths_are_rounded_up():
    result = audit(loop([["0.25"]], {"box": [1]}, {"box": [1]}), repair=True)
    assert re.search(r"x1 +1 +1\.333334 ", str(result))


def test_a_marginal_loop_is_not_said_to_need_another_gain():
    # The box [2, 1] is invariant for this loop.
    result = audit(loop([["0.5", 0], [0, 1]], {"box": [1, 0]}, {"Q": [[1, 0], [0, 1]]}), repair=True)
    assert "the search needs a margin" in result.details["not_repaired"]


@pytest.mark.parametrize(("beta", "gamma", "named"), [(1, 1, "Lyapunov decrease"), (0, "0.1", "gain γ")])
def test_what_stands_in_the_way_of_a_repair_is_named(beta, gamma, named):
    problem = loop(HALF, UNIT, UNIT, lyapunov={"P": [[1, 0], [0, 1]], "beta": beta, "gamma": gamma})
    problem["model"] = {"A": HALF, "B": [[0], [0]]}
    problem |= {"controller": {"K": [[0, 0]]}, "noise": {"measurement": UNIT}}
    assert f"the {named} is not proved" in audit(problem, repair=True).details["not_repaired"]


@pytest.mark.parametrize("repair", [False, True])
def test_the_conditions_follow_the_verdict_before_any_hint_or_table(repair):
    problem = SCALAR | {"controller": {"K": [["-0.5"]]}, "tube": {"box": [1]}, "constraints": {"state": {"box": [3]}}}
    result = audit(problem, repair=repair)
    assert str(result).splitlines()[1].strip() == result.details["conditions"][0]
