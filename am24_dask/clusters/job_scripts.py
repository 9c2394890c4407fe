"""What a SLURM or PBS job asks for and runs. Sites say the rest in dask-jobqueue's YAML."""

import re
import shlex
import signal
import sys
from collections.abc import Callable
from functools import partial
from math import ceil, inf
from pathlib import Path
from typing import Any

import dask
from dask.utils import parse_bytes

from ..kernels.cuda import THREADS
from ..support.extras import require
from ..support.notices import notice
from ..support.version import __version__
from ..tiles.workers import room_for_tiles
from .queues import NO_KEYS, NO_ROUTE, OTHER_VERSION, JobState, state_of

_MOST_SUGGESTED = 64
WORKER_SETUP = f"{__package__}.worker_setup"
_GPUS = re.compile(
    r"(?:gres[= ]gpu|\bn?gpus(?:-per-\w+)?(?=[= ])|-G)(?:[:= ][a-zA-Z][\w.]*)?(?:[:= ](\d+))?"
)
# A site's banner may have numbers too. With --parsable, the last line has the job's.
_SBATCH_SAYS = r"batch job (?P<job_id>\d+)", r"(?m)^(?P<job_id>\d+)(;\S+)?\s*\Z"
_WORD = re.compile(r"[\w@%+=:,./-]+", re.ASCII)


def jobqueue() -> Any:
    """Importing dask-jobqueue makes Ctrl-C end Python, a notebook's kernel included. Undo that."""
    handler = signal.getsignal(signal.SIGINT)
    module = require("dask_jobqueue", "cluster")
    if signal.getsignal(signal.SIGINT) is not handler:
        signal.signal(signal.SIGINT, handler)
    return module


