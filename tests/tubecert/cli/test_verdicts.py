"""Each verdict, as an exit code, as text and as JSON."""

import os
from fractions import Fraction
from pathlib import Path

import pytest

from tests.tubecert.cli.support import ESCAPED, INVARIANT, SCALAR, UNSTABILISABLE, read, run, spawn, write

pytestmark = pytest.mark.quick

SIGNED_WRONGLY = {"signatures": [{"keyid": "0", "public_key": "0", "sig": "0"}]}


def words_for(verdict):
    if verdict == "rejected":
        run("audit", write("p.json", INVARIANT), "-o", "c.json")
        return "verify", write("c.json", read("c.json") | SIGNED_WRONGLY)
    command, problem = {
        "proved": ("design", SCALAR),
        "refuted": ("audit", ESCAPED),
        "invalid": ("design", SCALAR | {"nose": {}}),
        "undecided": ("design", UNSTABILISABLE),
    }[verdict]
    return command, write("p.json", problem)


@pytest.mark.parametrize(
    ("verdict", "code"), [("proved", 0), ("refuted", 1), ("rejected", 1), ("invalid", 2), ("undecided", 3)]
)
def test_a_verdict_has_its_exit_code_in_text_and_in_json(verdict, code):
    words = words_for(verdict)
    text, scripted = run(*words), run(*words, "--json")
    assert (text.code, scripted.code, scripted.json["verdict"]) == (code, code, verdict)
    assert f"{verdict.upper()}: {scripted.json['message']}" in (text.err if verdict == "invalid" else text.out)
    assert ("claim" in scripted.json) == (verdict in ("proved", "refuted"))
    assert Path("p.cert.json").exists() == (verdict == "proved")


def test_a_real_process_prints_one_object_and_keeps_its_progress_apart():
    ran = spawn("design", write("p.json", SCALAR), "--json")
    assert (ran.code, ran.out.count("\n")) == (0, 1)
    assert ran.json["claim"] == read(ran.json["certificate"])["statement"]["claim"]
    assert "tubecert: checking the proof in exact arithmetic" in ran.err.splitlines()


def test_quiet_shows_no_progress():
    assert run("design", write("p.json", SCALAR), "--unsigned", "-q").err == ""


def test_a_refutation_is_a_certificate_with_an_exact_counterexample():
    audited, verified = (
        run("audit", write("p.json", ESCAPED), "-o", "c.json", "--json"),
        run("verify", "c.json", "--json"),
    )
    assert (verified.code, verified.json["verdict"]) == (1, "refuted")
    assert verified.json["counterexample"] == audited.json["counterexample"]
    assert abs(Fraction(verified.json["counterexample"]["next"][0])) == Fraction("0.195")
    assert verified.json["excess"] == pytest.approx(0.005)


def test_the_terminal_shows_the_gain_the_tube_by_name_and_the_assumptions(flight):
    shown, fields = run("verify", flight / "cert.json").out, run("verify", flight / "cert.json", "--json").json

    def rows_of(title):
        table = shown.partition(f"\n{title}")[2].partition("\n\n")[0]
        return {line.split()[0]: line.split()[1:] for line in table.splitlines()[1:]}

    (gains,) = fields["claim"]["K"]
    assert "".join(rows_of("Control law")["thrust"]) == "={}position{}speed".format(*gains).replace("-", "−")
    for name, width in zip(("position", "speed"), fields["half_widths"], strict=True):
        assert width <= float(rows_of("Tube")[name][-1]) <= width * 1.0001
    assert fields["assumptions"] and all(text in shown for text in fields["assumptions"])


@pytest.mark.parametrize(
    ("cause", "problem"),
    [
        ("no_gain", UNSTABILISABLE),
        ("constraints", SCALAR | {"constraints": {"state": {"box": ["0.05"]}}}),
        (
            "excitation",
            {
                "data": {"states": ["x"], "inputs": ["u"], "samples": [[[4, 0], [2, 0], [1, 0], ["0.5"]]]},
                "noise": SCALAR["noise"],
            },
        ),
    ],
)
def test_undecided_names_its_cause(cause, problem):
    ran = run("design", write("p.json", problem), "--no-advice", "--json")
    assert (ran.code, ran.json["cause"], "advice" in ran.json) == (3, cause, False)


