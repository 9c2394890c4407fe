import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest

import am24_dask as am
from am24_dask.run import certifying
from am24_dask.run.checkpoint import Checkpoint
from tests.oracles import assert_same, correlated
from tests.stores import until

A = correlated(30, 400)
OPTIONS = {"n_nonzero": 4, "n_components": 2, "n_starts": 6, "batch_size": 4, "random_state": 0}


def stop_after(saves, monkeypatch):
    save, count = Checkpoint.save, iter(range(saves - 1))

    def failing(self, progress):
        save(self, progress)
        if next(count, None) is None:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "save", failing)


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("method", ["plain", "auto"])
def test_stopped_after_any_sweep_it_resumes(method, scale, tmp_path, monkeypatch, as_if_large):
    options = OPTIONS | {"method": method, "tol": 1e-3, "scale": scale}
    expected, passes = am.solve(A, **options), []
    for saves in range(1, 200):
        file = tmp_path / str(saves)
        with monkeypatch.context() as patch:
            stop_after(saves, patch)
            try:
                am.solve(A, checkpoint=file, **options)
                break
            except KeyboardInterrupt:
                pass
        result = am.solve(A, checkpoint=file, **options | {"random_state": None})
        assert_same(result, expected, 1e-10)
        np.testing.assert_allclose(result.starts.astype(float), expected.starts.astype(float))
        passes.append(result.passes)
    assert len(passes) > (5 if method == "plain" else 1)
    assert passes[0] <= expected.passes + 1
    # The statistics, which also tell that the data is the same, and the reconstructed variance.
    assert passes[-1] < (2.5 if method == "plain" else 1.5)


DRIVER = """
import os, sys, time
import am24_dask as am
from tests.run.test_checkpoint import A, OPTIONS
sync, calls = os.fsync, []
def stall(descriptor):  # the fourth write gets half way
    calls.append(sync(descriptor))
    if len(calls) == 4:
        os.ftruncate(descriptor, 100)
        open(sys.argv[1] + ".stalled", "w").close()
        time.sleep(100)
os.fsync = stall
am.solve(A, checkpoint=sys.argv[1], method="plain", **OPTIONS)
"""


def test_a_driver_killed_in_the_middle_of_a_write(tmp_path):
    file = tmp_path / "run"
    with subprocess.Popen(
        [sys.executable, "-c", DRIVER, file], cwd=Path(__file__).parents[2]
    ) as driver:
        try:
            until(Path(f"{file}.stalled").exists)
        finally:
            driver.kill()
    result, expected = (am.solve(A, method="plain", checkpoint=c, **OPTIONS) for c in (file, None))
    assert_same(result, expected, 1e-10)
    assert result.passes < expected.passes - 3


def test_other_data_or_options_are_refused_but_other_chunks_are_not(tmp_path, small_tiles):
    file = tmp_path / "run"
    result = am.solve(A, checkpoint=file, **OPTIONS)
    saved, swapped = file.read_bytes(), A.copy()
    swapped[[0, 1], 399] = A[[1, 0], 399]  # which no column statistic shows
    with pytest.raises(ValueError, match="other data"):
        am.solve(swapped, checkpoint=file, **OPTIONS)
    with pytest.raises(ValueError, match="other options: n_nonzero"):
        am.solve(A, checkpoint=file, **OPTIONS | {"n_nonzero": 5})
    assert file.read_bytes() == saved
    assert_same(am.solve(da.from_array(A, (7, 400)), checkpoint=file, **OPTIONS), result)


def test_a_file_that_is_no_checkpoint_is_left_alone(tmp_path):
    (file := tmp_path / "notes").write_text("mine")
    with pytest.raises(ValueError, match="not an am24 checkpoint"):
        am.solve(A, checkpoint=file)
    assert file.read_text() == "mine"


def test_one_that_cannot_be_written_is_a_notice(tmp_path):
    with pytest.warns(UserWarning, match="cannot write the checkpoint .*absent/c"):
        assert_same(
            am.solve(A, checkpoint=tmp_path / "absent/c", **OPTIONS), am.solve(A, **OPTIONS)
        )


@pytest.mark.parametrize("saves", [2, 9, 13])
def test_the_choice_of_n_nonzero_resumes(saves, tmp_path, monkeypatch):
    B, file, validated = A[:, :12], tmp_path / "c", []
    options = {"n_nonzero": "auto", "n_components": 2, "random_state": 0, "checkpoint": file}
    expected = am.solve(B, **options | {"checkpoint": None})
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        stop_after(saves, patch)
        am.solve(B, **options)
    with pytest.raises(ValueError, match="other data"):
        am.solve(B + np.eye(*B.shape), **options)
    assert_same(am.solve(B, **options), expected)
    monkeypatch.setattr("am24_dask.run.resampling.search_path", validated.append)
    assert_same(am.solve(B, **options), expected)


