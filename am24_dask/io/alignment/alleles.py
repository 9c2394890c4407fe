"""Finding variants in another file, which may count the other allele, or read the other strand."""

from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Flags, Ints
from ...support.notices import notice
from ..chromosomes import Chromosomes
from ..labels import Names
from ..variants import UNKNOWN_ALLELES
from .names import ABSENT, REPEATED

_RS = r"rs\d+"
_COMPLEMENT = {"A": "T", "T": "A", "C": "G", "G": "C"}


def find_variants(
    wanted: pd.DataFrame, offered: pd.DataFrame, names: tuple[Names, Names], used: Ints
) -> tuple[Ints, Flags]:
    """The places of the wanted variants ``used``, and whether each counts its other allele there.

    All of the wanted ones tell whether the files are on one strand.
    """
    if wanted["allele_1"].iloc[used].isin(["1", "2"]).any():
        notice("the alleles are coded 1 and 2, which may mean other alleles in another file")
    if wanted.equals(offered) and np.array_equal(*names):
        if len(set(names[0][used])) < len(used):
            notice("the variants have neither IDs nor positions, so they are taken in their order")
        return used, np.zeros(len(used), bool)
    own, other = Chromosomes.of(wanted).keys(), Chromosomes.of(offered).keys()
    ours, theirs = _identities(wanted, own, names[0]), _identities(offered, other, names[1])
    pairs = _compared(_candidates(ours, theirs))
    if pairs["other_strand"].any():  # then A/T and C/G could be on either
        unsure = pairs["own_complement"]
        if (count := np.isin(used, pairs["column"][unsure]).sum()) > 0:
            notice(
                f"the data has some variants on the other strand, so {count:,} with alleles A/T or "
                "C/G cannot be matched; put both files on one strand, with plink --flip"
            )
        pairs = pairs[~unsure]
    pairs = _best_of_each(pairs[pairs["column"].isin(used)]).set_index("column").reindex(used)
    if count := pairs["is_moved"].eq(True).sum():
        notice(
            f"{count:,} variants are at other positions in the data, as in another build of the "
            "genome; they are matched by their rs numbers and alleles"
        )
    places = pairs["column_there"].fillna(ABSENT).to_numpy(np.intp)
    return places, pairs["swapped"].eq(True).to_numpy()


def _identities(facts: pd.DataFrame, chromosomes: Names, names: Names) -> pd.DataFrame:
    table = {"chromosome": chromosomes, "position": facts["position"].to_numpy(np.int64)}
    for allele in ("allele_1", "allele_2"):
        codes, kinds = pd.factorize(facts[allele])
        plain = ["" if kind in UNKNOWN_ALLELES else kind.upper() for kind in map(str, kinds)]
        table[allele] = np.array(plain, object)[codes]
    return pd.DataFrame(table | {"name": names, "column": np.arange(len(names))})


def _candidates(ours: pd.DataFrame, theirs: pd.DataFrame) -> pd.DataFrame:
    """Pairs at one position. Names stand in where a file has no positions, or other ones."""

    def joined(left: pd.DataFrame, right: pd.DataFrame, *on: str) -> pd.DataFrame:
        there = right.add_suffix("_there")
        return left.merge(there, left_on=on, right_on=[f"{name}_there" for name in on])

    def is_placed(table: pd.DataFrame, suffix: str = "") -> Any:
        return (table[f"position{suffix}"] > 0) & (table[f"chromosome{suffix}"] != "0")

    placed = joined(ours[is_placed(ours)], theirs, "chromosome", "position")
    # In another build, a position may be another variant's. The rs number is then found elsewhere.
    is_elsewhere = placed["name"].isin(theirs["name"]) & (placed["name"] != placed["name_there"])
    moved = placed["column"][is_elsewhere & placed["name"].str.fullmatch(_RS)]
    stayed = placed["column"][placed["name"] == placed["name_there"]]
    placed = placed[~placed["column"].isin(np.setdiff1d(moved, stayed))]
    left = ours[~ours["column"].isin(placed["column"])]
    named = joined(left, theirs.drop_duplicates("name", keep=False), "name")
    is_moved = is_placed(named) & is_placed(named, "_there")
    is_known = named["name"].str.fullmatch(_RS) & (named["chromosome"] == named["chromosome_there"])
    named = named.assign(is_moved=is_moved)[~is_moved | is_known]
    return pd.concat([placed.assign(is_moved=False), named], ignore_index=True)


def _compared(pairs: pd.DataFrame) -> pd.DataFrame:
    """The pairs whose alleles agree, and how."""
    a, b, c, d = (pairs[f"allele_{k}{side}"] for side in ("", "_there") for k in (1, 2))

    def agree(first: Any, second: Any) -> Any:
        """PLINK leaves out an allele that nobody in the file has."""
        one, two = a == first, b == second
        no_one, no_two = (a == "") | (first == ""), (b == "") | (second == "")
        return (one | no_one) & (two | no_two) & ((one & ~no_one) | (two & ~no_two))

    same, swapped = agree(c, d), agree(d, c)
    c_back, d_back = c.map(_COMPLEMENT), d.map(_COMPLEMENT)
    flipped, both = (a == c_back) & (b == d_back), (a == d_back) & (b == c_back)
    other_strand = (flipped | both) & ~(same | swapped)
    return pairs.assign(
        swapped=(swapped & ~same) | (both & other_strand),
        other_strand=other_strand,
        own_complement=a == b.map(_COMPLEMENT),
    )[same | swapped | other_strand]


def _best_of_each(pairs: pd.DataFrame) -> pd.DataFrame:
    """Of several at one position: those on the same strand, and then those of the same name."""
    rank = 2 * pairs["other_strand"] + (pairs["name"] != pairs["name_there"])
    best = pairs[rank == rank.groupby(pairs["column"]).transform("min")]
    places = best["column_there"].mask(best["column"].duplicated(keep=False), REPEATED)
    return best.assign(column_there=places).drop_duplicates("column")
