import json
import re
import shlex
from dataclasses import replace
from hashlib import sha256
from html.parser import HTMLParser
from pathlib import Path

import pytest

import tubecert
from tests.tubecert.write import cases
from tubecert.cli import main
from tubecert.trusted.verifying import examine
from tubecert.write.report.obligations import WORDS


class Page(HTMLParser):
    """`text` is what a reader sees, and `inside` the text of the last element of each kind."""

    def __init__(self, source):
        super().__init__()
        self.tags, self.attributes, self.text, self.inside = [], [], "", {}
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_endtag(self, tag):
        self.text += " "

    def handle_data(self, data):
        if data.strip() and self.tags[-1] != "style":
            self.text += data
            self.inside[self.tags[-1]] = data


def written(path="page.html"):
    return Page(Path(path).read_text(encoding="utf-8"))


def page_of(result):
    result.report("page.html")
    return written()


def report(*words):
    return main(["report", "-o", "page.html", *words])


def assert_only_a_notice(verdict):
    page = written()
    assert page.inside["h1"] == verdict
    assert not {"svg", "table"} & set(page.tags)
    assert not re.search("proved|never leaves|trusted signer", page.text, re.IGNORECASE)


@pytest.mark.parametrize("name", cases.NAMES)
def test_each_kind_of_certificate_gets_a_whole_page_that_needs_nothing_else(name):
    page, refuted = page_of(cases.result(name)), name in cases.REFUTED
    assert page.inside["h1"] == ("REFUTED" if refuted else "PROVED")
    assert ("proved" in page.text.lower()) != refuted
    assert "svg" in page.tags and "are missing" not in page.text
    assert not {"script", "link", "iframe", "object", "a", "img"} & set(page.tags)
    assert all(value.startswith(("#", "data:image/png")) for key, value in page.attributes if key in ("href", "src"))
    assert any(key == "content" and value.startswith("default-src 'none'") for key, value in page.attributes)
    ids = [value for key, value in page.attributes if key == "id"]
    assert len(ids) == len(set(ids))
    for obligation in [] if refuted else examine(cases.result(name).certificate).checked.ledger.obligations:
        assert WORDS[obligation.name] in page.text and obligation.rule in page.text


def test_a_reviewer_finds_the_assumptions_the_signer_the_hashes_and_the_command():
    Path("problem.json").write_text(json.dumps(cases.DESIGNS["measured"]))
    assert report(cases.signed("measured"), "--trust", "maker.pub", "--problem", "problem.json") == 0
    page, content = written(), Path("cert.json").read_bytes()
    for expected in (
        "Trusted signer",
        "Problem compared",
        "The plant is linear",
        "(x1 ±0.1, x2 ±0.1)",
        "The log came from that plant",
        "arithmetic of the deployed controller",
        "39 transitions in 1 unbroken run",
        "for one model that explains the log",
        json.loads(content)["signatures"][0]["keyid"],
        sha256(content).hexdigest(),
    ):
        assert expected in page.text
    assert page.inside["pre"] == "tubecert verify cert.json --trust maker.pub --problem problem.json"


def test_a_missing_or_unknown_signer_is_named_before_the_first_section():
    assert "Unsigned" in page_of(cases.result("tight")).text.partition("Assumed")[0]
    report(cases.signed("tight"))
    top = written().text.partition("Assumed")[0]
    assert "not vouched for" in top and "Problem not compared" in top and "Trusted" not in top
    assert "Trusted signer" in page_of(tubecert.verify("cert.json", trust="maker.pub")).text


def test_margins_are_those_of_the_geometry():
    assert "x1 ≤ 0.2 0 " in page_of(cases.result("tight")).text
    # The corner (0.3, 0.4) is half way to the unit circle.
    share = re.search(r"the given ellipsoid ([0-9.]+)%", page_of(cases.result("round_limit")).text)[1]
    assert 49 <= float(share) <= 50


def test_a_refutation_exits_as_verify_does():
    assert report(cases.signed("escape")) == 1
    assert "at least 1e-17" in written().text


