"""The program of `make verified-checker`, and the flag that runs it."""

import json
import os
import subprocess
from pathlib import Path
from random import Random

import pytest

import tubecert
from certify import Invalid, Rejected, check_statement, parse_json
from tests.certify import test_held_reference, test_rows, test_run, test_sampling
from tests.certify.build import EPS, changed, interval, written
from tests.tubecert.read.test_as_rows import log_text
from tubecert.cli import main
from tubecert.read import load_problem
from tubecert.selftest.forgery import forge
from tubecert.verified_checker import VARIABLE, find_program, opinion_on

ROOT = Path(__file__).resolve().parents[2]
CORPUS = ROOT / "tests" / "corpus"
KNOWN = CORPUS / "proved" / "known_model.json"
AUDITS = ROOT.parent / "shared" / "cases" / "audit"


@pytest.fixture
def program():
    try:
        return find_program()
    except Invalid:
        if os.environ.get("CI"):
            raise
        pytest.skip("needs `make verified-checker`")


def own_verdict(text):
    try:
        return check_statement(parse_json(text)["statement"]).verdict
    except (Invalid, Rejected):
        return "refused"


def is_covered(statement):
    """By the manual's table."""
    problem, claim, proof = (statement[part] for part in ("problem", "claim", "proof"))
    plant = problem.get("data") or problem["model"]
    return not (
        "between_samples" in plant
        or "disturbances" in problem.get("data", {})
        or (
            plant.keys() & {"equations", "terms"}
            and (plant.get("continuous") or "scenario" in problem or claim.keys() & {"run", "tracking"})
        )
        or (plant.get("continuous") and ("vertices" in plant or isinstance(plant.get("delay"), str)))
        or ("scenario" in problem and "excess" in claim)
        or "generators" in claim.get("tube", {})
        or "strides" in proof.get("implicit", {})
        or "polar" in proof["sets"].get("tube", {})
    )


def covered_statements():
    statements = [json.loads(path.read_text("utf-8"))["statement"] for path in sorted(CORPUS.glob("proved/*.json"))]
    return list(filter(is_covered, statements))


def disagree(text):
    opinion, own = opinion_on(text), own_verdict(text)
    return opinion.verdict != "not covered" and own != ("refused" if opinion.refuses else opinion.verdict)


def test_it_proves_what_it_covers_of_the_corpus(program):
    verdicts = [opinion_on(json.dumps({"statement": each, "signatures": []})).verdict for each in covered_statements()]
    assert len(verdicts) >= 75
    assert set(verdicts) == {"proved"}


def test_no_disagreement_on_the_corpus(program):
    assert [path.name for path in CORPUS.glob("*/*.json") if disagree(path.read_text("utf-8"))] == []


def test_no_disagreement_on_forgeries(program):
    rng = Random(0)
    texts = [forge(rng, statement).text for statement in covered_statements() for _ in range(5)]
    assert list(filter(disagree, texts)) == []


@pytest.mark.parametrize(("statement", "edits", "pattern"), test_run.CASES)
def test_it_confirms_the_runs_of_a_discrete_model_and_no_false_one(program, statement, edits, pattern):
    statement = written(changed(statement, edits))
    verdict = opinion_on(json.dumps({"statement": statement, "signatures": []})).verdict
    is_discrete_model = not statement["problem"].get("model", {"continuous": True}).get("continuous") and is_covered(
        statement
    )
    assert (verdict == "refuted") == (pattern is None and is_discrete_model)
    assert verdict != "proved"


@pytest.mark.parametrize("reference", test_held_reference.REFERENCES)
@pytest.mark.parametrize(("ends", "is_vacuous"), [((1, 2), False), ((1 + EPS, 2), True), ((-2, -1 - EPS), True)])
def test_both_refuse_a_tube_that_holds_no_reference(program, reference, ends, is_vacuous):
    edits = {"problem.reference": reference | {"held": True}, "claim.tube": test_held_reference.rectangle(9, *ends)}
    text = json.dumps({"statement": written(changed(test_held_reference.PROVED, edits)), "signatures": []})
    assert opinion_on(text).refuses == is_vacuous
    assert is_vacuous or "has a trajectory that starts in the tube" in opinion_on(text).lines[1]
    assert not disagree(text)


def verdict_on(statement):
    opinion = opinion_on(json.dumps({"statement": statement, "signatures": []}))
    return "refused" if opinion.refuses else opinion.verdict


@pytest.mark.parametrize(("edits", "pattern"), test_rows.CASES)
def test_it_reads_rows_as_tubecert_does(program, edits, pattern):
    verdict = verdict_on(written(changed(test_rows.ROWS, edits)))
    assert verdict == "proved" if pattern is None else verdict in ("refused", "not covered")


