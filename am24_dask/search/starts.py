"""The starts of the default method: the largest columns, random ones, and dense directions."""

from functools import cached_property

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.rows import SparseRows
from ..core.selection import Pick
from ..matrix.base import Matrix
from ..matrix.survey import Wishes
from .options import Options

SAMPLE = 128  # random columns, whose combinations stand in for dense vectors
LARGEST = 256
_POWER_STEPS = 6


def wishes(options: Options, n_columns: int, fingerprint: bool) -> Wishes:
    """The columns that the first starts will use, so that the survey can bring them along."""
    if options.method == "plain":
        own = np.zeros(0, np.intp) if options.init is None else options.init.support()
        return Wishes(min(1, len(own)), own, fingerprint)
    return Wishes(LARGEST, np.sort(_shuffled(options.random_state, n_columns, SAMPLE)), fingerprint)


def largest_columns(matrix: Matrix, count: int) -> Ints:
    """The largest first."""
    found = Pick(count)((matrix.norms * matrix.live)[None, :]).packed()
    return found.index[0, np.argsort(-found.value[0], kind="stable")]  # type: ignore[no-any-return]


class Starts:
    """Start i depends on the seed and i, and on nothing about the batches."""

    def __init__(self, matrix: Matrix, options: Options, count: int, leads: SparseRows | None):
        self._matrix, self._seed, self._count = matrix, options.random_state, count
        self._nonnegative, self._leads = options.nonnegative, leads
        self.largest = largest_columns(matrix, max(LARGEST, count))

    def __getitem__(self, starts: Ints) -> SparseRows:
        return self._all[starts].packed()

    def confine(self, columns: Ints) -> None:
        """Draw from these columns alone."""
        self._random = np.random.default_rng(self._seed).permutation(columns)
        self.largest, self._leads = self.largest[: len(columns)], None

    @cached_property
    def _random(self) -> Ints:
        matrix = self._matrix
        drawn = _shuffled(self._seed, matrix.n_columns, max(SAMPLE, self._count))
        if matrix.live[drawn].mean() >= 0.5:
            return drawn[matrix.live[drawn]]
        live = np.flatnonzero(matrix.live)
        return live[_shuffled(self._seed, len(live), len(drawn))]

    @cached_property
    def _all(self) -> SparseRows:
        """Of every eight: three large columns, three random columns and two dense directions."""
        kind = np.array([0, 2, 1, 0, 1, 0, 1, 2])[np.arange(self._count) % 8]
        counts = np.bincount(kind, minlength=3)
        # The largest columns are often near copies, so the later picks are spread out.
        ranks = np.rint(np.geomspace(1, len(self.largest), counts[0] or 1)).astype(np.intp) - 1
        ranks = np.maximum(ranks, np.arange(len(ranks)))[: counts[0]] % len(self.largest)
        others = np.concatenate([self._random, self.largest])
        others = others[~np.isin(others, self.largest[ranks])] if len(others) > 2 * counts[0] else others
        made = [
            SparseRows.units(self.largest[ranks]),
            SparseRows.units(np.resize(others, counts[1])),
            self._dense(counts[2]),
        ]
        if self._leads is not None:
            leads = self._leads[: counts[1] // 2]
            made[1] = SparseRows.stack([leads, made[1][len(leads) :]])
        return SparseRows.stack(made)[np.argsort(np.argsort(kind, kind="stable"))]

    def _dense(self, count: int) -> SparseRows:
        """Random combinations of the sample. The first is turned to its leading component."""
        sample = np.sort(self._random[:SAMPLE])
        x = np.random.default_rng([self._seed, 1]).standard_normal((count, len(sample)))
        if count:
            x[:1] = self._towards_leading(sample, x[:1])
        x = np.abs(x) if self._nonnegative else x
        return SparseRows(np.tile(sample, (count, 1)), x)

    def _towards_leading(self, sample: Ints, x: Floats) -> Floats:
        columns = self._matrix.working_set(sample[None, :]) if self._matrix.has_cheap_columns else None
        for _ in range(_POWER_STEPS if columns else 0):
            assert columns
            v = columns.products(np.zeros(1, np.intp), x)[1]
            x = v / np.linalg.norm(v) if v.any() else x
        return x


def _shuffled(seed: int, population: int, count: int) -> Ints:
    """Distinct random numbers, of which the first do not depend on how many are drawn."""
    generator = np.random.default_rng([seed, 0])
    if population <= 2**16:
        return generator.permutation(population)[:count]
    drawn = generator.integers(population, size=count)
    return drawn[np.sort(np.unique(drawn, return_index=True)[1])]
