"""Each component of the wide .bed, over several draws of the signatures, against the best draw.

The signatures depend on no seed, so other seeds alone would hide what one draw of them misses.
"""

import argparse
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np

import am24_dask as am
from am24_dask.kernels import sketching

from .fields import FILES, SNPS
from .tools import scratch

QUESTIONS = (20, 4), (50, 2), (50, 10), (100, 4), (200, 4)  # s, and the components


def variances(data, s, n_components, draw):
    def other_signs(seed, numbers, signs=sketching.random_signs):
        return signs(seed + 10 * draw, numbers)

    options = SNPS | {"n_nonzero": s, "n_components": n_components, "random_state": draw}
    with patch.object(sketching, "random_signs", other_signs):
        return am.solve(data, progress=False, **options).explained_variance


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=Path, help="a directory to keep the file in")
    parser.add_argument("--draws", type=int, default=8)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    with scratch() as temporary:
        if not (file := (arguments.files or temporary) / "wide.bed").exists():
            FILES[file.name](file)
        data = am.open_matrix(file)
        for s, count in QUESTIONS:
            found = np.array([variances(data, s, count, draw) for draw in range(arguments.draws)])
            shares = found / found.max(axis=0)
            print(
                f"{count} components of {s}: {np.sum(shares < 0.99)} of {shares.size} are under "
                f"99% of the best draw, and the worst has {shares.min():.1%}",
                flush=True,
            )
