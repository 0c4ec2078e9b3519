"""The parameters of cokriging. Ids and the order of choices are public: never change them."""

from .layers import ExportedFeatures, FieldsOfLayer
from .values import Choice, Field, Switch, Words

SECONDARY = (
    Field(
        "SECONDARY",
        "Related fields to cokrige with",
        "A cheap measurement that you have at more samples than the costly one, such as clay for carbon.",
        several=True,
    ),
    ExportedFeatures(
        "SECONDARY_LAYER", "Another layer to cokrige with", "Such as a dense sensor survey.", option="secondary"
    ),
    FieldsOfLayer(
        "SECONDARY_FIELDS",
        "Its fields to cokrige with",
        "The readings in that other layer.",
        option="secondary",
        several=True,
        layer="SECONDARY_LAYER",
    ),
    Words(
        "SECONDARY_TRANSFORM",
        "Transform of the related fields",
        "none, log, sqrt or boxcox: one for all, or one each with semicolons between. By default as the main field.",
    ),
    Words(
        "SECONDARY_TREND",
        "Trend of the related fields",
        "constant, linear or quadratic: one for all, or one each. By default as the main field.",
    ),
    *(
        Words(
            f"SECONDARY_{option.upper()}",
            f"{title} of the related fields",
            f"As RELATED:FIELD, such as {example}, with semicolons between.{more}",
            option=option,
        )
        for option, title, example, more in (
            ("covariate", "Covariates", "clay:height", " For a raster, RELATED:NAME=FILE.tif."),
            ("factor", "Factors", "clay:soil_type", " For a raster, RELATED:NAME=FILE.tif."),
            ("random_effect", "Random effects", "clay:day", ""),
        )
    ),
    Choice(
        "CROSS_MODEL",
        "How the fields are related",
        "The first suits most surveys. The second has fewer numbers to estimate, for very few samples.",
        choices={
            "full": "freely, at each scale",
            "separable": "equally at every distance",
            "shared": "a common pattern, and one of each field's own",
            "convolved": "each field has its own range and smoothness",
        },
    ),
)
ALL_VARIABLES = Switch(
    "ALL_VARIABLES",
    "Add results for the related fields",
    "As further bands or fields. A simulation adds varying coefficients too.",
)
