"""The index: each column's signature, and the partners that the rounds so far have found for it."""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from math import ceil
from typing import Any

import numpy as np

from ..core.arrays import Array, Floats, Ints
from ..core.moments import are_alike
from ..core.rows import SparseRows
from ..core.selection import Pick
from ..kernels.signatures import TOP_LEVEL, Signatures
from ..matrix.base import Matrix
from ..support.native import loops
from ..support.threads import in_shares
from .misses import Haystack, chance_to_meet
from .rounds import (
    ALL_PAIRS,
    BUCKET,
    SPREAD_BEGINS,
    Part,
    Partners,
    compared,
    partners_from,
)

FIRST_ROUNDS = 1  # hashed ones, which every index has
_WORTH_A_TASK = 2**21  # pairs; fewer are compared before a second thread has woken
_GROUP = 160  # columns near a pivot that are kept, so that a question with a larger s has them too
_BYTES_A_COLUMN = 400  # for a task: the signature, the order and the partners


@dataclass(frozen=True)
class Index:
    """It only proposes starts. No loading or variance depends on its being right.

    Further rounds add to the same hashed lists, which are too large to copy. If they are
    interrupted, the lists keep the partners found so far.
    """

    haystack: Haystack
    columns: Ints  # those that vary
    signatures: Signatures | None
    n_rounds: int  # hashed ones, or `ALL_PAIRS`
    in_file: Partners  # from the columns' own order; or from all pairs, which need no other list
    hashed: Partners | None = None
    by_norm: Partners | None = None
    norms_key: int = 0  # tells whether the norms are still in the order that it was made in
    completed: Ints | None = None  # columns whose lists in ``in_file`` are from all columns
    # What `nearest` has found for each pivot, by a key of the latest norms.
    groups: dict[int, dict[int, SparseRows]] = field(default_factory=dict)

    @classmethod
    def of_gram(cls, left: Matrix, n_rows: float) -> "Index":
        """From the correlations themselves, for a matrix with few columns or with no rows."""
        columns, partners = np.flatnonzero(left.live), Partners.none(left.n_columns)
        if len(columns):
            found = partners_from(left.gram(columns), columns)
            partners.columns[columns], partners.levels[columns] = found
        return cls(Haystack(n_rows, len(columns), True), columns, None, ALL_PAIRS, partners)

    @classmethod
    def of_signatures(cls, matrix: Matrix, removed: SparseRows, n_rows: float) -> "Index":
        """Before any round. The scores of the loadings ``removed`` are first taken out."""
        columns = np.flatnonzero(matrix.columns.norms)
        haystack, signatures = Haystack(n_rows, len(columns), False), matrix.signatures(removed)
        return cls(haystack, columns, signatures, 0, Partners.none(0))

    def with_rounds(
        self, n_rounds: int, matrix: Matrix, tell: Callable[[int], None] = lambda done: None
    ) -> "Index":
        """With at least so many hashed rounds. Those that it lacks run where the tiles are, and
        ``tell`` learns how many are done.
        """
        if self.n_rounds == ALL_PAIRS:
            return self
        if (n_rounds := self.rounds_for(n_rounds)) == ALL_PAIRS:
            everything = self._listed(self.columns, len(self.columns), matrix)
            return Index(self.haystack, self.columns, self.signatures, ALL_PAIRS, everything)
        index = self._in_order_of(matrix.columns.squares[self.columns], matrix)
        if not self.n_rounds:
            furthest = (self.columns[BUCKET:] - self.columns[:-BUCKET]).max()
            lists = Partners.none(matrix.n_columns, furthest)
            index = replace(index, in_file=self._entered(lists, self.columns, BUCKET // 2, matrix))
        if n_rounds <= self.n_rounds:
            return index
        hashed = self.hashed or Partners.none(matrix.n_columns)
        numbers = list(range(self.n_rounds, n_rounds))
        for part, pieces in self._run(self.columns, numbers, BUCKET // 2, matrix):
            while pieces:
                loops.merge_pairs(hashed, pieces.pop(0))
            tell((part.hashed or 0) + (part.last == len(self.columns)))
        return replace(index, n_rounds=n_rounds, hashed=hashed)

    def with_complete_lists(self, pivots: Ints, matrix: Matrix) -> "Index":
        """In which these columns have been compared with all others."""
        known = pivots[:0] if self.completed is None else self.completed
        if self.n_rounds == ALL_PAIRS or not len(new := np.setdiff1d(pivots, known)):
            return self
        order = np.r_[new, np.setdiff1d(self.columns, new, assume_unique=True)]
        lists = self.in_file.of(np.arange(matrix.n_columns))  # which can hold any partner
        in_file = self._entered(lists, order, len(order), matrix, len(new))
        return replace(self, in_file=in_file, completed=np.r_[known, new])

    def rounds_for(self, n_rounds: int) -> int:
        """All pairs, once so many rounds would have compared half of them."""
        return ALL_PAIRS if 2 * BUCKET * n_rounds >= len(self.columns) else n_rounds

    def lists(self) -> list[tuple[Partners, Floats]]:
        """Each with how many columns a partner stands for, by its slot and its level.

        One that hashing has found stands for as many like it as the rounds must be expected to have
        missed. The others stand for their slots' ranks.
        """
        edges = np.r_[SPREAD_BEGINS, np.inf]
        ranks = np.diff(edges)[:, None].repeat(TOP_LEVEL + 1, axis=1)
        lists = [(partners, ranks) for partners in (self.in_file, self.by_norm) if partners]
        if self.hashed:
            missed = 1 / chance_to_meet(len(self.columns), self.n_rounds)
            lists.append((self.hashed, np.tile(missed, (len(ranks), 1))))
        return lists

    def among(self, columns: Ints) -> "Index":
        """Its lists for a sketch of these columns, without the signatures."""
        in_file, hashed, by_norm = (
            partners and partners.among(columns)
            for partners in (self.in_file, self.hashed, self.by_norm)
        )
        lists = {"in_file": in_file, "hashed": hashed, "by_norm": by_norm}
        return replace(self, signatures=None, completed=None, groups={}, **lists)  # type: ignore[arg-type]

    def nearest(self, pivots: Ints, norms: Floats, count: int) -> SparseRows:
        """For each pivot, the columns whose covariances with it seem the largest."""
        weights = (norms / norms.max()).astype(np.float32)
        known = self.groups.get(key := zlib.crc32(weights.data), {})
        if new := [j for j in pivots.tolist() if j not in known or known[j].width < count]:
            found = self._nearest(np.array(new), weights, max(count, _GROUP))
            known |= {pivot: found[[k]] for k, pivot in enumerate(new)}
        self.groups.clear()
        self.groups[key] = known
        each = (known[pivot] for pivot in pivots.tolist())
        return Pick(count).among(SparseRows.stack([SparseRows.zeros(0), *each]))

    def _nearest(self, pivots: Ints, weights: Array, count: int) -> SparseRows:
        assert self.signatures
        signatures = self.signatures.signs
        own = signatures[pivots]

        def among(some: slice) -> SparseRows:
            best = SparseRows.zeros(len(pivots), count)
            loops.nearest(own, signatures[some], weights[some], best.index, best.value)
            return SparseRows(best.index + some.start, best.value)

        return Pick(count).merge(in_shares(among, len(weights), len(own) * signatures.size))

    def _in_order_of(self, squares: Floats, matrix: Matrix) -> "Index":
        """Large columns matter most, so they are compared with each other."""
        if are_alike(np.sqrt(squares)):
            return replace(self, by_norm=None, norms_key=0)
        order = self.columns[np.argsort(-squares, kind="stable")]
        if (key := zlib.crc32(order.data)) == self.norms_key:
            return self
        return replace(self, by_norm=self._listed(order, BUCKET // 2, matrix), norms_key=key)

    def _listed(self, order: Ints, reach: int, matrix: Matrix) -> Partners:
        return self._entered(Partners.none(matrix.n_columns), order, reach, matrix)

    def _entered(
        self, lists: Partners, order: Ints, reach: int, matrix: Matrix, n_places: int | None = None
    ) -> Partners:
        """``lists``, with what a round in this order finds in the place of what they had."""
        for _, pieces in self._run(order, [None], reach, matrix, n_places):
            for columns, found in pieces:
                lists.enter(columns, found)
        return lists

    def _run(
        self,
        columns: Ints,
        rounds: list[int] | list[None],
        reach: int,
        matrix: Matrix,
        n_places: int | None = None,
    ) -> Iterator[tuple[Part, list[Any]]]:
        """For the first places of the order, or for all. The last rounds are cut into parts, so
        that all threads have work to the end. That changes no partner.

        Each part comes with its pieces, which are `Pairs` if the round is hashed.
        """
        n_places = len(columns) if n_places is None else n_places
        n_pairs, n_cut = n_places * min(2 * reach, len(columns)), len(rounds) % matrix.n_threads
        parts = []
        for k, number in enumerate(rounds):
            count = matrix.n_threads // n_cut if k >= len(rounds) - n_cut else 1
            count = min(count, ceil(n_pairs / _WORTH_A_TASK))
            edges = np.linspace(0, n_places, count + 1, dtype=int).tolist()
            parts += [Part(number, reach, *span) for span in pairwise(edges)]
        assert self.signatures
        work = partial(compared, self.signatures, columns, matrix.card)
        return zip(
            parts, matrix.run_tasks(work, parts, _BYTES_A_COLUMN * matrix.n_columns), strict=True
        )
