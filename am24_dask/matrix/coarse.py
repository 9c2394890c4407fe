"""A sketch's columns in bytes, from which a sweep picks several times faster than from floats.

That may miss a column which is nearly tied with the last one picked. A sketch can afford it, since
a sweep of A or of its copy has the last word.
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, Flags, Floats
from ..core.rows import SparseRows
from ..core.selection import Pick
from ..kernels.centring import Centring
from ..kernels.packed_kernels import Rounded
from ..kernels.packing import Packed, pack
from ..support.native import loops
from ..support.threads import in_shares

WORTH_BYTES = 2**20  # entries; fewer stay in the CPU's cache as floats
_SELECTIVE = 8  # columns for each that is picked; with fewer, their own products take as long
_COARSEST = 0.04  # of a start's largest product: what the bytes may be off by
_NEGLIGIBLE = 1e-4  # of ‖y‖, beside the rounding to bytes
_BITS = 7  # of Y, which even AVX2 multiplies as bytes
_PACKING = 64  # multiplications take as long as packing an entry


@dataclass(frozen=True)
class CoarseColumns:
    storage: Array  # float32; its rows are the columns, divided by the unit
    unit: float
    shares: list[tuple[slice, Packed]]  # of the columns, one for each thread

    @classmethod
    def of(cls, storage: Array, unit: float) -> "CoarseColumns":
        work = _PACKING * storage.size
        return cls(storage, unit, in_shares(lambda s: (s, pack(storage[s].T)), len(storage), work))

    def picked(
        self, y: Floats, removed: Floats, w: Floats, live: Flags, pick: Pick
    ) -> SparseRows | None:
        """Of YA − ``removed`` W, with their values in float32. None if the bytes would not pay, or
        are too coarse, as they are once deflation has taken nearly all of the columns.
        """
        if pick.count * _SELECTIVE >= len(live):
            return None
        rough = self._roughly_picked(y, removed, w, live, pick)
        singles, v = y.astype(np.float32), np.empty(rough.value.shape)
        in_shares(
            lambda r: loops.products_at(singles[r], self.storage, rough.index[r], v[r]),
            len(y),
            8 * v.size * y.shape[1],
        )
        v = v * self.unit - np.einsum("rk,krc->rc", removed, w[:, rough.index])
        v *= rough.value != 0
        errors, tops = np.abs(v - rough.value).max(axis=1), np.abs(v).max(axis=1)
        is_close = (errors <= _COARSEST * tops).all()
        return pick.among(SparseRows(rough.index, v)) if is_close else None

    def _roughly_picked(
        self, y: Floats, removed: Floats, w: Floats, live: Flags, pick: Pick
    ) -> SparseRows:
        coarse = Rounded.of(y, _BITS)
        # Schur's deflation leaves y with no part along the removed scores, but for rounding.
        is_corrected = np.abs(removed).max(initial=0) > _NEGLIGIBLE

        def best_in(columns: slice, codes: Packed) -> SparseRows:
            v = coarse.times(codes, Centring(), live[columns] * self.unit)
            if is_corrected:
                v -= removed @ (w[:, columns] * live[columns])
            best = pick(v)
            return SparseRows(best.index + columns.start, best.value)

        work = max(len(y), 8) * self.storage.size / 4
        each = in_shares(
            lambda s: [best_in(*one) for one in self.shares[s]], len(self.shares), work
        )
        return pick.merge([best for some in each for best in some])
