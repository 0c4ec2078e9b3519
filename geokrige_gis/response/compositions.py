"""Parts of a whole, and the texture classes of sand, silt and clay."""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import special

from geokrige_gis.runtime.arrays import Floats, Integers

TEXTURES = (
    "sand",
    "loamy sand",
    "sandy loam",
    "loam",
    "silt loam",
    "silt",
    "sandy clay loam",
    "clay loam",
    "silty clay loam",
    "sandy clay",
    "silty clay",
    "clay",
)
_NAMES = "sand|sable|arena|areia|zand", "silt|schluff|limon?|silte", "clay|ton|argile|arcilla|argila|klei"
_STEPS = 4
"""To a per cent, in the table of classes."""
_DRAWS = 233
"""A Fibonacci number, which spreads the lattice evenly. The probability is then right to about 0.02."""


def closed(parts: Floats, errors: Floats, whole: float) -> Floats:
    """Predictions, with a row for each part, moved so that they add up. The least certain part moves most."""
    variances = errors**2 + 1e-24 * whole**2
    moved = np.maximum(parts + variances / variances.sum(axis=0) * (whole - parts.sum(axis=0)), 0.0)
    return np.asarray(np.minimum(moved * (whole / moved.sum(axis=0)), whole))


def texture_order(names: Sequence[str]) -> list[int] | None:
    """The positions of sand, silt and clay, if the parts are just those."""
    found = [
        [at for at, name in enumerate(names) if re.search(rf"(?<![a-z])({words})(tot\w*|pct)?(?![a-z])", name.lower())]
        for words in _NAMES
    ]
    order = [own[0] for own in found if len(own) == 1]
    return order if len(names) == len(set(order)) == 3 else None


def texture_class(sand: Floats, clay: Floats) -> Integers:
    """The position among `TEXTURES`, from per cents, by the USDA Soil Survey Manual's limits."""
    silt = 100 - sand - clay
    limits = {
        "sand": silt + 1.5 * clay < 15,
        "loamy sand": silt + 2 * clay < 30,
        "silty clay": (clay >= 40) & (silt >= 40),
        "sandy clay": (clay >= 35) & (sand > 45),
        "clay": clay >= 40,
        "sandy clay loam": (clay >= 20) & (silt < 28) & (sand > 45),
        "silty clay loam": (clay >= 27) & (sand <= 20),
        "clay loam": clay >= 27,
        "silt": (silt >= 80) & (clay < 12),
        "silt loam": silt >= 50,
        "loam": (clay >= 7) & (silt >= 28) & (sand <= 52),
    }
    return np.select(list(limits.values()), list(map(TEXTURES.index, limits)), TEXTURES.index("sandy loam"))


def texture_with_probability(parts: Floats, errors: Floats) -> tuple[Integers, Floats]:
    """From rows of sand, silt and clay in per cent: the class of each prediction, and the chance that it is right.

    The three errors add up to zero, so their sizes settle their correlations.
    """
    found = texture_class(parts[0], parts[2])
    of_sand, of_silt, of_clay = errors + 1e-9
    correlation = np.clip((of_silt**2 - of_sand**2 - of_clay**2) / (2 * of_sand * of_clay), -0.98, 0.98)
    along, across = of_clay * correlation, of_clay * np.sqrt(1 - correlation**2)
    sand, clay, of_sand, along, across = (_STEPS * np.array([parts[0], parts[2], of_sand, along, across])).astype("f4")
    hits = np.zeros(len(found))
    side = 100 * _STEPS
    for first, second in _normal_lattice().tolist():
        row = (sand + first * of_sand).clip(0, side - 1).astype(np.int32)
        column = (clay + first * along + second * across).clip(0, side - 1).astype(np.int32)
        hits += _table().take(row * side + column) == found
    return found, hits / _DRAWS


@cache
def _table() -> Integers:
    """By sand, then clay. Where they pass the whole, there is no silt."""
    sand, clay = (np.indices((100 * _STEPS,) * 2).reshape(2, -1) + 0.5) / _STEPS
    scale = 100 / np.maximum(sand + clay, 100)
    return texture_class(sand * scale, clay * scale).astype(np.int8)


@cache
def _normal_lattice() -> Floats:
    steps = np.arange(_DRAWS) + 0.5
    return np.asarray(special.ndtri(np.column_stack([steps / _DRAWS, steps * 0.6180339887 % 1])))
