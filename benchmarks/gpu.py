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
_TEN = {"n_components": 10}
_PLAIN = {"method": "plain", "n_starts": 256}
_ORDINARY = _TEN | {"n_nonzero": "all"}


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


def wide(folder, scale):
    generated.genotypes(file := folder / "wide.bed", _PEOPLE, int(2_000_000 * scale))
    return file, {"first": SNPS | _TEN, "later": SNPS | _TEN | {"n_nonzero": 20}}


def tall(folder, scale):
    generated.genotypes(file := folder / "tall.bed", 50_000, int(40_000 * scale))
    return file, {"sparse": SNPS | _TEN, "ordinary": SNPS | _ORDINARY}


def dense(folder, scale):
    """Noise and eight dense factors, so that supports move as they do on real data."""
    generator, p = np.random.default_rng(0), int(100_000 * scale)
    left, right = (generator.standard_normal(s, np.float32) for s in ((_PEOPLE, 8), (8, p)))
    A, some = generator.random((_PEOPLE, p), np.float32), {"n_nonzero": 50}
    A += 0.03 * left @ right
    return A, {"sparse": some | _TEN, "plain": some | _PLAIN, "ordinary": _ORDINARY}


def text(folder, scale):
    A, some = documents(int(100_000 * scale), 102_660, 270, 0), {"n_nonzero": 5}
    return A, {"sparse": some | _TEN, "plain": some | _PLAIN}


def answered(source, questions, device):
    """The seconds and the result of each. A file is persisted, which is timed by itself."""
    if isinstance(source, Path):
        source = to_be_persisted(am.open_matrix(source), None)
        yield "persisting", timed(partial(filled, source, None, device, progress=False))[0], None
    for name, options in questions.items():
        solve = partial(am.solve, source, device=device, random_state=0, progress=False, **options)
        yield name, *timed(solve)


def compare(case, folder, scale):
    source, questions = case(folder, scale)
    both = (list(answered(source, questions, device)) for device in ("cuda", "cpu"))
    for (name, seconds, gpu), (_, on_cores, cpu) in zip(*both, strict=True):
        line = f"{case.__name__}, {name}: {seconds:.2f} s against {on_cores:.2f} s"
        line += f" on {os.cpu_count()} cores ({on_cores / seconds:.1f}×)"
        if gpu:
            shares = gpu.explained_variance / cpu.explained_variance
            total = gpu.explained_variance.sum() / cpu.explained_variance.sum()
            line += f", with {total:.6f} of their variance; by component, {shares.round(4)}"
        print(line, flush=True)


if __name__ == "__main__":
    cases = {case.__name__: case for case in (wide, tall, dense, text)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(cases)}")
    parser.add_argument("--scale", type=float, default=1.0, help="of each matrix's size")
    parser.add_argument("--no-tests", action="store_true")
    arguments = parser.parse_args()
    try:
        print("on", checked_card()[0], flush=True)
    except ValueError as error:
        raise SystemExit(f"skipped: {error}") from None
    tests = [sys.executable, "-m", "pytest", "-q", "-m", "gpu", "tests/kernels"]
    failed = not arguments.no_tests and subprocess.call(tests, cwd=Path(__file__).parents[1])
    warnings.simplefilter("ignore")
    bandwidth(int(300_000 * arguments.scale))
    with scratch() as folder:
        for name in arguments.cases or cases:
            compare(cases[name], folder, arguments.scale)
    sys.exit(failed)
