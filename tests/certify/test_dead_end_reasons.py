"""Rule `dead_end`: what each kind of reason demands of the input, and how they add up. All is worked by hand."""

from dataclasses import replace
from fractions import Fraction

import pytest

from certify.arithmetic.balls import Enclosure
from certify.arithmetic.exact import Matrix
from certify.claim import Reason
from certify.control_invariance import free_loop
from certify.loop.plant import SampledPlant
from certify.rules.invariance.dead_end import bound_of, numbers_its_facets, shown_excess
from tests.certify.build import (
    EPS,
    THIRD,
    changed,
    data,
    expect,
    expect_call,
    farkas,
    fraction,
    interval,
    mat,
    number,
    problem_of,
    region,
    vector,
)

REASONS = "claim.counterexample.reasons"
QUIET = {"noise": {"process": {"box": [0]}}}


def dead_end(problem, state, reasons, excess):
    problem = QUIET | problem
    sets = {name: {} for name in ("process", "tube", *problem["noise"], *problem.get("constraints", {}))}
    claim = {"control_invariant": True, "tube": dict(problem["tube"]), "excess": excess}
    claim["signal"] = "measurement" if "measurement" in sets else "state"
    claim["counterexample"] = {"kind": "dead_end", "state": state, "reasons": reasons}
    proof = {"sets": sets, "reasons": [{} for _ in reasons]}
    return {"format": THIRD, "problem": problem, "claim": claim, "proof": proof}


def escape(facet, weight, model):
    return {"kind": "escape", "facet": facet, "weight": weight, "model": model, "disturbance": [0]}


# From 1, one plant goes to 2 + u and the other to −3 + u. The best input, 1/2, leaves both 3/2 outside.
MODELS = [{"A": [[pole]], "B": [[1]]} for pole in (2, -3)]
TORN = dead_end(
    {"model": {"vertices": MODELS}, "tube": {"G": [[2], [-1]], "h": [2, 1]}},
    [1],
    [escape(0, 3, MODELS[0]), escape(1, 6, MODELS[1])],
    Fraction(3, 2),
)
# From 1, the inputs −1 and −1 lead to 2.
TWO = {"A": [[4]], "B": [[1, 1]]}
WEAK = dead_end(
    {"model": TWO, "tube": interval(-1, 1), "constraints": {"input": {"box": [1, 1]}}},
    [1],
    [escape(0, 1, TWO), *({"kind": "input_constraint", "facet": facet, "weight": 1} for facet in (2, 3))],
    1,
)
ROUND_LIMIT = dead_end(
    {"model": MODELS[0], "tube": interval(-1, 1), "constraints": {"state": {"Q": [[0.25]]}}},
    [1],
    [{"kind": "state_constraint", "normal": [3], "weight": 2}],
    Fraction(1, 2),
)

# y⁺ = y/2, with the past y and the past u in the state. A reading of 1 may be a true 2, and the next reading 2 again.
LAGGED_MODEL = {"A": [[0.5, 0, 0], [1, 0, 0], [0, 0, 0]], "B": [[0], [0], [1]]}
LAGGED = changed(
    dead_end(
        {
            "data": data([[2, 0, 0, 0], [1, 2, 0]], inputs=1) | {"lags": {"states": 2, "inputs": 2}},
            "prior": {key: {"lower": rows, "upper": rows} for key, rows in LAGGED_MODEL.items()},
            "noise": {"measurement": {"box": [1, 1, 1]}},
            "tube": {"G": [[1, 0, 0], [0, 1, 0], [0, 0, 1], [-1, 0, 0], [0, -1, 0], [0, 0, -1]], "h": [1] * 6},
        },
        [1, 0, 0],
        [escape(0, 1, LAGGED_MODEL) | {"disturbance": [0, 0, 0], "noise": [-1, 0.5, 0], "next_noise": [1, -1, 0]}],
        1,
    ),
    {"problem.tube.signal": "measurement", "proof.reasons": [{"history": {"noise": [[[0, 0, 0]]]}}]},
)
BEHIND_THE_READING = changed(
    LAGGED,
    {
        "problem.constraints": {"state": {"box": [1, 9, 9]}},
        REASONS: [{"kind": "state_constraint", "facet": 0, "weight": 1, "noise": [-1, 0, 0]}],
        "proof.sets.state": {},
        "proof.reasons": [{}],
    },
)


