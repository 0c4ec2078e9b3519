"""Conditional simulation: an unconditional field, plus the kriging of what it gets wrong at the samples.

The trend's coefficients are drawn from their own distribution first, so the kriging that remains is simple kriging.
"""

import math
from collections.abc import Iterator
from functools import cache, reduce
from operator import iadd

import numpy as np
import scipy

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.covariance.terms.matrices import loadings
from geokrige_gis.kriging.engine import Field
from geokrige_gis.kriging.estimates import Estimate
from geokrige_gis.kriging.factors.woodbury import expansion_of
from geokrige_gis.kriging.mixture import Mixture
from geokrige_gis.kriging.neighbourhoods.choice import automatic_predictor
from geokrige_gis.kriging.neighbourhoods.passes import pass_error_root
from geokrige_gis.runtime.arrays import Floats, slices
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.simulation.along_axes import Draw, components_along_axes
from geokrige_gis.simulation.from_basis import ExpandedField
from geokrige_gis.simulation.joint import JointField
from geokrige_gis.simulation.unconditional import UnconditionalField

_VALUES_AT_ONCE = 25_000_000
_MOST_AT_ONCE = 200


def realisations(
    mixture: Mixture, targets: Sites, steps: Floats | None, nugget_mode: str, count: int, seed: int, workers: Workers
) -> Iterator[tuple[int, Floats]]:
    """Each one's number and its values, in the data's units. A field with no samples gives unconditional ones.

    Every realisation has its own random stream. They come grouped by the model that they drew from the mixture.
    """
    generators = [np.random.default_rng(stream) for stream in np.random.SeedSequence(seed).spawn(count)]
    drawn = np.array([generator.choice(len(mixture.fields), p=mixture.weights) for generator in generators])
    workers.begin("Simulating", count)
    for component in dict.fromkeys(drawn.tolist()):
        field = mixture.fields[component]
        numbers = np.flatnonzero(drawn == component)
        simulator = _Simulator(field, targets, steps, workers)
        allowed = field.allowances.sampler(field.transform, targets, simulator.predict)
        size = (len(targets) + len(simulator.sampled)) * min(field.covariance.model.variable_count, 2)
        for part in slices(len(numbers), min(_VALUES_AT_ONCE // size, _MOST_AT_ONCE)):
            values = simulator.draw([generators[number] for number in numbers[part]], mixture.freedom, nugget_mode)
            for number, row in zip(numbers[part].tolist(), values, strict=True):
                yield number, field.transform.backward(row + allowed(generators[number]))
                workers.advance(1)
            del values, row


class _Simulator:
    """The same random numbers are drawn for any variable, so one seed gives realisations that belong together."""

    def __init__(self, field: Field, targets: Sites, steps: Floats | None, workers: Workers) -> None:
        self._field = field
        self._targets = targets
        self._workers = workers
        self.sampled: Sites = field.data
        self._averaging = None
        if field.data.areas:
            self.sampled, owners, weights = field.data.as_nodes()
            self._averaging = scipy.sparse.csr_array((weights, (owners, np.arange(len(owners)))))
        self._nugget = field.nugget_at(targets)
        basis = field.data.approximation.basis
        sets = [targets, self.sampled]

        @cache
        def unconditional(component: Covariance) -> UnconditionalField | ExpandedField:
            if basis is None:
                return UnconditionalField(component, Sites.joined(sets), len(targets), steps, workers)
            return ExpandedField(expansion_of(component, basis), targets, field.data, workers)

        self._components: list[tuple[Draw, Floats]]
        if targets.has_axis:
            self._components = list(components_along_axes(field.covariance, sets, workers))
        elif field.covariance.model.is_convolved:
            self._components = [(JointField(field.covariance, targets, self.sampled, workers).draw, np.ones(1))]
        else:
            self._components = [
                (unconditional(component).draw, own) for component, own in field.covariance.components(sets)
            ]
        noise = field.covariance.model.matrices[0]
        self._of_nugget = loadings(noise)
        noise[0, 0] += field.covariance.model.pass_variance
        self._of_new_noise = loadings(noise)
        self._noise_factor = np.sqrt(self._nugget / (noise[field.variable, field.variable] or 1.0))
        self._along_passes = None
        if field.covariance.model.passes and field.data.passes is not None:
            self._along_passes = pass_error_root(field.covariance, field.data, workers)
        if len(field.data):
            self._predictor = automatic_predictor(field.covariance, field.data, field.coefficients, workers)

    def predict(self, targets: Sites) -> Estimate:
        with self._workers.unreported() as inner:
            return self._predictor.predict(targets, inner)

    def draw(self, generators: list[np.random.Generator], freedom: float, nugget_mode: str) -> Floats:
        field = self._field
        data = field.data
        targets = self._targets
        widths = np.sqrt(
            [[1.0 if math.isinf(freedom) else freedom / generator.chisquare(freedom)] for generator in generators]
        )
        fields = reduce(iadd, self._unconditional(generators))
        fields *= widths
        values, at_samples = np.split(fields, [len(targets)], axis=1)
        if self._averaging is not None:
            at_samples = at_samples @ self._averaging.T
        if len(data):
            coefficients = self._predictor.coefficients
            sizes, directions = np.linalg.eigh(coefficients.covariance)
            normal = np.array([generator.standard_normal(len(sizes)) for generator in generators]) * widths
            trend = coefficients.estimate + (normal * np.sqrt(sizes.clip(min=0))) @ directions.T
            noise = (
                np.array([self._noise(generator) + self._pass_errors(generator) for generator in generators]) * widths
            )
            misfit = data.values - trend @ data.design.T - at_samples - noise
            self._predictor.add_simple_kriging(targets, misfit, values, self._workers)
            for row, own in zip(values, trend, strict=True):
                row += targets.design @ own
        if nugget_mode == "filter" or not self._nugget.any():
            return values
        exact = nugget_mode == "exact" and len(data)
        on_samples = field.own.under(targets)[0] if exact else np.empty(0, int)
        for index, (row, generator) in enumerate(zip(values, generators, strict=True)):
            normal = generator.standard_normal((self._of_new_noise.shape[1], len(row)))
            noise = widths[index] * self._of_new_noise[field.variable] @ normal * self._noise_factor
            if len(on_samples):
                # There the nugget is what the field leaves of the measurement, less any known error.
                _, counts, residuals, errors = field.at_samples(targets.take(on_samples), trend[index])
                trust = self._nugget[on_samples] / (self._nugget[on_samples] + errors)
                left = residuals + targets.design[on_samples] @ trend[index] - row[on_samples]
                noise[on_samples] = trust * left + np.sqrt((1 - trust) / counts) * noise[on_samples]
            row += noise
        return values

    def _unconditional(self, generators: list[np.random.Generator]) -> Iterator[Floats]:
        for draw, own in self._components:
            fields = draw(generators)
            fields *= own
            yield fields

    def _pass_errors(self, generator: np.random.Generator) -> Floats:
        errors = np.zeros(len(self._field.data))
        if root := self._along_passes:
            errors[root.sets[:, -1]] = generator.standard_normal(len(root.sets))
            root.colour(errors)
        return errors

    def _noise(self, generator: np.random.Generator) -> Floats:
        """At the samples: correlated between the variables at a place, and independent between repeats."""
        covariance = self._field.covariance
        data = self._field.data
        if data.links is None:
            return generator.standard_normal(len(data)) * np.sqrt(covariance.noise(data))
        keys = data.places * data.variable_count + data.variables
        shares = data.links[:, 1]
        of_places = generator.standard_normal((data.places.max() + 1, self._of_nugget.shape[1])) @ self._of_nugget.T
        own, errors = generator.standard_normal((2, len(data)))
        own = (own - np.bincount(keys, own)[keys] * shares**2) * np.sqrt(covariance.nuggets[data.variables])
        return np.asarray(of_places.ravel()[keys] * shares + own + errors * np.sqrt(data.error_variance))
