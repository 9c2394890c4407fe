"""Converting any source to a Zarr store with chunks that suit the solver."""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from dask.callbacks import Callback

from ..kernels.blocks import host_matrix
from ..support.bars import advance_whole, progress_bar
from ..support.files import PathLike, check_output, replacing
from ..tiles.placement import check_shape
from ..tiles.sources import Source, source_of, to_dask
from .dataset import Dataset
from .entries import Entries
from .locations import redacted
from .opening import begin, finish, input_paths, open_matrix
from .options import ReadOptions
from .preparing.adjust import without
from .readers.streams import EntryStream, RowStream
from .store.format import UNFINISHED, create_array, row_name_writer, seal
from .store.writers import Appender, OutOfOrderError, sorted_on_disk, write_sparse

_CHUNK_BYTES = 2**24


def convert(
    source: Any,
    target: PathLike,
    *,
    force: bool = False,
    progress: bool | None = None,
    **reading: Any,
) -> Dataset:
    """Write ``source`` as a Zarr store, in bounded memory, and return the store opened.

    ``reading`` are the options of `open_matrix`. The store appears only once it is whole, and
    replaces an existing one only with ``force``.

    Returns
    -------
    Dataset
        The new store.

    Examples
    --------
    >>> am.convert("wine.csv", "wine.zarr").shape
    (178, 13)
    """
    options = ReadOptions.of("convert", reading)
    if "://" in str(target):
        raise ValueError(
            f"cannot write to the URL {redacted(str(target))}; convert to a local path and copy "
            f"that"
        )
    path = check_output(target, force, input_paths(source, options), store=True)
    begun = begin(source, options)
    with (
        progress_bar(progress, "am24 convert") as bar,
        replacing(path) as draft,
        tempfile.TemporaryDirectory(".part", ".am24-", draft.parent) as scratch,
    ):
        writer = _Writer(Path(scratch), lambda share: advance_whole(bar, min(share, 1)))
        if isinstance(stream := begun.opened, Dataset):
            writer.dataset(finish(begun), draft)
        else:
            writer.stream(stream, as_it_comes := Path(scratch) / "text.zarr")
            data = open_matrix(as_it_comes)
            final = finish(begun._replace(opened=without(data, stream.unused_columns())))
            if final._array is data._array:
                as_it_comes.rename(draft)
            else:
                writer.dataset(final, draft)
    return open_matrix(path)


@dataclass(frozen=True)
class _Writer:
    scratch: Path
    report: Callable[[float], object]

    def stream(self, stream: RowStream | EntryStream, store: Path) -> None:
        if isinstance(stream, RowStream):
            self._rows(stream, store)
        else:
            self._entries(stream.read, stream.shape, stream.n_entries, stream.dtype, store)
            if stream.row_names is not None:
                with row_name_writer(store) as add_names:
                    add_names(stream.row_names)
        facts = getattr(stream, "column_facts", None)
        seal(
            store,
            stream.feature_names,
            Dataset(np.empty((0, 0)), _column_facts=facts, _is_of_cells=facts is not None),
        )

    def dataset(self, data: Dataset, store: Path) -> None:
        source = source_of(data._array)
        if source.sparse:
            count = source.nbytes // (data.dtype.itemsize + 4)
            dtype = np.result_type(data.dtype, np.int8)
            self._entries(lambda: _entries_of(source), source.array.shape, count, dtype, store)
        else:
            self._dense(source, store)
        if data.row_names is not None:
            with row_name_writer(store) as add_names:
                add_names(data.row_names)
        seal(store, data.feature_names, data)

    def _rows(self, stream: RowStream, store: Path) -> None:
        p, first = stream.n_columns, next(blocks := stream.read())
        height, width = _chunks(max(1, int(len(first.values) / first.share)), p, 8)
        height = min(height, max(1, 4 * _CHUNK_BYTES // (8 * p)))  # rows wait in memory for a chunk
        array = create_array(store, (0, p), (height, width), np.float64, by_columns=width < p)
        array.attrs.update(UNFINISHED)
        with Appender(array) as values, row_name_writer(store) as add_names:
            for block in chain([first], blocks):
                values.append(block.values)
                if block.names is not None:
                    add_names(block.names)
                self.report(block.share)

    def _entries(
        self,
        read: Callable[[], Iterator[Entries]],
        shape: tuple[int, int],
        count: int,
        dtype: Any,
        store: Path,
    ) -> None:
        def watched() -> Iterator[Entries]:
            seen = 0
            for part in read():
                seen += len(part.rows)
                self.report(seen / max(1, count))
                yield part

        check_shape(shape)
        try:
            write_sparse(store, shape, dtype, watched())
        except OutOfOrderError:
            buckets = Path(tempfile.mkdtemp(dir=self.scratch))
            write_sparse(
                store, shape, dtype, sorted_on_disk(watched(), shape, count, dtype, buckets)
            )

    def _dense(self, source: Source, store: Path) -> None:
        check_shape(shape := source.array.shape)
        dtype = np.result_type(source.array.dtype, bool)
        # No chunk is larger than a tile of the source, so that no data is shuffled.
        tile = [max(sizes) for sizes in source.layout().chunks]
        chunks = tuple(map(min, _chunks(shape[0], shape[1], dtype.itemsize), tile))
        blocks = [size // chunk * chunk for size, chunk in zip(tile, chunks, strict=True)]
        array = create_array(store, shape, chunks, dtype, by_columns=shape[0] <= shape[1])
        array.attrs.update(UNFINISHED)
        values = to_dask(source.array).map_blocks(_host_block, dtype, meta=np.empty((0, 0), dtype))

        def on_task(key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
            self.report(len(state["finished"]) / len(graph))

        with Callback(posttask=on_task):
            da.store(values.rechunk(blocks), array, lock=False)


def _chunks(n: int, p: int, itemsize: int) -> tuple[int, int]:
    """Whole rows of a tall matrix, or whole columns of a wide one."""

    def even(length: int, most: int) -> int:
        return -(-length // -(-length // max(1, most)))

    # A small matrix is cut too, so that several workers can share it.
    entries = min(_CHUNK_BYTES // itemsize, max(n * p // 8, 2**19))
    return (even(n, entries // p), p) if n > p else (n, even(p, entries // n))


def _host_block(block: Any, dtype: Any) -> Any:
    values = host_matrix(block)
    if not np.can_cast(values.dtype, dtype):
        raise ValueError(
            f"the array declares {dtype} but holds {values.dtype}; declare the dtype that it holds"
        )
    return values.astype(dtype, copy=False)


def _entries_of(source: Source) -> Iterator[Entries]:
    layout = source.layout()
    for position in layout.positions:
        tile = source.read(layout, position).tocoo()
        top, left = layout.rows(position).start, layout.columns(position).start
        yield Entries(tile.row + top, tile.col + left, tile.data)
