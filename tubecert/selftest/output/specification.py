"""What is shown of scenarios and of tracking. Each figure must follow from the claim, and be close to it."""

import re
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from typing import Any

from tubecert.oracle import algebra as la
from tubecert.oracle.algebra import ZERO
from tubecert.oracle.convex import convex
from tubecert.oracle.figures import Figures, Range, exactly, ranges
from tubecert.selftest.output.checks import (
    IN_JSON,
    ROUGHLY,
    Check,
    Row,
    any_of,
    between,
    each_equal,
    equal,
    inwards,
    numbers_in,
    outwards,
    rounded_up,
    such_that,
)

Written = Mapping[str, Any]


def step_time(figures: Figures) -> Fraction | None:
    """A PID that stores nothing is written with the time 1 if it was given none."""
    sections = ("model", "implementation", "controller")
    stated = [figures.how_read.get("step"), *(figures.setting.option(name, "sample_time") for name in sections)]
    if not figures.loop.controller.order and Fraction(stated[-1] or 0) == 1:
        stated.pop()
    return next((Fraction(each) for each in stated if each is not None), None)


def moment(figures: Figures, steps: int) -> list[Check]:
    """A time, or else a number of steps."""
    step = step_time(figures)
    return [equal(steps) if step is None else rounded_up(exactly(step * steps))]


def moment_and_step(figures: Figures, steps: int) -> list[Check]:
    return moment(figures, steps) + ([] if step_time(figures) in (None, 1) else [equal(steps)])


def _origin(figures: Figures, signal: str) -> la.Vector:
    """Of the `tracked` outputs, the `state` or the `input`; or of an `error`, which has none."""
    if signal in ("tracked", "error"):
        outputs = figures.origin("measured_output") if signal == "tracked" else None
        return [ZERO if outputs is None else outputs[k] for k in figures.loop.tracked]
    return figures.origin(signal) or [ZERO] * figures.size(signal)


def spans(figures: Figures, bounds: Written, signal: str, steps: slice = slice(None)) -> list[Range]:
    """In absolute values. Bounds that have a row for each step are joined over these `steps`."""
    rows = [bounds[end][steps] if isinstance(bounds[end][0], list) else [bounds[end]] for end in ("lower", "upper")]
    ends = zip(*(la.transpose(la.matrix(each)) for each in rows), _origin(figures, signal), strict=True)
    return [Range(exactly(min(low)), exactly(max(high))).shifted(zero) for low, high, zero in ends]


def _ends(span: Range) -> tuple[Fraction, Fraction]:
    return (span.low or exactly(0)).low, (span.high or exactly(0)).high


def _short(span: Range) -> list[Check]:
    """Outwards, to three digits of its width."""
    low, high = _ends(span)
    room = ROUGHLY * (high - low) + Fraction(1, 10**4) * max(abs(low), abs(high))
    return [between(low - room, low), between(high, high + room)]


def _at_least(value: Any) -> Check:
    return between(Fraction(value), Fraction(value) * (1 + ROUGHLY))


def placed(figures: Figures, written: Written, signal: str) -> list[Check]:
    """Of a set that is assumed, in absolute values. An axis on which it has one value shows that once."""
    region = convex(written)
    each = zip(ranges([region], region.size), _origin(figures, signal), strict=True)
    return [check for span, zero in each for check in inwards(span.shifted(zero))[: 1 if span.is_point else 2]]


def _scenario(figures: Figures, name: str) -> tuple[Written, Written]:
    """The scenario that is shown under this name, and its envelope unless it is refuted."""
    number = [" ".join(each["name"].split()) for each in figures.setting.scenarios].index(" ".join(name.split()))
    return figures.setting.scenarios[number], (figures.claim.get("scenarios", [])[number:] or [{}])[0]


def _settling_step(envelope: Written, output: int, band: Fraction) -> int | None:
    """None if the envelope never stays within the band."""
    rows = zip(la.matrix(envelope["errors"]["lower"]), la.matrix(envelope["errors"]["upper"]), strict=True)
    outside = [step for step, (low, high) in enumerate(rows) if max(-low[output], high[output]) > band]
    return None if len(envelope["errors"]["lower"]) - 1 in outside else max(outside, default=-1) + 1


def _settling(figures: Figures, envelope: Written, output: int, text: str, show: Callable[..., Any]) -> list[Check]:
    """The band is whichever the text names first. The time must be that of the envelope for it."""
    band = abs(numbers_in(text[text.index("±") :])[0].value or ZERO)
    step = _settling_step(envelope, output, band)
    if step is None:
        return [such_that(lambda _: False, "a band that the envelope stays in")]
    return [*each_equal([-band, band]), *show(figures, step)]


