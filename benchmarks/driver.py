"""What the driver costs beside its workers, on a generated matrix of very many columns."""

import argparse
import time
import warnings
from dataclasses import dataclass, field

import dask
import numpy as np
import psutil

import am24_dask as am
from am24_dask.tiles.errands import Sent
from am24_dask.tiles.on_cluster import ClusterTiles

from .planted import TEN, planted, recovered
from .tools import local_cluster, measure_sweeps, peak_memory


@dataclass
class Seen:
    sweeps: list = field(default_factory=list)
    waves: list = field(default_factory=list)  # the tiles of each, in the passes that read A whole
    kept: int = 0  # bytes that were sent for the workers to keep

    def watch(self):
        measure_sweeps(self.sweeps, lambda: loopback_bytes() - self.kept, least)
        run, reference = ClusterTiles.run, Sent.reference

        def counted_run(tiles, visit):
            self.waves += [len(visit.own)] * (visit.name == "column-statistics")
            return run(tiles, visit)

        def counted_reference(*arguments):
            before, found = loopback_bytes(), reference(*arguments)
            self.kept += loopback_bytes() - before
            return found

        ClusterTiles.run, Sent.reference = counted_run, counted_reference


def loopback_bytes():
    return psutil.net_io_counters(pernic=True)["lo"].bytes_sent


def least(matrix, probe, found):
    """The bytes of Y, which each worker needs, and those of the candidates."""
    return 8 * matrix.columns.n_rows * len(probe.x), 16 * np.count_nonzero(found.value)


def seconds_of(client):
    """The CPU time of this process less the scheduler's thread, of that thread, and of workers."""
    scheduler = client.run_on_scheduler(time.thread_time)
    workers = sum(client.run(time.process_time).values())
    return np.array([time.process_time() - scheduler, scheduler, workers])


def run(n, p, workers, seen):
    A, supports = planted(n, p, (n, 1250), strengths=TEN)
    with local_cluster(workers, memory_limit=f"{max(3, 16 / workers)}GB") as client:
        seen.sweeps[:], seen.waves[:], seen.kept, before = [], [], 0, seconds_of(client)
        with peak_memory(with_children=False) as peak:
            result = am.solve(A, n_nonzero=20, n_components=10, scale=True, random_state=0)
        driver, scheduler, working = seconds_of(client) - before
    ratios = ", ".join(f"{sent / (workers * y + best):.2f}×" for sent, (y, best) in seen.sweeps)
    busy = sum(seen.waves) / sum(-(-tiles // workers) * workers for tiles in seen.waves)
    print(
        f"{n:,} × {p:,} on {workers} workers: {recovered(result, supports)} of 10 found. CPU: the "
        f"driver {driver:.1f} s ({driver / working:.1%} of the workers' {working:.0f} s), the "
        f"scheduler {scheduler:.1f} s. Their process peaks at {peak[0] / 1e9:.2f} GB. Sweeps send "
        f"{ratios} the least, after {seen.kept / 1e6:.0f} MB that the workers keep. The read has "
        f"{len(seen.waves)} waves of {min(seen.waves)} to {max(seen.waves)} tiles, which fill "
        f"{busy:.0%} of the workers' turns.",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=6000)
    parser.add_argument("--columns", type=int, nargs="+", default=[1_000_000, 4_000_000])
    parser.add_argument("--workers", type=int, nargs="+", default=[2, 8, 32])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    (seen := Seen()).watch()
    for p in arguments.columns:
        for workers in arguments.workers:
            memory = None if workers == 2 else 0  # smaller ones keep the copy on their disk
            with dask.config.set({"am24.resident-memory": memory, "am24.tile-size": "64MB"}):
                run(arguments.rows, p, workers, seen)
