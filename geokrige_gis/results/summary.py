"""A solution in numbers and in plain words."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy import special

from geokrige_gis.covariance.model import PassErrors, Structure
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.inference.selection import LEAST_FOR_ANISOTROPY, hides_anisotropy
from geokrige_gis.io.crs import crs_title
from geokrige_gis.io.wording import direction, distance, figure, labelled, p_value, tabulated
from geokrige_gis.response.transform import transform_name
from geokrige_gis.results.base import sample_facts
from geokrige_gis.results.sections.approximation import approximation_facts, approximation_rows
from geokrige_gis.results.sections.axis import axis_rows, term_facts, term_rows
from geokrige_gis.results.sections.choices import choice_facts, choice_rows
from geokrige_gis.results.sections.coefficients import coefficient_facts, coefficient_rows, field_means
from geokrige_gis.results.sections.cokriging import cokriging_facts, matrix_table, secondary_rows
from geokrige_gis.results.sections.covariates import covariate_facts, covariate_rows
from geokrige_gis.results.sections.parameters import (
    named_parameters,
    notes_on,
    parameter_rows,
    posterior_facts,
    posterior_rows,
)
from geokrige_gis.results.sections.pattern import pattern_sentences
from geokrige_gis.results.sections.surfaces import varying_facts, varying_rows
from geokrige_gis.results.sections.tracks import track_rows
from geokrige_gis.runtime.errors import counted, listing
from geokrige_gis.survey.survey import Survey
from geokrige_gis.validation.verdict import Verdict


@dataclass(frozen=True)
class Coefficient:
    """A term of the trend, with the Wald test that it is zero."""

    estimate: float
    std_error: float
    z: float
    p_value: float


def coefficients_of(solution: Solution) -> dict[str, Coefficient]:
    problem = solution.problem
    if problem.samples.classes:
        return {}
    found = problem.trend.in_data_units(solution.coefficients, problem.transform.level)
    errors = np.sqrt(np.maximum(found.covariance.diagonal(), 0))
    if solution.model.intrinsic:
        # With no sill the field has no level of its own, so the intercept's error is unbounded.
        errors[0] = math.inf
    estimates = found.estimate.copy()
    # The trend's own coefficient is the mean of an endless field, of which this one is a small part.
    for name, mean in field_means(solution).items() if problem.specification.left_open else ():
        estimates[problem.trend.names.index(name)], errors[problem.trend.names.index(name)] = mean
    own = {
        name: Coefficient(estimate, error, estimate / error, float(2 * special.ndtr(-abs(estimate / error))))
        for name, estimate, error in zip(problem.trend.names, estimates.tolist(), errors.tolist(), strict=True)
    }
    for other in (secondary for secondary in solution.secondaries if secondary.problem.covariates):
        own |= {
            f"{other.problem.samples.value}:{name}": coefficient for name, coefficient in coefficients_of(other).items()
        }
    return own


def wald_tests(solution: Solution) -> dict[str, dict[str, float]]:
    """For each covariate or factor, and for the polynomial: the test that all its coefficients are zero."""
    trend = solution.problem.trend
    found = solution.coefficients
    terms = {
        "trend": list(trend.powers)[1:],
        **{covariate.name: covariate.column_names for covariate in trend.covariates},
    }
    tests = {}
    for term, names in () if solution.problem.samples.classes else terms.items():
        if rows := [trend.names.index(name) for name in names]:
            statistic = float(
                found.estimate[rows] @ np.linalg.solve(found.covariance[np.ix_(rows, rows)], found.estimate[rows])
            )
            tests[term] = {
                "statistic": statistic,
                "df": len(rows),
                "p_value": float(special.chdtrc(len(rows), statistic)),
            }
    return tests


def random_effects(solution: Solution) -> dict[str, dict[str, Any]]:
    """Each grouping column's variance, and the predicted shift of each of its levels."""
    problem = solution.problem
    found = solution.field.coefficients
    start = sum(variable.trend.width for variable in problem.variables)
    shifts = iter(
        zip(found.estimate[start:].tolist(), np.sqrt(found.covariance.diagonal()[start:]).tolist(), strict=True)
    )
    return {
        name: {
            "variance": effect.variance,
            "levels": {label: dict(zip(("estimate", "std_error"), next(shifts), strict=True)) for label in labels},
        }
        for name, effect, labels in zip(
            problem.specification.random_effects, solution.whole_model.effects, problem.effect_labels, strict=True
        )
    }


