"""The ``am24`` command. NumPy and Dask are imported only once a command runs."""

import argparse
import gc
import logging
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from ..support.version import __version__
from . import convert, flags, info, jobs, panel, path, report, serve, show, solve, submit, transform

_COMMANDS = solve, panel, path, show, transform, report, info, convert, serve, submit, jobs
_BAD_INPUT, _INTERRUPTED = 2, 130
_EXAMPLES = {
    "solve": "data.csv --n-nonzero 5 3 --scale --output out.am24",
    "panel": "data.csv --n-columns 5 --scale --output panel.txt",
    "path": "data.csv --n-nonzero 2 4 8 --folds 5 --scale",
    "show": "out.am24 --output loadings.csv",
    "transform": "out.am24 data.csv --output scores.csv",
    "report": "out.am24 --data data.csv",
    "info": "data.csv",
    "convert": "data.csv data.zarr",
    "serve": "--cluster slurm --workers 10",
    "submit": "data.zarr --n-nonzero 20 --output out.am24",
    "jobs": "wait ID",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(_BAD_INPUT, f"am24: error: {message}; see `{self.prog} --help`\n")


def build_parser() -> argparse.ArgumentParser:
    # An abbreviation that works today would break when a later release adds a flag.
    parser = _Parser("am24", description="Sparse PCA for matrices of any size.", allow_abbrev=False)
    parser.epilog = f"example: am24 solve {_EXAMPLES['solve']}"
    parser.add_argument("--version", action="version", version=f"am24-dask {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for module in _COMMANDS:
        name, summary = module.__name__.rpartition(".")[2], module.__doc__
        example = f"example: am24 {name} {_EXAMPLES[name]}"
        command = commands.add_parser(
            name, help=summary, description=summary, epilog=example, allow_abbrev=False
        )
        module.configure(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(
        flags.with_numbers_joined(sys.argv[1:] if argv is None else argv)
    )
    for stream in (sys.stdout, sys.stderr):  # a name that the terminal cannot show is no error
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    # Dask logs a traceback for each error that it also hands to us. Workers inherit the variable.
    os.environ.setdefault("DASK_LOGGING__DISTRIBUTED", "critical")
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            arguments.run(arguments)
    except BrokenPipeError:  # as in `am24 show | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, OSError) as error:
        print(f"am24: error: {error}", file=sys.stderr)
        return _BAD_INPUT
    except MemoryError:
        print("am24: error: out of memory; lower --batch-size, or use a cluster", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print("am24: interrupted", file=sys.stderr)
        return _INTERRUPTED
    return 0


def program() -> int:
    """`main`, in a process of its own.

    Imports make many objects and no garbage. Searching them, again and again and once more at the
    exit, would be much of a small command's time.
    """
    gc.set_threshold(200_000)
    try:
        return main()
    finally:
        gc.freeze()


def _show_warning(message: Any, *details: Any, **more: Any) -> None:
    print(f"am24: {message}", file=sys.stderr)
