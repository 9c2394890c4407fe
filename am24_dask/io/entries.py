"""Some entries of a sparse matrix, as a reader finds them and a store takes them."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..core.arrays import Array


class Entries(NamedTuple):
    rows: Array
    columns: Array
    values: Array


def as_csr(parts: list[Entries], shape: tuple[int, int], dtype: Any) -> Any:
    """Entries that repeat add up."""
    if not parts:
        return sparse.csr_array(shape, dtype=dtype)
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array((values, (rows, columns)), shape)
