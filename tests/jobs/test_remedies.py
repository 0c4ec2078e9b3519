"""What a message advises must work when it is followed."""

import re

import numpy as np
import pandas as pd
import pytest
import shapely

from tests.support import ROOT, Matern, areas, command, command_json, layer, survey
from tests.truth.harvests import harvest


def as_file(table):
    table.assign(EPSG=32755).rename(columns={"yield": "z"}).to_csv("survey.csv", index=False)
    return "survey.csv"


def written(frame):
    frame.to_file("survey.gpkg")
    return "survey.gpkg"


def showers():
    points, field = survey(60, Matern(scale=200, smoothness=1.5, nugget=0.001), seed=1)
    return written(layer(points, z=np.maximum(field - np.median(field), 0) ** 3))


def dominated():
    points, field = survey(40, seed=2)
    return written(layer(points, z=np.append(2000, 50 * np.exp(0.5 * field[1:]))))


def dump():
    return as_file(pd.read_csv(ROOT / "sample_layers" / "dump.csv").rename(columns={"lead": "z"}))


def shuffled_harvest():
    return as_file(
        harvest("slanting", passes=12, length=150.0, offsets=1.0).sample(frac=1, random_state=0)[["x", "y", "yield"]]
    )


def two_machines():
    table = harvest("two machines", passes=12, length=100.0)
    table["machine"] = np.where(table["true_pass"] > 6, "B", "A")
    table["yield"] *= np.where(table["machine"] == "B", 1.25, 1)
    return as_file(table)


def few():
    points, values = survey(20, seed=3)
    return written(layer(points, z=values))


def diagonal():
    points, values = survey(60, seed=3)
    return written(layer(points * [1, 0.1] + points[:, :1] * [0, 1], z=values))


def districts():
    corners = 100 * np.indices((7, 7)).reshape(2, -1).T
    rates = 0.05 + 50 * np.exp(-((corners - 300) ** 2).sum(axis=1) / 9000)
    return written(areas(*shapely.box(*corners.T, *(corners + 100).T), z=rates))


def messages(words):
    result = command("krige", *words, "--value", "z", "--cell-size", 20, "-o", "map.tif", "--overwrite")
    return result.exit_code, " ".join(result.stderr.split())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "options", "trouble", "advice"),
    [
        (showers, ["--transform", "none"], "is negative", "--bounds 0,"),
        (showers, ["--model", "gaussian"], "is negative", "--transform sqrt"),
        (dominated, ["--model", "exponential"], "distorts the model", "--transform log"),
        (dump, [], "kept in the map", "--noise robust"),
        (shuffled_harvest, [], "logged in passes", "--tracks positions"),
        (two_machines, ["--tracks", "time"], "higher than the next", "--random-effect machine"),
        (few, ["--model", "exponential"], "likely too small", "--method bayes"),
        (diagonal, [], "far from every sample, and", "--mask samples"),
    ],
)
def test_adding_the_advised_option_ends_the_trouble(here, make, options, trouble, advice):
    words = make(), *options
    assert re.search(f"{trouble}.*{advice.removesuffix(' machine')}", messages(words)[1])
    status, after = messages([*words, *advice.split()])
    assert status == 0
    assert trouble not in after


@pytest.mark.slow
def test_polygons_are_advised_nothing_that_is_refused_and_bounds_that_bias_them_are(here):
    words = districts(), "--sample-support", "area"
    status, text = messages(words)
    assert "is negative" in text
    assert (status, "--transform" in text, "--bounds" in text) == (0, False, False)
    status, text = messages([*words, "--bounds", "0,"])
    assert (status, "Leave out --bounds, or use --sample-support point" in text) == (2, True)
    assert messages([words[0], "--sample-support", "point", "--bounds", "0,"])[0] == 0
    assert messages([*words, "--bounds", "-1000,"])[0] == 0


@pytest.mark.slow
@pytest.mark.parametrize("kind", [str, int])
def test_codes_of_classes_are_named_and_can_be_mapped_as_advised(here, kind):
    points, field = survey(60, Matern(scale=300), seed=4)
    codes = np.digitize(field, np.quantile(field, [0.3, 0.7])) + 1
    name = written(layer(points, z=codes.astype(kind)))
    assert re.search("holds only 1, 2, 3.*--family categorical", messages([name])[1])
    assert command_json("fit", name, "--value", "z", "--family", "categorical")["family"] == "categorical"
