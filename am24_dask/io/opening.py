"""Opening whatever the user has as a matrix."""

import glob
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..kernels.blocks import is_sparse
from ..support.files import PathLike
from ..support.importing import dask, is_dask_array
from ..support.notices import notice
from ..support.stamps import stamp_at_opening
from .alignment.forms import is_file
from .annotations import notice_annotations
from .dataset import Dataset
from .locations import Location, locate, redacted
from .options import ReadOptions, listing
from .preparation import Unchosen, prepared, with_choice
from .readers.detection import detect
from .readers.entry_lines import read_vocabulary
from .readers.formats import FOR_SOME
from .readers.objects import from_object, is_frame
from .readers.side_files import read_list


def open_matrix(
    source: Any,
    *,
    key: str | Sequence[str] | None = None,
    transpose: bool = ReadOptions.transpose,
    exclude: Sequence[str | int] | str = ReadOptions.exclude,
    normalize_rows: bool = ReadOptions.normalize_rows,
    sample_dim: str | Sequence[str] | None = None,
    format: str | None = None,
    vocabulary: PathLike | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    skip_rows: int = ReadOptions.skip_rows,
    missing_value: float | Sequence[float] | None = None,
    rows: Any = None,
    include: Any = None,
    normalize_total: float | None = None,
    log1p: bool = ReadOptions.log1p,
    highly_variable: int | None = None,
    min_maf: float | None = None,
    autosomes: bool = ReadOptions.autosomes,
    storage_options: dict[str, Any] | None = None,
) -> Dataset:
    """Open a file or an object as a matrix with its names, lazily where the format allows.

    Parameters
    ----------
    source
        A path or a URL, which may lead into a file's groups; a NumPy, SciPy sparse, Dask, Zarr,
        h5py, netCDF4 or CuPy array; a pandas or Dask DataFrame; an AnnData; or xarray data.
        A list or a pattern of genotype files, such as ``"chr*.bed"``, is joined by columns.
    key
        Which array or sheet, where there are several. AnnData's default is ``"X"``. Several
        variables of NetCDF or xarray data become one matrix.
    transpose
        The samples are in the columns.
    exclude
        Columns to leave out, by name or by number from 0, as the source has them.
    normalize_rows
        Scale each sample to unit length, as the paper does.
    sample_dim
        The dimension of xarray or NetCDF data that holds the samples, or several, as for an
        ensemble. The default is ``"time"``, or else the first of two.
    format
        If it cannot be told: zarr, hdf5, netcdf, npy, npz, parquet, csv, xlsx, mtx, bag-of-words,
        plink, pgen, 10x, loom, mat or grid.
    vocabulary
        A file with a column name on each line, for a matrix that has none. The default for
        docword.NAME.txt is vocab.NAME.txt beside it.
    delimiter, decimal, encoding, header, skip_rows
        How a CSV file was saved. Needed only if an error asks for one.
    missing_value
        A number that stands for a gap, such as −1 in genotypes, or several. It is read as NaN.
    rows
        Those to keep: their labels, a mask, a true-or-false column of ``obs``, or a file such as
        PLINK's keep list. They stay in the source's order.
    normalize_total, log1p
        Scale each row to this sum, over all its columns, and then take log(1 + a), as scanpy does.
    include
        The columns to keep: their names, a mask, a true-or-false column of ``var``, or a file such
        as plink.prune.in.
    autosomes
        Keep only the variants on the autosomes, as the file's names for them tell.
    highly_variable
        Then keep so many columns, by the dispersion that scanpy calls "seurat".
    min_maf
        Or keep the variants whose rarer allele has at least this frequency, in the rows kept.
    storage_options
        For fsspec, to reach a URL: keys, an endpoint, ``{"anon": True}``. They are never saved.

    Returns
    -------
    Dataset
        The matrix, with the names of its rows and columns.

    Examples
    --------
    >>> am.open_matrix("wine.csv", exclude="proline").shape
    (178, 12)
    """
    options = ReadOptions(
        format=format,
        key=key,
        transpose=transpose,
        exclude=exclude,
        normalize_rows=normalize_rows,
        sample_dim=sample_dim,
        vocabulary=vocabulary,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        header=header,
        skip_rows=skip_rows,
        missing_value=missing_value,
        rows=rows,
        include=include,
        normalize_total=normalize_total,
        log1p=log1p,
        highly_variable=highly_variable,
        min_maf=min_maf,
        autosomes=autosomes,
        storage_options=storage_options,
    )
    return open_source(source, options)


def open_source(source: Any, options: ReadOptions) -> Dataset:
    if isinstance(source, Unchosen):
        is_table = source._table and source._table.holds_the_matrix
        if options.asks_nothing and not (options.annotations and is_table):
            return source
    return finish(begin(source, options))


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def with_lists_read(options: ReadOptions) -> ReadOptions:
    """Before the options go to a worker, which has another working directory."""
    lists = {name: getattr(options, name) for name in ("rows", "include")}
    return replace(options, **{k: read_list(Path(v)) for k, v in lists.items() if is_file(v)})  # type: ignore[arg-type]