@pytest.mark.parametrize(
    "recipe",
    [
        {"every": 2, "overlap": True, "moved_inputs": "exact"},
        {"lags": 2},
        {"every": 2, "lags": {"inputs": 2}, "moved_inputs": "exact"},
    ],
)
def test_it_proves_a_design_from_the_rows_of_its_log(program, tmp_path, recipe):
    (tmp_path / "log.csv").write_text(log_text(120, holes={(20, 1), (33, 2)}))
    data = {"file": tmp_path / "log.csv", "states": ["x"], "inputs": ["u"]} | recipe
    data["operating_point"] = {"states": [10], "inputs": [3]}
    problem = {"data": data, "noise": {"process": {"box": 0.2}}, "tube": {"shape": "implicit"}}
    statement = tubecert.design(problem, sign=False).certificate["statement"]
    statement |= {"format": "tubecert/3", "problem": load_problem(problem).in_rows}
    assert verdict_on(statement) == check_statement(statement).verdict == "proved"
    statement["problem"]["data"]["operating_point"]["inputs"] = ["4"]
    assert verdict_on(statement) == "refused"


@pytest.mark.parametrize(
    "refutation", [test_held_reference.escape, test_held_reference.over_limit, test_held_reference.run]
)
@pytest.mark.parametrize("reference", [{"box": [1]}, {"Q": [[1]]}])
def test_a_refutation_keeps_a_held_reference_in_its_set(program, refutation, reference):
    edits = {"problem.reference": reference | {"held": True}}
    assert verdict_on(written(changed(refutation(1), edits))) == "refuted"
    assert verdict_on(written(changed(refutation(1 + EPS), edits))) == "refused"


@pytest.mark.parametrize(
    ("statement", "ends", "verdict"),
    [
        (test_sampling.INTEGRATOR, (-1, 2), "proved"),
        (test_sampling.INTEGRATOR, (-1, 2 - EPS), "refused"),
        (test_sampling.LAG, (-3 - EPS, 6 + EPS), "proved"),
        (test_sampling.LAG, (-3 - EPS, 6 - EPS), "refused"),
    ],
)
def test_it_encloses_a_sampled_plant_to_a_hair(program, statement, ends, verdict):
    assert verdict_on(written(changed(statement, {"claim.tube": interval(*ends)}))) == verdict


@pytest.mark.parametrize("name", ["pid", "pid_int16", "oven"])
def test_it_proves_the_examples_of_a_pid(program, name):
    certificate = tubecert.design(ROOT / "examples" / "loops" / f"{name}.toml", sign=False).certificate
    assert verdict_on(certificate["statement"]) == "proved"


def test_it_proves_the_first_certificate_of_the_readme(program, tmp_path):
    certificate = tmp_path / "heater.cert.json"
    log = ROOT / "examples" / "rigs" / "heater.csv"
    flags = ["--states", "temperature", "--inputs", "power", "--set-points", "45", "60", "--actuator", "0", "100"]
    assert main(["design", str(log), *flags, "--implementation", "float32", "-o", str(certificate), "--unsigned"]) == 0
    opinion = opinion_on(certificate.read_text("utf-8"))
    assert opinion.verdict == "proved"
    assert "the bounds on tracking; all this under the floating-point program itself" in opinion.lines[1]


@pytest.mark.parametrize("kind", ["int16", "float32"])
def test_it_proves_code_that_stores_past_values(program, tmp_path, kind):
    rng, x, past_x, past_u, lines = Random(1), 0.0, 0.0, 0.0, ["x,u"]
    for _ in range(80):
        u = rng.uniform(-1, 1)
        lines.append(f"{10 + x:.4f},{3 + u:.4f}")
        x, past_x, past_u = 0.4 * x + 0.1 * past_x + 0.5 * u + 0.2 * past_u + rng.uniform(-0.004, 0.004), x, u
    (tmp_path / "log.csv").write_text("\n".join(lines))
    data = {"file": tmp_path / "log.csv", "states": ["x"], "inputs": ["u"], "lags": {"states": 2, "inputs": 2}}
    problem = {
        "data": data | {"operating_point": {"states": [10], "inputs": [3]}},
        "noise": {"process": {"box": 0.005}},
    }
    problem |= {"controller": {"K": [[-0.3, -0.1, -0.2]]}}
    problem |= {"implementation": {"type": kind, "sensor_step": 0.01, "actuator_step": 0.01}}
    statement = tubecert.design(problem, sign=False).certificate["statement"]
    assert "K" in statement["claim"]
    assert len(statement["claim"]["program"]["rows"]) == 3  # A past output, a past input and the demand.
    assert verdict_on(statement) == "proved"
    assert verdict_on(changed(statement, {"claim.program.rows.0.coefficients.0": "1"})) == "refused"


