"""What a sweep already shows of the next one, which can then often be spared.

Write the new y′ as αy + r, with r orthogonal to a y that was swept. Then for any column,
|aᵀy′| ≤ |α||aᵀy| + ‖a‖‖r‖. The sweep gave the largest of the |aᵀy|, and a ceiling for the rest.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.arrays import Flags, Floats, Ints
from ..core.rows import SparseRows
from ..core.selection import Pick
from ..core.variances import Variance
from ..matrix.base import Explored, Matrix, Probe

# A sweep brings back so many working sets of entries, down to this share of the bar. That keeps the
# ceiling well under the bar, even among columns of noise.
_KEPT, _FLOOR = 4, 0.5
_ALIKE = 0.3  # ‖r‖/‖y′‖, below which a rival takes its working set from the other's sweep
_UNMOVED = 0.005  # and below which ‖Aᵀy‖² still holds to 1% or 2%; rounding alone gives 0.002
SLACK = 2.0  # times the copy's errors: y still moves a little when it comes from A itself
_ENTRIES = 2**23  # of all the y that are remembered


class _Swept(NamedTuple):
    y: Floats
    columns: Ints
    sizes: Floats  # of their products with y
    errors: Floats  # that the copy's rounding may have made in those
    ceiling: float  # of the other columns' products, on the copy and on A
    squares: float


class _Forecast(NamedTuple):
    best: SparseRows  # one row, of bounds or of estimates
    is_complete: bool  # it has every column that may be above the bar
    distance: float  # ‖r‖/‖y′‖
    squares: float  # NaN if y has moved too far


@dataclass
class Screen:
    """For one search of a matrix. It remembers the sweeps of the copy, or of A if it has none."""

    matrix: Matrix
    _swept: list[_Swept] = field(default_factory=list)

    def explore(self, matrix: Matrix, probe: Probe, leads: Flags) -> Explored:
        """As ``matrix.explore``, but rows that do not lead may get estimates."""
        if not self._serves(probe):
            return matrix.explore(probe)
        if matrix.copy:
            return self.bounds(probe, 1.0) or matrix.explore(probe)
        y = probe.directions(slice(None))
        forecasts = [self._forecast(y[k], probe, k, 0.0) for k in range(len(y))]
        if rows := _rows_to_sweep(y, forecasts, leads, probe.pick.nonnegative):
            self._sweep(matrix, probe, y, rows)
            forecasts = [self._forecast(y[k], probe, k, 0.0) for k in range(len(y))]
        return _joined([forecast for forecast in forecasts if forecast])

    def bounds(self, probe: Probe, slack: float) -> Explored | None:
        """As the copy's own `bounds`, if its earlier sweeps suffice."""
        if not (self.matrix.copy and self._swept and self._serves(probe)):
            return None
        y, found = probe.directions(slice(None)), []
        for k in range(len(y)):
            forecast = self._forecast(y[k], probe, k, slack)
            if not (forecast and forecast.is_complete):
                return None
            found.append(forecast)
        best, squares = _joined(found)
        return Explored(replace(probe.pick, floor=probe.bars).among(best), squares)

    def _serves(self, probe: Probe) -> bool:
        is_large = self.matrix.copy is not None or not self.matrix.is_resident
        fits = len(probe.x) * self.matrix.columns.n_rows <= _ENTRIES
        return is_large and fits and self.matrix.is_given_y

    def _sweep(self, matrix: Matrix, probe: Probe, y: Floats, rows: list[int]) -> None:
        floors, y = _FLOOR * probe.bars[rows], y[rows]
        pick = Pick(_KEPT * probe.pick.count, floors, probe.pick.nonnegative)
        own, copy = Probe(probe.x[rows], y.__getitem__, pick, probe.bars[rows]), self.matrix.copy
        best, squares = copy.widened(own, SLACK) if copy else matrix.explore(own)
        length = np.sqrt(matrix.columns.mass) if matrix.variance is Variance.L1 else 1.0
        for k, floor in enumerate(floors):
            columns, products = best.vector(k)
            ceiling = np.abs(products).min() if len(columns) == pick.count else floor
            errors = length * copy.errors[columns] if copy else np.zeros(len(columns))
            sizes = (np.abs(products) - SLACK * errors).clip(0)
            self._swept.append(_Swept(y[k], columns, sizes, errors, ceiling, squares[k]))
        del self._swept[: -2 * _ENTRIES // y.shape[1]]

    def _forecast(self, y: Floats, probe: Probe, row: int, slack: float) -> _Forecast | None:
        """From the nearest y that was swept. With ``slack``, of A; else of what was swept."""
        if not self._swept:
            return None
        pick, length = probe.pick, np.linalg.norm(y)
        nearness = _nearness([old.y for old in self._swept], y, pick.nonnegative)
        old = self._swept[nearness.argmax()]
        along = float(nearness.max() * length**2 / (old.y @ old.y or 1))
        distance = float(np.sqrt(abs(1 - along**2 * (old.y @ old.y) / (length**2 or 1))))
        distance *= distance > 1e-7  # else it is the same y, but for rounding
        margin, bar = length * distance * self._longest, probe.bars[row]
        bounds = along * (old.sizes + slack * old.errors) + margin
        best = pick.among(SparseRows.from_vectors([(old.columns, bounds)]))
        is_complete = along * old.ceiling + margin <= bar and (bounds > bar).sum() < pick.count
        squares = along**2 * old.squares if distance <= _UNMOVED else np.nan
        is_its_own_sweep = not (margin or slack)
        return _Forecast(best, is_complete or is_its_own_sweep, distance, squares)

    @cached_property
    def _longest(self) -> float:
        """Of the columns of A, and of the copy."""
        copy = self.matrix.copy
        return float((self.matrix.columns.longest + (copy.errors if copy else 0)).max())


def _rows_to_sweep(
    y: Floats, forecasts: list[_Forecast | None], leads: Flags, nonnegative: bool
) -> list[int]:
    """Leaders that are in doubt, and rivals that are like no other."""
    leaders, rivals = np.flatnonzero(leads).tolist(), np.flatnonzero(~leads).tolist()
    rows = [k for k in leaders if not ((known := forecasts[k]) and known.is_complete)]
    for k in rivals:
        distance = known.distance if (known := forecasts[k]) else 1.0
        nearest = _nearness([y[j] for j in rows], y[k], nonnegative).max(initial=0)
        if distance > _ALIKE and 1 - nearest**2 > _ALIKE**2:
            rows.append(k)
    # A further row costs a sweep little, and spares one at the end for its ‖Aᵀy‖².
    moved = [k for k in leaders if (known := forecasts[k]) and known.distance > _UNMOVED]
    return sorted({*rows, *moved}) if rows else []


def _nearness(others: list[Floats], y: Floats, nonnegative: bool) -> Floats:
    """The cosines with y, of vectors as long as it is, nearly. −y is as good as y, unless only
    positive products count.
    """
    cosines = np.array([one @ y for one in others]) / (y @ y or 1)
    return cosines.clip(0) if nonnegative else np.abs(cosines)


def _joined(forecasts: list[_Forecast]) -> Explored:
    best = SparseRows.stack([forecast.best for forecast in forecasts])
    return Explored(best, np.array([forecast.squares for forecast in forecasts]))
