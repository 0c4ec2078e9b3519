"""Global dual weights of a large survey in time or depth, by conjugate gradients.

Where the samples stand at a few thousand places and spans, each product term is a matrix between the places times one
between the spans. Multiplying by V then costs far less than the square of the samples.
"""

import numpy as np
import scipy

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.covariance.spans import places_of, spans_of
from geokrige_gis.kriging.factors.axis_ordering import axis_conditionals
from geokrige_gis.kriging.factors.sparse_root import SparseRoot
from geokrige_gis.runtime.arrays import Floats, distinct_rows
from geokrige_gis.runtime.workers import Workers

_MOST_ENTRIES = 8_000_000
"""Places squared plus spans squared, in each term's two matrices."""
_MOST_PRODUCTS = 2e9
"""In one multiplication by a term."""
_LEAST_NOISE = 1e-4
"""Of the sill. With less, the iterations could take long."""
_TOLERANCE = 1e-6


def serves(covariance: Covariance, data: Observations) -> bool:
    if data.variable_count > 1 or not all(term.is_separable for term in covariance.structures):
        return False
    if covariance.noise(data).min() < _LEAST_NOISE * covariance.magnitudes[0]:
        return False
    places, spans = len(places_of(data)[0]), len(distinct_rows(spans_of(data))[0])
    return places**2 + spans**2 <= _MOST_ENTRIES and (len(data) + places**2) * spans <= _MOST_PRODUCTS


def solved(covariance: Covariance, data: Observations, residuals: Floats, workers: Workers) -> Floats:
    """V⁻¹ × residuals, with Vecchia's factor as the preconditioner."""
    (first_places, places), (first_spans, spans) = places_of(data), distinct_rows(spans_of(data))
    stations, steps = Sites.at(data.coordinates[first_places]), Sites.at(data.coordinates[first_spans])
    terms = [
        (between.between(stations, stations), along.between(steps, steps), loadings)
        for (between, along), loadings in zip(covariance.factored, covariance.loadings_at(data), strict=True)
    ]
    noise = covariance.noise(data)

    def times(weights: Floats) -> Floats:
        workers.check()
        total = noise * weights
        for in_space, along, loadings in terms:
            for loading in loadings.T:
                table = scipy.sparse.csr_array((loading * weights, (places, spans)), (len(stations), len(steps)))
                total += loading * (in_space @ (table @ along))[places, spans]
        return np.asarray(total)

    guide = SparseRoot.of(covariance, data, axis_conditionals(data, workers), workers).solve
    system, guided = (scipy.sparse.linalg.LinearOperator((len(data),) * 2, by, dtype=float) for by in (times, guide))
    return np.asarray(scipy.sparse.linalg.cg(system, residuals, rtol=_TOLERANCE, M=guided)[0])
