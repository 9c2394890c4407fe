"""Drawing charts with Bokeh."""

from html import escape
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

require("bokeh", "plot")

from bokeh import models, palettes, plotting  # noqa: E402


def draw(chart: Chart | Panels) -> Any:
    match chart:
        case Panels(rows, _, note):
            flowing = {"sizing_mode": "stretch_width", "styles": {"flex-wrap": "wrap"}}
            lines = [models.Row(children=list(map(draw, row)), **flowing) for row in rows]
            lines += [models.Div(text=escape(note))] if note else []
            return models.Column(children=lines, sizing_mode="stretch_width")
        case Plot():
            return _plot(chart)
        case Bars():
            return _bars(chart)
        case Image():
            return _image(chart)


def _frame(chart: Chart, **options: Any) -> Any:
    """All text is plain, or Bokeh would typeset a name with dollar signs."""
    width, height = chart.size
    figure = plotting.figure(
        width=width, height=height, sizing_mode="fixed", tools="pan,box_zoom,reset,save", **options
    )
    figure.title.text = models.PlainText(chart.title) if "$" in chart.title else chart.title
    figure.toolbar.logo, figure.toolbar.autohide = None, True
    _mark(figure.xaxis, chart.x_label, chart.x_ticks)
    _mark(figure.yaxis, chart.y_label, chart.y_ticks)
    return figure


def _mark(axis: Any, label: str, ticks: Ticks | None) -> None:
    axis.axis_label = models.PlainText(label) if label else None
    if ticks is not None:
        axis.ticker, axis.visible = list(ticks), bool(ticks)
        axis.major_label_overrides = {at: models.PlainText(name) for at, name in ticks.items()}


def _plot(chart: Plot) -> Any:
    is_dated = np.asarray(chart.series[0].x).dtype.kind == "M"
    scale = "log" if chart.is_log_x else "datetime" if is_dated else "linear"
    figure = _frame(chart, x_axis_type=scale)
    items = []
    for series in chart.series:
        drawn = _series(figure, series)
        if series.label:
            items.append(models.LegendItem(label={"value": series.label}, renderers=[drawn]))
    for left, right in chart.stripes:
        shade = {"fill_color": NO_DATA, "fill_alpha": 0.25, "line_alpha": 0, "level": "underlay"}
        figure.add_layout(models.BoxAnnotation(left=left, right=right, **shade))
    # A legend inside the frame would hide data.
    tight = {"border_line_color": None, "padding": 2, "label_text_font_size": "12px"}
    if items:
        legend = models.Legend(items=items, orientation="horizontal", ncols=3, **tight)
        figure.add_layout(legend, "below")
    if chart.key:
        points, names = figure.renderers[:1], list(chart.series[0].names or ())
        items = [
            models.LegendItem(label={"value": entry}, renderers=points, index=names.index(name))
            for name, entry in zip(chart.key, shortened(chart.key), strict=True)
        ]
        small = {"spacing": 0, "glyph_height": 17, "label_height": 17, "margin": 0}
        figure.add_layout(models.Legend(items=items, **tight, **small), "right")
    figure.xgrid.visible = chart.x_ticks is None
    figure.y_range.min_interval = chart.least_span or None
    return figure


def _series(figure: Any, series: Series) -> Any:
    x, y, colour = np.asarray(series.x), np.asarray(series.y), series.colour
    match series.kind:
        case "line" | "dashed":
            dash = "dashed" if series.kind == "dashed" else "solid"
            return figure.line(x, y, color=colour, line_width=1.5, line_dash=dash)
        case "steps":
            return figure.step(x, y, color=colour, line_width=2, mode="after")
        case "band":
            return figure.varea(x, np.asarray(series.lower), y, color=colour, alpha=0.15)
        case "columns":
            figure.y_range.start = 0
            return figure.vbar(x, series.size, y, color=colour)
    source: dict[str, Any] = {"x": x, "y": y}
    if not isinstance(colour, str):
        source["colour"], colour = colour, "colour"
    source |= {"label": series.names} if series.names else {}
    style = {"size": series.size, "color": colour, "alpha": 0.75, "line_color": None}
    points = figure.scatter("x", "y", source=source, **style)
    if series.names:
        figure.add_tools(models.HoverTool(tooltips="@label", renderers=[points]))
    return points


def _bars(chart: Bars) -> Any:
    figure = _frame(chart, **({"x_range": chart.limits} if chart.limits else {}))
    places = -np.arange(len(chart.names))
    source = {"place": places, "name": chart.names, "value": chart.values, "colour": chart.colours}
    figure.hbar(y="place", right="value", height=0.75, color="colour", source=source)
    figure.add_tools(models.HoverTool(tooltips="@name: @value"))
    _mark(figure.yaxis, "", {-k: name for k, name in enumerate(shortened(chart.names))})
    figure.xaxis.ticker.desired_num_ticks, figure.ygrid.visible = 3, False
    return figure


def _image(chart: Image) -> Any:
    (left, right), (bottom, top) = chart.x[[0, -1]], chart.y[[0, -1]]
    figure = _frame(
        chart, x_range=(left, right), y_range=(top, bottom) if chart.runs_down else (bottom, top)
    )
    if chart.is_density:
        shades = models.LogColorMapper(palette="Viridis256", nan_color=(0, 0, 0, 0))
        bar = models.ColorBar(color_mapper=shades, width=12)
    else:
        palette = palettes.interp_palette([NEGATIVE, PALE, POSITIVE], 255)
        ends = {"low": -chart.limit, "high": chart.limit}
        shades = models.LinearColorMapper(palette=palette, nan_color=NO_DATA, **ends)
        marks = models.FixedTicker(ticks=chart.marks)
        bar = models.ColorBar(color_mapper=shades, width=12, ticker=marks, padding=4)
    pixels = _even_pixels(chart)
    figure.image([pixels], left, bottom, right - left, top - bottom, color_mapper=shades)
    figure.add_layout(bar, "right")
    figure.grid.visible = False
    return figure


def _even_pixels(chart: Image) -> Any:
    """Bokeh's pixels are all of one size. Uneven cells are sampled finely, and one that is smaller
    than a pixel still shows its loading, unless the pixel has a larger one.
    """
    (rows, row_of), (columns, column_of) = _sampled(chart.y), _sampled(chart.x)
    pixels, sizes = chart.pixels[np.ix_(rows, columns)], np.nan_to_num(np.abs(chart.pixels))
    up, across = np.unravel_index(np.argsort(sizes, axis=None), sizes.shape)
    places = row_of[up], column_of[across]
    shows = sizes[up, across] > np.nan_to_num(np.abs(pixels[places]))
    pixels[places[0][shows], places[1][shows]] = chart.pixels[up[shows], across[shows]]
    return pixels


def _sampled(edges: Any) -> tuple[Any, Any]:
    """The cell at each pixel, and the pixel at each cell's centre."""
    widths = np.diff(edges)
    if np.allclose(widths[:-1], widths[0], 0.02):
        return np.arange(len(widths)), np.arange(len(widths))
    even = np.linspace(edges[0], edges[-1], 513)
    cells = edges.searchsorted((even[1:] + even[:-1]) / 2) - 1
    return cells, even[1:-1].searchsorted(edges[:-1] + widths / 2)
