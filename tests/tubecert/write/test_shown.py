"""What the terminal, the JSON, the page and the exports say is true, and comes from the problem and the claim."""

import json
from copy import deepcopy
from fractions import Fraction
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import tubecert
from tests.tubecert.write import cases
from tests.tubecert.write.test_page import page_of
from tubecert.trusted import ruler

CORPUS = Path(__file__).parents[2] / "corpus" / "proved"
DIAMOND = [["1", "1"], ["-1", "-1"], ["1", "-1"], ["-1", "1"]]


def verified(statement):
    return tubecert.verify({"statement": statement, "signatures": []})


def scalar(noise, limit, **problem):
    """x⁺ = x/2 + w, and the tube |x| ≤ limit."""
    return {
        "format": "tubecert/1",
        "problem": {"model": {"A": [["0.5"]]}, "noise": {"process": noise}} | problem,
        "claim": {"K": [], "tube": {"G": [["1"], ["-1"]], "h": [limit, limit]}, "signal": "state"},
        "proof": {"sets": {"process": {}, "tube": {}}, "invariance": {}},
    }


def diamonds(slack):
    """The noise |w₁| + |w₂| ≤ 0.001 and a tube of 0.004. Each Farkas witness adds `slack` times 0 ≤ 2 h."""
    pairs = [[0, 0], [1, 1], [2, 2], [3, 3], [0, 2], [1, 3], [0, 3], [1, 2]]
    shares = [str(Fraction(slack) / 10_000)] * 4 + [slack] * 4
    bounds = [{"rows": [*pair, 0, 1], "weights": ["1/2", "1/2", s, s]} for pair, s in zip(pairs, shares, strict=True)]
    description = {"point": ["0", "0"], "bounds": bounds}
    return {
        "format": "tubecert/1",
        "problem": {
            "model": {"A": [["0.5", "0"], ["0", "0.5"]]},
            "noise": {"process": {"G": DIAMOND, "h": ["0.001"] * 4}},
            "constraints": {"state": {"box": ["10", "10"]}},
        },
        "claim": {"K": [], "tube": {"G": DIAMOND, "h": ["0.004"] * 4}, "signal": "state"},
        "proof": {
            "sets": {"process": description, "tube": description, "state": {}},
            "invariance": {},
            "state_constraint": {},
        },
    }


def noted(name="log", **notes):
    statement = deepcopy(cases.result(name).certificate["statement"])
    statement["problem"]["data"] |= notes
    return verified(statement)


@cache
def about_a_point():
    """x⁺ = x/2 + u + 3 + w, which works near x = 6."""
    chance, x, rows = np.random.default_rng(0), 6.0, []
    for u, w in zip(chance.uniform(-1, 1, 60).round(2), chance.uniform(-0.009, 0.009, 60), strict=True):
        rows.append([round(x, 4), u])
        x = x / 2 + u + 3 + w
    log = np.array(rows)
    point = {"states": ["6.25"], "inputs": ["0.125"]}
    data = {"states": log[:, :1], "inputs": log[:, 1:], "offset": True, "operating_point": point}
    limits = {"state": {"box": ["0.5"]}, "input": {"box": [1]}}
    return tubecert.design({"data": data, "noise": {"process": {"box": ["0.01"]}}, "constraints": limits}, sign=False)


def test_slack_witnesses_change_nothing_that_is_shown():
    tight, slack = verified(diamonds("0")), verified(diamonds("500"))
    assert (str(slack), slack.details) == (str(tight), tight.details)
    assert slack.details["half_widths"] == [0.004, 0.004]
    assert slack.details["ranges"] == {"state": [[-0.004, 0.004]] * 2}
    assert slack.details["margins"]["state"] == pytest.approx([9.996] * 4, rel=1e-15)
    assert slack.excess == pytest.approx(-0.0005, rel=1e-15) and "proof_dependent" not in slack.details
    assert "x1 ±0.001, x2 ±0.001" in str(slack)
    assert page_of(slack).text.partition("Signer and")[0] == page_of(tight).text.partition("Signer and")[0]


def test_what_is_too_large_to_measure_is_called_the_proofs_own_bound(monkeypatch):
    monkeypatch.setattr(ruler, "TOTAL_WORK", 0)
    monkeypatch.setattr(ruler, "LEAST_WORK", 0)
    result = verified(diamonds("500"))
    assert result and result.details["half_widths"] == pytest.approx([4.004, 4.004])
    assert result.details["proof_dependent"] == ["half_widths", "ranges", "margins", "excess"]
    assert "the proof's own bounds" in str(result) and "±" not in str(result)


