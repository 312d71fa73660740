"""Rule `linearisation`, and the plants that equations give. Most bounds here are met exactly."""

import random
from fractions import Fraction

import numpy as np
import pytest
from flint import fmpq, fmpq_mat

from certify.errors import Invalid, Rejected
from certify.expressions.tree import number
from certify.limits import MAX_RANGED_SLOPES
from certify.loop.controller import StateFeedback
from certify.loop.models import KnownModel, ModelBox, with_regressor
from certify.loop.nonlinearity import Nonlinearity
from certify.loop.regressor import Regressor
from certify.loop.terms import closed_loop_lift, step_terms, with_open_terms
from certify.rules.invariance.linearisation import Linearisation, check_arguments, check_errors, excesses, linear_cases
from certify.sets import origin
from synthesis.numerics.expressions import evaluate
from synthesis.numerics.floating import floats
from tests.certify.build import (
    DROP,
    EPS,
    changed,
    expect,
    expect_call,
    expect_tight,
    interval,
    mat,
    problem_of,
    region,
    vector,
)

QUARTER = Fraction(1, 4)
# x⁺ = x²/2 + w. On |x| ≤ 1/2 the term is from 0 to 1/4, so the step is from −1/4 to 3/8.
SQUARE = {
    "format": "tubecert/3",
    "problem": {"model": {"states": ["x"], "equations": ["x^2/2 + 0"]}, "noise": {"process": {"box": [0.25]}}},
    "claim": {"K": [], "signal": "state", "tube": interval(-0.5, 0.5)},
    "proof": {
        "sets": {"process": {}, "tube": {}},
        "linearisation": {"domain": [[-0.5, 0.5]], "slopes": [[0]], "errors": [[0, 0.25]]},
        "invariance": {},
    },
}
# x⁺ = 2 + p (x − 2) + w. The sector about 2 has no error, and the least tube is 2 ± 1.
SECTOR = changed(
    SQUARE,
    {
        "problem.model": {"states": ["x"], "equations": ["2 + p*(x - 2)"], "parameters": {"p": [0.25, 0.75]}},
        "claim.tube": interval(1, 3),
        "proof.linearisation": {
            "domain": [[1, 3]],
            "slopes": [[0.5]],
            "spread": [[0.25]],
            "centre": [2],
            "errors": [[-1, -1]],
        },
    },
)
# x⁺ = |u|/2 + w, for u = 4 x clipped to ±1.
CLIPPED = changed(
    SQUARE,
    {
        "problem.model": {"states": ["x"], "inputs": ["u"], "equations": ["abs(u)/2"]},
        "problem.actuator": {"box": [1]},
        "claim": {"K": [[4]], "signal": "state", "tube": interval(-0.25, 0.75)},
        "proof.saturated": True,
        "proof.linearisation": {"domain": [[-1, 1]], "slopes": [[0]], "errors": [[0, 1]]},
    },
)


def test_the_errors_must_hold_on_the_whole_domain():
    assert "linearisation" in [each.rule for each in expect(SQUARE, {}).ledger.obligations]
    for errors in ([EPS, QUARTER], [0, QUARTER - EPS]):
        expect(SQUARE, {"proof.linearisation.errors": [errors]}, "rule linearisation: term 0")
    expect(SQUARE, {"proof.linearisation.domain": [[-0.5, 2 * QUARTER + EPS]]}, "rule linearisation: term 0")


def test_the_tube_must_keep_the_domain():
    for domain in ([EPS - 2 * QUARTER, 0.5], [-0.5, 2 * QUARTER - EPS]):
        expect(SQUARE, {"proof.linearisation.domain": [domain]}, "'x' may go from -0.5 to 0.5")


def test_the_errors_count_in_the_step():
    expect_tight(SQUARE, "claim.tube", -0.25, 0.375, "rule polytope_image")


def test_a_sector_covers_each_value_of_a_parameter():
    expect_tight(SECTOR, "claim.tube", 1, 3, "rule polytope_image")
    for ends in ([QUARTER - EPS, 0.75], [0.25, 3 * QUARTER + EPS]):
        expect(SECTOR, {"problem.model.parameters.p": ends}, "rule linearisation: term 0")
    expect(SECTOR, {"proof.linearisation.centre": [2 + EPS]}, "rule linearisation: term 0")
    expect(SECTOR, {"proof.linearisation.centre": [4]}, "the centre is outside")
    expect(SECTOR, {"proof.linearisation.spread": [[-0.25]]}, "a spread is negative")


