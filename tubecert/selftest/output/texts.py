"""The terminal's text and the page, each read back into titled blocks of rows, and then reviewed alike."""

import re
from dataclasses import dataclass, field
from html.parser import HTMLParser

from tubecert.oracle.figures import Figures, Range, exactly
from tubecert.selftest.output.checks import Review, faults_of
from tubecert.selftest.output.range_table import CORNER, review_ranges
from tubecert.selftest.output.sentences import MOST_ROWS, figures_in, is_judged, review_sentence
from tubecert.selftest.output.tables import expected_rows, stated_limit

HEADINGS = ("h1", "h2", "h3")
PARAGRAPHS = ("p", "li", "dt", "dd", "pre", "footer", "title", "tr")
QUOTED_CAUTION = "Designer's note. Caution, not proved"
CAUTION = ("Caution, not proved", QUOTED_CAUTION)
CUT = re.compile(r"… and [\d,]+ more rows?, which --verbose shows")
NOT_TEXT = ("style", "svg")
NOTHING = Range(exactly(0), exactly(0))


@dataclass
class Block:
    """A row of one cell is a sentence."""

    title: str
    rows: list[list[str]] = field(default_factory=list)
    is_cut: bool = False


def _terminal_blocks(text: str) -> list[Block]:
    """A line at the margin is a title. Two spaces or more part the cells of an indented one."""
    blocks: list[Block] = []
    for line in filter(None, text.splitlines()):
        if line.startswith(" "):
            blocks[-1].rows.append(re.split(" {2,}", line.strip().removeprefix("- ")))
        else:
            blocks.append(Block(line))
    return blocks


def _screen_blocks(text: str) -> list[Block]:
    """On a screen, clauses and sentences share lines, a title may share its header's, and the last table may be cut."""
    blocks: list[Block] = []
    for line in filter(None, text.splitlines()):
        cells = re.split(" {2,}", line.strip())
        if CUT.fullmatch(line):
            blocks[-1].is_cut = True
        elif not line.startswith(" "):
            blocks.append(Block(cells[0], [["", *cells[1:]]] if cells[1:] else []))
        elif line.startswith("  - "):
            blocks[-1].rows += [[sentence] for sentence in re.split(r"(?<=\.) (?=[A-Z])", line.removeprefix("  - "))]
        else:
            blocks[-1].rows += [cells] if cells[1:] else [[clause] for clause in cells[0].split("; ")]
    return blocks


class _PageReader(HTMLParser):
    """All the text that a browser shows, but for that inside pictures."""

    def __init__(self) -> None:
        super().__init__()
        self.blocks, self._cells, self._hidden = [Block("")], [""], 0

    def _end_row(self, is_title: bool) -> None:
        cells = [text for cell in self._cells if (text := " ".join(cell.split()))]
        self._cells = [""]
        if is_title:
            self.blocks.append(Block(" ".join(cells)))
        elif cells:
            self.blocks[-1].rows.append(cells)

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag in NOT_TEXT:
            self._hidden += 1
        elif tag in ("td", "th"):
            self._cells.append("")
        elif tag in HEADINGS + PARAGRAPHS:
            self._end_row(is_title=False)

    def handle_endtag(self, tag: str) -> None:
        if tag in NOT_TEXT:
            self._hidden -= 1
        elif tag in (*HEADINGS, *PARAGRAPHS, "html"):
            self._end_row(is_title=tag in HEADINGS)

    def handle_data(self, data: str) -> None:
        if not self._hidden:
            self._cells[-1] += data


def _review_table(review: Review, figures: Figures, place: str, block: Block, rows: list[list[str]]) -> None:
    """Rows may come in any order. Each is compared with the expected row of its label that it fits best."""
    numbered = [(row[0], numbers) for row in rows if (numbers := figures_in(figures, " | ".join(row)))]
    if not numbered:
        return
    title = block.title
    expected = expected_rows(figures, title, [label for label, _ in numbered])
    review.require(
        block.is_cut or len(numbered) >= min(len(expected), MOST_ROWS), f"{place}, {title!r}: a row is missing"
    )
    for label, numbers in numbered:
        namesakes = [row for row in expected if re.fullmatch(row.label, label)]
        best = min(namesakes, key=lambda row: len(faults_of(numbers, row.checks)), default=None)
        review.compare(f"{place}, {title!r}, row {label!r}", numbers, [] if best is None else best.checks)
        if best is not None:
            expected.remove(best)


