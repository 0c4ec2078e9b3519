"""Variables with ranges and smoothness of their own, against dense algebra that shares no code with the package."""

from dataclasses import dataclass

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import geokrige_gis as gk
from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.formula import parse_formula
from geokrige_gis.covariance.model import Model, Structure
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.covariance.terms.matrices import as_matrix
from geokrige_gis.inference.likelihood.gaussian import Likelihood
from geokrige_gis.inference.likelihood.objective import Objective
from geokrige_gis.inference.spaces.convolved import ConvolvedSpace
from geokrige_gis.inference.spaces.coordinates import SurveyScales
from geokrige_gis.inference.spaces.starts import fresh_starts
from geokrige_gis.kriging.factors.vecchia import factorisation
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.simulation import joint
from tests.support import (
    ORIGIN,
    Matern,
    areas,
    command_json,
    dense_kriging,
    dense_log_likelihood,
    distance_in_errors,
    layer,
)

pytestmark = pytest.mark.filterwarnings("ignore::geokrige_gis.GeoKrigeWarning")
BOTH = {"value": "lab", "secondary": "sensor"}
TARGETS = np.random.default_rng(1).uniform(0, 1000, (30, 2))
NUGGET, MATRIX = np.array([[[0.02, 0.1], [0.1, 4]], [[1, -9], [-9, 100]]])


@dataclass
class Survey:
    """`lab` at the first `primary` sites, and `sensor` at all but the first ten."""

    primary: int = 40
    sites: int = 120
    scales: tuple = (90, 50)
    smoothness: tuple = (2.5, 0.5)
    ratio: float = 0.6
    seed: int = 0

    def __post_init__(self):
        generator = np.random.default_rng(self.seed)
        places = generator.uniform(0, 1000, (self.sites, 2))
        self.points = np.vstack([places[: self.primary], places[10:]])
        self.kinds = np.repeat([0, 1], [self.primary, self.sites - 10])
        self.matrix = self.signal(self.points, self.kinds, self.points, self.kinds)
        self.matrix += NUGGET[np.ix_(self.kinds, self.kinds)] * (self.points[:, None] == self.points).all(axis=2)
        self.design = np.eye(2)[self.kinds]
        self.values = self.design @ [5, 100] + np.linalg.cholesky(self.matrix) @ generator.normal(size=len(self.kinds))
        lab, sensor = np.full((2, self.sites), np.nan)
        lab[: self.primary], sensor[10:] = np.split(self.values, [self.primary])
        self.layer = layer(places, lab=lab, sensor=sensor)
        self.formula = (
            f"nugget({NUGGET.tolist()}) + matern(variance={MATRIX.tolist()}, scale={list(self.scales)}, "
            f"smoothness={list(self.smoothness)}, azimuth=30, ratio={self.ratio})"
        )

    def signal(self, one, kinds, other, other_kinds):
        found = np.empty((len(one), len(other)))
        for a, b in np.ndindex(2, 2):
            square = (self.scales[a] ** 2 + self.scales[b] ** 2) / 2
            nu = (self.smoothness[a] + self.smoothness[b]) / 2
            gammas = special.gamma(nu) / np.sqrt(special.gamma(self.smoothness[a]) * special.gamma(self.smoothness[b]))
            sill = MATRIX[a, b] * self.scales[a] * self.scales[b] / square * gammas
            rows, columns = np.broadcast_to(kinds, len(one)) == a, np.broadcast_to(other_kinds, len(other)) == b
            found[np.ix_(rows, columns)] = Matern(sill, square**0.5, nu, 0, 30, self.ratio)(one[rows], other[columns])
        return found

    def cokrige(self, targets, kinds=0):
        """The noise-free targets' means and error covariance."""
        across = self.signal(targets, kinds, self.points, self.kinds)
        wanted, own = np.eye(2)[np.broadcast_to(kinds, len(targets))], self.signal(targets, kinds, targets, kinds)
        return dense_kriging(self.matrix, self.values, self.design, across, wanted, own)


@pytest.fixture(scope="module")
def known():
    return (survey := Survey()), gk.fit(survey.layer, model=survey.formula, **BOTH)


def as_table(mean, covariance):
    return {"prediction": mean, "std_error": np.sqrt(covariance.diagonal())}


def test_points_likelihood_and_validation_are_those_of_dense_algebra(known):
    survey, fit = known
    found = fit.predict_points(layer(TARGETS), all_variables=True, nugget_mode="filter")
    assert distance_in_errors(found, as_table(*survey.cokrige(TARGETS))) < 1e-6
    sensor = {name: found[f"sensor_{name}"] for name in ("prediction", "std_error")}
    assert distance_in_errors(sensor, as_table(*survey.cokrige(TARGETS, 1))) < 1e-6
    assert fit.log_likelihood == pytest.approx(dense_log_likelihood(survey.matrix, survey.values, survey.design, True))
    inverse = np.linalg.inv(np.block([[survey.matrix, survey.design], [survey.design.T, np.zeros((2, 2))]]))[:40, :-2]
    left_out = survey.values[:40] - inverse @ survey.values / inverse.diagonal()
    expected = {"prediction": left_out, "std_error": inverse.diagonal() ** -0.5}
    assert distance_in_errors(fit.cross_validate().points, expected) < 1e-6


