"""Result files, and tables as CSV."""

import gzip
import json
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd
from scipy import sparse

from ...support.archive import Archive
from ...support.files import notice_other_format, replacing
from ..grids import grid_from_arrays
from ..labels import as_names, pack_facts, pack_labels, unpack_facts, unpack_labels
from ..provenance import Provenance
from ..side_data import SideData

# Version 2 adds typed labels, the reading options and the corrections. Version 3 adds what the
# source said of each column, such as a variant's alleles; longitudes and several grids; the
# history of the preparation; the reconstructed variance, how the scores overlap, and the notices
# of what the components may really be. Version 4 adds the detection limits, and whether each
# component beats chance.
_ARCHIVE = Archive("result", 4)
EIGENVEC = ".eigenvec"  # PLINK's file of scores
_ARRAYS = "objective", "explained_variance", "explained_variance_ratio", "upper_bound", "converged"
_OPTIONAL = {
    "gamma": "gamma",
    "detection_limit": "detection_limit",
    "_beaten_at": "beaten_at",
    "_pca_ratio": "pca_ratio",
    "_deflator": "deflator",
    "reconstructed_variance_ratio": "reconstructed_variance_ratio",
}
_VERDICTS = [False, True, None]  # by their codes
_HEADER = "passes", "seconds", "options"
_NAMES = "feature_names", "row_names"
_LABELS = {"_feature_labels": "feature_labels", "_row_labels": "row_labels"}
_TABLES = {
    "starts": ("component", "start", "objective", "iterations", "converged"),
    "history": ("component", "passes", "seconds", "objective"),
}
_SIDE = "sample_weight", "feature_weight", "effects", "column_effects"
_CSR = "data", "indices", "indptr"


def write_result(path: Path, result: dict[str, Any]) -> None:
    header, arrays = pack_fitted(result)
    arrays |= {name: result[name] for name in _ARRAYS}
    arrays |= {f"components.{part}": getattr(result["components"], part) for part in _CSR}
    arrays |= {key: result[name] for name, key in _OPTIONAL.items() if result[name] is not None}
    if result["beats_chance"] is not None:
        arrays["beats_chance"] = np.array(list(map(_VERDICTS.index, result["beats_chance"])), "i1")
    for table, columns in _TABLES.items():
        arrays |= {f"{table}.{column}": result[table][column].to_numpy() for column in columns}
    _ARCHIVE.write(path, header | {"findings": result["_findings"]}, arrays)


def read_result(path: Path) -> dict[str, Any]:
    header, arrays = _ARCHIVE.read(path)
    try:
        result = unpack_fitted(header, arrays) | {name: arrays[name] for name in _ARRAYS}
        result |= {name: arrays.get(key) for name, key in _OPTIONAL.items()}
        for table, columns in _TABLES.items():
            result[table] = pd.DataFrame({name: arrays[f"{table}.{name}"] for name in columns})
        shape = len(result["objective"]), len(result["mean"])
        components = sparse.csr_array(tuple(arrays[f"components.{part}"] for part in _CSR), shape)
        components.check_format()
        codes = arrays.get("beats_chance", np.full(shape[0], _VERDICTS.index(None)))
        result |= {"components": components, "beats_chance": np.array(_VERDICTS)[codes]}
        return result | {"_findings": tuple(map(str, header.get("findings", ())))}
    except (IndexError, KeyError, TypeError, ValueError) as error:
        raise _ARCHIVE.damaged(path, error) from error


