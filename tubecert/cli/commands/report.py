from argparse import ArgumentParser, Namespace

from certify import Invalid
from tubecert.cli.commands.verify import add_review_options, add_trust_options, verified
from tubecert.cli.next_command import demands_of, to_code
from tubecert.examination.cautions import examined_again
from tubecert.trusted.answer import Answer, Status
from tubecert.trusted.c_code import covers_code
from tubecert.trusted.output import Output, output_of
from tubecert.write.report.page import Request, require_page, write_page


def add_arguments(parser: ArgumentParser) -> None:
    add_trust_options(parser)
    add_review_options(parser)
    parser.add_argument("-o", "--output", metavar="FILE.html", required=True, help="the page")


def run(arguments: Namespace) -> Output:
    request = Request(arguments.certificate, arguments.trust or (), arguments.problem, arguments.code)
    path = arguments.output
    require_page(path, request)
    try:
        answer = examined_again(verified(arguments), arguments.problem)
        write_page(answer, path, request)
    except Exception as error:
        # An earlier page of this name must not pass for the answer.
        verdict = Status.INVALID if isinstance(error, Invalid) else Status.ERROR
        write_page(Answer(verdict, str(error)), path, request)
        raise
    output = output_of(answer, arguments.verbose).naming_file("report", path)
    if answer and answer.checked is not None and covers_code(answer.checked) and arguments.code is None:
        return to_code(output, arguments.certificate, demands_of(arguments))
    return output
