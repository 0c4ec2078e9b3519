"""How far a large survey's map in time or depth steps where global kriging's does not.

Usage: python -m benchmarks.seams [NAME ...]. With SEAM_PICTURES=FOLDER, it also draws the hillshades.
"""

import os
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LightSource
from matplotlib.figure import Figure

import geokrige_gis as gk
from benchmarks.harness import DATA, run_chosen, show
from geokrige_gis.kriging.neighbourhoods import choice
from tests.truth.features import Waves

_CASES = DATA.parent / "cases" / "maps"
_MOST = 0.03


def _compare(name: str, fit: gk.FittedModel, across: dict[str, Any], along: dict[str, Any], cells: int) -> None:
    """On a map `across` the ground; and `along` the axis, at a coarser grid."""
    low, high = fit.samples.coordinates.min(axis=0), fit.samples.coordinates.max(axis=0)
    for wanted, count in (across, cells), (along, 8):
        grid = gk.Grid.from_extent((*low, *high), cell_size=float(max(high - low)) / count, crs=fit.crs)
        start = time.perf_counter()
        found = fit.predict(grid, **wanted)
        seconds = time.perf_counter() - start
        exact = fit.predict(grid, neighbors="all", **wanted)
        errors = exact.std_error.to_numpy()
        steps = {}
        for band in "prediction", "std_error":
            gaps = (found[band] - exact[band]).to_numpy()
            axes = (1, 2) if wanted is across else (0,)
            steps[band] = max(np.abs(np.diff(gaps, axis=axis) / np.delete(errors, 0, axis)).max() for axis in axes)
        where = f"between cells, {seconds:.1f} s" if wanted is across else "along the axis"
        text = f"{steps['prediction']:.4f} in the prediction, {steps['std_error']:.4f} in its error"
        show(f"{name}, {where}", text, f"{_MOST}", max(steps.values()) <= _MOST)
        if wanted is across and (folder := os.environ.get("SEAM_PICTURES")):
            figure = Figure((12, 6), layout="constrained")
            for axes, band in zip(figure.subplots(1, 2), steps, strict=True):
                values = found[band].to_numpy()[0]
                axes.imshow(LightSource().hillshade(values, 30 / np.ptp(values)), cmap="gray")
                axes.set_title(f"{name}: {band}")
            figure.savefig(Path(folder) / f"{name.split()[0]}.png", dpi=75)


def long_holes(_: Path) -> None:
    fit = gk.fit(_CASES / "long_holes.csv", value="grade", depth="top,bottom")
    _compare("long_holes.csv", fit, {"at_depth": "60-100"}, {"at_depth": "0/200/4"}, 150)


def many_stations(_: Path) -> None:
    fit = gk.fit(_CASES / "many_stations.csv", value="v", time="day")
    _compare("many_stations.csv", fit, {"at_time": 15}, {"at_time": "0/29/0.5"}, 150)


def horizons(_: Path) -> None:
    """Global kriging of so many takes 3.2 GB, which the product refuses."""
    choice.MOST_GLOBAL = 20_000
    generator = np.random.default_rng(1)
    places = np.repeat(generator.uniform(0, 2000, (400, 2)), 50, axis=0)
    rows = pd.DataFrame({"x": places[:, 0], "y": places[:, 1], "t": 0, "top": np.tile(np.arange(0, 200, 4), 400)})
    rows["bottom"] = rows["top"] + 4
    lasting, layered = Waves(generator, 250), Waves(generator, 150, depth_scale=30)
    rows["v"] = lasting(rows) + 0.7 * layered(rows) + generator.normal(0, 0.3, len(rows))
    fit = gk.fit(rows, value="v", depth="top,bottom", crs="none")
    _compare("20,000 horizons", fit, {"at_depth": "60-100"}, {"at_depth": "40/120/4"}, 100)


if __name__ == "__main__":
    warnings.simplefilter("ignore", gk.GeoKrigeWarning)
    run_chosen([long_holes, many_stations, horizons])
