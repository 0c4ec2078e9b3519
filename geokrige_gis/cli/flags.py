"""Every flag, once. A flag that is not given is not passed on, so the library's defaults are the only ones."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Flag:
    name: str
    """As the library's keyword."""
    kind: Any
    metavar: str | None
    help: str


_Words, _Numbers = list[str], list[float]

INPUT = (
    Flag("value", str, "COLUMN", "The column to map."),
    Flag("layer", str, "NAME", "The layer or sheet, where the file has several."),
    Flag("where", str, "SQL", "Use only the rows that meet this condition, such as \"depth < 30 AND crop = 'maize'\"."),
    Flag("x", str, "COLUMN", "A table's easting or longitude. The usual names are found without it."),
    Flag("y", str, "COLUMN", "A table's northing or latitude."),
    Flag("crs", str, "CRS", "The samples' own CRS, such as EPSG:4326, or 'none' for plain coordinates."),
    Flag("working_crs", str, "CRS", "Measure distances in this CRS. Default: the samples' own, or a local metric one."),
    Flag("swap_xy", bool, None, "Exchange x and y, for a file with latitude where longitude should be."),
    Flag("nodata", _Words, "CODE", "A number or word that means 'missing'; 'none' takes -9999 as real. Repeatable."),
    Flag("censored", str, "half|limit|drop", "What becomes of lab values such as '<0.5'."),
    Flag("decimal", str, ".|,", "The decimal mark, where a table leaves it in doubt."),
    Flag("encoding", str, "NAME", "The text encoding, such as cp1250, where the file does not tell."),
    Flag("error_variance", str, "COLUMN", "Each sample's known measurement variance."),
)
TREND = (
    Flag("trend", str, "NAME", "constant (default), linear or quadratic, in the coordinates."),
    Flag("mean", float, "NUMBER", "A known mean, for simple kriging. On the transformed scale, if there is one."),
    Flag("covariate", _Words, "NAME[=RASTER]", "A numeric column or raster that explains the value. Repeatable."),
    Flag("factor", _Words, "NAME[=RASTER]", "The same, for categories such as soil type. Repeatable."),
    Flag(
        "transform",
        str,
        "NAME",
        "none (default), log, sqrt, boxcox or boxcox:LAMBDA. Results stay in the data's units.",
    ),
    Flag(
        "random_effect",
        _Words,
        "COLUMN",
        "A grouping, such as lab batch, whose shifts are left out of the map. Repeatable.",
    ),
)
FITTING = (
    Flag("method", str, "NAME", "reml (default), ml, wls for least squares on the variogram, or bayes."),
    Flag("family", str, "NAME", "gaussian (default); poisson for counts; binomial for prevalences."),
    Flag("exposure", str, "COLUMN", "For poisson: each count's time, area or population."),
    Flag("trials", str, "COLUMN", "For binomial: the number tested. Without it, rows are 0 or 1."),
    Flag("anisotropy", str, "auto|on|off", "Whether the range may depend on direction. auto (default) tests for it."),
    Flag("seed", int, "N", "Seeds whatever is random. Default: 0."),
)
BINS = (
    Flag("lag_width", float, "DISTANCE", "The width of the variogram's bins. Default: a fifteenth of --max-lag."),
    Flag("max_lag", float, "DISTANCE", "Where the variogram ends. Default: a third of the survey's diagonal."),
    Flag("estimator", str, "NAME", "classical (default), or robust, which outliers disturb less."),
)
MODEL = (
    Flag(
        "model",
        str,
        "FORMULA|FILE",
        "Such as 'nugget(0.05) + spherical', or a saved .json model. What is given is held fixed. "
        "Default: auto, a Matérn with a nugget, and a second structure if the data call for one.",
    ),
    *TREND,
    *FITTING,
    Flag(
        "prior",
        _Words,
        "NAME=VALUES",
        "For bayes, such as scale=100,200,400; also nugget, smoothness, variance. Repeatable.",
    ),
    Flag("chains", int, "N", "For bayes with counts. Default: 4."),
    Flag("iterations", int, "N", "Kept from each chain. Default: 2000."),
    Flag("bootstrap", int, "N", "Test anisotropy against N simulated surveys, such as 99, in place of χ²."),
)
SECONDARY = (
    Flag(
        "secondary", _Words, "COLUMN[=LAYER]", "Cokrige with this variable, of the same layer or another. Repeatable."
    ),
    Flag("secondary_transform", _Words, "NAME", "Once for all, or once for each. Default: as --transform."),
    Flag("secondary_trend", _Words, "NAME", "Once for all, or once for each. Default: as --trend."),
    Flag(
        "cross_model",
        str,
        "NAME",
        "full (default); separable: one correlation function; shared: a common part and each variable's own.",
    ),
)
ALL_VARIABLES = Flag("all_variables", bool, None, "Add the results of each secondary variable.")
GRID = (
    Flag(
        "template", str, "FILE", "A raster to match cell for cell, or polygons to cover. Default: the samples' extent."
    ),
    Flag("cell_size", float, "SIZE", "In the grid's units; metres for data in degrees. Default: a round size."),
    Flag("extent", str, "BOX", "xmin,ymin,xmax,ymax, in the CRS of a polygon template, or else of the samples."),
    Flag("mask", str, "POLYGONS", "Predict only the cells that these touch."),
)
LAYERS = (
    Flag("at", str, "POINTS", "Predict at these points, in place of a grid."),
    Flag("blocks", str, "POLYGONS", "Predict each polygon's average, with its own standard error."),
)
SUPPORT = Flag("support", str, "point|cell", "A cell holds the value at its centre (default), or its average.")
NEIGHBOURS = (
    Flag("neighbors", str, "auto|all|N", "auto (default) is fast and all but equal to all; N takes the N nearest."),
    Flag("max_distance", float, "DISTANCE", "Ignore samples farther away than this."),
)
BANDS = (
    Flag(
        "nugget_mode",
        str,
        "NAME",
        "include (default): what a new measurement would read. filter: the noise-free signal. exact: honour the "
        "samples.",
    ),
    Flag("exceed", _Numbers, "T", "Add the probability of being above T. Repeatable."),
    Flag("quantile", _Numbers, "Q", "Add this quantile, such as 0.9. Repeatable."),
)
SCHEME = (
    Flag("folds", int, "K", "Leave out a K-th of the samples at a time. Default: one sample at a time."),
    Flag(
        "block_size", str, "SIZE|auto", "Make the folds of square blocks this wide, which tests prediction across gaps."
    ),
    Flag("holdout", str, "FILE", "Score on these other samples."),
)
VARIOGRAM = (
    Flag("kind", str, "binned|cloud|map", "By distance (default), every pair, or by distance and direction."),
    Flag("direction", _Numbers, "AZIMUTH", "A variogram for this direction, in degrees from north. Repeatable."),
    Flag("tolerance", float, "DEGREES", "Either side of each direction. Default: 22.5."),
    Flag("envelope", int, "N", "Add the band of N shuffles, such as 99: what no spatial structure looks like."),
)
DESIGN = (
    Flag("count", int, "N", "How many sites."),
    Flag("layout", str, "NAME", "lattice, random, close-pairs (default) or infill."),
    Flag("extra", int, "N", "How many of the sites are close pairs or infill. Default: a fifth."),
    Flag(
        "pair_distance", float, "DISTANCE", "The most that a close pair lies apart. Default: a quarter of the spacing."
    ),
    Flag("samples", str, "FILE", "An earlier survey: choose the sites that most lower its mean kriging variance."),
)
SCHEDULER = Flag("scheduler", str, "ADDRESS", "Spread the work over this Dask cluster, such as tcp://HOST:8786.")
DRY_RUN = Flag("dry_run", bool, None, "List the jobs, and write nothing.")
SIMULATION = (
    Flag("realizations", int, "N", "How many. Default: 100."),
    BANDS[0],
    Flag("exceed", _Numbers, "T", "With --blocks: add the share of each polygon's area above T. Repeatable."),
    Flag("quantile", _Numbers, "Q", "With --blocks: add this quantile of each result. Repeatable."),
)
CANDIDATES = Flag("model", _Words, "FORMULA|FILE", "A model to rank. Repeatable. Default: four common families.")
PROFILE = Flag("profile", _Words, "smoothness|lambda", "Trace this parameter's profile likelihood. Repeatable.")
PLOT = Flag("plot", str, "PICTURE", "Also draw it, as .png, .svg or .pdf.")
REPORT = Flag("report", str, "PAGE.html", "Also write a report, with maps, the variogram and validation.")
RUN = (
    Flag("overwrite", bool, None, "Replace an existing output. An input is never replaced."),
    Flag("threads", int, "N", "Default: every core. The result does not depend on it."),
    Flag("json", bool, None, "Print one JSON object, and nothing else, on standard output."),
    Flag("quiet", bool, None, "Print no progress or summary. Warnings and errors still appear."),
)


def output(what: str) -> Flag:
    return Flag("output", str, "PATH", what)
