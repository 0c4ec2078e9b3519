"""Leaving out many groups of samples: each in closed form, or several at a time that lie apart."""

import numpy as np
import scipy

from geokrige_gis.covariance.observations import Observations
from geokrige_gis.kriging.engine import Field
from geokrige_gis.kriging.estimates import Estimate
from geokrige_gis.kriging.neighbourhoods.choice import Neighbourhood
from geokrige_gis.kriging.neighbourhoods.windows import WindowedSurvey
from geokrige_gis.kriging.system import UNDETERMINED, KrigingSystem
from geokrige_gis.runtime import lapack
from geokrige_gis.runtime.arrays import Floats, Integers
from geokrige_gis.runtime.workers import Workers

_MOST_IN_CLOSED_FORM = 5000
"""Samples. It then takes 400 MB, and as long as four folds would."""
_MOST_TRIANGULATED = 100_000
"""Samples enough to tell which groups border which."""
_LEAST_BORDER = 0.05
"""Of a group's whole border. Ignoring less keeps the neighbours of neighbours few."""
_SECOND_RING = 0.25
"""How much a neighbour's neighbour in the same fold matters, beside a neighbour."""


def has_closed_form(neighbourhood: Neighbourhood, data: Observations) -> bool:
    """Whether one dense system may hold the whole survey; or, in time or depth, each window of it."""
    if data.has_axis:
        return True
    if data.approximation.basis is not None:
        return False
    samples = len(data)
    return neighbourhood.takes_all(samples) or (neighbourhood == Neighbourhood() and samples <= _MOST_IN_CLOSED_FORM)


def predict_in_closed_form(field: Field, groups: Integers, workers: Workers) -> Estimate:
    """As `predict_folds`, from one factorisation."""
    system = workers.run(lambda: KrigingSystem(field.covariance, field.data))
    return _left_out(system, groups, np.unique(groups[groups >= 0]), workers, 1.0)


def predict_by_windows(survey: WindowedSurvey, groups: Integers, workers: Workers) -> Estimate:
    """As `predict_folds`. Each window's system predicts its own samples, without all that it holds of their group."""
    estimate = Estimate.empty(len(groups))
    windows = survey.windows.of_sites(survey.data.of_variable(0), blended=False)
    of_all = np.pad(groups, (0, len(survey.data) - len(groups)), constant_values=-1)

    def predict(window: tuple[int, Integers, Floats]) -> None:
        system, rows = survey.system(window[0])
        own = window[1][groups[window[1]] >= 0]
        found = _left_out(system, of_all[rows], np.unique(groups[own]), workers, 1 / len(windows))
        estimate.put(own, found.take(np.searchsorted(rows, own)))

    workers.map(predict, windows)
    return estimate


def _left_out(system: KrigingSystem, groups: Integers, labels: Integers, workers: Workers, units: float) -> Estimate:
    """Of the groups with these labels.

    With P = V⁻¹ − V⁻¹X Cov(β) XᵀV⁻¹, the residuals of a set S are P_SS⁻¹ (Py)_S and their covariance is P_SS⁻¹
    (Dubrule). P_SS is singular where S alone fixes a coefficient, and the samples that depend on it go unscored.
    """
    data = system.data
    inverse = workers.run(lambda: lapack.inverse_from_factor(system.factor.lower))
    design = system.solved[:, 1:]
    spread = design @ system.coefficients.covariance
    weights = system.dual_weights
    companions = np.flatnonzero(data.tied[data.variable_of_each])
    estimate = Estimate.empty(len(groups))
    for label in labels:
        held = np.flatnonzero(groups == label)
        rows = np.append(held, companions[np.isin(data.places[companions], data.places[held])])
        precision = inverse[np.ix_(rows, rows)]
        shares, directions = scipy.linalg.eigh(precision - spread[rows] @ design[rows].T, precision)
        own = directions[: len(held)]
        known = shares > UNDETERMINED
        inverted = known / np.maximum(shares, UNDETERMINED)
        residuals = own @ (inverted * (weights[rows] @ directions))
        scored = own**2 @ ~known <= UNDETERMINED * (own**2).sum(axis=1)
        estimate.put(
            held[scored], Estimate(data.values[held] - residuals, own**2 @ inverted).take(np.flatnonzero(scored))
        )
        workers.advance(units / len(labels))
    return estimate


def spread_folds(points: Floats, groups: Integers, folds: int) -> Integers:
    """Each sample's fold. Neighbouring groups go to different folds, so each is predicted much as if left out alone."""
    near = _borders(points, groups)
    order = scipy.sparse.csgraph.reverse_cuthill_mckee(near)
    near = (near + _SECOND_RING * near @ near).tocsr()
    dealt = np.full(len(order), folds)
    sizes = np.zeros(folds)
    for group in order:
        others = slice(*near.indptr[group : group + 2])
        clashes = np.bincount(dealt[near.indices[others]], near.data[others], folds + 1)[:folds]
        dealt[group] = np.lexsort((sizes, clashes))[0]
        sizes[dealt[group]] += 1
    return dealt[groups]


def _borders(points: Floats, groups: Integers) -> "scipy.sparse.csr_array":
    """The share of each group's border that each other one has, by the edges of a triangulation."""
    firsts = np.unique(groups, return_index=True)[1]
    rows = np.union1d(firsts, np.random.default_rng(0).permutation(len(groups))[:_MOST_TRIANGULATED])
    places = points[rows] - points.mean(axis=0)
    # A nudge lets samples repeat a place, or lie on one line.
    places += np.random.default_rng(0).normal(size=places.shape) * 1e-6 * np.abs(places).max()
    corners = groups[rows][scipy.spatial.Delaunay(places).simplices]
    edges = np.array([corners.ravel(), np.roll(corners, 1, axis=1).ravel()])
    edges = edges[:, edges[0] != edges[1]]
    one, other = np.hstack([edges, edges[::-1]])
    near = scipy.sparse.csr_array((1 / np.bincount(one)[one], (one, other)), (len(firsts),) * 2)
    near.data[near.data < _LEAST_BORDER] = 0
    near.eliminate_zeros()
    return near
