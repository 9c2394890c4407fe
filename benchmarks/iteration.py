"""A whole iteration on a resident 1.9 GB Zarr store, against the bare product and a Dask loop."""

import warnings

import dask.array as da
import numpy as np
import zarr
from distributed import wait

from .tools import factor_store, iteration_seconds, local_cluster, scratch, timed


def dask_iteration(A, X):
    U = (A @ X).compute()
    V = (A.T @ (U / np.linalg.norm(U, axis=0))).compute()
    top = np.argpartition(np.abs(V), -16, axis=0)[-16:]
    X[:] = 0
    np.put_along_axis(X, top, np.take_along_axis(V, top, 0), 0)


def compare(store, n, p):
    generator, whole = np.random.default_rng(0), zarr.open(store)[:]
    panels = (n, p // 16) if n < p else (n // 16, p)
    with local_cluster():
        iteration_seconds(store, 64, 2)  # imports what it needs
        for starts in (64, 1):
            Y, X = generator.random((starts, n)), generator.random((p, starts))
            wait(A := da.from_zarr(store, chunks=panels).persist())
            rounds = [  # in turns, since a shared machine's speed drifts
                (
                    iteration_seconds(store, starts),
                    timed(lambda Y=Y: Y @ whole, 5)[0],
                    timed(lambda A=A, X=X: dask_iteration(A, X), 3)[0],
                )
                for _ in range(5)
            ]
            ours, bare, loop = np.median(rounds, axis=0)
            del A
            print(
                f"{n} × {p}, {starts} starts: {ours:.3f} s; {ours / bare:.2f}× the bare product "
                f"({bare:.3f} s); {loop / ours:.1f}× faster than the Dask loop ({loop:.3f} s)"
            )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Sending large graph")  # the obvious loop does
    for shape in ((6000, 40_000), (40_000, 6000)):
        with scratch() as folder:
            compare(factor_store(folder / "a.zarr", *shape), *shape)
