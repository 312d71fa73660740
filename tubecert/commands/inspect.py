from argparse import Namespace

from tubecert import inspection
from tubecert.commands import Output

add_arguments = inspection.add_arguments


def run(arguments: Namespace) -> Output:
    return Output(*inspection.run(arguments))
