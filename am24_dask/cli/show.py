"""Print a saved result or panel, or save it in another form."""

import argparse

from . import flags, output


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", help="a file from --output")
    flags.add(parser, "output", flags.SAVING | flags.JSON)


def run(arguments: argparse.Namespace) -> None:
    from ..loading import load
    from ..support.notices import escaped, notice

    target = output.checked_target(arguments, [arguments.result])
    result = load(arguments.result)
    for finding in getattr(result, "_findings", ()):
        notice(escaped(finding))
    output.deliver(result, arguments, target)
