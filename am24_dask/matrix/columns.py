"""What is known of each column of the centred and scaled A."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..core.arrays import Array, Floats, Ints
from ..core.corrections import RowCorrection
from ..core.rows import Rows
from ..core.variances import Variance


@dataclass(frozen=True)
class Columns:
    n_rows: int
    mean: Floats  # subtracted
    weights: Floats  # then multiplied by
    squares: Floats  # ‖a‖₂²
    norms: Floats  # at least ‖a‖, in the variance's norm
    fill: Floats | None = None  # stands in for missing values
    rows: RowCorrection | None = None
    along: Floats | None = None  # covariates × columns: what has been taken out of each
    doubt: Floats | None = None  # where these are only estimates: how far ‖a‖₂ may be off
    set_aside: Floats | None = None  # ‖a‖₂² of those that count as constant, though they may not be

    def __getitem__(self, some: Ints) -> "Columns":
        return replace(
            self,
            mean=self.mean[some],
            weights=self.weights[some],
            squares=self.squares[some],
            norms=self.norms[some],
            fill=None if self.fill is None else self.fill[some],
            doubt=None if self.doubt is None else self.doubt[some],
            set_aside=None if self.set_aside is None else self.set_aside[some],
            along=None if self.along is None else self.along[:, some],
        )

    @cached_property
    def mass(self) -> float:
        """The number of rows, each counted by its weight."""
        return self.n_rows if self.rows is None else float(self.rows.weights.sum())

    @property
    def root(self) -> Floats | None:
        return None if self.rows is None else self.rows.root

    @cached_property
    def lengths(self) -> Floats:
        """‖a‖₂ before the covariates were taken out."""
        lengths = np.sqrt(self.squares + (0 if self.along is None else (self.along**2).sum(axis=0)))
        # They are then held only once. Estimated norms, which are written to, are larger.
        return self.norms if np.array_equal(lengths, self.norms) else lengths

    @cached_property
    def unweighted_lengths(self) -> Floats:
        """At least ‖a‖₂ without the rows' weights, over the rows that have any."""
        lightest = 1.0 if self.root is None else self.root[self.root > 0].min()
        if lightest == 1 and self.doubt is None:
            return self.lengths
        return (self.lengths + (0 if self.doubt is None else self.doubt)) / lightest

    @property
    def longest(self) -> Floats:
        """At least ‖a‖₂."""
        if self.doubt is not None:  # the estimates are replaced as columns are read
            return np.sqrt(self.squares) + self.doubt
        return self.lengths if self.along is None else np.sqrt(self.squares)

    @cached_property
    def unit(self) -> float:
        """A power of two. In this unit, float32 holds the columns and their products."""
        return float(2.0 ** (np.frexp(self.lengths.max())[1] - 40))

    def unaccounted(self, is_deflated: bool) -> Floats:
        """Squares that may be missing from AᵀA. Where a part is subtracted, its rounding stays."""
        is_cancelling = is_deflated or self.along is not None
        rounding = np.finfo(float).eps * (32 + np.sqrt(self.n_rows)) * is_cancelling
        squares: Floats = rounding * self.lengths**2
        return squares if self.set_aside is None else squares + self.set_aside

    def with_l1_norms_of(self, stored: Array, unit: float) -> "Columns":
        """The first read gives only bounds if tiles split the rows, or if there are covariates."""
        parts = np.array_split(stored, stored.size // 2**18 + 1)
        sums = np.concatenate([Variance.L1.mass(part, self.root) for part in parts])
        return replace(self, norms=sums.astype(np.float64) * unit * (self.norms > 0))

    def lost(self, x: Rows) -> Floats:
        """What the covariates take from the scores of x."""
        columns, dense = x.compact()
        return dense[:, :0] if self.along is None else dense @ self.along[:, columns].T
