"""Surveys logged in passes: accuracy, speed and memory. Usage: python -m benchmarks.tracks [NAME ...]"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import geokrige_gis as gk
from benchmarks.harness import DATA, geokrige, run_chosen, show
from tests.truth.harvests import CRS, EVERY_ERROR, LAYOUTS, harvest

_REAL = {
    "corn_yield.csv": ("yield", "time"),
    "basswood_yield.csv": ("DRY_BU_AC", "TIME"),
    "harvester_yield.csv": ("Yield", "DateStamp,TimeStamp"),
}


def _error(table: pd.DataFrame, **options: str) -> tuple[float, float]:
    """The RMSE against the truth, and the coverage of the filtered field's 95% intervals."""
    warnings.simplefilter("ignore", gk.GeoKrigeWarning)
    fit = gk.fit(table, value="yield", crs=CRS, **options)
    found = fit.predict_points(table[["x", "y"]], nugget_mode="filter", quantile=[0.025, 0.975])
    covered = table["truth"].between(found["quantile_0.025"], found["quantile_0.975"])
    return float(np.mean((found["prediction"] - table["truth"]) ** 2) ** 0.5), float(covered.mean())


def accuracy(_: Path) -> None:
    for layout in LAYOUTS:
        # The mean of a harvest's offsets is an error that all its places share, so one harvest's coverage is erratic.
        tables = [harvest(layout, seed=seed, **EVERY_ERROR) for seed in range(5)]
        plain = np.mean([_error(table)[0] for table in tables])
        errors, coverages = zip(*(_error(table, tracks="time") for table in tables), strict=True)
        error, coverage = np.mean(errors), np.mean(coverages)
        found = f"RMSE {error:.2f}, from {plain:.2f}; coverage {coverage:.0%}, at least {min(coverages):.0%}"
        show(
            f"{layout} passes with every error",
            found,
            "0.36 of it; 88%",
            error <= plain * 0.4 / 1.1 and coverage >= 0.88,
        )
    clean = [harvest(layout, seed=seed) for seed, layout in enumerate(LAYOUTS)]
    cost = np.mean([_error(each, tracks="time")[0] / _error(each)[0] for each in clean]) - 1
    show("passes with no such errors: RMSE with --tracks", f"{cost:+.1%}", "+5%", cost <= 0.05)


def real(folder: Path) -> None:
    for name, (value, time) in _REAL.items():
        words = "krige", DATA / name, "--value", value, "--tracks", time, "-o", folder / "yield.tif"
        taken = min(geokrige(*words).seconds for _ in range(2))
        show(f"{name}, raw file to map", f"{taken:.1f} s", "30 s", taken <= 30)


def large(folder: Path) -> None:
    table = harvest(passes=500, length=3000.0, **EVERY_ERROR | {"stops": 100})
    table[["x", "y", "time", "yield"]].to_csv(folder / "large.csv", index=False)
    words = "krige", folder / "large.csv", "--value", "yield", "--crs", CRS, "--tracks", "time"
    used = geokrige(*words, "--cell-size", 4, "-o", folder / "yield.tif")
    found = f"{used.seconds:.0f} s, {used.gigabytes:.2f} GB"
    show(f"{len(table):,} readings in 500 passes", found, "180 s, 2 GB", used.seconds <= 180 and used.gigabytes <= 2)


if __name__ == "__main__":
    run_chosen([accuracy, real, large])
