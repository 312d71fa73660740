"""Where each signal of a loop goes: through delays, past values and clips. Each map is tried on one set of values."""

from dataclasses import replace

import pytest

from certify.arithmetic.exact import Matrix, apply, identity
from certify.loop.channels import Port, Source, entering, on_state
from certify.loop.clip import Line, clip_of
from certify.loop.controller import StateFeedback, StateSpace
from certify.loop.lags import LagStructure
from certify.loop.limits import Wire
from certify.loop.models import ModelHull, RowHull, given_models, with_regressor
from certify.loop.plant import Log
from certify.loop.regressor import Regressor
from certify.loop.signals import opened
from certify.loop.terms import Cause, state_lift, step_lift, step_terms, wires_of, with_open_terms
from tests.certify.build import LOGGED, changed, data, expect_call, mat, number, problem_of, region, vector
from tests.certify.test_realisation import lagged

NOISE = {"noise": {"process": {"box": [1]}}}
TWO_INPUTS = {"model": {"A": [[1]], "B": [[1, 1]]}} | NOISE
EQUATIONS = {"states": ["x"], "inputs": ["u"], "equations": ["2*x + 3*u + 5*abs(x) + 7"]}
CONTINUOUS = {"continuous": True, "sample_time": 2}


def loop_of(table, K):
    return problem_of(table).loop(StateFeedback(mat(K)))


def at(lift, *values):
    return apply(lift, vector(values))


@pytest.mark.parametrize(
    ("delay", "acting", "arriving"), [(1, [2, 3], [10, 20]), (2, [4, 5], [2, 3]), (3, [6, 7], [4, 5])]
)
def test_the_oldest_input_acts_and_the_next_oldest_arrives(delay, acting, arriving):
    """x is 1, and the past inputs count on from there, newest first."""
    loop = loop_of(changed(TWO_INPUTS, {"model.delay": delay}), [[10], [20]])
    wires, state = wires_of(loop, Cause(identity(loop.size), {})), range(1, loop.size + 1)
    found = [at(wires[wire], *state) for wire in (Wire.PREVIOUS_INPUT, Wire.ACTING_INPUT, Wire.ARRIVING_INPUT)]
    assert found == [[2, 3], acting, arriving]


def test_only_a_delay_that_ends_within_a_step_moves_the_input():
    """From (x, u[k−1]) = (1, 2). The rows are what is added to both, and then (x, u, any w, the move)."""
    late = {"model": {"A": [[0]], "B": [[1]], "delay": "0.5"} | CONTINUOUS} | NOISE
    assert at(state_lift(loop_of(late, [[10]])), 1, 2) == [0, 10, 1, 2, 0, 8]
    logged = loop_of(LOGGED["problem"], [[10]])
    plant = replace(logged.plant, regressor=replace(logged.plant.regressor, moves=1))
    assert at(state_lift(replace(logged, plant=plant, delay=1)), 1, 2) == [0, 10, 1, 2, 0]


@pytest.mark.parametrize(("edits", "felt"), [({}, 1), ({"prior.B.upper.1.0": 2}, 0)])
def test_the_past_inputs_of_a_log_were_felt_with_the_load_if_the_prior_makes_them_copies(edits, felt):
    loop = loop_of(changed(lagged(1, 1, 1, 2), edits), [[0, 0]])
    assert at(step_lift(loop, Cause(Matrix(2, 1), {Port.LOAD: identity(1)})), 1) == [0, -felt, 0, felt, 1]


def test_a_linear_loop_has_no_terms_to_open():
    loop = loop_of(TWO_INPUTS, [[0], [0]])
    assert with_open_terms(loop) == loop


def test_a_clip_counts_only_in_a_loop_that_saturates_and_needs_each_term_of_the_demand_once():
    loop = loop_of(TWO_INPUTS | {"actuator": {"box": [1, 1]}}, [[1], [2]])
    assert clip_of(loop) is None
    clip, terms = clip_of(replace(loop, saturates=True)), step_terms(loop, region({"box": [1]}, 1))
    for wrong in (terms[1:], terms * 2):
        expect_call("cannot be told apart", clip.along, wrong, [Line(*vector([1, 0]))] * 2)


def test_a_mix_of_continuous_models_has_no_sampled_models_to_prove_anything_with():
    """dx/dt = B u + w over two seconds."""
    models = [{"A": [[0]], "B": [[gain]]} for gain in (1, 3)]
    plant = problem_of({"model": {"vertices": models} | CONTINUOUS} | NOISE).plant
    expect_call("known only on a domain", given_models, plant)
    expect_call("not a mix of their sampled ones", lambda: plant.enclosure)
    assert plant.vertices == [mat([[1, 2, 2]]), mat([[1, 6, 2]])]


def test_a_hull_and_its_log_follow_a_change_of_the_regressor():
    """Each model becomes Θ · change, and keeps its residuals."""
    change, inverse = mat([[1, 0], [5, 1]]), mat([[1, 0], [-5, 1]])
    log = Log(mat([[1, 2], [3, 5]]), mat([[7, 8], [9, 4]]), [2])
    hull = ModelHull(log, [], [RowHull([1, 0], mat([[1, 2, 3, 4], [5, 6, 7, 8]]))])
    moved = with_regressor(hull, change, inverse)
    assert list(moved.corners()) == [mat([[23, 4], [11, 2]]), mat([[47, 8], [35, 6]])]
    assert list(map(moved.log.residuals, moved.corners())) == list(map(log.residuals, hull.corners()))


