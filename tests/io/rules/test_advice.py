"""A message names the true cause, and nothing that the user gives is ignored in silence."""

import anndata
import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from numpy.testing import assert_allclose

import am24_dask as am
from tests.oracles import correlated, residuals
from tests.said import with_notices

pytestmark = pytest.mark.filterwarnings("ignore")
A = correlated(36, 4).round(3)
TABLE = pd.DataFrame(A, [f"r{i}" for i in range(36)], list("abcd")).rename_axis("name")
TEXT = TABLE.to_csv(sep="\t")
LEVELS = pd.MultiIndex.from_product([["low", "high"], ["x", "y"]], names=["kind", "place"])
SPANS = [";".join(["1200"] * (5 + i % 7)) for i in range(36)]


@pytest.mark.parametrize(
    "text",
    [
        f"#1.2\n36\t4\n{TEXT}",
        f'!title\t"A study"\n\n!counts\t1\t1\t1\t1\n!begin\n{TEXT}!end\n',
        TABLE.set_axis(LEVELS, axis=1).to_csv(),
        TABLE.assign(exons=SPANS, ends=SPANS).to_csv(sep="\t"),
        TABLE.set_axis(range(5, 77, 2)).to_csv(sep=" ", index_label=False),
    ],
    ids=["its size above", "remarks", "two levels", "lists in cells", "numbered as by R"],
)
def test_tables_as_programs_save_them(text, tmp_path):
    (tmp_path / "a.txt").write_text(text)
    assert_allclose(am.open_matrix(tmp_path / "a.txt"), A)


def test_an_empty_first_sample_and_a_header_with_a_mark_stay(tmp_path):
    (tmp_path / "a.tsv").write_text("!" + TEXT.replace("\n", "\nblank\t\t\t\t\n", 1))
    data = am.open_matrix(tmp_path / "a.tsv")
    assert (list(data.feature_names), list(data.row_names[1:])) == (list("abcd"), list(TABLE.index))


def test_a_second_table_is_called_that(tmp_path):
    (tmp_path / "a.tsv").write_text(f"{TEXT}\nname\tw\tx\ty\tz\nlast\t1\t2\t3\t4\n")
    with pytest.raises(ValueError, match=r"line 39 .*another table"):
        am.open_matrix(tmp_path / "a.tsv")


@pytest.mark.parametrize("form", ["%d.%m.%Y", "%m/%d/%Y", "%d-%b-%Y", "%Y/%m/%d"])
@pytest.mark.parametrize("frequency", ["MS", "ME"])
def test_dates_that_can_be_read_in_only_one_way(form, frequency):
    days = pd.date_range("1971-01-01", periods=36, freq=frequency).strftime(form)
    result = am.solve(TABLE.set_axis(days), n_nonzero="all", covariates="time.month")
    left = residuals(A, np.eye(12)[np.arange(36) % 12])
    assert result.objective[0] == pytest.approx(np.linalg.norm(left, 2))


def test_dates_that_can_be_read_in_two_ways_are_refused():
    days = [f"{1 + i % 11}/{1 + i % 7}/1999" for i in range(36)]
    with pytest.raises(ValueError, match="only one way"):
        am.solve(TABLE.set_axis(days), n_nonzero=2, covariates="time.month")


def test_a_workbook_with_notes_and_numbers_as_text(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"About": ["Do not share"]}).to_excel(book, sheet_name="Notes", index=False)
        TABLE.map(lambda value: str(value).replace(".", ",")).to_excel(book, sheet_name="Data")
    assert_allclose(am.open_matrix(tmp_path / "a.xlsx", decimal=","), A)


@pytest.mark.parametrize("option", [{"key": "X"}, {"sample_dim": "time"}, {"skip_rows": 2}])
def test_an_option_without_a_use_is_named(option, tmp_path):
    np.save(tmp_path / "a.npy", A)
    for source in (tmp_path / "a.npy", A):
        assert (
            f"no use for {next(iter(option))!r}"
            in with_notices(am.open_matrix, source, **option)[1]
        )


def test_a_vocabulary_names_any_matrix(tmp_path):
    np.save(tmp_path / "a.npy", A)
    (words := tmp_path / "words").write_text("w\nx\ny\nz\n")
    assert list(am.open_matrix(tmp_path / "a.npy", vocabulary=words).feature_names) == list("wxyz")


def test_a_name_chooses_the_delimiter_or_gets_a_notice(tmp_path):
    result = am.solve(TABLE, n_nonzero=2, n_components=2)
    result.save_scores(TABLE, tmp_path / "scores.tsv.gz")
    assert_allclose(pd.read_table(tmp_path / "scores.tsv.gz", index_col=0), result.transform(TABLE))
    assert "written as CSV" in with_notices(result.save_scores, TABLE, tmp_path / "scores.xlsx")[1]


def test_a_gene_as_a_covariate():
    with pytest.raises(ValueError, match="column of the matrix itself"):
        am.solve(anndata.AnnData(TABLE), n_nonzero=2, covariates="b")


@pytest.mark.parametrize(("suffix", "kept"), [(".bim", [0, 1, 3, 4, 5]), (".fam", range(5))])
def test_plink_s_tables_without_an_optional_field(suffix, kept, tmp_path):
    to_bed(bed := tmp_path / "a.bed", calls := np.digitize(A, [-1, 1]).astype(float))
    table = pd.read_csv(bed.with_suffix(suffix), sep=r"\s+", header=None)
    table[list(kept)].to_csv(bed.with_suffix(suffix), sep="\t", header=False, index=False)
    assert_allclose(am.open_matrix(bed), calls)


@pytest.mark.parametrize(("name", "known"), [("sex", [1, 2]), ("pheno", ["1.5", "0.2"])])
def test_plink_s_unknown_values_are_gaps(name, known, tmp_path):
    values = [{"sex": 0, "pheno": "-9"}[name], *np.resize(known, 35)]
    to_bed(tmp_path / "a.bed", np.digitize(A, [-1, 1]).astype(float), {name: values})
    with pytest.raises(ValueError, match=r"gap|missing"):
        am.solve(tmp_path / "a.bed", n_nonzero=2, covariates=name)
