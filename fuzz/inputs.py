"""Tables, formulas, model files and batch files that are nearly right, since those get furthest into a reader."""

import gzip
import io
import json
import zipfile
from typing import Any

import openpyxl
from hypothesis import strategies as st

from geokrige_gis.covariance.terms.families import FAMILIES
from geokrige_gis.io.model_file import StoredModel
from geokrige_gis.options import KrigeOptions

one_of = st.sampled_from
ODD_NUMBERS = [
    *("0", "-0", "-9999", "1e30", "-1e21", "1e308", "-1.7e308", "1e999", "5e-324", "1e-200", "nan", "inf", "9" * 30),
    *("1,5", "1.234", "1,234", "1 234,5", "<0.5", ">9", "٣", "１２", "²", "0.5", "2", "180", "91", "360", "32755"),
]
ODD_CELLS = [
    *("", " ", "NA", "-", "#", '"', "Total", "N", "S", "E", "W", "5210.3838N", "00120.82W", "35°03'13\"S", "S 35 03.2"),
    *("POINT (1 2)", "POINT EMPTY", "POINT (nan 1)", "SRID=4326;POINT (1 2)", "SRID=1;POINT (1 2)", "EPSG:4326"),
    *(
        "LINESTRING (0 0, 9 0, 9 9, 0 0)",
        "LINESTRING (0 0, 1e308 0, 9 1e308, 0 0)",
        "POLYGON ((0 0, 9 9, 9 0, 0 9, 0 0))",
        "2024-05-06",
    ),
    *("MULTIPOINT (0 0, 5 0, 5 5)", "GEOMETRYCOLLECTION (LINESTRING (0 0, 1 1), POINT (1 1))", "\0", "\ufeff"),
]
NAMES = ["x", "y", "ph", "lon", "lat", "VL_LAT", "VL_LON", "EPSG", "wkt", "ph[1]", "lat_dir", "E", "N", "3", "", "X"]
HEADERS = [["x", "y", "ph"], ["lon", "lat", "ph"], ["wkt", "ph"], ["lat", "ns", "lon", "ew", "ph"], []]
READING = {
    "crs": ["none", "EPSG:4326", "EPSG:32755"],
    "nodata": ["none", "-9999", "0", "NA"],
    "censored": ["half", "drop"],
    "decimal": [".", ","],
    "where": ["ph > 1", "ph[1] IS NULL", '"3" < 5', "x"],
    "encoding": ["cp1250", "utf-16"],
    "swap_xy": [True],
}

numbers = st.integers(-9000, 9000).map(lambda each: str(each / 100))
cells = st.one_of(numbers, numbers, numbers, one_of(ODD_NUMBERS), one_of(ODD_CELLS), st.text(max_size=4))
reading_options = st.lists(one_of([(name, each) for name in READING for each in READING[name]]), max_size=2).map(dict)


@st.composite
def damaged(draw: st.DrawFn, content: bytes) -> bytes:
    """Usually whole."""
    for _ in range(draw(one_of([0, 0, 0, 1, 3]))):
        start = draw(st.integers(0, len(content)))
        content = content[:start] + draw(st.binary(max_size=3)) + content[start + draw(one_of([0, 1, 3, 10**6])) :]
    return content


@st.composite
def rows_of_a_table(draw: st.DrawFn) -> list[list[str]]:
    header = [*draw(one_of(HEADERS))]
    header += draw(st.lists(one_of(NAMES), max_size=2 if header else 4))
    width = len(header) or 3
    # A column is mostly of one kind, with a few strays.
    kinds = [draw(one_of([numbers, numbers, numbers, cells, st.just(draw(cells))])) for _ in range(width)]
    rows = draw(st.lists(st.tuples(*kinds).map(list), min_size=1, max_size=8))
    for _ in range(draw(st.integers(0, 2))):
        start = draw(st.integers(0, width))
        draw(one_of(rows))[start : start + 1] = draw(st.lists(cells, max_size=2))
    above = draw(one_of([[header], [header], [["Title"], header], [["Title"], [str(width)], *([n] for n in header)]]))
    return [*above, *rows]


