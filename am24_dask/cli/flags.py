"""The flags that several commands share. Each is a Python argument, spelled with dashes."""

import argparse
import json
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

Flags = dict[str, dict[str, Any]]

_NUMBERS = re.compile(r"all|auto|-?[\d.][\d.,e+-]*", re.IGNORECASE)
_SWITCH = {"action": argparse.BooleanOptionalAction}
_ON = {"action": "store_true"}


def _several(kind: Callable[[str], Any], metavar: str, help: str) -> dict[str, Any]:
    def parse(text: str) -> list[Any]:
        return [kind(part) for part in text.split(",")]

    parse.__name__ = kind.__name__  # argparse names it in its error
    return {"type": parse, "nargs": "+", "metavar": metavar, "help": help}


def count(text: str) -> int | str:
    return text if text in ("all", "auto") else int(text)


def number(text: str) -> int | float | str:
    return text if text == "auto" else int(text) if text.lstrip("-").isdecimal() else float(text)


def _json_object(text: str) -> Any:
    """Its own error, since argparse would repeat the text, and any secret in it."""
    try:
        return json.loads(text if text.lstrip().startswith("{") else Path(text).read_text())
    except (ValueError, OSError):
        raise argparse.ArgumentTypeError(
            'give JSON, such as {"anon": true}, or the name of a file that holds it'
        ) from None


