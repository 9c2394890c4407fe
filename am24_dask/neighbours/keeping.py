"""Which of the indexes that were kept with a persisted matrix can serve a later question."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np

from ..matrix.columns import Columns
from .index import Index

# An index serves while this share of the variance is as it saw it. Deflation, covariates and
# weights each lower the share.
LIKE_ENOUGH = 0.8
Kept: TypeAlias = dict[Any, Index]
_PLAIN = 0  # in place of the fingerprint of the weights and covariates


@contextmanager
def borrowed(kept: Kept, known: Columns) -> Iterator[tuple[Any, Index | None, float]]:
    """The key to keep this question's index under, what is there now, and its likeness.

    A question adds to that index's lists, so no other can have it meanwhile.
    """
    key, index, likeness = _taken_from(kept, known)
    try:
        yield key, index, likeness
    finally:
        if index:
            kept.setdefault(key, index)


def _taken_from(kept: Kept, known: Columns) -> tuple[Any, Index | None, float]:
    is_centred = bool(known.mean.any())
    own, plain = (is_centred, _fingerprint(known)), (is_centred, _PLAIN)
    for key, likeness in ((own, 1.0), (plain, _likeness_to_plain(known))):
        if likeness > LIKE_ENOUGH and _covers(kept.get(key), known):
            return key, kept.pop(key, None), likeness
    return own, None, 1.0


def keep(kept: Kept, key: Any, index: Index) -> None:
    """Beside the plain one, only the latest is kept."""
    for other in list(kept):
        if key[1] != _PLAIN and other[1] != _PLAIN:
            kept.pop(other, None)
    kept[key] = index


def independent_rows(known: Columns) -> float:
    """As many of equal weight would tell as much. A covariance matrix has no sampling error."""
    if known.rows is None:
        return known.n_rows or np.inf
    weights = known.rows.weights
    return max(float(weights.sum() ** 2 / (weights @ weights)) - len(known.rows.basis), 1.0)


def _covers(index: Index | None, known: Columns) -> bool:
    """Whether it has all columns that vary."""
    is_live = known.norms > 0
    return index is not None and bool(is_live[index.columns].sum() == is_live.sum())


def _fingerprint(known: Columns) -> int:
    if known.rows is None:
        return _PLAIN
    return 1 + zlib.crc32(known.rows.weights.tobytes() + known.rows.basis.tobytes())


def _likeness_to_plain(known: Columns) -> float:
    if known.rows is None or not (live := known.norms > 0).any():
        return 1.0
    left_by_covariates = (known.squares[live] / known.lengths[live] ** 2).mean()
    return float(independent_rows(known) / known.n_rows * left_by_covariates)
