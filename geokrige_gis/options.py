"""Every option, once: its type, an `Option`, and its help in the string below it.

Signatures, docstrings, flags, batch keys and the checks of choices, `needs` and `excludes` are made from these classes.
Which features of a model go together is in `survey/combinations.py`.
A class's docstring is the heading that its options are listed under. A first sentence must make sense alone.
"""

import datetime
import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any, TypedDict, TypeVar, cast, get_args, get_origin

from geokrige_gis.runtime.errors import InputError

_Group = TypeVar("_Group")


@dataclass(frozen=True, eq=False)
class Option:
    placeholder: str = ""
    """What stands for the value in a command's help; by default the choices."""
    _: KW_ONLY
    default: Any = None
    choices: tuple[str, ...] = ()
    common: bool = False
    """Whether most people need it, so that the short help lists it."""
    role: str = ""
    """"layer" names an input; "named layers" holds NAME=FILE; "run" has no bearing on the result."""
    needs: tuple[str, ...] = ()
    """Other options that must be given, or "name=one|other" for their values. Those a function lacks do not count."""
    excludes: tuple[str, ...] = ()
    # These four are read from the declaration.
    name: str = ""
    annotation: Any = None
    help: str = ""
    group: str = ""

    @property
    def repeats(self) -> bool:
        return any(get_origin(member) is Iterable for member in get_args(self.annotation))

    @property
    def kind(self) -> type:
        """What one word of the command line becomes."""
        members = get_args(self.annotation) or (self.annotation,)
        return next((kind for kind in (str, bool, float, int) if kind in members), str)


_Path = str | os.PathLike[str] | None
_Words = str | Iterable[str] | None
_Named = str | Iterable[str] | Mapping[str, Any] | None
_Numbers = float | Iterable[float] | None
_When = str | float | datetime.date | None
_Spans = str | float | datetime.date | Iterable[Any] | None
_NumberList = str | float | Iterable[float] | None
_Output = Annotated[_Path, Option("PATH", common=True, group="Output")]
CROSS_MODELS = ("full", "separable", "shared", "convolved")
_TRENDS = ("constant", "linear", "quadratic")
APPROXIMATIONS = ("auto", "exact", "vecchia", "low-rank", "markov")
FAMILY_CHOICES = ("gaussian", "poisson", "binomial", "categorical")
_REFITS = ("auto", "always", "never")


class RunOptions(TypedDict, total=False):
    """Run"""

    threads: Annotated[int | None, Option("N", role="run")]
    """By default, every core. The result does not depend on it."""
    progress: Annotated[Callable[[float, str], bool | None] | None, Option(role="run")]
    """Called as progress(fraction, stage) in the calling thread. Returning False cancels."""


class ClusterOptions(TypedDict, total=False):
    """Run"""

    scheduler: Annotated[Any, Option("ADDRESS", role="run", excludes=("at", "blocks"))]
    """Spread a map or a batch over this Dask cluster, such as tcp://HOST:8786. In Python, it may be a Client."""


class OutputOptions(TypedDict, total=False):
    """Output"""

    overwrite: Annotated[bool, Option(common=True, role="run")]
    """Replace an existing output. An input is never replaced."""


class LayerOutputOptions(OutputOptions, total=False):
    """Output"""

    output_crs: Annotated[Any, Option("CRS")]
    """The CRS of an output of points or polygons, such as EPSG:4326. By default, that of the layer it is made from."""


class ReportOptions(OutputOptions, total=False):
    """Output"""

    report: Annotated[_Path, Option("PAGE.html", common=True)]
    """Also write a report. It has maps, the variogram and validation."""


class ScoredReportOptions(ReportOptions, total=False):
    """Output"""

    refit: Annotated[str | None, Option(default="auto", choices=_REFITS, needs=("report",))]
    """Whether the report's validation fits the model again without the samples left out. auto does for small
    surveys."""
    group_by: Annotated[str | None, Option("COLUMN", needs=("report",))]
    """Make the report's validation leave out a whole station, core or pass at a time."""


