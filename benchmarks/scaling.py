"""Time and memory of a whole solve, and of an iteration, as one size grows tenfold."""

import sys
import tracemalloc
import warnings
from functools import partial

import am24_dask as am

from .planted import TEN, planted
from .tools import factor_store, iteration_seconds, local_cluster, peak_memory, scratch, timed

FIRST = {"n": 1000, "p": 30_000, "copies": 0, "n_components": 2, "n_nonzero": 20}
CHANGES = (
    {},
    {"p": 300_000},
    {"p": 300_000, "copies": 150_000},
    {"n": 10_000},
    {"n_components": 20},
    {"n_nonzero": 200},
)


def cost(n, p, copies, **options):
    """The seconds of a solve, and its peak bytes beside the matrix."""
    A = planted(n, p, (n, 3000), strengths=TEN)[0].compute()
    A[:, :copies] = A[:, [0]]
    solve = partial(am.solve, A, scale=True, random_state=0, **options)
    seconds = timed(solve, 3)[0]
    tracemalloc.start()
    solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def solves():
    warnings.simplefilter("ignore")
    costs = [cost(**FIRST | change) for change in CHANGES]
    for change, (seconds, peak) in zip(CHANGES, costs, strict=True):
        print(
            f"{change or FIRST}: {seconds:.2f} s, {seconds / costs[0][0]:.1f}× the first; the "
            f"matrix + {peak / 1e6:.0f} MB, {peak / costs[0][1]:.1f}× the first"
        )


def iterations():
    first = None
    for n, p in ((2000, 12_000), (2000, 120_000), (20_000, 12_000)):
        with scratch() as folder:
            store = factor_store(folder / "a.zarr", n, p)
            with local_cluster(), peak_memory() as peak:
                iteration_seconds(store, 64, 2)
                seconds = iteration_seconds(store, 64)
        first = first or seconds
        print(
            f"{n} × {p} ({8 * n * p / 1e9:.2f} GB): {seconds:.3f} s, {seconds / first:.1f}× the "
            f"first; peak {peak[0] / 1e9:.2f} GB, the matrix + {(peak[0] - 8 * n * p) / 1e9:.2f} GB"
        )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("solves", "iterations"):
        {"solves": solves, "iterations": iterations}[part]()
