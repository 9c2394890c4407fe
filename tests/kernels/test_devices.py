"""array-api-strict's second device refuses to become a NumPy array, as a GPU's memory would."""

import array_api_strict as xp
import dask
import dask.array as da
import numpy as np
import pytest
from scipy import sparse

import am24_dask as am
from tests.cards import has_gpu, needs_gpu
from tests.oracles import EIGHT, assert_same, correlated

DEVICE = xp.Device("device1")
OPTIONS = {"n_nonzero": 4, "n_components": 2, "random_state": 0, "n_starts": 8, "scale": True}


def on_device(A, chunks):
    return da.from_array(A, chunks).map_blocks(
        lambda block: xp.asarray(block, device=DEVICE), meta=np.empty((0, 0))
    )


@pytest.mark.parametrize("number", EIGHT)
@pytest.mark.parametrize("method", ["plain", "auto"])
def test_the_whole_solve_on_another_device(number, method, as_if_large, no_copy):
    A, chunks = correlated(30, 200), [(30, 100), (15, 200), (15, 100)][number % 3]
    options = OPTIONS | {"method": method, "max_iter": 400}
    with dask.config.set({"am24.tile-size": 12_000}):
        expected = am.solve(da.from_array(A, chunks), number, **options)
        assert_same(am.solve(on_device(A, chunks), number, **options), expected)


@pytest.mark.parametrize("dtype", [np.float32, np.int8, np.float64])
def test_dtypes_missing_values_and_checkpoints_on_the_device(dtype, tmp_path):
    A = (9 * correlated(20, 50)).astype(dtype)
    A[3, 3] = np.nan if dtype is np.float64 else 0
    options = OPTIONS | {"missing": "mean", "nonnegative": True}
    result = am.solve(xp.asarray(A, device=DEVICE), 2, checkpoint=tmp_path / "run", **options)
    assert_same(result, am.solve(A, 2, **options), 1e-6)


def test_only_candidates_and_their_columns_leave_the_device(monkeypatch):
    moved, to_device = [], type(xp.ones(1)).to_device

    def counting(self, *args, **options):
        moved.append(self.size)
        return to_device(self, *args, **options)

    monkeypatch.setattr(type(xp.ones(1)), "to_device", counting)
    A = correlated(200, 5000)
    am.solve(on_device(A, (200, 2500)), n_nonzero=4, n_starts=4, method="plain", random_state=0)
    assert 0 < sum(moved) < A.size / 10


@pytest.mark.skipif(has_gpu(), reason="there is a GPU")
def test_asking_for_a_gpu_that_is_not_there():
    with pytest.raises(ValueError, match="none is usable"):
        am.solve(correlated(9, 9), device="cuda")
    with pytest.raises(ValueError, match="none is usable"):
        am.cluster("cuda")


@needs_gpu
@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("shape", [(30, 400), (400, 30)])
def test_on_a_gpu(kind, shape, small_tiles):
    A = kind(np.maximum(correlated(*shape), 0))
    expected = [am.solve(A, number, **OPTIONS) for number in EIGHT]
    for number in EIGHT:
        assert_same(am.solve(A, number, device="cuda", **OPTIONS), expected[number - 1], 1e-5)
    with am.cluster("cuda", dashboard_address="127.0.0.1:0"):
        assert_same(am.solve(A, device="cuda", **OPTIONS), expected[0], 1e-5)
