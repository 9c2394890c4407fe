"""The loops. Every instruction set's module has the same ones, and gives the same bits.

A loop's last arrays are its output, which the caller allocates. Those called "add" or "fold" add to
theirs, unless they say otherwise. ``terms`` has three rows: each column's mean, what stands in for
its gaps, and its factor. An entry is prepared as (a − mean) × factor.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]
_Floats: TypeAlias = NDArray[np.float64]
_Singles: TypeAlias = NDArray[np.float32]
_Ints: TypeAlias = NDArray[np.int64]
_Flags: TypeAlias = NDArray[np.bool_]
_Bytes: TypeAlias = NDArray[np.uint8]
_Words: TypeAlias = NDArray[np.uint64]

_Limit: TypeAlias = tuple[int, int, float, bool]  # the rule, s, γ, and whether x is nonnegative
_Compressed: TypeAlias = tuple[_Array, _Array, _Array]  # SciPy's indptr, indices and data
_Packed: TypeAlias = tuple[Any, ...]  # `Packed.for_loops`
_PartnerColumns: TypeAlias = NDArray[np.int32] | NDArray[np.int16]  # or their last bits, if near
_Partners: TypeAlias = tuple[_PartnerColumns, NDArray[np.int8]]
_Pairs: TypeAlias = tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.int8]]
_Lists: TypeAlias = tuple[_Floats, _Floats, NDArray[np.int32], _Floats, _Floats, bool]

def instruction_sets() -> list[str]:
    """Those that this processor has, the best last."""

# Selection and steps

def select(
    values: _Array, floor: _Floats, nonnegative: bool, index: _Ints, value: _Floats, /
) -> None:
    """Each row's largest entries above its floor, in the order of their indices; then zeros."""

def mark_same(
    edges: _Ints, columns: _Ints, values: _Floats, share: float, marks: _Flags, /
) -> None:
    """Of the first sparse vectors with each of the others: whether the cosine of their signs is
    above ``share`` in size. The columns of each ascend.
    """

def widen(
    v: _Floats,
    weights: _Floats,
    margin_rows: _Floats,
    margin_columns: _Floats,
    nonnegative: bool,
    squares: _Floats,
    /,
) -> None:
    """Weigh the columns of v and sum each row's squares. Then move each entry further from 0, or
    upwards if only positive ones count, by the product of the margin's two factors.
    """

def mark_within_reach(
    v: _Floats,
    bars: _Floats,
    doubts: _Floats,
    lengths: _Floats,
    nonnegative: bool,
    marks: _Flags,
    /,
) -> None:
    """The columns in which some entry, with its row's doubt times their length, reaches its bar."""

def objective_of(rule: int, norm: float, x: _Floats, gamma: float, /) -> float:
    """f(x), from ``norm`` = ‖Ax‖."""

def x_steps(limit: _Limit, v: _Floats, x: _Floats, bar: _Floats, gamma: _Floats, /) -> None:
    """For each row: the best unit x, the size above which a left-out entry counts, and γ."""

def judge_steps(
    limit: _Limit,
    tol: float,
    norm: _Floats,
    x: _Floats,
    v: _Floats,
    following: _Floats,
    gamma: _Floats,
    verdicts: _Floats,
    /,
) -> None:
    """Four rows: the objective, the merit, the least gain of the step, and if it has converged."""

def improve_each(
    sets: tuple[_Array, int, float],
    allowed: _Flags,
    limit: _Limit,
    control: tuple[float, int, int, _Floats, bool],
    shakes: _Ints,
    seeds: _Ints,
    x: _Floats,
    facts: _Floats,
    /,
) -> int:
    """Take each row of x a step, and then to the best end that it leads to on its working set.

    A row with negative ``shakes`` only climbs. Its six facts are ‖Ax‖, the objective, the merit, γ,
    the bar, and whether it has converged. Returns the number of steps. local.hpp has the members of
    ``sets`` and ``control``.
    """

# Dense matrices

