"""What a command gives back: its text, its JSON and its exit code."""

from dataclasses import dataclass, replace
from typing import Any

from certify import Invalid
from tubecert.trusted.answer import EXIT_CODES, Answer, Status
from tubecert.trusted.screen import screen_lines
from tubecert.trusted.terminal import InvalidWithLines, one_line, show_traceback


@dataclass(frozen=True)
class Output:
    """What `--json` prints, what is printed without it, and the exit code.

    Text that `is_prose` may be wrapped to a terminal's width. The line with the `next_step` follows it, and never is.
    """

    fields: dict[str, Any]
    text: str
    code: int = 0
    is_prose: bool = False
    next_step: str = ""
    has_footer: bool = False

    def with_last_line(self, line: str) -> "Output":
        """A blank line parts the first of these from the verdict."""
        gap = "\n" if self.has_footer else "\n\n"
        return replace(self, text=f"{self.text}{gap}{line}", has_footer=True)

    def naming_file(self, kind: str, path: str) -> "Output":
        """With a last line, and a field, for a file that the command wrote."""
        return replace(self, fields=self.fields | {kind: path}).with_last_line(f"{kind.capitalize()}: {one_line(path)}")


def output_of(answer: Answer, verbose: bool = False) -> Output:
    fields: dict[str, Any] = {"verdict": answer.verdict, "message": answer.message}
    if answer.certificate is not None:
        fields["claim"] = claim = answer.certificate["statement"]["claim"]
        if example := claim.get("counterexample", claim.get("run")):
            fields["counterexample"] = example
    fields |= {"cautions": []} | answer.details
    if answer.notes:
        fields["notes"] = list(answer.notes)
    headline = f"{answer.verdict.upper()}: {answer.message}"
    lines = [headline, *answer.lines] if verbose else screen_lines(headline, answer.body)
    is_prose = answer.verdict not in (Status.INVALID, Status.ERROR)  # A refusal may hold a command to paste.
    return Output(fields, "\n".join(map(one_line, lines)), EXIT_CODES[answer.verdict], is_prose)


def output_of_failure(error: BaseException) -> Output:
    """Bad input is "invalid", and anything else a bug."""
    if isinstance(error, InvalidWithLines):
        return replace(output_of(Answer(Status.INVALID, str(error))), text=f"INVALID: {error}")
    if isinstance(error, Invalid):
        return output_of(Answer(Status.INVALID, str(error)))
    if isinstance(error, MemoryError):
        return output_of(Answer(Status.INVALID, "the input needs more memory than there is"))
    show_traceback(error)
    advice = "this is a bug in tubecert, not a verdict; TUBECERT_DEBUG=1 shows where"
    return output_of(Answer(Status.ERROR, f"{type(error).__name__}: {error} ({advice})"))
