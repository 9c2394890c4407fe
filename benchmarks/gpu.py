"""A GPU against this machine's CPUs, for anyone with a card."""

import numpy as np

import am24_dask as am

from .text import documents


def compare(name, A, **options):
    am.solve(A[:100], device="cuda")  # compiles CuPy's kernels
    gpu, cpu = (am.solve(A, device=d, random_state=0, **options) for d in ("cuda", "cpu"))
    print(
        f"{name}: {gpu.seconds:.2f} s against {cpu.seconds:.2f} s, "
        f"{cpu.seconds / gpu.seconds:.1f}×; "
        f"objective {gpu.objective[0] / cpu.objective[0]:.6f} of the CPU's"
    )


if __name__ == "__main__":
    try:
        am.solve(np.eye(2), n_nonzero=1, device="cuda")
    except ValueError as error:
        raise SystemExit(f"skipped: {error}") from None
    dense = np.random.default_rng(0).standard_normal((6000, 40_000), np.float32)
    compare("dense, plain", dense, n_nonzero=16, method="plain", n_starts=256)
    compare("dense, auto", dense, n_nonzero=16)
    compare("sparse, plain", documents(100_000, 102_660, 270, 0), n_nonzero=5, method="plain")
