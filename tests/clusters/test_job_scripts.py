import shlex
import subprocess
from pathlib import Path

import dask
import dask.array as da
import pytest
import yaml

import am24_dask as am
from am24_dask.clusters.job_scripts import jobqueue

DEPLOY = Path(__file__).parents[2] / "deploy"
SIZE = {"cores": 4, "memory": "16GB", "dry_run": True}


@pytest.mark.parametrize(
    ("file", "kind", "device", "expected"),
    [
        ("slurm.yaml", "slurm", None, ["--cpus-per-task=16", "--nthreads 16", "--lifetime 3300s"]),
        ("pbs.yaml", "pbs", None, ["select=1:ncpus=16", "--nthreads 16", "--lifetime 3300s"]),
        ("slurm-gpu.yaml", "slurm", "cuda", ["--gres=gpu:1", "dask_cuda.cli", "DURATION=3300s"]),
    ],
)
def test_the_shipped_configurations(file, kind, device, expected):
    jobqueue()  # loads the defaults that the file goes on top of
    settings = yaml.safe_load((DEPLOY / file).read_text())["jobqueue"][kind]
    with dask.config.set({f"jobqueue.{kind}.{key}": value for key, value in settings.items()}):
        script = am.cluster(kind, device=device, dry_run=True)
    for words in [
        *expected,
        "OPENBLAS_NUM_THREADS=1",
        "--tls-key",
        "--dashboard-address 127.0.0.1:0",
    ]:
        assert words in script
    subprocess.run(["bash", "-n"], input=script, text=True, check=True)


def test_users_text_stays_text(monkeypatch, tmp_path):
    monkeypatch.setenv("AM24_HOME", str(home := tmp_path / "my $(keys)"))
    words = shlex.split(am.cluster("slurm", local_directory="/a b;c", **SIZE).splitlines()[-1])
    assert {"/a b;c", str(home / "KEYS" / "key.pem")} <= set(words)
    with pytest.raises(ValueError, match="queue cannot go into a job script"):
        am.cluster("slurm", queue="short\nreboot", **SIZE)


def test_the_number_of_jobs_follows_the_matrix():
    with pytest.warns(UserWarning, match=r"^46 job\(s\) of 16GB"):
        am.cluster("slurm", matrix=da.empty((6000, 8_000_000), chunks=(6000, 10**5)), **SIZE)


def test_dry_run_on_the_command_line(am24, tmp_path):
    (tmp_path / "a.csv").write_text("a,b\n1,2\n3,5\n")
    words = "--cluster", "pbs", "--cores", 2, "--memory", "4GB", "--queue", "short", "--dry-run"
    code, out, _ = am24("solve", tmp_path / "a.csv", *words)
    assert (code, "#PBS -q short" in out) == (0, True)
