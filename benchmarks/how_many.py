"""How often n_components="auto" finds the number that was planted, in 20 draws of each kind."""

import warnings
from collections import Counter
from itertools import product

import numpy as np

import am24_dask as am

from . import generated
from .tools import scratch

_DRAWS = 20


def planted(n, p, count, seed, noise="normal"):
    """Groups of ten columns, at places and of strengths that are drawn, in noise."""
    generator = np.random.default_rng(seed)
    A = (
        generator.standard_t(5, (n, p)) * 0.6**0.5
        if noise == "heavy"
        else generator.normal(size=(n, p))
    )
    for group in generator.permutation(p)[: 10 * count].reshape(count, 10):
        A[:, group] += generator.uniform(1, 2) * generator.normal(size=(n, 1))
    return A * generator.uniform(0.7, 1.3, p) if noise == "uneven" else A


def found(data, seed, **options):
    result = am.solve(data, n_components="auto", random_state=seed, **options)
    return sum(map(bool, result.beats_chance))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    shapes = (300, 1000, "normal"), (2000, 100, "normal"), (500, 500, "heavy"), (500, 500, "uneven")
    for s, (n, p, noise), count in product(("all", 10), shapes, (0, 2, 7)):
        counts = Counter(
            found(planted(n, p, count, k, noise), k, n_nonzero=s) for k in range(_DRAWS)
        )
        print(f"n_nonzero={s}, {n} × {p}, {noise}, {count} planted: {dict(counts)}", flush=True)
    counts = Counter()
    with scratch() as folder:
        for seed in range(_DRAWS):
            generated.genotypes(folder / "a.bed", 600, 20_000, seed)
            counts[found(folder / "a.bed", seed, n_nonzero="all", scale=True, missing="mean")] += 1
    print(f"linked SNPs of five populations, which have 4: {dict(counts)}")
