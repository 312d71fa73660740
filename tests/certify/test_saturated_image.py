"""Polytopes that a loop keeps although its actuator clips, and counterexamples to them."""

import random
from fractions import Fraction

import pytest

from certify.arithmetic.exact import ZERO, add, apply, identity, matrix
from certify.limits import MAX_SATURATED_INPUTS
from certify.loop.clip import Clip, clip_of
from certify.loop.limits import Wire
from certify.loop.models import KnownModel, ModelBox, with_zero_rows
from certify.loop.terms import step_terms
from certify.rules.invariance.domain import quantity_ranges
from certify.rules.invariance.saturated_image import (
    Place,
    SaturatedImage,
    check_saturated_image,
    clipped_reach,
    pieces_of,
    saturated_reach,
)
from certify.sets import Hull, box, origin
from certify.sets.terms import Inclusion, plain, with_identity
from tests.certify.build import (
    BOXED,
    DROP,
    EPS,
    HERE,
    LOGGED,
    THIRD,
    changed,
    expect,
    expect_call,
    expect_tight,
    interval,
    mat,
    number,
    problem_of,
    region,
    vector,
)

CROSSED = "rule saturated_image: facet"

# x⁺ = 2 x + clip(−1.5 x) + w. Beyond either end of the tube, the whole of the actuator no longer turns x back.
UNSTABLE = {
    "format": THIRD,
    "problem": {
        "model": {"A": [[2]], "B": [[1]]},
        "controller": {"K": [[-1.5]]},
        "actuator": interval(-1, 2),
        "noise": {"process": {"box": [0.25]}},
    },
    "claim": {"K": [[-1.5]], "tube": interval(-1.75, 0.75), "signal": "state"},
    "proof": {"sets": {"process": {}, "tube": {}}, "saturated": True, "invariance": {}},
}

# x⁺ = x + clip(−3 x) is unstable between the limits. It is farthest out just where it starts to be clipped.
THIRDS = [{"case": 0, "facet": facet, "piece": 0, "slopes": [Fraction(1, 3)]} for facet in (0, 1)]
CHATTERING = changed(
    UNSTABLE,
    {
        "problem.model.A": [[1]],
        "problem.controller.K": [[-3]],
        "problem.actuator": interval(-1, 1),
        "problem.noise.process.box": [0],
        "claim.K": [[-3]],
        "claim.tube": interval(Fraction(-2, 3), Fraction(2, 3)),
        "proof.invariance": {"pieces": THIRDS},
    },
)

# From 1, the demand −1.5 is clipped to −1.
ESCAPE = changed(
    UNSTABLE,
    {
        "problem.tube": interval(-1, 1),
        "claim.tube": interval(-1, 1),
        "claim.counterexample": {
            "kind": "escape",
            "model": {"A": [[2]], "B": [[1]]},
            "state": [1],
            "disturbance": [0.25],
            "next": [1.25],
        },
        "claim.excess": 0.25,
        "proof": {"sets": {"process": {}, "tube": {}}},
    },
)


def test_the_region_ends_where_the_actuator_is_too_weak():
    checked = expect(UNSTABLE, {})
    assert ("invariance", "saturated_image") in [(each.name, each.rule) for each in checked.ledger.obligations]
    expect(UNSTABLE, {"claim.tube": interval(-1.75, Fraction(3, 4) + EPS)}, f"{CROSSED} 0")
    expect(UNSTABLE, {"claim.tube": interval(Fraction(-7, 4) - EPS, 0.75)}, f"{CROSSED} 1")


def test_between_the_limits_the_linear_loop_counts():
    expect_tight(UNSTABLE, "claim.tube", -0.5, 0.5, CROSSED)


def test_an_ordinary_proof_does_not_reach_that_far():
    expect(UNSTABLE, {"proof.saturated": False, "proof.actuator_constraint": {}}, "actuator_constraint: rule polytope")


def test_only_the_right_slope_proves_a_tight_region():
    expect_tight(CHATTERING, "claim.tube", Fraction(-2, 3), Fraction(2, 3), CROSSED)
    for slope in (Fraction(1, 3) - EPS, Fraction(1, 3) + EPS):
        expect(CHATTERING, {"proof.invariance.pieces.1.slopes": [slope]}, f"{CROSSED} 1")
    expect(CHATTERING, {"proof.invariance": {}}, CROSSED)


@pytest.mark.parametrize(
    "edits, message",
    [
        ({"slopes": [1 + EPS]}, "not between 0 and 1"),
        ({"slopes": [-EPS]}, "not between 0 and 1"),
        ({"slopes": [1, 1]}, "expected 1"),
        ({"facet": 1}, "has its slopes already"),
        ({"facet": 2}, "there is no piece"),
        ({"facet": -1}, "there is no piece"),
        ({"piece": 2}, "there is no piece"),
        ({"case": 1}, "there is no piece"),
    ],
)
def test_a_malformed_piece_is_refused(edits, message):
    expect(CHATTERING, {f"proof.invariance.pieces.0.{key}": value for key, value in edits.items()}, message)


