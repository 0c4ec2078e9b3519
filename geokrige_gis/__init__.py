"""Model-based kriging for field surveys: a point layer in, a map with honest standard errors out.

The names in `__all__` are the public API. Everything else, submodules included, is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from geokrige_gis._version import __version__
from geokrige_gis.runtime.address_space import spare_address_space
from geokrige_gis.runtime.errors import (
    CancelledError,
    GeoKrigeError,
    GeoKrigeWarning,
    InputError,
    MissingFileError,
    ModelError,
    OutputExistsError,
    WriteError,
)

if TYPE_CHECKING:
    from geokrige_gis.batches.batch import BatchResult, batch
    from geokrige_gis.estimator import KrigingRegressor
    from geokrige_gis.fitted.fitting import fit
    from geokrige_gis.fitted.model import FittedModel
    from geokrige_gis.io.rasters.grid import Grid
    from geokrige_gis.jobs.clean import Cleaning, clean
    from geokrige_gis.jobs.design import SamplingPlan, design
    from geokrige_gis.jobs.fit_and_validate import fit_model, validate
    from geokrige_gis.jobs.fit_result import FitResult
    from geokrige_gis.jobs.krige import krige
    from geokrige_gis.jobs.simulate import SimulationResult, simulate
    from geokrige_gis.jobs.variogram_and_compare import compare, variogram
    from geokrige_gis.jobs.write_raster import write_raster
    from geokrige_gis.jobs.zones import zones
    from geokrige_gis.results.base import Result
    from geokrige_gis.results.comparison import Comparison
    from geokrige_gis.results.profile import Profile
    from geokrige_gis.results.validation import Validation
    from geokrige_gis.results.variogram import Variogram
    from geokrige_gis.results.zones import Zones
    from geokrige_gis.survey.samples import Samples, read_samples

spare_address_space()

# The GIS and numerical libraries take a second to import, so each name loads its module when first used.
_HOMES = {
    "batches.batch": ("BatchResult", "batch"),
    "estimator": ("KrigingRegressor",),
    "fitted.fitting": ("fit",),
    "fitted.model": ("FittedModel",),
    "io.rasters.grid": ("Grid",),
    "jobs.variogram_and_compare": ("compare", "variogram"),
    "jobs.krige": ("krige",),
    "jobs.fit_result": ("FitResult",),
    "jobs.write_raster": ("write_raster",),
    "jobs.fit_and_validate": ("fit_model", "validate"),
    "jobs.clean": ("Cleaning", "clean"),
    "jobs.design": ("SamplingPlan", "design"),
    "jobs.simulate": ("SimulationResult", "simulate"),
    "jobs.zones": ("zones",),
    "results.base": ("Result",),
    "results.comparison": ("Comparison",),
    "results.profile": ("Profile",),
    "results.validation": ("Validation",),
    "results.variogram": ("Variogram",),
    "results.zones": ("Zones",),
    "survey.samples": ("Samples", "read_samples"),
}

__all__ = [
    "BatchResult",
    "CancelledError",
    "Cleaning",
    "Comparison",
    "FitResult",
    "FittedModel",
    "GeoKrigeError",
    "GeoKrigeWarning",
    "Grid",
    "InputError",
    "KrigingRegressor",
    "MissingFileError",
    "ModelError",
    "OutputExistsError",
    "Profile",
    "Result",
    "Samples",
    "SamplingPlan",
    "SimulationResult",
    "Validation",
    "Variogram",
    "WriteError",
    "Zones",
    "__version__",
    "batch",
    "clean",
    "compare",
    "design",
    "fit",
    "fit_model",
    "krige",
    "read_samples",
    "simulate",
    "validate",
    "variogram",
    "write_raster",
    "zones",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


def __dir__() -> list[str]:
    return list(__all__)
