"""The prediction of Σ amounts × the field at some spans: at each of many places, or over an area.

Every product's covariance with the samples is a function of the place times one of the span. So the sum over spans is
taken once for all places. And where the samples stand at few stations, a place's covariances with all of them follow
from those with the stations, which makes its variance a small quadratic form.
"""

from dataclasses import dataclass

import numpy as np

from geokrige_gis.covariance import kernels
from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.model import Model
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.covariance.product_covariance import one_term, surface_of
from geokrige_gis.covariance.sites import POINT, Sites
from geokrige_gis.covariance.spans import places_of, with_spans
from geokrige_gis.covariance.terms.products import METRIC, STATION
from geokrige_gis.runtime import lapack
from geokrige_gis.runtime.arrays import Floats, Integers, floats, slices
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.solvers.accelerators.summation import variance_of_sum
from geokrige_gis.solvers.averages.blocks import Block, lattice_excess
from geokrige_gis.solvers.estimates import Estimate
from geokrige_gis.solvers.neighbourhoods.windows import WindowedSurvey

_PLACES_AT_ONCE = 1024
_ENTRIES_AT_ONCE = 4_000_000
_WORTH_EXPANDING = 0.7
"""Functions for each sample, up to which the quadratic form is cheaper than a triangular solve."""
_MOST_FUNCTIONS = 1500


@dataclass(frozen=True, eq=False)
class Combination:
    spans: Floats
    amounts: Floats

    def take(self, rows: Integers) -> "Combination":
        return Combination(self.spans[rows], self.amounts[rows])

    def minus(self, other: "Combination") -> "Combination":
        return Combination(np.vstack([self.spans, other.spans]), np.append(self.amounts, -other.amounts))


class _Across:
    """The covariances of combinations with some samples, term by term."""

    def __init__(self, covariance: Covariance, data: Observations, at_stations: bool) -> None:
        assert covariance.products
        self._covariance = covariance
        self._products = covariance.products
        self._terms = {
            index: term for index, term in enumerate(self._products.terms) if at_stations or term.place != STATION
        }
        self.data = data
        self._features = covariance.features(data)
        first, self._places = places_of(data)
        self._stations = self._features[first]
        self.functions = sum(len(first) if each.place else 1 for each in self._terms.values())
        is_small = 0 < self.functions < min(_WORTH_EXPANDING * len(data), _MOST_FUNCTIONS)
        self.expands = is_small and all(each.along != METRIC for each in self._terms.values())

    def _at(self, points: Floats, spans: Floats) -> Floats:
        return self._products.features(with_spans(points, spans))

    def _profile(self, index: int, combination: Combination, rows: Integers | slice) -> Floats:
        kernel = one_term(self._covariance.kernel, index, "axis")
        own = self._at(np.zeros_like(combination.spans), combination.spans)
        return kernels.weighted_rows(kernel, own, floats(combination.amounts), floats(self._features[rows]), POINT)

    def at_places(self, points: Floats, shares: Floats | None, combination: Combination, rows: Integers) -> Floats:
        """A row for each point; or one, for their sum with these `shares`."""

        def between(kernel: kernels.Kernel, span: Floats, others: Floats) -> Floats:
            own = self._at(points, span)
            if shares is None:
                return kernels.between(kernel, own, POINT, others, False)
            return kernels.weighted_rows(kernel, own, floats(shares), others, POINT)[None]

        total = np.zeros((len(points) if shares is None else 1, len(rows)))
        stations, places = np.unique(self._places[rows], return_inverse=True)
        for index, term in self._terms.items():
            if term.along == METRIC:
                for span, amount in zip(combination.spans, combination.amounts, strict=True):
                    total += amount * between(one_term(self._covariance.kernel, index), span, self._features[rows])
            else:
                kernel = one_term(self._covariance.kernel, index, "space")
                in_space = between(kernel, combination.spans[0], self._stations[stations])
                total += in_space[:, places] * self._profile(index, combination, rows)
        return total

    def of_functions(self, combination: Combination, rows: Integers) -> Floats:
        """The matrix by which `functions_at` some points gives `at_places`."""
        matrix = np.zeros((self.functions, len(rows)))
        start = 0
        for index, term in self._terms.items():
            functions = start + self._places[rows] * bool(term.place)
            matrix[functions, np.arange(len(rows))] = self._profile(index, combination, rows)
            start += len(self._stations) if term.place else 1
        return matrix

    def functions_at(self, points: Floats) -> Floats:
        own = self._at(points, np.zeros(2))
        parts = []
        for index, term in self._terms.items():
            stations = self._stations if term.place else self._stations[:1]
            parts.append(
                kernels.between(one_term(self._covariance.kernel, index, "space"), own, POINT, stations, False)
            )
        return np.hstack(parts)