READING: Flags = {
    "key": {"help": "which array or sheet, where there are several; or variables, as u,v"},
    "transpose": _SWITCH | {"help": "the samples are in the columns"},
    "exclude": {
        "nargs": "+",
        "action": "extend",
        "metavar": "COLUMN",
        "help": "columns to leave out, by name or by number from 0",
    },
    "normalize_rows": _SWITCH | {"help": "scale each sample to unit length"},
    "sample_dim": {
        "metavar": "DIM",
        "help": "the dimension of the samples; or several, as time,member",
    },
    "format": {"help": "if it cannot be told: csv, mtx, hdf5, netcdf, zarr and so on"},
    "vocabulary": {"metavar": "FILE", "help": "a column name on each line, for sparse text"},
    "delimiter": {"help": "of a CSV file: a character, tab or space"},
    "decimal": {"metavar": "MARK", "help": "of a CSV file: a point or a comma"},
    "encoding": {"help": "of a text file, such as cp1251"},
    "header": _SWITCH | {"help": "whether a CSV file's first row names the columns"},
    "skip_rows": {"type": int, "metavar": "N", "help": "lines to pass over at a CSV file's top"},
    "missing_value": {
        "type": float,
        "action": "append",
        "metavar": "NUMBER",
        "help": "a number that stands for a gap, such as -1",
    },
    "rows": {"metavar": "FILE", "help": "rows to keep: a list of them, or a true-or-false column"},
    "normalize_total": {"type": float, "metavar": "SUM", "help": "scale each row to this sum"},
    "log1p": _SWITCH | {"help": "then take log(1 + a)"},
    "include": {"metavar": "FILE", "help": "columns to keep: a list of them, or a column of var"},
    "autosomes": _SWITCH | {"help": "keep only the variants on numbered chromosomes"},
    "highly_variable": {"type": int, "metavar": "N", "help": "keep the N most dispersed genes"},
    "min_maf": {"type": float, "metavar": "F", "help": "keep the variants at least this common"},
    "storage_options": {
        "type": _json_object,
        "metavar": "JSON",
        "help": "fsspec's options for a URL; or a file of them, which keeps keys out of `ps`",
    },
}
SOLVING: Flags = {
    "n_nonzero": _several(
        count,
        "S",
        "columns in a component: one number, one for each component, auto, or all for ordinary "
        "PCA (10)",
    ),
    "n_components": {
        "type": number,
        "metavar": "K",
        "help": "how many components (1); a share to reconstruct, such as 0.8; or auto",
    },
    "formulation": {
        "help": "1: most variance from S columns (default); 2: robust to outliers; 3 to 8: see "
        "the manual"
    },
    "gamma": _several(float, "G", "the penalty of formulations 5 to 8, in place of --n-nonzero"),
    "deflation": {"help": "schur (default), projection or disjoint"},
    "joint": _ON | {"help": "fit the components together, for the most variance in all"},
    "orthogonal": _ON | {"help": "fit them together, with orthogonal loadings"},
    "prove": {
        "type": float,
        "metavar": "SECONDS",
        "help": "prove the answer optimal, or improve it",
    },
    "center": _SWITCH | {"help": "subtract each column's mean (on)"},
    "scale": _SWITCH
    | {"help": "give each column standard deviation 1 (off); for genotypes, --scale patterson"},
    "nonnegative": _ON | {"help": "allow no negative loadings"},
    "missing": {"help": "error (default), or mean to fill NaN with the column's mean"},
    "covariance": _ON | {"help": "the input is a covariance or correlation matrix"},
    "sample_weight": {"metavar": "NAME", "help": "a column, or a file, with a weight for each row"},
    "feature_weight": {"metavar": "FILE", "help": "a weight for each column; or coslat"},
    "covariates": {
        "nargs": "+",
        "metavar": "NAME",
        "help": "columns to regress out, or a file with a table of them",
    },
    "method": {"help": "auto (default), or plain for the paper's iteration"},
    "n_starts": {"type": int, "metavar": "L", "help": "starting points (from the problem)"},
    "strategy": {
        "help": "how starts share a read: in batches refilled on the fly (otf, the default), "
        "in fixed batches (bat), all at once (sfa), or one by one (nai)"
    },
    "batch_size": {
        "type": int,
        "metavar": "R",
        "help": "starts that share a read (from the problem)",
    },
    "init": {"metavar": "FILE", "help": "a matrix of your own starts, one in each row"},
    "max_iter": {"type": int, "metavar": "N", "help": "most iterations of a start (200)"},
    "tol": {"type": float, "help": "the relative gain at which a start ends (1e-6)"},
    "random_state": {"type": int, "metavar": "SEED", "help": "makes the run repeatable"},
    "device": {"help": "cpu or cuda"},
    "checkpoint": {"metavar": "FILE", "help": "save as the search goes on, and resume from it"},
    "cache": {"metavar": "DIR", "help": "keep the first read there, to spare it in later runs"},
}
CHOOSING: Flags = {
    "n_columns": {"type": int, "metavar": "K", "help": "columns or sites in the panel"},
    "target": {
        "nargs": "+",
        "metavar": "WHAT",
        "help": "a number of ordinary components, names of columns, or a file (all of the input)",
    },
    "keep": {
        "nargs": "+",
        "metavar": "COLUMN",
        "help": "columns or sites that must be in it, by name or by number from 0; or a file",
    },
    "sites": {"metavar": "NAME", "help": "grid; or a column of var, or a file, that labels them"},
    "folds": {"metavar": "K", "help": "rows held out together: a number, a column or a file"},
}
OF_PANELS_TOO = (
    *("scale", "missing", "sample_weight", "feature_weight", "covariates"),
    *("random_state", "device", "cache"),
)
LAUNCHING: Flags = {
    "cluster": {"choices": ["local", "cuda", "slurm", "pbs"], "help": "start a cluster"},
    "workers": {"type": int, "metavar": "N", "help": "workers or jobs; alone, a local cluster"},
    "cores": {"type": int, "metavar": "N", "help": "for each worker"},
    "memory": {"metavar": "SIZE", "help": "for each worker, such as 64GB"},
    "gpus": {"type": int, "metavar": "N", "help": "for each job, with --device cuda (1)"},
    "gpu_memory": {"metavar": "SIZE", "help": "of each GPU, to choose the number of jobs by"},
    "walltime": {"metavar": "HH:MM:SS", "help": "of each job"},
    "queue": {"help": "the queue or partition"},
    "account": {"help": "to be charged"},
    "interface": {"help": "the network interface, such as ib0"},
    "tls": _SWITCH | {"help": "mutual TLS (on for job queues and the service)"},
    "dashboard_address": {"metavar": "HOST:PORT", "help": "default 127.0.0.1:8787"},
    "worker_timeout": {"metavar": "TIME", "help": "how long to wait for a worker (10minutes)"},
    "dry_run": _ON | {"help": "print the job script and stop"},
}
JOINING: Flags = {
    "scheduler": {"metavar": "ADDRESS", "help": "join a running Dask cluster"},
    "service": {
        "nargs": "?",
        "const": "",
        "metavar": "FILE",
        "help": "join `am24 serve`, by its connection file (~/.am24/service.json)",
    },
}
FORCE: Flags = {"force": _ON | {"help": "replace an existing output"}}
JSON: Flags = {"json": _ON | {"help": "print one JSON object"}}
PROGRESS: Flags = {"progress": _SWITCH | {"help": "show progress on stderr (on long runs)"}}
SAVING: Flags = {
    "output": {
        "metavar": "FILE",
        "help": "save the result; as maps if FILE is *.nc, and only loadings if *.csv",
    },
    **FORCE,
}


