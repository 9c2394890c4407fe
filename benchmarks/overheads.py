"""What a sweep of 8 million columns in 3,200 chunks costs in Dask; with 8 rows, little else."""

import dask
import numpy as np

from am24_dask.core.corrections import Corrections
from am24_dask.core.rows import SparseRows
from am24_dask.core.selection import Pick
from am24_dask.first_read.prepare import surveyed
from am24_dask.search.options import Options
from am24_dask.tiles.meter import Meter
from am24_dask.tiles.placement import place

from .planted import planted
from .tools import cpu_seconds, local_cluster, timed

CHUNKS, STARTS = 3200, 32


def overhead(client, resident, cores):
    A = planted(8, CHUNKS * 2500, (8, 2500))[0]
    how = Options(method="plain").preparation
    with dask.config.set(
        {"am24.tile-size": 8 * 8 * 2500, "am24.resident-memory": resident * 10**9}
    ):
        matrix = surveyed(place(A, client, None, Meter()), how, Corrections())
        matrix.tiles.threads = cores  # so the graph has the tasks that it would have there
        x = SparseRows.units(np.arange(STARTS))
        matrix.sweep(x, Pick(112))
        before = cpu_seconds(client)
        for _ in range(3):
            matrix.sweep(x, Pick(112))
        return (cpu_seconds(client) - before) / 3


if __name__ == "__main__":
    with local_cluster() as client:
        for resident, cores in ((False, 8), (False, 80), (False, 800), (True, 800)):
            scheduler, driver = overhead(client, resident, cores)
            state = "resident" if resident else f"streamed as on {cores} cores"
            print(f"{state}: scheduler {scheduler:.2f} s, driver {driver:.2f} s of CPU a sweep")
        y = np.ones((STARTS, 6000))
        seconds = timed(lambda: client.submit(len, y, pure=False).result(), 9)[0]
        print(f"Y to one worker ({y.nbytes / 1e6:.1f} MB): {1e3 * seconds:.0f} ms")
