"""Starting a cluster, and stopping it on every way out."""

import atexit
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, WorkerPlugin
from distributed.system import MEMORY_LIMIT

from ..io.opening import open_matrix
from ..io.preparation import whole_of
from ..kernels import cuda
from ..support.extras import require
from ..support.notices import notice
from ..tiles.sources import source_of
from ..tiles.waiting import await_workers
from ..watching.board import attach_board
from .job_scripts import WORKER_SETUP, job_class, job_options, jobqueue, relief_age, suggest_jobs
from .keeper import JobKeeper, said_by_queue
from .keys import home, security, temporary_keys

QUEUES = "slurm", "pbs"
_DASKS_NAMES = {"cores": "threads_per_worker", "memory": "memory_limit"}  # on one machine
_STRAGGLERS = 5.0  # seconds to wait for the other jobs, once one has started
# Dask's defaults, and ours. On one machine these timers take their time from the products.
_TIMERS = {
    "distributed.admin.tick.interval": ("20ms", "500ms"),
    "distributed.worker.profile.interval": ("10ms", "100ms"),
}


class OwningClient(Client):  # type: ignore[misc]
    """Closing it closes its cluster too."""

    keys: Path | None = None
    owned: ExitStack | None = None

    def close(self, *args: Any, **options: Any) -> Any:
        if self.owned is None or self.asynchronous:
            return super().close(*args, **options)
        owned, self.owned = self.owned, None
        with owned:
            return super().close(*args, **options)


class _QuietExit(WorkerPlugin):  # type: ignore[misc]
    """A worker that is told to stop in mid-heartbeat would print a traceback."""

    name = "am24-quiet-exit"

    def teardown(self, worker: Any) -> None:
        logging.getLogger("distributed.worker").addFilter(
            lambda record: "during heartbeat" not in str(record.msg)
        )


def cluster(
    kind: str = "local",
    *,
    workers: int | None = None,
    matrix: Any = None,
    device: str | None = None,
    tls: bool | None = None,
    dashboard_address: str = "127.0.0.1:8787",
    dry_run: bool = False,
    gpus: int | None = None,
    gpu_memory: str | None = None,
    **options: Any,
) -> Any:
    """Start a cluster and return a Dask client of it. Closing the client stops the cluster.

    Parameters
    ----------
    kind
        ``"local"``, ``"cuda"`` (this machine's GPUs), ``"slurm"`` or ``"pbs"``.
    workers
        How many; in a queue, each is a job. The default is one for each core or GPU, and in a
        queue, enough to hold ``matrix``, or else one.
    matrix
        What will be solved, to size a queue's cluster by: whatever `open_matrix` takes.
    device
        ``"cuda"`` makes a queue's jobs run dask-cuda workers.
    tls
        Mutual TLS, with keys made for this cluster. The default is on for queues.
    dashboard_address
        Where the dashboard listens.
    dry_run
        Start nothing, and return a queue's job script.
    gpus, gpu_memory
        How many GPUs each job asks for, by default one; and the memory of each, such as ``"80GB"``,
        to size the cluster by.
    options
        For Dask's ``LocalCluster``, dask-cuda's ``LocalCUDACluster`` or dask-jobqueue: ``cores``,
        ``memory``, ``walltime``, ``queue`` and so on. Dask's YAML configuration supplies the rest.
        ``cores`` and ``memory`` are those of each worker, on any kind of cluster.

    Returns
    -------
    distributed.Client
        It becomes the active one. With ``dry_run``, the job script as text.

    Examples
    --------
    >>> script = am.cluster("slurm", cores=16, memory="64GB", dry_run=True)
    >>> "--cpus-per-task=16" in script
    True
    """
    if kind not in ("local", "cuda", *QUEUES):
        raise ValueError(f"unknown cluster {kind!r}; choose local, cuda, slurm or pbs")
    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise ValueError(f"workers must be a whole number of at least 1, not {workers!r}")
    if dry_run and kind not in QUEUES:
        raise ValueError("a dry run shows a job script, so it needs a slurm or pbs cluster")
    if (gpus or gpu_memory) and (kind not in QUEUES or device != "cuda"):
        raise ValueError(
            "gpus and gpu_memory describe a queue's jobs; add --device cuda and a queue"
        )
    tls = kind in QUEUES if tls is None else tls
    if "n_workers" in options:  # Dask's name for it
        workers = options.pop("n_workers")
    if kind in QUEUES:
        keys = home() / "KEYS" if tls else None
        planned, each = job_options(kind, options, keys, device == "cuda", gpus)
        if workers is None and matrix is not None:
            source = source_of(whole_of(open_matrix(matrix))._array)
            size = source.device_bytes if each else source.nbytes
            workers = suggest_jobs(size, gpu_memory if each else planned["memory"], each)
        if dry_run:
            planned = {k: v for k, v in planned.items() if k != "scheduler_options"}
            scheme = "tls://" if tls else "tcp://"
            job = job_class(kind, keys, each)(
                f"{scheme}SCHEDULER", "NAME", protocol=scheme, **planned
            )
            return job.job_script()
    with ExitStack() as owned:
        owned.enter_context(_ending_cleanly())
        keys = owned.enter_context(temporary_keys()) if tls else None
        secured = {"security": security(keys), "protocol": "tls://"} if keys else {}
        if kind in QUEUES:
            jobs = job_options(kind, options, keys, device == "cuda", gpus)[0] | secured
            started = _queue_cluster(kind, job_class(kind, keys, each), jobs, dashboard_address)
        else:
            started = _local_cluster(kind, workers, options | secured, dashboard_address)
        owned.callback(_close, started)
        client = OwningClient(started, security=secured.get("security"))
        owned.callback(client.close)
        attach_board(client)
        client.register_plugin(_QuietExit())
        if kind in QUEUES:
            keeper = JobKeeper(kind, started, workers or 1, relief_age(kind, options))
            owned.callback(started.sync, keeper.stop)
            _submit_jobs(kind, client, keeper, workers or 1)
        client.keys, client.owned = keys, owned.pop_all()
    atexit.register(client.close)
    client.owned.callback(atexit.unregister, client.close)
    return client


