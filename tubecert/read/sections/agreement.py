"""Whether the facets and the vertices that a tool gives for one set describe the same set."""

import numpy as np
from scipy.spatial import KDTree

from certify.arithmetic.exact import ONE, ZERO, Rational, Vector, dot, matrix, roughly
from certify.format.numbers import parse_number
from synthesis.numerics.exact_lp import ROUNDING, Empty, ExactProgramme, Unbounded
from synthesis.numerics.floating import Array, floats
from tubecert.read.fields import Row

MOST_CORNERS = 20_000


def _shifted(points: list[Vector], origin: Vector) -> Array:
    return np.array([floats([x - at for x, at in zip(point, origin, strict=True)]) for point in points])


def _overshoot(G: list[Vector], h: Vector, points: list[Vector]) -> Rational:
    """How far a point lies beyond a facet at most, over the facet's 1-norm. Floats pick the points worth trying."""
    near, worst = _shifted(points, points[0]), ZERO
    for row, limit in zip(G, h, strict=True):
        normal = floats(row)
        heights, error = near @ normal, ROUNDING * np.abs(near) @ np.abs(normal)
        for index in np.flatnonzero(~(heights + error < np.max(heights - error))):
            worst = max(worst, (dot(row, points[index]) - limit) / (sum(map(abs, row), ZERO) or ONE))
    return worst


def _farthest(corners: list[Vector], points: list[Vector]) -> Rational:
    """The largest distance from a corner to the point nearest to it, in the maximum norm."""
    here, there = (np.nan_to_num(_shifted(part, points[0])).clip(-1e300, 1e300) for part in (corners, points))
    nearest = KDTree(there).query(here, p=np.inf)[1]
    pairs = zip(corners, (points[index] for index in nearest), strict=True)
    gaps: Vector = [abs(a - b) for corner, point in pairs for a, b in zip(corner, point, strict=True)]
    return max(gaps)


def agreement(normals: list[Row], limits: Row, vertices: list[Row]) -> str:
    """The two agree exactly if no vertex is beyond a facet, and every corner of the facets is a vertex."""
    G, points = ([list(map(parse_number, row)) for row in rows] for rows in (normals, vertices))
    h = list(map(parse_number, limits))
    if not all(np.isfinite(floats(row)).all() for row in G):
        return "The facets' numbers are too large to compare the two"
    with np.errstate(all="ignore"):
        try:
            cover = ExactProgramme.of(matrix(G, len(G[0])), h).cover(MOST_CORNERS)
        except Empty:
            return "They differ: the facets leave no point"
        except Unbounded:
            return "They differ: the facets do not bound the set"
        overshoot = _overshoot(G, h, points)
        faults = [f"a vertex lies beyond a facet by {roughly(overshoot)}"] if overshoot else []
        given = set(map(str, points))
        if strays := [corner for corner in (cover or {}).values() if str(corner) not in given]:
            faults.append(f"a corner of the facets is {roughly(_farthest(strays, points))} from the nearest vertex")
    if faults:
        return "They differ: " + ", and ".join(faults)
    return "They agree exactly" if cover else "The vertices meet the facets, which have too many corners to compare"
