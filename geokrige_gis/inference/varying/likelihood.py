"""The likelihood as a function of the values of a varying covariance's surfaces."""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Self

import numpy as np

from geokrige_gis.covariance.covariance import LOCAL_MATRIX, Covariance
from geokrige_gis.covariance.kernels import GEOMETRY_DERIVATIVES
from geokrige_gis.covariance.knots import Knots
from geokrige_gis.covariance.model import Model
from geokrige_gis.covariance.observations import Coefficients, Observations
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.covariance.varying import FLOW_STEPS, Surface, Varying, local_matrices, steady_structures
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.solvers.factors.site_scores import site_scores
from geokrige_gis.solvers.factors.vecchia import Vecchia

_INFORMING_ROWS = 3000
"""The information needs no more than a dozen rows to a knot."""
_STEP = 1e-5
_STRAINS = {"range": [-np.eye(2)], "direction": [np.diag([-0.5, 0.5]), np.array([[0, -0.5], [-0.5, 0]])]}
"""What a unit of each surface does to a lag, once that is stretched."""


@dataclass(frozen=True, eq=False)
class Slope:
    value: float
    gradient: Floats
    """By every surface's values in turn, column after column."""
    dispersion: float
    """How much more the scores vary than a Gaussian field's would, judged by the residuals' kurtosis."""


