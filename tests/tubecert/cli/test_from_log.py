"""`design` from a raw log."""

import json
import runpy
import tomllib
from pathlib import Path

import numpy as np
import pandas
import pytest

import tubecert
from tests.tubecert.cli.support import ROOT, files_here, read, run
from tubecert.jobs.from_log.request import request_for
from tubecert.jobs.from_log.search import design_from_log

RIGS = runpy.run_path(str(ROOT / "examples" / "rigs" / "rigs.py"))
COLUMNS = ("--states", "y", "--inputs", "u", "--unsigned")


def experiment(rows=400, delay=0, effect=0.4):
    """y⁺ = 0.8 y + effect · u + 5 + w, with the input late by `delay` rows and |w| ≤ 0.05."""
    random = np.random.default_rng(0)
    u, y = random.uniform(1, 3, rows), [25 + 10 * effect]
    for k in range(rows - 1):
        y.append(0.8 * y[-1] + effect * u[max(k - delay, 0)] + 5 + random.uniform(-0.05, 0.05))
    return {"u": u.round(3), "y": np.round(y, 4)}


def save(columns, name="log.csv"):
    rows = zip(*columns.values(), strict=True)
    Path(name).write_text("\n".join([",".join(columns), *(",".join(map(str, row)) for row in rows)]))
    return name


@pytest.mark.parametrize("name", RIGS["RIGS"])
def test_a_rig_stays_in_the_tube_that_was_designed_from_its_log(name):
    rig = RIGS["RIGS"][name]
    Path("log.csv").write_text(RIGS["record"](rig))
    result = tubecert.design("log.csv", states=rig.output, inputs=rig.input, sign=False)
    assert result and result.details["chosen"]["useful"]
    assert RIGS["share_in_tube"](rig, result) >= 0.995
    assert set(files_here()) == {"log.csv"}


def test_the_heater_s_log_is_what_its_rig_records():
    kept = np.loadtxt(ROOT / "examples" / "rigs" / "heater.csv", delimiter=",", skiprows=1)
    recorded = np.loadtxt(RIGS["record"](RIGS["RIGS"]["heater"]).splitlines()[1:], delimiter=",")
    assert np.allclose(kept, recorded, atol=0.11)


def test_the_delay_and_the_transient_are_found_and_the_problem_file_gives_the_result_again():
    columns = experiment(delay=2)
    columns["y"][:5] = 31
    Path("log.toml").write_text("mine")
    Path("out").mkdir()
    fields = run("design", save(columns), *COLUMNS, "--json").json
    chosen, bound = fields["chosen"], fields["chosen"]["noise_bound"]
    assert (chosen["every"], chosen["delay"], chosen["lags"]) == (1, 2, {"states": 1, "inputs": 1})
    assert 5 <= chosen["skip"] <= 10 and chosen["useful"] and fields["runners_up"]
    assert 0.045 < bound["least"][0] <= 0.0502 and 1.2 <= bound["box"][0] / bound["least"][0] < 1.21
    assert bound["test"]["steps"] == pytest.approx(0.3 * (400 - chosen["skip"]), abs=1)
    assert (fields["problem_file"], Path("log.toml").read_text()) == ("log-2.toml", "mine")
    assert tomllib.loads(Path("log-2.toml").read_text())["noise"]["assumed_from_data"]
    assert run("design", "log-2.toml", "--unsigned", "-o", "out/again.json").code == 0
    assert read("out/again.json") == read("log.cert.json")
    assert run("verify", "log.cert.json", "--problem", "log-2.toml").code == 0


def test_a_disturbance_in_the_held_back_part_is_reported_and_covered():
    columns = experiment()
    columns["y"][350:] += 0.3 * 0.8 ** np.arange(50)
    bound = tubecert.design(columns, states="y", inputs="u", fixed={"every": 1}, sign=False).details["chosen"][
        "noise_bound"
    ]
    assert bound["test"]["bound"][0] < 0.061 and bound["test"]["failures"] == 1
    assert bound["box"][0] > 0.15


def test_an_operating_point_from_a_flag_is_reported_in_numbers():
    flags = ["--every", "1", "--lags", "1", "--operating-point", "29", "2", "--json"]
    chosen = json.loads(run("design", save(experiment()), *COLUMNS, *flags).out)["chosen"]
    assert chosen["operating_point"] == {"states": [29], "inputs": [2]}


