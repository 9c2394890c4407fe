"""What noticing changed data costs: checksums in each sweep, and a checkpoint's fingerprint."""

import time
import warnings
from contextlib import contextmanager
from unittest.mock import patch

import dask
import dask.array as da
import numpy as np

import am24_dask as am
from am24_dask.first_read import prepare
from am24_dask.kernels import surveying
from am24_dask.tiles import changes

from . import generated
from .planted import planted
from .tools import scratch


@contextmanager
def clocked(module, name, clock=time.thread_time):
    """Yields the list of the CPU seconds of each call."""
    spent, function = [], getattr(module, name)

    def timed(*arguments, **named):
        began = clock()
        found = function(*arguments, **named)
        spent.append(clock() - began)
        return found

    with patch.object(module, name, timed):
        yield spent


def share(source):
    """Of a streamed sweep of 64 starts."""
    with clocked(changes, "checksum") as spent:
        began = time.process_time()
        am.solve(source, method="plain", max_iter=4, tol=0, random_state=0)
    return sum(spent) / (time.process_time() - began)


def share_of_first_read(source, checkpoint):
    with (
        clocked(surveying, "fingerprint_of") as spent,
        clocked(prepare, "survey", time.process_time) as seconds,
    ):
        am.solve(source, checkpoint=checkpoint, missing="mean", random_state=0)
    checkpoint.unlink()
    return sum(spent) / sum(seconds)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for dtype in (np.float64, np.float32):
        with scratch() as folder, dask.config.set({"am24.resident-memory": 0}):
            A = planted(3000, 40_000, (3000, 1000))[0].astype(dtype)
            am.convert(A, folder / "converted.zarr")
            da.to_zarr(A, folder / "plain.zarr")
            share(folder / "converted.zarr")  # imports what it needs
            for name in ("converted.zarr", "plain.zarr"):
                print(
                    f"{name}, {np.dtype(dtype)}: {share(folder / name):.1%} of the processor's time"
                )
            if dtype is np.float64:
                generated.genotypes(folder / "a.bed", 6000, 50_000)
            for file in (folder / "converted.zarr", *folder.glob("*.bed")):
                cost = min(share_of_first_read(file, folder / "run") for _ in range(2))
                print(f"{file.name}: the fingerprint is {cost:.1%} of the first read")
