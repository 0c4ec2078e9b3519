"""The estimated covariance parameters by name, and plain words for those that the data do not pin down."""

from geokrige_gis.fitting.solution import Solution
from geokrige_gis.inference.likelihood.uncertainty import Parameter
from geokrige_gis.io.wording import figure

_NOTES = {
    ("nugget", "at lower bound"): "The nugget is at its lower bound, zero: the samples show no noise of their own.",
    ("smoothness", "at upper bound"): (
        "The smoothness{of} is at its upper bound: the surface is as smooth as can be told, like the Gaussian model's."
    ),
    (
        "smoothness",
        "at lower bound",
    ): "The smoothness{of} is at its lower bound: such roughness is hard to tell from a nugget.",
    (
        "smoothness",
        "poorly determined",
    ): "The smoothness{of} is poorly determined; more close pairs of samples would help.",
    (
        "scale",
        "at lower bound",
    ): "The range{of} is at its lower bound: this pattern is finer than the sampling can show.",
    ("ratio", "at lower bound"): (
        "The ratio{of} is at its lower bound: the pattern runs in stripes, as along tracks or crop rows."
    ),
    ("correlation", "at upper bound"): "{name} is 1: in that part of the model, the two variables move as one.",
    ("correlation", "at lower bound"): "{name} is −1: in that part of the model, the two variables mirror each other.",
    ("effect", "at lower bound"): "{name} is at its lower bound, all but zero: those groups do not differ.",
    ("pass_offset", "at lower bound"): "The passes have no offsets to speak of.",
    ("pass_drift", "at lower bound"): "The readings do not drift along the passes.",
    ("azimuth", "poorly determined"): "The direction{of} is poorly determined.",
}
_MOST_ALLOWED = (
    "{name} is as strong as the two variables' ranges and smoothness allow. --cross-model full may fit better."
)
_BEYOND_THE_SURVEY = (
    "The range{of} reaches beyond the survey, so it and the sill cannot be told apart and neither should be quoted. "
    "The map does not depend on that."
)


def named_parameters(solution: Solution) -> dict[str, Parameter]:
    return {solution.name_of(key): parameter for key, parameter in solution.parameters.items()}


def parameter_rows(solution: Solution) -> tuple[list[str], list[list[str]]]:
    rows = [
        [
            name,
            figure(parameter.estimate),
            figure(parameter.std_error, 2),
            "–" if parameter.lower is None else f"{figure(parameter.lower, 3)} to {figure(parameter.upper, 3)}",
            "" if parameter.status == "ok" else parameter.status,
        ]
        for name, parameter in named_parameters(solution).items()
    ]
    return ["Parameter", "Estimate", "Std. error", "95% interval", ""], rows


def notes_on(solution: Solution) -> list[str]:
    notes = []
    structures = solution.whole_model.structures
    for key, parameter in solution.parameters.items():
        of = f" of structure {key.term + 1}" if key.term is not None and len(structures) > 1 else ""
        owner = key.variables[0] if solution.whole_model.is_convolved and len(key.variables) == 1 else 0
        of += f" of '{solution.problem.field_names[owner]}'" if owner else ""
        reach = (
            structures[key.term].of_variable(owner).practical_range
            if key.term is not None and structures[key.term].has_range
            else None
        )
        too_long = reach is not None and reach > solution.problem.stack.diameter
        if parameter.status == "ok" or key.name in ("practical_range", "pass_scale", "pass_smoothness"):
            continue
        if key.name in ("scale", "variance") and too_long:
            note = _BEYOND_THE_SURVEY
        elif key.name == "correlation" and key.term is not None and structures[key.term].by_variable:
            note = _MOST_ALLOWED if parameter.status.endswith("bound") else "The estimate of {name} is {status}."
        else:
            kind = "effect" if key.name.startswith("effect") else key.name
            note = _NOTES.get((kind, parameter.status), "The estimate of {name} is {status}.")
        notes.append(note.format(of=of, name=solution.name_of(key), status=parameter.status.replace("at ", "at its ")))
    return list(dict.fromkeys(notes))


def posterior_facts(solution: Solution) -> dict[str, dict[str, float]]:
    """Each covariance parameter's posterior summary; after MCMC, every parameter's diagnostics too."""
    if solution.posterior is None:
        return {}
    summaries = {name: marginal.summary() for name, marginal in solution.posterior.marginals.items()}
    diagnostics = solution.posterior.diagnostics
    return {name: summaries.get(name, {}) | diagnostics.get(name, {}) for name in summaries | diagnostics}


def posterior_rows(solution: Solution) -> tuple[list[str], list[list[str]]]:
    rows = []
    for name, marginal in posterior_facts(solution).items():
        row = (
            [
                figure(marginal["mean"]),
                figure(marginal["median"]),
                f"{figure(marginal['lower'], 3)} to {figure(marginal['upper'], 3)}",
            ]
            if "mean" in marginal
            else [""] * 3
        )
        rows.append(
            [
                name,
                *row,
                *([f"{marginal['r_hat']:.2f}", f"{marginal['effective_size']:,.0f}"] if "r_hat" in marginal else []),
            ]
        )
    return ["Posterior", "Mean", "Median", "95% interval", "R-hat", "Effective size"][
        : len(rows[0]) if rows else 0
    ], rows
