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
_STEEP = 2.0  # the ratio of two eigenvalues in a row, which noise has only among its very last
_FLAT = 1.25  # the ratio of a middle eigenvalue to the last, under which they are all of one kind
_KINDS = 512  # of columns by their variance, that stand for all of them


def beyond_chance(
    values: Floats, loadings: Floats, squares: Floats, n_rows: float, weights: Floats | None = None
) -> list[bool | None]:
    """For the components with these loadings. None for those of a crowd whose end is not in sight.

    ``values`` are the eigenvalues of AᵀA, with some more. ``squares`` is its diagonal, ``n_rows``
    its degrees of freedom, and ``weights`` are those of the rows.
    """
    left, unused, count, n_above = squares.copy(), np.ones(len(squares)), 0, 0
    rank, later = min(n_rows, float(np.count_nonzero(squares))), np.r_[values, np.zeros(LOOKAHEAD)]
    for k, x in enumerate(loadings[: max(0, int(rank) - 1)]):
        # Removing a component also takes a share of each column's noise, which is put back.
        noise = left.clip(0) / unused.clip(1e-6)
        edge, bar = _edge_and_bar(noise, n_rows - k, weights)
        # However unequal the columns are, none of their sums beats the correlations' own edge.
        bar = min(bar, _edge_and_bar(np.sign(squares), n_rows - k, weights)[1] * (noise @ x**2))
        # Many factors of few columns look like noise until the last, which a steep drop follows.
        if values[k] > bar and (n_above == k or values[k] > _STEEP * later[k + 1] > 0):
            n_above, crowd = k + 1, later[k + LOOKAHEAD]
            # Linked SNPs, or rows that depend on each other, lift a whole crowd of eigenvalues
            # above the edge. A component must then stand clear of those that follow it.
            spread = _spread_of_crowd(crowd * (rank - k) / left.sum(), rank - k)
            is_crowded = edge < crowd < _HIGHEST_CROWD * edge
            if not is_crowded or values[k] > crowd * (1 + _CLEAR_OF_CROWD * spread):
                count = k + 1
        left -= values[k] * x**2
        unused -= x**2
    rest = None if n_above == len(loadings) else False
    return [True] * count + [rest] * (len(loadings) - count)


def _edge_and_bar(squares: Floats, n_rows: float, weights: Floats | None) -> tuple[float, float]:
    """Heavy rows lift the edge as large columns do, so it is taken from both sides."""
    edges = [_edge(squares, n_rows)]
    if weights is not None and squares.any():
        shares = squares / squares.sum()
        edges.append(_edge(weights * squares.sum() / weights.sum(), 1 / (shares @ shares)))
    return max(edge for edge, _ in edges), max(edge + _MARGIN * unit for edge, unit in edges)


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
