"""The figures that may be shown of a statement, from its problem and its claim alone."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

from tubecert.oracle import algebra as la
from tubecert.oracle.algebra import ZERO, Vector
from tubecert.oracle.claims import tube_of
from tubecert.oracle.clipping import successors, values_of
from tubecert.oracle.controllers import PID_DEFAULTS, by_value, pid_memory, used_columns, written_controller
from tubecert.oracle.convex import Polyhedron, Region, convex
from tubecert.oracle.inclusion import support_between, width_between
from tubecert.oracle.judge import is_explained, is_refutation, possible_plants
from tubecert.oracle.loop import Loop
from tubecert.oracle.plans import plan_sizes
from tubecert.oracle.refutation import breach
from tubecert.oracle.runs import replayed_excess
from tubecert.oracle.setting import Plant, Setting, Truth, read_plant


@dataclass(frozen=True)
class Real:
    """A number between `low` and `high`. They differ only if it is irrational, and then by about 2⁻⁹⁶ of it."""

    low: Fraction
    high: Fraction

    def times(self, factor: Fraction | int) -> "Real":
        return Real(*sorted((factor * self.low, factor * self.high)))

    def plus(self, other: "Real") -> "Real":
        return Real(self.low + other.low, self.high + other.high)


def exactly(value: Any) -> Real:
    return Real(Fraction(value), Fraction(value))


@dataclass(frozen=True)
class Range:
    """An end is None if there is none."""

    low: Real | None
    high: Real | None

    @property
    def is_point(self) -> bool:
        return self.low is not None and self.low == self.high

    def shifted(self, origin: Fraction) -> "Range":
        return Range(*(None if end is None else end.plus(exactly(origin)) for end in (self.low, self.high)))

    @property
    def half_width(self) -> Real | None:
        if self.low is None or self.high is None:
            return None
        return self.high.plus(self.low.times(-1)).times(Fraction(1, 2))


def support(parts: Sequence[Region], direction: Vector) -> Real | None:
    bounds = support_between(parts, direction)
    return None if bounds is None else Real(*bounds)


def ranges(parts: Sequence[Region], size: int) -> list[Range]:
    """The range of each coordinate over a Minkowski sum."""
    found = []
    for axis in la.identity(size):
        below, above = support(parts, la.stretched(-1, axis)), support(parts, axis)
        found.append(Range(None if below is None else below.times(-1), above))
    return found


def room(parts: Sequence[Region], normal: Vector, limit: Fraction) -> Real:
    """How far a bounded sum stays from a facet, over the facet's 1-norm."""
    reach = support(parts, normal) or exactly(0)
    return reach.times(-1).plus(exactly(limit)).times(1 / (sum(map(abs, normal), ZERO) or la.ONE))


def _facets(region: Region) -> list[tuple[Vector, Fraction]]:
    return region.facets if isinstance(region, Polyhedron) else []


def _noted_vector(value: Any) -> Vector | None:
    """A note may hold anything."""
    if not isinstance(value, list) or not all(isinstance(entry, str) for entry in value):
        return None
    try:
        return la.vector(value)
    except (ValueError, ZeroDivisionError):
        return None


