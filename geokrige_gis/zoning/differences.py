"""What the samples say of each zone, and of the difference between neighbours."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geokrige_gis.fitting.solution import Solution
from geokrige_gis.predict.bands import BandRequest
from geokrige_gis.predict.places import place_polygons
from geokrige_gis.predict.predictions import Predictions
from geokrige_gis.runtime.arrays import Floats, Integers
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.zoning.cutting import Cut

_Z_95 = 1.959964
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Evidence:
    solution: Solution
    predictions: Floats
    std_errors: Floats
    samples: Integers
    differences: pd.DataFrame


def evidence_of(cut: Cut, solution: Solution, request: BandRequest, workers: Workers) -> Evidence:
    """Block kriging of each zone, and of each two neighbours together.

    The mean of two together is w a + (1 − w) b, so its variance gives the covariance of the errors of a and b. That
    serves every kind of model that block kriging does.
    """
    shapes = cut.shapes
    pairs = [pair for pair in combinations(range(len(shapes)), 2) if _share_a_border(*shapes[list(pair)])]
    one, other = np.array(pairs, np.int64).reshape(-1, 2).T
    blocks = np.concatenate([shapes, shapely.union(shapes[one], shapes[other])])
    samples = solution.problem.samples
    places = place_polygons(gpd.GeoSeries(blocks, crs=cut.ground.space.working), samples, strict=True)
    means, errors = Predictions(solution, request, workers).over_polygons(places)[:2]
    variances = errors**2
    areas = solution.problem.specification.barriers.open_areas(places.shapes)
    share = areas[one] / (areas[one] + areas[other])
    together = variances[len(shapes) :]
    covariance = (together - share**2 * variances[one] - (1 - share) ** 2 * variances[other]) / (
        2 * share * (1 - share)
    )
    covariance = np.clip(covariance, -errors[one] * errors[other], errors[one] * errors[other])
    difference = means[other] - means[one]
    error = np.sqrt(np.maximum(variances[one] + variances[other] - 2 * covariance, 0))
    own = slice(len(shapes))
    counts = np.array([shapely.contains_xy(shape, *samples.coordinates.T).sum() for shape in places.shapes[own]])
    # A flat map has one mean everywhere, and knows of a difference only what plain sampling could have shown.
    is_flat = np.abs(difference) <= _ROUNDING * np.ptp(samples.values)
    if not solution.model.structures:
        by_sampling = samples.values.std() * np.sqrt(1 / counts[one].clip(min=1) + 1 / counts[other].clip(min=1))
        error = np.where(is_flat, by_sampling, error)
    difference = np.where(is_flat, 0.0, difference)
    table = {
        "zone": cut.numbers[one],
        "neighbor": cut.numbers[other],
        "difference": difference,
        "std_error": error,
        "lower": difference - _Z_95 * error,
        "upper": difference + _Z_95 * error,
        "differ": np.abs(difference) > _Z_95 * error,
    }
    return Evidence(solution, means[own], errors[own], counts, pd.DataFrame(table))


def _share_a_border(one: Any, other: Any) -> bool:
    return bool(shapely.intersection(one.boundary, other.boundary).length > 0)
