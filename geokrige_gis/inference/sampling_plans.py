"""Where to sample next: the sites that most lower the mean kriging variance over an area."""

import numpy as np

from geokrige_gis.covariance.sites import Sites
from geokrige_gis.kriging.averages.blocks import SystemsNear
from geokrige_gis.runtime.arrays import Booleans, Floats
from geokrige_gis.runtime.workers import Workers

_EXCHANGE_ROUNDS = 3


def error_covariance(systems_near: SystemsNear, nodes: Sites, workers: Workers) -> Floats:
    """Between every two nodes. On a large survey each row comes from its own tile."""
    rows = np.empty((len(nodes), len(nodes)))
    for system, served in systems_near(nodes):
        rows[served] = system.error_covariance(nodes.take(served), nodes)
        workers.check()
    return (rows + rows.T) / 2


def best_sites(
    errors: Floats, shares: Floats, allowed: Booleans, noise: Floats, count: int, workers: Workers
) -> tuple[list[int], Floats]:
    """Choose among the `allowed` nodes one at a time, then let each site move given the others.

    Measuring node i lowers the errors' covariance E by E·ᵢ Eᵢ· / (Eᵢᵢ + noise), whatever value is read. Returns the
    sites, best first, and the mean variance with none, one, two … of them.
    """
    current = errors.copy()

    def measure(node: int, sign: float = 1.0) -> None:
        row = current[node].copy()
        scaled = row / (row[node] + sign * noise[node])
        for start in range(0, len(row), 64):
            current[start : start + 64] -= scaled[start : start + 64, None] * row

    def best(candidates: Booleans) -> int:
        gains = np.einsum("ij,ij,j->i", current, current, shares) / (np.maximum(current.diagonal(), 0) + noise)
        workers.advance(1)
        return int(np.argmax(np.where(candidates, gains, -1.0)))

    workers.begin("Choosing sites", count * (2 + _EXCHANGE_ROUNDS))
    sites: list[int] = []
    vacant = allowed.copy()
    for _ in range(count):
        sites.append(node := best(vacant))
        vacant[node] = False
        measure(node)
    for _ in range(_EXCHANGE_ROUNDS):
        before = list(sites)
        for index, node in enumerate(before):
            vacant[node] = True
            measure(node, -1.0)
            sites[index] = best(vacant)
            vacant[sites[index]] = False
            measure(sites[index])
        if sites == before:
            break

    current[:] = errors
    waiting = allowed & ~vacant
    ranked = []
    variances = [shares @ current.diagonal()]
    for _ in sites:
        ranked.append(node := best(waiting))
        waiting[node] = False
        measure(node)
        variances.append(shares @ current.diagonal())
    return ranked, np.array(variances)
