"""Rule `run` in a scenario of a linear plant: where it begins, and what it breaks. All is worked by hand."""

from fractions import Fraction

import pytest

from certify.rules.invariance.run import RunProof, check_run, first_state, run_loop
from tests.certify.build import DROP, EPS, FORMAT, THIRD, changed, data, expect, expect_call, fraction, interval

NOTHING = "nothing is shown to be violated"
SCENARIO = "problem.scenario.0"
WIDE = {"box": [9]}


def refutation(problem, kind, first, signals, excess):
    [scenario], controller = problem["scenario"], problem["controller"]
    sets = ["process", *problem["noise"], *problem.keys() & {"load"}, "start_0", *["to_0"] * ("to" in scenario)]
    run = {"kind": kind, "scenario": 0, "from": "rest" if "from" in scenario else "start", "first": first}
    run["steps"] = len(signals["disturbance"]) - 1
    run["signals"] = {name: [[value] for value in values] for name, values in signals.items()}
    claim = (controller if "K" in controller else {"controller": controller}) | {"run": run, "excess": excess}
    proof = {"sets": {name: {} for name in sets}, "run": {"bits": 256}}
    return {"format": THIRD, "problem": problem, "claim": claim, "proof": proof}


def expect_excess(statement, edits, excess):
    expect(statement, edits | {"claim.excess": excess - EPS})
    expect(statement, edits | {"claim.excess": excess + EPS}, "shows an excess")


# x⁺ = x/2 + u + load rests at 2 under u = 3/4. The controller takes over with that, and adds (r − reading)/4.
# That is −7/8 for r = −1 and a reading of 5/2. So x⁺ is 9/8, which is 9/8 beyond the band of 1 about r.
TAKEOVER = refutation(
    {
        "model": {"A": [[0.5]], "B": [[1]]},
        "controller": {"kp": [[0.5]], "ki": [[0.25]], "kd": [[0]], "b": [0], "sample_time": 1},
        "noise": {"process": WIDE, "measurement": WIDE},
        "load": WIDE,
        "scenario": [{"name": "down", "from": WIDE, "to": WIDE, "within": [1]}],
    },
    "within",
    {"start": [2], "reference": [-1]},
    {"disturbance": [0, 0], "noise": [0.5, 3], "load": [0.25, 0.25]},
    0,
)
# x⁺ = x/2 + u + 1 + w rests at 4 under u = 1/2, if w = 1/2. The integrator starts there, and then w = 1/2 keeps it.
INTEGRATOR = {"A": [[1]], "B": [[0]], "C": [[-1]], "D": [[0]]}
FROM_LOG = changed(
    refutation(
        {
            "data": data([[0, 0], [1]], inputs=1) | {"offset": True},
            "controller": INTEGRATOR,
            "noise": {"process": WIDE},
            "scenario": [{"name": "still", "from": WIDE, "within": [1]}],
        },
        "within",
        {"start": [4]},
        {"disturbance": [0.5, 0]},
        0,
    ),
    {"claim.run.model": {"A": [[0.5]], "B": [[1]], "offset": [1]}, "proof.run.history": {}},
)
# dx/dt = −x + u stays where it rests.
SAMPLED = changed(
    FROM_LOG,
    {
        "problem.data": DROP,
        "problem.model": {"continuous": True, "sample_time": 1, "A": [[-1]], "B": [[1]]},
        "claim.run.signals.disturbance": [[0], [0]],
        "claim.run.model": DROP,
        "proof.run.history": DROP,
    },
)


@pytest.mark.parametrize(("statement", "excess"), [(TAKEOVER, Fraction(9, 8)), (FROM_LOG, 3), (SAMPLED, 3)])
def test_the_controller_takes_over_with_the_input_that_keeps_the_plant_at_rest(statement, excess):
    expect_excess(statement, {}, excess)


def test_a_run_of_no_steps_has_the_one_value_of_each_signal():
    signals = {"disturbance": [[0]], "noise": [[1]], "load": [[1]]}
    expect_excess(TAKEOVER, {"claim.run.steps": 0, "claim.run.signals": signals}, 2)


