"""The tool for management zones. Its ids are public."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsFillSymbol,
    QgsProject,
    QgsRasterLayer,
    QgsRendererCategory,
    QgsVectorLayer,
)

from ..display.raster_styles import VIRIDIS, colour_ramp
from ..engine.exports import export_raster
from ..job import ARGUMENT, Job
from ..locale_numbers import written
from ..parameters import cokriging, table
from ..parameters.destinations import FeatureOutput, FileOutput
from ..parameters.layers import POLYGONS, Features, NamedRasters
from ..parameters.values import Measure, Number, Numbers, NumberTable, Switch, Text
from .description import PLANS, Tool
from .figures import Figure


class Maps(NamedRasters):
    """Of a layer with several bands, the one that it shows."""

    def value(self, job: Job) -> Any:
        given, layers = job.parameters[self.id], job.found[self.id]
        # QGIS leaves out a layer that it cannot open, which would change the zones unnoticed.
        expected = len(given) if isinstance(given, list) else 1
        if len(layers) < expected or not all(isinstance(layer, QgsRasterLayer) and layer.isValid() for layer in layers):
            raise self.refusal("holds a layer that cannot be opened as a raster. Check each one")
        paths = []
        for number, layer in enumerate(layers):
            job.note_input(layer)
            job.exports[f"{self.id} {number}"] = export = export_raster(job, layer)
            paths.append(export.path + _band(layer))
        return paths


class RateTable(NumberTable):
    def add_to(self, job: Job) -> None:
        if job.is_given(self.id) and self.sets in job.options:
            raise self.refusal("and RATES cannot both be set. Clear one")
        super().add_to(job)


def _band(layer: QgsRasterLayer) -> str:
    if layer.bandCount() == 1:
        return ""
    shown = layer.renderer().usesBands() if layer.renderer() else []
    if len(shown) == 1:
        return f"|band={shown[0]}"
    # A copy that QGIS writes has lost its bands' names.
    return "|band=1" if layer.bandName(1).endswith("prediction") else ""


def coloured_zones(layer: QgsVectorLayer, project: QgsProject) -> None:
    """In the colours of the maps, with each zone's mean and rate in the legend."""
    zones = sorted(layer.getFeatures(), key=lambda feature: int(feature["zone"]))
    ramp = colour_ramp(VIRIDIS)
    categories = []
    for step, zone in enumerate(zones):
        colour = ramp.color(0.1 + 0.85 * step / max(len(zones) - 1, 1))
        symbol = QgsFillSymbol.createSimple({"color": colour.name(), "outline_color": "#333333"})
        label = f"{zone['zone']}: mean {written(float(format(float(zone['mean']), '.4g')))}"
        if "rate" in layer.fields().names():
            label += f"; rate {written(float(zone['rate']))}"
        categories.append(QgsRendererCategory(zone["zone"], symbol, label))
    layer.setRenderer(QgsCategorizedSymbolRenderer("zone", categories))


TOOLS = (
    Tool(
        "zones",
        "Management zones",
        "zones",
        "Cuts one or several maps into a few zones that a machine can follow.\n\n"
        "Choose the maps and press Run: the tool suggests how many zones are worth having. They fill the field with "
        "no gap, and have no specks or thin strips. Give a rate for each to make a prescription.\n\n"
        "With samples, each zone also gets its kriged mean and standard error, and the log says whether neighbouring "
        "zones really differ.",
        (
            Maps(
                "MAPS",
                "Maps",
                "Such as yield and conductivity, on any grids. Zones are numbered from low to high on the first. Of "
                "several bands, the one that the layer shows is used.",
                option=ARGUMENT,
                advanced=False,
                optional=False,
            ),
            Features(
                "BOUNDARY",
                "Field boundary",
                "The zones fill it exactly. By default, the ground that every map covers.",
                advanced=False,
                geometry=POLYGONS,
            ),
            Number(
                "COUNT",
                "Number of zones",
                "By default the suggested number, or one for each rate.",
                advanced=False,
                whole=True,
                least=1,
            ),
            Numbers(
                "LIMITS",
                "Class limits, in place of a number of zones",
                "Values at which to cut one map, such as 5.5; 6.5.",
                advanced=False,
            ),
            Measure(
                "MIN_AREA",
                "Smallest patch",
                "With its unit, such as 0.5ha or 2ac. By default 1% of the field.",
                advanced=False,
            ),
            Number(
                "MIN_WIDTH",
                "Narrowest strip",
                "Such as the machine's width, in the map's units; in metres for maps in degrees. By default a third "
                "of the side of the smallest patch.",
                advanced=False,
                least=0,
            ),
            Numbers("RATES", "Rates, in one line", "In place of the table, such as 90; 120; 150."),
            RateTable("RATE_TABLE", "Rates", "A row for each zone, from the lowest.", option="rates", heading="Rate"),
            Text("RATE_UNITS", "Unit of the rates", "Such as kg/ha, t/ha, l/ha or seeds/m2. The log gives the total."),
            Text("PRODUCT", "Product", "What is spread, such as lime."),
            replace(
                table.SAMPLES[0],
                label="Samples to compare the zones by",
                help="Those behind the map or, better, others.",
                option="samples",
                optional=True,
            ),
            replace(table.SAMPLES[1], optional=True),
            Switch("ONE_PIECE", "Make each zone a single patch", "By default, patches that are alike share a zone."),
            *table.TREND,
            *table.MODEL,
            *cokriging.SECONDARY,
            *table.NEIGHBOURS,
            *table.READING,
            *table.RUN,
            table.OUTPUT_CRS,
            FeatureOutput(
                "OUTPUT",
                "Zones",
                "One feature for each zone, with its area, its mean on each map and any rate.",
                style=coloured_zones,
                layer_name="Management zones",
                geometry=POLYGONS,
            ),
            FileOutput(
                "PRESCRIPTION",
                "File for the machine",
                "The rates as a shapefile in WGS 84, or as ISOXML in a ZIP.",
                optional=True,
                on_request=True,
                filter="Shapefiles (*.shp);;ISOXML (*.zip)",
            ),
            FileOutput("PLOT", "Picture", "The zones beside the map.", optional=True, filter="PNG files (*.png)"),
        ),
        (
            Figure("ZONE_COUNT", "Number of zones", "zones.count"),
            Figure("SUGGESTED_COUNT", "Suggested number of zones", "zones.suggested_count"),
            Figure("VARIANCE_EXPLAINED", "Share of the variance between the zones", "zones.variance_explained"),
            Figure("MEAN_RATE", "Mean rate, weighted by area", "zones.mean_rate"),
            Figure("TOTAL_PRODUCT", "Product to order", "zones.total_product"),
        ),
        group=PLANS,
        topic="zones",
        main="MAPS BOUNDARY COUNT RATE_TABLE RATE_UNITS OUTPUT PRESCRIPTION PLOT",
        advanced="PRODUCT MIN_AREA MIN_WIDTH RATES LIMITS ONE_PIECE INPUT FIELD TRACKS TRANSFORM MODEL_FILE "
        "WHERE NODATA CENSORED",
    ),
)
