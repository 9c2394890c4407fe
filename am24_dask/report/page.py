"""The report: a page of HTML, or one figure."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from html import escape
from pathlib import Path
from typing import Any

from .charts import Panels, draw, printable
from .maps import region_of
from .search import convergence_chart, starts_chart
from .summary import Summary
from .tables import cautions, confidence, footnote, headline, shares

_STYLE = """
body { font: 15px/1.4 system-ui, sans-serif; color: #222; margin: 1.5em auto; max-width: 1040px }
h1 { font-size: 1.5em } summary { cursor: pointer; padding: .5em 0; font-weight: bold }
table { border-collapse: collapse; margin-bottom: 1em } .flow { display: flex; flex-wrap: wrap }
td, th { padding: .15em 1.2em .15em 0; text-align: left; vertical-align: top; border-bottom: 1px
solid #ddd }
"""
_NAMED, _SEARCHES = 8, 12  # columns in a row of the table; components whose starts are drawn


def report_page(summary: Summary, title: str, overview: Panels) -> str:
    starts = [starts_chart(summary, k) for k in range(min(_SEARCHES, len(summary.objective)))]
    searches = [draw(chart, "bokeh") for chart in (convergence_chart(summary), *starts)]
    from bokeh.embed import components
    from bokeh.resources import Resources

    script, (top, *search) = components([draw(overview, "bokeh"), *searches])
    notes = "".join(f"<p>{escape(text)}</p>" for text in cautions(summary))
    settings = {name: value for name, value in summary.settings.items() if value is not None}
    return (
        f"<!doctype html><html lang='en'><meta charset='utf-8'><title>{escape(title)}</title>"
        f"<style>{_STYLE}</style>{Resources(mode='inline', components=['bokeh']).render_js()}"
        f"<h1>Sparse PCA: {escape(title)}</h1><p>{escape(headline(summary))}</p>"
        f"{_table(('component', 'columns', 'variance', 'how sure'), _components(summary))}"
        f"{notes}{top}<p>{escape(footnote(summary))}</p>"
        f"<details><summary>The search</summary><div class='flow'>{''.join(search)}</div></details>"
        f"<details><summary>Options</summary>{_table((), settings.items())}</details>"
        f"{script}</html>"
    )


def write_figure(summary: Summary, title: str, overview: Panels, path: Path, form: str) -> None:
    from . import with_matplotlib

    heading = f"Sparse PCA: {printable(title, 100)}\n{headline(summary)}"
    lines = [
        f"Component {k}: {share}; {sure}." + f" {printable(where, 150)}." * bool(summary.grid)
        for k, where, share, sure in list(_components(summary))[:_SEARCHES]
    ]
    note = "\n".join([*lines, *cautions(summary), overview.note, footnote(summary)])
    with_matplotlib.save(replace(overview, heading=heading, note=note), path, form)


def _components(summary: Summary) -> Iterator[tuple[Any, ...]]:
    places = summary.grid.coordinates() if summary.grid else None
    for k, table in summary.loadings.groupby("component"):
        if places is not None and len(places.columns) > 1:
            region = region_of(places.iloc[table["index"].to_numpy()])
            columns = f"{len(table):,} cell{'s' * (len(table) > 1)} within {region}"
        else:
            more = f" and {len(table) - _NAMED:,} more" if len(table) > _NAMED else ""
            columns = ", ".join(table["name"][:_NAMED]) + more
        yield k, columns, shares(summary, k), confidence(summary, k)


def _table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = ["".join(f"<th>{name}</th>" for name in header)]
    lines += ["".join(f"<td>{escape(str(cell))}</td>" for cell in row) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
