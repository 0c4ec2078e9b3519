"""A model with no samples, for unconditional simulation."""

from dataclasses import replace

import numpy as np

from geokrige_gis.covariance.approximation import Approximation
from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.observations import Coefficients, Observations
from geokrige_gis.inference.spaces.coordinates import SurveyScales
from geokrige_gis.inference.spaces.space import ParameterSpace
from geokrige_gis.kriging.engine import Field
from geokrige_gis.kriging.mixture import Mixture
from geokrige_gis.options import FitOptions
from geokrige_gis.problem.meshing import mesh_around
from geokrige_gis.problem.problem import Problem
from geokrige_gis.response.transform import Transform
from geokrige_gis.response.trend import Trend
from geokrige_gis.runtime.arrays import diagonal, square_of
from geokrige_gis.runtime.errors import InputError, ModelError
from geokrige_gis.specification.model_options import specify
from geokrige_gis.survey.survey import Survey

_MESHED_PER_SIDE = 70


def unsampled_problem(corners: Survey, options: FitOptions) -> tuple[Problem, Mixture]:
    """The mean is zero unless it is given, on the transformed scale."""
    asked = specify(corners, options)
    diameter = diagonal(corners.coordinates) or 1.0
    if asked.trend != "constant" or asked.formula.effects or asked.formula.intrinsic or asked.family != "gaussian":
        raise ModelError("A trend, random effects, counts or a model with no sill can be simulated only with samples.")
    if asked.formula.varying:
        raise ModelError("A varying model takes its surfaces from samples. Give some, or use --vary none.")
    space = ParameterSpace(asked.formula, False, SurveyScales(diameter, diameter, 1.0, False))
    if space.estimated or asked.estimates_power:
        raise ModelError(
            "With no samples, --model must give every parameter, such as 'nugget(0) + exponential(variance=1, "
            "scale=200)'."
        )
    pivot = float(
        Transform(asked.power, 0.0 if asked.power is None else 1.0).backward(np.array(float(asked.mean or 0)))
    )
    if asked.power is not None and not 0 < pivot < np.inf:
        raise InputError(
            "Under a transform --mean is on the transformed scale, and this one stands for no positive value."
        )
    response = asked.response
    scale = (
        Transform(asked.power, pivot) if response.power is None else Transform(response.power, response.median, True)
    )
    transform = replace(scale, lower=response.lower, upper=response.upper)
    nothing = Observations.blank(np.empty((0, 2)))
    if asked.approximation == "markov":
        # The mesh is as fine as it would be for samples on a lattice.
        low, high = corners.coordinates
        lattice = low + (high - low) * square_of(np.linspace(0, 1, _MESHED_PER_SIDE))
        mesh = mesh_around(lattice if np.any(high - low) else np.vstack([low - 1, high + 1]), asked.barriers)
        nothing = replace(nothing, approximation=Approximation("markov", mesh))
    no_trend = Coefficients(np.empty(0), np.empty((0, 0)))
    field = Field(Covariance(space.model(np.empty(0)), diameter), nothing, no_trend, transform)
    trend = Trend.around(corners.coordinates, None)
    problem = Problem(corners, asked, (), trend, transform, nothing, np.empty(0, int), asked.formula, ())
    return problem, Mixture((field,), np.ones(1))
