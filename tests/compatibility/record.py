"""What a release promises, observed through public names alone.

`python tests/compatibility/record.py` records the installed release, in a folder named after its version. It starts
from the last release's layers and batch file, so add new keys to the copy of `jobs.toml` and run it again.
"""

import inspect
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import typing
import warnings
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio

import geokrige_gis as gk

HERE = Path(__file__).parent
RELEASES = sorted(
    (each.parent for each in HERE.glob("*/promises.json")), key=lambda path: [*map(int, re.findall(r"\d+", path.name))]
)
QGIS_PYTHON = "/usr/bin/python3"

HEIGHT = {"covariate": "height=elevation.tif"}
PLAIN = {"model": "exponential", "anisotropy": "off"}
SURFACES = "varying(deformation=0.3, scale=400) + varying(direction=0.4, scale=600) + varying(nugget=1, covariate=1)"
# For each model file: the options that fitted it, and those to give again when it is used.
MODELS = {
    "default": ({}, {"value": "ph"}),
    "nested": ({"model": "spherical + gaussian", "trend": "linear", "anisotropy": "off"}, {"value": "ph"}),
    "transformed": ({"model": "matern", "transform": "boxcox"}, {"value": "salinity"}),
    "covariates": ({**PLAIN, "factor": "field"}, {"value": "clay", **HEIGHT}),
    "random_effects": ({"model": "exponential + random_effect(0.05)", "random_effect": "day"}, {"value": "ph"}),
    "intrinsic": ({"model": "power"}, {"value": "clay"}),
    "counts": ({**PLAIN, "family": "poisson", "exposure": "quadrats"}, {"value": "weeds"}),
    "cokriging": ({**PLAIN, "secondary": "clay"}, {"value": "carbon"}),
    "known_mean": ({**PLAIN, "transform": "log", "mean": 4.5}, {"value": "salinity"}),
    "treated": ({"noise": "robust", "vary": "none"}, {"value": "salinity"}),
    "varying": ({**PLAIN, "transform": "none", "vary": ["variance", "range", "direction"]}, {"value": "salinity"}),
    "deformed": (
        {"model": f"nugget(100) + exponential + {SURFACES}", "anisotropy": "off"},
        {"value": "salinity", **HEIGHT},
    ),
    "coefficients": ({**PLAIN, "varying_coefficient": "height"}, {"value": "clay", **HEIGHT}),
    "convolved": ({**PLAIN, "secondary": "clay", "cross_model": "convolved"}, {"value": "carbon"}),
    "flexible": ({}, {"value": "clay", **HEIGHT}),
    "markov": ({"model": "matern", "anisotropy": "off", "barriers": "fault.geojson"}, {"value": "ph"}),
}

# Model files of other layers, which the batch file uses.
OTHER_LAYERS = {
    "wells": {"value": "nitrate", "time": "date"},
    "cores": {"value": "carbon", "depth": "top,bottom"},
    "harvest": {"value": "yield", "tracks": "time"},
    "sheet": {"value": "soil", "family": "categorical"},
}

