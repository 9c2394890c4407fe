"""A later question of a persisted .bed of 6,000 × 2,000,000, with another s.

It is timed on threads, beside another checkout. On workers, the CPU time of its steps that run in
one place is set against all: those are the driver's, and the race on one worker.
"""

import argparse
import json
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path
from unittest.mock import patch

import dask
import numpy as np

import am24_dask as am
from am24_dask.tiles.on_cluster import ClusterTiles

from . import generated
from .driver import seconds_of
from .tools import local_cluster, scratch

FIRST = {"n_nonzero": 50, "n_components": 10, "scale": True, "missing": "mean", "random_state": 0}
FIRST |= {"progress": False}
LATER = FIRST | {"n_nonzero": 20}

# It uses only what the releases with `persist` have.
_QUESTIONS = """
import json, sys, warnings, am24_dask as am
warnings.simplefilter("ignore")
file, *questions = json.loads(sys.argv[1])
data = am.open_matrix(file).persist()
results = [am.solve(data, **options) for options in questions]
print(json.dumps([[result.seconds, result.explained_variance.sum()] for result in results]))
"""


def on_threads(checkout, file):
    """The seconds of the later question."""
    output = subprocess.check_output(
        [sys.executable, "-c", _QUESTIONS, json.dumps([str(file), FIRST, LATER])],
        cwd=checkout,
        env=os.environ | {"PYTHONPATH": str(checkout)},
    )
    (first, _), (later, variance) = json.loads(output)
    print(f"{checkout}: first {first:.1f} s; later {later:.1f} s, with variance {variance:.2f}")
    return later


def on_workers(file, workers):
    races, rounds = [], []
    run_errand, run_tasks = ClusterTiles.run_errand, ClusterTiles.run_tasks

    def timed_errand(*arguments):
        before, found = client.run(time.process_time), run_errand(*arguments)
        after = client.run(time.process_time)
        races.append(max(after[worker] - before[worker] for worker in before))
        return found

    def counted_tasks(tiles, work, parts, nbytes):
        rounds.extend(part for part in parts if part.first == 0)
        return run_tasks(tiles, work, parts, nbytes)

    with local_cluster(workers, memory_limit=f"{max(3, 16 / workers)}GB") as client:
        data = am.open_matrix(file).persist()
        am.solve(data, **FIRST)
        with patch.multiple(ClusterTiles, run_errand=timed_errand, run_tasks=counted_tasks):
            before, result = seconds_of(client), am.solve(data, **LATER)
            driver, scheduler, working = seconds_of(client) - before
    alone = driver + np.sum(races)
    print(
        f"{workers} workers: {result.seconds:.1f} s, {len(rounds)} rounds, variance "
        f"{result.explained_variance.sum():.2f}. CPU: the driver {driver:.1f} s, the race "
        f"{np.sum(races):.1f} s, the scheduler {scheduler:.1f} s, all workers {working:.0f} s. "
        f"The first two are {alone / (driver + scheduler + working):.1%} of all",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--file", type=Path, help="where the .bed is, or is to be kept")
    parser.add_argument("--against", type=Path, help="another checkout")
    parser.add_argument("--workers", type=int, nargs="*", default=[2, 8, 32])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    with scratch() as folder:
        if not (file := (arguments.file or folder / "snps.bed").resolve()).exists():
            generated.genotypes(file, 6000, 2_000_000)
        if arguments.against:
            ours = on_threads(Path(__file__).parents[1], file)
            print(f"{on_threads(arguments.against.resolve(), file) / ours:.2f}× as fast")
        with dask.config.set({"am24.tile-size": "32MB"}):  # so that each of 32 workers has some
            for workers in arguments.workers:
                on_workers(file, workers)
