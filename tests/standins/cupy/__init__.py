"""A stand-in for CuPy 14, on the host's memory, that refuses what CuPy refuses.

It has only functions that CuPy has, with CuPy's arguments. Host arrays are not taken as operands,
nothing becomes one unasked, work needs its array's device to be current, and memory runs out.
"""

import builtins
import operator
import weakref

import numpy as np

from . import cuda
from .raw import RawModule  # noqa: F401

__version__ = "14.2.0"
crossed = {"to the device": 0, "to the host": 0}  # bytes
launches = [0]
for _name in [
    "bool_",
    "int8",
    "int16",
    "int32",
    "int64",
    "uint8",
    "uint16",
    "uint32",
    "uint64",
    "float16",
    "float32",
    "float64",
    "complex64",
    "complex128",
    "integer",
    "signedinteger",
    "unsignedinteger",
    "floating",
    "complexfloating",
    "iinfo",
    "broadcast_shapes",
    "dtype",
    "inf",
    "nan",
    "result_type",
    "issubdtype",
]:
    globals()[_name] = getattr(np, _name)


class ndarray:
    __array_priority__ = 100

    def __init__(self, values, owner=None):
        if (
            values.dtype.kind not in "biufc"
            or values.dtype.char in "gG"
            or not values.dtype.isnative
        ):
            raise ValueError(f"Unsupported dtype {values.dtype}")
        self._values, self.base = values, owner
        self.device = cuda.Device() if owner is None else owner.device
        if owner is None:
            weakref.finalize(self, self.device._allocate(values.nbytes))

    shape, dtype, ndim, size, nbytes, itemsize, strides = (
        property(operator.attrgetter(f"_values.{name}"))
        for name in ("shape", "dtype", "ndim", "size", "nbytes", "itemsize", "strides")
    )
    T = property(lambda self: ndarray(self._values.T, self))

    def get(self):
        crossed["to the host"] += self.nbytes
        return self._values.copy()

    def set(self, arr, stream=None):
        if (arr.shape, arr.dtype) != (self.shape, self.dtype):
            raise TypeError("array shapes or dtypes do not match")
        crossed["to the device"] += self.nbytes
        _on_device(self)[...] = arr

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`")

    def __array_ufunc__(self, ufunc, method, *inputs, **options):
        return _function(ufunc.__name__)(*inputs, **options)

    def __array_function__(self, function, types, args, options):
        return (
            globals()[function.__name__](*args, **options)
            if function.__name__ in __all__
            else NotImplemented
        )

    def __reduce__(self):
        return asarray, (self.get(),)

    def __len__(self):
        return len(self._values)

    def __getitem__(self, key):
        parts = key if isinstance(key, tuple) else (key,)
        if builtins.any(isinstance(part, ndarray | np.ndarray | list) for part in parts):
            return ndarray(np.asarray(_on_device(self)[_index(key)]))
        return ndarray(self._values[(*parts, ...) if ... not in parts else key], self)

    def __setitem__(self, key, value):
        launches[0] += 1
        _on_device(self)[_index(key)] = _on_device(value)

    def astype(self, dtype, order="K", casting=None, subok=None, copy=True):
        if not copy and self.dtype == dtype:
            return self
        launches[0] += 1
        return ndarray(_on_device(self).astype(dtype))

    def copy(self, order="C"):
        return self.astype(self.dtype)

    def reshape(self, *shape):
        return ndarray(self._values.reshape(*shape), self)

    def swapaxes(self, axis1, axis2):
        return ndarray(self._values.swapaxes(axis1, axis2), self)

    def sum(self, axis=None, dtype=None, out=None, keepdims=False):
        return sum(self, axis, dtype, out, keepdims)


def _on_device(operand):
    if isinstance(operand, ndarray):
        if operand.device != cuda.Device():
            raise ValueError(
                "The device where the array resides is different from the current device"
            )
        return operand._values
    if isinstance(operand, np.ndarray | list | tuple):
        raise TypeError(f"Unsupported type {type(operand)}")
    return operand


def _index(key):
    """CuPy uploads an index that is on the host."""
    if isinstance(key, tuple):
        return tuple(map(_index, key))
    return _on_device(asarray(key)) if isinstance(key, ndarray | np.ndarray | list) else key


def _apply(function, *operands, **options):
    with np.errstate(all="ignore"):
        found = np.asarray(function(*map(_on_device, operands), **options))
    launches[0] += 1
    return ndarray(found)


def _function(name):
    return lambda *operands: _apply(getattr(np, name), *operands)


def _binary(function):
    def forward(self, other):
        return NotImplemented if hasattr(other, "tocsr") else _apply(function, self, other)

    def in_place(self, other):
        with np.errstate(all="ignore"):
            function(_on_device(self), _on_device(other), out=self._values)
        launches[0] += 1
        return self

    return forward, lambda self, other: _apply(function, other, self), in_place


_OPERATORS = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "truediv": np.divide,
    "pow": np.power,
    "matmul": np.matmul,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "rshift": np.right_shift,
    "lshift": np.left_shift,
}
_OPERATORS |= {
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "eq": np.equal,
    "ne": np.not_equal,
}
for _name, _ufunc in _OPERATORS.items():
    for _prefix, _method in zip(("", "r", "i"), _binary(_ufunc), strict=True):
        setattr(ndarray, f"__{_prefix}{_name}__", _method)
ndarray.__neg__, ndarray.__invert__ = _function("negative"), _function("invert")
for _kind in (bool, int, float):
    setattr(ndarray, f"__{_kind.__name__}__", lambda self, kind=_kind: kind(self.get()))

abs, isnan, isfinite, sign, sqrt, conj, matmul, maximum, minimum, where = map(
    _function,
    ["abs", "isnan", "isfinite", "sign", "sqrt", "conj", "matmul", "maximum", "minimum", "where"],
)


rint, log1p, expm1 = map(_function, ["rint", "log1p", "expm1"])


def reshape(a, newshape, order="C"):
    return a.reshape(newshape)


def min(a, axis=None, out=None, keepdims=False):
    return _apply(np.min, a, axis=axis, keepdims=keepdims)


def asarray(a, dtype=None, order=None, *, copy=None, blocking=False):
    if isinstance(a, ndarray) and a.device == cuda.Device():
        return a.astype(dtype or a.dtype, copy=bool(copy))
    values = np.array(a._values if isinstance(a, ndarray) else a, dtype)
    crossed["to the device"] += values.nbytes
    return ndarray(values)


def zeros(shape, dtype=float, order="C"):
    return ndarray(np.zeros(shape, dtype))


def ones(shape, dtype=float, order="C"):
    return ndarray(np.ones(shape, dtype))


def sum(a, axis=None, dtype=None, out=None, keepdims=False):
    return _apply(np.sum, a, axis=axis, dtype=dtype, keepdims=keepdims)


def max(a, axis=None, out=None, keepdims=False):
    return _apply(np.max, a, axis=axis, keepdims=keepdims)


def argmax(a, axis=None, dtype=None, out=None, keepdims=False):
    return _apply(np.argmax, a, axis=axis, keepdims=keepdims)


def any(a, axis=None, out=None, keepdims=False):
    return _apply(np.any, a, axis=axis, keepdims=keepdims)


def cumsum(a, axis=None, dtype=None, out=None):
    return _apply(np.cumsum, a, axis=axis, dtype=dtype)


def count_nonzero(a, axis=None):
    return _apply(np.count_nonzero, a, axis=axis)


def sort(a, axis=-1, kind=None):
    return _apply(np.sort, a, axis=axis)


def argsort(a, axis=-1, kind=None):
    return _apply(np.argsort, a, axis=axis, kind="stable")


def take(a, indices, axis=None, out=None):
    return _apply(np.take, a, asarray(indices), axis=axis)


def take_along_axis(a, indices, axis):
    return _apply(np.take_along_axis, a, indices, axis=axis)


def concatenate(tup, axis=0, out=None, *, dtype=None, casting="same_kind"):
    launches[0] += 1
    return ndarray(np.concatenate(list(map(_on_device, tup)), axis))


def bincount(x, weights=None, minlength=None):
    return _apply(np.bincount, x, weights, minlength=minlength or 0)


def moveaxis(a, source, destination):
    return ndarray(np.moveaxis(a._values, source, destination), a)


def broadcast_arrays(*arrays):
    pairs = zip(np.broadcast_arrays(*(a._values for a in arrays)), arrays, strict=True)
    return [ndarray(values, owner) for values, owner in pairs]


def broadcast_to(array, shape):
    return ndarray(np.broadcast_to(array._values, shape), array)


def empty(shape, dtype=float, order="C"):
    """It holds whatever was there before."""
    return ndarray(np.full(shape, 77, dtype, order))


def ascontiguousarray(a, dtype=None):
    return a if _on_device(a).flags.c_contiguous else _apply(np.ascontiguousarray, a)


def get_default_memory_pool():
    return cuda.MemoryPool()


def __getattr__(name):
    """array-api-compat names many more as it loads. They fail when they are called."""
    if name.startswith("__") or name in (
        "linalg",
        "fft",
        "vecdot",
        "isdtype",
        "unstack",
        "broadcast_tensors",
        "trapezoid",
    ):
        raise AttributeError(name)

    def absent(*args, **options):
        raise NotImplementedError(f"cupy.{name}: add it to the stand-in, if CuPy has it")

    return absent


__all__ = [
    name
    for name in dir()
    if name[0] != "_" and name not in ("np", "builtins", "operator", "weakref")
]
