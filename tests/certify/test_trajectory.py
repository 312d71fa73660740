"""The steps and the rest of one nonlinear plant, on boxes so wide that each bound can be worked by hand."""

from fractions import Fraction

import pytest

from certify.arithmetic.affine import form_of
from certify.arithmetic.balls import Clipping, Enclosure, Pushes
from certify.arithmetic.exact import Matrix, column
from certify.loop.trajectory import OnePlant, _affine, _clip_cut, _ranges
from tests.certify.build import EPS, fraction, mat, number, problem_of, vector

ROOM = Fraction(1, 2**30)
FELT = [[0, 0, 0], [1, 0, 0], [0, 1, 0]]  # From (x, u₀, 1): nothing is added, and the plant feels x and u₀.


def plant_of(equation, **model):
    """Its regressor begins with x and u."""
    noise = {"process": {"box": [0]}}
    plant = problem_of(
        {"model": {"states": ["x"], "inputs": ["u"], "equations": [equation]} | model, "noise": noise}
    ).plant
    return OnePlant(plant, plant.model, {}, 1), plant.regressor.p


def clipping(size, rows, lower=(), upper=()):
    """The demand is x, and the clip's δ is added to u."""
    count = len(lower)
    demand, lift = Matrix(count, size, [1] * count), Matrix(rows, count, [int(k == 2) for k in range(rows * count)])
    return Clipping(demand, Pushes(Matrix(count, 0), Matrix(2, 0)), vector(lower), vector(upper), lift)


def after_a_step(equation, first, feeds, ends=(), **model):
    """The ranges of the loop's state. `feeds` are the first rows of the regressor, as functions of that state."""
    (plant, p), size = plant_of(equation, **model), len(first)
    lift = mat([[0] * size] * size + feeds + [[0] * size] * (p - len(feeds)))
    start = Enclosure(*(column(vector([(b + sign * a) / 2 for a, b in first])) for sign in (1, -1)))
    pushes = Pushes(Matrix(size + p, 0), Matrix(2, 0))
    centre, radius = plant.last_state(lift, start, pushes, clipping(size, size + p, *ends))
    return [fraction(centre[0, 0] - radius[0, 0]), fraction(centre[0, 0] + radius[0, 0])]


def test_a_step_in_discrete_time_is_one_line_and_its_error():
    """On [1, 3], x |x| + 1 is 4 x − 3 ± 1."""
    assert after_a_step("x*abs(x) + 1", [(1, 3)], [[1]]) == pytest.approx([0, 10], abs=1e-30)


def test_rounding_costs_each_map_one_unit_for_each_column():
    """The state is a centre and one symbol of one unit. So a map costs 2 units of 2⁻¹²⁸, and 3 with its constant.

    The next state has those of x, of u, of the plant's line and of what is added, and 2 from placing it in the loop.
    """
    assert after_a_step("x + u", [(1, 1)], [[1]]) == [1 + sign * Fraction(1 + 4 * 3 + 2, 2**128) for sign in (-1, 1)]


@pytest.mark.parametrize(
    ("first", "wanted"), [((3, 5), [2, 2]), ((-5, -3), [-1, -1]), ((0, 1), [0, 1]), ((-2, 5), [-5, 6])]
)
def test_a_demand_beyond_an_end_is_clipped_to_that_very_end(first, wanted):
    """x⁺ = clip(x), between −1 and 2. Across an end, δ is only known to be between its extremes: here −3 and 1."""
    assert after_a_step("u", [first], [[0], [1]], ([-1], [2])) == pytest.approx(wanted, abs=1e-30)


def test_a_demand_that_just_touches_an_end_is_beyond_it():
    state, rows = form_of(mat([[4, 1]]), 128), mat([[1]])
    [(low, high)] = _ranges(_affine(state, rows, Matrix(1, 1)))
    for ends in (([0], [low]), ([high], [9])):
        [(least, most)] = _ranges(_clip_cut(state, clipping(1, 3, *ends), 0).plus(state))
        assert most - least < number(EPS)


CONTINUOUS = {"continuous": True, "sample_time": 1}


def test_the_input_moves_where_its_delay_ends():
    """dx/dt = u² for u = 1 and then, after a quarter of the step, 1 + 3. The loop's second state feeds both."""
    found = after_a_step("u^2", [(0, 0), (1, 1)], [[1, 0], [0, 1], [0, 0], [0, 3]], delay="0.25", **CONTINUOUS)
    assert found == pytest.approx([12.25, 12.25], abs=1e-12)


def test_the_noise_of_a_run_is_held():
    """dx/dt = w − x takes 0 to (1 − 1/e) w."""
    found = after_a_step("u - x", [(0, 0), (-1, 1)], [[1, 0], [0, 0], [0, 1]], **CONTINUOUS)
    assert found == pytest.approx([-0.6321205588, 0.6321205588], abs=1e-9)


def rest_of(equation, near, x, lift=FELT, **model):
    plant, p = plant_of(equation, **model)
    return plant.rest(mat(lift + [[0, 0, 0]] * (1 + p - len(lift))), mat([[1]]), vector([x]), vector(near))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_rest_is_sought_within_a_share_of_one_more_than_the_stated_one(sign):
    x = -3 + sign * 4 * ROOM
    assert rest_of("x + u", [-3, 0], x) == (mat([[x], [0]]), Matrix(2, 1))
    assert rest_of("x + u", [-3, 0], x + sign * EPS) is None


def test_all_of_a_rest_s_enclosure_must_lie_there():
    """On its box, |x + 3| is between 0 and 4 ROOM. The input may be up to one ROOM from 0."""
    assert rest_of("x - u + abs(x + 3)/4", [-3, 0], -3) == (mat([[-3], [ROOM / 2]]), mat([[0], [ROOM / 2]]))
    assert rest_of("x - u + abs(x + 3)*(1/4 + 1e-20)", [-3, 0], -3) is None


@pytest.mark.parametrize(("equation", "model"), [("2*x - u^2", {}), ("x - u^2", CONTINUOUS)])
def test_a_rest_is_for_the_input_that_the_plant_feels(equation, model):
    """It feels 5 − u₀, and rests at x = 4 if that is 2."""
    centre, radius = rest_of(equation, [4, 3], 4, [*FELT[:2], [0, -1, 5]], **model)
    assert abs(centre[1, 0] - 3) <= radius[1, 0] < number(1e-16)


def test_no_rest_is_found_where_the_equations_do_not_fix_it():
    assert rest_of("x + abs(x) - 1", [1, 0], 1) is None


@pytest.mark.parametrize("sign", [1, -1])
def test_no_term_may_jump_anywhere_in_the_box(sign):
    """x − u is within 6 ROOM of 2."""

    def with_jump_at(distance):
        return rest_of(f"x + u - abs(x)/3 + 1e-20*sign(x - u - {2 + sign * distance})", [3, 1], 3)

    assert with_jump_at(6 * ROOM + EPS) is not None
    assert with_jump_at(6 * ROOM - EPS) is None
