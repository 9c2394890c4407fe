"""A persisted matrix gives the answers of a fresh read, without the read."""

import gc
import json
import os
import pickle
import shutil
import signal
import subprocess
import sys

import dask
import dask.array as da
import h5py
import numpy as np
import pytest
import xarray as xr
import zarr
from bed_reader import to_bed
from scipy import sparse

import am24_dask as am
from am24_dask.first_read import cache_format
from am24_dask.support.archive import Archive
from tests.oracles import assert_same, correlated, loadings
from tests.stores import counted, until

pytestmark = [
    pytest.mark.filterwarnings("ignore:only 1 of"),
    pytest.mark.usefixtures("as_if_large"),
]
N, P = 80, 3000
A = np.random.default_rng(0).normal(size=(N, P)) + np.arange(P) % 3
for k, first in enumerate((100, 1300, 2900)):  # groups, so that the best answer stands out
    A[:, first : first + 7] += np.outer(A[:, k], np.linspace(4 - k, 1, 7))
BATCH = np.arange(N) // 20
OPTIONS = {"n_nonzero": 5, "n_components": 2, "random_state": 0}
QUESTIONS = {
    "plain question": {},
    "scaled": {"scale": True},
    "not centred": {"center": False, "formulation": 2},
    "l1": {"formulation": 4, "scale": True},
    "penalty": {"formulation": 5},
    "feature weights": {"feature_weight": 1 + np.arange(P) % 2},
    "without a batch": {"sample_weight": BATCH < 3, "scale": True},
    "weights": {"sample_weight": 1 + BATCH, "formulation": 2},
    "covariates": {"covariates": BATCH.astype(str)},
}


@pytest.fixture(autouse=True)
def too_large_for_memory():
    with dask.config.set({"am24.tile-size": 200_000, "am24.resident-memory": 4 * A.size}):
        yield


@pytest.fixture
def store(tmp_path):
    am.convert(da.from_array(A, (N, 300)), tmp_path / "a.zarr")
    return tmp_path / "a.zarr"


def assert_as_fresh(result, fresh):
    """Under new weights, the total variance is the copy's."""
    np.testing.assert_allclose(loadings(result), loadings(fresh), atol=1e-5)
    np.testing.assert_allclose(result.explained_variance, fresh.explained_variance, rtol=1e-6)
    np.testing.assert_allclose(
        result.explained_variance_ratio, fresh.explained_variance_ratio, 1e-3
    )
    used = result.components.indices
    np.testing.assert_allclose(result.mean[used], fresh.mean[used], rtol=1e-10)
    np.testing.assert_allclose(result.scale[used], fresh.scale[used], rtol=1e-10)
    assert (result.upper_bound >= result.objective).all()


@pytest.mark.parametrize("question", QUESTIONS)
def test_by_columns_no_whole_read_and_by_rows_one(question, store):
    options = OPTIONS | QUESTIONS[question]
    result = am.solve(am.open_matrix(store).persist(), **options)
    assert_as_fresh(result, fresh := am.solve(store, **options))
    assert result.passes < 0.3
    array, reads = counted(A, (8, P))
    data = am.open_matrix(array).persist()
    assert len(reads) == array.nchunks
    result = am.solve(data, **options)
    assert_as_fresh(result, fresh)
    assert len(reads) == (1 + result.passes) * array.nchunks
    assert result.passes == 1


@pytest.mark.filterwarnings("ignore:.*beside the rounding")
def test_a_column_that_rounding_hides_in_the_rows_that_are_kept(tmp_path):
    hiding = A.copy()
    hiding[:, 40:44] = 30 * A[:, [39]] + A[:, 40:44]
    hiding[:, 7] = np.where(BATCH < 3, 1e-6 * A[:, 39], 50 * A[:, 7])
    data = am.convert(da.from_array(hiding, (N, 300)), tmp_path / "a.zarr").persist()
    result = am.solve(data, **OPTIONS | QUESTIONS["without a batch"] | {"n_nonzero": 6})
    assert list(result.components[[0]].indices) == [7, 39, 40, 41, 42, 43]


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("question", QUESTIONS)
def test_an_exact_copy_needs_no_read_at_all(question, form, tmp_path):
    counts = np.floor(np.maximum(A, 0) * 5)
    counts[3, 5] = np.nan
    am.convert(da.from_array(counts, (20, P)).map_blocks(form), tmp_path / "a.zarr")
    options = OPTIONS | QUESTIONS[question] | {"missing": "mean"}
    with dask.config.set({"am24.resident-memory": 0}):
        result = am.solve(am.open_matrix(tmp_path / "a.zarr").persist(tmp_path / "c"), **options)
    assert result.passes == 0
    assert_same(result, am.solve(counts, **options), 1e-5)


