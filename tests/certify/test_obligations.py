"""Which obligations each kind of claim has, and what ties the envelopes of a continuous plant to its samples."""

import json
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import pytest

from certify import check_statement
from certify.claim import Claim
from certify.control_invariance import described_set
from certify.ledger import Ledger
from certify.loop.closed_loop import Signal
from certify.loop.controller import StateFeedback
from certify.loop.guard import ControlInvariance
from certify.loop.models import given_models
from certify.loop.plant import KnownPlant
from certify.obligations import _at_samples, _prove_envelopes, describe_claim
from certify.proof import Proof
from tests.certify.build import (
    DROP,
    EPS,
    KNOWN,
    changed,
    expect,
    expect_call,
    farkas,
    interval,
    mat,
    problem_of,
    region,
    vector,
)
from tests.certify.test_cells import BY_PARAMETER, TENT
from tests.certify.test_control_invariant import COUNTS, with_guard, without_guard
from tests.certify.test_envelope import AT_REST, CLAIM, RAMP, TRACKING, between, envelope
from tests.certify.test_flow import INTEGRATOR
from tests.certify.test_term_rounding import SINE

CORPUS = Path(__file__).parents[1] / "corpus"


def stored(name):
    return json.loads((CORPUS / f"{name}.json").read_text("utf-8"))["statement"]


def obligations(checked):
    return [f"{each.name}: {each.rule}" for each in checked.ledger.obligations]


SET = ["bounded: description", "input_exists: control_invariant"]
SET += ["invariance: polytope_image", "input_constraint: polytope_image"]
LOG_WITH_TERMS = ["rank: rank", "term_values: term_rounding", "fit: fit", "models: model_hull"]
TUBE = ["bounded: description", "invariance: polytope_image"]

# The integrators of RAMP and TRACKING in continuous time, with bounds that leave room for the rounding of a step.
CONTINUOUS = {"problem.model": {"A": [[0]], "B": [[1]], "continuous": True, "sample_time": 1, "between_samples": True}}
CONTINUOUS |= {"proof.flow": {"domain": [[-9, 9], [-1, 1]], "parts": 1}}
ROOMY = {CLAIM[:-1]: envelope([(-4, 1)], 3.5, between(-1, 1), 1)}
FLOWING = changed(RAMP, CONTINUOUS | ROOMY)
RESTING = changed(AT_REST, CONTINUOUS | ROOMY)
FOLLOWING = changed(TRACKING, CONTINUOUS | {f"claim.tracking.{key}": between(-1, 1) for key in ("outputs", "inputs")})
FOLLOWING = changed(FOLLOWING, {"claim.tracking.error": between(-0.3, 0.3)})
BOTH = changed(
    FLOWING,
    {
        "problem.scenario": [FLOWING["problem"]["scenario"][0], RESTING["problem"]["scenario"][0] | {"name": "rest"}],
        **{f"{part}.scenarios": FLOWING[part]["scenarios"] + RESTING[part]["scenarios"] for part in ("claim", "proof")},
        **{f"proof.sets.{name}_1": {} for name in ("start", "to")},
    },
)


def with_two_models(statement):
    """Both are the integrator, and the claim is about the samples alone."""
    model = {"vertices": [{"A": [[0]], "B": [[1]]}] * 2, "continuous": True, "sample_time": 1}
    found = changed(statement, {"problem.model": model})
    for witness in found["proof"].get("scenarios") or [found["proof"]["tracking"]]:
        witness |= {"nominal": [[1, 1, 1]], "probes": [[1, 0, 0], [0, 1, 0], [0, 0, 1]]}
    return found


@pytest.mark.parametrize(
    ("statement", "expected"),
    [
        (RAMP, ["scenario_0: envelope"]),
        (TRACKING, ["tracking: envelope"]),
        (FLOWING, ["steps: flow", "scenario_0: envelope"]),
        (FOLLOWING, ["steps: flow", "tracking: envelope"]),
        (changed(FLOWING, {"problem.model.between_samples": DROP, "proof.flow": DROP}), ["scenario_0: envelope"]),
        (INTEGRATOR, [*TUBE, "step: flow"]),
        (TENT, ["bounded: description", "invariance: cells", "terms: linearisation"]),
        (
            SINE,
            [
                "rank: rank",
                "term_values: term_rounding",
                "fit: fit",
                "models: model_hull",
                *TUBE,
                "terms: linearisation",
            ],
        ),
    ],
)
def test_the_obligations_of_envelopes_and_of_nonlinear_plants(statement, expected):
    assert obligations(expect(statement, {})) == expected


