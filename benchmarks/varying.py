"""What a varying covariance gains and costs. Usage: python -m benchmarks.varying [NAME ...]"""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import geokrige_gis as gk
from benchmarks.harness import DATA, SIDE, run_chosen, seconds, show, survey
from tests import support
from tests.truth.nonstationary import drawn

_RUNS = 60


def _held_out(samples: pd.DataFrame, count: int, **options: str) -> list[gk.Validation]:
    """By the default, and with nothing varying."""
    fits = (gk.fit(samples.iloc[:count], vary=each, **options) for each in (None, "none"))
    return [each.cross_validate(holdout=samples.iloc[count:]) for each in fits]


def stationary(_: Path) -> None:
    scores = []
    for seed in range(_RUNS):
        count = (60, 150, 400)[seed % 3]
        points, values = support.survey(count + 300, support.Matern(scale=150, smoothness=0.5 + seed % 2), seed=seed)
        ours, plain = _held_out(support.layer(points, z=values), count, value="z")
        scores.append([ours.crps / plain.crps, "varying" in ours.to_dict()["model"]])
    ratio, share = np.mean(scores, axis=0)
    show("stationary fields: CRPS", f"{ratio - 1:+.2%}; {share:.0%} are taken to vary", "+1%", ratio <= 1.01)


def uneven(_: Path) -> None:
    scores = []
    for seed in range(_RUNS // 4):
        samples = drawn(1000, seed, lambda x, _: np.exp(2 * x - 1), lambda x, _: 0.2 * np.exp(2 * x - 1))[0]
        both = _held_out(samples, 400, value="z")
        scores.append([[each.crps, *map(each.coverage_by_region.get, ("west", "east"))] for each in both])
    (crps, west, east), plain = np.mean(scores, axis=0)
    found = (
        f"CRPS {crps / plain[0] - 1:+.0%}; coverage {west:.0%} and {east:.0%}, from {plain[1]:.0%} and {plain[2]:.0%}"
    )
    show("400 samples, seven times as rough in the east", found, "92 to 98%", 0.92 <= min(west, east) <= 0.98)


def real(_: Path) -> None:
    points = gk.validate(DATA / "corn_yield.csv", value="yield").points
    covered = (points["z_score"].abs() < 1.96).groupby(pd.cut(points.geometry.y, 5), observed=True).mean()
    found = ", ".join(f"{each:.1%}" for each in covered)
    show("corn: coverage in five bands of latitude", found, "92 to 98%", covered.between(0.92, 0.98).all())
    table = pd.read_csv(DATA / "varying_anisotropy.csv").sort_values("test", kind="stable")
    ours, plain = _held_out(table, int((table["test"] == 0).sum()), value="value", crs="none", trend="linear")
    show("varying_anisotropy.csv: CRPS", f"{ours.crps:.3f}, from {plain.crps:.3f}", "0.428", ours.crps < 0.428)


def _map(samples: pd.DataFrame, vary: str) -> None:
    grid = gk.Grid.from_extent((0, 0, SIDE, SIDE), cell_size=10)
    gk.fit(samples, value="z", crs="none", vary=vary).predict(grid)


def speed(_: Path) -> None:
    for count in 1000, 100_000:
        samples = survey(count)
        # Squeezing and shearing the ground varies the range and the direction.
        x, y = samples["x"] / SIDE, samples["y"] / SIDE
        samples["x"] = SIDE * (x + 0.14 * np.sin(2 * np.pi * x) * np.cos(np.pi * y))
        samples["y"] = SIDE * (y + 0.14 * np.sin(2 * np.pi * y))
        samples["z"] *= np.exp(x + y)
        _map(samples.iloc[:900], "variance,range")
        plain = seconds(partial(_map, samples, "none"))
        for vary in "auto", "variance,nugget,range,direction", "deformation":
            taken = seconds(partial(_map, samples, vary))
            found = f"{taken:.1f} s, {taken / plain:.1f} times {plain:.1f} s"
            show(f"{count:,} samples fitted, to a million cells: {vary}", found, "5 times", taken <= 5 * plain)


if __name__ == "__main__":
    warnings.simplefilter("ignore", gk.GeoKrigeWarning)
    run_chosen([stationary, uneven, real, speed])
