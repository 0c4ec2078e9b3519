"""Variograms of and between several variables, and the classical least-squares fit to them all."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from geokrige_gis.covariance.model import Model
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.inference.likelihood.objective import Optimum
from geokrige_gis.inference.spaces.space import ParameterSpace
from geokrige_gis.inference.variogram.empirical import Binning, Bins, PairSweep
from geokrige_gis.inference.variogram.least_squares import minimise
from geokrige_gis.runtime.arrays import Floats, Integers, floats
from geokrige_gis.runtime.errors import InputError
from geokrige_gis.runtime.workers import Workers

MOST_OF_A_VARIABLE = 8000
_LEAST_SHARED_SITES = 10


@dataclass(frozen=True, eq=False)
class Curve:
    """The filled bins of one variogram.

    "direct" and "cross" are ½ E[ΔA ΔB] in the variables' units. "pseudo" is ½ E[(A(s) − B(s + h))²] with each variable
    divided by its standard deviation, and needs no shared sites.
    """

    kind: str
    first: int
    second: int
    upper: Floats
    pairs: Integers
    distance: Floats
    semivariance: Floats

    def expected(self, model: Model, deviations: Floats, distances: Floats) -> Floats:
        return self.of_semivariances(model.cross_semivariance(distances), model.sills.sum(axis=0), deviations)

    def of_semivariances(self, semivariances: Floats, sill: Floats, deviations: Floats) -> Floats:
        a = self.first
        b = self.second
        if self.kind != "pseudo":
            return semivariances[:, a, b]
        own = (sill[a, a] / deviations[a] ** 2 + sill[b, b] / deviations[b] ** 2) / 2
        return np.asarray(own - (sill[a, b] - semivariances[:, a, b]) / (deviations[a] * deviations[b]))


def empirical_curves(data: Observations, binning: Binning, workers: Workers) -> list[Curve]:
    """Of the residuals from each variable's least-squares trend. A random subset stands for a very dense variable."""
    generator = np.random.default_rng(binning.seed)
    points = data.points
    standard = data.residuals / data.deviations[data.variables]
    uppers = np.minimum(binning.width * np.arange(1, binning.count + 1), binning.max_lag)

    def some(rows: Integers) -> Integers:
        return rows if len(rows) <= MOST_OF_A_VARIABLE else np.sort(generator.choice(rows, MOST_OF_A_VARIABLE, False))

    def sums(places: Floats, values: Floats) -> Floats:
        sweep = PairSweep(places, binning.max_lag, most_pairs=math.inf)
        return np.asarray(sweep.by_direction(values, binning.width, binning.count, np.zeros(1), 90.0, workers).sums[0])

    def curve(kind: str, a: int, b: int, bins: Bins, semivariance: Floats) -> Curve:
        filled = bins.pairs > 0
        unit = 1.0 if kind == "pseudo" else data.deviations[a] * data.deviations[b]
        return Curve(kind, a, b, uppers[filled], bins.pairs[filled], bins.distance[filled], unit * semivariance[filled])

    rows = [some(data.rows_of(variable)) for variable in range(data.variable_count)]
    direct = [Bins(sums(points[own], standard[own])) for own in rows]
    curves = [curve("direct", a, a, bins, bins.semivariance) for a, bins in enumerate(direct)]
    site_rows = np.unique(data.places, return_index=True)[1]
    for a, b in combinations(range(data.variable_count), 2):
        if len(shared := some(data.shared_places(a, b))) > 1:
            keys = data.places * data.variable_count + data.variables
            means = standard / np.bincount(keys)[keys]
            first, second = (
                np.bincount(data.places, means * (data.variables == variable))[shared] for variable in (a, b)
            )
            # ΔA ΔB is a quarter of Δ(A + B)² − Δ(A − B)².
            added, taken = (Bins(sums(points[site_rows[shared]], floats(first + sign * second))) for sign in (1, -1))
            curves.append(curve("cross", a, b, added, (added.semivariance - taken.semivariance) / 4))
        both = np.concatenate([rows[a], rows[b]])
        between = Bins(sums(points[both], standard[both]) - direct[a].sums - direct[b].sums)
        curves.append(curve("pseudo", a, b, between, between.semivariance))
    return [curve for curve in curves if len(curve.pairs)]


def fit_curves(data: Observations, space: ParameterSpace, binning: Binning, workers: Workers) -> Optimum:
    """Minimise Σ N (γ̂ − γ)² / (γₐₐ γ_bb), which is Cressie's criterion where a = b, over valid models only.

    A pair of variables with too few shared sites is fitted through its pseudo cross-variogram.
    """
    curves = [
        curve
        for curve in empirical_curves(data, binning, workers)
        if curve.kind == "direct"
        or (curve.kind == "cross") == (len(data.shared_places(curve.first, curve.second)) >= _LEAST_SHARED_SITES)
    ]
    edges = np.cumsum([len(curve.pairs) for curve in curves])
    if sum(curve.kind == "direct" for curve in curves) < data.variable_count or edges[-1] < space.estimated:
        raise InputError("Too few bins of the variograms hold pairs. Use a smaller --lag-width or a larger --max-lag.")
    distances = np.concatenate([curve.distance for curve in curves])

    def residuals(position: Floats) -> Floats:
        workers.approach_end(2e-4)
        model = space.steadied(space.model(position))
        parts = []
        for curve, own in zip(curves, np.split(model.cross_semivariance(distances), edges[:-1]), strict=True):
            expected = curve.of_semivariances(own, model.sills.sum(axis=0), data.deviations)
            size = np.sqrt(own[:, curve.first, curve.first] * own[:, curve.second, curve.second])
            parts.append(
                np.sqrt(curve.pairs) * (curve.semivariance - expected) / (expected if curve.kind == "pseudo" else size)
            )
        return np.concatenate(parts)

    position, converged = minimise(residuals, space, 1e-7)
    return Optimum(space, position, space.model(position), math.nan, converged, 1.0)