def add(parser: argparse.ArgumentParser, title: str, flags: Flags) -> None:
    group = parser.add_argument_group(title)
    for name, details in flags.items():
        group.add_argument(f"--{name.replace('_', '-')}", default=None, **details)
    if "scale" in flags:
        group.add_argument("--scale-by", help=argparse.SUPPRESS)


def add_input(parser: argparse.ArgumentParser, name: str, help: str) -> None:
    """The shell turns a pattern of genotype files into several words."""
    parser.add_argument(name, nargs="+", action=_OneOrSeveral, help=help)


class _OneOrSeveral(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, values: Any, option: Any = None) -> None:
        setattr(namespace, self.dest, values if len(values) > 1 else values[0])


def given(arguments: argparse.Namespace, flags: Flags) -> dict[str, Any]:
    """Only those that were typed, so that each default lives in one place: the function."""
    values = {name: getattr(arguments, name, None) for name in flags}
    return {name: value for name, value in values.items() if value is not None}


def solving(arguments: argparse.Namespace) -> dict[str, Any]:
    from . import side_files

    options = given(arguments, SOLVING)
    options |= {"scale": arguments.scale_by} if arguments.scale_by else {}
    for name in options.keys() & {"n_nonzero", "gamma"}:
        values = [value for word in options[name] for value in word]
        options[name] = values[0] if len(values) == 1 else values
    if "init" in options:
        from ..io.opening import open_matrix

        options["init"] = open_matrix(options["init"])
    files = side_files.read(vars(arguments))
    return options | {name: content for name, content in files.items() if name in SOLVING}


def choosing(arguments: argparse.Namespace) -> dict[str, Any]:
    """The options of a panel. A single word may be a number or a file."""
    from . import side_files

    options = given(arguments, CHOOSING)
    for name in options.keys() & {"target", "keep", "folds"}:
        words = [options[name]] if name == "folds" else options[name]
        if all(word.lstrip("-").isdecimal() for word in words):
            words = list(map(int, words))
        options[name] = words[0] if len(words) == 1 else words
    files = side_files.read(vars(arguments))
    return options | {name: content for name, content in files.items() if name in CHOOSING}


def other_inputs(arguments: argparse.Namespace) -> list[str]:
    """The files that a solve reads beside the matrix."""
    from . import side_files

    own = (getattr(arguments, name, None) for name in ("init", "checkpoint", "rows", "include"))
    kept = filter(os.path.isfile, getattr(arguments, "keep", None) or ())
    return [*filter(None, own), *kept, *side_files.paths(vars(arguments)).values()]


def with_numbers_joined(words: Sequence[str]) -> list[str]:
    """``--n-nonzero 7 4 a.csv`` becomes ``--n-nonzero=7,4 a.csv``, lest the flag take the file."""
    joined, rest = [], list(words)
    while rest:
        word, numbers = rest.pop(0), []
        if word == "--scale" and rest[:1] == ["patterson"]:  # it is a switch otherwise
            word = f"--scale={rest.pop(0)}"
        word = word.replace("--scale=", "--scale-by=", 1) if word.startswith("--scale=") else word
        while word in ("--n-nonzero", "--gamma") and rest and _NUMBERS.fullmatch(rest[0]):
            numbers.append(rest.pop(0))
        joined.append(f"{word}={','.join(numbers)}" if numbers else word)
    return joined
