"""gstat, SAGA, PyKrige and GPBoost beside geokrige-gis, on the same work. Needs Debian or Ubuntu to install them.

A peer maps two parts of the grid, and its time for the whole is extrapolated from the two, so its set-up counts once.
Usage: python -m benchmarks.peers [NAME ...]
"""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio

import geokrige_gis as gk
from benchmarks.harness import DATA, EXPONENTIAL, best_seconds, measured, run_chosen, seconds, show, survey
from benchmarks.speed import map_seconds
from tests.support import ROOT

SCRIPTS = Path(__file__).parent / "peer_scripts"
ENVIRONMENT = Path(os.environ.get("GEOKRIGE_PEERS", ROOT / ".venv-peers"))
CORNER = 4000

Peer = Callable[[Path, int, int], tuple[float, pd.DataFrame]]
"""From the folder, the side of the part in cells and the neighbours (0 for all), to seconds and predictions."""


def install() -> None:
    has_gstat = (
        shutil.which("Rscript")
        and not subprocess.run(["Rscript", "-e", "library(gstat)"], capture_output=True).returncode
    )
    if not (has_gstat and shutil.which("saga_cmd")):
        apt = ["apt-get"] if os.geteuid() == 0 else ["sudo", "apt-get"]
        subprocess.run([*apt, "update"], check=True)
        subprocess.run([*apt, "install", "-y", "--no-install-recommends", "r-cran-gstat", "saga"], check=True)
    if not (ENVIRONMENT / "bin" / "python").exists():
        subprocess.run([sys.executable, "-m", "venv", ENVIRONMENT], check=True)
    subprocess.run([ENVIRONMENT / "bin" / "pip", "install", "-q", "pykrige", "gpboost", "pandas"], check=True)


def part(side: int) -> pd.DataFrame:
    """Cell centres in a raster's order."""
    rows, columns = np.indices((side, side)).reshape(2, -1)
    return pd.DataFrame({"x": CORNER + 5.0 + 10 * columns, "y": CORNER + 5.0 + 10 * (side - 1 - rows)})


def python_peer(*words: object) -> dict[str, float]:
    return dict(
        json.loads(
            measured([ENVIRONMENT / "bin" / "python", SCRIPTS / "python_peers.py", *words]).printed.splitlines()[-1]
        )
    )


def scripted(name: str) -> Peer:
    def run(folder: Path, side: int, neighbours: int) -> tuple[float, pd.DataFrame]:
        part(side).to_csv(folder / "cells.csv", index=False)
        words = folder / "survey.csv", folder / "cells.csv", neighbours, folder / "found.csv"
        taken = (
            measured(["Rscript", SCRIPTS / "gstat.R", *words]).answer
            if name == "gstat"
            else python_peer(name, *words)["seconds"]
        )
        return taken, pd.read_csv(folder / "found.csv")

    return run


def saga(folder: Path, side: int, neighbours: int) -> tuple[float, pd.DataFrame]:
    first, last = CORNER + 5, CORNER + 5 + 10 * (side - 1)
    # SAGA insists on fitting something, so it gets a parameter that cannot matter.
    options = {"POINTS": folder / "survey.shp", "FIELD": "z", "TQUALITY": 1, "VAR_NSKIP": 100}
    options |= {
        "VAR_MODEL": "gt(x,0)*(1.1-exp(-x/800))+0.0000001*sin(a+x)*gt(x,0)",
        "PREDICTION": folder / "p.sdat",
        "VARIANCE": folder / "v.sdat",
    }
    options |= {"TARGET_DEFINITION": 0, "TARGET_USER_SIZE": 10, "TARGET_USER_FITS": 0}
    options |= {f"TARGET_USER_{axis}{end}": at for axis in "XY" for end, at in (("MIN", first), ("MAX", last))}
    options |= {"SEARCH_RANGE": 1, "SEARCH_POINTS_ALL": int(not neighbours)} | (
        {"SEARCH_POINTS_MAX": neighbours} if neighbours else {}
    )
    taken = measured(
        ["saga_cmd", "-f=q", "statistics_kriging", 0, *(f"-{name}={value}" for name, value in options.items())]
    ).seconds
    with rasterio.open(folder / "p.sdat") as prediction, rasterio.open(folder / "v.sdat") as variance:
        return taken, pd.DataFrame({"prediction": prediction.read(1).ravel(), "variance": variance.read(1).ravel()})


