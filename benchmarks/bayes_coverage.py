"""With 30 samples, how often do 95% intervals cover: Bayesian ones, and those that take the fitted model as known?

Usage: python -m benchmarks.bayes_coverage [RUNS]
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import geokrige_gis as gk
from tests.support import Matern

_SAMPLES, _TARGETS = 30, 60


def one_run(seed: int) -> tuple[float, float]:
    """The Bayesian and the plug-in coverage of new measurements, for one field of a random model."""
    generator = np.random.default_rng(seed)
    truth = Matern(1.0, generator.uniform(50, 300), generator.choice([0.5, 1.5]), generator.choice([0.02, 0.1, 0.4]))
    points = generator.uniform(0, 1000, (_SAMPLES + _TARGETS, 2))
    table = pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "z": truth.draw(points, generator)})

    def coverage(method: str) -> float:
        with warnings.catch_warnings(action="ignore", category=gk.GeoKrigeWarning):
            fit = gk.fit(table[:_SAMPLES], value="z", crs="none", method=method, threads=1)
            found = fit.predict_points(table[_SAMPLES:], quantile=[0.025, 0.975], threads=1)
        return float(found["z"].between(found["quantile_0.025"], found["quantile_0.975"]).mean())

    return coverage("bayes"), coverage("reml")


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        found = np.array(list(pool.map(one_run, range(int(sys.argv[1]) if len(sys.argv) > 1 else 200))))
    for name, mean, spread in zip(("Bayesian", "Plug-in"), found.mean(axis=0), found.std(axis=0), strict=True):
        print(f"{name} coverage: {mean:.1%} ± {spread / len(found) ** 0.5:.1%}")
