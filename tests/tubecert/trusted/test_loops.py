"""What is said of general loops: the law as it runs, the ranges, the verdict's conditions, and the exports."""

import json
from fractions import Fraction
from functools import cache
from pathlib import Path

import control
import numpy as np
import pytest

import tubecert
from certify.loop.models import with_zero_rows
from certify.loop.terms import state_lift
from certify.sets.terms import with_identity
from synthesis.numerics.floating import floats
from tubecert.floats import law_matrices
from tubecert.jobs.designing import design_loaded
from tubecert.read import load_problem
from tubecert.trusted.measures import measure
from tubecert.trusted.verifying import examine
from tubecert.write.report.pictures import pictures_of

CORPUS = Path(__file__).parents[2] / "corpus"
CART = {"A": [["0.9", "0.1"], [0, "0.7"]], "B": [[0], ["0.3"]], "C": [[1, "0.1"]]}
NOISE = {"process": {"box": "0.01"}, "measurement": {"box": "0.01"}}
OBSERVER = {"K": [["-0.3", "-0.1"]], "L": [["0.3"], ["0.1"]]}
PID = {"kp": "0.7", "ki": "0.3", "kd": "0.01", "sample_time": "0.1"}
ARX = np.array([0.7, -0.1, 0.05, 0.3, 0.2, 0.1])  # On y(k), y(k−1), y(k−2), u(k), u(k−1), u(k−2).


def heater_log():
    random = np.random.default_rng(0)
    u, y = random.choice([-4.0, 4.0], 150), np.zeros(150)
    for k in range(2, 149):
        y[k + 1] = ARX @ [*y[k - 2 : k + 1][::-1], *u[k - 2 : k + 1][::-1]] + random.uniform(-0.001, 0.001)
    data = {"table": {"temp": np.round(y + 50, 5), "heater": u + 30}, "states": ["temp"], "inputs": ["heater"]}
    data |= {"lags": {"states": 3, "inputs": 3}, "operating_point": {"states": [50], "inputs": [30]}}
    return {"data": data, "noise": {"process": {"box": ["0.0011"]}}, "tube": {"shape": "implicit"}}


@cache
def designed(name):
    cart = {"model": CART, "noise": NOISE}
    problems = {
        "gain": cart | {"controller": {"K": [["-0.3"]]}},
        "observer": cart | {"controller": OBSERVER, "constraints": {"input": {"box": 1}, "output": {"box": 1}}},
        "other_output": cart | {"controller": OBSERVER, "constraints": {"output": {"C": [0, 1], "D": 1, "box": 1}}},
        "pid": cart | {"model": CART | {"delay": 2}, "controller": PID, "start": {"box": "0.1"}},
        "state_space": cart | {"controller": {"A": "0.3", "B": "0.1", "C": "-0.7", "D": "-0.1"}},
        "lagged_gain": heater_log() | {"controller": {"K": [["-0.4", "0.1", "-0.05", "-0.2", "-1/30"]]}},
        "lagged_pid": heater_log() | {"controller": PID},
    }
    result = tubecert.design(problems[name], sign=False)
    assert result, result.message
    return result


def stored(name):
    return tubecert.verify(CORPUS / f"{name}.json")


@pytest.mark.parametrize("name", ["gain", "observer", "pid", "state_space", "lagged_gain", "lagged_pid"])
def test_the_law_closes_the_same_loop_as_the_certificate(name):
    """The law is given the present measurements only, after a pulse on the plant's first state."""
    result = designed(name)
    checked = examine(result.certificate).checked
    problem, loop = checked.problem, checked.problem.loop(checked.claim.controller)
    model = checked.proof.implicit.nominal
    F = floats(with_identity(with_zero_rows(model, loop.size)) * state_lift(loop))
    plant, (A, B, C, D) = floats(model), law_matrices(result.law).values()
    measured = floats(problem.C)[: len(result.law["y0"])]
    assert len(measured) == 1
    s, x, xi, waiting = np.eye(loop.size)[0], np.eye(problem.n)[0], np.zeros(len(A)), [np.zeros(1)] * problem.delay
    for _ in range(30):
        waiting.append(C @ xi + D @ measured @ x)
        s, x, xi = F @ s, plant @ np.r_[x, waiting.pop(0)], A @ xi + B @ measured @ x
        assert x == pytest.approx(s[: problem.n], abs=1e-12)


def test_a_gain_has_a_law_with_no_state():
    assert designed("gain").law == {"A": [], "B": [], "C": [[]], "D": [[-0.3]], "y0": [0], "u0": [0], "every": 1}
    assert stored("proved/sampled_plant").law is None


