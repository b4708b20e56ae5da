"""The setup files are written for these tests, each in the manner of a real survey's. All describe the same data."""

import gzip
import re
import shutil
import subprocess
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import sdcaudit
from sdcaudit.errors import DataError, SdcauditError, UsageError
from sdcaudit.files.formats.registry import WRITABLE
from sdcaudit.files.labels import tags_of
from sdcaudit.files.layouts.finding import find_layout, record_types
from sdcaudit.files.layouts.layout import MAX_BYTES
from sdcaudit.files.source import ReadOptions, open_source
from tests.files.stored import read_stored, write_labelled

SETUPS = Path(__file__).with_name("setups")
MIXED_SETUPS = ["mixed.do", "mixed.sas", "select.sas", "mixed.sps", "mixed.xml"]
FLAT_SETUPS = sorted({path.name for path in SETUPS.iterdir()} - {*MIXED_SETUPS, "flat.dct"})

FLAT = "20010071 00123456030894\n2001Öst2   990001  -250\n2002 NA9 00000005999999\n2002   1        7      \n"
STORED = {
    "year": [2001, 2001, 2002, 2002],
    "area": ["007", "Öst", "NA", None],
    "sex": [1, 2, 9, 1],
    "weight": [1234.56, 9900.01, 0.05, 0.07],
    "income": [30894, -250, 999999, None],
}
MIXED = "H00101234\nP00134Anna\nP001 7Bo\nH00200050\nH00310000\nP00361Cleo\n"


def values(frame):
    return {name: [None if pd.isna(value) else value for value in column] for name, column in frame.items()}


def opened(path, layout, **options):
    source = open_source(path, ReadOptions(layout=SETUPS / layout, **options))
    source.check_reading(source.columns)
    return source


@pytest.mark.parametrize("setup", FLAT_SETUPS)
def test_each_language_gives_the_same_values_labels_and_missing_codes(setup, saved):
    source = opened(saved(FLAT, "flat.dat"), setup)
    assert values(read_stored(source)) == STORED
    assert source.read().isna().sum().tolist() == [0, 1, 1, 0, 2]
    assert (source.labels["sex"].label, source.labels["weight"].label) == ("Respondent's sex", 'Final "person" weight')
    assert source.labels["sex"].values == {1: "Male", 2: "Female", 9: "Not stated"}
    assert set(source.checksums()) == {"flat.dat", setup}


AS_SAVED = {
    "Windows": lambda text: text.replace("\n", "\r\n").encode("cp1252") + b"\x1a",
    "old Mac": lambda text: text.replace("\n", "\r"),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "no spaces at the ends": lambda text: re.sub(r" +\n", "\n", text),
    "spaces at the ends": lambda text: text.replace("\n", "  \n"),
    "no last line end": lambda text: text[:-1],
    "empty lines": lambda text: "\n" + text + "\n  \n",
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("way", AS_SAVED)
def test_the_data_and_its_layout_may_be_saved_in_any_usual_way(way, saved):
    data = saved(AS_SAVED[way](FLAT + FLAT[:24]), "flat.dat")
    for setup in ("flat.dct", "columns.sas", "columns.sps", "infix.do", "flat.xml"):
        layout = saved(AS_SAVED[way]((SETUPS / setup).read_text()), "layout.txt")
        assert values(read_stored(opened(data, layout))[:4]) == STORED


def test_columns_are_counted_in_bytes_where_the_lines_show_it(saved):
    source = opened(saved(FLAT.replace("Öst", "Ös"), "flat.dat"), "flat.dct")
    assert values(read_stored(source)) == STORED | {"area": ["007", "Ös", "NA", None]}


def test_records_without_line_ends_and_a_zip_with_its_setup_file_are_read(tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("FLAT.DAT", FLAT.replace("\n", "").encode("cp1252"))
        archive.write(SETUPS / "flat.dct", "FLAT.DCT")
    assert values(read_stored(opened(tmp_path / "all.zip", "flat.dct"))) == STORED


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.dct", "infix dictionary {\n 2 firstlineoffile\n 3 lines\n a 1: 1-2\n 2:\n b 2-3 }"),
        ("b.dct", "dictionary { _first(2) _lines(3) a %2f _newline _column(2) b %2f }"),
        ("a.sas", "data; infile x firstobs=2; input a 1-2 #2 b 2-3 #3; run;"),
        ("b.sas", "data; infile x firstobs=2; input a 2.; input @2 b 2. /;"),
        ("a.sps", "DATA LIST SKIP=1 RECORDS=3 /1 a 1-2 /2 b 2-3."),
    ],
)
def test_a_record_may_take_several_lines(name, text, saved):
    assert values(opened(saved("title\n11\nx12\n\n21\nx22\n\n"), saved(text, name)).read()) == {
        "a": [11, 21],
        "b": [12, 22],
    }
    with pytest.raises(DataError, match="no whole number of records"):
        opened(saved("title\n11\nx12\n\n21\n"), saved(text, name))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.sas", "input (w08-w10) (2.1);"),
        ("a.sps", "DATA LIST /w08 TO w10 1-6 (1)."),
        ("b.sps", "DATA LIST /w08 TO w10 (3F2.1)."),
    ],
)
def test_a_range_of_names_shares_its_columns(name, text, saved):
    assert values(opened(saved("123456\n"), saved(text, name)).read()) == {"w08": [1.2], "w09": [3.4], "w10": [5.6]}


