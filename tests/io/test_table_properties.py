"""Whatever the dialect, a table reads back as what was written; and no bytes at all can crash the reader."""

import csv
import io
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import geokrige_gis as gk
from geokrige_gis.io.tables.table_reader import read_table
from tests.io.helpers import written

hundredths = st.integers(-9_000, 9_000_000).map(lambda each: (10 * each + 3) / 100)
notes = st.text("abé 漢;,|\t\"'\n#=-", max_size=8)


@pytest.mark.slow
@given(
    rows=st.lists(st.tuples(hundredths, hundredths, st.none() | hundredths, notes), min_size=1, max_size=8),
    separator=st.sampled_from(",;\t|"),
    marks=st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), ("\u00a0", ","), ("'", ".")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "gb18030"]),
    line_end=st.sampled_from(["\n", "\r\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from(["", "Survey of 2024\n", "\n\nFarm; field, plot\n\n"]),
    missing=st.sampled_from(["", "NA", "n/a", "-"]),
)
@settings(max_examples=30)
def test_a_table_reads_back_in_any_dialect(rows, separator, marks, encoding, line_end, quoting, title, missing):
    def spelt(number):
        return missing if number is None else f"{number:,.2f}".translate({44: marks[0], 46: marks[1]})

    rows, stream = [(1.25, 2.25, 3.25, "土"), *rows], io.StringIO()
    writer = csv.writer(stream, delimiter=separator, lineterminator=line_end, quoting=quoting)
    writer.writerows([("X", "y", "Ph", "note"), *((*map(spelt, row[:3]), row[3]) for row in rows)])
    source = written("table.csv", title + stream.getvalue(), encoding)
    found = gk.read_samples(source, value="ph", crs="none", encoding="gb18030")
    kept = [row for row in rows if row[2] is not None]
    np.testing.assert_array_equal(np.column_stack([found.coordinates, found.values]), [row[:3] for row in kept])
    assert sum(found.dropped.values()) == len(rows) - len(kept)
    assert [each.strip() for each in found.to_geodataframe()["note"].fillna("")] == [row[3].strip() for row in kept]


@given(
    st.lists(st.lists(st.sampled_from(["", " ", "1", " 2.5", "x", "y", '"a,b"', 'c"d', "#"]), min_size=3, max_size=3))
)
def test_the_fast_reader_agrees_with_the_careful_one(rows):
    text = "Title\n\nx,y,z\n1,2,3\n" + "".join(",".join(row) + "\n" for row in rows)
    # A comment is a row of another width, which only the careful reader takes.
    fast, careful = (
        read_table(Path(written("table.csv", each)), sheet=None, encoding=None, hints=[])
        for each in (text, text + "# end")
    )
    assert fast.cells.equals(careful.cells)
    assert fast.lines.tolist() == careful.lines.tolist()


PIECES = [*b',;\t "\n\n\r\0.-<#', *b"0123456789", 0xFF, 0xE9]
WORDS = [b"x", b"y", b"ph", b"lat", b"lon", b"wkt", b"POINT (1 2)", b"1e999", b"NA", b"Total", b"sep=", b"1,2,3\n"]


@pytest.mark.slow
@given(
    st.sampled_from([b"", b"x,y,ph\n", b"lon;lat;ph\n", b"wkt,ph\n", b"\xff\xfe"]),
    st.lists(st.sampled_from([*(bytes([each]) for each in PIECES), *WORDS]), max_size=30),
)
@settings(max_examples=80)
def test_any_bytes_give_finite_samples_or_a_message(start, pieces):
    Path("table.csv").write_bytes(start + b"".join(pieces))
    with suppress(gk.InputError):
        found = gk.read_samples("table.csv", value="ph")
        assert np.isfinite(found.values).all() and np.isfinite(found.coordinates).all()
