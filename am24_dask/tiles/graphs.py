"""The one shape of graph: a kernel on each tile, and a tree that merges what they return."""

import os
import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from operator import getitem
from typing import Any, NamedTuple, TypeAlias
from uuid import uuid4

from dask.task_spec import DataNode, List, Task, TaskRef

from ..core.arrays import Ints
from ..kernels import cuda
from ..support.threads import thread_pool
from .allocator import keep_scratch_memory
from .blas import one_blas_thread
from .layout import Position

# Gives what stands for the ``own`` values of some tiles, if their worker has those already.
Sender: TypeAlias = Callable[[list[Position], list[Any]], TaskRef | None]

_FAN_IN = 8
_FEW_TASKS = 4  # these carry their own copy of what is shared, which saves it a hop


class Keeper(NamedTuple):
    """Something to make of a tile while it is being visited, which then stays where it was made."""

    make: Callable[[Any], Any]
    receive: Callable[[Any], None]  # is given what was made, or on a cluster its future


@dataclass(frozen=True)
class Pass:
    """One visit to some tiles."""

    name: str  # as the dashboard shows it
    kernel: Callable[[Any, Any, Any], Any]  # (tile, shared, own) -> part
    merge: Callable[[list[Any]], Any]  # associative
    shared: Any  # sent once to each worker
    own: dict[Position, Any]  # the tiles to visit, and what each needs for itself
    # If given, the parts are first summed down each column panel: (sum, shared, own) -> part.
    per_panel: Callable[[Any, Any, Any], Any] | None = None
    starts: int = 1  # a hint of how much arithmetic each entry gets
    keepers: dict[Position, list[Keeper]] = field(default_factory=dict)
    columns: dict[Position, Ints] | None = None  # to read of each tile, if the source can do that


@dataclass(frozen=True)
class _Opaque:
    """Keeps Dask from searching an argument for keys and tasks."""

    value: Any


@dataclass
class Graph:
    """Of a pass. Each batch is a task: some tiles in one place, and the threads there."""

    visit: Pass
    tasks: dict[Any, Any] = field(default_factory=dict)
    token: str = field(default_factory=lambda: uuid4().hex)
    kept: dict[Any, Keeper] = field(default_factory=dict)  # by the key of what each makes

    def build(
        self,
        batches: Sequence[tuple[list[Position], int]],
        tile: Callable[[Position], Any],
        sent: Sender | None = None,
    ) -> list[Any]:
        """Add the tasks, and return the few keys whose values are left to merge."""
        visit = self.visit
        shared: Any = _Opaque(visit.shared)
        if len(batches) > _FEW_TASKS:
            key = ("am24-broadcast", self.token)
            self.tasks[key], shared = DataNode(key, shared), TaskRef(key)
        keys = []
        for positions, threads in batches:
            owns = [visit.own[at] for at in positions]
            there = sent(positions, owns) if sent else None
            work = _Opaque((visit.kernel, visit.merge, None if there else owns))
            tiles: Any = [tile(position) for position in positions]
            # Dask would make all of a task's tiles before it starts; we want one at a time.
            lazy = all(isinstance(one, Task) and not one.dependencies for one in tiles)
            tiles = _Opaque(tiles) if lazy else List(*tiles)
            if keepers := visit.keepers.get(positions[0]):  # its batches are of one tile
                keys.append(self._add_keeping(work, shared, tiles, keepers))
            else:
                keys.append(self._add(visit.name, _apply, work, shared, tiles, threads, there))
        if visit.per_panel is not None:
            panels: dict[int, list[Any]] = {}
            for (positions, _), key in zip(batches, keys, strict=True):
                panels.setdefault(positions[0][1], []).append(key)
            keys = [self._finish_panel(j, parts, shared) for j, parts in panels.items()]
        return self._tree("merge", visit.merge, keys, _FAN_IN)

    def _add_keeping(self, work: Any, shared: Any, tiles: Any, keepers: list[Keeper]) -> Any:
        makers = _Opaque([keeper.make for keeper in keepers])
        both = TaskRef(self._add(self.visit.name, _apply_and_make, work, shared, tiles, makers))
        for k, keeper in enumerate(keepers, 1):
            self.kept[self._add("copy", getitem, both, k)] = keeper
        return self._add("part", getitem, both, 0)

    def _finish_panel(self, j: int, parts: list[Any], shared: Any) -> Any:
        total = TaskRef(self._tree("sum-panel", add, parts, 1)[0])
        work = _Opaque((self.visit.per_panel, None, [self.visit.own[0, j]]))
        return self._add("select", _apply, work, shared, List(total), 1)

    def _tree(self, name: str, merge: Any, keys: list[Any], roots: int) -> list[Any]:
        while len(keys) > roots:
            groups = [keys[i : i + _FAN_IN] for i in range(0, len(keys), _FAN_IN)]
            keys = [self._add(name, merge, List(*map(TaskRef, group))) for group in groups]
        return keys

    def _add(self, name: str, function: Any, *args: Any) -> Any:
        key = (f"am24-{name}", self.token, len(self.tasks))
        self.tasks[key] = Task(key, function, *args)
        return key


