"""A row or column that is plainly no measurement is named, and no other is."""

import numpy as np
import pandas as pd
import pytest
from sklearn import datasets

import am24_dask as am
from tests.said import with_notices

GENERATOR = np.random.default_rng(0)
GENES = [f"gene{j}" for j in range(30)]
COUNTS = pd.DataFrame(GENERATOR.poisson(90, (30, 9)), GENES, [f"mouse{i}" for i in range(9)])
STARTS = np.arange(30) * 70_001


@pytest.mark.parametrize(
    ("columns", "transpose"),
    [
        ({"effective_length": 50 + STARTS % 97}, True),
        ({"adj.P.Val": GENERATOR.random(30)}, True),
        ({"chrom": 1 + STARTS % 5, "start": STARTS, "end": STARTS + 90}, False),
        ({"patient_id": GENERATOR.permutation(30) + 70}, False),
        ({"PAT": 0, "MAT": 0, "SEX": 1 + STARTS % 2}, False),
    ],
)
@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".xlsx", None])
def test_a_column_is_named_and_the_advice_ends_the_notice(columns, transpose, suffix, tmp_path):
    source = table = COUNTS.assign(**columns)
    if suffix:
        write = {".csv": table.to_csv, ".parquet": table.to_parquet, ".xlsx": table.to_excel}
        write[suffix](source := tmp_path / f"table{suffix}")
    said = with_notices(am.open_matrix, source, transpose=transpose)[1]
    assert all(repr(name) in said for name in columns) and "exclude=" in said
    data, said = with_notices(am.open_matrix, source, transpose=transpose, exclude=list(columns))
    assert "measurement" not in said and set(data.shape) == {9, 30}


def test_a_sample_far_from_all_others():
    table = COUNTS.assign(depth=10**6 + STARTS)
    assert "'depth'" in with_notices(am.open_matrix, table, transpose=True)[1]
    assert not with_notices(am.open_matrix, table)[1]


def test_a_sample_that_ranks_the_genes_as_no_other_does():
    levels = GENERATOR.lognormal(5, 2, (200, 1))
    table = pd.DataFrame(GENERATOR.poisson(levels, (200, 8))).add_prefix("run")
    assert not with_notices(am.open_matrix, table, transpose=True)[1]
    table.insert(0, "mass", GENERATOR.uniform(100, 900, 200))
    assert "'mass'" in with_notices(am.open_matrix, table, transpose=True)[1]


def test_counters_of_unassigned_reads():
    counters = pd.DataFrame(10**5, ["*unmapped", "*ambiguous"], COUNTS.columns)
    table = pd.concat([COUNTS, counters])
    assert "'*unmapped'" in with_notices(am.open_matrix, table, transpose=True)[1]
    assert not with_notices(am.open_matrix, table, transpose=True, include=GENES)[1]


def test_a_row_of_codes_above_the_dates():
    table = COUNTS.set_axis(["tcode", *(f"{1960 + k}Q1" for k in range(29))]) + 900
    table.iloc[0] = 5
    assert "'tcode'" in with_notices(am.open_matrix, table)[1]


@pytest.mark.parametrize("name", ["wine", "iris", "diabetes", "breast_cancer", "digits"])
def test_plain_tables_get_no_notice(name):
    table = getattr(datasets, f"load_{name}")(as_frame=True).frame
    assert not with_notices(am.open_matrix, table.assign(length=np.arange(len(table))))[1]
