"""`verify`: the mathematics, the signatures and the problem, each judged on its own."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from certify import Invalid, Rejected, check_statement, parse_json
from certify.format.document import Node
from certify.format.numbers import parse_number
from certify.format.samples import with_samples
from certify.signature import check_signatures
from certify.statement import Verdict
from tubecert.trusted.answer import Answer, Status, answer_for
from tubecert.trusted.body import Body
from tubecert.trusted.c_code import judge_code
from tubecert.trusted.findings import without_findings
from tubecert.trusted.keys import trusted_key_id
from tubecert.trusted.sentences import has_log
from tubecert.trusted.terminal import log_notes
from tubecert.trusted.text_files import PathLike, ProblemSource, file_name, read_text

NEEDS_A_CERTIFICATE = "A certificate is needed here: the NAME.cert.json that `tubecert design` writes"


@dataclass(frozen=True)
class Demands:
    """What a reviewer asks for beyond the mathematics.

    One of the keys with the ids `trusted` must have signed, if any is listed. The certificate must be about
    `problem`, a document in normal form, if one is given. `problem_in_rows` is the same with the rows of its log.
    The C file `code` and its header must be what it generates.
    """

    trusted: tuple[str, ...] = ()
    problem: dict[str, Any] | None = None
    code: PathLike | None = None
    problem_in_rows: dict[str, Any] | None = None


def read_demands(trust: PathLike | Sequence[PathLike] | None, problem: ProblemSource | None) -> Demands:
    keys = [trust] if isinstance(trust, str | os.PathLike) else trust or []
    if trust is not None and not keys:
        raise Invalid("`trust` lists no key")
    trusted = tuple(trusted_key_id(path) for path in keys)
    if problem is None:
        return Demands(trusted)
    from tubecert.read import load_problem  # The readers are loaded, and need trust, only for this.

    loaded = load_problem(problem)
    log_notes(loaded.notes)
    return Demands(trusted, loaded.document, problem_in_rows=loaded.in_rows)


def read_certificate(source: PathLike | Mapping[str, Any]) -> dict[str, Any]:
    """A mapping goes through JSON text too, so it meets the same parser and later changes to it have no effect."""
    place = "the certificate" if isinstance(source, Mapping) else file_name(source)
    try:
        text = json.dumps(dict(source)) if isinstance(source, Mapping) else read_text(source)
    except (TypeError, ValueError, RecursionError) as error:
        raise Invalid(f"{place}: not JSON data: {error}") from None
    try:
        certificate = parse_json(text)
    except Invalid as error:
        hint = f". {NEEDS_A_CERTIFICATE}" if place.lower().endswith((".toml", ".csv")) else ""
        raise Invalid(f"{place}: {error}{hint}") from None
    if not isinstance(certificate, dict) or not {"statement", "signatures"} <= certificate.keys():
        raise Invalid(f"{place}: not a certificate: it needs the keys `statement` and `signatures`")
    Node(certificate, place).only("statement", "signatures")
    return certificate


def _first_difference(stated: Any, given: Any, path: str) -> str | None:
    """Where two documents first differ. A number is the same however it is written."""
    if stated == given and type(stated) is type(given):
        return None
    if isinstance(stated, dict) and isinstance(given, dict):
        parts = ((stated.get(key), given.get(key), f"{path}.{key}") for key in sorted(stated.keys() | given.keys()))
    elif isinstance(stated, list) and isinstance(given, list) and len(stated) == len(given):
        parts = ((a, b, f"{path}[{k}]") for k, (a, b) in enumerate(zip(stated, given, strict=True)))
    else:
        try:
            return None if parse_number(stated) == parse_number(given) else path
        except (Invalid, TypeError):
            return path
    return next(filter(None, (_first_difference(*part) for part in parts)), None)


def _content(problem: dict[str, Any]) -> dict[str, Any]:
    """Without the names of files, which may be moved, and the findings. An empty record is as good as none."""
    content = {key: value for key, value in without_findings(problem).items() if key != "sources"}
    if "data" in content:
        content["data"] = content["data"] | {"file": None, "read_as": content["data"].get("read_as") or None}
    return content


def _as_recorded(given: dict[str, Any], stated: dict[str, Any]) -> dict[str, Any]:
    """Without the count of averaged steps if the certificate has none, as those of release 1.0 do not."""
    record, stated_record = given.get("data", {}).get("read_as"), stated.get("data", {}).get("read_as")
    if not isinstance(record, dict) or not isinstance(stated_record, dict) or "averaged_steps" in stated_record:
        return given
    record = {key: value for key, value in record.items() if key != "averaged_steps"}
    return given | {"data": given["data"] | {"read_as": record}}


def _in_one_form(
    stated: dict[str, Any], given: dict[str, Any], given_in_rows: dict[str, Any] | None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Both problems with the rows of their log if both have them, and otherwise both with its samples."""
    if "rows" not in stated.get("data", {}):
        return stated, given
    return (stated, given_in_rows) if given_in_rows else (stated | {"data": with_samples(stated["data"])}, given)


