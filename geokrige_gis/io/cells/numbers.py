"""Numbers as people write them: decimal commas, thousands separators, codes for "missing", and lab limits."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Self

import numpy as np
import pandas as pd

from geokrige_gis.io.cells.arrow import HAS_ARROW
from geokrige_gis.runtime.arrays import Booleans, Floats, Integers
from geokrige_gis.runtime.errors import InputError, counted, warn

DECIMAL_MARKS = (".", ",")
MISSING_WORDS = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>", "nan", "null", "none", "missing"} | {"--", *"-–—.?"}
)
_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"
_LAKHS = r"[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"
_WRITTEN_WITH = {
    ".": rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:,[0-9]{{3}})+|{_LAKHS})(?:\.[0-9]*)?|\.[0-9]+){_EXPONENT}",
    ",": rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:\.[0-9]{{3}})+)(?:,[0-9]*)?|,[0-9]+){_EXPONENT}",
}
_SPACERS = "[ '’\u00a0\u2009\u202f]"
_SPACED = rf"[-+]?[0-9]{{1,3}}(?:{_SPACERS}[0-9]{{3}})+(?:[.,][0-9]+)?"
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－＋＜＞", "0123456789.,-+<>")
NOT_DETECTED = r"(?:n\.? ?[dn]\.?|not? ?-?detect(?:ed)?|non-?detect|[<b]? ?(?:lo[dqr]|m?[dr]l|pql|l[dq]|[bn]g)|u|<)"
"""In lower case."""
_A_LIMIT = r"([0-9.,]*[0-9](?:e[-+]?[0-9]+)?)"
_LABORATORY_FORMS = {
    rf"^(?:{NOT_DETECTED}) ?[(\[@]? ?<?=? ?{_A_LIMIT} ?[)\]]?$": r"<\1",
    rf"^<? ?{_A_LIMIT} ?\(?(?:uj?|nd|lo[dq]|m?dl)\)?$": r"<\1",
    # J marks an estimate, which is still the best reading that there is.
    rf"^{_A_LIMIT} ?j[-+]?$": r"\1",
}
HUGE = 1e29
"""Beyond any measurement. Programs mark missing values up here, and print the mark to few digits."""


@dataclass(frozen=True)
class NumberStyle:
    """How one file's numbers are to be read."""

    decimal: str | None = None
    """Given by the user."""
    usual_decimal: str | None = None
    """What the file's other numbers show, or else the job's other files."""
    doubt_points: bool = False
    """Files separated by semicolons often use a point for thousands."""
    nodata: tuple[str, ...] = ()
    censored: str | None = None

    def sparing_zero(self) -> Self:
        """--nodata 0 is meant for the values: a sample on an axis still has a place, and sea level is a height."""
        return replace(self, nodata=tuple(code for code in self.nodata if code.strip("-0.,")))


def tidy(texts: pd.Series) -> pd.Series:
    """Drop padding, spreadsheets' ways of marking text, and spaces between thousands."""
    texts = texts.str.strip(" \t\u00a0\u200b\ufeff").str.replace("\u2212", "-")
    if texts.str.contains(f"{_SPACERS}|[=０-９]|D[-+]").any():
        texts = texts.str.translate(_FULL_WIDTH) if texts.str.contains("[０-９]").any() else texts
        texts = texts.str.replace(r'^="(.*)"$', r"\1", regex=True).str.removeprefix("'")
        # Fortran marks the exponent of double precision with a D.
        texts = texts.str.replace(r"^([-+]?[0-9]*\.[0-9]*)D([-+][0-9]+)$", r"\1E\2", regex=True)
        texts = texts.where(~texts.str.fullmatch(_SPACED), texts.str.replace(_SPACERS, "", regex=True))
    return texts


def with_plain_limits(texts: pd.Series) -> pd.Series:
    """Non-detects such as ND<5, ND (5) and 5 U, all written as <5."""
    has_letters = texts.str.contains("[a-df-zA-DF-Z]").to_numpy(bool)
    if not has_letters.any():
        return texts
    written = texts[has_letters].str.lower()
    rewritten = written
    for form, plain in _LABORATORY_FORMS.items():
        rewritten = rewritten.str.replace(form, plain, regex=True)
    texts = texts.copy()
    texts[has_letters] = rewritten.where(rewritten != written, texts[has_letters]).to_numpy()
    return texts


def readable(texts: pd.Series) -> tuple[Booleans, Booleans]:
    """Which tidy texts are numbers with a decimal point, and which with a decimal comma."""
    with_point, with_comma = (texts.str.fullmatch(_WRITTEN_WITH[mark]).to_numpy(bool) for mark in DECIMAL_MARKS)
    return with_point, with_comma


def evident_marks(with_point: Booleans, with_comma: Booleans) -> set[str]:
    """The decimal marks that some number can only be read with."""
    only = (with_point & ~with_comma).any(), (with_comma & ~with_point).any()
    return {mark for mark, evident in zip(DECIMAL_MARKS, only, strict=True) if evident}


def read_numbers(column: pd.Series, style: NumberStyle, place: Callable[[int], str]) -> Floats:
    """A column as floats, NaN where missing. Anything else that is no number is refused, with its `place`."""
    if pd.api.types.is_numeric_dtype(column) or pd.api.types.is_bool_dtype(column):
        values = column.to_numpy(float, na_value=np.nan, copy=True)
    elif isinstance(column.dtype, pd.StringDtype) and style.decimal != "," and _are_plain_decimals(column):
        values = plain_floats(column.replace("", None))
    else:
        cells = column.astype(object) if isinstance(column.dtype, pd.CategoricalDtype) else column
        is_number = np.zeros(len(cells), bool)
        if cells.dtype == object:
            is_number = np.fromiter((isinstance(cell, Real) for cell in cells), bool, len(cells))
        values = _from_texts(tidy(cells.astype("string").mask(is_number, "0").fillna("")), column.name, style, place)
        values[is_number] = cells[is_number].to_numpy(float)
    values[is_nodata(values, style)] = np.nan
    if np.isinf(values).any():
        first = int(np.argmax(np.isinf(values)))
        raise InputError(f"'{column.name}' is infinite at {place(first)}. Correct it, or add --nodata {values[first]}.")
    return values