def sums_about(
    tile: _Array, weights: _Floats, origin: _Floats, of_sizes: bool, sums: _Floats, /
) -> None:
    """Add the weighted sums of a − origin, or of its size; and of its square."""

def column_sums(
    columns: _Floats,
    weights: _Floats,
    skips_gaps: bool,
    is_l1: bool,
    center: bool,
    sums: _Floats,
    /,
) -> None:
    """For each row of ``columns``: the four arguments of `Moments.about`, and its L1 norm."""

def add_left_products(
    tile: _Array, has_columns_as_rows: bool, y: _Floats, fill: _Floats, v: _Floats, /
) -> None:
    """YA with ``fill`` for NaN, for so few starts that casting A for BLAS would cost more."""

def sparse_scores(tile: _Array, index: _Ints, value: _Floats, mean: _Floats, u: _Floats, /) -> None:
    """(A − mean) Xᵀ, where X has ``value`` at ``index``, and ``mean`` has their shape."""

def write_columns(
    tile: _Array, has_columns_as_rows: bool, terms: _Floats, slots: _Ints, out: _Array, /
) -> None:
    """Each prepared column goes to the row of ``out`` that its slot names."""

def fold_dense(
    tile: _Array, terms: _Floats, bucket: _Ints, signs: _Floats, sums: _Singles, /
) -> None:
    """Each prepared row, times its sign, goes to the row of ``sums`` that is its bucket."""

def weighted_rows(tile: _Array, across: _Floats, sums: _Floats, /) -> None:
    """Each row's product with ``across``, without its gaps; and the sum of ``across`` at those."""

def products(y: _Singles, rows: _Singles, v: _Singles, /) -> None:
    """Y times the transpose of ``rows``."""

def products_at(y: _Singles, rows: _Singles, index: _Ints, v: _Floats, /) -> None:
    """The same, but for each start only with the rows in its row of ``index``."""

def combine(rows: _Array, slots: _Ints, x: _Floats, u: _Floats, /) -> None:
    """Add X times ``rows``, where X has the values ``x`` at ``slots``."""

def submatrices(gram: _Floats, index: _Ints, blocks: _Floats, /) -> None:
    """The principal one for each row of ``index``."""

# Sparse matrices, whose lines are the rows of CSR or the columns of CSC

def entry_sums(
    csr: _Compressed, weights: _Floats, origin: _Floats, skips_gaps: bool, sums: _Floats, /
) -> None:
    """Add eight numbers for each column, over its stored entries: their number in rows of some
    weight, their weight, and that without gaps; the sums of a − origin, of its square and of its
    size; and, if it skips gaps, the heaviest entry, with its weight.
    """

def is_canonical(lines: _Compressed, length: int, /) -> bool:
    """Whether each line's places ascend strictly. One outside ``length`` is an error."""

def line_sums(lines: _Compressed, of_squares: bool, sums: _Floats, /) -> None:
    """Of the entries that are finite."""

def weighted_lines(lines: _Compressed, across: _Floats, sums: _Floats, /) -> None:
    """As `weighted_rows`."""

def entries_at(lines: _Compressed, is_wanted: NDArray[np.bool_], /) -> tuple[_Ints, _Ints]:
    """Those at the wanted places: where each line's begin among them, and their numbers."""

def add_lines(lines: _Compressed, index: _Ints, x: _Floats, sums: _Floats, /) -> None:
    """X times the lines, where X has the values ``x`` at ``index``."""

def add_line_products(lines: _Compressed, down: _Floats, v: _Floats, /) -> None:
    """Of each line with the first columns of ``down``. v has a row for each of those."""

def touched_rows_trip(
    csr: _Compressed,
    slots: NDArray[np.int32],
    x: _Floats,
    rest: _Floats,
    mean: _Floats,
    weights: _Floats,
    is_l1: bool,
    mass: _Floats,
    v: _Floats,
    /,
) -> None:
    """Add the mass of u = Ax + rest, and (A − mean)ᵀy. In x and v the starts come last, and
    ``slots`` has each column's row in x, or −1.
    """