class PlaneReadOptions(TypedDict, total=False):
    """Input"""

    value: Annotated[str | list[str], Option("COLUMN", common=True)]
    """The column to map. Its number serves if there is no header. krige and validate take several, as in a,b,c."""
    layer: Annotated[str | None, Option("NAME")]
    """The layer or sheet, where the file has several."""
    where: Annotated[str | None, Option("SQL")]
    """Use only the rows that meet this condition, such as "depth < 30 AND crop = 'maize'"."""
    locations: Annotated[Any, Option("FILE", role="layer")]
    """The places of a table of readings. The two are joined on the one column that they share."""
    locations_key: Annotated[str | None, Option("COLUMN", needs=("locations",))]
    """The column to join on. Where its names differ, give the readings' and the places', as in well=site_id."""
    x: Annotated[str | None, Option("COLUMN")]
    """A table's easting or longitude. The usual names are found without it."""
    y: Annotated[str | None, Option("COLUMN")]
    """A table's northing or latitude."""
    crs: Annotated[Any, Option("CRS", common=True)]
    """The samples' own CRS, such as EPSG:4326. It overrides the file's; 'none' means plain coordinates."""
    working_crs: Annotated[Any, Option("CRS")]
    """Measure distances in this CRS. By default, the samples' own or a local metric one."""
    swap_xy: Annotated[bool, Option()]
    """Exchange x and y, for a file with latitude where longitude should be."""
    value_units: Annotated[str | None, Option("UNIT")]
    """The unit of the results, such as mg/kg. Values whose header, cells or units column give another are converted."""
    nodata: Annotated[float | str | Iterable[float | str] | None, Option("CODE")]
    """A number or word that means 'missing'; 'none' takes codes such as -9999 as real."""
    censored: Annotated[str | None, Option(choices=("half", "limit", "drop", "model"))]
    """What becomes of lab values such as '<0.5' or 'ND<5'. model uses no more than that they lie beyond the limit."""
    decimal: Annotated[str | None, Option(choices=(".", ","))]
    """The decimal mark, where a table leaves it in doubt."""
    encoding: Annotated[str | None, Option("NAME")]
    """The text encoding, such as cp1250, where the file does not tell."""
    error_variance: Annotated[str | None, Option("COLUMN")]
    """The column of each sample's known measurement variance."""
    sample_support: Annotated[str | None, Option(default="point", choices=("point", "area"))]
    """Whether a polygon's value is of its centroid, or its average. It holds for secondary layers too, and points stay
    points."""
    tracks: Annotated[str | None, Option("COLUMN|rows", common=True)]
    """The time column of a survey logged in passes. DATE,TIME names two columns; rows takes the rows' order, and
    positions needs none. Doubtful readings are left out, a lag is corrected, and the errors along each pass are kept
    out of the map."""


class ReadOptions(PlaneReadOptions, total=False):
    """Input"""

    time: Annotated[str | None, Option("COLUMN|columns", excludes=("tracks",))]
    """The dates or times of a survey that was repeated. They may be numbers, and DATE,TIME names two columns. columns
    is for a table with a column for each date; --value then only names the result."""
    date_order: Annotated[str | None, Option(choices=("dmy", "mdy", "ymd"), needs=("time",))]
    """Whether the day, the month or the year comes first, where the dates leave it in doubt."""
    depth: Annotated[str | list[str] | None, Option("COLUMN|TOP,BOTTOM", excludes=("tracks",))]
    """The depth of each sample, or the top and bottom of the horizon that it is the average of."""
    depth_units: Annotated[str | None, Option("UNIT", needs=("depth",))]
    """The unit of depth: mm, cm, dm, m, in or ft. Depths that are written with another are converted."""


class SeedOptions(TypedDict, total=False):
    """Run"""

    seed: Annotated[int | None, Option("N", default=0)]
    """Seeds whatever is random."""


