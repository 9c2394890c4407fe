"""Drawing charts with Matplotlib."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from ..support.extras import require
from .charts import (
    NEGATIVE,
    NO_DATA,
    PALE,
    POSITIVE,
    Bars,
    Chart,
    Image,
    Panels,
    Plot,
    Series,
    Ticks,
    shortened,
)

require("matplotlib", "plot")

from matplotlib import colors, dates, lines, rc_context  # noqa: E402
from matplotlib.axes import Axes  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402

_PER_INCH, _LINE = 90, 18  # a chart's pixels; those of a line of text
_SMALL = 8  # points, of a tick's label
_SHADES = colors.LinearSegmentedColormap.from_list("loadings", [NEGATIVE, PALE, POSITIVE], 255)


def draw(chart: Chart | Panels, new_figure: Any = None) -> Any:
    """On a new figure, which is pyplot's unless another is asked for."""
    new_figure = new_figure or require("matplotlib.pyplot", "plot").figure
    if not isinstance(chart, Panels):
        figure = new_figure(figsize=np.divide(chart.size, _PER_INCH), layout="constrained")
        return draw_on(chart, figure.add_subplot())
    width = max(sum(panel.size[0] for panel in row) for row in chart.rows)
    heading, note = (_wrapped(text, width) for text in (chart.heading, chart.note))
    heights = [max(panel.size[1] for panel in row) for row in chart.rows]
    heights = [_LINE * len(heading) + 1, *heights, _LINE * len(note) + 1]
    figure = new_figure(figsize=np.divide((width, sum(heights)), _PER_INCH), layout="constrained")
    above, *strips, below = figure.subfigures(len(heights), height_ratios=heights)
    for strip, text in ((above, heading), (below, note)):
        strip.text(0.01, 0.5, _plain("\n".join(text)), va="center", size="medium")
    for strip, row in zip(strips, chart.rows, strict=True):
        widths = [panel.size[0] for panel in row]
        widths.append(width - sum(widths) + 1)  # left empty, so that no panel is stretched
        places = strip.subfigures(1, len(widths), width_ratios=widths)
        for place, panel in zip(places, row, strict=False):
            draw_on(panel, place.add_subplot())
    return figure


def save(chart: Panels, path: Path, form: str) -> None:
    """Without pyplot, which might look for a screen."""
    with rc_context({"pdf.fonttype": 42}):  # TrueType, since many journals refuse Type 3
        draw(chart, Figure).savefig(path, format=form, dpi=200)


def draw_on(chart: Chart | Panels, ax: Any) -> Any:
    """Returns the figure of the axis."""
    if not isinstance(ax, Axes):
        raise ValueError(f"ax must be one axis of Matplotlib or cartopy, not {type(ax).__name__}")
    if isinstance(chart, Panels):
        raise ValueError(
            f"the component has {len(chart.rows)} maps, for its variables or levels, and ax holds "
            "one; leave out ax, or choose a map from result.to_xarray() and plot that"
        )
    ax.set_title(_plain(chart.title), loc="left", size="medium", weight="bold")
    if is_map := hasattr(ax, "projection"):
        _check_is_on_the_globe(chart)
    placing = {"transform": require("cartopy.crs", "plot").PlateCarree()} if is_map else {}
    match chart:
        case Plot():
            _plot(chart, ax, placing)
        case Bars():
            _bars(chart, ax)
        case Image():
            _image(chart, ax, placing)
    if not is_map:
        _mark(ax.xaxis, chart.x_label, chart.x_ticks)
        _mark(ax.yaxis, chart.y_label, chart.y_ticks)
        points_each = 72 * ax.bbox.height / ax.figure.dpi / max(len(ax.get_yticks()), 1)
        if points_each < _SMALL:  # the user's axis may be lower than the chart was meant to be
            ax.yaxis.set_tick_params(labelsize=points_each)
    return ax.get_figure(root=True)


def _check_is_on_the_globe(chart: Chart) -> None:
    if not (getattr(chart, "is_map", False) or getattr(chart, "degrees", None)):
        raise ValueError(
            "a cartopy axis needs loadings with latitudes and longitudes, which this chart lacks; "
            "give an ordinary axis"
        )


def _plain(text: str) -> str:
    """Or Matplotlib would typeset a name with dollar signs."""
    return text.replace("$", r"\$")


