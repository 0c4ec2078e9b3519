"""A model made ready for the compiled kernels, and everything that may be asked of it about sites."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from geokrige_gis.covariance.areas import Rules, rules_of
from geokrige_gis.covariance.kernels import loops, over_areas
from geokrige_gis.covariance.kernels.along_axes import KIND_COLUMNS, TERM_COLUMNS
from geokrige_gis.covariance.kernels.axis_parts import AxisParts
from geokrige_gis.covariance.kernels.tables import ROWS, correlation_table, shape_derivative_table
from geokrige_gis.covariance.model import Model, Structure, stretch_matrix
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.covariance.sites import POINT, Sites
from geokrige_gis.covariance.spans import SAME_PLACE_SHARE
from geokrige_gis.covariance.terms.axes import SEASON
from geokrige_gis.covariance.terms.families import EVERYWHERE, FAMILIES, OWN_PLACE
from geokrige_gis.covariance.terms.matrices import ONE_VARIABLE, distinct_entries, loadings
from geokrige_gis.covariance.terms.nonstationary import Varying, local_matrices, turned
from geokrige_gis.runtime.arrays import Floats, floats

LEAST_NUGGET_SHARE = 1e-8
"""Of the sill: enough to outweigh the tables' rounding in any system."""
LOADING, LOCAL_MATRIX = 2, 3
"""The first features of a varying field."""
_FIRST = slice(1)
_KINDS = {"wave": loops.WAVE, "circular": loops.CIRCULAR, EVERYWHERE: loops.CONSTANT}
_KINDS |= dict.fromkeys(OWN_PLACE.values(), loops.SAME_PLACE)


