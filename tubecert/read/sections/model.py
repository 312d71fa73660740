"""The section `model`: matrices, equations, a struct in a file, or a system object."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from math import inf, isclose, isfinite, isqrt
from typing import Any

from flint import arb_mat

from certify.arithmetic.exact import ZERO, matrix
from certify.format.equations import EQUATION_KEYS
from certify.format.numbers import parse_number
from certify.format.plant import EXTENDED_MODEL_KEYS
from certify.limits import MAX_INPUTS, MAX_LOOP_STATES, MAX_STATES
from certify.loop.lags import LagStructure
from tubecert.read.fields import Keys, ProblemField, Row, sized
from tubecert.read.logs.operating_point import read_operating_point
from tubecert.read.numbers import counted, identity_rows
from tubecert.read.sections.equations import look_like_rates, read_equations, signal_names
from tubecert.read.sections.structs import Struct
from tubecert.read.sections.systems import (
    DELAY,
    OFFSET,
    SAMPLE_TIMES,
    are_one_time,
    has_open_time_base,
    is_continuous,
    is_discrete,
    read_sample_time,
    read_system,
    shown_time,
    stated_sample_time,
)

_MATRICES = ("A", "B", "vertices")
_OTHER_KEYS = ("states", "inputs", "operating_point", "between_samples", *EXTENDED_MODEL_KEYS)
_POINTERS = ("file", "variable")
_FEEDTHROUGH = (
    "the output has a direct term D u, and the plant must be y = C x + v. If the sensor is read before the input "
    "changes, make the previous input a state, with D as its columns of C. For a limit on C x + D u, give D under "
    "[constraints.output]"
)

# Members whose names say that the plant is not x⁺ = A x + B u + w. They are matched without underscores.
_NOISE_GAIN = re.compile(r"[BEG](?:w|W|d|dist|noise)")
# The constant in y = C x + g, as MPT3 and CORA name it.
_OUTPUT_OFFSETS = ("g", "k")


@dataclass(frozen=True)
class ModelSection:
    """`section` goes in the certificate. `sample_time` is known for some discrete models that leave it out of that."""

    section: dict[str, Any]
    n: int
    m: int
    sample_time: str | None


@dataclass(frozen=True)
class RestOfProblem:
    """What the other sections tell about a system that is given whole.

    `controller_time` is the given controller's sample time. `gain_size` counts the entries of a given u = K y, and
    `sensor_size` those of the measurement noise. `is_general` says that there is a key which only a loop with outputs,
    a start or a reference has.
    """

    controller_time: str | None
    gain_size: int | None
    sensor_size: int | None
    is_general: bool

    def reads_whole_state(self, n: int, m: int, outputs: int, is_general: bool) -> bool:
        """Whether a system's C is set aside. A problem that makes sense without it has always meant u = K x."""
        if outputs != n and self.gain_size is not None:
            return self.gain_size == m * n
        if outputs != n and self.sensor_size == outputs:
            return False
        return not (is_general or self.is_general)


def _lost_term(system: Struct, key: str, n: int, keys: Collection[str], rest: RestOfProblem) -> tuple[str, str] | None:
    """What a member is and what to do about it, if leaving it out would change a model that has these `keys`."""
    name, is_object = key.replace("_", ""), bool(system.classname)
    if _NOISE_GAIN.fullmatch(name) and not system.is_identity(key, n) and "E" not in keys:
        return "a gain on the noise", "give it as model.E"
    # A lower-case c is the output matrix to some, but then it is a row.
    is_column = name == "c" and getattr(system.members[key], "shape", (n,)) in ((n,), (n, 1), (1, 1))
    if OFFSET.fullmatch(name) or is_column:
        return "a constant term", "move the centre of noise.process by it, and point to A and B each by itself"
    if is_object and key in _OUTPUT_OFFSETS and ("C" in keys or rest.is_general or rest.sensor_size is not None):
        return "a constant in the output", "write the problem in deviations from it"
    is_sensor_gain = is_object and key == "F" and not system.is_identity(key, isqrt(len(system.entries(key))))
    if is_sensor_gain and rest.sensor_size is not None:
        return "a gain on the measurement noise", "give noise.measurement as the set of F v"
    return None


