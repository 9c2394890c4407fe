"""Writing scores, a block of rows at a time."""

import csv
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd

from ...support.files import replacing
from ..convert import convert
from ..dataset import Dataset
from ..labels import Names, score_names
from .result_files import EIGENVEC, print_csv, write_csv


def write_scores(path: Path | None, scores: Any, data: Dataset) -> None:
    """In the format that the name asks for; with no name, as CSV on standard output."""
    scores, row_names = da.asarray(scores), data.row_names
    if path is None:
        print_csv(sys.stdout, _tables(scores, row_names))
    elif path.suffix == ".zarr":
        convert(Dataset(scores, score_names(scores.shape[1]), row_names), path, force=True)
    elif path.suffix == ".npy":
        with replacing(path) as draft:
            array = np.lib.format.open_memmap(draft, "w+", np.float64, scores.shape)
            da.store(scores, array, lock=False, scheduler="threads")
            array.flush()
            del array  # Windows cannot rename a file that is still mapped
    elif path.suffix.lower() == EIGENVEC:
        _write_eigenvec(path, scores, data)
    else:
        write_csv(path, _tables(scores, row_names))


def _write_eigenvec(path: Path, scores: da.Array, data: Dataset) -> None:
    """As PLINK 2 does. Its ``--covar``, and that of PLINK 1.9, read this header."""
    if data.row_names is None:
        raise ValueError(
            f"{path.name} must name each person, and the data's rows have no names; give data "
            "that has them, such as a .bed file, or write a .csv"
        )
    people = pd.DataFrame({"IID": data.row_names})
    people.insert(0, "#FID", data.row_names if data._families is None else data._families)
    if len(spaced := [name for name in people.to_numpy().ravel() if name.split() != [name]]):
        raise ValueError(
            f"PLINK cannot read the name {spaced[0]!r}, since it parts names at spaces; rename the "
            "rows, or write a .csv"
        )
    columns = [f"PC{k + 1}" for k in range(scores.shape[1])]
    table = people.join(pd.DataFrame(scores.compute(), columns=columns))
    with replacing(path) as draft:
        table.to_csv(draft, sep="\t", index=False, float_format="%.8g", quoting=csv.QUOTE_NONE)


def _tables(scores: da.Array, row_names: Names | None) -> Iterator[pd.DataFrame]:
    top = 0
    for block in scores.rechunk({1: -1}).blocks:
        table = pd.DataFrame(block.compute(), columns=score_names(scores.shape[1]))
        if row_names is not None:
            table.insert(0, "name", row_names[top : top + len(table)])
        top += len(table)
        yield table
