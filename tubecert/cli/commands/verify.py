from argparse import ArgumentParser, Namespace
from dataclasses import replace

from tubecert.cli.next_command import demands_of, given_file, to_report
from tubecert.trusted.answer import Answer
from tubecert.trusted.output import Output, output_of
from tubecert.trusted.verifying import read_certificate, read_demands, verify_certificate


def add_trust_options(parser: ArgumentParser) -> None:
    parser.add_argument("certificate", metavar="CERT")
    parser.add_argument("--trust", action="append", metavar="PUBLIC_KEY", help="demand this signer (or one of several)")
    parser.add_argument("--problem", help="demand that the certificate is about this problem and its data")


def add_review_options(parser: ArgumentParser) -> None:
    parser.add_argument("--code", metavar="NAME.c", help="demand that this file and NAME.h are the proved code")
    parser.add_argument("--verified-checker", action="store_true", help="also run the checker that is proved in Coq")


def verified(arguments: Namespace) -> Answer:
    """The file is read once, so that both checkers judge the same certificate."""
    certificate = read_certificate(arguments.certificate)
    demands = replace(read_demands(arguments.trust, arguments.problem), code=arguments.code)
    answer = verify_certificate(certificate, demands)
    if not arguments.verified_checker:
        return answer
    from tubecert.verified_checker import with_second_verdict

    return with_second_verdict(answer, certificate)


def add_arguments(parser: ArgumentParser) -> None:
    add_trust_options(parser)
    add_review_options(parser)
    parser.add_argument("--cross-check", action="store_true", help="also ask cddlib about polytopes (extra: cdd)")


def run(arguments: Namespace) -> Output:
    answer = verified(arguments)
    if arguments.cross_check:
        from tubecert.crosscheck import cross_checked

        answer = cross_checked(answer)
    output = output_of(answer, arguments.verbose)
    if answer.checked is None:
        return output
    return to_report(output, arguments.certificate, [*demands_of(arguments), *given_file("--code", arguments.code)])
