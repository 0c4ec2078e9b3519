"""Samples that are averages over polygons: speed and coverage. Usage: python -m benchmarks.areas [NAME ...]"""

from pathlib import Path

import numpy as np
import shapely

import geokrige_gis as gk
from benchmarks.harness import geokrige, run_chosen, show
from tests.support import areas
from tests.truth.areas import averages, paddocks, rule, squares, waves

_SURVEYS = 20
_FIELDS = {"rough": (200, 0.5, 0.0), "rough, with noise": (200, 0.5, 0.2), "smooth": (100, 1.5, 0.05)}
"""The scale, the smoothness and the standard deviation of the noise."""


def many(folder: Path) -> None:
    generator = np.random.default_rng(0)
    field = waves(generator, 300, count=500)
    shapes = paddocks(2000, 4500)
    rules = [rule(each, 3, 200) for each in shapes]
    values = np.array([weights @ averages(field, shapely.points(nodes)) for nodes, weights in rules])
    areas(*shapes, z=values + generator.normal(0, 0.1, len(shapes))).to_file(folder / "many.gpkg")
    used = geokrige("krige", folder / "many.gpkg", "--value", "z", "--sample-support", "area", "-o", folder / "z.tif")
    found = f"{used.seconds:.0f} s, {used.gigabytes:.2f} GB"
    show("2,000 irregular polygons, fitted and mapped by default", found, "60 s", used.seconds <= 60)


def _covered(seed: int, scale: float, smoothness: float, noise: float) -> list[float]:
    """The share of new readings at points within their 95% intervals: from areas, and from their centroids."""
    generator = np.random.default_rng(seed)
    field = waves(generator, scale, smoothness)
    plots = squares(12)
    points = shapely.points(generator.uniform(0, 1200, (1000, 2)))
    values, truth = (averages(field, each) + noise * generator.standard_normal(len(each)) for each in (plots, points))
    fits = (gk.fit(areas(*plots, z=values), value="z", sample_support=each) for each in ("area", "point"))
    found = (each.predict_points(areas(*points), quantile=[0.025, 0.975]) for each in fits)
    return [np.mean((each["quantile_0.025"] <= truth) & (truth <= each["quantile_0.975"])) for each in found]


def coverage(_: Path) -> None:
    for name, field in _FIELDS.items():
        shares = np.array([_covered(seed, *field) for seed in range(1000, 1000 + _SURVEYS)])
        mean, of_centroids = shares.mean(axis=0)
        found = f"{mean:.1%} ({shares[:, 0].min():.0%} to {shares[:, 0].max():.0%}); as centroids, {of_centroids:.0%}"
        show(f"coverage of points: {name}", found, "92 to 97%", 0.92 <= mean <= 0.97)


if __name__ == "__main__":
    run_chosen([many, coverage])
