"""Ten components of files as the fields keep them, with memory for the packed copy and not for A.

Each solve has a process of its own, whose bytes read and peak memory the system counts.
"""

import argparse
import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

from . import generated
from .tools import scratch

SNPS = {"n_nonzero": 50, "scale": True, "missing": "mean"}
GRID = {"n_nonzero": 200, "feature_weight": "coslat"}
FILES = {
    "wide.bed": partial(generated.genotypes, n=6000, p=300_000),
    "tall.bed": partial(generated.genotypes, n=50_000, p=40_000),
    "weather.zarr": partial(generated.weather, n=10_000),
    "cells.h5ad": partial(generated.cells, n=200_000),
}
CASES = {
    "wide": ("wide.bed", SNPS),
    "tall": ("tall.bed", SNPS),
    "weather": ("weather.zarr", GRID),
    "weather-12": ("weather.zarr", GRID | {"n_components": 12}),
    "cells": ("cells.h5ad", {"n_nonzero": 50, "scale": True}),
}
PLACES = {
    "memory": {"am24.resident-memory": "1.2GB"},
    "disk": {"am24.resident-memory": 0},
    "nowhere": {"am24.resident-memory": 0, "am24.scratch-space": 0},
}
_PATIENCE = 180  # seconds

# It uses only what every release has, so that another checkout can run it too.
_SOLVE = """
import json, sys, time, warnings
import dask, psutil, am24_dask as am
file, options, settings = json.loads(sys.argv[1])
warnings.simplefilter("ignore")
with dask.config.set(settings):
    data, process = am.open_matrix(file), psutil.Process()
    began, before = time.perf_counter(), process.io_counters().read_chars
    result = am.solve(data, progress=False, **options)
print(json.dumps({
    "seconds": time.perf_counter() - began,
    "bytes": process.io_counters().read_chars - before,
    "passes": result.passes,
    "variance": result.explained_variance.sum(),
    # Not ru_maxrss, which begins at the parent's peak.
    "peak": 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]),
}))
"""


def solved(checkout, file, options, settings):
    """None if it takes too long."""
    request = json.dumps([str(file), {"n_components": 10, "random_state": 0} | options, settings])
    try:
        output = subprocess.check_output(
            [sys.executable, "-c", _SOLVE, request],
            cwd=checkout,
            env=os.environ | {"PYTHONPATH": str(checkout)},
            timeout=_PATIENCE,
        )
    except subprocess.TimeoutExpired:
        return None
    return json.loads(output)


def described(run, file):
    if run is None:
        return f"stopped after {_PATIENCE} s"
    size = sum(part.stat().st_size for part in (file, *file.rglob("*")))
    return (
        f"{run['seconds']:.1f} s, variance {run['variance']:.2f}, {run['bytes'] / size:.2f} reads "
        f"(passes says {run['passes']:.2f}), peak {run['peak'] / 1e9:.2f} GB"
    )


def compare(name, file, options, arguments):
    here = Path(__file__).parents[1]
    solved(here, file, options, PLACES["memory"])  # fills the system's cache
    runs = {place: solved(here, file, options, PLACES[place]) for place in arguments.copy}
    for place, run in runs.items():
        print(f"{name}, copy in {place}: {described(run, file)}", flush=True)
    if arguments.against:
        other = solved(arguments.against.resolve(), file, options, PLACES["memory"])
        ratio = (other["seconds"] if other else _PATIENCE) / runs[arguments.copy[0]]["seconds"]
        print(f"{name}, {arguments.against}: {described(other, file)}; {ratio:.1f}× as long")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}")
    parser.add_argument("--copy", nargs="+", choices=PLACES, default=["memory"], help="its place")
    parser.add_argument("--files", type=Path, help="a directory to keep the files in")
    parser.add_argument("--against", type=Path, help="another checkout, to run beside this one")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with scratch() as temporary:
        for name in arguments.cases or CASES:
            stored, options = CASES[name]
            if not (file := (arguments.files or temporary).resolve() / stored).exists():
                FILES[stored](file)
            compare(name, file, options | {"random_state": arguments.seed}, arguments)
