import pytest

from tests.certify.build import (
    AXES,
    BOTH_WAYS,
    DROP,
    FORMAT,
    KNOWN,
    LOGGED,
    MEASURED,
    SECOND,
    THIRD,
    changed,
    expect,
    interval,
)
from tests.certify.reading import read
from tests.certify.test_claim_keys import GIVEN_FREE, LISTED_GAIN
from tests.certify.test_enclosed_history import REFUTED as ENCLOSED
from tests.certify.test_envelope import TRACKING
from tests.certify.test_explanation import EXPLAINED, REFUTED_WITH_PRIOR
from tests.certify.test_flow import INTEGRATOR
from tests.certify.test_implicit_tube import IMPLICIT
from tests.certify.test_narrowing import NARROWED
from tests.certify.test_reading import ROUND_LIMIT, ROUND_MISMATCH, ROUND_NOISE, ROUND_SURROGATE, ROUND_WIDENED
from tests.certify.test_rounding import WITH_STATE
from tests.certify.test_run import RUN
from tests.certify.test_strides import strided
from tests.certify.test_tube_mpc import MPC

POINT = {"states": [5], "inputs": [2]}


@pytest.mark.parametrize("key", [{"problem.model.operating_point": POINT}, {"problem.model.read_as": {"any": "text"}}])
def test_a_key_of_the_third_format_needs_that_format(key):
    expect(KNOWN, key | {"format": THIRD})
    expect(KNOWN, key | {"format": THIRD, "problem.model.E": [[1]]})
    expect(KNOWN, key, "Invalid: .*expected one of tubecert/3")
    expect(KNOWN, key | {"format": SECOND}, "Invalid: .*expected one of tubecert/3")


def test_the_third_format_is_refused_where_an_earlier_one_suffices():
    expect(KNOWN, {"format": THIRD}, "Invalid: .*expected one of tubecert/1")
    expect(KNOWN, {"format": THIRD, "problem.model.E": [[1]]}, "Invalid: .*expected one of tubecert/2")


@pytest.mark.parametrize("point", ["mean", {"states": [5]}, POINT | {"states": [5, 6]}, POINT | {"outputs": [1]}])
def test_a_model_s_operating_point_has_a_number_for_each_signal(point):
    expect(KNOWN, {"format": THIRD, "problem.model.operating_point": point}, "Invalid: problem.model.operating_point")


OUTER = {"outer": {"G": BOTH_WAYS, "cover": [[0], [1]]}}


@pytest.mark.parametrize(
    ("statement", "image"),
    [
        (ROUND_WIDENED, "widened.inner"),
        (ROUND_WIDENED, "gain.process"),
        (ROUND_SURROGATE, "gain.inner"),
        (ROUND_SURROGATE, "gain.outer"),
        (ROUND_SURROGATE, "gain.gain.process"),
        (ROUND_LIMIT, "state_constraint"),
        (ROUND_NOISE, "gain"),
        (ROUND_MISMATCH, "mpc.mismatch"),
    ],
)
def test_an_outer_polytope_needs_the_second_format_for_any_image(statement, image):
    expect(statement, {f"proof.{image}": OUTER, "format": SECOND})
    expect(statement, {f"proof.{image}": OUTER}, "Invalid: .*expected one of tubecert/2")


def test_continuous_vertices_need_the_third_format_even_if_there_is_only_one():
    model, timing = {"A": [[0]], "B": [[1]]}, {"continuous": True, "sample_time": 1}
    sampled = changed(KNOWN, {"format": SECOND, "problem.model": model | timing, "claim.tube": interval(-5, 5)})
    expect(sampled, {})
    expect(sampled, {"problem.model": {"vertices": [model]} | timing}, "Invalid: .*expected one of tubecert/3")
    expect(sampled, {"problem.model": {"vertices": [model]} | timing, "format": THIRD})


