"""Known terms of a log. The exact values come from Taylor series in fractions, which share nothing with the checker."""

import random
from dataclasses import replace
from fractions import Fraction
from math import factorial

import pytest

from certify.arithmetic.exact import dot
from certify.loop.models import ConsistentBox
from certify.loop.plant import EntryBound, Log, LoggedPlant, Prior
from certify.loop.regressor import Block, Regressor
from certify.rules.data.consistency import Experiment, consistency
from certify.rules.data.fit import Fit, check_fit
from certify.rules.data.narrowing import Narrowing, check_narrowing
from certify.rules.data.term_rounding import rounding_bound
from certify.rules.witness import Combination
from tests.certify.build import (
    BOTH_WAYS,
    DROP,
    EPS,
    HERE,
    SQUARE,
    changed,
    data,
    expect,
    expect_call,
    experiment_of,
    follow_history,
    fraction,
    interval,
    mat,
    number,
    problem_of,
    region,
    vector,
)

UNIT = Fraction(1, 10**20)


def sine(x):
    """To about 60 digits, for |x| ≤ 3."""
    return Fraction(round(sum((-1) ** k * x ** (2 * k + 1) / factorial(2 * k + 1) for k in range(40)) * 10**60), 10**60)


# x⁺ = c sin(x) + w. The one transition leaves c between 0.32/sin(1) and 0.52/sin(1), which is below 0.62.
SINE = {
    "format": "tubecert/3",
    "problem": {
        "data": data([[1], [0.42]]) | {"terms": ["sin(x0)"]},
        "prior": {"A": {"lower": [[0]], "upper": [[0]]}},
        "noise": {"process": {"box": [0.1]}},
    },
    "claim": {"K": [], "tube": interval(-1, 1), "signal": "state"},
    "proof": {
        "sets": {"process": {}, "tube": {}},
        "fit": {"model": [[0, 0.5]]},
        "models": {"normals": BOTH_WAYS, "hull": [{"rows": [0], "cover": SQUARE}]},
        "linearisation": {"domain": [[-1, 1]], "slopes": [[0]], "errors": [[-0.85, 0.85]]},
        "invariance": {},
    },
}
LARGEST = Fraction("0.52") / sine(Fraction(1))
ROUNDED_SINE = round(sine(Fraction(1)) / UNIT) * UNIT


def test_a_log_with_a_term_is_proved_and_explained():
    checked = expect(SINE, {})
    assert checked.ledger.explained
    assert {"term_rounding", "linearisation"} <= {each.rule for each in checked.ledger.obligations}


@pytest.mark.parametrize(
    ("edits", "pattern"),
    [
        ({"format": "tubecert/2"}, "tubecert/3"),
        ({"proof.linearisation": DROP}, "linearisation"),
        ({"proof.fit.model": [[0, LARGEST - 10 * UNIT]]}, None),
        ({"proof.fit.model": [[0, LARGEST + EPS]]}, "rule fit: the process noise of sample 0"),
        ({"problem.prior.terms": {"upper": [[Fraction("0.5") - EPS]]}}, "outside the prior"),
        ({"problem.noise.measurement": {"box": [0.01]}}, "data.terms: does not go with `noise.measurement`"),
        ({"problem.data.terms": ["sqrt(x0 - 2)"]}, r"Invalid: problem.data.terms\[0\]: has no value in transition 0"),
        ({"problem.data.terms": ["sin(y)"]}, r"Invalid: problem.data.terms\[0\], character 5: unknown name 'y'"),
        ({"problem.data.terms": ["sin(1)"]}, "reads no signal"),
        ({"problem.data.terms": ["sin(x0)", "sin( x0 )"]}, "the same as an earlier term"),
        ({"problem.data.terms": ["sign(sin(pi*x0))"]}, "cannot be evaluated to 20 digits in transition 0"),
        ({"problem.data.terms": ["sin(x0)"] * 65}, "Invalid: problem.data.terms"),
        ({"problem.data.terms": []}, "Invalid: problem.data.terms"),
        (
            {"problem.data.terms": ["log(x0)"], "problem.data.operating_point": {"states": [0]}},
            "has no value at the operating point",
        ),
    ],
)
def test_statements(edits, pattern):
    expect(SINE, edits, pattern)


def test_the_tube_holds_for_the_largest_coefficient_and_little_more():
    reach = LARGEST * Fraction("0.85") + Fraction("0.1")
    expect(SINE, {"claim.tube": interval(-1, reach - EPS)}, "polytope_image")
    expect(SINE, {"claim.tube": interval(-1, reach + 10 * UNIT)})