def structure_facts(solution: Solution) -> list[dict[str, Any]]:
    structures = solution.model.structures
    if solution.problem.samples.axes:
        return list(map(term_facts, structures))
    return [
        {"family": structure.name, **structure.parameters, "practical_range": structure.practical_range}
        for structure in structures
    ]


def aic_of(solution: Solution) -> float:
    """Under REML the trend's coefficients are not counted: only fits with one trend can be compared."""
    problem = solution.problem
    counted = problem.specification.method == "ml" or problem.counts
    trend = sum(variable.trend.fixed for variable in problem.variables) if counted else 0
    return 2 * (solution.estimated + trend - solution.log_likelihood)


def facts(solution: Solution) -> dict[str, Any]:
    problem = solution.problem
    model = solution.model
    selection = solution.selection
    found = {
        **sample_facts(problem.samples),
        "family": problem.family,
        "method": problem.specification.method,
        "model": {
            "formula": solution.formula,
            "nugget": model.nugget,
            "total_sill": model.total_sill,
            "trend": problem.specification.trend,
            "mean": problem.specification.mean,
            "transform": transform_name(problem.power),
            "boxcox_lambda": problem.power,
            "structures": [],
            "terms" if problem.samples.axes else "structures": structure_facts(solution),
            **({"passes": asdict(model.passes)} if model.passes else {}),
            **({"varying": varying_facts(solution)} if solution.whole_model.varying else {}),
        },
        "coefficients": {name: asdict(coefficient) for name, coefficient in coefficients_of(solution).items()},
        "log_likelihood": solution.log_likelihood,
        "aic": aic_of(solution),
        "converged": solution.converged,
        "parameters": {name: asdict(parameter) for name, parameter in named_parameters(solution).items()},
        "notes": notes_on(solution),
        "treatment": choice_facts(solution),
        "approximation": approximation_facts(problem),
        **covariate_facts(solution),
    }
    if solution.calibration:
        found["classes"] = class_counts(problem.samples)
    if problem.secondaries:
        found["cokriging"] = cokriging_facts(problem, solution.whole_model)
    if problem.varying_coefficients:
        found["varying_coefficients"] = coefficient_facts(solution)
    if solution.posterior:
        found["posterior"] = posterior_facts(solution)
    if effects := random_effects(solution):
        found["random_effects"] = effects
    if tests := wald_tests(solution):
        found["wald_tests"] = tests
    if selection and selection.anisotropy_test:
        found["anisotropy_test"] = asdict(selection.anisotropy_test)
    if selection and (choice := selection.second_structure):
        found["second_structure"] = {**asdict(choice), "kept": choice.kept}
    return found


def class_counts(samples: Survey) -> dict[str, int]:
    counts = np.bincount(samples.values.astype(np.int64), minlength=len(samples.classes))
    return dict(zip(samples.classes, counts.tolist(), strict=True))


def sample_rows(samples: Survey) -> list[tuple[str, str]]:
    dropped = "; ".join(f"{count:,} with {reason}" for reason, count in samples.dropped.items())
    space = samples.space
    origin = "" if space.own is space.working else f", converted from {crs_title(space.own)}"
    spread = (
        f"from {figure(samples.values.min())} to {figure(samples.values.max())} {samples.value_unit or ''}".rstrip()
    )
    if samples.classes:
        spread = "in the classes " + listing(f"{name} ({count:,})" for name, count in class_counts(samples).items())
    return [
        ("Samples", f"{len(samples):,} of '{samples.value}', {spread}" + (f"; dropped {dropped}" if dropped else "")),
        *track_rows(samples.cleaning, samples.units),
        *_support_rows(samples),
        *axis_rows(samples),
        ("Distances", (f"{samples.units}, in " if samples.units else "") + crs_title(samples.crs) + origin),
    ]


def _support_rows(samples: Survey) -> list[tuple[str, str]]:
    if not samples.areas:
        return []
    averages = counted(len(samples.areas.rows), "average")
    return [("Support", f"{averages} over polygons, taken as they are; the model describes points")]


