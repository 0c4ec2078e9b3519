"""The answers of the dense solve, at a fraction of its cost, for many targets close together.

Over a box, a target's covariances are c(x) = Sᵀφ(x) + r(x): φ holds 8 × 8 Chebyshev products, and the remainder r is
negligible except for the k samples nearby. So cᵀV⁻¹c is a quadratic form in 64 + k features, not n. A smaller box has
fewer near samples, and its form follows from the larger box's without returning to V.
"""

import threading
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.frames import far_frame, mapped
from geokrige_gis.covariance.kernels.loops import between
from geokrige_gis.covariance.model import Structure
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.kriging.accelerators.chebyshev import (
    ALLOWED_ERROR,
    AXIS,
    LAST_TERMS,
    NODES,
    ORDER,
    TO_AXIS_SERIES,
    TO_SERIES,
    UNIT_NODES,
    bounds,
    evaluate_form,
    quarters,
)
from geokrige_gis.kriging.estimates import Estimate
from geokrige_gis.kriging.system import KrigingSystem
from geokrige_gis.runtime import lapack
from geokrige_gis.runtime.arrays import Booleans, Floats, Integers, floats, slices

_CHECKS = 32
_NEGLIGIBLE_SHARES = (2e-6, 5e-8)
"""Of the typical error variance: the size of a series term that may be cut off, and a stricter second try."""
_LEEWAY_AMONG_AREAS = 10
"""On those errors, which still leaves them below the errors of integrating over the areas."""
_ROWS_IN_CACHE = 1024
_DENSE_WORK_PER_TASK = 2e9
_LARGEST_PATCH = 70_000


@dataclass(frozen=True, eq=False)
class Patch:
    """Targets that make one task."""

    rows: Integers
    interpolated: bool


@dataclass(frozen=True, eq=False)
class _Form:
    """cᵀV⁻¹c = fᵀ gram f and cᵀV⁻¹[y X] = fᵀ solved, for f = (φ, r) over one box of the frame."""

    box: Floats
    near: Integers
    series: Floats
    """S, for the near samples."""
    gram: Floats
    solved: Floats

    def evaluated(self, places: Floats, across: Floats) -> tuple[Floats, Floats]:
        """As `evaluate_form`, given the covariances with the near samples."""
        x, y = ((places - self.box[0]) / self.box[1]).T
        products = chebyshev.chebvander2d(x, y, [ORDER - 1] * 2)
        features = np.hstack([products, across - products @ self.series])
        return np.einsum("tf,tf->t", features @ self.gram, features), features @ self.solved


