"""A result as a table, for a terminal and for a notebook."""

from html import escape
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..result import Result

_SHOWN = 20  # loadings of each component
_BAR = 12


def as_text(result: "Result") -> str:
    lines = [headline(result)]
    for title, table, more in _sections(result):
        names = [_printable(name) for name in table["name"]]
        width, largest = max(map(len, names)), table["loading"].abs().max()
        lines += ["", title]
        for name, loading in zip(names, table["loading"], strict=True):
            bar = ("+" if loading > 0 else "-") * round(_BAR * abs(loading) / largest)
            lines.append(f"  {name:<{width}}  {loading:+.4f}  {bar}".rstrip())
        lines += [f"  {more}"] if more else []
    return "\n".join(lines)


def as_html(result: "Result") -> str:
    sections = "".join(section_html(result, k) for k in range(len(result.objective)))
    flow = "display:flex;flex-wrap:wrap;gap:0 2em"
    return f"<div><p>{escape(headline(result))}</p><div style='{flow}'>{sections}</div></div>"


def section_html(result: "Result", component: int) -> str:
    title, table, more = _sections(result)[component]
    largest, rows = table["loading"].abs().max(), []
    for name, loading in zip(table["name"], table["loading"], strict=True):
        colour = "#b2182b" if loading > 0 else "#2166ac"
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


def headline(result: "Result") -> str:
    count, p = result.components.shape
    return (
        f"{result.options['formulation']} on {p:,} columns: {count} component{'s' * (count > 1)}, "
        f"{result.explained_variance_ratio.sum():.2%} of the variance "
        f"({result.passes:.1f} sweeps, {result.seconds:.2f} s)"
    )


def _sections(result: "Result") -> list[tuple[str, Any, str]]:
    sections = []
    for k, table in result.to_frame().groupby("component"):
        facts = [
            f"{len(table):,} nonzero",
            f"{result.explained_variance_ratio[k]:.2%} of the variance",
            f"objective {result.objective[k]:.7g} (bound {result.upper_bound[k]:.7g})",
        ]
        facts += [] if result.gamma is None else [f"gamma {result.gamma[k]:.7g}"]
        facts += [] if result.converged[k] else ["NOT CONVERGED"]
        more = f"and {len(table) - _SHOWN:,} smaller" if len(table) > _SHOWN else ""
        sections.append((f"Component {k}: {', '.join(facts)}", table[:_SHOWN], more))
    return sections


def _printable(name: str) -> str:
    """A name from a file must not steer the terminal."""
    name = name if name.isprintable() else repr(name)[1:-1]
    return name if len(name) <= 48 else name[:47] + "…"
