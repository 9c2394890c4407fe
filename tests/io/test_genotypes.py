"""Genotypes in PLINK's formats and in VCF Zarr, prepared as PLINK prepares them."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from bed_reader import to_bed

import am24_dask as am
from am24_dask.kernels.preparing import as_plink_calls, calls_of_people
from tests.oracles import assert_same

pytestmark = pytest.mark.filterwarnings("ignore")
needs_plink2 = pytest.mark.skipif(not shutil.which("plink2"), reason="plink2 is not installed")

N, P = 61, 90
GENERATOR = np.random.default_rng(0)
FREQUENCIES = GENERATOR.uniform(0.02, 0.6, P) + 0.35 * np.outer(
    np.arange(N) % 2, np.arange(P) % 9 == 0
)
G = np.where(GENERATOR.random((N, P)) < 0.03, np.nan, GENERATOR.binomial(2, FREQUENCIES))
PEOPLE = {
    "fid": [f"f{i // 2}" for i in range(N)],
    "iid": [f"p{i}" for i in range(N)],
    "sex": [2] * N,
}
SNPS = {
    "chromosome": np.repeat(["2", "10", "X"], P // 3),
    "sid": np.array([f"rs{j}" for j in range(P)]),
    "bp_position": 2_000_000 * (1 + np.arange(P)) // 2 + 3_000_000,
    "allele_1": np.full(P, "A"),
    "allele_2": np.full(P, "G"),
}
ASK = {"n_nonzero": 5, "n_components": 2, "missing": "mean", "random_state": 0}


@pytest.fixture
def bed(tmp_path):
    to_bed(tmp_path / "a.bed", G, PEOPLE | SNPS)
    return tmp_path / "a.bed"


def plink2(folder, words):
    subprocess.run(["plink2", *words.split()], cwd=folder, check=True, capture_output=True)


def assert_is_g(data):
    np.testing.assert_array_equal(data, G)
    assert (list(data.feature_names), list(data.row_names)) == (list(SNPS["sid"]), PEOPLE["iid"])
    assert_same(found := am.solve(data, **ASK), am.solve(G, **ASK))
    table = found.to_frame()
    assert list(table["position"]) == list(SNPS["bp_position"][table["index"]])
    assert set(table["allele_1"]) == {"A"}


@pytest.mark.parametrize("is_streamed", [False, True])
def test_the_steps_against_numpy(bed, is_streamed, request):
    for name in ("streamed", "as_if_large") if is_streamed else ():
        request.getfixturevalue(name)
    rows = np.arange(N) % 5 > 0
    frequency = np.nanmean(G[rows], axis=0) / 2
    kept = (np.minimum(frequency, 1 - frequency) >= 0.1) & (SNPS["chromosome"] != "X")
    scaled = (np.nan_to_num(G - 2 * frequency) / np.sqrt(2 * frequency * (1 - frequency)))[:, kept]
    result = am.solve(bed, rows=rows, min_maf=0.1, autosomes=True, scale="patterson", **ASK)
    assert list(result.feature_names) == list(SNPS["sid"][kept])
    assert_same(result, am.solve(scaled[rows], **ASK))
    np.testing.assert_allclose(result.transform(bed), scaled @ result.components.T, atol=1e-9)


@needs_plink2
def test_the_frequencies_and_scores_are_plinks(bed, am24, tmp_path):
    (tmp_path / "keep").write_text("".join(f"f{i // 2} p{i}\n" for i in range(3, N)))
    (tmp_path / "prune.in").write_text("\n".join(SNPS["sid"][5:]))
    filters = "--keep keep --extract prune.in --autosome --maf 0.1"
    plink2(tmp_path, f"--bfile a {filters} --freq --write-snplist --out k")
    flags = (
        "--autosomes --min-maf 0.1 --scale patterson --missing mean --n-nonzero 7 --random-state 0"
    )
    lists = "--rows", tmp_path / "keep", "--include", tmp_path / "prune.in"
    assert am24("solve", *flags.split(), bed, *lists, "--output", tmp_path / "r")[0] == 0
    result, theirs = am.load(tmp_path / "r"), pd.read_csv(tmp_path / "k.afreq", sep="\t")
    kept = (tmp_path / "k.snplist").read_text().split()
    assert list(result.feature_names) == kept
    np.testing.assert_allclose(
        result.mean / 2, theirs.set_index("ID")["ALT_FREQS"][kept], atol=1e-6
    )
    result.to_frame()[["name", "allele_1", "loading"]].to_csv(tmp_path / "w", sep=" ", index=False)
    # A missing call is to add nothing, as a standardised mean does.
    score = "--score w header variance-standardize no-mean-imputation cols=+scoresums"
    plink2(tmp_path, f"--bfile a --read-freq k.afreq {score} --out s")
    theirs = pd.read_csv(tmp_path / "s.sscore", sep="\t")["SCORE1_SUM"]
    np.testing.assert_allclose(result.transform(bed).iloc[:, 0], theirs, atol=1e-4)


@needs_plink2
@pytest.mark.parametrize("how", ["--make-pgen", "--make-pgen vzs", "--make-bpgen"])
def test_plink_2(bed, how, tmp_path):
    plink2(tmp_path, f"--bfile a {how} --out b")
    assert_is_g(am.open_matrix(tmp_path / "b.pgen"))


def as_vcf_zarr():
    alleles = np.where(np.isnan(G.T)[..., None], -1, G.T[..., None] > [0, 1]).astype("i1")
    variants = {
        "variant_contig": np.arange(P) // 30,
        "variant_position": SNPS["bp_position"],
        "variant_id": SNPS["sid"].astype(object),
    }
    return xr.Dataset(
        {name: ("variants", values) for name, values in variants.items()}
        | {
            "call_genotype": (("variants", "samples", "ploidy"), alleles),
            "variant_allele": (("variants", "alleles"), np.tile([b"G", b"A"], (P, 1))),
            "sample_id": ("samples", np.array(PEOPLE["iid"], object)),
            "contig_id": ("contigs", np.array(["chr2", "chr10", "chrX"], object)),
        }
    ).chunk(variants=25, samples=40)


def test_vcf_zarr(bed, tmp_path):
    as_vcf_zarr().to_zarr(tmp_path / "a.vcz", zarr_format=2)
    for source in (tmp_path / "a.vcz", as_vcf_zarr()):
        assert_is_g(am.open_matrix(source))
    result = am.solve(tmp_path / "a.vcz", autosomes=True, **ASK)
    np.testing.assert_allclose(result.transform(bed), result.transform(G))


def test_a_file_for_each_chromosome(am24, tmp_path):
    for k, name in enumerate(("chr2", "chr10", "chrX")):
        own, order = slice(30 * k, 30 * k + 30), np.roll(np.arange(N), k)
        people = {key: np.array(values)[order] for key, values in PEOPLE.items()}
        snps = {key: values[own] for key, values in SNPS.items()}
        to_bed(tmp_path / f"{name}.bed", G[order, own].copy(), people | snps)
    files = [tmp_path / f"chr{name}.bed" for name in (2, 10, "X")]
    for source in (files, tmp_path / "chr*.bed", tmp_path / "chr*"):
        assert_is_g(am.open_matrix(source))
    assert "61 samples × 90 columns" in am24("info", *files)[1]
    to_bed(files[1], G[1:, :3].copy())
    with pytest.raises(ValueError, match="not of the same people"):
        am.open_matrix(files)
    with pytest.raises(FileNotFoundError, match="no file matches"):
        am.open_matrix(tmp_path / "other*.bed")


@pytest.mark.parametrize(
    ("name", "start", "command"),
    [("a.vcf", b"##fileformat=VCFv4.3\n", "--vcf"), ("a", bytes(16) + b"bgen", "--bgen")],
)
def test_vcf_and_bgen_are_refused_with_the_command_that_converts_them(
    name, start, command, tmp_path
):
    (tmp_path / name).write_bytes(start)
    with pytest.raises(ValueError, match=f"plink2 {command} FILE"):
        am.open_matrix(tmp_path / name)


@pytest.mark.parametrize("share", [0.02, 0.5, 0.98, 1])
def test_some_people_are_packed_again_as_if_from_their_counts(share):
    generator = np.random.default_rng(0)
    for n in (1, 31, 32, 65, 1001):
        counts = generator.integers(-1, 3, (7, n))
        people = np.flatnonzero(generator.random(n) < share)
        found = calls_of_people(as_plink_calls(counts), people)
        np.testing.assert_array_equal(found, as_plink_calls(counts[:, people]))


def test_quotes_around_names_are_dropped_and_a_short_header_is_named(tmp_path):
    (tmp_path / "a.bed").write_bytes(b"\x6c\x1b\x01\x0b")
    (tmp_path / "a.bim").write_text('1\t"rs1"\t0\t100\t"A"\t"G"\n')
    (tmp_path / "a.fam").write_text('"f"\t"a"\t0\t0\t1\t-9\n"f"\t"b"\t0\t0\t1\t-9\n')
    data = am.open_matrix(tmp_path / "a.bed")
    assert (list(data.row_names), list(data.feature_names)) == (["a", "b"], ["rs1"])
    (tmp_path / "a.pgen").write_bytes(b"\x6c\x1b\x10")
    (tmp_path / "a.psam").write_text("#IID\na\nb\n")
    (tmp_path / "a.pvar").write_text("#CHROM\tPOS\tREF\tALT\n1\t100\tA\tG\n")
    with pytest.raises(ValueError, match="must name #CHROM, POS, ID"):
        am.open_matrix(tmp_path / "a.pgen")