class FittingOptions(SeedOptions, total=False):
    """Model"""

    trend: Annotated[str | None, Option(default="constant", choices=_TRENDS)]
    """A polynomial in the coordinates."""
    mean: Annotated[float | None, Option("NUMBER")]
    """A known mean, for simple kriging. It is on the transformed scale, if there is one."""
    covariate: Annotated[_Named, Option("NAME[=RASTER]", common=True, role="named layers")]
    """A column or raster that explains the value. A stack gives all its bands, and 'FILE|band=NAME' one. SECONDARY:NAME
    gives it to a secondary variable, as it does a factor or a random effect. In Python, also {name: raster}."""
    covariate_effect: Annotated[str | None, Option(choices=("auto", "linear", "flexible"))]
    """flexible shrinks the covariates' linear effects and adds a smooth one; linear is the textbook regression; auto is
    flexible where the model allows. By default auto, or linear when a model, a method, a mean or a transform is
    named."""
    factor: Annotated[_Named, Option("NAME[=RASTER]", role="named layers")]
    """A column or raster of categories, such as soil type, that explains the value."""
    varying_coefficient: Annotated[_Words, Option("NAME")]
    """Let this covariate's coefficient vary across the field, and add its map, NAME_coefficient, with a standard error.
    A factor's name stands for each of its levels, and NAME[LEVEL] for one."""
    transform: Annotated[str | None, Option("NAME", common=True)]
    """auto, none, log, sqrt, boxcox or boxcox:LAMBDA. Results stay in the data's units. By default auto, or none when
    a model, a method or a mean is named."""
    bounds: Annotated[str | tuple[float | None, float | None] | None, Option("LOW,HIGH")]
    """Limits that the value cannot pass, such as 0,100. Either may be empty, and none sets neither. Under the automatic
    transform, data with no negative value are bounded by zero."""
    noise: Annotated[str | None, Option(choices=("auto", "gaussian", "robust"))]
    """What a reading is that no neighbour bears out: a small real patch (auto), ordinary noise (gaussian), or an error
    to weight down (robust). By default auto under --transform auto, or else gaussian."""
    random_effect: Annotated[_Words, Option("COLUMN")]
    """A grouping, such as lab batch, whose shifts are estimated and left out of the map."""
    method: Annotated[str | None, Option(default="reml", choices=("reml", "ml", "wls", "bayes"))]
    """How the model is fitted; wls is least squares on the variogram. Counts take ml, unless bayes is asked for."""
    family: Annotated[str | None, Option(default="gaussian", choices=FAMILY_CHOICES)]
    """poisson is for counts, binomial for prevalences, and categorical for classes such as soil types."""
    exposure: Annotated[str | None, Option("COLUMN")]
    """For poisson: each count's time, area or population."""
    trials: Annotated[str | None, Option("COLUMN")]
    """For binomial: the number tested. Without it, rows are 0 or 1."""
    anisotropy: Annotated[str | None, Option(default="auto", choices=("auto", "on", "off"))]
    """Whether the range may depend on direction; auto tests for it."""
    barriers: Annotated[Any, Option("LAYER", role="layer")]
    """Lines or polygons that correlation must go around, such as faults, dams and islands. Nothing is predicted inside
    a polygon."""
    barriers_outside: Annotated[Any, Option("POLYGONS", role="layer")]
    """Make a barrier of everything outside these polygons, such as the land around a lake."""
    approximation: Annotated[str | None, Option(default="auto", choices=APPROXIMATIONS)]
    """How the covariance is factored. auto is exact for small surveys, vecchia for large ones, and markov with
    barriers."""
    vary: Annotated[_Words, Option("auto|none|PART[=COVARIATE]")]
    """What changes across the field: variance, nugget, range, direction, deformation or correlation. A part is a smooth
    surface, or follows a covariate. auto, the default under --transform auto, keeps those that improve predictions."""


class BinOptions(TypedDict, total=False):
    """Bins, for a variogram or --method wls"""

    lag_width: Annotated[float | None, Option("DISTANCE")]
    """The width of the variogram's bins. By default, a fifteenth of --max-lag."""
    max_lag: Annotated[float | None, Option("DISTANCE")]
    """Where the variogram ends. By default, at a third of the survey's diagonal."""
    estimator: Annotated[str | None, Option(default="classical", choices=("classical", "robust"))]
    """Outliers disturb the robust one less."""


