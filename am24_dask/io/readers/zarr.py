"""Zarr: a plain array, a tree of arrays, xarray's layout, or a store that `convert` wrote."""

import zipfile
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

import zarr

from ...support.extras import require
from ...support.notices import notice, notices_to
from ..dataset import Dataset
from ..lazy_arrays import Held
from ..locations import Location, locate
from ..options import ReadOptions, reading
from ..store.format import read_store
from .detection import ZARR_MARKS, is_zarr_node
from .genotypes.vcf_zarr import is_vcf_zarr, read_vcf_zarr
from .trees import Tree, is_annotated
from .xarray_data import OPENING, ZERO_FILL, from_groups


def read(where: Location, options: ReadOptions) -> Dataset:
    where = _within_archive(where) if where.is_file() else where
    root = _open(where)
    if "am24" in root.attrs:
        return read_store(where, root)
    if getattr(root.store, "hides_absent_files", False):
        notice(
            f"the server of {where} forbids files that are absent, so a chunk that it really "
            "forbids would be read as empty too. If some may be, read a copy of the store"
        )
    # The labels of an array lie in the groups above it.
    key, top = options.key or "", where
    while top.parent and _is_readable_node(top.parent):
        key, top = f"{top.name}/{key}", top.parent
    root = root if top is where else _open(top)
    return _from_root(where, root, replace(options, key=key.strip("/") or None))


def from_zarr(node: Any, options: ReadOptions) -> Dataset:
    if type(node.store) is zarr.storage.LocalStore:
        return read(locate(node.store.root / node.path), options)
    if node.path:
        with suppress(FileNotFoundError, ValueError):
            root = zarr.open_group(node.store, mode="r", zarr_format=node.metadata.zarr_format)
            key = f"{node.path}/{options.key or ''}".strip("/")
            if node.path in root:
                node, options = root, replace(options, key=key)
    return _from_root("the Zarr store", node, options)


def _from_root(where: str, root: Any, options: ReadOptions) -> Dataset:
    if not options.key and is_vcf_zarr(root):
        return read_vcf_zarr(where, root)
    tree, key = Tree(where, root, lambda key: Held(root[key] if key else root)), options.key or ""
    node = tree.get(key.strip("/"))
    if isinstance(root, zarr.Group) and not (node is not None and is_annotated(node)):
        below = tree.walk("" if node is None else key.strip("/"))
        with notices_to(lambda message: None):  # choosing an array will give them
            folders = {k.rpartition("/")[0] for k, array in below if _has_dimensions(array)}
        if folders:
            groups = _xarray_groups(where, root, folders)
            if any(group.data_vars for group in groups.values()):  # else the server cannot list
                return from_groups(groups, options, where)
    is_unlisted = "://" in where and isinstance(root, zarr.Group) and not options.key
    if is_unlisted and not is_annotated(root) and not any(True for _ in tree.walk()):
        raise ValueError(
            f"{where} is empty, or its server cannot list it; name the array with key= (--key), or "
            "have its owner consolidate its metadata"
        )
    return tree.dataset(tree.choose(options))


def _xarray_groups(where: str, root: Any, folders: set[str]) -> dict[str, Any]:
    xarray, groups = require("xarray", "netcdf"), {}
    above = {
        str(parent).strip(".") for folder in folders for parent in PurePosixPath(folder).parents
    }
    for folder in sorted(folders | above):
        # A group above may hold plain arrays, which xarray refuses.
        with nullcontext() if folder in folders else suppress(OSError), reading(where):
            store = xarray.backends.ZarrStore(
                root[folder] if folder else root,
                use_zarr_fill_value_as_mask=root.metadata.zarr_format == 2,
            )
            raw = xarray.open_dataset(store, engine="store", decode_cf=False)
            if root.metadata.zarr_format == 2:
                _keep_zeros(raw)
            groups[f"/{folder}"] = xarray.decode_cf(raw, **OPENING)
    return groups


def _keep_zeros(dataset: Any) -> None:
    """xarray takes Zarr 2's fill value for the mark of a gap, but 0 is only Zarr's default.

    Whoever packs values has chosen it.
    """
    for variable in dataset.variables.values():
        is_packed = "scale_factor" in variable.attrs or "add_offset" in variable.attrs
        if variable.dtype.kind in "iuf" and variable.attrs.get("_FillValue") == 0 and not is_packed:
            del variable.attrs["_FillValue"]
            variable.encoding[ZERO_FILL] = True


def _has_dimensions(node: Any) -> bool:
    names = getattr(node.metadata, "dimension_names", None)
    return "_ARRAY_DIMENSIONS" in node.attrs or bool(names and all(names))


def _open(where: Location) -> Any:
    store, storage = where.url, {"storage_options": where.storage} if where.storage else {}
    if where.url.startswith(("http://", "https://")):
        require("aiohttp", "http")
        from .zarr_on_web import web_store

        store, storage = web_store(where), {}
    with reading(where):
        try:
            return zarr.open(store, mode="r", **storage)
        except FileNotFoundError:
            pass
        except ValueError:  # one array of an unknown type spoils all consolidated metadata
            return zarr.open(store, mode="r", use_consolidated=False, **storage)
    way_out = "check the name" + where.is_remote * ", and --storage-options if it needs a key"
    raise FileNotFoundError(f"{where} is not a Zarr store, or not a finished one; {way_out}")


def _is_readable_node(where: Location) -> bool:
    try:
        return is_zarr_node(where)
    except Exception:  # whatever a server says to those who may not look there
        return False


def _within_archive(where: Location) -> Location:
    with reading(where), where.open() as file:
        marks = [name for name in zipfile.ZipFile(file).namelist() if name.endswith(ZARR_MARKS)]
        return where.zipped(min(marks, key=lambda name: name.count("/")).rpartition("/")[0])