def test_a_linear_step_has_terms_only_once_they_are_free_signals():
    assert Regressor(1, 0, terms=1, enclosed=True).lift(state=mat([[2]])) == mat([[0], [2], [0]])
    expect_call("is for linear plants", lambda: Regressor(1, 0, terms=1).lift(state=mat([[2]])))


def test_each_clip_reads_its_own_demand_and_all_signals_before_it():
    """The signals are (x, 1, r, the loads, w, the clips' values). A reference and a load are no channels here."""
    more = {"actuator": {"box": [1, 2]}, "load": {"box": [1, 1]}}
    for held in (False, True):
        loop = opened(loop_of(TWO_INPUTS | more | {"reference": {"box": [1], "held": held}}, [[10], [20]]))
        assert [(clip.high, row) for clip, row in loop.functions] == [
            (1, mat([[10, 0, -10, 0, 0, 0]])),
            (2, mat([[20, 0, -20, 0, 0, 0, 0]])),
        ]
        assert at(loop.step, 2, 1, 3, 4, 5, 6, 70, 80) == [6, 2, 74, 85]


def test_channels_that_enter_at_one_port_add_up():
    loop, unit = loop_of(TWO_INPUTS, [[0], [0]]), region({"box": [1]}, 1)
    more = on_state(Source.MISMATCH, unit), entering(Source.REMAINDER, unit, Port.STATE, mat([[3]]))
    assert at(opened(replace(loop, channels=(*loop.channels, *more))).step, 0, 1, 0, 0, 1, 10, 100)[0] == 311


def test_a_step_of_equations_reads_their_terms_or_in_continuous_time_the_next_state():
    """The signals are (x, 1, the load, w), and the plant's value is 9."""
    discrete, flowing = (opened(loop_of({"model": EQUATIONS | more} | NOISE, [[10]])) for more in ({}, CONTINUOUS))
    assert (at(discrete.step, 2, 1, 3, 4, 9), discrete.phases) == ([4, 2, 23, 9, 1], [])
    assert at(flowing.step, 2, 1, 3, 4, 9) == [9, 0, 0, 0, 0, 0]
    assert [(time, at(variables, 2, 1, 3, 4)) for time, variables in flowing.phases] == [(2, [2, 23, 4, 1])]
    assert flowing.on_variables(flowing.loop.plant.model) == mat([[2, 3, 1, 7, 5]])
    assert not opened(loop_of({"model": EQUATIONS | CONTINUOUS | {"equations": ["u"]}} | NOISE, [[0]])).is_linear


def test_a_fraction_of_a_delay_makes_two_phases():
    """The signals are (x, u[k−1], 1, the load, w)."""
    loop = opened(loop_of({"model": EQUATIONS | CONTINUOUS | {"delay": "0.25"}} | NOISE, [[10]]))
    found = [(time, at(variables, 2, 5, 1, 3, 4)) for time, variables in loop.phases]
    assert found == [(number(0.5), [2, 8, 4, 1]), (number(1.5), [2, 23, 4, 1])]


def test_a_model_without_a_constant_reads_none():
    loop = opened(loop_of({"data": data([[1], [2]]) | {"terms": ["x0^2"]}} | NOISE, [[0]]))
    assert loop.on_variables(mat([[2, 3]])) == mat([[2, 0, 3]])


@pytest.mark.parametrize(("table", "added"), [(LOGGED["problem"], 4), ({"model": {"A": [[1]], "B": [[1]]}} | NOISE, 0)])
def test_only_a_log_s_rest_has_the_process_noise_in_it(table, added):
    """A rest reads (x, u₀, 1, the load, w)."""
    rest = opened(problem_of(table).loop(StateSpace(*[mat([[1]])] * 4))).rest
    assert at(rest.lift, 2, 5, 1, 3, 4) == [added, 2, 8]


def test_the_state_of_an_arx_model_has_past_outputs_and_then_past_inputs():
    lags = LagStructure(outputs=2, m=1, output_lags=2, input_lags=3)
    assert lags.names(["a", "b"], ["u"]) == ["a", "b", "a[k-1]", "b[k-1]", "u[k-1]", "u[k-2]"]
    outputs, inputs = [[k, -k] for k in range(6)], [[10], [11], None, [13], [14], [15]]
    assert lags.states(outputs, inputs) == [None, None, [2, -2, 1, -1, 11, 10], None, None, [5, -5, 4, -4, 14, 13]]
    assert lags.states(outputs[:1], inputs[:1]) == [None]
    assert LagStructure(2, 1).states(outputs, inputs) == outputs
    assert LagStructure(2, 0, input_lags=3).states(outputs, [[]] * 6) == outputs


@pytest.mark.parametrize(("delay", "late"), [(0, []), (1, [15, 16]), (3, [9, 10, 11, 12, 15, 16])])
def test_idle_samples_of_a_disturbance_and_delayed_inputs_have_no_effect(delay, late):
    """Three samples of three outputs take columns 0 to 8, three past samples of two inputs 9 to 14, and u the rest."""
    lags = LagStructure(outputs=3, m=2, output_lags=3, input_lags=4, delay=delay, disturbances=1, idle_lags=2)
    assert lags.delayed_columns() == [5, 8, *late]


def test_a_log_s_measured_disturbances_are_no_responses():
    assert replace(problem_of(lagged(3, 1, 2, 1)).plant, disturbances=range(2, 3)).lags.responses == 2


def test_a_column_is_free_unless_the_prior_bounds_it_in_that_very_row():
    plant = problem_of(lagged(1, 1, 2, 1)).plant
    assert (plant.free_columns(0), plant.free_columns(1)) == ([0, 1, 2], [])