def test_a_model_that_fits_only_the_rounded_log_is_refused():
    assert Fraction("0.52") / ROUNDED_SINE > LARGEST
    model, problem = [[0, Fraction("0.52") / ROUNDED_SINE]], problem_of(SINE["problem"])
    expect(SINE, {"proof.fit.model": model}, "rule fit")
    expect_call("rule history: the process noise", follow_history, problem, model, {})
    expect_call(None, follow_history, problem, [[0, LARGEST - 10 * UNIT]], {})


@pytest.mark.parametrize("seed", range(8))
def test_a_plant_whose_noise_sits_on_its_bound_stays_in_the_set_of_models(seed):
    rng = random.Random(seed)
    point = Fraction(rng.randint(-9, 9), 10)
    a, c, bound = (Fraction(rng.randint(1, 999), 10 ** rng.randint(0, 3)) for _ in range(3))
    starts = [Fraction(rng.randint(-2000, 2000), 1000) for _ in range(24)]
    runs = [[[x], [a * x + c * (sine(point + x) - sine(point)) + rng.choice((-1, 1)) * (bound - EPS)]] for x in starts]
    log = data(*runs) | {"terms": ["sin(x0)"], "operating_point": {"states": [point]}}
    prior = {"prior": {"terms": {"lower": [[-c]], "upper": [[c]]}}} if seed % 2 else {}
    experiment = experiment_of(problem_of({"data": log, "noise": {"process": {"box": [bound]}}} | prior))

    def broken(each):
        system = consistency(each, mat(BOTH_WAYS))
        return [k for k in range(system.count) if dot(system.row(k)[:2], vector([a, c])) > system.row(k)[2]]

    assert not broken(experiment)
    as_if_exact = replace(experiment.plant, log=replace(experiment.plant.log, errors=[]))
    assert broken(replace(experiment, plant=as_if_exact))


def test_a_term_with_short_values_is_exact_and_allows_a_flat_noise():
    log = data([[2], [5]], [[-1], [0.25]], [[0], [0]], [[3], [10.25]]) | {"terms": ["x0^2", "sign(x0)"]}
    experiment = experiment_of(problem_of({"data": log, "noise": {"process": {"box": [0]}}}))
    assert not experiment.rounding
    expect_call(None, check_fit, experiment, Fit(mat([["1/4", 1, "1/2"]])))


def test_terms_read_the_signals_own_values_past_ones_too():
    copy = {"A": [["?", "?", "?"], [1, 0, 0], [0, 0, 0]], "B": [["?"], [0], [1]], "terms": [["?"], [0], [0]]}
    problem = problem_of(
        {
            "data": {
                "states": ["y", "y[k-1]", "u[k-1]"],
                "inputs": ["u"],
                "lags": {"states": 2, "inputs": 2},
                "operating_point": {"states": [10], "inputs": [3]},
                "terms": ["`y[k-1]` * `u[k-1]`"],
                "samples": [[[1, 2, 4, 8], [0, 1, 8]]],
            },
            "prior": {key: {"lower": rows, "upper": rows} for key, rows in copy.items()},
            "noise": {"process": {"box": [1, 0, 0]}},
        }
    )
    assert fraction(problem.regressor.part(problem.plant.log.regressors, Block.TERMS)[0, 0]) == 12 * 7 - 10 * 3


def test_terms_that_differ_only_by_their_rounding_are_refused():
    log = data(*([[k], [k]] for k in range(1, 9))) | {"terms": ["sin(x0)", "3*sin(x0)"]}
    statement = changed(SINE, {"problem.data": log, "problem.prior.terms": {}, "proof.fit.model": [[0, 0, 0]]})
    linearisation = {"domain": [[-1, 1]], "slopes": [[0], [0]], "errors": [[-3, 3]] * 2}
    expect(
        statement, {"proof.linearisation": linearisation, "proof.models": DROP}, "rule term_rounding: the log cannot"
    )


def test_narrowing_keeps_a_plant_that_fits_only_the_exact_log():
    """The least coefficient that the rounded log allows is above the true least, so that box would lose a plant."""
    least, most = (Fraction(end) / ROUNDED_SINE for end in ("0.32", "0.52"))
    assert Fraction("0.32") / sine(Fraction(1)) < least
    bounds = [Combination([row], vector([weight])) for weight in (0, 1 / ROUNDED_SINE) for row in (0, 1)]
    problem = problem_of(SINE["problem"])
    models, axes = experiment_of(problem).consistent_models(number(0)), mat([[1, 0], [0, 1]])
    box = ConsistentBox(models.log, models.residual, mat([[0, 0.5]]), axes, axes, mat([[0, 1]]))
    for room, pattern in ((0, "a radius is too small"), (10 * UNIT, None)):
        witness = Narrowing(
            [mat([[1]]), mat([[-1]])], bounds, mat([[0, (least + most) / 2]]), mat([[0, (most - least) / 2 + room]])
        )
        expect_call(pattern, check_narrowing, experiment_of(problem), box, witness)


