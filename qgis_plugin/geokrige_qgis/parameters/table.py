"""Every parameter, once, in the groups that tools share. Ids and the order of choices are public: never change them."""

from ..display.vector_styles import filled_contours
from ..job import ARGUMENT
from .destinations import Contours, Report
from .layers import LINES_OR_POLYGONS, POINTS, POLYGONS, Condition, Extent, Features, NamedRasters, RasterOrPolygons
from .values import (
    Bounds,
    BoxCoxPower,
    Choice,
    Crs,
    Field,
    File,
    Formula,
    Formulas,
    Measure,
    Measures,
    MoreFields,
    Number,
    Numbers,
    PrintLayout,
    SurveyedGround,
    Switch,
    Text,
    Title,
    Words,
)

LEFT_OUT = {
    "layer": "choose the layer itself",
    "x": "choose the coordinate columns when you add the table (Layer > Add Layer > Add Delimited Text Layer)",
    "y": "it is chosen together with x",
    "encoding": "set it in the layer's properties, under Source",
    "overwrite": "an output always replaces an older file of its name",
    "json": "the figures are outputs of the tool",
    "quiet": "progress and the summary go to the log",
}
"""The engine's options that no tool offers, and what a QGIS user does instead."""

_WHERE = Condition("WHERE", "Use only samples where", 'A QGIS expression, such as "depth" < 30 AND "crop" = \'maize\'.')
SAMPLES = (
    Features(
        "INPUT",
        "Samples",
        "The points where you measured. Thirty is a bare minimum; a hundred or more give a dependable model.",
        option=ARGUMENT,
        advanced=False,
        optional=False,
        geometry=(POINTS, POLYGONS),
        condition=_WHERE,
    ),
    Field(
        "FIELD",
        "Field with the measured values",
        "Such as pH or yield. Samples with no value are left out, and counted in the log.",
        option="value",
        advanced=False,
        optional=False,
    ),
)
TRACKS = (
    Field(
        "TRACKS",
        "Field with the time of each reading",
        "For a yield monitor or a sensor driven in passes. Doubtful readings are left out, and a lag is corrected. A "
        "separate field of dates is found by its name.",
    ),
    Switch(
        "TRACKS_IN_ROW_ORDER",
        "Readings were logged in passes, in the order of the features",
        "For such a survey when it has no times.",
        option="tracks",
        when_on="rows",
    ),
    Switch(
        "TRACKS_BY_POSITION",
        "Readings were logged in passes, and are in no order",
        "For such a survey when it has neither times nor its order. The passes are found from the positions.",
        option="tracks",
        when_on="positions",
    ),
)
AXIS = (
    Field("TIME", "Field with the date of each sample", "For a survey that was repeated. Dates, or numbers."),
    Switch(
        "TIME_IN_COLUMNS",
        "Each date has a field of its own",
        "For a table whose fields are named by dates. Choose any of them as the field with the measured values.",
        option="time",
        when_on="columns",
    ),
    Choice(
        "DATE_ORDER",
        "Order of day, month and year",
        "Needed only where dates in text, such as 01/02/2024, could be read in two ways.",
        choices={None: "detect it", "dmy": "day first", "mdy": "month first", "ymd": "year first"},
    ),
    Field(
        "DEPTH",
        "Fields with the depth of each sample",
        "One field for point depths. For horizons two: the top, and then the bottom.",
        several=True,
    ),
    Text(
        "DEPTH_UNITS", "Unit of depth", "mm, cm, dm, m, in or ft. Depths that are written with another are converted."
    ),
)
SPANS = (
    Words(
        "AT_TIME",
        "Times to predict",
        "With semicolons between. A date such as 2024-03-05; a month, a year or FROM/TO for that period's average; or "
        "a series such as 2024-03-01/2024-06-30/7d. By default the survey's own dates.",
    ),
    Measures(
        "AT_DEPTH", "Depths to predict", "Intervals to average over, with semicolons between, as in “0-30; 30-60”."
    ),
)
CHANGE_FROM = Text("CHANGE_FROM", "Add the change since", "A date or a period. It gets its own standard error.")
READING = (
    _WHERE,
    *TRACKS,
    Features(
        "LOCATIONS",
        "Places of the samples",
        "For samples in a table with no geometry, such as readings by well. The two are joined on the field that they "
        "share.",
    ),
    Text(
        "LOCATIONS_KEY",
        "Field that joins samples and places",
        "Needed only where they share several fields, or none. For two names, type both, as in “well=site_id”.",
    ),
    Text(
        "VALUE_UNITS",
        "Unit of the results",
        "Such as mg/kg. Values whose field name, text or field of units gives another are converted.",
    ),
    Words(
        "NODATA",
        "Codes that mean missing",
        "With semicolons between, as in “-9999; lost”. The word none says that -9999 is a real value.",
    ),
    Choice(
        "CENSORED",
        "Values below a detection limit",
        "What becomes of laboratory results such as <0.5 or ND<5.",
        choices={
            None: "stop, and say where they are",
            "half": "use half the limit",
            "limit": "use the limit",
            "drop": "leave them out",
            "model": "use only that they lie beyond the limit",
        },
    ),
    Choice(
        "DECIMAL",
        "Decimal mark in text fields",
        "Needed only where text such as 1,250 could be read in two ways.",
        choices={None: "detect it", ".": "point", ",": "comma"},
    ),
    Field(
        "ERROR_VARIANCE", "Field with each sample's error variance", "If known. Less precise samples count for less."
    ),
    Choice(
        "SAMPLE_SUPPORT",
        "What a polygon's value stands for",
        "A composite sample or a plot's yield is an average. Samples that are points stay points.",
        choices={"point": "its centroid", "area": "its average"},
    ),
    Crs("CRS", "True CRS of the samples", "Only where the layer's CRS is missing or wrong. Nothing is converted."),
    Switch(
        "PLAIN_COORDINATES",
        "Coordinates are plain distances, with no CRS",
        "For a local grid, such as metres from the corner of a plot.",
        option="crs",
        when_on="none",
    ),
    Switch("SWAP_XY", "Exchange x and y", "For samples with latitude where longitude should be."),
    Crs(
        "WORKING_CRS",
        "CRS to measure distances in",
        "By default the samples' own; for degrees or Web Mercator, a local one in metres.",
    ),
)
GRID = (
    RasterOrPolygons(
        "TEMPLATE",
        "Boundary to cover, or raster to match",
        "Polygons are covered with cells. A raster is matched cell for cell, nodata included. With neither, the map "
        "covers the samples.",
        advanced=False,
    ),
    Number(
        "CELL_SIZE",
        "Cell size",
        "In the map's units; in metres for layers in degrees. By default a round size. Not with a raster to match.",
        advanced=False,
        least=0,
    ),
    Features(
        "MASK", "Predict only inside these polygons", "Cells that they do not touch stay empty.", geometry=POLYGONS
    ),
    Extent("EXTENT", "Extent of the map", "The rectangle to cover. Not with a raster to match."),
    SurveyedGround(
        "MASK_TO_SAMPLES",
        "Without a boundary, keep to the surveyed ground",
        "Cells far from every sample stay empty. The outline follows the samples, in several parts if need be.",
        option="mask",
        when_on="samples",
        ticked=True,
    ),
)
SUPPORT = Choice(
    "SUPPORT",
    "What a cell holds",
    "An average over a cell is known better than the value at one spot, so its standard error is smaller.",
    choices={"point": "the value at its centre", "cell": "its average"},
)
TREND = (
    Choice(
        "TRANSFORM",
        "Transform",
        "The automatic choice suits skewed values and zeros. Results stay in your units.",
        choices={
            "none": "use the values as they are",
            "log": "for skewed, positive values",
            "sqrt": "for mildly skewed values",
            "boxcox": "the likeliest power",
            "auto": "whichever predicts best; none if you name a model, a method or a mean",
        },
        default=4,
    ),
    Bounds(
        "BOUNDS",
        "Limits that the value cannot pass",
        "As “0; 100” or “0;”, or none. By default zero, if no value is negative.",
    ),
    Choice(
        "NOISE",
        "Wild readings",
        "A reading far from all its neighbours may be a small hot spot, or an error.",
        choices={
            None: "as the transform: auto with auto, otherwise gaussian",
            "auto": "believe them, as small patches; along passes, weight them down",
            "gaussian": "take them for ordinary noise",
            "robust": "always weight them down",
        },
    ),
    BoxCoxPower(
        "BOXCOX_LAMBDA",
        "Fixed power for boxcox",
        "From 0 to 2. By default it is estimated.",
        option="transform",
        least=0,
    ),
    Choice(
        "TREND",
        "Trend across the area",
        "For values that rise or fall steadily from one side to the other.",
        choices={"constant": "no trend", "linear": "a slope", "quadratic": "a dome or a bowl"},
    ),
    NamedRasters(
        "COVARIATE_RASTERS",
        "Rasters that help explain the values",
        "Such as elevation or a conductivity survey, or a stack of many. They must cover the places to predict.",
        option="covariate",
    ),
    NamedRasters("FACTOR_RASTERS", "Rasters of classes", "The same, for classes such as soil type.", option="factor"),
    Choice(
        "COVARIATE_EFFECT",
        "How covariates act",
        "Flexible effects are shrunk and may be curved, so useless rasters cost little.",
        choices={
            None: "auto, or linear when a model, a method, a mean or a transform is chosen",
            "auto": "flexible where the model allows",
            "linear": "unshrunk straight lines",
            "flexible": "shrunk, and perhaps curved",
        },
    ),
    Number("MEAN", "Known mean", "For simple kriging; rarely needed. On the transformed scale, if there is one."),
)
TREND_FIELDS = (
    Field(
        "COVARIATE",
        "Fields that help explain the values",
        "Numbers, such as elevation. A layer to predict for must have fields of the same names.",
        several=True,
    ),
    Field("FACTOR", "Fields of classes", "The same, for classes such as soil type or crop.", several=True),
)
_WHICH_MODEL = (
    Choice(
        "MODEL_SHAPE",
        "Shape of the model",
        "The model, or variogram, says how fast samples grow unlike with distance. Its numbers are estimated from "
        "your samples. Choose a shape only to match other work.",
        option="model",
        choices={
            "auto": "chosen from the data",
            "matern": "from rough to smooth",
            "exponential": "rough",
            "spherical": "rough, with a definite range",
            "gaussian": "very smooth",
            "circular": "much like spherical",
            "powered_exponential": "from exponential to gaussian",
            "wave": "repeating patches",
            "linear": "differences grow without limit",
            "power": "the same, along a curve",
        },
    ),
    Formula(
        "MODEL",
        "Model formula",
        "In place of a shape, such as nugget(0.05) + spherical(scale=300). Numbers that you give are held fixed. The "
        "nugget is the variance between samples from one spot; the scale is a distance.",
    ),
    File(
        "MODEL_FILE",
        "Saved model",
        "From “Fit a model”, in place of a shape or a formula. It brings its own trend and transform.",
        option="model",
        filter="Model files (*.json)",
    ),
)
FITTING = (
    Choice(
        "ANISOTROPY",
        "Pattern stretched in one direction",
        "Such as along a valley or the crop rows. This is called anisotropy.",
        choices={"auto": "if the data show it", "on": "yes", "off": "no"},
    ),
    Features(
        "BARRIERS",
        "Barriers, such as faults or dams",
        "Lines or polygons that the pattern does not cross, but may go around. Nothing is predicted inside a polygon.",
        geometry=LINES_OR_POLYGONS,
    ),
    Features(
        "BARRIERS_OUTSIDE",
        "Shore: all outside these polygons is a barrier",
        "Such as a lake, so that samples on one side of a peninsula say little about the other.",
        geometry=POLYGONS,
    ),
    Choice(
        "APPROXIMATION",
        "Approximation",
        "How the equations are solved. The first suits nearly every survey.",
        choices={
            "auto": "as suits the survey",
            "exact": "none; slow for thousands of samples",
            "vecchia": "by neighbours",
            "low-rank": "on knots; for a broad pattern under much noise",
            "markov": "on a mesh, as with barriers",
        },
    ),
    Words(
        "VARYING_COEFFICIENT",
        "Fields whose effect changes across the area",
        "Such as the nitrogen rate of a trial, with semicolons between several. Each adds a map of its effect.",
    ),
    Words(
        "VARY",
        "What changes across the field",
        "By default, whatever improves the predictions. Type none, or any of variance, nugget, range, direction, "
        "deformation and correlation, with semicolons between. One can follow a field or raster: “variance=slope”.",
    ),
    Choice(
        "METHOD",
        "Fitting method",
        "How the model's numbers are estimated. The first suits nearly every survey.",
        choices={
            "reml": "restricted maximum likelihood",
            "ml": "maximum likelihood",
            "wls": "least squares on the variogram, the classical way",
            "bayes": "allow for uncertainty in the model; for small surveys",
        },
    ),
    Choice(
        "FAMILY",
        "Kind of values",
        "Counts give a map of the rate, and yes-or-no results a map of the prevalence.",
        choices={
            "gaussian": "measurements",
            "poisson": "counts",
            "binomial": "positives among those tested",
            "categorical": "classes, such as soil types",
        },
    ),
    Field("EXPOSURE", "Field with each count's time, area or population", "For counts that are not all of one size."),
    Field("TRIALS", "Field with the number tested", "For positives. Without it, each row is one test, 0 or 1."),
    Field(
        "RANDOM_EFFECT",
        "Fields of groups that shift the measurements",
        "Such as the sampling day, the operator or the laboratory batch. Their shifts are left out of the map.",
        several=True,
    ),
)
BINS = (
    Number(
        "LAG_WIDTH",
        "Width of the variogram's distance classes",
        "By default a fifteenth of the longest distance.",
        least=0,
    ),
    Number("MAX_LAG", "Longest distance in the variogram", "By default a third of the survey's diagonal.", least=0),
    Choice(
        "ESTIMATOR",
        "Variogram estimator",
        "Like the two settings above, it affects a model only when that is fitted by least squares.",
        choices={"classical": "the usual one", "robust": "less disturbed by outliers"},
    ),
)
MODEL = (
    *_WHICH_MODEL,
    *FITTING,
    Number(
        "BOOTSTRAP",
        "Simulations for the test of a stretched pattern",
        "Such as 99. Slower, but more exact for a small survey.",
        whole=True,
        least=0,
    ),
    *BINS,
    Formulas(
        "PRIOR",
        "Priors for the method bayes",
        "With semicolons between, as in “scale=100,200,400; smoothness=0.5,1.5”. With counts, related fields or "
        "varying coefficients, give the two ends of a 95% interval.",
    ),
    Number(
        "CHAINS",
        "Chains, for the method bayes",
        "With counts, related fields or varying coefficients. By default 4.",
        whole=True,
        least=2,
    ),
    Number(
        "ITERATIONS",
        "Iterations kept from each chain",
        "By default 2000. Raise it if the log asks.",
        whole=True,
        least=100,
    ),
)
NEIGHBOURS = (
    Text(
        "NEIGHBORS",
        "Samples used for each prediction",
        "Type auto, all, or a number of nearest samples. The default, auto, is fast and all but equal to all.",
    ),
    Number(
        "MAX_DISTANCE", "Ignore samples farther than", "Places with no sample this near get no prediction.", least=0
    ),
)
BANDS = (
    Numbers(
        "EXCEED",
        "Add the probability of being above",
        "Thresholds, such as 5.5; 6.5. Each adds a band or a field, from 0 to 1.",
    ),
    Numbers("QUANTILE", "Add quantiles", "Such as 0.05; 0.95, which enclose the value with 90% probability."),
    Numbers(
        "COEFFICIENT_EXCEED",
        "Add the probability that the response is above",
        "Thresholds for a varying coefficient, such as the yield that one more unit of fertiliser must bring to pay.",
    ),
    Switch(
        "SURFACES",
        "Add the model as it is at each place",
        "Five bands or fields: its variance, nugget, range, direction and ratio. Not for polygons.",
    ),
    Switch(
        "NOVELTY",
        "Add where the covariates are unlike any sample's",
        "One band or field, which is above 1 there. Not for polygons.",
    ),
    Choice(
        "NUGGET_MODE",
        "Noise in the samples",
        "Two samples from one spot differ a little. This says whether the standard error counts that noise.",
        choices={
            "include": "predict a new measurement",
            "filter": "predict the value without noise",
            "exact": "pass through the samples",
        },
    ),
)
REFIT = Choice(
    "REFIT",
    "Fit the model again for validation",
    "A model that has seen the samples left out scores too well, above all in a small survey. Fitting it again "
    "without them takes about ten times as long as one fit.",
    choices={"auto": "for small surveys", "always": "however long it takes", "never": "keep the one model"},
)
GROUP_BY = Field(
    "GROUP_BY",
    "Field of groups to leave out whole in validation",
    "Such as the station or the core. Samples of one group are alike, so leaving out one at a time flatters the map. "
    "A survey logged in passes is tested by whole passes unless you choose a field.",
)
SCHEME = (
    GROUP_BY,
    Number(
        "FOLDS",
        "Number of folds to leave out in turn",
        "By default one sample is left out at a time.",
        whole=True,
        least=2,
    ),
    Measure(
        "BLOCK_SIZE",
        "Leave out square blocks this wide",
        "A distance, or auto. It tests prediction across gaps, which is fairer to dense data such as yield maps.",
    ),
    Features("HOLDOUT", "Score on these other samples", "Independent samples, with a field of the same name."),
    REFIT,
)
THREADS = Number("THREADS", "Processor cores to use", "By default all. The result is the same.", whole=True, least=1)
RUN = (
    Number("SEED", "Random seed", "The same seed gives the same result. By default 0.", whole=True, least=0),
    THREADS,
)
SCHEDULER = Text(
    "SCHEDULER",
    "Address of a Dask cluster",
    "Such as tcp://HOST:8786. Its workers must see the same files, and the engine needs Dask.",
)
OUTPUT_CRS = Crs("OUTPUT_CRS", "CRS of the resulting layer", "By default that of the layer which it is made from.")
SEVERAL = (
    MoreFields(
        "MORE_FIELDS", "Further fields", "Each gets a model and results of its own.", option="value", several=True
    ),
    Number(
        "SUM_TO",
        "The fields are parts of this whole",
        "Such as 100. They then add up to it everywhere.",
        least=0,
    ),
)
TITLE = Title("TITLE", "Title", "Of the report and the print layout.")
LEVELS = Numbers("LEVELS", "Limits between the legend's classes", "With semicolons between. By default, round numbers.")
PRINT_LAYOUT = PrintLayout(
    "PRINT_LAYOUT",
    "Make a print layout",
    "With title, legend and scale bar. It opens as the map loads.",
    option="output",
)
CONTOURS = Contours(
    "CONTOURS",
    "Contours",
    "The map as filled bands, each with its limits and its hectares.",
    optional=True,
    on_request=True,
    style=filled_contours,
    layer_name="Contours of {value}",
    geometry=POLYGONS,
)
REPORT = Report(
    "REPORT",
    "Report",
    "Pages to print, then the model and how well it predicts samples that were left out. It opens from the Results "
    "Viewer.",
    optional=True,
    layer_name="Report on {value}",
    filter="HTML files (*.html)",
)
