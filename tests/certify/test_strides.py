"""Large loops: sparse products, and an implicit tube's series and a run that go block by block, in strides."""

from fractions import Fraction
from math import factorial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from certify.arithmetic import balls
from certify.arithmetic.balls import Clipping, Enclosure, Pushes, exactly, exponential, simulate
from certify.arithmetic.exact import Matrix, Rational, absolute, column, identity, stack, times
from certify.arithmetic.meter import work_budget
from certify.arithmetic.sparse import blocks_of, nonzeros, part_of, sparse_product
from certify.arithmetic.strides import near, near_product
from certify.rules.invariance.implicit_tube import ImplicitProof, Strides, reachable_ranges
from certify.sets import Ellipsoid, Hull, ImplicitTube, Zonotope, origin
from certify.sets.terms import plain
from tests.certify.build import EPS, SECOND, SEEDED, THIRD, changed, expect, mat, vector
from tests.certify.test_implicit_tube import BOUNDS, HELD, IMPLICIT, STARTED, TOO_FAR, TURNING, VERTICES

STRIDES = "proof.implicit.strides"
ENTRY = st.fractions(-1, 1, max_denominator=12)


def grids(rows, columns):
    return st.lists(st.lists(ENTRY, min_size=columns, max_size=columns), min_size=rows, max_size=rows)


def strided(statement, counts, doublings=1):
    proof = {"steps": max(counts) << doublings, "bits": 16, "strides": {"doublings": doublings, "counts": counts}}
    return changed(statement, {"format": THIRD} | {f"proof.implicit.{key}": value for key, value in proof.items()})


# Two lags that share one noise, which cancels in their difference but for what is left of the slower one.
APART = changed(
    TURNING,
    {
        "problem": {"model": {"A": [[0.5, 0], [0, 0]], "E": [[1], [1]]}, "noise": {"process": {"box": [1]}}},
        BOUNDS: {"directions": [[1, -1]], "lower": [-2, -1, -1], "upper": [2, 1, 1], "rest": [0, 0]},
        "proof.implicit.nominal": [[0.5, 0], [0, 0]],
    },
)
TIGHT = [
    strided(IMPLICIT, [2]),
    strided(IMPLICIT, [3], 0),
    strided(STARTED, [1], 2),
    strided(VERTICES, [2]),
    strided(TURNING, [2, 1]),
    strided(HELD, [2, 2]),
    strided(APART, [3, 1]),
]


@pytest.mark.parametrize("statement", TIGHT)
def test_each_bound_is_met_with_no_slack(statement):
    expect(statement, {})
    for side, step in (("lower", EPS), ("upper", -EPS)):
        for index, bound in enumerate(statement["claim"]["tube"]["implicit"][side]):
            expect(statement, {f"{BOUNDS}.{side}.{index}": Fraction(str(bound)) + step}, TOO_FAR)


@pytest.mark.parametrize(
    ("edits", "pattern"),
    [
        ({"format": SECOND}, "Invalid: .*expected one of tubecert/3"),
        ({f"{STRIDES}.counts": [3, 0]}, "at least one stride"),
        ({f"{STRIDES}.counts": [3]}, "Rejected: proof.implicit.strides.counts"),
        ({f"{STRIDES}.doublings": 13}, "Rejected: proof.implicit.strides.doublings"),
        ({"proof.implicit.steps": 5}, "make up `steps`"),
        ({"proof.implicit.bits": 3}, TOO_FAR),
    ],
)
def test_table(edits, pattern):
    expect(strided(APART, [3, 1]), edits, pattern)


def test_an_overshoot_inside_a_stride_counts():
    quiet = {"problem.noise.process.box": [0, 0], "problem.start": {"box": [0, 8]}, "proof.sets.start": {}}
    expect(strided(TURNING, [1, 1], 2), quiet | {BOUNDS: {"lower": [-4, -8], "upper": [4, 8]}})
    expect(strided(TURNING, [1, 1], 2), quiet | {BOUNDS: {"lower": [-4, -8], "upper": [4 - EPS, 8]}}, TOO_FAR)


def test_more_than_128_states_take_the_third_format():
    size, still = 129, [[0] * 129] * 129
    edits = {
        "problem": {"model": {"A": still, "E": [[1]] * size}, "noise": {"process": {"box": [1]}}},
        BOUNDS: {"lower": [-1] * size, "upper": [1] * size, "rest": [0] * size},
        "proof.implicit": {"nominal": still, "steps": 1, "bits": 8},
    }
    expect(TURNING, edits | {"format": THIRD})
    expect(TURNING, edits, "Invalid: .*expected one of tubecert/3")


def as_floats(values):
    return np.array(values.tolist() if isinstance(values, Matrix) else values, dtype=float)


def series_bound(c, F, noise, start, horizons, low, high):
    """The formula of proofs/implicit_tube.md, step by step. An axis ends at its horizon, within its range."""
    total, bound = 0.0, start(c)
    for k in range(1, max(horizons) + 1):
        total, c = total + noise(c), c @ F
        bound, ends = max(bound, total + start(c)), np.equal(horizons, k)
        total, c = total + np.maximum(c * low, c * high)[ends].sum(), c * ~ends
    return max(bound, total)


