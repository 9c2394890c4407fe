"""The chance that the search misses a group of s equally correlated columns among unrelated ones.

A group is found if three things hold. Some pair of it meets in a round, and seems closer than all
but a few unrelated pairs do. A step from one of that pair brings in the others. And the group has
more variance than the best that chance makes. `benchmarks.detection` checks the outcome.
"""

from functools import cache, lru_cache
from math import lgamma, log
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ..core.arrays import Flags, Floats
from ..kernels.signatures import BITS, PEAK_BITS, PEAKS, TOP_LEVEL, correlation_at
from .rounds import (
    ALL_PAIRS,
    LEAST_LEVEL,
    SCREENED_BITS,
    bits_in_a_bucket,
    hashed_threshold,
    peaks_in_a_key,
)

MISS = 0.01
_SURELY_TRIED = 16  # pairs; the first waves start from a column of each of the closest
_CORRELATIONS = np.arange(1, 100) / 100
_LEVELS = np.arange(TOP_LEVEL + 1)
# Of a correlation that is estimated from signs. Independent directions would give π²/4; rotated
# rows keep the inner product itself, and only the rounding to signs errs.
_VARIANCE_OF_SIGNS = (np.pi**2 / 4 - 1) / BITS
# The pairs of a group share its factor and the bits of a round, so they tend to meet together or
# not at all. They are worth this share of as many independent pairs.
_INDEPENDENT = 0.6
_PEAK_GAIN = 2.8  # a peak is shared 1 + this × ρ(1 − ρ) times as often as its number of signs
_AT_EDGES = 0.5  # bits that keys with peaks lose, since a column gains nothing from the next bucket


class Haystack(NamedTuple):
    """What a group is hidden in."""

    n_rows: float  # independent ones; infinite for a covariance matrix
    n_columns: int
    is_exact: bool  # its correlations are known, and not estimated from signatures


def chance_to_meet(n_columns: int, n_rounds: int) -> Floats:
    """For a pair at each level: that some hashed round compares it."""
    if n_rounds == ALL_PAIRS:
        return np.ones(len(_LEVELS))
    agreeing, bits = (1 + _LEVELS / TOP_LEVEL) / 2, bits_in_a_bucket(n_columns)
    by_signs = agreeing**bits + (1 - agreeing) ** bits
    n_peaks = peaks_in_a_key(n_columns)
    n_by_peaks = min(n_rounds, PEAKS) if n_peaks else 0
    chance = 1 - (1 - by_signs) ** (n_rounds - n_by_peaks) * _chance_to_miss_by_peaks(
        agreeing, bits, n_peaks, n_by_peaks
    )
    screen = hashed_threshold(n_columns)[1]
    return chance * _chance_to_pass(screen) if screen else chance  # type: ignore[no-any-return]


def _chance_to_miss_by_peaks(agreeing: Floats, bits: float, n_peaks: int, n_rounds: int) -> Floats:
    """In all of the rounds whose keys begin with so many peaks."""
    rho = correlation_at(_LEVELS)
    shared = agreeing**PEAK_BITS * (1 + _PEAK_GAIN * rho * (1 - rho))
    n_signs = max(bits + _AT_EDGES - n_peaks * PEAK_BITS, 0)
    met = shared**n_peaks * agreeing**n_signs
    met += (1 - agreeing) ** (n_peaks * PEAK_BITS + n_signs)
    # A round whose peaks have served before is less likely to bring a new pair.
    n_new = min(n_rounds, PEAKS // max(n_peaks, 1))
    return (1 - met) ** n_new * (1 - met * (1 - shared) ** 2) ** (n_rounds - n_new)  # type: ignore[no-any-return]


@cache
def _chance_to_pass(screen: int) -> Floats:
    """For a pair at each level: that its screened bits, a sample of all, reach this level."""
    variances = (TOP_LEVEL**2 - _LEVELS**2) * (1 / SCREENED_BITS - 1 / BITS)
    margins = (_LEVELS - screen + 0.5) / np.sqrt(variances.clip(1e-9))
    return np.array([NormalDist().cdf(margin) for margin in margins])


@lru_cache(1024)
def detection_limit(haystack: Haystack, s: int, n_rounds: int) -> float:
    """The weakest correlation at which a group is found 99 times in 100; 1 if none is sure."""
    n, p, is_exact = haystack
    of_rows = 1 / n + (n > BITS and not is_exact) / BITS  # more rows are summed into so many
    of_signs = 0.0 if is_exact else _VARIANCE_OF_SIGNS
    # In an unlucky sample the group's factor varies less, which weakens all its pairs at once.
    unlucky = _beyond(MISS) * np.sqrt(2 * of_rows)
    rho = _CORRELATIONS * (1 - unlucky * (1 - _CORRELATIONS)).clip(0)
    is_found = _stands_out(rho, n, p, s)
    is_found &= rho >= _beyond(min(s / p, 1) / 2) * np.sqrt(of_rows + of_signs)
    if p > 2 * _SURELY_TRIED:
        shown = _chance_to_show(rho, p, n_rounds, of_rows, of_signs)
        is_found &= (1 - shown) ** (_INDEPENDENT * s * (s - 1) / 2) <= MISS
    return float(_CORRELATIONS[is_found].min(initial=1.0))


def _stands_out(rho: Floats, n: float, p: int, s: int) -> Flags:
    """Whether the likelihood of such correlations outweighs the choices of columns and signs."""
    choices = lgamma(p + 1) - lgamma(s + 1) - lgamma(max(p - s, 0) + 1) + s * log(2)
    evidence = -(np.log1p((s - 1) * rho) + (s - 1) * np.log1p(-rho)) / 2
    return evidence >= (choices - log(MISS)) / n  # type: ignore[no-any-return]


def _chance_to_show(rho: Floats, p: int, n_rounds: int, of_rows: float, of_signs: float) -> Floats:
    """That one pair is compared, at a level which only a few unrelated pairs reach."""
    rho = np.r_[0, rho][:, None]
    angle, seen = np.arcsin(rho), np.arcsin(correlation_at(_LEVELS))
    # With the rounding to levels. Both errors shrink as the columns come closer.
    variance = (of_rows + of_signs) * (1 - rho**2) + (seen[1] / 2) ** 2
    met = np.exp(-((seen - angle) ** 2) / (2 * variance)) * seen[1] / np.sqrt(2 * np.pi * variance)
    met *= chance_to_meet(p, n_rounds)
    from_level_on = np.cumsum(met[:, ::-1], axis=1)[:, ::-1]
    is_rare = p * p * from_level_on[0] <= _SURELY_TRIED  # p²/2 pairs, of either sign
    is_rare[: LEAST_LEVEL * (of_signs > 0)] = False
    return (from_level_on[1:] * is_rare).max(axis=1).clip(0, 1)  # type: ignore[no-any-return]


def _beyond(chance: float) -> float:
    """The standard deviations that a normal variable exceeds with this chance."""
    return NormalDist().inv_cdf(1 - chance)
