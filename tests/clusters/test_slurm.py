"""On a real SLURM of several nodes: `make test-slurm`. PBS goes through SLURM's qsub wrapper."""

import json
import os
import shutil
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest
import zarr
from threadpoolctl import threadpool_info

import am24_dask as am
from am24_dask.support import version
from benchmarks.planted import TEN, planted
from tests.clusters.nodes import await_idle, covered, queued
from tests.oracles import assert_same, correlated
from tests.stores import until

pytestmark = [
    pytest.mark.slurm,
    pytest.mark.skipif("AM24_TEST_SLURM" not in os.environ, reason="run `make test-slurm`"),
    pytest.mark.filterwarnings("ignore:.*(queue|no workers)"),
]
A = correlated(40, 300)
DEPLOY = Path(__file__).parents[2] / "deploy"
SITE = {"cores": 1, "memory": "2GB"}
FLAGS = ["--cluster", "slurm", *(f"--{name}={value}" for name, value in SITE.items())]
TEN_COMPONENTS = ["--n-nonzero", "20", "--n-components", "10", "--scale", "--random-state", "0"]


@pytest.fixture(autouse=True)
def in_scratch_and_leaving_no_job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    np.save("a.npy", A)
    yield
    await_idle()


def configure(monkeypatch, kind="slurm", **site):
    streamed = {"resident-memory": 0, "tile-size": "2MB"}
    Path("site.json").write_text(json.dumps({"jobqueue": {kind: SITE | site}, "am24": streamed}))
    monkeypatch.setenv("DASK_CONFIG", str(Path("site.json").absolute()))


def am24(*words, command=("solve", "a.npy")):
    command = [sys.executable, "-m", "am24_dask", *command, *words]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A CI job may have been started with Ctrl-C ignored, which its children inherit.
    restore = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    return subprocess.Popen(command, preexec_fn=restore, **pipes)


def test_threads_match_the_cores_and_only_the_keys_get_in():
    expected = am.solve(A, random_state=0)
    with am.cluster("slurm", **SITE | {"cores": 2}) as client:
        assert_same(am.solve("a.npy", random_state=0), expected)
        ((address, pools),) = client.run(threadpool_info).items()
        (granted,) = client.run(os.getenv, "SLURM_CPUS_PER_TASK").values()
        blas = max(pool["num_threads"] for pool in pools)
        assert client.nthreads()[address] * blas == int(granted) == 2
        assert address.startswith("tls://")
        (ports,) = client.run(lambda: psutil.Process().net_connections()).values()
        listening = {tuple(port[3]) for port in ports if port[5] == "LISTEN"}
        assert {port for host, port in listening if host != "127.0.0.1"} == {
            int(address.split(":")[2])
        }


def test_a_rejected_script():
    _, error = (process := am24(*FLAGS, "--queue", "nowhere")).communicate()
    assert (process.returncode, error.count("am24: error"), "Traceback" in error) == (2, 1, False)
    assert "invalid partition" in error.lower()


def test_jobs_that_never_start():
    _, error = (
        process := am24(*FLAGS, "--queue", "closed", "--worker-timeout", "2s")
    ).communicate()
    assert (process.returncode, "Traceback" in error) == (2, False)
    assert "waiting in the queue" in error
    assert "no worker arrived" in error


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_cancels_the_jobs(number):
    process = am24(*FLAGS, "--queue", "closed", "--workers", "2")
    until(lambda: len(queued()) == 2)
    process.send_signal(number)
    process.communicate()
    assert process.returncode == 128 + number


@pytest.mark.parametrize("route", ["command", "batch script", "service"])
def test_ten_components_of_a_streamed_store(route, monkeypatch):
    store = am.convert(planted(300, 6000, (300, 600), strengths=TEN)[0], "a.zarr")
    expected = am.solve(store, n_nonzero=20, n_components=10, scale=True, random_state=0)
    configure(monkeypatch)
    workers = "--cluster", "slurm", "--workers", "2"
    if route == "command":
        am24(
            *workers, *TEN_COMPONENTS, "--output", "out", command=("solve", "a.zarr")
        ).communicate()
    elif route == "batch script":
        words = DEPLOY / "solve.sbatch", "a.zarr", "out", *TEN_COMPONENTS, *workers[2:]
        subprocess.run(["sbatch", "--wait", *words], check=True)
    else:
        with am24(*workers, "--dashboard-address", "127.0.0.1:0", command=["serve"]) as service:
            service.stdout.readline()
            job = am24(
                *TEN_COMPONENTS, "--output", "out", command=("submit", "a.zarr")
            ).communicate()[0]
            assert len(set(queued().values())) == 2
            am24("wait", job.strip(), command=["jobs"]).communicate()
            service.terminate()
    assert Path("out").exists(), [log.read_text() for log in Path().glob("*.o*")]
    assert_same(am.load("out"), expected)


def test_the_batch_script_for_pbs(monkeypatch):
    configure(monkeypatch, "pbs", **{"resource-spec": "ncpus=1"})
    subprocess.run(
        ["qsub", "-V", "-v", "INPUT=a.npy,OUTPUT=out,N_NONZERO=3", DEPLOY / "solve.pbs"], check=True
    )
    until(lambda: not queued(), 120)
    assert_same(am.load("out"), am.solve(A, n_nonzero=3))


def test_a_job_that_someone_cancels_is_replaced_though_the_queue_refuses_once(
    tmp_path, monkeypatch
):
    (tmp_path / "sbatch").write_text(
        f"#!/bin/sh\nrm {tmp_path}/busy 2>/dev/null && echo 'submit limit' >&2 && exit 1\n"
        f'exec {shutil.which("sbatch")} "$@"\n'
    )
    (tmp_path / "sbatch").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    expected = am.solve(A, random_state=0)
    with (
        pytest.warns(UserWarning, match="again in 2 s, since slurm refused a job: submit limit"),
        am.cluster("slurm", **SITE) as client,
    ):
        (tmp_path / "busy").touch()
        subprocess.run(["scancel", *queued()], check=True)
        until(lambda: not client.nthreads())
        assert_same(am.solve("a.npy", random_state=0), expected)


@pytest.mark.parametrize("lack", ["input", "keys", "version"])
def test_a_node_that_lacks_something_is_named(lack, tmp_path):
    zarr.create_array("data/a.zarr", data=A)
    (tmp_path / "nothing").mkdir()
    (tmp_path / "older.py").write_text('__version__ = "0.0.1"\n')
    path, cover, cause = {
        "input": (tmp_path / "data", "nothing", "the node node1 cannot see"),
        "keys": (os.environ["AM24_HOME"], "nothing", "on node1: it cannot read the TLS keys"),
        "version": (version.__file__, "older.py", "on node1: it lacks this version"),
    }[lack]
    with covered(["node1"], path, tmp_path / cover):
        process = am24(*FLAGS, "--queue", "first", command=("solve", "data/a.zarr"))
        error = process.communicate()[1]
    assert (process.returncode, cause in error.splitlines()[-1]) == (2, True), error
