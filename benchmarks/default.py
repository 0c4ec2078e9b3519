"""Whether the default invents patterns, or misses real ones. Usage: python -m benchmarks.default [RUNS]"""

import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import geokrige_gis as gk
from benchmarks.harness import show
from tests.support import Matern, layer, survey


def _fit(points: np.ndarray, values: np.ndarray, **options: str) -> gk.FittedModel:
    warnings.simplefilter("ignore", gk.GeoKrigeWarning)
    return gk.fit(layer(points, z=values), value="z", threads=1, **options)


def _ratio(fit: gk.FittedModel) -> float:
    return min((each["ratio"] for each in fit.structures), default=1.0)


def skewed_is_striped(seed: int) -> float:
    """Half are lognormal, and half are showers with dry gauges."""
    points, field = survey(60, Matern(scale=150), seed=seed)
    return (
        _ratio(_fit(points, np.exp(1.3 * field) if seed % 2 else np.maximum(field - field.mean() + 0.3, 0) ** 2)) < 0.4
    )


def noise_is_flat(seed: int) -> float:
    generator = np.random.default_rng(seed)
    count = (40, 80, 150)[seed % 3]
    values = generator.normal(size=count)
    return not _fit(generator.uniform(0, 1000, (count, 2)), np.exp(values) if seed % 2 else values).structures


def anisotropy_is_found(seed: int) -> float:
    return _ratio(_fit(*survey(150, Matern(scale=200, azimuth=seed * 37 % 180, ratio=1 / 3), seed=seed))) < 1


def gaussian_errors(seed: int) -> tuple[float, float, float]:
    """The squared errors of the default and of plain REML, and the default's coverage."""
    count = (50, 100, 150)[seed % 3]
    points, values = survey(count + 200, Matern(scale=150), seed=seed)
    values += 5
    fits = (_fit(points[:count], values[:count], **each) for each in ({}, {"method": "reml"}))
    ours, plain = (each.predict_points(layer(points[count:]), quantile=[0.025, 0.975], threads=1) for each in fits)
    covered = (ours["quantile_0.025"] <= values[count:]) & (values[count:] <= ours["quantile_0.975"])
    return *(np.mean((each["prediction"] - values[count:]) ** 2) for each in (ours, plain)), covered.mean()


def main(runs: int) -> None:
    with ProcessPoolExecutor() as pool:

        def mean_of(study: Callable[[int], object]) -> np.ndarray:
            return np.mean(list(pool.map(study, range(runs), chunksize=5)), axis=0)

        print("| study | result | aim | |\n| --- | --- | --- | --- |")
        share = mean_of(skewed_is_striped)
        show("skewed isotropic fields of 60 samples given a ratio below 0.4", f"{share:.1%}", "5%", share <= 0.05)
        share = mean_of(noise_is_flat)
        show("pure noise given a flat map", f"{share:.1%}", "95%", share >= 0.95)
        share = mean_of(anisotropy_is_found)
        show("a ratio of 1/3 found in 150 samples", f"{share:.1%}", "85%", share >= 0.85)
        ours, plain, coverage = mean_of(gaussian_errors)
        show("Gaussian fields: RMSE over plain REML's", f"{(ours / plain) ** 0.5:.3f}", "1.01", ours <= 1.01**2 * plain)
        show("their 95% coverage", f"{coverage:.1%}", "94 to 96%", 0.94 <= coverage <= 0.96)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
