"""What a panel is to rebuild, as vectors over the rows of A."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats
from ..core.krylov import Krylov
from ..core.noise_edge import ends_in_noise
from ..core.regression import Sample
from ..core.rows import DenseRows
from ..diagnostics.chance import degrees_of_freedom
from ..matrix.base import Matrix
from ..search.ordinary import OrdinarySearch

_ALL_COMPONENTS = 256  # up to so many columns, all of their components stand for A
_SPARE = 32  # components beyond the panel's size; it rebuilds next to nothing of later ones
_NOTHING = 1e-6  # of the variance of A; components that leave less are all of it
_MOST_STEPS = 30  # for a fold's components, of which a few steps give all that stand out
_FIRST = 12  # components that are tried first; with the spare ones they fill a block of 16
# Residuals of the components. Those that a panel can rebuild stand out, and so converge far better.
_IF_NAMED, _IF_STANDING_IN = 0.01, 0.05


@dataclass(frozen=True)
class Target:
    values: Floats  # centred, with the roots of the rows' weights and without the covariates
    loadings: Floats | None = None  # if the values are scores of A
    beyond: float = 0.0  # and then the squares of A that they leave

    @classmethod
    def of_components(cls, matrix: Matrix, count: int, seed: int) -> "Target":
        return cls._of(matrix, OrdinarySearch(matrix, seed), count, _IF_NAMED)

    @classmethod
    def standing_for(cls, matrix: Matrix, n_columns: int, seed: int) -> "Target":
        """The components of A down to its noise, or to what so many columns could rebuild."""
        search, known = OrdinarySearch(matrix, seed), matrix.columns
        count = limit = matrix.n_columns
        if limit > _ALL_COMPONENTS:
            count, limit = _FIRST, min(limit, n_columns + _SPARE)
        while count < limit:
            values = search.rough_values(count, _IF_STANDING_IN)
            if (
                above := ends_in_noise(values, known.squares, degrees_of_freedom(known))
            ) is not None:
                count = above
                break
            count = min(2 * count + 4, limit)
        return cls._of(matrix, search, count, _IF_STANDING_IN)

    @classmethod
    def _of(cls, matrix: Matrix, search: OrdinarySearch, count: int, accuracy: float) -> "Target":
        x = search.spectrum(count, accuracy, is_rough=True).loadings
        x = x * np.sign(x[np.arange(len(x)), np.abs(x).argmax(axis=1)])[:, None]
        scores, total = matrix.scores(DenseRows(x)), matrix.columns.squares.sum()
        beyond = total - (scores**2).sum()
        return cls(scores, x, beyond if beyond > _NOTHING * total else 0.0)

    def as_seen_from(self, sample: Sample, matrix: Matrix, seed: int) -> Floats:
        """The scores of all rows, on components that only these rows have given.

        Loadings fit the noise of the rows that they come from, which would flatter a panel there.
        """
        if self.loadings is None or self.beyond == 0:  # then they are A itself, but for a rotation
            return self.values
        sample, total = sample.thinned(seed), matrix.columns.squares.sum()

        def scores_of(y: Floats) -> Floats:
            return matrix.row_products(sample.spread(y))[0] / total

        size, count, rounding = len(sample.rows), len(self.values), matrix.rounding / 10
        krylov = Krylov(lambda y: sample.taken(scores_of(y)), size, 8 * count, rounding, seed)
        values, vectors, *_ = krylov.leading(count, 1, _IF_STANDING_IN, _MOST_STEPS)
        rank = min(count, np.count_nonzero(values > 10 * rounding * values[0]))
        if not rank or values[0] < rounding:  # these rows are all alike
            return np.zeros_like(self.values)
        return scores_of(vectors[:rank]) * np.sqrt(total / values[:rank, None])  # type: ignore[no-any-return]

    def squares_of_all(self, fitted: Sample, judged: Sample) -> float:
        """Of A on the rows that are judged. What is beyond the scores is taken to be even."""
        own = judged.taken(self.values, fitted.effects(self.values))
        return float((own**2).sum() + self.beyond * judged.share_of_noise(fitted))
