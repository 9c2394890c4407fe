"""The mathematics, on plain arrays. No Dask and no I/O."""
