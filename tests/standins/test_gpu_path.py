"""The GPU path, on the stand-in for CuPy beside this file; and on dask-cuda's workers, if
installed.
"""

import asyncio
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
from dask.sizeof import sizeof
from distributed import LocalCluster
from scipy import sparse

import am24_dask as am
from am24_dask.core.selection import Pick
from am24_dask.kernels import card_check, cuda, packed_kernels, packed_on_device
from am24_dask.kernels.centring import Centring
from am24_dask.kernels.column_panels import Batch, Place, sweep_panel
from am24_dask.kernels.signatures import BITS
from am24_dask.kernels.sketching import SketchPlan
from am24_dask.matrix.tiled import TiledMatrix
from am24_dask.support.native import loops_for
from am24_dask.tiles import card_memory
from am24_dask.tiles.meter import Meter
from am24_dask.tiles.placement import place
from benchmarks.rounding import KINDS
from tests.kernels.test_on_card import drawn_tile
from tests.oracles import EIGHT, assert_same, correlated

pytestmark = pytest.mark.filterwarnings("ignore")
A = np.maximum(correlated(40, 400), 0)
OPTIONS = {"n_nonzero": 4, "n_components": 2, "random_state": 0, "scale": True}
GENERATOR = np.random.default_rng(0)
CORRECTED = {
    "sample_weight": GENERATOR.integers(3, size=40),
    "feature_weight": GENERATOR.random(400),
    "covariates": np.arange(40) % 3,
    "missing": "mean",
}


@pytest.fixture(autouse=True)
def empty_cards():
    gc.collect()
    cupy.cuda.limit[:], cupy.cuda.peak[:] = [10**9] * 2, cupy.cuda.used
    cupy.crossed.update(dict.fromkeys(cupy.crossed, 0))


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("chunks", [(40, 100), (10, 400), (20, 200)])
@pytest.mark.parametrize(
    ("number", "more"),
    [*((k, {}) for k in EIGHT), (1, CORRECTED), (2, CORRECTED), (1, {"method": "plain"})],
)
def test_a_gpu_gives_what_a_cpu_gives(number, more, chunks, kind, streamed, as_if_large, no_copy):
    values = np.where(A > 5, np.nan, A) if "missing" in more else A
    array, options = (
        da.from_array(values, chunks).map_blocks(kind),
        OPTIONS | more | {"n_starts": 8},
    )
    assert_same(
        am.solve(array, number, device="cuda", **options), am.solve(array, number, **options), 1e-5
    )
    assert cupy.crossed["to the device"] > A.size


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


@pytest.mark.parametrize("more", [{}, CORRECTED, {"formulation": 2}])
@pytest.mark.parametrize("chunks", [(40, 100), (10, 400), (20, 200)])
@pytest.mark.parametrize("memory", [0, 100_000])
def test_a_copy_on_the_card_or_its_disk_spares_reads(
    memory, chunks, more, small_tiles, as_if_large
):
    values = np.where(A > 5, np.nan, A) if "missing" in more else A
    array, options = da.from_array(values, chunks), OPTIONS | more
    with dask.config.set({"am24.resident-memory": memory}):
        result, expected = (am.solve(array, device=one, **options) for one in ("cuda", "cpu"))
    assert_same(result, expected, 1e-5)
    assert result.passes <= 2


@pytest.mark.parametrize("kind", [*KINDS, "whole"])
def test_the_card_knows_its_own_rounding(kind):
    B = np.round(9 * A) if kind == "whole" else KINDS[kind](correlated(40, 400), GENERATOR)
    B = np.where(GENERATOR.random(B.shape) < 0.02, np.nan, B)
    packed = packed_on_device.pack(cupy.asarray(B))
    decoded = packed_kernels.host_array(packed.on_host())
    np.testing.assert_array_equal(np.isnan(decoded), np.isnan(B))
    errors, last_digits = np.nansum((decoded - B) ** 2, axis=0), 1e-30 * np.nansum(B**2, axis=0)
    assert (errors <= packed.grid[:, 2] * 1.001 + last_digits).all()
    assert packed.grid[:, 2].any() or kind in ("whole", "rare alleles")
    assert kind != "whole" or not errors.any()


