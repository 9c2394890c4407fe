"""Large files as three fields keep them, generated from each field's usual model."""

from pathlib import Path

import dask.array as da
import numpy as np
from numba import njit, prange
from scipy import fft, sparse

DRIFT = np.array([0.01, 0.02, 0.05, 0.1, 0.15])  # F_ST of five populations
_SNPS_AT_A_TIME, _PEOPLE_AT_A_TIME = 4096, 128
_NO_CALL = 0b01  # and 0b11, 0b10 and 0b00 count no, one and two alleles


def genotypes(path, n, p, seed=0):
    """A .bed file and its two others. Frequencies follow Balding and Nichols (1995), and linked
    SNPs come in blocks of about 20.
    """
    generator, path = np.random.default_rng(seed), Path(path)
    population, haplotypes = generator.integers(len(DRIFT), size=n), generator.random((2, n))
    with path.open("wb") as file:
        file.write(bytes([0x6C, 0x1B, 1]))
        for first in range(0, p, _SNPS_AT_A_TIME):
            ancestral = generator.uniform(0.05, 0.5, (min(_SNPS_AT_A_TIME, p - first), 1))
            weight = (1 - DRIFT) / DRIFT
            frequencies = generator.beta(weight * ancestral, weight * (1 - ancestral))
            recombining = np.where(generator.random(len(ancestral)) < 1 / 20, 1, 0.03)
            draws = generator.integers(2**64, size=len(ancestral), dtype=np.uint64)
            _call(draws, frequencies, recombining, population, haplotypes).tofile(file)
    snps = (f"{22 * j // p + 1}\tsnp{j}\t0\t{250 * j + 1}\tC\tT\n" for j in range(p))
    path.with_suffix(".bim").write_text("".join(snps))
    people = (f"population{k} person{i} 0 0 0 -9\n" for i, k in enumerate(population))
    path.with_suffix(".fam").write_text("".join(people))


@njit(cache=True, parallel=True)
def _call(draws, frequencies, recombining, population, haplotypes):
    """The threads share the people, whose calls do not depend on each other."""
    calls = np.zeros((len(frequencies), -(-len(population) // 4)), np.uint8)
    for part in prange(-(-len(population) // _PEOPLE_AT_A_TIME)):
        first = part * _PEOPLE_AT_A_TIME
        some = slice(first, first + _PEOPLE_AT_A_TIME)
        own = population[some], haplotypes[:, some].copy(), calls[:, first // 4 :]
        _call_some(draws, frequencies, recombining, first, *own)
        haplotypes[:, some] = own[1]
    return calls


@njit(cache=True, error_model="numpy")
def _call_some(draws, frequencies, recombining, first, population, haplotypes, calls):
    """A haplotype is a number in (0, 1), and has the allele where that is under its frequency.

    A call takes three numbers of 21 bits from one step of SplitMix64, which starts at ``draws``.
    """
    codes = np.zeros(4 * -(-len(population) // 4), np.uint8)
    for j, chance in enumerate(recombining):
        for i in range(len(population)):
            bits = draws[j] + np.uint64(first + i) * np.uint64(0x9E3779B97F4A7C15)
            bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
            bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
            frequency, alleles = frequencies[j, population[i]], 0
            for copy in range(2):
                draw = np.int32(bits >> np.uint64(43 - 21 * copy) & np.uint64(2**21 - 1)) / 2**21
                haplotypes[copy, i] = draw / chance if draw < chance else haplotypes[copy, i]
                alleles += haplotypes[copy, i] < frequency
            is_called = np.int32(bits & np.uint64(2**21 - 1)) >= 0.004 * 2**21
            codes[i] = (3 - alleles) * (alleles < 2) if is_called else _NO_CALL
        for b in range(len(codes) // 4):
            four = codes[4 * b : 4 * b + 4]
            calls[j, b] = four[0] | four[1] << 2 | four[2] << 4 | four[3] << 6


def weather(path, n, seed=0):
    """xarray's compressed Zarr of a smooth field on a 1° grid, in chunks of 50 days."""
    import xarray as xr

    lat, lon = np.arange(-89.5, 90), np.arange(360.0)
    wavenumbers = np.hypot(*np.meshgrid(fft.rfftfreq(len(lon)), fft.fftfreq(len(lat))))
    red = ((wavenumbers**2 + 3e-4) ** -0.9 / 60).astype(np.float32)
    storm_tracks = 1 + np.outer(np.sin(np.radians(2 * lat)) ** 2, np.cos(np.radians(2 * lon))) / 2

    def smoothed(noise):
        return (280 + storm_tracks * fft.irfft2(red * fft.rfft2(noise))).astype(np.float32)

    noise = da.random.default_rng(seed).standard_normal(
        (n, len(lat), len(lon)), chunks=(50, -1, -1), dtype=np.float32
    )
    coordinates = {"time": xr.date_range("1980-01-01", periods=n), "lat": lat, "lon": lon}
    field = xr.DataArray(noise.map_blocks(smoothed, dtype=np.float32), coordinates, name="t")
    field.to_zarr(path, consolidated=False)


def cells(path, n, p=20_000, seed=0, are_raw=False):
    """An .h5ad of counts, raw or log-normalised. Each of 12 types of cell runs some of 30
    programmes of genes, more or less strongly.
    """
    import anndata

    generator, per_state = np.random.default_rng(seed), 400

    def patchy(shape, share):
        return generator.exponential(size=shape) * (generator.random(shape) < share)

    usual, programmes, types = (
        generator.lognormal(0, 2, p),
        patchy((30, p), 0.01),
        patchy((12, 30), 0.2),
    )
    states = []
    for first in range(0, n, per_state):
        activity = generator.choice(types) * generator.gamma(4, 1 / 4, len(programmes))
        rates = usual * (1 + activity @ programmes) ** 2
        depths = generator.lognormal(8, 0.4, min(per_state, n - first)).astype(int)
        counts = sparse.csr_array(generator.multinomial(depths, rates / rates.sum()))
        counts = counts if are_raw else (counts * (1e4 / depths)[:, None]).tocsr().log1p()
        states.append(counts.astype(np.float32))
    shuffled = sparse.vstack(states, "csr")[generator.permutation(n)]
    anndata.AnnData(sparse.csr_matrix(shuffled)).write_h5ad(path)
