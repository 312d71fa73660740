"""Rule `run` for plants with equations or terms. The pairs of cases differ by as little as the enclosure resolves."""

from copy import deepcopy
from dataclasses import replace
from fractions import Fraction

import mpmath
import pytest

from certify import Invalid, Rejected, Verdict, check_statement
from certify.rules.invariance.run import run_excess, run_loop
from tests.certify.build import expect_call
from tubecert.oracle import judge

TINY = Fraction(1, 10**30)


def real(expression):
    """To 50 digits."""
    with mpmath.workdps(50):
        return Fraction(mpmath.nstr(expression(), 50))


def statement(problem, run, K=(), **witness):
    sets = {name: {} for name in ("process", *(problem.keys() & {"start", "tube"}), *problem.get("constraints", {}))}
    sets |= {"start_0": {}, "to_0": {}} if "scenario" in problem else {}
    claim = {"K": list(K), "run": run, "excess": "0"}
    return {"format": "tubecert/3", "problem": problem, "claim": claim, "proof": {"sets": sets, "run": witness}}


def from_start(equation, limit, steps, start="1", value="2", **model):
    """x⁺, or dx/dt, is the equation. It has a parameter a in [1, 2], and its state has an upper limit."""
    problem = {
        "model": {"states": ["x"], "equations": [equation], "parameters": {"a": ["1", "2"]}} | model,
        "start": {"box": ["1"]},
        "constraints": {"state": {"lower": ["-9"], "upper": [str(limit)]}},
    }
    run = {"kind": "state_constraint", "from": "start", "first": {"start": [start]}, "steps": steps}
    run |= {"signals": {"disturbance": [["0"]] * (steps + 1)}, "parameters": {"a": value}}
    return statement(problem, run, **({"parts": 32} if model else {}))


def assert_refutes(written):
    assert check_statement(written).verdict is Verdict.REFUTED
    assert judge(written).holds


def assert_rejected(written, reason):
    with pytest.raises(Rejected, match=reason):
        check_statement(written)
    assert not judge(written).holds


def test_an_irrational_step_is_enclosed_to_thirty_digits():
    reached = real(lambda: 2 * mpmath.sin(2 * mpmath.sin(1)))
    assert_refutes(from_start("a*sin(x)", reached - TINY, 2))
    assert_rejected(from_start("a*sin(x)", reached + TINY, 2), "nothing is shown to be violated")


def test_the_excess_is_not_overstated():
    written = from_start("a*x^2", 7, 2)
    assert_refutes(written | {"claim": written["claim"] | {"excess": str(1 - TINY)}})
    assert_rejected(written | {"claim": written["claim"] | {"excess": str(1 + TINY)}}, "claim.excess")


@pytest.mark.parametrize(
    ("change", "reason"),
    [({"value": str(2 + TINY)}, "'a' lies outside its range"), ({"start": str(1 + TINY)}, "'start' lies outside")],
)
def test_the_run_keeps_to_the_problem_s_sets(change, reason):
    assert_rejected(from_start("a*x^2", 1, 1, **change), reason)


def test_a_run_on_which_an_equation_has_no_value_refutes_nothing():
    assert_rejected(from_start("a + sqrt(x)", 1, 1, start="-1"), "takes a root")


def test_a_step_in_continuous_time_is_enclosed():
    """dx/dt = 2 x² from 1 reaches 1/(1 − 2 t), which is 5/3 after two steps."""
    timing = {"continuous": True, "sample_time": "1/10"}
    assert_refutes(from_start("a*x^2", Fraction(5, 3) - Fraction(1, 10**4), 2, **timing))
    assert_rejected(from_start("a*x^2", Fraction(5, 3) + Fraction(1, 10**4), 2, **timing), "nothing is shown")
    without_parts = from_start("a*x^2", 1, 2, **timing)
    without_parts["proof"]["run"]["parts"] = 0
    with pytest.raises(Rejected, match="no parts"):
        check_statement(without_parts)


