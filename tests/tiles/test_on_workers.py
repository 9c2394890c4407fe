import _thread
import gc
import re
import signal
import subprocess
import sys
import threading
from collections import Counter
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import psutil
import pytest
import zarr
from distributed import LocalCluster
from scipy import sparse

import am24_dask as am
from am24_dask.tiles import allocator
from am24_dask.tiles.meter import Meter
from am24_dask.tiles.placement import place
from tests.oracles import EIGHT, assert_same, correlated
from tests.stores import logged, until

pytestmark = pytest.mark.filterwarnings("ignore:.*not converged")
A = correlated(40, 300)
PLAIN = {"n_nonzero": 4, "method": "plain", "n_starts": 5, "batch_size": 3, "random_state": 0}


def on_threads(*args, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("am24_dask.run.runtime.active_client", lambda: None)
        return am.solve(*args, **options)


@pytest.mark.parametrize("number", EIGHT)
def test_a_cluster_does_not_change_where_a_start_ends(number, client, tmp_path):
    chunks, resident = [(40, 100), (10, 300), (20, 100)][number % 3], [0, 10**9][number // 5]
    zarr.create_array(tmp_path / "a.zarr", data=A, chunks=chunks)
    options = PLAIN | {"max_iter": 5}
    with dask.config.set({"am24.tile-size": 12_000, "am24.resident-memory": resident}):
        result = am.solve(tmp_path / "a.zarr", number, client=client, **options)
    expected = on_threads(A, number, **options)
    assert_same(result, expected)
    np.testing.assert_allclose(result.starts.astype(float), expected.starts.astype(float))


@pytest.mark.parametrize("kind", ["numpy", "sparse", "dask", "persisted", "sparse blocks"])
def test_a_whole_analysis_with_the_active_client(kind, client, monkeypatch):
    monkeypatch.setattr("am24_dask.tiles.sources._WORTH_A_TASK", 1)
    B, options = np.maximum(A, 0), {"n_nonzero": 4, "n_components": 2, "random_state": 0}
    lazy = da.from_array(B, (20, 150))
    array = {
        "numpy": lambda: B,
        "sparse": lambda: sparse.coo_array(B),
        "dask": lambda: lazy,
        "persisted": (lazy + 0).persist,
        "sparse blocks": lazy.map_blocks(sparse.csr_array).persist,
    }[kind]()
    with dask.config.set({"am24.tile-size": 30_000}):
        assert_same(am.solve(array, **options), on_threads(B, **options))
        assert am.path(array, [2, 4], random_state=0)[4].objective == pytest.approx(
            on_threads(B, **options).objective[0]
        )
    assert any(client.get_events("am24"))


def test_a_matrix_that_fits_is_read_once_and_spread_evenly(client, tmp_path):
    array = logged(A, (40, 15), tmp_path / "log")
    with dask.config.set({"am24.tile-size": 4800}):
        am.solve(array, **PLAIN)
        assert (tmp_path / "log").stat().st_size == 20
        tiles = place(array, client, None, Meter())
        tiles.settle()
    client.gather(futures := list(tiles.futures.values()))
    assert list(Counter(holders[0] for holders in client.who_has(futures).values()).values()) == [
        10,
        10,
    ]


@pytest.mark.parametrize(("memory", "count"), [(0, 1600), (10**9, 800)])
def test_many_resident_chunks_make_fewer_tiles(memory, count, client):
    with dask.config.set({"am24.tile-size": 32, "am24.resident-memory": memory}):
        tiles = place(da.ones((2, 3200), chunks=2), client, None, Meter())
    assert len(tiles.layout.positions) == count


def test_ctrl_c_cancels_the_work_and_leaves_the_client_usable(client, tmp_path, streamed, caplog):
    log = tmp_path / "log"
    log.touch()

    def press_ctrl_c():
        until(lambda: log.stat().st_size)
        _thread.interrupt_main()

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a CI job may ignore it
    threading.Thread(target=press_ctrl_c).start()
    with pytest.raises(KeyboardInterrupt):
        am.solve(logged(A, (40, 5), log, delay=0.5), **PLAIN)
    signal.signal(signal.SIGINT, handler)
    until(lambda: not any(client.processing().values()), 5)
    assert log.stat().st_size < 12
    assert client.submit(abs, -1).result() == 1
    gc.collect()  # asyncio complains of an abandoned task only now
    assert "Traceback" not in caplog.text


def test_the_workers_are_left_empty_though_the_error_is_kept(client):
    B = A.copy()
    B[3, 5] = np.nan
    with pytest.raises(ValueError, match="NaN") as kept:
        am.solve(da.from_array(B, (40, 50)) + 0)
    until(lambda: not any(client.has_what().values()), 10)
    assert kept.tb


def test_memory_stays_flat_over_1000_iterations(client):
    B = correlated(2000, 200)  # tall, so that each iteration sends and returns arrays
    options = {"n_nonzero": 3, "method": "plain", "n_starts": 64, "batch_size": 16}

    def memory():
        until(lambda: client.run_on_scheduler(lambda dask_scheduler: not dask_scheduler.tasks))
        workers = client.run(lambda: psutil.Process().memory_info().rss)
        return np.array([psutil.Process().memory_info().rss, *workers.values()])

    am.solve(B, **options)
    before, passes = memory(), 0
    while passes < 1000:
        passes += am.solve(B, **options).passes
    assert (memory() - before).max() < 40e6


CTRL_C = """
import os, signal, time, numpy as np, am24_dask as am
from am24_dask.tiles import allocator
signal.signal(signal.SIGINT, signal.default_int_handler)
with am.cluster("local", workers=1, dashboard_address="127.0.0.1:0") as client:
    before = client.run(os.getpid)
    try:
        os.killpg(0, signal.SIGINT)  # as a terminal does; this process leads a group of its own
        time.sleep(9)
    except KeyboardInterrupt:
        time.sleep(1)
    am.solve(np.eye(4), n_nonzero=1)
    print(client.run(os.getpid) == before, *client.run(lambda: allocator._is_allowed).values())
"""


def test_our_workers_outlive_ctrl_c_at_a_terminal():
    shown = subprocess.check_output(
        [sys.executable, "-c", CTRL_C], start_new_session=True, text=True
    )
    assert shown.split() == ["True", "True"]


def test_a_users_own_workers_keep_their_allocator():
    with (
        LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as own,
        own.get_client() as client,
    ):
        am.solve(A, client=client, n_nonzero=2)
        assert not any(client.run(lambda: allocator._keep_up_to.cache_info().currsize).values())


def test_nothing_private_to_dask_is_imported():
    sources = Path(am.__file__).parent.rglob("*.py")
    assert not [
        f for f in sources if re.search(r"(from|import) (dask|distributed)\S*\._", f.read_text())
    ]


@pytest.mark.parametrize("chunks", [(100, 400), (400, 100), (150, 150)])
@pytest.mark.parametrize(
    "more", [{"scale": True}, {"method": "plain", "n_starts": 4}, {"prove": 30}]
)
def test_a_large_covariance_matrix_stays_in_tiles(chunks, more, streamed, monkeypatch):
    C = np.cov(correlated(40, 400).T)
    options = {"n_nonzero": 4, "n_components": 2, "covariance": True, "random_state": 0} | more
    expected = on_threads(C, **options)
    monkeypatch.setattr("am24_dask.matrix.gram.host_matrix", None)
    with dask.config.set({"am24.column-memory": "1MB"}):
        assert_same(on_threads(da.from_array(C, chunks), **options), expected, 1e-6)
        C[3, 277] += 0.5
        with pytest.raises(ValueError, match="is symmetric, but"):
            on_threads(da.from_array(C, chunks), **options)


def test_the_plain_method_solves_a_wide_dask_array_that_is_persisted(client):
    """Its blocks are futures, with no task behind them."""
    values = correlated(60, 4000)
    persisted = da.from_array(values, (60, 500)).persist()
    assert_same(am.solve(persisted, **PLAIN), on_threads(values, **PLAIN))
