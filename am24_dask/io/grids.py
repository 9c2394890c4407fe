"""Columns that are the cells of a grid, as in xarray and NetCDF data."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..core.arrays import Floats, Ints
from ..support.extras import require

_SAME_PLACE = 2e-4  # degrees; float32 holds a longitude to 2·10⁻⁵
_BY_NAME = {
    "latitude": "lats?|latitude|nav_lat|xlat",
    "longitude": "lons?|long(itude)?|nav_lon|xlong",
}
_BY_UNITS = {"latitude": "degrees?[ _]?n(orth)?", "longitude": "degrees?[ _]?e(ast)?"}


@dataclass(frozen=True)
class Grid:
    axes: dict[str, Any]  # each dimension's coordinates: numbers, dates or text
    cells: Ints  # each column's place in the flattened grid
    latitudes: Any = None  # in degrees; they broadcast to the grid's shape
    longitudes: Any = None

    @classmethod
    def of(cls, field: Any, dims: list[Any], cells: Ints | None = None) -> "Grid":
        """Of a DataArray along some of its dimensions."""
        axes = {str(dim): _plain(field[dim].values) for dim in dims}
        cells = np.arange(np.prod([field.sizes[dim] for dim in dims])) if cells is None else cells
        return cls(axes, cells, *(_degrees(field, dims, kind) for kind in _BY_NAME))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    def parts(self) -> Iterator[tuple[str, slice, "Grid"]]:
        yield "", slice(0, len(self.cells)), self

    def take(self, columns: Ints) -> "Grid":
        return replace(self, cells=self.cells[columns])

    def names(self) -> list[str]:
        """Such as ``lat=2.5, lon=180.0``; along one dimension, just its coordinate."""
        if len(self.axes) == 1:
            return [str(value) for value in next(iter(self.axes.values()))[self.cells]]
        labels = [np.array([f"{d}={v!s}" for v in axis], object) for d, axis in self.axes.items()]
        places = np.unravel_index(self.cells, self.shape)
        return list(map(", ".join, zip(*map(np.take, labels, places), strict=True)))

    def coordinates(self) -> pd.DataFrame:
        """Of each column: its latitude and longitude if known, and its other coordinates."""
        places = np.unravel_index(self.cells, self.shape)
        table = {}
        for kind, degrees in zip(_BY_NAME, (self.latitudes, self.longitudes), strict=True):
            if degrees is not None:
                table[kind] = np.broadcast_to(degrees, self.shape)[places]
        others = zip(self.axes.items(), places, strict=True)
        table |= {dim: axis[at] for (dim, axis), at in others if dim not in self.horizontal()}
        return pd.DataFrame(table)

    def find(self, other: "AnyGrid", columns: Ints) -> Ints | None:
        """Where some columns of another grid are in this one: −1 if nowhere, and None if the two
        have no coordinates in common.
        """
        if not isinstance(other, Grid):
            return None
        wanted = other.take(columns)
        places = self._by_axes(wanted) if set(self.axes) == set(other.axes) else None
        if self._is_located() and other._is_located():
            return self._by_place(wanted, places)
        return places

    def dims_of(self, field: Any) -> list[Any]:
        """The dimensions of a DataArray that are this grid's, under any name."""
        own = Grid.of(field, list(field.dims), self.cells[:0])
        is_placed = self.latitudes is not None or self.longitudes is not None
        return [d for d in field.dims if d in self.axes or (is_placed and d in own.horizontal())]

    def values_at_cells(self, field: Any, what: str) -> Any:
        """Of a DataArray along some of the grid's dimensions, matched by coordinates."""
        theirs = Grid.of(field, list(field.dims))
        own = self._along(theirs)
        for dim in (dim for dim in field.dims if dim not in field.coords and dim in own.axes):
            if field.sizes[dim] == len(own.axes[dim]):  # it has only its order
                theirs.axes[dim] = own.axes[dim]
        places = theirs.find(own, np.arange(len(own.cells)))
        if places is None or (places < 0).any():
            raise ValueError(
                f"the values of {what} do not cover the data along {field.dims}; put them on its "
                "grid"
            )
        return field.values.ravel()[places]

    def spread(self, components: Any) -> Any:
        values = np.full((components.shape[0], int(np.prod(self.shape))), np.nan)
        values[:, self.cells] = components.toarray() if hasattr(components, "tocsr") else components
        return values.reshape(-1, *self.shape)

    def squeezed(self) -> "Grid":
        """Without the dimensions of length 1, such as a single depth."""
        return self.only([dim for dim, axis in self.axes.items() if len(axis) > 1])

    def unstack(self, components: Any, along: str = "component", name: str = "loading") -> Any:
        coordinates = {along: np.arange(components.shape[0])} | self.axes
        xarray = require("xarray", "netcdf")
        maps = xarray.DataArray(self.spread(components), coordinates, list(coordinates), name=name)
        for kind, degrees in zip(_BY_NAME, (self.latitudes, self.longitudes), strict=True):
            if degrees is not None and np.squeeze(degrees).ndim > 1 and kind not in self.axes:
                dims = [dim for dim, n in zip(self.axes, degrees.shape, strict=True) if n > 1]
                maps = maps.assign_coords({kind: (dims, np.squeeze(degrees))})
        return maps

    def to_arrays(self, prefix: str = "grid") -> dict[str, Any]:
        arrays = {f"axis{k}": axis for k, axis in enumerate(self.axes.values())}
        arrays |= {"dims": np.array(list(self.axes), str), "cells": self.cells}
        arrays |= {"latitudes": self.latitudes, "longitudes": self.longitudes}
        return {f"{prefix}.{name}": array for name, array in arrays.items() if array is not None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    def __post_init__(self) -> None:
        """Earlier releases stored no longitudes, but an axis may be named so."""
        for k, (dim, axis) in enumerate(self.axes.items()):
            is_named = re.fullmatch(_BY_NAME["longitude"], dim.lower()) and axis.dtype.kind in "iuf"
            if is_named and self.longitudes is None and self.latitudes is not None:
                shape = np.where(np.arange(len(self.axes)) == k, -1, 1)
                object.__setattr__(self, "longitudes", axis.astype(float).reshape(shape))

    def _is_located(self) -> bool:
        return self.latitudes is not None or self.longitudes is not None

    def horizontal(self) -> list[str]:
        """The dimensions along which latitude or longitude varies."""
        shapes = [np.shape(d) for d in (self.latitudes, self.longitudes) if d is not None]
        return [
            dim
            for k, dim in enumerate(self.axes)
            if any(shape[k] > 1 for shape in shapes)
            or (shapes and re.fullmatch("|".join(_BY_NAME.values()), dim.lower()))
        ]

    def only(self, dims: list[str]) -> "Grid":
        """The same columns, known only by these dimensions."""
        kept = [dim in dims for dim in self.axes]
        places = np.compress(kept, np.unravel_index(self.cells, self.shape), axis=0)
        axes = {dim: axis for dim, axis in self.axes.items() if dim in dims}
        cells = np.ravel_multi_index(tuple(places), np.compress(kept, self.shape)) if axes else 0

        def reduced(degrees: Any) -> Any:
            if degrees is None or np.compress(np.logical_not(kept), degrees.shape).prod() > 1:
                return None
            return degrees.reshape(np.compress(kept, degrees.shape))

        cells = np.broadcast_to(cells, self.cells.shape)
        return Grid(axes, cells, reduced(self.latitudes), reduced(self.longitudes))

    def _along(self, other: "Grid") -> "Grid":
        """Without the dimensions that the other lacks."""
        pairs = (self.latitudes, other.latitudes), (self.longitudes, other.longitudes)
        shapes = [own.shape for own, theirs in pairs if own is not None and theirs is not None]
        return self.only(
            [d for k, d in enumerate(self.axes) if d in other.axes or any(s[k] > 1 for s in shapes)]
        )

    def _by_axes(self, wanted: "Grid") -> Ints:
        places = dict(zip(wanted.axes, np.unravel_index(wanted.cells, wanted.shape), strict=True))
        own = [
            _find_along(axis, wanted.axes[dim], dim)[places[dim]] for dim, axis in self.axes.items()
        ]
        found = pd.Index(self.cells).get_indexer(np.ravel_multi_index(own, self.shape, mode="clip"))
        return np.where(np.min(own, axis=0) >= 0, found, -1)

    def _by_place(self, wanted: "Grid", by_axes: Ints | None) -> Ints | None:
        """The cells at the same latitudes and longitudes, whatever their dimensions are called."""
        from scipy.spatial import KDTree  # slow to import

        here, there = self.coordinates(), wanted.coordinates()
        for table, other in ((here, there), (there, here)):  # such as a single depth
            lone = [name for name in table if name not in other and table[name].nunique() == 1]
            table.drop(columns=lone, inplace=True)
        if set(here) != set(there):
            return by_axes
        points, sought = _points(here, here), _points(there, here)
        if by_axes is not None:  # they also tell apart cells at one place
            is_there = np.linalg.norm(points[by_axes] - sought, axis=1) <= _SAME_PLACE
            by_axes = np.where(is_there, by_axes, -1)
            if (by_axes >= 0).all():
                return by_axes
        distance, nearest = KDTree(points).query(sought, distance_upper_bound=_SAME_PLACE)
        nearest = np.where(np.isfinite(distance), nearest, -1)
        return nearest if by_axes is None else np.where(by_axes >= 0, by_axes, nearest)  # type: ignore[no-any-return]


@dataclass(frozen=True)
class Grids:
    """Several variables side by side, each on a grid of its own."""

    by_variable: dict[str, Grid]

    def parts(self) -> Iterator[tuple[str, slice, Grid]]:
        left = 0
        for name, grid in self.by_variable.items():
            yield name, slice(left, left := left + len(grid.cells)), grid

    def take(self, columns: Ints) -> "Grids":
        """``columns`` ascend."""
        return Grids({name: grid.take(_within(columns, at)) for name, at, grid in self.parts()})

    def names(self) -> list[str]:
        return [f"variable={name}, {cell}" for name, _, g in self.parts() for cell in g.names()]

    def coordinates(self) -> pd.DataFrame:
        tables = [grid.coordinates().assign(variable=name) for name, _, grid in self.parts()]
        return pd.concat(tables, ignore_index=True)

    def find(self, other: "AnyGrid", columns: Ints) -> Ints | None:
        if not isinstance(other, Grids):
            return None
        own, places = (
            {name: (at, grid) for name, at, grid in self.parts()},
            np.full(len(columns), -1),
        )
        for name, at, grid in other.parts():
            chosen = (columns >= at.start) & (columns < at.stop)
            if name in own and chosen.any():
                found = own[name][1].find(grid, columns[chosen] - at.start)
                if found is not None:
                    places[chosen] = np.where(found >= 0, found + own[name][0].start, -1)
        return places

    def dims_of(self, field: Any) -> list[Any]:
        return []

    def values_at_cells(self, field: Any, what: str) -> Any:
        """Of a Dataset with a DataArray for each variable."""
        if not set(self.by_variable) <= set(getattr(field, "data_vars", ())):
            raise ValueError(f"the data is on several grids; give {what} as a Dataset of them all")
        return np.concatenate([g.values_at_cells(field[name], what) for name, _, g in self.parts()])

    def unstack(self, components: Any, along: str = "component", name: str = "") -> Any:
        """A Dataset. A coordinate that differs between variables gets the variable's name too."""
        maps: dict[str, Any] = {}
        for variable, at, grid in self.parts():
            field = grid.unstack(components[:, at], along)
            taken = {key: axis for other in maps.values() for key, axis in other.coords.items()}
            clashes = [k for k, axis in field.coords.items() if not axis.equals(taken.get(k, axis))]
            maps[variable.replace("/", "_")] = field.rename({k: f"{k}_{variable}" for k in clashes})
        return require("xarray", "netcdf").Dataset(maps)

    def to_arrays(self) -> dict[str, Any]:
        arrays = {"grids.variables": np.array(list(self.by_variable), str)}
        for k, grid in enumerate(self.by_variable.values()):
            arrays |= grid.to_arrays(f"grids.{k}")
        return arrays


AnyGrid: TypeAlias = Grid | Grids


def grid_from_arrays(arrays: Any) -> AnyGrid | None:
    def one(prefix: str) -> Grid:
        axes = {str(d): arrays[f"{prefix}.axis{k}"] for k, d in enumerate(arrays[f"{prefix}.dims"])}
        degrees = (arrays.get(f"{prefix}.{kind}s") for kind in _BY_NAME)
        return Grid(axes, arrays[f"{prefix}.cells"], *degrees)

    if "grids.variables" in arrays:
        return Grids({str(v): one(f"grids.{k}") for k, v in enumerate(arrays["grids.variables"])})
    return one("grid") if "grid.dims" in arrays else None


def is_declared(variable: Any, kind: str) -> bool:
    """Whether its attributes say that it is the latitude, or the longitude."""
    standard, units = (
        str(variable.attrs.get(key, "")).lower() for key in ("standard_name", "units")
    )
    return standard == kind or (not standard and bool(re.fullmatch(_BY_UNITS[kind], units)))


def _degrees(field: Any, dims: list[Any], kind: str) -> Any:
    """With an axis for each of ``dims``. A name counts only where no attribute says otherwise."""

    def is_named(name: Any, axis: Any) -> bool:
        units = str(axis.attrs.get("units", "deg")).lower()
        is_angle = units.startswith(("deg", "rad", "°")) or not units
        is_other = "standard_name" in axis.attrs or any(is_declared(axis, k) for k in _BY_NAME)
        return bool(re.fullmatch(_BY_NAME[kind], str(name).lower())) and is_angle and not is_other

    usable = {n: a for n, a in field.coords.items() if set(a.dims) <= set(dims)}
    usable = {name: axis for name, axis in usable.items() if axis.dtype.kind in "iuf"}
    declared = [axis for axis in usable.values() if is_declared(axis, kind)]
    for axis in declared or [axis for name, axis in usable.items() if is_named(name, axis)]:
        degrees = axis.variable.set_dims(dims).values.astype(np.float64)
        return np.degrees(degrees) if str(axis.attrs.get("units")).startswith("rad") else degrees
    return None


def _points(table: pd.DataFrame, known: pd.DataFrame) -> Floats:
    """Cells as points, whose distances are degrees. Other coordinates keep them 1 or more apart."""
    parts = []
    for name in known:
        values = table[name].to_numpy()
        if name == "longitude":
            parts += [np.degrees(f(np.radians(values))) for f in (np.cos, np.sin)]
        else:
            parts.append(
                values if name == "latitude" else _find(pd.unique(known[name]), values, "")
            )
    return np.nan_to_num(np.column_stack(parts).astype(float), nan=1e3)


def _find_along(axis: Any, values: Any, dim: str) -> Ints:
    """Where one side has IDs and the other only counts from 0, order is all that they share."""
    counted = [np.array_equal(one, np.arange(len(one))) for one in (axis, values)]
    has_text = "U" in (axis.dtype.kind, values.dtype.kind)
    if has_text and {axis.dtype.kind, values.dtype.kind} & set("iu"):
        axis, values = axis.astype(str), values.astype(str)
        if any(counted) and len(axis) == len(values) and set(axis) != set(values):
            return np.arange(len(values))
    return _find(axis, values, dim)


def _find(axis: Any, values: Any, dim: str) -> Ints:
    if axis.dtype != values.dtype and axis.dtype.kind == values.dtype.kind == "f":
        axis, values = axis.astype(np.float32), values.astype(np.float32)
    if pd.Index(axis).has_duplicates:
        raise ValueError(f"the columns cannot be matched, because coordinates repeat along {dim!r}")
    return pd.Index(axis).get_indexer(values)  # type: ignore[no-any-return]


def _within(columns: Ints, span: slice) -> Ints:
    return columns[(columns >= span.start) & (columns < span.stop)] - span.start


def _plain(axis: Any) -> Any:
    """Coordinates that can be stored without pickle."""
    return axis if axis.dtype.kind in "biufMm" else np.array(list(map(str, axis)), str)
