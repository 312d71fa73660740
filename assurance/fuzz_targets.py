"""What the fuzzers call. A target may raise `Invalid`; any other exception is a finding."""

import json
import re
from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Any
from unittest.mock import patch

from certify import Invalid, parse_json
from certify.arithmetic.exact import ONE
from certify.arithmetic.meter import work_budget
from certify.expressions.bounds import Undefined, value_at, value_range
from certify.expressions.parser import parse_expression, renamed
from certify.expressions.tree import variable
from certify.format.numbers import parse_number
from certify.signature import canonical
from tubecert.read import load_problem
from tubecert.read.fields import ProblemField
from tubecert.read.problem import read_document
from tubecert.read.sources import Sources
from tubecert.read.syntax import parse_problem
from tubecert.trusted.output import output_of
from tubecert.trusted.text_files import decode
from tubecert.trusted.verifying import examine

ROOT = Path(__file__).resolve().parents[1]
CERTIFICATES = [path.read_bytes() for path in sorted((ROOT / "tests" / "corpus").glob("*/*.json"))]
LOGS = [
    b"t,x,y,u\n0,1,2,3\n0.1,-1.5,2e-3,3\n0.2,1/3,5,3\n0.3,4,1,-1\n0.4,2,2,-1\n0.5,0,1,2\n",
    b'# a note\r\n"t";"x";"y";"u"\r\ns;m;m;V\r\n0;1,5;2;3\r\n1;;2;3\r\n2;1;NaN;0\r\n3;1;2;3\r\n4;2;1;0\r\n',
    "t\tx\ty\tu\n2024-01-01T00:00:00\t1\t2\t3\n2024-01-01T00:00:01\t2\t1\t0\n".encode("utf-16"),
    b"0 1 2 3\n1 2 3 4\n\n2 1 0 1\n3 1 1 1\n",
]
LOG_OPTIONS: list[dict[str, Any]] = [
    {},
    {"time": "t"},
    {"time": "t", "every": 2, "skip": 1},
    {"lags": 2, "operating_point": "mean"},
    {"columns": ["t", "x", "y", "u"]},
    {"states": [2, 3], "inputs": [4]},
]
SETS = [
    b"* a square\nH-representation\nlinearity 1 4\nbegin\n4 3 rational\n1 1 0\n1 -1 0\n1/2 0 1\n0 0 -1\nend\n",
    b"V-representation\nbegin\n***** 3 real\n1 0 0\n2 1.5e0 0\n1 0 -1\nend\n",
]
EQUATIONS = [
    b"-g/2*sin(x) - 0.1*`y (m/s)`^2*sign(`y (m/s)`) + 1.5e-3",
    b"clip(x, -1, .5) + table(x, [0, 1, 3], [0, 5, -4])*min(x, pi, 2)/max(x, 1)",
    b"sqrt(abs(x))*exp(-x^2^-1) - log(1 + x^x) + tan(x/2)*tanh(+x)/cos(x)",
]
PROBLEMS = [
    b'[data]\nfile = "log.csv"\nstates = ["x", "y"]\ninputs = ["u"]\ntime = "t"\nlags = 2\noffset = true\n'
    b'[noise.measurement]\nbox = [0.1, "1/3"]\n[constraints.input]\nlower = [-1]\nupper = [inf]\n',
    b'[model]\nA = [[1, 1], [0, 1]]\nB = [[0.5], [1]]\n[noise]\nprocess = { file = "set.ine" }\n'
    b'[controller]\nK = [[-0.6, -1.3]]\n[tube]\nshape = "polytope"\nmax_facets = 8\n[design]\ndecay = 0.9\n',
    b'{"data": {"file": "log.csv", "states": ["x", "y"], "inputs": ["u"]}, // known in part\n'
    b'"prior": {"A": [[1, "?"], ["?", 1]]}, "noise": {"process": {"Q": [[1, 0], [0, 1e-2]]}},}',
    *(json.dumps(json.loads(text)["statement"]["problem"]).encode() for text in CERTIFICATES),
]


def _require(holds: bool, what: str) -> None:
    if not holds:
        raise AssertionError(what)


def _load(problem: Any, files: dict[str, bytes]) -> None:
    """Read a problem that can name only `files`, so that no generated path reaches the disk."""

    def read(path: Path) -> bytes:
        if str(path) not in files:
            raise Invalid("no such file")
        return files[str(path)]

    with patch("tubecert.read.sources.read_bytes", read):
        document = read_document(ProblemField(problem, "problem", Sources(Path()))).document
        try:
            again = load_problem(parse_json(json.dumps(document))).document
        except Invalid as error:
            raise AssertionError(f"the reader made a problem that cannot be read back: {error}") from None
    _require(again == document, "loading a problem again changes it")


def number(data: bytes) -> None:
    text = data.decode(errors="replace")
    value = parse_number(text)
    _require(Fraction(int(value.p), int(value.q)) == Fraction(text), "Python reads another number")
    _require(bool(re.fullmatch("[-+0-9./eE]+", text)), "a foreign character is accepted")


def json_text(data: bytes) -> None:
    text = data.decode(errors="replace")
    value = parse_json(text)
    _require(value == json.loads(text), "a plain parser reads another value")
    _require(parse_json(canonical(value).decode()) == value, "the signed form reads as another value")


def equation(data: bytes) -> None:
    text, names, constants = data.decode(errors="replace"), ["x", "y (m/s)"], {"g": ONE * 981 / 100}
    with work_budget(), suppress(Undefined):
        tree = parse_expression(text, names, constants)
        again = parse_expression(renamed(text, {"x": "z"}), ["z", *names], constants)
        _require(again == tree.substituted({"x": variable("z")}), "renaming changes more than the name")
        low, high = value_range(tree, dict.fromkeys(names, (ONE / 4, ONE)), cuts=2)
        for point in (ONE / 4, ONE / 3, ONE):
            least, most = value_at(tree, dict.fromkeys(names, point))
            _require(low <= most and least <= high, "a value is outside the bounds on a box around it")


def certificate(data: bytes) -> None:
    """All that `verify` does, to the printed summary."""
    with patch("tubecert.trusted.verifying.read_text", lambda name: decode(data, name)):
        output = output_of(examine("fuzzed"))
    json.dumps(output.fields)


def problem(data: bytes) -> None:
    _load(parse_problem(decode(data, "fuzzed"), "fuzzed"), {"log.csv": LOGS[0], "set.ine": SETS[0]})


def csv(data: bytes) -> None:
    """The first byte chooses the options."""
    log = {"file": "log.csv", "states": ["x", "y"], "inputs": ["u"]} | LOG_OPTIONS[sum(data[:1]) % len(LOG_OPTIONS)]
    _load({"data": log, "noise": {"process": {"box": [1, 1]}}}, {"log.csv": data[1:]})


def cdd(data: bytes) -> None:
    _load({"model": {"A": [[0, 0], [0, 0]]}, "noise": {"process": {"file": "set.ine"}}}, {"set.ine": data})


TARGETS: dict[str, tuple[Callable[[bytes], None], list[bytes]]] = {
    "number": (number, [b"-12.5e-3", b"22/7", b"1E+400"]),
    "json": (json_text, [b'{"a": [1, "0.5", true, null, {"\\u00e9": "\\ud83d\\ude00"}]}', *CERTIFICATES[:3]]),
    "equation": (equation, EQUATIONS),
    "certificate": (certificate, CERTIFICATES),
    "problem": (problem, PROBLEMS),
    "csv": (csv, [bytes([option]) + log for option in range(len(LOG_OPTIONS)) for log in LOGS]),
    "cdd": (cdd, SETS),
}
