"""Users' text on a terminal stays text: no escape sequence or line break of theirs gets through."""

import logging
import sys
import unicodedata

INVISIBLE = {"Cc", "Cf", "Cs", "Zl", "Zp"}


def one_line(text: str) -> str:
    return "".join(ascii(letter)[1:-1] if unicodedata.category(letter) in INVISIBLE else letter for letter in text)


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


class _Progress(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(f"tubecert: {one_line(record.getMessage())}", file=sys.stderr, flush=True)


def show_progress(level: int = logging.INFO) -> None:
    """Send progress and warnings to standard error."""
    logger = logging.getLogger("tubecert")
    logger.handlers, logger.propagate = [_Progress()], False
    logger.setLevel(level)