def _opening_rows(solution: Solution) -> list[tuple[str, str]]:
    problem = solution.problem
    rows = sample_rows(problem.samples) + choice_rows(solution) + approximation_rows(problem)
    if problem.counts:
        size = problem.specification.size_column
        what = "Poisson counts, log link. Maps show the rate" + (f" for one unit of '{size}'" if size else "")
        what = (
            "Binomial, logit link. Maps show the prevalence, from 0 to 1"
            if problem.counts.family == "binomial"
            else what
        )
        rows.append(
            ("Family", f"{what}; sills and coefficients are on the link's scale. {len(problem.data):,} locations.")
        )
    elif problem.power is not None and problem.response.power is None:
        how = " (estimated)" if problem.specification.estimates_power else ""
        name = {0.0: "log", 0.5: "sqrt"}.get(problem.power or 0.0, "Box-Cox")
        scale = "Sills and coefficients are on that scale; maps are in the data's units."
        rows.append(("Transform", f"{name}, λ = {figure(problem.power, 3)}{how}. {scale}"))
    rows += secondary_rows(problem, solution.whole_model) if problem.secondaries else []
    return [*rows, ("Formula", solution.formula)]


def brief_text(solution: Solution, verdict: Verdict | None) -> str:
    """A screen, for those who came for the map."""
    rows = [*([verdict.row] if verdict else []), *_opening_rows(solution)]
    rows.append(("Pattern", " ".join(pattern_sentences(solution))))
    if solution.varying_freedom:
        parts = listing(part["part"] for part in varying_facts(solution) if part["spread"])
        rows.append(("Varies", f"from place to place: {parts}"))
    found = coefficients_of(solution)
    names = [term.name for term in solution.problem.trend.numeric.values()]
    slopes = [
        f"{figure(found[name].estimate, 3)} ± {figure(found[name].std_error, 2)} for each unit of '{name}'"
        for name in names
        if name in found and name not in solution.problem.field_names
    ]
    scale = "" if solution.problem.transform.power is None else ", on the model's scale"
    rows += covariate_rows(solution) or [("Covariates", listing(slopes, 4) + scale)] * bool(slopes)
    return labelled(rows + coefficient_rows(solution))


def summary_rows(solution: Solution) -> list[tuple[str, str]]:
    problem = solution.problem
    model = solution.model
    rows = _opening_rows(solution)
    share = f", {model.nugget / model.total_sill:.0%} of the total sill" if model.total_sill else ""
    rows.append(("Nugget", f"{figure(model.nugget)}{share}: measurement noise, and variation finer than the sampling"))
    rows += term_rows(model.structures, problem.samples) if problem.samples.axes else _rows_of_structures(solution)
    if model.passes:
        rows.append(("Pass errors", _pass_text(model.passes, problem.samples.units)))
    rows.append(("Total sill", figure(model.total_sill) if model.total_sill else "none: the variogram keeps rising"))
    rows += covariate_rows(solution) + varying_rows(solution) + coefficient_rows(solution)
    for name, effect in random_effects(solution).items():
        shifts = [level["estimate"] for level in effect["levels"].values()]
        span = f"{len(shifts)} levels shift by {figure(min(shifts), 2)} to {figure(max(shifts), 2)}"
        rows.append(("Random effect", f"'{name}', variance {figure(effect['variance'])}: {span}; left out of the map"))
    if problem.specification.mean is not None:
        rows.append(("Mean", f"{figure(problem.specification.mean)}, given (simple kriging)"))
    return rows + _fit_rows(solution) + [("Note", note) for note in notes_on(solution)]


def _rows_of_structures(solution: Solution) -> list[tuple[str, str]]:
    rows = []
    structures = solution.model.structures
    for number, structure in enumerate(structures, 1):
        rows.append((f"Structure {number}" if len(structures) > 1 else "Structure", structure.family_name))
        details = _structure_rows(structure, solution.problem.samples.units, _is_range_unknown(solution, structure))
        rows += [(f"  {label}", text) for label, text in details]
    return rows


def coefficient_table(solution: Solution) -> tuple[list[str], list[list[str]]]:
    rows = [
        [
            name,
            figure(coefficient.estimate, 5),
            figure(coefficient.std_error, 3),
            "" if name.rpartition(":")[2] == "intercept" else p_value(coefficient.p_value),
        ]
        for name, coefficient in coefficients_of(solution).items()
    ]
    joint = {term: test for term, test in wald_tests(solution).items() if test["df"] > 1}
    rows += [[f"{term}, as a whole", "", "", p_value(test["p_value"])] for term, test in joint.items()]
    return ["Coefficient", "Estimate", "Std. error", "Wald test" if len(rows) > 1 else ""], rows


def summary_tables(solution: Solution) -> list[tuple[list[str], list[list[str]]]]:
    joint = [matrix_table(solution.problem, solution.whole_model)] if solution.whole_model.variable_count > 1 else []
    tables = *joint, parameter_rows(solution), posterior_rows(solution), coefficient_table(solution)
    return [table for table in tables if table[1]]


