"""What the search chose and what the runners-up gave: for the terminal, for JSON, and as comments in the problem."""

import textwrap
from dataclasses import asdict, dataclass, replace
from typing import Any

from synthesis.estimation.held_back import HELD_BACK, ROOM
from synthesis.estimation.merit import Merit
from tubecert.examination.cautions import supported_rate
from tubecert.examination.usefulness import percent, spans, why_not_useful
from tubecert.jobs.from_log.request import LogRequest
from tubecert.jobs.from_log.screening import Candidate
from tubecert.jobs.from_log.structures import Structure
from tubecert.jobs.from_log.suggestion import Suggestion
from tubecert.jobs.from_log.survey import Recording, Survey
from tubecert.jobs.from_log.trial import NoiseBound, Trial
from tubecert.read.logs.recipe import MovedInputs
from tubecert.read.numbers import counted, to_exact
from tubecert.result import Result
from tubecert.trusted.findings import Concern
from tubecert.trusted.terminal import Detail, one_line
from tubecert.write.shell import command_line

RUNNERS_UP = 3
LINE_WIDTH = 116
CHOSEN_KEYS = ("missing", "skip", "every", "overlap", "moved_inputs", "lags", "delay", "operating_point", "offset")

HOLDS_ONE_POINT = "This law holds one point. To follow set points with no offset, add --set-points LOW HIGH."

_MOVED_INPUTS = {
    None: "a step is one row, within which no input moves",
    MovedInputs.EXACT: "the effect of the inputs' moves within a step is taken as unknown",
    MovedInputs.AVERAGE: "an input that moved within a step is assumed to act as its mean",
    MovedInputs.DROP: "steps within which an input moved are left out",
}


@dataclass(frozen=True)
class Choice:
    """How many `structures` were screened; the `trials`, best first; and the candidates that were left, likewise."""

    survey: Survey
    structures: int
    trials: list[Trial]
    untried: list[Candidate]


def described(structure: Structure) -> str:
    parts = [f"every {structure.every}", f"lags {structure.lags.output_lags} and {structure.acting_lags}"]
    parts += [f"{structure.disturbance_lags} of the disturbances"] if structure.lags.idle_lags else []
    parts += [f"{structure.lags.term_lags} of the terms"] if structure.lags.term_lags else []
    parts += [f"delay {structure.lags.delay}"] if structure.lags.delay else []
    parts += [] if structure.offset else ["no offset"]
    parts += ["averaged"] if structure.moved_inputs is MovedInputs.AVERAGE else []
    return ", ".join(parts)


def _shares(merit: Merit) -> str:
    fault = ", but next to no feedback" if merit.is_idle else ""
    if merit.destabilises:
        fault = ", but unstable on a richer model"
    if merit.follows:  # On the way to a set point the whole actuator may be used, so its share says nothing.
        return f"with a band of {percent(merit.tube)} of the logged range{fault}"
    return f"with outputs {percent(merit.tube)} and inputs {percent(merit.effort)} of the logged ranges{fault}"


def outcome(trial: Trial) -> str:
    if trial.merit is None:
        return "proved" if trial.result else "not proved"
    return f"proved, {_shares(trial.merit)}"


def _numbers(values: list[float]) -> str:
    return ", ".join(f"{value:.4g}" for value in values)


def _reasons(request: LogRequest, survey: Survey, trial: Trial) -> dict[str, str]:
    """For each key of [data] that the search can choose, what its value means."""
    structure, data = trial.attempt.candidate.structure, trial.sections["data"]
    log = survey.log
    step = f", so its sample time is {log.row_time * structure.every:.4g}" if log.row_time else ""
    outputs, inputs = counted(structure.lags.output_lags, "sample"), counted(structure.acting_lags, "sample")
    measured = f", and on {structure.disturbance_lags} of the disturbances" if structure.lags.disturbances else ""
    if log.rows.terms:
        count = structure.lags.term_lags
        measured += ", and on as many of the terms" if count is None else f", and on at most {count} of the terms"
    late = f"the inputs act {counted(structure.lags.delay, 'step')} late"
    reasons = {
        "missing": "these stand for no value",
        "terms": "functions of the log's own values, each with an unknown coefficient",
        "align": "how signals that were logged at other times are put on the first output's clock",
        "skip": f"{counted(log.skip, 'row')} of an opening transient" if log.skip else "no opening transient was found",
        "every": f"the controller runs once in {counted(structure.every, 'row')}{step}",
        "overlap": "a step of the model is taken from every row, so that the noise bound answers to them all",
        "moved_inputs": _MOVED_INPUTS[structure.moved_inputs],
        "lags": f"the next output depends on {outputs} of the outputs and {inputs} of the inputs{measured}",
        "delay": late if structure.lags.delay else "no delay is assumed",
        "operating_point": f"{'the set is' if request.is_for_a_guard else 'the gain and the tube are'} in deviations "
        "from this point",
        "offset": "the operating point need not be an equilibrium"
        if structure.offset
        else "the operating point is assumed to be an equilibrium",
    }
    given = request.given["data"]
    if log.fixed.skip is not None:
        reasons["skip"] = "so many opening rows are left out"
    return {
        key: ("(as given) " if data[key] == given.get(key) else "") + text
        for key, text in reasons.items()
        if key in data
    }


