"""The section `constraints`: each limit as the user gave it, and all of them in normal form."""

from typing import Any, NamedTuple

from certify.arithmetic.exact import ZERO, Vector, add
from certify.format.numbers import parse_number, vector_text
from certify.loop.lags import LagStructure
from certify.loop.limits import Quantity
from tubecert.read.fields import ProblemField, Row, sized
from tubecert.read.sections import lagged_sets
from tubecert.read.sections.absolute import WrittenSet, moved, read_written_set, split_set
from tubecert.read.sections.sets import dimension
from tubecert.read.sections.signals import Signals, product


class GivenLimit(NamedTuple):
    """The `region` is in deviations, and in the dimension that the user gave. `rows` are an output's C and D.

    If the user gave the signal's own values, `origin` is its value at the operating point. Otherwise it is empty.
    """

    region: dict[str, Any]
    origin: Row
    rows: dict[str, Any]

    def as_written(self, field: ProblemField) -> dict[str, Any]:
        return moved(field, self.region, [-parse_number(value) for value in self.origin])


def _given(written: WrittenSet, origin: Vector, rows: dict[str, Any]) -> GivenLimit:
    own = vector_text(origin[: dimension(written.region)]) if written.absolute else []
    return GivenLimit(written.deviations(origin), own, rows)


def _output_limit(field: ProblemField, signals: Signals) -> GivenLimit:
    given, keys = split_set(field, "C", "D")
    if "D" in keys and not signals.m:
        keys["D"].fail("the plant has no inputs")
    with sized("C has one column for each state"):
        widths, own = (
            (signals.lags.responses, signals.lags.outputs, signals.n),
            len(signals.C) - signals.lags.disturbances,
        )
        C = signals.widened(keys["C"].matrix(None, *widths)) if "C" in keys else signals.C[:own]
    with sized("the set has one entry for each row of C, which by default is the model's"):
        written = read_written_set(given, len(C), open_ended=True)
    rows, origin = {"C": C}, product(C, signals.point.states)
    if "D" in keys and keys["D"].matrix(None) != [["0"]]:
        with sized("D has one row for each row of C, and one column for each input"):
            rows["D"] = keys["D"].matrix(len(C), signals.m)
        origin = add(origin, product(rows["D"], signals.point.inputs))
    return _given(written, origin, rows)


def _limit(quantity: Quantity, field: ProblemField, signals: Signals) -> GivenLimit:
    if quantity is Quantity.OUTPUT:
        return _output_limit(field, signals)
    if quantity is Quantity.STATE:
        written = read_written_set(field, signals.lags.responses, signals.lags.outputs, signals.n, open_ended=True)
        return _given(written, signals.point.states, {})
    if not signals.m:
        field.fail("the plant has no inputs")
    origin = signals.point.inputs if quantity is Quantity.INPUT else [ZERO] * signals.m
    return _given(read_written_set(field, signals.m, open_ended=True), origin, {})


class GivenLimits(NamedTuple):
    """With `lags`, a limit on the state is carried over to past values; and `for_mpc`, one on the input is too."""

    limits: dict[str, GivenLimit]
    lags: LagStructure
    for_mpc: bool

    def normal_form(self, section: ProblemField) -> dict[str, Any]:
        limits = {name: limit.region | limit.rows for name, limit in self.limits.items()}
        if "state" in limits:
            field = section.holding(None, ".state")
            limits["state"] = lagged_sets.state_constraint(field, limits["state"], self.lags)
            if self.for_mpc and "input" in limits:
                limits["state"] = lagged_sets.with_past_inputs(field, limits["state"], limits["input"], self.lags)
        return limits


def read_constraints(field: ProblemField, signals: Signals, for_mpc: bool) -> GivenLimits:
    keys = field.table(*(quantity.value for quantity in Quantity if quantity is not Quantity.ACTUATOR))
    limits = {key: _limit(Quantity(key), entry, signals) for key, entry in keys.items()}
    return GivenLimits(limits, signals.lags, for_mpc)
