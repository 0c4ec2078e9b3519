"""From a request to a specification, refusing what cannot be fitted as asked."""

from dataclasses import fields, replace

from geokrige_gis.covariance.formula import Formula, parse_formula
from geokrige_gis.covariance.terms.response import Response
from geokrige_gis.options import JointModelOptions
from geokrige_gis.response.transform import is_auto, parse_transform
from geokrige_gis.runtime.errors import ModelError
from geokrige_gis.specification.axis_formula import with_axes
from geokrige_gis.specification.coefficients import with_coefficients
from geokrige_gis.specification.combinations import require_combinable
from geokrige_gis.specification.consistency import require_consistent
from geokrige_gis.specification.covariates import with_covariate_term
from geokrige_gis.specification.request import ModelRequest, request_of
from geokrige_gis.specification.secondaries import cross_model_of, require_suitable_for_cokriging
from geokrige_gis.specification.specification import Specification
from geokrige_gis.specification.supports import fitted_to_approximation, suited_to_areas
from geokrige_gis.specification.vary import with_varying
from geokrige_gis.survey.survey import Survey


def specify(samples: Survey, options: JointModelOptions) -> Specification:
    return specification_of(request_of(samples, options), samples)


def specification_of(request: ModelRequest, samples: Survey) -> Specification:
    automatic = is_auto(request.model)
    formula = _with_passes(parse_formula("matern" if automatic else request.model), samples)
    power = parse_transform(request.transform)
    asked = Specification(
        **{member.name: getattr(request, member.name) for member in fields(ModelRequest)},
        formula=formula,
        power=power,
        automatic=automatic,
        regularised=request.left_open and request.family == "gaussian" and power is None,
    )
    asked = _with_response(fitted_to_approximation(replace(asked, cross_model=cross_model_of(formula, request))))
    require_combinable(asked, [samples])
    asked = with_covariate_term(with_varying(with_coefficients(asked), samples), samples)
    require_combinable(asked, [samples])
    asked = suited_to_areas(with_axes(asked, samples), samples)
    require_suitable_for_cokriging(asked)
    require_consistent(asked, samples)
    return asked


def _with_passes(formula: Formula, samples: Survey) -> Formula:
    if samples.passes is not None:
        return replace(formula, passes=formula.passes or {})
    if formula.passes is not None:
        raise ModelError("The model has errors along passes. Add --tracks, or leave out its passes term.")
    return formula


def _with_response(asked: Specification) -> Specification:
    """Options overrule the formula. Variances that it gives belong to one response, which leaves nothing to choose."""
    automatic = is_auto(asked.transform)
    response = asked.formula.responses.get(0, Response())
    if response.power is not None and (asked.power not in (None, response.power) or asked.mean is not None):
        raise ModelError("The formula's boxcox term sets the scale. Leave out --transform and --mean.")
    if asked.bounds:
        response = replace(response, lower=asked.bounds[0], upper=asked.bounds[1])
    noise = asked.noise or ("auto" if automatic else None)
    is_open = not (asked.formula.gives_a_variance or asked.formula.matrices or asked.formula.responses)
    return replace(
        asked,
        response=response.under_noise(noise),
        chooses_power=automatic and is_open and asked.mean is None,
        chooses_bounds=automatic and is_open and not asked.bounds,
        chooses_noise=noise == "auto" and is_open,
    )
