"""Warnings about times and depths that a survey has, or seems to have."""

import re

import numpy as np
import pandas as pd

from geokrige_gis.io.sources import plain
from geokrige_gis.io.vectors.layers import Layer
from geokrige_gis.runtime.arrays import Floats, distinct_rows
from geokrige_gis.runtime.errors import counted, warn

_OVERLAP = 1e-3
"""Of a horizon's thickness. Less is the rounding of converted units."""
_TIME_NAME = re.compile(r"date|datum|fecha|time|zeit|^(?:day|month|year|week|jahr|année|annee|año|data)$")
_DEPTH_NAME = re.compile(r"depth|tiefe|profond|profund")
_TOP_NAME = re.compile(r"(?:^|[\W_])(?:top|upper|from|uhdicm)(?:$|[\W_])|^hzdept")
_BOTTOM_NAME = re.compile(r"(?:^|[\W_])(?:bottom|bot|lower|to|lhdicm)(?:$|[\W_])|^hzdepb")
_MANY_REPEATS = 0.3
"""Of the rows. Field duplicates are seldom more than a tenth."""


def warn_of_overlaps(points: Floats, spans: Floats, layer: Layer) -> None:
    """The same horizon twice is a replicate."""
    places = distinct_rows(points)[1]
    order = np.lexsort((spans[:, 1], spans[:, 0], places))
    above, below = spans[order[:-1]], spans[order[1:]]
    overlapping = (np.diff(places[order]) == 0) & (above != below).any(axis=1)
    overlapping &= above[:, 1] - below[:, 0] > _OVERLAP * (above[:, 1] - above[:, 0])
    if overlapping.any():
        first = int(overlapping.argmax())
        warn(
            f"{counted(int(overlapping.sum()), 'horizon')} overlap another at the same place, first "
            f"{below[first, 0]:g}-{below[first, 1]:g} at {layer.place(int(order[first + 1]))} with "
            f"{above[first, 0]:g}-{above[first, 1]:g}. Each counts as an average of that one core: check the depths."
        )


def warn_if_repeated(points: Floats, layer: Layer) -> None:
    """Of a survey read without --time and --depth, whose repeats differ in a column that is named like one."""
    names = [str(column) for column in layer.attributes.columns]
    times, depths, tops, bottoms = (
        [name for name in names if pattern.search(plain(name))]
        for pattern in (_TIME_NAME, _DEPTH_NAME, _TOP_NAME, _BOTTOM_NAME)
    )
    candidates = [("depth", [top, bottom]) for top in tops[:1] for bottom in bottoms[:1] if top != bottom]
    candidates += [("depth", [depth]) for depth in depths] + [("time", [time]) for time in times]
    if not candidates or not len(points):
        return
    first, places = distinct_rows(points)
    for option, columns in candidates if len(first) < (1 - _MANY_REPEATS) * len(points) else ():
        codes = pd.factorize(layer.attributes.iloc[:, names.index(columns[0])].astype(str))[0]
        if len(distinct_rows(np.column_stack([places, codes]))[0]) - len(first) >= _MANY_REPEATS * len(points):
            named = ",".join(columns)
            quoted = named if all(column.isidentifier() for column in columns) else f'"{named}"'
            warn(
                f"The {len(points):,} samples lie at {counted(len(first), 'place')} and differ there in "
                f"'{columns[0]}', which the model takes for noise. Add --{option} {quoted} to model it, or keep "
                "one with --where."
            )
            return
