"""The judge of the output: it passes what is true, and catches each fault that is planted."""

import json
import re
from fractions import Fraction
from functools import cache
from pathlib import Path
from random import Random

import pytest

import tubecert
from certify.arithmetic.exact import Rational
from tubecert.oracle import judge
from tubecert.oracle.figures import Figures
from tubecert.oracle.nonlinear.plants import is_nonlinear
from tubecert.selftest import dressing
from tubecert.selftest.case import Case, reviews
from tubecert.selftest.forgery import Forgery
from tubecert.selftest.output import review_fields, review_page, review_screen, review_terminal
from tubecert.selftest.output.checks import NUMBER, numbers_in
from tubecert.selftest.output.sentences import FIXED
from tubecert.trusted import measures, rounding, sentences, summary
from tubecert.trusted.output import output_of
from tubecert.trusted.verifying import examine
from tubecert.write.report.page import Request, page_of

CORPUS = Path(__file__).parents[2] / "corpus"
# The oracle only runs a program, and has no figures for it: see test_programs.py.
ACCEPTED = sorted(
    f"{path.parent.name}/{path.stem}"
    for folder in ("proved", "refuted")
    for path in (CORPUS / folder).iterdir()
    if not path.stem.startswith("program_")
)


def unsigned(statement):
    return {"statement": json.loads(json.dumps(statement, default=str)), "signatures": []}


def stored(name):
    return json.loads((CORPUS / f"{name}.json").read_text(encoding="utf-8"))["statement"]


def noted():
    """x⁺ = x/2 + u + w from a thinned log, about an operating point, with bounds that no decimal gives exactly."""
    run = [["0", "1"], ["1", "0"], ["1/2", "-1"], ["-3/4"]]
    data = {"states": ["x"], "inputs": ["u"], "samples": [run], "every": 5}
    data |= {"operating_point": {"states": ["6.3"], "inputs": ["-2"]}, "read_as": {"moved_inputs": "average"}}
    problem = {"data": data, "noise": {"process": {"box": ["1/300"]}}, "constraints": {"state": {"box": ["2/3"]}}}
    problem |= {"controller": {"K": [["-1/3"]]}, "tube": {"box": ["1/7"]}}
    return tubecert.audit(problem, sign=False).certificate["statement"]


@cache
def example(name):
    return noted() if name == "noted" else stored(name)


def faults(statement):
    found = reviews(tubecert.verify(unsigned(statement)), Figures(statement))
    return [fault for review in found.values() for fault in review.faults]


def is_a_linear_loop(name):
    """The oracle has the figures of those only. What is shown of a control-invariant set is in test_guards.py."""
    return not is_nonlinear(stored(name)["problem"]) and "control_invariant" not in stored(name)["claim"]


@pytest.mark.parametrize("name", [*filter(is_a_linear_loop, ACCEPTED), "noted"])
def test_all_that_is_shown_of_a_true_statement_passes(name):
    assert not faults(example(name))


@pytest.mark.parametrize("name", ACCEPTED)
def test_the_oracle_finds_no_stored_statement_false(name):
    opinion = judge(stored(name))
    abstains = ("no plant that the oracle knows", "the guard holds in real numbers")
    assert opinion.holds or (opinion.holds is None and any(words in opinion.reason for words in abstains)), opinion


def test_numbers_are_read_as_a_person_reads_them():
    found = numbers_in("x1 - 0.5 x2 ≤ ≈1e-7 over 1,200 steps, in (±2, -∞ to 3)")
    assert [shown.value for shown in found] == [Fraction(-1, 2), Fraction(1, 10**7), 1200, -2, 2, None, 3]
    assert [shown.marked for shown in found[:2]] == [False, True]


def with_each_number_changed(text, hidden):
    """The text once for each of its figures, with that figure made larger."""
    skipped = [match.span() for pattern in (FIXED, hidden) for match in re.finditer(pattern, text)]
    for match in NUMBER.finditer(text):
        start, end = match.span(4)
        if not any(low <= start < high for low, high in skipped):
            yield match[0], f"{text[:start]}1{match[4].replace('∞', '')}{text[end:]}"


PLANTED_IN = ["noted", "proved/tube_mpc", "proved/inner_bound", "proved/prior_on_entries", "refuted/escape_from_log"]
PLANTED_IN += ["proved/implicit_held_reference", "proved/dynamic_controller", "proved/mpc_tracking", "refuted/run"]
PLANTED_IN += ["proved/envelope_pid", "proved/tracking", "refuted/scenario_within"]


@pytest.mark.parametrize("name", PLANTED_IN)
def test_no_number_of_the_terminal_or_the_page_can_change_unnoticed(name):
    answer, figures = examine(unsigned(example(name))), Figures(example(name))
    page = page_of(answer, Request(), pictures=False)
    # The stability margins are marked as not proved, and the oracle has no opinion of them.
    markup = r"(?s)<style>.*?</style>|<h3>Stability margins.*?</table>|<[^>]*>|&#\d+;"
    texts = {review_screen: output_of(answer).text, review_terminal: output_of(answer, verbose=True).text}
    for review, text in (texts | {review_page: page}).items():
        changed = list(with_each_number_changed(text, markup))
        assert len(changed) >= 5
        assert [number for number, wrong in changed if not review(figures, wrong).faults] == []


