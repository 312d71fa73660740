"""Fuzz tubecert's own parsers with atheris. It fails on a crash, a hang, or any exception but `Invalid`."""

import argparse
import json
import re
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from random import Random
from typing import Any

import atheris

NAMES = ("number", "json", "equation", "certificate", "problem", "csv", "cdd")
ODD_VALUES = ("0", "-1", "1/3", "1e400", "-1e-400", "?", "", 0, 1, -1, 10**14, True, None, [], {}, [[]])
WORK = 500_000_000


def places(value: Any) -> list[tuple[Any, Any]]:
    """Each (container, key) within a JSON value."""
    keys = list(value) if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else []
    return [place for key in keys for place in [(value, key), *places(value[key])]]


def graft(data: bytes, donor: bytes, random: Random) -> bytes:
    """Change one part of a JSON text. Changes to bytes alone would rarely get past the parser."""
    value = json.loads(data)
    (holder, key), others = random.choice(places(value)), places(json.loads(donor))
    namesakes = [other[name] for other, name in others if name == key and type(other) is type(holder)]
    action = random.randrange(6)
    if action == 0:
        del holder[key]
    elif action == 1 and isinstance(holder, list):
        holder.append(holder[key])
    elif action == 1:
        holder.update([random.choice([(name, other[name]) for other, name in others if isinstance(name, str)])])
    else:
        holder[key] = random.choice(namesakes if action > 3 and namesakes else ODD_VALUES)
    return json.dumps(value).encode()


def fuzz(name: str, seconds: int, seed: int, findings: Path) -> None:
    with atheris.instrument_imports(include=["certify", "tubecert"]):
        from fuzz_targets import TARGETS

        from certify import Invalid
        from certify.arithmetic import meter as limits
    limits.MAX_WORK = WORK
    target, seeds = TARGETS[name]
    donors = [text for text in seeds if text.startswith(b"{")]

    def one_input(data: bytes) -> None:
        with suppress(Invalid):
            target(data)

    def mutate(data: bytes, size: int, choice: int) -> bytes:
        random = Random(choice)
        if name in ("certificate", "problem") and random.random() < 0.7:
            with suppress(ValueError, IndexError, RecursionError):
                return graft(data, random.choice(donors), random)[:size]
        return bytes(atheris.Mutate(data, size))

    corpus = Path.cwd()
    for index, text in enumerate(seeds):
        (corpus / str(index)).write_bytes(text)
    options = {"max_total_time": seconds, "seed": seed, "timeout": 30, "max_len": 8192, "print_final_stats": 1}
    flags = [f"-{key}={value}" for key, value in options.items()]
    flags.append(f"-artifact_prefix={findings}/{name}-")
    atheris.Setup([sys.argv[0], str(corpus), *flags], one_input, custom_mutator=mutate)
    atheris.Fuzz()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="TARGET", help=f"any of {', '.join(NAMES)} (default: all)")
    parser.add_argument("--seconds", type=int, default=180, help="for each target (default: 180)")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--findings", type=Path, default=Path("build/fuzz"), help="where failing inputs are kept")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    findings, failed = arguments.findings.resolve(), False
    findings.mkdir(parents=True, exist_ok=True)
    if arguments.child:
        fuzz(arguments.names[0], arguments.seconds, arguments.seed, findings)
    # libFuzzer ends its process, so each target gets one.
    for name in arguments.names or NAMES:
        options = [f"--seconds={arguments.seconds}", f"--seed={arguments.seed}", f"--findings={findings}"]
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, str(Path(__file__).resolve()), name, "--child", *options]
            run = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False)
        log = run.stdout.decode(errors="replace")
        inputs = re.search(r"number_of_executed_units: (\d+)", log)
        print(
            f"{name:12} {int(inputs[1]) if inputs else 0:>12,} inputs, {'FAILED' if run.returncode else 'no finding'}"
        )
        if run.returncode:
            failed = True
            print(log[max(0, log.find("=== Uncaught")) or -3000 :][:3000])
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
