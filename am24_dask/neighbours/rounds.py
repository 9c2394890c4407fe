"""A round puts the columns in some order, and compares each with those that are near it there."""

from contextlib import nullcontext
from math import log2
from statistics import NormalDist
from typing import NamedTuple, TypeAlias

import numpy as np

from ..core.arrays import Array, Floats, Ints
from ..core.selection import Pick
from ..kernels import cuda, partners_on_device
from ..kernels.card_check import checked_card
from ..kernels.signatures import (
    BITS,
    CORRELATIONS,
    PEAK_BITS,
    PEAKS,
    TOP_LEVEL,
    Signatures,
    level_of,
)
from ..support.native import loops

BUCKET = 512  # columns that each is compared with in a round
ALL_PAIRS = 2**30  # in place of a number of hashed rounds
LEAST_LEVEL = 14  # a correlation of 0.17, which one unrelated pair in 2,000 seems to have
_UNRELATED_PAIRS = 2**17  # that a round may list; a ranking looks no further down than that
_PLACES = 2**18  # of a round at a time, since most of their lists may stay empty
SCREENED_BITS = 256  # the first of a signature, as the compiled loops have it
_STRICTER = 6  # levels; 1 unrelated pair in 100 then passes, and nearly all that could stand out
_SPARE_BITS = 1.25  # of a peak, beyond a bucket's; with more, signs make as good a key
_KEY_BITS = 28  # enough to tell apart the buckets of any matrix

# A round that is made once has slots that end at these ranks, and so show a group of any size.
SPREAD_RANKS = np.array([1, 2, 3, 4, 6, 8, 11, 15, 20, 28, 40, 56, 80, 112, 160, 224])
SPREAD_BEGINS = np.r_[0, SPREAD_RANKS[:-1]]  # the partners before each slot
# Hashed rounds keep the closest, since those of several rounds can be merged.
FIRST_RANKS = np.arange(1, len(SPREAD_RANKS) + 1)


class Partners(NamedTuple):
    """For each column: some others, the closest first. A slot with level 0 is empty."""

    columns: Array  # int32; or int16 for only the last bits, if all are that near in the file
    levels: Array  # int8

    @classmethod
    def none(cls, n_columns: int, furthest: float = np.inf) -> "Partners":
        """For partners that are at most so far from their columns."""
        shape, dtype = (n_columns, len(SPREAD_RANKS)), np.int16 if furthest < 2**15 else np.int32
        return cls(np.zeros(shape, dtype), np.zeros(shape, np.int8))

    def enter(self, columns: Ints, found: "Partners") -> None:
        """In the place of what these columns had."""
        for own, new in zip(self, found, strict=True):
            row = f"V{own[0].nbytes}"  # NumPy moves a row several times faster as a single item
            own.view(row)[columns, 0] = new.astype(own.dtype, copy=False).view(row)[:, 0]

    def of(self, columns: Ints) -> "Partners":
        """The rows of these columns, with their partners' whole numbers."""
        own, levels = columns.astype(np.int32)[:, None], self.levels[columns]
        apart = (self.columns[columns] - own).astype(self.columns.dtype)
        return Partners(own + apart * (levels != 0), levels)

    def among(self, columns: Ints) -> "Partners":
        """Numbered as in a matrix of these ascending columns. A column stands in for a partner
        that is not among them, since its level still tells what that column promises.
        """
        if len(columns) == len(self.columns):
            return self
        (own, levels), places = self.of(columns), np.full(len(self.columns), -1, np.int32)
        places[columns] = stand_in = np.arange(len(columns), dtype=np.int32)
        own = places[own]
        return Partners(np.where(own < 0, stand_in[:, None], own), levels)


