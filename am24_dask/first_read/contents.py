"""All that one read of A leaves for any later solve: the statistics, and the packed copy."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.column_choice import ColumnChoice
from ..core.corrections import Corrections
from ..core.moments import Moments, NonFiniteError, Preparation
from ..core.variances import Variance
from ..kernels.checksums import EVERY_ROW, SOME_ROWS, Checksum
from ..kernels.surveying import Survey
from ..matrix.tiled import TiledMatrix
from ..tiles.allocator import return_free_memory
from ..tiles.base import PlacedTiles, Tiles
from ..tiles.graphs import Keeper
from ..tiles.kept import Holding, KeptTiles
from ..tiles.layout import Layout, Position
from ..tiles.narrowed import narrowed
from ..tiles.sharing import SharedTiles
from .estimated import EstimatedMatrix
from .packed_copy import copy_with_room, rounding_errors
from .prepare import needs_copy, prepared, survey, with_copy

# From these statistics follow those of every formulation, with or without centring and scaling.
_FOR_ANY = Preparation(Variance.L1, center=True, scale=False, fill_missing=True, screening=True)


@dataclass
class FirstRead:
    layout: Layout
    survey: Survey
    checksums: dict[Position, Checksum]
    columns: Ints | None = None  # that were chosen by their statistics; solves see no others
    errors: Floats | None = None  # of the copy's columns, if there is one
    copy: Holding | None = None
    indexes: dict[Any, Any] = field(default_factory=dict)  # of neighbours, which searches make

    @classmethod
    def make(cls, tiles: PlacedTiles, choice: ColumnChoice | None = None) -> "FirstRead":
        """With a copy in the workers' memory or on their scratch disks, where that pays."""
        is_passing = choice is not None and tiles.source.in_memory  # only the choice will be used
        kept = copy_with_room(tiles) if wants_copy(tiles) and not is_passing else None
        read = cls.made_with(tiles, kept.keepers() if kept else {}, choice)
        if kept and (errors := rounding_errors(kept)) is not None:
            read.errors, read.copy = errors, kept.hand_over()
        return read

    @classmethod
    def made_with(
        cls, tiles: PlacedTiles, keepers: dict[Position, list[Keeper]], choice: ColumnChoice | None
    ) -> "FirstRead":
        unit = choice.log_unit if choice and choice.highly_variable else 0.0
        found = survey(tiles, replace(_FOR_ANY, log_unit=unit), None, SOME_ROWS, keepers)
        _join_panels(found)
        moments = found.unlogged_moments if unit else found.moments
        columns = None if choice is None else choice.columns(moments)
        return cls(tiles.layout, replace(found, unlogged={}), tiles.checksums, columns)

    def chosen(self, tiles: Tiles) -> Tiles:
        return tiles if self.columns is None else narrowed(tiles, self.columns)

    def lend_to(self, tiles: PlacedTiles) -> None:
        tiles.layout, tiles.checksums = self.layout, self.checksums

    def surveyed(
        self, tiles: Tiles, how: Preparation, corrections: Corrections, fingerprint: int = 0
    ) -> TiledMatrix:
        """As `prepare.surveyed`, but without a read wherever that can be."""
        own = slice(None) if self.columns is None else self.columns
        errors, moments = (
            None if self.errors is None else self.errors[own],
            self.survey.moments[own],
        )
        kept = self.chosen(KeptTiles(tiles.placed, self.copy)) if self.copy else None
        is_exact = errors is not None and not errors.any()
        has_gaps = moments.count < self.layout.shape[0]
        if has_gaps.any() and not how.fill_missing and not corrections.rows:
            raise NonFiniteError(int(has_gaps.argmax()))
        # A fold makes an index of its own, so that its held-out rows have no say in its starts.
        indexes, tiles = (
            None if isinstance(tiles, SharedTiles) else self.indexes,
            self.chosen(tiles),
        )
        if not corrections.rows:
            found = self._as_if_surveyed(moments, how)
        elif kept and (is_exact or (how.screening and not tiles.resident)):
            found = self._surveyed_again(kept, how, corrections)
        else:
            found = self._surveyed_again(tiles, how, corrections)
            is_exact = True
        found = replace(found, narrow=found.narrow and (how.screening or found.epsilon > 1e-10))
        if fingerprint == EVERY_ROW or (fingerprint and not found.fingerprint):
            found = replace(
                found, fingerprint=survey(tiles, _FOR_ANY, None, fingerprint).fingerprint
            )
        matrix = prepared(tiles, found, how, corrections)
        if kept and errors is not None and how.screening:
            if corrections.rows and not is_exact:
                matrix = EstimatedMatrix(matrix, how, corrections, errors)
            matrix = with_copy(matrix, kept, errors)
            is_by_rows = tiles.layout.tall and not corrections.rows
            matrix.may_be_read_whole = is_exact or tiles.resident or is_by_rows
        matrix.indexes = indexes
        return matrix

    def _surveyed_again(self, tiles: Tiles, how: Preparation, corrections: Corrections) -> Survey:
        found = survey(tiles, how, corrections.rows)
        if not found.gaps:  # which are known by their panels
            _join_panels(found)
        return replace(self.survey, panels=found.panels, gaps=found.gaps)

    def _as_if_surveyed(self, moments: Moments, how: Preparation) -> Survey:
        if not how.center:  # Σ |a| ≤ Σ |a − mean| + n |mean|, and ‖a‖₁ ≤ √n ‖a‖₂
            shifted = moments.count * np.abs(moments.mean)
            bounds = (
                moments.absolute + shifted,
                np.sqrt(moments.count * moments.spread + shifted**2),
            )
            moments = replace(moments, absolute=np.minimum(*bounds))
        return replace(self.survey, panels={0: moments})


def _join_panels(found: Survey) -> None:
    """So that the statistics are not held twice, by panels and side by side."""
    if len(found.panels) == 1:
        return
    whole = found.moments
    found.panels.clear()
    found.panels[0] = whole
    return_free_memory()


def wants_copy(tiles: PlacedTiles) -> bool:
    """Whatever is asked later, a matrix that is not in memory is then spared its reads."""
    can_be_packed = tiles.is_on_host and not tiles.source.packed
    return can_be_packed and (not tiles.resident or needs_copy(tiles, Variance.L1))
