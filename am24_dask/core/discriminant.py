"""From the fitted indicators of some labels to scores, of which the largest names the label.

The largest indicator itself would hide a class that lies between two others, and a rare one. So the
indicators go through Fisher's linear discriminant (Hastie, Tibshirani and Buja 1994).
"""

import numpy as np

from .arrays import Floats

_LEAST_SPREAD = 1e-6  # within the classes, as a share of the whole; they may be fitted exactly


def discriminant(fitted: Floats, indicators: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """A matrix and an offset. Both arguments have a row for each label."""
    masses = indicators @ weights
    mean = fitted @ weights / weights.sum()
    centred = fitted - mean[:, None]
    centres = (indicators * weights) @ centred.T / masses[:, None]
    within = centred - centres.T @ indicators
    spread = (within * weights) @ within.T + _LEAST_SPREAD * (centred * weights) @ centred.T
    matrix = centres @ np.linalg.pinv(spread / weights.sum(), 1e-10, hermitian=True)
    return matrix, np.log(masses) - np.vecdot(matrix, centres / 2 + mean)
