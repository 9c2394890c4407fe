"""What we ask of SLURM, against stand-ins for its commands that log their arguments."""

import os

import dask
import pytest

import am24_dask as am
from tests.clusters.test_pbs import JOB

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    def set_up(submitted, shown):
        answers = {
            "sbatch": f'echo "{submitted}"',
            "scontrol": f'echo "{shown}"',
        }
        for name in ("sbatch", "scontrol", "scancel"):
            script = f'#!/bin/sh\necho "$*" >> {name}.log\n{answers.get(name, "")}\n'
            (tmp_path / name).write_text(script)
            (tmp_path / name).chmod(0o700)
        return tmp_path / "scancel.log"

    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setattr("am24_dask.clusters.keeper._FIRST_WAIT", 0.05)
    monkeypatch.setattr("am24_dask.clusters.keeper._LOOK", 0.05)
    monkeypatch.chdir(tmp_path)
    return set_up


@pytest.mark.parametrize(
    ("submitted", "cancelled"),
    [
        ("Submitted batch job 71 on cluster north", "--clusters=north 71"),
        ("71;north", "--clusters=north 71"),
        ("Hours left:\n500\nSubmitted batch job 71 (account a)", "71"),
    ],
)
def test_a_job_is_cancelled_on_its_own_cluster(submitted, cancelled, slurm):
    log = slurm(submitted, "JobState=PENDING\n   Command=(null)")
    with dask.config.set({"am24.worker-timeout": "0.5s"}), pytest.raises(TimeoutError):
        am.cluster("slurm", **JOB)
    assert log.read_text().splitlines() == [cancelled]


def test_a_number_that_has_gone_to_another_job_is_left_alone(slurm):
    log = slurm(
        "Submitted batch job 71", "JobState=RUNNING\n   Command=/$(wc -l < scontrol.log).sh"
    )
    with pytest.raises(OSError, match="gave up"):
        am.cluster("slurm", **JOB)
    assert not log.exists()


@pytest.mark.parametrize(
    ("state", "code", "cause"),
    [
        ("OUT_OF_MEMORY", "0:125", "raise --memory"),
        ("TIMEOUT", "0:15", "raise --walltime"),
        ("CANCELLED", "0:15", "somebody cancelled"),
        ("FAILED", "0:9", "signal 9"),
    ],
)
def test_why_slurm_ended_a_job(state, code, cause, slurm):
    log = slurm("Submitted batch job 71", f"JobState={state} ExitCode={code}")
    with pytest.raises(OSError, match=cause):
        am.cluster("slurm", **JOB)
    assert not log.exists()
