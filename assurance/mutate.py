"""Mutation testing of certify/. It fails if a mutant survives that assurance/survivors/ does not explain.

The tests run once, on a copy of the checkout, to record which lines each one reaches. Each mutant then gets a fork of
that process, and the tests that reach its lines, until one fails. Tests that killed before go first, above all in the
same function, then quick ones that take a path of their own.
"""

import argparse
import gc
import inspect
import json
import math
import os
import resource
import shutil
import signal
import sys
import tempfile
import time
import tomllib
from collections import Counter, defaultdict
from collections.abc import Iterator
from fnmatch import fnmatchcase
from functools import reduce
from importlib import import_module
from mmap import mmap
from pathlib import Path
from types import FrameType
from typing import Any

import pytest
from _pytest.runner import runtestprotocol
from hypothesis import Phase, settings
from mutants import Mutant, mutants_of

ROOT = Path(__file__).resolve().parents[1]
COPIED = ("certify", "synthesis", "tubecert", "tests", "docs", "schemas", "proofs", "examples", "assurance")
TESTS = ["tests/certify", "tests/test_corpus.py"]
CHOSEN = "not (test_hostile or test_layout or test_fuzz_targets or the_command or thousand or every_key)"
KILLERS = ROOT / "build" / "mutation-killers.json"
SURVIVORS = ROOT / "build" / "mutation-survivors.txt"
MEMORY_BYTES = 2**31
HANG_SECONDS = 3  # A test has hung after these seconds, beyond a multiple of its usual time.
HANG_FACTOR = 5  # That multiple.
SURVIVED = 0  # The exit status of a mutant's process if every test passed.
KILLED = 1  # If one failed.
NOT_INSTALLED = 2  # If the mutant could not be put in place.
OUTCOMES = {SURVIVED: "survived", KILLED: "killed", NOT_INSTALLED: "not installed"}


def install(mutant: Mutant) -> None:
    """Change the function in place, so that every module that imported it sees the change."""
    module = import_module(mutant.module)
    target: Any = reduce(inspect.getattr_static, mutant.function.split("."), module)
    target = inspect.unwrap(getattr(target, "fget", None) or getattr(target, "func", target))
    scope = dict(vars(module))
    # A method is compiled in a class again, or it could not call super().
    is_method = mutant.source.startswith(" ")
    exec("class Owner:\n" * is_method + mutant.source, scope)
    changed = (vars(scope["Owner"]) if is_method else scope)[target.__name__]
    target.__code__, target.__defaults__ = changed.__code__, changed.__defaults__


def run_test(item: Any) -> None:
    """Raise if the test fails. Most need no fixture, and pytest's own protocol would take longer than they do."""
    parameters = item.callspec.params if hasattr(item, "callspec") else {}
    if set(inspect.signature(item.obj).parameters) == set(parameters):
        item.obj(**parameters)
    elif any(report.failed for report in runtestprotocol(item, log=False)):
        raise AssertionError(item.nodeid)


class Runner:
    """A pytest plugin that takes over the loop over the tests."""

    def __init__(self, mutants: list[Mutant], jobs: int, patience: float) -> None:
        self.mutants, self.jobs, self.patience = mutants, jobs, patience
        self.modules = {mutant.module for mutant in mutants}
        self.killers: dict[str, str] = json.loads(KILLERS.read_text()) if KILLERS.exists() else {}
        self.have_killed = set(self.killers.values())
        self.kills: dict[str, Counter[str]] = defaultdict(Counter)
        self.outcomes: dict[str, str] = {}
        self.reaching: dict[tuple[str, int], set[pytest.Item]] = defaultdict(set)
        self.seconds: dict[str, float] = {}
        self.paths: Counter[frozenset[tuple[str, int]]] = Counter()
        self.repeats: dict[str, int] = {}  # How many tests, up to this one, reach just the same lines.

    def record(self, item: pytest.Item) -> None:
        reached: set[tuple[str, int]] = set()

        def trace(frame: FrameType, event: str, _: object) -> Any:
            module = frame.f_globals.get("__name__", "")
            if module not in self.modules:
                return None
            reached.add((module, frame.f_lineno))
            return trace

        start = time.process_time()
        sys.settrace(trace)
        try:
            run_test(item)
        except pytest.skip.Exception:
            return  # Its skipping would count as a kill.
        except BaseException as error:
            pytest.exit(f"{item.nodeid} does not pass without any mutant: {error!r}", 1)
        finally:
            sys.settrace(None)
        self.seconds[item.nodeid] = time.process_time() - start
        self.paths[frozenset(reached)] += 1
        self.repeats[item.nodeid] = self.paths[frozenset(reached)]
        for line in reached:
            self.reaching[line].add(item)

    def tests_for(self, mutant: Mutant) -> list[pytest.Item]:
        killer, nearby = self.killers.get(mutant.name), self.kills[mutant.function]

        def rank(item: pytest.Item) -> tuple[bool, float]:
            name = item.nodeid
            promise = 1 / self.repeats[name] + 10 * (name in self.have_killed) + 30 * nearby[name]
            return name != killer, self.seconds[name] / promise

        return sorted(set().union(*(self.reaching[mutant.module, line] for line in mutant.lines)), key=rank)

    def start(self, mutant: Mutant) -> tuple[int, mmap]:
        """The child's process id, and shared memory that names the test that it is running."""
        tests, current = self.tests_for(mutant), mmap(-1, 2**16)
        if child := os.fork():
            return child, current
        code = NOT_INSTALLED
        try:
            resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            install(mutant)
            code = KILLED
            for item in tests:
                if time.process_time() > self.patience:
                    break
                signal.setitimer(signal.ITIMER_PROF, HANG_SECONDS + HANG_FACTOR * self.seconds[item.nodeid])
                current.seek(0)
                current.write(item.nodeid.encode() + b"\n")
                run_test(item)
            code = SURVIVED
        finally:
            os._exit(code)

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        if session.testsfailed:
            pytest.exit("the tests cannot be collected", 1)
        for item in session.items:
            self.record(item)
        gc.freeze()  # A collection in a fork would copy every page.
        waiting, running = self.mutants[::-1], {}
        while waiting or running:
            if waiting and len(running) < self.jobs:
                mutant = waiting.pop()
                child, current = self.start(mutant)
                running[child] = mutant, current
                continue
            child, status = os.wait()
            (mutant, current), code = running.pop(child), os.waitstatus_to_exitcode(status)
            name = mutant.name
            self.outcomes[name] = OUTCOMES.get(code, "hung or crashed")
            if code == KILLED:
                self.killers[name] = current.readline().decode().strip()
                self.kills[mutant.function][self.killers[name]] += 1
                self.have_killed.add(self.killers[name])
            if code == SURVIVED or len(self.outcomes) % 500 == 0:
                print(f"[{len(self.outcomes)}/{len(self.mutants)}] {self.outcomes[name]}: {name}", flush=True)
            if len(self.outcomes) % 200 == 0 or not waiting:
                KILLERS.parent.mkdir(exist_ok=True)
                KILLERS.write_text(json.dumps(self.killers))
        return True


