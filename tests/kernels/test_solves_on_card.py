"""Whole solves with `device="cuda"` against the CPU's: on a card, or on the stand-in for CuPy."""

import asyncio
from importlib.util import find_spec

import array_api_strict
import dask
import dask.array as da
import numpy as np
import pytest
from bed_reader import to_bed
from dask.sizeof import sizeof
from scipy import sparse

import am24_dask as am
from am24_dask.kernels import cuda, packed_kernels, packed_on_device
from am24_dask.kernels.signatures import BITS
from am24_dask.kernels.sketching import SketchPlan
from am24_dask.support.native import loops_for
from am24_dask.tiles import card_memory
from am24_dask.tiles.meter import Meter
from am24_dask.tiles.placement import place
from benchmarks.rounding import KINDS
from tests.cards import NEEDS_GPU
from tests.kernels.test_on_card import drawn_tile
from tests.oracles import EIGHT, assert_same, correlated, loadings, with_a_light_outlier

pytestmark = [*NEEDS_GPU, pytest.mark.filterwarnings("ignore")]
A = np.maximum(correlated(40, 400), 0)
OPTIONS = {"n_nonzero": 4, "n_components": 2, "random_state": 0, "scale": True}
GENERATOR = np.random.default_rng(0)
CORRECTED = {
    "sample_weight": GENERATOR.integers(3, size=40),
    "feature_weight": GENERATOR.random(400),
    "covariates": np.arange(40) % 3,
    "missing": "mean",
}


@pytest.fixture
def uploaded(monkeypatch):
    """The bytes of each array that goes to the card as a tile, or as a part of one."""
    sizes, copied = [], cuda._copied

    def counted(array, dtype):
        sizes.append(array.nbytes)
        return copied(array, dtype)

    monkeypatch.setattr(cuda, "_copied", counted)
    return sizes


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("chunks", [(40, 100), (10, 400), (20, 200)])
@pytest.mark.parametrize(
    ("number", "more"),
    [*((k, {}) for k in EIGHT), (1, CORRECTED), (2, CORRECTED), (1, {"method": "plain"})],
)
def test_a_gpu_gives_what_a_cpu_gives(
    number, more, chunks, kind, streamed, as_if_large, no_copy, uploaded
):
    values = np.where(A > 5, np.nan, A) if "missing" in more else A
    array, options = (
        da.from_array(values, chunks).map_blocks(kind),
        OPTIONS | more | {"n_starts": 8},
    )
    assert_same(
        am.solve(array, number, device="cuda", **options), am.solve(array, number, **options), 1e-5
    )
    assert sum(uploaded) > A.size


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
    packed = packed_on_device.pack(cuda.upload(B))
    decoded = packed_kernels.host_array(packed.on_host())
    np.testing.assert_array_equal(np.isnan(decoded), np.isnan(B))
    errors, last_digits = np.nansum((decoded - B) ** 2, axis=0), 1e-30 * np.nansum(B**2, axis=0)
    assert (errors <= packed.grid[:, 2] * 1.001 + last_digits).all()
    assert packed.grid[:, 2].any() or kind in ("whole", "rare alleles")
    assert kind != "whole" or not errors.any()


@pytest.mark.parametrize("more", [{"missing": "mean"}, CORRECTED])
@pytest.mark.parametrize("memory", [0, "1GB"])
def test_genotypes_cross_in_two_bits(memory, more, tmp_path, as_if_large, uploaded):
    calls = np.where(A > 5, np.nan, np.digitize(A, [0.5, 2]))[:39]
    to_bed(file := tmp_path / "a.bed", calls)
    more = {name: v[:39] if len(v) == 40 else v for name, v in more.items()}
    with dask.config.set({"am24.resident-memory": memory}):
        result = am.solve(file, device="cuda", checkpoint=tmp_path / "run", **OPTIONS | more)
        again = am.solve(am.open_matrix(file).persist(), device="cuda", **OPTIONS | more)
    assert_same(result, am.solve(calls, **OPTIONS | more), 1e-6)
    assert_same(result, again, 1e-6)
    uploaded.clear()
    place(am.open_matrix(file)._array, None, "cuda", Meter())._load()
    assert sum(uploaded) == 10 * 400


@pytest.mark.parametrize("n", [1, 100, 512, BITS])
def test_signatures_on_the_card_are_those_of_the_host(n):
    """The host's rounding turns a column by 0.013, which changes that over π of its signs."""
    generator = np.random.default_rng(n)
    sums, flips = generator.normal(size=(70, n)).astype("f4"), generator.choice([-1, 1], (2, BITS))
    plan = SketchPlan(None, None, flips=flips.astype("f4"))
    differing = plan.finished(cuda.upload(sums), ()) ^ plan.finished(sums, ())
    assert np.bitwise_count(differing[:, :16]).mean() / 64 <= 0.005
    # A column of one entry rotates to whole numbers, whose largest are often tied.
    assert n == 1 or np.mean(differing[:, 16:].view("u1") != 0) <= 0.05


@pytest.mark.parametrize("missing", ["error", "mean"])
@pytest.mark.parametrize("order", [1, -1])
def test_rows_of_hardly_any_weight_cost_the_scales_no_digits(order, missing):
    values, weights, variances = with_a_light_outlier(missing)
    there = cuda.upload(sparse.csr_array(values[::order]))
    result = am.solve(there, missing=missing, sample_weight=weights[::order], **OPTIONS)
    np.testing.assert_allclose(result.scale**2, variances, 1e-10)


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


def test_an_array_of_another_library_goes_to_the_card():
    other = array_api_strict.asarray(A, device=array_api_strict.Device("device1"))
    assert_same(am.solve(other, device="cuda", **OPTIONS), am.solve(A, **OPTIONS), 1e-5)


COUNTS = GENERATOR.poisson(np.exp(correlated(120, 300) / 3)).astype(np.float32)
FEW = {"n_nonzero": 5, "random_state": 0}


def with_options(**options):
    return lambda B, **where: loadings(am.solve(B, **FEW | options, **where))


QUESTIONS = {
    "ordinary": with_options(n_nonzero="all", n_components=3),
    "how many": with_options(n_components="auto"),
    "joint": with_options(n_components=3, joint=True),
    "disjoint": with_options(n_components=3, deflation="disjoint", nonnegative=True),
    "projection": with_options(n_components=3, deflation="projection"),
    "prepared": with_options(normalize_total=1e4, log1p=True, highly_variable=100),
    "some rows": with_options(rows=np.arange(120) % 3 > 0, normalize_rows=True, exclude=[2]),
    "path": lambda B, **where: loadings(am.path(B, [3, 6], random_state=0, **where)[6]),
    "panel": lambda B, **where: am.panel(B, 6, random_state=0, **where).columns,
    "estimator": lambda B, **where: am.SparsePCA(2, **FEW, **where).fit(B).components_,
}


@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("is_there", [False, True])
def test_every_kind_of_question(question, kind, is_there, small_tiles, as_if_large):
    ask, B = QUESTIONS[question], kind(COUNTS)
    with dask.config.set({"am24.tile-size": 50_000}):
        found = ask(cuda.upload(B)) if is_there else ask(B, device="cuda")
        np.testing.assert_allclose(found, ask(B), atol=2e-3)
