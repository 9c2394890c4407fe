"""Which few measurements tell three kinds of wine apart? From a Zarr store, on a local cluster."""

import tempfile
from pathlib import Path

from sklearn.datasets import load_wine

import am24_dask as am

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder) / "wine.zarr"
        am.convert(load_wine(as_frame=True).data, store)
        with am.cluster("local", workers=2):
            print(am.solve(store, n_nonzero=5, n_components=2, scale=True, random_state=0))
