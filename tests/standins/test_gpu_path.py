"""The GPU path, on the stand-in for CuPy beside this file; and on dask-cuda's workers, if
installed.
"""

import gc
import os
import subprocess
from contextlib import suppress
from dataclasses import replace
from importlib.util import find_spec

import cupy
import cupyx.scipy.sparse
import dask
import dask.array as da
import numpy as np
import psutil
import pytest
from bed_reader import to_bed
from distributed import LocalCluster
from scipy import sparse

import am24_dask as am
from am24_dask.core.rows import DenseRows
from am24_dask.core.selection import Pick
from am24_dask.kernels import card_check, cuda, packed_on_device
from am24_dask.kernels.centring import Centring
from am24_dask.kernels.column_panels import Batch, Place, sweep_panel
from am24_dask.matrix.tiled import TiledMatrix
from am24_dask.tiles.meter import Meter
from am24_dask.tiles.placement import place
from am24_dask.tiles.sources import source_of
from tests.kernels.test_on_card import drawn_tile
from tests.kernels.test_solves_on_card import GENERATOR, OPTIONS, A
from tests.oracles import assert_same, correlated

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(autouse=True)
def empty_cards():
    gc.collect()
    cupy.cuda.limit[:], cupy.cuda.peak[:] = [10**9] * 2, cupy.cuda.used
    cupy.crossed.update(dict.fromkeys(cupy.crossed, 0))


@pytest.mark.parametrize(
    "kind", [cupy.asarray, lambda A: cupyx.scipy.sparse.csr_matrix(sparse.csr_array(A))]
)
@pytest.mark.parametrize("values", [A, A.T])
def test_an_array_on_another_card_with_reading_options(kind, values):
    with cupy.cuda.Device(1):
        there = kind(values)
    options = OPTIONS | {
        "normalize_rows": True,
        "exclude": [3],
        "missing_value": values[0].max(),
        "missing": "mean",
    }
    with dask.config.set({"am24.tile-size": 30_000}):
        assert_same(result := am.solve(there, **options), am.solve(values, **options), 1e-6)
    np.testing.assert_allclose(result.transform(there), result.transform(values))
    assert cupy.cuda.peak[0] == cupy.cuda.used[0]


def test_a_sweep_returns_only_the_candidates(monkeypatch):
    B, explore, sweeps = correlated(300, 20_000), TiledMatrix.explore, []

    def counted(matrix, probe, *margin):
        if matrix.copy:  # it only hands the sweep on
            return explore(matrix, probe)
        probe = replace(probe, directions=probe.directions(slice(None)).__getitem__)
        before = cupy.crossed["to the host"]
        found = explore(matrix, probe, *margin)
        for_each_tile = 16 * (1.5 * probe.pick.count + 6) * len(found.best)
        sweeps.append((cupy.crossed["to the host"] - before) / (4 * for_each_tile))
        return found

    monkeypatch.setattr(TiledMatrix, "explore", counted)
    for resident in (10**9, 0):
        with dask.config.set({"am24.tile-size": "12MB", "am24.resident-memory": resident}):
            array = da.from_array(B, (300, 5000))
            am.solve(array, device="cuda", covariates=np.arange(300) % 3, **OPTIONS)
        assert sweeps and max(sweeps) <= 1.01


def test_a_sparse_gram_matrix_comes_back_once(monkeypatch):
    monkeypatch.setattr("am24_dask.kernels.sparse_kernels._STRIP", 4000)
    am.solve(sparse.random_array((4000, 200), density=0.05, rng=0), device="cuda", n_nonzero=3)
    assert cupy.crossed["to the host"] < 1.1 * 8 * 200**2 + 3 * 8 * 4000  # and a few scores


@pytest.mark.parametrize("kind", [np.asarray, lambda A: sparse.csr_array(A.astype(np.int8))])
def test_what_does_not_fit_the_free_memory_is_streamed(kind):
    B = kind(np.round(9 * correlated(3000, 300)))
    cupy.cuda.limit[0], taken = 30_000_000, cupy.zeros(3_000_000)
    assert not place(B, None, "cuda", Meter()).resident
    assert_same(am.solve(B, device="cuda", **OPTIONS), am.solve(B, **OPTIONS), 1e-5)
    del taken
    (tiles := place(B, None, "cuda", Meter()))._load()
    assert tiles.resident and cupy.cuda.used[0] <= 1.01 * tiles.source.device_bytes


def test_a_sparse_matrix_on_the_card_is_not_copied():
    there = cupyx.scipy.sparse.csr_matrix(sparse.csr_array(A))
    before = cupy.cuda.used[0]
    with dask.config.set({"am24.tile-size": 20_000}):
        (tiles := place(there, None, None, Meter()))._load()
    assert len(tiles.layout.positions) > 3 and cupy.cuda.used[0] < 1.01 * before