def is_nodata(values: Floats, style: NumberStyle) -> Booleans:
    """Which values --nodata names."""
    named = np.zeros(values.shape, bool)
    for text in style.nodata:
        try:
            code = float(text.replace(",", ".").replace("\u2212", "-"))
        except ValueError:
            continue
        # A code stored as float32 differs from the one typed in its eighth digit.
        named |= np.isclose(values, code, rtol=1e-7 if abs(code) < HUGE else 1e-2, atol=0)
    return named


def _are_plain_decimals(texts: pd.Series) -> bool:
    """The usual case, which one pass can tell: nothing but digits and points that are evidently decimal."""
    evident = evident_marks(*readable(texts.head(1000).fillna("")))
    return evident == {"."} and bool(texts.str.fullmatch(r"(?:-?[0-9]+(?:\.[0-9]+)?)?").all())


def plain_floats(texts: pd.Series) -> Floats:
    return texts.astype("float64[pyarrow]" if HAS_ARROW else "Float64").to_numpy(float, na_value=np.nan, copy=True)


def _from_texts(texts: pd.Series, name: object, style: NumberStyle, place: Callable[[int], str]) -> Floats:
    missing = texts.str.lower().isin(MISSING_WORDS | set(style.nodata)).to_numpy(bool)
    bare = with_plain_limits(texts)
    below, above = (bare.str.match(signs).to_numpy(bool) & ~missing for signs in ("[<≤]", "[>≥]"))
    bare = bare.str.replace(r"^[<>≤≥]=?\s*", "", regex=True) if (below | above).any() else bare
    with_point, with_comma = (flags & ~missing for flags in readable(bare))
    if style.decimal:
        with_point = with_point & (style.decimal == ".")
        with_comma = with_comma & (style.decimal == ",")

    def first(flags: Booleans) -> tuple[str, str]:
        row = int(np.argmax(flags))
        return str(texts.iloc[row])[:40], place(row)

    if (unreadable := ~(missing | with_point | with_comma)).any():
        text, where = first(unreadable)
        if re.fullmatch(NOT_DETECTED, text.lower()):
            raise InputError(
                f"'{name}' is '{text}' at {where}, with no detection limit. Write the limit, as in <0.5, or give it in "
                f"a column called LOD; then add --censored model. Add --nodata '{text}' only if it means 'not "
                "measured': without its clean results, a map is too high."
            )
        if unreadable.sum() > (~missing).sum() / 2 and not style.decimal:
            raise InputError(
                f"'{name}' holds text, such as '{text}' at {where}, not numbers. "
                "Choose a numeric column; or, to map these as classes, give it as --value with --family categorical."
            )
        mark = f" with --decimal '{style.decimal}'" if style.decimal else ""
        raise InputError(
            f"'{name}' is not a number{mark} in {counted(int(unreadable.sum()), 'row')}, first '{text}' at {where}. "
            f"Correct it or, if it means 'missing', add --nodata '{text}'."
        )
    use_comma = with_comma & ~with_point
    if (either := with_point & with_comma & bare.str.contains("[.,]").to_numpy(bool)).any():
        use_comma |= either & (_settle(evident_marks(with_point, with_comma), style, name, *first(either)) == ",")
    plain = bare.str.replace(",", "")
    if use_comma.any():
        plain = plain.where(~use_comma, bare.str.replace(".", "").str.replace(",", "."))
    values = plain_floats(plain.mask(missing))
    if (limited := below | above).any():
        text, where = first(limited)
        if style.censored is None:
            raise InputError(
                f"'{name}' is beyond a detection limit in {counted(int(limited.sum()), 'row')}, first '{text}' at "
                f"{where}. Add --censored model, or else half (half the limit), limit or drop."
            )
        values[below] *= 0.5 if style.censored == "half" else 1.0
        values[limited & (style.censored == "drop")] = np.nan
        action = {
            "half": "set to half a lower limit, or to an upper one",
            "limit": "set to the limit",
            "drop": "dropped",
            "model": "known only to lie beyond the limit",
        }
        warn(f"'{name}': {counted(int(limited.sum()), 'value')} such as '{text}' {action[style.censored]}.")
    return np.asarray(values)


def censored_sides(column: pd.Series) -> Integers:
    """−1 for a cell such as "<0.5", 1 for ">100", and otherwise 0."""
    texts = with_plain_limits(tidy(column.astype("string").fillna("")))
    return np.asarray(
        texts.str.match("[>≥]").to_numpy(np.int8, na_value=0) - texts.str.match("[<≤]").to_numpy(np.int8, na_value=0)
    )


def _settle(evident: set[str], style: NumberStyle, name: object, text: str, where: str) -> str:
    """The decimal mark of numbers such as 1,234, which can be read either way."""
    if len(evident) == 1:
        return evident.pop()
    if not evident and style.usual_decimal:
        if style.usual_decimal not in text:
            warn(
                f"'{text}' in '{name}' is read as thousands, to match the file's other numbers. If not, set --decimal."
            )
        return style.usual_decimal
    if not evident and "," not in text and not style.doubt_points:
        return "."
    raise InputError(
        f"'{text}' in '{name}' at {where} could have a decimal mark or a thousands separator. "
        "Name the decimal mark with --decimal '.' or --decimal ','."
    )
