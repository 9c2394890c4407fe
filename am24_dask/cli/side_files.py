"""Weights, covariates and labels that a flag gives as files. They are read where it is typed."""

from pathlib import Path
from typing import Any

from ..io.alignment.forms import is_file
from ..io.options import ReadOptions
from ..io.readers.side_files import read_side_file


def paths(options: dict[str, Any]) -> dict[str, str]:
    """A word that is no file names a column."""
    names = "sample_weight", "feature_weight", "folds", "labels", "sites"
    words = {name: options.get(name) for name in names}
    for name in ("covariates", "target"):
        several = options.get(name) or [None]
        if len(several) > 1 and any(map(is_file, several)):
            raise ValueError(f"--{name} takes one file, or names of columns; put them in one file")
        words[name] = several[0]
    return {name: word for name, word in words.items() if word and is_file(word)}


def read(options: dict[str, Any]) -> dict[str, Any]:
    """``options`` are all of a command's flags."""
    told = ReadOptions(decimal=options.get("decimal"), encoding=options.get("encoding"))
    return {name: read_side_file(Path(path), told) for name, path in paths(options).items()}
