"""On a real one-node SLURM: `make test-slurm`. PBS goes through SLURM's qsub wrapper."""

import json
import os
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import dask
import numpy as np
import psutil
import pytest
from threadpoolctl import threadpool_info

import am24_dask as am
from tests.oracles import assert_same, correlated
from tests.stores import until

pytestmark = [
    pytest.mark.slurm,
    pytest.mark.skipif("AM24_TEST_SLURM" not in os.environ, reason="run `make test-slurm`"),
    pytest.mark.filterwarnings("ignore:.*(queue|no workers)"),
]
A = correlated(40, 300)
DEPLOY = Path(__file__).parents[2] / "deploy"
SITE = {"cores": 1, "memory": "2GB", "interface": "lo"}
FLAGS = ["--cluster", "slurm", *(f"--{name}={value}" for name, value in SITE.items())]


def queued():
    return subprocess.check_output(["squeue", "--noheader", "--format=%i"], text=True).split()


@pytest.fixture(autouse=True)
def in_scratch_and_leaving_no_job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", A)
    yield
    until(lambda: not queued(), 20)


def am24(*words):
    command = [sys.executable, "-m", "am24_dask", "solve", "a.npy", *words]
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
        (ports,) = client.run(
            lambda: [c.laddr.ip for c in psutil.Process().net_connections()]
        ).values()
        assert set(ports) == {"127.0.0.1"}


def test_workers_are_replaced_before_their_walltime_and_the_run_goes_on(monkeypatch):
    options = {"method": "plain", "n_starts": 4, "random_state": 0}
    expected = am.solve(A, **options)
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1s"}),
        am.cluster("slurm", walltime="00:00:15", **SITE) as client,
    ):
        first, get, calls = queued(), client.get, []

        def get_after_the_walltime(*args, **more):
            calls.append(None)
            if len(calls) == 4:
                until(lambda: not set(first) & set(queued()))
            return get(*args, **more)

        monkeypatch.setattr(client, "get", get_after_the_walltime)
        assert_same(am.solve("a.npy", **options), expected)
        assert len(calls) > 4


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


@pytest.mark.parametrize("kind", ["slurm", "pbs"])
def test_the_shipped_batch_scripts(kind, tmp_path, monkeypatch):
    site = SITE | ({"resource-spec": "ncpus=1"} if kind == "pbs" else {})
    (tmp_path / "site.json").write_text(json.dumps({"jobqueue": {kind: site}}))
    monkeypatch.setenv("DASK_CONFIG", str(tmp_path / "site.json"))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    if kind == "slurm":
        command = ["sbatch", DEPLOY / "solve.sbatch", "a.npy", "out", "--n-nonzero", "3"]
    else:
        command = ["qsub", "-V", "-v", "INPUT=a.npy,OUTPUT=out,N_NONZERO=3", DEPLOY / "solve.pbs"]
    subprocess.run(command, check=True)
    until(lambda: not queued(), 120)
    assert Path("out").exists(), [log.read_text() for log in tmp_path.glob("*.o*")]
    assert_same(am.load("out"), am.solve(A, n_nonzero=3))
