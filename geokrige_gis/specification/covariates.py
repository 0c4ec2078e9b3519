"""What `--covariate-effect` asks for."""

from dataclasses import replace

from geokrige_gis.covariance.terms.covariates import CovariateTerm
from geokrige_gis.response.trend import MOST_SHRUNK
from geokrige_gis.runtime.errors import InputError, ModelError
from geokrige_gis.specification.combinations import allows
from geokrige_gis.specification.specification import Specification
from geokrige_gis.survey.survey import Survey


def with_covariate_term(asked: Specification, samples: Survey) -> Specification:
    """A formula's own term makes the primary variable's covariates flexible, as the option does."""
    own = asked.of_variable(0)
    count = len(own.covariates) + len(own.factors)
    if count > MOST_SHRUNK:
        raise InputError(f"That is {count:,} covariates; the limit is {MOST_SHRUNK}. Keep the likeliest to matter.")
    term = asked.formula.covariates
    if term and asked.typed.get("covariate_effect") == "linear":
        raise ModelError("--covariate-effect linear contradicts the formula's covariates term. Leave one of them out.")
    if term and not count:
        raise ModelError("The formula has a covariates term. Add the --covariate that it was fitted with.")
    is_wanted = asked.covariate_effect == "flexible" or (
        asked.covariate_effect == "auto" and allows("--covariate-effect flexible", asked, samples)
    )
    term = term or (CovariateTerm() if is_wanted and count else None)
    asked = replace(asked, covariate_effect="flexible" if term else "linear")
    return replace(asked, formula=replace(asked.formula, covariates=term))
