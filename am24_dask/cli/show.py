"""Print a saved result, or write its loadings as CSV."""

import argparse

from . import flags, output


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", help="a file from `am24 solve --output`")
    flags.add(parser, "output", flags.SAVING | flags.JSON)


def run(arguments: argparse.Namespace) -> None:
    from ..result import load
    from ..support.notices import escaped, notice

    target = output.checked_target(arguments, [arguments.result])
    result = load(arguments.result)
    for finding in result._findings:
        notice(escaped(finding))
    output.deliver(result, arguments, target)
