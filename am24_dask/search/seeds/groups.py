"""Which columns, each with its neighbours, become starts, and in what order."""

import numpy as np

from ...core.arrays import Flags, Floats, Ints
from ...core.rows import SparseRows, Vector
from ...core.selection import Pick
from ...matrix.base import Matrix
from ..effort import flatness
from .neighbours import LONGEST_LIST, Neighbours, spread_out

_RANKED = 12  # groups whose true ‖Ax‖ is computed, for each that becomes a start
_REPEATS = 2  # starts from one group: enough to agree with each other, and leave room for others
_CROWDED = 16  # neighbours; of so many, a comparison of all pairs has lost one as a rule
# Of lists that are shorter than s: how many are swept, and how many are looked at for each. With
# half as many looked at, 80 smaller and tighter groups hid the best one. A sample for a large s has
# few groups; in 16 solves among rivals, a quarter as many found the same.
_SWEPT, _LOOKED_AT = 128, 4
_HOPEFUL = 0.8  # of the best family's variance after one step; those below go last. Not tuned
_ONE_FACTOR = 0.8  # the correlation of two groups' scores, above which they are of one family


def best_groups(
    left: Matrix, sources: list[Neighbours], count: int, s: int, explored: Ints
) -> list[Vector]:
    """The most promising first. No group's own column is among those ``explored``."""
    longest, worth = min(s, left.n_columns), flatness(left)
    worth[explored] = 0
    if short := [source.index.shape[1] for source in sources if source.index.shape[1] < longest]:
        swept = _SWEPT // 4 if s > LONGEST_LIST and LONGEST_LIST not in short else _SWEPT
        groups = _promising(sources, _LOOKED_AT * swept, s, worth, 1)
        return _vectors(groups[_by_families(left, groups, s, swept)[:count]]) if len(groups) else []
    groups = _by_true_norm(left, sources, count, s, worth)
    seeds = _vectors(groups)
    if lossy := lossy_among(sources, s):
        # A group of just s columns has then lost its last members, so it is judged by its first.
        others = _by_true_norm(left, lossy, max(count // 8, 1), 3 * s // 4, worth)
        for k, seed in enumerate(_vectors(others[~np.isin(others.index[:, 0], groups.support())])):
            seeds.insert(2 + 3 * k, seed)
    return seeds[:count]


def lossy_among(sources: list[Neighbours], s: int) -> list[Neighbours]:
    return [source for source in sources if source.is_lossy and _CROWDED <= s <= LONGEST_LIST]


def are_of_one_family(products: Floats) -> Flags:
    """For each pair of scores, from their inner products."""
    lengths = np.sqrt(np.diag(products).clip(0))
    return np.abs(products) > _ONE_FACTOR * np.outer(lengths, lengths)


def _by_true_norm(
    left: Matrix, sources: list[Neighbours], count: int, s: int, worth: Floats
) -> SparseRows:
    """The lists are estimates, and perhaps stale, so their best are ranked by their true ‖Ax‖."""
    if not len(groups := _promising(sources, _RANKED * count, s, worth, 2 * _REPEATS)):
        return groups
    groups = groups[np.argsort(-left.norms_of(groups), kind="stable")]
    groups = groups[np.sort(np.unique(groups.index[:, 0], return_index=True)[1])]
    return groups[spread_out(groups, count, _REPEATS)]


def _by_families(left: Matrix, groups: SparseRows, s: int, swept: int) -> Ints:
    """An order for lists that are shorter than s, and so cannot show what a whole group gives.

    The best of each family is swept, which shows what its s best columns would give. The families
    then take turns, and a better one has begun earlier.
    """
    products = left.deflated_score_products(groups)
    lengths = np.sqrt(np.diag(products).clip(1e-300))
    are_kin = are_of_one_family(products)
    family, turn, heads = np.full(len(groups), -1), np.zeros(len(groups)), list[int]()
    order = np.argsort(-lengths, kind="stable")
    for head in order.tolist():
        if family[head] < 0:
            members = order[(family[order] < 0) & (are_kin[head, order] | (order == head))]
            family[members], turn[members] = len(heads), np.arange(len(members))
            heads.append(head)
    v, promise = left.sweep(groups[heads[:swept]], Pick(s))[1].value, np.zeros(len(heads))
    promise[:swept] = np.vecdot(v, v)
    place = np.argsort(np.argsort(-promise, kind="stable"))[family]
    return np.lexsort((place, place + turn, promise[family] < _HOPEFUL * promise.max()))


def _promising(
    sources: list[Neighbours], count: int, s: int, worth: Floats, repeats: int
) -> SparseRows:
    parts = [source.promising(count, s, worth, repeats) for source in sources]
    return SparseRows.stack([SparseRows.zeros(0), *parts])


def _vectors(groups: SparseRows) -> list[Vector]:
    return [groups.vector(k) for k in range(len(groups))]
