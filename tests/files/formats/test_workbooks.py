import datetime

import openpyxl
import pandas as pd
import pytest

from sdcaudit.errors import DataError
from sdcaudit.files.source import ReadOptions, open_source
from tests.files.stored import read_stored


def test_the_table_is_found_behind_a_cover_sheet_and_below_a_title(survey, tmp_path):
    with pd.ExcelWriter(tmp_path / "survey.xlsx") as book:
        pd.DataFrame({"About": ["Collected in spring"]}).to_excel(book, sheet_name="Notes", index=False)
        survey.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
        book.sheets["Data"]["A1"] = "Household survey"
    source = open_source(tmp_path / "survey.xlsx")
    pd.testing.assert_frame_equal(read_stored(source), survey, rtol=1e-14)
    assert "sheet Data" in " ".join(source.notes)


def test_tables_on_two_sheets_need_the_option(survey, tmp_path):
    path = tmp_path / "survey.xlsx"
    with pd.ExcelWriter(path) as book:
        survey.to_excel(book, sheet_name="2023", index=False)
        survey[:5].to_excel(book, sheet_name="2024", index=False)
    with pytest.raises(DataError, match=r"(?s)2023, 2024.*--sheet"):
        open_source(path)
    assert [open_source(path, ReadOptions(sheet=sheet)).n_records for sheet in ("2024", 2024, "1")] == [5, 5, 12]
    with pytest.raises(DataError, match="no sheet 2025"):
        open_source(path, ReadOptions(sheet="2025"))


def test_shown_zeros_dates_and_numbers_typed_as_text_are_understood(tmp_path):
    book, day = openpyxl.Workbook(), datetime.datetime(2024, 3, 1)
    for row in (["psu", "day", "w"], [7, day, "2.5"], [12, None, 3]):
        book.active.append(row)
    book.active["A2"].number_format = book.active["A3"].number_format = "000"
    book.save(tmp_path / "survey.xlsx")
    read = open_source(tmp_path / "survey.xlsx").read()
    assert read.to_dict("list") == {"psu": ["007", "012"], "day": [day, pd.NaT], "w": [2.5, 3.0]}


def test_a_formula_without_a_saved_value_is_noted_and_escaped_text_is_decoded(tmp_path):
    book = openpyxl.Workbook()
    for row in (["w", "sum", "note"], [1, "=A2+1", "one_x000D_\ntwo"], [2, 5, "x"], [3, None, "y"]):
        book.active.append(row)
    book.save(tmp_path / "survey.xlsx")
    source = open_source(tmp_path / "survey.xlsx")
    assert "no saved value count as empty (B2)" in source.notes[0]
    assert source.read().note[0] == "one\r\ntwo"


@pytest.mark.parametrize(("typed", "decimal"), [("2,5", None), ("2,5", ","), ("NA", ",")])
def test_a_number_cell_beside_text_cells_keeps_its_value_under_a_decimal_comma(typed, decimal, tmp_path):
    pd.DataFrame({"id": [1, 2, 3], "w": [1.234, 17.739, typed]}).to_excel(tmp_path / "s.xlsx", index=False)
    source = open_source(tmp_path / "s.xlsx", ReadOptions(decimal=decimal))
    source.check_reading(source.columns)
    assert source.read().w.fillna(2.5).tolist() == [1.234, 17.739, 2.5]
