"""Data that rounding hurts: the answers by way of a packed copy, against those without one."""

import warnings

import dask
import dask.array as da
import numpy as np

import am24_dask as am

WITH_COPY = {"am24.resident-memory": 0}
WITHOUT_COPY = WITH_COPY | {"am24.scratch-space": 0}


def grouped(n, p, generator):
    """Noise, in which each run of ten columns shares a factor of its own strength."""
    factors = generator.normal(size=(n, p // 10)) * generator.uniform(0.3, 1.5, p // 10)
    return generator.normal(size=(n, p)) + factors.repeat(10, axis=1)


def with_outlier(A, generator):
    A[generator.integers(len(A)), generator.integers(A.shape[1])] = 1e9
    return A


KINDS = {
    "heavy tails": lambda A, generator: A * np.abs(generator.standard_t(2, A.shape)),
    "one huge outlier": with_outlier,
    "means of 1e9": lambda A, _: A + 1e9,
    "sizes 1e12 apart": lambda A, generator: A * 10 ** generator.uniform(-6, 6, A.shape[1]),
    "rare alleles": lambda A, generator: (A > 3.3) + 1e-3 * generator.normal(size=A.shape),
}


def drawn(kind, shape, seed):
    generator = np.random.default_rng(seed)
    return KINDS[kind](grouped(*shape, generator), generator)


def both_ways(kind, shape, chunks, seed, **options):
    A = da.from_array(drawn(kind, shape, seed), chunks)
    options |= {"n_nonzero": 10, "n_components": 4, "random_state": seed}
    for settings in (WITH_COPY, WITHOUT_COPY):
        with dask.config.set(settings), warnings.catch_warnings(action="ignore"):
            yield am.solve(A, **options)


if __name__ == "__main__":
    for kind in KINDS:
        for scale in (False, True):
            runs = [
                list(both_ways(kind, shape, chunks, seed, scale=scale))
                for shape, chunks in (((600, 40_000), (600, 4000)), ((8000, 3000), (800, 3000)))
                for seed in range(2)
            ]
            ratios = np.array([a.explained_variance / b.explained_variance for a, b in runs])
            print(
                f"{kind}, {scale=}: each component has {ratios.min():.5f} to {ratios.max():.5f} of "
                f"its variance without a copy; at most {max(a.passes for a, _ in runs):.1f} reads "
                f"against {max(b.passes for _, b in runs):.1f}"
            )