def _problem_fault(stated: dict[str, Any], given: dict[str, Any]) -> str | None:
    if place := _first_difference(_content(stated), _content(_as_recorded(given, stated)), "problem"):
        return f"the certificate is about another problem: they differ at {place}"
    digests, given_digests = (set(problem.get("sources", {}).values()) for problem in (stated, given))
    if digests == given_digests:
        return None
    if not digests:
        return "the numbers used are the same, but the certificate states no SHA-256 for the problem's files"
    if not given_digests:
        return "the numbers used are the same, but the certificate states the SHA-256 of files that the problem lacks"
    return "the numbers used are the same, but the certificate states other files: the SHA-256 differs"


class _Signatures(NamedTuple):
    signers: list[str]
    finding: str
    acceptable: bool


def _judge_signatures(certificate: dict[str, Any], trusted: Sequence[str]) -> _Signatures:
    try:
        signers = check_signatures(certificate["statement"], certificate["signatures"])
    except Rejected as error:
        return _Signatures([], f"bad signature: {error}", acceptable=False)
    vouched = [signer for signer in signers if signer in trusted]
    if vouched:
        return _Signatures(signers, f"signed by the trusted key {vouched[0]}", acceptable=True)
    if not signers:
        finding = "unsigned, though a trusted signature was demanded" if trusted else "unsigned"
    elif len(signers) == 1:
        remark = "which is not the trusted key" if trusted else "which is not vouched for (no --trust)"
        finding = f"signed by the key {signers[0]}, {remark}"
    else:
        remark = "none of which is the trusted key" if trusted else "which are not vouched for (no --trust)"
        finding = f"signed by the keys {', '.join(signers)}, {remark}"
    return _Signatures(signers, finding, acceptable=not trusted)


def verify_certificate(certificate: dict[str, Any], demands: Demands) -> Answer:
    """The checker's verdict if the signatures and the problem are as demanded too, and otherwise "rejected"."""
    signatures = _judge_signatures(certificate, demands.trusted)
    faults = [] if signatures.acceptable else [signatures.finding]
    try:
        checked = check_statement(certificate["statement"])
        mathematics = "holds" if checked.verdict is Verdict.PROVED else "the counterexample is confirmed"
    except Rejected as error:
        checked, mathematics = None, f"does not hold: {error}"
    except Invalid as error:
        # An ill-formed statement is invalid input, unless its signatures have rejected it already.
        if signatures.acceptable:
            raise
        checked, mathematics = None, f"could not be checked: {error}"
    if checked is None:
        faults.append(f"the proof {mathematics}")
    findings = {"mathematics": mathematics, "signature": signatures.finding}
    if demands.problem is not None and checked is not None:
        stated = certificate["statement"]["problem"]
        fault = _problem_fault(*_in_one_form(stated, demands.problem, demands.problem_in_rows))
        findings["problem"] = fault or "the certificate is about this problem and its data"
        faults += [fault] if fault else []
    if demands.code is not None and checked is not None:
        is_same, findings["code"] = judge_code(checked, demands.code)
        faults += [] if is_same else [findings["code"]]
    details = findings | {"signers": signatures.signers}
    lines = ("", *(f"{name.capitalize()}: {text}" for name, text in findings.items()))
    if faults or checked is None:
        return Answer(Status.REJECTED, "; ".join(faults), details=details, body=Body(closing=lines))
    answer = answer_for(checked, certificate["signatures"], {})
    body = replace(answer.body, log_is_untested=bool(answer) and has_log(checked), closing=lines)
    is_vouched = any(signer in demands.trusted for signer in signatures.signers)
    return replace(answer, details=answer.details | details, body=body, checked=checked, is_vouched=is_vouched)


def examine(
    certificate: PathLike | Mapping[str, Any],
    trust: PathLike | Sequence[PathLike] | None = None,
    problem: ProblemSource | None = None,
) -> Answer:
    """Read a certificate and what is demanded of it, and verify it."""
    return verify_certificate(read_certificate(certificate), read_demands(trust, problem))
