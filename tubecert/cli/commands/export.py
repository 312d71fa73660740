import json
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence

from certify import Invalid
from tubecert.cli.commands.verify import add_trust_options
from tubecert.cli.next_command import demands_of, given_file, to_report
from tubecert.trusted.answer import EXIT_CODES, Status
from tubecert.trusted.body import Body
from tubecert.trusted.findings import Caution
from tubecert.trusted.output import Output
from tubecert.trusted.screen import screen_lines
from tubecert.trusted.sentences import UNEXPLAINED, may_be_vacuous
from tubecert.trusted.terminal import one_line, tell
from tubecert.trusted.verifying import examine
from tubecert.write.export.code import is_c_file, write_code
from tubecert.write.export.envelope import envelope_of
from tubecert.write.export.files import format_of, write_tube
from tubecert.write.files import require_writable, write_atomically


def add_arguments(parser: ArgumentParser) -> None:
    add_trust_options(parser)
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        help="a .mat, .npz or .ine file for the controller and the tube, or NAME.c for the code",
    )
    parser.add_argument("--dsse", action="store_true", help="write a DSSE envelope instead (default: standard output)")


def _output(verdict: Status, message: str, cautions: Sequence[Caution] = (), **fields: object) -> Output:
    lines = screen_lines(f"{verdict.upper()}: {message}", Body(cautions=tuple(cautions)))
    fields |= {"cautions": [caution.text for caution in cautions]}
    return Output(
        {"verdict": verdict, "message": message} | fields, "\n".join(lines), EXIT_CODES[verdict], is_prose=True
    )


def run(arguments: Namespace) -> Output:
    path = arguments.output
    if path is not None:
        require_writable(path, filter(None, (arguments.certificate, arguments.problem)))
    if not arguments.dsse:
        if path is None:
            raise Invalid("give -o FILE.mat, FILE.npz, FILE.ine or FILE.c, or --dsse")
        if not is_c_file(path):
            format_of(path)
    answer = examine(arguments.certificate, arguments.trust, arguments.problem)
    if answer.checked is None or answer.certificate is None or not (answer or arguments.dsse):
        return _output(answer.verdict, f"nothing was exported: {answer.message}")
    cautions = answer.body.cautions
    if not arguments.dsse and is_c_file(path):
        source, header = map(str, write_code(answer.checked, path))
        claimed = "envelopes" if answer.checked.claim.tube is None else "tube"
        claimed = claimed if answer.checked.claim.control is None else "control-invariant set"
        note = f"The {claimed} and the limits are proved for this very code, under the assumptions in its header."
        if may_be_vacuous(answer.checked):
            note += f" But {UNEXPLAINED}, so the claim may be vacuous."
        output = _output(Status.PROVED, f"wrote {source} and {header}. {note}", cautions, file=path, header=header)
        return to_report(output, arguments.certificate, [*demands_of(arguments), *given_file("--code", source)])
    if not arguments.dsse:
        exported = write_tube(answer.checked, path)
        verdict = Status.PROVED if exported.proved else Status.UNDECIDED
        return _output(verdict, f"wrote {path}. {exported.note}", cautions, file=path)
    envelope = envelope_of(answer.certificate)
    if path is None:
        fields = {"verdict": answer.verdict, "message": answer.message, "envelope": envelope}
        fields["cautions"] = answer.details["cautions"]
        for caution in cautions:  # Standard output is the envelope alone.
            tell(one_line(str(caution)))
        return Output(fields, json.dumps(envelope), EXIT_CODES[answer.verdict])
    write_atomically(path, json.dumps(envelope) + "\n")
    return _output(answer.verdict, f"{answer.message}. Wrote the DSSE envelope {path}", cautions, file=path)
