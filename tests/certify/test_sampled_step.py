"""Rule `flow`: the discrete plant, the errors and the domain that stand in for a step in continuous time."""

from math import exp

import pytest

from certify.arithmetic.exact import Matrix, absolute, beside, column_range, identity
from certify.loop.controller import StateFeedback
from certify.loop.limits import Wire
from certify.loop.plant import is_integrated
from certify.rules.invariance.flow import Flow, sampled_step
from tests.certify.build import expect_call, mat, number, problem_of, vector

CONTINUOUS = {"continuous": True, "sample_time": 1}
QUIET = {"noise": {"process": {"box": [0]}}}
LAG = CONTINUOUS | {"between_samples": True, "A": [[-1]], "B": [[1]]}


def step_of(model, domain, parts=1, sections=None, **witness):
    problem = problem_of({"model": model} | QUIET | (sections or {}))
    flow = Flow([tuple(vector(ends)) for ends in domain], parts, **witness)
    return sampled_step(problem.plant, problem.channels, {}, flow)


def largest_error(step):
    return float(max(step.remainder.region.h))


def test_noise_that_varies_within_the_step_does_what_its_mean_does_not():
    """Under dx/dt = −x + w, a w that is 1 and then 3, for half a step each, adds (1 − e^−½)² to what 2 would."""
    noise = {"noise": {"process": {"lower": [1], "upper": [3]}}}
    assert (1 - exp(-0.5)) ** 2 <= largest_error(step_of(LAG, [[0, 1], [0, 1]], 2, noise)) < 0.5


def test_one_linear_model_keeps_its_exact_samples():
    step, problem = step_of(LAG, [[0, 1], [0, 1]]), problem_of({"model": LAG} | QUIET)
    loop = step.of(problem.loop(StateFeedback(mat([[0]]))))
    assert loop.plant.enclosure == problem.plant.enclosure
    assert not is_integrated(loop.plant)
    assert loop.channels[-1].renewed == identity(1)


def test_the_domain_leaves_room_for_the_load_under_both_inputs():
    load = {"load": {"lower": [-1], "upper": [2]}}
    step = step_of(LAG | {"delay": "0.5"}, [[1, 1], [-5, 6], [-7, 9]], sections=load)
    assert [(each.weights, each.intervals) for each in step.remainder.domain] == [
        ({Wire.STATE: identity(1)}, [(1, 1)]),
        ({Wire.ACTING_INPUT: identity(1)}, [(-4, 4)]),
        ({Wire.ARRIVING_INPUT: identity(1)}, [(-6, 7)]),
    ]
    expect_call("has 2 entries, expected 3", step_of, LAG | {"delay": "0.5"}, [[0, 1], [0, 1]])


@pytest.mark.parametrize("model", [{"A": [[0]]}, {"disturbances": ["w"], "equations": ["x1^2 + w"]}])
def test_a_discrete_plant_has_no_flow(model):
    expect_call("not in continuous time", step_of, model, [[0, 1]])


def test_cuts_narrow_the_bounds_on_a_term():
    model = CONTINUOUS | {"sample_time": 0.01, "equations": ["x1*exp(-x1)"]}
    assert largest_error(step_of(model, [[0, 2]], cuts=8)) < largest_error(step_of(model, [[0, 2]]))


def test_mixes_that_rest_alike_share_the_integral_of_the_mean_model():
    """The mean A is [0 1; 0 0], whose exponential has the integral Γ = [1 1/2; 0 1]."""
    vertices = [{"A": [[a, 1], [0, 0]], "B": [[0], [b]]} for a, b in ((-0.03, 1), (0.01, 2), (0.02, 3))]
    model, domain = CONTINUOUS | {"vertices": vertices}, [[-1, 1]] * 3
    quiet = {"noise": {"process": {"box": [0, 0]}}}
    fitted, resting = (step_of(model, domain, 1, quiet, rests=rests).plant.models for rests in (False, True))
    assert fitted != resting
    for vertex, near, found in zip(vertices, fitted, resting, strict=True):
        moved = mat([[1, 0.5], [0, 1]]) * beside(mat(vertex["A"]), mat(vertex["B"]))
        wanted = beside(beside(identity(2), Matrix(2, 1)) + moved, column_range(near, 3, 5))
        assert max(absolute(found - wanted).entries()) < number("1e-15")
