"""The total variance of new data, against which the estimator scores its components."""

from contextlib import closing
from typing import Any

from ..core.arrays import Floats
from ..core.corrections import Corrections
from ..core.moments import Preparation
from ..core.variances import Variance
from ..first_read.prepare import survey
from ..tiles.meter import Meter
from ..tiles.placement import tiles_of
from ..tiles.sources import source_of
from ..tiles.workers import active_client


def sum_of_squares(
    array: Any, origin: Floats, fill: Floats | None, weights: Floats | None
) -> Floats:
    """Σ w (a − origin)² for each column, with ``fill`` for what is missing."""
    source = source_of(array, may_be_packed=True)
    client = None if source.in_memory else active_client()
    how = Preparation(Variance.L2, center=True, scale=False, fill_missing=fill is not None)
    with closing(tiles_of(source, client, None, Meter())) as tiles:
        found = survey(tiles, how, Corrections(weights).rows).moments
    mass = array.shape[0] if weights is None else weights.sum()
    gaps = 0 if fill is None else (mass - found.count) * (fill - origin) ** 2
    return found.spread + found.count * (found.mean - origin) ** 2 + gaps
