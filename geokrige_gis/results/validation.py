"""How well a model predicts samples that it has not seen."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np

from geokrige_gis.covariance.observations import Observations
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.fitting.solving import solve
from geokrige_gis.inference.validation import (
    Scores,
    block_folds,
    outlier_limit,
    predict_folds,
    predict_measurements,
    random_folds,
    score,
)
from geokrige_gis.io.vectors.layers import Layer
from geokrige_gis.options import SchemeOptions, given
from geokrige_gis.predict.bands import Request
from geokrige_gis.predict.tables_and_grids import with_columns
from geokrige_gis.response.counts import Counts
from geokrige_gis.response.transform import Transform
from geokrige_gis.results.base import Result
from geokrige_gis.results.summary import facts, summary_text
from geokrige_gis.results.wording import distance, figure, labelled
from geokrige_gis.runtime.arrays import Floats, Integers
from geokrige_gis.runtime.errors import (
    GeoKrigeWarning,
    InputError,
    ModelError,
    collect_warnings,
    counted,
    listing,
    warn,
)
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.solvers.distributions import Distribution, TransformedGaussian
from geokrige_gis.solvers.engine import Field
from geokrige_gis.solvers.estimates import Estimate
from geokrige_gis.solvers.mixture import Mixed, Mixture
from geokrige_gis.solvers.neighbourhoods.choice import Neighbourhood
from geokrige_gis.survey.samples import read_like
from geokrige_gis.survey.specification import checked_seed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_FOLDS = 1000
_DEFAULT_FOLDS = 10


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Validation(Scores, Result):
    """Scores in the data's units, and `points`, the layer of residuals. Errors are prediction minus observation.

    Attributes
    ----------
    rmse, mae, mean_error : float
        The root mean square, mean absolute and mean of the errors.
    coverage_95 : float
        The share of samples inside their 95% interval.
    crps : float
        The continuous ranked probability score; lower is better.
    mean_squared_z : float
        Near 1 when the standard errors are honest.
    scheme : str
        "leave-one-out", "k-fold", "spatial blocks" or "hold-out".
    count, outliers : int
        The numbers of samples scored, and flagged.
    rmse_without_secondary : float or None
        With secondary variables: of plain kriging, under the same scheme.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> scores = gk.validate("sample_layers/soil.gpkg", value="ph", model="exponential", anisotropy="off")
    >>> scores.scheme, scores.mae < scores.rmse
    ('leave-one-out', True)
    """

    scheme: str
    count: int
    outliers: int
    rmse_without_secondary: float | None = None
    _description: str
    _solution: Solution
    _layer: Layer
    _columns: dict[str, Any]
    _places: Floats

    @cached_property
    def points(self) -> gpd.GeoDataFrame:
        """The samples' own columns, and observed, prediction, std_error, residual, z_score and outlier."""
        return with_columns(self._layer, self._columns)

    def plot(self) -> "Figure":
        """Predicted against observed, the standardised residuals against the normal curve, and their map.

        Examples
        --------
        >>> import geokrige_gis as gk
        >>> scores = gk.validate("sample_layers/soil.gpkg", value="ph", model="exponential", anisotropy="off")
        >>> scores.plot().savefig("validation.png")
        """
        from geokrige_gis.plots.validation import plot_validation

        return plot_validation(self._columns, self._places, self._solution.problem.samples.value)

    def _scores(self) -> dict[str, Any]:
        scores = {name: getattr(self, name) for name in Scores.__annotations__}
        if self.rmse_without_secondary is not None:
            scores["rmse_without_secondary"] = self.rmse_without_secondary
        return {**scores, "scheme": self.scheme, "count": self.count, "outliers": self.outliers}

    def _facts(self) -> dict[str, Any]:
        return {**facts(self._solution), "validation": self._scores()}

    def _rows(self) -> list[tuple[str, str]]:
        flagged = np.flatnonzero(self._columns["outlier"])
        flagged = flagged[np.argsort(-np.abs(self._columns["z_score"][flagged]))]
        worst = (
            f", the worst at {self._layer.row_word} {listing(self._layer.row_numbers[flagged[:5]])}"
            if len(flagged)
            else ""
        )
        return [
            ("Validation", f"{self._description}, {counted(self.count, 'sample')}"),
            (
                "RMSE",
                f"{figure(self.rmse)}, the typical error; the values' standard deviation is {figure(self._spread)}",
            ),
            *self._gain_rows(),
            ("MAE", f"{figure(self.mae)}, the mean absolute error"),
            ("Mean error", f"{figure(self.mean_error, 3)}; near zero means no bias"),
            ("CRPS", f"{figure(self.crps)}, which scores the whole distribution; lower is better"),
            ("95% coverage", f"{self.coverage_95:.1%} of the samples fall in their 95% interval"),
            ("Mean z²", f"{figure(self.mean_squared_z, 3)}; near 1 means honest standard errors, above 1 too small"),
            ("Likely outliers", f"{self.outliers:,} with |z| above {outlier_limit(self.count):.1f}{worst}"),
        ]

    def _gain_rows(self) -> list[tuple[str, str]]:
        if not (plain := self.rmse_without_secondary):
            return []
        change = f"{abs(1 - self.rmse / plain):.0%} {'lower' if self.rmse <= plain else 'higher'}"
        return [("Plain kriging", f"RMSE {figure(plain)}; cokriging's is {change}, where the secondary was measured")]

    @property
    def _spread(self) -> float:
        return float(np.std(self._columns["observed"]))

    def _text(self) -> str:
        return f"{summary_text(self._solution)}\n\n{labelled(self._rows())}"


