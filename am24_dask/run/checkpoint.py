"""Saving a search after every sweep, and taking it up again."""

import time
import zlib
from collections.abc import Sequence
from dataclasses import astuple
from typing import Any

import numpy as np

from ..core.arrays import Ints
from ..kernels.checksums import EVERY_ROW, SOME_ROWS
from ..kernels.sketching import random_signs
from ..matrix.base import Matrix
from ..matrix.columns import Columns
from ..search.options import Options
from ..support.files import PathLike, check_output
from ..support.notices import notice
from ..tiles.base import PlacedTiles
from ..tiles.layout import Layout
from .checkpoint_format import ARCHIVE, decode, encode
from .progress import Choosing, Progress


class Checkpoint:
    def __init__(self, path: PathLike, inputs: Sequence[str], interval: float = 0.0) -> None:
        """It is written at most once in ``interval`` seconds."""
        self._path = check_output(path, force=True, inputs=inputs, must_be_writable=False)
        self._header, self._arrays = ARCHIVE.read(self._path) if self._path.exists() else ({}, {})
        self._tiles = self._header.get("tiles")
        if not self._header.keys() & {"progress", "choosing"}:  # it ended in its first read
            self._header = {}
        self._identity: dict[str, Any] = {}
        self._interval, self._written, self._has_failed = interval, time.monotonic(), False

    @property
    def seed(self) -> int | None:
        return self._header.get("options", {}).get("random_state")  # type: ignore[no-any-return]

    @property
    def fingerprint(self) -> int:
        """Which rows tell that the data is the same. Earlier releases took all."""
        is_older = "progress" in self._header and "statistics" not in self._header
        return EVERY_ROW if is_older else SOME_ROWS

    @property
    def chosen_sparsities(self) -> tuple[int, ...] | None:
        """Those that ``n_nonzero="auto"`` led to, if the search for them is over."""
        return tuple(self._header["options"]["n_nonzero"]) if "chosen" in self._header else None

    def keep_layout(self, tiles: PlacedTiles) -> None:
        """The copy is rounded tile by tile, so other tiles could lead to another local optimum."""
        saved = self._tiles and Layout(tuple(self._tiles[0]), tuple(self._tiles[1]), self._tiles[2])
        if saved and saved.shape == tiles.layout.shape and not tiles.adopt(saved):
            notice(
                "the checkpoint's tiles do not suit these workers or chunks, so the answer may "
                "differ from that of a run without a restart"
            )
        self._tiles = astuple(tiles.layout)
        if not self._header:
            self._write({}, {})

    def check_options(self, options: Options, are_chosen: bool = False, **of_path: Any) -> None:
        described = options.as_json() | of_path
        if self._header and ("folds" in self._header.get("options", ())) != bool(of_path):
            raise self._refusal("a solve, not a path" if of_path else "a path, not a solve")
        for name in ("device", "prove", "joint", "orthogonal"):  # the search is the same
            del described[name]
        if options.init:
            start = options.init
            described["init"] = zlib.crc32(start.index.tobytes() + start.value.tobytes())
        self._identity = {"options": described} | ({"chosen": True} if are_chosen else {})
        if are_chosen and "choosing" in self._header:
            self._header = {}
        saved = self._header.get("options", described)
        for name, value in described.items():
            if saved.get(name) != value:
                if name == "folds":
                    raise self._refusal("other folds")
                raise self._refusal(f"other options: {name} was {saved.get(name)}, and is {value}")

    def resume_choosing(self, options: Options) -> Choosing | None:
        if "progress" in self._header:  # it has only what came after, and will be checked then
            return None
        self.check_options(options)
        return self._decoded("choosing") if self._header else Choosing()  # type: ignore[no-any-return]

    def resume_path(self, each: list[Options], held_out: list[Ints]) -> Choosing | None:
        """``held_out`` has the rows of each fold."""
        folds = [zlib.crc32(rows.astype("<i8").data) for rows in held_out]
        self.check_options(each[0], n_nonzero=[one.n_nonzero[0] for one in each], folds=folds)
        return self._decoded("choosing") if self._header else None  # type: ignore[no-any-return]

    def check_data(self, matrix: Matrix) -> None:
        data = [matrix.columns.n_rows, matrix.n_columns, matrix.fingerprint]
        digest, self._identity["data"] = _digest(matrix.columns), data
        if self.fingerprint == SOME_ROWS:
            self._identity["statistics"] = digest
        if not self._header:
            return
        saved = self._header.get("statistics")
        differs = saved and digest and not np.allclose(saved[1:], digest[1:], 0, digest[0])
        if self._header.get("data") != data or differs:
            raise self._refusal("other data")

    def resume(self, matrix: Matrix) -> Progress:
        self.check_data(matrix)
        return self._decoded("progress") if self._header else Progress([])  # type: ignore[no-any-return]

    def save(self, state: Progress | Choosing) -> None:
        """A solve does not end for want of a checkpoint."""
        is_choosing = isinstance(state, Choosing)
        if time.monotonic() - self._written < self._interval or (
            is_choosing and "data" not in self._identity
        ):
            return
        arrays: dict[str, Any] = {}
        header = self._identity | {"choosing" if is_choosing else "progress": encode(state, arrays)}
        self._write(header, arrays)

    def _write(self, header: dict[str, Any], arrays: dict[str, Any]) -> None:
        try:
            ARCHIVE.write(self._path, header | {"tiles": self._tiles}, arrays)
        except OSError as error:
            if not self._has_failed:
                notice(
                    f"cannot write the checkpoint {self._path}: {error.strerror}. The solve goes "
                    "on, but after a fault it would have to begin again"
                )
            self._has_failed = True
        self._written = time.monotonic()

    def _decoded(self, name: str) -> Any:
        try:
            return decode(self._header[name], self._arrays, self._header["version"])
        except (KeyError, TypeError) as error:
            raise ARCHIVE.damaged(self._path, error) from error

    def _refusal(self, cause: str) -> ValueError:
        return ValueError(
            f"the checkpoint {self._path} is of {cause}; name another file, or delete it"
        )


def _digest(known: Columns) -> list[float] | None:
    """A tolerance, and sums of the means and spreads. A change of any one entry shows in those."""
    if known.doubt is not None or not known.n_rows:  # they are only estimates
        return None
    live = np.flatnonzero(known.weights * known.lengths)
    spread = known.lengths[live] / known.weights[live] / np.sqrt(known.mass)
    signs, means = random_signs(0, live), known.mean[live] / spread
    rounding = 1e-11 * np.sqrt(len(live) + means @ means)
    return [float(rounding), float(signs @ means), float(signs @ np.log(spread))]
