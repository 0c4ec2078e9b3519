"""A model file as the options that it stands for."""

from typing import Any

from geokrige_gis.io.cells.units import Conversion, conversion
from geokrige_gis.io.covariates import named_sources
from geokrige_gis.io.model_file import StoredModel
from geokrige_gis.options import JointModelOptions, flag, several
from geokrige_gis.response.transform import is_auto, parse_transform
from geokrige_gis.runtime.errors import ModelError, listing
from geokrige_gis.survey.survey import Survey


def with_model_file(options: JointModelOptions, stored: StoredModel, samples: Survey) -> JointModelOptions:
    """The options may add the files that it needs, and choose another approximation or column of sizes."""
    _require_agreement(stored, options, samples)
    varying = set(map(str, several(options.get("varying_coefficient"))))
    if varying and varying != set(stored.varying_coefficients):
        raise ModelError("The model file settles which coefficients vary. Leave out --varying-coefficient.")
    merged: JointModelOptions = {"approximation": stored.approximation}
    merged |= {"exposure": stored.size_column} if stored.family == "poisson" else {"trials": stored.size_column}
    merged |= options
    merged |= {"model": stored.formula, "family": stored.family, "transform": stored.transform}
    merged |= {"trend": stored.trend, "mean": stored.mean, "varying_coefficient": stored.varying_coefficients}
    merged |= {"secondary_transform": stored.secondary_transforms, "secondary_trend": stored.secondary_trends}
    effects = dict.fromkeys(several(options.get("random_effect")))
    merged["random_effect"] = list(_with_stored(effects, stored.random_effects, "--random-effect", samples))
    merged["covariate"] = _with_stored(options.get("covariate"), stored.covariates, "--covariate", samples)
    merged["factor"] = _with_stored(options.get("factor"), stored.factors, "--factor", samples)
    merged["secondary"] = _with_stored(options.get("secondary"), stored.secondaries, "--secondary", samples)
    return merged


def _require_agreement(stored: StoredModel, options: JointModelOptions, samples: Survey) -> None:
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
        ("value", stored.value_units, samples.value_unit),
        ("depth", stored.depth_units, samples.depth_unit),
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


def _with_stored(asked: Any, stored: tuple[str, ...], option: str, samples: Survey) -> dict[str, Any]:
    sources = dict(named_sources(asked, samples.layer))
    if extra := [name for name in sources if name not in stored]:
        raise ModelError(f"The model file was fitted without {option} {listing(extra)}. Leave that out, or fit again.")
    for name in stored:
        # A secondary's column is looked for in that variable's own layer, later.
        if name not in sources and ":" not in name and samples.layer.find(name) is None:
            kind = "LAYER" if option == "--secondary" else "RASTER"
            remedy = "Add it to the samples" if option == "--random-effect" else f"Add {option} {name}={kind}"
            raise ModelError(f"The model file needs '{name}', which is no column. {remedy}.")
    return {name: sources.get(name) for name in stored}