@pytest.mark.parametrize("statement", [TORN, WEAK, ROUND_LIMIT, LAGGED, BEHIND_THE_READING])
def test_the_excess_is_what_the_best_input_leaves(statement):
    expect(statement, {})
    expect(statement, {"claim.excess": statement["claim"]["excess"] + EPS}, "shows an excess")


@pytest.mark.parametrize(
    ("statement", "edits", "pattern"),
    [
        (WEAK, {f"{REASONS}.1.weight": 1 - EPS}, "do not cancel"),
        (WEAK, {f"{REASONS}.2.weight": 1 - EPS}, "do not cancel"),
        (WEAK, {f"{REASONS}.2.weight": 0}, "not positive"),
        (ROUND_LIMIT, {f"{REASONS}.0.normal": [0]}, "no normal"),
        (LAGGED, {f"{REASONS}.0.noise.2": EPS}, "a past input has measurement noise"),
        (LAGGED, {f"{REASONS}.0.next_noise.2": EPS}, "a past input has measurement noise"),
        (LAGGED, {f"{REASONS}.0.next_noise.1": EPS - 1}, "a past output does not keep its noise"),
        (BEHIND_THE_READING, {f"{REASONS}.0.noise.2": EPS}, "a past input has measurement noise"),
    ],
)
def test_table(statement, edits, pattern):
    expect(statement, edits, pattern)


def test_a_limit_s_facets_are_numbered_only_if_the_problem_fixes_their_order():
    facets = {"facets": {**interval(-1, 1), "cover": [[0], [1]], "members": farkas(1, 0)}}
    hull, disc = region({"vertices": [[-1], [1]]}, 1, facets), region({"Q": [[1]]}, 1)
    assert numbers_its_facets(hull, "escape") and not numbers_its_facets(hull, "input_constraint")
    assert numbers_its_facets(region({"G": [[1]], "h": [1]}, 1), "input_constraint")
    assert numbers_its_facets(region({"box": [1]}, 1), "input_constraint")
    assert not numbers_its_facets(disc, "input_constraint")
    expect_call("has no facets", bound_of, disc, 0)


class Blurred(SampledPlant):
    """x⁺ = 2 x + u₁ + w, give or take so much that it shows."""

    def discretised(self):
        return Enclosure(mat([[2, 1, 0, 1]]), mat([[0.1, 0.01, 0, 0.001]]))


def blurred_excess(reasons, **sections):
    model = {"continuous": True, "sample_time": 1, "A": [[0]], "B": [[1, 0]]}
    problem = problem_of({"model": model, "noise": {"process": {"box": [9]}}} | sections)
    problem = replace(problem, plant=Blurred(problem.regressor, problem.plant.continuous, number(1)))
    listed = [Reason(kind, facet, {"disturbance": vector([w])}, Matrix(0, 0), number(1)) for kind, facet, w in reasons]
    return fraction(shown_excess(problem, free_loop(problem), region(interval(-1, 1), 1), vector([-1]), listed))


@pytest.mark.parametrize(("lowest", "largest"), [(-3, 3), (-0.5, 1)])
def test_the_doubt_about_a_sampled_model_counts_for_the_largest_input(lowest, largest):
    """From −1, with w = −1, the input 1 leads to −2, give or take 0.1 |x| + 0.01 |u₁| + 0.001 |w|."""
    inputs, left = {"lower": [lowest, -9], "upper": [1, 9]}, Fraction(899 - 10 * largest, 1000)
    assert blurred_excess([("escape", 1, -1), ("input_constraint", 0, 0)], constraints={"input": inputs}) == left
    assert blurred_excess([("escape", 1, -1), ("actuator_constraint", 0, 0)], actuator=inputs) == left


def test_that_doubt_has_no_bound_if_the_inputs_have_none():
    expect_call("the inputs need a limit", blurred_excess, [("escape", 1, -9), ("escape", 0, 9)])
