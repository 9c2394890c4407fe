"""The CUDA kernels against NumPy and the compiled loops: on a card, or else on the stand-in for
CuPy, which runs their source on the CPU. NVRTC compiles them in either case.
"""

import ctypes
import re
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from am24_dask.core.moments import Preparation
from am24_dask.core.selection import Pick
from am24_dask.core.variances import Variance
from am24_dask.kernels import cuda, packed_kernels, packed_on_device
from am24_dask.kernels.centring import Centring
from am24_dask.kernels.checksums import fingerprint_of
from am24_dask.kernels.packing import Packed
from am24_dask.kernels.picking_on_device import picked
from am24_dask.kernels.signatures import WORDS, Signatures
from am24_dask.kernels.sketching import bucket_sums, buckets_of
from am24_dask.neighbours.rounds import Part, compared
from am24_dask.support.native import loops_for
from tests.cards import needs_gpu

GENERATOR = np.random.default_rng(0)


@pytest.mark.parametrize("architecture", ["sm_75", "sm_90", "sm_120"])
def test_nvrtc_compiles_every_kernel(architecture):
    folders = spec.submodule_search_locations if (spec := find_spec("nvidia")) else ()
    libraries = sorted(file for one in folders for file in Path(one).glob("*/lib/libnvrtc[-.]*"))
    if not libraries:
        pytest.skip("pip install nvidia-cuda-nvrtc")
    *_, nvrtc = (
        ctypes.CDLL(file, ctypes.RTLD_GLOBAL) for file in libraries if ".alt" not in file.name
    )
    program, size, source = ctypes.c_void_p(), ctypes.c_size_t(), cuda.SOURCE.read_bytes()
    assert not nvrtc.nvrtcCreateProgram(ctypes.byref(program), source, b"on_card.cu", 0, None, None)
    options = (ctypes.c_char_p * 2)(b"--std=c++17", f"--gpu-architecture={architecture}".encode())
    failed = nvrtc.nvrtcCompileProgram(program, 2, options)
    nvrtc.nvrtcGetProgramLogSize(program, ctypes.byref(size))
    nvrtc.nvrtcGetProgramLog(program, log := ctypes.create_string_buffer(size.value))
    assert not failed and not log.value, log.value.decode()
    nvrtc.nvrtcGetCUBINSize(program, ctypes.byref(size))
    nvrtc.nvrtcGetCUBIN(program, binary := ctypes.create_string_buffer(size.value))
    names = re.findall(rb"__global__ void (\w+)", source)
    assert len(names) == 10 and all(name in binary.raw for name in names)


