"""The scikit-learn estimator."""

import subprocess
import sys

import numpy as np
import pytest
from sklearn.model_selection import cross_val_score
from sklearn.utils.estimator_checks import check_estimator

import geokrige_gis as gk
from tests.support import Matern, ordinary_kriging, survey


@pytest.mark.slow
def test_it_passes_the_estimator_checks():
    results = check_estimator(gk.KrigingRegressor(), on_fail=None)
    assert [(each["check_name"], each["exception"]) for each in results if each["status"] == "failed"] == []
    assert sum(each["status"] == "passed" for each in results) > 40


def test_it_is_ordinary_kriging():
    (points, values), targets = survey(50), survey(5, seed=1)[0]
    means, errors = gk.KrigingRegressor(Matern().formula).fit(points, values).predict(targets, return_std=True)
    expected, covariance = ordinary_kriging(Matern(), points, values, targets)
    np.testing.assert_allclose([means, errors**2], [expected, covariance.diagonal() + 0.1], atol=1e-8)


def test_further_columns_are_covariates():
    points, values = survey(80)
    height = np.random.default_rng(1).normal(size=80)
    regressor = gk.KrigingRegressor("exponential", anisotropy="off")
    assert cross_val_score(regressor, np.column_stack([points, height]), values + 5 * height, cv=3).min() > 0.9


@pytest.mark.slow
def test_it_needs_no_scikit_learn():
    script = (
        "import sys; sys.modules['sklearn'] = None; import geokrige_gis as gk; "
        "fitted = gk.KrigingRegressor('nugget(0) + linear(slope=1)').fit([[0, 0], [4, 0], [9, 0]], [1, 3, 2]); "
        "print(fitted.predict([[1, 0]]).round(3))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.strip() == "[1.5]"
