"""What every kind of tile can do. Dense, sparse, packed and device tiles each have a module."""

from collections.abc import Iterator
from typing import Any, Protocol

from ..core.arrays import Array, Floats, Ints
from ..core.moments import Moments, Preparation
from ..core.rows import Rows
from ..core.variances import Variance
from .centring import Centring


class TileKernels(Protocol):
    """A stands for the tile, centred and filled. An `Array` is on the tile's device."""

    def moments(self, tile: Any, how: Preparation, weights: Floats | None = None) -> Moments:
        """Of the columns as they are stored."""

    def left_product(self, tile: Any, y: Array, centring: Centring) -> Array:
        """YA."""

    def scores(self, tile: Any, x: Rows, centring: Centring) -> Array:
        """XAᵀ."""

    def round_trip(
        self, tile: Any, x: Rows, centring: Centring, variance: Variance
    ) -> tuple[Floats, Floats]:
        """A row panel's share of the mass of u = Ax, and of Aᵀy before y is scaled."""

    def gram(self, tile: Any, columns: Ints, centring: Centring) -> Floats:
        """AᵀA on some columns."""

    def take(self, tile: Any, columns: Ints) -> Any:
        """Some columns, as a tile of their own."""

    def host_array(self, tile: Any) -> Array:
        """As it is stored, in a NumPy array."""

    def entries(self, tile: Any) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Rows, columns and values that broadcast together, on the host, a part at a time."""
