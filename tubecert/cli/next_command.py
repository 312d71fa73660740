"""The command that a verdict ends with. It has the user's own files, and runs as it is printed."""

import os
import re
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

from tubecert.trusted.c_code import GENERATED
from tubecert.trusted.output import Output
from tubecert.write.shell import command_line

# A file that tubecert wrote says so within this many bytes.
OPENING_BYTES = 600
MARKS = {".c": GENERATED, ".h": GENERATED, ".html": re.compile(rb"<title>[A-Z]+: ")}


def file_word(name: str) -> str:
    """A name that no parser takes for a flag."""
    return f".{os.sep}{name}" if name.startswith("-") else name


def followed_by(output: Output, words: Sequence[str], purpose: str = "") -> Output:
    """A name with a control character cannot be printed as it is, and then there is no command."""
    command = command_line(["tubecert", *words])
    if not command.isprintable():
        return output
    return replace(output, next_step=f"Next{f', {purpose}' if purpose else ''}: {command}")


def _is_free(path: Path) -> bool:
    """Whether it is absent, or an earlier output that may be replaced."""
    if path.is_file():
        with suppress(OSError), path.open("rb") as stream:
            return MARKS[path.suffix].search(stream.read(OPENING_BYTES)) is not None
    return not os.path.lexists(path)


def _beside(certificate: str, *suffixes: str) -> str:
    """A file beside the certificate, with the first suffix. Its name starts those of a C file's functions."""
    path = Path(certificate)
    stem = path.name.removesuffix(".json").removesuffix(".cert")
    if ".c" in suffixes:
        stem = re.sub(r"(?i)^(?![a-z])|^(?=(float|stdint)$)", "controller_", re.sub(r"[^A-Za-z0-9]+", "_", stem))
    folder = path.parent if os.access(path.parent, os.W_OK) else Path()
    stems = (stem if number == 1 else f"{stem}_{number}" for number in count(1))
    free = next(each for each in stems if all(_is_free(folder / f"{each}{suffix}") for suffix in suffixes))
    return file_word(str(folder / f"{free}{suffixes[0]}"))


def given_file(flag: str, name: str | None) -> list[str]:
    """A pipe cannot be read again."""
    return [flag, file_word(name)] if name is not None and os.path.isfile(name) else []


def demands_of(arguments: Namespace) -> list[str]:
    """The reviewer's `--trust` and `--problem` again."""
    keys = [word for key in arguments.trust or () for word in ("--trust", file_word(key))]
    return [*keys, *given_file("--problem", arguments.problem)]


def to_report(output: Output, certificate: str, demands: Sequence[str]) -> Output:
    if not os.path.isfile(certificate):
        return output
    return followed_by(output, ["report", file_word(certificate), *demands, "-o", _beside(certificate, ".html")])


def to_code(output: Output, certificate: str, demands: Sequence[str] = ()) -> Output:
    if not os.path.isfile(certificate):
        return output
    return followed_by(output, ["export", file_word(certificate), *demands, "-o", _beside(certificate, ".c", ".h")])


def without_flags(words: Sequence[str], *flags: str) -> Iterator[str]:
    """A command less these flags, each of which takes one value."""
    rest = iter(words)
    for word in rest:
        if word in flags:
            next(rest, None)
        elif word.partition("=")[0] not in flags:
            yield word
