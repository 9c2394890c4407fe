"""The last sweep of a tall copy, which also bounds the products of loadings that are close by."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats
from ..core.rows import SparseRows

_ENTRIES = 2**23  # of the products that are kept


class Recalled(NamedTuple):
    products: Floats  # AᵀAx₀, for the nearest x₀ that was swept
    distances: Floats  # at least ‖A(x − x₀)‖


@dataclass
class LastSweep:
    _loadings: SparseRows = field(default_factory=lambda: SparseRows.zeros(0))
    _products: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    def keep(self, x: SparseRows, products: Floats) -> None:
        if products.size <= _ENTRIES:
            self._loadings, self._products = x, products.copy()

    def nearest_to(self, x: SparseRows, lengths: Floats) -> Recalled | None:
        """``lengths`` are at least the columns' ‖a‖₂, and ‖Ad‖ ≤ Σ ‖aⱼ‖ |dⱼ|."""
        if not len(self._loadings):
            return None
        both = SparseRows.stack([x, self._loadings]).scaled(lengths).compact()[1]
        new, old = np.split(both, [len(x)])
        distances = np.array([np.abs(old - row).sum(axis=1) for row in new])
        return Recalled(self._products[distances.argmin(axis=1)], distances.min(axis=1))
