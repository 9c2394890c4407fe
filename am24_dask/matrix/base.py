"""What the search may ask of a matrix."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from ..core.arrays import Array, Flags, Floats, Ints
from ..core.rows import DenseRows, Rows, SparseRows
from ..core.selection import Pick
from ..core.variances import Variance
from ..kernels.signatures import Signatures
from ..support.threads import THREADS, in_threads
from ..tiles.base import Errand
from ..tiles.meter import Meter
from .columns import Columns
from .deflation import Deflation, appended

SPENT = 1e-13  # a column with less than this share of its variance left holds only rounding
DOUBTFUL = 1e-10  # and below this, what a subtraction says is left of it is checked
LARGEST = 256  # columns by norm, whose covariances go into the upper bound
GRAM, L2_COLUMNS, L1_COLUMNS = range(3)  # what the matrix of a working set is


class WorkingSets(NamedTuple):
    """All that the iteration needs of the deflated matrix, for some starts."""

    starts: slice
    matrices: Array  # for each: AᵀA on its working set, or those columns as rows
    form: int
    unit: float = 1.0  # of the columns


Jobs: TypeAlias = Iterator[Callable[[], WorkingSets]]  # any thread may run them


class Restriction(NamedTuple):
    columns: Ints  # ascending
    matrix: "Matrix"  # of those columns, numbered from 0


@dataclass(frozen=True)
class Probe:
    """A sweep for starts of several components at once."""

    x: SparseRows  # loadings on A itself whose scores are the deflated ones, with ‖Ax‖ = 1
    directions: Callable[[slice], Floats]  # y for some of those rows, for a matrix that needs it
    pick: Pick
    bars: Floats  # for each row: an entry of v matters only if it is larger


class Explored(NamedTuple):
    best: SparseRows
    squares: Floats  # ‖Aᵀy‖² over all columns

    @classmethod
    def of(cls, v: Floats, pick: Pick) -> "Explored":
        return cls(pick(v), np.vecdot(v, v))


class Approximation(Protocol):
    """A matrix that is cheaper than A, and known to be close to it."""

    @property
    def errors(self) -> Floats:
        """At least ‖a − â‖₂, for each column."""

    @property
    def is_exact(self) -> bool:
        """Whether its entries are, so that the errors are only those of float32 products."""

    def matrix(self) -> "Matrix": ...

    def widened(self, probe: Probe, slack: float) -> Explored:
        """A sweep in which each entry is ``slack`` times its possible error further from 0."""

    def bounds(self, probe: Probe, slack: float = 1.0) -> Explored | None:
        """Bounds on all entries of A's own v that may be above the bars; None if those are many."""


