"""Actuators, loads, tracked outputs, absolute sets, scenarios, and the PID's settings."""

import pytest

from tests.tubecert.read.support import load, load_log, load_model, notes, refusal
from tubecert.read import load_problem

POINT = {"states": [5, 20], "inputs": ["0.4"]}
MODEL = {"A": [[1, 1], [0, 1]], "B": [[0], [1]], "states": ["flow", "level"], "operating_point": POINT}
TIMED = MODEL | {"sample_time": "0.5"}
LEVEL = {"outputs": ["level"]}
LOG = "Time (min),x,u\n" + "".join(f"{2 * k},{k * k % 7},{k % 3}\n" for k in range(12))


def scenario_of(**keys):
    return load({"model": TIMED, "reference": LEVEL, "scenario": [keys]}).document["scenario"][0]


def point(value):
    return {"lower": [value], "upper": [value]}


@pytest.mark.parametrize(
    ("written", "moved"),
    [
        ({"lower": [0, 15], "upper": 30}, {"lower": ["-5", "-5"], "upper": ["25", "10"]}),
        ({"box": 30}, {"lower": ["-35", "-50"], "upper": ["25", "10"]}),
        ({"G": [[1, 2]], "h": [50]}, {"G": [["1", "2"]], "h": ["5"]}),
        ({"upper": ["inf", 21]}, {"G": [["0", "1"]], "h": ["1"]}),
        ({"vertices": [[5, 21]]}, {"vertices": [["0", "1"]]}),
        ({"generators": [[1, 1]], "center": [6, 20]}, {"generators": [["1", "1"]], "center": ["1", "0"]}),
    ],
)
def test_an_absolute_set_is_moved_by_the_operating_point(written, moved):
    loaded = load_model(model=MODEL, constraints={"state": written | {"absolute": True}})
    assert loaded.document["constraints"]["state"] == moved


def test_each_signal_has_its_own_operating_point_and_a_difference_has_none():
    unit = {"lower": 0, "upper": 1, "absolute": True}
    document = load_model(
        model=MODEL | {"delay": 1},
        controller={"K": [-1, -1]},
        noise={"process": unit},
        actuator=unit,
        load=unit,
        reference=unit | LEVEL | {"held": True},
        constraints={"input_rate": unit, "output": unit | {"C": [[1, 1]], "D": 10}},
        tube=unit,
    ).document
    sets = document | document["constraints"] | document["noise"]
    names = ("actuator", "reference", "output", "tube", "load", "input_rate", "process")
    lowers = [["-0.4"], ["-20"], ["-29"], ["-5", "-20", "-0.4", "-20"], ["0"], ["0"], ["0", "0"]]
    assert [sets[name]["lower"] for name in names] == lowers


def test_a_set_that_looks_absolute_draws_a_warning_unless_it_says_what_it_is():
    assert "add `absolute = true`" in notes(load_model(model=MODEL, actuator={"lower": 0, "upper": 1}))
    assert "warning" not in notes(load_model(model=MODEL, actuator={"lower": 0, "upper": 1, "absolute": False}))


def test_a_bare_value_is_absolute_if_the_rest_of_its_scenario_is():
    assert scenario_of(**{"from": 1, "to": 25})["to"] == point("25")
    assert scenario_of(**{"from": point(21) | {"absolute": True}, "to": 25})["to"] == point("5")
    assert scenario_of(start={"box": 1, "absolute": True}, to=25)["to"] == point("5")
    both = scenario_of(**{"from": point(21), "to": 25, "absolute": True})
    assert (both["from"], both["to"]) == (point("1"), point("5"))


@pytest.mark.parametrize(("time", "steps"), [(0, 0), (3, 6), ("3.1", 7), (0.1 * 3 * 10, 6)])
def test_a_time_becomes_the_first_step_at_or_after_it(time, steps):
    assert scenario_of(start={"box": 0}, within=1, after=time)["after"] == steps


def test_a_log_gives_its_clock_to_the_scenario_and_to_the_certificate(tmp_path):
    sections = {"scenario": {"from": 1, "to": 2, "within": 1, "after": 40}}
    document = load_log(tmp_path, LOG, sections=sections).document
    assert document["scenario"][0]["after"] == 20
    assert document["data"]["read_as"] == {"step": "2", "time_unit": "min"}


