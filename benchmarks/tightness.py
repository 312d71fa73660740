"""How large the proved tubes are: beside the paper's, and beside the true plant's minimal invariant set."""

from typing import Any

import numpy as np

import tubecert
from benchmarks.harness import flight_problem, print_table
from benchmarks.plants import Plant, area, logged_problem, minimal_half_widths, published_plant, slow_loops


def proved(problem: Any, method: str = "tight") -> Any:
    result = tubecert.design(problem, method=method, sign=False)
    if not result:
        raise RuntimeError(result.message)
    return result


def against_the_paper() -> None:
    rows = []
    for name in ("measurement_box", "measurement_ball", "process_box", "process_ball"):
        paper = proved(flight_problem(name), "wang-angeli")
        same_gain = paper.certificate["statement"]["problem"] | {"controller": {"K": paper.claim["K"]}}
        size, others = area(paper.tube), (area(proved(each).tube) for each in (same_gain, flight_problem(name)))
        figures = [f"{float(paper.exact[key]):.6f}" if key in paper.claim else "" for key in ("gamma", "beta")]
        rows.append([name, *figures, f"{size:.6f}", *(f"{size / other:.2f}" for other in others)])
    header = ["flight example", "γ", "β", "area, wang-angeli", "times smaller: tight, same gain", "tight, own gain"]
    print_table(header, rows)


def _row(name: str, plant: Plant, problem: Any, process: float, measurement: float = 0) -> list[object]:
    result = proved(problem)
    ratios = result.tube.half_widths / minimal_half_widths(plant, result.K, process, measurement)
    radius = np.abs(np.linalg.eigvals(plant.A + plant.B @ result.K)).max()
    return [name, f"{radius:.3f}", len(result.tube.h), f"{ratios.max() - 1:.2%}"]


def against_the_minimal_set() -> None:
    rows, reactor = [], published_plant("batch_reactor")
    for name, noise in (("process", (0.002, 0)), ("measurement", (0, 0.002)), ("both", (0.002, 0.002))):
        if reactor is not None:
            rows.append(
                _row(f"batch reactor, 500 samples, {name}", reactor, logged_problem(reactor, 500, *noise), *noise)
            )
    for name, problem in slow_loops().items():
        plant, bound = Plant(*(np.array(problem["model"][key]) for key in "AB")), problem["noise"]["process"]["box"][0]
        rows.append(_row(f"slow loop, {name}", plant, problem, bound))
    rows.append(_row("the last, with max_facets = 200", plant, problem | {"tube": {"max_facets": 200}}, bound))
    print_table(["polytope", "spectral radius", "facets", "worst half-width above the minimal"], rows)


if __name__ == "__main__":
    against_the_paper()
    against_the_minimal_set()
