"""Opening new data as the solved data was opened, and finding the solved columns in it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Ints
from ...support.notices import notice, notices_to
from ..alignment.columns import Found, Identities
from ..dataset import Dataset
from ..opening import open_source
from ..options import ReadOptions
from ..preparation import Unchosen
from ..preparing.adjust import with_other_alleles, with_rows, without
from ..provenance import Provenance
from ..times import PARTS
from ..units import compare_units

# These hold for any data of the same kind. The others may have been done to the new data already.
_LASTING = "key", "sample_dim", "missing_value"
# These follow from the provenance; and what was chosen then is found by label.
_OF_ROWS = "normalize_total", "log1p", "normalize_rows"
_CHOICES = "highly_variable", "min_maf", "autosomes"


@dataclass(frozen=True)
class Features:
    """The columns that were solved, and how they were read."""

    columns: Identities
    reading: tuple[dict[str, Any], ...]  # the options of each call of `open_matrix`
    provenance: Provenance
    normalize_rows: bool
    other_names: tuple[str, ...]  # of the columns that held the weights, or a target
    covariate_names: tuple[str, ...]

    def open(
        self, source: Any, used: Ints, told: dict[str, Any], may_lack: bool = False
    ) -> tuple[Dataset, Found]:
        """The data, and where in it the columns ``used`` are. What is ``told`` comes first.

        With ``may_lack``, some of them may be absent.
        """
        ReadOptions.of("transform", told)
        if isinstance(source, Unchosen):  # its own choice of columns need not be the solved one
            is_same = source._chosen and np.array_equal(source.feature_names, self.columns.names)  # type: ignore[arg-type]
            source = source.chosen() if is_same else source.whole
        errors: list[Exception] = []
        for steps in self._ways(source, told):
            notices: list[str] = []
            try:
                with notices_to(notices.append):
                    data = self._prepared_alike(reduce(open_source, steps, source), told)
                    found = self.columns.find(used, Identities.of(data))
                    compare_units(self.provenance, data._provenance, ("the solved data", "this"))
                    self._check(data, used, found, may_lack, notices)
            except (ValueError, OSError) as error:
                errors.append(error)
                continue
            for message in notices:
                notice(message)
            return data, found
        raise errors[0]

    def open_all(self, source: Any, told: dict[str, Any]) -> tuple[Dataset, Ints]:
        """The solved columns and no others, and which of them each is."""
        data, (places, swapped) = self.open(source, np.arange(self.columns.count), told)
        data, rows = with_other_alleles(data, places[swapped]), self.provenance.rows
        if rows is not None and len(rows) == data.shape[0] and data._provenance.rows is None:
            data = with_rows(data, np.flatnonzero(rows))
        return without(data, np.setdiff1d(np.arange(data.shape[1]), places)), np.argsort(places)

    def _prepared_alike(self, data: Dataset, told: dict[str, Any]) -> Dataset:
        """By the steps on the rows that the solved data went through, and this has not yet."""
        solved, done = self.provenance, data._provenance
        steps = {"normalize_rows": told.get("normalize_rows", self.normalize_rows)}
        for name in ("normalize_total", "log1p"):
            wanted = told.get(name, getattr(solved, name))
            if not getattr(done, name):
                steps[name] = wanted
            elif getattr(done, name) != wanted:
                raise ValueError(
                    f"the data was opened with {name}={getattr(done, name)}, and the solved data "
                    f"with {wanted}; give the raw data, and it is prepared alike"
                )
        scales_rows = steps.get("normalize_total") or (
            steps["normalize_rows"] and not data._normalized
        )
        if scales_rows and solved.excluded is not None and data.feature_names is not None:
            data = without(data, np.flatnonzero(pd.Index(data.feature_names).isin(solved.excluded)))
        width = self.columns.count if solved.columns is None else len(solved.columns)
        if steps.get("normalize_total") and data.shape[1] != width:
            notice(
                f"the data's rows are normalized over its {data.shape[1]:,} columns, and the "
                f"solved ones were over {width:,}; give the counts of the same genes"
            )
        data = open_source(data, ReadOptions(**steps))
        # The times must fall into months and seasons as the solved ones did.
        stamps = solved.stamps and (done.stamps or solved.stamps)
        is_timed = any(name.rpartition(".")[2] in PARTS for name in self.covariate_names)
        if is_timed and {solved.stamps, done.stamps} == {"end", None}:
            notice(
                f"only {'the solved' if solved.stamps else 'the new'} data has bounds which say "
                "that each time is the end of its period, but both are taken alike. If they are "
                "not, the months are off by one; give both their bounds"
            )
        if stamps == done.stamps:
            return data
        return replace(data, _provenance=replace(data._provenance, stamps=stamps))

    def _check(
        self, data: Dataset, used: Ints, found: Found, may_lack: bool, notices: list[str]
    ) -> None:
        done = data._provenance
        if found.swapped.any() and (data._normalized or done.log1p or done.normalize_total):
            raise ValueError(
                "the data counts the other allele of some variants, which cannot be undone once it "
                "is normalized; rewrite it with plink --a1-allele, from the solved .bim"
            )
        if not len(absent := used[found.places < 0]):
            return
        lack = (
            f"the data has no column {self.columns.name(absent[0])}, which a component uses, and "
            f"lacks {len(absent):,} of the {len(used):,} in all"
        )
        if may_lack and 2 * len(absent) <= len(used):
            notice(f"{lack}; they count as gaps, so the scores are nearer to 0")
            return
        way_out = "" if may_lack else ', or solve with missing="mean" to have a few filled in'
        causes = "".join(f". Note that {text}" for text in notices if "strand" in text)
        raise ValueError(f"{lack}; give data with the columns that were solved{way_out}{causes}")

    def _ways(self, source: Any, told: dict[str, Any]) -> Iterator[list[ReadOptions]]:
        remembered = [
            {
                name: value
                for name, value in step.items()
                if name not in (*told, *_OF_ROWS, *_CHOICES)
            }
            for step in (() if isinstance(source, Dataset) else self.reading)
        ] or [{}]
        lasting = {name: step[name] for step in remembered for name in _LASTING if name in step}
        told = {k: v for k, v in told.items() if k not in (*_OF_ROWS, *_CHOICES, "include")}
        for first, *later in [remembered, [lasting]][: 1 + (remembered != [lasting])]:
            own: dict[str, Any] = {
                "is_remembered": "key" not in told,
                "annotations": self.other_names + self.covariate_names,
            }
            rest = [ReadOptions(**step) for step in later]
            # A column with no value in a few new rows is a gap to fill, and not one to leave out.
            for keep_empty in (True, False):
                yield [ReadOptions(**first | told | own, keep_empty=keep_empty), *rest]