def pack_fitted(fitted: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The header and the arrays for the fields that results and panels share."""
    arrays = {"mean": fitted["mean"], "scale": fitted["scale"]}
    arrays |= {} if fitted["_fill"] is None else {"fill": fitted["_fill"]}
    arrays |= {name: pack_names(fitted[name]) for name in _NAMES if fitted[name] is not None}
    arrays |= fitted["_grid"].to_arrays() if fitted["_grid"] else {}
    for name, key in _LABELS.items():
        arrays |= pack_labels(key, fitted[name])
    arrays |= _pack_side(fitted["_side"]) | pack_facts(fitted["_column_facts"])
    arrays |= fitted["_provenance"].to_arrays()
    header = {name: fitted[name] for name in _HEADER}
    return header | {"package_version": fitted["version"], "reading": fitted["_reading"]}, arrays


def unpack_fitted(header: dict[str, Any], arrays: dict[str, Any]) -> dict[str, Any]:
    fitted = {name: header[name] for name in _HEADER} | {"version": header["package_version"]}
    fitted |= {"mean": arrays["mean"], "scale": arrays["scale"], "_fill": arrays.get("fill")}
    fitted |= {name: unpack_names(arrays[name]) if name in arrays else None for name in _NAMES}
    fitted |= {name: unpack_labels(key, arrays) for name, key in _LABELS.items()}
    fitted["_side"], fitted["_column_facts"] = _unpack_side(arrays), unpack_facts(arrays)
    fitted["_provenance"] = Provenance.from_arrays(arrays)
    return fitted | {
        "_reading": tuple(header.get("reading", ())),
        "_grid": grid_from_arrays(arrays),
    }


def _pack_side(side: SideData) -> dict[str, Any]:
    arrays = {name: getattr(side, name) for name in _SIDE if getattr(side, name) is not None}
    if side.covariates is not None:
        arrays["covariates.names"] = pack_names(side.covariates)
        for k, (_, column) in enumerate(side.covariates.items()):
            is_number = column.dtype.kind == "f"
            arrays[f"covariates.{k}"] = column.to_numpy() if is_number else pack_names(column)
    return arrays


def _unpack_side(arrays: dict[str, Any]) -> SideData:
    side = SideData(**{name: arrays.get(name) for name in _SIDE})
    if "covariates.names" not in arrays:
        return side
    stored = {
        name: arrays[f"covariates.{k}"]
        for k, name in enumerate(unpack_names(arrays["covariates.names"]))
    }
    columns = {name: a if a.dtype.kind == "f" else unpack_names(a) for name, a in stored.items()}
    return replace(side, covariates=pd.DataFrame(columns))


def pack_names(names: Any) -> Any:
    """As JSON: NumPy's own strings would pad every name to the longest."""
    return np.frombuffer(json.dumps(list(names)).encode(), np.uint8)


def unpack_names(packed: Any) -> Any:
    return as_names(json.loads(packed.tobytes()))


def write_csv(path: Path, tables: Iterable[pd.DataFrame]) -> None:
    """Parted by tabs if the name says so, and compressed if it ends in .gz."""
    name = path.name.lower()
    opener: Any = gzip.open if name.endswith(".gz") else open
    delimiter = "\t" if name.removesuffix(".gz").endswith((".tsv", ".tab")) else ","
    notice_other_format(path, "CSV", ".csv", ".tsv", ".tab", ".txt", ".gz")
    with replacing(path) as draft, opener(draft, "wt", encoding="utf-8", newline="") as file:
        print_csv(file, tables, delimiter)


def print_csv(file: TextIO, tables: Iterable[pd.DataFrame], delimiter: str = ",") -> None:
    """The tables one below the other, under the header of the first."""
    for number, table in enumerate(tables):
        texts = [name for name, column in table.items() if column.dtype.kind == "O"]
        table = table.assign(**{name: table[name].astype(object).map(_as_text) for name in texts})
        table = table.rename(columns=_as_text)
        table.to_csv(file, sep=delimiter, header=number == 0, index=False, lineterminator="\r\n")


def _as_text(name: Any) -> Any:
    """A spreadsheet would run a cell that begins like a formula; an apostrophe stops that."""
    if not isinstance(name, str):
        return name
    risky = name.lstrip().startswith(("=", "+", "-", "@")) or name.startswith(("\t", "\r"))
    return f"'{name}" if risky else name
