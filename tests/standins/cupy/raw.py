"""RawModule. It compiles the CUDA source for the CPU, and runs its threads one after another."""

import ctypes
import hashlib
import os
import re
import subprocess
import tempfile
from functools import cached_property, partial
from pathlib import Path

import numpy as np

_BEFORE = """
#include <string>
#include <type_traits>
#include <utility>
#define __global__
#define __device__
struct Dim { unsigned x, y; };
static thread_local Dim gridDim, blockDim, blockIdx, threadIdx;
static int __popcll(unsigned long long word) { return __builtin_popcountll(word); }
static double atomicAdd(double* sum, double more) { return std::exchange(*sum, *sum + more); }

// As NumPy names it, after a star if it is a pointer.
template <class T> std::string type_name() {
  using Value = std::remove_cv_t<std::remove_pointer_t<T>>;
  const char* kind = std::is_floating_point_v<Value> ? "f" : std::is_signed_v<Value> ? "i" : "u";
  return std::string(std::is_pointer_v<T> ? "*" : "") + kind + std::to_string(sizeof(Value)) + " ";
}
template <class... T> const char* types_of(void (*)(T...)) {
  static const std::string names = (type_name<T>() + ...);
  return names.c_str();
}
template <class... T, std::size_t... K>
void call(void (*kernel)(T...), void** arguments, std::index_sequence<K...>) {
  kernel(*static_cast<T*>(arguments[K])...);
}
// Backwards, since a card keeps to no order.
template <class... T> void run(void (*kernel)(T...), const unsigned* sizes, void** arguments) {
  gridDim = {sizes[0], sizes[1]}, blockDim = {sizes[2], 1};
  for (blockIdx.x = gridDim.x; blockIdx.x-- > 0;)
    for (blockIdx.y = gridDim.y; blockIdx.y-- > 0;)
      for (threadIdx.x = blockDim.x; threadIdx.x-- > 0;)
        call(kernel, arguments, std::index_sequence_for<T...>{});
}
"""
_AFTER = """
extern "C" const char* types_of_NAME() { return types_of(NAME); }
extern "C" void run_NAME(const unsigned* sizes, void** arguments) { run(NAME, sizes, arguments); }
"""


class RawModule:
    def __init__(self, *, code, options=()):
        names = re.findall(r'extern "C" __global__ void (\w+)', code)
        self._source = _BEFORE + code + "".join(_AFTER.replace("NAME", name) for name in names)

    @cached_property
    def _library(self):
        digest = hashlib.sha256(self._source.encode()).hexdigest()[:16]
        built = Path(tempfile.gettempdir(), f"standin-kernels-{os.getuid()}-{digest}.so")
        if not built.exists():
            with tempfile.TemporaryDirectory() as folder:
                command = "c++ -std=c++17 -O2 -shared -fPIC -x c++ - -o built.so".split()  # noqa: SIM905
                subprocess.run(command, input=self._source.encode(), cwd=folder, check=True)
                Path(folder, "built.so").rename(built)
        return ctypes.CDLL(built)

    def get_function(self, name):
        return partial(self._launch, name)

    def _launch(self, name, grid, block, args):
        from . import _on_device, launches

        (types_of := getattr(self._library, f"types_of_{name}")).restype = ctypes.c_char_p
        values, passed = list(map(_on_device, args)), []
        for value, wanted in zip(values, types_of().decode().split(), strict=True):
            is_array = isinstance(value, np.ndarray)
            if "*" * is_array + value.dtype.str[1:] != wanted:
                raise TypeError(f"{name} takes {wanted}, and would misread {value.dtype}")
            if is_array and not value.flags.c_contiguous:
                raise ValueError(f"{name} would ignore the strides")
            passed.append(ctypes.c_longlong(value.ctypes.data if is_array else int(value)))
        if not (0 < grid[0] < 2**31 and 0 < grid[1] < 2**16 and 0 < block[0] <= 1024):
            raise RuntimeError("CUDA_ERROR_INVALID_VALUE: invalid argument")
        pointers = (ctypes.c_void_p * len(passed))(*map(ctypes.addressof, passed))
        getattr(self._library, f"run_{name}")((ctypes.c_uint * 3)(*grid, *block), pointers)
        launches[0] += 1
