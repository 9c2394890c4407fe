import gzip

import numpy as np
import pytest

import am24_dask as am
from am24_dask.io.readers import text

pytestmark = pytest.mark.filterwarnings("ignore")
VALUES = np.array([[1.5, -20.25, 3], [4.125, 5.5, 1234], [7.5, 0.25, 9], [2.5, 8.75, -1]])
NAMES = ["größe", "b c", "d"]
CLEAN = "größe,b c,d\n1.5,-20.25,3\n4.125,5.5,1234\n7.5,0.25,9\n2.5,8.75,-1\n"
HEADER, *ROWS = CLEAN.splitlines()


def lines(header, row):
    return "\n".join(
        [header, *(row.format(k=k + 1, row=text) for k, text in enumerate(ROWS))]
    ).encode()


SAVED = {
    "clean": CLEAN.encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234").encode(),
    "quoted thousands": CLEAN.replace("1234", '"1,234"').encode(),
    "excel's hint": ("sep=|\n" + CLEAN.replace(",", "|")).encode(),
    "title": ("Results, 2024\n\n" + CLEAN).encode(),
    "padded title": ("Results,,\n,,\n" + CLEAN).encode(),
    "empty rows": CLEAN.replace("9\n", "9\n\n,,\n").encode(),
    "spaces": CLEAN.replace(",", " , ").encode(),
    "trailing delimiter": CLEAN.replace("\n", ",\n").encode(),
    "numpy": ("# " + CLEAN).encode(),
    "pandas index": lines("," + HEADER, "{k},{row}"),
    "total": lines("id," + HEADER, "s{k},{row}") + b"\nTotal,15.625,-5.75,1245\n",
    "stray byte": lines(HEADER + ",note", "{row},x").replace(b"x", b"\xe9"),
    "r index": lines(HEADER, '"{k}",{row}'),
    "text column": lines(HEADER + ",note", '{row},"one, two\nthree"'),
    "r table": '"größe" "b c" "d"\n'.encode()
    + "".join(f'"r" {r}\n' for r in ROWS).replace(",", " ").encode(),
}


@pytest.fixture
def opened(tmp_path):
    def opened(content, **options):
        (file := tmp_path / "data.csv").write_bytes(getattr(content, "encode", lambda: content)())
        return am.open_matrix(file, **options)

    return opened


@pytest.mark.parametrize("block", [64, 2**22])
@pytest.mark.parametrize("kind", SAVED)
def test_as_it_is_really_saved(kind, block, opened, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", block)
    data = opened(SAVED[kind])
    np.testing.assert_array_equal(data, VALUES)
    assert list(data.feature_names) == NAMES


def test_without_a_header(opened):
    data = opened("\n".join(ROWS))
    np.testing.assert_array_equal(data, VALUES)
    assert data.feature_names is None
    np.testing.assert_array_equal(opened(lines(",0,1,2", "{k},{row}")), VALUES)
    np.testing.assert_array_equal(opened("x\n1,5\n2,25\n"), [[1.5], [2.25]])


def test_text_columns_are_left_out_with_a_notice_and_the_first_names_the_rows(opened):
    with pytest.warns(UserWarning, match="text columns 'id', 'kind'"):
        data = opened(lines(f"id,{HEADER},kind", "s{k},{row},red"), exclude=["d"], transpose=True)
    np.testing.assert_array_equal(data, VALUES[:, :2].T)
    assert (list(data.feature_names), list(data.row_names)) == (["s1", "s2", "s3", "s4"], NAMES[:2])


@pytest.mark.parametrize("word", ["", "NA", "N/A", "nan", "null", "#N/A", "?", "-"])
def test_spellings_of_missing(word, opened):
    found = np.asarray(opened(CLEAN.replace("5.5", word) + "NA,NA,NA\n"))
    np.testing.assert_array_equal(found, [*np.where(VALUES == 5.5, np.nan, VALUES), [np.nan] * 3])


LONG = "a,b,c\n" + "1.5,2.5,0.5\n" * 500


@pytest.mark.parametrize("block", [256, 2**22])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("5.5", "oops"), r"line 3, column 2 \('b c'\): 'oops'"),
        (CLEAN.replace("1.5,", "oops,"), "line 2, column 1"),
        (LONG + "1,x,3\n", "line 502, column 2"),
        (LONG + "1,2\n", "line 502 has 2 cells"),
        (LONG + "1,2,3,4\n", "line 502 has 4 cells"),
        (CLEAN.replace("-20.25,", ""), "line 2 has 2 cells"),
        (CLEAN.replace(",d", ""), "header has 2 names"),
        (CLEAN.replace(",d", ",d,e"), "header has 4 names"),
        (CLEAN.replace("d\n", "d\nleft,mid,right\n"), "line 2.*--skip-rows"),
        ("a;b\n1,234;2\n5,678;3\n", "--decimal"),
        ("a;b\n" + "1;2\n" * 300 + "1,5;2\n", "--decimal"),
        ("land,2019,2020\nx,1,7\ny,5,3\n", "--header or --no-header"),
        ("a,b\n", "no rows"),
        ("", "empty"),
        (gzip.compress(LONG.encode(), mtime=0)[:-12], "cut off"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(content, message, block, opened, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", block)
    with pytest.raises((ValueError, OSError), match=message):
        opened(content)


def test_the_flags_settle_it(opened):
    np.testing.assert_array_equal(opened("a;b\n1,234;2\n", decimal=","), [[1.234, 2]])
    np.testing.assert_array_equal(opened("a;b\n1,234;2\n", decimal="."), [[1234, 2]])
    assert list(opened("land,2019,2020\nx,1,7\n", header=True).feature_names) == ["2019", "2020"]
    assert opened("land,2019,2020\nx,1,7\n", header=False).shape == (2, 2)
    assert opened("вес,b\n1,2\n".encode("cp1251"), encoding="cp1251").feature_names[0] == "вес"
