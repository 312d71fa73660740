"""How a model's `equations` become a matrix Θ, and the limits on them."""

import pytest

from tests.certify.build import expect_call, mat, problem_of

TIMING = {"continuous": True, "sample_time": 0.5}
POINT = {"states": [10], "inputs": [1]}


def plant_of(**model):
    noises = len(model.get("disturbances", model["equations"]))
    return problem_of({"model": model, "noise": {"process": {"box": [1] * noises}}}).plant


@pytest.mark.parametrize(
    ("keys", "row", "sample_time", "lag"),
    [
        ({}, [2, 3, 4], None, 0),
        ({"continuous": False, "sample_time": 1}, [2, 3, 4], None, 0),
        ({"operating_point": POINT}, [2, 3, 20 + 3 + 4 - 10], None, 0),
        ({"disturbances": ["d"]}, [2, 3, 0, 4], None, 0),
        (TIMING, [2, 3, 1, 4], 0.5, 0),
        (TIMING | {"operating_point": POINT}, [2, 3, 1, 20 + 3 + 4], 0.5, 0),
        (TIMING | {"disturbances": ["d"]}, [2, 3, 0, 4], 0.5, 0),
        (TIMING | {"delay": "5/4"}, [2, 3, 1, 0, 4], 0.5, 0.25),
    ],
)
def test_the_columns_are_for_the_state_the_input_any_noise_any_move_and_the_constant(keys, row, sample_time, lag):
    plant = plant_of(inputs=["u"], equations=["2*x1 + 3*u + 4"], **keys)
    assert plant.model == mat([row]) and plant.regressor.p == len(row)
    assert (plant.sample_time and float(plant.sample_time), float(plant.lag)) == (sample_time, lag)
    assert plant.written.disturbances == keys.get("disturbances", [])


def test_a_parameter_with_one_value_is_a_number():
    plant = plant_of(equations=["a*x1 + b"], parameters={"a": 2, "b": [3, 3]})
    assert plant.model == mat([[2, 3]]) and not plant.nonlinearity.parameters


def test_an_operating_point_is_for_the_states_and_the_inputs_and_not_for_the_noise():
    names = {"inputs": ["u", "v"], "disturbances": ["c", "d"]}
    plant = plant_of(**names, equations=["u + v + 5*d"], operating_point={"states": [10], "inputs": [1, 2]})
    assert plant.model == mat([[0, 1, 1, 0, 5, 1 + 2 - 10]])


def sum_of(terms):
    return " + ".join(terms)


def with_arguments(count):
    """One term, with so many arguments."""
    return {"equations": [f"max({', '.join(f'x1 + {k}*x2' for k in range(count))})", "0"]}


@pytest.mark.parametrize(
    ("model", "pattern"),
    [
        ({"parameters": {f"p{k}": 1 for k in range(256)}}, None),
        ({"parameters": {f"p{k}": 1 for k in range(257)}}, "parameters: is over the limit"),
        ({"parameters": {"p": 1, "q" * 256: 1}}, None),
        ({"parameters": {"p": 1, "q" * 257: 1}}, "parameters: is over the limit"),
        ({"inputs": ["x1"]}, "'x1' names two things"),
        ({"parameters": {"x1": 1}}, "'x1' names two things"),
        ({"operating_point": {"states": [1, 2]}}, "states: has 2 entries, expected 1"),
        ({"inputs": ["u"], "operating_point": POINT | {"inputs": [1, 2]}}, "inputs: has 2 entries, expected 1"),
        ({"sample_time": 0}, "sample_time: is not positive"),
        ({"continuous": True}, "'sample_time' is missing"),
        ({"equations": [sum_of(f"x1^{k + 2}" for k in range(64))]}, None),
        ({"equations": [sum_of(f"x1^{k + 2}" for k in range(65))]}, "over the limit of 64 nonlinear terms"),
        (with_arguments(64), None),
        (with_arguments(65), "or of as many arguments"),
    ],
)
def test_what_equations_may_hold(model, pattern):
    expect_call(pattern, lambda: plant_of(**{"equations": ["x1"]} | model))


def test_the_coefficients_of_all_equations_share_one_limit_on_their_denominator():
    primes = (3, 5, 7, 11, 13, 17)
    parameters = {f"p{prime}": f"1/{prime**2500}" for prime in primes}
    equations = [f"p{prime}*x1" for prime in primes]
    plant_of(equations=equations[:5], parameters=parameters)
    expect_call("Invalid: .*denominator", lambda: plant_of(equations=equations, parameters=parameters))
