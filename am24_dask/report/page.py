"""The report: a page of HTML, or one figure."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from html import escape
from pathlib import Path
from typing import Any

from .charts import Chart, Panels, draw, printable
from .maps import region_of
from .panels import PanelSummary, panel_chart, panel_headline, panel_html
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
FIGURES = "pdf", "png", "svg"
_NAMED, _SEARCHES = 8, 12  # columns in a row of the table; components whose starts are drawn


def report_page(summary: Summary, title: str, overview: Panels) -> str:
    starts = [starts_chart(summary, k) for k in range(min(_SEARCHES, len(summary.objective)))]
    script, (top, *search) = _embedded([overview, convergence_chart(summary), *starts])
    notes = "".join(f"<p>{escape(text)}</p>" for text in cautions(summary))
    settings = {name: value for name, value in summary.settings.items() if value is not None}
    body = (
        f"<h1>{_kind(summary)}: {escape(title)}</h1><p>{escape(headline(summary))}</p>"
        f"{_table(('component', 'columns', 'variance', 'how sure'), _components(summary))}"
        f"{notes}{top}<p>{escape(footnote(summary))}</p>"
        f"<details><summary>The search</summary><div class='flow'>{''.join(search)}</div></details>"
        f"<details><summary>Options</summary>{_table((), settings.items())}</details>"
    )
    return _page(title, body + script)


def write_panel_report(
    summary: PanelSummary, title: str, shape: Sequence[int] | None, path: Path, form: str
) -> None:
    chart = panel_chart(summary, shape)
    if form in FIGURES:
        from . import with_matplotlib

        heading = f"Panel: {printable(title, 100)}\n{panel_headline(summary)}"
        with_matplotlib.save(replace(chart, heading=heading), path, form)
    else:
        script, (figure,) = _embedded([chart])
        body = f"<h1>Panel: {escape(title)}</h1>{figure}{panel_html(summary)}{script}"
        path.write_text(_page(title, body), encoding="utf-8")


def _embedded(charts: Sequence[Chart | Panels]) -> Any:
    """A script, and the element in which it draws each."""
    figures = [draw(chart, "bokeh") for chart in charts]
    from bokeh.embed import components

    return components(figures)


def _page(title: str, body: str) -> str:
    from bokeh.resources import Resources

    return (
        f"<!doctype html><html lang='en'><meta charset='utf-8'><title>{escape(title)}</title>"
        f"<style>{_STYLE}</style>{Resources(mode='inline', components=['bokeh']).render_js()}"
        f"{body}</html>"
    )


def write_figure(summary: Summary, title: str, overview: Panels, path: Path, form: str) -> None:
    from . import with_matplotlib

    heading = f"{_kind(summary)}: {printable(title, 100)}\n{headline(summary)}"
    lines = [
        f"Component {k}: {share}; {sure}." + f" {printable(where, 150)}." * bool(summary.grid)
        for k, where, share, sure in list(_components(summary))[:_SEARCHES]
    ]
    note = "\n".join([*lines, *cautions(summary), overview.note, footnote(summary)])
    with_matplotlib.save(replace(overview, heading=heading, note=note), path, form)


def _kind(summary: Summary) -> str:
    return "PCA" if summary.is_ordinary else "Sparse PCA"


def _components(summary: Summary) -> Iterator[tuple[Any, ...]]:
    places = summary.grid.coordinates() if summary.grid else None
    for k, table in summary.loadings.groupby("component"):
        size = int(summary.sizes[k])
        if summary.is_ordinary:
            columns = "all"
        elif places is not None and len(places.columns) > 1:
            region = region_of(places.iloc[table["index"].to_numpy()])
            columns = f"{size:,} cell{'s' * (size > 1)} within {region}"
        else:
            more = f" and {size - _NAMED:,} more" if size > _NAMED else ""
            columns = ", ".join(table["name"][:_NAMED]) + more
        yield k, columns, shares(summary, k), confidence(summary, k)


def _table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = ["".join(f"<th>{name}</th>" for name in header)]
    lines += ["".join(f"<td>{escape(str(cell))}</td>" for cell in row) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
