"""A variant is its position and alleles, whichever of them a file counts."""

import pickle
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed

import am24_dask as am

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "ignore:.*starts reached", "ignore:one block of linked"
)

N, P = 80, 12
GROUP = np.arange(N) % 2
G = np.random.default_rng(0).binomial(2, 0.2 + 0.6 * GROUP[:, None], (N, P)).astype("f4")
SNPS = {
    "sid": [f"rs{j}" for j in range(P)],
    "chromosome": ["1"] * (P - 1) + ["23"],
    "bp_position": 1000 * np.arange(1, P + 1),
    "allele_1": ["A"] * P,
    "allele_2": ["T"] + ["G"] * (P - 1),
}


@pytest.fixture
def write(tmp_path):
    def written(name, calls=G, kept=slice(None), **own):
        snps = {key: np.array(values)[kept] for key, values in SNPS.items()}
        to_bed(tmp_path / f"{name}.bed", np.ascontiguousarray(calls[:, kept]), snps | own)
        return tmp_path / f"{name}.bed"

    return written


def solved(file, **options):
    result = am.solve(file, n_nonzero=P, scale=True, **options)
    return result, (G - G.mean(0)) / G.std(0, ddof=1) * result.components.toarray()


def assert_scores(result, file, terms):
    np.testing.assert_allclose(result.transform(file).iloc[:, 0], terms.sum(axis=1), atol=1e-5)


def test_a_solve_makes_no_string_of_a_name_that_it_does_not_show(write):
    data = am.open_matrix(write("a")).persist()
    result = am.solve(data, n_nonzero=2, scale=True)
    assert SNPS["sid"][result.components.indices[0]] in repr(result)
    assert "whole" not in vars(data._names)
    stored = pickle.dumps(result)
    assert b"PackedNames" not in stored
    for names in (one.feature_names for one in (data, result, pickle.loads(stored))):
        assert names.dtype == object and names.tolist() == SNPS["sid"]


def test_a_dataset_that_an_older_release_pickled_keeps_its_names(write):
    data = am.open_matrix(write("a"))
    vars(data)["feature_names"] = vars(data).pop("_names").whole
    assert pickle.loads(pickle.dumps(data)).feature_names.tolist() == SNPS["sid"]


def test_what_is_written_to_a_result_does_not_reach_the_persisted_data(write):
    data = am.open_matrix(write("a")).persist()
    am.solve(data, n_nonzero=2).mean[:] = 7
    np.testing.assert_allclose(am.solve(data, n_nonzero=2).mean, G.mean(axis=0), rtol=1e-6)


def test_swapped_renamed_and_reordered(write, tmp_path):
    result, terms = solved(am.convert(write("a"), tmp_path / "a.zarr"))
    result.save(tmp_path / "r")
    swap, order = np.arange(P) % 3 == 0, np.arange(P)[::-1]
    one, two = (np.array(SNPS[f"allele_{k}"]) for k in (1, 2))
    other = write(
        "b",
        np.where(swap, 2 - G, G),
        order,
        allele_1=np.where(swap, two, one)[order],
        allele_2=np.where(swap, one, two)[order],
        sid=["."] * P,
        chromosome=["chrX"] + ["chr1"] * (P - 1),
    )
    assert_scores(am.load(tmp_path / "r"), other, terms)
    model = am.SparsePCA(n_nonzero=P).fit(write("a"))
    assert model.score(other) == pytest.approx(model.explained_variance_ratio_[0])


def test_the_other_strand_where_that_is_certain(write):
    flipped = write("b", allele_1=["A", "T", *"A" * 10], allele_2=["T", "C", *"G" * 10])
    with pytest.raises(ValueError, match=r"no column 'rs0'.*other strand"):
        solved(write("a"))[0].transform(flipped)
    result, terms = solved(write("a"), missing="mean")
    with pytest.warns(UserWarning, match="A/T or C/G"), pytest.warns(UserWarning, match="as gaps"):
        assert_scores(result, flipped, terms[:, 1:])


def test_an_allele_that_nobody_has(write):
    result, calls = solved(write("a"))[0], np.where(np.arange(P) == 1, 0, G)
    only_a = write("b", calls, allele_1=["A", "0", *"A" * 10], allele_2=["T", "A", *"G" * 10])
    expected = result.transform(np.where(np.arange(P) == 1, 2, G))
    np.testing.assert_allclose(result.transform(only_a), expected, atol=1e-5)


def test_absent_other_and_moved_variants(write):
    result, terms = solved(write("a"), missing="mean")
    for lacking in (write("b", kept=slice(0, -1)), write("c", allele_2=["T", *"G" * 10, "C"])):
        with pytest.warns(UserWarning, match=r"no column 'rs11'.*as gaps"):
            assert_scores(result, lacking, terms[:, :-1])
    with pytest.warns(UserWarning, match="another build"):
        assert_scores(result, write("d", bp_position=SNPS["bp_position"] + 1000), terms)
    with pytest.raises(ValueError, match="lacks 12 of the 12"):
        result.transform(write("e", chromosome=["2"] * P))


def test_variants_without_ids_and_older_results(write):
    result, terms = solved(file := write("a", sid=["."] * P))
    assert result.feature_names[1] == "1:2000"
    older = replace(result, _column_facts=None, feature_names=np.array(["."] * P, object))
    with pytest.warns(UserWarning, match="this result does not say which allele"):
        assert_scores(older, file, terms)


@pytest.mark.parametrize("header", ["FID IID case", "#FID IID case", ""])
@pytest.mark.parametrize("gap", [" ", "\t", "   "])
@pytest.mark.parametrize("form", ["{}", "p{}"])
def test_covariates_by_family_and_person(header, gap, form, write, tmp_path):
    families, people = (
        [form.format(100 + i // 4) for i in range(N)],
        [f"{1 + i % 4}" for i in range(N)],
    )
    file = write("a", fid=families, iid=people)
    lines = [
        f"{families[i]} {people[i]} {GROUP[i]}" for i in np.random.default_rng(0).permutation(N)
    ]
    (tmp_path / "c").write_text("\n".join([header, *lines]).replace(" ", gap))
    found, expected = (solved(file, covariates=c)[0].objective for c in (tmp_path / "c", GROUP))
    assert found == pytest.approx(expected)


def test_a_bim_with_spaces_is_sound(write):
    bim = (file := write("a")).with_suffix(".bim")
    bim.write_text(bim.read_text().replace("\t", "  ").replace("\n", "\r\n"))
    np.testing.assert_array_equal(am.open_matrix(file), G)


@pytest.mark.skipif(not shutil.which("plink1.9"), reason="plink1.9 is not installed")
def test_a_population_that_plink_cut_out(data, tmp_path):
    (bed,) = (data / "hapmap").glob("*.bed")
    result = am.solve(bed, n_nonzero=50, n_components=2, missing="mean", random_state=0)
    is_yoruba = (pd.read_csv(data / "hapmap/populations.csv").iloc[:, -1] == "YRI").to_numpy()
    people = np.array(bed.with_suffix(".fam").read_text().splitlines())
    (tmp_path / "keep").write_text("\n".join(people[is_yoruba]))
    words = "--bfile", bed.with_suffix(""), "--keep", "keep", "--make-bed", "--out", "cut"
    subprocess.run(["plink1.9", *words], cwd=tmp_path, check=True, capture_output=True)
    assert not np.array_equal(
        am.open_matrix(tmp_path / "cut.bed"), np.asarray(am.open_matrix(bed))[is_yoruba], True
    )
    np.testing.assert_allclose(
        result.transform(tmp_path / "cut.bed"), result.transform(bed)[is_yoruba]
    )
