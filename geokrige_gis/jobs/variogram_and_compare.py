"""Jobs that help to choose a model: the empirical variogram, and the comparison of formulas."""

from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any, Unpack

from geokrige_gis.covariance.terms.convolved import CONVOLVED_FAMILIES
from geokrige_gis.fitting.steps import fit_problem
from geokrige_gis.io.sources import Source
from geokrige_gis.io.staging import PICTURE_SUFFIXES
from geokrige_gis.io.tables.csv_writer import write_csv
from geokrige_gis.jobs.job import running
from geokrige_gis.options import CROSS_MODELS, BinOptions, CompareOptions, VariogramOptions, setting, several
from geokrige_gis.problem.building import build_problem
from geokrige_gis.results.comparison import Comparison, compared, require_comparable
from geokrige_gis.results.cross_variogram import cross_variogram
from geokrige_gis.results.validation import require_scheme
from geokrige_gis.results.variogram import Variogram, empirical_variogram, variogram_along_axes
from geokrige_gis.signatures import takes_options
from geokrige_gis.specification.model_options import specify
from geokrige_gis.specification.request import binning_of
from geokrige_gis.survey.barriers import BARRIER_OPTIONS
from geokrige_gis.survey.samples import Samples

_DEFAULT_CANDIDATES = ("matern", "exponential", "spherical", "gaussian")
_MARKOV_CANDIDATES = ("matern", "nugget")


@takes_options
def variogram(samples: Samples | Source, **options: Unpack[VariogramOptions]) -> Variogram:
    """The empirical variogram, as a `table` and a `plot()`; with a `model` or a `method`, the fit is drawn over it.

    Bins are (upper − lag_width, upper].

    Parameters
    ----------
    samples : Samples, path or table
        The survey, as `read_samples` gives or takes it.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> found = gk.variogram("sample_layers/soil.gpkg", value="ph", lag_width=100, max_lag=300)
    >>> found.table["upper"].tolist()
    [100.0, 200.0, 300.0]
    """
    with running("variogram", samples, options) as job:
        path = job.claim("output", (".csv", *PICTURE_SUFFIXES), "A variogram")
        picture = job.claim("plot", PICTURE_SUFFIXES, "A plot")
        kind = setting(job.options, "kind")
        fitted = "model" in job.options or "method" in job.options
        if not fitted:
            job.refuse(
                ["anisotropy", "bootstrap", "error_variance", "cross_model", "covariate_effect"],
                "without a --model to fit",
            )
        fitted_to_bins = job.options.get("method") == "wls"
        if kind == "cloud" and not fitted_to_bins:
            job.refuse(["estimator", "lag_width"], "for a cloud")
        read = job.samples()
        for_model = job.options | dict.fromkeys(() if fitted_to_bins else BinOptions.__annotations__)
        if not fitted and (job.options.keys() & {"covariate", "factor"}):
            # With no model to shrink them, the residuals are from least squares.
            for_model["covariate_effect"] = "linear"
        problem = build_problem(read, specify(read, for_model))
        if problem.secondaries:
            job.refuse(["kind"] * (kind != "binned") + ["direction", "envelope"], "with --secondary")
            job.refuse(["estimator"] * (job.options.get("estimator") == "robust"), "with --secondary")
        if axis := read.axis:
            job.refuse(["kind"] * (kind != "binned") + ["direction", "envelope"], f"with --{axis.name}")
        needs_fit = fitted or any(variable.specification.estimates_power for variable in problem.variables)
        binning = binning_of(job.options, problem.stack.diameter)
        solution = fit_problem(problem, job.workers) if needs_fit else None
        problem = solution.problem if solution else problem
        if solution and not problem.secondaries:
            problem = replace(problem, data=solution.unexplained)
        if axis:
            covariance = solution.field.covariance if solution and fitted else None
            found = variogram_along_axes(problem, binning, covariance, job.workers)
        elif problem.secondaries:
            found = cross_variogram(problem, binning, job.workers)
        else:
            found = empirical_variogram(problem, binning, job.options, job.workers)
        found = replace(found, _solution=solution if fitted else None)
        for target in filter(None, (path, picture)):
            with job.outputs.writing(target) as staged:
                _write_variogram(found, staged)
        return job.finished(found)


def _write_variogram(found: Variogram, path: Path) -> None:
    if path.suffix == ".csv":
        write_csv(found.table, path)
    else:
        from geokrige_gis.plots.figures import save

        save(found.plot(), path)


@takes_options
def compare(samples: Samples | Source, **options: Unpack[CompareOptions]) -> Comparison:
    """Fit each formula in `model` to the same samples, and rank them by AIC, with their cross-validation scores.

    Parameters
    ----------
    samples : Samples, path or table
        The survey, as `read_samples` gives or takes it.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> ranked = gk.compare("sample_layers/soil.gpkg", value="ph", model=["nugget", "exponential"])
    >>> ranked.table["model"].tolist()
    ['exponential', 'nugget']
    """
    with running("compare", samples, options) as job:
        path = job.claim("output", (".csv",), "A comparison")
        require_scheme(job.options)
        read = job.samples()
        rivals = ({"model": model, "cross_model": cross_model} for model, cross_model in _rivals(job.options))
        problems = [build_problem(read, specify(read, job.options | rival)) for rival in rivals]
        require_comparable(problems)
        solutions = [fit_problem(problem, job.workers) for problem in problems]
        comparison = compared(solutions, job.options, job.workers)
        if path:
            with job.outputs.writing(path) as staged:
                write_csv(comparison.table, staged)
        return job.finished(comparison)


def _rivals(options: CompareOptions) -> list[tuple[Any, str | None]]:
    """Each model under each cross-model."""
    models = several(options.get("model"))
    cross_models = list(dict.fromkeys(several(options.get("cross_model"))))
    if models or len(cross_models) > 1:
        return list(product(models or ["matern"], cross_models or [None]))
    is_markov = options.keys() & BARRIER_OPTIONS or options.get("approximation") == "markov"
    usual = _MARKOV_CANDIDATES if is_markov else _DEFAULT_CANDIDATES
    if cross_models:
        return list(product(CONVOLVED_FAMILIES if cross_models == ["convolved"] else usual, cross_models))
    others = CROSS_MODELS[1:] if several(options.get("secondary")) else ()
    return [*product(usual, [None]), *product(["matern"], others)]
