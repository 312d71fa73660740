from fractions import Fraction

import pytest

from certify.ledger import Obligation
from certify.rules.invariance.counterexample import Refutation, require_possible
from tests.certify.build import (
    DROP,
    EPS,
    KNOWN,
    LOGGED,
    NOISY,
    changed,
    data,
    expect,
    expect_call,
    interval,
    mat,
    problem_of,
)

MODEL = {"A": [[2]], "B": [[3]]}
EXAMPLE = "claim.counterexample"
NOTHING = "nothing is violated"


def refuting(statement, tube, excess, **example):
    edits = {"problem.controller": {"K": [[-0.5]]}, "problem.tube": tube, "claim.tube": tube}
    edits |= {EXAMPLE: example, "claim.excess": excess, "proof": {"sets": statement["proof"]["sets"]}}
    return changed(statement, edits)


def asking(statement, **lyapunov):
    return changed(
        statement, {"problem.lyapunov": lyapunov} | {f"claim.{key}": value for key, value in lyapunov.items()}
    )


def tubes(tube):
    return {"problem.tube": tube, "claim.tube": tube}


ESCAPE = refuting(
    KNOWN, {"G": [[2], [-1]], "h": [6, 2]}, 0.5, kind="escape", model=MODEL, state=[3], disturbance=[2], next=[3.5]
)
ROUND = changed(ESCAPE, {**tubes({"Q": [[9]]}), "claim.excess": "13/36"})
BY_NOISE = refuting(
    NOISY, interval(-10, 7), 0.5, kind="escape", model=MODEL, state=[-10], disturbance=[-1], noise=[3], next=[-10.5]
)
SEEN = changed(
    refuting(
        NOISY,
        interval(-16, 12),
        1,
        kind="escape",
        model=MODEL,
        state=[12],
        disturbance=[2],
        noise=[-1],
        next_noise=[3],
        next=[13],
    ),
    {"problem.tube.signal": "measurement", "claim.signal": "measurement"},
)
FROM_LOG = changed(
    refuting(
        LOGGED,
        interval(-1, 1),
        0.2,
        kind="escape",
        model={"A": [[1.6]], "B": [[1.6]]},
        state=[1],
        disturbance=[0.4],
        next=[1.2],
    ),
    {"proof.history": {}},
)
STATE = changed(
    refuting(KNOWN, interval(-2, 4), 1, kind="state_constraint", state=[4], next=[4]),
    {"problem.constraints": {"state": {"box": [3]}}, "proof.sets.state": {}},
)
INPUT = changed(
    refuting(NOISY, interval(-11, 7), 1, kind="input_constraint", state=[-11], noise=[-1], next=[6]),
    {"problem.constraints": {"input": {"box": [5]}}, "proof.sets.input": {}},
)
SLOW = asking(
    refuting(KNOWN, interval(-2, 4), 0.25, kind="contraction", model=MODEL, state=[2], next=[1]), P=[[1]], beta=1
)
INDEFINITE = changed(asking(SLOW, P=[[-3]], beta=-9), {"claim.excess": 3})
GAIN = asking(
    refuting(NOISY, interval(-11, 7), 11, kind="gain", model=MODEL, noise=[3], next=[-6]), P=[[1]], beta=0, gamma=5
)
HULL = {"problem.noise.process": {"vertices": [[-1], [2]]}}


@pytest.mark.parametrize("statement", [ESCAPE, ROUND, BY_NOISE, SEEN, FROM_LOG, STATE, INPUT, SLOW, INDEFINITE, GAIN])
def test_the_excess_is_exact(statement):
    assert expect(statement, {}).ledger.obligations == [Obligation("counterexample", "counterexample", [])]
    expect(statement, {"claim.excess": 0})
    expect(statement, {"claim.excess": -EPS}, "shows an excess")
    expect(statement, {"claim.excess": Fraction(str(statement["claim"]["excess"])) + EPS}, "shows an excess")
    expect(statement, {f"{EXAMPLE}.next": [99]}, "lead elsewhere")


