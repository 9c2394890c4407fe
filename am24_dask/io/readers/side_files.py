"""Files of weights, covariates and labels. The data's own readers read them, and keep the text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...support.extras import require
from ..dataset import Dataset
from ..labels import is_default
from ..locations import locate
from ..options import ReadOptions, reading
from .detection import detect
from .text import TextFile


@dataclass(frozen=True)
class SideFile:
    content: Any  # a table, an array or xarray data
    path: Path | None = None


@dataclass(frozen=True)
class Listed:
    lines: Sequence[Sequence[str]]  # the words of each


def read_list(path: Path) -> Listed:
    """Labels, one to a line or a table's row. Commas and blanks part a line's words."""
    where, kind, options = detect(locate(path), ReadOptions())
    if kind.module in ("excel", "parquet", "npy"):
        table = pd.DataFrame(_content(path, options))
        table = table if is_default(table.index) else table.reset_index()
        return Listed(table.astype(str).to_numpy().tolist())
    lines = (line for block in TextFile(where).blocks() for _, line in block.lines())
    return Listed(list(map(words_of, lines)))


def words_of(line: str) -> Sequence[str]:
    if '"' in line:
        return [word.strip('"') for word in re.findall(r'"[^"]*"|[^\s,;]+', line)]
    # Tuples, since the garbage collector would go over a million lists again and again.
    return tuple(line.replace(",", " ").replace(";", " ").split())


def read_side_file(path: Path, told: ReadOptions | None = None) -> SideFile:
    """What is ``told`` of the data's file is tried only where this one does not tell itself."""
    try:
        return SideFile(_content(path, ReadOptions()), path)
    except ValueError:
        if told is None or not (told.decimal or told.encoding):
            raise
        options = ReadOptions(decimal=told.decimal, encoding=told.encoding)
        return SideFile(_content(path, options), path)


def _content(path: Path, options: ReadOptions) -> Any:
    where, kind, options = detect(locate(path), options)
    if kind.is_table:
        return kind.read_table(where, options)
    if kind.module == "npy":
        with reading(where):
            return np.load(where.url, allow_pickle=False)
    if kind.module == "netcdf":
        with reading(where):
            fields = require("xarray", "netcdf").load_dataset(where.url, decode_coords="all")
        return next(iter(fields.values())) if len(fields) == 1 else fields
    data = kind.read(where, options)
    data = data if isinstance(data, Dataset) else data.collect(options)
    return pd.DataFrame(np.asarray(data), data.row_names, data.feature_names)
