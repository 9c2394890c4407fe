"""A matrix with its labels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..kernels.blocks import check_dtype, host_matrix
from ..support.files import PathLike
from ..support.importing import dask
from .grids import AnyGrid
from .labels import Names, PackedNames, as_index, as_names, label, typed, unpacked
from .options import listing
from .provenance import Provenance

# Far above the paper's largest: 8.2 million rows, 8 million columns, 48 billion entries.
LONGEST_SIDE = 250_000_000
MOST_ENTRIES = 10**13


class Table:
    """What a source knows of its rows beside the matrix, such as AnnData's ``obs``."""

    holds_the_matrix = False  # so a column that is asked for is no feature

    def columns(self, names: Sequence[str]) -> pd.DataFrame:
        raise NotImplementedError

    def first_gap(self, names: Names | None) -> str | None:
        """Where in the file the first missing value of these columns is."""
        return None


@dataclass(frozen=True)
class FrameTable(Table):
    read: Callable[[], Any]  # gives a frame of pandas or Dask
    holds_the_matrix: bool = False

    def columns(self, names: Sequence[str]) -> pd.DataFrame:
        frame = self.read()
        places = find_columns(list(map(str, frame.columns)), names)
        return dask.compute(frame.iloc[:, places])[0]


@dataclass(frozen=True, eq=False)
class RowsOfTable(Table):
    whole: Table
    rows: Any

    @property
    def holds_the_matrix(self) -> bool:  # type: ignore[override]
        return self.whole.holds_the_matrix

    def columns(self, names: Sequence[str]) -> pd.DataFrame:
        return self.whole.columns(names).iloc[self.rows]


def find_columns(known: list[str], names: Sequence[str]) -> list[int]:
    for name in (name for name in names if name not in known):
        near = get_close_matches(name, known[:10_000]) or known
        raise ValueError(f"the data has no column {name!r}; it has {listing(near) or 'none'}")
    return [known.index(name) for name in names]


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """What `open_matrix` returns, and `solve` takes. The constructor is not public.

    Examples
    --------
    >>> am.open_matrix("wine.csv").feature_names[0]
    'alcohol'
    """

    _array: Any  # in memory, a Dask array, or one of `lazy_arrays`
    _names: Names | PackedNames | None = None  # of the columns
    row_names: Names | None = None
    """The names of the rows as text, or None if they have none."""
    _grid: AnyGrid | None = None
    _paths: tuple[str, ...] = ()  # of the files that it comes from
    _stamp: str = ""  # of those, when they were opened
    _normalized: bool = False
    _feature_labels: pd.Index | None = None  # where they are not text
    _row_labels: pd.Index | None = None
    _table: Table | None = None
    _reading: tuple[dict[str, Any], ...] = ()  # the options of each call that led to it
    _persisted: Any = None
    _column_facts: pd.DataFrame | None = None  # what the file says of each, as AnnData's var does
    _families: Names | None = None  # of the rows, in PLINK's files
    _provenance: Provenance = Provenance()  # noqa: RUF009 (it is frozen)
    _sample_dims: tuple[str, ...] = ()  # of xarray data
    _is_of_cells: bool = False  # by its format

    def __post_init__(self) -> None:
        if len(self.shape) != 2:
            raise ValueError(
                f"the matrix must be 2-D, samples × columns, but has shape {self.shape}; reshape it"
            )
        check_dtype(self.dtype)
        sides = (
            ("row", self.row_names, self.shape[0]),
            ("column", self._names, self.shape[1]),
        )
        for side, names, length in sides:
            if names is not None and len(names) != length:
                raise ValueError(
                    f"there are {len(names)} {side} names for {length} {side}s; "
                    "the file is damaged, so get or make it again"
                )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles of older releases have the columns' names under the public name."""
        renamed = {"feature_names": "_names"}
        vars(self).update({renamed.get(name, name): value for name, value in state.items()})

    @property
    def _first_read(self) -> Any:
        """What was persisted, unless the matrix has been changed since, as by ``exclude``."""
        is_same = self._persisted and self._persisted.stands_for is self._array
        return self._persisted if is_same else None

    @property
    def feature_names(self) -> Names | None:
        """The names of the columns as text, or None if they have none."""
        return unpacked(self._names)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return tuple(self._array.shape)

    @property
    def dtype(self) -> Any:
        """The NumPy type of the entries."""
        return self._array.dtype

    def to_dask(self) -> Any:
        """As a Dask array, of SciPy blocks if it is sparse.

        Examples
        --------
        >>> am.open_matrix("wine.csv").to_dask().shape
        (178, 13)
        """
        from ..tiles.sources import to_dask  # `am24 show` need not wait for Dask

        return to_dask(self._array)

    def persist(
        self,
        directory: PathLike | None = None,
        *,
        progress: bool | None = None,
    ) -> "Dataset":
        """Read the matrix once, and keep what lets later solves do without most reads.

        That is the columns' statistics and the packed copy, and the matrix too if there is room.
        They stay on the active cluster's workers, or else here, until the Dataset is dropped.

        Parameters
        ----------
        directory
            Where to keep them for other processes and clusters too. If they are there already,
            and the input has not changed, the input is not read.
        progress
            Show it on stderr. None: if the read takes long.

        Returns
        -------
        Dataset
            To give to `solve`, `path`, `SparsePCA` or a result's methods, with any options.

        Examples
        --------
        >>> data = am.open_matrix("wine.csv").persist()
        >>> [am.solve(data, n_nonzero=s, scale=True).components.nnz for s in (2, 5)]
        [2, 5]
        """
        from ..tiles.sources import is_in_memory
        from ..tiles.workers import active_client
        from .persist import filled, to_be_persisted

        # An array in memory may have been written to since it was last persisted.
        fresh = replace(self, _persisted=None) if is_in_memory(self._array) else self
        data: Dataset = to_be_persisted(fresh, directory)
        filled(data, active_client(), progress=progress)
        return data

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(host_matrix(self._array), dtype, copy=copy)

    def __repr__(self) -> str:
        return f"<Dataset: {label(self)}, {self.dtype}>"


def labelled(array: Any, columns: Any = None, rows: Any = None, **more: Any) -> Dataset:
    """With labels of any type."""
    features, samples = (None if labels is None else as_names(labels) for labels in (columns, rows))
    more |= {"_feature_labels": typed(columns), "_row_labels": typed(rows)}
    return Dataset(array, features, samples, **more)


def row_index(data: Dataset) -> pd.Index:
    return as_index(data._row_labels, data.row_names, data.shape[0])


def describe_column(data: Dataset, column: int) -> str:
    named = "" if data.feature_names is None else f" ({data.feature_names[column]!r})"
    return f"column {column}{named}"


def check_size(where: str, rows: int, columns: int, entries: int, lazy: bool = False) -> None:
    """Before anything is allocated. A ``lazy`` array needs no memory for each row."""
    if min(rows, columns, entries) < 0:
        raise ValueError(f"{where} claims a negative size; correct its header")
    if columns > LONGEST_SIDE or (rows > LONGEST_SIDE and not lazy) or entries > MOST_ENTRIES:
        raise ValueError(
            f"{where} claims {rows:,} × {columns:,} with {entries:,} entries, over the limit of "
            f"{LONGEST_SIDE:,} rows or columns and {MOST_ENTRIES:,} entries; check its header"
        )