def add_pair_sums(
    csr: _Compressed, weights: _Floats, products: _Floats, totals: _Floats, /
) -> None:
    """The first rows of AᵀA, and those columns' sums, to zeros. Unless that is all rows, the
    entries of each row of A must be in order.
    """

def transposed(
    lines: _Compressed, which: _Ints, length: int, /
) -> tuple[_Ints, NDArray[np.int32], _Floats]:
    """Some lines of this length, compressed the other way."""

def count_places(lines: _Compressed, counts: _Ints, /) -> None:
    """How many entries each place has, over all lines."""

def take_next_columns(
    csr: _Compressed,
    left: int,
    edges: _Ints,
    cursors: _Ints,
    rows: _Array,
    values: _Floats,
    scratch: _Ints,
    /,
) -> None:
    """The entries of the columns from ``left`` on, as CSC with these edges. Each row's cursor is at
    its first entry that has not been taken, and moves on. ``scratch`` has two items for each value.
    """

def fold_sparse(csc: _Compressed, bucket: _Ints, signs: _Floats, sums: _Floats, /) -> None:
    """As `fold_dense`, for the first columns as they are stored, with a row of sums for each."""

# Packed tiles

def encode(values: _Array, edges: _Ints, codes: _Bytes, grid: _Floats, /) -> _Ints:
    """The codes and the grid of the columns between these edges. Returns their outliers' places."""

def gather_bytes(source: _Bytes, spans: _Ints, item_size: int, gathered: _Bytes, /) -> None:
    """One after another, the runs of items that begin and are as long as ``spans`` says."""

def repack_calls(calls: _Bytes, people: _Ints, repacked: _Bytes, /) -> None:
    """Some of the people of PLINK's bytes."""

def call_masses(tile: _Packed, weights: _Floats, masses: _Floats, /) -> None:
    """Four rows: the weight of the people with 0, 1 and 2 alleles, and the number of gaps."""

def decode(
    tile: _Packed, terms: _Floats, left: int, top: int, slots: _Ints, out: _Array, /
) -> None:
    """As `write_columns`, from column ``left`` and row ``top`` on."""

def decode_entries(
    tile: _Packed, terms: _Floats, values: _Floats, rows: NDArray[np.int32], /
) -> None:
    """The stored entries of a sparse tile, prepared, and their rows."""

def add_packed_scores(tile: _Packed, terms: _Floats, x: _Floats, u: _Array, /) -> None:
    """XAᵀ, for an X that is mostly zeros. Of a sparse tile, only the stored entries count."""

def add_dense_scores(tile: _Packed, terms: _Floats, x: _Floats, u: _Array, /) -> None:
    """The same, for an X that has few zeros."""

def sparse_packed_products(tile: _Packed, terms: _Floats, down: _Array, v: _Floats, /) -> None:
    """Of each column's stored entries with the first columns of ``down``, in their precision."""

def fold_packed(
    tile: _Packed, terms: _Floats, bucket: _Ints, signs: _Floats, sums: _Singles, /
) -> None:
    """As `fold_sparse`, but it prepares the entries, and overwrites ``sums``, whose width is a
    multiple of 64.
    """

def count_gaps(tile: _Packed, counts: _Ints, /) -> None:
    """In each column: the entries that have the code of a gap, as outliers do too."""

def fitted_gaps(
    tile: _Packed, design: _Floats, effects: _Floats, rows: _Ints, values: _Floats, /
) -> None:
    """The rows of those, a column after another. An outlier keeps its value, and a gap gets the
    product of its row of ``design`` with its column's row of ``effects``.
    """

def fit_around_gaps(
    edges: _Ints, rows: _Ints, design: _Floats, weights: _Floats, effects: _Floats, /
) -> None:
    """Least squares for each column, without the rows that it lacks. ``design`` is orthonormal
    under the weights. ``effects`` comes with each column's products with that, and is overwritten.
    """

def round_rows(
    y: _Floats, bits: int, whole: NDArray[np.int16], units: _Floats, errors: _Floats, /
) -> None:
    """ŷ = unit × whole for each row, and ‖y − ŷ‖."""

