"""The verified checker beside `tubecert verify`, on the examples and the proved tubes of other tools.

Each figure is the least processor time of a whole process. Build the program first, with `make verified-checker`.
"""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path

from benchmarks.harness import ROOT, SHARED, TUBECERT, print_table, processor_time
from tubecert.verified_checker import find_program

AUDITS = SHARED / "cases" / "audit"
LOOPS = ("observer", "oven", "pendulum_guard", "pid", "pid_int16", "set_point", "tracking")
NONLINEAR_MACHINES = ("pendulum", "pendulum_log", "saturated_spring")
REPEATS = 3


def least_time(*command: object) -> float:
    """It must end with "proved"."""
    return min(processor_time(command, ROOT) for _ in range(REPEATS))


def jobs() -> list[tuple[str, Path]]:
    flights = [("design", path) for path in sorted((ROOT / "examples" / "flight").glob("*_b*.toml"))]
    flights.append(("design", ROOT / "examples" / "flight" / "mpc.toml"))
    examples = flights + [("design", ROOT / "examples" / "loops" / f"{name}.toml") for name in LOOPS]
    examples += [("design", ROOT / "examples" / "nonlinear" / f"{name}.toml") for name in ("arm", "tank")]
    if not AUDITS.is_dir():
        return examples
    examples.append(("design", SHARED / "machines" / "lane.toml"))  # A guard with four states.
    examples += [("design", SHARED / "machines" / f"{name}.toml") for name in NONLINEAR_MACHINES]
    expected = json.loads((AUDITS / "expected.json").read_text())
    return examples + [("audit", AUDITS / f"{name}.json") for name in expected if expected[name]["verdict"] == "proved"]


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    program, rows = find_program(), []
    with tempfile.TemporaryDirectory() as folder:
        for command, problem in jobs():
            certificate = Path(folder, f"{problem.stem}.cert.json")
            subprocess.run(
                [*TUBECERT, command, problem, "-o", certificate, "--unsigned"], check=True, capture_output=True
            )
            ours, verified = least_time(*TUBECERT, "verify", certificate), least_time(program, certificate)
            rows.append([problem.stem, f"{ours:.2f} s", f"{verified:.3f} s", f"{verified / ours:.2f}×"])
    print_table(["certificate", "tubecert verify", "verified checker", "ratio"], rows)


if __name__ == "__main__":
    main()
