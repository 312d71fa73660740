"""One case of the campaign: a design, some audits near it, and forgeries of their certificates.

Each verdict is put to the oracle, and so is each number that is shown with it.
"""

import json
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from random import Random
from typing import Any

from certify import parse_json
from certify.errors import required
from synthesis.options import Method
from tubecert import Invalid, Result, audit, design, verify
from tubecert.fuzz.problems import Job, audit_job, design_job
from tubecert.fuzz.sets import Written, chance
from tubecert.jobs.designing import trial_design
from tubecert.oracle import Opinion, Truth, judge
from tubecert.oracle.convex import Unjudged
from tubecert.oracle.figures import Figures
from tubecert.oracle.judge import is_refutation
from tubecert.oracle.nonlinear.plants import is_nonlinear
from tubecert.read import load_problem
from tubecert.result import answer_of
from tubecert.selftest.bending import forge_saturated, steps_followed
from tubecert.selftest.forgery import Forgery, certificate_text, forge
from tubecert.selftest.guards import figures_fault, forge_guard, guard_fault, guard_job, set_audit_job
from tubecert.selftest.log_designs import try_log
from tubecert.selftest.loops import edge_job, loop_job
from tubecert.selftest.monitoring import KINDS, monitor_fault, random_plant
from tubecert.selftest.narrowing import slow_log_job, tighter_job
from tubecert.selftest.nonlinear_forgery import forge_nonlinear
from tubecert.selftest.nonlinear_loops import nonlinear_edge_job, nonlinear_job
from tubecert.selftest.output import Review, review_fields, review_page, review_screen, review_terminal
from tubecert.selftest.programs import forge_program, program_fault, program_problem
from tubecert.selftest.saturated import envelopes_of, reaches_a_limit, requiring_job, saturated_job
from tubecert.selftest.zonotopes import zonotope_statement
from tubecert.trusted.guard_words import measures_of
from tubecert.trusted.output import output_of
from tubecert.trusted.verifying import examine
from tubecert.write.report.drawing import available_pictures
from tubecert.write.report.page import Request, page_of

AUDITS = 4
SET_AUDITS = 2  # Of a control-invariant set.
GUARD_FORGERIES = 16
PROGRAM_EVERY = 4  # One case in so many also designs code.
NARROWING_EVERY = 20  # One in so many also narrows the models of a slow plant.
ZONOTOPE_EVERY = 10  # One in so many also forges a zonotope's proof.
MONITOR_EVERY = 5  # One in so many also monitors a simulated plant.
PICTURES_EVERY = 5  # Of the nonlinear loops, one in so many has its pictures made.
FORGERIES = 60  # In a case of u = K x.
LOOP_FORGERIES = 12  # In any other case, or part of one.
NONLINEAR_FORGERIES = 14  # Of a tube or a refutation. Envelopes take longer, and get fewer.
LONG_ENVELOPE = 300  # Steps in all its cells. One with more gets a quarter of the forgeries.
READ_ONE_IN = 4  # Of the accepted forgeries of a saturated loop, whose output takes as long as their check.
DRAWN_ONE_IN = 25  # Of the general loops. Drawing takes longer than all the rest of such a case.
OUTCOMES = {True: "confirmed", None: "unjudged", False: "false"}
PLAIN_NAME = re.compile(r"[A-Za-z]\S*( \S+)*")


@dataclass(frozen=True)
class Finding:
    """`document` is the text of the problem, the certificate or the log that shows it."""

    kind: str
    case: int
    message: str
    document: str


@dataclass
class Tally:
    """`counts` are by table, row and column, such as ("scenarios", "method: tight", "proved")."""

    counts: Counter[tuple[str, str, str]] = field(default_factory=Counter)
    findings: list[Finding] = field(default_factory=list)


def case_random(seed: int, number: int) -> Random:
    return Random(f"{seed}:{number}")


def problem_text(job: Job) -> str:
    return json.dumps(job.problem, default=str)