def _names(figures: Figures) -> list[str]:
    return [re.escape(figures.names("measured_output")[k]) for k in figures.loop.tracked]


def _extremes(figures: Figures, claimed: Written) -> Iterator[Row]:
    signals = (("outputs", "tracked", _names(figures)), ("inputs", "input", map(re.escape, figures.names("input"))))
    for key, signal, names in signals:
        for name, span in zip(names, spans(figures, claimed[key], signal), strict=True):
            yield Row(f"{name}, {'at every sample' if key == 'outputs' else 'at all times'}", _short(span))


def _band(most: Any) -> list[Check]:
    return outwards(Range(exactly(-Fraction(most)), exactly(most)))


def _required_rows(figures: Figures, scenario: Written) -> Iterator[Row]:
    """Of a claim that is refuted, and so has no envelope."""
    for output, most in zip(_names(figures), scenario.get("within", []), strict=False):
        yield Row(f"error of {output} within ±.*", _band(most) + moment(figures, scenario.get("after", 0)))
    for output, most in zip(_names(figures), scenario.get("overshoot", []), strict=False):
        yield Row(f"overshoot of {output}", [rounded_up(exactly(most))])


def scenario_rows(figures: Figures, name: str, labels: list[str]) -> Iterator[Row]:
    scenario, envelope = _scenario(figures, name)
    if not envelope:
        yield from _required_rows(figures, scenario)
        return
    last = len(envelope["errors"]["lower"]) - 1
    for k, output in enumerate(_names(figures)):
        required = moment(figures, scenario.get("after", 0)) if "within" in scenario else []
        for label in (each for each in labels if re.fullmatch(f"error of {output} within ±.*", each)):
            checks = _settling(figures, envelope, k, label, moment_and_step)
            if required:
                checks[:2] = _band(scenario["within"][k])
            yield Row(re.escape(label), checks + required)
        final = spans(figures, envelope["errors"], "error", slice(last, None))[k]
        yield Row(f"error of {output}, from .* on", moment(figures, last) + _short(final))
        allowed = [rounded_up(exactly(most)) for most in scenario.get("overshoot", [])[k : k + 1]]
        yield Row(f"overshoot of {output}", [_at_least(envelope["overshoot"][k]), *allowed])
    yield from _extremes(figures, envelope)


def tracking_rows(figures: Figures) -> Iterator[Row]:
    claimed = figures.claim["tracking"]
    for output, span in zip(_names(figures), spans(figures, claimed["error"], "error"), strict=True):
        yield Row(f"error of {output}, from .* each change", moment_and_step(figures, claimed["after"]) + _short(span))
    yield from _extremes(figures, claimed)


def tuning_rows(figures: Figures) -> Iterator[Row]:
    """A PID's settings. A gain that is zero throughout has no column, but for kp."""
    pid = figures.gains
    gains = [pid[key] for key in ("kp", "ki", "kd") if key == "kp" or any(map(any, pid[key]))]
    for j, name in enumerate(figures.names("input")):
        settings = [pid[key][j] for key in ("tf", "b", "c", "tt") if key in pid]
        for output, *row in zip(figures.names("measured_output"), *(gain[j] for gain in gains), strict=False):
            if any(row):
                yield Row(re.escape(f"{output} to {name}"), each_equal(row + settings))


def _scenario_clause(figures: Figures, name: str) -> list[Check]:
    scenario, _ = _scenario(figures, name)
    sets = (("from", "tracked"), ("start", "state"), ("to", "tracked"))
    return [check for key, signal in sets if key in scenario for check in placed(figures, scenario[key], signal)]


def _scenario_verdict(figures: Figures, name: str, settles: str, passes: str) -> list[Check]:
    """A word that is wrong calls for a number that is not there."""
    _, envelope = _scenario(figures, name)
    [most], last = la.vector(envelope["overshoot"]), len(envelope["errors"]["lower"]) - 1
    overshoot = [] if passes.startswith("never") and not most else [_at_least(most)]
    if "±" in settles:
        return _settling(figures, envelope, 0, settles, moment) + overshoot
    low, high = _ends(spans(figures, envelope["errors"], "error", slice(last, None))[0])
    distances = (low, high) if " above " in settles else (-high, -low)
    return _short(Range(*map(exactly, distances))) + moment(figures, last) + overshoot


def _tracking_verdict(figures: Figures) -> list[Check]:
    claimed, checks = figures.claim["tracking"], placed(figures, figures.problem["reference"], "tracked")
    for low, high in map(_ends, spans(figures, claimed["error"], "error")):
        band = max(-low, high)
        checks += [between(-band * (1 + ROUGHLY), -band), _at_least(band)]
    outputs = spans(figures, claimed["outputs"], "tracked")
    return checks + moment(figures, claimed["after"]) + (_short(outputs[0]) if len(outputs) == 1 else [])


