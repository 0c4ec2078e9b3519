"""Time and depth: accuracy, coverage, speed and memory. Usage: python -m benchmarks.time_and_depth [NAME ...]"""

import warnings
from itertools import product
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import geokrige_gis as gk
from benchmarks.harness import DATA, geokrige, run_chosen, show
from tests.truth import axes as dense
from tests.truth.features import Site

_PM10 = DATA / "pm10_daily.csv", "--value", "pm10", "--crs", "EPSG:32632", "--time", "date"
_SURVEYS = 40
_PAIR_SURVEYS = 15
_SIDE = 1000
_NODES = 24
"""Along each side of the simulated ground, which is nine square fields."""


def stations(_: Path) -> None:
    used = geokrige("validate", *_PM10, "--group-by", "station")
    scores = used.answer["validation"]
    found = f"RMSE {scores['rmse']:.2f}, coverage {scores['coverage_95']:.1%}, {used.seconds:.0f} s"
    met = scores["rmse"] < 6.05 and 0.93 <= scores["coverage_95"] <= 0.97 and used.seconds <= 120
    show("PM10, fitted, and each station left out", found, "6.05, 93 to 97%, 120 s", met)


def daily_maps(folder: Path) -> None:
    days = "--at-time", "2005-01-01/2005-12-31/1d"
    grid = "--extent", "280000,5260000,905000,6260000", "--cell-size", 2500
    used = geokrige("krige", *_PM10, *days, *grid, "-o", folder / "daily.nc")
    found = f"{used.seconds:.0f} s, {used.gigabytes:.2f} GB"
    show(
        "PM10, fitted, and 365 maps of 100,000 cells", found, "180 s, 2 GB", used.seconds <= 180 and used.gigabytes <= 2
    )


def profiles(_: Path) -> None:
    warnings.simplefilter("ignore", gk.GeoKrigeWarning)
    for name, crs, targets in (
        ("cookfarm", "EPSG:26911", {"ph": 0.49, "bulk_density": 0.12}),
        ("edgeroi", "EPSG:4326", dict.fromkeys(["clay", "ph", "carbon"])),
    ):
        table = pd.read_csv(DATA / f"{name}_profiles.csv")
        held = table["profile"].isin(sorted(table["profile"].unique())[::4])
        for value, most in targets.items():
            scores = gk.validate(table[~held], value=value, crs=crs, depth="top,bottom", holdout=table[held])
            found = f"RMSE {scores.rmse:.3g}, coverage {scores.coverage_95:.1%}"
            limit = most or scores.rmse_of_mean
            show(f"{name} {value}, every fourth core held out", found, f"{limit:.3g}", scores.rmse <= limit)


