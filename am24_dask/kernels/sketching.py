"""Shrinking the columns of a tile to about a thousand rows, or to as many bits.

A sketch adds the rows, with random signs, into buckets. Each run of rows has a few buckets of its
own, so that a row panel fills only those. A signature is made from those sums.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..core.arrays import Array, Floats, Ints, aligned_empty, beside, namespace, slices, to_host
from ..core.rows import SparseRows
from ..support.native import loops
from . import cuda, packed_kernels, packed_on_device, sparse_kernels
from .blocks import is_on_cuda, is_sparse
from .centring import Centring
from .dense_kernels import centred, has_contiguous_rows
from .packed_on_device import PackedOnDevice
from .packing import Packed
from .signatures import BITS, signatures

LANES = 64  # buckets that the rows of a run are dealt into, in turns
_GATHERED = 2**22  # entries
_SIGNED = 1024  # columns of a packed tile, whose sums are turned into signatures at a time
_MOST_ON_A_CARD = 2**15  # or so many, whose kernels take longer than their launches
_BYTES_TO_SIGN = 128 * BITS  # for a column: a few copies of its sums, with as much to spare


def buckets_of(n: int, count: int) -> Ints:
    """Each row's bucket. ``count`` is n, or a smaller multiple of `LANES`."""
    rows = np.arange(n)
    return rows if count == n else rows * (count // LANES) // n * LANES + rows % LANES


def random_signs(seed: int, numbers: Ints) -> Floats:
    """±1 for each number, whatever others are asked for with it."""
    return 1.0 - 2.0 * (mixed(mixed(numbers + 1) + np.uint64(seed % 2**64)) >> 40 & 1)


def mixed(numbers: Array) -> Array:
    """A hash of each, in which only 0 gives 0."""
    numbers = numbers.astype(np.uint64)
    numbers = (numbers ^ (numbers >> 32)) * np.uint64(0x9E3779B97F4A7C15)
    return numbers ^ (numbers >> 29)


@dataclass(frozen=True)
class SketchPlan:
    bucket: Ints
    signs: Floats
    flips: Floats | None = None  # if given, the sums are turned into signatures
    removed: Array = None  # orthonormal directions among the buckets, which those are to lack
    covariates: Array = None  # the sums of their basis

    @classmethod
    def for_signatures(
        cls, n: int, scores: Callable[[SparseRows], Floats], removed: SparseRows
    ) -> "SketchPlan":
        """Of columns of n rows, less their parts along the ``scores`` of ``removed``."""
        signs = random_signs(0, np.arange(n)) if n > BITS else np.ones(n)
        flips = random_signs(1, np.arange(2 * BITS).reshape(2, BITS))
        plan = cls(buckets_of(n, min(n, BITS)), signs, flips)
        if not len(removed):
            return plan
        some = np.array_split(
            np.arange(len(removed)), min(len(removed), 1 + len(removed) * n // _GATHERED)
        )
        folded = np.vstack([plan.folded(scores(removed[rows])) for rows in some])
        return replace(plan, removed=np.linalg.qr(folded.T)[0].T.astype(np.float32))

    def folded(self, vectors: Floats) -> Floats:
        """The sums of some vectors over the rows."""
        count = int(self.bucket.max()) + 1
        sums = [np.bincount(self.bucket, self.signs * vector, count) for vector in vectors]
        return np.reshape(sums, (len(vectors), count))

    def finished(self, sums: Array, along: Floats | None = None) -> Array:
        if along is not None and len(along):
            sums -= beside(sums, along.T.astype(np.float32)) @ beside(sums, self.covariates)
        if self.removed is not None:
            removed = beside(sums, self.removed)
            sums = sums - sums @ removed.T @ removed
        return to_host(sums) if self.flips is None else signatures(sums, self.flips)


def sketch_tile(tile: Any, plan: SketchPlan, own: tuple[Any, ...]) -> dict[Any, Array]:
    """A tile that has only some of the rows returns its sums in groups, to be added up."""
    (rows, left, centring, factors, along), p = own, tile.shape[1]
    first = int(plan.bucket[rows].min()) // LANES * LANES
    bucket, signs = plan.bucket[rows] - first, plan.signs[rows]
    is_whole = tile.shape[0] == len(plan.bucket)
    width, found = p, []  # unless the sums may be much larger than the tile
    if isinstance(tile, PackedOnDevice) or is_on_cuda(tile):
        width = signed_on_a_card()
    elif isinstance(tile, Packed) and is_whole and plan.flips is not None:
        width = _SIGNED
    for some in slices(p, width):
        sums = bucket_sums(_strip(tile, some), bucket, signs, centring[some], factors[some])
        found.append(plan.finished(sums, along[:, some]) if is_whole else to_host(sums))
    sums = found[0] if len(found) == 1 else np.vstack(found)
    if is_whole:
        return {(left, None): sums}
    if spare := -sums.shape[1] % LANES:
        sums = np.pad(sums, ((0, 0), (0, spare)))
    return {(left, first + k): sums[:, k : k + LANES] for k in range(0, sums.shape[1], LANES)}


def _strip(tile: Any, columns: slice) -> Any:
    if columns.stop - columns.start == tile.shape[1]:
        return tile
    return tile.take(columns) if isinstance(tile, Packed | PackedOnDevice) else tile[:, columns]


def bucket_sums(
    tile: Any, bucket: Ints, signs: Floats, centring: Centring, factors: Floats
) -> Array:
    """Σ sign · (a − mean) × factor for each bucket from 0, with a row for each column."""
    (n, p), count = tile.shape, int(bucket.max()) + 1
    mean = np.zeros(p) if centring.mean is None else centring.mean
    if isinstance(tile, Packed):
        return _packed_sums(tile, bucket, signs, centring, factors)
    if has_contiguous_rows(tile):
        sums = np.zeros((count, p), np.float32)
        loops.fold_dense(tile, centring.terms(p, factors), bucket, signs, sums)
        return sums.T
    if isinstance(tile, PackedOnDevice):
        return packed_on_device.bucket_sums(tile, *_members(bucket, signs), centring, factors)
    if not is_sparse(tile):
        return _gathered_sums(tile, *_members(bucket, signs), centring, factors)
    mixing = sparse.csr_array((signs, (bucket, np.arange(n))), (count, n))
    there = mixing if sparse.issparse(tile) else cuda.upload(mixing)
    sums = (there @ sparse_kernels.filled(tile, centring)).toarray()
    sums -= beside(sums, mixing.sum(axis=1)[:, None]) * beside(sums, mean)
    sums *= beside(sums, factors)
    return sums.T.astype(np.float32)


def _packed_sums(
    tile: Packed, bucket: Ints, signs: Floats, centring: Centring, factors: Floats
) -> Array:
    terms, rest = packed_kernels.sparse_terms(tile, centring, factors)
    count = int(bucket.max()) + 1
    padded = aligned_empty((tile.shape[1], count + -count % LANES), np.float32)
    loops.fold_packed(tile.for_loops, terms, bucket, signs, padded)
    sums = padded[:, :count]
    if tile.is_sparse:
        sums -= np.outer((rest * factors).astype("f4"), np.bincount(bucket, signs).astype("f4"))
    return sums


def _members(bucket: Ints, signs: Floats) -> tuple[Ints, Floats]:
    """The rows of each bucket, and their signs. Those that pad a small bucket have the sign 0."""
    order, counts = np.argsort(bucket, kind="stable"), np.bincount(bucket)
    is_member = np.arange(counts.max()) < counts[:, None]
    members = np.zeros(is_member.shape, np.intp)
    members[is_member] = order
    return members, signs[members] * is_member


def _gathered_sums(
    tile: Array, members: Ints, signs: Floats, centring: Centring, factors: Floats
) -> Array:
    """Of a dense tile of any library. They stay on its device."""
    (n, p), xp, parts = tile.shape, namespace(tile), []
    rows, weights = beside(tile, members.ravel()), beside(tile, signs[:, None, :].astype("f4"))
    for some in slices(p, max(1, _GATHERED // n)):
        strip = centred(tile[:, some], centring[some]) * beside(tile, factors[some])
        gathered = xp.take(xp.astype(strip, xp.float32), rows, axis=0)
        parts.append((weights @ xp.reshape(gathered, (*members.shape, -1)))[:, 0, :].T)
    return xp.concat(parts, axis=0)


def signed_on_a_card() -> int:
    """The columns whose sums or signatures are made at a time there."""
    return int(np.clip(cuda.card()[1] // (cuda.THREADS * _BYTES_TO_SIGN), 16, _MOST_ON_A_CARD))
