"""How well a model predicts samples that it has not seen."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, NamedTuple

import geopandas as gpd
import numpy as np

from geokrige_gis.fitting.refitting import is_affordable, without_covariates
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.fitting.steps import fit_problem
from geokrige_gis.inference.validation import (
    Scores,
    block_folds,
    is_covered,
    outlier_limit,
    random_folds,
    score,
)
from geokrige_gis.io.rasters.stacks import Span
from geokrige_gis.io.vectors.layers import Layer
from geokrige_gis.io.wording import distance, figure, labelled
from geokrige_gis.options import CrossValidateOptions, SchemeOptions, given, setting
from geokrige_gis.predict.bands import BandRequest
from geokrige_gis.predict.tables_and_grids import with_columns
from geokrige_gis.predict.tally import Tally
from geokrige_gis.results.base import Result
from geokrige_gis.results.summary import brief_text, facts
from geokrige_gis.runtime.arrays import Floats, Integers
from geokrige_gis.runtime.errors import InputError, counted, listing, silenced, warn
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.specification.request import checked_seed
from geokrige_gis.survey.reading import read_like
from geokrige_gis.validation.grouping import groups_of
from geokrige_gis.validation.left_out import (
    LeftOut,
    observed_values,
    predict_left_out,
    predict_others,
    predict_refitted,
)
from geokrige_gis.validation.regions import coverage_by_region, region_rows
from geokrige_gis.validation.skill import Skill, baseline, baseline_of_others, rows_asked, skill_of
from geokrige_gis.validation.verdict import Verdict, verdict_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_FOLDS = 1000
DEFAULT_FOLDS = 10


class _Refitting(NamedTuple):
    done: bool
    description: str


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Validation(Scores, Result):
    """Scores in the data's units, and `points`, the layer of residuals. Errors are prediction minus observation.

    Attributes
    ----------
    rmse, mae, mean_error : float
        The root mean square, mean absolute and mean of the errors.
    coverage_95 : float
        The share of samples inside their 95% interval.
    coverage_by_region : dict
        The same in four or nine parts of the survey, by compass point; empty for fewer than 60 samples.
    crps : float
        The continuous ranked probability score; lower is better.
    mean_squared_z : float
        Near 1 when the standard errors are honest.
    r_squared : float
        One less the squared errors' share of the values' variance. It is negative for a map worse than their mean.
        In time or depth, that is their mean at each time or depth.
    rmse_of_mean, gain_over_mean : float
        The RMSE of predicting by the mean of the samples not left out, and the share of it that kriging removes.
    refitted : bool
        Whether the model was fitted again without the samples that it predicted.
    scheme : str
        "leave-one-out", "k-fold", "spatial blocks", "groups" or "hold-out".
    count, outliers : int
        The numbers of samples scored, and flagged.
    rmse_without_secondary : float or None
        With secondary variables: of plain kriging, under the same scheme.
    rmse_with_constant_coefficients : float or None
        Likewise, with varying coefficients.
    rmse_without_covariates : float or None
        Likewise, with flexible covariates.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> scores = gk.validate("sample_layers/soil.gpkg", value="ph", model="exponential", anisotropy="off")
    >>> scores.scheme, scores.mae < scores.rmse
    ('leave-one-out', True)
    """

    scheme: str
    refitted: bool
    count: int
    outliers: int
    coverage_by_region: dict[str, float] = field(default_factory=dict)
    rmse_without_secondary: float | None = None
    rmse_with_constant_coefficients: float | None = None
    rmse_without_covariates: float | None = None
    _description: str
    _counts: dict[str, int]
    _refitting: str
    _solution: Solution
    _layer: Layer
    _columns: dict[str, Any]
    _places: Floats
    _outlier_limit: float
    _skill: Skill
    _verdict: Verdict | None = None

    @cached_property
    def points(self) -> gpd.GeoDataFrame:
        """The samples' own columns, and observed, prediction, std_error, residual, z_score and outlier."""
        return with_columns(self._layer, self._columns)

    def plot(self, ax: Any = None) -> "Figure":
        """Predicted against observed, the standardised residuals against the normal curve, and their map.

        Parameters
        ----------
        ax : Axes, or a list of them
            Draw the main panel there, and further panels on any further axes.

        Examples
        --------
        >>> import geokrige_gis as gk
        >>> scores = gk.validate("sample_layers/soil.gpkg", value="ph", model="exponential", anisotropy="off")
        >>> scores.plot().savefig("validation.png")
        """
        from geokrige_gis.plots.validation import plot_validation

        return plot_validation(self._columns, self._places, self._solution.problem.samples.title, ax)

    def _scores(self) -> dict[str, Any]:
        scores = {name: getattr(self, name) for name in Scores.__annotations__}
        yardsticks = "rmse_without_secondary", "rmse_with_constant_coefficients", "rmse_without_covariates"
        scores |= {name: getattr(self, name) for name in yardsticks if getattr(self, name) is not None}
        return (
            scores
            | {name: getattr(self, name) for name in ("scheme", "refitted", "count", "outliers", "coverage_by_region")}
            | self._counts
        )

    def _facts(self) -> dict[str, Any]:
        return {**(self._verdict.facts if self._verdict else {}), **facts(self._solution), "validation": self._scores()}

    def _rows(self) -> list[tuple[str, str]]:
        flagged = np.flatnonzero(self._columns["outlier"])
        flagged = flagged[np.argsort(-np.abs(self._columns["z_score"][flagged]))]
        worst = (
            f", the worst at {self._layer.row_word} {listing(self._layer.row_numbers[flagged[:5]])}"
            if len(flagged)
            else ""
        )
        limit = self._outlier_limit
        where = f" {self._skill.where}" if self._solution.problem.data.has_axis else ""
        return [
            ("Validation", f"{self._description}, {counted(self.count, 'sample')}"),
            ("Refitted", self._refitting),
            ("RMSE", f"{figure(self.rmse)}, the typical error"),
            (
                "Using the mean",
                f"RMSE {figure(self.rmse_of_mean)}{where}; the map's is {self._beside(self.rmse_of_mean)}",
            ),
            ("R²", f"{figure(round(self.r_squared, 2))}, the share of the values' variance{where} that is predicted"),
            *self._gain_rows(),
            *self._covariate_rows(),
            ("MAE", f"{figure(self.mae)}, the mean absolute error"),
            ("Mean error", f"{figure(self.mean_error, 3)}; near zero means no bias"),
            ("CRPS", f"{figure(self.crps)}, which scores the whole distribution; lower is better"),
            ("95% coverage", f"{self.coverage_95:.1%} of the samples fall in their 95% interval"),
            *region_rows(self.coverage_by_region),
            ("Mean z²", f"{figure(self.mean_squared_z, 3)}; near 1 means honest standard errors, above 1 too small"),
            ("Likely outliers", f"{self.outliers:,} with |z| above {limit:.1f}{worst}"),
        ]

    def _gain_rows(self) -> list[tuple[str, str]]:
        if plain := self.rmse_with_constant_coefficients:
            return [("Constant coefficients", f"RMSE {figure(plain)}; with varying ones it is {self._beside(plain)}")]
        if not (plain := self.rmse_without_secondary):
            return []
        change = self._beside(plain)
        return [("Plain kriging", f"RMSE {figure(plain)}; cokriging's is {change}, where the secondary was measured")]

    def _covariate_rows(self) -> list[tuple[str, str]]:
        plain = self.rmse_without_covariates
        return [("No covariates", f"RMSE {figure(plain)}; with them it is {self._beside(plain)}")] if plain else []

    def _beside(self, other: float) -> str:
        """How the RMSE compares with another."""
        if not other:
            return "no lower"
        change = f"{abs(1 - self.rmse / other):.0%}"
        return "the same" if change == "0%" else f"{change} {'lower' if self.rmse < other else 'higher'}"

    def _text(self) -> str:
        return "\n\n".join([brief_text(self._solution, self._verdict), labelled(self._rows())])