@pytest.mark.parametrize(
    "edits",
    [
        {"claim.program.reading_bound.0": "11"},
        {"claim.program.reading_bound.0": "1000000"},
        {"claim.program.seen_bound.0": "1"},
        {"claim.program.seen_bound.1": "1"},
        {"claim.program.seen_bound.2": "1000000"},
        {"claim.program.state_bound.0": "1"},
        {"claim.program.start.input_bound.0": "3"},
        {"claim.program.start.input_bound.0": "1000000"},
        {"claim.program.start.rows.0.coefficients.0": "0"},
        {"problem.implementation.sensor_step.0": "0.008"},
    ],
)
def test_floats_need_room_for_their_signals_and_for_their_rounding(program, edits):
    statement = json.loads((CORPUS / "proved" / "program_takes_over_float.json").read_text("utf-8"))["statement"]
    text = json.dumps({"statement": changed(statement, edits), "signatures": []})
    assert opinion_on(text).refuses
    assert own_verdict(text) == "refused"


@pytest.mark.parametrize(("lowest", "verdict"), [("0", "proved"), (str(EPS), "refused")])
def test_an_input_that_is_exactly_zero_needs_no_room_in_its_envelope(program, lowest, verdict):
    statement = json.loads((CORPUS / "proved" / "envelope_vertices.json").read_text("utf-8"))["statement"]
    assert verdict_on(changed(statement, {"claim.scenarios.0.inputs.lower.0": lowest})) == verdict


def test_only_the_problem_s_references_need_to_keep_a_cut_tube(program):
    assert verdict_on(written(test_held_reference.CUT)) == "proved"
    assert verdict_on(written(changed(test_held_reference.CUT, {"problem.reference.box": [1 + EPS]}))) == "refused"


def test_it_says_when_it_found_no_trajectory_in_the_tube(program):
    """The ranges of the references overlap the tube's, but it needs r₁ − r₂ ≥ 3/2, and the set has r₁ ≤ r₂."""
    slanted = {"G": [[0, 0, -1, -1], [0, 0, -1, 1], [0, 0, 1, 0]], "h": [-1.5, -1.5, 2]}
    axes = [[sign * (j == k) for j in range(4)] for k in range(2) for sign in (1, -1)]
    tube = {"G": axes + slanted["G"], "h": [1] * 4 + slanted["h"]}
    problem = {"model": {"A": [[0, 0]] * 2, "B": [[0]] * 2}, "controller": {"K": [[0, 0]]}}
    problem |= {"reference": {"vertices": [[2, 2], [0, 0], [0, 2]], "held": True}}
    cover = [[i, j, *pair] for i in (0, 1) for j in (2, 3) for pair in ((4, 5), (4, 6), (5, 6))]
    proof = {
        "sets": {"process": {}, "reference": {}, "tube": {"point": [0, 0, 2, 0], "cover": cover}},
        "invariance": {},
    }
    claim = {"K": [[0, 0]], "tube": tube, "signal": "state"}
    statement = written({"format": "tubecert/2", "problem": problem, "claim": claim, "proof": proof})
    opinion = opinion_on(json.dumps({"statement": statement, "signatures": []}))
    assert opinion.verdict == check_statement(statement).verdict == "proved"
    assert "It does not cover: that any trajectory starts in the tube" in opinion.lines[2]


@pytest.mark.parametrize("name", ["process_box", "process_ball", "measurement_box", "measurement_ball"])
def test_it_proves_a_flight_example_and_that_a_plant_made_its_log(program, name):
    opinion = opinion_on(
        json.dumps(tubecert.design(ROOT / "examples" / "flight" / f"{name}.toml", sign=False).certificate)
    )
    assert opinion.verdict == "proved"
    assert "some plant can have made the log" in opinion.lines[1]


@pytest.mark.skipif(not AUDITS.is_dir(), reason="needs ../shared")
def test_it_proves_the_invariant_tubes_of_other_tools(program):
    expected = json.loads((AUDITS / "expected.json").read_text())
    for name in (name for name in expected if expected[name]["verdict"] == "proved"):
        assert (
            opinion_on(json.dumps(tubecert.audit(AUDITS / f"{name}.json", sign=False).certificate)).verdict == "proved"
        )


