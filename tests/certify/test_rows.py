"""A log as it was recorded: the checker subtracts the operating point, thins it and adds the lags."""

from fractions import Fraction

import pytest

from certify import Invalid
from certify.format.problem import read_problem
from certify.format.samples import with_samples
from tests.certify.build import (
    DROP,
    EPS,
    LOGGED,
    SECOND,
    THIRD,
    changed,
    expect,
    expect_call,
    expect_tight,
    mat,
    written,
)
from tests.certify.test_disturbances import FED_FORWARD

# The two transitions of LOGGED, about y = 10 and u = 5 and at twice the rate. The second input moves about its mean.
STRETCH = [[12, 5], [99, 5], [13, "?"], ["?", 0], [10, 4], ["?", 8], [12, "?"]]
ROWS = changed(
    LOGGED,
    {
        "format": THIRD,
        "problem.data.samples": DROP,
        "problem.data.every": 2,
        "problem.data.operating_point": {"states": [10], "inputs": [5]},
        "problem.data.rows": {"stretches": [STRETCH], "runs": [[0, 0, 1], [0, 4, 1]]},
    },
)


def test_the_rows_prove_what_their_samples_do():
    expect_tight(ROWS, "claim.tube", -1, 2, "proof.invariance: rule polytope_image")


CASES = [
    ({}, None),
    ({"problem.data.rows.stretches.0.1.0": 0}, None),
    ({"problem.data.rows.stretches.0.2.0": 13 + EPS}, "polytope_image"),
    ({"problem.data.rows.stretches.0.5.1": 8 + EPS}, "polytope_image"),
    ({"problem.data.operating_point.states.0": 11}, "rule fit"),
    ({"problem.data.operating_point.inputs.0": 6}, "rule rank"),
    ({"problem.data.operating_point": DROP}, "Rejected"),
    ({"problem.data.operating_point": "mean"}, "Invalid: .*operating_point: expected a table"),
    ({"problem.data.every": 1}, "Invalid: .*needs its outputs"),
    ({"problem.data.every": 0}, "Invalid: .*not positive"),
    ({"problem.data.lags": 2}, "Invalid: .*does not fit"),
    ({"problem.data.lags": {"states": 1, "more": 1}}, "Invalid: .*unknown key"),
    ({"problem.data.rows.runs.0.2": 2}, "Invalid: .*some are missing"),
    ({"problem.data.rows.runs.0.2": 0}, "Invalid: .*at least one transition"),
    ({"problem.data.rows.runs.1.1": 5}, "Invalid: .*within its stretch"),
    ({"problem.data.rows.runs.1.0": 1}, "Invalid: .*not between"),
    ({"problem.data.rows.stretches": [STRETCH[:6], STRETCH[6:]]}, "Invalid: .*within its stretch"),
    ({"problem.data.rows.stretches.0.3": [1]}, "Invalid: .*expected 2"),
    ({"problem.data.rows.moves": [[0, 0, 0]]}, "Invalid: .*unknown key 'moves'"),
    ({"problem.data.samples": [[[2, 0], [3]]]}, "Invalid: .*either"),
    ({"format": SECOND}, "Invalid: .*expected one of tubecert/3"),
]


@pytest.mark.parametrize(("edits", "pattern"), CASES)
def test_table(edits, pattern):
    expect(ROWS, edits, pattern)


def log_of(**data):
    rows = {"stretches": [[[k * k, k**3] for k in range(9)]]} | data.pop("rows")
    problem = {"data": {"inputs": ["u"], "rows": rows} | data, "noise": {"process": {"box": [1] * len(data["states"])}}}
    return read_problem(written({"problem": problem})["problem"]).plant.log


def test_lags_reach_back_by_whole_steps_and_moves_are_about_their_own_steps_mean():
    log = log_of(
        states=["y", "y1", "u1"],
        every=2,
        lags={"states": 2, "inputs": 2},
        moves=2,
        operating_point={"states": [1], "inputs": [2]},
        rows={"runs": [[0, 1, 2]], "moves": [[1, 0, 0], [0, 1, 0]]},
    )
    means = [Fraction(k**3 + (k + 1) ** 3, 2) for k in (1, 3, 5)]
    first, second = [8, 0, means[0] - 2], [24, 8, means[1] - 2]
    inputs = [[means[1] - 2, 1 - means[0], 64 - means[1]], [means[2] - 2, 27 - means[1], 216 - means[2]]]
    assert log.regressors == mat([first + inputs[0], second + inputs[1]])
    assert log.successors == mat([second, [48, 24, means[2] - 2]])


