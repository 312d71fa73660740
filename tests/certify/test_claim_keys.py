"""What the keys of a claim mean, and that it answers its problem, as the section "claim" of docs/format.md has it."""

from dataclasses import replace

import pytest

from certify.claim import require_answer
from certify.format.claim import takes_over
from certify.loop.closed_loop import Signal
from certify.loop.controller import StateFeedback
from tests.certify import test_dead_end as dead_ends
from tests.certify.build import (
    AXES,
    DROP,
    EPS,
    KNOWN,
    THIRD,
    changed,
    expect,
    expect_call,
    interval,
    mat,
    problem_of,
    vector,
)
from tests.certify.reading import one_too_long, read
from tests.certify.test_clamped_program import CLAMPED, WEIGHTED
from tests.certify.test_control_invariant import with_guard, without_guard
from tests.certify.test_counterexample import ESCAPE
from tests.certify.test_disturbances import FED_FORWARD
from tests.certify.test_envelope import AT_REST, RAMP, TRACKING, between
from tests.certify.test_flow import INTEGRATOR
from tests.certify.test_linearisation import SQUARE
from tests.certify.test_loop_reading import HELD, LOG, PID, PLAN, PLANT, claim_of
from tests.certify.test_rounding import INTEGER, WITH_STATE
from tests.certify.test_run import RUN
from tests.certify.test_term_rounding import SINE
from tests.certify.test_tube_mpc import MPC

ONE = {"box": [1]}
GUARDED, FREE, DEAD_END = with_guard(), without_guard(), dead_ends.statement()
NOISY_FREE = changed(
    FREE, {"problem.noise.measurement": ONE, "proof.sets.measurement": {}, "claim.signal": "measurement"}
)
GIVEN_FREE = changed(FREE, {"problem.tube": ONE})
BY_PID = {"claim.K": DROP, "claim.controller": {"kp": [[1]], "ki": [[0]], "kd": [[0]], "sample_time": 1}}
ENVELOPE = RAMP["claim"]["scenarios"][0]
# The controller's state is its last reading.
LISTED = changed(
    WITH_STATE,
    {
        "format": THIRD,
        "claim.tube": {"G": AXES, "h": [9] * 4},
        "proof": {"sets": {"process": {}, "tube": {}}, "invariance": {}},
    },
)
LISTED_GAIN = changed(INTEGER, {"format": THIRD, "claim.tube": interval(-9, 9), "proof": KNOWN["proof"]})
NO_TUBE = {"problem.scenario": RAMP["problem"]["scenario"], "claim.scenarios": [ENVELOPE]}
NO_TUBE |= {"claim.tube": DROP, "claim.signal": DROP}


def claim_in(statement, edits=None, pattern=None):
    """The claim, read without the proof."""
    statement = changed(statement, edits or {})
    return expect_call(pattern, claim_of, statement["problem"], statement["claim"])


