"""Charts as plain data, which either back end can draw. Each has a bounded number of marks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib import import_module
from itertools import groupby
from typing import Any, Literal, TypeAlias

import numpy as np

from ..core.arrays import Floats
from ..support.notices import escaped

POSITIVE, NEGATIVE, MUTED, PALE, NO_DATA = "#b2182b", "#2166ac", "#777777", "#f7f7f7", "#bdbdbd"
MOST_POINTS = 20_000
_HUES = "1f77b4 ff7f0e 2ca02c d62728 9467bd 8c564b e377c2 7f7f7f bcbd22 17becf"
_TINTS = "aec7e8 ffbb78 98df8a ff9896 c5b0d5 c49c94 f7b6d2 c7c7c7 dbdb8d 9edae5"
COLOURS = tuple(f"#{code}" for code in f"{_HUES} {_TINTS}".split())  # Tableau's twenty
SHADES = "#440154", "#414487", "#2a788e", "#22a884", "#7ad151", "#fde725"  # viridis

Ticks: TypeAlias = dict[float, str]


@dataclass(frozen=True)
class Series:
    kind: Literal["line", "dashed", "steps", "points", "columns", "band"]
    x: Any
    y: Any
    colour: Any  # one, or one for each point
    label: str | None = None  # in the legend
    size: float = 6  # of points, in pixels; of columns, along x
    lower: Any = None  # the band reaches from here to y
    names: Sequence[str] | None = None  # of the points


@dataclass(frozen=True, kw_only=True)
class _Frame:
    title: str
    x_label: str = ""
    y_label: str = ""
    x_ticks: Ticks | None = None
    y_ticks: Ticks | None = None
    size: tuple[int, int] = (480, 320)  # width and height, in pixels


@dataclass(frozen=True, kw_only=True)
class Plot(_Frame):
    series: Sequence[Series]
    is_log_x: bool = False
    is_map: bool = False  # x and y are longitude and latitude
    least_span: float = 0.0  # of y, lest differences in the last digits fill the plot
    stripes: Sequence[tuple[float, float]] = ()  # shaded spans of x
    key: dict[str, str] | None = None  # the colour of each name, for a legend at the side


@dataclass(frozen=True, kw_only=True)
class Bars(_Frame):
    """Horizontal, from the top down."""

    names: Sequence[str]
    values: Floats
    colours: Sequence[str]
    limits: tuple[float, float] | None = None


@dataclass(frozen=True, kw_only=True)
class Image(_Frame):
    pixels: Any  # from the bottom row up; NaN where there is no data
    x: Floats  # the edges of the pixels, ascending
    y: Floats
    degrees: tuple[Floats, Floats] | None = None  # the pixels' longitudes and latitudes
    runs_down: bool = False  # y grows downwards, as pressure and depth do
    is_density: bool = False  # counts, and not loadings
    limit: float = 1.0  # the loading that has the darkest colour

    @property
    def marks(self) -> list[float]:
        """On the colour bar of loadings: zero, and a round number near each end."""
        unit = 10 ** np.floor(np.log10(self.limit))
        mark = float(f"{unit * (self.limit // unit):.1g}")
        return [-mark, 0.0, mark]


Chart: TypeAlias = Plot | Bars | Image


@dataclass(frozen=True)
class Panels:
    rows: Sequence[Sequence[Chart]]
    heading: str = ""
    note: str = ""


def draw(chart: Chart | Panels, backend: str, ax: Any = None) -> Any:
    """The back ends are optional and slow to import. An axis can only be Matplotlib's."""
    if backend not in ("bokeh", "matplotlib"):
        raise ValueError(f"backend must be 'bokeh' or 'matplotlib', not {backend!r}")
    if ax is None:
        return import_module(f"{__package__}.with_{backend}").draw(chart)
    return import_module(f"{__package__}.with_matplotlib").draw_on(chart, ax)


def by_sign(values: Any) -> list[str]:
    return [POSITIVE if value > 0 else NEGATIVE for value in values]


def numbered(values: Any) -> Ticks:
    return {int(value): f"{value:,}" for value in values}


def height_for(n_names: int) -> int:
    return 90 + 18 * max(2, n_names)


def shortened(names: Iterable[str], longest: int = 30) -> list[str]:
    """Names that would become the same keep the places where they differ from the others."""
    names = list(map(escaped, names))
    cut = [printable(name, longest) for name in names]
    return [
        _distinguished(name, set(names) - {name}, longest) if cut.count(short) > 1 else short
        for name, short in zip(names, cut, strict=True)
    ]


def _distinguished(name: str, others: set[str], longest: int) -> str:
    """The words at which it parts from the others, and as much of its beginning as then fits."""
    kept = np.zeros(len(name), bool)
    for place in {_shared_length(name, other) for other in others}:
        begin, end = name.rfind(" ", 0, place) + 1, f"{name}  ".find(" ", place + 1)
        kept[max(begin, place - 6) : min(end, place + 10)] = True

    def beginning_with(count: int) -> str:
        runs = groupby(range(len(name)), lambda k: k < count or kept[k])
        return "".join("".join(name[k] for k in run) if shows else "…" for shows, run in runs)

    fitting = (text for text in map(beginning_with, range(longest, 0, -1)) if len(text) <= longest)
    return next(fitting, printable(beginning_with(0), 2 * longest))


def _shared_length(name: str, other: str) -> int:
    differences = (k for k, (a, b) in enumerate(zip(name, other, strict=False)) if a != b)
    return next(differences, min(len(name), len(other)))


def printable(name: str, longest: int = 48) -> str:
    """A name from a file must not steer the terminal, nor crowd out a figure."""
    name = escaped(name)
    return name if len(name) <= longest else name[: longest - 1] + "…"
