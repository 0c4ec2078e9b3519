"""The tools for exploring, planning and batches. Their ids are public."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

from qgis.core import QgsProcessingOutputString, QgsRasterLayer

from ..display import raster_styles
from ..display.loaded import released
from ..display.pictures import SHOW_PLOT
from ..display.presenting import Presentation
from ..job import ARGUMENT, Job
from ..main_thread import in_main_thread
from ..parameters import cokriging, table
from ..parameters.destinations import FeatureOutput, FileOutput
from ..parameters.layers import POLYGONS, Features, NamedRasters
from ..parameters.values import Choice, File, Formulas, Number, Numbers, Switch
from . import figures
from .description import CHECKS, PLANS, SETUP, Tool
from .figures import Figure


class DrawModel(Switch):
    """It yields to a model that is named before it."""

    def add_to(self, job: Job) -> None:
        if self.sets not in job.options:
            super().add_to(job)


class BatchFile(File):
    """Only the engine knows what a batch writes, so the layers to read afresh are those whose files have changed."""

    def value(self, job: Job) -> Any:
        before = {source: os.path.getmtime(source.path) for source in job.loaded if os.path.isfile(source.path)}

        def refresh(layer_ids: list[str]) -> None:
            project = job.context.project()
            layers = list(filter(None, map(project.mapLayer, layer_ids)))
            with released(layers):
                pass
            for layer in layers:
                if isinstance(layer, QgsRasterLayer):
                    Presentation(raster_styles.shown_band, "").again([layer], project, job.feedback)

        def refresh_changed() -> None:
            kept = [source for source in before if os.path.isfile(source.path) and not source.is_edited]
            if changed := [source.layer_id for source in kept if os.path.getmtime(source.path) != before[source]]:
                in_main_thread(lambda: refresh(changed), job.feedback)

        job.afterwards.append(refresh_changed)
        return super().value(job)


_TREND = (*table.TREND, *table.TREND_FIELDS)
_LAST = (*table.READING, *table.RUN)
_CSV = "CSV files (*.csv)"
_PLAN = (
    Features(
        "BOUNDARY",
        "Polygons to sample inside",
        "Such as a field.",
        option=ARGUMENT,
        advanced=False,
        optional=False,
        geometry=POLYGONS,
    ),
    Number(
        "COUNT",
        "Number of sites",
        "As many as you can afford to analyse.",
        advanced=False,
        optional=False,
        whole=True,
        least=1,
    ),
)
_SITES = FeatureOutput("OUTPUT", "Sites", "Numbered points, ready for a GPS unit.", layer_name="Sampling sites")

TOOLS = (
    Tool(
        "variogram",
        "Variogram",
        "variogram",
        "Draws how samples differ more as they lie farther apart.\n\n"
        "A curve that rises and levels off is spatial pattern; a level one is noise. You need not run this to make a "
        "map. To adjust the curve by hand, open the model panel from the menu Raster > GeoKrige.",
        (
            *table.SAMPLES,
            Choice(
                "KIND",
                "View",
                "The cloud reveals single odd samples, and the map a stretched pattern.",
                advanced=False,
                choices={"binned": "by distance", "cloud": "every pair", "map": "by distance and direction"},
            ),
            Numbers(
                "DIRECTION", "Separate curves for the directions", "In degrees from north, such as 0; 45; 90; 135."
            ),
            Number("TOLERANCE", "Degrees either side of a direction", "By default 22.5.", least=0),
            Number(
                "ENVELOPE",
                "Shuffles for the band of no pattern",
                "Such as 99. Dots outside the band show real pattern.",
                whole=True,
                least=0,
            ),
            *_TREND,
            *table.MODEL,
            DrawModel(
                "DRAW_MODEL",
                "Draw the fitted model",
                "The curve that a map would use, on the scale of its transform. A shape or a method also asks for one.",
                option="model",
                when_on="auto",
                ticked=True,
            ),
            *cokriging.SECONDARY,
            *table.AXIS,
            *_LAST,
            FileOutput("PLOT", "Picture", "The variogram, drawn.", optional=True, filter="PNG files (*.png)"),
            SHOW_PLOT,
            FileOutput("OUTPUT", "Table", "The numbers behind it.", optional=True, filter=_CSV),
        ),
        figures.FIT,
        group=CHECKS,
        topic="checking",
        main="INPUT FIELD KIND DRAW_MODEL SHOW_PLOT PLOT OUTPUT",
        advanced="DIRECTION TOLERANCE ENVELOPE LAG_WIDTH MAX_LAG ESTIMATOR TRANSFORM TREND MODEL_SHAPE MODEL "
        "METHOD SECONDARY WHERE NODATA CENSORED",
    ),
    Tool(
        "compare",
        "Compare models",
        "compare",
        "Fits several models to the same samples and ranks them.\n\n"
        "The lowest AIC fits best for its number of parameters; a difference below about 2 means little. RMSE and CRPS "
        "tell how well each predicts samples that were left out.",
        (
            *table.SAMPLES,
            Formulas(
                "MODELS",
                "Models",
                "With semicolons between, as in “matern; spherical”. By default four common ones.",
                option="model",
                advanced=False,
            ),
            *_TREND,
            *table.FITTING,
            *cokriging.SECONDARY,
            *table.SCHEME,
            *table.NEIGHBOURS,
            *table.AXIS,
            *_LAST,
            FileOutput("OUTPUT", "Ranking", "One row for each model, best first.", optional=True, filter=_CSV),
        ),
        (Figure("FORMULA", "Formula of the best model", "comparison.0.formula", QgsProcessingOutputString),),
        group=CHECKS,
        topic="checking",
        main="INPUT FIELD MODELS OUTPUT",
        advanced="TRANSFORM TREND COVARIATE COVARIATE_RASTERS ANISOTROPY METHOD GROUP_BY FOLDS BLOCK_SIZE REFIT "
        "TRACKS WHERE NODATA CENSORED",
    ),
    Tool(
        "design",
        "Plan a survey",
        "design",
        "Lays out sampling sites inside polygons.\n\n"
        "A lattice covers the area evenly. Adding some close pairs, the default, shows how much neighbouring spots "
        "differ, which makes the later map's standard errors dependable.",
        (
            *_PLAN,
            Choice(
                "LAYOUT",
                "Layout",
                "Random sites suit an overall mean better than a map.",
                advanced=False,
                choices={
                    "close-pairs": "a lattice, and partners beside some sites",
                    "lattice": "evenly spaced",
                    "random": "scattered",
                    "infill": "a lattice, finer in a few cells",
                    "stratified": "random within compact strata, with weights for the area's mean",
                },
            ),
            Number("EXTRA", "How many are close pairs or infill", "By default a fifth.", whole=True, least=0),
            Number("PAIR_DISTANCE", "Most that a pair lies apart", "By default a quarter of the spacing.", least=0),
            NamedRasters(
                "COVARIATE_RASTERS",
                "Rasters to stratify by",
                "By default, strata are of the ground.",
                option="covariate",
            ),
            NamedRasters("FACTOR_RASTERS", "Rasters of classes to stratify by", "Such as soil type.", option="factor"),
            *table.RUN,
            table.OUTPUT_CRS,
            _SITES,
        ),
        (Figure("SPACING", "Spacing of the lattice", "design.spacing"),),
        group=PLANS,
        topic="sampling",
    ),
    Tool(
        "design_additions",
        "Choose sites to add to a survey",
        "design",
        "Finds the new sites that would most improve the map from an earlier survey.\n\n"
        "They come best first, each with the mean error variance that would be left, so you can see where more samples "
        "stop paying.",
        (
            replace(table.SAMPLES[0], option="samples"),
            table.SAMPLES[1],
            *_PLAN,
            *table.TREND,
            *table.MODEL,
            *cokriging.SECONDARY,
            *_LAST,
            table.OUTPUT_CRS,
            _SITES,
        ),
        (
            Figure("VARIANCE_BEFORE", "Mean error variance now", "design.mean_variance_before"),
            Figure("VARIANCE_AFTER", "Mean error variance with the new sites", "design.mean_variance_after"),
        ),
        group=PLANS,
        topic="sampling",
        main="INPUT FIELD BOUNDARY COUNT OUTPUT",
        advanced="TRANSFORM TREND COVARIATE_RASTERS MODEL_SHAPE MODEL MODEL_FILE WHERE NODATA CENSORED SEED",
    ),
    Tool(
        "batch",
        "Run a batch file",
        "batch",
        "Makes many maps from one TOML file, which the manual's page on batches describes.\n\n"
        "Maps that are up to date are skipped, and one bad survey does not stop the rest. Open index.html in the "
        "output folder to see them all.",
        (
            BatchFile(
                "JOBS",
                "Batch file",
                "It names the surveys, the values and the output folder.",
                option=ARGUMENT,
                advanced=False,
                optional=False,
                filter="TOML files (*.toml)",
            ),
            Switch("DRY_RUN", "Only list the jobs", "Nothing is written.", advanced=False),
            Switch(
                "OVERWRITE", "Replace files that the batch did not write", "Its own outputs are always kept up to date."
            ),
            table.THREADS,
            table.SCHEDULER,
        ),
        (
            Figure("FAILED", "Jobs that failed", "failed"),
            Figure("INDEX", "Index page", "outputs.0", QgsProcessingOutputString),
        ),
        group=SETUP,
        topic="batch",
    ),
)