GIVEN = {"value": "ph", "model": "nugget(0.015) + exponential(variance=0.2, scale=150)"}
LAB = {"value": "clay", "x": "east", "y": "north", "crs": "EPSG:32755", "encoding": "cp1252", "model": "exponential"}
AMOUNTS = {"value_units": "t/ha", "blocks": "fields.gpkg", "exceed": 6}
# Runs that between them print every JSON key: the function, its argument and its options.
RUNS = {
    "krige": ("krige", "soil.gpkg", {**GIVEN, "cell_size": 200, "output": "ph.tif"}),
    "fit": ("fit_model", "lab.csv", {**LAB, "model": "auto", "trend": "linear", "profile": "smoothness"}),
    "default": ("fit_model", "soil.gpkg", {"value": "ph"}),
    "random effects": ("fit_model", "soil.gpkg", {"value": "ph", "model": "random_effects.json"}),
    "cokriging": ("fit_model", "soil.gpkg", {"value": "carbon", "model": "cokriging.json"}),
    "bayes": ("fit_model", "lab.csv", {**LAB, "method": "bayes", "prior": "scale=100,200", "anisotropy": "off"}),
    "validate": ("validate", "soil.gpkg", GIVEN),
    "variogram": ("variogram", "soil.gpkg", {"value": "ph", "envelope": 19}),
    "compare": ("compare", "lab.csv", {**LAB, "model": ["exponential", "spherical"], "anisotropy": "off"}),
    "simulate": ("simulate", "soil.gpkg", {**GIVEN, "cell_size": 200, "realizations": 2, "output": "draws.tif"}),
    "design": ("design", "fields.gpkg", {"count": 10}),
    "additions": ("design", "fields.gpkg", {**GIVEN, "count": 2, "samples": "soil.gpkg"}),
    "batch": ("batch", "jobs.toml", {"dry_run": True}),
    "varying": ("fit_model", "soil.gpkg", {"value": "salinity", "model": "varying.json"}),
    "coefficients": ("fit_model", "soil.gpkg", {"value": "clay", "model": "coefficients.json", **HEIGHT}),
    "time": ("fit_model", "wells.csv", {**OTHER_LAYERS["wells"], "model": "wells.json"}),
    "depth": ("fit_model", "cores.csv", {**OTHER_LAYERS["cores"], "model": "cores.json"}),
    "clean": ("clean", "harvest.csv", OTHER_LAYERS["harvest"]),
    "zones": ("zones", "elevation.tif", {"count": 2}),
    "flexible": ("fit_model", "soil.gpkg", {"value": "clay", "model": "flexible.json", **HEIGHT}),
    "classes": ("validate", "sheet.csv", {"value": "soil", "model": "sheet.json"}),
    "several": ("krige", "soil.gpkg", {**GIVEN, "value": "ph,clay", "cell_size": 200, "output": "both.tif"}),
    "tonnes": ("krige", "soil.gpkg", {**GIVEN, **AMOUNTS, "output": "tonnes.csv"}),
    "prescription": ("zones", "elevation.tif", {"count": 2, "rates": [1, 2], "rate_units": "t/ha", "product": "lime"}),
}
COMMANDS = ("krige", "fit", "validate", "variogram", "compare", "simulate", "design", "batch", "clean", "zones")


def members(kind):
    names = {*dir(kind), *(name for base in kind.__mro__ for name in vars(base).get("__annotations__", ()))}
    return sorted(name for name in names - set(dir(OSError)) if not name.startswith("_"))


def public_classes():
    return {name: getattr(gk, name) for name in gk.__all__ if inspect.isclass(getattr(gk, name))}


def public_functions():
    found = {name: getattr(gk, name) for name in gk.__all__}
    for owner, kind in public_classes().items():
        found |= {f"{owner}.{name}": getattr(kind, name, None) for name in members(kind)}
    routines = {name: each for name, each in found.items() if inspect.isfunction(each) or inspect.ismethod(each)}
    # The estimator inherits some from scikit-learn.
    return {name: each for name, each in routines.items() if each.__module__.startswith("geokrige_gis")}


def parameters(function):
    """The names that may be given by position, in order; and those that may be given by keyword only."""
    found = {"positional": [], "keywords": []}
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.VAR_KEYWORD:
            (group,) = typing.get_args(each.annotation)
            found["keywords"] += group.__annotations__
        elif each.kind is not each.VAR_POSITIONAL:
            found["keywords" if each.kind is each.KEYWORD_ONLY else "positional"].append(each.name)
    return found


def flags(command):
    def printed(flag):
        words = [sys.executable, "-m", "geokrige_gis", command, flag]
        return subprocess.run(words, env=os.environ | {"COLUMNS": "250"}, capture_output=True, text=True).stdout

    text = printed("--help-all") or printed("--help")
    entries = re.findall(r"(?m)^\W{1,6}?(?:(-[a-z]), )?(--[a-z-]+)(?:,? +(-[a-z]) )?", text)
    return sorted({name for entry in entries for name in entry if name})


