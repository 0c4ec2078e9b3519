"""Every option of the main job takes effect; and of the usual ones, any two do so together or are refused."""

from functools import cache
from itertools import combinations

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import geokrige_gis as gk
from geokrige_gis.options import KrigeOptions, with_role
from geokrige_gis.signatures import options_of
from tests.support import ELEVATION, FIELDS, ROOT, SOIL

LAYERS = ROOT / "sample_layers"
SAMPLES = gpd.read_file(SOIL)[::3].assign(error=0.01, month=lambda rows: rows.index % 4, tested=50)
SAMPLES = SAMPLES.assign(low=SAMPLES.ph.where(SAMPLES.ph > 5.8, "<5.8"), spiky=SAMPLES.ph + 9 * (SAMPLES.index == 60))
SAMPLES = SAMPLES.assign(
    date=[f"0{month + 1}/02/2020" for month in SAMPLES.month], depth=SAMPLES.month.map("{}0 cm".format)
)
TABLE = pd.DataFrame(SAMPLES[["site", "ph", "clay"]]).assign(x=SAMPLES.geometry.x, y=SAMPLES.geometry.y, EPSG=32755)
TABLE = TABLE.assign(east=TABLE.x + 40, north=TABLE.y + 40, other=TABLE.site.to_numpy()[::-1])
USUAL = {
    "secondary": "clay",
    "method": "wls",
    "trend": "linear",
    "mean": 1.9,
    "covariate": {"height": ELEVATION},
    "random_effect": "day",
    "transform": "log",
    "error_variance": "error",
    "neighbors": 8,
    "max_distance": 300,
    "exceed": 6.5,
    "support": "cell",
    "blocks": FIELDS,
    "at": SOIL,
    "where": "clay > 25",
}
REFUSED = {
    ("method", "random_effect"): "--method wls cannot handle --random-effect",
    ("method", "error_variance"): "--method wls cannot handle --error-variance",
    ("trend", "mean"): "cannot go with a trend or covariates",
    ("mean", "covariate"): "cannot go with a trend or covariates",
    ("support", "blocks"): "--support cannot be used with --blocks",
    ("support", "at"): "--support cannot be used with --at",
    ("blocks", "at"): "--blocks cannot be used with --at",
}
FIXED = {"model": "nugget(0.02) + matern(variance=0.2, scale=150, smoothness=1)"}
CHANGING = {"model": FIXED["model"] + " + time_exponential(variance=0.1, scale=3)"}
WLS, JOINT, IN_TIME = {"method": "wls"}, {"secondary": "clay"}, CHANGING | {"time": "month", "at_time": 1}
COUNTS = {"value": "weeds", "family": "poisson"}
CHAINS = COUNTS | {"method": "bayes", "model": "exponential(scale=100)", "chains": 2, "iterations": 100}
REPORTED = FIXED | {"report": "out.html"}
JOINED = {"samples": TABLE[["site", "ph"]], "locations": TABLE.drop(columns=["ph", "east", "north"])}
# Each value, and what it is added to.
OTHERS = {
    "value": ("clay", {}),
    "locations": (JOINED["locations"][::2], JOINED),
    "locations_key": ("site=other", JOINED),
    "x": ("east", {"samples": TABLE, "x": "x", "y": "y"}),
    "y": ("north", {"samples": TABLE, "x": "x", "y": "y"}),
    "crs": (32754, {}),
    "working_crs": (3577, {}),
    "swap_xy": (True, {"crs": "none"}),
    "value_units": ("g/kg", {"samples": SAMPLES.rename(columns={"clay": "clay (%)"}), "value": "clay (%)"}),
    "nodata": (SAMPLES.ph.iloc[0], {}),
    "censored": ("limit", {"value": "low", "censored": "half"}),
    "sample_support": ("area", {"samples": SAMPLES.assign(geometry=SAMPLES.buffer(60, 2))} | FIXED),
    "tracks": ("time", {"samples": pd.read_csv(LAYERS / "harvest.csv")[:400], "value": "yield"}),
    "time": ("month", FIXED),
    "date_order": ("mdy", {"time": "date", "date_order": "dmy"} | CHANGING),
    "depth": ("depth", FIXED),
    "depth_units": ("m", {"depth": "depth"} | FIXED),
    "seed": (1, CHAINS),
    "factor": ("field", {"at": SOIL}),
    "covariate_effect": ("flexible", {"covariate": {"height": ELEVATION}}),
    "novelty": (True, {"covariate": {"height": ELEVATION}}),
    "varying_coefficient": ("clay", {}),
    "bounds": (f"{SAMPLES.ph.min()},", {}),
    "noise": ("robust", {"value": "spiky"}),
    "family": ("poisson", {"value": "weeds"}),
    "exposure": ("quadrats", COUNTS),
    "trials": (
        "clay",
        {"samples": SAMPLES.assign(clay=90), "value": "weeds", "family": "binomial", "trials": "tested"},
    ),
    "anisotropy": ("on", {}),
    "barriers": (LAYERS / "fault.geojson", FIXED),
    "barriers_outside": (FIELDS, FIXED),
    "approximation": ("markov", FIXED),
    "vary": ("variance=height", {"covariate": {"height": ELEVATION}}),
    "lag_width": (60, WLS),
    "max_lag": (700, WLS),
    "estimator": ("robust", WLS),
    "model": ("spherical", {}),
    "prior": ("scale=50,100", {"method": "bayes"}),
    "chains": (3, CHAINS),
    "iterations": (120, CHAINS),
    "bootstrap": (19, {"anisotropy": "auto", "samples": SAMPLES[:30]}),
    "secondary_transform": ("log", JOINT),
    "secondary_trend": ("linear", JOINT),
    "cross_model": ("separable", JOINT),
    "template": (gpd.read_file(FIELDS)[:1], FIXED),
    "cell_size": (200, FIXED),
    "extent": ((530_200, 6_120_200, 530_800, 6_120_800), FIXED),
    "mask": (gpd.GeoDataFrame(geometry=[shapely.box(530_200, 6_120_200, 530_600, 6_120_600)], crs=32755), FIXED),
    "nugget_mode": ("filter", FIXED),
    "all_variables": (True, JOINT),
    "at_time": (2, IN_TIME),
    "at_depth": (15, {"depth": "depth"} | FIXED),
    "change_from": (0, IN_TIME),
    "quantile": (0.9, FIXED),
    "coefficient_exceed": (0, {"varying_coefficient": "clay"}),
    "surfaces": (True, FIXED),
    "report": ("out.html", FIXED),
    "refit": ("never", {"report": "out.html", "samples": SAMPLES[:25]}),
    "group_by": ("day", REPORTED),
    "sum_to": (100, {"samples": LAYERS / "lab.csv", "value": ["sand", "silt", "clay"]}),
    "levels": ([6, 6.1], FIXED),
    "output_crs": (4326, {"at": SOIL} | FIXED),
}
OF_FILES = {"layer", "decimal", "encoding", "output", "contours", "title"}
"""The tests of reading and writing have these."""


