"""Fitting the model of one value, or those of several."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack, cast

from geokrige_gis.fitted.model import FittedModel
from geokrige_gis.fitted.predicting import Predicting
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.fitting.steps import fit_problem
from geokrige_gis.io.sources import Source
from geokrige_gis.options import (
    FitOptions,
    FitValuesOptions,
)
from geokrige_gis.problem.building import build_problem
from geokrige_gis.problem.problem import Problem
from geokrige_gis.results.base import json_ready
from geokrige_gis.results.several import facts_of_several, text_of_several
from geokrige_gis.runtime.errors import collect_warnings
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.signatures import takes_options
from geokrige_gis.specification.model_options import specify
from geokrige_gis.survey.samples import Samples
from geokrige_gis.survey.survey import Survey
from geokrige_gis.survey.values import Values, read_values
from geokrige_gis.validation.verdict import Verdict


@takes_options
def fit(samples: Samples | Source, **options: Unpack[FitValuesOptions]) -> FittedModel:
    """Fit Y(s) = X(s)β + S(s) + ε to samples, or to anything that `read_samples` takes.

    By default S is a Matérn field and ε a nugget, estimated by REML with no starting values; anisotropy and a second
    structure are kept if the data support them. What a formula gives is held fixed.

    Several values give their models together, which predict as one; `fit["zinc"]` is then the model of one value.

    Parameters
    ----------
    samples : Samples, path or table
        The survey, as `read_samples` gives or takes it.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [0, 50, 90], "y": [0, 10, 70], "ph": [6.1, 6.4, 7]})
    >>> gk.fit(table, value="ph", crs="none", model="nugget(0.125) + exponential(variance=0.25, scale=60)").total_sill
    0.375
    """
    with collect_warnings() as warnings, Workers.of(options) as workers:
        solutions = fitted(posed(read_values(samples, options), options), workers)
    return cast(FittedModel, as_fit(solutions, warnings))


def posed(surveys: Values[Survey], options: Mapping[str, Any]) -> Values[Problem]:
    return surveys.each(lambda survey: build_problem(survey, specify(survey, cast(FitOptions, options))))


def fitted(problems: Values[Problem], workers: Workers) -> Values[Solution]:
    return problems.side_by_side(fit_problem, "Fitting the models", workers)


def as_fit(
    solutions: Values[Solution], warnings: Sequence[str], verdicts: Values[Verdict] | None = None
) -> "FittedModel | FittedModels":
    """Without `verdicts`, they are found when they are first wanted."""
    fits = solutions.each(lambda solution: FittedModel._of(solution, () if solutions.are_several else warnings))
    if verdicts:
        fits = fits.with_members([own._judged(verdicts.items[name]) for name, own in fits.items.items()])
    return FittedModels(fits, tuple(warnings)) if fits.are_several else fits.members[0]


@dataclass(frozen=True, eq=False, repr=False)
class FittedModels(Predicting):
    """Of several values. They predict, validate, plot and report together; for all else, take one, as fit["zinc"]."""

    _fits: Values[FittedModel]
    warnings: tuple[str, ...] = ()

    def __getitem__(self, value: str) -> FittedModel:
        return self._fits.named(value)

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits.items)

    def __len__(self) -> int:
        return len(self._fits.items)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(FittedModel, name):
            raise AttributeError(f"'{type(self).__name__}' object has no attribute '{name}'")
        raise AttributeError(f"'{name}' belongs to the model of one value, as in fit[{next(iter(self))!r}].{name}.")

    @property
    def failures(self) -> dict[str, str]:
        """Why each value that has no model could not be fitted."""
        return dict(self._fits.failures)

    @property
    def _solutions(self) -> Values[Solution]:
        return self._fits.each(lambda own: own._solution)

    @property
    def _verdicts(self) -> Values[Verdict]:
        return self._fits.each(lambda own: own._verdict)

    def __str__(self) -> str:
        return text_of_several(self._solutions, self._verdicts)

    def to_dict(self) -> dict[str, Any]:
        """Each value's own, under `values`."""
        each = self._fits.each(FittedModel.to_dict)
        return dict(json_ready(facts_of_several(each, self._verdicts) | {"warnings": self.warnings}))
