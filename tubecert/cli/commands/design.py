import os
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from certify import Invalid
from certify.format.numbers import parse_number
from certify.format.problem import CONTROL_INVARIANT
from certify.loop.implementation import NumberType
from synthesis.errors import Cause, require_enough_inputs
from tubecert.api import ADVISED_CAUSES, design
from tubecert.cli.next_command import file_word, followed_by, without_flags
from tubecert.cli.searches import add_search_options, certificate_destination, saved_output, search_options
from tubecert.jobs.designing import METHODS
from tubecert.jobs.log_options import add_log_options, log_options, numbers_in
from tubecert.read.formats.json_logs import is_problem_file
from tubecert.read.numbers import counted
from tubecert.result import Result
from tubecert.trusted.answer import Status
from tubecert.trusted.output import Output
from tubecert.trusted.terminal import one_line
from tubecert.write.files import Destination, is_stream, scratch_name, write_new

# The flags without which a log's columns could not be read.
READING_FLAGS = (
    *("states", "inputs", "disturbances", "next_states", "time", "experiment"),
    *("variable", "decimal", "align", "resample", "missing"),
)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "problem",
        nargs="+",
        metavar="PROBLEM",
        help="a problem file, TOML or JSON; or a log, in one file an experiment",
    )
    parser.add_argument("-o", "--output", metavar="CERT", help="the certificate (default: NAME.cert.json, here)")
    parser.add_argument("--method", choices=METHODS, default=METHODS[0], help="default: %(default)s")
    parser.add_argument("--no-advice", action="store_true", help="if nothing is proved, do not try what would help")
    add_search_options(parser)
    add_log_options(parser, "for a log: name --states and --inputs, and whatever you leave out is chosen")
    follow = parser.add_argument_group("to follow set points, from a log", "All values are the signals' own.")
    follow.add_argument("--set-points", nargs="+", metavar="VALUE", help="LOW HIGH for each tracked output")
    follow.add_argument("--track", nargs="+", metavar="COLUMN", help="the outputs that follow them (default: all)")
    follow.add_argument("--actuator", nargs="+", metavar="VALUE", help="LOW HIGH for each input")
    follow.add_argument("--load", nargs="+", metavar="SIZE", help="of an unknown constant that is added to each input")
    guard = parser.add_argument_group("to guard any controller, from a log", "It takes --actuator too.")
    guard.add_argument("--guard", nargs="+", metavar="VALUE", help="LOW HIGH for each state: the limits to keep")
    rest = parser.add_argument_group("also for a log")
    rest.add_argument("--noise-bound", nargs="+", metavar="BOUND", help="on each output's error over one step")
    rest.add_argument("--gain", nargs="+", metavar="ENTRY", help="K, row by row; needs --every and --lags")
    rest.add_argument("--implementation", choices=[kind.value for kind in NumberType], help="prove C code in this type")
    rest.add_argument("--sensor-step", nargs="+", metavar="VALUE", help="of one count of each output, for that code")
    rest.add_argument("--actuator-step", nargs="+", metavar="VALUE", help="of one count of each input")
    rest.add_argument("--problem-file", metavar="FILE", help="default: an unused NAME.toml beside the certificate")


def _gain_rows(arguments: Namespace) -> list[list[str]]:
    entries, rows = numbers_in(arguments.gain), len(arguments.inputs or ()) or 1
    width = len(entries) // rows
    if not width or len(entries) % rows:
        raise Invalid(f"--gain: {len(entries)} entries do not make one row for each of the {rows} inputs")
    return [entries[start : start + width] for start in range(0, len(entries), width)]


def _is_above(first: str, second: str) -> bool:
    try:
        return bool(parse_number(first) > parse_number(second))
    except Invalid:  # An open end; or no number, which the reader refuses.
        return False


def _pairs(flag: str, words: list[str], signals: Sequence[object], noun: str) -> dict[str, Any]:
    values = numbers_in(words)
    if len(values) != 2 * len(signals):
        named = ", ".join(map(str, signals)) or "none is named"
        raise Invalid(f"{flag}: give LOW and HIGH for each {noun} ({named}), and not {counted(len(values), 'number')}")
    for signal, low, high in zip(signals, values[::2], values[1::2], strict=True):
        if _is_above(low, high):
            raise Invalid(f"{flag}: give LOW before HIGH; for {signal}, {low} is above {high}")
    return {"lower": values[::2], "upper": values[1::2], "absolute": True}


def _set_point_sections(arguments: Namespace) -> dict[str, Any]:
    states, inputs, sections = [str(label) for label in arguments.states or ()], arguments.inputs or (), {}
    if arguments.set_points is not None:
        tracked = arguments.track or states
        if strangers := [label for label in tracked if label not in states]:
            raise Invalid(f"--track: {strangers[0]!r} is not among --states")
        if len(numbers_in(arguments.set_points)) != 2 * len(tracked) and inputs:
            require_enough_inputs(tracked, len(inputs))
        outputs = [label if not label.isdigit() else states.index(label) for label in tracked]
        reference = _pairs("--set-points", arguments.set_points, tracked, "tracked output")
        sections["reference"] = reference | {"held": True, "outputs": outputs}
    elif arguments.track is not None:
        raise Invalid("--track needs --set-points")
    if arguments.actuator is not None:
        sections["actuator"] = _pairs("--actuator", arguments.actuator, inputs, "input")
    if arguments.load is not None:
        sizes = numbers_in(arguments.load)
        sections["load"] = {"box": sizes[0] if len(sizes) == 1 else sizes}
    return sections


