"""Varying coefficients: their test, coverage and speed. Usage: python -m benchmarks.coefficients [NAME ...]"""

import warnings
from pathlib import Path

import numpy as np

import geokrige_gis as gk
from benchmarks.harness import geokrige, run_chosen, show
from tests.truth.trials import trial

_RUNS = 150


def constant(_: Path) -> None:
    warnings.simplefilter("ignore", gk.GeoKrigeWarning)
    fits = (
        gk.fit(trial((60, 100, 200)[seed % 3], (0.0,), seed)[0], value="z", varying_coefficient="t1")
        for seed in range(_RUNS)
    )
    share = np.mean([each.varying_coefficients["t1"]["p_value"] <= 0.05 for each in fits])
    show(f"a constant coefficient taken to vary, in {_RUNS} surveys", f"{share:.1%}", "8%", share <= 0.08)


def large(folder: Path) -> None:
    samples = trial(20_000, (0.2, 0.1))[0]
    samples.to_file(folder / "trial.gpkg")
    words = "krige", folder / "trial.gpkg", "--value", "z", "--varying-coefficient", "t1", "--varying-coefficient", "t2"
    used = geokrige(*words, "-o", folder / "response.tif")
    found = f"{used.seconds:.0f} s, {used.gigabytes:.2f} GB"
    show("20,000 readings with two varying coefficients, fit and map", found, "90 s", used.seconds <= 90)
    fit = gk.fit(samples, value="z", varying_coefficient=["t1", "t2"], model=used.answer["model"]["formula"])
    found = fit.predict_points(samples.iloc[::10])
    covered = ((found["t1_coefficient"] - found["true_t1"]).abs() < 1.96 * found["t1_coefficient_std_error"]).mean()
    show("coverage of its first coefficient", f"{covered:.0%}", "90 to 98%", 0.9 <= covered <= 0.98)


if __name__ == "__main__":
    run_chosen([constant, large])
