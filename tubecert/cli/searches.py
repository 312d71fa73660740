"""What the commands `design` and `audit` share: their options, and where a certificate goes."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from tubecert.cli.next_command import given_file, to_code, to_report
from tubecert.result import Result, answer_of
from tubecert.trusted.findings import Concern
from tubecert.trusted.output import Output, output_of
from tubecert.write.files import Destination, readable_json, require_writable

SUFFIX = ".cert.json"


def add_search_options(parser: ArgumentParser) -> None:
    signing = parser.add_mutually_exclusive_group()
    signing.add_argument("--key", help="the private key to sign with (default: your per-user key)")
    signing.add_argument("--unsigned", action="store_true", help="do not sign the certificate")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="give up, as undecided, after this long")


def search_options(arguments: Namespace) -> dict[str, Any]:
    return {"key": arguments.key, "sign": not arguments.unsigned, "time_limit": arguments.time_limit}


def certificate_destination(problem: str, output: str | None) -> Destination:
    """Where a problem's certificate goes: by default, under the problem's name in the current folder."""
    return Destination(Path(problem).stem, SUFFIX, [problem]) if output is None else Destination(output, "", [problem])


def _is_ready_for_code(result: Result) -> bool:
    """A design that is not useful goes to the report first."""
    if not result or result.certificate is None or any(c.kind is Concern.NOT_USEFUL for c in result._body.cautions):
        return False
    return "implementation" in result.certificate["statement"]["problem"]


def saved_output(result: Result, problem: str, destination: Destination | None, verbose: bool) -> Output:
    """Write the result's certificate, if it has one, but never over the data that it was made from."""
    output = output_of(answer_of(result), verbose)
    if result.certificate is None or destination is None:
        return output
    sources = result.certificate["statement"]["problem"].get("sources", {})
    require_writable(destination.path, [Path(problem).parent / name for name in sources])
    path = str(destination.write(readable_json(result.certificate) + "\n"))
    output = output.naming_file("certificate", path)
    if _is_ready_for_code(result):
        return to_code(output, path)
    # A repaired tube is not the problem's own.
    return to_report(output, path, [] if "repair" in result.details else given_file("--problem", problem))
