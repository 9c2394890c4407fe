"""A panel as a table and as a figure."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd

from ..core.arrays import Ints
from ..io.grids import AnyGrid
from .charts import (
    MOST_POINTS,
    MUTED,
    NO_DATA,
    POSITIVE,
    Bars,
    Chart,
    Panels,
    Plot,
    Series,
    height_for,
    numbered,
    printable,
)
from .genome import Genome
from .maps import check_shape
from .tables import aligned, reads_in_words, table_html

_FIRST_ROWS, _BARS = 20, 30  # sites that are listed, and that get a bar


@dataclass(frozen=True)
class PanelSummary:
    table: pd.DataFrame  # as `Panel.to_frame` gives it
    ranks: Ints  # of each row's site
    n_columns: int  # of the data
    target: str
    passes: float
    seconds: float
    grid: AnyGrid | None
    column_facts: pd.DataFrame | None

    @property
    def by_site(self) -> pd.DataFrame:
        """The first row of each site, under the site's name."""
        table = self.table.iloc[np.unique(self.ranks, return_index=True)[1]]
        return table.assign(name=table["site"]) if self.has_sites else table

    @property
    def has_sites(self) -> bool:
        return bool(self.table.columns[2] == "site")


def panel_text(summary: PanelSummary) -> str:
    return "\n".join(
        [panel_headline(summary), "", *aligned(_rows(summary)), "", _footnote(summary)]
    )


def panel_html(summary: PanelSummary) -> str:
    return (
        f"<div><p class='tex2jax_ignore mathjax_ignore'>{escape(panel_headline(summary))}</p>"
        f"{table_html(_rows(summary))}<p><small>{escape(_footnote(summary))}</small></p></div>"
    )


def panel_headline(summary: PanelSummary) -> str:
    count, last = len(summary.by_site), summary.table.iloc[-1]
    chosen = f"{len(summary.table):,} of {summary.n_columns:,} columns"
    chosen += f", at {count:,} site{'s' * (count > 1)}," * summary.has_sites
    return (
        f"{chosen} rebuild{'s' * (len(summary.table) == 1)} {last['held_out']:.1%} of the variance "
        f"of {printable(summary.target, 80)} on held-out rows, and {last['fitted']:.1%} on the "
        "rows that chose them."
    )


def _rows(summary: PanelSummary) -> list[list[str]]:
    sites = summary.by_site
    rows = [
        [f"{size:,}", printable(name), f"{fitted:.1%}", f"{held_out:.1%}"]
        for size, (name, fitted, held_out) in enumerate(
            sites[["name", "fitted", "held_out"]].itertuples(index=False), 1
        )
    ]
    if len(rows) > _FIRST_ROWS + 2:
        rows = [*rows[:_FIRST_ROWS], ["…", "", "", ""], rows[-1]]
    return [["size", "site" if summary.has_sites else "column", "fitted", "held out"], *rows]


def _footnote(summary: PanelSummary) -> str:
    return (
        "The held-out share is that of panels of this size that were chosen without those rows. "
        f"Chosen {reads_in_words(summary.seconds, summary.passes)}"
    )


def panel_chart(summary: PanelSummary, shape: Sequence[int] | None) -> Panels:
    return Panels([[_shares(summary), _places(summary, shape)]])


def _shares(summary: PanelSummary) -> Plot:
    sites = summary.by_site
    sizes = np.arange(len(sites) + 1)
    fitted, held_out = (100 * np.r_[0, sites[name]] for name in ("fitted", "held_out"))
    step = max(1, round(len(sites) / 5))
    return Plot(
        title="Share of the target that is rebuilt",
        x_label="sites" if summary.has_sites else "columns",
        y_label="% of its variance",
        x_ticks=numbered(sizes[::step]),
        series=[
            Series("line", sizes, fitted, MUTED, "rows fitted"),
            Series("line", sizes, held_out, POSITIVE, "rows held out"),
        ],
        size=(420, 340),
    )


def _places(summary: PanelSummary, shape: Sequence[int] | None) -> Chart:
    sites = summary.by_site
    gains = 100 * np.diff(sites["fitted"], prepend=0)
    if shape is not None:
        check_shape(shape, summary.n_columns)
        down, across = np.divmod(np.arange(summary.n_columns), shape[1])
        return _on_plane(summary, pd.DataFrame({"row": -down, "column": across}), is_picture=True)
    if summary.grid:
        places = summary.grid.coordinates().select_dtypes("number")
        places = places[["latitude", "longitude"]] if "longitude" in places else places
        if places.shape[1] >= 2:
            return _on_plane(summary, places.iloc[:, -2:])
    if genome := Genome.of(summary.column_facts):
        names, y_label = list(sites["name"]), "% of the target that it adds"
        return genome.chart(
            "The panel", sites["index"].to_numpy(), gains, names, y_label, (580, 340)
        )
    shown = min(_BARS, len(sites))
    return Bars(
        title="The panel" + f": first {shown} of {len(sites):,}" * (shown < len(sites)),
        x_label="% of the target that it adds",
        names=list(sites["name"][:shown]),
        values=gains[:shown],
        colours=[POSITIVE] * shown,
        size=(480, max(340, height_for(shown))),
    )


def _on_plane(summary: PanelSummary, places: pd.DataFrame, is_picture: bool = False) -> Plot:
    """All columns in grey, and the panel's in red: the larger, the earlier they were chosen."""
    sites = summary.by_site
    y, x = places.to_numpy(float).T
    some = _evenly(len(x))
    series = [Series("points", x[some], y[some], NO_DATA, size=3)]
    thirds = np.array_split(np.arange(len(sites)), min(3, len(sites)))
    for size, ranks in zip((11, 8, 5), thirds, strict=False):
        at, label = (
            sites["index"].to_numpy()[ranks],
            " to ".join(map(str, np.unique(ranks[[0, -1]] + 1))),
        )
        series.append(
            Series(
                "points", x[at], y[at], POSITIVE, label, size, names=list(sites["name"].iloc[ranks])
            )
        )
    return Plot(
        title="The panel, in its order of use",
        x_label="" if is_picture else printable(places.columns[1]),
        y_label="" if is_picture else printable(places.columns[0]),
        x_ticks={} if is_picture else None,
        y_ticks={} if is_picture else None,
        series=series,
        is_map=places.columns[1] == "longitude",
        size=(340 if is_picture else 580, 340),
    )


def _evenly(count: int) -> Ints:
    """As many places as a chart holds. A fixed stride would draw stripes on a grid."""
    return np.random.default_rng(0).permutation(count)[:MOST_POINTS]
