"""From the model options to a specification: checked, and merged with a model file if one is named."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from geokrige_gis.covariance.formula import Formula, parse_formula
from geokrige_gis.covariance.terms.treatment import Treatment
from geokrige_gis.inference.bayes.priors import parse_priors
from geokrige_gis.io.covariates import named_sources
from geokrige_gis.io.model_file import StoredModel, read_model
from geokrige_gis.io.tables.units import Conversion, conversion
from geokrige_gis.options import JointModelOptions, flag, given, setting, several
from geokrige_gis.response.counts import FAMILY_CHOICES
from geokrige_gis.response.transform import is_auto, parse_transform
from geokrige_gis.runtime.errors import InputError, ModelError, listing, require_choice
from geokrige_gis.survey.approximations import fitted_to_approximation
from geokrige_gis.survey.areas import suited_to_areas
from geokrige_gis.survey.barriers import NO_BARRIERS, Barriers
from geokrige_gis.survey.bounds import parse_bounds
from geokrige_gis.survey.coefficients import with_coefficients
from geokrige_gis.survey.combinations import require_combinable
from geokrige_gis.survey.samples import Samples
from geokrige_gis.survey.specification import SIZE_OPTIONS, Specification, checked_seed, names_a_file
from geokrige_gis.survey.specifying.axis_formula import with_axes
from geokrige_gis.survey.specifying.consistency import require_consistent
from geokrige_gis.survey.specifying.secondaries import cross_model_of, require_suitable_for_cokriging, secondaries_of
from geokrige_gis.survey.specifying.varying import with_varying


def specify(samples: Samples, all_options: Mapping[str, Any], barriers: Barriers = NO_BARRIERS) -> Specification:
    """`barriers` are those of an earlier fit. A model file's overrule them, and the options overrule both."""
    options: Any = given(all_options, JointModelOptions)
    model = setting(options, "model")
    covariates, factors = (named_sources(options.get(name), samples._layer) for name in ("covariate", "factor"))
    effects = [(str(name), None) for name in several(options.get("random_effect"))]
    secondaries = named_sources(options.get("secondary"), samples._layer)
    varying = tuple(dict.fromkeys(map(str, several(options.get("varying_coefficient")))))
    settings: Mapping[str, Any] = options
    if names_a_file(model):
        stored = read_model(os.fspath(model))
        _require_agreement(stored, options, samples)
        covariates = _with_stored(covariates, stored.covariates, "--covariate", samples)
        factors = _with_stored(factors, stored.factors, "--factor", samples)
        effects = _with_stored(effects, stored.random_effects, "--random-effect", samples)
        secondaries = _with_stored(secondaries, stored.secondaries, "--secondary", samples)
        if varying and set(varying) != set(stored.varying_coefficients):
            raise ModelError("The model file settles which coefficients vary. Leave out --varying-coefficient.")
        varying = stored.varying_coefficients
        model = stored.formula
        barriers = Barriers.stored(stored, samples)
        settings = {**options, "trend": stored.trend, "mean": stored.mean, "transform": stored.transform}
        size = {SIZE_OPTIONS.get(stored.family, ""): stored.size_column} if stored.size_column else {}
        settings = {**size, "approximation": stored.approximation, **settings, "family": stored.family}
        if stored.secondaries:
            settings |= {"secondary_transform": stored.secondary_transforms, "secondary_trend": stored.secondary_trends}
    if not isinstance(model, str):
        raise ModelError(f"--model must be a formula or the path of a model file, not a {type(model).__name__}.")
    family = setting(settings, "family")
    prior = options.get("prior", ())
    require_choice("--family", family, FAMILY_CHOICES)
    for owner, name in SIZE_OPTIONS.items():
        if name in options and family != owner:
            raise InputError(f"--{name} goes with --family {owner}. Add that, or leave it out.")
    automatic = model.strip().lower() == "auto"
    left_open = automatic and not options.keys() & {"method", "mean"}
    careful = left_open and family == "gaussian"
    transform = settings.get("transform", "auto" if careful else "none")
    careful &= parse_transform(transform) is None
    formula = _with_passes(parse_formula("matern" if automatic else model), samples)
    specification = Specification(
        formula=formula,
        automatic=automatic,
        method=settings.get("method", setting({}, "method") if family == "gaussian" else "ml"),
        anisotropy=setting(settings, "anisotropy"),
        trend=setting(settings, "trend"),
        mean=settings.get("mean"),
        power=parse_transform(transform),
        covariates=covariates,
        factors=factors,
        random_effects=[name for name, _ in effects],
        bootstrap=options.get("bootstrap", 0),
        family=family,
        size_column=settings.get(SIZE_OPTIONS.get(family, "")),
        priors=parse_priors(prior if isinstance(prior, Mapping) else several(prior)),
        chains=setting(options, "chains"),
        iterations=setting(options, "iterations"),
        seed=checked_seed(options.get("seed")),
        options=options,
        secondaries=secondaries_of(secondaries, settings, "auto" if left_open else "none"),
        careful=careful,
        left_open=left_open,
        varying_coefficients=varying,
        cross_model=cross_model_of(formula, options),
        approximation=setting(settings, "approximation"),
        barriers=barriers.with_layers(options, samples),
    )
    specification = _with_treatment(fitted_to_approximation(specification), is_auto(transform))
    require_combinable(specification, [samples])
    specification = with_varying(with_coefficients(specification), samples, is_auto(transform))
    specification = suited_to_areas(with_axes(specification, samples), samples)
    require_suitable_for_cokriging(specification)
    require_consistent(specification, samples)
    return specification