class ModelOptions(FittingOptions, BinOptions, total=False):
    """Model"""

    model: Annotated[_Path, Option("FORMULA|FILE", default="auto", common=True)]
    """Such as 'nugget(0.05) + spherical'. It may be a saved .json model. What is given is held fixed. auto is a Matérn
    with a nugget, and a second structure if the data call for one."""
    prior: Annotated[_Named, Option("NAME=VALUES")]
    """For bayes, such as scale=100,200,400; also nugget, smoothness, variance. In Python, also {name: values}."""
    chains: Annotated[int | None, Option("N", default=4)]
    """For bayes with counts, cokriging or varying coefficients: the number of Markov chains."""
    iterations: Annotated[int | None, Option("N", default=2000)]
    """The draws kept from each of those chains."""
    bootstrap: Annotated[int | None, Option("N")]
    """Test anisotropy against this many simulated surveys, such as 99, in place of χ²."""


class SecondaryOptions(TypedDict, total=False):
    """Cokriging"""

    secondary: Annotated[_Named, Option("COLUMN[=LAYER]", role="named layers")]
    """Cokrige with this variable, of the same layer or another. In Python, also {column: layer}."""
    secondary_transform: Annotated[_Words, Option("NAME")]
    """Once for all secondary variables, or once for each. By default, as --transform."""
    secondary_trend: Annotated[_Words, Option(choices=_TRENDS)]
    """Once for all secondary variables, or once for each. By default, as --trend."""


class CokrigingOptions(SecondaryOptions, total=False):
    """Cokriging"""

    cross_model: Annotated[str | None, Option(default="full", choices=CROSS_MODELS)]
    """separable has one correlation function; shared has a common part and each variable's own; convolved gives each
    variable its own range and smoothness."""


class JointModelOptions(ModelOptions, CokrigingOptions, total=False):
    """Model"""


class NeighbourOptions(TypedDict, total=False):
    """How to predict"""

    neighbors: Annotated[str | int | None, Option("auto|all|N", default="auto")]
    """auto is fast and all but equal to all; a number takes that many nearest samples."""
    max_distance: Annotated[float | None, Option("DISTANCE")]
    """Ignore samples farther away than this."""


class QuantityOptions(TypedDict, total=False):
    """How to predict"""

    nugget_mode: Annotated[str | None, Option(default="include", choices=("include", "filter", "exact"))]
    """include: what a new measurement would read. filter: the noise-free signal. exact: honour the samples."""
    all_variables: Annotated[bool, Option(group="Cokriging")]
    """Add the results of each secondary variable; in a simulation, of each varying coefficient too."""


class SpanOptions(TypedDict, total=False):
    """Where to predict"""

    at_time: Annotated[_Spans, Option("WHEN")]
    """A time to predict, such as 2024-03-05. A month, a year or FROM/TO is that period's average, and FROM/TO/STEP a
    series, with a step such as 7d or 1month."""
    at_depth: Annotated[_Spans, Option("TOP-BOTTOM")]
    """A depth interval to predict the average of, such as 0-30. One number is a point, and 0/100/20 a series of
    intervals. With a unit, as in 0-0.3m, it is converted."""


class BandOptions(NeighbourOptions, QuantityOptions, SpanOptions, total=False):
    """How to predict"""

    change_from: Annotated[_When, Option("WHEN")]
    """Add change and change_std_error: the difference from this time or period."""
    exceed: Annotated[_Numbers, Option("T")]
    """Add prob_above_T, the probability of being above this threshold. Polygons also get area_above_T, in hectares."""
    quantile: Annotated[_Numbers, Option("Q")]
    """Add quantile_Q for this probability, such as 0.9."""
    coefficient_exceed: Annotated[_Numbers, Option("T")]
    """Add NAME_coefficient_prob_above_T for each varying coefficient, such as for a break-even response."""
    surfaces: Annotated[bool, Option(excludes=("blocks",))]
    """Add the model as it is at each place: local_variance, local_nugget, local_range, local_azimuth, local_ratio."""
    novelty: Annotated[bool, Option(excludes=("blocks",))]
    """Add novelty: above 1, a place's covariates are unlike any sample's."""


