"""The sketch: a matrix in memory, of few rows, whose columns move together as those of A do."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array, Floats, Ints, aligned_empty
from ..core.rows import SparseRows
from ..core.variances import Variance
from ..kernels.blocks import Piece
from ..kernels.centring import Centring
from ..kernels.signatures import Signatures
from ..kernels.sketching import LANES, SketchPlan, buckets_of, random_signs, sketch_tile
from ..support.threads import in_threads
from ..tiles.allocator import return_free_memory
from ..tiles.base import Tiles
from ..tiles.graphs import Pass, add
from ..tiles.narrowed import narrowed
from .base import Restriction
from .cache import write_pieces
from .columns import Columns
from .dense import DenseMatrix

_ENTRIES, _FEWEST_ENTRIES = 2**25, 2**20  # 128 MB of float32 hold thousands of groups whole
_FEWEST_ROWS, _MOST_ROWS = 1024, 4096  # correlations are then known to 0.03, and to 0.016
_WORTH_RETURNING = 2**27  # bytes
_ALL_ROWS = 2**24  # entries, up to which a matrix is its own sketch


def is_own_sketch(shape: tuple[int, int], column_bytes: int) -> bool:
    return shape[0] * shape[1] <= min(_ALL_ROWS, _room(column_bytes))


def _room(column_bytes: int) -> int:
    return max(_FEWEST_ENTRIES, min(_ENTRIES, column_bytes // 8))


def _height(tiles: Tiles) -> int:
    (n, p), room = tiles.layout.shape, _room(tiles.column_bytes)
    n_rows = int(np.clip(room // p, _FEWEST_ROWS, _MOST_ROWS)) // LANES * LANES
    return n if n <= 1.5 * n_rows or is_own_sketch((n, p), tiles.column_bytes) else n_rows


def sketch_room(tiles: Tiles) -> int | None:
    """The most columns of a sketch. None if it can have all, for which it may double in size."""
    p, room = tiles.layout.shape[1], _room(tiles.column_bytes)
    width = room // _height(tiles)
    return width if p > 2 * width or (p > width and room < _ENTRIES) else None


@dataclass(frozen=True)
class Sketcher:
    tiles: Tiles
    known: Columns
    centring: Centring
    variance: Variance

    def sketch(self, columns: Ints, seed: int, fetch: Callable[[Ints], list[Piece]]) -> Restriction:
        (n, p), n_rows = self.tiles.layout.shape, _height(self.tiles)
        known, storage = self.known[columns], aligned_empty((len(columns), n_rows), np.float32)
        if n_rows == n:
            slots = np.empty(p, np.intp)
            slots[columns] = np.arange(len(columns))
            write_pieces(fetch(columns), self.known, self.centring.fill is not None, storage, slots)
        else:
            known = self._fill(storage, columns, seed)
        are_known = n_rows == n and self.tiles.layout.grid[0] == 1 and known.along is None
        if self.variance is Variance.L1 and not are_known:
            known = known.with_l1_norms_of(storage, self.known.unit)
        card = self.tiles.placed.card_of_tasks  # on a cluster, a worker will search it
        matrix = DenseMatrix(storage, known, self.variance, self.known.unit, None, card)
        return Restriction(columns, matrix.with_bytes())

    def _fill(self, storage: Array, columns: Ints, seed: int) -> Columns:
        """Sums of rows would hide from L1 variance which entries are large, so it gets a sample."""
        known, bucket = self.known[columns], buckets_of(self.known.n_rows, storage.shape[1])
        is_l1 = self.variance is Variance.L1
        if is_l1:
            plan = SketchPlan(bucket, self._sample(bucket, seed))
        else:
            plan = self._weighted(SketchPlan(bucket, random_signs(seed, np.arange(len(bucket)))))

        def write(part: tuple[slice, Array]) -> None:
            places, sums = part
            length = 1.0 if is_l1 else np.sqrt(np.vecdot(sums, sums))
            wanted = (known.lengths if is_l1 else np.sqrt(known.squares))[places] / self.known.unit
            factors = (wanted / np.where(length, length, np.inf)).astype(np.float32)
            np.multiply(sums, factors[:, None], out=storage[places])
            squares[places] = np.vecdot(storage[places], storage[places])

        squares = np.empty(len(columns))
        list(in_threads(write, self._sums(columns, plan)))  # while the next sums are being made
        squares *= self.known.unit**2
        norms = np.sqrt(squares)
        return replace(known, n_rows=storage.shape[1], squares=squares, norms=norms, rows=None)

    def signatures(self, scores: Callable[[SparseRows], Floats], removed: SparseRows) -> Signatures:
        """They depend on neither the seed nor the scaling, so that later solves can have them."""
        n, p = self.tiles.layout.shape
        plan = SketchPlan.for_signatures(n, scores, removed)
        parts = self._sums(np.arange(p), self._weighted(plan))
        return Signatures.gathered(p, _freed_meanwhile(parts))

    def _weighted(self, plan: SketchPlan) -> SketchPlan:
        """For the tiles, whose rows lack their weights."""
        root = self.known.root
        return plan if root is None else replace(plan, signs=plan.signs * root)

    def _sample(self, bucket: Ints, seed: int) -> Floats:
        """One row of each bucket, drawn by its weight, stands for all of them."""
        weights = self.known.rows.weights if self.known.rows else np.ones(len(bucket))
        waits = np.random.default_rng([seed, 7]).exponential(size=len(bucket))
        order = np.lexsort((waits / np.maximum(weights, 1e-300), bucket))
        drawn, signs = order[np.unique(bucket[order], return_index=True)[1]], np.zeros(len(bucket))
        signs[drawn] = np.bincount(bucket, weights)[bucket[drawn]]
        return signs

    def _sums(self, columns: Ints, plan: SketchPlan) -> Iterator[tuple[slice, Array]]:
        """Of the columns at unit length, by their places; or their signatures."""
        if self.known.rows:
            plan = replace(plan, covariates=plan.folded(self.known.rows.basis).astype(np.float32))
        count = int(plan.bucket.max()) + 1
        is_done_in_tiles = self.tiles.layout.grid[0] == 1 and plan.flips is not None
        entries = _room(self.tiles.column_bytes) // (8 if self.tiles.resident else 1)
        width = len(columns) if is_done_in_tiles else max(1, entries // count)
        # Each pass has every so-many-th column, so that all tiles, and all threads, share in it.
        for first in range(step := -(-len(columns) // width)):
            some = columns[first::step]
            tiles, known, own = narrowed(self.tiles, some), self.known[some], {}
            lengths = np.where(known.lengths > 0, known.lengths, np.inf)
            along = np.zeros((0, len(some))) if known.along is None else known.along / lengths
            centring = replace(self.centring[some], shift_first=True)
            for at in tiles.layout.positions:
                rows, span = tiles.layout.rows(at), tiles.layout.columns(at)
                factors = known.weights[span] / lengths[span]
                own[at] = rows, span.start, centring[span], factors, along[:, span]
            parts = tiles.visit(Pass("sketch", sketch_tile, add, plan, own))
            for at in (at for at in own if at[0] == 0):
                span = tiles.layout.columns(at)
                if (found := parts.pop((span.start, None), None)) is None:
                    groups = [parts.pop((span.start, k)) for k in range(0, count, LANES)]
                    found = plan.finished(np.hstack(groups)[:, :count], along[:, span])
                yield slice(first + span.start * step, first + span.stop * step, step), found


def _freed_meanwhile(parts: Iterator[tuple[slice, Array]]) -> Iterator[tuple[slice, Array]]:
    """Else the parts would keep their memory, beside the whole that is made of them."""
    freed = 0
    for part in parts:
        yield part
        if (freed := freed + part[1].nbytes) > _WORTH_RETURNING:
            return_free_memory()
            freed = 0
    return_free_memory()
