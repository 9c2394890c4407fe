"""The Zarr stores that `convert` writes.

A dense one is a plain array, and a sparse one a group in AnnData's CSR layout. The attribute
``am24`` is written last and holds the version. Names lie beside the metadata, in files of their
own, because attributes travel with every task that reads a chunk. Version 2 adds a file with the
labels that are not text. From version 3, a wide matrix has each column of a chunk in one run of
bytes, through Zarr's transpose codec, and the file of labels also holds what the source said of
each column, such as a variant's alleles, and the `Provenance` of the preparation. Version 4 adds
to that what the source said of its numbers, and marks the counts of cells as such.
"""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec, TransposeCodec

from ..dataset import Dataset
from ..grids import grid_from_arrays
from ..labels import Names, pack_facts, pack_labels, unpack_facts, unpack_labels
from ..lazy_arrays import Held, StoredDense, StoredSparse
from ..locations import Location
from ..options import UnreadableError, reading
from ..provenance import Provenance
from .chunk_files import ChunkFiles

VERSION = 4
_FEATURES, _ROWS, _GRID = "am24-feature-names.arrow", "am24-row-names.arrow", "am24-grid.npz"
_LABELS = "am24-labels.npz"
_NAMES = pa.schema([("name", pa.large_string())])


def create_array(
    path: Path, shape: Any, chunks: Any, dtype: Any, packed: bool = False, by_columns: bool = False
) -> Any:
    """Every chunk is written, with a checksum, so that a lost or damaged one is noticed."""
    compressors = [BloscCodec(cname="lz4", clevel=1, shuffle="shuffle")] if packed else []
    return zarr.create_array(
        path,
        shape=shape,
        chunks=chunks,
        dtype=dtype,
        filters=[TransposeCodec(order=(1, 0))] if by_columns else None,
        compressors=[*compressors, Crc32cCodec()],
        config={"write_empty_chunks": True},
    )


@contextmanager
def row_name_writer(store: Path) -> Iterator[Any]:
    """A function that appends names. No file is made unless it is called."""
    with ExitStack() as stack:
        writers: list[Any] = []

        def append(names: Any) -> None:
            writers[:] = writers or [stack.enter_context(_name_file(store / _ROWS))]
            writers[0].write_batch(_batch(names))

        yield append


def seal(store: Path, features: Names | None, data: Dataset | None = None) -> None:
    if features is not None:
        with _name_file(store / _FEATURES) as writer:
            writer.write_batch(_batch(features))
    if data and data._grid:
        np.savez(store / _GRID, allow_pickle=False, **data._grid.to_arrays())
    if data and (
        labels := pack_labels("features", data._feature_labels)
        | pack_labels("rows", data._row_labels)
        | pack_labels("families", None if data._families is None else pd.Index(data._families))
        | pack_facts(data._column_facts)
        | data._provenance.to_arrays()
    ):
        np.savez(store / _LABELS, allow_pickle=False, **labels)
    files = [name for name in (_FEATURES, _ROWS, _GRID, _LABELS) if (store / name).exists()]
    mark = {"version": VERSION, "files": files, "normalize_rows": bool(data and data._normalized)}
    mark["of_cells"] = bool(data and data._is_of_cells)
    zarr.open(store, mode="r+").attrs["am24"] = mark


UNFINISHED = {"am24": {"version": VERSION, "unfinished": True}}


def read_store(where: Location, root: Any) -> Dataset:
    with reading(where):
        mark = dict(root.attrs["am24"])
        version = int(mark["version"])
    if version > VERSION:
        raise ValueError(
            f"{where} has format version {version}, from a newer am24-dask; this one reads up to "
            f"version {VERSION}, so upgrade it"
        )
    dense = isinstance(root, zarr.Array)
    with reading(where):
        arrays = [root] if dense else [root[name] for name in ("data", "indices", "indptr")]
        listed = [] if where.is_remote else arrays  # a server may not list, or not all
        absent = sum(array.nchunks - array.nchunks_initialized for array in listed)
    if absent or "unfinished" in mark:
        trouble = f"lacks {absent} of its chunks" if absent else "was not converted to the end"
        raise OSError(f"{where} {trouble}; convert or copy it again")
    found: dict[str, Any] = {}
    for name in mark["files"]:
        with reading(where), (where / name).open() as file:
            if name.endswith(".npz"):
                found[name] = dict(np.load(file, allow_pickle=False))
            else:
                found[name] = pa.ipc.open_file(file).read_all()[0].to_numpy()
    if dense and ChunkFiles.can_read(where, root):
        array: Any = ChunkFiles(where, root)
    else:
        whole = zarr.open(_WithEveryChunk(root.store), path=root.path, mode="r", zarr_format=3)
        array = (StoredDense if dense else StoredSparse)(where, Held(whole))
    families = unpack_labels("families", found.get(_LABELS, {}))
    return Dataset(
        array,
        found.get(_FEATURES),
        found.get(_ROWS),
        grid_from_arrays(found.get(_GRID, {})),
        _normalized=mark["normalize_rows"],
        _is_of_cells=mark.get("of_cells", False),
        _feature_labels=unpack_labels("features", found.get(_LABELS, {})),
        _row_labels=unpack_labels("rows", found.get(_LABELS, {})),
        _column_facts=unpack_facts(found.get(_LABELS, {})),
        _provenance=Provenance.from_arrays(found.get(_LABELS, {})),
        _families=None if families is None else families.to_numpy(),
    )


class _WithEveryChunk(zarr.storage.WrapperStore):  # type: ignore[misc]
    """Zarr would read an absent chunk as zeros. Here none is left out, so one has been lost."""

    async def get(self, key: str, *args: Any, **options: Any) -> Any:
        content = await super().get(key, *args, **options)
        if content is None and re.search(r"(^|/)c(/\d+)+$", key):
            raise UnreadableError(
                f"chunk {key} of the store is gone: the data changed, or was not copied whole; "
                "convert or copy it again"
            )
        return content


def _name_file(path: Path) -> Any:
    return pa.ipc.new_file(str(path), _NAMES)


def _batch(names: Any) -> Any:
    return pa.record_batch([pa.array(names).cast(pa.large_string())], schema=_NAMES)
