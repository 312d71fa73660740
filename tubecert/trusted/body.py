"""What stands beneath a verdict. It is kept in parts, which jobs add to, and becomes lines only when it is printed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from tubecert.trusted.findings import Caution
from tubecert.trusted.tables import Table
from tubecert.trusted.terminal import one_line, table

ASSUMED = "Assumed, not proved"
NOTED = "Assumed too, going by the designer's notes, which no rule checks"
LOG_UNTESTED = "verify does not test the model against the log. report does."


def table_lines(shown: Table) -> Iterator[str]:
    yield shown.title
    if shown.header:
        yield from table([shown.header, *shown.rows])
    else:
        width = max((len(name) for name, _ in shown.rows), default=0)
        yield from (f"  {name:{width}}  {text}" for name, text in shown.rows)
    if shown.note:
        yield f"  {shown.note}"


@dataclass(frozen=True)
class Body:
    """The parts, in the order in which they are printed.

    Attributes
    ----------
    conditions
        Clauses that continue the verdict's sentence.
    opening, closing
        Lines of a job's own, such as an audit's hints and the account of a search. A blank line starts a paragraph.
    tables, screen_tables
        All the numbers, and the few that a screen has in their place.
    topics, noted
        What the verdict takes on trust as the checker read it, by topic; and going by the designer's notes.
    log_is_untested
        Whether there is a log against which the model could be tested, and was not.
    """

    conditions: tuple[str, ...] = ()
    opening: tuple[str, ...] = ()
    cautions: tuple[Caution, ...] = ()
    tables: tuple[Table, ...] = ()
    screen_tables: tuple[Table, ...] = ()
    topics: tuple[tuple[str, ...], ...] = ()
    noted: tuple[str, ...] = ()
    log_is_untested: bool = False
    closing: tuple[str, ...] = ()

    @property
    def assumptions(self) -> tuple[str, ...]:
        return tuple(text for topic in self.topics for text in topic)

    def opened_by(self, *lines: str) -> "Body":
        return replace(self, opening=(*lines, *self.opening))

    def closed_by(self, *lines: str) -> "Body":
        return replace(self, closing=(*self.closing, *lines))

    def lines(self) -> Iterator[str]:
        """The long form, of `--verbose` and of Python. `screen` has the short one."""
        yield from (f"  {one_line(clause)}" for clause in self.conditions)
        yield from self.opening
        for caution in self.cautions:
            yield from ("", one_line(str(caution)))
        for shown in self.tables:
            yield from ("", *table_lines(shown))
        for heading, sentences in ((ASSUMED, self.assumptions), (NOTED, self.noted)):
            if sentences:
                yield from ("", f"{heading}:", *(f"  - {one_line(text)}" for text in sentences))
        if self.log_is_untested:
            yield from ("", LOG_UNTESTED)
        yield from self.closing