def _check_rest(system: Struct, n: int, used: list[str], keys: Collection[str], rest: RestOfProblem) -> None:
    """Refuse the unused members that change the plant, and name the others."""
    if "B" not in system.members and any(re.match(r"B(?:$|[.({])", key) for key in (*system.members, *system.unread)):
        system.field.fail("its B is no matrix. If that is uncertain, list the models in `vertices`")
    for key in [key for key in system.members if key not in used]:
        if (lost := _lost_term(system, key, n, keys, rest)) and not system.is_zero(key):
            system.field.fail(
                f"the system has a term {key[:80]}, which would be lost. If it is {lost[0]}, {lost[1]}. If it does "
                "not matter, point to A and B each by itself"
            )
    system.account_for(used)


def _fraction_of_steps(system: Struct, delays: list[str], given: Keys, count: float) -> str:
    """A continuous system's delay that ends within a step. Both times are rounded, so their ratio keeps 12 digits."""
    steps, named = f"{count:.12g}", " and ".join(key[:80] for key in delays)
    if "delay" not in given and delays != ["InputDelay"]:
        system.field.fail(
            f"the system has a term {named}, which would be lost. If it is a delay, give it in steps as model.delay = "
            f"{steps}. If it does not matter, point to A and B each by itself"
        )
    if "delay" in given and abs(parse_number(given["delay"].number()) / parse_number(steps) - 1) * 10**6 > 1:
        given["delay"].fail(f"is not the system's own delay ({named}), which is {steps} steps")
    return steps


def _own_delay(system: Struct, delays: list[str], given: Keys, step: str | None, is_in_time: bool) -> int | str:
    """The sum of a system's `delays` in steps, which a `delay` beside it must equal.

    Only an InputDelay is taken unasked. A late output gives the same loop, but its state is the plant's of some steps
    ago. MATLAB counts steps in discrete time. Under another name than its own, a delay may count either steps or time.
    """
    named, total = " and ".join(key[:80] for key in delays), 0.0
    for key in delays:
        first, *others = system.entries(key)
        if not isinstance(first, int | float) or any(other != first for other in others):
            system.field.fail(f"its {key[:80]} is not one number for all channels: save absorbDelay(c2d(...)) of it")
        total += first
    counts = [] if is_in_time else [total]
    if step is not None and (is_in_time or not set(delays) <= {"InputDelay", "OutputDelay", "IODelay"}):
        counts.append(total / (float(shown_time(step)) or inf))
    whole = [round(count) for count in counts if isfinite(count) and isclose(count, round(count), rel_tol=1e-6)]
    if is_in_time and counts and not whole and 0 < counts[0] < MAX_LOOP_STATES:
        return _fraction_of_steps(system, delays, given, counts[0])
    stated = given["delay"].whole(0, MAX_LOOP_STATES) if "delay" in given else None
    if not whole:
        cause = "is no whole number of steps" if counts else "needs `sample_time`"
        system.field.fail(f"its delay of {total:g} ({named}) {cause}. Or save absorbDelay(c2d(...)) of it")
    if stated is None and delays != ["InputDelay"]:
        system.field.fail(
            f"the system has a term {named}, which would be lost. If it is a delay, give it in steps as model.delay = "
            f"{whole[0]}. If it does not matter, point to A and B each by itself"
        )
    if stated is not None and stated not in whole:
        given["delay"].fail(
            f"is {stated}, and the system's own delay ({named}) is {counted(whole[0], 'step')}. To add to that, change "
            "the system, or point to A and B each by itself and give the whole delay"
        )
    return whole[0] if stated is None else stated


def _takes_output_matrix(system: Struct, n: int, rest: RestOfProblem, is_general: bool) -> bool:
    """Whether the system's C becomes the model's."""
    outputs = [key for key in ("C", "D") if key in system.members and system.entries(key)]
    if not outputs:
        return False
    named = " and ".join(outputs)
    if all(system.is_identity(key, n) if key == "C" else system.is_zero(key) for key in outputs):
        system.field.note(f"the output is the whole state, so nothing is lost with {named}")
        return False
    m = len(system.entries("B")) // n if "B" in system.members else 0
    count = len(system.entries("C")) // n if "C" in outputs else n
    if rest.reads_whole_state(n, m, count, is_general):
        system.field.warn(
            f"the output equation ({named}) is not used: the controller is taken to measure every state. For output "
            "feedback, give C as a key of the model, or bound the measurement noise on each output"
        )
        return False
    if "D" in outputs and not system.is_zero("D"):
        system.field.fail(_FEEDTHROUGH)
    return "C" in outputs