def test_tags_and_numbers_too_long_for_a_float_are_kept(saved):
    layout = saved("missing R; input a 1-3 .1 id 4-22 long 23-41 .2;", "a.sas")
    source = opened(
        saved(f"  R{9007199254740993:19}{95264844122031183:019}\n .b{1:19}{1:19}\n1.5{2:19}{'':19}\n"), layout
    )
    data = read_stored(source)
    assert (tags_of(data.a).tobytes(), data.a[2], data.id[0]) == (b"rb\0", 1.5, 9007199254740993)
    assert values(data)["long"] == ["952648441220311.83", "0.01", None]


@pytest.mark.skipif(not shutil.which("pspp"), reason="PSPP is not installed")
@pytest.mark.parametrize(
    "syntax",
    [
        "DATA LIST FILE='d.dat' /a 1-8 (3) b 9-16 c 17-24 (F,1) t 25-28 (A).",
        "DATA LIST FILE='d.dat' /a b c t (F8.3, 2F8.1, A4).",
        "GET DATA /TYPE=TXT /FILE='d.dat' /ARRANGEMENT=FIXED /VARIABLES=a 0-7 F8.3 b 8-15 F8.0 c 16-23 F8 t 24-27 A4.",
    ],
)
def test_awkward_numbers_are_read_as_pspp_reads_them(syntax, saved, tmp_path):
    rng = np.random.default_rng(0)
    forms = ["{:8.0f}", "{:08.0f}", "{:<8.0f}", "{:+8.0f}", "{:8.2f}", "{:8.1e}", "       .", " " * 8, "{:7.0f}."]
    lines = ("".join(rng.choice(forms).format(rng.normal() * 900) for _ in "abc") + "x;'y\n" for _ in range(150))
    source = opened(saved("".join(lines), "d.dat"), saved(syntax, "d.sps"))
    subprocess.run(["pspp", saved(f"{syntax}\nSAVE OUTFILE='d.sav'.\n", "run.sps")], cwd=tmp_path, check=True)
    pd.testing.assert_frame_equal(source.read(), pyreadstat.read_sav(tmp_path / "d.sav")[0], rtol=1e-14, atol=0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FLAT.replace("00123456", "0012x456"), "Line 1 .* '0012x456' in columns 10-17"),
        (FLAT.replace("030894", "0x1F  "), "Line 1 .* '0x1F'"),
        (FLAT.replace("030894", "03089"), "Line 1 .* 22 characters"),
        (FLAT[:24] * 20 + "2" + FLAT[:24], "Line 21 .* 24 characters"),
        (FLAT[:24] * 3 + FLAT[:8], "Line 4 .* 8 characters"),
    ],
    ids=["letter", "hexadecimal", "shortened", "shifted", "cut short"],
)
def test_a_damaged_line_is_refused_with_its_number(text, message, saved):
    with pytest.raises(DataError, match=message):
        opened(saved(text.replace("Ö", "O")), "flat.dct")


