"""A matrix in tiles, on threads or a cluster: A, its packed copy, or some columns of either."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import ceil
from typing import Any, cast

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.rows import RandomRows, Rows, SparseRows
from ..core.selection import Pick
from ..core.variances import Variance
from ..kernels.blocks import Piece, on_host
from ..kernels.centring import Centring
from ..kernels.column_panels import widened
from ..kernels.held import combine
from ..kernels.signatures import Signatures
from ..tiles.base import Tiles
from ..tiles.graphs import Pass, add
from ..tiles.kept import Holding, KeptTiles
from ..tiles.narrowed import narrowed
from ..tiles.projection import panel_scores
from ..tiles.scratch import ScratchError
from .base import DOUBTFUL, GRAM, Explored, Jobs, Matrix, Probe, Restriction, WorkingSets
from .by_columns import ColumnPanels, LowRank
from .by_rows import RowPanels
from .cache import ColumnCache, write_pieces
from .columns import Columns
from .dense import DenseMatrix
from .gram import GramMatrix
from .last_gram import LastGram
from .last_sweep import LastSweep
from .sketch import Sketcher, sketch_room

_SCRATCH = 2**28  # bytes of a starts × rows or starts × columns product
_RESIDENT_BATCH = 64  # starts; where a sweep costs no read, more at once only take more memory
_SMALL_GRAM = 2048  # columns; summing AᵀA on more costs more than keeping the columns themselves


class TiledMatrix(Matrix):
    may_be_read_whole = True  # to be held in some small form; a persisted copy is to spare that
    last_sweep: LastSweep | None = None  # if it is a copy

    def __init__(
        self, tiles: Tiles, columns: Columns, centring: Centring, variance: Variance, dtype: Any
    ) -> None:
        """Its columns reach the driver as ``dtype``."""
        super().__init__(columns, variance, tiles.placed.meter)
        self.tiles, self.centring, self._dtype = tiles, centring, np.dtype(dtype)
        (n, p), source = tiles.layout.shape, tiles.placed.source
        self.is_resident, self.rounding = tiles.resident, 1e-5 if centring.float32_ok else 1e-12
        self.sweep_cost = source.nbytes / 2 * p / source.array.shape[1] if source.sparse else n * p
        self.spent = DOUBTFUL if self._dtype == np.float32 else self.spent
        self.run_errand = tiles.placed.run_errand  # type: ignore[method-assign]
        self.run_tasks, self.n_threads = tiles.placed.run_tasks, tiles.placed.threads  # type: ignore[method-assign]
        self.sketch_room, self.card = sketch_room(tiles), tiles.placed.card_of_tasks
        self._scratch = min(_SCRATCH, tiles.scratch_bytes)
        self.largest_batch = max(1, int(self._scratch / 8 / max(map(max, tiles.layout.chunks))))
        # Under L2 variance, tall data is known by sums of AᵀA, and no column reaches the driver.
        self.sums_grams = tiles.layout.tall and variance is Variance.L2
        self.is_given_y, self.prefers_rows = not self.sums_grams, not tiles.layout.tall
        # A third of the driver's allowance is left for what is on its way to the cache.
        room = min(tiles.column_bytes / 1.5, 2 * tiles.scratch_bytes * tiles.layout.grid[0])
        capacity = min(p, int(room / n / self._dtype.itemsize))
        self._cache = ColumnCache(columns, capacity, dtype, centring.fill is not None)
        self._last_gram = LastGram()  # without deflation; deflated copies share it

    def sweep(self, x: Rows, pick: Pick) -> tuple[Floats, SparseRows]:
        if self.tiles.layout.tall:
            return super().sweep(x, pick)
        norm, y = self.variance.y_step(self.scores(self._undeflated(x)), self.columns.root)
        along = y @ self._removed_scores().T
        removed = LowRank(along, self.deflation.w) if self.deflation else None
        is_whole = self.tiles.placed.source.separable and self.tiles.layout.grid[0] == 1
        cache = self._cache if is_whole and not self.is_resident else None
        found = self._by_columns().candidates(y, pick, self.live, removed, cache=cache)
        if found.carried:
            needed = np.union1d(found.best.support(), self.deflation.columns)
            self._cache.admit(found.carried, needed)
        return norm, found.best

    def explore(self, probe: Probe, margin: LowRank | None = None) -> Explored:
        """Each entry is taken to be ``margin`` further from 0."""
        if self.copy and (bounds := self.copy.bounds(probe)) is not None:
            return bounds
        parts, among, pick = [], self.columns.norms > 0, probe.pick
        size = self.largest_batch if self.sums_grams else self._rows_that_fit()
        if self.sums_grams and self.is_resident:
            size = min(size, _RESIDENT_BATCH)
        for rows in (slice(top, top + size) for top in range(0, len(probe.x), size)):
            own = replace(pick, floor=np.broadcast_to(pick.floor, len(probe.x))[rows])
            wider = LowRank(margin.rows[rows], margin.columns) if margin else None
            if self.sums_grams:
                v = self._by_rows().round_trip(probe.x[rows], Variance.L2)[1]
                if self.last_sweep:
                    self.last_sweep.keep(probe.x[rows], v)
                parts.append(self.picked_from(v, own, wider))
            else:
                y = probe.directions(rows)
                found = self._by_columns().candidates(y, own, among, margin=wider)
                parts.append(Explored(found.best, found.squares))
        best = SparseRows.stack([part.best for part in parts])
        return Explored(best, np.concatenate([part.squares for part in parts]))

    def picked_from(self, v: Floats, pick: Pick, margin: LowRank | None) -> Explored:
        """As `explore`, from all of the products, which it overwrites."""
        among = self.columns.norms > 0
        factors = (margin.rows, margin.columns * among) if margin else None
        v, squares = widened(v, among.astype(float), factors, pick.nonnegative)
        return Explored(pick(v), squares)

    def restricted(self, columns: Ints) -> Restriction:
        return Restriction(columns, self._of_columns(columns))

    def sketch(self, columns: Ints, seed: int) -> Restriction:
        columns = columns if self.sketch_room else np.arange(self.n_columns)
        return self._sketcher().sketch(columns, seed, self.fetch)

    def signatures(self, removed: SparseRows) -> Signatures:
        return self._sketcher().signatures(self._visited_scores, removed)

    def working_sets(self, index: Ints) -> Jobs | None:
        m, n = index.shape[1], self.columns.n_rows
        if self.sums_grams:
            count = int(min(self.tiles.column_bytes / 4, self._scratch) // (8 * m * m))
            return self._summed_working_sets(index, count) if count else None
        fits = 4 * m * n * self._dtype.itemsize <= self.tiles.column_bytes
        return self._fetched_working_sets(index) if fits else None

    def gram(self, columns: Ints) -> Floats:
        gram = self._last_gram.on(columns, self._grams)
        return self._less_deflation(gram[None].copy(), columns[None, :])[0]

    def scores(self, x: Rows) -> Floats:
        """From the cache, or by a pass of their own if the support is too large for that."""
        if isinstance(x, SparseRows) and self._is_cached(x.support()):
            slots = np.maximum(self._cache.slots[x.index], 0)
            return combine(self._cache.storage, slots, x.value * self.columns.unit)
        return self._visited_scores(x)

    def raw_scores(self, x: Rows, rows: Ints) -> Floats:
        """On some ascending rows, without their weights and with what the covariates explain."""
        if len(x) > (size := self._rows_for_a_worker) and not isinstance(x, RandomRows):
            return np.vstack(
                [self.raw_scores(x[k : k + size], rows) for k in range(0, len(x), size)]
            )
        layout, own, support = self.tiles.layout, {}, x.support()
        x, centring = x.scaled(self.columns.weights), self._centring(precise=True)
        for at in layout.split(support):
            span, columns = layout.rows(at), layout.columns(at)
            local = rows[slice(*rows.searchsorted((span.start, span.stop)))] - span.start
            local = slice(None) if len(local) == span.stop - span.start else local
            own[at] = at[0], x.within(columns), centring[columns], local
        if not own:
            return np.zeros((len(x), len(rows)))
        visit = Pass("scores", panel_scores, add, None, own, starts=len(x))
        panels = self.tiles.visit(visit, touched=len(support) / self.n_columns)
        return np.hstack([panels[i] for i in sorted(panels)])

    def left_products(self, y: Floats, precise: bool = False) -> Floats:
        size, panels = self._rows_for_a_worker, self._by_columns(precise)
        if len(y) <= size:
            return panels.products(y)
        return np.vstack([panels.products(y[k : k + size]) for k in range(0, len(y), size)])

    def row_products(
        self, y: Floats, precise: bool = False, keeps_loadings: bool = False
    ) -> tuple[Floats, Floats]:
        if self.tiles.layout.grid[0] == 1 and len(y) <= self._rows_for_a_worker:
            return self._by_columns(precise).round_trip(y, keeps_loadings)
        return super().row_products(y, precise, keeps_loadings)

    def score_products(self, x: SparseRows) -> Floats:
        if self.tiles.layout.tall:
            return self._by_rows(precise=True).score_products(x)
        size = max(1, self._rows_that_fit() // 16)
        if len(x) <= size or not self.tiles.has_columns_at_hand:
            return super().score_products(x)
        u = np.empty((len(x), self.columns.n_rows))  # in batches, so that each tile returns less
        for top in range(0, len(x), size):
            u[top : top + size] = self._visited_scores(x[top : top + size])
        return u @ u.T

    def with_rows_at_hand(self) -> Matrix | None:
        rows = super().with_rows_at_hand()
        if self.copy and isinstance(rows, TiledMatrix):  # this one's cache may have all the memory
            rows._cache.capacity //= 16
        return rows

    def use_float64(self) -> None:
        self.centring, self.rounding = replace(self.centring, float32_ok=False), 1e-12

    def fetch(self, columns: Ints) -> list[Piece]:
        """Some ascending columns, as they are stored."""
        tiles = narrowed(self.tiles, columns)
        layout = tiles.layout
        own = {at: (layout.rows(at), columns[layout.columns(at)]) for at in layout.positions}
        # All that a pass returns may meet on one worker, so a pass takes only so many tiles.
        nbytes = _stored_bytes(tiles)
        n_passes = min(len(own), max(1, ceil(nbytes / tiles.scratch_bytes)))
        pieces, positions = [], list(own)
        for k in range(n_passes):
            some = positions[len(own) * k // n_passes : len(own) * (k + 1) // n_passes]
            pieces += tiles.visit(
                Pass("fetch-columns", _piece, add, None, {at: own[at] for at in some})
            )
        return pieces

    def rough(self) -> "TiledMatrix":
        """The packed copy, or A itself if it has none."""
        return cast("TiledMatrix", self.copy.matrix()) if self.copy else self

    def columns_in_batches(self, columns: Ints) -> Iterator[tuple[Ints, Floats]]:
        """The places of some of these distinct columns, and those columns as rows."""
        size, order = max(1, _SCRATCH // (16 * self.columns.n_rows)), np.argsort(columns)
        for places in (order[top : top + size] for top in range(0, len(order), size)):
            yield places, self.as_dense(columns[places]).storage * np.float64(self.columns.unit)

    def as_gram(self, columns: Ints) -> GramMatrix:
        def rows_at(places: Ints) -> Floats:
            centring = self._centring(precise=True)[columns]
            panels = RowPanels(narrowed(self.tiles, columns), self.columns[columns], centring)
            return panels.round_trip(SparseRows.units(places), Variance.L2)[1]

        if self.sums_grams:
            self._last_gram.move_if_near(columns, rows_at, self.largest_batch)
        gram = self._last_gram.on(columns, self._grams)
        return GramMatrix(gram, self.columns[columns], self.meter)

    def _of_columns(self, columns: Ints) -> Matrix:
        """In the first of these forms that has room: a small AᵀA, columns on the driver, columns
        with the workers, a large AᵀA, and else the tiles where they are.
        """
        m, tiles, known = len(columns), narrowed(self.tiles, columns), self.columns[columns]
        gram_fits = self.sums_grams and 8 * m * m <= min(self.tiles.column_bytes / 3, self._scratch)
        are_fetched_with_ease = tiles.has_columns_at_hand and m <= self._cache.capacity
        if gram_fits and m <= min(_SMALL_GRAM, known.n_rows) and not are_fetched_with_ease:
            return self.as_gram(columns)
        if m <= self._cache.capacity:
            self._cache.retain(columns)
            self._is_cached(columns)
            storage, slots = self._cache.storage, self._cache.slots[columns]
            return DenseMatrix(
                storage, known, self.variance, self.columns.unit, slots, tiles.placed.card
            )
        if not tiles.has_columns_at_hand:
            if kept := kept_exactly(tiles):
                tiles = kept
            elif gram_fits:
                return self.as_gram(columns)
        centring = replace(self.centring[columns], float32_ok=self._dtype == np.float32)
        local = TiledMatrix(tiles, known, centring, self.variance, self._dtype)
        if tiles.has_columns_at_hand:  # its working sets need the driver's memory more
            local._cache.capacity //= 8
        return local

    def _sketcher(self) -> Sketcher:
        return Sketcher(self.tiles, self.columns, self.centring, self.variance)

    def _visited_scores(self, x: Rows) -> Floats:
        u = self.raw_scores(x, np.arange(self.columns.n_rows))
        return self.columns.rows.applied(u) if self.columns.rows else u

    def _is_cached(self, columns: Ints) -> bool:
        """Get these columns into the cache, unless they are too many."""
        if not 0 < len(columns) <= self._cache.capacity:
            return False
        if len(missing := self._cache.missing(columns)):
            self._cache.admit(self.fetch(missing), columns)
        return True

    def _summed_working_sets(self, index: Ints, count: int) -> Jobs:
        for starts in (slice(top, top + count) for top in range(0, len(index), count)):
            yield partial(WorkingSets, starts, self._deflated_grams(index[starts]), GRAM)

    def _fetched_working_sets(self, index: Ints) -> Jobs:
        removed = self._removed_scores()
        for k, row in enumerate(index):
            columns, places = np.unique(row, return_inverse=True)
            block = self.as_dense(columns)
            block.take_up(self.deflation.w[:, columns], removed)
            yield partial(block.working_sets_of, slice(k, k + 1), places[None, :])

    def as_dense(self, columns: Ints) -> DenseMatrix:
        storage = np.empty((len(columns), self.columns.n_rows), self._dtype)
        slots = np.empty(self.n_columns, np.intp)
        slots[columns] = np.arange(len(columns))
        has_gaps = self.centring.fill is not None
        write_pieces(self.fetch(columns), self.columns, has_gaps, storage, slots)
        return DenseMatrix(storage, self.columns[columns], self.variance, self.columns.unit)

    def _grams(self, index: Ints) -> Floats:
        if self.tiles.layout.tall:
            return self._by_rows(precise=True).grams(index)
        return np.array([self.score_products(SparseRows.units(columns)) for columns in index])

    def _products(
        self, x: Rows, variance: Variance, precise: bool = False
    ) -> tuple[Floats, Floats]:
        if self.tiles.layout.tall:
            mass, v = self._by_rows(precise).round_trip(x, variance)
            return (norm := variance.norm(mass)), variance.normalize(v, norm)
        norm, y = variance.y_step(self.scores(x), self.columns.root)
        return norm, self.left_products(y, precise)

    def _by_rows(self, precise: bool = False) -> RowPanels:
        return RowPanels(self.tiles, self.columns, self._centring(precise))

    def _by_columns(self, precise: bool = False) -> ColumnPanels:
        return ColumnPanels(self.tiles, self.columns, self._centring(precise))

    def _centring(self, precise: bool) -> Centring:
        is_exact = precise and self._dtype == np.float64
        return replace(self.centring, float32_ok=False) if is_exact else self.centring

    @property
    def _rows_for_a_worker(self) -> int:
        """Of Y, or of the scores, all of which one worker may get."""
        return max(1, int(min(self.tiles.scratch_bytes / 8 / self.columns.n_rows, 2**31)))

    def _rows_that_fit(self) -> int:
        """Of Y, on the driver."""
        return max(1, min(self.largest_batch, _SCRATCH // (8 * self.columns.n_rows)))


def kept_exactly(tiles: Tiles) -> KeptTiles | None:
    """Some columns of A, exactly, with the workers."""
    kept = KeptTiles.if_room(tiles, on_host, nbytes := _stored_bytes(tiles))
    if kept is None and nbytes <= min(tiles.column_bytes / 1.5, 2 * tiles.scratch_bytes):
        kept = KeptTiles(tiles, Holding(on_host, nbytes, on_disk=False))  # in the cache's stead
    if kept:
        try:
            kept.fill()
        except ScratchError:
            return None
    return kept


def _stored_bytes(tiles: Tiles) -> int:
    """Of some columns of A, at the most."""
    (n, m), source = tiles.layout.shape, tiles.placed.source
    if source.packed:
        return n * m // 4
    itemsize = getattr(source.array.dtype, "itemsize", 8)
    return min(source.nbytes, n * m * (itemsize + 4 * source.sparse))


def _piece(tile: Any, shared: None, own: tuple[slice, Ints]) -> list[Piece]:
    return [Piece(*own, on_host(tile))]
