"""Two questions of a file that is larger than memory, or as wide as the paper's, from the disk.

A smaller file that is laid out by rows is asked the same, with no memory to hold it whole.
The system's cache of the file is emptied before the first question, and before the plain read.
"""

import argparse
import os
import shutil
import sys
import time
import warnings
from contextlib import nullcontext
from pathlib import Path

import dask
import numpy as np
import psutil

import am24_dask as am

from . import generated
from .planted import TEN, planted, recovered
from .tools import local_cluster, peak_memory, scratch, timed

ROWS, SNPS = 6000, 8_000_000
FIRST = {"n_nonzero": 20, "n_components": 10, "scale": True, "missing": "mean", "random_state": 0}
SECOND = {
    "another s": FIRST | {"n_nonzero": 30, "random_state": 1},
    "without a batch": FIRST | {"sample_weight": np.arange(ROWS) >= ROWS // 10},
}


def files_of(path):
    return [file for file in (path, *path.rglob("*")) if file.is_file()]


def evict(path):
    os.sync()
    for file in files_of(path):
        with file.open("rb") as opened:
            os.posix_fadvise(opened.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def plain_read(path):
    buffer = bytearray(2**24)
    for file in files_of(path):
        with file.open("rb", buffering=0) as opened:
            while opened.readinto(buffer):
                pass


def from_the_disk():
    """The bytes that this process and its workers have had from the disk itself."""
    family = psutil.Process(), *psutil.Process().children(recursive=True)
    return sum(process.io_counters().read_bytes for process in family)


def measured(name, question, supports):
    began, before = time.perf_counter(), from_the_disk()
    with peak_memory() as peak:
        result = question()
    seconds = time.perf_counter() - began
    found = "" if supports is None else f", {recovered(result, supports)} of 10 found"
    print(
        f"  {name}: {seconds:.0f} s, {(from_the_disk() - before) / 1e9:.2f} GB from the disk, peak "
        f"{peak[0] / 1e9:.1f} GB, {result.passes:.2f} reads by the solve, "
        f"variance {result.explained_variance.sum():.2f}{found}",
        flush=True,
    )
    return seconds


def ask(path, supports, on_workers):
    evict(path)
    with local_cluster() if on_workers else nullcontext():
        kept = []

        def first():
            kept.append(am.open_matrix(path).persist())
            return am.solve(kept[0], progress=False, **FIRST)

        print("on two workers" if on_workers else "on threads")
        seconds = measured("first", first, supports)
        for name, options in SECOND.items():
            own = supports if options["n_nonzero"] == 20 else None
            later = measured(name, lambda o=options: am.solve(kept[0], progress=False, **o), own)
            print(f"    {later / seconds:.2f} of the first")


def written(kind, folder, scale):
    """The file, and the columns that are planted in it."""
    if kind == "rows":
        if not (path := folder / "weather.zarr").exists():
            generated.weather(path, n=ROWS)
        print(f"{path.name}: {ROWS:,} days, chunked by time")
        return path, None
    if kind == "bed":
        p, path = int(SNPS * scale), folder / "a.bed"
        nbytes, supports = ROWS * p // 4, None
    else:
        p = int(scale * 1.5 * psutil.virtual_memory().total / 8 / ROWS / 2500 + 1) * 2500
        (A, supports), path = planted(ROWS, p, (ROWS, 2500), strengths=TEN), folder / "a.zarr"
        nbytes = A.nbytes
    if not path.exists():
        if (free := shutil.disk_usage(folder).free) < 1.2 * nbytes:
            print(f"skipped: {nbytes / 1e9:.0f} GB do not fit in {free / 1e9:.0f} GB of free disk")
            sys.exit(0)
        generated.genotypes(path, ROWS, p) if kind == "bed" else am.convert(A, path, progress=False)
    print(f"{path.name}: {ROWS:,} × {p:,}, {nbytes / 1e9:.1f} GB")
    return path, supports


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", metavar="KIND", help="store, bed or rows")
    parser.add_argument("--scale", type=float, default=1.0, help="a share of the columns")
    parser.add_argument("--files", type=Path, help="a directory to keep the files in")
    parser.add_argument(
        "--on", nargs="+", choices=["threads", "workers"], default=["threads", "workers"]
    )
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for kind in arguments.kinds or ("store", "bed", "rows"):
        settings = {"am24.resident-memory": "0.6GB"} if kind == "rows" else {}
        with scratch() as temporary, dask.config.set(settings):
            path, supports = written(kind, arguments.files or temporary, arguments.scale)
            evict(path)
            print(f"a plain read: {timed(lambda path=path: plain_read(path))[0]:.0f} s")
            for place in arguments.on:
                ask(path, supports, place == "workers")