class FarField:
    @staticmethod
    def serves(covariance: Covariance) -> bool:
        """Whether one frame suits every structure. Otherwise nearly every sample is near in one of them."""
        if covariance.varying.attribute_count or covariance.model.has_coefficients:
            return False
        back = np.linalg.inv(far_frame(covariance.model))
        return all(
            structure.metric == 2 and np.linalg.cond(structure.stretch @ back) < 4
            for structure in covariance.structures
        )

    def __init__(self, system: KrigingSystem) -> None:
        self.system = system
        self._frame = far_frame(system.covariance.model)
        self._from_frame = np.linalg.inv(self._frame)
        self._lock = threading.Lock()
        self._inverse: Floats | None = None

    def plan(self, targets: Sites, *, interpolate: bool = True) -> list[Patch]:
        if not (interpolate and _interpolation_pays(len(self.system.data), len(targets))):
            most = max(int(_DENSE_WORK_PER_TASK / (len(self.system.data) + 100) ** 2), 128)
            return [Patch(np.arange(part.start, part.stop), False) for part in slices(len(targets), most)]
        places = self._in_frame(targets.points)
        largest = min(_LARGEST_PATCH, max(len(targets) // 3, 1000))
        patches: list[Patch] = []
        pending: list[Integers] = [np.arange(len(targets))]
        while pending:
            rows = pending.pop()
            parts = quarters(places, rows) if len(rows) > largest else [rows]
            if len(parts) > 1:
                pending += parts
            else:
                patches.append(Patch(rows, len(rows) > 3 * NODES))
        return patches

    def predict(self, targets: Sites, *, interpolate: bool) -> Estimate:
        """Predict one patch. A few targets are checked against the dense solve, which replaces any in doubt."""
        if not interpolate or targets.are_more_than_places:
            return self.system.predict(targets)
        places = self._in_frame(targets.points)
        corners = [choose(places @ (1.0, sign)) for sign in (1, -1) for choose in (np.argmin, np.argmax)]
        checked = np.concatenate([corners, (np.arange(4, _CHECKS) * 0.618 % 1 * len(targets)).astype(np.int64)])
        exact = self.system.predict(targets.take(checked))
        leeway = _LEEWAY_AMONG_AREAS if self.system.data.areas else 1
        allowed = leeway * ALLOWED_ERROR
        for share in _NEGLIGIBLE_SHARES:
            estimate = self._interpolated(targets, places, leeway * share)
            mean_error = np.abs(exact.mean - estimate.mean[checked]).max()
            variance_error = np.abs(exact.variance - estimate.variance[checked]).max()
            least_variance = max((mean_error / allowed) ** 2, variance_error / (2 * allowed))
            doubtful = np.flatnonzero(~(estimate.variance > least_variance))
            if len(doubtful) < len(targets) / 10:
                break
        if len(doubtful):
            estimate.put(doubtful, self.system.predict(targets.take(doubtful)))
        return estimate

    def _interpolated(self, targets: Sites, places: Floats, share: float) -> Estimate:
        system = self.system
        with self._lock:
            if self._inverse is None:
                self._prepare()
        explained = np.empty(len(targets))
        kriged = np.empty((len(targets), system.solved.shape[1]))
        served = system.covariance.features(targets), targets.nodes, places
        pending: list[tuple[_Form | None, Integers]] = [(None, np.arange(len(targets)))]
        while pending:
            parent, rows = pending.pop()
            form = self._narrowed(parent, bounds(places, rows), targets, share)
            parts = quarters(places, rows) if _worth_quartering(len(rows), len(form.near)) else [rows]
            if len(parts) > 1:
                pending += [(form, part) for part in parts]
                continue
            if system.data.areas:
                nearby = system.data.take(form.near)
                for own in (rows[part] for part in slices(len(rows), _ROWS_IN_CACHE)):
                    across = system.covariance.between(targets.take(own), nearby)
                    explained[own], kriged[own] = form.evaluated(places[own], across)
                continue
            near = form.box, system.features[form.near], floats(form.series.T), form.gram, form.solved
            evaluate_form(system.covariance.kernel, near, served, rows, explained, kriged)
        return system.finish(targets, explained, kriged)

    def _prepare(self) -> None:
        system = self.system
        self._sites = self._in_frame(system.data.points)
        self._inverse = lapack.inverse_from_factor(system.factor.lower)
        # Kriging errors are about as large as a sample's signal is uncertain given all the others.
        given_others = 1 / self._inverse.diagonal()
        signal = np.maximum(given_others - system.covariance.without_passes.nugget_at(system.data), 0.05 * given_others)
        variances = np.array(
            [np.median(signal[system.data.rows_of(variable)]) for variable in range(system.data.variable_count)]
        )
        # A coefficient is taken to be known as well as the intercept, for its size.
        magnitudes = system.covariance.magnitudes
        variances = np.append(variances, (magnitudes[len(variances) :] + 1e-300) * variances[0] / magnitudes[0])
        self._typical_errors = np.sqrt(variances)
        self._structures = [
            (structure, (structure.stretch @ self._from_frame).T, _fading(structure, _NEGLIGIBLE_SHARES[0] * variances))
            for structure in system.covariance.structures
        ]

    def _narrowed(self, parent: _Form | None, box: Floats, targets: Sites, share: float) -> _Form:
        """The form over `box`, from that of a box around it or from the system itself."""
        system = self.system
        near = parent.near if parent else np.arange(len(system.data))
        points = (box[0] + box[1] * UNIT_NODES) @ self._from_frame.T + system.data.points[0]
        nodes = replace(targets, coordinates=points)
        if areas := system.data.areas:
            across = system.covariance.between(nodes, system.data.take(near) if parent else system.data)
            radii = areas.rules.radii[near] * np.linalg.norm(self._frame, 2)
            # The rim of an area is as rough as a point, so each counts as lying at its nearest to the box.
            offsets = self._sites[near] - box[0]
            offsets -= np.clip(offsets, -radii[:, None], radii[:, None])
        else:
            own = system.covariance.features(nodes)
            across = between(system.covariance.kernel, own, targets.nodes, system.features[near], False)
            offsets = self._sites[near] - box[0]
        series = TO_SERIES @ across
        errors = self._typical_errors[targets.variables] * self._typical_errors[system.data.variable_of_each[near]]
        unfinished = np.abs(series[LAST_TERMS]).max(axis=0) > share * errors
        kept = np.flatnonzero(unfinished | self._unsmooth(offsets, box[1], targets.nodes))
        if parent:
            # A product of polynomials is re-expanded one axis at a time.
            within = (box[0] + box[1] * AXIS[:, None] - parent.box[0]) / parent.box[1]
            along, across = TO_AXIS_SERIES @ chebyshev.chebvander(within.T, ORDER - 1)
            again = (along[:, None, :, None] * across[:, None]).reshape(NODES, NODES)
            change = np.hstack([again, series - again @ parent.series])
            gram = parent.gram
            solved = parent.solved
            moved = change @ gram
        else:
            assert self._inverse is not None
            change = series
            gram = self._inverse
            solved = system.solved
            # Solving keeps digits that multiplying whole covariances by the inverse would lose.
            moved = system.factor.solve(series.copy())
        stay = kept + (NODES if parent else 0)
        narrowed = np.empty((NODES + len(kept),) * 2)
        narrowed[:NODES, :NODES] = moved @ change.T
        narrowed[:NODES, NODES:] = moved[:, stay]
        narrowed[NODES:, :NODES] = narrowed[:NODES, NODES:].T
        narrowed[NODES:, NODES:] = gram.take(stay, axis=0).take(stay, axis=1)
        return _Form(box, near[kept], series[:, kept], narrowed, np.vstack([change @ solved, solved[stay]]))

    def _unsmooth(self, offsets: Floats, half: Floats, nodes: Floats) -> Booleans:
        """Samples whose peak, ridges or kink at the end of the range could fall between the nodes unseen."""
        half = half + np.abs(nodes[:, :2] @ self._frame.T).max(axis=0)
        found = np.zeros(len(offsets), bool)
        corners = half * np.array([[1, 1], [1, -1]])
        for structure, stretch, fading in self._structures:
            apart = offsets @ stretch
            reach = np.abs(corners @ stretch).max(axis=0)
            found |= (np.abs(apart) < reach + min(0.3 * reach.max(), fading)).all(axis=1)
            if structure.metric < 2:
                found |= (np.abs(apart) < reach).any(axis=1) & (np.abs(apart) < reach + fading).all(axis=1)
            if structure.family.compact:
                found |= np.abs(np.hypot(*apart.T) - 1) < np.hypot(*(corners @ stretch).T).max()
        return np.asarray(found)

    def _in_frame(self, points: Floats) -> Floats:
        return mapped(floats(points), self.system.data.points[0].copy(), self._frame)


def _interpolation_pays(size: int, count: int) -> bool:
    """Compare the two methods' work, in multiply-adds; the constants stand for covariances and for overhead."""
    return count * size * (size + 120) > 2e8 + size**2 * (0.8 * size + 1000) + 2e4 * count


def _fading(structure: Structure, negligible: Floats) -> float:
    """The u beyond which the structure adds nothing to any variable."""
    steps = 1.2 ** np.arange(-5.0, 40)
    size = structure.variance * np.max(np.diagonal(structure.matrix) / negligible)
    matters = np.abs(size * structure.family.correlation(steps, structure.shape)) > 1
    return np.inf if matters[-1] else 1.2 * float(steps[matters].max(initial=steps[0]))


def _worth_quartering(count: int, near: int) -> bool:
    """A quarter has about a third of the near samples; each new form has a fixed cost."""
    now = NODES + near
    then = NODES + near / 3
    return count * (now * (now + 60) - then * (then + 60)) > 8 * (5e6 + 2 * NODES * now**2)
