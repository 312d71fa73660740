"""The verified checker on plants that are given by equations, and on logs with known terms."""

import json
from fractions import Fraction
from random import Random

import pytest

import tubecert
from tests.certify.build import EPS, interval, written
from tests.proofs.test_verified_checker import CORPUS, ROOT, disagree, own_verdict, program, verdict_on
from tubecert.selftest.nonlinear_forgery import forge_nonlinear
from tubecert.verified_checker import opinion_on

pytestmark = pytest.mark.usefixtures(program.__name__)

PENDULUM = {
    "model": {
        "states": ["angle", "speed"],
        "inputs": ["torque"],
        "equations": ["angle + 0.1*speed", "speed + 0.1*(load*sin(angle) - speed + torque)"],
        "parameters": {"load": [4, 5]},
    },
    "noise": {"process": {"box": [0.001, 0.01]}},
    "controller": {"K": [[-15, -6]]},
    "start": {"box": [0.1, 0.1]},
}
STEPS = {"sensor_step": 0.001, "actuator_step": 0.001}
# x⁺ = 0.9 x + u/2 + sin(2 x)/5, to four places.
SAMPLES = [
    [[x, u], [after]]
    for x, u, after in [
        (-2, 1, -1.1486),
        (-1.5, -1, -1.8782),
        (-0.8, 0.5, -0.6699),
        (0, -0.5, -0.25),
        (0.7, 1, 1.3271),
        (1.2, -1, 0.7151),
        (2, 0, 1.6486),
    ]
]
LOG = {
    "data": {"states": ["x"], "inputs": ["u"], "terms": ["sin(2*x)"], "samples": SAMPLES},
    "noise": {"process": {"box": 0.002}},
    "start": {"box": 0.5},
}
DESIGNS = {
    "region": {
        "model": {"inputs": ["u"], "equations": ["x1 + (gain*sin(x1) + u)/4"], "parameters": {"gain": [1.3, 1.4]}},
        "noise": {"process": {"box": 0.01}},
        "controller": {"K": -3},
        "actuator": {"box": 1},
        "constraints": {"state": {"box": 2}},
        "tube": {"goal": "maximal"},
    },
    "operating point": ROOT / "examples" / "nonlinear" / "tank.toml",
    "ellipsoid": PENDULUM | {"tube": {"shape": "ellipsoid"}},
    "delay": PENDULUM | {"model": PENDULUM["model"] | {"delay": 1}, "controller": {"K": [[-8, -3.5]]}},
    "integers": PENDULUM | {"implementation": {"type": "int32"} | STEPS},
    "floats": PENDULUM | {"implementation": {"type": "float32"} | STEPS},
    "log": LOG,
    "log, ellipsoid": LOG | {"tube": {"shape": "ellipsoid"}},
    "log, offset": LOG | {"data": LOG["data"] | {"offset": True}, "tube": {"shape": "polytope"}},
    "log, prior": LOG | {"prior": {"B": {"lower": 0.4, "upper": 0.6}, "terms": {"lower": 0, "upper": 1}}},
}


def text_of(statement):
    return json.dumps({"statement": statement, "signatures": []})


@pytest.mark.parametrize("name", DESIGNS)
def test_it_proves_a_design_and_agrees_on_its_forgeries(name):
    statement, rng = tubecert.design(DESIGNS[name], sign=False).certificate["statement"], Random(0)
    opinion = opinion_on(text_of(statement))
    assert opinion.verdict == "proved"
    assert "have a value at every step" in opinion.lines[1]
    assert "the parsing of the" in opinion.lines[2]
    assert list(filter(disagree, (forge_nonlinear(rng, statement).text for _ in range(4)))) == []


def one_term(term, ends, errors):
    """x⁺ = term(w), for w between the ends. The tube is the term's errors about a level line."""
    model = {"states": ["x"], "disturbances": ["w"], "equations": [term]}
    lines = {"domain": [list(ends)], "slopes": [[0]], "errors": [list(errors)]}
    statement = {
        "format": "tubecert/3",
        "problem": {"model": model, "noise": {"process": {"lower": [ends[0]], "upper": [ends[1]]}}},
        "claim": {"K": [], "signal": "state", "tube": interval(*errors)},
        "proof": {"sets": {"process": {}, "tube": {}}, "linearisation": lines, "invariance": {}},
    }
    return written(statement)


