"""Caches and scratch files on disks that fail, fill or are cleaned."""

import errno
import pickle
import resource
import shutil
import socket
from pathlib import Path

import dask
import locket
import numpy as np
import pytest

import am24_dask as am
from am24_dask.tiles import scratch
from tests.oracles import assert_same, correlated


@pytest.fixture
def file(tmp_path, small_tiles):
    np.save(tmp_path / "a.npy", correlated(60, 90))
    return tmp_path / "a.npy"


def on_first_opening(monkeypatch, beginning, event):
    opened = Path.open

    def opening(path, *arguments, **options):
        if path.name.startswith(beginning):
            monkeypatch.setattr(Path, "open", opened)
            event()
        return opened(path, *arguments, **options)

    monkeypatch.setattr(Path, "open", opening)


@pytest.mark.parametrize("beginning", ["first-read", "tile-"])
def test_a_fault_of_the_disk_deletes_nothing(beginning, file, tmp_path, monkeypatch):
    def fail():
        raise OSError(errno.ESTALE, "Stale file handle")

    am.open_matrix(file).persist(cache := tmp_path / "cache")
    files = set(cache.rglob("*"))
    on_first_opening(monkeypatch, beginning, fail)
    with pytest.raises(OSError, match=r"Stale file handle.*try again"):
        am.open_matrix(file).persist(cache)
    am.open_matrix(file).persist(cache)
    assert set(cache.rglob("*")) == files


def test_a_cache_that_goes_in_mid_solve_is_made_again(file, tmp_path, monkeypatch, streamed):
    data = am.open_matrix(file).persist(cache := tmp_path / "cache")
    expected = am.solve(data, n_nonzero=4, random_state=0)
    on_first_opening(monkeypatch, "tile-", lambda: shutil.rmtree(cache, ignore_errors=True))
    with pytest.warns(UserWarning, match="begins again"):
        assert_same(am.solve(data, n_nonzero=4, random_state=0), expected)


def test_a_draft_goes_once_its_writer_has(file, tmp_path):
    (draft := tmp_path / "cache" / f".am24-{'a' * 16}-{'b' * 16}.part").mkdir(parents=True)
    (draft / "tile-0-0").touch()
    with locket.lock_file(draft / f"writer-{socket.gethostname()}"):
        am.open_matrix(file).persist(draft.parent)
        assert draft.exists()
    am.open_matrix(file, exclude=[0]).persist(draft.parent)
    assert not draft.exists()


def test_a_disk_that_fills_within_a_tile_is_named(tmp_path):
    np.save(tmp_path / "a.npy", correlated(600, 900))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    try:
        with dask.config.set(num_workers=1), pytest.raises(OSError, match="cannot write the cache"):
            resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, limits[1]))
            am.open_matrix(tmp_path / "a.npy").persist(tmp_path / "cache")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_value_that_dask_spills_is_on_the_scratch_disk_once():
    kept = scratch.spill(values := np.arange(10**5), "once")
    again = [pickle.loads(pickle.dumps(kept, 5)) for _ in range(3)]
    assert len(kept._file.places) == 1
    np.testing.assert_array_equal(again[-1].load(), values)
