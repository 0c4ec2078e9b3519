"""A tool for each kind of survey. Each is the tool for point samples, seen another way. Their ids are public."""

from dataclasses import replace

from qgis.core import QgsProcessing

from ..display import raster_styles, vector_styles
from ..parameters.layers import POLYGONS
from ..parameters.values import Field, Number
from . import kriging
from .kriging import KRIGE, STANDARD_ERROR

_PLACE = "TEMPLATE CELL_SIZE"
_ALSO_A_TABLE = {"geometry": QgsProcessing.SourceType.TypeVector}
_USUAL = "MASK EXCEED LEVELS TRANSFORM BOUNDS WHERE NODATA"
_TO_PRINT = f"{_PLACE} PRINT_LAYOUT OUTPUT CONTOURS REPORT"
_FIELDS = {"several": True, "label": "Fields with the measured values"}

KRIGE_POLYGONS = next(tool for tool in kriging.TOOLS if tool.id == "krige_polygons")

TOOLS = (
    replace(
        KRIGE,
        id="krige_tracks",
        title="Map from a harvester or sensor",
        help="Makes a map from readings that a machine logged as it drove, such as yield or conductivity.\n\n"
        "Choose the field with the time of each reading. The tool finds the passes, leaves out their ends, stops and "
        "overlaps, corrects the lag, and keeps the stripes of single passes out of the map. “Flag doubtful readings” "
        f"shows what is left out.\n\n{STANDARD_ERROR}",
        parameters=KRIGE.changing(INPUT={"label": "Readings", "help": "The points as the machine logged them."}),
        topic="tracks",
        main=f"INPUT FIELD TRACKS {_PLACE} PRINT_LAYOUT OUTPUT REPORT",
        advanced=f"TRACKS_IN_ROW_ORDER TRACKS_BY_POSITION MASK_TO_SAMPLES {_USUAL} VALUE_UNITS SUPPORT "
        "NUGGET_MODE COVARIATE_RASTERS MODEL_FILE",
        needs="TRACKS TRACKS_IN_ROW_ORDER TRACKS_BY_POSITION",
    ),
    replace(
        KRIGE,
        id="cokrige",
        title="Map with a second variable",
        help="Improves a map of a costly measurement with a cheap one that you have at more places.\n\n"
        "The cheap one may be another field of the samples, another layer of points such as a sensor survey, or a "
        "raster such as elevation. Points are cokriged, and the report says how much that gained.\n\n"
        f"{STANDARD_ERROR}",
        parameters=KRIGE.changing(
            SECONDARY={"label": "Second variable: other fields of the samples"},
            SECONDARY_LAYER={"label": "Or another layer of points"},
            SECONDARY_FIELDS={"label": "That layer's fields"},
            COVARIATE_RASTERS={"label": "Or rasters"},
        ),
        topic="cokriging",
        main="INPUT FIELD SECONDARY SECONDARY_LAYER SECONDARY_FIELDS COVARIATE_RASTERS OUTPUT REPORT",
        advanced=f"{_PLACE} MASK_TO_SAMPLES PRINT_LAYOUT {_USUAL} CENSORED FACTOR_RASTERS CROSS_MODEL ALL_VARIABLES",
        needs="SECONDARY SECONDARY_LAYER COVARIATE_RASTERS FACTOR_RASTERS",
    ),
    replace(
        KRIGE,
        id="krige_areas",
        title="Map from polygon data",
        help="Makes a smooth map from values that are averages over polygons, such as composite samples or the yields "
        "of plots.\n\n"
        "A large polygon is taken for the average that it is, and not for one point at its centre. A cell's standard "
        f"error includes the variation that the averages hide.\n\n{STANDARD_ERROR}",
        parameters=KRIGE.changing(
            INPUT={"label": "Polygons with values", "help": "They may overlap, or leave gaps.", "geometry": POLYGONS},
            FIELD={"help": "Each polygon's average, and not its total."},
        ),
        topic="areas",
        main=f"INPUT FIELD {_TO_PRINT}",
        advanced="MASK_TO_SAMPLES MASK EXCEED LEVELS TREND COVARIATE_RASTERS SECONDARY_LAYER SECONDARY_FIELDS "
        "ERROR_VARIANCE "
        "MODEL_SHAPE MODEL MODEL_FILE WHERE NODATA",
        presets={"sample_support": "area"},
    ),
    replace(
        KRIGE,
        id="krige_trial",
        title="Map a trial's response",
        help="Maps how much one more unit of an input, such as nitrogen or seed, gains at each place.\n\n"
        "Choose the field that was measured and the field of the rate that was applied. With the gain that a unit "
        "must bring to pay for itself, you also get the probability that it does. The map of the yield itself loads "
        f"unticked.\n\n{STANDARD_ERROR}",
        parameters=KRIGE.changing(
            Field(
                "VARYING_COEFFICIENT",
                "Field with the applied rate",
                "Such as kg of nitrogen a hectare. Several inputs each get a map.",
                several=True,
            ),
            OUTPUT={"style": raster_styles.response_in_view},
        ),
        topic="trials",
        main=f"INPUT FIELD VARYING_COEFFICIENT COEFFICIENT_EXCEED {_PLACE} OUTPUT REPORT",
        advanced="MASK_TO_SAMPLES MASK EXTENT TRACKS TRACKS_IN_ROW_ORDER TRACKS_BY_POSITION TREND "
        "COVARIATE_RASTERS RANDOM_EFFECT "
        "MODEL_SHAPE MODEL_FILE WHERE NODATA",
        needs="VARYING_COEFFICIENT",
    ),
    replace(
        KRIGE,
        id="krige_time",
        title="Map a repeated survey",
        help="Maps places that were sampled on several dates, such as wells, at any date or as a period's average.\n\n"
        "Each map draws on the dates around it. Under Advanced, “Add the change since” also gives the change, "
        f"with its own standard error.\n\n{STANDARD_ERROR}",
        topic="time",
        main="INPUT LOCATIONS FIELD TIME AT_TIME TEMPLATE OUTPUT REPORT",
        advanced="CHANGE_FROM LOCATIONS_KEY TIME_IN_COLUMNS DATE_ORDER VALUE_UNITS CELL_SIZE MASK_TO_SAMPLES "
        "PRINT_LAYOUT EXCEED TRANSFORM WHERE NODATA CENSORED COVARIATE_RASTERS MODEL_FILE",
        parameters=KRIGE.changing(INPUT=_ALSO_A_TABLE),
        needs="TIME TIME_IN_COLUMNS",
    ),
    replace(
        KRIGE,
        id="krige_depth",
        title="Map soil cores by depth",
        help="Maps the average over any depth interval, from cores that were cut into horizons in any way.\n\n"
        "For a stock in each field, use “Stocks by polygon and depth”.\n\n"
        f"{STANDARD_ERROR}",
        topic="depth",
        main=f"INPUT FIELD DEPTH AT_DEPTH {_PLACE} OUTPUT REPORT",
        advanced=f"LOCATIONS DEPTH_UNITS VALUE_UNITS MASK_TO_SAMPLES PRINT_LAYOUT {_USUAL} CENSORED "
        "COVARIATE_RASTERS MODEL_FILE",
        parameters=KRIGE.changing(INPUT=_ALSO_A_TABLE),
        needs="DEPTH",
    ),
    replace(
        KRIGE_POLYGONS,
        id="krige_stocks",
        title="Stocks by polygon and depth",
        help="Gives each polygon's average and total over a depth interval, with their standard errors.\n\n"
        "Measure an amount for each unit of volume, such as g/cm3. With that unit and the unit of depth, the stocks "
        "are in tonnes. Each depth loads as a layer.\n\n"
        "For the change between two samplings, give their dates and “Add the change since” in the advanced parameters.",
        topic="depth",
        main="INPUT FIELD VALUE_UNITS DEPTH AT_DEPTH POLYGONS OUTPUT REPORT",
        advanced="DEPTH_UNITS LOCATIONS EXCEED QUANTILE TRANSFORM BOUNDS COVARIATE_RASTERS "
        "MODEL_FILE WHERE NODATA CENSORED TIME AT_TIME CHANGE_FROM",
        parameters=KRIGE_POLYGONS.changing(
            INPUT=_ALSO_A_TABLE,
            VALUE_UNITS={"label": "Unit of the values", "help": "Such as g/cm3 or kg/m3."},
            OUTPUT={"style": vector_styles.graduated_stock, "label": "Stocks", "layer_name": "Stock of {value}"},
        ),
        needs="DEPTH",
    ),
    replace(
        KRIGE,
        id="krige_covariates",
        title="Map with many rasters",
        help="Makes a map that draws on all the rasters that you have, such as terrain, conductivity and imagery.\n\n"
        "A stack gives every band. Their effects may be curved, and useless ones cost little. The report says which "
        f"mattered, and how much they gained.\n\n{STANDARD_ERROR}",
        topic="covariates",
        main="INPUT FIELD COVARIATE_RASTERS FACTOR_RASTERS TEMPLATE NOVELTY OUTPUT REPORT",
        advanced=f"CELL_SIZE MASK_TO_SAMPLES PRINT_LAYOUT {_USUAL} CENSORED COVARIATE_EFFECT MORE_FIELDS MODEL_FILE",
        needs="COVARIATE_RASTERS FACTOR_RASTERS",
    ),
    replace(
        KRIGE,
        id="krige_fields",
        title="Map several fields",
        help="Maps a whole laboratory sheet on one grid.\n\n"
        "Tick the fields. Each gets its own model and verdict, and one that cannot be mapped does not stop the others. "
        f"The maps load in a group, which shows one at a time.\n\n{STANDARD_ERROR}",
        parameters=KRIGE.changing(FIELD=_FIELDS),
        topic="several",
        main=f"INPUT FIELD {_TO_PRINT}",
        advanced="MASK_TO_SAMPLES MASK EXTENT TITLE TRANSFORM COVARIATE_RASTERS FACTOR_RASTERS WHERE NODATA CENSORED "
        "PLAIN_COORDINATES",
    ),
    replace(
        KRIGE,
        id="krige_texture",
        title="Map sand, silt and clay",
        help="Maps the parts of a whole, so that they add up to it everywhere.\n\n"
        "Fields named sand, silt and clay also give the USDA texture class, and its probability.\n\n"
        f"{STANDARD_ERROR}",
        parameters=KRIGE.changing(
            Number("SUM_TO", "The whole", "By default 100.", least=0),
            FIELD={
                "several": True,
                "label": "Fields with the parts",
                "help": "All of them, such as sand, silt and clay.",
            },
        ),
        topic="several",
        main=f"INPUT FIELD {_TO_PRINT}",
        advanced="SUM_TO MASK_TO_SAMPLES MASK EXTENT TITLE LEVELS COVARIATE_RASTERS FACTOR_RASTERS WHERE NODATA",
        presets={"sum_to": 100},
    ),
    replace(
        KRIGE,
        id="krige_classes",
        title="Map classes",
        help="Maps the likeliest class, such as the soil type, and the probability of each.\n\n"
        "Rasters such as elevation often help. The report says how often the map is right, and which classes it "
        "confuses.",
        parameters=KRIGE.changing(
            FIELD={"label": "Field with the classes", "help": "Names or codes."},
            OUTPUT={"help": "A GeoTIFF. Band 1 is the likeliest class, and the others each class's probability."},
        ),
        topic="several",
        main="INPUT FIELD COVARIATE_RASTERS TEMPLATE PRINT_LAYOUT OUTPUT CONTOURS REPORT",
        advanced="CELL_SIZE MASK_TO_SAMPLES MASK EXTENT TITLE FACTOR_RASTERS WHERE NODATA PLAIN_COORDINATES",
        presets={"family": "categorical"},
    ),
)