@pytest.mark.parametrize("setup", MIXED_SETUPS)
def test_a_mixed_file_gives_each_type_or_both_side_by_side(setup, saved):
    path = saved(MIXED, "mixed.dat")
    assert record_types(SETUPS / setup) == {
        "H": ["rectype", "serial", "hweight"],
        "P": ["rectype", "serial", "age", "name"],
    }
    assert values(opened(path, setup, record_type="H").read())["hweight"] == [123.4, 5, 1000]
    assert values(opened(path, setup, record_type="p").read())["name"] == ["Anna", "Bo", "Cleo"]
    both = opened(path, setup)
    assert values(both.read(["hweight", "age"])) == {"hweight": [123.4, 123.4, 1000], "age": [34, 7, 61]}
    assert "1 H record with none below" in both.notes[0]


def test_a_mixed_file_loses_no_line_and_joins_no_strangers(saved):
    with pytest.raises(DataError, match=r"Line 7 .* of type 'X'"):
        opened(saved(MIXED + "X1\n"), "mixed.sas", record_type="H")
    with pytest.raises(DataError, match=r"line 6 .* serial is not that of the record above"):
        opened(saved(MIXED.replace("P003", "P002")), "mixed.sas")
    with pytest.raises(UsageError, match="types H, P"):
        opened(saved(MIXED), "mixed.sas", record_type="F")


def test_types_that_share_no_id_are_released_as_linked_tables(saved, tmp_path):
    text = "".join(f"1{n // 4:02}{n + 100:4}\n" + f"2{n:3}\n" * (1 + n % 2) for n in range(40))
    setup = "FILE TYPE NESTED RECORD=1.\nRECORD TYPE 1.\nDATA LIST /psu 2-3 w 4-7.\nRECORD TYPE 2.\nDATA LIST /n 2-4.\n"
    files = {"file": saved(text, "d.dat"), "layout": saved(setup, "d.sps")}
    plan = {
        "data": files | {"record_type": 1},
        "design": {"weight": "w", "psu": "psu"},
        "linked": [files | {"record_type": 2, "name": "people", "id": "record_id", "renumber": "record_id"}],
        "masking": [{"method": "none"}],
        "attack": {"baseline": False},
    }
    people = sdcaudit.audit_release(sdcaudit.Plan.from_dict(plan)).release.linked["people"].to_frame()
    assert len(people) == 60
    assert (people.w == people.n + 100).all()


def test_a_layout_labels_a_csv_file_and_changes_no_value(saved):
    source = opened(saved("YEAR,SEX,WEIGHT,other\n2001,01,1234,x\n2002,09,56,y\n"), "flat.xml")
    assert values(source.read(["SEX", "WEIGHT"])) == {"SEX": ["01", None], "WEIGHT": [1234, 56]}
    assert source.labels["SEX"].values == {"01": "Male", "09": "Not stated"}
    assert opened(pd.DataFrame({"sex": [1, 9]}), "flat.xml").read().sex.isna().tolist() == [False, True]
    with pytest.raises(DataError, match="labels for none"):
        opened(saved("a,b\n1,2\n"), "flat.xml")


def test_formats_label_the_columns_of_a_sas_file_that_use_them(saved, tmp_path):
    """The catalogue was written with the ReadStat library, and has the one format YESNO."""
    pyreadstat.write_xport(pd.DataFrame({"q1": [1, 2]}), tmp_path / "d.xpt", variable_format={"q1": "YESNO3."})
    catalogue = saved(b"\0" * 12 + b"\xc2\xea\x81\x63" + b"\0" * 99, "formats.sas7bcat")
    with pytest.raises(DataError, match="cannot be read as a SAS format catalogue"):
        opened(tmp_path / "d.xpt", catalogue)
    catalogue = SETUPS.parents[1] / "inputs" / "formats.sas7bcat.gz"
    assert opened(tmp_path / "d.xpt", catalogue).labels["q1"].values == {1: "Yes", 2: "No"}
    program = saved("proc format; value yesno 1='Yes' .R='Refused';", "formats.sas")
    assert opened(tmp_path / "d.xpt", program).labels["q1"].values == {1: "Yes", ".r": "Refused"}


