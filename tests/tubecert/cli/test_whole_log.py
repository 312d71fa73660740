"""A design from a log answers to all its rows, and names what is wrong with them."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

import tubecert
from tests.tubecert.cli.support import run
from tubecert.selftest.starting_rows import bound_needed


def logged(pole=0.9, effect=0.2, rows=600, hold=5, load=0.0, seed=0):
    """y⁺ = pole · y + effect · u + load + w about y = 50 and u = 40, with |w| ≤ 0.05."""
    random = np.random.default_rng(seed)
    u = np.repeat(random.uniform(-10, 10, -(-rows // hold)), hold)[:rows].round(2)
    y = lfilter([0, 1], [1, -pole], effect * u + load + random.uniform(-0.05, 0.05, rows))
    return {"u": u + 40, "y": (y + 50).round(3)}


def save(columns):
    np.savetxt("log.csv", np.column_stack([columns["u"], columns["y"]]), "%.4f", ",", header="u,y", comments="")
    return "log.csv"


def design(columns, **fixed):
    return tubecert.design(save(columns), states="y", inputs="u", fixed=fixed, sign=False)


def findings(result):
    return {each["kind"]: each["text"] for each in result.details.get("findings", [])}


def kicked(rows=600):
    """A fast plant, with kicks of 1 that a step of 20 rows from the first row never sees."""
    kicks = np.where(np.arange(rows) % 40 == 5, 1.0, 0) * np.random.default_rng(1).choice([-1, 1], rows)
    return logged(pole=0.3, effect=0.1, rows=rows, hold=20, load=kicks)


def test_no_rate_steps_over_the_kicks():
    result = design(kicked())
    assert min(np.abs(result.ranges["state"][0])) > 0.9
    assert bound_needed("log.csv", result) < 1
    assert "rows 8, 48, 88" in findings(result)["jolt"]


@pytest.mark.parametrize("moved_inputs", ["exact", "average"])
def test_a_fixed_rate_takes_a_step_from_every_row(moved_inputs):
    result = design(kicked(), every=4, lags=1, delay=0, moved_inputs=moved_inputs)
    assert result.details["chosen"]["noise_bound"]["transitions"] == 596
    assert sum(len(each) - 1 for each in result.certificate["statement"]["problem"]["data"]["samples"]) == 596
    assert bound_needed("log.csv", result) == pytest.approx(1 / 1.2, rel=0.01)


def test_a_problem_file_keeps_its_lucky_rows_and_gets_a_caution():
    data = {"file": save(kicked()), "states": "y", "inputs": "u", "every": 20, "operating_point": {"y": 50, "u": 40}}
    lucky = tubecert.design({"data": data, "noise": {"process": {"box": 0.09}}}, sign=False)
    assert lucky and len(lucky.certificate["statement"]["problem"]["data"]["samples"][0]) == 30
    assert "the bound allows 0.09" in findings(lucky)["other_rows"]
    assert "other_rows" not in findings(tubecert.design({"data": data, "noise": {"process": {"box": 1.1}}}, sign=False))
    with pytest.raises(tubecert.Invalid, match="contradicts"):
        tubecert.design({"data": data | {"overlap": True}, "noise": {"process": {"box": 0.09}}})


def test_the_held_back_rows_have_no_part_in_any_choice():
    def choice(result):
        chosen = result.details["chosen"]
        keys = ("skip", "every", "lags", "delay", "operating_point", "offset")
        return [chosen[key] for key in keys], chosen["noise_bound"]["test"]["bound"]

    columns, other = logged(), logged(pole=0.85, seed=1)
    changed = {name: np.r_[values[:420], other[name][420:]] for name, values in columns.items()}
    first, second = design(columns), design(changed)
    assert choice(first) == choice(second) and first.details["runners_up"] == second.details["runners_up"]
    assert "bound_failed" in findings(second) and "bound_failed" not in findings(first)
    test = first.details["chosen"]["noise_bound"]["test"]
    assert test["failure_rate"] == pytest.approx(1 - 0.05 ** (1 / test["independent_steps"]))
    assert "support a failure rate of at most" in " ".join(str(first).split())


def test_a_short_log_supports_no_failure_rate():
    assert "too short to support any failure rate" in findings(design(logged(rows=80), every=1))["bound_untested"]


def test_more_rows_give_no_wider_tube():
    """But for the bound itself, which nears the true one from below."""
    short, long = (design(logged(rows=rows)) for rows in (600, 21_000))
    assert long.details["chosen"]["every"] == 1
    assert np.ptp(long.ranges["state"][0]) <= 1.02 * np.ptp(short.ranges["state"][0])


@pytest.mark.parametrize(("signal", "marker"), [("y", -9999), ("y", 32767), ("u", -999.25)])
def test_a_sentinel_is_named_and_left_out(signal, marker):
    clean, columns = design(logged(), every=1), logged()
    columns[signal][[100, 101, 500]] = marker
    result = design(columns, every=1)
    assert "rows 102, 103, 502" in findings(result)["marker"] and result.details["chosen"]["missing"] == [marker]
    assert result.details["law"]["D"][0] == pytest.approx(clean.details["law"]["D"][0], rel=0.05)


def test_a_problem_file_keeps_its_sentinel_and_names_it():
    columns = logged()
    columns["y"][100] = -9999
    data = {"file": save(columns), "states": "y", "inputs": "u", "offset": True}
    given = {"data": data, "noise": {"process": {"box": 9000}}, "prior": {"A": {"lower": 0, "upper": 0.9}}}
    assert "-9999 in row 102" in findings(tubecert.design(given | {"controller": {"K": 0}}, sign=False))["marker"]


def spiked(y):
    y[300] += 12


def frozen(y):
    y[300:380] = y[300]


def wrapped(y):
    y[:] = (20 * (y - 50)) % 360


@pytest.mark.parametrize(
    ("damage", "words"),
    [(spiked, "spike of up to about 12 in row 302"), (frozen, "rows 302 to 381"), (wrapped, "by 360")],
)
def test_a_defect_is_named_and_is_not_stepped_over(damage, words):
    columns = logged()
    damage(columns["y"])
    result = design(columns)
    assert words in str(result)
    assert not result or result.details["chosen"]["noise_bound"]["box"][0] > 2


def test_a_spike_among_the_first_rows_is_no_transient():
    columns = logged()
    columns["y"][20] += 12
    result = design(columns, every=1)
    assert result.details["chosen"]["skip"] == 0 and "row 22" in findings(result)["spike"]


def test_an_input_that_moves_only_in_the_first_rows_is_not_skipped():
    u = np.where((np.arange(600) > 4) & (np.arange(600) < 20), 1.0, 0)
    y = 20 + lfilter([0, 1], [1, -0.99], 0.8 * u + np.random.default_rng(0).uniform(-0.005, 0.005, 600))
    result = design({"u": u, "y": y}, every=1)
    assert result and result.details["chosen"]["skip"] == 0


def in_closed_loop(dither, logger=0.0):
    """A PI controller holds an unstable plant."""
    random, y, total, rows = np.random.default_rng(0), 0.0, 0.0, []
    for _ in range(800):
        total += y
        u = -2 * y - 0.1 * total + dither * random.uniform(-1, 1)
        rows.append((u + logger * random.normal(), y))
        y = 1.05 * y + 0.2 * u + random.uniform(-0.05, 0.05)
    return dict(zip("uy", np.transpose(rows), strict=True))


@pytest.mark.parametrize("logger", [0, 0.02])
def test_a_closed_loop_needs_a_signal_of_its_own(logger):
    result = design(in_closed_loop(0, logger))
    assert (result.verdict, result.details["cause"]) == ("undecided", "excitation") and "closed loop" in result.message


def test_a_closed_loop_with_a_signal_of_its_own_gives_a_law_for_the_plant():
    result = design(in_closed_loop(2), every=1, lags=1, delay=0)
    assert result.details["chosen"]["useful"] and abs(1.05 + 0.2 * result.K.item()) < 0.5


def test_a_drifting_load_is_no_unstable_pole():
    result = design(logged(load=0.4 * np.sin(np.arange(600) / 45)), every=1, lags=1, delay=0)
    assert result.details["chosen"]["useful"] and result.K.item() < -3
    assert "drifts" in findings(result)["correlated_residuals"]


def test_a_law_that_does_nothing_is_not_useful_and_the_reviewer_is_told():
    flags = [
        "--states",
        "y",
        "--inputs",
        "u",
        "--every",
        "1",
        "--lags",
        "1",
        "--gain=-0.002",
        "--implementation",
        "float32",
        "--unsigned",
    ]
    assert not run("design", save(logged()), *flags, "--json").json["chosen"]["useful"]
    assert tomllib.loads(Path("log.toml").read_text())["data"]["overlap"]
    assert run("design", "log.toml", "--unsigned", "-o", "again.json").code == 0
    assert Path("again.json").read_text() == Path("log.cert.json").read_text()
    assert "NOT USEFUL: the law does next to nothing" in run("verify", "log.cert.json").out
    assert run("export", "log.cert.json", "-o", "law.c").code == 0 and "NOT USEFUL" in Path("law.h").read_text()


def test_several_files_are_the_experiments_of_one_log():
    for name, seed in (("a.csv", 1), ("b.csv", 2)):
        rows = zip(*logged(rows=60, seed=seed).values(), strict=True)
        lines = (f"FC.OP,{k},{u:.2f}\nTI.PV,{k},{'Lost' if k == 30 else y}\n" for k, (u, y) in enumerate(rows))
        Path(name).write_text("tag,time,value\n" + "".join(lines))
    words = ("a.csv", "b.csv", "--states", "TI.PV", "--inputs", "FC.OP", "--missing", "Lost")
    assert run("inspect", *words, "--json").json["log"]["runs"] == 4
    assert "--states TI.PV --inputs FC.OP" in run("design", "a.csv", "b.csv", "--missing", "Lost", "--json").out
    assert run("design", *words, "-o", "b.csv").code == 2 and Path("b.csv").read_text().startswith("tag")
    ran = run("design", *words, "--every", "1", "--lags", "1", "--input-lags", "1", "--delay", "0", "--verbose")
    assert ran.code == 0 and "114 logged transitions" in ran.out and "missing = Lost" in ran.out
    assert tomllib.loads(Path("a.toml").read_text())["data"]["file"] == ["a.csv", "b.csv"]
