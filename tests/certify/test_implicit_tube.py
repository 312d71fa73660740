from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from certify.arithmetic.chains import chain, ellipsoid_ranges, hull_ranges, whole, zonotope_ranges
from certify.arithmetic.exact import Matrix, identity, stack
from certify.rules.invariance.domain import mismatch_terms
from certify.rules.invariance.implicit_tube import ImplicitProof, reachable_ranges
from certify.sets import ImplicitTube, origin
from certify.sets.terms import Term, plain
from tests.certify.build import (
    BOXED,
    DROP,
    EPS,
    KNOWN,
    LOGGED,
    SECOND,
    SEEDED,
    changed,
    data,
    expect,
    interval,
    mat,
    vector,
)

BOUNDS = "claim.tube.implicit"
TOO_FAR = "Rejected: proof.implicit: rule implicit_tube: along direction"

# x⁺ = x/2 + w with w in [−1, 2] reaches [−2, 4]. Halves are exact in binary, so nothing is rounded.
IMPLICIT = changed(
    KNOWN,
    {
        "format": SECOND,
        "claim.tube": {"implicit": {"lower": [-2], "upper": [4], "rest": [0]}},
        "proof": {"sets": {"process": {}}, "implicit": {"nominal": [[2, 3]], "steps": 3, "bits": 8}},
    },
)
STARTED = changed(
    IMPLICIT, {"problem.start": interval(-3, 1), "proof.sets.start": {}, BOUNDS: {"lower": [-3], "upper": [4]}}
)
# A = 1.9 or 2.1, so the mismatch is 0.1 · 5 and x ≤ (2 + 0.5) · 2.
VERTICES = changed(
    IMPLICIT,
    {
        "problem.model": {"vertices": [{"A": [[1.9]], "B": [[3]]}, {"A": [[2.1]], "B": [[3]]}]},
        BOUNDS: {"lower": [-3], "upper": [5], "rest": [0]},
        "proof.implicit.mismatch": [0.5],
    },
)
# The log leaves the closed loop within 0.3 of 0.5. On [−1.6, 2] that is a mismatch of 0.6.
FROM_LOG = changed(
    BOXED,
    {
        "format": SECOND,
        "claim.tube": {"implicit": {"lower": [-1.6], "upper": [2], "rest": [0]}},
        "proof.sets.tube": DROP,
        "proof.invariance": DROP,
        "proof.implicit": {"nominal": [[1.45, 1.9]], "mismatch": [0.6], "steps": 2, "bits": 8},
    },
)
# A quarter turn and a half. Only the second state is pushed, so each axis sees every other step.
TURNING = changed(
    IMPLICIT,
    {
        "problem": {"model": {"A": [[0, 0.5], [-0.5, 0]]}, "noise": {"process": {"box": [0, 3]}}},
        "claim.K": [],
        BOUNDS: {"directions": [[1, 1]], "lower": [-2, -4, -6], "upper": [2, 4, 6], "rest": [0, 0]},
        "proof.implicit": {"nominal": [[0, 0.5], [-0.5, 0]], "steps": 4, "bits": 12},
    },
)
# u = −(x − r)/2 on x⁺ = x + u + w: the state stays within 2 of a reference in [1, 3].
HELD = changed(
    IMPLICIT,
    {
        "problem": {
            "model": {"A": [[1]], "B": [[1]]},
            "noise": {"process": {"box": [1]}},
            "reference": {"lower": [1], "upper": [3], "held": True},
        },
        BOUNDS: {"lower": [-1, 1], "upper": [5, 3], "rest": [0], "tracking": [[1]]},
        "proof.sets.reference": {},
        "proof.implicit.nominal": [[1, 1]],
    },
)
# The log leaves c and A + c within 0.1 of 1. At x = 1.26 that is a mismatch of 0.1 · (0.26 + 1.26).
OFFSET = changed(
    FROM_LOG,
    {
        "problem": {"data": data([[0], [1]], [[1], [1]]) | {"offset": True}, "noise": {"process": {"box": [0.1]}}},
        "claim.K": [],
        BOUNDS: {"lower": [0.74], "upper": [1.26], "rest": [1]},
        "proof.fit.model": [[0, 1]],
        "proof.models": LOGGED["proof"]["models"],
        "proof.implicit": {"nominal": [[0, 1]], "mismatch": [0.16], "steps": 1, "bits": 8},
    },
)
# x⁺ = ±(x + v)/4, so the noise too passes through the uncertain B.
UNCERTAIN_INPUT = changed(
    IMPLICIT,
    {
        "problem": {
            "model": {"vertices": [{"A": [[0]], "B": [[1]]}, {"A": [[0]], "B": [[-1]]}]},
            "noise": {"measurement": {"box": [3]}},
        },
        "claim.K": [[0.25]],
        BOUNDS: {"lower": [-1], "upper": [1], "rest": [0]},
        "proof.sets.measurement": {},
        "proof.implicit": {"nominal": [[0, 0]], "mismatch": [1], "steps": 1, "bits": 8},
    },
)
ROUND_LIMIT = changed(
    IMPLICIT,
    {
        "problem.constraints": {"input": {"Q": [[4]]}},
        "proof.sets.input": {},
        "proof.input_constraint": {"outer": {"G": [[1], [-1]], "cover": [[0], [1]]}},
    },
)


