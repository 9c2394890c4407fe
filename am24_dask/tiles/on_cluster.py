"""Tiles on a Dask cluster: spread evenly over the workers' memory, or streamed."""

import asyncio
import concurrent.futures
import pickle
import time
import warnings
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain, cycle, repeat
from math import ceil
from operator import call
from typing import Any
from uuid import uuid4

from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import DataNode, Task, TaskRef
from distributed import Client, Future, futures_of, wait

from ..kernels import cuda
from ..support import config
from ..support.threads import in_threads
from .base import Batches, Errand, PlacedTiles, Remake
from .errands import Sent, new_reports, run_errand, stop_errand
from .graphs import Graph, Pass, Sender, uploading
from .layout import Layout, Position
from .meter import Meter
from .nodes import Nodes
from .scratch import free_scratch
from .sources import DaskSource, Source, same
from .waiting import LONG_PAUSE, await_workers, check_progress
from .workers import (
    NoProgressError,
    TilesLostError,
    explaining_faults,
    memory_limits,
    release_futures,
    room_for_tiles,
    roomy_workers,
)

_POLL = 0.5  # seconds between looks at the cluster
_ATTEMPTS = 8
_TASKS_AT_ONCE = 8
_ENOUGH_TILES = 800  # resident; each costs the scheduler a tenth of a millisecond in every sweep


@dataclass(frozen=True)
class OnWorker:
    """What a keeper has made."""

    future: Future
    home: str

    def is_lost(self, workers: Container[str]) -> bool:
        return self.home not in workers or bool(self.future.cancelled())


def _anew(futures: dict[Position, Future]) -> dict[Position, Future]:
    """Futures of the same tiles, which keep them whoever releases the others."""
    return {at: Future(one.key, one.client) for at, one in futures.items() if not one.cancelled()}


def _share_done(token: str, dask_scheduler: Any) -> float:
    """Of a graph's tasks. Those that have finished stay known as long as others need them."""
    states = [
        t.state
        for key, t in dask_scheduler.tasks.items()
        if isinstance(key, tuple) and key[1:2] == (token,)
    ]
    return sum(state in ("memory", "released") for state in states) / max(1, len(states))


