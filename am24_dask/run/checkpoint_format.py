"""The checkpoint on disk. The names in quotes are the format, whatever the classes call things.

It is an `Archive`. The header has ``options``, ``data`` (rows, columns and a fingerprint) and
``progress``: a tree of ``{"record": name, "fields": {...}}``, lists and numbers. In it,
``{"array": name}`` stands for a member of the archive, and ``{"list": ..., "dtype": ...}`` for a
short vector. A path has ``choosing`` in place of ``progress``, and a checksum of each fold's rows
among its options. ``tiles`` has the edges of the rows and columns of the tiles, and whether they
are tall; until the first read is over, it is all that there is.
"""

from dataclasses import fields
from typing import Any, TypeAlias

import numpy as np

from ..core.rows import SparseRows
from ..matrix.deflation import Deflation
from ..search.request import DefaultState
from ..search.starts import Start, Tally
from ..search.state import Answer, Component, Detection, Ledger, Runners, SearchState
from ..support.archive import Archive
from .progress import Choosing, Progress

ARCHIVE = Archive("checkpoint", 4)
_BEST_STARTS = 8
_SHORT = 256  # entries; a member of the archive for each start would be slow to write

# For each record, what makes it, and the stored names of that one's arguments in their order.
Records: TypeAlias = dict[str, tuple[Any, tuple[str, ...]]]

# Its default method kept a state like the plain one's. Those iterates now become starts.
# Not read: ``leads``, which were hints, and ``ends_like``, already applied to finished components.
_VERSION_1: Records = {
    "Progress": (Progress, ("components", "search", "deflation", "squares")),
    "Component": (Component, ("answer", "upper_bound", "variance", "ledger")),
    "SearchState": (SearchState, ("ledger", "runners", "launched", "widening", "best")),
    "Answer": (Answer, ("x", "objective", "merit", "gamma", "converged")),
    "Ledger": (Ledger, ("objective", "iterations", "converged")),
    "Runners": (Runners, ("start", "x", "iterations")),
    "SparseRows": (SparseRows, ("index", "value")),
    "Deflation": (Deflation, ("columns", "z", "w")),
}


def _best_starts(targets: list[list[Start]]) -> DefaultState:
    return DefaultState(ends=[s._replace(target=k) for k, own in enumerate(targets) for s in own])


def _best_of_target(starts: list[Start], answer: Answer | None) -> list[Start]:
    best = sorted((start for start in starts if start.is_alive), key=lambda start: -start.merit)
    best = [Start.at(answer.x.vector(0), 0, 0), *best] if answer else best
    return list({start.columns.tobytes(): start for start in best}.values())[:_BEST_STARTS]


def _start(columns: Any, values: Any, merit: float) -> Start:
    return Start.at((columns, values), 0, 0)._replace(merit=merit)


# Its default method kept a pool of columns. Each target's answer and best starts now run again.
_VERSION_2: Records = _VERSION_1 | {
    "Progress": (Progress, ("components", "search", "deflation", "squares", "pool")),
    "PoolState": (_best_starts, ("targets",)),
    "Target": (_best_of_target, ("starts", "answer")),
    "Start": (_start, ("columns", "values", "merit")),
}
_OF_PROOFS = "n_proved", "proof_seconds"
_OPTIONAL = *_OF_PROOFS, "beats_chance"  # the last of their records
_START = "numbers target columns values working_set norm objective merit gamma bar converged"
_VERSION_3: Records = _VERSION_1 | {
    "Progress": (
        Progress,
        ("components", "search", "deflation", "squares", "default", *_OF_PROOFS),
    ),
    "Choosing": (Choosing, ("sparsities", "done", "states")),
    # stage: 0 the sketch, 1 the copy, 2 the matrix itself
    "DefaultState": (DefaultState, ("stage", "sweeps", "sizes", "ends", "tally")),
    "Tally": (Tally, ("target", "ledger")),
    "Start": (Start, (*_START.split(), "iterations", "is_given")),
}
# It adds what each search could have missed, and paths.
_VERSION_4: Records = _VERSION_3 | {
    "Component": (Component, (*_VERSION_3["Component"][1], "detection", "beats_chance")),
    "DefaultState": (DefaultState, (*_VERSION_3["DefaultState"][1], "detections")),
    "Detection": (Detection, ("limit", "beaten_at", "more_starts", "is_cut_short")),
}
_READERS = {1: _VERSION_1, 2: _VERSION_2, 3: _VERSION_3, 4: _VERSION_4}
_WRITTEN = {kind: (name, keys) for name, (kind, keys) in _READERS[ARCHIVE.version].items()}


def encode(value: Any, arrays: dict[str, Any]) -> Any:
    """The tree of ``value``. Its arrays are added to ``arrays``."""
    if type(value) in _WRITTEN:
        name, keys = _WRITTEN[type(value)]
        own = value if isinstance(value, tuple) else [getattr(value, f.name) for f in fields(value)]
        members = (encode(member, arrays) for member in own[: len(keys)])
        return {"record": name, "fields": dict(zip(keys, members, strict=True))}
    if isinstance(value, np.ndarray) and value.ndim == 1 and len(value) <= _SHORT:
        return {"list": value.tolist(), "dtype": value.dtype.name}
    if isinstance(value, np.ndarray):
        name = f"array{len(arrays)}"
        arrays[name] = value
        return {"array": name}
    if isinstance(value, list):
        return [encode(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def decode(tree: Any, arrays: dict[str, Any], version: int) -> Any:
    if isinstance(tree, list):
        return [decode(item, arrays, version) for item in tree]
    if not isinstance(tree, dict):
        return tree
    if "list" in tree:
        return np.array(tree["list"], tree["dtype"])
    if "array" in tree:
        return arrays[tree["array"]]
    make, keys = _READERS[version][tree["record"]]
    stored = (key for key in keys if key in tree["fields"] or key not in _OPTIONAL)
    return make(*(decode(tree["fields"][key], arrays, version) for key in stored))