class Covariance:
    """C(i, j) = Σₖ (aₖ(i) · aₖ(j)) ρₖ(i, j) + noise(i, j), for a survey no wider than `diameter`.

    An intrinsic structure has no covariance, so c − γ(h) stands in for one, with c large enough to be positive definite
    over the survey. With an estimated mean, neither predictions nor REML depend on c.
    """

    def __init__(self, model: Model, diameter: float) -> None:
        self.model = model
        self.diameter = diameter
        self.varying = model.varying or Varying(())
        self.structures = tuple(with_scale(structure, diameter) for structure in model.summands)
        self.varied = [index for index in range(len(self.structures)) if index not in self.varying.steady]
        self.offset = float(
            sum(_stand_in_sill(structure, diameter) for structure in self.structures if structure.family.intrinsic)
        )
        self.nuggets = model.nugget * np.array(model.nugget_matrix).diagonal()
        sills = [structure.variance * np.array(structure.matrix).diagonal() for structure in self.structures]
        self._axes = AxisParts(self.structures)
        self.magnitudes = self.nuggets + sum(sills)
        """For each variable, the total sill, or what an intrinsic variogram reaches across the survey."""
        bounded = (
            sill for sill, structure in zip(sills, self.structures, strict=True) if not structure.family.intrinsic
        )
        self.variances = sum(bounded, np.full(model.variable_count, self.offset))

    @property
    def is_uneven(self) -> bool:
        """Whether sites of one variable may differ in their variance or range."""
        return bool(self.model.varying or self.model.has_coefficients)

    @cached_property
    def _loadings(self) -> list[Floats]:
        """Of each structure, then of the nugget. Products of these stay valid where a formula's rounding would not."""
        matrices = [*(structure.matrix for structure in self.structures), self.model.nugget_matrix]
        return [loadings(np.array(matrix)) for matrix in matrices] if self.model.variable_count > 1 else []

    @cached_property
    def kernel(self) -> loops.Kernel:
        count = self.model.variable_count
        passes = self.model.passes
        terms = np.zeros((len(self._tabulated) + bool(self._loadings), TERM_COLUMNS))
        kinds = np.zeros((len(terms), KIND_COLUMNS), np.int64)
        tables = np.empty((len(self._tables), ROWS, 4))
        for table, wanted in zip(tables, self._tables, strict=True):
            if wanted[0] in FAMILIES:
                table[:] = correlation_table(*wanted)
        for index, structure in enumerate(self._tabulated):
            terms[index, :6] = structure.variance, *structure.stretch.ravel(), structure.metric
            kinds[index, 0] = (
                loops.MINKOWSKI if structure.metric < 2 else _KINDS.get(structure.family_name, loops.TABULATED)
            )
        width = 2
        if self._loadings:
            terms[-1, 0] = self.model.nugget
            kinds[-1, 0] = loops.SHARED_NOISE
            edges = np.cumsum([loops.INDICATORS + count, *(loading.shape[1] for loading in self._loadings)])
            kinds[[*range(len(self.structures)), -1], 1:3] = np.column_stack([edges[:-1], edges[1:]])
            width = edges[-1]
        moved = nugget_factor = 0
        if self.model.varying and count == 1:
            kinds[self.varied, 1:4] = LOADING, LOADING + 1, LOCAL_MATRIX
            width = LOCAL_MATRIX + 3 * self.varying.is_convolved
            moved = width * self.varying.has("deformation")
            nugget_factor = width + 6 * bool(moved)
            width = nugget_factor + 1
        width += self.varying.attribute_count
        for index in self.varied if self.varying.is_convolved else ():
            structure = self.structures[index]
            # Unturned, so that one local matrix means the same to every structure.
            terms[index, 1:5] = (stretch_matrix(structure.azimuth, 1.0).T @ structure.stretch).ravel()
            kinds[index, 0] = loops.CONVOLVED
        pass_term = len(self.structures) if passes else -1
        if passes:
            terms[pass_term, 1:3] = 1 / passes.scale, passes.offset
            kinds[pass_term, :4] = loops.ALONG_PASS, 0, 0, width
        pairs = distinct_entries(count)
        self._axes.describe(terms, kinds, width + 2 * bool(passes), len(self._tabulated))
        starts = direction_starts(self._tabulated, count)
        kinds[:, loops.FIRST_DIRECTION] = starts[: len(kinds)]
        columns = starts[-1] + len(pairs) - count, pass_term, int(moved), int(nugget_factor)
        return loops.Kernel(terms, kinds, tables, tables, self.offset, pairs, count, *columns, POINT)

    @cached_property
    def _width(self) -> int:
        return self.features(Sites.at(np.zeros((1, 2)), attributes=np.zeros((1, self.varying.attribute_count)))).shape[
            1
        ]

    @property
    def _tabulated(self) -> tuple[Structure, ...]:
        return (*self.structures, self.model.passes.of_drift) if self.model.passes else self.structures

    @cached_property
    def _tables(self) -> list[tuple[str, float, bool]]:
        return [*((structure.family_name, structure.shape, False) for structure in self._tabulated), *self._axes.tables]

    @cached_property
    def kernel_with_derivatives(self) -> loops.Kernel:
        shape_tables = np.zeros(self.kernel.tables.shape)
        for table, wanted in zip(shape_tables, self._tables, strict=True):
            if wanted[0] in FAMILIES and FAMILIES[wanted[0]].shape:
                table[:] = shape_derivative_table(*wanted)
        return self.kernel._replace(shape_tables=shape_tables)

    def features(self, sites: Sites) -> Floats:
        """What the kernels need to know of each site."""
        columns = [sites.points]
        if self._loadings:
            columns.append(np.zeros((len(sites), 2)) if sites.links is None else sites.links)
            columns.append(self.mixed(np.eye(self.model.variable_count), sites))
            columns += [*self.loadings_at(sites), self.mixed(self._loadings[-1], sites)]
        elif self.model.varying:
            columns += self._local_features(sites)
        if self.varying.attribute_count:
            assert sites.attributes is not None
            columns.append(sites.attributes[:, : self.varying.attribute_count])
        if self.model.passes:
            columns.append(np.zeros((len(sites), 2)) if sites.passes is None else sites.passes)
        columns += self._axes.features(sites)
        return floats(np.hstack(columns) if len(columns) > 1 else sites.points)

    def loadings_at(self, sites: Sites, shift: float = 0.0) -> list[Floats]:
        """For each structure, a row for each site. `shift` is added to the z of every secondary's correlation."""
        tables = self._loadings[:-1] or [np.ones((1, 1))] * len(self.structures)
        found = [self.mixed(table, sites) for table in tables]
        if not self.varying.has("variance", "correlation"):
            return found
        deviations = np.exp(self.varying.logarithms("variance", sites) / 2)
        shifts = self.varying.logarithms("correlation", sites)[:, 0] + shift
        for index in self.varied:
            own = (
                turned(tables[index], sites.variable_of_each, shifts)
                if self.varying.has("correlation")
                else found[index]
            )
            found[index] = deviations * own
        return found

    def matrices_at(self, sites: Sites) -> Floats:
        """Between several variables at each site's place, as (structure, site, variable, variable)."""
        by_variable = (
            self.loadings_at(replace(sites, variables=variable)) for variable in range(self.model.variable_count)
        )
        tables = (np.stack(rows, axis=1) for rows in zip(*by_variable, strict=True))
        return np.array([table @ table.transpose(0, 2, 1) for table in tables])

    def mixed(self, by_variable: Floats, sites: Sites) -> Floats:
        """What each site reads of a table with a row for each variable."""
        if self.model.has_coefficients and sites.attributes is not None:
            return np.asarray(by_variable[0] + sites.attributes @ by_variable[1:])
        return np.asarray(by_variable[sites.variable_of_each])

    def _local_features(self, sites: Sites) -> list[Floats]:
        varying = self.varying
        log_ranges = varying.logarithms("range", sites)
        # The loading takes in the fourth root of the local matrix's determinant.
        columns = [np.exp(varying.logarithms("variance", sites) / 2 + log_ranges)]
        if varying.is_convolved:
            columns.append(local_matrices(log_ranges[:, 0], varying.logarithms("direction", sites)))
        if varying.has("deformation"):
            points, jacobian = varying.moved(sites.points)
            columns += [points, jacobian.reshape(-1, 4)]
        return [*columns, np.exp(varying.logarithms("nugget", sites))]

    def attributes_in(self, features: Floats) -> Floats | None:
        if self.model.has_coefficients:
            return features[:, loops.INDICATORS + 1 : loops.INDICATORS + self.model.variable_count]
        end = self.kernel.kinds[self.kernel.pass_term, 3] if self.model.passes else self._width
        return features[:, end - count : end] if (count := self.varying.attribute_count) else None

    def between(self, rows: Sites, columns: Sites) -> Floats:
        """Of the field, and of any noise that they share. Only the rows may have a support."""
        if rows.areas or columns.areas:
            return self._among_areas(rows, columns)
        return loops.between(self.kernel, self.features(rows), rows.nodes, self.features(columns), False)

    def with_rules(self, sites: Sites) -> tuple[Floats, Rules]:
        """What the kernels for areas need to know."""
        return self.features(sites), rules_of(sites.areas, len(sites))

    def _among_areas(self, rows: Sites, columns: Sites) -> Floats:
        if rows.areas:
            spans = np.tile([0, len(columns)], (len(rows), 1))
            return over_areas.with_areas(self.kernel, self.with_rules(rows), self.with_rules(columns), spans)
        return over_areas.with_points(self.kernel, self.features(rows), rows.nodes, self.with_rules(columns))

    def diagonal(self, sites: Sites) -> Floats:
        """The field's variance at each site, and that of its pass's errors."""
        if self._axes:
            return self.around(self.features(sites), POINT)
        variance = self.variances[sites.variables]
        if self.varying.has("variance") or self.model.has_coefficients:
            pairs = zip(self.structures, self.loadings_at(sites), strict=True)
            variance = sum(
                (structure.variance * np.sum(own**2, axis=1) for structure, own in pairs), np.zeros(len(sites))
            )
        if sites.support:
            variance = self.around(self.features(sites if self.is_uneven else sites.take(_FIRST)), sites.support.lags)
        if sites.areas:
            variance = over_areas.variances(self.kernel, self.with_rules(sites))
        if sites.passes is not None:
            variance = variance + self.model.pass_variance * (sites.passes[:, 0] > 0)
        return np.broadcast_to(variance, len(sites))

    def around(self, features: Floats, lags: Floats) -> Floats:
        """Σ weight × C(lag) over rows of lag and weight, under the stationary model that holds at each site."""
        return loops.paired(self.kernel, features, lags, features)

    def nugget_at(self, sites: Sites) -> Floats:
        """The variance that a measurement shares with no other: the nugget, and the errors of a pass of its own."""
        nugget = self.nuggets[sites.variables] * self.varying.factor("nugget", sites)
        if self.model.passes:
            alone = sites.variable_of_each == 0
            nugget = nugget + self.model.pass_variance * (
                alone if sites.passes is None else alone & (sites.passes[:, 0] == 0)
            )
        return np.broadcast_to(nugget, len(sites))

    def noise(self, data: Observations) -> Floats:
        """The variance that each measurement adds to the diagonal's: its nugget, and any known error."""
        return np.asarray(self.nugget_at(data) + data.error_variance)

    def of_measurements(self, data: Observations, jitter: float = 0.0) -> Floats:
        """The lower triangle of V, with `jitter` times the sill added to its diagonal."""
        if data.areas:
            spans = np.outer(np.arange(1, len(data) + 1), [0, 1])
            matrix = over_areas.with_areas(self.kernel, self.with_rules(data), self.with_rules(data), spans)
        else:
            features = self.features(data)
            matrix = loops.between(self.kernel, features, data.nodes, features, True)
        matrix.ravel()[:: len(data) + 1] += self.noise(data) + jitter * self.magnitudes[data.variables]
        return matrix

    def noise_of_sum(self, data: Observations, weights: Floats) -> float:
        """The variance of a weighted sum of the measurements' noise."""
        total = self.noise(data) @ weights**2
        if data.links is not None:
            by_place = np.zeros((len(data), self.model.variable_count))
            places = np.unique(data.places, return_inverse=True)[1]
            np.add.at(by_place, (places, data.variable_of_each), weights * data.links[:, 1])
            total += np.sum(by_place @ (self.model.matrices[0] - np.diag(self.nuggets)) * by_place)
        if self.model.passes and data.passes is not None:
            total += self._shared_along_passes(data, weights)
        return float(total)

    def _shared_along_passes(self, data: Observations, weights: Floats) -> float:
        assert data.passes is not None
        kernel = self.along_passes.kernel
        features = self.along_passes.features(Sites(data.points, data.design, passes=data.passes))
        rows = np.flatnonzero(data.passes[:, 0] * weights)
        rows = rows[np.argsort(data.passes[rows, 0], kind="stable")]
        return sum(
            float(loops.weighted_rows(kernel, features[own], weights[own], features[own], POINT) @ weights[own])
            for own in np.split(rows, np.flatnonzero(np.diff(data.passes[rows, 0])) + 1)
            if len(own)
        )

    @cached_property
    def without_passes(self) -> "Covariance":
        return Covariance(replace(self.model, passes=None), self.diameter) if self.model.passes else self

    @cached_property
    def along_passes(self) -> "Covariance":
        """Of the errors along passes alone."""
        return Covariance(Model(0.0, (), passes=self.model.passes), self.diameter)

    def at_lags(self, features: Floats, lags: Floats) -> Floats:
        """As `around`, with one lag for each site."""
        moved = self.kernel.moved
        others = features.copy()
        if moved:
            lags = np.einsum("pij,pj->pi", features[:, moved + 2 : moved + 6].reshape(-1, 2, 2), lags)
        others[:, moved : moved + 2] += lags
        return loops.paired(self.kernel, features, POINT, others)

    def components(self, sets: list[Sites]) -> Iterator[tuple["Covariance", Floats]]:
        """The field as a sum of independent fields of one variable: each one's covariance, and the sites' loadings.

        Under a convolved model some have a negative variance: they serve sums of covariances, but cannot be drawn.
        """
        if not (self._loadings or self.varying.without("nugget")):
            yield self._plain, np.broadcast_to(1.0, sum(map(len, sets)))
            return
        for even, *parts in zip(self._each_even, *map(self.loadings_at, sets), strict=True):
            yield from ((even, own) for own in np.vstack(parts).T)

    @cached_property
    def each_structure(self) -> list["Covariance"]:
        """On its own, and without its matrix."""
        alone = (Model(0.0, (replace(structure, matrix=ONE_VARIABLE),)) for structure in self.structures)
        varying = Varying(()) if self._loadings else self.varying
        return [
            Covariance(replace(model, varying=varying.of_structure(index)), self.diameter)
            for index, model in enumerate(alone)
        ]

    @cached_property
    def factored(self) -> list[tuple["Covariance", "Covariance"]]:
        """Each term between places, and along the axes, without loadings. A metric term is whole in both."""

        def alone(structure: Structure) -> Covariance:
            return Covariance(Model(0.0, (replace(structure, matrix=ONE_VARIABLE),)), self.diameter)

        parts = (
            (structure.between_places, structure.along_axes) if structure.is_separable else (structure, structure)
            for structure in self.structures
        )
        return [(alone(between), alone(along)) for between, along in parts]

    @cached_property
    def _plain(self) -> "Covariance":
        return Covariance(replace(self.model, passes=None, varying=None), self.diameter)

    @cached_property
    def _each_even(self) -> list["Covariance"]:
        models = (replace(single.model, varying=single.varying.without("variance")) for single in self.each_structure)
        return [Covariance(model, self.diameter) for model in models]


