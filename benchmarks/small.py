"""Small matrices in memory, here and in another checkout. The two take turns, so that whatever else
the machine is doing slows both alike. A case that takes the other under 50 ms is not in the mean.
"""

import argparse
import json
import os
import subprocess
import sys
from itertools import product
from pathlib import Path

import numpy as np
from scipy import sparse, stats

from .tools import reference_matrix, reference_rows, scratch

_NOTICEABLE = 0.05  # seconds

# It uses only what every release has.
_SOLVER = """
import functools, json, sys, time, warnings
import numpy as np, am24_dask as am
from scipy import sparse
warnings.simplefilter("ignore")
load = functools.cache(lambda file: (sparse.load_npz if file.endswith("z") else np.load)(file))
for line in sys.stdin:
    file, options = json.loads(line)
    A, began = load(file), time.perf_counter()
    result = am.solve(A, progress=False, **options)
    print(json.dumps([time.perf_counter() - began, result.objective.sum()]), flush=True)
"""


def cases():
    for name, A, options, _ in reference_rows():
        yield name, A, options
    for (name, scale), s in product((("faces", False), ("golub", True), ("kos", False)), (5, 50)):
        yield name, reference_matrix(name), {"n_nonzero": s, "n_components": 5, "scale": scale}


def saved(A, stem):
    if isinstance(A, np.ndarray):
        np.save(stem, A)
        return f"{stem}.npy"
    sparse.save_npz(stem, sparse.csr_array(np.asarray(A)))
    return f"{stem}.npz"


def solver(checkout):
    process = subprocess.Popen(
        [sys.executable, "-c", _SOLVER],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        cwd=checkout,
        env=os.environ | {"PYTHONPATH": str(checkout)},
    )

    def solve(file, options):
        print(json.dumps([file, options]), file=process.stdin, flush=True)
        return json.loads(process.stdout.readline())

    return solve


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, help="another checkout")
    if (other := parser.parse_args().against) is None:
        print("skipped: name another checkout with --against")
        sys.exit(0)
    here, ratios, files = Path(__file__).parents[1], [], {}
    solvers = solver(here), solver(other.resolve())
    with scratch() as folder:
        for name, A, options in cases():
            file = files.get(name) or files.setdefault(name, saved(A, folder / name))
            runs = [[one(file, options | {"random_state": k}) for one in solvers] for k in range(6)]
            (ours, found), (theirs, known) = np.median(runs[1:], axis=0)
            ratios += [ours / theirs] * (theirs >= _NOTICEABLE).item()
            print(
                f"{name} {options.get('formulation', 'five')} s={options['n_nonzero']}: "
                f"{1e3 * ours:.0f} ms against {1e3 * theirs:.0f} ms, {ours / theirs:.2f}×; "
                f"objective {found / known:.5f}",
                flush=True,
            )
    print(
        f"{len(ratios)} cases: {stats.gmean(ratios):.2f}× the time in the geometric mean, "
        f"and at most {max(ratios):.2f}×"
    )