def test_a_short_file_cannot_ask_for_a_huge_log():
    rows = {"stretches": [[[1, 1]] * 20_000], "runs": [[0, 0, 19_000]] * 50}
    with pytest.raises(Invalid, match="over the limit on memory"):
        log_of(states=[f"y{k}" for k in range(300)], lags=300, rows=rows)


def test_without_thinning_a_sample_is_its_row():
    log = log_of(states=["y", "u1"], lags={"inputs": 2}, rows={"runs": [[0, 1, 1]]})
    assert (log.regressors, log.successors) == (mat([[4, 1, 8]]), mat([[9, 8]]))


def test_a_plant_without_inputs_needs_no_row_between_its_samples():
    rows = {"stretches": [[[5], ["?"], [7]]], "runs": [[0, 0, 1]]}
    log = log_of(states=["y"], inputs=[], every=2, operating_point={"states": [1]}, rows=rows)
    assert (log.regressors, log.successors) == (mat([[4]]), mat([[6]]))
    log = log_of(states=["y"], inputs=[], lags=1, rows={"stretches": [[[5], [7]]], "runs": [[0, 0, 1]]})
    assert (log.regressors, log.successors) == (mat([[5]]), mat([[7]]))


UNRELATED_DENOMINATORS = [[f"1/{prime**2500}", 0] for prime in (3, 5, 7, 11, 13, 17)]
ONE_RUN = {"runs": [[0, 0, 1]]}
NO_INPUTS = {"inputs": [], "rows": ONE_RUN | {"stretches": [[[1], [2], [3]]]}}


def with_row(row):
    return {"states": ["y", "z"], "rows": ONE_RUN | {"stretches": [[[1, 1, 1], [1, 1, 1], row]]}}


@pytest.mark.parametrize(
    ("keys", "pattern"),
    [
        ({"lags": {"disturbances": 1}}, "unknown key 'disturbances'"),
        (NO_INPUTS | {"lags": {"inputs": 2}}, "does not fit 1 states and 0 inputs"),
        ({"every": -1}, "not between 0 and 1000000$"),
        ({"operating_point": {"states": [1]}}, "'inputs' is missing"),
        ({"operating_point": {"states": [1, 1], "inputs": [1]}}, "states: has 2 entries, expected 1"),
        ({"operating_point": {"states": [1], "inputs": [1, 1]}}, "inputs: has 2 entries, expected 1"),
        (NO_INPUTS | {"operating_point": {"states": [1], "inputs": [1]}}, "inputs: has 1 entries, expected 0"),
        ({"moves": 1, "rows": ONE_RUN | {"moves": [[1, 0, 0]]}}, r"moves\[0\]\[0\]: 1 is not between 0 and 0"),
        ({"moves": 1, "rows": ONE_RUN | {"moves": [[0, 0]]}}, r"moves\[0\]: has 2 entries, expected 3"),
        ({"moves": 1, "rows": ONE_RUN | {"moves": [[0, 0, 0]] * 2}}, "moves: has 2 entries, expected 1"),
        (with_row(["?", "?", 1]), None),
        (with_row(["?", 1, 1]), r"\[2\]\[0\]: '\?' is not a decimal"),
        (with_row(["?", "?"]), r"\[2\]: has 2 entries, expected 3"),
        (with_row(True), r"\[2\]: expected a list"),
        ({"rows": ONE_RUN | {"stretches": [[[0, 0], [0, 0], *UNRELATED_DENOMINATORS]]}}, "denominator"),
        ({"rows": {"runs": [[0, 0, 3], [0, 0, 2], [0, 0, -1]]}}, "not between 0 and 999995$"),
    ],
)
def test_what_rows_may_hold(keys, pattern):
    expect_call(pattern, lambda: log_of(**{"states": ["y"], "rows": ONE_RUN} | keys))


def test_the_lags_of_measured_disturbances_are_a_note():
    rows = {"stretches": [[[0, 1, 0], [1, 7, "?"]]], "runs": [[0, 0, 1]]}
    edits = {"problem.data.samples": DROP, "problem.data.rows": rows, "problem.data.lags": {"disturbances": 3}}
    expect(FED_FORWARD, edits)


def test_rows_can_be_written_out_as_their_samples():
    section = written(ROWS)["problem"]["data"]
    listed = changed(section, {"rows": DROP, "samples": written(LOGGED)["problem"]["data"]["samples"]})
    assert with_samples(section) == listed == with_samples(listed)
    as_typed = changed(listed, {"samples.0.0.0": "2.0"})
    assert with_samples(as_typed) == as_typed
    expect_call(r"Invalid: problem\.data\.every: is not positive", with_samples, section | {"every": 0})
    expect_call(r"Invalid: here\.every: is not positive", with_samples, section | {"every": 0}, "here")
