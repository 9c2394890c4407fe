"""Shrinking the columns of a tile to a few hundred rows, or to a few hundred bits.

A sketch adds the rows, with random signs, into buckets. Each run of rows has a few buckets of its
own, so that a row panel fills only those. A signature is the signs of random projections of that.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..core.arrays import Array, Floats, Ints, beside, namespace, to_host
from ..support.compiling import compiled
from . import packed_kernels, packed_on_device
from .blocks import beside_tile, is_sparse, kernels
from .centring import Centring
from .dense_kernels import centred, has_contiguous_rows, row_run
from .packed_on_device import PackedOnDevice
from .packing import Packed

BITS = 512  # of a signature
LANES = 64  # buckets that the rows of a run are dealt into, in turns
_GATHERED = 2**22  # entries
_SIGNED = 2048  # columns of a packed tile, whose sums are turned into signatures at a time
_STAGES = 8  # of a Hadamard transform, which so mixes half of a signature's bits
_STRIP = 32  # columns that are transformed at a time, within the CPU's cache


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
    covariates: Array  # the sums of their basis
    flips: Array

    def finished(self, sums: Array, along: Floats) -> Array:
        if len(along):
            sums -= beside(sums, along.T.astype(np.float32)) @ beside(sums, self.covariates)
        if self.flips is None:
            return to_host(sums)
        if isinstance(sums, np.ndarray):
            return signatures(np.ascontiguousarray(sums), self.flips)
        return _signatures_on_device(sums, self.flips)


def sketch_tile(tile: Any, plan: SketchPlan, own: tuple[Any, ...]) -> dict[Any, Array]:
    """A tile that has only some of the rows returns its sums in groups, to be added up."""
    rows, left, centring, factors, along = own
    if isinstance(tile, Packed) and plan.flips is not None and tile.shape[0] == len(plan.bucket):
        found = []
        for top in range(0, tile.shape[1], _SIGNED):  # the sums may be larger than the tile
            some = slice(top, min(top + _SIGNED, tile.shape[1]))
            sums = bucket_sums(
                tile.take(some), plan.bucket, plan.signs, centring[some], factors[some]
            )
            found.append(plan.finished(sums, along[:, some]))
        return {(left, None): np.vstack(found)}
    first = int(plan.bucket[rows].min()) // LANES * LANES
    sums = bucket_sums(tile, plan.bucket[rows] - first, plan.signs[rows], centring, factors)
    if tile.shape[0] == len(plan.bucket):
        return {(left, None): plan.finished(sums, along)}
    sums = np.pad(to_host(sums), ((0, 0), (0, -sums.shape[1] % LANES)))
    return {(left, first + k): sums[:, k : k + LANES] for k in range(0, sums.shape[1], LANES)}


def bucket_sums(
    tile: Any, bucket: Ints, signs: Floats, centring: Centring, factors: Floats
) -> Array:
    """Σ sign · (a − mean) × factor for each bucket from 0, with a row for each column."""
    (n, p), count = tile.shape, int(bucket.max()) + 1
    mean = np.zeros(p) if centring.mean is None else centring.mean
    if isinstance(tile, Packed) and not tile.is_sparse:
        sums, signs = np.zeros((p, count), np.float32), signs.astype(np.float32)
        edges: dict[int, Ints] = {}
        for rows, columns, patch in packed_kernels.patches(tile, centring, factors, np.float32):
            if rows.start not in edges:
                edges[rows.start] = np.flatnonzero(
                    np.diff(bucket[rows], prepend=-2, append=-2) != 1
                )
            _add_patch(patch, edges[rows.start], bucket[rows], signs[rows], sums[columns])
        return sums
    if has_contiguous_rows(tile):
        fill, sums = mean if centring.fill is None else centring.fill, np.zeros((count, p), "f4")
        _add_rows(row_run(tile), bucket, signs, (mean, fill, factors), sums)
        return sums.T
    if not (isinstance(tile, Packed) or is_sparse(tile)):
        return _gathered_sums(tile, bucket, signs, centring, factors)
    mixing = sparse.csr_array((signs, (bucket, np.arange(n))), (count, n))
    if isinstance(tile, Packed):
        values, rest = packed_kernels.as_csc(tile, centring)
        sums = np.outer(-rest, mixing.sum(axis=1))
        _add_entries((values.indptr, values.indices, values.data), bucket, signs, sums)
    elif sparse.issparse(tile):
        sums = (mixing @ kernels(tile).filled(tile, centring)).toarray().T
        sums -= np.outer(mean, mixing.sum(axis=1))
    else:
        sums = np.zeros((p, count))
        for first in range(0, count, LANES):
            y = mixing[first : first + LANES]
            rows = slice(int(y.indices.min(initial=n - 1)), int(y.indices.max(initial=0)) + 1)
            if y.nnz:
                y = beside_tile(tile, y[:, rows].toarray())
                product = kernels(tile).left_product(tile[rows, :], y, centring)
                sums[:, first : first + LANES] = to_host(product).T
    return (sums * factors[:, None]).astype(np.float32)


def _gathered_sums(
    tile: Any, bucket: Ints, signs: Floats, centring: Centring, factors: Floats
) -> Array:
    """Of a dense tile of any library. They stay on its device."""
    order, counts = np.argsort(bucket, kind="stable"), np.bincount(bucket)
    is_member = np.arange(counts.max()) < counts[:, None]
    members = np.zeros(is_member.shape, np.intp)
    members[is_member] = order
    rows, weights = (
        beside_tile(tile, a) for a in (members.ravel(), (signs[members] * is_member).astype("f4"))
    )
    xp, parts = namespace(rows), []
    for strip in _strips(tile, centring, factors):
        gathered = xp.reshape(xp.take(strip, rows, axis=1), (strip.shape[0], *members.shape))
        parts.append(xp.sum(gathered * weights, axis=2, dtype=xp.float32))
    return xp.concat(parts, axis=0)


def _strips(tile: Any, centring: Centring, factors: Floats) -> Iterator[Array]:
    """(a − mean) × factor in float32, with a row for each column."""
    if isinstance(tile, PackedOnDevice):
        yield from (s for _, s in packed_on_device.strips(tile, centring, factors, np.float32))
        return
    (n, p), xp = tile.shape, namespace(tile)
    for left in range(0, p, width := max(1, _GATHERED // n)):
        some = slice(left, min(left + width, p))
        strip = centred(tile[:, some], centring[some]) * beside(tile, factors[some])
        yield xp.astype(strip.T, xp.float32)


def _signatures_on_device(sums: Array, signs: Array) -> Array:
    """The same as `signatures`. Only the bits come back."""
    xp, bits, found = namespace(sums), signs.shape[1], []
    places = beside(sums, np.arange(bits) % sums.shape[1])
    powers = beside(sums, 2 ** np.arange(8, dtype=np.uint8))
    signs = beside(sums, signs.astype(np.float32))
    for top in range(0, sums.shape[0], count := _GATHERED // bits):
        work = xp.take(sums[top : min(top + count, sums.shape[0]), :], places, axis=1)
        for turn in range(2):
            work = xp.reshape(work, (-1, bits)) * signs[turn, :]
            for stage in range(turn, turn + _STAGES):
                pairs = xp.reshape(work, (-1, 2, 2**stage))
                upper, lower = pairs[:, 0, :], pairs[:, 1, :]
                work = xp.concat([upper + lower, upper - lower], axis=1)
        is_positive = xp.reshape(work > 0, (-1, bits // 8, 8))
        found.append(
            to_host(xp.sum(xp.where(is_positive, powers, powers - powers), axis=2, dtype=xp.uint8))
        )
    return np.vstack(found).view("<u8")


@compiled("contract")
def _add_patch(patch: Array, edges: Ints, bucket: Ints, signs: Array, sums: Array) -> None:
    """Between two edges, the rows have consecutive buckets."""
    for j in range(len(patch)):
        column, total = patch[j], sums[j]
        for k in range(len(edges) - 1):
            first, own = np.uintp(edges[k]), np.uintp(bucket[edges[k]])
            for i in range(np.uintp(edges[k + 1] - edges[k])):
                total[own + i] += signs[first + i] * column[first + i]


@compiled("contract")
def _add_rows(run: tuple[Array, int], bucket: Ints, signs: Floats, terms: Any, sums: Array) -> None:
    (memory, step), (mean, fill, factors) = run, terms
    for i in range(len(bucket)):
        row, total, sign = memory[i * step : i * step + len(mean)], sums[bucket[i]], signs[i]
        for j in range(len(mean)):
            value = row[j] if row[j] == row[j] else fill[j]
            total[j] += np.float32(sign * factors[j] * (value - mean[j]))


@compiled("contract")
def _add_entries(csc: tuple[Array, Array, Array], bucket: Ints, signs: Floats, sums: Array) -> None:
    edges, rows, values = csc
    for j in range(len(sums)):
        for k in range(np.uintp(edges[j]), np.uintp(edges[j + 1])):
            row = np.uintp(rows[k])
            sums[j, np.uintp(bucket[row])] += signs[row] * values[k]


@compiled()
def signatures(sums: Array, signs: Array) -> Array:
    """A bit for each sign, packed into words, for each column.

    ``signs`` has a row for each of two Hadamard transforms. The first spreads each bucket over the
    bits; without it, columns that are mostly zero would all look alike. The second makes the sums
    nearly normal; without it, so would all columns that have an outlier in the same row.
    """
    (p, n_buckets), bits = sums.shape, signs.shape[1]
    packed, work = np.empty((p, bits // 64), np.uint64), np.zeros(bits * _STRIP, np.float32)
    word = np.empty(_STRIP, np.uint64)
    for left in range(0, p, _STRIP):
        width = min(_STRIP, p - left)
        for i in range(bits):
            source, target = sums[left : left + width, i % n_buckets], work[i * _STRIP :]
            sign = np.float32(signs[0, i])
            for j in range(width):
                target[j] = sign * source[j]
        _hadamard(work, _STRIP)
        for i in range(bits):
            sign, target = np.float32(signs[1, i]), work[i * _STRIP :]
            for j in range(_STRIP):
                target[j] *= sign
        _hadamard(work, 2 * _STRIP)
        for w in range(bits // 64):
            word[:] = 0
            for bit in range(64):
                row = work[(64 * w + bit) * _STRIP :]
                for j in range(_STRIP):
                    word[j] |= np.uint64(row[j] > 0) << np.uint64(bit)
            for j in range(width):
                packed[left + j, w] = word[j]
    return packed


@compiled()
def _hadamard(work: Array, span: int) -> None:
    """Sums and differences of the entries that are ``span`` apart, then twice as far, and so on."""
    for _ in range(_STAGES // 2):  # two at a time, which halves the loads and stores
        for base in range(0, len(work), 4 * span):
            a, b = work[base : base + span], work[base + span : base + 2 * span]
            c, d = work[base + 2 * span : base + 3 * span], work[base + 3 * span : base + 4 * span]
            for j in range(span):
                plus, minus = a[j] + b[j], a[j] - b[j]
                other_plus, other_minus = c[j] + d[j], c[j] - d[j]
                a[j], b[j] = plus + other_plus, minus + other_minus
                c[j], d[j] = plus - other_plus, minus - other_minus
        span *= 4
