"""Any two options of the main job either both take effect, or are refused."""

from itertools import combinations

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio

import geokrige_gis as gk
from tests.support import ELEVATION, FIELDS, SOIL

OPTIONS = {
    "secondary": "clay",
    "method": "wls",
    "trend": "linear",
    "mean": 1.9,
    "covariate": {"height": ELEVATION},
    "random_effect": "day",
    "transform": "log",
    "error_variance": "error",
    "neighbors": 8,
    "max_distance": 300,
    "exceed": 6.5,
    "support": "cell",
    "blocks": FIELDS,
    "at": SOIL,
    "where": "clay > 25",
}


@pytest.mark.filterwarnings("ignore::geokrige_gis.GeoKrigeWarning")
def test_no_option_is_silently_ignored(here):
    samples = gpd.read_file(SOIL)[::3].assign(error=0.01)

    def outcome(*names):
        options = {name: OPTIONS[name] for name in names} | {"model": "exponential", "anisotropy": "off"}
        is_table = bool({"at", "blocks"} & set(names))
        options |= {"output": "out.csv"} if is_table else {"output": "out.tif", "cell_size": 250}
        try:
            gk.krige(samples, value="ph", overwrite=True, threads=1, **options)
        except gk.InputError:
            return None
        if is_table:
            return pd.read_csv("out.csv").filter(regex="prediction|std_error|prob").to_numpy()
        with rasterio.open("out.tif") as surface:
            return surface.read()

    alone = {name: outcome(name) for name in OPTIONS}
    assert all(each is not None for each in alone.values())
    for pair in combinations(OPTIONS, 2):
        if (both := outcome(*pair)) is not None:
            assert np.isfinite(both).any(), pair
            assert not any(np.array_equal(both, alone[name], equal_nan=True) for name in pair), pair


@pytest.mark.parametrize("average", ["support", "blocks"])
def test_an_average_cannot_be_exact(here, average):
    with pytest.raises(gk.InputError, match="--nugget-mode exact"):
        gk.krige(SOIL, value="ph", nugget_mode="exact", output="out.tif", **{average: OPTIONS[average]})
    assert not list(here.iterdir())
