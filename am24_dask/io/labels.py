"""Labels keep their type beside their text: times stay times, and integers stay integers."""

import json
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from ..core.arrays import Ints
from ..support.extras import require

Names: TypeAlias = NDArray[np.object_]


class PackedNames:
    """Names as Arrow holds them. As Python's strings, millions would take five times the memory."""

    def __init__(self, texts: Any) -> None:
        self.texts = pa.chunked_array([texts] if isinstance(texts, pa.Array) else texts)

    def __len__(self) -> int:
        return len(self.texts)

    def __getitem__(self, index: Ints) -> Names:
        if "whole" in vars(self):  # which its user may have written to
            return self.whole[index]
        return self.texts.take(index).to_numpy()  # type: ignore[no-any-return]

    def __reduce__(self) -> tuple[Any, ...]:
        """As a plain array, so that no stored pickle names this class."""
        return np.array, (self.whole, object)

    @cached_property
    def whole(self) -> Names:
        return self.texts.to_numpy()  # type: ignore[no-any-return]


def unpacked(names: Names | PackedNames | None) -> Names | None:
    return names.whole if isinstance(names, PackedNames) else names


def as_names(labels: Iterable[Any]) -> Names:
    texts = (s.decode(errors="replace") if isinstance(s, bytes) else str(s) for s in labels)
    return np.array(list(texts), dtype=object)


def names_at(names: Names | PackedNames | None, index: Ints) -> Names:
    return as_names(f"x{j}" for j in index) if names is None else names[index]


def typed(labels: Any) -> pd.Index | None:
    """The index, if it says more than its text does."""
    is_typed = isinstance(labels, pd.Index) and labels.inferred_type not in ("string", "bytes")
    return labels if is_typed else None


def is_default(index: pd.Index) -> bool:
    """0, 1, 2 and so on, which pandas gives to what has no labels."""
    return bool(index.dtype.kind in "iu" and index.equals(pd.RangeIndex(len(index))))


def as_index(labels: pd.Index | None, names: Names | None, length: int) -> pd.Index:
    if labels is not None:
        return labels
    return pd.RangeIndex(length) if names is None else pd.Index(names)


def pack_labels(prefix: str, index: pd.Index | None) -> dict[str, Any]:
    """As arrays for an .npz, without pickle. Labels that Arrow cannot hold keep only their text."""
    if index is None:
        return {}
    if calendar := getattr(index, "calendar", None):  # a model's, such as 360_day
        times = [calendar, index.name, [time.timetuple()[:6] for time in index]]
        return {f"{prefix}.cftime": np.frombuffer(json.dumps(times).encode(), np.uint8)}
    try:
        table = pa.Table.from_pandas(pd.DataFrame(index=index), preserve_index=True)
    except (pa.ArrowException, TypeError, ValueError):
        return {}
    return {f"{prefix}.arrow": _as_bytes(table)}


def unpack_labels(prefix: str, arrays: Any) -> pd.Index | None:
    if f"{prefix}.arrow" in arrays:
        return pa.ipc.open_stream(arrays[f"{prefix}.arrow"].tobytes()).read_pandas().index
    if f"{prefix}.cftime" in arrays:
        with suppress(ImportError):  # the text remains
            calendar, name, times = json.loads(arrays[f"{prefix}.cftime"].tobytes())
            kind = require("cftime", "netcdf").datetime
            dates = [kind(*time, calendar=calendar) for time in times]
            return require("xarray", "netcdf").CFTimeIndex(dates, name=name)
    return None


def plain_facts(table: pd.DataFrame) -> pd.DataFrame | None:
    """The columns of numbers, times or text, which Arrow can store. None if there is none."""
    kept = {
        str(name): column.reset_index(drop=True)
        for name, column in table.items()
        if column.dtype.kind in "biufM"
        or pd.api.types.infer_dtype(column, skipna=True) in ("string", "categorical")
    }
    return pd.DataFrame(kept) if kept else None


def pack_facts(facts: pd.DataFrame | None) -> dict[str, Any]:
    if facts is None:
        return {}
    return {"column_facts.arrow": _as_bytes(pa.Table.from_pandas(facts, preserve_index=False))}


def unpack_facts(arrays: Any) -> pd.DataFrame | None:
    packed = arrays.get("column_facts.arrow")
    return None if packed is None else pa.ipc.open_stream(packed.tobytes()).read_pandas()


def _as_bytes(table: Any) -> Any:
    with pa.ipc.new_stream(sink := pa.BufferOutputStream(), table.schema) as writer:
        writer.write_table(table)
    return np.frombuffer(sink.getvalue(), np.uint8)


def score_names(count: int) -> Names:
    return as_names(f"component_{k}" for k in range(count))


def label(data: Any) -> str:
    """Of a Dataset: its file's name, and its shape."""
    shape = " × ".join(f"{side:,}" for side in data.shape)
    return f"{data._paths[0].rstrip('/').rsplit('/')[-1]}, {shape}" if data._paths else shape
