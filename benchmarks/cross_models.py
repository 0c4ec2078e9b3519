"""The cross-models on hold-out, where the variables differ. Usage: python -m benchmarks.cross_models [NAME ...]"""

import warnings
from pathlib import Path

import numpy as np

import geokrige_gis as gk
from benchmarks.harness import run_chosen, show
from tests.covariance.test_convolved import BOTH, Survey

_RUNS = 20


def hold_out(_: Path) -> None:
    """A smooth variable at 70 sites, a rough one at 190, and 200 other sites held out."""
    warnings.simplefilter("ignore", gk.GeoKrigeWarning)
    scores: dict[str, list[tuple[float, float]]] = {"separable": [], "full": [], "convolved": []}
    for seed in range(_RUNS):
        sites = Survey(primary=400, sites=400, ratio=1.0, seed=seed).layer
        samples = sites[:200].assign(lab=sites["lab"][:70])
        for name, found in scores.items():
            fit = gk.fit(samples, model="matern", anisotropy="off", cross_model=name, **BOTH)
            scored = fit.cross_validate(holdout=sites[200:])
            found.append((scored.rmse, scored.coverage_95))
    errors, coverage = np.transpose(scores.pop("convolved"))
    for name, found in scores.items():
        ratio = np.mean(errors / np.transpose(found)[0])
        show(f"RMSE of convolved over that of {name}, in {_RUNS} surveys", f"{ratio:.2f}", "1", ratio < 1)
    show("coverage of convolved", f"{coverage.mean():.1%}", "92 to 98%", 0.92 <= coverage.mean() <= 0.98)


if __name__ == "__main__":
    run_chosen([hold_out])
