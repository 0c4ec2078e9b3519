"""Run by test_limits.py, in a process with little memory: a job past each limit. Prints their outcomes."""

import json
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import shapely
from affine import Affine

import geokrige_gis as gk
from tests.io.helpers import NORTH, UTM, WEST, clean_fit, written
from tests.support import PH_MODEL, SOIL


def hollow(name, size):
    with open(name, "wb") as file:
        file.truncate(size)
    return name


def archive(name, member, size):
    with zipfile.ZipFile(name, "w") as packed:
        packed.writestr(member, "")
        packed.getinfo(member).file_size = size
    return name


def template(side):
    layout = {"tiled": True, "blockxsize": 4096, "blockysize": 4096, "sparse_ok": True, "bigtiff": "yes"}
    rasterio.open(
        "t.tif", "w", "GTiff", side, side, 1, UTM, Affine(1, 0, WEST, 0, -1, NORTH), "uint8", **layout
    ).close()
    return "t.tif"


def parquet(rows):
    pd.DataFrame({"ph": np.zeros(rows, np.int8)}).to_parquet("long.parquet")
    return "long.parquet"


def survey(rows):
    return pd.DataFrame(np.random.default_rng(0).uniform(0, 1000, (rows, 3)), columns=["x", "y", "ph"])


def krige(samples=SOIL, **options):
    gk.krige(samples, **{"value": "ph", "model": PH_MODEL, "threads": 1, **options}, output="map.tif")


JOBS = {
    "table bytes": lambda: krige(hollow("huge.csv", 3 * 10**9)),
    "table rows": lambda: krige(written("long.csv", "x,y,ph\n" + "1,2,3\n" * 5_001_000)),
    "table columns": lambda: krige(written("wide.csv", "a," * 20_000)),
    "line length": lambda: krige(written("line.csv", "a" * 21_000_000)),
    "layer rows": lambda: krige(parquet(5_000_001)),
    "workbook": lambda: krige(archive("huge.xlsx", "xl/sharedStrings.xml", 3 * 10**9)),
    "archive": lambda: krige(archive("huge.zip", "soil.shp", 9 * 10**9)),
    "cells": lambda: krige(cell_size=0.01),
    "template cells": lambda: krige(template=template(200_000)),
    "cells in memory": lambda: clean_fit().predict(template(20_000)),
    "vertices": lambda: krige(mask=gpd.GeoSeries([shapely.Point(WEST, NORTH).buffer(500, 25_000)] * 2000, crs=UTM)),
    "formula length": lambda: krige(model="nugget(0.1" + "0" * 6000 + ") + matern"),
    "formula structures": lambda: krige(model="+".join(["matern"] * 9)),
    "formula nesting": lambda: krige(model="matern" + "(" * 900 + ")" * 900),
    "model file": lambda: krige(model=hollow("model.json", 3 * 10**9)),
    "all neighbours": lambda: krige(survey(200_000), neighbors="all"),
    "many neighbours": lambda: krige(survey(200_000), neighbors=50_000),
    "categories": lambda: krige(survey(200_000), factor="x"),
}


def outcome(job):
    try:
        job()
    except Exception as error:
        return str(error) if isinstance(error, gk.InputError) else f"{type(error).__name__} was raised"
    return "not refused"


def main():
    print(json.dumps({name: outcome(job) for name, job in JOBS.items()}))