def _broken(figures: Figures, name: str) -> list[Check]:
    """The amount that is reached, when, and what is required. With several outputs, or for a limit, only when."""
    (scenario, _), run = _scenario(figures, name), figures.claim["run"]
    when = moment_and_step(figures, run["steps"])
    if run["kind"] not in scenario or len(figures.loop.tracked) > 1:
        return when
    most = Fraction(scenario[run["kind"]][0])
    reached = between(most * (1 - ROUGHLY), most + figures.excess)
    if run["kind"] == "overshoot":
        return [reached, *when, rounded_up(exactly(most))]
    return [reached, *when, *_band(most), *moment(figures, scenario.get("after", 0))]


def first_point_rows(figures: Figures) -> Iterator[Row]:
    """Of a scenario's run, in absolute values."""
    run = figures.claim["run"]
    for name, point in run["first"].items():
        signal = "state" if (name, run["from"]) == ("start", "start") else "tracked"
        label = "at rest with|start" if name == "start" else "set point"
        yield Row(label, each_equal(la.total(la.vector(point), _origin(figures, signal))))


def _beyond_the_log(figures: Figures) -> list[Check]:
    """An end of some start or set point, and the range of some tracked output in the log."""
    sets = [each[key] for each in figures.setting.scenarios for key in ("from", "start", "to") if key in each]
    regions = [*map(convex, sets), *filter(None, [figures.setting.reference])]
    origin, ends = _origin(figures, "tracked"), list[Fraction]()
    for region in regions:
        own = ranges([region], region.size)
        own = own if region.size == len(origin) else [own[k] for k in figures.loop.tracked]
        ends += [end + zero for span, zero in zip(own, origin, strict=True) for end in _ends(span)]
    columns = ([row[k] for run in figures.setting.runs for row in run] for k in figures.loop.tracked)
    logged = [
        Range(exactly(min(each)), exactly(max(each))).shifted(zero) for each, zero in zip(columns, origin, strict=True)
    ]
    return [any_of(each_equal(ends)), *map(any_of, zip(*map(_short, logged), strict=True))]


PHRASES: dict[str, Callable[..., list[Check]]] = {
    r"with the actuator keeping [^,]*": lambda figures: placed(figures, figures.problem["actuator"], "input"),
    r"where scenario “(.*)” starts .*": _scenario_clause,
    r"[Ii]n the scenario “(.*)”, .*? ((?:is within|stays) [-±≈\d].*), and (never overshoots|overshoots by [^;]*)": (
        _scenario_verdict
    ),
    r"[Ii]n the scenario “(.*)”, .*? (?:can be|can pass|is farther from|passes) .*": _broken,
    r"at \S+ and its samples lie in \S+ to [-≈\de.]*\d": _beyond_the_log,
    r"each of the \d+ scenarios": lambda figures: [equal(len(figures.setting.scenarios))],
    r"[Aa]fter any change to a set point [^;]*": _tracking_verdict,
    r"takes over at rest with .*?, under": lambda figures: placed(
        figures, figures.claim["tracking"]["from"], "tracked"
    ),
    r"any set point (?:between|at|with) .*": lambda figures: placed(figures, figures.problem["reference"], "tracked"),
    r"at least [\d,]+ steps? after the takeover": lambda figures: [equal(figures.claim["tracking"]["after"])],
}


def _json_ends(each: list[Range], rounding: Callable[[Range, Fraction], list[Check]] = outwards) -> list[Check]:
    return [check for span in each for check in rounding(span, IN_JSON)]


def scenario_field(figures: Figures, number: int, key: str) -> list[Check]:
    scenario, envelope = figures.setting.scenarios[number], figures.claim["scenarios"][number]
    steps = [slice(k, k + 1) for k in range(len(envelope["errors"]["lower"]))]
    if key == "envelope":
        return _json_ends([span for step in steps for span in spans(figures, envelope["outputs"], "tracked", step)])
    if key == "after":
        bands = enumerate(la.vector(scenario["within"]))
        return [equal(max(_settling_step(envelope, k, band) or 0 for k, band in bands))]
    return {
        "error": _json_ends(spans(figures, envelope["errors"], "error", steps[-1])),
        "inputs": _json_ends(spans(figures, envelope["inputs"], "input")),
        "overshoot": [rounded_up(exactly(most), IN_JSON) for most in envelope["overshoot"]],
    }.get(key, [])


def tracking_field(figures: Figures, key: str) -> list[Check]:
    claimed, signal = figures.claim["tracking"], {"error": "error", "inputs": "input"}.get(key, "tracked")
    if key == "after":
        return [equal(claimed[key])]
    return _json_ends(spans(figures, claimed[key], signal), inwards if key == "from" else outwards)
