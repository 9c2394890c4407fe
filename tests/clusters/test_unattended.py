"""The service when it is left alone: restarts, full disks, and more jobs than memory."""

import json
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import am24_dask as am
from am24_dask.service.record import Entry, folder_of_service
from am24_dask.service.register import Register
from tests.oracles import assert_same, correlated
from tests.stores import until

pytestmark = pytest.mark.filterwarnings("ignore")
A = correlated(40, 300)
OPTIONS = {"n_nonzero": 4, "random_state": 0}
ENDLESS = {"method": "plain", "n_starts": 100_000, "batch_size": 16}


@contextmanager
def serving(file):
    command = [sys.executable, "-m", "am24_dask", "serve", "--workers", "1", "--service", file]
    with subprocess.Popen(
        [*command, "--dashboard-address", "127.0.0.1:0"], stdout=subprocess.PIPE
    ) as process:
        try:
            process.stdout.readline()
            with am.connect(file) as client:
                yield client
        finally:
            process.terminate()


def test_jobs_outlive_the_service(tmp_path):
    np.save(file := tmp_path / "a.npy", A)
    record = folder_of_service(connection := tmp_path / "service.json")
    shutil.copytree(Path(__file__).parents[1] / "fixtures/jobs-v1", record, dirs_exist_ok=True)
    (tmp_path / "gone").mkdir()
    with serving(connection):
        first = am.submit(file, **OPTIONS)
        expected = first.result(100)
        going_on = am.submit(file, sample_weight=np.arange(40) % 3, **ENDLESS)
        with_keys = am.submit(file, storage_options={"key": "hunter2"}, **ENDLESS)
        of_an_array = am.submit(A, feature_weight=pd.Series(np.ones(300)), **ENDLESS)
        until(lambda: (record / going_on.id / "checkpoint").exists())
    assert not any(b"hunter2" in file.read_bytes() for file in record.glob("*/*"))
    assert (record / going_on.id).stat().st_mode & 0o077 == 0
    assert json.loads((record / going_on.id / "job.json").read_text())["status"] == "running"
    with serving(connection):
        assert_same(am.Job(first.id).result(), expected)
        assert am.Job("0a1b2c3d").result().components.nnz == 4
        for job, reason in (
            (with_keys, "storage_options"),
            (of_an_array, "object of the client's"),
        ):
            with pytest.raises(
                OSError, match=f"cannot go on after the service's restart.*{reason}"
            ):
                am.Job(job.id).result()
        until(lambda: am.list_jobs().set_index("id")["passes"].notna()[going_on.id])
        assert am.list_jobs().set_index("id")["restarts"][going_on.id] == 1
        unsaved = am.submit(file, output=tmp_path / "gone/out", method="plain", **OPTIONS)
        shutil.rmtree(tmp_path / "gone")
        am.Job(going_on.id).forget()
        with pytest.warns(UserWarning, match="not saved to .*gone/out"):
            assert unsaved.result(100).components.nnz == 4
        assert not (record / going_on.id / "job.json").exists()


def register_of(*names):
    workers = {"one": SimpleNamespace(memory_limit=4e9)}  # 2.15 GB of it are for tiles
    register = Register(SimpleNamespace(workers=workers, tasks={}, plugins={}))
    for number, name in enumerate(names):
        register.add(Entry(name, "a.zarr", number), Path())
    return register


def test_jobs_wait_their_turn_for_memory():
    register, giga = register_of("a", "b", "c", "d"), 10**9
    needs = {
        "a": ("x", giga, giga // 3),
        "b": ("x", giga, giga // 3),
        "c": ("y", 9 * giga, 0),
        "d": ("z", 1, 1),
    }
    assert [register.admit(name, *need) for name, need in needs.items()] == [
        True,
        True,
        False,
        False,
    ]
    assert register.entry("c").note == "needs 8.38 GiB, and waits for job a"
    register.update("a", status="finished")
    register.update("b", status="failed")
    assert [register.admit(name, *needs[name]) for name in "dcd"] == [False, True, False]


def test_restarts_without_progress_end_in_an_error():
    register = register_of("a")
    register.begin("a", None)
    register.admit("a", "x", 1, 1)
    stamps = None, [1, 1], [1, 1], [1, 1], [2, 2], [2, 2], [2, 2], [2, 2]
    assert [register.begin("a", stamp).status for stamp in stamps] == ["running"] * 7 + ["failed"]
    assert (entry := register.entry("a")).restarts == 8 and "longer walltime" in entry.note


def test_a_fault_of_the_dashboards_page_costs_only_the_page(monkeypatch):
    monkeypatch.delattr("distributed.dashboard.components.scheduler.BOKEH_THEME")
    monkeypatch.delitem(sys.modules, "am24_dask.watching.dashboard", raising=False)
    local = {"processes": False, "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with pytest.warns(UserWarning, match="Am24 page.*BOKEH_THEME"), am.cluster(workers=1, **local):
        assert am.solve(A, **OPTIONS).components.nnz == 4
