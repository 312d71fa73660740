import pytest

from tests.certify.build import BOTH_WAYS, KNOWN, SECOND, THIRD, changed, expect, interval
from tests.certify.test_reading import ROUND_LIMIT, ROUND_MISMATCH, ROUND_NOISE, ROUND_SURROGATE, ROUND_WIDENED

POINT = {"states": [5], "inputs": [2]}


@pytest.mark.parametrize("key", [{"problem.model.operating_point": POINT}, {"problem.model.read_as": {"any": "text"}}])
def test_a_key_of_the_third_format_needs_that_format(key):
    expect(KNOWN, key | {"format": THIRD})
    expect(KNOWN, key | {"format": THIRD, "problem.model.E": [[1]]})
    expect(KNOWN, key, "Invalid: .*expected one of tubecert/3")
    expect(KNOWN, key | {"format": SECOND}, "Invalid: .*expected one of tubecert/3")


def test_the_third_format_is_refused_where_an_earlier_one_suffices():
    expect(KNOWN, {"format": THIRD}, "Invalid: .*expected one of tubecert/1")
    expect(KNOWN, {"format": THIRD, "problem.model.E": [[1]]}, "Invalid: .*expected one of tubecert/2")


@pytest.mark.parametrize("point", ["mean", {"states": [5]}, POINT | {"states": [5, 6]}, POINT | {"outputs": [1]}])
def test_a_model_s_operating_point_has_a_number_for_each_signal(point):
    expect(KNOWN, {"format": THIRD, "problem.model.operating_point": point}, "Invalid: problem.model.operating_point")


OUTER = {"outer": {"G": BOTH_WAYS, "cover": [[0], [1]]}}


@pytest.mark.parametrize(
    ("statement", "image"),
    [
        (ROUND_WIDENED, "widened.inner"),
        (ROUND_WIDENED, "gain.process"),
        (ROUND_SURROGATE, "gain.inner"),
        (ROUND_SURROGATE, "gain.outer"),
        (ROUND_SURROGATE, "gain.gain.process"),
        (ROUND_LIMIT, "state_constraint"),
        (ROUND_NOISE, "gain"),
        (ROUND_MISMATCH, "mpc.mismatch"),
    ],
)
def test_an_outer_polytope_needs_the_second_format_for_any_image(statement, image):
    expect(statement, {f"proof.{image}": OUTER, "format": SECOND})
    expect(statement, {f"proof.{image}": OUTER}, "Invalid: .*expected one of tubecert/2")


def test_continuous_vertices_need_the_third_format_even_if_there_is_only_one():
    model, timing = {"A": [[0]], "B": [[1]]}, {"continuous": True, "sample_time": 1}
    sampled = changed(KNOWN, {"format": SECOND, "problem.model": model | timing, "claim.tube": interval(-5, 5)})
    expect(sampled, {})
    expect(sampled, {"problem.model": {"vertices": [model]} | timing}, "Invalid: .*expected one of tubecert/3")
    expect(sampled, {"problem.model": {"vertices": [model]} | timing, "format": THIRD})
