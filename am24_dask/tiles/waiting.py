"""Waiting for a cluster. A wait that makes no progress ends in an error that names the cause."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from ..support import config
from ..support.importing import distributed
from ..support.notices import notice
from .workers import NoProgressError, active_client, memory_to_run

FAULT = "am24-fault"  # in the scheduler's metadata: why no worker will come
LONG_PAUSE = 5.0  # seconds; a worker that could spill what fills it has done so by then
_ALL_PAUSED = 30.0  # seconds to wait for one to go on, unless the worker-timeout is shorter
_SHORTEST_STALL = 60.0  # seconds, in which large values may be on their way between workers


class _Worker(NamedTuple):
    threads: int
    is_paused: bool  # by Dask, for its memory
    is_busy: bool
    has_tasks: bool
    memory: int
    limit: int


@dataclass
class _Seen:
    """What the looks at one cluster have shown so far."""

    paused_since: dict[str, float] = field(default_factory=dict)
    transitions: int = -1  # of the scheduler's tasks
    moved_at: float = 0.0


_seen: WeakKeyDictionary[Any, _Seen] = WeakKeyDictionary()


def await_workers(client: Any, pulse: Callable[[], None]) -> dict[str, int]:
    """Threads by worker address, once there is a worker. One that stays paused counts as gone."""
    began, patience, told = time.monotonic(), config.worker_timeout(), False
    while True:
        working, paused = _look(client)
        if working:
            return {address: worker.threads for address, worker in sorted(working.items())}
        waited = time.monotonic() - began
        if paused and waited > min(patience, _ALL_PAUSED):
            raise NoProgressError(_lack_of_memory(list(paused.values())))
        if fault := client.get_metadata(FAULT, None):
            raise NoProgressError(fault)
        if waited > patience:
            raise NoProgressError(
                f"no worker arrived in {patience:.0f} s; check the job queue and the workers' "
                "logs, or wait longer by setting am24.worker-timeout in Dask's configuration"
            )
        if waited > 2 and not (told or paused):
            notice(f"The cluster has no workers; waiting up to {patience:.0f} s for one.")
            told = True
        pulse()
        time.sleep(0.1)


def check_progress(client: Any, since: float) -> None:
    """Of tasks that were submitted at that time."""
    if held_up := [address for address, worker in _look(client)[1].items() if worker.has_tasks]:
        client.run_on_scheduler(_take_back_tasks, held_up)
    stalled = time.monotonic() - max(since, _seen[client].moved_at)
    if stalled > max(config.worker_timeout(), _SHORTEST_STALL):
        raise NoProgressError(
            f"no task has run for {stalled:.0f} s, though there are workers; check their logs, and "
            "that they can reach each other, or raise am24.worker-timeout in Dask's configuration"
        )


def computed(value: Any) -> Any:
    """A Dask collection's value, under the same watch as the solver's own tasks."""
    if (client := active_client()) is None:
        return value.compute()
    future, began = client.compute(value), time.monotonic()
    while True:
        with suppress(TimeoutError):
            distributed.wait(future, timeout=1)
        if future.done():
            return future.result()
        await_workers(client, lambda: None)
        check_progress(client, began)


def _look(client: Any) -> tuple[dict[str, _Worker], dict[str, _Worker]]:
    """The workers that can work, and those that have long been paused."""
    states, transitions = client.run_on_scheduler(_states)
    workers = {address: _Worker(*state) for address, state in states.items()}
    seen, now = _seen.setdefault(client, _Seen()), time.monotonic()
    if transitions != seen.transitions or any(one.is_busy for one in workers.values()):
        seen.transitions, seen.moved_at = transitions, now
    seen.paused_since = since = {
        address: seen.paused_since.get(address, now)
        for address, one in workers.items()
        if one.is_paused and not one.is_busy
    }
    paused = {
        address: workers.pop(address) for address in since if now - since[address] > LONG_PAUSE
    }
    return workers, paused


def _lack_of_memory(paused: list[_Worker]) -> str:
    fullest = max(paused, key=lambda worker: worker.memory)
    held, limit, enough = map(
        config.as_size, (fullest.memory, fullest.limit, memory_to_run(fullest.memory))
    )
    return (
        f"Dask has paused all workers for lack of memory: one holds {held} of its {limit}, and "
        f"cannot spill it. Give each at least {enough} (--memory, or memory=)"
    )


def _states(dask_scheduler: Any) -> tuple[dict[str, Any], int]:
    """A job's driver is a long-running task, and no sign of progress."""
    workers = {
        address: (
            one.nthreads,
            one.status.name == "paused",
            bool(one.executing.keys() - one.long_running),
            len(one.processing) > len(one.long_running),
            one.memory.process,
            one.memory_limit,
        )
        for address, one in dask_scheduler.workers.items()
    }
    return workers, dask_scheduler.transition_counter


def _take_back_tasks(addresses: list[str], dask_scheduler: Any) -> None:
    """Dask would leave them with a paused worker for ever. Released, they are given out again."""
    for worker in filter(None, map(dask_scheduler.workers.get, addresses)):
        waiting = worker.processing - worker.long_running - worker.executing.keys()
        released = {task.key: "released" for task in waiting}
        dask_scheduler.transitions(released, stimulus_id=f"am24-paused-{time.time()}")
