"""Scenarios and changes of set point, as an engineer would specify them: in absolute values, times and short numbers.

Whatever is proved is rounded outwards, and whatever is assumed inwards. proofs/envelope.md has the exact statements.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from certify import Checked
from certify.arithmetic.exact import ZERO, Rational, Vector, apply
from certify.claim import Bounds, Envelope, Run, Tracking, Violation
from certify.loop.limits import Quantity
from certify.loop.plant import EquationPlant, holds_between_samples
from certify.loop.scenario import Scenario
from certify.sets import Box
from tubecert.trusted.law import stated_step
from tubecert.trusted.measures import Measures
from tubecert.trusted.rounding import (
    centre_and_radius,
    count_of,
    inwards,
    joined,
    short_above,
    short_span,
    shortly_inwards,
    stated,
)
from tubecert.trusted.ruler import Interval
from tubecert.trusted.signals import Axes, ends_of, words
from tubecert.trusted.terminal import one_line

MOST_NAMED = 6  # Signals whose ranges are spelt out in a sentence.
# Where no `within` is required, the settling time is into this share of the first error, as in the textbooks,
SETTLED_SHARE = Rational(1, 50)
# or into this multiple of the last error, if noise keeps that larger.
SETTLED_SLACK = Rational(11, 10)
BAND_DIGITS = 2  # Of such a band.
NO_OVERSHOOT = "never overshoots"


class Figure(NamedTuple):
    """One line of a specification. `required` is empty where nothing was asked, and `proved` where nothing is known."""

    subject: str
    proved: str
    required: str = ""
    kind: Violation | None = None


@dataclass(frozen=True)
class Clock:
    """`step` is the time from one sample to the next, if the problem says."""

    step: Rational | None
    unit: str

    def moment(self, steps: int) -> str:
        if self.step is None:
            return f"step {steps:,}"
        time = stated(self.step * steps, True)
        return f"{time} {self.unit}" if self.unit else f"t = {time}"

    def moment_and_step(self, steps: int) -> str:
        return self.moment(steps) + ("" if self.step in (None, 1) else f" (step {steps:,})")


def clock_of(measures: Measures) -> Clock:
    if measures.notes.step is not None:
        return Clock(measures.notes.step, measures.notes.time_unit)
    return Clock(stated_step(measures.checked.statement["problem"], measures.checked.claim.controller), "")


def has_envelopes(checked: Checked) -> bool:
    return bool(checked.claim.scenarios) or checked.claim.tracking is not None


def is_specification(checked: Checked) -> bool:
    """Whether the claim speaks of scenarios or changes of set point, and of no tube."""
    claim = checked.claim
    return claim.tube is None and (has_envelopes(checked) or (claim.run is not None and claim.run.scenario is not None))


def tracked_axes(measures: Measures) -> Axes:
    problem, point = measures.checked.problem, measures.notes.operating_point
    at_point = None if point is None else apply(problem.C, point.states)
    names = [problem.outputs[k] for k in problem.tracked]
    return Axes("output", names, None if at_point is None else [at_point[k] for k in problem.tracked])


def input_axes(measures: Measures) -> Axes:
    point = measures.notes.operating_point
    return Axes("input", measures.checked.problem.inputs, None if point is None else point.inputs)


def absolute(bounds: Bounds, axes: Axes) -> list[tuple[Rational, Rational]]:
    origin = axes.origin or [ZERO] * len(axes.names)
    return [(low + value, high + value) for low, high, value in zip(*bounds, origin, strict=True)]


def hull(steps: Sequence[Bounds]) -> Bounds:
    lowers, uppers = zip(*steps, strict=True)
    return Bounds(list(map(min, zip(*lowers, strict=True))), list(map(max, zip(*uppers, strict=True))))


def _allowed(span: Interval, origin: Rational) -> str:
    low, high = inwards(*(None if end is None else end + origin for end in span))
    return f"at {low}" if span[0] == span[1] else f"between {low} and {high}"


def placed(axes: Axes, spans: Sequence[Interval]) -> str:
    """A box that is assumed, as in "level between 1 and 2 and flow at 0"."""
    origin = axes.origin or [ZERO] * len(spans)
    entries = zip(axes.names, spans, origin, strict=True)
    return joined([f"{name} {_allowed(span, value)}" for name, span, value in entries])


def _placed_in(measures: Measures, name: str, axes: Axes) -> str:
    spans = measures.given.get(name, [])
    if not spans or len(spans) > MOST_NAMED:
        return f"the {axes.noun}s in the given set"
    is_box = isinstance(measures.checked.problem.sets[name], Box)
    return placed(axes, spans) if is_box else f"the {axes.noun}s in the given set (which has {placed(axes, spans)})"


def _set_points(measures: Measures, name: str) -> str:
    """As in "set point between 45 and 60"."""
    axes, spans = tracked_axes(measures), measures.given.get(name, [])
    if len(spans) == 1:
        return f"set point {_allowed(spans[0], (axes.origin or [ZERO])[0])}"
    return f"set point with {_placed_in(measures, name, axes)}"


def _target(measures: Measures, scenario: Scenario) -> str:
    if scenario.to is not None:
        return "its set point"
    return "zero" if measures.notes.operating_point is None else "its operating point"


def named(scenario: Scenario) -> str:
    return f"scenario “{one_line(scenario.name)}”"


def scenario_clause(measures: Measures, index: int) -> str:
    """Where it starts, and where it is to go."""
    scenario, start = measures.checked.problem.scenarios[index], f"start_{index}"
    if scenario.at_rest:
        begins = f"from rest with {_placed_in(measures, start, tracked_axes(measures))}"
    else:
        begins = f"with {_placed_in(measures, start, measures.readings[Quantity.STATE].axes)}"
    goal = "" if scenario.to is None else f", under a constant {_set_points(measures, f'to_{index}')}"
    return f"where {named(scenario)} starts {begins}{goal}"


def tracking_clauses(measures: Measures, tracking: Tracking) -> Iterator[str]:
    start = placed(tracked_axes(measures), list(zip(*ends_of(tracking.start), strict=True)))
    yield f"when the controller takes over at rest with {start}, under any {_set_points(measures, 'reference')}"
    wait = count_of(tracking.after, "step")
    yield f"where the set point is kept for at least {wait} after the takeover or its last change"


def rest_axes(measures: Measures) -> Axes:
    """The plant's states, and then its inputs."""
    parts = measures.readings[Quantity.STATE].axes, input_axes(measures)
    origin = [value for axes in parts for value in axes.origin or [ZERO] * len(axes.names)]
    return Axes("signal", [name for axes in parts for name in axes.names], origin)


