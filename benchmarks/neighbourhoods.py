"""How far `--neighbors auto` is from global kriging. Usage: python -m benchmarks.neighbourhoods"""

import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

import geokrige_gis as gk
from benchmarks.harness import DATA, EXPONENTIAL, survey
from benchmarks.models import MODELS, drawn, layouts
from tests.truth.cokriging import FORMULA, Survey

_CELLS = 1500
_LARGE = 10_000


def _fits() -> Iterator[tuple[str, gk.FittedModel]]:
    yield "2,000 uniform samples", gk.fit(survey(2000), value="z", crs="none", model=EXPONENTIAL)
    yield "corn, default model", gk.fit(DATA / "corn_yield.csv", value="yield")
    yield "Basswood, default model", gk.fit(DATA / "basswood_yield.csv", value="DRY_BU_AC")
    both = Survey(primary=80, sites=2400, alone=30).layer
    yield "80 primary and 2,370 secondary samples", gk.fit(both, value="lab", secondary="sensor", model=FORMULA)
    table = pd.read_csv(DATA / "modis_train.csv")
    hidden = pd.read_csv(DATA / "modis_test.csv")[["lon", "lat"]].median()
    nearest = (table[["lon", "lat"]] - hidden).abs().max(axis=1).nsmallest(_LARGE).index
    yield f"{_LARGE:,} MODIS cells around clouds, default model", gk.fit(table.loc[nearest], value="temp")
    crossed = MODELS["crossed"]
    with tempfile.TemporaryDirectory() as folder:
        path = drawn(layouts(_LARGE)["tracks"], crossed, Path(folder))
        fit = gk.fit(path, value="simulation_1", crs="none", model=crossed)
    yield f"{_LARGE:,} samples on tracks, crossed structures", fit


def _gaps(fit: gk.FittedModel) -> np.ndarray:
    """At some cells of a map: the larger move, of the prediction or of its standard error, in standard errors."""
    low, high = fit.samples.coordinates.min(axis=0), fit.samples.coordinates.max(axis=0)
    grid = gk.Grid.from_extent([*low, *high], cell_size=max(high - low) / 300, crs=fit.crs)
    found = fit.predict(grid).to_dataframe().reset_index().sample(_CELLS, random_state=0)
    cells = gpd.GeoDataFrame(geometry=gpd.points_from_xy(found["x"], found["y"]), crs=fit.crs)
    bands = ["prediction", "std_error"]
    exact = fit.predict_points(cells, neighbors="all")[bands].to_numpy()
    return np.abs(found[bands].to_numpy() - exact).max(axis=1) / exact[:, 1]


if __name__ == "__main__":
    warnings.simplefilter("ignore", gk.GeoKrigeWarning)
    print("| survey | rms | worst |\n| --- | --- | --- |")
    for name, fit in _fits():
        gaps = _gaps(fit)
        print(f"| {name} | {np.mean(gaps**2) ** 0.5:.2g} | {gaps.max():.2g} |", flush=True)