def require_scheme(options: Mapping[str, Any]) -> None:
    folds = options.get("folds")
    size = options.get("block_size")
    if options.get("holdout") is not None and (folds is not None or size is not None):
        raise InputError("--holdout scores on other samples, so it cannot go with --folds or --block-size.")
    if folds is not None and not (isinstance(folds, Integral) and 2 <= int(folds) <= MOST_FOLDS):
        raise InputError(f"--folds must be a whole number from 2 to {MOST_FOLDS:,}, not {folds!r}.")
    if size not in (None, "auto") and not 0 < _as_number(size) < np.inf:
        raise InputError(f"--block-size must be a distance above zero, or auto, not {size!r}.")


def cross_validate(solution: Solution, options: Mapping[str, Any], workers: Workers) -> Validation:
    validation = validated(solution, options, workers)
    if not solution.problem.secondaries:
        return validation
    # The plain model is only a yardstick: doubts about it are not doubts about the map.
    with (
        suppress(InputError, ModelError),
        collect_warnings(apart=True),
        warnings.catch_warnings(action="ignore", category=GeoKrigeWarning),
    ):
        plain = validated(solve(solution.problem.alone, workers), options, workers)
        return replace(validation, rmse_without_secondary=plain.rmse)
    warn("Plain kriging cannot be fitted to these samples alone, so the gain from --secondary is unknown.")
    return validation


