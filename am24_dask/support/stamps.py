"""Telling whether files have changed, from their directories alone."""

import hashlib
import os
from collections.abc import Iterable
from pathlib import Path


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
    """Of the files that a reader may hold open, and so not of a store's many chunks."""
    local = [Path(path) for path in paths if "://" not in path]
    inside = (file for folder in local if folder.is_dir() for file in sorted(folder.glob("*.nc*")))
    return stamp_of(map(str, [*filter(Path.is_file, local), *inside]))