@st.composite
def tables(draw: st.DrawFn) -> tuple[str, bytes]:
    """A file's name and content."""
    rows = draw(rows_of_a_table())
    name = draw(one_of(["t.csv", "t.csv", "t.csv", "t.dat", "t.csv.gz", "t.zip", "t.xlsx", "t.xls"]))
    separator = draw(one_of(",;\t |"))
    text = draw(one_of(["\n", "\r\n", "\r"])).join(map(separator.join, rows))
    content = draw(damaged(text.encode(draw(one_of(["utf-8", "utf-8", "utf-16", "cp1252"])), errors="replace")))
    packed = io.BytesIO()
    if name.endswith(".gz"):
        packed.write(gzip.compress(content, mtime=0))
    elif name.endswith(".zip"):
        with zipfile.ZipFile(packed, "w") as archive:
            archive.writestr(zipfile.ZipInfo("t.csv"), content, zipfile.ZIP_DEFLATED)
    elif name.endswith(".xlsx"):
        _write_workbook(rows, packed)
    else:
        return name, content
    return name, draw(damaged(packed.getvalue()))


def _write_workbook(rows: list[list[str]], packed: io.BytesIO) -> None:
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([_typed(cell) for cell in row])
    stamped = io.BytesIO()
    book.save(stamped)
    # Without the time of saving, a seed gives the same bytes again.
    with zipfile.ZipFile(stamped) as source, zipfile.ZipFile(packed, "w") as archive:
        for name in source.namelist():
            archive.writestr(zipfile.ZipInfo(name), "<a/>" if "core" in name else source.read(name))


def _typed(cell: str) -> float | str:
    try:
        return float(cell)
    except ValueError:
        return "".join(filter(str.isprintable, cell))


TIMES = [
    *(
        "2024-03-05",
        "5/3/24",
        "3.5.2024",
        "22-04-03",
        "202112",
        "220403",
        "2022093",
        "45356",
        "45356.5",
        "Jan-22",
        "2022-Q1",
    ),
    *(
        "5. Oktober 2022",
        "2024-03-05 09:00 CET",
        "5/3/24 9:00 UTC+1",
        "1/1/24 9:00 CST",
        "31/02/24",
        "0000-00-00",
        "14:05",
    ),
    *("99999999", "Q4 99", "Feb 29, 00", "7", "9999-12-31", "²/3/2024", "2021W05", "202152", "1e5"),
]
DEPTHS = [
    *(
        "0-30",
        '0-6"',
        "6-12 in",
        "0cm-15cm",
        "58-100+",
        "0-1 ft",
        "0--30",
        "3-0",
        "0,3-0,6 m",
        "15",
        "15 cm",
        "100+",
        "-5",
    ),
    *("0-", "1-2-3", "0/10/5", "9" * 400 + " ft", "0", "30"),
]
RESULTS = [
    "ND<5",
    "ND",
    "<LOD",
    "5 U",
    "3 J",
    "12 mg/l",
    "<5 ug/l",
    "23%",
    "5 °C",
    "ND (0,5)",
    "1e400 g",
    "7 U U",
    "-9999",
]
UNITS = [
    *(
        "mg/l",
        "ug/L",
        "µg l-1",
        "MG/KG",
        "%",
        "ppm",
        "°F",
        "°C",
        "°C/m",
        "meq/100g",
        "mg/l as N",
        "ton/ac",
        "cm",
        "ft",
        "",
    ),
    *("m^4/0m", "dB", "pH", "/", "nan", "Ym4/ym4", "mg/0l", "degC2", "dB/m", "inf/l"),
]
WELLS = ["A", "a", "B", "C", "007", "7", "D", ""]
KEPT_AS = {
    "time": ["t", "t", "t", "columns", "t,d", "date"],
    "depth": ["d", "d", "d,t", "top,d"],
    "date_order": ["dmy", "mdy", "ymd"],
    "depth_units": ["cm", "ft", "x"],
    "value_units": UNITS,
    "censored": ["model", "half", "drop"],
    "locations": ["places.csv", "places.csv", "t.csv"],
    "locations_key": ["well", "well=x", "="],
    "where": ["well <> 'A'"],
    "nodata": ["ND", "-9999"],
}