def test_a_fixed_width_file_asks_for_its_layout_and_one_beside_it_is_found(saved, tmp_path):
    for text in (MIXED, FLAT):
        with pytest.raises(DataError, match="--layout"):
            open_source(path := saved(text, "wave1.dat"))
    assert find_layout(path) is None
    saved("input a 1-2;", "unrelated.sas")
    assert find_layout(path) is None
    fitting = Path(shutil.copy(SETUPS / "columns.sps", tmp_path))
    assert find_layout(path) == fitting
    named = Path(shutil.copy(SETUPS / "flat.dct", tmp_path / "WAVE1.DCT"))
    assert find_layout(path) == named
    assert find_layout(saved("year,w\n1,2\n", "wave1.csv")) is None


ENTITY = '<?xml version="1.0"?>\n<!DOCTYPE codeBook [<!ENTITY a {}>]><codeBook>&a;</codeBook>'


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.do", "infix a 1-2 using x\n\nrecode a (1=2)", "Line 3 .*'recode a"),
        ("a.do", "infix a 1-2 using x\nreplace a = a / 3", "Line 2 .*10, 100"),
        ("a.do", "infix a 1-2 using x\nreplace a = a / 10\nkeep if a == 1", "Line 3 .*after it was divided"),
        ("a.do", "infix a 1-2 using x\nshell echo", "Line 2 .*'shell"),
        ("a.do", "infix a 1-2 using x in 1/5", "Line 1 "),
        ("a.do", "infile using ../other", "other.dct is not in the same folder"),
        ("a.dct", "dictionary {\n a %2f\n b\n}", "Line 4 .*width of b"),
        ("a.dct", "infix dictionary {\n a 1-2\n a 3-4 }", "Line 3 .*two places"),
        ("a.sas", "input a 1-2\n b pd4.;", "Line 2 .*pd4. is no informat"),
        ("a.sas", "input a 1-2;\n/* two\nlines */ a = a + 1;", "Line 3 "),
        ("a.sas", "input a b;", "columns of a"),
        ("a.sas", "input a 1-2\n b 3-", "cut short"),
        ("a.sas", "input a 1-999999999;", "limit of 1,000,000"),
        ("a.sas", "input (a1-a99999999) (1.);", "limit of 16,384"),
        ("a.sas", "input a 1 @;" + "if a = 1 then do;" * 60, "nested more than 50"),
        ("a.sas", "input a 1; if " + "(" * 5000 + ";", "nested more than 50"),
        ("a.sps", "DATA LIST /a 1-2.\nSELECT IF a > 1.", "Line 2 "),
        ("a.sps", "DATA LIST /a 1-2.\nVAR LAB a 'open.", "Line 2 .*not closed"),
        ("a.sps", "DATA LIST /a (9999(9999(9999F1))).", "limit of 16,384"),
        ("a.xml", ENTITY.format('"text"'), "Line 2 .*entities"),
        ("a.xml", ENTITY.format('SYSTEM "other.txt"'), "entities"),
        ("a.xml", "<a>" * 5000, "nested more than 50"),
        ("a.xml", "<codeBook>\n<var name='a'><location StartPos='x'/></var></codeBook>", "Line 2 .*StartPos"),
        ("a.xml", "<html/>", "no DDI codebook"),
        ("a.txt", "Dear reader", "no layout of a kind"),
    ],
    ids=lambda value: value[:24],
)
def test_what_cannot_be_understood_or_is_past_a_limit_is_refused(name, text, message, saved):
    with pytest.raises(DataError, match=message):
        opened(saved("12345\n"), saved(text, name))


def test_a_layout_past_the_limit_of_size_is_refused_even_if_compressed(saved):
    with pytest.raises(DataError, match="32 MB"):
        opened(saved("12345\n"), saved(gzip.compress(b" " * (MAX_BYTES + 1), 1), "a.sas.gz"))


