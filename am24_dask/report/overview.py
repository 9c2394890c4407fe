"""The one picture of a result, and its scree plot."""

from collections.abc import Sequence

import numpy as np

from .charts import MUTED, NO_DATA, POSITIVE, Chart, Panels, Plot, Series, numbered
from .loadings import small_loadings
from .scores import Scores, scores_chart
from .summary import Summary
from .tables import percent

_COMPONENTS = 12  # that are drawn
_WIDTH = 1000  # pixels


def overview(summary: Summary, scores: Scores | None, shape: Sequence[int] | None = None) -> Panels:
    top = [_variance(summary), *([] if scores is None else [scores_chart(scores, height=300)])]
    shown = range(min(_COMPONENTS, len(summary.objective)))
    panels = small_loadings(summary, shown, shape)
    across = max(1, _WIDTH // max(panel.size[0] for panel in panels))
    rows = [panels[first : first + across] for first in range(0, len(panels), across)]
    more = len(summary.objective) - len(shown)
    return Panels([top, *rows], note=f"{more} more components are not drawn." * (more > 0))


def scree_chart(summary: Summary) -> Plot:
    whole = summary.reconstructed_ratio
    shares = 100 * (summary.variance_ratio if whole is None else whole)
    places = np.arange(len(shares))
    is_weak = np.array([verdict is False for verdict in summary.beats_chance])
    is_tested = any(verdict is not None for verdict in summary.beats_chance)
    kinds = {
        "stronger than chance" if is_tested else "each": (~is_weak, POSITIVE),
        "no stronger": (is_weak, NO_DATA),
    }
    series = [
        Series("columns", places[chosen], shares[chosen], colour, label, 0.8)
        for label, (chosen, colour) in kinds.items()
        if chosen.any()
    ]
    return Plot(
        title=f"Variance {'explained' if whole is None else 'reconstructed'}",
        x_label="component",
        y_label="% of the total",
        x_ticks=numbered(places[:: -(-len(places) // 15)]),
        series=[*series, Series("line", places, np.cumsum(shares), MUTED, "in all")],
    )


def _variance(summary: Summary) -> Chart:
    shares = {
        "explained": (summary.variance_ratio, POSITIVE),
        "ordinary PCA": (summary.pca_ratio, NO_DATA),
        "reconstructed": (summary.reconstructed_ratio, "#ef8a62"),
    }
    if summary.is_ordinary:
        shares = {"explained": shares["explained"]}
    known = {label: (ratio, hue) for label, (ratio, hue) in shares.items() if ratio is not None}
    title, explained = "Variance", summary.variance_ratio
    tallest = max(ratio.max() for ratio, _ in known.values())
    if "reconstructed" in known and explained.max() < tallest / 20:  # as on wide data
        title = f"Variance reconstructed (explained: {percent(explained.sum())} in all)"
        del known["explained"]
    places, width = np.arange(len(explained)), 0.8 / len(known)
    return Plot(
        title=title,
        x_label="component",
        y_label="% of the total",
        x_ticks=numbered(places[:: -(-len(places) // 15)]),
        series=[
            Series("columns", places - 0.4 + (k + 0.5) * width, 100 * ratio, hue, label, width)
            for k, (label, (ratio, hue)) in enumerate(known.items())
        ],
        size=(450, 300),
    )
