"""What a release wrote must open in every later one. Never make the fixtures again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import am24_dask as am
from tests.oracles import assert_same

FIXTURES = Path(__file__).parents[1] / "fixtures"
A = (np.arange(48.0).reshape(8, 6) ** 2) % 11
FRAME = pd.DataFrame(A, list("stuvwxyz"), ["a", "é", "=1+1", "d", "e", "f"])
OPTIONS = {"formulation": 5, "n_nonzero": 2, "n_components": 2, "random_state": 0, "n_starts": 4}


def test_a_version_1_result():
    result = am.load(FIXTURES / "result-v1.am24")
    scores = (A - A.mean(axis=0)) @ result.components.T
    np.testing.assert_allclose(result.transform(FRAME), scores)
    np.testing.assert_allclose(result.explained_variance, np.diag(np.linalg.qr(scores)[1]) ** 2 / 7)
    assert (list(result.feature_names), list(result.row_names)) == (list(FRAME), list(FRAME.index))
    assert (result.options["random_state"], result.version, len(result.starts)) == (0, "0.1.0", 8)


@pytest.mark.parametrize("name", ["dense-v1.zarr", "sparse-v1.zarr"])
def test_a_version_1_store(name):
    data = am.open_matrix(FIXTURES / name)
    np.testing.assert_array_equal(data, A)
    assert (list(data.feature_names), list(data.row_names)) == (list(FRAME), list(FRAME.index))


def test_a_version_1_checkpoint_from_within_the_second_component(tmp_path):
    file = shutil.copy(FIXTURES / "checkpoint-v1", tmp_path)
    resumed, fresh = (am.solve(A, method="plain", checkpoint=c, **OPTIONS) for c in (file, None))
    assert_same(resumed, fresh)
    assert resumed.passes < fresh.passes / 2


def test_a_result_comes_back_whole(tmp_path):
    result = am.solve(FRAME.mask(A == 3), missing="mean", **OPTIONS)
    result.save(tmp_path / "r")
    for name, value in vars(am.load(tmp_path / "r")).items():
        original = getattr(result, name)
        np.testing.assert_array_equal(
            *(getattr(v, "toarray", lambda v=v: v)() for v in (value, original))
        )


def test_a_newer_or_damaged_result_is_refused(tmp_path):
    content = (FIXTURES / "result-v1.am24").read_bytes()
    for broken in (content[:-40], content[:400] + b"\xff" * 9 + content[409:], b""):
        (tmp_path / "r").write_bytes(broken)
        with pytest.raises(ValueError, match="damaged"):
            am.load(tmp_path / "r")
    header = json.dumps({"format": "am24-result", "version": 2}).encode()
    np.savez(tmp_path / "r.npz", header=np.frombuffer(header, np.uint8))
    with pytest.raises(ValueError, match="newer am24-dask"):
        am.load(tmp_path / "r.npz")
