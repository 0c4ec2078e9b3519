"""The prediction of Σ amounts × the field at some spans: at each of many places, or over an area.

Every product's covariance with the samples is a function of the place times one of the span. So the sum over spans is
taken once for all places. And where the samples stand at few stations, a place's covariances with all of them follow
from those with the stations, which makes its variance a small quadratic form.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.kernels import loops
from geokrige_gis.covariance.model import Model
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.covariance.sites import POINT, Sites
from geokrige_gis.covariance.spans import middles_of, places_of, with_spans
from geokrige_gis.covariance.terms.axes import METRIC
from geokrige_gis.kriging.accelerators.summation import variance_of_sum
from geokrige_gis.kriging.averages.blocks import Block, lattice_excess
from geokrige_gis.kriging.estimates import Estimate
from geokrige_gis.kriging.neighbourhoods.window_layout import Windows
from geokrige_gis.kriging.neighbourhoods.windows import Duals, WindowedSurvey
from geokrige_gis.runtime import lapack
from geokrige_gis.runtime.arrays import Floats, Integers, floats, slices
from geokrige_gis.runtime.workers import Workers

_PLACES_AT_ONCE = 1024
_ENTRIES_AT_ONCE = 4_000_000
_WORTH_EXPANDING = 0.7
"""Functions for each sample, up to which the quadratic form is cheaper than a triangular solve."""
_MOST_FUNCTIONS = 1500


@dataclass(frozen=True, eq=False)
class Combination:
    spans: Floats
    amounts: Floats

    @property
    def middles(self) -> Floats:
        """On the first axis."""
        return np.asarray(self.spans[:, :2].mean(axis=1))

    @cached_property
    def sites(self) -> Sites:
        """All at one place."""
        return Sites.at(with_spans(np.zeros((len(self.spans), 2)), self.spans))

    def times(self, shares: Floats) -> "Combination":
        return Combination(self.spans[shares > 0], (self.amounts * shares)[shares > 0])

    def minus(self, other: "Combination") -> "Combination":
        return Combination(np.vstack([self.spans, other.spans]), np.append(self.amounts, -other.amounts))


def _summed(covariance: Covariance, sites: Sites, amounts: Floats, others: Sites) -> Floats:
    """The covariance of Σ amounts × sites with each of the others."""
    own, theirs = covariance.features(sites), covariance.features(others)
    return loops.weighted_rows(covariance.kernel, own, floats(amounts), theirs, POINT)


def _at(points: Floats, span: Floats | None = None) -> Sites:
    return Sites.at(with_spans(points, np.zeros(2) if span is None else span))


class _Across:
    """The covariances of combinations with some samples, term by term. The targets are of the variable of `like`."""

    def __init__(self, covariance: Covariance, data: Observations, like: Sites, at_stations: bool) -> None:
        self._covariance = covariance
        self.data = data
        self._terms = {
            at: structure for at, structure in enumerate(covariance.structures) if at_stations or not structure.is_own
        }
        self._loadings = covariance.loadings_at(data)
        if not covariance.is_uneven:
            # All the targets then have the same loadings, and each term needs only one function at a station.
            pairs = zip(self._loadings, covariance.loadings_at(like.take(slice(1))), strict=True)
            self._loadings = [own @ of_target.T for own, of_target in pairs]
        first, self._places = places_of(data)
        self._stations = _at(data.points[first])
        self._counts = {at: len(first) if term.family_name else 1 for at, term in self._terms.items()}
        self.functions = sum(count * self._loadings[at].shape[1] for at, count in self._counts.items())
        self.is_separable = self.functions > 0 and all(term.is_separable for term in self._terms.values())
        self.expands = self.is_separable and self.functions < min(_WORTH_EXPANDING * len(data), _MOST_FUNCTIONS)

    def _columns(self, targets: Sites) -> Iterator[tuple[int, list[tuple[Floats | None, Floats]]]]:
        """For each term, its independent fields: the targets' loadings on each, if those differ, and the samples'."""
        own = self._covariance.loadings_at(targets) if self._covariance.is_uneven else None
        for at in self._terms:
            yield at, [(own[at][:, k, None] if own else None, theirs) for k, theirs in enumerate(self._loadings[at].T)]

    def _profile(self, term: int, combination: Combination, rows: Integers) -> Floats:
        along = self._covariance.factored[term][1]
        return _summed(along, combination.sites, combination.amounts, Sites.at(self.data.coordinates[rows]))

    def at_places(self, targets: Sites, shares: Floats | None, combination: Combination, rows: Integers) -> Floats:
        """A row for each target; or one, for their sum with these `shares`."""

        def between(term: int, loadings: Floats | None, span: Floats | None, others: Sites) -> Floats:
            covariance, own = self._covariance.factored[term][0], _at(targets.points, span)
            if shares is not None:
                return _summed(covariance, own, shares if loadings is None else shares * loadings[:, 0], others)[None]
            found = covariance.between(own, others)
            return found if loadings is None else found * loadings

        total = np.zeros((len(targets) if shares is None else 1, len(rows)))
        stations, places = np.unique(self._places[rows], return_inverse=True)
        for term, columns in self._columns(targets):
            for own, theirs in columns:
                if self._terms[term].is_separable:
                    profile = theirs[rows] * self._profile(term, combination, rows)
                    total += between(term, own, None, self._stations.take(stations))[:, places] * profile
                    continue
                for span, amount in zip(combination.spans, combination.amounts, strict=True):
                    total += amount * theirs[rows] * between(term, own, span, Sites.at(self.data.coordinates[rows]))
        return total

    def of_functions(self, combination: Combination, rows: Integers) -> "scipy.sparse.csr_array":
        """The matrix by which `functions_at` some targets gives `at_places`."""
        blocks = []
        for term, count in self._counts.items():
            profile = self._profile(term, combination, rows)
            entries = self._places[rows] % count, np.arange(len(rows))
            columns = self._loadings[term][rows].T
            blocks += [scipy.sparse.coo_array((profile * column, entries), (count, len(rows))) for column in columns]
        return scipy.sparse.vstack(blocks, "csr")

    def functions_at(self, targets: Sites) -> Floats:
        parts = []
        for term, columns in self._columns(targets):
            stations = self._stations.take(slice(self._counts[term]))
            found = self._covariance.factored[term][0].between(_at(targets.points), stations)
            parts += [found if own is None else found * own for own, _ in columns]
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
    means, variances = np.zeros((2, len(combinations), len(targets)))
    for rows, weights, tile in survey.windows.tiles_of(targets.points):
        by_windows: dict[tuple[int, ...], list[int]] = {}
        shares = [tile.windows_at(combination.middles) for combination in combinations]
        for index, own in enumerate(shares):
            by_windows.setdefault(tuple(window for window, _ in own), []).append(index)
        for windows, members in by_windows.items():
            jobs = [(combinations[member], shares[member]) for member in members]
            systems = _Systems(survey, windows, targets, at_stations)
            for index, part in zip(members, systems.predict(targets.take(rows), jobs, workers), strict=True):
                means[index, rows] += weights * part.mean
                variances[index, rows] += weights * part.variance
    if survey.for_means:
        means = _wider_means(survey, survey.for_means, targets, combinations, at_stations, workers)
    variances += [
        _variance_at_places(survey.covariance, targets, combination, own_effects) for combination in combinations
    ]
    return list(map(Estimate, means, variances))


def _wider_means(
    survey: WindowedSurvey,
    windows: Windows,
    targets: Sites,
    combinations: list[Combination],
    at_stations: bool,
    workers: Workers,
) -> Floats:
    """A row for each combination, from dual weights."""
    tasks = []
    for rows, weights, tile in windows.tiles_of(targets.points):
        served: dict[int, dict[int, Combination]] = {}
        for index, combination in enumerate(combinations):
            for window, shares in tile.windows_at(combination.middles):
                served.setdefault(window, {})[index] = combination.times(shares)
        tasks += [(window, targets.take(rows), rows, weights, own) for window, own in served.items()]
    means = np.zeros((len(combinations), len(targets)))
    duals = workers.map(lambda task: survey.dual_weights(task[0], workers), tasks)
    for (_, own, rows, weights, parts), found in zip(tasks, duals, strict=True):
        means[np.array([*parts])[:, None], rows] += weights * _from_duals(
            survey, found, own, [*parts.values()], at_stations, workers
        )
    return means


def _from_duals(
    survey: WindowedSurvey,
    duals: Duals,
    targets: Sites,
    combinations: list[Combination],
    at_stations: bool,
    workers: Workers,
) -> Floats:
    across = _Across(survey.covariance, survey.data.take(duals.rows), targets, at_stations)
    rows = np.arange(len(duals.rows))
    sums = [
        across.of_functions(combination, rows) @ duals.weights for combination in combinations if across.is_separable
    ]

    def of_part(part: slice) -> Floats:
        own = targets.take(part)
        if sums:
            return np.asarray(sums @ across.functions_at(own).T)
        return np.array(
            [across.at_places(own, None, combination, rows) @ duals.weights for combination in combinations]
        )

    parts = slices(len(targets), _ENTRIES_AT_ONCE // 8 // max(across.functions, len(rows) * (not sums)))
    trend = np.outer([combination.amounts.sum() for combination in combinations], targets.design @ duals.trend)
    return np.asarray(trend + np.hstack(workers.map(of_part, parts)))


def over_area(
    survey: WindowedSurvey, block: Block, shares: Floats, combination: Combination, workers: Workers
) -> Estimate:
    """Of the sum over a block's nodes with these `shares`. Stations' effects average out."""
    nodes = block.nodes
    parts = [
        (window, nodes.take(rows), weights * shares[rows], combination.times(own))
        for rows, weights, tile in survey.windows.tiles_of(nodes.points)
        for window, own in tile.windows_at(combination.middles)
    ]
    systems = _Systems(survey, tuple(window for window, *_ in parts), nodes, False)
    across = systems.across
    pieces = [across.at_places(own, amounts, part, systems.positions[window]) for window, own, amounts, part in parts]
    whole = across.at_places(nodes, shares, combination, systems.everything) if len(parts) > 1 else pieces[0]
    explained, kriged = systems.solved(pieces, whole, diagonal=True)
    unexplained = _variance_over_area(survey.covariance, block, shares, combination) - explained
    design = combination.amounts.sum() * shares[None] @ nodes.design
    found = Estimate.with_trend(unexplained, kriged, design, survey.coefficients)
    if survey.for_means:
        return replace(
            found, mean=_wider_means(survey, survey.for_means, nodes, [combination], False, workers) @ shares
        )
    return found


_Job = tuple[Combination, list[tuple[int, Floats]]]
"""A combination, and the share of each of its spans that each window serves."""


class _Systems:
    """The systems that together predict a combination. Its weights are the sum of theirs."""

    def __init__(self, survey: WindowedSurvey, windows: tuple[int, ...], like: Sites, at_stations: bool) -> None:
        self._survey = survey
        self._windows = windows
        rows = [survey.system(window)[1] if len(windows) == 1 else survey.windows.rows_of(window) for window in windows]
        used = np.unique(np.concatenate(rows))
        self.positions = {window: np.searchsorted(used, own) for window, own in zip(windows, rows, strict=True)}
        self.everything = np.arange(len(used))
        self.across = _Across(survey.covariance, survey.data.take(used), like, at_stations)

    def solved(self, pieces: list[Floats], whole: Floats, *, diagonal: bool) -> tuple[Floats, Floats]:
        """2λᵀc − λᵀVλ and λᵀ[y X], for rows c of covariances of which each window has one piece to predict."""

        def inner(left: Floats, right: Floats) -> Floats:
            return np.asarray(np.vecdot(left, right) if diagonal else left @ right.T)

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
            matrix = loops.between(covariance.kernel, features[part], POINT, features[: part.stop], False)
            matrix[:, : part.start] *= 2
            product[:, part] += weights[:, : part.stop] @ matrix.T
        return inner(weights, 2 * whole - product), weights @ data.columns

    def predict(self, targets: Sites, jobs: list[_Job], workers: Workers) -> list[Estimate]:
        """The variances lack what they were before any sample was seen."""
        across = self.across
        expands = across.expands and len(targets) > across.functions
        estimates = [Estimate.empty(len(targets)) for _ in jobs]

        def solve(job: _Job, some: Sites | None = None) -> tuple[Floats, Floats]:
            def covariances(own: Combination, rows: Integers) -> Floats:
                return across.at_places(some, None, own, rows) if some else across.of_functions(own, rows).toarray()

            pieces = [covariances(job[0].times(own), self.positions[window]) for window, own in job[1]]
            whole = covariances(job[0], self.everything) if len(pieces) > 1 else pieces[0]
            return self.solved(pieces, whole, diagonal=some is not None)

        forms = workers.map(solve, jobs) if expands else []

        def predict_part(part: slice) -> None:
            own = targets.take(part)
            functions = across.functions_at(own) if expands else np.empty(0)
            for index, job in enumerate(jobs):
                if expands:
                    explained = np.vecdot(functions @ forms[index][0], functions)
                    kriged = functions @ forms[index][1]
                else:
                    explained, kriged = solve(job, own)
                design = job[0].amounts.sum() * own.design
                estimates[index].put(part, Estimate.with_trend(-explained, kriged, design, self._survey.coefficients))

        size = _PLACES_AT_ONCE if expands else min(_PLACES_AT_ONCE, _ENTRIES_AT_ONCE // len(across.data))
        workers.map(predict_part, slices(len(targets), size))
        return estimates


def _variance_along(covariance: Covariance, combination: Combination) -> float:
    sites = combination.sites
    return float(_summed(covariance, sites, combination.amounts, sites) @ combination.amounts)


def _variance_at_places(covariance: Covariance, targets: Sites, combination: Combination, own_effects: bool) -> Floats:
    total = np.zeros(len(targets))
    loadings = covariance.loadings_at(targets if covariance.is_uneven else targets.take(slice(1)))
    for term, (_, along), own in zip(covariance.structures, covariance.factored, loadings, strict=True):
        if own_effects or not term.is_own:
            total += _variance_along(along, combination) * np.sum(own**2, axis=1)
    return total


def _variance_over_area(covariance: Covariance, block: Block, shares: Floats, combination: Combination) -> float:
    nodes = Sites.at(block.nodes.points)
    spacing = abs(np.linalg.det(block.lattice)) ** 0.5
    total = 0.0
    loadings = covariance.loadings_at(block.nodes)
    for term, (between, along), own in zip(covariance.structures, covariance.factored, loadings, strict=True):
        # Where every node has the same loadings, one field stands for all the term's.
        columns = own.T if covariance.is_uneven else np.linalg.norm(own, axis=1)[None]
        for amounts in (shares * column for column in columns if column.any() and not term.is_own):
            if not term.is_separable:
                total += _metric_variance(along, nodes.points, amounts, combination)
                continue
            in_space = float(amounts.sum()) ** 2
            if term.has_range:
                in_space = variance_of_sum(between, [nodes], amounts, spacing)
                in_space -= lattice_excess(between, replace(block, nodes=nodes), amounts)
            total += in_space * _variance_along(along, combination)
    return total


def _metric_variance(covariance: Covariance, points: Floats, shares: Floats, combination: Combination) -> float:
    """A sum over the pairs of nodes, for each distinct lag along the axis."""
    term = covariance.structures[0]
    joined = next(part for part in term.along if part.kind == METRIC)
    rest = replace(term.along_axes, along=tuple(part for part in term.along if part is not joined))
    of_rest, of_joined = (
        Covariance(Model(0.0, (part,)), covariance.diameter)
        for part in (rest, replace(term.between_places, along=(joined,)))
    )
    sites = combination.sites
    weights = np.outer(combination.amounts, combination.amounts) * of_rest.between(sites, sites)
    middles = middles_of(sites, joined.axis)
    lags, which = np.unique((np.abs(middles[:, None] - middles).ravel() / joined.scale).round(6), return_inverse=True)
    return sum(
        weight * float(_summed(of_joined, _at(points), shares, _at(points, np.full(2, lag * joined.scale))) @ shares)
        for lag, weight in zip(lags, np.bincount(which, weights.ravel()), strict=True)
    )