class PlaceOptions(TypedDict, total=False):
    """Where to predict"""

    template: Annotated[Any, Option("FILE", common=True, role="layer", excludes=("at",))]
    """A raster to match, or polygons to cover. In Python, also a Grid. By default, the map covers the samples."""
    cell_size: Annotated[float | None, Option("SIZE", common=True, excludes=("at",))]
    """The side of a cell, in the grid's units. Those are metres for data in degrees. By default, a round size."""
    extent: Annotated[Any, Option("BOX", excludes=("at",))]
    """xmin,ymin,xmax,ymax, in the CRS of a polygon template, or else of the samples."""
    mask: Annotated[Any, Option("POLYGONS|samples", role="layer", excludes=("at",))]
    """Predict only the cells that these polygons touch, or where this raster is neither nodata nor 0. 'samples'
    is the ground that the survey covers."""
    at: Annotated[Any, Option("POINTS", common=True, role="layer")]
    """Predict at these points, in place of a grid."""
    blocks: Annotated[Any, Option("POLYGONS", common=True, role="layer", excludes=("at",))]
    """Predict each polygon's average. It gets its own standard error."""


class SchemeOptions(NeighbourOptions, total=False):
    """Validation"""

    folds: Annotated[int | None, Option("K", common=True)]
    """Leave out a K-th of the samples at a time. By default, one sample is left out at a time."""
    group_by: Annotated[str | None, Option("COLUMN", common=True)]
    """Leave out a whole station, core or pass at a time. That is the default under --time, --depth and --tracks, and
    none turns it off. With --folds, the groups are dealt out to the folds."""
    block_size: Annotated[float | str | None, Option("SIZE|auto", common=True)]
    """Make the folds of square blocks this wide. That tests prediction across gaps."""
    holdout: Annotated[Any, Option("FILE", common=True, role="layer")]
    """Score on these other samples."""
    refit: Annotated[str | None, Option(default="auto", choices=_REFITS)]
    """Whether the model is fitted again without the samples left out. auto does for small surveys, where scores are
    otherwise too good."""


class RealizationOptions(QuantityOptions, SpanOptions, SeedOptions, RunOptions, total=False):
    """Simulation"""

    realizations: Annotated[int | None, Option("N", default=100, common=True)]
    """How many surfaces to draw."""


class PolygonSimulationOptions(RealizationOptions, total=False):
    """Simulation"""

    exceed: Annotated[_Numbers, Option("T", needs=("blocks",))]
    """Add the share of each polygon's area above this threshold, and its hectares with their interval."""
    quantile: Annotated[_Numbers, Option("Q", needs=("blocks",))]
    """Add this quantile, such as 0.9, of each polygon's results."""


class FitOptions(ReadOptions, JointModelOptions, RunOptions, total=False):
    pass


class FitValuesOptions(FitOptions, total=False):
    """Input"""

    sum_to: Annotated[float | None, Option("NUMBER")]
    """The values are parts of this whole, such as 100, and add up to it everywhere. Sand, silt and clay also get their
    USDA texture class."""


class PrintOptions(TypedDict, total=False):
    """Output"""

    title: Annotated[str | None, Option("TEXT")]
    """The heading of a printed map or a report."""
    levels: Annotated[_NumberList, Option("A,B")]
    """The limits between the classes of a printed map, of contours and of a legend. By default, round numbers."""


class PredictOptions(BandOptions, RunOptions, total=False):
    pass


class CrossValidateOptions(SchemeOptions, SeedOptions, RunOptions, total=False):
    pass


class KrigeOptions(
    FitValuesOptions,
    PlaceOptions,
    BandOptions,
    ScoredReportOptions,
    PrintOptions,
    LayerOutputOptions,
    ClusterOptions,
    total=False,
):
    """Where to predict"""

    support: Annotated[str | None, Option(default="point", choices=("point", "cell"), excludes=("at", "blocks"))]
    """Whether a cell holds the value at its centre, or its average."""
    output: _Output
    """A .tif or .nc map, a .pdf, .png or .svg to print, or a table. Tables are .gpkg, .shp, .geojson, .fgb, .parquet or
    .csv."""
    contours: Annotated[_Path, Option("LAYER", group="Output", excludes=("at", "blocks"))]
    """Also write the map as filled bands between its levels."""


