"""Reads of a streamed matrix, counted at its source; and a solve against a plain read."""

import sys
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import dask
import numpy as np
import psutil

import am24_dask as am

from .planted import FAINT, TEN, planted, recovered
from .tools import scratch, timed

LAYOUTS = {
    "wide": ((2000, 60_000), (2000, 2000)),
    "tall": ((30_000, 4000), (1000, 4000)),
    "grid": ((6000, 20_000), (1500, 2500)),
}


def counted(layout, strengths, solve, seed=0):
    """The reads that ``solve(A)`` makes, what it returns, and the planted columns."""
    (shape, chunks), streamed = LAYOUTS[layout], {"am24.resident-memory": 0}
    with scratch() as folder, dask.config.set(streamed | {"am24.tile-size": "16MiB"}):
        A, supports = planted(*shape, chunks, str(folder / "log"), strengths, seed)
        value = solve(A)
        return len(np.loadtxt(folder / "log")) / A.npartitions, value, supports


def count_reads():
    cases = {"one faint": FAINT, "one": TEN[:1], "ten": TEN}
    for layout, name, scale in product(LAYOUTS, cases, (False, True)):
        options = {"n_nonzero": 20, "n_components": len(cases[name]), "scale": scale}
        solve = partial(am.solve, random_state=0, **options)
        reads, result, supports = counted(layout, cases[name], solve)
        print(
            f"{layout}, {name}, {scale=}: {reads:.2f} reads (passes says {result.passes:.2f}), "
            f"{result.seconds:.1f} s, {recovered(result, supports)} of {len(supports)} found"
        )


def plain_read(store):
    buffer = bytearray(2**25)
    for file in filter(Path.is_file, store.rglob("*")):
        with file.open("rb", buffering=0) as opened:
            opened.readinto(buffer)


def bytes_read():
    return psutil.Process().io_counters().read_chars


def against_a_plain_read():
    for shape, chunks in (((3000, 125_000), (3000, 2500)), ((125_000, 3000), (2500, 3000))):
        A, supports = planted(*shape, chunks, strengths=TEN)
        with scratch() as folder, dask.config.set({"am24.resident-memory": "1.2GB"}):
            am.convert(A, store := folder / "a.zarr")
            plain = timed(partial(plain_read, store), 5)[0]
            for scale in (False, True):
                options = {"n_nonzero": 20, "n_components": 10, "scale": scale, "random_state": 0}
                seconds = timed(solve := partial(am.solve, store, **options), 3)[0]
                before, result = bytes_read(), solve()
                print(
                    f"{shape[0]} × {shape[1]}, {scale=}: {(bytes_read() - before) / A.nbytes:.2f} "
                    f"reads (passes says {result.passes:.2f}); {seconds:.1f} s, "
                    f"{seconds / plain:.0f}× a plain read of {plain:.2f} s; "
                    f"{recovered(result, supports)} of 10 found"
                )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or ("count", "store"):
        {"count": count_reads, "store": against_a_plain_read}[part]()
