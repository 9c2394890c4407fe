"""Choosing a panel, and judging it on rows that had no say in it.

For each fold, the other rows choose the shrinkage and the ridge among themselves, and then a panel,
which is judged on that fold. The panel that is returned is chosen on all rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.regression import Regression, Sample
from ..matrix.tiled import TiledMatrix
from ..search.panel import PanelSearch, Wish
from ..search.state import Standing, Watcher
from .panel_targets import Target

SHRINKAGES = 0.0, 0.5, 0.8, 0.95
# As shares of a column's variance. The largest leaves next to nothing of a fit to noise.
RIDGES = np.array([0, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 1000])
_MOST_FOLDS = 10  # each costs two searches, so more are merged


class FittedPanel(NamedTuple):
    sites: Ints  # in their order of use
    slopes: Floats  # target × their columns
    intercepts: Floats
    values: Floats  # of the target, as they are fitted
    fitted: Floats  # the share that is rebuilt after each site
    held_out: Floats
    by_itself: float  # of the last held-out share, what is only the columns' own variance
    shrinkage: float
    ridge: float


class _Split(NamedTuple):
    tuning: Sample  # chooses a panel at each shrinkage
    validating: Sample  # says which was best
    training: Sample  # both of those
    judging: Sample


class _Trial(NamedTuple):
    """A panel from a split's training rows."""

    split: _Split
    target: Floats
    sites: Ints
    shrinkage: float
    ridge: float


@dataclass(frozen=True)
class PanelRun:
    matrix: TiledMatrix
    wish: Wish
    target: Target
    seed: int
    watch: Watcher

    def fitted(self, folds: list[Floats], enough_rows: float) -> FittedPanel:
        """``folds`` has each one's weights. They are used until so many rows have been judged."""
        splits, trials = list(self._splits(folds, enough_rows)), []
        merits = np.zeros((len(SHRINKAGES), len(RIDGES)))
        for number, split in enumerate(splits):
            self._report(number, len(splits) + 1)
            merits += (own := self._merits(split))
            trials.append(self._trial(split, *_best(own)))
        self._report(len(splits), len(splits) + 1)
        everything = replace(splits[0].training, shares=np.ones(len(folds[0])))
        final = self._trial(_Split(*[everything] * 4), *_best(merits), is_final=True)
        return self._on_a_itself(trials, final)

    @property
    def _rough(self) -> TiledMatrix:
        return self.matrix.rough()

    @property
    def _counts_own(self) -> bool:
        """Whether a column rebuilds a part of itself that the target leaves out."""
        return self.wish.is_for_all and self.target.beyond > 0

    def _splits(self, folds: list[Floats], enough_rows: float) -> Iterator[_Split]:
        weights, count = np.sum(folds, axis=0), min(len(folds), _MOST_FOLDS)
        root, n_judged, rows = np.sqrt(weights), 0, self.matrix.columns.rows
        covariates = rows.basis * root if rows else np.zeros((0, len(root)))
        shares = [np.sum(folds[k::count], axis=0) / weights.clip(1e-300) for k in range(count)]
        for k, judged in enumerate(shares):
            validating = shares[(k + 1) % count]
            if count == 2:  # there is no third fold, so the other is cut in two
                validating = validating * (np.cumsum(validating > 0) > np.sum(validating > 0) * 0.7)
            training = (1 - judged).clip(0)
            parts = (training - validating).clip(0), validating, training, judged
            if (
                split := _Split(*(Sample(part, root, covariates) for part in parts))
            ).tuning.mass <= 0:
                raise ValueError("a fold leaves too few rows to choose a panel on; give more folds")
            yield split
            if (n_judged := n_judged + len(split.judging.rows)) >= enough_rows:
                return

    def _merits(self, split: _Split) -> Floats:
        """What each shrinkage, with each ridge, rebuilds of the validating rows."""
        rough, merits = self._rough, []
        target = self.target.as_seen_from(split.tuning, rough, self.seed)
        search = PanelSearch(rough, self.wish, target, split.tuning, self.seed)
        panels = search.panels(SHRINKAGES, swaps=False)
        for shrinkage, columns in zip(SHRINKAGES, self._columns(rough, panels), strict=True):
            regression = Regression(columns, target, split.tuning, self._counts_own)
            merits.append(regression.rebuilt(split.validating, shrinkage, RIDGES)[:, -1])
        return np.array(merits)

    def _trial(
        self, split: _Split, shrinkage: float, ridge: float, is_final: bool = False
    ) -> _Trial:
        rough, rows = self._rough, split.training
        target = (
            self.target.values if is_final else self.target.as_seen_from(rows, rough, self.seed)
        )
        (sites,) = PanelSearch(rough, self.wish, target, rows, self.seed).panels([shrinkage], True)
        return _Trial(split, target, sites, shrinkage, ridge)

    def _on_a_itself(self, trials: list[_Trial], final: _Trial) -> FittedPanel:
        """The coefficients and the shares, from the exact columns of all these panels."""
        *each, columns = self._columns(self.matrix, [trial.sites for trial in (*trials, final)])
        curves, totals, selves = zip(*map(self._judged, trials, each), strict=True)
        total = max(sum(totals), 1e-300)
        regression = Regression(columns, final.target, final.split.training, self._counts_own)
        slopes, intercepts = regression.coefficients(final.shrinkage, final.ridge)
        curve, whole, _ = self._judged(final, columns)
        shares = curve / whole, np.sum(curves, axis=0) / total, sum(selves) / total
        fit = slopes, intercepts, slopes @ columns
        return FittedPanel(final.sites, *fit, *shares, final.shrinkage, final.ridge)

    def _judged(self, trial: _Trial, columns: Floats) -> tuple[Floats, float, float]:
        """Squares on its judging rows: rebuilt after each site, in all, and the columns' own."""
        split, target, sites, shrinkage, ridge = trial
        regression = Regression(columns, target, split.training, self._counts_own)
        (curve,) = regression.rebuilt(split.judging, shrinkage, np.array([ridge]))
        if self.wish.is_for_all:
            total = self.target.squares_of_all(split.training, split.judging)
        else:
            total = regression.squares(split.judging)
        own = float(regression.own_squares(split.judging).sum())
        return curve[np.cumsum(self.wish.sites.sizes[sites]) - 1], total, own

    def _columns(self, matrix: TiledMatrix, panels: list[Ints]) -> Iterator[Floats]:
        """Of each panel, as rows. They are fetched together, since that may be a read of A."""
        each = [self.wish.sites.columns(sites) for sites in panels]
        needed = np.unique(np.concatenate(each))
        held = matrix.as_dense(needed)
        for columns in each:
            yield held.storage[needed.searchsorted(columns)].astype(np.float64) * held.unit

    def _report(self, done: int, count: int) -> None:
        self.watch(Standing(0, 1, done, count, None, None, "choosing panels"))


def _best(merits: Floats) -> tuple[float, float]:
    row, column = np.unravel_index(merits.argmax(), merits.shape)
    return SHRINKAGES[row], float(RIDGES[column])
