from certify.rules.data.consistency import consistency
from tests.certify.build import data, experiment_of, mat, number, problem_of, vector


def test_the_inequalities_and_their_order():
    problem = problem_of(
        {
            "data": {**data([[1, 2, 3], [4, 5, 6], [7, 8]], inputs=1), "offset": True},
            "noise": {
                "process": {"lower": [-1, 0], "upper": [2, 0]},
                "measurement": {"lower": [-3, -5], "upper": [7, 1]},
            },
            "prior": {"B": {"lower": [["?"], [9]]}, "offset": {"upper": [4, "?"]}},
        }
    )
    system = consistency(experiment_of(problem), mat([[1, 0], [-1, 2]]))
    assert system.size == 8
    assert [system.row(index) for index in range(system.count)] == [
        vector([-1, -2, -3, -1, 0, 0, 0, 0, 2 + 7 - 4, 7]),
        vector([1, 2, 3, 1, -2, -4, -6, -2, 1 + 5 - 6, 5]),
        vector([-4, -5, -6, -1, 0, 0, 0, 0, 2 + 7 - 7, 7]),
        vector([4, 5, 6, 1, -8, -10, -12, -2, 1 + 5 - 9, 5]),
        vector([0, 0, 0, 0, 0, 0, -1, 0, -9, 0]),
        vector([0, 0, 0, 1, 0, 0, 0, 0, 4, 0]),
    ]


def test_no_transition_joins_two_runs():
    problem = problem_of({"data": data([[1], [2]], [[3], [5]]), "noise": {"process": {"box": [1]}}})
    system = consistency(experiment_of(problem), mat([[1]]))
    assert [system.row(index) for index in range(system.count)] == [vector([-1, -1, 0]), vector([-3, -4, 0])]


def test_a_residual_has_the_process_noise_and_one_plus_gamma_times_the_measurement_noise():
    problem = problem_of({"data": data([[1], [2]]), "noise": {"process": {"box": [1]}, "measurement": {"box": [2]}}})
    terms = experiment_of(problem).consistent_models(number(3)).residual
    assert [term.region.support(term.lift) for term in terms] == [[1], [8]]
