"""Advice on a scenario's requirements is followed as it is printed, and must then give a proof."""

import re
import tomllib

import pytest

import tubecert

# x⁺ = 0.8 x + 0.2 u under a PI, with a step every 0.5 s.
LOOP = {
    "model": {"A": "0.8", "B": "0.2", "sample_time": "0.5"},
    "noise": {"process": {"box": "0.002"}},
    "controller": {"kp": 1, "ki": "1.2"},
}
STEP = {"name": "up", "from": 0, "to": 1}
COARSE = {"type": "int16", "sensor_step": "0.05", "actuator_step": "0.05"}


def designed(requirements, **sections):
    return tubecert.design(LOOP | sections | {"scenario": [STEP | requirements]}, sign=False, advice=True)


def settings(advice):
    written = "\n".join(re.findall(r'\w+ = (?:"\w+"|[\d.]+)', advice))
    return {key: str(value) for key, value in tomllib.loads(written).items()}


@pytest.mark.parametrize(
    ("requirements", "changed"),
    [
        ({"within": "0.3", "after": 1}, {"after"}),
        ({"within": "0.001", "after": 500}, {"within"}),
        ({"within": "0.3", "after": 1, "overshoot": "0.01"}, {"after", "overshoot"}),
    ],
)
def test_code_that_misses_a_requirement_is_told_what_it_meets(requirements, changed):
    result = designed(requirements, implementation=COARSE)
    assert (result.verdict, result.details["cause"]) == ("undecided", "requirement")
    assert "without [implementation] the controller itself is refuted: in the scenario “up”" in result.message
    (advice,) = result.details["advice"]
    assert settings(advice).keys() == changed
    assert designed(requirements | settings(advice), implementation=COARSE)


def test_the_advised_time_is_the_earliest_that_is_proved():
    (advice,) = designed({"within": "0.3", "after": 1}, implementation=COARSE).details["advice"]
    assert not designed({"within": "0.3", "after": float(settings(advice)["after"]) - 0.5}, implementation=COARSE)


def test_without_advice_a_figure_of_the_exact_controller_is_marked_as_that():
    problem = LOOP | {"scenario": [STEP | {"overshoot": "0.01"}], "implementation": COARSE}
    assert tubecert.design(problem, sign=False).message.startswith("even with exact signals and arithmetic, ")


def test_a_band_that_only_the_rounding_misses_gets_both_remedies():
    asked = {"within": "0.05", "after": 30}
    result = designed(asked, implementation=COARSE)
    assert result.details["cause"] == "word_length" and "refuted" not in result.message
    looser, finer = map(settings, result.details["advice"])
    assert designed(asked | looser, implementation=COARSE)
    assert finer == {"type": "int32", "sensor_step": "0.005", "actuator_step": "0.005"}
    assert designed(asked, implementation=finer)