def test_the_excess_from_a_log_is_called_a_bound():
    assert cases.result("log").details["proof_dependent"] == ["excess"]
    assert "the bound that the proof reaches" in page_of(cases.result("log")).text


@pytest.mark.parametrize(
    ("noise", "shown"),
    [
        ({"box": ["1.00051"]}, "box (x1 ±1.00051)"),
        ({"box": ["2/3"]}, "box (x1 ±0.6666666)"),
        ({"lower": ["1/3"], "upper": ["2/3"]}, "box (x1 0.3333334 to 0.6666666)"),
        ({"Q": [["2"]]}, "ellipsoid (which spans x1 ±1.414213)"),
        ({"vertices": [["-1"], ["0.5"]]}, "polytope (which spans x1 -1 to 0.5)"),
    ],
)
def test_a_noise_bound_is_exact_or_rounded_inwards(noise, shown):
    assert f"the given {shown}," in str(verified(scalar(noise, "3")))


def test_proved_figures_are_rounded_to_the_safe_side():
    statement = scalar({"box": ["0.1"]}, "1/3", constraints={"state": {"box": ["2/3"]}})
    statement["proof"]["sets"]["state"] = statement["proof"]["state_constraint"] = {}
    result = verified(statement)
    rows = [line.split() for line in str(result).splitlines()]
    assert ["x1", "0.33334", "-0.33334", "0.33334"] in rows
    assert ["x1", "≤", "0.6666667", "0.33333"] in rows and ["x1", "≥", "-0.6666667", "0.33333"] in rows
    fields = json.loads(json.dumps(result.details), parse_float=Fraction)
    ((low, high),) = fields["ranges"]["state"]
    assert max(fields["margins"]["state"]) < Fraction(1, 3) < min(-low, high, *fields["half_widths"])
    assert fields["excess"] > Fraction(1, 10) - Fraction(1, 6)


def test_ranges_are_of_the_true_state_and_the_applied_input():
    problem = {
        "model": {"A": [["0.5"]], "B": [[1]]},
        "controller": {"K": [["-0.25"]]},
        "noise": {"measurement": {"box": [1]}},
    }
    for signal, state, applied in (("state", 4, 1.25), ("measurement", 5, 1)):
        result = tubecert.audit(problem | {"tube": {"box": [4], "signal": signal}}, sign=False)
        assert result.details["half_widths"] == [4]
        assert result.details["ranges"] == {"state": [[-state, state]], "input": [[-applied, applied]]}
        assert ("Range of the true state" in str(result)) == (signal == "measurement")


def test_the_verdict_is_short_and_its_conditions_follow():
    first, *conditions = str(cases.result("limits")).partition("\n\n")[0].splitlines()
    assert first == "PROVED: the state never leaves the tube once it is inside, and the constraints then hold"
    assert conditions == ["  for the given model", "  under u = K x"]


def test_a_log_that_is_not_explained_is_never_called_not_vacuous():
    result = tubecert.verify(CORPUS / "designed_ellipsoid.json")
    assert result and result.details["explained"] is False and "may be vacuous" in result.message
    text = page_of(result).text
    assert "The log is not explained" in text.partition("Assumed")[0]
    assert "not vacuous" not in text and "log agrees" not in text
    result.export("tube.npz")
    assert not np.load("tube.npz")["explained"] and "may be vacuous" in str(np.load("tube.npz")["note"])


def test_a_log_that_is_explained_says_so():
    result = cases.result("log")
    assert result.details["explained"] is True and "vacuous" not in str(result)
    assert "not vacuous" in page_of(result).text
    assert "explained" not in cases.result("limits").details


@pytest.mark.parametrize(
    "notes",
    [
        dict.fromkeys(("every", "operating_point", "read_as", "lags", "time")),
        {"every": 1, "read_as": {"moved_inputs": "average"}},
        {"every": True, "operating_point": "mean", "read_as": []},
        {"every": "2", "operating_point": {"states": ["1"], "inputs": ["1"]}},
        {"every": -3, "operating_point": {"states": ["1", "x"], "inputs": ["1"]}},
        {"operating_point": {"states": ["1", None], "inputs": ["1"]}},
        {"operating_point": {"states": ["1", "2"]}},
    ],
)
def test_null_and_malformed_notes_claim_nothing(notes):
    result, plain = noted(**notes), noted()
    assert (str(result), result.details) == (str(plain), plain.details)
    assert "Assumed too" not in page_of(result).text