def require_scheme(options: SchemeOptions) -> None:
    folds = options.get("folds")
    size = options.get("block_size")
    if options.get("holdout") is not None and (folds is not None or size is not None):
        raise InputError("--holdout scores on other samples, so it cannot go with --folds or --block-size.")
    if options.get("group_by") not in (None, "none") and (size is not None or options.get("holdout") is not None):
        raise InputError("--group-by cannot go with --block-size or --holdout, which also say what is left out.")
    if folds is not None and not (isinstance(folds, Integral) and 2 <= int(folds) <= MOST_FOLDS):
        raise InputError(f"--folds must be a whole number from 2 to {MOST_FOLDS:,}, not {folds!r}.")
    if size not in (None, "auto") and not 0 < _as_number(size) < np.inf:
        raise InputError(f"--block-size must be a distance above zero, or auto, not {size!r}.")


def cross_validate(
    solution: Solution,
    options: CrossValidateOptions,
    workers: Workers,
    spans: Sequence[Span] = (),
    tally: Tally | None = None,
) -> Validation:
    """With its verdict; for a map, on the `spans` that it is of and with its `tally`."""
    validation = validated(solution, options, workers, spans)
    is_chosen = any(options.get(name) is not None for name in ("folds", "group_by", "block_size", "holdout"))
    verdict = verdict_of(solution, workers, spans, tally, validation._skill, is_chosen=is_chosen)
    validation = replace(validation, _verdict=verdict)
    alike: CrossValidateOptions = {**options, "refit": "always" if validation.refitted else "never"}
    if solution.problem.trend.is_flexible:
        with suppress(InputError), silenced():
            plain = validated(without_covariates(solution, workers), alike, workers, spans)
            validation = replace(validation, rmse_without_covariates=plain.rmse)
    if solution.whole_model.variable_count == 1:
        return validation
    # The plain model is only a yardstick: doubts about it are not doubts about the map.
    with suppress(InputError), silenced():
        plain = validated(fit_problem(solution.problem.alone, workers), alike, workers)
        if solution.problem.varying_coefficients:
            return replace(validation, rmse_with_constant_coefficients=plain.rmse)
        return replace(validation, rmse_without_secondary=plain.rmse)
    option = "--varying-coefficient" if solution.problem.varying_coefficients else "--secondary"
    warn(f"Plain kriging cannot be fitted to these samples alone, so the gain from {option} is unknown.")
    return validation


