"""A remedy that scales a set states it in the user's terms, and works when it is written into the problem."""

import pickle
import re
import tomllib

import pytest

import tubecert
from tubecert.jobs.changed_sets import narrowings, scaled_limits
from tubecert.read.problem import load_problem

MODEL = {"A": [[0.5, 0], [0, 0.5]], "B": [[1], [0]], "operating_point": {"states": [150, 12], "inputs": [40]}}
PLANT = {"model": MODEL, "noise": {"process": {"box": 1}}}
OWN = {"absolute": True}


def stated_sets(words):
    sets = (each.split(" ", 1) for each in re.findall(r"\((.*?)\)", words)[-1].split("; "))
    return {name: tomllib.loads(f"set = {{ {keys} }}")["set"] for name, keys in sets}


@pytest.mark.parametrize(
    ("name", "given", "stated"),
    [
        ("state", {"lower": [80, 0], "upper": [220, 24]} | OWN, {"lower": [45, -6], "upper": [255, 30]} | OWN),
        ("state", {"box": [2, "1/9"]}, {"box": [3, "1/6"]}),
        ("state", {"upper": [160, "inf"]} | OWN, {"upper": [165, float("inf")]} | OWN),
        ("state", {"G": [[1, 1]], "h": [172]} | OWN, {"G": [[1, 1]], "h": [177]} | OWN),
        ("state", {"Q": [[4, 0], [0, 4]]}, {"Q": [[9, 0], [0, 9]]}),
        ("input", {"lower": -2, "upper": 4}, {"lower": [-3], "upper": [6]}),
        ("input", {"box": 50} | OWN, {"lower": [-95], "upper": [55]} | OWN),
        ("output", {"lower": [140, 10], "upper": [160, 14]} | OWN, {"lower": [135, 9], "upper": [165, 15]} | OWN),
    ],
)
def test_the_stated_limit_is_the_one_that_is_tried(name, given, stated):
    loaded = pickle.loads(pickle.dumps(load_problem(PLANT | {"constraints": {name: given}})))
    sections, words = scaled_limits(loaded.given_limits, [name], "1.5")
    assert stated_sets(words) == {name: stated}
    assert ("about the operating point" in words) == ("absolute" in given)
    assert load_problem(PLANT | {"constraints": {name: stated}}).document["constraints"] == sections["constraints"]


def test_absolute_limits_are_narrowed_one_at_a_time():
    loaded = load_problem(PLANT | {"constraints": {"state": {"lower": [80, 0], "upper": [220, 24]} | OWN}})
    assert [stated_sets(words)["state"] for _, words in narrowings(loaded.given_limits, "0.5")] == [
        {"lower": [115, 0], "upper": [185, 24]} | OWN,
        {"lower": [80, 6], "upper": [220, 18]} | OWN,
    ]


def test_both_remedies_for_a_guard_work_as_they_are_stated():
    given = {
        "model": {"A": 1.2, "B": 1, "operating_point": {"states": [150], "inputs": [12]}},
        "noise": {"process": {"lower": -1.2, "upper": 1.1}},
        "constraints": {"state": {"lower": 149, "upper": 151} | OWN, "input": {"lower": 11, "upper": 13} | OWN},
        "tube": {"goal": "control-invariant"},
    }
    (advice,) = tubecert.design(given, sign=False, advice=True).details["advice"]
    noise, limits = map(stated_sets, advice.split("; or "))
    assert limits["state"] == {"lower": [148.5], "upper": [151.5]} | OWN
    assert tubecert.design(given | {"noise": noise}, sign=False)
    assert tubecert.design(given | {"constraints": limits}, sign=False)