@pytest.mark.parametrize(
    ("file", "code", "words"),
    [
        ("proved/known_model.json", 0, "never leaves the tube"),
        ("proved/unexplained.json", 0, "It does not cover: that any plant can have made the log"),
        ("proved/inner_bound.json", 0, "It does not cover: the inner bound"),
        ("refuted/escape_with_noise_history.json", 1, "REFUTED"),
        ("refuted/run.json", 1, "from the start set, under signals that the problem allows, the loop breaks a limit"),
        ("refuted/run_from_steady_state.json", 1, "It does not cover: that every tube holds that steady state"),
        ("rejected/tube_too_small.json", 1, "the invariance of the tube"),
        ("invalid/duplicate_key.json", 2, "a duplicate key"),
        ("absent.json", 2, "absent.json"),
        ("proved/sampled_plant.json", 0, "It does not cover: that the matrix exponential exists"),
        ("refuted/run_sampled.json", 3, "a refutation in continuous time"),
        ("proved/measured_disturbance.json", 3, "measured disturbances"),
        ("proved/saturated_slopes.json", 0, "never leaves the tube"),
        ("refuted/saturated_escape.json", 1, "REFUTED"),
        ("proved/tube_mpc.json", 0, "whichever feasible plans are taken"),
        ("rejected/terminal_cost_too_small.json", 1, "the terminal set with its cost"),
        ("proved/tracking.json", 0, "the bounds on tracking"),
        ("proved/program_integer.json", 0, "under the integer program itself"),
        ("proved/program_takes_over.json", 0, "under the integer program itself"),
        ("proved/program_float.json", 0, "under the floating-point program itself, in IEEE 754 arithmetic"),
        ("proved/program_takes_over_float.json", 0, "that the processor and the compiler keep to"),
        ("rejected/program_without_start.json", 1, "has no start"),
        ("rejected/program_input_at_rest.json", 1, "an envelope is not shown"),
    ],
)
def test_exit_codes(program, file, code, words):
    ended = subprocess.run([program, CORPUS / file], capture_output=True, text=True, check=False)
    assert (ended.returncode, ended.stderr) == (code, "")
    assert words in ended.stdout


def tables(value):
    children = value.values() if isinstance(value, dict) else value if isinstance(value, list) else []
    return ([value] if isinstance(value, dict) else []) + [table for child in children for table in tables(child)]


def test_an_unknown_key_anywhere_is_not_covered(program):
    certificate = json.loads((CORPUS / "proved" / "gain_surrogate.json").read_text("utf-8"))
    for table in tables(certificate):
        table["novelty"] = "1"
        opinion = opinion_on(json.dumps(certificate))
        assert opinion.verdict == "not covered"
        assert "novelty" in opinion.lines[0]
        del table["novelty"]


def test_verify_and_report_show_both_verdicts(program, tmp_path, capsys):
    assert main(["verify", str(KNOWN), "--verified-checker"]) == 0
    shown = capsys.readouterr().out
    assert shown.startswith("PROVED")
    assert "Verified checker: PROVED" in shown
    assert main(["report", str(KNOWN), "-o", str(tmp_path / "page.html"), "--verified-checker"]) == 0
    assert "The verified checker agrees." in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.skipif(os.name != "posix", reason="the stand-in is a shell script")
@pytest.mark.parametrize(
    ("file", "says", "status", "code", "words"),
    [
        (KNOWN, "REJECTED: a limit is not shown", 1, 1, "the checkers disagree"),
        (KNOWN, "UNREADABLE: a number", 2, 1, "the checkers disagree"),
        (KNOWN, "NOT COVERED: a novelty", 3, 0, "adds no assurance"),
        (KNOWN, "", 0, 2, "no verdict"),
        (CORPUS / "rejected" / "tube_too_small.json", "PROVED", 0, 1, "Verified checker: PROVED"),
        (CORPUS / "refuted" / "escape.json", "PROVED", 0, 1, "the checkers disagree"),
    ],
)
def test_the_second_verdict_can_reject_but_never_prove(file, says, status, code, words, tmp_path, monkeypatch, capsys):
    stand_in = tmp_path / "checker"
    stand_in.write_text(f"#!/bin/sh\necho '{says}'\nexit {status}\n")
    stand_in.chmod(0o700)
    monkeypatch.setenv(VARIABLE, str(stand_in))
    assert main(["verify", str(file), "--verified-checker"]) == code
    assert words in "".join(capsys.readouterr())


def test_a_missing_program_is_named(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv(VARIABLE, str(tmp_path / "absent"))
    assert main(["verify", str(KNOWN), "--verified-checker"]) == 2
    assert "which is not a program" in "".join(capsys.readouterr())