def _guard_sections(arguments: Namespace) -> dict[str, Any]:
    if arguments.guard is None:
        return {}
    if arguments.actuator is None:
        raise Invalid("--guard needs --actuator LOW HIGH, the inputs that the guard may give")
    for flag, value in (("--set-points", arguments.set_points), ("--gain", arguments.gain)):
        if value is not None:
            raise Invalid(f"--guard does not go with {flag}: a guard is for any controller, and has none of its own")
    limits = _pairs("--guard", arguments.guard, arguments.states or (), "state")
    return {"constraints": {"state": limits}, "tube": {"goal": CONTROL_INVARIANT}}


def _fixed(arguments: Namespace) -> dict[str, Any]:
    """Keys of [data] and other sections, as `design` takes them."""
    fixed = log_options(arguments) | _set_point_sections(arguments) | _guard_sections(arguments)
    if arguments.noise_bound is not None:
        bounds = numbers_in(arguments.noise_bound)
        fixed["noise"] = {"process": {"box": bounds[0] if len(bounds) == 1 else bounds}}
    if arguments.gain is not None:
        fixed["controller"] = {"K": _gain_rows(arguments)}
    if arguments.implementation is not None:
        fixed["implementation"] = {"type": arguments.implementation}
    for key in ("sensor_step", "actuator_step"):
        flag = f"--{key.replace('_', '-')}"
        if getattr(arguments, key) is not None:
            if arguments.implementation is None:
                raise Invalid(f"{flag} needs --implementation")
            steps = numbers_in(getattr(arguments, key))
            fixed["implementation"][key] = steps[0] if len(steps) == 1 else steps
        elif arguments.implementation is not None and NumberType(arguments.implementation).is_integer:
            raise Invalid(f"--implementation {arguments.implementation} needs {flag}, the value of one count")
    return fixed


def _inspection(arguments: Namespace) -> list[str]:
    """The command that looks at the same log, with the same columns."""
    words = ["inspect", *map(file_word, arguments.problem)]
    for key in READING_FLAGS:
        value = getattr(arguments, key)
        labels = value if isinstance(value, list) else [] if value is None else ["false" if value is False else value]
        words += [f"--{key.replace('_', '-')}", *map(str, labels)] if labels else []
    return words


def _after_a_search(output: Output, arguments: Namespace) -> Output:
    """With the next command, if that is not about a certificate."""
    fields, again = output.fields, list(without_flags(arguments.words, "--problem-file"))
    if not all(map(os.path.isfile, arguments.problem)):  # A pipe cannot be read again.
        return output
    if "suggestion" in fields:
        return followed_by(output, [*again, "--terms", fields["suggestion"]["term"]])
    if fields["verdict"] != Status.UNDECIDED:
        return output
    if fields.get("cause") == Cause.TIME_LIMIT:
        return followed_by(output, list(without_flags(again, "--time-limit")))
    if arguments.states is not None:
        return followed_by(output, _inspection(arguments), "to see what the log holds")
    if arguments.no_advice and fields.get("cause") in ADVISED_CAUSES:
        return followed_by(output, [word for word in again if word != "--no-advice"], "to try what would help")
    return followed_by(output, again, "once you have changed the problem")


def _saved(result: Result, arguments: Namespace, certificate: Destination) -> Output:
    written = result.details.get("problem_file")
    output = saved_output(result, written or arguments.problem[0], certificate, arguments.verbose)
    if written is not None:
        output = output.with_last_line(f"Problem file: {one_line(written)}")
    return _after_a_search(output, arguments)


def run(arguments: Namespace) -> Output:
    name, *others = arguments.problem
    if others and arguments.states is None and any(map(is_problem_file, arguments.problem)):
        raise Invalid("design takes one problem file at a time. Several files are the experiments of one log")
    for other in others if arguments.output else ():
        certificate_destination(other, arguments.output)
    certificate, fixed = certificate_destination(name, arguments.output), _fixed(arguments)
    states, inputs, problem_file = fixed.pop("states", None), fixed.pop("inputs", None), arguments.problem_file
    if problem_file is not None and Path(problem_file).resolve() == certificate.path.resolve():
        raise Invalid(f"{certificate.path}: the certificate and the problem file need different names")
    options = {"method": arguments.method, "advice": not arguments.no_advice} | search_options(arguments)
    search = partial(
        design, arguments.problem if others else name, states=states, inputs=inputs, fixed=fixed, **options
    )
    if states is None or problem_file is not None:
        return _saved(search(problem_file=problem_file), arguments, certificate)

    # Another run may take any name meanwhile, so the problem file gets its own only after the search.
    folder = Path() if is_stream(certificate.path) else certificate.path.parent
    stem, draft = folder / Path(name).stem, scratch_name(folder, ".toml")
    was_taken = Path(f"{stem}.toml").exists()
    try:
        result = search(problem_file=draft)
        if draft.exists():
            written = write_new(stem, ".toml", draft.read_bytes(), certificate.path)
            result = replace(result, details=result.details | {"problem_file": str(written)})
            # The certificate has the problem file's name, or else the log's if no other run can want that.
            if arguments.output is None and written.stem != stem.name and (certificate.path.exists() or not was_taken):
                certificate = certificate_destination(str(written), None)
    finally:
        if draft.exists():
            draft.unlink()
    return _saved(result, arguments, certificate)
