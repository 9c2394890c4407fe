"""Signatures and the lists of partners, against the correlations themselves."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

from am24_dask.kernels.signatures import (
    BITS,
    TOP_LEVEL,
    Signatures,
    correlation_at,
    level_of,
    signatures,
)
from am24_dask.neighbours import rounds
from am24_dask.neighbours.index import Index
from am24_dask.neighbours.misses import chance_to_meet
from am24_dask.neighbours.rounds import BUCKET, Part, Partners, compared
from am24_dask.support.native import loops


def signed(columns):
    flips = np.random.default_rng(1).choice([-1.0, 1.0], (2, BITS))
    words = signatures(columns.astype(np.float32), flips)
    return Signatures.gathered(len(columns), [(slice(None), words)])


def in_groups(p, size, correlation, n=BITS):
    """Columns, as rows. Those whose numbers differ by a multiple of p / size are a group."""
    generator = np.random.default_rng(p)
    shared = np.tile(generator.normal(size=(p // size, n)), (size, 1))
    columns = correlation**0.5 * shared + (1 - correlation) ** 0.5 * generator.normal(size=(p, n))
    return columns * generator.choice([-1, 1], (p, 1))


def listed(bits, *parts):
    partners = Partners.none(len(bits.signs))
    for part in parts:
        (piece,) = compared(bits, np.arange(len(bits.signs)), None, part)
        partners.enter(*piece) if part.hashed is None else loops.merge_pairs(partners, piece)
    return partners


@pytest.mark.parametrize("n", [100, 700, BITS])
@pytest.mark.parametrize("outlier", [0, 40, 100])
def test_signatures_differ_by_the_angle_even_where_one_row_makes_the_correlation(outlier, n):
    generator = np.random.default_rng(0)
    columns = generator.normal(size=(400, n)) + generator.normal(size=n)
    columns[:, 7] += outlier
    columns /= np.linalg.norm(columns, axis=1, keepdims=True)
    bits = signed(columns).signs
    differing = np.bitwise_count(bits[::2] ^ bits[1::2]).sum(axis=1) / BITS
    angles = np.arccos(np.vecdot(columns[::2], columns[1::2]))
    assert differing.mean() == pytest.approx(angles.mean() / np.pi, abs=0.015)


@pytest.mark.parametrize(("p", "size"), [(2, 2), (33, 11), (600, 300), (2305, 5)])
def test_all_pairs_give_the_mean_correlation_of_each_span_of_ranks(p, size):
    bits = signed(in_groups(p, size, 0.4))
    partners = listed(bits, Part(None, p, 0, p))
    for j in range(0, p, 1 + p // 40):
        differing = np.bitwise_count(bits.signs ^ bits.signs[j]).sum(axis=1, dtype=int)
        levels = (BITS // 2 + 2 - differing) // 4 * (np.arange(p) != j)
        ranked = np.r_[np.sort(np.abs(levels))[::-1], np.zeros(300)]
        spans = np.split(ranked * (ranked >= rounds.LEAST_LEVEL), rounds.SPREAD_RANKS)[:-1]
        expected = level_of(np.array([correlation_at(span).mean() for span in spans]))
        np.testing.assert_array_equal(np.abs(partners.levels[j]), expected)
        for span, column, level in zip(spans, partners.columns[j], partners.levels[j], strict=True):
            assert not level or levels[column] * np.sign(level) in span


@pytest.mark.parametrize("hashed", [None, 3])
def test_how_a_round_is_cut_into_tasks_changes_no_partner(hashed):
    bits = signed(in_groups(5005, 55, 0.5))
    whole, cut = (
        listed(bits, *(Part(hashed, BUCKET // 2, *span) for span in pairwise(edges)))
        for edges in ([0, 5005], [0, 1, 715, 2048, 2051, 5005])
    )
    assert whole.levels.any()
    np.testing.assert_array_equal(whole, cut)


@pytest.mark.parametrize(("correlation", "is_screened"), [(0.4, False), (0.8, False), (0.4, True)])
def test_pairs_meet_about_as_often_as_is_reckoned(correlation, is_screened, monkeypatch):
    if is_screened:  # as among millions of columns
        monkeypatch.setattr(rounds, "_UNRELATED_PAIRS", 1)
    assert bool(rounds.hashed_threshold(16_384)[1]) == is_screened
    p, n_rounds = 16_384, 4
    bits = signed(in_groups(p, 2, correlation))
    partners = listed(bits, *(Part(number, BUCKET // 2, 0, p) for number in range(n_rounds)))
    has_met = (partners.columns[: p // 2] == np.arange(p // 2, p)[:, None]).any(axis=1)
    level = np.abs(correlation_at(np.arange(TOP_LEVEL)) - correlation).argmin()
    assert has_met.mean() == pytest.approx(chance_to_meet(p, n_rounds)[level], rel=0.2)
    for row, levels in zip(*partners, strict=True):
        assert len(set(row[levels != 0])) == np.count_nonzero(levels)
        assert (np.diff(np.abs(levels)) <= 0).all()


@pytest.mark.parametrize(("p", "n_peaks"), [(2**13, 0), (2**15, 1), (2**18, 1), (2**21, 2)])
def test_keys_bring_pairs_together_at_least_as_often_as_is_reckoned(p, n_peaks, monkeypatch):
    """A round compares those that are within half a bucket of each other in its order."""
    monkeypatch.setattr(rounds, "_UNRELATED_PAIRS", 2**60)  # no screen
    assert rounds.peaks_in_a_key(p) == n_peaks
    generator, pairs = np.random.default_rng(0), signed(in_groups(8192, 2, 0.6))
    others = generator.integers(2**64, size=(p, 16), dtype="u8")
    bits = Signatures(others, generator.integers(128, size=(p, 16), dtype="u1"))
    bits.signs[:8192], bits.peaks[:8192] = pairs
    has_met, places = np.zeros(4096, bool), np.empty(p, int)
    for number in range(18):
        places[rounds._hashed_order(bits, np.arange(p), number)] = np.arange(p)
        has_met |= np.abs(places[:4096] - places[4096:8192]) <= BUCKET // 2
        if number in (7, 17):
            reckoned = chance_to_meet(p, number + 1)[level_of(np.array(0.6))]
            assert 0.93 * reckoned < has_met.mean() < 1.25 * reckoned


@pytest.mark.parametrize("level", [17, 21, 25, 35])
def test_pairs_pass_the_screen_as_often_as_is_reckoned(level):
    differing = BITS // 2 - 4 * level
    in_screen = stats.hypergeom(BITS, differing, rounds.SCREENED_BITS)
    screen = rounds.hashed_threshold(8_000_000)[1]
    expected = in_screen.cdf(rounds.SCREENED_BITS // 2 - screen)
    assert chance_to_meet(8_000_000, 10**7)[level] == pytest.approx(expected, abs=0.005)


def test_copies_of_one_column_are_partners_at_the_highest_level():
    bits = signed(np.ones((3000, 5)))
    assert (listed(bits, Part(None, BUCKET // 2, 0, 3000)).levels == TOP_LEVEL - 1).all()


def test_the_columns_near_a_pivot_are_found_once_for_the_same_norms(monkeypatch):
    bits, compared_pivots = signed(in_groups(900, 30, 0.5)), []
    index, nearest = Index(None, np.arange(900), bits, 0, Partners.none(0)), Index._nearest

    def counted(own, pivots, *others):
        compared_pivots.extend(pivots.tolist())
        return nearest(own, pivots, *others)

    monkeypatch.setattr(Index, "_nearest", counted)
    equal, unequal = np.ones(900), 1.0 + np.arange(900) % 2
    for pivots, norms, count in [
        ([4, 2], equal, 30),
        ([2, 7], 3 * equal, 50),
        ([7], equal, 400),
        ([7], unequal, 30),
    ]:
        found = index.nearest(np.array(pivots), norms, count)
        for k, pivot in enumerate(pivots):
            differing = np.bitwise_count(bits.signs ^ bits.signs[pivot]).sum(axis=1, dtype=int)
            sizes = np.abs((BITS // 2 + 2 - differing) // 4) * norms
            expected = np.sort(np.argsort(-sizes, kind="stable")[:count])
            np.testing.assert_array_equal(found.vector(k)[0], expected)
    assert compared_pivots == [4, 2, 7, 7, 7]


def test_the_last_bits_of_near_partners_tell_as_much_as_their_numbers():
    p, generator = 140_000, np.random.default_rng(0)
    own = np.arange(p)[:, None]
    partners = (own + generator.integers(1 - 2**15, 2**15, (p, 16))).clip(0, p - 1)
    levels = generator.integers(14, 128, (p, 16)) * (np.arange(16) < own % 17)
    found = Partners(partners.astype("i4"), levels.astype("i1"))
    near, whole = Partners.none(p, 2**15 - 1), Partners.none(p, 2**15)
    assert (near.columns.itemsize, whole.columns.itemsize) == (2, 4)
    norms, rankings = 1 + generator.random((p, 2)), []
    for lists in (near, whole):
        lists.enter(np.arange(p), found)
        expected = np.where(levels, partners, own)
        np.testing.assert_array_equal(lists.of(np.arange(p)).columns, expected)
        promised, n_slots, betters = np.empty((2, p)), np.empty(p, "i1"), np.empty(p, int)
        known = np.ones((16, 129)), correlation_at(np.arange(129)), norms, np.zeros((p, 0))
        loops.promises(lists, *known, 12, False, 0, promised, n_slots)
        loops.count_betters(lists.columns, n_slots, promised[0], np.arange(p), betters)
        rankings.append([promised, betters])
    np.testing.assert_equal(*rankings)
