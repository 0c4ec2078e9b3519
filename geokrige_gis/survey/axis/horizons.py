"""Each row's top and bottom, in one unit and counted downwards."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geokrige_gis.io.cells.depths import METRES, in_unit, length_unit, read_depths
from geokrige_gis.io.cells.units import unit_in_header
from geokrige_gis.io.vectors.companions import UNIT, companions
from geokrige_gis.io.vectors.layers import Layer
from geokrige_gis.runtime.arrays import Booleans, Floats
from geokrige_gis.runtime.errors import InputError, counted, listing, warn


def read_horizons(layer: Layer, columns: tuple[str, ...], wanted: str | None) -> tuple[Floats, str | None, bool]:
    """The spans; their unit, which is `wanted` if that is given; and whether the file had them as negative numbers."""
    parts = [_numbers_and_units(layer, name, is_alone=len(columns) == 1) for name in columns]
    spans, units = (np.column_stack([parts[0][end][:, 0], parts[-1][end][:, 1]]) for end in (0, 1))
    # The unit is often written at one end only.
    units = np.where(pd.isna(units), units[:, ::-1], units)
    is_known = ~np.isnan(spans)
    stated = [unit for unit in METRES if (units[is_known] == unit).any()]
    unit = wanted or next((name for name in ("cm", "m", *stated) if name in stated), None)
    if (unstated := (pd.isna(units) & is_known & (spans != 0)).any(axis=1)).any() and len(stated) > 1:
        raise InputError(
            f"The depth at {layer.place(int(unstated.argmax()))} has no unit, while others are in {listing(stated)}. "
            "Write its unit."
        )
    for written in (other for other in stated if other != unit):
        rows = units == written if len(stated) > 1 else is_known
        codes, distinct = pd.factorize(spans[rows], use_na_sentinel=False)
        spans[rows] = np.array([in_unit(number, written, unit) for number in distinct])[codes]
    if len(stated) > 1:
        warn(f"The depths of {layer.name} are in {listing(stated)}, and were converted to {unit}.")
    downwards = _downwards(layer, spans)
    return downwards, unit, bool(np.nansum(downwards) > 0 > np.nansum(spans))


def _numbers_and_units(layer: Layer, name: str, *, is_alone: bool) -> tuple[Floats, Any]:
    """Two of each for every row. Only a column that `is_alone` can hold intervals."""
    column = layer.column(name)
    units = np.repeat(_units_beside(layer, column.name)[:, None], 2, axis=1)
    if pd.api.types.is_numeric_dtype(column):
        return np.repeat(layer.numbers(name)[:, None], 2, axis=1), units
    codes, texts = pd.factorize(layer.labels(name))
    depths = [read_depths(text) for text in texts]
    own_units = np.array(
        [*((depth[0].unit, depth[-1].unit) if depth else (None, None) for depth in depths), (None, None)]
    )
    units = np.where(pd.isna(own_units[codes]), units, own_units[codes])
    is_interval = [len(depth or ()) == 2 for depth in depths]
    if is_alone and any(is_interval):
        if not all(is_interval):
            row = int(np.argmax(codes == is_interval.index(False)))
            raise InputError(
                f"'{texts[codes[row]][:40]}' at {layer.place(row)} is no interval like the others, such as 0-30. Give "
                "it a top and a bottom, or leave it out with --where."
            )
        return np.array([*([end.number for end in depth] for depth in depths if depth), (np.nan, np.nan)])[codes], units
    if any(depth and (depth[0].unit or "+" in text) for depth, text in zip(depths, texts, strict=True)):
        # The digits stay as written, since the decimal mark is settled for the whole column.
        digits = column.astype("string").str.replace(r"^\s*(-?[0-9.,]*[0-9])[^0-9]*$", r"\1", regex=True)
        is_depth = np.array([*(len(depth or ()) == 1 for depth in depths), False])[codes]
        layer = replace(layer, attributes=pd.DataFrame({column.name: digits.where(is_depth, column.astype("string"))}))
    return np.repeat(layer.numbers(name)[:, None], 2, axis=1), units


def _units_beside(layer: Layer, name: Any) -> Any:
    """From a column such as depth_unit, or else from the header."""
    in_header = length_unit(unit_in_header(name) or str(name).rpartition("_")[2] * ("_" in str(name)))
    general = companions(layer, "", UNIT)[0]
    for owner in name, "depth":
        for column in (name for name in companions(layer, owner, UNIT)[0] if name not in general):
            codes, labels = pd.factorize(layer.labels(column))
            if unknown := [label for label in labels if not length_unit(label)]:
                raise InputError(f"'{column}' holds '{unknown[0][:40]}'. A depth can be in: {listing(METRES)}.")
            return np.array([*map(length_unit, labels), in_header], object)[codes]
    return np.full(len(layer), in_header, object)


def _downwards(layer: Layer, spans: Floats) -> Floats:
    top, bottom = spans.T
    if not (upside_down := top > bottom).any():
        return spans
    if not (top < bottom).any() and np.nanmedian(bottom) < 0:
        warn(f"The depths of {layer.name} are negative, and are read as that far below the surface.")
        return 0.0 - spans
    is_litter = _is_litter(layer, spans, upside_down)
    if (wrong := upside_down & ~is_litter).any():
        row = int(wrong.argmax())
        remedy = "Correct them, write layers above the surface as negative depths, or leave them out with --where."
        if not (top < bottom).any():
            remedy = "Name the top first, and count depth downwards from the surface."
        raise InputError(
            f"The top lies below the bottom in {counted(int(wrong.sum()), 'row')}, first {top[row]:g} to "
            f"{bottom[row]:g} at {layer.place(row)}. {remedy}"
        )
    row = int(is_litter.argmax())
    warn(
        f"{counted(int(is_litter.sum()), 'horizon')} such as {top[row]:g} to {bottom[row]:g} at {layer.place(row)} "
        f"are read as litter above the surface: {-top[row]:g} to {0.0 - bottom[row]:g}."
    )
    return np.where(is_litter[:, None], 0.0 - spans, spans)


def _is_litter(layer: Layer, spans: Floats, upside_down: Booleans) -> Booleans:
    """Older surveys measure it upwards, as 3-0 on a core that goes on with 0-11."""
    rows = pd.DataFrame({"core": shapely.to_wkb(layer.geometries), "top": spans[:, 0], "bottom": spans[:, 1]})
    soil = rows[(rows["top"] == 0) & (rows["bottom"] > 0)]
    # Each layer lies on the soil, or on another layer.
    bases = pd.MultiIndex.from_frame(pd.concat([soil, rows[upside_down]])[["core", "top"]])
    is_borne = pd.MultiIndex.from_frame(rows[["core", "bottom"]]).isin(bases)
    return np.asarray(upside_down & is_borne & rows["core"].isin(soil["core"]))
