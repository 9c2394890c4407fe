"""CuPy's sparse matrices: no integers, parts that are on the device, and slices that copy."""

import cupy
import scipy.sparse


class spmatrix:
    ndim, __array_priority__ = 2, 101

    def __init__(self, arg1, shape=None, dtype=None, copy=False):
        if isinstance(arg1, spmatrix | cupy.ndarray):
            arg1 = self._from(arg1._host() if isinstance(arg1, spmatrix) else cupy._on_device(arg1))
            parts, shape = (arg1.data, arg1.indices, arg1.indptr), arg1.shape
        elif scipy.sparse.issparse(arg1):
            host = arg1.asformat(self.format)
            parts, shape = map(cupy.asarray, (host.data, host.indices, host.indptr)), host.shape
        else:
            parts = arg1
        self.data, self.indices, self.indptr = parts
        if not all(isinstance(a, cupy.ndarray) for a in (self.data, self.indices, self.indptr)):
            raise ValueError("data, indices, and indptr must be 1-D cupy arrays")
        if self.data.dtype.char not in "?fdFD":
            raise ValueError("Only bool, float32, float64, complex64 and complex128 are supported")
        self.shape = tuple(shape)
        self.has_canonical_format = self._host(check=False).has_canonical_format

    dtype = property(lambda self: self.data.dtype)
    nnz = size = property(lambda self: self.data.size)

    @property
    def T(self):
        other = csc_matrix if self.format == "csr" else csr_matrix
        return other((self.data, self.indices, self.indptr), self.shape[::-1])

    def _host(self, check=True):
        parts = (
            cupy._on_device(a) if check else a._values
            for a in (self.data, self.indices, self.indptr)
        )
        return getattr(scipy.sparse, f"{self.format}_array")(tuple(parts), self.shape)

    @classmethod
    def _from(cls, values):
        host = getattr(scipy.sparse, f"{cls.format}_array")(values, copy=True)
        return cls(tuple(map(cupy.ndarray, (host.data, host.indices, host.indptr))), host.shape)

    def get(self):
        cupy.crossed["to the host"] += self.data.nbytes + self.indices.nbytes + self.indptr.nbytes
        return self._host(check=False).copy()

    def __reduce__(self):
        return type(self), (self.get(),)

    def __getitem__(self, key):
        return self._from(self._host()[cupy._index(key)])

    def __matmul__(self, other):
        if isinstance(other, spmatrix):
            return csr_matrix._from(self._host() @ other._host())
        if not isinstance(other, cupy.ndarray):
            raise TypeError(f"Unsupported type {type(other)}")
        return cupy.ndarray(self._host() @ cupy._on_device(other))

    def tocsr(self, copy=False):
        return self if self.format == "csr" else csr_matrix._from(self._host())

    def toarray(self, order=None, out=None):
        return cupy.ndarray(self._host().toarray())

    def astype(self, t):
        return type(self)(
            (self.data.astype(t), self.indices.copy(), self.indptr.copy()), self.shape
        )

    def copy(self):
        return self.astype(self.dtype)

    def sum_duplicates(self):
        (host := self._host().copy()).sum_duplicates()
        vars(self).update(vars(self._from(host)))


class csr_matrix(spmatrix):
    format = "csr"


class csc_matrix(spmatrix):
    format = "csc"


def hstack(blocks, format=None, dtype=None):
    return csr_matrix._from(scipy.sparse.hstack([block._host() for block in blocks]))


def vstack(blocks, format=None, dtype=None):
    return csr_matrix._from(scipy.sparse.vstack([block._host() for block in blocks]))
