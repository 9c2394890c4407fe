"""Tiles that are made from others during a pass, and then stay with the workers."""

import weakref
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any
from uuid import uuid4

from ..support import config
from .base import Learner, Tiles
from .graphs import Keeper, Pass, add
from .layout import Position
from .scratch import ScratchError, Spilled, discard, spill


class KeptTiles(Tiles):
    """They have their origin's layout. If a disk was full, a pass raises `ScratchError`."""

    def __init__(
        self, origin: Tiles, make: Callable[[Any], Any], nbytes: int, on_disk: bool
    ) -> None:
        self._be_like(origin)
        self.resident = self.has_columns_at_hand = True
        self.nbytes, self.on_disk = nbytes, on_disk
        self._origin, self._name = origin, uuid4().hex
        self.make = make
        self._held: dict[Position, Any] = {}
        self._is_claimed, self._fault = False, "it was given up"
        self.placed.copies.add(self)
        weakref.finalize(self, discard, self._name)

    @classmethod
    def if_room(cls, origin: Tiles, make: Callable[[Any], Any], nbytes: int) -> "KeptTiles | None":
        """In the workers' memory, or else on their disks."""
        (memory, disk), others = origin.placed.room(), list(origin.placed.copies)
        if nbytes <= memory - sum(other.nbytes for other in others if not other.on_disk):
            return cls(origin, make, nbytes, on_disk=False)
        has_room = nbytes <= config.scratch_bytes(disk)
        return cls(origin, make, nbytes, on_disk=True) if has_room else None

    def keepers(self) -> dict[Position, list[Keeper]]:
        """For the pass that is to make the tiles. Only the first to ask gets any."""
        positions, self._is_claimed = [] if self._is_claimed else self.layout.positions, True
        return self._keepers_at(positions)

    def fill(self) -> None:
        """Make the tiles by a pass of their own, and see that all were kept."""
        self._remake(self.layout.positions)
        self.visit(Pass("check-copy", _nothing, add, None, dict.fromkeys(self.layout.positions)))

    def visit(self, visit: Pass, learn: Learner | None = None, touched: float | None = None) -> Any:
        if not self._held:
            raise ScratchError(self._fault)
        share = sum(map(self.layout.share, visit.own)) if touched is None else touched
        self.placed.meter.count(share * self.layout.shape[1] / self.placed.layout.shape[1], False)
        visit = replace(visit, kernel=partial(_on_loaded, visit.kernel))
        try:
            return self.placed.run_on(self._held, visit, self._remake)
        except ScratchError as error:
            self._fault = str(error)
            self.close()
            raise

    def close(self) -> None:
        """Any later pass raises `ScratchError`."""
        self.placed.release(self._held.values())
        self.nbytes = 0
        self._held.clear()
        discard(self._name)

    def _remake(self, positions: list[Position]) -> None:
        own, keepers = dict.fromkeys(positions), self._keepers_at(positions)
        self._origin.visit(Pass("copy", _nothing, add, None, own, keepers=keepers))

    def _keepers_at(self, positions: list[Position]) -> dict[Position, list[Keeper]]:
        make = partial(_spilled, self.make, self._name) if self.on_disk else self.make
        return {at: [Keeper(make, partial(self._held.__setitem__, at))] for at in positions}


def _nothing(tile: Any, shared: None, own: None) -> int:
    return 0


def _spilled(make: Callable[[Any], Any], name: str, tile: Any) -> Any:
    made = make(tile)
    return made if isinstance(made, ScratchError) else spill(made, name)


def _on_loaded(kernel: Any, kept: Any, shared: Any, own: Any) -> Any:
    if isinstance(kept, ScratchError):
        raise type(kept)(*kept.args)
    return kernel(kept.load() if isinstance(kept, Spilled) else kept, shared, own)
