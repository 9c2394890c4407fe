"""Opening whatever the user has as a matrix."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ..support.files import PathLike
from .dataset import Dataset
from .locations import locate, redacted
from .options import ReadOptions
from .preparing.adjust import adjusted
from .readers.detection import detect
from .readers.objects import from_object, is_frame


def open_matrix(
    source: Any,
    *,
    key: str | Sequence[str] | None = None,
    transpose: bool = ReadOptions.transpose,
    exclude: Sequence[str | int] | str = ReadOptions.exclude,
    normalize_rows: bool = ReadOptions.normalize_rows,
    sample_dim: str | None = None,
    format: str | None = None,
    vocabulary: PathLike | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    skip_rows: int = ReadOptions.skip_rows,
    missing_value: float | Sequence[float] | None = None,
    storage_options: dict[str, Any] | None = None,
) -> Dataset:
    """Open a file or an object as a matrix with its names, lazily where the format allows.

    Parameters
    ----------
    source
        A path or a URL, which may lead into a file's groups; a NumPy, SciPy sparse, Dask, Zarr,
        h5py, netCDF4 or CuPy array; a pandas or Dask DataFrame; an AnnData; or xarray data.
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
        The dimension of xarray or NetCDF data that holds the samples. The default is ``"time"``,
        or else the first of two.
    format
        If it cannot be told: zarr, hdf5, netcdf, npy, npz, parquet, csv, xlsx, mtx, bag-of-words,
        plink, 10x, loom, mat or grid.
    vocabulary
        A file with a column name on each line, for bag-of-words and Matrix Market. The default for
        docword.NAME.txt is vocab.NAME.txt beside it.
    delimiter, decimal, encoding, header, skip_rows
        How a CSV file was saved. Needed only if an error asks for one.
    missing_value
        A number that stands for a gap, such as −1 in genotypes, or several. It is read as NaN.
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
        storage_options=storage_options,
    )
    return open_source(source, options)


def open_source(source: Any, options: ReadOptions) -> Dataset:
    return finish(begin(source, options))


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def input_paths(source: Any, options: ReadOptions) -> tuple[str, ...]:
    """The files that reading ``source`` will touch."""
    if not is_path(source):
        return source._paths if isinstance(source, Dataset) else ()
    where, kind, options = detect(locate(source, options.storage_options), options)
    return kind.files(where, options)


def begin(source: Any, options: ReadOptions) -> "Begun":
    if is_path(source):
        where, kind, options = detect(locate(source, options.storage_options), options)
        opened, is_table = kind.read(where, options), kind.is_table
        paths = tuple(map(redacted, kind.files(where, options)))
    else:
        opened, is_table, paths = from_object(source, options), is_frame(source), ()
    # A table's reader has seen to what is excluded, since that need not be numbers.
    return Begun(opened, replace(options, exclude=()) if is_table else options, options, paths)


class Begun(NamedTuple):
    opened: Any  # a Dataset, or a stream that has not been read
    left: ReadOptions  # to be done to it
    asked: ReadOptions
    paths: tuple[str, ...]


def finish(begun: Begun) -> Dataset:
    opened, left, asked, paths = begun
    data = opened if isinstance(opened, Dataset) else opened.collect(left)
    data = adjusted(data, left, paths[0] if paths else "the data")
    steps = (*data._reading, *filter(None, [asked.to_remember()]))
    return replace(data, _paths=paths or data._paths, _reading=steps)