def test_a_gain_on_past_values_stores_its_errors_and_the_inputs_that_were_applied(tmp_path):
    lags = {"states": 2, "inputs": 2}
    assert load_log(tmp_path, LOG, sections={"scenario": {"from": 0}}, lags=lags).problem.tracked == (0,)
    sections = {"controller": {"K": [1, 2, 3]}, "actuator": {"box": 1}, "scenario": {"from": 0, "to": 1}}
    controller = load_log(tmp_path, LOG, sections=sections, lags=lags).document["controller"]
    assert (controller["B"], controller["anti_windup"]) == ([["1"], ["1"]], [["0"], ["1"]])


def test_a_pid_in_standard_form_acts_on_the_tracked_output():
    pid = {"kp": 2, "Ti": 3, "Td": "0.5", "N": 10, "b": "0.7", "c": 1, "tt": 4}
    loaded = load_model(model=TIMED, controller=pid, reference=LEVEL | {"box": 1}, actuator={"box": 1})
    gains = {"kp": [["0", "2"]], "ki": [["0", "2/3"]], "kd": [["0", "1"]], "sample_time": "0.5"}
    assert loaded.document["controller"] == gains | {"tf": ["0.05"], "b": ["0.7"], "tt": ["4"]}
    assert loaded.problem.tracked == (1,)


def test_a_region_needs_no_noise():
    law = {"A": 1, "B": -1, "C": 1, "D": -1, "anti_windup": "0.1"}
    sections = {"actuator": {"box": 1}, "constraints": {"state": {"box": 9}}, "tube": {"goal": "maximal"}}
    problem = {"model": {"A": 2, "B": 1}, "controller": law} | sections
    assert load(problem).document["controller"]["anti_windup"] == [["0.1"]]
    assert load(problem | {"tube": {"goal": "maximal", "box": 1}}).document["tube"]["box"] == ["1", "1"]


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"reference": {"outputs": ["lvl"], "box": 1}}, "outputs[0]: there is no output 'lvl'. The outputs are 'flow'"),
        ({"reference": LEVEL}, "reference: give the set points"),
        ({"actuator": {"Q": 1}}, "actuator: clips each input by itself"),
        ({"start": {"Q": [[1, 0], [0, 1]], "absolute": True}}, "start: an ellipsoid is centred"),
        ({"scenario": [{"to": 1}]}, "scenario[0]: give either `from`"),
        ({"scenario": [{"from": [1, 2, 3]}]}, "expected 2. Here the tracked outputs are 'flow', 'level'"),
        ({"scenario": [{"from": 0, "after": 1}]}, "scenario[0].after: says from when"),
        ({"scenario": [{"from": 0, "overshoot": -1}]}, "scenario[0].overshoot: is negative"),
        ({"controller": {"kp": [1, 1], "Ti": 0}}, "controller.Ti: is not positive"),
        ({"controller": {"kp": [1, 1], "Ti": 1, "ki": [1, 1]}}, "has both `Ti` and `ki`"),
        ({"controller": {"kp": [1, 1], "kd": [1, 1], "N": 5}}, "controller.N: sets the filter"),
        ({"controller": {"kp": [1, 1], "tt": 5}}, "controller.tt: acts on what the actuator clips"),
    ],
)
def test_a_fault_is_named_with_its_place(sections, message):
    assert message in refusal(load_model, model=TIMED, **sections)


@pytest.mark.parametrize("actuator", [None, {"box": 1}])
@pytest.mark.parametrize("key", ["controller", "tube", "load", "reference.held", "reference.outputs"])
def test_an_entry_that_is_none_asks_for_the_same_as_leaving_it_out(key, actuator):
    problem = {"model": {"A": 1, "B": 1}, "noise": {"process": {"box": 1}}, "reference": {"box": 2}}
    problem |= {} if actuator is None else {"actuator": actuator}
    section, _, inner = key.partition(".")
    with_none = problem | {"actuator": actuator, section: problem[section] | {inner: None} if inner else None}
    assert load_problem(with_none).document == load_problem(problem).document
