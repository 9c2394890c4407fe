"""The loops over signatures and partners, against NumPy."""

from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

CORRELATIONS = np.sin(np.arange(129) * np.pi / 256)


def as_words(bits):
    return np.packbits(bits, axis=1, bitorder="little").view("u8")


def related_bits(generator, p):
    """In three groups, of which each member has its own share of bits turned over."""
    centres = generator.random((3, 1024)) < 0.5
    turned = generator.random((p, 1024)) < generator.choice([0, 0.1, 0.3, 0.45, 1], (p, 1))
    return centres[generator.integers(3, size=p)] ^ turned


def levels_of(some, others):
    return (514 - (1024 - (2.0 * some - 1) @ (2.0 * others - 1).T) // 2).astype(int) >> 2


@pytest.mark.parametrize("n", [1, 3, 400, 1000, 1024])
def test_signs_and_peaks_after_two_hadamard_transforms(loops, generator, n):
    columns = (
        generator.normal(size=(5, n)).astype("f4") * np.logspace(-10, 10, 5, dtype="f4")[:, None]
    )
    flips, period = generator.choice([-1, 1], (2, 1024)).astype("f4"), 1 << (n - 1).bit_length()
    loops.signs_and_peaks(columns, flips, found := np.empty((5, 18), "u8"))
    hadamard = reduce(np.kron, [[[1.0, 1], [1, -1]]] * 10)
    repeated = np.tile(np.pad(columns, ((0, 0), (0, period - n))), 1024 // period)
    rotated = repeated * flips[0] @ hadamard * flips[1] @ hadamard
    rotated /= rotated.std(axis=1, keepdims=True)
    clear, rounding = as_words(np.abs(rotated) > 0.07), 0.1
    assert_array_equal(found[:, :16] & clear, as_words(rotated > 0) & clear)
    places, is_negative = np.divmod(found[:, 16:].view("u1"), 2)
    parts = rotated.reshape(5, 64, 16)
    peaks = np.take_along_axis(parts, places[:, None], axis=1)[:, 0]
    assert (peaks * (1.0 - 2 * is_negative) > np.abs(parts).max(axis=1) - rounding).all()


def test_a_column_that_a_transform_gathers_in_one_entry_does_not_overflow(loops):
    hadamard, flips = reduce(np.kron, [[[1.0, 1], [1, -1]]] * 10), np.ones((2, 1024), "f4")
    columns = np.array([hadamard[7], np.eye(1024)[7], -np.eye(1024)[9], np.zeros(1024)], "f4")
    loops.signs_and_peaks(columns, flips, found := np.empty((4, 18), "u8"))
    assert_array_equal(found[:, :16], as_words(columns > 0))  # the transform is its own inverse
    with pytest.raises(ValueError, match="NaN"):
        loops.signs_and_peaks(columns * np.float32("nan"), flips, found)


@pytest.mark.parametrize("parts", [[], [5], [15, 0]])
def test_keys_are_the_same_for_a_column_and_its_negative(loops, generator, parts):
    bits, peaks = related_bits(generator, 9), generator.integers(128, size=(9, 16), dtype="u1")
    chosen = generator.choice(1024, 28 - 7 * len(parts), replace=False)
    columns, keys = np.arange(18)[::-1], np.empty(18, np.int64)
    both = as_words(np.vstack([bits, ~bits])), np.vstack([peaks, peaks ^ 1])
    loops.hash_keys(*both, columns, np.array(parts, np.int64), chosen, keys)
    turns = peaks[:, parts[:1]] & 1 if parts else bits[:, chosen[-1:]]
    expected = (bits[:, chosen] ^ turns) @ 2 ** np.arange(len(chosen))[::-1]
    expected += (peaks[:, parts] ^ turns) @ 2 ** (21 - 7 * np.arange(len(parts)))
    assert_array_equal(keys, np.tile(expected, 2)[columns] << 32 | columns)


@pytest.mark.parametrize(
    ("p", "first", "reach", "apart"),
    [(1, 0, 4, 0), (9, 9, 4, 0), (70, 3, 100, 0), (333, 0, 40, 25), (2300, 101, 16, 0)],
)
@pytest.mark.parametrize(("looks_back", "screen"), [(1, 0), (0, 0), (0, 14), (0, 20)])
def test_each_slot_has_the_middle_partner_of_its_ranks(
    loops, generator, p, first, reach, apart, looks_back, screen
):
    bits, order, ranks = (
        related_bits(generator, p),
        generator.permutation(p),
        np.array([1, 2, 5, 9]),
    )
    found = np.zeros((p - first, 4), "i4"), np.zeros((p - first, 4), "i1")
    behind = reach * looks_back
    comparison, width = (behind, reach, apart, 14, screen), min(behind + reach, p)
    loops.partners_in_order(as_words(bits), order, first, comparison, ranks, CORRELATIONS, found)
    for i, partners, stored in zip(range(first, p), *found, strict=True):
        near = order[np.clip(i // 2 * 2 - behind, 0, p - width) :][:width]
        levels = levels_of(bits[order[i]], bits[near]) * (np.abs(near - order[i]) > apart)
        if screen:
            levels *= np.abs(128 - (bits[order[i], :256] != bits[near, :256]).sum(axis=1)) >= screen
        ranked = np.argsort(-np.abs(levels), kind="stable")[: np.sum(np.abs(levels) >= 14)]
        for slot, (begin, end) in enumerate(zip([0, *ranks], ranks, strict=False)):
            own = ranked[begin:end]
            level = np.arcsin(CORRELATIONS[np.abs(levels[own])].sum() / (end - begin)) * 256 / np.pi
            assert abs(stored[slot]) == pytest.approx(min(level, 127), abs=0.5001)
            if len(own):
                assert partners[slot] == near[own[len(own) // 2]]
                assert stored[slot] * levels[own[len(own) // 2]] > 0


@pytest.mark.parametrize("p", [1, 50, 4100])
def test_the_nearest_columns_by_weighted_level(loops, generator, p):
    bits, weights = related_bits(generator, p + 5), generator.random(p).astype("f4").round(1)
    index, value = np.empty((5, 7), np.int64), np.empty((5, 7))
    loops.nearest(as_words(bits[p:]), as_words(bits[:p]), weights, index, value)
    for k, row in enumerate(levels_of(bits[p:], bits[:p]).astype("f4") * weights):
        best = np.sort(np.argsort(-np.abs(row), kind="stable")[: min(7, np.count_nonzero(row))])
        assert_array_equal(index[k, value[k] != 0], best)
        assert_array_equal(value[k, value[k] != 0], row[best])


@pytest.mark.parametrize(("p", "width"), [(1, 1), (70, 33), (600, 512)])
def test_covariances_with_the_columns_of_a_window(loops, generator, p, width):
    bits, norms, table = related_bits(generator, p + 5), generator.random(p), generator.random(129)
    words, firsts = as_words(bits), generator.integers(p - width + 1, size=5)
    loops.covariances_in_file(words[p:], words[:p], table, norms, firsts, v := np.empty((5, width)))
    levels, window = levels_of(bits[p:], bits[:p]), firsts[:, None] + np.arange(width)
    expected = np.copysign(table[np.abs(levels)] * norms, levels)
    assert_array_equal(v, np.take_along_axis(expected, window, axis=1))
    with pytest.raises(ValueError, match="outside"):
        loops.covariances_in_file(words[p:], words[:p], table, norms, firsts + p - width + 1, v)


@pytest.mark.parametrize("count", [0, 1, 7, 512])
def test_the_majority_of_each_bit(loops, generator, count):
    bits, index = related_bits(generator, 40), generator.integers(40, size=(3, count))
    votes = generator.integers(-63, 64, (3, count))
    votes[:, :1], votes[2] = 63, -63
    loops.write_majorities(as_words(bits), index, votes * 1e-20, found := np.empty((3, 16), "u8"))
    assert_array_equal(found, as_words(np.einsum("rk,rkb->rb", votes, 2 * bits[index] - 1) > 0))


def drawn_list(generator, p, levels):
    partners = np.array([generator.permutation(p)[:4] for _ in range(p)])
    partners = np.take_along_axis(partners, np.argsort(-np.abs(levels[partners]), axis=1), 1)
    return partners.astype("i4"), levels[partners].astype("i1")


def test_merging_enters_each_pair_once_in_the_lists_of_both(loops, generator):
    p, pairs = 12, np.triu_indices(12, 1)
    levels = np.zeros((p, p), int)
    levels[pairs] = (14 + generator.permutation(66)) * generator.choice([-1, 1], 66)
    levels += levels.T

    def closest(has_met):
        order = np.argsort(-np.abs(levels * has_met), axis=1)[:, :4]
        kept = np.take_along_axis(levels * has_met, order, 1)
        return (order * (kept != 0)).astype("i4"), kept.astype("i1")

    known, is_listed = closest(False), np.zeros((p, p), bool)
    for share in (0.1, 0.3, 0.6):
        new = closest(generator.random((p, p)) < share)
        first, slots = generator.permutation(np.argwhere(new[1])).T
        loops.merge_pairs(known, (first.astype("i4"), new[0][first, slots], new[1][first, slots]))
        is_listed[np.nonzero(new[1])[0], new[0][new[1] != 0]] = True
        assert_array_equal(known, closest(is_listed | is_listed.T))


@pytest.mark.parametrize(("depth", "nonnegative"), [(0, False), (3, False), (3, True)])
def test_what_partners_promise(loops, generator, depth, nonnegative):
    p, s = 30, 6
    partners, levels = drawn_list(
        generator, p, generator.integers(14, 128, p) * np.repeat([1, -1], 15)
    )
    now, removed = 0.5 + generator.random(p), generator.normal(0, 0.2, (p, depth))
    then, counts = np.sqrt(now**2 + (removed**2).sum(axis=1)), np.full((4, 129), 2.0)
    promised, n_slots = np.empty((2, p)), np.empty(p, "i1")
    known = counts, CORRELATIONS, np.c_[now, then], removed, s, nonnegative
    for some in (slice(0, 7), slice(7, p)):
        loops.promises((partners, levels), *known, some.start, promised[:, some], n_slots[some])
    along = np.sign(levels) * CORRELATIONS[np.abs(levels)] * then[partners]
    along -= np.vecdot(removed[partners], removed[:, None]) / then[:, None]
    along = np.minimum(along.clip(0) if nonnegative else np.abs(along), now[partners])
    taken = np.diff(np.minimum(np.cumsum(2 * (along > 0), axis=1), s - 1), prepend=0)
    assert_allclose(promised, now**2 + np.vecdot(taken * along, np.array([along, now[partners]])))
    loops.count_betters(partners, n_slots, promised[0], np.arange(p), betters := np.empty(p, int))
    is_counted = np.cumsum(taken, axis=1) - taken < s - 1
    assert_array_equal(n_slots, is_counted.sum(axis=1))
    assert_array_equal(
        betters, ((promised[0] < promised[0, partners].T).T * is_counted).sum(axis=1)
    )
