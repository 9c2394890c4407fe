"""HDF5: plain, or laid out by AnnData, NetCDF, 10x Genomics, loom or MATLAB."""

import os
import warnings
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import psutil

from ...support.extras import require
from ..dataset import Dataset
from ..lazy_arrays import Held
from ..locations import Location, locate
from ..options import ReadOptions, reading
from .anndata_objects import from_anndata
from .formats import FORMATS
from .hdf5_files import linked_names, opened_tree
from .trees import Tree, is_annotated


def read(where: Location, options: ReadOptions) -> Dataset:
    with opened_tree(where) as tree:
        if "pandas_type" in {n for key in tree.root for n in getattr(tree.get(key), "attrs", ())}:
            raise ValueError(f"{where} is a table of pandas; read it with pandas.read_hdf")
        if not (layout := _layout(tree, options)):
            if _is_old_anndata(tree.root) and not where.is_remote:
                return _old_anndata(where, options)
            key = tree.choose(options)
            _check_sources(where, tree.get(key))
            return tree.dataset(key)
    return FORMATS[layout].read(where, options)  # type: ignore[no-any-return]


def files(where: Location, options: ReadOptions) -> tuple[Location, ...]:
    """With those that it links to, since the matrix changes when they do."""
    found = [where]
    for file in () if where.is_remote else found:  # which grows
        for name in linked_names(file):
            paths = (Path(file).parent / name, Path(name))
            path = next((locate(path.resolve()) for path in paths if path.is_file()), file)
            found += [path] * (path not in found)
    return tuple(found)


def from_hdf5(node: Any, options: ReadOptions) -> Dataset:
    """A dataset, a group or a file of h5py."""
    key = f"{node.name}/{'' if hasattr(node, 'shape') else options.key or ''}".strip("/")
    options, path = replace(options, key=key or None), _path_of(node.file)
    if path:
        if node.file.mode != "r":
            node.file.flush()
        return replace(read(Location(path), options), _paths=files(Location(path), options))
    # No name leads to it, so it cannot be opened again, by a worker or after it is closed.
    tree = Tree("the HDF5 file", node.file, lambda key: Held(node.file[key]))
    data = tree.dataset(tree.choose(options))
    whole = data._array.compute(scheduler="threads") if hasattr(data._array, "compute") else None
    return replace(data, _array=data._array[:, :] if whole is None else whole)


def _path_of(file: Any) -> str | None:
    """Its name may be relative to a directory that has since been left."""
    if file.driver != "sec2":
        return None
    descriptor = file.id.get_vfd_handle()
    names = (entry.path for entry in psutil.Process().open_files() if entry.fd == descriptor)
    for name in chain([locate(file.filename).url], names):
        with suppress(OSError):
            if os.path.samestat(os.fstat(descriptor), Path(name).stat()):
                return name  # type: ignore[no-any-return]
    return None


def _layout(tree: Tree, options: ReadOptions) -> str | None:
    """The format that gives the arrays their meaning, unless the bare ones are asked for."""
    root = tree.root
    if is_annotated(root):
        return None
    if "_NCProperties" in root.attrs:
        return "netcdf"
    if options.format == "hdf5":
        return None
    if all(name in root for name in ("matrix", "row_attrs", "col_attrs")):
        return "loom"
    nodes = dict(tree.walk())
    if any("MATLAB_class" in node.attrs for node in nodes.values()):
        return "mat"
    if any(f"{k.removesuffix('barcodes')}indptr" in nodes for k in nodes if k.endswith("barcodes")):
        return "10x"
    return "netcdf" if any("_Netcdf4Dimid" in node.attrs for node in nodes.values()) else None


def _is_old_anndata(root: Any) -> bool:
    return is_annotated(root) and hasattr(root["obs"], "shape")


def _old_anndata(where: Location, options: ReadOptions) -> Dataset:
    """Before version 0.7. Only anndata's reader of whole files knows all its ways."""
    with reading(where), warnings.catch_warnings(action="ignore"):
        whole = require("anndata", "anndata").read_h5ad(where.url)
    return from_anndata(whole, options, lambda matrix: Dataset(matrix))


def _check_sources(where: Location, node: Any) -> None:
    """HDF5 reads the fill value in place of a virtual dataset's missing files."""
    for source in node.virtual_sources() if getattr(node, "is_virtual", False) else ():
        name = source.file_name
        if name != "." and not (Path(where).parent / name).exists() and not Path(name).exists():
            raise FileNotFoundError(
                f"{where} is made of other files, and {name} is missing; get it"
            )