def mutations(text, rng, count):
    """Yield the text with a few of its tokens dropped, doubled, moved or replaced, or with its end cut off."""
    tokens = re.findall(r"\w+|\s+|.", text)
    odd = [*"0()'\"-.;/@#=$*,{}:<&\n²", "1e999", "9" * 50, "to", "if"]
    for _ in range(count):
        changed = list(tokens)
        for place in rng.integers(len(tokens), size=rng.integers(1, 4)):
            changed[place] = rng.choice(["", 2 * tokens[place], rng.choice(tokens), rng.choice(odd)])
        yield "".join(changed[: rng.integers(len(tokens)) if rng.random() < 0.1 else None])


@pytest.mark.parametrize("setup", sorted(path.name for path in SETUPS.iterdir()))
def test_a_mangled_layout_is_refused_or_read_true_to_the_file(setup, saved, tmp_path, count=15):
    shutil.copy(SETUPS / "flat.dct", tmp_path)
    data, n_read = saved(MIXED if setup in MIXED_SETUPS else FLAT), 0
    for text in mutations((SETUPS / setup).read_text(), np.random.default_rng(0), count):
        source = None
        with suppress(SdcauditError):
            source = open_source(data, ReadOptions(layout=saved(text, f"mangled{Path(setup).suffix}")))
        if source:
            source.check_reading(list(source.read().columns))
            n_read += 1
    assert n_read < count


@pytest.mark.parametrize("format", WRITABLE)
def test_a_layouts_labels_and_missing_codes_go_into_a_release(format, saved, tmp_path):
    layout = saved(
        "input a 1-2 b 3-4 c 5-6; if a > 6 then a = .; if b in (0, 6, 7, 8, 9) then b = .; "
        "if c in (0, 2, 4, 6, 8) then c = .;",
        "a.sas",
    )
    source = opened(saved("".join(f"{n:2}" * 3 + "\n" for n in range(10))), layout)
    notes = write_labelled(tmp_path / f"r.{format}", read_stored(source), source.labels)
    written = open_source(tmp_path / f"r.{format}")
    assert read_stored(written).to_dict("list") == {name: list(range(10)) for name in "abc"}
    expected = {"parquet": [3, 5, 5], "sav": [3, 5, 0]}.get(format, [0, 0, 0])
    assert written.read().isna().sum().tolist() == expected
    assert ("too many for SPSS" if format == "sav" else "only a sav file") in " ".join(notes)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.do", "infix a 1-2 using x\nmvdecode _all, mv(-1/-8)"),
        ("a.sps", "DATA LIST /a 1-2.\nMIS VAL a (-1 THRU -8)."),
    ],
)
def test_a_range_of_missing_codes_may_run_downwards(name, text, saved):
    assert values(opened(saved("-1\n-8\n-9\n 0\n"), saved(text, name)).read()) == {"a": [None, None, -9, 0]}


SAS_TYPES = "input t $ 1 @; if t = 'H' then do; input w 2-5; {}; end; else if t = 'P' then do; input w 2-5; {}; end;"
STATA_TYPE = 'infix str t 1 w 2-5 using x, clear\nkeep if t == "{}"\n{}\n'


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.sas", SAS_TYPES.format("w = w / 10", "w = w / 100")),
        ("a.do", STATA_TYPE.format("H", "replace w = w / 10") + STATA_TYPE.format("P", "replace w = w / 100")),
        (
            "b.do",
            STATA_TYPE.format("H", "save h")
            + STATA_TYPE.format("P", "replace w = w / 10\nappend using h\nreplace w = w / 10"),
        ),
    ],
    ids=lambda value: value[:5],
)
def test_a_division_applies_only_to_the_type_of_record_that_it_stands_with(name, text, saved):
    found = [opened(saved("H1234\nP1234\n"), saved(text, name), record_type=code).read().w[0] for code in "HP"]
    assert found == [123.4, 12.34]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SAS_TYPES.format("if w = 9999 then w = .", "w = w / 10"), "missing codes of w"),
        ("input t $ 1 w 2-5 @; if t = 'H' then do; input x 6; w = w / 10; end;", "does not read it itself"),
    ],
    ids=["missing codes", "common column"],
)
def test_a_division_that_cannot_be_kept_to_one_type_of_record_is_refused(text, message, saved):
    with pytest.raises(DataError, match=message):
        opened(saved("H12345\n"), saved(text, "a.sas"))