class Pairs(NamedTuple):
    """What a hashed round finds. As lists, most of its slots would be empty."""

    first: Array  # int32
    second: Array  # int32
    levels: Array  # int8

    @classmethod
    def listed_in(cls, columns: Ints, found: Partners) -> "Pairs":
        filled = np.flatnonzero(found.levels != 0)
        first = columns.astype(np.int32).take(filled // len(FIRST_RANKS))
        return cls(first, found.columns.take(filled), found.levels.take(filled))


class Part(NamedTuple):
    """One task: a share of the columns of one round."""

    hashed: int | None  # the round's number; None for the columns in the order given
    reach: int  # places, on each side that is compared
    first: int  # of its places in the round's order
    last: int  # the place after them


# Some columns that found partners, with those partners; or some pairs of a hashed round.
Piece: TypeAlias = tuple[Ints, Partners] | Pairs


def compared(signatures: Signatures, columns: Ints, card: int | None, part: Part) -> list[Piece]:
    """A hashed round looks only ahead, since merging enters each pair in the lists of both."""
    comparison, ranks = (part.reach, part.reach, 0, LEAST_LEVEL, 0), SPREAD_RANKS
    if part.hashed is not None:
        # The file's own round has seen these. Linked SNPs would else crowd out a scattered group.
        apart = BUCKET // 2
        comparison, ranks = (0, part.reach, apart, *hashed_threshold(len(columns))), FIRST_RANKS
    with cuda.on_card(card) or nullcontext():
        signs, compare = cuda.Uploaded(signatures.signs, card).get(), _partners_in_order
        if not isinstance(signs, np.ndarray):
            checked_card()
            signatures = Signatures(signs, cuda.upload(signatures.peaks))
            columns, compare = cuda.upload(columns), partners_on_device.partners_in_order
        order = columns if part.hashed is None else _hashed_order(signatures, columns, part.hashed)
        places = range(part.first, part.last)
        each = (
            compare(signs, order, places[k : k + _PLACES], comparison, ranks, CORRELATIONS)
            for k in range(0, len(places), _PLACES)
        )
        pieces = ((own, Partners(*partners)) for own, *partners in each)
        return [piece if part.hashed is None else Pairs.listed_in(*piece) for piece in pieces]


def _partners_in_order(
    signatures: Array,
    order: Array,
    places: range,
    comparison: tuple[int, int, int, int, int],
    ranks: Ints,
    correlations: Floats,
) -> tuple[Ints, Array, Array]:
    found = Partners.none(len(places))
    loops.partners_in_order(signatures, order, places.start, comparison, ranks, correlations, found)
    rows = np.flatnonzero(found.levels[:, 0])
    return order[places.start + rows], found.columns.take(rows, 0), found.levels.take(rows, 0)


def _hashed_order(signatures: Signatures, columns: Array, number: int) -> Array:
    """By some peaks, and then by signs that are drawn at random."""
    count = peaks_in_a_key(len(columns)) if number < PEAKS else 0
    # With two in a key, the first rounds share no peak, and the later ones pair them anew.
    parts = (count * number + count * number // PEAKS + np.arange(count)) % PEAKS
    bits = np.random.default_rng(number).choice(BITS, _KEY_BITS - count * PEAK_BITS, replace=False)
    if not isinstance(columns, np.ndarray):
        return partners_on_device.hashed_order(signatures, columns, parts, bits)
    keys = np.empty(len(columns), np.int64)
    loops.hash_keys(*signatures, columns, parts, bits, keys)
    keys.sort()
    return np.bitwise_and(keys, 2**32 - 1, out=keys)


def bits_in_a_bucket(n_columns: int) -> float:
    """Of a key, in which the columns of a bucket agree. The first only fixes the sign."""
    return 1 + log2(max(n_columns / BUCKET, 1))


def peaks_in_a_key(n_columns: int) -> int:
    """Of the first `PEAKS` rounds. A peak pays even where it makes the buckets a little small."""
    return min(int((bits_in_a_bucket(n_columns) + _SPARE_BITS) // PEAK_BITS), 2)


def hashed_threshold(n_columns: int) -> tuple[int, int]:
    """The least level that a hashed round lists, and that which `SCREENED_BITS` must reach, or 0.

    Among millions of columns, unrelated pairs would fill all lists and most of the time. So the
    level is raised, and then few pairs are worth comparing in full.
    """
    chance = min(_UNRELATED_PAIRS / (n_columns * BUCKET / 2), 1)
    by_chance = -NormalDist(0, BITS**0.5).inv_cdf(chance / 2)
    by_key = bits_in_a_bucket(n_columns) - 1
    level = int((by_chance + by_key) * TOP_LEVEL / BITS)
    return (level, level + _STRICTER) if level > LEAST_LEVEL else (LEAST_LEVEL, 0)


def partners_from(gram: Floats, columns: Ints) -> Partners:
    """For the rows of AᵀA on these columns, where the correlations need no estimating."""
    norms, found = np.sqrt(np.diag(gram).clip(1e-300)), Partners.none(len(columns))
    count = min(len(columns) - 1, int(SPREAD_RANKS[-1]))
    slots = slice(np.count_nonzero(count > SPREAD_BEGINS))
    begins, ends = SPREAD_BEGINS[slots], SPREAD_RANKS[slots]
    middles = (begins + np.minimum(ends, count)) // 2
    for top in range(0, len(columns) if count else 0, BUCKET):
        rows = slice(top, top + BUCKET)
        correlations = gram[rows] / norms[rows, None] / norms
        np.fill_diagonal(correlations[:, rows], 0)
        best = Pick(count)(correlations)
        order = np.argsort(-np.abs(best.value), axis=1, kind="stable")
        partners = np.take_along_axis(best.index, order, 1)
        values = np.take_along_axis(best.value, order, 1)
        means = np.add.reduceat(np.abs(values), begins, axis=1) / (ends - begins)
        found.columns[rows, slots] = columns[partners[:, middles]]
        found.levels[rows, slots] = level_of(np.copysign(means, values[:, middles]))
    return found
