"""The verified checker on tube MPC."""

import json
from fractions import Fraction
from random import Random

import pytest

import tubecert
from tests.certify.build import EPS, changed, interval, written
from tests.certify.test_tube_mpc import MEASURED, MPC
from tests.proofs.test_verified_checker import CORPUS, ROOT, disagree, program, verdict_on
from tubecert.selftest.forgery import forge
from tubecert.verified_checker import opinion_on

pytestmark = pytest.mark.usefixtures(program.__name__)

CART = {
    "model": {"A": [[1, 0.1], [0, 0.98]], "B": [[0.005], [0.1]]},
    "noise": {"process": {"box": [0.001, 0.01]}, "measurement": {"box": [0.001, 0.001]}},
    "constraints": {"state": {"box": [3, 2]}, "input": {"box": [3]}},
    "mpc": {"Q": [1, 1], "R": 0.1},
}
HELD = {"reference": {"held": True, "box": [1], "outputs": [0]}}
DESIGNS = {
    "log": ROOT / "examples" / "flight" / "mpc.toml",
    "observer": ROOT / "examples" / "loops" / "tracking.toml",
    "ellipsoids": CART
    | {"tube": {"shape": "ellipsoid"}, "constraints": {"state": {"Q": [[9, 0], [0, 4]]}, "input": {"Q": [[9]]}}},
    "rate": CART | HELD | {"constraints": CART["constraints"] | {"input_rate": {"box": [1]}}},
    "integrators": CART | {"model": {"A": [[0, 1], [0, 0]], "B": [[0], [1]], "continuous": True, "sample_time": 0.25}},
    "float32": CART | {"implementation": {"type": "float32"}},
    "int16": CART | HELD | {"implementation": {"type": "int16", "sensor_step": 0.001, "actuator_step": 0.001}},
}


@pytest.mark.parametrize("name", DESIGNS)
def test_it_proves_a_design_and_agrees_on_forgeries_of_it(name):
    certificate = tubecert.design(DESIGNS[name], sign=False).certificate
    opinion = opinion_on(json.dumps(certificate))
    assert opinion.verdict == "proved"
    assert "the true plant keeps the limits" in opinion.lines[1]
    assert ("has a trajectory" in opinion.lines[1]) == ("program" not in certificate["statement"]["claim"])
    # It is not enough to begin anywhere within the bounds of an implicit tube.
    assert ("at the tube's start" in opinion.lines[2]) == ("implicit" in certificate["statement"]["claim"]["tube"])
    rng = Random(0)
    assert not any(disagree(forge(rng, certificate["statement"]).text) for _ in range(3))


@pytest.mark.parametrize(
    ("path", "low", "high"),
    [
        ("claim.tube", "-1", "1"),
        ("claim.mpc.mismatch", "-0.8", "0.8"),
        ("problem.constraints.state", "-4", "5"),
        ("problem.constraints.input", "-3", "3"),
        ("claim.mpc.state", "-1", "2"),
        ("claim.mpc.input", "-1", "0.5"),
    ],
)
def test_each_set_is_needed_to_a_hair(path, low, high):
    low, high = Fraction(low), Fraction(high)
    ends = (low, high), (low + EPS, high), (low, high - EPS)
    verdicts = [verdict_on(written(changed(MPC, {path: interval(*each)}))) for each in ends]
    assert verdicts == ["proved", "refused", "refused"]


@pytest.mark.parametrize(
    ("name", "edits"),
    [
        ("tube_mpc", {"claim.mpc.terminal_cost": [[Fraction(600, 319) - EPS]]}),
        ("tube_mpc", {"problem.mpc.Q": [[-EPS]]}),
        ("tube_mpc", {"claim.mpc.terminal_K": [[-1.5]], "claim.mpc.terminal": interval(-0.1, 1)}),
        ("tube_mpc", MEASURED),
        ("tube_mpc", {"problem.start": {"box": [0]}}),
        ("mpc_steady_state", {"claim.mpc.steady.input": [[EPS]]}),
        ("mpc_tracking", {"claim.mpc.steady.state": [[1 - EPS]]}),
        ("mpc_tracking", {"problem.reference": {"lower": [2], "upper": [3], "held": True}}),
        ("mpc_tracking", {"problem.reference.held": False}),
    ],
)
def test_both_refuse(name, edits):
    statement = json.loads((CORPUS / "proved" / f"{name}.json").read_text("utf-8"))["statement"]
    statement = written(changed(statement, edits))
    assert verdict_on(statement) == "refused"
    assert not disagree(json.dumps({"statement": statement, "signatures": []}))


def test_code_must_allow_for_the_rounding_of_the_plan():
    """This bound would hold if the plan's output and input were not rounded to counts."""
    statement = tubecert.design(DESIGNS["int16"], sign=False).certificate["statement"]
    speed = Fraction(statement["claim"]["tube"]["implicit"]["upper"][1])
    statement = written(changed(statement, {"claim.tube.implicit.upper.1": speed * Fraction(98, 100)}))
    assert verdict_on(statement) == "refused"
    assert not disagree(json.dumps({"statement": statement, "signatures": []}))
