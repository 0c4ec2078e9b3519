"""Conditional simulation: an unconditional field, plus the kriging of what it gets wrong at the samples.

The trend's coefficients are drawn from their own distribution first, so the kriging that remains is simple kriging.
"""

import math
from collections.abc import Iterator

import numpy as np

from geokrige_gis.runtime.arrays import Floats, Integers, slices
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.simulation.joint_simulation import JointSimulator
from geokrige_gis.simulation.unconditional import UnconditionalField
from geokrige_gis.solvers.engine import Field
from geokrige_gis.solvers.estimates import Targets
from geokrige_gis.solvers.mixture import Mixture
from geokrige_gis.solvers.neighbourhoods.choice import automatic_predictor

_VALUES_AT_ONCE = 25_000_000
_MOST_AT_ONCE = 200


def realisations(
    mixture: Mixture, targets: Targets, steps: Floats | None, nugget_mode: str, count: int, seed: int, workers: Workers
) -> Iterator[tuple[int, Floats]]:
    """Each one's number and its values, in the data's units. A field with no samples gives unconditional ones.

    Every realisation has its own random stream. They come grouped by the model that they drew from the mixture.
    """
    generators = [np.random.default_rng(each) for each in np.random.SeedSequence(seed).spawn(count)]
    drawn = np.array([each.choice(len(mixture.fields), p=mixture.weights) for each in generators])
    workers.begin("Simulating", count)
    for component in dict.fromkeys(drawn.tolist()):
        field, numbers = mixture.fields[component], np.flatnonzero(drawn == component)
        joint = field.joint
        simulator = (
            JointSimulator(joint, targets, steps, workers) if joint else _Simulator(field, targets, steps, workers)
        )
        size = 2 * (len(targets) + len(joint.stack)) if joint else len(targets) + len(field.data)
        for part in slices(len(numbers), min(_VALUES_AT_ONCE // size, _MOST_AT_ONCE)):
            values = simulator.draw([generators[number] for number in numbers[part]], mixture.freedom, nugget_mode)
            for number, row in zip(numbers[part].tolist(), values, strict=True):
                yield number, field.transform.backward(row)
                workers.advance(1)
            del values, row


class _Simulator:
    def __init__(self, field: Field, targets: Targets, steps: Floats | None, workers: Workers) -> None:
        self.field, self._targets, self._workers = field, targets, workers
        covariance, data, self._coefficients = field.covariance, field.data, field.coefficients
        self._free = UnconditionalField(covariance, targets.points, steps, data.points, workers)
        if len(data):
            self._predictor = automatic_predictor(covariance, data, lambda: field.coefficients, workers)
            self._coefficients = self._predictor.coefficients

    def draw(self, generators: list[np.random.Generator], freedom: float, nugget_mode: str) -> Floats:
        data, targets, nugget = self.field.data, self._targets, self.field.covariance.model.nugget
        widths = np.array(
            [1.0 if math.isinf(freedom) else (freedom / each.chisquare(freedom)) ** 0.5 for each in generators]
        )
        fields = self._free.draw(generators)
        fields *= widths[:, None]
        values, at_samples = fields[:, : len(targets)], fields[:, len(targets) :]
        if len(data):
            sizes, directions = np.linalg.eigh(self._coefficients.covariance)
            normal = np.array([each.standard_normal(len(sizes) + len(data)) for each in generators]) * widths[:, None]
            trend = self._coefficients.estimate + (normal[:, : len(sizes)] * np.sqrt(sizes.clip(min=0))) @ directions.T
            noise = normal[:, len(sizes) :] * np.sqrt(nugget + data.error_variance)
            misfit = data.values - trend @ data.design.T - at_samples - noise
            self._predictor.add_simple_kriging(targets.points, misfit, values, self._workers)
            for row, own in zip(values, trend, strict=True):
                row += targets.design @ own
        if nugget_mode == "filter" or not nugget:
            return values
        hits, samples = (
            data.at(targets.points) if nugget_mode == "exact" and len(data) else (np.empty(0, int), np.empty(0, int))
        )
        for index, (row, generator) in enumerate(zip(values, generators, strict=True)):
            noise = widths[index] * nugget**0.5 * generator.standard_normal(len(row))
            if len(hits):
                noise[hits] = self._nugget_given_samples(
                    row[hits] - targets.design[hits] @ trend[index], trend[index], samples, noise[hits]
                )
            row += noise
        return values

    def _nugget_given_samples(self, field: Floats, trend: Floats, samples: Integers, free: Floats) -> Floats:
        """On a sample, the nugget is what the field leaves of the measurement, less any known error."""
        data, nugget = self.field.data, self.field.covariance.model.nugget
        ids = data.location_ids
        counts, own = np.bincount(ids), ids[samples]
        left = (np.bincount(ids, data.values - data.design @ trend) / counts)[own] - field
        trust = nugget / (nugget + (np.bincount(ids, data.error_variance) / counts)[own])
        return np.asarray(trust * left + np.sqrt((1 - trust) / counts[own]) * free)
