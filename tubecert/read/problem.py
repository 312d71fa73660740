"""A problem file or mapping, normalised to the problem of a certificate."""

import os
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import cycle, islice
from pathlib import Path
from typing import Any

from certify.arithmetic.exact import ZERO, Matrix, Vector
from certify.errors import Invalid
from certify.format.problem import SECTIONS, SET_POINT_KEYS, read_problem
from certify.loop.closed_loop import Part
from certify.loop.controller import StateFeedback
from certify.loop.lags import LagStructure
from certify.problem import Problem
from tubecert.read.fields import Keys, ProblemField
from tubecert.read.logs.as_rows import in_rows
from tubecert.read.logs.thinning import NativeLog
from tubecert.read.numbers import kind, number_text
from tubecert.read.sections.constraints import GivenLimits, read_constraints
from tubecert.read.sections.controller import controller_keys, measurements_read, read_controller, with_own_memory
from tubecert.read.sections.disturbances import with_default_set
from tubecert.read.sections.equations import break_down_at_zero
from tubecert.read.sections.implementation import read_implementation
from tubecert.read.sections.loop_sets import (
    read_actuator,
    read_load,
    read_noise,
    read_reference,
    read_start,
    read_tracked,
)
from tubecert.read.sections.model import RestOfProblem, read_model
from tubecert.read.sections.options import read_design, read_lyapunov, read_mpc, read_tube
from tubecert.read.sections.planned_outputs import planned_outputs
from tubecert.read.sections.prior import read_prior
from tubecert.read.sections.scenarios import has_set_point, read_scenarios
from tubecert.read.sections.set_points import as_set_points, asks_for_set_points
from tubecert.read.sections.sets import dimension, written_dimension
from tubecert.read.sections.signals import Signals
from tubecert.read.sections.systems import read_sample_time
from tubecert.read.sources import Sources
from tubecert.read.syntax import parse_problem
from tubecert.trusted.findings import without_findings
from tubecert.trusted.text_files import ProblemSource, read_text


@dataclass(frozen=True)
class Loaded:
    """`document` is the problem as a certificate holds it, and `problem` the checker's reading of that.

    `notes` say what was read, and `rows` where each transition starts. `native` is the log as it was recorded,
    unless the problem came with its samples inline. It `seems_continuous` if its inputs were not held over each step.
    """

    document: dict[str, Any]
    problem: Problem
    notes: list[str]
    rows: Sequence[str]
    native: NativeLog | None = None
    seems_continuous: bool = False
    model_time: str | None = None  # A model's sample time, which the document leaves out where no rule needs it.
    given_limits: GivenLimits | None = None  # The constraints in the user's terms, in which a remedy states them.

    @property
    def averages_inputs(self) -> bool:
        return self.native is not None and self.native.is_averaged

    @property
    def in_rows(self) -> dict[str, Any] | None:
        """The document with the rows of its log in place of the samples, if they are known."""
        return None if self.native is None else in_rows(self.document, self.native)

    def with_sections(self, sections: Mapping[str, Any]) -> "Loaded":
        """The same problem with some sections replaced, each in normal form. None removes one."""
        native = None if "data" in sections else self.native
        document = {key: value for key, value in (self.document | dict(sections)).items() if value is not None}
        limits = None if "constraints" in sections else self.given_limits
        return _loaded(document, self.notes, self.rows, native, self.seems_continuous, self.model_time, limits)

    def __reduce__(self) -> tuple[Any, ...]:
        """FLINT's matrices do not pickle, so another process reads them from the document again."""
        beside = self.notes, self.rows, self.native, self.seems_continuous, self.model_time, self.given_limits
        return _loaded, (self.document, *beside)


def _loaded(
    document: dict[str, Any],
    notes: list[str],
    rows: Sequence[str],
    native: NativeLog | None,
    seems_continuous: bool,
    model_time: str | None,
    given_limits: GivenLimits | None,
) -> Loaded:
    return Loaded(document, read_problem(document), notes, rows, native, seems_continuous, model_time, given_limits)


def open_problem(source: ProblemSource) -> ProblemField:
    """The problem as it was written. The paths in a mapping are relative to the working folder."""
    if isinstance(source, Mapping):
        return ProblemField(source, "problem", Sources(Path()))
    if not isinstance(source, str | os.PathLike):
        raise Invalid(f"a problem is the name of a file or a mapping, not {kind(source)}")
    return ProblemField(parse_problem(read_text(source), os.fspath(source)), "problem", Sources(Path(source).parent))


def _holds(keys: Keys, section: str, key: str) -> Any:
    """What a section that is still unread has under a key, or None."""
    table = keys[section].value if section in keys else None
    return table.get(key) if isinstance(table, Mapping) else None


