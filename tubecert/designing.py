"""`design`, from a problem that has been read to a result."""

from collections.abc import Sequence
from typing import Any

from certify.document import Node
from certify.problem import read_problem
from tubecert.concluding import conclude, searching
from tubecert.result import Result
from tubecert.writing import PathLike

METHODS = ("tight", "wang-angeli")


def design_document(document: dict[str, Any], rows: Sequence[str], method: str, key: PathLike | None) -> Result:
    from synthesis.design import design
    from synthesis.errors import Undecided

    try:
        with searching():
            draft = design(read_problem(Node(document, "problem")), rows, method)
    except Undecided as failure:
        return Result("undecided", str(failure))
    return conclude(draft, key)
