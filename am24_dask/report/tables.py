"""A result as a table, for a terminal and for a notebook."""

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np

from .charts import NEGATIVE, POSITIVE, printable, shortened
from .summary import Summary

_SHOWN = 20  # loadings of each component
_BAR = 12
_MANY, _NAMED = 8, 3  # components, that get a row each and no section; columns named in that row
_APART = 1.1  # the ratio of the two shares, from which on the summary tells them apart
_ANSWERS = {True: "yes", False: "no", None: "not tested"}
_NO_MATH = "tex2jax_ignore mathjax_ignore"  # or a name with dollar signs is read as a formula
_LIMITS = {
    "L0cons": "with a fixed number of columns",
    "L1cons": "with a limit on the sum of the loadings' sizes",
    "L0pen": "with a price on each column",
    "L1pen": "with a price on the loadings' sizes",
}


def as_text(summary: Summary) -> str:
    lines = [headline(summary)]
    if len(summary.objective) >= _MANY:
        return "\n".join([*lines, "", *aligned(_overview(summary)), "", *_closing(summary)])
    for title, table, more in _sections(summary):
        names = [printable(name) for name in table["name"]]
        width, largest = max(map(len, names)), table["loading"].abs().max()
        lines += ["", title]
        for name, loading in zip(names, table["loading"], strict=True):
            bar = ("+" if loading > 0 else "-") * round(_BAR * abs(loading) / largest)
            lines.append(f"  {name:<{width}}  {loading:+.4f}  {bar}".rstrip())
        lines += [f"  {more}"] if more else []
    return "\n".join([*lines, "", *_closing(summary)])


def as_html(summary: Summary) -> str:
    if len(summary.objective) >= _MANY:
        sections = table_html(_overview(summary))
    else:
        sections = "".join(_section_html(summary, k) for k in range(len(summary.objective)))
    flow = "display:flex;flex-wrap:wrap;gap:0 2em"
    return (
        f"<div><p>{escape(headline(summary))}</p><div style='{flow}'>{sections}</div>"
        f"<p><small>{escape(' '.join(_closing(summary)))}</small></p></div>"
    )


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """The lines of a table whose first row is its header."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def table_html(rows: Sequence[Sequence[str]]) -> str:
    tags = ["th", *["td"] * (len(rows) - 1)]
    lines = (
        "".join(f"<{tag} style='text-align:left'>{escape(cell)}</{tag}>" for cell in row)
        for tag, row in zip(tags, rows, strict=True)
    )
    return f"<table class='{_NO_MATH}'>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"


def _overview(summary: Summary) -> list[list[str]]:
    """A row for each component, with the names of its largest loadings."""
    whole, count = summary.reconstructed_ratio, len(summary.objective)
    largest = summary.loadings.groupby("component")["name"]
    table = {
        "component": map(str, range(count)),
        "columns": (f"{size:,}" for size in summary.sizes),
        "explains": map(percent, summary.variance_ratio),
        "reconstructs": None if whole is None or summary.is_ordinary else map(percent, whole),
        "in all": map(percent, np.cumsum(summary.variance_ratio if whole is None else whole)),
        "beats chance": (_ANSWERS[verdict] for verdict in summary.beats_chance),
        "how sure": (_briefly(summary, k) for k in range(count)),
        "largest loadings": ("; ".join(shortened(names[:_NAMED], 24)) for _, names in largest),
    }
    columns = ([name, *cells] for name, cells in table.items() if cells is not None)
    return [list(row) for row in zip(*columns, strict=True)]


def _briefly(summary: Summary, k: int) -> str:
    if not summary.converged[k]:
        return "NOT CONVERGED"
    return _agreement(summary, k) or certainty(summary, k)


def _closing(summary: Summary) -> list[str]:
    return [*detection(summary), *two_shares(summary), footnote(summary)]


def two_shares(summary: Summary) -> list[str]:
    """Which is which, where they differ."""
    whole = summary.reconstructed_ratio
    if whole is None or whole.sum() < _APART * summary.variance_ratio.sum():
        return []
    return [
        "Explained: the variance of the scores, about what inverse_transform(scores) gives back.",
        "Reconstructed: that of all columns regressed on the scores, which it gives with "
        "fitted_to=A.",
    ]


def _section_html(summary: Summary, component: int) -> str:
    title, table, more = _sections(summary)[component]
    largest, rows = table["loading"].abs().max(), []
    for name, loading in zip(table["name"], table["loading"], strict=True):
        colour = POSITIVE if loading > 0 else NEGATIVE
        bar = f"height:.7em;width:{6 * abs(loading) / largest:.2f}em;background:{colour}"
        rows.append(
            f"<tr><td style='text-align:left'>{escape(name)}</td>"
            f"<td style='text-align:right'>{loading:+.4f}</td>"
            f"<td><div style='{bar}'></div></td></tr>"
        )
    return (
        f"<div class='{_NO_MATH}' style='max-width:24em'>"
        f"<p><b>{escape(title)}</b></p><table>{''.join(rows)}</table><p>{escape(more)}</p></div>"
    )


def headline(summary: Summary) -> str:
    count, p = summary.components.shape
    if summary.is_ordinary:
        return (
            f"{count} ordinary component{'s' * (count > 1)} of {p:,} columns "
            f"explain{'s' * (count == 1)} {percent(summary.variance_ratio.sum())} of the variance."
        )
    used = len(np.unique(summary.components.indices))
    text = (
        f"{used:,} of {p:,} columns, in {count} component{'s' * (count > 1)}, "
        f"explain{'s' * (used == 1)} {percent(summary.variance_ratio.sum())} of the variance"
    )
    if summary.reconstructed_ratio is not None:
        text += f", and reconstruct{'s' * (used == 1)} {percent(summary.reconstructed_ratio.sum())}"
    if summary.pca_ratio is not None:
        text += f" (ordinary PCA, with all columns: {percent(summary.pca_ratio.sum())})"
    return f"{text}."


def percent(share: float) -> str:
    """With two decimals, or as many as two digits need."""
    decimals = 2 if share <= 0 else max(2, -1 - int(np.floor(np.log10(share))))
    return f"{share:.{decimals}%}" if decimals < 8 else f"{100 * share:.1e}%"


def shares(summary: Summary, k: int) -> str:
    text = f"{percent(summary.variance_ratio[k])} of the variance"
    whole = None if summary.is_ordinary else summary.reconstructed_ratio
    return text if whole is None else f"{text} ({percent(whole[k])} reconstructed)"


def footnote(summary: Summary) -> str:
    aim = "variance" if summary.formulation.startswith("L2") else "absolute deviation"
    limit = _LIMITS[summary.formulation.partition("_")[2]]
    limit = "with all columns" if summary.is_ordinary else limit
    cost = reads_in_words(summary.seconds, summary.passes)
    return f"Maximized {aim} {limit} ({summary.formulation}), {cost}"


def reads_in_words(seconds: float, passes: float) -> str:
    return f"in {seconds:.2f} s and {passes:.1f} reads. A read is one pass over the whole matrix."


def detection(summary: Summary) -> list[str]:
    """A sentence on the components that a weakly correlated group could beat unseen, if any."""
    if not len(beatable := np.flatnonzero(summary.missable > 0)):
        return []
    *others, last = map(str, beatable)
    which = f"components {', '.join(others)} and {last}" if others else f"component {last}"
    if (limit := np.nanmax(summary.missable)) >= 1:
        return [f"With so few rows, the search may have missed a group that would beat {which}."]
    return [
        f"The search is nearly sure to find a group of such a size whose columns correlate by "
        f"{limit:.2f} or more. A weaker one may have been missed, and could beat {which}."
    ]


def cautions(summary: Summary) -> list[str]:
    """For a reader who has not seen the solve's notices."""
    notes = [f"Note: {printable(text, 600)}." for text in summary.findings]
    return notes + detection(summary) + two_shares(summary)