class FitModelOptions(FitOptions, ScoredReportOptions, total=False):
    """Model"""

    profile: Annotated[_Words, Option(choices=("smoothness", "lambda"))]
    """Trace this parameter's profile likelihood."""
    output: _Output
    """A .json model file, for use as --model."""


class SimulateOptions(
    FitOptions, PlaceOptions, PolygonSimulationOptions, ReportOptions, LayerOutputOptions, total=False
):
    output: _Output
    """A .tif or .nc with a band each. With --at or --blocks, a table."""


class ValidateOptions(FitValuesOptions, SchemeOptions, ReportOptions, LayerOutputOptions, total=False):
    output: _Output
    """A point layer of the residuals."""


class CompareOptions(
    ReadOptions, FittingOptions, SecondaryOptions, SchemeOptions, RunOptions, OutputOptions, total=False
):
    """Model"""

    model: Annotated[Iterable[str | os.PathLike[str]] | None, Option("FORMULA|FILE", common=True)]
    """A model to rank; give several. By default, matern, exponential, spherical and gaussian."""
    cross_model: Annotated[_Words, Option(choices=CROSS_MODELS)]
    """With --secondary, a cross-model to rank; give several. With no --model either, all are ranked."""
    output: _Output
    """A .csv table."""


class VariogramOptions(FitOptions, OutputOptions, total=False):
    """Variogram"""

    kind: Annotated[str | None, Option(default="binned", choices=("binned", "cloud", "map"), common=True)]
    """By distance, every pair, or a map of lags."""
    direction: Annotated[_Numbers, Option("AZIMUTH", common=True, needs=("kind=binned",))]
    """A variogram for this direction. It is in degrees from north."""
    tolerance: Annotated[float | None, Option("DEGREES", default=22.5, needs=("kind=binned", "direction"))]
    """The angle either side of each direction."""
    envelope: Annotated[int | None, Option("N", common=True, needs=("kind=binned",))]
    """Add the band of N shuffles, such as 99. It holds 95% of variograms with no spatial structure."""
    output: _Output
    """A .csv table, or a picture."""
    plot: Annotated[_Path, Option("PICTURE", common=True, group="Output")]
    """Also draw it, as .png, .svg or .pdf."""


class DesignOptions(PlaneReadOptions, JointModelOptions, RunOptions, LayerOutputOptions, total=False):
    """Plan"""

    count: Annotated[int, Option("N", common=True)]
    """How many sites."""
    layout: Annotated[
        str | None,
        Option(
            "NAME",
            default="close-pairs",
            choices=("lattice", "random", "close-pairs", "infill", "stratified"),
            common=True,
            excludes=("samples",),
        ),
    ]
    """lattice, random, close-pairs, infill or stratified. Strata are of the ground, or of --covariate rasters."""
    extra: Annotated[int | None, Option("N", needs=("layout=close-pairs|infill",), excludes=("samples",))]
    """How many of the sites are close pairs or infill. By default, a fifth."""
    pair_distance: Annotated[float | None, Option("DISTANCE", needs=("layout=close-pairs",), excludes=("samples",))]
    """The most that a close pair lies apart. By default, a quarter of the spacing."""
    samples: Annotated[Any, Option("FILE", common=True)]
    """An earlier survey to improve. The sites chosen are those that most lower its mean kriging variance, and the
    options of input and model describe it."""
    output: _Output
    """A point layer."""


class CleanOptions(PlaneReadOptions, RunOptions, LayerOutputOptions, total=False):
    """Input"""

    bounds: Annotated[str | tuple[float | None, float | None] | None, Option("LOW,HIGH", common=True)]
    """Limits that the value cannot pass, such as 0,25. Either may be empty. Values beyond them are flagged."""
    output: _Output
    """A point layer or a table: every row, with its flag and the reason."""


