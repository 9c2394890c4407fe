"""Tiles in this process, visited by its threads."""

import os
from typing import Any

import dask.threaded
import psutil
from dask.system import CPU_COUNT
from dask.task_spec import DataNode, Task

from ..kernels import cuda
from ..kernels.card_check import checked_card
from ..support import config
from ..support.importing import memory_limit
from ..support.notices import notice
from .allocator import return_free_memory
from .base import PlacedTiles, Remake
from .graphs import Graph, Pass
from .layout import Layout, Position
from .meter import Meter
from .scratch import free_scratch
from .sources import Source, same

_TIGHT_CARD = 2**31  # bytes; cuBLAS needs some for each thread, which no tile size can lower
_READING = 16  # reading an entry takes as long as so many multiplications
_WORTH_THREADS = 6e7  # multiplications; fewer are over before a second thread has woken


class LocalTiles(PlacedTiles):
    def __init__(
        self, source: Source, device: str | None, meter: Meter, is_streamed: bool = False
    ) -> None:
        super().__init__(source, device, meter)
        self.threads = dask.config.get("num_workers", None) or CPU_COUNT
        on_cuda = device == "cuda" or (device is None and source.on_cuda)
        size, free = config.tile_bytes(), float(psutil.virtual_memory().available)
        free = min(free, memory_limit())
        self._card, on_host = None, free
        if on_cuda:
            with cuda.entered(source.array):
                self.threads, free = cuda.THREADS, checked_card()[1]
                self._card = cuda.current_card()
            if free < _TIGHT_CARD:
                notice(
                    f"only {config.as_size(free)} of the GPU's memory is free, so the solve may "
                    'run out; if it does, free some, or give --device cpu (device="cpu")'
                )
            self.scratch_bytes = free / self.threads / 12
        needed = source.device_bytes if on_cuda else source.nbytes
        is_there = source.in_memory and on_cuda == source.on_cuda
        self._memory = config.resident_bytes(0.6 * free)
        self.resident = is_there or (needed <= self._memory and not is_streamed)
        self._memory -= needed * (self.resident and not is_there)
        if on_cuda:
            each = free / self.threads, on_host / self.threads
            self.layout = source.layout_on_cards(1, self.threads, *each)
        else:
            size = size if self.resident else source.streamed_tile_bytes(size)
            self.layout = source.layout(self.threads, size)
        self._held: dict[Position, Any] = {}

    @property
    def card(self) -> int | None:
        return self._card

    def run(self, visit: Pass) -> Any:
        return self._checked(visit, self._run)

    def run_on(self, held: dict[Position, Any], visit: Pass, remake: Remake) -> Any:
        batches = [(list(visit.own), self._threads_for(visit))]
        return self._compute_pass(*self._graph(visit, batches, lambda at: DataNode(None, held[at])))

    def run_on_values(self, values: dict[Position, Any], visit: Pass) -> Any:
        return self.run_on(values, visit, lambda _: None)

    def held(self) -> dict[Position, Any]:
        return self._held

    def take_over(self, layout: Layout, held: dict[Position, Any]) -> None:
        # What is free now is less by the tiles themselves.
        self._memory += self.source.nbytes * (self.resident and not self.source.in_memory)
        self.layout, self._held, self.resident = layout, held, bool(held)

    def room(self) -> tuple[float, float]:
        return self._memory, free_scratch()[1]

    def _run(self, visit: Pass) -> Any:
        if self.resident and not self._held:
            self._load()
        elif not self.resident and self.copies:
            return_free_memory()
        batches = [(list(visit.own), self._threads_for(visit))] if self.resident else None
        return self._compute_pass(*self._graph(visit, batches))

    def _threads_for(self, visit: Pass) -> int:
        work = max(visit.starts, _READING) * self.layout.shape[0] * self.layout.shape[1]
        return self.threads if work >= _WORTH_THREADS else 1

    def _compute_pass(self, graph: Graph, keys: list[Any]) -> Any:
        values = self._compute(graph.tasks, [*keys, *graph.kept])
        for keeper, value in zip(graph.kept.values(), values[len(keys) :], strict=True):
            keeper.receive(value)
        self.meter.pulse()
        return values[0] if len(keys) == 1 else graph.visit.merge(values[: len(keys)])

    def close(self) -> None:
        super().close()
        self._held = {}

    def tile(self, position: Position) -> Any:
        return DataNode(None, self._held[position]) if self.resident else self._recipe(position)

    def _load(self) -> None:
        positions = self.layout.positions
        tasks = {("load", *at): Task(("load", *at), same, self._recipe(at)) for at in positions}
        if self.source.in_memory and self.card is not None:
            tiles = self._compute(tasks, list(tasks))
        elif self.source.in_memory:
            tiles = [task({}) for task in tasks.values()]
        else:
            self._reading = 1.0
            tiles = self._compute(tasks | self.source.ancestors(tasks.values()), list(tasks))
            self._reading = self.meter.under_way = 0.0
            self.meter.passes += 1
        self._held = dict(zip(positions, tiles, strict=True))

    def _compute(self, graph: dict[Any, Any], keys: list[Any]) -> list[Any]:
        if len(graph) == 1:
            return [graph[keys[0]]({})]

        def on_task(key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
            self.meter.under_way = self._reading * len(state["finished"]) / len(graph)
            self.meter.pulse()

        callbacks = [(None, None, None, on_task, None)] if self._reading else None
        pool = None if self.card is None else cuda.threads_on(self.card, os.getpid())
        return list(
            dask.threaded.get(graph, keys, num_workers=self.threads, pool=pool, callbacks=callbacks)
        )
