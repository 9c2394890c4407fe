"""Clocks, memory, and data that several benchmarks use."""

import csv
import multiprocessing
import os
import sys
import tempfile
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import dask.array as da
import numpy as np
import psutil
from scipy import sparse

import am24_dask as am
from am24_dask.matrix.tiled import TiledMatrix


def timed(function, repeats=1):
    """The median time, and the last value."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        value = function()
        times.append(time.perf_counter() - began)
    return float(np.median(times)), value


@contextmanager
def peak_memory(process=None, with_children=True):
    """Yields a list of one entry: the peak resident bytes of a process and its children."""
    root, peak, done = psutil.Process(process), [0], threading.Event()

    def watch():
        while not done.wait(0.05):
            with suppress(psutil.Error):
                family = root, *(root.children(recursive=True) if with_children else ())
                peak[0] = max(peak[0], sum(member.memory_info().rss for member in family))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peak
    finally:
        done.set()
        watcher.join()


@contextmanager
def scratch():
    with tempfile.TemporaryDirectory(prefix="am24-benchmark-") as folder:
        yield Path(folder)


def local_cluster(workers=2, **options):
    return am.cluster(
        workers=workers, threads_per_worker=1, dashboard_address="127.0.0.1:0", **options
    )


def cpu_seconds(client):
    """Of the scheduler's thread, which also does the client's networking, and of the driver's."""
    return np.array([client.run_on_scheduler(time.thread_time), time.thread_time()])


def measure_sweeps(sweeps, sent, least):
    """From now on, add each sweep's bytes to the list, with what ``least`` makes of it."""
    explore = TiledMatrix.explore

    def counted(matrix, probe, *margin):
        if matrix.copy:  # it only hands the sweep on
            return explore(matrix, probe, *margin)
        before, found = sent(), explore(matrix, probe, *margin)
        sweeps.append((sent() - before, least(matrix, probe, found.best)))
        return found

    TiledMatrix.explore = counted


def public_data():
    if not os.environ.get("AM24_DATA"):
        print("skipped: set AM24_DATA to the directory of public data; see docs/contributing.md")
        sys.exit(0)
    return Path(os.environ["AM24_DATA"])


def reference_matrix(name):
    data = public_data()
    if name in ("faces", "golub"):
        return np.load(data / f"{name}.npy")
    if name == "faces_as_published":
        faces = reference_matrix("faces")
        return faces / np.linalg.norm(faces.astype(float), axis=0)
    if name == "pbmc":
        return sparse.load_npz(data / "pbmc" / "counts.npz")
    if name == "hapmap":
        from bed_reader import open_bed

        return open_bed(next((data / "hapmap").glob("*.bed"))).read()
    return am.open_matrix(data / f"docword.{name}.txt.gz")


def reference_rows(*beginnings):
    """For each row of reference.csv: its name, its matrix, the options, and the best known."""
    matrix = cache(reference_matrix)
    for row in csv.DictReader((public_data() / "reference.csv").read_text().splitlines()):
        if not (name := row["matrix"]).startswith(beginnings or ""):
            continue
        options = {"formulation": row["formulation"], "n_nonzero": int(row["s"])}
        options |= {
            "scale": name.endswith("_scaled"),
            "missing": "mean" if "hapmap" in name else "error",
        }
        yield name, matrix(name.removesuffix("_scaled")), options, float(row["best_known"])


def factor_store(path, n, p):
    """Written by another process, so that its memory is not counted as the solver's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_write_factors, path, n, p).result()


def _write_factors(path, n, p):
    """Noise plus eight dense factors, so that supports move as they do on real data."""
    generator, chunks = da.random.default_rng(0), (n, p // 16) if n < p else (n // 16, p)
    left = generator.standard_normal((n, 8), chunks=(chunks[0], 8))
    right = generator.standard_normal((8, p), chunks=(8, chunks[1]))
    am.convert(generator.random((n, p), chunks=chunks) + 0.03 * left @ right, path)
    return path


def iteration_seconds(source, starts, iterations=5, client=None):
    """The mean time of a whole plain iteration: sweep, selection, new columns, and driver."""
    options = {"method": "plain", "n_starts": starts, "strategy": "sfa", "random_state": 0}
    options["client"] = client
    with warnings.catch_warnings(action="ignore"):  # that it has not converged
        result = am.solve(source, n_nonzero=16, tol=0, max_iter=iterations, **options)
    assert (result.starts["iterations"] == iterations).all(), "the batch must stay full"
    return float(result.history["seconds"].diff().mean())
