"""Loadings on a grid: as maps, and as a region in words."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..io.grids import AnyGrid, Grid
from .charts import MOST_POINTS, NO_DATA, Chart, Image, Plot, Series, Ticks, by_sign, printable
from .pixels import PixelAxis, degrees_at

_VERTICAL = re.compile("lev|pres|isobar|sigma|depth|height|altitude|^[pz](_|$)", re.IGNORECASE)
_DOWNWARDS = re.compile("pres|plev|isobar|sigma|depth|^(p|lev|level)(_|$)", re.IGNORECASE)
_LAYERS = 4
_MARGINS = 150, 90  # around an image, for its axes, its title and its colour bar


def maps_of(title: str, grids: AnyGrid, loadings: Any, size: tuple[int, int]) -> list[Chart]:
    """Of one component: a map for each variable, and for the few levels with the most weight."""
    maps: list[Chart] = []
    for variable, at, whole in grids.parts():
        grid, own = whole.squeezed(), loadings[:, at]
        named = f"{title}: {printable(variable)}" if variable else title
        if own.nnz and len(grid.shape) > 1:
            is_placed = all(np.isfinite(_along(grid, k)).all() for k in range(len(grid.shape)))
            maps += _layers(named, grid, own, size) if is_placed else []
        elif own.nnz and grid.latitudes is not None and grid.longitudes is not None:
            maps.append(_stations(named, grid.coordinates(), own, size))
    limit = float(np.abs(loadings.data).max())  # one scale, lest a weak level look strong
    return [replace(one, limit=limit) if isinstance(one, Image) else one for one in maps]


def check_shape(shape: Sequence[int], p: int) -> None:
    if len(shape) != 2 or shape[0] * shape[1] != p or min(shape) < 1:
        raise ValueError(f"shape must be a height and a width of {p} pixels in all, not {shape}")


def picture_of(title: str, shape: Sequence[int], loadings: Any, size: tuple[int, int]) -> Image:
    check_shape(shape, p := loadings.shape[1])
    grid = Grid({"row": -np.arange(shape[0]), "column": np.arange(shape[1])}, np.arange(p))
    return _image(title, grid, loadings, size, has_axes=False)


def region_of(cells: pd.DataFrame) -> str:
    """Such as ``latitude -5 to 5, longitude 190 to 240``: the smallest box around the cells."""
    spans = []
    for name, column in cells.items():
        values = np.unique(column.dropna())
        if len(values) and values.dtype.kind in "iuf":
            if name == "longitude":  # the box leaves out the widest gap, wherever that is
                gaps = np.diff(values, prepend=values[-1] - 360)
                if gaps.max() < 20:
                    spans.append("nearly all longitudes")
                    continue
                values = np.roll(values, -gaps.argmax())
            decimals = 5 if 0 < np.ptp(values) < 0.1 else 2
            ends = dict.fromkeys(
                f"{end:.9g}" for end in values[[0, -1]].astype(float).round(decimals)
            )
            spans.append(f"{name} {' to '.join(ends)}")
        elif len(values):
            spans.append(f"{name} {' or '.join(map(str, values[:3]))}{' …' * (len(values) > 3)}")
    return ", ".join(spans)


def _layers(title: str, grid: Grid, loadings: Any, size: tuple[int, int]) -> list[Chart]:
    plane = grid.horizontal() if len(grid.horizontal()) == 2 else list(grid.axes)[-2:]
    outer = grid.only([dim for dim in grid.axes if dim not in plane])
    weights, maps = np.bincount(outer.cells[loadings.indices], loadings.data**2), list[Chart]()
    for layer in np.sort(np.argsort(-weights)[: min(_LAYERS, np.count_nonzero(weights))]):
        columns = np.flatnonzero(outer.cells == layer)
        places = zip(outer.axes.items(), np.unravel_index(layer, outer.shape), strict=True)
        where = [printable(f"{dim}={_coordinate(axis[at])}") for (dim, axis), at in places]
        own = grid.take(columns).only(plane)
        image = _image(", ".join([title, *where]), own, loadings[:, columns], size)
        maps.append(replace(image, size=(size[0], image.size[1])) if where else image)
    if (count := np.count_nonzero(weights)) > _LAYERS:
        maps[0] = replace(maps[0], title=f"{maps[0].title} (top {_LAYERS} of {count})")
    return maps


def _coordinate(value: Any) -> str:
    return f"{value:.5g}" if isinstance(value, np.floating) else str(value)


def _image(
    title: str, grid: Grid, loadings: Any, size: tuple[int, int], has_axes: bool = True
) -> Image:
    """A pixel that stands for several cells shows the largest of their loadings."""
    across = 0 if np.shape(grid.longitudes) == (grid.shape[0], 1) else 1
    up, dims = 1 - across, list(grid.axes)
    axes = [PixelAxis.of(_along(grid, k), bool(_VERTICAL.search(dims[k]))) for k in (up, across)]
    places, (y, x) = np.unravel_index(grid.cells, grid.shape), (axis.edges for axis in axes)
    rows, columns = axes[0].pixels[places[up]], axes[1].pixels[places[across]]

    pixels = np.full((len(y) - 1, len(x) - 1), np.nan, np.float32)
    pixels[rows, columns] = 0
    largest_last = np.argsort(np.abs(loadings.data))
    chosen = loadings.indices[largest_last]
    pixels[rows[chosen], columns[chosen]] = loadings.data[largest_last]

    degrees = None
    if grid.latitudes is not None and grid.longitudes is not None and _is_a_surface(grid):
        east, north = (
            np.broadcast_to(known, grid.shape).transpose(up, across)
            for known in (grid.longitudes, grid.latitudes)
        )
        degrees = degrees_at(east, *axes), degrees_at(north, *axes)
    aspect = float(np.clip(np.ptp(x) / np.ptp(y), 0.4, 3))
    height = min(size[1] - _MARGINS[1], (size[0] - _MARGINS[0]) / aspect)
    return Image(
        title=title,
        pixels=pixels,
        x=x,
        y=y,
        degrees=degrees,
        limit=float(np.abs(loadings.data).max()),
        x_label=_axis_name(grid, across) if has_axes else "",
        y_label=_axis_name(grid, up) if has_axes else "",
        runs_down=bool(_DOWNWARDS.search(dims[up])),
        x_ticks=_names_along(grid.axes[dims[across]]) if has_axes else {},
        y_ticks=_names_along(grid.axes[dims[up]]) if has_axes else {},
        size=(round(height * aspect) + _MARGINS[0], round(height) + _MARGINS[1]),
    )


def _axis_name(grid: Grid, k: int) -> str:
    """By what it is, since a file may call its longitudes FNOCX."""
    dim, axis = list(grid.axes.items())[k]
    for kind, degrees in (("latitude", grid.latitudes), ("longitude", grid.longitudes)):
        if (
            degrees is not None
            and np.shape(degrees)[k] == degrees.size
            and np.array_equal(degrees.ravel(), axis)
        ):
            return kind
    return printable(dim)


def _is_a_surface(grid: Grid) -> bool:
    """And not a section, such as one of levels against latitudes."""
    return len(grid.horizontal()) == 2


def _names_along(axis: Any) -> Ticks | None:
    if axis.dtype.kind in "iuf":
        return None
    return {k: printable(str(axis[k]), 10) for k in range(0, len(axis), -(-len(axis) // 6))}


def _along(grid: Grid, k: int) -> Floats:
    """The coordinates of a dimension as numbers, with no jump at the date line."""
    axis = list(grid.axes.values())[k]
    if axis.dtype.kind not in "iuf":
        return np.arange(len(axis), dtype=float)
    is_longitude = grid.longitudes is not None and np.array_equal(grid.longitudes.ravel(), axis)
    values = np.unwrap(axis.astype(float), period=360) if is_longitude else axis.astype(float)
    if is_longitude and len(values) > 1 and not np.diff(values).all():  # 0 and 360 as neighbours
        values = axis.astype(float)
    return values + 360 * (is_longitude and values.min() < -180)  # type: ignore[no-any-return]


def _stations(title: str, places: pd.DataFrame, loadings: Any, size: tuple[int, int]) -> Plot:
    """Cells that are not in rows and columns, such as stations or those of a mesh."""
    x, y = places["longitude"].to_numpy(), places["latitude"].to_numpy()
    some, largest = slice(None, None, -(-len(x) // MOST_POINTS)), np.argsort(-np.abs(loadings.data))
    chosen, values = loadings.indices[largest[:MOST_POINTS]], loadings.data[largest[:MOST_POINTS]]
    series = [Series("points", x[some], y[some], NO_DATA, size=3)]
    classes = np.sign(values) * np.ceil(3 * (np.abs(values) / np.abs(values).max()))
    for level in np.unique(classes):
        own, at = values[classes == level], chosen[classes == level]
        name = " to ".join(dict.fromkeys(f"{end:.2g}" for end in (own.min(), own.max())))
        series.append(Series("points", x[at], y[at], by_sign(own)[0], name, 2 + 3 * abs(level)))
    labels: dict[str, Any] = {"x_label": "longitude", "y_label": "latitude"}
    return Plot(title=title, series=series, is_map=True, size=size, **labels)
