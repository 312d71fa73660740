"""The parts of the rule `envelope` for a small problem, and comparisons that allow for the rounding of its forms."""

from dataclasses import dataclass

from flint import fmpq

from certify.arithmetic.affine import form_of, linear_map
from certify.arithmetic.exact import identity
from certify.loop.controller import StateFeedback, StateSpace, Takeover
from certify.loop.models import ConsistentBox, KnownModel, given_models
from certify.loop.plant import EquationPlant
from certify.rules.envelope.envelope import course_of
from certify.rules.envelope.stepping import Grid
from tests.certify.build import log_of, mat, problem_of, vector

BITS = 256
ROUNDING = fmpq(1, 10**60)
ZERO_START = {"start": {"box": [0]}}


def spans(*pairs):
    return [tuple(vector(pair)) for pair in pairs]


def within(low, high):
    return {"lower": [low], "upper": [high]}


def form(*rows):
    """With no slack."""
    return form_of(mat(rows), BITS).leading(len(rows[0]))


def ranges_of(signals):
    return signals.ranges(linear_map(identity(len(signals.rows))))


def assert_near(found, wanted, room=ROUNDING):
    """For lists of ranges, or of rows."""
    for row, others in zip(found, spans(*wanted), strict=True):
        assert all(abs(a - b) < room for a, b in zip(row, others, strict=True)), (found, wanted)


def assert_form(found, *rows):
    assert_near([[fmpq(entry, 2**BITS) for entry in row] for row in found.rows], rows)
    assert max(found.slack) < ROUNDING * 2**BITS


def equations(*texts, inputs="u", **more):
    return {"states": list("xy"[: len(texts)]), "inputs": list(inputs), "equations": list(texts)} | more


def parts_of(model, scenario=ZERO_START, controller=None, rest=None, radius=None, grid=(), **more):
    """The course and its stepper. The gain is zero by default. A `radius` makes it the box of a log about the model."""
    problem = problem_of({"model": model, "scenario": [{"name": "run"} | scenario]} | more)
    n, m, plant = problem.n, problem.m, problem.plant
    controller = controller or gain([[0] * problem.C.nrows()] * m)
    course = course_of(problem, controller, problem.scenarios[0], rest and tuple(map(vector, rest)))
    cases = [KnownModel(plant.model)] if isinstance(plant, EquationPlant) else given_models(plant)
    if radius is not None:
        axes = identity(plant.regressor.p)
        sizes = mat([row + [0] * (axes.ncols() - len(row)) for row in radius])
        box = {"center": cases[0].model, "probes": axes, "whitening": axes, "radius": sizes}
        cases = [ConsistentBox(log=log_of(n, axes.ncols()), residual=[], **box)]
    options = {"bits": BITS, "basis": identity(course.loop.loop.size), "kept": 8, "frame": None} | dict(grid)
    return course, course.stepper(cases, Grid(**options, place="grid"))


def gain(K):
    return StateFeedback(mat(K))


@dataclass(frozen=True)
class Stored(StateSpace):
    """Like a program, it takes over with an error, and only from some inputs. Its first state is u₀ + 1 to u₀ + 3."""

    allowed: list | None = None

    def takeover(self, R):
        m = self.law.D.nrows()
        return Takeover(mat([[0, 1] + [0] * (m - 1)]), spans((1, 3)), self.allowed)