def confidence(summary: Summary, k: int) -> str:
    """How sure we are of component k."""
    facts = [certainty(summary, k), _agreement(summary, k)]
    facts += ["no stronger than chance"] * (summary.beats_chance[k] is False)
    facts += [] if summary.gamma is None else [f"gamma {summary.gamma[k]:.7g}"]
    facts += [] if summary.converged[k] else ["NOT CONVERGED"]
    return ", ".join(filter(None, facts))


def _agreement(summary: Summary, k: int) -> str:
    if summary.proved[k] or summary.fitted_together or summary.is_ordinary:
        return ""
    count = int((summary.starts["component"] == k).sum())
    return f"{summary.n_agreeing[k]} of {count} starts agree"


def certainty(summary: Summary, k: int) -> str:
    if summary.proved[k]:
        return "proved optimal"
    if summary.fitted_together:
        return "fitted together"
    power = 2 if summary.formulation in ("L2var_L0cons", "L2var_L1cons") else 1  # to a variance
    share = (max(summary.objective[k], 0) / summary.upper_bound[k]) ** power
    return f"at least {np.floor(1000 * share) / 10:.1f}% of the best possible"


def _sections(summary: Summary) -> list[tuple[str, Any, str]]:
    sections = []
    for k, table in summary.loadings.groupby("component"):
        share, size = shares(summary, k), int(summary.sizes[k])
        facts = [f"{size:,} column{'s' * (size > 1)}", share, confidence(summary, k)]
        more = f"and {size - _SHOWN:,} smaller" if size > _SHOWN else ""
        sections.append((f"Component {k}: {', '.join(facts)}", table[:_SHOWN], more))
    return sections