def _resting(low: Rational, high: Rational) -> str:
    """The search finds these ends, and may leave no more than a hair between them."""
    if narrow := centre_and_radius(low, high):
        return "within {1} of {0}".format(*narrow)
    ends = shortly_inwards(low, high)
    return f"at {ends[0]}" if low == high else "between {} and {}".format(*ends)


def rest_box(measures: Measures, rest: Bounds) -> str:
    """A nonlinear plant may have other rests with the same outputs, of which nothing is claimed.

    At rest a past value equals its signal. So its bounds are put on that signal, which is named once.
    """
    axes, past_values = rest_axes(measures), measures.notes.past_values
    spans, origin = dict(enumerate(zip(*rest, strict=True))), axes.origin or [ZERO] * len(axes.names)
    for k, source in reversed(list(enumerate(past_values, measures.checked.problem.n - len(past_values)))):
        low, high = max(spans[k][0], spans[source][0]), min(spans[k][1], spans[source][1])
        if low <= high:
            spans[source] = low, high
            del spans[k]
    if len(spans) > 2 * MOST_NAMED:
        return "its states and inputs within the certificate's `rest`"
    return joined(
        [f"{axes.names[k]} {_resting(low + origin[k], high + origin[k])}" for k, (low, high) in spans.items()]
    )


def rest_assumptions(measures: Measures) -> Iterator[str]:
    problem, claim = measures.checked.problem, measures.checked.claim
    rests = [
        (f'In the scenario "{one_line(own.name)}"', each.rest)
        for own, each in zip(problem.scenarios, claim.scenarios, strict=False)
    ]
    for where, rest in [*rests, ("At the takeover", claim.tracking.rest if claim.tracking else None)]:
        if rest is not None:
            yield f"{where}, the plant rests with {rest_box(measures, rest)}."


