"""All that one read of A leaves for any later solve: the statistics, and the packed copy."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..core.arrays import Array, Floats
from ..core.corrections import Corrections
from ..core.moments import NonFiniteError, Preparation
from ..core.variances import Variance
from ..kernels.checksums import Checksum
from ..matrix.packed_copy import copy_with_room, rounding_errors
from ..matrix.prepare import needs_copy, prepared, with_copy
from ..matrix.survey import Survey, survey
from ..matrix.tiled import TiledMatrix
from ..tiles.base import PlacedTiles, Tiles
from ..tiles.graphs import Keeper
from ..tiles.kept import Holding, KeptTiles
from ..tiles.layout import Layout, Position
from .estimated import EstimatedMatrix

# From these statistics follow those of every formulation, with or without centring and scaling.
_FOR_ANY = Preparation(Variance.L1, center=True, scale=False, fill_missing=True, screening=True)


@dataclass
class FirstRead:
    layout: Layout
    survey: Survey
    checksums: dict[Position, Checksum]
    errors: Floats | None = None  # of the copy's columns, if there is one
    copy: Holding | None = None
    signatures: dict[Any, Array] = field(default_factory=dict)  # made by the first search

    @classmethod
    def make(cls, tiles: PlacedTiles) -> "FirstRead":
        """With a copy in the workers' memory or on their scratch disks, where that pays."""
        kept = copy_with_room(tiles) if wants_copy(tiles) else None
        read = cls.made_with(tiles, kept.keepers() if kept else {})
        if kept and (errors := rounding_errors(kept)) is not None:
            read.errors, read.copy = errors, kept.hand_over()
        return read

    @classmethod
    def made_with(cls, tiles: PlacedTiles, keepers: dict[Position, list[Keeper]]) -> "FirstRead":
        return cls(tiles.layout, survey(tiles, _FOR_ANY, keepers=keepers), tiles.checksums)

    def lend_to(self, tiles: PlacedTiles) -> None:
        tiles.layout, tiles.checksums = self.layout, self.checksums
        tiles.signatures = self.signatures

    def surveyed(
        self, tiles: Tiles, how: Preparation, corrections: Corrections, fingerprint: bool = False
    ) -> TiledMatrix:
        """As `prepare.surveyed`, but without a read wherever that can be."""
        kept = KeptTiles(tiles.placed, self.copy) if self.copy else None
        is_exact = self.errors is not None and not self.errors.any()
        if not how.fill_missing and not corrections.rows:
            self._refuse_gaps()
        if fingerprint and not self.survey.fingerprint:
            read = survey(tiles, _FOR_ANY, fingerprint=True)
            self.survey = replace(self.survey, fingerprint=read.fingerprint)
        if not corrections.rows:
            found = self._as_if_surveyed(how)
        elif kept and (is_exact or (how.screening and not tiles.resident)):
            found = replace(self.survey, panels=survey(kept, how, corrections.rows).panels)
        else:
            found = replace(self.survey, panels=survey(tiles, how, corrections.rows).panels)
            is_exact = True
        found = replace(found, narrow=found.narrow and (how.screening or found.epsilon > 1e-10))
        matrix = prepared(tiles, found, how, corrections)
        if kept and self.errors is not None and how.screening:
            if corrections.rows and not is_exact:
                matrix = EstimatedMatrix(matrix, how, corrections, self.errors)
            matrix = with_copy(matrix, kept, self.errors)
            is_by_rows = tiles.layout.tall and not corrections.rows
            matrix.may_be_read_whole = is_exact or tiles.resident or is_by_rows
        return matrix

    def _refuse_gaps(self) -> None:
        has_gaps = self.survey.moments.count < self.layout.shape[0]
        if has_gaps.any():
            raise NonFiniteError(int(has_gaps.argmax()))

    def _as_if_surveyed(self, how: Preparation) -> Survey:
        moments = self.survey.moments
        if not how.center:  # Σ |a| ≤ Σ |a − mean| + n |mean|, and ‖a‖₁ ≤ √n ‖a‖₂
            shifted = moments.count * np.abs(moments.mean)
            bounds = (
                moments.absolute + shifted,
                np.sqrt(moments.count * moments.spread + shifted**2),
            )
            moments = replace(moments, absolute=np.minimum(*bounds))
        return replace(self.survey, panels={0: moments})


def wants_copy(tiles: PlacedTiles) -> bool:
    """Whatever is asked later, a matrix that is not in memory is then spared its reads."""
    can_be_packed = tiles.is_on_host and not tiles.source.packed
    return can_be_packed and (not tiles.resident or needs_copy(tiles, Variance.L1))