def _simulated(generator: np.random.Generator, count: int, axis: np.ndarray) -> tuple[np.ndarray, ...]:
    """Random places and the field there; and the field at a lattice of nodes, as (field, node, axis)."""
    steps = (np.arange(_NODES) + 0.5) * _SIDE / _NODES
    places = generator.uniform(0, _SIDE, (count, 2))
    values = dense.drawn(np.vstack([places, dense.every_pair(steps[:, None], steps)]), axis, generator)
    ground = values[count:].reshape(3, _NODES // 3, 3, _NODES // 3, -1).swapaxes(1, 2).reshape(9, -1, len(axis))
    return places, values[:count], ground


def coverage(_: Path) -> None:
    """Of 95% intervals, with nothing given. Half the surveys are lognormal."""
    warnings.simplefilter("ignore", gk.GeoKrigeWarning)
    corners = dense.every_pair(np.arange(3.0)[:, None], np.arange(3.0)) * _SIDE / 3
    fields = gpd.GeoDataFrame(geometry=shapely.box(*corners.T, *(corners + _SIDE / 3).T))
    scores: dict[str, list[np.ndarray]] = {"changes at points": [], "changes over fields": [], "stocks": []}
    for seed in range(_SURVEYS):
        generator = np.random.default_rng(seed)
        back = (lambda z: np.exp(0.6 * z)) if seed % 2 else (lambda z: 10 + z)
        places, values, ground = _simulated(generator, 45, np.arange(10.0))
        read = back(values + generator.normal(0, dense.NUGGET**0.5, values.shape))
        table = pd.DataFrame(dense.every_pair(places[:25], np.arange(10.0)), columns=["x", "y", "t"])
        fit = gk.fit(table.assign(v=read[:25].ravel()), value="v", crs="none", time="t")
        found = fit.predict_points(pd.DataFrame(places[25:], columns=["x", "y"]), at_time=8, change_from=2)
        scores["changes at points"].append((found["change"] - read[25:, 8] + read[25:, 2]) / found["change_std_error"])
        found = fit.predict_blocks(fields, at_time=8, change_from=2)
        truth = back(ground[..., 8]).mean(axis=1) - back(ground[..., 2]).mean(axis=1)
        scores["changes over fields"].append((found["change"] - truth) / found["change_std_error"])

        depths = np.arange(60) + 0.5
        places, values, ground = _simulated(generator, 60, depths)
        profile = 2 * np.exp(-depths / 20)
        rows = []
        for place, core in zip(places, back(values + profile), strict=True):
            edges = [0, *np.array([8, 20, 38]) + generator.integers(-4, 5, 3), 60]
            rows += [(*place, top, edges[k + 1], core[top : edges[k + 1]].mean()) for k, top in enumerate(edges[:-1])]
        table = pd.DataFrame(rows, columns=["x", "y", "top", "bottom", "v"])
        table["v"] *= 1 + generator.normal(0, 0.1 if seed % 2 else 0.02, len(table))
        found = gk.fit(table, value="v", crs="none", depth="top,bottom").predict_blocks(fields, at_depth="0-30")
        truth = back(ground + profile)[..., :30].sum(axis=2).mean(axis=1) * (_SIDE / 3) ** 2
        scores["stocks"].append((found["total"] - truth) / found["total_std_error"])
    for name, errors in scores.items():
        share = np.mean(np.abs(errors) < 1.96)
        show(
            f"coverage of {np.size(errors)} {name}, in {_SURVEYS} surveys",
            f"{share:.1%}",
            "92 to 97%",
            0.92 <= share <= 0.97,
        )


def pairs(_: Path) -> None:
    """Time and depth with each other feature, with nothing else given."""
    warnings.simplefilter("ignore", gk.GeoKrigeWarning)
    others = "--secondary", "--family poisson", "--noise robust", "--vary", "--varying-coefficient"
    for pair in [*product(("--time", "--depth"), others), ("--time", "--depth")]:
        at_points, over_squares = [], []
        for seed in range(_PAIR_SURVEYS):
            site = Site(pair, 100 + seed)
            fit = gk.fit(site.survey, value="v", **site.options)
            points, truth = site.targets(200)
            found = fit.predict_points(points, quantile=[0.025, 0.975])
            at_points.append((found["quantile_0.025"] < truth) & (truth < found["quantile_0.975"]))
            squares, truth = zip(
                *(site.within(*corner, 300) for corner in product((25, 350, 675), repeat=2)), strict=True
            )
            found = fit.predict_blocks(pd.concat(squares), **site.spans)
            over_squares.append(np.abs(found["prediction"] - np.array(truth)) < 1.96 * found["std_error"])
        shares = np.mean(at_points), np.mean(over_squares)
        found = f"{shares[0]:.1%} of points, {shares[1]:.1%} of squares"
        show(f"{' with '.join(pair)}, in {_PAIR_SURVEYS} surveys", found, "92 to 97%", 0.92 <= shares[0] <= 0.97)


if __name__ == "__main__":
    run_chosen([stations, daily_maps, profiles, coverage, pairs])