class ClusterTiles(PlacedTiles):
    has_workers = True

    def __init__(
        self,
        source: Source,
        device: str | None,
        meter: Meter,
        client: Client,
        paths: Iterable[str] = (),
        is_streamed: bool = False,
    ) -> None:
        super().__init__(source, device, meter)
        self._is_streamed = is_streamed
        self.client, self._nodes = client, Nodes(client, paths)
        self.futures: dict[Position, Future] = {}
        self._sent = Sent(client)
        self.reserved = 0.0  # bytes of the workers' memory that other matrices hold
        self._homes: dict[Position, str] = {}
        self._workers: dict[str, int] = {}
        self._needed: set[str] = set()  # workers that hold the copies that a pass is waiting for
        self._tried_at = 0.0
        self._looked, self._loaded_before, self._graph_token = 0.0, 0.0, ""
        with explaining_faults(client):
            workers = self._checked_workers()
            if device is None and (source.on_cuda or self._nodes.are_for_gpus()):
                self.device = "cuda"
            self._on_cuda = self.device == "cuda"
            self._adopted = source.persisted and self._on_cuda == source.on_cuda
            self.threads, memory = sum(workers.values()), sum(self._limits(workers))
            on_hosts = sum(memory_limits(client, workers)) if self._on_cuda else memory
            self._plan_residence(workers)
        self.scratch_bytes = memory / self.threads / 12
        if self._on_cuda:
            each = memory / self.threads, on_hosts / self.threads
            self.layout = source.layout_on_cards(len(workers), self.threads, *each)
        else:
            self.layout = source.layout(self.threads, self._tile_bytes(memory / self.threads))

    def held(self) -> dict[Position, Any]:
        return _anew(self.futures)

    def take_over(self, layout: Layout, held: dict[Position, Any]) -> None:
        self.layout, self.futures = layout, _anew(held)
        self._loaded_before = self.source.device_bytes * bool(held)

    def settle(self) -> None:
        """Begin to load the tiles now, and not with the first pass."""
        self._once_placed(lambda: None)

    def run(self, visit: Pass) -> Any:
        def compute(visit: Pass) -> Any:
            visit = uploading(visit) if self._stays_on_host else visit
            batches = self._batches(visit, self._homes) if self.resident else None
            sent = self._sender(self._homes) if self.resident else None
            return self._compute(*self._graph(visit, batches, None, sent))

        return self._once_placed(lambda: self._checked(visit, compute))

    def run_on(self, held: dict[Position, Any], visit: Pass, remake: Remake) -> Any:
        def compute() -> Any:
            if lost := [at for at in visit.own if held[at].is_lost(self._workers)]:
                release_futures(held[at].future for at in lost)
                remake(lost)
            homes = {at: held[at].home for at in visit.own}
            batches = self._batches(visit, homes)
            graph, keys = self._graph(
                visit, batches, lambda at: TaskRef(held[at].future.key), self._sender(homes)
            )
            return self._compute(graph, keys, homes.values())

        return self._once_placed(compute)

    def run_on_values(self, values: dict[Position, Any], visit: Pass) -> Any:
        graph = partial(self._graph, visit, None, lambda at: DataNode(None, values[at]))
        return self._once_placed(lambda: self._compute(*graph()))

    def run_errand(self, work: Errand, nbytes: float, watch: Callable[[Any], None]) -> Any:
        def compute() -> Any:
            if not (roomy := roomy_workers(self.client, nbytes)):
                return work(watch)
            worker = roomy[0]
            token, self._needed = uuid4().hex, {worker}
            sent = self._sent.send(worker, pickle.dumps(work, 5))
            future = self.client.submit(
                run_errand, token, sent, key=f"am24-search-{token}", workers=[worker]
            )
            try:
                while not self._have_ended([future], _POLL / 2):
                    reports = self.client.run(
                        new_reports, token, workers=[worker], on_error="ignore"
                    )
                    for report in chain.from_iterable(reports.values()):
                        watch(report)
                value, reports = future.result()
                for report in reports:
                    watch(report)
                return value
            finally:
                self._needed = set()
                is_running = not future.done() and self.client.status == "running"
                release_futures([future, sent])
                if is_running:
                    with suppress(Exception):
                        self.client.run(stop_errand, token, workers=[worker], on_error="ignore")

        return self._once_placed(compute)

    def run_tasks(
        self, work: Callable[[Any], Any], items: Sequence[Any], nbytes: float
    ) -> Iterator[Any]:
        def compute(some: Sequence[Any]) -> list[Any]:
            if not (roomy := roomy_workers(self.client, nbytes)):
                return list(in_threads(work, some))
            if not sent or sent[0].status != "finished":
                release_futures(sent)
                sent[:] = [self._sent.send(roomy[0], work)]
            token, threads = uuid4().hex, [self._workers.get(worker, 1) for worker in roomy]
            homes = cycle(chain.from_iterable(map(repeat, roomy, threads)))
            futures = [
                self.client.submit(
                    call, sent[0], item, key=f"am24-round-{token}-{k}", workers=[home]
                )
                for k, (item, home) in enumerate(zip(some, homes, strict=False))
            ]
            try:
                self._needed = set(roomy[: len(some)])
                return self._gather(futures)
            finally:
                self._needed = set()
                release_futures(futures)

        sent: list[Future] = []
        try:  # a few at a time, since their outcomes may be large
            for first in range(0, len(items), count := max(self.threads, _TASKS_AT_ONCE)):
                yield from self._once_placed(partial(compute, items[first : first + count]))
        finally:
            release_futures(sent)

    def release(self, held: Iterable[Any]) -> None:
        release_futures(one.future for one in held)

    def room(self) -> tuple[float, float]:
        """Workers that share a disk share its room."""
        limits = self._limits(self._workers or self._checked_workers())
        memory = config.resident_bytes(
            0.6 * sum(limits) if self._on_cuda else room_for_tiles(limits)
        )
        memory -= self.reserved * (not self._on_cuda)
        answers = self.client.run(free_scratch, on_error="return").values()
        disks: dict[str, float] = dict(answer for answer in answers if isinstance(answer, tuple))
        return memory - self.source.nbytes * self.resident, sum(disks.values())

    def close(self) -> None:
        super().close()
        self._sent.clear()
        release_futures(self.futures.values())
        self.futures = {}

    def tile(self, position: Position) -> Any:
        if self._adopted or not self.resident:
            return self._recipe(position)
        return TaskRef(self.futures[position].key)

    def _once_placed(self, work: Callable[[], Any]) -> Any:
        """Place the tiles and do the work; again, if workers are lost on the way."""
        with explaining_faults(self.client), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            for _ in range(_ATTEMPTS):
                try:
                    self._tried_at = time.monotonic()
                    self._place()
                    try:
                        return work()
                    finally:  # one that joined meanwhile may have read what it cannot see
                        if self._nodes.has_paths and self.client.status == "running":
                            self._nodes.check(self.client.nthreads())
                except (TilesLostError, CancelledError):
                    if self.client.status != "running":
                        raise
                    self._workers, self._looked = {}, 0.0
                    self._sent.clear()
        raise NoProgressError(
            f"workers were lost, or paused for lack of memory, in {_ATTEMPTS} tries at one read; "
            "see their logs, and give them twice the memory if that is the cause"
        )

    def _tile_bytes(self, memory_per_thread: float) -> int:
        # A streaming thread holds a tile, its compressed form and some of its columns.
        usual = min(config.tile_bytes(), memory_per_thread / 20)
        large = min(self.source.nbytes / _ENOUGH_TILES, memory_per_thread / 8)
        return (
            ceil(max(usual, large))
            if self.resident
            else self.source.streamed_tile_bytes(ceil(usual))
        )

    def _limits(self, workers: dict[str, int]) -> list[float]:
        return (
            self._nodes.gpu_memory(workers)
            if self._on_cuda
            else memory_limits(self.client, workers)
        )

    def _plan_residence(self, workers: dict[str, int]) -> None:
        limits = self._limits(workers)
        if self._on_cuda:  # what other matrices hold is not free, and nor is what this one does
            limits = [limit + self._loaded_before / len(limits) for limit in limits]
            fits = self.source.device_bytes <= config.resident_bytes(0.6 * sum(limits))
        else:
            fits = (
                self.source.nbytes <= config.resident_bytes(room_for_tiles(limits)) - self.reserved
            )
        # An array from this process has nowhere to be streamed from but the workers' own memory.
        self.resident = self._adopted or self.source.in_memory or fits
        self.resident &= not self._is_streamed
        self._stays_on_host = self._on_cuda and self.source.in_memory and not fits

    def _checked_workers(self) -> dict[str, int]:
        self._nodes.check(workers := await_workers(self.client, self.meter.pulse))
        return workers

    def _batches(self, visit: Pass, homes: dict[Position, str]) -> Batches:
        by_worker: dict[str, list[Position]] = {}
        for position in visit.own:
            by_worker.setdefault(homes[position], []).append(position)
        return [(tiles, self._workers.get(home, 1)) for home, tiles in by_worker.items()]

    def _sender(self, homes: dict[Position, str]) -> Sender:
        return lambda positions, owns: self._sent.reference(homes[positions[0]], owns)

    def _compute(self, graph: Graph, keys: list[Any], needed: Iterable[str] = ()) -> Any:
        # Given a plain dict, Dask would spend a millisecond on hashing each task.
        layered = HighLevelGraph({"pass": MaterializedLayer(graph.tasks)}, {"pass": set()})
        self._needed = set(needed)
        futures = self.client.get(layered, [*keys, *graph.kept], sync=False)
        try:
            self._graph_token = graph.token
            parts = self._gather(futures[: len(keys)])
            self._hand_over(graph, futures[len(keys) :])
            return graph.visit.merge(parts)
        except BaseException:
            with suppress(Exception):
                if self.client.status == "running":
                    self.client.cancel(futures)
            release_futures(futures[len(keys) :])
            raise
        finally:
            self._needed = set()
            release_futures(futures[: len(keys)])

    def _hand_over(self, graph: Graph, made: list[Future]) -> None:
        if not made:
            return
        self._wait(made)
        holders, self._looked = self.client.who_has(made), 0.0  # a holder may have just joined
        for keeper, future in zip(graph.kept.values(), made, strict=True):
            keeper.receive(OnWorker(future, min(holders[future.key], default="")))

    def _gather(self, futures: list[Future]) -> list[Any]:
        """Left unwatched, a gather would wait for ever for results that died with their tiles."""
        gathering = asyncio.run_coroutine_threadsafe(  # it ends when the futures are cancelled
            self.client.gather(futures, asynchronous=True), self.client.loop.asyncio_loop
        )
        try:
            while not concurrent.futures.wait([gathering], _POLL).done:
                self._look_after(futures)
            self.meter.pulse()
            return list(gathering.result())
        except asyncio.CancelledError as error:  # asyncio's name for Dask's error
            raise CancelledError from error

    def _wait(self, futures: list[Future]) -> None:
        while not self._have_ended(futures, _POLL):
            pass

    def _have_ended(self, futures: list[Future], timeout: float) -> bool:
        with suppress(TimeoutError):
            wait(futures, timeout=timeout)
            return True
        self._look_after(futures)
        return False

    def _look_after(self, futures: list[Future]) -> None:
        if self._reading and self._graph_token:
            done = self.client.run_on_scheduler(_share_done, self._graph_token)
            self.meter.under_way = self._reading * done
        self.meter.pulse()
        for future in futures:
            if future.status == "error":
                future.result()
        workers = await_workers(self.client, self.meter.pulse)
        if not self._adopted and not workers.keys() >= set(self._homes.values()):
            raise TilesLostError
        if not workers.keys() >= self._needed:
            raise TilesLostError
        check_progress(self.client, self._tried_at)

    def _place(self) -> None:
        """Follow the workers as they come and go."""
        if time.monotonic() - self._looked < _POLL:
            return
        workers = self._checked_workers()
        if workers != self._workers:
            self._workers, self.threads = workers, sum(workers.values())
            was_on_host = self._stays_on_host
            self._plan_residence(workers)
            self.futures = self.futures if was_on_host == self._stays_on_host else {}
            self._reloaded = set(self.layout.positions)
            if self._adopted:
                self._locate_blocks()
            elif self.resident:
                self._spread()
            else:
                self.futures, self._homes = {}, {}
        self._looked = time.monotonic()

    def _locate_blocks(self) -> None:
        assert isinstance(self.source, DaskSource)
        futures = futures_of(self.source.array)
        self._wait(futures)
        holders = self.client.who_has(futures)
        for position in self.layout.positions:
            self._homes[position] = min(holders[self.source.key(self.layout, position)], default="")

    def _spread(self) -> None:
        """Give each worker its share, moving as few tiles as possible.

        Left to Dask, tiles land unevenly, and then every sweep waits for the fullest worker.
        """
        positions = self.layout.positions
        self.futures = {at: future for at, future in self.futures.items() if not future.cancelled()}
        holders = self.client.who_has(list(self.futures.values())) if self.futures else {}
        held = dict.fromkeys(self._workers, 0)
        self._homes = {}
        for position, future in list(self.futures.items()):
            home = min(held.keys() & set(holders.get(future.key, ())), default=None)
            if home and held[home] < ceil(len(positions) * self._workers[home] / self.threads):
                self._homes[position] = home
                held[home] += 1
            else:
                del self.futures[position]
        missing = [position for position in positions if position not in self._homes]
        for position in missing:
            home = min(held, key=lambda worker: (held[worker] + 1) / self._workers[worker])
            self._homes[position] = home
            held[home] += 1
        if missing:
            self._load(missing)

    def _load(self, positions: list[Position]) -> None:
        token = uuid4().hex
        keys = {("am24-load", token, *position): position for position in positions}
        if self.source.in_memory:
            for key, position in keys.items():
                # The GPU is the worker's. This process may have none.
                tile = self.source.recipe(
                    self.layout, position, "cpu" if self._on_cuda else self.device
                )({})
                home = [self._homes[position]]
                try:
                    self.futures[position] = self.client.scatter(
                        {key: tile}, workers=home, timeout=LONG_PAUSE
                    )[key]
                except (KeyError, OSError) as error:  # that worker has just gone
                    raise TilesLostError from error
                if self._on_cuda and not self._stays_on_host:
                    sent, name = self.futures[position], ("am24-upload", token, *position)
                    self.futures[position] = self.client.submit(
                        cuda.upload, sent, key=name, workers=home
                    )
            return
        self.meter.passes += sum(map(self.layout.share, positions))
        tasks = {key: Task(key, same, self._recipe(at)) for key, at in keys.items()}
        homes = {key: [self._homes[position]] for key, position in keys.items()}
        layers = {
            "source": MaterializedLayer(self.source.ancestors(tasks.values())),
            "load": MaterializedLayer(tasks, annotations={"workers": homes.get}),
        }
        graph = HighLevelGraph(layers, {"source": set(), "load": {"source"}})
        loading = self.client.get(graph, list(keys), sync=False)
        self.futures.update(zip(positions, loading, strict=True))
