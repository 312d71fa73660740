"""From a search's draft to a result. The checker has the last word, and only what it accepts is signed."""

import json
import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from certify import Checked, Invalid, Rejected, check_statement, parse_json
from certify.format.version import Format
from certify.signature import sign
from synthesis.draft import Draft
from synthesis.errors import Cause, Undecided
from synthesis.findings import Finding, TighterBand
from tubecert.jobs.signing import load_private_key
from tubecert.read.logs.as_rows import in_rows, rows_are_short
from tubecert.read.logs.thinning import NativeLog
from tubecert.result import Result, answer_of, result_of
from tubecert.trusted.answer import answer_for, with_cautions
from tubecert.trusted.findings import Caution, with_findings_noted
from tubecert.trusted.terminal import Detail, WarningNote
from tubecert.trusted.text_files import PathLike
from tubecert.trusted.verifying import Demands


@contextmanager
def searching() -> Iterator[None]:
    """For the floating-point search: one BLAS thread, and a numerical breakdown is no verdict and no bug.

    The matrices are small, so more threads only slow it, and they make results vary from run to run.
    """
    try:
        with threadpool_limits(1), np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            yield
    except np.linalg.LinAlgError:
        raise Undecided(
            "the floating-point search broke down on this problem's conditioning; choose units in which the states, "
            "the inputs and the noise are of moderate size"
        ) from None


def _check(statement: dict[str, Any]) -> Checked:
    """Check the statement as it will be read back from a file."""
    try:
        return check_statement(parse_json(json.dumps(statement)))
    except Rejected as error:
        raise RuntimeError(f"the checker rejected the proof that the search made: {error}") from error


def _signatures(checked: Checked, key: PathLike | None) -> list[dict[str, str]]:
    return [] if key is None else [sign(checked, load_private_key(key))]


def _statement(draft: Draft, document: dict[str, Any], log: NativeLog | None) -> dict[str, Any]:
    """Only the latest format can hold the rows of a log, and they are no reason to shut out an older checker."""
    statement = draft.statement(document)
    if log is None or statement["format"] != Format.THIRD or not rows_are_short(document, log):
        return statement
    return statement | {"problem": in_rows(document, log)}


def check_draft(draft: Draft, document: dict[str, Any], log: NativeLog | None = None) -> Checked:
    logging.getLogger("tubecert").info("checking the proof in exact arithmetic")
    try:
        return _check(_statement(draft, document, log))
    except Invalid as error:
        if draft.proof.implicit is None:
            raise
        raise Undecided(
            f"the loop is too slow for its size: its implicit tube takes {draft.proof.implicit.steps:,} steps to "
            f"check, and {error}",
            Cause.NO_TUBE,
            ["make the controller faster", "the sample time longer", "tube.accuracy coarser"],
        ) from None


def _note_on(finding: Finding) -> str:
    if isinstance(finding, TighterBand) and finding.band is None:
        return Detail(finding)
    return WarningNote.of(str(finding)) if finding.is_warning else str(finding)


def conclude(draft: Draft, document: dict[str, Any], key: PathLike | None, log: NativeLog | None = None) -> Result:
    """`log` is what the document's samples were read from."""
    checked = check_draft(draft, document, log)
    answer = answer_for(checked, _signatures(checked, key), draft.figures)
    return result_of(replace(answer, notes=tuple(map(_note_on, draft.findings))), Demands())


def with_findings(result: Result, cautions: Iterable[Caution], key: PathLike | None) -> Result:
    """A proved result with more cautions, and with all that it has written into its statement, which `key` signs anew.

    Only what the checker has read can be signed, so a new finding costs a second check. Other verdicts are unchanged.
    """
    answer = with_cautions(answer_of(result), cautions)
    if not answer or answer.certificate is None or not answer.body.cautions:
        return result
    statement, findings = answer.certificate["statement"], answer.body.cautions
    problem = with_findings_noted(statement["problem"], findings)
    if problem == statement["problem"]:
        return result
    version = Format.THIRD.value if "model" in problem else statement["format"]
    checked = _check(statement | {"format": version, "problem": problem})
    certificate = {"statement": checked.statement, "signatures": _signatures(checked, key)}
    details = answer.details | {"findings": [finding.entry for finding in findings]}
    return replace(result, certificate=certificate, details=details, _body=answer.body)
