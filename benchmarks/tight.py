"""A tight group of columns beside broad ones, which draw most starts: how often it is found."""

import warnings
from itertools import product

import numpy as np

import am24_dask as am

SEEDS = 20


def beside_broad_groups(seed, n, s, tight, broad):
    """8,000 columns, of which s correlate by ``tight`` and five times 400 by ``broad``."""
    generator = np.random.default_rng(seed)
    A, order = generator.standard_normal((n, 8000), np.float32), generator.permutation(8000)
    group, *others, _ = np.split(order, s + 400 * np.arange(6))
    for columns, share in [(group, tight), *((columns, broad) for columns in others)]:
        factor = generator.standard_normal((n, 1))
        A[:, columns] = A[:, columns] * (1 - share) ** 0.5 + share**0.5 * factor
    return (A - A.mean(axis=0)) / A.std(axis=0), group


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for n, s, (tight, broad) in product((72, 300), (16, 32, 100), ((0.8, 0.66), (0.9, 0.75))):
        shares = []
        for seed in range(SEEDS):
            A, group = beside_broad_groups(seed, n, s, tight, broad)
            found = am.solve(A, n_nonzero=s, random_state=seed, progress=False).objective[0]
            shares.append((found / np.linalg.norm(A[:, group], 2)) ** 2)
        print(
            f"{n} rows, s={s}, {tight} beside {broad}: {np.sum(np.array(shares) > 0.999)} of "
            f"{SEEDS} have the group's variance or more; the worst has {min(shares):.3f}",
            flush=True,
        )
