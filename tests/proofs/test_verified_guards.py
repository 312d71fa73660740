"""The verified checker on control-invariant sets, guards and dead ends."""

import json
import subprocess
from fractions import Fraction
from random import Random

import pytest

import tubecert
from certify import check_statement
from certify.control_invariance import guard_code
from tests.certify.build import changed
from tests.certify.test_control_invariant import COUNTS, HALF, TINY, text, under_backup, with_guard, without_guard
from tests.proofs.test_verified_checker import CORPUS, ROOT, disagree, own_verdict, program, verdict_on  # noqa: F401
from tubecert.selftest.guards import forge_guard
from tubecert.trusted.guard_tables import tables_of
from tubecert.verified_checker import find_program, opinion_on

pytestmark = pytest.mark.usefixtures("program")


def as_certificate(statement):
    return json.dumps({"statement": statement, "signatures": []})


def from_corpus(name):
    return json.loads((CORPUS / f"{name}.json").read_text("utf-8"))["statement"]


def measured(noise):
    """The next reading moves by 1.5 v and by the next v."""
    statement = without_guard()
    edits = {"problem.noise": text({"process": {"box": [0]}, "measurement": {"box": [noise]}})}
    return changed(statement, edits | {"claim.signal": "measurement", "proof.sets.measurement": {}})


def actuated(most):
    return changed(without_guard(), {"problem.actuator": text({"box": [most]}), "proof.actuator_constraint": {}})


@pytest.mark.parametrize(
    "statement_at",
    [
        lambda by: without_guard(HALF + by),
        lambda by: without_guard(inputs=(-1 - by, 1)),
        lambda by: with_guard(HALF + by),
        lambda by: with_guard(HALF - by),
        lambda by: under_backup(gain=-Fraction(1) + by),
        lambda by: measured(Fraction(1, 5) + by),
        lambda by: actuated(1 - by),
    ],
)
def test_both_turn_at_the_same_place(statement_at):
    for by, verdict in ((0, "proved"), (TINY, "refused")):
        assert verdict_on(statement_at(by)) == own_verdict(as_certificate(statement_at(by))) == verdict


def test_under_measurement_noise_the_set_holds_the_readings():
    """The true state may be outside it."""
    assert "keeps the readings in it" in opinion_on(as_certificate(measured(Fraction(1, 5)))).lines[1]
    assert "keeps the loop in it" in opinion_on(as_certificate(without_guard())).lines[1]


@pytest.mark.parametrize("implementation", [{"type": "float32"}, {"type": "float64"}, COUNTS])
@pytest.mark.parametrize(("reach", "verdict"), [(HALF, "refused"), (0.625, "proved"), (0.75, "refused")])
def test_code_needs_room_for_its_rounding_on_both_sides(implementation, reach, verdict):
    assert verdict_on(with_guard(reach, noise=0.25, implementation=implementation)) == verdict


def lagged_problem(folder, kind):
    """With a past reading, a past input, measurement noise, a load and a limit on the rate."""
    rng, x, past_x, past_u, lines = Random(1), 0.0, 0.0, 0.0, ["x,u"]
    for _ in range(40):
        u = rng.uniform(-1, 1)
        lines.append(f"{10 + x + rng.uniform(-0.001, 0.001):.4f},{3 + u:.4f}")
        x, past_x, past_u = 0.6 * x + 0.1 * past_x + 0.5 * u + 0.2 * past_u + rng.uniform(-0.004, 0.004), x, u
    (folder / "log.csv").write_text("\n".join(lines))
    data = {"file": folder / "log.csv", "states": ["x"], "inputs": ["u"], "lags": {"states": 2, "inputs": 2}}
    return {
        "data": data | {"operating_point": {"states": [10], "inputs": [3]}},
        "noise": {"process": {"box": 0.005}, "measurement": {"box": 0.0012}},
        "constraints": {"state": {"box": 1}, "input_rate": {"box": 0.7}},
        "actuator": {"box": 1},
        "load": {"box": 0.02},
        "tube": {"goal": "control-invariant"},
        "implementation": {"type": kind, "sensor_step": 0.001, "actuator_step": 0.001},
    }


def delayed_problem(_, kind):
    model = {"A": [[0.1]], "B": [[1, 0.3]], "continuous": True, "sample_time": 0.5, "delay": 1}
    return {
        "model": model | {"operating_point": {"states": [2], "inputs": [1, -1]}},
        "noise": {"process": {"box": 0.01}},
        "constraints": {"state": {"box": 1}, "input": {"box": 1}},
        "tube": {"goal": "control-invariant"},
        "implementation": {"type": kind, "sensor_step": 0.001, "actuator_step": 0.002},
    }


def pendulum(*_):
    return ROOT / "examples" / "loops" / "pendulum_guard.toml"


@pytest.mark.parametrize(
    ("problem", "kind"),
    [(lagged_problem, "int16"), (delayed_problem, "int32"), (delayed_problem, "float64"), (pendulum, "float32")],
)
def test_it_proves_a_design_for_the_very_tables_of_its_c(tmp_path, problem, kind):
    statement = tubecert.design(problem(tmp_path, kind), sign=False).certificate["statement"]
    (tmp_path / "cert.json").write_text(as_certificate(statement))
    command = [find_program(), tmp_path / "cert.json", "--tables"]
    verdict, covered, left_out, largest, *rows = subprocess.check_output(command, text=True).splitlines()
    assert verdict == "PROVED"
    assert "runs of any length from the set, under the code too" in covered
    assert ("IEEE 754" in covered) == kind.startswith("float")
    assert ("past values are true when it starts" in left_out) == (problem is not pendulum)
    checked = check_statement(statement)
    control = checked.claim.control
    tables = tables_of(guard_code(checked.problem, control.guard), control.region)
    assert largest.split() == list(map(str, tables.largest))
    expected = [
        list(map(str, [k, entry, side, row.shift, row.bias, *row.coefficients[: control.region.size + k]]))
        for k, tests in enumerate(tables.tests)
        for entry, side, row in tests
    ]
    assert list(map(str.split, rows)) == expected


@pytest.mark.parametrize("name", ["dead_end", "dead_end_from_log", "dead_end_sampled", "dead_end_two_models"])
def test_it_confirms_a_dead_end(name):
    assert verdict_on(from_corpus(f"refuted/{name}")) == "refuted"


def test_no_disagreement_on_forgeries_of_sets():
    rng, paths = Random(0), sorted([*CORPUS.glob("proved/guard*.json"), *CORPUS.glob("refuted/dead_end*.json")])
    statements = [from_corpus(f"{path.parent.name}/{path.stem}") for path in paths]
    texts = [forge_guard(rng, statement).text for statement in statements for _ in range(10)]
    assert list(filter(disagree, texts)) == []


@pytest.mark.parametrize(("name", "goal"), [("proved/guard", "maximal"), ("proved/known_model", "control-invariant")])
def test_a_claim_must_be_of_the_kind_that_the_goal_names(name, goal):
    statement = changed(from_corpus(name), {"problem.tube": {"goal": goal}})
    assert verdict_on(statement) == own_verdict(as_certificate(statement)) == "refused"


def test_a_dead_end_in_continuous_time_needs_its_noise():
    statement = from_corpus("refuted/dead_end_sampled")
    assert "that the matrix exponential exists" in opinion_on(as_certificate(statement)).lines[2]
    quiet = {"claim.counterexample.reasons.0.disturbance": ["0"], "claim.excess": "0"}
    assert verdict_on(changed(statement, quiet)) == "refused"
