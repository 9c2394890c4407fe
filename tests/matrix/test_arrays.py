"""The same numbers, however they are held, give the same answer."""

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from scipy import sparse

import am24_dask as am
from am24_dask.tiles.layout import plan
from tests.oracles import EIGHT, assert_same, correlated, loadings

PLAIN = {"n_nonzero": 3, "method": "plain", "n_starts": 4, "random_state": 0}
BOTH = pytest.mark.parametrize("options", [PLAIN, {"n_nonzero": 3, "random_state": 0}])
SHAPES = pytest.mark.parametrize("shape", [(90, 12), (12, 120)])


@pytest.mark.parametrize("method", ["plain", "auto"])
def test_float32_far_from_the_origin(method):
    A = np.array([[10001, 10000], [10000, 10001]], np.float32)
    found = loadings(am.solve(A, n_nonzero=2, method=method))[0]
    np.testing.assert_allclose(found, np.array([1, -1]) / np.sqrt(2))


@BOTH
@SHAPES
@pytest.mark.parametrize("kind", [np.float64, np.float32, sparse.csr_array])
def test_a_large_offset_changes_nothing(shape, options, kind, small_tiles):
    A = np.round(correlated(*shape) * 8) / 8  # which float32 holds exactly, even near 10⁶
    assert_same(am.solve(kind(A + 1e6), **options), am.solve(A, **options), 1e-6)


@BOTH
@pytest.mark.parametrize("dtype", ["i1", "u1", "?", ">i4", "f2", "f4"])
@pytest.mark.parametrize("shape", [(4000, 10), (30, 400)])
def test_any_real_dtype_in_zarr(dtype, shape, options):
    A = correlated(*shape)
    A = A > 0 if dtype == "?" else np.clip(10 * A + 60, 0, 127).astype(dtype)
    stored = zarr.create_array({}, data=A, chunks=(700, 70))
    tolerance = 1e-3 if dtype == "f4" else 1e-9
    assert_same(am.solve(stored, **options), am.solve(A.astype(float), **options), tolerance)


@BOTH
@SHAPES
def test_a_dask_array_that_misstates_its_dtype(shape, options, small_tiles):
    A = np.clip(30 * correlated(*shape), -127, 127).astype(np.int8)
    lying = da.from_array(A, (30, 40)).map_blocks(np.asarray, meta=np.empty((0, 0), float))
    assert_same(am.solve(lying, **options), am.solve(A.astype(float), **options))
    with pytest.raises(ValueError, match="complex"):
        am.solve(lying.map_blocks(lambda block: block + 1j, meta=np.empty((0, 0))))


@BOTH
@pytest.mark.parametrize("resident", [0, 10**9])
@pytest.mark.parametrize(
    "chunks",
    [(7, -1), (-1, 7), (7, 9), ((1, 28, 11), (45, 2, 3)), ((0, 20, 0, 20), (25, 0, 25, 0)), None],
)
def test_any_chunks(chunks, resident, options, small_tiles):
    A = correlated(40, 50)
    array = da.from_array(A, chunks or 15)
    array = array if chunks else array[array[:, 0] < np.inf]  # of unknown size
    with dask.config.set({"am24.resident-memory": resident}):
        assert_same(am.solve(array, **options), am.solve(A, **options))


def test_a_graph_whose_blocks_depend_on_each_other(streamed):
    A = correlated(60, 50)
    array = da.from_array(A, (60, 2))
    coupled = array - array.mean(axis=1, keepdims=True)
    assert_same(am.solve(coupled, **PLAIN), am.solve(A - A.mean(axis=1, keepdims=True), **PLAIN))


@BOTH
@SHAPES
def test_the_input_is_never_written(shape, options, tmp_path, small_tiles):
    A = correlated(*shape)
    np.save(tmp_path / "a.npy", np.asfortranarray(A))
    mapped = np.load(tmp_path / "a.npy", mmap_mode="r")
    expected = am.solve(A, scale=True, **options)
    for array in (mapped, da.from_array(mapped, 9), tmp_path / "a.npy"):
        assert_same(am.solve(array, scale=True, **options), expected)
    np.testing.assert_array_equal(A, correlated(*shape))


@BOTH
@SHAPES
@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
def test_constant_columns_are_never_chosen(shape, options, kind, small_tiles):
    A = correlated(*shape)
    A[:, 0], A[:, 1], A[:, 2] = 0, 0.1, 1e9 / 7
    result = am.solve(kind(A), scale=True, **options | {"n_nonzero": shape[1] - 3})
    assert list(result.components.indices) == [*range(3, shape[1])]
    assert np.isfinite(result.transform(A)).all()


@SHAPES
@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
def test_one_bad_value_in_the_last_chunk(shape, value, kind, small_tiles):
    A = correlated(*shape)
    A[-1, -2] = value
    with pytest.raises(ValueError, match=f"column {shape[1] - 2} holds NaN"):
        am.solve(kind(A))


def counts(shape):
    return np.random.default_rng(0).poisson(np.exp(correlated(*shape) / 3))


@SHAPES
@pytest.mark.parametrize("number", EIGHT)
@pytest.mark.parametrize("scale", [False, True])
def test_sparse_equals_dense(shape, number, scale, small_tiles):
    A = counts(shape) * np.random.default_rng(1).uniform(1, 2, shape)
    for options in (PLAIN, {"n_nonzero": 3, "random_state": 0}):
        options = options | {"scale": scale, "n_components": 2, "max_iter": 500}
        assert_same(
            am.solve(sparse.csr_array(A), number, **options), am.solve(A, number, **options), 1e-5
        )


@SHAPES
@pytest.mark.parametrize("kind", ["csc_array", "coo_array", "csr_matrix", "lil_matrix", "dask"])
def test_every_sparse_format(shape, kind, streamed):
    A = counts(shape).astype(np.int8)
    if kind == "dask":
        held = da.from_array(A, (25, 50)).map_blocks(sparse.csc_matrix)
    else:
        held = getattr(sparse, kind)(A)
    assert_same(am.solve(held, **PLAIN), am.solve(A, **PLAIN))


def test_repeated_and_unsorted_entries_add_up_and_stay_as_they_are():
    held = sparse.csr_array(([1.0, 2, 3, 4, 5], [1, 0, 1, 2, 0], [0, 3, 4, 5]), (3, 3))
    assert_same(am.solve(held, **PLAIN), am.solve(held.toarray(), **PLAIN))
    assert list(held.indices) == [1, 0, 1, 2, 0]


def test_a_few_giant_columns_as_in_text_need_no_sweep_to_confirm():
    generator = np.random.default_rng(0)
    A = generator.poisson(generator.gamma(1, size=(3000, 1)) * 5 / np.arange(1, 2001))
    result = am.solve(sparse.csr_array(A), n_nonzero=5, random_state=0)
    assert_same(result, am.solve(A, n_nonzero=5, method="plain", tol=1e-14, n_starts=4), 1e-6)
    assert result.passes == 2


def test_sparse_pieces_that_total_over_2_to_the_31_are_never_joined():
    """Tiles are bounded in bytes, and nothing counts entries across them."""
    layout = plan(
        (np.arange(0, 10**7 + 1, 10**4), range(10**5 + 1)), 12 * 2**33, 2**27, 8, True, 2**16
    )
    assert layout.tall
    assert max(map(layout.share, layout.positions)) * 2**33 < 2**26