def is_too_dear_to_refit(solution: Solution, options: SchemeOptions) -> bool:
    """Whether `--refit auto` declines."""
    fits = options.get("folds") or DEFAULT_FOLDS
    return setting(options, "refit") == "auto" and bool(solution.estimated) and not is_affordable(solution, fits)


def validated(
    solution: Solution, all_options: CrossValidateOptions, workers: Workers, spans: Sequence[Span] = ()
) -> Validation:
    options = given(all_options, SchemeOptions)
    require_scheme(options)
    problem = solution.problem
    neighbourhood = BandRequest.of(options, problem).neighbourhood
    seed = checked_seed(all_options.get("seed"))
    known = observed_values(problem)
    workers.begin("Validating")
    folds: Integers | None
    extra = {}
    counts = {}
    if "holdout" in options:
        others = read_like(options["holdout"], problem.samples)
        problem, left_out = predict_others(solution, others, neighbourhood, workers)
        scheme = "hold-out"
        description = f"hold-out on {others.layer.name}"
        refitting = _Refitting(False, "no need: the fit never saw these samples")
        plain = baseline_of_others(solution.problem, known, problem.data)
    else:
        if groups := groups_of(problem, options):
            scheme = "groups"
            folds, description = groups.folds(problem, options, seed)
            counts = {"groups": groups.count, "folds": int(folds.max()) + 1}
        else:
            folds, scheme, description = folds_of(solution, options, seed)
        left_out, refitting = _cross_predicted(solution, folds, options, seed, workers)
        plain = baseline(problem, known, np.arange(len(known)) if folds is None else folds)
        extra = {} if folds is None else {"fold": folds + 1}

    observed = left_out.observed
    z = left_out.z
    count = _count_scored(z, solution, options, grouped=scheme == "groups")
    mean, variance = left_out.predicted.moments()
    columns = {"observed": observed, "prediction": mean, "std_error": np.sqrt(variance), "residual": observed - mean}
    columns |= {"z_score": z, "outlier": np.abs(z) > outlier_limit(count), **extra}
    scored = np.isfinite(z)
    if (asked := rows_asked(problem.data, spans)) is not None and (scored & asked).any():
        scored &= asked
    scores = score(np.where(scored, observed, np.nan), left_out.predicted, z, plain)
    if problem.data.has_axis:
        scores = replace(scores, r_squared=1 - (1 - scores.gain_over_mean) ** 2)
    # Counts at one location are scored as its one rate.
    rows = np.sort(problem.rows) if problem.counts else np.arange(len(problem.samples))
    merged_into = problem.groups[rows]
    columns = {name: column[merged_into] for name, column in columns.items()}
    if not problem.counts:
        # Repeats that were averaged share a prediction, but each has its own reading.
        is_merged = np.bincount(merged_into)[merged_into] > 1
        columns["observed"] = np.where(is_merged, problem.samples.values, columns["observed"])
        columns["residual"] = columns["observed"] - columns["prediction"]
    return Validation(
        **asdict(scores),
        scheme=scheme,
        refitted=refitting.done,
        count=int(scored.sum()),
        coverage_by_region=coverage_by_region(
            problem.data.points[scored], is_covered(observed, left_out.predicted)[scored]
        ),
        outliers=int((np.abs(z) > outlier_limit(count)).sum()),
        _description=description,
        _counts=counts,
        _refitting=refitting.description,
        _solution=solution,
        _layer=problem.samples.layer.take(rows),
        _columns=columns,
        _places=problem.data.points[merged_into],
        _outlier_limit=outlier_limit(count),
        _skill=skill_of(problem, left_out, plain, spans),
    )