def at_each_place(
    survey: WindowedSurvey,
    targets: Sites,
    combinations: list[Combination],
    workers: Workers,
    *,
    own_effects: bool,
    at_stations: bool,
) -> list[Estimate]:
    """With `own_effects` each place has a station's effect; `at_stations`, it is that of any station there."""
    estimates = [Estimate.empty(len(targets)) for _ in combinations]
    priors = [_variance_at_a_place(survey.covariance, each, own_effects) for each in combinations]
    for rows, tile in survey.tiles_of(targets.points):
        by_windows: dict[tuple[int, ...], list[int]] = {}
        shares = [survey.windows_in(tile, each.spans.mean(axis=1)) for each in combinations]
        for index, own in enumerate(shares):
            by_windows.setdefault(tuple(window for window, _ in own), []).append(index)
        for windows, members in by_windows.items():
            jobs = [(combinations[each], shares[each], priors[each]) for each in members]
            found = _Windows(survey, windows, at_stations).predict(targets.take(rows), jobs, workers)
            for index, part in zip(members, found, strict=True):
                estimates[index].put(rows, part)
    return estimates


def over_area(survey: WindowedSurvey, block: Block, shares: Floats, combination: Combination) -> Estimate:
    """Of the sum over a block's nodes with these `shares`. Stations' effects average out."""
    nodes = block.nodes
    parts = [
        (window, rows, combination.take(own))
        for rows, tile in survey.tiles_of(nodes.points)
        for window, own in survey.windows_in(tile, combination.spans.mean(axis=1))
    ]
    windows = _Windows(survey, tuple(window for window, _, _ in parts), False)
    across = windows.across
    pieces = [
        across.at_places(nodes.points[rows], shares[rows], own, windows.positions[window])
        for window, rows, own in parts
    ]
    whole = across.at_places(nodes.points, shares, combination, windows.everything) if len(parts) > 1 else pieces[0]
    explained, kriged = windows.solved(pieces, whole, diagonal=True)
    unexplained = _variance_over_area(survey.covariance, block, shares, combination) - explained
    design = combination.amounts.sum() * shares[None] @ nodes.design
    return Estimate.with_trend(unexplained, kriged, design, survey.coefficients)


_Job = tuple[Combination, list[tuple[int, Integers]], float]
"""A combination, which of its spans each window serves, and its variance before any sample is seen."""


