"""The frame and the size of the tiles' systems, chosen by trial on a few tiles to suit the model and the data."""

import math

import numpy as np
from scipy.spatial import KDTree

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.frames import candidate_frames, mapped
from geokrige_gis.covariance.observations import Coefficients, Observations
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.kriging.accelerators.sample_tree import SampleTree
from geokrige_gis.kriging.neighbourhoods.tiling import ROWS_PER_SAMPLE_INSIDE, typical_half_width
from geokrige_gis.kriging.system import KrigingSystem
from geokrige_gis.runtime.arrays import Floats, Integers, floats
from geokrige_gis.runtime.workers import Workers

BUDGETS = (160, 320, 640, 1280, 2000)
"""Sizes of a tile's system to choose from."""
_MOST_WORK = 1.6e10
"""Of samples × budget², which the cost of factorising every tile is proportional to: about three seconds."""
_MOST_WORK_FOR_SMALL_SYSTEMS = 1.2e11
"""Below 640 rows the error grows fast, so very large surveys may spend more to get there."""
_TOLERANCE = 0.012
"""In standard errors, from 50,000 samples on. Twice this would show as faint seams in a hillshade."""
_PROBES = 12
_WORST_TO_TYPICAL = 12


class Layout:
    """The samples as indexed in one frame."""

    def __init__(self, covariance: Covariance, data: Observations, coefficients: Coefficients, frame: Floats) -> None:
        self.covariance = covariance
        self.data = data
        self.coefficients = coefficients
        self.sample_places = data.lattice_points @ frame.T
        self.frames = floats([frame / data.diameter, np.linalg.inv(frame) * data.diameter])
        """From the ground, and back."""
        self.tree = SampleTree(covariance, data, self.sample_places)
        self.index = KDTree(self.sample_places, balanced_tree=False, compact_nodes=False)

    def places(self, sites: Sites) -> Floats:
        return mapped(floats(sites.points), self.data.corner, self.frames[0])

    def system(self, groups: Integers) -> KrigingSystem:
        return KrigingSystem(self.covariance, self.tree.observations(groups), self.coefficients)

    def shortfall(self, budget: int, workers: Workers) -> Floats:
        """How far systems twice as large move the predictions, and their standard errors; in standard errors rms.

        Outliers cause the worst errors, so the tiles beside the wildest samples count too, by their largest move.
        """
        data = self.data
        half = typical_half_width(self.index, budget // ROWS_PER_SAMPLE_INSIDE)
        generator = np.random.default_rng(0)
        offsets = generator.uniform(-half, half, (48, 2))
        residuals = (data.values - data.design @ self.coefficients.estimate) / self.covariance.magnitudes[
            data.variables
        ] ** 0.5
        wildest = self.tree.order[np.argpartition(-np.abs(np.diff(residuals[self.tree.order])), _PROBES)[:_PROBES]]
        samples = np.concatenate([generator.integers(len(data), size=_PROBES), np.sort(wildest)])
        angles = generator.uniform(0, 2 * np.pi, len(samples))
        shifts = np.repeat([0.5, 3.0], _PROBES)[:, None] * half * np.column_stack([np.cos(angles), np.sin(angles)])

        def moves(probe: int) -> Floats:
            sample = samples[probe]
            variable = probe % self.covariance.model.variable_count
            points = data.points[sample] + (shifts[probe] + offsets) @ self.frames[1].T
            is_coefficient = variable >= data.variable_count
            like = sample if data.variable_of_each[sample] == variable or is_coefficient else data.rows_of(variable)[0]
            alike = data.take(np.full(len(points), like))
            targets = Sites(points, alike.design, variables=variable, attributes=alike.attributes)
            targets = Sites(points, 0 * alike.design, variables=variable) if is_coefficient else targets
            nugget = self.covariance.nuggets[variable] * self.covariance.varying.factor("nugget", targets)
            noise = nugget + 1e-12 * self.covariance.magnitudes[variable] + 1e-300
            views = (
                self.tree.view(self.sample_places[sample] + shifts[probe], half, budget * multiple)
                for multiple in (1, 2)
            )
            rough, fine = (self.system(view).predict(targets).with_noise(0.0) for view in views)
            error = np.sqrt(fine.variance + noise)
            return np.abs([rough.mean - fine.mean, np.sqrt(rough.variance + noise) - error]) / error

        found = np.array(workers.map(moves, range(len(samples))))
        typical = np.sqrt(np.mean(found[:_PROBES] ** 2, axis=(0, 2)))
        return np.asarray(np.maximum(typical, found.max(axis=(0, 2)) / _WORST_TO_TYPICAL))


def plan_tiles(
    covariance: Covariance, data: Observations, coefficients: Coefficients, workers: Workers
) -> tuple[Layout, int, int]:
    """The best layout, and the budgets that its predictions and its standard errors need."""
    layouts = (Layout(covariance, data, coefficients, frame) for frame in candidate_frames(covariance.model))
    trials = ((layout, layout.shortfall(BUDGETS[0], workers)) for layout in layouts)
    layout, (of_mean, of_error) = min(trials, key=lambda trial: trial[1][0])
    # Smaller surveys can afford to come closer.
    tolerance = _TOLERANCE * math.sqrt(min(len(data) / 50_000, 1))
    small = (budget for budget in BUDGETS[:3] if len(data) * budget**2 <= _MOST_WORK_FOR_SMALL_SYSTEMS)
    largest = max(*small, BUDGETS[0], min(math.isqrt(int(_MOST_WORK / len(data))), BUDGETS[-1]))
    if of_mean <= tolerance or largest == BUDGETS[0]:
        return layout, BUDGETS[0], BUDGETS[0]
    # Trials of larger systems would cost as much as the map. Each doubling is taken to gain what the second did.
    second = layout.shortfall(BUDGETS[1], workers)[0]
    enough = (budget for step, budget in enumerate(BUDGETS[1:]) if second * (second / of_mean) ** step <= tolerance)
    return layout, min(next(enough, largest), largest), BUDGETS[0 if of_error <= _TOLERANCE / 2 else 1]
