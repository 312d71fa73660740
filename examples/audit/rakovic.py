"""Compute tubes in floating point as most tools do, refute one, and repair it.

The routine is the outer approximation of the minimal robust positively invariant set by Raković, Kerrigan,
Kouramas and Mayne (2005). In exact arithmetic its result is invariant. But it touches its own image along some
facets, so rounding alone decides whether the floats that come out are.
"""

from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import ConvexHull

import tubecert

A = np.array([[1.0, 1.0], [0.0, 1.0]])
B = np.array([[1.0], [1.0]])
K = np.array([[-0.72, -0.98]])
NOISE = np.array([1.0, 1.0])


def rakovic(F: NDArray[Any], noise: NDArray[Any], accuracy: float) -> tuple[NDArray[Any], NDArray[Any]]:
    """G and h of (W ⊕ F W ⊕ … ⊕ F^(s−1) W)/(1 − α), where F^s W ⊆ α W and W is the box |w| ≤ noise."""
    corners = np.array(list(product((-1.0, 1.0), repeat=len(noise)))) * noise
    points, power = corners, F
    while True:
        alpha = (np.abs(power) @ noise / noise).max()
        if alpha <= accuracy / (accuracy + np.abs(points).max()):
            facets = ConvexHull(points / (1 - alpha)).equations
            return facets[:, :-1], -facets[:, -1]
        sums = (points[:, None] + corners @ power.T).reshape(-1, len(noise))
        points, power = sums[ConvexHull(sums).vertices], power @ F


def problem_for(accuracy: float) -> dict[str, Any]:
    G, h = rakovic(A + B @ K, NOISE, accuracy)
    return {
        "model": {"A": A, "B": B},
        "controller": {"K": K},
        "noise": {"process": {"box": NOISE}},
        "tube": {"G": G, "h": h},
    }


def main() -> None:
    refuted = []
    print("accuracy  facets  verdict    excess")
    for accuracy in 10.0 ** -np.arange(1, 11):
        problem = problem_for(accuracy)
        result = tubecert.audit(problem, sign=False)
        print(f"{accuracy:8.0e}  {len(problem['tube']['h']):6}  {result.verdict:7}  {result.excess:8.1e}")
        if result.verdict == "refuted":
            refuted.append((problem, result))

    for problem, result in refuted[:1]:
        print(f"\nREFUTED: {result.message}.")
        for name in ("state", "disturbance", "next"):
            print(f"  {name:12} ≈ {np.array(result.counterexample[name], float)}")
        repaired = tubecert.audit(problem, repair=True, sign=False)
        print(f"\nREPAIRED: {repaired.message}.")
        print(f"No half-width changed by more than {repaired.details['repair']['largest_change']:.1e} of itself.")
        print(f"The certificate, checked again from scratch: {tubecert.verify(repaired).verdict}.")


if __name__ == "__main__":
    main()
