"""How the kernels centre a tile without changing it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.arrays import COLUMNS_AT_ONCE, Floats, Ints, slices
from ..core.moments import Moments, Preparation

# Subtracting the mean after a product loses log₁₀(mean / spread) digits.
_SAFE_IN_FLOAT32, _SAFE_IN_FLOAT64 = 32.0, 1e4
Y_ROUNDING = 1e-4  # of ‖y‖; 16 bits give less unless y is peaked


@dataclass(frozen=True)
class Centring:
    mean: Floats | None = None  # subtracted from each column
    fill: Floats | None = None  # stands in for NaN
    shift_first: bool = False  # the means dwarf the spread: subtract them before any product
    float32_ok: bool = False  # a tile that float32 holds exactly may be multiplied in float32
    row_weights: Floats | None = None  # of this tile, for the kernels that sum over its rows
    rounds_y: bool = False  # a packed tile may be multiplied in integers, to `Y_ROUNDING`

    @classmethod
    def choose(cls, moments: Moments, has_gaps: bool, how: Preparation, narrow: bool) -> "Centring":
        parts = slices(len(moments.mean), COLUMNS_AT_ONCE)
        ratio = max(_mean_over_spread(moments[some]) for some in parts)
        mean, fill = moments.mean if how.center else None, moments.mean if has_gaps else None
        shift_first = how.center and ratio > _SAFE_IN_FLOAT64
        return cls(mean, fill, shift_first, narrow and ratio <= _SAFE_IN_FLOAT32)

    def __getitem__(self, columns: slice | Ints) -> "Centring":
        mean, fill = (None if v is None else v[columns] for v in (self.mean, self.fill))
        return replace(self, mean=mean, fill=fill)

    def terms(self, n_columns: int, factors: Any = 1.0) -> Floats:
        """As the compiled loops take it: the means, what stands in for gaps, and the factors."""
        terms = np.empty((3, n_columns))
        terms[0] = 0.0 if self.mean is None else self.mean
        terms[1] = np.nan if self.fill is None else self.fill
        terms[2] = factors
        return terms


def _mean_over_spread(moments: Moments) -> float:
    """The largest of any column. What the covariates explain counts as part of the mean."""
    count = np.where(moments.count > 0, moments.count, 1)
    deviation = np.sqrt(np.where(moments.spread > 0, moments.spread / count, np.inf))
    explained = np.linalg.norm(moments.along, axis=0) / np.sqrt(count)
    return float(((np.abs(moments.mean) + explained) / deviation).max())
