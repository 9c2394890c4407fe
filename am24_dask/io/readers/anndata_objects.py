"""AnnData in memory, or backed by a file. What counts is what the object holds."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...kernels.blocks import is_sparse
from ...tiles.sources import to_dask
from ..dataset import Dataset, FrameTable, labelled
from ..labels import plain_facts
from ..options import ReadOptions
from ..provenance import Provenance

_LARGEST_LOG = 20  # of a million, in base 2


def from_anndata(data: Any, options: ReadOptions, open_one: Callable[[Any], Dataset]) -> Dataset:
    if not hasattr(data, "layers"):  # its .raw
        facts = plain_facts(data.var)
        return labelled(
            open_one(data.X)._array, data.var_names, data.obs_names, _column_facts=facts
        )
    raw = {} if data.raw is None else {"X": None}
    places = {"layers": data.layers, "obsm": data.obsm, "raw": raw}
    keys = [f"{place}/{key}" for place, matrices in places.items() for key in matrices if key]
    keys += ["X"] if data.isbacked or data.X is not None else []
    place, _, key = options.choose("the AnnData", keys, "X").partition("/")
    owner = data.raw if place == "raw" else data
    opened = open_one(owner.X if place in ("X", "raw") else places[place][key])
    names = opened.feature_names if place == "obsm" else owner.var_names
    table = FrameTable(partial(_in_memory, data.obs))
    more = {"_table": table, "_paths": opened._paths, "_is_of_cells": place != "obsm"}
    if place != "obsm":
        more["_provenance"] = as_uns_says(data.uns.get("log1p"), place, opened._array)
    facts = None if place == "obsm" else plain_facts(_in_memory(owner.var))
    return labelled(opened._array, names, data.obs_names, _column_facts=facts, **more)


def as_uns_says(log1p: Any, place: str, array: Any) -> Provenance:
    """scanpy notes in uns that it has logged X. Another matrix is logs too, if it looks so."""
    if log1p is None:
        return Provenance()
    if place != "X":
        block = to_dask(array, merged=False).blocks[0, 0].compute(scheduler="sync")
        values = np.nan_to_num(block.data if is_sparse(block) else block)
        if not (values % 1).any() or values.max() > _LARGEST_LOG:
            return Provenance()
    return Provenance(stated_log_base=float(dict(log1p).get("base") or np.e))


def _in_memory(table: Any) -> pd.DataFrame:
    """`anndata.experimental.read_lazy` leaves obs and var in their file."""
    return table.to_memory() if hasattr(table, "to_memory") else pd.DataFrame(table)
