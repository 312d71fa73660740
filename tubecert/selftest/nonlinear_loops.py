"""Random nonlinear loops: equations in discrete and in continuous time, and logs with known terms.

The plant is a lag or a second-order system with a gain of about 1, plus one or two terms of a modest size. The loops
are small and settle within a few dozen steps, so that many can be tried.
"""

from collections.abc import Mapping
from fractions import Fraction
from random import Random
from typing import Any

from tubecert.fuzz import sets
from tubecert.fuzz.problems import Job
from tubecert.fuzz.sets import Written, chance
from tubecert.oracle.nonlinear.formulas import PRECISE, as_fraction, formula
from tubecert.selftest.saturated import NEAR_THE_EDGE, requiring_job

AIMS = ("tube",) * 7 + ("region",) * 6 + ("scenario",) * 4 + ("tracking", "code", "code")
SOURCES = ("discrete",) * 5 + ("continuous",) * 3 + ("log",) * 2
# Each is about 0 at x = 0, has a slope of about 1 or less, and has a value for |x| ≤ 2. u is the input.
TERMS = {
    "sin": "sin(2*x)/2",
    "cos": "(1 - cos(1.5*x))",
    "tan": "tan(x/2)",
    "exp": "(exp(x/2) - 1)",
    "log": "log(1 + x/3)",
    "sqrt": "(sqrt(x + 4) - 2)",
    "tanh": "tanh(3*x)/2",
    "abs": "abs(x)",
    "sign": "0.1*sign(x)",
    "min": "min(x, 0.3, 1 - x)",
    "max": "max(x/2, -0.2)",
    "clip": "clip(2*x, -0.5, 0.25)",
    "clip between signals": "clip(x, -1 - x/4, 0.5 + x/4)",
    "table": "table(x, [-1, 0, 0.25, 1], [-0.5, 0, 0.4, 0.3])",
    "whole power": "-x^3/4",
    "square": "x^2/2",
    "fractional power": "((x + 4)^1.5 - 8)/4",
    "negative power": "(8*(x + 4)^-2 - 0.5)",
    "variable power": "(2^x - 1)/2",
    "quotient": "x/(1 + x^2)",
    "pi": "sin(pi*x/4)",
    "product with the input": "x*u/2",
    "function of a sum": "sin(x - u/2)",
    "nested": "tanh(x*abs(x) + sin(x))",
}
NOISE = Fraction(1, 50)  # The size of the noise on a model.
LOG_NOISE = Fraction(1, 500)
TRANSITIONS = 20
SAMPLE_TIME = Fraction(1, 2)
DECIMALS = 10**6  # A log is rounded to multiples of one over this, which a tenth of its noise bound allows for.
FULL_ONE_IN = 10  # The others get a trial design.


def _decimal(rng: Random, low: int, high: int) -> Fraction:
    return Fraction(rng.randint(low, high), 20)


def _term(rng: Random, labels: list[str], state: str) -> str:
    name = rng.choice(list(TERMS))
    labels.append(f"term {name}")
    return TERMS[name].replace("exp", "EXP").replace("max", "MAX").replace("x", state).lower()


def _rates(rng: Random, labels: list[str], states: list[str]) -> list[str]:
    """The parameter c weighs a term."""
    weights = ["c", f"{float(_decimal(rng, -5, 5))}"][: 1 + chance(rng, 4)]
    bend = " + ".join(f"{weight}*{_term(rng, labels, rng.choice(states))}" for weight in weights)
    if len(states) == 1:
        return [f"u - {float(_decimal(rng, 0, 20))}*{states[0]} + {bend}"]
    return [f"{states[1]} - 0.75*{states[0]}", f"u - {states[1]} + {bend}"]


def _model(rng: Random, labels: list[str], source: str, n: int) -> Written:
    states = ["x1", "x2"][:n]
    rates, weight = _rates(rng, labels, states), rng.choice((-1, 1)) * _decimal(rng, 3, 10)
    model: Written = {"states": states, "inputs": ["u"], "parameters": {"c": weight}}
    if not chance(rng, 3):
        labels.append("ranged parameter")
        model["parameters"]["c"] = [weight, weight + _decimal(rng, 1, 2)]
    if chance(rng, 4):
        labels.append("ranged gain")
        model["parameters"]["gain"] = [Fraction(19, 20), Fraction(21, 20)]
        rates[-1] = rates[-1].replace("u", rng.choice(("gain*u", "u/gain")), 1)
    if chance(rng, 3):
        labels.append("named disturbance")
        model["disturbances"] = ["d"]
        rates[-1] += rng.choice((" + d", " + d*(1 + x1/4)", " + sin(d)"))
    if source == "continuous":
        return model | {"equations": rates, "continuous": True, "sample_time": SAMPLE_TIME}
    return model | {"equations": [f"{x} + 0.5*({rate})" for x, rate in zip(states, rates, strict=True)]}


def _log(rng: Random, labels: list[str]) -> Written:
    """One state. Each sample is a transition of its own, so that the terms are seen over a wide range."""
    term, weight, pole = _term(rng, labels, "x1"), rng.choice((-1, 1)) * _decimal(rng, 2, 5), _decimal(rng, 10, 20)
    bend, rows = formula(term, PRECISE), []
    for _ in range(TRANSITIONS):
        x, u, w = _decimal(rng, -40, 40), _decimal(rng, -20, 20), rng.choice((-9, -9, 0, 4, 9, 9)) * LOG_NOISE / 10
        value = as_fraction(bend({"x1": PRECISE.number(x), "u": PRECISE.number(u)}))
        rows.append([[x, u], [Fraction(round((pole * x + u / 2 + weight * value + w) * DECIMALS), DECIMALS)]])
    return {"states": ["x1"], "inputs": ["u"], "terms": [term], "samples": rows}


