"""Panels beside other ways to choose columns, on every fourth row, which none of them has seen.

The target is the leading components of the other rows. Each choice is judged by least squares on
its columns, and ours also by its own regression.

    pip install python-sensors
"""

import argparse
import warnings
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy import sparse

import am24_dask as am

from .fields import FILES, SNPS
from .tools import reference_matrix, scratch, timed


def cases():
    """Each has a matrix, its sites, the panel's size, and the number of components."""
    import iris_sample_data
    import xarray as xr

    snps = reference_matrix("hapmap").astype(float)
    snps = np.nan_to_num(snps - np.nanmean(snps, axis=0))
    yield "HapMap", snps / snps.std(axis=0, ddof=1), None, 100, 4
    counts = reference_matrix("pbmc").toarray().astype(float)
    logs = np.log1p(1e4 * counts / counts.sum(axis=1, keepdims=True))
    yield "pbmc", logs[:, np.count_nonzero(counts, axis=0) >= 20], None, 100, 20
    yield "faces", reference_matrix("faces").astype(float), None, 50, 50
    # Two variables of a climate model: North America's air temperature under two scenarios.
    folder = Path(iris_sample_data.path)
    fields = (xr.load_dataset(folder / f"{name}_north_america.nc") for name in ("A1B", "E1"))
    both = np.hstack([f["air_temperature"].values.reshape(240, -1) for f in fields]).astype(float)
    yield "climate", both, np.tile(np.arange(both.shape[1] // 2), 2), 10, 20


def largest_loadings(loadings):
    """Of each component in turn."""
    return np.argsort(-np.abs(loadings), axis=1).T.ravel()


def pivoted_qr(fitted, count):
    import pysensors

    basis = pysensors.basis.SVD(n_basis_modes=count, random_state=0)
    return pysensors.SSPOR(basis, n_sensors=count).fit(fitted, seed=0).get_selected_sensors()


def highly_variable(fitted, count):
    import anndata
    import scanpy

    cells = anndata.AnnData(sparse.csr_matrix(fitted))
    table = scanpy.pp.highly_variable_genes(cells, n_top_genes=count, inplace=False)
    return np.argsort(-table["dispersions_norm"].fillna(-np.inf).to_numpy())


def compare(name, A, sites, count, n_components):
    is_new = np.arange(len(A)) % 4 == 0
    old, new = A[~is_new] - (mean := A[~is_new].mean(axis=0)), A[is_new] - mean
    loadings = np.linalg.svd(old, full_matrices=False)[2][:n_components]
    loadings *= np.sign(loadings[range(n_components), np.abs(loadings).argmax(axis=1)])[:, None]
    truth, labels = new @ loadings.T, np.arange(A.shape[1]) if sites is None else sites

    def share(predicted):
        return 1 - ((truth - predicted) ** 2).sum() / (truth**2).sum()

    def by_least_squares(ranked):
        """With the first distinct sites of these columns."""
        columns = np.isin(labels, list(dict.fromkeys(labels[ranked]))[:count])
        return share(new[:, columns] @ np.linalg.lstsq(old[:, columns], old @ loadings.T)[0])

    peers = {"largest loadings": largest_loadings(loadings)}
    if find_spec("pysensors"):
        peers["PySensors"] = pivoted_qr(old, count)
    if name == "pbmc":
        peers["highly variable genes"] = highly_variable(A[~is_new], count)
    print(f"{name}: " + ", ".join(f"{k} {by_least_squares(v):.3f}" for k, v in peers.items()))
    ours = []
    for seed in range(3):
        seconds, panel = timed(
            partial(am.panel, old, count, n_components, sites=sites, random_state=seed)
        )
        stated = panel.to_frame()["held_out"].iloc[-1]
        ours.append((share(panel.predict(new)), by_least_squares(panel.columns), stated, seconds))
    for title, values in zip(
        ("predict", "least squares", "as it stated", "seconds"), np.transpose(ours), strict=True
    ):
        print(f"  am.panel, {title}: {values.min():.3f} to {values.max():.3f}", flush=True)


def speed(file):
    options = {name: SNPS[name] for name in ("scale", "missing")} | {"progress": False}
    calls = {
        "ten sparse components": lambda: am.solve(file, n_nonzero=50, n_components=10, **options),
        "100 SNPs for all of A": lambda: am.panel(file, 100, **options),
        "100 SNPs for 4 components": lambda: am.panel(file, 100, 4, **options),
    }
    turns = [[timed(call) for call in calls.values()] for _ in range(3)]
    seconds = np.median([[time for time, _ in turn] for turn in turns], axis=0)
    for name, time, (_, found) in zip(calls, seconds, turns[-1], strict=True):
        print(f"{name}: {time:.1f} s ({time / seconds[0]:.2f}×), {found.passes:.2f} reads")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["quality", "speed"], help="quality, speed")
    parser.add_argument("--files", type=Path, help="a directory to keep the .bed file in")
    arguments = parser.parse_args()
    if "speed" in arguments.parts:
        with scratch() as temporary:
            if not (file := (arguments.files or temporary) / "wide.bed").exists():
                FILES[file.name](file)
            speed(file)
    for case in cases() if "quality" in arguments.parts else ():
        compare(*case)
