"""Whether some columns are more closely related than the best of many unrelated ones would be.

Each column in turn gives evidence, in nats: the log-likelihood of its correlation with the sum of
those before it. That is weighed against the number of groups that could have been chosen. The
constants were set on the noise of `benchmarks.chance`.
"""

from math import lgamma, log
from statistics import median

import numpy as np

from .arrays import Floats

PROBES = 32  # columns, from which the number of independent rows is estimated
_FACTORS = 4  # of their eigenvalues may be true factors, and are cut down to size
_MARGIN = 3.0  # nats: odds of 1 to 20
# Times the dependence that is seen. Cutting hides some, and the columns that are chosen have the
# most. Without this margin, noise among related rows would beat chance.
_CAUTION = 1.6
_SERIAL = 0.1  # a correlation between adjacent rows, from which on it is taken out


def unit_rows(vectors: Floats) -> Floats:
    lengths = np.sqrt(np.vecdot(vectors, vectors))[:, None]
    return vectors / np.where(lengths > 0, lengths, 1)  # type: ignore[no-any-return]


def serial_correlation(probes: Floats) -> float:
    """Of adjacent rows, as in a time series; 0 if it is slight. ``probes`` are unit vectors."""
    typical = median(np.vecdot(probes[:, 1:], probes[:, :-1]).tolist())
    unbiased = min(1.0, typical + (1 + 4 * typical) / probes.shape[1])  # Kendall's, nearly
    return unbiased if abs(unbiased) > _SERIAL else 0.0


def innovations(columns: Floats, serial: float) -> Floats:
    """What each row adds to the one before it, as unit vectors."""
    if serial:
        columns = columns[:, 1:] - serial * columns[:, :-1]
        columns -= columns.mean(axis=1, keepdims=True)
    return unit_rows(columns)


def independent_rows(correlations: Floats, n_rows: float) -> float:
    """Unrelated columns on n independent rows have a mean squared correlation of 1/n.

    Families, repeated rows and slow drifts raise it, and so spread the eigenvalues.
    """
    values = np.linalg.eigvalsh(correlations).clip(0) + 1e-6
    values = np.minimum(values, 1.5 * values[-1 - _FACTORS])
    mean_square = values.var() / values.mean() ** 2 / (len(values) - 1)
    return float(1 / (1 / n_rows + _CAUTION * max(0, mean_square - 1 / n_rows)))


def chained_correlations(correlations: Floats) -> Floats:
    """Of each column but the first with the sum of those before it."""
    with_earlier = np.tril(correlations, -1).sum(axis=1)
    squares = np.cumsum(1 + 2 * with_earlier)
    return with_earlier[1:] / np.sqrt(squares[:-1].clip(1e-12))  # type: ignore[no-any-return]


def chained_products(columns: Floats) -> tuple[Floats, Floats]:
    """The same from unit vectors, and the sum of the squares of each correlation's terms."""
    correlations, squares = np.zeros((2, len(columns) - 1))
    total = columns[0].copy()
    for k, column in enumerate(columns[1:]):  # one at a time, which stays in the cache
        if length := np.sqrt(total @ total):
            terms = column * total
            correlations[k], squares[k] = terms.sum() / length, terms @ terms / length**2
        total += column
    return correlations, squares


def evidence(correlations: Floats, n_rows: float, excess: Floats | float = 0.0) -> Floats:
    """``excess`` says how much more than in Gaussian data a few rows make each correlation.

    Rare alleles and heavy tails coincide far more readily, as Bennett's inequality allows for.
    """
    squares, u = correlations.clip(0, 1 - 1e-9) ** 2, np.maximum(excess, 1e-4)
    damping = 2 * ((1 + u) * np.log1p(u) - u) / u**2
    beyond_squares = (-np.log1p(-squares) - squares) / (1 + u**2)
    return n_rows / 2 * (squares * damping + beyond_squares)  # type: ignore[no-any-return]


def is_beyond_chance(each: Floats, n_candidates: int) -> bool:
    """Whether the first 2, or 3, or more of the columns are, given the evidence of each."""
    for k, total in enumerate(np.cumsum(each).tolist(), 1):
        p = max(n_candidates, k + 1)
        groups = lgamma(p + 1) - lgamma(k + 2) - lgamma(p - k)
        # Chernoff's bound on the tail of χ² with k degrees of freedom.
        if total > k / 2 and total - k / 2 * (1 + log(2 * total / k)) > groups + _MARGIN:
            return True
    return False