def _wrapped(text: str, width: int) -> list[str]:
    return [line for part in text.splitlines() for line in textwrap.wrap(part, width // 7)]


def _mark(axis: Any, label: str, ticks: Ticks | None) -> None:
    axis.set_label_text(_plain(label), size="small")
    axis.set_tick_params(labelsize="small")
    if ticks is not None:
        axis.set_ticks(list(ticks), list(map(_plain, ticks.values())))
        axis.set_ticks([], minor=True)


def _plot(chart: Plot, ax: Any, placing: dict[str, Any]) -> None:
    if chart.is_log_x:
        ax.set_xscale("log")
    for left, right in chart.stripes:
        ax.axvspan(left, right, color=NO_DATA, alpha=0.25, linewidth=0)
    drawn = [(series.label, _series(ax, series, placing)) for series in chart.series]
    if np.asarray(chart.series[0].x).dtype.kind == "M":
        ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=7))
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    elif not (chart.is_log_x or placing):
        ax.ticklabel_format(axis="x", useOffset=False)
    low, high = ax.get_ylim()
    if (lacking := chart.least_span - (high - low)) > 0:
        ax.set_ylim(low - lacking / 2, high + lacking / 2)
    style: dict[str, Any] = {"frameon": False, "fontsize": "small", "handletextpad": 0.4}
    if chart.key:
        dots = [lines.Line2D([], [], color=c, marker="o", ls="") for c in chart.key.values()]
        beside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "labelspacing": 0.3}
        ax.legend(
            dots,
            list(map(_plain, shortened(chart.key))),
            borderaxespad=0,
            **beside,
            **style,
        )
    elif named := {label: marks for label, marks in drawn if label}:
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 4}
        ax.legend(named.values(), named, ncols=3, borderpad=0, **below, **style)
    if not placing:
        ax.spines[["top", "right"]].set_visible(False)


def _series(ax: Any, series: Series, placing: dict[str, Any]) -> Any:
    x, y, colour = np.asarray(series.x), np.asarray(series.y), series.colour
    match series.kind:
        case "line" | "dashed":
            dash = "dashed" if series.kind == "dashed" else "solid"
            return ax.plot(x, y, color=colour, linewidth=1.1, linestyle=dash)[0]
        case "steps":
            return ax.step(x, y, color=colour, where="post")[0]
        case "band":
            return ax.fill_between(x, series.lower, y, color=colour, alpha=0.15, linewidth=0)
        case "columns":
            return ax.bar(x, y, series.size, color=colour)
    style = {"alpha": 0.75, "linewidths": 0, "rasterized": len(x) > 5000, "zorder": 2}
    return ax.scatter(x, y, (0.8 * series.size) ** 2, colour, **style, **placing)


def _bars(chart: Bars, ax: Any) -> None:
    ax.barh(-np.arange(len(chart.names)), chart.values, 0.75, color=chart.colours)
    ax.set_ylim(0.4 - len(chart.names), 0.6)
    ax.set_xlim(chart.limits)
    ax.locator_params("x", nbins=4)
    ax.spines[["top", "right"]].set_visible(False)
    _mark(ax.yaxis, "", {-k: name for k, name in enumerate(shortened(chart.names))})


def _image(chart: Image, ax: Any, placing: dict[str, Any]) -> None:
    x, y = chart.degrees if placing and chart.degrees else (chart.x, chart.y)
    style: dict[str, Any]
    if chart.is_density:
        style, marks = {"cmap": "viridis", "norm": "log"}, None
    else:
        style, marks = {"cmap": _SHADES, "vmin": -chart.limit, "vmax": chart.limit}, chart.marks
    is_large = chart.pixels.size > 2000  # a vector for each pixel would make a slow, large file
    mesh = ax.pcolormesh(x, y, chart.pixels, rasterized=is_large, **style, **placing)
    # Not by the colour map's own colour for NaN, with which cartopy paints over half the globe.
    if not chart.is_density and (is_absent := np.isnan(chart.pixels)).any():
        grey = {"cmap": colors.ListedColormap([NO_DATA]), "rasterized": is_large}
        ax.pcolormesh(x, y, np.where(is_absent, 0, np.nan), **grey, **placing)
    bar = ax.figure.colorbar(mesh, ax=ax, ticks=marks, pad=0.03, shrink=0.6 if placing else 1)
    bar.ax.tick_params(labelsize="small")
    if chart.runs_down and not placing:
        ax.yaxis.set_inverted(True)
    if chart.x_ticks == {}:  # a picture
        ax.set_aspect("equal")
