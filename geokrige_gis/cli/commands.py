"""The commands: each is one function of the library, and the flags that it takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from geokrige_gis.cli import flags
from geokrige_gis.cli.flags import Flag

_SAMPLES = "The survey: a GeoPackage, shapefile, GeoJSON, CSV, Excel or other file of points."


@dataclass(frozen=True)
class Command:
    function: str
    help: str
    example: str
    panels: Mapping[str, Sequence[Flag]]
    argument: tuple[str, str] = ("SAMPLES", _SAMPLES)
    argument_is_optional: bool = False


COMMANDS = {
    "krige": Command(
        "krige",
        "Fit a model and predict, with standard errors: a map, values at points, or averages over polygons.",
        "geokrige krige soil.gpkg --value ph --template dem.tif -o ph.tif",
        {
            "Input": flags.INPUT,
            "Where to predict": (*flags.GRID, flags.SUPPORT, *flags.LAYERS),
            "Output": (
                flags.output("A .tif or .nc map; or a .gpkg, .shp, .geojson, .fgb, .parquet or .csv table."),
                flags.REPORT,
                *flags.RUN,
            ),
            "Model": flags.MODEL,
            "How to predict": (*flags.NEIGHBOURS, *flags.BANDS),
        },
    ),
    "fit": Command(
        "fit_model",
        "Fit a model and describe it: nugget, sill, range and direction.",
        "geokrige fit soil.gpkg --value ph -o ph.json",
        {
            "Input": flags.INPUT,
            "Model": flags.MODEL,
            "Output": (flags.output("A .json model file, for use as --model."), flags.REPORT, *flags.RUN),
        },
    ),
    "validate": Command(
        "validate",
        "Score a model by predicting samples that were left out, and flag likely outliers.",
        "geokrige validate soil.gpkg --value ph -o residuals.gpkg",
        {
            "Input": flags.INPUT,
            "Validation": (*flags.SCHEME, *flags.NEIGHBOURS),
            "Model": flags.MODEL,
            "Output": (flags.output("A point layer of the residuals."), flags.REPORT, *flags.RUN),
        },
    ),
}
