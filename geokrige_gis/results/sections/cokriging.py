"""What a summary adds for secondary variables."""

from itertools import combinations
from typing import Any

import numpy as np

from geokrige_gis.covariance.model import Model, Structure
from geokrige_gis.covariance.terms.convolved import OWN_PARAMETERS
from geokrige_gis.covariance.terms.matrices import correlations
from geokrige_gis.io.wording import distance, figure
from geokrige_gis.problem.problem import Problem
from geokrige_gis.response.transform import transform_name


def cokriging_facts(problem: Problem, model: Model) -> dict[str, Any]:
    """Matrices have a row and a column for each of `variables`."""
    # The sills' own correlation would speak of distances far beyond the survey, where the range is long.
    across_survey = model.cross_semivariance(np.array([problem.stack.diameter / 3]))[0]
    secondaries = [
        {
            "value": secondary.samples.value,
            "count": len(secondary.samples),
            "shared_sites": len(problem.stack.shared_places(0, index)),
            "transform": transform_name(secondary.power),
            "trend": secondary.specification.trend,
        }
        for index, secondary in enumerate(problem.secondaries, 1)
    ]
    structures = [
        {
            "family": structure.name,
            **structure.parameters,
            "variance": matrix.tolist(),
            "practical_range": structure.practical_range if structure.has_range else None,
            **_by_variable(structure),
        }
        for structure, matrix in zip(model.structures, model.matrices[1:], strict=True)
    ]
    return {
        "variables": [variable.samples.value for variable in problem.variables],
        "secondaries": secondaries,
        "nugget": model.matrices[0].tolist(),
        "structures": structures,
        "correlation": correlations(across_survey).tolist(),
    }


def _by_variable(structure: Structure) -> dict[str, list[Any]]:
    """What each variable has of its own in a convolved structure."""
    own = [structure.of_variable(variable) for variable in range(len(structure.by_variable))]
    lists = {
        name: [structure.parameters[name] for structure in own]
        for name in structure.parameters
        if name in OWN_PARAMETERS
    }
    return lists | {"practical_range": [structure.practical_range for structure in own]} if own else {}


def secondary_rows(problem: Problem, model: Model) -> list[tuple[str, str]]:
    found = cokriging_facts(problem, model)
    rows = []
    for secondary, correlation in zip(found["secondaries"], found["correlation"][0][1:], strict=True):
        notes = [f"{secondary['count']:,} of '{secondary['value']}', sharing {secondary['shared_sites']:,} sites"]
        notes += [
            f"{name} {secondary[name]}"
            for name, usual in (("transform", "none"), ("trend", "constant"))
            if secondary[name] != usual
        ]
        rows.append(("Secondary", "; ".join([*notes, f"correlation with '{problem.samples.value}' {correlation:.2f}"])))
    return rows


def matrix_table(problem: Problem, model: Model) -> tuple[list[str], list[list[str]]]:
    names = problem.field_names

    def title(structure: Structure) -> str:
        if problem.samples.axes:
            return f"term {model.structures.index(structure) + 1}"
        ranges = _by_variable(structure).get("practical_range", [structure.practical_range or 0])
        return f"{structure.family_name}, {' and '.join(distance(reach, problem.samples.units) for reach in ranges)}"

    matrices = [*model.sills, model.sills.sum(axis=0)]
    rows = [[f"variance of {name}", *(figure(matrix[a, a]) for matrix in matrices)] for a, name in enumerate(names)]
    for a, b in combinations(range(len(names)), 2):
        cells = (f"{correlations(matrix)[a, b]:.2f}" if matrix[a, a] * matrix[b, b] else "–" for matrix in matrices)
        rows.append([f"correlation of {names[a]} and {names[b]}", *cells])
    return ["All variables", "nugget", *map(title, model.structures), "total"], rows
