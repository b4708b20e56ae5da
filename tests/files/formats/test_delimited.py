import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from sdcaudit.errors import DataError, UsageError
from sdcaudit.files.source import ReadOptions, open_source
from tests.files.stored import read_stored


def zipped(content, names=("data/survey.csv",)):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, content)
    return buffer.getvalue()


def text_of(frame, **options):
    return frame.to_csv(index=False, lineterminator="\n", **options)


AS_SAVED = {
    "plain": text_of,
    "byte-order mark": lambda frame: text_of(frame).encode("utf-8-sig"),
    "byte-order mark and quotes": lambda frame: text_of(frame, quoting=1).encode("utf-8-sig"),
    "UTF-16 with tabs": lambda frame: text_of(frame, sep="\t").encode("utf-16"),
    "UTF-16 unmarked": lambda frame: text_of(frame).encode("utf-16-be"),
    "UTF-32": lambda frame: text_of(frame).encode("utf-32"),
    "Windows code page": lambda frame: text_of(frame).replace("\n", "\r\n").encode("cp1252"),
    "old Mac line ends": lambda frame: text_of(frame).replace("\n", "\r"),
    "decimal commas": lambda frame: text_of(frame, sep=";", decimal=","),
    "quoted decimal commas": lambda frame: text_of(frame, decimal=","),
    "declared delimiter": lambda frame: "sep=|\n" + text_of(frame, sep="|"),
    "spaces as delimiter": lambda frame: text_of(frame, sep=" "),
    "title rows": lambda frame: "Survey of 2024, wave 1\n\nExported:,2024-05-01,,,\n" + text_of(frame),
    "empty rows": lambda frame: text_of(frame).replace("\n", "\n\n,,,,\n  \n") + "\x1a",
    "delimiter after each record": lambda frame: text_of(frame).replace("\n", ",\n").replace(",\n", "\n", 1),
    "empty columns": lambda frame: text_of(frame).replace("\n", ",,\n"),
    "stray spaces": lambda frame: text_of(frame, sep=";", quoting=3, quotechar="'").replace(";", " ; "),
    "pandas index": lambda frame: frame.to_csv(),
    "R row names": lambda frame: frame.to_csv(quoting=2, index_label=False),
    "row of totals": lambda frame: text_of(frame) + f"Total,,,{frame.age.sum()},{frame.weight.sum()}\n",
    "gzip": lambda frame: gzip.compress(text_of(frame).encode()),
    "bzip2": lambda frame: bz2.compress(text_of(frame).encode()),
    "xz": lambda frame: lzma.compress(text_of(frame).encode()),
    "zstd": lambda frame: pa.compress(text_of(frame).encode(), "zstd", asbytes=True),
    "zip": lambda frame: zipped(text_of(frame), ["survey.csv", "README.txt", "__MACOSX/._survey.csv"]),
}


@pytest.mark.parametrize("way", AS_SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one(way, survey, saved):
    source = open_source(saved(AS_SAVED[way](survey)))
    pd.testing.assert_frame_equal(read_stored(source), survey, check_exact=True)
    source.check_reading(source.columns)


@pytest.mark.parametrize(
    ("way", "words"),
    [
        ("Windows code page", "Windows-1252"),
        ("title rows", "row 4"),
        ("pandas index", "row numbers"),
        ("row of totals", "totals"),
        ("empty rows", "empty rows"),
    ],
)
def test_what_was_assumed_or_passed_over_is_noted(way, words, survey, saved):
    assert words in " ".join(open_source(saved(AS_SAVED[way](survey))).notes)


def test_a_clean_file_needs_no_note(survey, saved):
    assert open_source(saved(text_of(survey))).notes == ()


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1", "NA", ".", "NaN", "", " 7 "], [1, None, None, None, None, 7]),
        (["NA", "EU", ".", ""], ["NA", "EU", ".", None]),
        (["01", "10", "NA"], ["01", "10", None]),
        (["9007199254740993", ""], [9007199254740993, None]),
        (["123456789012345678901234", "1"], ["123456789012345678901234", "1"]),
        (["12E3", "1234"], ["12E3", "1234"]),
        (["1e+05", "1.5E3", "-.5", "+2", "−3"], [1e5, 1500.0, -0.5, 2.0, -3.0]),
        ([" A ", "B"], [" A ", "B"]),
        (['"1,234.5"', "12"], [1234.5, 12.0]),
        (["2024-01-05", "2024-02-01"], ["2024-01-05", "2024-02-01"]),
    ],
)
def test_a_column_is_numeric_only_where_numbers_hold_what_the_file_says(cells, expected, saved):
    source = open_source(saved("x,w\n" + "".join(f"{cell},2.5\n" for cell in cells)))
    source.check_reading(["x"])
    column = read_stored(source).x
    read = [None if pd.isna(value) else value for value in column.tolist()]
    assert [(value, type(value)) for value in read] == [(value, type(value)) for value in expected]


def test_text_far_down_a_column_of_weights_is_reported_with_its_row(saved):
    weights = [str(value) for value in np.random.default_rng(1).uniform(1, 9, 900)]
    weights[700] = "#DIV/0!"
    source = open_source(saved("id,w\n" + "".join(f"{n},{w}\n" for n, w in enumerate(weights))))
    assert "w (data row 701)" in source.notes[0]
    with pytest.raises(DataError, match=r"column w has 1 value .*row 701.*#DIV/0!"):
        list(source.weight_columns(["w"]))


