"""Whether there is a GPU, or the stand-in for one."""

from importlib.util import find_spec

import pytest

from am24_dask.kernels import cuda


def has_gpu():
    try:
        return find_spec("cupy") is not None and cuda.card()[1] > 0
    except ValueError:
        return False


NEEDS_GPU = pytest.mark.gpu, pytest.mark.skipif(not has_gpu(), reason="there is no GPU")


def needs_gpu(test):
    return NEEDS_GPU[0](NEEDS_GPU[1](test))
