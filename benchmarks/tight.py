"""A group of s columns among rivals that are broader, or tighter: how often it is found."""

import warnings

import numpy as np

import am24_dask as am

SHAPE, SEEDS = (300, 6000), 10
CASES = [  # s and the group's correlation; the rivals' number, size and correlation
    (16, 0.8, 5, 400, 0.66),
    (16, 0.75, 10, 590, 0.66),
    (16, 0.76, 99, 60, 0.68),
    (16, 0.8, 370, 16, 0.72),
    (16, 0.85, 490, 12, 0.999),
    (32, 0.78, 59, 100, 0.68),
    (32, 0.85, 245, 24, 0.99),
    (50, 0.78, 59, 100, 0.68),
    (50, 0.85, 150, 38, 0.99),
    (100, 0.78, 80, 72, 0.97),
    (200, 0.7, 20, 100, 0.9),
]


def shuffled_groups(groups, seed):
    """Standardised columns, and those of the first group."""
    generator = np.random.default_rng(seed)
    A, order = generator.standard_normal(SHAPE, np.float32), generator.permutation(SHAPE[1])
    sizes, correlations = zip(*groups, strict=True)
    for columns, share in zip(np.split(order, np.cumsum(sizes)), correlations, strict=False):
        factor = generator.standard_normal((len(A), 1))
        A[:, columns] = A[:, columns] * (1 - share) ** 0.5 + share**0.5 * factor / factor.std()
    return (A - A.mean(axis=0)) / A.std(axis=0), order[: sizes[0]]


if __name__ == "__main__":
    for s, correlation, count, *rival in CASES:
        runs = []
        for seed in range(SEEDS):
            A, group = shuffled_groups([(s, correlation), *[rival] * count], seed)
            with warnings.catch_warnings(record=True, action="always") as notices:
                found = am.solve(A, n_nonzero=s, random_state=seed, progress=False).objective[0]
            runs.append(((found / np.linalg.norm(A[:, group], 2)) ** 2, not notices))
        shares, quiet = np.transpose(runs)
        print(
            f"{s} at {correlation} among {count} × {rival[0]} at {rival[1]}: missed "
            f"{np.sum(shares < 0.99)} times of {SEEDS}, {quiet @ (shares < 0.99):.0f} with no "
            f"notice; the worst has {shares.min():.3f} of its variance",
            flush=True,
        )