def test_gaps_are_still_refused(tmp_path):
    to_bed(tmp_path / "a.bed", np.where(np.arange(P) == 9, np.nan, np.digitize(A, [0, 2])))
    data = am.open_matrix(tmp_path / "a.bed").persist()
    with pytest.raises(ValueError, match=r"column 9 .*missing="):
        am.solve(data)
    assert am.solve(data, missing="mean").passes == 0
    with pytest.raises(ValueError, match="column 2 holds infinity"):
        am.open_matrix(np.where(np.arange(P) == 2, np.inf, A)).persist()


@pytest.mark.parametrize("more", [{"prove": 2}, {"joint": True}, {"method": "plain"}])
def test_what_needs_all_of_a_gets_its_true_statistics(more, store):
    options = OPTIONS | QUESTIONS["without a batch"] | more
    assert_as_fresh(
        am.solve(am.open_matrix(store).persist(), **options), am.solve(store, **options)
    )


@pytest.mark.filterwarnings("ignore")
def test_paths_resamples_the_estimator_and_checkpoints(store, tmp_path):
    data, options = am.open_matrix(store).persist(), {"scale": True, "random_state": 0}
    kept, fresh = (am.path(source, [3, 7], folds=3, **options) for source in (data, store))
    np.testing.assert_allclose(
        kept.to_frame().held_out_variance, fresh.to_frame().held_out_variance, 1e-6
    )
    assert kept.passes < 1
    kept, fresh = (fresh[7].stability(source, 4, random_state=0) for source in (data, store))
    assert kept.equals(fresh)
    model = am.SparsePCA(n_nonzero=7, **options).fit(data)
    assert model.result_.passes < 0.3
    am.solve(data, checkpoint=tmp_path / "run", **OPTIONS)
    assert am.solve(store, checkpoint=tmp_path / "run", **OPTIONS).passes < 1.01


def test_pictures_are_drawn_from_the_copy():
    array, reads = counted(A, (8, P))
    result = am.solve(data := am.open_matrix(array).persist(), **OPTIONS)
    reads.clear()
    summary, (scores, *_) = result._with_scores(data, {}, None)
    result.plot(data)
    assert not reads
    np.testing.assert_allclose(scores, result.transform(A), atol=0.01 * scores.std(), rtol=0.02)
    squares = np.linalg.svd(A - A.mean(axis=0), compute_uv=False) ** 2
    np.testing.assert_allclose(summary.pca_ratio, squares[:2] / squares.sum(), rtol=1e-2)


@pytest.mark.parametrize(
    ("room", "place"), [("1GB", "memory"), (4 * A.size, "memory"), (0, "disk")]
)
def test_info_foretells_the_copy_and_the_reads(room, place, store, am24):
    with dask.config.set({"am24.resident-memory": room}):
        facts, passes = json.loads(am24("info", store, "--json")[1]), am.solve(store).passes
        assert "packed copy" in am24("info", store)[1]
        copy = am.open_matrix(store).persist()._persisted._held.read.copy
    assert (facts["copy_place"], facts["copy_bytes"]) == (place, copy.nbytes)
    assert copy.on_disk == (place == "disk")
    assert facts["reads"] == pytest.approx(passes, abs=0.1)


def test_what_has_changed_is_never_answered_from_the_copy(store):
    data, array = am.open_matrix(store).persist(), A.copy()
    in_memory = am.open_matrix(array).persist()
    assert_same(am.solve(in_memory, **OPTIONS), am.solve(A, **OPTIONS))
    zarr.open(store)[3, 2000] = array[3, 2000] = 1e3
    for changed in (data, in_memory):
        with pytest.raises((OSError, ValueError), match="changed since it was persisted"):
            am.solve(changed)


def test_a_picture_is_exact_where_the_copy_is_too_coarse():
    loud = A * np.where(BATCH == 3, 1000, 1)[:, None]
    data = am.open_matrix(counted(loud, (N, 300))[0]).persist()
    result = am.solve(loud, sample_weight=BATCH < 3, **OPTIONS)
    np.testing.assert_allclose(
        result._with_scores(data, {}, None)[1].values, result.transform(loud)
    )


