"""How `data.terms` are read, and rounded on the log, as docs/format.md fixes it."""

from fractions import Fraction

import pytest

from tests.certify.build import changed, data, expect_call, fraction, problem_of

NOISE = {"process": {"box": [1]}}
UNIT = Fraction(1, 10**20)


def logged(values, term):
    return {"data": data(*([[value], [0]] for value in values)) | {"terms": [term]}, "noise": NOISE}


def rounded(values, term="x0"):
    log = problem_of(logged(values, term)).plant.log
    return [fraction(row[1]) for row in log.regressors.tolist()], fraction(log.errors[1])


@pytest.mark.parametrize(
    ("largest", "unit"),
    [
        (Fraction(1, 2), UNIT),
        (1 - Fraction(1, 2**80), UNIT),
        (1, 10 * UNIT),
        (-1, 10 * UNIT),
        (1000, 10**4 * UNIT),
        (Fraction(1, 8), UNIT),
        (Fraction(3, 32), UNIT / 10),
        (Fraction(1, 2**20), UNIT / 10**6),
    ],
)
def test_the_unit_is_the_least_power_of_ten_that_leaves_twenty_digits(largest, unit):
    assert rounded([largest, unit / 3]) == ([round(largest / unit) * unit, 0], unit)


def test_a_largest_value_of_a_tenth_has_twenty_digits_too():
    assert rounded([Fraction(1, 10), UNIT / 3])[1] == UNIT


@pytest.mark.parametrize(("units", "nearest"), [("0.49", 0), ("0.51", 1), ("-0.49", 0), ("-0.51", -1)])
def test_each_value_goes_to_the_nearest_multiple(units, nearest):
    assert rounded([0.5, Fraction(units) * UNIT]) == ([Fraction(1, 2), nearest * UNIT], UNIT)


def test_a_tie_is_rounded_up():
    tie = Fraction(1, 2**21)  # Its last digit is a 5, in the 21st place.
    assert rounded([0.5, tie, -tie])[0][1:] == [tie + UNIT / 2, -tie + UNIT / 2]


def test_a_term_that_is_zero_all_through_the_log_is_exact():
    assert rounded([0, 0], "x0^2") == ([0, 0], 0)


def test_the_whole_enclosure_of_each_value_is_within_one_unit():
    """At x = 1, sign(sin(π x)) is only known to be within ±1. At x = 0 the term is exact, and fixes the unit at 1."""

    def term(doubt):
        return f"10^19 * (1 - x0) + {doubt}"

    assert rounded([0, 1], term("sign(sin(pi*x0))")) == ([10**19, 0], 1)
    for doubt in ("1.25 * sign(sin(pi*x0))", "0.25 + sign(sin(pi*x0))", "-0.25 + sign(sin(pi*x0))"):
        expect_call("cannot be evaluated to 20 digits in transition 1", rounded, [0, 1], term(doubt))


def test_the_plant_keeps_each_term_as_it_was_written():
    problem = changed(logged([1], "x0 ^ 2"), {"data.operating_point": {"states": [3]}})
    assert [term.text for term in problem_of(problem).plant.terms] == ["x0 ^ 2"]


WITH_INPUT = {"data": data([[1, 1], [0]], inputs=1) | {"terms": ["x0*u0"]}, "noise": NOISE}


def with_arguments(count):
    return {"data.terms": [f"max({', '.join(f'x0 + {k}*u0' for k in range(count))})"]}


@pytest.mark.parametrize(
    ("problem", "edits", "pattern"),
    [
        (WITH_INPUT, {"data.operating_point": {"states": [1]}}, "'inputs' is missing"),
        (WITH_INPUT, {"data.operating_point": {"states": [1], "inputs": [1, 1]}}, "inputs: has 2 entries, expected 1"),
        (WITH_INPUT, {"data.operating_point": {"states": [1, 1], "inputs": [1]}}, "states: has 2 entries, expected 1"),
        (logged([1], "x0^2"), {"data.operating_point": {"states": [1], "inputs": [1]}}, "has 1 entries, expected 0"),
        (WITH_INPUT, {"data.inputs": ["x0"], "data.terms": ["x0^2"]}, "needs a name of its own"),
        (WITH_INPUT, with_arguments(64), None),
        (WITH_INPUT, with_arguments(65), "over the limit of 64 arguments"),
    ],
)
def test_what_terms_may_hold(problem, edits, pattern):
    expect_call(pattern, problem_of, changed(problem, edits))
