"""Asking SLURM or PBS what became of a job."""

import asyncio
import re
import signal
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ..support.notices import escaped

# What a job's script exits with, when its node is not fit to work.
NO_KEYS, OTHER_VERSION, NO_ROUTE = 71, 72, 73
_CAUSES = {
    NO_KEYS: "it cannot read the TLS keys; set AM24_HOME to a directory that the nodes share",
    OTHER_VERSION: "it lacks this version of am24-dask; install the same one there",
    NO_ROUTE: "it cannot reach the scheduler at any address; give --interface, or open a port",
}
_ENDINGS = {  # by SLURM's states
    "OUT_OF_MEMORY": "SLURM ended it for using more memory than it had asked for; raise --memory",
    "TIMEOUT": "it reached its time limit; raise --walltime",
    "DEADLINE": "it reached its deadline",
    "CANCELLED": "somebody cancelled it",
    "PREEMPTED": "SLURM gave its place to a job of higher priority",
    "NODE_FAIL": "its node failed",
    "BOOT_FAIL": "its node failed to start",
}
_PATIENCE = 20  # seconds, for a command of the queue
_LOG_LINES = 8


class JobState(NamedTuple):
    """Of a job in the queue."""

    is_over: bool = False
    node: str | None = None
    code: int | None = None  # None if the queue has forgotten the job
    log: str | None = None  # the path of its standard error
    hold: str | None = None  # why it is held
    is_held_for_good: bool = False  # by the system, which has failed to start it
    ending: str | None = None  # why something else than its own script ended it
    script: str | None = None  # the path that it was submitted from

    def describe(self, job: str, log_directory: str | None) -> str:
        said = f"job {job} could not start a worker on {self.node or 'its node'}: {self._cause()}"
        for log in _logs(job, self.log, Path(log_directory or ".")):
            with suppress(OSError), log.open("rb") as file:
                file.seek(max(0, log.stat().st_size - 2000))
                if lines := file.read().decode(errors="replace").strip().splitlines():
                    shown = map(escaped, lines[-_LOG_LINES:])
                    return "\n  ".join([f"{said}. The end of {log} is:", *shown])
        return said

    def _cause(self) -> str:
        if self.is_held_for_good:
            return f"the queue holds it ({self.hold}); ask the site's administrators"
        if self.ending:
            return self.ending
        if self.code is None:
            return "it ended first, and the queue does not say why; see that job's log"
        if self.code < 0:
            return f"PBS itself failed to run it, with exit status {self.code}"
        return _CAUSES.get(self.code, f"it exited with {self.code}; see that job's log")


async def state_of(kind: str, job: str, site: Sequence[str] = ()) -> JobState:
    """A queue that does not answer is taken to have the job still.

    ``site`` has the flags that name the job's cluster, if SLURM has sent it to another.
    """
    if kind == "slurm":
        failed, text = await _ask("scontrol", *site, "show", "job", job)
    else:  # PBS Pro shows finished jobs only with -x, which to Torque means XML
        failed, text = await _ask("qstat", "-f", job)
        if failed and "finished" in text:
            failed, text = await _ask("qstat", "-x", "-f", job)
    if failed:
        return JobState(bool(re.search("(invalid|unknown) job id|finished", text, re.IGNORECASE)))
    return _of_slurm(text) if kind == "slurm" else _of_pbs(text.replace("\n\t", ""))


def _of_slurm(text: str) -> JobState:
    state, reason, node, code, log = (
        _field(name, text) for name in ("JobState", "Reason", "BatchHost", "ExitCode", "StdErr")
    )
    is_over = state in ("COMPLETED", "FAILED", "REVOKED", *_ENDINGS)
    hold = reason if reason and "held" in reason.lower() and not is_over else None
    status, _, killer = (code or "").partition(":")
    ending = _ENDINGS.get(state or "")
    if not ending and is_over and killer.isdecimal() and int(killer):
        ending = (
            f"it was killed by signal {killer}, as the system does when a node runs out of memory"
        )
        ending = ending if int(killer) == signal.SIGKILL else f"it was ended by signal {killer}"
    script = re.search(r"^\s*Command=(.*)", text, re.MULTILINE)
    is_held_for_good = bool(hold and "failed" in hold)
    return JobState(
        is_over,
        node,
        int(status) if status.isdecimal() else None,
        log,
        hold,
        is_held_for_good,
        ending,
        script[1].strip() if script else None,
    )


def _of_pbs(text: str) -> JobState:
    state, node, code, log, holds = (
        _field(name, text)
        for name in ("job_state", "exec_host", "exit_status", "Error_Path", "Hold_Types")
    )
    comment = re.search(r"^\s*comment = (.*)", text, re.MULTILINE)
    hold = (comment[1] if comment else f"Hold_Types = {holds}") if state == "H" else None
    return JobState(
        state in ("F", "C"),
        node and node.partition("/")[0],
        int(code) if code and re.fullmatch(r"-?\d+", code) else None,
        log and log.rpartition(":")[2],
        hold,
        bool(hold and "too many failed" in hold),
    )


def _logs(job: str, named: str | None, folder: Path) -> list[Path]:
    """Without history, PBS forgets a job as it ends. Its log then has one of the usual names."""
    number = job.partition(".")[0]
    patterns = f"*.e{number}", f"{number}.*ER", f"*-{number}.err", f"slurm-{number}.out"
    usual = [log for pattern in patterns for log in folder.glob(pattern)]
    return [Path(named), *usual] if named else usual


def _field(name: str, text: str) -> str | None:
    found = re.search(rf"\b{name} ?= ?(\S+)", text, re.IGNORECASE)
    return found[1] if found else None


async def _ask(*command: str) -> tuple[int | None, str]:
    pipe, merged = asyncio.subprocess.PIPE, asyncio.subprocess.STDOUT
    try:
        process = await asyncio.create_subprocess_exec(*command, stdout=pipe, stderr=merged)
    except OSError:
        return 1, ""
    try:
        output, _ = await asyncio.wait_for(process.communicate(), _PATIENCE)
    except TimeoutError:
        process.kill()
        return 1, ""
    return process.returncode, output.decode(errors="replace")
