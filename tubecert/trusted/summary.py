"""A checked statement as the terminal shows it, and as `--json` does."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from certify.arithmetic.exact import Rational
from certify.claim import Bounds
from tubecert.trusted.body import Body
from tubecert.trusted.cautions import cautions_of
from tubecert.trusted.measures import Measures
from tubecert.trusted.rounding import NEAREST_DIGITS, STATED_DIGITS, float_above, float_below, nearest_float, rounded
from tubecert.trusted.ruler import Interval
from tubecert.trusted.screen_tables import screen_tables
from tubecert.trusted.sentences import all_assumptions, assumption_topics, conditions, has_log, noted_assumptions
from tubecert.trusted.signals import Axes, ends_of
from tubecert.trusted.specification import (
    absolute,
    clock_of,
    has_envelopes,
    input_axes,
    is_specification,
    rest_axes,
    settling_step,
    tracked_axes,
)
from tubecert.trusted.tables import Table, claim_tables

# The intervals that a design method reports beside its claim.
MethodFigures = Mapping[str, tuple[Rational, Rational]]
SYMBOLS = {"c": "c", "kappa": "κ", "d_bar": "d̄"}


def _method_tables(figures: MethodFigures) -> Iterator[Table]:
    rows = [
        [SYMBOLS[name], f"in [{rounded(low, False, NEAREST_DIGITS)}, {rounded(high, True, NEAREST_DIGITS)}]"]
        for name, (low, high) in figures.items()
    ]
    if rows:
        yield Table("The method's own figures, which are not in the certificate", [], rows)


def body_of(measures: Measures, figures: MethodFigures) -> Body:
    return Body(
        conditions=tuple(conditions(measures)),
        cautions=cautions_of(measures),
        tables=(*claim_tables(measures), *_method_tables(figures)),
        screen_tables=(*screen_tables(measures), *_method_tables(figures)),
        topics=assumption_topics(measures),
        noted=tuple(noted_assumptions(measures)),
    )


def _floats(
    spans: Sequence[Interval], lower: Callable[[Rational], float], upper: Callable[[Rational], float]
) -> list[list[float | None]]:
    return [[None if low is None else lower(low), None if high is None else upper(high)] for low, high in spans]


def _outwards(bounds: Bounds, axes: Axes | None = None) -> list[list[float | None]]:
    """In absolute values, if there are `axes`."""
    return _floats(
        list(zip(*bounds, strict=True)) if axes is None else absolute(bounds, axes), float_below, float_above
    )


def _rest(measures: Measures, rest: Bounds | None) -> dict[str, Any]:
    """It is assumed, so it is rounded inwards."""
    return {} if rest is None else {"rest": _floats(absolute(rest, rest_axes(measures)), float_above, float_below)}


def envelope_fields(measures: Measures) -> dict[str, Any]:
    claim, outputs, inputs = measures.checked.claim, tracked_axes(measures), input_axes(measures)
    fields: dict[str, Any] = {"tracked": outputs.names}
    if (step := clock_of(measures).step) is not None:
        fields["sample_time"] = nearest_float(step)
    if (tracking := claim.tracking) is not None:
        fields["tracking"] = {
            "error": _outwards(tracking.error),
            "after": tracking.after,
            "from": _floats(absolute(ends_of(tracking.start), outputs), float_above, float_below),
            "outputs": _outwards(tracking.outputs, outputs),
            "inputs": _outwards(tracking.inputs, inputs),
        } | _rest(measures, tracking.rest)
    for scenario, envelope in zip(measures.checked.problem.scenarios, claim.scenarios, strict=True):
        entry: dict[str, Any] = {
            "name": scenario.name,
            "envelope": [_outwards(bounds, outputs) for bounds in envelope.outputs],
            "error": _outwards(envelope.errors[-1]),
            "overshoot": list(map(float_above, envelope.overshoot)),
            "inputs": _outwards(envelope.inputs, inputs),
        } | _rest(measures, envelope.rest)
        if scenario.within is not None:
            entry["after"] = max(settling_step(envelope, k, band) for k, band in enumerate(scenario.within))
        fields.setdefault("scenarios", []).append(entry)
    return fields


def fields_of(measures: Measures, figures: MethodFigures) -> dict[str, Any]:
    checked, point = measures.checked, measures.notes.operating_point
    fields: dict[str, Any] = {
        "states": list(checked.problem.states),
        "conditions": conditions(measures),
        "assumptions": all_assumptions(measures),
    }
    if has_envelopes(checked):
        fields |= envelope_fields(measures)
    if measures.loop.size > checked.problem.n and not is_specification(checked):
        fields["loop_states"] = measures.axes.names
    if measures.law is not None:
        fields["law"] = measures.law.plain()
    if has_log(checked):
        fields["explained"] = checked.explained
    if point is not None:
        fields["operating_point"] = {
            "states": list(map(nearest_float, point.states)),
            "inputs": list(map(nearest_float, point.inputs)),
        }
    if refutation := checked.claim.counterexample or checked.claim.run:
        fields["excess"] = float_below(refutation.excess)
    elif measures.excess is not None:
        fields["excess"] = float_above(measures.excess)
    where_they_apply = {
        "findings": [finding.entry for finding in measures.notes.findings],
        "half_widths": [float_above((high - low) / 2) for low, high in measures.tube],
        "ranges": {str(name): _floats(spans, float_below, float_above) for name, spans in measures.ranges.items()},
        "margins": {name.value: list(map(float_below, values)) for name, values in measures.margins.items()},
        "mpc_ranges": {name: _floats(spans, float_above, float_below) for name, spans in measures.planning.items()},
        "proof_dependent": measures.proof_dependent,
        "figures": {
            name: [rounded(low, False, STATED_DIGITS), rounded(high, True, STATED_DIGITS)]
            for name, (low, high) in figures.items()
        },
    }
    return fields | {name: value for name, value in where_they_apply.items() if value}