def _reads_past_values(document: dict[str, Any], signals: Signals, has_scenario_set_point: bool) -> bool:
    """Whether a plain gain reads past values of outputs whose set point is given for the present alone."""
    controller, reference = document.get("controller", {}), document.get("reference")
    if controller.keys() != {"K"} or (reference is None and not has_scenario_set_point):
        return False
    if reference is not None and not signals.tracked:
        return dimension(reference) < len(controller["K"][0])
    present = len(signals.C)
    is_about_present = all(k < present for k in signals.tracked)
    return is_about_present and any(entry != "0" for row in controller["K"] for entry in row[present:])


def _scenarios(keys: Keys, document: dict[str, Any], signals: Signals) -> list[Any]:
    """They are about the outputs that `reference` is about, or else the present ones that the controller reads."""
    controller, reference = document.get("controller"), document.get("reference")
    if reference is None:
        count = signals.present - len(signals.disturbances)
        count = min(count, measurements_read(controller)) if controller else count
    else:
        count = len(signals.tracked) or dimension(reference)
    step = signals.sample_time or (controller or {}).get("sample_time")
    if step is None and (time := _holds(keys, "implementation", "sample_time")) is not None:
        step = read_sample_time(keys["implementation"].holding(time, ".sample_time"))
    return read_scenarios(keys["scenario"], signals, list(signals.tracked or range(count)), step)


def _with_step(section: dict[str, Any], signals: Signals, unit: str | None) -> dict[str, Any]:
    """The plant's section with the length of a step, so that a verdict can speak of times."""
    if signals.sample_time is None:
        return section
    if not signals.from_log:
        return section | {"sample_time": signals.sample_time}
    record = section.get("read_as", {}) | {"step": signals.sample_time} | ({"time_unit": unit} if unit else {})
    settings = {key: value for key, value in section.items() if key != "samples"}
    return settings | {"read_as": record, "samples": section["samples"]}


def _rest_of_problem(keys: Keys, controller: Keys) -> RestOfProblem:
    """A first look at the sections that tell how a system object is meant."""
    is_gain = controller.keys() - {"sample_time"} == {"K"}
    sensor = _holds(keys, "noise", "measurement")
    general_keys = [
        keys.get("reference"),
        keys.get("start"),
        keys.get("actuator"),
        keys.get("load"),
        keys.get("scenario"),
        _holds(keys, "constraints", "output"),
        _holds(keys, "constraints", "input_rate"),
    ]
    return RestOfProblem(
        controller_time=read_sample_time(controller["sample_time"]) if "sample_time" in controller else None,
        gain_size=sum(map(len, controller["K"].quietly().grid()[0])) if is_gain else None,
        sensor_size=None if sensor is None else written_dimension(keys["noise"].holding(sensor).quietly()),
        is_general=any(each is not None for each in general_keys) or (bool(controller) and not is_gain),
    )


def _loop_parts(document: dict[str, Any], signals: Signals) -> dict[Part, Vector]:
    """Each part of the loop's state, at the operating point. A tube without a controller is for one with no state."""
    has_more_states = (
        document.get("controller", {"K": None}).keys() != {"K"}
        or "delay" in signals.section
        or "held" in document.get("reference", {})
        or "input_rate" in document.get("constraints", {})
    )
    if not has_more_states:  # This spares a long log a second reading.
        return {Part.PLANT: signals.point.states}
    problem = read_problem(document | {"tube": {"goal": "maximal"}})  # Under that goal, noise may be left out.
    loop = problem.loop(problem.request.controller or StateFeedback(Matrix(signals.m, signals.measurements)))
    repeated = {
        Part.PLANT: signals.point.states,
        Part.CONTROLLER: [ZERO],
        Part.PAST_INPUTS: signals.point.inputs,
        Part.REFERENCE: [signals.outputs_at_point[k] for k in problem.tracked],
    }
    return {part: list(islice(cycle(repeated[part]), len(span))) for part, span in loop.parts.items()}


def _digests(field: ProblemField) -> dict[str, str]:
    """The digests that the problem states, and those of the files just read."""
    stated = field.value
    if not isinstance(stated, Mapping):
        field.fail(f"expected a table of file names and their SHA-256, not {kind(stated)}")
    digests = {field.holding(name).text(): field.holding(stated[name]).text().lower() for name in stated}
    for name, digest in field.sources.digests().items():
        if digests.setdefault(name, digest) != digest:
            field.fail(f"{name} has changed: its SHA-256 is now {digest}")
    return digests