def integer_products(
    tile: _Packed, terms: _Floats, whole: NDArray[np.int16], units: _Floats, v: _Floats, /
) -> None:
    """ŶA for a dense tile. It is quicker if ``whole`` fits in 8 bits, or on AVX2 in 7."""

# Signatures and partners

def signs_and_peaks(columns: _Singles, flips: _Singles, found: _Words, /) -> None:
    """Of each row, after a Hadamard transform for each row of ``flips``. A short one is padded with
    zeros to a power of two, and repeated. The peaks fill the last two words. It works in 16 bits.
    """

def hash_keys(
    signatures: _Words,
    peaks: NDArray[np.uint8],
    columns: _Ints,
    parts: _Ints,
    bits: _Ints,
    keys: _Ints,
    /,
) -> None:
    """The peaks of some parts, and some bits of each signature, above its column's number. A column
    and its negative get one key, since signs are compared with the first peak's, or the last bit.
    """

def partners_in_order(
    signatures: _Words,
    order: _Ints,
    first: int,
    comparison: tuple[int, int, int, int, int],
    ranks: _Ints,
    correlations: _Floats,
    found: _Partners,
    /,
) -> None:
    """The list of the columns in the ``order`` from place ``first`` on, into an empty one.

    A slot stands for the partners after the rank before, up to its own. It has the middle one of
    them, and the level of their mean correlation. ``comparison`` is about how many places behind
    and ahead are compared, how far apart in the file two columns must be, the least level, and
    the level that a pair must also reach in its first 256 bits alone, or 0.
    """

def covariances_in_file(
    pivots: _Words,
    signatures: _Words,
    correlations: _Floats,
    norms: _Floats,
    firsts: _Ints,
    v: _Floats,
    /,
) -> None:
    """Of each pivot with the columns from its first on: their level's correlation × their norm."""

def write_majorities(signatures: _Words, index: _Ints, weights: _Floats, found: _Words, /) -> None:
    """For each row, the bits that its signatures vote for. A negative weight turns one round."""

def nearest(
    pivots: _Words, signatures: _Words, weights: _Singles, index: _Ints, value: _Floats, /
) -> None:
    """As `select`, of each pivot's levels with the signatures, times the weights of those."""

def merge_pairs(known: _Partners, found: _Pairs, /) -> None:
    """Each pair is offered to the lists of both its columns, which keep the closest."""

def promises(
    partners: _Partners,
    counts: _Floats,
    correlations: _Floats,
    norms: _Floats,
    removed: _Floats,
    s: int,
    nonnegative: bool,
    first: int,
    promised: _Floats,
    n_slots: NDArray[np.int8],
    /,
) -> None:
    """For columns from the ``first`` on: the variance of a group of s around each, and its slots.

    The variance is given twice: the least that it can be, and what it is if the partners correlate
    with each other as they do with the column. ``counts`` has how many columns a partner stands
    for, by its slot and level. A row of ``removed`` has what deflation took from a column since the
    list was made, and a row of ``norms`` its norm now and then.
    """

def count_betters(
    partners: _PartnerColumns,
    n_slots: NDArray[np.int8],
    promise: _Floats,
    columns: _Ints,
    betters: _Ints,
    /,
) -> None:
    """For some columns, how many of those that each is grouped with promise more than it does."""

# Proofs

def tighten_caps(lists: _Lists, s: int, threshold: float, settled: float, caps: _Floats, /) -> bool:
    """Lower the caps until none moves by ``settled``. Returns whether one is still 1."""

def search_lists(
    lists: _Lists, s: int, tree: tuple[_Array, ...], threshold: float, work: int, /
) -> tuple[int, _Ints]:
    """Go on, to the end, or to a support that may be better, or for so many listed entries."""

def search_whole(
    c: _Floats, s: int, tree: tuple[_Array, ...], threshold: float, work: int, /
) -> tuple[int, _Ints]:
    """Go on, to the end, or to a support that reaches the threshold, or for so much arithmetic."""
