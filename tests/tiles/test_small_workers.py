"""Workers that lack memory give the answer or a clear error, and never a wait without end."""

import dask
import dask.array as da
import pytest
from distributed import Status

import am24_dask as am
from am24_dask.tiles.meter import Meter
from am24_dask.tiles.on_cluster import ClusterTiles
from am24_dask.tiles.placement import place
from am24_dask.tiles.workers import NoProgressError
from tests.oracles import assert_same, correlated
from tests.stores import until

pytestmark = pytest.mark.filterwarnings("ignore")
A = correlated(40, 300)
OPTIONS = {"n_nonzero": 4, "random_state": 0}


@pytest.fixture
def pause(client, monkeypatch):
    """As Dask does, once a worker has passed a share of its memory."""

    def set_share(share, dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = share

    def paused(count):
        workers = list(client.nthreads())[:count]
        client.run(set_share, 1e-6, workers=workers)
        until(lambda: all(client.run(is_paused, workers=workers).values()))

    def is_paused(dask_worker):
        return dask_worker.status == Status.paused

    monkeypatch.setattr("am24_dask.tiles.waiting.LONG_PAUSE", 0.3)
    yield paused
    client.run(set_share, 0.8)
    until(lambda: not any(client.run(is_paused).values()))


@pytest.mark.parametrize("memory", [0, "1GB"])
def test_the_others_take_over_from_a_worker_that_stays_paused(memory, client, pause, small_tiles):
    pause(1)
    with dask.config.set({"am24.resident-memory": memory}):
        result = am.solve(da.from_array(A, (40, 50)), client=client, **OPTIONS)
    assert_same(result, am.solve(A, client=None, **OPTIONS))


def test_if_all_stay_paused_the_error_says_what_would_do(client, pause):
    pause(2)
    with (
        dask.config.set({"am24.worker-timeout": "1s"}),
        pytest.raises(OSError, match=r"paused all.*at least \d"),
    ):
        am.solve(da.from_array(A, (40, 50)), client=client, **OPTIONS)


@pytest.mark.parametrize("call", [am.solve, am.path])
def test_the_test_of_chance_never_costs_the_answer(call, monkeypatch):
    def fail(*arguments):
        raise NoProgressError("no memory")

    monkeypatch.setattr("am24_dask.diagnostics.chance.ChanceTest.on", fail)
    with pytest.warns(UserWarning, match="not checked against chance: no memory"):
        call(A, n_nonzero=4 if call is am.solve else [2, 4])


def test_columns_are_fetched_in_parts_that_suit_a_worker(client, as_if_large, monkeypatch):
    tall, fetched, run = correlated(4000, 30), [], ClusterTiles.run

    def counted(tiles, visit):
        found = run(tiles, visit)
        if visit.name == "fetch-columns":
            fetched.append(sum(piece.tile.nbytes for piece in found))
        return found

    monkeypatch.setattr(ClusterTiles, "run", counted)
    monkeypatch.setattr("am24_dask.tiles.on_cluster.memory_limits", lambda *_: [1e6] * 2)
    scratch = place(tall, client, None, Meter()).scratch_bytes
    am.solve(da.from_array(tall, (100, 30)), 2, client=client, **OPTIONS)
    assert fetched and max(fetched) <= 1.5 * scratch


def test_a_local_cluster_takes_cores_and_memory():
    with am.cluster(workers=1, cores=3, memory="1GB", dashboard_address="127.0.0.1:0") as own:
        (worker,) = own.scheduler_info()["workers"].values()
        assert (worker["nthreads"], worker["memory_limit"]) == (3, 10**9)