class _Windows:
    """The systems that together predict a combination. Its weights are the sum of theirs."""

    def __init__(self, survey: WindowedSurvey, windows: tuple[int, ...], at_stations: bool) -> None:
        self._survey = survey
        self._windows = windows
        rows = [survey.system(each)[1] if len(windows) == 1 else survey.rows_of(each) for each in windows]
        used = np.unique(np.concatenate(rows))
        self.positions = {window: np.searchsorted(used, own) for window, own in zip(windows, rows, strict=True)}
        self.everything = np.arange(len(used))
        self.across = _Across(survey.covariance, survey.data.take(used), at_stations)

    def solved(self, pieces: list[Floats], whole: Floats, *, diagonal: bool) -> tuple[Floats, Floats]:
        """2λᵀc − λᵀVλ and λᵀ[y X], for rows c of covariances of which each window has one piece to predict."""

        def inner(left: Floats, right: Floats) -> Floats:
            return np.asarray(np.einsum("ti,ti->t", left, right) if diagonal else left @ right.T)

        if len(pieces) == 1:
            system = self._survey.system(self._windows[0])[0]
            kriged = whole @ system.solved
            whitened = lapack.whiten_rows(system.factor.lower, floats(whole))
            return inner(whitened, whitened), kriged
        data = self.across.data
        covariance = self._survey.covariance
        weights = np.zeros_like(whole)
        for window, piece in zip(self._windows, pieces, strict=True):
            weights[:, self.positions[window]] += self._survey.system(window)[0].factor.solve(floats(piece))
        # The blocks below V's diagonal count twice. A quadratic form needs no symmetric matrix.
        features = covariance.features(data)
        product = weights * covariance.noise(data)
        for part in slices(len(data), _ENTRIES_AT_ONCE // len(data)):
            matrix = kernels.between(covariance.kernel, features[part], POINT, features[: part.stop], False)
            matrix[:, : part.start] *= 2
            product[:, part] += weights[:, : part.stop] @ matrix.T
        return inner(weights, 2 * whole - product), weights @ data.columns

    def predict(self, targets: Sites, jobs: list[_Job], workers: Workers) -> list[Estimate]:
        across = self.across
        expands = across.expands and len(targets) > across.functions
        estimates = [Estimate.empty(len(targets)) for _ in jobs]

        def solve(job: _Job, points: Floats | None = None) -> tuple[Floats, Floats]:
            def covariances(own: Combination, rows: Integers) -> Floats:
                return across.of_functions(own, rows) if points is None else across.at_places(points, None, own, rows)

            pieces = [covariances(job[0].take(own), self.positions[window]) for window, own in job[1]]
            whole = covariances(job[0], self.everything) if len(pieces) > 1 else pieces[0]
            return self.solved(pieces, whole, diagonal=points is not None)

        forms = workers.map(solve, jobs) if expands else []

        def predict_part(part: slice) -> None:
            own = targets.take(part)
            functions = across.functions_at(own.points) if expands else np.empty(0)
            for index, job in enumerate(jobs):
                if expands:
                    explained = np.einsum("tf,tf->t", functions @ forms[index][0], functions)
                    kriged = functions @ forms[index][1]
                else:
                    explained, kriged = solve(job, own.points)
                design = job[0].amounts.sum() * own.design
                estimates[index].put(
                    part, Estimate.with_trend(job[2] - explained, kriged, design, self._survey.coefficients)
                )

        size = _PLACES_AT_ONCE if expands else min(_PLACES_AT_ONCE, _ENTRIES_AT_ONCE // len(across.data))
        workers.map(predict_part, slices(len(targets), size))
        return estimates


def _variance_at_a_place(covariance: Covariance, combination: Combination, own_effects: bool) -> float:
    sites = Sites.at(with_spans(np.zeros_like(combination.spans), combination.spans, at_stations=own_effects))
    return float(combination.amounts @ covariance.between(sites, sites) @ combination.amounts)


def _variance_over_area(covariance: Covariance, block: Block, shares: Floats, combination: Combination) -> float:
    assert covariance.products
    spans, amounts = combination.spans, combination.amounts
    along = with_spans(np.zeros_like(spans), spans)
    features = covariance.products.features(along)
    nodes = Sites.at(block.nodes.points)
    total = 0.0
    for index, term in enumerate(covariance.products.terms):
        if term.along == METRIC:
            total += _metric_variance(covariance, index, nodes.points, shares, combination)
        elif term.place != STATION:
            kernel = one_term(covariance.kernel, index, "axis")
            in_space = float(shares.sum()) ** 2
            if term.place:
                surface = Covariance(Model(0.0, (surface_of(term),)), covariance.diameter)
                in_space = variance_of_sum(surface, [nodes], shares, abs(np.linalg.det(block.lattice)) ** 0.5)
                in_space -= lattice_excess(surface, block, shares)
            total += in_space * float(amounts @ kernels.between(kernel, features, POINT, features, False) @ amounts)
    return total


def _metric_variance(covariance: Covariance, index: int, points: Floats, shares: Floats, along: Combination) -> float:
    """A sum over the pairs of nodes, for each distinct lag along the axis."""
    products = covariance.products
    assert products
    term = products.terms[index]
    amounts = along.amounts * products.loadings(term, with_spans(np.zeros_like(along.spans), along.spans))[:, 0]
    scale = term.values["axis_scale"]
    lags = np.abs(along.spans[:, 0, None] - along.spans[:, 0]).ravel()
    distinct, which = np.unique((lags / scale).round(6), return_inverse=True)
    kernel = one_term(covariance.kernel, index, "joined")
    own = products.features(with_spans(points, np.zeros(2)))
    total = 0.0
    for lag, weight in zip(distinct, np.bincount(which, np.outer(amounts, amounts).ravel()), strict=True):
        others = products.features(with_spans(points, np.full(2, lag * scale)))
        total += weight * float(kernels.weighted_rows(kernel, own, floats(shares), others, POINT) @ shares)
    return total
