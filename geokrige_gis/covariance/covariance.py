"""A model made ready for the compiled kernels."""

import math
from dataclasses import replace

import numpy as np

from geokrige_gis.covariance import kernels
from geokrige_gis.covariance.model import Model, Structure
from geokrige_gis.covariance.tables import ROWS, correlation_table, shape_derivative_table
from geokrige_gis.runtime.arrays import Floats, floats

LEAST_NUGGET_SHARE = 1e-8
"""Of the sill: enough to outweigh the tables' rounding in any system."""
_KINDS = {"wave": kernels.WAVE, "circular": kernels.CIRCULAR}


class Covariance:
    """The covariance of the noise-free field, for a survey no wider than `diameter`.

    An intrinsic structure has no covariance, so c − γ(h) stands in for one, with c large enough to be positive definite
    over the survey. With an estimated mean, neither predictions nor REML depend on c.
    """

    def __init__(self, model: Model, diameter: float) -> None:
        self.model = model
        self.diameter = diameter
        self.structures = tuple(with_scale(structure, diameter) for structure in model.structures)
        self.offset = float(sum(_stand_in_sill(each, diameter) for each in self.structures if each.family.intrinsic))
        self.at_zero = self.offset + sum(each.variance for each in self.structures if not each.family.intrinsic)
        self.magnitude = model.nugget + sum(each.variance for each in self.structures)
        """The total sill, or what an intrinsic variogram reaches across the survey."""
        terms = np.empty((len(self.structures), 7))
        self.tables = np.empty((len(self.structures), ROWS, 4))
        for index, each in enumerate(self.structures):
            kind = kernels.MINKOWSKI if each.metric < 2 else _KINDS.get(each.family_name, kernels.TABULATED)
            terms[index] = kind, each.variance, *each.stretch.ravel(), each.metric
            self.tables[index] = correlation_table(each.family_name, each.shape)
        self.packed = terms, self.tables, self.offset
        """The leading arguments of the kernels."""

    def between(self, rows: Floats, columns: Floats) -> Floats:
        """The covariance matrix of two sets of points."""
        return kernels.between(*self.packed, floats(rows), floats(columns), False)

    def of_measurements(self, points: Floats, error_variance: Floats) -> Floats:
        """The lower triangle of V: the field's covariance, plus the nugget and each known error on the diagonal."""
        points = floats(points)
        matrix = kernels.between(*self.packed, points, points, True)
        matrix.ravel()[:: len(points) + 1] += self.model.nugget + error_variance
        return matrix

    def packed_for_derivatives(self) -> tuple[Floats, Floats, Floats]:
        """The leading arguments of `kernels.derivatives_at_lags`."""
        shape_tables = np.zeros_like(self.tables)
        for index, each in enumerate(self.structures):
            if each.family.shape:
                shape_tables[index] = shape_derivative_table(each.family_name, each.shape)
        return self.packed[0], self.tables, shape_tables


def with_scale(structure: Structure, diameter: float) -> Structure:
    """Restate a scale-free structure in units of the survey's size, which keeps its lags inside the tables."""
    if not structure.is_scale_free:
        return structure
    return replace(
        structure, variance=structure.variance * (diameter / structure.scale) ** structure.shape, scale=diameter
    )


def _stand_in_sill(structure: Structure, diameter: float) -> float:
    if structure.family.has_radius:
        return 10 * structure.variance * (1 + math.log(1 + diameter / (structure.scale * structure.ratio)))
    # c − h^α is a covariance on a disc of radius r from c = Γ(1 + α/2) Γ(1 − α/2) r^α. The margin makes local
    # approximations, which do depend on c, behave as if it were infinite.
    half = structure.shape / 2
    least = math.gamma(1 + half) * math.gamma(1 - half) * (0.5 / structure.ratio) ** structure.shape
    return 10 * structure.variance * least
