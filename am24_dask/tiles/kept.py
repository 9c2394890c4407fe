"""Tiles that are made from others during a pass, and then stay with the workers."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any
from uuid import uuid4

from ..support import config
from .base import Learner, Tiles
from .graphs import Keeper, Pass, add
from .layout import Position
from .scratch import OnDisk, ScratchError, discard, spill


@dataclass
class Holding:
    """The kept tiles themselves, which may outlive the solve that made them."""

    make: Callable[[Any], Any]
    nbytes: int
    on_disk: bool
    values: dict[Position, Any] | None = None  # that they are made from, if not from tiles
    parts: dict[Position, Any] = field(default_factory=dict)
    name: str = field(default_factory=lambda: uuid4().hex)


class KeptTiles(Tiles):
    """They have their origin's layout. If a disk was full, a pass raises `ScratchError`."""

    def __init__(self, origin: Tiles, holding: Holding) -> None:
        self._be_like(origin)
        self.resident = self.has_columns_at_hand = True
        self._origin, self.holding = origin, holding
        self._is_claimed = self._is_borrowed = bool(holding.parts)
        self._fault = "it was given up"
        self.placed.copies.add(self)

    @classmethod
    def if_room(cls, origin: Tiles, make: Callable[[Any], Any], nbytes: int) -> "KeptTiles | None":
        """In the workers' memory, or else on their disks."""
        (memory, disk), others = origin.placed.room(), origin.placed.copies
        holdings = {other.holding.name: other.holding for other in others}.values()
        if nbytes <= memory - sum(one.nbytes for one in holdings if not one.on_disk):
            return cls(origin, Holding(make, nbytes, on_disk=False))
        has_room = nbytes <= config.scratch_bytes(disk)
        return cls(origin, Holding(make, nbytes, on_disk=True)) if has_room else None

    @classmethod
    def of_values(
        cls, like: Tiles, values: dict[Position, Any], make: Callable[[Any], Any], nbytes: int
    ) -> "KeptTiles":
        """Made on the workers from small values, such as the names of files."""
        return cls(like, Holding(make, nbytes, False, values))

    def hand_over(self) -> Holding:
        """To a holder that outlives the solve. The tiles then last until it drops them."""
        self._is_borrowed = True
        return self.holding

    def keepers(self) -> dict[Position, list[Keeper]]:
        """For the pass that is to make the tiles. Only the first to ask gets any."""
        positions, self._is_claimed = [] if self._is_claimed else self.layout.positions, True
        return self._keepers_at(positions)

    def fill(self) -> None:
        """Make the tiles by a pass of their own, and see that all were kept."""
        self._remake(self.layout.positions)
        self.visit(Pass("check-copy", _nothing, add, None, dict.fromkeys(self.layout.positions)))

    def visit(self, visit: Pass, learn: Learner | None = None, touched: float | None = None) -> Any:
        if not self.holding.parts:
            raise ScratchError(self._fault)
        share = sum(map(self.layout.share, visit.own)) if touched is None else touched
        self.placed.meter.count(share * self.layout.shape[1] / self.placed.layout.shape[1], False)
        visit = replace(visit, kernel=partial(_on_loaded, visit.kernel))
        try:
            return self.placed.run_on(self.holding.parts, visit, self._remake)
        except ScratchError as error:
            self._fault, self._is_borrowed = str(error), False
            self.close()
            raise

    def close(self) -> None:
        """Unless they were handed over, any later pass raises `ScratchError`."""
        if not self._is_borrowed:
            self.placed.release(self.holding.parts.values())
            self.holding.nbytes = 0
            self.holding.parts.clear()
            discard(self.holding.name)

    def _remake(self, positions: list[Position]) -> None:
        own, keepers = dict.fromkeys(positions), self._keepers_at(positions)
        visit = Pass("copy", _nothing, add, None, own, keepers=keepers)
        if self.holding.values is None:
            self._origin.visit(visit)
        else:
            self.placed.run_on_values(self.holding.values, visit)

    def _keepers_at(self, positions: list[Position]) -> dict[Position, list[Keeper]]:
        held = self.holding
        make = partial(_spilled, held.make, held.name) if held.on_disk else held.make
        return {at: [Keeper(make, partial(held.parts.__setitem__, at))] for at in positions}


def _nothing(tile: Any, shared: None, own: None) -> int:
    return 0


def _spilled(make: Callable[[Any], Any], name: str, tile: Any) -> Any:
    made = make(tile)
    return made if isinstance(made, ScratchError) else spill(made, name)


def _on_loaded(kernel: Any, kept: Any, shared: Any, own: Any) -> Any:
    if isinstance(kept, ScratchError):
        raise type(kept)(*kept.args)
    return kernel(kept.load() if isinstance(kept, OnDisk) else kept, shared, own)