def outcome(options):
    """The output's numbers and the summary's, as text."""
    is_table = bool(options.keys() & {"at", "blocks"})
    usual = {"samples": SAMPLES, "value": "ph", "model": "exponential", "anisotropy": "off", "output": "out.csv"}
    options = usual | ({} if is_table else {"output": "out.tif", "cell_size": 250}) | options
    result = gk.krige(**options, overwrite=True, threads=1)
    if is_table:
        numbers = pd.read_csv("out.csv").select_dtypes("number").to_numpy()
    else:
        with rasterio.open("out.tif") as surface:
            numbers = np.append(surface.read(), [*surface.bounds, surface.crs.to_epsg() if surface.crs else 0])
            numbers = np.append(numbers, [len(name) for name in surface.descriptions])
    assert np.isfinite(numbers).any()
    facts = result.to_dict()
    return f"{numbers.tolist()} {facts.get('anisotropy_test')} {facts.get('validation')} {facts['legends']}"


@cache
def alone(name):
    return outcome({name: USUAL[name]})


def test_every_option_is_tried():
    assert {*USUAL, *OTHERS, *OF_FILES, *with_role("run")} >= options_of(KrigeOptions).keys()


@pytest.mark.slow
@pytest.mark.parametrize("name", OTHERS)
def test_an_option_takes_effect(here, name):
    value, context = OTHERS[name]
    assert outcome(context | {name: value}) != outcome(context)


@pytest.mark.slow
@pytest.mark.parametrize("pair", list(combinations(USUAL, 2)), ids=" ".join)
def test_no_option_is_silently_ignored(here, pair):
    both = {name: USUAL[name] for name in pair}
    if pair in REFUSED:
        with pytest.raises(gk.InputError, match=REFUSED[pair]):
            outcome(both)
    else:
        assert outcome(both) not in map(alone, pair)


@pytest.mark.slow
@pytest.mark.parametrize("average", ["support", "blocks"])
def test_an_average_cannot_be_exact(here, average):
    with pytest.raises(gk.InputError, match="--nugget-mode exact"):
        gk.krige(SOIL, value="ph", nugget_mode="exact", output="out.tif", **{average: USUAL[average]})
    assert not list(here.iterdir())