def direction_starts(structures: Sequence[Structure], variables: int) -> list[int]:
    """The first row of each one's basic derivatives, and the row after the last."""
    counts = (
        len(distinct_entries(variables))
        + loops.GEOMETRY_DERIVATIVES * structure.has_range
        + 2 * sum(part.kind != SEASON for part in structure.along)
        + bool(structure.fading)
        for structure in structures
    )
    return [0, *accumulate(counts)]


def with_scale(structure: Structure, diameter: float) -> Structure:
    """Restate a structure with no scale of its own in units of the survey's size, to keep its lags in the tables."""
    if structure.is_own:
        return replace(structure, scale=SAME_PLACE_SHARE * diameter)
    if not structure.is_scale_free:
        return structure
    return replace(
        structure, variance=structure.variance * (diameter / structure.scale) ** structure.shape, scale=diameter
    )


def _stand_in_sill(structure: Structure, diameter: float) -> float:
    if structure.family.has_radius:
        return 10 * structure.variance * (1 + math.log(1 + diameter / (structure.scale * structure.ratio)))
    # c − h^α is a covariance on a disc of radius r from c = Γ(1 + α/2) Γ(1 − α/2) r^α. The margin makes local
    # approximations, which do depend on c, behave as if it were infinite.
    half = structure.shape / 2
    least = math.gamma(1 + half) * math.gamma(1 - half) * (0.5 / structure.ratio) ** structure.shape
    return 10 * structure.variance * least