@pytest.mark.parametrize("fault", ["proof", "signature", "trust", "problem", "unreadable", "missing"])
def test_a_failed_check_replaces_an_approved_page_with_a_notice(fault):
    assert report(cases.signed("limits")) == 0
    certificate, words = json.loads(Path("cert.json").read_text()), []
    if fault == "proof":
        Path("cert.json").write_text(json.dumps(cases.shrunk("limits")))
    elif fault == "signature":
        certificate["statement"]["problem"]["sources"] = {"log.csv": "0" * 64}
        Path("cert.json").write_text(json.dumps(certificate))
    elif fault == "trust":
        main(["keygen", "other"])
        words = ["--trust", "other.pub"]
    elif fault == "problem":
        Path("other.json").write_text(json.dumps(cases.DESIGNS["scalar"]))
        words = ["--problem", "other.json"]
    elif fault == "unreadable":
        Path("cert.json").write_text("{")
    else:
        Path("cert.json").unlink()
    invalid = fault in ("unreadable", "missing")
    assert report("cert.json", *words) == (2 if invalid else 1)
    assert_only_a_notice("INVALID" if invalid else "REJECTED")


def test_a_bug_leaves_no_approved_page(monkeypatch):
    report(cases.signed("tight"))
    monkeypatch.setattr("tubecert.write.report.page.further_tables", None)
    assert report("cert.json") == 4
    assert_only_a_notice("ERROR")


def test_a_result_is_checked_again_before_it_is_shown():
    edited = replace(cases.result("limits"), certificate=cases.shrunk("limits"))
    edited.report("page.html")
    assert_only_a_notice("REJECTED")
    assert "PROVED" not in edited._repr_html_()
    with pytest.raises(tubecert.Invalid, match="rejected"):
        edited.plot()


@pytest.mark.parametrize("words", [["page.html", "-o", "cert.json"], ["cert.json", "-o", "cert.json"]])
def test_a_slip_in_the_arguments_does_not_destroy_the_certificate(words):
    before = Path(cases.signed("tight")).read_bytes()
    assert main(["report", *words]) == 2
    assert Path("cert.json").read_bytes() == before


def test_names_stay_text():
    name = "-<b>$(x) 'y'.json"
    certificate = json.loads(json.dumps(cases.result("log").certificate))
    certificate["statement"]["problem"]["data"] |= {"file": "<u>.csv", "read_as": {"<i>": [None, 1]}}
    certificate["statement"]["problem"]["sources"] = {"<u>.csv": "0" * 64}
    Path(name).write_text(json.dumps(certificate))
    assert report("--", name) == 0
    page = written()
    assert shlex.split(page.inside["pre"]) == ["tubecert", "verify", f"./{name}"]
    for shown in (page, Page(cases.result("log")._repr_html_())):
        assert not {"script", "b", "u", "i"} & set(shown.tags) and "svg" in shown.tags
        assert cases.HOSTILE[0] in shown.text and "$\\frac{$" in shown.text
        assert not {"\u202e", "\x07"} & set(shown.text)


def test_the_same_certificate_gives_the_same_page():
    for path in ("first.html", "second.html"):
        cases.result("log").report(path)
    assert Path("first.html").read_bytes() == Path("second.html").read_bytes()


def test_numbers_beyond_floating_point_do_not_cost_the_page():
    model = {"A": [["0.5", "0"], ["0", "0.5"]]}
    tube = {"G": [["1", "0"], ["-1", "0"], ["0", "1"], ["0", "-1"]], "h": ["3e390"] * 4}
    statement = {
        "format": "tubecert/1",
        "problem": {"model": model, "noise": {"process": {"box": ["1e390", "1e390"]}}},
        "claim": {"K": [], "tube": tube, "signal": "state"},
        "proof": {"sets": {"process": {}, "tube": {}}, "invariance": {}},
    }
    assert "x1  (× 1e390)" in page_of(tubecert.verify({"statement": statement, "signatures": []})).text
