"""The command line. Only the command that is asked for gets imported, which keeps `verify` quick."""

import json
import logging
import math
import os
import signal
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from certify import Invalid
from tubecert import __version__
from tubecert.commands import Output, output_of
from tubecert.result import Result
from tubecert.terminal import printable, show_progress

COMMANDS = {
    "design": "find a gain and an invariant tube, and prove them",
    "audit": "prove or refute a tube that was made elsewhere, and repair it",
    "verify": "check a certificate again, from scratch",
    "report": "verify a certificate and write a page for a reviewer",
    "keygen": "make a signing key",
    "sweep": "design over a grid of log lengths, noise bounds and seeds",
    "fuzz": "test a tube routine on generated plants",
    "export": "write a proved gain and tube for other tools",
    "inspect": "show what a file holds, and what a log allows",
}
EXIT_HELP = "exit codes: 0 proved, 1 refuted or rejected, 2 invalid input, 3 undecided, 4 a bug"
INTERRUPTED = 130


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise Invalid(f"{message}; see `{self.prog} --help`")


def _parse(words: Sequence[str]) -> Namespace:
    description = "Robust invariant tubes from noisy data, proved in exact arithmetic and signed."
    parser = _Parser(prog="tubecert", description=description, epilog=EXIT_HELP, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"tubecert {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose, epilog=EXIT_HELP, allow_abbrev=False)
        if words and words[0] == name:
            module = import_module(f"tubecert.commands.{name}")
            module.add_arguments(command)
            command.add_argument("--json", action="store_true", help="print one JSON object")
            command.add_argument("-q", "--quiet", action="store_true", help="show no progress")
            command.set_defaults(run=module.run)
    return parser.parse_args(words)


def _run(words: Sequence[str]) -> Output:
    try:
        arguments = _parse(words)
        show_progress(logging.WARNING if arguments.quiet else logging.INFO)
        output: Output = arguments.run(arguments)
    except Invalid as error:
        return output_of(Result("invalid", str(error)))
    except MemoryError:
        return output_of(Result("invalid", "the input needs more memory than there is"))
    except Exception as error:
        if os.environ.get("TUBECERT_DEBUG"):
            logging.basicConfig()
            logging.exception("the bug's traceback")
        advice = "this is a bug in tubecert, not a verdict; TUBECERT_DEBUG=1 shows where"
        return output_of(Result("error", f"{type(error).__name__}: {error} ({advice})"))
    return output


def _finite(value: Any) -> Any:
    """JSON has no infinity."""
    if isinstance(value, dict):
        return {key: _finite(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(part) for part in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def main(words: Sequence[str] | None = None) -> int:
    if words is None:
        words = sys.argv[1:]
        # Unwinding, where the default would stop dead, lets temporary files and child processes be cleaned up.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        for stream in (sys.stdout, sys.stderr):
            getattr(stream, "reconfigure", lambda errors: None)(errors="backslashreplace")
    try:
        output = _run(words)
    except KeyboardInterrupt:
        print("tubecert: interrupted", file=sys.stderr)
        return INTERRUPTED
    failed = output.fields.get("verdict") in ("invalid", "error") and "results" not in output.fields
    try:
        if "--json" in words:
            print(json.dumps(_finite(output.fields)), flush=True)
        else:
            print(printable(output.text), file=sys.stderr if failed else sys.stdout, flush=True)
    except OSError:
        # A closed pipe or a full disk on standard output does not change the verdict.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return output.code