def read_document(root: ProblemField, wanted: Container[int] | None = None) -> Loaded:
    """Put each section in normal form. The plant comes first, since it fixes the sizes of all the rest.

    `wanted` is as for `read_data`.
    """
    if "statement" in root.value:
        root.fail("this is a certificate, not a problem: check it with `tubecert verify`")
    keys = root.holding(without_findings(root.value)).table(*SECTIONS, "sources", "$schema")
    if ("data" in keys) == ("model" in keys):
        root.fail("give either `data` or `model`")
    document: dict[str, Any] = {}
    rows: Sequence[str] = []
    native = time_unit = None
    controller = controller_keys(keys["controller"]) if "controller" in keys else {}
    if "data" in keys:
        from tubecert.read.sections.data import read_data  # A model starts sooner without the readers of logs.

        data = read_data(keys["data"], wanted)
        document["data"], lags, rows = data.section, data.lags, data.rows
        native, time_unit = data.native, data.time_unit
        # The step is a difference of rounded times, so its last digits mean nothing.
        step = None if data.sample_time is None else number_text(f"{data.sample_time:.6g}")
        signals = Signals(data.section, lags, step)
        is_inline = native is None
        if prior := read_prior(keys.get("prior", root.holding({}, ".prior")), lags, data.section, is_inline):
            document["prior"] = prior
    else:
        if "prior" in keys:
            keys["prior"].fail("goes with `data`; a model is known already")
        model = read_model(keys["model"], _rest_of_problem(keys, controller))
        document["model"] = model.section
        signals = Signals(model.section, LagStructure(model.n, model.m), model.sample_time)
    if asks_for_set_points(root.value):
        keys["reference"] = keys["reference"].holding(
            as_set_points(keys["reference"].value, len(signals.C) - len(signals.disturbances))
        )
    if (outputs := _holds(keys, "reference", "outputs")) is not None:
        signals = replace(signals, tracked=read_tracked(keys["reference"].holding(outputs, ".outputs"), signals))
    elif signals.lags.disturbances and "reference" in keys:
        signals = replace(signals, tracked=tuple(range(signals.lags.responses)))
    elif "mpc" in keys and "reference" in keys:
        signals = replace(signals, tracked=planned_outputs(keys["reference"], keys["mpc"], signals, controller))
    if signals.tracked or not SET_POINT_KEYS.isdisjoint(keys):
        document["data" if signals.from_log else "model"] = _with_step(signals.section, signals, time_unit)
    limits = None

    def constraints(field: ProblemField) -> dict[str, Any]:
        nonlocal limits
        limits = read_constraints(field, signals, "mpc" in keys)
        return limits.normal_form(field)

    # In this order, since the sizes of the reference and the tube depend on the sections before them.
    readers: dict[str, Callable[[ProblemField], Any]] = {
        "noise": lambda field: with_default_set(read_noise(field, signals), signals, native),
        "controller": lambda field: read_controller(field, controller, signals),
        "reference": lambda field: read_reference(field, signals, document.get("controller"), "scenario" in keys),
        "actuator": lambda field: read_actuator(field, signals),
        "load": lambda field: read_load(field, signals),
        "start": lambda field: read_start(
            field,
            signals,
            _holds(keys, "constraints", "input_rate") is not None,
            document.get("noise", {}).get("disturbance"),
        ),
        "constraints": constraints,
        "scenario": lambda _: _scenarios(keys, document, signals),
        "tube": lambda field: read_tube(field, lambda: _loop_parts(document, signals)),
        "lyapunov": lambda field: read_lyapunov(field, signals.n),
        "design": lambda field: read_design(field, signals.n, signals.m),
        "mpc": lambda field: read_mpc(field, signals),
        "implementation": lambda field: read_implementation(field, signals),
    }
    has_scenario_set_point = "scenario" in keys and has_set_point(keys["scenario"])
    for key, read in readers.items():
        if key in keys:
            document[key] = read(keys[key])
        if key == "reference" and _reads_past_values(document, signals, has_scenario_set_point):
            gain = document["controller"]["K"]
            document["controller"] = with_own_memory(keys["controller"], gain, signals.lags, "actuator" in keys)
    has_aim = not keys.keys().isdisjoint({"reference", "scenario"})
    if "controller" in keys and not has_aim and break_down_at_zero(document.get("model", {})):
        keys["controller"].warn(
            "it has no set point, so it works about zero, where an equation has no value or no finite slope. The "
            "search may be long, and end undecided. Give `model.operating_point`, a [reference] or a [[scenario]]"
        )
    if digests := _digests(keys.get("sources", root.holding({}, ".sources"))):
        document["sources"] = digests
    model_time = None if signals.from_log else signals.sample_time
    return _loaded(document, root.sources.all_notes(), rows, native, root.sources.seems_continuous, model_time, limits)


def load_problem(source: ProblemSource) -> Loaded:
    """Read a problem file, or a mapping with the same keys. Loading the `document` again changes nothing."""
    return read_document(open_problem(source))
