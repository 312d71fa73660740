import logging
import os
from argparse import ArgumentParser, Namespace
from collections import Counter
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from certify import Invalid
from synthesis.errors import Cause
from tubecert.api import audit
from tubecert.cli.next_command import file_word, followed_by, without_flags
from tubecert.cli.searches import SUFFIX, add_search_options, certificate_destination, saved_output, search_options
from tubecert.jobs.signing import signing_key_file
from tubecert.processes import ChildFailed, Pool
from tubecert.trusted.answer import EXIT_CODES, Answer, Status
from tubecert.trusted.output import Output, output_of, output_of_failure
from tubecert.trusted.terminal import one_line, table
from tubecert.write.files import Destination

REPAIRED_SUFFIX = ".repaired.cert.json"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("problems", metavar="PROBLEM", nargs="+", help="problem files, TOML or JSON")
    parser.add_argument("-o", "--output", metavar="CERT", help="write the certificate; a folder for several problems")
    parser.add_argument(
        "--repair",
        action="store_true",
        help=f"if the tube is not proved, prove a nearby one (default output: NAME{REPAIRED_SUFFIX}, here)",
    )
    parser.add_argument("--jobs", type=int, default=1, metavar="N", help="audit N problems at once (default: 1)")
    add_search_options(parser)


@dataclass(frozen=True)
class _Job:
    """`target` is a file that the user named; otherwise a certificate goes to `stem` with a suffix, if anywhere."""

    problem: str
    repair: bool
    options: dict[str, Any]
    target: Destination | None
    stem: Path | None
    inputs: tuple[str, ...]
    verbose: bool

    def run(self) -> Output:
        is_saved = self.target is not None or self.stem is not None
        options = self.options if is_saved else self.options | {"sign": False, "key": None}
        plain = repaired = self.target
        if self.stem is not None:
            plain = Destination(self.stem, SUFFIX, self.inputs)
            repaired = Destination(self.stem, REPAIRED_SUFFIX, self.inputs) if self.repair else None
        result = audit(self.problem, repair=self.repair, **options)
        return saved_output(result, self.problem, repaired if "repair" in result.details else plain, self.verbose)

    def run_among_others(self) -> Output:
        """A failure is this problem's result, and does not stop the rest."""
        logging.getLogger("tubecert").info("auditing %s", self.problem)
        try:
            return self.run()
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:
            return output_of_failure(error)


def _distinct_stems(problems: list[str]) -> list[str]:
    """Equal names get a number. Letter case does not count, as on some file systems."""
    own, taken, stems = {Path(problem).stem.casefold() for problem in problems}, set(), []
    for problem in problems:
        stem, number = Path(problem).stem, 1
        while stem.casefold() in taken or (number > 1 and stem.casefold() in own):
            number += 1
            stem = f"{Path(problem).stem}-{number}"
        taken.add(stem.casefold())
        stems.append(stem)
    return stems


def _jobs(arguments: Namespace) -> list[_Job]:
    problems, output, options = arguments.problems, arguments.output, search_options(arguments)
    if output is not None and len(problems) == 1 and not os.path.isdir(output):
        target = certificate_destination(problems[0], output)
        return [_Job(problems[0], arguments.repair, options, target, None, (), arguments.verbose)]
    folder = None
    if output is not None or arguments.repair:
        folder = Path(output or ".")
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise Invalid(f"with several problems -o is a folder, and {folder} cannot be: {error.strerror}") from None
    stems = [None if folder is None else folder / stem for stem in _distinct_stems(problems)]
    return [
        _Job(problem, arguments.repair, options, None, stem, tuple(problems), arguments.verbose)
        for problem, stem in zip(problems, stems, strict=True)
    ]


def _outcome(future: Future[Output]) -> Output:
    try:
        return future.result()
    except ChildFailed as failure:
        return output_of(Answer(Status.ERROR, f"the audit {failure}; try again with --jobs 1"))


def _run_in_parallel(jobs: list[_Job], workers: int) -> list[Output]:
    with Pool(quiet=False).mapping(workers, None, _Job.run_among_others, jobs) as futures:
        return [_outcome(future) for future in futures]


def _label(fields: dict[str, Any]) -> str:
    return "repaired" if "repair" in fields else str(fields["verdict"])


def _summary(problems: list[str], outputs: list[Output]) -> Output:
    rows, texts = [["problem", "verdict", "excess", "relative"]], []
    for problem, output in zip(problems, outputs, strict=True):
        given = output.fields.get("repair", {}).get("original", output.fields)
        figures = [f"{given[key]:.3g}" if key in given else "-" for key in ("excess", "relative_excess")]
        rows.append([problem, _label(output.fields), *figures])
        texts += [f"== {one_line(problem)}", output.text, ""]
    counts = Counter(_label(output.fields) for output in outputs)
    message = f"{len(outputs)} problems: " + ", ".join(f"{count} {label}" for label, count in sorted(counts.items()))
    verdict = max((output.fields["verdict"] for output in outputs), key=EXIT_CODES.__getitem__)
    results = [{"problem": problem} | output.fields for problem, output in zip(problems, outputs, strict=True)]
    fields = {"verdict": verdict, "message": message, "results": results}
    return Output(fields, "\n".join([*texts, message, *table(rows)]), EXIT_CODES[verdict], is_prose=True)


def _with_next_command(output: Output, arguments: Namespace) -> Output:
    """A tube that is not proved is to be repaired, and one that is proved needs a certificate before a report."""
    (problem,), fields = arguments.problems, output.fields
    if not os.path.isfile(problem):  # A pipe cannot be read again.
        return output
    if fields.get("cause") == Cause.TIME_LIMIT:
        return followed_by(output, list(without_flags(arguments.words, "--time-limit")))
    has_set = fields.get("claim", {}).keys() & {"P", "tube"} != {"P"}  # A Lyapunov claim alone has no repair.
    if fields["verdict"] != Status.PROVED and has_set and not arguments.repair:
        return followed_by(output, [*without_flags(arguments.words, "-o", "--output"), "--repair"])
    if "claim" not in fields:
        return followed_by(output, arguments.words, "once you have changed the problem")
    if "certificate" not in fields:
        words = [*arguments.words, "-o", file_word(f"{Path(problem).stem}{SUFFIX}")]
        return followed_by(output, words, "for a certificate")
    return output


def run(arguments: Namespace) -> Output:
    if arguments.jobs < 1:
        raise Invalid(f"--jobs must be at least 1, not {arguments.jobs}")
    jobs = _jobs(arguments)
    if len(jobs) == 1:
        return _with_next_command(jobs[0].run(), arguments)
    if jobs[0].stem is not None:
        # Made here, once, so that the workers do not race to make the per-user key.
        signing_key_file(arguments.key, not arguments.unsigned)
    workers = min(arguments.jobs, len(jobs))
    outputs = _run_in_parallel(jobs, workers) if workers > 1 else [job.run_among_others() for job in jobs]
    return _summary(arguments.problems, outputs)