class Figures:
    """What is true of a statement that the oracle has not found false.

    If its tube is a repair, `original` stands for the statement about the tube that was given.
    If it `is_forged`, the designer's findings in it are about another statement.
    """

    def __init__(
        self,
        statement: Mapping[str, Any],
        truths: Sequence[Truth] = (),
        original: "Figures | None" = None,
        is_forged: bool = False,
    ) -> None:
        self.statement, self._truths, self.original, self.is_forged = statement, truths, original, is_forged
        self.problem, self.claim = statement["problem"], statement["claim"]
        self.setting = Setting(self.problem)
        self.loop, self.controller = Loop(self.setting, self.claim), written_controller(self.claim)
        self.is_refutation = is_refutation(self.claim)
        self.gains, self.saturates = by_value(self.controller), bool(statement["proof"].get("saturated"))

    @property
    def has_slack_bounds(self) -> bool:
        """Whether the ranges and margins that are shown may be wider than the true ones at the samples."""
        return self.saturates or bool(self.setting.option("model", "between_samples"))

    @property
    def is_specification(self) -> bool:
        """Whether the claim is about scenarios or tracking, and no tube."""
        has_course = bool(self.claim.keys() & {"scenarios", "tracking"}) or "scenario" in self.claim.get("run", {})
        return has_course and "tube" not in self.claim

    @cached_property
    def tube(self) -> Region:
        return tube_of(self.claim)

    @cached_property
    def plants(self) -> list[Plant]:
        return possible_plants(self.setting, self._truths, self.statement["proof"])

    @cached_property
    def explained(self) -> bool:
        return is_explained(self.setting, self.statement)

    @property
    def transitions(self) -> int:
        return sum(len(run) - 1 for run in self.setting.runs)

    def _given_names(self, key: str, letter: str, count: int) -> list[str]:
        given = self.setting.option("data", key) or self.setting.option("model", key)
        return list(given or (f"{letter}{k + 1}" for k in range(count)))

    def _controller_names(self, states: list[str], outputs: list[str], inputs: list[str]) -> list[str]:
        if "L" in self.controller:
            return [f"estimate of {name}" for name in states]
        if "kp" not in self.controller:
            return [f"ξ{k + 1}" for k in range(self.loop.controller.order)]
        if self.gains.keys() & PID_DEFAULTS:
            integrated, filtered = pid_memory(self.gains)
            return [f"i({inputs[k]})" for k in integrated] + [f"past of d({inputs[k]})" for k in filtered]
        forms = {"ki": "Σe({})", "kd": "previous e({})"}
        return [form.format(outputs[k]) for key, form in forms.items() for k in used_columns(self.controller[key])]

    @cached_property
    def _names(self) -> dict[str, list[str]]:
        setting, loop = self.setting, self.loop
        states, inputs = self._given_names("states", "x", setting.n), self._given_names("inputs", "u", setting.m)
        is_whole_state = la.identity(setting.n) == setting.C and not setting.option("model", "outputs")
        outputs = states if is_whole_state else self._given_names("outputs", "y", len(setting.C))
        C, D = setting.limited_output
        is_own_output = C == setting.C and not any(map(any, D))
        controller = self._controller_names(states, outputs, inputs)
        past = [f"{name}[k-{lag}]" for lag in range(1, loop.past_inputs + 1) for name in inputs]
        references, (_, remembered, held) = [f"reference of {outputs[k]}" for k in loop.tracked], plan_sizes(setting)
        return {
            "state": states,
            "input": inputs,
            "actuator": inputs,
            "tracked": [outputs[k] for k in loop.tracked],
            "measured_output": outputs,
            "output": outputs if is_own_output else [f"output {k + 1}" for k in range(len(C))],
            "input_rate": [f"Δ{name}" for name in inputs],
            "controller": controller,
            "loop": states + controller + past + references[: loop.held],
            "terminal": states + past[:remembered] + references[:held],
        }

    def names(self, signal: str) -> list[str]:
        """Of a limited quantity, the `measured_output`, or the state of the `controller`, `loop` or `terminal` set."""
        return self._names[signal]

    def size(self, signal: str) -> int:
        return len(self.names(signal))

    @cached_property
    def _any_name(self) -> re.Pattern[str]:
        names = sorted({name for names in self._names.values() for name in names if name}, key=len, reverse=True)
        return re.compile("|".join(rf"(?<!\w){re.escape(name)}(?!\w)" for name in names))

    def without_names(self, text: str) -> str:
        """A name such as "x[k-1]" has digits that are no figure."""
        return self._any_name.sub("name", text)

    @property
    def how_read(self) -> Mapping[str, Any]:
        noted = self.setting.option("data", "read_as")
        return noted if isinstance(noted, Mapping) else {}

    @property
    def has_averaged_inputs(self) -> bool:
        every, steps = self.setting.option("data", "every"), self.how_read.get("averaged_steps")
        could_move = type(every) is int and every > 1 and self.setting.m > 0
        return could_move and self.how_read.get("moved_inputs") == "average" and steps != 0

    @cached_property
    def operating_point(self) -> dict[str, Vector] | None:
        """For the `state` and the `input`. The note gives the present outputs, and a past value has the same point."""
        lags, setting = self.setting.lags, self.setting
        noted = setting.option("data", "operating_point") or setting.option("model", "operating_point")
        if not isinstance(noted, Mapping):
            return None
        outputs, inputs = _noted_vector(noted.get("states")), _noted_vector(noted.get("inputs", []))
        if not outputs or inputs is None or len(inputs) != setting.m:
            return None
        states = outputs if len(outputs) == setting.n else outputs * lags[0] + inputs * (lags[1] - 1)
        return {"state": states, "input": inputs} if len(states) == setting.n else None

    def origin(self, signal: str) -> Vector | None:
        """Its value at the operating point, if it is shown as a deviation from one."""
        if self.operating_point is None or signal == "input_rate":
            return None
        x, u, loop = self.operating_point["state"], self.operating_point["input"], self.loop
        y = la.apply(self.setting.C, x)
        if signal == "loop":
            return x + [ZERO] * loop.controller.order + u * loop.past_inputs + [y[k] for k in loop.tracked[: loop.held]]
        if signal == "terminal":
            _, remembered, held = plan_sizes(self.setting)
            return x + u[:remembered] + y[:held]
        return u if signal == "actuator" else self.setting.quantity(signal, x, u, u, u)

    @property
    def prior_ranges(self) -> dict[tuple[str, int, int], Range]:
        bounds = self.setting.prior.items()
        return {entry: Range(*(None if end is None else exactly(end) for end in ends)) for entry, ends in bounds}

    @cached_property
    def excess(self) -> Fraction:
        """By how much the counterexample breaks the claim; as it is claimed, where that depends on a list of facets."""
        run = self.claim.get("run")
        excess = breach(self.setting, self.claim)[1] if run is None else replayed_excess(self.loop, run)
        return Fraction(self.claim["excess"]) if excess is None else excess

    def planning_ranges(self, name: str) -> list[Range]:
        """Of a set of tube MPC."""
        return ranges([convex(self.claim["mpc"][name])], self.size(name))

    @property
    def given_tube_ranges(self) -> list[Range]:
        return (self.original or self).tube_ranges

    @property
    def half_width_changes(self) -> list[tuple[Real, Real]]:
        """Each half-width before and after a repair."""
        pairs = zip(self.given_tube_ranges, self.tube_ranges, strict=True)
        return [(before.half_width or exactly(0), after.half_width or exactly(0)) for before, after in pairs]

    @cached_property
    def tube_ranges(self) -> list[Range]:
        return ranges([self.tube], self.loop.size)

    def given_ranges(self, name: str) -> list[Range]:
        """Of the `process` or `measurement` noise, the `reference`, the `load` or the `start`."""
        region = {"process": self.setting.W, "measurement": self.setting.V}.get(name) or convex(self.problem[name])
        return ranges([region], region.size)

    @cached_property
    def _proved_part(self) -> Region:
        """With a `cut`, the figures are about the problem's own references."""
        return self.loop.allowed_part(convex(self.claim["tube"])) if "cut" in self.statement["proof"] else self.tube

    def reached(self, signal: str) -> list[Region]:
        """Sets that add up to the values of a limited quantity that occur in the tube."""
        return values_of(self.loop, signal, self._proved_part)

    def signal_ranges(self, signal: str) -> list[Range]:
        return ranges(self.reached(signal), self.size(signal))

    def limits(self, signal: str) -> list[tuple[Vector, Fraction]]:
        """The facets of a constraint. One that is given by its corners has them in the order that the proof lists."""
        listed = self.statement["proof"].get("sets", {}).get(signal, {}).get("facets")
        return _facets(convex(listed) if listed else self.loop.linear_limits[signal])

    def margins(self, signal: str) -> list[Real]:
        reached = self.reached(signal)
        return [room(reached, *facet) for facet in self.limits(signal)]

    def successors(self, plant: Plant) -> list[Region]:
        """Sets that add up to where one step from the tube can lead."""
        return successors(self.loop, self.claim, plant, self._proved_part)

    @cached_property
    def invariance_margin(self) -> Real | None:
        """The least room that a step leaves, over the plants that the oracle knows."""
        steps = map(self.successors, self.plants)
        found = [room(successors, *facet) for successors in steps for facet in _facets(self.tube)]
        return min(found, key=lambda each: each.low, default=None)

    def relative_overshoots(self) -> list[Real]:
        """For each facet that a refuted tube crosses: how far a step passes it, over the half-width across it."""
        plants = self.setting.models or [read_plant(self.claim["counterexample"]["model"])]
        steps, shares = list(map(self.successors, plants)), []
        for normal, limit in _facets(self.tube):
            reach = max(filter(None, (support(step, normal) for step in steps)), key=lambda each: each.low)
            width = width_between([self.tube], normal)[0]
            if reach.high > limit and width:
                shares.append(reach.plus(exactly(-limit)).times(2 / width))
        return shares
