"""The GPU's tests, and then the GPU beside all of this machine's cores. It needs no data.

python -m benchmarks.gpu
"""

import argparse
import os
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import dask
import numpy as np

import am24_dask as am
from am24_dask.core.selection import Pick
from am24_dask.io.persist import filled, to_be_persisted
from am24_dask.kernels import cuda
from am24_dask.kernels.card_check import checked_card
from am24_dask.kernels.centring import Centring
from am24_dask.kernels.column_panels import Batch, Place, sweep_panel
from am24_dask.kernels.packed_on_device import PackedOnDevice
from am24_dask.kernels.packing import Packed

from . import generated
from .fields import SNPS
from .text import documents
from .tools import scratch, timed

_PEOPLE = 6000


def bandwidth(p):
    """Of a sweep of one tile of genotypes, beside a plain copy on the card."""
    generator = np.random.default_rng(0)
    calls = generator.integers(256, size=(p, _PEOPLE // 4), dtype=np.uint8)
    tile, mean = PackedOnDevice.of_plink(Packed.of_plink(calls, _PEOPLE)), np.ones(p)
    batch = Batch(generator.normal(size=(32, _PEOPLE)), Pick(232))
    place = Place(slice(0, _PEOPLE), 0, Centring(mean, mean, True, True), None)
    sweep = timed(partial(sweep_panel, tile, batch, place), 9)[0]
    floats = cuda.empty((p, _PEOPLE), np.float32)
    copy = timed(lambda: floats.copy()[:1, :1].get(), 9)[0]  # the download waits for it
    moved, most = (calls.nbytes + 2 * floats.nbytes) / sweep, 2 * floats.nbytes / copy
    print(
        f"a sweep for 32 starts: {1e9 * sweep / (p * _PEOPLE):.4f} ns an entry. It moves "
        f"{moved / 1e9:.0f} GB/s, which is {moved / most:.0%} of a copy's {most / 1e9:.0f} GB/s"
    )


def report(name, gpu, cpu):
    shared = len(np.intersect1d(gpu.components.indices, cpu.components.indices))
    print(
        f"{name}: {gpu.seconds:.2f} s against {cpu.seconds:.2f} s on {os.cpu_count()} cores "
        f"({cpu.seconds / gpu.seconds:.1f}×)\n  variance {gpu.explained_variance.sum():.7g} "
        f"against {cpu.explained_variance.sum():.7g}; {shared} of "
        f"{len(set(cpu.components.indices))} columns are the same",
        flush=True,
    )


def in_memory(name, A, **options):
    runs = (
        am.solve(A, device=d, random_state=0, progress=False, **options) for d in ("cuda", "cpu")
    )
    report(name, *runs)


def genotypes(p, folder):
    generated.genotypes(file := folder / "a.bed", _PEOPLE, p)
    options, runs = SNPS | {"n_components": 10, "random_state": 0, "progress": False}, []
    for device in ("cuda", "cpu"):
        filled(data := to_be_persisted(am.open_matrix(file), None), None, device, progress=False)
        runs.append([am.solve(data, device=device, **options | {"n_nonzero": s}) for s in (50, 20)])
    for name, *pair in zip(("first", "later"), *runs, strict=True):
        report(f"a {name} question of {_PEOPLE:,} × {p:,} persisted genotypes", *pair)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--columns", type=int, default=2_000_000, help="of the genotypes")
    parser.add_argument("--no-tests", action="store_true")
    arguments = parser.parse_args()
    try:
        print("on", checked_card()[0], flush=True)
    except ValueError as error:
        raise SystemExit(f"skipped: {error}") from None
    tests = [sys.executable, "-m", "pytest", "-q", "-m", "gpu", "tests/kernels"]
    failed = not arguments.no_tests and subprocess.call(tests, cwd=Path(__file__).parents[1])
    warnings.simplefilter("ignore")
    p = arguments.columns
    with dask.config.set(num_workers=os.cpu_count()), scratch() as folder:
        bandwidth(p // 25)
        dense = np.random.default_rng(0).standard_normal((_PEOPLE, p // 50), np.float32)
        dense[:, :16] += dense[:, -1:]
        in_memory("dense", dense, n_nonzero=16)
        in_memory("dense, plain", dense, n_nonzero=16, method="plain", n_starts=256)
        in_memory("sparse, plain", documents(p // 20, 102_660, 270, 0), n_nonzero=5, method="plain")
        genotypes(p, folder)
    sys.exit(failed)