def _system_keys(field: ProblemField, given: Keys, rest: RestOfProblem, is_general: bool) -> Keys:
    """A system with the keys of a problem file. Those `given` beside it add to it, or replace its members."""
    system = read_system(field, "A and B")
    if "A" not in system.members:
        source, _ = field.reference()
        field.fail(f"found no A in {source.name}: point to each matrix, as in A = {{file = ..., variable = ...}}")
    n = isqrt(len(system.entries("A")))
    if not n:
        field.fail("the system has no states")
    members = system.members
    table: dict[str, Any] = {key: members[key] for key in ("A", "B") if key in members}
    if system.is_realised:
        field.note("the states are those of the observable canonical form, in which each output is a state")
    if "E" in members and "E" not in given and not system.is_zero("E") and not system.is_identity("E", n):
        field.note("E is taken as the gain on the process noise, as in A x + B u + E w")
        table["E"] = members["E"]
    if is_continuous(system):
        table["continuous"] = True
    elif has_open_time_base(system) and "continuous" not in given:
        field.fail(
            'has dt=None, which may be continuous or discrete time: set its dt, or write {"system": ..., '
            '"continuous": False} or True'
        )
    time = stated_sample_time(system)
    delays = [key for key in members if DELAY.fullmatch(key.replace("_", "")) and not system.is_zero(key)]
    if delays:
        step = time or (read_sample_time(given["sample_time"]) if "sample_time" in given else rest.controller_time)
        table["delay"] = _own_delay(system, delays, given, step, is_continuous(system))
    is_general = is_general or bool(table.keys() - {"A", "B"}) or system.is_realised
    if "C" in given and "D" in members and not system.is_zero("D"):
        field.fail(_FEEDTHROUGH)
    if "C" not in given and _takes_output_matrix(system, n, rest, is_general):
        table["C"] = members["C"]
    if is_discrete(system):
        table["continuous"] = False
    if time:
        if "sample_time" in given and not are_one_time(time, read_sample_time(given["sample_time"])):
            given["sample_time"].fail(f"is not the system's own, which is {shown_time(time)}")
        table["sample_time"] = time
    if "continuous" in table and "continuous" in given and given["continuous"].flag() != table["continuous"]:
        given["continuous"].fail(f"the system is in {'continuous' if table['continuous'] else 'discrete'} time")
    used = [*table, "C", "D", *SAMPLE_TIMES, *delays]
    used += ["E"] if "E" in members and system.is_identity("E", n) else []
    _check_rest(system, n, used, table.keys() | given.keys(), rest)
    return field.holding(table).table(*_MATRICES, *_OTHER_KEYS) | given


def _warn_of_system_around(keys: Keys) -> None:
    """A matrix that is taken by itself from a system object leaves behind its delay and its time base."""
    source, variable = keys["A"].reference()
    owner = (variable or "").strip().removesuffix(".A")
    if source.archive is None or not source.archive.is_matlab or owner == (variable or "").strip():
        return
    found = source.archive.under(owner)
    if not getattr(found.get(owner), "classname", ""):
        return
    arrays = {path.removeprefix(f"{owner}."): value for path, value in found.items() if hasattr(value, "shape")}
    system = Struct(keys["A"], arrays)
    if is_continuous(system) and "continuous" not in keys:
        keys["A"].warn(f"{owner!r} is in continuous time, but A is taken as discrete: set `continuous`")
    if (delays := [key for key in arrays if DELAY.fullmatch(key)]) and "delay" not in keys:
        keys["A"].warn(f"{owner!r} has {' and '.join(delays)}, but the model has no `delay`")


def _model_keys(field: ProblemField, rest: RestOfProblem) -> Keys:
    """The model with the keys of a problem file, however it was given."""
    if isinstance(field.value, list | tuple):
        field = field.holding({"vertices": field.value})
    if not isinstance(field.value, Mapping):
        return _system_keys(field, {}, rest, is_general=False)
    if "system" in field.value:
        given = field.table("system", *_OTHER_KEYS)
        return _system_keys(given.pop("system", field.holding(None)), given, rest, is_general=True)
    if field.is_reference:
        given = field.table(*_POINTERS, *_OTHER_KEYS)
        pointer = field.holding({key: given.pop(key).value for key in _POINTERS if key in given})
        return _system_keys(pointer, given, rest, is_general=bool(given.keys() & set(EXTENDED_MODEL_KEYS)))
    keys = field.table(*_MATRICES, *_OTHER_KEYS, *EQUATION_KEYS, "D")
    if "D" in keys and any(entry != "0" for row in keys["D"].matrix(None) for entry in row):
        keys["D"].fail(_FEEDTHROUGH)
    if "A" in keys and keys["A"].is_reference:
        _warn_of_system_around(keys)
    return keys