@pytest.mark.parametrize("statement", [IMPLICIT, STARTED, VERTICES, FROM_LOG, TURNING, HELD, OFFSET, UNCERTAIN_INPUT])
def test_each_bound_is_met_with_no_slack(statement):
    expect(statement, {})
    written = statement["claim"]["tube"]["implicit"]
    for side, step in (("lower", EPS), ("upper", -EPS)):
        for index, bound in enumerate(written[side]):
            expect(statement, {f"{BOUNDS}.{side}.{index}": Fraction(str(bound)) + step}, TOO_FAR)


@pytest.mark.parametrize(
    ("statement", "edits", "pattern"),
    [
        (IMPLICIT, {f"{BOUNDS}.rest": [4]}, None),
        (IMPLICIT, {f"{BOUNDS}.rest": [4 + EPS]}, TOO_FAR),
        (IMPLICIT, {f"{BOUNDS}.rest": [-2 - EPS]}, TOO_FAR),
        (IMPLICIT, {f"{BOUNDS}.rest": DROP}, "Invalid: .*'rest' is missing"),
        (IMPLICIT, {f"{BOUNDS}.lower": [5]}, "Invalid: .*above its upper"),
        (IMPLICIT, {"proof.implicit.steps": 1}, None),
        (IMPLICIT, {"proof.implicit.steps": 0}, "at least one step"),
        (IMPLICIT, {"proof.implicit.bits": 0}, "one bit"),
        (IMPLICIT, {"proof.implicit.bits": 2}, TOO_FAR),  # 1/8 is rounded, and the error counts.
        (IMPLICIT, {"proof.implicit.nominal": [[1.5, 3]]}, "proof.implicit.mismatch: rule polytope_image"),
        (IMPLICIT, {"proof.implicit.mismatch": [-EPS]}, "not negative"),
        (IMPLICIT, {"claim.K": [[0]]}, TOO_FAR),
        (IMPLICIT, {"format": "tubecert/1"}, "Invalid: .*expected one of tubecert/2"),
        (IMPLICIT, {"problem.tube": {"shape": "implicit"}}, None),
        (IMPLICIT, {"problem.tube": {"shape": "polytope"}}, "the tube's shape"),
        (IMPLICIT, {"problem.tube": interval(-2, 4), "proof.sets.tube": {}}, "claim: the tube is not"),
        (IMPLICIT, {"problem.noise.process": {"vertices": [[-1], [2]]}}, None),
        (IMPLICIT, {"problem.noise.process": {"vertices": [[-1], [2 + EPS]]}}, TOO_FAR),
        (IMPLICIT, {"problem.noise.process": {"Q": [[1]]}}, None),
        (IMPLICIT, {"problem.noise.process": {"Q": [[1 + EPS]]}}, TOO_FAR),
        (STARTED, {f"{BOUNDS}.rest": [0]}, "Invalid: .*'rest' is not used"),
        (VERTICES, {"proof.implicit.mismatch": [Fraction(1, 2) - EPS]}, "mismatch: rule polytope_image"),
        (FROM_LOG, {"proof.implicit.mismatch": [Fraction(3, 5) - EPS]}, "mismatch: rule polytope_image"),
        (FROM_LOG, {"proof.models": DROP}, "no enclosure"),
        (OFFSET, {"proof.implicit.mismatch": [0.152]}, None),
        (OFFSET, {"proof.implicit.mismatch": [Fraction("0.152") - EPS]}, "mismatch: rule polytope_image"),
        (UNCERTAIN_INPUT, {"proof.implicit.mismatch": [1 - EPS]}, "mismatch: rule polytope_image"),
        (HELD, {f"{BOUNDS}.tracking": [[2]]}, TOO_FAR),
        (ROUND_LIMIT, {}, None),
        (ROUND_LIMIT, {"problem.constraints.input.Q": [[4 - EPS]]}, "rule definite"),
        (ROUND_LIMIT, {"proof.input_constraint.outer.cover": [[0]]}, "rule cone_cover"),
    ],
)
def test_table(statement, edits, pattern):
    expect(statement, edits, pattern)


