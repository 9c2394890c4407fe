"""How many ordinary components are stronger than chance.

Unrelated columns of known variances have a largest eigenvalue near a known edge, about which it
varies as Tracy and Widom found (El Karoui 2007). This is parallel analysis without its
permutations (Dobriban and Owen 2019).
"""

import numpy as np

from .arrays import Floats

LOOKAHEAD = 4  # eigenvalues after a component, which show whether it is one of a crowd
_MARGIN = 3.0  # Tracy-Widom units, which noise exceeds twice in a thousand times
_CLEAR_OF_CROWD = 15.0  # the same units; the first and fifth eigenvalues of noise are 6 apart
_HIGHEST_CROWD = 3.0  # times the edge; many components far above it are no noise, however alike
_FLAT = 1.25  # the ratio of a middle eigenvalue to the last, under which they are all of one kind
_KINDS = 512  # of columns by their variance, that stand for all of them


def count_beyond_chance(values: Floats, loadings: Floats, squares: Floats, n_rows: float) -> int:
    """Of the components with these loadings. ``values`` are the eigenvalues of AᵀA, with some more.

    ``squares`` is its diagonal, and ``n_rows`` its degrees of freedom.
    """
    left, unused, count = squares.copy(), np.ones(len(squares)), 0
    rank = min(n_rows, float(np.count_nonzero(squares)))
    for k, x in enumerate(loadings[: max(0, int(rank) - 1)]):
        # Removing a component also takes a share of each column's noise, which is put back.
        edge, unit = _edge(left.clip(0) / unused.clip(1e-6), n_rows - k)
        if values[k] <= edge + _MARGIN * unit:
            break
        # Linked SNPs, or rows that depend on each other, lift a whole crowd of eigenvalues above
        # the edge. A component must then stand clear of those that follow it.
        crowd = values[k + LOOKAHEAD] if k + LOOKAHEAD < len(values) else 0.0
        spread = _spread_of_crowd(crowd * (rank - k) / left.sum(), rank - k)
        is_crowded = edge < crowd < _HIGHEST_CROWD * edge
        if not is_crowded or values[k] > crowd * (1 + _CLEAR_OF_CROWD * spread):
            count = k + 1
        left -= values[k] * x**2
        unused -= x**2
    return count


def ends_in_noise(values: Floats, squares: Floats, n_rows: float) -> int | None:
    """From rough eigenvalues alone: how many are worth keeping, if the last ones are noise."""
    edge = _edge(squares * max(0, 1 - values.sum() / squares.sum()), n_rows)[0]
    half = len(values) // 2
    if values[half] >= _FLAT * values[-1] or values[-1] >= _HIGHEST_CROWD * edge:
        return None
    return max(half, int(np.count_nonzero(values > np.sqrt(_FLAT) * values[-1])))


def _edge(squares: Floats, n_rows: float) -> tuple[float, float]:
    """Of the eigenvalues of AᵀA, if its columns are unrelated; and the Tracy-Widom unit there."""
    from scipy.optimize import brentq  # slow to import

    if not (largest := squares.max()):
        return np.inf, 0.0
    kind = ((_KINDS - 1) * np.sqrt(squares / largest)).astype(np.intp)
    counts, sums = np.bincount(kind), np.bincount(kind, squares / largest)
    variances, shares = sums[counts > 0] / counts[counts > 0], counts[counts > 0] / n_rows

    def moment(v: float, power: int) -> float:
        return float(shares @ (variances / (1 - variances * v)) ** power)

    v = brentq(lambda v: v * v * moment(v, 2) - 1, 0, (1 - 1e-12) / variances.max())
    unit = (v**-3 + moment(v, 3)) ** (1 / 3) / n_rows ** (2 / 3)
    return largest * (1 / v + moment(v, 1)), largest * unit


def _spread_of_crowd(height: float, rank: float) -> float:
    """The unit, as a share of the edge, of white noise whose edge is so many mean eigenvalues."""
    short = np.sqrt(rank)
    long = short / np.clip(np.sqrt(height) - 1, 1e-6, 1)
    return float((1 / short + 1 / long) ** (1 / 3) / (short + long))
