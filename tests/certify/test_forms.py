"""What each operation on an affine form gives, in whole units, by "Forms" in proofs/envelope.md."""

from random import Random

import pytest
from flint import fmpq, fmpz

from certify.arithmetic.affine import Corners, Form, centred_box, form_of, linear_map, stacked
from certify.arithmetic.reduction import boxed_generators, fewer_generators
from tests.certify.build import mat, vector

BITS = 8


def form(rows, slack):
    return Form([list(map(fmpz, row)) for row in rows], list(map(fmpz, slack)), len(rows[0]), BITS, BITS)


def assert_is(found, rows, slack):
    assert (found.rows, found.slack, found.width, found.bits) == (rows, slack, len(rows[0]), BITS)
    assert found.magnitudes() == [fmpq(sum(map(abs, row)) + extra, 256) for row, extra in zip(rows, slack, strict=True)]


WIDE, NARROW = form([[10, -7, 5], [-3, 0, 20]], [1, 4]), form([[100, 2], [200, -30]], [10, 20])


def test_each_entry_is_rounded_down_at_one_unit_of_slack():
    assert_is(form_of(mat([["1/3", "-1/3", 2]]), BITS), [[85, -86, 512]], [3])
    assert_is(centred_box(vector([1, 0.5]), BITS), [[0, 256, 0], [0, 0, 128]], [3, 3])
    # Before it is divided by 3, the row is (16, −7, −35), with a slack of 9; or (23, −14, −10), with 6.
    assert_is(WIDE.mapped(linear_map(mat([["1/3", "-2/3"]]))), [[5, -3, -12]], [6])
    assert_is(WIDE.mapped(linear_map(mat([["1/3", 0], [0, 1]]))), [[3, -3, 1], [-3, 0, 20]], [4, 7])
    assert WIDE.ranges(linear_map(mat([["1/3", "-2/3"]]))) == [(fmpq(-12, 256), fmpq(23, 256))]


def test_sums():
    assert_is(WIDE.plus(NARROW), [[110, -5, 5], [197, -30, 20]], [11, 24])
    assert_is(WIDE.plus(NARROW, -1), [[-90, -9, 5], [-203, 30, 20]], [11, 24])
    assert_is(WIDE.widened(vector(["1/3", 1])), WIDE.rows, [87, 260])


def test_a_new_symbol_of_at_most_a_quarter_of_the_bits_becomes_slack():
    other = form([[100, 3, -2], [200, -1, 3]], [10, 20])
    assert_is(WIDE.plus_independent(other), [[110, -7, 5, -2], [197, 0, 20, 3]], [14, 25])


def test_moving_rows_and_columns():
    assert_is(
        NARROW.with_symbols(2), [[100, 2, 0, 0], [200, -30, 0, 0], [0, 0, 256, 0], [0, 0, 0, 256]], [10, 20, 0, 0]
    )
    assert_is(stacked(WIDE), WIDE.rows, WIDE.slack)
    head, rest = stacked(NARROW, WIDE).parted(1)
    assert_is(head, [[100, 2, 0]], [10])
    assert_is(rest, [[200, -30, 0], *WIDE.rows], [20, 1, 4])
    assert_is(WIDE.leading(2), [[10, -7], [-3, 0]], [0, 0])
    assert_is(NARROW.leading(3), [[100, 2, 0], [200, -30, 0]], [0, 0])
    assert_is(WIDE.shifted(3), [[10, 0, 0, -7, 5], [-3, 0, 0, 0, 20]], [1, 4])
    assert_is(WIDE.released([1]), [[10, 0, 5, -7], [-3, 0, 20, 0]], [1, 4])
    assert_is(NARROW.times_symbols([1, 0]), [[0, 0, 200, -30, 0, 0], [0, 0, 0, 0, 100, 2]], [20, 10])


def test_narrowing_rounds_two_entries_for_each_pair_that_the_form_has():
    """The last of three parts is 2/3 ± 1/3."""
    assert_is(WIDE.narrowed([(0, 1), (2, 3)], 2, 3), [[5, -3, 5], [-3, 0, 20]], [3, 6])
    assert_is(NARROW.narrowed([(0, 1)], 0, 2), [[99, 1], [215, -15]], [12, 22])


