"""The barriers and the approximation of a fit, in numbers and in words."""

from typing import Any

import numpy as np
import shapely

from geokrige_gis.covariance.mesh import Mesh
from geokrige_gis.problem.problem import Problem
from geokrige_gis.runtime.errors import counted, listing


def approximation_facts(problem: Problem) -> dict[str, Any]:
    basis = problem.data.approximation.basis
    return {
        "name": problem.specification.approximation,
        "basis_size": None if basis is None else basis.size if isinstance(basis, Mesh) else len(basis),
        "barriers": bool(problem.specification.barriers),
    }


def approximation_rows(problem: Problem) -> list[tuple[str, str]]:
    name, size, has_barriers = approximation_facts(problem).values()
    rows = [("Barriers", _barrier_text(problem))] if has_barriers else []
    if name == "markov":
        return [*rows, ("Approximation", f"markov, on a mesh of {size:,} nodes. It holds the smoothness at 1")]
    if name == "low-rank":
        return [("Approximation", f"low-rank, on {size:,} knots. Detail finer than their spacing counts as noise")]
    return [] if name == "auto" else [("Approximation", name)]


def _barrier_text(problem: Problem) -> str:
    barriers = problem.specification.barriers
    mesh = problem.data.approximation.basis
    assert isinstance(mesh, Mesh)
    shapes = {"{}": (barriers.lines, "line"), "the inside of {}": (barriers.polygons, "polygon")}
    shapes["the outside of {}"] = barriers.within, "polygon"
    kinds = [
        text.format(counted(int(shapely.get_num_geometries(shape)), noun))
        for text, (shape, noun) in shapes.items()
        if not shape.is_empty
    ]
    parts = len(np.unique(mesh.regions[mesh.nodes[mesh.locate(problem.data.points)[0], 0]]))
    cut = f"They cut the samples into {parts} groups, which share only the model and the trend"
    return f"{listing(kinds)}. {cut if parts > 1 else 'Correlation goes around them'}"
