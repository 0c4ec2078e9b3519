import datetime
import shutil
import zipfile

import openpyxl
import pyogrio
import pytest
import xlwt

from tests.io.helpers import UTM, assert_clean, refused, soil_table, written


def rows():
    table = soil_table()
    return [list(table.columns), *table.to_numpy().tolist()]


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, lines in sheets.items():
        sheet = book.create_sheet(title)
        for line in lines:
            sheet.append(line)
    book.save("soil.xlsx")
    return "soil.xlsx"


@pytest.mark.parametrize(
    "change",
    [
        lambda lines: lines,
        lambda lines: [["Soil survey"], [], ["Lab", 17, 2024], *([None, *line] for line in lines), [], []],
        lambda lines: [[str(cell) for cell in line] for line in lines],
        lambda lines: [[str(cell).replace(".", ",") for cell in line] for line in lines[:50]] + lines[50:],
        lambda lines: [*lines, ["Average", 530600, 6120500, 6.3, 28]],
    ],
    ids=["plain", "titles and margins", "numbers as text", "some as text with commas", "averages"],
)
def test_each_form_gives_the_clean_samples(change):
    assert_clean(workbook(notes=[["Sampled in May"]], data=change(rows())), crs=UTM)


def test_two_surveys_need_a_choice():
    source = workbook(spring=rows(), autumn=rows()[:20])
    refused("--layer.*spring, autumn", source)
    assert_clean(source, layer="Spring", crs=UTM)


@pytest.mark.parametrize("cell", ["#DIV/0!", datetime.datetime(2024, 5, 6)])
def test_one_cell_that_is_no_number_is_named(cell):
    lines = rows()
    lines[5][3] = cell
    refused("not a number in 1 row, .* at row 6", workbook(data=lines))


def test_a_note_beyond_the_header_is_kept():
    lines = rows()
    lines[-1].append("resampled")
    assert assert_clean(workbook(data=lines), crs=UTM).to_geodataframe()["column_6"].iloc[-1] == "resampled"


def test_the_old_excel_format():
    book = xlwt.Workbook()
    book.add_sheet("notes").write(0, 0, "Sampled in May")
    sheet = book.add_sheet("data")
    for row, line in enumerate(rows()):
        for column, cell in enumerate(line):
            sheet.write(row + 2, column + 1, cell)
    book.save("soil.xls")
    assert_clean("soil.xls", crs=UTM)
    assert_clean(shutil.copy("soil.xls", "renamed.xlsx"), crs=UTM)


def test_tabbed_text_under_the_old_excel_extension():
    assert_clean(written("soil.xls", soil_table().to_csv(sep="\t", index=False)), crs=UTM)


def test_an_opendocument_sheet():
    pyogrio.write_dataframe(soil_table(), "soil.ods", driver="ODS")
    assert_clean("soil.ods", crs=UTM)


def test_a_sheet_without_a_header_counts_columns_from_its_edge():
    assert_clean(workbook(data=[[None, *line] for line in rows()[1:]]), x=3, y=4, value=5, crs=UTM)


def test_whole_numbers_stay_whole():
    found = assert_clean(workbook(data=[[*line, row or "plot"] for row, line in enumerate(rows())]), crs=UTM)
    assert found.to_geodataframe()["plot"].dtype == "int64"


def test_a_stray_cell_in_the_far_corner_gets_a_message():
    book = openpyxl.load_workbook(workbook(data=rows()))
    book["data"]["XFD1048576"] = 1
    book.save("soil.xlsx")
    refused("cannot be read as a workbook", "soil.xlsx")


def test_damaged_workbooks_get_a_message():
    with zipfile.ZipFile(workbook(data=rows())) as whole, zipfile.ZipFile("cut.xlsx", "w") as cut:
        for name in whole.namelist():
            cut.writestr(name, whole.read(name)[: -500 if "sheet2" in name else None])
    for source in "cut.xlsx", written("text.xlsx", "x,y"), written("old.xls", ""):
        refused("Save it .*xlsx", source)
