"""One variable predicted from the samples of several. It is a `Predictor`, so cells and polygons work as for one."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.runtime.arrays import Floats, Integers, floats, slices
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.solvers.accelerators.summation import variance_of_sum
from geokrige_gis.solvers.estimates import Estimate, Targets, Weights
from geokrige_gis.solvers.joint_neighbours import Group, JointNearest, JointTiles
from geokrige_gis.solvers.joint_system import JointField, JointSystem
from geokrige_gis.solvers.neighbourhoods.choice import ALWAYS_GLOBAL, Neighbourhood
from geokrige_gis.solvers.system import KrigingSystem

_CACHED_SYSTEMS = 48
_TARGETS_PER_TASK, _TARGETS_GROUPED_AT_ONCE = 2048, 65_536


class Cokriging:
    """One system for a small survey; otherwise local ones, which take the trend from the whole survey."""

    def __init__(self, field: JointField, neighbourhood: Neighbourhood, workers: Workers) -> None:
        self._field, stack = field, field.stack
        self.covariance = Covariance(field.covariance.model.of_variable(field.target), stack.data.diameter)
        self.coefficients = field.coefficients
        self._local: JointTiles | JointNearest | None = None
        self._system: Callable[[int | bytes], tuple[JointSystem, Integers]]
        automatic = neighbourhood == Neighbourhood()
        neighbourhood.require_feasible(len(stack))
        if neighbourhood.takes_all(len(stack)) or (automatic and len(stack) <= ALWAYS_GLOBAL):
            whole = workers.map(lambda _: JointSystem(field, self.covariance, stack, None), [None])[0]
            self.coefficients, self._system = whole.coefficients, lambda _: (whole, np.arange(len(stack)))
            return
        count = neighbourhood.neighbors if isinstance(neighbourhood.neighbors, int) else None
        local = self._local = (
            JointTiles(field.covariance.model, stack)
            if automatic
            else JointNearest(stack, count, neighbourhood.max_distance)
        )
        self._system = lru_cache(_CACHED_SYSTEMS)(partial(_system_of, field, self.covariance, local))

    def _groups(self, points: Floats, *, overlap: bool = True) -> list[Group]:
        if self._local:
            return self._local.groups(points, overlap=overlap)
        parts = slices(len(points), _TARGETS_PER_TASK)
        return [Group(0, np.arange(part.start, part.stop), np.ones(part.stop - part.start)) for part in parts]

    def predict(self, targets: Targets, workers: Workers, units: float = 0) -> Estimate:
        return self._predict(targets, None, workers, units)

    def measurements(self, targets: Targets, workers: Workers, units: float = 0) -> Estimate:
        """With the nugget. At a site where only other variables were sampled, theirs tells something of it."""
        stack, sites = self._field.stack, np.full(len(targets), -1)
        hits, samples = stack.data.at(targets.points)
        sites[hits] = stack.sites[samples]
        sites[np.isin(sites, stack.sites[stack.rows_of(self._field.target)])] = -1
        return self._predict(targets, sites, workers, units)

    def _predict(self, targets: Targets, sites: Integers | None, workers: Workers, units: float) -> Estimate:
        targets, estimate = self._field.widened(targets), Estimate.empty(len(targets))

        def predict_group(start: int, group: Group) -> Estimate:
            rows = start + group.rows
            return self._system(group.key)[0].predict(targets.take(rows), None if sites is None else sites[rows])

        for part in slices(len(targets), _TARGETS_GROUPED_AT_ONCE):
            groups, size = self._groups(targets.points[part]), part.stop - part.start
            found = workers.map(partial(predict_group, part.start), groups, units=units * size / len(targets))
            sums = np.zeros((3, size))
            for group, own in zip(groups, found, strict=True):
                sums[:, group.rows] += group.shares * np.array([own.mean, own.variance, np.ones(len(group.rows))])
            mean, variance = np.where(sums[2] > 0, sums[:2], np.nan)
            estimate.put(part, Estimate(mean, variance))
        return estimate

    def weights(self, targets: Targets, shares: Floats) -> Weights:
        stack, served = self._field.stack, np.zeros(len(targets))
        total = np.zeros(len(stack))
        for group in self._groups(targets.points):
            system, members = self._system(group.key)
            across = (shares[group.rows] * group.shares) @ system.across(targets.points[group.rows])
            total[members] += system.solve(across[None])[0]
            served[group.rows] = 1
        used = np.flatnonzero(total) if served.all() else np.arange(1)
        weights, data = total[used] if served.all() else np.full(1, np.nan), stack.data.take(used)
        unexplained = partial(self._error_variance, targets.points, shares, used, weights)
        return Weights(data.points, weights, data.error_variance, data.columns, unexplained=unexplained)

    def _error_variance(self, nodes: Floats, amounts: Floats, used: Integers, weights: Floats, spacing: float) -> float:
        """The error is a weighted sum of each independent factor, and of the noise."""
        covariance, stack = self._field.covariance, self._field.stack.take(used)
        points, signed = np.vstack([nodes, stack.data.points]), np.concatenate([amounts, -weights])
        variables = np.concatenate([np.full(len(nodes), self._field.target), stack.variables])
        variance = sum(
            variance_of_sum(correlation, points, signed * factor[variables], spacing)
            for correlation, loadings in zip(covariance.correlations, covariance.loadings, strict=True)
            for factor in loadings.T
        )
        by_site = np.zeros((len(used), stack.variable_count))
        np.add.at(
            by_site, (np.unique(stack.sites, return_inverse=True)[1], stack.variables), weights * stack.site_shares
        )
        own_noise = covariance.nugget.diagonal()
        variance += np.sum(by_site @ (covariance.nugget - np.diag(own_noise)) * by_site)
        return float(variance + (own_noise[stack.variables] + stack.data.error_variance) @ weights**2)

    def leave_one_out(self, workers: Workers) -> Estimate:
        stack = self._field.stack
        own, leaving = stack.rows_of(self._field.target), np.zeros(len(stack), bool)
        leaving[self._field.accompanying(own)] = True
        estimate, points = Estimate.empty(len(own)), stack.data.points[own]

        def predict_group(group: Group) -> None:
            system, members = self._system(group.key)
            rows = own[group.rows]
            if not np.isin(rows, members).all():
                members = np.union1d(members, rows)
                system = JointSystem(self._field, self.covariance, stack.take(members), self.coefficients)
            sites = np.where(leaving[members], stack.sites[members], -1)
            sets = [
                np.append(at, np.flatnonzero(sites == stack.sites[members[at]]))
                for at in np.searchsorted(members, rows)
            ]
            if all(len(each) < len(members) for each in sets):
                estimate.put(group.rows, system.leave_groups_out(sets))

        nearest = self._local if isinstance(self._local, JointNearest) else None
        workers.map(
            predict_group, nearest.groups(points, extra=1) if nearest else self._groups(points, overlap=False), units=1
        )
        return estimate

    def systems_near(self, points: Floats) -> list[tuple[KrigingSystem, Integers]]:
        """The system that serves each group of the points."""
        return [(self._system(group.key)[0], group.rows) for group in self._groups(points, overlap=False)]

    def add_simple_kriging(self, points: Floats, values: Floats, out: Floats, workers: Workers) -> None:
        """Add to each row of `out` the cokriging, about zero, of that row of `values` at the samples."""
        whole = None if self._local else self._system(0)[0].solve(floats(values).copy())

        def predict_group(group: Group) -> Floats:
            system, members = self._system(group.key)
            solved = system.solve(floats(values[:, members])) if whole is None else whole
            parts = [solved @ system.across(points[group.rows[part]]).T for part in system.batches(len(group.rows))]
            return np.hstack(parts) * group.shares

        groups = self._groups(points)
        for some in slices(len(groups), 16):
            for group, found in zip(groups[some], workers.map(predict_group, groups[some]), strict=True):
                out[:, group.rows] += found


def _system_of(
    field: JointField, covariance: Covariance, local: JointTiles | JointNearest, key: int | bytes
) -> tuple[JointSystem, Integers]:
    members = local.members(key)
    return JointSystem(field, covariance, field.stack.take(members), field.coefficients), members
