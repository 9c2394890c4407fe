import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count

import dask
import dask.array as da
import pytest
from distributed import Client, LocalCluster, wait

import am24_dask as am
from tests.oracles import assert_same, correlated
from tests.stores import logged, until

A = correlated(40, 300)
OPTIONS = {"n_nonzero": 4, "method": "plain", "n_starts": 4, "random_state": 0, "tol": 1e-4}


@pytest.fixture(scope="module")
def expected():
    return am.solve(A, **OPTIONS)


@pytest.fixture(autouse=True, scope="module")
def patient_cluster():
    """15 s after a death Dask drops that worker for good, if a later test has it down again."""
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}):
        yield


def kill(client, n_workers):
    """Their nannies start others in their place."""
    for process in list(client.run(os.getpid).values())[:n_workers]:
        os.kill(process, signal.SIGKILL)


def add_worker(client):
    client.cluster.scale(3)
    client.wait_for_workers(3)


FAULTS = {
    "one killed": lambda c: kill(c, 1),
    "all replaced": lambda c: kill(c, 9),
    "all replaced with the sweep done": lambda c: kill(c, 9),
    "one added": add_worker,
}


@pytest.mark.timeout(90)
@pytest.mark.parametrize("holding", ["streamed", "resident", "scattered"])
@pytest.mark.parametrize("fault", FAULTS)
def test_the_answer_is_that_of_an_undisturbed_run(
    fault, holding, expected, client, tmp_path, monkeypatch
):
    client.cluster.scale(2)
    until(lambda: len(client.nthreads()) == 2)
    get, calls, faults = client.get, [], []

    def get_and_disturb(*args, **options):
        calls.append(get(*args, **options))
        if len(calls) == 4:  # a sweep is now on its way
            wait(calls[-1] if "done" in fault else [])
            faults.append(FAULTS[fault](client))
        return calls[-1]

    monkeypatch.setattr(client, "get", get_and_disturb)
    array = A if holding == "scattered" else logged(A, (40, 50), tmp_path / "log", delay=0.01)
    memory = 0 if holding == "streamed" else 10**9
    with dask.config.set({"am24.tile-size": 16_000, "am24.resident-memory": memory}):
        assert_same(am.solve(array, client=client, **OPTIONS), expected)
    assert faults


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("shape", [(60, 3000), (3000, 1100)])
def test_a_worker_that_joins_does_not_change_the_search_of_noise(
    shape, client, as_if_large, monkeypatch
):
    noise = da.random.default_rng(0).normal(size=shape, chunks=(500, 1100))
    solve = partial(am.solve, noise, n_nonzero=8, n_components=2, scale=True, random_state=0)
    client.cluster.scale(2)
    until(lambda: len(client.nthreads()) == 2)
    expected, get, calls = solve(client=client), client.get, count()

    def get_and_disturb(*args, **options):
        if next(calls) == 1:  # after the first read
            add_worker(client)
            time.sleep(0.6)  # for the solve to look at the cluster again
        return get(*args, **options)

    monkeypatch.setattr(client, "get", get_and_disturb)
    assert_same(solve(client=client), expected)
    assert len(client.nthreads()) == 3


def test_workers_that_die_as_an_array_is_sent_to_them(expected, client, monkeypatch):
    scatter = client.scatter

    def kill_and_scatter(data, workers, **options):
        monkeypatch.undo()
        kill(client, 9)
        until(lambda: workers[0] not in client.nthreads())
        return scatter(data, workers=workers, **options)

    monkeypatch.setattr(client, "scatter", kill_and_scatter)
    assert_same(am.solve(A, client=client, **OPTIONS), expected)


def test_no_worker_ever_arrives():
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as empty,
        Client(empty) as client,
        dask.config.set({"am24.worker-timeout": "0.5s"}),
        pytest.raises(TimeoutError, match="no worker arrived"),
    ):
        am.solve(A, client=client)


SERVER = """
import time, am24_dask as am
client = am.cluster("local", workers=1, processes=False, protocol="tcp://",
                    dashboard_address="127.0.0.1:0")
print(client.scheduler.address, flush=True)
time.sleep(200)
"""


def test_a_lost_scheduler(tmp_path, streamed):
    root = __file__.rpartition("tests")[0]
    with subprocess.Popen(
        [sys.executable, "-c", SERVER], stdout=subprocess.PIPE, text=True, cwd=root
    ) as server:
        try:
            with (
                Client(server.stdout.readline().strip(), timeout=3) as client,
                ThreadPoolExecutor() as pool,
            ):
                array = logged(A, (40, 50), log := tmp_path / "log", delay=1)
                solving = pool.submit(am.solve, array, client=client)
                until(lambda: log.stat().st_size)
                server.kill()
                with pytest.raises(ConnectionError, match="scheduler was lost"):
                    solving.result(60)
        finally:
            server.kill()


@pytest.mark.timeout(90)
@pytest.mark.parametrize("lost_at", [1, 6])
def test_the_default_search_ends_the_same_after_a_loss(
    lost_at, client, tmp_path, monkeypatch, as_if_large
):
    options = {"n_nonzero": 4, "n_components": 3, "scale": True, "random_state": 0}
    array, get, calls = logged(A, (40, 50), tmp_path / "log", delay=0.01), client.get, []

    def get_and_disturb(*args, **more):
        calls.append(get(*args, **more))
        if len(calls) == lost_at:
            kill(client, 1)
        return calls[-1]

    with dask.config.set({"am24.tile-size": 16_000, "am24.resident-memory": 0}):
        undisturbed = am.solve(array, client=client, **options)
        monkeypatch.setattr(client, "get", get_and_disturb)
        assert_same(am.solve(array, client=client, **options), undisturbed, 1e-10)
    assert len(calls) >= lost_at