def _is_loop(number: int, only_loops: bool) -> bool:
    """Cases of u = K x and of general loops take turns."""
    return only_loops or number % 2 == 1


def first_job(rng: Random, number: int, only_loops: bool) -> Job:
    return loop_job(rng) if _is_loop(number, only_loops) else design_job(rng)


def _solved(job: Job) -> Result:
    if job.command == "trial design":
        return trial_design(load_problem(job.problem), Method.TIGHT).result
    return (design if job.command == "design" else audit)(job.problem, sign=False, **job.options)


def _opinion(result: Result, statement: Written, truths: list[Truth]) -> Opinion:
    if (result.verdict == "refuted") != is_refutation(statement["claim"]):
        return Opinion(False, "the verdict is not the one that the claim calls for")
    return judge(statement, truths, result.ranges)


def _before_repair(job: Job, result: Result) -> Figures | None:
    """The statement about the tube that was given, as far as the result of a repair tells it."""
    if "repair" not in result.details or result.certificate is None:
        return None
    statement, original = result.certificate["statement"], result.details["repair"]["original"]
    claim = statement["claim"] | {"tube": job.problem["tube"]}
    for key in original.keys() & {"counterexample", "run"}:
        # Beyond a set that is written without facets, the oracle has only the claimed excess of a counterexample.
        claim |= {key: original[key], "excess": original.get("excess", 0) if key == "counterexample" else 0}
    return Figures(statement | {"problem": statement["problem"] | {"tube": job.problem["tube"]}, "claim": claim})


def reviews(result: Result, figures: Figures, pictures: bool = False) -> dict[str, Review]:
    """Of what the command prints for this result, plainly, with `--verbose` and with `--json`, and of its report."""
    output = output_of(answer_of(result))
    page = page_of(examine(result.certificate or {}), Request(), pictures=pictures)
    return {
        "screen": review_screen(figures, output.text),
        "terminal": review_terminal(figures, output_of(answer_of(result), verbose=True).text),
        "JSON": review_fields(figures, json.loads(json.dumps(output.fields))),
        "page": review_page(figures, page),
    }