def region_of(kind, rows):
    """A set in three dimensions, and its support function."""
    M = as_floats(mat(rows))
    if kind == "hull":
        return Hull(mat(rows)), lambda c: (M @ c).max()
    if kind == "ellipsoid":
        return Ellipsoid(mat(rows).transpose() * mat(rows)), lambda c: np.linalg.norm(M @ c)
    return Zonotope(vector(rows[0]), mat(rows[1:])), lambda c: M[0] @ c + np.abs(M[1:] @ c).sum()


SET = st.builds(region_of, st.sampled_from(["zonotope", "hull", "ellipsoid"]), grids(3, 3))


@SEEDED
@given(grids(3, 3), SET, SET, st.integers(0, 2), st.tuples(st.integers(1, 3), st.integers(1, 3)), st.integers(1, 8))
def test_the_bounds_are_those_of_the_series_and_never_less(entries, noise, start, doublings, counts, few_bits):
    (a, _, b), (c, d, _), (_, e, direction) = entries
    F = mat([[a, 0, b or 1], [0, c, 0], [d, 0, e]])  # The blocks are the axes 0 and 2, and the axis 1.
    strides = Strides(doublings, [counts[0], counts[1], 1])
    horizons = [count << doublings for count in (*counts, counts[0])]
    # In the narrow tube each step is looked at, and in the wide one a coarse bound will often do.
    for reach, bits, most_above in ((Fraction(1, 10**12), 120, 1e-9), (3, few_bits, np.inf), (50, 70, np.inf)):
        low, high = vector([-reach, -2 * reach, -reach, -reach]), vector([2 * reach, reach, 3 * reach, reach])
        tube = ImplicitTube(mat([[1, direction, "1/3"]]), low, high, [], Matrix(3, 0))
        step = [plain("state", tube, stack(F, Matrix(1, 3))), plain("w", noise[0], stack(identity(3), Matrix(1, 3)))]
        witness = ImplicitProof(Matrix(3, 1), vector([0] * 3), strides.steps, bits, strides)
        lower, upper = reachable_ranges(tube, step, [plain("start", start[0], identity(3))], witness)
        for row, found in zip(as_floats(tube.outer.G), [*as_floats(upper), *-as_floats(lower)], strict=True):
            ranges = as_floats(low[:3]), as_floats(high[:3])
            wanted = series_bound(row, as_floats(F), noise[1], start[1], horizons, *ranges)
            assert -1e-9 <= (found - wanted) / (1 + abs(wanted)) <= most_above


@SEEDED
@given(grids(2, 2), grids(2, 3), st.integers(1, 10))
def test_a_rounded_product_is_within_its_error(left, right, bits):
    first = near(mat(left) * 3, bits)
    found = near_product(near_product(first, first, bits), near(mat(right), bits), bits)
    errors = absolute(mat(left) ** 2 * 9 * mat(right) * 2**bits - Matrix(found.value.numerators)).tolist()
    assert all(sum(row) <= bound for row, bound in zip(errors, found.errors, strict=True))


def test_a_product_skips_zeros_only_where_that_pays():
    rng = np.random.default_rng(0)
    left, right = (Matrix((rng.integers(-9, 9, (70, 70)) * (rng.random((70, 70)) < 0.03)).tolist()) / q for q in (3, 7))
    assert sparse_product(left, right) == times(left, right) == left * right != Matrix(70, 70)
    full = Matrix(70, 70, range(1, 4901))
    assert sparse_product(full, full) is None and times(full, full) == full * full
    assert sparse_product(left / (2**3000 + 1), right) is sparse_product(left, right / (2**3000 + 1)) is None
    assert sparse_product(identity(70), right) == right


def test_blocks_join_axes_that_are_coupled_either_way():
    assert blocks_of([[3], [1], [], [], [2, 6], [3]]) == [[0, 3, 5], [1], [2, 4]]
    assert part_of(nonzeros(mat([[1, 2, 3], [4, 0, 0]])), [2, 1]) == mat([[3, 2], [0, 0]])


def assert_encloses(enclosure, exact, width):
    center, radius = enclosure
    for off, allowed in zip(absolute(center - exact).entries(), radius.entries(), strict=True):
        assert off <= allowed < width


def test_blocks_that_share_an_input_are_sampled_each_by_itself():
    M = mat([[0, 0, 1, 0, 0], [0, -2, 0, 1, 0], [-4, 0, -0.5, 3, 0], [0] * 5, [0] * 5]) / 3
    assert_encloses(exponential(M, 64), sum((M**k / factorial(k) for k in range(1, 60)), M**0), Rational(1, 2**60))


