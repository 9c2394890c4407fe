"""Following a solve: the progress bar, and the page in Dask's dashboard."""
