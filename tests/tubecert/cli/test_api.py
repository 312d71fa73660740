"""The Python API as a user meets it."""

import json
import os
from fractions import Fraction

import numpy as np
import pytest

import tubecert
from tests.tubecert.cli.support import ESCAPED, SCALAR, UNSTABILISABLE, read, run


def test_arrays_give_a_gain_and_a_tube_as_arrays_and_as_exact_numbers(flight, capfd):
    log = np.loadtxt(flight / "measurement_box.csv", delimiter=",", skiprows=1)
    noise = {"measurement": {"box": np.full(2, 0.01)}}
    result = tubecert.design({"data": {"states": log[:, :2], "inputs": log[:, 2:]}, "noise": noise}, sign=False)
    assert result and result.K.shape == (1, 2) and result.tube.Q is None
    assert np.abs(np.linalg.eigvals([[1, 1], [0, 1]] + [[0.5], [1]] @ result.K)).max() < result.exact["decay"]
    assert result.exact["K"] == [list(map(Fraction, result.claim["K"][0]))]
    assert result.tube.h.tolist() == list(map(float, result.exact["tube"]["h"]))
    assert result.tube.half_widths == pytest.approx(tubecert.verify(flight / "cert.json").tube.half_widths, rel=0.02)
    stated = result.certificate["statement"]["problem"]["noise"]["measurement"]["box"]
    assert Fraction(stated[0]) == Fraction(0.01) != Fraction(1, 100)
    assert (capfd.readouterr().out, os.listdir()) == ("", [])


def test_python_and_the_command_line_agree(flight):
    result = tubecert.design(flight / "flight.toml", key=flight / "designer.key")
    result.save("c.json")
    assert read("c.json") == result.certificate == read(flight / "cert.json")
    verified = [tubecert.verify(form) for form in (result, result.certificate, "c.json")]
    assert set(map(str, verified)) == {run("verify", "c.json", "--verbose").out.partition("\n\nNext: ")[0]}
    assert json.loads(json.dumps(verified[0].details)).items() <= run("verify", "c.json", "--json").json.items()


def test_only_a_proof_is_true_and_only_a_verdict_with_evidence_has_a_certificate():
    refuted, undecided = tubecert.audit(ESCAPED), tubecert.design(UNSTABILISABLE)
    assert not refuted and abs(refuted.counterexample["next"][0]) == Fraction("0.195")
    assert not undecided and (undecided.certificate, undecided.K, undecided.tube, undecided.exact) == (None,) * 4
    with pytest.raises(tubecert.Invalid, match="no certificate"):
        undecided.save("c.json")


@pytest.mark.parametrize(
    "call",
    [
        lambda: tubecert.design(3),
        lambda: tubecert.design(SCALAR, method="fast"),
        lambda: tubecert.design(SCALAR, key="me.key", sign=False),
        lambda: tubecert.design(SCALAR, time_limit="soon"),
        lambda: tubecert.design(SCALAR, key=3.5),
        lambda: tubecert.audit(ESCAPED).save(None),
        lambda: tubecert.audit(ESCAPED).save("a\0b"),
        lambda: tubecert.verify(None),
        lambda: tubecert.verify(1 << 20),
        lambda: tubecert.verify({"statement": np.eye(2), "signatures": []}),
        lambda: tubecert.verify(tubecert.audit(ESCAPED), trust=[None]),
    ],
)
def test_bad_arguments_raise_invalid(call):
    with pytest.raises(tubecert.Invalid):
        call()