def job_class(kind: str, keys: Path | None, gpus: int) -> Any:
    """``gpus`` is of each job; 0 without dask-cuda."""
    module = getattr(jobqueue(), kind)

    class Job(getattr(module, f"{kind.upper()}Job")):  # type: ignore[misc]
        if kind == "pbs":  # 123.server: without the rest, qdel would ask the default server
            job_id_regexp = r"(?m)^\s*(?P<job_id>\d+\S*)\s*$"

        def __init__(
            self, scheduler: Any = None, name: Any = None, security: Any = None, **options: Any
        ) -> None:
            # dask-jobqueue would put the keys' paths into the script unquoted; we pass them.
            addresses = [scheduler] if isinstance(scheduler, str) else scheduler or []
            checks = _checks(options["python"], keys, addresses)
            options["job_script_prologue"] = [*options["job_script_prologue"], *checks]
            super().__init__('"$scheduler"', name, **options)

        async def start(self) -> None:
            """Each SLURM cluster numbers its own jobs, so the number alone names none."""
            with self.job_file() as script:
                said = await self._call([*shlex.split(self.submit_command), script])
            patterns = [self.job_id_regexp] if kind == "pbs" else _SBATCH_SAYS
            if not (number := next(filter(None, (re.search(one, said) for one in patterns)), None)):
                raise ValueError(f"the answer to a submission has no job's number: {said!r}")
            other = re.search(r"(?m)(?:\d on cluster |^\d+;)(\S+)", said)
            self.job_id = number["job_id"]
            self.script: str | None = None
            self.site = [f"--clusters={other[1]}"] if other else []

        async def state(self) -> JobState:
            """If its number comes to show another script, ours has ended and it was given again."""
            state = await state_of(kind, self.job_id, self.site)
            self.script = self.script or state.script
            return state if state.script in (None, self.script) else JobState(is_over=True)

        async def close(self) -> None:
            if self.job_id and not (await self.state()).is_over:
                await self._call([*shlex.split(self.cancel_command), *self.site, self.job_id])

        if gpus:  # dask-cuda starts a worker for each, and gives every one these

            @property
            def worker_process_threads(self) -> int:
                return THREADS

            @property
            def worker_process_memory(self) -> int:
                return int(self.worker_memory // gpus)

    return Job


def _checks(python: str, keys: Path | None, addresses: list[str]) -> list[str]:
    """Their exit codes tell the cause, even where no log can be seen from the login node."""
    readable = [f"[ -r {shlex.quote(str(keys / 'key.pem'))} ] || exit {NO_KEYS}"] if keys else []
    version, reach = f"am24-dask {__version__}", f"{__package__}.reach {shlex.join(addresses)}"
    return [
        *readable,
        f'[ "$({python} -m am24_dask --version)" = "{version}" ] || exit {OTHER_VERSION}',
        f"scheduler=$({python} -m {reach}) || exit {NO_ROUTE}",
    ]


def job_options(
    kind: str, given: dict[str, Any], keys: Path | None, cuda: bool, gpus: int | None
) -> tuple[dict[str, Any], int]:
    """The arguments of a dask-jobqueue job: those ``given``, the site's, and ours. And its GPUs."""
    jobqueue()  # which loads its defaults

    setting = partial(_setting, kind, given)
    if setting("cores") is None or setting("memory") is None:
        raise ValueError(
            f"say how large a {kind} job is: give --cores and --memory (cores=, memory=), or set "
            f"jobqueue.{kind}.cores and .memory in Dask's YAML configuration"
        )
    # These become directives, where no quoting holds.
    for name in ("queue", "account", "walltime", "interface", "job_name", "log_directory"):
        if setting(name) is not None and not _WORD.fullmatch(str(setting(name))):
            raise ValueError(
                f"{name} cannot go into a job script as {setting(name)!r}; "
                "use letters, digits and @%+=:,./-_ only"
            )
    arguments = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--preload", WORKER_SETUP]
    if keys:
        cert, key = str(keys / "cert.pem"), str(keys / "key.pem")
        arguments += ["--tls-ca-file", cert, "--tls-cert", cert, "--tls-key", key]
    # A worker has a thread for each core, and each thread makes its own BLAS calls.
    exports = [f"export {name}_NUM_THREADS=1" for name in ("OMP", "OPENBLAS", "MKL")]
    site_arguments = list(setting("worker_extra_args") or ())
    if setting("walltime") and not any("--lifetime" in word for word in site_arguments):
        limit = _seconds(kind, str(setting("walltime")))
        margin = _margin(limit)
        times = {"duration": f"{limit - margin:.0f}s", "stagger": f"{margin / 2:.0f}s"}
        if cuda:  # its command has no flags for this
            prefix = "export DASK_DISTRIBUTED__WORKER__LIFETIME__"
            exports += [f"{prefix}{name.upper()}={value}" for name, value in times.items()]
        else:
            arguments += ["--lifetime", times["duration"], "--lifetime-stagger", times["stagger"]]
    options: dict[str, Any] = (
        {"processes": 1} | ({"worker_command": "dask_cuda.cli"} if cuda else {}) | given
    )
    if "local_directory" in given:
        options["local_directory"] = shlex.quote(str(given["local_directory"]))
    directives = list(setting("job_extra_directives") or ())
    if kind == "pbs":
        options["resource_spec"] = _resources(setting("resource_spec"), given, setting)
        directives += [] if "-V" in directives else ["-V"]  # SLURM passes the environment unasked
    asked = _GPUS.search(" ".join([*directives, options.get("resource_spec", "")]))
    if cuda and asked and gpus not in (None, int(asked[1] or 1)):
        raise ValueError(
            f"the site's settings ask for {asked[0]}; change that, or leave out --gpus"
        )
    gpus = int(asked[1] or 1) if asked else gpus or 1
    if cuda and not asked and kind == "slurm":
        directives.append(f"--gres=gpu:{gpus}")
    elif cuda and not asked:
        first, comma, rest = options["resource_spec"].partition(",")
        options["resource_spec"] = f"{first}:{'n' * ('select' in first)}gpus={gpus}{comma}{rest}"
    return options | {
        "job_extra_directives": directives,
        "memory": setting("memory"),
        "python": setting("python") or shlex.quote(sys.executable),
        "worker_extra_args": [*site_arguments, *map(shlex.quote, arguments)],
        "job_script_prologue": [*(setting("job_script_prologue") or ()), *exports],
    }, gpus * cuda


def _setting(kind: str, given: dict[str, Any], name: str) -> Any:
    site = f"jobqueue.{given.get('config_name', kind)}.{name.replace('_', '-')}"
    return given[name] if name in given else dask.config.get(site, None)


def relief_age(kind: str, given: dict[str, Any]) -> float:
    """When a job's successor is submitted: a margin before its worker can first retire."""
    if not (walltime := _setting(kind, given, "walltime")):
        return inf
    limit = _seconds(kind, str(walltime))
    return limit - 2.5 * _margin(limit)


def _margin(limit: float) -> float:
    """Workers retire so long before their walltime, give or take half of it."""
    return min(300.0, limit / 5)


def _resources(spec: str | None, given: dict[str, Any], setting: Callable[[str], Any]) -> str:
    """What PBS is asked for. A site's own form gets the numbers that the worker is told."""
    if "resource_spec" in given:
        return str(spec)
    cores, memory = setting("cores"), f"{ceil(parse_bytes(setting('memory')) / 2**20)}mb"
    if not spec:
        return f"select=1:ncpus={cores}:mem={memory}"
    spec = re.sub(r"\b(ncpus|ppn)=\d+", rf"\1={cores}", spec) if "cores" in given else spec
    return re.sub(r"\bmem=\w+", f"mem={memory}", spec) if "memory" in given else spec


def suggest_jobs(nbytes: int, memory: str | None, gpus: int) -> int:
    """Enough to keep the matrix in ``memory``: that of a job, or of each of its GPUs."""
    if memory is None:
        notice("1 job, since the GPUs' memory is not known. Give --gpu-memory, or --workers.")
        return 1
    needed = ceil(1.1 * nbytes / max(1.0, room_for_tiles([parse_bytes(memory)] * (gpus or 1))))
    memory = f"{gpus} GPU(s) with {memory}" if gpus else memory
    count = min(max(needed, 1), _MOST_SUGGESTED)
    held = "holds the matrix in memory" if needed <= count else "will stream the matrix"
    notice(f"{count} job(s) of {memory}: that {held}. Choose another number with --workers.")
    return count


def _seconds(kind: str, walltime: str) -> int:
    match = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", walltime)
    if not match:
        raise ValueError(f"cannot read the walltime {walltime!r}; write it as HH:MM:SS")
    parts = [int(part) for part in match[2].split(":")]
    if match[1]:  # SLURM: after days come hours
        parts += [0] * (3 - len(parts))
    elif kind == "slurm" and len(parts) == 1:  # and a lone number is minutes
        parts += [0]
    return 86400 * int(match[1] or 0) + sum(n * 60**k for k, n in enumerate(reversed(parts)))