@pytest.mark.parametrize(
    ("statement", "expected"),
    [
        (without_guard(), SET),
        (with_guard(0.625, 0.25, COUNTS), [*SET, "program: control_invariant"]),
        (stored("refuted/dead_end"), ["counterexample: dead_end"]),
        (stored("proved/program_takes_over"), ["scenario_0: envelope", "program: rounding"]),
    ],
)
def test_the_obligations_of_guards_and_of_code(statement, expected):
    assert obligations(check_statement(statement)) == expected


@pytest.mark.parametrize(
    ("name", "explained"),
    [("proved/explained", True), ("refuted/dead_end", False), ("refuted/dead_end_from_log", True)],
)
def test_a_log_is_explained_only_by_a_history(name, explained):
    checked = check_statement(stored(name))
    assert checked.ledger.explained is explained
    assert ("fit: history" in obligations(checked)) == name.startswith("proved")


@pytest.mark.parametrize(("statement", "peak"), [(FLOWING, 3.95), (with_two_models(FLOWING), 3.75)])
def test_an_envelope_keeps_the_limits_between_the_samples_if_the_problem_asks_for_that(statement, peak):
    """The samples reach 3.75. A noise of 0.1 that varies may take the state twice that from their chord."""
    limited = changed(statement, {"proof.sets.state": {}})
    expect(limited, {"problem.constraints": {"state": between(-1, peak + 1e-9)}})
    expect(limited, {"problem.constraints": {"state": between(-1, peak - 1e-9)}}, "state_constraint")


def test_a_claim_about_the_samples_alone_has_a_discrete_plant_and_the_given_limits():
    limit = {"problem.constraints": {"state": between(-1, 4)}, "proof.sets.state": {}}
    checked = expect(with_two_models(FLOWING), limit)
    sampled, _ = _at_samples(checked.problem, checked.proof.flow, rests=False)
    assert isinstance(sampled.plant, KnownPlant) and sampled.limits == checked.problem.limits


def test_the_envelopes_record_a_program_only_if_there_are_some_and_no_tube_has_done_so():
    checked = check_statement(stored("proved/program_takes_over"))
    problem, claim = checked.problem, checked.claim
    with_tube = problem, replace(claim, tube=region({"box": [1]}, 1))
    without_scenarios = replace(problem, scenarios=()), replace(claim, scenarios=())
    for pair, names in ((with_tube, ["scenario_0"]), (without_scenarios, [])):
        ledger = Ledger()
        _prove_envelopes(*pair, given_models(problem.plant), checked.proof, ledger)
        assert [each.name for each in ledger.obligations] == names


def test_an_envelope_keeps_the_domain_of_the_flow():
    expect(FLOWING, {"proof.flow.domain.0": [-1, 3.76]})
    expect(FLOWING, {"proof.flow.domain.0": [-1, 3.74]}, "Rejected: .*the state")


@pytest.mark.parametrize("statement", [RESTING, FOLLOWING, BOTH], ids=["scenario", "tracking", "one of two"])
def test_a_start_at_rest_needs_several_models_to_rest_alike(statement):
    expect(with_two_models(statement), {}, "a start at rest needs sampled models")


def test_one_model_rests_as_it_is_and_several_if_the_witness_says_so():
    expect(RESTING, {})
    expect(with_two_models(RESTING), {"proof.flow.rests": True})


def test_tracking_with_terms_starts_from_the_claimed_rests():
    model = {"states": ["x"], "inputs": ["u"], "equations": ["x + u + abs(x)/1000000"]}
    edits = {"problem.model": model, "proof.flow": DROP, "proof.tracking.rest.rounds": 2}
    edits |= {"proof.tracking.tail.domains": [[-2, 2]], "claim.tracking.rest": {"lower": [-1, -1], "upper": [1, 1]}}
    expect(FOLLOWING, edits)


def test_the_actuator_clips_in_each_cell():
    """x⁺ = (|x| + 1)/2 + x/2 + clip(−x/2) keeps the tube only if all of the demand is applied at x = 1."""
    model = {"states": ["x"], "inputs": ["u"], "equations": ["abs(x)/2 + 0.5 + x/2 + u"]}
    edits = {
        "problem.model": model,
        "problem.controller": {"K": [[-0.5]]},
        "claim.K": [[-0.5]],
        "proof.saturated": True,
    }
    expect(TENT, edits | {"problem.actuator": between(-0.5, 0.5)})
    expect(TENT, edits | {"problem.actuator": between(EPS - Fraction(1, 2), 0.5)}, r"cells\[1\].*rule saturated_image")


def test_equations_without_terms_may_have_cells():
    lines = {f"proof.partition.cells.{k}.linearisation": {"domain": [], "slopes": [], "errors": []} for k in range(2)}
    assert obligations(expect(TENT, lines | {"problem.model.equations": ["x/2"]}))[-1] == "invariance: cells"


