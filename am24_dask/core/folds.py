"""Dealing the rows into folds."""

from numbers import Integral
from typing import Any

import numpy as np

from .arrays import Floats, Ints

FOLDS = 5


def held_out_weights(
    folds: Any, weights: Floats, covariates: Floats | None, are_counts: bool, seed: int
) -> list[Floats]:
    """For each fold. A row stays whole, but for the counts of a frequency table.

    ``folds`` is their number, or a label for each row.
    """
    used, labels = np.flatnonzero(weights), np.full(len(weights), -1)
    generator = np.random.default_rng([seed, 5])
    if isinstance(folds, Integral) and 2 <= int(folds) <= len(used) and len(used) >= 4:
        if are_counts:
            dealt = generator.multinomial(weights.astype(int), np.full(folds, 1 / int(folds)))
            return [share.astype(float) for share in dealt.T if share.any()]
        ranks = generator.permutation(len(used))
        ranks = ranks if covariates is None else _spread_over_batches(ranks, covariates[used])
        labels[used] = ranks % int(folds)
    elif np.shape(folds) == weights.shape and 2 <= len(set(folds[used])) <= 100:
        labels[used] = np.unique(folds[used], return_inverse=True)[1]
    else:
        raise ValueError(
            f"cannot cut {len(used)} rows into folds={str(folds)[:40]}; give a number from 2 "
            "to the rows, of which there must be 4 or more, or one of 2 to 100 labels for each"
        )
    return [weights * (labels == k) for k in range(labels.max() + 1)]


def _spread_over_batches(ranks: Ints, covariates: Floats) -> Ints:
    """Random ranks, made consecutive within each batch, so that no fold takes a whole one."""
    batches = covariates[:, np.isin(covariates, (0, 1)).all(axis=0)]
    return np.argsort(np.lexsort((ranks, *batches.T)))
