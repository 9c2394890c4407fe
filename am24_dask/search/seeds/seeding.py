"""The seeds of a target: columns with their neighbours, large columns, and random ones."""

from itertools import zip_longest
from math import ceil
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.moments import are_alike
from ...core.rows import Vector
from ...core.selection import largest_first
from ...core.sparsity import L0Constraint
from ...core.variances import Variance
from ...matrix.base import LARGEST, Matrix
from ...matrix.dense import DenseMatrix
from ..effort import UNKNOWN_SUPPORT, are_of_like_size, flatness, is_broad
from ..problem import Problem
from ..request import Request
from ..starts import Start
from .groups import best_groups, lossy_among
from .hashing import weakest_correlation
from .neighbours import Neighbours, all_neighbours, colliding_among, spread_out
from .tight_groups import tight_neighbours

_SAMPLE, _POWER_STEPS = 128, 6  # random columns, whose leading direction stands in for A's
# Where only some columns could lead a better group, a sample with so many members of any such group
# is compared.
_MEMBERS_SEEN, _FEWEST_COMPARED = 8, 384
# Longer lists favour the broadest groups, which have the most members there. With 16, components
# lost up to 20% of their variance.
_MEMBERS_LISTED = 6
_FEWEST_ROWS = 128  # for a sample; with 60, chance hid its members, and a component lost 6%
_HASHED = 0.5  # the correlation from which on hashing finds a group
# Pivots stand in for all pairs of so many columns, if groups have so many members that some share a
# pivot. Among the 7,129 columns of golub they take a fifth of the time.
_MANY, _FEWEST_MEMBERS = 4000, 16
# If the leader is too weak for hashing, all pairs of up to so many columns are compared after all.
# That covers a genome's genes, in ten seconds on two cores. Groups of up to 64 gained by it, and
# groups of 100 did not.
_MOST_COMPARED, _LARGEST_MISSED = 36_000, 64
_USUAL_STARTS = 32  # for each of ten components, among columns of like size
_CORES = 4  # they share the mixtures' sweeps, which hold so many more for nothing
_STALE = 0.5  # of the variance; once deflation has taken so much, all neighbours are found anew


class Seeds(NamedTuple):
    vectors: list[Vector]  # the most promising first
    are_tight: bool = False  # they are tight groups, and no others could lead
    is_order_rough: bool = False  # their lists lack members, so that the best may be 30th


