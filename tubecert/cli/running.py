"""Parse, run and print. Only the command that is asked for gets imported, so `verify` loads the trusted code alone."""

import atexit
import codecs
import gc
import io
import json
import logging
import math
import os
import shutil
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from typing import Any, NoReturn

from certify import Invalid
from tubecert.cli.wildcards import expand_wildcards
from tubecert.trusted.answer import EXIT_CODES, Status
from tubecert.trusted.output import Output, output_of_failure
from tubecert.trusted.screen import COLUMNS, wrapped
from tubecert.trusted.spelling import spell_out
from tubecert.trusted.terminal import discard, printable, show_progress, tell
from tubecert.version import VERSION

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
    "monitor": "see whether a later log breaks what a certificate assumes",
}
EXIT_HELP = "exit codes: 0 proved, 1 refuted or rejected, 2 invalid input, 3 undecided, 4 a bug"


def _show(text: str) -> bool:
    """Whether the text was written. A reader who closes the pipe, as `head` does, has had all that it wants."""
    try:
        print(text, flush=True)
    except OSError as error:
        discard(sys.stdout)
        if not isinstance(error, BrokenPipeError):
            tell(f"tubecert: cannot write to standard output: {error.strerror}")
            return False
    return True


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if message.endswith("required: PROBLEM") or message.endswith("required: FILE"):
            message += ". Name it before the options, since one that takes a list would take it too"
        raise Invalid(f"{message}; see `{self.prog} --help`")

    def _print_message(self, message: str, file: object = None) -> None:
        """The help or the version. `ArgumentParser` would pass over a failure to write it."""
        if not _show(message.removesuffix("\n")):
            self.exit(EXIT_CODES[Status.INVALID])


def _parse(words: Sequence[str]) -> Namespace:
    description = "Robust invariant tubes from noisy data, proved in exact arithmetic and signed."
    parser = _Parser(prog="tubecert", description=description, epilog=EXIT_HELP, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"tubecert {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose, epilog=EXIT_HELP, allow_abbrev=False)
        if words and words[0] == name:
            module = import_module(f"tubecert.cli.commands.{name}")
            module.add_arguments(command)
            command.add_argument("--json", action="store_true", help="print one JSON object")
            command.add_argument("-q", "--quiet", action="store_true", help="show no progress")
            command.add_argument("-v", "--verbose", action="store_true", help="show every note, table and choice")
            command.set_defaults(run=module.run, words=list(words))
    return parser.parse_args(words)


def _finite(value: Any) -> Any:
    """JSON has no infinity."""
    if isinstance(value, dict):
        return {key: _finite(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(part) for part in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _as_printed(output: Output, words: Sequence[str]) -> Output:
    """Lines are wrapped only for a person. In a pipe each stays whole, so that a script finds its phrases."""
    if "--json" in words:
        return replace(output, text=json.dumps(_finite(output.fields)))
    text = printable(output.text)
    if output.is_prose and sys.stdout is not None and sys.stdout.isatty():
        columns = min(shutil.get_terminal_size().columns, COLUMNS)
        text = "\n".join(row for line in text.split("\n") for row in wrapped(line, columns))
    output = replace(output, text=text)
    return output.with_last_line(output.next_step) if output.next_step else output


def _run(words: Sequence[str]) -> Output:
    try:
        arguments = _parse(expand_wildcards(words))
        show_progress(logging.WARNING if arguments.quiet else logging.DEBUG if arguments.verbose else logging.INFO)
        return _as_printed(arguments.run(arguments), words)
    except (KeyboardInterrupt, SystemExit):
        raise
    # A panic in a solver that is written in Rust is no `Exception`, and Python's exit code 1 would read as "refuted".
    except BaseException as error:
        return _as_printed(output_of_failure(error), words)


def prepare_process() -> None:
    """Settings for a process that does nothing but run one command."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The search uses one, and idle ones spin as NumPy loads.
    atexit.register(gc.freeze)  # The last search would free only what the system is about to take back.
    codecs.register_error("spell_out", spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spell_out")  # Not every terminal has γ.


def run_command(words: Sequence[str]) -> int:
    output = _run(words)
    failed = output.fields.get("verdict") in (Status.INVALID, Status.ERROR) and "results" not in output.fields
    if failed and "--json" not in words:
        tell(output.text)
    elif not _show(output.text):
        return output.code or EXIT_CODES[Status.INVALID]  # An answer that was lost is no success.
    return output.code
