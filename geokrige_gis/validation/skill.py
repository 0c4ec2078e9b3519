"""How well left-out samples are predicted, for what was asked and beside a fair baseline."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from geokrige_gis.covariance.observations import Observations
from geokrige_gis.covariance.spans import ends_of, places_of, spans_of
from geokrige_gis.covariance.terms.axes import AXES
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.inference.groups import has_closed_form, spread_folds
from geokrige_gis.inference.validation import is_covered, means_of_the_rest
from geokrige_gis.io.rasters.stacks import Span, in_words
from geokrige_gis.kriging.neighbourhoods.choice import ROUGH, Neighbourhood
from geokrige_gis.problem.problem import Problem
from geokrige_gis.runtime.arrays import Booleans, Floats, Integers, distinct_rows
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.validation.grouping import groups_of
from geokrige_gis.validation.left_out import LeftOut, predict_left_out

_LEAST_FOR_A_SPAN = 10
"""Places. With fewer, the other times or depths say more of the map than its own do."""
_IN_A_LAYER = 20
_MOST_LEFT_OUT_IN_TURN = 2500
_MOST_ALONG_AN_AXIS = 20_000
_ONE_FOLD = 1000
_FOLDS = 5
_BLOCK_IN_GAPS = 3.0


@dataclass(frozen=True)
class Skill:
    count: int
    rmse: float
    rmse_of_mean: float
    mae: float
    mae_of_mean: float
    sureness: float
    """The gain in squared error, in its own standard errors."""
    coverage: float
    where: str = ""
    """What the baseline is the mean of, as words: at some depth or time, or of each pass."""
    across: float = 0.0
    """The distance that was bridged, where samples lie far closer to each other than the map does to them."""

    @property
    def r_squared(self) -> float:
        return 1 - (self.rmse / self.rmse_of_mean) ** 2 if self.rmse_of_mean else 0.0


def baseline(problem: Problem, known: Floats, folds: Integers) -> Floats:
    """Each sample's prediction by the mean of those outside its fold; in time or depth, of those at its own."""
    return _among(_layers([problem.data]), folds, known, means_of_the_rest(known, folds))


def baseline_of_others(problem: Problem, known: Floats, others: Observations) -> Floats:
    """The same, for samples that the fit never saw."""
    layers = _layers([problem.data, others])
    sizes = [len(known), len(others)]
    values = np.pad(known, (0, len(others)))
    return _among(layers, np.repeat([0, 1], sizes), values, np.full(sum(sizes), known.mean()))[len(known) :]


