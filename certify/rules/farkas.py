"""Rule `farkas`: a non-negative combination of inequalities that hold is an inequality that holds."""

from collections.abc import Callable
from dataclasses import dataclass

from certify.document import Node
from certify.exact import ZERO, Matrix, Vector, bits, column, matrix, roughly
from certify.limits import spend


@dataclass(frozen=True)
class Inequalities:
    """`count` inequalities cᵀx ≤ a + b·g in `size` unknowns. `row(i)` is (c, a, b); g is a parameter."""

    size: int
    count: int
    row: Callable[[int], Vector]


def inequalities_of(G: Matrix, h: Vector) -> Inequalities:
    rows = [[*row, limit, ZERO] for row, limit in zip(G.tolist(), h, strict=True)]
    return Inequalities(G.ncols(), len(rows), rows.__getitem__)


def check_farkas(system: Inequalities, witness: Node) -> Vector:
    """Prove the inequality Σ y_i·row(i), for weights y ≥ 0, and return it. Sound by proofs/farkas.md."""
    rows = [system.row(index.index(system.count)) for index in witness["rows"].items(most=2 * system.size + 2)]
    weights = witness["weights"].vector(len(rows))
    if min(weights) < 0:
        witness.reject("farkas", f"the weight {roughly(min(weights))} is negative")
    spend(len(rows) * len(rows[0]), bits(weights) + sum(map(bits, rows)))
    return (column(weights).transpose() * matrix(rows, system.size + 2)).entries()


class Consequences:
    """Inequalities proved by `farkas`, looked up by the direction of their left side."""

    def __init__(self, system: Inequalities, witnesses: Node) -> None:
        self._where = witnesses
        self._limits: dict[str, Vector] = {}
        for witness in witnesses.items():
            *direction, constant, slope = check_farkas(system, witness)
            scale = max(map(abs, direction))
            if scale == 0:
                witness.reject("farkas", "the combination has no direction")
            self._limits[str([entry / scale for entry in direction])] = [constant / scale, slope / scale]

    def limit(self, direction: Vector) -> Vector:
        """(a, b) such that directionᵀx ≤ a + b·g."""
        scale = max(map(abs, direction))
        if scale == 0:
            return [ZERO, ZERO]
        spend(len(direction), bits(direction))
        limit = self._limits.get(str([entry / scale for entry in direction]))
        if limit is None:
            shown = ", ".join(map(roughly, direction[:12]))
            self._where.reject("farkas", f"no witness bounds the direction ({shown})")
        return [entry * scale for entry in limit]

    def support(self, directions: Matrix) -> Vector:
        """Upper bounds, for a system that does not depend on g."""
        return [self.limit(direction)[0] for direction in directions.tolist()]
