"""Charts of loadings, in the form that the data's field expects."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from . import charts
from .charts import Bars, Chart, Image, Panels, by_sign, height_for
from .genome import Genome
from .maps import maps_of, picture_of
from .summary import Summary

_BARS, _BARS_IN_OVERVIEW, _HEAT_MAP_ROWS = 40, 12, 48
_LONG_NUMBER = re.compile(r"(?<![\d.:])\d+\.\d{8,}(?![\de])")


def loadings_chart(
    summary: Summary, component: int, shape: Sequence[int] | None, kind: str
) -> Chart | Panels:
    if kind not in ("auto", "bars"):
        raise ValueError(f"kind must be 'auto' or 'bars', not {kind!r}")
    shown = [summary.checked(component)]
    found = [] if kind == "bars" else _in_place(summary, shown, shape, (720, 410))
    if len(found) > 1:
        return Panels([[chart] for chart in found])
    return found[0] if found else _bars(summary, component, _BARS, 480)


def small_loadings(summary: Summary, shown: range, shape: Sequence[int] | None) -> list[Chart]:
    in_place = _in_place(summary, shown, shape, (330, 270) if shape else (495, 250))
    return in_place or [_bars(summary, k, _BARS_IN_OVERVIEW, 330) for k in shown]


def heat_map(summary: Summary) -> Image:
    """Of each component's largest loadings, in the order of the components."""
    count, table = len(summary.objective), summary.loadings
    rank = table.groupby("component").cumcount()
    first_seen = table.assign(rank=rank).sort_values("rank", kind="stable").drop_duplicates("index")
    shown = first_seen[: max(_HEAT_MAP_ROWS, count)].sort_index()[::-1]
    used = len(np.unique(summary.components.indices))
    some = f": {len(shown)} of {used:,} columns" * (len(shown) < used)
    return Image(
        title=f"Loadings{some}",
        pixels=summary.components[:, shown["index"].to_numpy()].toarray().T.astype(np.float32),
        x=np.arange(-0.5, count, dtype=float),
        y=np.arange(-0.5, len(shown), dtype=float),
        limit=float(table["loading"].abs().max()),
        x_label="component",
        x_ticks=charts.numbered(range(0, count, -(-count // 20))),
        y_ticks=dict(enumerate(charts.shortened(_shown_names(summary, shown["name"]), 40))),
        size=(380 + 24 * min(count, 20), height_for(max(6, len(shown)))),
    )


def stability_chart(table: pd.DataFrame, component: int) -> Bars:
    own = table[table["component"] == component][:_BARS]
    if own.empty:
        raise ValueError(f"the table has no component {component}")
    return Bars(
        title=f"How often a column is chosen for component {component}",
        x_label="frequency; grey if the column is not in the result",
        names=list(own["name"]),
        values=own["frequency"].to_numpy(),
        colours=[charts.POSITIVE if loading else charts.MUTED for loading in own["loading"]],
        limits=(0, 1),
        size=(600, height_for(len(own))),
    )


def _in_place(
    summary: Summary, shown: Sequence[int], shape: Sequence[int] | None, size: tuple[int, int]
) -> list[Chart]:
    """On an image, a map or the genome. None where the columns have no place."""
    rows = {f"Component {k}": summary.components[[k]] for k in shown}
    if shape is not None:
        return [picture_of(title, shape, row, size) for title, row in rows.items()]
    if summary.grid:
        each = [maps_of(title, summary.grid, row, size) for title, row in rows.items()]
        if not any(each):
            return []
        bars = ([_bars(summary, k, _BARS_IN_OVERVIEW, size[0])] for k in shown)
        return [chart for maps, own in zip(each, bars, strict=True) for chart in maps or own]
    if genome := Genome.of(summary.column_facts):
        return [_along(genome, summary, k, (size[0], min(size[1], 300))) for k in shown]
    return []


def _bars(summary: Summary, component: int, most: int, width: int) -> Bars:
    table = summary.loadings[summary.loadings["component"] == component]
    top, size = table[:most], summary.sizes[component]
    return Bars(
        title=f"Component {component}" + f": top {most} of {size:,}" * int(size > most),
        x_label="loading",
        names=_shown_names(summary, top["name"]),
        values=top["loading"].to_numpy(),
        colours=by_sign(top["loading"]),
        size=(width, height_for(len(top))),
    )


def _along(genome: Genome, summary: Summary, k: int, size: tuple[int, int]) -> Chart:
    table = summary.loadings[summary.loadings["component"] == k]
    columns, y = table["index"].to_numpy(), table["loading"].to_numpy()
    return genome.chart(f"Component {k}", columns, y, list(table["name"]), "loading", size)


def _shown_names(summary: Summary, names: Iterable[str]) -> list[str]:
    """A grid's coordinates to three decimals, where they have many more."""
    if not summary.grid:
        return list(names)
    return [_LONG_NUMBER.sub(lambda found: _rounded(float(found[0])), name) for name in names]


def _rounded(coordinate: float) -> str:
    return f"{coordinate:.3f}" if coordinate >= 0.1 else f"{coordinate:.3g}"
