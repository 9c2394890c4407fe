"""Panel files. This is version 1.

Beside what a result stores of its data, the header has ``target`` (``"all"``, ``"components"`` or
``"given"``), ``encoding``, ``shrinkage`` and ``ridge``, and the arrays are those of `_ARRAYS`.
"""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ...support.archive import Archive
from ...support.files import replacing
from ..labels import Names
from ..panel_inputs import Encoding
from .result_files import pack_fitted, pack_names, unpack_fitted, unpack_names

ARCHIVE = Archive("panel", 1)
_ARRAYS = "columns", "_ranks", "_fitted", "_held_out", "_slopes", "_intercepts"
_HEADER = "_target", "shrinkage", "ridge"


def write_panel(path: Path, panel: dict[str, Any]) -> None:
    header, arrays = pack_fitted(panel)
    header |= {name.lstrip("_"): panel[name] for name in _HEADER}
    header["encoding"] = panel["_encoding"] and asdict(panel["_encoding"])
    arrays |= {name.lstrip("_"): panel[name] for name in _ARRAYS}
    arrays |= {} if panel["_sites"] is None else {"sites": pack_names(panel["_sites"])}
    arrays |= {} if panel["_loadings"] is None else {"loadings": panel["_loadings"]}
    ARCHIVE.write(path, header, arrays)


def read_panel(path: Path) -> dict[str, Any]:
    header, arrays = ARCHIVE.read(path)
    try:
        panel = unpack_fitted(header, arrays) | {name: header[name.lstrip("_")] for name in _HEADER}
        panel |= {name: arrays[name.lstrip("_")] for name in _ARRAYS}
        panel["_encoding"] = header["encoding"] and Encoding(**header["encoding"])
        panel["_sites"] = unpack_names(arrays["sites"]) if "sites" in arrays else None
        if not np.isin(panel["columns"], np.arange(len(panel["mean"]))).all():
            raise ValueError("it has a column that its data lacks")
        return panel | {"_loadings": arrays.get("loadings")}
    except (KeyError, TypeError, ValueError) as error:
        raise ARCHIVE.damaged(path, error) from error


def write_list(path: Path, columns: Any, names: Names | None) -> None:
    """A name on each line; or a number, if the columns have no names."""
    lines = list(map(str, columns if names is None else names[columns]))
    if names is not None:
        shared = set(lines).intersection(np.delete(names, columns))
        unfit = [name for name in lines if name in shared or len(name.splitlines()) != 1]
        if unfit:
            raise ValueError(
                f"a list would not tell the column {unfit[0]!r} from others; rename the columns, "
                "or save a .csv, which has their numbers too"
            )
    with replacing(path) as draft:
        draft.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
