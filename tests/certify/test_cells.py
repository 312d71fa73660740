"""Rule `cells`."""

import random
from fractions import Fraction

from flint import fmpq, fmpq_mat

from certify.rules.invariance.cells import Cell, Cut, cells_of, halves
from certify.sets import box
from tests.certify.build import DROP, EPS, changed, expect, expect_call, interval, vector


def cell(low, high, rows, slope):
    """On which the term is slope · x. `rows` are its upper and its lower facet."""
    lines = {"domain": [[low, high]], "slopes": [[slope]], "errors": [[0, 0]]}
    return {"description": {"point": [0], "cover": [[row] for row in rows]}, "linearisation": lines, "invariance": {}}


# The tent map x⁺ = 1 − 2 |x| keeps |x| ≤ 1, with nothing to spare.
TENT = {
    "format": "tubecert/3",
    "problem": {"model": {"states": ["x"], "equations": ["1 - 2*abs(x)"]}, "noise": {"process": {"box": [0]}}},
    "claim": {"K": [], "signal": "state", "tube": interval(-1, 1)},
    "proof": {
        "sets": {"process": {}, "tube": {}},
        "partition": {
            "cuts": [{"cell": 0, "normal": [1], "level": 0}],
            "cells": [cell(-1, 0, (2, 1), -1), cell(0, 1, (0, 2), 1)],
        },
    },
}
# x⁺ = p x for |p| ≤ 1, with p cut at 0.
HALF = {"description": {"point": [0], "cover": [[0], [1]]}, "invariance": {}}
BY_PARAMETER = changed(
    TENT,
    {
        "problem.model": {"states": ["x"], "equations": ["p*x"], "parameters": {"p": [-1, 1]}},
        "proof.partition.cuts": [{"cell": 0, "parameter": "p", "level": 0}],
        "proof.partition.cells": [
            HALF | {"linearisation": {"domain": [[-1, 1]], "slopes": [[slope]], "errors": [[-0.5, 0.5]]}}
            for slope in (-0.5, 0.5)
        ],
    },
)


def test_each_cell_must_step_into_the_tube():
    assert "cells" in [each.rule for each in expect(TENT, {}).ledger.obligations]
    expect(TENT, {"problem.noise.process.box": [EPS]}, r"cells\[0\].invariance: rule polytope_image")
    expect(TENT, {"proof.partition.cells.1.linearisation.errors": [[0, EPS]]}, r"cells\[1\].invariance")


def test_each_cell_must_keep_its_own_domain():
    expect(TENT, {"proof.partition.cuts.0.level": EPS}, r"cells\[0\].linearisation: .* leave the domain")
    expect(TENT, {"proof.partition.cells.1.linearisation.domain": [[-EPS, 1]]}, "term 0 was not shown")


def test_no_cell_may_be_left_out():
    expect(TENT, {"proof.partition.cells.1": DROP}, "has 1 entries, expected 2")
    expect(TENT, {"proof.partition.cuts.0.cell": 1}, "1 is not between 0 and 0")


def test_a_parameter_is_cut_within_its_range():
    expect(BY_PARAMETER, {})
    for level in (-EPS, EPS):
        expect(BY_PARAMETER, {"proof.partition.cuts.0.level": level}, "term 0 was not shown")
    expect(BY_PARAMETER, {"proof.partition.cuts.0.level": 1 + EPS}, "rule cells: the cut is not within")
    expect(BY_PARAMETER, {"proof.partition.cuts.0.parameter": "q"}, "rule cells: the cut is not within")


def test_an_ellipsoid_has_no_cells():
    round_images = {f"proof.partition.cells.{k}.invariance": {"parts": [{"weights": [1]}]} for k in range(2)}
    expect(TENT, {"claim.tube": {"Q": [[Fraction(1)]]}} | round_images, "rule cells: the tube must be given by")


def test_the_cells_leave_no_gap():
    rng, tube = random.Random(0), box([fmpq(-3)] * 2, [fmpq(3)] * 2)

    def number():
        return fmpq(rng.randint(-6, 6), 2)

    cuts = [Cut(0, "p", fmpq(1)), *(Cut(rng.randint(0, k), [number(), number()], number()) for k in range(1, 30))]
    cells = cells_of(tube, {"p": (fmpq(-3), fmpq(3))}, cuts)
    for _ in range(100):
        point, p = fmpq_mat([[number(), number()]]), number()
        assert any(states.holds(point)[0] and ranges["p"][0] <= p <= ranges["p"][1] for states, ranges in cells)


def test_a_cut_may_be_at_either_end_of_a_range_and_no_farther():
    low, high, below = vector([1, 2, 1 - EPS])
    whole = Cell(box([low], [high]), {"p": (low, high)})
    for level in (low, high):
        assert [half.parameters["p"] for half in halves(whole, Cut(0, "p", level))] == [(low, level), (level, high)]
    expect_call("not within the range", halves, whole, Cut(0, "p", below))
