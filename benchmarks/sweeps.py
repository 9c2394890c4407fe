"""One sweep of one packed tile on one core, from Y to each start's 232 candidates.

Each y is one of the tile's columns. With a floor, only products above a quarter of a column's norm
are wanted, as when a solve confirms a strong component.

With --against, another checkout takes turns with this one. For AVX2 on a newer processor, its
compiler and its BLAS are held to that set too.
"""

import argparse
import json
import os
import subprocess
import sys
from itertools import product
from pathlib import Path

import numpy as np
from _am24_native import portable

from . import generated
from .tools import scratch

ROWS, SNPS, COLUMNS = 6000, 60_000, 20_000  # the tiles are larger than the CPU's caches
_HELD_TO = {
    "avx2": {"NUMBA_CPU_NAME": "znver3", "NUMBA_CPU_FEATURES": "", "OPENBLAS_CORETYPE": "Haswell"}
}

_SWEEPER = """
import json, sys, time
import numpy as np
from am24_dask.core.selection import Pick
from am24_dask.kernels.centring import Centring
from am24_dask.kernels.column_panels import Batch, Place, sweep_panel
from am24_dask.kernels.packed_kernels import host_array
from am24_dask.kernels.packing import Packed, pack
file, n, p = sys.argv[1], *map(int, sys.argv[2:])
generator = np.random.default_rng(0)
tiles = {
    ".bed": Packed.of_plink(np.fromfile(file, np.uint8, offset=3).reshape(-1, n // 4), n),
    "bytes": pack(generator.standard_normal((n, p), np.float32)),
}
def prepared(tile):
    parts = (host_array(tile.take(slice(j, j + 2000))) for j in range(0, tile.shape[1], 2000))
    mean, spread = np.hstack([[np.nanmean(part, 0), np.nanstd(part, 0)] for part in parts]) * 1.0
    weights, ones = 1 / (spread.astype(float) * n**0.5), np.ones(tile.shape[1])
    rounds = hasattr(Centring, "rounds_y")
    centring = Centring(mean.astype(float), mean.astype(float), True, True, None, *[True][:rounds])
    return Place(slice(None), 0, centring, weights, None, 1e-3 * ones[None], None, *[ones][:rounds])
places = {kind: prepared(tile) for kind, tile in tiles.items()}
for line in sys.stdin:
    kind, starts, floor = json.loads(line)
    some = generator.choice(tiles[kind].shape[1], starts)
    y = np.nan_to_num(host_array(tiles[kind].take(some)) - places[kind].centring.mean[some])
    y = np.ascontiguousarray((y / np.linalg.norm(y, axis=0)).T, np.float32)
    began = time.perf_counter()
    sweep_panel(tiles[kind], Batch(y, Pick(232, floor), None, np.ones((starts, 1))), places[kind])
    print((time.perf_counter() - began) / np.prod(tiles[kind].shape), flush=True)
"""


def sweeper(checkout, file, instructions, cache):
    settings = {"PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1"}
    settings |= {"DASK_AM24__INSTRUCTIONS": instructions, "NUMBA_CACHE_DIR": str(cache)}
    return subprocess.Popen(
        [sys.executable, "-c", _SWEEPER, file, str(ROWS), str(COLUMNS)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        cwd=checkout,
        env=os.environ | settings | _HELD_TO.get(instructions, {}),
    )


def nanoseconds(process, *case):
    print(json.dumps(case), file=process.stdin, flush=True)
    return 1e9 * float(process.stdout.readline())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, help="another checkout")
    other = parser.parse_args().against
    checkouts = [Path(__file__).parents[1], *([other.resolve()] if other else [])]
    with scratch() as folder:
        generated.genotypes(file := folder / "a.bed", ROWS, SNPS)
        for name in portable.instruction_sets()[1:]:
            processes = [sweeper(checkout, file, name, folder / name) for checkout in checkouts]
            for case in product((".bed", "bytes"), (12, 32), (0.25, 0.0)):
                runs = [[nanoseconds(one, *case) for one in processes] for _ in range(8)]
                ours, *theirs = np.median(runs[1:], axis=0)
                print(
                    "{}, {}, {} starts, floor {}:".format(name, *case),
                    f"{ours:.2f} ns an entry",
                    *(f"against {time:.2f}, {time / ours:.1f}× as fast" for time in theirs),
                    flush=True,
                )
            for process in processes:
                process.communicate()
