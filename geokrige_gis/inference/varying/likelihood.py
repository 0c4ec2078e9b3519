"""The likelihood as a function of the values of a varying covariance's surfaces."""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Self

import numpy as np

from geokrige_gis.covariance.covariance import LOADING, LOCAL_MATRIX, Covariance
from geokrige_gis.covariance.kernels import GEOMETRY_DERIVATIVES
from geokrige_gis.covariance.knots import Knots
from geokrige_gis.covariance.model import Model
from geokrige_gis.covariance.observations import Coefficients, Observations
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.covariance.varying import FLOW_STEPS, PARTS, Surface, Varying, local_matrices, steady_structures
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
        by_part = {"variance": slopes[:, [LOADING]] / 2, "nugget": (slopes[:, -1] * nuggets)[:, None]}
        by_part["deformation"] = slopes[:, kernel.moved : kernel.moved + 2]
        if varying.is_convolved:
            matrix = slice(LOCAL_MATRIX, LOCAL_MATRIX + 3)
            by_size = np.einsum("pk,pk->p", slopes[:, matrix], found.features[:, matrix])
            by_part["range"] = (slopes[:, LOADING] + 2 * by_size)[:, None]
            if varying.has("direction"):
                by_part["direction"] = _by_stretches(varying, self.data, slopes[:, matrix])
        gradients = (_gathered(each, by_part[each.part.name], self.data).T.ravel() for each in varying.surfaces)
        squares = found.whitened**2
        dispersion = max(float(squares.var() / squares.mean() ** 2) / 2, 1.0)
        return Slope(found.log_likelihood, np.concatenate([*gradients]), dispersion)

    def information(self, varying: Varying) -> Floats:
        """Approximate: the surfaces are taken to be level over each conditional's samples."""
        covariance = self._covariance(varying)
        sets = self.vecchia.conditionals[0]
        sets = sets[:: -(-len(sets) // _INFORMING_ROWS)].copy()
        by_row = replace(self.vecchia, conditionals=[sets]).information_by_row(covariance, self.data)
        by_row *= len(self.vecchia) / len(sets)
        sites = self.data.take(sets[:, -1])
        terms = []
        start = 0
        for surface in varying.surfaces:
            for column in range(PARTS[surface.part.name]):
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
