"""Scoring steps under a trust region, within bounds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from geokrige_gis.runtime.arrays import Floats

_MOST_STEPS = 200
_PATIENCE = 10
_LONGEST_STEP = 3.0
"""The coordinates are logarithms, and no quadratic model holds over more than a factor of twenty."""
_NEGLIGIBLE_GAIN = 2e-3
_SAME_PEAK = 0.3
"""No two maxima lie within a third of each other in every parameter."""


@dataclass(frozen=True, eq=False)
class Local:
    """A function's value and gradient at one point, and a positive semi-definite stand-in for minus its Hessian."""

    value: float
    gradient: Floats
    information: Floats


def maximise(
    function: Callable[[Floats], Local | None],
    start: Floats,
    bounds: Floats,
    tolerance: float,
    peaks: Sequence[Floats] = (),
) -> tuple[Floats, bool] | None:
    """The place where a full step promises less than `tolerance`, and whether it was reached.

    `function` gives None where it cannot be evaluated. A search that comes upon one of the known `peaks` is given up.
    """
    position = start
    here = function(start)
    if here is None:
        return None
    radius = 1.0
    curvature = here.information
    history = []
    restarted_at = None
    for _ in range(_MOST_STEPS):
        history.append(here.value)
        # A long, almost level ridge: every point on it gives the same map.
        if len(history) > _PATIENCE and 0 < here.value - history[-_PATIENCE] < max(_PATIENCE * tolerance, 1e-4):
            return position, True
        room = bounds - position
        full_promise = _best_step(here.gradient, here.information, room, 1.0)[1]
        if full_promise < tolerance:
            return position, True
        step, promise = _best_step(here.gradient, curvature, room, radius)
        length = float(np.abs(step).max())
        if length < 1e-5 or promise < 1e-3 * tolerance:
            if curvature is here.information or restarted_at is here:
                break
            restarted_at = here
            radius = max(radius, 0.1)
            curvature = here.information
            continue
        if any(np.abs(position + step - peak).max() < _SAME_PEAK for peak in peaks):
            return None
        there = function(position + step)
        agreement = (there.value - here.value) / promise if there else -1.0
        if there is not None:
            best = there if agreement > 0 else here
            # Far from the maximum the slope changes too much along a step for its change to describe one point.
            nearby = length < 0.5
            change = here.gradient - there.gradient
            curvature = _corrected(best.information, step, change) if nearby else best.information
        if there is not None and agreement > 0:
            position = np.clip(position + step, *bounds)
            here = there
        if agreement < 0.2:
            radius = length / (2 if agreement > 0 else 4)
        elif agreement > 0.6:
            radius = min(max(radius, 2 * length), _LONGEST_STEP)
    # Rounding noise, or a kink, can stall the search at the maximum: accept it if a short step promises nothing.
    promise = _best_step(here.gradient, here.information, bounds - position, 0.01)[1]
    return position, promise < max(_NEGLIGIBLE_GAIN, tolerance)


def _corrected(information: Floats, step: Floats, change: Floats) -> Floats:
    """A damped BFGS update: information misjudges the curvature when the model does not fit the data exactly."""
    expected = information @ step
    expected_bend = float(step @ expected)
    bend = float(step @ change)
    if expected_bend <= 0:
        return information
    if bend < 0.1 * expected_bend:
        share = 0.9 * expected_bend / (expected_bend - bend)
        change = share * change + (1 - share) * expected
        bend = 0.1 * expected_bend
    return information - np.outer(expected, expected) / expected_bend + np.outer(change, change) / bend


def _best_step(gradient: Floats, curvature: Floats, room: Floats, radius: float) -> tuple[Floats, float]:
    """Maximise the quadratic model in a box, by active sets. Returns the step and the gain it promises."""
    low = np.maximum(room[0], -radius)
    high = np.minimum(room[1], radius)
    matrix = curvature + np.diag(1e-10 * np.abs(curvature.diagonal()) + 1e-22)
    step = np.zeros(len(gradient))
    free = np.ones(len(gradient), bool)
    for _ in range(10 * len(gradient)):
        move = np.zeros_like(step)
        move[free] = np.linalg.solve(matrix[np.ix_(free, free)], (gradient - matrix @ step)[free])
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            reach = np.where(move == 0, np.inf, (np.where(move > 0, high, low) - step) / move)
        blocker = int(reach.argmin())
        if reach[blocker] < 1:
            step += reach[blocker] * move
            step[blocker] = (high if move[blocker] > 0 else low)[blocker]
            free[blocker] = False
            continue
        step += move
        slope = gradient - matrix @ step
        pulled_inside = ~free & np.where(slope > 0, step < high, step > low) & (slope != 0)
        if not pulled_inside.any():
            break
        free[np.argmax(np.abs(slope) * pulled_inside)] = True
    return step, float(gradient @ step - 0.5 * step @ matrix @ step)
