"""Barriers, and what each approximation costs. Usage: python -m benchmarks.barriers [shore | fault | approximations]"""

import time
import warnings
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import geokrige_gis as gk
from benchmarks.harness import SIDE, geokrige, run_chosen, show, survey
from tests.support import Matern, torus_field

HELD_OUT = 1000
CELLS = 1000
FIELDS = {
    "rough": Matern(scale=800, nugget=0.1),
    "fine": Matern(scale=300, smoothness=1, nugget=0.1),
    "broad and noisy": Matern(scale=700, smoothness=1.5, nugget=1),
}


def shore(folder: Path) -> None:
    """A lake with bays, peninsulas and a ragged edge, fitted with default options. A million cells lie in it."""
    angles = np.linspace(0, 2 * np.pi, 5000, endpoint=False)
    radii = SIDE * (0.38 + 0.1 * np.sin(7 * angles) + 0.012 * np.sin(83 * angles) + 0.004 * np.sin(701 * angles))
    lake = shapely.Polygon(SIDE / 2 + radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]))
    table = survey(6000)
    table[shapely.contains_xy(lake, table["x"], table["y"])].head(2000).to_csv(folder / "lake.csv", index=False)
    gpd.GeoDataFrame(geometry=[lake], crs=32631).to_file(folder / "shore.gpkg")
    words = "krige", folder / "lake.csv", "--value", "z", "--crs", "EPSG:32631", "-o", folder / "z.tif"
    words += "--barriers-outside", folder / "shore.gpkg", "--template", folder / "shore.gpkg"
    geokrige(*words, "--cell-size", 500)
    used = geokrige(*words, "--cell-size", lake.area**0.5 / 1000)
    found = f"{used.seconds:.0f} s, {used.gigabytes:.2f} GB"
    work = "2,000 samples and a shore of 5,000 vertices, to a million cells"
    show(work, found, "60 s, 2 GB", used.seconds <= 60 and used.gigabytes <= 2)


def fault(_: Path) -> None:
    """Five surveys of 300 samples, with a jump of four standard deviations and default options."""
    trace = SIDE * np.array([(0.4, -5), (0.45, 0), (0.56, 0.5), (0.5, 1), (0.5, 6)])
    line = gpd.GeoDataFrame(geometry=[shapely.LineString(trace)])
    squares = np.zeros(2)
    for seed in range(5):
        generator = np.random.default_rng(seed)
        points = generator.uniform(0, SIDE, (300 + HELD_OUT, 2))
        truth = Matern(scale=3000, smoothness=1, nugget=1e-8).draw(points, generator)
        truth += 4 * (points[:, 0] > np.interp(points[:, 1], trace[:, 1], trace[:, 0]))
        table = pd.DataFrame(points, columns=["x", "y"]).assign(z=truth + generator.normal(0, 0.1, len(truth)))
        for index, barriers in enumerate((line, None)):
            found = gk.fit(table[HELD_OUT:], value="z", crs="none", barriers=barriers).predict_points(table[:HELD_OUT])
            squares[index] += np.mean((found["prediction"] - truth[:HELD_OUT]) ** 2)
    ratio = (squares[0] / squares[1]) ** 0.5
    show("a fault with a jump: RMSE over that of plain kriging", f"{ratio:.2f}", "0.5", ratio <= 0.5)


def approximations(_: Path) -> None:
    """CPU seconds to fit a Matérn and map 500 × 500 cells; and the RMSE against the noise-free field."""
    grid = gk.Grid.from_extent((0, 0, SIDE, SIDE), cell_size=SIDE / 500)
    for count, name in (1500, "auto"), (5000, "auto"), (100, "low-rank"), (100, "markov"):
        gk.fit(survey(count), value="z", crs="none", model="matern", approximation=name).predict(grid)  # Compiles.
    for label, model in FIELDS.items():
        generator = np.random.default_rng(0)
        field = torus_field(model, CELLS, SIDE / CELLS, generator)
        for count in 500, 3000, 30_000:
            cells = generator.integers(CELLS, size=(count + HELD_OUT, 2))
            truth = field[*cells.T]
            table = pd.DataFrame((cells + 0.5) * SIDE / CELLS, columns=["x", "y"])
            table["z"] = truth + generator.normal(0, model.nugget**0.5, len(truth))
            samples = gk.read_samples(table[HELD_OUT:], value="z", crs="none")
            for name in ("auto", "exact", "vecchia", "low-rank", "markov"):
                if name == "exact" and count > 3000:
                    continue
                start = time.process_time()
                fit = gk.fit(samples, model="matern", anisotropy="off", approximation=name)
                fit.predict(grid)
                spent = time.process_time() - start
                errors = fit.predict_points(table[:HELD_OUT])["prediction"] - truth[:HELD_OUT]
                found = f"{spent:.1f} s, RMSE {np.mean(errors**2) ** 0.5:.3f}"
                print(f"| {label}, {count:,} samples, {name} | {found} | | |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", gk.GeoKrigeWarning)
    run_chosen([shore, fault, approximations])
