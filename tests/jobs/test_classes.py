"""Maps of classes, against dense indicator kriging and simulated truth."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import geokrige_gis as gk
from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.inference.likelihood.gaussian import Likelihood
from geokrige_gis.inference.likelihood.objective import Objective
from geokrige_gis.kriging.factors.dense import DenseFactor
from geokrige_gis.kriging.factors.vecchia import Vecchia
from geokrige_gis.kriging.shared import SharedKriging
from geokrige_gis.runtime.workers import Workers
from tests.support import ORIGIN, Matern, areas, command, layer, ordinary_kriging, survey, torus_field

NAMES = np.array(["clay", "loam", "peat/fen", "sand"])
MODEL = Matern(variance=0.4, scale=150, nugget=0.2)
CLASSES = {"value": "soil", "family": "categorical"}


def classified(count, seed=0):
    """The largest of four noisy fields."""
    generator = np.random.default_rng(seed)
    points = generator.uniform(0, 1000, (count, 2))
    fields = [torus_field(Matern(scale=120), 200, 5, generator)[*(points // 5).astype(int).T] for _ in NAMES]
    fits = np.array(fields) + generator.normal(0, 0.3, (4, count)) + [[0.4], [0], [-0.5], [0]]
    return layer(points, soil=NAMES[fits.argmax(axis=0)], height=fits[0])


def test_one_solve_gives_what_kriging_each_indicator_does():
    solution = gk.fit(classified(80), **CLASSES, model=MODEL.formula)._solution
    data, indicators = solution.problem.data, solution.problem.indicators
    targets = solution.problem.sites(ORIGIN + survey(10)[0], {})
    with Workers() as workers:
        found = SharedKriging(solution.field.covariance, data, indicators, workers).predict(targets, workers)
    expected = [ordinary_kriging(MODEL, data.points, own, targets.points)[0] for own in indicators.T]
    np.testing.assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize("is_dense", [True, False])
def test_the_pooled_likelihood_and_its_slopes(is_dense):
    solution = gk.fit(classified(30), **CLASSES, covariate="height", anisotropy="off")._solution
    data, optimum = solution.problem.data, solution.selection.optimum
    with Workers() as workers:
        likelihood = Likelihood(data, True, DenseFactor if is_dense else Vecchia.of(data, workers))
        objective = Objective(likelihood, optimum.space, workers)
        position = optimum.position + 0.3
        steps = 1e-4 * np.eye(len(position))
        slopes = [(objective.value(position + step) - objective.value(position - step)) / 2e-4 for step in steps]
        np.testing.assert_allclose(objective.local(position).gradient, slopes, atol=2e-3)
        covariance = Covariance(optimum.model, data.diameter)
        quadratic = likelihood.evaluate(covariance).quadratic / data.effective_responses
    alone = (data.with_responses(data.design[:, :0]).with_values(own) for own in solution.problem.indicators.T)
    assert quadratic == pytest.approx(sum(Likelihood(own, True).evaluate(covariance).quadratic for own in alone))


@pytest.mark.slow
def test_probabilities_are_calibrated():
    stated, happened = [], []
    for seed in range(6):
        truth = classified(1750, seed)
        found = gk.fit(truth[:250], **CLASSES).predict_points(truth[250:])
        stated += [found[f"prob_{name}"] for name in NAMES]
        happened += [found["soil"] == name for name in NAMES]
    stated, happened = np.concatenate(stated), np.concatenate(happened)
    bins = np.digitize(stated, [0.05, 0.2, 0.4, 0.6, 0.8])
    assert np.abs(np.bincount(bins, happened - stated) / np.bincount(bins)).max() < 0.04


def test_the_geotiff_names_its_classes_and_polygons_get_their_shares(here):
    samples, square = classified(120), areas(shapely.box(200, 200, 700, 600))
    fit = gk.krige(samples, **CLASSES, template=square, cell_size=10, output="soil.tif").fit
    with rasterio.open("soil.tif") as raster:
        codes, *probabilities = raster.read()
        assert raster.descriptions == ("predicted_class", *(f"prob_{name}" for name in NAMES))
        assert raster.tags(1) == {f"CLASS_{code}": name for code, name in enumerate(NAMES, 1)}
    np.testing.assert_allclose(np.sum(probabilities, axis=0), 1, rtol=1e-6)
    np.testing.assert_array_equal(codes, np.argmax(probabilities, axis=0) + 1)
    shares = fit.predict_blocks(square).iloc[0]
    np.testing.assert_allclose(
        shares.filter(like="prob_").to_numpy(float), np.mean(probabilities, axis=(1, 2)), atol=0.005
    )
    assert shares["predicted_class"] == NAMES[np.mean(probabilities, axis=(1, 2)).argmax()]
    fit.save("model.json")
    gk.krige(samples, value="soil", model="model.json", template=square, cell_size=10, output="again.nc")
    with rasterio.open("netcdf:again.nc:prob_peat_fen") as raster:
        np.testing.assert_allclose(raster.read(1), probabilities[2], atol=1e-5)


def test_validation_is_that_of_predicting_the_samples_left_out():
    samples = classified(150)
    fit = gk.fit(samples[:100], **CLASSES, model=MODEL.formula)
    scores, found = fit.cross_validate(holdout=samples[100:]), fit.predict_points(samples[100:])
    errors = found.filter(like="prob_").to_numpy() - (found["soil"].to_numpy(str)[:, None] == NAMES)
    assert scores.brier_score == pytest.approx(np.sum(errors**2) / 50)
    assert scores.accuracy == np.mean(found["predicted_class"] == found["soil"]) == np.trace(scores.confusion) / 50
    assert scores.brier_score < scores.brier_score_of_proportions
    left_out = fit.cross_validate().points.iloc[0]
    again = gk.fit(samples[1:100], **CLASSES, model=MODEL.formula).predict_points(samples[:1]).iloc[0]
    # The calibration sees one sample more.
    assert left_out["prob_clay"] == pytest.approx(again["prob_clay"], abs=0.03)


def test_classes_go_with_barriers_and_with_a_large_survey():
    fault = areas(shapely.LineString([(500, -100), (500, 1100)]))
    points = survey(60)[0]
    split = layer(points, soil=np.where(points[:, 0] < 500, "west", "east"))
    fit = gk.fit(split, **CLASSES, barriers=fault, model="matern", anisotropy="off")
    assert fit.predict_points(layer([(480, 500), (520, 500)]))["predicted_class"].tolist() == ["west", "east"]
    samples = classified(7000)
    fit = gk.fit(samples, **CLASSES, model=MODEL.formula)
    found = fit.predict_points(samples[:300])
    assert np.mean(found["predicted_class"] == found["soil"]) > 0.75


def test_a_rare_class_is_kept_and_noise_gets_no_trust():
    samples = classified(120).assign(soil=np.random.default_rng(1).choice(["a", "b"], 120))
    samples.loc[0, "soil"] = "rare"
    with pytest.warns(gk.GeoKrigeWarning, match=r"'rare' \(1\)"):
        fit = gk.fit(samples, **CLASSES)
    assert 0 < fit.predict(cell_size=100)["prob_rare"].mean() < 0.03
    assert fit.to_dict()["verdict"]["level"] == "none"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["krige", "--value", "soil"], "--family categorical"),
        (["krige", "--value", "height", "--family", "categorical"], "60 classes; the limit is 50"),
        (["krige", "--value", "soil", "--family", "categorical", "--exceed", 1], "A class is no amount"),
        (["simulate", "--value", "soil", "--family", "categorical"], "krige and validate can"),
    ],
)
def test_what_cannot_be_mapped_says_why(here, words, message):
    classified(60).to_file("soil.gpkg")
    done = command(words[0], "soil.gpkg", *words[1:], "-o", "map.tif")
    assert done.exit_code == 2 and message in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(("name", "most"), [("eberg_soil_class", 0.69), ("berne_drainage_class", 0.31)])
def test_real_classes_beat_the_forest(covariate_surveys, name, most):
    table = pd.read_csv(covariate_surveys / f"{name}.csv")
    numbers = table.iloc[:, 4:].select_dtypes("number").columns
    terms = {"covariate": list(numbers), "factor": list(table.columns[4:].difference(numbers))}
    scores = gk.validate(table, value="class", family="categorical", crs="none", group_by="fold", **terms)
    assert scores.brier_score < most
