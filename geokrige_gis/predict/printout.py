"""What a client is handed, in numbers and words, before any of it is drawn."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np

from geokrige_gis.io.wording import figure
from geokrige_gis.predict.legends import Legend
from geokrige_gis.predict.mapped import MOST_FURTHER, Mapped
from geokrige_gis.predict.views import View

MOST_PAGES = 100
_AMOUNT = re.compile("area|thickness|total|hectares|tonnes|volume")
"""Of a polygon: for its table, and not for a map."""


@dataclass(frozen=True, eq=False)
class Printout:
    mapped: Mapped
    view: View
    verdicts: Sequence[str]
    """A sentence or two for each value."""
    title: str | None = None
    levels: Sequence[float] = ()
    outlines: gpd.GeoDataFrame | None = None
    """Polygons to draw and name, with their own columns."""
    table: gpd.GeoDataFrame | None = None
    """Their results."""

    @cached_property
    def legends(self) -> list[Legend]:
        return [Legend.of(topic, self.view, self.levels) for topic in self.mapped.topics]

    @property
    def facts(self) -> dict[str, Any]:
        legends = [legend.facts(topic) for topic, legend in zip(self.mapped.topics, self.legends, strict=True)]
        return {"legends": legends} | ({"totals": self.totals} if self.totals else {})

    @property
    def totals(self) -> list[dict[str, Any]]:
        return [] if self.table is None else list(self.table.attrs.get("totals", []))

    @property
    def further(self) -> list[str]:
        """The first of one value's variables that its page does not show."""
        shown = self.mapped.shown()
        others = [name for name in self.view.layers if name not in shown and not _AMOUNT.match(name)]
        return [] if self.mapped.are_several else others[:MOST_FURTHER]

    @cached_property
    def means(self) -> View | None:
        """The polygons' results, at the view's times or depths."""
        return None if self.table is None else View.of(self.table, self.mapped.topics, len(self.view.labels))

    @cached_property
    def names(self) -> list[str]:
        """Of the outlines. Those that have results need one, if only their number."""
        if self.outlines is None:
            return []
        names = names_of(self.outlines)
        return names or [str(row) if self.table is not None else "" for row in range(1, len(self.outlines) + 1)]


def names_of(polygons: gpd.GeoDataFrame) -> list[str]:
    """From the column that tells them apart best; among equals, one that is called a name."""
    results = polygons.attrs.get("result_columns", {}).values()
    own = polygons.drop(columns=[*results, polygons.geometry.name], errors="ignore")

    def merit(column: Any) -> tuple[float, bool, bool]:
        is_text = own[column].dtype.kind == "O"
        is_name = bool(re.search(r"name|nom|label|field|paddock|schlag|parcel|plot|zone|\bid\b", str(column).lower()))
        is_usable = is_text or (is_name and own[column].dtype.kind in "iu")
        return round(own[column].astype(str).nunique() / len(own), 1) * is_usable, is_text, is_name

    best = max(own.columns[~own.columns.duplicated(keep=False)], key=merit, default=None)
    return [] if best is None or merit(best)[0] < 0.5 else own[best].astype("string").fillna("").tolist()


def with_error(value: float, error: float) -> str:
    """To the error's second digit."""
    if not np.isfinite(value + error) or error <= 0:
        return figure(value, 3)
    places = 1 - int(np.floor(np.log10(error)))
    if places > 8:
        return figure(value, 3)
    return " ± ".join(f"{round(number, places):,.{max(places, 0)}f}" for number in (value, error))


def rounded_amount(name: str, amounts: Any) -> Any:
    """A remote chance comes to a speck of ground, which nobody would dig or spread."""
    places = {"area": 3, "volume": 0}.get(name.partition("_above_")[0])
    return amounts if places is None else np.round(amounts, places)


def total_in_words(total: Mapping[str, Any]) -> str:
    """Of all the polygons together, for one value and span."""
    parts = [f"{figure(total['hectares'], 3)} ha"] if total.get("hectares") else []
    for ending, what in ("", ""), ("_change", "a change of "):
        if f"tonnes{ending}" in total:
            amounts = (
                with_error(total[f"{name}{ending}"], total[f"{name}{ending}_std_error"])
                for name in ("tonnes", "tonnes_per_hectare")
            )
            parts.append("{}{} t, or {} t/ha".format(what, *amounts))
    for name, amount in total.items():
        if found := re.fullmatch(r"(area|volume)_above_([^_]+)", name):
            unit = "m³" if found[1] == "volume" else "ha" if total.get("hectares") else "square units"
            ends = [figure(total[end], 3) for level in (0.025, 0.975) if (end := f"{name}_quantile_{level}") in total]
            interval = f" (95% interval {' to '.join(ends)})" * bool(ends)
            parts.append(f"{figure(rounded_amount(name, amount), 3)} {unit}{interval} above {found[2]}")
    return "; ".join(parts)


def total_rows(totals: Sequence[Mapping[str, Any]]) -> list[tuple[str, str]]:
    are_several = len({total["value"] for total in totals}) > 1
    whose = ([total["value"] * are_several, total["span"]] for total in totals)
    labels = [", ".join(["All polygons", *filter(None, own)]) for own in whose]
    return [(label, total_in_words(total)) for label, total in zip(labels, totals, strict=True)]