def summary_text(solution: Solution, verdict: Verdict | None = None) -> str:
    rows = [*([verdict.row] if verdict else []), *summary_rows(solution)]
    return "\n\n".join([labelled(rows), *(tabulated(*table) for table in summary_tables(solution))])


def _pass_text(errors: PassErrors, units: str | None) -> str:
    reach = distance(errors.of_drift.practical_range or 0.0, units)
    offsets, drift = (figure(math.sqrt(variance), 2) for variance in (errors.offset, errors.drift))
    return f"each pass is off by about ±{offsets}, and drifts by ±{drift} over {reach}; both are left out of the map"


def _is_range_unknown(solution: Solution, structure: Structure) -> bool:
    reach = structure.practical_range
    return any(
        key.name == "practical_range"
        and (parameter.status != "ok" or parameter.estimate > solution.problem.stack.diameter)
        for key, parameter in solution.parameters.items()
        if parameter.estimate == reach
    )


def _structure_rows(structure: Structure, units: str | None, unknown_range: bool) -> list[tuple[str, str]]:
    parameters = structure.parameters
    longest = structure.practical_range
    if longest is None:
        rows = [("Slope", figure(parameters["slope"]))]
    else:
        across = f" along, {distance(longest * structure.ratio, units)} across" if structure.ratio < 1 else ""
        meaning = f"; samples farther apart are all but unrelated (scale {distance(structure.scale, units)})"
        rows = [
            ("Partial sill", figure(structure.variance)),
            (
                "Practical range",
                "not settled by these samples" if unknown_range else distance(longest, units) + across + meaning,
            ),
        ]
    if shape := structure.family.shape:
        guide = " (0.5 is rough like the exponential, 1.5 and above is smooth)" if shape.name == "smoothness" else ""
        rows.append((shape.name.capitalize(), figure(structure.shape, 3) + guide))
    stretched = f"most alike along {direction(structure.azimuth)}; ratio {figure(structure.ratio, 2)}"
    if structure.metric < 2:
        rows.append(("Metric", f"{structure.metric:g} (1 is city-block, 2 is straight-line distance)"))
    return [*rows, ("Direction", stretched if structure.is_directional else "the same in every direction")]


def _fit_rows(solution: Solution) -> list[tuple[str, str]]:
    selection = solution.selection
    specification = solution.problem.specification
    likelihood = f"log-likelihood {solution.log_likelihood:,.2f}"
    if specification.method == "wls":
        likelihood = f"its REML {likelihood}"
    if selection is None:
        return [("Fit", f"none, every parameter was given; {likelihood}")]
    state = "converged" if selection.optimum.converged else "did not converge"
    method = "ML by Laplace's approximation" if solution.problem.counts else specification.method.upper()
    rows = [("Fit", f"{method}, {state}; {likelihood}, AIC {aic_of(solution):,.1f}")]
    if solution.posterior:
        how = f"MCMC, {specification.chains} chains of {specification.iterations:,}"
        how = how if solution.posterior.diagnostics else "exact, on a grid of parameters"
        how += ". The formula is " + ("Laplace's estimate" if solution.problem.counts else "the likeliest point")
        rows = [("Fit", f"Bayesian, {how}; predictions average over the whole posterior")]
    if test := selection.anisotropy_test:
        simulated = "" if test.bootstrap_p_value is None else f"; by bootstrap, {p_value(test.bootstrap_p_value)}"
        verdict = "kept" if test.significant else "kept as asked" if specification.anisotropy == "on" else "not needed"
        rows.append(
            (
                "Anisotropy",
                f"{verdict}: likelihood-ratio statistic {test.statistic:,.1f}, {p_value(test.p_value)}{simulated}",
            )
        )
    elif specification.anisotropy == "auto" and len(solution.problem.data) < LEAST_FOR_ANISOTROPY:
        rows.append(("Anisotropy", f"not tested with fewer than {LEAST_FOR_ANISOTROPY} samples"))
    elif specification.anisotropy == "auto" and hides_anisotropy(solution.model, solution.problem.data):
        rows.append(("Anisotropy", "not tested, since pass errors look like it (--anisotropy on fits it)"))
    if choice := selection.second_structure:
        gain = f"it adds {max(choice.gain, 0):,.1f} to the log-likelihood, and must add {choice.needed:.1f} (BIC)"
        rows.append(("Second structure", f"{'kept' if choice.kept else 'not needed'}: {gain}"))
    return rows
