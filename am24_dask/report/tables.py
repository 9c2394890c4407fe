"""A result as a table, for a terminal and for a notebook."""

from html import escape
from typing import Any

import numpy as np

from .charts import NEGATIVE, POSITIVE, printable
from .summary import Summary

_SHOWN = 20  # loadings of each component
_BAR = 12
_LIMITS = {
    "L0cons": "with a fixed number of columns",
    "L1cons": "with a limit on the sum of the loadings' sizes",
    "L0pen": "with a price on each column",
    "L1pen": "with a price on the loadings' sizes",
}


def as_text(summary: Summary) -> str:
    lines = [headline(summary)]
    for title, table, more in _sections(summary):
        names = [printable(name) for name in table["name"]]
        width, largest = max(map(len, names)), table["loading"].abs().max()
        lines += ["", title]
        for name, loading in zip(names, table["loading"], strict=True):
            bar = ("+" if loading > 0 else "-") * round(_BAR * abs(loading) / largest)
            lines.append(f"  {name:<{width}}  {loading:+.4f}  {bar}".rstrip())
        lines += [f"  {more}"] if more else []
    return "\n".join([*lines, "", *detection(summary), footnote(summary)])


def as_html(summary: Summary) -> str:
    sections = "".join(_section_html(summary, k) for k in range(len(summary.objective)))
    flow = "display:flex;flex-wrap:wrap;gap:0 2em"
    return (
        f"<div><p>{escape(headline(summary))}</p><div style='{flow}'>{sections}</div>"
        f"<p><small>{escape(' '.join([*detection(summary), footnote(summary)]))}</small></p></div>"
    )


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
    # The classes keep MathJax from reading a name with dollar signs as a formula.
    return (
        "<div class='tex2jax_ignore mathjax_ignore' style='max-width:24em'>"
        f"<p><b>{escape(title)}</b></p><table>{''.join(rows)}</table><p>{escape(more)}</p></div>"
    )


def headline(summary: Summary) -> str:
    count, p = summary.components.shape
    used = summary.loadings["index"].nunique()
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
    whole = summary.reconstructed_ratio
    return text if whole is None else f"{text} ({percent(whole[k])} reconstructed)"


def footnote(summary: Summary) -> str:
    aim = "variance" if summary.formulation.startswith("L2") else "absolute deviation"
    limit = _LIMITS[summary.formulation.partition("_")[2]]
    return (
        f"Maximized {aim} {limit} ({summary.formulation}), in {summary.seconds:.2f} s and "
        f"{summary.passes:.1f} reads. A read is one pass over the whole matrix."
    )


def detection(summary: Summary) -> list[str]:
    """A sentence on the components that a weakly correlated group could beat unseen, if any."""
    if not len(beatable := np.flatnonzero(summary.missable > 0)):
        return []
    *others, last = map(str, beatable)
    which = f"components {', '.join(others)} and {last}" if others else f"component {last}"
    if (limit := np.nanmax(summary.missable)) >= 1:
        return [f"With so few rows, the search may have missed a group that would beat {which}."]
    return [
        f"The search is nearly sure to find a group whose columns correlate by {limit:.2f} or "
        f"more. A weaker one may have been missed, and could beat {which}."
    ]


def cautions(summary: Summary) -> list[str]:
    """For a reader who has not seen the solve's notices."""
    return [f"Note: {printable(text, 600)}." for text in summary.findings] + detection(summary)


def confidence(summary: Summary, k: int) -> str:
    """How sure we are of component k."""
    facts = [certainty(summary, k)]
    if not summary.proved[k] and not summary.fitted_together:
        count = int((summary.starts["component"] == k).sum())
        facts.append(f"{summary.n_agreeing[k]} of {count} starts agree")
    facts += [] if summary.gamma is None else [f"gamma {summary.gamma[k]:.7g}"]
    facts += [] if summary.converged[k] else ["NOT CONVERGED"]
    return ", ".join(facts)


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
        share = shares(summary, k)
        facts = [f"{len(table):,} column{'s' * (len(table) > 1)}", share, confidence(summary, k)]
        more = f"and {len(table) - _SHOWN:,} smaller" if len(table) > _SHOWN else ""
        sections.append((f"Component {k}: {', '.join(facts)}", table[:_SHOWN], more))
    return sections
