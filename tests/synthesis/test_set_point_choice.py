"""The choice of a controller for set points weighs the band against the error, and says what decided."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import tubecert
from synthesis.methods import following
from synthesis.set_points.choice import cost_of
from tubecert.jobs.from_log.screening import Prospect
from tubecert.jobs.from_log.search import why_first

RANGE = {"lower": -1, "upper": 1}
# A lag behind a dead time. The quickest loop passes on more of the sensor's noise.
PLANT = {
    "model": {"A": 0.9, "B": 0.1, "delay": 1, "sample_time": 1},
    "noise": {"process": {"box": 0.001}, "measurement": {"box": 0.02}},
    "reference": RANGE,
    "actuator": {"box": 8},
}


def designed(problem):
    result = tubecert.design(problem, sign=False)
    assert result, result.message
    return result, np.abs(result.tracking["error"]).max(), " ".join(result.notes)


@pytest.fixture(scope="module")
def unasked():
    return designed(PLANT)


def test_a_much_tighter_band_is_worth_a_little_error_but_not_much():
    assert cost_of(1.04, 0.24, allowed=0.36) < cost_of(1, 0.35, allowed=0.36) < cost_of(1.2, 0.24, allowed=0.36)


def test_a_tighter_band_has_a_real_price_and_is_had_by_asking_as_the_note_says(unasked):
    first, band, notes = unasked
    narrower, added = (int(notes.split(words)[1].split("%")[0]) for words in ("one that is ", "narrower adds "))
    assert added >= 15 * np.log(100 / (100 - narrower)) - 1
    scenario = {"name": "step", "from": RANGE, "to": RANGE, "after": 150}
    loose, _, notes = designed(PLANT | {"scenario": [scenario | {"within": 2 * band}]})
    assert loose.law == first.law and "passed over" not in notes
    within = round(band * (1 - narrower / 100) * 1.03, 4)
    _, tighter, notes = designed(PLANT | {"scenario": [scenario | {"within": within}]})
    assert tighter < 0.95 * band and "not shown to meet a scenario's requirements" in notes


def only_a_poor_regulator(task, laws, *_):
    """In place of the search, as when it ends at a poor local minimum."""
    poor = max(laws, key=lambda each: each.band if each.error < 3 * laws[0].error else 0)
    yield replace(poor, error=3 * laws[0].error)


def test_the_tightest_regulator_is_chosen_where_it_costs_nothing(monkeypatch, unasked):
    _, usual, _ = unasked
    monkeypatch.setattr(following, "_in_turn", only_a_poor_regulator)
    monkeypatch.setattr(following, "tuned_pid", lambda *_: None)
    _, band, notes = designed(PLANT)
    assert band < usual and "has a price" not in notes


def test_a_pid_that_beats_the_regulator_is_chosen_and_runs(monkeypatch):
    monkeypatch.setattr(following, "_in_turn", only_a_poor_regulator)
    monkeypatch.setattr(following, "_with_tightest", lambda *_: None)
    result, band, notes = designed(PLANT | {"implementation": {"type": "float32"}})
    assert "the chosen controller is a PI" in notes and "about as well" not in notes and result.details["pid"]["kp"] > 0
    controller, y, late = result.controller(), 0.0, 0.0
    controller.start(y, late)
    for _ in range(result.tracking["after"] + 1):
        y, late = 0.9 * y + 0.1 * late, float(np.ravel(controller.step(y, 1))[0])
    assert abs(y - 1) <= band


def trial(band, error=None, is_useful=True):
    candidate = SimpleNamespace(prospect=error and Prospect(band, error))
    merit, attempt = band and SimpleNamespace(tube=band), SimpleNamespace(candidate=candidate)
    return SimpleNamespace(result=bool(band), merit=merit, is_useful=is_useful, attempt=attempt)


@pytest.mark.parametrize(
    ("ranked", "words"),
    [
        ([trial(0.26, 80), trial(0.22, 100)], " (a wider band, but 20% less integrated error, by estimate)"),
        ([trial(0.26, 80), trial(0.22, 70, False)], " (wider, but without the narrower one's fault)"),
        ([trial(0.22, 80), trial(0.26, 100), trial(None)], ""),
        ([trial(None), trial(None)], " (no trial was proved)"),
    ],
)
def test_progress_says_why_a_narrower_reading_of_the_log_lost(ranked, words):
    assert why_first(ranked) == words
