"""`audit`, from a problem that has been read to a result."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from certify.arithmetic.exact import ZERO, Rational, roughly
from certify.claim import Violation
from certify.format.numbers import parse_number, to_text, vector_text
from certify.loop.channels import Source
from certify.loop.plant import KnownPlant, LoggedPlant, SampledPlant, is_integrated
from certify.problem import Problem
from certify.sets import ConvexSet, Ellipsoid, Polyhedron, lacks_facets
from synthesis.audit.auditor import Auditor, Outcome
from synthesis.audit.findings import Finding, Yardstick, in_proportion
from synthesis.audit.hints import Spelling, hints
from synthesis.audit.properties import PROPERTY_NAMES, WITHOUT_TUBE, Kind, Start
from synthesis.audit.repair import Change, RepairMethod, repair_tube
from synthesis.audit.severity import Severity, severity
from synthesis.errors import Undecided
from synthesis.numerics.text import to_float
from synthesis.options import MOST_STATES_FOR_CELLS
from synthesis.sets.extents import half_widths
from synthesis.statement import Json, set_text
from tubecert.examination.recorded import require_fair_averaging
from tubecert.jobs import designing
from tubecert.jobs.concluding import conclude, searching
from tubecert.read import Loaded
from tubecert.read.logs.thinning import NativeLog
from tubecert.result import Result
from tubecert.trusted.answer import Status
from tubecert.trusted.body import table_lines
from tubecert.trusted.rounding import rounded
from tubecert.trusted.tables import Table
from tubecert.trusted.terminal import Detail, table
from tubecert.trusted.text_files import PathLike

if TYPE_CHECKING:
    from synthesis.audit.any_input import SetAuditor
    from synthesis.audit.nonlinear import Judgement

NO_CONTROLLER = "the problem has no controller, so its set is audited as a control-invariant one: any input may be used"
REPAIR = "--repair looks for a nearby tube that can be proved"
SEVERITY_WORDS = {
    Severity.ROUNDING: "this looks like rounding in the tool that made it",
    Severity.TOLERANCE: "this looks like a solver's tolerance, or figures cut short for print",
    Severity.DESIGN_ERROR: "this looks like a design error",
}
METHOD_WORDS = {
    RepairMethod.MOVED_FACETS: "the given one with some of its facets moved outwards",
    RepairMethod.ADDED_FACETS: "cut from the given one after any widening that it needed",
    RepairMethod.RESHAPED: "a blend of the given one and a designed one",
    RepairMethod.FACETED: "a polytope cut from the given ellipsoid after any widening that it needed",
}
# A step found this near the boundary, relative to the set, is on it as far as floating point can tell.
KNIFE_EDGE = 1e-12
# Significant digits in a repair's table of half-widths.
WIDTH_DIGITS = 7
# The longest number that a sentence gives in full.
LONGEST_NUMBER = 10
NEAR_ONE = Rational(1, 100)


def _yardstick(kind: Kind, finding: Finding) -> str:
    """What the relative excess is relative to, in words."""
    if finding.yardstick is Yardstick.LYAPUNOV_VALUE:
        return "xᵀP x"
    if finding.yardstick is Yardstick.LARGEST_ENTRY:
        return "the largest entry of P"
    if finding.yardstick is Yardstick.RADIUS:
        ellipsoids = {
            Violation.ESCAPE: "the tube",
            Start.OUTSIDE: "the tube",
            Violation.NOISE_GAIN: "γ times the noise",
        }
        return f"the size of {ellipsoids.get(kind, 'the constraint')}"
    moving: dict[Kind, str] = {
        Violation.NOISE_GAIN: "the noise",
        Violation.INPUT_CONSTRAINT: "the input over the tube",
        Violation.OUTPUT_CONSTRAINT: "the output over the tube",
        Violation.INPUT_RATE_CONSTRAINT: "the input's change over the tube",
    }
    return f"the size of {moving.get(kind, 'the tube')}"


def _saturates_without_facets(outcome: Outcome) -> bool:
    tube = outcome.subject.tube
    return tube is not None and not isinstance(tube, Polyhedron) and outcome.subject.unclipped(tube) is None


def _why_undecided(auditor: Auditor, outcome: Outcome) -> str:
    log = auditor.log_behind(outcome.kind)
    repair = "" if outcome.kind in WITHOUT_TUBE else f"; {REPAIR}"
    if outcome.findings[outcome.kind].strays:
        return (
            "it fails for a reference outside problem.reference, which refutes nothing, and no failure was found "
            "within. A proof for those references alone needs both the tube and the reference as polytopes"
        )
    if outcome.findings[outcome.kind].needs_facets or (log is not None and _saturates_without_facets(outcome)):
        subject = "the tube" if outcome.kind is Violation.ESCAPE else "that constraint"
        return (
            f"the actuator may saturate within the tube, and a proof for that needs {subject} as a polytope. No step "
            f"was found that breaks it{repair}"
        )
    if is_integrated(outcome.subject.problem.plant):
        return (
            "no step of a given model was found that breaks it at the samples, under noise that is held. But the bound "
            f"on what else may happen within a step leaves it no room{repair}"
        )
    if log is None:
        finding = outcome.findings[outcome.kind]
        margin = -(finding.relative or 0.0)
        if lacks_facets(outcome.subject.tube) and outcome.kind in (Violation.ESCAPE, Start.OUTSIDE):
            short = f" The best attempt overruns one by about {-margin:.2g} of its length." if margin < 0 else ""
            return (
                f"the zonotope has too many facets to list, and no proof was found from its generators.{short} That "
                f"test is not tight, so it refutes nothing{repair}"
            )
        if margin < KNIFE_EDGE:
            return f"the worst step found is on a knife edge, where the checker's rules need some margin{repair}"
        return (
            f"the worst step found stays inside by about {margin:.2g} of {_yardstick(outcome.kind, finding)}, but no "
            f"proof was found: the rule for a sum of several sets in an ellipsoid is not tight{repair}"
        )
    if log.obstacle is not None:
        return log.obstacle
    return (
        "no proof was found for an enclosure of the models that fit the log, and no model was found that explains "
        f"the whole log and breaks it. A longer or richer log may narrow the gap{repair}"
    )


def _spellings(document: Json) -> dict[str, Spelling]:
    """How the tube and each noise were written, by the names of their sets."""
    sets = {"tube": ("tube", document["tube"])} if "tube" in document else {}
    noises = document.get("noise", {})
    sets |= {source.value: (f"noise.{source}", noises[source]) for source in Source if source in noises}
    return {
        name: Spelling(place, frozenset(written), parse_number(written.get("level", "1")))
        for name, (place, written) in sets.items()
    }


def _status(finding: Finding) -> Status:
    if finding.proved:
        return Status.PROVED
    return Status.REFUTED if finding.refuted else Status.UNDECIDED


def _with_diagnosis(auditor: Auditor, outcome: Outcome, document: Json, refuted: Result) -> Result:
    """Add how bad the violation is, and the slips that would explain it."""
    finding, log = outcome.findings[outcome.kind], auditor.log_behind(outcome.kind)
    with searching():
        grade = severity(finding, None if outcome.kind in WITHOUT_TUBE else outcome.subject.tube)
        slips = hints(auditor, outcome, _spellings(document))
    model, cause = "", SEVERITY_WORDS[grade]
    if log is not None:
        model = ", under a model that explains the whole log"
        if log.obstacle is not None:
            cause = f"the fault may be the log's, from which no proof was possible: {log.obstacle}"
        elif grade is not Severity.DESIGN_ERROR:
            cause = "that is tiny, but other models that explain the log may do worse"
    excess = parse_number((refuted.claim or {})["excess"]) or finding.excess or ZERO
    message = (
        f"{refuted.message}{model}. The excess is about {roughly(excess)}, and the relative excess "
        f"about {finding.relative:.3g} of {_yardstick(outcome.kind, finding)}; {cause}"
    )
    body = refuted._body.opened_by(*(line for slip in slips for line in ("", f"Hint: {slip}.")))
    details = refuted.details | {"severity": grade.value, "hints": slips}
    return replace(refuted, message=message, details=details, _body=body)


def _certificate_has_the_excess(auditor: Auditor, outcome: Outcome, result: Result) -> bool:
    """Whether the certificate's excess is to be shown in place of the search's.

    For a gain and for a run the two are measured differently. For a continuous plant the search's is only that of a
    rounded discretisation, so it may claim more room than there is.
    """
    finding = outcome.findings[outcome.kind]
    if finding.refuted:
        return outcome.kind is Violation.NOISE_GAIN or "run" in (result.claim or {})
    return isinstance(auditor.subject.problem.plant, SampledPlant) and result.excess is not None


def _audited(auditor: Auditor, outcome: Outcome, document: Json, key: PathLike | None, log: NativeLog | None) -> Result:
    """The verdict on one tube, which the checker has confirmed unless it is undecided."""
    if outcome.draft is None:
        name = PROPERTY_NAMES[outcome.kind]
        result = Result(
            Status.UNDECIDED, f"the {name} was neither proved nor refuted: {_why_undecided(auditor, outcome)}"
        )
    else:
        result = conclude(outcome.draft, document, key, log)
    finding = outcome.findings[outcome.kind]
    claims = {PROPERTY_NAMES[kind]: _status(each).value for kind, each in outcome.findings.items()}
    details, body = result.details | {"claims": claims}, result._body
    if finding.excess is not None and (outcome.draft is not None or not is_integrated(auditor.subject.problem.plant)):
        excess = result.excess if _certificate_has_the_excess(auditor, outcome, result) else to_float(finding.excess)
        details |= {"excess": excess, "relative_excess": finding.relative}
    if len(claims) > 1 and not finding.proved:
        body = body.opened_by("", "Claims", *table([list(pair) for pair in claims.items()]))
    result = replace(result, details=details, _body=body)
    return _with_diagnosis(auditor, outcome, document, result) if finding.refuted else result


def _in_full(value: Rational) -> str:
    """Exact if it is short, so that a user who applies it gets the tube that was proved. `--json` has it anyway."""
    text = to_text(value)
    return text if len(text) <= LONGEST_NUMBER else f"roughly {roughly(value)}"


def _scaled(scale: Rational) -> str:
    """A scale near one is told by what it adds."""
    if len(to_text(scale)) <= LONGEST_NUMBER or abs(scale - 1) > NEAR_ONE:
        return f"scaled by {_in_full(scale)}"
    return f"scaled by roughly 1 {'+' if scale > 1 else '−'} {roughly(abs(scale - 1))}"


def _how(found: Change) -> str:
    if found.scale is None or found.centre is None:
        return METHOD_WORDS[found.method]
    about = f"({', '.join(map(_in_full, found.centre))})" if any(found.centre) else "the origin"
    return f"the given one {_scaled(found.scale)} about {about}"


def _widths_table(found: Change, names: list[str]) -> Table:
    rows = []
    for name, old, new in zip(names, found.before, found.after, strict=True):
        widths = [rounded(each, True, WIDTH_DIGITS) for each in (old, new)]
        rows.append([name, *widths, f"{to_float(new / old - 1):+.3g}" if old else "-"])
    return Table(f"Repair: {found.method}", ["", "half-width before", "after", "relative change"], rows)


def _repaired(original: Result, found: Change, result: Result) -> Result:
    """The result for the repaired tube, which says first that the original was not proved."""
    given = original.details | {"verdict": original.verdict, "message": original.message}
    given |= {key: value for key, value in (original.claim or {}).items() if key in ("counterexample", "run")}
    shown = ("verdict", "message", "excess", "relative_excess", "severity", "hints", "counterexample", "run")
    report: dict[str, Any] = {
        "method": found.method.value,
        "scale": None if found.scale is None else to_float(found.scale),
        "exact_scale": None if found.scale is None else to_text(found.scale),
        "centre": None if found.centre is None else vector_text(found.centre),
        "half_widths_before": list(map(to_float, found.before)),
        "half_widths_after": list(map(to_float, found.after)),
        "largest_change": found.change,
        "original": {key: given[key] for key in shown if key in given},
    }
    lines = ["", f"The original tube is {original.verdict.upper()}: {original.message}."]
    widths = _widths_table(found, result.details.get("loop_states", result.details["states"]))
    lines += [*(f"Hint: {hint}." for hint in given.get("hints", [])), "", *map(Detail, table_lines(widths))]
    body = replace(result._body.opened_by(*lines), screen_tables=(widths, *result._body.screen_tables))
    message = (
        f"the original tube was not proved (it is {original.verdict}). What is proved is another tube, "
        f"{_how(found)}: {result.message}"
    )
    return replace(result, message=message, details=result.details | {"repair": report}, _body=body)


def _with_repair(auditor: Auditor, outcome: Outcome, loaded: Loaded, original: Result, key: PathLike | None) -> Result:
    try:
        with searching():
            found = repair_tube(auditor, outcome)
    except Undecided as failure:
        return _not_repaired(original, failure)
    signal = {key: value for key, value in loaded.document["tube"].items() if key == "signal"}
    repaired = loaded.document | {"tube": set_text(found.tube) | signal}
    return _repaired(original, found, _audited(auditor, found.outcome, repaired, key, loaded.native))


def _not_repaired(original: Result, failure: Undecided) -> Result:
    details = original.details | {"not_repaired": str(failure)}
    return replace(original, message=f"{original.message}. It was not repaired: {failure}", details=details)


def _why_no_verdict_on_set(auditor: "SetAuditor") -> str:
    problem = auditor.without_set.problem
    if auditor.obstacle is not None:
        return auditor.obstacle
    reasons = []
    if isinstance(problem.plant, LoggedPlant):
        reasons.append(
            "no proof was found for an enclosure of the models that fit the log, and no models were found that "
            "explain the whole log and leave a state without an input. A longer or richer log may narrow the gap"
        )
    elif not isinstance(problem.plant, KnownPlant):
        reasons.append("a continuous model needs some margin, and to be refuted a limit on both sides of each input")
    if any(isinstance(region, Ellipsoid) for region in problem.sets.values()):
        reasons.append("an ellipsoid among the constraints or the noises is only approximated")
    return "; and ".join(reasons)


def _audited_set(auditor: "SetAuditor", loaded: Loaded, key: PathLike | None) -> Result:
    with searching():
        draft = auditor.prove() or auditor.refute()
    if draft is None:
        reason = f"{_why_no_verdict_on_set(auditor)}; --repair looks for a nearby set that can be proved"
        return Result(Status.UNDECIDED, f"the set's control invariance was neither proved nor refuted: {reason}")
    result = conclude(draft, loaded.document, key, loaded.native)
    if (example := draft.claim.dead_end) is None:
        return result
    relative = in_proportion(to_float(example.excess), to_float(max(half_widths(auditor.region))))
    grade = severity(Finding(relative=relative), auditor.region)
    cause = SEVERITY_WORDS[grade]
    if result.details.get("explained") and grade is not Severity.DESIGN_ERROR:
        cause = "that is tiny, but other models that explain the log may do worse"
    message = f"{result.message}. The excess is about {roughly(example.excess)}; {cause}"
    details = result.details | {"relative_excess": relative, "severity": grade.value}
    return replace(result, message=message, details=details)


def _audit_of_bare_set(loaded: Loaded, tube: ConvexSet, repair: bool, key: PathLike | None) -> Result:
    """A set that is given without a controller is taken for a control-invariant one."""
    from synthesis.audit.any_input import SetAuditor
    from synthesis.audit.cutting import cut_down

    with searching():
        auditor = SetAuditor(loaded.problem, tube, loaded.rows)
    result = _audited_set(auditor, loaded, key)
    if repair and not result:
        try:
            with searching():
                change, draft = cut_down(auditor.without_set, auditor.region, auditor.middle)
            kept = {name: value for name, value in loaded.document["tube"].items() if name in ("signal", "goal")}
            document = loaded.document | {"tube": set_text(change.tube) | kept}
            result = _repaired(result, change, conclude(draft, document, key, loaded.native))
        except Undecided as failure:
            result = _not_repaired(result, failure)
    return result if loaded.problem.request.any_input else replace(result, notes=(NO_CONTROLLER, *result.notes))


def _audit_of_loop(loaded: Loaded, repair: bool, key: PathLike | None) -> Result:
    with searching():
        auditor = Auditor(loaded.problem, loaded.rows)
        outcome = auditor.audit()
    result = _audited(auditor, outcome, loaded.document, key, loaded.native)
    return _with_repair(auditor, outcome, loaded, result, key) if repair and not result else result


def _why_no_nonlinear_verdict(found: "Judgement", problem: Problem) -> str:
    if found.obstacle is not None:
        return found.obstacle
    if found.worst is None:
        return "the plant's equations have no value at the states of the tube that were tried"
    room = -found.worst.relative
    if room < KNIFE_EDGE and problem.disturbances:
        return "in floating point a step leaves the tube, but no rule refutes a problem with a measured disturbance"
    if room < KNIFE_EDGE:
        return "in floating point a step reaches the tube's edge or passes it, but the checker could not confirm that"
    has_cells = isinstance(found.tube, Polyhedron) and found.tube.size <= MOST_STATES_FOR_CELLS
    cells = "" if has_cells else f". Only a polytope in up to {MOST_STATES_FOR_CELLS} states is cut into cells"
    return (
        f"the worst step found stays inside by about {room:.2g} of the tube's size, but the bounds on the plant over "
        f"the tube were too wide for a proof{cells}"
    )


def _nonlinear_verdict(found: "Judgement", loaded: Loaded, key: PathLike | None) -> Result:
    if found.draft is None:
        reason = _why_no_nonlinear_verdict(found, loaded.problem)
        return Result(Status.UNDECIDED, f"the tube was neither proved nor refuted: {reason}; {REPAIR}")
    result, run = conclude(found.draft, loaded.document, key, loaded.native), found.draft.claim.run
    if run is None or found.worst is None:
        return result
    relative = max(found.worst.relative, 0.0)
    with searching():
        grade = severity(Finding(relative=relative), found.tube)
    cause = SEVERITY_WORDS[grade]
    if run.model is not None and grade is not Severity.DESIGN_ERROR:
        cause = "that is tiny, but other models that explain the log may do worse"
    message = f"{result.message}. The excess is at least {rounded(run.excess, False)}; {cause}"
    return replace(
        result, message=message, details=result.details | {"relative_excess": relative, "severity": grade.value}
    )


def _audit_of_nonlinear_loop(loaded: Loaded, tube: ConvexSet, repair: bool, key: PathLike | None) -> Result:
    from synthesis.audit.nonlinear import NonlinearAuditor

    with searching():
        auditor = NonlinearAuditor(loaded.problem, loaded.rows)
        found = auditor.judge(tube)
    result = _nonlinear_verdict(found, loaded, key)
    if result or not repair:
        return result
    try:
        with searching():
            change, draft = auditor.repair(tube)
    except Undecided as failure:
        return _not_repaired(result, failure)
    document = loaded.document | {"tube": set_text(change.tube)}
    return _repaired(result, change, conclude(draft, document, key, loaded.native))


def audit_loaded(loaded: Loaded, repair: bool, key: PathLike | None) -> Result:
    """Audit the problem; with `repair`, prove a nearby tube if its own is not proved. `key` signs the certificate."""
    request = loaded.problem.request
    try:
        with searching():
            require_fair_averaging(loaded)
        if request.tube is not None and request.controller is None and request.lyapunov is None:
            result = _audit_of_bare_set(loaded, request.tube, repair, key)
        elif request.tube is not None and not loaded.problem.is_linear:
            result = _audit_of_nonlinear_loop(loaded, request.tube, repair, key)
        else:
            result = _audit_of_loop(loaded, repair, key)
    except Undecided as failure:
        return Result(Status.UNDECIDED, str(failure), details={"cause": failure.cause})
    return designing.examined(designing.Outcome(result), loaded, key).result