class Matrix(ABC):
    """A, centred, scaled and deflated, none of it by changing A."""

    deflation: Deflation
    along: Floats  # for each removed score, the part of each column that lay along it
    squares: Floats  # of what deflation leaves of the columns
    norms: Floats
    live: Flags  # the columns that may enter x
    sweep_cost: float  # multiplications per start
    largest_batch: int = 1024  # of starts whose products fit in memory with ease
    rounding = 1e-12  # of a sweep, as a share of a column's norm
    spent = SPENT
    is_definite = True  # a given covariance matrix may not be, and then norms bound nothing
    is_resident = True  # a sweep is no read from storage
    is_given_y = False  # a sweep takes its y from the driver, and does not make its own
    fingerprint: int = 0  # of the entries, if one was asked for
    copy: Approximation | None = None
    has_rows = True  # else only AᵀA is known
    prefers_rows = False  # `row_products` costs less than `covariance_products`
    sketch_room: int | None = None  # the most columns of a sketch, if it cannot have all
    indexes: dict[Any, Any] | None = None  # of neighbours, if they are kept for later solves
    n_threads = THREADS  # that `run_tasks` has
    card: int | None = None  # the number of the GPU that its tasks may use, where they run

    def __init__(self, columns: Columns, variance: Variance, meter: Meter) -> None:
        self.columns, self.variance, self.meter = columns, variance, meter
        self.n_columns = len(columns.norms)
        self.undeflate()

    @property
    def dense_width(self) -> float:
        """The columns of a dense matrix whose sweeps would cost as much."""
        return self.sweep_cost / max(self.columns.n_rows, 1)

    def sweep(self, x: Rows, pick: Pick) -> tuple[Floats, SparseRows]:
        """‖Ax‖ for each start, and the picked entries of Aᵀy for its best y."""
        norm, v = self._deflated_products(x, self.variance)
        return norm, pick(v * self.live)

    def explore(self, probe: Probe) -> Explored:
        """The picked entries of Aᵀy; or, if there is a copy, the bounds that it gives."""
        v = self._products(probe.x, self.variance)[1]
        return Explored.of(v * (self.columns.norms > 0), probe.pick)

    @abstractmethod
    def restricted(self, columns: Ints) -> Restriction:
        """A matrix of at least these columns, without deflation, whose working sets cost little.

        It lasts until this matrix is restricted or swept again.
        """

    @abstractmethod
    def sketch(self, columns: Ints, seed: int) -> Restriction:
        """A matrix in memory that is like this one. It has these ascending columns, and others too
        unless there is a `sketch_room`.
        """

    @abstractmethod
    def working_sets(self, index: Ints) -> Jobs | None:
        """For each row of columns. None if one is too large to hold."""

    def run_errand(self, work: Errand, nbytes: float, watch: Callable[[Any], None]) -> Any:
        """Where the tiles are, if there are any; see `PlacedTiles.run_errand`."""
        return work(watch)

    def run_tasks(
        self, work: Callable[[Any], Any], items: Sequence[Any], nbytes: float
    ) -> Iterator[Any]:
        """Where the tiles are, if there are any; see `PlacedTiles.run_tasks`."""
        return in_threads(work, items)

    def signatures(self, removed: SparseRows) -> Signatures:
        """Of the columns, less their parts along the scores of ``removed``."""
        raise NotImplementedError("a covariance matrix has no rows")

    def worth(self) -> Floats | float:
        """Of a unit of each column's variance. Under L1 variance that is 1 for a normal column, up
        to π/2 for one whose entries are of one size, and little for one with a few large entries.
        """
        known = self.columns
        if self.variance is Variance.L2:
            return 1.0
        shares = known.norms / np.sqrt(np.where(known.squares > 0, known.squares, np.inf))
        return np.pi / 2 * np.minimum(shares**2 / known.mass, 1)  # a norm may be only a bound

    def gram(self, columns: Ints) -> Floats:
        """AᵀA on some columns."""
        return self._deflated_grams(columns[None, :])[0]

    def scores(self, x: Rows) -> Floats:
        """XAᵀ, without deflation."""
        raise NotImplementedError("a covariance matrix has no rows")

    def left_products(self, y: Floats, precise: bool = False) -> Floats:
        """YA, without deflation."""
        raise NotImplementedError("a covariance matrix has no rows")

    def covariance_products(self, x: Rows, precise: bool = False) -> Floats:
        """XAᵀA, without deflation."""
        norm, v = self._products(x, Variance.L2, precise)
        return v * norm[:, None]

    def row_products(
        self, y: Floats, precise: bool = False, keeps_loadings: bool = False
    ) -> tuple[Floats, Floats]:
        """YAAᵀ, without deflation. With ``keeps_loadings``, the second array is YA."""
        v = self.left_products(y, precise)
        return self.scores(DenseRows(v)), v

    def score_products(self, x: SparseRows) -> Floats:
        """The inner products of the scores of x, without deflation."""
        u = self.scores(x)
        return u @ u.T

    def deflated_score_products(self, x: SparseRows) -> Floats:
        return self.score_products(self.deflation.undo(x))

    def norms_of(self, x: SparseRows) -> Floats:
        """‖Ax‖ alone, for much less than a sweep."""
        if self.variance is Variance.L1:
            return self.variance.mass(self._deflated_scores(x), self.columns.root)  # type: ignore[no-any-return]
        w, along = (np.vecdot(rows[:, x.index], x.value) for rows in (self.deflation.w, self.along))
        return Variance.L2.norm(self._score_squares(x) - (w * (2 * along - w)).sum(axis=0))

    def directions(self, x: SparseRows, depths: Ints) -> Floats:
        """The best y for loadings on A itself, less its part along so many removed scores."""
        y = self.variance.y_step(self.scores(x), self.columns.root)[1]
        removed = self._removed_scores()
        return y - (y @ removed.T * (np.arange(len(removed)) < depths[:, None])) @ removed  # type: ignore[no-any-return]

    def with_rows_at_hand(self) -> "Matrix | None":
        """This matrix, or one close to it, whose `scores` cost no read."""
        return self.copy.matrix() if self.copy else self if self.is_resident else None

    def unaccounted(self) -> Floats:
        """For each column, the squares that a bound would miss: for rounding, or being spent."""
        unknown = self.columns.unaccounted(bool(self.deflation))
        unknown += np.where(self.norms > 0, 0, self.squares.clip(0))
        unknown *= self.squares > -np.inf  # a barred column cannot count
        return unknown * (self.columns.mass if self.variance is Variance.L1 else 1)

    def eliminate(self, floor: float) -> None:
        """Since |aᵀy| ≤ ‖a‖, a column whose norm is under the floor has no entry of v above it."""
        self.live = self.norms > floor * (1 - 1e-9)

    def deflate(self, x: SparseRows, kind: str) -> None:
        """Remove one component."""
        z = self.deflation.undo(x)
        norm, (along,) = self._deflated_products(x, Variance.L2, precise=True)
        # Schur takes the part along the score out of every column; projection, out of those in x.
        w = along.astype(np.float64)
        if kind == "projection":
            w = np.bincount(x.index[0], x.value[0] * norm[0], self.n_columns).astype(np.float64)
        self.deflation = self.deflation.plus(SparseRows(z.index, z.value / norm[0]), w)
        self.along = appended(self.along, along[None, :])
        squares = self._corrected(self.squares - w * (2 * along - w))
        if kind == "disjoint":
            squares[x.support()] = -np.inf
        self.restore(self.deflation, squares)

    def deflated(self, x: SparseRows, kind: str) -> "Matrix":
        """The same, leaving this matrix as it is."""
        left = copy(self)
        left.deflate(x, kind)
        return left

    def restore(self, deflation: Deflation, squares: Floats) -> None:
        """Take up a deflation, with the squared column norms that it leaves."""
        self.deflation, self.squares = deflation, squares
        if deflation:
            whole = self.columns.lengths**2
            left = np.where(squares > self.spent * whole, squares + 1e-14 * whole, 0) * (whole > 0)
            # ‖a‖₁ ≤ √n ‖a‖₂
            self.norms = np.sqrt(left * (self.columns.mass if self.variance is Variance.L1 else 1))
            self.live = self.norms > 0

    def undeflate(self) -> None:
        self.deflation = Deflation.none(self.n_columns)
        self.squares, self.norms = self.columns.squares, self.columns.norms
        self.live = self.norms > 0
        self.along = self.deflation.w
        self._removed = np.zeros((0, self.columns.n_rows))

    def use_float64(self) -> None:  # noqa: B027
        """For all sweeps from now on."""

    @abstractmethod
    def _products(
        self, x: Rows, variance: Variance, precise: bool = False
    ) -> tuple[Floats, Floats]:
        """‖Ax‖ and all of Aᵀy, without deflation. ``precise`` asks for the best arithmetic."""

    @abstractmethod
    def _grams(self, index: Ints) -> Floats:
        """AᵀA on each row of columns, without deflation."""

    def _score_squares(self, x: SparseRows) -> Floats:
        return np.diag(self.score_products(x))

    def _deflated_products(
        self, x: Rows, variance: Variance, precise: bool = False
    ) -> tuple[Floats, Floats]:
        norm, v = self._products(self._undeflated(x), variance, precise)
        return norm, self.deflation.correct(v)

    def _deflated_grams(self, index: Ints) -> Floats:
        return self._less_deflation(self._grams(index), index)

    def _less_deflation(self, grams: Floats, index: Ints) -> Floats:
        if self.deflation:
            w = self.deflation.w.T[index]
            b = self.along.T[index] - w / 2  # AᵀA loses WᵀB + BᵀW
            grams -= np.concatenate([w, b], axis=2) @ np.concatenate([b, w], axis=2).mT
        return grams

    def _deflated_scores(self, x: SparseRows) -> Floats:
        u = self.scores(x)
        if self.deflation:
            u -= np.vecdot(self.deflation.w[:, x.index], x.value).T.dot(self._removed_scores())
        return u

    def _removed_scores(self) -> Floats:
        """Q, such that deflation leaves A − QᵀW."""
        if len(self._removed) < len(self.deflation.z):
            new = self.scores(self.deflation.scores[len(self._removed) :])
            self._removed = appended(self._removed, new)
        return self._removed

    def _undeflated(self, x: Rows) -> Rows:
        # A random start is as random without the correction.
        return self.deflation.undo(x) if isinstance(x, SparseRows) else x

    def _corrected(self, squares: Floats) -> Floats:
        """Subtraction leaves few digits of a column that is nearly spent. It may still be the
        largest, as the end of an event is once its start is removed.
        """
        whole = self.columns.lengths**2
        doubtful = np.flatnonzero((squares > self.spent * whole) & (squares < DOUBTFUL * whole))
        for some in np.array_split(doubtful, len(doubtful) // 256 + 1) if len(doubtful) else ():
            squares[some] = np.diag(self.gram(some))
        return squares