def test_a_slope_cannot_unclip_the_input():
    pinned = {"pieces": [{"case": 0, "facet": 0, "piece": 1, "slopes": [1]}]}
    expect(UNSTABLE, {"claim.tube": interval(-1, 1), "proof.invariance": pinned}, f"{CROSSED} 0")


def test_it_needs_an_actuator_and_facets():
    expect(UNSTABLE, {"problem.actuator": DROP, "format": "tubecert/1"}, "'saturated' is not used")
    expect(UNSTABLE, {"claim.tube": {"Q": [[0.25]]}}, "must be given by its facets")


def test_noise_on_the_reading_is_clipped_too():
    # x⁺ = x/2 − 1.5 noise + w between the limits. Beyond them the noise does nothing.
    noisy = {"problem.noise.measurement": {"box": [Fraction(1, 12)]}, "proof.sets.measurement": {}}
    expect(UNSTABLE, noisy)
    expect(UNSTABLE, noisy | {"problem.noise.measurement": {"box": [Fraction(1, 12) + EPS]}}, f"{CROSSED} 0")


def test_each_vertex_model_must_keep_it():
    def vertices(B):
        return {"problem.model": {"vertices": [{"A": [[2]], "B": [[1.25]]}, {"A": [[2]], "B": [[B]]}]}}

    expect(UNSTABLE, vertices(1))
    expect(UNSTABLE, vertices(1 - EPS), CROSSED)


@pytest.mark.parametrize("statement", [LOGGED, BOXED], ids=["hull", "box"])
def test_every_model_of_a_log_must_keep_it(statement):
    # At worst x⁺ = 1.6 x + 1.6 u + 0.4, which is 2 at x = 2 and u = −1, and 3 at x = 3 and u = −1.375.
    edits = {"format": THIRD, "proof.saturated": True, "claim.tube": interval(-1, 3)}
    expect(statement, edits | {"problem.actuator": interval(-1.375, 1)})
    expect(statement, edits | {"problem.actuator": interval(Fraction(-11, 8) + EPS, 1)}, f"{CROSSED} 0")


def test_a_limit_on_the_input_is_about_the_clipped_one():
    flat = {"pieces": [{"case": 0, "facet": facet, "piece": 0, "slopes": [0]} for facet in (0, 1)]}
    limited = {
        "problem.constraints": {"input": interval(-1, 2)},
        "proof.sets.input": {},
        "proof.input_constraint": flat,
    }
    expect_tight(changed(UNSTABLE, limited), "problem.constraints.input", -1, 2, f"input_constraint: {CROSSED}")


def test_a_range_is_that_of_the_clipped_signal():
    problem = problem_of(UNSTABLE["problem"])
    loop, tube, one = (
        problem.loop(problem.request.controller, saturates=True),
        box([number(-1)], [number(2)]),
        identity(1),
    )
    assert quantity_ranges(loop, tube, {Wire.DEMAND: one}) == [(-3, number(1.5))]
    assert quantity_ranges(loop, tube, {Wire.INPUT: one}) == [(-1, number(1.5))]
    assert quantity_ranges(loop, tube, {Wire.INPUT: one, Wire.DEMAND: -one}) == [(0, 2)]


def test_a_counterexample_follows_the_clip():
    expect(ESCAPE, {})
    expect(ESCAPE, {"claim.counterexample.next": [0.75]}, "the dynamics lead elsewhere")
    expect(ESCAPE, {"claim.excess": Fraction(1, 4) + EPS}, "shows an excess")


def test_a_demand_beyond_a_limit_on_the_input_breaks_nothing():
    example = {"kind": "input_constraint", "state": [1], "next": [-1]}
    edits = {"claim.counterexample": example, "claim.excess": 0, "proof.sets.input": {}}
    expect(ESCAPE, edits | {"problem.constraints": {"input": interval(-1 + EPS, 2)}})
    expect(ESCAPE, edits | {"problem.constraints": {"input": interval(-1, 2)}}, "nothing is violated")


