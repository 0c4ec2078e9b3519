"""The columns of a laboratory's table that describe another: its unit, its detection limit and its qualifier."""

import re
from typing import Any

import numpy as np
import pandas as pd

from geokrige_gis.io.cells.units import looks_like_a_unit
from geokrige_gis.io.sources import plain
from geokrige_gis.io.tables.headers import HEAD_ROWS, is_number
from geokrige_gis.io.vectors.layers import Layer

UNIT = re.compile(r"unit(?:e|é|à|s|es|és)?|uom|einheit(?:en)?|unidade?s?|eenheid")
LIMIT = re.compile(
    r"(?:method)?(?:detection|report(?:ing)?|quanti\w+?tion)+limit|limitof\w+?tion|(?:nachweis|bestimmungs)grenze"
    r"|lo[dqr]|m?[dr]l|pql|limit"
)
QUALIFIER = re.compile(r"qualifiers?|qual|detect(?:ed)?(?:flag)?|flag|remark|operator|prefix|sign|censored")
_RESULT_WORDS = (
    r"result|value|conc(?:entration)?|reading|measure(?:ment|d)?|(?:mess)?wert|ergebnis|valeur|r[eé]sultat|valor|waarde"
    r"|numeric"
)
_RESULT = re.compile(rf"(?:final|report(?:ed)?|lab)?(?:{_RESULT_WORDS}){{1,3}}")
_LONGEST_NAME = 80
_FILLERS = re.compile(rf"(?:{_RESULT_WORDS}|final|report(?:ed)?|lab|code|cd|of|name|interpreted){{0,3}}")


def companions(layer: Layer, column: Any, role: re.Pattern[str]) -> tuple[list[Any], bool]:
    """The columns with this role, and whether they describe `column` rather than some other.

    Those that name it, as Zn_unit does, come before one that is just called Unit.
    """
    own = _letters(column)
    named, general = [], []
    for name in layer.attributes.columns.drop_duplicates(keep=False):
        letters = _letters(name)[:_LONGEST_NAME]
        if name == column or not role.search(letters):
            continue
        if own and re.fullmatch(f"{own}(?:{role.pattern})|(?:{role.pattern}){own}", letters):
            named.append(name)
        elif re.fullmatch(f"{_FILLERS.pattern}(?:{role.pattern}){_FILLERS.pattern}", letters):
            general.append(name)
    if named:
        return named, True
    return general, not general or _described_by(layer, general[0]) in (column, None)


def unit_column(layer: Layer, column: Any) -> tuple[Any, bool]:
    """As `companions`, but one or None. A column called Unit may as well hold rocks or paddocks."""
    names, is_own = companions(layer, column, UNIT)
    for name in names:
        labels = pd.Series(layer.labels(name)).dropna()
        known = [label for label in labels.unique()[:HEAD_ROWS] if looks_like_a_unit(label)]
        if len(labels) and (labels.isin(known).mean() > 0.5 or _letters(column) in _letters(name)):
            return name, is_own
    return None, False


def _letters(name: Any) -> str:
    return re.sub(r"[(\[].*[)\]]|[\W_]", "", plain(name))


def _described_by(layer: Layer, companion: Any) -> Any:
    """The column called Result or the like; or else the nearest one of numbers to the left."""
    names = list(layer.attributes.columns)
    if results := [name for name in names if _RESULT.fullmatch(_letters(name))]:
        return min(results, key=lambda name: abs(names.index(name) - names.index(companion)))
    coordinates = layer.coordinate_columns[:2] if layer.coordinate_columns else ()
    for index in reversed(range(names.index(companion))):
        cells = layer.attributes.iloc[:HEAD_ROWS, index].dropna()
        is_other = names[index] in coordinates or LIMIT.fullmatch(_letters(names[index]))
        if not is_other and np.any([is_number(cell) or str(cell)[:1] == "<" for cell in cells]):
            return names[index]
    return None
