"""Do small anisotropic fits converge, is the anisotropy test the right size, and are the standard errors honest?

100 points: a 10 × 10 unit lattice, with 20 moved into three clusters at 0.1 spacing. Nugget 0.1 of a total 1.
Usage: python -m benchmarks.convergence [RUNS]
"""

import itertools
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import geokrige_gis as gk
from tests.support import Matern

SCALES_AND_SMOOTHNESS = ((5, 0.25), (2, 0.5), (1, 1), (0.7, 1.5), (0.5, 2))
AXIS_RATIOS = (1, 1.5, 2)
CASES = [(*pair, ratio) for pair, ratio in itertools.product(SCALES_AND_SMOOTHNESS, AXIS_RATIOS)]
_TARGETS = 100


@dataclass(frozen=True)
class Run:
    scale: float
    smoothness: float
    axis_ratio: float
    converged: bool
    """And to a likelihood no lower than the truth's."""
    rejected: bool
    stated: float
    actual: float
    """The mean squared error of predicting new measurements, as stated and as it was."""


def design(generator: np.random.Generator) -> NDArray[np.float64]:
    lattice = generator.permutation(np.indices((10, 10)).reshape(2, -1).T.astype(float))[:80]
    ring = 0.1 * np.array([(1, 0), (0, 1), (-1, 0), (0, -1), (1, 1), (-1, -1), (1, -1)])
    return np.vstack([lattice, *(lattice[cluster] + ring[:size] for cluster, size in enumerate((7, 7, 6)))])


def one_run(case: tuple[float, float, float], seed: int) -> Run:
    scale, smoothness, axis_ratio = case
    generator = np.random.default_rng([seed, CASES.index(case)])
    azimuth = round(generator.uniform(0, 180))
    truth = Matern(0.9, scale * axis_ratio**0.5, smoothness, 0.1, azimuth, 1 / axis_ratio)
    points = np.vstack([design(generator), generator.uniform(0, 9, (_TARGETS, 2))])
    table = pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "z": truth.draw(points, generator)})
    with warnings.catch_warnings(action="ignore", category=gk.GeoKrigeWarning):
        samples = gk.read_samples(table[:100], value="z", crs="none")
        stretched = gk.fit(samples, model="matern", anisotropy="on", threads=1)
        at_truth = gk.fit(samples, model=truth.formula, threads=1).log_likelihood
        assert stretched.anisotropy_test is not None
        rejected = stretched.anisotropy_test.significant
        automatic = stretched if rejected else gk.fit(samples, anisotropy="off", threads=1)
        predicted = automatic.predict_points(table[100:], threads=1)
    converged = stretched.converged and automatic.converged and stretched.log_likelihood >= at_truth - 1e-6
    errors = predicted["prediction"] - predicted["z"]
    return Run(*case, converged, rejected, float(np.mean(predicted["std_error"] ** 2)), float(np.mean(errors**2)))


def main(runs: int) -> None:
    cases, seeds = zip(*itertools.product(CASES, range(runs)), strict=True)
    with ProcessPoolExecutor() as pool:
        table = pd.DataFrame(map(asdict, pool.map(one_run, cases, seeds, chunksize=10)))
    by_case = table.groupby(["scale", "smoothness", "axis_ratio"], sort=False).mean()
    print(by_case.eval("stated_to_actual = stated / actual").drop(columns=["stated", "actual"]).round(3))
    print(f"Converged to at least the truth's likelihood: {table['converged'].mean():.2%} of {len(table)}")
    print(f"Size of the 5% anisotropy test: {table.query('axis_ratio == 1')['rejected'].mean():.1%}")
    print(f"Stated over actual squared error: {table['stated'].sum() / table['actual'].sum():.3f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
