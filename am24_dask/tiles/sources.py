"""Where tiles come from: an array that can be sliced, or a Dask array."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property, partial
from math import ceil
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
from dask import delayed
from dask.base import get_scheduler
from dask.local import get_sync
from dask.task_spec import GraphNode, List, Task, TaskRef
from scipy import sparse

from ..core.arrays import Ints
from ..kernels import cuda
from ..kernels.blocks import assemble, is_on_cuda, is_sparse, stored_bytes
from ..kernels.packed_on_device import PackedOnDevice
from ..support import config
from ..support.importing import da, distributed, is_dask_array
from .layout import WIDEST, Cuts, Layout, Position, plan
from .task_specs import as_tasks
from .waiting import computed

_WORTH_A_THREAD = 2**19  # entries
_WORTH_A_TASK = 2**22  # bytes
# A visit to a tile takes the host a millisecond or two, in which a card can sweep a gigabyte.
_TILE_ON_A_CARD, _WIDEST_ON_A_CARD = "512 MiB", 2**19
_SCRATCH_ON_A_CARD = 20  # times a tile, or times its product with a batch
_PRODUCT_BYTES = 8 * 64  # for each column, with a usual batch


class Source(ABC):
    array: Any
    cuts: tuple[Cuts, Cuts]
    nbytes: int
    sparse: bool
    on_cuda: bool
    in_memory = False  # in this process, so that a tile is a view
    persisted = False  # on the workers already, in blocks worth using as they are
    separable = True  # a tile can be made without making the others
    self_contained = True  # and without any other task
    packed = False  # its tiles come packed, so that it needs no copy
    reads_columns = False  # a few columns can be read without the rest of their tile
    passes = 0.0  # spent on learning the above

    @property
    def device_bytes(self) -> int:
        """On a GPU."""
        if not self.sparse:
            return self.nbytes
        stored, there = (
            self.array.dtype.itemsize + 4,
            cuda.sparse_dtype(self.array.dtype).itemsize + 4,
        )
        return int(self.nbytes * there / stored)

    @abstractmethod
    def recipe(self, layout: Layout, position: Position, device: str | None) -> Task:
        """A task that makes a tile. Nested in the task that uses it, it stores nothing."""

    def columns_recipe(self, layout: Layout, position: Position, columns: Ints) -> Task:
        """The same for some columns of a tile, if the source `reads_columns`."""
        span = layout.columns(position)
        stamps = {file: self._stamps[file] for file in self.array.files_of(span)}
        read = self._column_reader(layout.rows(position), columns + span.start)
        return Task(None, partial(_read_if_unchanged, read, stamps))

    def note_files(self) -> None:
        """Before the first read. Part of a tile has no checksum, so its files' stamps stand in."""
        files = self.array.files_of(slice(0, self.array.shape[1])) if self.reads_columns else ()
        self._stamps = {file: _stamp(file) for file in files}

    def _column_reader(self, rows: slice, columns: Ints) -> Callable[[], Any]:
        return partial(self.array.read_columns, rows, columns)

    def ancestors(self, tasks: Iterable[Task]) -> dict[Any, Any]:
        """The rest of the graph that these tasks need."""
        return {}

    def read(self, layout: Layout, position: Position) -> Any:
        """One tile, in this process and on the host."""
        task = Task("tile", same, self.recipe(layout, position, "cpu"))
        get = get_scheduler() if distributed.futures_of(self.array) else get_sync
        return get({"tile": task} | self.ancestors([task]), "tile")

    def layout(
        self, threads: int = 1, tile_bytes: int | None = None, widest: int = WIDEST
    ) -> Layout:
        n, p = self.array.shape
        # Sparse rows are short, so row panels pay until the matrix is very wide.
        prefer_tall = 8 * n >= p if self.sparse else n > p
        entries = self.nbytes // 12 if self.sparse else n * p
        lanes = max(1, min(threads, entries // _WORTH_A_THREAD))
        size = tile_bytes or config.tile_bytes()
        if self.sparse and self.on_cuda and self.in_memory:  # only rows can be cut without a copy
            rows = plan(
                (self.cuts[0], np.array([0, p])), max(self.nbytes, 1), size, 1, True, widest
            ).row_edges
            return Layout(rows, (0, p), prefer_tall)
        return plan(self.cuts, max(self.nbytes, 1), size, lanes, prefer_tall, widest)

    def layout_on_cards(
        self, n_cards: int, threads: int, card_bytes: float, host_bytes: float
    ) -> Layout:
        """Few and large tiles. Each thread has so many bytes of a card, and of the host."""
        room, usual = card_bytes / _SCRATCH_ON_A_CARD, config.tile_bytes(_TILE_ON_A_CARD)
        # On the host, a thread holds the blocks that it has read and the tile that they make.
        size = min(usual, room * self.nbytes / max(self.device_bytes, 1), host_bytes / 8)
        widest = min(_WIDEST_ON_A_CARD, room / _PRODUCT_BYTES)
        # Several threads read faster than one, but they only take turns at launching kernels.
        lanes = n_cards if self.in_memory else threads
        return self.layout(lanes, ceil(size) or 1, ceil(widest) or 1)

    def streamed_tile_bytes(self, most: int) -> int:
        """Chunks that are read uncopied are not joined, if they are worth a visit each."""
        if not getattr(self.array, "chunks_are_tiles", False):
            return most
        chunk = int(np.prod(self.array.chunks)) * self.array.dtype.itemsize
        return min(most, chunk * 7 // 8) if chunk >= _WORTH_A_TASK else most


def source_of(array: Any, may_be_packed: bool = False) -> Source:
    if may_be_packed and hasattr(array, "packed_reader"):
        return PackedSource(array)
    return DaskSource(array) if is_dask_array(array) else SlicedSource(array)


def is_in_memory(array: Any) -> bool:
    return not hasattr(array, "chunks")


def to_dask(array: Any, merged: bool = True) -> Any:
    """In blocks the size of tiles, or with its columns not ``merged`` beyond their chunks."""
    if is_dask_array(array):
        return array
    source = SlicedSource(array)
    rows, columns = source.layout().chunks
    if not merged and not isinstance(source.cuts[1], range):
        columns = tuple(np.diff(source.cuts[1]).tolist())
    meta = sparse.csr_array((0, 0), dtype=array.dtype) if source.sparse else None
    return da.from_array(
        source.array,
        (rows, columns),
        name=f"am24-read-{uuid4().hex}",
        asarray=False,
        fancy=False,
        inline_array=not source.in_memory,
        meta=meta if source.sparse or source.in_memory else np.empty((0, 0), array.dtype),
    )


class SlicedSource(Source):
    """An array in memory, or a stored one with ``chunks``, ``nbytes`` and ``sparse``."""

    def __init__(self, array: Any) -> None:
        self.in_memory = is_in_memory(array)
        if self.in_memory:
            self.sparse, self.on_cuda = is_sparse(array), is_on_cuda(array)
            with cuda.entered(array):
                self.array = array.tocsr() if self.sparse else array
            self.nbytes, steps = stored_bytes(array), (1, 1)
        else:
            self.array, self.sparse, self.on_cuda = array, array.sparse, False
            self.nbytes, steps = array.nbytes, array.chunks
            self.reads_columns = getattr(array, "reads_columns", False)
        self.cuts = _every(steps[0], array.shape[0]), _every(steps[1], array.shape[1])

    def recipe(self, layout: Layout, position: Position, device: str | None) -> Task:
        block = Task(None, cut, self.array, layout.rows(position), layout.columns(position))
        return Task(None, assemble, List(List(block)), layout.tile_shape(position), device)


class PackedSource(SlicedSource):
    """A stored array of genotypes, whose tiles are the bytes of its file."""

    packed = True

    def __init__(self, array: Any) -> None:
        super().__init__(array)
        self.nbytes, self.reads_columns = array.packed_bytes, True

    def recipe(self, layout: Layout, position: Position, device: str | None) -> Task:
        read = Task(None, self.array.packed_reader(layout.columns(position)))
        return Task(None, PackedOnDevice.of_plink, read) if device == "cuda" else read

    def _column_reader(self, rows: slice, columns: Ints) -> Callable[[], Any]:
        return self.array.packed_reader(columns)  # type: ignore[no-any-return]


class DaskSource(Source):
    def __init__(self, array: Any) -> None:
        if np.isnan(array.shape).any():
            array, self.passes = array.copy().compute_chunk_sizes(), 1.0
        self.array = array
        self.sparse, self.on_cuda = is_sparse(array._meta), is_on_cuda(array._meta)
        self._starts = [np.cumsum((0, *sizes)) for sizes in array.chunks]
        self.cuts = np.unique(self._starts[0]), np.unique(self._starts[1])
        self.nbytes = self._sampled_bytes() if self.sparse and array.size else array.nbytes
        self.persisted = (
            getattr(array._meta, "format", "csr") == "csr"
            and self.nbytes >= _WORTH_A_TASK * array.npartitions
            and {future.key for future in distributed.futures_of(array)}
            >= set(self._keys_in(None, None))
        )

    @cached_property
    def _graph(self) -> dict[Any, Any]:
        array = self.array
        optimized = array.__dask_optimize__(array.__dask_graph__(), array.__dask_keys__())
        return as_tasks(dict(optimized))

    @cached_property
    def separable(self) -> bool:  # type: ignore[override]
        first = self.ancestors([self._maker(self._keys_in(None, None)[0])])
        return bool(len(first) <= 8 + 2 * len(self._graph) / self.array.npartitions)

    @cached_property
    def self_contained(self) -> bool:  # type: ignore[override]
        makers = map(self._maker, self._keys_in(None, None))
        return all(isinstance(maker, GraphNode) and not maker.dependencies for maker in makers)

    def layout(
        self, threads: int = 1, tile_bytes: int | None = None, widest: int = WIDEST
    ) -> Layout:
        if not self.persisted:
            return super().layout(threads, tile_bytes, widest)
        rows, columns = (tuple(map(int, cuts)) for cuts in self.cuts)
        return Layout(rows, columns, tall=len(columns) == 2)

    def key(self, layout: Layout, position: Position) -> Any:
        """Of the one block of a persisted array that is this tile."""
        return self._keys_in(layout.rows(position), layout.columns(position))[0]

    def recipe(self, layout: Layout, position: Position, device: str | None) -> Task:
        columns = self._blocks_in(1, layout.columns(position))
        rows = [
            List(*(self._maker((self.array.name, i, j)) for j in columns))
            for i in self._blocks_in(0, layout.rows(position))
        ]
        return Task(None, assemble, List(*rows), layout.tile_shape(position), device)

    def ancestors(self, tasks: Iterable[Task]) -> dict[Any, Any]:
        needed: dict[Any, Any] = {}
        waiting = [key for task in tasks for key in getattr(task, "dependencies", ())]
        while waiting:
            key = waiting.pop()
            if key in self._graph and key not in needed:
                needed[key] = self._graph[key]
                waiting.extend(getattr(needed[key], "dependencies", ()))
        return needed

    def _maker(self, key: Any) -> Any:
        """The task behind a block, past the aliases that fusing leaves. A persisted block has a
        future and no task, so it gives a reference.
        """
        node = self._graph.get(key)
        while getattr(node, "target", key) != key and node.target in self._graph:  # type: ignore[union-attr]
            key = node.target  # type: ignore[union-attr]
            node = self._graph[key]
        return TaskRef(key) if node is None else node

    def _blocks_in(self, axis: int, span: slice | None) -> list[int]:
        starts = self._starts[axis]
        first, last = np.searchsorted(starts, (span.start, span.stop) if span else (0, starts[-1]))
        return [i for i in range(first, last) if starts[i + 1] > starts[i]]

    def _keys_in(self, rows: slice | None, columns: slice | None) -> list[Any]:
        across = self._blocks_in(1, columns)
        return [(self.array.name, i, j) for i in self._blocks_in(0, rows) for j in across]

    def _sampled_bytes(self) -> int:
        """A sparse array does not say how full it is, so its largest block is asked."""
        block = self.array.blocks[tuple(int(np.argmax(sizes)) for sizes in self.array.chunks)]
        share = block.size / self.array.size
        self.passes += share
        return int(computed(delayed(stored_bytes)(block.to_delayed()[0, 0])) / share)


def same(tile: Any) -> Any:
    """Gives a recipe a key of its own."""
    return tile


def _read_if_unchanged(read: Callable[[], Any], stamps: dict[Path, Any]) -> Any:
    try:
        return read()
    finally:
        for file in (file for file, stamp in stamps.items() if _stamp(file) != stamp):
            raise OSError(
                f"the data changed during the solve: {file} was rewritten or removed; "
                "solve a copy that stays as it is"
            )


def _stamp(file: Path) -> tuple[int, int] | None:
    try:
        return (status := file.stat()).st_size, status.st_mtime_ns
    except FileNotFoundError:
        return None


def cut(array: Any, rows: slice, columns: slice) -> Any:
    whole_rows = is_sparse(array) and columns == slice(0, array.shape[1])
    if not (whole_rows and sparse.issparse(array)):
        with cuda.entered(array):
            return (
                cuda.row_panel(array, rows)
                if whole_rows and is_on_cuda(array)
                else array[rows, columns]
            )
    # SciPy's slicing and its constructor would both copy.
    first, last = array.indptr[rows.start], array.indptr[rows.stop]
    view = sparse.csr_array((rows.stop - rows.start, array.shape[1]), dtype=array.dtype)
    view.data, view.indices = array.data[first:last], array.indices[first:last]
    view.indptr = array.indptr[rows.start : rows.stop + 1] - first
    return view


def _every(step: int, length: int) -> Cuts:
    return range(length + 1) if step == 1 else np.append(np.arange(0, length, step), length)
