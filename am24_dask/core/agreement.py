"""How many starts agree on an answer."""

import numpy as np

from .arrays import Floats

AGREEMENT = 1e-3


def count_agreeing(objectives: Floats, best: float) -> int:
    """Those that ended within 0.1% of the answer's objective."""
    return int(np.count_nonzero(np.abs(objectives - best) <= AGREEMENT * abs(best)))