@pytest.mark.parametrize(
    ("statement", "edits", "pattern"),
    [
        *((SQUARE, {f"claim.{key}": 1}, f"claim.{key}: is for linear") for key in ("counterexample", "gamma", "P")),
        (SINE, {"claim.inner": [1]}, "claim.inner: is for linear plants"),
        (SQUARE, {"claim.signal": "measurement"}, "the measured state is a signal only"),
        (INTEGRATOR, {"claim.signal": "measurement"}, "claim.signal: does not go with `model.between_samples`"),
        *((INTEGRATOR, {f"claim.{key}": 1}, f"claim.{key}: does not go with") for key in ("gamma", "P", "inner")),
        (KNOWN, {"claim.signal": "measurement", "problem.start": ONE}, "the measured state is a signal only"),
        (KNOWN, {"claim.signal": "measurement"} | BY_PID, "the measured state is a signal only"),
        (KNOWN, {"claim.gamma": 2}, "there is no such noise"),
        (KNOWN, {"claim.tube": {"generators": [[1]], "center": [1]}}, None),
        (FED_FORWARD, {}, None),
        (FED_FORWARD, {"claim.run": {}}, "no rule refutes"),
        (FED_FORWARD, {"claim.counterexample": {}}, "no rule refutes"),
        (KNOWN, {"claim.anti_windup": [[1]]}, "Invalid: claim.* acts on what the actuator clips"),
        (RAMP, {"claim.tracking": TRACKING["claim"]["tracking"]}, "needs a set of references, and no plan"),
        (TRACKING, {"problem.actuator": DROP, "problem.mpc": {"Q": [[1]], "R": [[1]]}}, "and no plan"),
        (TRACKING, {"claim.tracking.error": between(1, 1)}, None),
        (TRACKING, {"claim.tracking.error": between(1 + EPS, 1)}, "claim.tracking.error: a lower bound is above"),
        (RAMP, {"claim.scenarios.0.errors.lower.1": [9]}, r"claim.scenarios\[0\].errors: a lower bound is above"),
        (RAMP, {"claim.scenarios.0.errors": {"lower": [[0]], "upper": [[0]]}}, "lower: has 1 entries, expected 8"),
        (FREE, {"claim.control_invariant": False}, "is true, or left out"),
        (FREE, {"problem.model.B": DROP, "problem.constraints": DROP}, "set needs a plant with inputs"),
        (FREE, {"problem.model": {"inputs": ["u"], "equations": ["x1 + u"]}}, "set is for linear plants"),
        (FREE, {"problem.model": INTEGRATOR["problem"]["model"]}, "does not go with `between_samples`"),
        (FREE, {"problem.tube.signal": "state"}, None),
        (NOISY_FREE, {"problem.tube.signal": "state"}, "holds the measured state"),
        (GUARDED, {"claim.guard.backup.lower": [1]}, None),
        (GUARDED, {"claim.guard.backup.lower": [1 + EPS]}, "backup: a lower end is above its upper end"),
        (GUARDED, *one_too_long(GUARDED, "claim.guard.stages")),
        (DEAD_END, {"claim.counterexample.reasons": [{}] * 3}, "3 entries are over the limit of 2"),
        (LISTED, {"claim.rest": [1, 2, 3]}, "claim.rest: has 3 entries, expected 2"),
    ],
)
def test_what_a_claim_may_hold(statement, edits, pattern):
    claim_in(statement, edits, pattern)


@pytest.mark.parametrize(
    ("reference", "pattern"),
    [
        ({"reference": ONE | {"outputs": [0]}}, None),
        ({"reference": ONE | {"outputs": [1]}}, "does not read y − r"),
        ({"reference": {"box": [1, 1], "outputs": [0, 1]}}, "does not read y − r"),
    ],
)
def test_a_controller_of_a_log_reads_each_tracked_output(reference, pattern):
    expect_call(pattern, claim_of, LOG | reference, {"controller": PID})


def test_a_gain_reads_more_than_the_outputs_that_scenarios_track():
    scenario = {"name": "up", "start": {"box": [1, 1]}, "to": ONE}
    claim_in(FED_FORWARD, {"problem.scenario": [scenario], "claim.scenarios": [ENVELOPE]})


def test_each_bound_of_a_range_is_in_order():
    two = {"problem.model.B": [[1, 1]], "problem.controller": DROP, "problem.actuator": {"box": [1, 1]}}
    edits = two | {"claim.K": [[0], [0]], "claim.tracking.inputs": {"lower": [0, 2], "upper": [1, 1]}}
    claim_in(TRACKING, edits, "claim.tracking.inputs: a lower bound is above")


def test_each_stage_of_a_guard_has_one_more_input_and_each_its_backup():
    stages = [{"G": [[0, 1]], "h": [1]}, {"G": [[0, 0, 1]], "h": [1]}]
    backup = {"gain": [[0], [0]], "offset": [0, 0], "lower": [0, 0], "upper": [1, 1]}
    two = {
        "problem.model.B": [[1, 1]],
        "problem.constraints": DROP,
        "claim.guard": {"stages": stages, "backup": backup},
    }
    assert [stage.size for stage in claim_in(GUARDED, two).control.guard.stages] == [2, 3]
    claim_in(GUARDED, two | {"claim.guard.backup.lower": [0, 2]}, "a lower end is above its upper end")


