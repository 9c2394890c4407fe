"""From the matrix that a file holds to the one that is solved, in the order of the options."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ..core.arrays import Ints
from ..core.column_choice import ColumnChoice
from ..support.files import PathLike
from ..support.notices import notice
from .alignment.selections import selected
from .alignment.sides import Side
from .chromosomes import Chromosomes
from .dataset import Dataset
from .options import ReadOptions, listing
from .preparing.adjust import (
    as_meant,
    with_chosen_columns,
    with_log1p,
    with_row_totals,
    with_rows,
    with_unit_rows,
)

_HUMAN_MT = 17_000  # base pairs, at the most
_HUMAN_XY = 4e6, 8e7  # between these, no part of X pairs with Y
_OF_COLUMNS = "_array _names _grid _feature_labels _column_facts _provenance _persisted"


def prepared(data: Dataset, options: ReadOptions, where: str) -> Dataset:
    """All steps but the choice of columns by their statistics."""
    data = as_meant(data, options, where)
    if options.rows is not None:
        data = with_rows(data, selected(Side.rows_of(data), options.rows, "rows"))
    _check_order(data, options)
    if options.normalize_total:
        data = with_row_totals(data, options.normalize_total)
    if options.log1p:
        data = with_log1p(data)
    if options.normalize_rows and not data._normalized:
        data = with_unit_rows(data)
    if (include := options.include) is not None:
        if (
            data._grid
            and hasattr(include, "dims")
            and len(data._grid.dims_of(include)) == include.ndim
        ):
            include = data._grid.values_at_cells(include, "include")  # a mask of a region
        data = with_chosen_columns(data, selected(Side.columns_of(data), include, "include"))
    return with_chosen_columns(data, _on_autosomes(data)) if options.autosomes else data


def with_choice(data: Dataset, options: ReadOptions) -> Dataset:
    if options.highly_variable is None and options.min_maf is None:
        return data
    if options.highly_variable and hasattr(data._array, "packed_reader"):
        raise ValueError("highly_variable is for counts of cells; for genotypes, give min_maf")
    # As in scanpy, data is taken to be logged, unless we know that it is not.
    is_logged = data._provenance.log1p or not data._provenance.normalize_total
    base = None if data._provenance.log1p else data._provenance.stated_log_base
    unit = float(np.log(base or np.e)) * is_logged
    return Unchosen(data, ColumnChoice(options.highly_variable, options.min_maf, unit))


def whole_of(data: Dataset) -> Dataset:
    """With all columns, if the choice among them is still to be made."""
    return data.whole if isinstance(data, Unchosen) else data


def _check_order(data: Dataset, options: ReadOptions) -> None:
    done = data._provenance
    scales_rows = options.normalize_total or (options.normalize_rows and not data._normalized)
    if scales_rows and done.columns is not None:
        raise ValueError(
            "rows are normalized over all their columns, but some have been left out already; "
            "give all of these options to one call"
        )
    if (options.normalize_total or options.log1p) and (done.log1p or data._normalized):
        raise ValueError(
            "the data is logged or normalized already; leave out normalize_total and log1p"
        )
    if (options.normalize_total or options.log1p) and done.stated_log_base:
        notice(
            "the data's uns says that scanpy has logged it, so it may be prepared twice; give raw "
            'counts, as with key="layers/counts", or normalize_total=None and log1p=False'
        )


def _on_autosomes(data: Dataset) -> Ints:
    facts = data._column_facts
    if facts is None or "chromosome" not in facts:
        raise ValueError(
            "autosomes needs each column's chromosome, as PLINK's files have it, or a column of "
            "var by that name; otherwise give a mask as include"
        )
    chromosomes, written = Chromosomes.of(facts), facts["chromosome"].astype(str)
    if not (are_kept := chromosomes.are_autosomes).any():
        raise ValueError(
            "autosomes keeps the numbered chromosomes, and there is none among "
            f"{listing(written.unique(), 4)}; give include"
        )
    if (unplaced := chromosomes.are_unplaced).any():
        notice(
            f"autosomes has left out {listing(written[unplaced].unique(), 4)}, which are not named "
            "as chromosomes are; to keep them, give a mask as include instead"
        )
    coded = chromosomes.are_taken_for_human_codes
    names, positions = chromosomes.names(), facts.get("position", 0)
    is_too_far = (names == "MT") & (positions > _HUMAN_MT)
    is_too_far |= (written == "25") & (positions > _HUMAN_XY[0]) & (positions < _HUMAN_XY[1])
    if (coded & is_too_far).any():
        notice(
            f"autosomes has left out {listing(written[coded].unique())}, which are PLINK's codes "
            f"for the human X, Y, XY and MT, but {written[coded & is_too_far].iloc[0]} is too long "
            "for that. If they are autosomes of another species, leave autosomes out, or give a "
            "mask as include"
        )
    elif are_kept.all() and chromosomes.may_have_codes:
        notice(
            "autosomes has left nothing out, since the file does not say how many chromosomes "
            "are autosomes. If the last are PLINK's codes for X and Y, give a mask as include"
        )
    return np.flatnonzero(are_kept)


class Unchosen(Dataset):
    """A Dataset whose columns depend on their statistics. Whoever first needs them makes the
    first read, which is then kept as `persist` keeps it.
    """

    whole: Dataset
    choice: ColumnChoice
    _chosen: Dataset | None

    def __init__(self, whole: Dataset, choice: ColumnChoice) -> None:
        own = {
            f.name: getattr(whole, f.name)
            for f in fields(whole)
            if f.name not in _OF_COLUMNS.split()
        }
        self.__dict__.update(own, whole=whole, choice=choice, _chosen=None)

    def chosen(
        self,
        client: Any = None,
        directory: PathLike | None = None,
        device: str | None = None,
        meter: Any = None,
        progress: bool | None = None,
    ) -> Dataset:
        from ..tiles.sources import is_in_memory  # `am24 show` need not wait for Dask
        from ..tiles.workers import active_client
        from .persist import filled, to_be_persisted

        if self._chosen is None or directory is not None:
            data = to_be_persisted(replace(self.whole, _persisted=None), directory, self.choice)
            is_at_hand = is_in_memory(data._array)  # then its chosen columns are simply copied
            client = None if is_at_hand else client or active_client()
            read = filled(data, client, device, meter, progress)
            assert read.columns is not None
            chosen = with_chosen_columns(data, read.columns)
            data._persisted.stands_for = chosen._array
            chosen = replace(chosen, _persisted=None) if is_at_hand else chosen
            self.__dict__["_chosen"] = chosen
        return self.__dict__["_chosen"]  # type: ignore[no-any-return]

    def persist(
        self, directory: PathLike | None = None, *, progress: bool | None = None
    ) -> Dataset:
        chosen = self.chosen(None, directory, progress=progress)
        return chosen if directory else chosen.persist(progress=progress)

    def __repr__(self) -> str:
        return (
            repr(self._chosen)
            if self._chosen
            else f"{repr(self.whole)[:-1]}, columns to be chosen>"
        )


def _from_chosen(name: str) -> Callable[[Unchosen], Any]:
    return lambda data: getattr(data.chosen(), name)


for _name in _OF_COLUMNS.split():
    setattr(Unchosen, _name, property(_from_chosen(_name)))
