"""Flexible covariates: speed, memory, the cost of useless ones, and coverage.

Usage: python -m benchmarks.covariates [NAME ...]
"""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import geokrige_gis as gk
from benchmarks.harness import geokrige, run_chosen, show
from tests.truth.stacks import Landscape

_SURVEYS = 40


def speed(folder: Path) -> None:
    land = Landscape(30, 1000)
    stack = land.write(folder / "stack.tif")
    for count, seconds, gigabytes in (500, 30, 1.0), (20_000, 180, np.inf):
        land.survey(count)[["v", "geometry"]].to_file(samples := folder / f"{count}.gpkg")
        words = "--value", "v", "--covariate", f"b={stack}", "--template", stack, "-o", folder / "v.tif"
        used = geokrige("krige", samples, *words)
        gain = used.answer["covariate_effects"]["gain"]
        found = f"{used.seconds:.0f} s, {used.gigabytes:.2f} GB; they gain {gain:.0%}"
        met = used.seconds <= seconds and used.gigabytes <= gigabytes
        show(f"{count:,} samples and 30 bands, to a million cells", found, f"{seconds} s, {gigabytes} GB", met)


def _useless(count: int, seed: int) -> tuple[float, bool]:
    warnings.simplefilter("ignore", gk.GeoKrigeWarning)
    land = Landscape(20, seed=seed, strength=0)
    samples, targets = land.survey(count), land.survey(1000)
    fits = [gk.fit(samples, value="v", covariate=names, threads=1) for names in ([*samples.filter(like="b")], None)]
    errors = [np.mean((fit.predict_points(targets, threads=1).prediction - targets.v) ** 2) for fit in fits]
    return (errors[0] / errors[1]) ** 0.5, fits[0].to_dict()["covariate_effects"]["helped"]


def useless(_: Path) -> None:
    for count in 60, 150:
        with ProcessPoolExecutor() as pool:
            ratios, helped = np.transpose(list(pool.map(partial(_useless, count), range(300, 300 + _SURVEYS))))
        ratio = np.exp(np.log(ratios).mean())
        found = f"RMSE {ratio:.3f} of that with none; said to help in {helped.mean():.0%}"
        show(f"20 useless rasters, {count} samples, {_SURVEYS} surveys", found, "1.02", ratio <= 1.02)


def _covered(folder: Path, seed: int) -> np.ndarray:
    warnings.simplefilter("ignore", gk.GeoKrigeWarning)
    land = Landscape(5, seed=seed)
    fit = gk.fit(land.survey(150), value="v", covariate={"s": land.write(folder / f"{seed}.tif")}, threads=1)
    squares, truth = land.squares(4)
    found = fit.predict_blocks(squares, threads=1)
    return np.abs(found.prediction - truth) < 1.96 * found.std_error


def polygons(folder: Path) -> None:
    with ProcessPoolExecutor() as pool:
        share = np.mean(list(pool.map(partial(_covered, folder), range(200, 200 + _SURVEYS))))
    show(f"coverage of 16 squares in each of {_SURVEYS} surveys", f"{share:.1%}", "92 to 97%", 0.92 <= share <= 0.97)


if __name__ == "__main__":
    run_chosen([speed, useless, polygons])