def test_a_proof_goes_on_with_the_time_that_is_left(tmp_path, monkeypatch):
    noise, file, allowances = np.random.default_rng(0).normal(size=(60, 300)), tmp_path / "c", []
    monkeypatch.setattr(certifying, "_BETWEEN_SAVES", 0.05)
    options = {"n_nonzero": 20, "scale": True, "random_state": 0, "checkpoint": file}
    am.solve(noise, **options)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        stop_after(4, patch)
        am.solve(noise, prove=100, **options)
    monkeypatch.setattr(
        certifying, "_proved", lambda *given: allowances.append(given[3]) or given[2][-1]
    )
    am.solve(noise, prove=100, **options)
    am.solve(noise, prove=100, **options)
    assert allowances[0] < 99.9 < allowances[1]


@pytest.mark.parametrize("change", ["an entry", "the order of a column", "the chunks"])
def test_a_large_matrix_is_known_by_its_statistics_and_some_rows(change, tmp_path):
    B, options = np.random.default_rng(0).normal(size=(3000, 400)), {"checkpoint": tmp_path / "c"}
    first = am.solve(B, n_starts=1, **options)
    if change == "the chunks":
        assert_same(am.solve(da.from_array(B, (700, 150)), n_starts=1, **options), first)
        return
    B[:, 7] = B[:, 7] + 1e-4 * (np.arange(3000) == 5) if change == "an entry" else B[::-1, 7]
    with pytest.raises(ValueError, match="other data"):
        am.solve(B, n_starts=1, **options)


@pytest.mark.parametrize("folds", [None, 3])
@pytest.mark.parametrize("method", ["plain", "auto"])
def test_a_path_resumes(method, folds, tmp_path, monkeypatch, as_if_large):
    options = {"folds": folds, "method": method, "n_starts": 6, "tol": 1e-3, "random_state": 0}
    expected = am.path(A, [2, 5], **options)
    for saves in (1, 2, 4, 8, 16, 32, 1000):
        file = tmp_path / str(saves)
        with monkeypatch.context() as patch, suppress(KeyboardInterrupt):
            stop_after(saves, patch)
            am.path(A, [2, 5], checkpoint=file, **options)
        found = am.path(A, [2, 5], checkpoint=file, **options | {"random_state": None})
        np.testing.assert_allclose(found.to_frame(), expected.to_frame(), rtol=1e-9)
    monkeypatch.delattr("am24_dask.search.default.search_sketch")
    finished = am.path(A, [2, 5], checkpoint=file, **options)
    assert finished.passes < expected.passes or method == "auto"


@pytest.mark.parametrize("folds", [None, 3])
def test_a_checkpoint_of_another_path_is_refused(folds, tmp_path):
    of_path, of_solve = tmp_path / "path", tmp_path / "solve"
    am.path(A, [2, 5], folds=folds, checkpoint=of_path)
    am.solve(A, n_nonzero=2, checkpoint=of_solve)
    before, changed = of_path.read_bytes(), A.copy()
    changed[7, 9] += 1
    for cause, data, sizes, own_folds, file in [
        ("n_nonzero was", A, [2, 6], folds, of_path),
        ("other folds", A, [2, 5], 4, of_path),
        ("other data", changed, [2, 5], folds, of_path),
        ("other data", A[:, :20], [2, 5], folds, of_path),
        ("a solve, not a path", A, [2], folds, of_solve),
    ]:
        with pytest.raises(ValueError, match=cause):
            am.path(data, sizes, folds=own_folds, checkpoint=file)
    with pytest.raises(ValueError, match="a path, not a solve"):
        am.solve(A, n_nonzero=2, checkpoint=of_path)
    assert of_path.read_bytes() == before


@pytest.mark.filterwarnings("ignore")
def test_a_restart_with_other_workers_keeps_the_tiles_and_so_the_answer(tmp_path, as_if_large):
    noise = da.random.default_rng(0).normal(size=(3000, 1100), chunks=(100, 1100))
    options = {"n_nonzero": 12, "n_components": 3, "scale": True, "random_state": 0}
    with dask.config.set(num_workers=2):
        expected = am.solve(noise, **options)
        with pytest.raises(ZeroDivisionError):  # in the first read
            failing = noise.map_blocks(lambda block: 1 // 0, meta=noise._meta)
            am.solve(failing, checkpoint=tmp_path / "run", **options)
    with dask.config.set(num_workers=5):
        assert_same(am.solve(noise, checkpoint=tmp_path / "run", **options), expected)
        assert am.solve(noise, **options).objective != pytest.approx(expected.objective)
