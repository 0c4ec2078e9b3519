"""Kriging as a scikit-learn estimator. It needs no scikit-learn, but for that library's own tools."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from geokrige_gis.fitted.fitting import fit
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import InputError

_bases: Any = ()
with suppress(ImportError):
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data

    _bases = RegressorMixin, BaseEstimator

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_OPTIONS = "model", "trend", "transform", "anisotropy", "covariate_effect", "noise", "threads"
_FEWEST = 3


class KrigingRegressor(*_bases):  # type: ignore[misc]
    """The columns of X are x, y, and then any covariates. x and y are distances in one unit, so project degrees first.

    Parameters
    ----------
    model, trend, anisotropy, covariate_effect, noise, threads : as for `fit`
        By default, each is chosen from the data.
    value_transform : str
        What `fit` calls `transform`, a name that scikit-learn keeps for itself.

    Attributes
    ----------
    fit_ : FittedModel
        Once it is fitted.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> regressor = gk.KrigingRegressor(model="nugget(0) + exponential(variance=1, scale=50)")
    >>> regressor.fit([[0, 0], [50, 10], [90, 70]], [6.1, 6.4, 7.0]).predict([[50, 10]]).round(1).tolist()
    [6.4]
    """

    def __init__(
        self,
        model: str | None = None,
        *,
        trend: str | None = None,
        value_transform: str | None = None,
        anisotropy: str | None = None,
        covariate_effect: str | None = None,
        noise: str | None = None,
        threads: int | None = None,
    ) -> None:
        self.model = model
        self.trend = trend
        self.value_transform = value_transform
        self.anisotropy = anisotropy
        self.covariate_effect = covariate_effect
        self.noise = noise
        self.threads = threads

    def fit(self, X: "ArrayLike", y: "ArrayLike") -> Self:
        """Choose a model, and fit it.

        Parameters
        ----------
        X : array
            A row for each sample.
        y : array
            Their values.

        Examples
        --------
        >>> import geokrige_gis as gk
        >>> samples = gk.read_samples("sample_layers/soil.gpkg", value="ph")
        >>> gk.KrigingRegressor("exponential").fit(samples.coordinates, samples.values).fit_.converged
        True
        """
        if _bases:
            limits = {"ensure_min_features": 2, "ensure_min_samples": _FEWEST}
            X, y = validate_data(self, X, y, dtype=float, y_numeric=True, **limits)
        table, values = _table(X), _numbers(y, "y")
        if values.shape != (len(table),):
            raise InputError(f"y must have one value for each of the {len(table):,} rows of X.")
        self.n_features_in_ = table.shape[1]
        options = {name: getattr(self, "value_transform" if name == "transform" else name) for name in _OPTIONS}
        # An array has no codes for missing values: a number is what it says.
        options |= {"value": "value", "crs": "none", "nodata": "none", "covariate": list(table.columns[2:])}
        self.fit_ = fit(table.assign(value=values), **options)
        return self

    def predict(self, X: "ArrayLike", return_std: bool = False) -> Any:
        """What a new measurement would read at each row.

        Parameters
        ----------
        X : array
            With the columns that it was fitted with.
        return_std : bool
            Also return the standard errors.

        Examples
        --------
        >>> import geokrige_gis as gk
        >>> samples = gk.read_samples("sample_layers/soil.gpkg", value="ph")
        >>> regressor = gk.KrigingRegressor("exponential").fit(samples.coordinates, samples.values)
        >>> [part.shape for part in regressor.predict(samples.coordinates[:5], return_std=True)]
        [(5,), (5,)]
        """
        if _bases:
            check_is_fitted(self)
            X = validate_data(self, X, dtype=float, reset=False)
        elif not hasattr(self, "fit_"):
            raise InputError("This KrigingRegressor is not fitted yet. Call fit first.")
        table = _table(X)
        if table.shape[1] != self.n_features_in_:
            raise InputError(f"X has {table.shape[1]} columns, but the model was fitted with {self.n_features_in_}.")
        found = self.fit_.predict_points(table, threads=self.threads)
        means, errors = (found[name].to_numpy(copy=True) for name in ("prediction", "std_error"))
        return (means, errors) if return_std else means


def _numbers(array: "ArrayLike", name: str) -> Floats:
    try:
        numbers = np.asarray(array, float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if not np.isfinite(numbers).all():
        raise InputError(f"{name} must be an array of finite numbers. Leave out the rows that lack any.")
    return numbers


def _table(X: "ArrayLike") -> pd.DataFrame:
    numbers = _numbers(X, "X")
    if numbers.ndim != 2 or numbers.shape[1] < 2:
        raise InputError("X needs a row for each place, with the columns x, y and then any covariates.")
    return pd.DataFrame(numbers, columns=["x", "y", *(f"covariate_{at}" for at in range(1, numbers.shape[1] - 1))])