@pytest.mark.parametrize("name", PLANTED_IN)
def test_no_number_of_the_json_can_change_unnoticed(name):
    fields, figures = output_of(examine(unsigned(example(name)))).fields, Figures(example(name))
    # From a log, any smaller margin is a true bound too.
    fields = {key: value for key, value in fields.items() if key != "excess" or figures.setting.models}
    changed = list(with_each_number_changed(json.dumps(fields, ensure_ascii=False), "$^"))
    assert len(changed) >= 5
    assert [number for number, wrong in changed if not review_fields(figures, json.loads(wrong)).faults] == []


def test_a_number_that_no_check_accounts_for_is_a_fault():
    statement = stored("proved/known_model")
    answer, figures = examine(unsigned(statement)), Figures(statement)
    output, page = output_of(answer, verbose=True), page_of(answer, Request(), pictures=False)
    for review in (
        review_screen(figures, f"{output_of(answer).text}\nIt settles in 12 steps."),
        review_terminal(figures, f"{output.text}\nIt settles in 12 steps."),
        review_terminal(figures, f"{output.text}\nSettling\n  x1  12"),
        review_page(figures, page.replace("</main>", "<p>It settles in 12 steps.</p></main>")),
        review_fields(figures, output.fields | {"settling": {"steps": [12]}}),
    ):
        assert [fault.endswith("no check accounts for 12") for fault in review.faults] == [True]


def the_other_way(value, up, digits=rounding.DIGITS, rounded=rounding.rounded):
    return rounded(value, not up, digits)


@pytest.mark.parametrize(
    ("name", "fault", "finding"),
    [
        ("noted", (rounding, "rounded", the_other_way), "should be not"),
        ("noted", (sentences, "inwards", rounding.outwards), "process noise"),
        ("noted", (summary, "float_above", rounding.float_below), "half_widths"),
        ("noted", (summary, "noted_assumptions", lambda notes: []), "averaged inputs"),
        ("proved/ellipsoid", (measures.Ruler, "_reach", lambda _, terms, rows: [Rational(99)] * rows.nrows()), "Tube"),
        ("proved/gain_polytope", (sentences, "may_be_vacuous", lambda checked: False), "vacuous"),
    ],
)
def test_a_fault_planted_in_the_code_that_writes_is_caught(monkeypatch, name, fault, finding):
    statement = example(name)
    monkeypatch.setattr(*fault)
    assert any(finding in found for found in faults(statement))


def test_a_designer_s_false_figure_is_a_fault_unless_the_statement_was_forged():
    statement = noted()
    text = "The input is wider than the logged range: u spans about 38, and its samples 2."
    statement["problem"]["data"]["read_as"]["findings"] = [{"kind": "wider_than_log", "text": text}]
    assert any("38" in fault for fault in faults(statement))
    found = reviews(tubecert.verify(unsigned(statement)), Figures(statement, is_forged=True))
    assert not [fault for review in found.values() for fault in review.faults]


def test_a_false_explained_is_caught():
    statement = stored("proved/gain_polytope")
    fields = output_of(examine(unsigned(statement))).fields
    assert review_fields(Figures(statement), fields | {"explained": True}).faults


def dressed(dress, name, count):
    trial = Case(0, 0)
    for seed in range(count):
        statement = json.loads(json.dumps(example(name)))
        dress(Random(seed), statement)
        trial.try_forgery(Forgery("dressed", json.dumps(unsigned(statement))), [])
    return trial.tally


@pytest.mark.parametrize("dress", [dressing.slacken_witness, dressing.fill_unread_key])
def test_a_dressed_certificate_is_accepted_and_shown_as_it_is(dress):
    tally = dressed(dress, "noted", 30)
    assert not tally.findings
    assert tally.counts["output", "forgery", "confirmed"] >= 25


def test_slack_witnesses_find_figures_that_are_taken_from_the_proof(monkeypatch):
    monkeypatch.setattr(measures.Ruler, "_support", lambda _, region, directions: region.support(directions))
    assert "false output" in {finding.kind for finding in dressed(dressing.slacken_witness, "noted", 12).findings}


def test_filled_keys_find_a_note_that_is_shown_as_a_fact(monkeypatch):
    honest = summary.assumption_topics

    def credulous(shown):
        return *honest(shown), (f"Rows skipped: {shown.checked.statement['problem']['data'].get('skip')}.",)

    monkeypatch.setattr(summary, "assumption_topics", credulous)
    messages = [finding.message for finding in dressed(dressing.fill_unread_key, "noted", 60).findings]
    assert any(str(dressing.PLANTED) in message for message in messages)


def test_a_refuted_gain_has_one_excess_in_the_message_the_table_and_the_json():
    problem = {"model": {"A": [[2]], "B": [[1]]}, "noise": {"measurement": {"box": ["0.01"]}}}
    problem |= {"controller": {"K": [[-2]]}, "lyapunov": {"P": [[1]], "beta": 0, "gamma": 1}}
    result = tubecert.audit(problem, sign=False)
    assert result.excess == 3
    assert not any(review.faults for review in reviews(result, Figures(result.certificate["statement"])).values())
