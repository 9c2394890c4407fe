"""Charts of scores: against time, or against each other."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Floats, Ints
from ..io.times import years
from .charts import (
    COLOURS,
    MOST_POINTS,
    NEGATIVE,
    NO_DATA,
    SHADES,
    Chart,
    Image,
    Plot,
    Series,
    numbered,
    printable,
)

_BINS, _SPANS = 200, 1000
_OVERLAID, _LINES = 2, 12  # components that share a scale; that are drawn at all


class Scores(NamedTuple):
    values: Floats  # rows × components
    labels: Any
    times: pd.Series | None


def scores_chart(scores: Scores, kind: str = "auto", height: int = 420) -> Chart:
    if kind not in ("auto", "points"):
        raise ValueError(f"kind must be 'auto' or 'points', not {kind!r}")
    values, labels, times = scores
    is_series = times is not None and times.notna().all() and times.is_unique
    if kind == "auto" and labels is None and is_series:
        return _against_time(values, times, height)
    if values.shape[1] == 1:
        x, y, names = np.arange(len(values), dtype=float), values[:, 0], ("row", "component 0")
    else:
        x, y, names = values[:, 0], values[:, 1], ("component 0", "component 1")
    frame: dict[str, Any] = {"x_label": names[0], "y_label": names[1], "size": (540, height)}
    if len(x) > MOST_POINTS and labels is None:
        counts, across, up = np.histogram2d(x, y, _BINS)
        pixels = np.where(counts > 0, counts, np.nan).T.astype(np.float32)
        title = f"Scores: the density of {len(x):,} rows"
        return Image(title=title, pixels=pixels, x=across, y=up, is_density=True, **frame)
    rows = np.sort(np.random.default_rng(0).choice(len(x), min(len(x), MOST_POINTS), replace=False))
    title = "Scores" + f" of {len(rows):,} random rows" * (len(rows) < len(x))
    size = 6 if len(rows) < 1000 else 4
    if labels is None:
        points = Series("points", x[rows], y[rows], NEGATIVE, size=size)
        return Plot(title=title, series=[points], **frame)
    return _coloured(
        title, Series("points", x[rows], y[rows], None, size=size), labels, rows, frame
    )


def _coloured(title: str, points: Series, labels: Any, rows: Ints, frame: dict[str, Any]) -> Plot:
    """Many different numbers are put in ranges. A row without a label is grey."""
    own, palette = pd.Series(labels).iloc[rows].reset_index(drop=True), COLOURS
    if own.dtype.kind in "iuf" and own.nunique() > len(COLOURS):
        own, palette = _in_ranges(own.astype(float)), SHADES
    codes, kinds = pd.factorize(own, sort=True)
    hues = np.array([*np.resize(palette, len(kinds)), NO_DATA])
    names = [str(kind).removesuffix(".0" * isinstance(kind, float)) for kind in kinds]
    names = [printable(name, 200) for name in names] + ["no label"]
    points = replace(points, colour=hues[codes].tolist(), names=[names[code] for code in codes])
    if len(kinds) > len(COLOURS):
        return Plot(title=f"{title}; {len(kinds):,} labels share colours", series=[points], **frame)
    key = dict(zip(names[: len(kinds) + (codes.min() < 0)], hues.tolist(), strict=False))
    frame["size"] = 540, max(frame["size"][1], 70 + 17 * len(key))
    return Plot(title=title, series=[points], key=key, **frame)


def _in_ranges(numbers: pd.Series) -> pd.Series:
    """Each has as many different values. The lowest stands alone if it is very common, as the zero
    of a marker gene is.
    """
    codes, kinds = pd.factorize(numbers, sort=True)
    values, alone = kinds.to_numpy(), int(np.mean(codes == 0) > 1 / len(SHADES))
    parts = [values[:1]] * alone + np.array_split(values[alone:], len(SHADES) - alone)
    ends = [dict.fromkeys(part[[0, -1]]) for part in parts]
    for digits in range(9 if (values == values.round()).all() else 4, 18):
        if len({f"{end:.{digits}g}" for pair in ends for end in pair}) == sum(map(len, ends)):
            break
    names = [" to ".join(f"{end:.{digits}g}" for end in pair) for pair in ends]
    range_of = np.r_[np.repeat(np.arange(len(parts)), list(map(len, parts))), -1]
    return pd.Series(pd.Categorical.from_codes(range_of[codes], names))


def _against_time(values: Floats, times: pd.Series, height: int) -> Plot:
    """More than a few lines are stacked, each on a scale of its own."""
    is_dated = times.dtype.kind == "M"
    when = times.dt.tz_localize(None).to_numpy() if is_dated else 1970 + years(times)
    order, count = np.argsort(when), min(values.shape[1], _LINES)
    is_stacked, series, gaps = count > _OVERLAID, [], _gaps(when[order])
    for k in range(count):
        shown = np.union1d(_extremes(values[order, k]), np.r_[gaps - 1, gaps])
        x, y = when[order[shown]], values[order[shown], k]
        if is_stacked:
            y = 0.9 * (y - (y.min() + y.max()) / 2) / (np.ptp(y) or 1) - k
        label = None if is_stacked else f"component {k}"
        breaks = shown.searchsorted(gaps)
        x, y = np.insert(x, breaks, x[breaks]), np.insert(y, breaks, np.nan)
        series.append(Series("line", x, y, COLOURS[k % 10], label))
    some = f"The first {count} of {values.shape[1]} scores" if count < values.shape[1] else "Scores"
    return Plot(
        title=some + ", each on its own scale" * is_stacked,
        x_label="time" if is_dated else "year",
        y_label="component" if is_stacked else "score",
        y_ticks={-k: name for k, name in numbered(range(count)).items()} if is_stacked else None,
        series=series,
        size=(540, max(height, 90 + 30 * count)),
    )


def _gaps(times: Any) -> Ints:
    """The times after a long pause. A lone time stays joined, or it would not show."""
    steps = np.diff(times).astype(float)
    if not len(steps):
        return np.zeros(0, np.intp)
    is_long = np.r_[True, steps > max(5 * np.median(steps), steps.sum() / 100), True]
    return 1 + np.flatnonzero(is_long[1:-1] & ~is_long[:-2] & ~is_long[2:])


def _extremes(line: Floats) -> Ints:
    """The lowest and highest point of each short span, which look the same as all of them."""
    if len(line) <= 2 * _SPANS:
        return np.arange(len(line))
    spans = np.array_split(np.arange(len(line)), _SPANS)
    return np.unique([span[[line[span].argmin(), line[span].argmax()]] for span in spans])
