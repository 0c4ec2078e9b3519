"""Arrow makes a large table of text quick and small. The QGIS plugin's engine, which is handed layers, goes without."""

from importlib.util import find_spec

import pandas as pd

from geokrige_gis.runtime.errors import InputError

HAS_ARROW = find_spec("pyarrow") is not None
TEXT = pd.StringDtype("pyarrow" if HAS_ARROW else "python")


def require_arrow_for_parquet() -> None:
    if not HAS_ARROW:
        raise InputError("Parquet needs the package pyarrow, which this Python lacks. Use a GeoPackage instead.")
