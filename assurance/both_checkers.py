"""Give certificates and the campaign's forgeries of them to both checkers, and list each disagreement.

python -m assurance.both_checkers --forgeries 10000 --designs 40 --loops 300 [CERT...]
"""

import argparse
import json
import sys
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count as naturals
from itertools import cycle, islice
from pathlib import Path
from random import Random
from typing import Any

from certify import Invalid, Rejected, check_statement, parse_json
from tubecert import audit, design
from tubecert.fuzz.problems import Job, design_job
from tubecert.selftest.case import case_random
from tubecert.selftest.forgery import Forgery, forge
from tubecert.selftest.guards import forge_guard, guard_job, set_audit_job
from tubecert.selftest.loops import edge_job, loop_job
from tubecert.selftest.nonlinear_forgery import forge_nonlinear
from tubecert.selftest.nonlinear_loops import nonlinear_job
from tubecert.selftest.programs import forge_program, program_problem
from tubecert.selftest.saturated import saturated_job
from tubecert.verified_checker import Opinion, SecondVerdict, opinion_on

CORPUS = Path(__file__).resolve().parents[1] / "tests" / "corpus"
DISAGREE = "DISAGREE"
ACCEPTED = ("proved by both", "refuted by both")
PROCESSES = 6  # Each is short, and spends most of its life being started.


def own_verdict(text: str) -> str:
    """Of the mathematics alone, since the verified checker reads no signature."""
    try:
        return str(check_statement(parse_json(text)["statement"]).verdict)
    except (Invalid, Rejected) as error:
        return f"refused: {error}"


def outcome_of(own: str, other: Opinion) -> str:
    if other.verdict is SecondVerdict.NOT_COVERED:
        return f"not covered, and {own.partition(':')[0]} by tubecert"
    if other.refuses:
        return "refused by both" if own.startswith("refused") else DISAGREE
    return f"{own} by both" if own == other.verdict else DISAGREE


def compare(named: list[tuple[str, str]], keep: Path | None) -> list[str]:
    """The outcome for each name and text. The verified checker's processes run while tubecert's checker works."""
    outcomes = []
    with ThreadPoolExecutor(PROCESSES) as threads:
        for (name, text), other in zip(named, threads.map(opinion_on, [text for _, text in named]), strict=True):
            own = own_verdict(text)
            outcomes.append(outcome_of(own, other))
            if outcomes[-1] == DISAGREE:
                print(f"{name}: {own} | {other.lines[0]}", flush=True)
                if keep is not None:
                    (keep / f"{name}.json").write_text(text, encoding="utf-8")
    return outcomes


def certificates_of(job: Job, rng: Random | None = None) -> Iterator[dict[str, Any]]:
    """The job's own, if it has one. With `rng`, also that of the same loop where its verdict turns."""
    with suppress(Invalid):
        result = (audit if job.command == "audit" else design)(job.problem, sign=False, **job.options)
        if result.certificate is not None:
            yield result.certificate
        if rng is not None and result.verdict == "proved":
            edge = edge_job(rng, job, result.exact or {}, result.ranges or {})
            yield from () if edge is None else certificates_of(edge)


def planned_certificates(count: int, seed: int) -> Iterator[tuple[str, str]]:
    """Of the campaign's first cases that ask for tube MPC."""
    jobs = (make(case_random(seed, number)) for number in naturals() for make in (design_job, loop_job))
    for number, job in enumerate(islice((job for job in jobs if "mpc" in job.problem), count)):
        for certificate in certificates_of(job):
            yield f"mpc-{number}", json.dumps(certificate)


def guard_certificates(count: int, seed: int) -> Iterator[tuple[str, str]]:
    """The campaign's first control-invariant sets, each with the audit of a resized copy."""
    for number in range(count):
        rng = case_random(seed, number)
        for designed in certificates_of(job := guard_job(rng)):
            yield f"guard-{number}", json.dumps(designed)
            for audited in certificates_of(set_audit_job(rng, job, designed["statement"]["claim"]["tube"])):
                yield f"set-{number}", json.dumps(audited)


