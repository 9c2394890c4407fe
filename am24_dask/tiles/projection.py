"""Scores from the few columns that the loadings use."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Floats, Ints, to_host
from ..core.rows import Rows, SparseRows
from ..kernels import cuda
from ..kernels.blocks import assemble, kernels
from ..kernels.centring import Centring
from ..kernels.gaps import fitted
from ..support.importing import da
from .base import Tiles
from .fitted_gaps import FittedGaps
from .graphs import Pass, add
from .narrowed import narrowed
from .sources import is_in_memory, to_dask


@dataclass(frozen=True)
class Projection:
    columns: Ints  # ascending
    weights: Floats  # components × columns
    centring: Centring
    names: list[str]  # for the error message
    design: Floats | None = None  # with the effects, what each gap is taken to hold
    effects: Floats | None = None

    def __call__(self, array: Any) -> Any:
        if is_in_memory(array):
            return self._block_scores(array, self.design)
        array = to_dask(array, merged=False)
        edges = np.cumsum((0, *array.chunks[1]))
        owners = np.searchsorted(edges, self.columns, side="right") - 1
        chunks, meta = (array.chunks[0], (len(self.weights),)), np.empty((0, 0))
        design = None if self.design is None else da.from_array(self.design, (array.chunks[0], -1))
        parts = [
            da.map_blocks(
                self._part(owners == j, edges[j])._block_scores,
                array.blocks[:, j],
                design,
                chunks=chunks,
                meta=meta,
                token="am24-scores",
            )
            for j in np.unique(owners).tolist()
        ]
        return sum(parts[1:], parts[0])

    def on_tiles(self, tiles: Tiles) -> Floats:
        tiles, own = narrowed(tiles, self.columns), {}
        if self.design is not None and self.effects is not None:
            tiles = FittedGaps(tiles, self.design, self.effects)
        for at in tiles.layout.positions:
            some = tiles.layout.columns(at)
            x = SparseRows.from_matrix(self.weights[:, some])
            own[at] = at[0], x, self.centring[some], slice(None)
        panels = tiles.visit(Pass("scores", panel_scores, add, None, own))
        return np.hstack([panels[i] for i in sorted(panels)]).T

    def _part(self, chosen: Any, offset: int) -> "Projection":
        names = [name for name, keep in zip(self.names, chosen, strict=True) if keep]
        columns = self.columns[chosen] - offset
        effects = None if self.effects is None else self.effects[chosen]
        return Projection(
            columns, self.weights[:, chosen], self.centring[chosen], names, None, effects
        )

    def _block_scores(self, block: Any, design: Floats | None) -> Floats:
        with cuda.entered(block):
            return self._scores(block, design)

    def _scores(self, block: Any, design: Floats | None) -> Floats:
        if not block.shape[0]:
            return np.zeros((0, len(self.weights)))
        tile = assemble([[block]], tuple(block.shape), None)
        ops, index = kernels(tile), np.arange(len(self.columns))
        narrow = ops.take(tile, self.columns)
        if design is not None and self.effects is not None:
            narrow = fitted(narrow, design, self.effects)
        x = SparseRows(np.tile(index, (len(self.weights), 1)), self.weights)
        with np.errstate(invalid="ignore"):
            values = to_host(ops.scores(narrow, x, self.centring)).T
        if not np.isfinite(values).all():
            row = int(np.isfinite(values).all(axis=1).argmin())
            entries = ops.host_array(narrow[row : row + 1, :])[0]
            bad = ~np.isfinite(entries) if self.centring.fill is None else np.isinf(entries)
            raise ValueError(
                f"{self.names[bad.argmax()]} holds NaN or infinity; repair it, or solve with "
                'missing="mean" so that NaN is filled in'
            )
        return values


def panel_scores(
    tile: Any, shared: None, own: tuple[int, Rows, Centring, Any]
) -> dict[int, Floats]:
    """A tile's share of the scores of some of its rows, by its row panel."""
    panel, x, centring, rows = own
    return {panel: to_host(kernels(tile).scores(tile, x, centring))[:, rows]}