def _with_passes(formula: Formula, samples: Samples) -> Formula:
    if samples._passes is not None:
        return replace(formula, passes=formula.passes or {})
    if formula.passes is not None:
        raise ModelError("The model has errors along passes. Add --tracks, or leave out its passes term.")
    return formula


def _with_treatment(asked: Specification, automatic: bool) -> Specification:
    """Options overrule the formula. Variances that it gives belong to one treatment, which leaves nothing to choose."""
    options = asked.options
    treatment = asked.formula.treatments.get(0, Treatment())
    if treatment.power is not None and (asked.power not in (None, treatment.power) or asked.mean is not None):
        raise ModelError("The formula's boxcox term sets the scale. Leave out --transform and --mean.")
    if "bounds" in options:
        lower, upper = parse_bounds(options["bounds"])
        treatment = replace(treatment, lower=lower, upper=upper)
    noise = options.get("noise") or ("auto" if automatic else None)
    is_open = not (asked.formula.gives_a_variance or asked.formula.matrices or asked.formula.treatments)
    return replace(
        asked,
        treatment=treatment.under_noise(noise),
        chooses_power=automatic and is_open and asked.mean is None,
        chooses_bounds=automatic and is_open and "bounds" not in options,
        chooses_noise=noise == "auto" and is_open,
    )


def _require_agreement(stored: StoredModel, options: JointModelOptions, samples: Samples) -> None:
    """The stored variances describe residuals from one trend, on one scale, at distances in one unit."""
    for name, fitted_with in (
        ("trend", stored.trend),
        ("mean", stored.mean),
        ("transform", stored.transform),
        ("family", stored.family),
    ):
        asked = options.get(name, fitted_with)
        if name == "transform":
            power = parse_transform(stored.transform if is_auto(str(asked)) else str(asked))
            stored_power = parse_transform(stored.transform)
            asked = fitted_with if power == stored_power or (power != power and stored_power is not None) else asked
        if asked != fitted_with:
            raise ModelError(
                "The model file was fitted with "
                f"{f'no --{name}' if fitted_with is None else f'--{name} {fitted_with}'}, not {asked}. Leave out "
                f"--{name}, or fit again."
            )
    if late := [flag(name) for name in ("secondary_transform", "secondary_trend") if name in options]:
        raise ModelError(f"The model file settles {listing(late)}. Leave that out, or fit again.")
    for kind, saved, own in (
        ("value", stored.value_units, samples._unit),
        ("depth", stored.depth_units, samples._depth_unit),
    ):
        if saved and own and (found := conversion(own, saved)) != Conversion():
            raise ModelError(
                f"The model file's {kind}s are in {saved}, but these samples' are in {own}. "
                + (f"Add --{kind}-units '{saved}', or fit again." if found else "Fit again.")
            )
    if stored.units and samples.units and stored.units != samples.units:
        raise ModelError(
            f"The model file's distances are in {stored.units}, but these samples' are in {samples.units}. "
            f"Give a --working-crs in {stored.units}, or fit again."
        )


def _with_stored(
    asked: list[tuple[str, Any]], stored: tuple[str, ...], option: str, samples: Samples
) -> list[tuple[str, Any]]:
    sources = dict(asked)
    if extra := [name for name in sources if name not in stored]:
        raise ModelError(f"The model file was fitted without {option} {listing(extra)}. Leave that out, or fit again.")
    for name in stored:
        # A secondary's column is looked for in that variable's own layer, later.
        if name not in sources and ":" not in name and samples._layer.find(name) is None:
            kind = "LAYER" if option == "--secondary" else "RASTER"
            remedy = "Add it to the samples" if option == "--random-effect" else f"Add {option} {name}={kind}"
            raise ModelError(f"The model file needs '{name}', which is no column. {remedy}.")
    return [(name, sources.get(name)) for name in stored]
