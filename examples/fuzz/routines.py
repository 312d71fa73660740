"""Two versions of a tube routine, for x⁺ = A x + d with |d| ≤ w. Each returns (G, h), for the tube G x ≤ h.

    tubecert fuzz --target routines:truncated --states 2    finds a fault
    tubecert fuzz --target routines:inflated --states 2     finds none

Both follow Raković, Kerrigan, Kouramas and Mayne (2005): if Aˢ W ⊆ α W, then the sum of Aᵏ W over k < s, divided by
1 − α, is invariant.
"""

from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

ALPHA = 0.05


def _series(A: Array, w: Array) -> tuple[Array, float]:
    """The generators of the sum, one a row, and α."""
    terms, power = [], np.eye(len(A))
    while (alpha := max(np.abs(power) @ w / w)) > ALPHA:
        terms.append((power * w).T)
        power = A @ power
    return np.vstack(terms), alpha


def _facets(generators: Array) -> tuple[Array, Array]:
    """Each facet of a zonotope in n dimensions is spanned by n − 1 of its generators."""
    spans = np.array(list(combinations(generators, generators.shape[1] - 1)))
    normals = np.linalg.svd(spans)[2][:, -1]
    G = np.vstack([normals, -normals])
    return G, np.abs(G @ generators.T).sum(axis=1)


def truncated(A: Array, w: Array) -> tuple[Array, Array]:
    """Takes 1 + α for 1/(1 − α), as α is small. That makes the tube up to 0.25% too small."""
    generators, alpha = _series(A, w)
    return _facets(generators * (1 + alpha))


def inflated(A: Array, w: Array) -> tuple[Array, Array]:
    generators, alpha = _series(A, w)
    return _facets(generators / (1 - alpha))