def qgis_ids():
    plugins = Path(gk.__file__).parents[1] / "qgis_plugin"
    with tempfile.TemporaryDirectory() as home:
        environment = {"HOME": home, "PATH": "/usr/bin:/bin", "QT_QPA_PLATFORM": "offscreen"}
        words = [QGIS_PYTHON, "-B", HERE / "qgis_ids.py", plugins]
        return json.loads(subprocess.run(words, env=environment, stdout=subprocess.PIPE, check=True).stdout)


def json_keys(run):
    def paths(tree, prefix):
        if isinstance(tree, list):
            for each in tree:
                yield from paths(each, prefix)
        elif isinstance(tree, dict):
            for key, branch in tree.items():
                yield prefix + key
                yield from paths(branch, f"{prefix}{key}.")

    function, argument, options = RUNS[run]
    return sorted(set(paths(getattr(gk, function)(argument, **options).to_dict(), "")))


def predictions(model):
    """Rows of (prediction, standard error) from a model file, between the samples."""
    fit = gk.fit("soil.gpkg", model=f"{model}.json", **MODELS[model][1])
    places = fit.samples.to_geodataframe().iloc[:: len(fit.samples) // 6]
    found = fit.predict_points(places.set_geometry(places.translate(11, 7)))
    return found[["prediction", "std_error"]].dropna().to_numpy().tolist()


def batch_outputs():
    """For each output of the batch file, its bands or columns and their averages."""
    result = gk.batch("jobs.toml", threads=1)
    assert not result.failed, result
    return {name: averages(Path("maps", name)) for name in result.table["output"]}


def averages(path):
    if path.suffix == ".csv":
        return pd.read_csv(path)[["prediction", "std_error"]].mean().to_dict()
    with rasterio.open(path) as raster:
        return dict(zip(raster.descriptions, np.nanmean(raster.read(), axis=(1, 2)).tolist(), strict=True))


def record(folder):
    folder.mkdir(exist_ok=True)
    for path in RELEASES[-1].iterdir():
        if path.suffix != ".json" and not (folder / path.name).exists():
            shutil.copy(path, folder)
    with chdir(folder):
        for name, (fitting, again) in MODELS.items():
            gk.fit("soil.gpkg", **fitting, **again).save(f"{name}.json", overwrite=True)
        for name, options in OTHER_LAYERS.items():
            gk.fit(f"{name}.csv", **options).save(f"{name}.json", overwrite=True)
    # What an earlier release promised is tested there.
    earlier = [json.loads((each / "promises.json").read_text()) for each in RELEASES if each != folder]
    with tempfile.TemporaryDirectory() as scratch, chdir(shutil.copytree(folder, Path(scratch, "copy"))):
        promises = {
            "names": {"gk": gk.__all__} | {name: members(kind) for name, kind in public_classes().items()},
            "parameters": {name: parameters(each) for name, each in public_functions().items()},
            "flags": {name: flags(name) for name in COMMANDS},
            "json_keys": {name: json_keys(name) for name in RUNS},
            "qgis": qgis_ids(),
            "predictions": {name: predictions(name) for name in MODELS},
            "batch": batch_outputs(),
        }
    for part in "names", "parameters", "flags", "json_keys":
        known = [each[part] for each in earlier]
        promises[part] = {
            key: each for key, each in promises[part].items() if all(one.get(key) != each for one in known)
        }
    # One line for each entry.
    parts = [
        f'"{part}": {{\n' + ",\n".join(f" {json.dumps(key)}: {json.dumps(each)}" for key, each in entries.items())
        for part, entries in promises.items()
    ]
    (folder / "promises.json").write_text("{\n" + "\n},\n".join(parts) + "\n}\n}\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    record(HERE.resolve() / gk.__version__)