@pytest.mark.parametrize(
    ("statement", "edits", "pattern"),
    [
        (ESCAPE, {f"{EXAMPLE}.state": [2], f"{EXAMPLE}.next": [3]}, NOTHING),
        (ESCAPE, {f"{EXAMPLE}.state": [3 + EPS]}, "state: .*outside its set"),
        (ESCAPE, {f"{EXAMPLE}.disturbance": [2 + EPS]}, "disturbance: .*outside its set"),
        (ESCAPE, {f"{EXAMPLE}.model.A": [[3]]}, "none of the problem's"),
        (ESCAPE, {f"{EXAMPLE}.kind": "other"}, "expected one of"),
        (ESCAPE, {f"{EXAMPLE}.kind": "state_constraint"}, "no such tube or constraint"),
        (ESCAPE, {f"{EXAMPLE}.kind": "contraction"}, "no Lyapunov claim"),
        (ESCAPE, {f"{EXAMPLE}.kind": "gain", f"{EXAMPLE}.noise": [0]}, "claims no γ"),
        (BY_NOISE, {f"{EXAMPLE}.kind": "gain"}, "claims no γ"),
        (ESCAPE, {f"{EXAMPLE}.noise": [0]}, "'noise' is not used"),
        (ESCAPE, {"problem.controller": DROP}, "only what the problem itself gives"),
        (ESCAPE, {"problem.tube": DROP}, "no such tube"),
        (SLOW, {"problem.tube": DROP}, "only what the problem itself gives"),
        (ESCAPE, {"claim.P": [[1]], "claim.beta": 9}, "only what the problem itself gives"),
        (BY_NOISE, {"claim.gamma": 0}, "only what the problem itself gives"),
        (ESCAPE, {"claim.inner": [9]}, "'inner' is not used"),
        (ESCAPE, {"problem.design": {"decay": 0.5}}, None),
        (ESCAPE, {**HULL, "proof.members": {"disturbance": {"rows": [1], "weights": [1]}}}, None),
        (ESCAPE, {**HULL, "proof.members": {"disturbance": {"rows": [0], "weights": [1]}}}, "rule member"),
        (ESCAPE, {**tubes({"Q": [[0]]}), f"{EXAMPLE}.state": [0], f"{EXAMPLE}.next": [2], "claim.excess": 0}, None),
        (ESCAPE, {**tubes({"Q": [[0]]}), f"{EXAMPLE}.state": [0], f"{EXAMPLE}.next": [2]}, "shows an excess of 0"),
        (FROM_LOG, {f"{EXAMPLE}.model.A": [[Fraction("1.6") + EPS]]}, "rule history"),
        (FROM_LOG, {"problem.prior": {"gamma": 9}}, "prior on γ"),
        (STATE, {"problem.constraints.state.box": [4]}, NOTHING),
        (INPUT, {"problem.constraints.input.box": [6]}, NOTHING),
        (asking(SLOW, P=[[1]], beta=0.75), {}, NOTHING),
        (asking(SLOW, P=[[0]], beta=0), {"claim.excess": 0}, None),
        (SLOW, {f"{EXAMPLE}.state": [0], f"{EXAMPLE}.next": [0]}, "the state is zero"),
        (
            SLOW,
            {"problem.tube": DROP, "claim.tube": DROP, "claim.signal": DROP, f"{EXAMPLE}.kind": "escape"},
            "no such tube",
        ),
        (asking(GAIN, P=[[1]], beta=0, gamma=6), {}, NOTHING),
        (asking(GAIN, P=[[1]], beta=0, gamma=0), {}, None),
        (asking(GAIN, P=[[1]], beta=0, gamma=-1), {}, "claims no γ"),
    ],
)
def test_table(statement, edits, pattern):
    expect(statement, edits, pattern)


@pytest.mark.parametrize(("convention", "state", "following"), [("APA'", [1, 0], [0, 2]), ("A'PA", [0, 1], [2, 0])])
def test_each_convention_has_its_own_step(convention, state, following):
    model = {"A": [[0, 2], [0, 0]]}
    example = {"kind": "contraction", "model": model, "state": state, "next": following}
    edits = {
        "problem": {"model": model},
        "claim": {"K": [], "counterexample": example, "excess": 3},
        "proof": {"sets": {"process": {}}},
    }
    expect(asking(changed(KNOWN, edits), P=[[1, 0], [0, 1]], beta=0, convention=convention), {})


def test_a_zero_row_has_no_overshoot():
    tube = {"G": [[2], [-1], [0]], "h": [6, 2, 0]}
    expect(ESCAPE, {**tubes(tube), "proof.sets.tube": {"point": [0]}})


def from_log(statement):
    """The same refutation, from a log that x⁺ = 2 x + 3 u explains with no noise."""
    history = {"noise": [[[0]]]} if "measurement" in statement["problem"]["noise"] else {}
    edits = {"problem.model": DROP, "problem.data": data([[1, 1], [5]], inputs=1), "proof.history": history}
    return changed(statement, edits)


@pytest.mark.parametrize("statement", [ESCAPE, SLOW, GAIN])
def test_each_kind_with_a_model_needs_its_history(statement):
    expect(from_log(statement), {})
    expect(from_log(statement), {"problem.data.samples.0.1": [99]}, "rule history")


def test_the_model_has_the_offset():
    edits = {"problem.data.offset": True, f"{EXAMPLE}.model.offset": [1], f"{EXAMPLE}.next": [4.5]}
    expect(from_log(ESCAPE), edits)
    expect(from_log(ESCAPE), {**edits, f"{EXAMPLE}.model.offset": [1, 1]}, "offset: has 2 entries")


def test_the_true_state_breaks_a_constraint_that_its_measurement_keeps():
    example = {"kind": "state_constraint", "state": [12], "noise": [-1], "next": [13]}
    edits = {"problem.constraints": {"state": interval(-99, 12)}, "proof.sets.state": {}, EXAMPLE: example}
    expect(SEEN, edits)


@pytest.mark.parametrize(
    ("edits", "pattern"),
    [
        ({"problem.lyapunov.gamma": 5.99, "claim.gamma": 5.99, "claim.excess": 0.1}, None),
        ({"problem.noise.measurement": DROP}, "claims no γ"),
        ({"problem.noise.measurement.lower": [0]}, "origin is not strictly inside"),
        (
            {
                "problem.noise.measurement": {"vertices": [[-1], [3]]},
                "proof.members": {"noise": {"rows": [1], "weights": [1]}},
            },
            "has no `facets`",
        ),
    ],
)
def test_the_gain(edits, pattern):
    expect(GAIN, edits, pattern)


def test_the_kind_names_the_limit():
    expect(INPUT, {"problem.constraints.state": {"box": [99]}, "proof.sets.state": {}})


@pytest.mark.parametrize(
    "plant", [{"model": {"equations": ["x1^2"]}}, {"data": data([[1], [1]]) | {"terms": ["x0^2"]}}]
)
def test_a_matrix_is_no_model_of_a_nonlinear_plant(plant):
    problem = problem_of(plant | {"noise": {"process": {"box": [1]}}})
    expect_call("for linear plants", require_possible, problem, mat([[0, 1]]), Refutation({}))
