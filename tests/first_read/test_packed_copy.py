"""The copy saves reads, leaves the answer true of A, and is gone when the solve ends."""

import contextlib
import errno
import os
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
from bed_reader import to_bed

import am24_dask as am
from am24_dask.core.agreement import AGREEMENT
from am24_dask.search import default
from am24_dask.tiles import scratch
from benchmarks.rounding import KINDS, both_ways, drawn
from tests.oracles import assert_same, correlated, loadings, prepared, step
from tests.stores import counted, until

pytestmark = pytest.mark.usefixtures("streamed", "as_if_large")
on_linux = pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="it looks in /proc")
A = correlated(60, 600)
OPTIONS = {"n_nonzero": 5, "n_components": 3, "scale": True, "random_state": 0}


def open_scratch_files():
    """They have no name in any directory, but the system still knows where they were made."""
    found = []
    for link in Path("/proc/self/fd").iterdir():
        with contextlib.suppress(OSError):
            found.append(str(link.readlink()))
    return [name for name in found if name.startswith(scratch.directory()) and "(deleted)" in name]


@pytest.fixture
def own_scratch(tmp_path):
    (folder := tmp_path / "scratch").mkdir()
    with dask.config.set({"temporary-directory": str(folder)}):
        yield folder


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("chunks", [(200, 100), (50, 400)])
def test_data_that_rounding_hurts(chunks, kind, scale):
    with_copy, without = both_ways(kind, (200, 400), chunks, 0, scale=scale)
    # Rounding may decide between two local optima that all but tie, and nothing else.
    np.testing.assert_allclose(with_copy.objective, without.objective, rtol=AGREEMENT)
    left = prepared(drawn(kind, (200, 400), 0), scale=scale)
    for x, objective in zip(loadings(with_copy), with_copy.objective, strict=True):
        score = left @ x
        assert np.linalg.norm(score) == pytest.approx(objective, rel=1e-6)
        assert np.linalg.norm(left @ step(left, x, 1, 10)) <= objective * (1 + 2e-6)
        left -= np.outer(score, score @ left) / (score @ score)


def test_a_file_laid_out_by_rows_is_read_twice_and_small_integers_once():
    for values, expected in ((A, 2), (np.round(9 * A), 1)):
        array, reads = counted(values, (12, 600))
        assert am.solve(array, **OPTIONS).passes == pytest.approx(expected)
        assert len(reads) == expected * array.nchunks


def test_a_converted_wide_store_gives_its_columns_one_by_one(tmp_path):
    with dask.config.set({"am24.tile-size": "1MB"}):
        wide = da.from_array(correlated(60, 20_000), (60, 2000))
        assert am.solve(am.convert(wide, tmp_path / "a.zarr"), **OPTIONS).passes < 1.05


def test_genotypes_are_their_own_copy(tmp_path):
    to_bed(tmp_path / "a.bed", calls := np.digitize(A, [0, 2]).astype(float))
    with dask.config.set({"am24.resident-memory": calls.size // 4}):
        result = am.solve(tmp_path / "a.bed", **OPTIONS)
    assert result.passes == 1
    assert_same(result, am.solve(calls, **OPTIONS), 1e-9)


@on_linux
@pytest.mark.parametrize("error", [None, KeyboardInterrupt, MemoryError])
def test_a_copy_on_disk_is_gone_however_the_solve_ends(error, own_scratch, monkeypatch):
    refine, during = default.refine, []

    def look_and_fail(*arguments):
        during.extend(open_scratch_files())
        if error:
            raise error
        return refine(*arguments)

    monkeypatch.setattr(default, "refine", look_and_fail)
    with pytest.raises(error) if error else contextlib.nullcontext() as kept_traceback:  # noqa: F841
        am.solve(da.from_array(A, (60, 100)), **OPTIONS)
    assert during
    assert not open_scratch_files()
    assert not list(own_scratch.iterdir())


def test_a_disk_that_fills_up_ends_in_streaming_and_a_notice(own_scratch, monkeypatch):
    array, append, room = da.from_array(A, (60, 100)), scratch._File.append, iter(range(3))
    expected = am.solve(array, **OPTIONS)

    def filling_up(file, buffers):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return append(file, buffers)

    monkeypatch.setattr(scratch._File, "append", filling_up)
    with pytest.warns(UserWarning, match="could not be written .No space left on device in"):
        result = am.solve(array, **OPTIONS)
    assert_same(result, expected)
    assert result.passes > expected.passes


def test_with_no_room_anywhere():
    with dask.config.set({"am24.scratch-space": 0}), pytest.warns(UserWarning, match="no room"):
        result = am.solve(da.from_array(A, (60, 100)), **OPTIONS)
    assert_same(result, am.solve(A, **OPTIONS))


@on_linux
def test_the_workers_drop_their_copies(client, monkeypatch):
    refine, before, during = default.refine, client.run(open_scratch_files), {}
    monkeypatch.setattr(
        default, "refine", lambda *a: (during.update(client.run(open_scratch_files)), refine(*a))[1]
    )
    result = am.solve(da.from_array(A, (60, 100)), client=client, **OPTIONS)
    assert result.passes <= 2 and during != before
    until(lambda: client.run(open_scratch_files) == before)


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_columns_that_are_constant_within_a_tile_in_any_unit(unit, center):
    B = np.floor(np.abs(A)) * (np.arange(60) >= 20)[:, None]
    B[::7, ::5] = np.nan
    options = OPTIONS | {"missing": "mean", "center": center}
    assert_same(am.solve(da.from_array(B * unit, (20, 200)), **options), am.solve(B, **options))