def test_advice_works_when_it_is_followed():
    problem = SCALAR | {"constraints": {"state": {"box": ["0.05"]}}}
    (advice,) = run("design", write("p.json", problem), "--json").json["advice"]
    bound = advice.partition("process box = [")[2].partition("]")[0]
    assert 0.04 < float(bound) <= 0.05
    assert run("design", write("p.json", problem | {"noise": {"process": {"box": [bound]}}})).code == 0


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "COMMAND"),
        (["desing"], "invalid choice"),
        (["design"], "PROBLEM"),
        (["design", "absent.toml"], "absent.toml: cannot be read"),
        (["design", "p.json", "--meth", "tight"], "unrecognized"),
        (["design", "p.json", "--method", "fast"], "invalid choice"),
        (["design", "p.json", "--key", "k", "--unsigned"], "not allowed with"),
        (["design", "p.json", "--time-limit", "0"], "positive number"),
        (["design", "p.json", "--time-limit", "nan"], "positive number"),
        (["design", "p.json", "-o", "p.json"], "an input of this command"),
        (["design", "p.json", "-o", "."], "it is a folder"),
        (["design", "p.json", "-o", "absent/c.json"], "does not exist"),
        (["verify", "p.json"], "not a certificate"),
        (["verify", "."], "cannot be read"),
        (["keygen", ""], "needs a name"),
    ],
)
def test_a_wrong_command_is_invalid_and_says_why(words, cause):
    write("p.json", SCALAR)
    ran = run(*words, "--json")
    assert (ran.code, ran.json["verdict"]) == (2, "invalid") and cause in ran.json["message"]
    assert os.listdir() == ["p.json"] and read("p.json") == SCALAR


def test_a_certificate_is_never_written_over_the_log(flight):
    log = flight / "measurement_box.csv"
    before, ran = log.read_bytes(), run("design", flight / "flight.toml", "-o", log)
    assert (ran.code, log.read_bytes()) == (2, before)


class Panic(BaseException):
    """What a library that is written in Rust raises."""


@pytest.mark.parametrize("bug", [ZeroDivisionError("oops"), RecursionError("oops"), Panic("oops")])
def test_a_bug_is_exit_4_and_shows_its_traceback_only_on_request(bug, monkeypatch):
    def design(*_):
        raise bug

    monkeypatch.setattr("synthesis.methods.design.design", design)
    monkeypatch.delenv("TUBECERT_DEBUG", raising=False)
    ran = run("design", write("p.json", SCALAR), "--json")
    assert (ran.code, ran.json["verdict"]) == (4, "error") and "oops" in ran.json["message"]
    assert "Traceback" not in ran.err
    monkeypatch.setenv("TUBECERT_DEBUG", "1")
    assert "Traceback" in run("design", "p.json").err


def test_a_false_draft_from_the_search_is_a_bug_and_is_not_signed(monkeypatch):
    from synthesis.methods.design import design

    def wrongly(*arguments):
        draft = design(*arguments)
        draft.claim["K"] = [["0"]]
        return draft

    monkeypatch.setattr("synthesis.methods.design.design", wrongly)
    assert run("design", write("p.json", SCALAR)).code == 4
    assert os.listdir() == ["p.json"]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_standard_error_does_not_change_the_verdict(flight):
    with open("/dev/full", "w") as full:
        ran = spawn("verify", flight / "cert.json", "--problem", flight / "flight.toml", stderr=full)
    assert ran.code == 0
    assert ran.out.startswith("PROVED")


def test_with_standard_error_closed_the_json_stays_clean(flight):
    words = "verify", flight / "cert.json", "--problem", flight / "flight.toml", "--json"
    assert spawn(*words, preexec_fn=lambda: os.close(2)).json["verdict"] == "proved"


def test_quiet_still_warns_of_dropped_rows(tmp_path):
    (tmp_path / "log.csv").write_text("x,u\n0,1\n1,-1\n-0.5,2\n,1\n1,0\n0.5,1\n1.25,0\n")
    problem = tmp_path / "p.toml"
    problem.write_text('data = {file = "log.csv", states = ["x"], inputs = ["u"]}\nnoise.process.box = [0.01]\n')
    assert "warning: " in run("design", problem, "--unsigned", "-q").err


def test_a_refutation_that_never_bounds_its_noise_is_shown_and_reported():
    triangle = {"G": [[1, 1], [-1, 0], [0, -1]], "h": [1, 1, 1]}
    problem = {"model": {"A": [[0.5, 0], [0, 0.5]]}, "noise": {"process": triangle}, "tube": {"box": [1, 1]}}
    run("audit", write("p.json", problem), "-o", "c.json", "--unsigned")
    certificate = read("c.json")
    del certificate["statement"]["proof"]["sets"]["process"]["cover"]
    verified = run("verify", write("c.json", certificate))
    assert (verified.code, verified.out[:8]) == (1, "REFUTED:")
    assert run("report", "c.json", "-o", "page.html", "--json").json["verdict"] == "refuted"
