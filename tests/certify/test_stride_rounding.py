"""The bounds of a series in strides, to the last unit, by "In strides" in proofs/implicit_tube.md.

They have few bits here, so that each rounding shows.
"""

from collections import defaultdict
from itertools import accumulate
from random import Random

import pytest
from flint import fmpq

from certify.arithmetic.chains import whole
from certify.arithmetic.exact import Matrix, beside, identity, stack
from certify.arithmetic.strides import Spanned, StridedSeries
from tests.certify.build import EPS, mat, number

BLOCKS = [[0, 2], [1]]


def norm(row):
    return sum(map(abs, row))


def part(source, rows, columns):
    return mat([[source[i, j] for j in columns] for i in rows])


def cut(source, errors, bits):
    """The matrix rounded down, and the 1-norm of each row's error: a unit for each entry, if the row has changed."""
    rows = [[fmpq((entry * 2**bits).floor(), 2**bits) for entry in row] for row in source.tolist()]
    lost = [len(row) * (row != exact) for row, exact in zip(rows, source.tolist(), strict=True)]
    errors = errors or [fmpq(0)] * len(rows)
    return mat(rows), [fmpq((error * 2**bits).ceil() + more, 2**bits) for error, more in zip(errors, lost, strict=True)]


def weighed(row, weights):
    return sum(abs(entry) * weight for entry, weight in zip(row, weights, strict=True))


def times(left, right, bits):
    (A, own), (B, other) = left, right
    largest = max(norm(row) + error for row, error in zip(B.tolist(), other, strict=True))
    return cut(A * B, [weighed(row, other) + e * largest for row, e in zip(A.tolist(), own, strict=True)], bits)


def doubled(F, G, doublings, bits):
    """F^L, and the table [G  F G … F^(L−1) G]."""
    power, table = cut(F, None, 2 * bits), cut(G, None, 2 * bits)
    for _ in range(doublings):
        later = times(power, table, 2 * bits)
        table = beside(table[0], later[0]), [a + b for a, b in zip(table[1], later[1], strict=True)]
        power = times(power, power, 2 * bits)
    return cut(*power, bits), cut(*table, bits)


def support(region, heights, sign, bits):
    total = sign * heights[0] + sum(abs(heights[1 + k]) for k in range(region.generators))
    total += sum(max(sign * heights[k] for k in columns) for columns in region.hulls)
    for columns, Q in region.ellipsoids:
        row = mat([[heights[k] for k in columns]]) * 4**bits
        square = ((row * Q.numerators * row.transpose())[0, 0] / Q.denominator).ceil()
        total += fmpq(square.isqrt() + (square.isqrt() ** 2 < square), 4**bits)
    return total


