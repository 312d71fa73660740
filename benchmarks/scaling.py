"""Whole-process time and memory as the states, the samples and the facets grow."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.harness import TUBECERT, flight_problem, measure, print_table
from benchmarks.plants import logged_problem, mass_chain, model_problem, published_plant, slow_loops, write_problem


def cases() -> Iterator[tuple[str, dict[str, Any]]]:
    quadrotor, four = published_plant("quadrotor_12"), published_plant("batch_reactor") or mass_chain(2, 1, 0.5)
    for shape in ("box", "ball") if quadrotor else ():
        yield f"quadrotor, 12 states, 2,000 samples, {shape}", logged_problem(quadrotor, 2000, 0.001, shape=shape)
    for masses in (4, 8):
        chain = mass_chain(masses, masses // 2, 0.5)
        yield f"mass chain, {2 * masses} states, 2,000 samples", logged_problem(chain, 2000, 0.001)
    yield "mass chain, 24 states, model", model_problem(mass_chain(12, 6, 0.5), process={"box": [0.001] * 24})
    for samples in (1_000, 10_000, 100_000):
        yield f"4 states, {samples:,} samples", logged_problem(four, samples, 0.002)
    yield "slow loop, 4 states, model", slow_loops()["4 states, lightly damped"]
    chain = model_problem(mass_chain(4, 2, 0.5), process={"box": [0.001] * 8})
    yield "mass chain, 8 states, model, polytope", chain | {"tube": {"shape": "polytope"}}


def main() -> None:
    rows, measured = [], {}
    with tempfile.TemporaryDirectory() as folder:
        certificate = Path(folder, "cert.json")
        design = [*TUBECERT, "design", "--unsigned", "-o", certificate]
        unit = measure([*design, flight_problem("measurement_box")], 3)[0]
        for name, problem in cases():
            seconds, peak = measured[name] = measure([*design, write_problem(problem, Path(folder, "problem.json"))])
            verify = measure([*TUBECERT, "verify", certificate])[0]
            tube = json.loads(certificate.read_text())["statement"]["claim"]["tube"]
            shape = f"{len(tube['h']):,} facets" if "h" in tube else "ellipsoid"
            rows.append(
                [name, shape, f"{seconds:.1f}", f"{seconds / unit:.1f}", f"{verify / seconds:.2f}", f"{peak:.0f}"]
            )
    print_table(["problem", "tube", "design, s", f"× flight example ({unit:.1f} s)", "verify ÷ design", "MB"], rows)
    short, long = measured["4 states, 10,000 samples"], measured["4 states, 100,000 samples"]
    print(f"From 10,000 to 100,000 samples: time × {long[0] / short[0]:.1f}, memory × {long[1] / short[1]:.1f}.\n")


if __name__ == "__main__":
    main()
