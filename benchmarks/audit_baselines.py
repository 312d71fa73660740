"""Other exact ways to decide whether a polytope is invariant: python audit_baselines.py z3|cdd PROBLEM.json SECONDS

The problem has A, B, K, and G and h for both the tube and the process noise. The exit code is 0 or 1, as audit's,
unless the alarm ends the process first.
"""

import json
import signal
import sys
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

Row = list[Fraction]
Facets = list[tuple[Row, Fraction]]


def dot(left: Iterable[Fraction], right: Iterable[Fraction]) -> Any:
    return sum(a * b for a, b in zip(left, right, strict=True))


def read(path: str) -> tuple[Any, ...]:
    """The closed loop, and the rows (normal, limit) of the tube and of the noise."""
    with open(path) as stream:
        problem = json.load(stream, parse_float=Fraction, parse_int=Fraction)
    A, B, K = problem["model"]["A"], problem["model"]["B"], problem["controller"]["K"]
    F = [[a + dot(b, k) for a, k in zip(row, zip(*K, strict=True), strict=True)] for row, b in zip(A, B, strict=True)]
    sets = problem["tube"], problem["noise"]["process"]
    return F, *(list(zip(each["G"], each["h"], strict=True)) for each in sets)


def z3_refutes(F: list[Row], tube: Facets, noise: Facets) -> bool:
    """One query in linear real arithmetic: is there an x in the tube and a w with F x + w outside?"""
    import z3

    x, w, following = (z3.RealVector(name, len(F)) for name in "xwy")

    def height(row: Row, point: list[Any]) -> Any:
        return z3.Sum([z3.RealVal(entry) * value for entry, value in zip(row, point, strict=True)])

    solver = z3.SolverFor("QF_LRA")
    solver.add([height(row, x) <= z3.RealVal(limit) for row, limit in tube])
    solver.add([height(row, w) <= z3.RealVal(limit) for row, limit in noise])
    solver.add([y == height(row, x) + push for y, row, push in zip(following, F, w, strict=True)])
    solver.add(z3.Or([height(row, following) > z3.RealVal(limit) for row, limit in tube]))
    return {"sat": True, "unsat": False}[str(solver.check())]


def cdd_refutes(F: list[Row], tube: Facets, noise: Facets) -> bool:
    """Vertices by cddlib over GMP, then each against each facet, in FLINT so that Python's share is small."""
    import cdd.gmp
    from flint import fmpq, fmpq_mat

    def exact(rows: list[Row]) -> Any:
        return fmpq_mat([[fmpq(*entry.as_integer_ratio()) for entry in row] for row in rows])

    def vertices(rows: Facets) -> Any:
        system = [[limit, *(-entry for entry in row)] for row, limit in rows]
        polyhedron = cdd.gmp.polyhedron_from_matrix(cdd.gmp.matrix_from_array(system, rep_type=cdd.RepType.INEQUALITY))
        return exact([point[1:] for point in cdd.gmp.copy_generators(polyhedron).array]).transpose()

    images, pushes = (exact(F) * vertices(tube)), vertices(noise)
    return any(
        max((exact([row]) * images).entries()) + max((exact([row]) * pushes).entries()) > exact([[limit]])[0, 0]
        for row, limit in tube
    )


if __name__ == "__main__":
    signal.alarm(int(sys.argv[3]))
    sys.exit(int({"z3": z3_refutes, "cdd": cdd_refutes}[sys.argv[1]](*read(sys.argv[2]))))