def test_the_law_of_a_log_is_in_its_names_and_units():
    result = designed("lagged_gain")
    assert (result.law["y0"], result.law["u0"]) == ([50], [30])
    assert (
        "heater  ≈ 30 − 0.4 (temp − 50) + 0.1 (temp[k-1] − 50) − 0.05 (temp[k-2] − 50) − 0.2 (heater[k-1] − 30) "
        "− 0.03333333 (heater[k-2] − 30)\n"
    ) in str(result)


def test_a_start_at_the_operating_point_is_not_called_zero():
    result = designed("lagged_gain")
    assert result.message.startswith("from the operating point, ")
    assert "from zero" not in str(result)


def test_a_log_with_lags_names_what_it_assumes_of_the_past_and_of_the_sensors():
    assumed = " ".join(designed("lagged_gain").details["assumptions"])
    assert "It depends on no samples older than the lags" in assumed and "must cover the sensors' errors" in assumed
    assert "prior" not in assumed  # Its entries only shift the past values.


def test_the_residuals_of_past_values_are_not_drawn():
    pictures = pictures_of(measure(examine(designed("lagged_gain").certificate).checked))
    (residuals,) = (picture for picture in pictures if "residuals" in picture.title)
    assert len(residuals.panels) == 1


def test_a_note_of_lags_that_the_prior_does_not_bear_out_changes_no_law():
    certificate = json.loads((CORPUS / "proved/implicit_from_log.json").read_text(encoding="utf-8"))
    certificate["statement"]["problem"]["data"]["lags"] = {"states": 1, "inputs": 2}
    assert tubecert.verify(certificate).law == stored("proved/implicit_from_log").law


def test_the_law_is_a_python_control_system():
    system, z = designed("pid").to_control(), 0.3 + 0.8j
    assert isinstance(system, control.StateSpace) and system.dt == 0.1
    assert system(z) == pytest.approx(-(0.7 + 0.3 * 0.1 * z / (z - 1) + 0.01 * (1 - 1 / z) / 0.1))
    assert designed("gain").to_control(dt=2).D.tolist() == [[-0.3]]
    with pytest.raises(tubecert.Invalid, match="no control law"):
        stored("proved/sampled_plant").to_control()


def test_the_output_is_the_limited_one_and_else_the_models():
    assert list(designed("observer").ranges) == ["state", "input", "output"] == list(designed("gain").ranges)
    ranges = designed("other_output").ranges
    assert ranges["measured_output"][0] == pytest.approx(designed("observer").ranges["output"][0], rel=1e-3)
    assert ranges["output"][0][1] < 0.9 * ranges["measured_output"][0][1]
    assert stored("proved/input_rate").ranges == {"state": [[-2, 4]], "input": [[-2, 1]], "input_rate": [[-3, 3]]}


@pytest.mark.parametrize(
    ("name", "phrases"),
    [
        ("proved/sampled_plant", ["at the sample instants only, 0.1 apart", "dx/dt"]),
        ("proved/start_set", ["from anywhere in the start set", "given box (x1 -2 to 4)"]),
        ("proved/implicit_from_log", ["PROVED: from zero", "outer bounds"]),
        (
            "proved/implicit_held_reference",
            ["from the listed start", "any constant reference r in the given box (x1 1 to 3)"],
        ),
        ("proved/dynamic_controller", ["the plant's true state and the controller's state ξ"]),
        ("refuted/run", ["the state constraint is broken after 2 steps from a point of the start set"]),
        ("refuted/run_from_steady_state", ["broken at a steady state"]),
    ],
)
def test_the_verdict_has_its_conditions(name, phrases):
    assert [phrase for phrase in phrases if phrase not in str(stored(name))] == []


def test_a_delay_is_a_condition_and_its_inputs_are_named():
    details = designed("pid").details
    assert "with each input acting 2 steps late" in details["conditions"]
    assert details["loop_states"] == ["x1", "x2", "Σe(y1)", "previous e(y1)", "u1[k-1]", "u1[k-2]"]


def test_around_a_steady_state_the_bare_tube_has_no_margins():
    assert "margins" not in stored("proved/mpc_steady_state").details


