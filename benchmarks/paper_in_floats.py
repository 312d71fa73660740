"""The baseline: the paper as printed, in floating point, for two states and box measurement noise. It proves nothing.

Usage: paper_in_floats.py LOG.csv BOUND
"""

import sys
from itertools import product
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog
from scipy.spatial import ConvexHull, HalfspaceIntersection

Array = NDArray[Any]
SIGNS = np.array(list(product((-1, 1), repeat=2)))


def row_polytope(Z: Array, y: Array, radius: float) -> tuple[Array, Array]:
    return np.vstack([Z, -Z]), np.concatenate([radius + y, radius - y])


def worst_gain(Z: Array, Y: Array, radius: float) -> float:
    """The largest ‖A‖∞ among the consistent models; infinite if there are none."""
    gains = []
    for y, signs in product(Y.T, SIGNS):
        solution = linprog(-np.append(signs, 0), *row_polytope(Z, y, radius), bounds=(None, None))
        gains.append(-solution.fun if solution.success else np.inf)
    return max(gains)


def bisect_gamma(Z: Array, Y: Array, bound: float) -> float:
    low, high = 0.0, 10.0
    while high - low > 1e-6:
        middle = (low + high) / 2
        low, high = (low, middle) if worst_gain(Z, Y, (1 + middle) * bound) <= middle else (middle, high)
    return high


def row_vertices(Z: Array, y: Array, radius: float) -> Array:
    G, h = row_polytope(Z, y, radius)
    inside = linprog([0, 0, 0, -1], np.column_stack([G, np.ones(len(h))]), h, bounds=(None, None)).x[:3]
    return HalfspaceIntersection(np.column_stack([G, -h]), inside).intersections


def vertex_lmis(models: list[Array]) -> tuple[Array, Array, float]:
    P, Y, beta = cp.Variable((2, 2), symmetric=True), cp.Variable((1, 2)), cp.Variable()
    images = [model[:, :2] @ P + model[:, 2:] @ Y for model in models]
    lmis = [cp.bmat([[P - beta * np.eye(2), S], [S.T, P]]) >> 0 for S in images]
    cp.Problem(cp.Maximize(beta), [*lmis, np.eye(2) - P >> 0]).solve(solver="CLARABEL")
    return P.value, Y.value @ np.linalg.inv(P.value), float(beta.value)


def hull_sum(first: Array, second: Array) -> ConvexHull:
    corners = first[ConvexHull(first).vertices]
    return ConvexHull((corners[:, None] + second).reshape(-1, 2))


def iterate_sets(loops: Array, residual: Array, P: Array) -> float:
    """The area of the inflated set."""
    angles = np.pi * np.arange(32) / 16
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    omega = circle @ np.linalg.cholesky(P).T / np.cos(np.pi / 32)
    facets = ConvexHull(omega).equations
    normals = facets[:, :2] / -facets[:, 2:]
    c_omega, S, epsilon = (normals @ loops @ omega.T).max(), residual, np.inf
    while epsilon > 1e-6:
        hull = hull_sum((loops @ S.T).transpose(0, 2, 1).reshape(-1, 2), residual)
        following = hull.points[hull.vertices]
        epsilon, S = ((normals @ following.T).max(axis=1) - (normals @ S.T).max(axis=1)).max(), following
    return float(hull_sum(S, epsilon / (1 - c_omega) * omega).volume)


def main(log: str, bound: float) -> None:
    data = np.loadtxt(log, delimiter=",", skiprows=1)
    Z, Y = data[:-1], data[1:, :2]
    gamma = bisect_gamma(Z, Y, bound)
    models = [np.array(rows) for rows in product(*(row_vertices(Z, y, (1 + gamma) * bound) for y in Y.T))]
    P, K, beta = vertex_lmis(models)
    area = iterate_sets(np.array([model[:, :2] + model[:, 2:] @ K for model in models]), (1 + gamma) * bound * SIGNS, P)
    print(f"gamma {gamma:.6f}, beta {beta:.4f}, area {area:.6f}, {len(models)} vertex LMIs")


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]))
