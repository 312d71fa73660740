"""A verdict on one screen: its conditions, the cautions, the ranges and the assumptions.

The words are those of the report, which `--verbose` prints too. A screen leaves out each `Detail`, and has shorter
tables. Only tables are ever cut to fit: no condition, caution or assumption is.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from textwrap import wrap

from tubecert.trusted.body import ASSUMED, LOG_UNTESTED, Body, table_lines
from tubecert.trusted.findings import Concern
from tubecert.trusted.rounding import count_of
from tubecert.trusted.tables import Table
from tubecert.trusted.terminal import Detail, one_line, table

COLUMNS = 100
ROWS = 40
ROOMY_ROWS = 30  # Up to so many, blank lines part the tables.
ROWS_AFTER = 5  # For a blank line, two files and the next command, which may take two rows.
FEWEST_TABLE_ROWS = 12  # However long the rest is: enough for the changes of set point and one scenario.
LONGEST_LINE = 2  # Rows that several short conditions may share.
NOTED = "Designer's notes, which no rule checks:"


def wrapped(line: str, columns: int) -> list[str]:
    """The rows of a line on a terminal. Later ones are indented, so that the start of each line stands out."""
    indent = " " * (4 if line.startswith(" ") else 2)
    return wrap(line, columns, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False) or [""]


def rows_of(lines: Iterable[str]) -> int:
    return sum(len(wrapped(line, COLUMNS)) for line in lines)


def _shown(texts: Iterable[str]) -> list[str]:
    return [one_line(text) for text in texts if text and not isinstance(text, Detail)]


def _sharing_lines(clauses: Iterable[str]) -> list[str]:
    """A clause shares the line before it if that saves a row."""
    lines: list[str] = []
    for clause in _shown(clauses):
        own = f"  {clause}"
        if lines and rows_of([shared := f"{lines[-1]}; {clause}"]) <= min(rows_of([lines[-1], own]) - 1, LONGEST_LINE):
            lines[-1] = shared
        else:
            lines.append(own)
    return lines


def _assumptions(body: Body) -> list[str]:
    """A line for each topic."""
    noted = _shown(body.noted)
    topics = [*map(_shown, body.topics), [NOTED, *noted] if noted else []]
    lines = [f"  - {' '.join(sentences)}" for sentences in topics if sentences]
    return ["", f"{ASSUMED}:", *lines] if lines else []


def _table_lines(shown: Table) -> list[str]:
    """The title takes the corner of the header, if that is free."""
    if shown.header[:1] != [""]:
        return list(table_lines(shown))
    rows = [[shown.title, *shown.header[1:]], *([f"  {name}", *cells] for name, *cells in shown.rows)]
    return [*(line.removeprefix("  ") for line in table(rows)), *([f"  {shown.note}"] if shown.note else [])]


def _tables(tables: Sequence[Table], room: int) -> Iterator[str]:
    """All of them; or else their first rows, and a line that says what is left out. A table keeps its note."""
    whole = [line for shown in tables for line in _table_lines(shown)]
    if rows_of(whole) <= room:
        yield from whole
        return
    room, left_out = room - 1, 0
    for shown in tables:
        parts = (replace(shown, rows=shown.rows[:count]) for count in range(min(len(shown.rows), room), 0, -1))
        part = None if left_out else next((each for each in parts if rows_of(_table_lines(each)) <= room), None)
        lines = [] if part is None else _table_lines(part)
        yield from lines
        room -= rows_of(lines)
        left_out += len(shown.rows) - (0 if part is None else len(part.rows))
    if left_out:
        yield f"… and {count_of(left_out, 'more row')}, which --verbose shows"


def screen_lines(headline: str, body: Body) -> list[str]:
    """Each line is whole, however long, so that a script finds a phrase in one piece.

    What does not fit gives way in this order: the blank lines between tables, a line for each condition, tables' rows.
    """
    cautions = sorted(body.cautions, key=lambda caution: caution.kind is not Concern.NOT_USEFUL)
    conditions = [f"  {clause}" for clause in _shown(body.conditions)]
    above = _shown([*body.opening, *map(str, cautions)])
    closing = _shown([LOG_UNTESTED if body.log_is_untested else "", *body.closing])
    below = [*_assumptions(body), *([""] if closing else []), *closing]
    taken = rows_of([one_line(headline), *above, *below]) + ROWS_AFTER
    tables = [line for shown in body.screen_tables for line in ("", *_table_lines(shown))]
    if taken + rows_of([*conditions, *tables]) > ROOMY_ROWS:
        tables = tables[:1] + [line for line in tables if line]
    if taken + rows_of([*conditions, *tables]) > ROWS:
        conditions = _sharing_lines(body.conditions)
        room = max(ROWS - taken - rows_of(conditions) - 1, FEWEST_TABLE_ROWS)
        tables = [*tables[:1], *_tables(body.screen_tables, room)]
    return [one_line(headline), *conditions, *above, *tables, *below]
