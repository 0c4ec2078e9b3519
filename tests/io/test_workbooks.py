import datetime
import zipfile

import openpyxl
import pytest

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


def test_damaged_and_old_workbooks_get_a_message():
    with zipfile.ZipFile(workbook(data=rows())) as whole, zipfile.ZipFile("cut.xlsx", "w") as cut:
        for name in whole.namelist():
            cut.writestr(name, whole.read(name)[: -500 if "sheet2" in name else None])
    for source in "cut.xlsx", written("text.xlsx", "x,y"), written("old.xls", ""):
        refused("Save it .*xlsx", source)
