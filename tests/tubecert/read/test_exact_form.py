"""`moved_inputs = "exact"`: the moves of an input within a step, as more regressors."""

from fractions import Fraction
from itertools import pairwise
from random import Random

import pytest
from flint import fmpq_mat

from certify.format.numbers import parse_number
from tests.tubecert.read.support import NOISE, load, load_log, notes, refusal, samples

EXACT = {"moved_inputs": "exact"}


def text(inputs):
    return "x,u\n" + "".join(f"{k * k},{u}\n" for k, u in enumerate([*inputs, 0]))


def test_moves_follow_the_mean_input(tmp_path):
    loaded = load_log(tmp_path, text([1, 2, 6, 4, 4, 4, 3, 0, 0]), every=3, **EXACT)
    assert samples(loaded) == [[["0", "3", "-2", "-1"], ["9", "4", "0", "0"], ["36", "1", "2", "-1"], ["81"]]]
    assert loaded.document["data"]["moves"] == 2 and not loaded.averages_inputs
    assert loaded.document["data"]["read_as"] == EXACT and "warning" not in notes(loaded)


def test_held_inputs_need_no_moves_and_no_assumption(tmp_path):
    held = text([1, 1, 2, 2])
    assert "moves" not in load_log(tmp_path, held, every=2, **EXACT).document["data"]
    assert load_log(tmp_path, held, every=2).document["data"]["read_as"]["averaged_steps"] == 0


def test_averaging_is_counted_and_called_an_assumption(tmp_path):
    loaded = load_log(tmp_path, text([1, 1, 2, 3, 5, 4]), every=2)
    assert loaded.document["data"]["read_as"] == {"moved_inputs": "average", "averaged_steps": 2}
    assert "use the mean input, which is an assumption" in notes(loaded)


@pytest.mark.parametrize(
    ("second", "count"), [([0, 2, 2, 2], 1), ([0, 0, 2, 2], 2), ([0, 2, 2, "2." + "0" * 30 + "1"], 2)]
)
def test_independence_is_exact_and_over_all_files(tmp_path, second, count):
    for name, inputs in (("a.csv", [0, 1, 1, 1]), ("b.csv", second)):
        (tmp_path / name).write_text(text(inputs))
    data = {"file": [tmp_path / "a.csv", tmp_path / "b.csv"], "states": "x", "inputs": "u", "every": 4} | EXACT
    assert load({"data": data, "noise": NOISE}).document["data"]["moves"] == count


def test_move_that_is_tied_to_the_mean_is_kept_and_said(tmp_path):
    loaded = load_log(tmp_path, text([u for size in (1, 5, -2, 3, 7) for u in (size, 0)]), every=2, **EXACT)
    assert loaded.document["data"]["moves"] == 1 and "fixed pattern" in notes(loaded)


def second_order_log(seed, count):
    """y⁺ = y − y⁻/2 + u + 2 u⁻, without noise."""
    random = Random(seed)
    inputs, outputs = [random.randint(-9, 9) for _ in range(count)], [Fraction(1), Fraction(2)]
    for k in range(1, count - 1):
        outputs.append(outputs[k] - outputs[k - 1] / 2 + inputs[k] + 2 * inputs[k - 1])
    return outputs, inputs


def test_lagged_plant_fits_exactly_with_the_moves_of_earlier_steps():
    outputs, inputs = zip(second_order_log(0, 40), second_order_log(1, 32), strict=True)
    data = {"states": [[[y] for y in run] for run in outputs], "inputs": [[[u] for u in run] for run in inputs]}
    # The static gain is 6, so this point is an equilibrium and needs no offset.
    data |= {"every": 3, "lags": {"states": 2, "inputs": 2}, "operating_point": {"states": [6], "inputs": [1]}}
    loaded = load({"data": data | EXACT, "noise": NOISE})
    rows = [row + after[:1] for run in samples(loaded) for row, after in pairwise(run)]
    table = [[parse_number(entry) for entry in row] for row in rows]
    assert loaded.document["data"]["moves"] == 4
    assert fmpq_mat(table).rank() == 8 == fmpq_mat([row[:-1] for row in table]).rank()
    assert fmpq_mat([row[:4] + row[-1:] for row in table]).rank() == 5
    shifted = [["?"] * 4, ["0"] * 4, ["0"] * 4]
    assert loaded.document["prior"]["moves"] == {"lower": shifted, "upper": shifted}


def test_step_after_an_unknown_input_is_left_out_under_lags(tmp_path):
    content = text([1, "", 2, 3, 5, 4, 6, 9])
    assert len(load_log(tmp_path, content, every=2, lags=2).rows) == 3
    assert len(load_log(tmp_path, content, every=2, lags=2, **EXACT).rows) == 2


def test_mean_operating_point_leaves_the_moves_alone(tmp_path):
    loaded = load_log(tmp_path, text([1, 3, 8, 4]), every=2, operating_point="mean", **EXACT)
    assert loaded.document["data"]["operating_point"] == {"states": ["2"], "inputs": ["4"]}
    assert samples(loaded) == [[["-2", "-2", "-1"], ["2", "2", "2"], ["14"]]]


def test_no_skip_is_suggested_where_the_inputs_change_in_every_row(tmp_path):
    assert "With skip" not in notes(load_log(tmp_path, text([1, 0, 2, 0, 3, 0, 4, 0]), every=2))


def test_too_many_moves_are_refused(tmp_path):
    random = Random(0)
    content = text([random.randint(0, 9) for _ in range(2002)])
    assert "2001 moves a step" in refusal(load_log, tmp_path, content, every=2002, **EXACT)