def _size(bounds: Bounds, k: int) -> Rational:
    return max(-bounds.lower[k], bounds.upper[k], ZERO)


def settling_band(scenario: Scenario, envelope: Envelope, k: int) -> Rational:
    """Into which output k is said to settle."""
    if scenario.within is not None:
        return scenario.within[k]
    first, last = (_size(bounds, k) for bounds in (envelope.errors[0], envelope.errors[-1]))
    return short_above(max(SETTLED_SHARE * first, SETTLED_SLACK * last), BAND_DIGITS)


def settling_step(envelope: Envelope, k: int, band: Rational) -> int:
    """The first from which the error of output k is within ±band for ever. The last row must be."""
    return max((step + 1 for step, bounds in enumerate(envelope.errors) if _size(bounds, k) > band), default=0)


def _overshoot(scenario: Scenario, envelope: Envelope, k: int) -> str:
    """Rounding must not take it past what is required."""
    return stated(min([short_above(envelope.overshoot[k]), *(scenario.overshoot or [])[k : k + 1]]), True)


def _span_text(low: Rational, high: Rational) -> str:
    return f"{stated(low, False)} to {stated(high, True)}"


def _extremes(measures: Measures, outputs: Bounds, inputs: Bounds) -> Iterator[Figure]:
    axes, plant = tracked_axes(measures), measures.checked.problem.plant
    # Only equations in continuous time give envelopes between the samples. An input is held, so it has no such gap.
    when = "at all times" if isinstance(plant, EquationPlant) and holds_between_samples(plant) else "at every sample"
    for name, span in zip(axes.names, absolute(outputs, axes), strict=True):
        yield Figure(f"{name}, {when}", _span_text(*short_span(*span)))
    axes = input_axes(measures)
    ends = absolute(measures.actuator, axes) if measures.actuator else [None] * len(axes.names)
    for name, (low, high), limits in zip(axes.names, absolute(inputs, axes), ends, strict=True):
        shown = short_span(low, high)
        if limits is not None:  # The plant gets nothing beyond the actuator's range.
            shown = max(shown[0], limits[0]), min(shown[1], limits[1])
        is_at_limit = limits is not None and (low <= limits[0] or high >= limits[1])
        yield Figure(f"{name}, at all times", _span_text(*shown) + (" (may saturate)" if is_at_limit else ""))


def scenario_figures(measures: Measures, index: int) -> Iterator[Figure]:
    """Of a refuted claim there are only the requirements."""
    scenario, clock = measures.checked.problem.scenarios[index], clock_of(measures)
    envelope = next(iter(measures.checked.claim.scenarios[index:]), None)
    for k, name in enumerate(tracked_axes(measures).names):
        required = "" if scenario.within is None else f"from {clock.moment(scenario.after)}"
        if envelope is not None:
            band = settling_band(scenario, envelope, k)
            proved = f"from {clock.moment_and_step(settling_step(envelope, k, band))}"
            yield Figure(f"error of {name} within ±{stated(band, True)}", proved, required, Violation.WITHIN)
            last = envelope.errors[-1]
            since = clock.moment(len(envelope.errors) - 1)
            yield Figure(f"error of {name}, from {since} on", _span_text(*short_span(last.lower[k], last.upper[k])))
        elif scenario.within is not None:
            yield Figure(f"error of {name} within ±{stated(scenario.within[k], True)}", "", required, Violation.WITHIN)
        proved = "" if envelope is None else f"at most {_overshoot(scenario, envelope, k)}"
        required = "" if scenario.overshoot is None else f"at most {stated(scenario.overshoot[k], True)}"
        if proved or required:
            yield Figure(f"overshoot of {name}", proved, required, Violation.OVERSHOOT)
    if envelope is not None:
        yield from _extremes(measures, hull(envelope.outputs), envelope.inputs)


def tracking_figures(measures: Measures, tracking: Tracking) -> Iterator[Figure]:
    since = clock_of(measures).moment_and_step(tracking.after)
    for name, *span in zip(tracked_axes(measures).names, *tracking.error, strict=True):
        yield Figure(f"error of {name}, from {since} after each change", _span_text(*short_span(*span)))
    yield from _extremes(measures, tracking.outputs, tracking.inputs)


