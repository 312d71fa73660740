"""Users' text on a terminal stays text: no escape sequence or line break of theirs gets through."""

import logging
import os
import sys
import traceback
import unicodedata
from collections.abc import Callable, Iterable
from typing import TextIO

from certify import Invalid

# Unicode's categories of control and format characters, surrogates, and line and paragraph separators.
INVISIBLE = {"Cc", "Cf", "Cs", "Zl", "Zp"}


class InvalidWithLines(Invalid):
    """A refusal that quotes none of the user's text, and so may keep its line breaks."""


def escaped(text: str, escape: Callable[[str], str]) -> str:
    """With each character that could hide or reorder the text around it written as `escape` gives it."""
    if text.isprintable():
        return text
    return "".join(escape(letter) if unicodedata.category(letter) in INVISIBLE else letter for letter in text)


def one_line(text: str) -> str:
    return escaped(text, lambda letter: ascii(letter)[1:-1])


def printable(text: str) -> str:
    return "\n".join(map(one_line, text.split("\n")))


def table(rows: list[list[str]]) -> list[str]:
    """Indented lines, with the first column flush left and the others flush right."""
    cells = [[one_line(cell) for cell in row] for row in rows]
    widths = [max(len(row[k]) for row in cells if k < len(row)) for k in range(max(map(len, cells), default=0))]
    lines = (
        "  ".join(cell.rjust(widths[k]) if k else cell.ljust(widths[k]) for k, cell in enumerate(row)) for row in cells
    )
    return [f"  {line}".rstrip() for line in lines]


def discard(stream: TextIO) -> None:
    """Give up on a standard stream. Otherwise Python would flush it again at exit, and change the exit code."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def tell(text: str) -> None:
    """Write to standard error. If that is closed or full, the work goes on without it."""
    if sys.stderr is not None:
        try:
            print(text, file=sys.stderr, flush=True)
        except OSError:
            discard(sys.stderr)


def debugging() -> bool:
    return bool(os.environ.get("TUBECERT_DEBUG"))


def show_traceback(bug: BaseException) -> None:
    if debugging():
        tell(printable("".join(traceback.format_exception(bug))))


class _Progress(logging.Handler):
    """A search that goes round again says nothing new, so a line is not repeated at once."""

    last = ""

    def emit(self, record: logging.LogRecord) -> None:
        line = f"tubecert: {one_line(record.getMessage())}"
        if line != self.last:
            tell(line)
        self.last = line


def show_progress(level: int) -> None:
    """Send progress and warnings to standard error."""
    logger = logging.getLogger("tubecert")
    logger.handlers, logger.propagate = [_Progress()], False
    logger.setLevel(level)


class Detail(str):
    """Text that a terminal shows only with `--verbose`: it repeats another line, or nobody has to act on it.

    A warning, a caution, a condition or an assumption may be one only if another line on the screen says as much.
    """


class WarningNote(str):
    """A note that warns. Among the other notes it is plain text, which opens with "warning: " before its `remark`."""

    remark: str

    @classmethod
    def of(cls, remark: str) -> "WarningNote":
        note = cls(f"warning: {remark}")
        note.remark = remark
        return note


def log_notes(notes: Iterable[str]) -> None:
    """Pass on what a reader or a search has remarked: a warning as such, and all else as progress."""
    for note in notes:
        level = logging.DEBUG if isinstance(note, Detail) else logging.INFO
        logging.getLogger("tubecert").log(logging.WARNING if isinstance(note, WarningNote) else level, "%s", note)
