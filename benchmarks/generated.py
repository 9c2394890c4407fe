"""Large files as three fields keep them, generated from each field's usual model."""

from pathlib import Path

import dask.array as da
import numpy as np
from numba import njit
from scipy import fft, sparse

DRIFT = np.array([0.01, 0.02, 0.05, 0.1, 0.15])  # F_ST of five populations
_SNPS_AT_A_TIME = 4096
_PLINK_CODE, _NO_CALL = np.array([0b11, 0b10, 0b00], np.uint8), 0b01


def genotypes(path, n, p, seed=0):
    """A .bed file and its two others. Frequencies follow Balding and Nichols (1995), and linked
    SNPs come in blocks of about 20.
    """
    generator, path = np.random.default_rng(seed), Path(path)
    population, haplotypes = generator.integers(len(DRIFT), size=n), generator.random((n, 2))
    with path.open("wb") as file:
        file.write(bytes([0x6C, 0x1B, 1]))
        for first in range(0, p, _SNPS_AT_A_TIME):
            ancestral = generator.uniform(0.05, 0.5, (min(_SNPS_AT_A_TIME, p - first), 1))
            weight = (1 - DRIFT) / DRIFT
            frequencies = generator.beta(weight * ancestral, weight * (1 - ancestral))
            recombining = np.where(generator.random(len(ancestral)) < 1 / 20, 1, 0.03)
            _call(generator, frequencies, recombining, population, haplotypes).tofile(file)
    snps = (f"{22 * j // p + 1}\tsnp{j}\t0\t{250 * j + 1}\tC\tT\n" for j in range(p))
    path.with_suffix(".bim").write_text("".join(snps))
    people = (f"population{k} person{i} 0 0 0 -9\n" for i, k in enumerate(population))
    path.with_suffix(".fam").write_text("".join(people))


@njit(cache=True)
def _call(generator, frequencies, recombining, population, haplotypes):
    """A haplotype is a number in (0, 1), and has the allele where that is under its frequency."""
    calls = np.zeros((len(frequencies), -(-len(population) // 4)), np.uint8)
    for j, chance in enumerate(recombining):
        for i, k in enumerate(population):
            alleles = 0
            for copy in range(2):
                draw = generator.random()
                if draw < chance:
                    haplotypes[i, copy] = draw / chance
                alleles += haplotypes[i, copy] < frequencies[j, k]
            code = _NO_CALL if generator.random() < 0.004 else _PLINK_CODE[alleles]
            calls[j, i // 4] |= code << i % 4 * 2
    return calls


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


def cells(path, n, p=20_000, seed=0):
    """An .h5ad of log-normalised counts. Each of 12 types of cell runs some of 30 programmes of
    genes, more or less strongly.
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
        states.append((counts * (1e4 / depths)[:, None]).tocsr().log1p().astype(np.float32))
    shuffled = sparse.vstack(states, "csr")[generator.permutation(n)]
    anndata.AnnData(sparse.csr_matrix(shuffled)).write_h5ad(path)
