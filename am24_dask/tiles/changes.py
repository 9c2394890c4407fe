"""Noticing that a tile is not what it was when it was first read."""

from dataclasses import replace
from functools import partial
from typing import Any

from ..kernels.checksums import Checksum, checksum
from .graphs import Pass, join
from .layout import Layout, Position

Checked = tuple[Any, list[tuple[Position, Checksum]]]  # a part of a pass, and of its tiles


def with_checksums(visit: Pass, fresh: set[Position], may_move: bool) -> Pass:
    """The same pass, which also returns the checksums of the tiles that were read anew."""
    return replace(
        visit,
        kernel=partial(_visit, visit.kernel, may_move),
        merge=partial(_merge, visit.merge),
        own={at: (own, at if at in fresh else None) for at, own in visit.own.items()},
        per_panel=visit.per_panel and partial(_finish, visit.per_panel),
    )


def compare(known: dict[Position, Checksum], checked: Checked, layout: Layout) -> Any:
    for at, found in checked[1]:
        if not known.setdefault(at, found).matches(found):
            rows, columns = layout.rows(at), layout.columns(at)
            raise OSError(
                f"the data changed during the solve, in rows {rows.start:,} to {rows.stop - 1:,} "
                f"and columns {columns.start:,} to {columns.stop - 1:,}: it was rewritten, lost "
                f"chunks, or is random anew each time; solve a copy that stays as it is"
            )
    return checked[0]


def checksums_of(tiles: Any, complaint: str) -> None:
    """Note those of an array in memory, or compare them. Its owner may write to it at any time."""
    own = {at: at for at in tiles.layout.positions}
    for at, found in tiles.visit(Pass("checksum", _checksum, join, None, own)).items():
        if not tiles.checksums.setdefault(at, found).matches(found):
            raise ValueError(complaint)


def _checksum(tile: Any, shared: None, at: Position) -> dict[Position, Checksum]:
    return {at: checksum(tile)}


def _visit(
    kernel: Any, may_move: bool, tile: Any, shared: Any, own: tuple[Any, Position | None]
) -> Checked:
    sums = [] if own[1] is None else [(own[1], checksum(tile, may_move))]
    return kernel(tile, shared, own[0]), sums


def _merge(merge: Any, parts: list[Checked]) -> Checked:
    return merge([part for part, _ in parts]), [pair for _, sums in parts for pair in sums]


def _finish(finish: Any, total: Checked, shared: Any, own: tuple[Any, Position | None]) -> Checked:
    return finish(total[0], shared, own[0]), total[1]