def test_an_argument_is_the_input_as_the_plant_feels_it():
    expect_tight(CLIPPED, "claim.tube", -0.25, 0.75, "rule saturated_image")
    expect(CLIPPED, {"problem.actuator.box": [1 + EPS]}, "'u' may go from")
    expect(CLIPPED, {"problem.load": {"box": [EPS]}, "proof.sets.load": {}}, "'u' may go from")


def test_a_disturbance_may_be_an_argument():
    edits = {"problem.model": {"states": ["x"], "disturbances": ["w"], "equations": ["x/2 + w^2"]}}
    edits["proof.linearisation"] = {"domain": [[-0.25, 0.25]], "slopes": [[0]], "errors": [[0, 0.0625]]}
    expect_tight(changed(SQUARE, edits), "claim.tube", 0, 0.125, "rule polytope_image")
    expect(SQUARE, edits | {"problem.noise.process.box": [QUARTER + EPS]}, "'w' may go from")


def test_an_equation_must_have_a_value_in_the_tube():
    expect(SQUARE, {"problem.model.equations": ["x/2 + 0*sqrt(x)"]}, r"equations\[0\], character 9: 'sqrt\(x\)' takes")


def test_no_step_is_proved_without_the_terms():
    expect(SQUARE, {"proof.linearisation": DROP}, "'linearisation' is missing")
    problem = problem_of(CLIPPED["problem"])
    with pytest.raises(Rejected, match="nothing in this step"):
        step_terms(problem.loop(StateFeedback(fmpq_mat(1, 1))), origin(1))
    with pytest.raises(Rejected, match="for linear plants"):
        closed_loop_lift(problem.regressor, fmpq_mat(1, 1))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"states": ["x", "y"], "equations": ["x"]}, "one equation for each state"),
        ({"states": ["x"], "equations": ["x"], "parameters": {"x": 1}}, "names two things"),
        ({"equations": ["p*x1"], "parameters": {"p": [2, 1]}}, "lower end is above"),
        ({"equations": ["+".join(f"sin({k}*x1)" for k in range(1, 66))]}, "over the limit of 64"),
    ],
)
def test_a_faulty_model_is_named(model, message):
    with pytest.raises(Invalid, match=message):
        problem_of(SQUARE["problem"] | {"model": model})


def test_the_split_equations_are_the_same_functions():
    equations = [
        "2*(a - 3*(b + sqrt(a - b + 9))) + u/4 - w",
        "p*(a + u) - sqrt(a - b + 9)/5 + sin(2*u - 4*b + w)*a + 1",
    ]
    model = {"states": ["a", "b"], "inputs": ["u"], "disturbances": ["w"], "equations": equations}
    model |= {"parameters": {"p": [1, 2]}, "operating_point": {"states": [3, -1], "inputs": [0.5]}}
    plant, rng = problem_of(SQUARE["problem"] | {"model": model}).plant, random.Random(0)
    assert list(plant.nonlinearity.arguments) == ["a - b", "a + u", "b - 0.5*u", "w", "a"]
    assert len(plant.nonlinearity.terms) == 3
    for _ in range(10):
        signals, p = np.array([rng.uniform(-1, 1) for _ in range(4)]), rng.uniform(1, 2)
        point = {name: floats(row) @ signals for name, row in plant.nonlinearity.arguments.items()} | {"p": p}
        z = [*signals, *(evaluate(term, point) for term in plant.nonlinearity.terms), 1]
        a, b, u, w = np.add(signals, [3, -1, 0.5, 0])
        root = np.sqrt(a - b + 9)
        true = [2 * (a - 3 * (b + root)) + u / 4 - w, p * (a + u) - root / 5 + np.sin(2 * u - 4 * b + w) * a + 1]
        assert floats(plant.model) @ z + [3, -1] == pytest.approx(true)


def test_a_box_of_models_keeps_its_members_under_a_change_of_regressor():
    probes, change, inverse = fmpq_mat([[2, 1], [1, 3]]), fmpq_mat([[1, 0], [5, 1]]), fmpq_mat([[1, 0], [-5, 1]])
    box, model = ModelBox(fmpq_mat([[1, 2]]), probes, probes.inv(), fmpq_mat([[1, 1]])), fmpq_mat([[fmpq(1, 3), 7]])
    moved = with_regressor(box, change, inverse)
    assert (model * change - moved.center) * moved.probes == (model - box.center) * box.probes
    assert moved.whitening == moved.probes.inv()


