"""Counts from 10x Genomics, as a directory or as HDF5: cells × genes, as scanpy reads them."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...support.notices import notice
from ..dataset import Dataset, labelled
from ..entries import Entries
from ..labels import Names, as_names
from ..lazy_arrays import SparseLayout, StoredSparse
from ..locations import Location
from ..options import ReadOptions, listing, reading
from ..preparing.adjust import without
from . import matrix_market
from .detection import sample_prefix
from .hdf5_files import opened_tree
from .streams import EntryStream
from .text import TextFile

_GENES = "Gene Expression"
_FEATURES = "features.tsv", "genes.tsv", "peaks.bed", "motifs.tsv"


def read(where: Location, options: ReadOptions) -> Dataset | EntryStream:
    if where.parent and (name := where.name.removesuffix(".gz")).endswith(".mtx"):
        try:
            return _from_folder(where.parent, replace(options, key=name))
        except (ValueError, FileNotFoundError) as error:
            if name.endswith("matrix.mtx"):
                raise
            notice(f"{where} is read as it is stored, without the barcodes beside it: {error}")
            return matrix_market.read(where, options)
    return _from_hdf5(where, options) if where.is_file() else _from_folder(where, options)


def _from_hdf5(where: Location, options: ReadOptions) -> Dataset:
    with opened_tree(where) as tree:
        genomes = [key.rpartition("/")[0] for key, _ in tree.walk() if key.endswith("/barcodes")]
        group = tree.get(key := options.choose(where, genomes))
        with reading(where):
            (p, n), cells = map(int, group["shape"][:]), group["barcodes"][:]
            old = "features" not in group  # Cell Ranger 2
            genes = as_names(group["gene_names" if old else "features/name"][:])
            ids = pd.DataFrame({"gene_ids": as_names(group["genes" if old else "features/id"][:])})
            kinds: Any = [] if old else as_names(group["features/feature_type"][:])
        array = StoredSparse(where, tree.opener(key), SparseLayout((n, p), by_rows=True))
    return without(
        labelled(array, _unique(genes), cells, _column_facts=ids, _is_of_cells=True),
        _not_genes(where, kinds),
    )


def _from_folder(where: Location, options: ReadOptions) -> EntryStream:
    files = {
        file.removeprefix(where).strip("/").removesuffix(".gz"): file for file in where.files()
    }
    matrices = [name for name in files if name.endswith(".mtx")]
    usual = [name for name in matrices if name.endswith("matrix.mtx")]
    key = options.choose(where, matrices if options.key or not usual else usual)
    if (prefix := sample_prefix(key, files.__contains__)) is None:
        raise FileNotFoundError(f"{where} has no barcodes.tsv beside its matrix; get it")

    def beside(*names: str) -> tuple[str, list[list[str]]]:
        """The sample's own file. The samples of a series on GEO may share one of features."""
        found = [name for end in names if (name := prefix + end) in files]
        if not found and "barcodes.tsv" not in names:
            found = [name for name in files if name.endswith(names) and _is_shared(name, files)]
        if not found or (len(found) > 1 and not found[0].startswith(prefix)):
            raise FileNotFoundError(f"{where} has no {names[0]} beside its matrix; get it")
        blocks = TextFile(files[found[0]], options.encoding).blocks()
        return found[0], [line.split("\t") for block in blocks for _, line in block.lines()]

    (listed, features), cells = beside(*_FEATURES), beside("barcodes.tsv")[1]
    if listed.endswith(".bed"):  # named as in the HDF5 file
        features = [[f"{line[0]}:{'-'.join(line[1:3])}"] for line in features if line[0][0] != "#"]
    stream = matrix_market.read(files[key], ReadOptions())
    if not isinstance(stream, EntryStream) or stream.shape != (len(features), len(cells)):
        raise ValueError(
            f"{where} names {len(features):,} features and {len(cells):,} cells, but its matrix is "
            f"{stream.shape[0]:,} × {stream.shape[1]:,}; get the three files of one run"
        )

    def by_cell() -> Iterator[Entries]:
        return (Entries(part.columns, part.rows, part.values) for part in stream.read())

    return replace(
        stream,
        shape=(len(cells), len(features)),
        feature_names=_unique(as_names(line[:2][-1] for line in features)),
        read=by_cell,
        row_names=as_names(line[0] for line in cells),
        left_out=_not_genes(where, [line[2] for line in features if len(line) > 2]),
        column_facts=pd.DataFrame({"gene_ids": [line[0] for line in features]}),
    )


def _is_shared(name: str, files: Any) -> bool:
    """Whether a file of features belongs to no one sample."""
    return re.sub(f"({'|'.join(_FEATURES)})$", "matrix.mtx", name) not in files


def _unique(symbols: Names) -> Names:
    """A symbol that repeats gets -1, -2 and so on."""
    repeats = pd.Series(symbols).groupby(symbols).cumcount()
    return as_names(f"{name}-{k}" if k else name for name, k in zip(symbols, repeats, strict=True))


def _not_genes(where: str, kinds: Any) -> Any:
    """Counts of antibodies or peaks are on another scale."""
    others: Any = np.flatnonzero([kind != _GENES for kind in kinds]) if _GENES in kinds else []
    if len(others):
        notice(f"{where}: left out the features of {listing(sorted(set(kinds) - {_GENES}))}")
    return others
