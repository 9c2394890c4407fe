"""How far the search goes, and what it says that it could have missed."""

import warnings
from unittest.mock import Mock

import dask.array as da
import numpy as np
import pytest
from distributed import get_task_stream

import am24_dask as am
from am24_dask.neighbours import index
from am24_dask.neighbours.misses import Haystack, detection_limit
from am24_dask.neighbours.rounds import ALL_PAIRS
from benchmarks.detection import is_found, with_group
from tests.oracles import assert_same


@pytest.fixture
def rounds_made(monkeypatch):
    """The number of each hashed round, or None for one of the others."""
    made, compared = [], index.compared

    def counted(signatures, columns, card, part):
        made.extend([part.hashed] * (part.first == 0))
        return compared(signatures, columns, card, part)

    monkeypatch.setattr(index, "compared", counted)
    return made


@pytest.fixture
def small_budget(monkeypatch):
    monkeypatch.setattr("am24_dask.search.detection._ROUNDS", 2)
    monkeypatch.setattr("am24_dask.search.detection._PAIRS", 0)


def solved(A, **options):
    """The result, and its notices."""
    with warnings.catch_warnings(record=True, action="always") as notices:
        result = am.solve(A, **{"scale": True, "random_state": 0} | options)
    return result, [str(notice.message) for notice in notices]


def test_the_limit_falls_with_rounds_rows_and_size_and_rises_with_columns():
    def limit(n=1000, p=100_000, s=10, n_rounds=8):
        return detection_limit(Haystack(n, p, False), s, n_rounds)

    assert limit(n_rounds=2) > limit() > limit(n_rounds=64) > limit(n_rounds=ALL_PAIRS) > 0.1
    assert limit(n=50) > limit() > limit(s=50)
    assert limit(p=8_000_000) > limit() > limit(p=10_000)


@pytest.mark.parametrize(("n", "p", "s"), [(200, 300, 5), (100, 3000, 10), (400, 6000, 4)])
def test_a_group_at_the_stated_limit_is_found(n, p, s):
    (limit,) = solved(with_group(n, p, s, 0, 0)[0], n_nonzero=s)[0].detection_limit
    assert 0.2 < limit < 0.7
    for seed in range(1, 6):
        A, group = with_group(n, p, s, limit, seed)
        assert is_found(A, group, solved(A, n_nonzero=s)[0])


def test_a_strong_leader_calls_for_no_more_rounds_and_a_weak_one_does(rounds_made):
    strong, notices = solved(with_group(300, 20_000, 10, 0.9, 0)[0], n_nonzero=10)
    assert (rounds_made, notices) == ([None, 0], [])
    assert "missed" not in repr(strong)
    rounds_made.clear()
    weak, _ = solved(with_group(300, 20_000, 10, 0.4, 0)[0], n_nonzero=10)
    assert len(rounds_made) > 3
    assert weak.detection_limit < strong.detection_limit < 0.9


def test_more_starts_never_search_less(small_budget):
    A = with_group(100, 9000, 3, 0, 0)[0]
    results = [solved(A, n_nonzero=3, n_starts=count)[0] for count in (1, 8, None, 128, 256)]
    limits, objectives = np.array([[r.detection_limit[0], r.objective[0]] for r in results]).T
    assert (np.diff(limits) <= 0).all()
    assert limits[-1] < limits[0]
    assert objectives[0] == objectives[1] == objectives[2] <= objectives[-1]


def test_one_notice_names_all_components_and_its_advice_helps(small_budget):
    A = with_group(300, 9000, 3, 0, 0)[0]
    result, notices = solved(A, n_nonzero=3, n_components=3)
    (advice,) = (notice for notice in notices if "n_starts" in notice)
    assert "could beat component 0, component 1, component 2" in advice
    assert len(notices) == 2  # the other is of chance
    assert f"{result.detection_limit.max():.2f}" in repr(result)
    further, _ = solved(A, n_nonzero=3, n_starts=int(advice.split()[-3]))
    assert further.detection_limit[0] < result.detection_limit[0]


def test_where_all_pairs_were_compared_no_more_rounds_are_advised():
    _, notices = solved(with_group(300, 1500, 3, 0, 0)[0], n_nonzero=3)
    assert not any("may have been missed" in notice for notice in notices)


def test_the_plain_method_states_no_limit():
    result, _ = solved(with_group(50, 40, 3, 0.9, 0)[0], n_nonzero=3, method="plain")
    assert np.isnan(result.detection_limit).all()


def test_a_later_question_makes_no_round_again(rounds_made, as_if_large):
    A = with_group(300, 8000, 10, 0.6, 0)[0]
    data = am.open_matrix(da.from_array(A, (300, 2000))).persist()
    solved(data, n_nonzero=10)
    first = list(rounds_made)
    later, _ = solved(data, n_nonzero=12, random_state=1)
    assert rounds_made == first != []
    assert_same(later, solved(A, n_nonzero=12)[0], 1e-6)


def test_a_question_that_is_interrupted_gives_the_index_back(rounds_made, as_if_large, monkeypatch):
    A = with_group(300, 8000, 10, 0.6, 0)[0]
    data = am.open_matrix(da.from_array(A, (300, 2000))).persist()
    expected, first = solved(data, n_nonzero=10)[0], list(rounds_made)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("am24_dask.search.race.Race.run", Mock(side_effect=KeyboardInterrupt))
        solved(data, n_nonzero=10)
    assert_same(solved(data, n_nonzero=10)[0], expected, 1e-6)
    assert rounds_made == first


def test_partners_in_the_file_may_lie_beyond_a_long_run_of_constant_columns(small_budget):
    generator, A = np.random.default_rng(0), np.zeros((200, 75_000), np.float32)
    live = np.r_[:2000, 73_000:75_000]
    A[:, live] = generator.normal(size=(200, 4000))
    A[:, live[1997:2003]] += generator.normal(size=(200, 1))
    assert solved(A, n_nonzero=6)[0].components.indices.tolist() == live[1997:2003].tolist()


def test_the_rounds_run_on_the_workers(client, as_if_large, monkeypatch):
    monkeypatch.setattr("am24_dask.matrix.sketch._ENTRIES", 2**19)
    monkeypatch.setattr("am24_dask.matrix.sketch._ALL_ROWS", 0)
    A, group = with_group(300, 20_000, 10, 0.6, 0)
    with get_task_stream(client) as stream:
        result, _ = solved(da.from_array(A, (300, 5000)), n_nonzero=10, client=client)
    assert result.components.indices.tolist() == sorted(group)
    assert len({task["worker"] for task in stream.data if "round" in str(task["key"])}) == 2