def test_a_control_invariant_set_has_a_signal_and_a_noise_gain_only_with_measurement_noise():
    _, claim, _ = read(NOISY_FREE, {"claim.gamma": 2, "proof.gain": {}})
    assert (claim.signal, claim.gamma) == (Signal.MEASUREMENT, 2)
    read(FREE, {"claim.gamma": 2}, "'gamma' is not used")
    edits = {"problem.noise.measurement": ONE, "claim.signal": "measurement"}
    edits |= {f"claim.counterexample.reasons.1.{name}": [0] for name in ("noise", "next_noise")}
    refutation = claim_in(DEAD_END, edits)
    assert refutation.signal is Signal.MEASUREMENT and refutation.refutes


def test_a_reason_numbers_a_facet_of_the_set_however_the_problem_writes_it():
    facets = interval(-1, 1) | {"cover": [[0], [1]], "members": [{"rows": [k], "weights": [1]} for k in (1, 0)]}
    hull, limit = {"vertices": [[-1], [1]]}, "claim.counterexample.reasons.0"
    edits = {"problem.constraints.input": hull, "proof.sets.input": {"facets": facets}}
    expect(DEAD_END, edits, "'normal' is missing")
    checked = expect(DEAD_END, edits | {f"{limit}.facet": DROP, f"{limit}.normal": [-1]})
    assert [reason.model.nrows() for reason in checked.claim.dead_end.reasons] == [0, 1]


def test_a_program_s_first_state_is_claimed_only_where_a_listed_tube_must_hold_it():
    assert read(LISTED, {"claim.rest": [1, 2]})[1].rest == vector([1, 2])
    assert read(LISTED)[1].rest is None
    unused = "Invalid: claim: 'rest' is not used"
    read(WITH_STATE, {"claim.rest": [1, 2]}, unused)
    read(LISTED_GAIN, {"claim.rest": [1]}, unused)
    started = {"problem.start": ONE, "proof.sets.start": {}, "proof.start": {}}
    read(LISTED, started | {"claim.rest": [1, 2]}, unused)
    exact = {"format": "tubecert/2", "problem.implementation": DROP, "claim.program": DROP}
    read(LISTED, exact | {"claim.rest": [1, 2]}, unused)
    assert claim_in(LISTED, NO_TUBE | {"claim.rest": [1, 2]}).rest is None


def test_an_inner_bound_is_claimed_only_under_plain_state_feedback():
    inner = {"claim.inner": [1], "proof.inner": {"steps": 1}}
    assert read(KNOWN, inner)[1].inner == [1]
    read(KNOWN, inner | BY_PID | {"format": "tubecert/2"}, "claim: 'inner' is not used")


def test_a_program_has_a_start_only_if_it_has_a_state():
    assert not claim_in(INTEGER, {"claim.program.start": WEIGHTED["claim"]["program"]["start"]}).controller.input_bound
    claim_in(WEIGHTED, {"claim.program.start.rows.0.shift": 1}, r"start.rows\[0\]: rule rounding")


def test_the_loop_is_clipped_where_the_program_clamps():
    problem, claim, _ = read(CLAMPED)
    assert problem.loop(claim.controller).actuator.axis_ranges() == [(-2, 2)]


# ξ⁺ = ξ + e and u = 2 ξ + 3 e. With r = y there is no error, so it takes over with ξ = u/2.
SUMMING = {"problem.controller": DROP, "claim.K": DROP}
SUMMING["claim.controller"] = {"A": [[1]], "B": [[1]], "C": [[2]], "D": [[3]]}


@pytest.mark.parametrize("statement", [AT_REST, TRACKING])
def test_a_controller_with_a_state_says_how_it_takes_over_from_rest(statement):
    claim = claim_in(statement, SUMMING | {"claim.takeover": [[0, 0.5]]})
    claim_in(statement, SUMMING, "'takeover' is missing")
    claim_in(statement, SUMMING | {"claim.takeover": [[EPS, 0.5]]}, "Rejected: claim.takeover")
    problem, run = problem_of(statement["problem"]), claim_in(RUN).run
    assert takes_over(problem, claim) and not takes_over(problem, replace(claim, run=run))


