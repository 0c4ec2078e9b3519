"""What `--neighbors` and `--max-distance` select."""

import math
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Self

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.frames import candidate_frames
from geokrige_gis.covariance.observations import Coefficients, Observations
from geokrige_gis.kriging.accelerators.far_field import FarField
from geokrige_gis.kriging.estimates import Predictor
from geokrige_gis.kriging.factors.dense import MOST_FOR_DENSE
from geokrige_gis.kriging.factors.vecchia import factorisation
from geokrige_gis.kriging.neighbourhoods.nearest import MOST_NEIGHBOURS, NearestSamples
from geokrige_gis.kriging.neighbourhoods.on_basis import ExpandedSurvey
from geokrige_gis.kriging.neighbourhoods.passes import SurveyInPasses
from geokrige_gis.kriging.neighbourhoods.tiled import TiledSurvey
from geokrige_gis.kriging.neighbourhoods.trials import BUDGETS, Layout, plan_tiles
from geokrige_gis.kriging.neighbourhoods.whole import WholeSurvey
from geokrige_gis.kriging.neighbourhoods.windows import MOST_IN_ONE_WINDOW, WindowedSurvey, exact_trend
from geokrige_gis.runtime.errors import InputError
from geokrige_gis.runtime.workers import Workers

_MOST_FOR_EVERY_VARIANCE = 750
"""Up to here a dense solve for each target takes a few seconds for a usual map."""
_GLOBAL_IF_TILES_ARE_DEAR = 6000
"""One factorisation of this size costs what those of the larger tiles would."""
MOST_GLOBAL = 12_000


@dataclass(frozen=True)
class Neighbourhood:
    neighbors: str | int = "auto"
    max_distance: float | None = None
    is_rough: bool = field(default=False, compare=False)
    """For a check that can bear a few per cent of a standard error, and should not cost what the map does."""

    @classmethod
    def checked(cls, neighbors: str | int, max_distance: float | None) -> Self:
        if isinstance(neighbors, str):
            neighbors = neighbors.strip().lower()
            neighbors = int(neighbors) if neighbors.isdecimal() and len(neighbors) < 12 else neighbors
        if neighbors not in ("auto", "all") and not (isinstance(neighbors, Integral) and int(neighbors) >= 1):
            raise InputError(f"--neighbors cannot be {neighbors!r}. Give auto, all or a whole number from 1.")
        if max_distance is not None and not (isinstance(max_distance, Real) and 0 < max_distance < math.inf):
            raise InputError(f"--max-distance must be a distance above zero, not {max_distance!r}.")
        return cls(neighbors if isinstance(neighbors, str) else int(neighbors), max_distance)

    def require_feasible(self, data: Observations) -> None:
        """Refuse what would exhaust memory or time, before any is spent."""
        samples = len(data)
        if self.takes_all(samples):
            if samples > MOST_GLOBAL and data.approximation.basis is None:
                raise InputError(
                    f"--neighbors all takes at most {MOST_GLOBAL:,} samples; these {samples:,} would need "
                    f"{8e-9 * samples**2:,.1f} GB for one matrix. Use --neighbors auto, which comes very close."
                )
        elif isinstance(self.neighbors, int) and min(self.neighbors, samples) > MOST_NEIGHBOURS:
            raise InputError(f"--neighbors can be at most {MOST_NEIGHBOURS:,}. For more, use auto or all.")

    def predictor(
        self, covariance: Covariance, data: Observations, trend: Coefficients | None, workers: Workers
    ) -> Predictor:
        """`trend` is the whole survey's, if that is known already."""
        self.require_feasible(data)
        if self.takes_all(len(data)) and data.has_axis:
            return workers.run(lambda: WindowedSurvey(covariance, data, None))
        if self.takes_all(len(data)) and data.approximation.basis is None:
            return WholeSurvey(covariance, data, workers)
        if self in (Neighbourhood(), Neighbourhood("all")):
            return automatic_predictor(covariance, data, trend, workers, is_rough=self.is_rough)
        count = self.neighbors if isinstance(self.neighbors, int) else None
        return NearestSamples(covariance, data, trend or _trend(covariance, data, workers), count, self.max_distance)

    def takes_all(self, samples: int) -> bool:
        everything = self.neighbors == "all" or (isinstance(self.neighbors, int) and self.neighbors >= samples)
        return everything and self.max_distance is None


ROUGH = Neighbourhood(is_rough=True)


def automatic_predictor(
    covariance: Covariance, data: Observations, trend: Coefficients | None, workers: Workers, *, is_rough: bool = False
) -> WholeSurvey | TiledSurvey | ExpandedSurvey | WindowedSurvey:
    if data.has_axis:
        is_whole = len(data) <= MOST_IN_ONE_WINDOW or data.approximation.name == "exact"
        known = None if is_whole else trend or exact_trend(covariance, data)
        return workers.run(lambda: WindowedSurvey(covariance, data, known))
    if data.approximation.basis is not None:
        return ExpandedSurvey(covariance, data, data.approximation.basis, workers)
    if data.approximation.name == "exact":
        return WholeSurvey(covariance, data, workers, interpolate=True)
    if len(data) <= (MOST_FOR_DENSE if FarField.serves(covariance) else _MOST_FOR_EVERY_VARIANCE):
        return WholeSurvey(covariance, data, workers, interpolate=True)
    trend = trend or _trend(covariance, data, workers)
    if covariance.model.passes and len(data) > MOST_FOR_DENSE:
        return SurveyInPasses(covariance, data, trend, workers)
    if is_rough and len(data) > MOST_FOR_DENSE:
        return TiledSurvey(Layout(covariance, data, trend, candidate_frames(covariance.model)[0]), *[BUDGETS[0]] * 2)
    layout, budget, variance_budget = plan_tiles(covariance, data, trend, workers)
    tiles = TiledSurvey(layout, budget, variance_budget)
    if len(data) <= (_GLOBAL_IF_TILES_ARE_DEAR if budget > BUDGETS[2] else MOST_FOR_DENSE):
        return WholeSurvey(covariance, data, workers, tiles=tiles)
    return tiles


def _trend(covariance: Covariance, data: Observations, workers: Workers) -> Coefficients:
    factor = factorisation(data, MOST_FOR_DENSE, workers)(covariance, data, False)
    return Coefficients.from_products(factor.products, covariance.model.effect_precision)
