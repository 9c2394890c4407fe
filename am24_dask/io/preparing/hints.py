"""Notices for data that is most likely not what the options take it for."""

from typing import Any

import numpy as np
from scipy import sparse

from ...core.arrays import Floats
from ...search.options import Options
from ...support.notices import hint
from ...tiles.sources import to_dask
from ..dataset import Dataset, describe_column

_CORNER = 64  # rows and columns that are looked at


def hint_at_covariance(array: Any, options: Options) -> None:
    if options.covariance or array.shape[0] != array.shape[1] or array.shape[0] < 3:
        return
    if isinstance(array, np.ndarray) or sparse.issparse(array):
        corner = array[:_CORNER, :_CORNER]
    else:
        corner = to_dask(array, merged=False)[:_CORNER, :_CORNER].compute()
    corner = corner.toarray() if sparse.issparse(corner) else corner
    if isinstance(corner, np.ndarray) and _could_be_covariances(corner.astype(float)):
        hint(
            "covariance",
            "the matrix is square and symmetric, like covariances or correlations, but its rows "
            "are taken as samples. Give covariance=True (--covariance) if it is one",
        )


def _could_be_covariances(block: Floats) -> bool:
    spread = np.sqrt(np.diag(block).clip(0))
    limit = np.outer(spread, spread)
    is_symmetric = (np.abs(block - block.T) <= 1e-5 * limit).all()
    return bool(is_symmetric and (np.abs(block) <= 1.001 * limit).all() and np.triu(block, 1).any())


def hint_at_scaling(data: Dataset, squares: Floats, options: Options) -> None:
    """For one or two columns that drown the rest, as a difference of units makes them."""
    live = squares[squares > 0]
    if options.scale or not options.center or options.feature_weight is not None or len(live) < 3:
        return
    two = np.partition(live, -2)[-2:]
    if two.sum() > 0.9 * live.sum() and two[1] > 25 * np.median(live):
        hint(
            "scale",
            f"{describe_column(data, int(squares.argmax()))} alone has {two[1] / live.sum():.1%} "
            "of the variance. If the columns have different units, give scale=True (--scale)",
        )
