"""Write the scores of new data, or what a panel predicts for it."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from . import flags


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", help="a file from --output")
    flags.add_input(parser, "input", "the new data")
    target = {
        "metavar": "FILE",
        "help": "*.csv, *.npy, *.zarr or *.eigenvec (default: CSV on stdout)",
    }
    flags.add(parser, "output", {"output": target} | flags.FORCE)
    flags.add(parser, "reading the input", flags.READING)


def run(arguments: argparse.Namespace) -> None:
    from ..io.results.score_files import write_scores
    from ..io.results.scores import project
    from ..loading import load
    from ..panel_result import Panel

    result, reading = load(arguments.result), flags.given(arguments, flags.READING)
    if isinstance(result, Panel):
        _predict(result, arguments, reading)
        return
    data, scores = project(result._model(), arguments.input, reading)
    write_scores(_target(arguments, data._paths), scores, data)


def _predict(panel: Any, arguments: argparse.Namespace, reading: dict[str, Any]) -> None:
    from ..io.opening import input_paths
    from ..io.options import ReadOptions
    from ..io.results.result_files import print_csv, write_csv

    target = _target(arguments, input_paths(arguments.input, ReadOptions(**reading)))
    if target and target.suffix.lower() in (".npy", ".zarr", ".eigenvec"):
        raise ValueError(f"what a panel predicts is written as CSV, not as {target.suffix}")
    tables = [panel._predicted_table(arguments.input, reading)]
    if target:
        write_csv(target, tables)
    else:
        print_csv(sys.stdout, tables)


def _target(arguments: argparse.Namespace, inputs: Sequence[str]) -> Path | None:
    from ..support.files import check_output

    if (name := arguments.output) is None:
        return None
    return check_output(name, arguments.force, [arguments.result, *inputs], name.endswith(".zarr"))