@st.composite
def monitoring_tables(draw: st.DrawFn) -> tuple[dict[str, str], dict[str, Any], str]:
    """Readings and places by their files' names, the options to read them with, and a time or depth to ask for."""

    def mostly(choices: list[str]) -> st.SearchStrategy[str]:
        usual = one_of(draw(st.lists(one_of(choices), min_size=1, max_size=3)))
        return draw(one_of([usual, usual, usual, usual | cells]))

    def text(columns: dict[str, st.SearchStrategy[str]]) -> str:
        rows = draw(st.lists(st.tuples(*columns.values()), min_size=2, max_size=7))
        return "\n".join(map("\t".join, [columns, *rows]))

    place = {"well": one_of(WELLS), "x": numbers, "y": numbers}
    further = {"Units": UNITS, "LOD": ["5", "0,5", "1 ug/l"], "Qualifier": ["U", "", "<"], "depth_unit": UNITS}
    further |= {"top": DEPTHS, "date": TIMES, "": [""], "Well": WELLS, "A": RESULTS, "B": ["1"]}
    further |= {
        draw(one_of(["", "no3_"])) + each: ["1", "2.5", "<1", ""] for each in draw(st.lists(one_of(TIMES), max_size=3))
    }
    columns = dict(list(place.items())[: draw(one_of([1, 3, 3]))])
    columns |= {"t": mostly(TIMES), "d": mostly(DEPTHS), "v": draw(one_of([numbers, numbers | mostly(RESULTS)]))}
    columns |= {name: mostly(further[name]) for name in draw(st.lists(one_of(list(further)), max_size=4))}
    names = [draw(one_of(["time", "depth", "censored"])), *draw(st.lists(one_of(list(KEPT_AS)), max_size=2))]
    options = {name: draw(one_of(KEPT_AS[name])) for name in names + ["locations"] * ("x" not in columns)}
    return {"t.csv": text(columns), "places.csv": text(place)}, options, draw(one_of(TIMES + DEPTHS))


PARAMETERS = sorted({name for family in FAMILIES.values() for name in family.parameters} | {"rank", "range"})
amounts = one_of(["0.5", "1", "2", "30"]) | one_of(ODD_NUMBERS)
matrices = st.lists(st.lists(amounts, max_size=3), max_size=3).map(lambda rows: str(rows).replace("'", ""))
arguments = st.builds("{}={}".format, one_of(PARAMETERS), amounts | matrices) | amounts | matrices
term_names = one_of([*FAMILIES, "nugget", "nugget", "random_effect"])
terms = term_names | st.builds("{}({})".format, term_names, st.lists(arguments, max_size=4).map(", ".join))
formulas = (
    st.lists(terms, min_size=1, max_size=3)
    .flatmap(lambda each: damaged(" + ".join(each).encode()))
    .map(lambda content: content.decode(errors="replace"))
)

WORDS = [
    *(
        "",
        "ph",
        "clay",
        "field",
        "linear",
        "log",
        "boxcox:2",
        "boxcox:nan",
        "poisson",
        "binomial",
        "metre",
        "auto",
        ".",
    ),
    *(
        "soil.csv",
        "*.csv",
        "**",
        "~",
        "a\0b",
        "{value}.tif",
        "{",
        "{0}",
        "../a.tif",
        "a=b",
        "a" * 300,
        "\ud800",
    ),
]
JOB_KEYS = sorted(KrigeOptions.__annotations__.keys() - {"scheduler"})
scalars = st.one_of(one_of(WORDS), st.booleans(), st.integers(), st.floats(), st.text("aé.*[ ", max_size=5), formulas)
values = scalars | st.lists(scalars | st.lists(scalars, max_size=1), max_size=2)
values |= st.dictionaries(one_of(WORDS), scalars, max_size=2)


@st.composite
def model_files(draw: st.DrawFn) -> bytes:
    formula = draw(st.just("nugget(0.1) + exponential(variance=1, scale=9)") | formulas)
    document = {"format": "geokrige-model", "format_version": 1, "formula": formula}
    keys = one_of([*StoredModel.__dataclass_fields__, "format_version", "fit"])
    document |= draw(st.dictionaries(keys, values | st.none(), max_size=2))
    return draw(damaged(json.dumps(document).encode(draw(one_of(["utf-8", "utf-8-sig", "utf-16"])))))


@st.composite
def batch_files(draw: st.DrawFn) -> bytes:
    planning = one_of(["samples", "value", "split_by", "boundaries", "boundary_column", "output", "where", "model"])
    settings = st.dictionaries(planning | one_of(JOB_KEYS), values, max_size=2)
    top = draw(st.dictionaries(one_of(["output_folder", "format_version"]), values, max_size=1) | st.just({}))
    sections = {
        "": {"format_version": 1} | top,
        "[defaults]": {"samples": "soil.csv", "value": "ph"} | draw(settings),
        "[[jobs]]": draw(settings),
    }
    text = "".join(
        f"{title}\n" + "".join(f"{key} = {_as_toml(value)}\n" for key, value in section.items())
        for title, section in sections.items()
    )
    return draw(damaged(text.encode(errors="replace")))


def _as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_as_toml(key)} = {_as_toml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_as_toml, value))}]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
