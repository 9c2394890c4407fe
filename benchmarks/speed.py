"""The default on the faces, against a NumPy loop of the paper's method, and scikit-learn."""

import numpy as np
from scipy import sparse, stats
from sklearn.decomposition import SparsePCA

import am24_dask as am

from .tools import public_data, reference_rows, timed


def numpy_loop(A, l1, s, starts=1024):
    """All starts in one batch that sheds the finished, with a sparse product where it pays."""
    A = A - A.mean(axis=0)
    columns = np.ascontiguousarray(A.T)
    U = np.random.default_rng(0).standard_normal((starts, A.shape[1])) @ columns
    before, best = np.zeros(starts), 0.0
    for _ in range(200):
        V = (np.sign(U) if l1 else U) @ A
        top = np.argpartition(np.abs(V), -s, axis=1)[:, -s:]
        x = np.take_along_axis(V, top, 1)
        x /= np.linalg.norm(x, axis=1, keepdims=True)
        X = sparse.csr_array((x.ravel(), top.ravel(), np.arange(len(x) + 1) * s), V.shape)
        U = (X if s <= 512 else X.toarray()) @ columns
        value = np.linalg.norm(U, 1 if l1 else 2, axis=1)
        best, going = max(best, value.max()), value - before > 1e-6 * value
        U, before = U[going], value[going]
        if not going.any():
            break
    return best


def ours(A, formulation, s):
    seeds = iter(range(9))
    return timed(lambda: am.solve(A, formulation, n_nonzero=s, random_state=next(seeds)), 9)


def against_the_loop():
    ratios = []
    for name, A, formulation, s, _ in reference_rows():
        if name != "kos":
            seconds, result = ours(A, formulation, s)
            peer, best = timed(lambda A=A, f=formulation, s=s: numpy_loop(A, f[1] == "1", s))
            ratios.append(peer / seconds)
            print(
                f"{name} {formulation} s={s}: {1e3 * seconds:.0f} ms against {peer:.2f} s, "
                f"{ratios[-1]:.0f}×; objective {result.objective[0] / best:.5f} of the loop's"
            )
    print(f"geometric mean: {stats.gmean(ratios):.0f}×")


def against_scikit_learn():
    faces = np.load(public_data() / "faces.npy")
    A = faces - faces.mean(axis=0)
    for alpha in (900, 700):  # it takes no count, so we are given the count that it ends with
        fits = [
            timed(lambda m=method, a=alpha: SparsePCA(1, alpha=a, method=m, random_state=0).fit(A))
            for method in ("lars", "cd")
        ]
        peer, model = min(fits, key=lambda fit: fit[0])
        x = model.components_[0]
        seconds, result = ours(faces, 1, np.count_nonzero(x))
        print(
            f"scikit-learn ({model.method}), {np.count_nonzero(x)} nonzero: {1e3 * seconds:.0f} ms "
            f"against {peer:.1f} s, {peer / seconds:.0f}×; "
            f"{result.explained_variance[0] / np.var(A @ x, ddof=1):.2f}× its variance"
        )


if __name__ == "__main__":
    against_the_loop()
    against_scikit_learn()