def test_the_bounds_between_the_samples_cover_every_cell():
    """dx/dt = −p x, with the range of p cut in two."""
    model = {
        "states": ["x"],
        "equations": ["-p*x"],
        "parameters": {"p": [1, 2]},
        "continuous": True,
        "sample_time": 0.1,
    }
    cell = {
        "description": {"point": [0], "cover": [[0], [1]]},
        "flow": {"domain": [[-1, 1]], "parts": 1},
        "invariance": {},
    }
    edits = {"problem.model": model, "proof.partition.cuts.0.level": 1.5, "proof.partition.cells": [cell, cell]}
    assert len(expect(BY_PARAMETER, edits).ledger.between.passages) == 2


def test_the_margin_of_a_partition_is_that_of_its_worst_cell():
    """The tent 1/2 − |x| stays 1/2 from each facet, less the error of the cell: 1/4 in one, and 1/8 in the other."""
    edits = {"problem.model.equations": ["0.5 - abs(x)"]}
    edits |= {f"proof.partition.cells.{k}.linearisation.errors": [[-e, e]] for k, e in enumerate([0.25, 0.125])}
    assert expect(TENT, edits).ledger.obligations[1].margins == vector([0.25, 0.25])


@pytest.mark.parametrize("side", [1, -1])
def test_a_control_invariant_set_is_bounded_on_each_side(side):
    half_line = {"claim.tube": {"G": [[side]], "h": [1]}, "proof.sets.tube": {"point": [0], "bounds": farkas(0)}}
    expect(without_guard(), half_line, "proof.sets.tube.*bound")


def test_a_given_set_is_described_once_and_needs_facets():
    given = problem_of(KNOWN["problem"] | {"tube": {"box": [1]}})
    repeated, proof = region(interval(-1, 1), 1), Proof({})
    assert described_set(given, ControlInvariance(repeated), proof).region is given.request.tube
    assert (
        describe_claim(given, Claim(StateFeedback(mat([[0]])), Signal.STATE, repeated), proof).tube
        is given.request.tube
    )
    given = problem_of(KNOWN["problem"] | {"tube": {"Q": [[1]]}})
    expect_call("must be given by its facets", described_set, given, ControlInvariance(repeated), proof)


def test_a_tube_that_saturates_needs_facets():
    edits = {"claim.tube": {"Q": [[1]]}, "proof.sets.tube": {}, "proof.invariance": {"parts": [{"weights": [1]}]}}
    expect(stored("proved/saturated"), edits, "rule saturated_image: the tube must be given by its facets")


CUBE = {"G": [[sign * (j == k) for j in range(3)] for k in range(3) for sign in (1, -1)], "h": [30, 30, 35, 35, 35, 35]}


@pytest.mark.parametrize(("rest", "pattern"), [([6.5, 7, 1], None), ([6.5, 7, 1 + EPS], "claim.rest")])
def test_the_rest_of_a_listed_tube_has_a_reference_that_is_allowed(rest, pattern):
    edits = {"problem.reference": {"box": [1], "held": True}, "proof.sets.reference": {}, "claim.rest": rest}
    tube = CUBE | {"h": [30, 30, 35, 35, 2, 2]}
    expect(stored("proved/program_listed_rest"), edits | {"claim.tube": tube}, pattern)


def test_only_a_program_with_a_state_needs_a_rest_in_its_tube():
    """Neither tube holds the origin. Under w in [9, 11], that of the gain is 20 further on."""
    exact = {"format": "tubecert/2", "problem.implementation": DROP, "claim.program": DROP, "claim.rest": DROP}
    expect(stored("proved/program_listed_rest"), exact)
    pushed = {"problem.noise.process": between(9, 11), "claim.tube": interval(17.5, 23.5)}
    expect(stored("proved/program_listed"), pushed)


def test_each_entry_of_a_program_s_state_at_rest_is_a_word():
    twice = {"A": [[0, 0]] * 2, "B": [[1], [1]], "C": [[-0.5, 0]], "D": [[0]]}
    rows = [{"coefficients": [0, 0, 1], "bias": 0, "shift": 0}] * 2 + [
        {"coefficients": [-1, 0, 0], "bias": 1, "shift": 1}
    ]
    edits = {"problem.controller": twice, "claim.controller": twice, "claim.tube": CUBE}
    statement = changed(
        stored("proved/program_listed_rest"), edits | {"claim.program.rows": rows, "claim.program.state_step": [1, 1]}
    )
    expect(statement, {"claim.rest": [6.5, 7, 7]})
    expect(statement, {"claim.rest": [6.5, 7, 7 + EPS]}, "claim.rest")
