"""Keeping a number of jobs in the queue: one that ends, for whatever reason, is replaced.

Dask's adaptive scaling does not do. It never submits a refused job again, nor learns of one that
ends before it has connected, nor knows NAME-0 and NAME-1 for the workers of one job.
"""

import asyncio
import socket
import time
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from math import inf
from typing import Any

import psutil

from ..support.notices import notice
from ..tiles.waiting import FAULT
from .queues import JobState

_LOOK = 0.5  # seconds between looks at the workers
_GRACE = 8.0  # seconds for a nanny to bring its worker back
_FIRST_WAIT, _LONGEST_WAIT = 2.0, 120.0  # between tries, and between questions to the queue
_MOST_FAILURES = 3  # in a row, while there is no worker at all


@dataclass
class _Submitted:
    job: Any
    ask_at: float
    wait: float = _FIRST_WAIT
    seen: float | None = None  # when it last had a worker
    began: float = inf  # and when first
    failures_before: int = 0  # so that jobs that were submitted together fail as one
    state: JobState = JobState()  # noqa: RUF009 (it is a tuple)


class JobKeeper:
    """It lives in the event loop of a dask-jobqueue cluster, beside the scheduler."""

    def __init__(self, kind: str, cluster: Any, wanted: int, relief_age: float) -> None:
        self._relief_age = relief_age
        self._kind, self._cluster, self._wanted = kind, cluster, wanted
        self._jobs: list[_Submitted] = []
        self._numbers, self._stopping = count(), asyncio.Event()
        self._failures, self._retry_at = 0, 0.0  # in a row
        self._task: asyncio.Task[None] | None = None

    async def start(self) -> None:
        """A refusal of the first job is an error. One of a later job is tried again."""
        await self._submit()
        await self._top_up()
        self._task = asyncio.create_task(self._keep())

    async def stop(self) -> None:
        self._stopping.set()
        if self._task:
            await asyncio.wait([self._task])  # a submission is not left half done
        await asyncio.gather(*map(self._cancel, list(self._jobs)))

    async def _keep(self) -> None:
        while not self._stopping.is_set():
            await self._review()
            await self._top_up()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stopping.wait(), _LOOK)

    async def _review(self) -> None:
        scheduler = self._cluster.scheduler
        names = {str(worker.name) for worker in scheduler.workers.values()}
        names |= {name.rpartition("-")[0] for name in names}
        for entry in list(self._jobs):
            now = time.monotonic()
            if entry.job.name in names:
                if entry.seen is None:
                    entry.began = now
                    self._failures, scheduler.task_metadata[FAULT] = 0, None
                    self._retry_at = min(self._retry_at, now + _FIRST_WAIT)
                entry.seen, entry.ask_at, entry.wait = now, now, _FIRST_WAIT
            elif entry.seen is not None and now - entry.seen > _GRACE:
                await self._give_up(entry, await entry.job.state())
            elif now >= entry.ask_at:
                entry.ask_at, entry.wait = (
                    now + entry.wait,
                    min(1.3 * entry.wait, _LONGEST_WAIT / 4),
                )
                await self._ask_after(entry, has_workers=bool(names))

    async def _ask_after(self, entry: _Submitted, has_workers: bool) -> None:
        name, before = entry.job.job_id, entry.state
        state = await entry.job.state()
        entry.state = state = state._replace(
            log=state.log or before.log, node=state.node or before.node
        )
        if state.is_over or state.is_held_for_good:
            await self._give_up(entry, state)
            if entry.seen is None:
                cause = state.describe(name, entry.job.log_directory)
                self._failed(cause, not has_workers, entry.failures_before == self._failures)
        elif state.hold and not before.hold:
            notice(
                f"{self._kind} holds job {name} ({state.hold}), so it will not start until it is "
                "released"
            )

    async def _give_up(self, entry: _Submitted, state: JobState) -> None:
        """A worker that retires before its walltime ends its job itself, which needs no word."""
        if entry.seen is not None and state.ending:
            notice(f"{self._kind} job {entry.job.job_id} has lost its worker: {state.ending}")
        await self._cancel(entry)

    async def _top_up(self) -> None:
        while (
            self._count_staying() < self._wanted
            and time.monotonic() >= self._retry_at
            and not self._stopping.is_set()
        ):
            try:
                await self._submit()
            except (RuntimeError, OSError, ValueError) as error:
                self._failed(
                    f"{self._kind} refused a job: {said_by_queue(error)}", is_hopeless=False
                )

    def _count_staying(self) -> int:
        """Jobs that began together retire together, and their work is lost if none follows yet."""
        return sum(time.monotonic() - entry.began < self._relief_age for entry in self._jobs)

    async def _submit(self) -> None:
        spec, name = self._cluster.new_spec, f"{self._cluster.name}-job{next(self._numbers)}"
        job = spec["cls"](self._addresses(), **spec["options"] | {"name": name})
        await job.start()
        self._jobs.append(
            _Submitted(job, time.monotonic() + _FIRST_WAIT, failures_before=self._failures)
        )

    async def _cancel(self, entry: _Submitted) -> None:
        with suppress(RuntimeError, OSError):
            await entry.job.close()
        self._jobs.remove(entry)

    def _failed(self, cause: str, is_hopeless: bool, is_new: bool = True) -> None:
        if is_new:
            wait = min(_FIRST_WAIT * 2 ** min(self._failures, 20), _LONGEST_WAIT)
            self._failures, self._retry_at = self._failures + 1, time.monotonic() + wait
        if is_hopeless and self._failures >= _MOST_FAILURES:
            self._retry_at = inf
            if not self._jobs:  # for whoever waits for a worker
                self._cluster.scheduler.task_metadata[FAULT] = (
                    f"gave up after {self._failures} tries: {cause}"
                )
        elif is_new:
            notice(f"trying again in {wait:.0f} s, since {cause}")

    def _addresses(self) -> list[str]:
        """The scheduler's own choice first, and then its other interfaces, if it listens on all."""
        scheduler = self._cluster.scheduler
        own = getattr(scheduler, "contact_address", None) or scheduler.address
        if own != scheduler.address or "//0.0.0.0:" not in scheduler.listen_address:
            return [own]
        hosts = (
            a.address
            for some in psutil.net_if_addrs().values()
            for a in some
            if a.family == socket.AF_INET
        )
        others = (
            scheduler.listen_address.replace("0.0.0.0", host)
            for host in hosts
            if host != "127.0.0.1"
        )
        return list(dict.fromkeys([own, *others]))


def said_by_queue(error: Exception) -> str:
    return " ".join(str(error).rpartition("stderr:")[2].split())
