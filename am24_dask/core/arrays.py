"""Array types, and the only crossings between the host and a device."""

from typing import Any, TypeAlias

import numpy as np
from array_api_compat import array_namespace, device, is_cupy_array
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.intp]
Flags: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = Any  # of any array API library, on any device


def namespace(array: Array) -> Any:
    return np if isinstance(array, np.ndarray) else array_namespace(array)


def to_host(array: Array) -> NDArray[Any]:
    if isinstance(array, np.ndarray):
        return array
    if is_cupy_array(array):
        return array.get()  # type: ignore[no-any-return]
    default = namespace(array).__array_namespace_info__().default_device()
    return np.from_dlpack(array.to_device(default))


def beside(array: Array, values: NDArray[Any]) -> Array:
    """``values``, on the device of ``array``."""
    if isinstance(array, np.ndarray):
        return values
    return namespace(array).asarray(values, device=device(array))