class Case:
    def __init__(self, seed: int, number: int) -> None:
        self.rng, self.number, self.tally = case_random(seed, number), number, Tally()
        self.certified: list[tuple[Written, list[Truth]]] = []

    def _report(self, kind: str, message: str, document: str) -> None:
        self.tally.findings.append(Finding(kind, self.number, message, document))

    def _count(self, job: Job, column: str) -> None:
        self.tally.counts.update([("runs", job.command, column), *(("scenarios", row, column) for row in job.labels)])

    def _review_output(self, origin: str, result: Result, figures: Figures, pictures: bool = False) -> None:
        """`origin` is the command, or "forgery"."""
        names = figures.names("state") + figures.names("input") + figures.names("measured_output")
        # A name such as "1" cannot be told from a figure. And the oracle has no figures of a program.
        if not all(map(PLAIN_NAME.fullmatch, names)) or "program" in figures.claim:
            self.tally.counts["output", origin, "unjudged"] += 1
            return
        document = json.dumps(result.certificate)
        try:
            found = reviews(result, figures, pictures)
        except Unjudged:
            self.tally.counts["output", origin, "unjudged"] += 1
            return
        except Exception as error:
            self._report("crash", f"the output of {origin}: {type(error).__name__}: {error}", document)
            return
        faults = [fault for review in found.values() for fault in review.faults]
        self.tally.counts.update({("output", origin, medium): review.numbers for medium, review in found.items()})
        self.tally.counts["output", origin, "false" if faults else "confirmed"] += 1
        if faults:
            self._report("false output", f"{origin}: {faults[0]}", document)

    def _make_page(self, origin: str, result: Result) -> None:
        """Of a nonlinear loop, whose figures the oracle does not have. The page and its pictures must not fail."""
        self.tally.counts["output", origin, "unjudged"] += 1
        try:
            answer = examine(result.certificate or {})
            page_of(answer, Request(), pictures=False)
            if self.number % PICTURES_EVERY == 0:
                available_pictures(measures_of(required(answer.checked, "statement")))
        except Exception as error:
            self._report(
                "crash", f"the page of {origin}: {type(error).__name__}: {error}", json.dumps(result.certificate)
            )

    def _review_set(self, origin: str, result: Result, statement: Written, truths: list[Truth]) -> None:
        """The ranges that are shown with a control-invariant set, and what any guard does under a hostile policy."""
        document, counts = json.dumps(result.certificate), self.tally.counts
        try:
            page_of(examine(result.certificate or {}), Request(), pictures=False)
            shown = figures_fault(result, statement) if result else None
            has_guard = "guard" in statement["claim"]
            steps, fault = guard_fault(result, statement, truths, self.rng) if has_guard else (0, None)
        except Unjudged:
            counts["output", origin, "unjudged"] += 1
            return
        except Exception as error:
            self._report("crash", f"the set of {origin}: {type(error).__name__}: {error}", document)
            return
        counts["output", origin, "false" if shown else "confirmed" if result else "unjudged"] += 1
        if has_guard:
            row = statement["problem"].get("implementation", {}).get("type", "no code")
            counts.update({("guards", row, "run"): 1, ("guards", row, "steps"): steps})
            counts["guards", row, "false"] += fault is not None
        for kind, message in (("false output", shown), ("false verdict", fault)):
            if message:
                self._report(kind, f"{origin}: {message}", document)

    def solve(self, job: Job, pictures: bool = False) -> Result | None:
        """With `pictures`, their captions are read too."""
        call = f"{job.command}({', '.join(f'{key}={value!r}' for key, value in job.options.items())})"
        self._count(job, "tried")
        try:
            result = _solved(job)
        except Exception as error:
            if isinstance(error, Invalid) and not job.truthful:
                self._count(job, "refused")
                return None
            kind = "wrongly invalid" if isinstance(error, Invalid) else "crash"
            self._report(kind, f"{call}: {type(error).__name__}: {error}", problem_text(job))
            return None
        self._count(job, result.verdict)
        if result.certificate is None:
            self._report("undecided", f"{call}: {result.message}", problem_text(job))
            return None
        statement = result.certificate["statement"]
        opinion = _opinion(result, statement, job.truths)
        self._count(job, OUTCOMES[opinion.holds])
        for rule in statement["proof"].keys() & {"implicit", "run", "narrowing", "scenarios", "tracking", "saturated"}:
            columns = ("tried", result.verdict, OUTCOMES[opinion.holds])
            self.tally.counts.update(("scenarios", f"proof: {rule}", column) for column in columns)
        if not opinion.holds:
            kind = "unjudged" if opinion.holds is None else "false verdict"
            self._report(kind, f"{call}: {result.verdict}: {opinion.reason}", json.dumps(result.certificate))
        if opinion.holds is not False and "control_invariant" in statement["claim"]:
            self._review_set(job.command, result, statement, job.truths)
        elif opinion.holds is not False and is_nonlinear(statement["problem"]):
            self._make_page(job.command, result)
        elif opinion.holds is not False:
            figures = Figures(statement, job.truths, _before_repair(job, result))
            self._review_output(job.command, result, figures, pictures)
        self.certified.append((statement, job.truths))
        return result

    def _accepted(self, forgery: Forgery) -> tuple[Result, Written] | None:
        """The checker's result and the statement, unless it refuses the forgery."""
        counts = self.tally.counts
        counts["forgeries", forgery.kind, "tried"] += 1
        try:
            certificate: Any = parse_json(forgery.text)
            result = verify(certificate)
        except Invalid:
            result = Result("rejected", "invalid")
        except Exception as error:
            self._report("crash", f"verify: {type(error).__name__}: {error}", forgery.text)
            return None
        if result.verdict == "rejected":
            counts["forgeries", forgery.kind, "refused"] += 1
            return None
        return result, certificate["statement"]

    def try_forgery(self, forgery: Forgery, truths: list[Truth]) -> None:
        if (accepted := self._accepted(forgery)) is None:
            return
        result, statement = accepted
        ill_formed = Opinion(False, "an ill-formed certificate was accepted")
        opinion = ill_formed if forgery.ill_formed else _opinion(result, statement, truths)
        self.tally.counts["forgeries", forgery.kind, OUTCOMES[opinion.holds]] += 1
        if not opinion.holds:
            kind = "unjudged" if opinion.holds is None else "false verdict"
            self._report(kind, f"verify: {result.verdict} after {forgery.kind}: {opinion.reason}", forgery.text)
        if is_nonlinear(statement["problem"]):
            return
        if opinion.holds is not False and "control_invariant" in statement["claim"]:
            self._review_set("forgery", result, statement, truths)
        elif opinion.holds is not False and ("actuator" not in statement["problem"] or chance(self.rng, READ_ONE_IN)):
            self._review_output("forgery", result, Figures(statement, truths, is_forged=True))

    def try_forged_program(self, forgery: Forgery) -> None:
        if (accepted := self._accepted(forgery)) is not None:
            fault = program_fault(accepted[1], self.rng)
            self.tally.counts["forgeries", forgery.kind, "false" if fault else "unjudged"] += 1
            if fault:
                self._report("false verdict", f"verify: proved after {forgery.kind}: {fault}", forgery.text)

    def try_program(self) -> None:
        """A design with code. It is judged by runs, which can refute it but never confirm it."""
        problem = program_problem(self.rng)
        row, text = f"code in {problem['implementation']['type']}", json.dumps(problem)
        self.tally.counts["scenarios", row, "tried"] += 1
        try:
            result = design(problem, sign=False)
        except Exception as error:
            return self._report("crash", f"design: {type(error).__name__}: {error}", text)
        self.tally.counts["scenarios", row, result.verdict] += 1
        if result.certificate is None:
            return None
        statement = result.certificate["statement"]
        fault = program_fault(statement, self.rng)
        self.tally.counts["scenarios", row, "false" if fault else "unjudged"] += 1
        if fault:
            self._report("false verdict", f"design: proved: {fault}", json.dumps(result.certificate))
        for _ in range(LOOP_FORGERIES):
            self.try_forged_program(forge_program(self.rng, statement))
        return None

    def try_monitor(self) -> None:
        """A design, and a later log of its plant with the noise at its corners and one jolt."""
        kind = self.rng.choice(KINDS)
        plant, row = random_plant(self.rng, kind), f"monitor: {kind}"
        self.tally.counts["scenarios", row, "tried"] += 1
        try:
            result = design(plant.problem, sign=False, advice=False)
            checked = examine(result.certificate).checked if result.certificate else None
            fault = monitor_fault(checked, plant, self.rng) if checked else None
        except Exception as error:
            return self._report("crash", f"monitor: {type(error).__name__}: {error}", json.dumps(plant.problem))
        self.tally.counts["scenarios", row, result.verdict] += 1
        if checked:
            self.tally.counts["scenarios", row, OUTCOMES[fault is None]] += 1
        if fault:
            self._report("false verdict", f"monitor: {fault}", json.dumps(result.certificate))
        return None

    def try_narrowing(self) -> None:
        job = slow_log_job(self.rng)
        designed = self.solve(job)
        self.certified.clear()
        if designed is not None and designed.ranges is not None:
            self.solve(tighter_job(job, designed.ranges))
        self.try_forgeries(LOOP_FORGERIES)

    def try_zonotope(self) -> None:
        text = certificate_text(zonotope_statement(self.rng))
        self.try_forgery(Forgery("zonotope, unchanged", text), [])
        self.certified = [(json.loads(text)["statement"], [])]
        self.try_forgeries(LOOP_FORGERIES)

    def try_forgeries(self, count: int, forger: Callable[[Random, Written], Forgery] = forge) -> None:
        for _ in range(count if self.certified else 0):
            # A design's certificate has the most in it, so it is drawn twice as often as another.
            statement, truths = self.rng.choice(self.certified[:1] + self.certified)
            self.try_forgery(forger(self.rng, statement), truths)

    def try_state_feedback(self, job: Job) -> None:
        designed = self.solve(job, pictures=True)
        for _ in range(AUDITS):
            self.solve(audit_job(self.rng, job, None if designed is None else designed.exact))
        self.try_forgeries(FORGERIES)

    def try_loop(self, job: Job) -> None:
        designed = self.solve(job, pictures=chance(self.rng, DRAWN_ONE_IN))
        if designed is not None and designed.verdict == "proved" and chance(self.rng, 2):
            edge = edge_job(self.rng, job, designed.exact or {}, designed.ranges or {})
            if edge is not None:
                self.solve(edge)
        self.try_forgeries(LOOP_FORGERIES)

    def try_guard(self, job: Job) -> None:
        designed = self.solve(job)
        for _ in range(SET_AUDITS if designed else 0):
            self.solve(set_audit_job(self.rng, job, self.certified[0][0]["claim"]["tube"]))
        self.try_forgeries(GUARD_FORGERIES, forge_guard)

    def try_saturated(self, job: Job) -> None:
        designed = self.solve(job)
        if designed is not None and designed.verdict == "proved":
            [(statement, _)] = self.certified
            if reaches_a_limit(statement):
                self.tally.counts.update(("scenarios", "proof: at a limit", column) for column in ("tried", "proved"))
            if chance(self.rng, 2) and (edge := requiring_job(self.rng, job, statement["claim"])) is not None:
                self.solve(edge)
        is_long = any(steps_followed(statement) > LONG_ENVELOPE for statement, _ in self.certified)
        self.try_forgeries(LOOP_FORGERIES // 4 if is_long else LOOP_FORGERIES, forge_saturated)

    def try_nonlinear(self, job: Job) -> None:
        designed = self.solve(job)
        if designed and not chance(self.rng, 4):
            claim = self.certified[0][0]["claim"]
            if (edge := nonlinear_edge_job(self.rng, job, claim, designed.ranges or {})) is not None:
                self.solve(edge)
        is_long = any(envelopes_of(statement["claim"]) for statement, _ in self.certified)
        self.try_forgeries(LOOP_FORGERIES // 2 if is_long else NONLINEAR_FORGERIES, forge_nonlinear)


def run_nonlinear_case(seed: int, number: int) -> Tally:
    case = Case(seed, number)
    case.try_nonlinear(nonlinear_job(case.rng))
    return case.tally


def run_guard_case(seed: int, number: int) -> Tally:
    case = Case(seed, number)
    case.try_guard(guard_job(case.rng))
    return case.tally


def run_saturated_case(seed: int, number: int) -> Tally:
    case = Case(seed, number)
    case.try_saturated(saturated_job(case.rng))
    return case.tally


def run_log_case(seed: int, number: int) -> Tally:
    trial = try_log(seed, number)
    counts = Counter(("logs", trial.scenario, column) for column in trial.outcomes)
    troubles = ", ".join(sorted(trial.troubles)) or trial.scenario
    messages = [f"{troubles}: {fault}" for fault in trial.faults]
    return Tally(counts, [Finding("misleading design", number, text, trial.log) for text in messages])


def run_case(seed: int, number: int, only_loops: bool = False) -> Tally:
    case = Case(seed, number)
    job = first_job(case.rng, number, only_loops)
    (case.try_loop if _is_loop(number, only_loops) else case.try_state_feedback)(job)
    if number % PROGRAM_EVERY == PROGRAM_EVERY - 1:
        case.try_program()
    if number % NARROWING_EVERY == NARROWING_EVERY - 1:
        case.try_narrowing()
    if number % ZONOTOPE_EVERY == ZONOTOPE_EVERY - 1:
        case.try_zonotope()
    if number % MONITOR_EVERY == MONITOR_EVERY - 1:
        case.try_monitor()
    return case.tally
