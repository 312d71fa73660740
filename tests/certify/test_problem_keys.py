"""What the keys of a problem mean, and which go together, as the section "problem" of docs/format.md has it."""

from unittest.mock import patch

import pytest

from certify.arithmetic.exact import Matrix
from certify.errors import EmptySet, UnboundedSet
from certify.loop.controller import StateFeedback
from tests.certify.build import DROP, EPS, changed, data, expect_call, mat, problem_of, region
from tests.certify.test_disturbances import FED_FORWARD
from tests.certify.test_loop_reading import DYNAMIC, HELD, LOG, LYAPUNOV, NO_INPUT, OBSERVER, PID, PLAN, PLANT, SENSED
from tests.certify.test_realisation import lagged

ONE, TWO = {"box": [1]}, {"box": [1, 1]}
TIMING = {"model.continuous": True, "model.sample_time": 1}
BETWEEN = changed(PLANT, TIMING | {"model.between_samples": True})
MIXED = changed(PLANT, {"model": {"vertices": [PLANT["model"]] * 2}} | TIMING)
EQUATIONS = changed(PLANT, {"model": {"inputs": ["u"], "equations": ["x2", "u"]}})
WITH_TERMS = changed(LOG, {"data.terms": ["x0^2"]})
DISTURBED = FED_FORWARD["problem"]
SCENARIO = {"name": "up", "start": TWO}
ON_FIRST = {"scenario": [SCENARIO], "reference": {"outputs": [0]}}
TWO_INPUTS = changed(SENSED, {"model.B": [[0, 0], [1, 1]], "actuator": TWO})
TWO_PIDS = {"kp": [[1], [1]], "ki": [[1], [1]], "kd": [[1], [1]], "sample_time": 1}
CODED = changed(
    SENSED, {"model.operating_point": {"states": [3, 4], "inputs": [5]}, "implementation": {"type": "float32"}}
)


@pytest.mark.parametrize(
    ("edits", "is_complete"),
    [
        ({}, False),
        ({"load": ONE}, True),
        ({"scenario": [SCENARIO]}, True),
        ({"lyapunov": LYAPUNOV}, True),
        ({"lyapunov": LYAPUNOV, "tube": {}}, False),
        ({"tube": {"goal": "maximal"}}, True),
        ({"tube": {"goal": "control-invariant"}}, True),
        ({"tube": {"goal": "minimal"}}, False),
        ({"tube": TWO}, False),
        ({"actuator": ONE}, False),
        ({"actuator": ONE, "tube": {"shape": "polytope"}}, False),
        ({"actuator": ONE, "tube": TWO}, True),
        ({"model": DROP, "data": LOG["data"], "start": TWO}, False),
    ],
)
def test_which_problems_need_no_noise(edits, is_complete):
    problem = expect_call(None if is_complete else "'noise' is", problem_of, changed(PLANT, {"noise": DROP} | edits))
    assert not is_complete or problem.W.axis_ranges() == [(0, 0)] * 2


@pytest.mark.parametrize(
    ("problem", "edits", "pattern"),
    [
        (PLANT, {"constraints": {"state": {"lower": [1, 0], "upper": [0, 0]}}}, "entry 0 is above"),
        (PLANT, {"tube": {"max_facets": 100_001}}, "not between 0 and 100000$"),
        (PLANT, {"model.states": ["x", "y" * 256]}, None),
        (PLANT, {"model.states": ["x", "y" * 257]}, "states: a name is over the limit of 256"),
        (PLANT, {"model.operating_point": {"states": [1, 2]}}, "'inputs' is missing"),
        (NO_INPUT, {"model.operating_point": {"states": [1, 2]}}, None),
        (NO_INPUT, {"model.operating_point": {"states": [1, 2], "inputs": [1]}}, "inputs: has 1 entries, expected 0"),
        (PLANT, TIMING | {"model.continuous": False, "model.delay": "1/2"}, "needs a model in continuous time"),
        (NO_INPUT, TIMING | {"model.delay": "1/2"}, "with inputs"),
        (PLANT, TIMING | {"model.delay": "1281/2"}, "delay: is not between 0 and 640"),
        (MIXED, {"controller": OBSERVER | {"L": [[1, 0], [0, 1]]}}, "an observer runs one known model"),
        (TWO_INPUTS, {"controller": TWO_PIDS | {"tf": [0, 1], "tt": [EPS, 1]}}, None),
        (TWO_INPUTS, {"controller": TWO_PIDS | {"tf": [-EPS, 1]}}, "tf: is negative"),
        (TWO_INPUTS, {"controller": TWO_PIDS | {"tt": [0, 1]}}, "tt: is not positive"),
        (SENSED, {"controller": DYNAMIC | {"anti_windup": [[1]]}}, "anti_windup: acts on what the actuator clips"),
        (SENSED, {"controller": OBSERVER, "scenario": [SCENARIO]}, None),
        (SENSED, {"controller": OBSERVER, "scenario": [SCENARIO | {"to": ONE}]}, "does not read y − r"),
        (NO_INPUT, {"load": ONE}, "`load` needs a plant with inputs"),
        (PLANT, {"mpc": PLAN, "load": ONE}, "mpc: does not go with `load`"),
        (PLANT, {"mpc": PLAN, "reference": HELD | {"outputs": [0]}}, None),
        (PLANT, {"scenario": [SCENARIO | {"name": "n" * 256, "after_time": "any"}]}, None),
        (PLANT, {"scenario": [SCENARIO | {"name": "n" * 257}]}, "name: is over the limit of 256"),
        (PLANT, {"scenario": [SCENARIO | {"before": 1}]}, "unknown key 'before'"),
        (PLANT, {"scenario": [SCENARIO | {"within": [1, -EPS]}]}, "within: an entry is negative"),
        (PLANT, {"scenario": [SCENARIO | {"within": [1, 1], "after": -1}]}, f"not between 0 and {10**12}$"),
        (PLANT, {"noise.disturbance": ONE}, "`data` names none"),
        (DISTURBED, {"tube": {"signal": "state"}}, None),
        (DISTURBED, {"tube": {"signal": "measurement"}}, "give no set or signal"),
        (DISTURBED, {"tube": TWO}, "give no set or signal"),
        (DISTURBED, {"data.inputs": [], "data.samples.0.0": [0, 1], "prior.B": DROP}, "nothing to feed them forward"),
    ],
)
def test_what_a_problem_may_hold(problem, edits, pattern):
    expect_call(pattern, problem_of, changed(problem, edits))


