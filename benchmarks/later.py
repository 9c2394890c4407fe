"""Each of twelve components of real data, against `yardstick` on the same deflated matrix.

Every solve has another seed. With --known, the yardstick's answers are kept in that file.
"""

import argparse
import json
import warnings
import zlib
from itertools import count
from pathlib import Path

import numpy as np

import am24_dask as am

from .tools import reference_matrix
from .yardstick import Covariances, best_variance

NAMES = "faces", "kos", "ap", "golub", "hapmap", "pbmc"
SIZES, COMPONENTS = (5, 7, 20, 50), 12


def shares(C, result, s, name, known):
    """Of the yardstick's variance, for each component."""
    C.restore()
    found, key = [], f"{name} {s}"
    for k, variance in enumerate(result.explained_variance):
        if key not in known:
            known[key] = best_variance(C, s)
        found.append(variance / known[key])
        x = result.components[[k]]
        C.deflate(x.indices, x.data)
        key += f" {zlib.crc32(x.indices.astype(np.int64).data):x}"
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=NAMES)
    parser.add_argument("--known", type=Path)
    parser.add_argument("--seed", type=int, default=0, help="of the first solve")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    file, seeds, every = arguments.known, count(arguments.seed), []
    known = json.loads(file.read_text()) if file and file.exists() else {}
    for name in arguments.names:
        A = reference_matrix(name)
        for scale in (False, True):
            C, label = (
                Covariances(A.toarray() if name == "pbmc" else A, scale),
                name + " scaled" * scale,
            )
            for s in SIZES:
                options = {"n_nonzero": s, "scale": scale, "missing": "mean", "progress": False}
                result = am.solve(A, n_components=COMPONENTS, random_state=next(seeds), **options)
                every += (found := shares(C, result, s, label, known))
                print(
                    f"{label}, s={s}: {min(found):.4f} to {max(found):.4f}, "
                    f"{np.sum(np.array(found) < 0.995)} under 99.5%; {result.seconds:.2f} s",
                    flush=True,
                )
            if file:
                file.write_text(json.dumps(known))
    print(
        f"{np.sum(np.array(every) >= 0.995)} of {len(every)} components have 99.5% of the "
        f"yardstick's variance; the worst has {min(every):.2%}, and the best {max(every):.2%}"
    )
