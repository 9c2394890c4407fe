"""How the kernels centre a tile without changing it."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.moments import Moments, Preparation

# Subtracting the mean after a product loses log₁₀(mean / spread) digits.
_SAFE_IN_FLOAT32, _SAFE_IN_FLOAT64 = 8.0, 1e4


@dataclass(frozen=True)
class Centring:
    mean: Floats | None = None  # subtracted from each column
    fill: Floats | None = None  # stands in for NaN
    shift_first: bool = False  # the means dwarf the spread: subtract them before any product
    float32_ok: bool = False  # a float32 tile may be multiplied as it is

    @classmethod
    def choose(cls, moments: Moments, n_rows: int, how: Preparation) -> "Centring":
        fill = moments.mean if moments.count.min() < n_rows else None
        if not how.center:
            return cls(None, fill, float32_ok=True)
        deviation = np.sqrt(np.where(moments.spread > 0, moments.spread / n_rows, np.inf))
        ratio = (np.abs(moments.mean) / deviation).max()
        return cls(moments.mean, fill, ratio > _SAFE_IN_FLOAT64, ratio <= _SAFE_IN_FLOAT32)

    def __getitem__(self, columns: slice | Ints) -> "Centring":
        mean, fill = (None if v is None else v[columns] for v in (self.mean, self.fill))
        return replace(self, mean=mean, fill=fill)