def small_integers(group):
    B = np.random.default_rng(0).integers(0, 3, (N, P), np.int8)
    B[:, group : group + 5] += 9 * B[:, :1]
    return B


@pytest.mark.parametrize("link", ["external", "virtual"])
def test_a_cache_follows_the_files_that_hdf5_links_to(link, tmp_path):
    def write(group):
        with h5py.File(tmp_path / "source.h5", "w") as source:
            source["X"] = small_integers(group)

    write(100)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        if link == "external":
            file["X"] = h5py.ExternalLink("source.h5", "X")
        else:
            layout = h5py.VirtualLayout((N, P), np.int8)
            layout[:] = h5py.VirtualSource("source.h5", "X", (N, P))
            file.create_virtual_dataset("X", layout)
    am.solve(tmp_path / "a.h5", n_nonzero=5, cache=tmp_path / "copies")
    write(200)
    with pytest.warns(UserWarning, match="the input has changed"):
        result = am.solve(tmp_path / "a.h5", n_nonzero=5, cache=tmp_path / "copies")
    assert set(result.components.indices) == set(range(200, 205))


def test_a_file_that_was_replaced_after_opening_is_not_cached(tmp_path):
    for name, group in (("a.nc", 100), ("b.nc", 200)):
        xr.DataArray(small_integers(group), dims=("time", "x"), name="t").to_netcdf(tmp_path / name)
    data = am.open_matrix(tmp_path / "a.nc")
    (tmp_path / "b.nc").replace(tmp_path / "a.nc")
    with pytest.raises(OSError, match="has changed since it was opened"):
        data.persist(tmp_path / "copies")


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_store_whose_attributes_changed_after_opening_is_not_cached(zarr_format, tmp_path):
    def write(most):
        field = xr.DataArray(small_integers(100), dims=("time", "x"), attrs={"valid_max": most})
        xr.Dataset({"t": field}).to_zarr(
            store, mode="w", consolidated=False, zarr_format=zarr_format
        )

    store = tmp_path / "a.zarr"
    write(100)
    data = am.open_matrix(store)
    data.persist(tmp_path / "copies")
    write(90)
    with pytest.raises(OSError, match="has changed since it was opened"):
        data.persist(tmp_path / "copies")


def test_the_directory_of_a_cache_in_use_may_be_deleted(store, tmp_path):
    data = am.open_matrix(store).persist(tmp_path / "copies", progress=False)
    shutil.rmtree(tmp_path / "copies")
    assert_as_fresh(am.solve(data, **OPTIONS), am.solve(A, **OPTIONS))


def test_options_that_change_the_matrix(store):
    data = am.open_matrix(store).persist()
    with pytest.warns(UserWarning, match="read again"):
        assert_same(am.solve(data, exclude=40, **OPTIONS), am.solve(store, exclude=40, **OPTIONS))


def test_the_cache_serves_other_processes_and_pickles(store, tmp_path, am24):
    expected, cache = am.solve(store, **OPTIONS), tmp_path / "cache"
    assert am.solve(store, cache=cache, **OPTIONS).passes > 1
    again = pickle.loads(pickle.dumps(am.open_matrix(store).persist(cache)))
    for room in (0, "1GB"):
        with dask.config.set({"am24.resident-memory": room}):
            assert_same(result := am.solve(again, **OPTIONS), expected)
        assert result.passes < 0.3
    for words in (("solve",), ("path", "--n-nonzero", 3, 5)):
        assert '"passes": 0.' in am24(words[0], store, *words[1:], "--cache", cache, "--json")[1]
    assert am.solve(store, cache=cache, exclude=3, **OPTIONS).passes > 1
    assert len(list(cache.iterdir())) == 2


def flip_a_bit(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 5] ^= 1
    file.write_bytes(content)


def rewrite_at_the_same_time(store):
    chunk = store / "c/0/0"
    before = chunk.stat()
    zarr.open(store)[:, 0] = 30 * A[:, 0]
    os.utime(chunk, ns=(before.st_atime_ns, before.st_mtime_ns))


FAULTS = {
    "a bit of a tile": (lambda e, _: flip_a_bit(e / "tile-0-1"), "damaged"),
    "a cut tile": (lambda e, _: os.truncate(e / "tile-0-1", 999), "damaged"),
    "an empty tile": (lambda e, _: os.truncate(e / "tile-0-1", 0), "damaged"),
    "a lost tile": (lambda e, _: (e / "tile-0-1").unlink(), "damaged"),
    "another tile": (
        lambda e, _: (e / "tile-0-1").write_bytes((e / "tile-0-0").read_bytes()),
        "damaged",
    ),
    "a bit of the statistics": (lambda e, _: flip_a_bit(e / "first-read.npz"), "damaged"),
    "another version": (
        lambda e, _: Archive("cache", 9).write(e / "first-read.npz", {}, {}),
        "another version",
    ),
    "another input": (lambda _, store: rewrite_at_the_same_time(store), "input has changed"),
}


