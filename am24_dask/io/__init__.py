"""Files in and out: readers, conversion to Zarr, and results."""
