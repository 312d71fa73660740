"""Which witnesses a proof has, with their sizes and defaults, as the section "proof" of docs/format.md has it."""

import pytest

from certify.rules.invariance.saturated_image import SaturatedImage
from tests.certify import test_flow as flows
from tests.certify.build import AXES, DROP, KNOWN, LOGGED, NOISY, SECOND, THIRD, changed, expect, interval
from tests.certify.reading import one_too_long, plain_probes, read
from tests.certify.test_cells import TENT
from tests.certify.test_claim_keys import DEAD_END, FREE, GIVEN_FREE
from tests.certify.test_counterexample import ESCAPE
from tests.certify.test_envelope import FROM_LOG, PROOF, RAMP, TRACKING
from tests.certify.test_envelope_terms import DECAY
from tests.certify.test_explanation import EXPLAINED
from tests.certify.test_format import VALIDATOR
from tests.certify.test_implicit_tube import IMPLICIT
from tests.certify.test_nonlinear_run import from_start
from tests.certify.test_saturated_image import UNSTABLE
from tests.certify.test_strides import strided

ROUND = {"Q": [[9]]}
HULL = {"vertices": [[-1], [2]]}
FLOW = {"domain": [[-9, 9], [-9, 9]], "parts": 2}
# Under a fraction of a delay, the domain has a range for the state and for each of two inputs.
LATE = changed(
    flows.INTEGRATOR,
    {"problem.model.delay": "1/2", "claim.tube": {"G": AXES, "h": [1] * 4}, "proof.flow.domain": [[-9, 9]] * 3},
)
STRIDED = strided(IMPLICIT, [2])
RUN_IN_TIME = from_start("-a*x", 0, 1, continuous=True, sample_time="1")
STARTED = changed(KNOWN, {"format": SECOND, "problem.start": {"box": [1]}, "proof.sets.start": {}, "proof.start": {}})
LIMITED = {"problem.constraints": {"state": ROUND}, "proof.sets.state": {}}


@pytest.mark.parametrize(
    ("statement", "path", "most"),
    [
        (RAMP, PROOF + "bits", 100_000),
        (flows.SQUARE, "proof.flow.cuts", 1_000),
        (RUN_IN_TIME, "proof.run.parts", 256),
        (STRIDED, "proof.implicit.strides.doublings", 12),
        (STRIDED, "proof.implicit.strides.counts.0", 1_000_000),
    ],
)
def test_the_limits_on_counts(statement, path, most):
    read(statement, {path: most + 1}, f"is not between 0 and {most}$")


@pytest.mark.parametrize(
    ("statement", "path"),
    [
        (RAMP, "proof.scenarios"),
        (RAMP, PROOF + "tail.centre"),
        (flows.INTEGRATOR, "proof.flow.domain"),
        (LATE, "proof.flow.domain"),
        (LOGGED, "proof.fit.model"),
        (EXPLAINED, "proof.explanation.model"),
    ],
)
def test_a_list_has_the_length_that_the_problem_fixes(statement, path):
    read(statement)
    read(statement, *one_too_long(statement, path))


@pytest.mark.parametrize(
    ("statement", "edits", "pattern"),
    [
        (TENT, {"proof.partition.cuts": [{}] * 20_000}, "over the limit of 19999$"),
        (KNOWN, {"proof.partition": TENT["proof"]["partition"]}, "'partition' is not used"),
        (KNOWN, {"proof.saturated": False}, "'saturated' is not used"),
        (KNOWN, {"proof.sets.process": {"polar": [[0], [1]]}}, "unknown key 'polar'"),
        (flows.INTEGRATOR, {"proof.flow.cuts": 1}, "'cuts' is not used"),
        (flows.SQUARE, {"proof.flow.rests": True}, "'rests' is not used"),
        (EXPLAINED, {"format": "tubecert/1"}, "'fit' is missing"),
        (DEAD_END, {"proof.reasons.0": 1}, r"proof.reasons\[0\]: expected a table"),
        (STARTED, {"proof.start": DROP}, "'start' is missing"),
    ],
)
def test_what_a_proof_may_hold(statement, edits, pattern):
    read(statement, edits, pattern)


@pytest.mark.parametrize(
    ("statement", "edits", "image", "columns"),
    [
        (KNOWN, {"claim.tube": ROUND}, "invariance", 2),
        (KNOWN, LIMITED, "state_constraint", 0),
        (FREE, {"problem.constraints.input": ROUND}, "input_constraint", 0),
        (NOISY, {"problem.noise.measurement": ROUND, "claim.gamma": 2}, "gain", 2),
        (STARTED, {"claim.tube": ROUND, "proof.invariance": plain_probes(2)}, "start", 0),
    ],
)
def test_an_image_is_read_for_its_target_and_the_columns_of_its_model(statement, edits, image, columns):
    read(statement, edits | {f"proof.{image}": plain_probes(columns)})
    read(statement, edits | {f"proof.{image}": plain_probes(3)}, f"has 3 entries, expected {columns}")


@pytest.mark.parametrize("statement", [changed(KNOWN, {"problem.tube": interval(-2, 4)}), GIVEN_FREE])
def test_a_given_tube_is_described_once_as_the_problem_writes_it(statement):
    low, high = (-int(statement["claim"]["tube"]["h"][1]), int(statement["claim"]["tube"]["h"][0]))
    edits = {"problem.tube": {"vertices": [[low], [high]]}, "proof.sets.tube": {"polar": [[1], [0]]}, "format": THIRD}
    half = (high - low) // 2
    edits["claim.tube"] = {"G": [[f"1/{half}"], [f"-1/{half}"]], "h": [f"{high}/{half}", f"{-low}/{half}"]}
    expect(statement, edits)
    read(statement, edits | {"proof.sets.tube.polar.0": [0, 1]}, r"polar\[0\]: has 2 entries, expected 1")


