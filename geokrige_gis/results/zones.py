"""Management zones, as a layer and in words."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geokrige_gis.io.crs import crs_code, in_hectares, unit_label
from geokrige_gis.io.wording import distance, figure, labelled, tabulated
from geokrige_gis.results.base import Result
from geokrige_gis.results.summary import facts, sample_rows
from geokrige_gis.runtime.errors import counted, listing
from geokrige_gis.validation.verdict import Verdict
from geokrige_gis.zoning.classes import WORTH_A_ZONE
from geokrige_gis.zoning.cutting import Cut
from geokrige_gis.zoning.differences import Evidence
from geokrige_gis.zoning.prescriptions import total_product
from geokrige_gis.zoning.rules import Rules

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADINGS = {"prediction": "Kriged mean", "std_error": "Std error", "lower": "From", "upper": "Below"}
_CAUTION = (
    "If the map was made from these same samples, its zones are bound to differ. New samples, another variable or "
    "another year would be an independent test."
)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Zones(Result):
    """The outcome of `zones`: the polygons, and what the samples say of them.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> list(gk.zones("sample_layers/elevation.tif", rates=[90, 120]).polygons)
    ['zone', 'patches', 'area', 'hectares', 'mean', 'rate', 'geometry']
    """

    _cut: Cut
    _rules: Rules
    _evidence: Evidence | None = None
    _verdict: Verdict | None = None

    @cached_property
    def polygons(self) -> gpd.GeoDataFrame:
        """One row for each zone, lowest first, in the first map's CRS."""
        cut = self._cut
        space = cut.ground.space
        areas = shapely.area(cut.shapes)
        columns: dict[str, Any] = {
            "zone": cut.numbers,
            "patches": shapely.get_num_geometries(cut.shapes),
            "area": areas,
        }
        if space.working is not None:
            columns["hectares"] = in_hectares(areas, space.working)
        if self._rules.limits:
            limits = np.array([np.nan, *self._rules.limits, np.nan])
            columns |= {"lower": limits[cut.numbers - 1], "upper": limits[cut.numbers]}
        columns |= dict(zip(self._mean_names, cut.means.T, strict=True))
        if found := self._evidence:
            columns |= {"samples": found.samples, "prediction": found.predictions, "std_error": found.std_errors}
        if self._rules.rates:
            columns["rate"] = np.array(self._rules.rates)[cut.numbers - 1]
        # Controllers and older programs take a shapefile's wider whole numbers for something else.
        narrow = {name: np.int32 for name in ("zone", "patches", "samples") if name in columns}
        return gpd.GeoDataFrame(pd.DataFrame(columns).astype(narrow), geometry=cut.in_own_crs, crs=space.own)

    @property
    def differences(self) -> pd.DataFrame | None:
        """With samples, for each `zone` and higher `neighbor`: the `difference` of their kriged means, its
        `std_error`, its 95% interval from `lower` to `upper`, and whether they `differ`."""
        return self._evidence.differences if self._evidence else None

    @property
    def suggested_count(self) -> int | None:
        """The number of zones after which a further one explains little more. None under `limits`."""
        return self._cut.suggested

    @property
    def variance_explained(self) -> float:
        """The share of the maps' variance that lies between the zones."""
        return self._cut.explained

    def plot(self, ax: Any = None) -> "Figure":
        """The first map with the borders on it, beside the zones.

        Parameters
        ----------
        ax : Axes, or a list of them
            Draw the main panel there, and further panels on any further axes.

        Examples
        --------
        >>> import geokrige_gis as gk
        >>> gk.zones("sample_layers/elevation.tif", count=3).plot().savefig("zones.png")
        """
        from geokrige_gis.plots.zones import plot_zones

        return plot_zones(self._cut, self._rules.rates, ax)

    @property
    def _mean_names(self) -> list[str]:
        return ["mean", *(f"mean_{number}" for number in range(2, len(self._cut.ground.names) + 1))]

    @property
    def _table(self) -> pd.DataFrame:
        return pd.DataFrame(self.polygons.drop(columns="geometry"))

    @property
    def _mean_rate(self) -> float | None:
        table = self._table
        return float(np.average(table["rate"], weights=table["area"])) if "rate" in table else None

    def _facts(self) -> dict[str, Any]:
        cut = self._cut
        ground = cut.ground
        details = {
            "count": len(cut.numbers),
            "suggested_count": self.suggested_count,
            "variance_explained": cut.explained,
            "variance_explained_by_count": cut.explained_by_count,
            "within_limits": cut.within_limits,
            "area_before_smoothing": cut.class_areas,
            "min_area": ground.smallest_area,
            "min_width": ground.width,
            "mean_rate": self._mean_rate,
            "product": self._rules.product,
            "rate_units": self._rules.rate_units,
            **dict(zip(("total_product", "total_units"), total_product(cut, self._rules) or (None, None), strict=True)),
            "table": self._table.to_dict("records"),
            "differences": self._evidence.differences.to_dict("records") if self._evidence else None,
        }
        model = facts(self._evidence.solution) if self._evidence else {}
        model = (self._verdict.facts if self._verdict else {"verdict": None}) | model
        return {**model, "crs": crs_code(ground.space.working), "units": ground.space.units, "zones": details}

    def _text(self) -> str:
        table = self._table
        table = table.drop(columns="area") if "hectares" in table else table
        header = [_HEADINGS.get(name, name.replace("_", " ").capitalize()) for name in table]
        zones = tabulated(header, [[figure(float(cell)) for cell in row] for row in table.to_numpy()])
        return "\n\n".join([labelled(self._rows()), zones, *self._evidence_text()])

    def _rows(self) -> list[tuple[str, str]]:
        cut = self._cut
        ground = cut.ground
        names = ground.names
        if len(names) > 1:
            names = [f"{name} ({column})" for name, column in zip(names, self._mean_names, strict=True)]
        pieces = int(shapely.get_num_geometries(cut.shapes).sum())
        patches = "1 patch" if pieces == 1 else f"{pieces:,} patches"
        rows = [
            self._verdict.row if self._verdict else ("Verdict", "unknown: only a map made by krige carries one"),
            ("Maps", ", ".join(names) + ", each with the same weight") if len(names) > 1 else ("Map", names[0]),
            ("Zones", f"{len(cut.numbers)}, in {patches}, over {self._area(ground.outline.area)}"),
            (
                "Patches",
                f"at least {self._area(ground.smallest_area)}, and {distance(ground.width, ground.space.units)} wide",
            ),
            ("Explained", f"{cut.explained:.0%} of the map's own variance lies between the zones"),
        ]
        if cut.within_limits is not None:
            rows.append(("Within limits", f"{cut.within_limits:.0%} of the ground; the rest lay in specks or strips"))
        if cut.class_areas is not None:
            drawn = dict(zip(cut.numbers.tolist(), shapely.area(cut.shapes), strict=True))
            moves = (
                f"zone {zone} from {self._area(area)} to {self._area(drawn.get(zone, 0.0))}"
                for zone, area in enumerate(cut.class_areas, 1)
            )
            rows.append(("Smoothing", f"took {listing(moves)}. A smaller --min-area or --min-width moves less."))
        if cut.suggested:
            shares = listing((f"{count}: {share:.0%}" for count, share in cut.explained_by_count.items()), 8)
            reason = f"more would explain under {WORTH_A_ZONE:.0%} of the variance each. By count, {shares}"
            rows.append(("Suggested", f"{counted(cut.suggested, 'zone')}, since {reason}"))
        if (rate := self._mean_rate) is not None:
            rows.append(("Mean rate", f"{figure(rate)} {self._rules.rate_units or ''}".rstrip() + ", weighted by area"))
        if total := total_product(cut, self._rules):
            rows.append(
                ("To order", " of ".join(filter(None, [f"{figure(total[0])} {total[1]}", self._rules.product])))
            )
        return rows

    def _area(self, area: float) -> str:
        space = self._cut.ground.space
        if space.working is None:
            return f"{figure(area, 3)} square {unit_label(None)}"
        return f"{figure(in_hectares(area, space.working), 3)} ha"

    def _evidence_text(self) -> list[str]:
        if self._evidence is None:
            return []
        solution = self._evidence.solution
        table = self._evidence.differences
        model = labelled([sample_rows(solution.problem.samples)[0], ("Formula", solution.formula)])
        if table.empty:
            return [model]
        names = [f"{row.zone} and {row.neighbor}" for row in table.itertuples()]
        rows = [
            [
                name,
                figure(row.difference, 3),
                figure(row.std_error, 3),
                f"{figure(row.lower, 3)} to {figure(row.upper, 3)}",
                "yes" if row.differ else "not shown",
            ]
            for name, row in zip(names, table.itertuples(), strict=True)
        ]
        alike = [name for name, differ in zip(names, table["differ"], strict=True) if not differ]
        value = solution.problem.samples.value
        verdict = f"All neighbouring zones differ in '{value}'."
        if alike:
            verdict = f"The samples cannot tell apart zones {'; '.join(alike)} in '{value}'. Fewer zones may do."
        differences = tabulated(["Neighbours", "Difference", "Std error", "95% interval", "Differ"], rows)
        return [model, differences, labelled([("Finding", verdict), ("Caution", _CAUTION)])]