def test_a_round_limit_is_recorded_under_the_rule_for_ellipsoids():
    rules = {each.name: each.rule for each in expect(ROUND_LIMIT, {}).ledger.obligations}
    assert rules["input_constraint"] == "ellipsoid_image"


def test_a_limit_uses_the_stated_bound_for_its_direction_and_else_the_ranges():
    wide = changed(
        TURNING, {f"{BOUNDS}.upper": [20, 40, 7], f"{BOUNDS}.lower": [-20, -40, -7], "proof.implicit.steps": 8}
    )
    limited = changed(wide, {"proof.sets.state": {"point": [0, 0]}, "proof.state_constraint": {}})
    for row, limit in (([2, 2], 14), ([1, -1], 60)):
        expect(limited, {"problem.constraints": {"state": {"G": [row], "h": [limit]}}})
        expect(limited, {"problem.constraints": {"state": {"G": [row], "h": [limit - EPS]}}}, "may be crossed")


def test_an_overshoot_from_the_start_counts():
    """From x₂ = 8, the first state is 4 after one step and dies away."""
    quiet = {"problem.noise": DROP, "problem.start": {"box": [0, 8]}, "proof.sets.start": {}}
    expect(TURNING, quiet | {BOUNDS: {"lower": [-4, -8], "upper": [4, 8]}})
    expect(TURNING, quiet | {BOUNDS: {"lower": [-4, -8], "upper": [4 - EPS, 8]}}, TOO_FAR)


def test_the_rounding_of_each_entry_of_a_row_counts():
    """c F = (1/6, 1/6) is cut to (1/8, 1/8), which takes half of the room. Two units of 2⁻⁴ take the rest."""
    thirds = [["1/3", "1/3"], [0, 0]]
    edits = {
        "problem": {"model": {"A": thirds}, "noise": {"process": {"box": [0, 0]}}},
        BOUNDS: {"lower": [-1, -1], "upper": [1, 1], "rest": [0, 0]},
        "proof.implicit": {"nominal": thirds, "steps": 1, "bits": 4},
    }
    expect(TURNING, edits)
    expect(TURNING, edits | {"proof.implicit.bits": 3}, TOO_FAR)


ENTRY = st.fractions(-1, 1, max_denominator=12)
SQUARE = st.lists(st.lists(ENTRY, min_size=2, max_size=2), min_size=2, max_size=2)


@SEEDED
@given(SQUARE, SQUARE, st.integers(1, 12))
def test_a_chain_is_within_one_unit_of_its_step_and_says_where_it_is_not_exact(rows, F, bits):
    wanted = mat(rows)
    for current, inexact in chain(mat(rows), mat(F), 3, bits):
        found = Matrix(current.numerators) / current.denominator
        errors = (wanted - found).tolist()
        assert all(0 <= error * 2**bits < 1 for row in errors for error in row)
        assert inexact == [any(row) for row in errors]
        wanted = found * mat(F)


def test_ranges_along_rows():
    rows = whole(mat([[0.5, -1], [0, 0.25]]))
    assert zonotope_ranges(rows, whole(mat([[1, 2, 0], [3, 0, "1/3"]]))) == (
        vector(["-23/6", "2/3"]),
        vector(["-7/6", "5/6"]),
    )
    assert hull_ranges(rows, whole(mat([[2, 0], [0, "1/3"]]))) == (vector(["-1/3", 0]), vector([1, "1/12"]))
    low, high = ellipsoid_ranges(rows, whole(mat([[4, 0], [0, "16/9"]])))
    assert (low, high) == (vector(["-5/3", "-1/3"]), vector(["5/3", "1/3"]))
    assert ellipsoid_ranges(whole(mat([[1]])), whole(mat([[2]])))[1] == vector([2])


def test_the_mismatch_covers_the_first_model_as_well_as_the_last():
    lopsided = {"proof.implicit.nominal": [[2.1, 3]], f"{BOUNDS}.lower": [-99], f"{BOUNDS}.upper": [99]}
    expect(VERTICES, lopsided, "mismatch: rule polytope_image")


def test_an_unknown_offset_is_a_mismatch_even_where_no_state_reaches_the_plant():
    """A term that hands nothing but its shift to Θ is not left out."""
    shifted = Term("state", origin(1), mat([[1], [0], [0]]), vector([0, 0, 1]))
    (term,) = mismatch_terms([shifted], mat([[2, 3]]))
    assert term.shift == vector([-3, 0, 1])