class Seeder:
    """Makes the seeds on one sketch. They depend on nothing about the batches."""

    def __init__(self, request: Request) -> None:
        self._options = request.options
        self.s = max(problem.rule.s or UNKNOWN_SUPPORT // 2 for problem in request.problems)
        self._generator = np.random.default_rng([self._options.random_state, 1, len(request.done)])
        self.colliding: Ints | None = None  # those of the sketch's columns that hashing has found
        self._all: list[Neighbours] = []  # among all columns of the sketch
        self._all_variance = 0.0  # that was left when those were found
        self._may_hash = True
        self._compared: Neighbours | None = None  # among a sample, for the present target
        self._sources: list[Neighbours] = []  # of the latest seeds
        self._n_targets = len(request.problems)

    def draw(
        self,
        left: Matrix,
        problem: Problem,
        count: int,
        explored: Ints,
        is_thorough: bool,
        n_groups: int | None = None,
    ) -> Seeds:
        """No group's seed is among the columns ``explored``."""
        if not left.live.any() or count < 1:
            return Seeds([])
        s = problem.rule.s or UNKNOWN_SUPPORT // 2
        is_alike = are_of_like_size(left)
        tight = self._tight_neighbours(left, problem) if is_alike and not is_thorough else None
        if tight:
            self._sources = []
            return Seeds(best_groups(left, [tight], ceil(count / 2), s, explored), are_tight=True)
        sources = [self._compared] if self._compared else []
        if self._all or ((is_alike or is_thorough) and not sources):
            sources += self._all_neighbours(left)
        sizes = _sizes(left)
        largest = largest_first(sizes, 0 if are_alike(left.columns.norms) else LARGEST)
        if len(largest) and n_groups is None:
            sources.append(Neighbours.among(left, np.sort(largest), s, problem.nonnegative))
        self._compared = None
        self._sources = sources + (self._sources if n_groups else [])
        share = 2 / 3 if self._all and _is_local(left, problem) else 1 / 2
        n_groups = n_groups or ceil(share * count)
        groups = best_groups(left, sources, n_groups, s, explored)
        blind = self._blind(left, problem, count - len(groups), sizes, largest)
        places = [*(k / 2 for k in range(len(groups))), *(k + 0.75 for k in range(len(blind)))]
        is_rough = bool(lossy_among(sources, s)) or any(source.is_hashed for source in sources)
        return Seeds([[*groups, *blind][k] for k in np.argsort(places)], is_order_rough=is_rough)

    def blind(self, left: Matrix, problem: Problem, count: int) -> list[Vector]:
        """Seeds that owe nothing to the columns' neighbours."""
        sizes = _sizes(left)
        return self._blind(left, problem, count, sizes, largest_first(sizes, LARGEST))

    def looks_further(self, left: Matrix, problem: Problem, leader: Start) -> bool:
        """Whether the next `draw` compares columns that could hold a better group than the leader.

        A better x has a column with ‖a‖² ≥ ‖Ax‖²/s. If those are many, their norms say little.
        """
        if (
            problem.rule.s != 1
            and any(source.is_hashed for source in self._all)
            and self._affords_all_pairs(left)
            and _is_too_weak_to_hash(left, leader)
        ):
            self._all, self._may_hash = [], False
            return True
        s, least = len(leader.columns), _per_column(left, leader)
        possible = np.flatnonzero(_sizes(left) >= least)
        if self._all or len(possible) <= max(LARGEST, 8 * s):
            return False
        self._compare_sample(left, possible, s, least / _HASHED)
        return True

    def cores(self, left: Matrix, leader: Start, explored: Ints) -> list[Vector]:
        """Parts of groups that have more variance for each column than the leader. The rest of such
        a group may be too small to have been compared with them.
        """
        if self._all:
            return []
        level, seeds = _per_column(left, leader), list[tuple[float, Vector]]()
        s, squares = len(leader.columns), np.r_[left.squares[left.live], np.zeros(LARGEST + 1)]
        small = np.partition(squares, -LARGEST - 1)[-LARGEST - 1]
        for source in self._sources:
            surplus, cores = source.cores(level, s - 1)
            # The most that the rest could add must make up for what they lack.
            surplus *= surplus > (s - cores.counts()) * (level - small)
            order = largest_first(surplus.clip(0) * ~np.isin(cores.index[:, 0], explored), 64)
            seeds += [
                (surplus[k], cores.vector(k)) for k in order[spread_out(cores[order], _CORES, 1)]
            ]
        return [x for _, x in sorted(seeds, key=lambda seed: -seed[0])[:_CORES]]

    def _affords_all_pairs(self, left: Matrix) -> bool:
        """More starts allow more pairs in proportion, since the notices advise more starts."""
        effort = max((self._options.n_starts or 0) / _USUAL_STARTS, 1)
        has_all_columns = self.colliding is None  # or hashing has already chosen the sketch's
        return has_all_columns and bool(left.live.sum() <= _MOST_COMPARED * effort**0.5)

    def _tight_neighbours(self, left: Matrix, problem: Problem) -> Neighbours | None:
        rule, options = problem.rule, self._options
        if self._all or options.n_starts or problem.nonnegative or left.variance is Variance.L1:
            return None
        if not (isinstance(rule, L0Constraint) and isinstance(left, DenseMatrix)):
            return None
        pays = rule.s >= _FEWEST_MEMBERS and left.live.sum() >= _MANY
        return tight_neighbours(left, rule.s, options.random_state) if pays else None

    def _compare_sample(self, left: Matrix, columns: Ints, s: int, small: float) -> None:
        """Unless it would be too large. Columns with ‖a‖² below ``small`` could lead only a tight
        group, so hashing may stand in for comparing them.
        """
        count = min(len(columns), max(_FEWEST_COMPARED, _MEMBERS_SEEN * len(columns) // s))
        # Comparing all columns costs four times as much as this, but then serves every target.
        most = int(left.n_columns / 2 / self._n_targets**0.5)
        most = most if isinstance(left, DenseMatrix) else min(most, 2 * _FEWEST_COMPARED)
        if count > 2 * most or 0 < left.columns.n_rows < _FEWEST_ROWS:
            return
        sample = self._generator.choice(columns, count, replace=False)
        sample = sample[largest_first(left.squares[sample], count)]
        if len(sample) > most:
            if not isinstance(left, DenseMatrix) or left.squares[sample[most]] > small:
                return
            tight = colliding_among(left, np.sort(sample[most:]), s, self._options.random_state)
            sample = np.r_[sample[:most], tight]
        sample = np.sort(sample)
        size, options = min(s, _MEMBERS_LISTED), self._options
        if isinstance(left, DenseMatrix):
            seed = options.random_state
            self._compared = Neighbours.estimated(left, sample, size, options.nonnegative, seed)
        else:
            self._compared = Neighbours.among(left, sample, size, options.nonnegative)

    def _all_neighbours(self, left: Matrix) -> list[Neighbours]:
        variance = left.squares[left.live].sum()
        if not self._all or variance < _STALE * self._all_variance:
            places, options = None if self._all else self.colliding, self._options
            self._all = all_neighbours(
                left, self.s, options.nonnegative, options.random_state, places, self._may_hash
            )
            self._all_variance = variance
        for neighbours in self._all:
            neighbours.deflate_as(left)
        return self._all

    def _blind(
        self, left: Matrix, problem: Problem, count: int, sizes: Floats, largest: Ints
    ) -> list[Vector]:
        """The leading direction of a sample; then large columns and random ones, in turns."""
        if count < 1:
            return []
        # The largest columns are often near copies, so the later picks are spread out.
        ranks = np.geomspace(1, max(len(largest), 1), count // 2 + 1).astype(np.intp) - 1
        large = largest[np.unique(ranks)] if len(largest) else largest
        chances = sizes / self._generator.exponential(size=left.n_columns)
        sample = largest_first(chances, max(_SAMPLE, count))
        turns = (j for pair in zip_longest(large.tolist(), sample.tolist()) for j in pair)
        units = [j for j in dict.fromkeys(turns) if j is not None]
        is_local = _is_local(left, problem)
        seeds = [(np.array([j]), np.ones(1)) for j in units[: count if is_local else count // 4]]
        # On the faces, for a large support under L1 variance, 72% of these led to the best end, and
        # 8% of single columns.
        directions, size = (8, _SAMPLE // 2) if is_broad(left, problem.rule) else (1, _SAMPLE)
        for _ in range(min(2 * (count // 3), directions)):
            seeds.insert(1, self._combination(sample, size, problem, left))
        while len(seeds) < count:
            seeds.append(self._combination(sample, 4 if is_local else 16, problem, None))
        return seeds[:count]

    def _combination(
        self, sample: Ints, size: int, problem: Problem, left: Matrix | None
    ) -> Vector:
        columns = np.sort(self._generator.permutation(sample)[:size])
        x = self._generator.standard_normal(len(columns))
        if left is not None:
            gram = left.gram(columns)
            for _ in range(_POWER_STEPS):
                x = v / np.abs(v).max() if (v := gram @ x).any() else x
        x = np.abs(x) if problem.nonnegative else x
        return columns, x / np.linalg.norm(x)


def _sizes(left: Matrix) -> Floats:
    """‖a‖₂² of a normal column that would be worth as much; 0 if it may not enter."""
    return left.squares.clip(0) * left.live * flatness(left)


def _per_column(left: Matrix, leader: Start) -> float:
    """‖Ax‖₂²/s. Under L1 variance, ‖Ax‖₂ is taken to be what it would be for normal scores."""
    to_l2 = np.pi / 2 / left.columns.mass if left.variance is Variance.L1 else 1
    return to_l2 * leader.norm**2 / len(leader.columns)


def _is_too_weak_to_hash(left: Matrix, leader: Start) -> bool:
    """Whether hashing could have missed a better group than the leader."""
    s = len(leader.columns)
    if s > _LARGEST_MISSED or not are_of_like_size(left):
        return False
    explained = _per_column(left, leader) / _sizes(left)[leader.columns].mean()
    correlation = (s * explained - 1) / (s - 1) if s > 1 else 0  # a penalty may leave one column
    return bool(correlation < weakest_correlation(s))


def _is_local(left: Matrix, problem: Problem) -> bool:
    """Whether the best ends are near single columns. Without ascent they may be reached only from
    afar; and a support of unknown size, or near the number of rows, may span several groups.
    """
    n_rows = left.columns.n_rows or np.inf  # a covariance matrix has none
    return problem.rule.ascends and 2 * (problem.rule.s or np.inf) < n_rows