def test_maps_and_polygons_are_those_of_dense_algebra(known):
    survey, fit = known
    grid = gk.Grid.from_extent((*ORIGIN, *(ORIGIN + 1000)), cell_size=4, crs=32631)
    mapped = fit.predict(grid, nugget_mode="filter")
    rows, columns = np.random.default_rng(2).integers(0, 250, (2, 100))
    found = {name: np.asarray(mapped[name])[rows, columns] for name in ("prediction", "std_error")}
    centres = np.column_stack([4 * columns + 2, 998 - 4 * rows])
    assert distance_in_errors(found, as_table(*survey.cokrige(centres))) < 0.01
    mean, errors = survey.cokrige(300 + 12 * (np.indices((25, 25)).reshape(2, -1).T + 0.5))
    expected = {"prediction": [mean.mean()], "std_error": [errors.mean() ** 0.5]}
    assert distance_in_errors(fit.predict_blocks(areas(shapely.box(300, 300, 600, 600))), expected) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("most_for_cholesky", [2500, 0])
def test_simulations_are_joint(known, most_for_cholesky, monkeypatch):
    monkeypatch.setattr(joint, "MOST_FOR_CHOLESKY", most_for_cholesky)
    survey, fit = known
    count, targets = 1200, np.array([[500.0, 500], [520, 510], [0, 1000]])
    found = fit.simulate_points(layer(targets), realizations=count, all_variables=True, nugget_mode="filter")
    draws = np.vstack([found.filter(regex=f"^{name}simulation").to_numpy() for name in ("", "sensor_")])
    mean, errors = survey.cokrige(np.vstack([targets, targets]), np.repeat([0, 1], 3))
    deviations = np.sqrt(errors.diagonal())
    assert np.abs((draws.mean(axis=1) - mean) / deviations).max() < 4 / count**0.5
    assert np.abs((np.cov(draws) - errors) / np.outer(deviations, deviations)).max() < 5 / count**0.5


@settings(max_examples=25)
@given(st.integers(2, 4), st.sampled_from(["matern", "exponential", "gaussian"]), st.integers(0, 10**6))
def test_every_model_is_positive_semi_definite(count, family, seed):
    generator = np.random.default_rng(seed)
    factor = generator.normal(size=(count, generator.integers(1, count + 1)))
    shapes = generator.choice([0.1, 0.5, 5.0], count) if family == "matern" else np.ones(count)
    own = tuple(zip(10 ** generator.uniform(-1.5, 0.5, count), shapes, strict=True))
    structure = Structure(family, 1.0, *own[0], 40.0, 0.5, matrix=as_matrix(factor @ factor.T), by_variable=own)
    covariance = Covariance(Model(0.0, (structure,), nugget_matrix=as_matrix(np.eye(count))), 2.0)
    sites = Sites.at(np.tile(generator.uniform(size=(20, 2)), (count, 1)), np.repeat(np.arange(count), 20))
    sizes = np.linalg.eigvalsh(covariance.between(sites, sites))
    assert sizes[0] > -1e-9 * sizes[-1]


def test_equal_ranges_and_smoothness_give_the_separable_model(known):
    template = "nugget([[0.1, -0.9], [-0.9, 10]]) + matern(variance=[[1, -9], [-9, 100]], scale={}, smoothness={})"
    formulas = template.format(80, 1.2), template.format([80, 80], [1.2, 1.2])
    separable, convolved = (gk.fit(known[0].layer, model=each, **BOTH) for each in formulas)
    assert distance_in_errors(convolved.predict_points(layer(TARGETS)), separable.predict_points(layer(TARGETS))) < 1e-9
    assert convolved.log_likelihood == pytest.approx(separable.log_likelihood)


@pytest.mark.parametrize("exact", [True, False])
def test_slopes_are_those_of_the_likelihood(known, exact):
    stack = known[1]._solution.problem.stack
    space = ConvolvedSpace(parse_formula("matern"), True, SurveyScales.of(stack), "convolved", stack)
    position = list(fresh_starts(space))[2][0] + np.random.default_rng(0).uniform(0.05, 0.4, space.estimated)
    with Workers() as workers:
        likelihood = Likelihood(stack, True, factorisation(stack, exact * len(stack), workers))
        objective = Objective(likelihood, space, workers)
        moves = 1e-4 * np.eye(len(position))
        expected = [(objective.value(position + each) - objective.value(position - each)) / 2e-4 for each in moves]
        found = objective.local(position).gradient
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-2)