@pytest.mark.parametrize("edits", [{"mpc": PLAN}, {"design": {"decay": 0.5}}, {"tube": {"signal": "measurement"}}])
@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (BETWEEN, "`model.between_samples`"),
        (MIXED, "`vertices` in continuous time"),
        (EQUATIONS, "`model.equations`"),
        (changed(EQUATIONS, TIMING), "`model.equations`"),
        (WITH_TERMS, "`data.terms`"),
    ],
)
def test_what_needs_an_exact_linear_step(problem, reason, edits):
    problem_of(problem)
    expect_call(f"Invalid: problem.*{reason}", problem_of, problem | edits)


@pytest.mark.parametrize(
    ("edits", "needs_tube", "tracking_suffices"),
    [
        ({}, False, False),
        ({"tube": {}}, True, False),
        ({"start": TWO}, True, False),
        ({"design": {"decay": 0.5}}, True, False),
        ({"reference.box": [1]}, True, False),
        ({"reference": HELD | {"outputs": [0]}}, True, True),
        ({"reference": HELD | {"outputs": [0]}, "scenario": DROP, "mpc": PLAN}, True, False),
        ({"reference": TWO | {"held": True}, "scenario": DROP}, True, False),
        ({"reference": HELD | {"outputs": [0]}, "noise.process": {"lower": [1, 1], "upper": [2, 2]}}, True, True),
        (
            {"reference": HELD | {"outputs": [0]}, "noise.process": {"lower": [1, 1], "upper": [2, 2]}}
            | {"model": EQUATIONS["model"]},
            True,
            False,
        ),
    ],
)
def test_which_problems_can_do_without_a_tube(edits, needs_tube, tracking_suffices):
    request = problem_of(changed(PLANT | ON_FIRST, edits)).request
    assert (request.needs_tube, request.tracking_suffices) == (needs_tube, tracking_suffices)


@pytest.mark.parametrize("edits", [{"actuator": ONE}, {"load": ONE}, {"scenario": [SCENARIO]}])
def test_a_lyapunov_matrix_is_given_only_for_plain_state_feedback(edits):
    expect_call("can be given only for u = K x", problem_of, PLANT | edits | {"lyapunov": LYAPUNOV})


@pytest.mark.parametrize("edits", [{"start": TWO}, {"implementation": {"type": "float32"}}])
def test_a_start_and_code_came_with_the_second_format(edits):
    assert problem_of(PLANT | edits).extended


@pytest.mark.parametrize(
    ("noise", "holds_zero"),
    [
        ({"vertices": [[0, -1], [1, 0]]}, True),
        ({"vertices": [[EPS, -1], [1, 0]]}, False),
        ({"vertices": [[0, -1], [1, -EPS]]}, False),
        ({"G": [[1, 1], [-1, 0], [0, -1]], "h": [-EPS, 1, 1]}, False),
        ({"G": [[1, 1], [-1, 0], [0, -1]], "h": [0, 1, 1]}, True),
    ],
)
def test_the_noise_may_vanish_by_its_facets_or_else_by_its_ranges(noise, holds_zero):
    assert problem_of(changed(PLANT, {"noise.process": noise})).noise_may_vanish == holds_zero


def test_only_matrices_and_plain_logs_are_linear():
    assert [problem_of(each).is_linear for each in (PLANT, LOG, EQUATIONS, WITH_TERMS)] == [True, True, False, False]


