"""The packed copy of A, and what it proves of A's own products."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from array_api_compat import is_cupy_array
from scipy import sparse

from ..core.arrays import Floats
from ..core.selection import Pick
from ..core.variances import Variance
from ..kernels import packed_on_device
from ..kernels.centring import Y_ROUNDING, Centring
from ..kernels.packing import Packed, pack, packed_bytes
from ..matrix.base import Explored, Probe
from ..matrix.by_columns import LowRank
from ..matrix.columns import Columns
from ..matrix.last_sweep import LastSweep
from ..matrix.tiled import TiledMatrix
from ..support.config import as_size
from ..support.notices import notice
from ..tiles.base import PlacedTiles, Tiles
from ..tiles.graphs import Pass, add
from ..tiles.kept import KeptTiles
from ..tiles.scratch import ScratchError

_FLOAT32 = 2e-6  # of a column's norm: what a product in float32 may be off by
_UNEVEN = 10  # of the roots of the rows' weights; beyond it, rounding Y would blur the light rows
_UNMOVED = 0.005  # of ‖y‖; what it may have moved by on an exact copy, which has no errors to match
_MOST_DOUBTFUL = 8  # working sets; where a bound leaves more columns than that, A is swept itself
_WITHOUT_COPY = "so the search reads the matrix itself several times"


class OnDeviceError(ScratchError):
    """Tiles of other array libraries are not packed."""


def copy_bytes(tiles: PlacedTiles) -> int:
    source, layout = tiles.source, tiles.layout
    entries = source.nbytes // (source.array.dtype.itemsize + 4) if source.sparse else None
    return packed_bytes(layout.shape, layout.grid[0], entries)


def copy_with_room(tiles: PlacedTiles) -> KeptTiles | None:
    """To be made in the first read. All searches on these tiles share one."""
    known = next((kept for kept in tiles.copies if kept.holding.make is _packed), None)
    kept = known or KeptTiles.if_room(tiles, _packed, copy_bytes(tiles))
    if kept is None and not tiles.resident:
        notice(
            f"there is no room for a packed copy of {as_size(copy_bytes(tiles))}, in memory or on "
            f"the scratch disk, {_WITHOUT_COPY}; name a larger disk as temporary-directory in "
            "Dask's configuration"
        )
    return kept


def rounding_errors(kept: KeptTiles) -> Floats | None:
    """None if the copy could not be made."""
    try:
        return stored_errors(kept)
    except ScratchError as error:
        if not (isinstance(error, OnDeviceError) or kept.placed.resident):
            notice(f"the packed copy could not be written ({error}), {_WITHOUT_COPY}")
        return None


def stored_errors(tiles: Tiles) -> Floats:
    """‖a − â‖₂ of the columns as they are stored."""
    own = {at: tiles.layout.columns(at).start for at in tiles.layout.positions}
    panels = tiles.visit(Pass("rounding-errors", _squared_errors, add, None, own), touched=0)
    return np.sqrt(np.concatenate([panels[left] for left in sorted(panels)]))


@dataclass(frozen=True)
class PackedCopy:
    tiles: Tiles
    known: Columns
    centring: Centring
    variance: Variance
    errors: Floats
    is_exact: bool
    last_sweep: LastSweep = field(default_factory=LastSweep, init=False)

    @classmethod
    def of(cls, tiles: Tiles, exact: TiledMatrix, rounding: Any) -> "PackedCopy":
        known = exact.columns
        heaviest = 1.0 if known.root is None else known.root.max()
        errors = rounding * heaviest * known.weights + _FLOAT32 * known.lengths
        if known.doubt is not None:  # the column's scale may be off by as much again
            errors += known.doubt
        # |âᵀy − âᵀŷ| ≤ ‖â‖‖y − ŷ‖, where it is y that has the rows' weights.
        rounds_y = known.root is None or heaviest <= _UNEVEN * known.root[known.root > 0].min()
        if rounds_y:
            errors += Y_ROUNDING * heaviest * (known.unweighted_lengths + rounding * known.weights)
        centring = replace(exact.centring, shift_first=True, float32_ok=True, rounds_y=rounds_y)
        return cls(tiles, known, centring, exact.variance, errors, not np.any(rounding))

    def matrix(self) -> TiledMatrix:
        matrix = TiledMatrix(self.tiles, self.known, self.centring, self.variance, np.float32)
        matrix.last_sweep = self.last_sweep
        return matrix

    def bounds(self, probe: Probe, slack: float = 1.0) -> Explored | None:
        pick = Pick(_MOST_DOUBTFUL * probe.pick.count, probe.bars, probe.pick.nonnegative)
        found = self.widened(replace(probe, pick=pick), slack)
        return found if found.best.counts().max() < pick.count else None

    def widened(self, probe: Probe, slack: float) -> Explored:
        """With y from A's own columns, |aᵀy| ≤ |âᵀy| + ‖a − â‖‖y‖.

        Where the copy makes its own ŷ, the bound has ‖a‖‖y − ŷ‖ more. The ŷ of its last sweep
        serves again if it is as close as that, or nearly unmoved on an exact copy. Its distance
        then widens the margin.
        """
        matrix, known, x = self.matrix(), self.known, probe.x
        if not matrix.sums_grams:
            length = np.sqrt(known.mass) if self.variance is Variance.L1 else 1.0
            margin = LowRank(np.full((len(x), 1), slack * length), self.errors[None, :])
            return matrix.explore(probe, margin)
        apart = np.vecdot(np.abs(x.value), self.errors[x.index])
        length = np.sqrt(1 + (known.lost(x) ** 2).sum(axis=1)) + apart
        margin = LowRank(slack * np.c_[length, apart], np.array([self.errors, known.lengths]))
        last = self.last_sweep.nearest_to(x, known.lengths + self.errors)
        if last and (last.distances <= np.maximum(apart, _UNMOVED * self.is_exact)).all():
            margin = replace(margin, rows=margin.rows + last.distances[:, None])
            return matrix.picked_from(last.products, probe.pick, margin)
        return matrix.explore(probe, margin)


def _packed(tile: Any) -> Any:
    if is_cupy_array(tile):
        return packed_on_device.pack(tile)
    return pack(tile) if isinstance(tile, np.ndarray) or sparse.issparse(tile) else OnDeviceError()


def _squared_errors(tile: Packed, shared: None, left: int) -> dict[int, Floats]:
    return {left: tile.grid[:, 2].copy()}
