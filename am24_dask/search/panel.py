"""The search for a panel on some rows: a sweep gives every column's gain, the most promising sites
make a working set, and the panel is chosen on its Gram matrix.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.forward_selection import FactorModel, Selection
from ..core.regression import Sample, factors_of, shrunk
from ..core.rows import first_of_each
from ..core.sites import NONE, Sites
from ..matrix.tiled import TiledMatrix

_FEWEST = 512  # columns of a working set; with fewer, its Gram matrix costs less than a sweep
_FOR_EACH_PLACE = 6  # sites in the first working set, for each one of the panel
_SWEEPS = 2  # that add sites to it, each half as many; a third seldom changes the panel
_POOL = 2**13  # columns of each of two kinds, among which the factor model looks ahead
_UNIQUE = 1e-3  # of a column's variance, that the factor model leaves to it at the least


@dataclass(frozen=True)
class Wish:
    count: int  # of sites, with those that are kept
    sites: Sites
    kept: Ints
    is_for_all: bool  # the target stands for all of A, so a column also rebuilds the rest of itself


class PanelSearch:
    """No row outside of ``sample`` has a say in it."""

    def __init__(
        self, matrix: TiledMatrix, wish: Wish, target: Floats, sample: Sample, seed: int
    ) -> None:
        self._matrix, self._wish = matrix, wish
        self._sample = sample.thinned(seed)
        self._factors, lengths = factors_of(self._sample.taken(target))
        self._unit, self._lengths = lengths[0], lengths[:, None] / lengths[0]
        self._width = int(wish.sites.sizes.max())
        # The working set, with its columns at unit length.
        self._sites, self._gram = np.zeros(0, np.intp), np.zeros((0, 0))
        self._columns, self._sizes = np.zeros((0, len(self._sample.rows))), np.zeros(0)

    def panels(self, shrinkages: Sequence[float], swaps: bool) -> list[Ints]:
        """For each shrinkage, the sites in their order of use."""
        wish = self._wish
        size = max(_FOR_EACH_PLACE * wish.count, _FEWEST // self._width)
        if len(wish.sites) <= 2 * size:
            self._admit(np.r_[wish.kept, np.arange(len(wish.sites))])
        else:
            self._gather(size, min(shrinkages))
        panels = []
        for shrinkage in shrinkages:
            start = self._start(shrinkage)
            best = start.grown(wish.count)
            best = start.grown(wish.count, best.swapped(len(wish.kept)).sites) if swaps else best
            panels.append(self._sites[list(best.sites)])
        return panels

    def _gather(self, size: int, shrinkage: float) -> None:
        """The sites that the factor model would choose; then those that fit what a panel leaves."""
        known, wish = self._matrix.columns, self._wish
        shared = self._swept(self._factors)
        squares = known.squares * self._sample.mass / known.mass
        squares = np.maximum(squares, (1 + _UNIQUE) * np.einsum("kj,kj->j", shared, shared))
        lengths = np.sqrt(np.where(known.norms > 0, squares, np.inf))
        shared /= lengths
        own = wish.sites.sums(self._own_gains(np.sqrt(squares) * (known.norms > 0), shared))
        self._admit(np.r_[wish.kept, self._promising(shared, own, wish.kept, None, size)])
        for _ in range(_SWEEPS):
            best = self._start(shrinkage).grown(wish.count)
            rest = self._swept(self._residual(best, shrinkage)) / lengths
            self._admit(
                self._promising(shared, own, self._sites[list(best.sites)], rest, size // 2)
            )

    def _promising(
        self, shared: Floats, own: Floats, chosen: Ints, rest: Floats | None, count: int
    ) -> Ints:
        """New sites. Those of the largest gains are often alike, as the cells of one patch are. So
        the factor model goes on choosing, and each of its steps names a few.

        ``rest`` has the columns' products with what the ``chosen`` sites leave of the target.
        """
        fits, sites = self._lengths * shared if rest is None else rest, self._wish.sites
        gains = sites.sums(np.einsum("kj,kj->j", fits, fits)) + own
        gains[self._sites] = -np.inf
        pool = first_of_each(
            np.r_[chosen, _best_and_spread(gains, max(count, _POOL // self._width))]
        )
        members = sites.members(pool).ravel()
        selection = FactorModel(shared[:, members] * (members != NONE), self._lengths, self._width)
        selection.add(np.arange(len(chosen)))
        if rest is not None:
            selection.rest = rest[:, members] * (members != NONE)
        is_new, own, named = ~np.isin(pool, np.r_[chosen, self._sites]), own[pool], []
        steps = min(count // 4, self._wish.count)
        for _ in range(steps):
            gains = np.where(is_new, selection.gains() + own, -np.inf)
            best = np.argpartition(-gains, count // steps - 1)[: count // steps]
            if not len(best := best[is_new[best]]):
                break
            is_new[best] = False
            named.append(pool[best])
            selection.add(best[[gains[best].argmax()]])
        return np.concatenate([chosen[:0], *named])

    def _start(self, shrinkage: float) -> Selection:
        """On the working set, with the sites that are kept."""
        shared = self._factors @ self._columns.T
        gram, count = shrunk(self._gram, shared, shrinkage, 0), len(self._sites)
        by_site = gram.reshape(count, self._width, count, self._width)
        blocks = by_site[np.arange(count), :, np.arange(count)]
        own = self._own_gains(self._sizes, shared).reshape(count, self._width).sum(axis=1)
        empty = Selection.empty(gram.__getitem__, blocks, self._lengths * shared, own)
        return empty.plus(*range(len(self._wish.kept)))

    def _own_gains(self, sizes: Floats, shared: Floats) -> Floats:
        """The squares of columns of these lengths that the target leaves out, if those count."""
        unique = (1 - np.einsum("kj,kj->j", shared, shared)).clip(0)
        return (sizes / self._unit) ** 2 * unique * self._wish.is_for_all  # type: ignore[no-any-return]

    def _residual(self, selection: Selection, shrinkage: float) -> Floats:
        """The vectors whose products with a column are its ``rest`` in that selection."""
        fitted = selection.coefficients @ self._columns[selection.columns]
        through_factors = fitted @ self._factors.T @ self._factors
        return (
            self._lengths * self._factors - (1 - shrinkage) * fitted - shrinkage * through_factors
        )

    def _swept(self, y: Floats) -> Floats:
        return self._matrix.left_products(self._sample.spread(y))

    def _admit(self, sites: Ints) -> None:
        sites = first_of_each(sites[~np.isin(sites, self._sites)])
        members = self._wish.sites.members(sites).ravel()
        new, is_real = np.zeros((len(members), self._columns.shape[1])), members != NONE
        sizes = np.zeros(len(members))
        for places, whole in self._matrix.columns_in_batches(members[is_real]):
            own = np.flatnonzero(is_real)[places]
            new[own], sizes[own] = self._sample.standardized(whole)
        self._sizes = np.r_[self._sizes, sizes]
        across = new @ self._columns.T
        self._gram = np.block([[self._gram, across.T], [across, new @ new.T]])
        self._sites, self._columns = np.r_[self._sites, sites], np.vstack([self._columns, new])


def _best_and_spread(gains: Floats, count: int) -> Ints:
    """The best so many, and the best of each of so many runs of neighbours."""
    if len(gains) <= 2 * count:
        return np.arange(len(gains))
    length = -(-len(gains) // count)
    runs = np.pad(gains, (0, -len(gains) % length), constant_values=-np.inf).reshape(-1, length)
    best_of_runs = length * np.arange(len(runs)) + runs.argmax(axis=1)
    return np.r_[np.argpartition(-gains, count)[:count], best_of_runs]