@pytest.mark.parametrize("room", [0, "1GB"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_cache_that_cannot_be_trusted_is_made_again(fault, room, store, tmp_path):
    am.open_matrix(store).persist(cache := tmp_path / "cache")
    ((entry,), (harm, cause)) = cache.iterdir(), FAULTS[fault]
    for folder in (cache, entry):
        (folder / "notes.txt").write_text("mine")
    harm(entry, store)
    with dask.config.set({"am24.resident-memory": room}):
        with pytest.warns(UserWarning, match=f"is made again: .*{cause}"):
            assert_same(am.solve(store, cache=cache, **OPTIONS), am.solve(store, **OPTIONS))
        assert am.solve(store, cache=cache, **OPTIONS).passes < 0.3
    assert [file.name for file in entry.iterdir()] == ["notes.txt"]
    assert (cache / "notes.txt").exists()


def test_a_cache_appears_only_when_whole(store, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(cache_format.ARCHIVE.__class__, "write", full)
    with pytest.raises(OSError, match=r"cannot write the cache.*No space"):
        am.open_matrix(store).persist(tmp_path / "cache")
    assert not list((tmp_path / "cache").iterdir())


def test_two_processes_at_once(store, tmp_path):
    words = [sys.executable, "-m", "am24_dask", "solve", store, "--cache", tmp_path / "cache"]
    both = [
        subprocess.Popen([*words, "--random-state", "0", "--output", tmp_path / f"{k}.am24"])
        for k in range(2)
    ]
    assert [process.wait() for process in both] == [0, 0]
    assert_same(am.load(tmp_path / "0.am24"), am.load(tmp_path / "1.am24"))
    assert am.solve(store, cache=tmp_path / "cache").passes < 0.3


def test_what_cannot_be_cached_is_refused(store, tmp_path):
    with pytest.raises(ValueError, match="am24 convert"):
        am.open_matrix(A).persist(tmp_path / "cache")
    with pytest.raises(ValueError, match="would change the input"):
        am.open_matrix(store).persist(store / "cache")
    (tmp_path / "file").touch()
    with pytest.raises(OSError, match="cannot keep a cache"):
        am.open_matrix(store).persist(tmp_path / "file")


@pytest.mark.parametrize("place", ["whole", "copy", "scratch", "cache"])
def test_on_workers_until_dropped_and_a_lost_one_costs_its_share(place, client, store, tmp_path):
    until(lambda: len(client.nthreads()) == 2)
    expected = am.solve(store, **OPTIONS)
    room = {"whole": "1GB", "scratch": 0}.get(place, 4 * A.size)
    with dask.config.set({"am24.resident-memory": room}):
        data = am.open_matrix(store).persist(tmp_path / "cache" if place == "cache" else None)
        assert_same(before := am.solve(data, **OPTIONS), expected)
        assert before.passes < 0.3
        held = {worker: len(keys) for worker, keys in client.has_what().items()}
        lost, process = next(iter(client.run(os.getpid).items()))
        os.kill(process, signal.SIGKILL)
        until(lambda: lost not in (workers := client.nthreads()) and len(workers) == 2)
        assert_same(after := am.solve(data, **OPTIONS), expected)
        assert after.passes <= before.passes + 0.11 + held[lost] / sum(held.values()) * (
            place != "cache"
        )
        assert am.solve(data, **OPTIONS).passes < 0.3
    del data
    gc.collect()
    until(lambda: not any(client.has_what().values()))


def test_the_service_keeps_the_copy_of_what_is_too_large(client, store):
    settings = {"am24.resident-memory": 0, "am24.tile-size": 200_000}
    client.run(lambda: dask.config.set(settings) and None)
    wide = store.with_name("wide.zarr")
    am.convert(da.from_array(correlated(N, 20_000), (N, 2000)), wide)
    first, second = (am.submit(wide, scale=scale, **OPTIONS).result() for scale in (False, True))
    assert first.passes > 1 > 0.3 > second.passes
    assert am.release(wide) == [str(wide)]
    assert am.submit(wide, **OPTIONS).result().passes > 1