def test_a_long_turning_run_stays_narrow():
    """A box around the state would grow by 1.4 a step, and by 10⁵⁸ in all."""
    model = {"states": ["x", "y"], "equations": ["0.6*x - 0.8*y + 0.000001*sin(x)", "0.8*x + 0.6*y"]}
    problem = {
        "model": model,
        "start": {"box": ["1", "1"]},
        "constraints": {"state": {"Q": [["1.9", "0"], ["0", "1.9"]]}},
    }
    run = {"kind": "state_constraint", "from": "start", "first": {"start": ["1", "1"]}, "steps": 400}
    assert_refutes(statement(problem, run | {"signals": {"disturbance": [["0", "0"]] * 401}}))


@pytest.mark.parametrize(("actuator", "reached"), [("1", 3), ("5", 1), ("3", 1)])
def test_the_actuator_clips(actuator, reached):
    """x⁺ = x² + clip(−3 x / 2), from 2."""

    def limited_to(limit):
        problem = {"model": {"states": ["x"], "inputs": ["u"], "equations": ["x^2 + u"]}, "start": {"box": ["2"]}}
        problem |= {"controller": {"K": [["-3/2"]]}, "actuator": {"box": [actuator]}}
        run = {"kind": "state_constraint", "from": "start", "first": {"start": ["2"]}, "steps": 1}
        run["signals"] = {"disturbance": [["0"]] * 2}
        return statement(problem | {"constraints": {"state": {"box": [str(limit)]}}}, run, [["-3/2"]])

    assert_refutes(limited_to(reached - TINY))
    assert_rejected(limited_to(reached + TINY), "nothing is shown")


def from_rest(equation, rest, within):
    """It rests at 2 under some input, and the gain then gives −1/2 (2 − 1)."""
    point = {"lower": ["2"], "upper": ["2"]}
    scenario = {"name": "down", "from": point, "to": {"lower": ["1"], "upper": ["1"]}, "within": [str(within)]}
    model = {"states": ["x"], "inputs": ["u"], "equations": [equation]}
    problem = {"model": model, "controller": {"K": [["-1/2"]]}, "scenario": [scenario]}
    run = {"kind": "within", "scenario": 0, "from": "rest", "first": {"start": ["2"], "reference": ["1"]}, "steps": 1}
    return statement(problem, run | {"signals": {"disturbance": [["0"]] * 2}, "rest": rest}, [["-1/2"]])


def test_a_run_from_rest_needs_that_rest():
    error = real(lambda: mpmath.sqrt(2) - 0.5)
    assert_refutes(from_rest("x + u - sqrt(x)", ["2", "1.41421356237"], error - Fraction(1, 10**15)))
    assert_rejected(from_rest("x + u - sqrt(x)", ["2", "1.41421356237"], error + Fraction(1, 10**15)), "nothing is")
    with pytest.raises(Rejected, match="one state of rest"):
        check_statement(from_rest("x + u - sqrt(x)", ["2", "1.4142"], 0))


def test_a_jump_is_no_rest():
    """u + sign(u)/10¹² passes 1/10¹³ without taking that value."""
    with pytest.raises(Rejected, match="one state of rest"):
        check_statement(from_rest("x + u + 1e-12*sign(u) - 1e-13", ["2", "0"], 0))


def test_a_nonlinear_loop_has_no_run_from_its_steady_state():
    written = from_start("a*x^2", 1, 1)
    written["claim"]["run"] |= {"from": "steady"}
    del written["claim"]["run"]["first"]
    with pytest.raises((Invalid, Rejected), match="no run that begins at 'steady'"):
        check_statement(written)