def _controller(rng: Random, n: int, aim: str, has_actuator: bool) -> Written:
    if aim == "region" or (aim != "tracking" and chance(rng, 2)):
        return {"K": [[-_decimal(rng, 12, 24)]] if n == 1 else [[-_decimal(rng, 4, 10), -_decimal(rng, 8, 16)]]}
    kp, ki = (_decimal(rng, 16, 24), _decimal(rng, 12, 20)) if n == 1 else (_decimal(rng, 8, 12), _decimal(rng, 4, 6))
    others = [0] * (n - 1)
    if chance(rng, 2) and n == 1:
        return {"kp": kp, "ki": ki, "sample_time": SAMPLE_TIME} | ({"tt": 1} if has_actuator else {})
    gains = {"A": [[1]], "B": [[-ki / 2, *others]], "C": [[1]], "D": [[-kp, *[-kp] * (n - 1)]]}
    return gains | ({"anti_windup": [[Fraction(1, 2)]]} if has_actuator else {})


def _add_aim(rng: Random, problem: Written, aim: str) -> None:
    if aim == "region":
        problem |= {"tube": {"goal": "maximal"}, "constraints": {"state": {"box": _decimal(rng, 15, 38)}}}
    elif aim == "tracking":
        problem["reference"] = {"box": _decimal(rng, 3, 6), "held": True}
    elif aim == "scenario":
        side = rng.choice((-1, 1))
        start = rng.choice(("from", "start"))
        ends = sorted(side * _decimal(rng, 10, 12) for _ in range(2))
        problem["scenario"] = [{"name": "step", start: {"lower": ends[0], "upper": ends[1]}}]
        problem["scenario"][0]["to"] = -side * _decimal(rng, 2, 6)
    else:
        problem["tube"] = {"shape": "implicit" if aim == "code" else rng.choice(("implicit", "polytope", "ellipsoid"))}
        problem |= {"start": {"box": _decimal(rng, 2, 14)}} if not chance(rng, 4) else {}
    if aim == "code":
        steps = {key: Fraction(1, rng.choice((128, 1000))) for key in ("sensor_step", "actuator_step")}
        problem["implementation"] = {"type": rng.choice(("int16", "int32", "float32", "float64"))} | steps


def nonlinear_job(rng: Random) -> Job:
    aim = rng.choice(AIMS)
    source = rng.choice([each for each in SOURCES if (aim, each) != ("code", "log")])
    n = 2 if source != "log" and aim in ("tube", "region") and chance(rng, 4) else 1
    labels, problem = [aim, source, f"{n} state{'s' * (n > 1)}"], Written()
    if source == "log":
        problem |= {"data": _log(rng, labels), "noise": {"process": {"box": LOG_NOISE}}}
    else:
        model = problem["model"] = _model(rng, labels, source, n)
        size = 1 if "disturbances" in model else n
        problem["noise"] = {
            "process": sets.resized(sets.noise_set(rng, size, rng.choice(("box", "asymmetric"))), NOISE)
        }
        problem["noise"] |= {"measurement": {"box": NOISE / 2}} if chance(rng, 3) else {}
        if n == 1 and aim != "region" and chance(rng, 8):
            labels.append("delay")
            model["delay"] = Fraction(1, 2) if source == "continuous" else 1
        if chance(rng, 6):
            labels.append("operating point")
            model["operating_point"] = {"states": [_decimal(rng, -2, 2)] * n, "inputs": [_decimal(rng, -1, 1)]}
    if aim == "region" or chance(rng, 2):
        problem["actuator"] = {"box": _decimal(rng, 14, 20) if aim in ("region", "scenario", "tracking") else 3}
    if chance(rng, 5):
        problem["load"] = {"box": NOISE}
    if not chance(rng, 4):
        problem["controller"] = _controller(rng, n, aim, "actuator" in problem)
    _add_aim(rng, problem, aim)
    labels += [key for key in ("actuator", "load") if key in problem]
    labels.append("given controller" if "controller" in problem else "designed controller")
    command = "design" if chance(rng, FULL_ONE_IN) else "trial design"
    return Job(command, problem, [f"nonlinear: {label}" for label in dict.fromkeys(labels)])


def nonlinear_edge_job(rng: Random, design: Job, claim: Mapping[str, Any], ranges: Mapping[str, Any]) -> Job | None:
    """The same loop where the verdict turns: its tube resized, or a limit or a requirement near what was proved."""
    if "program" in claim:
        return None
    given = Job("design", design.problem | {"controller": claim.get("controller") or {"K": claim["K"]}}, [])
    if "Q" in claim.get("tube", {}):
        given.command = "audit"
        given.problem["tube"] = sets.resized(claim["tube"], rng.choice(NEAR_THE_EDGE))
    elif "implicit" in claim.get("tube", {}):
        ends = zip(*sets.multiplied(ranges["state"], rng.choice(NEAR_THE_EDGE)), strict=True)
        rounded = [[end.limit_denominator(DECIMALS) for end in side] for side in ends]
        given.problem["constraints"] = {"state": dict(zip(("lower", "upper"), rounded, strict=True))}
    elif (requiring := requiring_job(rng, given, claim)) is not None:
        given = requiring
    else:
        return None
    given.labels = [f"nonlinear edge: {'given tube' if given.command == 'audit' else 'limit or requirement'}"]
    return given
