"""The profile likelihood of the smoothness or of the Box-Cox power."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from geokrige_gis.covariance.formula import SMOOTHEST_WITH_METRIC
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.inference.likelihood.profiles import Refit, at_smoothness, trace
from geokrige_gis.inference.likelihood.search import Search
from geokrige_gis.inference.selection import profile_at_power
from geokrige_gis.io.wording import figure, labelled
from geokrige_gis.problem.readings import require_transformable
from geokrige_gis.response.transform import POWER_RANGE
from geokrige_gis.results.base import Result
from geokrige_gis.runtime.errors import InputError, require_choice
from geokrige_gis.runtime.workers import Workers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

from geokrige_gis.specification.combinations import require_combinable

PROFILED = ("smoothness", "lambda")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Profile(Result):
    """The log-likelihood at each value of one parameter, with the others refitted.

    Attributes
    ----------
    parameter : str
        Its name.
    table : DataFrame
        `value`, and `log_likelihood` on the scale of the fit's own.
    estimate : float
        The likeliest value.
    lower, upper : float
        The 95% interval. It stops at the end of the values searched.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> fit = gk.fit("sample_layers/soil.gpkg", value="ph", model="matern", anisotropy="off")
    >>> profile = fit.profile("smoothness")
    >>> list(profile.table)
    ['value', 'log_likelihood']
    """

    parameter: str
    table: pd.DataFrame
    estimate: float
    lower: float
    upper: float

    def plot(self, ax: Any = None) -> "Figure":
        """The curve, with its 95% interval shaded.

        Parameters
        ----------
        ax : Axes, or a list of them
            Draw the main panel there, and further panels on any further axes.

        Examples
        --------
        >>> import geokrige_gis as gk
        >>> fit = gk.fit("sample_layers/soil.gpkg", value="ph", model="matern", anisotropy="off")
        >>> profile = fit.profile("smoothness")
        >>> profile.plot().savefig("profile.png")
        """
        from geokrige_gis.plots.profiles import plot_profiles

        return plot_profiles([self], ax)

    def _facts(self) -> dict[str, Any]:
        return {
            "estimate": self.estimate,
            "lower": self.lower,
            "upper": self.upper,
            "table": self.table.to_dict("records"),
        }

    def _row(self) -> tuple[str, str]:
        ends = self.table["value"].iloc[[0, -1]].tolist()
        lower, upper = (
            figure(value, 3) + " (the end of the search)" * (abs(value - end) < 1e-9)
            for value, end in zip((self.lower, self.upper), ends, strict=True)
        )
        return f"Profile of {self.parameter}", f"best at {figure(self.estimate, 3)}; 95% interval {lower} to {upper}"

    def _text(self) -> str:
        return labelled([self._row()])


def profile_of(solution: Solution, parameter: str, workers: Workers) -> Profile:
    require_choice("--profile", parameter, PROFILED)
    problem = solution.problem
    selection = solution.selection
    if selection is None or problem.counts or problem.specification.method not in ("reml", "ml"):
        raise InputError("A profile needs a Gaussian model whose parameters are estimated by --method reml or ml.")
    require_combinable(problem.specification, [problem.samples], {"profile": parameter})
    workers.begin(f"Profiling {parameter}")
    search = Search.of(problem.data, problem.specification.method == "reml", workers)
    refit: Refit
    if parameter == "lambda":
        require_transformable(problem.samples, 0.0)
        if (
            selection.optimum.space.formula.gives_a_variance
            or problem.specification.mean is not None
            or problem.data.error_variance.any()
        ):
            raise InputError(
                "λ changes the scale of the values, so it cannot be profiled with a given variance or mean, or with "
                "censored or wild readings. Name a --model with none of those."
            )
        start = 1.0 if problem.transform.power is None else problem.transform.power
        limits = POWER_RANGE
        refit = partial(profile_at_power, search, problem.power_family)
    else:
        index = next(
            (index for index, structure in enumerate(solution.model.structures) if structure.family_name == "matern"),
            None,
        )
        if index is None:
            raise InputError("Only a matern has a smoothness to profile. Use --model matern.")
        if problem.specification.approximation == "markov":
            raise InputError("Barriers and --approximation markov hold the smoothness at 1. Leave out that profile.")
        structure = solution.model.structures[index]
        refit = at_smoothness(search, index)
        start = structure.shape
        limits = min(0.1, start), max(5.0 if structure.metric == 2 else SMOOTHEST_WITH_METRIC, start)
    optimum = replace(selection.optimum, space=replace(selection.optimum.space, shrunk=False))
    curve = trace(refit, optimum, start, limits, logarithmic=parameter == "smoothness")
    heights = (
        curve.log_likelihoods - curve.log_likelihoods[abs(curve.values - start).argmin()] + solution.log_likelihood
    )
    table = pd.DataFrame({"value": curve.values, "log_likelihood": heights})
    return Profile(parameter=parameter, table=table, estimate=curve.best, lower=curve.lower, upper=curve.upper)