def test_the_work_of_sampling_lags_that_share_an_input_grows_with_their_number():
    def work(count):
        with work_budget() as budget:
            left = budget.work
            exponential(mat([[-(j == k) for j in range(count)] + [1] for k in range(count)] + [[0] * (count + 1)]), 64)
        return left - budget.work

    assert work(16) < 3 * work(8)


@pytest.mark.parametrize(
    ("size", "steps", "stride"), [(100, 500, 1), (100, 501, 16), (100, 1023, 16), (100, 1024, 32), (1, 10**6, 1)]
)
def test_a_run_of_over_five_million_entries_takes_strides_of_about_the_root_of_its_steps(size, steps, stride):
    assert balls.stride_of(size, steps) == stride


@pytest.mark.parametrize(("steps", "inputs", "strides"), [(3, 0, []), (4, 0, [2]), (4, 1, [])])
def test_only_a_run_without_a_clip_takes_strides(steps, inputs, strides, monkeypatch):
    taken, one = [], identity(1)
    monkeypatch.setattr(balls, "LONG_RUN", 0)
    monkeypatch.setattr(balls, "_in_strides", lambda *arguments: taken.append(arguments[4]))
    pushes, ends = Pushes(one, Matrix(steps + 1, 1)), vector([0] * inputs)
    clipping = Clipping(Matrix(inputs, 1), pushes, ends, ends, Matrix(1, inputs))
    simulate(Enclosure(one, one), one, exactly(vector([1])), pushes, clipping, 8)
    assert taken == strides


def test_a_run_in_strides_holds_for_every_plant_in_the_enclosure(monkeypatch):
    """x⁺ = (a − b) x from 1, with a = 2 ± 1/8 and b = 1 ± 1/8."""
    monkeypatch.setattr(balls, "LONG_RUN", 0)
    pushes, plant = Pushes(Matrix(2, 1), Matrix(5, 1)), Enclosure(mat([[2, 1]]), mat([["1/8", "1/8"]]))
    no_clip = Clipping(Matrix(0, 1), pushes, [], [], Matrix(2, 0))
    center, radius = simulate(plant, mat([[1], [-1]]), exactly(vector([1])), pushes, no_clip, 16)
    assert (center - radius)[0, 0] <= Rational(3, 4) ** 4 and Rational(5, 4) ** 4 <= (center + radius)[0, 0] < 3


@pytest.mark.parametrize("steps", [4, 16, 23, 37])
@pytest.mark.parametrize("is_steady", [False, True])
def test_a_run_in_strides_encloses_the_exact_one(steps, is_steady, monkeypatch):
    monkeypatch.setattr(balls, "LONG_RUN", 0)
    F, G = mat([[0.6, 0, 0.7], [0, "1/3", 0], [-0.7, 0, 0.6]]), mat([[1, 0], [2, 0.1], [0, -1]])
    signals = Matrix(np.random.default_rng(steps).integers(-5, 5, (steps + 1, 2)).tolist())
    pushes, state = Pushes(stack(Matrix(3, 2), G), signals), column(vector([1, 2, 3]))
    start = None if is_steady else exactly(state.entries())
    if is_steady:
        state = (identity(3) - F).inv() * G * column(signals.tolist()[0])
    for row in signals.tolist()[:-1]:
        state = F * state + G * column(row)
    plant = Enclosure(stack(F.transpose(), identity(3)).transpose(), Matrix(3, 6))
    no_clip = Clipping(Matrix(0, 3), pushes, [], [], Matrix(6, 0))
    last = simulate(plant, stack(identity(3), Matrix(3, 3)), start, pushes, no_clip, 64)
    assert_encloses(last, state, Rational(1, 2**60))


def upper_bounds(F, ranges, start, counts):
    """Of s⁺ = F s, with strides of one step, within ± the ranges."""
    size, strides = len(ranges), Strides(0, counts)
    tube = ImplicitTube(Matrix(0, size), vector([-each for each in ranges]), vector(ranges), [], Matrix(size, 0))
    witness = ImplicitProof(Matrix(size, 1), vector([0] * size), strides.steps, 32, strides)
    return reachable_ranges(tube, [plain("state", tube, stack(mat(F), Matrix(1, size)))], [start], witness)[1]


def test_each_block_is_followed_for_its_own_count():
    still = plain("start", origin(2), identity(2))
    assert upper_bounds([[0.5, 0], [0, 0.5]], [1, 1], still, [2, 1]) == vector([0.25, 0.5])


def test_a_large_ellipsoid_with_a_small_lift_is_not_lost_in_the_coarse_bound():
    """The second state starts within ±8, and hands that to the first."""
    start = plain("start", Ellipsoid(mat([[2**26]])), mat([[0], ["1/1024"]]))
    assert upper_bounds([[0, 1], [0, 0]], [1, 16], start, [2, 2])[0] == 8


def test_the_coarse_bound_takes_a_flat_axis_of_an_ellipsoid_to_be_two_long():
    start = plain("start", Ellipsoid(mat([[0]])), mat([[0], [1]]))
    assert upper_bounds([[0, 1], [0, 0]], [16, 16], start, [2, 2])[0] == 2
