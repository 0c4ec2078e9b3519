"""Units of measurement: finding them in headers, and converting between them.

A unit is a label until it meets a different one. Only then is Pint loaded, which takes a third of a second.
"""

import re
import unicodedata
from functools import cache
from typing import Any, NamedTuple

from geokrige_gis.runtime.errors import InputError

LONGEST_UNIT = 60
SQUARE_METRES = {"m2": 1.0, "m²": 1.0, "ha": 1e4, "hectare": 1e4, "km2": 1e6, "km²": 1e6}
SQUARE_METRES |= dict.fromkeys(("ac", "acre", "acres"), 4046.8564224)
_ALONE = (
    r"%|‰|[mcdkµμu]?m[23]?|ft|in|inch(?:es)?|feet|met(?:er|re)s?|[mkµμun]?g|t|ha|m?l|pp[mbt]|percent|pct|[°º].?|"
    r"deg ?[cf]|[hkm]?pa|m?bar|mv|nt|mgal|[nf][tn]u|psu|cps|k?bq|db|ohm.?m|ω.?m|masl|m ?a[sho][ld]"
)
_LOOKS_LIKE_A_UNIT = re.compile(
    rf"(?:\w+\.? ?)?%.*|(?:{_ALONE})(?: .*)?|[^\W\d][\w()+ ]{{0,9}} ?/ ?\d* ?[^\W\d].*|.*[^\W\d]\^?-[123]\b.*",
    re.IGNORECASE,
)
_SUFFIX = re.compile(
    r".*[^\W_][ _,]+(?:(?P<whole>pp[mb]|pct|%|[mcd]?m|ft|(?-i:[a-zµμ]\w{0,3}|Mg(?=/ha))/\w{1,4})"
    r"|(?P<above>[mukµ]?g|t|[mud]s|cmol|bu)_?(?P<below>kg|l|ha|ac|c?m[23]?))",
    re.IGNORECASE,
)
_FACTOR = re.compile(r"(/?)(\d{1,4})?([^\W\d_]+|[%‰]|°[CF])(?:\^?(-?[1-4]))?[ .*·]?")
_SPELLINGS = {
    "pct": "%",
    "‰": "permille",
    "°c": "degC",
    "°f": "degF",
    "degc": "degC",
    "degf": "degF",
    "ac": "acre",
    "lbs": "lb",
    "mcg": "ug",
    "cc": "ml",
    "cmolc": "cmol",
    "mmolc": "mmol",
    "inches": "inch",
    "umho": "uS",
    "umhos": "uS",
    "mmho": "mS",
    "mmhos": "mS",
    "us": "uS",
    "ms": "mS",
    "ds": "dS",
    **{
        symbol: symbol for symbol in ("mg", "ug", "ng", "g", "kg", "t", "l", "ml", "ha", "cm", "mm", "ppm", "ppb", "bu")
    },
}
"""Of the lower-case spelling. Laboratories' programs often write capitals throughout."""
_UNSETTLED = ("ton", "tons", "gal", "ppt", "pt", "cwt")
"""Each means different amounts to different people."""


class Conversion(NamedTuple):
    scale: float = 1.0
    shift: float = 0.0


class _Parsed(NamedTuple):
    factors: tuple[tuple[int, str, int], ...]
    """Each one's multiple, symbol and power: (100, "g", -1) is per 100 g."""
    remark: str
    """Such as "as N" or "dry weight"."""


def looks_like_a_unit(text: str) -> bool:
    return len(text) <= LONGEST_UNIT and bool(_LOOKS_LIKE_A_UNIT.fullmatch(_normal(text)))


