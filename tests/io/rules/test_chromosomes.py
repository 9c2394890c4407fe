"""What a chromosome is follows from the file's own evidence."""

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed

import am24_dask as am
from am24_dask.io.chromosomes import Chromosomes, as_stated
from tests.said import with_notices


def numbered(last):
    return [str(number) for number in range(1, last + 1)]


def written(path, chromosomes, position=900):
    calls = np.random.default_rng(0).integers(3, size=(16, len(chromosomes))).astype(float)
    places = position + np.arange(len(chromosomes))
    to_bed(path, calls, {"chromosome": chromosomes, "bp_position": places})
    return path


@pytest.mark.parametrize(
    ("autosomes", "others"),
    [
        (numbered(22), ["23", "24", "25", "26", "0"]),
        (["chr1", "chr22"], ["chrX", "chrM", "PAR1"]),
        (numbered(31), ["X"]),
        (numbered(25), ["Z", "W", "MT"]),
        (numbered(25), ["MT"]),
        (["1", "2"], ["X1", "X5", "Y1"]),
        (["2L", "3R", "4"], ["X", "Y"]),
        (["1A", "1B", "7D"], []),
        (["A01", "C09"], []),
        (["LG1", "LG23"], ["MT"]),
        (["I", "II", "V"], ["X"]),
        (["chrI", "chrX", "chrXI", "chrXVI"], ["chrM"]),
    ],
    ids="human named horse bird zebrafish platypus fly wheat rape fish worm yeast".split(),  # noqa: SIM905
)
def test_autosomes(autosomes, others, tmp_path):
    file = written(tmp_path / "a.bed", autosomes + others)
    data, said = with_notices(am.open_matrix, file, autosomes=True)
    assert list(data.feature_names) == [f"sid{j + 1}" for j in range(len(autosomes))]
    assert not said


def test_a_stated_number_of_pairs_decides():
    named = as_stated(pd.Series(["18", "19", "20", "22"]), 18)
    chromosomes = Chromosomes.of(pd.DataFrame({"chromosome": named}))
    assert list(chromosomes.names()) == ["18", "X", "Y", "MT"]


@pytest.mark.parametrize(
    ("chromosomes", "named"), [(["1", "2", "Un_77"], "'Un_77'"), (numbered(26), "too long")]
)
def test_what_is_left_out_in_doubt_is_named(chromosomes, named, tmp_path):
    file = written(tmp_path / "a.bed", chromosomes, position=10**6)
    assert named in with_notices(am.open_matrix, file, autosomes=True)[1]


@pytest.mark.filterwarnings("ignore")
def test_other_spellings_are_the_same_chromosomes(tmp_path):
    file = written(tmp_path / "a.bed", ["1", "2", "9", "23"])
    other = written(tmp_path / "b.bed", ["Chr01", "02", "chromosome_9", "chrX"])
    result = am.solve(file, n_nonzero=4)
    np.testing.assert_allclose(result.transform(other), result.transform(file))
