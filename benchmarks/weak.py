"""Ten weak groups of nearly equal strength among noise: how often a component misses the best."""

import re
import warnings

import numpy as np

import am24_dask as am

from .tools import timed

N_ROWS, SEEDS = 1000, 3
# The number of columns, and s.
CASES = [(20_000, 2), (20_000, 5), (50_000, 10), (200_000, 10)]


def with_groups(n_columns, s, seed):
    """Standardised columns, and those of each group."""
    generator = np.random.default_rng(seed)
    A = generator.standard_normal((N_ROWS, n_columns), np.float32)
    groups = generator.permutation(n_columns)[: 10 * s].reshape(10, s)
    for columns, share in zip(groups, np.linspace(0.35, 0.44, 10), strict=True):
        factor = generator.standard_normal((N_ROWS, 1))
        A[:, columns] = A[:, columns] * (1 - share) ** 0.5 + share**0.5 * factor
    return (A - A.mean(axis=0)) / A.std(axis=0), groups


def shares_of_the_best_group(A, groups, result):
    """Of each component's variance, on what the earlier ones have left."""
    basis = np.linalg.qr(A @ result.components.T.toarray())[0]
    for k, found in enumerate(result.objective):
        left = (A[:, own] - basis[:, :k] @ (basis[:, :k].T @ A[:, own]) for own in groups)
        yield (found / max(np.linalg.norm(columns, 2) for columns in left)) ** 2


def run(n_columns, s, seed):
    """The seconds, each component's share, and whether a notice names that component."""
    A, groups = with_groups(n_columns, s, seed)
    options = {"n_components": 10, "random_state": seed, "progress": False}
    with warnings.catch_warnings(record=True, action="always") as notices:
        seconds, result = timed(lambda: am.solve(A, n_nonzero=s, **options))
    named = re.findall(r"component (\d+)", " ".join(str(notice.message) for notice in notices))
    shares = list(shares_of_the_best_group(A, groups, result))
    return seconds, shares, [str(k) in named for k in range(10)]


if __name__ == "__main__":
    for n_columns, s in CASES:
        runs = [run(n_columns, s, seed) for seed in range(SEEDS)]
        seconds, shares, is_named = map(np.array, zip(*runs, strict=True))
        is_missed = shares < 0.999
        silent = shares[is_missed & ~is_named]
        print(
            f"{n_columns:,} columns, s = {s}: {np.median(seconds):.1f} s\n"
            f"  {is_missed.sum()} of {shares.size} components are below the best group, the worst "
            f"at {shares.min():.2f}\n"
            f"  no notice names {len(silent)} of them, the worst at {silent.min(initial=1):.2f}\n"
            f"  {np.sum(is_missed.any(axis=1) & ~is_named.any(axis=1))} solves miss with no notice",
            flush=True,
        )
