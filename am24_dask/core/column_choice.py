"""Choosing columns by their statistics, which the first read gathers without weights."""

from dataclasses import dataclass

import numpy as np

from .arrays import Flags, Floats, Ints
from .moments import Moments

_BINS = 20  # of equal width in log(1 + mean), as in Seurat and scanpy


@dataclass(frozen=True)
class ColumnChoice:
    highly_variable: int | None
    min_maf: float | None
    log_unit: float  # ln of the base of the logs, or 0; dispersions are those of the counts

    def columns(self, moments: Moments) -> Ints:
        kept = np.arange(len(moments.mean))
        if self.min_maf is not None:
            check_genotypes(moments, "min_maf")
            frequency = moments.mean[kept] / 2
            is_common = np.minimum(frequency, 1 - frequency) >= self.min_maf - 1e-12
            kept = kept[is_common & (moments.count[kept] > 0)]
        if self.highly_variable is not None and len(kept):
            variance = moments.spread[kept] / np.maximum(moments.count[kept] - 1, 1)
            kept = kept[_most_dispersed(moments.mean[kept], variance, self.highly_variable)]
        if not len(kept):
            raise ValueError(
                "min_maf or highly_variable leaves no column; lower it, or leave it out"
            )
        return kept


def check_genotypes(moments: Moments, option: str) -> None:
    """Numbers from 0 to 2 have a variance of at most mean (2 − mean)."""
    most = moments.count * moments.mean * (2 - moments.mean)
    if (is_other := moments.spread > most + 1e-6 * moments.count).any():
        raise ValueError(
            f"{option} is for counts of an allele, from 0 to 2, but column {is_other.argmax()} has "
            "other values; if a number such as -1 marks a gap, give it as missing_value"
        )


def _most_dispersed(mean: Floats, variance: Floats, count: int) -> Flags:
    """By log(variance / mean), standardised among the columns of like mean (Satija et al. 2015)."""
    if (mean < 0).any():
        raise ValueError(
            "highly_variable is for counts or their log1p, but some means are negative"
        )
    level = np.log1p(mean)
    edges = np.linspace(level.min(), level.max(), _BINS + 1)[1:-1]
    varies = np.flatnonzero((variance > 0) & (mean > 0))
    bins, dispersion = edges.searchsorted(level[varies]), np.log(variance[varies] / mean[varies])
    sizes = np.bincount(bins)[bins]
    apart = dispersion - np.bincount(bins, dispersion)[bins] / sizes
    deviation = np.sqrt(np.bincount(bins, apart**2)[bins] / np.maximum(sizes - 1, 1))
    # A column that is alone in its bin counts as one deviation above the mean.
    score = np.where(sizes > 1, apart / np.where(deviation > 0, deviation, np.inf), 1)
    chosen = np.zeros(len(mean), bool)
    chosen[varies[np.argsort(-score, kind="stable")[:count]]] = True
    return chosen
