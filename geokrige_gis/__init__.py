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
    from geokrige_gis.fitted import FittedModel, fit
    from geokrige_gis.io.grid import Grid
    from geokrige_gis.jobs.mapping import FitResult, krige, write_raster
    from geokrige_gis.jobs.modelling import fit_model, validate
    from geokrige_gis.results.base import Result
    from geokrige_gis.results.validation import Validation
    from geokrige_gis.survey.samples import Samples, read_samples

spare_address_space()

# The GIS and numerical libraries take a second to import, so each name loads its module when first used.
_HOMES = {
    "fitted": ("FittedModel", "fit"),
    "io.grid": ("Grid",),
    "jobs.mapping": ("FitResult", "krige", "write_raster"),
    "jobs.modelling": ("fit_model", "validate"),
    "results.base": ("Result",),
    "results.validation": ("Validation",),
    "survey.samples": ("Samples", "read_samples"),
}

__all__ = [
    "CancelledError",
    "FitResult",
    "FittedModel",
    "GeoKrigeError",
    "GeoKrigeWarning",
    "Grid",
    "InputError",
    "MissingFileError",
    "ModelError",
    "OutputExistsError",
    "Result",
    "Samples",
    "Validation",
    "WriteError",
    "__version__",
    "fit",
    "fit_model",
    "krige",
    "read_samples",
    "validate",
    "write_raster",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


def __dir__() -> list[str]:
    return list(__all__)
