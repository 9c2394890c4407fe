"""The regression of a target on a panel's columns, on some of the rows.

Vectors over the rows of A are the rows of the arguments, and already have the roots of the weights.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..support.importing import linalg
from .arrays import Floats, Ints

LEAST_RIDGE = 1e-7  # of a column's variance; it lets copies of a column be in one regression
_MOST_ROWS = 2**15  # that steer a choice; correlations are then known to half a percent
_MOST_FACTORS = 256  # directions of a wide target that steer the choice


@dataclass(frozen=True)
class Sample:
    """A share of each row: 0 or 1, but for the counts of a frequency table."""

    shares: Floats
    root: Floats  # of the rows' weights
    covariates: Floats  # q × n, orthonormal and centred, with those roots

    @cached_property
    def rows(self) -> Ints:
        return np.flatnonzero(self.shares * self.root)

    @property
    def mass(self) -> float:
        return float(self.shares @ self.root**2)

    @cached_property
    def _design(self) -> Floats:
        return np.vstack([self.root / np.linalg.norm(self.root), self.covariates])

    @cached_property
    def _to_effects(self) -> Floats:
        """Least squares on its own rows. An effect of which they tell nothing is 0."""
        own = self._design * self.shares
        return np.linalg.pinv(own @ self._design.T, 1e-9, hermitian=True) @ own  # type: ignore[no-any-return]

    def effects(self, values: Floats) -> Floats:
        """Of a constant and the covariates. A fit on all rows would tie the folds together."""
        return values @ self._to_effects.T

    def means(self, values: Floats) -> Floats:
        return values @ (self.shares * self.root) / self.mass

    def taken(self, values: Floats, effects: Floats | None = None) -> Floats:
        """Its own rows of the values, less the given effects or their own."""
        effects = self.effects(values) if effects is None else effects
        own = values[:, self.rows] - effects @ self._design[:, self.rows]
        return own * np.sqrt(self.shares[self.rows])

    def share_of_noise(self, fitted: "Sample") -> float:
        """What its rows keep of noise after that fit, as a share of what a fit on all leaves."""
        design, n = self._design * np.sqrt(self.shares), int(np.count_nonzero(self.root))
        leverage = np.sum((design @ design.T) * (fitted._to_effects @ fitted._to_effects.T))
        inflation = (1 + leverage / len(self.rows)) * n / max(n - len(design), 1)
        return float(inflation * self.mass / (self.root @ self.root))

    def standardized(self, columns: Floats) -> tuple[Floats, Floats]:
        """Its own rows, centred and at unit length; and their lengths, which are 0 if constant."""
        taken = self.taken(columns)
        lengths = np.sqrt(np.vecdot(taken, taken))
        lengths *= lengths > 1e-6 * np.sqrt(np.vecdot(columns, columns))  # else the mean's rounding
        taken /= np.where(lengths, lengths, np.inf)[:, None]
        return taken, lengths

    def spread(self, y: Floats) -> Floats:
        """The transpose of `taken`: its product with a column of A is that of y with those rows."""
        values = np.zeros((len(y), len(self.shares)))
        values[:, self.rows] = y * np.sqrt(self.shares[self.rows])
        return values - values @ self._design.T @ self._to_effects

    def thinned(self, seed: int) -> "Sample":
        """No more rows than a choice of columns needs."""
        shares = self.shares.copy()
        shares[np.random.default_rng([seed, 9]).permutation(self.rows)[_MOST_ROWS:]] = 0
        return replace(self, shares=shares)


def factors_of(target: Floats) -> tuple[Floats, Floats]:
    """Orthonormal rows that span the target, and its length along each."""
    is_wide = len(target) > target.shape[1]
    squares, turn = np.linalg.eigh(target.T @ target if is_wide else target @ target.T)
    count = np.clip(np.count_nonzero(squares > 1e-12 * squares[-1]), 1, _MOST_FACTORS)
    lengths, turn = np.sqrt(squares[::-1][:count].clip(1e-300)), turn.T[::-1][:count]
    return turn if is_wide else turn @ target / lengths[:, None], lengths


def shrunk(correlations: Floats, shared: Floats, shrinkage: float, ridge: float) -> Floats:
    """Drawn towards a factor model, in which columns are related only through the target.

    With few rows, what else they seem to have in common is mostly chance.
    """
    gram = (1 - shrinkage) * correlations + shrinkage * (shared.T @ shared)
    np.fill_diagonal(gram, 1 + max(ridge, LEAST_RIDGE))
    return gram


class Regression:
    def __init__(self, columns: Floats, target: Floats, sample: Sample, counts_own: bool) -> None:
        """With ``counts_own``, each column also rebuilds what the target leaves of it."""
        self._columns, self._target, self._counts_own = columns, target, counts_own
        self._effects = sample.effects(columns), sample.effects(target)
        (x, lengths), t, self._sample = sample.standardized(columns), sample.taken(target), sample
        self._lengths = np.where(lengths, lengths, np.inf)
        self._correlations, self._fits, self._shared = x @ x.T, x @ t.T, factors_of(t)[0] @ x.T

    def coefficients(self, shrinkage: float, ridge: float) -> tuple[Floats, Floats]:
        """Target × columns, and the intercepts."""
        gram = shrunk(self._correlations, self._shared, shrinkage, ridge)
        slopes = np.linalg.solve(gram, self._fits).T / self._lengths
        return slopes, self._sample.means(self._target) - slopes @ self._sample.means(self._columns)

    def rebuilt(self, judged: Sample, shrinkage: float, ridges: Floats) -> Floats:
        """For each ridge, how much of the target's squares on those rows the first 1, 2, … rebuild.

        The Cholesky factor of a leading block is that block of the factor, so one serves for all.
        """
        x = judged.taken(self._columns, self._effects[0]) / self._lengths[:, None]
        t, curves = judged.taken(self._target, self._effects[1]), []
        gram, fits, own = x @ x.T, x @ t.T, self.own_squares(judged)
        for ridge in ridges:
            factor = np.linalg.cholesky(shrunk(self._correlations, self._shared, shrinkage, ridge))
            inverse = linalg.solve_triangular(factor, np.eye(len(factor)), lower=True)
            steps = inverse @ self._fits
            overlaps = (steps @ steps.T) * (inverse @ gram @ inverse.T)
            predicted = 2 * np.tril(overlaps).sum(axis=1) - np.diag(overlaps)
            curves.append(np.cumsum(2 * np.vecdot(steps, inverse @ fits) - predicted + own))
        return np.array(curves)

    def own_squares(self, judged: Sample) -> Floats:
        """Of each column on those rows, beyond its regression on the target, if they count."""
        if not self._counts_own:
            return np.zeros(len(self._columns))
        both = (self._columns, self._target)
        (x, t), (x_judged, t_judged) = (
            map(rows.taken, both, self._effects) for rows in (self._sample, judged)
        )
        rest = x_judged - np.linalg.lstsq(t @ t.T, t @ x.T)[0].T @ t_judged
        return np.vecdot(rest, rest)  # type: ignore[no-any-return]

    def squares(self, judged: Sample) -> float:
        """Of the target on those rows, less the effects that were fitted."""
        return float((judged.taken(self._target, self._effects[1]) ** 2).sum())
