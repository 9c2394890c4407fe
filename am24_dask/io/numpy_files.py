"""NumPy's .npy and .npz, and SciPy's sparse .npz."""

import zipfile
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from .dataset import Dataset, check_size
from .request import Request, reading
from .stored import StoredDense


@dataclass(frozen=True)
class _Mapped:
    """Mapped anew for each slice, so that its pages do not stay on our account."""

    path: str

    def __call__(self) -> AbstractContextManager[Any]:
        return nullcontext(np.load(self.path, mmap_mode="r", allow_pickle=False))


def read_npy(where: str, request: Request) -> Dataset:
    with Path(where).open("rb") as file:
        _checked_shape(where, file)
    return Dataset(StoredDense(where, _Mapped(where)))


def read_npz(where: str, request: Request) -> Dataset:
    with reading(where):
        archive = zipfile.ZipFile(where)
    with archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        shapes = {name[:-4]: _checked_shape(where, archive.open(name)) for name in members}
    if {"format", "shape", "data"} <= shapes.keys():
        with reading(where), np.load(where, allow_pickle=False) as arrays:
            n, p = map(int, arrays["shape"])
        check_size(where, n, p, shapes["data"][0])
        with reading(where):
            matrix = sparse.load_npz(where)
            getattr(matrix, "check_format", lambda: None)()  # the kernels trust the indices
        return Dataset(matrix)
    key = request.choose(where, (name for name, shape in shapes.items() if len(shape) == 2))
    with reading(where), np.load(where, allow_pickle=False) as arrays:
        matrix = arrays[key]
    return Dataset(matrix)


def _checked_shape(where: str, file: Any) -> tuple[int, ...]:
    with reading(where):
        old = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape = read(file)[0]
    if len(shape) == 2:
        check_size(where, shape[0], shape[1], shape[0] * shape[1], lazy=True)
    return shape