@pytest.mark.slow
def test_it_beats_the_separable_model_and_its_formula_gives_the_map_back(tmp_path):
    survey = Survey(primary=400, sites=400, ratio=1.0)
    samples, held = survey.layer[:200].assign(lab=survey.layer["lab"][:70]), survey.layer[200:]
    options = BOTH | {"model": "matern", "anisotropy": "off"}
    separable, fit = (gk.fit(samples, cross_model=each, **options) for each in ("separable", "convolved"))
    plain, scores = (each.cross_validate(holdout=held) for each in (separable, fit))
    assert scores.rmse < 0.95 * plain.rmse
    assert scores.crps < 0.9 * plain.crps
    # Ten parameters gain more than 15 on the true model once in a thousand surveys.
    assert 0 < fit.log_likelihood - gk.fit(samples, model=survey.formula, **BOTH).log_likelihood < 15
    assert fit.cokriging["structures"][0]["smoothness"][1] == fit.parameters["smoothness[sensor]"].estimate
    fit.save(tmp_path / "model.json")
    for again in {"model": fit.formula, "cross_model": "convolved"}, {"model": tmp_path / "model.json"}:
        copy = gk.fit(samples, **BOTH, **again)
        assert copy.formula == fit.formula
        assert distance_in_errors(copy.predict_points(held), fit.predict_points(held)) < 1e-9


@pytest.mark.slow
def test_what_a_formula_lists_is_held_and_the_rest_is_each_variables_own(known):
    fit = gk.fit(known[0].layer, model="matern(smoothness=[2.5, 0.5])", anisotropy="off", **BOTH)
    assert fit.cokriging["structures"][0]["smoothness"] == [2.5, 0.5]
    assert {"scale", "scale[sensor]"} <= fit.parameters.keys()
    assert not any("smoothness" in name for name in fit.parameters)


@pytest.mark.slow
def test_compare_ranks_cross_models(known, tmp_path):
    known[0].layer.to_file(path := tmp_path / "samples.gpkg")
    words = "--value lab --secondary sensor --anisotropy off --refit never --cross-model separable"
    ranked = command_json("compare", path, *words.split(), "--cross-model", "convolved")["comparison"]
    assert [(each["cross_model"], each["parameters"]) for each in ranked] == [("convolved", 10), ("separable", 6)]


@pytest.mark.slow
def test_each_variable_gets_its_own_scale_and_robust_noise():
    samples = Survey(primary=50, sites=90, scales=(90, 90), smoothness=(2.5, 1.5), ratio=1.0).layer
    options = BOTH | {"cross_model": "convolved", "anisotropy": "off", "model": "exponential", "transform": "auto"}
    skewed = samples.assign(lab=samples["lab"] - 5, sensor=np.exp(samples["sensor"] / 8 - 10))
    lab, sensor = gk.fit(skewed, **options)._solution.problem.variables
    assert lab.power is None
    assert sensor.power <= 0.25
    samples.loc[60, "sensor"] += 150
    for noise in {}, {"noise": "robust", "transform": "none"}:
        fit = gk.fit(samples, **options | noise)
        assert f"{noise.get('noise', 'extremes')}(variable=2)" in fit.formula
        sensor = fit._solution.problem.secondaries[0]
        assert sensor.samples.values[sensor.rows[sensor.wild[0]]] == samples["sensor"][60]
        copy = gk.fit(samples, model=fit.formula, **BOTH)
        assert distance_in_errors(copy.predict_points(layer(TARGETS)), fit.predict_points(layer(TARGETS))) < 1e-9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "matern(variance=[[1, 1.1], [1.1, 1]], scale=[1, 2])"}, "correlation beyond 1"),
        ({"model": "spherical(scale=[100, 200])"}, "takes no list"),
        ({"model": "spherical", "cross_model": "convolved"}, "not valid with spherical"),
        ({"model": "exponential(scale=[1, 2], metric=1)"}, "metric below 2"),
        ({"model": "matern(scale=[1, 2]) + wave"}, "not valid with wave"),
        ({"model": "matern(scale=[100, -5])"}, "above zero"),
        ({"model": "matern(smoothness=[1, 50])"}, "from 0.01 to 20"),
        ({"model": "exponential(smoothness=[1, 2])"}, "no parameter 'smoothness'"),
        ({"model": "matern(scale=[1, 2], scale=[1, 2])"}, "given twice"),
        ({"model": "matern(scale=[1, 2, 3])"}, "3 numbers, for 2 variables"),
        ({"model": "matern(scale=[1, 2])", "cross_model": "separable"}, "Leave that option out"),
        ({"cross_model": "convolved", "method": "bayes"}, "bayes for a convolved model"),
        ({"cross_model": "convolved", "vary": "variance"}, "cannot go with --cross-model convolved"),
        ({"model": "matern(scale=[1, 2])", "secondary": None}, "Add --secondary"),
    ],
)
def test_refusals(known, options, message):
    with pytest.raises(gk.GeoKrigeError, match=message):
        gk.fit(known[0].layer, **BOTH | options)