def row_bounds(c, F, sets, ranges, counts, doublings, bits, wanted):
    """For −c and for c."""
    length, chains, totals, peaks = 2**doublings, [], [0, 0], [[], []]
    for axes in (axes for axes in BLOCKS if any(c[0, axis] for axis in axes)):
        used = [[j for j in range(G.columns.ncols()) if any(G.columns[i, j] for i in axes)] or [0] for G in sets]
        found = [
            doubled(part(F, axes, axes), part(G.columns, axes, own), doublings, bits)
            for G, own in zip(sets, used, strict=True)
        ]
        row, (error,) = cut(part(c, [0], axes), None, bits)
        chains.append([row, axes, found[0][0], [(own, *table) for own, (_, table) in zip(used, found, strict=True)]])
        totals = [total + error for total in totals]
    for stride in range(1, max(counts) + 1):
        chains = [chain for chain in chains if max(counts[axis] for axis in chain[1]) >= stride]
        heights, errors, coarse = [[defaultdict(fmpq) for _ in range(length)] for _ in sets], [0, 0], 0
        for row, _, _, tables in chains:
            for which, (own, table, table_errors) in enumerate(tables):
                for k, height in enumerate((row * table).entries()):
                    heights[which][k // len(own)][own[k % len(own)]] += height
                errors[which] += weighed(row.entries(), table_errors)
                steps = [
                    [norm(line[i * len(own) : (i + 1) * len(own)]) for i in range(length)] for line in table.tolist()
                ]
                coarse += weighed(row.entries(), list(map(max if which else sum, steps)))
        fits = all(total + coarse + sum(errors) <= most for total, most in zip(totals, wanted, strict=True))
        for side, sign in enumerate((-1, 1)):
            pushed, started = (
                [support(G, step, sign, bits) for step in own] for G, own in zip(sets, heights, strict=True)
            )
            highest = coarse if fits else max(a + b for a, b in zip(accumulate(pushed), started, strict=True))
            peaks[side].append(totals[side] + highest + sum(errors))
            totals[side] += sum(pushed) + errors[0]
        for chain in chains:
            chain[0], (error,) = times((chain[0], [0]), chain[2], bits)
            is_last = max(counts[axis] for axis in chain[1]) == stride
            centre, *spread = (chain[0] * part(ranges, chain[1], range(ranges.ncols())) * is_last).entries()
            totals = [total + error + sign * centre + norm(spread) for total, sign in zip(totals, (-1, 1), strict=True)]
    return [max(total, *peak) for total, peak in zip(totals, peaks, strict=True)]


def drawn_set(draw, kind):
    """A centre and two generators; or with them, two hulls, two ellipsoids or both. Some miss one of the blocks."""
    hulls = [range(3, 5), range(5, 8)] if kind in ("hulls", "both") else []
    first = 8 if hulls else 3
    shapes = [whole(mat([[2, "1/3"], ["1/3", 1]])), whole(mat([["1/2"]]))] if kind in ("ellipsoids", "both") else []
    ellipsoids = list(zip([range(first, first + 2), range(first + 2, first + 3)], shapes, strict=False))
    width, missed = first + 3 * bool(shapes), draw.choice([[], [], [1], [0, 2]])
    rows = [
        [fmpq(draw.randint(-6, 6), 7) * (draw.random() < 0.7 and i not in missed) for _ in range(width)]
        for i in range(3)
    ]
    return Spanned(mat(rows), 2, hulls, ellipsoids)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["zonotope", "hulls", "ellipsoids", "both"])
@pytest.mark.parametrize(("doublings", "counts"), [(0, [1, 3, 2]), (1, [2, 1, 1]), (3, [1, 1, 1])])
def test_the_bounds_to_the_last_unit(seed, kind, doublings, counts):
    draw, bits = Random(f"{seed} {kind} {doublings}"), 2 + 2 * seed
    a, b, c, d, e = (fmpq(draw.choice([-5, -3, -2, 1, 4, 6]), draw.choice([7, 8])) for _ in range(5))
    F, sets = mat([[a, 0, b], [0, c, 0], [d, 0, e]]), [drawn_set(draw, kind), drawn_set(draw, kind)]
    rows = stack(mat([["1/3", -2, "3/7"], [0, 0, 0]]), identity(3), mat([["1/5", "1/9", -1]]))
    ranges = mat([[0.25, 0.5, 0, 0], [0, 0, 0.125, 0], [-0.125, 0, 0, 0.75]])
    series = StridedSeries(F, *sets, doublings, bits)

    def compared(wanted):
        found = series.bounds(rows, ranges, counts, wanted)
        for k, row in enumerate(rows.tolist()):
            own = [side[k] for side in wanted]
            assert [side[k] for side in found] == row_bounds(
                Matrix([row]), F, sets, ranges, counts, doublings, bits, own
            )
        return found

    # A coarse bound is taken if it just fits on both sides, and not if it is a hair too high on one.
    below, above = compared([[fmpq(999)] * 6] * 2)
    compared([below, above])
    compared([below, [bound - number(EPS) for bound in above]])
    compared([[fmpq(-999)] * 6, above])
