"""Where the tiles are, and what it takes to run a pass over them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from math import inf
from typing import Any, TypeAlias
from weakref import WeakSet

from dask.task_spec import Task

from ..kernels.checksums import Checksum
from ..support import config
from ..support.threads import in_threads
from .changes import compare, with_checksums
from .graphs import Graph, Pass, Sender
from .layout import Layout, Position
from .meter import Meter
from .sources import Source

Batches: TypeAlias = list[tuple[list[Position], int]]
Learner: TypeAlias = Callable[[Any], Any]
Errand: TypeAlias = Callable[[Callable[[Any], None]], Any]
Remake: TypeAlias = Callable[[list[Position]], None]

_BUNDLE = 16
_LONGEST_WAVE = 64  # tiles per thread; keeps graphs small and progress visible


class Tiles(ABC):
    """A matrix in pieces: A itself, some of its columns, or a copy."""

    placed: "PlacedTiles"  # those of A, which know where the work runs
    layout: Layout
    resident: bool  # else every pass reads its tiles anew
    column_bytes: int  # for the driver to spend on columns
    scratch_bytes: float = inf  # that a task may take beside its tile
    has_columns_at_hand = False  # a few columns cost a pass no more than their share

    @abstractmethod
    def visit(self, visit: Pass, learn: Learner | None = None, touched: float | None = None) -> Any:
        """Visit the tiles and return the merged result.

        ``learn`` makes a better ``shared`` from the result so far. ``touched`` is the share of A
        that a pass over a few columns reads if the tiles are in memory; a streamed tile is read
        whole.
        """

    def _be_like(self, other: "Tiles") -> None:
        self.placed, self.layout, self.resident = other.placed, other.layout, other.resident
        self.column_bytes, self.scratch_bytes = other.column_bytes, other.scratch_bytes
        self.has_columns_at_hand = other.has_columns_at_hand


class PlacedTiles(Tiles):
    """The tiles of A, on threads or on a cluster."""

    threads: int
    has_workers = False
    _reading = 0.0  # the share of A that the present graph reads

    def __init__(self, source: Source, device: str | None, meter: Meter) -> None:
        self.source, self.device, self.meter = source, device, meter
        self.column_bytes = config.column_bytes()
        source.note_files()
        self.checksums: dict[Position, Checksum] = {}
        self.copies: WeakSet[Any] = WeakSet()  # that are kept beside them, and closed with them
        self._reloaded: set[Position] = set()  # resident, and not compared since

    @property
    def placed(self) -> "PlacedTiles":  # type: ignore[override]
        return self

    @cached_property
    def has_columns_at_hand(self) -> bool:  # type: ignore[override]
        """As at the start: the search's steps depend on it, and must not as workers come and go."""
        return self.resident and (self.source.packed or not self.is_on_host)

    @property
    def card(self) -> int | None:
        """The number of this process's GPU, if it works on one."""
        return None

    @property
    def card_of_tasks(self) -> int | None:
        """A worker's own card is its first."""
        return 0 if self.has_workers and not self.is_on_host else self.card

    @property
    def is_on_host(self) -> bool:
        return self.device == "cpu" or (self.device is None and not self.source.on_cuda)

    def visit(self, visit: Pass, learn: Learner | None = None, touched: float | None = None) -> Any:
        is_read = not self.resident or self.source.in_memory or self.source.persisted
        if touched is not None and (self.resident or visit.columns is not None):
            self.meter.count(touched, is_read)
            return self.run(visit)
        result, shared = None, visit.shared
        for wave in self._waves(visit, growing=learn is not None):
            self._reading = sum(map(self.layout.share, wave)) * (not self.resident)
            part = self.run(replace(visit, shared=shared, own={at: visit.own[at] for at in wave}))
            result = part if result is None else visit.merge([result, part])
            shared = learn(result) if learn else shared
            self._reading = 0.0
            self.meter.count(sum(map(self.layout.share, wave)), is_read)
        return result

    @abstractmethod
    def run(self, visit: Pass) -> Any:
        """One wave of a pass."""

    @abstractmethod
    def run_on(self, held: dict[Position, Any], visit: Pass, remake: Remake) -> Any:
        """A pass over what keepers have received. Those that were lost are first made again."""

    @abstractmethod
    def run_on_values(self, values: dict[Position, Any], visit: Pass) -> Any:
        """A pass over small values that stand in for the tiles."""

    @abstractmethod
    def held(self) -> dict[Position, Any]:
        """The tiles that are in memory, in a form that outlasts `close`."""

    @abstractmethod
    def take_over(self, layout: Layout, held: dict[Position, Any]) -> None:
        """The tiles of an earlier solve."""

    @abstractmethod
    def room(self) -> tuple[float, float]:
        """The bytes that copies may take: in memory, and on the scratch disks."""

    @abstractmethod
    def tile(self, position: Position) -> Any:
        """What stands for a tile in a graph."""

    def adopt(self, layout: Layout) -> bool:
        """Before any pass. It is refused if it cuts through chunks, or its tiles are too large."""
        if layout == self.layout:
            return True
        edges = zip((layout.row_edges, layout.column_edges), self.source.cuts, strict=True)
        is_on_cuts = all(edge in cuts for some, cuts in edges for edge in some)
        largest = max(map(layout.share, layout.positions)) * self.source.nbytes
        if not is_on_cuts or self.source.persisted or largest > 2 * self.scratch_bytes:
            return False
        self.layout = layout
        return True

    def run_errand(self, work: Errand, nbytes: float, watch: Callable[[Any], None]) -> Any:
        """A long step that needs so much memory. A worker takes it, if one has room: the driver may
        have a single CPU, and no GPU. What the work reports is passed on to ``watch``.
        """
        return work(watch)

    def run_tasks(
        self, work: Callable[[Any], Any], items: Sequence[Any], nbytes: float
    ) -> Iterator[Any]:
        """``work`` on each item, in order. It is sent to the workers that have so much memory."""
        return in_threads(work, items, self.threads)

    def release(self, held: Iterable[Any]) -> None:
        """Free what keepers have received."""

    def close(self) -> None:
        """Free the memory now: a traceback, as a notebook keeps it, may hold on to ``self``."""
        for copy in list(self.copies):
            copy.close()

    def _waves(self, visit: Pass, growing: bool) -> Iterator[list[Position]]:
        """Growing waves double, so each is expected to beat the running threshold equally often."""
        positions, done = list(visit.own), 0
        if self.resident or not self.source.separable:
            yield positions
            return
        unit = self.layout.grid[0] if visit.per_panel else 1
        while done < len(positions):
            size = _LONGEST_WAVE * self.threads
            size = unit * -(-(min(size, max(done, 2, self.threads)) if growing else size) // unit)
            yield positions[done : done + size]
            done += size

    def _checked(self, visit: Pass, run: Callable[[Pass], Any]) -> Any:
        """Run a pass, and compare each tile that was read for it with its first reading."""
        fresh = self._reloaded & visit.own.keys() if self.resident else set(visit.own)
        if not fresh or self.source.in_memory or visit.columns is not None:
            return run(visit)
        checked = run(with_checksums(visit, fresh, self.resident and self.has_workers))
        result = compare(self.checksums, checked, self.layout)
        self._reloaded -= fresh
        return result

    def _graph(
        self,
        visit: Pass,
        batches: Batches | None,
        tile: Callable[[Position], Any] | None = None,
        sent: Sender | None = None,
    ) -> tuple[Graph, list[Any]]:
        """``tile`` gives what stands for a tile, if the pass is not over those of A."""
        if batches is None or visit.keepers or visit.per_panel is not None:
            # Several streamed tiles to a task spare the scheduler, while all threads have work.
            positions, bundle, sent = list(visit.own), 1, None
            if not (visit.keepers or visit.per_panel) and self.source.self_contained:
                bundle = min(max(1, len(positions) // (2 * self.threads)), _BUNDLE)
            batches = [(positions[k : k + bundle], 1) for k in range(0, len(positions), bundle)]
        graph, columns = Graph(visit), visit.columns
        if columns is not None:
            keys = graph.build(
                batches, lambda at: self.source.columns_recipe(self.layout, at, columns[at])
            )
        else:
            keys = graph.build(batches, tile or self.tile, sent)
        if not (self.resident or tile):
            graph.tasks |= self.source.ancestors(graph.tasks.values())
        return graph, keys

    def _recipe(self, position: Position) -> Task:
        return self.source.recipe(self.layout, position, self.device)