def test_the_doubt_about_the_rest_passes_to_the_controller_s_state():
    checked = expect(SAMPLED, {})
    loop = run_loop(checked.problem, checked.claim.controller, 0)
    center, radius = first_state(checked.problem, loop, checked.claim.run, bits=8)
    for true, middle, reach in zip((4, -4), center.entries(), radius.entries(), strict=True):
        assert abs(true - fraction(middle)) <= fraction(reach) < 1


@pytest.mark.parametrize(
    ("statement", "edits", "pattern"),
    [
        (TAKEOVER, {"claim.run.signals.load.1": [Fraction(1, 4) + EPS]}, "the load changes"),
        (
            TAKEOVER,
            {"problem.noise.process": interval(EPS, 1), "claim.run.signals.disturbance": [[1]] * 2},
            "no process",
        ),
        (TAKEOVER, {f"{SCENARIO}.within": DROP}, "no such thing"),
        (TAKEOVER, {f"{SCENARIO}.overshoot": [0], f"{SCENARIO}.after": 2}, "no such thing"),
        (FROM_LOG, {"claim.run.vertex": 1}, "no such model"),
    ],
)
def test_table(statement, edits, pattern):
    expect(statement, edits, pattern)


def test_a_model_of_a_log_is_not_taken_without_its_history():
    checked = expect(FROM_LOG, {})
    expect_call("'history' is missing", check_run, checked.problem, checked.claim, checked.claim.run, RunProof(64, {}))


def test_a_run_that_names_the_first_format_is_refused_for_that_before_its_enclosure_is_read():
    noisy = {"problem.noise.measurement": WIDE, "proof.sets.measurement": {}, "claim.run.signals.noise": [[0], [0]]}
    noisy["proof.run.history"] = {"noise": [[[0], [0]]], "enclosure": {}}
    expect(FROM_LOG, noisy, "Rejected: proof.run.history.enclosure")
    expect(FROM_LOG, noisy | {"format": FORMAT}, "Invalid: statement.format")


def jump(begins, output, set_point, last):
    """The output y = 2 x goes wherever the noise puts it, and may overshoot by 1."""
    scenario = {"name": "jump", begins: WIDE, "overshoot": [1]} | ({} if set_point is None else {"to": WIDE})
    problem = {"model": {"A": [[0]], "B": [[1]], "C": [[2]]}, "controller": {"K": [[0]]}, "noise": {"process": WIDE}}
    first = {"start": [output if begins == "from" else output / 2]}
    first |= {} if set_point is None else {"reference": [set_point]}
    return refutation(problem | {"scenario": [scenario]}, "overshoot", first, {"disturbance": [last / 2, 0]}, 0)


@pytest.mark.parametrize("begins", ["from", "start"])
@pytest.mark.parametrize(
    ("output", "set_point", "sides"), [(3.5, 4, [1]), (4.5, 4, [-1]), (4, 4, [1, -1]), (0.5, None, [-1])]
)
def test_an_overshoot_is_on_the_far_side_of_the_set_point(begins, output, set_point, sides):
    for side in (1, -1):
        statement = jump(begins, output, set_point, (set_point or 0) + 3 * side)
        if side in sides:
            expect_excess(statement, {}, 2)
        else:
            expect(statement, {}, NOTHING)


def test_a_scenario_without_a_set_point_holds_the_problem_s_reference_at_zero():
    edits = {"problem.reference": WIDE, "proof.sets.reference": {}, "claim.run.first.reference": [0]}
    expect_excess(jump("start", 1, None, -3), edits, 2)
    expect(jump("start", 1, None, -3), edits | {"claim.run.first.reference": [EPS]}, "'reference' lies outside")


def test_a_rest_needs_one_tracked_output_for_each_input():
    edits = {"problem.model.B": [[1, 1]], "problem.controller.K": [[0], [0]], "claim.K": [[0], [0]]}
    expect(jump("from", 1, None, -3), edits, "as many tracked outputs as inputs")


def test_scenarios_alone_ask_for_no_tube_that_would_hold_a_steady_state():
    run = {"kind": "state_constraint", "from": "steady", "steps": 0, "signals": {"disturbance": [[2]]}}
    edits = {"problem.constraints": {"state": {"box": [1]}}, "proof.sets.state": {}, "claim.run": run}
    expect(jump("start", 1, None, 0), edits, "no run that begins at 'steady'")