def logged(regressors, successors, errors, prior=()):
    """A log with errors so large that they show. Each bound of the prior is (row, column, sign, limit)."""
    n, entries = len(successors[0]), tuple(EntryBound(*bound[:3], number(bound[3])) for bound in prior)
    log = Log(mat(regressors), mat(successors), [1] * len(successors), vector(errors))
    return LoggedPlant(Regressor(n, 0, terms=len(errors) - n), log, Prior(entries))


def power_of_two(value):
    """That of docs/format.md."""
    return value and Fraction(2) ** (value.numerator.bit_length() - value.denominator.bit_length() + 1)


@pytest.mark.parametrize("seed", range(40))
def test_the_bound_is_that_of_the_specification(seed):
    """In both rows only the last entry is free. Its column is ±z, so κ = ε/z."""
    rng = random.Random(seed)

    def numbers(count):
        return [Fraction(rng.choice((-1, 1)) * rng.randint(1, 9)) * 4 ** rng.randint(0, 2) for _ in range(count)]

    (z, error), kappa = map(abs, numbers(2)), Fraction(1, rng.randint(2, 9))
    regressors, successors = [[*numbers(3), z], [*numbers(3), -z]], [numbers(2), numbers(2)]
    noise, ends = [sorted(numbers(2)) for _ in range(2)], [[sorted(numbers(2)) for _ in range(3)] for _ in range(2)]
    errors, ends = [0, 0, error / 16, kappa * z], [[[a / 64, b / 64] for a, b in row] for row in ends]
    prior = [(r, k, s, s * ends[r][k][s > 0]) for r in range(2) for k in range(3) for s in (-1, 1)]
    rng.shuffle(prior)
    prior.insert(6, (0, 3, 1, 99))  # One side alone bounds no size.
    wanted = []
    for r in range(2):
        sizes = [max(map(abs, each)) for each in ends[r]]
        known = sum(size * max(abs(row[k]) for row in regressors) for k, size in enumerate(sizes))
        R = max(abs(row[r]) for row in successors) + max(map(abs, noise[r])) + known
        wanted.append(power_of_two(2 * (kappa * R + sizes[2] * errors[2])))
    W = region({"lower": [low for low, _ in noise], "upper": [high for _, high in noise]}, 2)
    assert rounding_bound(logged(regressors, successors, errors, prior), W, HERE) == vector(wanted)


@pytest.mark.parametrize(("size", "bound"), [(0, 0), (3, 8)])
def test_where_the_free_columns_are_exact_only_the_prior_counts(size, bound):
    """That holds even if they are dependent, which is left to the rule `rank`."""
    plant = logged([[0, 1]], [[1]], [0, 1], [(0, 1, -1, size), (0, 1, 1, 0)])
    assert rounding_bound(plant, region({"box": [1]}, 1), HERE) == [bound]


@pytest.mark.parametrize(
    ("regressors", "error", "pattern"),
    [
        ([[1, 1], [1, -1]], Fraction(1, 2), None),
        ([[1, 1], [1, -1]], Fraction(1, 2) + EPS, "but by its rounding"),
        ([[1, 2], [2, 4]], EPS, "linearly dependent"),
    ],
)
def test_a_free_term_must_stand_out_from_its_rounding(regressors, error, pattern):
    expect_call(pattern, rounding_bound, logged(regressors, [[1], [1]], [0, error]), region({"box": [1]}, 1), HERE)


def test_each_inequality_of_the_log_gains_the_bound():
    """With y = 5 and |w| ≤ 1, and a bound of 8."""
    plant = logged([[0, 1]], [[5]], [0, 1], [(0, 1, -1, 3), (0, 1, 1, 0)])
    system = consistency(Experiment(plant, region({"box": [1]}, 1), region({"box": [0]}, 1)), mat(BOTH_WAYS))
    assert sorted(system.row(k)[2] for k in range(2)) == [4, 14]


@pytest.mark.parametrize("side", ["lower", "upper"])
@pytest.mark.parametrize("axis", [0, 2])
def test_a_fit_leaves_room_for_the_rounding_of_each_row_times_the_number_of_such_rows(side, axis):
    """The residuals are zero, and ℓ = (3, 0, 5)."""
    plant, model = logged([[0] * 5], [[0] * 3], [0, 0, 0, 1, 1]), mat([[0, 0, 0, 1, -2], [0] * 5, [0, 0, 0, -1, -4]])
    for room, pattern in ((1, None), (1 - EPS, "rule fit: the process noise")):
        W = {"lower": [-6, 0, -10], "upper": [6, 0, 10]}
        W[side][axis] *= room
        expect_call(pattern, check_fit, Experiment(plant, region(W, 3), region({"box": [0] * 3}, 3)), Fit(model))