def test_a_reduction_puts_the_slack_into_its_box():
    assert_is(WIDE.reduced(2, 1), [[10, -7, 5, 1, 0], [-3, 0, 20, 0, 4]], [0, 0])
    assert_is(WIDE.reduced(1, 1, boxes_only=True), [[10, 5, 8, 0], [-3, 20, 0, 4]], [0, 0])
    assert_is(NARROW.reduced(3, 0), [[100, 2, 0, 10, 0], [200, -30, 0, 0, 20]], [0, 0])
    # Merging rounds, at one unit for each generator. A box alone does not.
    assert_is(WIDE.reduced(2, 0), [[10, -7, 7, 0], [-3, 0, 0, 25]], [0, 0])
    assert_is(WIDE.reduced(2, 0, boxes_only=True), [[10, -7, 6, 0], [-3, 0, 0, 24]], [0, 0])


@pytest.mark.parametrize("size", [1, 63, 64, 127, 128, 255, 256])
@pytest.mark.parametrize("entry", [0, 1, -1, 127, -255])
def test_the_reach_over_corners_counts_the_slack_and_never_overflows_a_lane(size, entry):
    """Each slack counts by the largest entry of its coordinate, and at least once."""
    corners, signals = Corners([[-size, 0], [size, 0], [1, 0]]), form([[entry, -entry], [5, 5]], [3, 7])
    assert corners.reach(signals) == fmpq(size * (2 * abs(entry) + 3) + 7, 256)
    assert Corners([[-size], [size]]).reach(form([[entry]], [0])) == fmpq(size * abs(entry), 256)


def whole_numbers(generators):
    return [list(map(fmpz, each)) for each in generators]


def test_girard_keeps_the_generators_that_are_furthest_from_an_axis():
    generators = whole_numbers([[100, 1], [-3, 4], [2, -50], [-5, -5]])
    assert boxed_generators(generators, 2, 2, 0) == ([[-5, -5], [-3, 4]], [102, 51])


def dot(left, right):
    return sum(a * b for a, b in zip(left, right, strict=True))


def ways_to_go(generators):
    """For each generator: the loss, its number, the shares of its partners in units of 2^-30, and what is left."""
    lengths = [dot(g, g).isqrt() + 1 for g in generators]
    for k, g in enumerate(generators):
        ways = [(2 * lengths[k], k, {}, g)]
        if 0 < k < len(generators) - 1:
            near = [(abs(dot(g, other)) // lengths[j], j) for j, other in enumerate(generators) if abs(j - k) <= 10]
            i, j = max(each for each in near if each[1] < k)[1], max(each for each in near if each[1] > k)[1]
            p, q = generators[i], generators[j]
            pp, qq = (dot(each, each) + dot(each, each) // 2**24 + 1 for each in (p, q))
            solution = mat([[pp, dot(p, q)], [dot(p, q), qq]]).solve(mat([[dot(p, g)], [dot(q, g)]]))
            alpha, beta = ((share * 2**30).floor() for share in solution.entries())
            rest = [own - (alpha * a + beta * b) // 2**30 for own, a, b in zip(g, p, q, strict=True)]
            grown = (abs(alpha) * lengths[i] + abs(beta) * lengths[j]) // 2**30
            ways.append((grown - lengths[k] + 2 * sum(map(abs, rest)), k, {i: abs(alpha), j: abs(beta)}, rest))
        yield min(ways, key=lambda way: way[0])


def merged(generators, kept):
    """Each round takes the cheapest two thirds of the ways, and stops at three quarters of `kept`."""
    generators, radii = [g for g in generators if any(g)], [0] * len(generators[0])
    while (count := len(generators)) > kept:
        gone, shares = set(), {}
        for _, k, partners, rest in sorted(ways_to_go(generators))[: 2 * count // 3 + 1]:
            if count - len(gone) > 3 * kept // 4 and k not in shares and not gone & set(partners):
                gone.add(k)
                shares |= {j: shares.get(j, 0) + share for j, share in partners.items()}
                radii = [radius + abs(entry) for radius, entry in zip(radii, rest, strict=True)]
        grown = ([entry * (2**30 + shares.get(k, 0)) // 2**30 for entry in g] for k, g in enumerate(generators))
        generators, radii = [g for k, g in enumerate(grown) if k not in gone], [radius + count for radius in radii]
    return generators, radii


@pytest.mark.parametrize(("count", "kept"), [(3, 2), (4, 4), (5, 0), (9, 7), (14, 13), (26, 9)])
@pytest.mark.parametrize("largest", [1, 3, 40, 10**6, 10**15])
@pytest.mark.parametrize("size", [1, 2, 3])
def test_merging_generators_follows_its_formula(count, kept, largest, size):
    """A stored envelope leaves no room for a reduction that rounds or chooses in another way."""
    draw = Random(count + largest)
    generators = whole_numbers([[draw.randint(-largest, largest) for _ in range(size)] for _ in range(count)])
    assert fewer_generators(generators, size, kept, 0) == merged(generators, kept)
