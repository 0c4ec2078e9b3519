"""Whether the default map agrees with its samples and the truth. Usage: python -m benchmarks.trust [RUNS [SEED]]"""

import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import shapely

import geokrige_gis as gk
from benchmarks.harness import show
from tests.support import areas, layer
from tests.truth.hot_spots import SIDE, lognormal_site, patchy_site, strip_beside_a_source

LIMIT = 150.0
FIELD = areas(shapely.box(0, 0, SIDE, SIDE))


def _fit(points: np.ndarray, values: np.ndarray) -> gk.FittedModel:
    warnings.simplefilter("ignore", gk.GeoKrigeWarning)
    return gk.fit(layer(points, z=values), value="z", threads=1)


def _field_mean(fit: gk.FittedModel, truth: float) -> tuple[float, float]:
    found = fit.predict_blocks(FIELD, threads=1).iloc[0]
    return found["prediction"] / truth, abs(found["prediction"] - truth) <= 1.96 * found["std_error"]


def patchy(seed: int, **site: float) -> tuple[float, ...]:
    """Also the number of samples at twice the limit, and of those that the map holds likely to pass it."""
    points, values, truth = patchy_site(seed, **site)
    fit = _fit(points, values)
    high = points[values >= 2 * LIMIT]
    chances = fit.predict_points(layer(high), exceed=LIMIT, threads=1)["prob_above_150"] if len(high) else np.empty(0)
    return *_field_mean(fit, truth), len(high), np.sum(chances >= 0.5)


def lognormal(seed: int, spread: float) -> tuple[float, float]:
    points, values, truth = lognormal_site(seed, spread)
    return _field_mean(_fit(points, values), truth)


def strip_peak(seed: int) -> float:
    points, values = strip_beside_a_source(seed)
    return float(_fit(points, values).predict(threads=1)["prediction"].max()) / values.max()


def noise(seed: int) -> tuple[float, float]:
    """Zones are cut from the map of a named model, which is never quite flat, and tested on the same samples."""
    generator = np.random.default_rng(seed)
    count = (40, 80, 150)[seed % 3]
    values = generator.normal(size=count)
    samples = layer(generator.uniform(0, SIDE, (count, 2)), z=np.exp(values) if seed % 2 else values)
    warnings.simplefilter("ignore", gk.GeoKrigeWarning)
    level = gk.fit_model(samples, value="z", threads=1).to_dict()["verdict"]["level"]
    drawn = gk.fit(samples, value="z", model="nugget(1) + exponential(variance=1, scale=150)", threads=1)
    surface = drawn.predict(gk.Grid.from_template(FIELD, cell_size=20), threads=1)
    zones = gk.zones(surface, count=3, samples=samples, value="z", threads=1)
    return level == "none", zones.differences["differ"].any()


def main(runs: int = 100, first_seed: int = 0) -> None:
    with ProcessPoolExecutor() as pool:

        def results_of(study: Callable[[int], object]) -> np.ndarray:
            return np.array(list(pool.map(study, range(first_seed, first_seed + runs), chunksize=5)), float)

        print("| study | result | aim | |\n| --- | --- | --- | --- |")
        for spots, radius, peak in (30, 12, 400), (60, 10, 300), (10, 25, 600):
            found = results_of(partial(patchy, spots=spots, radius=radius, peak=peak))
            ratio, covered, high, believed = found.mean(axis=0)
            name = f"{spots} hot spots of {radius} m"
            show(f"{name}: the field's mean over the truth", f"{ratio:.3f}", "0.96 to 1.04", abs(ratio - 1) <= 0.04)
            show("its interval covers", f"{covered:.0%}", "85%", covered >= 0.85)
            show("samples at twice a limit likely to pass it", f"{believed / high:.0%}", "90%", believed >= 0.9 * high)
        for spread in 0.5, 1.0, 1.5:
            ratio, covered = results_of(partial(lognormal, spread=spread)).mean(axis=0)
            name = f"lognormal fields, σ = {spread}"
            show(f"{name}: the field's mean over the truth", f"{ratio:.3f}", "0.96 to 1.04", abs(ratio - 1) <= 0.04)
            show("its interval covers", f"{covered:.0%}", "90%", covered >= 0.9)
        peak = results_of(strip_peak).max()
        show("strips beside a source: the highest cell over the largest sample", f"{peak:.2f}", "3", peak <= 3)
        none, differ = results_of(noise).mean(axis=0)
        show("pure noise: the verdict is none", f"{none:.0%}", "90%", none >= 0.9)
        show("its zones are said to differ", f"{differ:.0%}", "10%", differ <= 0.1)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
