"""The tools that simulate. Their ids are public."""

from dataclasses import replace

from ..display import raster_styles
from ..parameters import cokriging, table
from ..parameters.destinations import FeatureOutput, RasterOutput
from ..parameters.layers import POLYGONS, Features
from ..parameters.values import Number, Numbers, Switch
from . import figures
from .description import SIMULATION, Tool

_COUNT = Number("REALIZATIONS", "Number of simulations", "By default 100.", advanced=False, whole=True, least=1)
_NUGGET_MODE = next(band for band in table.BANDS if band.id == "NUGGET_MODE")
# A simulation may have no samples, and a polygon's share is of the whole polygon.
_GRID = [replace(parameter, ticked=False) if isinstance(parameter, Switch) else parameter for parameter in table.GRID]
_LAST = (*table.TREND, *table.MODEL, *cokriging.SECONDARY, *table.AXIS, *table.SPANS, *table.READING, *table.RUN)
_IDEA = (
    "A kriged map is smoother than the truth. A simulation is one map that the truth could be: it agrees with the "
    "samples, and is as patchy as they are."
)

TOOLS = (
    Tool(
        "simulate",
        "Simulate to raster",
        "simulate",
        f"Draws many equally likely maps.\n\n{_IDEA}\n\n"
        "With no samples, it invents maps from a “Model formula” that gives every number.",
        (
            *(replace(sample, optional=True) for sample in table.SAMPLES),
            _COUNT,
            *_GRID,
            _NUGGET_MODE,
            cokriging.ALL_VARIABLES,
            *_LAST,
            RasterOutput(
                "OUTPUT",
                "Simulations",
                "A GeoTIFF with a band for each. The first is shown.",
                style=raster_styles.shown_band,
                layer_name="Simulated {value}",
            ),
        ),
        figures.FIT,
        group=SIMULATION,
        topic="uncertainty",
        main="INPUT FIELD REALIZATIONS TEMPLATE CELL_SIZE OUTPUT",
        advanced="MASK MASK_TO_SAMPLES EXTENT MEAN TRANSFORM BOUNDS TREND COVARIATE_RASTERS MODEL_SHAPE MODEL "
        "MODEL_FILE WHERE NODATA CENSORED SEED",
    ),
    Tool(
        "simulate_polygons",
        "Simulate polygon shares and maxima",
        "simulate",
        "Tells how much of each polygon is above a threshold, how high its peak is and where, and how sure each "
        f"is.\n\n{_IDEA}",
        (
            *table.SAMPLES,
            Features(
                "POLYGONS",
                "Polygons",
                "Such as paddocks.",
                option="blocks",
                advanced=False,
                optional=False,
                geometry=POLYGONS,
            ),
            Numbers(
                "EXCEED", "Thresholds", "Such as 150; 200. Each adds the share of the area above it.", advanced=False
            ),
            Numbers("QUANTILE", "Add quantiles", "Of every result. Such as 0.05; 0.95."),
            _COUNT,
            *_GRID,
            _NUGGET_MODE,
            *_LAST,
            table.OUTPUT_CRS,
            FeatureOutput(
                "OUTPUT",
                "Summaries",
                "The polygons, with mean, share_above, area_above, maximum and their errors.",
                layer_name="Simulated {value} by polygon",
                geometry=POLYGONS,
            ),
            table.REPORT,
        ),
        figures.FIT,
        group=SIMULATION,
        topic="uncertainty",
        main="INPUT FIELD POLYGONS EXCEED REALIZATIONS OUTPUT REPORT",
        advanced="QUANTILE CELL_SIZE NUGGET_MODE TRANSFORM BOUNDS TREND COVARIATE_RASTERS MODEL_SHAPE MODEL "
        "MODEL_FILE WHERE NODATA CENSORED SEED",
    ),
    Tool(
        "simulate_points",
        "Simulate at points",
        "simulate",
        f"Draws many equally likely sets of values at your points.\n\n{_IDEA}",
        (
            *table.SAMPLES,
            Features(
                "POINTS",
                "Points to simulate at",
                "They may be in any CRS.",
                option="at",
                advanced=False,
                optional=False,
            ),
            _COUNT,
            _NUGGET_MODE,
            *table.TREND_FIELDS,
            cokriging.ALL_VARIABLES,
            *_LAST,
            table.OUTPUT_CRS,
            FeatureOutput(
                "OUTPUT", "Simulations", "The points, with a field for each.", layer_name="Simulated {value} at points"
            ),
        ),
        figures.FIT,
        group=SIMULATION,
        topic="uncertainty",
        main="INPUT FIELD POINTS REALIZATIONS OUTPUT",
        advanced="NUGGET_MODE COVARIATE TRANSFORM BOUNDS TREND COVARIATE_RASTERS MODEL_SHAPE MODEL MODEL_FILE "
        "WHERE NODATA CENSORED SEED",
    ),
)
