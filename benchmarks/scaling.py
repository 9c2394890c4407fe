"""Time per iteration, and peak memory, at ten times the columns and ten times the rows."""

from .tools import factor_store, iteration_seconds, local_cluster, peak_memory, scratch

if __name__ == "__main__":
    first = None
    for n, p in ((2000, 12_000), (2000, 120_000), (20_000, 12_000)):
        with scratch() as folder:
            store = factor_store(folder / "a.zarr", n, p)
            with local_cluster(), peak_memory() as peak:
                iteration_seconds(store, 64, 2)
                seconds = iteration_seconds(store, 64)
        first = first or seconds
        print(
            f"{n} × {p} ({8 * n * p / 1e9:.2f} GB): {seconds:.3f} s, {seconds / first:.1f}× the "
            f"first; peak {peak[0] / 1e9:.2f} GB, the matrix + {(peak[0] - 8 * n * p) / 1e9:.2f} GB"
        )