def test_only_an_image_in_which_the_clip_has_a_part_is_saturated():
    limits = {"problem.constraints": {"state": {"box": [9]}, "input": {"box": [9]}}}
    limits |= {f"proof.{key}": {} for name in ("state", "input") for key in (f"sets.{name}", f"{name}_constraint")}
    _, _, proof = read(UNSTABLE, limits)
    images = [proof.invariance, proof.limits["input_constraint"], proof.limits["state_constraint"]]
    assert proof.saturated and [isinstance(image, SaturatedImage) for image in images] == [True, True, False]
    for flag in (False, DROP):
        read(UNSTABLE, {"proof.saturated": flag}, "'actuator_constraint' is missing")


def test_the_options_of_an_envelope():
    def grid(statement, edits):
        return read(statement, edits)[2].scenarios[0].grid

    assert [grid(RAMP, {PROOF + "boxes_only": flag}).boxes_only for flag in (True, False)] == [True, False]
    assert not grid(RAMP, {}).boxes_only
    assert [grid(DECAY, {PROOF + "stretches": count}).stretches for count in (3, DROP)] == [3, 1]


def test_the_options_of_a_flow():
    def flow(statement, edits):
        return read(statement, edits)[2].flow

    assert [flow(flows.INTEGRATOR, {"proof.flow.rests": flag}).rests for flag in (True, False)] == [True, False]
    assert not flow(flows.INTEGRATOR, {}).rests
    assert [flow(flows.SQUARE, {"proof.flow.cuts": count}).cuts for count in (3, DROP)] == [3, 0]


def test_in_continuous_time_each_cell_has_a_flow():
    cell = {"description": {"point": [0]}, "flow": flows.SQUARE["proof"]["flow"], "invariance": {}}
    edits = {"proof.flow": DROP, "proof.invariance": DROP, "proof.partition": TENT["proof"]["partition"]}
    _, _, proof = read(flows.SQUARE, edits | {"proof.partition.cells": [cell, cell]})
    assert [each.linearisation.parts for each in proof.partition.cells] == [8, 8]


@pytest.mark.parametrize(("statement", "witness"), [(RAMP, PROOF), (TRACKING, "proof.tracking.")])
def test_an_envelope_of_continuous_matrices_has_a_flow_if_they_are_integrated_and_a_frame_for_several(
    statement, witness
):
    model, timing = {"A": [[0]], "B": [[1]]}, {"continuous": True, "sample_time": 1}
    frame = {witness + "nominal": [[1, 1, 1]], witness + "probes": [[1, 0, 0], [0, 1, 0], [0, 0, 1]]}
    assert read(statement, {"problem.model": model | timing})[2].flow is None
    for edits in (
        {"problem.model": model | timing | {"between_samples": True}},
        {"problem.model": {"vertices": [model] * 2} | timing} | frame,
    ):
        assert read(statement, edits | {"proof.flow": FLOW})[2].flow.parts == 2
        read(statement, edits, "'flow' is missing")


def test_an_envelope_of_a_log_has_a_frame_only_for_a_hull():
    read(FROM_LOG, {"proof.models": DROP}, "'nominal' is not used")


def test_tracking_starts_from_rest():
    read(TRACKING, {"proof.tracking.rest": DROP}, "'rest' is missing")


def test_a_point_of_a_reason_in_a_set_without_facets_has_a_member_witness():
    noise = DEAD_END["problem"]["noise"]["process"]["box"][0]
    for written, member in (({"vertices": [[0], [noise]]}, {"rows": [1]}), ({"generators": [[noise]]}, {})):
        edits = {"problem.noise.process": written}
        expect(DEAD_END, edits, r"reasons\[1\]: 'members' is missing")
        expect(DEAD_END, edits | {"proof.reasons.1.members": {"disturbance": member | {"weights": [1]}}})


def test_only_an_escape_on_a_log_has_a_history():
    assert not expect(DEAD_END, {}).explained
    edits = {"problem.model": DROP, "problem.data": LOGGED["problem"]["data"], "proof.reasons.1.history": {}}
    edits |= {"problem.noise.measurement": {"box": [1]}, "proof.sets.measurement": {}, "claim.signal": "measurement"}
    edits |= {f"claim.counterexample.reasons.1.{name}": [0] for name in ("noise", "next_noise")}
    edits |= {"problem.tube.signal": "measurement", "proof.reasons.1.history": {"noise": [[[0]], [[0]]]}}
    assert [each.history is not None for each in read(DEAD_END, edits)[2].reasons] == [False, True]


def test_a_run_on_a_model_has_no_history():
    assert read(RUN_IN_TIME)[2].run.history is None


def test_the_load_of_a_counterexample_may_need_a_member_witness():
    edits = {"format": THIRD, "problem.load": {"vertices": [[0], [1]]}, "proof.sets.load": {}}
    edits |= {"claim.counterexample.load": [0], "proof.members": {"load": {"rows": [0], "weights": [1]}}}
    VALIDATOR.validate({"statement": expect(ESCAPE, edits).statement, "signatures": []})
