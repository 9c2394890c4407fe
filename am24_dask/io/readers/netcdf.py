"""NetCDF: a file, with its groups, or a directory of files."""

import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask
from scipy.io import netcdf_file

from ...support.extras import require
from ..dataset import Dataset
from ..locations import Location
from ..options import ReadOptions, UnreadableError, reading
from .detection import netcdf_files
from .joining import joined
from .xarray_data import (
    OPENING,
    chosen_field,
    from_field,
    from_groups,
)


def read(where: Location, options: ReadOptions) -> Dataset:
    if where.is_file():
        return from_groups(_groups(where), options, where)
    parts = netcdf_files(where.files())
    fields = {part: chosen_field(_groups(part), options, part) for part in parts}
    return from_field(joined(where, fields, options), options, where)


def from_netcdf4(source: Any, options: ReadOptions) -> Dataset:
    """A variable, a group or a whole dataset of the netCDF4 library."""
    xarray, is_variable = require("xarray", "netcdf"), type(source).__name__ == "Variable"
    group = source.group() if is_variable else source
    if is_variable:
        options = replace(options, key=source.name)
    if Path(group.filepath()).is_absolute() and Path(group.filepath()).is_file():
        with suppress(RuntimeError):
            group.sync()
        with suppress(UnreadableError):  # it is still being written
            key = f"{group.path}/{options.key or ''}".strip("/") or None
            return read(Location(group.filepath()), replace(options, key=key))
    dataset = xarray.open_dataset(xarray.backends.NetCDF4DataStore(group), **OPENING)
    # xarray turns the library's own decoding off as it reads. The user's settings are put back.
    settings = {variable: (variable.mask, variable.scale) for variable in group.variables.values()}
    try:
        # Read now, since an open file cannot be sent to a worker.
        field = chosen_field({"/": dataset}, options, "the NetCDF data")
        return from_field(
            dask.compute(field, scheduler="synchronous")[0], options, "the NetCDF data"
        )
    finally:
        for variable, (mask, scale) in settings.items():
            variable.set_auto_mask(mask)
            variable.set_auto_scale(scale)


def _groups(where: Location) -> dict[str, Any]:
    xarray = require("xarray", "netcdf")
    with reading(where), where.open() as file:
        classic = file.read(4) in (b"CDF\x01", b"CDF\x02")
    with reading(where), warnings.catch_warnings(action="ignore"):
        if where.is_remote and classic:
            return {"/": xarray.open_dataset(where.open(), engine="scipy", **OPENING)}
        if where.is_remote:
            require("h5netcdf", "netcdf")
            return xarray.open_groups(where.open(), engine="h5netcdf", **OPENING)  # type: ignore[no-any-return]
        require("netCDF4", "netcdf")
        if classic:  # the NetCDF library reads what is cut off as zeros; SciPy's reader notices
            netcdf_file(where.url, mmap=True).close()
        return xarray.open_groups(where.url, engine="netcdf4", **OPENING)  # type: ignore[no-any-return]