def test_a_mark_that_could_be_for_decimals_or_thousands_needs_the_option(saved):
    path = saved("id;w\n1;1.234\n2;56\n")
    with pytest.raises(DataError, match=r"(?s)w holds 1\.234.*--decimal"):
        open_source(path)
    assert open_source(path, ReadOptions(decimal=",")).read().w.tolist() == [1234, 56]
    assert open_source(path, ReadOptions(decimal=".")).read().w.tolist() == [1.234, 56]


def test_other_columns_settle_the_decimal_mark(saved):
    read = open_source(saved("pay;w\n1.234;0,5\n56;1.000,25\n")).read()
    assert read.to_dict("list") == {"pay": [1234, 56], "w": [0.5, 1000.25]}


def test_another_script_is_not_taken_for_western_text(saved):
    path = saved("city,w\nМосква,1\nКазань,2\n".encode("cp1251"))
    with pytest.raises(DataError, match="--encoding"):
        open_source(path)
    assert open_source(path, ReadOptions(encoding="windows-1251")).read().city[0] == "Москва"


def test_header_row_settles_a_header_of_numbers(saved):
    path = saved("Title\n\nid,2019,2020\n1,5,6\n2,7,8\n")
    with pytest.raises(DataError, match="--header-row"):
        open_source(path)
    assert open_source(path, ReadOptions(header_row=3)).read()["2020"].tolist() == [6, 8]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("\n\n", "is empty"),
        ("\ufeff", "is empty"),
        ("a,b\n", "no records"),
        ("a,b\n,\n", "no records"),
        ("1,2.5\n2,3.5\n", "column names"),
        ("a,b,a\n1,2,3\n", "More than one column is named a"),
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", "row 2 of survey.csv has 2 fields, and the header has 3"),
        ("a,b,c\n1,2,3\n4,5,6,7\n6,7,8\n", "row 2 of survey.csv has 4 fields"),
        ('a,b,c\n1,2,x\n1,2,x\n3,4,"y\n5,6,z\n7,8,z\n', "not closed"),
        ('a,w\n1,x\n3,"y\n5,z\n7,z\n', "not closed"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "zero bytes"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "Excel 97"),
        (gzip.compress(b"a,b\n" + b"1,2\n" * 9000, mtime=0)[:-12], "cut short"),
        (zipped("a,b\n1,2\n", ["one.csv", "two.csv"]), "archive of 2 files"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_file_that_cannot_be_read_is_refused_with_the_cause(content, message, saved):
    with pytest.raises(DataError, match=message):
        open_source(saved(content))


@pytest.mark.parametrize("option", [{"encoding": "klingon"}, {"encoding": "hex"}, {"delimiter": "::"}])
def test_an_impossible_option_is_a_usage_error(option, saved):
    with pytest.raises(UsageError):
        open_source(saved("a,b\n1,2\n"), ReadOptions(**option))


@pytest.mark.parametrize("other", ["süd", "Süd.", "Su\u0308d", "\uff33üd"])
def test_a_value_typed_in_two_ways_is_kept_apart_and_pointed_out(tmp_path, other):
    path = tmp_path / "survey.csv"
    path.write_text(f"weight,region\n1,Süd\n2,Nord\n3,{other}\n4,Süd\n5, Nord\n", encoding="utf-8")
    source = open_source(path)
    assert source.read()["region"][2] == other
    assert [note for note in source.notes if "region (data row 3)" in note and "üd" not in note]


@pytest.mark.parametrize("stem", ["1", "101"])
def test_codes_that_would_be_one_number_stay_apart(stem, saved):
    source = open_source(saved("psu,w\n" + "".join(f"{stem}.{n},2.5\n" for n in range(1, 13))))
    assert source.read().psu.nunique() == 12
    assert "kept apart" in source.notes[0]


def test_a_rounded_negative_zero_is_no_code(saved):
    assert open_source(saved("x,w\n-0.0,1\n0.0,1\n1.50,1\n")).read().x.tolist() == [0, 0, 1.5]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('"w","x"\n1,"Yes"\n2,NA\n3,"NA"\n', ["Yes", None, "NA"]),
        ('"w";"x"\n1,5;"1"\n2;NA\n3;"NA"\n', ["1", None, "NA"]),
        ('w,x\n1,"Yes"\n2,NA\n', ["Yes", None]),
        ('w,x\n1,"South, East"\n2,NA\n', ["South, East", "NA"]),
        ('"w","x"\n1,EU\n2,NA\n', ["EU", "NA"]),
        ('"w","x"\n"1","5"\n"2","NA"\n', [5, None]),
    ],
)
def test_a_bare_na_is_missing_where_the_file_quotes_its_text(text, expected, saved):
    assert [None if pd.isna(value) else value for value in open_source(saved(text)).read().x] == expected


@pytest.mark.parametrize("text", ["w,x\n1,EU\nNA,NA\n2,\n", "w,x\n1,Yes\n2,NA\n"])
def test_na_as_a_value_is_pointed_out_where_it_may_mean_missing(text, saved):
    assert "a value in the text of x" in open_source(saved(text)).notes[0]


def test_too_many_columns_are_refused_at_once(saved):
    with pytest.raises(DataError, match="20,000 columns, and the limit is"):
        open_source(saved(",".join(f"q{n // 4}_{n % 4}" for n in range(20_000)) + "\n" + ",".join("1" * 20_000)))
