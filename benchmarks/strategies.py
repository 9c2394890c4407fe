"""The paper's comparison: 256 plain starts on the faces, under each strategy."""

import numpy as np

import am24_dask as am

from .tools import public_data, timed

if __name__ == "__main__":
    faces, times = np.load(public_data() / "faces.npy").astype(float), {}
    options = {"n_nonzero": 16, "method": "plain", "n_starts": 256, "random_state": 0}
    am.solve(faces, **options | {"n_starts": 2})
    for strategy, size in (("nai", 1), ("bat", 16), ("bat", 64), ("otf", 64), ("sfa", 256)):
        times[strategy], result = timed(
            lambda s=strategy, r=size: am.solve(faces, strategy=s, batch_size=r, **options),
            1 if strategy == "nai" else 3,
        )
        print(
            f"{strategy} {size}: {times[strategy]:.2f} s, {result.passes:.0f} sweeps, "
            f"{times['nai'] / times[strategy]:.1f}× nai, objective {result.objective[0]:.3f}"
        )