def race(folder: Path, count: int, neighbours: int, peers: dict[str, tuple[Peer, int]]) -> tuple[gk.FittedModel, float]:
    """Our fit, and the fastest peer's seconds for the whole grid."""
    table = survey(count)
    table.to_csv(folder / "survey.csv", index=False)
    gpd.GeoDataFrame(table[["z"]], geometry=gpd.points_from_xy(table.x, table.y), crs=32631).to_file(
        folder / "survey.shp"
    )
    fit, times = gk.fit(table, value="z", crs="none", model=EXPONENTIAL), []
    for name, (peer, side) in peers.items():
        small, (large, found) = peer(folder, 10, neighbours)[0], peer(folder, side, neighbours)
        times.append(small + (large - small) * (1e6 - 100) / (side**2 - 100))
        ours = fit.predict_points(part(side), neighbors=neighbours or "all")
        gap = max(
            rms(found["prediction"], ours), float(np.abs(found["variance"] ** 0.5 / ours["std_error"] - 1).mean())
        )
        show(
            f"{name}, {count:,} samples",
            f"{1e6 / times[-1]:,.0f} cells/s; {gap:.0e} standard errors from ours",
            "agrees to 0.03",
            gap < 0.03,
        )
    return fit, min(times)


def rms(found: pd.Series, expected: pd.DataFrame) -> float:
    return float(np.sqrt(np.mean(((found - expected["prediction"]) / expected["std_error"]) ** 2)))


def ratio(work: str, peer: float, ours: float, target: float, remark: str = "", *, agrees: bool = True) -> None:
    show(
        work,
        f"{peer / ours:.0f}× ({ours:.2f} s against {peer:.0f} s{remark})",
        f"{target}×",
        agrees and peer / ours >= target,
    )


def global_kriging(folder: Path) -> None:
    peers = {
        "gstat": (scripted("gstat"), 50),
        "SAGA": (saga, 50),
        "PyKrige": (scripted("pykrige"), 200),
        "GPBoost": (scripted("gpboost"), 100),
    }
    fit, fastest = race(folder, 1000, 0, peers)
    gap = rms(fit.predict_points(part(200))["prediction"], fit.predict_points(part(200), neighbors="all"))
    ratio(
        "1,000 samples, global accuracy",
        fastest,
        map_seconds(fit.samples),
        100,
        f"; {gap:.0e} from global",
        agrees=gap < 1e-3,
    )


def large_survey(folder: Path) -> None:
    fit, fastest = race(
        folder,
        50_000,
        32,
        {"gstat": (scripted("gstat"), 200), "SAGA": (saga, 200), "GPBoost": (scripted("gpboost"), 200)},
    )
    # The samples within 1 km of the cells are, for this model, as good as all of them.
    table, cells = survey(50_000), part(200)[::37]
    around = table[((table[["x", "y"]] - CORNER - 1000).abs() < 2000).all(axis=1)]
    exact = gk.fit(around, value="z", crs="none", model=EXPONENTIAL).predict_points(cells, neighbors="all")
    auto, classical = (rms(fit.predict_points(cells, neighbors=each)["prediction"], exact) for each in ("auto", 32))
    remark = f"; {auto:.3f} from global, against {classical:.3f}"
    ratio("50,000 samples, `auto`", fastest, map_seconds(fit.samples), 60, remark, agrees=auto <= classical)
    ratio("50,000 samples, `--neighbors 32`", fastest, map_seconds(fit.samples, neighbors=32), 10)


def as_table(samples: gk.Samples, path: Path) -> Path:
    pd.DataFrame({"x": samples.coordinates[:, 0], "y": samples.coordinates[:, 1], "z": samples.values}).to_csv(
        path, index=False
    )
    return path


def corn_fit(folder: Path) -> None:
    samples = gk.read_samples(pd.read_csv(DATA / "corn_yield.csv", nrows=2000), value="yield")
    peer = python_peer("gpboost_fit", as_table(samples, folder / "corn.csv"))

    def fit() -> gk.FittedModel:
        return gk.fit(samples, model="matern", method="ml", anisotropy="off")

    lead = fit().log_likelihood - peer["log_likelihood"]
    ratio(
        "Matérn by ML, 2,000 corn rows",
        peer["seconds"],
        best_seconds(fit),
        30,
        f"; log-likelihood {lead:+.2f}",
        agrees=lead > -1,
    )


def modis(folder: Path) -> None:
    train, test = (
        gk.read_samples(DATA / f"modis_{name}.csv", value="temp", working_crs=32615) for name in ("train", "test")
    )
    peer, found = (
        python_peer("gpboost_modis", as_table(train, folder / "train.csv"), as_table(test, folder / "test.csv")),
        [],
    )
    places = test.to_geodataframe()
    taken = seconds(lambda: found.append(gk.fit(train).predict_points(places)))
    rmse = np.sqrt(np.mean((found[0]["prediction"] - test.values) ** 2))
    ratio("MODIS, fit and prediction", peer["seconds"], taken, 10, f"; RMSE {rmse:.3f} against {peer['rmse']:.3f}")


if __name__ == "__main__":
    install()
    run_chosen([global_kriging, large_survey, corn_fit, modis])