@pytest.mark.parametrize("seed", range(20))
def test_no_clipped_step_passes_the_reach_whatever_the_slopes(seed):
    generator = random.Random(seed)

    def grid(rows, columns):
        return [[generator.randint(-8, 8) / 4 for _ in range(columns)] for _ in range(rows)]

    law = {"A": grid(1, 1), "B": grid(1, 2), "C": grid(2, 1), "D": grid(2, 2), "anti_windup": grid(1, 2)}
    table = {"model": {"A": grid(2, 2), "B": grid(2, 2)}, "controller": law, "noise": {"measurement": {"box": [1, 1]}}}
    problem = problem_of(table | {"actuator": {"lower": [-1, 0.5], "upper": [2, 3]}})
    loop, corners = problem.loop(problem.request.controller, saturates=True), list(map(vector, grid(4, 3)))
    terms, clip, H = step_terms(loop, Hull(matrix(corners, 3))), clip_of(loop), matrix(list(map(vector, grid(3, 3))), 3)
    places = [Place(0, facet, piece) for facet in range(3) for piece in range(4)]
    slopes = {place: vector([generator.choice([0, 0.5, 1]) for _ in range(2)]) for place in places}
    model = with_zero_rows(problem.plant.models[0], 3)
    reaches = saturated_reach([KnownModel(model)], terms, clip, H, SaturatedImage(slopes))
    for _ in range(30):
        first, second = generator.sample(corners, 2)
        share = number(generator.choice([0, 0.25, 0.5]))
        state = [share * a + (1 - share) * b for a, b in zip(first, second, strict=True)]
        points = {"state": state, "disturbance": [ZERO] * 2, "noise": vector(generator.choices([-1, 0, 1], k=2))}
        total = clip.at(points)
        for term in terms:
            total = add(total, term.at(points[term.name]))
        heights = apply(H * with_identity(model), total)
        assert all(height <= reach for height, reach in zip(heights, reaches, strict=True))


def test_a_limit_that_an_escape_is_not_about_leaves_its_clip_as_it_is():
    expect(ESCAPE, {"problem.constraints": {"state": {"box": [9]}}, "proof.sets.state": {}})


def test_a_log_s_models_must_be_enclosed():
    edits = {"format": THIRD, "proof.saturated": True, "problem.actuator": interval(-9, 9), "proof.models": DROP}
    expect(LOGGED, edits, "no enclosure")


def test_a_region_without_facets_or_a_witness_for_another_rule_is_rejected():
    clip = Clip(mat([[1]]), {}, vector([-1]), vector([1]))
    for form, witness in (({"Q": [[1]]}, SaturatedImage()), ({"box": [1]}, HERE)):
        inclusion = Inclusion([plain("state", origin(1), mat([[1]]))], region(form, 1))
        expect_call("by its facets", check_saturated_image, [], inclusion, clip, witness)


RISING, FALLING, FLAT = [(3, 1), (-2, 0)], [(-2, 1), (3, 0)], [(3, 0), (-2, 0)]


@pytest.mark.parametrize(
    ("least", "most", "lines"), [(0, 1, RISING), (-1, 0, FALLING), (-EPS, 1, FLAT), (-1, EPS, FLAT)]
)
def test_the_lines_follow_the_sign_of_the_input_s_effect(least, most, lines):
    """The actuator's range is [−2, 3], and each line is (end, slope)."""
    middle, radius = Fraction(most + least) / 2, Fraction(most - least) / 2
    models = ModelBox(mat([[middle]]), identity(1), identity(1), mat([[radius]]))
    clip = Clip(mat([[0], [1]]), {}, vector([-2]), vector([3]))
    assert pieces_of(models, identity(1), clip, HERE) == [[(line,) for line in lines]]


def sum_of_inputs(count):
    """Σ clip(x), for |x| ≤ 2 and an actuator of ±1. The model adds nothing."""
    lift, ones = mat([[1] * count]), vector([1] * count)
    clip = Clip(lift, {"state": lift.transpose()}, vector([-1] * count), ones)
    return KnownModel(mat([[]])), [plain("state", region({"box": [2]}, 1), mat([[count]]))], clip


def test_the_number_of_saturated_inputs_is_limited():
    models, _, clip = sum_of_inputs(MAX_SATURATED_INPUTS)
    assert len(pieces_of(models, identity(1), clip, HERE)[0]) == 2**MAX_SATURATED_INPUTS
    models, terms, clip = sum_of_inputs(MAX_SATURATED_INPUTS + 1)
    expect_call("Invalid: .*over the limit", pieces_of, models, identity(1), clip, HERE)
    expect_call("Invalid: .*over the limit", clipped_reach, terms, clip, identity(1))


@pytest.mark.parametrize(
    ("place", "slopes", "pattern"),
    [
        ((0, 0, 7), [1, 1, 1], None),
        ((0, 0, 8), [1, 1, 1], "no piece"),
        ((0, 0, -1), [1, 1, 1], "no piece"),
        ((-1, 0, 0), [1, 1, 1], "no piece"),
        ((0, 0, 0), [1, 1, 1 + EPS], "not between 0 and 1"),
    ],
)
def test_each_place_and_each_slope_is_in_range(place, slopes, pattern):
    models, terms, clip = sum_of_inputs(3)
    witness = SaturatedImage({Place(*place): vector(slopes)})
    expect_call(pattern, saturated_reach, [models], terms, clip, identity(1), witness)


def test_the_reach_is_the_worst_of_the_cases():
    """Only the second has the flat line that shows a clipped input to be at most 1."""
    models, terms, clip = sum_of_inputs(1)
    first, second = ({Place(case, 0, 0): vector([0])} for case in range(2))
    assert saturated_reach([models] * 2, terms, clip, identity(1), SaturatedImage(second)) == [2]
    assert saturated_reach([models] * 2, terms, clip, identity(1), SaturatedImage(first | second)) == [1]