def test_what_a_flag_fixes_stays_fixed():
    Path("out").mkdir()
    flags = "--skip 3 --every 2 --moved-inputs exact --lags 1 --operating-point 29 2"
    words = f"{flags} --offset --noise-bound 0.2 --gain=-5e-1 -o out/c.json --verbose".split()
    ran = run("design", save(experiment()), *COLUMNS, *words)
    assert ran.code == 0 and ran.out.count("(as given)") == 7 and "taken from the log" not in ran.out
    problem = tomllib.loads(Path("out/log.toml").read_text())
    data = {"file": "../log.csv", "skip": 3, "every": 2, "delay": 0, "lags": {"states": 1, "inputs": 1}}
    assert problem["data"].items() >= data.items()
    assert problem["data"]["operating_point"] == {"states": ["29"], "inputs": ["2"]}
    assert (problem["noise"], read("out/c.json")["statement"]["claim"]["K"]) == (
        {"process": {"box": "0.2"}},
        [["-0.5"]],
    )


def test_limits_are_kept():
    fixed = {"every": 1, "constraints": {"input": {"box": [0.02]}}}
    result = tubecert.design(experiment(), states="y", inputs="u", fixed=fixed, sign=False)
    assert result and np.abs(result.details["ranges"]["input"]).max() <= 0.0201


def test_the_result_is_the_same_on_any_number_of_cores():
    request = request_for(save(experiment(200)), "y", "u", {}, "tight", None)
    one, three = (design_from_log(request, None, None, jobs) for jobs in (1, 3))
    assert one and (one.certificate, str(one)) == (three.certificate, str(three))


def test_a_design_that_is_of_no_use_says_so():
    ran = run("design", save(experiment(effect=0)), *COLUMNS, "--every", "1")
    assert ran.code == 0 and ran.out.index("NOT USEFUL") < ran.out.index("Control law")


def test_an_input_that_is_switched_off_in_the_last_row_does_not_widen_the_logged_range():
    def share(columns):
        return tubecert.design(columns, states="y", inputs="u", fixed={"every": 1}, sign=False).details["chosen"]

    columns = experiment()
    columns["u"][-1] = -5
    assert share(columns)["input_share"] == pytest.approx(share(experiment())["input_share"], rel=0.01)


def test_a_second_run_leaves_the_first_certificate_with_its_problem_file():
    for every in ("1", "2"):
        assert run("design", save(experiment()), *COLUMNS, "--every", every).code == 0
    for name in ("log", "log-2"):
        assert run("verify", f"{name}.cert.json", "--problem", f"{name}.toml").code == 0


def test_the_problem_file_takes_an_implementation():
    assert run("design", save(experiment()), *COLUMNS, "--every", "1").code == 0
    Path("code.toml").write_text(Path("log.toml").read_text() + '[implementation]\ntype = "float32"\n')
    assert run("design", "code.toml", "--unsigned").code == 0
    assert run("export", "code.cert.json", "-o", "law.c").code == 0


def test_python_is_told_how_to_name_the_columns():
    with pytest.raises(tubecert.Invalid, match="name both its `states` and its `inputs`"):
        tubecert.design(pandas.DataFrame(experiment()))
    with pytest.raises(tubecert.Invalid, match="from 1"):
        tubecert.design(experiment(), states=0, inputs=1)


@pytest.mark.parametrize(
    ("columns", "words", "reason"),
    [
        (experiment() | {"u": [1] * 400}, [], "the input 'u' never moves"),
        (experiment(12), [], "12 rows determine no model"),
        (experiment(), ["--noise-bound", "0.001", "--every", "1"], "within the given noise bound"),
    ],
)
def test_a_log_that_allows_no_design_is_undecided(columns, words, reason):
    ran = run("design", save(columns), *COLUMNS, *words)
    assert ran.code == 3 and reason in ran.out and set(files_here()) == {"log.csv"}


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("log.csv", "1 'u', 2 'y'. A guess, which you should check: --states y --inputs u"),
        ("log.csv --states y", "--states y --inputs u"),
        ("mine.toml --states y --inputs u", "leave out the options"),
        ("mine.toml --every 2", "leave out the options"),
        ("log.csv --states z --inputs u", "no column 'z'"),
        ("log.csv --states y --inputs u --every 0", "every"),
        ("log.csv --states y --inputs u --problem-file mine.toml", "exists already"),
        ("log.csv --states y --inputs u --problem-file a.toml -o a.toml", "different names"),
        ("log.csv --states y --inputs u --gain 1", "fix `every` and `lags`"),
        ("log.csv --states y --inputs u --operating-point 1", "one value for each"),
        ("log.csv --states y --inputs u --noise-bound much", "much"),
        ("log.csv --states y --inputs u --implementation int16 --sensor-step 1", "needs --actuator-step"),
        ("--states y --inputs u log.csv", "Name it before the options"),
    ],
)
def test_bad_requests_are_refused_and_write_nothing(words, reason):
    save(experiment(100))
    Path("mine.toml").write_text("# mine")
    before, ran = files_here(), run("design", *words.split(), "--unsigned")
    assert ran.code == 2 and reason in ran.err and files_here() == before