ONE = {"box": [1]}
NO_NOISE = {"problem.noise": DROP, "problem.tube": {"goal": "maximal"}}
WITH_REFERENCE = {"problem.reference": ONE, "proof.sets.reference": {}}
WITH_START = {"problem.start": ONE, "proof.sets.start": {}, "proof.start": {}}
PROPORTIONAL = {"kp": [[0.5]], "ki": [[0]], "kd": [[0]], "sample_time": 1}
DYNAMIC = {"A": [[0]], "B": [[0]], "C": [[0]], "D": [[0]]}
TWO_STATES = {"claim.tube": {"G": AXES, "h": [1] * 4}}
SAMPLED = {"problem.model.continuous": True, "problem.model.sample_time": 1}
FOLLOWING = changed(TRACKING, {"problem.actuator": DROP, "claim.signal": "state", "proof.invariance": {}} | TWO_STATES)
FOLLOWING["proof"]["sets"]["tube"] = {}
UNGIVEN = changed(WITH_STATE, {"problem.controller": DROP})
WEIGHED = WITH_REFERENCE | {"claim.controller.Dr": [[0]], "claim.program.origin": [0]}
FIRST_STATE = {"origin": [0, 0], "rows": [{"coefficients": [0, -2], "bias": 0, "shift": 0}], "input_bound": [1]}
LYAPUNOV_ALONE = {
    "problem": {"model": KNOWN["problem"]["model"], "lyapunov": {"P": [[1]], "beta": 0}},
    "claim": {"K": [[-0.5]], "P": [[1]], "beta": 0},
    "proof": {"sets": {"process": {}}, "contraction": [{}]},
}
NO_FIRST = {"claim.run.first": DROP}
STEADY = {"claim.mpc.steady": {"state": [[0]], "input": [[0]]}}
STEADY |= {"proof.state_constraint": DROP, "proof.input_constraint": DROP}
OF_THE_INPUT = ["problem.constraints.input", "claim.mpc.input", "proof.sets.input", "proof.input_constraint"]
OF_THE_INPUT += [f"proof.mpc.{key}" for key in ("sets.input", "nominal_input", "tightened_input", "terminal_input")]
NO_INPUT_LIMIT = dict.fromkeys(OF_THE_INPUT, DROP)


def controlled_by(controller):
    return {"claim.K": DROP, "claim.controller": controller}


def delayed(steps):
    """The loop has one state more than that."""
    tube = {"G": [[1] * (steps + 1)], "h": [1]}
    return {"problem.model.delay": steps, "claim.tube": tube, "proof.sets.tube": {"point": [0] * (steps + 1)}}


def measured(outputs):
    return {"problem.model.C": [[1]] * outputs, "claim.K": [[0] * outputs]}


@pytest.mark.parametrize(
    ("statement", "edits", "least"),
    [
        (LYAPUNOV_ALONE, {}, FORMAT),
        (KNOWN, {"claim.tube": {"generators": [[1]]}}, SECOND),
        (IMPLICIT, {}, SECOND),
        (strided(IMPLICIT, [2]), {}, THIRD),
        (RUN, {"problem.start": DROP, "proof.sets.start": DROP, "claim.run.from": "steady"} | NO_FIRST, SECOND),
        (MPC, {}, FORMAT),
        (MPC, STEADY, SECOND),
        (MPC, NO_INPUT_LIMIT, SECOND),
        (MEASURED, {"problem.prior": {"gamma": 1}}, FORMAT),
        (MEASURED, {"proof.residual": "lagged"}, SECOND),
        (EXPLAINED, {}, SECOND),
        (NARROWED, {}, SECOND),
        (REFUTED_WITH_PRIOR, {}, SECOND),
        (REFUTED_WITH_PRIOR, {"problem.prior": DROP}, FORMAT),
        (ENCLOSED, {}, SECOND),
        (LOGGED, {"problem.data.moves": 0}, SECOND),
        (KNOWN, NO_NOISE, THIRD),
        (KNOWN, NO_NOISE | WITH_REFERENCE, SECOND),
        (KNOWN, NO_NOISE | WITH_START, SECOND),
        (KNOWN, SAMPLED | TWO_STATES | {"problem.model.delay": 1}, SECOND),
        (KNOWN, SAMPLED | TWO_STATES | {"problem.model.delay": "1/2"}, THIRD),
        (INTEGRATOR, {}, THIRD),
        (KNOWN, controlled_by(PROPORTIONAL), SECOND),
        (KNOWN, controlled_by(PROPORTIONAL | {"b": [0]}), THIRD),
        (KNOWN, controlled_by(DYNAMIC) | TWO_STATES | WITH_REFERENCE, SECOND),
        (KNOWN, controlled_by(DYNAMIC | {"Br": [[1]]}) | TWO_STATES | WITH_REFERENCE, THIRD),
        (UNGIVEN, {}, SECOND),
        (UNGIVEN, WEIGHED, THIRD),
        (UNGIVEN, {"claim.program.start": FIRST_STATE}, THIRD),
        (LISTED_GAIN, {}, THIRD),
        (FOLLOWING, {}, THIRD),
        (FOLLOWING, {"claim.tracking": DROP, "proof.tracking": DROP}, SECOND),
        (FOLLOWING, {"claim.tracking": DROP, "proof.tracking": DROP, "proof.cut": {}}, THIRD),
        (GIVEN_FREE, {}, THIRD),
        (KNOWN, {"problem.noise.process": {"vertices": [[-1], [2]]}, "proof.sets.process.polar": [[0], [1]]}, THIRD),
        (KNOWN, measured(128), SECOND),
        (KNOWN, measured(129), THIRD),
        (KNOWN, delayed(383), SECOND),
        (KNOWN, delayed(384), THIRD),
    ],
)
def test_the_table_of_versions(statement, edits, least):
    read(statement, edits | {"format": least})
    read(statement, edits | {"format": SECOND if least == THIRD else THIRD}, f"expected one of {least}")
