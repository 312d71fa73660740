from fractions import Fraction
from math import factorial

import pytest

from certify.arithmetic.balls import Clipping, Enclosure, Pushes, exactly, exponential, simulate, solved
from certify.arithmetic.exact import Matrix, Rational
from certify.loop.models import given_models
from tests.certify.build import (
    DROP,
    EPS,
    KNOWN,
    SECOND,
    changed,
    expect,
    expect_call,
    fraction,
    interval,
    mat,
    problem_of,
    vector,
)

# dx/dt = u + w. Sampled every 0.5, under u = −x, that is x⁺ = x/2 + w/2.
INTEGRATOR = changed(
    KNOWN,
    {
        "format": SECOND,
        "problem.model": {"continuous": True, "sample_time": 0.5, "A": [[0]], "B": [[1]]},
        "claim.K": [[-1]],
        "claim.tube": interval(-1, 2),
    },
)
# dx/dt = −x + 3 w settles at 3 w, whatever the sample time.
LAG = changed(
    INTEGRATOR,
    {
        "problem.model": {"continuous": True, "sample_time": 0.1, "A": [[-1]], "E": [[3]]},
        "claim.K": [],
        "claim.tube": interval(-3 - EPS, 6 + EPS),
    },
)


@pytest.mark.parametrize(
    ("statement", "edits", "pattern"),
    [
        (INTEGRATOR, {"claim.tube": interval(-1 - EPS, 2 + EPS)}, None),
        (INTEGRATOR, {"claim.tube": interval(-1 - EPS, 2 - EPS)}, "may be crossed"),
        (LAG, {}, None),
        (LAG, {"claim.tube": interval(-3 - EPS, 6)}, "may be crossed"),  # True, but not on the whole enclosure.
        (LAG, {"claim.tube": interval(-3 + EPS, 6 + EPS)}, "may be crossed"),
        (LAG, {"problem.model.continuous": False}, "may be crossed"),
        (LAG, {"problem.model.sample_time": 0}, "Invalid: .*not positive"),
        (LAG, {"problem.model.sample_time": DROP}, "Invalid: .*'sample_time' is missing"),
        (LAG, {"problem.model.A": [["1e20"]]}, "Invalid: .*over the limit"),
        (LAG, {"problem.model.A": [["1e6"]]}, "Invalid: .*over the limit"),
    ],
)
def test_table(statement, edits, pattern):
    expect(statement, edits, pattern)


def test_the_enclosure_holds_the_taylor_sum():
    A, B, E, Ts = [[0, 1], [-4, -0.5]], [[0], [2]], [[1], [0]], Fraction(3, 10)
    model = {"continuous": True, "sample_time": Ts, "A": A, "B": B, "E": E}
    plant = problem_of({"model": model, "noise": {"process": {"box": [1]}}}).plant
    M = mat([[0, 1, 0, 1], [-4, -0.5, 2, 0], [0] * 4, [0] * 4]) * mat([[Ts]])[0, 0]
    series = sum((M**k / factorial(k) for k in range(1, 90)), M**0)
    center, radius = plant.enclosure
    for place in ((row, column) for row in range(2) for column in range(4)):
        assert abs(fraction(series[place] - center[place])) <= fraction(radius[place]) < Fraction(1, 10**55)
        assert abs(fraction(series[place] - plant.rounded[place])) <= Fraction(1, 2**65)


def unforced(plant, start, steps):
    pushes = Pushes(mat([[0]]), Matrix(steps + 1, 1))
    return simulate(plant, mat([[1]]), exactly(start), pushes, Clipping(Matrix(0, 1), pushes, [], [], Matrix(1, 0)), 4)


def test_a_run_is_enclosed_for_every_plant_in_the_enclosure():
    """x⁺ = a x from 1, for a = 1/3 ± 1/8. The enclosure is barely wider than that, and ends on whole units."""
    center, radius = unforced(Enclosure(mat([["1/3"]]), mat([["1/8"]])), vector([1]), 1)
    assert (center - radius, center + radius) == (mat([["3/16"]]), mat([["1/2"]]))


def assert_tight(enclosure, values):
    for center, radius, value in zip(*(part.entries() for part in enclosure), vector(values), strict=True):
        assert abs(center - value) <= radius < Rational(1, 2**98)


@pytest.mark.parametrize(("steps", "last"), [(0, [6, -2]), (1, ["14/3", 0]), (2, ["23/9", "13/9"]), (3, ["-4/27", 0])])
def test_a_run_through_a_clip_from_its_steady_state(steps, last):
    """x⁺ = x/3 + 2 u/3, where u is x/2 plus the push, clipped to [−3/2, 4]. Without the clip, x rests at 6."""
    signals = mat([[3], ["-5/6"], ["-38/9"], [0]][: steps + 1])
    plant = Enclosure(mat([["1/3", "2/3"]]), Matrix(1, 2))
    clipping = Clipping(mat([[0.5]]), Pushes(mat([[1]]), signals), vector([-1.5]), vector([4]), mat([[0], [1]]))
    assert_tight(simulate(plant, mat([[1], [0.5]]), None, Pushes(mat([[0], [1]]), signals), clipping, 100), last)


def test_the_solution_of_equations_in_the_plant():
    """a = a/3 + 2 b + 1 and b = 5, from the known values 1 and 5."""
    plant, own = Enclosure(mat([["1/3", 1], [0, 0]]), Matrix(2, 2)), mat([[1, 0, 0, 0], [0, 1, 0, -1]])
    lift = mat([[1, 0, 0, 0], [0, 2, 1, 0]])
    assert_tight(solved(plant, lift, own, vector([1, 5]), 100), [16.5, 5])
    assert solved(plant, lift, own * 0, vector([1, 5]), 100) is None


@pytest.mark.parametrize(("rate", "pattern"), [(-(2**40), None), (-(2**40) - 1, "times the sample time")])
def test_the_limit_on_the_rate_is_on_the_largest_entry(rate, pattern):
    expect_call(pattern, exponential, mat([[rate, 0], [0, 0]]), 8)


def test_a_run_may_not_grow_without_limit_downwards():
    exact = Enclosure(mat([[1]]), mat([[0]]))
    expect_call("over the limit on size", unforced, exact, [-Rational(2**1400)], 0)


def test_one_step_cannot_refute_a_sampled_plant():
    example = {"kind": "escape", "state": [2], "disturbance": [2], "next": [3]}
    example["model"] = {"A": [[1]], "B": [[0]], "E": [[0.5]]}
    edits = {"problem.controller": {"K": [[-1]]}, "problem.tube": interval(-1, 2), "proof.invariance": DROP}
    expect(INTEGRATOR, edits | {"claim.counterexample": example, "claim.excess": 0}, "give a `run`")


def test_the_box_around_a_sampled_model_is_along_its_entries():
    (box,) = given_models(problem_of(LAG["problem"]).plant)
    assert box.probes == box.whitening == mat([[1, 0], [0, 1]])