# Each range is known in closed form. One with an irrational end has that end to nine places.
RANGES = [
    ("sin(w)", (0, 2), (0, 1)),
    ("cos(w)", (-1, 4), (-1, 1)),
    ("tan(w)", (0, 1), (0, "1.557407725")),
    ("exp(w)", (0, 1), (1, "2.718281829")),
    ("log(w)", (1, 2), (0, "0.693147181")),
    ("sqrt(w)", (0, 4), (0, 2)),
    ("tanh(w)", (0, 1), (0, "0.761594156")),
    ("abs(w)", (-3, 2), (0, 3)),
    ("sign(w)", (0, 2), (0, 1)),
    ("min(w, 1, 3 - w)", (0, 4), (-1, 1)),
    ("max(w, -2*w)", (-1, 1), (0, 2)),
    ("clip(w, -1, .5)", (-2, 2), (-1, "0.5")),
    ("clip(w, -w, 2 - w)", (0, 2), (0, 1)),
    ("table(w, [0, 1, 3], [1, 4, 2])", (-1, 4), (1, 4)),
    ("min(-w^2, 9)^1*w^0", (-1, 2), (-4, 0)),
    ("w^3", (-2, 1), (-8, 1)),
    ("w^-2", (1, 2), ("0.25", 1)),
    ("w^1.5", (0, 4), (0, 8)),
    ("w^-.5", (1, 4), ("0.5", 1)),
    ("w^(1/3)", (0, 2), (0, "1.259921050")),
    ("2^w^2", (0, "0.5"), (1, "1.189207116")),
    ("w/(1 + w*w)", (0, 3), (0, "0.500000001")),
    ("1/w/w", (1, 2), ("0.25", 1)),
    ("pi*`w`", (0, 1), (0, "3.141592654")),
    ("abs(1. - w - 5E-1)", (0, 2), (0, "1.5")),
]


@pytest.mark.parametrize(("term", "ends", "values"), RANGES)
def test_it_finds_the_range_of_each_function(term, ends, values):
    ends, (low, high), less = list(map(Fraction, ends)), map(Fraction, values), Fraction(2, 10**9)
    assert own_verdict(text_of(one_term(term, ends, (low, high)))) == "proved"
    assert verdict_on(one_term(term, ends, (low, high))) == "proved"
    assert verdict_on(one_term(term, ends, (low + EPS, high))) == "refused"
    assert verdict_on(one_term(term, ends, (low, high - less))) == "refused"


@pytest.mark.parametrize("term", ["sqrt(w)", "log(w + 1)", "1/w", "tan(2*w)", "0*sqrt(w)", "w^(1/3)", "exp(exp(99*w))"])
def test_a_term_without_a_value_is_never_proved(term):
    assert verdict_on(one_term(term, (-1, 1), (-(10**9), 10**9))) in ("refused", "not covered")


@pytest.mark.parametrize(
    "term",
    ["", "w w", "2w", "(w", "w**2", "w/0", "sin w", "sin(w, w)", "atan(w)", "y", "w^999", "table(w, [1, 0], [0, 1])"],
)
def test_both_refuse_a_faulty_text(term):
    text = text_of(one_term(term, (0, 1), (-9, 9)))
    assert own_verdict(text) == "refused"
    assert opinion_on(text).refuses


def test_a_true_bound_that_it_cannot_confirm_is_not_rejected():
    opinion = opinion_on(text_of(one_term("exp(log(w))", (2, 3), (2, 3))))
    assert opinion.verdict == "not covered"
    assert "too tight" in opinion.lines[0]


@pytest.mark.parametrize(
    ("name", "feature"),
    [
        ("proved/flow_equations", "equations in continuous time"),
        ("proved/envelope_square", "an envelope for a nonlinear plant"),
        ("refuted/equations_run", "a refutation for a nonlinear plant"),
    ],
)
def test_it_names_what_it_does_not_cover(name, feature):
    opinion = opinion_on((CORPUS / f"{name}.json").read_text("utf-8"))
    assert opinion.verdict == "not covered"
    assert feature in opinion.lines[0]