def test_a_model_is_continuous_and_holds_between_samples_only_if_it_says_so():
    assert problem_of(BETWEEN).plant.between_samples
    assert not problem_of(changed(PLANT, TIMING)).plant.between_samples
    assert problem_of(changed(PLANT, TIMING | {"model.continuous": False})).plant.models == [
        mat([[1, 1, 0], [0, 1, 1]])
    ]


def test_a_pid_with_the_default_settings_is_plain():
    def is_plain(**settings):
        return problem_of(SENSED | {"controller": PID | settings}).request.controller.is_plain

    assert is_plain(tf=[0], b=[1], c=[1])
    assert not any([is_plain(tf=[1]), is_plain(b=[0]), is_plain(c=[0])])


@pytest.mark.parametrize(("weights", "stacked"), [({"Br": [[2]]}, [[2], [0]]), ({"Dr": [[3]]}, [[0], [3]])])
def test_either_weight_of_the_reference_may_be_left_out(weights, stacked):
    problem = problem_of(SENSED | {"controller": DYNAMIC | weights, "reference": ONE})
    assert problem.request.controller.from_reference == mat(stacked)


def test_scenarios_track_the_present_outputs_that_the_controller_reads():
    assert problem_of(LOG | {"scenario": [SCENARIO]}).tracked == (0, 1)
    assert problem_of(LOG | {"scenario": [SCENARIO], "controller": PID}).tracked == (0,)
    assert problem_of(DISTURBED | {"scenario": [SCENARIO]}).tracked == (0,)


def test_a_measured_disturbance_comes_before_the_past_values():
    edits = {"data.disturbances": ["x1"], "noise.disturbance": ONE}
    problem = changed(lagged(2, 1, 2, 1), edits)
    for block, row in (("A", [0] * 4), ("B", [0])):
        problem = changed(problem, {f"prior.{block}.{side}.1": row for side in ("lower", "upper")})
    assert problem_of(problem).disturbances == range(1, 2)


def test_a_requirement_holds_from_the_first_step_by_default():
    assert problem_of(PLANT | {"scenario": [SCENARIO | {"within": [1, 1]}]}).scenarios[0].after == 0


def test_one_scenario_with_a_set_point_hands_the_controller_a_reference():
    still, moved = SCENARIO, SCENARIO | {"name": "other", "to": TWO}
    for scenarios, tracked in (([still], ()), ([still, moved], (0, 1))):
        problem = problem_of(PLANT | {"scenario": scenarios, "implementation": {"type": "float32"}})
        loop = problem.loop(StateFeedback(Matrix(1, 2)))
        assert (loop.tracked, problem.request.implementation.tracked, loop.saturates) == (tracked, tracked, False)


def test_a_program_works_about_the_model_s_operating_point_unless_it_follows_a_plan():
    for edits, point in (({}, ([3], [5])), ({"mpc": PLAN}, ([0], [0]))):
        implementation = problem_of(CODED | edits).request.implementation
        assert (implementation.y0, implementation.u0) == point


def test_each_set_has_its_name_and_is_replaced_by_that_name_alone():
    scenarios = [{"name": name, "start": {"box": [k, k]}, "to": {"box": [k + 1]}} for name, k in (("a", 5), ("b", 7))]
    sections = {"reference": {"box": [2], "held": True}, "start": {"box": [3, 3]}, "tube": {"box": [4, 4, 4]}}
    sections |= {"scenario": scenarios, "load": {"box": [9]}, "constraints": {"input": {"box": [10]}}}
    problem = problem_of(SENSED | sections)

    def sizes(of):
        return {name: each.axis_ranges()[0][1] for name, each in of.sets.items()}

    names = ["process", "reference", "start", "tube", "start_0", "to_0", "start_1", "to_1", "load", "input"]
    assert sizes(problem) == dict(zip(names, range(1, 11), strict=True))
    assert problem.load is problem.sets["load"]
    for name in names:
        assert sizes(problem.with_sets({name: region({"box": [0]}, 1)})) == sizes(problem) | {name: 0}
    moving = problem_of(SENSED | {"reference": ONE})
    assert moving.with_sets(moving.sets).held_reference is None


@pytest.mark.parametrize(("runs", "pattern"), [((3, 1, 2), None), ((3, 1, 3), "4 entries are over the limit of 3")])
def test_the_limit_on_samples_counts_all_runs(runs, pattern):
    log = data(*([[0]] * (transitions + 1) for transitions in runs))
    with patch("certify.format.plant.MAX_SAMPLES", 7):
        expect_call(pattern, problem_of, {"data": log, "noise": {"process": ONE}})


@pytest.mark.parametrize(("written", "kind"), [({"box": [-1, 1]}, EmptySet), ({"Q": [[1, 0], [0, -1]]}, UnboundedSet)])
def test_an_empty_or_an_unbounded_set_is_a_refusal_of_its_own_kind(written, kind):
    with pytest.raises(kind):
        problem_of(PLANT | {"start": written})
