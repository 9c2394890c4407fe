"""Writing scores, a block of rows at a time."""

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
from .result_files import print_csv, write_csv


def write_scores(path: Path | None, scores: Any, row_names: Names | None) -> None:
    """In the format that the name asks for; with no name, as CSV on standard output."""
    scores = da.asarray(scores)
    if path is None:
        print_csv(sys.stdout, _tables(scores, row_names))
    elif path.suffix == ".zarr":
        convert(Dataset(scores, score_names(scores.shape[1]), row_names), path, force=True)
    elif path.suffix == ".npy":
        with replacing(path) as draft:
            array = np.lib.format.open_memmap(draft, "w+", np.float64, scores.shape)
            da.store(scores, array, lock=False, scheduler="threads")
            array.flush()
    else:
        write_csv(path, _tables(scores, row_names))


def _tables(scores: da.Array, row_names: Names | None) -> Iterator[pd.DataFrame]:
    top = 0
    for block in scores.rechunk({1: -1}).blocks:
        table = pd.DataFrame(block.compute(), columns=score_names(scores.shape[1]))
        if row_names is not None:
            table.insert(0, "name", row_names[top : top + len(table)])
        top += len(table)
        yield table