def test_no_entry_of_the_mismatch_is_negative():
    expect(TURNING, {"proof.implicit.mismatch": [1, -EPS]}, "not negative")


def test_one_bit_will_do_where_nothing_is_rounded():
    deadbeat = {"claim.K": [["-2/3"]], BOUNDS: {"lower": [-1], "upper": [2], "rest": [0]}, "proof.implicit.bits": 1}
    expect(IMPLICIT, deadbeat | {f"{BOUNDS}.lower": [-9], f"{BOUNDS}.upper": [9]})


def test_a_polyhedron_needs_its_vertices():
    slab = {"G": [[1, 1], [-1, -1], [1, -1], [-1, 1]], "h": [1, 1, 1, 1]}
    for name, edits in (("process", {"problem.noise.process": slab}), ("start", {"problem.start": slab})):
        edits |= {f"proof.sets.{name}": {"point": [0, 0]}} | ({f"{BOUNDS}.rest": DROP} if name == "start" else {})
        expect(TURNING, edits, "has no list of points")


@pytest.mark.parametrize("side", [1, -1])
def test_rounding_is_charged_in_units_of_the_farther_bound(side):
    """x⁺ = x/3 + w with w between 0 and 64 reaches 96. Cutting 1/3 to 5/16 hides 2 of that, which the charge covers."""
    ends = sorted([0, 64 * side])
    edits = {
        "problem": {"model": {"A": [["1/3"]]}, "noise": {"process": {"lower": ends[:1], "upper": ends[1:]}}},
        "claim.K": [],
        "proof.implicit": {"nominal": [["1/3"]], "steps": 1, "bits": 12},
    }
    for far, pattern in ((97, None), (96 - Fraction(1, 1000), TOO_FAR)):
        lower, upper = sorted([-side * Fraction(1, 2), side * far])
        expect(IMPLICIT, edits | {BOUNDS: {"lower": [lower], "upper": [upper], "rest": [0]}}, pattern)


def test_each_axis_has_its_own_unit_and_a_still_one_takes_the_least():
    tube = ImplicitTube(mat([[0, 0, 0]]), vector([-1024, -1, 0, 0]), vector([3, 1, 0, 0]), [], Matrix(3, 0))
    step = [plain("state", tube, stack(identity(3) / 3, Matrix(1, 3)))]
    start = [plain("start", origin(3), identity(3))]
    _, upper = reachable_ranges(tube, step, start, ImplicitProof(Matrix(3, 1), vector([0, 0, 0]), 1, 8))
    # The units are 2048, 2 and 2. A row is held as 1/2 in twice its unit, so 1/6 is cut to 42/256 and charged 3/256.
    assert upper == vector(
        [Fraction(4096 * 3, 256) + Fraction(42, 128) * 3, Fraction(12 + 84, 256), Fraction(12, 256), 0]
    )


def test_a_tube_that_is_one_point():
    still = {"problem.noise.process": {"box": [0]}, BOUNDS: {"lower": [0], "upper": [0], "rest": [0]}}
    expect(IMPLICIT, still)
    expect(TURNING, {f"{BOUNDS}.lower": [-2, 5, -6]}, "above its upper")


def test_a_stated_bound_serves_any_multiple_of_its_direction_either_way():
    tube = ImplicitTube(mat([[2, 2], [0, 0]]), vector([-9, -9, -4, 0]), vector([9, 9, 6, 0]), [], Matrix(2, 0))
    assert tube.support(mat([[1, 1], [-3, -3], [0, 0], [1, 2]])) == vector([3, 6, 0, 27])
    last = ImplicitTube(mat([[2, 2]]), vector([-9, -9, -4]), vector([9, 9, 6]), [], Matrix(2, 0))
    assert last.support(mat([[-1, -1]])) == vector([2])


def test_a_tube_of_no_width_is_measured_in_units_of_two():
    """The direction 1/3 is then held as 1/3 of its length of 2, and its rounding to 8 bits is charged."""
    tube = ImplicitTube(mat([["1/3"]]), vector([0, 0]), vector([0, 0]), [], Matrix(1, 0))
    step, start = [plain("state", tube, Matrix(2, 1))], [plain("start", origin(1), identity(1))]
    assert reachable_ranges(tube, step, start, ImplicitProof(Matrix(1, 1), vector([0]), 1, 8))[1] == vector(
        [0, "1/128"]
    )