def test_the_model_of_a_log_must_explain_it():
    """The log allows x⁺ = a x + c x² for a + c within 1/10 of 1/2, and c − a likewise."""
    data = {"states": ["x"], "terms": ["x^2"], "samples": [[["1"], ["1/2"]], [["-1"], ["1/2"]]]}
    problem = {"data": data, "noise": {"process": {"box": ["1/10"]}}, "tube": {"box": ["3/2"]}}
    run = {"kind": "escape", "from": "tube", "first": {"state": ["3/2"]}, "steps": 1}
    run |= {"signals": {"disturbance": [["1/10"]] * 2}, "model": {"A": [["0"]], "terms": [["3/5"]]}}
    assert_rejected(statement(problem, run, history={}), "nothing is shown")
    problem["tube"], run["first"] = {"box": ["2"]}, {"state": ["2"]}
    assert_refutes(written := statement(problem, run, history={}))
    beyond = deepcopy(written)
    beyond["claim"]["run"]["model"]["terms"] = [[str(Fraction(3, 5) + TINY)]]
    assert_rejected(beyond, "rule history")


def test_a_parameter_may_be_at_the_lower_end_of_its_range_and_no_lower():
    assert check_statement(from_start("a*x^2", Fraction(1, 2), 1, value="1")).verdict is Verdict.REFUTED
    expect_call(
        "'a' lies outside its range", check_statement, from_start("a*x^2", Fraction(1, 2), 1, value=str(1 - TINY))
    )


def test_equations_have_no_vertices():
    written = from_start("a*x^2", 1, 1)
    written["claim"]["run"]["vertex"] = 1
    expect_call("no such model", check_statement, written)


def excess_of(checked, **changes):
    loop = run_loop(checked.problem, checked.claim.controller, checked.claim.run.scenario)
    return run_excess(checked.problem, loop, replace(checked.claim.run, **changes), bits=0)


def test_a_step_in_continuous_time_takes_at_least_one_part():
    written = from_start("a*x^2", 1, 1, continuous=True, sample_time="1/100")
    written["proof"]["run"]["parts"] = 1
    expect_call("no parts", excess_of, check_statement(written))


def test_a_plant_in_continuous_time_rests_where_its_rate_is_zero():
    """dx/dt = u − x² rests at 2 under u = 4."""
    written = from_rest("u - x^2", ["2", "4"], Fraction(1, 2))
    written["problem"]["model"] |= {"continuous": True, "sample_time": "1/100"}
    written["claim"]["run"] |= {"steps": 0, "signals": {"disturbance": [["0"]]}}
    written["proof"]["run"]["parts"] = 1
    assert check_statement(written).verdict is Verdict.REFUTED
    written["claim"]["run"]["rest"] = ["2", "2"]
    expect_call("one state of rest", check_statement, written)


def test_only_a_run_that_neither_moves_nor_rests_needs_no_model_of_a_log():
    data = {"states": ["x"], "inputs": ["u"], "terms": ["x^2"], "samples": [[["1", "0"], ["1"]]]}
    problem = {"data": data, "noise": {"process": {"box": ["1"]}}, "controller": {"K": [["-1/2"]]}}
    run = {"kind": "state_constraint", "from": "start", "first": {"start": ["2"]}, "steps": 0}
    outside = {"start": {"box": ["2"]}, "constraints": {"state": {"box": ["1"]}}}
    checked = check_statement(statement(problem | outside, run | {"signals": {"disturbance": [["0"]]}}, [["-1/2"]]))
    assert 0.99 < float(excess_of(checked)) <= 1
    two_values = {"disturbance": checked.claim.run.signals["disturbance"] * 2}
    expect_call("needs a model", lambda: excess_of(checked, steps=1, signals=two_values))

    resting = from_rest("x", ["2", "0"], 0)
    resting["problem"] = problem | {"scenario": resting["problem"]["scenario"]}
    resting["claim"]["run"] |= {"steps": 0, "signals": {"disturbance": [["0"]]}}
    resting["claim"]["run"]["model"] = {"A": [["0"]], "B": [["1"]], "terms": [["1/2"]]}
    resting["proof"]["run"]["history"] = {}
    checked = check_statement(resting)
    expect_call("needs a model", lambda: excess_of(checked, model=None))