def test_a_result_stays_sensible():
    observer, run = designed("observer"), stored("refuted/run")
    assert observer.K.tolist() == [[-0.3, -0.1]] and designed("pid").K is None
    assert observer.exact["controller"]["L"] == [[Fraction(3, 10)], [Fraction(1, 10)]]
    tube = observer.tube
    assert tube.is_outer and tube.G.shape[1] == 4 == len(tube.half_widths)
    assert tube.h[:2] == pytest.approx([high for _, high in observer.ranges["state"]])
    assert run.counterexample["steps"] == 2 and run.counterexample["first"] == {"start": [1]} and run.excess == 0.25


@pytest.mark.parametrize("name", ["observer", "pid", "lagged_gain", "lagged_pid"])
def test_an_implicit_tube_is_exported_with_a_law_that_is_proved_as_floats(name, tmp_path):
    result = designed(name)
    assert result.export(tmp_path / "loop.npz") and result.export(tmp_path / "loop.ine")
    written = np.load(tmp_path / "loop.npz")
    assert written["outer"] and "OUTER" in str(written["note"]) and "OUTER" in (tmp_path / "loop.ine").read_text()
    for key, matrix in law_matrices(result.law).items():
        assert np.array_equal(written[f"law_{key}"], matrix)
    assert (written["h"] >= result.tube.h).all() and written["h"] == pytest.approx(result.tube.h, rel=1e-6)
    assert written["ranges_input"] == pytest.approx(np.array(result.ranges["input"]), rel=1e-6)


def test_a_law_that_holds_only_exactly_is_not_called_proved(tmp_path):
    problem = {"model": {"A": [[1]], "B": [[3]]}, "noise": {"process": {"box": [1]}}, "tube": {"box": [1, 1]}}
    controller = {"A": [[0]], "B": [[1]], "C": [[0]], "D": [["-1/3"]]}
    result = tubecert.audit(problem | {"controller": controller, "constraints": {"state": {"box": [1]}}}, sign=False)
    with pytest.warns(UserWarning, match="NOT PROVED"):
        assert not result.export(tmp_path / "loop.npz")


def test_a_run_is_drawn_to_where_it_breaks_the_limit():
    (picture,) = pictures_of(measure(examine(CORPUS / "refuted/run.json").checked))
    limit, course, escape = picture.panels[0].marks
    assert course.points == [(0, 1), (1, 2.5), (2, 3.25)] and escape.points == [(2, 3.25)]
    assert max(height for _, height in limit.points) == 3


@pytest.mark.parametrize(
    "name",
    ["implicit_round_limit", "implicit_held_reference", "mpc_tracking", "sampled_plant", "input_rate", "start_set"],
)
def test_the_page_has_all_its_pictures(name, tmp_path):
    stored(f"proved/{name}").report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<svg" in page and "pictures are missing" not in page
    assert ("outer polytope" in page) == name.startswith("implicit")


def test_the_cross_check_says_what_it_does_not_cover():
    pytest.importorskip("cdd.gmp", reason="pycddlib is not installed")
    found = tubecert.verify(CORPUS / "proved/implicit.json", cross_check=True).details["cross_check"]
    assert not found["agreed"] and found["not_checked"][0].endswith("does not cover an implicit tube")


@pytest.mark.parametrize(("previous", "is_said"), [("0", False), ("3", True)])
def test_a_start_whose_previous_input_the_rate_limit_ignores_says_so(previous, is_said):
    loaded = load_problem(heater_log() | {"start": {"box": 0}, "constraints": {"input_rate": {"box": 99}}})
    start = {"box": ["0", "0", "0", previous, "0"]}  # The reader refuses 3, but a certificate may come from anywhere.
    text = str(design_loaded(loaded.with_sections({"start": start}), "tight", None))
    assert "with the last input at zero deviation" in text
    assert "heater[k-1], for the rate" in text
    assert ("first change counted from zero" in text) == is_said


def test_the_noise_gain_of_a_continuous_plant_is_that_of_one_step():
    # A has the gain 20, and exp(A Ts) has 0.135.
    model, K = {"continuous": True, "sample_time": "0.1", "A": [["-20"]], "B": [["1"]]}, [["-1"]]
    statement = {
        "format": "tubecert/2",
        "problem": {"model": model, "controller": {"K": K}, "noise": {"measurement": {"box": ["0.1"]}}},
        "claim": {"K": K, "tube": {"G": [["1"], ["-1"]], "h": ["1", "1"]}, "signal": "state", "gamma": "0.2"},
        "proof": {"sets": {"process": {}, "measurement": {}, "tube": {}}, "invariance": {}, "gain": {}},
    }
    lines = examine({"statement": statement, "signatures": []}).lines
    assert any("0.2, a bound on the gain of −exp(A Ts)" in line for line in lines)