def _matrices(keys: Keys) -> dict[str, Any]:
    A = keys["A"].square()
    if len(A) > MAX_STATES:
        keys["A"].fail(f"{len(A)} states are over the limit of {MAX_STATES}")
    if "B" not in keys or not keys["B"].grid()[0][0]:
        return {"A": A}
    B = keys["B"].matrix(len(A))
    if len(B[0]) > MAX_INPUTS:
        keys["B"].fail(f"{len(B[0])} inputs are over the limit of {MAX_INPUTS}")
    return {"A": A, "B": B}


def _vertices(field: ProblemField, rest: RestOfProblem) -> tuple[list[dict[str, Any]], Keys]:
    """The models whose hull holds the plant, and the keys that they share.

    Different sample times may be meant, to cover jitter.
    """
    tables = [_model_keys(vertex, rest) for vertex in field.items()]
    if not tables:
        field.fail("is empty")
    for vertex, table in zip(field.items(), tables, strict=True):
        if "operating_point" in table:
            table["operating_point"].fail("goes beside `vertices`, since all the models share it")
        if "A" not in table or table.keys() & {"vertices", "states", "inputs", "outputs"}:
            vertex.fail("'A' is missing" if "A" not in table else "a vertex takes no names, and no further vertices")
    for key in ("E", "C", "delay"):
        if len({str(table[key].matrix(None)) if key in table else None for table in tables}) > 1:
            field.fail(f"the models differ in {key}, and only A and B may vary")
    shared = {key: entry for key, entry in tables[0].items() if key in EXTENDED_MODEL_KEYS}
    for table in tables:
        if "continuous" in table and table["continuous"].flag():
            shared["continuous"] = table["continuous"]
    stated = [read_sample_time(table["sample_time"]) for table in tables if "sample_time" in table]
    times = sorted(stated, key=parse_number)
    if times and not are_one_time(times[0], times[-1]):
        field.warn(f"the models have different sample times, from {shown_time(times[0])} to {shown_time(times[-1])}")
        shared.pop("sample_time", None)
    return [_matrices(table) for table in tables], shared


def _looks_continuous(rows: list[Row], has_inputs: bool) -> bool:
    """Whether A is more like the matrix of dx/dt than like a sampled one, which is near the identity.

    The eigenvalues of the former mostly lie to the left, so its trace is not positive. A closed loop may well have
    such a trace in discrete time, so it must also meet Stodola's condition for being stable in continuous time: no
    coefficient of the characteristic polynomial is negative.
    """
    A = matrix([[parse_number(entry) for entry in row] for row in rows], len(rows))
    if sum((A[k, k] for k in range(len(rows))), ZERO) > 0 or not any(A.entries()):
        return False
    if has_inputs:
        return True
    *coefficients, _ = arb_mat(A).charpoly().coeffs()
    return any(each > 0 for each in coefficients) and not any(each < 0 for each in coefficients)


def _noise_and_sensor(keys: Keys, first: dict[str, Any], n: int) -> dict[str, Any]:
    """E and C, unless they are the identity. E = "B" is a disturbance on the input."""
    found = {}
    if "E" in keys and isinstance(keys["E"].value, str) and keys["E"].value == "B":
        if "vertices" in keys or "B" not in first:
            keys["E"].fail('"B" needs one model, with inputs')
        found["E"] = first["B"]
    elif "E" in keys:
        with sized("E has one row for each state"):
            found["E"] = keys["E"].matrix(n)
    if "C" in keys:
        with sized("C has one column for each state"):
            found["C"] = keys["C"].matrix(None, n)
    return {key: rows for key, rows in found.items() if rows != identity_rows(n)}


