"""Fitting a problem that has secondary variables."""

from dataclasses import replace

import numpy as np

from geokrige_gis.covariance.coregionalisation import JointCovariance, JointModel, Stack
from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.formula import rounded
from geokrige_gis.covariance.matrices import correlations
from geokrige_gis.covariance.observations import Coefficients
from geokrige_gis.inference.coregionalisation import JointSpace, joint_scales
from geokrige_gis.inference.joint_likelihood import evaluate_jointly
from geokrige_gis.inference.joint_search import select_jointly
from geokrige_gis.inference.likelihood.gaussian import Evaluation
from geokrige_gis.inference.selection import Choices, Selection, spans_a_plane
from geokrige_gis.inference.variogram.cross import fit_curves
from geokrige_gis.runtime.errors import InputError, ModelError, warn
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.solvers.engine import Field
from geokrige_gis.solvers.joint_system import JointField
from geokrige_gis.solvers.stability import is_stable
from geokrige_gis.survey.problem import Problem
from geokrige_gis.survey.specification import binning_of

_LEAST_OF_A_VARIABLE = 8
_LEAST_NOISE = 1e-6
"""Of each variable's sill, independent of the other variables: enough to survive the rounding of a printed formula."""


def fit_jointly(problem: Problem, workers: Workers) -> tuple[JointField, Evaluation, Selection | None]:
    asked, stack = problem.specification, problem.stack
    _require_overlap(problem)
    for each, deviation in zip(problem.variables, stack.deviations, strict=True):
        if deviation**2 <= 1e-20 * np.mean(each.data.values**2):
            raise InputError(
                f"The trend explains '{each.samples.value}' exactly, leaving nothing to krige. Drop a term."
            )
    space, restricted = (
        JointSpace(asked.formula, asked.cross_model, False, joint_scales(stack), stack),
        asked.method != "ml",
    )
    selection, position = None, np.empty(0)
    if space.estimated:
        _require_enough(problem, stack, space.estimated)
        workers.begin("Fitting the model")
        if asked.method == "wls":
            selection = Selection(
                fit_curves(space, binning_of(asked.options, stack.data.diameter), asked.seed, workers)
            )
        else:
            choices = Choices(asked.anisotropy, asked.automatic and asked.cross_model != "shared")
            selection = select_jointly(space, restricted, choices, workers)
        assert isinstance(selection.optimum.space, JointSpace)
        space, position = selection.optimum.space, selection.optimum.position
    covariance = JointCovariance(_stabilised(space.as_printed(position), problem), stack.data.diameter)
    found = evaluate_jointly(covariance, stack, restricted, workers)
    workers.approach_end(1.0)
    return JointField(covariance, stack, found.coefficients), found, selection


def field_of(joint: JointField, problem: Problem, variable: int) -> Field:
    """The joint field as seen from one variable, whose own `problem` this is."""
    own, found = joint.stack.trend_columns[variable], joint.coefficients
    covariance = Covariance(joint.covariance.model.of_variable(variable), joint.stack.data.diameter)
    coefficients = Coefficients(found.estimate[own], found.covariance[own, own])
    return Field(covariance, problem.data, coefficients, problem.transform, replace(joint, target=variable))


def _require_overlap(problem: Problem) -> None:
    data = problem.data
    for each in problem.secondaries:
        if data.index.query(each.data.points)[0].min() > max(data.diameter, each.data.diameter) / 2:
            raise InputError(
                f"The samples of '{each.samples.value}' lie far from those of '{problem.samples.value}'. Check the CRS "
                f"of {each.samples._layer.name}."
            )


def _require_enough(problem: Problem, stack: Stack, parameters: int) -> None:
    for each in problem.variables:
        needed = max(_LEAST_OF_A_VARIABLE, parameters // stack.variable_count + 3) + len(each.trend.names)
        if len(each.data.gaps) < needed:
            raise InputError(
                f"Too few samples: '{each.samples.value}' is known at {len(each.data.gaps)} places, and this model "
                f"needs at least {needed}. Collect more, or give a complete --model."
            )
    if problem.specification.anisotropy == "on" and not spans_a_plane(stack.data.points):
        raise InputError("The samples lie on one line, so anisotropy cannot be estimated. Use --anisotropy off.")


def _stabilised(model: JointModel, problem: Problem) -> JointModel:
    """Add a little noise where one variable's samples, or the variables at one site, would determine each other."""
    sills, formula = model.total_sill.diagonal(), problem.specification.formula
    if not sills.all():
        raise ModelError(
            f"The formula gives '{problem.variables[int(sills.argmin())].samples.value}' no variance. Give it some."
        )
    noise = np.linalg.eigvalsh(model.nugget / np.sqrt(np.outer(sills, sills)))[0]
    distinct = np.linalg.eigvalsh(correlations(model.total_sill))[0] > _LEAST_NOISE
    each_stable = all(is_stable(model.of_variable(index), each.data) for index, each in enumerate(problem.variables))
    if noise >= _LEAST_NOISE / 2 or (distinct and each_stable):
        return model
    if formula.nugget == 0 or formula.nugget_matrix or not distinct:
        warn(
            f"This model is numerically singular for these samples, so each nugget was raised by {_LEAST_NOISE:g} of "
            "its sill to stabilise it. Check that no variable merely repeats another."
        )
    nugget = model.nugget.copy()
    np.fill_diagonal(nugget, [rounded(each) for each in nugget.diagonal() + _LEAST_NOISE * sills])
    return replace(model, nugget=nugget)