def _bound_account(bound: NoiseBound) -> str:
    text = f"The noise bound ({_numbers(bound.box)}) is taken from the log: at least {ROOM} times the least it allows. "
    if bound.test is not None:
        text += (
            f"The first {1 - HELD_BACK:.0%} of the log alone give the bound ({_numbers(bound.test.bound)}), "
            f"which their model broke in {bound.test.failures:,} of the steps held back. "
        )
    return text.rstrip()


def _too_rare(bound: NoiseBound, every: int) -> str:
    steps = max(bound.transitions // every, 1)
    return f"The log is too short to show a disturbance that comes less often than once in {steps:,} steps."


def _on_the_screen(final: Trial) -> list[str]:
    """What a user must know of a proved design, and its cautions do not say."""
    lines, holds_one_point = _remedies(final), not final.is_a_guard and "reference" not in final.sections
    if final.bound is not None:
        rare = _too_rare(final.bound, final.attempt.candidate.structure.every)
        if any(caution.kind is Concern.BOUND_UNTESTED for caution in final.result._body.cautions):
            lines.append(Detail(rare))  # The caution says more: that the log supports no rate at all.
        else:
            rate = f"The test of the noise bound is no proof. {supported_rate(final.bound.test)}"
            lines += [f"{rate} {rare}"] if holds_one_point else [rate, Detail(rare)]
    return lines + ([HOLDS_ONE_POINT] if holds_one_point and final.is_useful else [])


def _judgement(trial: Trial) -> str:
    """Whether the design is useful, and if not why."""
    merit = trial.merit
    if merit is None:
        return ""
    if not merit.is_useful:
        return f"NOT USEFUL: {why_not_useful(merit)}."
    richer = "the log is too short to try the law on" if merit.radius is None else "the law is stable on"
    # On the way to a set point the whole actuator may be used, so its share of the logged range says nothing.
    return f"Beside the log, {', '.join(spans(merit)[: 1 if merit.follows else 2])}, and {richer} richer models."


def _remedy(trial: Trial) -> str:
    """No design can try out another experiment, so this says that it is untried."""
    return (
        "A better log may help, which is untried: longer, near one operating point, with larger steps of each input "
        "that are held for several rows"
        + (", and without feedback if that is safe." if trial.attempt.candidate.estimate.destabilises else ".")
    )


def _remedies(trial: Trial) -> list[str]:
    """Of a proved design: none if it is useful."""
    return [] if trial.merit is None or trial.merit.is_useful else [_remedy(trial)]


def _as_numbers(values: Any) -> Any:
    return [float(to_exact(value)) for value in values] if isinstance(values, list) else values


def _fields(trial: Trial) -> dict[str, Any]:
    data, merit = trial.sections["data"], trial.merit
    fields = {key: data[key] for key in CHOSEN_KEYS if key in data} | {"verdict": trial.result.verdict}
    if isinstance(point := fields.get("operating_point"), dict):  # One that was given is still text.
        fields["operating_point"] = {key: _as_numbers(values) for key, values in point.items()}
    if merit is not None:
        fields |= {"output_share": merit.tube, "input_share": merit.effort, "richer_radius": merit.radius}
    fields["useful"] = trial.is_useful
    return fields | ({} if trial.bound is None else {"noise_bound": asdict(trial.bound)})


def _paragraph(text: str) -> list[str]:
    return textwrap.wrap(text, LINE_WIDTH, initial_indent="  ", subsequent_indent="  ")


def _setting(value: Any) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{key} {_setting(entry)}" for key, entry in value.items())
    if isinstance(value, list):
        return ", ".join(map(_setting, value))
    return str(value).lower() if isinstance(value, bool) else str(value)


def with_suggestion(result: Result, survey: Survey, found: Suggestion | None) -> Result:
    if found is None:
        return result
    rows = f"its first {1 - HELD_BACK:.0%}" if survey.holds_back else "a part of it"
    without = "nothing was proved" if found.share_without is None else f"it spans {percent(found.share_without)}"
    text = (
        f"The log shows a nonlinear term: add {command_line(['--terms', found.term])}. In a trial on {rows}, the "
        f"proved range with that term spans {percent(found.share)} of an output's logged range. Without it, {without}. "
        "The monitor does not cover a plant with terms."
    )
    details = result.details | {"suggestion": asdict(found)}
    return replace(result, details=details, _body=result._body.closed_by("", one_line(text)))


def with_faults(result: Result, log: Recording) -> Result:
    """A result with no proof, and what is wrong with the log. A proof has that among its cautions."""
    if not log.faults:
        return result
    return replace(result, message=f"{result.message}. " + " ".join(each.text for each in log.faults).removesuffix("."))


def explained(request: LogRequest, choice: Choice, final: Trial) -> Result:
    """The final result, with the account after its lines and among its fields."""
    survey, result, structure = choice.survey, final.result, final.attempt.candidate.structure
    runners_up = choice.trials[1 : 1 + RUNNERS_UP]
    ways = f"{counted(choice.structures, 'way')} to read the log"
    part = f"on its first {1 - HELD_BACK:.0%}" if survey.holds_back else "on all its rows"
    heading = f"Chosen from {ways}, {part} (nothing below is proved)"
    if not result:
        heading, gain = "The most promising way to read the log", ", and given a regulator's gain"
        message = (
            f"nothing was proved for the most promising of {ways}. With {described(structure)}"
            f"{gain if final.attempt.screened_gain else ''}: {result.message}. {_remedy(final).removesuffix('.')}"
        )
        result = with_faults(replace(result, message=message), survey.log)
    details = result.details | {"chosen": _fields(final), "runners_up": [_fields(trial) for trial in runners_up]}
    result = replace(result, notes=(*final.notes, *result.notes), details=details)
    lines = ["", heading]
    for key, reason in _reasons(request, survey, final).items():
        lines.append(f"  {key} = {_setting(final.sections['data'][key])}: {reason}")
    lines += _paragraph(_judgement(final))
    lines += [] if final.bound is None or not result else _paragraph(_bound_account(final.bound))
    others = [f"  {described(trial.attempt.candidate.structure)}: {outcome(trial)}" for trial in runners_up]
    for candidate in [] if request.is_for_a_guard else choice.untried[: RUNNERS_UP - len(others)]:
        others.append(f"  {described(candidate.structure)}: only estimated, {_shares(candidate.estimate)}")
    lines += ["", "Runners-up, on a part of the log", *others] if others else []
    remarks = ["", *_on_the_screen(final)] if result else []
    return replace(result, _body=result._body.closed_by(*map(Detail, lines), *remarks))


def comments_for(request: LogRequest, survey: Survey, best: Trial) -> dict[str, str]:
    method = "" if request.method == "tight" else f" --method {request.method}"
    comments = {f"data.{key}": f"{text[0].upper()}{text[1:]}." for key, text in _reasons(request, survey, best).items()}
    comments[""] = (
        f"Written by `tubecert design` from a log. `tubecert design THIS_FILE{method}` gives the same result again. "
        + (" ".join([_judgement(best), *_remedies(best)]) if best.result else "Nothing was proved for it.")
    )
    if best.bound is not None:
        bound, every = best.bound, best.attempt.candidate.structure.every
        tested = f"{_bound_account(bound)} {supported_rate(bound.test)} {_too_rare(bound, every)}"
        account = tested if best.result else ""
        comments["noise"] = (
            f"{account} Put in a bound that you can defend, and then remove `assumed_from_data`.".strip()
        )
    if "tube" not in request.given:
        comments["tube"] = "A polytope in so many states would have too many facets to list."
    if best.attempt.screened_gain:
        comments["controller"] = (
            "A linear-quadratic regulator that weighs the outputs against the inputs by their logged ranges. Remove "
            "this section to have a gain designed afresh, as you should after changing [data] or adding [constraints]."
        )
    return comments
