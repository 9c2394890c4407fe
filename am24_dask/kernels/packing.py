"""A tile in a byte or less for each entry, with each column in one run of bytes.

An entry is its column's offset plus its code times its column's step. A sparse tile keeps only its
stored entries, with their rows. An outlier would make the step too coarse for the rest of its
column, so it is kept apart, exactly.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..core.arrays import Array, Floats, Ints
from ..support.compiling import compiled

GAP = 255  # the code of NaN; the numbers have the codes below it
_PATCH = 2**17  # entries that are packed at a time, within the CPU's cache
_LANES = 16  # interleaved parts of a column, whose ranges all hold its bulk
_FAR = 4.0  # widths of the bulk; Gaussian columns of 64 to 50,000 rows then rarely have an outlier


@dataclass(frozen=True)
class Packed:
    shape: tuple[int, int]
    codes: Array  # uint8
    rows: Array  # of each code, if the tile is sparse; else empty
    outlier_rows: Ints
    outliers: Floats
    spans: Ints  # for each column: its first code and their number, and the same of its outliers
    grid: Floats  # for each column: the offset, the step, the squared error, and its range
    is_sparse: bool = False
    is_plink: bool = False  # four of PLINK's codes to a byte

    dtype = np.dtype(np.float32)

    @classmethod
    def of_plink(cls, calls: Array, n: int) -> "Packed":
        """``calls`` has a row of bytes for each variant, as a .bed file does."""
        (p, width), spans = calls.shape, np.zeros((len(calls), 4), np.intp)
        spans[:, 0], spans[:, 1] = np.arange(p) * width, width
        none = np.zeros(0, np.uint16), np.zeros(0, np.intp), np.zeros(0)
        grid = np.tile([0.0, 1.0, 0.0, 2.0], (p, 1))
        return cls((n, p), calls.reshape(-1), *none, spans, grid, is_plink=True)

    @property
    def parts(self) -> tuple[Any, ...]:
        """As the compiled loops take it."""
        return self.codes, self.rows, self.outlier_rows, self.outliers, self.spans, self.grid

    def __sizeof__(self) -> int:
        return sum(part.nbytes for part in self.parts)

    def take(self, columns: Ints | slice) -> "Packed":
        """Some columns. Their codes are shared, and not copied."""
        spans = self.spans[columns]
        return replace(
            self, shape=(self.shape[0], len(spans)), spans=spans, grid=self.grid[columns]
        )

    def compacted(self) -> "Packed":
        """Without the codes of the columns that were not taken, to be sent elsewhere."""
        codes, apart = self.spans[:, :2].copy(), self.spans[:, 2:].copy()
        return replace(
            self,
            codes=_gathered(self.codes, codes),
            rows=_gathered(self.rows, codes) if self.is_sparse else self.rows,
            outlier_rows=_gathered(self.outlier_rows, apart)
            if len(self.outliers)
            else apart[:0, 0],
            outliers=_gathered(self.outliers, apart) if len(self.outliers) else self.outliers,
            spans=np.c_[_spans_of(codes[:, 1]), _spans_of(apart[:, 1])],
        )


def packed_bytes(shape: tuple[int, int], row_panels: int, stored_entries: int | None) -> int:
    """About what all of a matrix takes; ``stored_entries`` is None for a dense one."""
    codes = shape[0] * shape[1] if stored_entries is None else 3 * stored_entries
    return codes + 64 * shape[1] * row_panels


def pack(tile: Any) -> Packed:
    """From a NumPy array or a SciPy matrix."""
    (n, p), is_sparse = tile.shape, sparse.issparse(tile)
    if is_sparse:
        tile = tile.tocsc()
        edges = tile.indptr.astype(np.intp)
        rows = tile.indices.astype(np.uint16 if n <= 2**16 else np.uint32)
    else:
        edges, rows = np.arange(p + 1) * n, np.zeros(0, np.uint16)
    codes, grid = np.empty(edges[-1], np.uint8), np.zeros((p, 4))
    places, outliers = [np.zeros(0, np.intp)], [np.zeros(0)]
    width = max(16, _PATCH * p // max(1, edges[-1]))
    for left in range(0, p, width):
        own = edges[left : left + width + 1]
        values = tile.data[own[0] : own[-1]] if is_sparse else tile[:, left : left + width].T
        values = np.require(values, np.float64, ("C", "A", "W")).reshape(-1)
        found = _encode(values, own - own[0], codes[own[0] : own[-1]], grid[left : left + width])
        places.append(found + own[0])
        outliers.append(values[found])
    at = np.concatenate(places)
    spans = np.c_[_spans_of(np.diff(edges)), _spans_of(np.diff(np.searchsorted(at, edges)))]
    outlier_rows = rows[at].astype(np.intp) if is_sparse else at % n
    return Packed(
        (n, p), codes, rows, outlier_rows, np.concatenate(outliers), spans, grid, is_sparse
    )


def _spans_of(counts: Ints) -> Ints:
    return np.c_[np.cumsum(counts) - counts, counts]  # type: ignore[no-any-return]


@compiled()
def _gathered(array: Array, spans: Ints) -> Array:
    found, filled = np.empty(spans[:, 1].sum(), array.dtype), 0
    for j in range(len(spans)):
        source, target = array[spans[j, 0] :], found[filled:]
        for k in range(spans[j, 1]):
            target[k] = source[k]
        filled += spans[j, 1]
    return found


@compiled("reassoc", "contract")
def _encode(values: Floats, edges: Ints, codes: Array, grid: Floats) -> Ints:
    """Fill in the codes and the grid of some columns. Returns the places of their outliers."""
    places, n_outliers = np.empty(len(values), np.intp), 0
    lanes = np.empty((2, _LANES))
    for j in range(len(grid)):
        column, own = values[edges[j] : edges[j + 1]], codes[edges[j] : edges[j + 1]]
        low, step = _offset_and_step(column, lanes[0], lanes[1])
        per_step, error, apart = 1 / step, 0.0, 0
        for i in range(len(column)):
            offset = column[i] - low
            code = np.rint(offset * per_step)
            fits = (code >= 0) & (code < GAP)
            error += (offset - code * step) ** 2 if fits else 0.0
            apart += (code < 0) | (code >= GAP)
            own[i] = np.int32(code if fits else GAP)
        grid[j, 0], grid[j, 1], grid[j, 2], grid[j, 3] = low, step, error, GAP * step
        for i in range(len(column) if apart else 0):
            if own[i] == GAP and column[i] == column[i]:
                places[n_outliers] = edges[j] + i
                n_outliers += 1
                grid[j, 3] = max(grid[j, 3], abs(column[i] - low))
    return places[:n_outliers]


@compiled()
def _offset_and_step(column: Floats, least: Floats, most: Floats) -> tuple[float, float]:
    """A grid over the column's range without its outliers. Small integers get a step of 1."""
    for lane in range(_LANES):
        least[lane], most[lane] = np.inf, -np.inf
    for start in range(0, len(column), _LANES):
        for lane in range(np.uintp(min(_LANES, len(column) - start))):
            value, low, high = column[np.uintp(start) + lane], least[lane], most[lane]
            # Adding 0 keeps these from becoming masked stores, which are slow.
            least[lane] = (value if value < low else low) + 0.0
            most[lane] = (value if value > high else high) + 0.0
    low, high, bulk_low, bulk_high = np.inf, -np.inf, -np.inf, np.inf
    for lane in range(_LANES):
        low, high = min(low, least[lane]), max(high, most[lane])
        bulk_low, bulk_high = max(bulk_low, least[lane]), min(bulk_high, most[lane])
    if low >= high:  # a step of 1 could be beyond float32 in the units of the column's other tiles
        return (low if low == high else 0.0), 1e-300
    reach = _FAR * (bulk_high - bulk_low)
    if reach >= 0 and (low < bulk_low - reach or high > bulk_high + reach):
        near_low, near_high, beyond = bulk_low, bulk_high, 0
        for value in column:
            if value < bulk_low - reach or value > bulk_high + reach:
                beyond += 1
            elif value == value:
                near_low, near_high = min(near_low, value), max(near_high, value)
        if beyond <= len(column) // 32 + 1:  # each takes 16 bytes
            low, high = near_low, near_high
    is_whole = high - low <= GAP
    for i in range(len(column) if is_whole else 0):
        if abs(column[i] - np.rint(column[i])) > 0:
            is_whole = False
            break
    return low, 1.0 if is_whole else max((high - low) / (GAP - 1), 1e-300)