def _review_requirements(review: Review, figures: Figures, place: str, rows: list[list[str]]) -> None:
    """Each states a limit, or repeats a row of its scenario's table, with what is required before what is proved."""
    for where, subject, *cells, _ in rows:
        numbers = figures_in(figures, " | ".join([subject, *reversed(cells)]))
        if (limit := re.fullmatch("the (.*) constraint", subject)) and re.search("[≤≥]", cells[0]):
            review.compare(f"{place}, the requirement {subject!r}", numbers, stated_limit(figures, limit[1]))
        elif numbers:
            is_scenario = where != "changes of set point"
            expected = expected_rows(figures, f"Scenario “{where}”" if is_scenario else where.capitalize(), [subject])
            checks = next((row.checks for row in expected if re.fullmatch(row.label, subject)), [])
            review.compare(f"{place}, the requirement {subject!r}", numbers, checks)


def _review_words(review: Review, figures: Figures, place: str, text: str) -> None:
    """The few statements without a number that a reviewer must be able to rely on."""
    has_log, is_proof = not figures.setting.models, not figures.is_refutation
    may_be_vacuous = has_log and is_proof and not figures.explained
    review.require(("may be vacuous" in text) == may_be_vacuous, f"{place}: the warning of a vacuous claim is wrong")
    review.require(
        not may_be_vacuous or "not vacuous" not in text, f"{place}: an unexplained log is called not vacuous"
    )
    if figures.has_averaged_inputs:
        review.require("was averaged" in text, f"{place}: averaged inputs are not listed as an assumption")
    # A specification is in the signals' own values, and with an offset nothing is assumed of the point.
    is_an_origin = place == "screen" and figures.is_specification and figures.setting.option("data", "offset")
    if figures.operating_point is not None and not is_an_origin:
        review.require("x₀ = (" in text, f"{place}: the operating point is not given")
    if figures.setting.option("model", "between_samples") and is_proof:
        review.require("at the samples only" in text, f"{place}: it is not said what holds only at the samples")
    elif figures.setting.is_sampled:
        review.require("sample instants" in text, f"{place}: it is not said that only the sample instants are covered")
    if figures.setting.delay:
        review.require(" late" in text, f"{place}: the delay is not given")
    if figures.setting.actuator is not None:
        review.require("the actuator keeping" in text, f"{place}: the actuator is not given")
        may_saturate = figures.saturates and "tube" in figures.claim
        review.require(not may_saturate or "never has to clip" not in text, f"{place}: saturation is denied")
    if is_proof and figures.setting.load is not None:
        review.require("any constant load" in text, f"{place}: it is not said that the load is constant")
    if "tracking" in figures.claim:
        review.require("or its last change" in text, f"{place}: it is not said how soon the set point may change")
    if is_proof and "implicit" in figures.claim.get("tube", {}):
        review.require("once it is inside" not in text, f"{place}: an implicit tube's bounds are called invariant")
    for kind in ("process", "measurement"):
        if any(span != NOTHING for span in figures.given_ranges(kind)):
            is_given = re.search(f"The {kind} noise .* stays in", text) and f"There is no {kind} noise" not in text
            review.require(bool(is_given), f"{place}: the {kind} noise is not given")


def _joined(blocks: list[Block]) -> list[Block]:
    """A wide matrix is shown in pieces, each with all of its rows. They are put side by side again."""
    whole: list[Block] = []
    for block in blocks:
        if block.title.endswith(", continued"):
            pairs = zip(whole[-1].rows, block.rows, strict=True)
            whole[-1].rows = [left + right[1:] for left, right in pairs]
        else:
            whole.append(block)
    return whole


def _review_blocks(figures: Figures, place: str, blocks: list[Block]) -> Review:
    review, sentences, blocks = Review(), [], _joined(blocks)
    for block in blocks:
        sentences += [block.title, *(row[0] for row in block.rows if len(row) == 1)]
        rows = [row for row in block.rows if len(row) > 1]
        if block.title == "Requirements":
            _review_requirements(review, figures, place, rows)
        elif rows and rows[0][0] == CORNER:
            review_ranges(review, figures, place, rows)
        else:
            _review_table(review, figures, place, block, rows)
    own = (each for each in sentences if not (figures.is_forged and each.startswith(QUOTED_CAUTION)))
    for sentence in (each for each in own if not each.startswith(CAUTION) or is_judged(each)):
        review_sentence(review, figures, place, sentence)
    cells = [cell for block in blocks for row in block.rows for cell in row]
    _review_words(review, figures, place, "\n".join(sentences + cells))
    return review


def review_screen(figures: Figures, text: str) -> Review:
    return _review_blocks(figures, "screen", _screen_blocks(text))


def review_terminal(figures: Figures, text: str) -> Review:
    """Of the long form, which `--verbose` prints."""
    return _review_blocks(figures, "terminal", _terminal_blocks(text))


def review_page(figures: Figures, html: str) -> Review:
    reader = _PageReader()
    reader.feed(html)
    # These margins say that they are estimates. No claim stands behind them for the oracle to judge.
    blocks = [block for block in reader.blocks if not block.title.startswith("Stability margins of the central")]
    return _review_blocks(figures, "page", blocks)