def drawn_tile(n, p, is_plink):
    """On the card, and its entries."""
    if is_plink:
        tile = Packed.of_plink(GENERATOR.integers(256, size=(p, -(-n // 4)), dtype="u1"), n)
        return packed_on_device.PackedOnDevice.of_plink(tile), packed_kernels.host_array(tile)
    A = np.where(GENERATOR.random((n, p)) < 0.1, np.nan, GENERATOR.integers(-99, 99, (n, p)))
    return packed_on_device.pack(cuda.upload(A)), A


@needs_gpu
@pytest.mark.parametrize(("n", "p"), [(1, 1), (3, 300), (257, 7), (9001, 5)])
@pytest.mark.parametrize("is_plink", [False, True])
@pytest.mark.parametrize(("dtype", "share"), [("f4", 1e-6), ("f8", 1e-14)])
def test_decoding(n, p, is_plink, dtype, share):
    (tile, A), (mean, fill, factors) = drawn_tile(n, p, is_plink), GENERATOR.normal(size=(3, p))
    design, effects = GENERATOR.normal(size=(n, 3)), GENERATOR.normal(size=(p, 3))
    for one, gaps in ((tile, fill), (replace(tile, at_gaps=(design, effects)), design @ effects.T)):
        strips = packed_on_device.strips(one, Centring(mean, fill), factors, dtype)
        expected = (np.where(np.isnan(A), gaps, A) - mean) * factors
        found = np.vstack([strip.get() for _, strip in strips]).T
        assert_allclose(found, expected, 0, 500 * share)


@needs_gpu
@pytest.mark.parametrize(
    ("n", "p", "count"), [(1, 1, 1), (3, 300, 3), (1301, 7, 64), (9001, 5, 1024)]
)
@pytest.mark.parametrize("kind", ["calls", "bytes", "dense", "sparse"])
def test_sums_of_buckets(n, p, count, kind):
    (tile, A), (mean, fill, factors) = (
        drawn_tile(n, p, kind == "calls"),
        GENERATOR.normal(size=(3, p)),
    )
    if kind in ("dense", "sparse"):
        tile = cuda.upload(A if kind == "dense" else sparse.csr_array(A))
    bucket, signs = buckets_of(n, count), GENERATOR.normal(size=n)
    expected = np.zeros((count, p))
    np.add.at(expected, bucket, signs[:, None] * (np.where(np.isnan(A), fill, A) - mean) * factors)
    found = bucket_sums(tile, bucket, signs, Centring(mean, fill), factors)
    assert_allclose(found.get().T, expected, 0, 1e-6 * np.abs(expected).max())


@needs_gpu
@pytest.mark.parametrize(("n", "p"), [(2, 1), (7, 300), (9001, 5)])
def test_the_first_read_of_genotypes(n, p):
    (tile, A), weights = drawn_tile(n, p, True), GENERATOR.random(n)
    found = packed_on_device.moments(tile, Preparation(Variance.L2, True, False, True), weights)
    count = weights @ ~np.isnan(A)
    assert_allclose(found.count, count)
    assert_allclose(found.mean * count, weights @ np.nan_to_num(A))
    assert_allclose(found.spread, weights @ np.nan_to_num(A - found.mean) ** 2, atol=1e-12)
    for step in (1, 5):
        assert fingerprint_of(tile, 3, 9, step) == fingerprint_of(tile.on_host(), 3, 9, step)


@needs_gpu
@pytest.mark.parametrize(
    ("p", "count"), [(1, 1), (7, 20), (1000, 3), (5003, 232), (300, 200), (9000, 3000)]
)
@pytest.mark.parametrize("kind", ["normal", "ties", "in one lane", "zeros"])
@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_picking(p, count, kind, nonnegative, dtype):
    """In whole numbers and halves, so that the ties are the same on any machine."""
    top = {"ties": 2, "zeros": 0}.get(kind, 10**6)
    v = GENERATOR.integers(-top, top + 1, (5, p)).astype(dtype)
    v[:, ::256] *= 8 if kind == "in one lane" else 1
    factors = np.array([1, 2, 0.5, 4, 1]), GENERATOR.integers(3, size=p).astype(float)
    removed, margin = (
        (
            GENERATOR.integers(2, size=(5, k)) * 1.0,
            GENERATOR.integers(2, size=(k, p)) * float(top > 0),
        )
        for k in (3, 2)
    )
    left, wider = v * np.outer(*factors) - np.matmul(*removed), np.matmul(*margin)
    pick = Pick(count, np.array([0, 0, 1, top / 2, 1e9]), nonnegative)
    expected = pick(np.where((left < 0) & (not nonnegative), left - wider, left + wider))
    found, squares = picked(cuda.upload(v), pick, factors, removed, margin)
    assert_array_equal(found.to_matrix(p).toarray(), expected.to_matrix(p).toarray())
    assert_allclose(squares, (left**2).sum(axis=1))


@needs_gpu
@pytest.mark.parametrize("p", [2, 301, 2500])
@pytest.mark.parametrize(
    ("hashed", "reach", "skipped"), [(None, 256, 0), (None, 9999, 0.5), (3, 256, 0), (0, 256, 0.7)]
)
def test_a_round_finds_the_partners_that_the_cpu_finds(p, hashed, reach, skipped, monkeypatch):
    if hashed == 0:  # screened, as among millions of columns
        monkeypatch.setattr("am24_dask.neighbours.rounds._UNRELATED_PAIRS", 1)
    part, on_the_cpu = Part(hashed, reach, int(skipped * p), p), loops_for(None).partners_in_order
    monkeypatch.setattr("am24_dask.neighbours.rounds._PLACES", 701)
    groups = GENERATOR.random((4, 64 * WORDS)) < 0.5
    flips = GENERATOR.random((p, 64 * WORDS)) < GENERATOR.choice([0, 0.2, 0.4, 0.5, 0.9, 1], (p, 1))
    signs = np.packbits(groups[GENERATOR.integers(4, size=p)] ^ flips, axis=1).view("u8")
    signatures = Signatures(signs, GENERATOR.integers(128, size=(p, 16), dtype="u1"))
    monkeypatch.setattr("am24_dask.neighbours.rounds.peaks_in_a_key", lambda _: p % 3)
    monkeypatch.setattr(loops_for(None), "partners_in_order", None)
    pieces = compared(signatures, np.arange(p), 0, part)
    monkeypatch.setattr(loops_for(None), "partners_in_order", on_the_cpu)
    expected = compared(signatures, np.arange(p), None, part)
    np.testing.assert_equal(pieces, expected)


@needs_gpu
@pytest.mark.parametrize("order", "CF")
def test_a_large_upload(order, monkeypatch):
    monkeypatch.setattr(cuda, "_PINNED", 100_000)
    A = np.asarray(GENERATOR.normal(size=(300, 500)), ">f4", order)
    assert_array_equal(cuda.upload(A).get(), A)
    assert_array_equal(cuda.upload(A[::2, 3:]).get(), A[::2, 3:])