def _local_cluster(kind: str, workers: int | None, options: dict[str, Any], dashboard: str) -> Any:
    options = {_DASKS_NAMES.get(name, name): value for name, value in options.items()}
    if stray := sorted(options.keys() & {"walltime", "queue", "account"}):
        raise ValueError(f"{stray[0]} is for job queues; ask for a slurm or pbs cluster")
    options = {"host": "127.0.0.1", "silence_logs": logging.ERROR} | options
    if kind == "cuda":
        start, options = _cuda_cluster(), {"threads_per_worker": cuda.THREADS} | options
    else:
        start, workers = LocalCluster, workers or CPU_COUNT
        options = {"threads_per_worker": max(1, CPU_COUNT // workers)} | options
        options = {"memory_limit": MEMORY_LIMIT // workers} | options
    preload: Any = options.get("preload") or dask.config.get("distributed.worker.preload")
    options["preload"] = [*([preload] if isinstance(preload, str) else preload), WORKER_SETUP]
    calmer = {key: ours for key, (dasks, ours) in _TIMERS.items() if dask.config.get(key) == dasks}
    with dask.config.set(calmer):
        return start(n_workers=workers, dashboard_address=dashboard, **options)


def _cuda_cluster() -> Any:
    """The GPUs are counted through NVML: CUDA would take a context, and memory, on the first."""
    try:
        dask_cuda = require("dask_cuda", "gpu")
        if os.environ.get("CUDA_VISIBLE_DEVICES", "").strip() or dask_cuda.utils.get_n_gpus():
            return dask_cuda.LocalCUDACluster
    except Exception as error:  # NVML has errors of its own
        raise cuda.unusable(error) from error
    raise cuda.unusable("none is visible")


def _queue_cluster(kind: str, job: Any, options: dict[str, Any], dashboard: str) -> Any:
    site = dask.config.get(f"jobqueue.{options.get('config_name', kind)}.scheduler-options", None)
    scheduler = (
        _faster_recovery()
        | (site or {})
        | {"dashboard_address": dashboard}
        | options.get("scheduler_options", {})
    )
    start = getattr(jobqueue(), f"{kind.upper()}Cluster")
    return start(job_cls=job, **options | {"scheduler_options": scheduler})


def _faster_recovery() -> dict[str, Any]:
    """Where the user has left Dask's defaults. On a queue, lost workers are routine."""
    return {
        name.replace("-", "_"): ours
        for name, (dasks, ours) in {
            "worker-ttl": ("5 minutes", "30s"),
            "allowed-failures": (3, 8),
        }.items()
        if dask.config.get(f"distributed.scheduler.{name}") == dasks
    }


def _submit_jobs(kind: str, client: Any, keeper: JobKeeper, count: int) -> None:
    try:
        client.cluster.sync(keeper.start)
    except (RuntimeError, OSError) as error:
        raise OSError(
            f"{kind} did not accept the job script: {said_by_queue(error)}. See the script with "
            "--dry-run, and correct the job's settings"
        ) from None
    notice(f"{count} {kind} job(s) submitted, and waiting in the queue.")
    await_workers(client, lambda: None)
    with suppress(TimeoutError):
        client.wait_for_workers(count, _STRAGGLERS)
    if (running := len(client.nthreads())) < count:
        notice(f"Starting on {running} job(s); the rest are waiting in the queue, and will join.")


def _close(started: Any) -> None:
    # Workers that are told to stop complain about the scheduler that stops with them.
    with _silenced("tornado.application", "distributed", "asyncio"):
        started.close()


@contextmanager
def _silenced(*names: str) -> Iterator[None]:
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


@contextmanager
def _ending_cleanly() -> Iterator[None]:
    """Left alone, SIGTERM and SIGHUP end Python without its cleanup, and the jobs run on."""

    def on_main_thread() -> bool:
        return threading.current_thread() is threading.main_thread()

    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    taken = [n for n in numbers if signal.getsignal(n) is signal.SIG_DFL and on_main_thread()]
    for number in taken:
        signal.signal(number, lambda number, frame: sys.exit(128 + number))
    try:
        yield
    finally:
        for number in taken if on_main_thread() else ():
            signal.signal(number, signal.SIG_DFL)
