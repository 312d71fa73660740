"""Small statements whose bounds were worked out on paper, and ways to vary them. Nothing here searches."""

import copy
import os
import re
from fractions import Fraction

import pytest
from flint import fmpq
from hypothesis import settings

from certify import Format, Invalid, Rejected, check_statement
from certify.arithmetic.exact import Matrix, matrix
from certify.format.document import Node
from certify.format.identification import read_history
from certify.format.numbers import parse_number
from certify.format.problem import read_problem
from certify.format.sets import read_set
from certify.format.witnesses import read_description
from certify.loop.plant import Log
from certify.rules.convex.description import check_description
from certify.rules.data.consistency import Experiment
from certify.rules.data.history import check_history
from certify.rules.witness import Witness

FORMAT, SECOND, THIRD = (each.value for each in Format)
HERE = Witness()
EPS = Fraction(1, 10**30)
DROP = object()
INDEX_KEYS = {"rows", "row", "cover", "split", "steps", "max_facets", "bits", "delay", "vertex", "shift", "input_shift"}
INDEX_KEYS |= {
    "after",
    "scenario",
    "kept",
    "splits",
    "changes",
    "regions",
    "rounds",
    "stretches",
    "case",
    "facet",
    "piece",
    "doublings",
    "counts",
    "cell",
    "parts",
    "polar",
}
COUNTS = {("data", "lags"), ("data", "moves"), ("reference", "outputs")}
COUNTS |= {("data", "every"), ("rows", "runs"), ("rows", "moves"), ("flow", "cuts")}
SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=60)


def written(value, key=None):
    """As a certificate writes it: every real number a string. A float literal means the decimal that was typed."""
    if isinstance(value, dict):
        return {name: part if (key, name) in COUNTS else written(part, name) for name, part in value.items()}
    if isinstance(value, list):  # An envelope's `stretches` is a count, but those of a log are lists of numbers.
        return [written(part, None if key == "stretches" else key) for part in value]
    return value if key in INDEX_KEYS or isinstance(value, bool) else str(value)


def changed(original, edits):
    """A copy with each dotted path set to a value, or dropped."""
    result = copy.deepcopy(original)
    for path, value in edits.items():
        *parents, last = (int(part) if part.isdigit() else part for part in path.split("."))
        place = result
        for part in parents:
            place = place[part]
        if value is DROP:
            del place[last]
        else:
            place[last] = copy.deepcopy(value)
    return result


def number(value):
    return parse_number(str(value))


def vector(values):
    return [number(value) for value in values]


def mat(rows):
    return matrix([vector(row) for row in rows], len(rows[0]))


def witness(value, key=None):
    """A part of a proof as it is written. The readers of certify.format turn it into what a rule takes."""
    return Node(written(value, key), "proof", Rejected)


def region(form, size, description=None):
    found = read_set(Node(written(form), "set"), size)
    return found if description is None else check_description(found, read_description(witness(description), found))


def problem_of(table):
    return read_problem(written(table))


def experiment_of(problem):
    return Experiment(problem.plant, problem.W, problem.V)


def follow_history(problem, model, history):
    typed = read_history(witness(history), problem, problem.plant, Format.SECOND)
    check_history(experiment_of(problem), problem.sensor.memory, mat(model), typed)


def log_of(n, p):
    """A log that only gives a set of models its size."""
    return Log(Matrix(1, p), Matrix(1, n), [1])


def expect_call(pattern, function, *arguments):
    """The call returns if `pattern` is None. Otherwise "Rejected: message" or "Invalid: message" matches it."""
    if pattern is None:
        return function(*arguments)
    with pytest.raises((Invalid, Rejected)) as refusal:
        function(*arguments)
    kind = Invalid if isinstance(refusal.value, Invalid) else Rejected
    assert re.search(pattern, f"{kind.__name__}: {refusal.value}"), refusal.value
    return None


def expect(statement, edits, pattern=None):
    """Check a changed statement. If it is accepted, the verdict must be the one that its claim asks for."""
    statement = written(changed(statement, edits))
    checked = expect_call(pattern, check_statement, statement)
    if pattern is None:
        assert checked.verdict == ("refuted" if "excess" in statement["claim"] else "proved")
    return checked


def interval(low, high):
    return {"G": [[1], [-1]], "h": [high, -low]}


def expect_tight(statement, path, low, high, pattern):
    """The interval at `path` is accepted, and rejected when either end moves in by a hair."""
    low, high = Fraction(str(low)), Fraction(str(high))
    expect(statement, {path: interval(low, high)})
    expect(statement, {path: interval(low + EPS, high)}, pattern)
    expect(statement, {path: interval(low, high - EPS)}, pattern)


def farkas(*rows):
    """One witness for each row, taken as it is."""
    return [{"rows": [row], "weights": [1]} for row in rows]


