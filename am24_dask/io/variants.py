"""Columns that are genetic variants. A variant is its position and its two alleles."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from .labels import PackedNames

FACTS = "chromosome", "position", "allele_1", "allele_2"  # the matrix counts the first allele
UNKNOWN_ALLELES = "0", ".", ""


def are_variants(facts: pd.DataFrame | None) -> bool:
    return facts is not None and set(FACTS) <= set(facts.columns)


def variant_facts(chromosome: Any, position: Any, allele_1: Any, allele_2: Any) -> pd.DataFrame:
    columns = pd.Categorical(chromosome), position, *map(pd.Categorical, (allele_1, allele_2))
    return pd.DataFrame(dict(zip(FACTS, columns, strict=True)))


def variant_names(ids: pd.Series, facts: pd.DataFrame) -> PackedNames:
    """One without an ID is named by its position, and by its alleles too where that is shared."""
    unnamed = np.flatnonzero(ids.isin([".", ""]))
    if not len(unnamed):
        return PackedNames(pa.array(ids, pa.string()))
    text = facts.iloc[unnamed].astype(str)
    places = text["chromosome"] + ":" + text["position"]
    whole = places + ":" + text["allele_2"] + ":" + text["allele_1"]
    names = ids.to_numpy(object, copy=True)
    names[unnamed] = whole.where(places.duplicated(keep=False), places)
    return PackedNames(pa.array(names, pa.string()))
