"""The likelihood as a function of the values of a varying covariance's surfaces."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from geokrige_gis.covariance.covariance import LOADING, LOCAL_MATRIX, Covariance
from geokrige_gis.covariance.model import Model
from geokrige_gis.covariance.observations import Coefficients, Observations
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.covariance.terms.nonstationary import FLOW_STEPS, Surface, Varying, local_matrices, steady_structures
from geokrige_gis.kriging.factors.site_scores import information_roots, site_scores
from geokrige_gis.kriging.factors.vecchia import Vecchia
from geokrige_gis.runtime.arrays import Floats, Integers, slices

_INFORMING_ROWS = 5000
"""The information needs no more than two dozen rows to a knot."""
_ROUGHLY_INFORMING_ROWS = 2560
"""For choosing priors, which are rounded to two digits. Single precision serves for that too."""
_ROWS_PER_TASK = 640
_PATHS_PER_TASK = 8192
_STEP = 1e-5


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
        return steady_structures([structure.reach for structure in self.model.structures], self.data.diameter)

    @property
    def reach(self) -> float:
        """Of the longest structure that varies, averaged over directions."""
        varied = (structure for index, structure in enumerate(self.model.structures) if index not in self.steady)
        return max((structure.reach * structure.ratio**0.5 for structure in varied), default=0.0)

    def _covariance(self, varying: Varying) -> Covariance:
        self.vecchia.workers.approach_end(0.01)
        return Covariance(replace(self.model, varying=replace(varying, steady=self.steady)), self.data.diameter)

    def slope(self, varying: Varying) -> Slope:
        covariance = self._covariance(varying)
        found = site_scores(self.vecchia, covariance, self.data)
        rates = _rates(covariance, self.data, found.features)
        by_part = {name: np.einsum("pcf,pf->pc", own, found.slopes[:, at]) for name, (at, own) in rates.items()}
        gradients = (self._gathered(surface, by_part[surface.part.name]).T.ravel() for surface in varying.surfaces)
        squares = found.whitened**2
        dispersion = max(float(squares.var() / squares.mean() ** 2) / 2, 1.0)
        return Slope(found.log_likelihood, np.concatenate([*gradients]), dispersion)

    def _gathered(self, surface: Surface, by_site: Floats) -> Floats:
        if surface.part.name != "deformation":
            return surface.gathered(by_site, self.data)
        points = self.data.points
        parts = slices(len(points), _PATHS_PER_TASK)
        found = self.vecchia.workers.map(lambda part: _along_paths(surface, by_site[part], points[part]), parts)
        return np.asarray(np.sum(found, axis=0))

    def information(self, varying: Varying, *, is_rough: bool = False) -> Floats:
        """Of each conditional, given the samples before it. A deformation's own stretching is left out."""
        covariance = self._covariance(varying)
        step = -(-len(self.vecchia) // (_ROUGHLY_INFORMING_ROWS if is_rough else _INFORMING_ROWS))
        precision = np.float32 if is_rough else np.float64
        chosen = [conditional[::step] for conditional in self.vecchia.conditionals]

        def of_some(sets: Integers) -> Floats:
            used, members = np.unique(np.maximum(sets, 0), return_inverse=True)
            members = members.reshape(sets.shape)
            sites = self.data.take(used)
            slopes = information_roots(covariance, sites, np.where(sets < 0, -1, members).astype(sets.dtype))
            members = np.vstack([members, members])
            layout = members.ravel(), np.arange(0, members.size + 1, members.shape[1])
            rates = _rates(covariance, sites, covariance.features(sites))
            bases: dict[object, Floats] = {}
            columns = []
            for surface in varying.surfaces:
                at, own = rates[surface.part.name]
                if (key := (surface.over, surface.part.name == "deformation")) not in bases:
                    basis = surface.basis(sites)
                    # Products of tiny weights would be subnormal, which is very slow.
                    bases[key] = (basis * (np.abs(basis) > 1e-12)).astype(precision)
                for amounts in np.einsum("rmcf,rmf->crm", own[members], slopes[:, :, at]):
                    by_site = scipy.sparse.csr_array(
                        (amounts.ravel().astype(precision), *layout), (len(members), len(sites))
                    )
                    columns.append(by_site @ bases[key])
            root = np.hstack(columns)
            return np.asarray(root.T @ root, np.float64)

        tasks = [sets[part] for sets in chosen for part in slices(len(sets), _ROWS_PER_TASK)]
        total = np.sum(self.vecchia.workers.map(of_some, tasks), axis=0)
        return np.asarray(total * len(self.vecchia) / sum(map(len, chosen)))


def _rates(covariance: Covariance, sites: Sites, features: Floats) -> dict[str, tuple[list[int], Floats]]:
    """For each part, the features that it moves, and how fast, as (site, surface, feature). The noise is feature −1."""
    kernel = covariance.kernel
    varying = covariance.varying
    loadings = sorted({column for term in covariance.varied for column in range(*kernel.kinds[term, 1:3])})
    owners = (sites.variable_of_each[:, None] == np.arange(kernel.variables))[:, :, None]
    rates = {
        "variance": (loadings, owners * features[:, None, loadings] / 2),
        "nugget": ([-1], covariance.model.nugget * features[:, None, [kernel.nugget_factor]]),
        "deformation": ([kernel.moved, kernel.moved + 1], np.broadcast_to(np.eye(2), (len(sites), 2, 2))),
    }
    matrix = list(range(LOCAL_MATRIX, LOCAL_MATRIX + 3))
    if varying.has("range"):
        rates["range"] = [LOADING, *matrix], features[:, None, [LOADING, *matrix]] * (1, 2, 2, 2)
    if varying.has("direction"):
        log_ranges = np.log(features[:, matrix[0]] * features[:, matrix[2]] - features[:, matrix[1]] ** 2) / 4
        stretches = varying.logarithms("direction", sites)
        changes = [
            local_matrices(log_ranges, stretches + step) - local_matrices(log_ranges, stretches - step)
            for step in _STEP * np.eye(2)
        ]
        rates["direction"] = matrix, np.stack(changes, axis=1) / (2 * _STEP)
    if varying.has("correlation"):
        above, below = (covariance.loadings_at(sites, shift) for shift in (_STEP, -_STEP))
        turning = np.hstack([above[term] - below[term] for term in covariance.varied]) / (2 * _STEP)
        rates["correlation"] = loadings, owners[:, 1:] * turning[:, None]
    return rates


def _along_paths(surface: Surface, by_site: Floats, points: Floats) -> Floats:
    """Slopes by a deformation's values, from those by the deformed points."""
    ends, jacobians = zip(*surface.flow(points), strict=True)
    total = np.zeros_like(surface.values)
    for start, jacobian in zip([points, *ends][-2::-1], jacobians[::-1], strict=True):
        total += surface.gathered(by_site, Sites.at(start))
        by_site = by_site[:, :1] * jacobian[:, 0] + by_site[:, 1:] * jacobian[:, 1]
    return total / FLOW_STEPS
