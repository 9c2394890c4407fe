import json
import os
import signal
import subprocess
import sys
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import zarr
from distributed import Client, Security

import am24_dask as am
from tests.oracles import assert_same, correlated
from tests.stores import until

A = correlated(40, 300)
OPTIONS = {"n_nonzero": 4, "random_state": 0}
ENDLESS = {"method": "plain", "n_starts": 100_000, "batch_size": 16}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    file = tmp_path_factory.mktemp("service") / "service.json"
    command = [sys.executable, "-m", "am24_dask", "serve", "--workers", "2", "--service", file]
    command += ["--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            page = [process.stdout.readline() for _ in range(3)][-1].split()[-1]
            yield SimpleNamespace(
                file=file, page=page, process=process, **json.loads(file.read_text())
            )
        finally:
            process.send_signal(signal.SIGTERM)
            process.wait(60)
    assert not file.exists()


@pytest.fixture
def store(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", data=A, chunks=(40, 50))
    return tmp_path / "a.zarr"


def test_the_client_may_leave_and_two_jobs_both_finish(service, store, am24, tmp_path):
    where, words = ("--service", service.file), ("--n-nonzero", 4, "--random-state", 0)
    first = am24("submit", store, *words, "--output", tmp_path / "r", *where)[1].strip()
    second = am24("submit", store, *words, "--formulation", 2, *where)[1].strip()
    for job, number in ((first, 1), (second, 2)):
        found = json.loads(am24("jobs", "wait", job, "--json", *where)[1])
        assert found["objective"] == pytest.approx(am.solve(A, number, **OPTIONS).objective)
    assert_same(am.load(tmp_path / "r"), am.solve(A, **OPTIONS))
    listed = json.loads(am24("jobs", "--json", *where)[1])
    assert [job["status"] for job in listed["jobs"][-2:]] == ["finished"] * 2
    assert str(store) in listed["resident"]
    assert am24("jobs", "forget", first, *where)[0] == 0
    assert am24("jobs", "fetch", first, *where)[0] == 2


def test_a_panel_and_ordinary_components_are_jobs_too(service, store, am24, tmp_path):
    where, words = ("--service", service.file), ("--random-state", 0, "--n-columns", 4, "--keep", 9)
    job = am24("submit", store, *words, "--target", 2, "--output", tmp_path / "p", *where)[
        1
    ].strip()
    assert "4 of 300 columns rebuild" in am24("jobs", "wait", job, *where)[1]
    expected = am.panel(A, 4, 2, [9], random_state=0)
    np.testing.assert_array_equal(am.load(tmp_path / "p").columns, expected.columns)
    with am.connect(service.file):
        assert len(am.submit(store, n_nonzero="all", n_components="auto").result().objective) == 3
        with pytest.raises(ValueError, match="does not take 'n_nonzero'"):
            am.submit(store, n_columns=4, n_nonzero=3)


def test_a_matrix_stays_until_it_changes_or_is_released(service, store):
    expected = am.solve(A, **OPTIONS).objective
    with am.connect(service.file) as client:

        def loads():
            assert am.submit(store, **OPTIONS).result(100).objective == pytest.approx(expected)
            return {k for keys in client.has_what().values() for k in keys if k[0] == "am24-load"}

        am.release()
        until(
            lambda: (
                not any(k[0] == "am24-load" for keys in client.has_what().values() for k in keys)
            )
        )
        first = loads()
        assert first == loads() != set()
        zarr.open(store)[:] = 2 * A
        expected = 2 * expected
        assert not first & loads()
        assert am.solve(store, **OPTIONS).objective == pytest.approx(expected)
        assert am.release(store) == [str(store)]
        until(
            lambda: (
                not any(k[0] == "am24-load" for keys in client.has_what().values() for k in keys)
            )
        )


def test_errors_and_arrays_travel(service, store):
    expected = am.solve(A, **OPTIONS)
    with am.connect(service.file):
        assert_same(am.submit(A, **OPTIONS).result(100), expected)
        job = am.submit(store, n_components=301)
        with pytest.raises(ValueError, match="300 columns"):
            job.result(100)
        assert job.status == "failed"


def test_a_job_outlives_the_worker_that_drives_it(service, store):
    options = OPTIONS | {"method": "plain", "n_starts": 24, "batch_size": 4}
    expected = am.solve(A, **options)
    with am.connect(service.file) as client:
        job = am.submit(store, **options)
        until(lambda: am.list_jobs()["passes"].notna().iloc[-1])
        for process in client.run(lambda: psutil.Process().pid).values():
            psutil.Process(process).kill()
        assert_same(job.result(150), expected)


def test_a_finished_job_stays_finished(service, store, tmp_path):
    with am.connect(service.file) as client:
        job = am.submit(store, output=tmp_path / "out", **OPTIONS)
        first, before = job.result(100), client.run(os.getpid)
        (tmp_path / "out").write_text("mine")
        for process in before.values():
            psutil.Process(process).kill()
        assert (job.status, am.Job(job.id).result(100).seconds) == ("finished", first.seconds)
        until(
            lambda: (
                len(client.nthreads().keys() - before.keys()) == 2
                and not any(client.processing().values())
            )
        )
        assert_same(am.submit(store, **OPTIONS).result(100), first)
        assert (job.status, (tmp_path / "out").read_text()) == ("finished", "mine")


def test_the_dashboard_shows_a_job_live_until_it_is_cancelled(service, tmp_path, page):
    np.save(file := tmp_path / "<img src=x onerror=fail()>.npy", A)
    with am.connect(service.file) as client:
        job = am.submit(file, **ENDLESS)
        page.goto(service.page.replace("am24", "status"))
        page.get_by_role("link", name="Am24").click()
        line = page.get_by_text("/100000 starts")
        before = line.inner_text(timeout=60_000)
        until(lambda: int(line.inner_text().split("/100000")[0].split()[-1]) > 60)
        assert before != line.inner_text()
        assert all(
            word in line.inner_text() for word in ("GB/s", "reads", "best objective", file.name)
        )
        page.screenshot(path=tmp_path / "dashboard.png")
        assert page.errors == []
        names = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.task_prefixes))
        assert {"am24-sweep", "am24-load", "am24-column-statistics"} <= set(names)
        job.cancel()
        with pytest.raises(InterruptedError, match="cancelled"):
            job.result(20)
        until(lambda: not any(client.processing().values()), 10)
        assert job.status == "cancelled"


def test_only_the_owner_gets_in(service):
    keys = type(service.file)(service.keys)
    assert {path.stat().st_mode & 0o077 for path in (service.file, keys, *keys.iterdir())} == {0}
    stranger = Security.temporary()
    stranger.tls_ca_file = str(keys / "cert.pem")  # it trusts the service, but has no key of it
    for address, security in (
        (service.address, stranger),
        (service.address.replace("tls", "tcp"), None),
    ):
        with pytest.raises(OSError):
            Client(address, security=security, timeout=1)
    listening = set()
    for process in (parent := psutil.Process(service.process.pid), *parent.children(True)):
        with suppress(psutil.NoSuchProcess):
            listening |= {c.laddr.ip for c in process.net_connections() if c.status == "LISTEN"}
    assert listening == {"127.0.0.1"}


def test_a_second_service_on_the_same_file_is_refused(service, am24):
    code, _, error = am24("serve", "--service", service.file)
    assert (code, "is running" in error) == (2, True)
