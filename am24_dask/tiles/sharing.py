"""Several searches in the same reads of A, such as the folds of a cross-validation.

Each runs as a coroutine until it needs a pass. Their passes are then made one, in which each
tile is read once and given to every kernel in turn.
"""

from collections.abc import Callable, Iterable, Sequence
from contextvars import copy_context
from functools import partial
from typing import Any, NamedTuple, TypeVar

from greenlet import getcurrent, greenlet

from .base import Learner, PlacedTiles, Tiles
from .graphs import Keeper, Pass, join
from .layout import Position

_Value = TypeVar("_Value")


class _Request(NamedTuple):
    visit: Pass
    learn: Learner | None


class SharedTiles(Tiles):
    """What one of ``count`` searches sees: the same tiles, and its share of the memory."""

    def __init__(self, tiles: PlacedTiles, count: int) -> None:
        self._be_like(tiles)
        self.scratch_bytes, self.column_bytes = (
            tiles.scratch_bytes / count,
            tiles.column_bytes // count,
        )
        self.is_sharing = True  # else its passes are its own

    def visit(self, visit: Pass, learn: Learner | None = None, touched: float | None = None) -> Any:
        is_brief = visit.columns is not None or (touched is not None and self.resident)
        if is_brief or not self.is_sharing:
            return self.placed.visit(visit, learn, touched)
        return getcurrent().parent.switch(_Request(visit, learn))


def in_shared_passes(tiles: Tiles, searches: Sequence[Callable[[], _Value]]) -> list[_Value]:
    """Run searches on `SharedTiles` to their ends, and return what each does."""
    running = dict(enumerate(map(greenlet, searches)))
    for coroutine in running.values():
        coroutine.gr_context = copy_context()
    said = {k: coroutine.switch() for k, coroutine in running.items()}
    while requests := {k: said[k] for k, coroutine in running.items() if not coroutine.dead}:
        parts = _run_as_one(tiles, requests)
        said |= {k: running[k].switch(parts.pop(k)) for k in requests}
    return list(said.values())


def _run_as_one(tiles: Tiles, requests: dict[int, _Request]) -> dict[int, Any]:
    visits = {k: request.visit for k, request in requests.items()}
    steps = {k: (visit.kernel, visit.merge, visit.per_panel) for k, visit in visits.items()}
    by_panel = any(visit.per_panel for visit in visits.values())
    own = {
        at: {k: v.own[at] for k, v in visits.items() if at in v.own}
        for at in tiles.layout.positions
    }

    def learn(seen: dict[int, Any]) -> dict[int, Any]:
        return {
            k: one(seen[k]) if one and k in seen else v.shared for k, (v, one) in requests.items()
        }

    joined = Pass(
        next(iter(visits.values())).name,
        partial(_visit, steps, by_panel),
        partial(_merge, steps),
        learn({}),
        {at: wanted for at, wanted in own.items() if wanted},
        partial(_finish, steps) if by_panel else None,
        sum(visit.starts for visit in visits.values()),
        {at: keepers for at in own if (keepers := _keepers_at(at, visits.values()))},
    )
    learns = any(request.learn for request in requests.values())
    return tiles.visit(joined, learn if learns else None)  # type: ignore[no-any-return]


def _keepers_at(position: Position, visits: Iterable[Pass]) -> list[Keeper]:
    return [keeper for visit in visits for keeper in visit.keepers.get(position, ())]


def _visit(steps: Any, by_panel: bool, tile: Any, shared: Any, own: dict[int, Any]) -> Any:
    parts = {k: steps[k][0](tile, shared[k], own[k]) for k in own}
    # The parts of a panel are added. Those that need a merge of their own are only listed.
    return {k: [part] if by_panel and not steps[k][2] else part for k, part in parts.items()}


def _finish(steps: Any, totals: dict[int, Any], shared: Any, own: dict[int, Any]) -> Any:
    return {
        k: steps[k][2](total, shared[k], own[k]) if steps[k][2] else steps[k][1](total)
        for k, total in totals.items()
    }


def _merge(steps: Any, parts: list[dict[int, Any]]) -> dict[int, Any]:
    return {k: steps[k][1]([part[k] for part in parts if k in part]) for k in join(parts)}