def all_mutants(root: Path, prefixes: tuple[str, ...]) -> Iterator[Mutant]:
    for path in sorted((root / "certify").rglob("*.py")):
        module = ".".join(path.relative_to(root / "certify").with_suffix("").parts)
        if any(module.startswith(prefix) or prefix.startswith(f"{module}.") for prefix in prefixes):
            yield from (mutant for mutant in mutants_of(path, f"certify.{module}") if mutant.name.startswith(prefixes))


def read_listing() -> dict[str, Any]:
    paths = sorted((ROOT / "assurance" / "survivors").glob("*.toml"))
    files = [tomllib.loads(path.read_text(encoding="utf-8")) for path in paths]
    return {key: [group for file in files for group in file.get(key, [])] for key in ("exempt", "survivors")}


def excuse(mutant: Mutant, listing: dict[str, Any]) -> str | None:
    """Why the mutant need not be run, if the listing says so."""
    function = mutant.name.partition(":")[0]
    for rule in (rule for rule in listing["exempt"] if function not in rule.get("except_in", ())):
        inside = mutant.within & set(rule["arguments_of"]) or mutant.dropped in rule.get("removal_of", ())
        if inside or any(fnmatchcase(function, name) for name in rule["functions"]):
            return f"exempt by its place: {rule['kind']}"
    return next((f"listed: {group['kind']}" for group in listing["survivors"] if mutant.name in group["mutants"]), None)


def run(mutants: list[Mutant], copy: Path, tests: list[str], jobs: int, patience: float) -> dict[str, str]:
    runner = Runner(mutants, jobs, patience)
    # One failing example kills a mutant, and shrinking it would take seconds.
    settings.register_profile("mutation", phases=[Phase.explicit, Phase.generate])
    settings.load_profile("mutation")
    os.chdir(copy)
    sys.path.insert(0, str(copy))
    options = ["-k", CHOSEN, "-q", "--tb=line", "-p", "no:cacheprovider", "-p", "no:faulthandler"]
    if pytest.main([*tests, *options], [runner]) != 0:
        sys.exit("the tests did not run")
    return runner.outcomes


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prefixes", nargs="*", help="run only mutants whose names start so, such as rules.data")
    parser.add_argument("--jobs", type=int, default=1, help="processes at once (default: 1)")
    parser.add_argument("--tests", nargs="+", default=TESTS, metavar="PATH", help="for a quick look: only these tests")
    parser.add_argument(
        "--patience",
        type=float,
        default=math.inf,
        metavar="SECONDS",
        help="for a quick look: count a mutant as a survivor once it has passed so many seconds of tests",
    )
    parser.fromfile_prefix_chars = "@"
    arguments = parser.parse_args()
    listing = read_listing()
    prefixes = tuple(arguments.prefixes or [""])
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        shutil.copy(ROOT / "pyproject.toml", copy)
        for name in COPIED:
            shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
        mutants = list(all_mutants(copy, prefixes))
        excused = {mutant.name: excuse(mutant, listing) for mutant in mutants}
        tried = [mutant for mutant in mutants if not excused[mutant.name]]
        outcomes = run(tried, copy, arguments.tests, arguments.jobs, arguments.patience)
    SURVIVORS.parent.mkdir(exist_ok=True)
    SURVIVORS.write_text("".join(f"{name}\n" for name in outcomes if outcomes[name] == "survived"), encoding="utf-8")
    listed = [name for group in listing["survivors"] for name in group["mutants"] if name.startswith(prefixes)]
    faults = [f"{outcome}: {name}" for name, outcome in outcomes.items() if outcome in ("survived", "not installed")]
    faults += [f"listed, but no such mutant: {name}" for name in listed if name not in excused]
    counts = Counter([*outcomes.values(), *filter(None, excused.values())])
    print(*faults, f"{len(mutants):6} mutants", *(f"{counts[kind]:6} {kind}" for kind in sorted(counts)), sep="\n")
    return int(bool(faults) or not mutants)


if __name__ == "__main__":
    sys.exit(main())