def input_paths(source: Any, options: ReadOptions) -> tuple[str, ...]:
    """The files that reading ``source`` will touch."""
    if several := _several(source, options):
        return tuple(path for one in several for path in input_paths(one, options))
    if not is_path(source):
        return source._paths if isinstance(source, Dataset) else ()
    where, kind, options = detect(locate(source, options.storage_options), options)
    return kind.files(where, options)


def _several(source: Any, options: ReadOptions) -> list[Location]:
    """The files of a list; or those of a pattern, with chr2 before chr10."""
    if isinstance(source, list | tuple) and source and all(map(is_path, source)):
        return [locate(one, options.storage_options) for one in source]
    if not is_path(source) or (where := locate(source)).is_remote or not glob.has_magic(where):
        return []
    if any(
        path.exists() for path in (Path(where), *Path(where).parents) if glob.has_magic(path.name)
    ):
        return []  # such a sign is in a real name
    if not (found := glob.glob(where)):  # noqa: PTH207
        raise FileNotFoundError(f"no file matches {where}; check the pattern")
    return [locate(path) for path in sorted(found, key=dask.utils.natural_sort_key)]


def _joined(files: list[Location], options: ReadOptions) -> Dataset:
    from .readers.genotypes.calls import joined

    each = {}  # by their first file, so that a pattern may match a .bim as well as its .bed
    for file in files:
        where, kind, own = detect(file, options)
        if (first := kind.files(where, own)[0]) not in each:
            each[first] = kind.read(where, own)
    return joined(each)  # type: ignore[arg-type]


def begin(source: Any, options: ReadOptions) -> "Begun":
    if isinstance(options.rows, str):  # in a table, that column is no part of the matrix
        options = replace(options, annotations=(*options.annotations, options.rows))
    if len(several := _several(source, options)) > 1:
        paths = tuple(map(redacted, dict.fromkeys(input_paths(source, options))))
        opened, is_table = _joined(several, options), False
    elif several or is_path(source):
        source = several[0] if several else source
        where, kind, options = detect(locate(source, options.storage_options), options)
        opened, is_table = kind.read(where, options), kind.is_table
        opened = _with_all_options_used(opened, where, options, kind.takes)
        paths = tuple(map(redacted, kind.files(where, options)))
    else:
        opened, is_table, paths = from_object(source, options), is_frame(source), ()
        is_plain = is_table or isinstance(source, Dataset | np.ndarray) or is_sparse(source)
        is_plain = is_plain or is_dask_array(source)
        takes = () if is_plain else ("key", "sample_dim")
        opened = _with_all_options_used(opened, "the data", options, takes)
    # A table's reader has seen to what is excluded, since that need not be numbers.
    left = replace(options, exclude=()) if is_table else options
    return Begun(opened, left, options, paths, is_table)


def _with_all_options_used(opened: Any, where: str, options: ReadOptions, takes: Any) -> Any:
    """A vocabulary names any matrix without names. Any other unused option gets a notice."""
    given = options.to_remember()
    unused = [name for name in FOR_SOME if name in given and name not in takes]
    if "sample_dim" in given and "sample_dim" in takes and not getattr(opened, "_sample_dims", ()):
        unused.append("sample_dim")
    if (
        "vocabulary" in unused
        and isinstance(opened, Dataset)
        and opened.feature_names is None
        and not options.transpose
    ):
        unused.remove("vocabulary")
        names = read_vocabulary(Location(where), options, opened.shape[1])
        opened = replace(opened, _names=names)
    if unused and not options.is_remembered:
        notice(f"{where} has no use for {listing(unused)}, which is ignored; leave it out")
    return opened


class Begun(NamedTuple):
    opened: Any  # a Dataset, or a stream that has not been read
    left: ReadOptions  # to be done to it
    asked: ReadOptions
    paths: tuple[str, ...]
    is_table: bool


def finish(begun: Begun) -> Dataset:
    opened, left, asked, paths, is_table = begun
    data = opened if isinstance(opened, Dataset) else opened.collect(left)
    data = data.chosen() if isinstance(data, Unchosen) else data
    where, table = paths[0] if paths else "the data", data
    data = prepared(data, left, where)
    if is_table and not asked.is_remembered:
        notice_annotations(where, table, data, asked.transpose)
    if asked.exclude and not asked.transpose and (asked.normalize_total or asked.normalize_rows):
        excluded = np.array(asked.exclude, str)
        data = replace(data, _provenance=replace(data._provenance, excluded=excluded))
    steps = (*data._reading, *filter(None, [asked.to_remember()]))
    if paths:
        data = replace(data, _paths=paths, _stamp=stamp_at_opening(paths))
    return with_choice(replace(data, _reading=steps), left)
