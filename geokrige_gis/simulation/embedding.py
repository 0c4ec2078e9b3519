"""Unconditional fields on a lattice, by circulant embedding and FFTs.

The lattice is wrapped onto a torus twice its size. If the range is long beside it, that covariance is not positive
definite. Then only the short lags are embedded, under a smooth taper, and each field is conditioned on exact values at
a coarse set of nodes, which restores the large scales.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy import special

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.kriging.system import KrigingSystem
from geokrige_gis.runtime.arrays import Floats, Integers, slices
from geokrige_gis.runtime.workers import Workers

MOST_TORUS_NODES = 40_000_000
_COARSE_NODES = 400
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True, eq=False)
class Lattice:
    """Node (i, j) lies at origin + i × steps[0] + j × steps[1]."""

    origin: Floats
    steps: Floats
    shape: tuple[int, int]

    def points(self, nodes: Integers) -> Floats:
        """Of nodes numbered row after row."""
        return np.asarray(self.origin + np.column_stack(np.divmod(nodes, self.shape[1])) @ self.steps)

    @property
    def torus(self) -> tuple[int, int]:
        """Never very narrow, or a taper across it would cut into the lags that matter along it."""
        spacing = np.linalg.norm(self.steps, axis=1)
        sides = np.maximum(self.shape, (self.shape * spacing).max() / 3 / spacing)
        rows, columns = (scipy.fft.next_fast_len(int(2 * side), real=True) for side in sides)
        return rows, columns


class Embedding:
    """Draws the field at the `wanted` nodes."""

    def __init__(self, covariance: Covariance, lattice: Lattice, wanted: Integers) -> None:
        self._lattice = lattice
        self._wanted = wanted
        self._coarse = None
        values = self._first_row(covariance)
        spectrum = scipy.fft.rfft2(values).real
        # Measured against the variance between neighbouring nodes, which is the smallest that must be right.
        finest = covariance.variances[0] - max(values[0, 1], values[1, 0])
        if -2 * spectrum.clip(max=0).sum() / values.size > _NEGLIGIBLE * max(finest, 1e-9 * covariance.magnitudes[0]):
            across = [0.5 * special.erfc((np.abs(scipy.fft.fftfreq(side)) - 0.27) / 0.065) for side in values.shape]
            taper = np.outer(*across)
            level = values[len(values) // 4, 0]
            spectrum = scipy.fft.rfft2(level + (values - level) * taper / taper[0, 0]).real
            self._coarse = self._coarse_system(covariance)
        self._amplitude = np.sqrt(spectrum.clip(min=0))

    def draw(self, generators: list[np.random.Generator], workers: Workers) -> Floats:
        """One row for each generator."""
        shape = self._lattice.shape
        nodes = self._wanted if self._coarse is None else np.append(self._wanted, self._coarse[0])
        fields = np.empty((len(generators), len(nodes)))

        def one(index: int) -> None:
            spectrum = scipy.fft.rfft2(generators[index].standard_normal(self._lattice.torus))
            spectrum *= self._amplitude
            rows = scipy.fft.ifft(spectrum, axis=0, overwrite_x=True)[: shape[0]]
            fields[index] = scipy.fft.irfft(rows, self._lattice.torus[1])[:, : shape[1]].ravel()[nodes]

        workers.map(one, range(len(generators)))
        if self._coarse is None:
            return fields
        system = self._coarse[1]
        count = len(self._wanted)
        exact = np.array(
            [system.factor.lower @ generator.standard_normal(len(system.data)) for generator in generators]
        )
        weights = system.factor.solve(exact - fields[:, count:])

        def correct(part: slice) -> None:
            fields[:, part] += system.times_covariance(weights, Sites.at(self._lattice.points(self._wanted[part])))

        workers.map(correct, slices(count, 2048))
        return fields[:, :count]

    def _first_row(self, covariance: Covariance) -> Floats:
        down, along = (
            scipy.fft.fftfreq(side, 1 / side)[:, None] * step
            for side, step in zip(self._lattice.torus, self._lattice.steps, strict=True)
        )
        return np.vstack(
            [covariance.between(Sites.at(-down[part]), Sites.at(along)) for part in slices(len(down), 256)]
        )

    def _coarse_system(self, covariance: Covariance) -> tuple[Integers, KrigingSystem]:
        shape = self._lattice.shape
        sides = shape * np.linalg.norm(self._lattice.steps, axis=1)
        counts = np.clip(sides * (_COARSE_NODES / sides.prod()) ** 0.5, 2, 60).astype(int)
        rows, columns = (
            np.unique(np.linspace(0, side - 1, count).round().astype(int))
            for side, count in zip(shape, counts, strict=True)
        )
        nodes = (rows[:, None] * shape[1] + columns).ravel()
        return nodes, KrigingSystem(covariance, Observations.blank(self._lattice.points(nodes)))