class ZoningOptions(TypedDict, total=False):
    """Zones"""

    count: Annotated[int | None, Option("N", common=True, excludes=("limits",))]
    """How many zones. By default, the suggested count, or one for each rate."""
    limits: Annotated[_NumberList, Option("A,B", common=True)]
    """Cut one map at these values, such as 5.5,6.5."""
    min_area: Annotated[float | str | None, Option("AREA", default="1%", common=True)]
    """The smallest patch, such as 0.5ha, 2ac or 2%. A plain number is in square units of distance."""
    min_width: Annotated[float | None, Option("DISTANCE")]
    """The narrowest strip, such as the machine's width. By default, a third of the side of the smallest patch."""
    one_piece: Annotated[bool, Option(excludes=("limits",))]
    """Make each zone a single patch. By default, patches that are alike share a zone."""
    rates: Annotated[_NumberList, Option("A,B,C", common=True)]
    """A rate for each zone, from the lowest. That makes a prescription."""
    product: Annotated[str | None, Option("NAME", needs=("rates",))]
    """What is spread, such as lime."""
    rate_units: Annotated[str | None, Option("UNIT", needs=("rates",))]
    """Such as kg/ha, t/ha, l/ha, lb/ac or seeds/m2. The summary then gives the total to order."""
    boundary: Annotated[Any, Option("POLYGONS", common=True, role="layer")]
    """The field that the zones fill. By default, the ground that every map covers."""


class ZonesOptions(
    ZoningOptions, PlaneReadOptions, JointModelOptions, NeighbourOptions, RunOptions, LayerOutputOptions, total=False
):
    """Zones"""

    samples: Annotated[Any, Option("FILE", common=True)]
    """A survey, to tell if the zones really differ. Each zone gets its kriged mean and standard error, and the
    options of input and model describe the survey."""
    output: _Output
    """A polygon layer, such as a .gpkg or a .shp."""
    prescription: Annotated[_Path, Option("FILE", common=True, group="Output", needs=("rates",))]
    """The rates for a terminal. A .shp in WGS 84, or a .zip of ISOXML."""
    plot: Annotated[_Path, Option("PICTURE", group="Output")]
    """Also draw them, as .png, .svg or .pdf."""


class BatchOptions(RunOptions, ClusterOptions, total=False):
    """Run"""

    dry_run: Annotated[bool, Option(common=True)]
    """List the jobs, and write nothing."""
    overwrite: Annotated[bool, Option(common=True, role="run")]
    """Also replace files that the batch did not write. An input is never replaced."""


def setting(options: Mapping[str, Any], name: str) -> Any:
    """An option's value, or else its declared default."""
    return options[name] if is_set(options.get(name)) else _DEFAULTS[name]


def with_role(*roles: str) -> list[str]:
    """The names of the options that have one of these roles."""
    return list(dict.fromkeys(name for name, option in _DECLARED if option.role in roles))


def given(options: Mapping[str, Any], group: type[_Group]) -> _Group:
    """The options of one group that are set. None, False and an empty list all mean "as by default"."""
    return cast(
        _Group, {name: value for name, value in options.items() if name in group.__annotations__ and is_set(value)}
    )


def is_set(value: Any) -> bool:
    return value is not None and value is not False and not (isinstance(value, list | tuple) and not value)


def several(value: Any) -> list[Any]:
    """A repeatable option as a list."""
    if value is None:
        return []
    is_list = isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "ndim", 1) != 0
    return list(value) if is_list else [value]


def numbers_in(value: Any, name: str) -> tuple[float, ...]:
    """An option that is a list of numbers, or one text of them."""
    words = [word for item in several(value) for word in re.split(r"\s*[,;\s]\s*", str(item).strip())]
    try:
        numbers = tuple(map(float, words))
    except ValueError:
        numbers = (math.nan,)
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"{flag(name)} takes numbers, not {', '.join(words)!r}. Write them with decimal points.")
    return numbers


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


_GROUPS = [group for name, group in dict(vars()).items() if name.endswith("Options")]
_DECLARED = [(name, kind.__metadata__[0]) for group in _GROUPS for name, kind in group.__annotations__.items()]
_DEFAULTS = {name: option.default for name, option in _DECLARED if option.default is not None}


class WholeGround(str):
    """`--mask samples`, with the default grid grown to hold its margin: for maps that are made to be looked at.

    Scripts and batches keep the grid that they were released with.
    """


WHOLE_GROUND = WholeGround("samples")
