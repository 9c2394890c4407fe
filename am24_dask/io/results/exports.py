"""A result in a field's own container: maps in NetCDF, and scores in an AnnData."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...support.extras import require
from ...support.files import replacing
from .scores import Model, project

_GROUP = "am24"  # of a NetCDF file; it holds the whole result, so that `load` reads that file too


def write_maps(path: Path, maps: Any, write_result: Callable[[Path], None]) -> None:
    xarray = require("xarray", "netcdf")
    with replacing(path) as draft:
        write_result(draft)
        whole = xarray.Dataset({"archive": ("byte", np.fromfile(draft, np.uint8))})
        maps.to_netcdf(draft, engine="netcdf4", encoding={"loading": {"zlib": True}})
        whole.to_netcdf(draft, "a", group=_GROUP, engine="netcdf4")


@contextmanager
def result_archive(path: Path) -> Iterator[Path]:
    """The file itself, or the result that a file of maps holds."""
    with path.open("rb") as file:
        is_maps = file.read(4) == b"\x89HDF"
    if not is_maps:
        yield path
        return
    try:
        whole = require("xarray", "netcdf").load_dataset(path, group=_GROUP, engine="netcdf4")
    except OSError:
        raise ValueError(f"{path} is not an am24 result, or is damaged; check the name") from None
    with tempfile.TemporaryDirectory() as folder:
        whole["archive"].values.tofile(archive := Path(folder, path.name))
        yield archive


def annotate(model: Model, adata: Any, key: str | None, notes: dict[str, Any]) -> None:
    """As ``scanpy.pp.pca`` does. All is computed before anything is changed."""
    if not hasattr(adata, "obsm"):
        raise ValueError(f"annotate takes an AnnData, not a {type(adata).__name__}; see transform")
    data, scores = project(model, adata, {})
    if data.shape[0] != adata.n_obs:
        raise ValueError("the samples of this result are not the observations of this AnnData")
    scores, used = np.asarray(scores), np.unique(model.components.indices)
    loadings, names = np.zeros((adata.n_vars, scores.shape[1])), model.features.names
    places = used if names is None else adata.var_names.get_indexer_for(names[used])
    if names is not None and np.array_equal(names, adata.var_names):
        places = used
    # The columns of obsm, and some of raw, are not among the variables.
    if len(places) == len(used) and (names is not None or model.features.count == adata.n_vars):
        loadings[places[places >= 0]] = model.components[:, used[places >= 0]].toarray().T
        adata.varm[key or "PCs"] = loadings
    adata.obsm[key or "X_pca"], adata.uns[key or "pca"] = scores, notes
