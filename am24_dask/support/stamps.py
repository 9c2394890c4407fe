"""Telling whether files have changed, without reading their data."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

_ZARR_METADATA = "zarr.json", ".zarray", ".zattrs"


def stamp_of(paths: Iterable[str]) -> str:
    """Of local files, and of all that are in directories. A URL adds nothing.

    The time of the last change of status cannot be set back, as that of the last write can.
    """
    digest = hashlib.sha256()
    for where in (path for path in paths if "://" not in path):
        walk = os.walk(where, followlinks=True)
        inside = (Path(folder, name) for folder, _, names in walk for name in names)
        for file in filter(Path.is_file, sorted([Path(where), *inside])):
            status, name = file.stat(), str(file.relative_to(where))
            facts = name, status.st_size, status.st_mtime_ns, status.st_ctime_ns
            digest.update(repr(facts).encode())
    return digest.hexdigest()


def stamp_at_opening(paths: Iterable[str]) -> str:
    """Of the files that a reader may have read or hold open: not of a store's many chunks."""
    return stamp_of(
        str(file) for path in paths if "://" not in path for file in _all_but_chunks(Path(path))
    )


def _all_but_chunks(path: Path) -> Iterator[Path]:
    for folder, inner, names in os.walk(path, followlinks=True):
        inner.sort()
        if _is_zarr_array(Path(folder)):
            inner[:], names = [], [name for name in names if name in _ZARR_METADATA]
        yield from (Path(folder, name) for name in sorted(names))
    if path.is_file():
        yield path


def _is_zarr_array(folder: Path) -> bool:
    with suppress(OSError, ValueError, KeyError, TypeError):
        return bool(json.loads((folder / "zarr.json").read_bytes())["node_type"] == "array")
    return (folder / ".zarray").exists()
