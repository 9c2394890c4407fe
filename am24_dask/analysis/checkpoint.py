"""Saving a search after every sweep, and taking it up again."""

import zlib
from collections.abc import Sequence
from typing import Any

from ..matrix.base import Matrix
from ..search.options import Options
from ..support.files import PathLike, check_output
from .checkpoint_format import ARCHIVE, decode, encode
from .progress import Progress


class Checkpoint:
    def __init__(self, path: PathLike, inputs: Sequence[str]) -> None:
        self._path = check_output(path, force=True, inputs=inputs)
        self._header, self._arrays = ARCHIVE.read(self._path) if self._path.exists() else ({}, {})
        self._identity: dict[str, Any] = {}

    @property
    def seed(self) -> int | None:
        return self._header.get("options", {}).get("random_state")  # type: ignore[no-any-return]

    def check_options(self, options: Options) -> None:
        described = options.as_json()
        for name in ("device", "prove", "joint", "orthogonal"):  # the search is the same
            del described[name]
        if options.init:
            start = options.init
            described["init"] = zlib.crc32(start.index.tobytes() + start.value.tobytes())
        self._identity["options"] = described
        saved = self._header.get("options", described)
        for name, value in described.items():
            if saved.get(name) != value:
                raise self._refusal(f"other options: {name} was {saved.get(name)}, and is {value}")

    def resume(self, matrix: Matrix) -> Progress:
        data = [matrix.columns.n_rows, matrix.n_columns, matrix.fingerprint]
        self._identity["data"] = data
        if not self._header:
            return Progress([])
        if self._header.get("data") != data:
            raise self._refusal("other data")
        try:
            return decode(self._header["progress"], self._arrays, self._header["version"])  # type: ignore[no-any-return]
        except (KeyError, TypeError) as error:
            raise ARCHIVE.damaged(self._path, error) from error

    def save(self, progress: Progress) -> None:
        arrays: dict[str, Any] = {}
        header = self._identity | {"progress": encode(progress, arrays)}
        ARCHIVE.write(self._path, header, arrays)

    def _refusal(self, cause: str) -> ValueError:
        return ValueError(
            f"the checkpoint {self._path} is of {cause}; name another file, or delete it"
        )
