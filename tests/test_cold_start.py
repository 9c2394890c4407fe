"""With nothing in Numba's cache, a small table is solved without compiling."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import am24_dask as am
from tests.oracles import correlated

SCRIPT = """
import json, sys, warnings
import numpy as np, am24_dask as am
from am24_dask.support import compiling
from tests.test_cold_start import A, CASES
warnings.simplefilter("error", RuntimeWarning)
compiling._PATIENCE, before = 1e9, np.random.get_state()[1].tolist()
print(json.dumps([am.solve(A, **options).objective.tolist() for options in CASES]))
assert np.random.get_state()[1].tolist() == before
"""
A = correlated(20, 7)
A[3, 2], A[:, 5] = np.nan, 1
COMMON = {"n_nonzero": 3, "n_components": 2, "missing": "mean", "n_starts": 4, "random_state": 0}
CASES = [COMMON | {"formulation": k, "nonnegative": k % 3 == 0} for k in range(1, 9)]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_plain_python_gives_what_the_compiled_kernels_do(tmp_path, monkeypatch):
    monkeypatch.setattr("am24_dask.support.compiling._PATIENCE", -1)
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    root = __file__.rpartition("tests")[0]
    output = subprocess.check_output([sys.executable, "-c", SCRIPT], env=settings, cwd=root)
    assert not list(tmp_path.rglob("*.nbc"))
    expected = [am.solve(A, **options).objective for options in CASES]
    np.testing.assert_allclose(json.loads(output), expected, rtol=1e-6)
