"""Delimited text as people save it gives the clean file's samples."""

import csv
import subprocess
import sys

import pytest

import geokrige_gis as gk
from tests.io.helpers import (
    COARSE,
    UTM,
    assert_clean,
    assert_same_map,
    assert_warned,
    mapped,
    refused,
    soil_table,
    written,
)
from tests.support import ROOT


def text(**options):
    return soil_table().to_csv(index=False, lineterminator="\n", **options)


def with_line(line, at=3):
    lines = text().splitlines()
    return "\n".join([*lines[:at], line, *lines[at:]])


FORMS = {
    "plain": text,
    "tabs": lambda: text(sep="\t"),
    "bars": lambda: text(sep="|"),
    "aligned with spaces": lambda: soil_table().to_string(index=False),
    "commented header": lambda: "# " + text(sep=" "),
    "semicolons": lambda: text(sep=";"),
    "decimal commas": lambda: text(sep=";", decimal=","),
    "quoted decimal commas": lambda: text(decimal=","),
    "tabs and decimal commas": lambda: text(sep="\t", decimal=","),
    "declared separator": lambda: "sep=;\n" + text(sep=";", decimal=","),
    "all quoted": lambda: text(quoting=csv.QUOTE_ALL),
    "quoted after spaces": lambda: text(quoting=csv.QUOTE_ALL).replace(",", ", "),
    "padded": lambda: text().replace(",", " , "),
    "Windows line ends": lambda: text().replace("\n", "\r\n"),
    "old Mac line ends": lambda: text().replace("\n", "\r"),
    "trailing separators": lambda: text().replace("\n", ",,\n"),
    "title rows": lambda: "Soil survey, spring 2024\nLab no. 17, 3, 2024\n\n" + text(),
    "empty rows": lambda: "\n\n" + text().replace("\nS01", "\n\n,,,,\nS01") + "\n\n",
    "comment": lambda: with_line("# the probe was cleaned here"),
    "repeated header": lambda: with_line("site,x,y,ph,clay"),
    "files joined with their marks": lambda: with_line("\ufeffsite,x,y,ph,clay"),
    "row of units": lambda: with_line(",m,m,-,%", at=1),
    "header in capitals": lambda: text(header=[" Site", "X ", " Y", "  pH ", "CLAY"]),
    "note over two lines": lambda: text().replace("S002", '"wet,\nsee photo"'),
    "inches in a note": lambda: text().replace("S002", '6" core'),
    "padding and DOS end mark": lambda: text().replace("S002", "S002\0\0") + "\x1a",
}


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_samples(form):
    assert_clean(written("soil.csv", FORMS[form]()), crs=UTM)


@pytest.mark.parametrize("name", ["soil.tsv", "soil.txt", "SOIL.CSV", "sol é.dat"])
def test_the_extension_does_not_fix_the_separator(name):
    assert_clean(written(name, text(sep=";")), crs=UTM)


def test_a_european_export_gives_the_clean_map():
    source = written("soil.csv", "Bodenprobe Süd\r\n\r\n" + text(sep=";", decimal=","), "cp1252")
    assert_same_map(mapped(source, crs=UTM, **COARSE)[1], mapped(**COARSE)[1])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(encoding):
    found = assert_clean(written("soil.csv", text().replace("ph", "acidité"), encoding), value="acidité", crs=UTM)
    assert any("--encoding" in each for each in found.warnings) == (encoding == "cp1252")


@pytest.mark.parametrize(("encoding", "name"), [("cp1250", "půda"), ("cp1251", "почва"), ("cp932", "土壌表")])
def test_a_code_page_is_named_with_an_option(encoding, name):
    source = written("soil.csv", text().replace("ph", name), encoding)
    assert not assert_clean(source, value=name, crs=UTM, encoding=encoding).warnings
    assert_clean(written("other.csv", text().replace("ph", name)), value=name, crs=UTM, encoding=encoding)


def test_an_accent_matches_however_it_is_encoded():
    assert_clean(written("soil.csv", text().replace("ph", "acidite\u0301")), value="acidité", crs=UTM)


@pytest.mark.parametrize(
    "foot", ["Total,91800000,1058000000,1090,5000", "Mean:,530600,6120500,6.3,28\nSD,300,250,0.4,5\nChecked by AB"]
)
def test_totals_are_not_samples(foot):
    assert_warned(assert_clean(written("soil.csv", text() + foot), crs=UTM), "totals, not samples")


def test_a_category_called_total_is_a_sample():
    assert_clean(written("soil.csv", text().replace("S001", "total").replace("S173", "total")), crs=UTM)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: "", "is empty"),
        (lambda: "x,y,ph\n", "no rows"),
        (lambda: "x,y,ph\n# none yet\n", "no rows"),
        (lambda: text(header=False), "no row of column names"),
        (lambda: with_line("S9,530100,6120500,6,5,30"), "Line 4 .* 6 fields"),
        (lambda: with_line('"S9,530100,6120500,6.5,30'), "quote opened at line 4"),
        (lambda: "x y ph clay\n1 2 6.5 30\n3 4 31\n", "Line 3 .* 3 fields"),
        (lambda: text(header=["site", "x", "y", "ph", "ph"]), "could mean any of"),
        (lambda: "PK\x03\x04\x14\0[Content_Types].xml", "not a text file"),
    ],
)
def test_a_broken_table_is_refused_with_its_cause(content, message):
    refused(message, written("soil.csv", content()), crs=UTM)


def test_an_unknown_encoding_is_refused():
    refused("--encoding 'klingon' is unknown", written("soil.csv", text()), encoding="klingon")


@pytest.mark.parametrize("above", ["Title\n\n", "Title\r\n\r\n", '"Title\nof two lines"\n'])
@pytest.mark.parametrize("gap", ["", ",,", "# a comment"])
def test_messages_count_lines_as_an_editor_does(above, gap):
    refused("line 7 of", written("soil.csv", f"{above}x,y,ph\n0,0,6.1\n{gap}\n9,0,6.2\n0,9,oops\n5,5,6\n"))


def test_short_rows_are_reported():
    found = gk.read_samples(written("soil.csv", with_line("S9,530100,6120500,6.5")), value="ph", crs=UTM)
    assert_warned(found, "fewer fields than the header, first at line 4")


@pytest.mark.slow
def test_tables_read_alike_without_arrow_as_in_the_engine_of_the_plugin():
    script = """
import sys, warnings
sys.modules["pyarrow"] = None
warnings.simplefilter("ignore")
import geokrige_gis as gk
how = {"locations": "well_places.csv", "time": "sampled", "censored": "half", "value_units": "mg/l"}
print(gk.read_samples("well_results.csv", value="result", **how).values.tolist())
print(gk.read_samples("harvest.csv", value="yield", tracks="time").values.tolist())
"""
    without, with_arrow = (
        subprocess.check_output([sys.executable, "-c", text], cwd=ROOT / "sample_layers")
        for text in (script, script.replace('sys.modules["pyarrow"] = None', ""))
    )
    assert without == with_arrow
    assert without.count(b",") > 1000
