"""Array types, and the only crossings between the host and a device."""

from typing import Any, TypeAlias

import numpy as np
from array_api_compat import array_namespace, device, is_cupy_array
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.intp]
Flags: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = Any  # of any array API library, on any device

COLUMNS_AT_ONCE = 2**16  # whose intermediate results stay in the CPU's cache
_LINE = 64  # bytes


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


def slices(length: int, step: int) -> list[slice]:
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def aligned_empty(shape: tuple[int, int], dtype: Any) -> NDArray[Any]:
    """It begins at a line of the CPU's cache. A vector that lies across two takes two loads."""
    nbytes = shape[0] * shape[1] * np.dtype(dtype).itemsize
    memory = np.empty(nbytes + _LINE, np.uint8)
    first = -memory.ctypes.data % _LINE
    return memory[first : first + nbytes].view(dtype).reshape(shape)


def starts_last(y: NDArray[Any], dtype: Any) -> NDArray[Any]:
    """Yᵀ, with zeros after several starts, so that each row fills whole lines of the cache."""
    per_line = _LINE // np.dtype(dtype).itemsize if len(y) > 1 else 1
    down = aligned_empty((y.shape[1], -(-len(y) // per_line) * per_line), dtype)
    down[:, : len(y)], down[:, len(y) :] = y.T, 0
    return down