def validated(solution: Solution, all_options: Mapping[str, Any], workers: Workers) -> Validation:
    options = given(all_options, SchemeOptions)
    require_scheme(options)
    problem = solution.problem
    field = solution.field
    neighbourhood = Request.of(options).neighbourhood
    workers.begin("Validating")
    samples = problem.samples
    data = problem.data
    rows = problem.rows
    extra = {}
    mixture = Mixture((solution.field,), np.ones(1)) if problem.counts else solution.mixture
    if "holdout" in options:
        if problem.counts:
            raise InputError("--holdout cannot score counts. Use --folds or --block-size.")
        samples, data = problem.observations_of(read_like(options["holdout"], problem.samples))
        rows = np.arange(len(data))
        scheme = "hold-out"
        description = f"hold-out on {samples._layer.name}"
        parts = [
            _held_out(each, data, neighbourhood, workers, weight)
            for each, weight in zip(mixture.fields, mixture.weights, strict=True)
        ]
    elif "folds" in options or "block_size" in options:
        folds, scheme, description = _folds(solution, options, checked_seed(all_options.get("seed")))
        parts = [predict_folds(each, neighbourhood, folds, workers) for each in mixture.fields]
        extra = {"fold": folds + 1}
    else:
        scheme = description = "leave-one-out"
        parts = [each.predictor(neighbourhood, workers).leave_one_out(workers) for each in mixture.fields]

    predicted: Distribution
    if problem.counts:
        measured, predicted = _observed_rates(problem.counts, field, parts[0])
        observed = measured
    else:
        predicted = (
            Mixed(mixture, field.transform, parts)
            if solution.posterior
            else TransformedGaussian(field.transform, parts[0])
        )
        measured = data.values
        observed = samples.values[rows] if len(rows) == len(samples) else field.transform.backward(measured)
    estimate = predicted.latent
    z = (measured - estimate.mean) / np.sqrt(np.maximum(estimate.variance, 1e-14 * np.var(measured) + 1e-300))
    count = _count_scored(z, solution, options)
    mean, variance = predicted.moments()
    columns = {"observed": observed, "prediction": mean, "std_error": np.sqrt(variance), "residual": observed - mean}
    columns |= {"z_score": z, "outlier": np.abs(z) > outlier_limit(count), **extra}
    as_read = np.argsort(rows)
    return Validation(
        **asdict(score(observed, predicted, z)),
        scheme=scheme,
        count=count,
        outliers=int(columns["outlier"].sum()),
        _description=description,
        _solution=solution,
        _layer=samples._layer.take(rows[as_read]),
        _columns={name: column[as_read] for name, column in columns.items()},
        _places=data.points[as_read],
    )


def _held_out(
    field: Field, data: Observations, neighbourhood: Neighbourhood, workers: Workers, units: float
) -> Estimate:
    found = predict_measurements(field.predictor(neighbourhood, workers), field.data, data, workers, units)
    unknown_shifts = sum(each.variance for each in field.covariance.model.of_variable(0).effects)
    return found.with_noise(unknown_shifts)


def _observed_rates(counts: Counts, field: Field, left_out: Estimate) -> tuple[Floats, Distribution]:
    """Each location's observed rate, and a Gaussian with its predictive mean and variance, counting noise included."""
    mean, variance = field.transform.moments(
        left_out.mean, np.maximum(left_out.variance - field.data.error_variance, 0)
    )
    predicted = Estimate(mean, variance + counts.sampling_variance(mean, variance))
    return counts.totals(counts.events) / counts.totals(counts.sizes), TransformedGaussian(
        Transform(None, 0.0), predicted
    )


def _folds(solution: Solution, options: SchemeOptions, seed: int) -> tuple[Integers, str, str]:
    data = solution.problem.data
    count = options.get("folds") or min(_DEFAULT_FOLDS, len(data))
    if count > len(data):
        raise InputError(f"--folds {count} is more than the {len(data)} samples. Give fewer, or leave it out.")
    if "block_size" not in options:
        return random_folds(len(data), count, seed), "k-fold", f"{count} random folds"
    side = data.diameter / 8 if options["block_size"] == "auto" else _as_number(options["block_size"])
    folds = block_folds(data.points, side, count, seed)
    return (
        folds,
        "spatial blocks",
        f"{folds.max() + 1} folds of square blocks {distance(side, solution.problem.samples.units)} wide",
    )


def _count_scored(z: Floats, solution: Solution, options: SchemeOptions) -> int:
    """Warn of the samples that could not be predicted, naming only the causes that this job can have."""
    unscored = int(np.isnan(z).sum())
    problem = solution.problem
    possible = {
        "no other sample lies within --max-distance": "max_distance" in options,
        "the samples that remain cannot determine the trend, as for a category of its own": (
            len(problem.trend.names) > 1 and "holdout" not in options
        ),
        "too few samples of a secondary variable remain to determine its trend": (
            problem.secondaries and options.keys() & {"folds", "block_size"}
        ),
    }
    causes = ", or ".join(cause for cause, applies in possible.items() if applies) or "too few samples remain"
    if unscored == len(z):
        raise InputError(f"No sample could be scored: {causes}. Use more folds, or a longer --max-distance.")
    if unscored:
        warn(f"{counted(unscored, 'sample')} could not be scored: {causes}.")
    return len(z) - unscored


def _as_number(value: Any) -> float:
    try:
        return float(value) if isinstance(value, Real | str) else np.nan
    except ValueError:
        return np.nan