def nonlinear_certificates(count: int, seed: int) -> Iterator[tuple[str, str]]:
    """Of the campaign's first tubes for equations in discrete time, or for a log with terms."""
    jobs = (nonlinear_job(case_random(seed, number)) for number in naturals())
    discrete = (job for job in jobs if not job.problem.get("model", {}).get("continuous"))
    for number, job in enumerate(islice((job for job in discrete if "tube" in job.problem), count)):
        for certificate in certificates_of(job):
            yield f"nonlinear-{number}", json.dumps(certificate)


def forgery_of(rng: Random, statement: dict[str, Any]) -> Forgery:
    if statement["proof"].keys() & {"linearisation", "partition"}:
        return forge_nonlinear(rng, statement)
    return (forge_guard if "control_invariant" in statement["claim"] else forge)(rng, statement)


def originals_to_compare(
    paths: list[Path], designs: int, loops: int, saturated: int, programs: int, seed: int
) -> Iterator[tuple[str, str]]:
    """The corpus, the files named, and what the campaign's first cases give. Each has its name and its text."""
    for path in [*sorted(CORPUS.glob("*/*.json")), *paths]:
        yield path.stem, path.read_text(encoding="utf-8")
    for number in range(designs):
        for certificate in certificates_of(design_job(case_random(seed, number))):
            yield f"design-{number}", json.dumps(certificate)
    for number in range(loops):
        rng = case_random(seed, number)
        for k, certificate in enumerate(certificates_of(loop_job(rng), rng)):
            yield f"loop-{number}-{k}", json.dumps(certificate)
    for number in range(saturated):
        for certificate in certificates_of(saturated_job(case_random(seed, number))):
            yield f"saturated-{number}", json.dumps(certificate)
    for number in range(programs):
        rng = case_random(seed, number)
        with suppress(Invalid):
            if (written := design(program_problem(rng), sign=False).certificate) is not None:
                yield f"program-{number}", json.dumps(written)
                yield f"program-{number}-forged", forge_program(rng, written["statement"]).text


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("certificates", nargs="*", type=Path, metavar="CERT", help="more, besides the corpus")
    parser.add_argument("--forgeries", type=int, default=10_000)
    parser.add_argument("--designs", type=int, default=0, help="how many of the campaign's cases to design too")
    parser.add_argument("--loops", type=int, default=0, help="and how many of its whole loops")
    parser.add_argument("--saturated", type=int, default=0, help="and of its loops with an actuator")
    parser.add_argument("--programs", type=int, default=0, help="and of its designs with code")
    parser.add_argument("--plans", type=int, default=0, help="and of its designs of tube MPC")
    parser.add_argument("--guards", type=int, default=0, help="and of its control-invariant sets")
    parser.add_argument("--nonlinear", type=int, default=0, help="and of its tubes of nonlinear plants")
    parser.add_argument("--only", metavar="KEY", help="take only the certificates that have this key")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="save each disagreement here")
    arguments = parser.parse_args()
    counts = arguments.designs, arguments.loops, arguments.saturated, arguments.programs
    originals = list(originals_to_compare(arguments.certificates, *counts, arguments.seed))
    originals += planned_certificates(arguments.plans, arguments.seed)
    originals += guard_certificates(arguments.guards, arguments.seed)
    originals += nonlinear_certificates(arguments.nonlinear, arguments.seed)
    if arguments.only is not None:
        originals = [(name, text) for name, text in originals if f'"{arguments.only}"' in text]
    outcomes = compare(originals, arguments.keep)
    print(f"certificates: {dict(Counter(outcomes))}", flush=True)
    accepted = [text for (_, text), outcome in zip(originals, outcomes, strict=True) if outcome in ACCEPTED]
    statements, rng = cycle(json.loads(text)["statement"] for text in accepted), Random(arguments.seed)
    forgeries = [(f"forgery-{k}", forgery_of(rng, next(statements)).text) for k in range(arguments.forgeries)]
    forged = compare(forgeries, arguments.keep)
    print(f"forgeries: {dict(Counter(forged))}")
    return 1 if DISAGREE in outcomes + forged else 0


if __name__ == "__main__":
    sys.exit(main())
