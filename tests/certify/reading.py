"""Statements that are read in full, and to which no rule is applied. So their numbers need prove nothing."""

import re

from certify.claim import require_answer
from certify.format.statement import Statement
from certify.obligations import describe_problem
from tests.certify.build import changed, expect_call, written


def _read(statement):
    parts = Statement(statement)
    problem = describe_problem(parts.problem, parts.descriptions)
    claim = parts.claim(problem)
    require_answer(problem.request, claim)
    proof = parts.proof(problem, claim)
    parts.require_all_read()
    return problem, claim, proof


def read(statement, edits=None, pattern=None):
    """The problem, the claim and the proof of a changed statement; or a refusal, as in `expect_call`."""
    return expect_call(pattern, _read, written(changed(statement, edits or {})))


def one_too_long(document, path):
    """Edits that repeat the last entry of a list, and the refusal that names its place and its length."""
    entries = document
    for part in path.split("."):
        entries = entries[int(part) if part.isdigit() else part]
    place = re.escape(re.sub(r"\.(\d+)", r"[\1]", path))
    return {path: [*entries, entries[-1]]}, f"{place}: has {len(entries) + 1} entries, expected {len(entries)}$"


def plain_probes(columns):
    """The witness of an image in an ellipsoid, which can be read only for a model of so many columns."""
    return {"parts": [{"weights": [1], "probes": {"weights": [1] * columns, "shares": [[1]] * columns}}]}
