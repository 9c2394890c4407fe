"""Solve at several sparsities in shared reads, and choose one by cross-validation."""

import argparse
import json

from . import clients, flags, output

_APART = "gamma", "n_components", "deflation", "joint", "orthogonal"


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_input(parser, "input", "a file, a directory or a URL")
    solving = {name: flag for name, flag in flags.SOLVING.items() if name not in _APART}
    solving["n_nonzero"] = solving["n_nonzero"] | {
        "help": "the sparsities to try",
        "required": True,
    }
    folds = {
        "metavar": "K",
        "help": "cross-validate in so many folds, such as 5; or in those of a column or a file",
    }
    flags.add(parser, "the problem", {"folds": folds} | solving)
    target = {
        "metavar": "FILE",
        "help": "the table if FILE is *.csv; else the result that --folds chose",
    }
    flags.add(parser, "output", {"output": target} | flags.FORCE | flags.JSON | flags.PROGRESS)
    flags.add(parser, "reading the input", flags.READING)
    flags.add(parser, "clusters (default: threads here)", flags.LAUNCHING | flags.JOINING)


def run(arguments: argparse.Namespace) -> None:
    from ..io.opening import open_source
    from ..io.options import ReadOptions
    from ..io.results.result_files import write_csv
    from ..search.options import Options
    from ..tradeoff import path
    from . import side_files

    options = flags.solving(arguments)
    sparsities = [s for word in arguments.n_nonzero for s in word]
    del options["n_nonzero"]
    kept = {name: options.pop(name, None) for name in ("cache", "checkpoint")}
    folds = side_files.read(vars(arguments)).get("folds", arguments.folds)
    folds = int(folds) if isinstance(folds, str) and folds.lstrip("-").isdecimal() else folds
    annotations = Options(**options).annotations + ((folds,) if isinstance(folds, str) else ())
    reading = ReadOptions(**flags.given(arguments, flags.READING), annotations=annotations)
    data = open_source(arguments.input, reading)
    target = output.checked_target(arguments, [*data._paths, *flags.other_inputs(arguments)])
    if target and target.suffix.lower() != ".csv" and arguments.folds is None:
        raise ValueError(
            "only --folds chooses one result to save; add it, or name a .csv for the table"
        )
    if arguments.dry_run:
        print(clients.launch(arguments, matrix=data, device=arguments.device))
        return
    with clients.chosen(arguments, data) as client:
        options |= {"n_nonzero": sparsities, "client": client, "progress": arguments.progress}
        found = path(data, folds=folds, **kept, **options)
    facts = {
        "path": found.to_frame().to_dict("records"),
        "best": found.best,
        "passes": found.passes,
    }
    print(json.dumps(facts) if arguments.json else found)
    if target and target.suffix.lower() == ".csv":
        write_csv(target, [found.to_frame()])
    elif target and found.best:
        output.save(found[found.best], target, bool(arguments.force))
