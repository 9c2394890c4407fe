"""What a sweep of the full-size matrix's 3,200 tiles costs in Dask, without the arithmetic."""

import time

import dask
import numpy as np

from am24_dask.core.rows import SparseRows
from am24_dask.core.selection import Pick
from am24_dask.matrix.base import Meter
from am24_dask.matrix.prepare import place, surveyed
from am24_dask.matrix.survey import Wishes
from am24_dask.search.options import Options
from am24_dask.solver import with_defaults

from .planted import planted
from .tools import local_cluster, timed

TILES, STARTS = 3200, 32


def overhead(client, resident):
    A = planted(16, TILES * 128, (16, 128))[0]
    how = Options.checked(A.shape[1], with_defaults({})).preparation
    with dask.config.set(
        {"am24.tile-size": 8 * 16 * 128, "am24.resident-memory": resident * 10**9}
    ):
        matrix = surveyed(place(A, client, None, meter := Meter()), how, Wishes(), meter)
        x = SparseRows.units(np.arange(STARTS))
        matrix.sweep(x, Pick(112))
        # The scheduler shares its thread with the client's networking, which so counts as its.
        before = np.array([client.run_on_scheduler(time.thread_time), time.thread_time()])
        matrix.sweep(x, Pick(112))
        return np.array([client.run_on_scheduler(time.thread_time), time.thread_time()]) - before


if __name__ == "__main__":
    with local_cluster() as client:
        for resident in (False, True):
            scheduler, driver = overhead(client, resident)
            state = "resident" if resident else "streamed"
            print(
                f"{state}: scheduler {scheduler:.2f} s, driver {driver:.2f} s of CPU for each sweep"
            )
        y = np.ones((STARTS, 6000))
        seconds = timed(lambda: client.submit(len, y, pure=False).result(), 9)[0]
        print(f"Y to one worker ({y.nbytes / 1e6:.1f} MB): {1e3 * seconds:.0f} ms")
