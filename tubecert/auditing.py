"""`audit`, from a problem that has been read to a result."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from certify.document import Node
from certify.problem import read_problem
from synthesis.text import to_float
from tubecert.concluding import conclude, searching
from tubecert.result import Result
from tubecert.writing import PathLike


def audit_document(document: dict[str, Any], rows: Sequence[str], repair: bool, key: PathLike | None) -> Result:
    from synthesis.audit.auditor import Auditor
    from synthesis.errors import Undecided

    try:
        with searching():
            outcome = Auditor(read_problem(Node(document, "problem")), rows).audit()
    except Undecided as failure:
        return Result("undecided", str(failure))
    if outcome.draft is None:
        return Result("undecided", "neither a proof nor a counterexample was found")
    result, excess = conclude(outcome.draft, key), outcome.findings[outcome.kind].excess
    return result if excess is None else replace(result, details=result.details | {"excess": to_float(excess)})