@dataclass(frozen=True, eq=False)
class SurfaceLikelihood:
    """Under Vecchia's approximation, and about the trend of the stationary `model`."""

    model: Model
    data: Observations
    vecchia: Vecchia

    @classmethod
    def of(cls, model: Model, data: Observations, vecchia: Vecchia) -> Self:
        model = replace(model, varying=None)
        products = vecchia(Covariance(model, data.diameter), data).products
        trend = data.design @ Coefficients.from_products(products, model.effect_precision).estimate
        return cls(model, replace(data, values=data.values - trend, design=data.design[:, :0]), vecchia)

    @property
    def steady(self) -> tuple[int, ...]:
        return steady_structures([each.reach for each in self.model.structures], self.data.diameter)

    def _covariance(self, varying: Varying) -> Covariance:
        self.vecchia.workers.approach_end(0.01)
        return Covariance(replace(self.model, varying=replace(varying, steady=self.steady)), self.data.diameter)

    def slope(self, varying: Varying) -> Slope:
        covariance = self._covariance(varying)
        found = site_scores(self.vecchia, covariance, self.data)
        kernel = covariance.kernel
        slopes = found.slopes
        nuggets = self.model.nugget * found.features[:, kernel.nugget_factor]
        loadings = sorted({column for each in covariance.varied for column in range(*kernel.kinds[each, 1:3])})
        by_size = np.einsum("pk,pk->p", slopes[:, loadings], found.features[:, loadings])
        owners = self.data.variable_of_each[:, None] == np.arange(self.model.variable_count)
        by_part = {"variance": owners * by_size[:, None] / 2, "nugget": (slopes[:, -1] * nuggets)[:, None]}
        if varying.has("correlation"):
            above, below = (covariance.loadings_at(self.data, each) for each in (_STEP, -_STEP))
            rates = np.hstack([above[each] - below[each] for each in covariance.varied]) / (2 * _STEP)
            by_part["correlation"] = owners[:, 1:] * np.einsum("pk,pk->p", slopes[:, loadings], rates)[:, None]
        by_part["deformation"] = slopes[:, kernel.moved : kernel.moved + 2]
        if varying.is_convolved:
            matrix = slice(LOCAL_MATRIX, LOCAL_MATRIX + 3)
            by_width = np.einsum("pk,pk->p", slopes[:, matrix], found.features[:, matrix])
            by_part["range"] = (by_size + 2 * by_width)[:, None]
            if varying.has("direction"):
                by_part["direction"] = _by_stretches(varying, self.data, slopes[:, matrix])
        gradients = (_gathered(each, by_part[each.part.name], self.data).T.ravel() for each in varying.surfaces)
        squares = found.whitened**2
        dispersion = max(float(squares.var() / squares.mean() ** 2) / 2, 1.0)
        return Slope(found.log_likelihood, np.concatenate([*gradients]), dispersion)

    def information(self, varying: Varying) -> Floats:
        """Approximate: the surfaces are taken to be level over each conditional's samples."""
        covariance = self._covariance(varying)
        step = -(-len(self.vecchia) // _INFORMING_ROWS)
        sets = [each[::step].copy() for each in self.vecchia.conditionals]
        by_row = replace(self.vecchia, conditionals=sets).information_by_row(covariance, self.data)
        by_row *= len(self.vecchia) / len(by_row)
        sites = self.data.take(np.concatenate([each[:, -1] for each in sets]))
        terms = []
        start = 0
        for surface in varying.surfaces:
            for column in range(surface.values.shape[1]):
                own = slice(start, start := start + len(surface.over))
                terms += [(own, *each) for each in _effects(covariance, surface, column, sites)]
        information = np.zeros((start, start))
        for one, other in combinations_with_replacement(terms, 2):
            weights = np.einsum("pd,pd->p", np.einsum("pde,pe->pd", by_row, one[2]), other[2])
            information[one[0], other[0]] += (one[1].T * weights) @ other[1] * (0.5 if one is other else 1.0)
        return information + information.T


def _by_stretches(varying: Varying, sites: Sites, by_matrix: Floats) -> Floats:
    log_ranges = varying.logarithms("range", sites)[:, 0]
    stretches = varying.logarithms("direction", sites)
    changes = (
        local_matrices(log_ranges, stretches + step) - local_matrices(log_ranges, stretches - step)
        for step in _STEP * np.eye(2)
    )
    return np.column_stack([np.einsum("pk,pk->p", each, by_matrix) for each in changes]) / (2 * _STEP)


def _gathered(surface: Surface, by_site: Floats, sites: Sites) -> Floats:
    if surface.part.name != "deformation":
        return surface.gathered(by_site, sites)
    ends, jacobians = zip(*surface.flow(sites.points), strict=True)
    total = np.zeros_like(surface.values)
    for start, jacobian in zip([sites.points, *ends][-2::-1], jacobians[::-1], strict=True):
        total += surface.gathered(by_site, Sites.at(start))
        by_site = np.einsum("pi,pij->pj", by_site, jacobian)
    return total / FLOW_STEPS


def _effects(covariance: Covariance, surface: Surface, column: int, sites: Sites) -> list[tuple[Floats, Floats]]:
    """Pairs of a basis, and what a unit of it moves along each basic direction at each site."""
    name = surface.part.name
    if covariance.model.variable_count > 1:
        return [(surface.basis(sites), _of_matrices(covariance, name, column, sites))]
    stretches = covariance.kernel.terms[: len(covariance.structures), 1:5].reshape(-1, 2, 2)

    def moving(variance: float, strains: list[Floats], nugget: Floats | float = 0.0) -> Floats:
        moves = np.zeros((len(sites), covariance.kernel.directions + 1))
        each_structure = [[variance, 2 * each[0, 0], each[0, 1] + each[1, 0], 2 * each[1, 1], 0.0] for each in strains]
        for index in range(len(strains)) if name == "deformation" else covariance.varied:
            moves[:, index * (1 + GEOMETRY_DERIVATIVES) :][:, : 1 + GEOMETRY_DERIVATIVES] = each_structure[index]
        moves[:, -1] = nugget
        return moves

    if name == "deformation":
        assert isinstance(surface.over, Knots)
        shears = (np.outer(np.eye(2)[column], each) for each in np.eye(2))
        moves = (moving(0.0, list(stretches @ each @ np.linalg.inv(stretches))) for each in shears)
        return [(surface.over.basis(sites.points, axis), each) for axis, each in enumerate(moves)]
    strain = _STRAINS[name][column] if name in _STRAINS else np.zeros((2, 2))
    # The basic direction of the nugget already has each site's factor.
    nugget = covariance.model.nugget * (name == "nugget")
    return [(surface.basis(sites), moving(name == "variance", [strain] * len(stretches), nugget))]


def _of_matrices(covariance: Covariance, name: str, column: int, sites: Sites) -> Floats:
    """What one variable's variance, or its correlation with the first, moves along each basic direction."""
    kernel = covariance.kernel
    rows, columns = kernel.pairs.T
    moves = np.zeros((len(sites), kernel.directions + kernel.variables))
    for index, matrices in zip(covariance.varied, covariance.matrices_at(sites)[covariance.varied], strict=True):
        own = moves[:, index * (len(rows) + GEOMETRY_DERIVATIVES) :][:, : len(rows)]
        if name == "variance":
            own[:] = matrices[:, rows, columns] * np.mean([rows == column, columns == column], axis=0)
        else:
            limit = np.sqrt(matrices[:, 0, 0] * matrices[:, column + 1, column + 1]) + 1e-300
            # The pairs with the first variable come first.
            own[:, column] = limit - matrices[:, 0, column + 1] ** 2 / limit
    return moves
