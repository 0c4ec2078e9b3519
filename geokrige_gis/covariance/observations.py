"""The samples as the numerical packages see them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial import KDTree

from geokrige_gis.covariance.approximation import AMONG_AREAS, AUTOMATIC, Approximation
from geokrige_gis.covariance.areas import Areas
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.runtime.arrays import Booleans, Floats, Integers, distinct_rows, floats


@dataclass(frozen=True, eq=False)
class Observations(Sites):
    """Measurements of trend + field + noise. Values are transformed and centred; a known mean leaves no design."""

    values: Floats
    error_variance: Floats
    side_products: Floats | None = None
    """Information on the coefficients from elsewhere, which adds to ZᵀV⁻¹Z."""
    censoring: Integers | None = None
    """−1 where the true value is at most the one given, 1 where it is at least that, and otherwise 0."""
    approximation: Approximation = AUTOMATIC
    shrunk: range = range(0)
    """The columns of the design that carry flexible covariates."""
    replicates: Floats | None = None
    """Further responses, each with coefficients of its own under the same covariance. All are uncorrelated."""

    _BY_ROW: ClassVar[tuple[str, ...]] = (*Sites._BY_ROW, "values", "error_variance", "censoring", "replicates")

    @property
    def sides(self) -> Integers:
        return np.zeros(len(self), np.int8) if self.censoring is None else self.censoring

    @staticmethod
    def blank(coordinates: Floats, attributes: Floats | None = None) -> "Observations":
        """Zeros with no trend, where only the covariance matters."""
        values, errors = np.zeros((2, len(coordinates)))
        return Observations(coordinates, np.empty((len(coordinates), 0)), values, errors, attributes=attributes)

    @staticmethod
    def stacked(parts: Sequence["Observations"], designs: Sequence[Floats]) -> "Observations":
        """Several variables, one after another, with their designs in common columns."""
        variables = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        sites = Sites.at(np.vstack([part.coordinates for part in parts]))
        sites = replace(sites, areas=Areas.end_to_end((part.areas, len(part)) for part in parts))
        places = distinct_rows(np.column_stack([sites.lattice_points, sites.whereabouts[:, 2:]]))[1]
        keys = places * len(parts) + variables
        # Each of n repeats of a variable at one place has the share 1/√n, which keeps correlated nuggets valid.
        links = np.column_stack([places, np.bincount(keys)[keys] ** -0.5])
        values, errors = np.hstack([[part.values, part.error_variance] for part in parts])
        passes = None if parts[0].passes is None else np.pad(parts[0].passes, ((0, len(sites) - len(parts[0])), (0, 0)))
        whole = Observations(sites.coordinates, np.vstack(designs), values, errors, variables=variables, links=links)
        attributes = Sites.joined(parts).attributes
        approximation = AMONG_AREAS if sites.areas else parts[0].approximation
        return replace(whole, attributes=attributes, passes=passes, areas=sites.areas, approximation=approximation)

    def with_values(self, values: Floats) -> Self:
        return replace(self, values=values)

    def with_responses(self, responses: Floats) -> Self:
        """As the first columns of the design, so that a factor multiplies them all by V⁻¹."""
        return replace(self, values=np.zeros(len(self)), design=np.hstack([responses, self.design]), replicates=None)

    @cached_property
    def unfolded(self) -> Self:
        """With any replicates, and then the values, in the design."""
        assert self.replicates is not None
        return self.with_responses(np.column_stack([self.replicates, self.values]))

    @cached_property
    def effective_responses(self) -> float:
        """How many of one size would tell as much of the covariance. A rare class tells little."""
        assert self.replicates is not None
        variances = np.append(self.replicates.var(axis=0), self.values.var())
        return float(variances.sum() ** 2 / (variances @ variances))

    def in_basis(self, basis: Floats) -> Self:
        """With the design multiplied by `basis`."""
        change = block_diag(1.0, basis)
        side_products = None if self.side_products is None else change.T @ self.side_products @ change
        return replace(self, design=self.design @ basis, side_products=side_products)

    def completed(self, products: Floats) -> Floats:
        return products if self.side_products is None else products + self.side_products

    def of_variable(self, variable: int) -> Self:
        return self if self.variable_count == 1 else self.take(self.rows_of(variable))

    def under(self, targets: Sites) -> tuple[Integers, Integers]:
        """Which targets lie on a sample, to within rounding, and those samples."""
        rounding = 1e-9 * self.diameter + 4 * np.spacing(np.abs(self.points).max())
        first = np.unique(self.location_ids, return_index=True)[1]
        signatures = targets.areas.signatures if targets.areas else np.zeros(len(targets))
        places = np.column_stack([targets.coordinates, signatures]) if self.areas else targets.coordinates
        distance, nearest = self._places.query(places, distance_upper_bound=rounding)
        hits = np.flatnonzero(np.isfinite(distance) & (bool(self.areas) | (signatures == 0)))
        return hits, first[nearest[hits]]

    def linked(self, targets: Sites) -> Sites:
        """The targets as new measurements, which share noise with other variables' samples at their very place.

        Where their own variable was sampled too, that sample has the share.
        """
        if self.links is None:
            return targets
        hits, samples = self.under(targets)
        links = np.zeros((len(targets), 2))
        links[hits, 0] = self.places[samples]
        keys = self.places * self.variable_count + self.variables
        links[hits, 1] = ~np.isin(self.places[samples] * self.variable_count + targets.variable_of_each[hits], keys)
        return replace(targets, links=links)

    @cached_property
    def places(self) -> Integers:
        """A number for each sample, shared by those that share noise."""
        return np.arange(len(self)) if self.links is None else self.links[:, 0].astype(np.int64)

    def shared_places(self, first: int, second: int) -> Integers:
        return np.intersect1d(self.places[self.rows_of(first)], self.places[self.rows_of(second)])

    @cached_property
    def tied(self) -> Booleans:
        """For each variable, whether it is a secondary that was sampled only where the primary was.

        Such a variable is unknown everywhere else on the map, so validation leaves it out with the primary.
        """
        elsewhere = np.bincount(self.variable_of_each, ~np.isin(self.places, self.places[self.rows_of(0)]))
        return np.append(False, elsewhere[1:] == 0)

    @cached_property
    def columns(self) -> Floats:
        """The values, then the design: everything that is multiplied by V⁻¹."""
        return floats(np.column_stack([self.values, self.design]))

    @cached_property
    def index(self) -> KDTree:
        return KDTree(self.points, balanced_tree=False)

    @cached_property
    def residuals(self) -> Floats:
        """From an ordinary least-squares trend, without the columns that it would overfit."""
        design = np.delete(self.design, self.shrunk, axis=1)
        return np.asarray(self.values - design @ np.linalg.lstsq(design, self.values)[0])

    def less_covariates(self, estimate: Floats) -> Self:
        """Without the effect of flexible covariates, under these coefficients of the design."""
        values = self.values - self.design[:, self.shrunk] @ estimate[self.shrunk]
        return replace(self, values=values, design=np.delete(self.design, self.shrunk, axis=1), shrunk=range(0))

    @property
    def residual_variance(self) -> float:
        return float(np.mean(self.residuals**2))

    @cached_property
    def deviations(self) -> Floats:
        """Of each variable about its least-squares trend."""
        return np.sqrt(np.bincount(self.variable_of_each, self.residuals**2) / np.bincount(self.variable_of_each))

    @cached_property
    def gaps(self) -> Floats:
        """Each distinct location's distance to the next one."""
        if self.has_axis:
            return Observations.blank(self.points).gaps
        if self._places.n < 2:
            return np.array([self.diameter])
        return np.asarray(self._places.query(self._places.data, k=[2])[0][:, 0])

    @cached_property
    def _places(self) -> KDTree:
        distinct = np.empty((int(self.location_ids.max()) + 1, self.whereabouts.shape[1]))
        distinct[self.location_ids] = self.whereabouts
        return KDTree(distinct, balanced_tree=False)


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The generalised least-squares estimate of the trend's coefficients, and its covariance."""

    estimate: Floats
    covariance: Floats

    @classmethod
    def from_products(cls, products: Floats, effect_precision: Floats) -> Self:
        """From ZᵀV⁻¹Z, where Z is the values followed by the design. Leading axes are separate systems.

        These are Henderson's mixed-model equations: a random effect is a coefficient with a known precision.
        """
        information = with_precision(products[..., 1:, 1:], effect_precision)
        # A stack of single numbers is far quicker to invert by division.
        covariance = floats(1 / information if information.shape[1:] == (1, 1) else np.linalg.inv(information))
        return cls((covariance @ products[..., 1:, :1])[..., 0], covariance)


def with_precision(information: Floats, effect_precision: Floats) -> Floats:
    """Add the random effects' precision to the last entries of the diagonal."""
    if not len(effect_precision):
        return information
    return information + np.diag(np.pad(effect_precision, (information.shape[-1] - len(effect_precision), 0)))
