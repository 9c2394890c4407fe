"""Ordinary components beside plink2, scanpy, xeofs and scikit-learn, each in a process of its own.

Times are of the whole process, from the file. Errors are of the variances, against an exact
decomposition or, for the cells, against ARPACK at full precision.

    apt install plink2 libopenblas0-pthread; pip install xeofs
"""

import argparse
import json
import shutil
import sys
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import am24_dask as am

from .peers import whole_command
from .tools import reference_matrix, scratch, timed

_OURS = """
import am24_dask as am
result = am.solve(file, n_nonzero="all", random_state=0, progress=False, **{options})
variances, passes = result.explained_variance, result.passes
"""
_SCANPY = """
import scanpy
scanpy.pp.pca(cells := scanpy.read_h5ad(file), 30, svd_solver={solver!r})
variances = cells.uns["pca"]["variance"]
"""
_XEOFS = """
import xarray, xeofs
field = xarray.open_zarr(file, consolidated=False)["t"]{loading}
model = xeofs.single.EOF(10, use_coslat=True, random_state=0).fit(field, "time")
variances = model.explained_variance().values
"""
_FROM_GRAM = """
import numpy as np, scipy.linalg
{blocks}
gram = 0
for block in blocks:
    gram += block @ block.T
variances = scipy.linalg.eigvalsh(gram, subset_by_index=(len(gram) - 10, len(gram) - 1))[::-1]
variances /= len(gram) - 1
"""
_SNPS = """
from bed_reader import open_bed
def standardized(calls):
    mean = np.nanmean(calls, axis=0)
    return np.nan_to_num((calls - mean) / np.sqrt(mean * (1 - mean / 2)))
bed = open_bed(file)
blocks = (standardized(bed.read(np.s_[:, j : j + 10_000])) for j in range(0, bed.shape[1], 10_000))
"""
_CELLS_OF_A_GRID = """
import xarray
field = xarray.open_zarr(file, consolidated=False)["t"].load()
blocks = (field[:, k : k + 10].astype(float) for k in range(0, field.shape[1], 10))
blocks = ((b - b.mean("time")) * np.cos(np.radians(b.lat)) ** 0.5 for b in blocks)
blocks = (b.values.reshape(len(b), -1).astype("f4") for b in blocks)
"""


def in_a_process(script, file, folder):
    """Its seconds, its peak bytes, the variances, and its reads if it tells them."""
    said = "json.dump([list(map(float, variances)), passes], open(sys.argv[2], 'w'))"
    code = f"import json, sys\nfile, passes = sys.argv[1], None\n{script}\n{said}"
    cost = whole_command(sys.executable, "-c", code, file, folder / "said")
    variances, passes = json.loads((folder / "said").read_text())
    return *cost, np.array(variances), passes


def report(runs, exact):
    for name, (seconds, peak, variances, passes) in runs.items():
        reads = "" if passes is None else f", {passes:.2f} reads"
        print(
            f"{name}: {seconds:.1f} s ({seconds / runs['am24'][0]:.1f}×), {peak / 1e9:.2f} GB"
            f"{reads}, variances off by up to {np.abs(variances / exact - 1).max():.1e}",
            flush=True,
        )


def genotypes(file, folder):
    options = {"n_components": 10, "scale": "patterson", "missing": "mean"}
    exact = in_a_process(_FROM_GRAM.format(blocks=_SNPS), file, folder)[2]
    runs = {"am24": in_a_process(_OURS.format(options=options), file, folder)}
    if shutil.which("plink2"):
        words = "--bfile", file.with_suffix(""), "--pca", 10, "approx", "--out", folder / "b"
        cost, (n, p) = whole_command("plink2", *words), am.open_matrix(file).shape
        runs["plink2 --pca approx"] = *cost, np.loadtxt(folder / "b.eigenval") * p / (n - 1), None
    report(runs, exact)


def cells(file, folder):
    runs = {"am24": in_a_process(_OURS.format(options={"n_components": 30}), file, folder)}
    runs["scanpy, arpack"] = in_a_process(_SCANPY.format(solver="arpack"), file, folder)
    report(runs, runs["scanpy, arpack"][2])


def weather(file, folder):
    options = {"n_components": 10, "feature_weight": "coslat"}
    exact = in_a_process(_FROM_GRAM.format(blocks=_CELLS_OF_A_GRID), file, folder)[2]
    runs = {"am24": in_a_process(_OURS.format(options=options), file, folder)}
    if find_spec("xeofs"):
        for name, loading in (("in memory", ".load()"), ("on Dask", "")):
            runs[f"xeofs, {name}"] = in_a_process(_XEOFS.format(loading=loading), file, folder)
    report(runs, exact)


def in_memory():
    """Only the calls are timed, in turns."""
    import anndata
    import scanpy
    from sklearn.decomposition import PCA

    snps = reference_matrix("hapmap").astype(float)
    snps = np.nan_to_num(snps - np.nanmean(snps, axis=0)) / np.nanstd(snps, axis=0)
    scanpy.pp.normalize_total(pbmc := anndata.AnnData(reference_matrix("pbmc").astype("f4")))
    scanpy.pp.log1p(pbmc)
    for name, A, count, peer in (
        ("HapMap, scikit-learn's ARPACK", snps, 10, lambda: PCA(10, svd_solver="arpack").fit(snps)),
        ("pbmc, scanpy", pbmc.X, 30, lambda: scanpy.pp.pca(pbmc, 30)),
    ):
        calls = lambda: am.solve(A, n_nonzero="all", n_components=count), peer  # noqa: B023
        ours, theirs = np.median([[timed(call)[0] for call in calls] for _ in range(7)], axis=0)
        print(f"{name}: {theirs:.2f} s against our {ours:.2f} s ({theirs / ours:.1f}×)")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {"wide.bed": genotypes, "cells.h5ad": cells, "weather.zarr": weather}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=[*parts, "memory"], help="files, or memory")
    parser.add_argument("--files", type=Path, help="a directory to keep the files in")
    arguments = parser.parse_args()
    with scratch() as folder:
        for name in (name for name in parts if name in arguments.parts):
            if not (file := (arguments.files or folder) / name).exists():
                # In a process of its own, since a child's peak memory begins at its parent's.
                make = f"from benchmarks.fields import FILES; FILES[{name!r}]({str(file)!r})"
                whole_command(sys.executable, "-c", make)
            parts[name](file, folder)
    if "memory" in arguments.parts:
        in_memory()
