"""Column statistics that can be merged over row blocks without losing digits."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from .arrays import Floats
from .variances import Variance

_EXPLAINED = 1e-11  # a column with less than this share of its variance left is all covariates


class NonFiniteError(ValueError):
    """Its one argument is the column; the caller knows the column's name."""


@dataclass(frozen=True)
class Preparation:
    """What is done to the columns, implicitly, and the norm that they are measured in."""

    variance: Variance
    center: bool
    scale: bool | str  # or "patterson"
    fill_missing: bool
    screening: bool = False  # sweeps only choose columns, and the answer is computed from those
    needs_rows: bool = False  # again and again, so that AᵀA would not do in the place of a copy
    only_unweighted_gaps: bool = False  # a gap is an error, unless its row has the weight 0
    log_unit: float = 0.0  # unless it is 0, the statistics of exp(a × unit) − 1 are wanted too


@dataclass(frozen=True)
class Moments:
    """Per column, over the entries that are present, each with the weight of its row."""

    count: Floats
    mean: Floats
    spread: Floats  # Σ (a − mean)², exactly 0 for a constant column
    absolute: Floats  # at least Σ |a − mean|, or Σ |a| without centring; for L1 variance only
    along: Floats  # covariates × columns: Σ (a − mean) z, for each z of their basis
    presence: Floats  # and Σ z, which moves that to another mean

    @classmethod
    def about(cls, pivot: Floats, count: Floats, total: Floats, squares: Floats) -> "Moments":
        """From the sums of a − pivot and its square. The pivot is the column's heaviest entry,
        since one of little weight may be so far from the mean that the spread loses its digits.
        """
        offset = total / np.where(count > 0, count, 1)
        spread, none = np.maximum(squares - total * offset, 0), np.zeros((0, len(count)))
        return cls(count, pivot + offset, spread, np.zeros(len(count)), none, none)

    @classmethod
    def side_by_side(cls, parts: Sequence["Moments"]) -> "Moments":
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.hstack([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __getitem__(self, columns: Any) -> "Moments":
        return Moments(*(getattr(self, f.name)[..., columns] for f in fields(self)))

    def merged(self, other: "Moments", center: bool) -> "Moments":
        """Of two row blocks together (Chan, Golub and LeVeque)."""
        count = self.count + other.count
        share = other.count / np.where(count > 0, count, 1)
        gap = other.mean - self.mean
        weight = self.count * share
        moved = gap * (other.presence * (1 - share) - self.presence * share)
        return Moments(
            count,
            np.where(self.count > 0, self.mean + gap * share, other.mean),
            self.spread + other.spread + gap**2 * weight,
            self.absolute + other.absolute + 2 * np.abs(gap) * weight * center,
            self.along + other.along + moved,
            self.presence + other.presence,
        )

    def with_gaps_fitted(self, along: Floats, mass: float) -> "Moments":
        """Once each gap holds what the covariates predict. ``along`` has their effects, as the
        entries that are present tell them. The mean stays that of those.
        """
        left = (self.spread - np.vecdot(along.T, self.along.T)).clip(0)
        has_gaps = (along != self.along).any(axis=0)
        spread = np.where(has_gaps, left + np.vecdot(along.T, along.T), self.spread)
        absolute = np.where(has_gaps, np.sqrt(mass * spread), self.absolute)
        return replace(self, spread=spread, absolute=absolute, along=along)

    def residual(self, epsilon: float, mass: float) -> "Moments":
        """Less what the covariates explain. What is left of a column may be only rounding, as
        when it holds 0.3 and 0.1 + 0.2; it is then constant.
        """
        # float32 has so few digits that data in its last three bits may well be meant.
        rounding = (epsilon * (1.5 if epsilon > 1e-10 else 8)) ** 2
        noise, left, absolute = rounding * self.count * self.mean**2, self.spread, self.absolute
        if len(self.along):
            noise += (rounding + _EXPLAINED) * self.spread
            explained = np.vecdot(self.along.T, self.along.T)
            left, doubt = np.maximum(left - explained, 0), _EXPLAINED * self.spread
            # ‖a‖₁ ≤ √n ‖a‖₂, for what is left or else for what is taken out
            whole = absolute + np.sqrt(mass * (explained + doubt))
            absolute = np.minimum(np.sqrt(mass * (left + doubt)), whole)
        return replace(self, spread=left * (left > noise), absolute=absolute)

    def set_aside(self, residual: "Moments", n_rows: float, how: Preparation) -> Floats | None:
        """‖a‖₂² as it would be, of the prepared columns that `residual` has made constant."""
        if not (lost := (residual.spread == 0) & (self.spread > 0)).any():
            return None
        left = (self.spread - np.vecdot(self.along.T, self.along.T)).clip(0)
        if (
            how.scale is True
        ):  # which would blow up whatever is more than the subtraction's rounding
            return lost * (left > 1e-13 * self.spread) * (left < self.spread) * (n_rows - 1)  # type: ignore[no-any-return]
        return lost * (left + 1e-14 * self.spread)  # type: ignore[no-any-return]

    def weights(self, n_rows: float, how: Preparation) -> Floats:
        """What each column is multiplied by. Zero for one that has nothing to contribute."""
        if how.scale == "patterson":  # 2f(1 − f), with f half the mean
            expected = self.mean * (1 - self.mean / 2)
            return np.where((self.spread > 0) & (expected > 0), expected, np.inf) ** -0.5  # type: ignore[no-any-return]
        if how.scale:
            variance: Floats = np.where(self.spread > 0, self.spread, np.inf) / (n_rows - 1)
            return variance**-0.5
        return ((self.spread > 0) | ((self.mean != 0) & (not how.center))).astype(np.float64)

    def squares(self, n_rows: float, how: Preparation) -> Floats:
        """‖a‖₂² of the prepared columns."""
        if how.center and how.scale is True:
            return np.where(self.spread > 0, n_rows - 1.0, 0.0)  # exact, so that ties are ties
        raw = self.spread if how.center else self.spread + n_rows * self.mean**2
        return raw * self.weights(n_rows, how) ** 2 if how.scale else raw

    def l1_norms(self, n_rows: float, how: Preparation) -> Floats:
        """A close upper bound on ‖a‖₁ of the prepared columns."""
        if how.center:
            return self.absolute * self.weights(n_rows, how)
        filled = (n_rows - self.count) * np.abs(self.mean)
        return (self.absolute + filled) * self.weights(n_rows, how)


def are_alike(norms: Floats) -> bool:
    """Whether the columns' sizes give no hint of where a component is."""
    count = np.count_nonzero(norms)
    return bool(count and norms.max() < 1.25 * norms.sum() / count)
