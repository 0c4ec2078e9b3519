"""Bayesian cokriging and coefficients: speed and coverage. Usage: python -m benchmarks.joint_bayes [NAME ...]"""

import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import geokrige_gis as gk
from benchmarks.harness import DATA, geokrige, run_chosen, show
from tests.support import Matern

_RUNS = 60
_SAMPLES = 40
_TARGETS = 100
_SHORT_CHAINS = {"chains": 2, "iterations": 200}
"""Enough for one map; their errors average out over the surveys."""


def meuse(folder: Path) -> None:
    words = "krige", DATA / "meuse.gpkg", "--value", "zinc", "--secondary", "copper", "--transform", "log"
    used = geokrige(*words, "--method", "bayes", "--cell-size", 40, "-o", folder / "zinc.tif")
    show("Bayesian cokriging of Meuse, fit and map", f"{used.seconds:.0f} s", "120 s", used.seconds <= 120)
    r_hat = max(each["r_hat"] for each in used.answer["posterior"].values())
    size = min(each["effective_size"] for each in used.answer["posterior"].values())
    show("its largest R-hat", f"{r_hat:.3f}", "1.05", r_hat < 1.05)
    show("its smallest effective sample size", f"{size:.0f}", "100", size >= 100)


def _two_fields(generator: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """Random places; and there two correlated fields of unit variance, and their noise, from a random model."""
    points = generator.uniform(0, 1000, (_SAMPLES + _TARGETS, 2))
    shape = Matern(1.0, generator.uniform(50, 300), generator.choice([0.5, 1.5]), 1e-9)
    first, other = shape.draw(points, generator), shape.draw(points, generator)
    correlation = generator.uniform(-0.9, 0.9)
    fields = np.array([first, correlation * first + (1 - correlation**2) ** 0.5 * other])
    noise = generator.choice([0.02, 0.1, 0.4], (2, 1)) ** 0.5 * generator.normal(size=fields.shape)
    return pd.DataFrame(points, columns=["x", "y"]), fields, noise


def _predicted(samples: pd.DataFrame, targets: pd.DataFrame, **model: Any) -> list[pd.DataFrame]:
    """By the Bayesian fit, then by REML."""
    warnings.simplefilter("ignore", gk.GeoKrigeWarning)
    methods = {"method": "bayes", **_SHORT_CHAINS}, {"method": "reml"}
    fits = (gk.fit(samples, value="z", crs="none", threads=1, **model, **each) for each in methods)
    return [each.predict_points(targets, quantile=[0.025, 0.975], threads=1) for each in fits]


def _share_inside(found: pd.DataFrame) -> float:
    return float(found["z"].between(found["quantile_0.025"], found["quantile_0.975"]).mean())


def _one_cokriging(seed: int) -> list[float]:
    """The secondary is known at the primary's sites, and at as many others."""
    table, fields, noise = _two_fields(np.random.default_rng(seed))
    table["z"], table["other"] = fields + noise
    samples = table[: 2 * _SAMPLES].assign(z=table["z"][:_SAMPLES])
    return [*map(_share_inside, _predicted(samples, table[_SAMPLES:], secondary="other"))]


def _one_trial(seed: int) -> list[float]:
    generator = np.random.default_rng(seed)
    table, fields, noise = _two_fields(generator)
    table["rate"] = generator.integers(-2, 3, len(table))
    table["slope"] = 1 + generator.uniform(0.1, 0.7) * fields[1]
    table["z"] = fields[0] + table["slope"] * table["rate"] + noise[0]
    found = _predicted(table[:_SAMPLES], table[_SAMPLES:], varying_coefficient="rate")
    errors = ((each["rate_coefficient"] - each["slope"]) / each["rate_coefficient_std_error"] for each in found)
    return [*map(_share_inside, found), *(float(np.mean(each.abs() < special.ndtri(0.975))) for each in errors)]


def _show_coverage(one_run: Callable[[int], list[float]], *subjects: str) -> None:
    with ProcessPoolExecutor() as pool:
        found = np.array(list(pool.map(one_run, range(_RUNS))))
    means = found.mean(axis=0).reshape(-1, 2)
    errors = found.std(axis=0)[::2] / _RUNS**0.5
    for subject, (bayes, reml), error in zip(subjects, means, errors, strict=True):
        work = f"95% intervals of {subject} from {_SAMPLES} samples, {_RUNS} fields"
        show(work, f"{bayes:.1%} ± {error:.1%}; by REML {reml:.1%}", "93 to 97%", 0.93 <= bayes <= 0.97)


def cokriging(_: Path) -> None:
    _show_coverage(_one_cokriging, "a cokriged variable")


def coefficients(_: Path) -> None:
    _show_coverage(_one_trial, "a trial's readings", "its coefficient")


if __name__ == "__main__":
    run_chosen([meuse, cokriging, coefficients])
