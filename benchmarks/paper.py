"""`design` and `verify` on the flight example, beside a floating-point transcription of the paper."""

import sys
import tempfile
from pathlib import Path

from benchmarks.harness import TUBECERT, flight_problem, measure, print_table

REPEATS = 5


def main() -> None:
    problem = flight_problem("measurement_box")
    script = Path(__file__).with_name("paper_in_floats.py")
    baseline, peak = measure([sys.executable, script, problem.with_suffix(".csv"), 0.01], 3)
    rows = [["the paper in floating point", f"{baseline:.2f}", f"{peak:.0f}", "", ""]]
    with tempfile.TemporaryDirectory() as folder:
        certificate, name = Path(folder, "cert.json"), Path(folder, "signer")
        measure([*TUBECERT, "keygen", name])
        for method in ("wang-angeli", "tight"):
            options = ["--method", method, "-o", certificate, "--key", f"{name}.key"]
            design, peak = measure([*TUBECERT, "design", problem, *options], REPEATS)
            rows.append([f"design, {method}", f"{design:.2f}", f"{peak:.0f}", f"{baseline / design:.1f}", ""])
            verify, peak = measure([*TUBECERT, "verify", certificate], REPEATS)
            rows.append([f"verify, {method}", f"{verify:.2f}", f"{peak:.0f}", "", f"{verify / design:.2f}"])
    print_table(["process", "seconds", "MB", "times faster than the paper", "share of design's time"], rows)


if __name__ == "__main__":
    main()
