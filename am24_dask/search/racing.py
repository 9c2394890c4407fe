"""Which starts are worth another sweep."""

import numpy as np

from ..core.arrays import Flags, Floats, Ints
from ..core.rows import SparseRows
from .effort import Effort


def rank_distinct(x: SparseRows, merit: Floats, among: Flags) -> tuple[Ints, Ints]:
    """The rows, best first, and for each the best row that has its support."""
    rows = np.flatnonzero(among)
    rows = rows[np.argsort(-merit[rows], kind="stable")]
    supports, first = x[rows].packed(), {}  # type: ignore[var-annotated]
    signatures = (supports.index + 1) * (supports.value != 0)
    alike = [
        first.setdefault(key.tobytes(), row) for key, row in zip(signatures, rows, strict=True)
    ]
    return rows, np.array(alike, np.intp)


def laggards(ranked: Ints, ages: Ints, effort: Effort) -> Flags:
    """Successive halving: of each age, fewer run on than of the age before."""
    lagging = np.zeros(len(ages), bool)
    for age in np.unique(ages[ranked]):
        lagging[ranked[ages[ranked] == age][effort.field(age) :]] = True
    return lagging
