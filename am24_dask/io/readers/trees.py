"""Files that hold a tree of arrays, Zarr and HDF5: plain, or laid out by AnnData."""

import warnings
from base64 import b64decode
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...support.extras import require
from ...support.notices import notice
from ...tiles.sources import to_dask
from ..dataset import Dataset, FrameTable, labelled
from ..labels import as_names, plain_facts
from ..lazy_arrays import Opener, SparseLayout, StoredDense, StoredSparse
from ..options import ReadOptions, UnreadableError, reading
from .anndata_objects import as_uns_says
from .conventions import ATTRIBUTES, decoded_array

_DEEPEST = 16  # levels of groups; links can make a circle


@dataclass(frozen=True)
class Tree:
    where: str
    root: Any
    opener: Callable[[str], Opener]

    def get(self, key: str) -> Any:
        """None if it is absent, or a link that leads nowhere."""
        with reading(self.where):
            try:
                return self.root[key] if key else self.root
            except KeyError:
                return None
            except RuntimeError as error:
                if "too many links" not in str(error):
                    raise
                return None

    def walk(self, key: str = "") -> Iterator[tuple[str, Any]]:
        """The arrays and sparse matrices at or below ``key``."""
        if (node := self.get(key)) is None or key.count("/") > _DEEPEST:
            return
        if hasattr(node, "shape") or is_matrix(node):
            yield key, node
            return
        for name in self._members(node):
            yield from self.walk(f"{key}/{name}".lstrip("/"))

    def _members(self, group: Any) -> list[str]:
        """Zarr lists none of them if it lacks the data type of one."""
        try:
            with reading(self.where):
                return list(group)
        except UnreadableError as error:
            root = getattr(getattr(group, "store", None), "root", None)
            if root is None or "data type" not in str(error):
                raise
        names = []
        for name in sorted(path.name for path in (root / group.path).iterdir() if path.is_dir()):
            try:
                names += [name] if name in group else []
            except (ValueError, TypeError):
                notice(f"{self.where}: passed over {name!r}, whose data type Zarr's library lacks")
        return names

    def choose(self, options: ReadOptions) -> str:
        """Listed only if need be: not every server can list."""
        wanted = (options.key or "").strip("/")
        if (node := self.get(wanted)) is not None:
            if is_matrix(node) or (not wanted and hasattr(node, "shape")):
                return wanted
            if is_annotated(node) and self.get(f"{wanted}/X".lstrip("/")) is not None:
                return f"{wanted}/X".lstrip("/")
        return options.choose(self.where, (k for k, node in self.walk() if is_matrix(node)), "X")

    def dataset(self, key: str) -> Dataset:
        array, steps = lazy_array(self.where, self.get(key), self.opener(key)), key.split("/")
        for depth in reversed(range(len(steps) * bool(key))):
            if is_annotated(self.get(owner := "/".join(steps[:depth]))):
                return self._annotated(array, owner, steps[depth])
        return Dataset(array)

    def _annotated(self, array: Any, owner: str, place: str) -> Dataset:
        def index(table: str | None) -> Any:
            if table is None:
                return None
            node = self.get(f"{owner}/{table}".lstrip("/"))
            with reading(self.where):
                if "_index" in node.attrs:
                    return _anndata_reader()(node[node.attrs["_index"]])
                return _as_table(node).index

        rows, columns = _AXES.get(place, (None, None))
        obs = FrameTable(partial(_read_table, self.opener(f"{owner}/obs".lstrip("/"))))
        more: dict[str, Any] = {"_table": obs if rows == "obs" else None}
        if rows == "obs" and columns and columns.endswith("var"):
            log1p = self.get(f"{owner}/uns/log1p".lstrip("/"))
            with reading(self.where), warnings.catch_warnings(action="ignore"):
                stated = as_uns_says(
                    log1p if log1p is None else _anndata_reader()(log1p), place, array
                )
            more |= {"_is_of_cells": True, "_provenance": stated}
            with suppress(OSError), reading(self.where):  # the matrix can do without it
                var = _as_table(self.get(f"{owner}/{columns}".lstrip("/")))
                more["_column_facts"] = plain_facts(var)
        return labelled(array, index(columns), index(rows), **more)


# The tables that name the rows and the columns of each of AnnData's matrices.
_AXES = {
    "X": ("obs", "var"),
    "layers": ("obs", "var"),
    "raw": ("obs", "raw/var"),
    "obsm": ("obs", None),
    "obsp": ("obs", "obs"),
    "varm": ("var", None),
    "varp": ("var", "var"),
}


def is_annotated(node: Any) -> bool:
    if hasattr(node, "shape"):
        return False
    return node.attrs.get("encoding-type") == "anndata" or ("obs" in node and "var" in node)


def is_matrix(node: Any) -> bool:
    if hasattr(node, "shape"):
        return len(node.shape or ()) == 2 and node.dtype.kind in "biufc"
    return SparseLayout.of(node) is not None


def lazy_array(where: str, node: Any, opener: Opener) -> Any:
    if not hasattr(node, "shape"):
        return StoredSparse(where, opener)
    array, marks = StoredDense(where, opener), _conventions(node)
    return decoded_array(to_dask(array), marks) if marks and len(array.shape) == 2 else array


def _conventions(node: Any) -> dict[str, Any]:
    marks = {name: node.attrs[name] for name in ATTRIBUTES if name in node.attrs}
    if "_ARRAY_DIMENSIONS" in node.attrs and node.fill_value:  # xarray, in Zarr 2; 0 is no mark
        marks["_FillValue"] = node.fill_value
    if isinstance(fill := marks.get("_FillValue"), str):  # xarray, in Zarr 3
        marks["_FillValue"] = np.frombuffer(b64decode(fill), "<f8")[0]
    return {name: np.ravel(v)[0] if np.size(v) == 1 else v for name, v in marks.items()}


def _anndata_reader() -> Any:
    return require("anndata.io", "anndata").read_elem


def _read_table(opener: Opener) -> Any:
    with opener() as node:
        return _as_table(node)


def _as_table(node: Any) -> pd.DataFrame:
    """Before AnnData 0.7, a table was one array of records, whose first field is the index."""
    if not hasattr(node, "shape"):
        with warnings.catch_warnings(action="ignore"):  # that the layout is an old one
            return _anndata_reader()(node)
    records = node[:]
    columns = {
        name: as_names(records[name]) if records[name].dtype.kind in "SOU" else records[name]
        for name in records.dtype.names
        if records[name].ndim == 1
    }
    return pd.DataFrame(columns).set_index(records.dtype.names[0])