@pytest.fixture(params=["plain workers", "dask-cuda"])
def gpu_cluster(request, monkeypatch):
    """Its client has no card, as on a login node. Each worker's has 6 MB."""
    monkeypatch.setenv("STANDIN_NO_CARD", str(os.getpid()))
    monkeypatch.setenv("STANDIN_CARD_BYTES", "6e6")
    local = {"dashboard_address": "127.0.0.1:0"}
    if request.param == "plain workers":
        with am.cluster(workers=2, **local) as client:
            yield client, "local"
        return
    if not find_spec("dask_cuda"):
        pytest.skip("run `make test-gpu-workers`")
    monkeypatch.setenv("DASK_CUDA_TEST_DISABLE_DEVICE_SPECIFIC", "1")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0,1")
    job = {"device": "cuda", "gpus": 2, "cores": 4, "memory": "4GB", "walltime": "01:00:00"}
    script = am.cluster("slurm", tls=False, dry_run=True, **job)
    with LocalCluster(n_workers=0, host="127.0.0.1", **local) as own, own.get_client() as client:
        script = script.replace("tcp://SCHEDULER", own.scheduler_address)
        with subprocess.Popen(["bash", "-c", script]) as process:
            try:
                client.wait_for_workers(2, 60)
                workers = client.scheduler_info()["workers"].values()
                assert {(w["name"], w["memory_limit"]) for w in workers} == {
                    ("NAME-0", 2e9),
                    ("NAME-1", 2e9),
                }
                yield client, "cuda"
            finally:
                for started in (job := psutil.Process(process.pid), *job.children(True)):
                    with suppress(psutil.NoSuchProcess):
                        started.kill()


def test_on_workers(gpu_cluster, monkeypatch):
    client, kind = gpu_cluster
    device, uploaded = None if kind == "cuda" else "cuda", lambda: cupy.crossed["to the device"]
    for B, fits in ((A, True), (correlated(3000, 400), False)):
        tiles = place(B, client, device, Meter())
        assert tiles._stays_on_host != fits
        assert sum(tiles._limits(client.nthreads())) <= (12e6 if kind == "cuda" else 6e6)
        before = sum(client.run(uploaded).values())
        result = am.solve(B, device=device, **OPTIONS)
        assert sum(client.run(uploaded).values()) - before >= B.nbytes
        assert result.objective == pytest.approx(am.solve(B, device="cpu", **OPTIONS).objective)


def test_a_file_is_streamed_to_the_current_card(streamed, as_if_large):
    cupy.cuda.limit[0] = 0
    with cupy.cuda.Device(1):
        result = am.solve(da.from_array(A, (40, 100)), device="cuda", **OPTIONS)
    assert_same(result, am.solve(A, **OPTIONS), 1e-5)


def test_genotypes_are_decoded_within_a_small_card(tmp_path):
    to_bed(tmp_path / "a.bed", calls := np.digitize(correlated(500, 3000), [0, 2]).astype(float))
    cupy.cuda.limit[0] = 3_000_000
    assert_same(
        am.solve(tmp_path / "a.bed", device="cuda", **OPTIONS), am.solve(calls, **OPTIONS), 1e-6
    )


def test_a_nearly_full_card_is_named():
    with pytest.warns(UserWarning, match="of the GPU's memory is free"):
        am.solve(A, device="cuda", **OPTIONS)


def test_wide_sparse_data_is_signed_within_a_small_card(as_if_large):
    """The sums of all its columns would take 160 MB."""
    B = sparse.random_array((3000, 20_000), density=0.002, rng=0, format="csr")
    cupy.cuda.limit[0], options = 100_000_000, {"n_nonzero": 1, "random_state": 0}
    assert_same(am.solve(B, device="cuda", **options), am.solve(B, **options))


@pytest.mark.parametrize("is_plink", [True, False])
def test_the_strips_of_all_threads_leave_room_on_the_card(is_plink):
    tile = drawn_tile(500, 4000, is_plink)[0]
    before = cupy.cuda.peak[0] = cupy.cuda.used[0]
    cupy.cuda.limit[0], centring = before + 20_000_000, Centring(fill=np.zeros(4000))
    packed_on_device.scores(tile, DenseRows(np.ones((1, 4000))), centring)
    packed_on_device.scaled_product(tile, np.ones((1, 500)), centring)
    assert cuda.THREADS * (cupy.cuda.peak[0] - before) < 0.6 * 20_000_000


@pytest.mark.parametrize("n_cards", [1, 2])
def test_each_card_gets_one_tile_of_a_matrix_in_memory(n_cards):
    source = source_of(np.empty((1000, 20_000), np.float32))
    assert len(source.layout_on_cards(n_cards, 3 * n_cards, 1e10, 1e10).positions) == n_cards


@pytest.mark.parametrize("is_plink", [True, False])
def test_a_tile_s_sweep_is_five_launches_and_one_download(is_plink, monkeypatch):
    n, p = 500, 4000
    tile = drawn_tile(n, p, is_plink)[0]
    mean, columns, starts = np.ones(p), GENERATOR.random((2, p)), GENERATOR.random((32, 2))
    batch = Batch(GENERATOR.normal(size=(32, n)), Pick(50), starts, starts)
    place = Place(slice(0, n), 0, Centring(mean, mean, True, True), mean, columns, columns)
    downloads, get, before = [], cupy.ndarray.get, cupy.launches[0]
    monkeypatch.setattr(cupy.ndarray, "get", lambda self: downloads.append(1) or get(self))
    found = sweep_panel(tile, batch, place).best
    assert (cupy.launches[0] - before, len(downloads)) == (5, 1)
    assert found.index.tolist() == sweep_panel(tile.on_host(), batch, place).best.index.tolist()


def test_a_card_that_multiplies_wrongly_is_refused(monkeypatch):
    product = cupy.ndarray.__matmul__
    monkeypatch.setattr(cupy.ndarray, "__matmul__", lambda *pair: product(*pair) * 1.001)
    card_check._check.cache_clear()
    with pytest.raises(ValueError, match="differs from the CPU's"):
        am.solve(A, device="cuda")