def _layers(sets: Sequence[Observations]) -> Integers:
    if not sets[0].has_axis:
        return np.zeros(sum(map(len, sets)), np.int64)
    spans = np.vstack([spans_of(sites) for sites in sets])
    bands = [_bands(ends.mean(axis=1)) for ends in np.hsplit(spans, spans.shape[1] // 2)]
    return np.asarray(np.ravel_multi_index(bands, [band.max() + 1 for band in bands]))


def _bands(middles: Floats) -> Integers:
    """The survey's own times or depths; or, if too few samples share each, bands of them."""
    distinct, layers = np.unique(middles, return_inverse=True)
    if len(distinct) <= len(middles) / 5:
        return layers
    return np.searchsorted(np.quantile(middles, np.linspace(0, 1, len(middles) // _IN_A_LAYER + 1)[1:-1]), middles)


def _among(layers: Integers, folds: Integers, values: Floats, otherwise: Floats) -> Floats:
    """The mean of the other folds in the same layer."""
    both = distinct_rows(np.column_stack([layers, folds]).astype(float))[1]
    total, count = (
        np.bincount(layers, weights)[layers] - np.bincount(both, weights)[both]
        for weights in (values, np.ones(len(values)))
    )
    return np.where(count > 0, total / np.maximum(count, 1), otherwise)


def overlaps(data: Observations, span: Span) -> Floats:
    """How much of the span each sample covers: a horizon's thickness within it, or one for a reading."""
    return np.asarray(
        np.prod([_overlaps(ends_of(data, axis), part) for axis, part in zip(AXES, span.parts, strict=False)], axis=0)
    )


def _overlaps(ends: Floats, span: Span) -> Floats:
    tops, bottoms = ends.T
    if span.low == span.high:
        return ((tops <= span.low) & (span.low <= bottoms)).astype(float)
    shared = np.minimum(bottoms, span.high) - np.maximum(tops, span.low)
    return np.where(tops == bottoms, (span.low <= tops) & (tops < span.high), np.maximum(shared, 0.0))


def rows_asked(data: Observations, spans: Sequence[Span]) -> Booleans | None:
    """The samples of these times or depths; None if they are too few to judge by."""
    rows = np.zeros(len(data), bool)
    places = places_of(data)[1] if spans else np.empty(0, np.int64)
    count = 0
    for span in spans:
        own = overlaps(data, span) > 0
        rows |= own
        count += len(np.unique(places[own]))
    return rows if count >= _LEAST_FOR_A_SPAN else None


def skill_of(problem: Problem, left_out: LeftOut, plain: Floats, spans: Sequence[Span]) -> Skill:
    """Over a span, a station or a core counts once, by its average there: that is what the map shows."""
    errors = np.array([left_out.predicted.moments()[0], plain]) - left_out.observed
    scored = np.isfinite(errors[0])
    covered = is_covered(left_out.observed, left_out.predicted)
    axis = problem.samples.axis
    data = problem.data.take(scored)
    errors, covered = errors[:, scored], covered[scored]
    axes = " and ".join(problem.samples.axes)
    where = f"at each {axes}" if axis else ""
    asked = rows_asked(data, spans)
    if axis and asked is not None:
        places = places_of(data)[1]
        errors = np.hstack([_by_place(errors, places, overlaps(data, span)) for span in spans])
        covered = covered[asked]
        label = in_words(spans[0].label(axis.is_dated))
        where = f"at {axis.name} {label}" if len(spans) == 1 else f"at each {axes} asked for"
    whole = _skill(errors, covered, where)
    if data.passes is None:
        return whole
    # No map can predict a pass's own offset, which may be most of the error.
    passes = np.unique(data.passes[:, 0], return_inverse=True)[1]
    within = errors - _by_place(errors, passes, np.ones(len(data)))[:, passes]
    return max(whole, _skill(within, covered, "of each pass"), key=lambda skill: skill.r_squared)


def _skill(errors: Floats, covered: Booleans, where: str) -> Skill:
    """From a row of the map's errors, and one of the baseline's."""
    count = errors.shape[1]
    rmse, rmse_of_mean = np.sqrt(np.mean(errors**2, axis=1)).tolist()
    mae, mae_of_mean = np.abs(errors).mean(axis=1).tolist()
    gains = errors[1] ** 2 - errors[0] ** 2
    sureness = float(gains.mean() * count**0.5 / (gains.std() or math.inf))
    return Skill(count, rmse, rmse_of_mean, mae, mae_of_mean, sureness, float(covered.mean()), where)


def _by_place(errors: Floats, places: Integers, weights: Floats) -> Floats:
    totals = np.bincount(places, weights)
    return np.array([np.bincount(places, weights * error)[totals > 0] for error in errors]) / totals[totals > 0]


def is_clustered(problem: Problem, gap: float) -> bool:
    """Whether a sample's neighbours lie much closer to it than a typical target's nearest sample does."""
    data = problem.data
    return data.passes is None and not data.areas and gap > 2 * float(np.median(data.gaps))


def gap_labels(problem: Problem, gap: float) -> Integers | None:
    """What must be left out together for a test to bridge the map's gaps; None where single samples do."""
    if is_clustered(problem, gap):
        return _blocks(problem.data, min(_BLOCK_IN_GAPS * gap, problem.data.diameter / 4))
    groups = groups_of(problem, {})
    return groups.labels if groups else None


def quick_skill(solution: Solution, spans: Sequence[Span], gap: float, workers: Workers) -> Skill | None:
    """Without refitting, and across the gaps that the map has to bridge. A large survey leaves out one part only."""
    problem = solution.problem
    data = problem.data
    folds = labels = gap_labels(problem, gap)
    if len(data) > (_MOST_ALONG_AN_AXIS if data.has_axis else _MOST_LEFT_OUT_IN_TURN):
        folds = _one_fold(np.arange(len(data)) if labels is None else labels)
    elif labels is not None and not has_closed_form(Neighbourhood(), problem.stack):
        folds = spread_folds(data.points, labels, _FOLDS)
    left_out = predict_left_out(replace(solution, posterior=None), folds, ROUGH, workers)
    plain = baseline(problem, left_out.observed, np.arange(len(data)) if labels is None else labels)
    if np.isfinite(left_out.z).sum() < 3:
        return None
    return replace(skill_of(problem, left_out, plain, spans), across=gap * is_clustered(problem, gap))


def _blocks(data: Observations, side: float) -> Integers:
    """Squares whose borders never part a place from its nearest neighbour."""
    first, places = places_of(data)
    points = data.points[first]
    nearest = scipy.spatial.KDTree(points).query(points, [min(2, len(points))])[1][:, 0]
    links = scipy.sparse.coo_array((np.ones(len(points)), (np.arange(len(points)), nearest)), (len(points),) * 2)
    clumps = scipy.sparse.csgraph.connected_components(links, directed=False)[1]
    leaders = points[np.unique(clumps, return_index=True)[1]]
    return np.asarray(distinct_rows(np.floor((leaders - data.corner) / side))[1][clumps][places])


def _one_fold(labels: Integers) -> Integers:
    """Some groups at random, as fold 0: about a thousand samples, but at least eight groups and at most a fifth."""
    sizes = np.bincount(labels)
    order = np.random.default_rng(0).permutation(len(sizes))
    wanted = max(int(np.searchsorted(np.cumsum(sizes[order]), min(_ONE_FOLD, len(labels) // 10))), 8)
    return np.isin(labels, order[: max(min(wanted, len(sizes) // 5), 1)]).astype(np.int64) - 1