def test_nothing_takes_over_without_a_state_or_a_rest():
    claim_in(AT_REST)
    claim_in(RAMP, SUMMING)


def test_tracking_of_a_plant_with_terms_assumes_a_range_for_its_rest():
    edits = {"problem.model": {"inputs": ["u"], "equations": ["u^2"]}}
    claim_in(TRACKING, edits, "'rest' is missing")
    rest = claim_in(TRACKING, edits | {"claim.tracking.rest": {"lower": [1, 2], "upper": [3, 4]}}).tracking.rest
    assert rest == ([1, 2], [3, 4])


@pytest.mark.parametrize(
    ("statement", "steps", "has_model"),
    [(SINE, 0, False), (SINE, 1, True), (changed(KNOWN, {"problem": LOG}), 1, False)],
)
def test_outside_a_scenario_only_a_step_with_terms_needs_a_model(statement, steps, has_model):
    problem = changed(statement["problem"], {"start": statement["problem"]["noise"]["process"]})
    zero = [0] * len(problem["data"]["states"])
    run = {"kind": "escape", "from": "start", "first": {"start": zero}, "steps": steps}
    run |= {"signals": {"disturbance": [zero] * (steps + 1)}}
    claim = {"K": [zero] * len(problem["data"]["inputs"]), "run": run, "excess": 0}
    expect_call("'model' is missing" if has_model else None, claim_of, problem, claim)


def test_a_steady_state_has_a_column_for_each_entry_of_the_reference():
    plan = {"A": PLANT["model"]["A"], "B": [[0], [1]], "terminal_K": [[0, 0]], "terminal_cost": PLAN["Q"]}
    plan |= {"mismatch": {"box": [1, 1]}, "terminal": {"box": [1] * 4}}
    plan["steady"] = {"state": PLAN["Q"], "input": [[1, 2]]}
    claim = {"K": [[0, 0]], "tube": {"Q": PLAN["Q"]}, "signal": "state", "mpc": plan}
    problem = PLANT | {"mpc": PLAN, "reference": HELD | {"box": [1, 1]}}
    assert claim_of(problem, claim).controller.steady.input == mat([[1, 2]])


def test_a_counterexample_has_no_plan_and_need_not_meet_the_decay_rate():
    read(ESCAPE, {"problem.design": {"decay": 0.5}})
    read(ESCAPE, {"problem.mpc": MPC["problem"]["mpc"]})


NOT_ASKED = "is not what the problem gives or asks for"


@pytest.mark.parametrize(
    ("statement", "edits", "pattern"),
    [
        (KNOWN, {"problem.tube": {"goal": "control-invariant"}}, "in place of a control-invariant set"),
        (NOISY_FREE, {"problem.tube.box": [1]}, None),
        (NOISY_FREE, {"problem.tube": ONE}, f"the signal {NOT_ASKED}"),
        (NOISY_FREE, {"problem.tube": ONE | {"signal": "measurement"}}, None),
        (FREE, {"problem.tube.signal": "measurement"}, f"the signal {NOT_ASKED}"),
        (TRACKING, {"claim.tracking": DROP}, "the lack of a tube"),
        (TRACKING, {"problem.tube": {}}, "the lack of a tube"),
    ],
)
def test_the_claim_answers_the_problem(statement, edits, pattern):
    read(statement, edits, pattern)


def test_a_claim_made_in_memory_is_held_to_the_problem_as_well():
    """The reader cannot build the first, and the rule does not count on that."""
    problem, claim, _ = read(GIVEN_FREE)
    controlled = replace(problem.request, controller=StateFeedback(mat([[1]])))
    expect_call(f"a control-invariant set {NOT_ASKED}", require_answer, controlled, claim)
    problem, claim, _ = read(INTEGER)
    expect_call(f"a refutation {NOT_ASKED}", require_answer, problem.request, replace(claim, run=claim_in(RUN).run))
