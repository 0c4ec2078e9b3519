"""The tools: each is one command of the engine, with the parameters that it offers. Their ids are public."""

from ..display import raster_styles, vector_styles
from ..parameters import cokriging, table
from ..parameters.destinations import FeatureOutput, FileOutput, RasterOutput
from ..parameters.layers import POLYGONS, Features
from ..parameters.values import Words
from . import figures
from .description import CHECKS, PLACES, Tool

_MODEL = (*table.TREND, *table.TREND_FIELDS, *table.MODEL, *cokriging.SECONDARY)
_PREDICTING = (
    cokriging.ALL_VARIABLES,
    *table.SPANS,
    table.CHANGE_FROM,
    *table.BANDS,
    *table.NEIGHBOURS,
    table.TITLE,
    table.LEVELS,
)
_LAST = (*table.AXIS, *table.READING, *table.RUN)
_FIGURES = (*figures.FIT, *figures.SCORES)
STANDARD_ERROR = (
    "The standard error says how far to trust a prediction: about 19 times in 20, the truth lies within two standard "
    "errors of it."
)

KRIGE = Tool(
    "krige",
    "Map from point samples",
    "krige",
    "Makes a map from point samples, and a second map of how sure it is.\n\n"
    "Choose the samples and the field, and press Run. The tool learns from your samples how alike nearby places "
    "are, and weighs the samples around each cell accordingly. There is no variogram to fit by hand.\n\n"
    f"{STANDARD_ERROR} It grows away from the samples, so it also shows where to sample next.",
    (
        *table.SAMPLES,
        *table.SEVERAL,
        *table.GRID,
        table.SUPPORT,
        # No fields in the trend: a grid has none.
        *table.TREND,
        *table.MODEL,
        *cokriging.SECONDARY,
        *_PREDICTING,
        *_LAST,
        table.SCHEDULER,
        table.REFIT,
        table.GROUP_BY,
        table.PRINT_LAYOUT,
        RasterOutput(
            "OUTPUT",
            "Map",
            "A GeoTIFF. Band 1 is the prediction and band 2 its standard error. Every band loads as a layer.",
            style=raster_styles.every_band,
            layer_name="Predicted {value}",
        ),
        table.CONTOURS,
        table.REPORT,
    ),
    _FIGURES,
    main="INPUT FIELD TEMPLATE CELL_SIZE PRINT_LAYOUT OUTPUT CONTOURS REPORT",
    advanced="MASK_TO_SAMPLES MASK EXTENT EXCEED LEVELS VALUE_UNITS TRANSFORM BARRIERS BARRIERS_OUTSIDE MODEL "
    "MODEL_FILE WHERE NODATA CENSORED PLAIN_COORDINATES",
)
TOOLS = (
    KRIGE,
    Tool(
        "krige_polygons",
        "Predict polygon averages",
        "krige",
        "Estimates the average over each field, zone or plot from point samples.\n\n"
        "Unlike a plain mean of the samples inside, it allows for clustered samples, learns from those just outside, "
        f"and works for a polygon that has none.\n\n{STANDARD_ERROR}",
        (
            *table.SAMPLES,
            Features(
                "POLYGONS",
                "Polygons to average over",
                "Such as paddocks or management zones.",
                option="blocks",
                advanced=False,
                optional=False,
                geometry=POLYGONS,
            ),
            *table.SEVERAL,
            *_MODEL,
            *_PREDICTING,
            *_LAST,
            table.REFIT,
            table.GROUP_BY,
            table.OUTPUT_CRS,
            FeatureOutput(
                "OUTPUT",
                "Averages",
                "The polygons, with prediction, std_error, area and total; and tonnes, where the units are known.",
                style=vector_styles.graduated_prediction,
                layer_name="Average {value}",
                geometry=POLYGONS,
            ),
            table.REPORT,
        ),
        _FIGURES,
        group=PLACES,
        main="INPUT FIELD MORE_FIELDS POLYGONS EXCEED OUTPUT REPORT",
        advanced="VALUE_UNITS QUANTILE TRANSFORM BOUNDS COVARIATE COVARIATE_RASTERS SECONDARY MODEL_SHAPE MODEL "
        "MODEL_FILE TRACKS WHERE NODATA CENSORED PLAIN_COORDINATES",
    ),
    Tool(
        "krige_points",
        "Predict at points",
        "krige",
        f"Predicts the value at places where you did not measure, such as wells or trial plots.\n\n{STANDARD_ERROR}",
        (
            *table.SAMPLES,
            Features(
                "POINTS", "Points to predict at", "They may be in any CRS.", option="at", advanced=False, optional=False
            ),
            *table.SEVERAL,
            *_MODEL,
            *_PREDICTING,
            *_LAST,
            table.REFIT,
            table.GROUP_BY,
            table.OUTPUT_CRS,
            FeatureOutput(
                "OUTPUT",
                "Predictions",
                "The points, with the fields prediction and std_error.",
                style=vector_styles.graduated_prediction,
                layer_name="Predicted {value} at points",
            ),
            table.REPORT,
        ),
        _FIGURES,
        group=PLACES,
        main="INPUT FIELD MORE_FIELDS POINTS EXCEED OUTPUT REPORT",
        advanced="QUANTILE TRANSFORM BOUNDS TREND COVARIATE COVARIATE_RASTERS SECONDARY MODEL_SHAPE MODEL "
        "MODEL_FILE TRACKS WHERE NODATA CENSORED PLAIN_COORDINATES",
    ),
    Tool(
        "fit_model",
        "Fit a model",
        "fit",
        "Describes how your values vary from place to place, and saves that as a model.\n\n"
        "The range is how far apart places can be and still be alike. The nugget is how much two samples from one "
        "spot differ, and the sill how much distant ones do.\n\n"
        "The kriging tools fit a model themselves. Use this one to look at the model first, or to make several maps "
        "from one model.",
        (
            *table.SAMPLES,
            *_MODEL,
            Words(
                "PROFILE",
                "Trace the likelihood of",
                "smoothness, lambda, or both with a semicolon between. The report draws it.",
            ),
            *_LAST,
            table.REFIT,
            table.GROUP_BY,
            FileOutput(
                "OUTPUT",
                "Model file",
                "Give it to another tool as its “Saved model”.",
                optional=True,
                filter="Model files (*.json)",
            ),
            table.REPORT,
        ),
        _FIGURES,
        group=CHECKS,
        topic="models",
        main="INPUT FIELD MODEL_SHAPE TRANSFORM TREND OUTPUT REPORT",
        advanced="MODEL METHOD ANISOTROPY COVARIATE FACTOR COVARIATE_RASTERS RANDOM_EFFECT SECONDARY FAMILY "
        "EXPOSURE TRIALS TRACKS WHERE NODATA CENSORED",
    ),
    Tool(
        "validate",
        "Validate a model",
        "validate",
        "Tells how accurate a map from these samples is, and flags samples that look wrong.\n\n"
        "Each sample is left out in turn and predicted from the rest. RMSE is the typical error, in your units; the "
        "lower the better. Coverage should be near 95%: much less means that the standard errors are too small.",
        (
            *table.SAMPLES,
            *table.SEVERAL,
            *table.SCHEME,
            *_MODEL,
            *table.NEIGHBOURS,
            *_LAST,
            table.OUTPUT_CRS,
            FeatureOutput(
                "OUTPUT",
                "Residuals",
                "The samples, with observed, prediction, std_error, residual, z_score and outlier. Red ones measured "
                "more than predicted, blue ones less.",
                optional=True,
                style=vector_styles.graduated_z_score,
                layer_name="Residuals of {value}",
            ),
            table.REPORT,
        ),
        _FIGURES,
        group=CHECKS,
        topic="checking",
        main="INPUT FIELD MORE_FIELDS FAMILY GROUP_BY OUTPUT REPORT",
        advanced="FOLDS BLOCK_SIZE HOLDOUT REFIT TRANSFORM TREND COVARIATE_RASTERS SECONDARY MODEL_SHAPE MODEL "
        "MODEL_FILE TRACKS WHERE NODATA CENSORED",
    ),
)
