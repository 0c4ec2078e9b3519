"""No model may be much slower than the simplest. Usage: python -m benchmarks.models [SAMPLES ...]

Each survey is drawn from its model, and mapped on 500 × 500 cells with that model given.
"""

import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import geokrige_gis as gk
from benchmarks.harness import geokrige, seconds

SIDE = 1000.0
GRID = gk.Grid.from_extent((0, 0, SIDE, SIDE), cell_size=2)
MODELS = {
    "simplest": "nugget(0.1) + exponential(variance=1, scale=80)",
    "nested": "nugget(0.1) + spherical(variance=0.5, scale=40) + matern(variance=1, scale=150, smoothness=1.2)",
    "stretched": "nugget(0.1) + exponential(variance=1, scale=800, azimuth=30, ratio=0.05)",
    "crossed": "nugget(0.17) + matern(variance=1, scale=87, smoothness=0.62, azimuth=76, ratio=0.33)"
    " + exponential(variance=0.4, scale=1050, azimuth=1, ratio=0.05)",
    "smooth": "nugget(0.01) + matern(variance=1, scale=30, smoothness=4)",
    "no nugget": "nugget(0) + matern(variance=1, scale=60, smoothness=1.5)",
}
MOST_CHECKED = 6000
"""Samples, for the comparison with global kriging."""


def layouts(count: int) -> dict[str, np.ndarray]:
    generator = np.random.default_rng(0)
    centres = generator.uniform(0.1 * SIDE, 0.9 * SIDE, (25, 2))
    passes = round((count / 5) ** 0.5)
    across, along = np.divmod(np.arange(count) * passes / count, 1)
    return {
        "scattered": generator.uniform(0, SIDE, (count, 2)),
        "clustered": centres[generator.integers(25, size=count)] + generator.normal(0, SIDE / 30, (count, 2)),
        "tracks": SIDE * np.column_stack([(across + 0.5) / passes, along]) + generator.normal(0, 0.3, (count, 2)),
    }


def drawn(points: np.ndarray, model: str, folder: Path) -> Path:
    pd.DataFrame(points, columns=["x", "y"]).to_csv(folder / "places.csv", index=False)
    wanted = {"at": folder / "places.csv", "realizations": 1, "crs": "none", "overwrite": True}
    gk.simulate(None, model=model, output=folder / "survey.csv", **wanted)
    return folder / "survey.csv"


def distance_from_global(fit: gk.FittedModel) -> float:
    """The root mean square move of the prediction, or of its standard error if that is larger; in standard errors."""
    places = pd.DataFrame(np.random.default_rng(1).uniform(0, SIDE, (600, 2)), columns=["x", "y"])
    found, exact = (fit.predict_points(places, neighbors=each) for each in ("auto", "all"))
    gaps = [(found[name] - exact[name]) / exact["std_error"] for name in ("prediction", "std_error")]
    return float(np.sqrt(np.mean(np.square(gaps), axis=1)).max())


def _map(samples: gk.Samples, model: str) -> None:
    gk.fit(samples, model=model).predict(GRID)


def main() -> None:
    warnings.simplefilter("ignore", gk.GeoKrigeWarning)
    print("| samples | layout | model | in memory | × simplest | command | × simplest | from global |")
    print("| --- " * 8 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for count in map(int, sys.argv[1:] or (1500, 4000, 20_000)):
            for layout, points in layouts(count).items():
                simplest = None
                for name, model in MODELS.items():
                    survey = drawn(points, model, Path(folder))
                    samples = gk.read_samples(survey, value="simulation_1", crs="none")
                    words = "--value", "simulation_1", "--crs", "none", "--extent", "0,0,1000,1000", "--cell-size", 2
                    if simplest is None:
                        _map(samples, model)
                    inside = seconds(partial(_map, samples, model))
                    whole = geokrige("krige", survey, *words, "--model", model, "-o", Path(folder, "z.tif")).seconds
                    simplest = simplest or (inside, whole)
                    error = f"{distance_from_global(gk.fit(samples, model=model)):.4f}" if count <= MOST_CHECKED else ""
                    times = f"{inside:.2f} s | {inside / simplest[0]:.1f} | {whole:.1f} s | {whole / simplest[1]:.1f}"
                    print(f"| {count:,} | {layout} | {name} | {times} | {error} |", flush=True)


if __name__ == "__main__":
    main()
