"""Run a tube MPC from a certificate, against the true plant and worst-case noise.

    tubecert design examples/flight/mpc.toml -o mpc.cert.json
    python examples/tube_mpc.py mpc.cert.json

The controller knows only the certificate and the measurements y = x + v. docs/mpc.md explains it.
"""

import argparse
from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike, NDArray

import tubecert

Array = NDArray[np.float64]

# The true plant of examples/flight, its limits and the corners of its noise. The controller never reads these.
A = np.array([[1.0, 1.0], [0.0, 1.0]])
B = np.array([[0.5], [1.0]])
STATE_LIMITS, INPUT_LIMITS = np.array([10.0, 2.0]), np.array([1.0])
NOISE_CORNERS = 0.01 * np.array(list(product((-1, 1), repeat=2)))

# Heading for the wall so fast that only full braking stops in time.
START = (8.0, 1.9)
AIMS = ("tube", "position", "speed", "thrust")
# Plans keep to this share of each set, so that the solver's tolerance cannot carry them over a limit.
SHARE = 1 - 1e-6


def floats(value: Any) -> Array:
    return np.array(value, dtype=float)


def require_first_error_in_tube(claim: dict[str, Any], noise: dict[str, Any]) -> None:
    """Starting from z = y makes the error x − z = −v. The certificate does not say that this is in the tube."""
    if claim["signal"] != "state" or "G" not in claim["tube"] or "box" not in noise.get("measurement", {}):
        raise ValueError("this example needs a polytopic tube on the true state, and a box of measurement noise")
    bounds = [Fraction(bound) for bound in noise["measurement"]["box"]]
    for row, limit in zip(claim["tube"]["G"], claim["tube"]["h"], strict=True):
        if sum(abs(entry) * bound for entry, bound in zip(row, bounds, strict=True)) > limit:
            raise ValueError("the tube does not hold the measurement noise, so z = y is no safe start")


class TubeMpc:
    """u = ū + K (y − z), where ū is the first move of a plan for the nominal state z."""

    def __init__(self, verified: tubecert.Result, horizon: int = 12) -> None:
        if not verified or "mpc" not in verified.exact:
            raise ValueError(f"not a proved tube MPC certificate: {verified.verdict}: {verified.message}")
        problem, mpc = verified.certificate["statement"]["problem"], verified.exact["mpc"]
        require_first_error_in_tube(verified.exact, problem["noise"])
        self.K, self.A, self.B = verified.K, floats(mpc["A"]), floats(mpc["B"])
        self.z: Array | None = None
        Q, R = (floats([list(map(Fraction, row)) for row in problem["mpc"][key]]) for key in "QR")

        def within(name: str, point: cp.Expression) -> cp.Constraint:
            return floats(mpc[name]["G"]) @ point <= SHARE * floats(mpc[name]["h"])

        n, m = self.B.shape
        self._now, self._moves, path = cp.Parameter(n), cp.Variable((horizon, m)), cp.Variable((horizon + 1, n))
        cost = cp.quad_form(path[-1], floats(mpc["terminal_cost"]))
        rules = [path[0] == self._now, within("terminal", path[-1])]
        for k in range(horizon):
            cost += cp.quad_form(path[k], Q) + cp.quad_form(self._moves[k], R)
            rules += [path[k + 1] == self.A @ path[k] + self.B @ self._moves[k]]
            rules += [within("state", path[k]), within("input", self._moves[k])]
        self._plan = cp.Problem(cp.Minimize(cost), rules)

    def step(self, y: Array) -> tuple[Array, Array]:
        """The input to apply, and the nominal state that it goes with."""
        # Only the first measurement sets z. From then on it follows the nominal model, as the proof assumes.
        z = self._now.value = y if self.z is None else self.z
        self._plan.solve(solver=cp.CLARABEL)
        if self._plan.status != cp.OPTIMAL:
            raise ValueError(f"no plan from z = {z}: the solver says {self._plan.status}")
        move = self._moves.value[0]
        self.z = self.A @ z + self.B @ move
        return move + self.K @ (y - z), z


@dataclass(frozen=True)
class Flight:
    """One row for each step."""

    x: Array
    z: Array
    u: Array


def tube_shares(tube: tubecert.Tube, errors: Array) -> Array:
    """For each error, the least factor on the tube that holds it."""
    return (errors @ tube.G.T / tube.h).max(axis=-1)


def worst_noise(aim: str, verified: tubecert.Result, x: Array, z: Array) -> Array:
    """The corner that does most harm in this step: to the tube, or towards the nearer limit of one signal."""
    feedback = (x + NOISE_CORNERS - z) @ verified.K.T
    errors = A @ (x - z) + feedback @ B.T
    harm = {
        "tube": tube_shares(verified.tube, errors),
        "position": np.sign(x[0]) * errors[:, 0],
        "speed": np.sign(x[1]) * errors[:, 1],
        "thrust": np.abs(feedback[:, 0]),
    }
    return NOISE_CORNERS[harm[aim].argmax()]


def fly(verified: tubecert.Result, start: ArrayLike = START, aim: str = "tube", steps: int = 30) -> Flight:
    controller, x, rows = TubeMpc(verified), floats(start), []
    for _ in range(steps):
        u, z = controller.step(x + worst_noise(aim, verified, x, x if controller.z is None else controller.z))
        rows.append((x, z, u))
        x = A @ x + B @ u
    return Flight(*map(np.array, zip(*rows, strict=True)))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("certificate")
    parser.add_argument("--trust", metavar="PUBLIC_KEY", help="demand this signer")
    arguments = parser.parse_args()
    try:
        verified = tubecert.verify(arguments.certificate, trust=arguments.trust)
        flights = {aim: fly(verified, aim=aim) for aim in AIMS}
    except (tubecert.Invalid, ValueError) as error:
        raise SystemExit(f"tube_mpc: {error}") from None
    print("The largest share of each bound that was used:")
    print(f"{'noise against':14}", *(f"{name:>9}" for name in AIMS))
    worst = 0.0
    for aim, flight in flights.items():
        shares = [tube_shares(verified.tube, flight.x - flight.z).max()]
        shares += [*np.abs(flight.x).max(axis=0) / STATE_LIMITS, *np.abs(flight.u).max(axis=0) / INPUT_LIMITS]
        print(f"{aim:14}", *(f"{share:9.1%}" for share in shares))
        worst = max(worst, *shares)
    return int(worst > 1)


if __name__ == "__main__":
    raise SystemExit(main())
