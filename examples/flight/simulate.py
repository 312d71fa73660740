"""Simulate the logs of the flight example: a double integrator sampled every second, with noise of 0.01.

Run it to write the four CSV files beside it again.
"""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

A = np.array([[1.0, 1.0], [0.0, 1.0]])
B = np.array([0.5, 1.0])
SAMPLES = 1000
# A little inside the bound of 0.01, since the files keep six decimals.
NOISE = 0.009995


def draw_noise(shape: str, random: np.random.Generator) -> NDArray[np.float64]:
    if shape == "box":
        return random.uniform(-NOISE, NOISE, (SAMPLES, 2))
    angles, radii = random.uniform(0, 2 * np.pi, SAMPLES), NOISE * np.sqrt(random.uniform(size=SAMPLES))
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])


def simulate(kind: str, shape: str) -> NDArray[np.float64]:
    """Rows of position, speed and thrust."""
    random = np.random.default_rng(1)
    thrust, noise = random.uniform(-3, 3, SAMPLES).round(3), draw_noise(shape, random)
    states = np.zeros((SAMPLES, 2))
    for k in range(SAMPLES - 1):
        states[k + 1] = A @ states[k] + B * thrust[k] + (noise[k] if kind == "process" else 0)
    return np.column_stack([states + (noise if kind == "measurement" else 0), thrust])


def write_logs(folder: Path) -> None:
    for kind in ("process", "measurement"):
        for shape in ("box", "ball"):
            path, formats = folder / f"{kind}_{shape}.csv", ("%.6f", "%.6f", "%.3f")
            np.savetxt(path, simulate(kind, shape), formats, ",", header="position,speed,thrust", comments="")


if __name__ == "__main__":
    write_logs(Path(__file__).parent)