@pytest.mark.parametrize("more", [{"missing": "mean"}, CORRECTED])
@pytest.mark.parametrize("memory", [0, "1GB"])
def test_genotypes_cross_in_two_bits(memory, more, tmp_path, as_if_large):
    calls = np.where(A > 5, np.nan, np.digitize(A, [0.5, 2]))[:39]
    to_bed(file := tmp_path / "a.bed", calls)
    more = {name: v[:39] if len(v) == 40 else v for name, v in more.items()}
    with dask.config.set({"am24.resident-memory": memory}):
        result = am.solve(file, device="cuda", checkpoint=tmp_path / "run", **OPTIONS | more)
        again = am.solve(am.open_matrix(file).persist(), device="cuda", **OPTIONS | more)
    assert_same(result, am.solve(calls, **OPTIONS | more), 1e-6)
    assert_same(result, again, 1e-6)
    cupy.crossed["to the device"] = 0
    place(am.open_matrix(file)._array, None, "cuda", Meter())._load()
    assert cupy.crossed["to the device"] == 10 * 400


def test_signatures_on_the_card_are_those_of_the_host():
    sums, flips = (
        GENERATOR.normal(size=(70, 100)).astype("f4"),
        GENERATOR.choice([-1, 1], (2, BITS)),
    )
    plan = SketchPlan(None, None, flips=flips.astype("f4"))
    np.testing.assert_array_equal(plan.finished(cupy.asarray(sums), ()), plan.finished(sums, ()))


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


@pytest.mark.parametrize("missing", ["error", "mean"])
@pytest.mark.parametrize("order", [1, -1])
def test_rows_of_hardly_any_weight_cost_the_scales_no_digits(order, missing):
    values = np.random.default_rng(0).normal(size=(60, 6))
    weights = np.r_[1e-18, np.ones(58), 2.0]
    values[0], values[1:30, :3] = 1e9, 0
    values[-1, ::2] = np.nan if missing == "mean" else 1
    present = weights[:, None] * ~np.isnan(values)
    offsets = np.nan_to_num(values - np.average(np.nan_to_num(values), 0, present))
    there = cupyx.scipy.sparse.csr_matrix(sparse.csr_array(values[::order]))
    result = am.solve(there, missing=missing, sample_weight=weights[::order], **OPTIONS)
    np.testing.assert_allclose(result.scale**2, (present * offsets**2).sum(axis=0) / 59, 1e-10)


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


def test_the_rounds_run_on_the_card(as_if_large, monkeypatch):
    B, options = correlated(60, 3000), OPTIONS | {"n_components": 1}
    expected = am.solve(B, **options)
    monkeypatch.setattr(loops_for(None), "partners_in_order", None)
    assert_same(am.solve(B, device="cuda", **options), expected, 1e-5)


def test_dask_knows_what_is_on_the_card():
    asyncio.run(card_memory.prepared_card())
    packed, stored = drawn_tile(400, 50, False)[0], cuda.upload(sparse.csr_array(A))
    assert sizeof(packed) >= 400 * 50 and sizeof(stored) >= 12 * stored.nnz
    if find_spec("dask_cuda"):
        from dask_cuda.device_host_file import device_to_host, host_to_device
        from dask_cuda.is_device_object import is_device_object

        card_memory._register.__wrapped__()
        assert is_device_object(stored) and is_device_object([0, packed])
        back = host_to_device(device_to_host(packed))
        np.testing.assert_array_equal(back.codes.get(), packed.codes.get())


@pytest.mark.parametrize("more", [{}, {"n_nonzero": "all"}])
def test_genotypes_of_more_people_than_a_sketch_has_rows(more, tmp_path, as_if_large):
    to_bed(file := tmp_path / "a.bed", np.digitize(correlated(7000, 600), [0, 2]).astype(float))
    assert_same(*(am.solve(file, device=d, **OPTIONS | more) for d in ("cuda", "cpu")), 1e-3)
