"""Ten weak groups of nearly equal strength among noise: how often a later component misses one."""

import warnings

import numpy as np

import am24_dask as am

SHAPE, SIZE, SEEDS = (2500, 16_000), 10, 5


def with_groups(seed):
    """Standardised columns, and those of each group."""
    generator = np.random.default_rng(seed)
    A = generator.standard_normal(SHAPE, np.float32)
    groups = generator.permutation(SHAPE[1])[: 10 * SIZE].reshape(10, SIZE)
    for columns, share in zip(groups, np.linspace(0.35, 0.44, 10), strict=True):
        factor = generator.standard_normal((len(A), 1))
        A[:, columns] = A[:, columns] * (1 - share) ** 0.5 + share**0.5 * factor
    return (A - A.mean(axis=0)) / A.std(axis=0), groups


def shares_of_the_best_group(A, groups, result):
    """Of each component's variance, on what the earlier ones have left."""
    basis = np.linalg.qr(A @ result.components.T.toarray())[0]
    for k, found in enumerate(result.objective):
        left = (A[:, own] - basis[:, :k] @ (basis[:, :k].T @ A[:, own]) for own in groups)
        yield (found / max(np.linalg.norm(columns, 2) for columns in left)) ** 2


if __name__ == "__main__":
    for seed in range(SEEDS):
        A, groups = with_groups(seed)
        with warnings.catch_warnings(record=True, action="always") as notices:
            result = am.solve(A, n_nonzero=SIZE, n_components=10, random_state=seed, progress=False)
        shares = np.array(list(shares_of_the_best_group(A, groups, result)))
        print(
            f"seed {seed}: {np.sum(shares < 0.999)} of 10 components are below the best group, the "
            f"worst with {shares.min():.3f} of its variance; {len(notices)} notices",
            flush=True,
        )