def data(*runs, inputs=0):
    size = len(runs[0][-1])
    return {"states": [f"x{k}" for k in range(size)], "inputs": [f"u{k}" for k in range(inputs)], "samples": list(runs)}


def exact_cdd():
    """pycddlib's exact mode. CI must have it."""
    if "CI" not in os.environ:
        pytest.importorskip("cdd.gmp", reason="pycddlib's exact mode is not installed")
    import cdd.gmp

    return cdd.gmp


def fraction(value: fmpq):
    return Fraction(int(value.p), int(value.q))


SQUARE = [[0, 2], [0, 3], [1, 2], [1, 3]]
BOTH_WAYS = [[1], [-1]]

# x⁺ = x/2 + w with w in [−1, 2].
KNOWN = {
    "format": FORMAT,
    "problem": {"model": {"A": [[2]], "B": [[3]]}, "noise": {"process": {"lower": [-1], "upper": [2]}}},
    "claim": {"K": [[-0.5]], "tube": interval(-2, 4), "signal": "state"},
    "proof": {"sets": {"process": {}, "tube": {}}, "invariance": {}},
}

# With v in [−1, 3]: B K v is in [−4.5, 1.5] and −A v in [−6, 2].
NOISY = changed(
    KNOWN,
    {
        "problem.noise.measurement": {"lower": [-1], "upper": [3]},
        "proof.sets.measurement": {},
        "claim.tube": interval(-11, 7),
    },
)

# The log leaves A in [1.3, 1.6] and B in [1.6, 2.2], so the closed loop in [0.2, 0.8].
LOGGED = changed(
    KNOWN,
    {
        "problem": {
            "data": data([[2, 0], [3]], [[0, 1], [2]], inputs=1),
            "noise": {"process": {"lower": [-0.2], "upper": [0.4]}},
        },
        "claim.tube": interval(-1, 2),
        "proof.fit": {"model": [[1.5, 2]]},
        "proof.models": {"normals": BOTH_WAYS, "hull": [{"rows": [0], "cover": SQUARE}]},
    },
)

BOX = {"center": [[1.45, 1.9]], "radius": [[0.15, 0.3]], "probes": [[1, 0], [0, 1]], "bounds": farkas(0, 1, 2, 3)}
BOXED = changed(LOGGED, {"proof.models.hull": DROP, "proof.models.box": BOX})

# |5 − 10 A| ≤ 1 + g gives γ = 2/3, and A in [1/3, 2/3].
GAIN = {"rule": "gain_polytope", "normals": BOTH_WAYS, "bounds": farkas(0, 1)}
MEASURED = {
    "format": FORMAT,
    "problem": {"data": data([[10], [5]]), "noise": {"measurement": {"box": [1]}}},
    "claim": {"K": [], "gamma": "2/3", "tube": interval(-5, 5), "signal": "measurement"},
    "proof": {
        "sets": {"process": {}, "measurement": {}, "tube": {}},
        "gain": GAIN,
        "fit": {"model": [[0.5]], "gain": 0, "probe": [0], "share": [[0, 0]]},
        "models": {"normals": BOTH_WAYS, "hull": [{"rows": [0], "cover": [[0], [1]]}]},
        "invariance": {},
    },
}

# Two states: A is within 0.1 (first row) and 0.05 (second) of [[0, 0.5], [0, 0]], entry by entry.
AXES = [[1, 0], [-1, 0], [0, 1], [0, -1]]
PLANAR = changed(
    LOGGED,
    {
        "problem": {"data": data([[1, 0], [0, 0]], [[0, 1], [0.5, 0]]), "noise": {"process": {"box": [0.1, 0.05]}}},
        "claim": {"K": [], "tube": {"G": AXES, "h": ["5/33", "5/33", "2/33", "2/33"]}, "signal": "state"},
        "proof.fit.model": [[0, 0.5], [0, 0]],
        "proof.models.normals": AXES,
        "proof.models.hull": [
            {"rows": [1], "cover": [[2, 6], [2, 7], [3, 6], [3, 7]]},
            {"rows": [0], "cover": [[0, 4], [0, 5], [1, 4], [1, 5]]},
        ],
    },
)
PLANAR_BOXED = changed(
    PLANAR,
    {
        "proof.models.hull": DROP,
        "proof.models.box": {
            "center": [[0, 0.5], [0, 0]],
            "radius": [[0.1, 0.05], [0.05, 0.025]],
            "probes": [[1, 0], [0, 0.5]],
            "bounds": farkas(*range(8)),
        },
    },
)


def contracting(statement, beta, part, P=((1,),)):
    """The statement with a Lyapunov claim, proved by the witness `part`."""
    return changed(statement, {"claim.P": [list(row) for row in P], "claim.beta": beta, "proof.contraction": [part]})
