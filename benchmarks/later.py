"""Each of eight components against starts from the 384 most promising columns of its own matrix.

The yardstick has all of AᵀA, deflates it by our earlier components, and ranks the columns by the
sum of their s largest covariances. From each of the best it runs the paper's iteration.
"""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import sparse

import am24_dask as am

from .tools import reference_matrix

COMPONENTS, COLUMNS, SEEDS = 8, 384, range(5)


def gram_of(A, scale):
    B = np.array(A, np.float32)
    B = np.nan_to_num(B - np.nanmean(B, axis=0))
    deviation = B.std(axis=0, ddof=1)
    B /= np.where(deviation > 0, deviation if scale else 1, np.inf) * np.float32(len(B) - 1) ** 0.5
    return B.T @ B.copy()  # the copy keeps BLAS from a symmetric product that it may crash on


def best_from_columns(gram, removed, s):
    """The most variance that any of the starts ends with, on gram − removedᵀ removed."""

    def promise(top):
        rows = np.abs(gram[top : top + 64] - removed[:, top : top + 64].T @ removed)
        rows.partition(-s, axis=1)
        return rows[:, -s:].sum(axis=1)

    with ThreadPoolExecutor(2) as pool:
        promises = np.concatenate(list(pool.map(promise, range(0, len(gram), 64))))
    index, x = np.argsort(-promises)[:COLUMNS, None], np.ones((COLUMNS, 1), np.float32)
    before, best = np.zeros(COLUMNS), 0.0
    for _ in range(200):
        edges = np.arange(len(x) + 1) * x.shape[1]
        X = sparse.csr_array((x.ravel(), index.ravel(), edges), (len(x), len(gram)))
        V = X @ gram - X @ removed.T @ removed
        variance = np.vecdot(np.take_along_axis(V, index, 1), x)
        best, going = max(best, variance.max()), variance - before > 1e-6 * variance
        if not going.any():
            break
        V, before = V[going], variance[going]
        index = np.argpartition(np.abs(V), -s, axis=1)[:, -s:]
        x = np.take_along_axis(V, index, 1)
        x /= np.linalg.norm(x, axis=1, keepdims=True)
    return best


def shares(gram, result, s, known):
    """Of the yardstick's variance, for each component. ``known`` spares repeated work."""
    removed, found, key = np.zeros((0, len(gram)), np.float32), [], ()
    for row, variance in zip(result.components, result.explained_variance, strict=True):
        if (s, key) not in known:
            known[s, key] = best_from_columns(gram, removed, s)
        found.append(variance / known[s, key])
        columns, x = row.indices, row.data.astype(np.float32)
        v = x @ gram[columns] - removed[:, columns] @ x @ removed
        removed, key = np.vstack([removed, v / np.sqrt(v[columns] @ x)]), (*key, columns.tobytes())
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or ("ap", "kos", "golub", "hapmap", "faces"):
        A, options = reference_matrix(name), {"scale": name != "faces", "missing": "mean"}
        gram, known = gram_of(A, options["scale"]), {}
        for s in (10, 50):
            options |= {"n_nonzero": s, "n_components": COMPONENTS}
            runs = [am.solve(A, random_state=seed, **options) for seed in SEEDS]
            ratios = np.array([shares(gram, result, s, known) for result in runs])
            totals = [result.explained_variance.sum() for result in runs]
            print(
                f"{name}, s={s}: the worst component has {ratios.min():.2%} of the yardstick's "
                f"variance; totals differ by {max(totals) / min(totals) - 1:.2%}; "
                f"{np.median([result.seconds for result in runs]):.2f} s"
            )