def _tracking_sentence(measures: Measures, tracking: Tracking) -> str:
    axes, since = tracked_axes(measures), clock_of(measures).moment(tracking.after)
    change = f"after any change to a {_set_points(measures, 'reference')}"
    bands = [f"±{stated(short_above(_size(tracking.error, k)), True)}" for k in range(len(axes.names))]
    if len(bands) > 1:
        within = joined([f"{name} is within {band}" for name, band in zip(axes.names, bands, strict=True)])
        return f"{change}, {within} of it from {since} on"
    low, high = short_span(*absolute(tracking.outputs, axes)[0])
    extremes = f"never below {stated(low, False)} or above {stated(high, True)}"
    return f"{change}, {axes.names[0]} is within {bands[0]} of it from {since} on, and {extremes}"


def _scenarios_sentence(measures: Measures) -> str:
    scenarios, envelopes = measures.checked.problem.scenarios, measures.checked.claim.scenarios
    subject = f"the {named(scenarios[0])}" if len(scenarios) == 1 else f"each of the {len(scenarios)} scenarios"
    name, *others = tracked_axes(measures).names
    if others or len(scenarios) > 1 or measures.checked.claim.tracking is not None:
        is_required = any(each.within is not None or each.overshoot is not None for each in scenarios)
        return f"in {subject}, the loop stays within its envelope{' and meets the requirements' if is_required else ''}"
    scenario, envelope, clock = scenarios[0], envelopes[0], clock_of(measures)
    band, target = settling_band(scenario, envelope, 0), _target(measures, scenario)
    settles = f"is within ±{stated(band, True)} of {target} from {clock.moment(settling_step(envelope, 0, band))} on"
    (low,), (high,) = envelope.errors[-1]
    if scenario.within is None and min(abs(low), abs(high)) > high - low:  # An offset, which a band would hide.
        sizes, since = _span_text(*short_span(*sorted([abs(low), abs(high)]))), clock.moment(len(envelope.errors) - 1)
        settles = f"stays {sizes} {'above' if low > 0 else 'below'} {target} from {since} on"
    passes = f"overshoots by at most {_overshoot(scenario, envelope, 0)}" if any(envelope.overshoot) else NO_OVERSHOOT
    return f"in {subject}, {name} {settles}, and {passes}"


def envelope_sentences(measures: Measures) -> list[str]:
    """What is proved of changes of set point and of scenarios, for the verdict's line."""
    claim, limits = measures.checked.claim, measures.checked.problem.limits
    sentences = [] if claim.tracking is None else [_tracking_sentence(measures, claim.tracking)]
    sentences += [_scenarios_sentence(measures)] if claim.scenarios else []
    if sentences and limits:
        kept = f"the {words(limits[0].quantity)} constraint holds" if len(limits) == 1 else "the constraints hold"
        sentences.append(f"{kept} throughout")
    return sentences


def broken_requirement(measures: Measures, run: Run, scenario: Scenario) -> str:
    """Of a run that breaks `within` or `overshoot`. With several outputs, the claim does not say which does."""
    clock, (name, *others), target = clock_of(measures), tracked_axes(measures).names, _target(measures, scenario)
    is_within = run.kind is Violation.WITHIN
    allowed: Vector = (scenario.within if is_within else scenario.overshoot) or []
    head = f"in the {named(scenario)},"
    when = f"at {clock.moment_and_step(run.steps)}"
    if others:
        failure = (
            f"is farther from {target} than `within`" if is_within else f"passes {target} by more than `overshoot`"
        )
        return f"{head} an output {failure} allows {when}"
    most = stated(allowed[0], True)
    least = -short_above(-allowed[0] - run.excess)
    amount = f"at least {stated(least, False)}" if least > allowed[0] else f"more than {stated(allowed[0], False)}"
    if is_within:
        since = clock.moment(scenario.after)
        return f"{head} {name} can be {amount} from {target} {when}, where ±{most} is required from {since} on"
    return f"{head} {name} can pass {target} by {amount} {when}, where at most {most} is allowed"