def _cross_predicted(
    solution: Solution, folds: Integers | None, options: SchemeOptions, seed: int, workers: Workers
) -> tuple[LeftOut, _Refitting]:
    neighbourhood = BandRequest.of(options).neighbourhood
    flattered = "no: the model was fitted to these samples too, which flatters a small survey"
    if not solution.estimated:
        reason = "no need: every parameter was given"
    elif setting(options, "refit") == "never" or is_too_dear_to_refit(solution, options):
        reason = f"{flattered}. --refit always takes longer, and avoids that"
    else:
        parts = np.arange(len(solution.problem.data)) if folds is None else folds
        count = int(parts.max()) + 1
        # Too many to fit without each are fitted without a tenth of them at a time.
        shared = folds is None or count > (options.get("folds") or DEFAULT_FOLDS)
        fits = random_folds(count, DEFAULT_FOLDS, seed)[parts] if shared else parts
        try:
            left_out = predict_refitted(solution, fits, folds, neighbourhood, workers)
        except InputError as error:
            if setting(options, "refit") == "always":
                raise InputError(
                    f"The model cannot be refitted in every fold, so use --refit never. In one of them: {error}"
                ) from error
            reason = f"{flattered}. Without one of the folds it cannot be fitted"
        else:
            without = (
                f"each of {fits.max() + 1} {'groups' if folds is None else 'sets of them'}" if shared else "each fold"
            )
            return left_out, _Refitting(True, f"yes: the model was chosen and fitted again without {without}")
    return predict_left_out(solution, folds, neighbourhood, workers), _Refitting(False, reason)


def folds_of(solution: Solution, options: SchemeOptions, seed: int) -> tuple[Integers | None, str, str]:
    """Each row's fold, or None to leave out one at a time; the scheme's name; and its description."""
    if not options.keys() & {"folds", "block_size"}:
        return None, "leave-one-out", "leave-one-out"
    data = solution.problem.data
    count = options.get("folds") or min(DEFAULT_FOLDS, len(data))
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


def _count_scored(z: Floats, solution: Solution, options: SchemeOptions, *, grouped: bool) -> int:
    """Warn of the samples that could not be predicted, naming only the causes that this job can have."""
    unscored = int(np.isnan(z).sum())
    problem = solution.problem
    possible = {
        "no other sample lies within --max-distance": "max_distance" in options,
        "the samples that remain cannot determine the trend, as for a category of its own": (
            problem.trend.fixed > 1 and "holdout" not in options
        ),
        "too few samples of a secondary variable remain to determine its trend": (
            problem.secondaries and options.keys() & {"folds", "block_size", "group_by"}
        ),
    }
    causes = ", or ".join(cause for cause, applies in possible.items() if applies) or "too few samples remain"
    if unscored == len(z):
        remedy = "another --group-by, or none" if grouped else "more folds"
        raise InputError(f"No sample could be scored: {causes}. Use {remedy}, or a longer --max-distance.")
    if unscored:
        warn(f"{counted(unscored, 'sample')} could not be scored: {causes}.")
    return len(z) - unscored


def _as_number(value: Any) -> float:
    try:
        return float(value) if isinstance(value, Real | str) else np.nan
    except ValueError:
        return np.nan