@pytest.mark.parametrize(
    ("read_as", "assumed"),
    [
        ({"moved_inputs": "average"}, "in some steps the logged input moved, and was averaged"),
        ({"moved_inputs": "average", "averaged_steps": 7}, "in 7 steps the logged input moved, and was averaged"),
        ({"moved_inputs": [1]}, "or acted as its average does"),
        ({"moved_inputs": "average", "averaged_steps": 0}, None),
        ({"moved_inputs": "drop"}, None),
        ({"moved_inputs": "exact"}, None),
    ],
)
def test_averaged_inputs_are_an_assumption(read_as, assumed):
    result = noted(every=2, read_as=read_as)
    page = page_of(result).text.partition("Not covered")[0]
    for text in (str(result), " ".join(result.details["assumptions"]), page):
        notes = text.lower().partition("designer's note")[2]
        assert "one step is 2 logged samples" in notes
        assert assumed in notes if assumed else "averag" not in text


def test_the_operating_point_is_in_the_law_the_limits_and_the_page():
    result = about_a_point()
    assert result.details["operating_point"] == {"states": [6.25], "inputs": [0.125]}
    assert abs(np.array(result.details["ranges"]["state"])).max() < 0.5
    for text in (str(result), page_of(result).text):
        for expected in ("u = u₀ + K (x − x₀)", "x₀ = (x1 6.25) and u₀ = (u1 0.125)", "x1 ≤ 6.75 (", "u1 ≥ -0.875 ("):
            assert expected in text
        assert "u = K x" not in text and "x1 ≤ 0.5" not in text


def test_the_operating_point_is_in_every_export():
    for suffix, load in ((".npz", np.load), (".mat", loadmat)):
        about_a_point().export(f"tube{suffix}")
        written = load(f"tube{suffix}")
        assert (written["x0"], written["u0"], written["convention"]) == (6.25, 0.125, "u = u0 + K (x - x0)")
    about_a_point().export("tube.ine")
    text = Path("tube.ine").read_text(encoding="ascii")
    assert "* x0: 25/4" in text and "* u0: 1/8" in text and "u = u0 + K (x - x0)" in text


def test_past_values_share_the_operating_point():
    point = {"states": ["5"], "inputs": ["7"]}
    assert noted(lags=2, operating_point=point).details["operating_point"]["states"] == [5, 5]
    assert noted(lags={"states": 1, "inputs": 2}, operating_point=point).details["operating_point"]["states"] == [5, 7]


def test_a_past_output_is_said_to_keep_its_noise():
    chance, y, rows = np.random.default_rng(0), [0.0, 0.0], []
    for u, v in zip(chance.uniform(-5, 5, 60).round(2), chance.uniform(-0.009, 0.009, 60), strict=True):
        rows.append([round(y[0] + v, 4), u])
        y = [0.5 * y[0] - 0.2 * y[1] + u, y[0]]
    data = {"states": np.array(rows)[:, :1], "inputs": np.array(rows)[:, 1:], "lags": {"states": 2, "inputs": 1}}
    result = tubecert.design({"data": data, "noise": {"measurement": {"box": ["0.01"]}}}, sign=False)
    assert "keeps the noise that it was measured with" in str(result)
    assert "keeps the noise" not in str(noted("measured", lags=2))  # No prior makes its second state a copy.


def test_with_an_offset_decay_is_about_differences():
    for text in (str(about_a_point()), page_of(about_a_point()).text):
        assert "share of the difference between two trajectories" in text and "state's Lyapunov norm" not in text


def test_tube_mpc_shows_its_sets():
    result = cases.result("mpc")
    spans = np.array(result.details["mpc_ranges"]["state"])
    assert spans[:, 1] == pytest.approx([10, 2] - result.tube.half_widths, abs=1e-4)
    for text in (str(result), page_of(result).text):
        assert all(title in text for title in ("Tightened state set", "Tightened input set", "Terminal set"))
        assert "single point" not in text


def test_a_plan_that_cannot_move_is_pointed_out():
    statement = json.loads((CORPUS / "tube_mpc.json").read_text())["statement"]
    for name in ("state", "input", "terminal"):
        statement["claim"]["mpc"][name] = {"box": ["0"]}
    result = verified(statement)
    assert result.details["mpc_ranges"] == {name: [[0, 0]] for name in ("state", "input", "terminal")}
    assert str(result).count("single point") == 3 and "use up" not in str(result)