def add(parts: list[Any]) -> Any:
    """Sum arrays; or tuples of them member by member, or dicts key by key."""
    if isinstance(parts[0], dict):
        total = dict(parts[0])
        for part in parts[1:]:
            shared = {key: add([total[key], part[key]]) for key in part.keys() & total.keys()}
            total |= part | shared
        return total
    if isinstance(parts[0], tuple):
        return tuple(add(list(members)) for members in zip(*parts, strict=True))
    with cuda.entered(parts[0]):
        return sum(parts[1:], parts[0])


def join(parts: list[dict[Any, Any]]) -> dict[Any, Any]:
    return {key: value for part in parts for key, value in part.items()}


def _apply(
    work: _Opaque, shared: _Opaque, tiles: Any, threads: int, sent: bytes | None = None
) -> Any:
    """Run a kernel over tiles that are in one place.

    A task for each worker, and not each tile, keeps the scheduler's share small at any size.
    """
    keep_scratch_memory(streaming=isinstance(tiles, _Opaque))
    kernel, merge, owns = work.value
    owns = owns if sent is None else pickle.loads(sent)
    tiles = (recipe({}) for recipe in tiles.value) if isinstance(tiles, _Opaque) else tiles
    each: Any = map if min(threads, len(owns)) == 1 else thread_pool(threads, os.getpid()).map
    with one_blas_thread():
        parts = each(partial(_on_its_device, kernel), tiles, [shared.value] * len(owns), owns)
        return _merged_in_pairs(merge, parts)


def _merged_in_pairs(merge: Any, parts: Any) -> Any:
    """Parts of like size meet, so that one that grows is not copied for every tile."""
    waiting: list[Any] = []
    for count, part in enumerate(parts, 1):
        while count % 2 == 0:
            part, count = merge([waiting.pop(), part]), count // 2
        waiting.append(part)
    return merge(waiting) if len(waiting) > 1 else waiting[0]


def _apply_and_make(work: _Opaque, shared: _Opaque, tiles: Any, makers: _Opaque) -> list[Any]:
    tile = tiles.value[0]({}) if isinstance(tiles, _Opaque) else tiles[0]
    part = _apply(work, shared, [tile], 1)
    with cuda.entered(tile):
        return [part, *(make(tile) for make in makers.value)]


def _on_its_device(kernel: Any, tile: Any, shared: Any, own: Any) -> Any:
    with cuda.entered(tile):
        return kernel(tile, shared, own)


def uploading(visit: Pass) -> Pass:
    """For tiles that are kept on the host, since the GPUs have no room for all."""
    return replace(visit, kernel=partial(_uploaded, visit.kernel))


def _uploaded(kernel: Any, tile: Any, shared: Any, own: Any) -> Any:
    return kernel(cuda.upload(tile), shared, own)