def _operating_point(field: ProblemField, given: Mapping[Any, list[str]], n: int, m: int) -> dict[str, Row]:
    """Matrices are in deviations from it already, and the checker shifts equations. `given` are the signals' names."""
    if isinstance(field.value, str):
        field.fail("a model has no log to take it from: give its values, as in { states = [5], inputs = [0.42] }")
    names = {"states": [f"x{k + 1}" for k in range(n)], "inputs": [f"u{k + 1}" for k in range(m)]}
    names |= {key: given[key] for key in names if key in given and len(given[key]) == len(names[key])}
    return read_operating_point(field, names, [], LagStructure(n, m))


def _delay(field: ProblemField, most: int, is_in_time: bool) -> int | str:
    """In steps. A certificate has a whole number as such, and any other as a string."""
    steps = parse_number(field.number())
    if steps.q == 1 or not 0 < steps < most:
        return field.whole(0, most)
    if not is_in_time:
        field.fail("expected a whole number of steps. Only a model in continuous time may have a fraction of one")
    return field.number()


def _between_samples(field: ProblemField, is_in_time: bool, has_equations: bool) -> dict[str, bool]:
    if field.flag() and not is_in_time:
        field.fail("needs a model in continuous time, since nothing else says what the plant does between samples")
    if has_equations and is_in_time and not field.flag():
        field.fail("is always true for `equations` in continuous time: leave it out")
    return {"between_samples": True} if field.flag() and not has_equations else {}


def read_model(field: ProblemField, rest: RestOfProblem) -> ModelSection:
    """Keys that change nothing are left out, so that the first certificate format serves wherever it can."""
    keys = _model_keys(field, rest)
    names = {key: signal_names(keys[key]) for key in ("states", "inputs", "outputs") if key in keys}
    if "equations" in keys:
        section, first = read_equations(field, keys), {}
    elif for_equations := sorted(keys.keys() & set(EQUATION_KEYS)):
        keys[for_equations[0]].fail("goes with `equations`. A model that is given by matrices has E and `vertices`")
    elif ("A" in keys) == ("vertices" in keys) or {"B", "vertices"} <= keys.keys():
        field.fail("give either A (with B, if there are inputs), `vertices` or `equations`")
    elif "A" in keys:
        first = _matrices(keys)
        section = dict(first)
    else:
        models, shared = _vertices(keys["vertices"], rest)
        section, first, keys = {"vertices": models}, models[0], shared | keys
    if first:
        n, m = len(first["A"]), len(first["B"][0]) if "B" in first else 0
    else:
        n, m = len(section["equations"]), len(names.get("inputs", []))
    section |= _noise_and_sensor(keys, first, n)
    is_in_time = "continuous" in keys and keys["continuous"].flag()
    if "delay" in keys and (delay := _delay(keys["delay"], MAX_LOOP_STATES // max(m, 1), is_in_time)):
        section["delay"] = delay if m else keys["delay"].fail("the plant has no inputs")

    time = read_sample_time(keys["sample_time"]) if "sample_time" in keys else None
    if "between_samples" in keys:
        section |= _between_samples(keys["between_samples"], is_in_time, has_equations=not first)
    if is_in_time:
        time = time or rest.controller_time
        if time is None:
            field.fail(
                "is in continuous time, so it needs `sample_time`: how long each input is held. With a system object, "
                'write {"system": ..., "sample_time": 0.1}'
            )
        section["continuous"] = True
    elif first and "continuous" not in keys and _looks_continuous(first["A"], m > 0):
        field.warn(
            "A is taken as discrete, x⁺ = A x + B u, but it looks continuous: its diagonal does not sum to a positive "
            "number, as that of a sampled plant does. If it is the matrix of dx/dt, set `continuous = true` and "
            "`sample_time`. If not, `continuous = false` silences this"
        )
    if time is not None and section.keys() & {*EXTENDED_MODEL_KEYS, "equations"}:
        section["sample_time"] = time
    if "operating_point" in keys:
        section["operating_point"] = _operating_point(keys["operating_point"], names, n, m)
        keys["operating_point"].detail(
            "the model, the gain, the tube and the constraints are in deviations from it"
            if first
            else "the equations are in the signals' own values; the gain, the tube and the constraints are in "
            "deviations from it"
        )
    if not first and "continuous" not in keys and look_like_rates(section | names):
        field.warn(
            "each equation is taken as its state's next value, but they look like rates of change. If they give dx/dt, "
            "set `continuous = true` and `sample_time`. If not, `continuous = false` silences this"
        )
    return ModelSection(section | names, n, m, time)
