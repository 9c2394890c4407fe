import shlex
import subprocess
from pathlib import Path

import dask
import dask.array as da
import pytest
import yaml

import am24_dask as am
from am24_dask.clusters.job_scripts import job_class, job_options, jobqueue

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


@pytest.mark.parametrize(
    ("site", "expected"),
    [
        (None, "select=1:ncpus=4:mem=190735mb"),
        ("select=1:ncpus=16:mem=64GB:arch=x", "select=1:ncpus=4:mem=190735mb:arch=x"),
        ("nodes=1:ppn=16,mem=64gb", "nodes=1:ppn=4,mem=190735mb"),
    ],
)
def test_pbs_is_asked_for_what_the_worker_is_told(site, expected):
    jobqueue()
    with dask.config.set({"jobqueue.pbs.resource-spec": site}):
        script = am.cluster("pbs", **SIZE | {"memory": "200GB"})
    assert f"#PBS -l {expected}\n" in script and "--memory-limit 186.26GiB" in script


@pytest.mark.parametrize("name", ["123.pbs-02.example.org", "123"])
def test_a_pbs_job_keeps_its_servers_name(name):
    options = job_options("pbs", {"cores": 1, "memory": "1GB"}, None, False, None)[0]
    job = job_class("pbs", None, 0)("tcp://SCHEDULER", "NAME", **options)
    assert job._job_id_from_submit_output(f"Warning: 2 projects are due\n{name}\n") == name


@pytest.mark.parametrize(
    ("kind", "options", "asked", "each"),
    [
        ("slurm", {}, "--gres=gpu:1", 16),
        ("slurm", {"gpus": 4}, "--gres=gpu:4", 4),
        ("slurm", {"job_extra_directives": ["--gres=gpu:a100:2"]}, "--gres=gpu:a100:2", 8),
        ("slurm", {"job_extra_directives": ["--gpus-per-node=2"]}, "--gpus-per-node=2", 8),
        ("pbs", {"gpus": 2}, "mb:ngpus=2", 8),
    ],
)
def test_a_gpu_job_asks_for_gpus_and_shares_its_memory(kind, options, asked, each):
    script = am.cluster(kind, device="cuda", **SIZE, **options)
    assert (script.count(asked), script.count("gpu")) == (1, 1)
    assert f"--nthreads 3 --memory-limit {each * 10**9} " in script


def test_gpu_jobs_are_counted_by_the_gpus_memory():
    A = da.empty((6000, 8_000_000), chunks=(6000, 10**5))
    with pytest.warns(UserWarning, match=r"^3 job\(s\) of 4 GPU"):
        am.cluster("slurm", matrix=A, device="cuda", gpus=4, gpu_memory="80GB", **SIZE)
