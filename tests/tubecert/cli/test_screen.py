"""A verdict fits one screen, hides nothing that a person acts on, and ends with a command that runs."""

import io
import re
import shlex
import shutil
import textwrap
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pytest

from certify.arithmetic.exact import Rational
from tests.tubecert.cli.support import ESCAPED, INVARIANT, ROOT, SCALAR, UNSTABILISABLE, run, write
from tubecert.cli import main
from tubecert.trusted.output import output_of
from tubecert.trusted.rounding import centre_and_radius, shortly_outwards
from tubecert.trusted.terminal import Detail
from tubecert.trusted.verifying import examine

CORPUS = sorted(path for name in ("proved", "refuted") for path in (ROOT / "tests" / "corpus" / name).glob("*.json"))
LONG_TAIL = re.compile(r"\d\.0*[1-9]\d{8,}")
CODE = SCALAR | {"implementation": {"type": "float32"}}


def rows(text):
    return sum(len(textwrap.wrap(line, 100, subsequent_indent="    ")) or 1 for line in text.splitlines())


def next_words(ran):
    start, _, command = ran.out.splitlines()[-1].partition(": ")
    program, *words = shlex.split(command)
    assert start.startswith("Next") and program == "tubecert"
    return words


@pytest.mark.parametrize("path", CORPUS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_each_kind_of_claim_fits_and_keeps_its_conditions_cautions_and_assumptions(path):
    answer = examine(path)
    screen, long_form = output_of(answer).text, output_of(answer, verbose=True).text
    assert rows(screen) <= 37 and not LONG_TAIL.search(screen)
    body = answer.body
    for text in (*body.conditions, *map(str, body.cautions), *body.assumptions, *body.noted, *body.closing):
        assert text in (long_form if isinstance(text, Detail) else screen)


def test_a_design_from_a_log_fits_says_each_thing_once_and_leads_to_code_and_a_report():
    shutil.copy(ROOT / "examples" / "rigs" / "heater.csv", "my heater.csv")
    flags = "--states temperature --inputs power --set-points 45 60 --actuator 0 100 --implementation float32"
    ran = run(
        "design", "my heater.csv", *flags.split(), *["--every", "5", "--lags", "1", "--input-lags", "3", "--delay", "1"]
    )
    assert rows(ran.out) <= 38 and not LONG_TAIL.search(ran.out + ran.err)
    for words in ("taken from", "samples only", "was averaged", "(temperature ±0."):
        assert (ran.out + ran.err).count(words) == 1
    assert "were not held" in ran.err and "recommended" not in ran.err and "inputs 169%" not in ran.err
    exported = run(*next_words(ran))
    assert exported.code == 0 and Path("my_heater.c").exists()
    assert run(*next_words(exported)).code == 0 and "are that code" in Path("my heater.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("problem", "words", "codes", "commands"),
    [
        (SCALAR, ["design"], [0, 0], ["report"]),
        (CODE, ["design"], [0, 0, 0], ["export", "report"]),
        (INVARIANT, ["audit"], [0, 0, 0], ["audit", "report"]),
        (ESCAPED, ["audit"], [1, 0, 0], ["audit", "report"]),
        (UNSTABILISABLE, ["design", "--no-advice"], [3, 3, 3], ["design", "design"]),
        (SCALAR, ["design", "--time-limit", "0.001"], [3, 0], ["design"]),
    ],
)
def test_the_next_commands_run_as_they_are_printed(problem, words, codes, commands):
    ran = [run(*words, write("./-it's $1.json", problem))]
    for command in commands:
        assert next_words(ran[-1])[0] == command
        ran.append(run(*next_words(ran[-1])))
    assert [each.code for each in ran] == codes


def test_an_undecided_log_is_to_be_inspected():
    Path("log.csv").write_text("y (°C),u\n" + "".join(f"{k % 7},1\n" for k in range(50)), encoding="utf-8")
    ran = run("design", "log.csv", "--states", "y (°C)", "--inputs", "u")
    assert ran.code == 3 and next_words(ran) == ["inspect", "log.csv", "--states", "y (°C)", "--inputs", "u"]
    assert run(*next_words(ran)).code == 0


def test_the_next_command_keeps_the_reviewers_demands_and_spares_a_file_of_the_users():
    run("keygen", "me")
    for name in ("p.h", "p.html"):
        Path(name).write_text("mine")
    assert next_words(run("design", write("p.json", CODE), "--key", "me.key"))[-1] == "p_2.c"
    words = next_words(run("verify", "p.cert.json", "--trust", "me.pub", "--problem", "p.json"))
    assert words == ["report", "p.cert.json", "--trust", "me.pub", "--problem", "p.json", "-o", "p_2.html"]
    assert run(*words).code == 0 and next_words(run("verify", "p.cert.json"))[-1] == "p_2.html"


def test_the_next_command_names_an_earlier_export_again():
    first = next_words(run("design", write("p.json", CODE)))
    assert run(*first).code == 0
    assert next_words(run("design", "p.json")) == first


def test_a_long_table_is_cut_and_says_by_how_much():
    problem = {"model": {"A": (np.eye(50) / 2).tolist()}, "noise": {"process": {"box": 1}}, "tube": {"box": 2}}
    screen, long_form = (run("audit", write("p.json", problem), *flags).out for flags in ([], ["--verbose"]))
    shown, (left_out,) = re.findall(r"(?m)^  x\d+ ", screen), re.findall(r"and (\d+) more rows", screen)
    assert rows(screen) <= 40 and len(shown) + int(left_out) == 50 == len(re.findall(r"(?m)^  x\d+ ", long_form))
    assert "Assumed, not proved" in screen


def test_a_terminal_gets_lines_of_its_width_but_the_command_stays_whole(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("COLUMNS", "50")
    with redirect_stdout(Terminal()) as shown:
        main(["design", write("plant.json", SCALAR)])
    *lines, command = shown.getvalue().splitlines()
    assert max(map(len, lines)) <= 50 < len(command)
    assert shown.getvalue().split() == run("design", "plant.json").out.split()


def test_an_interval_that_is_a_hair_wide_has_no_long_tail():
    low, high = Rational(5128999999895, 10**11), Rational(5129000000107, 10**11)
    assert centre_and_radius(low, high) == ("51.29", "1.05e-9") and centre_and_radius(low, high + 1) is None
    assert shortly_outwards(low, high) == ("51.289999", "51.290001")