def unit_in_header(name: object) -> str | None:
    """That of `Zn (mg/kg)`, `EC [mS/m]` or `zn_ppm`; but none for `pH (H2O)`."""
    text = str(name).strip()[-2 * LONGEST_UNIT :]
    if found := re.fullmatch(r"[^\[]+\[(.*[^\W\d].*|.?[%‰].*)\]|[^(]+(?:\(.*\) ?)??\(((?:[^()]|\(\+\))+)\)", text):
        inside = (found[1] or found[2]).strip()
        return inside if found[1] or looks_like_a_unit(inside) else None
    if not (found := _SUFFIX.fullmatch(text)):
        return None
    return found["whole"].replace("pct", "%") if found["whole"] else f"{found['above']}/{found['below']}"


def checked_unit(option: str, unit: Any) -> str | None:
    if unit is not None and not (isinstance(unit, str) and 0 < len(unit.strip()) <= LONGEST_UNIT):
        raise InputError(f"{option} takes a unit of at most {LONGEST_UNIT} characters, such as mg/kg or cm.")
    return unit and " ".join(unit.split())


def conversion(source: str, target: str) -> Conversion | None:
    """None where the two are unlike in kind, or either is unknown.

    >>> round(conversion("µg/L", "mg l-1").scale, 9), conversion("mg/l as N", "mg/l as NO3")
    (0.001, None)
    """
    old, new = _parsed(source), _parsed(target)
    if old.remark != new.remark and (new.remark or not old.factors):
        return None
    if old.factors == new.factors:
        return Conversion()
    if not (old.factors and new.factors) or any(
        factor[1].lower() in _UNSETTLED for factor in old.factors + new.factors
    ):
        return None
    import pint

    try:
        (old_size, old_unit), (new_size, new_unit) = _quantity(old), _quantity(new)
        zero, one = (_registry().Quantity(amount, old_unit).m_as(new_unit) / new_size for amount in (0.0, old_size))
    except (pint.PintError, ValueError):
        return None
    return Conversion(float(f"{one - zero:.12g}"), float(f"{zero:.12g}"))


def per_area(unit: str) -> tuple[str, float] | None:
    """Of a rate such as kg/ha: the amount's unit, and the area in square metres."""
    found = re.fullmatch(r"(.+?)(?: ?/ ?| per )(\S+)|(.+) (\S+?)\^?-1", _normal(unit))
    area = found and (found[2] or found[4]).lower().replace("^", "")
    return (found[1] or found[3], SQUARE_METRES[area]) if found and area in SQUARE_METRES else None


def _normal(text: str) -> str:
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).replace("−", "-").replace("μ", "u")
    return " ".join(text.replace("(+)", "c").split())


@cache
def _parsed(unit: str) -> _Parsed:
    text = re.sub(r" ?(?:/| per ) ?(\d*) ?", r"/\1", _normal(unit))
    # After a space, only a factor with a power still belongs to the unit.
    symbols, remark = re.fullmatch(r"(\S*(?: \d*[^\W\d]+\^?-[1-4])*) ?(.*)", text).groups()  # type: ignore[union-attr]
    if "".join(match[0] for match in _FACTOR.finditer(symbols)) != symbols:
        return _Parsed((), text.casefold())
    found = _FACTOR.findall(symbols)
    is_concentration = any(symbol.lower() in ("l", "kg", "g", "ml") for _, _, symbol, _ in found)
    factors = tuple(
        (
            int(multiple or 1) or 1,
            # A megagram is of a stock or a density, never of a litre.
            symbol if symbol == "Mg" and not is_concentration else _SPELLINGS.get(symbol.lower(), symbol),
            int(power or 1) * (-1 if slash else 1),
        )
        for slash, multiple, symbol, power in found
    )
    return _Parsed(factors, remark.casefold())


def _quantity(parsed: _Parsed) -> tuple[float, Any]:
    """Pint is given one symbol at a time, so that it evaluates no expression from a file."""
    size = 1.0
    unit = _registry().Unit("")
    for multiple, symbol, power in parsed.factors:
        size *= float(multiple) ** power
        unit *= _registry().Unit(symbol) ** power
    return size, unit


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry(on_redefinition="ignore")
    for definition in "ppb = 1e-9", "permille = 1e-3", "eq = [equivalent]":
        registry.define(definition)
    return registry
