"""Write a result or a panel as HTML that opens offline, or as a PDF, PNG or SVG figure."""

import argparse
from pathlib import Path

from . import flags, output

_UNWRITTEN = "jpg", "jpeg", "eps", "ps", "tif", "tiff", "gif", "webp"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", help="a file from --output")
    parser.add_argument("--data", metavar="FILE", help="also plot the scores of this data")
    parser.add_argument(
        "--labels", metavar="FILE|COLUMN", help="colour the scores by a label for each row"
    )
    parser.add_argument(
        "--shape", type=int, nargs=2, metavar=("H", "W"), help="the columns are pixels of an image"
    )
    target = {"metavar": "FILE", "help": ".html, .pdf, .png or .svg (the result's name, .html)"}
    flags.add(parser, "output", {"output": target} | flags.FORCE)
    flags.add(parser, "reading the data", flags.READING)


def run(arguments: argparse.Namespace) -> None:
    from ..io.opening import input_paths
    from ..io.options import ReadOptions
    from ..loading import load
    from ..panel_result import Panel
    from ..report.overview import overview
    from ..report.page import FIGURES, report_page, write_figure, write_panel_report
    from ..support.files import replacing
    from . import side_files

    result, reading = load(arguments.result), flags.given(arguments, flags.READING)
    inputs = input_paths(arguments.data, ReadOptions(**reading)) if arguments.data else ()
    arguments.output = arguments.output or Path(arguments.result).with_suffix(".html")
    sides = side_files.paths(vars(arguments)).values()
    target = output.checked_target(arguments, [arguments.result, *inputs, *sides])
    assert target
    if (form := target.suffix.lower()[1:]) in _UNWRITTEN:
        raise ValueError(f"a report is not written as .{form}; choose .html, .pdf, .png or .svg")
    if isinstance(result, Panel):
        if arguments.data or arguments.labels:
            raise ValueError("the report of a panel draws no scores; leave out --data and --labels")
        with replacing(target) as draft:
            write_panel_report(
                result._summary(), Path(arguments.result).name, arguments.shape, draft, form
            )
        print(target)
        return
    labels = side_files.read(vars(arguments)).get("labels", arguments.labels)
    summary, scores = result._with_scores(arguments.data, reading, labels)
    title, panels = Path(arguments.result).name, overview(summary, scores, arguments.shape)
    with replacing(target) as draft:
        if form in FIGURES:
            write_figure(summary, title, panels, draft, form)
        else:
            draft.write_text(report_page(summary, title, panels), encoding="utf-8")
    print(target)
