"""The commands: each is one function of the library, and the flags that it takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from geokrige_gis.cli import flags
from geokrige_gis.cli.flags import Flag

_WLS = "For --method wls"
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
            "Cokriging": (*flags.SECONDARY, flags.ALL_VARIABLES),
            _WLS: flags.BINS,
            "How to predict": (*flags.NEIGHBOURS, *flags.BANDS, flags.SCHEDULER),
        },
    ),
    "fit": Command(
        "fit_model",
        "Fit a model and describe it: nugget, sill, range and direction.",
        "geokrige fit soil.gpkg --value ph -o ph.json",
        {
            "Input": flags.INPUT,
            "Model": (*flags.MODEL, flags.PROFILE),
            "Cokriging": flags.SECONDARY,
            _WLS: flags.BINS,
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
            "Cokriging": flags.SECONDARY,
            _WLS: flags.BINS,
            "Output": (flags.output("A point layer of the residuals."), flags.REPORT, *flags.RUN),
        },
    ),
    "variogram": Command(
        "variogram",
        "Tabulate and draw the empirical variogram; with --model or --method, a fit is drawn over it.",
        "geokrige variogram soil.gpkg --value ph --envelope 99 --plot variogram.png",
        {
            "Input": flags.INPUT,
            "Variogram": (*flags.BINS, *flags.VARIOGRAM),
            "Model": flags.MODEL,
            "Cokriging": flags.SECONDARY,
            "Output": (flags.output("A .csv table, or a picture."), flags.PLOT, *flags.RUN),
        },
    ),
    "compare": Command(
        "compare",
        "Fit several models to the same samples, and rank them by AIC and cross-validation.",
        "geokrige compare soil.gpkg --value ph --model matern --model spherical",
        {
            "Input": flags.INPUT,
            "Model": (flags.CANDIDATES, *flags.TREND, *flags.FITTING),
            "Validation": (*flags.SCHEME, *flags.NEIGHBOURS),
            "Output": (flags.output("A .csv table."), *flags.RUN),
        },
    ),
    "simulate": Command(
        "simulate",
        "Draw equally likely surfaces. With --blocks, each polygon's share above a threshold and its maximum. "
        "With no SAMPLES, simulate a complete --model.",
        "geokrige simulate soil.gpkg --value ph --template dem.tif --realizations 50 -o ph.tif",
        {
            "Input": flags.INPUT,
            "Simulation": flags.SIMULATION,
            "Where to simulate": (*flags.GRID, *flags.LAYERS),
            "Output": (flags.output("A .tif or .nc with a band each; or a table, with --at or --blocks."), *flags.RUN),
            "Model": flags.MODEL,
            "Cokriging": (*flags.SECONDARY, flags.ALL_VARIABLES),
            _WLS: flags.BINS,
        },
        argument_is_optional=True,
    ),
    "design": Command(
        "design",
        "Plan where to sample inside a boundary, afresh or to improve an earlier survey.",
        "geokrige design fields.gpkg --count 100 -o sites.gpkg",
        {
            "Plan": flags.DESIGN,
            "Output": (flags.output("A point layer."), *flags.RUN),
            "Input of --samples": flags.INPUT,
            "Model of --samples": (*flags.MODEL, *flags.BINS),
        },
        ("BOUNDARY", "Polygons to sample inside."),
    ),
    "batch": Command(
        "batch",
        "Make many maps from one TOML file, skipping those that are up to date. Exit status 1 says that some failed.",
        "geokrige batch jobs.toml --dry-run",
        {"Run": (flags.DRY_RUN, flags.SCHEDULER, *flags.RUN)},
        ("JOBS", "The batch file."),
    ),
}
