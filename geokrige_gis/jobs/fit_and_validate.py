"""Jobs that end with the model: fitting it, and validating it."""

from typing import Unpack

from geokrige_gis.io.sources import Source
from geokrige_gis.io.staging import TABLE_SUFFIXES
from geokrige_gis.jobs.fit_result import FitResult
from geokrige_gis.jobs.job import running
from geokrige_gis.options import FitModelOptions, ValidateOptions, several
from geokrige_gis.results.profile import profile_of
from geokrige_gis.results.several import as_result, validations_of
from geokrige_gis.results.validation import Validation, require_scheme
from geokrige_gis.signatures import takes_options
from geokrige_gis.survey.samples import Samples
from geokrige_gis.validation.verdict import verdict_of


@takes_options
def fit_model(samples: Samples | Source, **options: Unpack[FitModelOptions]) -> FitResult:
    """What `geokrige fit` does: `fit`, then write the model file `output` and the `report` if they are named.

    Parameters
    ----------
    samples : Samples, path or table
        The survey, as `read_samples` gives or takes it.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> result = gk.fit_model("sample_layers/soil.gpkg", value="ph", model="spherical", output="ph.json")
    >>> result.fit.structures[0]["family"]
    'spherical'
    """
    with running("fit", samples, options) as job:
        path = job.claim("output", (".json",), "A model")
        page = job.claim_report()
        wanted = list(dict.fromkeys(several(job.options.get("profile"))))
        fit = job.fit(job.problem())
        validations = validations_of(fit._solutions, job.options, job.workers) if page else None
        validation = as_result(validations)
        fit = fit._judged((validation and validation._verdict) or verdict_of(fit._solution, job.workers))
        profiles = {name: profile_of(fit._solution, name, job.workers) for name in wanted}
        if path:
            with job.outputs.writing(path) as staged:
                staged.write_text(fit._document(), encoding="utf-8")
        if page:
            job.write_report(page, fit._solutions, validations=validations, profiles=list(profiles.values()))
        return job.finished(FitResult(fit=fit, validation=validation, profiles=profiles))


@takes_options
def validate(samples: Samples | Source, **options: Unpack[ValidateOptions]) -> Validation:
    """Fit, then score predictions of samples left out. `output` names the point layer of residuals.

    Of several values, `result["zinc"]` has the scores of one. Classes get `accuracy`, `brier_score` and `confusion`.

    Parameters
    ----------
    samples : Samples, path or table
        The survey, as `read_samples` gives or takes it.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> gk.validate("sample_layers/soil.gpkg", value="ph", model="exponential", folds=5).scheme
    'k-fold'
    """
    with running("validate", samples, options) as job:
        path = job.claim("output", TABLE_SUFFIXES, "Residuals")
        page = job.claim_report()
        require_scheme(job.options)
        validations = validations_of(job.fit_all(job.problems_to_predict()), job.options, job.workers)
        validation: Validation = as_result(validations)
        if path:
            job.write_layer(validation.points, path)
        if page:
            job.write_report(page, validations.each(lambda own: own._solution), validations=validations)
        return job.finished(validation)
