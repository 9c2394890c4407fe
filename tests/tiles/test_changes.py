"""Data that changes in mid-solve ends in an error, and rounding does not."""

import os
import signal
from functools import partial
from itertools import count

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from scipy import sparse

import am24_dask as am
from am24_dask.kernels.checksums import Checksum, checksum
from am24_dask.run import components
from tests.oracles import assert_same, correlated
from tests.stores import until

A = correlated(40, 400)
OPTIONS = {"n_nonzero": 4, "scale": True, "random_state": 0}
# The default method reads again only the chunks of the columns that it might choose.
A[:, 4:8] += 30 * A[:, [8]]


def after_the_first_read(monkeypatch, change):
    find = components.find_components
    monkeypatch.setattr("am24_dask.solver.find_components", lambda *a: (change(), find(*a))[1])


@pytest.mark.parametrize("method", ["auto", "plain"])
@pytest.mark.parametrize("chunks", [(40, 100), (8, 400), (20, 100)])
@pytest.mark.parametrize("change", ["lost", "one entry", "rows swapped", "a gap"])
def test_a_store_that_changes(change, chunks, method, tmp_path, monkeypatch, streamed, as_if_large):
    array = zarr.create_array(tmp_path / "a.zarr", data=A, chunks=chunks)
    changes = {
        "lost": (tmp_path / "a.zarr/c/0/0").unlink,
        "one entry": lambda: array.__setitem__((3, 7), A[3, 7] + 1e-4),
        "rows swapped": lambda: array.__setitem__(slice(2), A[[1, 0]]),
        "a gap": lambda: array.__setitem__((3, 7), np.nan),
    }
    after_the_first_read(monkeypatch, changes[change])
    with pytest.raises(OSError, match="the data changed"):
        am.solve(tmp_path / "a.zarr", method=method, **OPTIONS)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_rounding_and_absent_zeros_are_sound(dtype, tmp_path, streamed, as_if_large):
    B, seeds = (A + 30).astype(dtype), count()
    B[:, :100] = 0

    def rounded_anew(block):
        last_digits = np.random.default_rng(next(seeds)).integers(-2, 3, block.shape)
        return (block + last_digits * np.spacing(block) * (block != 0)).astype(dtype)

    zarr.create_array(tmp_path / "a.zarr", data=B, chunks=(40, 100))
    assert not (tmp_path / "a.zarr/c/0/0").exists()
    lazy = da.from_array(B, (40, 100)).map_blocks(rounded_anew, dtype=dtype)
    with dask.config.set(scheduler="threads"):
        for source in (tmp_path / "a.zarr", lazy):
            assert_same(am.solve(source, **OPTIONS), am.solve(B, **OPTIONS), 1e-4)


@pytest.mark.parametrize("kind", [np.asfortranarray, sparse.csr_array, np.float16, np.int8])
def test_every_kind_of_tile_has_a_checksum(kind):
    B, other = np.round(9 * correlated(40, 400)), np.round(9 * correlated(40, 400))
    other[5, 5] += 1
    assert checksum(kind(B)).matches(checksum(B))
    assert not checksum(kind(B)).matches(checksum(kind(other)))


@pytest.mark.parametrize("change", ["lost", "rewritten"])
def test_a_converted_store_that_changes(change, tmp_path, monkeypatch, streamed, as_if_large):
    am.convert(da.from_array(A, (40, 100)), store := tmp_path / "a.zarr")
    assert checksum(am.open_matrix(store)._array[0:40, 0:6]).crc  # the chunk's own
    rewrite = partial(zarr.open(store).__setitem__, (3, 7), 0.0)
    after_the_first_read(monkeypatch, (store / "c/0/0").unlink if change == "lost" else rewrite)
    with pytest.raises(OSError, match="the data changed"):
        am.solve(store, **OPTIONS)


def test_a_tile_with_gaps_is_the_same_wherever_it_lies_in_memory():
    tile = np.where(correlated(20, 30) > 1, np.nan, 1.0)
    unaligned = np.frombuffer(b"\0" + tile.tobytes(), offset=1).reshape(tile.shape)
    for moved in (unaligned, np.asfortranarray(tile), tile.repeat(2, axis=1)[:, ::2]):
        assert checksum(moved).matches(checksum(tile))


# Last, since its client would be the active one for any test after it.
def test_tiles_that_are_loaded_again_after_a_loss(client, tmp_path, monkeypatch, as_if_large):
    array = zarr.create_array(tmp_path / "a.zarr", data=A, chunks=(40, 100))

    def rewrite_and_kill():
        array[:], before = A[::-1], client.run(os.getpid)
        for process in before.values():
            os.kill(process, signal.SIGKILL)
        until(lambda: len(client.nthreads().keys() - before.keys()) == 2)

    after_the_first_read(monkeypatch, rewrite_and_kill)
    with pytest.raises(OSError, match="the data changed"):
        am.solve(tmp_path / "a.zarr", **OPTIONS)


@pytest.mark.parametrize(
    ("entry", "stored"),
    [
        (1, (-6.955959498914828, 0.0, 6.7e-11)),
        (np.nan, (-7.561368458664383, 0.9504636963259353, 7e-11)),
    ],
)
def test_a_sparse_tile_matches_the_checksum_in_a_cache_of_version_1(entry, stored):
    values = np.arange(12.0).reshape(3, 4) % 5
    values[:2, 1] *= entry
    assert Checksum(*stored).matches(checksum(sparse.csr_array(values)))
