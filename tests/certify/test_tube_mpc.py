from fractions import Fraction

import pytest

from certify.loop.closed_loop import Signal
from certify.loop.controller import StateFeedback
from certify.problem import StageCost
from certify.rules.invariance.tube_mpc import mismatch_terms, terminal_cost_matrix
from tests.certify.build import DROP, EPS, KNOWN, SECOND, changed, data, expect, expect_tight, interval, mat, problem_of

INCLUSIONS = ["mismatch", "terminal_invariance"]
INCLUSIONS += [f"{kind}_{limit}" for kind in ("nominal", "tightened", "terminal") for limit in ("state", "input")]

# The closed loop is ±0.1. The mismatch is 0.1·5 from A and 0.1·3 from B, so the tube is (0.8 + 0.1)/0.9.
MPC = changed(
    KNOWN,
    {
        "problem": {
            "model": {"vertices": [{"A": [[0.9]], "B": [[1]]}, {"A": [[1.1]], "B": [[1]]}]},
            "noise": {"process": {"box": [0.1]}},
            "constraints": {"state": interval(-4, 5), "input": {"box": [3]}},
            "mpc": {"Q": [[1]], "R": [[2]]},
        },
        "claim.K": [[-1]],
        "claim.tube": interval(-1, 1),
        "claim.mpc": {
            "A": [[1]],
            "B": [[1.1]],
            "mismatch": interval(-0.8, 0.8),
            "state": interval(-3, 4),
            "input": interval(-2, 2),
            "terminal": interval(-1, 2),
            "terminal_K": [[-0.5]],
            "terminal_cost": [["600/319"]],
        },
        "proof.sets": {name: {} for name in ("process", "tube", "state", "input")},
        "proof.state_constraint": {},
        "proof.input_constraint": {},
        "proof.mpc": {"sets": {name: {} for name in ("mismatch", "state", "input", "terminal")}}
        | {name: {} for name in INCLUSIONS},
    },
)


@pytest.mark.parametrize(
    ("path", "low", "high", "obligation"),
    [
        ("claim.tube", -1, 1, "proof.invariance"),
        ("claim.mpc.mismatch", -0.8, 0.8, "mpc.mismatch"),
        ("problem.constraints.state", -4, 5, "tightened_state"),
        ("problem.constraints.input", -3, 3, "tightened_input"),
        ("claim.mpc.state", -1, 2, "terminal_state"),
        ("claim.mpc.input", -1, 0.5, "terminal_input"),
    ],
)
def test_boundary(path, low, high, obligation):
    expect_tight(MPC, path, low, high, obligation)


MEASURED = {"problem.noise": {"measurement": {"box": [0.1]}}, "proof.sets.measurement": {}}


@pytest.mark.parametrize(
    ("edits", "pattern"),
    [
        ({"claim.mpc.terminal_cost": [[Fraction(600, 319) - EPS]]}, "rule definite"),
        ({"problem.mpc.Q": [[-EPS]]}, "rule definite"),
        ({"problem.mpc.R": [[-EPS]]}, "rule definite"),
        (
            {"claim.mpc.terminal": interval(0, 0), "claim.mpc.terminal_K": [[1]], "claim.mpc.terminal_cost": [[-9]]},
            "rule definite",
        ),
        ({"claim.mpc.terminal_K": [[-1.5]], "claim.mpc.terminal": interval(-0.1, 1)}, "terminal_invariance"),
        ({"claim.mpc.terminal_K": [[0]], "claim.mpc.terminal": interval(1, 2)}, "does not contain the origin"),
        ({"claim.mpc.state": interval(-3, 6)}, "nominal_state"),
        ({"claim.mpc.input": interval(-4, 2)}, "nominal_input"),
        ({"claim.mpc.state": interval(1, -1), "proof.mpc.sets.state": {"point": [0]}}, "not empty"),
        (MEASURED, "tightened_input"),
        ({**MEASURED, "claim.mpc.input": interval(-1.9, 1.9)}, None),
        ({**MEASURED, "claim.signal": "measurement"}, "tightened_state"),
        ({"problem.constraints.input": DROP}, "Invalid: .*expected one of tubecert/2"),
        ({"problem.constraints.state": DROP}, "Invalid: .*expected one of tubecert/2"),
        ({"claim.mpc": DROP}, "'mpc' is missing"),
        ({"problem.mpc": DROP}, "Invalid: claim: 'mpc' is not used"),
    ],
)
def test_table(edits, pattern):
    expect(MPC, edits, pattern)


def test_the_terminal_cost_is_that_of_the_state():
    loop, K_f, cost = mat([[0, 2], [0, 0]]), mat([[1, 3]]), mat([[5, 0], [0, 50]])
    assert terminal_cost_matrix(loop, K_f, cost, StageCost(mat([[1, 0], [0, 1]]), mat([[2]]))) == mat(
        [[2, -6], [-6, 11]]
    )


def test_the_offset_is_left_to_the_tube():
    log = {**data([[1, 0], [1]], inputs=1), "offset": True}
    problem = problem_of(changed(MPC["problem"], {"model": DROP, "data": log}))
    loop = problem.loop(StateFeedback(mat([[0]])), Signal.STATE)
    lifts = [term.lift for term in mismatch_terms(loop, mat([[2]]), mat([[3]]))]
    assert lifts == [mat([[-2], [1], [0], [0]]), mat([[-3], [0], [1], [0]])]


@pytest.mark.parametrize(
    "example",
    [
        {"kind": "state_constraint", "state": [0], "next": [0]},
        {"kind": "escape", "model": {"A": [[1.1]], "B": [[1]]}, "state": [0], "disturbance": [2], "next": [2]},
    ],
)
def test_a_failure_of_the_loop_without_its_plan_refutes_nothing(example):
    problem = {"problem.controller": {"K": [[-1]]}, "problem.tube": interval(-1, 1)}
    problem |= {"problem.constraints.state": interval(5, 10), "problem.noise.process": interval(1, 2)}
    claim = {"claim.mpc": DROP, "claim.counterexample": example, "claim.excess": 0}
    refutation = changed(MPC, problem | claim | {"proof": {"sets": MPC["proof"]["sets"]}})
    expect(refutation, {"problem.mpc": DROP})
    expect(refutation, {}, "under tube MPC the tube is about a plan")


def test_a_plan_that_settles_at_every_reference_needs_no_support_of_their_set():
    """z⁺ = z + ū under ū = r − z, for any r ≤ 1. A half-line is described by a point alone."""
    square = {"box": [1, 1]}
    plan = {"A": [[1]], "B": [[1]], "mismatch": interval(0, 0), "terminal": square, "terminal_K": [[-1]]}
    edits = {
        "format": SECOND,
        "problem.model": {"A": [[1]], "B": [[1]]},
        "problem.constraints": DROP,
        "problem.reference": {"G": [[1]], "h": [1], "held": True},
        "claim.mpc": plan | {"terminal_cost": [[3]], "steady": {"state": [[1]], "input": [[0]]}},
        "proof": {
            "sets": {"process": {}, "tube": {}, "reference": {"point": [0]}},
            "invariance": {},
            "mpc": {"sets": {"mismatch": {}, "terminal": {}}, "mismatch": {}, "terminal_invariance": {}},
        },
    }
    expect(MPC, edits)
