"""`design`, from a problem that has been read to a result."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from certify import Invalid
from synthesis.errors import Cause, NoFit, Undecided
from synthesis.findings import CutOff, DemandCutOff, Finding, LittleRoom, PidAsGood, TighterBand, TunedPid
from synthesis.options import Effort, Method
from tubecert.examination import Examination
from tubecert.jobs.concluding import conclude, searching, with_findings
from tubecert.read import Loaded
from tubecert.read.logs.responses import CONTINUOUS_RESPONSE
from tubecert.result import Result, answer_of
from tubecert.trusted.answer import Status
from tubecert.trusted.findings import Caution, Concern
from tubecert.trusted.notes import notes_of
from tubecert.trusted.terminal import Detail
from tubecert.trusted.text_files import PathLike

METHODS = tuple(method.value for method in Method)
# The findings of the search that a reviewer must see too.
GRAVE: dict[type[Finding], Concern] = {
    CutOff: Concern.CUT_OFF,
    DemandCutOff: Concern.CUT_OFF,
    LittleRoom: Concern.LITTLE_ROOM,
}


@dataclass(frozen=True)
class Outcome:
    """A result, and what its words were made from: the `findings` about a proof, or the `failure` to find one."""

    result: Result
    findings: Sequence[Finding] = ()
    failure: Undecided | None = None
    examination: Examination = field(default_factory=Examination)


def require_method(method: str) -> None:
    if method not in METHODS:
        raise Invalid(f"unknown method {method!r}; the methods are {' and '.join(METHODS)}")


def _undecided(failure: Undecided, loaded: Loaded) -> Outcome:
    """The search knows nothing of an operating point, and its "u ≥ 0" would be read as a value of the plant's own."""
    is_shifted = (
        failure.cause in (Cause.CONSTRAINTS, Cause.ENVELOPE) and notes_of(loaded.problem).operating_point is not None
    )
    frame = "in deviations from the operating point, " if is_shifted else ""
    framed = Undecided(frame + failure.finding, failure.cause, failure.remedies)
    return Outcome(Result(Status.UNDECIDED, str(framed), details={"cause": failure.cause}), failure=framed)


def _with_alternatives(result: Result, findings: Sequence[Finding]) -> Result:
    """What else could have been chosen for the set points, beneath the long verdict. A terminal has it as notes."""
    sentences = [each.sentence for each in findings if isinstance(each, TighterBand | PidAsGood)]
    lines = ["", "Other choices, not certified:", *(f"  - {text}" for text in sentences)] if sentences else []
    pid = next(({"pid": each.settings} for each in findings if isinstance(each, TunedPid)), {})
    body = result._body.closed_by(*map(Detail, lines))
    return replace(result, details=result.details | pid, _body=body)


def _checked(loaded: Loaded, method: str, key: PathLike | None, effort: Effort) -> Outcome:
    # The solvers take a second to import, which `audit` and `--help` need not wait for.
    from synthesis.methods.design import design
    from tubecert.jobs.setting import setting_of

    try:
        with searching():
            if loaded.averages_inputs:
                from tubecert.examination.recorded import require_fair_averaging

                require_fair_averaging(loaded)
            draft = design(loaded.problem, loaded.rows, Method(method), effort, setting_of(loaded))
        result = conclude(draft, loaded.document, key, loaded.native)
        return Outcome(_with_alternatives(result, draft.findings), draft.findings)
    except NoFit:
        if loaded.seems_continuous:
            raise Invalid(f"problem.data: {CONTINUOUS_RESPONSE}") from None
        raise
    except Undecided as failure:
        return _undecided(failure, loaded)


def trial_design(loaded: Loaded, method: str, effort: Effort = Effort.QUICK) -> Outcome:
    """A design that is checked but neither examined nor signed. Whatever it proves, the full design proves too."""
    return _checked(loaded, method, None, effort)


def examined(outcome: Outcome, loaded: Loaded, key: PathLike | None) -> Outcome:
    """An outcome of `design` or `audit`, with the cautions that its claim alone does not give."""
    cautions = [Caution(GRAVE[type(each)], each.sentence) for each in outcome.findings if type(each) in GRAVE]
    if "data" in loaded.document:
        # These load solvers that a known model may not need.
        from tubecert.examination.cautions import examine
        from tubecert.jobs.richer_reading import richer_reading

        answer = answer_of(outcome.result)
        with searching():
            outcome = replace(outcome, examination=examine(answer, loaded.problem, loaded.native))
        cautions += outcome.examination.cautions
        signs = [*answer.body.cautions, *cautions]
        cautions += richer_reading(loaded, signs, lambda other: bool(trial_design(other, Method.TIGHT).result))
    return replace(outcome, result=with_findings(outcome.result, cautions, key))


def full_design(loaded: Loaded, method: str, key: PathLike | None) -> Outcome:
    outcome = _checked(loaded, method, key, Effort.FULL)
    if outcome.failure is not None:
        return outcome
    return examined(outcome, loaded, key)


def design_loaded(loaded: Loaded, method: str, key: PathLike | None) -> Result:
    return full_design(loaded, method, key).result
