"""From an optimum to the model that is printed and used: rounded, and safe to solve with."""

from dataclasses import replace

import numpy as np

from geokrige_gis.covariance.formula import rounded
from geokrige_gis.covariance.model import Model
from geokrige_gis.covariance.terms.matrices import as_matrix, correlations
from geokrige_gis.inference.likelihood.objective import Optimum
from geokrige_gis.inference.spaces.coordinates import NUGGET
from geokrige_gis.inference.spaces.space import ParameterSpace
from geokrige_gis.kriging.stability import is_stable, steady_nugget
from geokrige_gis.problem.problem import Problem
from geokrige_gis.runtime.errors import ModelError, warn

_LEAST_NOISE = 1e-6
"""Of each variable's sill, independent of the other variables: enough to survive the rounding of a printed formula."""
_OF_PASSES = 4
"""The parameters of their errors."""
_MOST_WIDENING = 2.0


def settled(problem: Problem, space: ParameterSpace, optimum: Optimum | None, widening: float = 1.0) -> Model:
    """With no optimum, the model that `space` fixes. Estimated variances are multiplied by `widening`."""
    if optimum:
        model = optimum.space.model(optimum.position, optimum.multiplier * widening)
        model = optimum.space.as_printed(_allowing_for_few_passes(model, problem))
    else:
        model = space.as_printed(space.model(np.empty(0)))
    if problem.secondaries:
        return _with_distinct_variables(model, problem)
    if optimum and optimum.space.formula.nugget is None:
        # A nugget that is negligible even between the closest samples is zero, if the system can bear that.
        bare = replace(model, nugget=0.0)
        closest = bare.semivariance(problem.data.gaps.min() * np.eye(2)).min() * (not space.spacings)
        if (optimum.at_bound(NUGGET) < 0 or model.nugget < 1e-4 * closest) and is_stable(bare, problem.data):
            return bare
    if is_stable(model, problem.data):
        return model
    nugget = rounded(steady_nugget(model, problem.data))
    warn(
        f"This model is numerically singular for these samples, so its nugget was raised from {model.nugget:g} to "
        f"{nugget:.3g} to stabilise it. The map may overshoot between close samples; an estimated nugget is safer."
    )
    return replace(model, nugget=nugget)


def _allowing_for_few_passes(model: Model, problem: Problem) -> Model:
    """The final prediction error again: offsets are known from as many values as there are passes, not readings."""
    passes = problem.data.passes
    if not (model.passes and problem.specification.regularised) or passes is None:
        return model
    count = len(np.unique(passes[:, 0]))
    factor = min((count + _OF_PASSES) / max(count - _OF_PASSES, 1), _MOST_WIDENING)
    return replace(model, passes=replace(model.passes, offset=factor * model.passes.offset))


def _with_distinct_variables(model: Model, problem: Problem) -> Model:
    """Add a little noise where one variable's samples, or the variables at one site, would determine each other."""
    nugget = model.matrices[0]
    total = model.sills.sum(axis=0)
    sills = total.diagonal()
    if not sills.all():
        name = problem.variables[int(sills.argmin())].samples.value
        raise ModelError(f"The formula gives '{name}' no variance. Give it some.")
    noise = np.linalg.eigvalsh(nugget / np.sqrt(np.outer(sills, sills)))[0]
    distinct = np.linalg.eigvalsh(correlations(total))[0] > _LEAST_NOISE
    each_stable = all(is_stable(model.of_variable(variable.variable), variable.data) for variable in problem.variables)
    if noise >= _LEAST_NOISE / 2 or (distinct and each_stable):
        return model
    if problem.formula.nugget == 0 or problem.formula.nugget_matrix or not distinct:
        warn(
            f"This model is numerically singular for these samples, so each nugget was raised by {_LEAST_NOISE:g} of "
            "its sill to stabilise it. Check that no variable merely repeats another."
        )
    np.fill_diagonal(nugget, [rounded(noise) for noise in nugget.diagonal() + _LEAST_NOISE * sills])
    return replace(model, nugget_matrix=as_matrix(nugget))