@pytest.mark.parametrize("side", [-1, 1])
def test_a_centre_at_an_edge_gives_each_bound_its_own_slope(side):
    low, high = sorted([0, side])
    lines = {"domain": [[low, high]], "slopes": [[0.5]], "spread": [[0.25]], "centre": [0], "errors": [[0, 0]]}
    edits = {"problem.model.equations": ["p*x"], "problem.noise.process.box": [0], "claim.tube": interval(low, high)}
    at_edge = changed(SECTOR, edits | {"proof.linearisation": lines})
    expect(at_edge, {})
    for ends in ([QUARTER - EPS, 0.75], [0.25, 3 * QUARTER + EPS]):
        expect(at_edge, {"problem.model.parameters.p": ends}, "rule linearisation: term 0")


def test_a_term_may_read_parameters_alone():
    """x⁺ = x/2 + p + w, for p in [0, 1/4]."""
    edits = {"problem.model": {"states": ["x"], "equations": ["x/2 + p"], "parameters": {"p": [0, 0.25]}}}
    edits["proof.linearisation"] = {"domain": [], "slopes": [[]], "errors": [[0, 0.25]]}
    expect_tight(changed(SQUARE, edits), "claim.tube", -0.5, 1, "rule polytope_image")


def test_without_arguments_no_set_needs_a_support():
    problem = problem_of(SQUARE["problem"] | {"model": {"equations": ["p"], "parameters": {"p": [0, 1]}}})
    loop = with_open_terms(problem.loop(problem.request.controller))
    expect_call(None, check_arguments, loop, step_terms(loop, region({"G": [[1]], "h": [1]}, 1)), lines_about(2, 0))


def zero_terms(count):
    """Of one argument, x."""
    return Nonlinearity((number(fmpq(0)),) * count, {"x": vector([1])})


def lines_about(centre, *spreads, domain=(1, 3), errors=(0, 0)):
    """With one spread for each term, about the slope 0."""
    slopes, ranges = mat([[0]] * len(spreads)), [tuple(vector(errors))] * len(spreads)
    return Linearisation([tuple(vector(domain))], slopes, mat([[each] for each in spreads]), vector([centre]), ranges)


@pytest.mark.parametrize(
    ("centre", "spread", "parts"), [(2, 1, {(1, 2), (2, 3)}), (1, 1, {(1, 3)}), (3, 1, {(1, 3)}), (2, 0, {(1, 3)})]
)
def test_the_domain_is_split_only_at_a_centre_inside_it_that_has_a_spread(centre, spread, parts):
    assert {each.box["x"] for each in excesses(zero_terms(1), {}, lines_about(centre, spread))} == parts


@pytest.mark.parametrize(
    ("witness", "pattern"),
    [
        (lines_about(9, 0), None),
        (lines_about(1 - EPS, 1, 0), "the centre is outside"),
        (lines_about(2, 0, domain=(3, 1)), "a range is empty"),
        (lines_about(2, 0, errors=(EPS, 0)), "a range is empty"),
        (lines_about(1, *[1] * MAX_RANGED_SLOPES, 0), None),
        (lines_about(1, *[1] * MAX_RANGED_SLOPES, 1), "Invalid: .*over the limit"),
    ],
)
def test_a_witness_must_be_well_formed(witness, pattern):
    expect_call(pattern, check_errors, zero_terms(len(witness.errors)), {}, witness)


def test_each_corner_of_the_spread_gives_a_case():
    """x + 5 t₁ + 7 t₂, with t₁ = ±(x − 2) + e₁ and t₂ = e₂."""
    witness, terms = lines_about(2, 1, 0), zero_terms(2)
    cases = linear_cases([KnownModel(mat([[1, 5, 7, 0]]))], Regressor(1, 0, terms=2, constant=True), terms, witness)
    assert cases == [KnownModel(mat([[-4, 5, 7, 10]])), KnownModel(mat([[6, 5, 7, -10]]))]
    without_constant = [KnownModel(mat([[1, 5, 7]]))], Regressor(1, 0, terms=2)
    expect_call("needs a model with a constant", linear_cases, *without_constant, terms, witness)


def test_the_probes_of_a_box_of_models_follow_the_lines():
    box = ModelBox(mat([[1, 5]]), mat([[1, 0], [0, 1]]), mat([[1, 0], [0, 1]]), mat([[1, 1]]))
    cases = linear_cases([box], Regressor(1, 0, terms=1), zero_terms(1), lines_about(0, 1))
    assert [each.probes for each in cases] == [mat([[1, 0], [1, 1]]), mat([[1, 0], [-1, 1]])]
