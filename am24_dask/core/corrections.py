"""Weights and covariates. Like centring and scaling, they correct products and never copy A.

The matrix that is solved is R (I − H) (A − mean) D. R holds the roots of the rows' weights, H is
the weighted projection on the covariates, and D scales the columns.
"""

import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Floats

_COLLINEAR = 1e-7  # of the largest singular value of the standardised covariates


@dataclass(frozen=True)
class RowCorrection:
    """R and H. Vectors over the rows of A are the rows of the arguments."""

    weights: Floats
    basis: Floats  # q × n: the covariates, centred and orthonormal under the weights
    to_basis: Floats  # from the centred covariates

    @classmethod
    def of(cls, weights: Floats, covariates: Floats) -> "RowCorrection":
        mean = weights @ covariates / weights.sum()
        centred = covariates - mean
        lengths = np.sqrt(weights @ centred**2)
        lengths[lengths <= 1e-14 * np.abs(mean) * np.sqrt(weights.sum())] = np.inf  # constant
        _, singular, right = np.linalg.svd(centred * np.sqrt(weights)[:, None] / lengths, False)
        kept = singular > _COLLINEAR * singular.max(initial=0)
        to_basis = right[kept].T / singular[kept] / lengths[:, None]
        return cls(weights, np.ascontiguousarray((centred @ to_basis).T), to_basis)

    def __getitem__(self, rows: slice) -> "RowCorrection":
        return RowCorrection(self.weights[rows], self.basis[:, rows], self.to_basis)

    @cached_property
    def root(self) -> Floats:
        return np.sqrt(self.weights)

    @cached_property
    def design(self) -> Floats:
        """n × (1 + q): a constant and the covariates, orthonormal under the weights."""
        return np.ascontiguousarray(
            np.c_[np.full(len(self.weights), self.weights.sum() ** -0.5), self.basis.T]
        )

    def applied(self, u: Floats) -> Floats:
        """R (I − H) u, in place."""
        u[..., self.root == 0] = 0  # such a row may hold a fill value, which has overflowed
        if len(self.basis):
            u -= (u * self.weights) @ self.basis.T @ self.basis
        u *= self.root
        return u

    def pulled_back(self, y: Floats) -> Floats:
        """(I − H)ᵀ R y, whose product with A is that of y with the corrected A."""
        y = y * self.root
        return y - y @ self.basis.T @ self.basis * self.weights if len(self.basis) else y


@dataclass(frozen=True)
class Corrections:
    sample_weight: Floats | None = None
    feature_weight: Floats | None = None
    covariates: Floats | None = None  # n × q

    @cached_property
    def rows(self) -> RowCorrection | None:
        weights, covariates = self.sample_weight, self.covariates
        if covariates is None:
            return (
                None if weights is None else RowCorrection.of(weights, np.zeros((len(weights), 0)))
            )
        return RowCorrection.of(
            np.ones(len(covariates)) if weights is None else weights, covariates
        )

    @property
    def counts(self) -> Floats | None:
        """The weights, if they are whole numbers and some row stands for several."""
        weights = self.sample_weight
        are_counts = weights is not None and weights.max() > 1 and not (weights % 1).any()
        return weights if are_counts else None

    @property
    def fingerprint(self) -> int:
        """0 if there are none."""
        parts = self.sample_weight, self.feature_weight, self.covariates
        return sum(k * zlib.crc32(a.tobytes()) for k, a in enumerate(parts, 1) if a is not None)

    def weighted(self, weights: Floats) -> "Corrections":
        """With these weights instead, for a fold or a resample."""
        return Corrections(weights, self.feature_weight, self.covariates)
