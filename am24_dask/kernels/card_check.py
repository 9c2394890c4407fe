"""Before a card is trusted, it takes a small sweep and some means that the CPU takes too."""

from functools import cache

import numpy as np

from ..core.moments import Preparation
from ..core.selection import Pick
from ..core.variances import Variance
from . import cuda, packed_on_device
from .blocks import kernels
from .centring import Centring
from .column_panels import Batch, Place, sweep_panel
from .packed_on_device import PackedOnDevice
from .packing import Packed, pack

_TOLERANCE = 1e-5  # of the largest product: float32 is well within that, and TF32 is not
_WITH_GAPS = Preparation(Variance.L2, center=True, scale=False, fill_missing=True)


def checked_card() -> tuple[str, int]:
    """As `cuda.card`."""
    _check(cuda.card()[0])
    return cuda.card()


@cache
def _check(name: str) -> None:
    generator, (n, p) = np.random.default_rng(0), (131, 67)
    calls = Packed.of_plink(generator.integers(256, size=(p, -(-n // 4)), dtype=np.uint8), n)
    whole = generator.integers(200, size=(n, p)).astype(np.float32)
    batch, mean = Batch(generator.normal(size=(5, n)), Pick(9)), generator.random(p)
    place = Place(slice(0, n), 0, Centring(mean, mean, True, True), None)
    try:
        pairs = (
            (calls, PackedOnDevice.of_plink(calls)),
            (pack(whole), packed_on_device.pack(cuda.upload(whole))),
        )
        sweeps = [[sweep_panel(tile, batch, place).best for tile in pair] for pair in pairs]
        means = [kernels(tile).moments(tile, _WITH_GAPS).mean for tile in pairs[0]]
    except Exception as error:  # NVRTC, cuBLAS and the driver have errors of their own
        raise cuda.unusable(error) from error
    for right, given in (means, *([best.to_matrix(p).toarray() for best in two] for two in sweeps)):
        if not np.abs(given - right).max() <= _TOLERANCE * np.abs(right).max():
            raise cuda.unusable(
                f"a small product on {name} differs from the CPU's; check its driver, and that "
                "CUPY_TF32 is not set"
            )
