"""Each of eight components against starts from the 384 most promising columns of its own matrix.

The yardstick has all of AᵀA, deflates it by our earlier components, and ranks the columns by the
sum of their s largest covariances. From each of the best it runs the paper's iteration.

`later weather [FILE]` does the same for ten components of the weather archive, on its columns with
the most variance. It also lets the yardstick choose all ten, which gives the total that comes of
making each component the best.
"""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import xarray as xr
from scipy import sparse

import am24_dask as am

from . import generated
from .tools import reference_matrix, scratch

COMPONENTS, COLUMNS, SEEDS = 8, 384, range(5)
WEATHER_COLUMNS = 14_000


def gram_of(A, scale):
    B = np.array(A, np.float32)
    B = np.nan_to_num(B - np.nanmean(B, axis=0))
    deviation = B.std(axis=0, ddof=1)
    B /= np.where(deviation > 0, deviation if scale else 1, np.inf) * np.float32(len(B) - 1) ** 0.5
    return B.T @ B.copy()  # the copy keeps BLAS from a symmetric product that it may crash on


def best_from_columns(gram, removed, s):
    """The variance, columns and loadings of the best end, on gram − removedᵀ removed."""

    def promise(top):
        rows = np.abs(gram[top : top + 64] - removed[:, top : top + 64].T @ removed)
        rows.partition(-s, axis=1)
        return rows[:, -s:].sum(axis=1)

    with ThreadPoolExecutor(2) as pool:
        promises = np.concatenate(list(pool.map(promise, range(0, len(gram), 64))))
    index, x = np.argsort(-promises)[:COLUMNS, None], np.ones((COLUMNS, 1), np.float32)
    before, best = np.zeros(COLUMNS), (0.0,)
    for _ in range(200):
        edges = np.arange(len(x) + 1) * x.shape[1]
        X = sparse.csr_array((x.ravel(), index.ravel(), edges), (len(x), len(gram)))
        V = X @ gram - X @ removed.T @ removed
        variance = np.vecdot(np.take_along_axis(V, index, 1), x)
        going, top = variance - before > 1e-6 * variance, variance.argmax()
        best = (variance[top], index[top], x[top]) if variance[top] > best[0] else best
        if not going.any():
            break
        V, before = V[going], variance[going]
        index = np.argpartition(np.abs(V), -s, axis=1)[:, -s:]
        x = np.take_along_axis(V, index, 1)
        x /= np.linalg.norm(x, axis=1, keepdims=True)
    return best


def with_removed(gram, removed, columns, x):
    v = x @ gram[columns] - removed[:, columns] @ x @ removed
    return np.vstack([removed, v / np.sqrt(v[columns] @ x)])


def shares(gram, loadings, variances, s, known):
    """Of the yardstick's variance, for each component. ``known`` spares repeated work."""
    removed, found, key = np.zeros((0, len(gram)), np.float32), [], ()
    for row, variance in zip(loadings, variances, strict=True):
        if (s, key) not in known:
            known[s, key] = best_from_columns(gram, removed, s)[0]
        found.append(variance / known[s, key])
        removed = with_removed(gram, removed, row.indices, row.data.astype(np.float32))
        key = (*key, row.indices.tobytes())
    return found


def of_public_data(name):
    A, options = reference_matrix(name), {"scale": name != "faces", "missing": "mean"}
    gram, known = gram_of(A, options["scale"]), {}
    for s in (10, 50):
        options |= {"n_nonzero": s, "n_components": COMPONENTS}
        runs = [am.solve(A, random_state=seed, **options) for seed in SEEDS]
        ratios = [shares(gram, run.components, run.explained_variance, s, known) for run in runs]
        totals = [run.explained_variance.sum() for run in runs]
        print(
            f"{name}, s={s}: the worst component has {np.min(ratios):.2%} of the yardstick's "
            f"variance; totals differ by {max(totals) / min(totals) - 1:.2%}; "
            f"{np.median([run.seconds for run in runs]):.2f} s"
        )


def of_weather(file, s=200, count=10):
    result = am.solve(
        file, n_nonzero=s, n_components=count, feature_weight="coslat", random_state=0
    )
    field = xr.open_zarr(file, consolidated=False)["t"]
    field *= np.sqrt(np.cos(np.radians(field["lat"]))).astype(np.float32)
    A = field.to_numpy().reshape(len(field), -1)
    columns = np.sort(np.argsort(-A.var(axis=0, dtype=np.float64))[:WEATHER_COLUMNS])
    assert np.isin(result.components.indices, columns).all(), "the yardstick needs more columns"
    gram = gram_of(A[:, columns], False)
    ratios = shares(gram, result.components[:, columns], result.explained_variance, s, {})
    removed, total = np.zeros((0, len(gram)), np.float32), 0.0
    for _ in range(count):
        variance, *end = best_from_columns(gram, removed, s)
        removed, total = with_removed(gram, removed, *end), total + variance
    print(
        f"weather: the worst component has {min(ratios):.2%} of the yardstick's variance; the "
        f"total is {result.explained_variance.sum():.2f}, and the yardstick's own {total:.2f}"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["weather"]:
        with scratch() as folder:
            if not sys.argv[2:]:
                generated.weather(folder / "weather.zarr", n=10_000)
            of_weather(sys.argv[2] if sys.argv[2:] else folder / "weather.zarr")
    else:
        for name in sys.argv[1:] or ("ap", "kos", "golub", "hapmap", "faces"):
            of_public_data(name)
