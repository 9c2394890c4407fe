"""Telling Dask and dask-cuda which values are on a card, and how large they are."""

import asyncio
import sys
from functools import cache
from importlib import import_module
from typing import Any

from dask.sizeof import sizeof

from ..kernels import cuda
from ..kernels.card_check import checked_card
from ..kernels.packed_on_device import PackedOnDevice


async def prepared_card() -> tuple[str, int]:
    """On a worker, before it gets any tile. As `cuda.card`."""
    card = await asyncio.to_thread(checked_card)  # compiling must not stop its heartbeat
    _register()
    return card


@cache
def _register() -> None:
    """Else a sparse tile counts as a few bytes, and both kinds are spilled as the host's."""
    matrix = cuda.sparse_library().csr_matrix
    sizeof.register(matrix, _sparse_bytes)
    if "dask_cuda" in sys.modules:
        is_device_object = import_module("dask_cuda.is_device_object").is_device_object
        is_device_object.register((PackedOnDevice, matrix), lambda tile: True)


def _sparse_bytes(matrix: Any) -> int:
    return int(matrix.data.nbytes + matrix.indices.nbytes + matrix.indptr.nbytes)
